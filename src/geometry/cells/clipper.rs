//! Makes one Voronoi cell: clipped by its neighbors' bisectors, nearest first, and then measured.
//!
//! Cells are made one by one and never compared. The two cells of a face find the same area and centroid
//! to rounding, because they cut with exactly opposite planes, in coordinates centred on their own points.

use super::cell::{Cell, Face, face_sums};
use super::outline::SLIVER;
use super::polytope::{Across, Plane, Polytope};
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::nearest::{Nearest, Neighbor};
use crate::geometry::search::tree::{Points, Search};
use crate::geometry::tie_break::generic_direction;
use crate::linalg::{Matrix, Vector};

/// Neighbors that are sorted and cut first, by dimension. They leave little for the rest to cut.
const FIRST_NEIGHBORS: [usize; 3] = [2, 6, 14];
/// Half the width of the first starting box, in spacings. A larger one loses digits; a smaller one is often redone.
pub const FIRST_LIMIT: f64 = 3.0;

/// The distance that a probe within this `limit` measures by.
pub fn probe_metric<const D: usize>(limit: &Ellipsoid<D>) -> Ellipsoid<D> {
    if limit.is_round() { Ellipsoid::round(1.0) } else { limit.scaled(1.0 / limit.lengths.max()) }
}

/// Working space for making cells.
pub struct Clipper<const D: usize> {
    pub polytope: Polytope<D>,
    /// How the last cell measured distance.
    pub quadratic: Matrix<D>,
    nearest: Nearest<D>,
}

impl<const D: usize> Clipper<D> {
    pub fn new() -> Self {
        Self {
            polytope: Polytope::default(),
            quadratic: Matrix::identity(),
            nearest: Nearest::with_ties(FIRST_NEIGHBORS[D - 1]),
        }
    }

    /// Makes the part of the cell of `position` that lies in the box around `limit`, with distance measured
    /// in that shape too. Such cells do not tile, but they show a gap alike in every direction.
    pub fn probe(
        &mut self,
        position: Vector<D>,
        limit: &Ellipsoid<D>,
        domain: &Domain<D>,
        points: &impl Points<D>,
    ) {
        self.clip(position, limit, &probe_metric(limit), domain, points);
    }

    /// The `metric`'s longest semi-axis must be 1, so that it finds no distance shorter than Euclid's.
    pub fn clip(
        &mut self,
        position: Vector<D>,
        limit: &Ellipsoid<D>,
        metric: &Ellipsoid<D>,
        domain: &Domain<D>,
        points: &impl Points<D>,
    ) {
        let polytope = &mut self.polytope;
        polytope.reset(limit);
        domain.sides().for_each(|side| polytope.cut(Plane::wall(side, &domain.bounds, &position)));
        let (periods, quadratic) = (domain.periods(), metric.to_unit().transpose() * metric.to_unit());
        self.quadratic = quadratic;
        let reach = |polytope: &Polytope<D>| {
            polytope.vertices().iter().map(|v| v.dot(&(quadratic * v))).fold(0.0, f64::max)
        };
        let first = self.nearest.find(points, position, metric, 2.0 * reach(polytope).sqrt(), &periods);
        first
            .iter()
            .for_each(|neighbor| polytope.cut(Plane::bisector(neighbor.index, neighbor.offset, &quadratic)));
        if let Some(last) = first.get(FIRST_NEIGHBORS[D - 1] - 1) {
            let flat = (!metric.is_round()).then(|| (reach(polytope), metric.extent()));
            let mut rest =
                Cutters { polytope, done: first, done_squared: last.distance_squared, quadratic, flat };
            points.search(position, &periods, &mut rest);
        }
    }

    /// The cell with these `planes`, which must close it.
    pub fn cell(&mut self, spacing: &Ellipsoid<D>, planes: &[Plane<D>], all_corners: bool) -> Cell<D> {
        let mut limit = spacing.scaled(FIRST_LIMIT);
        loop {
            self.polytope.reset(&limit);
            planes.iter().for_each(|&plane| self.polytope.cut(plane));
            limit = limit.scaled(4.0);
            if !self.polytope.is_open() || !limit.lengths.max().is_finite() {
                return self.measure(spacing, all_corners);
            }
        }
    }

    /// Sums over the simplices between the point and each facet.
    pub fn measure(&mut self, spacing: &Ellipsoid<D>, all_corners: bool) -> Cell<D> {
        let (to_unit, n, mut farthest) = (spacing.to_unit(), D as f64, 0.0);
        let (mut volume, mut first, mut second) = (0.0, Vector::<D>::zeros(), Matrix::<D>::zeros());
        let mut faces = Vec::with_capacity(self.polytope.vertices().len() / (D - 1).max(1) + 2);
        self.polytope.faces(|plane, corners| {
            let length = plane.normal.norm();
            let (normal, height) = (plane.normal / length, plane.offset / length);
            let (area, moment, squares) = face_sums(corners, &normal);
            volume += area * height / n;
            first += moment * (height / (n * (n + 1.0)));
            second += squares * (height / (n * (n + 1.0) * (n + 2.0)));
            farthest =
                corners.iter().map(|corner| (to_unit * corner).norm_squared()).fold(farthest, f64::max);
            let keep = all_corners || matches!(plane.across, Across::Wall(_));
            if area > 0.0 {
                let mut corners = if keep { corners.to_vec() } else { Vec::new() };
                // A rule's triangles fan out from the first corner, which the order of the cuts must not choose.
                let height = |corner: usize| generic_direction::<D>().dot(&corners[corner]);
                let first = (0..corners.len()).min_by(|&a, &b| height(a).total_cmp(&height(b)));
                corners.rotate_left(first.unwrap_or(0));
                let centroid = moment / (n * area);
                faces.push(Face { across: plane.across, normal, area, centroid, corners });
            }
        });
        let surface: f64 = faces.iter().map(|face| face.area).sum();
        faces.retain(|face| face.area > SLIVER * surface);
        let centroid = first / volume;
        Cell {
            volume,
            centroid,
            covariance: second / volume - centroid * centroid.transpose(),
            faces,
            reach: farthest.sqrt(),
        }
    }
}

/// Cuts by every remaining point that is nearer to some vertex than the cell's own point is.
struct Cutters<'a, const D: usize> {
    polytope: &'a mut Polytope<D>,
    /// These have cut already, and so have all points nearer than the last. A second cut could split a face.
    done: &'a [Neighbor<D>],
    done_squared: f64,
    quadratic: Matrix<D>,
    /// For a metric that is not round, the cell's squared radius in it, and its extent.
    flat: Option<(f64, Vector<D>)>,
}

impl<const D: usize> Search<D> for Cutters<'_, D> {
    #[inline]
    fn enters(&self, bounds: &Bounds<D>) -> bool {
        let gap = bounds.gap(&Vector::zeros());
        if let Some((radius_squared, extent)) = self.flat {
            return gap.norm_squared().max(gap.component_div(&extent).amax().powi(2)) < 4.0 * radius_squared;
        }
        let gap = gap.norm_squared();
        let threatens = |vertex: &Vector<D>| bounds.gap(vertex).norm_squared() < vertex.norm_squared();
        gap <= self.done_squared
            || gap < 4.0 * self.polytope.radius_squared() && self.polytope.vertices().iter().any(threatens)
    }

    #[inline]
    fn meet(&mut self, index: u32, offset: Vector<D>) {
        let range = self.done_squared * (1.0 - 1e-12)
            ..4.0 * self.flat.map_or(self.polytope.radius_squared(), |flat| flat.0);
        if range.contains(&offset.dot(&(self.quadratic * offset)))
            && !self.done.iter().any(|done| done.index == index && done.offset == offset)
        {
            self.polytope.cut(Plane::bisector(index, offset, &self.quadratic));
        }
    }
}
