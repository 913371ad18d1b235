//! How the gas has moved during a step, for the radiation that it carries.
//!
//! In the gas's frame, to first order in v/c and for nearly isotropic light, ∂ψ/∂t gains ∇·(v ψ) + ψ ∇·v/3. Over
//! a step that makes the old field ψ_old(x − v dt) J^(4/3), where J = det(1 − dt ∇v) is the gas's compression.

use crate::geometry::domain::{Domain, Wall};
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::vacuum_values::Donors;
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::Workers;
use crate::ranks::Halo;

/// The most that a step may compress or expand the light. Beyond it, particles have passed through each other.
const MOST_COMPRESSION: f64 = 100.0;

pub struct Advection<const D: usize> {
    /// v dt at each site and ghost of the scheme's halo, less the box's own part.
    pub peculiar: Vec<Vector<D>>,
    /// That part is stretch·(x − corner). A periodic box that expands or shrinks has a velocity that is not periodic.
    stretch: Vector<D>,
    corner: Vector<D>,
    /// The width of the box.
    widest: f64,
}

impl<const D: usize> Advection<D> {
    /// From each particle's v dt, and the box before the step. It is `None` if the gas is at rest.
    /// Empty space moves with the nearest particle, so that a body's surface is not sheared off.
    pub fn new(
        mesh: &VoronoiMesh<D>,
        halo: &Halo,
        displacements: &[Vec<f64>],
        before: &Domain<D>,
        workers: &Workers,
    ) -> Option<Self> {
        if workers.ranks.all(displacements.iter().flatten().all(|&length| length == 0.0)) {
            return None;
        }
        let Domain { bounds, walls } = *mesh.domain();
        let periodic = |a: usize| walls[a][0] == Wall::Periodic && before.walls[a][0] == Wall::Periodic;
        let stretch = Vector::from_fn(|a, _| {
            if periodic(a) { 1.0 - before.bounds.width()[a] / bounds.width()[a] } else { 0.0 }
        });
        let mut advection = Self {
            peculiar: vec![Vector::zeros(); halo.size()],
            stretch,
            corner: bounds.lower,
            widest: bounds.width().max(),
        };
        for (particle, site) in mesh.owners.iter().map(|&owner| owner as usize).enumerate() {
            let own =
                Vector::from_fn(|a, _| displacements[a][particle]) - advection.of_box(mesh.graph.sites[site]);
            advection.peculiar[site] += own / f64::from(mesh.members[site]);
        }
        Donors::new(mesh, true, workers).give(&mut advection.peculiar, Vector::zeros());
        halo.fill(&mut advection.peculiar);
        Some(advection)
    }

    fn of_box(&self, position: Vector<D>) -> Vector<D> {
        self.stretch.component_mul(&(position - self.corner))
    }

    /// v dt at a position, from the functions' values there.
    pub fn at(&self, position: Vector<D>, functions: impl Iterator<Item = (u32, f64)>) -> Vector<D> {
        functions.fold(self.of_box(position), |sum, (function, value)| {
            sum + self.peculiar[function as usize] * value
        })
    }

    /// A cell's compression J, from the terms of the `gradient` of `peculiar`.
    pub fn compression(&self, gradient: impl Iterator<Item = Matrix<D>>) -> f64 {
        let map = gradient
            .fold(Matrix::<D>::from_diagonal(&self.stretch.map(|stretch| 1.0 - stretch)), |map, term| {
                map - term
            });
        let padded =
            nalgebra::Matrix3::from_fn(|a, b| if a.max(b) < D { map[(a, b)] } else { f64::from(a == b) });
        padded.determinant().clamp(1.0 / MOST_COMPRESSION, MOST_COMPRESSION)
    }

    /// The factor by which that heats its light, where what is trapped has its frequencies multiplied by `ratio`.
    /// Gas so thin that light could cross the whole box of it does no work.
    pub fn heating(&self, ratio: f64, extinction: f64) -> f64 {
        1.0 + self.trapped(extinction) * (ratio - 1.0)
    }

    /// The share of the light on which gas of this `extinction` does work.
    pub fn trapped(&self, extinction: f64) -> f64 {
        -(-extinction * self.widest).exp_m1()
    }
}
