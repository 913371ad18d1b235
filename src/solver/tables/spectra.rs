//! The table of spectra, and the store of those that the host has set.

use super::names::unknown;
use crate::error::{Result, refuse};
use crate::platform::memory::require_room;

/// What a spectrum's values are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// They multiply an opacity.
    Factors,
    SignedFactors,
    /// They are scaled to sum to 1.
    Shares,
}

pub const BACKGROUND: &str = "background_intensity";
pub const INFLOW: &str = "inflow";
/// The one that may have a row for each source.
pub const POINT_SOURCES: &str = "point_sources";

pub const SPECTRA: [(&str, Meaning); 11] = [
    ("absorption", Meaning::Factors),
    ("scattering", Meaning::Factors),
    ("extinction", Meaning::Factors),
    ("asymmetry", Meaning::SignedFactors),
    ("source", Meaning::Shares),
    ("angular_source", Meaning::Shares),
    ("initial_scalar_flux", Meaning::Shares),
    ("initial_angular_flux", Meaning::Shares),
    (BACKGROUND, Meaning::Shares),
    (INFLOW, Meaning::Shares),
    (POINT_SOURCES, Meaning::Shares),
];

/// Each one's values, which are none if it is not set, and the number of groups that they were set for.
#[derive(Default)]
pub struct Spectra([(Vec<f64>, usize); SPECTRA.len()]);

fn find(name: &str) -> Result<usize> {
    let names = || SPECTRA.iter().map(|spec| spec.0);
    names().position(|known| known == name).ok_or_else(|| unknown("spectrum", name, names()))
}

impl Spectra {
    /// Checks that the spectrum `name` can take so many values.
    pub fn check_count(name: &str, count: usize, groups: usize) -> Result<()> {
        find(name)?;
        match name {
            POINT_SOURCES if !count.is_multiple_of(groups) => refuse!(
                "the spectrum `{name}` has a count of {count}; expected {groups}, one for each group, or that many for each source"
            ),
            _ if name != POINT_SOURCES && ![0, groups].contains(&count) => {
                refuse!("the spectrum `{name}` has a count of {count}; expected {groups}, one for each group")
            }
            _ => require_room(
                count.saturating_mul(2 * size_of::<f64>()),
                format_args!("the spectrum `{name}`"),
            ),
        }
    }

    /// No `values` unset it.
    pub fn set(&mut self, name: &str, values: &[f64], groups: usize) -> Result<()> {
        Self::check_count(name, values.len(), groups)?;
        let place = find(name)?;
        let (least, expected) = match SPECTRA[place].1 {
            Meaning::SignedFactors => (f64::MIN, "a finite number"),
            _ => (0.0, "a finite number, 0 or more"),
        };
        if let Some(at) = values.iter().position(|value| !(least..=f64::MAX).contains(value)) {
            let row = if values.len() > groups { format!(" row {}", at / groups) } else { String::new() };
            refuse!(
                "the spectrum `{name}`{row} is {:?} in group {}; expected {expected}",
                values[at],
                at % groups
            );
        }
        let mut values = values.to_vec();
        if SPECTRA[place].1 == Meaning::Shares {
            if !values.is_empty() && values.iter().all(|&share| share == 0.0) {
                refuse!("the spectrum `{name}` is 0 in every group; expected some share above 0");
            }
            values.chunks_mut(groups).for_each(normalize);
        }
        self.0[place] = (values, groups);
        Ok(())
    }

    /// A spectrum that a step with so many `groups` is to use, if it is set.
    pub fn get(&self, name: &str, groups: usize) -> Result<Option<&[f64]>> {
        let (values, width) = &self.0[find(name)?];
        if !values.is_empty() && *width != groups {
            refuse!("the spectrum `{name}` was set for {width} groups, but there are now {groups}");
        }
        Ok((!values.is_empty()).then_some(values))
    }

    /// Each one's name and values.
    pub fn all(&self) -> impl Iterator<Item = (&'static str, &[f64])> {
        SPECTRA.iter().zip(&self.0).map(|(spec, stored)| (spec.0, &stored.0[..]))
    }
}

/// Makes shares sum to 1, unless all are 0. Their own sum might overflow.
fn normalize(shares: &mut [f64]) {
    let largest = shares.iter().copied().fold(0.0, f64::max);
    if largest > 0.0 {
        let sum: f64 = shares.iter().map(|share| share / largest).sum();
        shares.iter_mut().for_each(|share| *share = *share / largest / sum);
    }
}
