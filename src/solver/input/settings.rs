//! Everything that the host has set.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::point_sources::PointSources;
use crate::angle::Ordinates;
use crate::error::Error;
use crate::matter::Groups;
use crate::platform::memory::Sharers;
use crate::platform::timing::Observer;
use crate::scheme::inflow::InflowFn;
use crate::solver::tables::fields::{Counts, Inputs};
use crate::solver::tables::options::Options;
use crate::solver::tables::spectra::Spectra;

pub type InflowCallback = dyn FnMut(&[f64], [f64; 3], f64, &mut [f64]) -> ControlFlow<()> + Send;
pub type MaterialCallback = dyn FnMut(Material) -> ControlFlow<()> + Send;

/// Some of the host's rows at trial temperatures, as [`Solver::set_material`](crate::Solver::set_material) asks about them.
///
/// Each opacity arrives filled from its field, in packed rows of that field's components, and is absent if the field is not set.
/// The host overwrites what depends on temperature. A spectrum multiplies the answer, as it does the field.
#[derive(Debug)]
#[non_exhaustive]
pub struct Material<'a> {
    /// The rows, in no particular order.
    pub rows: &'a [usize],
    /// One for each of the rows.
    pub temperature: &'a [f64],
    /// As the field `absorption`.
    pub absorption: Option<&'a mut [f64]>,
    /// As the field `scattering`.
    pub scattering: Option<&'a mut [f64]>,
    /// As the field `extinction`.
    pub extinction: Option<&'a mut [f64]>,
    /// The gas's energy per volume. It arrives as `heat_capacity` times the temperature, and is absent without that field.
    pub energy: Option<&'a mut [f64]>,
}

pub struct Settings {
    pub options: Options,
    pub inputs: Inputs,
    pub ordinates: Arc<Ordinates>,
    pub groups: Arc<Groups>,
    pub spectra: Spectra,
    /// The box's lower and upper corner.
    pub corners: Option<[Vec<f64>; 2]>,
    pub point_sources: PointSources,
    pub sharers: Sharers,
}

impl Settings {
    pub fn counts(&self) -> Counts {
        Counts { directions: self.ordinates.count(), groups: self.groups.count() }
    }
}

#[derive(Default)]
pub struct Callbacks {
    pub inflow: Option<Box<InflowCallback>>,
    pub material: Option<Box<MaterialCallback>>,
    pub observer: Option<Box<Observer>>,
}

/// Which callbacks are set.
#[derive(Clone, Copy)]
pub struct Called {
    pub inflow: bool,
    pub material: bool,
}

/// The host's inflow at one `time`.
pub fn inflow_at(callback: &mut InflowCallback, time: f64) -> Box<InflowFn<'_>> {
    Box::new(move |positions, direction, intensities| {
        match callback(positions, direction, time, intensities) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Cancelled("the inflow callback cancelled the step".into())),
        }
    })
}
