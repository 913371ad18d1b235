//! Reproducing kernels: functions N_j, one for each site, that sum to 1 and reproduce polynomials.

mod excerpt;
mod patch;
mod sample;

#[cfg(test)]
mod tests;

pub use excerpt::Excerpt;
pub use patch::{Jet, Patch};
pub use sample::Sampler;

use std::sync::Arc;

use crate::geometry::Tessellation;
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::frame::Frame;
use crate::geometry::tree::{Overlapping, Tree};
use crate::linalg::{Matrix, Vector};
use crate::ranks::Halo;
use crate::workers::Workers;

/// A kernel reaches this many times as far as its cell, so that the whole cell feels it.
const CELL_COVER: f64 = 1.4;
/// The smallest pivot of the moment matrix that counts as well supported, by order. The inside of a
/// lattice has 0.07 at order 1, and its corners 0.002. Lower limits leave steep functions in random clouds.
const WELL_SUPPORTED: [f64; 3] = [0.0, 5e-4, 2e-6];
/// In 1D a gap has no neighbors to the side, and noise grows in it unless the limit is this much higher.
const CAUTION_IN_1D: f64 = 3.0;
/// The largest Σ |∇N|² at a node, in units of the cell's kernel, by order. A lattice has 10 to 20 at order 1.
/// The gaps of a random cloud reach thousands, where ILU breaks down and noise grows.
const STEEPEST: [f64; 3] = [f64::INFINITY, 90.0, 900.0];
/// The factors tried, in turn, on the kernels around a place that is poorly supported.
const INFLATIONS: [f64; 6] = [1.13, 1.27, 1.44, 1.7, 2.05, 2.6];
/// The blur of a kernel that no growth can help, over its radius. Less lets a wrinkle in a flat sheet
/// of points blow up its functions; more bends linear functions along the sheet.
const BLUR: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kernel<const D: usize> {
    pub position: Vector<D>,
    pub support: Frame<D>,
    /// The size that the moment matrix gives to this point. It is 0 unless the points around do not span space.
    pub blur: f64,
}

/// What searches and evaluations need of a support.
struct Outline<const D: usize> {
    /// G, such that the support is xᵀ G x < 1.
    quadratic: Matrix<D>,
    extent: Vector<D>,
    inverse_shortest: f64,
}

pub struct Basis<const D: usize> {
    pub domain: Domain<D>,
    /// The degree of the polynomials reproduced.
    pub order: usize,
    /// This rank's, and then ghosts of all that overlap them. There is always one.
    pub kernels: Vec<Kernel<D>>,
    pub halo: Halo,
    outlines: Vec<Outline<D>>,
    tree: Tree<D>,
}

impl<const D: usize> PartialEq for Basis<D> {
    fn eq(&self, other: &Self) -> bool {
        (self.domain, self.order, self.halo.own(), &self.kernels)
            == (other.domain, other.order, other.halo.own(), &other.kernels)
    }
}

/// Places, as offsets from a site, where too few kernels overlap.
pub struct WeakSpot<const D: usize> {
    pub site: usize,
    pub offsets: Vec<Vector<D>>,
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
            let atlas = excerpt::atlas(&own, &domain, 1.0, workers);
            let support = |site: usize| Bounds::around(own[site].position, own[site].support.extent()).into();
            halo.admit(excerpt::or_any(atlas.find(own.len(), support, false, workers), own.len(), &atlas));
        }
        Self::of_all(domain, order, halo.extended(own), halo, workers)
    }

    fn of_all(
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
    pub fn on_sites(tessellation: &Tessellation<D>, order: usize, radius: f64, workers: &Workers) -> Self {
        let kernels = tessellation.sites.iter().zip(&tessellation.cells).map(|(site, cell)| Kernel {
            position: site.position,
            support: site.spacing.scaled(radius.max(CELL_COVER * cell.reach)),
            blur: 0.0,
        });
        Self::new(tessellation.domain, order, kernels.collect(), tessellation.halo.clone(), workers)
    }

    /// How many kernels reach a site, on average over a sample.
    pub fn overlap(&self) -> f64 {
        // A prime stride does not fall in step with a lattice's rows.
        let own = self.halo.own().max(1);
        let sample = (0..own.min(509)).map(|k| k * 7919 % own);
        let (mut patch, mut count, here) = (Patch::default(), 0.0, Vector::zeros());
        for site in sample.clone() {
            patch.gather_inflated(self, self.kernels[site].position, &Bounds::of_points([here]), site, 1.0);
            count += patch.places() as f64;
        }
        count / sample.len() as f64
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

    /// Whether the functions that `patch` has just evaluated, with their gradients, vary gently.
    #[inline(always)]
    pub fn is_gentle(&self, patch: &Patch<D>) -> bool {
        patch.steepness() <= STEEPEST[self.order]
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

    /// Grows the kernels around each weak spot until it is well supported. Where no growth does that,
    /// it blurs them instead, which gives up the polynomials that the points cannot determine.
    pub fn strengthened(self: &Arc<Self>, spots: &[WeakSpot<D>], workers: &Workers) -> Self {
        let region = |spot: &WeakSpot<D>| {
            let site = self.kernels[spot.site].position;
            Bounds::of_points(spot.offsets.iter().map(|offset| site + offset).chain([site]))
        };
        let near = Excerpt::new(self, &self.atlas(workers), || spots.iter().map(region).collect(), workers);
        let cures = workers.map_rows(spots.len(), Patch::default, |patch, spot| {
            let WeakSpot { site, offsets } = &spots[spot];
            let (inflation, members) = near.basis.cure(patch, near.place(self.halo.id(*site)), offsets);
            Vec::from_iter(
                members
                    .into_iter()
                    .map(|member| near.id(member))
                    .map(|id| (id.rank(), (id.index(), inflation))),
            )
        });
        let mut kernels = self.kernels[..self.halo.own()].to_vec();
        for (member, inflation) in workers.ranks.post(&cures.concat()) {
            let (kernel, original) = (&mut kernels[member], &self.kernels[member].support);
            match inflation {
                Some(factor) => {
                    kernel.support.lengths = kernel.support.lengths.sup(&(original.lengths * factor))
                }
                None => kernel.blur = BLUR * original.lengths.min(),
            }
        }
        Self::new(self.domain, self.order, kernels, self.halo.clone(), workers)
    }

    /// The least inflation that supports a spot, if any does, and the kernels that it or the blur applies to.
    fn cure(&self, patch: &mut Patch<D>, site: usize, offsets: &[Vector<D>]) -> (Option<f64>, Vec<u32>) {
        let region = Bounds::of_points(offsets.iter().copied());
        let mut attempt = |inflation: f64, gently: bool| {
            patch.gather_inflated(self, self.kernels[site].position, &region, site, inflation);
            let (mut supported, mut members) = (true, Vec::new());
            for offset in offsets {
                supported &=
                    self.is_well_supported(patch.evaluate(offset)) && (!gently || self.is_gentle(patch));
                patch.for_each_active(|place| members.push(patch.function(place)));
            }
            members.sort_unstable();
            members.dedup();
            (supported.then_some(inflation), members)
        };
        let gentle = INFLATIONS.map(|inflation| (inflation, true));
        let regular = [1.0].into_iter().chain(INFLATIONS).map(|inflation| (inflation, false));
        let mut cures =
            gentle.into_iter().chain(regular).map(|(inflation, gently)| attempt(inflation, gently));
        cures.find(|cure| cure.0.is_some()).unwrap_or_else(|| attempt(1.0, false))
    }
}
