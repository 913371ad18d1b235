//! Takes the opacities toward the host's at the particles' present temperatures.
//!
//! Gas that clears as it warms can swing between the two. So each particle goes only part of the way, in the logarithm, and less of it
//! after each swing. Where an opacity jumps, as at sublimation, it comes to rest within the jump.

use super::gas::{Ask, GroupGas};
use crate::error::Result;
use crate::matter::spectral::{Opacities, SpectralField};

/// The least and the most share of its pace that a swing leaves a particle, and the factor that a step onward gains.
const SLOWING: (f64, f64) = (0.3, 0.7);
const HASTENING: f64 = 1.25;
/// After so many swings about one temperature, a particle no longer hastens.
const MOST_SWINGS: u8 = 8;
/// A front advances when a particle's opacity first differs from the host's by this share of their mean, and so many times after.
const LEAP: (f64, u8) = (0.5, 4);
/// After so many updates in which no front has advanced, the tolerance grows by this factor in each. A cell at a front may have no opacity to rest at.
const PATIENCE: (i32, f64) = (30, 1.2);
/// A temperature that has moved by this share is another one.
const ELSEWHERE: f64 = 0.25;

#[derive(Clone, Copy)]
struct Course {
    /// The largest difference from the host's opacities at the last update, over their mean.
    gap: f64,
    pace: f64,
    swings: u8,
    /// That of the first of those.
    temperature: f64,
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
        Self {
            courses: vec![Course { gap: 0.0, pace: 1.0, swings: 0, temperature: 0.0, leaps: 0 }; particles],
            still: 0,
        }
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
            let mut gap = 0.0_f64;
            for (own, host) in fields(&gas.opacities).zip(fields(&wanted)) {
                let own = &own.values[particle as usize * own.width..];
                for (&old, &new) in own.iter().zip(&host.values[row * host.width..][..host.width]) {
                    let difference = 2.0 * (new - old) / (new + old).max(f64::MIN_POSITIVE);
                    gap = if difference.abs() > gap.abs() { difference } else { gap };
                }
            }
            let course = &mut self.courses[particle as usize];
            course.follow(gap, temperature, tolerance);
            change = change.max(course.pace * gap.abs());
            if gap.abs() > LEAP.0 && course.leaps < LEAP.1 {
                (course.leaps, has_advanced) = (course.leaps + 1, true);
            }
        }
        let change = gas.workers.ranks.largest(change);
        self.still = if gas.workers.ranks.any(has_advanced) { 0 } else { self.still + 1 };
        if change <= tolerance * PATIENCE.1.powi((self.still as i32 - PATIENCE.0).max(0)) {
            return Ok(0.0);
        }
        let Opacities { absorption, scattering, extinction } = gas.opacities.to_mut();
        for (own, host) in [absorption, scattering, extinction].into_iter().flatten().zip(fields(&wanted)) {
            for (&(particle, _), host) in questions.iter().zip(host.values.chunks(host.width)) {
                let pace = self.courses[particle as usize].pace;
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
    fn follow(&mut self, gap: f64, temperature: f64, tolerance: f64) {
        if (temperature - self.temperature).abs() > ELSEWHERE * temperature && gap * self.gap >= 0.0 {
            (self.swings, self.temperature, self.pace) = (0, temperature, self.pace.max(SLOWING.0));
        }
        if gap * self.gap < 0.0 && gap.abs() > tolerance.max(0.3 * self.gap.abs()) {
            self.pace *= (self.gap / (self.gap - gap)).clamp(SLOWING.0, SLOWING.1);
            self.swings = self.swings.saturating_add(u8::from(gap.abs() > 1e-2));
        } else if self.swings < MOST_SWINGS {
            self.pace = (self.pace * HASTENING).min(1.0);
        }
        self.gap = gap;
    }
}
