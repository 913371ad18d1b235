//! A convex interval, polygon or polyhedron around the origin, cut down by planes.
//!
//! Every vertex lies on exactly D planes and has D edges; where more planes meet, several vertices
//! coincide. A cut is then valid whichever side rounding puts each vertex on, so exact lattices
//! need no special case. They only leave faces of no area.

use crate::geometry::domain::{Bounds, Side};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::linalg::{Matrix, Vector};

/// A vertex counts as cut off when it is beyond the plane by this share of the polytope's radius.
/// Less leaves more slivers on lattices; more shows in the cells' volumes.
pub const CUT_TOLERANCE: f64 = 2e-14;

/// What lies beyond a face.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Across {
    Point(u32),
    Wall(Side),
    /// The face is part of the starting box.
    Unknown,
}

/// The half-space normal·x ≤ offset.
#[derive(Clone, Copy)]
pub struct Plane<const D: usize> {
    pub normal: Vector<D>,
    pub offset: f64,
    pub across: Across,
}

impl<const D: usize> Plane<D> {
    /// Where the origin and a point are equally far, with xᵀ `quadratic` x as the squared distance.
    #[inline]
    pub fn bisector(index: u32, offset: Vector<D>, quadratic: &Matrix<D>) -> Self {
        let normal = quadratic * offset;
        Self { normal, offset: 0.5 * normal.dot(&offset), across: Across::Point(index) }
    }

    /// The same for Euclid's distance.
    #[inline(always)]
    pub fn halfway(index: u32, offset: Vector<D>) -> Self {
        Self { normal: offset, offset: 0.5 * offset.norm_squared(), across: Across::Point(index) }
    }

    /// A face of the box, from a `position` inside.
    #[inline]
    pub fn wall(side: Side, bounds: &Bounds<D>, position: &Vector<D>) -> Self {
        let offset = side.sign() * (bounds.at(side) - position[side.axis()]);
        let normal = Vector::from_fn(|a, _| if a == side.axis() { side.sign() } else { 0.0 });
        Self { normal, offset: offset.max(0.0), across: Across::Wall(side) }
    }
}

#[derive(Clone, Copy)]
struct Links<const D: usize> {
    planes: [u32; D],
    /// `next[k]` ends the edge that leaves `planes[k]` and stays on the others.
    next: [u32; D],
}

impl<const D: usize> Links<D> {
    #[inline(always)]
    fn slot(&self, plane: u32) -> usize {
        (1..D).map(|k| k * usize::from(self.planes[k] == plane)).sum()
    }
}

#[derive(Default)]
pub struct Polytope<const D: usize> {
    vertices: Vec<Vector<D>>,
    links: Vec<Links<D>>,
    planes: Vec<Plane<D>>,
    radius_squared: f64,
    heights: Vec<f64>,
    cut_off: Vec<usize>,
    walked: Vec<[bool; D]>,
    corners: Vec<Vector<D>>,
}

impl<const D: usize> Polytope<D> {
    /// Becomes the box around the ellipsoid, along its axes.
    pub fn reset(&mut self, ellipsoid: &Ellipsoid<D>) {
        let sign = |upper: u32| if upper == 1 { 1.0 } else { -1.0 };
        self.planes.clear();
        self.planes.extend((0..2 * D).map(|plane| Plane {
            normal: ellipsoid.axes.column(plane / 2) * sign(plane as u32 % 2),
            offset: ellipsoid.lengths[plane / 2],
            across: Across::Unknown,
        }));
        self.vertices.clear();
        self.links.clear();
        for corner in 0..1_u32 << D {
            self.vertices
                .push(ellipsoid.axes * Vector::from_fn(|k, _| sign(corner >> k & 1) * ellipsoid.lengths[k]));
            self.links.push(Links {
                planes: std::array::from_fn(|k| 2 * k as u32 + (corner >> k & 1)),
                next: std::array::from_fn(|k| corner ^ (1 << k)),
            });
        }
        self.radius_squared = ellipsoid.lengths.norm_squared();
    }

    pub fn vertices(&self) -> &[Vector<D>] {
        &self.vertices
    }

    /// The squared distance to the farthest vertex.
    pub fn radius_squared(&self) -> f64 {
        self.radius_squared
    }

    /// Whether some of the starting box's surface is left.
    pub fn is_open(&self) -> bool {
        self.links.iter().flat_map(|links| links.planes).any(|plane| (plane as usize) < 2 * D)
    }

    /// Removes what lies beyond a plane that keeps the origin.
    pub fn cut(&mut self, plane: Plane<D>) {
        let tolerance = CUT_TOLERANCE * plane.normal.norm() * self.radius_squared.sqrt();
        let height = |vertex: &Vector<D>| plane.normal.dot(vertex) - plane.offset;
        if !self.vertices.iter().fold(false, |any, vertex| any | (height(vertex) > tolerance)) {
            return;
        }
        self.heights.clear();
        self.heights.extend(self.vertices.iter().map(height));
        self.cut_off.clear();
        self.cut_off.extend((0..self.heights.len()).filter(|&vertex| self.heights[vertex] > tolerance));
        self.planes.push(plane);
        self.split_edges(tolerance);
        self.join_new_vertices();
        self.drop_cut_vertices();
        self.radius_squared = self.vertices.iter().map(Vector::norm_squared).fold(0.0, f64::max);
    }

    /// Puts a vertex on each edge that crosses the newest plane, and links both of the edge's ends to it.
    fn split_edges(&mut self, tolerance: f64) {
        let plane = self.planes.len() as u32 - 1;
        for &outside in &self.cut_off {
            for k in 0..D {
                let inside = self.links[outside].next[k] as usize;
                if self.heights[inside] > tolerance {
                    continue;
                }
                let share = (self.heights[inside] / (self.heights[inside] - self.heights[outside])).max(0.0);
                let new = self.vertices.len() as u32;
                self.vertices
                    .push(self.vertices[inside] + (self.vertices[outside] - self.vertices[inside]) * share);
                let mut links = Links { planes: self.links[outside].planes, next: [outside as u32; D] };
                // Two vertices may share two edges, so an edge is known by its planes.
                let shared: usize =
                    (0..D).filter(|&j| j != k).map(|j| self.links[inside].slot(links.planes[j])).sum();
                self.links[inside].next[D * (D - 1) / 2 - shared] = new;
                self.links[outside].next[k] = new;
                (links.planes[k], links.next[k]) = (plane, inside as u32);
                self.links.push(links);
            }
        }
    }

    /// Each other edge of a new vertex ends where a walk through the cut-off vertices comes out again.
    fn join_new_vertices(&mut self) {
        let (first_new, plane) = (self.heights.len(), self.planes.len() as u32 - 1);
        for new in first_new..self.links.len() {
            let start = self.links[new];
            let own = start.slot(plane);
            for k in (0..D).filter(|&k| k != own) {
                let face = (D == 3).then(|| start.planes[3 - own - k]);
                let (mut at, mut leaving) = (start.next[k] as usize, start.planes[k]);
                while at < first_new {
                    (at, leaving) = self.step(at, leaving, face);
                }
                self.links[new].next[k] = at as u32;
            }
        }
    }

    /// Moves one edge around a polygon, which in 3D is the given face. Returns the next vertex and the plane to leave there.
    #[inline(always)]
    fn step(&self, at: usize, leaving: u32, face: Option<u32>) -> (usize, u32) {
        let links = &self.links[at];
        let slot = links.slot(leaving);
        let other = face.map_or_else(|| 1 - slot, |face| 3 - slot - links.slot(face));
        (links.next[slot] as usize, links.planes[other])
    }

    fn drop_cut_vertices(&mut self) {
        for &hole in self.cut_off.iter().rev() {
            self.vertices.swap_remove(hole);
            self.links.swap_remove(hole);
            let moved = self.links.len() as u32;
            if let Some(&Links { next, .. }) = self.links.get(hole) {
                for neighbor in next {
                    for link in &mut self.links[neighbor as usize].next {
                        *link = if *link == moved { hole as u32 } else { *link };
                    }
                }
            }
        }
    }

    /// Gives each face's plane and corners, in order around it.
    pub fn faces(&mut self, mut visit: impl FnMut(&Plane<D>, &[Vector<D>])) {
        self.walked.clear();
        self.walked.resize(self.links.len(), [false; D]);
        for first in 0..self.links.len() {
            for k in 0..D {
                if self.walked[first][k] {
                    continue;
                }
                let face = self.links[first].planes[k];
                let (mut at, mut leaving) = (first, self.links[first].planes[(k + 1) % D]);
                self.corners.clear();
                while !std::mem::replace(&mut self.walked[at][self.links[at].slot(face)], true) {
                    self.corners.push(self.vertices[at]);
                    match D {
                        1 => {}
                        2 => at = self.links[first].next[1 - k] as usize,
                        _ => (at, leaving) = self.step(at, leaving, Some(face)),
                    }
                }
                visit(&self.planes[face as usize], &self.corners);
            }
        }
    }
}
