//! Linear algebra: SIMD packs, sparse rows, ILU(0), GMRES and multigrid.

pub mod anderson;
pub mod bands;
pub mod gmres;
pub mod ilu;
#[cfg(test)]
pub mod machine;
pub mod multigrid;
pub mod pack;
pub mod ragged;
pub mod sparse;
mod tensor;
pub mod vectors;
pub mod wavefront;

pub use tensor::{Matrix, Vector, root, symmetric_eigen, symmetric_root};

/// The value below which `share` of the values lie. Reorders them.
pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let last = values.len().checked_sub(1)?;
    Some(*values.select_nth_unstable_by((last as f64 * share) as usize, f64::total_cmp).1)
}
