//! Gray gas whose opacity changes within a step, or has two means.

use super::effort::Effort;
use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report};
use crate::support::data::Table;
use crate::support::*;
use crate::thermal::{MARSHAK_FRONT, front_of, marshak_slab, similar_wave};

/// The front goes as √t, so steps that end at the squares of 1, 2, 3… each take it as far.
pub fn marshak(report: &mut Report) {
    let Some(table) = Table::read("benchmarks/marshak_selfsimilar.csv") else { return };
    let (effort, points) = (Effort::default(), report.size(200, 100));
    let steps = (MARSHAK_FRONT / 0.2 * points as f64 / 5.0) as u32;
    let mut curves = vec![similar_wave(&table)];
    for (color, scheme) in report.size(&["monotone", "meshless"][..], &["default"]).iter().enumerate() {
        let mut run = effort.run(&Cloud::grid(&[points], &[0.0], &[0.2], 0.0), scheme);
        marshak_slab(&mut run).uniform("temperature", 0.01).uniform("absorption", 0.0);
        run.material("absorption", |temperature| 300.0 / temperature.powi(3));
        let mut newton_steps = 0.0_f64;
        for step in 0..steps {
            let temperatures =
                run.step(10.0 * f64::from(2 * step + 1) / f64::from(steps * steps)).field("new_temperature");
            newton_steps = newton_steps.max(run.values("temperature", &temperatures).get("newton_steps"));
        }
        let (temperatures, places) = (run.field("temperature"), run.cloud.positions);
        let front = front_of(&places, &temperatures) / MARSHAK_FRONT;
        report.check(format!("`{scheme}`: the front's error"), Goal::Between(-0.05, 0.05), &[front - 1.0]);
        report.check("The same: most Newton steps in a time step", Goal::Reported, &[newton_steps]);
        curves.push(Curve::new(*scheme, color, true, places.into_iter().zip(temperatures)));
    }
    effort.check(report);
    let axes = [("x, cm", false), ("T, keV", false)];
    let panel = Panel { title: format!("Marshak wave at 10 ns, in {steps} steps"), axes, curves };
    plot::lines(report.figure_path("marshak_callback.svg"), 1, &[panel]);
}

/// T against time, in units of Cv/σa. Thin gas that starts at T = 1 has T = (1 + 3t)^(−1/3).
fn cooling(mut run: Run, ratio: f64, steps: u32) -> Vec<(f64, f64)> {
    let planck = 1e-3 * ratio.min(1.0);
    run.uniform("absorption", planck).uniform("extinction", planck / ratio);
    run.uniform("heat_capacity", 1.0).uniform("temperature", 1.0);
    let step = |step: u32| {
        let temperatures = run.step(1.0 / planck / f64::from(steps)).field("new_temperature");
        run.values("temperature", &temperatures);
        (f64::from(step) / f64::from(steps), temperatures[temperatures.len() / 2])
    };
    (1..=steps).map(step).collect()
}

/// T⁴ against x, over 3/2 Q σ. Evenly heated gas in |x| < 1 has 1 − x², but for its surface's part of under 0.2%.
fn diffusion(mut run: Run, ratio: f64) -> Vec<(f64, f64)> {
    let rosseland = 1e3 / ratio.min(1.0);
    if run.cloud.dimension > 1 {
        run.text("boundary_y_min", "periodic").text("boundary_y_max", "periodic");
    }
    run.uniform("absorption", rosseland * ratio).uniform("extinction", rosseland);
    run.uniform("heat_capacity", 1.0).uniform("temperature", 1.0).uniform("heating", 1.0);
    let temperatures = run.step(STEADY).field("new_temperature");
    run.cloud.points().zip(temperatures).map(|(x, t)| (x[0], t.powi(4) / (1.5 * rosseland))).collect()
}

pub fn means(report: &mut Report) {
    let (cooled, diffused) = (|t: f64| (1.0 + 3.0 * t).powf(-1.0 / 3.0), |x: f64| 1.0 - x * x);
    let exact = |answer: &dyn Fn(f64) -> f64, first: i32| {
        let places = (first..=20).map(|k| f64::from(k) / 20.0);
        vec![Curve::marks("exact", 5, places.map(|place| (place, answer(place))))]
    };
    let (effort, mut curves) = (Effort::default(), [exact(&cooled, 0), exact(&diffused, -20)]);
    for (color, (ratio, name)) in [(100.0, "100"), (0.01, "0.01")].into_iter().enumerate() {
        for scheme in ["meshless", "monotone"] {
            let mut misses = [0.0; 2];
            for dimension in 1..=report.size(2, 1) {
                let run = |side: usize| effort.run(&Cloud::lattice(dimension, side, 0.2), scheme);
                let found = [cooling(run(8), ratio, report.size(200, 30)), diffusion(run(40), ratio)];
                misses[0] =
                    largest(found[0].iter().map(|&(t, value)| value / cooled(t) - 1.0).chain([misses[0]]));
                misses[1] =
                    largest(found[1].iter().map(|&(x, value)| value - diffused(x)).chain([misses[1]]));
                for (curves, found) in curves.iter_mut().zip(found).filter(|_| dimension == 1) {
                    let label =
                        if scheme == "meshless" { format!("Planck/Rosseland {name}") } else { String::new() };
                    curves.push(Curve::new(label, color, scheme == "monotone", found));
                }
            }
            let case = format!("Planck over Rosseland {name}, `{scheme}`");
            report.check(
                format!("{case}: thin cooling, largest error of T"),
                Goal::AtMost(0.02),
                &misses[..1],
            );
            report.check(
                "The same: thick diffusion, largest error of T⁴ over its peak",
                Goal::AtMost(0.02),
                &misses[1..],
            );
        }
    }
    effort.check(report);
    let [thin, thick] = curves;
    let panels = [
        Panel { title: "Thin cooling".into(), axes: [("t σa/Cv", false), ("T", false)], curves: thin },
        Panel {
            title: "Thick diffusion".into(),
            axes: [("x", false), ("T⁴ over 3Qσ/2", false)],
            curves: thick,
        },
    ];
    plot::lines(report.figure_path("means.svg"), 2, &panels);
}
