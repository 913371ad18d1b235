//! The monotone scheme's own promises, and that it has all that the meshless one has.

use std::f64::consts::PI;

use crate::inputs::refused;
use crate::support::data::Snapshot;
use crate::support::*;

fn monotone(cloud: &Cloud) -> Run {
    let mut run = Run::new(cloud);
    run.text("scheme", "monotone");
    run
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

/// A random cloud with random faces, and opacities over 20 decades. Also returns a dt.
fn wild(seed: u64) -> (Run, f64, fastrand::Rng) {
    let (mut random, dimension) = (fastrand::Rng::with_seed(seed), 1 + seed as usize % 3);
    let side = random.usize(2..=[60, 14, 6][dimension - 1]);
    let mut cloud = if random.bool() {
        Cloud::random(dimension, side, seed)
    } else {
        Cloud::ball(dimension, side + 1, 0.4)
    };
    let walls = ["open", "reflecting", "periodic"][random.usize(..3)];
    cloud.corners = Cloud::lattice(dimension, 1, 0.0).corners.filter(|_| walls != "open" || random.bool());
    let mut run = monotone(&cloud);
    run.walls(dimension - 1, walls);
    for name in ["absorption", "scattering"] {
        let share = [0.0, 0.7, 1.0][random.usize(..3)];
        run.fill(
            name,
            |_| if random.f64() < share { 10.0_f64.powf(20.0 * random.f64() - 10.0) } else { 0.0 },
        );
    }
    let dt = if random.u8(..4) == 0 { STEADY } else { 10.0_f64.powf(20.0 * random.f64() - 10.0) };
    (run, dt, random)
}

#[test]
fn nothing_is_negative_at_any_opacity_and_step() {
    for seed in 0..150 {
        let (mut run, dt, mut random) = wild(seed);
        let mut spotty =
            |_: &[f64]| if random.u8(..8) == 0 { 10.0_f64.powf(6.0 * random.f64() - 3.0) } else { 0.0 };
        run.fill("source", &mut spotty).fill("initial_scalar_flux", &mut spotty);
        if seed % 2 == 0 {
            run.fill("temperature", |x| spotty(x).powf(0.25));
        }
        if seed % 4 == 0 {
            run.fill("heat_capacity", |x| 1.0 + spotty(x));
        }
        if seed % 5 == 0 {
            run.solver.set_point_sources(&[0.1, 0.2, 0.3][..run.cloud.dimension], &[1.0]).unwrap();
        }
        for angle in [0.0, 0.3] {
            println!("seed {seed}");
            let moved = swirl(&run.cloud, angle);
            run.place(&moved).step(dt);
            let temperatures = run.solver.field("new_temperature").unwrap_or_default();
            let samples = run
                .solver
                .sample("scalar_flux", &Vec::from_iter(moved.positions.iter().map(|x| 0.97 * x)))
                .unwrap_or_default();
            let absorbed = if seed % 2 == 0 { Vec::new() } else { run.field("deposition") };
            assert!(least(&[run.field("angular_flux"), temperatures, samples, absorbed].concat()) >= 0.0);
            assert_eq!(run.get("fixup_share"), 0.0);
        }
    }
}

#[test]
fn a_bath_stays_uniform_at_any_opacity_and_step() {
    for seed in 0..150 {
        let (mut run, dt, mut random) = wild(seed);
        run.set("background_intensity", 16.0 / FOUR_PI);
        match seed % 4 {
            0 => run.values(
                "source",
                &Vec::from_iter(run.field("absorption").iter().map(|absorption| 16.0 * absorption)),
            ),
            1 => run.uniform("temperature", 2.0),
            _ => run
                .uniform("temperature", 2.0)
                .fill("heat_capacity", |_| 10.0_f64.powf(8.0 * random.f64() - 4.0)),
        };
        if seed % 5 == 0 {
            run.fill("volume", |_| 0.01 * (0.5 + random.f64()));
        }
        if dt.is_finite() {
            run.uniform("initial_scalar_flux", 16.0);
        }
        for angle in [0.0, 0.3] {
            println!("seed {seed}");
            let departure = run.place(&swirl(&run.cloud, angle)).step(dt).departure_from(16.0);
            assert!(departure < 1e-5, "{departure:e}");
        }
    }
}

#[test]
fn no_temperature_leaves_the_range_that_gas_and_light_started_in() {
    for seed in 0..60 {
        let (mut run, dt, mut random) = wild(seed);
        let dimension = run.cloud.dimension;
        run.walls(dimension, "reflecting")
            .solver
            .set_box(&[-1.0; 3][..dimension], &[1.0; 3][..dimension])
            .unwrap();
        let mut any = || 1.0 + 9.0 * random.f64().powi(8);
        run.fill("temperature", |_| any())
            .fill("initial_scalar_flux", |_| any().powi(4))
            .fill("heat_capacity", |_| any().powi(6) / 100.0);
        println!("seed {seed}");
        let temperatures = run.step(dt.min(1e3)).field("new_temperature");
        assert!(least(&temperatures) > 1.0 - 1e-6 && largest(temperatures) < 10.0 + 1e-6);
    }
}

#[test]
fn directions_need_not_be_symmetric() {
    for (dimension, side) in [(1, 40), (2, 14), (3, 7)] {
        let mut random = fastrand::Rng::with_seed(3);
        let mut unit = || {
            let vector = [(); 3].map(|()| random.f64() - 0.45);
            vector.map(|part| part / radius(&vector))
        };
        for count in [1, 3, 21] {
            let (mut run, directions) =
                (monotone(&Cloud::ball(dimension, side, 0.3)), Vec::from_iter((0..count).map(|_| unit())));
            run.solver.set_directions(&directions, &vec![1.0 / count as f64; count]).unwrap();
            for scattering in [1.0, 30.0, 1e6] {
                run.set("background_intensity", 1.0).uniform("source", 0.0).uniform("scattering", scattering);
                assert!(run.step(STEADY).departure_from(1.0) < 1e-6, "{dimension}D, {count}, {scattering}");
                let flux = run.set("background_intensity", 0.0).uniform("source", 1.0).step(STEADY).flux();
                assert!(least(&flux) > 0.0 && run.net_budget_error() < 1e-7);
            }
        }
    }
}

#[test]
fn light_that_circles_a_thin_closed_box_converges() {
    for (dimension, side) in [(1, 100), (2, 48), (3, 10)] {
        for walls in ["periodic", "reflecting"] {
            let mut run = monotone(&Cloud::lattice(dimension, side, 0.2));
            let source = |x: &[f64]| (-30.0 * x.iter().map(|x| (x - 0.3).powi(2)).sum::<f64>()).exp();
            run.walls(dimension, walls).uniform("absorption", 5e-6).fill("source", source).step(STEADY);
            // The light is all but uniform, and is absorbed as fast as it is made.
            let expected = run.get("source_power") / (5e-6 * f64::from(1 << dimension));
            let (miss, iterations) = (run.departure_from(expected), run.get("iterations"));
            assert!(miss < 1e-3 && iterations <= 25.0, "{dimension}D, {walls}: {miss:e} after {iterations}");
        }
    }
}

#[test]
fn planes_of_symmetry_take_no_iterations() {
    for (dimension, side) in [(1, 40), (2, 14), (3, 7)] {
        let mut run = monotone(&Cloud::lattice(dimension, side, 0.3));
        for face in ["boundary_x_max", "boundary_y_min", "boundary_z_max"].iter().take(dimension) {
            run.text(face, "reflecting");
        }
        run.set("background_intensity", 1.0).step(STEADY);
        assert!(run.departure_from(FOUR_PI) < 1e-10 && run.get("iterations") == 0.0, "{dimension}D");
    }
}

#[test]
fn two_streams_diffuse_as_two_streams_do() {
    // With μ = ±1 and pure scattering, a slab of depth τ passes 1/(1 + τ/2) of a beam.
    for depth in [0.5, 1e3, 1e9] {
        let mut run = monotone(&Cloud::lattice(1, 40, 0.2));
        run.solver.set_directions(&[[1.0, 0.0, 0.0], [-1.0, 0.0, 0.0]], &[1.0, 1.0]).unwrap();
        run.uniform("scattering", depth / 2.0).inflow(|_, omega, _| omega[0].max(0.0)).step(STEADY);
        let misses = Vec::from_iter(run.field("flux").iter().map(|flux| flux * (1.0 + depth / 2.0) - 1.0));
        // The two end cells hold the boundary layers.
        let (all, inner) = (largest(misses.iter().copied()), largest(misses[1..39].iter().copied()));
        assert!(all < 0.05 && inner < 0.02, "{depth}: {all} {inner}");
    }
}

#[test]
fn in_a_thick_scatterer_the_force_and_the_flux_are_those_of_diffusion() {
    for (dimension, side) in [(1, 20), (2, 16), (3, 8)] {
        for scattering in [1e4, 1e20] {
            let mut run = monotone(&Cloud::lattice(dimension, side, 0.3));
            run.inflow(|x, _, _| 2.0 - x[0])
                .walls(dimension, "reflecting")
                .walls(1, "open")
                .uniform("scattering", scattering)
                .step(STEADY);
            let push = Vec::from_iter(run.field("cell_volume").iter().map(|volume| volume * FOUR_PI / 3.0));
            let misses = [
                difference(&run.field("force_x"), &push),
                difference(&run.field("flux_x"), &vec![FOUR_PI / 3.0 / scattering; push.len()]),
            ];
            assert!(largest(misses) < 0.01, "{dimension}D at {scattering:e}: {misses:?}");
        }
    }
}

#[test]
fn a_body_takes_the_momentum_that_the_light_loses() {
    for (dimension, side, absorption) in [(1, 20, 1.0), (2, 24, 1e5), (3, 10, 30.0)] {
        let mut run = monotone(&Cloud::ball(dimension, side, 0.2));
        run.uniform("absorption", absorption).beam([1.0, 0.0, 0.0]).step(STEADY);
        assert!((run.field("force_x").iter().sum::<f64>() / run.get("deposited_power") - 1.0).abs() < 1e-9);
    }
    // A white sphere reflects by Lambert's law, and is pushed 13/9 as hard as a black one.
    let [white, black] = ["scattering", "absorption"].map(|kind| {
        let mut run = monotone(&Cloud::ball(3, 16, 0.2));
        run.uniform(kind, 1e7).solver.set_point_sources(&[-1e4, 0.0, 0.0], &[1.0]).unwrap();
        run.step(STEADY).field("force_x").iter().sum::<f64>()
    });
    assert!((white / black * 9.0 / 13.0 - 1.0).abs() < 0.05, "{}", white / black);
}

#[test]
fn a_half_space_absorbs_its_share_however_thick_its_cells() {
    // A plane source's light is reflected by the share 2(1 − √ε)/(1 − ε) − 1, where the share ε of collisions absorb.
    for (depth, lost) in
        [0.05, 3.0, 1e6].into_iter().flat_map(|depth| [1e-2, 0.1, 0.5].map(|lost| (depth, lost)))
    {
        let mut run = monotone(&Cloud {
            corners: Some((vec![-100.0], vec![800.0])),
            ..Cloud::grid(&[800], &[0.0], &[800.0], 0.0)
        });
        run.uniform("absorption", lost * depth)
            .uniform("scattering", (1.0 - lost) * depth)
            .solver
            .set_point_sources(&[-50.0], &[2.0])
            .unwrap();
        let absorbed = 2.0 - 2.0 * (1.0 - f64::sqrt(lost)) / (1.0 - lost);
        let ratio = run.step(STEADY).get("deposited_power") / absorbed;
        println!("{depth} free paths, ε = {lost}: {ratio:.3}");
        assert!((ratio - 1.0).abs() < 0.3);
    }
}

#[test]
fn flat_h_gets_plain_cells_and_the_diffusion_limit() {
    for scheme in ["monotone", "default"] {
        let mut run = Run::new(&Cloud::grid(&[8, 64], &[-1.0; 2], &[1.0; 2], 0.2));
        run.text("scheme", scheme)
            .values("h_tensor", &[8.0 / 2.4, 0.0, 64.0 / 2.4].repeat(512))
            .walls(1, "periodic");
        run.uniform("absorption", 1e6)
            .uniform("temperature", 0.0)
            .uniform("heat_capacity", 1.0)
            .uniform("source", 1e-6)
            .step(STEADY);
        let miss = difference(&run.flux(), &run.cloud.map(|x| 1.5 * (1.0 - x[1] * x[1])));
        assert!(miss < 0.01 && run.get("monotone") == 1.0, "{miss}");
        assert!((run.field("cell_volume").iter().sum::<f64>() - 4.0).abs() < 1e-12);
    }
}

#[test]
fn a_bump_of_temperature_diffuses_at_the_analytic_rate() {
    for (dimension, side) in [(1, 40), (2, 30), (3, 24)] {
        let cloud = Cloud::grid(
            &[side, 4, 3][..dimension],
            &[0.0; 3][..dimension],
            &[side as f64, 4.0, 3.0][..dimension],
            0.2,
        );
        for opacity in [10.0, 1e9] {
            let (mut run, wave) = (monotone(&cloud), 2.0 * PI / side as f64);
            let bump = |x: &[f64]| 1.0 + 1e-3 * (wave * x[0]).cos();
            run.walls(dimension, "periodic").uniform("absorption", opacity).uniform("heat_capacity", 4.0);
            // The rate is k²/6σ, and backward Euler halves the mode in a step of 1 over that.
            run.fill("temperature", bump)
                .fill("initial_scalar_flux", |x| bump(x).powi(4))
                .step(6.0 * opacity / (wave * wave));
            let excess =
                Vec::from_iter(run.field("new_temperature").iter().map(|temperature| temperature - 1.0));
            assert!(difference(&excess, &cloud.map(|x| (bump(x) - 1.0) / 2.0)) < 0.02);
        }
    }
}

#[test]
fn an_opaque_body_keeps_its_light_as_it_flies() {
    for (dimension, side) in [(1, 20), (2, 16), (3, 8)] {
        let mut cloud = Cloud::ball(dimension, side, 0.2);
        let mut run = monotone(&cloud);
        let before =
            run.uniform("scattering", 1e15).fill("initial_scalar_flux", |x| 2.0 + x[0]).step(1.0).flux();
        let energy = run.get("radiation_energy");
        for step in 0..5 {
            let moved =
                Cloud { positions: cloud.positions.iter().map(|x| x + 0.37).collect(), ..cloud.clone() };
            // Its h flickers, so that the vacuum points fall elsewhere.
            run.place(&moved).fill("h", |x| cloud.h[0] * (1.0 + 0.1 * (40.0 * x[0] + f64::from(step)).sin()));
            run.values("velocity", &vec![0.37; cloud.positions.len()]).step(1.0);
            assert!(
                run.get("outflow_power") < 1e-9 * energy,
                "{dimension}D: {:e}",
                run.get("outflow_power") / energy
            );
            cloud = moved;
        }
        let scale = run.flux()[0] / before[0];
        assert!(difference(&run.flux(), &Vec::from_iter(before.iter().map(|flux| flux * scale))) < 1e-6);
    }
}

#[test]
fn stored_light_moves_between_the_schemes_with_its_energy() {
    let pulse = |x: &[f64]| 0.1 + (-4.0 * radius(x).powi(2)).exp();
    for (dimension, side) in [(1, 60), (2, 30), (3, 12)] {
        let cloud = Cloud::lattice(dimension, side, 0.2);
        let mut run = Run::new(&cloud);
        run.walls(dimension, "reflecting")
            .uniform("scattering", 1e3)
            .fill("initial_scalar_flux", pulse)
            .step(1e-3);
        let energy = run.get("radiation_energy");
        for (scheme, angle) in [("monotone", 0.0), ("meshless", 0.0), ("monotone", 0.2), ("meshless", 0.4)] {
            run.text("scheme", scheme).place(&swirl(&cloud, angle)).step(1e-3);
            assert!(
                (run.get("radiation_energy") / energy - 1.0).abs() < 1e-7
                    && run.get("monotone") == f64::from(scheme == "monotone")
            );
            let miss = difference(&run.flux(), &run.cloud.map(pulse));
            assert!(miss < [0.01, 0.03, 0.1][dimension - 1], "{dimension}D, {scheme}: {miss}");
        }
    }
}

#[test]
fn units_do_not_matter() {
    let cloud = Cloud::ball(3, 7, 0.2);
    let outcome = |length: f64, power: f64| {
        let scaled = |values: &[f64]| values.iter().map(|value| value * length).collect();
        let mut run =
            monotone(&Cloud { positions: scaled(&cloud.positions), h: scaled(&cloud.h), ..cloud.clone() });
        run.set("light_speed", length)
            .set("radiation_constant", power / length)
            .uniform("absorption", 1e3 / length);
        run.uniform("temperature", 0.5)
            .uniform("heat_capacity", power / length)
            .set("background_intensity", power)
            .step(1.0);
        run.field("new_temperature")
    };
    for (length, power) in [(1e-20, 1e100), (1e20, 1e100), (1e-20, 1e-100), (1e20, 1e-100)] {
        assert!(difference(&outcome(length, power), &outcome(1.0, 1.0)) < 1e-6, "{length:e}, {power:e}");
    }
}

#[test]
fn light_reaches_every_particle_of_a_real_snapshot() {
    for snapshot in Snapshot::all() {
        let mut run = monotone(&snapshot.cloud);
        run.values("volume", &snapshot.volume).uniform("temperature", 0.0).uniform("heat_capacity", 1.0);
        for depth in [1.0, 1e3, 1e9] {
            run.values("absorption", &snapshot.opacity(depth))
                .inflow(|_, omega, _| f64::from(omega[0] > 0.0) / FOUR_PI)
                .step(STEADY);
            let temperatures = run.field("new_temperature");
            println!(
                "{} at {depth:e}: {} iterations, least T {}",
                snapshot.name,
                run.get("iterations"),
                least(&temperatures)
            );
            assert!(
                least(&temperatures) > 0.1
                    && largest(temperatures) < 1.0 + 1e-6
                    && run.get("iterations") <= 30.0
            );
        }
    }
}

#[test]
fn what_has_no_answer_is_refused_and_changes_nothing() {
    let mut run = scattering_box(2, 8);
    let before = run.text("scheme", "monotone").step(0.1).solver.save_to_bytes();
    refused(run.text("solver", "nested").solver.step(0.1), &["`monotone`", "`solver`"]);
    run.text("solver", "default").set("max_iterations", 2.0);
    assert!(matches!(run.solver.step(STEADY), Err(voray::Error::NotConverged(_))));
    run.set("max_iterations", 500.0).walls(2, "periodic").uniform("absorption", 0.0);
    refused(run.solver.step(STEADY), &["no solution"]);
    refused(run.uniform("source", 1e308).solver.step(1e10), &["overflow"]);
    run.uniform("source", -100.0)
        .uniform("absorption", 10.0)
        .uniform("temperature", 0.1)
        .uniform("heat_capacity", 1.0);
    refused(run.solver.step(1.0), &["below a `temperature` of 0"]);
    assert_eq!(run.solver.save_to_bytes(), before);
}
