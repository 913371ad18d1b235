//! The safe Rust interface, which the C interface wraps call for call.

mod camera;
mod checkpoint;
mod engine;
mod input;
mod last_step;
mod plan;
pub mod tables;
mod vtu;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

pub(crate) use camera::check_count;
use checkpoint::Record;
use engine::{AnyEngine, Engine};
use input::agreement;
use input::checked::Clock;
use input::point_sources::PointSources;
use input::rows::{LONGEST, MAX_ROWS};
use input::settings::Callbacks;
pub use input::settings::Material;
use input::settings::Settings;
use last_step::AnyOutputs;
use tables::fields::{Counts, FIELDS, Field, INITIAL, Inputs, Role, Selection, TRACED, Width};
use tables::options::{Key, OPTIONS, Options};
use tables::spectra::Spectra;
use tables::statistics::{STATISTICS, Statistics};
use tables::{names, options};

use crate::angle::MAX_DIRECTIONS;
use crate::angle::{MAX_LEVEL, Ordinates};
use crate::error::{Error, Result, refuse};
use crate::matter::Groups;
use crate::platform::memory::Sharers;
use crate::platform::memory::require_room;
use crate::platform::timing::Progress;
use crate::platform::workers::Workers;
use crate::ranks::Ranks;

/// The narrowest box, as a share of its distance from the origin. Coordinates hold little less.
const NARROWEST: f64 = 1e-12;

/// Radiation transport on one set of particles.
///
/// Options, fields and statistics go by name; `docs/reference.md` lists them. A call that fails changes nothing.
pub struct Solver {
    dimension: usize,
    settings: Settings,
    callbacks: Callbacks,
    engine: Box<dyn AnyEngine>,
    statistics: Statistics,
    workers: Workers,
    /// Threads start at the first step after `threads` is set.
    workers_started: bool,
}

impl Solver {
    /// A dark solver in 1, 2 or 3 dimensions, with every option at its default.
    pub fn new(dimension: usize) -> Result<Self> {
        Self::among(dimension, &Ranks::default())
    }

    /// One rank's part of a solver.
    pub(crate) fn among(dimension: usize, ranks: &Ranks) -> Result<Self> {
        ranks.together("create", || {
            let solver = Self::dark(dimension, ranks)?;
            agreement::check_same(&[("`dimension`", dimension as u32)], ranks)?;
            Ok(solver)
        })
    }

    /// Makes a `call` collective: if `work` fails on any rank, it fails on all.
    pub(crate) fn together<R>(&mut self, call: &str, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.workers.ranks.clone().together(call, || work(self))
    }

    /// Whether this is the rank whose files and checkpoints count.
    pub(crate) fn is_root(&self) -> bool {
        self.workers.ranks.is_root()
    }

    fn dark(dimension: usize, ranks: &Ranks) -> Result<Self> {
        let engine: Box<dyn AnyEngine> = match dimension {
            1 => Box::new(Engine::<1>::default()),
            2 => Box::new(Engine::<2>::default()),
            3 => Box::new(Engine::<3>::default()),
            _ => refuse!("`dimension` is {dimension}; expected 1, 2 or 3"),
        };
        let options = Options::new(dimension);
        let ordinates = built_in_ordinates(&options, dimension);
        let settings = Settings {
            options,
            inputs: Inputs::new(),
            ordinates,
            groups: Arc::new(Groups::gray()),
            spectra: Spectra::default(),
            corners: None,
            point_sources: PointSources::default(),
            sharers: Sharers::new(ranks),
        };
        Ok(Self {
            dimension,
            settings,
            callbacks: Callbacks::default(),
            engine,
            statistics: Statistics::default(),
            workers: Workers::default().among(ranks),
            workers_started: false,
        })
    }

    /// The number of components of a position.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Sets a numeric option.
    pub fn set_number(&mut self, name: &str, value: f64) -> Result<()> {
        if STATISTICS.iter().any(|spec| spec.name == name) {
            refuse!("`{name}` is a statistic, and cannot be set");
        }
        if name == OPTIONS[Key::AngularLevel as usize].name && (1.0..=MAX_LEVEL.into()).contains(&value) {
            room_for_directions(8 << (2 * value as u32))?;
        }
        match (self.settings.options.set_number(name, value)?, self.dimension) {
            (Key::GaussOrder, 1) | (Key::AngularLevel, 2 | 3) => {
                self.settings.ordinates = built_in_ordinates(&self.settings.options, self.dimension);
            }
            (Key::Threads, _) if value as usize != self.workers.count() => {
                (self.workers, self.workers_started) = (Workers::default().among(&self.workers.ranks), false);
            }
            _ => {}
        }
        Ok(())
    }

    /// Sets a text option.
    pub fn set_text(&mut self, name: &str, value: &str) -> Result<()> {
        self.settings.options.set_text(name, value)
    }

    /// Reads a numeric option, or a statistic of the last successful step.
    pub fn number(&self, name: &str) -> Result<f64> {
        if let Some(spec) = options::find(name) {
            return self.settings.options.number(spec);
        }
        let Some(spec) = STATISTICS.iter().find(|spec| spec.name == name) else {
            let known = OPTIONS.iter().map(|spec| spec.name).chain(STATISTICS.iter().map(|spec| spec.name));
            return Err(names::unknown("option or statistic", name, known));
        };
        let statistics = Statistics {
            directions: self.settings.ordinates.count(),
            groups: self.settings.groups.count(),
            ranks: self.workers.ranks.count(),
            light_speed: self.light_speed(),
            ..self.statistics
        };
        (spec.read)(&statistics)
            .ok_or_else(|| Error::InvalidInput(format!("`{name}` needs `light_speed`, which is not set")))
    }

    /// That of the last step, or else the one set since.
    fn light_speed(&self) -> Option<f64> {
        self.statistics.light_speed.or(self.settings.options.optional(Key::LightSpeed))
    }

    /// Copies an input field, or one component such as `position_x`, from packed rows.
    /// A field that may differ between groups gets one component.
    pub fn set_field(&mut self, name: &str, values: &[f64]) -> Result<()> {
        let counts = Counts { groups: 1, ..self.settings.counts() };
        self.set_packed(name, Selection::parse(name, self.dimension)?.widest(counts), values)
    }

    /// Copies an input field from packed rows that have a component for each group.
    pub fn set_field_by_group(&mut self, name: &str, values: &[f64]) -> Result<()> {
        if Selection::parse(name, self.dimension)?.spec.width != Width::Spectral {
            refuse!("`{name}` is not an input that may differ between groups");
        }
        self.set_packed(name, self.settings.groups.count(), values)
    }

    fn set_packed(&mut self, name: &str, width: usize, values: &[f64]) -> Result<()> {
        if !values.len().is_multiple_of(width) {
            refuse!("`{name}` has {width} components, and {} values do not make whole rows", values.len());
        }
        self.set_rows(name, values.len() / width, width, |row, k| values[row * width + k])
    }

    /// Copies an input from `read(row, component)`, which is called only once the sizes are known to be right.
    pub(crate) fn set_rows(
        &mut self,
        name: &str,
        rows: usize,
        width: usize,
        read: impl Fn(usize, usize) -> f64,
    ) -> Result<()> {
        let selection = Selection::parse(name, self.dimension)?;
        selection.check_input()?;
        selection.check_new_width(width, self.settings.counts())?;
        if rows > MAX_ROWS {
            return Err(Error::TooLarge(format!(
                "`{name}` has a count of {rows} rows; the limit is {MAX_ROWS}"
            )));
        }
        self.settings.inputs.set(selection, rows, width, read)
    }

    /// Returns an input to its default.
    pub fn unset_field(&mut self, name: &str) -> Result<()> {
        let selection = Selection::parse(name, self.dimension)?;
        selection.check_input()?;
        self.settings.inputs.unset(selection);
        Ok(())
    }

    /// An output of the last successful step, or an input as it was set, in packed rows.
    pub fn field(&self, name: &str) -> Result<Vec<f64>> {
        let columns = self.columns(name, None)?;
        let (rows, width) = (columns[0].len(), columns.len());
        require_room(8 * rows * width, format_args!("reading `{name}`"))?;
        Ok((0..rows * width).map(|place| columns[place % width][place / width]).collect())
    }

    /// A field's components, each with all its rows. They must have the `size` in rows and components, if one is given.
    pub(crate) fn columns(&self, name: &str, size: Option<(usize, usize)>) -> Result<Vec<Vec<f64>>> {
        let selection = Selection::parse(name, self.dimension)?;
        if !TRACED.contains(&selection.spec.key) {
            return self.selected(name, selection, size);
        }
        self.workers.ranks.together("get field", || {
            agreement::check_same(
                &[("the traced field's `name`", selection.spec.key as u32)],
                &self.workers.ranks,
            )?;
            self.selected(name, selection, size)
        })
    }

    fn selected(
        &self,
        name: &str,
        selection: Selection,
        size: Option<(usize, usize)>,
    ) -> Result<Vec<Vec<f64>>> {
        let check = |rows: usize, expected: usize| {
            let Some((count, width)) = size else { return Ok(()) };
            selection.check_width(width, expected)?;
            if count != rows {
                refuse!("`{name}` has {rows} rows, and a count of {count} was given");
            }
            Ok(())
        };
        let field = selection.spec.key;
        if selection.spec.role == Role::Output {
            let Some(outputs) = self.engine.outputs() else {
                refuse!("`{name}` is an output, and no step has succeeded yet");
            };
            let (rows, counts) = outputs.size();
            let width = selection.widest(counts);
            check(rows, width)?;
            let mut columns = outputs.output(field, selection.components(width), &self.workers)?;
            if field == Field::Force {
                let Some(light_speed) = self.light_speed() else {
                    refuse!("`{name}` needs `light_speed`, which is not set");
                };
                columns.iter_mut().flatten().for_each(|force| *force /= light_speed);
            }
            return Ok(columns);
        }
        let stored = self.settings.inputs.columns(field);
        let length = selection
            .components(stored.len())
            .filter_map(|k| Some(stored.get(k)?.as_ref()?.len()))
            .sum::<usize>();
        require_room(8 * length, format_args!("reading `{name}`"))?;
        let columns: Option<Vec<Vec<f64>>> =
            selection.components(stored.len()).map(|k| stored.get(k)?.clone()).collect();
        let Some(columns) = columns.filter(|columns| !columns.is_empty()) else {
            refuse!("`{name}` is not set");
        };
        if columns.iter().any(|column| column.len() != columns[0].len()) {
            refuse!("the components of `{name}` have unequal counts");
        }
        check(columns[0].len(), columns.len())?;
        Ok(columns)
    }

    /// Fixes the box. Every live particle must lie in it, but along periodic axes, where positions wrap.
    pub fn set_box(&mut self, lower: &[f64], upper: &[f64]) -> Result<()> {
        if lower.len() != self.dimension || upper.len() != self.dimension {
            refuse!(
                "the box's corners have {} and {} components; expected {}",
                lower.len(),
                upper.len(),
                self.dimension
            );
        }
        let sound = |(&low, &high): (&f64, &f64)| {
            let farthest = low.abs().max(high.abs());
            farthest <= LONGEST && high - low > (NARROWEST * farthest).max(1.0 / LONGEST)
        };
        if !lower.iter().zip(upper).all(sound) {
            refuse!(
                "the box from `lower` {lower:?} to `upper` {upper:?} must be finite, and wider than rounding on every axis"
            );
        }
        self.settings.corners = Some([lower.to_vec(), upper.to_vec()]);
        Ok(())
    }

    /// Lets each step choose an open box around the particles, as a new solver does.
    pub fn unset_box(&mut self) {
        self.settings.corners = None;
    }

    /// Sets the light that enters the open faces.
    ///
    /// A step calls `inflow(positions, direction, time, intensities)` on its own thread, once for each direction.
    /// It fills in ψ at the packed positions, at the time of the step's end. `Break` cancels the step.
    pub fn set_inflow(
        &mut self,
        inflow: impl FnMut(&[f64], [f64; 3], f64, &mut [f64]) -> ControlFlow<()> + Send + 'static,
    ) {
        self.callbacks.inflow = Some(Box::new(inflow));
    }

    /// Removes the inflow callback. `background_intensity` still enters.
    pub fn unset_inflow(&mut self) {
        self.callbacks.inflow = None;
    }

    /// Makes opacities and the gas's energy depend on temperature.
    ///
    /// A step calls `material` on its own thread, some tens of times, with some rows at trial temperatures. `Break` cancels the step.
    pub fn set_material(&mut self, material: impl FnMut(Material) -> ControlFlow<()> + Send + 'static) {
        self.callbacks.material = Some(Box::new(material));
    }

    /// Removes the material callback.
    pub fn unset_material(&mut self) {
        self.callbacks.material = None;
    }

    /// Sets the frequency groups. Group g covers hν/k from `lower[g]` to `upper[g]`, and takes `weights[g]` of the emission there, or all.
    ///
    /// Together they must cover 0 to infinity exactly once. None at all are gray. The stored radiation keeps its energy.
    pub fn set_groups(&mut self, lower: &[f64], upper: &[f64], weights: Option<&[f64]>) -> Result<()> {
        self.settings.groups = Arc::new(Groups::new(lower, upper, weights)?);
        Ok(())
    }

    /// The lower edges, upper edges and weights of the groups now set. A gray solver has one.
    pub fn groups(&self) -> (&[f64], &[f64], &[f64]) {
        let Groups { lower, upper, weights, .. } = &*self.settings.groups;
        (lower, upper, weights)
    }

    /// Gives a field of one component, or some light, a value for each group. No `values` remove the spectrum.
    ///
    /// They multiply an opacity or `asymmetry`. For light they are shares, which are scaled to sum to 1.
    pub fn set_spectrum(&mut self, name: &str, values: &[f64]) -> Result<()> {
        self.settings.spectra.set(name, values, self.settings.groups.count())
    }

    /// Each group's share of the light of a black body.
    pub fn planck_shares(&self, temperature: f64) -> Result<Vec<f64>> {
        if !(0.0..=f64::MAX).contains(&temperature) {
            refuse!("`temperature` is {temperature:?}; expected a finite number, 0 or more");
        }
        Ok(self.settings.groups.planck(temperature.abs()).map(|[share, _]| share).collect())
    }

    /// Calls `observer` on the stepping thread after each phase, point source and iteration. `Break` cancels the step.
    pub fn set_progress(&mut self, observer: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'static) {
        self.callbacks.observer = Some(Box::new(observer));
    }

    /// Removes the progress callback.
    pub fn unset_progress(&mut self) {
        self.callbacks.observer = None;
    }

    /// Replaces the point sources, whose positions are packed. In 2D they are lines, and in 1D planes.
    ///
    /// Their direct light arrives at once and stores no energy. A source may lie outside the box, but not behind a mirror.
    pub fn set_point_sources(&mut self, positions: &[f64], luminosities: &[f64]) -> Result<()> {
        self.settings.point_sources = PointSources::new(positions, luminosities, self.dimension)?;
        Ok(())
    }

    /// Uses the host's own unit vectors and weights. The weights' sum stands for 4π.
    pub fn set_directions(&mut self, directions: &[[f64; 3]], weights: &[f64]) -> Result<()> {
        room_for_directions(weights.len().min(MAX_DIRECTIONS))?;
        self.settings.ordinates = Arc::new(Ordinates::custom(directions, weights, self.dimension)?);
        Ok(())
    }

    /// The directions now set, and their weights.
    pub fn directions(&self) -> (&[[f64; 3]], &[f64]) {
        (&self.settings.ordinates.directions, &self.settings.ordinates.weights)
    }

    /// Uses the LDFE directions of `goal_level` that are `wanted`, and as few others as `min_level` allows.
    pub fn refine_directions(
        &mut self,
        min_level: u32,
        goal_level: u32,
        wanted: impl FnMut([f64; 3]) -> bool,
    ) -> Result<()> {
        if self.dimension == 1 {
            refuse!("directions can be refined in 2D and 3D only; in 1D set `gauss_order`");
        }
        if !(1 <= min_level && min_level <= goal_level && goal_level <= MAX_LEVEL) {
            refuse!(
                "`min_level` is {min_level} and `goal_level` is {goal_level}; expected 1 <= min_level <= goal_level <= {MAX_LEVEL}"
            );
        }
        room_for_directions(16 << (2 * goal_level))?;
        self.settings.ordinates =
            Arc::new(Ordinates::refined_ldfe(min_level, goal_level, self.dimension, wanted));
        Ok(())
    }

    /// Takes one backward-Euler step, or finds the steady state if `dt` is infinite.
    pub fn step(&mut self, dt: f64) -> Result<()> {
        self.together("step", |solver| solver.advance(dt))
    }

    fn advance(&mut self, dt: f64) -> Result<()> {
        if dt.is_nan() || dt <= 0.0 {
            refuse!("`dt` is {dt:?}; expected a number above 0, or infinity for the steady state");
        }
        let (rate, time) = match self.settings.options.optional(Key::LightSpeed) {
            _ if dt.is_infinite() => (0.0, self.statistics.time),
            Some(light_speed) => (1.0 / (light_speed * dt), self.statistics.time + dt),
            None => refuse!("a finite `dt` needs `light_speed`, which is not set"),
        };
        if !(rate.is_finite() && time.is_finite()) {
            refuse!("`dt` is {dt:?}, at which the time or 1/(c dt) overflows");
        }
        if !self.workers_started || self.workers.are_lost() {
            let threads = self.settings.options.threads(self.settings.sharers);
            (self.workers, self.workers_started) = (Workers::new(threads)?.among(&self.workers.ranks), true);
        }
        let statistics =
            self.engine.step(&self.settings, &mut self.callbacks, Clock { dt, rate, time }, &self.workers)?;
        self.statistics =
            Statistics { time, rebuilds: self.statistics.rebuilds + statistics.rebuilds, ..statistics };
        INITIAL.into_iter().for_each(|field| self.settings.inputs.clear(field));
        Ok(())
    }

    /// A field of the stored radiation and the last step's direct light, at packed positions in its box.
    /// It is `scalar_flux`, or `group_flux` in packed rows.
    pub fn sample(&self, name: &str, positions: &[f64]) -> Result<Vec<f64>> {
        self.workers.ranks.together("sample", || self.sampled(name, positions))
    }

    fn sampled(&self, name: &str, positions: &[f64]) -> Result<Vec<f64>> {
        let field = Selection::parse(name, self.dimension)?.spec.key;
        if ![Field::ScalarFlux, Field::GroupFlux].contains(&field) {
            refuse!("`{name}` cannot be sampled; only `scalar_flux` and `group_flux` can");
        }
        let by_group = field == Field::GroupFlux;
        agreement::check_same(&[("the sampled field's `name`", by_group.into())], &self.workers.ranks)?;
        if !positions.len().is_multiple_of(self.dimension) {
            refuse!(
                "`position` has {} components, and {} values do not make whole rows",
                self.dimension,
                positions.len()
            );
        }
        self.engine.sample(by_group, positions, &self.workers)
    }

    /// Refuses a number of `components` that a sample of this field does not have.
    pub(crate) fn check_sample_width(&self, name: &str, components: i64) -> Result<()> {
        let width = if name == Field::GroupFlux.spec().name { self.engine.stored_groups() } else { 1 };
        if components != width as i64 {
            let has =
                if width == 1 { "component" } else { "components, one for each group of the stored light" };
            refuse!("`{name}` has {width} {has}, and {components} `components` were given");
        }
        Ok(())
    }

    /// What a far observer in the direction `toward` sees of the last step: the mean intensity over square pixels, by group, row and column.
    ///
    /// The middle of the image is at `centre`. Rows run along `up`, and columns along `up` × `toward`.
    pub fn image(
        &self,
        centre: [f64; 3],
        toward: [f64; 3],
        up: [f64; 3],
        pixel: f64,
        columns: usize,
        rows: usize,
    ) -> Result<Vec<f64>> {
        self.workers.ranks.together("image", || {
            let last = self.seen()?;
            let camera = camera::camera(
                [centre, toward, up],
                pixel,
                [columns, rows],
                last.size().1.groups,
                &self.workers.ranks,
            )?;
            last.image(&camera, &self.workers)
        })
    }

    /// The power per steradian that leaves the last step's open faces, by direction and group. Point sources are included.
    pub fn emergent(&self, toward: &[[f64; 3]]) -> Result<Vec<f64>> {
        self.workers.ranks.together("emergent", || {
            self.seen()?.emergent(&camera::directions(toward, &self.workers.ranks)?, &self.workers)
        })
    }

    /// The last step, for a host that has room for the groups now set.
    fn seen(&self) -> Result<&dyn AnyOutputs> {
        let Some(last) = self.engine.outputs() else {
            refuse!("there is nothing to see before a step has succeeded");
        };
        let (then, now) = (last.size().1.groups, self.settings.groups.count());
        if then != now {
            refuse!("the last step had {then} `groups`, and there are now {now}; take a step first");
        }
        Ok(last)
    }

    /// Writes the last step's outputs for ParaView and VisIt. `shapes` is `particles`, or `cells` for their Voronoi cells.
    pub fn write_vtu(&self, path: impl AsRef<Path>, shapes: &str) -> Result<()> {
        self.workers.ranks.together("write", || self.draw(path.as_ref(), shapes))
    }

    fn draw(&self, path: &Path, shapes: &str) -> Result<()> {
        if !["particles", "cells"].contains(&shapes) {
            refuse!("`shapes` cannot be `{shapes}`; expected `particles` or `cells`");
        }
        agreement::check_same(&[("`shapes`", (shapes == "cells").into())], &self.workers.ranks)?;
        let Some(last) = self.engine.outputs() else {
            refuse!("there is no `scalar_flux` or other output to write before a step has succeeded");
        };
        let outputs = FIELDS.iter().filter(|spec| spec.role == Role::Output && spec.width != Width::Angular);
        let outputs = outputs.filter(|spec| !TRACED.contains(&spec.key));
        let outputs = outputs.filter(|spec| spec.key != Field::GroupFlux || last.size().1.groups > 1);
        let fields = outputs.filter_map(|spec| match self.columns(spec.name, None) {
            // The step lacked something that this output needs.
            Err(Error::InvalidInput(_)) => None,
            columns => Some(columns.map(|columns| (spec, columns))),
        });
        last.drawing(shapes == "cells", &self.workers)?.write(path, fields, &self.workers.ranks)
    }

    /// A checkpoint of the stored radiation, the directions, the groups and the time. Among ranks, the first gets it, and the others nothing.
    pub fn save_to_bytes(&self) -> Result<Vec<u8>> {
        self.workers
            .ranks
            .together("save to bytes", || checkpoint::to_bytes(&self.record()?, &self.workers.ranks))
    }

    /// Restores a checkpoint of this or any earlier release. Options, fields, the box and the inflow stay as they are.
    /// So do the groups, if the solver that saved it was gray.
    /// Among ranks, the first one's `bytes` count.
    pub fn load_from_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.together("load from bytes", |solver| {
            solver.restore(checkpoint::from_bytes(bytes, &solver.workers.ranks)?)
        })
    }

    /// Writes a checkpoint to a file, which is replaced whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.workers
            .ranks
            .together("save", || checkpoint::file::write(path.as_ref(), &self.record()?, &self.workers.ranks))
    }

    /// Restores a checkpoint from a file.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.together("load", |solver| {
            solver.restore(checkpoint::file::read(path.as_ref(), &solver.workers.ranks)?)
        })
    }

    fn record(&self) -> Result<Record> {
        let groups = agreement::digest_of_groups(&self.settings.groups);
        agreement::check_same(&[("the set of groups", groups)], &self.workers.ranks)?;
        Ok(Record {
            dimension: self.dimension as u8,
            time: self.statistics.time,
            directions: (&*self.settings.ordinates).into(),
            radiation: self.engine.store()?,
            groups: (&*self.settings.groups).into(),
        })
    }

    fn restore(&mut self, record: Record) -> Result<()> {
        if usize::from(record.dimension) != self.dimension {
            refuse!(
                "the checkpoint's dimension is {}, and this solver's is {}",
                record.dimension,
                self.dimension
            );
        }
        record.check_time()?;
        let (ordinates, groups) = (record.directions.restore(self.dimension)?, record.groups.restore()?);
        self.engine.restore(record.radiation.as_ref(), &self.workers)?;
        (self.settings.ordinates, self.statistics.time) = (ordinates, record.time);
        if let Some(groups) = groups {
            self.settings.groups = groups;
        }
        Ok(())
    }
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Solver")
            .field("dimension", &self.dimension)
            .field("time", &self.statistics.time)
            .finish_non_exhaustive()
    }
}

fn room_for_directions(count: usize) -> Result<()> {
    require_room(160 * count, "the set of directions")
}

fn built_in_ordinates(options: &Options, dimension: usize) -> Arc<Ordinates> {
    Arc::new(match dimension {
        1 => Ordinates::gauss_legendre(options.whole(Key::GaussOrder)),
        _ => Ordinates::ldfe(options.whole(Key::AngularLevel) as u32, dimension),
    })
}
