//! Point sources, and the force of light.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::inputs::refused;
use crate::positivity::assert_positive;
use crate::support::data::{Snapshot, Table};
use crate::support::*;

/// The scalar flux of a plane, a line or a point of unit luminosity in a uniform absorber, by the midpoint rule.
fn direct(dimension: usize, absorption: f64, distance: f64) -> f64 {
    let depth = absorption * distance;
    let mean = |value: &dyn Fn(f64) -> f64| {
        (0..400).map(|k| value((f64::from(k) + 0.5) / 400.0)).sum::<f64>() / 400.0
    };
    match dimension {
        1 => mean(&|u| (-depth / (u * u)).exp() / u),
        2 => mean(&|u| (-depth / (FRAC_PI_2 * u).cos()).exp()) / (4.0 * distance),
        _ => (-depth).exp() / (FOUR_PI * distance * distance),
    }
}

fn gap(x: &[f64], star: &[f64]) -> f64 {
    radius(&x.iter().zip(star).map(|(x, star)| x - star).collect::<Vec<_>>())
}

fn lit(cloud: &Cloud, star: &[f64]) -> Run {
    let mut run = Run::new(cloud);
    run.solver.set_point_sources(star, &[1.0]).unwrap();
    run
}

/// The relative errors of the flux and of the deposition, beyond three spacings from a star.
fn errors(run: &Run, star: &[f64], absorption: f64, exact: impl Fn(&[f64]) -> f64) -> [Vec<f64>; 2] {
    let (flux, deposition, volumes) = (run.flux(), run.field("deposition"), run.field("cell_volume"));
    let far = run.cloud.points().enumerate().filter(|&(row, x)| gap(x, star) > 2.5 * run.cloud.h[row]);
    let (flux, deposition) = far
        .map(|(row, x)| (row, exact(x)))
        .map(|(row, exact)| {
            (flux[row] / exact - 1.0, deposition[row] / (absorption * volumes[row] * exact) - 1.0)
        })
        .unzip();
    [flux, deposition]
}

#[test]
fn a_star_in_a_uniform_absorber_has_the_exact_flux_wherever_it_sits() {
    for (dimension, side) in [(1, 64), (2, 32), (3, 16)] {
        let (perturbed, exact) = (Cloud::lattice(dimension, side, 0.2), Cloud::lattice(dimension, side, 0.0));
        let on_particle = exact.points().nth(exact.count() / 3).unwrap();
        let places: [(&Cloud, &[f64]); 4] = [
            (&perturbed, &[0.1, -0.2, 0.05][..dimension]),
            (&exact, &[0.0; 3][..dimension]),
            (&exact, on_particle),
            (&perturbed, &[1.0; 3][..dimension]),
        ];
        for (cloud, star) in places {
            let mut run = lit(cloud, star);
            assert_positive(run.uniform("absorption", 2.0).step(STEADY));
            let [flux, deposition] =
                errors(&run, star, 2.0, |x| direct(dimension, 2.0, gap(x, star))).map(largest);
            println!("{dimension}D at {star:?}: {flux:.1e} {deposition:.1e}");
            assert!(flux < 1e-4 && deposition < 0.05 && run.budget_error(STEADY) < 1e-12);
            assert!(
                difference(&run.solver.sample("scalar_flux", &cloud.positions).unwrap(), &run.flux()) < 1e-9
            );
            let weights = run.solver.directions().1;
            let summed: Vec<f64> = run
                .field("angular_flux")
                .chunks(weights.len())
                .map(|row| row.iter().zip(weights).map(|(psi, w)| psi * w).sum())
                .collect();
            assert!(difference(&summed, &run.flux()) < 1e-12 && run.get("radiation_energy") == 0.0);
        }
    }
}

#[test]
fn an_opaque_body_takes_its_share_of_a_star_near_or_far_and_casts_a_shadow() {
    for (dimension, side) in [(2, 40), (3, 16)] {
        let cloud = Cloud::grid(&vec![side; dimension], &vec![-1.0; dimension], &vec![1.0; dimension], 0.0);
        for distance in [0.9, 3.0, 1e9] {
            let mut run = lit(&cloud, &[-distance, 0.0, 0.0][..dimension]);
            run.fill("absorption", |x| if largest(x.iter().copied()) < 0.5 { 1e6 } else { 0.0 }).step(STEADY);
            let slope = 0.5 / (distance - 0.5);
            let share = if dimension == 2 {
                slope.atan() / PI
            } else {
                (slope * slope / (1.0 + slope * slope)).asin() / PI
            };
            assert!(
                (run.get("deposited_power") / share - 1.0).abs() < 0.01,
                "{}",
                run.get("deposited_power") / share
            );
            assert_eq!(run.sample(&[0.8, 0.3, 0.3][..dimension]), 0.0);
            let beside = &[-0.7, 0.8, 0.1][..dimension];
            assert!(
                (run.sample(beside) / direct(dimension, 0.0, gap(beside, &[-distance, 0.0, 0.0])) - 1.0)
                    .abs()
                    < 1e-6
            );
        }
    }
}

#[test]
fn a_star_in_a_cavity_heats_only_its_wall() {
    for (dimension, side) in [(1, 40), (2, 30), (3, 14)] {
        let shell = Cloud::ball(dimension, side, 0.2).filtered(|x| radius(x) > 0.5);
        let mut run = lit(&shell, &[0.0; 3][..dimension]);
        run.uniform("absorption", 1e5).step(STEADY);
        let deep: f64 = shell
            .points()
            .zip(run.field("deposition"))
            .filter(|(x, _)| radius(x) > 0.8)
            .map(|pair| pair.1)
            .sum();
        assert!((run.get("deposited_power") - 1.0).abs() < 1e-9 && deep < 1e-3, "{dimension}D: {deep}");
    }
}

#[test]
fn mirrors_and_periodic_faces_give_the_light_of_all_the_images() {
    for (dimension, side, absorption) in [(1, 40, 0.1), (2, 24, 0.2), (3, 10, 0.3), (3, 10, 1.5)] {
        for walls in ["reflecting", "periodic"] {
            let star = &[0.3, -0.6, 0.1][..dimension];
            let mut run = lit(&Cloud::lattice(dimension, side, 0.2), star);
            run.walls(dimension, walls).uniform("absorption", absorption).step(STEADY);
            let reach = (4.5 / absorption) as i32;
            let image = |k: i32, star: f64| {
                2.0 * f64::from(k) + if walls == "reflecting" && k % 2 != 0 { -star } else { star }
            };
            let images = star.iter().fold(vec![vec![]], |images, &star| {
                images
                    .iter()
                    .flat_map(|start: &Vec<f64>| {
                        (-reach..=reach).map(move |k| [&start[..], &[image(k, star)]].concat())
                    })
                    .collect()
            });
            let found = run
                .cloud
                .points()
                .zip(run.flux())
                .step_by(run.cloud.count() / 30)
                .filter(|(x, _)| gap(x, star) > 0.2);
            let miss = largest(found.map(|(x, flux)| {
                flux / images.iter().map(|image| direct(dimension, absorption, gap(x, image))).sum::<f64>()
                    - 1.0
            }));
            println!("{dimension}D {walls} {absorption}: {miss}");
            assert!(miss < 0.03 && (run.get("deposited_power") - 1.0).abs() < 1e-12);
        }
    }
}

#[test]
fn a_half_problem_with_a_star_outside_equals_the_whole() {
    let whole = Cloud::lattice(2, 24, 0.0);
    let half = Cloud { corners: Some((vec![-1.0, 0.0], vec![1.0; 2])), ..whole.filtered(|x| x[1] > 0.0) };
    let (mut both, mut one) = (Run::new(&whole), lit(&half, &[-3.0, 0.4]));
    both.solver.set_point_sources(&[-3.0, 0.4, -3.0, -0.4], &[1.0; 2]).unwrap();
    one.text("boundary_y_min", "reflecting");
    for run in [&mut both, &mut one] {
        run.fill("absorption", |x| if radius(x) < 0.5 { 30.0 } else { 0.2 })
            .uniform("scattering", 0.5)
            .step(STEADY);
    }
    assert!(difference(&one.flux(), &both.solver.sample("scalar_flux", &half.positions).unwrap()) < 5e-3);
    assert!((2.0 * one.get("deposited_power") / both.get("deposited_power") - 1.0).abs() < 5e-3);
}

#[test]
fn a_far_star_and_its_images_light_a_periodic_box_as_a_line_or_a_plane_would() {
    for axes in [1, 2] {
        let mut run = lit(&Cloud::lattice(3, 8, 0.2), &[0.1, 0.2, 100.0]);
        run.walls(axes, "periodic").uniform("absorption", if axes == 1 { 1e-4 } else { 1e3 }).step(STEADY);
        let miss = if axes == 1 {
            run.departure_from(1.0 / (4.0 * 100.0 * 2.0))
        } else {
            2.0 * run.get("deposited_power") - 1.0
        };
        assert!(miss.abs() < if axes == 1 { 0.1 } else { 1e-3 }, "{axes}: {miss}");
    }
}

#[test]
fn a_closed_box_keeps_all_of_a_star_however_little_it_absorbs() {
    let mut run = lit(&Cloud::lattice(2, 8, 0.2), &[0.1, 0.2]);
    for dt in [1.0, STEADY] {
        refused(run.walls(2, "periodic").solver.step(dt), &["point source", "closed box"]);
    }
    refused(run.uniform("scattering", 1.0).solver.step(STEADY), &["closed box"]);
    assert!((run.step(2.0).get("radiation_energy") - 2.0).abs() < 1e-7);
    run.uniform("scattering", 0.0).uniform("absorption", 1e-9).step(STEADY);
    assert!(run.departure_from(1.0 / 4e-9) < 0.02, "{}", run.departure_from(1.0 / 4e-9));
}

/// A plane source lights a half space as an isotropic layer would. By Chandrasekhar's H-function, the reflected share
/// is 2(1 − k)/ω − 1, with k = √(1 − ω). Deep in a pure scatterer that the light cannot leave, φ is 2√3 times the incident flux.
#[test]
fn scattered_starlight_is_right_in_thin_cells_and_sane_in_thick_ones() {
    let cloud = Cloud::grid(&[300], &[-0.5], &[1.0], 0.0);
    for (depth, allowed) in [(0.2, 0.01), (3.0, 0.15), (300.0, 0.15)] {
        for (albedo, star) in [(0.5, -0.2), (0.9, -0.2), (0.5, -2.0), (0.9, -2.0), (1.0, -0.2), (1.0, -2.0)] {
            let mut run = lit(&cloud, &[star]);
            let extinction = |x: &[f64]| if x[0] > 0.0 || star < -1.0 { 200.0 * depth } else { 0.0 };
            run.set("gauss_order", 32.0).text("boundary_x_max", "reflecting");
            run.fill("absorption", |x| (1.0 - albedo) * extinction(x))
                .fill("scattering", |x| albedo * extinction(x))
                .step(STEADY);
            let reflected = 1.0 - 2.0 * run.get("deposited_power");
            let miss = match albedo {
                1.0 => (run.sample(&[0.9]) / 3.0_f64.sqrt()).ln() / 8.0,
                _ => reflected - (2.0 * (1.0 - (1.0 - albedo).sqrt()) / albedo - 1.0),
            };
            assert!(miss.abs() < allowed, "depth {depth}, albedo {albedo}, star at {star}: {miss}");
        }
    }
}

#[test]
fn the_cloud_is_lit_by_its_own_stars() {
    let Some((snapshot, sinks)) =
        Snapshot::read("amuse_molecular_cloud").zip(Table::read("snapshots/amuse_molecular_cloud_sinks.csv"))
    else {
        return;
    };
    let mut run = Run::new(&snapshot.cloud);
    run.solver.set_point_sources(&sinks.columns(&["x", "y", "z"]), &sinks.column("mass")).unwrap();
    run.set("threads", 2.0).values("volume", &snapshot.volume);
    run.values("absorption", &snapshot.opacity(0.01))
        .values("scattering", &snapshot.opacity(0.01))
        .step(STEADY);
    println!("{} of {}", run.get("seconds_stars"), run.get("seconds_total"));
    assert!((run.get("source_power") / sinks.column("mass").iter().sum::<f64>() - 1.0).abs() < 1e-12);
    assert!(run.flux().iter().chain(&run.field("deposition")).all(|&value| value > 0.0));
}

#[test]
fn an_absorber_takes_the_momentum_of_the_light() {
    for (dimension, side, absorption) in [(1, 20, 1.0), (2, 24, 1.0), (2, 24, 1e5), (3, 10, 30.0)] {
        let total = |run: &Run, axis: &str| {
            3.0 * run.field(&format!("force_{axis}")).iter().sum::<f64>() / run.get("deposited_power")
        };
        let mut run = Run::new(&Cloud::ball(dimension, side, 0.2));
        run.set("light_speed", 3.0).uniform("absorption", absorption).beam([1.0, 0.0, 0.0]).step(STEADY);
        assert!((total(&run, "x") - 1.0).abs() < 1e-3, "{}", total(&run, "x"));
        if dimension == 3 {
            run.set("background_intensity", 0.0).solver.set_point_sources(&[0.0, 1e4, 0.0], &[1.0]).unwrap();
            assert!((total(run.step(STEADY), "y") + 1.0).abs() < 1e-3 && total(&run, "x").abs() < 1e-3);
        }
    }
}

#[test]
fn in_a_thick_scatterer_the_force_is_the_fall_of_the_pressure() {
    let mut run = Run::new(&Cloud::lattice(2, 16, 0.2));
    run.inflow(|x, omega, _| 2.0 - x[0] + omega[0] / 1e3).uniform("scattering", 1e3).step(STEADY);
    let expected: Vec<f64> =
        run.field("cell_volume").iter().flat_map(|volume| [volume * FOUR_PI / 3.0, 0.0]).collect();
    assert!(
        difference(&run.field("force"), &expected) < 1e-4,
        "{}",
        difference(&run.field("force"), &expected)
    );
}

#[test]
fn bad_point_sources_are_refused_by_row() {
    let mut solver = voray::Solver::new(2).unwrap();
    refused(solver.set_point_sources(&[0.0; 4], &[1.0, -1.0]), &["`luminosity` row 1"]);
    refused(solver.set_point_sources(&[0.0, 0.0, f64::NAN, 0.0], &[1.0; 2]), &["`position` row 1"]);
    refused(solver.set_point_sources(&[0.0; 3], &[1.0; 2]), &["2 coordinates"]);
    let mut run = lit(&Cloud::lattice(2, 4, 0.0), &[-2.0, 0.0]);
    refused(run.text("boundary_x_min", "reflecting").solver.step(1.0), &["row 0", "behind"]);
    solver
        .set_field("position", &[0.0; 2])
        .and_then(|()| solver.set_field("h", &[1.0]))
        .and_then(|()| solver.step(STEADY))
        .unwrap();
    refused(solver.field("force"), &["light_speed"]);
}
