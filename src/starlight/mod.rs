//! The uncollided light of point sources. It arrives at once, and only what it scatters enters the ordinates.
//!
//! The flux at a place is exact for the cells' opacities: it comes from the optical depth back to the source. A
//! thin cell collides in proportion to that flux at its site, and a thick one with the rays that enter it.
//! Each source's collisions and escapes are then scaled alike, by a fraction of a percent, to sum to its luminosity.
//!
//! That costs each source a line from every site. So where there are many, all but the brightest form a [`crowd`].

mod beams;
mod crowd;
mod falloff;
mod glow;
mod groups;
mod images;
mod optics;
mod pressure;
mod rays;
mod refinement;
mod slab;
mod star;
mod view;

use std::sync::{Arc, OnceLock};

use crowd::{Crowd, Sampled};
use glow::Traced;
#[allow(unused_imports)]
pub use groups::{GroupCollisions, GroupLight};
use optics::Optics;
use pressure::NearCollision;
use rays::entry_faces::Entries;
pub use rays::entry_faces::Entry;
use rays::segments::Tally;
use star::nearest_ordinate;
pub use star::{Light, Star};
use view::View;
use view::sightlines::shine;

use crate::angle::Ordinates;
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::matter::CellMatter;
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::Workers;
use crate::ranks::{Id, Route};

/// The most by which the rays scale the flux at the sites. More means that the sites are all in shadow.
const MOST_CORRECTION: f64 = 3.0;
/// Narrower beams would be millions.
const NARROWEST_GLOW: f64 = 2e-5;

/// Up to this many stars are each traced alone: with a tolerance, and with none in a monotone step and in a meshless one.
/// So many take a few times the rest of the step.
const FEW_STARS: [usize; 3] = [16, 64, 400];
const DEFAULT_TOLERANCE: f64 = 0.03;
/// So is one of more, if it has this share of the light that comes to the box. Its shadows would show.
const LEADING_SHARE: f64 = 0.1;
/// A crowd would need more rays for this than its stars do alone.
const LEAST_TOLERANCE: f64 = 1e-3;

/// The point sources of a step.
#[derive(Default)]
pub struct Stars<const D: usize> {
    pub list: Vec<Star<D>>,
    /// The rms error that the light of a crowd may have in a cell. Below [`LEAST_TOLERANCE`] there is no crowd.
    pub tolerance: Option<f64>,
}

/// What the direct light does in a step.
pub struct Collisions<const D: usize> {
    /// Its mean over each cell.
    pub means: Vec<Light<D>>,
    /// The power that each cell emits by scattering.
    pub scattered: Vec<f64>,
    /// Where it came in, if that was asked for. `scattered` then has each cell's own collisions.
    pub entries: Vec<Entry>,
    near: Vec<NearCollision<D>>,
    pub escaped: f64,
    pub luminosity: f64,
    /// It is `None` if there are no stars.
    pub starlight: Option<Arc<Starlight<D>>>,
}

impl<const D: usize> Collisions<D> {
    /// The momentum, times c, that each cell takes as in [`pressure`], where the gas has `felt` these scalar fluxes. Without stars it is empty.
    pub fn pushes(&self, mesh: &VoronoiMesh<D>, felt: &[f64]) -> Vec<Vector<D>> {
        let Some(Starlight { optics, .. }) = self.starlight.as_deref() else { return Vec::new() };
        let diffuse = felt.iter().zip(&self.means).map(|(felt, direct)| (felt - direct.scalar_flux).max(0.0));
        let collided =
            |cell: usize| optics.cells[cell].extinction * mesh.volumes[cell] * self.means[cell].scalar_flux;
        pressure::pushes(optics, &self.near, diffuse.collect(), collided)
    }
}

/// The direct light, kept for the outputs and for sampling.
pub struct Starlight<const D: usize> {
    optics: Arc<Optics<D>>,
    parts: Vec<Arc<Self>>,
    /// Those that are traced alone.
    stars: Vec<Star<D>>,
    crowd: Option<CrowdLight<D>>,
    /// At the sites that hold particles. Of a crowd's light it is the cell's mean.
    pub at_sites: Vec<Light<D>>,
    /// Each cell's scalar flux from the images beyond the horizon.
    glow: Vec<f64>,
    /// Among several ranks, each own site's ψ from the nearer images, as it cannot be traced on request.
    intensities: Vec<f64>,
}

struct CrowdLight<const D: usize> {
    crowd: Crowd<D>,
    /// Each cell's mean.
    scalar_flux: Vec<f64>,
    /// As in [`Sampled`]. It is large and seldom wanted, so a lone rank follows the rays again on request.
    by_ordinate: OnceLock<Vec<f64>>,
}

impl<const D: usize> Starlight<D> {
    /// `by_face` asks for [`Collisions::entries`].
    pub fn collide(
        mesh: &VoronoiMesh<D>,
        matter: &CellMatter,
        Stars { list: stars, tolerance }: &Stars<D>,
        by_face: bool,
        ordinates: &Ordinates,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<Collisions<D>> {
        let (size, luminosity) = (mesh.cells(), stars.iter().map(|star| star.luminosity).sum::<f64>() + 0.0);
        let mut collisions = Collisions {
            means: vec![Light::dark(); size],
            scattered: vec![0.0; size],
            entries: Vec::new(),
            near: Vec::new(),
            escaped: 0.0,
            luminosity,
            starlight: None,
        };
        if stars.is_empty() {
            return Ok(collisions);
        }
        let optics = Optics::new(mesh, matter, by_face, workers);
        if !mesh.domain().has(Wall::Open)
            && workers.ranks.all(optics.cells.iter().all(|cell| cell.extinction == 0.0))
        {
            refuse!(
                "a point source in a closed box has no solution without `absorption` or `scattering`; open a face"
            );
        }
        let near = Vec::from_iter(stars.iter().map(|star| optics.unfolded.drawn_in(star)));
        collisions.escaped =
            stars.iter().zip(&near).fold(0.0, |sum, (star, near)| sum + (star.luminosity - near.luminosity));
        if let Some((star, _)) =
            stars.iter().zip(&near).find(|(_, near)| optics.glow_width(near) < NARROWEST_GLOW)
        {
            refuse!(
                "the point source at `position` {:?} is too far outside a flat box with one closed axis; send its light in by the inflow callback",
                star.position.as_slice()
            );
        }
        let intensities =
            vec![0.0; if workers.ranks.is_alone() { 0 } else { mesh.cells() * ordinates.count() }];
        let mut light = Self {
            optics: Arc::new(optics),
            parts: Vec::new(),
            stars: Vec::new(),
            crowd: None,
            at_sites: vec![Light::dark(); size],
            glow: vec![0.0; size],
            intensities,
        };
        let arriving = |star: &Star<D>, optics: &Optics<D>| star.luminosity * optics.unfolded.reach(star);
        let all: f64 = near.iter().map(|star| arriving(star, &light.optics)).sum();

        let share = |star: &Star<D>, optics: &Optics<D>| arriving(star, optics) / all.max(f64::MIN_POSITIVE);
        let few = FEW_STARS[if tolerance.is_some() { 0 } else { 2 - usize::from(by_face) }];
        let tolerance = tolerance.unwrap_or(DEFAULT_TOLERANCE);
        let (alone, crowd): (Vec<_>, Vec<_>) = near.into_iter().partition(|star| {
            tolerance < LEAST_TOLERANCE
                || stars.len() <= few
                || share(star, &light.optics) >= LEADING_SHARE
                || light.optics.is_beyond_images(star)
        });

        let mut entries = Entries::default();
        for (star, count) in alone.iter().zip(1..) {
            let share = share(star, &light.optics);
            let found = workers.inside(|| light.add(star, share, mesh, ordinates, &mut collisions, workers));
            found.into_iter().for_each(|entry| entries.add((entry.face, entry.cell), entry.power));
            watch.report(Phase::Stars, count, 0.0)?;
        }
        collisions.entries.extend(entries.entries());
        if crowd.iter().any(|star| star.luminosity > 0.0) {
            let crowd = Crowd::new(&light.optics, mesh, crowd, tolerance, workers);
            let report = |count: usize| watch.report(Phase::Stars, alone.len() + count, 0.0);
            let ordinates = (!workers.ranks.is_alone()).then_some(ordinates);
            let sampled = crowd.follow(&light.optics, ordinates, workers, report)?;
            light.add_crowd(crowd, sampled, mesh, &mut collisions, workers);
        }

        if !collisions.means.iter().chain(&light.at_sites).all(|light| light.scalar_flux.is_finite()) {
            refuse!("the flux of the point sources overflows; change the units of `luminosity`");
        }
        Ok(Collisions { starlight: Some(Arc::new(Self { stars: alone, ..light })), ..collisions })
    }

    /// Adds a star that has this `share` of the light that comes to the box. Returns its [`Collisions::entries`].
    fn add(
        &mut self,
        star: &Star<D>,
        share: f64,
        mesh: &VoronoiMesh<D>,
        ordinates: &Ordinates,
        collisions: &mut Collisions<D>,
        workers: &Workers,
    ) -> Vec<Entry> {
        let (optics, volumes) = (&self.optics, &mesh.volumes);
        // Each site's whole light, the part of it that stands for its cell, and its ψ if that is kept.
        let mut intensities = self.intensities.chunks_mut(ordinates.count());
        let mut exact =
            Vec::from_iter((0..mesh.cells()).map(|_| (Light::dark(), Tally::zero(), intensities.next())));
        let view = View::new(optics, star, workers);
        shine(
            &view,
            &mut exact,
            |cell| (mesh.members[cell] > 0).then(|| (cell, optics.graph.sites[cell])),
            |(whole, smooth, intensities), cell, distance, light| {
                whole.add(1.0, &light);
                let part = Tally { track: light.scalar_flux, current: light.flux, ..Tally::zero() };
                smooth.add(optics.cells[cell].smoothness(distance), &part);
                intensities.iter_mut().for_each(|intensities| add_beam(intensities, star, &light, ordinates));
            },
            workers,
        );
        let smooth = |cell: usize| volumes[cell] * exact[cell].1.track;
        let totals = refinement::follow(&view, mesh, share, smooth, workers);
        drop(view);
        let Traced { sharp: mut tallies, glow, mut entries, escaped, untallied } =
            Traced::new(totals, optics, star, volumes, workers);
        let doubtful = |cell: usize| {
            optics.cells[cell].doubt * optics.cells[cell].extinction * volumes[cell] * exact[cell].1.track
        };
        let doubtful = workers.ranks.sum((0..mesh.cells()).map(doubtful).sum());
        let (correction, mut collided) =
            ((untallied / doubtful.max(f64::MIN_POSITIVE)).min(MOST_CORRECTION) - 1.0, 0.0);
        for (cell, (whole, smooth, _)) in exact.iter().enumerate() {
            self.at_sites[cell].add(star.luminosity, whole);
            tallies[cell].add(volumes[cell] * (1.0 + correction * optics.cells[cell].doubt), smooth);
            glow.get(cell).into_iter().for_each(|glow| tallies[cell].add(1.0, glow));
            collided += optics.cells[cell].extinction * tallies[cell].track + tallies[cell].moved;
        }
        let power = star.luminosity / (escaped + workers.ranks.sum(collided));
        for (cell, tally) in tallies.iter().enumerate() {
            collisions.means[cell].add(power, &tally.mean(volumes[cell]));
            collisions.scattered[cell] += power * (optics.cells[cell].scattering * tally.track + tally.moved);
            let [power, sideways] =
                [tally.track, tally.sideways].map(|part| power * optics.cells[cell].extinction * part);
            if sideways > 0.0 && power > 0.0 {
                collisions.near.push(NearCollision { cell, source: star.position, power, sideways });
            }
        }
        for (cell, glow) in glow.iter().enumerate() {
            self.at_sites[cell].add(power, &glow.mean(volumes[cell]));
            self.glow[cell] += power * glow.track / volumes[cell];
        }
        entries.iter_mut().for_each(|entry| entry.power *= power);
        collisions.escaped += power * escaped;
        entries
    }

    fn add_crowd(
        &mut self,
        crowd: Crowd<D>,
        Sampled { totals, near, by_ordinate }: Sampled<D>,
        mesh: &VoronoiMesh<D>,
        collisions: &mut Collisions<D>,
        workers: &Workers,
    ) {
        let (cells, volumes) = (&self.optics.cells, &mesh.volumes);
        let Traced { sharp: mut tallies, glow, entries, escaped, .. } =
            Traced::new(totals, &self.optics, &crowd.whole, volumes, workers);
        tallies.iter_mut().zip(&glow).for_each(|(tally, glow)| tally.add(1.0, glow));
        let collided =
            tallies.iter().zip(cells).map(|(tally, cell)| cell.extinction * tally.track + tally.moved);
        let power = crowd.whole.luminosity / (escaped + workers.ranks.sum(collided.sum()));
        let mut scalar_flux = Vec::with_capacity(tallies.len());
        for (cell, tally) in tallies.iter().enumerate() {
            let mean = tally.mean(volumes[cell]);
            collisions.means[cell].add(power, &mean);
            collisions.scattered[cell] += power * (cells[cell].scattering * tally.track + tally.moved);
            self.at_sites[cell].add(power, &mean);
            scalar_flux.push(power * mean.scalar_flux);
        }
        let near = near.into_iter().map(|near| NearCollision {
            power: power * near.power,
            sideways: power * near.sideways,
            ..near
        });
        collisions.near.extend(near.filter(|near| near.sideways > 0.0 && near.power > 0.0));
        collisions
            .entries
            .extend(entries.into_iter().map(|entry| Entry { power: power * entry.power, ..entry }));
        collisions.escaped += power * escaped;
        let by_ordinate = if workers.ranks.is_alone() { OnceLock::new() } else { by_ordinate.into() };
        self.crowd = Some(CrowdLight { crowd, scalar_flux, by_ordinate });
    }

    /// The scalar flux at positions in the box, each with a cell near it.
    pub fn sample(&self, positions: impl Iterator<Item = (Id, Vector<D>)>, workers: &Workers) -> Vec<f64> {
        let positions = Vec::from_iter(positions);
        self.sum_of_parts(|part| part.sample_own(&positions, workers))
            .unwrap_or_else(|| self.sample_own(&positions, workers))
    }

    fn sample_own(&self, positions: &[(Id, Vector<D>)], workers: &Workers) -> Vec<f64> {
        let places = self.optics.graph.locate(positions.iter().copied(), workers);
        let route = Route::new(&workers.ranks, places.iter().map(|place| place.0.rank()));
        let places = route.send(places);
        let mean =
            |cell: usize| self.glow[cell] + self.crowd.as_ref().map_or(0.0, |crowd| crowd.scalar_flux[cell]);
        let mut sums = Vec::from_iter(places.iter().map(|place| mean(place.0.index())));
        for star in &self.stars {
            let add = |sum: &mut f64, _, _, light: Light<D>| *sum += star.luminosity * light.scalar_flux;
            shine(
                &View::plain(&self.optics, star),
                &mut sums,
                |row| Some((places[row].0.index(), places[row].1)),
                add,
                workers,
            );
        }
        route.reply(sums)
    }

    /// ψ at some own `sites`, packed.
    pub fn angular_flux(&self, sites: &[u32], ordinates: &Ordinates, workers: &Workers) -> Vec<f64> {
        if let Some(sum) = self
            .parts
            .iter()
            .map(|part| part.angular_flux(sites, ordinates, workers))
            .reduce(|a, b| a.into_iter().zip(b).map(|(a, b)| a + b).collect())
        {
            return sum;
        }
        let (count, total_weight) = (ordinates.count(), ordinates.total_weight());
        let kept = |site: usize, m: usize| self.intensities.get(site * count + m).unwrap_or(&0.0);
        let of_site = |site: usize| (0..count).map(move |m| self.glow[site] / total_weight + kept(site, m));
        let mut intensities = Vec::from_iter(sites.iter().flat_map(|&site| of_site(site as usize)));
        let mut rows = Vec::from_iter(intensities.chunks_mut(count));
        if let Some(CrowdLight { crowd, scalar_flux, by_ordinate }) = &self.crowd {
            let again = || crowd.follow(&self.optics, Some(ordinates), workers, |_| Ok(()));
            let by_ordinate = by_ordinate.get_or_init(|| again().expect("nothing cancels it").by_ordinate);
            for (row, &site) in rows.iter_mut().zip(sites) {
                let (tracks, flux) =
                    (&by_ordinate[site as usize * count..][..count], scalar_flux[site as usize]);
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
        let place = |row: usize| Some((sites[row] as usize, self.optics.graph.sites[sites[row] as usize]));
        for star in self.stars.iter().filter(|_| workers.ranks.is_alone()) {
            shine(
                &View::plain(&self.optics, star),
                &mut rows,
                place,
                |row, _, _, light| add_beam(row, star, &light, ordinates),
                workers,
            );
        }
        intensities
    }
}

/// Puts the light of one image of a source in the ordinate nearest to its own direction.
fn add_beam<const D: usize>(
    intensities: &mut [f64],
    star: &Star<D>,
    light: &Light<D>,
    ordinates: &Ordinates,
) {
    let drift = light.flux / light.scalar_flux.max(f64::MIN_POSITIVE);
    let m = nearest_ordinate(&drift, ordinates);
    if light.scalar_flux > 0.0 {
        intensities[m] += star.luminosity * light.scalar_flux / ordinates.weights[m];
    }
}
