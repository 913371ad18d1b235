//! Takes the opacities toward those that the gas's present state asks for: the host's at its temperatures, with `extinction` at its floor.
//!
//! They are right once each lies within the range that the host gives for temperatures very near its particle's, which can hold at a jump too.
//! Far from that, each particle follows its own [`Course`]. Near it, Anderson's method takes all together.

use super::course::{Course, Reading};
use super::extinction_floor::{Diffuse, ExtinctionFloor};
use super::gas::{Ask, GroupGas};
use crate::error::Result;
use crate::linalg::anderson::Anderson;
use crate::matter::spectral::Opacities;

/// After so many updates in which no front has advanced, the tolerance grows by this factor in each, up to the last.
/// Many particles that rest within a jump find their places only slowly.
const PATIENCE: (i32, f64, f64) = (30, 1.2, 2e-3);
/// The share of the tolerance by which a temperature may be off.
const IN_TEMPERATURE: f64 = 0.5;
/// The updates after a front's last advance from which all steps are damped.
const UNDAMPED: usize = 5;
/// Anderson's method takes over where no gap is wider than this. After so many steps without a gain it waits for gaps of this share.
const NEAR: (f64, usize, f64) = (0.3, 8, 0.3);

pub struct Relaxation {
    courses: Vec<Course>,
    /// The opacities, if they do not follow the temperatures.
    given: Option<Opacities>,
    has_floor: bool,
    anderson: Anderson,
    /// Each particle's share of its gaps in the plain step of that, and the widest gap that it serves.
    shares: Vec<f64>,
    widest: f64,
    /// The updates since a front last advanced.
    pub still: usize,
}

/// ln(`new`/`old`), or ±2 if one is 0.
fn gap(old: f64, new: f64) -> f64 {
    match 2.0 * (new - old) / (new + old).max(f64::MIN_POSITIVE) {
        gap if gap.abs() > 1e-3 && old.min(new) > 0.0 => new.ln() - old.ln(),
        gap => gap,
    }
}

fn longest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

impl Relaxation {
    /// It is `None` if the opacities cannot change. The host's `follow` the temperatures, or not.
    pub fn new<const D: usize>(gas: &mut GroupGas<D>, follow: bool) -> Option<Self> {
        let has_floor = gas
            .workers
            .ranks
            .any(gas.opacities.extinction.is_some() && (follow || gas.scatters_negatively()));
        if has_floor {
            ExtinctionFloor::widen(gas.opacities.to_mut());
        }
        (follow || has_floor).then(|| Self {
            courses: vec![Course::FRESH; gas.states.len()],
            given: (!follow).then(|| gas.opacities.clone().into_owned()),
            has_floor,
            anderson: Anderson::default(),
            shares: Vec::new(),
            widest: NEAR.0,
            still: 0,
        })
    }

    /// The opacities for the temperatures times a `factor`, as in [`Opacities::rows`]. Gas at 0 keeps its own.
    fn wanted<const D: usize>(
        &self,
        gas: &GroupGas<D>,
        factor: f64,
        floor: Option<&ExtinctionFloor>,
        ask: Option<&mut Ask>,
    ) -> Result<Vec<f64>> {
        let mut wanted = self.given.as_ref().unwrap_or(&gas.opacities).clone();
        if let Some(ask) = ask.filter(|_| self.given.is_none()) {
            let temperatures = (0..).zip(gas.states.iter().map(|state| state.temperature * factor));
            let questions: Vec<(u32, f64)> = temperatures.filter(|question| question.1 > 0.0).collect();
            let mut answers = ask(&questions)?.opacities;
            floor.inspect(|_| ExtinctionFloor::widen(&mut answers));
            for (own, host) in wanted.fields_mut().zip(answers.fields()) {
                for (&(particle, _), values) in questions.iter().zip(host.values.chunks(host.width)) {
                    own.values[particle as usize * own.width..][..own.width].copy_from_slice(values);
                }
            }
        }
        floor.inspect(|floor| floor.raise(&mut wanted, &gas.opacities));
        Ok(wanted.rows(gas.states.len()))
    }

    /// Returns the largest share by which an opacity has changed on any rank. If all are right to the `tolerance`, none changes, and it is 0.
    pub fn update<const D: usize>(
        &mut self,
        gas: &mut GroupGas<D>,
        light: &Diffuse,
        tolerance: f64,
        mut ask: Option<&mut Ask>,
    ) -> Result<f64> {
        let (workers, count) = (gas.workers, gas.states.len());
        let allowed = (tolerance * PATIENCE.1.powi((self.still as i32 - PATIENCE.0).max(0)))
            .min(PATIENCE.2.max(tolerance));
        let floor = self.has_floor.then(|| ExtinctionFloor::new(gas, light, allowed));
        let (mut own, wanted) =
            (gas.opacities.rows(count), self.wanted(gas, 1.0, floor.as_ref(), ask.as_deref_mut())?);
        let (gaps, width) = (
            workers.tabulate(own.len(), |place| gap(own[place], wanted[place])),
            (own.len() / count.max(1)).max(1),
        );
        // How far each lies outside its range.
        let (mut misses, mut slopes, near) = (gaps.clone(), vec![0.0_f64; count], IN_TEMPERATURE * allowed);
        let widest = workers.ranks.largest(longest(&gaps));
        for factor in
            [1.0 - near, 1.0 + near].into_iter().filter(|_| self.given.is_none() && widest > allowed)
        {
            let beside = self.wanted(gas, factor, floor.as_ref(), ask.as_deref_mut())?;
            for (place, (miss, beside)) in misses.iter_mut().zip(beside).enumerate() {
                let shift = gap(wanted[place], beside);
                *miss = (gaps[place] + shift).clamp(miss.min(0.0), miss.max(0.0));
                slopes[place / width] = slopes[place / width].max(shift.abs() / near);
            }
        }
        self.still += 1;
        if workers.ranks.largest(longest(&misses)) <= allowed {
            return Ok(0.0);
        }

        let leading = |gaps: &[f64]| {
            (0..gaps.len()).fold(0, |most, k| if gaps[k].abs() > gaps[most].abs() { k } else { most })
        };
        let mut has_advanced = false;
        for (((course, state), gaps), slope) in
            self.courses.iter_mut().zip(&gas.states).zip(gaps.chunks(width)).zip(slopes)
        {
            has_advanced |= course.learn(
                Reading { temperature: state.temperature, gap: gaps[leading(gaps)], slope },
                tolerance,
            );
        }
        self.still = if workers.ranks.any(has_advanced) { 0 } else { self.still };
        let steps = self.steps((&gaps, width), widest, gas);
        for ((course, gaps), steps) in
            self.courses.iter_mut().zip(gaps.chunks(width)).zip(steps.chunks(width))
        {
            course.take(steps[leading(gaps)]);
        }
        for (((own, wanted), gap), &step) in own.iter_mut().zip(wanted).zip(gaps).zip(&steps) {
            *own = match own.min(wanted) {
                _ if step == gap => wanted,
                0.0 if gap != 0.0 => *own + step / gap * (wanted - *own),
                _ => *own * step.exp(),
            };
        }
        gas.opacities.to_mut().set_rows(&own);
        gas.spread();
        Ok(workers.ranks.largest(longest(&steps)).max(f64::MIN_POSITIVE))
    }

    /// For `gaps` in rows of some width, of which the `widest` is on any rank.
    fn steps<const D: usize>(
        &mut self,
        (gaps, width): (&[f64], usize),
        widest: f64,
        gas: &GroupGas<D>,
    ) -> Vec<f64> {
        if self.anderson.idle >= NEAR.1 {
            self.widest = NEAR.2 * widest;
        }
        let is_near = widest < self.widest;
        if !is_near {
            self.anderson = Anderson::default();
        }
        if !self.anderson.has_begun() {
            self.shares =
                self.courses.iter().map(|course| course.share(is_near || self.still > UNDAMPED)).collect();
        }
        let plain = gaps.iter().enumerate().map(|(place, gap)| gap * self.shares[place / width]).collect();
        if is_near { self.anderson.step(plain, &gas.workers.ranks) } else { plain }
    }
}
