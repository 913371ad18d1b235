//! The least `extinction` χ with which no direction loses more light than it has.
//!
//! Gas removes χ ψ from a direction, and gives all directions χ φ − (σa (φ − B) − Q) between them. That must not be negative, so
//!
//! ```text
//! χ ≥ σa − (σa B + Q)/φ.
//! ```
//!
//! Near equilibrium this is about 0, and χ is the host's Rosseland mean. Cold gas in bright light is a plain absorber, with χ = σa.

use super::gas::GroupGas;
use super::opacities::or_zero;
use crate::linalg::bands::{Banded, dot, lanes};
use crate::linalg::pack::{QUAD, Quad};
use crate::matter::spectral::Opacities;

/// Light below this share of the brightest is the solve's error, and is taken to be in equilibrium.
const DARK: f64 = 1e-9;
/// Below this share the solve is less exact, and so need the floor be.
const DIM: f64 = 1e-3;

/// The light in the cells.
pub struct Diffuse<'a> {
    pub felt: &'a Banded,
    /// The stars' part of that, by cell and group.
    pub direct: &'a (dyn Fn(usize, usize) -> f64 + Sync),
}

pub struct ExtinctionFloor {
    /// For each particle, a run of bands with the floor over σa, and one with the share of it that does not matter.
    table: Banded,
}

impl ExtinctionFloor {
    /// A floor in the brightest light is met to the `tolerance`.
    pub fn new<const D: usize>(
        gas: &GroupGas<D>,
        &Diffuse { felt, direct }: &Diffuse,
        tolerance: f64,
    ) -> Self {
        let (bands, brightest) =
            (gas.bands(), gas.workers.ranks.largest(lanes(&felt.quads).fold(0.0, f64::max)));
        let dark = (DARK * brightest).max(f64::MIN_POSITIVE);
        let table = Banded::new(gas.states.len(), 2 * bands, gas.workers, &|particle, quads| {
            let (state, cell, (floors, slack)) =
                (&gas.states[particle], gas.mesh.owners[particle] as usize, quads.split_at_mut(bands));
            gas.cross_sections(particle, slack);
            let body = gas.particles.brightness * state.temperature.powi(4);
            for (group, [share, _]) in gas.matter.groups.planck(state.temperature).enumerate() {
                floors[group / QUAD].0[group % QUAD] = body * share;
            }
            // Opaque gas is far nearer to equilibrium than an unfinished solve shows. Its gain tells how near.
            let absorbed = dot(slack, floors) + state.gain - gas.heating(particle);
            let factor = Some(absorbed.max(0.0) / dot(slack, &felt[cell]))
                .filter(|factor| gas.is_implicit && factor.is_finite());
            slack.fill(Quad::ZERO);
            for group in 0..gas.groups() {
                let flux = (factor.unwrap_or(1.0) * felt.at(cell, group) - direct(cell, group)).max(0.0);
                let (floor, absorption) = (
                    &mut floors[group / QUAD].0[group % QUAD],
                    or_zero(&gas.opacities.absorption, particle, group),
                );
                let source =
                    or_zero(&gas.matter.source, particle, group).abs() / absorption.max(f64::MIN_POSITIVE);
                *floor = match gas.emits() || gas.matter.source.is_some() {
                    true => (1.0 - (*floor + source + dark) / (flux + dark)).max(0.0),
                    false => 1.0,
                };
                slack[group / QUAD].0[group % QUAD] = tolerance * DIM * brightest / (flux + dark);
            }
        });
        Self { table }
    }

    /// Gives `extinction` a value for each group, if it is set.
    pub fn widen(opacities: &mut Opacities) {
        let Some(field) = &mut opacities.extinction else { return };
        let (rows, groups) = (field.values.len() / field.width, field.factors.len());
        field.values = (0..rows * groups).map(|place| field.at(place / groups, place % groups)).collect();
        field.width = groups;
        field.factors.fill(1.0);
    }

    /// Raises the `wanted` extinctions to it, or to the particles' `own` where that is as good. Both have been widened.
    pub fn raise(&self, wanted: &mut Opacities, own: &Opacities) {
        let Some(field) = &mut wanted.extinction else { return };
        for (place, extinction) in field.values.iter_mut().enumerate() {
            let (particle, group) = (place / field.width, place % field.width);
            let floor = self.table.at(particle, group) * or_zero(&wanted.absorption, particle, group);
            let (own, slack) = (
                or_zero(&own.extinction, particle, group),
                self.table.at(particle, QUAD * self.table.bands / 2 + group),
            );
            *extinction = extinction.max(if floor > *extinction && (own - floor).abs() < slack * floor {
                own
            } else {
                floor
            });
        }
    }
}
