//! Checks what the host asks an observer to see.

use super::input::agreement::{check_same, digest};
use crate::error::{Error, Result, refuse};
use crate::linalg::Vector;
use crate::observe::Camera;
use crate::platform::memory::require_room;
use crate::ranks::Ranks;

/// The most columns or rows of an image, and the most directions of a call.
const MOST_PIXELS: usize = 1 << 14;
const MOST_DIRECTIONS: usize = 1 << 20;
/// `up` is too near to `toward` if the sine between them is less.
const LEAST_SINE: f64 = 1e-8;
/// The range of lengths whose squares are safe.
const LENGTHS: (f64, f64) = (1e-100, 1e100);
/// The bytes that a pixel takes while it is made, and those for each group.
const PIXEL_BYTES: (usize, usize) = (80, 32);

/// Of any length. `name` says which it is.
fn unit(vector: [f64; 3], name: impl std::fmt::Display) -> Result<Vector<3>> {
    let largest = vector.iter().fold(0.0, |most, part| part.abs().max(most));
    if !vector.iter().all(|part| part.is_finite()) || largest == 0.0 {
        refuse!("{name} is {vector:?}; expected a direction, which is finite and not 0");
    }
    Ok((Vector::from(vector) / largest).normalize())
}

pub fn directions(toward: &[[f64; 3]], ranks: &Ranks) -> Result<Vec<Vector<3>>> {
    check_count(toward.len())?;
    let units = toward
        .iter()
        .enumerate()
        .map(|(row, &own)| unit(own, format_args!("`toward` row {row}")))
        .collect::<Result<_>>()?;
    check_same(&[("`toward`", digest(toward.as_flattened()))], ranks)?;
    Ok(units)
}

pub fn check_count(directions: usize) -> Result<()> {
    if directions > MOST_DIRECTIONS {
        return Err(Error::TooLarge(format!(
            "`toward` has a `count` of {directions}; the limit is {MOST_DIRECTIONS}"
        )));
    }
    Ok(())
}

/// For an image in so many `groups`.
pub fn camera(
    [centre, toward, up]: [[f64; 3]; 3],
    pixel: f64,
    [columns, rows]: [usize; 2],
    groups: usize,
    ranks: &Ranks,
) -> Result<Camera> {
    if !centre.iter().all(|part| part.abs() <= LENGTHS.1) {
        refuse!("`centre` is {centre:?}; expected a position within {:e} of the origin", LENGTHS.1);
    }
    if !(LENGTHS.0..=LENGTHS.1).contains(&pixel) {
        refuse!("`pixel` is {pixel:?}; expected a length from {:e} to {:e}", LENGTHS.0, LENGTHS.1);
    }
    for (name, count) in [("columns", columns), ("rows", rows)] {
        if count == 0 {
            refuse!("`{name}` is 0; expected 1 or more");
        } else if count > MOST_PIXELS {
            return Err(Error::TooLarge(format!("`{name}` is {count}; the limit is {MOST_PIXELS}")));
        }
    }
    let along = unit(toward, "`toward`")?;
    let Some(right) = unit(up, "`up`")?.cross(&along).try_normalize(LEAST_SINE) else {
        refuse!("`up` is {up:?}, which is parallel to `toward`; expected another direction");
    };
    let numbers = [centre, toward, up, [pixel, columns as f64, rows as f64]];
    check_same(&[("the image's camera", digest(numbers.as_flattened()))], ranks)?;
    require_room(
        columns * rows * (PIXEL_BYTES.0 + PIXEL_BYTES.1 * groups),
        format_args!("an image of {columns} `columns` and {rows} `rows`"),
    )?;
    Ok(Camera { centre: centre.into(), toward: along, right, up: along.cross(&right), pixel, columns, rows })
}
