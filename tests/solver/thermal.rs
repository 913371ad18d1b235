//! Gas that emits, heats and moves.

use std::f64::consts::PI;

use crate::inputs::refused;
use crate::support::data::Snapshot;
use crate::support::*;

impl Run {
    /// Steps, checks that each particle's deposition is its change of thermal energy, and keeps the new temperatures.
    #[track_caller]
    fn heat(&mut self, dt: f64) -> Vec<f64> {
        let (before, capacities) = (self.field("temperature"), self.field("heat_capacity"));
        let after = self.step(dt).field("new_temperature");
        let volumes = self.solver.field("volume").unwrap_or_else(|_| self.field("cell_volume"));
        let heat = self.get("inflow_power").max(self.get("source_power")) * dt / (capacities[0] * volumes[0]);
        for (row, deposition) in self.field("deposition").into_iter().enumerate() {
            let change = deposition * dt / (capacities[row] * volumes[row]);
            assert!(
                after[row] >= 0.0
                    && (after[row] - before[row] - change).abs()
                        <= 1e-9 * (after[row] + before[row]) + 1e-14 * heat,
                "row {row}"
            );
        }
        self.values("temperature", &after);
        after
    }
}

/// The backward-Euler temperature of a uniform box, by bisection, with a = c = 1.
fn uniform_temperature(depth: f64, capacity: f64, start: f64, energy: f64) -> f64 {
    let (mut low, mut high) = (0.0, start.max(energy.powf(0.25)));
    for _ in 0..200 {
        let middle = (low + high) / 2.0;
        let too_hot = capacity * (middle - start) > depth / (1.0 + depth) * (energy - middle.powi(4));
        *if too_hot { &mut high } else { &mut low } = middle;
    }
    low
}

#[test]
fn a_uniform_box_reaches_the_backward_euler_temperature_in_one_step() {
    let powers = |list: &'static [i32]| list.iter().map(|&power| 10.0_f64.powi(power));
    for (dimension, side) in [(1, 8), (2, 6), (3, 4)] {
        let mut run = Run::new(&Cloud::lattice(dimension, side, 0.2));
        run.walls(dimension, "periodic");
        for depth in powers(if dimension == 3 { &[0, 12] } else { &[-8, -3, 0, 3, 8, 12] }) {
            for capacity in powers(if dimension == 3 { &[-8, 8] } else { &[-8, -3, 0, 3, 8] }) {
                for (start, energy, dt) in
                    [(1.0, 0.0, 1.0), (0.0, 1.0, 1.0), (1.0, 1e-3, depth), (0.01, 1.0, depth)]
                {
                    run.uniform("absorption", depth / dt)
                        .uniform("heat_capacity", capacity)
                        .uniform("temperature", start);
                    let found = run.uniform("initial_scalar_flux", energy).heat(dt);
                    let expected = uniform_temperature(depth, capacity, start, energy);
                    let miss = largest(found.iter().map(|found| found / expected - 1.0));
                    assert!(
                        miss < 1e-4,
                        "{dimension}D, c σ dt {depth:e}, capacity {capacity:e}, from {start} at dt {dt:e}: {miss:e}"
                    );
                }
            }
        }
    }
}

#[test]
fn gas_in_a_bath_of_its_own_temperature_stays_there() {
    for snapshot in ["phantom_disc", "phantom_sphere_in_box"].into_iter().filter_map(Snapshot::read) {
        let (mut run, mut random) = (Run::new(&snapshot.cloud), fastrand::Rng::with_seed(1));
        let opacity: Vec<f64> = snapshot
            .opacity(1.0)
            .iter()
            .map(|opacity| opacity * [0.0, 1.0, 1e4][random.usize(..3)])
            .collect();
        run.set("threads", 2.0)
            .set("background_intensity", 16.0 / FOUR_PI)
            .values("volume", &snapshot.volume)
            .values("absorption", &opacity);
        run.uniform("temperature", 2.0).uniform("heat_capacity", 0.1).uniform("initial_scalar_flux", 16.0);
        for dt in [0.01, 1e3] {
            assert!(
                largest(run.heat(dt).iter().map(|found| found / 2.0 - 1.0)) < 1e-7
                    && run.departure_from(16.0) < 1e-7
            );
        }
    }
}

#[test]
fn a_bump_of_temperature_diffuses_at_the_analytic_rate_in_cells_of_any_depth() {
    for (dimension, side) in [(1, 200), (2, 100), (3, 40)] {
        for (depth, capacity) in
            [0.3, 1.0, 3.0, 100.0, 1e4].into_iter().flat_map(|depth| [(depth, 1.0), (depth, 100.0)])
        {
            let mut cloud = Cloud::grid(
                &[side, 5, 4][..dimension],
                &[0.0; 3][..dimension],
                &[side as f64, 5.0, 4.0][..dimension],
                0.2,
            );
            cloud.h.fill(1.2);
            let (wave, mut run) = (2.0 * PI / side as f64, Run::new(&cloud));
            if dimension == 3 && (capacity > 1.0 || depth < 1.0) {
                continue;
            }
            let bump = |x: &[f64]| 1.0 + 1e-3 * (wave * x[0]).cos();
            run.walls(dimension, "periodic").uniform("absorption", depth).uniform("heat_capacity", capacity);
            run.fill("temperature", bump).fill("initial_scalar_flux", |x| bump(x).powi(4));
            // Backward Euler divides the mode by 1 + rate·dt, where the rate is k²/(3σ) · 4/(4 + Cv) if cells are thick.
            let dt = 0.05 * 3.0 * depth * (4.0 + capacity) / (4.0 * wave * wave);
            let (directions, weights) = run.solver.directions();
            let (directions, weights) = (directions.to_vec(), weights.to_vec());
            let mismatch = |rate: f64| {
                let removal = depth - rate;
                let response = directions
                    .iter()
                    .zip(&weights)
                    .map(|(omega, w)| w * removal / (removal.powi(2) + (wave * omega[0]).powi(2)));
                4.0 * depth * (depth * response.sum::<f64>() / FOUR_PI - 1.0) + capacity * rate
            };
            let diffusive = 0.05 / dt;
            let secant = |(a, b): (f64, f64), _| {
                (b, if a == b { b } else { b - mismatch(b) * (b - a) / (mismatch(b) - mismatch(a)) })
            };
            let rate =
                if depth > 10.0 { diffusive } else { (0..3).fold((0.5 * diffusive, diffusive), secant).1 };
            let amplitudes: Vec<f64> = (0..6)
                .map(|_| {
                    let (temperatures, volumes) = (run.heat(dt), run.field("cell_volume"));
                    cloud
                        .points()
                        .enumerate()
                        .map(|(row, x)| (temperatures[row] - 1.0) * volumes[row] * (wave * x[0]).cos())
                        .sum()
                })
                .collect();
            let found = (amplitudes[4] / amplitudes[5] - 1.0) / (rate * dt);
            println!(
                "{dimension}D {depth} {capacity}: {found} {} {}",
                run.get("iterations"),
                run.get("newton_steps")
            );
            assert!((found - 1.0).abs() < 0.03);
        }
    }
}

#[test]
fn gas_of_fixed_temperature_shines_as_a_gray_slab() {
    // 1 − 2 E₃(τ) of a black body's a c T⁴/4, from each face.
    for (depth, emissivity) in [(0.1, 0.167_417), (1.0, 0.780_616), (1e5, 1.0)] {
        let mut run = Run::new(&Cloud::grid(&[60], &[0.0], &[1.0], 0.2));
        run.set("gauss_order", 32.0).uniform("absorption", depth).uniform("temperature", 2.0).step(STEADY);
        assert!(
            (run.get("outflow_power") / (8.0 * emissivity) - 1.0).abs() < 0.01,
            "{}",
            run.get("outflow_power")
        );
        assert!((run.get("deposited_power") / run.get("outflow_power") + 1.0).abs() < 1e-4);
        assert!(
            (run.get("emitted_power") / (16.0 * depth) - 1.0).abs() < 1e-12
                && run.field("new_temperature") == [2.0; 60]
        );
    }
}

#[test]
fn thin_dust_around_a_star_comes_to_radiative_equilibrium() {
    let mut run = Run::new(&Cloud::lattice(3, 8, 0.2));
    run.uniform("absorption", 1e-4).uniform("temperature", 0.0).uniform("heat_capacity", 1e-9);
    run.solver.set_point_sources(&[-3.0, 0.0, 0.0], &[5.0]).unwrap();
    let expected =
        run.cloud.map(|x| (5.0 / (FOUR_PI * radius(&[x[0] + 3.0, x[1], x[2]]).powi(2))).powf(0.25));
    assert!(difference(&run.step(STEADY).field("new_temperature"), &expected) < 1e-3);
    assert!(difference(&run.heat(1e3), &expected) < 1e-3);
}

#[test]
fn a_cold_opaque_body_may_be_lit_in_any_way() {
    for (dimension, side) in [(1, 30), (2, 16), (3, 7)] {
        for (depth, capacity, dt) in [(3.0, 1.0, 1.0), (1e4, 1e-6, 0.1), (30.0, 1e-3, 1e3), (1e3, 1e3, 1e-3)]
            .into_iter()
            .take(8 - 2 * dimension)
        {
            for light in 0..4 {
                let mut run = Run::new(&Cloud::ball(dimension, side, 0.2));
                run.uniform("absorption", depth * side as f64 / 2.0)
                    .uniform("heat_capacity", capacity)
                    .uniform("temperature", 0.0);
                match light {
                    0 => run.solver.set_point_sources(&[-2.0, 0.0, 0.0][..dimension], &[10.0]).unwrap(),
                    // A lone direction cannot follow light that is re-emitted many times.
                    1 if dimension > 1 && dt > 100.0 => continue,
                    1 => _ = run.beam([1.0, 0.0, 0.0]),
                    _ => {
                        _ = run
                            .set("positive", f64::from(light - 2))
                            .inflow(|_, omega, _| f64::from(omega[0] > 0.0) / FOUR_PI)
                    }
                }
                for _ in 0..3 {
                    let hottest = largest(run.heat(dt));

                    assert!(
                        hottest < 2.5 && (light == 2 || run.flux().iter().all(|&flux| flux >= 0.0)),
                        "{dimension} {depth} {light} {hottest}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_thick_pulse_moves_with_the_gas_whether_or_not_the_particles_do() {
    for (dimension, side) in [(1, 60), (2, 32)] {
        let (cloud, velocity) = (Cloud::lattice(dimension, side, 0.2), &[0.011, -0.007][..dimension]);
        let pulse = |x: &[f64]| (-(radius(x) / 0.3).powi(2)).exp();
        let [mut still, mut carried, mut blown] = [(); 3].map(|()| Run::new(&cloud));
        for run in [&mut still, &mut carried, &mut blown] {
            run.walls(dimension, "periodic")
                .uniform("scattering", 1e3)
                .fill("initial_scalar_flux", pulse)
                .step(1e-6);
        }
        let mut moved = cloud.clone();
        for _ in 0..20 {
            moved.positions.iter_mut().zip(velocity.iter().cycle()).for_each(|(x, v)| *x += 3.0 * v);
            carried.place(&moved);
            still.step(3.0);
            [&mut carried, &mut blown]
                .into_iter()
                .for_each(|run| _ = run.values("velocity", &velocity.repeat(cloud.count())).step(3.0));
        }
        let misses = [carried.flux(), blown.solver.sample("scalar_flux", &moved.positions).unwrap()]
            .map(|flux| difference(&flux, &still.flux()));
        assert!(misses[0] < 1e-4 && misses[1] < 0.02, "{misses:?}");
        assert!(carried.get("work_power").abs() < 1e-12);
    }
}

#[test]
fn gas_carries_its_radiation_out_through_an_open_face() {
    for (width, speed) in [(0.02, 0.3), (1e3, 1.5), (1e3, 2.5)] {
        let mut run = Run::new(&Cloud::grid(&[100], &[0.0], &[1.0], 0.2));
        run.uniform("scattering", 1e7)
            .fill("initial_scalar_flux", |x| (-((x[0] - 0.92) / width).powi(2)).exp());
        run.uniform("velocity", speed).step(1.0);
        assert!(run.get("radiation_energy") < 1e-3 * run.get("radiation_energy_before"));
    }
}

#[test]
fn a_front_may_cross_many_cold_cells_in_one_step() {
    for (depth, capacity) in [(3.0, 1.0), (100.0, 0.01), (1e3, 10.0)] {
        let mut run = Run::new(&Cloud::grid(&[100], &[0.0], &[100.0], 0.2));
        run.uniform("absorption", depth).uniform("heat_capacity", capacity).uniform("temperature", 0.0);
        let temperatures =
            run.inflow(|x, _, _| f64::from(x[0] == 0.0) / FOUR_PI).heat(3e3 * depth * (capacity + 0.2));
        assert!(
            temperatures[40] > 0.3
                && temperatures.windows(2).all(|pair| pair[0] < 1.001 && pair[1] < pair[0] + 0.02)
        );
    }
}

#[test]
fn a_thermal_run_restarts_bit_for_bit() {
    let [mut whole, mut restarted] = [(); 2].map(|()| Run::new(&Cloud::lattice(2, 16, 0.2)));
    for run in [&mut whole, &mut restarted] {
        run.uniform("absorption", 3.0).uniform("heat_capacity", 30.0).fill("temperature", |x| 2.0 + x[0]);
    }
    whole.heat(0.01);
    restarted
        .values("temperature", &whole.heat(0.01))
        .solver
        .load_from_bytes(&whole.solver.save_to_bytes().unwrap())
        .unwrap();
    assert_eq!(restarted.heat(0.01), whole.heat(0.01));
}

#[test]
fn trapped_radiation_is_compressed_as_a_gas_of_index_four_thirds() {
    for (dimension, side) in [(1, 30), (2, 16), (3, 8)] {
        for walls in
            ["reflecting", "periodic", "open", "free"].into_iter().take(if dimension == 3 { 2 } else { 4 })
        {
            let mut cloud = if walls == "free" {
                Cloud::ball(dimension, 2 * side, 0.2)
            } else {
                Cloud::lattice(dimension, side, 0.2)
            };
            let mut run = Run::new(&cloud);
            run.walls(dimension, if walls == "free" { "open" } else { walls });
            run.set("light_speed", 100.0)
                .uniform("scattering", 1e8)
                .uniform("initial_scalar_flux", 1.0)
                .step(1e-9);
            for _ in 0..8 {
                run.values("velocity", &cloud.positions.iter().map(|x| -0.05 * x).collect::<Vec<_>>());
                let corners =
                    cloud.corners.iter_mut().flat_map(|(lower, upper)| lower.iter_mut().chain(upper));
                cloud.positions.iter_mut().chain(&mut cloud.h).chain(corners).for_each(|x| *x *= 0.95);
                assert!(run.place(&cloud).step(1.0).get("work_power") < 0.0);
            }
            let expected = 0.95_f64.powf(-8.0 * dimension as f64 * 4.0 / 3.0);
            let miss = run.sample(&[0.0; 3][..dimension]) / expected - 1.0;
            println!("{dimension}D {walls}: {miss}");
            assert!(miss.abs() < 0.01, "{dimension}D {walls}: {miss}");
        }
    }
}

#[test]
fn thermal_fields_name_what_they_lack() {
    let mut solver = voray::Solver::new(1).unwrap();
    [("position", 0.0), ("h", 1.0)]
        .into_iter()
        .for_each(|(name, value)| solver.set_field(name, &[value]).unwrap());
    solver.step(STEADY).unwrap();
    refused(solver.field("new_temperature"), &["`temperature`"]);
    solver.set_field("heat_capacity", &[1.0]).unwrap();
    refused(solver.step(STEADY), &["`heat_capacity` needs `temperature`"]);
    solver.set_field("temperature", &[1e100]).unwrap();
    for option in ["radiation_constant", "light_speed"] {
        refused(solver.step(STEADY), &["`temperature` needs", option]);
        solver.set_number(option, 1.0).unwrap();
    }
    refused(solver.step(STEADY), &["`temperature` row 0", "overflows"]);
    solver.set_field("temperature", &[-1.0]).unwrap();
    refused(solver.step(1.0), &["`temperature` row 0"]);
}
