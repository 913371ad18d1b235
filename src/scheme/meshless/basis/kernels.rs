//! The kernels of a basis, and the search for those that reach a place.

use crate::geometry::cells::cell::Cell;
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::search::global::GlobalSearch;
use crate::geometry::search::tree::{Overlapping, Tree};
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::Workers;
use crate::ranks::{Halo, Id};

/// A kernel reaches this many times as far as its cell, so that the whole cell feels it.
const CELL_COVER: f64 = 1.4;
/// The smallest pivot of the moment matrix that counts as well supported, by order. The inside of a
/// lattice has 0.07 at order 1, and its corners 0.002. Lower limits leave steep functions in random clouds.
const WELL_SUPPORTED: [f64; 3] = [0.0, 5e-4, 2e-6];
/// In 1D a gap has no neighbors to the side, and noise grows in it unless the limit is this much higher.
const CAUTION_IN_1D: f64 = 3.0;
/// The factors tried, in turn, on the kernels around a place that is poorly supported.
pub const INFLATIONS: [f64; 6] = [1.13, 1.27, 1.44, 1.7, 2.05, 2.6];
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kernel<const D: usize> {
    pub position: Vector<D>,
    pub support: Ellipsoid<D>,
    /// The size that the moment matrix gives to this point. It is 0 unless the points around do not span space.
    pub blur: f64,
}

/// What searches and evaluations need of a support.
pub struct Outline<const D: usize> {
    /// G, such that the support is xᵀ G x < 1.
    pub quadratic: Matrix<D>,
    pub extent: Vector<D>,
    pub inverse_shortest: f64,
}

pub struct Basis<const D: usize> {
    pub domain: Domain<D>,
    /// The degree of the polynomials reproduced.
    pub order: usize,
    /// This rank's, and then ghosts of all that overlap them. There is always one.
    pub kernels: Vec<Kernel<D>>,
    pub halo: Halo,
    pub(super) outlines: Vec<Outline<D>>,
    pub(super) tree: Tree<D>,
}

impl<const D: usize> PartialEq for Basis<D> {
    fn eq(&self, other: &Self) -> bool {
        (self.domain, self.order, self.halo.own(), &self.kernels)
            == (other.domain, other.order, other.halo.own(), &other.kernels)
    }
}

impl<const D: usize> Basis<D> {
    /// From this rank's `own` kernels. The ghosts that `halo` already has keep their numbers.
    pub fn new(
        domain: Domain<D>,
        order: usize,
        own: Vec<Kernel<D>>,
        mut halo: Halo,
        workers: &Workers,
    ) -> Self {
        if !workers.ranks.is_alone() {
            let global_search = global_search(&own, &domain, 1.0, workers);
            let support = |site: usize| Bounds::around(own[site].position, own[site].support.extent()).into();
            halo.admit(or_any(
                global_search.find(own.len(), support, false, workers),
                own.len(),
                &global_search,
            ));
        }
        Self::of_all(domain, order, halo.extended(own), halo, workers)
    }

    pub(super) fn of_all(
        domain: Domain<D>,
        order: usize,
        kernels: Vec<Kernel<D>>,
        halo: Halo,
        workers: &Workers,
    ) -> Self {
        let outline = |kernel: &Kernel<D>| Outline {
            quadratic: kernel.support.to_unit().transpose() * kernel.support.to_unit(),
            extent: kernel.support.extent(),
            inverse_shortest: 1.0 / kernel.support.lengths.min(),
        };
        let outlines: Vec<Outline<D>> = workers.tabulate(kernels.len(), |index| outline(&kernels[index]));
        let tree = Tree::of_boxes(
            kernels.iter().map(|kernel| kernel.position),
            |index| outlines[index].extent,
            workers,
        );
        Self { domain, order, kernels, halo, outlines, tree }
    }

    /// Kernels of `radius` spacings, or more where a cell is large.
    pub fn on_sites(
        mesh: &VoronoiMesh<D>,
        cells: &[Cell<D>],
        order: usize,
        radius: f64,
        workers: &Workers,
    ) -> Self {
        let kernels = cells.iter().enumerate().map(|(site, cell)| Kernel {
            position: mesh.graph.sites[site],
            support: mesh.spacings.get(site).scaled(radius.max(CELL_COVER * cell.reach)),
            blur: 0.0,
        });
        Self::new(*mesh.domain(), order, kernels.collect(), mesh.halo().clone(), workers)
    }

    /// The functions in an order that moves along every axis, backward along the `flipped` ones.
    pub fn sweep(&self, flipped: usize) -> Vec<u32> {
        let mut order = self.tree.sweep(flipped);
        if D == 1 {
            // Eliminating intervals by their far ends makes no fill, so that ILU is exact.
            let end = |&index: &u32| {
                self.kernels[index as usize].position[0] + self.outlines[index as usize].extent[0]
            };
            order.sort_by(|a, b| end(a).total_cmp(&end(b)));
        }
        order
    }

    pub fn is_well_supported(&self, quality: f64) -> bool {
        quality >= WELL_SUPPORTED[self.order] * if D == 1 { CAUTION_IN_1D } else { 1.0 }
    }

    /// Whether a kernel that is not as it was in `earlier` may reach `region`.
    pub fn has_changed_in(&self, region: &Bounds<D>, earlier: &Self) -> bool {
        let (mut changed, half) = (false, region.width() / 2.0);
        let meet = |index: u32, _| {
            changed |= self.kernels.get(index as usize) != earlier.kernels.get(index as usize)
        };
        let around = Bounds::around(Vector::zeros(), half);
        self.tree.search(region.centre(), &self.domain.periods(), &mut Overlapping { region: around, meet });
        changed
    }
}

/// A search of the ranks' `own` kernels, as if they were `inflation` times as large.
pub fn global_search<const D: usize>(
    own: &[Kernel<D>],
    domain: &Domain<D>,
    inflation: f64,
    workers: &Workers,
) -> GlobalSearch<D> {
    let extents = workers.tabulate(own.len(), |site| own[site].support.extent() * inflation);
    let tree = Tree::of_boxes(own.iter().map(|kernel| kernel.position), |site| extents[site], workers);
    GlobalSearch::new(tree, extents, domain.periods(), workers)
}

/// A rank that would have no kernel gets some other's, so that no field is empty.
pub fn or_any<const D: usize>(found: Vec<Id>, own: usize, global_search: &GlobalSearch<D>) -> Vec<Id> {
    if found.len() + own > 0 { found } else { vec![global_search.any()] }
}
