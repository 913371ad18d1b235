//! All that the sweeps need which does not depend on the opacities or the light.

use std::sync::Arc;

use super::lagged::Lagged;
use super::pipeline::Pipeline;
use super::projection::Projection;
use super::sweep_order::Lines;
use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::{CellGraph, UnitPlanes};
use crate::linalg::pack::{Quad, pack_by_pack};
use crate::linalg::{Matrix, Vector};
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::interface::Equation;
use crate::scheme::memory::Memory;
use crate::scheme::monotone::memory::MemoryEstimate;
use crate::scheme::monotone::radiation::{Point, Sites};
use crate::scheme::monotone::storage_volumes;

/// A mean direction shorter than this is rounding, and the set is symmetric.
const SYMMETRIC: f64 = 1e-12;

/// How the directions cross four faces.
#[derive(Clone, Copy)]
pub struct Crossings {
    /// Σ w |Ω·n| over the directions that enter, and over those that leave.
    pub inward: Quad,
    pub outward: Quad,
    /// The z of a unit of optical depth.
    pub z_per_depth: Quad,
}

impl Crossings {
    /// One face's, in every lane.
    #[inline(always)]
    pub fn of_lane(&self, lane: usize) -> Self {
        let [inward, outward, z_per_depth] =
            [self.inward.0[lane], self.outward.0[lane], self.z_per_depth.0[lane]];
        Self {
            inward: Quad::splat(inward),
            outward: Quad::splat(outward),
            z_per_depth: Quad::splat(z_per_depth),
        }
    }
}

pub struct Faces {
    pub areas: Quad,
    pub heights: Quad,
    pub crossings: Crossings,
}

pub struct Connectivity<const D: usize> {
    ordinates: Arc<Ordinates>,
    /// The components of each direction that stream, and its weight's share.
    pub directions: Vec<(Vector<D>, f64)>,
    /// Σ w Ω, which is exactly 0 for a symmetric set, and Σ w Ω Ωᵀ.
    pub mean_direction: Vector<D>,
    pub eddington: Matrix<D>,
    /// The open ones among the mesh's boundary faces.
    pub open: Vec<usize>,
    pub lagged: Lagged<D>,
    lines: Lines<D>,
    pub projection: Projection<D>,
    pub pipeline: Pipeline,
    /// The sites, with the ghosts.
    size: usize,
    /// As in [`storage_volumes`], and the sites with them.
    pub volumes: Vec<f64>,
    pub sites: Arc<Sites<D>>,
}

impl<const D: usize> Connectivity<D> {
    /// Keeps what the `slot` has for this mesh, unless the directions have changed.
    pub fn renew<'a>(
        slot: &'a mut Option<Self>,
        mesh: &VoronoiMesh<D>,
        equation: &Equation<D>,
        watch: &mut Stopwatch,
    ) -> Result<&'a Self> {
        let same = equation
            .workers
            .ranks
            .all(slot.as_ref().is_some_and(|kept| kept.ordinates == *equation.ordinates));
        let kept = slot.take().filter(|_| same);
        MemoryEstimate::new(&equation.work).fit(mesh.halo().size(), 0)?;
        let connectivity = slot.insert(kept.unwrap_or_else(|| Self::new(mesh, equation)));
        let volumes = storage_volumes::volumes(mesh, equation);
        if equation.workers.ranks.any(volumes != connectivity.volumes) {
            let point = |cell: usize| Point {
                position: mesh.graph.sites[cell],
                volume: volumes[cell],
                is_empty: mesh.members[cell] == 0,
            };
            connectivity.sites = Arc::new(Sites::new(
                *mesh.domain(),
                (0..mesh.cells()).map(point).collect(),
                equation.workers,
            ));
            connectivity.volumes = volumes;
        }
        connectivity.restart(equation)?;
        watch.lap(Phase::Basis)?;
        Ok(connectivity)
    }

    fn new(mesh: &VoronoiMesh<D>, equation: &Equation<D>) -> Self {
        let (&Equation { ordinates, workers, .. }, graph) = (equation, &mesh.graph);
        let total = ordinates.total_weight();
        let pairs = ordinates.directions.iter().zip(&ordinates.weights);
        let directions =
            Vec::from_iter(pairs.map(|(omega, weight)| (Vector::from_fn(|a, _| omega[a]), weight / total)));
        let mean: Vector<D> = directions.iter().map(|(omega, share)| omega * *share).sum();

        let open = Vec::from_iter(
            (0..mesh.boundary.len())
                .filter(|&face| mesh.domain().wall(mesh.boundary[face].side) == Wall::Open),
        );
        let (lines, projection) = (Lines::new(&directions), Projection::new(mesh, workers));
        Self {
            ordinates: Arc::clone(ordinates),
            mean_direction: if mean.norm() < SYMMETRIC { Vector::zeros() } else { mean },
            eddington: directions.iter().map(|(omega, share)| omega * omega.transpose() * *share).sum(),
            pipeline: Pipeline::new(graph, &lines, lines.orders(graph, &projection, workers), workers),
            lagged: Lagged::new(mesh, &directions, equation),
            size: graph.sites.len(),
            lines,
            projection,
            volumes: Vec::new(),
            sites: Arc::new(Sites::new(*mesh.domain(), Vec::new(), workers)),
            directions,
            open,
        }
    }

    /// Whether t is the same both ways.
    #[inline(always)]
    pub fn is_symmetric(&self) -> bool {
        self.mean_direction.iter().all(|&part| part == 0.0)
    }

    /// Of faces with these unit `normals`.
    #[inline(always)]
    pub fn crossings(&self, normals: &[Quad; D]) -> Crossings {
        // Not fused, as single faces are asked about from plain code.
        let along =
            |vector: &Vector<D>| (1..D).fold(normals[0] * vector[0], |sum, a| sum + normals[a] * vector[a]);
        let (mut range, mut spread) = (Quad::ZERO, Quad::ZERO);
        for (line, weight) in &self.lines.lines {
            pack_by_pack();
            range += along(line).abs() * *weight;
        }
        for a in 0..D {
            spread += along(&self.eddington.column(a).into()) * normals[a];
        }
        let (range, lead) = (range * 0.5, along(&self.mean_direction) * 0.5);
        let [inward, outward] = [(range - lead).positive_part(), (range + lead).positive_part()];
        Crossings {
            inward,
            outward,
            z_per_depth: (inward + outward) * 0.5 / spread.max(Quad::splat(f64::MIN_POSITIVE)),
        }
    }

    /// Of one of a cell's quads.
    #[inline(always)]
    pub fn faces(&self, graph: &CellGraph<D>, cell: usize, quad: usize) -> Faces {
        let UnitPlanes { normals, areas, heights } = graph.unit_planes(cell, quad);
        Faces { areas, heights, crossings: self.crossings(&normals) }
    }

    fn sizes(&self) -> (usize, usize) {
        (self.size, (self.lagged.slot_count() + self.open.len()) * self.directions.len())
    }

    /// The Krylov vectors that fit in every rank's memory.
    pub fn restart(&self, equation: &Equation<D>) -> Result<usize> {
        let (sites, boundary) = self.sizes();
        Ok(equation.workers.ranks.least(MemoryEstimate::new(&equation.work).fit(sites, boundary)? as f64)
            as usize)
    }

    pub fn memory(&self, equation: &Equation<D>) -> Memory {
        let (sites, boundary) = self.sizes();
        MemoryEstimate::new(&equation.work).memory(sites, boundary)
    }
}
