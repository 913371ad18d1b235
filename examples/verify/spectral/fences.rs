//! Picket fences: two groups that each take a fixed share of the emission at every temperature.

use super::effort::Effort;
use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report, figure};
use crate::support::data::Table;
use crate::support::*;

/// Each case of Su and Olson's, and its first group's opacity. The two sum to 2.
const CASES: [(&str, f64); 3] = [("A", 1.0), ("B", 2.0 / 11.0), ("C", 2.0 / 101.0)];
const TIMES: [f64; 6] = [0.1, 0.3, 1.0, 3.0, 10.0, 30.0];
const ENERGIES: [&str; 3] = ["U1", "U2", "V"];

/// The source ends on a cell's face. Beyond it the points thin out, as far as light gets by the `end`.
fn graded(per_unit: usize, end: f64) -> Cloud {
    let place = |s: f64| if s < 0.5 { s } else { 0.5 + (s - 0.5).exp_m1() };
    let count = ((0.5 + (1.2 * end + 0.5).ln_1p()) * per_unit as f64) as usize;
    let at = |k: f64| place(k / per_unit as f64);
    let cells = || (0..count).map(|k| k as f64);
    Cloud {
        dimension: 1,
        positions: cells().map(|k| at(k + 0.5)).collect(),
        h: cells().map(|k| 1.2 * (at(k + 1.0) - at(k))).collect(),
        corners: Some((vec![0.0], vec![at(count as f64)])),
    }
}

/// The [`ENERGIES`] at each of the `times`, with so many `steps` from one to the next. The gas starts at T = 0.
fn su_olson_profiles(run: &mut Run, opacity: f64, times: &[f64], steps: usize) -> Vec<[Vec<f64>; 3]> {
    // The thin group of the last case streams to the end.
    let most_directions = if opacity < 0.1 { 1024.0 } else { 128.0 };
    run.text("boundary_x_min", "reflecting").fences(0.5);
    run.uniform("absorption", 1.0).spectrum("absorption", &[opacity, 2.0 - opacity]);
    run.spectrum("source", &[1.0; 2]).uniform("temperature", 0.0).uniform("heat_capacity", 1.0);
    run.material("energy", |temperature| temperature.powi(4));
    let profile = |(&start, &end): (&f64, &f64)| {
        // Light that has streamed far from the source shows each direction as a stripe.
        run.set(
            "gauss_order",
            if end > 1.0 { (32.0 * end).log2().ceil().exp2().min(most_directions) } else { 32.0 },
        );
        run.fill("source", |x| f64::from(x[0] < 0.5 && start < 10.0));
        for _ in 0..steps {
            let temperatures = run.step((end - start) / steps as f64).field("new_temperature");
            run.values("temperature", &temperatures);
        }
        let gas = run.field("temperature").iter().map(|temperature| temperature.powi(4)).collect();
        [run.group_flux(0), run.group_flux(1), gas]
    };
    [0.0].iter().chain(times).zip(times).map(profile).collect()
}

pub fn su_olson(report: &mut Report) {
    let Some(table) = Table::read("benchmarks/su_olson_1999_transport_computed.csv") else { return };
    let (effort, mut panels) = (Effort::default(), Vec::new());
    let (times, steps) = report.size((&TIMES[..], 200), (&[1.0], 150));
    let (scheme, per_unit) = report.size(("monotone", 300), ("meshless", 30));
    for (number, (case, opacity)) in CASES.into_iter().enumerate().skip(report.size(0, 2)) {
        let mut curves = Vec::new();
        report.doing(format!("case {case}, {scheme}"));
        let mut run = effort.run(&graded(per_unit, times[times.len() - 1]), scheme);
        let (profiles, mut misses) = (su_olson_profiles(&mut run, opacity, times, steps), Vec::new());
        for (&time, profiles) in times.iter().zip(&profiles) {
            for (k, (name, profile)) in ENERGIES.iter().zip(profiles).enumerate() {
                // The cases follow one another, with as many rows each.
                let rows = table.columns(&["t", "x", name]);
                let rows = rows.chunks(rows.len() / 3).nth(number).unwrap().chunks(3);
                let (places, expected): (Vec<f64>, Vec<f64>) =
                    rows.filter(|row| row[0] == time).map(|row| (row[1], row[2])).unzip();
                let found = |&x: &f64| interpolate(&run.cloud.positions, profile, x);
                misses.push(difference(&Vec::from_iter(places.iter().map(found)), &expected));
                if time == 3.0 {
                    let found = run.cloud.positions.iter().copied().zip(profile.iter().copied());
                    curves.push(Curve::new(*name, k, false, found.filter(|point| point.0 < 3.0).step_by(2)));
                    let label = if k == 2 { "exact" } else { "" };
                    curves.push(Curve::marks(label, 5, places.into_iter().zip(expected)));
                }
            }
        }
        let quantity =
            format!("Case {case}, `{scheme}` on {} points: largest error over the peak", run.cloud.count());
        let last = misses.split_off(if report.full && case == "C" {
            misses.len() - ENERGIES.len()
        } else {
            misses.len()
        });
        report.check(
            quantity + if last.is_empty() { "" } else { ", to t = 10" },
            Goal::AtMost(0.01),
            &[largest(misses)],
        );
        if !last.is_empty() {
            report.check("The same at t = 30", Goal::KnownAtMost(0.01), &[largest(last)]);
        }
        let axes = [("x", false), ("energy density", false)];
        panels.push(Panel { title: format!("Case {case}, t = 3"), axes, curves });
    }
    if report.full {
        effort.check(report);
    }
    plot::lines(report.figure_path("picket_fence.svg"), 3, &panels);
}

/// The Rosseland depth of each point, and its T over the effective one, where lines take a `share` and are `ratio` times as opaque.
///
/// The points are evenly spaced, and the opacity rises exponentially. The flux comes from `heating` in the deepest part.
fn atmosphere(effort: &Effort, (scheme, points): (&str, usize), ratio: f64, share: f64) -> [Vec<f64>; 2] {
    const TOP: f64 = 1e-6;
    const BOTTOM: f64 = 100.0;
    let folds = (BOTTOM / TOP).ln();
    let mut run = effort.run(&Cloud::grid(&[points], &[0.0], &[folds], 0.0), scheme);
    let depths = run.cloud.map(|x| TOP * x[0].exp_m1());
    let heated = Vec::from_iter(depths.iter().map(|&depth| f64::from(depth > 0.5 * BOTTOM)));
    let heating = 0.25 / (heated.iter().sum::<f64>() * folds / points as f64);
    run.set("gauss_order", 32.0).text("boundary_x_max", "reflecting");
    run.fill("absorption", |x| TOP * x[0].exp()).uniform("temperature", 1.0).uniform("heat_capacity", 1.0);
    run.values("heating", &Vec::from_iter(heated.iter().map(|is_heated| is_heated * heating)));
    if ratio > 1.0 {
        let continuum = share / ratio + 1.0 - share;
        run.fences(share).spectrum("absorption", &[ratio * continuum, continuum]);
    }
    [depths, run.step(STEADY).field("new_temperature")]
}

pub fn atmospheres(report: &mut Report) {
    const DEPTHS: [f64; 8] = [0.0, 0.001, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0];
    let tables =
        ["gray_hopf", "picket_fence_atmosphere"].map(|name| format!("benchmarks/{name}_computed.csv"));
    let [Some(hopf), Some(fences)] = tables.map(|file| Table::read(&file)) else { return };
    let (effort, points, mut curves) = (Effort::default(), report.size(1000, 500), Vec::new());
    let mut names = ["opacity_ratio", "line_share", "T0_over_Teff_exact"].map(String::from).to_vec();
    names.extend(DEPTHS[1..].iter().map(|depth| format!("T_tauR{depth}")));
    let rows = fences.columns(&Vec::from_iter(names.iter().map(String::as_str)));
    for scheme in report.size(&["default", "meshless", "monotone"][..], &["monotone"]) {
        let mut miss = |ratio: f64, share: f64, depths: &[f64], expected: &[f64]| {
            let [places, temperatures] = atmosphere(&effort, (scheme, points), ratio, share);
            let found = |depth: f64| interpolate(&places, &temperatures, depth);
            if *scheme == "default" && share == 0.5 {
                let shown = |point: &(f64, f64)| (1e-3..=10.0).contains(&point.0);
                let label = if ratio > 1.0 { format!("lines × {}", figure(ratio)) } else { "gray".into() };
                let (own, exact) = (places.iter().zip(&temperatures), depths.iter().zip(expected));
                let copied = |(depth, value): (&f64, &f64)| (*depth, *value);
                curves.push(Curve::new(
                    label,
                    curves.len() / 2,
                    false,
                    own.step_by(5).map(copied).filter(shown),
                ));
                curves.push(Curve::marks("", 5, exact.map(copied).filter(shown)));
            }
            largest(depths.iter().zip(expected).map(|(&depth, expected)| found(depth) / expected - 1.0))
        };
        let gray = miss(1.0, 0.5, &hopf.column("tau"), &hopf.column("T_over_Teff"));
        let rows = rows.chunks(names.len()).rev().take(report.size(usize::MAX, 1)).rev();
        let fenced = largest(rows.map(|row| miss(row[0], row[1], &DEPTHS, &row[2..])));
        report.check(format!("`{scheme}`, Hopf's: largest error of T"), Goal::AtMost(0.01), &[gray]);
        report.check(format!("`{scheme}`, Chandrasekhar's: the same"), Goal::AtMost(0.01), &[fenced]);
    }
    effort.check(report);
    let axes = [("Rosseland depth", true), ("T over the effective T", false)];
    let panel = Panel { title: "Lines take half of the emission".into(), axes, curves };
    plot::lines(report.figure_path("atmospheres.svg"), 1, &[panel]);
}
