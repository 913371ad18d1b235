//! Steady problems whose answers are known.

use std::f64::consts::PI;

use crate::support::*;

fn linear(x: &[f64]) -> f64 {
    3.0 + x.iter().zip([0.9, -0.6, 0.4]).map(|(x, slope)| x * slope).sum::<f64>()
}

/// Checks that ψ = `linear`, with scattering, comes out exact in every output.
fn check_linear(run: &mut Run) {
    let dimension = run.cloud.dimension;
    run.set("tolerance", 1e-12).fill("scattering", |x| 2.0 + x[0]).inflow(|x, _, _| linear(x));
    run.angular("angular_source", |_, omega| linear(&omega[..dimension]) - 3.0).step(STEADY);
    assert!(difference(&run.flux(), &run.cloud.map(|x| FOUR_PI * linear(x))) < 1e-9);
    let (angular, directions) = (run.field("angular_flux"), run.get("directions") as usize);
    let each = angular.chunks(directions).zip(run.cloud.points());
    assert!(largest(each.flat_map(|(row, x)| row.iter().map(move |psi| psi - linear(x)))) < 1e-8);
    assert!(largest(run.field("flux")) < 1e-8);
    for probe in [[1.0, -1.0, 1.0], [0.123, 0.456, -0.789]] {
        assert!(
            (run.sample(&probe[..dimension]) / (FOUR_PI * linear(&probe[..dimension])) - 1.0).abs() < 1e-8
        );
    }
}

#[test]
fn a_linear_field_is_exact_on_random_clouds_with_variable_h() {
    for (dimension, side) in [(1, 80), (2, 16), (3, 7)] {
        for seed in 0..4 {
            check_linear(&mut Run::new(&Cloud::random(dimension, side, seed)));
        }
    }
}

#[test]
fn a_linear_field_is_exact_with_h_tensors() {
    let mut random = fastrand::Rng::with_seed(1);
    for (dimension, side, diagonal) in
        [(1, 30, &[1.0][..]), (2, 14, &[1.4, 0.0, 0.8]), (3, 6, &[1.3, 0.0, 0.0, 1.0, 0.0, 0.8])]
    {
        let mut run = Run::new(&Cloud::lattice(dimension, side, 0.3));
        let entries = run.cloud.h.iter().flat_map(|h| diagonal.iter().map(move |entry| (entry, h)));
        let tensors: Vec<f64> = entries.map(|(entry, h)| (entry + 0.4 * (random.f64() - 0.5)) / h).collect();
        check_linear(run.values("h_tensor", &tensors));
    }
}

#[test]
fn large_random_clouds_converge_quickly() {
    for (dimension, side, scattering) in [(1, 20_000, 5.0), (1, 500, 1e5), (2, 120, 5.0), (2, 40, 1e5)] {
        let mut run = Run::new(&Cloud::random(dimension, side, 1));
        run.uniform("scattering", scattering).set("background_intensity", 1.0).set("max_iterations", 40.0);
        assert!(run.step(STEADY).departure_from(FOUR_PI) < 1e-5);
    }
}

#[test]
fn cell_volumes_fill_the_box() {
    for (dimension, side) in [(1, 100), (2, 20), (3, 8)] {
        for cloud in [Cloud::lattice(dimension, side, 0.0), Cloud::random(dimension, side, 9)] {
            let volume: f64 = Run::new(&cloud).step(STEADY).field("cell_volume").iter().sum();
            assert!((volume / 2.0_f64.powi(dimension as i32) - 1.0).abs() < 1e-12);
        }
    }
}

#[test]
fn the_scattering_box_matches_the_peer() {
    for (dimension, side, allowed) in [(2, 64, 3e-4), (3, 16, 4e-3)] {
        let flux = scattering_box(dimension, side).step(STEADY).sample(&[0.5, 0.0, 0.0][..dimension]);
        let miss = (flux - scattering_box_answer(dimension)).abs();
        println!("{side}^{dimension}: {flux:.5}, off by {miss:.1e}");
        assert!(miss < allowed);
    }
}

#[test]
fn a_thick_square_obeys_the_diffusion_equation() {
    // −∇²φ/3 + φ = 1 with φ = 0 on the edges, by its double sine series at the centre.
    let odd = || (0..200).map(|k| f64::from(2 * k + 1)).zip([1.0, -1.0].into_iter().cycle());
    let terms = odd().flat_map(|(m, a)| {
        odd().map(move |(n, b)| a * b / (m * n * (1.0 + PI * PI * (m * m + n * n) / 3.0)))
    });
    let diffusion = 16.0 / (PI * PI) * terms.sum::<f64>();
    for noise in [0.0, 0.2] {
        for epsilon in [1e-3, 1e-4, 1e-5, 1e-7] {
            let mut run = Run::new(&Cloud::grid(&[24, 24], &[0.0; 2], &[1.0; 2], noise));
            run.uniform("absorption", epsilon)
                .uniform("scattering", 1.0 / epsilon - epsilon)
                .uniform("source", epsilon);
            let (ratio, iterations) =
                (run.step(STEADY).sample(&[0.5, 0.5]) / diffusion, run.get("iterations"));
            println!("noise {noise}, ε = {epsilon:e}: {ratio:.4} of diffusion in {iterations} iterations");
            assert!((ratio - 1.0).abs() < 0.03 && iterations <= 30.0);
        }
    }
}

#[test]
fn a_beam_fades_exponentially_in_every_dimension() {
    for counts in [&[40][..], &[40, 8], &[40, 5, 5]] {
        let upper: Vec<f64> = counts.iter().map(|&count| count as f64 / 40.0).collect();
        let mut run = Run::new(&Cloud::grid(counts, &vec![0.0; counts.len()], &upper, 0.2));
        run.beam([1.0, 0.0, 0.0]).uniform("absorption", 2.0).step(STEADY);
        let expected = run.cloud.map(|x| (-2.0 * x[0]).exp());
        assert!(
            difference(&run.flux(), &expected) < 0.01 && difference(&run.field("flux_x"), &expected) < 0.01
        );
        let absorbed = run.get("deposited_power") / run.get("inflow_power");
        assert!((absorbed - (1.0 - (-2.0_f64).exp())).abs() < 1e-3);
    }
}

#[test]
fn a_source_in_balance_with_absorption_gives_a_flat_field_at_any_depth() {
    for (dimension, side) in [(1, 40), (2, 12), (3, 6)] {
        for opacity in [1e-3, 1.0, 1e3, 1e7] {
            let mut run = Run::new(&Cloud::random(dimension, side, 2));
            let absorption = run.cloud.map(|x| if x[0] < 0.0 { opacity } else { 0.0 });
            let source: Vec<f64> = absorption.iter().map(|absorption| absorption * FOUR_PI).collect();
            run.values("absorption", &absorption).values("source", &source).uniform("scattering", 0.5);
            let departure = run.set("background_intensity", 1.0).step(STEADY).departure_from(FOUR_PI);
            assert!(departure < 1e-6, "{dimension}D at {opacity:e}: {departure:e}");
        }
    }
}

#[test]
fn volume_sets_a_particles_cross_section_and_power() {
    let mut run = Run::new(&Cloud::random(2, 12, 3));
    let volume = run.cloud.map(|x| 0.02 + 0.01 * x[0]);
    run.values("volume", &volume).uniform("absorption", 1e-6).uniform("source", 1e-7);
    run.set("background_intensity", 1.0).step(STEADY);
    let expected: Vec<f64> = volume.iter().map(|volume| 1e-6 * volume * FOUR_PI).collect();
    assert!(difference(&run.field("deposition"), &expected) < 1e-5);
    assert!((run.get("source_power") / (1e-7 * volume.iter().sum::<f64>()) - 1.0).abs() < 1e-12);
}
