//! Takes the opacities toward the host's at the particles' present temperatures.
//!
//! Gas that clears as it warms can swing between the two. So each particle moves in the logarithm by a secant, and no farther than its reach,
//! which each swing halves. Where an opacity jumps, as at sublimation, it comes to rest within the jump.

use super::gas::{Ask, GroupGas};
use crate::error::Result;
use crate::matter::spectral::{Opacities, SpectralField};

/// The least and the most factor by which a secant changes a particle's pace.
const PACING: (f64, f64) = (0.1, 4.0);
/// A swing back by more than this share of the last gap leaves the second share of the last step as the reach.
const SWING: (f64, f64) = (0.1, 0.5);
/// The factor that a step onward gives the reach. After so many in a row the particle is far from rest, and it is the last.
const ONWARD: (f64, u8, f64) = (1.3, 5, 3.0);
/// A front advances when a particle's opacity first differs from the host's by this much in the logarithm, and so many times after.
const LEAP: (f64, u8) = (0.5, 4);
/// After so many updates in which no front has advanced, the tolerance grows by this factor in each. A cell at a front may have no opacity to rest at.
const PATIENCE: (i32, f64) = (30, 1.2);
/// A temperature beyond all earlier ones by this factor starts afresh, with at least this pace.
const ELSEWHERE: (f64, f64) = (1.25, 0.3);

#[derive(Clone, Copy)]
struct Course {
    /// The largest difference from the host's opacities at the last update, and how much of it was made up.
    gap: f64,
    step: f64,
    /// The share of a gap that a step makes up, and the longest step.
    pace: f64,
    reach: f64,
    /// The least and the most temperature so far.
    range: [f64; 2],
    onward: u8,
    leaps: u8,
}

pub struct Relaxation {
    courses: Vec<Course>,
    /// The updates since a front last advanced.
    pub still: usize,
}

fn fields(opacities: &Opacities) -> impl Iterator<Item = &SpectralField> {
    [&opacities.absorption, &opacities.scattering, &opacities.extinction].into_iter().flatten()
}

impl Relaxation {
    pub fn new(particles: usize) -> Self {
        Self { courses: vec![Course::FRESH; particles], still: 0 }
    }

    /// Returns the largest share by which an opacity has changed on any rank. If that is within the `tolerance`, none changes, and it is 0.
    pub fn update<const D: usize>(
        &mut self,
        gas: &mut GroupGas<D>,
        tolerance: f64,
        ask: &mut Ask,
    ) -> Result<f64> {
        let warm =
            (0..).zip(gas.states.iter().map(|state| state.temperature)).filter(|question| question.1 > 0.0);
        let questions: Vec<(u32, f64)> = warm.collect();
        let wanted = ask(&questions)?.opacities;
        let (mut change, mut has_advanced) = (0.0_f64, false);
        for (row, &(particle, temperature)) in questions.iter().enumerate() {
            let (mut gap, mut pair) = (0.0_f64, [0.0_f64; 2]);
            for (own, host) in fields(&gas.opacities).zip(fields(&wanted)) {
                let own = &own.values[particle as usize * own.width..];
                for (&old, &new) in own.iter().zip(&host.values[row * host.width..][..host.width]) {
                    let difference = 2.0 * (new - old) / (new + old).max(f64::MIN_POSITIVE);
                    (gap, pair) =
                        if difference.abs() > gap.abs() { (difference, [old, new]) } else { (gap, pair) };
                }
            }
            let gap = if pair[0].min(pair[1]) > 0.0 && gap.abs() > 1e-3 {
                pair[1].ln() - pair[0].ln()
            } else {
                gap
            };
            let course = &mut self.courses[particle as usize];
            course.follow(gap, temperature, tolerance);
            change = change.max(if course.onward < ONWARD.1 { course.step } else { gap }.abs());
            if gap.abs() > LEAP.0 && course.leaps < LEAP.1 {
                (course.leaps, has_advanced) = (course.leaps + 1, true);
            }
        }
        let change = gas.workers.ranks.largest(change);
        self.still = if gas.workers.ranks.any(has_advanced) { 0 } else { self.still + 1 };
        if change <= tolerance * PATIENCE.1.powi((self.still as i32 - PATIENCE.0).max(0)) {
            self.courses.iter_mut().for_each(|course| course.step = 0.0);
            return Ok(0.0);
        }
        let Opacities { absorption, scattering, extinction } = gas.opacities.to_mut();
        for (own, host) in [absorption, scattering, extinction].into_iter().flatten().zip(fields(&wanted)) {
            for (&(particle, _), host) in questions.iter().zip(host.values.chunks(host.width)) {
                let Course { gap, step, .. } = self.courses[particle as usize];
                let pace = if gap == 0.0 { 1.0 } else { step / gap };
                for (old, &new) in own.values[particle as usize * own.width..].iter_mut().zip(host) {
                    *old = match (pace, old.min(new)) {
                        (1.0, _) => new,
                        (_, 0.0) => *old + pace * (new - *old),
                        _ => *old * (pace * (new.ln() - old.ln())).exp(),
                    };
                }
            }
        }
        gas.spread();
        Ok(change)
    }
}

impl Course {
    const FRESH: Self = Self {
        gap: 0.0,
        step: 0.0,
        pace: 1.0,
        reach: f64::INFINITY,
        range: [f64::INFINITY, 0.0],
        onward: 0,
        leaps: 0,
    };

    /// Sets the next step. Gaps within the `tolerance` teach it nothing.
    fn follow(&mut self, gap: f64, temperature: f64, tolerance: f64) {
        let ([low, high], is_swing) = (self.range, gap * self.gap < 0.0);
        if temperature * ELSEWHERE.0 < low || temperature > high * ELSEWHERE.0 {
            (self.reach, self.pace) = (f64::INFINITY, self.pace.max(ELSEWHERE.1));
            self.range = [low.min(temperature), high.max(temperature)];
        }
        self.onward = if is_swing || gap.abs() <= tolerance { 0 } else { self.onward.saturating_add(1) };
        if self.step != 0.0 && gap.abs().min(self.gap.abs()) > tolerance {
            let secant =
                Some(self.step / (self.gap - gap)).filter(|&secant| secant > 0.0).unwrap_or(f64::INFINITY);
            self.pace = secant.clamp(PACING.0 * self.pace, PACING.1 * self.pace).min(1.0);
            self.reach = match is_swing {
                true => self.step.abs() * if gap.abs() > SWING.0 * self.gap.abs() { SWING.1 } else { 1.0 },
                false => self.reach * if self.onward < ONWARD.1 { ONWARD.0 } else { ONWARD.2 },
            };
        }
        (self.gap, self.step) = (gap, (self.pace * gap).clamp(-self.reach, self.reach));
    }
}
