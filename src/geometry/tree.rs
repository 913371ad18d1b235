//! Neighbor search: a tree of boxes, split at medians, whose leaves also order the points along a curve.
//!
//! Each search brings its own test of a box. That is how one tree serves nearest neighbors in a particle's
//! own metric, the points that can still cut a cell, and the kernels that reach it, with periodic images.

use super::domain::Bounds;
use super::frame::Frame;
use super::skew;
use crate::linalg::pack::vectorized;
use crate::linalg::{Matrix, Vector};
use crate::workers::Workers;

const LEAF_SIZE: usize = 8;
/// A subtree of fewer items is grown on one thread.
const LEAST_SHARED: usize = 1024;
/// A search first tries this many times the squared distance that the last one needed.
const GUESS_MARGIN: f64 = 1.45;

/// The share by which a direction changes a squared distance, where it settles ties. Rounding must be smaller.
const SLANT: f64 = 2e-7;

/// A question to ask of a tree. All positions are offsets from the search's centre.
pub trait Search<const D: usize> {
    /// Whether anything inside `bounds` could matter.
    fn enters(&self, bounds: &Bounds<D>) -> bool;
    fn meet(&mut self, index: u32, offset: Vector<D>);

    /// Meets all the items of a leaf.
    #[inline(always)]
    fn meet_leaf(&mut self, items: impl Iterator<Item = (u32, Vector<D>)>) {
        items.for_each(|(index, offset)| self.meet(index, offset));
    }
}

/// What can be searched: a tree, or several.
pub trait Points<const D: usize> {
    fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>);
}

impl<const D: usize> Points<D> for Tree<D> {
    fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>) {
        Tree::search(self, centre, periods, search);
    }
}

impl<const D: usize> Points<D> for Vec<Tree<D>> {
    fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>) {
        self.iter().for_each(|tree| tree.search(centre, periods, search));
    }
}

impl<const D: usize, A: Points<D>, B: Points<D>> Points<D> for (&A, &B) {
    fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>) {
        self.0.search(centre, periods, search);
        self.1.search(centre, periods, search);
    }
}

#[derive(Clone, Copy)]
pub struct Item<const D: usize> {
    pub position: Vector<D>,
    pub index: u32,
}

#[derive(Clone, Copy)]
struct Node<const D: usize> {
    bounds: Bounds<D>,
    split: f64,
    start: u32,
    end: u32,
    /// The second child, or 0 in a leaf. The first child is the next node.
    second: u32,
    axis: u32,
}

pub struct Tree<const D: usize> {
    nodes: Vec<Node<D>>,
    items: Vec<Item<D>>,
}

impl<const D: usize> Tree<D> {
    pub fn of_points(positions: impl Iterator<Item = Vector<D>>, workers: &Workers) -> Self {
        Self::of_boxes(positions, |_| Vector::zeros(), workers)
    }

    /// `extent(index)` is half the width of an item's box.
    pub fn of_boxes(
        positions: impl Iterator<Item = Vector<D>>,
        extent: impl Fn(usize) -> Vector<D> + Sync,
        workers: &Workers,
    ) -> Self {
        Self::of_items(
            positions.zip(0..).map(|(position, index)| Item { position, index }).collect(),
            extent,
            workers,
        )
    }

    pub fn of_items(
        mut items: Vec<Item<D>>,
        extent: impl Fn(usize) -> Vector<D> + Sync,
        workers: &Workers,
    ) -> Self {
        let blank = Node { bounds: Bounds::empty(), split: 0.0, start: 0, end: 0, second: 0, axis: 0 };
        let mut nodes =
            workers.tabulate(if items.is_empty() { 0 } else { node_count(items.len()) }, |_| blank);
        if !items.is_empty() {
            grow((&mut nodes, 0), (&mut items, 0), &extent, workers);
        }
        Self { nodes, items }
    }

    /// The items in the curve's order.
    pub fn items(&self) -> &[Item<D>] {
        &self.items
    }

    /// Boxes that hold everything: those so many `levels` down.
    pub fn outline(&self, levels: u32) -> Vec<Bounds<D>> {
        let below = |at: usize| match self.nodes[at].second {
            0 => vec![at],
            second => vec![at + 1, second as usize],
        };
        let top = Vec::from_iter(0..self.nodes.len().min(1));
        let level = (0..levels).fold(top, |level, _| level.into_iter().flat_map(below).collect());
        level.into_iter().map(|at| self.nodes[at].bounds).collect()
    }

    /// The items along the curve's mirror image in the `flipped` axes, given as bits.
    pub fn sweep(&self, flipped: usize) -> Vec<u32> {
        let signs = Vector::<D>::from_fn(|a, _| if flipped >> a & 1 == 1 { -1.0 } else { 1.0 });
        let (mut order, mut leaf) = (Vec::with_capacity(self.items.len()), Vec::new());
        let mut pending: Vec<usize> = (0..self.nodes.len().min(1)).collect();
        while let Some(at) = pending.pop() {
            let node = &self.nodes[at];
            if node.second == 0 {
                leaf.extend(&self.items[node.start as usize..node.end as usize]);
                leaf.sort_by(|p: &Item<D>, q| signs.dot(&p.position).total_cmp(&signs.dot(&q.position)));
                order.extend(leaf.drain(..).map(|item| item.index));
            } else if signs[node.axis as usize] > 0.0 {
                pending.extend([node.second as usize, at + 1]);
            } else {
                pending.extend([at + 1, node.second as usize]);
            }
        }
        order
    }

    /// Numbers the items in the curve's order, and returns the numbers that they had.
    pub fn renumber(&mut self) -> Vec<u32> {
        self.items.iter_mut().zip(0..).map(|(item, new)| std::mem::replace(&mut item.index, new)).collect()
    }

    /// Searches nearer parts first, and then the periodic images, ring by ring, until a ring is all refused.
    pub fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>) {
        if self.nodes.is_empty() {
            return;
        }
        self.descend(0, &centre, &Vector::zeros(), search);
        if periods.iter().all(|&period| period == 0.0) {
            return;
        }
        for ring in 1_i64.. {
            let mut entered = false;
            // Each image of the ring belongs to the first axis on which it is `ring` periods away.
            for axis in (0..D).filter(|&axis| periods[axis] > 0.0) {
                let counts = |a: usize| {
                    let reach = if a < D && periods[a] > 0.0 { ring - i64::from(a < axis) } else { 0 };
                    (-reach..=reach).step_by(if a == axis { 2 * ring as usize } else { 1 })
                };
                for i in counts(0) {
                    for j in counts(1) {
                        for k in counts(2) {
                            let shift = Vector::from_fn(|a, _| [i, j, k][a] as f64 * periods[a]);
                            entered |= self.descend(0, &centre, &shift, search);
                        }
                    }
                }
            }
            if !entered {
                break;
            }
        }
    }

    /// Offsets are (position − centre) + shift, so two points see exactly opposite offsets to each other.
    fn descend(&self, at: usize, centre: &Vector<D>, shift: &Vector<D>, search: &mut impl Search<D>) -> bool {
        let node = &self.nodes[at];
        let Bounds { lower, upper } = node.bounds;
        if !search.enters(&Bounds { lower: lower - centre + shift, upper: upper - centre + shift }) {
            return false;
        }
        if node.second == 0 {
            let items = &self.items[node.start as usize..node.end as usize];
            search.meet_leaf(items.iter().map(|item| (item.index, item.position - centre + shift)));
        } else {
            let (axis, mut near, mut far) = (node.axis as usize, at + 1, node.second as usize);
            if centre[axis] - shift[axis] > node.split {
                std::mem::swap(&mut near, &mut far);
            }
            self.descend(near, centre, shift, search);
            self.descend(far, centre, shift, search);
        }
        true
    }
}

/// The nodes of a tree of this many items. Each level's parts differ by one item at most.
fn node_count(items: usize) -> usize {
    let parts = (items / (LEAF_SIZE + 1) + 1).next_power_of_two();
    let split_again = if items / parts == LEAF_SIZE { items % parts } else { 0 };
    2 * (parts + split_again) - 1
}

/// Fills the `nodes` of a subtree from its `items`. Each slice comes with its place in the whole.
fn grow<const D: usize>(
    (nodes, at): (&mut [Node<D>], usize),
    (items, start): (&mut [Item<D>], usize),
    extent: &(dyn Fn(usize) -> Vector<D> + Sync),
    workers: &Workers,
) -> Bounds<D> {
    let (node, below) = nodes.split_first_mut().expect("every subtree has a node");
    let spread = Bounds::of_points(items.iter().map(|item| item.position));
    let axis = spread.width().imax();
    let end = (start + items.len()) as u32;
    *node = Node { bounds: spread, split: 0.0, start: start as u32, end, second: 0, axis: axis as u32 };
    // Ties fall to the other axes, so that a lattice is cut into compact pieces.
    let order = |p: &Item<D>, q: &Item<D>| {
        let along = |a: usize| p.position[a % D].total_cmp(&q.position[a % D]);
        along(axis).then_with(|| along(axis + 1)).then_with(|| along(axis + 2))
    };
    node.bounds = if items.len() <= LEAF_SIZE {
        items.sort_unstable_by(order);
        let boxes = items.iter().map(|item| Bounds::around(item.position, extent(item.index as usize)));
        boxes.fold(Bounds::empty(), Bounds::union)
    } else {
        let half = items.len() / 2;
        node.split = items.select_nth_unstable_by(half, order).1.position[axis];
        let ((first, second), (near, far)) = (items.split_at_mut(half), below.split_at_mut(node_count(half)));
        let (next, alone) = (at + 1 + near.len(), Workers::default());
        let workers = if half < LEAST_SHARED { &alone } else { workers };
        node.second = next as u32;
        let (first, second) = workers.join(
            || grow((near, at + 1), (first, start), extent, workers),
            || grow((far, next), (second, start + half), extent, workers),
        );
        first.union(second)
    };
    node.bounds
}

#[derive(Clone, Copy)]
pub struct Neighbor<const D: usize> {
    /// In units of the search's frame.
    pub distance_squared: f64,
    pub offset: Vector<D>,
    pub index: u32,
}

impl<const D: usize> Neighbor<D> {
    /// The squared distance, slanted so that no two neighbors in a lattice tie. Rounding, or the order of a search,
    /// would otherwise choose between them.
    #[inline(always)]
    pub fn rank(&self) -> f64 {
        self.distance_squared
            * (1.0 + SLANT * skew::<D>().dot(&self.offset) / self.offset.norm().max(f64::MIN_POSITIVE))
    }
}

/// Finds the nearest points, by default other than any at the centre itself, as a frame measures distance.
pub struct Nearest<const D: usize> {
    wanted: usize,
    /// Whether neighbors go by their [`Neighbor::rank`].
    slanted: bool,
    to_unit: Matrix<D>,
    inverse_extent: Vector<D>,
    inverse_longest_squared: f64,
    /// The squared distance that a point must beat, and that which it must exceed.
    limit: f64,
    least: f64,
    /// The first `count` are in use.
    found: Vec<Neighbor<D>>,
    count: usize,
    /// The metric, if it is a number.
    round: Option<f64>,
    keys: Vec<u64>,
    sorted: Vec<Neighbor<D>>,
}

impl<const D: usize> Nearest<D> {
    pub fn new(wanted: usize) -> Self {
        Self { slanted: true, ..Self::with_ties(wanted) }
    }

    /// It also finds a point at the centre.
    pub fn inclusive(wanted: usize) -> Self {
        Self { least: -1.0, ..Self::new(wanted) }
    }

    /// For where it does not matter which of equally near points are found.
    pub fn with_ties(wanted: usize) -> Self {
        let room = vec![
            Neighbor { distance_squared: 0.0, offset: Vector::zeros(), index: 0 };
            crowd(wanted) + LEAF_SIZE
        ];
        Self {
            wanted,
            slanted: false,
            to_unit: Matrix::identity(),
            inverse_extent: Vector::zeros(),
            inverse_longest_squared: 0.0,
            limit: 0.0,
            least: 0.0,
            found: room.clone(),
            count: 0,
            round: None,
            keys: Vec::new(),
            sorted: room,
        }
    }

    /// The neighbors of `centre` within `radius`, nearest first.
    pub fn find(
        &mut self,
        points: &impl Points<D>,
        centre: Vector<D>,
        frame: &Frame<D>,
        radius: f64,
        periods: &Vector<D>,
    ) -> &[Neighbor<D>] {
        self.to_unit = frame.to_unit();
        self.inverse_extent = frame.extent().map(f64::recip);
        self.inverse_longest_squared = frame.lengths.max().powi(-2);
        self.round = frame.is_round().then_some(self.inverse_longest_squared);
        // Searches follow the curve, so the last one's reach is a good guess, and keeps out most of the points.
        let guess = self.found[..self.count]
            .get(self.wanted - 1)
            .map_or(f64::INFINITY, |last| GUESS_MARGIN * last.distance_squared);
        for limit in [guess.min(radius * radius), radius * radius] {
            self.limit = limit;
            self.count = 0;
            points.search(centre, periods, self);
            if self.count >= self.wanted || limit == radius * radius {
                break;
            }
        }
        self.keep_nearest();
        &self.found[..self.count]
    }

    /// Sorts those found, by counting the nearer ones, and keeps the first. Of equals, the earlier is nearer.
    fn keep_nearest(&mut self) {
        let Self { found, keys, sorted, slanted, count, .. } = self;
        let rank =
            |neighbor: &Neighbor<D>| if *slanted { neighbor.rank() } else { neighbor.distance_squared };
        keys.clear();
        // The last bits of a distance are rounding.
        keys.extend(
            found[..*count].iter().zip(0..).map(|(neighbor, place)| rank(neighbor).to_bits() & !0xFF | place),
        );
        vectorized(
            #[inline(always)]
            || {
                for (neighbor, key) in found.iter().zip(&*keys) {
                    sorted[keys.iter().map(|other| usize::from(other < key)).sum::<usize>()] = *neighbor;
                }
            },
        );
        std::mem::swap(found, sorted);
        *count = self.wanted.min(*count);
    }
}

impl<const D: usize> Search<D> for Nearest<D> {
    #[inline]
    fn enters(&self, bounds: &Bounds<D>) -> bool {
        let gap = bounds.gap(&Vector::zeros());
        gap.norm_squared() * self.inverse_longest_squared < self.limit
            && (self.round.is_some()
                || (0..D).all(|a| (gap[a] * self.inverse_extent[a]).powi(2) < self.limit))
    }

    #[inline]
    fn meet(&mut self, index: u32, offset: Vector<D>) {
        self.meet_leaf([(index, offset)].into_iter());
    }

    /// Whether an item is near enough is a toss-up, so all are written and only those are counted.
    #[inline(always)]
    fn meet_leaf(&mut self, items: impl Iterator<Item = (u32, Vector<D>)>) {
        let (room, mut count) = (&mut self.found[self.count..][..LEAF_SIZE], 0);
        for (index, offset) in items {
            let distance_squared = self.round.map_or_else(
                || (self.to_unit * offset).norm_squared(),
                |metric| metric * offset.norm_squared(),
            );
            room[count] = Neighbor { distance_squared, offset, index };
            count += usize::from((distance_squared < self.limit) & (distance_squared > self.least));
        }
        self.count += count;
        // In a periodic box a search ends only once it has a limit.
        if self.count >= if self.limit.is_finite() { crowd(self.wanted) } else { self.wanted } {
            self.keep_nearest();
            let slack = if self.slanted { 1.0 + 3.0 * SLANT } else { 1.0 };
            self.limit = self.limit.min(slack * self.found[self.wanted - 1].distance_squared);
        }
    }
}

/// A search for so many points thins out its finds once it has this many.
fn crowd(wanted: usize) -> usize {
    2 * wanted + 4
}

/// Calls `meet` for every item of the leaves whose boxes overlap `region`.
pub struct Overlapping<const D: usize, F> {
    pub region: Bounds<D>,
    pub meet: F,
}

impl<const D: usize, F: FnMut(u32, Vector<D>)> Search<D> for Overlapping<D, F> {
    #[inline]
    fn enters(&self, bounds: &Bounds<D>) -> bool {
        self.region.overlaps(bounds)
    }

    #[inline]
    fn meet(&mut self, index: u32, offset: Vector<D>) {
        (self.meet)(index, offset);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_of_nodes_is_that_of_halving() {
        fn halved(items: usize) -> usize {
            if items <= LEAF_SIZE { 1 } else { 1 + halved(items / 2) + halved(items - items / 2) }
        }
        assert!((1..3000).all(|items| node_count(items) == halved(items)));
    }

    #[test]
    fn nearest_neighbors_match_a_full_scan_with_images() {
        let mut random = fastrand::Rng::with_seed(3);
        let points: Vec<Vector<2>> = (0..300).map(|_| Vector::from_fn(|_, _| random.f64().powi(3))).collect();
        let tree = Tree::of_points(points.iter().copied(), &Workers::default());
        let tensor = Matrix::<2>::new(5.0, 2.0, 2.0, 1.0);
        let frame = Frame::from_h_tensor(&tensor).unwrap();
        let (periods, mut nearest) = (Vector::<2>::new(1.0, 0.0), Nearest::new(7));
        for &centre in &points {
            let images =
                (-3..=3).flat_map(|k| points.iter().map(move |point| point + periods * f64::from(k)));
            let mut all: Vec<f64> = images.map(|point| (tensor * (point - centre)).norm_squared()).collect();
            all.sort_by(f64::total_cmp);
            let found = nearest.find(&tree, centre, &frame, f64::INFINITY, &periods);
            assert_eq!(found.len(), 7);
            assert!(found.iter().zip(&all[1..]).all(|(a, b)| (a.distance_squared / b - 1.0).abs() < 1e-9));
        }
    }
}
