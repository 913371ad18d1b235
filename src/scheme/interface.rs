//! What a step gives a scheme, what it asks of it, and what it gets back.

use std::sync::Arc;

use super::memory::{Memory, Workload};
use super::mirrors::Mirrors;
use super::radiation::{AngularField, Radiation, Support};
use super::shine::Shine;
use crate::angle::Ordinates;
use crate::error::Result;
use crate::linalg::Vector;
use crate::linalg::gmres::Limits;
use crate::linalg::sparse::Sparse;
use crate::matter::{CellMatter, Exchange, Gas, Matter};
use crate::platform::timing::Stopwatch;
use crate::platform::workers::Workers;

pub const OVERFLOW: &str =
    "the sources, opacities, lengths or 1/(c dt) overflow when multiplied; change the units";
pub const NO_STEADY_STATE: &str = "a steady `source` or point source in a closed box has no solution without `absorption`; open a face or take a finite `dt`";
pub const BELOW_ZERO: &str =
    "a negative `source`, inflow or stored radiation would cool the gas below a `temperature` of 0";

/// One step's equation on a rank's cells.
#[derive(Clone, Copy)]
pub struct Equation<'a, const D: usize> {
    pub ordinates: &'a Arc<Ordinates>,
    pub mirrors: &'a Mirrors<D>,
    pub particles: &'a Matter,
    pub matter: &'a CellMatter,
    pub angular_source: Option<&'a AngularField<'a>>,
    pub background: f64,
    pub light_speed: Option<f64>,
    /// 1/(c dt), or 0 for a steady step.
    pub rate: f64,
    /// Whether the fix-up is wanted.
    pub positive: bool,
    pub limits: Limits,
    pub work: Workload,
    pub workers: &'a Workers,
}

/// The radiation that a step starts from, on the step's ordinates.
pub enum Start<'a, Own, Other> {
    Dark,
    /// The host's values.
    Initial(&'a AngularField<'a>),
    Stored(Arc<Radiation<Own>>),
    /// Stored by the other scheme.
    Foreign(Arc<Radiation<Other>>),
}

/// A step in hand, from its sources to its outputs. Its lists have the own cells.
pub trait Scheme<const D: usize> {
    type Basis: Support<D>;

    /// The scalar flux that the gas feels in each cell, direct light included. Before a solve it is a guess.
    fn felt(&self) -> Vec<f64>;
    /// That in which a cell stores its light.
    fn volume(&self, cell: usize) -> f64;
    /// About the power that a cell's light passes to its neighbors for each unit of its flux.
    fn conductance(&self, cell: usize) -> f64;
    /// The gross power of this rank's sources, inflow and stored light.
    fn supply(&self) -> f64;
    /// Solves for the radiation, with a gas whose gain is linear.
    fn solve(&mut self, exchange: Exchange, tolerance: f64, watch: &mut Stopwatch) -> Result<Effort>;
    /// The gas's gain in each cell by that solve, if the scheme knows it better than [`Self::felt`] shows it.
    fn gains(&self) -> Option<&[f64]> {
        None
    }
    /// Hears of the gas's new states between Newton steps. Returns whether they changed its equations.
    fn follow(&mut self, _gas: &Gas<D>) -> bool {
        false
    }
    /// It may amend the gas.
    fn finish(self, gas: &mut Gas<D>) -> Result<Solved<D, Self::Basis>>;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    pub iterations: usize,
    pub inner_iterations: usize,
    pub newton_steps: usize,
    pub residual: f64,
}

impl Effort {
    /// Counts one more Newton step.
    pub fn add(&mut self, step: Self) {
        self.iterations += step.iterations;
        self.inner_iterations += step.inner_iterations;
        (self.newton_steps, self.residual) = (self.newton_steps + 1, step.residual);
    }
}

/// What a scheme gives back. Its powers are over all ranks, and without the direct light.
pub struct Solved<const D: usize, B> {
    pub radiation: Radiation<B>,
    /// Takes its coefficients to values at the particles.
    pub at_particles: Arc<Sparse>,
    /// What each cell's flux has besides Σ w Ω ψ, if anything.
    pub extra_flux: Vec<Vector<D>>,
    /// The momentum that each particle takes from all the light, times c.
    pub force: [Vec<f64>; D],
    pub source_power: f64,
    pub inflow_power: f64,
    pub outflow_power: f64,
    pub work_power: f64,
    /// ∫ φ dV at the step's start.
    pub content_before: f64,
    /// Whether nothing may be negative, and the share that had to move for that.
    pub positive: bool,
    pub fixup_share: f64,
    pub shine: Shine,
    pub memory: Memory,
    pub ghosts: usize,
}
