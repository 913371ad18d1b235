//! The built-in ordinates, refined ones, and a host's own.

use voray::Solver;

use crate::support::data::Table;
use crate::support::*;

fn moment(solver: &Solver, value: impl Fn([f64; 3]) -> f64) -> f64 {
    let (directions, weights) = solver.directions();
    directions.iter().zip(weights).map(|(&direction, weight)| weight * value(direction)).sum()
}

fn ldfe(dimension: usize, level: u32) -> Solver {
    let mut solver = Solver::new(dimension).unwrap();
    solver.set_number("angular_level", level.into()).unwrap();
    solver
}

#[test]
fn gauss_legendre_integrates_polynomials_exactly() {
    let mut solver = Solver::new(1).unwrap();
    for order in [2, 5, 8, 64, 4096] {
        solver.set_number("gauss_order", order.into()).unwrap();
        assert_eq!(solver.directions().0.len(), order as usize);
        for power in [0, 2, 2 * order - 2] {
            assert!(
                (moment(&solver, |omega| omega[0].powi(power)) * f64::from(power + 1) / FOUR_PI - 1.0).abs()
                    < 1e-9
            );
        }
    }
}

#[test]
fn ldfe_sets_have_the_moments_of_the_sphere() {
    for (dimension, level) in (1..=7).flat_map(|level| [(2, level), (3, level)]) {
        let solver = ldfe(dimension, level);
        assert_eq!(solver.directions().0.len(), (2 << (dimension - 1)) * 4_usize.pow(level));
        assert!(
            solver
                .directions()
                .0
                .iter()
                .all(|omega| (radius(omega) - 1.0).abs() < 1e-14 && (dimension == 3 || omega[2] > 0.0))
        );
        assert!((moment(&solver, |_| 1.0) / FOUR_PI - 1.0).abs() < 1e-11);
        assert!((moment(&solver, |omega| omega[0].max(0.0)) / FOUR_PI - 0.25).abs() < 1e-11);
        assert!((moment(&solver, |omega| omega[1] * omega[1]) / FOUR_PI - 1.0 / 3.0).abs() < 1e-11);
    }
}

#[test]
fn ldfe_sets_match_the_table_of_jarrell_and_adams() {
    let Some(table) = Table::read("benchmarks/ldfe_octant.csv") else { return };
    let sets = [1, 2, 3, 4, 5].map(|level| ldfe(3, level));
    let misses = table.columns(&["level", "index", "mu", "eta", "xi", "weight"]);
    let miss = largest(misses.chunks(6).flat_map(|row| {
        let (directions, weights) = sets[row[0] as usize - 1].directions();
        let ([x, y, z], weight) = (directions[row[1] as usize], weights[row[1] as usize]);
        [x - row[2], y - row[3], z - row[4], weight - row[5]]
    }));
    println!("off by {miss:.1e}");
    assert!(miss < 1e-9);
}

#[test]
fn refinement_keeps_the_wanted_directions_and_merges_the_rest() {
    for dimension in [2, 3] {
        let (mut solver, wanted) = (ldfe(dimension, 1), |omega: [f64; 3]| omega[0] > 0.9 && omega[1] > 0.0);
        solver.refine_directions(1, 4, wanted).unwrap();
        let (goal, kept) = (ldfe(dimension, 4), solver.directions().0);
        assert!(goal.directions().0.iter().filter(|&&omega| wanted(omega)).all(|omega| kept.contains(omega)));
        assert!(kept.len() < goal.directions().0.len() / 8);
        assert!((moment(&solver, |_| 1.0) / FOUR_PI - 1.0).abs() < 1e-13);
        for (all, level) in [(false, 2), (true, 3)] {
            solver.refine_directions(2, 3, |_| all).unwrap();
            assert_eq!(solver.directions(), ldfe(dimension, level).directions());
        }
    }
}

#[test]
fn a_hosts_weights_stand_for_four_pi_in_any_order() {
    let mut runs = [(); 2].map(|()| scattering_box(2, 12));
    let (directions, weights) = runs[0].solver.directions();
    let mut pairs: Vec<([f64; 3], f64)> =
        directions.iter().copied().zip(weights.iter().map(|weight| weight / FOUR_PI)).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut pairs);
    let (directions, weights): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    runs[1].solver.set_directions(&directions, &weights).unwrap();
    let [built_in, own] = runs.each_mut().map(|run| run.step(STEADY).flux());
    assert!(difference(&own, &built_in) < 1e-7);
}

#[test]
fn two_streams_give_the_two_stream_solution() {
    // With μ = ±1 and pure scattering, a slab of depth τ passes 1/(1 + τ/2) of a beam.
    let mut run = Run::new(&Cloud::lattice(1, 40, 0.2));
    run.solver.set_directions(&[[1.0, 0.0, 0.0], [-1.0, 0.0, 0.0]], &[1.0, 1.0]).unwrap();
    run.uniform("scattering", 3.0).inflow(|_, omega, _| omega[0].max(0.0)).step(STEADY);
    assert!(largest(run.field("flux").iter().map(|flux| flux - 0.25)) < 1e-7);
}

#[test]
fn many_directions_are_solved_in_batches() {
    // ψ = 1 + Ω_x is not changed by a void.
    let mut run = Run::new(&Cloud::lattice(2, 8, 0.2));
    run.solver.refine_directions(1, 3, |omega| omega[0] > 0.3).unwrap();
    let angular = run.inflow(|_, omega, _| 1.0 + omega[0]).step(STEADY).field("angular_flux");
    let expected = run.solver.directions().0.iter().map(|omega| 1.0 + omega[0]).cycle();
    assert!(run.get("directions") > 64.0 && largest(angular.iter().zip(expected).map(|(a, b)| a - b)) < 1e-6);
}

#[test]
fn changing_the_directions_keeps_the_energy_and_an_isotropic_field() {
    for (dimension, option, values) in
        [(1, "gauss_order", [3.0, 16.0]), (2, "angular_level", [3.0, 1.0]), (3, "angular_level", [2.0, 1.0])]
    {
        let [mut bath, mut beam] = [(); 2].map(|()| Run::new(&Cloud::lattice(dimension, 5, 0.2)));
        bath.set("background_intensity", 1.0).step(STEADY);
        beam.beam([0.6, 0.8, 0.0]).step(0.5).set("background_intensity", 0.0);
        for value in values {
            assert!(bath.set(option, value).step(0.1).departure_from(FOUR_PI) < 1e-7);
            let energy = beam.get("radiation_energy");
            assert!(
                (beam.set(option, value).step(0.01).get("radiation_energy_before") / energy - 1.0).abs()
                    < 1e-12
            );
            assert!(beam.field("flux_x").iter().sum::<f64>() > 0.0);
        }
    }
}
