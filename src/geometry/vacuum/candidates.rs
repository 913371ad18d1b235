//! Places points around parents: they propose candidates, and of those that crowd each other the one of highest priority stays.
//!
//! Both steps depend only on the geometry, so threads and ranks may share them in any way.

use std::iter::repeat_n;

use crate::geometry::cells::clipper::Clipper;
use crate::geometry::cells::polytope::Plane;
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::ghost_sites::GhostedSites;
use crate::geometry::search::global::Region;
use crate::geometry::search::tree::{Points, Search, Tree};
use crate::geometry::sites::site::Site;
use crate::geometry::tie_break::generic_direction;
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::Workers;

/// A parent sees points this many times as far as its vertices may be. Those beyond 2 cannot change whether one is too far.
const SIGHT: f64 = 2.04;
/// The least distance from a candidate to any other point, in steps. It is below 1, where its parent is.
pub const CLEARANCE: f64 = 0.97;

/// A vacuum point, a candidate for one, or the particle that they grow from.
#[derive(Clone, Copy)]
pub struct Point<const D: usize> {
    pub site: Site<D>,
    /// It changes smoothly with the particles, so that a small move keeps most of the points.
    pub priority: f64,
    /// It gets no successors from this spacing on.
    pub end: f64,
    /// The longest spacing of the particles nearby. Finer points would seep in between them.
    pub nearby: f64,
    /// The steps that lead to it from a particle.
    pub layer: u32,
    /// How many of the last of those were kept from growing.
    pub held: u32,
}

impl<const D: usize> Point<D> {
    /// Its successor of that `number`, which has a priority unlike those of its relatives.
    fn successor(&self, number: usize, site: Site<D>) -> Self {
        let priority = (0.9 * self.priority + 0.618_033_988_75 * (number + 1) as f64).fract();
        Self { site, priority, layer: self.layer + 1, ..*self }
    }

    /// Candidates one spacing away, toward its cell's farthest vertex, until none is `far`.
    /// They lie inside the cell, so none of the `points` is nearer to them.
    fn propose(
        &self,
        far: f64,
        domain: &Domain<D>,
        points: &impl Points<D>,
        clipper: &mut Clipper<D>,
    ) -> Vec<Self> {
        let Site { position, spacing: step } = self.site;
        let (to_unit, mut candidates) = (step.to_unit(), Vec::new());
        let seen = Within { ball: Ball::new(&step.scaled(SIGHT * far)), inner: points };
        clipper.probe(position, &step.scaled(2.0), domain, &seen);
        // The slant settles ties between a lattice's vertices, which rounding would settle at random.
        let slant = generic_direction::<D>() * (1e-3 / step.lengths.max());
        let ranked = |vertex: &Vector<D>| ((to_unit * vertex).norm() + slant.dot(vertex), *vertex);
        while let Some((reach, vertex)) =
            clipper.polytope.vertices().iter().map(ranked).max_by(|a, b| a.0.total_cmp(&b.0))
            && reach > far
        {
            let offset = vertex / (to_unit * vertex).norm();
            clipper.polytope.cut(Plane::bisector(0, offset, &clipper.quadratic));
            let site = Site { position: domain.wrap(position + offset), spacing: step };
            candidates.push(self.successor(candidates.len(), site));
        }
        candidates
    }
}

/// It holds all that a parent sees, if its vertices may be so `far`.
pub fn sight<const D: usize>(parent: &Site<D>, far: f64) -> Region<D> {
    Region::around(parent.position, &parent.spacing, SIGHT * far)
}

/// New points one spacing from the `parents`, until no cell of theirs has a vertex `far` spacings away.
/// The points `around` must have ghosts of all that the parents see. Candidates must pass the collective test `are_allowed`.
pub fn surround<const D: usize>(
    mut parents: Vec<Point<D>>,
    far: f64,
    around: &(impl Points<D> + Sync),
    are_allowed: impl Fn(&[Point<D>]) -> Vec<bool>,
    domain: &Domain<D>,
    workers: &Workers,
) -> Vec<Point<D>> {
    let mut points: Vec<Point<D>> = Vec::new();
    while workers.ranks.any(!parents.is_empty()) {
        let seen = |row: usize| sight(&parents[row].site, far);
        let placed = ghosted(points.iter().map(|point| &point.site), parents.len(), seen, domain, workers);
        let proposed = workers.map_rows(parents.len(), Clipper::new, |clipper, row| {
            parents[row].propose(far, domain, &(around, &placed), clipper)
        });
        let origins = proposed.iter().enumerate().flat_map(|(parent, own)| repeat_n(parent, own.len()));
        let all = proposed.concat();
        let allowed = are_allowed(&all).into_iter().zip(all.into_iter().zip(origins));
        let (candidates, origins): (Vec<_>, Vec<_>) =
            allowed.filter_map(|(is, pair)| is.then_some(pair)).unzip();
        // Only a parent that loses a candidate may still reach far.
        let mut losers = Vec::new();
        for (row, stays) in thin_out(&candidates, CLEARANCE, domain, workers).into_iter().enumerate() {
            if stays { points.push(candidates[row]) } else { losers.push(origins[row]) }
        }
        losers.dedup();
        parents = losers.into_iter().map(|parent| parents[parent]).collect();
    }
    points
}

/// A search of all ranks' `sites`, with ghosts of those in `count` regions.
pub fn ghosted<'a, const D: usize>(
    sites: impl Iterator<Item = &'a Site<D>>,
    count: usize,
    region: impl Fn(usize) -> Region<D> + Sync,
    domain: &Domain<D>,
    workers: &Workers,
) -> GhostedSites<D> {
    let tree = Tree::of_points(sites.map(|site| site.position), workers);
    let mut ghosted = GhostedSites::new(tree, domain.periods(), workers);
    ghosted.fetch_ghosts(count, region, workers);
    ghosted
}

/// Which `candidates` stay, if those of all ranks are taken by priority, and each is dropped that has one that stays
/// within `gap` of its spacings.
pub fn thin_out<const D: usize>(
    candidates: &[Point<D>],
    gap: f64,
    domain: &Domain<D>,
    workers: &Workers,
) -> Vec<bool> {
    let (count, site) = (candidates.len(), |row: usize| &candidates[row].site);
    let region = |row: usize| Region::around(site(row).position, &site(row).spacing, gap);
    let all = ghosted((0..count).map(site), count, region, domain, workers);
    let key = |point: &Point<D>| (point.priority, generic_direction::<D>().dot(&point.site.position));
    let keys = all.halo.extended(candidates.iter().map(key).collect());
    let order = |a: usize, b: usize| {
        let by_height = || keys[a].1.total_cmp(&keys[b].1).then_with(|| all.halo.id(a).cmp(&all.halo.id(b)));
        keys[b].0.total_cmp(&keys[a].0).then_with(by_height)
    };
    let rivals = workers.map_rows(count, Vec::new, |found, row| {
        found.clear();
        meet_within(&all, site(row), gap, domain, |other| {
            found.extend(order(other as usize, row).is_lt().then_some(other));
        });
        found.clone()
    });
    // One pass in this order settles all that do not wait for another rank.
    let (mut open, mut stays) = (Vec::from_iter(0..count), vec![None; all.halo.size()]);
    open.sort_unstable_by(|&a, &b| order(a, b));
    while workers.ranks.any(!open.is_empty()) {
        open.retain(|&row| {
            let has = |state| rivals[row].iter().any(|&rival| stays[rival as usize] == state);
            stays[row] = if has(Some(true)) { Some(false) } else { (!has(None)).then_some(true) };
            stays[row].is_none()
        });
        all.halo.fill(&mut stays);
    }
    stays[..count].iter().map(|&stays| stays == Some(true)).collect()
}

/// Calls `meet` for each of the `points` within `radius` spacings of a site.
pub fn meet_within<const D: usize>(
    points: &impl Points<D>,
    site: &Site<D>,
    radius: f64,
    domain: &Domain<D>,
    meet: impl FnMut(u32),
) {
    let mut search = Within { ball: Ball::new(&site.spacing.scaled(radius)), inner: &mut Every(meet) };
    points.search(site.position, &domain.periods(), &mut search);
}

/// An ellipsoid around a search's centre.
#[derive(Clone, Copy)]
struct Ball<const D: usize> {
    to_unit: Matrix<D>,
    extent: Vector<D>,
    longest_squared: f64,
}

impl<const D: usize> Ball<D> {
    fn new(ellipsoid: &Ellipsoid<D>) -> Self {
        let longest_squared = ellipsoid.lengths.max().powi(2);
        Self { to_unit: ellipsoid.to_unit(), extent: ellipsoid.extent(), longest_squared }
    }

    #[inline(always)]
    fn contains(&self, offset: &Vector<D>) -> bool {
        (self.to_unit * offset).norm_squared() < 1.0
    }
}

/// The part of some points, or of a search, that lies in a ball.
struct Within<T, const D: usize> {
    ball: Ball<D>,
    inner: T,
}

impl<P: Points<D>, const D: usize> Points<D> for Within<&P, D> {
    fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>) {
        self.inner.search(centre, periods, &mut Within { ball: self.ball, inner: search });
    }
}

impl<S: Search<D>, const D: usize> Search<D> for Within<&mut S, D> {
    #[inline]
    fn enters(&self, bounds: &Bounds<D>) -> bool {
        let gap = bounds.gap(&Vector::zeros());
        gap.norm_squared() < self.ball.longest_squared
            && gap.abs() <= self.ball.extent
            && self.inner.enters(bounds)
    }

    #[inline]
    fn meet(&mut self, index: u32, offset: Vector<D>) {
        if self.ball.contains(&offset) {
            self.inner.meet(index, offset);
        }
    }

    #[inline(always)]
    fn meet_leaf(&mut self, items: impl Iterator<Item = (u32, Vector<D>)>) {
        self.inner.meet_leaf(items.filter(|item| self.ball.contains(&item.1)));
    }
}

struct Every<F>(F);

impl<F: FnMut(u32), const D: usize> Search<D> for Every<F> {
    fn enters(&self, _: &Bounds<D>) -> bool {
        true
    }

    fn meet(&mut self, index: u32, _: Vector<D>) {
        self.0(index);
    }
}
