//! Images, emergent power and the outputs that are traced. `make verify` has the benchmarks.

use voray::Error;

use crate::inputs::refused;
use crate::support::*;

const SCHEMES: [&str; 2] = ["meshless", "monotone"];
const UP: [f64; 3] = [0.1, 0.2, 1.0];

#[test]
fn a_scatterer_in_a_bath_cannot_be_seen() {
    for (scheme, (dimension, side, wall)) in SCHEMES.into_iter().flat_map(|scheme| {
        [(1, 12, "open"), (2, 8, "periodic"), (2, 8, "reflecting"), (3, 4, "open")].map(|case| (scheme, case))
    }) {
        let mut run = Run::new(&Cloud::lattice(dimension, side, 0.2));
        run.text("scheme", scheme)
            .walls(1, wall)
            .set("background_intensity", 2.0)
            .uniform("scattering", 20.0)
            .step(STEADY);
        for toward in [[1.0, 0.4, 0.2], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]] {
            let image = run.solver.image([0.1; 3], toward, UP, 0.5, 7, 5).unwrap();
            assert!(difference(&image, &[2.0; 35]) < 1e-5, "{scheme}, {dimension}D, {wall}, {toward:?}");
        }
    }
}

/// The box is 2 deep. Rows run along z, and columns along z × x = y.
#[test]
fn each_star_is_in_its_own_pixel_with_its_own_colors() {
    let mut run = Run::new(&Cloud::lattice(3, 4, 0.2));
    run.solver.set_point_sources(&[0.2, 0.7, -0.3, -5.0, -0.7, 0.3], &[1.0, 3.0]).unwrap();
    run.groups(&[2.0]).spectrum("point_sources", &[1.0, 0.0, 0.5, 0.5]).uniform("absorption", 1.0);
    run.text("scheme", "monotone").spectrum("absorption", &[1.0, 2.0]).step(STEADY);
    let (mut expected, dimmed) = ([0.0; 16], |depth: f64| (-depth).exp() / FOUR_PI / 0.25);
    (expected[3], expected[4], expected[12]) = (dimmed(0.8), 1.5 * dimmed(2.0), 1.5 * dimmed(4.0));
    assert!(
        difference(
            &run.solver.image([0.0; 3], [2.0, 0.0, 0.0], [0.3, 0.0, 1.0], 0.5, 4, 2).unwrap(),
            &expected
        ) < 1e-9
    );
    let powers = [0.25 * (expected[3] + expected[4]), 0.25 * expected[12]];
    assert!(difference(&run.solver.emergent(&[[1.0, 0.0, 0.0]]).unwrap(), &powers) < 1e-9);
}

/// Gas that absorbs nothing sends out its source's power evenly, whatever its size.
#[test]
fn a_tiny_bright_clump_is_not_missed_in_a_large_pixel() {
    for dimension in 1..=3 {
        let mut cloud = Cloud::lattice(dimension, 4, 0.2);
        Cloud::lattice(dimension, 3, 0.2)
            .points()
            .for_each(|x| cloud.push(&Vec::from_iter(x.iter().map(|x| 0.01 + 1e-3 * x)), 1e-3));
        let mut run = Run::new(&cloud);
        run.text("scheme", "monotone")
            .fill("source", |x| f64::from(x.iter().all(|x| (x - 0.01).abs() < 2e-4)))
            .step(STEADY);
        let (power, toward) = (run.get("source_power") / FOUR_PI, [0.6, 0.0, 0.8]);
        assert!((run.solver.emergent(&[toward]).unwrap()[0] / power - 1.0).abs() < 0.01, "{dimension}D");
        // Below 3D the power is for a unit of the missing axes.
        let area = [0.6, 0.6 * 5.0, 25.0][dimension - 1];
        let image = run.solver.image([0.0; 3], toward, [0.0, 1.0, 0.0], 5.0, 1, 1).unwrap();
        assert!((image[0] * area / power - 1.0).abs() < 0.01, "{dimension}D");
    }
}

#[test]
fn the_light_of_all_directions_is_the_outflow() {
    for (scheme, wall) in
        SCHEMES.into_iter().flat_map(|scheme| ["open", "periodic", "reflecting"].map(|wall| (scheme, wall)))
    {
        let mut run = Run::new(&Cloud::lattice(2, 8, 0.2));
        run.solver.set_point_sources(&[0.3, -0.4], &[1.0]).unwrap();
        run.text("scheme", scheme).walls(1, wall).groups(&[3.0]).black_body("point_sources", 2.0);
        run.uniform("absorption", 1.0).spectrum("absorption", &[0.3, 2.0]).uniform("scattering", 1.0);
        run.uniform("temperature", 0.3).uniform("heat_capacity", 1.0);
        for dt in [2.0, STEADY] {
            let ratio = run.step(dt).emergent_power(100) / run.get("outflow_power");
            assert!((ratio - 1.0).abs() < 0.03, "{scheme}, {wall}, {dt}: {ratio}");
        }
    }
}

/// Each surface lets out a unit of flux, so that T⁴ is 4. Half of a black body's light lies below 3.503 T.
#[test]
fn an_unresolved_photosphere_has_the_color_of_its_effective_temperature() {
    for (cloud, source) in [(Cloud::lattice(1, 8, 0.0), 1.0), (Cloud::ball(3, 8, 0.1), 3.0)] {
        let mut run = Run::new(&cloud);
        run.text("scheme", "monotone").groups(&[3.503 * 2.0_f64.sqrt()]).uniform("source", source);
        run.black_body("source", 10.0);
        run.uniform("absorption", 1e5).uniform("temperature", 10.0).uniform("heat_capacity", 1.0);
        let powers = run.step(STEADY).solver.emergent(&[[2.0, 2.0, 1.0]]).unwrap();
        let share = powers[0] / (powers[0] + powers[1]);
        assert!((share - 0.5).abs() < 0.1, "{}D: {share}", cloud.dimension);
    }
}

/// A thin cloud scatters the share σs V p(θ)/4π of a far star's flux into a steradian.
#[test]
fn starlight_scatters_by_the_whole_phase_function() {
    for g in [0.8, -0.4_f64] {
        let mut run = Run::new(&Cloud::lattice(3, 4, 0.2));
        run.solver.set_point_sources(&[-1e4, 0.0, 0.0], &[FOUR_PI * 1e8]).unwrap();
        run.uniform("scattering", 1e-4).uniform("asymmetry", g).step(STEADY);
        for cosine in [0.99, 0.5, -0.9_f64] {
            let toward = [cosine, 0.0, (1.0 - cosine * cosine).sqrt()];
            let power = 16.0 * run.solver.image([0.0; 3], toward, [0.0, 1.0, 0.0], 4.0, 1, 1).unwrap()[0];
            let phase = (1.0 - g * g) / (1.0 + g * g - 2.0 * g * cosine).powf(1.5);
            assert!((power / (8e-4 * phase / FOUR_PI) - 1.0).abs() < 0.01, "{g}, {cosine}: {power}");
        }
    }
}

#[test]
fn a_stars_depth_and_pressure_are_those_of_its_line_in_any_shadow() {
    for (scheme, opacity) in [("meshless", 0.5), ("monotone", 1e4)] {
        let (mut run, star) = (Run::new(&Cloud::lattice(3, 4, 0.2)), [0.05, -0.02, 0.03]);
        run.solver.set_point_sources(&star, &[1.0]).unwrap();
        run.text("scheme", scheme).uniform("absorption", opacity).step(STEADY);
        let arms = Vec::from_iter(run.cloud.points().map(|x| [0, 1, 2].map(|a| x[a] - star[a])));
        assert!(
            difference(
                &run.field("star_depth"),
                &Vec::from_iter(arms.iter().map(|arm| opacity * radius(arm)))
            ) < 1e-9
        );
        if opacity < 1.0 {
            let direct =
                arms.iter().map(|arm| (-opacity * radius(arm)).exp() / (FOUR_PI * radius(arm).powi(2)));
            assert!(difference(&run.field("direct_flux"), &Vec::from_iter(direct)) < 1e-9);
            let shear = arms.iter().map(|arm| arm[0] * arm[2] / radius(arm).powi(2));
            assert!(difference(&run.field("eddington_tensor_xz"), &Vec::from_iter(shear)) < 1e-9);
        }
    }
}

/// At the middle of a slab two free paths thick, E₂(1) of the light gets out.
#[test]
fn a_slabs_escape_depth_counts_the_slanted_ways_and_its_bath_is_isotropic() {
    for (dimension, allowed) in [(1, 1e-6), (2, 0.01), (3, 0.01)] {
        let mut run = Run::new(&Cloud::lattice(dimension, 3, 0.0));
        run.text("scheme", "monotone").walls(dimension - 1, "periodic").set("background_intensity", 1.0);
        let depths = run.uniform("scattering", 1.0).step(STEADY).field("escape_depth");
        assert!((depths[depths.len() / 2] / -0.148_495_5_f64.ln() - 1.0).abs() < allowed, "{dimension}D");
        assert!(difference(&run.field("eddington_tensor_xx"), &vec![1.0 / 3.0; depths.len()]) < 1e-6);
    }
}

#[test]
fn a_failed_step_leaves_the_last_one_to_be_seen() {
    for scheme in SCHEMES {
        let cloud = Cloud::ball(2, 8, 0.2);
        let mut run = Run::new(&cloud);
        run.text("scheme", scheme).uniform("scattering", 3.0).fill("source", |x| 1.0 + x[0]).step(STEADY);
        let seen = |run: &Run| {
            [run.solver.image([0.0; 3], [1.0, 0.3, 0.0], UP, 0.3, 8, 2).unwrap(), run.field("escape_depth")]
        };
        let before = seen(&run);
        assert!(matches!(
            run.place(&swirl(&cloud, 0.5)).set("max_iterations", 1.0).solver.step(STEADY),
            Err(Error::NotConverged(_))
        ));
        assert_eq!(seen(&run), before);
    }
}

#[test]
fn a_bad_camera_is_named() {
    let mut run = Run::new(&Cloud::lattice(1, 4, 0.0));
    let (centre, toward) = ([0.0; 3], [1.0, 0.0, 0.0]);
    refused(run.solver.emergent(&[toward]), &["before a step"]);
    let solver = &run.step(STEADY).solver;
    refused(solver.emergent(&[toward, [0.0; 3]]), &["`toward` row 1"]);
    refused(solver.image([f64::NAN; 3], toward, UP, 1.0, 2, 2), &["`centre`"]);
    refused(solver.image(centre, [f64::INFINITY; 3], UP, 1.0, 2, 2), &["`toward`"]);
    refused(solver.image(centre, toward, [-2.0, 0.0, 0.0], 1.0, 2, 2), &["`up`", "parallel"]);
    refused(solver.image(centre, toward, UP, -1.0, 2, 2), &["`pixel`"]);
    refused(solver.image(centre, toward, UP, 1.0, 2, 0), &["`rows`"]);
    assert!(
        matches!(solver.image(centre, toward, UP, 1.0, 1 << 40, 2), Err(Error::TooLarge(text)) if text.contains("`columns`"))
    );
    refused(run.groups(&[1.0]).solver.emergent(&[toward]), &["`groups`"]);
}
