//! The part of a solver that knows its dimension. It takes a step, and keeps what the step leaves.

use std::sync::Arc;

use super::checkpoint::StoredRadiation;
use super::input::agreement::{self, Fields};
use super::input::checked::{CheckedInput, Clock};
use super::input::material::HostMaterial;
use super::input::rows::place;
use super::input::settings::{Callbacks, Called, Settings, inflow_at};
use super::last_step::{AnyOutputs, LastStep};
use super::plan::{Plan, is_worth_threads};
use super::tables::options::Key;
use super::tables::statistics::Statistics;
use crate::error::{Result, refuse};
use crate::linalg::Vector;
use crate::matter::MaterialOn;
use crate::platform::memory::require_room;
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::Workers;
use crate::ranks::Route;
use crate::starlight::Starlight;
use crate::step::{self, Cache, Solution, Stored};

/// The positions that all ranks together sample at once. Each batch also costs a pass over the sites.
const SAMPLES_AT_ONCE: usize = 1 << 17;

pub trait AnyEngine: Send {
    /// Takes a step. Its `rebuilds` is 1 if it needed a new geometry.
    fn step(
        &mut self,
        settings: &Settings,
        callbacks: &mut Callbacks,
        clock: Clock,
        workers: &Workers,
    ) -> Result<Statistics>;
    /// Those of the last step, if there was one.
    fn outputs(&self) -> Option<&dyn AnyOutputs>;
    /// The groups that the stored radiation is in, or 1.
    fn stored_groups(&self) -> usize;
    /// The stored scalar flux at packed positions, or `by_group` a row for each.
    fn sample(&self, by_group: bool, positions: &[f64], workers: &Workers) -> Result<Vec<f64>>;
    fn store(&self) -> Result<Option<StoredRadiation>>;
    /// Replaces the stored radiation, and leaves the outputs.
    fn restore(&mut self, stored: Option<&StoredRadiation>, workers: &Workers) -> Result<()>;
}

#[derive(Default)]
pub struct Engine<const D: usize> {
    radiation: Option<Stored<D>>,
    /// The direct light of the step that made the radiation. A checkpoint has none.
    starlight: Option<Arc<Starlight<D>>>,
    last: Option<LastStep<D>>,
    cache: Option<Cache<D>>,
}

impl<const D: usize> AnyEngine for Engine<D> {
    fn step(
        &mut self,
        settings: &Settings,
        callbacks: &mut Callbacks,
        clock: Clock,
        workers: &Workers,
    ) -> Result<Statistics> {
        let (ranks, stored) = (&workers.ranks, self.radiation.as_ref());
        let watch = &mut Stopwatch::start(callbacks.observer.as_deref_mut());
        ranks.take_traffic();

        let called = Called { inflow: callbacks.inflow.is_some(), material: callbacks.material.is_some() };
        agreement::check_settings(settings, called, clock.dt, ranks)?;
        let fields = Fields::new(settings, D, ranks)?;
        let input = CheckedInput::new(settings, &fields, called, clock, ranks)?;
        let (last, mut statistics) = (LastStep::new(&input), unsolved(&input));
        let Some(recipe) = input.recipe(stored)? else {
            self.last = Some(last);
            return Ok(statistics);
        };
        let alone = Workers::default().among(ranks);
        let workers = if is_worth_threads(&input, ranks) { workers } else { &alone };
        let plan = Plan::new(&input, &recipe, stored, self.cache.as_ref(), workers)?;
        watch.lap(Phase::Input)?;

        let cache = Cache::renew(&mut self.cache, recipe, plan.purpose, workers, watch)?;
        let mut material = callbacks.material.as_deref_mut().map(|callback| {
            let mut host = HostMaterial::new(callback, &input.rows, &input.spectral);
            Box::new(move |route: &Route, question: &[(u32, f64)]| host.ask(route, question))
                as Box<MaterialOn>
        });
        let mut input = Some(input);
        let problem = |route: &Route| {
            let input = input
                .take()
                .map_or_else(|| CheckedInput::new(settings, &fields, called, clock, ranks), Ok)?;
            Ok(input.problem(plan.scheme, plan.work, stored, route))
        };
        let mut inflow = callbacks.inflow.as_deref_mut().map(|callback| inflow_at(callback, clock.time));
        let solution =
            step::step(cache, problem, inflow.as_deref_mut(), material.as_deref_mut(), workers, watch)?;

        let is_rebuilt = !self.last.as_ref().is_some_and(|last| last.was_made_from(&cache.recipe));
        statistics.record(&solution, &cache.voronoi, is_rebuilt, watch.seconds, workers);
        // No rank can fail after this.
        let Solution { outputs, memory, .. } = solution;
        (self.radiation, self.starlight) = (Some(outputs.radiation.clone()), outputs.starlight.clone());
        (cache.kept, self.last) = (memory.kept, Some(last.with(cache, outputs)));
        Ok(statistics)
    }

    fn outputs(&self) -> Option<&dyn AnyOutputs> {
        self.last.as_ref().map(|last| last as &dyn AnyOutputs)
    }

    fn store(&self) -> Result<Option<StoredRadiation>> {
        self.radiation.as_ref().map(StoredRadiation::new).transpose()
    }

    fn restore(&mut self, stored: Option<&StoredRadiation>, workers: &Workers) -> Result<()> {
        let radiation = stored.map(|stored| stored.restore(workers)).transpose()?;
        workers.ranks.agree();
        (self.radiation, self.starlight) = (radiation, None);
        Ok(())
    }

    fn stored_groups(&self) -> usize {
        self.radiation.as_ref().map_or(1, Stored::groups)
    }

    fn sample(&self, by_group: bool, positions: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        let Some(radiation) = &self.radiation else {
            refuse!("there is no `scalar_flux` to sample before a step has made some radiation");
        };
        let (count, ranks) = (positions.len() / D, &workers.ranks);
        let placed = |row: usize| {
            place(
                "position",
                row,
                Vector::<D>::from_column_slice(&positions[D * row..][..D]),
                Some(radiation.domain()),
            )
        };
        (0..count).try_for_each(|row| placed(row).map(drop))?;
        let (length, total) = ((SAMPLES_AT_ONCE / ranks.count()).max(1), ranks.total(count));
        let (width, batch) = (if by_group { radiation.groups() } else { 1 }, total.min(SAMPLES_AT_ONCE));
        let working = radiation.sampling_bytes(batch, width, ranks);
        require_room(
            size_of::<f64>() * count * width + working,
            format_args!("a sample of {count} positions"),
        )?;
        let mut fluxes = Vec::with_capacity(count * width);
        for rows in ranks.batches(count, length) {
            fluxes.extend(radiation.sample(
                by_group,
                self.starlight.as_deref(),
                rows.map(placed).collect::<Result<_>>()?,
                workers,
            ));
        }
        Ok(fluxes)
    }
}

/// The statistics of a step that has no box, so that all starlight escapes.
fn unsolved<const D: usize>(input: &CheckedInput<D>) -> Statistics {
    let light_speed = input.settings.options.optional(Key::LightSpeed);
    let mut statistics =
        Statistics { particles: input.particles, threads: 1, light_speed, ..Statistics::default() };
    let luminosity = input.stars.iter().fold(0.0, |sum, star| sum + star.luminosity);
    (statistics.budget.source_power, statistics.budget.outflow_power) = (luminosity, luminosity);
    statistics
}
