//! The linear system of a step, and the three ways to converge its scattering.

pub mod krylov;
pub mod linear_system;
mod nested;
