//! The C interface. `include/voray.h` is generated from this file, and opens with the conventions of all calls.
//!
//! Every function's safety rests on those conventions: each pointer is NULL, or valid for the sizes given with it.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod arguments;
mod floating_point;
mod guard;
/// cbindgen:ignore
#[cfg(feature = "mpi")]
mod mpi;
mod status;

use std::ffi::{CString, c_void};

use arguments::{Strided, file_name, flow, not_negative, not_null, text};
use floating_point::as_host;
use guard::voray_solver;
use guard::{collectively, create, with_handle, without_handle};
use libc::c_char;
use status::voray_status;

use crate::angle::MAX_DIRECTIONS;
use crate::error::refuse;
use crate::matter::Groups;
use crate::ranks::Ranks;
use crate::solver::check_count;
use crate::solver::tables::spectra::Spectra;

/// Fills `intensity` with psi at `count` packed positions on the open faces, for one direction, at the `time`
/// of the step's end. `intensity` arrives zeroed. A non-zero return cancels the step.
pub type voray_inflow_fn = Option<
    unsafe extern "C" fn(
        count: i64,
        position: *const f64,
        direction: *const f64,
        time: f64,
        intensity: *mut f64,
        user: *mut c_void,
    ) -> i32,
>;

/// Gives the material of `count` of the host's rows, each at a trial `temperature`. Each opacity arrives filled from its field,
/// in packed rows of that field's components, and is NULL if the field is not set. `energy` is per volume. It arrives as
/// `heat_capacity` times the temperature, and is NULL without that field. The host overwrites what depends on temperature.
/// A non-zero return cancels the step.
pub type voray_material_fn = Option<
    unsafe extern "C" fn(
        count: i64,
        row: *const i64,
        temperature: *const f64,
        absorption: *mut f64,
        scattering: *mut f64,
        extinction: *mut f64,
        energy: *mut f64,
        user: *mut c_void,
    ) -> i32,
>;

/// Returns non-zero if the direction, a unit vector of 3 components, should be kept at the finest level.
pub type voray_direction_fn = Option<unsafe extern "C" fn(direction: *const f64, user: *mut c_void) -> i32>;

/// Hears how far a step has come: after each `phase`, which is named as in the `seconds_*` statistics, and within
/// "stars" and "solve" after each source or `iteration`, with the solve's relative `residual`. Otherwise those two are 0.
/// `message` is the same as a line for a log. The texts last until it returns. A non-zero return cancels the step.
pub type voray_progress_fn = Option<
    unsafe extern "C" fn(
        phase: *const c_char,
        iteration: i64,
        residual: f64,
        message: *const c_char,
        user: *mut c_void,
    ) -> i32,
>;

/// Makes a solver in 1, 2 or 3 dimensions. On failure `*solver` is set to NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_create(dimension: i32, solver: *mut *mut voray_solver) -> voray_status {
    without_handle(|| unsafe { create(dimension, solver, &Ranks::default()) })
}

/// Frees a solver and ends its threads. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_destroy(solver: *mut voray_solver) {
    guard::without_status(|| unsafe {
        match solver.as_ref() {
            Some(handle) if handle.0.is_busy() => {
                refuse!("`solver` is in the middle of a call, and was not destroyed")
            }
            Some(_) => drop(Box::from_raw(solver)),
            None => {}
        }
        Ok(())
    });
}

/// The message of the last call on this handle, which is empty after a success. It lasts until the next call
/// on the handle. With NULL, it is that of this thread's last call without a handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_last_error(solver: *const voray_solver) -> *const c_char {
    guard::last_error(unsafe { solver.as_ref() }.map(|solver| &solver.0))
}

/// The release, as "major.minor.patch".
#[unsafe(no_mangle)]
pub extern "C" fn voray_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// The number in the shared library's name. New functions and names do not change it.
#[unsafe(no_mangle)]
pub extern "C" fn voray_abi_version() -> i32 {
    1
}

/// Sets a numeric option.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_number(
    solver: *mut voray_solver,
    name: *const c_char,
    value: f64,
) -> voray_status {
    unsafe { with_handle(solver, |solver| solver.set_number(&text(name, "name")?, value)) }
}

/// Sets a text option.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_text(
    solver: *mut voray_solver,
    name: *const c_char,
    value: *const c_char,
) -> voray_status {
    unsafe { with_handle(solver, |solver| solver.set_text(&text(name, "name")?, &text(value, "value")?)) }
}

/// Reads a numeric option, or a statistic of the last successful step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_get_number(
    solver: *mut voray_solver,
    name: *const c_char,
    value: *mut f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            not_null(value, "value")?;
            value.write_unaligned(solver.number(&text(name, "name")?)?);
            Ok(())
        })
    }
}

/// Copies an input field, or one of its components such as `position_x`. Its values are checked at the next step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_field(
    solver: *mut voray_solver,
    name: *const c_char,
    data: *const c_void,
    r#type: i32,
    count: i64,
    components: i64,
    stride: i64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            let name = text(name, "name")?;
            let array = Strided::new(&name, data, r#type, count, components, stride)?;
            solver.set_rows(&name, array.rows, array.width, |row, component| array.read(row, component))
        })
    }
}

/// Copies out an output of the last successful step, or an input as it was set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_get_field(
    solver: *mut voray_solver,
    name: *const c_char,
    data: *mut c_void,
    r#type: i32,
    count: i64,
    components: i64,
    stride: i64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            let name = text(name, "name")?;
            let array = Strided::new(&name, data, r#type, count, components, stride)?;
            let columns = solver.columns(&name, Some((array.rows, array.width)))?;
            array.fill(|row, component| columns[component][row])
        })
    }
}

/// Returns an input field to its default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_unset_field(solver: *mut voray_solver, name: *const c_char) -> voray_status {
    unsafe { with_handle(solver, |solver| solver.unset_field(&text(name, "name")?)) }
}

/// Fixes the box by its corners. With both NULL, each step chooses an open box around the particles.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_box(
    solver: *mut voray_solver,
    lower: *const f64,
    upper: *const f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            if lower.is_null() && upper.is_null() {
                solver.unset_box();
                return Ok(());
            }
            let corner = |name, data| {
                not_null(data, name)?;
                Strided::packed(name, data, 1, solver.dimension())?.to_vec()
            };
            let (lower, upper) = (corner("lower", lower)?, corner("upper", upper)?);
            solver.set_box(&lower, &upper)
        })
    }
}

/// Sets the light that enters the open faces. NULL removes the callback.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_inflow(
    solver: *mut voray_solver,
    inflow: voray_inflow_fn,
    user: *mut c_void,
) -> voray_status {
    // The pointer only travels with the handle, back to the thread that calls `voray_step`.
    let user = user.expose_provenance();
    unsafe {
        with_handle(solver, |solver| {
            match inflow {
                None => solver.unset_inflow(),
                Some(inflow) => solver.set_inflow(move |positions, direction, time, intensities| {
                    let (count, user) =
                        (intensities.len() as i64, std::ptr::with_exposed_provenance_mut(user));
                    flow(as_host(|| {
                        inflow(
                            count,
                            positions.as_ptr(),
                            direction.as_ptr(),
                            time,
                            intensities.as_mut_ptr(),
                            user,
                        )
                    }))
                }),
            }
            Ok(())
        })
    }
}

/// Sets the callback that makes opacities and the gas's energy depend on temperature. NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_material(
    solver: *mut voray_solver,
    material: voray_material_fn,
    user: *mut c_void,
) -> voray_status {
    let user = user.expose_provenance();
    unsafe {
        with_handle(solver, |solver| {
            match material {
                None => solver.unset_material(),
                Some(material) => solver.set_material(move |asked| {
                    let rows = Vec::from_iter(asked.rows.iter().map(|&row| row as i64));
                    let [absorption, scattering, extinction, energy] =
                        [asked.absorption, asked.scattering, asked.extinction, asked.energy]
                            .map(|array| array.map_or(std::ptr::null_mut(), <[f64]>::as_mut_ptr));
                    let (count, temperature) = (rows.len() as i64, asked.temperature.as_ptr());
                    let user = std::ptr::with_exposed_provenance_mut(user);
                    flow(as_host(|| {
                        material(
                            count,
                            rows.as_ptr(),
                            temperature,
                            absorption,
                            scattering,
                            extinction,
                            energy,
                            user,
                        )
                    }))
                }),
            }
            Ok(())
        })
    }
}

/// Sets the frequency groups. Group g covers h nu / k from `lower[g]` to `upper[g]`, in the host's unit of temperature, and
/// takes `weight[g]` of the emission there. NULL weights are 1. Together the groups must cover 0 to INFINITY exactly once.
/// A `count` of 0 is gray, and the limit is 4096. The stored radiation keeps its energy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_groups(
    solver: *mut voray_solver,
    count: i64,
    lower: *const f64,
    upper: *const f64,
    weight: *const f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            Groups::check_count(not_negative(count, "count")?)?;
            let read = |name, data| Strided::packed(name, data, count, 1)?.to_vec();
            let weights = (!weight.is_null()).then(|| read("weight", weight)).transpose()?;
            solver.set_groups(&read("lower", lower)?, &read("upper", upper)?, weights.as_deref())
        })
    }
}

/// Copies out the groups now set. `count` must be the statistic `groups`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_get_groups(
    solver: *mut voray_solver,
    count: i64,
    lower: *mut f64,
    upper: *mut f64,
    weight: *mut f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            let (lows, highs, weights) = solver.groups();
            if not_negative(count, "count")? != weights.len() {
                refuse!("there are {} groups, and a `count` of {count} was given", weights.len());
            }
            let array = |name, data: *mut f64| Strided::packed(name, data, count, 1);
            let arrays = [array("lower", lower)?, array("upper", upper)?, array("weight", weight)?];
            let mut pairs = arrays.iter().zip([lows, highs, weights]);
            pairs.try_for_each(|(array, values)| array.fill(|group, _| values[group]))
        })
    }
}

/// Gives a field of one component, or some light, a value for each group. They multiply an opacity or `asymmetry`.
/// For light they are shares, which are scaled to sum to 1. `point_sources` may have that many for each source.
/// A `count` of 0 removes the spectrum.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_spectrum(
    solver: *mut voray_solver,
    name: *const c_char,
    count: i64,
    values: *const f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            let name = text(name, "name")?;
            let values = Strided::packed(&name, values, count, 1)?;
            Spectra::check_count(&name, values.rows, solver.groups().0.len())?;
            solver.set_spectrum(&name, &values.to_vec()?)
        })
    }
}

/// Fills `shares` with each group's share of the light of a black body. It has as many values as the statistic `groups`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_planck_shares(
    solver: *mut voray_solver,
    temperature: f64,
    shares: *mut f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            not_null(shares, "shares")?;
            let values = solver.planck_shares(temperature)?;
            Strided::packed("shares", shares, values.len() as i64, 1)?.fill(|group, _| values[group])
        })
    }
}

/// Sets the callback that follows each step, and may cancel it. NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_progress(
    solver: *mut voray_solver,
    progress: voray_progress_fn,
    user: *mut c_void,
) -> voray_status {
    let user = user.expose_provenance();
    unsafe {
        with_handle(solver, |solver| {
            match progress {
                None => solver.unset_progress(),
                Some(progress) => solver.set_progress(move |state| {
                    let [phase, message] = [state.phase.to_owned(), state.to_string()]
                        .map(|text| CString::new(text).unwrap_or_default());
                    let (iteration, user) =
                        (state.iteration as i64, std::ptr::with_exposed_provenance_mut(user));
                    flow(as_host(|| {
                        progress(phase.as_ptr(), iteration, state.residual, message.as_ptr(), user)
                    }))
                }),
            }
            Ok(())
        })
    }
}

/// Replaces the point sources: `count` packed positions and luminosities. In 2D they are lines, and in 1D planes.
/// Their direct light arrives at once and stores no energy. A `count` of 0 removes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_point_sources(
    solver: *mut voray_solver,
    count: i64,
    position: *const f64,
    luminosity: *const f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            let positions = Strided::packed("position", position, count, solver.dimension())?.to_vec()?;
            solver.set_point_sources(
                &positions,
                &Strided::packed("luminosity", luminosity, count, 1)?.to_vec()?,
            )
        })
    }
}

/// Uses the host's own directions: `count` unit vectors of 3 components, and weights whose sum stands for 4 pi.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_set_directions(
    solver: *mut voray_solver,
    count: i64,
    direction: *const f64,
    weight: *const f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            if not_negative(count, "count")? > MAX_DIRECTIONS {
                refuse!("the `count` of directions is {count}; expected 1 to {MAX_DIRECTIONS}");
            }
            let directions = Strided::packed("direction", direction, count, 3)?.to_vec()?;
            solver.set_directions(
                directions.as_chunks().0,
                &Strided::packed("weight", weight, count, 1)?.to_vec()?,
            )
        })
    }
}

/// Copies out the directions now set, and their weights. `count` must be the statistic `directions`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_get_directions(
    solver: *mut voray_solver,
    count: i64,
    direction: *mut f64,
    weight: *mut f64,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            let (directions, weights) = solver.directions();
            if not_negative(count, "count")? != weights.len() {
                refuse!("there are {} directions, and a `count` of {count} was given", weights.len());
            }
            let arrays = (
                Strided::packed("direction", direction, count, 3)?,
                Strided::packed("weight", weight, count, 1)?,
            );
            arrays.0.fill(|row, axis| directions[row][axis])?;
            arrays.1.fill(|row, _| weights[row])
        })
    }
}

/// In 2D and 3D, uses the LDFE directions of `goal_level` that are `wanted`, and as few others as `min_level` allows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_refine_directions(
    solver: *mut voray_solver,
    min_level: i32,
    goal_level: i32,
    wanted: voray_direction_fn,
    user: *mut c_void,
) -> voray_status {
    unsafe {
        with_handle(solver, |solver| {
            let Some(wanted) = wanted else { refuse!("`wanted` is NULL") };
            let levels = (
                not_negative(min_level.into(), "min_level")?,
                not_negative(goal_level.into(), "goal_level")?,
            );
            solver.refine_directions(levels.0 as u32, levels.1 as u32, |direction| {
                as_host(|| wanted(direction.as_ptr(), user)) != 0
            })
        })
    }
}

/// Takes one backward-Euler step. `dt = INFINITY` finds the steady state, and leaves `time` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_step(solver: *mut voray_solver, dt: f64) -> voray_status {
    unsafe { with_handle(solver, |solver| solver.step(dt)) }
}

/// Evaluates a field at `count` packed positions in the box of the last step. It is `scalar_flux`, which has 1 component,
/// or `group_flux`, which has one for each group of that step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_sample(
    solver: *mut voray_solver,
    name: *const c_char,
    count: i64,
    position: *const f64,
    components: i64,
    value: *mut f64,
) -> voray_status {
    unsafe {
        collectively(solver, "sample", |solver| {
            let name = text(name, "name")?;
            // An empty sample checks the name and the state before any array is touched.
            solver.sample(&name, &[])?;
            solver.check_sample_width(&name, components)?;
            let width = components as usize;
            let values = Strided::packed("value", value, count, width)?;
            let sampled = solver.sample(
                &name,
                &Strided::packed("position", position, count, solver.dimension())?.to_vec()?,
            )?;
            values.fill(|row, k| sampled[row * width + k])
        })
    }
}

/// Fills `intensity[group][row][column]` with what a far observer in the direction `toward` sees of the last step: the mean over square
/// pixels of side `pixel`. The middle of the image is at `centre`. Rows run along `up`, and columns along `up` x `toward`.
/// Each vector has three components, in any dimension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_image(
    solver: *mut voray_solver,
    centre: *const f64,
    toward: *const f64,
    up: *const f64,
    pixel: f64,
    columns: i64,
    rows: i64,
    intensity: *mut f64,
) -> voray_status {
    unsafe {
        collectively(solver, "image", |solver| {
            let vector = |pointer: *const f64, name: &str| {
                not_null(pointer, name).map(|()| pointer.cast::<[f64; 3]>().read_unaligned())
            };
            let (centre, toward, up) =
                (vector(centre, "centre")?, vector(toward, "toward")?, vector(up, "up")?);
            let (columns, rows) = (not_negative(columns, "columns")?, not_negative(rows, "rows")?);
            not_null(intensity, "intensity")?;
            let values = solver.image(centre, toward, up, pixel, columns, rows)?;
            Strided::packed("intensity", intensity, values.len() as i64, 1)?.fill(|place, _| values[place])
        })
    }
}

/// Fills `power[direction][group]` with the power per steradian that leaves the last step's open faces, point sources included.
/// `toward` has `count` directions of three components each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_emergent(
    solver: *mut voray_solver,
    count: i64,
    toward: *const f64,
    power: *mut f64,
) -> voray_status {
    unsafe {
        collectively(solver, "emergent", |solver| {
            check_count(not_negative(count, "count")?)?;
            let powers = Strided::packed("power", power, count, solver.groups().0.len())?;
            let values =
                solver.emergent(Strided::packed("toward", toward, count, 3)?.to_vec()?.as_chunks().0)?;
            powers.fill(|row, group| values[row * powers.width + group])
        })
    }
}

/// Writes the last step's outputs for ParaView and VisIt. `shapes` is "particles", or "cells" for their Voronoi cells.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_write_vtu(
    solver: *mut voray_solver,
    path: *const c_char,
    shapes: *const c_char,
) -> voray_status {
    unsafe {
        collectively(solver, "write", |solver| solver.write_vtu(file_name(path)?, &text(shapes, "shapes")?))
    }
}

/// Writes a checkpoint: the stored radiation, the directions, the groups and the time.
/// The file is replaced whole or not at all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_save(solver: *mut voray_solver, path: *const c_char) -> voray_status {
    unsafe { collectively(solver, "save", |solver| solver.save(file_name(path)?)) }
}

/// Restores a checkpoint of this or any earlier release. Options, fields, callbacks and the box stay as they are.
/// So do the groups, if the solver that saved it was gray.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_load(solver: *mut voray_solver, path: *const c_char) -> voray_status {
    unsafe { collectively(solver, "load", |solver| solver.load(file_name(path)?)) }
}

/// Writes a checkpoint into `capacity` bytes of the host's, and its length into `size`.
/// With a NULL `buffer` and a `capacity` of 0, it gives only the length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_save_buffer(
    solver: *mut voray_solver,
    buffer: *mut c_void,
    capacity: i64,
    size: *mut i64,
) -> voray_status {
    unsafe {
        collectively(solver, "save to bytes", |solver| {
            not_null(size, "size")?;
            let bytes = solver.save_to_bytes()?;
            if solver.is_root() && !(buffer.is_null() && capacity == 0) {
                not_null(buffer, "buffer")?;
                if not_negative(capacity, "capacity")? < bytes.len() {
                    refuse!("`capacity` is {capacity} bytes, and the checkpoint needs {}", bytes.len());
                }
                buffer.cast::<u8>().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            }
            size.write_unaligned(bytes.len() as i64);
            Ok(())
        })
    }
}

/// Restores a checkpoint from exactly `size` bytes, which are the same as a file's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn voray_load_buffer(
    solver: *mut voray_solver,
    buffer: *const c_void,
    size: i64,
) -> voray_status {
    unsafe {
        collectively(solver, "load from bytes", |solver| {
            if !solver.is_root() {
                return solver.load_from_bytes(&[]);
            }
            not_null(buffer, "buffer")?;
            solver.load_from_bytes(std::slice::from_raw_parts(buffer.cast(), not_negative(size, "size")?))
        })
    }
}
