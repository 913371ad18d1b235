//! Neighbor searches, on one rank and among all.

pub mod ghost_sites;
pub mod global;
pub mod nearest;
pub mod tree;
pub mod vicinity;
