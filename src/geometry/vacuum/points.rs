//! Fills the parts of the box that hold no particles with points that hold no matter.
//!
//! A cell that reaches far beyond its spacing borders on empty space. It gets a vacuum point one spacing
//! out, and more until no vertex is far. Each new point is treated alike, at a growing spacing. So the
//! points follow the surface and the shape of H, and do not depend on where the box is.
//!
//! Each choice depends on those before it, so the root makes them all, and fetches the particles near empty space.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f64::consts::PI;

use super::free_surface::FAR;
use super::remote_sites::RemoteSites;
use crate::geometry::cells::clipper::Clipper;
use crate::geometry::cells::polytope::Plane;
use crate::geometry::domain::{Bounds, Domain, Side, Wall};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::nearest::{Nearest, Neighbor};
use crate::geometry::search::tree::{Item, Tree};
use crate::geometry::sites::site::Site;
use crate::geometry::tie_break::{canonical_order, generic_direction};
use crate::linalg::{Vector, root};
use crate::platform::workers::Workers;
use crate::ranks::Ranks;

/// The least distance between points of the first layer, in spacings.
const FIRST_LAYER_GAP: f64 = 0.68;
/// The least distance from a particle to its point of the first layer. Nearer, their functions grow alike.
const SHORTEST_STEP: f64 = 0.45;
/// How fast that distance falls with the share of space that is filled halfway along it. At this rate a ball's cells
/// have the ball's volume. With a whole spacing throughout they have 4% more, at a radius of 12 spacings.
const STEP_PER_SHARE: f64 = 6.0;
/// The neighbors that lie within two spacings of a place on the surface, and some to spare, by dimension.
const SURFACE_NEIGHBORS: [usize; 3] = [4, 12, 28];
/// The spacing's growth from one layer to the next. At 2, coarse kernels reach back into the particles.
const GROWTH: f64 = 1.45;
/// The spacing stops growing where filling the box would take this many points for each particle, or at least
/// this many on a side. Fewer blur a beam before it reaches the particles.
const BOX_BUDGET: (f64, f64) = (0.25, 4.0);
/// The same for the space between bodies, where fewer blur the shadow that one casts on another.
const HULL_BUDGET: (f64, f64) = (1.0, 14.0);

/// The root's vacuum points, for the particles' sites, their probed cells, their tree, and the `ends` that [`super::free_surface`] gives them.
/// It gives up once there are more than `most`.
pub fn vacuum_points<const D: usize>(
    sites: &[Site<D>],
    outward: &[Option<Vector<D>>],
    tree: &Tree<D>,
    ends: &[Option<f64>],
    domain: &Domain<D>,
    most: usize,
    workers: &Workers,
) -> Vec<Site<D>> {
    let (ranks, particles) = (&workers.ranks, workers.ranks.total(sites.len()));
    let surface = Vec::from_iter(ends.iter().map(Option::is_some));
    if particles > 0 && !ranks.any(surface.contains(&true)) {
        return Vec::new();
    }
    let seed = |site: usize| Some((0, Seed { site: sites[site], outward: outward[site], end: ends[site]? }));
    let seeds = ranks.post(&Vec::from_iter((0..sites.len()).filter(|&site| surface[site]).filter_map(seed)));
    let hull = Hull::new(sites, ranks);
    let fill = |remote: &RemoteSites<D>| Filler::new(remote, particles, domain, hull).fill(&seeds, most);
    RemoteSites::open(sites, tree, &surface, workers, fill).unwrap_or_default()
}

/// A particle at a surface.
#[derive(Clone, Copy)]
struct Seed<const D: usize> {
    site: Site<D>,
    outward: Option<Vector<D>>,
    /// Its points get no successors from this spacing on.
    end: f64,
}

/// Nearly the particles' convex hull. Only inside it does light pass from one body to another.
struct Hull<const D: usize> {
    bounds: Bounds<D>,
    /// Directions along the axes and the diagonals, and how far the particles reach along each.
    planes: Vec<(Vector<D>, f64)>,
}

impl<const D: usize> Hull<D> {
    fn new(sites: &[Site<D>], ranks: &Ranks) -> Self {
        let boxes = sites.iter().map(|site| Bounds::around(site.position, site.spacing.extent()));
        let plane = |code: u32| {
            let normal = Vector::<D>::from_fn(|a, _| f64::from(code / 3_u32.pow(a as u32) % 3) - 1.0);
            // The margin keeps a lattice's vacuum points from lying on a plane.
            let reach = |site: &Site<D>| normal.dot(&site.position) + 1.37 * site.spacing.lengths.min();
            (normal, ranks.largest(sites.iter().map(reach).fold(f64::NEG_INFINITY, f64::max)))
        };
        Self {
            bounds: boxes.fold(Bounds::empty(), Bounds::union).of_all(ranks),
            planes: (0..3_u32.pow(D as u32)).map(plane).collect(),
        }
    }

    fn contains(&self, position: &Vector<D>) -> bool {
        self.planes.iter().all(|(normal, reach)| normal.dot(position) <= *reach)
    }
}

struct Filler<'a, const D: usize> {
    remote: &'a RemoteSites<'a, D>,
    /// How many all ranks have.
    particles: usize,
    domain: &'a Domain<D>,
    points: Vec<Site<D>>,
    /// The points so far, in trees of falling size that merge when two are equal.
    forest: Vec<Tree<D>>,
    hull: Hull<D>,
    clipper: Clipper<D>,
    nearest: Nearest<D>,
    around: Nearest<D>,
}

impl<'a, const D: usize> Filler<'a, D> {
    fn new(remote: &'a RemoteSites<'a, D>, particles: usize, domain: &'a Domain<D>, hull: Hull<D>) -> Self {
        let (clipper, nearest) = (Clipper::new(), Nearest::new(1));
        Self {
            remote,
            particles,
            domain,
            points: Vec::new(),
            forest: Vec::new(),
            hull,
            clipper,
            nearest,
            around: Nearest::new(SURFACE_NEIGHBORS[D - 1]),
        }
    }

    fn fill(mut self, seeds: &[Seed<D>], most: usize) -> Vec<Site<D>> {
        let mut ends = Vec::new();
        if self.particles == 0 {
            let bounds = self.domain.bounds;
            let spacing = Ellipsoid { lengths: bounds.width() / 4.0, ..Ellipsoid::round(1.0) };
            self.add(Site { position: bounds.centre(), spacing });
            ends.push(f64::INFINITY);
        }
        let order =
            canonical_order(seeds.len(), |seed| (seeds[seed].site.position, seeds[seed].site.spacing));
        for Seed { site, outward, end } in order.iter().map(|&seed| &seeds[seed]) {
            outward.iter().for_each(|&outward| self.step_outward(site, outward));
            ends.resize(self.points.len(), *end);
        }
        for Seed { site, end, .. } in order.iter().map(|&seed| &seeds[seed]) {
            self.enclose(site.position, site.spacing);
            ends.resize(self.points.len(), *end);
        }
        // Finest first, or a coarse front would fill a gap before the fine one got there.
        let (mut queue, mut queued) = (BinaryHeap::new(), 0);
        while self.points.len() <= most {
            let coarseness = |site: &Site<D>| {
                (10.0 * (site.spacing.size() / self.points[0].spacing.size()).ln() + 0.37).floor() as i32
            };
            queue.extend(
                self.points[queued..]
                    .iter()
                    .zip(queued..)
                    .map(|(site, index)| Reverse((coarseness(site), index))),
            );
            queued = self.points.len();
            let Some(Reverse((_, index))) = queue.pop() else { break };
            let site: Site<D> = self.points[index];
            if site.spacing.size() < ends[index] {
                let step = self.next_spacing(&site);
                self.enclose(site.position, step);
                ends.resize(self.points.len(), ends[index]);
            }
        }
        self.points
    }

    fn add(&mut self, site: Site<D>) {
        let position = self.domain.wrap(site.position);
        let mut items = vec![Item { position, index: self.points.len() as u32 }];
        while let Some(tree) = self.forest.pop_if(|tree| tree.items().len() == items.len()) {
            items.extend(tree.items());
        }
        self.forest.push(Tree::of_items(items, |_| Vector::zeros(), &Workers::default()));
        self.points.push(Site { position, ..site });
    }

    /// How far, in spacings, a particle's mirror image in the surface is. The surface is where the particles' volumes,
    /// smoothed over two spacings, fill half of space. The face of a lattice gives 1, and a particle that juts out less.
    fn step_length(&mut self, site: &Site<D>, outward: Vector<D>) -> f64 {
        let Self { remote, domain, .. } = *self;
        let at_mirror = |side: Side| {
            let distance = (site.position[side.axis()] - domain.bounds.at(side)).abs();
            domain.wall(side) == Wall::Reflecting && distance < 2.0 * site.spacing.extent()[side.axis()]
        };
        if D == 1 || domain.sides().any(at_mirror) {
            return 1.0;
        }
        let near = self.around.find(
            remote,
            site.position + outward / 2.0,
            &site.spacing.scaled(2.0),
            1.0,
            &domain.periods(),
        );
        let share = |found: &Neighbor<D>| {
            let (r, volume) = (
                found.distance_squared.sqrt(),
                remote.site(found.index).spacing.lengths.component_div(&site.spacing.lengths).product(),
            );
            (1.0 - r).powi(4) * (1.0 + 4.0 * r) * volume
        };
        // Wendland's kernel has these integrals over space.
        let filled =
            near.iter().map(share).sum::<f64>() / if D == 2 { 4.0 * PI / 7.0 } else { 16.0 * PI / 21.0 };
        (1.0 - STEP_PER_SHARE * (0.485 - filled)).clamp(SHORTEST_STEP, 1.0)
    }

    /// Adds the particle's mirror image in the surface.
    fn step_outward(&mut self, site: &Site<D>, outward: Vector<D>) {
        let (position, periods) =
            (site.position + outward * self.step_length(site, outward), self.domain.periods());
        let taken = self.points.last().is_some_and(|last| last.position == position);
        if !taken
            && self.nearest.find(&self.forest, position, &site.spacing, FIRST_LAYER_GAP, &periods).is_empty()
        {
            self.add(Site { position, spacing: site.spacing });
        }
    }

    /// Adds points one `step` from `position`, toward its cell's farthest vertex, until none is far.
    /// They lie inside the cell, so no other point is nearer to them.
    fn enclose(&mut self, position: Vector<D>, step: Ellipsoid<D>) {
        self.clipper.probe(position, &step.scaled(2.0), self.domain, &(self.remote, &self.forest));
        let to_unit = step.to_unit();
        // The slant settles ties between a lattice's vertices, which rounding would settle at random.
        let rank = |vertex: &Vector<D>| {
            (to_unit * vertex).norm() + 1e-3 * generic_direction::<D>().dot(vertex) / step.lengths.max()
        };
        while let Some(&vertex) =
            self.clipper.polytope.vertices().iter().max_by(|a, b| rank(a).total_cmp(&rank(b)))
            && rank(&vertex) > FAR
        {
            let offset = vertex / (to_unit * vertex).norm();
            self.clipper.polytope.cut(Plane::bisector(0, offset, &self.clipper.quadratic));
            self.add(Site { position: position + offset, spacing: step });
        }
    }

    /// The spacing of a vacuum point's successors. Short axes grow first, so the shape rounds off.
    fn next_spacing(&mut self, site: &Site<D>) -> Ellipsoid<D> {
        let Self { remote, domain, .. } = *self;
        let (region, (per_particle, side)) = if self.hull.contains(&site.position) {
            (self.hull.bounds, HULL_BUDGET)
        } else {
            (domain.bounds, BOX_BUDGET)
        };
        let budget = (per_particle * self.particles as f64).max(side.powi(D as i32));
        let closest = self.nearest.find(
            remote,
            site.position,
            &Ellipsoid::round(1.0),
            f64::INFINITY,
            &domain.periods(),
        );
        // Points finer than the particles nearby would seep in between them.
        let nearby = closest.first().map_or(0.0, |found| remote.site(found.index).spacing.lengths.max());
        let coarsest = root::<D>(region.volume() / budget).max(nearby).max(region.width().max() / budget);
        let shortest = (GROWTH * site.spacing.lengths.min()).min(coarsest);
        Ellipsoid { lengths: site.spacing.lengths.map(|length| length.max(shortest)), ..site.spacing }
    }
}
