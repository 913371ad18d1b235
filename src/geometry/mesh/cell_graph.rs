//! The Voronoi cells as planes and links, through which a ray can be followed from face to face.
//!
//! A face keeps only what lies across it, its area and its skew: its plane follows from the sites. What lies across is a *place*.
//! The places are the own sites, the ghosts, the faces on the box in the order of their cells, and then periodic images of sites.
//!
//! A ray only ever moves to a site that lies farther along it, so it cannot circle, even along an edge.
//! A rank has the faces of its own cells only. A walk or a ray that comes to a ghost must go on at its owner.

use std::collections::HashMap;
use std::ops::{ControlFlow, Range};

use crate::geometry::cells::polytope::{Across, Plane};
use crate::geometry::domain::{Domain, Side, Wall};
use crate::geometry::tessellation::Tessellation;
use crate::linalg::pack::{QUAD, Quad};
use crate::linalg::{Matrix, Vector};
use crate::platform::pages::with_capacity;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::ranks::{Halo, Id};

/// A ray nearer than this to parallel with a face does not cross it. The sign of less is rounding.
const GRAZING: f64 = 1e-12;

/// Only rounding could pass a walk between ranks this often.
const MOST_HANDOVERS: u32 = 4096;

#[derive(Clone, Copy)]
pub enum Link {
    /// A neighbor, and how many periods away its image is.
    Cell(u32, [i8; 3]),
    Wall(Side),
}

/// Four faces of a cell: normal·(x − site) ≤ offset. The normal leads to the place across, and a spare lane has none.
#[derive(Clone, Copy)]
pub struct Planes<const D: usize> {
    pub normals: [Quad; D],
    pub offsets: Quad,
}

/// The same with normals of unit length.
#[derive(Clone, Copy)]
pub struct UnitPlanes<const D: usize> {
    pub normals: [Quad; D],
    pub areas: Quad,
    pub heights: Quad,
}

/// One face: normal·(x − site) ≤ height.
#[derive(Clone, Copy)]
pub struct Facet<const D: usize> {
    /// Its lane among those of all the quads.
    pub index: usize,
    pub link: Link,
    pub normal: Vector<D>,
    pub area: f64,
    pub height: f64,
    /// The offset of its centroid from the foot of the normal through the site, in heights.
    pub skew: Vector<D>,
}

pub struct Facets<'a, const D: usize> {
    graph: &'a CellGraph<D>,
    cell: usize,
    faces: Range<usize>,
}

impl<const D: usize> Iterator for Facets<'_, D> {
    type Item = Facet<D>;

    #[inline(always)]
    fn next(&mut self) -> Option<Facet<D>> {
        Some(self.graph.facet_of(self.cell, self.faces.next()?))
    }
}

pub struct CellGraph<const D: usize> {
    pub domain: Domain<D>,
    pub sites: Vec<Vector<D>>,
    pub halo: Halo,
    periods: Vector<D>,
    /// How far beyond its site the place of a face on the box lies: the power of 2 below the box's width.
    wall_distance: f64,
    /// The squared distance is xᵀ Q x, if it is not Euclid's.
    quadratic: Option<Matrix<D>>,
    /// The first quad of each own cell, and the cell of each quad.
    starts: Vec<u32>,
    cells: Vec<u32>,
    /// For each face, the place across it. A spare lane has its own cell.
    pub across: Vec<[u32; QUAD]>,
    /// Its area over the length of its normal in [`Planes`], which is 0 in a spare lane.
    pub per_length: Vec<Quad>,
    /// D − 1 numbers for each face, as in [`flattened`].
    skews: Vec<f32>,
    /// The places that follow the sites.
    outer: Vec<Link>,
}

/// The points `origin + t·direction`. Mirrors and periodic faces move the origin, and leave t alone.
#[derive(Clone, Copy)]
pub struct Ray<const D: usize> {
    pub origin: Vector<D>,
    pub direction: Vector<D>,
    pub cell: usize,
    /// The t at which it entered the cell.
    pub travelled: f64,
}

/// The search for the cell of a position, as far as it has come.
#[derive(Clone, Copy)]
pub struct Walk<const D: usize> {
    pub cell: usize,
    /// Its periodic image nearest to the cell.
    pub position: Vector<D>,
    handovers: u32,
}

impl<const D: usize> Walk<D> {
    pub fn new(position: Vector<D>, near: usize) -> Self {
        Self { cell: near, position, handovers: 0 }
    }
}

/// The axis along which a `normal` is longest.
#[inline(always)]
fn steepest_axis<const D: usize>(normal: &Vector<D>) -> usize {
    let longest = (0..D).fold(0.0, |most, a| if normal[a].abs() > most { normal[a].abs() } else { most });
    (1..D).map(|a| a * usize::from(normal[a].abs() == longest)).fold(0, usize::max)
}

/// A `skew` lies in its face, so it can lose one number. This moves it along the `normal` until it has no part on the
/// [`steepest_axis`], and lists its parts from that axis on.
fn flattened<const D: usize>(skew: [f32; D], normal: &Vector<D>) -> [f32; D] {
    let steepest = steepest_axis(normal);
    let lift = f64::from(skew[steepest]) / normal[steepest];
    std::array::from_fn(|k| (f64::from(skew[(steepest + k) % D]) - lift * normal[(steepest + k) % D]) as f32)
}

impl<const D: usize> CellGraph<D> {
    pub fn new(Tessellation { domain, sites, cells, metric, halo, .. }: &Tessellation<D>) -> Self {
        let quads = cells.iter().map(|cell| cell.borders.len().div_ceil(QUAD)).sum();
        let walls = cells.iter().map(|cell| cell.wall_centroids.len()).sum::<usize>();
        let mut graph = Self {
            domain: *domain,
            sites: sites.iter().map(|site| site.position).collect(),
            halo: halo.clone(),
            periods: domain.periods(),
            wall_distance: domain.bounds.width().max().log2().floor().exp2(),
            quadratic: (!metric.is_round()).then(|| metric.to_unit().transpose() * metric.to_unit()),
            starts: vec![0; cells.len() + 1],
            cells: with_capacity(quads),
            across: with_capacity(quads),
            per_length: with_capacity(quads),
            skews: with_capacity(quads * QUAD * (D - 1)),
            outer: Vec::with_capacity(walls),
        };
        let (mut images, mut known) = (Vec::new(), HashMap::new());
        for (cell, outline) in cells.iter().enumerate() {
            for borders in outline.borders.chunks(QUAD) {
                let (mut across, mut per_length) = ([cell as u32; QUAD], Quad::ZERO);
                for (lane, border) in borders.iter().enumerate() {
                    per_length.0[lane] = border.per_length;
                    let link = match border.across {
                        Across::Point(next) => Link::Cell(next, border.shift),
                        Across::Wall(side) => Link::Wall(side),
                        Across::Unknown => unreachable!("a finished cell is closed"),
                    };
                    across[lane] = match link {
                        Link::Cell(next, [0, 0, 0]) => next,
                        Link::Cell(next, shift) => *known.entry((next, shift)).or_insert_with(|| {
                            images.push(link);
                            (sites.len() + walls + images.len() - 1) as u32
                        }),
                        Link::Wall(_) => {
                            per_length.0[lane] /= graph.wall_distance;
                            graph.outer.push(link);
                            (sites.len() + graph.outer.len() - 1) as u32
                        }
                    };
                    let skew = flattened(border.skew, &graph.plane_of_link(cell, link).normal);
                    graph.skews.extend_from_slice(&skew[1..]);
                }
                graph.cells.push(cell as u32);
                graph.across.push(across);
                graph.per_length.push(per_length);
                graph.skews.resize(graph.cells.len() * QUAD * (D - 1), 0.0);
            }
            graph.starts[cell + 1] = graph.cells.len() as u32;
        }
        graph.outer.extend(images);
        graph
    }

    /// The number of places.
    pub fn places(&self) -> usize {
        self.sites.len() + self.outer.len()
    }

    /// What lies at a place.
    #[inline(always)]
    pub fn link(&self, place: u32) -> Link {
        match (place as usize).checked_sub(self.sites.len()) {
            None => Link::Cell(place, [0; 3]),
            Some(outer) => self.outer[outer],
        }
    }

    /// The quads that hold a cell's faces.
    #[inline(always)]
    pub fn quads_of(&self, cell: usize) -> Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    /// The indices of a cell's faces.
    #[inline(always)]
    pub fn faces_of(&self, cell: usize) -> Range<usize> {
        let Range { start, end } = self.quads_of(cell);
        let last = self.across[end - 1].iter().filter(|&&place| place as usize != cell).count();
        start * QUAD..(end - 1) * QUAD + last
    }

    /// The cell that a face belongs to.
    #[inline(always)]
    pub fn cell_of(&self, face: usize) -> usize {
        self.cells[face / QUAD] as usize
    }

    /// Between a cell and a place.
    #[inline(always)]
    pub fn plane(&self, cell: usize, place: u32) -> Plane<D> {
        match (self.sites.get(place as usize), &self.quadratic) {
            (Some(site), None) => Plane::halfway(place, site - self.sites[cell]),
            _ => self.plane_of_link(cell, self.link(place)),
        }
    }

    fn plane_of_link(&self, cell: usize, link: Link) -> Plane<D> {
        match (link, &self.quadratic) {
            (Link::Cell(next, shift), None) => Plane::halfway(next, self.offset(cell, next, shift)),
            (Link::Cell(next, shift), Some(quadratic)) => {
                Plane::bisector(next, self.offset(cell, next, shift), quadratic)
            }
            (Link::Wall(side), _) => {
                let Plane { normal, offset, across } =
                    Plane::wall(side, &self.domain.bounds, &self.sites[cell]);
                Plane { normal: normal * self.wall_distance, offset: offset * self.wall_distance, across }
            }
        }
    }

    /// Of one of a cell's quads.
    #[inline(always)]
    pub fn planes(&self, cell: usize, quad: usize) -> Planes<D> {
        let (places, own) = (self.across[quad], &self.sites[cell]);
        let site = |lane: usize| self.sites.get(places[lane] as usize).unwrap_or(own);
        let (p, q, r, s) = (site(0), site(1), site(2), site(3));
        let (mut normals, mut squares) = ([Quad::ZERO; D], Quad::ZERO);
        for a in 0..D {
            normals[a] = Quad([p[a], q[a], r[a], s[a]]) - own[a];
            squares += normals[a] * normals[a];
        }
        let (mut planes, last) = (
            Planes { normals, offsets: squares * 0.5 },
            places[0].max(places[1]).max(places[2].max(places[3])),
        );
        if last as usize >= self.sites.len() || self.quadratic.is_some() {
            self.amend(&mut planes, cell, quad);
        }
        // For the reason of `Quad::whole`.
        *std::hint::black_box(&mut planes)
    }

    #[inline(always)]
    pub fn unit_planes(&self, cell: usize, quad: usize) -> UnitPlanes<D> {
        let (Planes { mut normals, offsets }, mut squares) = (self.planes(cell, quad), Quad::ZERO);
        for normal in normals {
            squares += normal * normal;
        }
        let lengths = squares.sqrt();
        let inverse = Quad::splat(1.0) / lengths.max(Quad::splat(f64::MIN_POSITIVE));
        for normal in &mut normals {
            *normal = *normal * inverse;
        }
        UnitPlanes { normals, areas: self.per_length[quad] * lengths, heights: offsets * inverse }
    }

    /// What lies across each face of a quad, from a value for each place.
    #[inline(always)]
    pub fn gather(&self, quad: usize, values: &[f64]) -> Quad {
        Quad::from_fn(|lane| values[self.across[quad][lane] as usize])
    }

    /// Puts in the planes that are not halfway to a site.
    #[cold]
    fn amend(&self, planes: &mut Planes<D>, cell: usize, quad: usize) {
        for (lane, &place) in self.across[quad].iter().enumerate() {
            if place as usize >= self.sites.len() || self.quadratic.is_some() {
                let Plane { normal, offset, .. } = self.plane_of_link(cell, self.link(place));
                planes.offsets.0[lane] = offset;
                for a in 0..D {
                    planes.normals[a].0[lane] = normal[a];
                }
            }
        }
    }

    #[inline(always)]
    pub fn facet(&self, index: usize) -> Facet<D> {
        self.facet_of(self.cell_of(index), index)
    }

    #[inline(always)]
    fn facet_of(&self, cell: usize, index: usize) -> Facet<D> {
        let (quad, lane) = (index / QUAD, index % QUAD);
        let Plane { normal, offset, .. } = self.plane(cell, self.across[quad][lane]);
        let (length, steepest) = (normal.norm(), steepest_axis(&normal));
        let (unit, kept) = (normal * (1.0 / length), &self.skews[index * (D - 1)..][..D - 1]);
        let flat = Vector::<D>::from_fn(|a, _| {
            let turns = (a + D - steepest) % D;
            (1..D).map(|k| if k == turns { f64::from(kept[k - 1]) } else { 0.0 }).sum()
        });
        Facet {
            index,
            link: self.link(self.across[quad][lane]),
            normal: unit,
            area: self.per_length[quad].0[lane] * length,
            height: offset * (1.0 / length),
            skew: flat - unit * unit.dot(&flat),
        }
    }

    /// Cuts a value for each quad into runs of [`ROWS_PER_TASK`] cells, each with those cells.
    pub fn in_runs<'a, T>(
        &self,
        mut quads: &'a mut [T],
    ) -> impl Iterator<Item = (Range<usize>, &'a mut [T])> {
        ranges(self.halo.own(), ROWS_PER_TASK).map(move |cells| {
            let count = (self.starts[cells.end] - self.starts[cells.start]) as usize;
            (cells, quads.split_off_mut(..count.min(quads.len())).unwrap_or_default())
        })
    }

    #[inline(always)]
    pub fn facets(&self, cell: usize) -> Facets<'_, D> {
        Facets { graph: self, cell, faces: self.faces_of(cell) }
    }

    /// The cells that share a face with this one. Some may be named twice.
    #[inline(always)]
    pub fn neighbors(&self, cell: usize) -> impl Iterator<Item = usize> {
        self.across.as_flattened()[self.faces_of(cell)].iter().filter_map(|&place| match self.link(place) {
            Link::Cell(next, _) => Some(next as usize),
            Link::Wall(_) => None,
        })
    }

    /// The distance from a cell's site to its farthest face.
    pub fn depth(&self, cell: usize) -> f64 {
        self.facets(cell).map(|facet| facet.height).fold(0.0, f64::max)
    }

    /// The cell that holds each position in the box, from a cell near it, and the position's periodic image that lies in it.
    pub fn locate(
        &self,
        starts: impl Iterator<Item = (Id, Vector<D>)>,
        workers: &Workers,
    ) -> Vec<(Id, Vector<D>)> {
        let walks = starts.map(|(near, position)| (near.rank(), Walk::new(position, near.index())));
        workers.ranks.relay(walks.collect(), |walks| {
            let found = |walk: Walk<D>| (self.halo.id(walk.cell), walk.position);
            workers.map_rows(walks.len(), || (), |(), walk| self.walk(walks[walk]).map_break(found))
        })
    }

    /// Ends a walk that is in an own cell, or gives the rank at which it must go on.
    pub fn walk(&self, walk: Walk<D>) -> ControlFlow<Walk<D>, (usize, Walk<D>)> {
        let Walk { cell: mut near, mut position, handovers } = walk;
        // Each move comes nearer, so only rounding could bring it back to a cell.
        for _ in 0..self.sites.len() + 8 {
            let (offset, mut worst, mut beyond) = (position - self.sites[near], 0.0, None);
            for facet in self.facets(near) {
                let excess = facet.normal.dot(&offset) - facet.height * (1.0 + GRAZING);
                if let (true, Link::Cell(next, shift)) = (excess > worst, facet.link) {
                    (worst, beyond) = (excess, Some((next, shift)));
                }
            }
            let Some((next, shift)) = beyond else { break };
            let (next, image) = (next as usize, position - self.displacement(shift));
            match self.owner(next) {
                None => (near, position) = (next, image),
                Some(_) if handovers == MOST_HANDOVERS => break,
                Some(id) => {
                    let onward = Walk { cell: id.index(), position: image, handovers: handovers + 1 };
                    return ControlFlow::Continue((id.rank(), onward));
                }
            }
        }
        ControlFlow::Break(Walk { cell: near, position, handovers })
    }

    /// Where a cell is, if it is a ghost.
    #[inline(always)]
    pub fn owner(&self, cell: usize) -> Option<Id> {
        (cell >= self.halo.own()).then(|| self.halo.id(cell))
    }

    /// From a cell's site to the image of a neighbor's.
    pub fn offset(&self, cell: usize, next: u32, shift: [i8; 3]) -> Vector<D> {
        self.sites[next as usize] - self.sites[cell] + self.displacement(shift)
    }

    /// From a site to its periodic image.
    #[inline(always)]
    pub fn displacement(&self, shift: [i8; 3]) -> Vector<D> {
        Vector::from_fn(|a, _| f64::from(shift[a]) * self.periods[a])
    }

    /// The t at which a ray's line leaves its cell, and the index of that face.
    #[inline(always)]
    pub fn exit(&self, ray: &Ray<D>) -> Option<(f64, usize)> {
        const LANE_BITS: u64 = QUAD as u64 - 1;
        let (offset, quads) = (ray.origin - self.sites[ray.cell], self.quads_of(ray.cell));
        let (mut first, mut found) = (Quad::splat(f64::MAX), Quad::ZERO);
        for quad in quads {
            let Planes { normals, offsets } = self.planes(ray.cell, quad);
            let (speed, mut least) = (Quad::dots(&normals, &ray.direction), Quad::ZERO);
            for normal in normals {
                least = least.plus_scaled(GRAZING, normal.abs());
            }
            let exit = (offsets - Quad::dots(&normals, &offset)) / speed;
            let exit =
                Quad::from_fn(|lane| if speed.0[lane] > least.0[lane] { exit.0[lane] } else { f64::MAX });
            let number = f64::from(quad as u32);
            found = Quad::from_fn(|lane| if exit.0[lane] < first.0[lane] { number } else { found.0[lane] });
            first = exit.min(first);
        }
        let (first, found) = (first.whole(), found.whole());
        // Each lane signs its last bits, so that the least also says where it was.
        let exit =
            Quad::from_fn(|lane| f64::from_bits(first.0[lane].to_bits() & !LANE_BITS | lane as u64)).least();
        let lane = (exit.to_bits() & LANE_BITS) as usize;
        (exit <= 0.5 * f64::MAX).then_some((exit, found.0[lane] as u32 as usize * QUAD + lane))
    }

    /// Takes a ray through its cell. Returns whether it is still in the box.
    #[inline(always)]
    pub fn advance(&self, ray: &mut Ray<D>) -> bool {
        let Some((exit, face)) = self.exit(ray) else { return false };
        ray.travelled = if exit > ray.travelled { exit } else { ray.travelled };
        self.pass(ray, face)
    }

    /// Takes it across the `face` of this index. Returns the same.
    #[inline(always)]
    pub fn pass(&self, ray: &mut Ray<D>, face: usize) -> bool {
        match self.link(self.across.as_flattened()[face]) {
            Link::Cell(next, [0, 0, 0]) => ray.cell = next as usize,
            Link::Cell(next, shift) => {
                (ray.cell, ray.origin) = (next as usize, ray.origin - self.displacement(shift))
            }
            Link::Wall(side) if self.domain.wall(side) == Wall::Open => return false,
            Link::Wall(side) => {
                let (normal, place) =
                    (Vector::<D>::from_fn(|a, _| f64::from(a == side.axis())), self.domain.bounds.at(side));
                ray.origin += normal * (2.0 * (place - normal.dot(&ray.origin)));
                ray.direction -= normal * (2.0 * normal.dot(&ray.direction));
            }
        }
        true
    }
}
