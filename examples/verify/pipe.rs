//! The crooked pipe of Graziani and LeBlanc: a thin duct that bends through a thick scatterer.

use crate::report::{Goal, Report, figure};
use crate::support::*;
use crate::{SCHEMES, monte_carlo, plot};

pub const LOWER: [f64; 2] = [-3.5, -2.0];
pub const UPPER: [f64; 2] = [3.5, 2.0];
pub const DT: f64 = 0.1;
pub const INFLOW: f64 = 0.5 / std::f64::consts::PI;
pub const PROBES: [[f64; 2]; 5] = [[-3.25, 0.0], [-0.75, 0.0], [0.0, 1.25], [0.75, 0.0], [3.25, 0.0]];
/// A probe is the mean over a square of this side, which Monte Carlo can score.
pub const PROBE_WIDTH: f64 = 0.25;
const PICTURE_WIDTH: usize = 420;

pub fn scattering(x: &[f64]) -> f64 {
    let (along, across) = (x[0].abs(), x[1].abs());
    let (duct, block) = (across < 0.5 || along < 1.0 && across < 1.5, along < 0.5 && across < 1.0);
    if duct && !block { 0.2 } else { 200.0 }
}

struct Outcome {
    probes: [[f64; 5]; 2],
    pictures: [Vec<f64>; 2],
    iterations: f64,
}

/// With `density` points per unit length. The paper has 160.
fn solve(report: &Report, scheme: &str, density: usize, steps: [usize; 2]) -> Outcome {
    let mut run = Run::new(&Cloud::grid(&[7 * density, 4 * density], &LOWER, &UPPER, 0.0));
    run.text("scheme", scheme).fill("scattering", scattering);
    run.inflow(|x, _, _| if x[0] == LOWER[0] && x[1].abs() < 0.5 { INFLOW } else { 0.0 });
    let mut outcome = Outcome { probes: Default::default(), pictures: Default::default(), iterations: 0.0 };
    for step in 1..=steps[1] {
        report.doing(format!("{scheme}, {density} points per unit, step {step}"));
        outcome.iterations += run.step(DT).get("iterations") / steps[1] as f64;
        let Some(k) = steps.iter().position(|&count| count == step) else { continue };
        let sample = |lower, upper, width| {
            run.solver.sample("scalar_flux", &plot::pixels(lower, upper, width)).unwrap()
        };
        let square = |centre: [f64; 2]| {
            sample(centre.map(|x| x - PROBE_WIDTH / 2.0), centre.map(|x| x + PROBE_WIDTH / 2.0), 10)
        };
        outcome.probes[k] = PROBES.map(|centre| square(centre).iter().sum::<f64>() / 100.0);
        outcome.pictures[k] = sample(LOWER, UPPER, PICTURE_WIDTH);
    }
    outcome
}

pub fn run(report: &mut Report) {
    let (densities, steps): (&[usize], _) = report.size((&[10, 20, 40], [100, 200]), (&[6, 12], [25, 50]));
    report.doing("Monte Carlo".into());
    let solver = voray::Solver::new(2).unwrap();
    let (directions, weights) = solver.directions();
    let expected = monte_carlo::probes(directions, weights, steps, report.size(4_000_000, 100_000));
    let mut outcomes: Vec<(String, Outcome)> = densities
        .iter()
        .map(|&density| (format!("`default`, {density}"), solve(report, SCHEMES[0], density, steps)))
        .collect();
    if report.full {
        // With cells of more than about five free paths, the paper's scheme does not converge.
        outcomes.push((format!("`{}`, 40", SCHEMES[1]), solve(report, SCHEMES[1], 40, steps)));
    }

    let miss = |outcome: &Outcome| {
        let exact: Vec<f64> = expected.as_flattened().iter().map(|estimate| estimate.0).collect();
        mean_error(outcome.probes.as_flattened(), &exact)
    };
    let mut goal = Goal::Reported;
    for (k, density) in densities.iter().enumerate() {
        let runs = if k + 1 == densities.len() { &outcomes[k..] } else { &outcomes[k..=k] };
        let (misses, iterations): (Vec<f64>, Vec<f64>) =
            runs.iter().map(|run| (miss(&run.1), run.1.iterations)).unzip();
        report.check(
            format!("{density} points per unit: relative difference over all probes"),
            goal,
            &misses,
        );
        report.check(
            format!("{density} points per unit: iterations a step"),
            Goal::AtMost(15.0),
            &iterations,
        );
        goal = Goal::AtMost(misses[0]);
    }
    let names = outcomes.iter().map(|outcome| outcome.0.clone());
    let header: Vec<String> =
        ["t", "Probe", "Monte Carlo"].map(String::from).into_iter().chain(names).collect();
    let row = |k: usize| {
        let (time, probe) = (k / 5, k % 5);
        let (mean, error) = expected[time][probe];
        let start = [
            figure(steps[time] as f64 * DT),
            format!("{:?}", PROBES[probe]),
            format!("{mean:.5} ± {error:.5}"),
        ];
        start
            .into_iter()
            .chain(outcomes.iter().map(|outcome| format!("{:.5}", outcome.1.probes[time][probe])))
            .collect()
    };
    report.table(&header, &(0..10).map(row).collect::<Vec<_>>());
    let pictures: Vec<Vec<f64>> =
        outcomes[densities.len() - 1..].iter().flat_map(|outcome| outcome.1.pictures.clone()).collect();
    plot::maps(report.figure_path("pipe.png"), &pictures, PICTURE_WIDTH, 2, (1e-4, 2.0));
}
