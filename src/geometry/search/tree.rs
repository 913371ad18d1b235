//! Neighbor search: a tree of boxes, split at medians, whose leaves also order the points along a curve.
//!
//! Each search brings its own test of a box. That is how one tree serves nearest neighbors in a particle's
//! own metric, the points that can still cut a cell, and the kernels that reach it, with periodic images.

use crate::geometry::domain::Bounds;
use crate::linalg::Vector;
use crate::platform::workers::Workers;

pub const LEAF_SIZE: usize = 8;
/// A subtree of fewer items is grown on one thread.
const LEAST_SHARED: usize = 1024;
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
            grow(&mut nodes, 0, &mut items, 0, &extent, workers);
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
    nodes: &mut [Node<D>],
    at: usize,
    items: &mut [Item<D>],
    start: usize,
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
            || grow(near, at + 1, first, start, extent, workers),
            || grow(far, next, second, start + half, extent, workers),
        );
        first.union(second)
    };
    node.bounds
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
}
