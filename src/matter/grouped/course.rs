//! How far one particle's opacity moves toward the host's, in the logarithm.
//!
//! Gas that clears as it warms can swing between the two. So it moves by a secant, and no farther than its reach, which each swing halves.
//! Where an opacity jumps, as at sublimation, it then comes to rest within the jump. But a swing may also come from other gas,
//! so where the host's law is smooth, its slope bounds the pace from both sides.

/// The least and the most factor by which a secant changes the pace.
const PACING: (f64, f64) = (0.1, 4.0);
/// A swing back by more than this share of the last gap leaves the second share of the last step as the reach.
const SWING: (f64, f64) = (0.1, 0.5);
/// The factor that a step onward gives the reach. After so many in a row the particle is far from rest, and it is the last.
const ONWARD: (f64, u8, f64) = (1.3, 5, 3.0);
/// A front advances when a particle's opacity first differs from the host's by this much, and so many times after.
const LEAP: (f64, u8) = (0.5, 4);
/// A temperature beyond all earlier ones by this factor starts afresh, with at least this pace.
const ELSEWHERE: (f64, f64) = (1.25, 0.3);
/// A law that is a steeper power of T than this counts as a jump.
const STEEPEST: f64 = 30.0;
/// The most and the least that ln T is taken to answer to ln σ. With less than the second, an opacity that rises as T¹⁰ swings for ever.
const ANSWERS: (f64, f64) = (1.0, 0.4);

/// What the host says of a particle.
#[derive(Clone, Copy)]
pub struct Reading {
    pub temperature: f64,
    /// The largest difference of the host's opacities from the particle's own.
    pub gap: f64,
    /// The largest |d ln σ/d ln T|.
    pub slope: f64,
}

#[derive(Clone, Copy)]
pub struct Course {
    last: Reading,
    /// How much of that gap was made up.
    step: f64,
    /// The share of a gap that a step makes up, and the longest step.
    pace: f64,
    reach: f64,
    /// The slope of its law, here or since the last reading. It is infinite once the law has shown a jump.
    steepness: f64,
    /// The least and the most temperature so far.
    range: [f64; 2],
    onward: u8,
    leaps: u8,
}

impl Course {
    pub const FRESH: Self = Self {
        last: Reading { temperature: 0.0, gap: 0.0, slope: STEEPEST },
        step: 0.0,
        pace: 1.0,
        reach: f64::INFINITY,
        steepness: 0.0,
        range: [f64::INFINITY, 0.0],
        onward: 0,
        leaps: 0,
    };

    /// Learns from a `reading`, but not from gaps within the `tolerance`. Returns whether a front has come to it.
    pub fn learn(&mut self, reading: Reading, tolerance: f64) -> bool {
        let (Reading { temperature, gap, slope }, last) =
            (reading, std::mem::replace(&mut self.last, reading));
        let moved = (gap - (last.gap - self.step)).abs();
        let secant =
            if moved > tolerance { moved / (temperature / last.temperature).ln().abs() } else { 0.0 };
        let is_smooth =
            self.steepness.is_finite() && slope <= STEEPEST && secant <= 2.0 * slope.max(last.slope) + 1.0;
        self.steepness = if is_smooth { slope.max(secant) } else { f64::INFINITY };

        let ([low, high], is_swing) = (self.range, gap * last.gap < 0.0);
        if temperature * ELSEWHERE.0 < low || temperature > high * ELSEWHERE.0 {
            (self.reach, self.pace) = (f64::INFINITY, self.pace.max(ELSEWHERE.1));
            self.range = [low.min(temperature), high.max(temperature)];
        }
        self.onward = if is_swing || gap.abs() <= tolerance { 0 } else { self.onward.saturating_add(1) };
        if self.step != 0.0 && gap.abs().min(last.gap.abs()) > tolerance {
            let secant =
                Some(self.step / (last.gap - gap)).filter(|&secant| secant > 0.0).unwrap_or(f64::INFINITY);
            self.pace = secant.clamp(PACING.0 * self.pace, PACING.1 * self.pace).min(1.0);
            self.reach = match is_swing {
                true => self.step.abs() * if gap.abs() > SWING.0 * last.gap.abs() { SWING.1 } else { 1.0 },
                false => self.reach * if self.onward < ONWARD.1 { ONWARD.0 } else { ONWARD.2 },
            };
        }
        let has_leapt = gap.abs() > LEAP.0 && self.leaps < LEAP.1;
        self.leaps += u8::from(has_leapt);
        has_leapt
    }

    /// The share of its gap to make up. It `is_damped` where no front is advancing.
    pub fn share(&self, is_damped: bool) -> f64 {
        let share = self.pace.min(self.reach / self.last.gap.abs());
        if self.steepness.is_infinite() {
            return share;
        }
        let [least, most] = [ANSWERS.0, ANSWERS.1].map(|answer| 1.0 / (1.0 + answer * self.steepness));
        share.clamp(least, if is_damped { most } else { 1.0 })
    }

    /// Hears of the `step` that was taken.
    pub fn take(&mut self, step: f64) {
        self.step = step;
    }
}
