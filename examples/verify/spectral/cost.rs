//! The time and memory of monotone steps in groups, against gray ones.

use super::effort::Effort;
use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report, figure};
use crate::support::heap::peak_of;
use crate::support::*;

/// The CPU seconds of a step and the peak bytes, for each particle. The gas moves, scatters, and has an implicit T.
fn measure(effort: &Effort, cloud: &Cloud, groups: usize, dt: f64) -> [f64; 2] {
    const TIMED: u32 = 3;
    let mut start = 0.0;
    let bytes = peak_of(|| {
        let mut run = effort.run(cloud, "monotone");
        let along = |group: usize| (group as f64 + 0.5) / groups as f64;
        let edges =
            Vec::from_iter((1..groups).map(|group| 0.3 * 70.0_f64.powf(group as f64 / groups as f64)));
        // The opacity rises a thousandfold over the groups, through the gray one.
        let factors = Vec::from_iter((0..groups).map(|group| 1e3_f64.powf(along(group) - 0.5)));
        run.set("threads", 1.0).groups(&edges).spectrum("absorption", &factors);
        run.uniform("absorption", 3.0).uniform("scattering", 3.0).uniform("heat_capacity", 1.0);
        let temperature = |x: &[f64]| 0.5 + (-4.0 * radius(x).powi(2)).exp();
        run.fill("temperature", temperature).fill("initial_scalar_flux", |x| temperature(x).powi(4));
        run.fill("source", |x| f64::from(radius(x) < 0.3)).black_body("source", 2.0);
        for step in 0..=TIMED {
            start = if step == 1 { cpu_seconds() } else { start };
            let temperatures =
                run.place(&swirl(cloud, 0.02 * f64::from(step))).step(dt).field("new_temperature");
            run.values("temperature", &temperatures);
        }
    });
    [(cpu_seconds() - start) / f64::from(TIMED), bytes].map(|cost| cost / cloud.count() as f64)
}

pub fn run(report: &mut Report) {
    const COUNTS: [usize; 3] = [1, 4, 16];
    let (effort, cloud) = (Effort::default(), Cloud::lattice(3, 24, 0.2));
    let (mut curves, mut rows) = ([Vec::new(), Vec::new()], Vec::new());
    for (color, (name, dt)) in [("Short steps", 0.02), ("Long steps", 2.0)].into_iter().enumerate() {
        let costs = COUNTS.map(|groups| {
            report.doing(format!("{name}, {groups} groups"));
            measure(&effort, &cloud, groups, dt)
        });
        let (gray, sixteen) = (costs[0], costs[2]);
        report.check(
            format!("{name}: 16 groups' time over gray's"),
            Goal::AtMost(6.0),
            &[sixteen[0] / gray[0]],
        );
        let each = (sixteen[1] - gray[1]) / 16.0;
        report.check(
            "The same: bytes a point that each group adds",
            Goal::KnownAtMost(400.0),
            &[each.round()],
        );
        for (k, (unit, scale)) in [("µs", 1e6), ("kB", 1e-3)].into_iter().enumerate() {
            let values = costs.map(|cost| cost[k] * scale);
            let cells = values.map(|value| figure(if value < 100.0 { value } else { value.round() }));
            rows.push([format!("{name}, {unit} a point")].into_iter().chain(cells).collect());
            curves[k].push(Curve::new(
                name,
                color,
                false,
                COUNTS.map(|count| count as f64).into_iter().zip(values),
            ));
        }
    }
    effort.check(report);
    report.table(
        &Vec::from_iter(["Groups".into()].into_iter().chain(COUNTS.map(|count| count.to_string()))),
        &rows,
    );
    let panels =
        [("CPU time of a step", "µs a point"), ("Peak memory", "kB a point")].into_iter().zip(curves);
    let panel = |((title, unit), curves): ((&str, _), _)| Panel {
        title: title.into(),
        axes: [("groups", false), (unit, false)],
        curves,
    };
    plot::lines(report.figure_path("group_cost.svg"), 2, &Vec::from_iter(panels.map(panel)));
}
