//! Times each phase of a step, on one thread and on two. Each figure is from the fastest of three runs.

#[path = "../tests/support/mod.rs"]
mod support;

use support::data::Snapshot;
use support::*;

const PHASES: [&str; 9] =
    ["input", "cells", "basis", "sources", "assembly", "factorization", "solve", "output", "total"];

fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    #[allow(unsafe_code)]
    // SAFETY: `time` is a valid place for the result.
    unsafe {
        libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time)
    };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

fn measure(name: &str, dt: f64, prepare: impl Fn() -> Run) {
    for threads in [1.0, 2.0] {
        let runs = (0..3).map(|_| {
            let mut run = prepare();
            let start = cpu_seconds();
            run.set("threads", threads).solver.step(dt).unwrap();
            (
                cpu_seconds() - start,
                PHASES.map(|phase| run.get(&format!("seconds_{phase}"))),
                run.get("iterations"),
            )
        });
        let (cpu, seconds, iterations) = runs.min_by(|a, b| a.1[8].total_cmp(&b.1[8])).unwrap();
        let seconds = seconds.map(|seconds| format!("{seconds:.3}")).join(" | ");
        println!("| {name} | {threads} | {iterations} | {seconds} | {cpu:.2} |");
    }
}

fn main() {
    println!("| Case | Threads | Iterations | {} | CPU |\n|---|{}", PHASES.join(" | "), "--:|".repeat(12));
    measure("Scattering box, 128²", STEADY, || scattering_box(2, 128));
    measure("Scattering box, 16³", STEADY, || scattering_box(3, 16));
    measure("Scattering box, 24³, moved", 0.1, || {
        let mut run = scattering_box(3, 24);
        run.step(0.1).place(&Cloud::lattice(3, 24, 0.25));
        run
    });
    if let Some(snapshot) = Snapshot::read("amuse_molecular_cloud") {
        measure("Molecular cloud, 6,248 particles", STEADY, || {
            let mut run = Run::new(&snapshot.cloud);
            run.values("volume", &snapshot.volume).set("background_intensity", 1.0);
            run.values("absorption", &snapshot.opacity(5.0)).values("scattering", &snapshot.opacity(5.0));
            run
        });
    }
    measure("Scattering box, 128², the paper's scheme and solver", STEADY, || {
        let mut run = scattering_box(2, 128);
        run.text("scheme", "bassett-owen").text("solver", "nested");
        run
    });
}
