//! Time steps, moving particles and threads.

use std::ops::ControlFlow;

use crate::support::*;

fn pulse(x: &[f64]) -> f64 {
    (-10.0 * radius(x).powi(2)).exp()
}

#[test]
fn a_uniform_field_decays_as_backward_euler_says() {
    for (dimension, side) in [(1, 20), (2, 8), (3, 5)] {
        let mut run = Run::new(&Cloud::lattice(dimension, side, 0.3));
        // With c σa dt = 0.003 the cells are thin, so that no absorption is lumped.
        run.set("light_speed", 3.0).uniform("absorption", 0.01).uniform("initial_scalar_flux", FOUR_PI);
        run.inflow(|_, _, time| 1.003_f64.powf(-time / 0.1));
        for step in 1..=3 {
            assert!(run.step(0.1).departure_from(FOUR_PI * 1.003_f64.powi(-step)) < 1e-7);
        }
        let energy = FOUR_PI * 1.003_f64.powi(-3) * 2.0_f64.powi(dimension as i32) / 3.0;
        assert!((run.get("radiation_energy") / energy - 1.0).abs() < 1e-7);
        assert!((run.get("time") - 0.3).abs() < 1e-15);
        assert_eq!(run.step(STEADY).get("time"), 0.1 + 0.1 + 0.1);
    }
}

#[test]
fn geometry_is_rebuilt_only_when_particles_move() {
    let cloud = Cloud::lattice(2, 8, 0.2);
    let mut run = Run::new(&cloud);
    assert_eq!(run.uniform("source", 1.0).step(0.1).get("rebuilds"), 1.0);
    assert_eq!(
        run.place(&cloud).uniform("absorption", 2.0).uniform("volume", 0.1).step(0.2).get("rebuilds"),
        1.0
    );
    assert_eq!(run.place(&swirl(&cloud, 1e-9)).step(0.2).get("rebuilds"), 2.0);
    assert_eq!(run.uniform("h", 0.4).step(0.2).get("rebuilds"), 3.0);
}

#[test]
fn moving_particles_carry_the_field_and_its_energy() {
    // 1% on 40 points a side, and second order from there.
    for (dimension, side, allowed) in [(1, 60, 0.01), (2, 40, 0.01), (3, 14, 0.08)] {
        let cloud = Cloud::lattice(dimension, side, 0.2);
        let [mut still, mut moving] = [(); 2].map(|()| Run::new(&cloud));
        for run in [&mut still, &mut moving] {
            run.uniform("scattering", 10.0)
                .uniform("absorption", 0.3)
                .fill("initial_scalar_flux", pulse)
                .step(0.05);
        }
        for step in 1..=5 {
            let before = moving.get("radiation_energy");
            let mut moved = swirl(&cloud, 0.1 * f64::from(step));
            moved
                .h
                .iter_mut()
                .zip(cloud.points())
                .for_each(|(h, x)| *h *= 1.0 + 0.2 * (3.0 * x[0] + f64::from(step)).sin());
            assert_eq!(moving.place(&moved).step(0.05).get("radiation_energy_before"), before);
            still.step(0.05);
        }
        let expected = still.solver.sample("scalar_flux", &moving.cloud.positions).unwrap();
        let miss = difference(&moving.flux(), &expected);
        assert!(miss < allowed, "{dimension}D: {miss}");
    }
}

#[test]
fn a_bath_stays_uniform_as_an_automatic_box_grows_shrinks_and_drifts() {
    for (dimension, side) in [(1, 20), (2, 12), (3, 6)] {
        let ball = Cloud::ball(dimension, side, 0.2);
        let mut run = Run::new(&ball);
        run.set("background_intensity", 1.0)
            .uniform("scattering", 2.0)
            .uniform("initial_scalar_flux", FOUR_PI);
        for (scale, drift) in [(1.0, 0.0), (1.3, 0.0), (0.8, 0.1), (0.8, 9.0)] {
            let positions = ball.positions.iter().map(|x| scale * x + drift).collect();
            run.place(&Cloud { positions, h: ball.h.iter().map(|h| scale * h).collect(), ..ball.clone() });
            assert!(run.step(0.01).departure_from(FOUR_PI) < 1e-6);
        }
    }
}

#[test]
fn a_growing_box_lets_in_no_light_from_the_dark() {
    let ball = Cloud::ball(2, 12, 0.2);
    let mut run = Run::new(&ball);
    run.uniform("source", 1.0).step(1.0).solver.unset_field("source").unwrap();
    run.values("position", &ball.positions.iter().map(|x| 1.2 * x).collect::<Vec<_>>()).step(0.01);
    assert_eq!(run.get("inflow_power"), 0.0);
}

#[test]
fn noise_decays_in_a_void_at_every_step_length() {
    for (dimension, side, seeds, steps) in [(1, 60, 12, 300), (2, 12, 4, 50), (3, 5, 2, 20)] {
        for (seed, spacings) in
            (0..seeds).flat_map(|seed| [0.001, 0.01, 0.1, 0.3, 1.0, 10.0].map(|length| (seed, length)))
        {
            let (mut run, mut random) =
                (Run::new(&Cloud::random(dimension, side, seed)), fastrand::Rng::with_seed(seed));
            run.angular("initial_angular_flux", |_, _| random.f64() - 0.5);
            let norms = [1, steps, steps].map(|count| {
                (0..count).for_each(|_| _ = run.step(spacings * 2.0 / side as f64));
                let (angular, volumes) = (run.field("angular_flux"), run.field("cell_volume"));
                let rows = angular.chunks(angular.len() / volumes.len()).zip(volumes);
                rows.map(|(row, volume)| volume * radius(row).powi(2)).sum::<f64>()
            });
            assert!(
                norms[2] <= norms[1] && norms[1] < norms[0],
                "{dimension}D, seed {seed}, {spacings}: {norms:?}"
            );
        }
    }
}

#[test]
fn short_steps_converge_quickly_where_functions_overlap_most() {
    for cloud in [Cloud::ball(2, 12, 0.2), Cloud::ball(3, 10, 0.2), Cloud::random(2, 50, 1)] {
        let (mut run, mut random) = (Run::new(&cloud), fastrand::Rng::with_seed(1));
        run.fill("initial_scalar_flux", |_| random.f64()).fill("source", |_| 1e4 * random.f64());
        assert!(run.step(1e-4 * cloud.h[0]).get("iterations") <= 15.0);
    }
}

#[test]
fn thread_counts_give_identical_bits() {
    for (cloud, scheme) in [
        (Cloud::random(1, 3000, 1), "default"),
        (Cloud::ball(2, 60, 0.3), "default"),
        (Cloud::ball(3, 11, 0.3), "meshless"),
        (Cloud::lattice(2, 20, 0.2), "bassett-owen"),
        (Cloud::random(1, 3000, 1), "monotone"),
        (Cloud::ball(2, 60, 0.3), "monotone"),
        (Cloud::ball(3, 14, 0.3), "monotone"),
    ] {
        let [one, two, five] = [1.0, 2.0, 5.0].map(|threads| {
            let mut run = Run::new(&cloud);
            run.set("threads", threads).text("scheme", scheme).set("background_intensity", 0.1);
            run.uniform("scattering", 5.0)
                .fill("absorption", pulse)
                .fill("source", pulse)
                .solver
                .step(0.3)
                .unwrap();
            if scheme == "monotone" {
                run.uniform("absorption", 1e3).uniform("temperature", 0.1).uniform("heat_capacity", 1.0);
                run.solver.set_point_sources(&[1.5; 3][..cloud.dimension], &[9.0]).unwrap();
            }
            run.place(&swirl(&cloud, 0.2)).solver.step(0.3).unwrap();
            let totals = ["radiation_energy", "outflow_power", "residual"].map(|name| run.get(name));
            [run.field("angular_flux"), run.field("deposition"), totals.to_vec()].concat()
        });
        assert!(one == two && one == five);
    }
}

#[test]
fn a_new_light_speed_keeps_the_stored_energy() {
    let mut run = Run::new(&Cloud::lattice(2, 8, 0.2));
    let energy = run.fill("initial_scalar_flux", pulse).step(0.1).get("radiation_energy");
    assert!(
        (run.set("light_speed", 0.1).step(0.1).get("radiation_energy_before") / energy - 1.0).abs() < 1e-14
    );
}

#[test]
fn a_fading_pulse_reaches_darkness_without_an_error() {
    let mut run = Run::new(&Cloud::lattice(1, 20, 0.2));
    run.uniform("absorption", 1.0).uniform("scattering", 1.0).fill("initial_scalar_flux", pulse);
    (0..60).for_each(|_| run.solver.step(1e6).unwrap());
    assert_eq!(largest(run.flux()), 0.0);
}

#[test]
fn a_pulse_that_the_box_leaves_behind_flows_out_whole() {
    let near = Cloud::ball(2, 16, 0.1);
    let mut both = near.clone();
    near.points().for_each(|x| both.push(&[x[0] + 300.0, x[1] + 300.0], near.h[0]));
    let mut run = Run::new(&both);
    run.uniform("scattering", 1e3)
        .fill("initial_scalar_flux", |x| if x[0] > 100.0 { 10.0 } else { 1.0 })
        .step(1e-6);
    let centre = run.sample(&[0.0, 0.0]);
    run.place(&near).uniform("scattering", 1e3).step(1e-6);
    assert!((run.sample(&[0.0, 0.0]) / centre - 1.0).abs() < 0.01, "{} {centre}", run.sample(&[0.0, 0.0]));
}

#[test]
fn a_step_cancelled_at_any_report_changes_nothing() {
    ["meshless", "monotone"].into_iter().for_each(cancel_at_each_report);
}

fn cancel_at_each_report(scheme: &str) {
    let prepared = || {
        let mut run = scattering_box(2, 6);
        run.text("scheme", scheme)
            .uniform("temperature", 1.0)
            .uniform("heat_capacity", 1.0)
            .step(0.1)
            .place(&Cloud::lattice(2, 6, 0.3));
        run.solver.set_point_sources(&[0.0; 2], &[1.0]).unwrap();
        run
    };
    let expected = prepared().step(0.1).flux();
    for patience in 0.. {
        let (mut run, mut left) = (prepared(), 0..patience);
        let before = (run.solver.save_to_bytes(), run.flux());
        run.solver
            .set_progress(move |_| left.next().map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(())));
        let Err(error) = run.solver.step(0.1) else { return assert!(patience > 15) };
        assert!(
            matches!(error, voray::Error::Cancelled(_)) && (run.solver.save_to_bytes(), run.flux()) == before
        );
        run.solver.unset_progress();
        assert_eq!(run.step(0.1).flux(), expected);
    }
}
