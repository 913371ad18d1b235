//! Groups and materials with the meshless scheme, and the scheme that `default` takes for them.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use voray::Error;

use crate::support::*;

/// Gas at T = 1 in [−1, 1], with so many free `paths` in each of its 20 cells.
fn slab(scheme: &str, paths: f64) -> Run {
    let mut run = Run::new(&Cloud::lattice(1, 20, 0.2));
    run.text("scheme", scheme).uniform("absorption", 10.0 * paths);
    run.uniform("temperature", 1.0).uniform("heat_capacity", 1.0);
    run
}

/// The hot spot's groups undershoot where their sum does not.
#[test]
fn equal_opacities_give_the_gray_answer_even_where_the_light_undershoots() {
    let [gray, grouped] = [&[][..], &[1.0, 4.0, 10.0]].map(|edges| {
        let mut cloud = Cloud::lattice(2, 9, 0.2);
        let (mut run, mut temperature) = (Run::new(&cloud), cloud.map(|x| 0.3 + f64::from(radius(x) < 0.3)));
        run.solver.set_point_sources(&[0.5, 0.1], &[0.1]).unwrap();
        run.text("scheme", "meshless").set("tolerance", 1e-11).groups(edges).black_body("point_sources", 3.0);
        run.fill("absorption", |x| 2.0 + x[0]).uniform("scattering", 1.0).uniform("heat_capacity", 1.0);
        let mut results = Vec::new();
        for dt in [0.05, 0.05, STEADY] {
            let moved = swirl(&cloud, 0.05);
            let velocity = moved.positions.iter().zip(&cloud.positions).map(|(new, old)| (new - old) / 0.05);
            run.place(&moved).values("velocity", &Vec::from_iter(velocity));
            assert!(
                run.values("temperature", &temperature).step(dt).get("fixup_share") > 0.0 || dt == STEADY
            );
            (cloud, temperature) = (moved, run.field("new_temperature"));
            let sums = run.field("group_flux").chunks(edges.len() + 1).map(|row| row.iter().sum()).collect();
            results.extend([run.flux(), sums, run.field("force"), temperature.clone()]);
        }
        results
    });
    assert!(grouped.iter().zip(&gray).all(|(found, expected)| difference(found, expected) < 1e-6));
}

#[test]
fn groups_that_exchange_nothing_are_each_a_gray_run() {
    let (opacities, shares) = ([0.5, 40.0], [1e-6, 1.0 - 1e-6]);
    let lit = |edges: &[f64], opacities: &[f64], power: f64| {
        let mut run = Run::new(&Cloud::lattice(1, 20, 0.2));
        run.text("scheme", "meshless")
            .groups(edges)
            .uniform("absorption", 1.0)
            .spectrum("absorption", opacities);
        run.fill("source", |x| power * f64::from(x[0].abs() < 0.2))
            .spectrum("source", &shares[..opacities.len()]);
        if edges.is_empty() {
            run.solver.set_spectrum("absorption", &[]).unwrap();
            run.uniform("absorption", opacities[0]);
        }
        run.step(0.1).step(0.1);
        run
    };
    let both = lit(&[1.0], &opacities, 1.0);
    let found = both.field("group_flux");
    for group in 0..2 {
        let own = Vec::from_iter(found.chunks(2).map(|row| row[group]));
        assert!(difference(&own, &lit(&[], &opacities[group..=group], shares[group]).flux()) < 1e-6);
    }
    let sums = found.chunks(2).map(|row| row[0] + row[1]);
    assert!(sums.zip(both.flux()).all(|(sum, flux)| (sum / flux - 1.0).abs() < 1e-12));
}

/// Deep inside, T⁴ = 3 σ H (1 − x²)/2 with Rosseland's mean. The fences' harmonic mean is that.
#[test]
fn opaque_groups_diffuse_by_their_harmonic_mean_in_few_iterations() {
    for paths in [1e4, 1e8] {
        let (mut run, most) = (slab("meshless", paths), Arc::new(AtomicUsize::new(0)));
        let seen = Arc::clone(&most);
        run.solver.set_progress(move |progress| {
            seen.fetch_max(progress.iteration, Relaxed);
            ControlFlow::Continue(())
        });
        run.fences(0.5).spectrum("absorption", &[1.0, 0.01]).uniform("heating", 1.0 / paths).step(STEADY);
        let expected = run.cloud.map(|x| 1.5 * 10.0 / 50.5 * (1.0 - x[0] * x[0]));
        let found =
            Vec::from_iter(run.field("new_temperature").iter().map(|temperature| temperature.powi(4)));
        assert!(difference(&found[2..18], &expected[2..18]) < 0.02 && most.load(Relaxed) <= 40);
    }
}

/// Neighbors pay for the undershoots ahead of the front.
#[test]
fn the_fix_up_leaves_the_gas_on_the_hosts_energy() {
    let mut run = slab("meshless", 0.5);
    run.fences(0.5).spectrum("absorption", &[0.2, 1.8]).spectrum("source", &[1.0; 2]);
    run.uniform("temperature", 0.0).fill("source", |x| f64::from(x[0].abs() < 0.3));
    assert!(run.material("energy", |t| t.powi(4)).step(0.02).get("fixup_share") > 1e-4);
    let (volumes, gains) = (run.field("cell_volume"), run.field("deposition"));
    let held =
        run.field("new_temperature").into_iter().zip(volumes).map(|(t, volume)| t.powi(4) * volume / 0.02);
    assert!(difference(&Vec::from_iter(held), &gains) < 1e-10 && gains.iter().all(|&gain| gain >= 0.0));
}

#[test]
fn default_takes_the_monotone_scheme_where_any_group_is_hard_or_they_are_too_many() {
    let takes_monotone = |run: &mut Run| run.step(1.0).get("monotone") == 1.0;
    assert!(!takes_monotone(slab("default", 1.0).fences(0.5).spectrum("absorption", &[1.0, 0.1])));
    assert!(takes_monotone(slab("default", 1.0).fences(0.5).spectrum("absorption", &[0.1, 10.0])));
    assert!(takes_monotone(slab("default", 1.0).uniform("scattering", 1.0).uniform("asymmetry", 0.5)));
    // It is thin until it has cooled.
    assert!(takes_monotone(slab("default", 0.0).material("absorption", |t| 10.0 / t.powi(4))));

    let mut run = Run::new(&Cloud::lattice(3, 6, 0.0));
    run.groups(&Vec::from_iter((1..300).map(f64::from))).uniform("absorption", 1.0);
    assert!(takes_monotone(
        run.spectrum("absorption", &Vec::from_iter((0..300).map(|group| 1.0 / f64::from(1 + group))))
    ));
    let refusal = run.text("scheme", "meshless").set("memory_limit", 5e8).solver.step(1.0);
    assert!(matches!(refusal, Err(Error::TooLarge(message)) if message.contains("`groups`")));
}
