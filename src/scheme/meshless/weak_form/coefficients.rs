//! The coefficients of the weak form, which are constant in each cell.

/// One cell's coefficients. With g = 1/(c dt), ℓ the cell's size (nearer its width, if H is flat) and σ = σa + σs:
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    /// The streamline weight τ = 1/(1/ℓ + σ + g). It is 1 in the paper's scheme, whose functions bring their own.
    pub tau: f64,
    /// The weight ν of the gradient's departure from its mean in the cell.
    pub smoothing: f64,
    /// The share of σa and of the sources that stays in the mass term.
    pub consistent: f64,
    /// σa·consistent + g.
    pub mass: f64,
    /// σa + g.
    pub removal: f64,
    pub scattering: f64,
    /// The weights of the anchor term, on ψ and on ψ − ψ̄.
    pub anchor: f64,
    pub scattering_anchor: f64,
    /// The part of the first that belongs to the time derivative, and so also acts on the old field.
    pub inertia: f64,
    /// σa V (1 − consistent), which acts on the cell's own coefficient.
    pub lumped: f64,
    /// The share κ of an open face's term that acts. The rest of ψ − ψ_in is turned back, as by a boundary layer.
    pub penalty: f64,
}

impl Terms {
    /// About the share of a cell's exchange with the gas that lies on its own diagonal.
    pub fn own_share(&self) -> f64 {
        1.0 - 0.8 * self.consistent
    }

    /// What absorption acts on: a field's mean in the mass term, and its coefficient on the diagonal.
    pub fn felt(&self, mean: f64, coefficient: f64) -> f64 {
        self.consistent * mean + (1.0 - self.consistent) * coefficient
    }
}
