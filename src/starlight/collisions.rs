//! What the direct light does in a step, as the schemes take it: gray, or in each frequency group.

use std::array::from_fn;
use std::sync::Arc;

use super::band::{Band, WIDTH};
use super::kept::Starlight;
use super::lighting::Collided;
use super::pressure::Pressure;
use super::rays::entry_faces::{Entry, Sums};
use super::star::{Light, Lights};
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::ranks::Id;

pub struct Collisions<const D: usize> {
    /// Its mean over each cell.
    pub means: Vec<Light<D>>,
    /// The power that each cell emits by scattering.
    pub scattered: Vec<f64>,
    /// Where it came in, if that was asked for. `scattered` then has each cell's own collisions.
    pub entries: Vec<Entry>,
    pressure: Option<Pressure<D, 1>>,
    pub escaped: f64,
    pub luminosity: f64,
    /// It is `None` if there are no stars.
    pub starlight: Option<Arc<Starlight<D>>>,
}

impl<const D: usize> Collisions<D> {
    pub(super) fn dark(cells: usize) -> Self {
        Self {
            means: vec![Light::dark(); cells],
            scattered: vec![0.0; cells],
            entries: Vec::new(),
            pressure: None,
            escaped: 0.0,
            luminosity: 0.0,
            starlight: None,
        }
    }

    pub(super) fn new(gray: Collided<D, 1>, starlight: Starlight<D>) -> Self {
        let entry = |Entry { face, cell, power: Band([power]) }| Entry { face, cell, power };
        Self {
            means: gray.means.into_iter().map(|light| light.of_group(0)).collect(),
            scattered: gray.scattered.into_iter().map(Band::total).collect(),
            entries: gray.entries.into_iter().map(entry).collect(),
            pressure: Some(gray.pressure),
            escaped: gray.escaped.total(),
            luminosity: gray.luminosity.total(),
            starlight: Some(Arc::new(starlight)),
        }
    }

    /// The momentum, times c, that each cell takes as in [`Pressure`], where the gas has `felt` these scalar fluxes. Without stars it is empty.
    pub fn pushes(&self, mesh: &VoronoiMesh<D>, felt: &[f64]) -> Vec<Vector<D>> {
        let Some(pressure) = &self.pressure else { return Vec::new() };
        let diffuse = Vec::from_iter(
            felt.iter().zip(&self.means).map(|(felt, mean)| (felt - mean.scalar_flux).max(0.0)),
        );
        pressure.pushes(&diffuse, |cell| {
            pressure.collided(cell, mesh.volumes[cell], Band([self.means[cell].scalar_flux]))
        })
    }
}

/// A [`Collided`], in less room.
struct BandCollisions<const D: usize> {
    scalar_flux: Vec<Band<WIDTH>>,
    /// The flux over the scalar flux.
    drift: Vec<[[f32; D]; WIDTH]>,
    at_sites: Vec<Band<WIDTH>>,
    scattered: Vec<Band<WIDTH>>,
    /// For the entries of all bands, as far as this one has any: the row of their `powers`, of which the first is 0.
    rows: Vec<u32>,
    powers: Vec<Band<WIDTH>>,
    pressure: Pressure<D, WIDTH>,
    escaped: Band<WIDTH>,
    luminosity: Band<WIDTH>,
}

/// As [`Collisions`], in each group.
pub struct GroupCollisions<const D: usize> {
    cells: usize,
    /// The band and the lane of each group that has light.
    places: Vec<Option<(usize, usize)>>,
    bands: Vec<BandCollisions<D>>,
    entries: Vec<Entry>,
    /// The sum over the groups. It is `None` if there are no stars.
    pub starlight: Option<Arc<Starlight<D>>>,
}

impl<const D: usize> GroupCollisions<D> {
    pub(super) fn dark(cells: usize, groups: usize) -> Self {
        Self { cells, places: vec![None; groups], bands: Vec::new(), entries: Vec::new(), starlight: None }
    }

    /// Adds the `band` of some `groups`. `known` has the entries of all bands so far.
    pub(super) fn add(
        &mut self,
        groups: &[usize],
        band: Collided<D, WIDTH>,
        known: &mut Sums<(Id, u32), f64>,
    ) {
        let Collided { means, at_sites, scattered, entries, mut pressure, escaped, luminosity } = band;
        let (mut rows, mut powers) = (Vec::new(), vec![Band::ZERO]);
        powers.reserve_exact(entries.len());
        for Entry { face, cell, power } in entries {
            let entry = known.add((face, cell), power.total());
            rows.resize(rows.len().max(entry + 1), 0);
            if rows[entry] == 0 {
                rows[entry] = powers.len() as u32;
                powers.push(Band::ZERO);
            }
            powers[rows[entry] as usize] += power;
        }
        rows.shrink_to_fit();
        powers.shrink_to_fit();
        pressure.near.shrink_to_fit();
        self.entries = known.entries().collect();
        let drift = |light: &Lights<D, WIDTH>| {
            let drift = light.flux.map(|flux| (flux / light.scalar_flux).only(light.scalar_flux.above(0.0)));
            from_fn(|lane| from_fn(|a| drift[a].0[lane] as f32))
        };
        groups
            .iter()
            .enumerate()
            .for_each(|(lane, &group)| self.places[group] = Some((self.bands.len(), lane)));
        self.bands.push(BandCollisions {
            scalar_flux: means.iter().map(|light| light.scalar_flux).collect(),
            drift: means.iter().map(drift).collect(),
            at_sites,
            scattered,
            rows,
            powers,
            pressure,
            escaped,
            luminosity,
        });
    }

    #[inline]
    fn find(&self, group: usize) -> Option<(&BandCollisions<D>, usize)> {
        self.places[group].map(|(band, lane)| (&self.bands[band], lane))
    }

    /// The mean over a cell.
    #[inline]
    pub fn scalar_flux(&self, cell: usize, group: usize) -> f64 {
        self.find(group).map_or(0.0, |(band, lane)| band.scalar_flux[cell].0[lane])
    }

    /// Likewise, to single precision.
    #[inline]
    pub fn flux(&self, cell: usize, group: usize) -> Vector<D> {
        let Some((band, lane)) = self.find(group) else { return Vector::zeros() };
        Vector::from(band.drift[cell][lane].map(f64::from)) * band.scalar_flux[cell].0[lane]
    }

    /// The scalar flux, as in [`Starlight::at_sites`].
    #[inline]
    pub fn at_site(&self, cell: usize, group: usize) -> f64 {
        self.find(group).map_or(0.0, |(band, lane)| band.at_sites[cell].0[lane])
    }

    /// With the power of all groups together.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline]
    pub fn entry_power(&self, entry: usize, group: usize) -> f64 {
        let Some((band, lane)) = self.find(group) else { return 0.0 };
        band.rows.get(entry).map_or(0.0, |&row| band.powers[row as usize].0[lane])
    }

    /// The stars' power in all groups, and that which escapes.
    pub fn powers(&self) -> [f64; 2] {
        let add = |[luminosity, escaped]: [f64; 2], (band, lane): (&BandCollisions<D>, usize)| {
            [luminosity + band.luminosity.0[lane], escaped + band.escaped.0[lane]]
        };
        (0..self.places.len()).filter_map(|group| self.find(group)).fold([0.0; 2], add)
    }

    /// A copy of one group's, with no entries, pushes or starlight.
    pub fn group(&self, group: usize) -> Collisions<D> {
        let Some((band, lane)) = self.find(group) else { return Collisions::dark(self.cells) };
        let mean =
            |cell: usize| Light { scalar_flux: self.scalar_flux(cell, group), flux: self.flux(cell, group) };
        Collisions {
            means: (0..self.cells).map(mean).collect(),
            scattered: band.scattered.iter().map(|power| power.0[lane]).collect(),
            escaped: band.escaped.0[lane],
            luminosity: band.luminosity.0[lane],
            ..Collisions::dark(0)
        }
    }

    /// As [`Collisions::pushes`], of all groups together. The light that they leave has these `diffuse` scalar fluxes, in whichever groups.
    pub fn pushes(&self, mesh: &VoronoiMesh<D>, diffuse: &[f64]) -> Vec<Vector<D>> {
        let collided = |cell: usize| {
            self.bands
                .iter()
                .map(|band| band.pressure.collided(cell, mesh.volumes[cell], band.scalar_flux[cell]))
                .sum()
        };
        let pushes = self.bands.iter().map(|band| band.pressure.pushes(diffuse, collided));
        pushes
            .reduce(|sum, band| sum.into_iter().zip(band).map(|(sum, push)| sum + push).collect())
            .unwrap_or_default()
    }
}
