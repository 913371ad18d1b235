//! The share t of the light that each face lets through.
//!
//! Upwinding alone passes ¼ Δφ through a face, where diffusion passes Δφ/3τ. With the optical depth R that resists between the two
//! sites, and h = ½ Σ w |Ω·n|,
//!
//! ```text
//! t = (1 + z) / (1 + z + z²),    z = h R / Σ w (Ω·n)².
//! ```
//!
//! That is 1 − z² in thin gas, and gives diffusion's two-point flux in thick gas. R is less than τ where light is absorbed, as an
//! absorber must not reflect. If the directions are not symmetric, both sides turn back the same flow, so that a bath stays uniform.

use super::connectivity::{Connectivity, Crossings, Faces};
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::pack::{QUAD, Quad, vectorized};
use crate::platform::workers::{ROWS_PER_TASK, Workers};
use crate::scheme::interface::Equation;

/// Gas that has a temperature is one smooth body with a thick neighbor up to this many times thinner. Beyond that it has a surface,
/// which is black at a fixed temperature, and otherwise has a skin. At 1, the steep outer layers of a star leak.
const MOST_CONTRAST: f64 = 4.0;
/// Nor is an excess below this optical depth a surface. It turns back less than a thousandth of the light.
const LEAST_SURFACE: f64 = 0.03;
/// A surface particle has a vacuum point within a spacing. One whose nearest is this many away, from not at all to wholly, lies
/// under its neighbors' gas. Its cell may show between theirs, but its heat must not: it can be many times hotter.
const COVERED: (f64, f64) = (1.2, 1.4);
/// That matters if it is this many times as hot as its coldest neighbor, likewise.
const HOTTER: (f64, f64) = (1.0, 1.2);

/// What a cell's half links resist by, besides its extinction.
#[derive(Clone, Copy)]
struct Opacity {
    /// The share of collisions that scatter, and √(3 × the share that absorb).
    albedo: f64,
    decay: f64,
    /// From 0 to 1, as in [`COVERED`].
    cover: f64,
    is_empty: bool,
}

/// What becomes of the light that the gas absorbs.
#[derive(Clone, Copy, PartialEq)]
enum Absorbed {
    Lost,
    AtFixedTemperature,
    Heats,
}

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

/// The two halves of a link, as optical depths. The near one is in the face's own cell.
#[derive(Clone, Copy)]
pub struct Halves {
    pub near: f64,
    pub far: f64,
}

impl Halves {
    pub fn sum(self) -> f64 {
        self.near + self.far
    }

    /// How far they differ, and how much of that is no surface to gas with a heat capacity.
    #[inline(always)]
    pub fn excess(self) -> [f64; 2] {
        let matched = if self.near < self.far { self.near } else { self.far };
        [(self.near - self.far).abs(), smooth_excess(matched).max(LEAST_SURFACE)]
    }
}

/// The most of a half link's excess over the `matched` depth that is no surface.
#[inline(always)]
fn smooth_excess(matched: f64) -> f64 {
    MOST_CONTRAST * matched / (1.0 + 1.0 / matched)
}

/// How far a cell at a fixed temperature is hidden from empty space. Vacuum points have no `temperatures`.
fn cover<const D: usize>(mesh: &VoronoiMesh<D>, cell: usize, temperatures: &[Option<f64>]) -> f64 {
    let (to_unit, mut nearest, mut coldest) =
        (mesh.spacings.get(cell).to_unit(), f64::INFINITY, f64::INFINITY);
    for facet in mesh.graph.facets(cell) {
        let Link::Cell(next, _) = facet.link else { continue };
        match temperatures[next as usize] {
            Some(temperature) => coldest = coldest.min(temperature),
            None => nearest = nearest.min(2.0 * facet.height * (to_unit * facet.normal).norm()),
        }
    }
    ramp(nearest, COVERED) * ramp(temperatures[cell].unwrap_or(0.0) / coldest.max(f64::MIN_POSITIVE), HOTTER)
}

/// 0 up to the first of the `ends`, and 1 from the second on.
pub fn ramp(value: f64, ends: (f64, f64)) -> f64 {
    ((value - ends.0) / (ends.1 - ends.0)).clamp(0.0, 1.0)
}

/// The t, inward and outward, of four faces of these `resistances`.
#[inline(always)]
fn shares(crossings: &Crossings, resistances: Quad, is_symmetric: bool) -> [Quad; 2] {
    let (one, z) = (Quad::splat(1.0), crossings.z_per_depth * resistances);
    let (share, common) = (one / (one + z / (one + one / z)), crossings.inward.min(crossings.outward));
    let of = |range: Quad| {
        let lopsided = if is_symmetric { share } else { (range - common + share * common) / range };
        let share =
            Quad::from_fn(
                |lane| if range.0[lane] == common.0[lane] { share.0[lane] } else { lopsided.0[lane] },
            );
        Quad::from_fn(|lane| {
            if (common.0[lane] == 0.0) | (resistances.0[lane] == 0.0) { 1.0 } else { share.0[lane] }
        })
    };
    [of(crossings.inward), of(crossings.outward)]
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
    opacities: Vec<Opacity>,
    absorbed: Absorbed,
    /// For each own cell, whether a face of it may have a skin.
    pub at_surface: Vec<bool>,
    /// In order, the faces at which only part of the thicker half's excess resists, and that part.
    skins: Vec<(usize, f64)>,
    pub quads: Vec<SweptFaces>,
    /// t for the light that leaves, if the directions are not symmetric.
    pub outward: Vec<Quad>,
    pub cells: Vec<CellFlows>,
}

impl<'a, const D: usize> Transmission<'a, D> {
    pub fn new(
        mesh: &'a VoronoiMesh<D>,
        connectivity: &'a Connectivity<D>,
        &Equation { matter, workers, .. }: &Equation<'a, D>,
    ) -> Self {
        let absorbed = match (matter.emits, matter.is_implicit) {
            (false, _) => Absorbed::Lost,
            (_, false) => Absorbed::AtFixedTemperature,
            (_, true) => Absorbed::Heats,
        };
        let temperatures = (absorbed == Absorbed::AtFixedTemperature).then(|| {
            let sums = mesh.summed(|particle| matter.balances[particle].start);
            let mean =
                |cell: usize| (mesh.members[cell] > 0).then(|| sums[cell] / f64::from(mesh.members[cell]));
            mesh.halo().extended((0..mesh.cells()).map(mean).collect())
        });
        let opacity = |(): &mut (), cell: usize| {
            let divisor = matter.extinction(cell).max(f64::MIN_POSITIVE);
            Opacity {
                albedo: matter.scattering[cell] / divisor,
                decay: (3.0 * (matter.absorption[cell] / divisor)).sqrt(),
                cover: temperatures.as_ref().map_or(0.0, |temperatures| cover(mesh, cell, temperatures)),
                is_empty: mesh.members[cell] == 0,
            }
        };
        let clear = Opacity { albedo: 0.0, decay: 0.0, cover: 0.0, is_empty: false };
        let mut transmission = Self {
            mesh,
            connectivity,
            workers,
            extinctions: mesh
                .at_places(workers.tabulate(mesh.cells(), |cell| matter.extinction(cell)), |_| 0.0),
            opacities: mesh.at_places(workers.map_rows(mesh.cells(), || (), opacity), |_| clear),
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
        if !transmission.is_symmetric() {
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

    fn is_symmetric(&self) -> bool {
        self.connectivity.mean_direction.iter().all(|&part| part == 0.0)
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

    /// The cell or ghost beyond a face, which at a mirror is the cell itself. An open face has none.
    #[inline(always)]
    pub fn beyond(&self, cell: usize, facet: &Facet<D>) -> Option<usize> {
        match facet.link {
            Link::Cell(next, _) => Some(next as usize),
            Link::Wall(side) => (self.mesh.domain().wall(side) != Wall::Open).then_some(cell),
        }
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
        let (next, matched) =
            (self.mesh.graph.across.as_flattened()[index] as usize, depths.near.min(depths.far));
        let at_vacuum = self.opacities[next].is_empty || self.opacities[cell].is_empty;
        let half = |cell: usize, depth: f64| {
            let (Opacity { albedo, decay, cover, .. }, excess) = (self.opacities[cell], depth - matched);
            let (shared, heat) = match self.absorbed {
                Absorbed::Lost => (matched * albedo, 0.0),
                Absorbed::AtFixedTemperature if at_vacuum && cover > 0.0 => {
                    (matched, (cover * excess.ln_1p()).exp_m1())
                }
                Absorbed::AtFixedTemperature => (matched, smooth_excess(matched)),
                Absorbed::Heats if excess > LEAST_SURFACE => (matched, self.skin(index)),
                Absorbed::Heats => (matched, excess),
            };
            // Light that scatters comes back from as deep as it diffuses before it is absorbed.
            let scattering = || {
                if decay == 0.0 || albedo == 0.0 {
                    albedo * excess
                } else {
                    albedo * (decay * excess).tanh() / decay
                }
            };
            shared + if excess <= heat { excess } else { heat.max(scattering()) }
        };
        Halves { near: half(cell, depths.near), far: half(next, depths.far) }
    }
}
