//! Frequency groups: their edges and weights, a black body's shares of them, and the spectrum inside each.

mod bands;
mod planck;
mod shapes;
#[cfg(test)]
mod tests;

pub use bands::{Groups, MAX_GROUPS};
pub use shapes::Regrouping;
