//! The share of a black body's light that lies below a frequency, and the frequency that has a given share below it.
//!
//! With x = hν/kT, the share below x is (15/π⁴) ∫ x³/(eˣ − 1) dx.

use std::f64::consts::PI;

const NORM: f64 = 15.0 / (PI * PI * PI * PI);
/// Below this x the share below it is summed, and from it on the share above. Both series then reach rounding.
const TURN: f64 = 1.5;
/// B₂ₖ/((2k + 3)(2k)!) for k from 1, with Bernoulli's numbers.
const LOW_TERMS: [f64; 11] = [
    1.0 / 6.0 / 5.0 / 2.0,
    -1.0 / 30.0 / 7.0 / 24.0,
    1.0 / 42.0 / 9.0 / 720.0,
    -1.0 / 30.0 / 11.0 / 40320.0,
    5.0 / 66.0 / 13.0 / 3628800.0,
    -691.0 / 2730.0 / 15.0 / 479001600.0,
    7.0 / 6.0 / 17.0 / 87178291200.0,
    -3617.0 / 510.0 / 19.0 / 20922789888000.0,
    43867.0 / 798.0 / 21.0 / 6402373705728000.0,
    -174611.0 / 330.0 / 23.0 / 2432902008176640000.0,
    854513.0 / 138.0 / 25.0 / 1124000727777607680000.0,
];
/// Beyond this x the share above is under the least number.
const DARK: f64 = 745.0;
/// The least share of the light that a fit puts on either side of an edge, and about the x at which a black body has it.
const FAINTEST: f64 = 1e-250;
pub const X_RANGE: [f64; 2] = [1.25e-83, 593.0];
/// A fit stops after a change of less than this in ln x, which leaves about its square.
const SETTLED: f64 = 1e-4;

/// A black body at one frequency.
#[derive(Clone, Copy)]
pub struct Edge {
    pub x: f64,
    below: f64,
    above: f64,
    /// The share for each unit of ln x.
    pub density: f64,
}

impl Edge {
    pub fn new(edge: f64, temperature: f64) -> Self {
        Self::at(if edge == 0.0 { 0.0 } else { edge / temperature })
    }

    /// Where the light below and the light above are in this proportion.
    pub fn dividing(below: f64, above: f64) -> Self {
        let odds = if below == above { 1.0 } else { (below / above).clamp(FAINTEST, 1.0 / FAINTEST) };
        // Newton's method, for the logarithm of the odds is convex in ln x.
        let depth = odds.ln_1p();
        let root = depth.cbrt();
        let mut edge = Self::at(depth + 2.69 * root + 0.9 * root * root / (1.0 + root * root * depth));
        for _ in 0..20 {
            let change = (odds * edge.above / edge.below).ln() * edge.below * edge.above / edge.density;
            edge = Self::at(edge.x * change.exp());
            if change.abs() < SETTLED {
                break;
            }
        }
        edge
    }

    /// The share between this frequency and a `higher` one.
    pub fn share_up_to(&self, higher: &Self) -> f64 {
        if self.above < 0.5 { self.above - higher.above } else { higher.below - self.below }.max(0.0)
    }

    pub fn at(x: f64) -> Self {
        if x >= DARK {
            return Self { x, below: 1.0, above: 0.0, density: 0.0 };
        }
        if x < TURN {
            let terms = LOW_TERMS.iter().zip(1..LOW_TERMS.len() as u32 + 1).rev();
            let [integral, slope] = terms.fold([0.0; 2], |[integral, slope], (term, k)| {
                [(integral + term) * x * x, (slope + term * f64::from(2 * k + 3)) * x * x]
            });
            let (below, density) = (1.0 / 3.0 - x / 8.0 + integral, 1.0 - x / 2.0 + slope);
            let scale = NORM * x * x * x;
            return Self { x, below: scale * below, above: 1.0 - scale * below, density: scale * density };
        }
        let decay = (-x).exp();
        let (mut above, mut power, mut n) = (0.0, decay, 1.0);
        while power > 1e-16 * decay {
            let inverse = 1.0 / n;
            above += power * inverse * (x * x * x + inverse * (3.0 * x * x + inverse * 6.0 * (x + inverse)));
            (power, n) = (power * decay, n + 1.0);
        }
        Self {
            x,
            below: 1.0 - NORM * above,
            above: NORM * above,
            density: NORM * x.powi(4) * decay / (1.0 - decay),
        }
    }
}
