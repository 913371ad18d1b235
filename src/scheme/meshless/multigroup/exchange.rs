//! What the gas takes from each group of each cell, and the weights that this gives a residual.
//!
//! The groups' means of a residual are weighted by solving for the intensities e that would leave it within one cell:
//!
//! ```text
//! (d + x) e − χ Σ x e = r,
//! ```
//!
//! where d is the row's size with what the gas keeps, and x is what it gives back. In opaque gas the r of the groups nearly cancel,
//! so their sum always travels beside them.

use super::transport::Transport;
use crate::linalg::bands::{Banded, Powers, Reactions, dot, total};
use crate::linalg::pack::{QUAD, Quad};
use crate::platform::workers::Workers;

/// K φ − χ (1 − κ) Σ K φ, as in [`crate::matter::grouped::Tangent`].
#[derive(Clone, Copy)]
pub struct Exchange<'a> {
    pub sizes: &'a Banded,
    pub spectra: &'a Banded,
    pub kept: &'a [f64],
}

impl Exchange<'_> {
    /// Of the `felt` light, less what is `emitted`.
    pub fn taken(&self, mut felt: Banded, emitted: Option<&Powers>, workers: &Workers) -> Powers {
        let sums = felt.update(workers, &|cell, quads| {
            let absorbed = dot(&self.sizes[cell], quads);
            for (band, quad) in quads.iter_mut().enumerate() {
                let returned = self.spectra.quad(cell, band) * ((1.0 - self.kept[cell]) * absorbed);
                *quad = self.sizes.quad(cell, band) * *quad
                    - returned
                    - emitted.map_or(Quad::ZERO, |own| own.groups.quad(cell, band));
            }
            self.kept[cell] * absorbed - emitted.map_or(0.0, |own| own.sums[cell])
        });
        Powers { groups: felt, sums }
    }

    /// For diffusion that also has these `leaks`.
    pub fn reactions(&self, leaks: &Banded, workers: &Workers) -> Reactions {
        let (&Self { sizes, kept, .. }, rows) = (self, leaks.rows());
        Reactions {
            leaks: Banded::of_bands(rows, leaks.bands, workers, |cell, band| {
                leaks.quad(cell, band) + sizes.quad(cell, band) * kept[cell]
            }),
            exchanges: Banded::of_bands(rows, leaks.bands, workers, |cell, band| {
                sizes.quad(cell, band) * (1.0 - kept[cell])
            }),
            spectra: self.spectra.clone(),
        }
    }
}

pub struct Weights<'a> {
    /// d and x.
    pub diagonals: Banded,
    pub returned: Banded,
    spectra: &'a Banded,
}

impl<'a> Weights<'a> {
    pub fn new<const D: usize>(
        transport: &Transport<D>,
        Exchange { sizes, spectra, kept }: Exchange<'a>,
    ) -> Self {
        let size =
            |cell: usize, group: usize| sizes.at(cell, group) * transport.terms(group)[cell].own_share();
        let mut diagonals = transport
            .table(|cell, group| transport.system(group).conductance(cell) + kept[cell] * size(cell, group));
        // Spare lanes are divided by too.
        for group in transport.groups..diagonals.bands * QUAD {
            (0..kept.len()).for_each(|cell| *diagonals.at_mut(cell, group) = 1.0);
        }
        Self {
            diagonals,
            returned: transport.table(|cell, group| (1.0 - kept[cell]) * size(cell, group)),
            spectra,
        }
    }

    /// e, from r.
    pub fn intensities(&self, Powers { mut groups, sums }: Powers, workers: &Workers) -> Banded {
        groups.update(workers, &|cell, quads| {
            let (diagonals, spectrum) = (&self.diagonals[cell], &self.spectra[cell]);
            let whole = |band: usize| diagonals[band] + self.returned.quad(cell, band);
            let (mut passed, mut escaping) = (Quad::ZERO, Quad::ZERO);
            for (band, &power) in quads.iter().enumerate() {
                let share = diagonals[band] / whole(band);
                (passed, escaping) = (passed + power * share, escaping + spectrum[band] * share);
            }
            let returned = if total(&self.returned[cell]) > 0.0 {
                (sums[cell] - passed.sum()) / escaping.sum()
            } else {
                0.0
            };
            quads
                .iter_mut()
                .enumerate()
                .for_each(|(band, quad)| *quad = (*quad + spectrum[band] * returned) / whole(band));
            0.0
        });
        groups
    }

    /// r, from e.
    pub fn powers(&self, mut groups: Banded, workers: &Workers) -> Powers {
        let sums = groups.update(workers, &|cell, quads| {
            let (sum, returned) = (dot(&self.diagonals[cell], quads), dot(&self.returned[cell], quads));
            for (band, quad) in quads.iter_mut().enumerate() {
                let whole = self.diagonals.quad(cell, band) + self.returned.quad(cell, band);
                *quad = whole * *quad - self.spectra.quad(cell, band) * returned;
            }
            sum
        });
        Powers { groups, sums }
    }
}
