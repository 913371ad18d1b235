//! The host's fields where they may differ from group to group, and depend on temperature.

use std::sync::Arc;

use super::groups::Groups;
use crate::error::Result;
use crate::ranks::Route;

/// A value for each particle and group.
#[derive(Clone, Default)]
pub struct SpectralField {
    /// Packed by particle.
    pub values: Vec<f64>,
    /// The values that each particle has: 1, or one for each group.
    pub width: usize,
    /// For each group, what multiplies them.
    pub factors: Vec<f64>,
}

impl SpectralField {
    #[inline(always)]
    pub fn at(&self, particle: usize, group: usize) -> f64 {
        self.values[particle * self.width + group.min(self.width - 1)] * self.factors[group]
    }
}

/// What may depend on temperature. An absent field is not set.
#[derive(Clone, Default)]
pub struct Opacities {
    pub absorption: Option<SpectralField>,
    pub scattering: Option<SpectralField>,
    pub extinction: Option<SpectralField>,
}

impl Opacities {
    /// Those that are set.
    pub fn fields(&self) -> impl Iterator<Item = &SpectralField> {
        [&self.absorption, &self.scattering, &self.extinction].into_iter().flatten()
    }

    pub fn fields_mut(&mut self) -> impl Iterator<Item = &mut SpectralField> {
        [&mut self.absorption, &mut self.scattering, &mut self.extinction].into_iter().flatten()
    }

    /// All the values of one of so many `particles` after another.
    pub fn rows(&self, particles: usize) -> Vec<f64> {
        let mut rows = Vec::with_capacity(self.fields().map(|field| field.values.len()).sum());
        for particle in 0..particles {
            self.fields()
                .for_each(|field| rows.extend(&field.values[particle * field.width..][..field.width]));
        }
        rows
    }

    /// The inverse of that.
    pub fn set_rows(&mut self, rows: &[f64]) {
        let (width, mut first) = (self.fields().map(|field| field.width).sum::<usize>(), 0);
        for field in self.fields_mut() {
            for (values, row) in field.values.chunks_mut(field.width).zip(rows.chunks(width)) {
                values.copy_from_slice(&row[first..][..values.len()]);
            }
            first += field.width;
        }
    }
}

/// The host's material at some temperatures. Its lists have only the particles that were asked about, in their order.
pub struct Answer {
    pub opacities: Opacities,
    /// Per volume. It is absent without `heat_capacity`.
    pub energies: Option<Vec<f64>>,
}

/// Asks the host about some of the particles that arrived by a route, each at its temperature. All ranks call it together.
pub type MaterialOn<'a> = dyn FnMut(&Route, &[(u32, f64)]) -> Result<Answer> + 'a;

/// What a step with groups, a material callback, `extinction`, `heating` or `asymmetry` has besides its gray [`super::materials::Matter`].
pub struct SpectralMatter {
    pub groups: Arc<Groups>,
    pub opacities: Opacities,
    pub asymmetry: Option<SpectralField>,
    pub scattering_order: usize,
    pub source: Option<SpectralField>,
    /// Per volume.
    pub heating: Option<Vec<f64>>,
    /// Per volume, and not over the step's length.
    pub heat_capacity: Option<Vec<f64>>,
    /// 1/dt, or 0 for a steady step.
    pub frequency: f64,
}
