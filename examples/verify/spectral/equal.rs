//! Groups that all have the same opacity must give the gray answer.

use super::effort::Effort;
use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report};
use crate::support::*;

const OUTPUTS: [&str; 5] = ["scalar_flux", "new_temperature", "deposition", "flux", "force"];

/// A warm ball with a star and a source takes two finite steps and a steady one.
/// It gives the largest difference of the steady φ and T, and of any output of any step.
fn departure(effort: &Effort, cloud: &Cloud, scheme: &str, tolerance: f64) -> [f64; 2] {
    let [gray, grouped] = [&[][..], &[0.3, 1.0, 2.0, 5.0, 12.0]].map(|edges| {
        let mut run = effort.run(cloud, scheme);
        run.set("tolerance", tolerance).groups(edges).set("background_intensity", 0.01);
        run.fill("absorption", |x| 2.0 + x[0]).uniform("scattering", 3.0).fill("source", |x| 1.0 - x[0]);
        run.uniform("heat_capacity", 2.0).fill("temperature", |x| 1.0 + 0.3 * x[0]);
        run.solver.set_point_sources(&[0.3, 0.1, -0.2][..cloud.dimension], &[1.0]).unwrap();
        run.black_body("background_intensity", 0.3)
            .black_body("source", 1.0)
            .black_body("point_sources", 3.0);
        run.uniform("initial_scalar_flux", 1.0);
        [0.1, 1.0, STEADY].map(|dt| {
            let temperatures = run.step(dt).field("new_temperature");
            run.values("temperature", &temperatures);
            OUTPUTS.map(|name| run.field(name))
        })
    });
    // In the steady step both have no deposition.
    let pairs = grouped.as_flattened().iter().zip(gray.as_flattened());
    let differences = Vec::from_iter(pairs.map(|(a, b)| if a == b { 0.0 } else { difference(a, b) }));
    [largest(differences[2 * OUTPUTS.len()..][..2].to_vec()), largest(differences)]
}

pub fn run(report: &mut Report) {
    let (effort, mut curves) = (Effort::default(), Vec::new());
    let (sides, tolerances) = report.size((&[200, 24, 10][..], &[1e-8, 1e-10][..]), (&[20, 8], &[1e-8]));
    for (dimension, &side) in (1..).zip(sides) {
        let cloud = Cloud::ball(dimension, side, 0.2);
        for scheme in ["meshless", "monotone"] {
            let found =
                Vec::from_iter(tolerances.iter().map(|&goal| departure(&effort, &cloud, scheme, goal)));
            // Each of the two runs is off by some times the residual at which it stops.
            let allowed = 10.0 * tolerances[0];
            report.check(
                format!("{dimension}D, `{scheme}`: steady φ and T"),
                Goal::AtMost(allowed),
                &found[0][..1],
            );
            report.check("The same: all outputs of all steps", Goal::KnownAtMost(allowed), &found[0][1..]);
            let label = if scheme == "meshless" { format!("{dimension}D") } else { String::new() };
            let points = tolerances.iter().zip(found).map(|(&tolerance, found)| (tolerance, found[1]));
            curves.push(Curve::new(label, dimension - 1, scheme == "monotone", points));
        }
    }
    effort.check(report);
    let axes = [("tolerance", true), ("largest difference", true)];
    let panel = Panel { title: "Six equal groups against gray".into(), axes, curves };
    plot::lines(report.figure_path("equal_groups.svg"), 1, &[panel]);
}
