//! What a step's memory depends on. Each scheme estimates its peak before it allocates, since a failed allocation would end the host.

use crate::error::Error;
use crate::ranks::Ranks;

/// A step's estimated bytes.
#[derive(Clone, Copy)]
pub struct Memory {
    /// At full speed.
    pub needed: f64,
    /// For later steps.
    pub kept: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Workload {
    pub dimension: usize,
    pub sets: usize,
    /// The groups, if the step is a spectral one, and else 0.
    pub groups: usize,
    /// The moments of ψ that scattering keeps, besides the mean.
    pub moments: usize,
    pub threads: usize,
    /// The points of the stored radiation.
    pub stored: usize,
    /// The host's rows, if other ranks send them their angular flux.
    pub returned: usize,
    /// Whether the gas emits.
    pub thermal: bool,
    pub has_stars: bool,
    /// Whether all the directions must be solved together.
    pub coupled: bool,
    /// The bytes that the step may take.
    pub limit: f64,
}

impl Workload {
    /// For a step that needs these `bytes`. It has some `more` options to lower, and `other` advice.
    pub fn refusal(&self, bytes: f64, sites: usize, more: &str, other: &str) -> Error {
        Error::TooLarge(format!(
            "the step needs at least {bytes:.2e} bytes for {sites} points, and {:.2e} are allowed; lower `{}`{more} or the number of particles, {other}or raise `memory_limit` if it is set",
            self.limit,
            if self.dimension == 1 { "gauss_order" } else { "angular_level" }
        ))
    }

    /// The most sites that could fit on all ranks, if a site takes `each` bytes.
    pub fn most_sites(&self, each: f64, ranks: &Ranks) -> usize {
        ranks.sum((self.limit / each).min(f64::from(u32::MAX / 2))) as usize
    }
}
