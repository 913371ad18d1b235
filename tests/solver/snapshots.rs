//! Particle sets from real SPH codes, with no box and no `h_per_spacing`.

use crate::support::data::Snapshot;
use crate::support::*;

fn bathed(snapshot: &Snapshot) -> Run {
    let mut run = Run::new(&snapshot.cloud);
    run.values("volume", &snapshot.volume).set("background_intensity", 1.0);
    run
}

#[test]
fn a_pure_scatterer_takes_the_flux_of_its_bath() {
    for snapshot in Snapshot::all() {
        let mut run = bathed(&snapshot);
        for depth in [10.0, 1e4] {
            let departure =
                run.values("scattering", &snapshot.opacity(depth)).step(STEADY).departure_from(FOUR_PI);
            println!(
                "{} at depth {depth}: off by {departure:.1e} after {} iterations",
                snapshot.name,
                run.get("iterations")
            );
            assert!(departure < 1e-5 && run.get("iterations") <= 60.0);
        }
    }
}

#[test]
fn a_thin_particle_absorbs_in_proportion_to_its_volume() {
    for snapshot in Snapshot::all() {
        let (mut run, absorption) = (bathed(&snapshot), snapshot.opacity(1e-7));
        let deposition = run.values("absorption", &absorption).step(STEADY).field("deposition");
        let miss = largest(
            (0..deposition.len())
                .map(|k| deposition[k] / (absorption[k] * snapshot.volume[k] * FOUR_PI) - 1.0),
        );
        println!("{}: off by {miss:.1e}", snapshot.name);
        assert!(miss < 0.01);
    }
}

#[test]
fn a_lit_snapshot_converges_and_then_moves() {
    for snapshot in Snapshot::all() {
        let (mut run, opacity) = (bathed(&snapshot), snapshot.opacity(5.0));
        run.values("absorption", &opacity).values("scattering", &opacity).step(STEADY);
        println!(
            "{}: {} iterations, {} vacuum points",
            snapshot.name,
            run.get("iterations"),
            run.get("vacuum_points")
        );
        assert!(run.get("iterations") <= 60.0);
        // A shift of the whole cloud by much less than a spacing makes little difference to the next step.
        let shift = 0.01 * snapshot.cloud.h.iter().copied().fold(f64::MAX, f64::min);
        let positions: Vec<f64> = snapshot.cloud.positions.iter().map(|x| x + shift).collect();
        let mut still = bathed(&snapshot);
        still.values("absorption", &opacity).values("scattering", &opacity).step(STEADY).step(100.0 * shift);
        assert!(
            difference(&run.values("position", &positions).step(100.0 * shift).flux(), &still.flux()) < 0.01
        );
    }
}
