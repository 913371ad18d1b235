//! Measures the heap, in a process of its own, against the estimate behind `memory_limit`.

mod support;

use support::data::{SNAPSHOTS, Snapshot};
use support::heap::{Counting, peak_of};
use support::*;
use voray::Error;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn check_estimate(name: &str, cloud: &Cloud, prepare: impl Fn(&mut Run) -> &mut Run) {
    let mut run = Run::new(cloud);
    prepare(&mut run)
        .set("threads", 2.0)
        .set("background_intensity", 1.0)
        .uniform("initial_scalar_flux", 1.0);
    let peak = peak_of(|| {
        let estimate = run.step(100.0 * cloud.h[0]).get("memory_estimate");
        // The second step moves, and has only the least memory allowed.
        let moved: Vec<f64> = cloud.positions.iter().map(|x| x * (1.0 - 1e-9)).collect();
        // It has stored light too, which in groups is a larger part.
        let margin = if run.get("groups") > 1.0 { 1.25 } else { 1.05 };
        run.set("memory_limit", margin * estimate).values("position", &moved).step(100.0 * cloud.h[0]);
    });
    let ratio = run.get("memory_estimate") / peak;
    println!("{name}: {peak:.2e} bytes, and the estimate is {ratio:.2} times that");
    assert!((1.0..4.0).contains(&ratio));
}

/// One test, as two would count each other's memory.
#[test]
fn the_estimate_covers_the_peak_and_a_refusal_allocates_little() {
    check_estimate("1D", &Cloud::lattice(1, 20_000, 0.2), |run| run.uniform("scattering", 1.0));
    check_estimate("2D", &Cloud::lattice(2, 80, 0.2), |run| run.uniform("scattering", 1.0));
    check_estimate("2D, level 3", &Cloud::random(2, 40, 1), |run| run.set("angular_level", 3.0));
    check_estimate("2D, order 2", &Cloud::lattice(2, 30, 0.2), |run| {
        run.set("rk_order", 2.0).set("kernel_radius", 3.0)
    });
    check_estimate("3D", &Cloud::lattice(3, 16, 0.2), |run| run.uniform("scattering", 1.0));
    check_estimate("2D, thermal", &Cloud::lattice(2, 60, 0.2), |run| {
        run.solver.set_point_sources(&[0.0; 2], &[1.0]).unwrap();
        run.uniform("absorption", 100.0)
            .uniform("temperature", 1.0)
            .uniform("heat_capacity", 1.0)
            .fill("velocity_x", |x| 0.01 * x[1])
            .uniform("velocity_y", 0.0)
    });
    check_estimate("3D, the paper's", &Cloud::lattice(3, 6, 0.2), |run| run.text("scheme", "bassett-owen"));
    for (dimension, side, level) in
        [(1, 20_000, 1.0), (2, 150, 1.0), (2, 60, 3.0), (3, 24, 1.0), (3, 12, 3.0)]
    {
        for (cloud, walls) in
            [(Cloud::random(dimension, side, 1), "periodic"), (Cloud::ball(dimension, side, 0.2), "open")]
        {
            check_estimate(&format!("{dimension}D, level {level}, {walls}, monotone"), &cloud, |run| {
                if walls == "open" {
                    run.solver.set_point_sources(&[0.0; 3][..dimension], &[1.0]).unwrap();
                }
                run.text("scheme", "monotone")
                    .set("angular_level", level)
                    .walls(dimension, walls)
                    .uniform("absorption", 30.0);
                run.uniform("volume", (2.0 / side as f64).powi(dimension as i32))
                    .uniform("temperature", 1.0)
                    .uniform("heat_capacity", 1.0)
            });
        }
    }
    for (dimension, side, scheme) in [(1, 2000, "monotone"), (2, 24, "meshless"), (3, 12, "monotone")] {
        check_estimate(
            &format!("{dimension}D, {scheme}, 12 groups"),
            &Cloud::ball(dimension, side, 0.2),
            |run| {
                run.solver.set_point_sources(&[0.0; 3][..dimension], &[1.0]).unwrap();
                run.text("scheme", scheme).groups(&Vec::from_iter((1..12).map(f64::from)));
                run.black_body("background_intensity", 1.0).black_body("point_sources", 3.0);
                run.by_group("absorption", |_, group| 1.0 + group as f64).uniform("scattering", 1.0);
                run.uniform("temperature", 1.0).uniform("heat_capacity", 1.0)
            },
        );
    }
    for snapshot in SNAPSHOTS.into_iter().filter_map(Snapshot::read) {
        let cloud = &snapshot.cloud;
        // Rows are longest where thin gas lies beside thick.
        for depth in [1.0, 1e3].into_iter().take(if cloud.count() < 5000 { 2 } else { 1 }) {
            for scheme in ["meshless", "monotone"] {
                check_estimate(snapshot.name, cloud, |run| {
                    run.text("scheme", scheme).values("scattering", &snapshot.opacity(depth))
                });
            }
        }
    }

    for scattering in [0.0, 2.0] {
        let [mut roomy, mut tight] = [(); 2].map(|()| scattering_box(3, 7));
        [&mut roomy, &mut tight]
            .into_iter()
            .for_each(|run| _ = run.set("angular_level", 3.0).uniform("scattering", scattering));
        let limit = roomy.step(STEADY).get("memory_estimate") * if scattering > 0.0 { 0.6 } else { 0.95 };
        assert!(peak_of(|| _ = tight.set("memory_limit", limit).step(STEADY)) < limit);
        assert!(difference(&tight.flux(), &roomy.flux()) < 1e-7);
    }

    let mut run = scattering_box(3, 20);
    for (option, value) in [("memory_limit", 1e8), ("angular_level", 7.0), ("memory_limit", 0.0)] {
        run.set(option, value);
        let peak = peak_of(|| {
            let Err(Error::TooLarge(message)) = run.solver.step(STEADY) else { panic!("not refused") };
            assert!(message.contains("bytes") && message.contains("`angular_level`"), "{message}");
        });
        assert!(peak < 5e6, "{peak}");
    }
}
