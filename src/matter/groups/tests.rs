//! Planck's integrals against quadrature, and shifted and regrouped black bodies against Planck's law.

use std::f64::consts::PI;

use super::{Groups, Regrouping};

/// With these edges between 0 and infinity.
fn between(edges: &[f64]) -> Groups {
    Groups::new(&[&[0.0], edges].concat(), &[edges, &[f64::INFINITY]].concat(), None).unwrap()
}

fn spaced(count: usize, first: f64, last: f64) -> Groups {
    between(&Vec::from_iter(
        (0..count - 1).map(|k| first * (last / first).powf(k as f64 / (count - 2) as f64)),
    ))
}

/// The first has this weight, and the second the rest.
fn overlaid(first: &Groups, second: &Groups, weight: f64) -> Groups {
    let scaled = |groups: &Groups, factor: f64| Vec::from_iter(groups.weights.iter().map(|own| own * factor));
    let weights = [scaled(first, weight), scaled(second, 1.0 - weight)].concat();
    let (lower, upper) =
        ([&first.lower[..], &second.lower].concat(), [&first.upper[..], &second.upper].concat());
    Groups::new(&lower, &upper, Some(&weights)).unwrap()
}

fn samples() -> Vec<Groups> {
    let (wide, fine) = (spaced(8, 0.1, 1e4), spaced(16, 0.3, 300.0));
    let (fences, staggered) = (overlaid(&fine, &fine, 0.2), overlaid(&wide, &fine, 0.7));
    vec![
        between(&[3.0]),
        spaced(200, 0.01, 100.0),
        overlaid(&staggered, &Groups::gray(), 0.5),
        fences,
        wide,
        fine,
    ]
}

fn black_body(groups: &Groups, temperature: f64) -> Vec<f64> {
    groups.planck(temperature).map(|[share, _]| share).collect()
}

/// The shares of T⁴ and of its derivative between two values of x, by Simpson's rule.
fn by_quadrature(low: f64, high: f64) -> [f64; 2] {
    let (panels, high) = (20_000, high.min(low + 60.0));
    let width = (high - low) / f64::from(panels);
    let sum = |density: &dyn Fn(f64) -> f64| {
        let at = |k: f64| if low + k * width > 0.0 { density(low + k * width) } else { 0.0 };
        let panel = |k: f64| at(k) + 4.0 * at(k + 0.5) + at(k + 1.0);
        (0..panels).map(|k| panel(k.into())).sum::<f64>() * width / 6.0 * 15.0 / PI.powi(4)
    };
    [sum(&|x| x.powi(3) / x.exp_m1()), sum(&|x| x.powi(4) / x.exp_m1() / -(-x).exp_m1() / 4.0)]
}

#[test]
fn planck_integrals_agree_with_quadrature_in_every_group() {
    let groups = between(&[0.01, 0.7, 1.4999, 1.5001, 3.0, 3.001, 20.0, 90.0]);
    for temperature in [0.15, 0.5, 1.0, 2.2, 14.0, 1e3, 1e12] {
        for (group, found) in groups.planck(temperature).enumerate() {
            let expected =
                by_quadrature(groups.lower[group] / temperature, groups.upper[group] / temperature);
            for k in 0..2 {
                assert!(
                    (found[k] / expected[k] - 1.0).abs() < 1e-10,
                    "{temperature} {group} {found:?} {expected:?}"
                );
            }
        }
    }
}

#[test]
fn the_coldest_body_is_in_the_first_group_and_the_hottest_in_the_last() {
    let groups = between(&[1.0, 2.0]);
    for temperature in [0.0, 5e-324, 1e-300, 1e-3] {
        assert_eq!(Vec::from_iter(groups.planck(temperature)), [[1.0; 2], [0.0; 2], [0.0; 2]]);
    }
    assert_eq!(Vec::from_iter(groups.planck(f64::MAX)), [[0.0; 2], [0.0; 2], [1.0; 2]]);
}

fn shifted(groups: &Groups, ratio: f64, energies: &[f64]) -> Vec<f64> {
    let (mut moves, mut after) = (Vec::new(), energies.to_vec());
    groups.shifted(ratio, energies, &mut moves);
    let mut gone = vec![0.0; energies.len()];
    for (from, to, share) in moves {
        assert!(share >= 0.0 && from != to, "{share}");
        after[to as usize] += share * energies[from as usize];
        gone[from as usize] += share;
    }
    assert!(gone.iter().all(|&share| share <= 1.0));
    (0..after.len()).map(|group| after[group] - gone[group] * energies[group]).collect()
}

fn distance(found: &[f64], expected: &[f64]) -> f64 {
    found.iter().zip(expected).map(|(a, b)| (a - b).abs()).sum()
}

#[test]
fn a_shifted_black_body_is_one_at_the_shifted_temperature() {
    for groups in samples() {
        for temperature in [0.02, 0.4, 1.0, 7.0, 2e3, 1e6] {
            for ratio in [0.2, 0.9, 0.9999, 1.0, 1.001, 1.3, 5.0] {
                let found = shifted(&groups, ratio, &black_body(&groups, temperature));
                assert!(
                    distance(&found, &black_body(&groups, ratio * temperature)) < 1e-7,
                    "{temperature} {ratio}"
                );
            }
        }
    }
}

#[test]
fn a_black_body_whose_tails_are_lost_in_rounding_survives_many_small_shifts() {
    let groups = spaced(8, 0.1, 1e5);
    let mut energies = black_body(&groups, 0.2);
    for _ in 0..500 {
        energies = shifted(&groups, 1.01, &energies);
        energies.iter_mut().filter(|energy| **energy < 1e-8).for_each(|energy| *energy = 0.0);
    }
    assert!(distance(&energies, &black_body(&groups, 0.2 * 1.01_f64.powi(500))) < 1e-3);
}

#[test]
fn a_line_moves_with_the_shift() {
    let groups = spaced(102, 1.0, 2.0_f64.powi(10));
    for (ratio, steps) in [(2.0_f64, 1), (0.5, 1), (2.0, 100), (0.5, 100)] {
        let mut energies = Vec::from_iter((0..102).map(|group| f64::from(group == 50)));
        (0..steps).for_each(|_| energies = shifted(&groups, ratio.powf(1.0 / f64::from(steps)), &energies));
        let mean: f64 = energies.iter().zip(0..).map(|(energy, group)| energy * f64::from(group)).sum();
        assert!((mean - 50.0 - 10.0 * ratio.log2()).abs() < 0.5, "{ratio} {steps} {mean}");
    }
}

fn regrouped(old: &Groups, new: &Groups, brightness: Option<f64>, fluxes: &[f64]) -> Vec<f64> {
    let regrouping = Regrouping::new(old, new, brightness);
    let (mut shares, mut after) = (vec![0.0; regrouping.pairs.len()], vec![0.0; new.count()]);
    regrouping.shares(fluxes, &mut shares);
    regrouping.pairs.iter().zip(shares).for_each(|(&(from, to), share)| after[to] += share * fluxes[from]);
    after
}

#[test]
fn a_black_body_is_the_same_in_any_groups() {
    let all = [samples(), vec![Groups::gray()]].concat();
    for (old, new) in all.iter().flat_map(|old| all.iter().map(move |new| (old, new))) {
        for temperature in [1e-5_f64, 0.05, 1.0, 30.0, 1e7] {
            let found = regrouped(old, new, Some(temperature.powi(-4)), &black_body(old, temperature));
            assert!(distance(&found, &black_body(new, temperature)) < 1e-7, "{temperature}");
        }
    }
}

#[test]
fn any_light_keeps_its_energy_and_its_sign() {
    let (all, mut random) = (samples(), fastrand::Rng::with_seed(1));
    for _ in 0..600 {
        let [old, new] = [(); 2].map(|()| &all[random.usize(..all.len())]);
        let (decades, ratio) =
            ([1.0, 20.0, 300.0][random.usize(..3)], 5.0_f64.powf(2.0 * random.f64() - 1.0));
        let energy = |_| if random.u8(..3) == 0 { 0.0 } else { 10.0_f64.powf(-decades * random.f64()) };
        let energies = Vec::from_iter((0..old.count()).map(energy));
        let (sum, brightness) = (energies.iter().sum::<f64>(), random.bool().then_some(1.0));
        for after in [shifted(old, ratio, &energies), regrouped(old, new, brightness, &energies)] {
            assert!(after.iter().all(|&energy| energy >= 0.0));
            assert!((after.iter().sum::<f64>() - sum).abs() <= 1e-13 * sum);
        }
    }
}
