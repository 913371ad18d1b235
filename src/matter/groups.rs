//! Frequency groups, and the share of a black body's light that each takes.
//!
//! With x = hν/kT, the share below x is (15/π⁴) ∫ x³/(eˣ − 1) dx.

use std::f64::consts::PI;

use crate::error::{Result, refuse};

const MAX_GROUPS: usize = 4096;
/// How far the weights at one frequency may sum from 1. More would show in a black body's energy.
const COVER: f64 = 1e-10;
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

/// Group g covers hν/k from `lower[g]` to `upper[g]`, and takes `weights[g]` of the emission there.
#[derive(Clone, Debug, PartialEq)]
pub struct Groups {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub weights: Vec<f64>,
}

/// A black body at one frequency.
#[derive(Clone, Copy)]
struct Edge {
    below: f64,
    above: f64,
    /// The share for each unit of ln x.
    density: f64,
}

impl Edge {
    fn new(edge: f64, temperature: f64) -> Self {
        let x = if edge == 0.0 { 0.0 } else { edge / temperature };
        if x >= DARK {
            return Self { below: 1.0, above: 0.0, density: 0.0 };
        }
        if x < TURN {
            let terms = LOW_TERMS.iter().zip(1..LOW_TERMS.len() as u32 + 1).rev();
            let [integral, slope] = terms.fold([0.0; 2], |[integral, slope], (term, k)| {
                [(integral + term) * x * x, (slope + term * f64::from(2 * k + 3)) * x * x]
            });
            let (below, density) = (1.0 / 3.0 - x / 8.0 + integral, 1.0 - x / 2.0 + slope);
            let scale = NORM * x * x * x;
            return Self { below: scale * below, above: 1.0 - scale * below, density: scale * density };
        }
        let decay = (-x).exp();
        let (mut above, mut power, mut n) = (0.0, decay, 1.0);
        while power > 1e-16 * decay {
            let inverse = 1.0 / n;
            above += power * inverse * (x * x * x + inverse * (3.0 * x * x + inverse * 6.0 * (x + inverse)));
            (power, n) = (power * decay, n + 1.0);
        }
        Self {
            below: 1.0 - NORM * above,
            above: NORM * above,
            density: NORM * x.powi(4) * decay / (1.0 - decay),
        }
    }
}

impl Groups {
    /// One group that takes all.
    pub fn gray() -> Self {
        Self { lower: vec![0.0], upper: vec![f64::INFINITY], weights: vec![1.0] }
    }

    /// The host's groups, which must cover every frequency once. None at all are gray.
    pub fn new(lower: &[f64], upper: &[f64], weights: Option<&[f64]>) -> Result<Self> {
        let count = lower.len();
        Self::check_count(count)?;
        let weights = weights.map_or_else(|| vec![1.0; count], <[_]>::to_vec);
        if upper.len() != count || weights.len() != count {
            refuse!(
                "the groups' `lower`, `upper` and `weight` have {count}, {} and {} values; expected as many of each",
                upper.len(),
                weights.len()
            );
        }
        for (group, ((low, high), weight)) in lower.iter().zip(upper).zip(&weights).enumerate() {
            if !(0.0..*high).contains(low) {
                refuse!(
                    "group {group} has `lower` {low:?} and `upper` {high:?}; expected 0 <= lower < upper"
                );
            }
            if !(f64::MIN_POSITIVE..=1.0 + COVER).contains(weight) {
                refuse!(
                    "group {group} has a `weight` of {weight:?}; expected a number above 0, and at most 1"
                );
            }
        }
        // Adding 0 makes the two zeros one.
        let groups =
            Self { lower: lower.iter().map(|low| low + 0.0).collect(), upper: upper.to_vec(), weights };
        if count > 0 {
            groups.check_cover()?;
        }
        Ok(if count > 1 { groups } else { Self::gray() })
    }

    pub fn check_count(count: usize) -> Result<()> {
        if count > MAX_GROUPS {
            refuse!("the `count` of groups is {count}; the limit is {MAX_GROUPS}");
        }
        Ok(())
    }

    /// The distinct edges in rising order, from 0 to infinity.
    fn edges(&self) -> Vec<f64> {
        let mut edges = [&self.lower[..], &self.upper, &[0.0, f64::INFINITY]].concat();
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        edges
    }

    fn check_cover(&self) -> Result<()> {
        for pair in self.edges().windows(2) {
            let (low, high, all) = (pair[0], pair[1], 0..self.count());
            let covering = all.clone().filter(|&group| self.lower[group] <= low && high <= self.upper[group]);
            let sum: f64 = covering.clone().map(|group| self.weights[group]).sum();
            if (sum - 1.0).abs() <= COVER {
                continue;
            }
            let names = Vec::from_iter(covering.take(8).map(|group| format!("group {group}")));
            if !names.is_empty() {
                refuse!(
                    "from {low:?} to {high:?} the `weight` of {} sums to {sum:?}; expected 1, so that the groups cover it once",
                    names.join(" and ")
                );
            }
            let after = all.clone().find(|&group| self.upper[group] == low);
            let before = all.clone().find(|&group| self.lower[group] == high);
            let beside =
                [(after, "after the `upper`"), (before, "before the `lower`")].map(|(group, side)| {
                    group.map_or(String::new(), |group| format!(", {side} of group {group}"))
                });
            refuse!(
                "the groups leave a gap from {low:?} to {high:?}{}; they must cover 0 to INFINITY",
                beside.concat()
            );
        }
        Ok(())
    }

    /// The `shares` of the black body that has this scalar `flux`, where `brightness` is a c. They sum to 1.
    pub fn thermal_shares(&self, flux: f64, brightness: f64, shares: &mut [f64]) {
        let temperature = flux.abs().min(f64::MAX).sqrt().sqrt() / brightness.sqrt().sqrt();
        shares.iter_mut().zip(self.planck(temperature)).for_each(|(share, planck)| *share = planck[0]);
        let sum: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= sum);
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// Each group's share of a c T⁴, and of its derivative 4 a c T³.
    pub fn planck(&self, temperature: f64) -> impl Iterator<Item = [f64; 2]> {
        let mut last = (0.0, Edge::new(0.0, temperature));
        (0..self.count()).map(move |group| {
            let lower =
                if self.lower[group] == last.0 { last.1 } else { Edge::new(self.lower[group], temperature) };
            let upper = Edge::new(self.upper[group], temperature);
            last = (self.upper[group], upper);
            let share = if lower.above < 0.5 { lower.above - upper.above } else { upper.below - lower.below };
            [share, share + (lower.density - upper.density) / 4.0]
                .map(|part| self.weights[group] * part.max(0.0))
        })
    }
}
