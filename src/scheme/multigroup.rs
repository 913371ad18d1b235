//! What a step in frequency groups gives a scheme, and what it asks of it.

use std::borrow::Borrow;
use std::sync::Arc;

use super::inflow::{Inflow, InflowFn};
use super::interface::{Effort, Equation, NO_STEADY_STATE, Solved, Start};
use super::radiation::{Parts, Radiation, Support};
use crate::angle::Harmonics;
use crate::error::{Error, Result};
use crate::geometry::domain::{Domain, Side};
use crate::linalg::Vector;
use crate::linalg::bands::Banded;
use crate::linalg::pack::Pack;
use crate::linalg::sparse::Sparse;
use crate::matter::Groups;
use crate::matter::grouped::{Ask, GroupGas, Tangent};
use crate::platform::timing::Stopwatch;
use crate::platform::workers::Workers;
use crate::starlight::GroupCollisions;

#[derive(Clone, Copy)]
pub struct GroupEquation<'a, const D: usize> {
    /// Its matter is each cell's most opaque group at the step's start, and its light is that of all groups together.
    pub gray: Equation<'a, D>,
    pub groups: &'a Arc<Groups>,
    /// Each group's share of the angular source, of the background, and of what the inflow callback gives.
    pub angular_shares: &'a [f64],
    pub background_shares: &'a [f64],
    pub inflow_shares: &'a [f64],
    /// Those that scattering keeps. There are none without `asymmetry`.
    pub harmonics: &'a Harmonics,
}

/// As [`Start`], in each group.
pub enum GroupStart<'a, Own, Other> {
    Dark,
    /// ψ for a particle, a direction and a group.
    Initial(&'a (dyn Fn(usize, usize, usize) -> f64 + Sync)),
    Stored(Vec<Arc<Radiation<Own>>>),
    Foreign(Vec<Arc<Radiation<Other>>>),
}

impl<Own, Other> GroupStart<'_, Own, Other> {
    /// Gives `work` one group's.
    pub fn with<R>(&self, group: usize, work: impl FnOnce(Start<Own, Other>) -> R) -> R {
        match self {
            Self::Dark => work(Start::Dark),
            Self::Initial(initial) => work(Start::Initial(&|particle, m| initial(particle, m, group))),
            Self::Stored(fields) => work(Start::Stored(Arc::clone(&fields[group]))),
            Self::Foreign(fields) => work(Start::Foreign(Arc::clone(&fields[group]))),
        }
    }

    /// Gives `work` the sum of so many `groups`.
    pub fn with_whole<R>(
        &self,
        groups: usize,
        workers: &Workers,
        work: impl FnOnce(Start<Own, Other>) -> R,
    ) -> R
    where
        Own: Send + Sync,
        Other: Send + Sync,
    {
        match self {
            Self::Dark => work(Start::Dark),
            Self::Initial(initial) => work(Start::Initial(&|particle, m| {
                (0..groups).map(|group| initial(particle, m, group)).sum()
            })),
            Self::Stored(fields) => work(Start::Stored(Arc::new(Radiation::sum(fields, workers)))),
            Self::Foreign(fields) => work(Start::Foreign(Arc::new(Radiation::sum(fields, workers)))),
        }
    }

    /// The box that the light was stored in.
    pub fn domain<const D: usize>(&self) -> Option<&Domain<D>>
    where
        Own: Support<D>,
        Other: Support<D>,
    {
        match self {
            Self::Dark | Self::Initial(_) => None,
            Self::Stored(fields) => Some(fields[0].basis.domain()),
            Self::Foreign(fields) => Some(fields[0].basis.domain()),
        }
    }
}

/// The background and the callback's light, each with its groups' shares. The host is asked once for all of them.
pub struct GroupInflow<'a>(pub [(Inflow, &'a [f64]); 2]);

impl<'a> GroupInflow<'a> {
    /// As [`Inflow::new`].
    pub fn new<const D: usize>(
        open: &[Option<(Vector<D>, Side)>],
        equation: &GroupEquation<'a, D>,
        callback: Option<&mut InflowFn>,
    ) -> Result<Self> {
        let Equation { ordinates, background, .. } = equation.gray;
        Ok(Self([
            (Inflow::new(open, ordinates, background, None)?, equation.background_shares),
            (Inflow::new(open, ordinates, 0.0, callback)?, equation.inflow_shares),
        ]))
    }

    pub fn of_group(&self, group: usize) -> Inflow {
        self.mixed(self.0.each_ref().map(|part| part.1[group]))
    }

    pub fn whole(&self) -> Inflow {
        self.mixed([1.0; 2])
    }

    fn mixed(&self, [of_bath, of_given]: [f64; 2]) -> Inflow {
        let [(bath, _), (given, _)] = &self.0;
        let mixed = |(bath, given): (&Vec<Pack>, &Vec<Pack>)| {
            bath.iter().zip(given).map(|(&bath, &given)| bath * of_bath + given * of_given).collect()
        };
        Inflow {
            intensities: bath.intensities.iter().zip(&given.intensities).map(mixed).collect(),
            bath: given.bath.and(bath.bath).map(|bath| bath * of_bath),
        }
    }
}

/// The refusal of a steady step in a closed box, in which nothing absorbs one of so many `groups`.
pub fn no_sink(group: usize, groups: usize) -> Error {
    let which = if groups > 1 { format!(" (group {group} has none)") } else { String::new() };
    Error::InvalidInput(format!("{NO_STEADY_STATE}{which}"))
}

/// What the light meets, as it stands between two Newton steps.
#[derive(Clone, Copy)]
pub struct Medium<'a, const D: usize> {
    pub gas: &'a GroupGas<'a, D>,
    pub direct: &'a GroupCollisions<D>,
}

/// Hears of the relative residual that a solve starts from, and gives the one that it must reach. That is never below the tolerance.
pub type Goal<'a> = dyn FnMut(f64) -> f64 + 'a;

/// A step in hand, as [`super::Scheme`] is for gray light. Its tables have the own cells.
pub trait GroupScheme<const D: usize> {
    type Basis: Support<D>;

    /// The scalar flux that the gas feels, direct light included. Before a solve it is a guess.
    fn felt(&self) -> Banded;
    /// That in which a cell stores its light.
    fn volume(&self, cell: usize) -> f64;
    /// About the power that a cell's light passes to its neighbors for each unit of its flux.
    fn conductances(&self) -> &Banded;
    /// Whether the guess came from any light, on any rank.
    fn has_old_light(&self) -> bool;
    /// The gross power of this rank's sources, stars, inflow and stored light.
    fn supply(&self) -> f64;
    /// Solves for the radiation, with a gas whose gain is linear. It takes no iteration if the light in hand meets the `goal`.
    fn solve(
        &mut self,
        medium: Medium<D>,
        tangent: &Tangent,
        goal: &mut Goal,
        watch: &mut Stopwatch,
    ) -> Result<Effort>;
    /// The power that each cell's gas took from the light in that solve.
    fn gains(&self) -> Vec<f64>;
    /// Hears of the gas's new states, and of the largest share by which its opacities have changed. If that is not 0, the direct light is new too.
    /// Returns the tolerance within which the next solve must end for the scheme's own sake, if its equations have changed.
    fn follow(
        &mut self,
        medium: Medium<D>,
        change: f64,
        ask: Option<&mut Ask>,
        watch: &mut Stopwatch,
    ) -> Result<Option<f64>>;
    /// Its radiation has the groups as parts. It may amend the gas, and gives gas at a fixed temperature its gains.
    fn finish(self, gas: &mut GroupGas<D>, direct: &GroupCollisions<D>) -> Result<Solved<D, Self::Basis>>;
}

impl<B: Send + Sync> Radiation<B> {
    /// The sum of the `fields`, which it keeps as its parts if there are several.
    pub fn of_groups(groups: &Arc<Groups>, mut fields: Vec<Self>, workers: &Workers) -> Self {
        if fields.len() == 1 {
            return fields.remove(0);
        }
        let sum = Self::sum(&fields, workers);
        let parts = Parts { groups: Arc::clone(groups), fields: fields.into_iter().map(Arc::new).collect() };
        Self { parts: Some(Arc::new(parts)), ..sum }
    }

    /// φ in one group after another at the place of each row, if it has groups. They share out a sum that is clipped as a whole.
    pub fn group_fluxes<const D: usize>(&self, rows: &Sparse, workers: &Workers) -> Option<Vec<f64>> {
        let fields = &self.parts.as_deref()?.fields;
        let mut fluxes = vec![0.0; rows.rows() * fields.len()];
        for (group, field) in fields.iter().enumerate() {
            let places = fluxes.chunks_mut(fields.len()).zip(field.moments::<D>(rows, workers));
            places.for_each(|(fluxes, light)| fluxes[group] = light.scalar_flux);
        }
        if self.clipped {
            for (fluxes, whole) in fluxes.chunks_mut(fields.len()).zip(self.moments::<D>(rows, workers)) {
                let sum = fluxes.iter().sum::<f64>().max(f64::MIN_POSITIVE);
                fluxes.iter_mut().for_each(|flux| *flux = whole.scalar_flux * (*flux / sum));
            }
        }
        Some(fluxes)
    }

    /// It has no parts.
    pub fn sum(fields: &[impl Borrow<Self>], workers: &Workers) -> Self {
        let fields = Vec::from_iter(fields.iter().map(Borrow::<Self>::borrow));
        let sum = |list: fn(&Self) -> &[Pack]| {
            let at = |place: usize| fields.iter().fold(Pack::ZERO, |sum, field| sum + list(field)[place]);
            workers.tabulate(list(fields[0]).len(), at)
        };
        Self {
            basis: Arc::clone(&fields[0].basis),
            ordinates: Arc::clone(&fields[0].ordinates),
            coefficients: sum(|field| &field.coefficients),
            totals: sum(|field| &field.totals),
            clipped: fields.iter().any(|field| field.clipped),
            light_speed: fields[0].light_speed,
            parts: None,
        }
    }
}
