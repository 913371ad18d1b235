//! Discrete-ordinates radiation transport on the particles of an SPH code.
//!
//! The method is that of Bassett and Owen, "Meshless discretization of the discrete-ordinates transport
//! equation with integration based on Voronoi cells". C hosts use `include/voray.h`, and Rust hosts [`Solver`].
//!
//! ```
//! // A slab of one optical depth, lit from both sides.
//! let mut solver = voray::Solver::new(1)?;
//! let positions: Vec<f64> = (0..50).map(|row| (row as f64 + 0.5) / 50.0).collect();
//! solver.set_box(&[0.0], &[1.0])?;
//! solver.set_field("position", &positions)?;
//! solver.set_field("h", &[0.024; 50])?;
//! solver.set_field("absorption", &[1.0; 50])?;
//! solver.set_number("background_intensity", 1.0)?;
//! solver.step(f64::INFINITY)?;
//!
//! // It absorbs 1 − 2 E₃(1) of the light.
//! let absorbed = solver.number("deposited_power")? / solver.number("inflow_power")?;
//! assert!((absorbed - 0.7806).abs() < 0.005);
//! # Ok::<(), voray::Error>(())
//! ```

// The tests of several ranks share their problems with programs outside the crate.
#[cfg(test)]
extern crate self as voray;

// Each module uses only those above it.
mod error;

mod ranks;

mod platform;

mod linalg;

mod angle;

mod geometry;

mod matter;

mod starlight;

mod scheme;

mod step;

mod observe;

mod solver;

#[allow(unsafe_code)]
mod ffi;

#[cfg(test)]
mod tests;

pub use error::{Error, Result};
pub use platform::timing::Progress;
pub use solver::{Material, Solver};
