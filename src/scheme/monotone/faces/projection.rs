//! A face's flow from the sites' positions alone, which is most of what a sweep would otherwise read.
//!
//! A Voronoi face is normal to the line between its sites. So with their distance d, and each one's place p = Ω·x along the direction,
//!
//! ```text
//! a = A Ω·n = (A/d) (p_j − p_i).
//! ```

use std::ops::Range;

use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::linalg::Vector;
use crate::platform::workers::Workers;

/// p has the rounding of the distance from the box's centre. Beyond this many of a cell's d, that would show in the energy.
const FARTHEST: f64 = 1e4;

/// Where a cell's quads of faces are, in one word. Its bits are those of an ordinary number, so it can travel among numbers.
#[derive(Clone, Copy)]
pub struct Row(pub u64);

impl Row {
    const MARK: u64 = 1 << 62;

    #[inline(always)]
    pub fn quads(self) -> Range<usize> {
        ((self.0 - Self::MARK) >> 32) as usize..(self.0 as u32 >> 1) as usize
    }

    /// Whether its flows can be had so. If not, they come from the planes.
    #[inline(always)]
    pub fn is_projected(self) -> bool {
        self.0 & 1 == 1
    }
}

pub struct Projection<const D: usize> {
    pub rows: Vec<Row>,
    /// Each place's offset from the box's centre. Its product with Ω is p.
    pub offsets: Vec<Vector<D>>,
}

impl<const D: usize> Projection<D> {
    pub fn new(mesh: &VoronoiMesh<D>, workers: &Workers) -> Self {
        let (graph, centre) = (&mesh.graph, mesh.domain().bounds.centre());
        let offsets = workers.tabulate(graph.places(), |place| match graph.link(place as u32) {
            Link::Cell(next, shift) => graph.sites[next as usize] - centre + graph.displacement(shift),
            Link::Wall(_) => {
                let cell = mesh.boundary[place - graph.sites.len()].cell;
                graph.sites[cell] - centre + graph.plane(cell, place as u32).normal
            }
        });
        let row = |cell: usize| {
            let (Range { start, end }, own) = (graph.quads_of(cell), offsets[cell]);
            let least = (own / FARTHEST).norm_squared();
            let is_clear = |&place: &u32| (offsets[place as usize] - own).norm_squared() > least;
            let is_projected = graph.across.as_flattened()[graph.faces_of(cell)].iter().all(is_clear);
            Row(Row::MARK | (start as u64) << 32 | (end as u64) << 1 | u64::from(is_projected))
        };
        Self { rows: workers.tabulate(mesh.cells(), row), offsets }
    }
}
