//! What one core of this machine can do, which the benchmarks of the kernels compare with.

use std::time::Instant;

use super::pack::Pack;
use super::vectors::norm;
use crate::platform::workers::Workers;

/// Bytes and operations a second.
pub struct Machine([f64; 2]);

impl Machine {
    /// It prints the head of a table.
    pub fn measure() -> Self {
        let (stream, workers, mut operations) = (vec![Pack::splat(1.0); 1 << 23], Workers::default(), 0);
        let bandwidth =
            size_of_val(&stream[..]) as f64 / fastest(|| _ = std::hint::black_box(norm(&stream, &workers)));
        let seconds = fastest(|| operations = pulp::Arch::new().dispatch(Multiply));
        let peak = operations as f64 / seconds;
        println!("\nOne core reads {:.0} GB/s, and peaks at {:.0} GFLOP/s.\n", bandwidth / 1e9, peak / 1e9);
        println!("| Kernel | µs a point | Of the bandwidth | Of the FMA peak |\n|---|--:|--:|--:|");
        Self([bandwidth, peak])
    }

    /// The row of a kernel that took these `seconds` over so many bytes and operations.
    pub fn print(&self, name: &str, points: usize, amounts: [usize; 2], seconds: f64) {
        let [bytes, operations] = [0, 1].map(|k| 100.0 * amounts[k] as f64 / seconds / self.0[k]);
        println!("| {name} | {:.2} | {bytes:.0}% | {operations:.0}% |", 1e6 * seconds / points as f64);
    }
}

/// Fused products on the widest registers, in enough chains to fill the pipelines. It returns the operations done.
struct Multiply;

impl pulp::WithSimd for Multiply {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) -> usize {
        const ROUNDS: usize = 20_000_000;
        let (mut sums, factor) = std::hint::black_box(([simd.splat_f64s(0.0); 12], simd.splat_f64s(0.5)));
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_f64s(*sum, factor, factor);
            }
        }
        2 * ROUNDS * size_of_val(&std::hint::black_box(sums)) / size_of::<f64>()
    }
}

pub fn fastest(mut work: impl FnMut()) -> f64 {
    let seconds = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    (0..3).map(seconds).fold(f64::INFINITY, f64::min)
}
