//! The paper's asteroid: a rock of radius 35, lit in 2D by a line source 70 from its surface.
//!
//! The exact flux of a source of unit strength is Ki₁(ω)/(2πr), where ω is the optical depth in the plane.

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::SCHEMES;
use crate::plot::{self, Curve, Panel};
use crate::report::{Answer, Goal, Report};
use crate::support::*;

const RADIUS: f64 = 35.0;
/// Twenty free paths.
const SHELL: f64 = 2.0;
const SOURCE: f64 = -105.0;
const ROCK: f64 = 10.0;
const GAS: f64 = 1e-3;
/// The box ends in the rock's shadow.
const LOWER: [f64; 2] = [-108.0, -38.0];
const UPPER: [f64; 2] = [-6.0, 38.0];
/// The paper's scheme stalls short of the default tolerance on these points.
const PAPER_TOLERANCE: f64 = 1e-3;
/// The rock's direction among the ordinates, which the paper does not give. This one leaves about its 550, and an axis 664.
const BEARING: f64 = 20.0_f64.to_radians();
const PICTURE_WIDTH: usize = 408;

/// The Bickley function Ki_n, by the midpoint rule.
fn bickley(n: i32, depth: f64) -> f64 {
    let cosines = (0..200).map(|k| ((f64::from(k) + 0.5) * FRAC_PI_2 / 200.0).cos());
    cosines.map(|cosine| cosine.powi(n - 1) * (-depth / cosine).exp()).sum::<f64>() * FRAC_PI_2 / 200.0
}

/// How far a ray from the source at this angle goes before it enters the rock, and before it leaves.
fn crossing(angle: f64) -> Option<(f64, f64)> {
    let half_chord = (RADIUS.powi(2) - (SOURCE * angle.sin()).powi(2)).sqrt();
    (half_chord > 0.0 && angle.cos() > 0.0)
        .then(|| (-SOURCE * angle.cos() - half_chord, -SOURCE * angle.cos() + half_chord))
}

fn exact_flux(x: &[f64]) -> f64 {
    let distance = (x[0] - SOURCE).hypot(x[1]);
    let in_rock =
        crossing(x[1].atan2(x[0] - SOURCE)).map_or(0.0, |(near, far)| distance.clamp(near, far) - near);
    bickley(1, GAS * (distance - in_rock) + ROCK * in_rock) / (TAU * distance)
}

fn exact_power() -> f64 {
    let absorbed =
        |(near, far): (f64, f64)| bickley(2, GAS * near) - bickley(2, GAS * near + ROCK * (far - near));
    (0..20_000).filter_map(|k| crossing(TAU * (f64::from(k) + 0.5) / 20_000.0)).map(absorbed).sum::<f64>()
        / 20_000.0
}

/// Rings about the rock and about the source. The spacing is 0.1 at the surface and at the source, 0.2 inside
/// the shell, and 1 halfway between the two, all times `coarseness`.
fn points(coarseness: f64) -> Cloud {
    let mut cloud = Cloud {
        dimension: 2,
        positions: Vec::new(),
        h: Vec::new(),
        corners: Some((LOWER.to_vec(), UPPER.to_vec())),
    };
    let spacing = |gap: f64| {
        coarseness * if gap < 0.0 { 0.1 - 0.1 * gap / SHELL } else { (0.1 + 0.9 * gap / 35.0).min(1.0) }
    };
    for (centre, surface, way, end) in
        [(0.0, RADIUS, -1.0, SHELL), (0.0, RADIUS, 1.0, 60.0), (SOURCE, 0.0, 1.0, 60.0)]
    {
        let mut gap = spacing(0.0) / 2.0;
        while gap < end {
            let (ring, step) = (surface + way * gap, spacing(way * gap));
            let count = (TAU * ring / step).round();
            for k in 0..count as usize {
                let (sine, cosine) = (TAU * (k as f64 + 0.5) / count).sin_cos();
                let x = [centre + ring * cosine, ring * sine];
                // Each set of rings stops just short of where the other is nearer.
                let lead = ((x[0] - SOURCE).hypot(x[1]) - (radius(&x) - RADIUS))
                    * if centre == 0.0 { 1.0 } else { -1.0 };
                if lead > 0.6 * step && (0..2).all(|a| LOWER[a] < x[a] && x[a] < UPPER[a]) {
                    cloud.push(&x, 1.2 * step);
                }
            }
            gap += spacing(way * (gap + step / 2.0));
        }
    }
    cloud
}

fn prepared(cloud: &Cloud) -> Run {
    let mut run = Run::new(cloud);
    run.fill("absorption", |x| if radius(x) < RADIUS { ROCK } else { GAS });
    run
}

/// With a small source in the gas, and directions of this `level` toward the rock.
fn refined(scheme: &str, coarseness: f64, level: u32) -> Run {
    let mut run = prepared(&points(coarseness));
    let wanted = |omega: [f64; 3]| crossing(omega[1].atan2(omega[0]) - BEARING).is_some();
    run.text("scheme", scheme).solver.refine_directions(1, level, wanted).unwrap();
    let ((refined, weights), (sine, cosine)) = (run.solver.directions(), BEARING.sin_cos());
    let turned =
        Vec::from_iter(refined.iter().map(|&[x, y, z]| [cosine * x + sine * y, cosine * y - sine * x, z]));
    let weights = weights.to_vec();
    run.solver.set_directions(&turned, &weights).unwrap();
    run.fill("source", |x| f64::from((x[0] - SOURCE).hypot(x[1]) < 0.3 * coarseness));
    run
}

pub fn run(report: &mut Report) {
    let (coarseness, level) = report.size((1.0, 5), (4.0, 3));
    let cloud = points(coarseness);
    // The lit surface, three spacings above the rock.
    let angles: Vec<f64> = (-130..=130).map(|k| 0.5 * f64::from(k)).collect();
    let ring = RADIUS + 0.3 * coarseness;
    let surface: Vec<f64> = angles
        .iter()
        .flat_map(|angle| [-ring * angle.to_radians().cos(), ring * angle.to_radians().sin()])
        .collect();
    let exact: Vec<f64> = surface.chunks(2).map(exact_flux).collect();
    let pixels = plot::pixels(LOWER, UPPER, report.size(PICTURE_WIDTH, 10));
    let mut pictures = vec![pixels.chunks(2).map(exact_flux).collect()];
    let mut curves = vec![Curve::new("exact", 5, false, angles.iter().copied().zip(exact.clone()))];
    let in_rock = |run: &Run| {
        let deposition = run.cloud.points().zip(run.field("deposition")).filter(|(x, _)| radius(x) < RADIUS);
        deposition.map(|(_, power)| power).sum::<f64>() / run.get("source_power") / exact_power()
    };
    let mut plot = |run: &Run, name: &str, color: usize| {
        let sample = |places| -> Vec<f64> {
            run.solver
                .sample("scalar_flux", places)
                .unwrap()
                .iter()
                .map(|flux| flux / run.get("source_power"))
                .collect()
        };
        curves.push(Curve::new(name, color, color == 1, angles.iter().copied().zip(sample(&surface))));
        pictures.push(sample(&pixels));
        sample(&surface)
    };
    let mut star = prepared(&cloud);
    star.solver.set_point_sources(&[SOURCE, 0.0], &[1.0]).unwrap();
    let starlit = plot(star.step(STEADY), "point source, 16 ordinates", 2);

    let (mut powers, mut misses, mut iterations, mut directions) = (Vec::new(), Vec::new(), Vec::new(), 0.0);
    for (color, scheme) in SCHEMES.into_iter().enumerate().take(report.size(2, 1)) {
        report.doing(format!("{scheme}, {} points", cloud.count()));
        let mut run = refined(scheme, coarseness, level);
        if scheme == "default" {
            run.step(STEADY);
        } else {
            run.set("tolerance", PAPER_TOLERANCE).solver.step(STEADY).unwrap();
        }
        powers.push(in_rock(&run));
        misses.push(mean_error(&plot(&run, scheme, color), &exact));
        iterations.push(run.get("iterations"));
        directions = run.get("directions");
    }
    report.check("Points", Goal::Reported, &[cloud.count() as f64]);
    report.check("Directions", report.size(Goal::Between(500.0, 600.0), Goal::Reported), &[directions]);
    report.check("Absorbed power over the exact one", Goal::Between(0.9, 1.1), &powers);
    report.check(
        "Error of the absorbed power",
        Goal::Reported,
        &powers.iter().map(|ratio| ratio - 1.0).collect::<Vec<_>>(),
    );
    report.check("Relative error of the flux along the lit surface", Goal::Reported, &misses);
    report.check("Iterations", Goal::Reported, &iterations);
    report.check(
        "With a point source and 16 ordinates: error of the absorbed power",
        Goal::AtMost(0.02),
        &[(in_rock(&star) - 1.0).abs()],
    );
    report.check(
        "The same: largest error of the flux along the lit surface",
        Goal::AtMost(0.01),
        &[difference(&starlit, &exact)],
    );
    report.refine(
        "The absorbed power, at 2, 4 and 8 eighths of the paper's resolution",
        Answer::Rough,
        &[2, 4, 8],
        |_, scheme, eighths| (in_rock(refined(scheme, 8.0 / eighths as f64, level).step(STEADY)) - 1.0).abs(),
    );
    let axes = [("degrees from the point under the source", false), ("scalar flux", false)];
    plot::lines(
        report.figure_path("asteroid.svg"),
        1,
        &[Panel { title: "Flux along the lit surface".into(), axes, curves }],
    );
    plot::maps(report.figure_path("asteroid.png"), &pictures, PICTURE_WIDTH, 2, (1e-4, 0.05));
}
