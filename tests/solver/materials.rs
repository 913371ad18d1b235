//! Opacities that follow the temperature, two means and forward scattering, where they are hard.

use std::f64::consts::PI;
use std::ops::ControlFlow;

use crate::inputs::refused;
use crate::support::data::Snapshot;
use crate::support::*;

const SCHEMES: [&str; 2] = ["meshless", "monotone"];

/// A slab from 0 to `width`, whose lower face is lit by this isotropic `intensity`.
fn lit_slab(scheme: &str, (points, width): (usize, f64), intensity: f64) -> Run {
    let mut run = Run::new(&Cloud::grid(&[points], &[0.0], &[width], 0.0));
    run.text("scheme", scheme).inflow(move |x, _, _| if x[0] < 0.5 * width { intensity } else { 0.0 });
    run
}

/// An absorber one free path thick lets 2 E₃(1) through.
#[test]
fn cold_gas_in_bright_light_absorbs_by_plancks_mean_however_low_rosselands() {
    for (scheme, kind) in SCHEMES.into_iter().flat_map(|scheme| [0, 1, 2].map(|kind| (scheme, kind))) {
        let mut run = lit_slab(scheme, (200, 1.0), 1.0 / PI);
        run.uniform("absorption", 1.0).uniform("extinction", 0.01);
        if kind > 0 {
            run.uniform("temperature", 0.01);
        }
        if kind > 1 {
            run.uniform("heat_capacity", 1e9);
        }
        let passed = run.step(1e5).get("outflow_power") / run.get("inflow_power");
        assert!((passed / 0.21938 - 1.0).abs() < 0.015, "{scheme}, {kind}: {passed}");
    }
}

/// Hopf's T⁴ = 3/4 (τ + q) gives the depth at which the slab is 1 wide, and so the flux 1/(3 (τ + 2 q(∞))).
#[test]
fn an_opacity_that_rises_as_the_tenth_power_ends_on_its_steady_state() {
    let opacity = |t: f64| 1e-3 + 1e3 * t.powi(10);
    let hopf = |depth: f64| 0.7104 - 0.1331 * (-3.4488 * depth).exp();
    let width = |whole: f64| {
        let light = |depth: f64| (depth + hopf(depth) + 0.7104 - hopf(whole - depth)) / (whole + 1.4209);
        (0..20_000).map(|k| 1.0 / opacity(light((f64::from(k) + 0.5) / 2e4 * whole).powf(0.25))).sum::<f64>()
            * whole
            / 2e4
    };
    let [depth, _] = (0..30).fold([3.0, 100.0], |[low, high]: [f64; 2], _| match 0.5 * (low + high) {
        middle if width(middle) < 1.0 => [middle, high],
        middle => [low, middle],
    });
    for (scheme, start) in SCHEMES.into_iter().zip([1.0, 0.1]) {
        let mut run = lit_slab(scheme, (100, 1.0), 1.0 / FOUR_PI);
        run.uniform("absorption", 1.0).uniform("heat_capacity", 1.0).uniform("temperature", start);
        let flux = run.material("absorption", opacity).step(STEADY).field("flux")[70];
        assert!((flux * 3.0 * (depth + 1.4209) - 1.0).abs() < 0.02, "{scheme}: {flux}");
        let emitted: f64 = run.field("new_temperature").iter().map(|&t| 0.01 * opacity(t) * t.powi(4)).sum();
        assert!((run.get("emitted_power") / emitted - 1.0).abs() < 0.02, "{scheme}");
    }
}

/// With σ = 300/T³ and a heat capacity of 0.3 the front is at 1.11 √(8 a c t/(7 × 3 × 300 × 0.3)).
#[test]
fn a_marshak_wave_enters_gas_that_is_colder_than_the_floor_of_its_opacity() {
    let brightness = 0.01372 * 29.98;
    for scheme in SCHEMES {
        let mut run = lit_slab(scheme, (30, 0.15), brightness / FOUR_PI);
        run.set("light_speed", 29.98).set("radiation_constant", 0.01372);
        run.uniform("absorption", 1.0).uniform("heat_capacity", 0.3).uniform("temperature", 0.0);
        run.material("absorption", |t| 300.0 / t.max(1e-4).powi(3));
        let first = (0.025_f64 / 1.11).powi(2) * 1890.0 / (8.0 * brightness);
        for step in 1..=3 {
            let temperatures = run.step(first * f64::from(2 * step - 1)).field("new_temperature");
            let front = temperatures.iter().filter(|&&t| t > 0.3).count();
            assert!(front.abs_diff(5 * step as usize) <= 1, "{scheme}, step {step}: {front}");
            run.values("temperature", &temperatures);
        }
    }
}

#[test]
fn gas_that_is_clear_only_at_zero_comes_to_the_temperature_of_its_bath() {
    for scheme in SCHEMES {
        let mut run = Run::new(&Cloud::lattice(1, 10, 0.2));
        run.text("scheme", scheme)
            .set("background_intensity", 1.0 / FOUR_PI)
            .material("absorption", |t| t * t);
        run.uniform("absorption", 1.0).uniform("heat_capacity", 1.0).uniform("temperature", 0.0).step(STEADY);
        assert!(difference(&run.field("new_temperature"), &[1.0; 10]) < 1e-6, "{scheme}");
    }
}

#[test]
fn an_energy_that_falls_with_temperature_is_refused() {
    let mut run = Run::new(&Cloud::lattice(1, 10, 0.2));
    run.uniform("absorption", 1.0).uniform("heat_capacity", 1.0).uniform("temperature", 1.0);
    refused(run.material("energy", |t| 2.0 - t).solver.step(1.0), &["`energy` row", "rise with T"]);
}

/// The meshless scheme's light undershoots beside the source.
#[test]
fn gas_at_zero_gives_up_no_energy() {
    for scheme in SCHEMES {
        let mut run = Run::new(&Cloud::grid(&[8, 8], &[0.0; 2], &[1.0; 2], 0.2));
        run.text("scheme", scheme).groups(&[0.3, 5.0]).spectrum("absorption", &[20.0, 2.0, 0.1]);
        run.fill("source", |x| f64::from(x[0] < 0.3)).black_body("source", 3.0).uniform("volume", 1.0 / 64.0);
        run.uniform("absorption", 1.0).uniform("heat_capacity", 1.0).uniform("temperature", 0.0);
        run.solver.set_material(|material| {
            let answers = material.absorption.unwrap().iter_mut().zip(material.energy.unwrap());
            for ((opacity, energy), t) in answers.zip(material.temperature) {
                (*opacity, *energy) = (5.0 / (t + 0.03).powi(3), 29.0 * t.powi(4));
            }
            ControlFlow::Continue(())
        });
        let gains = run.step(0.01).field("deposition");
        let held = Vec::from_iter(run.field("new_temperature").iter().map(|t| 29.0 * t.powi(4) / 0.64));
        assert!(difference(&gains, &held) < 1e-10, "{scheme}");
    }
}

#[test]
fn equal_opacities_give_the_gray_answer_in_moving_gas() {
    let [gray, grouped] = [&[][..], &[1.0, 4.0, 10.0]].map(|edges| {
        let cloud = Cloud::lattice(2, 12, 0.2);
        let (mut run, moved) = (Run::new(&cloud), swirl(&cloud, 0.1));
        run.text("scheme", "monotone").groups(edges).uniform("absorption", 2.0).uniform("scattering", 1.0);
        run.fill("temperature", |x| 0.3 + f64::from(radius(x) < 0.4)).step(0.1);
        let velocity = moved.positions.iter().zip(&cloud.positions).map(|(new, old)| (new - old) / 0.1);
        run.place(&moved).values("velocity", &Vec::from_iter(velocity)).step(0.1).flux()
    });
    assert!(difference(&grouped, &gray) < 1e-7);
}

/// Its cells range from a void to thousands of free paths.
#[test]
fn a_cloud_that_scatters_forward_takes_the_flux_of_its_bath_in_few_iterations() {
    let Some(snapshot) = Snapshot::read("amuse_molecular_cloud") else { return };
    let mut run = Run::new(&snapshot.cloud);
    run.values("volume", &snapshot.volume)
        .values("scattering", &snapshot.opacity(10.0))
        .uniform("asymmetry", 0.6);
    assert!(run.set("background_intensity", 1.0).step(STEADY).departure_from(FOUR_PI) < 1e-4);
    assert!(run.get("iterations") <= 25.0);
}

/// Its surface takes starlight a thousand times more readily than its own glow, and gives that back as heat.
#[test]
fn an_opaque_disc_in_groups_warms_in_few_iterations() {
    let Some(snapshot) = Snapshot::read("phantom_disc") else { return };
    let mut run = Run::new(&snapshot.cloud);
    run.solver.set_point_sources(&[0.0; 3], &[1e6]).unwrap();
    run.groups(&[1.0, 4.0, 16.0])
        .spectrum("absorption", &[0.01, 0.1, 1.0, 10.0])
        .black_body("point_sources", 20.0);
    run.values("volume", &snapshot.volume).values("absorption", &snapshot.opacity(100.0));
    run.values("heat_capacity", &snapshot.opacity(100.0)).uniform("temperature", 0.1).step(10.0);
    assert!(run.get("iterations") <= 15.0 * run.get("newton_steps"));
    assert!(run.field("new_temperature").iter().all(|&t| t > 0.0 && t < 20.0));
}
