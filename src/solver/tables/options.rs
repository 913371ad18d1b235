//! The table of options, and their values.

use super::names::unknown;
use crate::angle::MAX_LEVEL;
use crate::error::{Result, refuse};
use crate::geometry::domain::{Side, Wall};
use crate::linalg::gmres::{Limits, RESTART};
use crate::platform::cores::Cores;
use crate::platform::memory::Sharers;
use crate::scheme::meshless::{Discretization, MAX_DEGREE, Method, WeakForm};
use crate::step::choice::Kind;

#[derive(Clone, Copy)]
pub enum Range {
    /// Any finite number above 0.
    Positive,
    /// Above 0 and below 1.
    Fraction,
    /// Both ends included.
    Between(f64, f64),
    Whole(u32, u32),
    /// A text option. Its value is held as a place in this list.
    OneOf(&'static [&'static str]),
}

impl Range {
    fn holds(self, value: f64) -> bool {
        match self {
            Self::Positive => value > 0.0 && value.is_finite(),
            Self::Fraction => value > 0.0 && value < 1.0,
            Self::Between(least, most) => (least..=most).contains(&value),
            Self::Whole(least, most) => {
                value.fract() == 0.0 && (f64::from(least)..=f64::from(most)).contains(&value)
            }
            Self::OneOf(_) => false,
        }
    }
}

impl std::fmt::Display for Range {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Self::Positive => write!(out, "a finite number above 0"),
            Self::Fraction => write!(out, "a number above 0 and below 1"),
            Self::Between(f64::MIN, _) => write!(out, "a finite number"),
            Self::Between(least, f64::MAX) => write!(out, "a finite number, {least} or more"),
            Self::Between(least, most) => write!(out, "a number from {least} to {most}"),
            Self::Whole(least, most) => write!(out, "a whole number from {least} to {most}"),
            Self::OneOf(choices) => write!(out, "one of `{}`", choices.join("`, `")),
        }
    }
}

pub struct Spec {
    pub key: Key,
    pub name: &'static str,
    pub default: Option<f64>,
    pub range: Range,
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes the reference page from it"))]
    pub help: &'static str,
}

macro_rules! options {
    ($($key:ident $name:literal = $default:expr, $range:expr, $help:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Key { $($key),* }
        pub const OPTIONS: &[Spec] = {
            use Range::*;
            &[$(Spec { key: Key::$key, name: $name, default: $default, range: $range, help: $help }),*]
        };
    };
}

const WALLS: Range = Range::OneOf(&["open", "reflecting", "periodic"]);

options! {
    LightSpeed "light_speed" = None, Positive,
        "c, in the host's units. A finite step needs it, and so do `temperature`, `force` and the energies.";
    RadiationConstant "radiation_constant" = None, Positive,
        "a, such that the radiation at a temperature T has the energy density a T⁴. `temperature` needs it.";
    HPerSpacing "h_per_spacing" = Some(0.0), Between(0.0, f64::MAX),
        "The host's h over its particle spacing: Phantom's hfact, SWIFT's eta, Spheral's nPerh. 0 estimates it.";
    KernelRadius "kernel_radius" = Some(2.0), Between(1.0, 8.0),
        "The basis functions' radius in spacings. The paper's \"4 neighbors\" is 2, and its \"6\" is 3.";
    RkOrder "rk_order" = Some(1.0), Whole(0, 2),
        "The degree of the polynomials that the basis reproduces. 1 needs a `kernel_radius` of 1.5, and 2 needs 3.";
    QuadratureOrder "quadrature_order" = Some(0.0), Whole(0, MAX_DEGREE[0] as u32),
        "Cuts cells into simplices, with rules of this degree: at most 20 in 2D and 10 in 3D. 0 leaves the rule to the scheme.";
    AngularLevel "angular_level" = Some(1.0), Whole(1, MAX_LEVEL),
        "LDFE level n: 4·4ⁿ directions in 2D, 8·4ⁿ in 3D. Setting it there replaces the directions.";
    GaussOrder "gauss_order" = Some(8.0), Whole(2, 4096),
        "The number of Gauss-Legendre directions in 1D. Setting it there replaces the directions.";
    ScatteringOrder "scattering_order" = Some(1.0), Whole(0, 31),
        "The Legendre order that is kept of the phase function of `asymmetry`, after delta-M scaling.";
    Background "background_intensity" = Some(0.0), Between(0.0, f64::MAX),
        "The isotropic ψ that enters at open faces, added to the callback's.";
    Tolerance "tolerance" = Some(1e-8), Fraction,
        "The relative residual of the linear solve, and of the energy balance.";
    StarTolerance "star_tolerance" = None, Between(0.0, 1.0),
        "About the rms error of a particle's direct light, where more than 16 point sources share a sample of rays. Below 0.001 each is traced alone, exactly. Unset, it is 0.03, from 65 sources in a monotone step and 401 in a meshless one.";
    MaxIterations "max_iterations" = Some(500.0), Whole(1, i32::MAX as u32),
        "The iterations after which a linear solve gives up.";
    Threads "threads" = Some(0.0), Whole(0, 1024),
        "0 takes `OMP_NUM_THREADS` if it is set, else the cores that this process may use, shared among the ranks that run on them. 1 starts no thread.";
    MemoryLimit "memory_limit" = Some(0.0), Between(0.0, f64::MAX),
        "The bytes that a step may take on this rank, or it returns `VORAY_TOO_LARGE`. 0 allows what the machine, the cgroup and the process's limits leave free.";
    Fixup "positive" = Some(1.0), Whole(0, 1),
        "1 removes negative fluxes and absorption, unless a source, the inflow or the stored radiation is negative. 0 leaves them.";
    Scheme "scheme" = Some(0.0), OneOf(&["default", "bassett-owen", "meshless", "monotone"]),
        "The discretization. `default` takes `meshless` where that is known to be right, and otherwise `monotone`. `bassett-owen` is the paper's.";
    Solver "solver" = Some(0.0), OneOf(&["default", "nested", "fixed-point"]),
        "How scattering converges: one accelerated GMRES, the paper's GMRES around GMRES, or source iteration. The last two need a meshless scheme.";
    XMin "boundary_x_min" = Some(0.0), WALLS, "The face at the lowest x.";
    XMax "boundary_x_max" = Some(0.0), WALLS, "The face at the highest x.";
    YMin "boundary_y_min" = Some(0.0), WALLS, "The face at the lowest y.";
    YMax "boundary_y_max" = Some(0.0), WALLS, "The face at the highest y.";
    ZMin "boundary_z_min" = Some(0.0), WALLS, "The face at the lowest z.";
    ZMax "boundary_z_max" = Some(0.0), WALLS, "The face at the highest z.";
}

/// The least `kernel_radius` for each `rk_order`. Less leaves a face of the box with too few functions.
const LEAST_RADIUS: [f64; 3] = [1.0, 1.5, 3.0];
/// The degree of the simplex rules in the paper's scheme, by dimension. In 2D and 3D they are the paper's.
const PAPER_DEGREE: [usize; 3] = [31, 10, 3];
/// The same for the corrected form at `rk_order` 2.
const QUADRATIC_DEGREE: [usize; 3] = [9, 4, 2];

pub fn find(name: &str) -> Option<&'static Spec> {
    OPTIONS.iter().find(|spec| spec.name == name)
}

pub struct Options {
    dimension: usize,
    values: Vec<Option<f64>>,
}

impl Options {
    pub fn new(dimension: usize) -> Self {
        Self { dimension, values: OPTIONS.iter().map(|spec| spec.default).collect() }
    }

    fn spec(&self, name: &str) -> Result<&'static Spec> {
        let spec = find(name).ok_or_else(|| unknown("option", name, OPTIONS.iter().map(|spec| spec.name)))?;
        if (Key::XMin as usize + 2 * self.dimension..=Key::ZMax as usize).contains(&(spec.key as usize)) {
            refuse!("`{name}` names a face that a {}D box does not have", self.dimension);
        }
        Ok(spec)
    }

    pub fn set_number(&mut self, name: &str, value: f64) -> Result<Key> {
        let spec = self.spec(name)?;
        if !spec.range.holds(value) {
            let how = if matches!(spec.range, Range::OneOf(_)) { ", set as text" } else { "" };
            refuse!("`{name}` cannot be {value:?}; expected {}{how}", spec.range);
        }
        self.values[spec.key as usize] = Some(value);
        Ok(spec.key)
    }

    pub fn set_text(&mut self, name: &str, value: &str) -> Result<()> {
        let spec = self.spec(name)?;
        let Range::OneOf(choices) = spec.range else {
            refuse!("`{name}` is not a text option; expected {}, set as a number", spec.range);
        };
        let Some(place) = choices.iter().position(|&choice| choice == value) else {
            refuse!("`{name}` cannot be `{value}`; expected {}", spec.range);
        };
        self.values[spec.key as usize] = Some(place as f64);
        Ok(())
    }

    pub fn number(&self, spec: &Spec) -> Result<f64> {
        match (spec.range, self.optional(spec.key)) {
            (Range::OneOf(_), _) => refuse!("`{}` is a text option, and has no number", spec.name),
            (_, None) => refuse!("`{}` has not been set, and has no default", spec.name),
            (_, Some(value)) => Ok(value),
        }
    }

    pub fn optional(&self, key: Key) -> Option<f64> {
        self.values[key as usize]
    }

    /// An option with no default, which the field `user` needs.
    pub fn required(&self, key: Key, user: &str) -> Result<f64> {
        let Some(value) = self.optional(key) else {
            refuse!("`{user}` needs `{}`, which is not set", OPTIONS[key as usize].name);
        };
        Ok(value)
    }

    /// For an option that has a default.
    pub fn get(&self, key: Key) -> f64 {
        self.optional(key).unwrap_or(f64::NAN)
    }

    pub fn whole(&self, key: Key) -> usize {
        self.get(key) as usize
    }

    /// For a text option.
    pub fn text(&self, key: Key) -> &'static str {
        let Range::OneOf(choices) = OPTIONS[key as usize].range else { return "" };
        choices[self.whole(key)]
    }

    /// a c, if both are set.
    pub fn brightness(&self) -> Option<f64> {
        let product = self.optional(Key::RadiationConstant)? * self.optional(Key::LightSpeed)?;
        Some(product.clamp(f64::MIN_POSITIVE, f64::MAX))
    }

    pub fn limits(&self) -> Limits {
        Limits {
            tolerance: self.get(Key::Tolerance),
            iterations: self.whole(Key::MaxIterations),
            restart: RESTART,
        }
    }

    pub fn method(&self) -> Method {
        [Method::Krylov, Method::Nested, Method::FixedPoint][self.whole(Key::Solver)]
    }

    pub fn threads(&self, sharers: Sharers) -> usize {
        // OpenMP allows a list, with one count for each level of nesting.
        let from_environment =
            || std::env::var("OMP_NUM_THREADS").ok()?.split(',').next()?.trim().parse().ok();
        let available = || {
            if sharers.allows_threads {
                (Cores::of_process().parallelism() / sharers.cores).max(1)
            } else {
                1
            }
        };
        match self.whole(Key::Threads) {
            0 => from_environment().filter(|count| (1..=1024).contains(count)).unwrap_or_else(available),
            count => count,
        }
    }

    /// The faces, checked against each other and against whether a box was given.
    pub fn walls<const D: usize>(&self, has_box: bool) -> Result<[[Wall; 2]; D]> {
        let spec = |side: Side| &OPTIONS[Key::XMin as usize + 2 * side.axis() + usize::from(side.upper)];
        let wall = |side: Side| [Wall::Open, Wall::Reflecting, Wall::Periodic][self.whole(spec(side).key)];
        for side in Side::all(D) {
            let opposite = Side { upper: !side.upper, ..side };
            if wall(side) == Wall::Periodic && wall(opposite) != Wall::Periodic {
                refuse!("`{}` is periodic, so `{}` must be too", spec(side).name, spec(opposite).name);
            }
            if wall(side) != Wall::Open && !has_box {
                refuse!("`{}` is not open, which needs a box; call `voray_set_box`", spec(side).name);
            }
        }
        Ok(std::array::from_fn(|axis| [false, true].map(|upper| wall(Side { axis: axis as u8, upper }))))
    }

    /// `None` leaves the choice to the step.
    pub fn scheme(&self) -> Result<Option<Kind>> {
        let named =
            [None, Some(Kind::Meshless), Some(Kind::Meshless), Some(Kind::Monotone)][self.whole(Key::Scheme)];
        match (named, self.method()) {
            (_, Method::Krylov) => Ok(named),
            (Some(Kind::Monotone), _) => {
                refuse!("`scheme` is `monotone`, which needs the `default` `solver`")
            }
            _ => Ok(Some(Kind::Meshless)),
        }
    }

    pub fn discretization(&self) -> Result<Discretization> {
        let weak_form =
            if self.whole(Key::Scheme) == 1 { WeakForm::BassettOwen } else { WeakForm::Corrected };
        let (rk_order, kernel_radius, d) =
            (self.whole(Key::RkOrder), self.get(Key::KernelRadius), self.dimension);
        if kernel_radius < LEAST_RADIUS[rk_order] {
            refuse!(
                "`rk_order` {rk_order} needs a `kernel_radius` of at least {}, and it is {kernel_radius}",
                LEAST_RADIUS[rk_order]
            );
        }
        let degree = match self.whole(Key::QuadratureOrder) {
            0 if weak_form == WeakForm::BassettOwen => Some(PAPER_DEGREE[d - 1]),
            0 => (rk_order == 2).then_some(QUADRATIC_DEGREE[d - 1]),
            degree if degree <= MAX_DEGREE[d - 1] => Some(degree),
            degree => {
                refuse!("`quadrature_order` is {degree}; expected at most {} in {d}D", MAX_DEGREE[d - 1])
            }
        };
        Ok(Discretization { weak_form, rk_order, kernel_radius, degree })
    }
}
