//! The cells as direct light sees them.

pub mod falloff;
pub mod images;

use std::sync::Arc;

use falloff::Falloff;
use images::Unfolded;

use super::band::{Band, Lanes};
use super::star::Star;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::{CellGraph, Link, Ray};
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::Id;

/// At this optical depth a cell's absorption comes half from the flux at its site, and half from the rays. The
/// first is off by depth²/24 and has no noise; the second is unbiased, and noisy by up to a tenth in 3D.
const THIN_DEPTH: f64 = 0.7;
/// Beyond this depth the first is also scaled, so that its sum is the rays'. Under a surface lit aslant it is far too low.
const DOUBTFUL_DEPTH: f64 = 0.15;
/// The cell sizes from a source between which the flux at the site takes over.
const NEAR: (f64, f64) = (1.2, 2.4);
/// The same, between which a cell ceases to pass on the momentum that cancels within it. Beyond them that is under 2%.
pub const PUSHING: (f64, f64) = (1.5, 2.0);
/// The diagonals of the box after which a ray that is still going is given up, by dimension.
const LONGEST: [f64; 3] = [400.0, 24.0, 6.0];
/// The least rays across a thin cell and across an opaque one, by dimension. The first need only find what is behind.
const RAYS_ACROSS: [(f64, f64); 3] = [(1.0, 1.0), (1.9, 15.0), (0.55, 2.7)];
/// The box's outline needs no more rays across than this.
const MOST_ACROSS_BOX: f64 = 300.0;
/// A face turns back under a thousandth of what enters a cell thinner than this.
const LEAST_DEPTH: f64 = 0.05;

/// What a sightline needs of a cell.
#[derive(Clone, Copy)]
pub struct CellOptics<const N: usize> {
    /// σa + σs.
    pub extinction: Band<N>,
    pub size: f64,
}

/// How a cell takes the rays that enter it.
#[derive(Clone, Copy)]
pub struct Response<const N: usize> {
    pub scattering: Band<N>,
    /// The fourth root of σa/(σa + σs), fitted to the albedo of a half space.
    pub dullness: Band<N>,
    /// 1 if the cell is transparent, and 0 if it is opaque.
    pub thinness: Band<N>,
    /// How far the flux at the site may differ from the mean, from 0 to 1.
    pub doubt: Band<N>,
    /// The widest beam that may enter, and the same if all were transparent.
    resolution: Band<N>,
    sparse_resolution: f64,
}

impl<const N: usize> Response<N> {
    #[inline(always)]
    pub fn widest_beam(&self, coarseness: f64) -> Band<N> {
        (coarseness * self.resolution).min(Band::splat(self.sparse_resolution))
    }
}

impl<const N: usize> CellOptics<N> {
    /// How far the flux at the site stands for the whole cell if that is thin, at this distance from a source.
    #[inline(always)]
    pub fn smoothness(&self, distance: f64) -> f64 {
        ((distance / self.size - NEAR.0) / (NEAR.1 - NEAR.0)).clamp(0.0, 1.0)
    }

    /// From 1 in the cells around a source to 0, as in [`PUSHING`].
    #[inline(always)]
    pub fn nearness(&self, distance: f64) -> f64 {
        ((PUSHING.1 - distance / self.size) / (PUSHING.1 - PUSHING.0)).clamp(0.0, 1.0)
    }

    /// Beyond this distance neither changes.
    #[inline(always)]
    pub fn reach(&self) -> f64 {
        NEAR.1.max(PUSHING.1) * self.size
    }
}

pub struct Optics<const D: usize, const N: usize> {
    pub graph: Arc<CellGraph<D>>,
    pub unfolded: Unfolded<D>,
    pub horizon: f64,
    pub falloff: Falloff<D>,
    /// With the cell graph's ghosts.
    pub cells: Vec<CellOptics<N>>,
    /// Likewise. They are dropped once the collisions are known.
    pub responses: Vec<Response<N>>,
    pub rank: usize,
    /// Some cell, the same on all ranks.
    pub first_cell: Id,
    /// The widest beam that may graze the box.
    pub rim_resolution: Band<N>,
    /// Whether the scheme decides where scattered light starts, by the faces through which it came.
    pub by_face: bool,
}

impl<const D: usize, const N: usize> Optics<D, N> {
    /// `opacity` gives an own cell's absorption and scattering.
    pub fn new(
        mesh: &VoronoiMesh<D>,
        opacity: &(dyn Fn(usize) -> [Band<N>; 2] + Sync),
        by_face: bool,
        workers: &Workers,
    ) -> Self {
        let (graph, (sparse, dense)) = (&mesh.graph, RAYS_ACROSS[D - 1]);
        let opacities = workers.map_rows(mesh.cells(), || (), |(), cell| opacity(cell));
        let cell = |(): &mut (), cell: usize| CellOptics {
            extinction: opacities[cell][0] + opacities[cell][1],
            size: mesh.width(cell).max(graph.depth(cell)),
        };
        let cells = graph.halo.extended(workers.map_rows(mesh.cells(), || (), cell));
        let depth = |cell: usize| cells[cell].extinction * cells[cell].size;
        let thinness = workers.tabulate(cells.len(), |cell| {
            depth(cell).map(|depth| 1.0 / (1.0 + (depth / THIN_DEPTH).powi(6)))
        });
        let response = |(): &mut (), cell: usize| {
            // Were only the rays that hit a body split, those that just miss would carry off part of its outline.
            let thinnest = graph.neighbors(cell).map(|next| thinness[next]).fold(thinness[cell], Band::min);
            let ([absorption, scattering], mean_size) = (opacities[cell], mesh.width(cell));
            Response {
                scattering,
                dullness: (absorption / cells[cell].extinction.at_least(f64::MIN_POSITIVE))
                    .map(|share| share.sqrt().sqrt()),
                thinness: if D == 1 { Band::ZERO } else { thinness[cell] },
                doubt: depth(cell).map(|depth| 1.0 / (1.0 + (DOUBTFUL_DEPTH / depth).powi(2))),
                resolution: mean_size / (sparse + (dense - sparse) * (1.0 - thinnest).map(f64::cbrt)),
                sparse_resolution: mean_size / sparse,
            }
        };
        let responses = graph.halo.extended(workers.map_rows(mesh.cells(), || (), response));
        let rim = mesh
            .boundary
            .iter()
            .map(|face| responses[face.cell].resolution)
            .fold(Band::splat(f64::INFINITY), Band::min);
        let unfolded = Unfolded::new(graph.domain);
        Self {
            graph: Arc::clone(graph),
            horizon: unfolded.horizon(),
            unfolded,
            falloff: Falloff::new(),
            cells,
            responses,
            by_face,
            rank: workers.ranks.own(),
            first_cell: Id::new(
                workers.ranks.gather(vec![mesh.cells()]).iter().take_while(|&&cells| cells == 0).count(),
                0,
            ),
            rim_resolution: rim
                .least_over(&workers.ranks)
                .at_least(graph.domain.bounds.width().max() / MOST_ACROSS_BOX),
        }
    }

    /// The widest beam of a source that [`Unfolded::is_beyond_images`]. Its rays land all over an open face, whose cells need dozens each.
    pub fn glow_width(&self, star: &Star<D>) -> Band<N> {
        let bounds = self.graph.domain.bounds;
        let distance = bounds.gap(&star.position).norm();
        if D == 1 || !self.unfolded.is_beyond_images(star) {
            return Band::splat(f64::INFINITY);
        }
        let width = self.rim_resolution / bounds.width().max() * if D == 2 { 0.3 } else { 1.0 };
        let angle = self.unfolded.strip_width().map_or(1.0, |strip| (strip / distance).min(1.0));
        (width * angle.sqrt()).min(Band::splat(angle / 30.0))
    }

    /// The groups in which it matters by which face light came to a cell.
    #[inline(always)]
    pub fn entrances(&self, cell: &CellOptics<N>) -> Lanes {
        if self.by_face { (cell.extinction * cell.size).above(LEAST_DEPTH.next_down()) } else { 0 }
    }

    pub fn longest_ray(&self) -> f64 {
        LONGEST[D - 1] * self.graph.domain.bounds.width().norm()
    }

    /// Takes a ray across a face with this `link`. Returns whether it is still in the box.
    #[inline(always)]
    pub fn pass(&self, ray: &mut Ray<D>, link: Link) -> bool {
        let domain = &self.graph.domain;
        match link {
            Link::Cell(next, [0, 0, 0]) => ray.cell = next as usize,
            Link::Cell(next, shift) => {
                ray.cell = next as usize;
                ray.origin -=
                    Vector::<D>::from_fn(|a, _| f64::from(shift[a])).component_mul(&domain.periods());
            }
            Link::Wall(side) if domain.wall(side) == Wall::Open => return false,
            Link::Wall(side) => {
                ray.origin[side.axis()] = 2.0 * domain.bounds.at(side) - ray.origin[side.axis()];
                ray.direction[side.axis()] *= -1.0;
            }
        }
        true
    }
}
