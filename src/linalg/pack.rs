//! Eight numbers that move through the arithmetic together, usually one for each of eight directions.
//!
//! The loops here become single instructions inside [`vectorized`]. Every product-and-sum is fused and
//! every sum has a fixed order, so the instruction set does not change a result.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use super::tensor::Vector;

pub const LANES: usize = 8;
pub const QUAD: usize = LANES / 2;

/// Runs `work` compiled for the widest instructions that this processor has.
///
/// Only code inlined into `work` gains, so mark the closure and what it calls `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    struct Task<F>(F);
    impl<R, F: FnOnce() -> R> pulp::WithSimd for Task<F> {
        type Output = R;
        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, _: S) -> R {
            (self.0)()
        }
    }
    pulp::Arch::new().dispatch(Task(work))
}

/// Goes inside a loop over packs, which the compiler may otherwise vectorize across them, with gathers, at a fraction of the speed.
#[inline(always)]
pub fn pack_by_pack() {
    std::hint::black_box(());
}

macro_rules! lanewise {
    ($kind:ident, $lane:ident => $value:expr) => {{
        let mut out = $kind::ZERO;
        for $lane in 0..out.0.len() {
            out.0[$lane] = $value;
        }
        out
    }};
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Pack(pub [f64; LANES]);

/// Half a pack, which holds four faces of a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub struct Quad(pub [f64; QUAD]);

macro_rules! operator {
    ($kind:ident, $name:ident, $method:ident, $sign:tt) => {
        impl $name for $kind {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                lanewise!($kind, lane => self.0[lane] $sign other.0[lane])
            }
        }
        impl $name<f64> for $kind {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                lanewise!($kind, lane => self.0[lane] $sign other)
            }
        }
    };
}

/// What packs and quads have alike.
macro_rules! arithmetic {
    ($kind:ident, $lanes:expr) => {
        impl $kind {
            pub const ZERO: Self = Self([0.0; $lanes]);

            #[inline(always)]
            pub fn splat(value: f64) -> Self {
                Self([value; $lanes])
            }

            #[inline(always)]
            pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
                lanewise!($kind, lane => value(lane))
            }

            /// `self + a * b`.
            #[inline(always)]
            pub fn plus_product(self, a: Self, b: Self) -> Self {
                lanewise!($kind, lane => a.0[lane].mul_add(b.0[lane], self.0[lane]))
            }

            /// `self + factor * other`.
            #[inline(always)]
            pub fn plus_scaled(self, factor: f64, other: Self) -> Self {
                self.plus_product(Self::splat(factor), other)
            }

            /// The same value. It goes between lanewise work and what reads or writes single lanes, which would have the compiler split up all of it.
            #[inline(always)]
            pub fn whole(self) -> Self {
                std::hint::black_box(self)
            }

            #[inline(always)]
            pub fn abs(self) -> Self {
                lanewise!($kind, lane => self.0[lane].abs())
            }

            #[inline(always)]
            pub fn sqrt(self) -> Self {
                lanewise!($kind, lane => self.0[lane].sqrt())
            }

            #[inline(always)]
            pub fn max(self, other: Self) -> Self {
                lanewise!($kind, lane => if self.0[lane] > other.0[lane] { self.0[lane] } else { other.0[lane] })
            }

            #[inline(always)]
            pub fn min(self, other: Self) -> Self {
                lanewise!($kind, lane => if self.0[lane] < other.0[lane] { self.0[lane] } else { other.0[lane] })
            }

            #[inline(always)]
            pub fn positive_part(self) -> Self {
                self.max(Self::ZERO)
            }

            #[inline(always)]
            pub fn largest(self) -> f64 {
                -(-self).least()
            }
        }

        operator!($kind, Add, add, +);
        operator!($kind, Sub, sub, -);
        operator!($kind, Mul, mul, *);
        operator!($kind, Div, div, /);

        impl AddAssign for $kind {
            #[inline(always)]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl Neg for $kind {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                lanewise!($kind, lane => -self.0[lane])
            }
        }
    };
}
arithmetic!(Pack, LANES);
arithmetic!(Quad, QUAD);

impl Pack {
    #[inline(always)]
    pub fn sum(self) -> f64 {
        let v = self.0;
        ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
    }

    #[inline(always)]
    pub fn least(self) -> f64 {
        self.half(0).min(self.half(1)).least()
    }

    #[inline(always)]
    pub fn half(&self, half: usize) -> Quad {
        Quad(self.0.as_chunks().0[half])
    }
}

impl Quad {
    #[inline(always)]
    pub fn sum(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }

    #[inline(always)]
    pub fn least(self) -> f64 {
        let (v, min) = (self.0, |a: f64, b: f64| if a < b { a } else { b });
        min(min(v[0], v[2]), min(v[1], v[3]))
    }

    /// The inner products of four vectors, given by their components, with one.
    #[inline(always)]
    pub fn dots<const D: usize>(vectors: &[Self; D], other: &Vector<D>) -> Self {
        let mut sum = vectors[0] * other[0];
        for a in 1..D {
            sum = sum.plus_scaled(other[a], vectors[a]);
        }
        sum
    }
}

/// The places of the bits that are set, from the lowest.
#[inline(always)]
pub fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let lowest = (mask != 0).then_some(mask.trailing_zeros() as usize % 64);
            mask &= mask.wrapping_sub(1);
            lowest
        },
    )
}

/// A pack in single precision, for the factors of a preconditioner.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub struct Single(pub [f32; LANES]);

impl Single {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f32) -> Self {
        lanewise!(Single, lane => value(lane))
    }

    #[inline(always)]
    pub fn narrow(pack: Pack) -> Self {
        lanewise!(Single, lane => pack.0[lane] as f32)
    }

    #[inline(always)]
    pub fn widen(self) -> Pack {
        lanewise!(Pack, lane => f64::from(self.0[lane]))
    }

    /// `self + factor * other`.
    #[inline(always)]
    pub fn plus_scaled(self, factor: f32, other: Self) -> Self {
        lanewise!(Single, lane => factor.mul_add(other.0[lane], self.0[lane]))
    }
}

/// Sixteen numbers in single precision: all the coefficients of one entry of a preconditioner.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Wide(pub [f32; 2 * LANES]);

impl Wide {
    pub const ZERO: Self = Self([0.0; 2 * LANES]);

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f32) -> Self {
        lanewise!(Wide, lane => value(lane))
    }

    /// `self + factor * other`.
    #[inline(always)]
    pub fn plus_scaled(self, factor: f32, other: Self) -> Self {
        lanewise!(Wide, lane => factor.mul_add(other.0[lane], self.0[lane]))
    }

    #[inline(always)]
    pub fn scaled(self, factor: f32) -> Self {
        lanewise!(Wide, lane => factor * self.0[lane])
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        lanewise!(Wide, lane => self.0[lane] * other.0[lane])
    }

    /// The sum of the magnitudes.
    #[inline(always)]
    pub fn magnitude(self) -> f32 {
        let v = Single::from_fn(|lane| self.0[lane].abs() + self.0[lane + LANES].abs()).0;
        ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
    }
}
