//! How much of each group's depth holds back heat.
//!
//! A face turns light back because the gas beyond it would re-emit what it absorbs. But gas that absorbs starlight re-emits in other
//! groups, where it may be thin. So a group in which the gas hardly emits resists with no more than the depth that its heat meets:
//!
//! ```text
//! 1/(1 + d̄) = Σ β/(1 + d),    d → min(d, d̄ max(1, β/ε)).
//! ```
//!
//! β is the group's share of dB/dT. The ε of all groups sum to [`LEAK`], which bounds the error of diffusion in opaque gas.

use crate::linalg::anderson::Anderson;
use crate::linalg::bands::{Banded, lanes};
use crate::linalg::pack::{QUAD, Quad};
use crate::matter::grouped::GroupGas;

const LEAK: f64 = 0.005;
/// This much of a cell's depth always resists. It turns back less than a ten-thousandth of the light.
const LEAST_DEPTH: f64 = 0.01;
/// In a finite step, β is that of the first temperature until T differs from it by this factor. A short step then needs only one t.
const SLACK: f64 = 1.05;
/// t follows the temperatures while it would change by more than this many tolerances, and at most so often.
const UPDATES: (f64, usize) = (1000.0, 12);
/// Once no temperature lags by more than this share, Anderson's method hastens them.
const NEAR: f64 = 0.05;

pub struct Trapping {
    /// For each own cell, the share of each group's depth that resists.
    pub shares: Banded,
    /// d̄ over the cell's width.
    pub means: Vec<f64>,
}

/// The temperatures that β is taken at, as they follow the gas's through a step.
pub struct TrappingLag {
    temperatures: Vec<f64>,
    anderson: Anderson,
    updates: usize,
}

impl TrappingLag {
    pub fn new<const D: usize>(gas: &GroupGas<D>) -> (Self, Trapping) {
        let own = Self { temperatures: Self::goals(gas), anderson: Anderson::default(), updates: 0 };
        let trapping = Trapping::new(gas, &own.temperatures);
        (own, trapping)
    }

    fn goals<const D: usize>(gas: &GroupGas<D>) -> Vec<f64> {
        gas.mean(|particle, state| match &gas.particles.temperature {
            Some(first) if gas.matter.frequency > 0.0 => {
                first[particle].clamp(state.temperature / SLACK, state.temperature * SLACK)
            }
            _ => state.temperature,
        })
    }

    /// The new trapping, unless the `old` shares are as good. They are not if the gas `has_new_opacities`.
    pub fn follow<const D: usize>(
        &mut self,
        gas: &GroupGas<D>,
        old: &Banded,
        has_new_opacities: bool,
        tolerance: f64,
    ) -> Option<Trapping> {
        let (ranks, mut temperatures, mut anderson) =
            (&gas.workers.ranks, Self::goals(gas), std::mem::take(&mut self.anderson));
        if !has_new_opacities {
            if gas.groups() == 1 || self.updates >= UPDATES.1 || ranks.all(temperatures == self.temperatures)
            {
                return None;
            }
            let gaps = temperatures
                .iter()
                .zip(&self.temperatures)
                .map(|(new, old)| if new == old { 0.0 } else { (new / old).ln() });
            let gaps = Vec::from_iter(gaps);
            if ranks.all(gaps.iter().all(|gap| gap.abs() < NEAR)) {
                let steps = anderson.step(gaps, ranks);
                temperatures =
                    self.temperatures.iter().zip(steps).map(|(old, step)| old * step.exp()).collect();
            } else {
                anderson = Anderson::default();
            }
        }
        let trapping = Trapping::new(gas, &temperatures);
        if !has_new_opacities && trapping.change(old, gas) <= UPDATES.0 * tolerance {
            return None;
        }
        *self = Self { temperatures, anderson, updates: self.updates + usize::from(!has_new_opacities) };
        Some(trapping)
    }
}

impl Trapping {
    fn new<const D: usize>(gas: &GroupGas<D>, temperatures: &[f64]) -> Self {
        let (mesh, groups) = (gas.mesh, gas.groups());
        let mut shares = Banded::zeros(mesh.cells(), gas.bands());
        let means = shares.update(gas.workers, &|cell, shares| {
            let width = mesh.width(cell);
            let depths = |band: usize| gas.cells.extinction(cell, band) * width;
            if groups == 1 || !gas.emits() || mesh.members[cell] == 0 {
                shares.fill(Quad::splat(1.0));
                return depths(0).0[0] / width;
            }
            for (group, [_, slope]) in gas.matter.groups.planck(temperatures[cell]).enumerate() {
                shares[group / QUAD].0[group % QUAD] = slope;
            }
            let (mut passed, mut held) = (Quad::ZERO, Quad::ZERO);
            for (band, &slopes) in shares.iter().enumerate() {
                let part = slopes / (depths(band) + Quad::splat(1.0));
                (passed, held) = (passed + part, held + part * depths(band));
            }
            let mean = held.sum() / passed.sum().max(f64::MIN_POSITIVE);
            for (band, share) in shares.iter_mut().enumerate() {
                // The margin keeps rounding from telling equal groups apart.
                let most = (*share * (groups as f64 / LEAK)).max(Quad::splat(1.0 + 1e-9)) * mean;
                *share = (most.max(Quad::splat(LEAST_DEPTH)) / depths(band)).min(Quad::splat(1.0));
            }
            mean / width
        });
        Self { shares, means }
    }

    /// About the largest share by which a t differs from that with the `old` shares, on any rank.
    fn change<const D: usize>(&self, old: &Banded, gas: &GroupGas<D>) -> f64 {
        let [change] = gas.workers.largest(gas.mesh.cells(), |cell| {
            let pairs = lanes(&self.shares[cell])
                .zip(lanes(&old[cell]))
                .enumerate()
                .filter(|(_, (new, old))| new != old);
            let changes = pairs.map(|(group, (new, old))| {
                let depth = gas.cells.extinction_at(cell, group) * gas.mesh.width(cell) * new.max(old);
                (new - old).abs() / new.max(old) / (1.0 + depth.powi(-2))
            });
            [changes.fold(0.0, f64::max)]
        });
        gas.workers.ranks.largest(change)
    }
}
