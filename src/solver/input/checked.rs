//! A step's input once it has passed all its checks, and the problem that it poses.

use super::agreement::Fields;
use super::rows::Rows;
use super::settings::{Called, Settings};
use super::spectral::SpectralInput;
use crate::error::Result;
use crate::geometry::Layout;
use crate::geometry::domain::{Bounds, Domain};
use crate::linalg::Vector;
use crate::matter::Matter;
use crate::ranks::{Ranks, Route};
use crate::scheme::Workload;
use crate::scheme::meshless::Discretization;
use crate::scheme::mirrors::Mirrors;
use crate::solver::tables::fields::Field;
use crate::solver::tables::options::Key;
use crate::starlight::{Star, Stars};
use crate::step::choice::Kind;
use crate::step::{Problem, Recipe, Stored};

#[derive(Clone, Copy)]
pub struct Clock {
    pub dt: f64,
    /// 1/(c dt), or 0 for a steady step.
    pub rate: f64,
    /// At the step's end.
    pub time: f64,
}

pub struct CheckedInput<'a, const D: usize> {
    pub settings: &'a Settings,
    pub rows: Rows<'a>,
    /// The live rows of all ranks.
    pub particles: usize,
    /// The host's box.
    domain: Option<Domain<D>>,
    discretization: Discretization,
    pub mirrors: Mirrors<D>,
    pub matter: Matter,
    pub spectral: SpectralInput<'a>,
    pub stars: Vec<Star<D>>,
    dt: f64,
    pub rate: f64,
}

impl<'a, const D: usize> CheckedInput<'a, D> {
    pub fn new(
        settings: &'a Settings,
        fields: &'a Fields,
        called: Called,
        Clock { dt, rate, .. }: Clock,
        ranks: &Ranks,
    ) -> Result<Self> {
        let Settings { options, inputs, ordinates, corners, point_sources, .. } = settings;
        let (walls, discretization) = (options.walls::<D>(corners.is_some())?, options.discretization()?);
        let mirrors = Mirrors::new(&walls, ordinates)?;
        let domain = corners.as_ref().map(|[lower, upper]| {
            let bounds =
                Bounds { lower: Vector::from_column_slice(lower), upper: Vector::from_column_slice(upper) };
            Domain { bounds, walls }
        });
        let inputs = fields.empty.as_ref().unwrap_or(inputs);
        let rows = Rows::check(inputs, D, settings.counts())?;
        fields.check(inputs)?;
        let (mut matter, stars) = (rows.matter(options, dt)?, point_sources.stars(domain.as_ref())?);
        let spectral = SpectralInput::new(settings, &rows, called, ranks)?;
        spectral.summarize(&rows.live, &mut matter);
        let particles = ranks.total(rows.live.len());
        Ok(Self {
            settings,
            rows,
            particles,
            domain,
            discretization,
            mirrors,
            matter,
            spectral,
            stars,
            dt,
            rate,
        })
    }

    /// It is `None` if there is nothing to put a box around.
    pub fn recipe(&self, stored: Option<&Stored<D>>) -> Result<Option<Recipe<D>>> {
        let particles = self.rows.particles(self.domain.as_ref())?;
        // When the last particle has gone, the radiation that it left drains from the box that it had.
        let inherited =
            stored.filter(|_| self.particles == 0).map(|stored| Domain::open(stored.domain().bounds));
        let domain = self.domain.or(inherited);
        let h_per_spacing = Some(self.settings.options.get(Key::HPerSpacing)).filter(|&ratio| ratio > 0.0);
        let recipe = Recipe::new(Layout { particles, domain, h_per_spacing }, self.discretization);
        Ok((domain.is_some() || self.particles > 0).then_some(recipe))
    }

    /// With the particles' fields sent along the `route` to their cells.
    pub fn problem(
        self,
        scheme: Option<Kind>,
        work: Workload,
        stored: Option<&'a Stored<D>>,
        route: &Route,
    ) -> Problem<'a, D> {
        let Self { settings: Settings { options, ordinates, .. }, rows, .. } = self;
        let angular_source = rows.by_direction(Field::AngularSource, 1.0, route);
        let spectral = self.spectral.problem(&rows, self.dt, route);
        let initial = rows.initial().filter(|_| spectral.is_none()).and_then(|field| {
            let divisor = if field == Field::InitialScalarFlux { ordinates.total_weight() } else { 1.0 };
            rows.by_direction(field, divisor, route)
        });
        Problem {
            ordinates,
            mirrors: self.mirrors,
            matter: self.matter.sent(route),
            angular_source,
            initial,
            stored,
            background: options.get(Key::Background),
            stars: Stars { list: self.stars, tolerance: options.optional(Key::StarTolerance) },
            light_speed: options.optional(Key::LightSpeed),
            rate: self.rate,
            scheme,
            positive: options.get(Key::Fixup) > 0.0,
            method: options.method(),
            limits: options.limits(),
            work,
            spectral,
        }
    }
}
