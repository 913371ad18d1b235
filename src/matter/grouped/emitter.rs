//! What a body with a cross section K in each group emits, Σ K B(T), and the temperature at which that is a given power.

use crate::linalg::bands::{lanes, total};
use crate::linalg::pack::{QUAD, Quad};
use crate::matter::groups::Groups;

/// Newton's method on logarithms ends after a step this small, as the next would be rounding.
const LAST_STEP: f64 = 1e-8;
const MOST_STEPS: usize = 200;
/// After so many, every other one bisects. Between groups of very different K, Newton's method can circle.
const FREE_STEPS: usize = 8;
/// The longest step in ln T. In Wien's tail the slope says little of what lies farther.
const LONGEST_STEP: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Emitter<'a> {
    pub groups: &'a Groups,
    /// a c.
    pub brightness: f64,
}

/// The power at a temperature, and its derivative.
#[derive(Clone, Copy, Default)]
pub struct Emission {
    pub temperature: f64,
    pub power: f64,
    pub stiffness: f64,
}

impl Emitter<'_> {
    pub fn at(&self, cross_sections: &[Quad], temperature: f64) -> Emission {
        let terms = self.groups.planck(temperature).zip(lanes(cross_sections));
        let sums = terms
            .fold([0.0; 2], |sums, (shares, size)| [sums[0] + size * shares[0], sums[1] + size * shares[1]]);
        let cubic = self.brightness * temperature.powi(3);
        Emission { temperature, power: cubic * temperature * sums[0], stiffness: 4.0 * cubic * sums[1] }
    }

    /// Where capacity·T + power = `total`. The `guess` may be 0.
    pub fn root(&self, cross_sections: &[Quad], capacity: f64, total: f64, guess: f64) -> Emission {
        let largest = lanes(cross_sections).fold(0.0, f64::max) * self.brightness;
        if total <= 0.0 || largest == 0.0 {
            let temperature = if capacity > 0.0 {
                total.max(0.0) / capacity
            } else if total > 0.0 {
                guess
            } else {
                0.0
            };
            return Emission { temperature, ..Emission::default() };
        }
        let mut high = total / capacity;
        let mut low = 0.5 * high.min(total.sqrt().sqrt() / largest.sqrt().sqrt());
        let mut at = self.at(cross_sections, if guess > low { guess.min(high) } else { 2.0 * low });
        for round in 0..MOST_STEPS {
            let Emission { temperature, power, stiffness } = at;
            let held = capacity * temperature + power;
            *(if held < total { &mut low } else { &mut high }) = temperature;
            let step = match held > 0.0 {
                true => (total / held).ln() * held / (temperature * (capacity + stiffness)),
                false => LONGEST_STEP,
            };
            let next = temperature * step.clamp(-LONGEST_STEP, LONGEST_STEP).exp();
            if step.abs() < LAST_STEP {
                return Emission {
                    temperature: next,
                    power: power + stiffness * (next - temperature),
                    stiffness,
                };
            }
            let must_bisect = high.is_finite() && round >= FREE_STEPS && round % 2 == 0;
            let is_trusted = (low..=high).contains(&next) && !must_bisect;
            at = self.at(cross_sections, if is_trusted { next } else { low.sqrt() * high.sqrt() });
        }
        at
    }

    /// Sets K B(T) in `emitted`, and the `spectrum` of any further emission, which sums to 1.
    ///
    /// That is dB/dT's if the temperature `is_near` the answer, and else B's own, with which no group's emission can turn negative.
    pub fn spectrum(
        &self,
        cross_sections: &[Quad],
        temperature: f64,
        is_near: bool,
        [emitted, spectrum]: [&mut [Quad]; 2],
    ) -> Emission {
        let (cubic, mut slopes) = (self.brightness * temperature.powi(3), 0.0);
        for (group, ([share, slope], size)) in
            self.groups.planck(temperature).zip(lanes(cross_sections)).enumerate()
        {
            emitted[group / QUAD].0[group % QUAD] = cubic * temperature * (size * share);
            spectrum[group / QUAD].0[group % QUAD] = size * if is_near { slope } else { share };
            slopes += size * slope;
        }
        if total(spectrum) < f64::MIN_POSITIVE {
            spectrum.copy_from_slice(cross_sections);
        }
        let sum = total(spectrum).max(f64::MIN_POSITIVE);
        spectrum.iter_mut().for_each(|part| *part = *part / sum);
        Emission { temperature, power: total(emitted), stiffness: 4.0 * cubic * slopes }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_has_the_total_from_any_guess() {
        let edges = [0.0, 1.0, 30.0, 1e3, f64::INFINITY];
        let groups = Groups::new(&edges[..4], &edges[1..], None).unwrap();
        let (emitter, mut random) =
            (Emitter { groups: &groups, brightness: 3.0 }, fastrand::Rng::with_seed(1));
        let mut any = || if random.u8(..4) == 0 { 0.0 } else { 10.0_f64.powf(16.0 * random.f64() - 8.0) };
        for _ in 0..2000 {
            let (sizes, capacity, total) = ([Quad([any(), any(), any(), any() + 1e-9])], any(), any());
            let temperature = emitter.root(&sizes, capacity, total, any()).temperature;
            let held = capacity * temperature + emitter.at(&sizes, temperature).power;
            assert!((held - total).abs() <= 1e-11 * total, "{sizes:?} {capacity} {total}: {held}");
        }
    }
}
