//! Each face's t for gray light, as in [`super::resistance`].

use super::connectivity::{Connectivity, Crossings, Faces};
use super::resistance::{Absorbed, Halves, Opacity, beyond, covers, shares};
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Facet;
use crate::linalg::pack::{QUAD, Quad, vectorized};
use crate::matter::CellMatter;
use crate::platform::workers::{ROWS_PER_TASK, Workers};

/// Sums over a cell's faces, for isotropic light.
#[derive(Clone, Copy, Default)]
pub struct CellFlows {
    /// Σ A h t.
    pub conductance: f64,
    /// Σ A h (1 − t).
    pub turned: f64,
    /// Σ A h.
    pub open: f64,
}

/// All that a sweep reads of four faces. With the graph's two lists copied in, it is one stream and takes a fifth less time.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct SweptFaces {
    pub across: [u32; QUAD],
    pub per_length: [f64; QUAD],
    /// t for the light that enters their cell.
    pub inward: [f64; QUAD],
}

pub struct Transmission<'a, const D: usize> {
    pub mesh: &'a VoronoiMesh<D>,
    pub connectivity: &'a Connectivity<D>,
    pub workers: &'a Workers,
    /// At each place. An open face is empty space.
    pub extinctions: Vec<f64>,
    pub opacities: Vec<Opacity>,
    absorbed: Absorbed,
    /// For each own cell, whether a face of it may have a skin.
    pub at_surface: Vec<bool>,
    /// In order, the faces at which only part of the thicker half's excess resists, and that part.
    pub skins: Vec<(usize, f64)>,
    pub quads: Vec<SweptFaces>,
    /// t for the light that leaves, if the directions are not symmetric.
    pub outward: Vec<Quad>,
    pub cells: Vec<CellFlows>,
}

impl<'a, const D: usize> Transmission<'a, D> {
    pub fn new(
        mesh: &'a VoronoiMesh<D>,
        connectivity: &'a Connectivity<D>,
        matter: &CellMatter,
        workers: &'a Workers,
    ) -> Self {
        let absorbed = Absorbed::of(matter.emits, matter.is_implicit);
        let covers = covers(mesh, absorbed, |particle| matter.balances[particle].start, workers);
        let opacity = |(): &mut (), cell: usize| {
            let is_empty = mesh.members[cell] == 0;
            Opacity::new([matter.absorption[cell], matter.scattering[cell]], covers[cell], is_empty)
        };
        let mut transmission = Self {
            mesh,
            connectivity,
            workers,
            extinctions: mesh
                .at_places(workers.tabulate(mesh.cells(), |cell| matter.extinction(cell)), |_| 0.0),
            opacities: mesh.at_places(workers.map_rows(mesh.cells(), || (), opacity), |_| Opacity::CLEAR),
            absorbed,
            at_surface: vec![true; mesh.cells()],
            skins: Vec::new(),
            quads: workers.tabulate(mesh.graph.across.len(), |quad| SweptFaces {
                across: mesh.graph.across[quad],
                per_length: mesh.graph.per_length[quad].0,
                inward: [1.0; QUAD],
            }),
            outward: Vec::new(),
            cells: vec![CellFlows::default(); mesh.cells()],
        };
        if !connectivity.is_symmetric() {
            transmission.outward = vec![Quad::ZERO; transmission.quads.len()];
        }
        transmission.set_skins(Vec::new());
        transmission
    }

    /// It finds t again for the cells at a surface.
    pub fn set_skins(&mut self, skins: Vec<(usize, f64)>) {
        use std::mem::take;
        self.skins = skins;
        let (mut inward, mut outward) = (take(&mut self.quads), take(&mut self.outward));
        let (mut flows, mut at_surface, graph) =
            (take(&mut self.cells), take(&mut self.at_surface), &self.mesh.graph);
        let of_cells = flows.chunks_mut(ROWS_PER_TASK).zip(at_surface.chunks_mut(ROWS_PER_TASK));
        let tasks = graph.in_runs(&mut inward).zip(graph.in_runs(&mut outward)).zip(of_cells);
        self.workers.each(tasks, |(((cells, inward), (_, outward)), (flows, at_surface))| {
            let first = graph.quads_of(cells.start).start;
            vectorized(
                #[inline(always)]
                || {
                    for ((cell, flows), at_surface) in cells.zip(flows).zip(at_surface) {
                        if *at_surface {
                            (*flows, *at_surface) = self.transmit(cell, first, inward, outward);
                        }
                    }
                },
            );
        });
        (self.quads, self.outward, self.cells, self.at_surface) = (inward, outward, flows, at_surface);
    }

    /// Sets a cell's t, in lists that begin at the quad `first`. Returns its flows, and whether it is at a surface.
    #[inline(always)]
    fn transmit(
        &self,
        cell: usize,
        first: usize,
        inward: &mut [SweptFaces],
        outward: &mut [Quad],
    ) -> (CellFlows, bool) {
        let (graph, [mut conductance, mut turned, mut open]) = (&self.mesh.graph, [Quad::ZERO; 3]);
        let mut at_surface = false;
        for quad in graph.quads_of(cell) {
            let Faces { areas, heights, crossings } = self.connectivity.faces(graph, cell, quad);
            let ([near, far], has_surface) = self.quad_resistances(cell, quad, heights);
            let [entering, leaving] = shares(&crossings, near + far, outward.is_empty());
            (inward[quad - first].inward, at_surface) = (entering.0, at_surface | has_surface);
            if let Some(outward) = outward.get_mut(quad - first) {
                *outward = leaving;
            }
            conductance += areas * (crossings.inward * entering + crossings.outward * leaving);
            open += areas * (crossings.inward + crossings.outward);
            turned += areas * crossings.inward * (Quad::splat(1.0) - entering);
        }
        let [conductance, turned, open] = std::hint::black_box([conductance, turned, open]);
        (
            CellFlows { conductance: 0.5 * conductance.sum(), turned: turned.sum(), open: 0.5 * open.sum() },
            at_surface,
        )
    }

    /// A quad's t, inward and outward.
    #[inline(always)]
    pub fn of_quad(&self, quad: usize) -> [Quad; 2] {
        let inward = Quad(self.quads[quad].inward);
        [inward, self.outward.get(quad).copied().unwrap_or(inward)]
    }

    /// The same of one face.
    #[inline(always)]
    pub fn at(&self, index: usize) -> [f64; 2] {
        let (quad, lane) = (index / QUAD, index % QUAD);
        let inward = self.quads[quad].inward[lane];
        [inward, self.outward.get(quad).map_or(inward, |outward| outward.0[lane])]
    }

    /// Of one face, in every lane.
    pub fn crossings(&self, facet: &Facet<D>) -> Crossings {
        self.connectivity.crossings(&std::array::from_fn(|a| Quad::splat(facet.normal[a])))
    }

    /// The inward t that a face would have at this resistance.
    pub fn share(&self, facet: &Facet<D>, resistance: f64) -> f64 {
        shares(&self.crossings(facet), Quad::splat(resistance), self.outward.is_empty())[0].0[0]
    }

    /// The most that the excess at a face resists.
    pub fn skin(&self, index: usize) -> f64 {
        self.skins
            .binary_search_by_key(&index, |skin| skin.0)
            .map_or(f64::INFINITY, |found| self.skins[found].1)
    }

    #[inline(always)]
    pub fn beyond(&self, cell: usize, facet: &Facet<D>) -> Option<usize> {
        beyond(self.mesh, cell, facet)
    }

    #[inline(always)]
    pub fn depths(&self, cell: usize, facet: &Facet<D>) -> Halves {
        let place = self.mesh.graph.across.as_flattened()[facet.index] as usize;
        Halves { near: self.extinctions[cell] * facet.height, far: self.extinctions[place] * facet.height }
    }

    /// The parts of the depths that resist.
    #[inline(always)]
    pub fn resistances(&self, cell: usize, facet: &Facet<D>) -> Halves {
        let depths = self.depths(cell, facet);
        if self.absorbed == Absorbed::Heats && !self.at_surface[cell] {
            depths
        } else {
            self.resisting(cell, facet.index, depths)
        }
    }

    /// The same, near and far, for one of a cell's quads with these `heights`. Also whether a face may have a skin.
    #[inline(always)]
    fn quad_resistances(&self, cell: usize, quad: usize, heights: Quad) -> ([Quad; 2], bool) {
        let depths =
            [heights * self.extinctions[cell], heights * self.mesh.graph.gather(quad, &self.extinctions)];
        let halves = |lane: usize| Halves { near: depths[0].0[lane], far: depths[1].0[lane] };
        let beyond = Quad::from_fn(|lane| halves(lane).excess()[0] - halves(lane).excess()[1]);
        let has_surface = self.absorbed == Absorbed::Heats && beyond.whole().largest() > 0.0;
        if self.absorbed == Absorbed::Heats && (!has_surface || self.skins.is_empty()) {
            return (depths, has_surface);
        }
        let mut parts = depths;
        for lane in 0..QUAD {
            Halves { near: parts[0].0[lane], far: parts[1].0[lane] } =
                self.resisting(cell, quad * QUAD + lane, halves(lane));
        }
        (parts, has_surface)
    }

    fn resisting(&self, cell: usize, index: usize, depths: Halves) -> Halves {
        let next = self.mesh.graph.across.as_flattened()[index] as usize;
        depths.resisting(self.absorbed, [self.opacities[cell], self.opacities[next]], || self.skin(index))
    }
}
