//! The terms of a step's energy equation, each measured by itself.

use crate::ranks::Ranks;
use crate::scheme::Solved;

#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    pub source_power: f64,
    pub inflow_power: f64,
    pub outflow_power: f64,
    pub deposited_power: f64,
    pub work_power: f64,
    /// Gross. `deposited_power` is net of it.
    pub emitted_power: f64,
    /// ∫ φ dV, which is c times the energy.
    pub content_before: f64,
    pub content: f64,
    /// The share of the radiation, or of the step's power if that is more, which the fix-up moved.
    pub fixup_share: f64,
}

impl Budget {
    /// The stars' powers are over all ranks, and the gas's are this rank's.
    pub fn new<const D: usize, B: Send + Sync>(
        solved: &Solved<D, B>,
        [luminosity, escaped]: [f64; 2],
        deposition: &[f64],
        emitted: f64,
        ranks: &Ranks,
    ) -> Self {
        Self {
            source_power: solved.source_power + luminosity,
            inflow_power: solved.inflow_power,
            outflow_power: solved.outflow_power + escaped,
            deposited_power: ranks.sum(deposition.iter().sum()),
            emitted_power: ranks.sum(emitted),
            work_power: solved.work_power,
            content_before: solved.content_before,
            content: solved.radiation.content(),
            fixup_share: solved.fixup_share,
        }
    }
}
