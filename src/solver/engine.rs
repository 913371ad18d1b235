//! The part of a solver that knows its dimension: the stored radiation, the last outputs, and the caches.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use super::agreement;
use super::checkpoint::StoredRadiation;
use super::fields::{Field, INITIAL, Inputs};
use super::machine::{Sharers, free_memory};
use super::options::{Key, Options};
use super::rows::{Rows, place};
use super::stars::PointSources;
use super::statistics::Report;
use super::vtu::Drawing;
use crate::angle::Ordinates;
use crate::error::{Error, Result, refuse};
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::{Layout, Purpose};
use crate::linalg::Vector;
use crate::ranks::{Ranks, Traffic};
use crate::scheme::boundary::{InflowFn, Mirrors};
use crate::scheme::meshless::Footprint;
use crate::scheme::{Workload, monotone};
use crate::starlight::Starlight;
use crate::step::choice::{self, Kind};
use crate::step::{self, Cache, Outputs, Problem, Recipe, Stored};
use crate::timing::{Observer, Phase, Stopwatch};
use crate::workers::{Workers, ranges};

/// Below this many particles × groups × dimension², waking the threads takes longer than they save.
const LEAST_THREADED_WORK: usize = 2500;

/// The rows of an output that are evaluated together.
const PIECE: usize = 1 << 14;

pub type InflowCallback = dyn FnMut(&[f64], [f64; 3], f64, &mut [f64]) -> ControlFlow<()> + Send;

/// Everything that the host has set.
pub struct Settings {
    pub options: Options,
    pub inputs: Inputs,
    pub ordinates: Arc<Ordinates>,
    /// The box's lower and upper corner.
    pub corners: Option<[Vec<f64>; 2]>,
    pub inflow: Option<Box<InflowCallback>>,
    pub point_sources: PointSources,
    pub observer: Option<Box<Observer>>,
    pub sharers: Sharers,
}

#[derive(Clone, Copy)]
pub struct Clock {
    pub dt: f64,
    /// 1/(c dt), or 0 for a steady step.
    pub rate: f64,
    /// At the step's end.
    pub time: f64,
}

pub trait AnyEngine: Send {
    /// Takes a step. The report's `rebuilds` is 1 if it needed a new geometry.
    fn step(&mut self, settings: &mut Settings, clock: Clock, workers: &Workers) -> Result<Report>;
    /// The rows and the directions of the last step, if there was one.
    fn output_size(&self) -> Option<(usize, usize)>;
    /// Some components of an output, each with 0 in the dead rows. A force comes multiplied by c.
    fn output(&self, field: Field, components: Range<usize>, workers: &Workers) -> Result<Vec<Vec<f64>>>;
    /// The stored scalar flux at packed positions.
    fn sample(&self, positions: &[f64], workers: &Workers) -> Result<Vec<f64>>;
    /// The last step's live rows, as points or as cells.
    fn drawing(&self, cells: bool, workers: &Workers) -> Result<Drawing>;
    fn store(&self) -> Result<Option<StoredRadiation>>;
    /// Replaces the stored radiation, and leaves the outputs.
    fn restore(&mut self, stored: Option<&StoredRadiation>, workers: &Workers) -> Result<()>;
}

struct LastStep<const D: usize> {
    rows: usize,
    live: Vec<u32>,
    directions: usize,
    thermal: bool,
    /// Absent if there was neither a particle nor a box.
    solved: Option<(Arc<Recipe<D>>, Outputs<D>)>,
}

#[derive(Default)]
pub struct Engine<const D: usize> {
    radiation: Option<Stored<D>>,
    /// The direct light of the step that made the radiation. A checkpoint has none.
    starlight: Option<Arc<Starlight<D>>>,
    last: Option<LastStep<D>>,
    cache: Option<Cache<D>>,
}

impl<const D: usize> Engine<D> {
    /// `None` if there is nothing to put a box around.
    fn layout(
        &self,
        rows: &Rows,
        options: &Options,
        given: Option<Domain<D>>,
        ranks: &Ranks,
    ) -> Result<Option<Layout<D>>> {
        let particles = rows.particles(given.as_ref())?;
        let is_empty = ranks.all(particles.is_empty());
        // When the last particle has gone, the radiation that it left drains from the box that it had.
        let inherited = self.radiation.as_ref().filter(|_| is_empty);
        let domain = given.or(inherited.map(|radiation| Domain::open(radiation.domain().bounds)));
        let h_per_spacing = Some(options.get(Key::HPerSpacing)).filter(|&ratio| ratio > 0.0);
        Ok((domain.is_some() || !is_empty).then_some(Layout { particles, domain, h_per_spacing }))
    }
}

/// The cells that a step needs, if there is any hope that it fits in memory.
fn purpose(
    scheme: Option<Kind>,
    may_be_hard: bool,
    footprint: &Footprint,
    particles: usize,
    ranks: &Ranks,
) -> Result<Purpose> {
    let (work, share) = (&footprint.work, particles / ranks.count());
    let each = if scheme.map_or(may_be_hard, |scheme| scheme == Kind::Monotone) {
        monotone::Footprint::new(work).fit(share, 0)?;
        monotone::Footprint::new(work).per_site()
    } else {
        footprint.check(share, footprint.least_overlap())?;
        footprint.least_per_site()
    };
    let orthogonal = scheme == Some(Kind::Monotone);
    let all_corners = !orthogonal && footprint.discretization.degree.is_some();
    Ok(Purpose { all_corners, orthogonal, most_sites: work.most_sites(each, particles, ranks) })
}

impl<const D: usize> AnyEngine for Engine<D> {
    fn step(&mut self, settings: &mut Settings, clock: Clock, workers: &Workers) -> Result<Report> {
        let ranks = &workers.ranks;
        ranks.take_traffic();
        agreement::check_settings(settings, clock.dt, ranks)?;
        let Settings { options, inputs, ordinates, corners, inflow, point_sources, observer, sharers } =
            settings;
        let (watch, Clock { dt, rate, time }) = (&mut Stopwatch::start(observer.as_deref_mut()), clock);
        let (walls, discretization) = (options.walls::<D>(corners.is_some())?, options.discretization()?);
        let mirrors = Mirrors::new(&walls, ordinates)?;
        let bounds = |[lower, upper]: &[Vec<f64>; 2]| Bounds {
            lower: Vector::from_column_slice(lower),
            upper: Vector::from_column_slice(upper),
        };
        let given = corners.as_ref().map(|corners| Domain { bounds: bounds(corners), walls });
        let fields = agreement::Fields::new(inputs, ranks);
        let inputs = if ranks.is_alone() || inputs.has_rows() {
            &*inputs
        } else {
            &fields.empty(D, ordinates.count())?
        };
        let rows = Rows::check(inputs, D, ordinates.count())?;
        fields.check(inputs)?;
        let matter = rows.matter(options, dt)?;
        let stars = point_sources.stars(given.as_ref())?;
        let mut report = Report {
            particles: ranks.total(rows.live.len()),
            light_speed: options.optional(Key::LightSpeed),
            ..Report::default()
        };
        let mut last = LastStep {
            rows: rows.count,
            live: rows.live.clone(),
            directions: ordinates.count(),
            thermal: matter.temperature.is_some(),
            solved: None,
        };
        let Some(layout) = self.layout(&rows, options, given, ranks)? else {
            let luminosity = stars.iter().fold(0.0, |sum, star| sum + star.luminosity);
            (report.budget.source_power, report.budget.outflow_power) = (luminosity, luminosity);
            self.last = Some(last);
            return Ok(report);
        };

        let alone = Workers::default().among(ranks);
        let work = report.particles / ranks.count() * ordinates.group_count() * D * D;
        let workers = if work < LEAST_THREADED_WORK { &alone } else { workers };
        let scatters = ranks.any(matter.scattering.iter().flatten().any(|&scattering| scattering > 0.0))
            || matter.temperature.is_some();
        let limit = match options.get(Key::MemoryLimit) {
            0.0 => free_memory(workers.count(), *sharers) + self.cache.as_ref().map_or(0.0, Cache::held),
            given => given,
        };
        let (groups, coupled) = (ordinates.group_count(), scatters || mirrors.any());
        let stored = self.radiation.as_ref().map_or(0, |radiation| radiation.points());
        let work = Workload {
            dimension: D,
            groups,
            threads: workers.count(),
            stored,
            returned: if ranks.is_alone() { 0 } else { rows.live.len() },
            thermal: last.thermal,
            has_stars: !stars.is_empty(),
            coupled,
            limit,
        };
        watch.lap(Phase::Input)?;
        // A run that has needed the monotone scheme keeps it, so that it does not flicker between the two.
        let continues = rate > 0.0 && matches!(self.radiation, Some(Stored::Monotone(_)));
        let scheme = options.scheme()?.or(continues.then_some(Kind::Monotone));
        let may_be_hard = ranks.any(choice::may_be_hard(&layout.particles, &matter, !stars.is_empty()));
        let purpose = purpose(
            scheme,
            may_be_hard,
            &Footprint { work, discretization, row: 0.0 },
            report.particles,
            ranks,
        )?;
        let cache = Cache::renew(&mut self.cache, (layout, discretization), purpose, workers, watch)?;

        let route = cache.voronoi.route.clone();
        let angular_source = rows.by_direction(Field::AngularSource, 1.0, &route);
        let initial = inputs.later_of(INITIAL).and_then(|field| {
            rows.by_direction(
                field,
                if field == Field::InitialScalarFlux { ordinates.total_weight() } else { 1.0 },
                &route,
            )
        });
        let mut inflow = inflow.as_mut().map(|callback| {
            move |positions: &[f64], direction: [f64; 3], intensities: &mut [f64]| match callback(
                positions,
                direction,
                time,
                intensities,
            ) {
                ControlFlow::Continue(()) => Ok(()),
                ControlFlow::Break(()) => {
                    Err(Error::Cancelled("the inflow callback cancelled the step".into()))
                }
            }
        });
        let problem = Problem {
            ordinates,
            mirrors,
            matter: matter.sent(&route),
            angular_source: angular_source.as_deref(),
            initial: initial.as_deref(),
            background: options.get(Key::Background),
            stored: self.radiation.as_ref(),
            scheme,
            light_speed: report.light_speed,
            rate,
            stars,
            positive: options.get(Key::Fixup) > 0.0,
            method: options.method(),
            limits: options.limits(),
            work,
        };
        let inflow = inflow.as_mut().map(|callback| callback as &mut InflowFn);
        let solution = step::step(cache, &problem, inflow, workers, watch)?;

        let before = self.last.as_ref().and_then(|last| last.solved.as_ref());
        report.rebuilds = ranks
            .any(
                before
                    .is_none_or(|before| !Arc::ptr_eq(&before.0, &cache.recipe) && before.0 != cache.recipe),
            )
            .into();
        (report.vacuum_points, report.seconds) =
            (ranks.total(cache.voronoi.vacuum_points()), watch.seconds.mean(ranks));
        let Traffic { messages, bytes, reductions } = ranks.take_traffic();
        let mut most = [solution.ghosts as f64, messages as f64, bytes as f64, solution.memory.needed];
        // No rank can fail after this.
        ranks.raise(&mut most);
        report.traffic = Traffic { messages: most[1] as usize, bytes: most[2] as usize, reductions };
        (report.ghost_points, report.memory) = (most[0] as usize, most[3]);
        cache.kept = solution.memory.kept;
        (report.monotone, report.surface_depth) =
            (matches!(solution.outputs.radiation, Stored::Monotone(_)), solution.surface_depth);
        (report.effort, report.budget) = (solution.effort, solution.budget);
        (self.radiation, self.starlight) =
            (Some(solution.outputs.radiation.clone()), solution.outputs.starlight.clone());
        last.solved = Some((Arc::clone(&cache.recipe), solution.outputs));
        self.last = Some(last);
        Ok(report)
    }

    fn drawing(&self, cells: bool, workers: &Workers) -> Result<Drawing> {
        match &self.last {
            Some(LastStep { live, solved: Some((recipe, outputs)), .. }) => {
                let orthogonal = matches!(outputs.radiation, Stored::Monotone(_));
                let purpose = Purpose { all_corners: true, orthogonal, most_sites: usize::MAX };
                Drawing::new(&recipe.0, live.clone(), cells.then_some(purpose), workers)
            }
            _ => Ok(Drawing::default()),
        }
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

    fn output_size(&self) -> Option<(usize, usize)> {
        self.last.as_ref().map(|last| (last.rows, last.directions))
    }

    fn output(&self, field: Field, components: Range<usize>, workers: &Workers) -> Result<Vec<Vec<f64>>> {
        if field == Field::NewTemperature && !self.last.as_ref().is_some_and(|last| last.thermal) {
            refuse!("`new_temperature` needs `temperature`, which the last step did not have");
        }
        let mut columns = vec![vec![0.0; self.last.as_ref().map_or(0, |last| last.rows)]; components.len()];
        let Some(LastStep { live, directions, solved: Some((_, outputs)), .. }) = &self.last else {
            return Ok(columns);
        };
        if field == Field::AngularFlux {
            // In pieces, or the whole field would be held twice.
            for piece in ranges(live.len(), PIECE) {
                let values = outputs.angular_flux(piece.clone(), workers);
                for (&row, values) in live[piece].iter().zip(values.chunks(*directions)) {
                    let values = values[components.clone()].iter().copied();
                    columns.iter_mut().zip(values).for_each(|(column, value)| column[row as usize] = value);
                }
            }
            return Ok(columns);
        }
        for (column, k) in columns.iter_mut().zip(components) {
            for (particle, &row) in live.iter().enumerate() {
                column[row as usize] = match field {
                    Field::ScalarFlux => outputs.light[particle].scalar_flux,
                    Field::Flux => outputs.light[particle].flux[k],
                    Field::Deposition => outputs.gains.deposition[particle],
                    Field::Force => outputs.gains.force[k][particle],
                    Field::NewTemperature => {
                        outputs.gains.temperature.as_ref().map_or(0.0, |values| values[particle])
                    }
                    Field::CellVolume => outputs.cell_volume[particle],
                    _ => unreachable!("{field:?} is an input"),
                };
            }
        }
        Ok(columns)
    }

    fn sample(&self, positions: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        let Some(radiation) = &self.radiation else {
            refuse!("there is no `scalar_flux` to sample before a step has made some radiation");
        };
        let placed = |(row, position)| {
            place("position", row, Vector::<D>::from_column_slice(position), Some(radiation.domain()))
        };
        let positions = positions.chunks(D).enumerate().map(placed).collect::<Result<Vec<_>>>()?;
        Ok(radiation.sample(self.starlight.as_deref(), positions, workers))
    }
}
