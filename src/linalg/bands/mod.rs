//! Numbers for each frequency group, four to a SIMD band, and multigrid for diffusion in groups that exchange their light.

mod coarsening;
mod level;
mod multigrid;
mod table;

pub use level::{Links, Powers, Reactions};
pub use multigrid::CoupledMultigrid;
pub use table::{Banded, Rounded, dot, lanes, total};
