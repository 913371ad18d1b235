//! The faces of the cells: what lies upwind of each, and how much light it lets through.

pub mod connectivity;
pub mod lagged;
pub mod pipeline;
pub mod projection;
pub mod resistance;
pub mod starlight_reflection;
mod sweep_order;
pub mod transmission;
