//! What the faces do to each group.

pub mod list;
pub mod resistance;
pub mod skins;
pub mod starlight;
pub mod transmission;
pub mod trapping;
pub mod walls;
