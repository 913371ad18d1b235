//! Fills the parts of the box that hold no particles with points that hold no matter.
//!
//! A cell that reaches far beyond its spacing borders on empty space. It gets a vacuum point one spacing
//! out, and more until no vertex is far. Each new point is treated alike, at a growing spacing. So the
//! points follow the surface and the shape of H, and do not depend on where the box is.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f64::consts::PI;

use super::cell::{Cell, Clipper};
use super::domain::{Bounds, Domain, Side, Wall};
use super::frame::Frame;
use super::polytope::{Across, Plane};
use super::tree::{Item, Nearest, Neighbor, Tree};
use super::{Site, skew, sweep_order};
use crate::linalg::{Vector, quantile, root};
use crate::workers::Workers;

/// How far a cell is followed, in spacings, by dimension. A gap this deep is empty in any cloud.
pub const PROBE_LIMIT: [f64; 3] = [12.0, 4.0, 3.2];
/// The shallowest gap that counts as empty by itself, by dimension. A lattice set one spacing from the walls stays below it.
const LEAST_GAP: [f64; 3] = [1.45, 1.55, 1.9];
/// The volume, in cubic spacings, that a flat particle's cell must also have. One at a free face has over 3.5.
const ROOMY: f64 = 3.4;
/// Beside empty space, a vertex this many steps away gets a point. Nearer 1, surfaces of random clouds turn to sponge.
const FAR: f64 = 1.24;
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

/// The particles' cells, cut off at [`PROBE_LIMIT`], with the tree that made them.
pub struct Cloud<'a, const D: usize> {
    pub sites: &'a [Site<D>],
    pub cells: &'a [Cell<D>],
    pub tree: &'a Tree<D>,
    pub domain: &'a Domain<D>,
    /// Whether the box was chosen around the particles, so that its faces are known to lie in empty space.
    pub padded: bool,
}

impl<const D: usize> Cloud<'_, D> {
    /// The reach that no cell of this cloud would have by chance: small on lattices, large for random points.
    fn telling_reach(&self) -> f64 {
        let mut reaches: Vec<f64> =
            self.cells.iter().filter(|cell| !cell.is_open).map(|cell| cell.reach).collect();
        let median = quantile(&mut reaches, 0.5).unwrap_or(0.0);
        // The lower half gives the spread, as the upper half holds the surfaces.
        let deviation = median - quantile(&mut reaches, 0.16).unwrap_or(0.0);
        // The widest gap of a random line grows with its length. In a plane or a volume it hardly does.
        let deviations = if D == 1 { 6.0 + 2.0 * (reaches.len() as f64).ln_1p() } else { 12.0 };
        (1.6 * median + deviations * deviation).clamp(LEAST_GAP[D - 1], 0.99 * PROBE_LIMIT[D - 1])
    }

    /// The cells with a telling reach, and those joined to them by faces that reach far.
    fn surface(&self) -> Vec<usize> {
        let telling = self.telling_reach();
        let at_wall = |cell: &Cell<D>| cell.faces.iter().any(|face| matches!(face.across, Across::Wall(_)));
        // In the metric of a flat H the box has sharp corners, where a cell reaches far and yet is small.
        let roomy = |cell: &Cell<D>, spacing: &Frame<D>| {
            spacing.narrowness() > 0.8 || cell.volume > ROOMY * spacing.lengths.product()
        };
        let is_seed = |(cell, site): (&Cell<D>, &Site<D>)| {
            cell.reach > telling && roomy(cell, &site.spacing) || self.padded && at_wall(cell)
        };
        let mut marked: Vec<bool> = self.cells.iter().zip(self.sites).map(is_seed).collect();
        let mut surface: Vec<usize> = (0..marked.len()).filter(|&site| marked[site]).collect();
        let mut pending = surface.clone();
        while let Some(site) = pending.pop() {
            for face in self.cells[site].faces.iter().filter(|face| face.reach > FAR) {
                let Across::Point(next) = face.across else { continue };
                let next = next as usize;
                if self.cells[next].reach > FAR && !std::mem::replace(&mut marked[next], true) {
                    surface.push(next);
                    pending.push(next);
                }
            }
        }
        let order = sweep_order(surface.iter().map(|&site| self.sites[site].position));
        order.into_iter().map(|k| surface[k]).collect()
    }

    /// Gives up once there are more than `most`.
    pub fn vacuum_points(&self, most: usize) -> Vec<Site<D>> {
        let surface = self.surface();
        if surface.is_empty() && !self.sites.is_empty() {
            return Vec::new();
        }
        let mut filler = Filler::new(self);
        if self.sites.is_empty() {
            let bounds = self.domain.bounds;
            let spacing = Frame { lengths: bounds.width() / 4.0, ..Frame::round(1.0) };
            filler.add(Site { position: bounds.centre(), spacing });
        }
        for &site in &surface {
            filler.step_outward(&self.sites[site], &self.cells[site]);
        }
        for &site in &surface {
            filler.enclose(self.sites[site].position, self.sites[site].spacing);
        }
        // Finest first, or a coarse front would fill a gap before the fine one got there.
        let (mut queue, mut queued) = (BinaryHeap::new(), 0);
        while filler.points.len() <= most {
            let coarseness = |site: &Site<D>| {
                (10.0 * (site.spacing.size() / filler.points[0].spacing.size()).ln() + 0.37).floor() as i32
            };
            queue.extend(
                filler.points[queued..]
                    .iter()
                    .zip(queued..)
                    .map(|(site, index)| Reverse((coarseness(site), index))),
            );
            queued = filler.points.len();
            let Some(Reverse((_, index))) = queue.pop() else { break };
            let site: Site<D> = filler.points[index];
            let step = filler.next_spacing(&site);
            filler.enclose(site.position, step);
        }
        filler.points
    }
}

/// Nearly the particles' convex hull. Only inside it does light pass from one body to another.
struct Hull<const D: usize> {
    bounds: Bounds<D>,
    /// Directions along the axes and the diagonals, and how far the particles reach along each.
    planes: Vec<(Vector<D>, f64)>,
}

impl<const D: usize> Hull<D> {
    fn new(sites: &[Site<D>]) -> Self {
        let boxes = sites.iter().map(|site| Bounds::around(site.position, site.spacing.extent()));
        let plane = |code: u32| {
            let normal = Vector::<D>::from_fn(|a, _| f64::from(code / 3_u32.pow(a as u32) % 3) - 1.0);
            // The margin keeps a lattice's vacuum points from lying on a plane.
            let reach = |site: &Site<D>| normal.dot(&site.position) + 1.37 * site.spacing.lengths.min();
            (normal, sites.iter().map(reach).fold(f64::NEG_INFINITY, f64::max))
        };
        Self {
            bounds: boxes.fold(Bounds::empty(), Bounds::union),
            planes: (0..3_u32.pow(D as u32)).map(plane).collect(),
        }
    }

    fn contains(&self, position: &Vector<D>) -> bool {
        self.planes.iter().all(|(normal, reach)| normal.dot(position) <= *reach)
    }
}

struct Filler<'a, const D: usize> {
    cloud: &'a Cloud<'a, D>,
    points: Vec<Site<D>>,
    /// The points so far, in trees of falling size that merge when two are equal.
    forest: Vec<Tree<D>>,
    hull: Hull<D>,
    clipper: Clipper<D>,
    nearest: Nearest<D>,
    around: Nearest<D>,
}

impl<'a, const D: usize> Filler<'a, D> {
    fn new(cloud: &'a Cloud<'a, D>) -> Self {
        let hull = Hull::new(cloud.sites);
        let (clipper, nearest) = (Clipper::new(), Nearest::new(1));
        Self {
            cloud,
            points: Vec::new(),
            forest: Vec::new(),
            hull,
            clipper,
            nearest,
            around: Nearest::new(SURFACE_NEIGHBORS[D - 1]),
        }
    }

    fn add(&mut self, site: Site<D>) {
        let position = self.cloud.domain.wrap(site.position);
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
        let Cloud { sites, tree, domain, .. } = self.cloud;
        let at_mirror = |side: Side| {
            let distance = (site.position[side.axis()] - domain.bounds.at(side)).abs();
            domain.wall(side) == Wall::Reflecting && distance < 2.0 * site.spacing.extent()[side.axis()]
        };
        if D == 1 || domain.sides().any(at_mirror) {
            return 1.0;
        }
        let near = self.around.find(
            [*tree],
            site.position + outward / 2.0,
            &site.spacing.scaled(2.0),
            1.0,
            &domain.periods(),
        );
        let share = |found: &Neighbor<D>| {
            let (r, volume) = (
                found.distance_squared.sqrt(),
                sites[found.index as usize].spacing.lengths.component_div(&site.spacing.lengths).product(),
            );
            (1.0 - r).powi(4) * (1.0 + 4.0 * r) * volume
        };
        // Wendland's kernel has these integrals over space.
        let filled =
            near.iter().map(share).sum::<f64>() / if D == 2 { 4.0 * PI / 7.0 } else { 16.0 * PI / 21.0 };
        (1.0 - STEP_PER_SHARE * (0.485 - filled)).clamp(SHORTEST_STEP, 1.0)
    }

    /// Adds the particle's mirror image in the surface, along the line to the cell's centroid.
    fn step_outward(&mut self, site: &Site<D>, cell: &Cell<D>) {
        let lean = (site.spacing.to_unit() * cell.centroid).norm();
        // A cell that is open on both sides, as in a sheet, leans nowhere.
        if lean > 0.2 && cell.contains(&(cell.centroid * (FAR / lean))) {
            let outward = cell.centroid / lean;
            let (position, periods) =
                (site.position + outward * self.step_length(site, outward), self.cloud.domain.periods());
            let taken = self.points.last().is_some_and(|last| last.position == position);
            if !taken
                && self
                    .nearest
                    .find(&self.forest, position, &site.spacing, FIRST_LAYER_GAP, &periods)
                    .is_empty()
            {
                self.add(Site { position, spacing: site.spacing });
            }
        }
    }

    /// Adds points one `step` from `position`, toward its cell's farthest vertex, until none is far.
    /// They lie inside the cell, so no other point is nearer to them.
    fn enclose(&mut self, position: Vector<D>, step: Frame<D>) {
        let trees: Vec<&Tree<D>> = [self.cloud.tree].into_iter().chain(&self.forest).collect();
        self.clipper.probe(position, &step.scaled(2.0), self.cloud.domain, &trees);
        let to_unit = step.to_unit();
        // The slant settles ties between a lattice's vertices, which rounding would settle at random.
        let rank = |vertex: &Vector<D>| {
            (to_unit * vertex).norm() + 1e-3 * skew::<D>().dot(vertex) / step.lengths.max()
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
    fn next_spacing(&mut self, site: &Site<D>) -> Frame<D> {
        let Cloud { sites, tree, domain, .. } = self.cloud;
        let (region, (per_particle, side)) = if self.hull.contains(&site.position) {
            (self.hull.bounds, HULL_BUDGET)
        } else {
            (domain.bounds, BOX_BUDGET)
        };
        let budget = (per_particle * sites.len() as f64).max(side.powi(D as i32));
        let closest =
            self.nearest.find([*tree], site.position, &Frame::round(1.0), f64::INFINITY, &domain.periods());
        // Points finer than the particles nearby would seep in between them.
        let nearby = closest.first().map_or(0.0, |found| sites[found.index as usize].spacing.lengths.max());
        let coarsest = root::<D>(region.volume() / budget).max(nearby).max(region.width().max() / budget);
        let shortest = (GROWTH * site.spacing.lengths.min()).min(coarsest);
        Frame { lengths: site.spacing.lengths.map(|length| length.max(shortest)), ..site.spacing }
    }
}
