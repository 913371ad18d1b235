//! Takes a step's questions about the material to the host's callback, and checks its answers.

use super::rows::Rows;
use super::settings::{Material, MaterialCallback};
use super::spectral::{Grouped, OPACITIES, SpectralInput};
use crate::error::{Error, Result, refuse};
use crate::matter::{Answer, Opacities, SpectralField};
use crate::ranks::Route;
use crate::solver::tables::fields::Field;

/// An energy that falls with T by less than this share is the noise of a table.
const MOST_FALL: f64 = 1e-3;

/// The host's callback, and the fields that fill its arrays.
pub struct HostMaterial<'a> {
    callback: &'a mut MaterialCallback,
    live: Vec<u32>,
    opacities: [Option<Grouped<'a>>; 3],
    heat_capacity: Option<&'a [f64]>,
    /// Each row's last temperature and energy.
    last: Vec<[f64; 2]>,
}

/// The values of each opacity that is set, packed by row, and the energies.
type Arrays = ([Option<Vec<f64>>; 3], Option<Vec<f64>>);

impl<'a> HostMaterial<'a> {
    pub fn new(callback: &'a mut MaterialCallback, rows: &Rows<'a>, input: &SpectralInput<'a>) -> Self {
        let heat_capacity = rows.columns(Field::HeatCapacity).first().copied();
        let last = vec![[f64::NAN; 2]; heat_capacity.map_or(0, <[f64]>::len)];
        Self { callback, live: rows.live.clone(), opacities: input.opacities.clone(), heat_capacity, last }
    }

    /// As [`crate::matter::MaterialOn`].
    pub fn ask(&mut self, route: &Route, question: &[(u32, f64)]) -> Result<Answer> {
        let (back, particles) = route.back(question.iter().map(|item| item.0));
        let rows = Vec::from_iter(particles.iter().map(|&particle| self.live[particle as usize] as usize));
        let temperatures = back.send(question.iter().map(|item| item.1).collect());
        let (mut values, energies) = self.call(&rows, &temperatures)?;
        let [absorption, scattering, extinction] = std::array::from_fn(|k| {
            let (Grouped { columns, factors }, values) = self.opacities[k].as_ref().zip(values[k].take())?;
            let width = columns.len();
            Some(SpectralField { values: back.reply_wide(width, values), width, factors: factors.clone() })
        });
        let energies = energies.map(|energies| back.reply(energies));
        Ok(Answer { opacities: Opacities { absorption, scattering, extinction }, energies })
    }

    fn call(&mut self, rows: &[usize], temperature: &[f64]) -> Result<Arrays> {
        let filled = |Grouped { columns, .. }: &Grouped| {
            let mut values = Vec::with_capacity(rows.len() * columns.len());
            rows.iter().for_each(|&row| values.extend(columns.iter().map(|column| column[row])));
            values
        };
        let mut opacities = self.opacities.each_ref().map(|field| field.as_ref().map(filled));
        let mut energies = self.heat_capacity.map(|capacities| {
            Vec::from_iter(
                rows.iter().zip(temperature).map(|(&row, temperature)| capacities[row] * temperature),
            )
        });
        let [absorption, scattering, extinction] = opacities.each_mut().map(Option::as_deref_mut);
        let energy = energies.as_deref_mut();
        let material = Material { rows, temperature, absorption, scattering, extinction, energy };
        if !rows.is_empty() && (self.callback)(material).is_break() {
            return Err(Error::Cancelled("the material callback cancelled the step".into()));
        }
        let arrays = (opacities, energies);
        self.check(&arrays, rows, temperature)?;
        Ok(arrays)
    }

    fn check(&mut self, (opacities, energies): &Arrays, rows: &[usize], temperatures: &[f64]) -> Result<()> {
        let refused = |name: &str, place: usize, value: String, expected: &str| {
            refuse!(
                "the material callback's `{name}` row {} is {value} at a temperature of {:?}; expected {expected}",
                rows[place],
                temperatures[place]
            )
        };
        for ((field, grouped), values) in OPACITIES.iter().zip(&self.opacities).zip(opacities) {
            let Some((Grouped { columns, factors }, values)) = grouped.as_ref().zip(values.as_ref()) else {
                continue;
            };
            let (width, most) = (columns.len(), f64::MAX / factors.iter().copied().fold(1.0, f64::max));
            if let Some(at) = values.iter().position(|value| !(0.0..=most).contains(value)) {
                let group = if width > 1 { format!(" in group {}", at % width) } else { String::new() };
                let value = format!("{:?}{group}", values[at]);
                return refused(field.spec().name, at / width, value, "a finite number, 0 or more");
            }
        }
        for (place, &energy) in energies.iter().flatten().enumerate() {
            let [temperature, before] =
                std::mem::replace(&mut self.last[rows[place]], [temperatures[place], energy]);
            if !energy.is_finite() {
                return refused("energy", place, format!("{energy:?}"), "a finite number");
            } else if (before - energy) * (temperatures[place] - temperature).signum()
                > MOST_FALL * before.abs().max(energy.abs())
            {
                let expected = format!("it to rise with T, and it is {before:?} at {temperature:?}");
                return refused("energy", place, format!("{energy:?}"), &expected);
            }
        }
        Ok(())
    }
}
