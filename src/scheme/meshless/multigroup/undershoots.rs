//! Cells whose gas would absorb less than nothing, where the light undershoots.
//!
//! Such gas is told that it is dark. What it absorbs is a debt, which the fix-up takes from its neighbors. As in a gray step, an
//! undershoot cools the gas no more than the brightest flux would heat it, in proportion.

use crate::linalg::bands::{Banded, dot, total};
use crate::linalg::pack::Quad;
use crate::matter::grouped::{GroupGas, Tangent};

/// A cell that has changed sign so often keeps its tangent on both sides, or Newton's method could leap back and forth for ever.
const MOST_LEAPS: u32 = 6;

pub struct Undershoots {
    /// How often each cell has changed sign. It is dark if that is odd.
    leaps: Vec<u32>,
    /// It moves in leaps, as the curve must be the same in the last iterations.
    brightest: f64,
    /// The power that each cell's gas took besides what it was told. It is never positive.
    pub debts: Vec<f64>,
}

impl Undershoots {
    pub fn new(cells: usize) -> Self {
        Self { leaps: vec![0; cells], brightest: 0.0, debts: vec![0.0; cells] }
    }

    /// The κ to solve with.
    pub fn kept<const D: usize>(&self, gas: &GroupGas<D>, tangent: &Tangent) -> Vec<f64> {
        gas.workers.tabulate(self.leaps.len(), |cell| match (self.leaps[cell], tangent.kept[cell]) {
            (leaps, kept) if leaps % 2 == 1 && leaps < MOST_LEAPS && kept > 0.0 => {
                kept.min(gas.kept_of(cell, self.brightest))
            }
            (_, kept) => kept,
        })
    }

    /// Takes the undershoots out of a solve's `felt` fluxes and `gains`. The cells had the cross `sizes`, and `kept` those shares.
    pub fn record<const D: usize>(
        &mut self,
        gas: &GroupGas<D>,
        (sizes, kept): (&Banded, &[f64]),
        felt: &mut Banded,
        gains: &mut [f64],
    ) {
        let mut brightest =
            gas.particles.temperature.iter().flatten().fold(0.0, |most, &start| start.max(most)).powi(4)
                * gas.particles.brightness;
        for (cell, (leaps, debt)) in self.leaps.iter_mut().zip(&mut self.debts).enumerate() {
            let absorbed = dot(&sizes[cell], &felt[cell]);
            brightest = brightest.max(if gas.mesh.members[cell] > 0 { total(&felt[cell]) } else { 0.0 });
            *leaps += u32::from((absorbed < 0.0) != (*leaps % 2 == 1));
            *debt = kept[cell] * absorbed.min(0.0);
            gains[cell] -= *debt;
            if absorbed < 0.0 {
                felt[cell].fill(Quad::ZERO);
            }
        }
        self.brightest = Some(gas.workers.ranks.largest(brightest))
            .filter(|&new| new > 2.0 * self.brightest)
            .unwrap_or(self.brightest);
    }
}
