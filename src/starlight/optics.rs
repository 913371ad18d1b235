//! The cells as direct light sees them.

use std::sync::Arc;

use super::falloff::Falloff;
use super::images::Unfolded;
use super::star::Star;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::{CellGraph, Link, Ray};
use crate::linalg::Vector;
use crate::matter::CellMatter;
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

#[derive(Clone, Copy)]
pub struct CellOptics {
    /// σa + σs.
    pub extinction: f64,
    pub scattering: f64,
    /// The fourth root of σa/(σa + σs), fitted to the albedo of a half space.
    pub dullness: f64,
    /// 1 if the cell is transparent, and 0 if it is opaque.
    pub thinness: f64,
    /// How far the flux at the site may differ from the mean, from 0 to 1.
    pub doubt: f64,
    /// The widest beam that may enter, and the same if all were transparent.
    resolution: f64,
    sparse_resolution: f64,
    pub size: f64,
}

impl CellOptics {
    #[inline(always)]
    pub fn widest_beam(&self, coarseness: f64) -> f64 {
        let widest = coarseness * self.resolution;
        if widest < self.sparse_resolution { widest } else { self.sparse_resolution }
    }

    /// How far the flux at the site stands for the whole cell, at this distance from a source.
    #[inline(always)]
    pub fn smoothness(&self, distance: f64) -> f64 {
        self.thinness * ((distance / self.size - NEAR.0) / (NEAR.1 - NEAR.0)).clamp(0.0, 1.0)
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

pub struct Optics<const D: usize> {
    pub graph: Arc<CellGraph<D>>,
    pub unfolded: Unfolded<D>,
    pub horizon: f64,
    pub falloff: Falloff<D>,
    /// With the cell graph's ghosts.
    pub cells: Vec<CellOptics>,
    pub rank: usize,
    /// Some cell, the same on all ranks.
    pub first_cell: Id,
    /// The widest beam that may graze the box.
    pub rim_resolution: f64,
    /// Whether the scheme decides where scattered light starts, by the faces through which it came.
    pub by_face: bool,
}

impl<const D: usize> Optics<D> {
    pub fn new(mesh: &VoronoiMesh<D>, matter: &CellMatter, by_face: bool, workers: &Workers) -> Self {
        let (graph, (sparse, dense)) = (&mesh.graph, RAYS_ACROSS[D - 1]);
        let extinction = |cell: usize| matter.extinction(cell);
        let mean_size = |cell: usize| mesh.width(cell);
        let size = |cell: usize| mean_size(cell).max(graph.depth(cell));
        let thinness =
            |(): &mut (), cell: usize| 1.0 / (1.0 + (extinction(cell) * size(cell) / THIN_DEPTH).powi(6));
        let thinness = graph.halo.extended(workers.map_rows(mesh.cells(), || (), thinness));
        let optics = |(): &mut (), cell: usize| {
            // Were only the rays that hit a body split, those that just miss would carry off part of its outline.
            let thinnest = graph.neighbors(cell).map(|next| thinness[next]).fold(thinness[cell], f64::min);
            CellOptics {
                extinction: extinction(cell),
                scattering: matter.scattering[cell],
                dullness: (matter.absorption[cell] / extinction(cell).max(f64::MIN_POSITIVE)).sqrt().sqrt(),
                thinness: if D == 1 { 0.0 } else { thinness[cell] },
                doubt: 1.0 / (1.0 + (DOUBTFUL_DEPTH / (extinction(cell) * size(cell))).powi(2)),
                resolution: mean_size(cell) / (sparse + (dense - sparse) * (1.0 - thinnest).cbrt()),
                sparse_resolution: mean_size(cell) / sparse,
                size: size(cell),
            }
        };
        let cells = graph.halo.extended(workers.map_rows(mesh.cells(), || (), optics));
        let rim = mesh.boundary.iter().map(|face| cells[face.cell].resolution).fold(f64::INFINITY, f64::min);
        let unfolded = Unfolded::new(graph.domain);
        Self {
            graph: Arc::clone(graph),
            horizon: unfolded.horizon(),
            unfolded,
            falloff: Falloff::new(),
            cells,
            by_face,
            rank: workers.ranks.own(),
            first_cell: Id::new(
                workers.ranks.gather(vec![mesh.cells()]).iter().take_while(|&&cells| cells == 0).count(),
                0,
            ),
            rim_resolution: workers.ranks.least(rim).max(graph.domain.bounds.width().max() / MOST_ACROSS_BOX),
        }
    }

    /// Whether a source is outside a box that has endless images.
    pub fn is_beyond_images(&self, star: &Star<D>) -> bool {
        self.horizon.is_finite() && !self.holds(star)
    }

    /// The widest beam of such a source. Its rays land all over an open face, whose cells need dozens each.
    pub fn glow_width(&self, star: &Star<D>) -> f64 {
        let bounds = self.graph.domain.bounds;
        let distance = bounds.gap(&star.position).norm();
        if D == 1 || !self.is_beyond_images(star) {
            return f64::INFINITY;
        }
        let width = self.rim_resolution / bounds.width().max() * if D == 2 { 0.3 } else { 1.0 };
        let angle = self.unfolded.strip_width().map_or(1.0, |strip| (strip / distance).min(1.0));
        (width * angle.sqrt()).min(angle / 30.0)
    }

    /// Whether it matters by which face light came to a cell.
    #[inline(always)]
    pub fn has_entrances(&self, cell: &CellOptics) -> bool {
        self.by_face && cell.extinction * cell.size >= LEAST_DEPTH
    }

    /// Whether a source is in the box.
    pub fn holds(&self, star: &Star<D>) -> bool {
        self.graph.domain.bounds.gap(&star.position) == Vector::<D>::zeros()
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
