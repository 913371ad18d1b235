//! A cell's terms in the sweep and in the equation for u, in one band.

use crate::linalg::pack::Quad;
use crate::matter::grouped::GroupGas;
use crate::scheme::monotone::multigroup::setting::Setting;
use crate::scheme::monotone::sweep::terms::LEAST_POOLED;

#[derive(Clone, Copy)]
pub struct Terms {
    /// K, S and g.
    pub absorbing: Quad,
    pub scattering: Quad,
    pub storage: f64,
    /// Σ A h t + g.
    pub passing: Quad,
    /// 1 where b is u, and else 0.
    pub is_thick: Quad,
    /// 1 where the gas emits through u, and else 0.
    pub is_pooled: Quad,
    /// The power re-emitted for a unit of u, and the part of that which comes as a source where b is 0.
    pub reemission: Quad,
    pub radiating: Quad,
}

#[inline(always)]
fn mask(holds: impl Fn(usize) -> bool) -> Quad {
    Quad::from_fn(
        #[inline(always)]
        |lane| if holds(lane) { 1.0 } else { 0.0 },
    )
}

impl<const D: usize> Setting<'_, D> {
    #[inline(always)]
    pub fn terms(&self, gas: &GroupGas<D>, cell: usize, band: usize) -> Terms {
        let (volume, storage) =
            (self.mesh.volumes[cell], self.equation.gray.rate * self.connectivity.volumes[cell]);
        let (absorbing, scattering) =
            (gas.cells.absorption.quad(cell, band) * volume, gas.cells.scattering.quad(cell, band) * volume);
        let passing = (self.transmission.conductances.quad(cell, band) + Quad::splat(storage))
            .max(Quad::splat(f64::MIN_POSITIVE));
        let is_pooled = mask(|lane| gas.is_implicit | (scattering.0[lane] < 0.0));
        let reemission = scattering + absorbing * is_pooled + self.transmission.turned.quad(cell, band);
        let is_thick = mask(|lane| reemission.0[lane] > LEAST_POOLED * passing.0[lane]);
        let radiating = passing * (Quad::splat(1.0) - is_thick);
        Terms {
            absorbing,
            scattering,
            storage,
            passing,
            is_thick,
            is_pooled,
            reemission: reemission * is_thick + radiating,
            radiating,
        }
    }
}

impl Terms {
    /// What a cell's light exchanges with all around it.
    #[inline(always)]
    pub fn exchange(&self) -> Quad {
        self.passing + self.absorbing
    }
}
