//! The two discretizations in space, `meshless` and `monotone`. All else here is shared: `interface` has the trait that a step calls.

pub mod inflow;
mod interface;
mod memory;
pub mod meshless;
pub mod mirrors;
pub mod monotone;
pub mod multigroup;
mod radiation;
mod remap;
pub mod shine;

pub use interface::{Effort, Equation, Scheme, Solved, Start};
pub use memory::{Memory, Workload};
pub use radiation::{AngularField, Parts, Radiation, Support};
