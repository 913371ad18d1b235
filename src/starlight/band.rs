//! A band: the frequency groups that are traced together, with a number for each. Gray light is a band of one.

use std::array::from_fn;
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use crate::linalg::pack::pack_by_pack;
use crate::ranks::Ranks;

/// The groups in a band of a step that has any. More would overflow the cache, and fewer would follow each ray more often.
pub const WIDTH: usize = 8;

/// Adding this rounds a number to a whole one, which is then in the last bits.
const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
/// ln 2, as a part whose small multiples are exact, and the rest.
const LN_2_PARTS: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];

/// Some groups of a band, with a bit for each.
pub type Lanes = u32;

#[derive(Clone, Copy, PartialEq)]
pub struct Band<const N: usize>(pub [f64; N]);

macro_rules! lanewise {
    ($lane:ident => $value:expr) => {{
        let mut out = Band::<N>::ZERO;
        for $lane in 0..N {
            out.0[$lane] = $value;
        }
        out
    }};
}

macro_rules! operator {
    ($name:ident, $method:ident, $sign:tt) => {
        impl<const N: usize> $name for Band<N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                lanewise!(lane => self.0[lane] $sign other.0[lane])
            }
        }
        impl<const N: usize> $name<f64> for Band<N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                lanewise!(lane => self.0[lane] $sign other)
            }
        }
        impl<const N: usize> $name<Band<N>> for f64 {
            type Output = Band<N>;
            #[inline(always)]
            fn $method(self, other: Band<N>) -> Band<N> {
                lanewise!(lane => self $sign other.0[lane])
            }
        }
    };
}
operator!(Add, add, +);
operator!(Sub, sub, -);
operator!(Mul, mul, *);
operator!(Div, div, /);

impl<const N: usize> AddAssign for Band<N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<const N: usize> Neg for Band<N> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        lanewise!(lane => -self.0[lane])
    }
}

impl<const N: usize> Default for Band<N> {
    fn default() -> Self {
        Self::ZERO
    }
}

impl<const N: usize> Sum for Band<N> {
    fn sum<I: Iterator<Item = Self>>(bands: I) -> Self {
        bands.fold(Self::ZERO, Self::add)
    }
}

impl<const N: usize> Band<N> {
    pub const ZERO: Self = Self([0.0; N]);
    pub const ONE: Self = Self([1.0; N]);
    pub const ALL: Lanes = Lanes::MAX >> (Lanes::BITS as usize - N);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; N])
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        lanewise!(lane => value(lane))
    }

    #[inline(always)]
    pub fn map(self, value: impl Fn(f64) -> f64) -> Self {
        lanewise!(lane => value(self.0[lane]))
    }

    #[inline(always)]
    pub fn zip(self, other: Self, value: impl Fn(f64, f64) -> f64) -> Self {
        lanewise!(lane => value(self.0[lane], other.0[lane]))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    pub fn at_least(self, least: f64) -> Self {
        self.map(|value| if value > least { value } else { least })
    }

    /// The groups in which it is below the `other`.
    #[inline(always)]
    pub fn below(self, other: Self) -> Lanes {
        let mut lanes = 0;
        for lane in 0..N {
            lanes |= Lanes::from(self.0[lane] < other.0[lane]) << lane;
        }
        lanes
    }

    #[inline(always)]
    pub fn above(self, limit: f64) -> Lanes {
        Self::splat(limit).below(self)
    }

    /// Its values in some groups, and the `other`'s in the rest.
    #[inline(always)]
    pub fn or(self, lanes: Lanes, other: Self) -> Self {
        lanewise!(lane => if u64::from(lanes) & 1 << lane != 0 { self.0[lane] } else { other.0[lane] })
    }

    #[inline(always)]
    pub fn only(self, lanes: Lanes) -> Self {
        self.or(lanes, Self::ZERO)
    }

    /// The sum over the groups.
    #[inline(always)]
    pub fn total(self) -> f64 {
        (1..N).fold(self.0[0], |sum, lane| sum + self.0[lane])
    }

    /// Each group's part of the total. Where that is 0 they are equal.
    pub fn fractions(self) -> Self {
        if self.total() > 0.0 { self / self.total() } else { Self::splat(1.0 / N as f64) }
    }

    pub fn sum_over(self, ranks: &Ranks) -> Self {
        Self(ranks.sums(self.0))
    }

    pub fn least_over(self, ranks: &Ranks) -> Self {
        let mut negated = -self;
        ranks.raise(&mut negated.0);
        -negated
    }

    /// The groups that are among these on any rank.
    pub fn on_any(lanes: Lanes, ranks: &Ranks) -> Lanes {
        Self::ONE.only(lanes).sum_over(ranks).above(0.0)
    }

    /// Goes inside a loop over bands. Those of one group are better vectorized across the loop.
    #[inline(always)]
    pub fn band_by_band() {
        if N > 1 {
            pack_by_pack();
        }
    }

    /// As [`Pack::whole`](crate::linalg::pack::Pack::whole).
    #[inline(always)]
    pub fn whole(self) -> Self {
        if N > 1 { std::hint::black_box(self) } else { self }
    }

    /// To rounding, between −708 and 708. The C library's would take one group at a time.
    #[inline(always)]
    pub fn exp(self) -> Self {
        if N == 1 {
            return self.map(f64::exp);
        }
        let rounded = self * LOG2_E + ROUNDER;
        let doublings = rounded - ROUNDER;
        let rest = self - doublings * LN_2_PARTS[0] - doublings * LN_2_PARTS[1];
        let terms: [f64; 14] = const {
            let (mut terms, mut k) = ([1.0; 14], 1);
            while k < 14 {
                (terms[k], k) = (terms[k - 1] / k as f64, k + 1);
            }
            terms
        };
        rest.series(terms)
            .zip(rounded, |exp, rounded| f64::from_bits(exp.to_bits().wrapping_add(rounded.to_bits() << 52)))
    }

    /// Likewise, from 1 up.
    #[inline(always)]
    pub fn ln(self) -> Self {
        if N == 1 {
            return self.map(f64::ln);
        }
        let doublings = |value: f64| value.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) >> 52;
        let rest = self.map(|value| f64::from_bits(value.to_bits().wrapping_sub(doublings(value) << 52)));
        let count = self.map(|value| f64::from_bits(ROUNDER.to_bits() | doublings(value))) - ROUNDER;
        let ratio = (rest - 1.0) / (rest + 1.0);
        count * LN_2 + ratio * (ratio * ratio).series::<10>(from_fn(|k| 2.0 / (2 * k + 1) as f64))
    }

    /// The polynomial with an even count of `terms`, in two halves that the processor takes side by side.
    #[inline(always)]
    fn series<const TERMS: usize>(self, terms: [f64; TERMS]) -> Self {
        let square = self * self;
        let (mut even, mut odd) = (Self::splat(terms[TERMS - 2]), Self::splat(terms[TERMS - 1]));
        for pair in (0..TERMS / 2 - 1).rev() {
            (even, odd) = (even * square + terms[2 * pair], odd * square + terms[2 * pair + 1]);
        }
        even + odd * self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_band_has_the_c_librarys_exponentials_and_logarithms() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let depths = Band::<WIDTH>::from_fn(|_| 700.0 * random.f64().powi(8));
            let (left, grown) = (depths.map(|depth| (-depth).exp()), depths.map(f64::exp));
            assert_eq!(((-depths).exp() / left - 1.0).map(f64::abs).above(5e-16), 0);
            assert_eq!(((grown.ln() - grown.map(f64::ln)) / (depths + 1.0)).map(f64::abs).above(5e-16), 0);
        }
    }
}
