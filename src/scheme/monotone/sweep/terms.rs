//! Each cell's terms in the sweep and in the equation for u.

use crate::matter::Exchange;
use crate::scheme::interface::Equation;
use crate::scheme::monotone::faces::starlight_reflection::Reflection;
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::sources::Sources;

/// A cell that re-emits less than this share of what it passes on has no equation for u, which would overflow.
const LEAST_REEMISSION: f64 = 1e-60;

/// Below this share of what a cell's light exchanges, its gas emits straight into ψ. A u so far above ψ would cost its digits.
pub const LEAST_POOLED: f64 = 1e-5;

/// A cell's terms. The powers are over the weights' sum.
#[derive(Clone, Copy)]
pub struct Terms {
    /// S.
    pub reemitting: f64,
    /// k and g.
    pub pooled: f64,
    pub draining: f64,
    /// The isotropic part of s.
    pub source: f64,
    /// P.
    pub returned: f64,
    /// S + k + Σ A h (1 − t), the power re-emitted for a unit of u. Where it is 0, u is free.
    pub reemission: f64,
}

impl Terms {
    /// What the gas keeps, and V/(c dt).
    #[inline(always)]
    pub fn removal(&self) -> f64 {
        self.pooled + self.draining
    }
}

pub fn of_cells<const D: usize>(
    transmission: &Transmission<D>,
    sources: &Sources,
    exchange: &Exchange,
    reflection: &Reflection<D>,
    equation: &Equation<D>,
) -> Vec<Terms> {
    let (mesh, total_weight) = (transmission.mesh, equation.ordinates.total_weight());
    // What a lone direction scatters stays in it.
    let is_lone = equation.ordinates.weights.iter().all(|&weight| weight == total_weight);
    let terms = |cell: usize| {
        let returning =
            equation.matter.scattering[cell] * mesh.volumes[cell] + exchange.reemitting[cell].max(0.0);
        let (flows, reemitting) = (transmission.cells[cell], if is_lone { 0.0 } else { returning });
        let (slope, storage) =
            (exchange.slopes[cell], equation.rate * transmission.connectivity.volumes[cell]);
        let [emitted, collided, returned] =
            [exchange.emitted[cell], returning * reflection.direct_flux[cell], reflection.returned[cell]]
                .map(|power| power / total_weight);
        let mut terms = Terms {
            reemitting,
            pooled: 0.0,
            draining: slope + storage,
            source: sources.isotropic[cell],
            returned,
            reemission: reemitting + flows.turned,
        };
        let heating = if equation.matter.is_implicit { slope } else { 0.0 };
        if is_lone || terms.reemission + heating <= LEAST_POOLED * (flows.conductance + storage) {
            terms.source += emitted + collided;
        } else if equation.matter.is_implicit {
            (terms.pooled, terms.draining) = (slope, storage);
            terms.returned += emitted + collided;
            terms.reemission += slope;
        } else {
            terms.source += emitted;
            terms.returned += collided;
        }
        if terms.reemission > LEAST_REEMISSION * flows.conductance {
            return terms;
        }
        Terms { reemitting: 0.0, source: terms.source + returned, returned: 0.0, reemission: 0.0, ..terms }
    };
    equation.workers.tabulate(mesh.cells(), terms)
}
