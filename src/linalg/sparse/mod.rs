//! Sparse matrices, on one rank and among several.

mod distributed;
mod rows;

pub use rows::{RowSum, Sparse, dot, dot_packs};
