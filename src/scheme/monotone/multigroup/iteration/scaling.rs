//! The equations as GMRES sees them.
//!
//! A group's imbalance in a cell is measured against what its light exchanges with the gas and the neighbors. Where the gas is opaque, that
//! would hide the imbalance of all groups together, which only the neighbors answer. So each cell has a row for that, and the root one for the energy.

use super::diffusion::GroupDiffusion;
use super::residual::{Linearized, Powers, Residual};
use crate::error::Result;
use crate::linalg::bands::{Banded, total};
use crate::linalg::gmres::System;
use crate::linalg::pack::{Pack, QUAD, Quad};
use crate::scheme::monotone::iteration::row_scaling::{DIMMEST, LEAST_NET_SHARE};
use crate::scheme::monotone::multigroup::sweep::Part;

/// A group that the gas does not absorb counts for this much in the unit of its cell's sum, which has its rounding.
const LEAST_COUPLING: f64 = 1e-5;

/// The sources count as at least this share of what the light exchanges. Each new tangent has the rounding of that.
const LEAST_REFERENCE: f64 = 1e-4;

/// A vector has the rows of the unknowns, then the cells' sums, and then the energy.
pub struct Scales<'a, const D: usize> {
    problem: &'a Linearized<'a, D>,
    powers: &'a [Powers],
    /// The intensity that is the unit of each unknown, and the power that is the unit of each sum.
    pub units: Banded,
    of_sums: Vec<f64>,
    /// What the residuals of the cells, the lagged unknowns and the moments are divided by for their number.
    roots: [f64; 3],
    /// As in the gray `ScaledSystem`.
    pub reference: f64,
    pub power: f64,
    pub gross: f64,
}

impl<'a, const D: usize> Scales<'a, D> {
    /// For light of about this `brightness`. The cells are `fed` these powers. It is `None` if all is as good as dark.
    pub fn new(
        problem: &'a Linearized<'a, D>,
        powers: &'a [Powers],
        fed: &[f64],
        mut brightness: Banded,
    ) -> Option<Self> {
        let (&Linearized { setting, gas, tangent, .. }, workers) = (problem, problem.gas.workers);
        let (mesh, cells, bands, transmission) =
            (setting.mesh, setting.mesh.cells(), brightness.bands, &setting.transmission);
        let sizes = |cell: usize, band: usize| {
            [
                Quad::splat(1.0),
                transmission.conductances.quad(cell, band),
                Quad::splat(transmission.open[cell]),
            ]
        };
        let mut most = workers.largest(cells, |cell| {
            let of_bands =
                (0..bands).map(|band| sizes(cell, band).map(|size| size * brightness.quad(cell, band)));
            of_bands
                .fold([Quad::ZERO; 3], |most, own| [0, 1, 2].map(|k| most[k].max(own[k])))
                .map(Quad::largest)
        });
        workers.ranks.raise(&mut most);
        if most[0] < f64::MIN_POSITIVE / f64::EPSILON {
            return None;
        }
        let of_sums = brightness.update(workers, &|cell, units| {
            let (own, mut sum) =
                (units.iter().fold(Quad::ZERO, |most, &unit| most.max(unit)).largest(), Quad::ZERO);
            for (band, unit) in units.iter_mut().enumerate() {
                let (sizes, terms) = (sizes(cell, band), setting.terms(gas, cell, band));
                let least = (0..3).fold(Quad::splat(f64::INFINITY), |least, k| {
                    (Quad::splat(most[k]) / sizes[k]).min(least)
                });
                *unit = unit.max(least.max(Quad::splat(own)) * DIMMEST).max(Quad::splat(f64::MIN_POSITIVE));
                let coupling = terms.absorbing / terms.exchange() + Quad::splat(LEAST_COUPLING);
                sum += coupling * (terms.passing + terms.absorbing * tangent.kept[cell]) * *unit;
            }
            sum.sum().max(f64::MIN_POSITIVE)
        });
        let (root, total_weight) =
            ((workers.ranks.total(cells) as f64).sqrt(), setting.equation.gray.ordinates.total_weight());
        let [sources, gross, power] = workers.ranks.sums(workers.sums(cells, |cell| {
            let exchange = (0..bands).fold(Quad::ZERO, |sum, band| {
                let terms = setting.terms(gas, cell, band);
                sum + (terms.passing + terms.absorbing * tangent.kept[cell]) * brightness.quad(cell, band)
            });
            let emitted = tangent.totals[cell].abs() / total_weight;
            [
                ((fed[cell] + emitted) / exchange.sum().max(f64::MIN_POSITIVE) / root).powi(2),
                powers[cell].unabsorbed * exchange.sum() / root,
                fed[cell] + powers[cell].gain.abs() / total_weight,
            ]
        }));
        let (at_sites, lagged, count) = (
            brightness.extended(mesh.halo()),
            &setting.connectivity.lagged,
            setting.equation.harmonics.count(),
        );
        let site = |row: usize| match row.checked_sub(cells) {
            None => row,
            Some(rest) => lagged.unknowns.get(rest).map_or_else(
                || (row - setting.first_moment()) / count,
                |unknown| lagged.cells[unknown.slot as usize],
            ),
        };
        Some(Self {
            problem,
            powers,
            units: Banded::of_bands(setting.unknowns(), bands, workers, |row, band| {
                at_sites.quad(site(row), band)
            }),
            of_sums,
            roots: [1, setting.connectivity.directions.len(), count]
                .map(|count| root * ((count * gas.groups()) as f64).sqrt()),
            reference: sources.sqrt().clamp(LEAST_REFERENCE, 1.0),
            power: power.max(LEAST_NET_SHARE * gross).max(f64::MIN_POSITIVE),
            gross,
        })
    }

    /// The largest share of a group's light by which a `rise` would change it.
    pub fn error(&self, rise: &Banded) -> f64 {
        let shares = rise.quads.iter().zip(&self.units.quads).take(self.of_sums.len() * rise.bands);
        self.problem
            .gas
            .workers
            .ranks
            .largest(shares.fold(Quad::ZERO, |most, (rise, &unit)| most.max(rise.abs() / unit)).largest())
    }

    /// What a row's residual is divided by, besides its unit. For a cell, also the share of it that the cell's sum leaves out.
    #[inline(always)]
    fn divisor(&self, row: usize, band: usize) -> [Quad; 2] {
        let Linearized { setting, gas, .. } = self.problem;
        if row >= self.of_sums.len() {
            return [Quad::splat(self.roots[1 + usize::from(row >= setting.first_moment())]), Quad::ZERO];
        }
        let terms = setting.terms(gas, row, band);
        [terms.exchange() * self.roots[0], terms.passing / terms.exchange()]
    }

    fn sum_divisor(&self, cell: usize) -> f64 {
        self.of_sums[cell] * self.roots[0] / (self.problem.gas.groups() as f64).sqrt()
    }

    pub fn weighed(&self, residual: &Residual) -> Vec<Pack> {
        let (workers, cells, mut rows) =
            (self.problem.gas.workers, self.of_sums.len(), residual.rows.clone());
        let [in_cells] = workers.sums(cells, |cell| [self.powers[cell].unabsorbed * residual.sums[cell]]);
        let error = workers.ranks.sum(in_cells + total(&self.problem.lagged_powers(&rows).quads));
        let mut sums = rows.update(workers, &|row, quads| {
            let mut left_out = Quad::ZERO;
            for (band, quad) in quads.iter_mut().enumerate() {
                let [divisor, share] = self.divisor(row, band);
                (left_out, *quad) = (left_out + share * *quad, *quad / divisor / self.units.quad(row, band));
            }
            if row < cells { (residual.sums[row] - left_out.sum()) / self.sum_divisor(row) } else { 0.0 }
        });
        sums.truncate(cells);
        sums.push(if workers.ranks.is_root() { error / self.power * self.reference } else { 0.0 });
        self.packed(&rows, &sums)
    }

    /// The inverse of [`Self::weighed`].
    fn unweighed(&self, packs: &[Pack]) -> Residual {
        let (mut rows, cells) = (Banded::zeros(self.units.rows(), self.units.bands), self.of_sums.len());
        let (bands, first) = (rows.bands, rows.quads.len());
        let mut sums = rows.update(self.problem.gas.workers, &|row, quads| {
            let mut left_out = Quad::ZERO;
            for (band, quad) in quads.iter_mut().enumerate() {
                let [divisor, share] = self.divisor(row, band);
                *quad = quad_of(packs, row * bands + band) * self.units.quad(row, band) * divisor;
                left_out += share * *quad;
            }
            if row < cells {
                quad_of(packs, first + row / QUAD).0[row % QUAD] * self.sum_divisor(row) + left_out.sum()
            } else {
                0.0
            }
        });
        sums.truncate(cells);
        Residual { rows, sums }
    }

    /// `numbers` follow the `rows`, and those that are missing are 0.
    fn packed(&self, rows: &Banded, numbers: &[f64]) -> Vec<Pack> {
        let quad = |place: usize| match rows.quads.get(place) {
            Some(&quad) => quad,
            None => Quad::from_fn(|lane| {
                numbers.get((place - rows.quads.len()) * QUAD + lane).copied().unwrap_or(0.0)
            }),
        };
        let count = rows.quads.len() + (self.of_sums.len() + 1).div_ceil(QUAD);
        self.problem.gas.workers.tabulate(count.div_ceil(2), |pack| {
            let halves = [quad(2 * pack), quad(2 * pack + 1)];
            Pack::from_fn(|lane| halves[lane / QUAD].0[lane % QUAD])
        })
    }

    /// The unknowns that a vector stands for, times a `factor`.
    pub fn values(&self, packs: &[Pack], factor: f64) -> Banded {
        let Banded { bands, quads } = &self.units;
        let value = |place: usize| quad_of(packs, place) * quads[place] * factor;
        Banded { bands: *bands, quads: self.problem.gas.workers.tabulate(quads.len(), value) }
    }
}

#[inline(always)]
fn quad_of(packs: &[Pack], place: usize) -> Quad {
    packs[place / 2].half(place % 2)
}

pub struct ScaledSystem<'a, const D: usize>(pub &'a Scales<'a, D>, pub &'a GroupDiffusion<D>);

impl<const D: usize> System for ScaledSystem<'_, D> {
    fn apply(&mut self, x: &[Pack], y: &mut [Pack]) -> Result<()> {
        // The residual falls as the unknowns rise.
        let (problem, x) = (self.0.problem, self.0.values(x, -1.0));
        let residual = problem.residual(
            &problem.sweeper().sweep(&x, Part::Linear, &mut vec![Vec::new(); x.bands]),
            &x,
            false,
        );
        y.copy_from_slice(&self.0.weighed(&residual));
        Ok(())
    }

    fn precondition(&mut self, r: &[Pack], z: &mut [Pack]) -> Result<()> {
        let Self(scales, diffusion) = self;
        let mut changes = diffusion.correction(scales.problem, scales.unweighed(r));
        changes.update(scales.problem.gas.workers, &|row, quads| {
            quads.iter_mut().zip(&scales.units[row]).for_each(|(change, &unit)| *change = *change / unit);
            0.0
        });
        z.copy_from_slice(&scales.packed(&changes, &[]));
        Ok(())
    }
}
