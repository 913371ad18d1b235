//! Frequency groups, materials that depend on temperature, and forward scattering.

pub mod cost;
mod effort;
pub mod equal;
pub mod fences;
pub mod forward;
pub mod materials;
pub mod pascucci;
