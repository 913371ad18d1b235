//! The host's fields and spectra by group, once they have passed their checks, and the problem that they pose.

use super::rows::Rows;
use super::settings::{Called, Settings};
use crate::error::{Result, refuse};
use crate::matter::{Groups, Matter, Opacities, SpectralField, SpectralMatter};
use crate::platform::memory::require_room;
use crate::ranks::{Ranks, Route};
use crate::solver::tables::fields::Field;
use crate::solver::tables::options::Key;
use crate::solver::tables::spectra::{BACKGROUND, INFLOW, POINT_SOURCES};
use crate::step::choice::Kind;
use crate::step::{InitialLight, SpectralProblem};

pub const OPACITIES: [Field; 3] = [Field::Absorption, Field::Scattering, Field::Extinction];

/// A field of one component or of one for each group, and what multiplies it in each group.
#[derive(Clone)]
pub struct Grouped<'a> {
    pub columns: Vec<&'a [f64]>,
    pub factors: Vec<f64>,
}

impl Grouped<'_> {
    fn at(&self, row: u32, group: usize) -> f64 {
        self.columns[group.min(self.columns.len() - 1)][row as usize] * self.factors[group]
    }

    /// The `live` rows' values in all groups, each made one by `join`.
    fn joined(&self, live: &[u32], join: fn(f64, f64) -> f64) -> Vec<f64> {
        if let [column] = self.columns[..] {
            let factor = self.factors.iter().copied().fold(0.0, join);
            return live.iter().map(|&row| column[row as usize] * factor).collect();
        }
        let all = |&row: &u32| (0..self.factors.len()).map(|group| self.at(row, group)).fold(0.0, join);
        live.iter().map(all).collect()
    }

    fn sent(self, live: &[u32], route: &Route) -> SpectralField {
        let width = self.columns.len();
        let mut values = route.send_wide(width, |particle, k| self.columns[k][live[particle] as usize]);
        values.shrink_to_fit();
        SpectralField { values, width, factors: self.factors }
    }

    /// Refuses a value that is not below `bound` in size.
    fn check_size(&self, field: Field, live: &[u32], bound: f64, expected: &str) -> Result<()> {
        let (groups, by_size) = (0..self.factors.len(), |&group: &usize| self.factors[group].abs().to_bits());
        let largest = groups.clone().rev().max_by_key(by_size).unwrap_or(0);
        for group in if self.columns.len() == 1 { largest..largest + 1 } else { groups } {
            if let Some(&row) = live.iter().find(|&&row| self.at(row, group).abs() >= bound) {
                let how = if self.factors[group] == 1.0 { "" } else { ", times its spectrum," };
                let (name, value) = (field.spec().name, self.at(row, group));
                refuse!("`{name}` row {row}{how} is {value:?} in group {group}; expected {expected}");
            }
        }
        Ok(())
    }
}

/// How the initial light is shared out.
enum Initial<'a> {
    Scalar(Grouped<'a>),
    Angular(Vec<f64>),
    /// As a black body of its own energy density, with this a c.
    Thermal(Field, f64),
}

pub struct SpectralInput<'a> {
    settings: &'a Settings,
    /// The first thing that makes the step a spectral one, if anything does.
    cause: Option<&'static str>,
    /// In the order of [`OPACITIES`].
    pub opacities: [Option<Grouped<'a>>; 3],
    /// It is absent if it is 0 on all ranks.
    asymmetry: Option<Grouped<'a>>,
    source: Option<Grouped<'a>>,
    initial: Option<Initial<'a>>,
    angular_source: Vec<f64>,
    background: Vec<f64>,
    inflow: Vec<f64>,
    stars: Vec<f64>,
}

impl<'a> SpectralInput<'a> {
    pub fn new(settings: &'a Settings, rows: &Rows<'a>, called: Called, ranks: &Ranks) -> Result<Self> {
        let reader = Reader { settings, rows, groups: settings.groups.count() };
        let is_set = |field: Field| !rows.columns(field).is_empty();
        if called.material && !is_set(Field::Temperature) {
            refuse!("the material callback needs `temperature`, which is not set");
        }
        if is_set(Field::Heating) && !is_set(Field::HeatCapacity) {
            refuse!("`heating` needs `heat_capacity` and `temperature`, and `heat_capacity` is not set");
        }
        let [absorption, scattering, extinction] = OPACITIES.map(|field| reader.property(field));
        let asymmetry = reader.property(Field::Asymmetry)?.filter(|asymmetry| {
            let is_skewed = |&row: &u32| (0..reader.groups).any(|group| asymmetry.at(row, group) != 0.0);
            ranks.any(rows.live.iter().any(is_skewed))
        });
        let causes = [
            (asymmetry.is_some(), "`asymmetry`"),
            (reader.groups > 1, "frequency `groups`"),
            (called.material, "a material callback"),
            (is_set(Field::Extinction), "`extinction`"),
            (is_set(Field::Heating), "`heating`"),
        ];
        let input = Self {
            settings,
            cause: causes.into_iter().find_map(|(holds, cause)| holds.then_some(cause)),
            opacities: [absorption?, scattering?, extinction?],
            asymmetry,
            source: reader.light(Field::Source)?,
            initial: reader.initial()?,
            angular_source: reader.shares_of(Field::AngularSource)?,
            background: reader.shares(BACKGROUND, settings.options.get(Key::Background) > 0.0)?,
            inflow: reader.shares(INFLOW, called.inflow)?,
            stars: reader.stars()?,
        };
        input.check_scheme()?;
        if input.is_spectral() {
            let fields = input.opacities.iter().chain([&input.asymmetry, &input.source]).flatten();
            let initial = if input.initial.is_some() { reader.groups } else { 0 };
            let width = fields.map(|field| field.columns.len()).sum::<usize>() + initial;
            require_room(2 * size_of::<f64>() * width * rows.live.len(), "a copy of the fields by group")?;
        }
        Ok(input)
    }

    fn check_scheme(&self) -> Result<()> {
        let (options, Some(cause)) = (&self.settings.options, self.cause) else { return Ok(()) };
        let (solver, scheme) = (options.text(Key::Solver), options.text(Key::Scheme));
        if solver != "default" {
            refuse!("`solver` is `{solver}`, which cannot take {cause}; use `default`");
        }
        if scheme == "bassett-owen" || scheme == "meshless" && self.asymmetry.is_some() {
            refuse!("`scheme` is `{scheme}`, which cannot take {cause}; use `default` or `monotone`");
        }
        Ok(())
    }

    pub fn is_spectral(&self) -> bool {
        self.cause.is_some()
    }

    /// The only scheme that can take the step, if there is just one.
    pub fn needed_scheme(&self) -> Option<Kind> {
        self.asymmetry.as_ref().map(|_| Kind::Monotone)
    }

    /// Gives the gray `matter` the largest opacities of any group, and the source of all. For a gray step those are the true ones.
    pub fn summarize(&self, live: &[u32], matter: &mut Matter) {
        let largest = |field: &Option<Grouped>| field.as_ref().map(|field| field.joined(live, f64::max));
        let [absorption, mut scattering, extinction] = self.opacities.each_ref().map(largest);
        if let Some(extinction) = extinction {
            let scattering = scattering.get_or_insert_with(|| vec![0.0; live.len()]);
            for (particle, (scattering, extinction)) in scattering.iter_mut().zip(extinction).enumerate() {
                *scattering =
                    scattering.max(extinction - absorption.as_ref().map_or(0.0, |all| all[particle]));
            }
        }
        (matter.absorption, matter.scattering) = (absorption, scattering);
        matter.source = self.source.as_ref().map(|source| source.joined(live, |a, b| a + b));
    }

    /// With the particles' fields sent along the `route` to their cells. A gray step has none.
    pub fn problem(self, rows: &Rows<'a>, dt: f64, route: &Route) -> Option<SpectralProblem<'a>> {
        self.cause?;
        let Settings { options, groups, .. } = self.settings;
        let sent = |field: Option<Grouped>| field.map(|field| field.sent(&rows.live, route));
        let scalar = |field: Field| rows.scalar(field).map(|values| route.send(values));
        let [absorption, scattering, extinction] = self.opacities.map(sent);
        Some(SpectralProblem {
            matter: SpectralMatter {
                groups: groups.clone(),
                opacities: Opacities { absorption, scattering, extinction },
                asymmetry: sent(self.asymmetry),
                scattering_order: options.whole(Key::ScatteringOrder),
                source: sent(self.source),
                heating: scalar(Field::Heating),
                heat_capacity: scalar(Field::HeatCapacity),
                frequency: 1.0 / dt,
            },
            initial: self.initial.map(|initial| initial.sent(self.settings, rows, route)),
            brightness: options.brightness(),
            angular_source: self.angular_source,
            background: self.background,
            inflow: self.inflow,
            stars: self.stars,
        })
    }
}

impl<'a> Initial<'a> {
    fn sent(self, settings: &Settings, rows: &Rows<'a>, route: &Route) -> InitialLight<'a> {
        let Settings { ordinates, groups, .. } = settings;
        let (particles, per_steradian) = (route.senders().count(), 1.0 / ordinates.total_weight());
        let by_direction = |field: Field, divisor: f64| rows.by_direction(field, divisor, route);
        match self {
            Self::Scalar(mut field) => {
                field.factors.iter_mut().for_each(|factor| *factor *= per_steradian);
                InitialLight { by_group: field.sent(&rows.live, route), by_direction: None }
            }
            Self::Angular(factors) => InitialLight {
                by_group: SpectralField { values: vec![1.0; particles], width: 1, factors },
                by_direction: by_direction(Field::InitialAngularFlux, 1.0),
            },
            Self::Thermal(field, brightness) => {
                let is_scalar = field == Field::InitialScalarFlux;
                let by_direction =
                    by_direction(field, if is_scalar { ordinates.total_weight() } else { 1.0 });
                let flux = |particle: usize| {
                    let terms = ordinates.weights.iter().enumerate();
                    terms
                        .map(|(m, weight)| by_direction.as_ref().map_or(0.0, |psi| weight * psi(particle, m)))
                        .sum()
                };
                let by_group = thermal((0..particles).map(flux), groups, brightness);
                InitialLight { by_group, by_direction }
            }
        }
    }
}

/// The shares of the black bodies that have these scalar `fluxes`.
fn thermal(fluxes: impl ExactSizeIterator<Item = f64>, groups: &Groups, brightness: f64) -> SpectralField {
    let width = groups.count();
    let mut values = vec![0.0; fluxes.len() * width];
    for (flux, shares) in fluxes.zip(values.chunks_mut(width)) {
        groups.thermal_shares(flux, brightness, shares);
    }
    SpectralField { values, width, factors: vec![1.0; width] }
}

/// Pairs fields with their spectra. A spectrum is read only if the step uses it.
struct Reader<'a, 'b> {
    settings: &'a Settings,
    rows: &'b Rows<'a>,
    groups: usize,
}

impl<'a> Reader<'a, '_> {
    fn spectrum(&self, name: &str) -> Result<Option<&'a [f64]>> {
        self.settings.spectra.get(name, self.groups)
    }

    /// A field with the `factors` that it has if it has one component.
    fn grouped(
        &self,
        field: Field,
        factors: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Option<Grouped<'a>>> {
        let columns = self.rows.columns(field);
        Ok(match columns.len() {
            0 => None,
            1 => Some(Grouped { columns, factors: factors()? }),
            _ => Some(Grouped { columns, factors: vec![1.0; self.groups] }),
        })
    }

    /// An opacity, or `asymmetry`.
    fn property(&self, field: Field) -> Result<Option<Grouped<'a>>> {
        let factors = || Ok(self.spectrum(field.spec().name)?.map_or(vec![1.0; self.groups], <[_]>::to_vec));
        let Some(grouped) = self.grouped(field, factors)? else { return Ok(None) };
        if field == Field::Asymmetry {
            grouped.check_size(field, &self.rows.live, 1.0, "a number above -1 and below 1")?;
        } else if grouped.factors.iter().any(|&factor| factor > 1.0) {
            grouped.check_size(field, &self.rows.live, f64::INFINITY, "a finite number")?;
        }
        Ok(Some(grouped))
    }

    fn light(&self, field: Field) -> Result<Option<Grouped<'a>>> {
        self.grouped(field, || self.shares_of(field))
    }

    fn shines(&self, field: Field) -> bool {
        let shines = |column: &&[f64]| self.rows.live.iter().any(|&row| column[row as usize] != 0.0);
        self.rows.columns(field).iter().any(shines)
    }

    /// Whether the field is all 0 may differ between ranks, so only the need for a spectrum may depend on that.
    fn shares_of(&self, field: Field) -> Result<Vec<f64>> {
        let (name, is_set) = (field.spec().name, !self.rows.columns(field).is_empty());
        self.shares(name, is_set && (self.spectrum(name)?.is_some() || self.groups > 1 && self.shines(field)))
    }

    /// Those of some light, if the step `has` it.
    fn shares(&self, name: &str, has: bool) -> Result<Vec<f64>> {
        match if has { self.spectrum(name)? } else { None } {
            Some(shares) => Ok(shares.to_vec()),
            None if has && self.groups > 1 => refuse!(
                "`{name}` has no spectrum, which it needs with {} groups; call `voray_set_spectrum`",
                self.groups
            ),
            None => Ok(vec![1.0 / self.groups as f64; self.groups]),
        }
    }

    /// Those of all the point sources, or of each that shines.
    fn stars(&self) -> Result<Vec<f64>> {
        let (luminosities, groups) = (self.settings.point_sources.luminosities(), self.groups);
        let shares = self.shares(POINT_SOURCES, luminosities.iter().any(|&luminosity| luminosity > 0.0))?;
        if shares.len() == groups {
            return Ok(shares);
        }
        if shares.len() != groups * luminosities.len() {
            refuse!(
                "the spectrum `{POINT_SOURCES}` has {} rows, but there are {} point sources",
                shares.len() / groups,
                luminosities.len()
            );
        }
        let shining = || shares.chunks(groups).enumerate().filter(|&(row, _)| luminosities[row] > 0.0);
        if let Some((row, _)) = shining().find(|(_, shares)| shares.iter().all(|&share| share == 0.0)) {
            refuse!("the spectrum `{POINT_SOURCES}` row {row} is 0 in every group, and that source shines");
        }
        Ok(shining().flat_map(|(_, shares)| shares).copied().collect())
    }

    fn initial(&self) -> Result<Option<Initial<'a>>> {
        let Some(field) = self.rows.initial() else { return Ok(None) };
        let (name, is_scalar) = (field.spec().name, field == Field::InitialScalarFlux);
        let is_wide = is_scalar && self.rows.columns(field).len() > 1;
        if self.groups > 1 && !is_wide && self.spectrum(name)?.is_none() {
            match self.settings.options.brightness() {
                Some(brightness) => return Ok(Some(Initial::Thermal(field, brightness))),
                None if self.shines(field) => refuse!(
                    "`{name}` has no spectrum, and to be thermal it needs `radiation_constant` and `light_speed`"
                ),
                None => {}
            }
        }
        Ok(match is_scalar {
            true => self.light(field)?.map(Initial::Scalar),
            false => Some(Initial::Angular(self.shares_of(field)?)),
        })
    }
}
