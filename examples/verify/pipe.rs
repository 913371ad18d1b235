//! The crooked pipe of Graziani and LeBlanc: a thin duct that bends through a thick scatterer.

use crate::report::{Answer, Goal, Report, figure};
use crate::support::*;
use crate::{SCHEMES, monte_carlo, plot};

pub const DT: f64 = 0.1;
pub const PROBES: [[f64; 2]; 5] = [[-3.25, 0.0], [-0.75, 0.0], [0.0, 1.25], [0.75, 0.0], [3.25, 0.0]];
/// A probe is the mean over a square of this side, which Monte Carlo can score.
pub const PROBE_WIDTH: f64 = 0.25;
const PICTURE_WIDTH: usize = 420;

#[derive(Default)]
struct Outcome {
    probes: [[f64; 5]; 2],
    pictures: [Vec<f64>; 2],
    /// These two are means over the steps.
    iterations: f64,
    seconds: f64,
    /// Of any particle's flux, in any step.
    least: f64,
}

fn solve(report: &Report, scheme: &str, density: usize, steps: [usize; 2]) -> Outcome {
    let (mut run, mut outcome) = (crooked_pipe(density), Outcome::default());
    run.text("scheme", scheme);
    for step in 1..=steps[1] {
        report.doing(format!("{scheme}, {density} points per unit, step {step}"));
        outcome.iterations += run.step(DT).get("iterations") / steps[1] as f64;
        outcome.seconds += run.get("seconds_total") / steps[1] as f64;
        outcome.least = run.flux().into_iter().fold(outcome.least, f64::min);
        let Some(k) = steps.iter().position(|&count| count == step) else { continue };
        let sample = |lower, upper, width| {
            run.solver.sample("scalar_flux", &plot::pixels(lower, upper, width)).unwrap()
        };
        let square = |centre: [f64; 2]| {
            sample(centre.map(|x| x - PROBE_WIDTH / 2.0), centre.map(|x| x + PROBE_WIDTH / 2.0), 10)
        };
        outcome.probes[k] = PROBES.map(|centre| square(centre).iter().sum::<f64>() / 100.0);
        outcome.pictures[k] = sample(PIPE_LOWER, PIPE_UPPER, PICTURE_WIDTH);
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
    report.refine("All probes", Answer::Rough, densities, |report, scheme, density| {
        miss(&solve(report, scheme, density, steps))
    });
    report.check(
        "The least flux in any step",
        Goal::AtLeast(0.0),
        &[outcomes.iter().map(|outcome| outcome.1.least).fold(0.0, f64::min)],
    );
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

/// At the paper's own size.
pub fn full_size(report: &mut Report) {
    let outcome = solve(report, SCHEMES[0], 160, [100, 200]);
    report.check("Seconds a step, the first included", Goal::Reported, &[outcome.seconds]);
    report.check("Iterations a step", Goal::AtMost(15.0), &[outcome.iterations]);
    report.check("Peak memory, GB", Goal::Reported, &[peak_gigabytes()]);
    report.check("The least flux in any step", Goal::AtLeast(0.0), &[outcome.least]);
    let row = |(time, probes): (&str, [f64; 5])| {
        [time.into()].into_iter().chain(probes.map(|flux| format!("{flux:.5}"))).collect()
    };
    let header = Vec::from_iter(["t".into()].into_iter().chain(PROBES.map(|probe| format!("{probe:?}"))));
    report.table(&header, &Vec::from_iter(["10", "20"].into_iter().zip(outcome.probes).map(row)));
    plot::maps(report.figure_path("full_pipe.png"), &outcome.pictures, PICTURE_WIDTH, 2, (1e-4, 2.0));
}
