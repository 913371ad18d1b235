//! Single Voronoi cells, cut from a box by planes.

pub mod cell;
pub mod clipper;
pub mod outline;
pub mod outliner;
pub mod polytope;
pub mod seams;
mod small_polytope;
