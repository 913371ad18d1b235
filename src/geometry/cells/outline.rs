//! A Voronoi cell in the few numbers that a mesh keeps of it.

use super::polytope::{Across, Plane};
use crate::linalg::Vector;

/// A face below this share of its cell's surface is rounding.
pub const SLIVER: f64 = 1e-15;
/// Beside empty space, a vertex this many spacings away gets a vacuum point. Nearer 1, surfaces of random clouds turn to sponge.
pub const FAR: f64 = 1.24;
/// The most skew kept. A site on a face of the box has no height there.
const MOST_SKEW: f64 = 1e6;

/// Positions are offsets from the cell's point.
#[derive(Clone, Copy)]
pub struct MeasuredFace<const D: usize> {
    pub plane: Plane<D>,
    /// Its area over the length of the plane's normal.
    pub per_length: f64,
    pub centroid: Vector<D>,
    /// Whether a corner lies beyond [`FAR`].
    pub is_far: bool,
}

/// A face whose plane follows from what lies across it.
#[derive(Clone, Copy)]
pub struct Border<const D: usize> {
    pub across: Across,
    /// How many periods away the image of that point is.
    pub shift: [i8; 3],
    pub is_far: bool,
    pub per_length: f64,
    /// The offset of its centroid from the foot of the normal through the site, in heights.
    pub skew: [f32; D],
}

pub struct Outline<const D: usize> {
    pub volume: f64,
    /// The distance to the farthest vertex, in spacings.
    pub reach: f64,
    pub borders: Box<[Border<D>]>,
    /// Of those that lie on the box.
    pub wall_centroids: Box<[Vector<D>]>,
}

impl<const D: usize> Outline<D> {
    /// It takes the slivers out of the `faces`. `shift` gives [`Border::shift`].
    #[inline(always)]
    pub fn new(faces: &mut Vec<MeasuredFace<D>>, reach: f64, shift: impl Fn(&Plane<D>) -> [i8; 3]) -> Self {
        let (mut volume, mut surface) = (0.0, 0.0);
        for face in faces.iter() {
            volume += face.per_length * face.plane.offset;
            surface += face.per_length * face.plane.normal.norm();
        }
        faces.retain(|face| face.per_length * face.plane.normal.norm() > SLIVER * surface);
        let (mut borders, mut wall_centroids) = (Vec::with_capacity(faces.len()), Vec::new());
        for &MeasuredFace { plane, per_length, centroid, is_far } in faces.iter() {
            let inverse = 1.0 / plane.normal.norm();
            let height = plane.offset * inverse;
            let unit = 1.0 / height.max(centroid.amax() * (1.0 / MOST_SKEW)).max(f64::MIN_POSITIVE);
            let skew = (centroid - plane.normal * (height * inverse)) * unit;
            let skew = std::array::from_fn(|a| skew[a] as f32);
            borders.push(Border { across: plane.across, shift: shift(&plane), is_far, per_length, skew });
            if let Across::Wall(_) = plane.across {
                wall_centroids.push(centroid);
            }
        }
        Self {
            volume: volume / D as f64,
            reach,
            borders: borders.into(),
            wall_centroids: wall_centroids.into(),
        }
    }

    /// The same cell among points that have new numbers. It is `None` if it is open, or if a neighbor has none.
    pub fn renumbered(mut self, number: impl Fn(u32) -> Option<u32>) -> Option<Self> {
        for border in &mut self.borders {
            match &mut border.across {
                Across::Point(next) => *next = number(*next)?,
                Across::Wall(_) => {}
                Across::Unknown => return None,
            }
        }
        Some(self)
    }

    /// Whether a face is part of the starting box.
    pub fn is_open(&self) -> bool {
        self.borders.iter().any(|border| border.across == Across::Unknown)
    }
}
