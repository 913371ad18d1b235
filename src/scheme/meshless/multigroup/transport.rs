//! Each group's weak form and linear system, without its exchange with the gas. Groups that all have the same opacities share one.

use std::ops::Range;

use crate::angle::{AngleSet, angular_mean};
use crate::error::Result;
use crate::linalg::bands::Banded;
use crate::linalg::gmres::Limits;
use crate::linalg::pack::Pack;
use crate::matter::CellMatter;
use crate::matter::grouped::GroupGas;
use crate::platform::timing::Stopwatch;
use crate::scheme::interface::Equation;
use crate::scheme::memory::Memory;
use crate::scheme::meshless::memory::{Fit, MemoryEstimate};
use crate::scheme::meshless::mesh::Mesh;
use crate::scheme::meshless::solve::linear_system::{LinearSystem, Method, Plan};
use crate::scheme::meshless::weak_form::coefficients::Terms;
use crate::scheme::meshless::weak_form::medium::Medium;

/// The preconditioners are kept until the opacities have changed by this share. The operator always has the new ones.
const MOST_DRIFT: f64 = 0.2;

/// Whether the groups are solved together, with absorption left to the exchange. That lets scattering be negative.
fn is_joint<const D: usize>(gas: &GroupGas<D>) -> bool {
    gas.is_implicit || gas.workers.ranks.any(gas.scatters_negatively())
}

impl MemoryEstimate {
    /// For a step in groups through this `gas`.
    pub fn in_groups<const D: usize>(mut self, gas: &GroupGas<D>) -> Self {
        let is_joint = is_joint(gas);
        self.work.thermal |= is_joint;
        self.systems = if gas.is_gray() { 1 } else { gas.groups() };
        Self { joined: if is_joint { gas.groups() } else { 1 }, ..self }
    }
}

pub struct Transport<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    pub equation: Equation<'a, D>,
    pub sets: Vec<AngleSet<D>>,
    pub groups: usize,
    pub is_joint: bool,
    /// One for each group, or one for all.
    media: Vec<Medium>,
    pub systems: &'a mut Vec<LinearSystem<D>>,
    /// The share of what each cell absorbs that it would keep at its starting temperature.
    kept: Vec<f64>,
    /// About the share by which the opacities differ from those of the systems.
    drift: f64,
    estimate: MemoryEstimate,
    pub memory: Memory,
    pub plan: Plan,
}

impl<'a, const D: usize> Transport<'a, D> {
    /// The `systems` are a cache that belongs to the mesh.
    pub fn new(
        (mesh, systems): (&'a Mesh<D>, &'a mut Vec<LinearSystem<D>>),
        estimate: MemoryEstimate,
        equation: Equation<'a, D>,
        gas: &GroupGas<D>,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let mut transport = Self {
            mesh,
            equation,
            sets: equation.ordinates.angle_sets::<D>(),
            groups: gas.groups(),
            is_joint: is_joint(gas),
            media: Vec::new(),
            systems,
            kept: gas.tangent(&Banded::zeros(mesh.cells(), gas.bands())).kept,
            drift: 0.0,
            estimate,
            memory: Memory { needed: 0.0, kept: 0.0 },
            plan: Plan { method: Method::Krylov, limits: equation.limits, resident: 0 },
        };
        transport.follow(gas, f64::INFINITY, watch)?;
        Ok(transport)
    }

    /// Takes the opacities of the `gas`, which have changed by some share. Returns whether the systems are new.
    pub fn follow(&mut self, gas: &GroupGas<D>, change: f64, watch: &mut Stopwatch) -> Result<bool> {
        let (mesh, Equation { ordinates, mirrors, rate, limits, workers, .. }) = (self.mesh, self.equation);
        let (ranks, mut estimate) = (&workers.ranks, self.estimate.in_groups(gas));
        estimate.check(mesh.size(), mesh.overlap)?;
        self.media.clear();
        for group in 0..estimate.systems {
            let matter = CellMatter { emits: gas.emits() || self.is_joint, ..gas.gray(Some(group)) };
            let retention =
                matter.absorption.iter().zip(&self.kept).map(|(absorption, kept)| absorption * kept);
            let medium = Medium::retaining(mesh, &matter, retention.collect(), rate, workers);
            self.media.push(Medium { scatters: medium.scatters || self.is_joint, ..medium });
        }
        self.drift += change;
        if self.drift < MOST_DRIFT && mesh.matrix_free && self.systems.len() == self.media.len() {
            return Ok(false);
        }
        self.drift = 0.0;
        let mut old = std::mem::take(self.systems);
        old.truncate(self.media.len());
        let mut old = old.into_iter();
        for medium in &self.media {
            let kept = old.next().filter(|system| system.fits(medium, ordinates));
            let fits = ranks.all(kept.is_some());
            let mut system = match kept.filter(|_| fits) {
                Some(system) => system,
                None => LinearSystem::new(mesh, medium, ordinates, mirrors.clone(), workers, watch)?,
            };
            system.begin_step();
            estimate.row = estimate.row.max(system.entries() as f64 / mesh.size() as f64);
            estimate.check(mesh.size(), mesh.overlap)?;
            self.systems.push(system);
        }
        let (memory, Fit { restart, resident }) = estimate.agree(mesh.size(), mesh.overlap, ranks)?;
        (self.memory, self.plan.limits, self.plan.resident) =
            (memory, Limits { restart, ..limits }, resident);
        Ok(true)
    }

    /// Whether there are several groups, and all have the same opacities.
    pub fn is_shared(&self) -> bool {
        self.media.len() < self.groups
    }

    /// The number of a group's system.
    pub fn place(&self, group: usize) -> usize {
        group.min(self.media.len() - 1)
    }

    pub fn medium(&self, group: usize) -> &Medium {
        &self.media[self.place(group)]
    }

    pub fn terms(&self, group: usize) -> &[Terms] {
        &self.medium(group).terms
    }

    pub fn system(&self, group: usize) -> &LinearSystem<D> {
        &self.systems[self.place(group)]
    }

    /// The length of one group's field.
    pub fn len(&self) -> usize {
        self.sets.len() * self.mesh.size()
    }

    /// Where a group's field lies among those of all.
    pub fn range(&self, group: usize) -> Range<usize> {
        group * self.len()..(group + 1) * self.len()
    }

    /// A `value` for each own cell and group.
    pub fn table(&self, value: impl Fn(usize, usize) -> f64 + Sync) -> Banded {
        Banded::of_groups(self.mesh.cells(), self.groups, self.equation.workers, value)
    }

    /// One group's part of a table, with 0 for the ghosts.
    pub fn column(&self, table: &Banded, group: usize) -> Vec<f64> {
        self.mesh.padded((0..self.mesh.cells()).map(|cell| table.at(cell, group)).collect())
    }

    /// The mean over directions of each group's field.
    pub fn angular_means(&self, fields: &[Pack]) -> Vec<Vec<f64>> {
        let mean = |group: usize| angular_mean(&fields[self.range(group)], &self.sets, self.equation.workers);
        (0..self.groups).map(mean).collect()
    }

    /// P ψ̄ of the `fields`, and each group's cell means of ψ̄.
    pub fn felt(&self, fields: &[Pack]) -> (Banded, Vec<Vec<f64>>) {
        let mut coefficients = self.angular_means(fields).concat();
        self.mesh.halo().fill(&mut coefficients);
        let (size, integration) = (self.mesh.size(), &self.mesh.integration);
        let means = |own: &[f64]| integration.cell_means([own], self.equation.workers).into_flattened();
        let means = Vec::from_iter(coefficients.chunks(size).map(means));
        let felt = |cell: usize, group: usize| {
            self.terms(group)[cell].felt(means[group][cell], coefficients[group * size + cell])
        };
        (self.table(felt), means)
    }
}
