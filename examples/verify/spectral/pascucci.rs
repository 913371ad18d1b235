//! The disc of Pascucci et al. (2004): dust in radiative equilibrium with a star. It is in au and K, with a = c = 1.

use std::f64::consts::PI;

use super::effort::Effort;
use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report};
use crate::support::data::Table;
use crate::support::*;

const AU: f64 = 1.495_978_7e13;
const STAR: f64 = 5800.0;
/// 3.903e33 erg/s over a c, in K⁴ au².
const LUMINOSITY: f64 = 3.903e33 / (4.0 * 5.670_374e-5) / (AU * AU);
/// In µm K.
const HC_OVER_K: f64 = 14_387.77;
/// The wavelengths between the groups, in µm: those of Python's `make_groups` from 20 K to the star's, rounded.
const EDGES: [f64; 23] = [
    955.0, 670.0, 478.0, 324.0, 222.0, 165.0, 117.0, 82.8, 58.9, 42.1, 29.5, 21.0, 14.1, 11.6, 9.32, 7.64,
    5.94, 2.96, 1.64, 1.01, 0.675, 0.482, 0.29,
];

/// Each group's Planck mean of a column of the `table`, weighted as Python's `planck_mean` does by default.
fn means(table: &Table, column: &str, edges: &[f64]) -> Vec<f64> {
    let [lengths, opacities] = ["lambda_um", column].map(|name| logarithms(table.column(name)));
    let mean = |long: f64, short: f64, peak: f64| {
        let nodes = (0..200).map(|k| short * (long / short).powf((f64::from(k) + 0.5) / 200.0));
        let [sum, weight] = nodes.fold([0.0; 2], |[sum, total], length| {
            let (x, place) = (peak / length, length.ln().clamp(lengths[0], lengths[lengths.len() - 1]));
            let weight = x.powi(4) / x.exp_m1();
            [sum + weight * interpolate(&lengths, &opacities, place).exp(), total + weight]
        });
        sum / weight
    };
    let (first, last) = (edges[0], edges[edges.len() - 1]);
    let inner = edges.windows(2).map(|pair| mean(pair[0], pair[1], 3.92 * (pair[0] * pair[1]).sqrt()));
    [mean(30.0 * first, first, 0.63 * first)]
        .into_iter()
        .chain(inner)
        .chain([mean(last, last / 4.0, 9.94 * last)])
        .collect()
}

fn logarithms(values: Vec<f64>) -> Vec<f64> {
    values.into_iter().map(f64::ln).collect()
}

/// Rings of points, on cylinders and cones about the disc's axis.
struct Rings {
    /// The logarithms of the radii.
    shells: Vec<f64>,
    /// The values of z/R.
    slopes: Vec<f64>,
    around: usize,
    cloud: Cloud,
    volumes: Vec<f64>,
}

impl Rings {
    /// The shells crowd toward the inner rim, and the cones toward the midplane.
    fn new([shells, above, around]: [usize; 3]) -> Self {
        let shell = |k: f64| 1e3_f64.ln() * (k / shells as f64).powf(1.5);
        let slope = |k: f64| (1.8 * (k - above as f64 - 0.5) / above as f64).sinh() / 1.8_f64.sinh();
        let cells = |count: usize, at: &dyn Fn(f64) -> f64| {
            Vec::from_iter((0..count).map(|k| [0.0, 0.5, 1.0].map(|part| at(k as f64 + part))))
        };
        let (shells, slopes, turn) =
            (cells(shells, &shell), cells(2 * above + 1, &slope), 2.0 * PI / around as f64);
        let mut cloud = Cloud { dimension: 3, positions: Vec::new(), h: Vec::new(), corners: None };
        let mut volumes = Vec::new();
        for (shell, slope) in shells.iter().flat_map(|shell| slopes.iter().map(move |slope| (shell, slope))) {
            let (reach, sides) = (shell[1].exp(), [shell[2] - shell[0], slope[2] - slope[0], turn]);
            for k in 0..around {
                let (sine, cosine) = (turn * (k as f64 + 0.5)).sin_cos();
                cloud.push(&[reach * cosine, reach * sine, reach * slope[1]], 1.2 * reach * largest(sides));
                volumes.push(reach.powi(3) * sides.iter().product::<f64>());
            }
        }
        let [shells, slopes] = [shells, slopes].map(|cells| cells.iter().map(|cell| cell[1]).collect());
        Self { shells, slopes, around, cloud, volumes }
    }

    /// The mean of some `values` around the axis, at a radius and a height over it.
    fn mean(&self, values: &[f64], reach: f64, slope: f64) -> f64 {
        let on_shell = |shell: &[f64]| {
            let rings =
                shell.chunks(self.around).map(|ring| (ring.iter().sum::<f64>() / self.around as f64).ln());
            interpolate(&self.slopes, &Vec::from_iter(rings), slope)
        };
        let shells = Vec::from_iter(values.chunks(self.around * self.slopes.len()).map(on_shell));
        interpolate(&self.shells, &shells, reach.ln()).exp()
    }
}

/// In radiative equilibrium, at this optical `depth` through the midplane at 0.55 µm.
fn solved(effort: &Effort, rings: &Rings, opacities: &Table, edges: &[f64], depth: f64) -> Run {
    let mut run = effort.run(&rings.cloud, "default");
    run.groups(&Vec::from_iter(edges.iter().map(|length| HC_OVER_K / length)))
        .values("volume", &rings.volumes);
    let density = rings.cloud.map(|x| {
        let reach = radius(&x[..2]) / 500.0;
        8.2113e-22 * depth * AU / reach * (-PI / 4.0 * (x[2] / (125.0 * reach.powf(1.125))).powi(2)).exp()
    });
    for (name, column) in [("absorption", "kappa_abs_cm2_g"), ("scattering", "kappa_sca_cm2_g")] {
        run.values(name, &density).spectrum(name, &means(opacities, column, edges));
    }
    run.solver.set_point_sources(&[0.0; 3], &[LUMINOSITY]).unwrap();
    run.black_body("point_sources", STAR).uniform("temperature", 10.0).values("heat_capacity", &density);
    run.step(STEADY);
    run
}

/// For each group that the table covers, its middle wavelength and its λ L_λ in erg/s at an inclination: as found, and by a `column`.
fn spectrum(run: &Run, edges: &[f64], table: &Table, column: &str, degrees: f64) -> Vec<[f64; 3]> {
    let [lengths, published] = ["lambda_um", column].map(|name| logarithms(table.column(name)));
    let powers =
        run.solver.emergent(&[[degrees.to_radians().sin(), 0.0, degrees.to_radians().cos()]]).unwrap();
    let of_group = |(edges, power): (&[f64], &f64)| {
        let (short, span) = (edges[1].ln(), (edges[0] / edges[1]).ln());
        let sum: f64 = (0..50)
            .map(|k| interpolate(&lengths, &published, short + span * (f64::from(k) + 0.5) / 50.0).exp())
            .sum();
        [(edges[0] * edges[1]).sqrt(), FOUR_PI * power * 3.903e33 / LUMINOSITY / span, sum / 50.0]
    };
    edges.windows(2).zip(&powers[1..]).map(of_group).collect()
}

pub fn run(report: &mut Report) {
    let files = ["opacity", "midplane_computed", "vertical_computed", "temperature_points", "sed"];
    let [Some(opacities), Some(midplane), Some(vertical), Some(published), Some(spectra)] =
        files.map(|file| Table::read(&format!("benchmarks/pascucci_{file}.csv")))
    else {
        return;
    };
    let (effort, rings) = (Effort::default(), Rings::new([60, 10, 32]));
    report.check("Particles", Goal::AtMost(300_000.0), &[rings.cloud.count() as f64]);
    // A group 2% wide lies on each published wavelength.
    let narrow = Vec::from_iter(
        spectra.column("lambda_um").iter().rev().flat_map(|length| [length * 1.01, length / 1.01]),
    );
    let mut curves = [Vec::new(), Vec::new(), Vec::new()];
    for (color, (depth, allowed)) in [(0.1, 0.02), (100.0, 0.1)].into_iter().enumerate() {
        report.doing(format!("τ = {depth}"));
        let (start, column) = (cpu_seconds(), format!("T_tau{depth}"));
        let run = solved(&effort, &rings, &opacities, &EDGES, depth);
        let (seconds, temperatures) = (cpu_seconds() - start, run.field("new_temperature"));
        let at = |reach: f64, degrees: f64| rings.mean(&temperatures, reach, degrees.to_radians().tan());
        let (along, across) =
            (midplane.columns(&["r_au", &column]), vertical.columns(&["R_cyl_au", "latitude_deg", &column]));
        let mut check = |place: &str, misses: &mut dyn Iterator<Item = f64>| {
            let quantity = format!("τ = {depth}: largest error of T {place}");
            report.check(quantity, Goal::AtMost(allowed), &[largest(misses.map(|ratio| ratio - 1.0))]);
        };
        check("on the midplane", &mut along.chunks(2).map(|row| at(row[0], 0.0) / row[1]));
        check("above it", &mut across.chunks(3).map(|row| at(row[0], row[1]) / row[2]));
        let rows = published.columns(&["tau_V", "r_au", "latitude_deg", "T_published_K"]);
        if rows.chunks(4).any(|row| row[0] == depth) {
            let ratio = |row: &[f64]| at(row[1] * row[2].to_radians().cos(), row[2]) / row[3];
            check("at the published points", &mut rows.chunks(4).filter(|row| row[0] == depth).map(ratio));
        }
        let spread = |ring: &[f64]| {
            largest(ring.iter().map(|t| t * ring.len() as f64 / ring.iter().sum::<f64>() - 1.0))
        };
        let spread = largest(temperatures.chunks(rings.around).map(spread));
        report.check(
            "The same: largest departure of a particle from its ring's mean",
            Goal::Reported,
            &[spread],
        );
        report.check("The same: CPU seconds, of all threads", Goal::AtMost(180.0), &[seconds.round()]);
        let sharp = solved(&effort, &rings, &opacities, &narrow, depth);
        for degrees in [12.5, 77.5] {
            let column = format!("radmc_tau{depth}_i{degrees}");
            let found =
                Vec::from_iter(spectrum(&sharp, &narrow, &spectra, &column, degrees).into_iter().step_by(2));
            let miss = |rows: &[[f64; 3]]| [largest(rows.iter().map(|row| row[1] / row[2] - 1.0))];
            report.check(
                format!("τ = {depth}: largest error of the spectrum at {degrees}° from the pole, at the published wavelengths"),
                Goal::AtMost(0.15),
                &miss(&found),
            );
            let wide = miss(&spectrum(&run, &EDGES, &spectra, &column, degrees));
            report.check("The same in the 24 groups, against lines between those", Goal::Reported, &wide);
            curves[2].push(Curve::new("", color, degrees > 45.0, found.iter().map(|row| (row[0], row[1]))));
            curves[2].push(Curve::marks("", 5, found.iter().map(|row| (row[0], row[2]))));
        }
        let (label, exact) = (format!("τ = {depth}"), if color == 1 { "Monte Carlo" } else { "" });
        let radii = rings.shells.iter().map(|shell| shell.exp());
        curves[0].push(Curve::new(&label, color, false, radii.map(|reach| (reach, at(reach, 0.0)))));
        curves[0].push(Curve::marks(exact, 5, along.chunks(2).map(|row| (row[0], row[1]))));
        for line in Vec::from_iter(across.chunks(3)).chunk_by(|a, b| a[0] == b[0]) {
            curves[1].push(Curve::new("", color, false, line.iter().map(|row| (row[1], at(row[0], row[1])))));
            curves[1].push(Curve::marks("", 5, line.iter().map(|row| (row[1], row[2]))));
        }
    }
    report.doing("1e4 times the dust".into());
    let run = solved(&effort, &rings, &opacities, &EDGES, 1e6);
    let temperatures = run.field("new_temperature");
    let least = temperatures.iter().copied().fold(f64::INFINITY, f64::min);
    report.check("τ = 1e6: the least T, K", Goal::AtLeast(1.0), &[least]);
    report.check("The same: the budget's error", Goal::AtMost(1e-7), &[run.net_budget_error()]);
    let radii = rings.shells.iter().map(|shell| shell.exp());
    curves[0].push(Curve::new(
        "τ = 1e6",
        2,
        false,
        radii.map(|reach| (reach, rings.mean(&temperatures, reach, 0.0))),
    ));
    effort.check(report);
    let [along, across, seen] = curves;
    let panels = [
        Panel { title: "The midplane".into(), axes: [("radius, au", true), ("T, K", true)], curves: along },
        Panel {
            title: "At R = 2, 20 and 200 au".into(),
            axes: [("latitude, degrees", false), ("T, K", true)],
            curves: across,
        },
        Panel {
            title: "Face on, and edge on (dashed)".into(),
            axes: [("wavelength, µm", true), ("λ L_λ, erg/s", true)],
            curves: seen,
        },
    ];
    plot::lines(report.figure_path("pascucci.svg"), 3, &panels);
}
