//! The cells' opacities in each group.
//!
//! `extinction` is met by scattering of extinction − σa, which is negative where Planck's mean exceeds Rosseland's.
//!
//! A phase function has the Legendre moments gˡ. Beyond the order L that is kept, they are taken as the share f = g^(L + 1) that goes
//! straight on (Wiscombe's delta-M method). So σs (1 − f) scatters, with the moments σs (gˡ − f).

use crate::linalg::bands::Banded;
use crate::linalg::pack::{QUAD, Quad};
use crate::linalg::ragged::Ragged;
use crate::matter::spectral::{Opacities, SpectralField};
use crate::platform::workers::Workers;

/// The least extinction, over σa. What a cell re-emits is divided by it.
const LEAST_EXTINCTION: f64 = 1e-6;

/// All are per length.
#[derive(Default)]
pub struct CellOpacities {
    pub absorption: Banded,
    /// Without what goes straight on.
    pub scattering: Banded,
    /// The scattering that is not isotropic, and its g.
    forward: Option<[Banded; 2]>,
    /// L, which is 0 without `asymmetry`.
    pub order: usize,
}

/// The particles of each cell, and the volume of each one's matter over its cell's.
pub struct Members {
    pub particles: Ragged<u32>,
    pub fillings: Vec<f64>,
}

impl Members {
    /// Spreads a `value` per volume of each particle over its cell.
    pub fn spread(
        &self,
        groups: usize,
        workers: &Workers,
        value: &(dyn Fn(usize, usize) -> f64 + Sync),
    ) -> Banded {
        Banded::of_groups(self.particles.rows(), groups, workers, |cell, group| {
            let particles = self.particles[cell].iter().map(|&particle| particle as usize);
            particles.fold(0.0, |sum, particle| sum + value(particle, group) * self.fillings[particle])
        })
    }
}

pub fn or_zero(field: &Option<SpectralField>, particle: usize, group: usize) -> f64 {
    field.as_ref().map_or(0.0, |field| field.at(particle, group))
}

impl Opacities {
    /// Its whole extinction less σa.
    pub(super) fn scattering_at(&self, particle: usize, group: usize) -> f64 {
        let Some(extinction) = &self.extinction else { return or_zero(&self.scattering, particle, group) };
        let absorption = or_zero(&self.absorption, particle, group);
        extinction.at(particle, group).max(LEAST_EXTINCTION * absorption) - absorption
    }

    /// The part of that whose phase function is not isotropic.
    fn directed_at(&self, particle: usize, group: usize) -> f64 {
        or_zero(&self.scattering, particle, group).min(self.scattering_at(particle, group)).max(0.0)
    }

    /// What resists the flux, where scattering has this mean `cosine`.
    pub(super) fn resistance_at(&self, particle: usize, group: usize, cosine: f64) -> f64 {
        or_zero(&self.absorption, particle, group) + self.scattering_at(particle, group)
            - cosine * self.directed_at(particle, group)
    }
}

impl CellOpacities {
    pub fn new(
        members: &Members,
        opacities: &Opacities,
        asymmetry: Option<(&SpectralField, usize)>,
        groups: usize,
        workers: &Workers,
    ) -> Self {
        let spread = |value: &(dyn Fn(usize, usize) -> f64 + Sync)| members.spread(groups, workers, value);
        let mut cells = Self {
            absorption: spread(&|particle, group| or_zero(&opacities.absorption, particle, group)),
            scattering: spread(&|particle, group| opacities.scattering_at(particle, group)),
            ..Self::default()
        };
        let Some((asymmetry, order)) = asymmetry else { return cells };
        let directed = |particle: usize, group: usize| opacities.directed_at(particle, group);
        let (sizes, mut cosines) = (
            spread(&directed),
            spread(&|particle, group| directed(particle, group) * asymmetry.at(particle, group)),
        );
        cells.order = order;
        for (place, cosine) in cosines.quads.iter_mut().enumerate() {
            *cosine = *cosine / sizes.quads[place].max(Quad::splat(f64::MIN_POSITIVE));
            cells.scattering.quads[place] =
                cells.scattering.quads[place] - sizes.quads[place] * cells.peak(*cosine);
        }
        Self { forward: Some([sizes, cosines]), ..cells }
    }

    /// f. Scattering that is mostly backward has no such peak, but at order 0 f is all that is left to carry its g.
    fn peak(&self, cosines: Quad) -> Quad {
        let cosines = if self.order == 0 { cosines } else { cosines.positive_part() };
        power(cosines, self.order + 1)
    }

    /// The scattering that is not isotropic and its g, if there is any.
    pub fn forward(&self) -> Option<&[Banded; 2]> {
        self.forward.as_ref()
    }

    /// σs (gˡ − f), for a `degree` l from 1 to the order.
    #[inline(always)]
    pub fn moment(&self, cell: usize, band: usize, degree: usize) -> Quad {
        let Some([sizes, cosines]) = &self.forward else { return Quad::ZERO };
        let cosine = cosines.quad(cell, band);
        sizes.quad(cell, band) * (power(cosine, degree) - self.peak(cosine))
    }

    /// What resists the flux, and takes its momentum.
    #[inline(always)]
    pub fn extinction(&self, cell: usize, band: usize) -> Quad {
        self.absorption.quad(cell, band) + self.scattering.quad(cell, band) - self.moment(cell, band, 1)
    }

    /// The absorption and the scattering that a point source's beam meets. No `extinction` takes it farther than it is absorbed.
    pub fn of_beams(&self, cell: usize, group: usize) -> [f64; 2] {
        [self.absorption.at(cell, group), self.scattering.at(cell, group).max(0.0)]
    }

    pub fn extinction_at(&self, cell: usize, group: usize) -> f64 {
        self.extinction(cell, group / QUAD).0[group % QUAD]
    }
}

#[inline(always)]
fn power(base: Quad, exponent: usize) -> Quad {
    (1..exponent).fold(base, |product, _| product * base)
}
