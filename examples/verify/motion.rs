//! A pulse diffuses while the particles under it swirl, change rows, split, vanish, or fly apart.

use crate::report::{Answer, Goal, Report};
use crate::support::*;

const DURATION: f64 = 1.0;

fn diffusing(cloud: &Cloud, centre: f64, width: f64) -> Run {
    let mut run = Run::new(cloud);
    let pulse =
        |x: &[f64]| (-((x[0] - centre).powi(2) + radius(&x[1..]).powi(2)) / (2.0 * width * width)).exp();
    run.uniform("scattering", 30.0).fill("initial_scalar_flux", pulse);
    run
}

fn walled(cloud: &Cloud) -> Run {
    let mut run = diffusing(cloud, 0.25, 0.25);
    run.walls(cloud.dimension, "reflecting");
    run
}

/// Splits one particle in fifty, deletes as many, and deals out the rows anew.
fn churn(cloud: &Cloud, random: &mut fastrand::Rng) -> Cloud {
    let (mut rows, mut churned) = (Vec::from_iter(cloud.points().zip(&cloud.h)), cloud.filtered(|_| false));
    random.shuffle(&mut rows);
    for (row, (x, &h)) in rows.into_iter().enumerate().filter(|(row, _)| row % 50 != 0) {
        for shift in if row % 50 == 1 { &[-0.15, 0.15][..] } else { &[0.0] } {
            churned.push(&x.iter().map(|x| (x + shift * h).clamp(-1.0, 1.0)).collect::<Vec<_>>(), h);
        }
    }
    churned
}

fn flux_at(run: &Run, cloud: &Cloud) -> Vec<f64> {
    run.solver.sample("scalar_flux", &cloud.positions).unwrap()
}

/// Takes `steps` steps on the points `at(share of the run)`. Returns the largest drift of the energy, outflow included.
fn advance(
    report: &Report,
    run: &mut Run,
    steps: usize,
    dt: impl Fn(f64) -> f64,
    mut at: impl FnMut(f64) -> Cloud,
) -> f64 {
    let (mut start, mut gone, mut drift) = (None, 0.0, 0.0_f64);
    for step in 1..=steps {
        report.doing(format!("{} points, step {step} of {steps}", run.cloud.count()));
        let share = step as f64 / steps as f64;
        // The first step sets the pulse down on the points that it was given on.
        if step > 1 {
            run.place(&at(share)).uniform("scattering", 30.0);
        }
        gone += dt(share) * run.step(dt(share)).get("outflow_power");
        let start = *start.get_or_insert(run.get("radiation_energy_before"));
        drift = drift.max(((run.get("radiation_energy") + gone) / start - 1.0).abs());
    }
    drift
}

/// The drift of the energy, and the difference from fixed points.
fn churned(report: &Report, scheme: &str, dimension: usize, side: usize) -> (f64, f64) {
    let (cloud, mut random) = (Cloud::lattice(dimension, side, 0.2), fastrand::Rng::with_seed(1));
    let [mut fixed, mut moving] = [(); 2].map(|()| walled(&cloud));
    advance(report, fixed.text("scheme", scheme), 40, |_| DURATION / 40.0, |_| cloud.clone());
    let moved = |share| churn(&swirl(&cloud, share), &mut random);
    let drift = advance(report, moving.text("scheme", scheme), 40, |_| DURATION / 40.0, moved);
    (drift, difference(&moving.flux(), &flux_at(&fixed, &moving.cloud)))
}

fn swirling(report: &mut Report, dimension: usize, side: usize) {
    let (drift, miss) = churned(report, "default", dimension, side);
    report.refine(
        &format!("{dimension}D, with splits and deletions"),
        Answer::Rough,
        &[20, 40, 80, 160],
        |report, scheme, side| churned(report, scheme, dimension, side).1,
    );
    let name = format!("{dimension}D, {side} a side, 40 steps with splits and deletions");
    report.check(format!("{name}: drift of the energy"), Goal::AtMost(1e-6), &[drift]);
    report.check("The same: difference from fixed points", Goal::AtMost(0.01), &[miss]);
}

/// The particles swirl by a radian and back, so that they end where they began. The smearing is the difference
/// from a run that stays there, and the discretization error is that run's difference from a much finer one.
fn smearing(report: &mut Report, dimension: usize, side: usize, steps: usize) {
    let cloud = Cloud::lattice(dimension, side, 0.2);
    let after = |steps: usize, cloud: &Cloud, angle: f64| {
        let mut run = walled(cloud);
        let drift = advance(
            report,
            &mut run,
            steps,
            |_| DURATION / steps as f64,
            |share| swirl(cloud, angle * (1.0 - (2.0 * share - 1.0).abs())),
        );
        (run, drift)
    };
    let ((moving, drift), fixed) = (after(steps, &cloud, 1.0), after(steps, &cloud, 0.0).0.flux());
    let error =
        difference(&fixed, &flux_at(&after(steps, &Cloud::lattice(dimension, 3 * side, 0.0), 0.0).0, &cloud));
    let [few_moving, few_fixed] = [1.0, 0.0].map(|angle| after(steps / 10, &cloud, angle).0.flux());
    let shifted = Vec::from_iter((0..fixed.len()).map(|row| fixed[row] + few_moving[row] - few_fixed[row]));

    report.check(
        format!("{dimension}D, {side} a side, {steps} steps: drift of the energy"),
        Goal::AtMost(1e-6),
        &[drift],
    );
    report.check("The same: discretization error", Goal::Reported, &[error]);
    let goal = if dimension == 1 { Goal::Known(1.0) } else { Goal::AtLeast(1.0) };
    report.check(
        "The same: that error over the smearing",
        goal,
        &[error / difference(&moving.flux(), &fixed)],
    );
    report.check(
        "The same: change of the smearing from a tenth as many steps",
        Goal::AtMost(error),
        &[difference(&moving.flux(), &shifted)],
    );
}

/// A free disc grows tenfold in an automatic box, while the pulse inside it spreads about as fast.
fn expanding(report: &mut Report, side: usize, steps: usize) {
    let disc = Cloud::ball(2, side, 0.2);
    let scaled = |share: f64| {
        let [positions, h] = [&disc.positions, &disc.h]
            .map(|values| values.iter().map(|value| value * 10.0_f64.powf(share)).collect());
        Cloud { positions, h, ..disc.clone() }
    };
    // Fixed points, fine at the centre, that reach as far as the disc will.
    let mut graded = Cloud::ball(2, 2 * side, 0.0);
    for (x, h) in graded.positions.chunks_mut(2).zip(&mut graded.h) {
        let r = radius(x);
        x.iter_mut().for_each(|x| *x *= (3.0 * r).sinh() / r);
        *h *= (3.0 * (3.0 * r).cosh() * (3.0 * r).sinh() / r).sqrt();
    }
    let dt = |share: f64| 8.0 * 100.0_f64.powf(share) / steps as f64;
    let [mut moving, mut fixed] = [&disc, &graded].map(|cloud| diffusing(cloud, 0.0, 0.2));
    let drift = advance(report, &mut moving, steps, dt, scaled);
    advance(report, &mut fixed, steps, dt, |_| graded.clone());
    let inner = moving.cloud.filtered(|x| radius(x) < 9.0);
    report.check(
        format!("A disc that grows tenfold in {steps} steps: drift of the energy"),
        Goal::AtMost(1e-6),
        &[drift],
    );
    report.check(
        "The same: difference from fixed points",
        Goal::AtMost(0.01),
        &[difference(&flux_at(&moving, &inner), &flux_at(&fixed, &inner))],
    );
}

pub fn run(report: &mut Report) {
    swirling(report, 1, 40);
    swirling(report, 2, 40);
    smearing(report, 1, 40, 1000);
    expanding(report, 40, 40);
    if report.full {
        smearing(report, 2, 32, 1000);
        expanding(report, 40, 1000);
    }
}
