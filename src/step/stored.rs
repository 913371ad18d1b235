//! The radiation that one step leaves for the next, in the form of the scheme that made it.

use std::sync::Arc;

use crate::angle::Ordinates;
use crate::geometry::domain::Domain;
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::Ranks;
use crate::scheme::{Support, meshless, monotone};
use crate::starlight::Starlight;

#[derive(Clone)]
pub enum Stored<const D: usize> {
    Meshless(Arc<meshless::Radiation<D>>),
    Monotone(Arc<monotone::Radiation<D>>),
}

/// One expression for both forms.
macro_rules! either {
    ($stored:expr, $radiation:ident => $value:expr) => {
        match $stored {
            Stored::Meshless($radiation) => $value,
            Stored::Monotone($radiation) => $value,
        }
    };
}
pub(crate) use either;

impl<const D: usize> Stored<D> {
    pub fn domain(&self) -> &Domain<D> {
        either!(self, radiation => radiation.basis.domain())
    }

    pub fn ordinates(&self) -> &Ordinates {
        either!(self, radiation => &radiation.ordinates)
    }

    /// On this rank, with the ghosts.
    pub fn points(&self) -> usize {
        either!(self, radiation => radiation.basis.halo().size())
    }

    pub fn groups(&self) -> usize {
        either!(self, radiation => radiation.split(true).len())
    }

    /// Somewhat more than [`Self::sample`] takes for so many positions, of `width` values each.
    pub fn sampling_bytes(&self, positions: usize, width: usize, ranks: &Ranks) -> usize {
        let (each, in_all) = match self {
            Self::Meshless(radiation) => (200, radiation.sampling_bytes(positions)),
            Self::Monotone(_) => (500, 80 * self.points()),
        };
        // Among ranks the sites are searched, and those of others are fetched with their fields.
        let fetched = if ranks.is_alone() { 0 } else { 600 + 64 * self.ordinates().set_count() * width };
        let wider = (width - 1) * (40 * positions + 8 * self.points());
        if positions == 0 { 0 } else { each * positions + in_all + wider + fetched * self.points() }
    }

    /// The scalar flux at positions in the box, or `by_group` a row for each. The `starlight` is of the same step.
    pub fn sample(
        &self,
        by_group: bool,
        starlight: Option<&Starlight<D>>,
        positions: Vec<Vector<D>>,
        workers: &Workers,
    ) -> Vec<f64> {
        match self {
            Self::Meshless(radiation) => {
                meshless::scalar_flux(radiation.split(by_group), starlight, positions, workers)
            }
            Self::Monotone(radiation) => {
                monotone::scalar_flux(radiation.split(by_group), starlight, positions, workers)
            }
        }
    }
}
