//! What slabs with a Henyey-Greenstein phase function reflect and transmit.

use super::effort::Effort;
use crate::benchmarks::{lit_shares, slab_cloud};
use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report};
use crate::support::data::Table;
use crate::support::*;

/// The shares at the centre of a wide slab under a far star, from the flux in an empty layer of points on each face.
fn starlit(report: &Report, effort: &Effort, [g, albedo, depth]: [f64; 3]) -> [f64; 2] {
    const DISTANCE: f64 = 1e6;
    let (layers, across) = (12, 72);
    let (spacing, half) = (1.0 / layers as f64, 0.5 * across as f64 / layers as f64);
    let (lower, upper) = ([-half, -half, -spacing], [half, half, 1.0 + spacing]);
    let mut run = effort.run(&Cloud::grid(&[across, across, layers + 2], &lower, &upper, 0.2), "default");
    report.doing("3D".into());
    let opacity = |x: &[f64]| if (0.0..1.0).contains(&x[2]) { depth } else { 0.0 };
    run.fill("scattering", |x| albedo * opacity(x)).fill("absorption", |x| (1.0 - albedo) * opacity(x));
    run.solver.set_point_sources(&[0.0, 0.0, -DISTANCE], &[FOUR_PI * DISTANCE * DISTANCE]).unwrap();
    let flux = run.uniform("asymmetry", g).step(STEADY).field("flux_z");
    let [first, last] = [-1.0, 1.0].map(|side| {
        let is_central = |x: &[f64]| radius(&x[..2]) < 0.5 && side * (x[2] - 0.5) > 0.5;
        let central = || run.cloud.points().zip(&flux).filter(|(x, _)| is_central(x));
        central().map(|pair| pair.1).sum::<f64>() / central().count() as f64
    });
    [1.0 - first, last]
}

pub fn run(report: &mut Report) {
    let Some(table) = Table::read("benchmarks/slab_henyey_greenstein_computed.csv") else { return };
    let (effort, mut panels) = (Effort::default(), Vec::new());
    for (light, column) in [("Isotropic light", "isotropic_inflow"), ("A normal beam", "normal_beam")] {
        let rows = table.columns(&["g", "albedo", "tau", &format!("R_{column}"), &format!("T_{column}")]);
        let is_plotted = |row: &&[f64]| row[0] == 0.9 && row[1] == 0.9;
        let exact = rows.chunks(5).filter(is_plotted).flat_map(|row| [(row[2], row[3]), (row[2], row[4])]);
        let mut curves = vec![Curve::marks("by doubling", 5, exact)];
        for (color, (order, allowed)) in [(15.0, 0.005), (1.0, 0.04)].into_iter().enumerate() {
            let (mut misses, mut plotted) = (Vec::new(), [Vec::new(), Vec::new()]);
            for row in rows.chunks(5).filter(|row| report.full || is_plotted(row) && row[2] == 2.0) {
                report.doing(format!("order {order}, {:?}", &row[..3]));
                let mut run = effort.run(&slab_cloud(report.size(400, 200), row[2]), "default");
                run.set("scattering_order", order).uniform("asymmetry", row[0]);
                for (k, share) in lit_shares(run, row[1], column == "normal_beam").into_iter().enumerate() {
                    misses.push(share - row[3 + k]);
                    plotted[k].extend(is_plotted(&row).then_some((row[2], share)));
                }
            }
            let quantity = format!("{light}, `scattering_order` {order}: largest error of R and T");
            report.check(quantity, Goal::AtMost(allowed), &[largest(misses)]);
            let [reflected, transmitted] = plotted;
            curves.push(Curve::new(format!("order {order}"), color, color == 1, reflected));
            curves.push(Curve::new("", color, color == 1, transmitted));
        }
        let axes = [("optical depth", true), ("R and T", false)];
        panels.push(Panel { title: format!("{light}, g = 0.9, albedo 0.9"), axes, curves });
    }
    if report.full {
        let (case, rows) =
            ([0.75, 0.9, 2.0], table.columns(&["g", "albedo", "tau", "R_normal_beam", "T_normal_beam"]));
        let (expected, found) =
            (rows.chunks(5).find(|row| row[..3] == case).unwrap(), starlit(report, &effort, case));
        for (k, name) in ["R", "T"].into_iter().enumerate() {
            let quantity = format!("3D, a far star: the error of {name}");
            report.check(quantity, Goal::Between(-0.05, 0.05), &[found[k] - expected[3 + k]]);
        }
    }
    effort.check(report);
    plot::lines(report.figure_path("forward.svg"), 2, &panels);
}
