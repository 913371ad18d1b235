//! What a step in groups keeps through its solves: the sources, and what the faces do.

use super::faces::list::FaceList;
use super::faces::resistance::Resistance;
use super::faces::starlight::GroupReflection;
use super::faces::transmission::GroupTransmission;
use super::sources::GroupSources;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::bands::Banded;
use crate::linalg::ragged::Ragged;
use crate::scheme::monotone::faces::connectivity::Connectivity;
use crate::scheme::multigroup::{GroupEquation, Medium};

/// All of a step that lasts through a solve, but for the gas.
pub struct Setting<'a, const D: usize> {
    pub mesh: &'a VoronoiMesh<D>,
    pub connectivity: &'a Connectivity<D>,
    pub equation: GroupEquation<'a, D>,
    pub sources: GroupSources<'a>,
    pub list: FaceList,
    /// The lagged unknowns of each slot.
    pub slot_rows: Ragged<u32>,
    pub resistance: Resistance,
    pub transmission: GroupTransmission,
    pub reflection: GroupReflection,
    /// What gas of a fixed temperature emits. It is empty otherwise.
    pub emitted: Banded,
    /// Whether scattering may take more from a direction than it has.
    pub may_be_negative: bool,
}

impl<const D: usize> Setting<'_, D> {
    /// The row of the first moment among the unknowns, and the number of those.
    #[inline(always)]
    pub fn first_moment(&self) -> usize {
        self.mesh.cells() + self.connectivity.lagged.unknowns.len()
    }

    pub fn unknowns(&self) -> usize {
        self.first_moment() + self.mesh.cells() * self.equation.harmonics.count()
    }

    /// Finds t for the present resistance, and what that does to the starlight. It may be that `only_skins` have changed.
    pub fn transmit(&mut self, medium: Medium<D>, only_skins: bool) {
        let workers = medium.gas.workers;
        self.reflection = GroupReflection::default();
        self.transmission.update(
            self.mesh,
            self.connectivity,
            (&self.list, &self.resistance),
            only_skins,
            workers,
        );
        let faces = (&self.list, &self.resistance, &self.transmission);
        self.reflection = GroupReflection::new(medium, self.connectivity, faces, self.equation.harmonics);
        self.may_be_negative =
            self.equation.harmonics.count() > 0 || workers.ranks.any(medium.gas.scatters_negatively());
    }

    /// The magnitudes of all that each cell is fed, but by its gas.
    pub fn fed(&self) -> Vec<f64> {
        let (sources, total_weight) = (&self.sources, self.equation.gray.ordinates.total_weight());
        let mut fed = Vec::from_iter(
            sources
                .gross
                .iter()
                .enumerate()
                .map(|(cell, gross)| gross + self.reflection.delivered(cell) / total_weight),
        );
        for (number, &face) in self.connectivity.open.iter().enumerate() {
            let face = &self.mesh.boundary[face];
            let shares =
                &self.transmission.shares()[0][self.list.slot(&self.mesh.graph, face.cell, face.index)];
            for (band, &passed) in shares.iter().enumerate() {
                fed[face.cell] +=
                    (passed * sources.of_inflow(band, |part| sources.inflow_sums[part].0[number])).sum();
            }
        }
        fed
    }
}
