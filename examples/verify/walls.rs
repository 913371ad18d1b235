//! Reflecting and periodic faces, against the symmetries that they stand for.

use crate::report::{Answer, Goal, Report};
use crate::support::*;

fn solved(cloud: &Cloud, prepare: impl Fn(&mut Run)) -> Run {
    let mut run = Run::new(cloud);
    run.uniform("absorption", 0.5).uniform("scattering", 2.0).uniform("source", 1.0).set("tolerance", 1e-11);
    prepare(&mut run);
    run.step(STEADY);
    run
}

/// The scattering box, cut by mirrors on its first `axes` axes, against the whole.
fn mirror_error(scheme: &str, dimension: usize, side: usize, axes: usize) -> f64 {
    let cut = |whole: f64, part: f64| -> Vec<f64> {
        (0..dimension).map(|a| if a < axes { part } else { whole }).collect()
    };
    let counts: Vec<usize> = cut(1.0, 0.5).iter().map(|share| (share * side as f64) as usize).collect();
    let part = solved(&Cloud::grid(&counts, &cut(-1.0, 0.0), &cut(1.0, 1.0), 0.2), |run| {
        run.text("scheme", scheme);
        ["x", "y", "z"][..axes]
            .iter()
            .for_each(|axis| _ = run.text(&format!("boundary_{axis}_min"), "reflecting"));
    });
    let whole = solved(&Cloud::lattice(dimension, side, 0.2), |run| _ = run.text("scheme", scheme));
    mean_error(&part.flux(), &whole.solver.sample("scalar_flux", &part.cloud.positions).unwrap())
}

pub fn run(report: &mut Report) {
    for (name, dimension, axes, sides) in [
        ("Half", 1, 1, [32, 64]),
        ("Half", 2, 1, [32, 64]),
        ("Quarter", 2, 2, [32, 64]),
        ("Eighth", 3, 3, report.size([12, 24], [6, 12])),
    ] {
        let [coarse, fine] = sides.map(|side| mirror_error("default", dimension, side, axes));
        // Random points make a noisy error, so the sizes span a wide range where that is cheap.
        let sizes = [&[32, 256, 2048][..], &[32, 64, 128, 256], &sides][dimension - 1];
        report.refine(&format!("{name} of a {dimension}D box"), Answer::Smooth, sizes, |_, scheme, side| {
            mirror_error(scheme, dimension, side, axes)
        });
        let goal = Goal::AtMost(if dimension < 3 { coarse.min(1e-3) } else { coarse });
        report.check(
            format!("{name} of a {dimension}D box against the whole, {} a side", sides[0]),
            Goal::Reported,
            &[coarse],
        );
        report.check(format!("The same, {} a side", sides[1]), goal, &[fine]);
    }
    for (dimension, side) in [(1, 40), (2, 16), (3, 6)] {
        let cloud = Cloud::random(dimension, side, 1);
        let mirrored = solved(&cloud, |run| _ = run.walls(dimension, "reflecting"));
        report.check(
            format!("{dimension}D, random points between mirrors: departure from Q/σa"),
            Goal::AtMost(1e-9),
            &[mirrored.departure_from(2.0)],
        );
        let source = cloud.map(|x| (-5.0 * radius(x).powi(2)).exp());
        let [still, shifted] = [0.0, 7.37].map(|shift| {
            let positions = cloud.positions.iter().map(|x| x + shift).collect();
            solved(&Cloud { positions, ..cloud.clone() }, |run| {
                _ = run.walls(dimension, "periodic").values("source", &source)
            })
            .flux()
        });
        report.check(
            format!("{dimension}D, periodic: change when the particles are shifted"),
            Goal::AtMost(1e-8),
            &[difference(&shifted, &still)],
        );
    }
}
