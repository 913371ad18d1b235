//! Checks the input fields at a step, and reads their live rows.

use crate::error::{Result, refuse};
use crate::geometry::Particle;
use crate::geometry::domain::Bounds;
use crate::geometry::domain::{Domain, Wall};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::linalg::{Matrix, Vector};
use crate::matter::Matter;
use crate::platform::memory::require_room;
use crate::ranks::Route;
use crate::scheme::AngularField;
use crate::solver::tables::fields::{
    Counts, FIELDS, Field, INITIAL, Inputs, Role, SMOOTHING, Width, component_name,
};
use crate::solver::tables::options::{Key, Options};

/// The most rows. Indices of 32 bits must also leave room for vacuum points.
pub const MAX_ROWS: usize = 1 << 30;
/// Lengths must lie between this and its inverse, so that a cell's fifth powers neither overflow nor vanish.
pub const LONGEST: f64 = 1e50;
/// What a live row takes before the step has estimated its memory, by dimension.
const ROW_BYTES: [usize; 3] = [160, 280, 440];
/// How far rounding may put a position beyond a face, over the box's largest coordinate on that axis.
const ROUNDING: f64 = 1e-13;

/// The inputs, known to be complete, of one length, and valid in every live row.
pub struct Rows<'a> {
    inputs: &'a Inputs,
    smoothing: Field,
    pub count: usize,
    pub live: Vec<u32>,
}

impl<'a> Rows<'a> {
    pub fn check(
        inputs: &'a Inputs,
        dimension: usize,
        Counts { directions, groups }: Counts,
    ) -> Result<Self> {
        let Some(count) = inputs.columns(Field::Position).iter().flatten().map(Vec::len).next() else {
            refuse!("`position` is not set");
        };
        let Some(smoothing) = inputs.later_of(SMOOTHING) else {
            refuse!("neither `h` nor `h_tensor` is set");
        };
        let used = || FIELDS.iter().filter(|spec| inputs.counts(spec.key));
        for spec in used() {
            let columns = inputs.columns(spec.key);
            if spec.width == Width::Angular && columns.len() != directions {
                refuse!(
                    "`{}` has {} components, but there are now {directions} directions",
                    spec.name,
                    columns.len()
                );
            }
            if spec.width == Width::Spectral && ![1, groups].contains(&columns.len()) {
                refuse!(
                    "`{}` has {} components, but there are now {groups} groups",
                    spec.name,
                    columns.len()
                );
            }
            for (k, column) in columns.iter().enumerate() {
                let name = || component_name(spec, k, dimension);
                match column.as_ref().map(Vec::len) {
                    None => {
                        refuse!("`{}` is not set, though other components of `{}` are", name(), spec.name)
                    }
                    Some(rows) if rows != count => {
                        refuse!("`{}` has a count of {rows} rows, but `position` has {count}", name())
                    }
                    Some(_) => {}
                }
            }
        }
        let mut rows = Self { inputs, smoothing, count, live: Vec::new() };
        let columns = rows.columns(smoothing);
        // NaN is not dead, so that the checks below name it.
        let dead = |row: usize| {
            if smoothing == Field::H {
                columns[0][row] <= 0.0
            } else {
                columns.iter().all(|column| column[row] == 0.0)
            }
        };
        let live = || (0..count as u32).filter(|&row| !dead(row as usize));
        require_room(ROW_BYTES[dimension - 1] * live().count(), format_args!("a step on {count} rows"))?;
        rows.live = live().collect();
        used().try_for_each(|spec| rows.check_values(spec.key, dimension))?;
        Ok(rows)
    }

    fn check_values(&self, field: Field, dimension: usize) -> Result<()> {
        let spec = field.spec();
        let (least, expected) = match spec.role {
            Role::Positive => (f64::MIN_POSITIVE, "a finite number above 0"),
            Role::NonNegative => (0.0, "a finite number, 0 or more"),
            _ => (f64::MIN, "a finite number"),
        };
        for (k, column) in self.columns(field).into_iter().enumerate() {
            if let Some(&row) =
                self.live.iter().find(|&&row| !(least..=f64::MAX).contains(&column[row as usize]))
            {
                let part = match spec.width.suffixes(dimension).get(k) {
                    Some(suffix) => format!(" in {suffix}"),
                    None if spec.width == Width::Angular => format!(" in direction {k}"),
                    None if self.inputs.columns(field).len() > 1 => format!(" in group {k}"),
                    None => String::new(),
                };
                refuse!("`{}` row {row} is {:?}{part}; expected {expected}", spec.name, column[row as usize]);
            }
        }
        Ok(())
    }

    /// The columns of a field, or none if it is not set.
    pub fn columns(&self, field: Field) -> Vec<&'a [f64]> {
        self.inputs.columns(field).iter().flatten().map(Vec::as_slice).collect()
    }

    /// The field that replaces the stored radiation.
    pub fn initial(&self) -> Option<Field> {
        self.inputs.later_of(INITIAL)
    }

    pub fn scalar(&self, field: Field) -> Option<Vec<f64>> {
        self.columns(field).first().map(|column| self.live.iter().map(|&row| column[row as usize]).collect())
    }

    /// For a step of length `dt`. It has no opacities and no source yet.
    pub fn matter(&self, options: &Options, dt: f64) -> Result<Matter> {
        let (temperature, mut brightness) = (self.scalar(Field::Temperature), 0.0);
        if let Some(temperatures) = &temperature {
            brightness = options.required(Key::RadiationConstant, "temperature")?
                * options.required(Key::LightSpeed, "temperature")?;
            if let Some(particle) =
                temperatures.iter().position(|temperature| !(brightness * temperature.powi(4)).is_finite())
            {
                refuse!(
                    "`temperature` row {} is {:?}, at which a c T⁴ overflows",
                    self.live[particle],
                    temperatures[particle]
                );
            }
        } else if self.inputs.is_set(Field::HeatCapacity) {
            refuse!("`heat_capacity` needs `temperature`, which is not set");
        }
        let scaled = |column: &[f64], factor: f64| {
            self.live.iter().map(|&row| column[row as usize] * factor).collect::<Vec<_>>()
        };
        let velocity = self.columns(Field::Velocity).into_iter().filter(|_| dt.is_finite());
        let displacement: Vec<Vec<f64>> = velocity.map(|column| scaled(column, dt)).collect();
        if let Some(particle) =
            displacement.iter().find_map(|column| column.iter().position(|length| length.abs() > LONGEST))
        {
            refuse!("`velocity` row {} times `dt` is beyond ±{LONGEST:e}", self.live[particle]);
        }
        Ok(Matter {
            volume: self.scalar(Field::Volume),
            temperature,
            heat_capacity: self.columns(Field::HeatCapacity).first().map(|column| scaled(column, 1.0 / dt)),
            brightness,
            displacement,
            ..Matter::default()
        })
    }

    /// A field's value by direction, over `divisor`, for the live particles that `route` brings here. A scalar is the same in all directions.
    pub fn by_direction(&self, field: Field, divisor: f64, route: &Route) -> Option<Box<AngularField<'a>>> {
        let columns = self.columns(field);
        let (width, last) = (columns.len(), columns.len().checked_sub(1)?);
        let live = self.live.clone();
        let value = move |particle: usize, direction: usize| {
            columns[direction.min(last)][live[particle] as usize] / divisor
        };
        if route.ranks().is_alone() {
            return Some(Box::new(value));
        }
        let arrived = route.send_wide(width, value);
        Some(Box::new(move |particle, direction| arrived[particle * width + direction.min(last)]))
    }

    pub fn particles<const D: usize>(&self, domain: Option<&Domain<D>>) -> Result<Vec<Particle<D>>> {
        let (positions, smoothing) = (self.columns(Field::Position), self.columns(self.smoothing));
        let particle = |&row: &u32| {
            let row = row as usize;
            let position = place("position", row, Vector::from_fn(|a, _| positions[a][row]), domain)?;
            let given = || smoothing.iter().map(|column| column[row]).collect::<Vec<_>>();
            let upper = |a: usize, b: usize| smoothing[a * D - a * (a + 1) / 2 + b][row];
            let h: Ellipsoid<D> = match self.smoothing {
                Field::H => Ellipsoid::round(smoothing[0][row]),
                _ => match Ellipsoid::from_h_tensor(&Matrix::from_fn(|a, b| upper(a.min(b), a.max(b)))) {
                    Some(frame) => frame,
                    None => refuse!("`h_tensor` row {row} is {:?}, which is not positive definite", given()),
                },
            };
            if !h.lengths.iter().all(|length| (1.0 / LONGEST..=LONGEST).contains(length)) {
                let name = self.smoothing.spec().name;
                refuse!(
                    "`{name}` row {row} is {:?}; expected a smoothing length from {:e} to {LONGEST:e}",
                    given(),
                    1.0 / LONGEST
                );
            }
            Ok(Particle { position, h })
        };
        self.live.iter().map(particle).collect()
    }
}

/// Puts a position on any face that only rounding has left it beyond. A host may have it in single precision.
pub fn unrounded<const D: usize>(mut position: Vector<D>, domain: &Domain<D>) -> Vector<D> {
    let Bounds { lower, upper } = domain.bounds;
    for a in (0..D).filter(|&a| domain.walls[a][0] != Wall::Periodic) {
        let (nearest, scale) = (position[a].clamp(lower[a], upper[a]), lower[a].abs().max(upper[a].abs()));
        if (position[a] - nearest).abs() <= ROUNDING * scale || position[a] == f64::from(nearest as f32) {
            position[a] = nearest;
        }
    }
    position
}

/// Wraps a position along the periodic axes, and checks that it is then in the box.
pub fn place<const D: usize>(
    name: &str,
    row: usize,
    position: Vector<D>,
    domain: Option<&Domain<D>>,
) -> Result<Vector<D>> {
    if !position.iter().all(|x| x.abs() <= LONGEST) {
        refuse!(
            "`{name}` row {row} is {:?}; expected finite coordinates within ±{LONGEST:e}",
            position.as_slice()
        );
    }
    let Some(domain) = domain else { return Ok(position) };
    let (position, Bounds { lower, upper }) = (unrounded(position, domain), domain.bounds);
    if (0..D).any(|a| domain.walls[a][0] != Wall::Periodic && !(lower[a]..=upper[a]).contains(&position[a])) {
        refuse!(
            "`{name}` row {row} is {:?}, outside the box from {:?} to {:?}",
            position.as_slice(),
            lower.as_slice(),
            upper.as_slice()
        );
    }
    Ok(domain.wrap(position))
}
