//! Images, emergent power and optical depths.

use std::f64::consts::PI;

use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report};
use crate::support::data::{Snapshot, Table};
use crate::support::*;

const SCHEMES: [&str; 2] = ["meshless", "monotone"];
const ASLANT: [f64; 3] = [0.3, 0.5, 0.8];

/// A slab in radiative equilibrium, 20 free paths deep, is lit from behind.
fn limb(report: &mut Report) -> Option<Panel> {
    let table = Table::read("benchmarks/gray_limb_darkening_computed.csv")?;
    let rows = table.columns(&["mu", "pi_I_over_flux"]);
    let (cosines, exact): (Vec<f64>, Vec<f64>) = rows.chunks(2).skip(1).map(|row| (row[0], row[1])).unzip();
    let mut curves = vec![Curve::marks("exact", 5, cosines.iter().copied().zip(exact.iter().copied()))];
    for (color, (scheme, points)) in SCHEMES.into_iter().zip([200, 1000]).enumerate() {
        let mut run = Run::new(&Cloud::grid(&[points], &[0.0], &[20.0], 0.0));
        run.text("scheme", scheme).set("gauss_order", 16.0).inflow(|x, _, _| f64::from(x[0] < 1.0));
        run.uniform("absorption", 1.0).uniform("temperature", 1.0).uniform("heat_capacity", 1.0);
        let flux = run.step(STEADY).field("flux")[points / 2];
        let seen = |&cosine: &f64| {
            run.solver
                .image([0.0; 3], [cosine, (1.0 - cosine * cosine).sqrt(), 0.0], [0.0, 0.0, 1.0], 1.0, 1, 1)
                .unwrap()[0]
        };
        let found = Vec::from_iter(cosines.iter().map(|cosine| PI * seen(cosine) / flux));
        let miss = largest(found.iter().zip(&exact).map(|(found, exact)| found / exact - 1.0));
        report.check(
            format!("Limb darkening, `{scheme}` on {points} points: largest error, to μ = 0.05"),
            Goal::AtMost(0.02),
            &[miss],
        );
        curves.push(Curve::new(scheme, color, scheme == "monotone", cosines.iter().copied().zip(found)));
    }
    Some(Panel {
        title: "The gray atmosphere".into(),
        axes: [("μ", false), ("π I over the flux", false)],
        curves,
    })
}

/// A ball of radius 1, whose points lie on shells so that its surface is smooth.
fn ball(shells: usize) -> Cloud {
    let mut cloud = Cloud { dimension: 3, positions: Vec::new(), h: Vec::new(), corners: None };
    for shell in 0..shells + 2 {
        let reach = (shell as f64 + 0.5) / shells as f64;
        // The shell outside mirrors the last one inside.
        let count = (FOUR_PI * (shell.min(shells - 1) as f64 + 0.5).powi(2)) as usize;
        even_directions(count)
            .iter()
            .for_each(|way| cloud.push(&way.map(|part| part * reach), 1.2 / shells as f64));
    }
    cloud
}

fn in_ball(run: &mut Run, name: &str, value: f64) {
    run.fill(name, |x| if radius(x) < 1.0 { value } else { 0.0 });
}

/// It has the source function 1/4π and a radius of one free path.
fn sphere(report: &mut Report) -> Panel {
    const PIXELS: usize = 48;
    let exact = |reach: f64| -(-2.0 * (1.0 - reach * reach).max(0.0).sqrt()).exp_m1();
    let mut curves = vec![Curve::marks(
        "exact",
        5,
        (0..=20).map(|k| f64::from(k) / 20.0).map(|reach| (reach, exact(reach))),
    )];
    let schemes = SCHEMES.into_iter().zip([7, report.size(16, 7)]).enumerate();
    for (color, (scheme, shells)) in schemes.skip(report.size(0, 1)) {
        let mut run = Run::new(&ball(shells));
        ["absorption", "source"].into_iter().for_each(|name| in_ball(&mut run, name, 1.0));
        let image = run
            .text("scheme", scheme)
            .step(STEADY)
            .solver
            .image([0.0; 3], ASLANT, [0.0, 0.0, 1.0], 0.05, PIXELS, PIXELS)
            .unwrap();
        let along = |k: usize| 0.05 * (k as f64 - 0.5 * (PIXELS - 1) as f64);
        let mut points = Vec::from_iter(
            image
                .iter()
                .enumerate()
                .map(|(k, value)| (along(k % PIXELS).hypot(along(k / PIXELS)), FOUR_PI * value)),
        );
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let miss =
            largest(points.iter().filter(|point| point.0 < 0.9).map(|point| point.1 / exact(point.0) - 1.0));
        let quantity = format!(
            "An emitting sphere, `{scheme}` on {} points: largest error within 0.9 radii",
            run.cloud.count()
        );
        report.check(quantity, Goal::AtMost(0.02), &[miss]);
        curves.push(Curve::new(
            scheme,
            color,
            scheme == "monotone",
            points.into_iter().filter(|point| point.0 < 1.2).step_by(8),
        ));
    }
    Panel {
        title: "A uniform sphere".into(),
        axes: [("impact parameter", false), ("I over the source function", false)],
        curves,
    }
}

/// For a body within this `width`.
fn sums(report: &mut Report, name: &str, run: &Run, width: f64) {
    report.doing(name.into());
    let power = run.solver.emergent(&[ASLANT]).unwrap()[0];
    let miss = |pixels: usize| {
        let pixel = width / pixels as f64;
        run.solver
            .image([0.0; 3], ASLANT, [0.0, 0.0, 1.0], pixel, pixels, pixels)
            .unwrap()
            .iter()
            .sum::<f64>()
            * pixel
            * pixel
            / power
            - 1.0
    };
    let quantity = format!("{name}: images of 16² and 512² pixels against `voray_emergent`");
    report.check(quantity, Goal::AtMost(0.01), &[largest([16, report.size(512, 128)].map(miss))]);
    let miss = run.emergent_power(report.size(200, 50)) / run.get("outflow_power") - 1.0;
    report.check("The same: all directions against `outflow_power`", Goal::Between(-0.03, 0.03), &[miss]);
}

fn budgets(report: &mut Report) {
    for scheme in &SCHEMES[report.size(0, 1)..] {
        let mut run = Run::new(&Cloud::ball(3, 10, 0.2));
        run.solver.set_point_sources(&[0.2, 0.1, 0.0], &[1.0]).unwrap();
        run.text("scheme", scheme).uniform("scattering", 2.0).uniform("absorption", 0.3).step(STEADY);
        sums(report, &format!("A star in a scatterer, `{scheme}`"), &run, 4.0);
    }
    for name in report.size(&["phantom_star", "phantom_disc_20k"][..], &[]) {
        let (Some(snapshot), Some(table)) =
            (Snapshot::read(name), Table::read(&format!("snapshots/{name}.csv")))
        else {
            return;
        };
        let (mut run, temperatures, is_star) =
            (Run::new(&snapshot.cloud), table.column("T"), *name == "phantom_star");
        let per_mass = |factor: f64| Vec::from_iter(snapshot.density.iter().map(|density| factor * density));
        run.set("light_speed", 2.998e10)
            .set("radiation_constant", 7.5657e-15)
            .values("volume", &snapshot.volume);
        run.values("temperature", &temperatures).values("heat_capacity", &per_mass(2.08e8));
        if is_star {
            let light = Vec::from_iter(temperatures.iter().map(|t| 7.5657e-15 * 2.998e10 * t.powi(4)));
            run.values("absorption", &per_mass(0.34)).values("initial_scalar_flux", &light).step(24.0);
        } else {
            run.solver.set_point_sources(&[0.0; 3], &[3.9e33]).unwrap();
            run.values("absorption", &per_mass(1.0)).step(STEADY);
        }
        sums(report, &format!("`{name}`"), &run, if is_star { 2e11 } else { 7e15 });
    }
}

/// With a star at the centre. The mean over directions is taken by the midpoint rule.
fn depths(report: &mut Report) {
    for depth in [1.0, 100.0, 1e4] {
        let mut run = Run::new(&ball(report.size(12, 6)));
        run.solver.set_point_sources(&[0.0; 3], &[1.0]).unwrap();
        in_ball(run.text("scheme", "monotone"), "absorption", depth);
        let found = ["star_depth", "escape_depth"].map(|name| run.step(STEADY).field(name));
        let escape = |reach: f64| {
            let way = |cosine: f64| (1.0 - reach * reach * (1.0 - cosine * cosine)).sqrt() - reach * cosine;
            // The cosines crowd toward the shortest way.
            let term = |s: f64| 3.0 * s * s * (-depth * (way(1.0 - 2.0 * s.powi(3)) - way(1.0))).exp();
            depth * way(1.0)
                - ((0..400).map(|k| term((f64::from(k) + 0.5) / 400.0)).sum::<f64>() / 400.0).ln()
        };
        let inside = || run.cloud.points().map(radius).enumerate().filter(|point| point.1 < 1.0);
        let misses = [
            largest(inside().map(|(row, reach)| found[0][row] / (depth * reach) - 1.0)),
            largest(inside().map(|(row, reach)| found[1][row] / escape(reach) - 1.0)),
        ];
        for (name, miss) in ["star_depth", "escape_depth"].into_iter().zip(misses) {
            report.check(
                format!("A ball of depth {depth}: largest error of `{name}`"),
                Goal::AtMost(0.03),
                &[miss],
            );
        }
    }
}

pub fn run(report: &mut Report) {
    let panels = Vec::from_iter(limb(report).into_iter().chain([sphere(report)]));
    budgets(report);
    depths(report);
    plot::lines(report.figure_path("observer.svg"), 2, &panels);
}
