//! Each face's t in each group, and their sums over each cell.

use super::list::FaceList;
use super::resistance::Resistance;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::bands::Banded;
use crate::linalg::pack::{QUAD, Quad, vectorized};
use crate::platform::workers::{ROWS_PER_TASK, Workers};
use crate::scheme::monotone::faces::connectivity::{Connectivity, Faces};
use crate::scheme::monotone::faces::resistance::{Halves, shares};

#[derive(Default)]
pub struct GroupTransmission {
    /// For each slot, t for the light that enters its cell. That for the light that leaves is empty if it is the same.
    inward: Banded,
    outward: Banded,
    /// As in `CellFlows`.
    pub conductances: Banded,
    pub turned: Banded,
    pub open: Vec<f64>,
    /// The part of `turned` that comes back as heat from a surface.
    pub heated: Banded,
    /// Whether any face on any rank may have a skin.
    pub has_surface: bool,
}

impl GroupTransmission {
    pub fn new<const D: usize>(
        mesh: &VoronoiMesh<D>,
        connectivity: &Connectivity<D>,
        (list, resistance): (&FaceList, &Resistance),
        workers: &Workers,
    ) -> Self {
        let (graph, bands) = (&mesh.graph, resistance.extinctions.bands);
        let [mut inward, mut outward] =
            [true, !list.is_symmetric].map(|is| Banded::zeros(if is { list.slots() } else { 0 }, bands));
        let [mut conductances, mut turned, mut heated] = [(); 3].map(|()| Banded::zeros(mesh.cells(), bands));
        let of_cells = [&mut conductances, &mut turned, &mut heated]
            .map(|table| table.quads.chunks_mut(ROWS_PER_TASK * bands));
        let [a, b, c] = of_cells;
        let tasks = list
            .in_runs(&mut inward.quads, bands)
            .zip(list.in_runs(&mut outward.quads, bands))
            .zip(a.zip(b).zip(c));
        let parts = workers.map(
            tasks.enumerate(),
            |(task, ((inward, outward), ((conductances, turned), heated)))| {
                let (first, one) = (task * ROWS_PER_TASK, Quad::splat(1.0));
                let (mut open, mut has_surface) = (vec![0.0; turned.len() / bands], false);
                vectorized(
                    #[inline(always)]
                    || {
                        for (row, open) in open.iter_mut().enumerate() {
                            let (cell, own) = (first + row, row * bands);
                            for (quad, faces) in graph.quads_of(cell).zip(list.rows[cell].chunks(QUAD)) {
                                let Faces { areas, heights, crossings } =
                                    std::hint::black_box(connectivity.faces(graph, cell, quad));
                                for (lane, face) in faces.iter().enumerate() {
                                    let (crossings, area) = (crossings.of_lane(lane), areas.0[lane]);
                                    let between =
                                        resistance.between(mesh, cell, quad * QUAD + lane, heights.0[lane]);
                                    let is_own = face.slot as usize >= list.firsts[cell];
                                    *open += 0.5 * area * (crossings.inward.0[0] + crossings.outward.0[0]);
                                    for band in 0..bands {
                                        let halves = resistance.halves(&between, band);
                                        let [entering, leaving] =
                                            shares(&crossings, halves[0] + halves[1], list.is_symmetric);
                                        if is_own {
                                            let place =
                                                (face.slot as usize - list.firsts[first]) * bands + band;
                                            inward[place] = entering;
                                            outward
                                                .get_mut(place)
                                                .into_iter()
                                                .for_each(|share| *share = leaving);
                                        }
                                        conductances[own + band] += (crossings.inward * entering
                                            + crossings.outward * leaving)
                                            * (0.5 * area);
                                        turned[own + band] += crossings.inward * (one - entering) * area;
                                        if let Some(unheated) = resistance.unheated(&between, band, halves) {
                                            let passed = shares(&crossings, unheated, list.is_symmetric)[0];
                                            heated[own + band] +=
                                                crossings.inward * (passed - entering).positive_part() * area;
                                        }
                                        let [near, far] = resistance.depths(&between, band);
                                        has_surface |= ((near - far).abs() - Halves::smooth(near.min(far)))
                                            .whole()
                                            .largest()
                                            > 0.0;
                                    }
                                }
                            }
                        }
                    },
                );
                (open, has_surface)
            },
        );
        let has_surface = workers.ranks.any(parts.iter().any(|part| part.1));
        Self {
            inward,
            outward,
            conductances,
            turned,
            open: parts.into_iter().flat_map(|part| part.0).collect(),
            heated,
            has_surface,
        }
    }

    /// The tables of t, inward and outward.
    #[inline(always)]
    pub fn shares(&self) -> [&Banded; 2] {
        [&self.inward, if self.outward.quads.is_empty() { &self.inward } else { &self.outward }]
    }
}
