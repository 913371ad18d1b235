//! The nearest neighbors of a place, in any metric.

use super::tree::{LEAF_SIZE, Points, Search};
use super::vicinity::Vicinity;
use crate::geometry::domain::Bounds;
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::tie_break::generic_direction;
use crate::linalg::pack::{LANES, pack_by_pack, vectorized};
use crate::linalg::{Matrix, Vector};

/// A search first tries the ball that the last one needed, and this many standard deviations of its count more.
const GUESS_MARGIN: f64 = 2.3;
/// The most that an ellipsoid's axes may differ for a scan of the ball around it to pay.
const NEARLY_ROUND: f64 = 1.4;

/// The share by which a direction changes a squared distance, where it settles ties. Rounding must be smaller.
const SLANT: f64 = 2e-7;

#[derive(Clone, Copy)]
pub struct Neighbor<const D: usize> {
    /// In units of the search's ellipsoid.
    pub distance_squared: f64,
    pub offset: Vector<D>,
    pub index: u32,
}

impl<const D: usize> Neighbor<D> {
    const NONE: Self = Self {
        distance_squared: 0.0,
        offset: Vector::from_array_storage(nalgebra::ArrayStorage([[0.0; D]])),
        index: 0,
    };

    /// The squared distance, slanted so that no two neighbors in a lattice tie. Rounding, or the order of a search,
    /// would otherwise choose between them.
    #[inline(always)]
    pub fn rank(&self) -> f64 {
        self.distance_squared
            * (1.0
                + SLANT * generic_direction::<D>().dot(&self.offset)
                    / self.offset.norm().max(f64::MIN_POSITIVE))
    }
}

/// Working space for sorting a few dozen neighbors, by counting the nearer ones.
#[derive(Default)]
pub struct Sorter<const D: usize> {
    keys: Vec<i64>,
    sorted: Vec<Neighbor<D>>,
}

impl<const D: usize> Sorter<D> {
    /// Of at most 256. Of equals, the earlier is nearer.
    #[inline(always)]
    pub fn sort(&mut self, neighbors: &[Neighbor<D>], rank: impl Fn(&Neighbor<D>) -> f64) -> &[Neighbor<D>] {
        let Self { keys, sorted } = self;
        keys.clear();
        keys.resize(neighbors.len().next_multiple_of(LANES), i64::MAX);
        for (place, (key, neighbor)) in keys.iter_mut().zip(neighbors).enumerate() {
            // The last bits of a distance are rounding.
            *key = rank(neighbor).to_bits() as i64 & !0xFF | place as i64;
        }
        sorted.resize(sorted.len().max(neighbors.len()), Neighbor::NONE);
        for (some, neighbors) in keys.as_chunks::<LANES>().0.iter().zip(neighbors.chunks(LANES)) {
            let mut places = [0_i64; LANES];
            for &other in keys.iter() {
                pack_by_pack();
                for lane in 0..LANES {
                    places[lane] += i64::from(other < some[lane]);
                }
            }
            for (neighbor, place) in neighbors.iter().zip(std::hint::black_box(places)) {
                sorted[place as usize] = *neighbor;
            }
        }
        &sorted[..neighbors.len()]
    }
}

/// Finds the nearest points, by default other than any at the centre itself, as an ellipsoid measures distance.
pub struct Nearest<const D: usize> {
    wanted: usize,
    /// [`GUESS_MARGIN`], as a factor of the squared distance.
    margin: f64,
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
    sorter: Sorter<D>,
    /// It speeds up a search for ranked neighbors once it is told to follow the places.
    pub vicinity: Vicinity<D>,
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
        Self {
            wanted,
            slanted: false,
            to_unit: Matrix::identity(),
            inverse_extent: Vector::zeros(),
            inverse_longest_squared: 0.0,
            limit: 0.0,
            least: 0.0,
            found: vec![Neighbor::NONE; crowd(wanted) + LEAF_SIZE],
            margin: (1.0 + GUESS_MARGIN / (wanted as f64).sqrt()).powf(2.0 / D as f64).min(2.0),
            count: 0,
            round: None,
            sorter: Sorter::default(),
            vicinity: Vicinity::new(),
        }
    }

    /// The neighbors of `centre` within `radius`, nearest first.
    pub fn find(
        &mut self,
        points: &impl Points<D>,
        centre: Vector<D>,
        ellipsoid: &Ellipsoid<D>,
        radius: f64,
        periods: &Vector<D>,
    ) -> &[Neighbor<D>] {
        self.inverse_longest_squared = ellipsoid.lengths.max().powi(-2);
        self.round = ellipsoid.is_round().then_some(self.inverse_longest_squared);
        if self.round.is_none() {
            (self.to_unit, self.inverse_extent) = (ellipsoid.to_unit(), ellipsoid.extent().map(f64::recip));
        }
        // Searches follow the curve, so the last one's reach is a good guess, and keeps out most of the points.
        let guess = self.found[..self.count]
            .get(self.wanted - 1)
            .map_or(f64::INFINITY, |last| self.margin * last.distance_squared);
        for limit in [guess, self.margin * guess, f64::INFINITY].map(|limit| limit.min(radius * radius)) {
            (self.limit, self.count) = (limit, 0);
            if !self.scan(points, centre, ellipsoid) {
                self.count = 0;
                points.search(centre, periods, self);
            }
            // One just outside might rank before the last.
            let is_sure = |neighbor: &&Neighbor<D>| neighbor.distance_squared < (1.0 - 3.0 * SLANT) * limit;
            if limit == radius * radius
                || self.found[..self.count].iter().filter(is_sure).count() >= self.wanted
            {
                break;
            }
        }
        self.keep_nearest();
        &self.found[..self.count]
    }

    /// Finds all within the limit from the vicinity, and returns whether it could.
    fn scan(&mut self, points: &impl Points<D>, centre: Vector<D>, ellipsoid: &Ellipsoid<D>) -> bool {
        let Self { vicinity, found, count, round, to_unit, limit, least, .. } = self;
        let (longest, last) = (ellipsoid.lengths.max(), found.len() - 1);
        if longest > NEARLY_ROUND * ellipsoid.lengths.min() {
            return false;
        }
        vectorized(
            #[inline(always)]
            || {
                let (found, mut kept, (round, limit, least)) =
                    (&mut found[..=last], 0, (*round, *limit, *least));
                let is_known = vicinity.visit(
                    points,
                    centre,
                    limit.sqrt() * longest,
                    #[inline(always)]
                    |index, offset| {
                        let distance_squared = squared_distance(&offset, round, to_unit);
                        found[kept.min(last)] = Neighbor { distance_squared, offset, index };
                        kept += usize::from((distance_squared < limit) & (distance_squared > least));
                    },
                );
                *count = kept;
                is_known && kept <= last
            },
        )
    }

    /// Sorts those found, and keeps the first.
    fn keep_nearest(&mut self) {
        let Self { found, sorter, slanted, count, .. } = self;
        let kept = self.wanted.min(*count);
        vectorized(
            #[inline(always)]
            || {
                let sorted = sorter.sort(
                    &found[..*count],
                    #[inline(always)]
                    |neighbor| if *slanted { neighbor.rank() } else { neighbor.distance_squared },
                );
                found[..kept].copy_from_slice(&sorted[..kept]);
            },
        );
        *count = kept;
    }
}

/// By the `round` metric, if there is one.
#[inline(always)]
fn squared_distance<const D: usize>(offset: &Vector<D>, round: Option<f64>, to_unit: &Matrix<D>) -> f64 {
    match round {
        Some(metric) => metric * offset.norm_squared(),
        None => (to_unit * offset).norm_squared(),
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
            let distance_squared = squared_distance(&offset, self.round, &self.to_unit);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::domain::{Domain, Wall};
    use crate::geometry::search::tree::Tree;
    use crate::platform::workers::Workers;

    #[test]
    fn nearest_neighbors_match_a_full_scan_with_images() {
        [Matrix::<2>::new(5.0, 2.0, 2.0, 1.0), Matrix::<2>::new(5.0, 0.3, 0.3, 4.5), Matrix::identity()]
            .into_iter()
            .for_each(check);
    }

    fn check(tensor: Matrix<2>) {
        let mut random = fastrand::Rng::with_seed(3);
        let points: Vec<Vector<2>> = (0..300).map(|_| Vector::from_fn(|_, _| random.f64().powi(3))).collect();
        let tree = Tree::of_points(points.iter().copied(), &Workers::default());
        let points = Vec::from_iter(tree.items().iter().map(|item| item.position));
        let ellipsoid = Ellipsoid::from_h_tensor(&tensor).unwrap();
        let (periods, mut nearest) = (Vector::<2>::new(1.0, 0.0), Nearest::new(7));
        let mut domain = Domain::open(Bounds { lower: Vector::zeros(), upper: Vector::repeat(1.0) });
        domain.walls[0] = [Wall::Periodic; 2];
        for (row, &centre) in points.iter().enumerate() {
            nearest.vicinity.follow(row, points.len(), |row| points[row], Some(&domain));
            let images =
                (-3..=3).flat_map(|k| points.iter().map(move |point| point + periods * f64::from(k)));
            let mut all: Vec<f64> = images.map(|point| (tensor * (point - centre)).norm_squared()).collect();
            all.sort_by(f64::total_cmp);
            let found = nearest.find(&tree, centre, &ellipsoid, f64::INFINITY, &periods);
            assert_eq!(found.len(), 7);
            assert!(found.iter().zip(&all[1..]).all(|(a, b)| (a.distance_squared / b - 1.0).abs() < 1e-9));
        }
    }
}
