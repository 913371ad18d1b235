//! The monotone scheme: finite volumes on the Voronoi cells, with one ψ for each cell and direction.
//!
//! The weights w sum to 1 here. A cell i has the volume V, and faces of area A, outward normal n and flow a = A Ω·n. A face lets
//! the share t of the light through. The cell that the rest came from re-emits it, as it does what it scatters, with the one
//! intensity u. Gas with a heat capacity emits through u too, so that a steady state is that of a step of any length.
//!
//! With δ = ψ − u, the cross section S that scatters or re-emits at once, the part k that heats such gas, the other removal g,
//! the sources s, and the power P that the gas and the starlight give to u,
//!
//! ```text
//! δ_i (Σ_in |a| + S + k + g) = Σ_in |a| t (ψ_j − u_i) + s − g u_i        the sweep
//! Σ w δ_i (S + Σ_out a (1 − t)) + P − k u_i = 0                          the equation for u
//! ```
//!
//! Each term is a net flow, so nothing cancels in cells of any depth.
//!
//! | File | Job |
//! |---|---|
//! | `faces/` | what lies upwind of each face, the order of the sweeps, t, and the starlight that t turns back |
//! | `skin` | the part of t that depends on temperature |
//! | `sources`, `sweep/` | s, and the first equation |
//! | `iteration/` | GMRES on the second equation, its row scaling, its diffusion correction and its angular rebalance |
//! | `moments` | force, flux and the power through the open faces |
//! | `radiation`, `stored_field`, `storage_volumes` | the stored field with its values between the sites, and the volumes that hold it |
//! | `shine` | the terms that an observer's rays need |
//! | `multigroup/` | all of that in frequency groups |
//! | `memory` | a step's estimated bytes |

mod faces;
mod iteration;
mod memory;
mod moments;
mod multigroup;
mod radiation;
mod shine;
mod skin;
mod sources;
mod storage_volumes;
mod stored_field;
mod sweep;

#[cfg(test)]
mod tests;

pub use faces::connectivity::Connectivity;
pub use faces::resistance::{Absorbed, Halves, Opacity};
use faces::starlight_reflection::Reflection;
use faces::transmission::Transmission;
use iteration::angular_rebalance::{AngularRebalance, Circuit};
use iteration::diffusion_correction::DiffusionCorrection;
use iteration::residual::Iteration;
use iteration::unknowns::Iterate;
pub use memory::MemoryEstimate;
pub use multigroup::Multigroup;
pub use radiation::{Point, Radiation, Sites, scalar_flux};
use sources::Sources;
use stored_field::{at_particles, stored};
use sweep::Sweeper;

use super::inflow::InflowFn;
use super::interface::{BELOW_ZERO, Effort, Equation, Scheme, Solved, Start};
use super::radiation::Support;
use crate::error::{Result, refuse};
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::gmres::Limits;
use crate::matter::{Exchange, Gas};
use crate::platform::pages;
use crate::platform::timing::{Phase, Stopwatch};
use crate::starlight::Collisions;

pub struct Monotone<'a, const D: usize> {
    equation: Equation<'a, D>,
    mesh: &'a VoronoiMesh<D>,
    connectivity: &'a Connectivity<D>,
    direct: &'a Collisions<D>,
    sources: Sources,
    transmission: Transmission<'a, D>,
    reflection: Reflection<'a, D>,
    diffusion: DiffusionCorrection,
    iterate: Iterate,
    skin_updates: usize,
}

impl<'a, const D: usize> Monotone<'a, D> {
    pub fn new<Other: Support<D>>(
        mesh: &'a VoronoiMesh<D>,
        connectivity: &'a Connectivity<D>,
        equation: Equation<'a, D>,
        start: Start<Sites<D>, Other>,
        callback: Option<&mut InflowFn>,
        direct: &'a Collisions<D>,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let (sources, guess) = Sources::new(mesh, connectivity, &equation, start, callback)?;
        watch.lap(Phase::Sources)?;
        let transmission = Transmission::new(mesh, connectivity, equation.matter, equation.workers);
        let reflection = Reflection::new(direct, &transmission);
        let iterate = Iterate::guessed(guess, &transmission, &equation);
        watch.lap(Phase::Assembly)?;
        let diffusion = DiffusionCorrection::default();
        Ok(Self {
            equation,
            mesh,
            connectivity,
            direct,
            sources,
            transmission,
            reflection,
            diffusion,
            iterate,
            skin_updates: 0,
        })
    }
}

impl<const D: usize> Scheme<D> for Monotone<'_, D> {
    type Basis = Sites<D>;

    fn felt(&self) -> Vec<f64> {
        let total_weight = self.equation.ordinates.total_weight();
        self.iterate
            .means
            .iter()
            .zip(&self.reflection.direct_flux)
            .map(|(mean, direct)| total_weight * mean + direct)
            .collect()
    }

    fn volume(&self, cell: usize) -> f64 {
        self.connectivity.volumes[cell]
    }

    fn conductance(&self, cell: usize) -> f64 {
        self.transmission.cells[cell].conductance
    }

    fn supply(&self) -> f64 {
        let direct = (0..self.mesh.cells())
            .map(|cell| self.reflection.collided(cell) + self.reflection.returned[cell]);
        self.equation.ordinates.total_weight() * self.sources.gross(&self.transmission).iter().sum::<f64>()
            + direct.sum::<f64>()
    }

    fn solve(&mut self, exchange: Exchange, tolerance: f64, watch: &mut Stopwatch) -> Result<Effort> {
        let limits =
            Limits { tolerance, restart: self.connectivity.restart(&self.equation)?, ..self.equation.limits };
        let sweeper =
            Sweeper::new(&self.transmission, &self.sources, &exchange, &self.reflection, &self.equation);
        let iteration = Iteration {
            sweeper: &sweeper,
            exchange: &exchange,
            reflection: &self.reflection,
            gross: self.sources.gross(&self.transmission),
            rebalance: AngularRebalance::new(&Circuit {
                mesh: self.mesh,
                connectivity: self.connectivity,
                equation: &self.equation,
                passed: &|face| self.transmission.at(face.index)[0],
                collisions: &|cell| {
                    sweeper.terms[cell].reemitting
                        + sweeper.terms[cell].removal()
                        + self.transmission.cells[cell].turned
                },
            }),
            limits,
        };
        let effort = iteration.solve(&mut self.iterate, &mut self.diffusion, watch)?;
        watch.lap(Phase::Solve)?;
        Ok(effort)
    }

    fn gains(&self) -> Option<&[f64]> {
        Some(&self.iterate.gains)
    }

    fn follow(&mut self, gas: &Gas<D>) -> bool {
        self.skin_updates += 1;
        if self.skin_updates > skin::UPDATES {
            return false;
        }
        let Self { mesh, sources, reflection, .. } = &*self;
        let total_weight = self.equation.ordinates.total_weight();
        let light = skin::Light {
            felt: self.felt(),
            delivered: &self.iterate.delivered,
            mean_inflow: &sources.mean_inflow,
            powers: &|cell| {
                let collided = reflection.collided(cell);
                [
                    collided + total_weight * sources.isotropic[cell].abs(),
                    reflection.incident(cell) - collided,
                ]
            },
        };
        let capacity = |particle: usize| gas.matter.balances[particle].capacity;
        let heat = || skin::Heat {
            capacities: mesh.summed(capacity),
            start: mesh.summed(|particle| capacity(particle) * gas.matter.balances[particle].start),
            heat: mesh.summed(|particle| capacity(particle) * gas.states[particle].temperature.max(0.0)),
            contents: mesh.summed(|particle| gas.matter.contents[particle]),
        };
        let layers = skin::Layers::new(&self.transmission, heat, &light, &self.equation);
        let Some(skins) = layers.and_then(skin::Layers::skins) else {
            return false;
        };
        self.transmission.set_skins(skins);
        self.iterate.forget_faces();
        self.reflection.update(&self.transmission);
        true
    }

    fn finish(mut self, gas: &mut Gas<D>) -> Result<Solved<D, Sites<D>>> {
        let Self { equation, mesh, connectivity, .. } = self;
        let Equation { ordinates, rate, workers, .. } = equation;
        let (total_weight, remapped, positive) =
            (ordinates.total_weight(), self.sources.remapped, !self.sources.is_signed);
        self.diffusion = DiffusionCorrection::default();
        if !positive && workers.ranks.any(gas.states.iter().any(|state| state.temperature < 0.0)) {
            refuse!("{BELOW_ZERO}");
        }
        gas.states.iter_mut().for_each(|state| state.temperature = state.temperature.max(0.0));
        if positive && workers.ranks.any(self.iterate.has_negatives()) {
            let sweeper =
                Sweeper::new(&self.transmission, &self.sources, &gas.exchange(), &self.reflection, &equation);
            self.iterate.relight(sweeper);
            gas.relight(&self.felt());
        }

        pages::release(std::mem::take(&mut self.sources.angular));
        let shine = shine::of_gray(
            &Sweeper::new(&self.transmission, &self.sources, &gas.exchange(), &self.reflection, &equation),
            &self.iterate.u,
            &self.reflection.at_open_faces,
        );
        let field = self.iterate.field(mesh, ordinates, positive, workers);
        let faces = moments::FaceFlows {
            transmission: &self.transmission,
            sources: &self.sources,
            reflection: &self.reflection,
            equation: &equation,
        };
        let moments = faces.moments(&field, &self.iterate, self.direct);
        Ok(Solved {
            radiation: stored(field, mesh, connectivity, &equation),
            at_particles: at_particles(mesh),
            extra_flux: moments.extra_flux,
            force: moments.force,
            source_power: self.sources.power,
            inflow_power: total_weight * (moments.entered + remapped.gained * rate),
            outflow_power: total_weight * (moments.left + remapped.lost * rate)
                + workers.ranks.sum(self.reflection.escaped),
            work_power: 0.0 - total_weight * remapped.heated * rate,
            content_before: self.sources.content_before,
            positive,
            fixup_share: 0.0,
            shine,
            memory: connectivity.memory(&equation),
            ghosts: mesh.halo().size() - mesh.cells(),
        })
    }
}
