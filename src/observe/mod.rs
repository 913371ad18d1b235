//! What an observer sees of the last step: images, emergent power and optical depths, by rays through the cells.
//!
//! Along a ray in any direction Ω, with the step's own opacities χ and emission j,
//!
//! ```text
//! dI/ds = j − χ I.
//! ```
//!
//! All ranks make each call together.
//!
//! | File | Job |
//! |---|---|
//! | `rays` | takes rays through the cells and between the ranks |
//! | `medium`, `slopes`, `phase` | χ, j and what the faces do; how j varies in a cell; and how it varies with Ω |
//! | `transfer` | the intensity, or the optical depth, along rays |
//! | `screen` | the mean intensity over squares, which are split where they must be |
//! | `image` | images and emergent power, with the stars |
//! | `depths` | `star_depth`, `escape_depth` and `eddington_tensor` |

mod depths;
mod image;
mod medium;
mod phase;
mod rays;
mod screen;
mod slopes;
mod transfer;

pub use image::Camera;
pub use medium::Medium;
