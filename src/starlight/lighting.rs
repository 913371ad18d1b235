//! Traces all the stars in one band of groups: the few or the brightest alone, and the rest as a crowd.

use std::sync::Arc;

use super::band::Band;
use super::crowd::{Crowd, Sampled};
use super::glow::Traced;
use super::kept::{BandLight, CrowdLight, Starlight};
use super::optics::Optics;
use super::optics::images::Unfolded;
use super::pressure::{NearCollision, Pressure};
use super::rays::entry_faces::{Entries, Entry};
use super::rays::segments::Tally;
use super::refinement;
use super::star::{Light, Lights, Star, Stars};
use super::view::View;
use super::view::sightlines::shine;
use crate::angle::Ordinates;
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::Workers;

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

/// How each star is traced. That goes by its whole luminosity, so that groups of equal opacity sum to gray light.
pub struct Sources<'a, const D: usize> {
    given: &'a [Star<D>],
    /// The same, as [`Unfolded::drawn_in`].
    near: Vec<Star<D>>,
    /// The numbers of those that are traced alone, each with its share of the light that comes to the box.
    alone: Vec<(usize, f64)>,
    /// The others, and their numbers.
    crowd: Option<(Arc<Crowd<D>>, Vec<usize>)>,
}

impl<'a, const D: usize> Sources<'a, D> {
    pub fn new(
        mesh: &VoronoiMesh<D>,
        Stars { list: given, tolerance }: &'a Stars<D>,
        by_face: bool,
        workers: &Workers,
    ) -> Self {
        let unfolded = Unfolded::new(mesh.graph.domain);
        let near = Vec::from_iter(given.iter().map(|star| unfolded.drawn_in(star)));
        let arriving = |star: &Star<D>| star.luminosity * unfolded.reach(star);
        let all: f64 = near.iter().map(arriving).sum();
        let share = |number: usize| arriving(&near[number]) / all.max(f64::MIN_POSITIVE);
        let few = FEW_STARS[if tolerance.is_some() { 0 } else { 2 - usize::from(by_face) }];
        let tolerance = tolerance.unwrap_or(DEFAULT_TOLERANCE);
        let (alone, rest): (Vec<_>, Vec<_>) = (0..near.len()).partition(|&number| {
            tolerance < LEAST_TOLERANCE
                || near.len() <= few
                || share(number) >= LEADING_SHARE
                || unfolded.is_beyond_images(&near[number])
        });
        let stars = Vec::from_iter(rest.iter().map(|&number| near[number]));
        let crowd = (stars.iter().any(|star| star.luminosity > 0.0))
            .then(|| (Arc::new(Crowd::new(&unfolded, mesh, stars, tolerance, workers)), rest));
        Self { given, alone: alone.into_iter().map(|number| (number, share(number))).collect(), near, crowd }
    }
}

/// What the light of a band does in the own cells.
pub struct Collided<const D: usize, const N: usize> {
    /// Its mean over each cell, and the scalar flux at each site.
    pub means: Vec<Lights<D, N>>,
    pub at_sites: Vec<Band<N>>,
    /// The power that each cell emits by scattering.
    pub scattered: Vec<Band<N>>,
    pub entries: Vec<Entry<Band<N>>>,
    pub pressure: Pressure<D, N>,
    pub escaped: Band<N>,
    pub luminosity: Band<N>,
}

/// The sums over the stars so far, as in [`Collided`] and [`BandLight`].
pub struct Lighting<'a, const D: usize, const N: usize> {
    mesh: &'a VoronoiMesh<D>,
    ordinates: &'a Ordinates,
    workers: &'a Workers,
    /// It has the sums over all bands.
    light: &'a mut Starlight<D>,
    means: Vec<Lights<D, N>>,
    at_sites: Vec<Band<N>>,
    scattered: Vec<Band<N>>,
    tallied: Vec<Band<N>>,
    near: Vec<NearCollision<D, N>>,
    escaped: Band<N>,
}

impl<'a, const D: usize, const N: usize> Lighting<'a, D, N> {
    pub fn new(
        mesh: &'a VoronoiMesh<D>,
        ordinates: &'a Ordinates,
        light: &'a mut Starlight<D>,
        workers: &'a Workers,
    ) -> Self {
        let [at_sites, scattered] = [(); 2].map(|()| workers.tabulate(mesh.cells(), |_| Band::ZERO));
        let means = workers.tabulate(mesh.cells(), |_| Lights::DARK);
        Self {
            mesh,
            ordinates,
            workers,
            light,
            means,
            at_sites,
            scattered,
            tallied: Vec::new(),
            near: Vec::new(),
            escaped: Band::ZERO,
        }
    }

    /// `spectrum` gives the share of a star's light in each of the band's `groups`, of which gray light has none.
    pub fn trace(
        mut self,
        mut optics: Optics<D, N>,
        sources: &Sources<D>,
        groups: Option<&[usize]>,
        spectrum: &dyn Fn(usize) -> Band<N>,
        watch: &mut Stopwatch,
    ) -> Result<Collided<D, N>> {
        let (Sources { given, near, alone, crowd }, workers) = (sources, self.workers);
        Self::check(&optics, sources, groups, workers)?;
        let luminosity = (0..given.len()).map(|k| given[k].luminosity * spectrum(k)).sum();
        self.escaped =
            (0..given.len()).map(|k| (given[k].luminosity - near[k].luminosity) * spectrum(k)).sum();
        let shining = |number: usize| near[number].luminosity * spectrum(number);

        let (mut stars, mut entries) = (Vec::new(), Entries::default());
        for (&(number, share), count) in alone.iter().zip(1..) {
            let (star, luminosity) = (near[number], shining(number));
            if luminosity.above(0.0) != 0 {
                let found = workers.inside(|| self.add(&optics, &star, luminosity, share));
                found.into_iter().for_each(|entry| _ = entries.add((entry.face, entry.cell), entry.power));
                stars.push((star, luminosity));
            }
            watch.report(Phase::Stars, count, 0.0)?;
        }
        let (mut entries, mut crowd_light) = (Vec::from_iter(entries.entries()), None);
        if let Some((crowd, numbers)) =
            crowd.as_ref().filter(|crowd| crowd.1.iter().any(|&k| shining(k).above(0.0) != 0))
        {
            let luminosities = Vec::from_iter(numbers.iter().map(|&number| shining(number)));
            let report = &mut |count: usize| watch.report(Phase::Stars, alone.len() + count, 0.0);
            let ordinates = (!workers.ranks.is_alone()).then_some(self.ordinates);
            let sampled = crowd.follow(&optics, &luminosities, ordinates, workers, report)?;
            crowd_light = Some(self.add_crowd(&optics, crowd, luminosities, sampled, &mut entries));
        }

        let is_finite = |light: &Lights<D, N>| light.scalar_flux.total().is_finite();
        if !(self.means.iter().all(is_finite)
            && self.light.at_sites.iter().all(|light| light.scalar_flux.is_finite()))
        {
            refuse!("the flux of the point sources overflows; change the units of `luminosity`");
        }
        optics.responses = Vec::new();
        let (Self { light, means, at_sites, scattered, tallied, near, escaped, .. }, optics) =
            (self, Arc::new(optics));
        let groups = groups.unwrap_or(&[0]).to_vec();
        light.keep(BandLight { optics: Arc::clone(&optics), groups, stars, crowd: crowd_light, tallied });
        Ok(Collided {
            means,
            at_sites,
            scattered,
            entries,
            pressure: Pressure { optics, near },
            escaped,
            luminosity,
        })
    }

    fn check(
        optics: &Optics<D, N>,
        sources: &Sources<D>,
        groups: Option<&[usize]>,
        workers: &Workers,
    ) -> Result<()> {
        if !optics.graph.domain.has(Wall::Open) {
            let opaque = optics.cells.iter().fold(0, |all, cell| all | cell.extinction.above(0.0));
            let lane = Band::<N>::on_any(opaque, &workers.ranks).trailing_ones() as usize;
            if lane < N {
                let group = groups.map_or(String::new(), |groups| format!(" in group {}", groups[lane]));
                refuse!(
                    "a point source in a closed box has no solution without `absorption` or `scattering`{group}; open a face"
                );
            }
        }
        let is_far = |near: &Star<D>| optics.glow_width(near).below(Band::splat(NARROWEST_GLOW)) != 0;
        if let Some(number) = sources.near.iter().position(is_far) {
            refuse!(
                "the point source at `position` {:?} is too far outside a flat box with one closed axis; send its light in by the inflow callback",
                sources.given[number].position.as_slice()
            );
        }
        Ok(())
    }

    /// Adds a star that has this `share` of the light that comes to the box. Returns its [`Collided::entries`].
    fn add(
        &mut self,
        optics: &Optics<D, N>,
        star: &Star<D>,
        luminosity: Band<N>,
        share: f64,
    ) -> Vec<Entry<Band<N>>> {
        let &mut Self { mesh, ordinates, workers, .. } = self;
        let (Optics { cells, responses, .. }, volumes, ranks) = (optics, &mesh.volumes, &workers.ranks);
        let (groups, fractions) = (luminosity.above(0.0), luminosity.fractions());
        // Each site's whole light and scalar fluxes, the part that stands for its cell, and its ψ if that is kept.
        let mut intensities = self.light.intensities.chunks_mut(ordinates.count());
        let mut exact = Vec::from_iter(
            (0..mesh.cells()).map(|_| (Light::dark(), Band::ZERO, Lights::DARK, intensities.next())),
        );
        let view = View::new(optics, star, workers);
        shine(
            &view,
            &mut exact,
            |cell| (mesh.members[cell] > 0).then(|| (cell, optics.graph.sites[cell])),
            |(whole, scalar_flux, smooth, intensities), cell, distance, light| {
                whole.add(1.0, &light.total(fractions));
                *scalar_flux += light.scalar_flux;
                smooth.add(responses[cell].thinness * cells[cell].smoothness(distance), &light);
                intensities
                    .iter_mut()
                    .for_each(|intensities| light.add_beam(intensities, luminosity, ordinates));
            },
            workers,
        );
        let smooth = |cell: usize| volumes[cell] * exact[cell].2.scalar_flux;
        let totals = refinement::follow(&view, mesh, groups, share, smooth, workers);
        drop(view);
        let Traced { sharp: mut tallies, glow, mut entries, escaped, untallied } =
            Traced::new(totals, optics, star, volumes, workers);
        let doubtful = |cell: usize| {
            responses[cell].doubt * cells[cell].extinction * volumes[cell] * exact[cell].2.scalar_flux
        };
        let doubtful = (0..mesh.cells()).map(doubtful).sum::<Band<N>>().sum_over(ranks);
        let correction =
            (untallied / doubtful.at_least(f64::MIN_POSITIVE)).min(Band::splat(MOST_CORRECTION)) - 1.0;
        let mut collided = Band::ZERO;
        for (cell, (whole, scalar_flux, smooth, _)) in exact.iter().enumerate() {
            self.light.at_sites[cell].add(luminosity.total(), whole);
            self.at_sites[cell] += luminosity * *scalar_flux;
            let smooth = Tally { track: smooth.scalar_flux, current: smooth.flux, ..Tally::ZERO };
            tallies[cell].add(volumes[cell] * (1.0 + correction * responses[cell].doubt), &smooth);
            glow.get(cell).into_iter().for_each(|glow| tallies[cell].add(Band::ONE, glow));
            collided += cells[cell].extinction * tallies[cell].track + tallies[cell].moved;
        }
        let power = (luminosity / (escaped + collided.sum_over(ranks))).only(groups);
        for (cell, tally) in tallies.iter().enumerate() {
            self.collide(optics, cell, power, tally);
            let [power, sideways] =
                [tally.track, tally.sideways].map(|part| power * cells[cell].extinction * part);
            self.near.extend(NearCollision { cell, source: star.position, power, sideways }.if_pushing());
        }
        for (cell, glow) in glow.iter().enumerate() {
            let scalar_flux = power * glow.track / volumes[cell];
            self.add_tallied(cell, glow.mean(volumes[cell]).total(power), scalar_flux);
            self.light.glow[cell] += scalar_flux.total();
        }
        entries.iter_mut().for_each(|entry| entry.power = entry.power * power);
        self.escaped += power * escaped;
        entries
    }

    fn add_crowd(
        &mut self,
        optics: &Optics<D, N>,
        crowd: &Arc<Crowd<D>>,
        luminosities: Vec<Band<N>>,
        Sampled { totals, near, by_ordinate }: Sampled<D, N>,
        all_entries: &mut Vec<Entry<Band<N>>>,
    ) -> CrowdLight<D, N> {
        let (volumes, workers) = (&self.mesh.volumes, self.workers);
        let Traced { sharp: mut tallies, glow, mut entries, escaped, .. } =
            Traced::new(totals, optics, &crowd.whole, volumes, workers);
        tallies.iter_mut().zip(&glow).for_each(|(tally, glow)| tally.add(Band::ONE, glow));
        let collided = tallies
            .iter()
            .zip(&optics.cells)
            .map(|(tally, cell)| cell.extinction * tally.track + tally.moved);
        let luminosity: Band<N> = luminosities.iter().copied().sum();
        let power = (luminosity / (escaped + collided.sum::<Band<N>>().sum_over(&workers.ranks)))
            .only(luminosity.above(0.0));
        let mut scalar_flux = Vec::with_capacity(tallies.len());
        for (cell, tally) in tallies.iter().enumerate() {
            let mean = self.collide(optics, cell, power, tally);
            self.add_tallied(cell, mean.total(power), power * mean.scalar_flux);
            scalar_flux.push((power * mean.scalar_flux).total());
        }
        self.near.extend(near.into_iter().filter_map(|near| {
            NearCollision { power: power * near.power, sideways: power * near.sideways, ..near }.if_pushing()
        }));
        // They are most of its memory, so they stay where they are.
        entries.iter_mut().for_each(|entry| entry.power = power * entry.power);
        entries.splice(..0, all_entries.drain(..));
        *all_entries = entries;
        self.escaped += power * escaped;
        let light = CrowdLight { crowd: Arc::clone(crowd), luminosities, scalar_flux };
        if let Some(intensities) = self.light.crowd_intensities.get_mut() {
            light.add_intensities(&by_ordinate, self.ordinates, intensities);
        }
        light
    }

    /// Adds a cell's `tally` of a source with this `power`, and returns its mean.
    fn collide(
        &mut self,
        optics: &Optics<D, N>,
        cell: usize,
        power: Band<N>,
        tally: &Tally<D, N>,
    ) -> Lights<D, N> {
        let mean = tally.mean(self.mesh.volumes[cell]);
        self.means[cell].add(power, &mean);
        self.scattered[cell] += power * (optics.responses[cell].scattering * tally.track + tally.moved);
        mean
    }

    /// Adds light of which only the mean over a cell is known.
    fn add_tallied(&mut self, cell: usize, whole: Light<D>, scalar_flux: Band<N>) {
        self.light.at_sites[cell].add(1.0, &whole);
        self.at_sites[cell] += scalar_flux;
        self.tallied.resize(self.at_sites.len(), Band::ZERO);
        self.tallied[cell] += scalar_flux;
    }
}
