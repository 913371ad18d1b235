//! The scheme that `default` takes, on problems that the meshless one gets wrong, and on those that it gets right.

use crate::support::*;

/// A unit cube of gas in equilibrium at T = 1, with a `volume` for each particle.
fn gas_cube(side: usize, noise: f64, paths: f64) -> Run {
    let mut run = Run::new(&Cloud::grid(&[side; 3], &[0.0; 3], &[1.0; 3], noise));
    run.uniform("volume", (side as f64).powi(-3)).uniform("absorption", paths * side as f64);
    run.uniform("temperature", 1.0).uniform("heat_capacity", 1.0);
    run
}

#[test]
fn a_star_in_thick_gas_heats_it_as_diffusion_says() {
    const SIDE: f64 = 11.0;
    for paths in [1.0, 3.0, 10.0] {
        let mut run = gas_cube(11, 0.0, paths);
        run.solver.set_point_sources(&[0.5; 3], &[1.0]).unwrap();
        let temperatures = run.step(STEADY).field("new_temperature");
        for step in 1..=4 {
            // 1.7476 is Madelung's constant, from the images in the faces of a cube that 0.71 free paths widen.
            let exact =
                3.0 * paths * SIDE / FOUR_PI * (SIDE / step as f64 - 1.7476 / (1.0 + 1.42 / (paths * SIDE)));
            assert!((temperatures[temperatures.len() / 2 + step].powi(4) / exact - 1.0).abs() < 0.25);
        }
    }
}

#[test]
fn a_hot_particle_cools_no_other() {
    for (capacity, hot, dt) in [(1.0, 3.0, 0.5), (1e3, 10.0, 10.0), (1e6, 10.0, 1e4), (1.0, 100.0, 0.5)] {
        let mut run = gas_cube(7, 0.0, 10.0);
        run.walls(3, "periodic").uniform("heat_capacity", capacity).uniform("initial_scalar_flux", 1.0);
        run.fill("temperature", |x| if x.iter().all(|x| (x - 0.5).abs() < 0.01) { hot } else { 1.0 });
        assert!(
            run.step(dt)
                .field("new_temperature")
                .iter()
                .all(|temperature| (1.0 - 1e-6..hot).contains(temperature))
        );
    }
}

#[test]
fn uniform_gas_stays_uniform_as_it_fills_a_dark_box() {
    for scheme in ["default", "monotone"] {
        let mut run = gas_cube(6, 0.2, 1e4);
        run.text("scheme", scheme).walls(3, "periodic").uniform("temperature", 2.0).step(2.0);
        // T + T⁴ = 2.
        assert!(difference(&run.field("new_temperature"), &[1.0; 216]) < 0.01);
    }
}

#[test]
fn a_steady_state_stays_put() {
    for (dimension, side) in [(1, 24), (2, 24), (3, 8)] {
        for (paths, dt) in
            [1.0, 3.0, 1e4].into_iter().flat_map(|paths| [0.01, 1.0, 1e6].map(|dt| (paths, dt)))
        {
            let (mut run, spacing) = (Run::new(&Cloud::ball(dimension, side, 0.2)), 2.0 / side as f64);
            run.uniform("volume", spacing.powi(dimension as i32))
                .uniform("absorption", 0.5 * paths / spacing)
                .uniform("scattering", 0.5 * paths / spacing);
            run.uniform("temperature", 1.0)
                .uniform("heat_capacity", 1.0)
                .solver
                .set_point_sources(&[1.5, 0.0, 0.0][..dimension], &[10.0])
                .unwrap();
            let (flux, temperatures) = (run.step(STEADY).flux(), run.field("new_temperature"));
            for _ in 0..5 {
                run.values("temperature", &run.field("new_temperature")).step(dt);
            }
            let drifts =
                [difference(&run.flux(), &flux), difference(&run.field("new_temperature"), &temperatures)];
            assert!(largest(drifts) < 1e-7, "{dimension}D, {paths} paths, dt {dt}: {drifts:?}");
        }
    }
}

#[test]
fn a_ball_with_a_central_source_converges_quickly() {
    for side in [12, 14] {
        let mut run = Run::new(&Cloud::ball(3, side, 0.1));
        run.uniform("absorption", 150.0 * side as f64)
            .uniform("temperature", 1.0)
            .uniform("heat_capacity", 1.0);
        assert!(
            run.fill("source", |x| (-10.0 * radius(x).powi(2)).exp()).step(STEADY).get("iterations") <= 15.0
        );
    }
}

#[test]
fn smooth_and_resolved_problems_keep_the_meshless_scheme_to_the_bit() {
    let warm = || {
        let mut run = Run::new(&Cloud::lattice(2, 16, 0.2));
        run.walls(2, "periodic").uniform("absorption", 1e4).uniform("heat_capacity", 1.0);
        run.fill("temperature", |x| 1.0 + 0.01 * (std::f64::consts::PI * x[0]).cos());
        run
    };
    let thick = || {
        let mut run = scattering_box(2, 16);
        run.uniform("scattering", 1e6);
        run
    };
    let problems: [(&dyn Fn() -> Run, f64); 5] = [
        (&|| scattering_box(3, 6), STEADY),
        (&|| crooked_pipe(6), 0.1),
        (&|| crooked_pipe(6), STEADY),
        (&warm, 1.0),
        (&thick, STEADY),
    ];
    for (problem, dt) in problems {
        let mut run = problem();
        assert_eq!(run.step(dt).get("monotone"), 0.0);
        assert_eq!(run.flux(), problem().text("scheme", "meshless").step(dt).flux());
    }
}

#[test]
fn a_step_that_turns_out_uneven_is_taken_again() {
    let [default, monotone] = ["default", "monotone"].map(|scheme| {
        let mut run = Run::new(&Cloud::lattice(2, 12, 0.2));
        run.text("scheme", scheme)
            .walls(2, "periodic")
            .uniform("absorption", 1e3)
            .uniform("heat_capacity", 1.0);
        run.uniform("temperature", 1.0).fill("source", |x| if radius(x) < 0.2 { 100.0 } else { 0.0 });
        assert_eq!(run.step(1.0).get("monotone"), 1.0);
        run.field("new_temperature")
    });
    assert_eq!(default, monotone);
}

#[test]
fn finite_steps_keep_the_monotone_scheme_even_across_a_restart() {
    let [mut run, mut restarted] = [(); 2].map(|()| Run::new(&Cloud::ball(2, 12, 0.2)));
    assert_eq!(run.uniform("scattering", 1e4).uniform("source", 1.0).step(1.0).get("monotone"), 1.0);
    restarted.solver.load_from_bytes(&run.solver.save_to_bytes().unwrap()).unwrap();
    for run in [&mut run, &mut restarted] {
        assert_eq!(run.uniform("scattering", 0.1).uniform("source", 1.0).step(1.0).get("monotone"), 1.0);
        assert_eq!(run.step(STEADY).get("monotone"), 0.0);
    }
}

/// The ball is large enough for each scheme to have vacuum points of its own. The cases are what the cells are made for
/// and what is then picked, in all four pairs, and each finds the cache as the last one left it.
#[test]
fn the_default_gives_the_result_of_the_scheme_that_it_picks() {
    let cloud = Cloud::ball(2, 74, 0.2);
    let (mut run, mut counts) = (Run::new(&cloud), [0.0; 2]);
    for (paths, h_share, dt, scheme) in [
        (0.1, 1.0, STEADY, "meshless"),
        (10.0, 1.0, 0.1, "meshless"),
        (10.0, 1.0, 0.1, "meshless"),
        (10.0, 1.0, STEADY, "monotone"),
        (10.0, 0.1, STEADY, "monotone"),
    ] {
        let mut named = Run::new(&cloud);
        for run in [&mut run, named.text("scheme", scheme)] {
            // Light that has not reached the surface leaves it to the meshless scheme.
            run.uniform("h", h_share * cloud.h[0]).uniform("scattering", 37.0 * paths);
            run.uniform("initial_scalar_flux", 0.0).fill("source", |x| f64::from(radius(x) < 0.3)).step(dt);
        }
        assert_eq!(run.get("monotone"), named.get("monotone"));
        assert_eq!(run.flux(), named.flux());
        counts[usize::from(scheme == "monotone")] = run.get("vacuum_points");
    }
    assert!(counts[1] < 0.7 * counts[0], "{counts:?}");
}

#[test]
fn the_surface_depth_is_that_of_the_thickest_cell_in_view() {
    for scheme in ["meshless", "monotone"] {
        let mut run = Run::new(&Cloud::lattice(2, 10, 0.0));
        let opacity = |x: &[f64]| [1e4, 1e3, 50.0, 1.0, 0.0][(5.0 * largest(x.iter().copied())) as usize];
        assert!(
            (run.text("scheme", scheme).fill("absorption", opacity).step(STEADY).get("surface_depth") - 10.0)
                .abs()
                < 1e-9
        );
        assert_eq!(
            run.walls(2, "periodic").uniform("absorption", 50.0).step(STEADY).get("surface_depth"),
            0.0
        );
    }
}
