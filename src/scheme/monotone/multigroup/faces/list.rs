//! The faces as a sweep of groups reads them. The two sides of a face share one slot for its t, which halves the largest table.

use crate::geometry::mesh::cell_graph::CellGraph;
use crate::linalg::pack::QUAD;
use crate::linalg::ragged::Ragged;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Face {
    /// A n.
    pub area: [f64; 3],
    pub place: u32,
    pub slot: u32,
}

pub struct FaceList {
    /// In the order of the graph's.
    pub rows: Ragged<Face>,
    /// The first slot that each cell fills, and their number.
    pub firsts: Vec<usize>,
    /// Whether t is the same both ways. If not, each side has its own slot.
    pub is_symmetric: bool,
}

impl FaceList {
    pub fn new<const D: usize>(graph: &CellGraph<D>, is_symmetric: bool, workers: &Workers) -> Self {
        let (across, cells) = (graph.across.as_flattened(), graph.halo.own());
        let (mut slots, mut firsts) = (vec![0_u32; across.len()], vec![0; cells + 1]);
        for cell in 0..cells {
            let mut next = firsts[cell];
            for face in graph.faces_of(cell) {
                let place = across[face] as usize;
                let twin = (is_symmetric && place < cell)
                    .then(|| graph.faces_of(place).find(|&twin| across[twin] as usize == cell));
                slots[face] = twin.flatten().map_or(next as u32, |twin| slots[twin]);
                next += usize::from(twin.flatten().is_none());
            }
            firsts[cell + 1] = next;
        }
        let parts = workers.map(ranges(cells, ROWS_PER_TASK), |cells| {
            let mut rows = Ragged::default();
            for cell in cells {
                rows.push_row(graph.faces_of(cell).map(|face| {
                    let area =
                        graph.plane(cell, across[face]).normal * graph.per_length[face / QUAD].0[face % QUAD];
                    Face {
                        area: std::array::from_fn(|a| if a < D { area[a] } else { 0.0 }),
                        place: across[face],
                        slot: slots[face],
                    }
                }));
            }
            rows
        });
        Self { rows: Ragged::concat(parts), firsts, is_symmetric }
    }

    pub fn slots(&self) -> usize {
        self.firsts[self.rows.rows()]
    }

    /// That of a cell's face, by its `index` in the graph.
    #[inline(always)]
    pub fn slot<const D: usize>(&self, graph: &CellGraph<D>, cell: usize, index: usize) -> usize {
        self.rows[cell][index - QUAD * graph.quads_of(cell).start].slot as usize
    }

    /// Cuts a table with so many `bands` for each slot into the runs of [`ROWS_PER_TASK`] cells.
    pub fn in_runs<'a, T>(&self, mut values: &'a mut [T], bands: usize) -> impl Iterator<Item = &'a mut [T]> {
        ranges(self.rows.rows(), ROWS_PER_TASK).map(move |cells| {
            let count = bands * (self.firsts[cells.end] - self.firsts[cells.start]);
            values.split_off_mut(..count.min(values.len())).unwrap_or_default()
        })
    }
}
