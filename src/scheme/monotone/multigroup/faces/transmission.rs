//! Each face's t in each group, and their sums over each cell.

use super::list::FaceList;
use super::resistance::Resistance;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::bands::Banded;
use crate::linalg::pack::{QUAD, Quad, pack_by_pack, vectorized};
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
    /// For each own cell, whether a face of it may have a skin.
    at_surface: Vec<bool>,
    /// Whether any face on any rank may have a skin.
    pub has_surface: bool,
}

/// Some cells' runs of the tables.
struct Run<'a> {
    /// The first slot, and the t inward and outward from it on.
    first: usize,
    shares: [&'a mut [Quad]; 2],
    /// The conductances, and what is turned and heated.
    sums: [&'a mut [Quad]; 3],
}

impl GroupTransmission {
    /// It may be that `only_skins` have changed since the last time.
    pub fn update<const D: usize>(
        &mut self,
        mesh: &VoronoiMesh<D>,
        connectivity: &Connectivity<D>,
        (list, resistance): (&FaceList, &Resistance),
        only_skins: bool,
        workers: &Workers,
    ) {
        let bands = resistance.extinctions.bands;
        if self.inward.bands == 0 {
            [self.inward, self.outward] =
                [true, !list.is_symmetric].map(|is| Banded::zeros(if is { list.slots() } else { 0 }, bands));
            [self.conductances, self.turned, self.heated] =
                [(); 3].map(|()| Banded::zeros(mesh.cells(), bands));
            (self.open, self.at_surface) = (vec![0.0; mesh.cells()], vec![false; mesh.cells()]);
        }
        let Self { inward, outward, conductances, turned, open, heated, at_surface, has_surface } = self;
        let [a, b, c] =
            [conductances, turned, heated].map(|table| table.quads.chunks_mut(ROWS_PER_TASK * bands));
        let of_slots = list.in_runs(&mut inward.quads, bands).zip(list.in_runs(&mut outward.quads, bands));
        let of_cells =
            a.zip(b).zip(c).zip(open.chunks_mut(ROWS_PER_TASK).zip(at_surface.chunks_mut(ROWS_PER_TASK)));
        workers.each(
            of_slots.zip(of_cells).enumerate(),
            |(task, ((inward, outward), (((a, b), c), (open, at_surface))))| {
                let first = task * ROWS_PER_TASK;
                let mut run = Run { first: list.firsts[first], shares: [inward, outward], sums: [a, b, c] };
                vectorized(
                    #[inline(always)]
                    || {
                        for (row, (open, at_surface)) in open.iter_mut().zip(at_surface).enumerate() {
                            if *at_surface || !only_skins {
                                (*open, *at_surface) = run.transmit(
                                    mesh,
                                    connectivity,
                                    (list, resistance),
                                    first + row,
                                    row * bands,
                                );
                            }
                        }
                    },
                );
            },
        );
        *has_surface = workers.ranks.any(at_surface.contains(&true));
    }

    /// The tables of t, inward and outward.
    #[inline(always)]
    pub fn shares(&self) -> [&Banded; 2] {
        [&self.inward, if self.outward.quads.is_empty() { &self.inward } else { &self.outward }]
    }
}

impl Run<'_> {
    /// Sets a cell's t, and its sums from the place `own` on. Returns its Σ A h, and whether it is at a surface.
    #[inline(always)]
    fn transmit<const D: usize>(
        &mut self,
        mesh: &VoronoiMesh<D>,
        connectivity: &Connectivity<D>,
        (list, resistance): (&FaceList, &Resistance),
        cell: usize,
        own: usize,
    ) -> (f64, bool) {
        let (bands, [inward, outward], [conductances, turned, heated]) =
            (resistance.extinctions.bands, &mut self.shares, &mut self.sums);
        let (mut open, mut surplus) = (0.0, Quad::ZERO);
        for band in own..own + bands {
            (conductances[band], turned[band], heated[band]) = (Quad::ZERO, Quad::ZERO, Quad::ZERO);
        }
        for (quad, faces) in mesh.graph.quads_of(cell).zip(list.rows[cell].chunks(QUAD)) {
            let Faces { areas, heights, crossings } =
                std::hint::black_box(connectivity.faces(&mesh.graph, cell, quad));
            for (lane, face) in faces.iter().enumerate() {
                let (crossings, area) = (crossings.of_lane(lane), areas.0[lane]);
                let between = resistance.between(mesh, cell, quad * QUAD + lane, heights.0[lane]);
                open += 0.5 * area * (crossings.inward.0[0] + crossings.outward.0[0]);
                for band in 0..bands {
                    pack_by_pack();
                    let halves = resistance.halves(&between, band);
                    let [entering, leaving] = shares(&crossings, halves[0] + halves[1], list.is_symmetric);
                    if face.slot as usize >= list.firsts[cell] {
                        let place = (face.slot as usize - self.first) * bands + band;
                        inward[place] = entering;
                        outward.get_mut(place).into_iter().for_each(|share| *share = leaving);
                    }
                    conductances[own + band] +=
                        (crossings.inward * entering + crossings.outward * leaving) * (0.5 * area);
                    turned[own + band] += crossings.inward * (Quad::splat(1.0) - entering) * area;
                    let [near, far] = resistance.depths(&between, band);
                    let excess = (near - far).abs() - Halves::smooth(near.min(far));
                    if excess.whole().largest() <= 0.0 {
                        continue;
                    }
                    surplus = surplus.max(excess);
                    if let Some(unheated) = resistance.unheated(&between, band, halves) {
                        let passed = shares(&crossings, unheated, list.is_symmetric)[0];
                        heated[own + band] += crossings.inward * (passed - entering).positive_part() * area;
                    }
                }
            }
        }
        (open, surplus.largest() > 0.0)
    }
}
