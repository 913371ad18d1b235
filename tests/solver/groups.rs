//! Frequency groups and the material callback: what they conserve, and what is refused. `make verify` has the benchmarks.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use voray::{Error, Solver};

use crate::inputs::refused;
use crate::support::*;

const SCHEMES: [&str; 2] = ["meshless", "monotone"];
const INFINITY: f64 = f64::INFINITY;

/// Warm gas in three groups, between open faces.
pub fn warm(cloud: &Cloud) -> Run {
    let mut run = Run::new(cloud);
    run.groups(&[2.0, 5.0]).by_group("absorption", |x, group| (2.0 + x[0]) * 4.0_f64.powi(group as i32));
    run.uniform("scattering", 1.0).uniform("heat_capacity", 1.0).fill("temperature", |x| 1.0 + 0.3 * x[0]);
    run
}

/// Even gas in a periodic box of volume 2.
fn closed(scheme: &str) -> Run {
    let mut run = Run::new(&Cloud::lattice(1, 8, 0.0));
    run.text("scheme", scheme).walls(1, "periodic");
    run
}

#[test]
fn groups_must_cover_every_frequency_once() {
    let solver = &mut Solver::new(1).unwrap();
    solver.set_groups(&[0.0, 1.0], &[1.0, INFINITY], None).unwrap();
    refused(
        solver.set_groups(&[0.0, 2.0], &[1.0, INFINITY], None),
        &["gap from 1.0 to 2.0", "group 0", "group 1"],
    );
    refused(solver.set_groups(&[0.5, 1.0], &[1.0, INFINITY], None), &["gap from 0.0", "group 0"]);
    refused(solver.set_groups(&[0.0], &[1e300], None), &["gap", "INFINITY"]);
    refused(solver.set_groups(&[0.0, 1.0], &[2.0, INFINITY], None), &["group 0 and group 1", "2.0"]);
    refused(solver.set_groups(&[0.0, f64::NAN], &[1.0, INFINITY], None), &["group 1", "`lower` NaN"]);
    refused(solver.set_groups(&[0.0; 2], &[INFINITY; 2], Some(&[1.5, -0.5])), &["group 0", "`weight`"]);
    refused(solver.set_groups(&[0.0; 2], &[INFINITY; 2], Some(&[0.5, 0.4])), &["`weight`", "0.9"]);
    refused(solver.set_groups(&[0.0; 4097], &[INFINITY; 4097], None), &["4097", "4096"]);
    refused(solver.planck_shares(-1.0), &["`temperature`"]);
    assert_eq!(solver.groups(), (&[0.0, 1.0][..], &[1.0, INFINITY][..], &[1.0; 2][..]));
    solver.set_groups(&[], &[], None).unwrap();
    assert_eq!((solver.number("groups"), solver.planck_shares(0.0)), (Ok(1.0), Ok(vec![1.0])));
}

#[test]
fn bad_fields_and_spectra_are_named_and_change_nothing() {
    let [mut clean, mut run] = [(); 2].map(|()| warm(&Cloud::lattice(1, 10, 0.2)));
    let good = run.step(0.1).field("absorption");
    let mut spoilt = good.clone();
    spoilt[3 * 7 + 2] = f64::NAN;
    run.solver.set_field_by_group("absorption", &spoilt).unwrap();
    refused(run.solver.step(0.1), &["`absorption` row 7", "group 2"]);
    run.solver.set_field_by_group("absorption", &good).unwrap();
    refused(run.groups(&[2.0]).solver.step(0.1), &["`absorption`", "3 components"]);
    run.groups(&[2.0, 5.0]);
    refused(run.solver.set_field_by_group("temperature", &good), &["`temperature`"]);
    refused(run.solver.set_spectrum("scattering", &[1.0; 2]), &["`scattering`", "expected 3"]);
    refused(run.solver.set_spectrum("source", &[1.0, -1.0, 1.0]), &["`source`", "group 1"]);
    refused(run.solver.set_spectrum("inflow", &[0.0; 3]), &["`inflow`", "0 in every group"]);
    refused(run.solver.set_spectrum("point_source", &[1.0; 3]), &["`point_sources`"]);
    for (name, value, words) in
        [("source", 1.0, "no spectrum"), ("asymmetry", 1.0, "row 0"), ("heating", -1.0, "row 0")]
    {
        refused(run.uniform(name, value).solver.step(0.1), &[&format!("`{name}`"), words]);
        run.solver.unset_field(name).unwrap();
    }
    refused(run.text("scheme", "bassett-owen").solver.step(0.1), &["`bassett-owen`", "`groups`"]);
    refused(
        run.text("scheme", "meshless").uniform("asymmetry", 0.5).solver.step(0.1),
        &["`meshless`", "`asymmetry`"],
    );
    run.text("scheme", "default").solver.unset_field("asymmetry").unwrap();
    assert_eq!(run.step(0.1).field("group_flux"), clean.step(0.1).step(0.1).field("group_flux"));
}

#[test]
fn a_bad_or_cancelling_callback_is_named_and_changes_nothing() {
    for scheme in SCHEMES {
        let [mut clean, mut run] = [(); 2].map(|()| warm(&Cloud::lattice(1, 10, 0.2)));
        let before = run.text("scheme", scheme).step(0.1).solver.save_to_bytes().unwrap();
        // The fault shows only once the step is under way.
        let is_late = |row: usize, temperature: f64| row == 7 && temperature < 1.0;
        run.solver.set_material(move |material| {
            for (k, opacities) in material.absorption.unwrap().chunks_mut(3).enumerate() {
                opacities[1] =
                    if is_late(material.rows[k], material.temperature[k]) { f64::NAN } else { opacities[1] };
            }
            ControlFlow::Continue(())
        });
        refused(run.solver.step(10.0), &["`absorption` row 7", "NaN in group 1"]);
        refused(run.material("energy", |_| INFINITY).solver.step(0.1), &["`energy` row", "inf"]);
        run.solver.set_material(|_| ControlFlow::Break(()));
        assert!(matches!(run.solver.step(0.1), Err(Error::Cancelled(_))));
        run.solver.unset_material();
        assert_eq!(run.solver.save_to_bytes().unwrap(), before);
        assert_eq!(run.step(0.1).flux(), clean.text("scheme", scheme).step(0.1).step(0.1).flux());
    }
}

#[test]
fn the_callback_gets_the_hosts_live_rows_on_the_calling_thread() {
    let mut cloud = Cloud::random(2, 24, 1);
    cloud.h[5] = 0.0;
    let (mut run, asked) = (warm(&cloud), Arc::new(Mutex::new(vec![false; cloud.count()])));
    let (given, seen, caller) = (run.field("absorption"), Arc::clone(&asked), std::thread::current().id());
    run.solver.set_material(move |material| {
        assert!(std::thread::current().id() == caller && material.extinction.is_none());
        assert_eq!(material.energy.unwrap(), material.temperature);
        for (&row, opacities) in material.rows.iter().zip(material.absorption.unwrap().chunks(3)) {
            assert_eq!(opacities, &given[3 * row..][..3]);
            seen.lock().unwrap()[row] = true;
        }
        ControlFlow::Continue(())
    });
    run.text("scheme", "monotone").set("threads", 2.0).step(0.1);
    assert_eq!(*asked.lock().unwrap(), Vec::from_iter(cloud.h.iter().map(|&h| h > 0.0)));
}

/// Backward Euler in even gas has (1 + σ dt) φ = φ₀ + σ dt T⁴, with σ at the step's end, and e(T) + φ is constant.
#[test]
fn a_step_ends_on_the_hosts_own_opacity_and_energy() {
    type Law = fn(f64) -> f64;
    let latent: Law = |t| t + 5.0 * ((t - 1.0) / 1e-3).clamp(0.0, 1.0);
    let sublimating: Law = |t| 1e3_f64.powf(1.0 - ((t - 1.0) / 1e-2).clamp(0.0, 1.0)) / 10.0;
    let laws: [(Law, Law); 4] =
        [(|t| t.powi(-3), |t| t), (|_| 2.0, latent), (sublimating, |t| t), (sublimating, latent)];
    for (scheme, (opacity, energy)) in SCHEMES.into_iter().flat_map(|scheme| laws.map(|laws| (scheme, laws)))
    {
        for (light, dt) in [(4.0, 0.1), (4.0, 1e3), (40.0, 1.0)] {
            let mut run = closed(scheme);
            run.uniform("absorption", 0.0).uniform("heat_capacity", 1.0).uniform("temperature", 0.1);
            run.solver.set_material(move |material| {
                let answers = material.absorption.unwrap().iter_mut().zip(material.energy.unwrap());
                answers.zip(material.temperature).for_each(|((a, e), &t)| (*a, *e) = (opacity(t), energy(t)));
                ControlFlow::Continue(())
            });
            let flux = |t: f64| (light + opacity(t) * dt * t.powi(4)) / (1.0 + opacity(t) * dt);
            let miss = |t: f64| energy(t) + flux(t) - energy(0.1) - light;
            let found = run.uniform("initial_scalar_flux", light).step(dt).field("new_temperature")[3];
            let [below, above] = [1.0 - 1e-6, 1.0 + 1e-6].map(|factor| miss(factor * found));
            assert!(below * above < 0.0, "{scheme}, {light}, {dt}: {found} is no root");
            let gain = dt * run.field("deposition")[3] / 0.25;
            assert!((energy(found) - energy(0.1) - gain).abs() < 1e-7 * light, "{scheme}, {light}, {dt}");
        }
    }
}

#[test]
fn a_closed_box_comes_to_a_black_body_in_1024_groups() {
    let edges = Vec::from_iter((1..1024).map(|k| f64::from(k) / 50.0));
    for scheme in SCHEMES {
        let mut run = closed(scheme);
        run.groups(&edges)
            .uniform("absorption", 1.0)
            .uniform("heat_capacity", 1.0)
            .uniform("temperature", 2.0);
        run.spectrum("absorption", &Vec::from_iter((0..1024).map(|group| f64::from(1 + group % 7))));
        // T + T⁴ stays 2. Planck's law at a narrow group's middle gives its share.
        let found = &run.set("gauss_order", 2.0).step(1e5).field("group_flux")[..1023];
        let planck = |x: f64| 15.0 / std::f64::consts::PI.powi(4) * x.powi(3) / x.exp_m1() / 50.0;
        assert!(difference(found, &Vec::from_iter(edges.iter().map(|edge| planck(edge - 0.01)))) < 1e-4);
    }
}

#[test]
fn stored_light_keeps_its_energy_and_color_when_the_groups_change() {
    for schemes in [SCHEMES, ["monotone", "meshless"]] {
        let mut run = closed(schemes[0]);
        run.uniform("initial_scalar_flux", 16.0).step(0.1);
        for (k, edges) in [&[3.0, 9.0][..], &[1.0, 5.0, 7.0, 20.0], &[], &[8.0]].into_iter().enumerate() {
            run.text("scheme", schemes[k / 2]).groups(edges).step(0.1);
            assert!((run.get("radiation_energy_before") - 32.0).abs() < 1e-6);
            let expected = run.solver.planck_shares(2.0).unwrap().into_iter().map(|share| 16.0 * share);
            assert!(difference(&run.field("group_flux")[..=edges.len()], &Vec::from_iter(expected)) < 1e-5);
        }
    }
}

#[test]
fn a_compressed_black_body_stays_one() {
    for scheme in SCHEMES {
        let mut run = Run::new(&Cloud::lattice(1, 40, 0.0));
        run.text("scheme", scheme).set("light_speed", 1e3).groups(&[1.0, 2.0, 3.0, 4.5, 7.0, 11.0]);
        run.walls(1, "reflecting").uniform("scattering", 1e9).uniform("initial_scalar_flux", 1e3).step(1e-3);
        for step in 1..=10 {
            let half = 1.0 - 0.05 * f64::from(step);
            run.place(&Cloud::grid(&[40], &[-half], &[half], 0.0))
                .fill("velocity", |x| -0.05 * x[0] / half)
                .step(1.0);
        }
        // The energy density goes as the volume to the power −4/3.
        let (flux, found) = (run.flux()[20], &run.field("group_flux")[20 * 7..][..7]);
        assert!((flux / 1e3 / 2.0_f64.powf(4.0 / 3.0) - 1.0).abs() < 0.03, "{scheme}: {flux}");
        let shares = run.solver.planck_shares((flux / 1e3).powf(0.25)).unwrap();
        assert!(
            difference(found, &Vec::from_iter(shares.iter().map(|share| share * flux))) < 0.01,
            "{scheme}"
        );
    }
}

#[test]
fn each_star_is_sampled_in_its_own_colors() {
    let (stars, place) = ([0.1, 0.0, 0.0, -0.3, 0.4, 0.2], [0.6, -0.5, 0.3]);
    let (opacities, spectra) = ([0.1, 1.0, 3.0], [0.5, 0.5, 0.0, 0.0, 0.25, 0.75]);
    for scheme in SCHEMES {
        let mut run = Run::new(&Cloud::lattice(3, 4, 0.2));
        run.solver.set_point_sources(&stars, &[1.0; 2]).unwrap();
        run.text("scheme", scheme).groups(&[2.0, 5.0]).spectrum("point_sources", &spectra);
        run.uniform("absorption", 1.0).spectrum("absorption", &opacities).step(STEADY);
        let light = |star: usize, group: usize| {
            let distance = radius(&[0, 1, 2].map(|a| place[a] - stars[3 * star + a]));
            spectra[3 * star + group] * (-opacities[group] * distance).exp() / (FOUR_PI * distance * distance)
        };
        let expected = [0, 1, 2].map(|group| light(0, group) + light(1, group));
        assert!(difference(&run.solver.sample("group_flux", &place).unwrap(), &expected) < 1e-6);
        assert!((run.sample(&place) / expected.iter().sum::<f64>() - 1.0).abs() < 1e-6);
    }
}

#[test]
fn samples_at_the_particles_are_their_group_fluxes() {
    for scheme in SCHEMES {
        let mut run = warm(&Cloud::lattice(2, 6, 0.2));
        let found = run.text("scheme", scheme).step(0.3).field("group_flux");
        assert!(difference(&run.solver.sample("group_flux", &run.cloud.positions).unwrap(), &found) < 1e-9);
        assert!(difference(&Vec::from_iter(found.chunks(3).map(|row| row.iter().sum())), &run.flux()) < 1e-9);
    }
}
