//! The gas's side of a step in frequency groups, with opacities and an energy that may depend on temperature.
//!
//! A particle has the cross section K in each group, the black body's share B(T) of a c T⁴ there, the energy E(T) over the step's
//! length, and the heating H. With the scalar fluxes φ,
//!
//! ```text
//! E(T) − E(T₀) = Σ K (φ − B(T)) + H.
//! ```
//!
//! | File | Job |
//! |---|---|
//! | `opacities` | the cells' opacities, with `extinction` and the forward peak of scattering |
//! | `emitter` | Σ K B(T), its inverse and its tangent |
//! | `gas` | the particles' states, and the tangent that a scheme solves with |
//! | `response` | the next temperatures, from a solve |
//! | `relaxation`, `course` | the next opacities, from the host |
//! | `extinction_floor` | the least `extinction` that keeps the light positive |
//! | `accounts` | what the gas can spare for a fix-up |

mod accounts;
mod course;
mod emitter;
mod extinction_floor;
mod gas;
mod opacities;
mod relaxation;
mod response;

pub use extinction_floor::Diffuse;
pub use gas::{Ask, GroupGas, State, Tangent};
pub use relaxation::Relaxation;
pub use response::{Illumination, respond, start};
