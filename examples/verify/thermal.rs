//! Radiation that heats the gas: Su and Olson's source in a cold slab, and the Marshak wave.

use crate::plot::{self, Curve, Panel};
use crate::report::{Answer, Goal, Report};
use crate::support::data::Table;
use crate::support::*;

const CONSTANT_CAPACITY: f64 = 0.03 / 0.013_722_5;
/// 1.113 √(K t) at 10 ns, with K = 1.74106e-3 cm²/ns.
pub const MARSHAK_FRONT: f64 = 0.146_859_5;

/// The radiation's and the gas's energy at t = 1 and 10. With `quartic` the gas's energy is T⁴.
fn su_olson_profiles(
    report: &Report,
    (scheme, per_unit): (&str, usize),
    quartic: bool,
) -> (Vec<f64>, Vec<[Vec<f64>; 2]>) {
    // The source ends on a cell's face. Beyond x = 1 the points thin out.
    let mut cloud = Cloud::grid(&[3 * per_unit], &[0.0], &[3.0], 0.0);
    for (x, h) in cloud.positions.iter_mut().zip(&mut cloud.h) {
        let beyond = (*x - 1.0).max(0.0);
        (*x, *h) = (*x + 2.0 * beyond * beyond, *h * (1.0 + 4.0 * beyond));
    }
    let mut run = Run::new(&Cloud { corners: Some((vec![0.0], vec![11.0])), ..cloud.clone() });
    run.text("scheme", scheme)
        .set("gauss_order", 32.0)
        .text("boundary_x_min", "reflecting")
        .uniform("absorption", 1.0)
        .fill("source", |x| f64::from(x[0] < 0.5));
    let (mut energies, mut profiles) = (vec![if quartic { 1e-12 } else { 0.0 }; cloud.count()], Vec::new());
    for (span, steps) in [(1.0, report.size(400, 200)), (9.0, report.size(450, 150))] {
        for step in 0..steps {
            report.doing(format!("step {step} of {steps}"));
            let temperatures =
                Vec::from_iter(energies.iter().map(|&energy: &f64| {
                    if quartic { energy.powf(0.25) } else { energy / CONSTANT_CAPACITY }
                }));
            let capacities = Vec::from_iter(
                temperatures.iter().map(|t| if quartic { 4.0 * t.powi(3) } else { CONSTANT_CAPACITY }),
            );
            let dt = span / f64::from(steps);
            run.values("temperature", &temperatures).values("heat_capacity", &capacities).step(dt);
            for ((energy, deposition), volume) in
                energies.iter_mut().zip(run.field("deposition")).zip(run.field("cell_volume"))
            {
                *energy = (*energy + dt * deposition / volume).max(0.0);
            }
        }
        profiles.push([run.flux(), energies.clone()]);
    }
    (cloud.positions, profiles)
}

pub fn su_olson(report: &mut Report) {
    let mut panels = Vec::new();
    for (file, name, quartic) in
        [("su_olson_1997", "Energy T⁴", true), ("su_olson_constant_cv", "Constant heat capacity", false)]
    {
        let Some(table) = Table::read(&format!("benchmarks/{file}.csv")) else { return };
        // The table's places, its values there, and those of a profile.
        let compare = |time: f64, column: &str, places: &[f64], profile: &[f64]| {
            let rows = table.columns(&["t", "x", column]);
            let rows = rows.chunks(3).filter(|row| row[0] == time && row[1] < 6.0);
            let (at, published): (Vec<f64>, Vec<f64>) = rows.map(|row| (row[1], row[2])).unzip();
            let found = Vec::from_iter(at.iter().map(|&x| interpolate(places, profile, x)));
            (at, published, found)
        };
        report.refine(
            &format!("{name}, t = 10, radiation"),
            Answer::Rough,
            &[10, 30, 100],
            |report, scheme, per_unit| {
                let (places, profiles) = su_olson_profiles(report, (scheme, per_unit), quartic);
                let (_, published, found) = compare(10.0, "rad_bennett", &places, &profiles[1][0]);
                difference(&found, &published)
            },
        );
        let (places, profiles) = su_olson_profiles(report, ("default", report.size(100, 40)), quartic);
        let mut curves = Vec::new();
        for (time, profile) in [1.0, 10.0].into_iter().zip(profiles) {
            for (k, (kind, column)) in
                [("radiation", "rad_bennett"), ("gas", "mat_bennett")].into_iter().enumerate()
            {
                let (at, published, found) = compare(time, column, &places, &profile[k]);
                report.check(
                    format!("{name}, t = {time}, {kind}: largest error over the peak"),
                    Goal::AtMost(0.01),
                    &[difference(&found, &published)],
                );
                let label = |label: String| if time == 1.0 { label } else { String::new() };
                curves.push(Curve::new(label(kind.into()), k, false, at.iter().copied().zip(found)));
                curves.push(Curve::new(
                    label(format!("{kind}, published")),
                    5 - k,
                    true,
                    at.into_iter().zip(published),
                ));
            }
        }
        panels.push(Panel {
            title: format!("{name}, t = 1 and 10"),
            axes: [("x", false), ("energy density", false)],
            curves,
        });
    }
    plot::lines(report.figure_path("su_olson.svg"), 2, &panels);
}

/// Cold gas behind a wall at 1 keV, but for its opacity. It is in cm, ns, keV and GJ.
pub fn marshak_slab(run: &mut Run) -> &mut Run {
    const LIGHT_SPEED: f64 = 29.98;
    const RADIATION_CONSTANT: f64 = 0.01372;
    run.set("light_speed", LIGHT_SPEED)
        .set("radiation_constant", RADIATION_CONSTANT)
        .uniform("heat_capacity", 0.3);
    run.inflow(|x, _, _| RADIATION_CONSTANT * LIGHT_SPEED / FOUR_PI * if x[0] == 0.0 { 1.0 } else { 1e-8 });
    run.uniform("initial_scalar_flux", RADIATION_CONSTANT * LIGHT_SPEED * 1e-8)
}

pub fn similar_wave(table: &Table) -> Curve {
    let places = table.column("xi_over_xi_max").into_iter().map(|share| share * MARSHAK_FRONT);
    Curve::new("self-similar", 5, false, places.zip(table.column("T_published")))
}

/// The points' places and temperatures at 10 ns, and the Newton steps in a time step.
fn marshak_wave(scheme: &str, points: usize, steps: usize) -> (Vec<f64>, Vec<f64>, f64) {
    let mut run = Run::new(&Cloud::grid(&[points], &[0.0], &[0.2], 0.0));
    marshak_slab(run.text("scheme", scheme));
    let (mut temperatures, mut newton_steps) = (vec![0.01; points], 0.0);
    for _ in 0..steps {
        run.values("temperature", &temperatures)
            .values("absorption", &Vec::from_iter(temperatures.iter().map(|t| 300.0 / t.powi(3))));
        temperatures = run.step(10.0 / steps as f64).field("new_temperature");
        newton_steps += run.get("newton_steps") / steps as f64;
    }
    (run.cloud.positions, temperatures, newton_steps)
}

/// Where the temperature falls through 0.2 keV.
pub fn front_of(places: &[f64], temperatures: &[f64]) -> f64 {
    let last = temperatures.iter().rposition(|&temperature| temperature > 0.2).unwrap();
    interpolate(&[temperatures[last + 1], temperatures[last]], &[places[last + 1], places[last]], 0.2)
}

pub fn marshak(report: &mut Report) {
    let Some(table) = Table::read("benchmarks/marshak_selfsimilar.csv") else { return };
    let (front, steps) = (MARSHAK_FRONT, report.size(2000, 1000));
    let (places, temperatures, newton_steps) = marshak_wave("default", 200, steps);
    let found = front_of(&places, &temperatures);
    report.check(
        "The front at 10 ns, over the self-similar one",
        Goal::Between(0.97, 1.03),
        &[found / front],
    );
    report.check("The front's relative error", Goal::Reported, &[found / front - 1.0]);
    report.check(
        "The least temperature",
        Goal::Reported,
        &[temperatures.iter().copied().fold(1.0, f64::min)],
    );
    report.check("Newton steps in a time step", Goal::Reported, &[newton_steps]);
    for (scheme, most) in [("monotone", 0.05), ("meshless", 0.03)] {
        let (places, temperatures, _) = marshak_wave(scheme, 200, steps);
        report.check(
            format!("`{scheme}`: the size of the front's error"),
            Goal::AtMost(most),
            &[(front_of(&places, &temperatures) / front - 1.0).abs()],
        );
    }
    // Most of the table's rows lie within the front's own cell.
    let rows = table.columns(&["xi_over_xi_max", "T_published"]);
    let (shares, published): (Vec<f64>, Vec<f64>) =
        rows.chunks(2).filter(|row| row[0] < 0.9).map(|row| (row[0], row[1])).unzip();
    report.refine(
        "T out to 0.9 of the front, in ten times as many steps",
        Answer::Rough,
        &[12, 25, 50],
        |_, scheme, points| {
            let (places, temperatures, _) = marshak_wave(scheme, points, 10 * points);
            mean_error(
                &Vec::from_iter(
                    shares.iter().map(|share| interpolate(&places, &temperatures, share * front)),
                ),
                &published,
            )
        },
    );
    let curves =
        vec![similar_wave(&table), Curve::new("voray", 1, true, places.iter().copied().zip(temperatures))];
    let panel =
        Panel { title: "Marshak wave at 10 ns".into(), axes: [("x, cm", false), ("T, keV", false)], curves };
    plot::lines(report.figure_path("marshak.svg"), 1, &[panel]);
}
