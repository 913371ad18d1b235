//! Published answers: the scattering box, Reed's slab, Gaussian pulses, and slab albedos.

use crate::plot::{self, Curve, Panel};
use crate::report::{Answer, Goal, Report};
use crate::support::data::Table;
use crate::support::*;

fn profile(title: &str, axis: &'static str, places: &[f64], published: Vec<f64>, found: Vec<f64>) -> Panel {
    let curve =
        |label, color, values| Curve::new(label, color, color == 1, places.iter().copied().zip(values));
    let curves = vec![curve("published", 5, published), curve("voray", 1, found)];
    Panel { title: title.into(), axes: [(axis, false), ("scalar flux", false)], curves }
}

pub fn scattering_boxes(report: &mut Report) {
    for (dimension, side, most, sides) in [(2, 128, 6e-3, [32, 64, 128, 256]), (3, 16, 0.04, [8, 16, 24, 32])]
    {
        let error = |scheme: &str, side: usize| {
            let flux = scattering_box(dimension, side)
                .text("scheme", scheme)
                .step(STEADY)
                .sample(&[0.5, 0.0, 0.0][..dimension]);
            (flux / scattering_box_answer(dimension) - 1.0).abs()
        };
        report.check(
            format!("`monotone` in {dimension}D, {side} a side: relative error"),
            Goal::AtMost(most),
            &[error("monotone", side)],
        );
        report.refine(&format!("The flux in {dimension}D"), Answer::Smooth, &sides, |_, scheme, side| {
            error(scheme, side)
        });
    }
}

pub fn reed(report: &mut Report) {
    let Some(table) = Table::read("benchmarks/reed.csv") else { return };
    // The end of each region, and its σt, σs and Q.
    let regions = [
        [2.0, 50.0, 0.0, 50.0],
        [3.0, 5.0, 0.0, 0.0],
        [5.0, 0.0, 0.0, 0.0],
        [6.0, 1.0, 0.9, 1.0],
        [8.0, 1.0, 0.9, 0.0],
    ];
    let region = |x: &[f64]| regions[regions.partition_point(|region| region[0] < x[0])];
    let (places, published) = (table.column("x"), table.column("phi_S8_warsa"));
    let solve = |scheme: &str, points: usize| {
        let mut run = Run::new(&Cloud::grid(&[points], &[0.0], &[8.0], 0.0));
        run.fill("absorption", |x| region(x)[1] - region(x)[2])
            .fill("scattering", |x| region(x)[2])
            .fill("source", |x| region(x)[3]);
        run.text("scheme", scheme).text("boundary_x_min", "reflecting");
        run.step(STEADY).solver.sample("scalar_flux", &places).unwrap()
    };
    report.refine("The flux", Answer::Rough, &[80, 320, 1280], |_, scheme, points| {
        mean_error(&solve(scheme, points), &published)
    });
    let found = solve("default", 800);
    report.check(
        "Relative error, with 100 points per unit length",
        Goal::AtMost(2e-3),
        &[mean_error(&found, &published)],
    );
    plot::lines(
        report.figure_path("reed.svg"),
        1,
        &[profile("Reed's problem, S8", "x", &places, published, found)],
    );
}

pub fn gaussian_pulses(report: &mut Report) {
    let mut panels = Vec::new();
    for (dimension, file, axis) in [(1, "azurv1_gaussian_pulse", "x"), (2, "azurv1_gaussian_pulse_2d", "r")] {
        let Some(table) = Table::read(&format!("benchmarks/{file}.csv")) else { return };
        let rows = table.columns(&["t", axis, "phi_published"]);
        let rows = rows.chunks(3).filter(|row| row[0] == 1.0 && row[1] < 2.5);
        let (places, published): (Vec<f64>, Vec<f64>) = rows.map(|row| (row[1], row[2])).unzip();
        // One quadrant, between mirrors.
        let (side, steps) = if dimension == 1 { (100, 200) } else { report.size((50, 200), (25, 100)) };
        // The largest error over the peak, and the flux along the axis.
        let solve = |scheme: &str, side: usize, steps: usize| {
            let mut run = Run::new(&Cloud::grid(
                &vec![side; dimension],
                &vec![0.0; dimension],
                &vec![2.5; dimension],
                0.2,
            ));
            ["boundary_x_min", "boundary_y_min"][..dimension]
                .iter()
                .for_each(|face| _ = run.text(face, "reflecting"));
            run.text("scheme", scheme)
                .set("gauss_order", 16.0)
                .set("angular_level", 2.0)
                .uniform("scattering", 1.0);
            run.fill("initial_scalar_flux", |x| (-radius(x).powi(2) / 0.25).exp());
            (0..steps).for_each(|_| _ = run.step(1.0 / steps as f64));
            let along = |angle: f64| -> Vec<f64> {
                places.iter().map(|r| run.sample(&[r * angle.cos(), r * angle.sin()][..dimension])).collect()
            };
            let misses = [0.0, 0.4, 0.785][..2 * dimension - 1]
                .iter()
                .map(|&angle| difference(&along(angle), &published));
            (largest(misses), along(0.0))
        };
        let sides = [[50, 100, 200], report.size([60, 85, 120], [20, 40, 80])][dimension - 1];
        report.refine(
            &format!("The {dimension}D pulse, in twice as many steps"),
            Answer::Smooth,
            &sides,
            |_, scheme, side| solve(scheme, side, 2 * side).0,
        );
        let (miss, found) = solve("default", side, steps);
        let goal = Goal::AtMost(if report.full || dimension == 1 { 0.01 } else { 0.04 });
        report.check(format!("{dimension}D: largest error over the peak"), goal, &[miss]);
        panels.push(profile(&format!("{dimension}D pulse at t = 1"), axis, &places, published, found));
    }
    plot::lines(report.figure_path("pulses.svg"), 2, &panels);
}

/// Points crowd toward the faces, and the two on them give the net flux there.
pub fn slab_cloud(points: usize, depth: f64) -> Cloud {
    let mut cloud = Cloud::grid(&[points], &[0.0], &[depth], 0.0);
    let last = (points - 1) as f64;
    let place = |k: f64| depth * (1.0 - (std::f64::consts::PI * k.clamp(0.0, last) / last).cos()) / 2.0;
    cloud.positions = (0..points).map(|k| place(k as f64)).collect();
    cloud.h = (0..points).map(|k| k as f64).map(|k| 0.6 * (place(k + 1.0) - place(k - 1.0))).collect();
    cloud
}

/// The reflected and the transmitted share.
pub fn lit_shares(mut run: Run, albedo: f64, beam: bool) -> [f64; 2] {
    run.set("gauss_order", 64.0).uniform("scattering", albedo).uniform("absorption", 1.0 - albedo);
    // The beam has a direction of its own, too light to change the others' sums.
    let (directions, weights) = run.solver.directions();
    let (directions, weights) = ([directions, &[[1.0, 0.0, 0.0]]].concat(), [weights, &[1e-6]].concat());
    let intensity = move |omega: [f64; 3]| {
        if beam { 1e6 * f64::from(omega[0] == 1.0) } else { f64::from(omega[0] > 0.0) }
    };
    run.solver.set_directions(&directions, &weights).unwrap();
    let flux =
        run.inflow(move |_, omega, _| intensity(omega)).set("tolerance", 1e-10).step(STEADY).field("flux");
    [1.0 - flux[0] / run.get("inflow_power"), flux[flux.len() - 1] / run.get("inflow_power")]
}

pub fn slab_albedo(report: &mut Report) {
    let Some(table) = Table::read("benchmarks/slab_albedo_computed.csv") else { return };
    for (light, column) in [("Isotropic light", "isotropic_inflow"), ("A normal beam", "normal_beam")] {
        let rows = table.columns(&["albedo", "tau", &format!("R_{column}"), &format!("T_{column}")]);
        let miss = |(scheme, points): (&str, usize), row: &[f64]| {
            let mut run = Run::new(&slab_cloud(points, row[1]));
            run.text("scheme", scheme);
            let [reflected, transmitted] = lit_shares(run, row[0], column == "normal_beam");
            (reflected - row[2], transmitted - row[3])
        };
        let (reflected, transmitted): (Vec<f64>, Vec<f64>) =
            rows.chunks(4).step_by(report.size(1, 3)).map(|row| miss(("default", 200), row)).unzip();
        report.refine(
            &format!("{light}, either share"),
            Answer::Smooth,
            &[50, 100, 200],
            |report, scheme, points| {
                largest(
                    rows.chunks(4)
                        .step_by(report.size(1, 3))
                        .flat_map(|row| <[f64; 2]>::from(miss((scheme, points), row))),
                )
            },
        );
        report.check(
            format!("{light}: largest error of the reflected share"),
            Goal::AtMost(1e-3),
            &[largest(reflected)],
        );
        report.check(
            format!("{light}: largest error of the transmitted share"),
            Goal::AtMost(1e-3),
            &[largest(transmitted)],
        );
    }
}
