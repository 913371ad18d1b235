//! Vacuum points: sites without matter, which fill the empty space around the particles.

mod candidates;
pub mod density;
pub mod first_layer;
pub mod free_surface;
mod outer_layers;
pub mod points;
mod resolution;

#[cfg(test)]
mod tests;
