//! From the host's particles to points whose Voronoi cells tile a box.

pub mod atlas;
pub mod cell;
pub mod domain;
pub mod donors;
pub mod frame;
pub mod honeycomb;
mod library;
mod merge;
pub mod mesh;
mod partition;
pub mod polytope;
mod spacing;
mod surface;
pub mod tree;
mod vacuum;
pub mod vicinity;

#[cfg(test)]
pub mod tests;

use atlas::Region;
use cell::{Cell, Clipper};
use domain::{Bounds, Domain};
use frame::Frame;
use partition::partition;
use tree::Tree;
use vicinity::Vicinity;

use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector, symmetric_root};
use crate::ranks::{Halo, Id, Lookup, Ranks, Route};
use crate::workers::Workers;

/// The automatic box's margin, in spacings: room for one layer of vacuum points and their cells.
const MARGIN: f64 = 2.0;
/// The aspect of the particles' mean shape beyond which cells are measured in it. Below it Euclid's do as well.
const FLAT: f64 = 3.1;
/// The smallest distance kept, as a share of the largest coordinate: about 500 roundings.
const RESOLUTION: f64 = 1e-13;
/// The spacings within which the points of other ranks are fetched before any cell is made. With fewer, the first try at a
/// cell is often far too large, and calls for many more.
const FIRST_GHOSTS: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Particle<const D: usize> {
    pub position: Vector<D>,
    /// The smoothing length.
    pub h: Frame<D>,
}

/// A point of the discretization: a particle, several merged, or a vacuum point.
#[derive(Clone, Copy, Debug)]
pub struct Site<const D: usize> {
    pub position: Vector<D>,
    pub spacing: Frame<D>,
}

/// Everything that a tessellation depends on.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout<const D: usize> {
    /// This rank's, inside the domain.
    pub particles: Vec<Particle<D>>,
    /// `None` asks for an open box around the particles, of which some rank must then have some.
    pub domain: Option<Domain<D>>,
    pub h_per_spacing: Option<f64>,
}

/// What a tessellation is made for.
#[derive(Clone, Copy)]
pub struct Purpose {
    /// Whether every face keeps its corners.
    pub all_corners: bool,
    /// Whether each face must be normal to the line between its sites, however flat H is.
    pub orthogonal: bool,
    /// The most sites of all ranks, vacuum points included.
    pub most_sites: usize,
}

/// A rank's part of the box: sites, in order along a space-filling curve, and their cells.
pub struct Tessellation<const D: usize> {
    pub domain: Domain<D>,
    /// The own ones, and then ghosts of all that their cells touch.
    pub sites: Vec<Site<D>>,
    pub halo: Halo,
    pub cells: Vec<Cell<D>>,
    /// How the cells measure distance.
    pub metric: Frame<D>,
    /// Whether the particles are so flat that only [`Purpose::orthogonal`] makes that Euclid's way.
    pub is_flat: bool,
    /// Takes the layout's particles to the ranks of their sites.
    pub route: Route,
    /// The site of each particle that arrives.
    pub owners: Vec<u32>,
}

impl<const D: usize> Tessellation<D> {
    /// Fails if empty space would take too many sites.
    pub fn new(layout: &Layout<D>, purpose: Purpose, workers: &Workers) -> Result<Self> {
        let (Purpose { all_corners, orthogonal, most_sites }, ranks) = (purpose, &workers.ranks);
        let (mut sites, mut homes, mut vicinity) = particle_sites(layout, workers);
        let domain = layout.domain.unwrap_or_else(|| {
            let boxes =
                sites.iter().map(|site| Bounds::around(site.position, site.spacing.extent() * MARGIN));
            Domain::open(boxes.fold(Bounds::empty(), Bounds::union).of_all(ranks))
        });
        let probe = |clipper: &mut Clipper<D>, points: &Vicinity<D>, row: usize| {
            let Site { position, spacing } = sites[row];
            clipper.probe(position, &spacing.scaled(surface::PROBE_LIMIT[D - 1]), &domain, points);
            clipper.measure(&spacing, all_corners)
        };
        let reach = |row: usize, cell: &Cell<D>| cell.threatened_from(&sites[row], &sites[row].spacing);
        let mut cells = vicinity.settle(sites.len(), Clipper::new, probe, reach, workers);

        let surface = surface::surface(&sites, &cells, &vicinity.halo, layout.domain.is_none());
        let room = most_sites.saturating_sub(ranks.total(sites.len()));
        let empty =
            vacuum::vacuum_points((&sites, &cells, &vicinity.atlas.tree), &surface, &domain, room, workers);
        let count = ranks.total(empty.len());
        if count > room {
            return Err(Error::TooLarge(format!(
                "filling the empty space around the particles takes over {count} vacuum points, which is more than memory allows; check `h` and the box, or raise `memory_limit` if it is set"
            )));
        }

        let round = ranks.all(sites.iter().all(|site| site.spacing.is_round()));
        let flat = if round { None } else { common_metric(&sites, ranks) };
        let metric = flat.filter(|_| !orthogonal).unwrap_or(Frame::round(1.0));
        if count > 0 || !round || ranks.any(cells.iter().any(|cell| cell.is_open)) {
            cells.clear();
            sites.extend(empty);
            let route = partition(sites.len(), |site| sites[site].position, ranks);
            sites = route.send(sites);
            let (places, tree) = sort_along_curve(&mut sites, |site| site.position, workers);
            let places = route.reply(places);
            homes = Lookup::new(ranks, &homes).get(|site| places[site]);
            vicinity = Vicinity::new(tree, domain.periods(), workers);
            let near = |row: usize| Region::around(sites[row].position, &sites[row].spacing, FIRST_GHOSTS);
            vicinity.widen(sites.len(), near, workers);
            cells = vicinity.settle(
                sites.len(),
                Clipper::new,
                |clipper, points, row| clipper.cell(&sites[row], &metric, &domain, points, all_corners),
                |row, cell| cell.threatened_from(&sites[row], &metric),
                workers,
            );
        }
        let (halo, route) = (vicinity.halo, Route::new(ranks, homes.iter().map(|home| home.rank())));
        let owners = route.send(homes.iter().map(|home| home.index() as u32).collect());
        Ok(Self {
            domain,
            sites: halo.extended(sites),
            halo,
            cells,
            metric,
            is_flat: flat.is_some(),
            route,
            owners,
        })
    }
}

/// The particles' mean shape, if they are all flat in much the same way.
/// Euclid's cells then fan out across many short spacings wherever the particles are not in a lattice.
fn common_metric<const D: usize>(sites: &[Site<D>], ranks: &Ranks) -> Option<Frame<D>> {
    let shape = |site: &Site<D>| {
        let to_unit = site.spacing.with_size(1.0).to_unit();
        // Each particle gets one vote, however flat it is.
        to_unit.transpose() * to_unit / to_unit.norm_squared()
    };
    let mut sum: Matrix<D> = sites.iter().map(shape).sum();
    ranks.add(sum.as_mut_slice());
    let mean = Frame::from_h_tensor(&symmetric_root(&sum));
    let flat = mean.filter(|mean| mean.lengths.max() > FLAT * mean.lengths.min());
    flat.map(|mean| mean.scaled(1.0 / mean.lengths.max()))
}

/// This rank's share of the merged particles with their spacings, the site of each of the layout's particles, and a search of the sites.
fn particle_sites<const D: usize>(
    layout: &Layout<D>,
    workers: &Workers,
) -> (Vec<Site<D>>, Vec<Id>, Vicinity<D>) {
    let (domain, ranks) = (layout.domain.as_ref(), &workers.ranks);
    let route = partition(layout.particles.len(), |row| layout.particles[row].position, ranks);
    let share = route.send(layout.particles.clone());
    let order = sweep_order(share.len(), |row| (share[row].position, share[row].h));
    let (mut merged, swept_homes) =
        merge::merge(order.iter().map(|&row| share[row]).collect(), domain, workers);
    let (places, tree) = sort_along_curve(&mut merged, |particle| particle.position, workers);
    let mut homes = vec![Id::default(); share.len()];
    for (&row, home) in order.iter().zip(Lookup::new(ranks, &swept_homes).get(|site| places[site])) {
        homes[row] = home;
    }
    let mut vicinity = Vicinity::new(tree, periods(domain), workers);
    let spacings = spacing::spacings(&merged, layout.h_per_spacing, &mut vicinity, domain, workers);
    let finest = resolution(&merged, domain, ranks);
    let widest = domain.map_or(f64::INFINITY, |domain| domain.bounds.width().max());
    let site = |(particle, spacing): (&Particle<D>, f64)| {
        let mut spacing = particle.h.with_size(spacing);
        spacing.lengths.apply(|length| *length = length.min(widest).max(finest));
        Site { position: particle.position, spacing }
    };
    (merged.iter().zip(spacings).map(site).collect(), route.reply(homes), vicinity)
}

/// Reorders `items`. Returns where each one went, and their tree.
fn sort_along_curve<const D: usize, T: Copy>(
    items: &mut Vec<T>,
    position: impl Fn(&T) -> Vector<D>,
    workers: &Workers,
) -> (Vec<Id>, Tree<D>) {
    let mut tree = Tree::of_points(items.iter().map(position), workers);
    let order = tree.renumber();
    let mut places = vec![Id::default(); items.len()];
    order.iter().zip(0..).for_each(|(&old, new)| places[old as usize] = Id::new(workers.ranks.own(), new));
    *items = order.iter().map(|&old| items[old as usize]).collect();
    (places, tree)
}

/// A direction along which no lattice has two points level.
fn skew<const D: usize>() -> Vector<D> {
    Vector::from_fn(|a, _| [0.819_172_513_396, 0.671_043_606_704, 0.549_700_477_902][a])
}

/// An order for greedy choices that does not depend on the host's row order, ranks, units or origin.
fn sweep_order<const D: usize>(count: usize, point: impl Fn(usize) -> (Vector<D>, Frame<D>)) -> Vec<usize> {
    let mut keys = Vec::from_iter((0..count).map(|row| (skew::<D>().dot(&point(row).0), row)));
    let size = |row: usize| point(row).1.size();
    keys.sort_unstable_by(|a, b| {
        a.0.total_cmp(&b.0).then_with(|| size(a.1).total_cmp(&size(b.1))).then(a.1.cmp(&b.1))
    });
    keys.into_iter().map(|key| key.1).collect()
}

fn periods<const D: usize>(domain: Option<&Domain<D>>) -> Vector<D> {
    domain.map_or_else(Vector::zeros, Domain::periods)
}

/// The smallest distance that the coordinates can be trusted to hold.
fn resolution<const D: usize>(particles: &[Particle<D>], domain: Option<&Domain<D>>, ranks: &Ranks) -> f64 {
    let bounds = domain.map_or_else(
        || Bounds::of_points(particles.iter().map(|p| p.position)).of_all(ranks),
        |domain| domain.bounds,
    );
    RESOLUTION * bounds.lower.amax().max(bounds.upper.amax())
}
