//! The cells as one star sees them, and the exact flux that it brings to a place.

mod cells;
mod faces;
pub mod sightlines;
mod wedges;

pub use cells::{Course, View};
