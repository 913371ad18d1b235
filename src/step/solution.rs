//! All that a step gives back.

use super::budget::Budget;
use super::outputs::Outputs;
use crate::scheme::{Effort, Memory};

pub struct Solution<const D: usize> {
    pub outputs: Outputs<D>,
    pub budget: Budget,
    pub effort: Effort,
    pub memory: Memory,
    pub ghosts: usize,
    pub surface_depth: f64,
    /// As in [`crate::scheme::Scheme::felt`].
    pub(super) felt: Vec<f64>,
}
