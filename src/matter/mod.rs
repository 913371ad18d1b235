//! The matter as every scheme sees it: the particles' fields, the cells' opacities, and the gas's answer to light.

mod gas;
pub mod grouped;
mod groups;
mod materials;
mod spectral;
mod temperature_update;

pub use gas::{Exchange, Gas};
pub use groups::{Groups, MAX_GROUPS, Regrouping};
pub use materials::{CellMatter, Matter};
pub use spectral::{Answer, MaterialOn, Opacities, SpectralField, SpectralMatter};
pub use temperature_update::State;
