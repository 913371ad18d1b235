//! Discrete ordinates: the directions in which radiation is followed, and their weights.

mod harmonics;
mod lanes;
mod ldfe;
mod ordinates;
mod packed;
mod transfer;

pub use harmonics::Harmonics;
pub use ordinates::{MAX_DIRECTIONS, MAX_LEVEL, Ordinates, gauss_rule};
pub use packed::{AngleSet, add_isotropic, angular_mean, angular_sum, split_points};
pub use transfer::Transfer;
