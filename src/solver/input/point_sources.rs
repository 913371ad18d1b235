//! The host's point sources, and their checks.

use super::rows::unrounded;
use super::rows::{LONGEST, MAX_ROWS};
use crate::error::{Result, refuse};
use crate::geometry::domain::{Domain, Side, Wall};
use crate::linalg::Vector;
use crate::platform::memory::require_room;
use crate::starlight::Star;

#[derive(Default)]
pub struct PointSources {
    /// Packed.
    positions: Vec<f64>,
    luminosities: Vec<f64>,
}

impl PointSources {
    pub fn new(positions: &[f64], luminosities: &[f64], dimension: usize) -> Result<Self> {
        let count = luminosities.len();
        if positions.len() != count * dimension || count > MAX_ROWS {
            refuse!(
                "{count} point sources need {dimension} coordinates each, and {} were given; the limit is {MAX_ROWS} sources",
                positions.len()
            );
        }
        for (row, (position, luminosity)) in positions.chunks(dimension).zip(luminosities).enumerate() {
            if *luminosity != 0.0 && !position.iter().all(|x| x.abs() <= LONGEST) {
                refuse!(
                    "the point sources' `position` row {row} is {position:?}; expected finite coordinates within ±{LONGEST:e}"
                );
            }
            if !(0.0..=f64::MAX).contains(luminosity) {
                refuse!(
                    "the point sources' `luminosity` row {row} is {luminosity:?}; expected a finite number, 0 or more"
                );
            }
        }
        require_room(8 * (positions.len() + count), format_args!("a list of {count} point sources"))?;
        // The position of a source that is out may be anything.
        let kept = |place: usize| if luminosities[place / dimension] > 0.0 { positions[place] } else { 0.0 };
        Ok(Self { positions: (0..positions.len()).map(kept).collect(), luminosities: luminosities.to_vec() })
    }

    pub fn luminosities(&self) -> &[f64] {
        &self.luminosities
    }

    pub fn numbers(&self) -> impl Iterator<Item = &f64> {
        self.positions.iter().chain(&self.luminosities)
    }

    /// Those that shine, wrapped into a given box along its periodic axes.
    pub fn stars<const D: usize>(&self, domain: Option<&Domain<D>>) -> Result<Vec<Star<D>>> {
        let star = |(row, (position, &luminosity)): (usize, (&[f64], &f64))| {
            let position = Vector::<D>::from_column_slice(position);
            let Some(domain) = domain else { return Ok(Star { position, luminosity }) };
            let position = unrounded(position, domain);
            let beyond = |side: Side| side.sign() * (position[side.axis()] - domain.bounds.at(side)) > 0.0;
            if domain.sides().any(|side| domain.wall(side) == Wall::Reflecting && beyond(side)) {
                refuse!(
                    "the point sources' `position` row {row} is {:?}, behind a reflecting face",
                    position.as_slice()
                );
            }
            Ok(Star { position: domain.wrap(position), luminosity })
        };
        require_room(4 * size_of::<Star<D>>() * self.luminosities.len(), "the list of point sources")?;
        let rows = self.positions.chunks(D).zip(&self.luminosities).enumerate();
        rows.filter(|(_, (_, luminosity))| **luminosity > 0.0).map(star).collect()
    }
}
