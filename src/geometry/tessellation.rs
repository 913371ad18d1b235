//! Builds the Voronoi tessellation of the sites and the vacuum points around them.

use super::cells::clipper::Clipper;
use super::cells::outline::{FAR, Outline};
use super::cells::outliner::Outliner;
use super::cells::seams::CellMaker;
use super::domain::{Bounds, Domain};
use super::ellipsoid::Ellipsoid;
use super::search::ghost_sites::GhostedSites;
use super::sites::partition::partition;
use super::sites::site::{Layout, Site};
use super::sites::{particle_sites, sort_along_curve};
use super::vacuum::density::{DENSE, MOST_WITH_ONE_DENSITY, SPARSE};
use super::vacuum::first_layer::Seed;
use super::vacuum::free_surface::{self, PROBE_LIMIT};
use super::vacuum::points::vacuum_points;
use crate::error::{Error, Result};
use crate::linalg::{Matrix, symmetric_root};
use crate::platform::workers::Workers;
use crate::ranks::{Halo, Id, Lookup, Ranks, Route};

/// The automatic box's margin, in spacings: room for one layer of vacuum points and their cells.
const MARGIN: f64 = 2.0;
/// The aspect of the particles' mean shape beyond which cells are measured in it. Below it Euclid's do as well.
const FLAT: f64 = 3.1;

/// What a tessellation is made for.
#[derive(Clone, Copy)]
pub struct Purpose {
    /// Whether each face must be normal to the line between its sites, however flat H is.
    pub orthogonal: bool,
    /// Whether empty space may get fewer points than kernels need.
    pub sparse: bool,
    /// The most sites of all ranks, vacuum points included.
    pub most_sites: usize,
}

/// A rank's part of the box: sites, in order along a space-filling curve, and their cells.
pub struct Tessellation<const D: usize> {
    pub domain: Domain<D>,
    /// The own ones, and then ghosts of all that their cells touch.
    pub sites: Vec<Site<D>>,
    pub halo: Halo,
    pub cells: Vec<Outline<D>>,
    /// How the cells measure distance.
    pub metric: Ellipsoid<D>,
    /// Whether the particles are so flat that only [`Purpose::orthogonal`] makes that Euclid's way.
    pub is_flat: bool,
    /// [`Purpose::sparse`], if that made a difference.
    pub is_sparse: Option<bool>,
    /// Takes the layout's particles to the ranks of their sites.
    pub route: Route,
    /// The site of each particle that arrives.
    pub owners: Vec<u32>,
}

impl<const D: usize> Tessellation<D> {
    /// Fails if empty space would take too many sites.
    pub fn new(layout: &Layout<D>, purpose: Purpose, workers: &Workers) -> Result<Self> {
        let (Purpose { orthogonal, sparse, most_sites }, ranks) = (purpose, &workers.ranks);
        let (mut sites, mut homes, mut ghosted) = particle_sites(layout, workers);
        let domain = layout.domain.unwrap_or_else(|| {
            let boxes =
                sites.iter().map(|site| Bounds::around(site.position, site.spacing.extent() * MARGIN));
            Domain::open(boxes.fold(Bounds::empty(), Bounds::union).of_all(ranks))
        });
        let probe = |outliner: &mut Outliner<D>, points: &GhostedSites<D>, row: usize| {
            let cell = outliner.probe(row, PROBE_LIMIT[D - 1], points);
            let outward = (cell.reach > FAR).then(|| free_surface::outward(&sites[row], &outliner.faces));
            (cell, outward.flatten())
        };
        let maker = CellMaker { sites: &sites, domain: &domain, workers };
        let (mut cells, outward): (Vec<_>, Vec<_>) = maker
            .map(&Vec::from_iter(0..sites.len()), &mut ghosted, |row| sites[row].spacing, probe)
            .into_iter()
            .unzip();

        let vertices = |row: usize| {
            let (mut clipper, Site { position, spacing }) = (Clipper::new(), sites[row]);
            clipper.probe(position, &spacing.scaled(PROBE_LIMIT[D - 1]), &domain, &ghosted);
            clipper.polytope.vertices().to_vec()
        };
        let probed = free_surface::Probed {
            sites: &sites,
            cells: &cells,
            halo: &ghosted.halo,
            periods: domain.periods(),
            vertices: &vertices,
        };
        let surface = probed.surface(layout.domain.is_none(), workers);
        let room = most_sites.saturating_sub(ranks.total(sites.len()));
        let seed = |row: usize| {
            let (site, end) = (sites[row], surface[row]?);
            Some(Seed { site, outward: outward[row], end })
        };
        let seeds = Vec::from_iter((0..sites.len()).filter_map(seed));
        let has_choice = ranks.total(sites.len()) > MOST_WITH_ONE_DENSITY;
        let density = if sparse && has_choice { &SPARSE } else { &DENSE };
        let empty = vacuum_points(&sites, &seeds, &mut ghosted, &domain, density, room, workers);
        let count = ranks.total(empty.len());
        if count > room {
            return Err(Error::TooLarge(format!(
                "filling the empty space around the particles takes over {count} vacuum points, which is more than memory allows; check `h` and the box, or raise `memory_limit` if it is set"
            )));
        }

        let round = ranks.all(sites.iter().all(|site| site.spacing.is_round()));
        let flat = if round { None } else { common_metric(&sites, ranks) };
        let metric = flat.filter(|_| !orthogonal).unwrap_or(Ellipsoid::round(1.0));
        if count > 0 || !round || ranks.any(cells.iter().any(Outline::is_open)) {
            drop((outward, ghosted));
            let particles = sites.len();
            sites.extend(empty);
            let route = partition(sites.len(), |site| sites[site].position, ranks);
            let arrivals = route.send((0..sites.len()).map(|site| site >= particles).collect());
            sites = route.send(sites);
            let (places, tree) = sort_along_curve(&mut sites, |site| site.position, workers);
            let mut added = vec![false; sites.len()];
            places.iter().zip(arrivals).for_each(|(place, is_vacuum)| added[place.index()] = is_vacuum);
            let places = route.reply(places);
            homes = Lookup::new(ranks, &homes).get(|site| places[site]);
            // Only round particles were probed in the cells' own metric.
            let known =
                carried(if round { cells } else { Vec::new() }, &places[..particles], sites.len(), workers);
            ghosted = GhostedSites::new(tree, domain.periods(), workers);
            cells = CellMaker { sites: &sites, domain: &domain, workers }.cells(
                known,
                &added,
                &metric,
                &mut ghosted,
            );
        }
        let (halo, route) = (ghosted.halo, Route::new(ranks, homes.iter().map(|home| home.rank())));
        let owners = route.send(homes.iter().map(|home| home.index() as u32).collect());
        Ok(Self {
            domain,
            sites: halo.extended(sites),
            halo,
            cells,
            metric,
            is_flat: flat.is_some(),
            is_sparse: (count > 0 && has_choice).then_some(sparse),
            route,
            owners,
        })
    }
}

/// For each of `count` sites, its cell among the `probed`, if that is closed and stays on this rank with all its neighbors.
/// The probed sites have moved to these `places`.
fn carried<const D: usize>(
    probed: Vec<Outline<D>>,
    places: &[Id],
    count: usize,
    workers: &Workers,
) -> Vec<Option<Outline<D>>> {
    let (own, mut known) = (workers.ranks.own(), workers.tabulate(count, |_| None));
    let number = |site: u32| {
        places.get(site as usize).filter(|place| place.rank() == own).map(|place| place.index() as u32)
    };
    for (cell, site) in probed.into_iter().zip(0..) {
        if let Some(place) = number(site) {
            known[place as usize] = cell.renumbered(number);
        }
    }
    known
}

/// The particles' mean shape, if they are all flat in much the same way.
/// Euclid's cells then fan out across many short spacings wherever the particles are not in a lattice.
fn common_metric<const D: usize>(sites: &[Site<D>], ranks: &Ranks) -> Option<Ellipsoid<D>> {
    let shape = |site: &Site<D>| {
        let to_unit = site.spacing.with_size(1.0).to_unit();
        // Each particle gets one vote, however flat it is.
        to_unit.transpose() * to_unit / to_unit.norm_squared()
    };
    let mut sum: Matrix<D> = sites.iter().map(shape).sum();
    ranks.add(sum.as_mut_slice());
    let mean = Ellipsoid::from_h_tensor(&symmetric_root(&sum));
    let flat = mean.filter(|mean| mean.lengths.max() > FLAT * mean.lengths.min());
    flat.map(|mean| mean.scaled(1.0 / mean.lengths.max()))
}
