//! No output is negative, and the energy still balances.

use std::f64::consts::PI;

use crate::support::data::Snapshot;
use crate::support::*;

#[track_caller]
pub fn assert_positive(run: &Run) {
    for name in ["scalar_flux", "angular_flux", "deposition"] {
        assert!(run.field(name).iter().all(|&value| value >= 0.0), "{name}");
    }
    let between: Vec<f64> = run
        .cloud
        .points()
        .zip(run.cloud.points().skip(1))
        .flat_map(|(p, q)| p.iter().zip(q).map(|(p, q)| 0.6 * p + 0.4 * q))
        .collect();
    assert!(run.solver.sample("scalar_flux", &between).unwrap().iter().all(|&flux| flux >= 0.0));
}

#[test]
fn a_slab_of_any_depth_only_darkens() {
    for absorption in [1.0, 4.0, 16.0, 32.0, 64.0, 100.0, 200.0, 400.0, 1e3, 1e4, 1e6] {
        for (beam, noise) in [(true, 0.0), (false, 0.0), (true, 0.2), (false, 0.2)] {
            let mut run = Run::new(&Cloud::grid(&[32], &[0.0], &[1.0], noise));
            match beam {
                true => run.beam([1.0, 0.0, 0.0]),
                false => run.inflow(|x, _, _| if x[0] == 0.0 { 2.0 / FOUR_PI } else { 0.0 }),
            };
            assert_positive(run.uniform("absorption", absorption).step(STEADY));
            let (mut least, mut rise) = (f64::INFINITY, 0.0_f64);
            for flux in run.flux() {
                (least, rise) = (least.min(flux), rise.max(flux - least));
            }
            assert!(rise < 0.01, "σa = {absorption}, beam {beam}, noise {noise}: {rise}");
        }
    }
}

#[test]
fn an_opaque_body_takes_its_own_outline_from_a_beam() {
    for (dimension, side, allowed) in [(2, 24, 0.07), (3, 24, 0.1)] {
        for (depth, filled) in
            [(10.0, false), (1e6, false), (10.0, true), (1e6, true)].into_iter().take(8 - 2 * dimension)
        {
            let wide =
                Cloud::grid(&vec![2 * side; dimension], &vec![-2.0; dimension], &vec![2.0; dimension], 0.2);
            let mut run = Run::new(&if filled { wide } else { Cloud::ball(dimension, side, 0.2) });
            run.beam([0.8, 0.6, 0.0])
                .fill("absorption", |x| if radius(x) < 1.0 { depth * side as f64 / 2.0 } else { 0.0 });
            assert_positive(run.step(STEADY));
            let (share, peak) = (run.get("deposited_power") / [2.0, PI][dimension - 2], largest(run.flux()));
            println!(
                "{dimension}D at {depth}, filled {filled}: {share:.3} of the outline, a peak of {peak:.3}"
            );
            assert!((share - 1.0).abs() < allowed && peak < 1.3 && run.get("fixup_share") > 0.0);
        }
    }
}

#[test]
fn real_snapshots_of_any_depth_stay_positive() {
    for snapshot in Snapshot::all() {
        let mut run = Run::new(&snapshot.cloud);
        run.values("volume", &snapshot.volume)
            .set("threads", 2.0)
            .inflow(|_, omega, _| f64::from(omega[0] > 0.0));
        for depth in [1.0, 100.0, 1e5] {
            run.values("absorption", &snapshot.opacity(depth));
            assert_positive(run.step(STEADY));
            println!(
                "{} at {depth}: moved {:.1e}, {} iterations",
                snapshot.name,
                run.get("fixup_share"),
                run.get("iterations")
            );
        }
    }
}

#[test]
fn undershoots_do_not_build_up_over_steps() {
    let cloud = Cloud::lattice(2, 16, 0.2);
    for (dt, turn) in [(1e-3, 0.0), (1e-3, 0.01), (0.1, 0.0), (0.1, 0.01)] {
        let mut run = Run::new(&cloud);
        run.walls(2, "reflecting").fill("initial_scalar_flux", |x| f64::from(radius(x) < 0.3));
        let mut shares = Vec::new();
        for step in 0..60 {
            run.place(&swirl(&cloud, turn * f64::from(step)))
                .fill("absorption", |x| if x[0] > 0.5 { 1e3 } else { 0.0 });
            assert_positive(run.step(dt));
            shares.push(run.get("fixup_share"));
        }
        assert!(largest(shares[40..].iter().copied()) <= largest(shares[..20].iter().copied()), "{shares:?}");
        assert!(largest(run.flux()) < 1.3);
    }
}

#[test]
fn the_fixup_keeps_to_the_shadow_and_keeps_each_term_of_the_budget() {
    let [fixed, plain] = [1.0, 0.0].map(|positive| {
        let mut run = Run::new(&Cloud::lattice(2, 40, 0.2));
        run.set("positive", positive)
            .beam([1.0, 0.0, 0.0])
            .fill("absorption", |x| if radius(x) < 0.25 { 1e3 } else { 0.1 });
        run.step(20.0);
        run
    });
    assert!(plain.flux().iter().any(|&flux| flux < -1e-3) && plain.get("fixup_share") == 0.0);
    for name in ["radiation_energy", "deposited_power", "outflow_power"] {
        assert!((fixed.get(name) / plain.get(name) - 1.0).abs() < 1e-12, "{name}");
    }
    let far = |run: &Run| -> Vec<f64> {
        run.cloud.points().zip(run.flux()).filter(|(x, _)| x[1].abs() > 0.75).map(|pair| pair.1).collect()
    };
    assert!(difference(&far(&fixed), &far(&plain)) < 1e-6, "{}", difference(&far(&fixed), &far(&plain)));
    // The energy is that of the clipped field, as a fine sampling of it shows.
    let fine = Cloud::lattice(2, 400, 0.0);
    let mean = fixed.solver.sample("scalar_flux", &fine.positions).unwrap().iter().sum::<f64>()
        / fine.count() as f64;
    assert!((4.0 * mean / fixed.get("radiation_energy") - 1.0).abs() < 2e-4, "{mean}");
    assert!(
        difference(&fixed.solver.sample("scalar_flux", &fixed.cloud.positions).unwrap(), &fixed.flux())
            < 1e-12
    );
}

#[test]
fn a_direction_borrows_from_the_others_where_the_scalar_flux_is_positive() {
    let [fixed, plain] = [1.0, 0.0].map(|positive| {
        let mut run = Run::new(&Cloud::lattice(2, 20, 0.2));
        run.set("positive", positive)
            .inflow(|x, omega, _| f64::from(omega[0] > 0.0 || x[1] > 0.0))
            .step(STEADY);
        run
    });
    assert_positive(&fixed);
    assert!(plain.field("angular_flux").iter().any(|&intensity| intensity < -0.01));
    assert!(difference(&fixed.flux(), &plain.flux()) < 1e-12);
}

#[test]
fn positive_solutions_and_negative_sources_are_left_alone() {
    for sink in [0.0, -30.0] {
        let [fixed, plain] = [1.0, 0.0].map(|positive| {
            let mut run = scattering_box(2, 12);
            run.set("positive", positive)
                .set("background_intensity", 0.1)
                .fill("source", |x| if x[0] > 0.0 { sink } else { 1.0 });
            run.step(STEADY).uniform("source", 1.0).step(0.1);
            assert_eq!(
                (run.get("fixup_share"), run.flux().iter().any(|&flux| flux < 0.0)),
                (0.0, sink < 0.0)
            );
            run.field("angular_flux")
        });
        assert_eq!(fixed, plain);
    }
}
