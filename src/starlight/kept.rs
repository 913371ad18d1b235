//! The direct light as it is kept after a step, for the outputs and for sampling.

use std::sync::{Arc, OnceLock};

use super::band::Band;
use super::crowd::Crowd;
use super::optics::Optics;
use super::star::{Light, Lights, Star};
use super::view::View;
use super::view::sightlines::shine;
use crate::angle::Ordinates;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::CellGraph;
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::{Id, Route};

/// Its fields are sums over the groups.
pub struct Starlight<const D: usize> {
    graph: Arc<CellGraph<D>>,
    groups: usize,
    bands: Vec<Box<dyn AnyBand<D>>>,
    /// At the sites that hold particles. Of a crowd's light it is the cell's mean.
    pub at_sites: Vec<Light<D>>,
    /// Each cell's scalar flux from the images beyond the horizon.
    pub(super) glow: Vec<f64>,
    /// Among several ranks, each own site's ψ from the nearer images, as it cannot be traced on request.
    pub(super) intensities: Vec<f64>,
    /// The same from a crowd, or nothing if there is none. It is large and seldom wanted, so a lone rank follows the rays again on request.
    pub(super) crowd_intensities: OnceLock<Vec<f64>>,
}

/// The light of some groups.
pub struct BandLight<const D: usize, const N: usize> {
    pub optics: Arc<Optics<D, N>>,
    pub groups: Vec<usize>,
    /// Those that are traced alone, and their luminosities.
    pub stars: Vec<(Star<D>, Band<N>)>,
    pub crowd: Option<CrowdLight<D, N>>,
    /// Each cell's scalar flux from the glow and the crowd, if there is either.
    pub tallied: Vec<Band<N>>,
}

pub struct CrowdLight<const D: usize, const N: usize> {
    pub crowd: Arc<Crowd<D>>,
    pub luminosities: Vec<Band<N>>,
    /// Each cell's mean, of all the band's groups together.
    pub scalar_flux: Vec<f64>,
}

impl<const D: usize, const N: usize> CrowdLight<D, N> {
    /// Shares each cell's light out among its ψ, as its `tracks` are among the ordinates.
    pub fn add_intensities(&self, tracks: &[f64], ordinates: &Ordinates, intensities: &mut Vec<f64>) {
        let (count, total_weight) = (ordinates.count(), ordinates.total_weight());
        intensities.resize(tracks.len(), 0.0);
        for ((row, tracks), flux) in
            intensities.chunks_mut(count).zip(tracks.chunks(count)).zip(&self.scalar_flux)
        {
            let whole: f64 = tracks.iter().sum();
            for ((intensity, &track), weight) in row.iter_mut().zip(tracks).zip(&ordinates.weights) {
                if whole == 0.0 {
                    *intensity += flux / total_weight;
                } else if track > 0.0 {
                    *intensity += flux * (track / whole) / weight;
                }
            }
        }
    }
}

/// A [`BandLight`] of any width.
trait AnyBand<const D: usize>: Send + Sync {
    /// Tells `add` the row, the group and the scalar flux of each of some `places` in own cells.
    fn sample(&self, places: &[(Id, Vector<D>)], add: &mut dyn FnMut(usize, usize, f64), workers: &Workers);

    /// Adds the stars that are traced alone to the `rows` of ψ at some `sites`.
    fn add_beams(&self, sites: &[u32], rows: &mut [&mut [f64]], ordinates: &Ordinates, workers: &Workers);

    /// Adds the crowd to the ψ of all sites.
    fn add_crowd(&self, intensities: &mut Vec<f64>, ordinates: &Ordinates, workers: &Workers);
}

impl<const D: usize, const N: usize> AnyBand<D> for BandLight<D, N> {
    fn sample(&self, places: &[(Id, Vector<D>)], add: &mut dyn FnMut(usize, usize, f64), workers: &Workers) {
        let mut sums = Vec::from_iter(
            places.iter().map(|place| *self.tallied.get(place.0.index()).unwrap_or(&Band::ZERO)),
        );
        for (star, luminosity) in &self.stars {
            let add = |sum: &mut Band<N>, _, _, light: Lights<D, N>| *sum += *luminosity * light.scalar_flux;
            let place = |row: usize| Some((places[row].0.index(), places[row].1));
            shine(&View::plain(&self.optics, star), &mut sums, place, add, workers);
        }
        for (row, sum) in sums.into_iter().enumerate() {
            self.groups.iter().zip(sum.0).for_each(|(&group, value)| add(row, group, value));
        }
    }

    fn add_beams(&self, sites: &[u32], rows: &mut [&mut [f64]], ordinates: &Ordinates, workers: &Workers) {
        let place = |row: usize| Some((sites[row] as usize, self.optics.graph.sites[sites[row] as usize]));
        for (star, luminosity) in &self.stars {
            let add =
                |row: &mut &mut [f64], _, _, light: Lights<D, N>| light.add_beam(row, *luminosity, ordinates);
            shine(&View::plain(&self.optics, star), rows, place, add, workers);
        }
    }

    fn add_crowd(&self, intensities: &mut Vec<f64>, ordinates: &Ordinates, workers: &Workers) {
        if let Some(light @ CrowdLight { crowd, luminosities, .. }) = &self.crowd {
            let sampled = crowd.follow(&self.optics, luminosities, Some(ordinates), workers, &mut |_| Ok(()));
            light.add_intensities(&sampled.expect("nothing cancels it").by_ordinate, ordinates, intensities);
        }
    }
}

impl<const D: usize> Starlight<D> {
    pub(super) fn dark(mesh: &VoronoiMesh<D>, groups: usize, ordinates: &Ordinates) -> Self {
        let (cells, is_alone) = (mesh.cells(), mesh.halo().ranks().is_alone());
        Self {
            graph: Arc::clone(&mesh.graph),
            groups,
            bands: Vec::new(),
            at_sites: vec![Light::dark(); cells],
            glow: vec![0.0; cells],
            intensities: vec![0.0; if is_alone { 0 } else { cells * ordinates.count() }],
            crowd_intensities: if is_alone { OnceLock::new() } else { Vec::new().into() },
        }
    }

    pub(super) fn keep<const N: usize>(&mut self, band: BandLight<D, N>) {
        self.bands.push(Box::new(band));
    }

    /// The scalar flux at positions in the box, each with a cell near it.
    pub fn sample(&self, positions: impl Iterator<Item = (Id, Vector<D>)>, workers: &Workers) -> Vec<f64> {
        self.sample_in(1, self.graph.locate(positions, workers), workers)
    }

    /// The same in each group, packed by position.
    pub fn sample_groups(
        &self,
        positions: impl Iterator<Item = (Id, Vector<D>)>,
        workers: &Workers,
    ) -> Vec<f64> {
        self.sample_in(self.groups, self.graph.locate(positions, workers), workers)
    }

    /// With a column for each group, or one for all.
    fn sample_in(&self, columns: usize, places: Vec<(Id, Vector<D>)>, workers: &Workers) -> Vec<f64> {
        let route = Route::new(&workers.ranks, places.iter().map(|place| place.0.rank()));
        let places = route.send(places);
        let mut sums = vec![0.0; columns * places.len()];
        for band in &self.bands {
            band.sample(
                &places,
                &mut |row, group, value| sums[row * columns + group % columns] += value,
                workers,
            );
        }
        route.reply_wide(columns, sums)
    }

    /// ψ at some own `sites`, packed.
    pub fn angular_flux(&self, sites: &[u32], ordinates: &Ordinates, workers: &Workers) -> Vec<f64> {
        let (count, total_weight) = (ordinates.count(), ordinates.total_weight());
        let of_crowd = self.crowd_intensities.get_or_init(|| {
            let mut intensities = Vec::new();
            self.bands.iter().for_each(|band| band.add_crowd(&mut intensities, ordinates, workers));
            intensities
        });
        let kept = |site: usize, m: usize| {
            let [alone, crowd] =
                [&self.intensities, of_crowd].map(|all| all.get(site * count + m).unwrap_or(&0.0));
            self.glow[site] / total_weight + alone + crowd
        };
        let mut intensities =
            Vec::from_iter(sites.iter().flat_map(|&site| (0..count).map(move |m| kept(site as usize, m))));
        if workers.ranks.is_alone() {
            let mut rows = Vec::from_iter(intensities.chunks_mut(count));
            self.bands.iter().for_each(|band| band.add_beams(sites, &mut rows, ordinates, workers));
        }
        intensities
    }
}
