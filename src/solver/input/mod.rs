//! What the host has set, and the checks that it passes before a step.

pub mod agreement;
pub mod checked;
pub mod material;
pub mod point_sources;
pub mod rows;
pub mod settings;
pub mod spectral;
