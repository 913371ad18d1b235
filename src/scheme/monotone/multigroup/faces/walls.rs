//! What an opaque surface absorbs comes back with its own thermal spectrum, and not in the group that brought it.
//!
//! So each cell beside one has a wall, which holds no heat. It takes the share f = W/T of what the cell's faces turn back in each group,
//! where W is the part of T = Σ A h (1 − t) that surfaces absorb. It gives all of that back as a body of cross sections W would.

use super::transmission::GroupTransmission;
use crate::linalg::bands::{Banded, dot, total};
use crate::linalg::pack::Quad;
use crate::matter::grouped::GroupGas;

/// After a change of T below this share, the tangent is Newton's.
const NEAR: f64 = 0.2;

/// A wall's terms. Of the power p that it takes, it gives back `spectrum`·p + `offset`.
pub struct Wall<'a> {
    pub shares: &'a [Quad],
    pub spectrum: &'a [Quad],
    /// It sums to 0.
    pub offset: &'a [Quad],
}

#[derive(Default)]
pub struct Walls {
    /// Each own cell's row, if it has one.
    rows: Vec<Option<u32>>,
    /// The three terms of each, one after another.
    terms: Banded,
    /// In each own cell.
    temperatures: Vec<f64>,
}

impl Walls {
    /// Takes each one's tangent where the faces turn back the power `collected` of a cell and band, and it takes that of the `stars` besides.
    pub fn linearize<const D: usize>(
        &mut self,
        (gas, transmission): (&GroupGas<D>, &GroupTransmission),
        collected: &(dyn Fn(usize, usize) -> Quad + Sync),
        stars: &(dyn Fn(usize) -> f64 + Sync),
        total_weight: f64,
    ) {
        if gas.groups() == 1 || !gas.is_implicit {
            return;
        }
        let (count, bands, emitter) = (gas.mesh.cells(), gas.bands(), gas.emitter());
        let cells = Vec::from_iter((0..count).filter(|&cell| total(&transmission.heated[cell]) > 0.0));
        self.rows = vec![None; count];
        self.temperatures.resize(count, 0.0);
        self.terms = Banded::zeros(cells.len(), 3 * bands);
        let before = &self.temperatures;
        let temperatures = self.terms.update(gas.workers, &|row, terms| {
            let (cell, (shares, rest)) = (cells[row], terms.split_at_mut(bands));
            let (sizes, (spectrum, offset)) = (&transmission.heated[cell], rest.split_at_mut(bands));
            for band in 0..bands {
                shares[band] =
                    sizes[band] / transmission.turned.quad(cell, band).max(Quad::splat(f64::MIN_POSITIVE));
                offset[band] = collected(cell, band);
            }
            let taken = total_weight * (dot(shares, offset) + stars(cell));
            let temperature = emitter.root(sizes, 0.0, taken, before[cell]).temperature;
            let is_near = (temperature - before[cell]).abs() < NEAR * temperature;
            let power = emitter.spectrum(sizes, temperature, is_near, [offset, spectrum]).power;
            for (offset, &spectrum) in offset.iter_mut().zip(&*spectrum) {
                *offset = if is_near { (*offset - spectrum * power) / total_weight } else { Quad::ZERO };
            }
            temperature
        });
        for (row, (&cell, temperature)) in cells.iter().zip(temperatures).enumerate() {
            (self.rows[cell], self.temperatures[cell]) = (Some(row as u32), temperature);
        }
    }

    #[inline(always)]
    pub fn of(&self, cell: usize) -> Option<Wall<'_>> {
        let (terms, bands) = (&self.terms[(*self.rows.get(cell)?)? as usize], self.terms.bands / 3);
        Some(Wall {
            shares: &terms[..bands],
            spectrum: &terms[bands..2 * bands],
            offset: &terms[2 * bands..],
        })
    }
}
