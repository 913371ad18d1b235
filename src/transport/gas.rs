//! The gas's side of a step: what each particle gains, and Newton's iteration where its temperature is implicit.
//!
//! Each particle's temperature is eliminated, which leaves its gain D as a function of the flux J that it feels. The
//! radiation is solved with D's tangent, so that re-emission acts as scattering. The next tangent is not taken at the
//! new J, nor at the new D, but where the radiation's own local answer would meet the curve. The first converges slowly
//! where the gas holds the energy, and the second where the radiation does.

use super::exchange;
use super::medium::{Matter, Medium};
use super::mesh::Mesh;
use super::parcel::{Parcel, State};
use super::starlight::Collisions;
use super::system::{Effort, LinearSystem, Plan};
use super::timing::Stopwatch;
use crate::angle::{Ordinates, angular_mean, angular_sum};
use crate::error::{Error, Result, refuse};
use crate::geometry::domain::Wall;
use crate::linalg::gmres::Limits;
use crate::linalg::pack::Pack;
use crate::linalg::vectors::copy;
use crate::workers::Workers;

/// A front may advance by only a cell or so in each.
const MOST_NEWTON_STEPS: usize = 400;
/// The tolerance of the first linear solve. Later ones follow the square of the nonlinear error.
const FIRST_TOLERANCE: f64 = 1e-4;
/// Cold gas takes up its heat over so little flux that the iteration can leap back and forth across J = 0. After this
/// many leaps a particle stops there on its way, and after that many it keeps its tangent, which still conserves energy.
const LEAPS: (u8, u8) = (2, 8);
/// The least nonlinear error that rounding allows.
const FINEST: f64 = 1e-13;

pub struct Gas<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    medium: &'a Medium,
    direct: &'a Collisions<D>,
    ordinates: &'a Ordinates,
    workers: &'a Workers,
    states: Vec<State>,
}

impl<'a, const D: usize> Gas<'a, D> {
    pub fn new(
        mesh: &'a Mesh<D>,
        medium: &'a Medium,
        direct: &'a Collisions<D>,
        ordinates: &'a Ordinates,
        workers: &'a Workers,
    ) -> Self {
        Self { mesh, medium, direct, ordinates, workers, states: Vec::new() }
    }

    fn in_cells(&self, of_particle: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.mesh.size()];
        self.mesh
            .owners
            .iter()
            .enumerate()
            .for_each(|(particle, &owner)| sums[owner as usize] += of_particle(particle));
        sums
    }

    fn direct_flux(&self, particle: usize) -> f64 {
        self.direct.means[self.mesh.owners[particle] as usize].scalar_flux
    }

    /// The J of each particle, direct light included.
    fn felt(&self, field: &[Pack]) -> Vec<f64> {
        let Self { mesh, medium, ordinates, workers, .. } = *self;
        let coefficients = angular_sum(field, &ordinates.packed_weights, workers);
        let means = mesh.integration.cell_means([&coefficients], workers).into_flattened();
        workers.tabulate(mesh.owners.len(), |particle| {
            let cell = mesh.owners[particle] as usize;
            medium.terms[cell].felt(means[cell], coefficients[cell]) + self.direct_flux(particle)
        })
    }

    /// A particle's part of a cell's quantity, by cross section.
    fn part(&self, particle: usize, of_cell: impl Fn(usize) -> f64) -> f64 {
        let (cell, cross_section) =
            (self.mesh.owners[particle] as usize, self.medium.parcels[particle].cross_section);
        let whole = self.medium.absorption[cell] * self.mesh.integration.volumes[cell];
        if whole > 0.0 { of_cell(cell) * (cross_section / whole) } else { 0.0 }
    }

    fn each(&self, state: impl Fn(usize, &Parcel) -> State + Sync) -> Vec<State> {
        self.workers.map_rows(
            self.medium.parcels.len(),
            || (),
            |(), particle| state(particle, &self.medium.parcels[particle]),
        )
    }

    /// Solves for the radiation `field`, which holds a guess, and for the gas.
    pub fn solve(
        &mut self,
        system: &mut LinearSystem<D>,
        (rhs, field): (Vec<Pack>, &mut [Pack]),
        plan: Plan,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let Self { mesh, medium, workers, .. } = *self;
        system.begin_step();
        if medium.is_implicit && medium.rate > 0.0 {
            return self.iterate(system, (&rhs, field), plan, watch);
        }
        if medium.is_implicit && !mesh.basis.domain.has(Wall::Open) {
            refuse!(
                "with `heat_capacity`, a closed box has no one steady state; open a face or take a finite `dt`"
            );
        }
        self.states = self.each(|_, parcel| parcel.at(0.0));
        let rhs = self.linearize(system, rhs);
        let effort = system.solve(mesh, rhs, field, plan, workers, watch)?;
        let felt = self.felt(field);
        self.states = self.each(|particle, parcel| State {
            gain: self.states[particle].gain_at(felt[particle]),
            ..parcel.at(felt[particle].max(0.0))
        });
        Ok(effort)
    }

    /// If the gas emits, puts the tangents' slopes in the system, and the rest of them in the right-hand side.
    fn linearize(&self, system: &mut LinearSystem<D>, mut rhs: Vec<Pack>) -> Vec<Pack> {
        let Self { mesh, medium, ordinates, workers, .. } = *self;
        if medium.exchange.is_none() {
            return rhs;
        }
        system.set_exchange(mesh, self.in_cells(|particle| self.states[particle].slope), workers);
        let total_weight = ordinates.total_weight();
        let emitted = self.in_cells(|particle| {
            let (state, direct) = (&self.states[particle], self.direct_flux(particle));
            ((medium.parcels[particle].cross_section - state.slope) * direct - state.gain_at(0.0))
                / total_weight
        });
        exchange::spread((mesh, &medium.terms), &ordinates.groups::<D>(), (&emitted, &[]), &mut rhs, workers);
        rhs
    }

    fn iterate(
        &mut self,
        system: &mut LinearSystem<D>,
        (rhs, field): (&[Pack], &mut [Pack]),
        plan: Plan,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let Self { mesh, medium, workers, .. } = *self;
        let (count, groups, limits) = (medium.parcels.len(), self.ordinates.groups::<D>(), plan.limits);
        let inertia = Vec::from_iter(
            (0..count)
                .map(|particle| self.part(particle, |cell| medium.rate * mesh.integration.volumes[cell])),
        );
        let conductance = Vec::from_iter(
            (0..count)
                .map(|particle| inertia[particle] + self.part(particle, |cell| system.conductance(cell))),
        );
        let mut supply = angular_mean(rhs, &groups, workers);
        mesh.halo().add(&mut supply);
        let supply = self.ordinates.total_weight() * supply.iter().map(|mean| mean.abs()).sum::<f64>();
        let brightest = |felt: &[f64]| {
            let fluxes = felt
                .iter()
                .zip(&medium.parcels)
                .map(|(&flux, parcel)| flux.max(parcel.black_body(parcel.start)));
            workers.ranks.largest(fluxes.fold(0.0, f64::max))
        };

        // Each particle starts from its own cell's equilibrium, which is the answer in a uniform box.
        mesh.halo().fill(field);
        let felt = self.felt(field);
        self.states = self.each(|particle, parcel| {
            parcel.on_line(inertia[particle], inertia[particle] * felt[particle].max(0.0), 0.0)
        });
        let (mut effort, mut tolerance, mut scale) =
            (Effort::default(), limits.tolerance.max(FIRST_TOLERANCE), 0.0_f64);
        let (mut error, mut leaps) = (f64::INFINITY, vec![(0, 0.0_f64); count]);
        while effort.newton_steps < MOST_NEWTON_STEPS && !error.is_nan() {
            let rhs = self.linearize(system, copy(rhs, workers));
            effort.add(system.solve(
                mesh,
                rhs,
                field,
                Plan { limits: Limits { tolerance, ..limits }, ..plan },
                workers,
                watch,
            )?);
            let felt = self.felt(field);
            // It moves in leaps, as the curve must be the same in the last iterations.
            scale = Some(brightest(&felt)).filter(|&brightest| brightest > 2.0 * scale).unwrap_or(scale);
            // A particle that the light has reached since its leaps starts afresh.
            leaps
                .iter_mut()
                .zip(&felt)
                .filter(|(leaps, flux)| **flux > 4.0 * leaps.1)
                .for_each(|(leaps, _)| *leaps = (0, 0.0));
            let linear = |particle: usize| self.states[particle].gain_at(felt[particle]);
            let states = self.each(|particle, parcel| {
                if leaps[particle].0 >= LEAPS.1 {
                    return parcel.along(&self.states[particle], felt[particle]);
                }
                parcel.on_line(
                    conductance[particle],
                    linear(particle) + conductance[particle] * felt[particle],
                    scale,
                )
            });
            let (mut miss, mut power) = (0.0, supply);
            for (particle, state) in states.iter().enumerate() {
                miss += (state.gain - linear(particle)).abs();
                power += state.gain.abs() + state.slope * state.flux.abs();
            }
            let before = std::mem::replace(&mut self.states, states);
            let [miss, power] = workers.ranks.sums([miss, power]);
            error = miss / power.max(f64::MIN_POSITIVE);
            if error <= limits.tolerance.max(FINEST) && effort.residual.min(tolerance) <= limits.tolerance {
                return Ok(effort);
            }
            for (particle, state) in self
                .states
                .iter_mut()
                .enumerate()
                .filter(|(particle, state)| state.flux * before[*particle].flux < 0.0)
            {
                let (count, longest) = &mut leaps[particle];
                (*count, *longest) =
                    (LEAPS.1.min(*count + 1), longest.max((state.flux - before[particle].flux).abs()));
                if (LEAPS.0..LEAPS.1).contains(count) {
                    *state = medium.parcels[particle].at(0.0);
                }
            }
            tolerance = tolerance.min(0.1 * error * error);
            tolerance = if tolerance < 100.0 * limits.tolerance { limits.tolerance } else { tolerance };
        }
        Err(Error::NotConverged(format!(
            "the gas's energy is off by {error:.1e} after {} Newton steps, and `tolerance` is {:e}; shorten `dt`",
            effort.newton_steps, limits.tolerance
        )))
    }

    /// For each particle, how much of its gain it would lose in the dark, or if not `positive`, before it reached T = 0.
    fn spare(&self, particle: usize, positive: bool) -> f64 {
        let (parcel, state) = (&self.medium.parcels[particle], &self.states[particle]);
        if !positive {
            parcel.capacity * state.temperature
        } else if parcel.capacity.is_infinite() {
            state.gain - parcel.at(self.direct_flux(particle)).gain
        } else {
            state.gain - parcel.at(0.0).gain
        }
    }

    /// The powers in the cells that must not be negative.
    pub fn accounts(&self, positive: bool) -> Vec<f64> {
        self.in_cells(|particle| self.spare(particle, positive))
    }

    /// Changes the gains and temperatures to match the `repaired` accounts.
    pub fn amend(&mut self, repaired: &[f64], positive: bool) {
        let accounts = self.in_cells(|particle| self.spare(particle, positive).max(0.0));
        self.states = self.each(|particle, parcel| {
            let (cell, state) = (self.mesh.owners[particle] as usize, self.states[particle]);
            let spare = self.spare(particle, positive);
            let taken = if accounts[cell] > 0.0 && spare > 0.0 {
                spare * (1.0 - repaired[cell] / accounts[cell])
            } else {
                spare
            };
            match taken {
                0.0 => state,
                _ => State {
                    gain: state.gain - taken,
                    temperature: (state.temperature - taken / parcel.capacity).max(0.0),
                    ..state
                },
            }
        });
    }

    /// Each particle's net gain. Not even by rounding does it lose more than it has, or without emission anything if `positive`.
    pub fn deposition(&self, positive: bool) -> Vec<f64> {
        let least = |parcel: &Parcel| match parcel.capacity {
            f64::INFINITY if positive && self.medium.exchange.is_none() => 0.0,
            f64::INFINITY => f64::NEG_INFINITY,
            capacity => 0.0 - capacity * parcel.start,
        };
        self.states
            .iter()
            .zip(&self.medium.parcels)
            .map(|(state, parcel)| state.gain.max(least(parcel)))
            .collect()
    }

    /// Each particle's temperature at the end of the step, if the host gave one.
    pub fn temperatures(&self, matter: &Matter) -> Option<Vec<f64>> {
        matter.temperature.as_ref().map(|_| self.states.iter().map(|state| state.temperature).collect())
    }

    /// This rank's.
    pub fn emitted_power(&self) -> f64 {
        self.states.iter().zip(&self.medium.parcels).fold(0.0, |sum, (state, parcel)| {
            sum + parcel.cross_section * parcel.black_body(state.temperature)
        })
    }
}
