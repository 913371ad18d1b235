//! From the host's particles to points whose Voronoi cells tile a box.

pub mod cell;
pub mod domain;
pub mod frame;
pub mod honeycomb;
mod merge;
pub mod polytope;
mod spacing;
pub mod tree;
mod vacuum;

#[cfg(test)]
pub mod tests;

use cell::{Cell, Clipper};
use domain::{Bounds, Domain};
use frame::Frame;
use tree::Tree;

use crate::error::{Error, Result};
use crate::linalg::{Vector, symmetric_root};
use crate::workers::Workers;

/// The automatic box's margin, in spacings: room for one layer of vacuum points and their cells.
const MARGIN: f64 = 2.0;
/// The aspect of the particles' mean shape beyond which cells are measured in it. Below it Euclid's do as well.
const FLAT: f64 = 3.1;
/// The smallest distance kept, as a share of the largest coordinate: about 500 roundings.
const RESOLUTION: f64 = 1e-13;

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
    /// Inside the domain.
    pub particles: Vec<Particle<D>>,
    /// `None` asks for an open box around the particles, of which there must then be some.
    pub domain: Option<Domain<D>>,
    pub h_per_spacing: Option<f64>,
}

/// Sites, in order along a space-filling curve, and their cells.
pub struct Tessellation<const D: usize> {
    pub domain: Domain<D>,
    pub sites: Vec<Site<D>>,
    pub cells: Vec<Cell<D>>,
    /// How the cells measure distance.
    pub metric: Frame<D>,
    /// The site of each particle.
    pub owners: Vec<u32>,
}

impl<const D: usize> Tessellation<D> {
    /// With `all_corners`, every face keeps its corners. Fails if empty space would take more than `most_sites`.
    pub fn new(layout: &Layout<D>, all_corners: bool, most_sites: usize, workers: &Workers) -> Result<Self> {
        let (mut sites, mut owners, tree) = particle_sites(layout, workers);
        let domain = layout.domain.unwrap_or_else(|| {
            let boxes =
                sites.iter().map(|site| Bounds::around(site.position, site.spacing.extent() * MARGIN));
            Domain::open(boxes.fold(Bounds::empty(), Bounds::union))
        });
        let mut cells = workers.map_rows(sites.len(), Clipper::new, |clipper, row| {
            let Site { position, spacing } = sites[row];
            clipper.probe(position, &spacing.scaled(vacuum::PROBE_LIMIT[D - 1]), &domain, &[&tree]);
            clipper.measure(&spacing, all_corners)
        });
        let padded = layout.domain.is_none();
        let empty = vacuum::Cloud { sites: &sites, cells: &cells, tree: &tree, domain: &domain, padded }
            .vacuum_points(most_sites.saturating_sub(sites.len()));
        if sites.len() + empty.len() > most_sites {
            return Err(Error::TooLarge(format!(
                "filling the empty space around the particles takes over {} vacuum points, which is more than memory allows; check `h` and the box, or raise `memory_limit` if it is set",
                empty.len()
            )));
        }
        let round = sites.iter().all(|site| site.spacing.is_round());
        let metric = if round { Frame::round(1.0) } else { common_metric(&sites) };
        if !empty.is_empty() || cells.iter().any(|cell| cell.is_open) || !round {
            cells.clear();
            sites.extend(empty);
            let tree = sort_along_curve(&mut sites, &mut owners, |site| site.position, workers);
            cells = workers.map_rows(sites.len(), Clipper::new, |clipper, row| {
                clipper.cell(&sites[row], &metric, &domain, &tree, all_corners)
            });
        }
        Ok(Self { domain, sites, cells, metric, owners })
    }
}

/// How the cells measure distance: as Euclid does, unless the particles are all flat in much the same way.
/// Euclid's cells would then fan out across many short spacings wherever the particles are not in a lattice.
fn common_metric<const D: usize>(sites: &[Site<D>]) -> Frame<D> {
    let shape = |site: &Site<D>| {
        let to_unit = site.spacing.with_size(1.0).to_unit();
        // Each particle gets one vote, however flat it is.
        to_unit.transpose() * to_unit / to_unit.norm_squared()
    };
    let mean = Frame::from_h_tensor(&symmetric_root(&sites.iter().map(shape).sum()));
    let flat = mean.filter(|mean| mean.lengths.max() > FLAT * mean.lengths.min());
    flat.map_or(Frame::round(1.0), |mean| mean.scaled(1.0 / mean.lengths.max()))
}

/// The merged particles with their spacings, the site of each particle, and a tree of the sites.
fn particle_sites<const D: usize>(
    layout: &Layout<D>,
    workers: &Workers,
) -> (Vec<Site<D>>, Vec<u32>, Tree<D>) {
    let domain = layout.domain.as_ref();
    let order = sweep_order(layout.particles.iter().map(|particle| particle.position));
    let swept: Vec<Particle<D>> = order.iter().map(|&row| layout.particles[row]).collect();
    let (mut merged, swept_owners) = merge::merge(&swept, domain, workers);
    let mut owners = vec![0; order.len()];
    order.iter().zip(swept_owners).for_each(|(&row, owner)| owners[row] = owner);
    let tree = sort_along_curve(&mut merged, &mut owners, |particle| particle.position, workers);
    let spacings = spacing::spacings(&merged, layout.h_per_spacing, &tree, domain, workers);
    let finest = resolution(&merged, domain);
    let widest = domain.map_or(f64::INFINITY, |domain| domain.bounds.width().max());
    let site = |(particle, spacing): (&Particle<D>, f64)| {
        let mut spacing = particle.h.with_size(spacing);
        spacing.lengths.apply(|length| *length = length.min(widest).max(finest));
        Site { position: particle.position, spacing }
    };
    (merged.iter().zip(spacings).map(site).collect(), owners, tree)
}

/// Reorders `items`, keeps `references` pointing at the same ones, and returns their tree.
fn sort_along_curve<const D: usize, T: Copy>(
    items: &mut Vec<T>,
    references: &mut [u32],
    position: impl Fn(&T) -> Vector<D>,
    workers: &Workers,
) -> Tree<D> {
    let mut tree = Tree::of_points(items.iter().map(position), workers);
    let order = tree.renumber();
    let mut places = vec![0; items.len()];
    order.iter().zip(0..).for_each(|(&old, new)| places[old as usize] = new);
    references.iter_mut().for_each(|reference| *reference = places[*reference as usize]);
    *items = order.iter().map(|&old| items[old as usize]).collect();
    tree
}

/// A direction along which no lattice has two points level.
fn skew<const D: usize>() -> Vector<D> {
    Vector::from_fn(|a, _| [0.819_172_513_396, 0.671_043_606_704, 0.549_700_477_902][a])
}

/// An order for greedy choices that does not depend on the host's row order, units or origin.
fn sweep_order<const D: usize>(positions: impl Iterator<Item = Vector<D>>) -> Vec<usize> {
    let mut keys: Vec<(f64, usize)> = positions.map(|position| skew::<D>().dot(&position)).zip(0..).collect();
    keys.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    keys.into_iter().map(|key| key.1).collect()
}

fn periods<const D: usize>(domain: Option<&Domain<D>>) -> Vector<D> {
    domain.map_or_else(Vector::zeros, Domain::periods)
}

/// The smallest distance that the coordinates can be trusted to hold.
fn resolution<const D: usize>(particles: &[Particle<D>], domain: Option<&Domain<D>>) -> f64 {
    let bounds = domain
        .map_or_else(|| Bounds::of_points(particles.iter().map(|p| p.position)), |domain| domain.bounds);
    RESOLUTION * bounds.lower.amax().max(bounds.upper.amax())
}
