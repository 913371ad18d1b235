//! The points around a run of neighboring places, taken from the tree once and then scanned for each place.

use std::ops::Range;

use super::tree::{Item, LEAF_SIZE, Points, Search};
use crate::geometry::domain::{Bounds, Domain};
use crate::linalg::Vector;
use crate::linalg::pack::bits;

/// The places in a run, by dimension. With more, each scans too many points; with fewer, the tree is searched too often.
const RUN: [usize; 3] = [8, 16, 16];
/// The points that are scanned together.
const BATCH: usize = 32;
/// Beyond so many points, as where the spacing jumps, the tree is quicker.
const MOST_POINTS: usize = 1280;
/// The points are fetched this much farther out than the first ball needs, and for one run at most so often.
const MARGIN: f64 = 1.15;
const MOST_FETCHES: u32 = 3;
/// More than single precision can be off, in widths of the fetched box.
const ROUNDING: f64 = 1e-6;

pub struct Vicinity<const D: usize> {
    /// Where no periodic image lies.
    plain: Bounds<D>,
    rows: Range<usize>,
    /// Around their places.
    run: Bounds<D>,
    fetches: u32,
    /// All the points in this box are among the first `count` of the `items`.
    known: Bounds<D>,
    items: Vec<Item<D>>,
    count: usize,
    /// Their offsets from its lower corner, times the `scale` that makes it at most 1 wide.
    rough: Vec<[[f32; BATCH]; D]>,
    scale: f64,
}

impl<const D: usize> Vicinity<D> {
    pub fn new() -> Self {
        Self {
            plain: Bounds::empty(),
            rows: 0..0,
            run: Bounds::empty(),
            fetches: MOST_FETCHES,
            known: Bounds::empty(),
            items: Vec::new(),
            count: 0,
            rough: Vec::new(),
            scale: 0.0,
        }
    }

    /// Prepares for a `row` among `count` places that follow a curve. From then on it must be given the same points.
    #[inline]
    pub fn follow(
        &mut self,
        row: usize,
        count: usize,
        place: impl Fn(usize) -> Vector<D>,
        domain: Option<&Domain<D>>,
    ) {
        if self.rows.contains(&row) {
            return;
        }
        let first = row - row % RUN[D - 1];
        (self.rows, self.fetches) = (first..count.min(first + RUN[D - 1]), 0);
        self.run = Bounds::of_points(self.rows.clone().map(place));
        self.plain = Bounds::around(Vector::zeros(), Vector::repeat(f64::INFINITY));
        if let Some(domain) = domain {
            for a in (0..D).filter(|&a| domain.periods()[a] > 0.0) {
                (self.plain.lower[a], self.plain.upper[a]) = (domain.bounds.lower[a], domain.bounds.upper[a]);
            }
        }
    }

    /// Gives `meet` the index and offset of each point in a ball, and of a few just outside. If it cannot, it does nothing and returns false.
    #[inline(always)]
    pub fn visit(
        &mut self,
        points: &impl Points<D>,
        centre: Vector<D>,
        radius: f64,
        mut meet: impl FnMut(u32, Vector<D>),
    ) -> bool {
        let ball = Bounds::around(centre, Vector::repeat(radius));
        if !(self.plain.surrounds(&ball)
            && (self.known.surrounds(&ball) || self.fetch(points, &ball, radius)))
        {
            return false;
        }
        let place: [f32; D] =
            std::array::from_fn(|a| ((centre[a] - self.known.lower[a]) * self.scale) as f32);
        let limit = (radius * self.scale + ROUNDING).powi(2) as f32;
        for (pair, items) in self.rough.chunks(2).zip(self.items.chunks(2 * BATCH)) {
            let mut near = 0;
            for (half, columns) in pair.iter().enumerate() {
                near |= u64::from(within(columns, &place, limit)) << (BATCH * half);
            }
            for item in bits(near) {
                meet(items[item].index, items[item].position - centre);
            }
        }
        true
    }

    /// Returns whether it now has all the points of a `ball`.
    fn fetch(&mut self, points: &impl Points<D>, ball: &Bounds<D>, radius: f64) -> bool {
        if self.fetches == MOST_FETCHES {
            return false;
        }
        let margin = Vector::repeat(MARGIN * radius);
        self.known = Bounds { lower: self.run.lower - margin, upper: self.run.upper + margin };
        self.scale = 1.0 / self.known.width().max();
        self.items.resize(MOST_POINTS + LEAF_SIZE, Item { position: Vector::zeros(), index: 0 });
        self.count = 0;
        // With the origin as the centre, offsets are positions.
        points.search(Vector::zeros(), &Vector::zeros(), self);
        if self.count > MOST_POINTS || !self.scale.is_normal() {
            (self.known, self.fetches) = (Bounds::empty(), MOST_FETCHES);
            return false;
        }
        self.fetches += 1;
        self.rough.clear();
        for items in self.items[..self.count].chunks(BATCH) {
            // Spare lanes lie far outside.
            let mut columns = [[1e3; BATCH]; D];
            for (lane, item) in items.iter().enumerate() {
                for a in 0..D {
                    columns[a][lane] = ((item.position[a] - self.known.lower[a]) * self.scale) as f32;
                }
            }
            self.rough.push(columns);
        }
        self.known.surrounds(ball)
    }
}

/// A bit for each point whose squared distance from a `place` is below the `limit`.
#[inline(always)]
fn within<const D: usize>(columns: &[[f32; BATCH]; D], place: &[f32; D], limit: f32) -> u32 {
    let mut near = 0;
    for lane in 0..BATCH {
        let mut squared = 0.0;
        for a in 0..D {
            let gap = columns[a][lane] - place[a];
            squared += gap * gap;
        }
        near |= u32::from(squared < limit) << lane;
    }
    near
}

impl<const D: usize> Search<D> for Vicinity<D> {
    #[inline]
    fn enters(&self, bounds: &Bounds<D>) -> bool {
        self.known.overlaps(bounds) & (self.count <= MOST_POINTS)
    }

    fn meet(&mut self, index: u32, position: Vector<D>) {
        self.meet_leaf([(index, position)].into_iter());
    }

    /// Whether an item is inside is a toss-up, so all are written and only those are counted.
    #[inline(always)]
    fn meet_leaf(&mut self, items: impl Iterator<Item = (u32, Vector<D>)>) {
        let (known, room, mut count) = (self.known, &mut self.items[self.count..][..LEAF_SIZE], 0);
        for (index, position) in items {
            room[count] = Item { position, index };
            count += usize::from(known.overlaps(&Bounds { lower: position, upper: position }));
        }
        self.count += count;
    }
}
