//! The host's opacities and sources, for each particle and spread over the cells.

use super::temperature_update::HeatBalance;
use crate::geometry::mesh::VoronoiMesh;
use crate::platform::workers::Workers;
use crate::ranks::Route;

/// The host's values for the live particles. An absent field is zero, but for `volume`.
#[derive(Default)]
pub struct Matter {
    pub volume: Option<Vec<f64>>,
    pub absorption: Option<Vec<f64>>,
    pub scattering: Option<Vec<f64>>,
    pub source: Option<Vec<f64>>,
    pub temperature: Option<Vec<f64>>,
    /// Over the step's length, so 0 in a steady step.
    pub heat_capacity: Option<Vec<f64>>,
    /// a c.
    pub brightness: f64,
    /// v dt, as a column for each axis, or none.
    pub displacement: Vec<Vec<f64>>,
}

impl Matter {
    pub fn sent(self, route: &Route) -> Self {
        let sent = |field: Option<Vec<f64>>| field.map(|values| route.send(values));
        Self {
            volume: sent(self.volume),
            absorption: sent(self.absorption),
            scattering: sent(self.scattering),
            source: sent(self.source),
            temperature: sent(self.temperature),
            heat_capacity: sent(self.heat_capacity),
            brightness: self.brightness,
            displacement: self.displacement.into_iter().map(|column| route.send(column)).collect(),
        }
    }
}

/// The particles' matter, spread over the own cells.
#[derive(Default)]
pub struct CellMatter {
    /// The volume of matter in each particle.
    pub contents: Vec<f64>,
    pub balances: Vec<HeatBalance>,
    /// Each cell's σa, σs and Q.
    pub absorption: Vec<f64>,
    pub scattering: Vec<f64>,
    pub source: Vec<f64>,
    /// Whether the gas has a temperature.
    pub emits: bool,
    /// Whether temperatures are solved for on any rank.
    pub is_implicit: bool,
}

impl CellMatter {
    pub fn new<const D: usize>(mesh: &VoronoiMesh<D>, matter: &Matter, workers: &Workers) -> Self {
        let contents = Self::contents(mesh, matter);
        let cells = Self { contents, emits: matter.temperature.is_some(), ..Self::default() };
        let balance = |particle: usize| HeatBalance {
            cross_section: cells.held(&matter.absorption, particle),
            capacity: if matter.heat_capacity.is_some() {
                cells.held(&matter.heat_capacity, particle)
            } else {
                f64::INFINITY
            },
            start: matter.temperature.as_ref().map_or(0.0, |temperatures| temperatures[particle]),
            brightness: matter.brightness,
        };
        let balances: Vec<HeatBalance> = workers.tabulate(mesh.owners.len(), balance);
        let [absorption, scattering, source] =
            [&matter.absorption, &matter.scattering, &matter.source].map(|field| {
                cells.in_cells(mesh, |particle| field.as_ref().map_or(0.0, |values| values[particle]))
            });
        let is_implicit = workers.ranks.any(balances.iter().any(|balance| balance.capacity.is_finite()));
        Self { balances, absorption, scattering, source, is_implicit, ..cells }
    }

    pub fn contents<const D: usize>(mesh: &VoronoiMesh<D>, matter: &Matter) -> Vec<f64> {
        let share = |&owner: &u32| mesh.volumes[owner as usize] / f64::from(mesh.members[owner as usize]);
        matter.volume.clone().unwrap_or_else(|| mesh.owners.iter().map(share).collect())
    }

    /// Spreads what each particle holds, given per volume, over its cell.
    pub fn in_cells<const D: usize>(
        &self,
        mesh: &VoronoiMesh<D>,
        per_volume: impl Fn(usize) -> f64,
    ) -> Vec<f64> {
        mesh.summed(|particle| per_volume(particle) * self.filling(mesh, particle))
    }

    /// The volume of a particle's matter over its cell's.
    pub fn filling<const D: usize>(&self, mesh: &VoronoiMesh<D>, particle: usize) -> f64 {
        self.contents[particle] / mesh.volumes[mesh.owners[particle] as usize]
    }

    /// What a particle holds of a field that is given per volume.
    pub fn held(&self, field: &Option<Vec<f64>>, particle: usize) -> f64 {
        field.as_ref().map_or(0.0, |values| values[particle] * self.contents[particle])
    }

    /// σa + σs.
    #[inline(always)]
    pub fn extinction(&self, cell: usize) -> f64 {
        self.absorption[cell] + self.scattering[cell]
    }
}
