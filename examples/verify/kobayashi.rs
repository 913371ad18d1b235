//! Problem 3 of Kobayashi, Sugimura and Nagaya: a dog-leg duct through a shield, in 3D.

use crate::report::{Answer, Goal, Report};
use crate::support::data::Table;
use crate::support::*;

const DUCTS: [[f64; 6]; 4] = [
    [0.0, 10.0, 10.0, 50.0, 0.0, 10.0],
    [0.0, 40.0, 50.0, 60.0, 0.0, 10.0],
    [30.0, 40.0, 50.0, 60.0, 10.0, 30.0],
    [30.0, 40.0, 50.0, 100.0, 30.0, 40.0],
];

/// Points per 10 cm, the LDFE level, and the level within 26° of the first duct's axis.
type Resolution = (usize, u32, u32);

/// The fluxes at `places`, and the number of directions.
fn solve(
    scheme: &str,
    (density, level, axial_level): Resolution,
    albedo: f64,
    places: &[f64],
) -> (Vec<f64>, f64) {
    let mut run = Run::new(&Cloud::grid(
        &[6, 10, 6].map(|count| count * density),
        &[0.0; 3],
        &[60.0, 100.0, 60.0],
        0.0,
    ));
    let in_duct =
        |x: &[f64]| DUCTS.iter().any(|duct| (0..3).all(|a| duct[2 * a] < x[a] && x[a] < duct[2 * a + 1]));
    let total = |x: &[f64]| if in_duct(x) { 1e-4 } else { 0.1 };
    run.fill("absorption", |x| (1.0 - albedo) * total(x)).fill("scattering", |x| albedo * total(x));
    run.text("scheme", scheme).fill("source", |x| f64::from(x.iter().all(|&x| x < 10.0)));
    ["x", "y", "z"].iter().for_each(|axis| _ = run.text(&format!("boundary_{axis}_min"), "reflecting"));
    run.solver.refine_directions(level, axial_level, |omega| omega[1].abs() > 0.9).unwrap();
    (run.step(STEADY).solver.sample("scalar_flux", places).unwrap(), run.get("directions"))
}

pub fn run(report: &mut Report) {
    let Some(table) = Table::read("benchmarks/kobayashi3_points.csv") else { return };
    let places = table.columns(&["x", "y", "z"]);
    let resolutions: &[Resolution] = report.size(&[(3, 1, 1), (3, 2, 2), (3, 2, 4), (4, 2, 4)], &[(2, 1, 3)]);
    for (case, albedo) in [("i", 0.0), ("ii", 0.5)] {
        let published = table.column(&format!("phi_{case}_published"));
        let mut header = vec![format!("Case {case}"), "Published".into()];
        let mut rows: Vec<Vec<String>> = places
            .chunks(3)
            .zip(&published)
            .map(|(x, flux)| vec![format!("{}, {}, {}", x[0], x[1], x[2]), format!("{flux:.3e}")])
            .collect();
        let mut errors = Vec::new();
        for &resolution in resolutions {
            report.doing(format!("case {case} at {resolution:?}"));
            let (found, directions) = solve("default", resolution, albedo, &places);
            errors = found.iter().zip(&published).map(|(found, published)| found / published - 1.0).collect();
            header.push(format!("{:.1} cm, {directions} directions", 10.0 / resolution.0 as f64));
            rows.iter_mut().zip(&errors).for_each(|(row, error)| row.push(format!("{:+.0}%", 100.0 * error)));
        }
        let duct = places.chunks(3).zip(errors).filter(|(x, _)| x[0] == 5.0 && x[1] < 60.0 && x[2] == 5.0);
        let goal = Goal::AtMost(report.size(0.1, 0.3));
        report.check(
            format!("Case {case}: largest relative error along the first duct, last column"),
            goal,
            &[largest(duct.map(|point| point.1))],
        );
        report.table(&header, &rows);
        report.refine(
            &format!("Case {case}, mean size of ln(ratio), all points"),
            Answer::Rough,
            &[1, 2, 4],
            |report, scheme, density| {
                let found = solve(scheme, (density, 2, report.size(3, 2)), albedo, &places).0;
                found
                    .iter()
                    .zip(&published)
                    .map(|(found, published)| (found / published).ln().abs())
                    .sum::<f64>()
                    / found.len() as f64
            },
        );
    }
}
