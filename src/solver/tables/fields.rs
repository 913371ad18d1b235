//! The table of fields, and the store of those that the host has set.

use std::ops::Range;

use super::names::unknown;
use crate::error::{Error, Result, refuse};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Scalar,
    Vector,
    /// Symmetric.
    Tensor,
    /// One for each direction.
    Angular,
    /// One, or one for each group.
    Spectral,
    /// One for each group.
    Groups,
}

/// The numbers that some widths follow.
#[derive(Clone, Copy)]
pub struct Counts {
    pub directions: usize,
    pub groups: usize,
}

impl Width {
    /// The suffixes of the components that have names.
    pub fn suffixes(self, dimension: usize) -> &'static [&'static str] {
        match (self, dimension) {
            (Self::Vector, _) => &["x", "y", "z"][..dimension],
            (Self::Tensor, 1) => &["xx"],
            (Self::Tensor, 2) => &["xx", "xy", "yy"],
            (Self::Tensor, _) => &["xx", "xy", "xz", "yy", "yz", "zz"],
            _ => &[],
        }
    }
}

/// What each live row of an input must hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Finite,
    NonNegative,
    Positive,
    Output,
}

pub struct Spec {
    pub key: Field,
    pub name: &'static str,
    pub width: Width,
    pub role: Role,
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes the reference page from it"))]
    pub help: &'static str,
}

macro_rules! fields {
    ($($key:ident $name:literal: $width:ident, $role:ident, $help:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Field { $($key),* }
        pub const FIELDS: &[Spec] =
            &[$(Spec { key: Field::$key, name: $name, width: Width::$width, role: Role::$role, help: $help }),*];
    };
}

fields! {
    Position "position": Vector, Finite, "Required.";
    H "h": Scalar, Finite,
        "The smoothing length. A row with h ≤ 0 is dead: it is not read, and its outputs are 0.";
    HTensor "h_tensor": Tensor, Finite,
        "The ASPH tensor, an inverse length. An all-zero row is dead. Of `h` and `h_tensor` one is required, and the later counts.";
    Volume "volume": Scalar, Positive,
        "Mass over density. With it, a particle's cross section, source power and heat capacity are the per-volume values times `volume`, whatever its cell's size.";
    Absorption "absorption": Spectral, NonNegative, "σa, per length. Default 0.";
    Scattering "scattering": Spectral, NonNegative, "σs, per length. Default 0.";
    Extinction "extinction": Spectral, NonNegative,
        "The opacity that resists the flux and takes its momentum, per length. Default σa + σs. It may be below σa, as a Rosseland mean is below a Planck mean.";
    Asymmetry "asymmetry": Spectral, Finite,
        "The Henyey-Greenstein g of the scattering, above −1 and below 1. Default 0. Any other value needs the monotone scheme.";
    Source "source": Spectral, Finite, "Q, isotropic power per volume. Default 0.";
    AngularSource "angular_source": Angular, Finite, "q, power per volume and steradian. Default 0.";
    InitialScalarFlux "initial_scalar_flux": Spectral, Finite,
        "Replaces the stored radiation at the next step with an isotropic field, then unsets itself. A new handle starts dark.";
    InitialAngularFlux "initial_angular_flux": Angular, Finite,
        "The same, by direction. If both are set, the later counts.";
    Temperature "temperature": Scalar, NonNegative, "T at the step's start. With it the gas emits σa a c T⁴ per volume.";
    HeatCapacity "heat_capacity": Scalar, Positive,
        "Per volume. With it T is solved implicitly with the radiation, and a steady step finds radiative equilibrium.";
    Heating "heating": Scalar, NonNegative,
        "Power per volume that goes into the gas, as viscosity's does. It needs `heat_capacity`, and is part of `deposition`. Default 0.";
    Velocity "velocity": Vector, Finite,
        "The gas's mean velocity over the step. It carries and compresses the stored radiation. A steady step has none to carry.";
    ScalarFlux "scalar_flux": Scalar, Output, "φ = Σ w ψ at the particle.";
    GroupFlux "group_flux": Groups, Output, "φ at the particle in each group. Outputs with no component for each group are sums over them.";
    AngularFlux "angular_flux": Angular, Output, "ψ at the particle. A point source's direct light is put in the nearest direction.";
    Deposition "deposition": Scalar, Output,
        "The power that the particle gains: absorbed less emitted. Times `dt`, it is the energy for the host to add.";
    Flux "flux": Vector, Output, "Σ w Ω ψ at the particle.";
    Force "force": Vector, Output,
        "The momentum that the particle takes from the light that it absorbs and scatters, per time. It needs `light_speed`.";
    NewTemperature "new_temperature": Scalar, Output, "T at the end of the step. It needs `temperature`.";
    CellVolume "cell_volume": Scalar, Output,
        "The particle's Voronoi volume. Merged particles share theirs equally, or in proportion to `volume`. Where H is flatter than 3:1 in much the same way throughout, cells measure distance in its mean shape.";
    DirectFlux "direct_flux": Scalar, Output, "The point sources' part of `scalar_flux`.";
    StarDepth "star_depth": Groups, Output,
        "The optical depth to the point sources: −ln of their flux over what a void would give. It is [traced when it is read](observing.md#at-the-particles).";
    EscapeDepth "escape_depth": Groups, Output,
        "−ln of the mean, over directions, of e^(−τ) to the outside. It is traced when it is read.";
    EddingtonTensor "eddington_tensor": Tensor, Output,
        "The radiation's pressure over its energy density. The point sources' part is traced when it is read.";
}

pub const SMOOTHING: [Field; 2] = [Field::H, Field::HTensor];
pub const INITIAL: [Field; 2] = [Field::InitialScalarFlux, Field::InitialAngularFlux];
/// The outputs that take rays, so that all ranks must read them together.
pub const TRACED: [Field; 3] = [Field::StarDepth, Field::EscapeDepth, Field::EddingtonTensor];

impl Field {
    pub fn spec(self) -> &'static Spec {
        &FIELDS[self as usize]
    }
}

/// A field, or one of its components.
#[derive(Clone, Copy)]
pub struct Selection {
    pub spec: &'static Spec,
    component: Option<usize>,
    dimension: usize,
}

impl Selection {
    pub fn parse(name: &str, dimension: usize) -> Result<Self> {
        let all = || {
            FIELDS.iter().flat_map(move |spec| {
                let components = (0..spec.width.suffixes(dimension).len()).map(Some);
                [None].into_iter().chain(components).map(move |component| Self { spec, component, dimension })
            })
        };
        let found = all().find(|selection| name.starts_with(selection.spec.name) && selection.name() == name);
        found.ok_or_else(|| unknown("field", name, all().map(Self::name)))
    }

    pub fn name(self) -> String {
        self.component
            .map_or_else(|| self.spec.name.to_owned(), |k| component_name(self.spec, k, self.dimension))
    }

    /// The width of the whole field, which is `free` if directions or groups settle it.
    fn whole_width(self, free: usize) -> usize {
        match self.spec.width {
            Width::Angular | Width::Spectral | Width::Groups => free,
            fixed => fixed.suffixes(self.dimension).len().max(1),
        }
    }

    pub fn components(self, free: usize) -> Range<usize> {
        self.component.map_or(0..self.whole_width(free), |k| k..k + 1)
    }

    /// The most components that it can have.
    pub fn widest(self, Counts { directions, groups }: Counts) -> usize {
        self.components(if self.spec.width == Width::Angular { directions } else { groups }).len()
    }

    pub fn check_width(self, given: usize, expected: usize) -> Result<()> {
        if given != expected {
            let why = match self.spec.width {
                Width::Angular => ", one for each direction",
                Width::Groups => ", one for each group",
                _ => "",
            };
            refuse!("`{}` has {expected} components{why}, and {given} were given", self.name());
        }
        Ok(())
    }

    /// For an input that is being set.
    pub fn check_new_width(self, given: usize, counts: Counts) -> Result<()> {
        match (self.spec.width, counts.groups) {
            (Width::Spectral, groups) if ![1, groups].contains(&given) => refuse!(
                "`{}` has 1 component, or one for each group, and {given} components were given where `groups` is {groups}",
                self.name()
            ),
            (Width::Spectral, _) => Ok(()),
            _ => self.check_width(given, self.widest(counts)),
        }
    }

    pub fn check_input(self) -> Result<()> {
        if self.spec.role == Role::Output {
            refuse!("`{}` is an output, and cannot be set or unset", self.name());
        }
        Ok(())
    }
}

pub fn component_name(spec: &Spec, component: usize, dimension: usize) -> String {
    match spec.width.suffixes(dimension).get(component) {
        Some(suffix) => format!("{}_{suffix}", spec.name),
        None => spec.name.to_owned(),
    }
}

/// One input: a column for each component, and when it was last set.
#[derive(Clone, Default)]
struct Stored {
    columns: Vec<Option<Vec<f64>>>,
    stamp: u64,
}

pub struct Inputs {
    fields: Vec<Stored>,
    clock: u64,
}

impl Inputs {
    pub fn new() -> Self {
        Self { fields: vec![Stored::default(); FIELDS.len()], clock: 0 }
    }

    /// Copies `rows` rows of a `width` that suits the field, whose values are `read(row, component)`.
    pub fn set(
        &mut self,
        selection: Selection,
        rows: usize,
        width: usize,
        read: impl Fn(usize, usize) -> f64,
    ) -> Result<()> {
        let components = selection.components(width);
        let mut columns = vec![Vec::new(); components.len()];
        for column in &mut columns {
            column.try_reserve_exact(rows).map_err(|_| {
                Error::TooLarge(format!("no memory for {rows} rows of `{}`", selection.name()))
            })?;
        }
        for row in 0..rows {
            columns.iter_mut().enumerate().for_each(|(k, column)| column.push(read(row, k)));
        }
        self.clock += 1;
        let stored = &mut self.fields[selection.spec.key as usize];
        stored.stamp = self.clock;
        stored.columns.resize(selection.whole_width(width), None);
        stored.columns.splice(components, columns.into_iter().map(Some));
        Ok(())
    }

    pub fn unset(&mut self, selection: Selection) {
        match selection.component {
            Some(k) => self.fields[selection.spec.key as usize]
                .columns
                .iter_mut()
                .skip(k)
                .take(1)
                .for_each(|column| *column = None),
            None => self.clear(selection.spec.key),
        }
    }

    pub fn clear(&mut self, field: Field) {
        self.fields[field as usize] = Stored::default();
    }

    /// A slot for each component, or none if the field was never set.
    pub fn columns(&self, field: Field) -> &[Option<Vec<f64>>] {
        &self.fields[field as usize].columns
    }

    pub fn is_set(&self, field: Field) -> bool {
        self.columns(field).iter().any(Option::is_some)
    }

    /// Whether `position` has any, or else any field. What an emptied rank set for its last particles does not count.
    pub fn has_rows(&self) -> bool {
        let is_filled = |field: &Stored| field.columns.iter().flatten().any(|column| !column.is_empty());
        match self.is_set(Field::Position) {
            true => is_filled(&self.fields[Field::Position as usize]),
            false => self.fields.iter().any(is_filled),
        }
    }

    /// Whether a field is set, and no later one stands for the same thing.
    pub fn counts(&self, field: Field) -> bool {
        let is_later = |pair: [Field; 2]| !pair.contains(&field) || self.later_of(pair) == Some(field);
        self.is_set(field) && is_later(SMOOTHING) && is_later(INITIAL)
    }

    /// Of two fields that stand for the same thing, the one that counts.
    pub fn later_of(&self, pair: [Field; 2]) -> Option<Field> {
        pair.into_iter()
            .filter(|&field| self.is_set(field))
            .max_by_key(|&field| self.fields[field as usize].stamp)
    }
}
