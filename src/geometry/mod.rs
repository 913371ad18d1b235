//! From the host's particles to points whose Voronoi cells tile a box.

pub mod cells;
pub mod domain;
pub mod ellipsoid;
pub mod mesh;
pub mod search;
mod sites;
mod tessellation;
pub mod tie_break;
mod vacuum;

#[cfg(test)]
pub mod tests;

pub use sites::site::{Layout, Particle};
pub use tessellation::{Purpose, Tessellation};
