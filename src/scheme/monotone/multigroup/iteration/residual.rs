//! What is left of each cell's balance in each group after a sweep, and what the gas has taken.

use crate::linalg::bands::{Banded, total};
use crate::linalg::pack::{Quad, vectorized};
use crate::matter::grouped::{GroupGas, Tangent};
use crate::scheme::monotone::multigroup::faces::walls::Walls;
use crate::scheme::monotone::multigroup::setting::Setting;
use crate::scheme::monotone::multigroup::sweep::{Sweeper, Swept};

/// The equations of one solve.
pub struct Linearized<'a, const D: usize> {
    pub setting: &'a Setting<'a, D>,
    pub gas: &'a GroupGas<'a, D>,
    pub tangent: &'a Tangent,
    pub walls: &'a Walls,
}

/// That of each unknown. In opaque gas a cell's groups cancel, so their sum is given too.
pub struct Residual {
    pub rows: Banded,
    pub sums: Vec<f64>,
}

/// Each cell's powers in a whole sweep, over all groups.
#[derive(Clone, Copy)]
pub struct Powers {
    pub gain: f64,
    /// As in `Iterate::delivered`.
    pub delivered: f64,
    /// The share of its imbalance that does not end in its gas.
    pub unabsorbed: f64,
}

impl<const D: usize> Linearized<'_, D> {
    pub fn sweeper(&self) -> Sweeper<'_, D> {
        Sweeper { setting: self.setting, gas: self.gas }
    }

    /// After a sweep of the unknowns `x` that is `whole` or linear.
    pub fn residual(&self, swept: &Swept, x: &Banded, is_whole: bool) -> Residual {
        let (mut rows, cells) = (Banded::zeros(x.rows(), x.bands), self.setting.mesh.cells());
        let mut sums = rows.update(self.gas.workers, &|row, quads| {
            if row < cells {
                return vectorized(
                    #[inline(always)]
                    || self.imbalance(row, swept, &x[row], is_whole, quads),
                );
            }
            quads
                .iter_mut()
                .enumerate()
                .for_each(|(band, quad)| *quad = swept.found.quad(row, band) - x.quad(row, band));
            0.0
        });
        sums.truncate(cells);
        Residual { rows, sums }
    }

    /// Sets what a cell collects and does not re-emit in each group, and returns their sum.
    #[inline(always)]
    fn imbalance(&self, cell: usize, swept: &Swept, u: &[Quad], is_whole: bool, left: &mut [Quad]) -> f64 {
        let (&Self { setting, gas, tangent, walls }, reflection) = (self, &self.setting.reflection);
        let given = if is_whole { 1.0 / setting.equation.gray.ordinates.total_weight() } else { 0.0 };
        let (wall, [mut sum, mut of_base, mut of_rest, mut walled]) = (walls.of(cell), [Quad::ZERO; 4]);
        for (band, left) in left.iter_mut().enumerate() {
            let (terms, delta, turned) =
                (setting.terms(gas, cell, band), swept.found.quad(cell, band), swept.turned.quad(cell, band));
            let (base, direct) = (u[band] * terms.is_thick, reflection.direct_flux(cell, band) * given);
            let stars = terms.scattering.positive_part() * direct + reflection.returned(cell, band) * given;
            let collected = terms.scattering * delta + turned + stars - terms.radiating * u[band];
            *left = collected
                + (tangent.emitted.quad(cell, band) * given - terms.absorbing * base) * terms.is_pooled;
            sum += if gas.is_implicit { collected } else { *left };
            of_base += terms.absorbing * base;
            of_rest += terms.absorbing * (delta + direct);
            if let Some(wall) = &wall {
                let taken =
                    wall.shares[band] * (setting.transmission.turned.quad(cell, band) * base + turned);
                (*left, walled) = (*left - taken, walled + taken);
            }
        }
        if !gas.is_implicit {
            return sum.sum();
        }
        let (kept, heated) = (tangent.kept[cell], reflection.heated(cell) * given);
        let (returned, walled) = ((1.0 - kept) * (of_base + of_rest).sum(), walled.sum() + heated);
        for (band, left) in left.iter_mut().enumerate() {
            *left += tangent.spectra.quad(cell, band) * returned;
            if let Some(wall) = &wall {
                *left += wall.spectrum[band] * walled + wall.offset[band] * f64::from(is_whole);
            }
        }
        sum.sum()
            + heated
            + (1.0 - kept) * of_rest.sum()
            + (tangent.totals[cell] * given - kept * of_base.sum())
    }

    /// From a whole sweep, which left these `means`. The gas's gain is found as in gray light.
    pub fn powers(&self, swept: &Swept, means: &Banded) -> Vec<Powers> {
        let (&Self { setting, gas, tangent, .. }, sources) = (self, &self.setting.sources);
        let total_weight = setting.equation.gray.ordinates.total_weight();
        gas.workers.tabulate(means.rows(), |cell| {
            let ([mut absorbed, mut passing, mut absorbing], mut storage) = ([Quad::ZERO; 3], 0.0);
            let brightest = means[cell].iter().fold(Quad::ZERO, |most, mean| most.max(mean.abs())).largest();
            for (band, &mean) in means[cell].iter().enumerate() {
                let (terms, weight) = (
                    setting.terms(gas, cell, band),
                    if brightest > 0.0 { mean.abs() / brightest } else { Quad::splat(1.0) },
                );
                absorbed +=
                    terms.absorbing * (mean * total_weight + setting.reflection.direct_flux(cell, band));
                (passing, absorbing, storage) =
                    (passing + terms.passing * weight, absorbing + terms.absorbing * weight, terms.storage);
            }
            let unabsorbed = passing.sum() / (passing.sum() + tangent.kept[cell] * absorbing.sum());
            let local = tangent.kept[cell] * absorbed.sum() - tangent.totals[cell];
            let delivered =
                total_weight * (swept.net[cell] + sources.hosted[cell]) + setting.reflection.delivered(cell);
            let net = delivered
                + total_weight * (sources.means[cell] - sources.hosted[cell] - storage * total(&means[cell]));
            Powers { gain: unabsorbed * local + (1.0 - unabsorbed) * net, delivered, unabsorbed }
        })
    }

    /// For each lagged face, the power that it would let in if the unknowns changed by their `residual`.
    pub fn lagged_powers(&self, residual: &Banded) -> Banded {
        let (setting, cells) = (self.setting, self.setting.mesh.cells());
        let faces = &setting.connectivity.lagged.faces;
        Banded::new(faces.len(), residual.bands, self.gas.workers, &|face, powers| {
            let (face, graph) = (&faces[face], &setting.mesh.graph);
            let (facet, slot) = (graph.facet(face.index), setting.list.slot(graph, face.cell, face.index));
            for &row in &setting.slot_rows[face.slot] {
                let (omega, share) = setting.connectivity.directions
                    [setting.connectivity.lagged.unknowns[row as usize].direction as usize];
                let flow = share * facet.area * (-facet.normal.dot(&omega)).max(0.0);
                powers
                    .iter_mut()
                    .zip(&residual[cells + row as usize])
                    .for_each(|(power, &change)| *power += change * flow);
            }
            powers
                .iter_mut()
                .zip(&setting.transmission.shares()[0][slot])
                .for_each(|(power, &passed)| *power = *power * passed);
        })
    }
}
