//! A Voronoi cell as it has been measured: its volume, its moments and its faces.

use super::polytope::Across;
use crate::linalg::{Matrix, Vector};

/// Positions in cells and faces are offsets from the cell's point.
#[derive(Clone, Debug)]
pub struct Face<const D: usize> {
    pub across: Across,
    /// Outward, of unit length.
    pub normal: Vector<D>,
    pub area: f64,
    pub centroid: Vector<D>,
    /// In order around the face. Kept on the box's faces, and elsewhere only on request.
    pub corners: Vec<Vector<D>>,
}

#[derive(Clone, Debug)]
pub struct Cell<const D: usize> {
    pub volume: f64,
    pub centroid: Vector<D>,
    pub covariance: Matrix<D>,
    pub faces: Vec<Face<D>>,
    /// The distance to the farthest vertex, in spacings.
    pub reach: f64,
}

/// Cuts a face into points, segments or triangles, and gives each one's corners and area.
#[inline]
pub fn facets<const D: usize>(
    corners: &[Vector<D>],
    normal: &Vector<D>,
    mut visit: impl FnMut([Vector<D>; D], f64),
) {
    for first in 0..(corners.len() + 1).saturating_sub(D) {
        let facet: [Vector<D>; D] = std::array::from_fn(|k| corners[if k == 0 { 0 } else { first + k }]);
        let area = match facet[..] {
            [p, q] => (q - p).norm(),
            [p, q, r] => 0.5 * cross(&(q - p), &(r - p)).dot(normal).abs(),
            _ => 1.0,
        };
        visit(facet, area);
    }
}

/// A face's area, and the sums over its facets of their areas times their [`vertex_sums`].
#[inline(always)]
pub fn face_sums<const D: usize>(corners: &[Vector<D>], normal: &Vector<D>) -> (f64, Vector<D>, Matrix<D>) {
    let (mut area, mut moment, mut squares) = (0.0, Vector::<D>::zeros(), Matrix::<D>::zeros());
    facets(corners, normal, |facet, part| {
        let (sum, square) = vertex_sums(&facet);
        (area, moment, squares) = (area + part, moment + sum * part, squares + square * part);
    });
    (area, moment, squares)
}

/// The cross product, for use in 3D.
#[inline(always)]
pub fn cross<const D: usize>(u: &Vector<D>, v: &Vector<D>) -> Vector<D> {
    Vector::from_fn(|a, _| u[(a + 1) % D] * v[(a + 2) % D] - u[(a + 2) % D] * v[(a + 1) % D])
}

/// Σ v and Σ v vᵀ + (Σ v)(Σ v)ᵀ over a simplex's vertices. With n vertices, its mean position is
/// the first over n, and its mean x xᵀ is the second over n (n + 1).
#[inline(always)]
pub fn vertex_sums<const D: usize>(vertices: &[Vector<D>]) -> (Vector<D>, Matrix<D>) {
    let sum: Vector<D> = vertices.iter().sum();
    (sum, vertices.iter().fold(sum * sum.transpose(), |all, v| all + v * v.transpose()))
}
