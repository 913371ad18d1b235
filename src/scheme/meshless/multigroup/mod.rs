//! The meshless scheme in frequency groups. Each group has the gray weak form for its own opacities.
//!
//! Where temperatures are solved for, the gas's tangent joins all groups in one Krylov solve. Otherwise each is a gray solve.
//!
//! | File | Job |
//! |---|---|
//! | `transport`, `sources` | each group's operator, and its right-hand side |
//! | `exchange`, `undershoots` | what the gas takes, and what it is told where that is less than nothing |
//! | `krylov`, `diffusion` | GMRES on all groups, and their diffusion correction |
//! | `fixup` | positivity |

mod diffusion;
mod exchange;
mod fixup;
mod krylov;
mod sources;
mod transport;
mod undershoots;

use std::sync::Arc;

use diffusion::GroupDiffusion;
use exchange::Exchange;
use krylov::{History, Krylov, Supply};
use sources::{Given, Sources};
use transport::Transport;
use undershoots::Undershoots;

use super::basis::Basis;
use super::force::fluxes;
use super::memory::MemoryEstimate;
use super::mesh::Mesh;
use super::positivity::repair_temperatures;
use super::radiation::Radiation;
use super::solve::linear_system::LinearSystem;
use super::weak_form::{boundary_flux, gas_coupling};
use crate::error::Result;
use crate::geometry::domain::Wall;
use crate::linalg::Vector;
use crate::linalg::bands::{Banded, Powers, dot};
use crate::linalg::pack::Pack;
use crate::matter::grouped::{Ask, GroupGas, Tangent};
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::inflow::InflowFn;
use crate::scheme::interface::{Effort, Equation, Solved};
use crate::scheme::multigroup::{Goal, GroupEquation, GroupInflow, GroupScheme, GroupStart, Medium, no_sink};
use crate::scheme::radiation::Support;
use crate::scheme::shine::Shine;
use crate::starlight::GroupCollisions;

pub struct Multigroup<'a, const D: usize, Other> {
    given: Given<'a, D, Other>,
    transport: Transport<'a, D>,
    sources: Sources,
    /// It is made when a joint solve needs it.
    diffusion: Option<GroupDiffusion>,
    /// A group after another.
    fields: Vec<Pack>,
    has_old_light: bool,
    /// That of the stars, on the root alone.
    luminosity: f64,
    conductances: Banded,
    /// As the gas is told.
    felt: Banded,
    gains: Vec<f64>,
    undershoots: Undershoots,
    history: History,
}

impl<'a, const D: usize, Other: Support<D>> Multigroup<'a, D, Other> {
    /// Renews the linear systems, a cache that belongs to the mesh, if it must. Then it gathers the right-hand side.
    pub fn new(
        (mesh, systems): (&'a Mesh<D>, &'a mut Vec<LinearSystem<D>>),
        estimate: MemoryEstimate,
        equation: GroupEquation<'a, D>,
        start: GroupStart<'a, Basis<D>, Other>,
        callback: Option<&mut InflowFn>,
        medium: Medium<D>,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let (ranks, inflow) = (
            &equation.gray.workers.ranks,
            GroupInflow::new(&boundary_flux::open_nodes(mesh), &equation, callback)?,
        );
        let transport = Transport::new((mesh, systems), estimate, equation.gray, medium.gas, watch)?;
        let given = Given { equation, start, inflow };
        let (sources, fields) = given.gather(&transport, medium);
        let mut felt = felt(&transport, &fields, medium.direct);
        felt.quads.iter_mut().for_each(|quad| *quad = quad.positive_part());
        let [luminosity, _] = medium.direct.powers();
        watch.lap(Phase::Sources)?;
        Ok(Self {
            has_old_light: ranks.any(fields.iter().any(|&value| value != Pack::ZERO)),
            luminosity: if ranks.is_root() { luminosity } else { 0.0 },
            conductances: transport.table(|cell, group| transport.system(group).conductance(cell)),
            given,
            transport,
            sources,
            diffusion: None,
            fields,
            felt,
            gains: Vec::new(),
            undershoots: Undershoots::new(mesh.cells()),
            history: History::default(),
        })
    }

    /// One gray solve after another, with gas that has these cross `sizes` and gives nothing back.
    fn solve_apart(&mut self, sizes: &Banded, emitted: &Banded, watch: &mut Stopwatch) -> Result<Effort> {
        let (transport, mut effort) = (&mut self.transport, Effort::default());
        let (mesh, plan, Equation { ordinates, workers, .. }) =
            (transport.mesh, transport.plan, transport.equation);
        for group in 0..transport.groups {
            let (range, place) = (transport.range(group), transport.place(group));
            let mut rhs = self.sources.rhs[range.clone()].to_vec();
            if transport.medium(group).exchange.is_some() {
                let powers = Vec::from_iter(
                    transport.column(emitted, group).iter().map(|power| power / ordinates.total_weight()),
                );
                gas_coupling::spread(
                    mesh,
                    transport.terms(group),
                    &transport.sets,
                    &powers,
                    &[],
                    &mut rhs,
                    workers,
                );
                let factors = transport.column(sizes, group);
                transport.systems[place].set_exchange(mesh, factors, workers);
            }
            let last = place.checked_sub(1).unwrap_or(transport.systems.len() - 1);
            if let Ok([system, last]) = transport.systems.get_disjoint_mut([place, last]) {
                system.take_buffers(last);
            }
            let own =
                transport.systems[place].solve(mesh, rhs, &mut self.fields[range], plan, workers, watch)?;
            (effort.iterations, effort.residual) =
                (effort.iterations.max(own.iterations), effort.residual.max(own.residual));
        }
        Ok(effort)
    }

    fn solve_jointly(
        &mut self,
        exchange: Exchange,
        emitted: &Powers,
        goal: &mut Goal,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let (mesh, plan, workers) =
            (self.transport.mesh, self.transport.plan, self.transport.equation.workers);
        for place in 0..self.transport.systems.len() {
            let sizes = self.transport.column(exchange.sizes, place);
            self.transport.systems[place].prepare_sweeps(mesh, &sizes, plan.resident, workers);
        }
        let diffusion = self.diffusion.get_or_insert_with(|| GroupDiffusion::new(&self.transport));
        diffusion.set_exchange(exchange, workers);
        watch.lap(Phase::Factorization)?;
        mesh.halo().clear(&mut self.fields);
        let outcome = Krylov::new(&self.transport, exchange, diffusion).solve(
            Supply { rhs: &self.sources.rhs, emitted },
            &mut self.fields,
            (goal, &mut self.history),
            &mut |iteration, residual| watch.report(Phase::Solve, iteration, residual),
        )?;
        watch.lap(Phase::Solve)?;
        if !outcome.converged {
            return Err(outcome.failure(plan.limits));
        }
        mesh.halo().fill(&mut self.fields);
        Ok(Effort { iterations: outcome.iterations, residual: outcome.residual, ..Effort::default() })
    }

    /// Refuses light that can neither be absorbed nor leave.
    fn check_sinks(&self, gas: &GroupGas<D>) -> Result<()> {
        let (transport, ranks) = (&self.transport, &gas.workers.ranks);
        let is_trapped = |group: usize| {
            ranks.any(self.sources.rhs[transport.range(group)].iter().any(|&term| term != Pack::ZERO))
                && !ranks.any(gas.absorbs(group))
        };
        let is_closed = transport.equation.rate == 0.0 && !gas.mesh.domain().has(Wall::Open);
        let trapped = (0..transport.groups).find(|&group| is_closed && is_trapped(group));
        trapped.map_or(Ok(()), |group| Err(no_sink(group, transport.groups)))
    }

    /// The momentum that each cell's collisions take from the `fields` and the direct light, times c.
    fn momenta(
        &self,
        fields: &[Radiation<D>],
        gas: &GroupGas<D>,
        direct: &GroupCollisions<D>,
    ) -> Vec<Vector<D>> {
        let (mesh, mut momenta) = (self.transport.mesh, vec![Vector::zeros(); self.transport.mesh.cells()]);
        for (group, field) in fields.iter().enumerate() {
            let ((flux, means), terms) = (fluxes(mesh, field, gas.workers), self.transport.terms(group));
            for (cell, momentum) in momenta.iter_mut().enumerate() {
                let (mean, volume) = (Vector::from(means[cell]), gas.mesh.volumes[cell]);
                let of_beams: f64 = gas.cells.of_beams(cell, group).iter().sum();
                *momentum += (mean * gas.cells.extinction_at(cell, group)
                    + direct.flux(cell, group) * of_beams)
                    * volume;
                *momentum += (Vector::from_fn(|a, _| flux[a][cell]) - mean) * terms[cell].lumped;
            }
        }
        momenta
    }
}

/// The scalar flux that the gas feels of the `fields` and the `direct` light.
fn felt<const D: usize>(transport: &Transport<D>, fields: &[Pack], direct: &GroupCollisions<D>) -> Banded {
    let (means, total_weight) = (transport.felt(fields).0, transport.equation.ordinates.total_weight());
    transport.table(|cell, group| total_weight * means.at(cell, group) + direct.scalar_flux(cell, group))
}

/// K in each cell and group.
fn cross_sections<const D: usize>(gas: &GroupGas<D>) -> Banded {
    let size = |cell: usize, band: usize| gas.cells.absorption.quad(cell, band) * gas.mesh.volumes[cell];
    Banded::of_bands(gas.mesh.cells(), gas.bands(), gas.workers, size)
}

impl<const D: usize, Other: Support<D>> GroupScheme<D> for Multigroup<'_, D, Other> {
    type Basis = Basis<D>;

    fn felt(&self) -> Banded {
        self.felt.clone()
    }

    fn volume(&self, cell: usize) -> f64 {
        self.transport.mesh.voronoi.volumes[cell]
    }

    fn conductances(&self) -> &Banded {
        &self.conductances
    }

    fn has_old_light(&self) -> bool {
        self.has_old_light
    }

    fn supply(&self) -> f64 {
        let means = self.transport.angular_means(&self.sources.rhs);
        self.luminosity
            + self.transport.equation.ordinates.total_weight()
                * means.iter().flatten().map(|mean| mean.abs()).sum::<f64>()
    }

    fn solve(
        &mut self,
        Medium { gas, direct }: Medium<D>,
        tangent: &Tangent,
        goal: &mut Goal,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let (sizes, kept, workers) =
            (&cross_sections(gas), &self.undershoots.kept(gas, tangent), gas.workers);
        self.check_sinks(gas)?;
        let effort = if self.transport.is_joint {
            // The gas gives back its share of the direct light too.
            let per_steradian = 1.0 / self.transport.equation.ordinates.total_weight();
            let mut groups = self.transport.table(|cell, group| direct.scalar_flux(cell, group));
            let sums = groups.update(workers, &|cell, quads| {
                let returned = (1.0 - kept[cell]) * dot(&sizes[cell], quads);
                let terms = tangent.emitted[cell].iter().zip(&tangent.spectra[cell]);
                quads
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(quad, (&own, &share))| *quad = (own + share * returned) * per_steradian);
                (tangent.totals[cell] + returned) * per_steradian
            });
            self.solve_jointly(
                Exchange { sizes, spectra: &tangent.spectra, kept },
                &Powers { groups, sums },
                goal,
                watch,
            )?
        } else {
            self.solve_apart(sizes, &tangent.emitted, watch)?
        };
        self.felt = felt(&self.transport, &self.fields, direct);
        self.gains = workers.tabulate(kept.len(), |cell| {
            kept[cell] * dot(&sizes[cell], &self.felt[cell]) - tangent.totals[cell]
        });
        if gas.is_implicit {
            self.undershoots.record(gas, (sizes, kept), &mut self.felt, &mut self.gains);
        }
        Ok(effort)
    }

    fn gains(&self) -> Vec<f64> {
        self.gains.clone()
    }

    fn follow(
        &mut self,
        medium: Medium<D>,
        change: f64,
        _: Option<&mut Ask>,
        watch: &mut Stopwatch,
    ) -> Result<Option<f64>> {
        if change == 0.0 {
            return Ok(None);
        }
        let transport = &mut self.transport;
        if transport.follow(medium.gas, change, watch)? {
            self.diffusion = None;
            self.conductances = transport.table(|cell, group| transport.system(group).conductance(cell));
        }
        self.sources = Sources::default();
        (self.sources, self.history.floor) = (self.given.gather(transport, medium).0, 0.0);
        watch.lap(Phase::Sources)?;
        Ok(None)
    }

    fn finish(mut self, gas: &mut GroupGas<D>, direct: &GroupCollisions<D>) -> Result<Solved<D, Basis<D>>> {
        (self.diffusion, self.sources.rhs) = (None, Vec::new());
        let (transport, Sources { remapped, power, content_before, is_signed, .. }) =
            (&self.transport, &self.sources);
        let (mesh, Equation { ordinates, light_speed, rate, workers, .. }) =
            (transport.mesh, transport.equation);
        let (mut fields, mut entered, mut left) = (Vec::new(), remapped.gained * rate, remapped.lost * rate);
        for (group, field) in std::mem::take(&mut self.fields).chunks(transport.len()).enumerate() {
            let powers = self.given.inflow.of_group(group).powers(
                field,
                mesh,
                transport.terms(group),
                &transport.sets,
                workers,
            );
            (entered, left) = (entered + powers.0, left + powers.1);
            fields.push(Radiation::new(mesh, ordinates, field.to_vec(), light_speed, workers));
        }
        let force = gas.forces(&self.momenta(&fields, gas, direct));
        let (positive, total_weight) = (transport.equation.positive && !is_signed, ordinates.total_weight());

        // The powers that must not be negative: what gas at a fixed temperature absorbs, and what other gas can spare.
        let before = if gas.is_implicit {
            gas.accounts(positive)
                .iter()
                .zip(&self.undershoots.debts)
                .map(|(spare, debt)| spare + debt)
                .collect()
        } else {
            let mut absorbed =
                transport.table(|cell, group| self.felt.at(cell, group) - direct.scalar_flux(cell, group));
            absorbed.update(workers, &|cell, fluxes| {
                dot(&gas.cells.absorption[cell], fluxes) * gas.mesh.volumes[cell]
            })
        };
        let (groups, mut accounts, mut outflow_power) =
            (self.given.equation.groups, mesh.padded(before.clone()), total_weight * left);
        let (radiation, fixup_share) = if positive {
            fixup::repair(transport, (groups, fields), &mut accounts, &mut outflow_power)
        } else {
            if gas.is_implicit {
                repair_temperatures(mesh, &mut fields, &mut accounts, rate, workers)?;
            }
            (Radiation::of_groups(groups, fields, workers), 0.0)
        };
        if gas.is_implicit {
            gas.amend(&accounts, positive);
        } else {
            let gains = self
                .gains
                .iter()
                .zip(before)
                .zip(accounts)
                .map(|((gain, before), after)| gain + (after - before));
            gas.take(&Vec::from_iter(gains), &self.felt, positive);
        }
        Ok(Solved {
            radiation,
            at_particles: Arc::clone(&mesh.at_particles),
            extra_flux: Vec::new(),
            force,
            source_power: *power,
            inflow_power: total_weight * entered,
            outflow_power,
            work_power: 0.0 - total_weight * remapped.heated * rate,
            content_before: *content_before,
            positive,
            fixup_share,
            shine: Shine {
                inflow: self.given.inflow.0[1].0.by_face(boundary_flux::open_faces(mesh), ordinates, 0.0),
                surfaces: None,
            },
            memory: transport.memory,
            ghosts: mesh.size() - mesh.cells(),
        })
    }
}
