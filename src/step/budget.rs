//! The terms of a step's energy equation, each measured by itself.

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
