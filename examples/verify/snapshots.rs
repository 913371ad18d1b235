//! Two runs of Phantom, in cgs: a star, and a disc that a star lights.

use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report, figure};
use crate::support::data::{Snapshot, Table};
use crate::support::*;

const SOLAR_LUMINOSITY: f64 = 3.828e33;
const SOLAR_RADIUS: f64 = 6.957e10;
const AU: f64 = 1.495_978_7e13;

/// With its temperatures.
fn load(name: &'static str) -> Option<(Snapshot, Run)> {
    let (snapshot, table) = Snapshot::read(name).zip(Table::read(&format!("snapshots/{name}.csv")))?;
    let mut run = Run::new(&snapshot.cloud);
    run.set("light_speed", 2.997_924_58e10).set("radiation_constant", 7.5657e-15);
    run.values("volume", &snapshot.volume).values("temperature", &table.column("T"));
    Some((snapshot, run))
}

fn times(values: &[f64], factor: f64) -> Vec<f64> {
    values.iter().map(|value| value * factor).collect()
}

pub fn star(report: &mut Report) {
    const THOMSON: f64 = 0.34;
    /// Per gram, of an ideal gas with μ = 0.5988.
    const SPECIFIC_HEAT: f64 = 1.5 * 8.314e7 / 0.5988;
    /// What diffusion through the star's smoothed profile carries, in L☉, at some radii in R☉.
    const DIFFUSION: [(f64, f64); 6] =
        [(0.2, 2.04), (0.4, 8.53), (0.5, 10.2), (0.6, 9.42), (0.7, 6.86), (0.8, 3.75)];
    let Some((snapshot, mut run)) = load("phantom_star") else { return };
    let deposition =
        run.values("absorption", &times(&snapshot.density, THOMSON)).step(STEADY).field("deposition");
    let within = |reach: f64| {
        let inside =
            snapshot.cloud.points().zip(&deposition).filter(|(x, _)| radius(x) < reach * SOLAR_RADIUS);
        -inside.map(|pair| pair.1).sum::<f64>() / SOLAR_LUMINOSITY
    };
    let miss = largest(DIFFUSION.map(|(reach, luminosity)| within(reach) / luminosity - 1.0));
    report.check("Fixed T: largest error of the luminosity, out to 0.8 R☉", Goal::AtMost(0.15), &[miss]);
    report.check("Fixed T: the budget's error", Goal::AtMost(1e-7), &[run.net_budget_error()]);
    report.check("`surface_depth`", Goal::Reported, &[run.get("surface_depth")]);
    let curves = vec![
        Curve::new("diffusion", 5, false, DIFFUSION),
        Curve::new(
            "voray",
            1,
            true,
            (2..=40).map(|k| f64::from(k) / 50.0).map(|reach| (reach, within(reach))),
        ),
    ];
    let axes = [("radius, R☉", false), ("luminosity, L☉", false)];
    plot::lines(
        report.figure_path("star.svg"),
        1,
        &[Panel { title: "The star at fixed T".into(), axes, curves }],
    );

    for law in ["Thomson", "Kramers"] {
        let Some((_, mut run)) = load("phantom_star") else { return };
        run.values("heat_capacity", &times(&snapshot.density, SPECIFIC_HEAT));
        let (mut iterations, mut luminosities, mut coldest) = (0.0_f64, Vec::new(), f64::INFINITY);
        for _ in 0..10 {
            let opacity = |(density, temperature): (&f64, f64)| {
                density * if law == "Thomson" { THOMSON } else { 5e24 * density * temperature.powf(-3.5) }
            };
            let absorption =
                Vec::from_iter(snapshot.density.iter().zip(run.field("temperature")).map(opacity));
            let temperatures = run.values("absorption", &absorption).step(24.0).field("new_temperature");
            iterations = iterations
                .max(run.values("temperature", &temperatures).get("iterations") / run.get("newton_steps"));
            coldest = temperatures.into_iter().fold(coldest, f64::min);
            luminosities.push(run.get("outflow_power") / SOLAR_LUMINOSITY);
        }
        report.check(format!("{law}: most iterations a Newton step"), Goal::AtMost(30.0), &[iterations]);
        let goal = if law == "Thomson" { Goal::Between(1.0, 10.0) } else { Goal::Reported };
        report.check(format!("{law}: L☉ that leave in the first step"), goal, &luminosities[..1]);
        report.check(format!("{law}: in the tenth"), goal, &luminosities[9..]);
        report.check(format!("{law}: the least T"), Goal::AtLeast(1e5), &[coldest]);
    }
}

pub fn disc(report: &mut Report) {
    /// In au.
    const EDGES: [f64; 9] = [2.0, 4.0, 8.0, 12.0, 20.0, 40.0, 60.0, 100.0, 160.0];
    /// κ, the factor allowed, and the midplane's (mean T⁴)^¼ between those edges by Monte Carlo through Voronoi cells.
    const CASES: [(f64, f64, [f64; 8]); 2] = [
        (0.01, 1.3, [167.0, 106.0, 65.0, 44.0, 29.4, 20.7, 16.0, 12.4]),
        (1.0, 1.7, [207.0, 86.0, 49.0, 39.0, 24.2, 17.7, 12.9, 9.5]),
    ];
    let (mut rows, mut curves) = (Vec::new(), Vec::new());
    for (color, (opacity, factor, expected)) in CASES.into_iter().enumerate() {
        let Some((snapshot, mut run)) = load("phantom_disc_20k") else { return };
        run.values("absorption", &times(&snapshot.density, opacity))
            .values("heat_capacity", &times(&snapshot.density, 1e8));
        run.solver.set_point_sources(&[0.0; 3], &[3.9e33]).unwrap();
        let temperatures = run.step(STEADY).field("new_temperature");
        let midplane = |ring: &[f64]| {
            let is_in = |x: &[f64]| {
                let reach = radius(&x[..2]) / AU;
                (ring[0]..ring[1]).contains(&reach)
                    && x[2].abs() / AU < 0.025 * reach * (reach / 10.0).powf(0.25)
            };
            let inside = Vec::from_iter(
                snapshot
                    .cloud
                    .points()
                    .zip(&temperatures)
                    .filter(|(x, _)| is_in(x))
                    .map(|pair| pair.1.powi(4)),
            );
            (inside.iter().sum::<f64>() / inside.len() as f64).powf(0.25)
        };
        let found = Vec::from_iter(EDGES.windows(2).map(midplane));
        let ratios = Vec::from_iter(found.iter().zip(expected).map(|(found, expected)| found / expected));
        let worst = largest(ratios.iter().map(|ratio| ratio.max(1.0 / ratio)));
        report.check(
            format!("κ = {opacity}: the factor by which the midplane is off, at worst"),
            Goal::AtMost(factor),
            &[worst],
        );
        report.check(
            "The same: the least T, K",
            Goal::AtLeast(5.0),
            &[temperatures.iter().copied().fold(f64::INFINITY, f64::min)],
        );
        report.check("The same: vacuum points", Goal::AtMost(6000.0), &[run.get("vacuum_points")]);
        report.check("The same: iterations", Goal::AtMost(20.0), &[run.get("iterations")]);
        report.check("The same: the budget's error", Goal::AtMost(1e-7), &[run.net_budget_error()]);
        rows.push([format!("κ = {opacity}")].into_iter().chain(ratios.into_iter().map(figure)).collect());
        let radii = || EDGES.windows(2).map(|ring| (ring[0] * ring[1]).sqrt());
        curves.push(Curve::new(format!("κ = {opacity}, Monte Carlo"), color, false, radii().zip(expected)));
        curves.push(Curve::new(format!("κ = {opacity}, voray"), color, true, radii().zip(found)));
    }
    let rings = EDGES.windows(2).map(|ring| format!("{} to {}", ring[0], ring[1]));
    report.table(&Vec::from_iter(["T over Monte Carlo, at au".into()].into_iter().chain(rings)), &rows);
    let axes = [("radius, au", true), ("T, K", true)];
    plot::lines(
        report.figure_path("disc.svg"),
        1,
        &[Panel { title: "The disc's midplane".into(), axes, curves }],
    );
}
