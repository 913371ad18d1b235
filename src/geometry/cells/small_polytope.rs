//! A polygon or polyhedron of at most 64 planes and vertices, which is the fast twin of [`super::polytope::Polytope`].
//!
//! A set of vertices is a word of bits, and a plane is tested against all of them at once. A vertex lists its D planes in turning
//! order, and a table gives the vertex that has each ordered pair of planes, so a cut needs no walk and moves nothing.
//! A cut that would outgrow this, or that rounding makes meet a face twice, is refused.

use super::outline::MeasuredFace;
use super::polytope::{Across, CUT_TOLERANCE, Plane};
use crate::geometry::cells::cell::cross;
use crate::geometry::domain::Bounds;
use crate::geometry::ellipsoid::Ellipsoid;
use crate::linalg::Vector;
use crate::linalg::pack::{LANES, Pack, bits};

const ROOM: usize = 64;
/// Most cells never use more places for vertices.
const USUAL: usize = 40;

pub struct SmallPolytope<const D: usize> {
    /// The vertices by axis. Spare places are at the origin, which no plane cuts off.
    columns: [Column; D],
    heights: Column,
    corners: [[u8; 4]; ROOM],
    live: u64,
    /// The vertex at the start of each [`Self::edge`].
    starts: [[u8; ROOM]; ROOM],
    planes: Vec<Plane<D>>,
    /// A vertex that is cut off, the one that stays, and the edge between them.
    crossings: [[u8; 4]; 4 * ROOM],
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Column([f64; ROOM]);

impl<const D: usize> SmallPolytope<D> {
    pub fn new() -> Self {
        Self {
            columns: [Column([0.0; ROOM]); D],
            heights: Column([0.0; ROOM]),
            corners: [[0; 4]; ROOM],
            live: 0,
            starts: [[0; ROOM]; ROOM],
            planes: Vec::with_capacity(ROOM),
            crossings: [[0; 4]; 4 * ROOM],
        }
    }

    /// The name of the edge that leaves a vertex's plane `k`. In 3D it is the two planes that it stays on. In 2D it is the one, and an end.
    #[inline(always)]
    fn edge(planes: [u8; 4], k: usize) -> [usize; 2] {
        let plane = |k: usize| usize::from(planes[k % D]) % ROOM;
        [plane(k + 1), if D == 3 { plane(k + 2) } else { k }]
    }

    /// The vertex at the other end of that edge.
    #[inline(always)]
    fn next(&self, planes: [u8; 4], k: usize) -> usize {
        let [first, second] = Self::edge(planes, k);
        usize::from(if D == 3 { self.starts[second][first] } else { self.starts[first][1 - k] }) % ROOM
    }

    #[inline(always)]
    fn vertex(&self, place: usize) -> Vector<D> {
        Vector::from(std::array::from_fn::<_, D, _>(|a| self.columns[a].0[place % ROOM]))
    }

    #[inline(always)]
    pub fn vertices(&self) -> impl Iterator<Item = Vector<D>> {
        bits(self.live).map(|place| self.vertex(place))
    }

    #[inline(always)]
    fn put(&mut self, place: usize, vertex: Vector<D>, planes: [u8; 4]) {
        self.corners[place % ROOM] = planes;
        for k in 0..D {
            self.columns[k].0[place % ROOM] = vertex[k];
            let [first, second] = Self::edge(planes, k);
            self.starts[first][second] = place as u8;
        }
    }

    /// Becomes the box around the ellipsoid, along its axes.
    #[inline(always)]
    pub fn reset(&mut self, ellipsoid: &Ellipsoid<D>) {
        let sign = |upper: usize| if upper == 1 { 1.0 } else { -1.0 };
        self.planes.clear();
        for plane in 0..2 * D {
            let normal = ellipsoid.axes.column(plane / 2) * sign(plane % 2);
            self.planes.push(Plane { normal, offset: ellipsoid.lengths[plane / 2], across: Across::Unknown });
        }
        (self.columns, self.live) = ([Column([0.0; ROOM]); D], (1 << (1 << D)) - 1);
        for corner in 0..1_usize << D {
            let (mut planes, mut vertex) = ([0; 4], Vector::zeros());
            for k in 0..D {
                let plane = 2 * k + (corner >> k & 1);
                (planes[k], vertex) =
                    (plane as u8, vertex + self.planes[plane].normal * ellipsoid.lengths[k]);
            }
            if corner.count_ones() % 2 == 1 {
                planes.swap(0, 1);
            }
            self.put(corner, vertex, planes);
        }
    }

    /// The places that a loop over all vertices takes first. The rest are seldom in use.
    const FIRST: usize = if D == 3 { USUAL } else { 2 * LANES };

    /// The squared distance to the farthest vertex.
    #[inline(always)]
    pub fn radius_squared(&self) -> f64 {
        let mut most = Pack::ZERO;
        for pack in 0..(ROOM - self.live.leading_zeros() as usize).max(Self::FIRST).div_ceil(LANES) {
            let mut sum = Pack::ZERO;
            for column in &self.columns {
                let part = Pack(column.0.as_chunks().0[pack]);
                sum = sum.plus_product(part, part);
            }
            most = most.max(sum.whole());
        }
        most.largest()
    }

    /// Whether some place in these `bounds` is nearer to a vertex than the origin is, so that its bisector would cut.
    #[inline(always)]
    pub fn is_threatened_from(&self, bounds: &Bounds<D>) -> bool {
        let mut most = Pack::ZERO;
        for pack in 0..(ROOM - self.live.leading_zeros() as usize).div_ceil(LANES) {
            let mut lead = Pack::ZERO;
            for a in 0..D {
                let part = Pack(self.columns[a].0.as_chunks().0[pack]);
                let nearest = part.max(Pack::splat(bounds.lower[a])).min(Pack::splat(bounds.upper[a]));
                // v² − (v − x)².
                lead = lead.plus_product(nearest, part + part - nearest);
            }
            most = most.max(lead.whole());
        }
        most.largest() > 0.0
    }

    /// The vertices beyond a plane. It notes how far beyond each is.
    #[inline(always)]
    pub fn beyond(&mut self, plane: &Plane<D>, tolerance: f64) -> u64 {
        let mut beyond = self.beyond_among(0..Self::FIRST, plane, tolerance);
        if self.live >> Self::FIRST != 0 {
            beyond |= self.beyond_among(Self::FIRST..ROOM, plane, tolerance);
        }
        beyond
    }

    #[inline(always)]
    fn beyond_among(&mut self, places: std::ops::Range<usize>, plane: &Plane<D>, tolerance: f64) -> u64 {
        let (mut beyond, Plane { normal, offset, .. }) = (0, *plane);
        for place in places {
            let mut height = -offset;
            for a in 0..D {
                height = self.columns[a].0[place].mul_add(normal[a], height);
            }
            self.heights.0[place] = height;
            beyond |= u64::from(height > tolerance) << place;
        }
        beyond
    }

    /// How far beyond a bisector a vertex must be to be cut off.
    #[inline(always)]
    pub fn tolerance(bisector: &Plane<D>) -> f64 {
        2.0 * CUT_TOLERANCE * bisector.offset
    }

    /// Removes the vertices that were just found to be [`Self::beyond`] a plane. It is `None` if it cannot, which leaves it spoilt.
    #[inline(always)]
    pub fn cut(&mut self, plane: Plane<D>, beyond: u64) -> Option<()> {
        let mut count = 0;
        for outside in bits(beyond) {
            let planes = self.corners[outside];
            for k in 0..D {
                // Whether the edge crosses is a toss-up, so it is written first.
                let inside = self.next(planes, k);
                self.crossings[count % (4 * ROOM)] = [outside as u8, inside as u8, k as u8, 0];
                count += (!beyond >> inside & 1) as usize;
            }
        }
        let (number, mut spare, mut met) = (self.planes.len(), !self.live, 0_u64);
        if number == ROOM || count > spare.count_ones() as usize {
            return None;
        }
        self.planes.push(plane);
        for crossing in 0..count {
            let [outside, inside, k, _] = self.crossings[crossing % (4 * ROOM)].map(usize::from);
            let (low, high) = (self.heights.0[inside % ROOM], self.heights.0[outside % ROOM]);
            let share = low / (low - high);
            let start = self.vertex(inside);
            let vertex = start + (self.vertex(outside) - start) * if share > 0.0 { share } else { 0.0 };
            let planes = u32::from_le_bytes(self.corners[outside % ROOM]);
            met |= 1 << ((planes >> (8 * if k + 1 == D { 0 } else { k + 1 })) % ROOM as u32);
            let planes = planes & !(0xFF << (8 * k)) | (number as u32) << (8 * k);
            self.put(spare.trailing_zeros() as usize, vertex, planes.to_le_bytes());
            spare &= spare - 1;
        }
        for outside in bits(beyond) {
            for column in &mut self.columns {
                column.0[outside] = 0.0;
            }
        }
        self.live = !spare & !beyond;
        (met.count_ones() as usize == count && if D == 3 { count >= 3 } else { count == 2 }).then_some(())
    }

    /// Lists the faces. A face is far if one of its vertices `is_far`.
    #[inline(always)]
    pub fn measure(&self, mut is_far: impl FnMut(&Vector<D>) -> bool, faces: &mut Vec<MeasuredFace<D>>) {
        let (mut apexes, mut used, mut far) = ([0_u8; ROOM], 0_u64, 0_u64);
        for place in bits(self.live) {
            let mut planes = 0;
            for k in 0..D {
                let plane = usize::from(self.corners[place][k]) % ROOM;
                (apexes[plane], planes) = (place as u8, planes | 1 << plane);
            }
            (used, far) = (used | planes, far | (planes * u64::from(is_far(&self.vertex(place)))));
        }
        // For each face, its measure times the length of its normal, and the first moment of that about its apex.
        let mut sums = [(0.0, Vector::<D>::zeros()); ROOM];
        for place in bits(self.live) {
            let (planes, vertex) = (self.corners[place], self.vertex(place));
            for k in 0..if D == 3 { 3 } else { 1 } {
                let face = Self::edge(planes, k)[0];
                let (apex, normal) = (self.vertex(apexes[face].into()), self.planes[face].normal);
                let (first, second) = (vertex - apex, self.vertex(self.next(planes, k)) - apex);
                let part = if D == 3 {
                    0.5 * cross(&first, &second).dot(&normal).abs()
                } else {
                    ((second - first)[0] * normal[1 % D] - (second - first)[1 % D] * normal[0]).abs()
                };
                sums[face] = (sums[face].0 + part, sums[face].1 + (first + second) * part);
            }
        }
        faces.clear();
        for face in bits(used) {
            let (plane, (measure, moment)) = (self.planes[face], sums[face]);
            if measure > 0.0 {
                faces.push(MeasuredFace {
                    plane,
                    per_length: measure / plane.normal.norm_squared(),
                    centroid: self.vertex(apexes[face].into()) + moment * (1.0 / (D as f64 * measure)),
                    is_far: far >> face & 1 == 1,
                });
            }
        }
    }
}
