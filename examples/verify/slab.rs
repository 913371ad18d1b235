//! The paper's absorbing slab: one ray enters 0 ≤ x ≤ 1, and fades as exp(−σa x).

use crate::SCHEMES;
use crate::plot::{self, Curve, Panel};
use crate::report::{Answer, Goal, Report, figure, order};
use crate::support::*;

/// The RK order, the paper's "neighbors", and the expected order of convergence.
const BASES: [(u32, u32, Goal); 5] = [
    (0, 4, Goal::Between(1.7, 2.5)),
    (0, 6, Goal::Between(1.7, 2.5)),
    (1, 4, Goal::Between(2.0, 3.0)),
    (1, 6, Goal::Between(2.0, 3.0)),
    (2, 6, Goal::AtLeast(3.0)),
];

/// The flux and its exact values.
fn solve(
    scheme: &str,
    (rk_order, neighbors): (u32, u32),
    points: usize,
    opacity: f64,
) -> (Vec<f64>, Vec<f64>) {
    let mut run = Run::new(&Cloud::grid(&[points], &[0.0], &[1.0], 0.0));
    run.text("scheme", scheme)
        .set("rk_order", rk_order.into())
        .set("kernel_radius", f64::from(neighbors) / 2.0);
    run.beam([1.0, 0.0, 0.0]).uniform("absorption", opacity).set("tolerance", 1e-12).step(STEADY);
    (run.flux(), run.cloud.map(|x| (-opacity * x[0]).exp()))
}

pub fn run(report: &mut Report) {
    let mut by_points = Panel {
        title: "σa = 5".into(),
        axes: [("points", true), ("relative error", true)],
        curves: Vec::new(),
    };
    let mut by_opacity = Panel {
        title: "32 points".into(),
        axes: [("σa", true), ("mean absolute error", true)],
        curves: Vec::new(),
    };
    let (opacities, mut rows) = ([1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0], Vec::new());
    for (color, (rk_order, neighbors, goal)) in BASES.into_iter().enumerate() {
        let (basis, name) = ((rk_order, neighbors), format!("order {rk_order}, {neighbors} neighbors"));
        let errors = SCHEMES.map(|scheme| {
            [8, 16, 32, 64].map(|points| {
                let (flux, exact) = solve(scheme, basis, points, 5.0);
                (points as f64, mean_error(&flux, &exact))
            })
        });
        report.check(format!("RK {name}: order"), goal, &errors.map(|errors| -order(&errors)));
        let goal = if rk_order == 1 { Goal::AtMost(1e-3) } else { Goal::Reported };
        report.check(format!("RK {name}: error at 32 points"), goal, &errors.map(|errors| errors[2].1));
        for (scheme, errors) in SCHEMES.into_iter().zip(errors) {
            let sweep = opacities.map(|opacity| {
                let (flux, exact) = solve(scheme, basis, 32, opacity);
                mean_error(&flux, &exact) * exact.iter().sum::<f64>() / 32.0
            });
            let (paper, label) = (scheme != "default", if scheme == "default" { name.as_str() } else { "" });
            by_points.curves.push(Curve::new(label, color, paper, errors));
            by_opacity.curves.push(Curve::new("", color, paper, opacities.into_iter().zip(sweep)));
            let cells = sweep.map(figure);
            rows.push([format!("{name}, `{scheme}`")].into_iter().chain(cells).collect());
        }
    }
    let header: Vec<String> =
        ["Mean absolute error at σa =".into()].into_iter().chain(opacities.map(figure)).collect();
    report.table(&header, &rows);
    report.refine("The flux at σa = 5", Answer::Smooth, &[16, 32, 64, 128], |_, scheme, points| {
        let (flux, exact) = solve(scheme, (1, 4), points, 5.0);
        mean_error(&flux, &exact)
    });
    plot::lines(report.figure_path("slab.svg"), 2, &[by_points, by_opacity]);
}
