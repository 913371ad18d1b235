//! How a point source's light falls off with the optical depth τ along a line in the problem's own space.
//!
//! In 3D it is exp(−τ). In 2D the source is a line and in 1D a plane, whose light also travels aslant, which
//! gives the Bickley functions Ki_n and the exponential integrals E_n. With K_n for whichever applies, and A
//! the surface of a ball (2, 2πr or 4πr²), the scalar flux is L K₁/A and the flux is L K₂/A. The share of the
//! power that is left is K₂, and that of the momentum K₃.

use std::f64::consts::PI;

use crate::starlight::band::Band;

/// The table runs between these depths. A plane's flux is infinite at 0, and is held at its value at the first.
const DEPTHS: (f64, f64) = (1e-9, OPAQUE);
/// Beyond this depth exp(−τ) underflows.
pub const OPAQUE: f64 = 700.0;
/// The table's step in ln τ, which makes it good to 1e-9.
const STEP: f64 = 0.05;
/// Across less depth than this, a difference of two values would be mostly the table's error.
const THIN: f64 = 1e-4;

/// ln(K_n e^τ) and its slope in ln τ, for n = 1, 2 and 3.
pub struct Falloff<const D: usize>(Vec<[(f64, f64); 3]>);

/// The surface of a ball.
#[inline(always)]
pub fn surface<const D: usize>(radius: f64) -> f64 {
    [2.0, 2.0 * PI * radius, 4.0 * PI * radius * radius][D - 1]
}

/// K_n e^τ for n from 0 to 3, by the trapezoid rule over the slant u, which converges geometrically.
fn scaled_integrals(dimension: usize, depth: f64) -> [f64; 4] {
    let step = if dimension == 1 { 0.35 } else { (0.5 / depth.sqrt()).min(0.3) };
    let mut sums = [0.0; 4];
    for k in 0.. {
        let t = f64::from(k) * step;
        let (excess, weight) = if dimension == 1 {
            let excess = (t - 28.0).exp() / depth.max(1.0);
            (excess, excess * step)
        } else {
            (2.0 * (t / 2.0).sinh().powi(2), if k == 0 { step / 2.0 } else { step })
        };
        if depth * excess > 36.0 {
            break;
        }
        let term = weight * (-depth * excess).exp();
        sums.iter_mut().zip(0..).for_each(|(sum, n)| *sum += term / (1.0 + excess).powi(n));
    }
    sums
}

impl<const D: usize> Falloff<D> {
    pub fn new() -> Self {
        let rows = if D == 3 { 0 } else { ((DEPTHS.1 / DEPTHS.0).ln() / STEP) as usize + 2 };
        let row = |row: usize| {
            let depth = DEPTHS.0 * (row as f64 * STEP).exp();
            let k = scaled_integrals(D, depth);
            [1, 2, 3].map(|n| (k[n].ln(), depth * (1.0 - k[n - 1] / k[n])))
        };
        Self((0..rows).map(row).collect())
    }

    /// K_n(τ) for `M` orders from `n` on, by cubic Hermite interpolation.
    #[inline(always)]
    pub fn at<const M: usize, const N: usize>(&self, n: usize, depth: Band<N>) -> [Band<N>; M] {
        let bounded = depth.min(Band::splat(OPAQUE));
        let seen =
            |value: Band<N>| value.zip(depth, |value, depth| if depth >= OPAQUE { 0.0 } else { value });
        if D == 3 {
            return [seen((-bounded).exp()); M];
        }
        let place = ((bounded / DEPTHS.0).at_least(1.0).ln() / STEP).whole();
        let (mut ends, mut floor) = ([[Band::<N>::ZERO; 4]; M], Band::ZERO);
        for lane in 0..N {
            let row = place.0[lane] as u32;
            let rows = &self.0[row as usize..][..2];
            floor.0[lane] = f64::from(row);
            for (k, [y0, slope0, y1, slope1]) in ends.iter_mut().enumerate() {
                (y0.0[lane], slope0.0[lane]) = rows[0][n + k - 1];
                (y1.0[lane], slope1.0[lane]) = rows[1][n + k - 1];
            }
        }
        let (t, mut values) = (place - floor.whole(), [Band::ZERO; M]);
        for (value, [y0, slope0, y1, slope1]) in values.iter_mut().zip(ends) {
            let (y0, slope0, y1, slope1) = (y0.whole(), slope0.whole(), y1.whole(), slope1.whole());
            let bend = (1.0 - t) * (slope0 * STEP - (y1 - y0)) - t * (slope1 * STEP - (y1 - y0));
            *value = seen((y0 + t * (y1 - y0) + t * (1.0 - t) * bend - bounded).exp());
        }
        values
    }

    /// K_n(τ) e^τ, at any depth.
    pub fn scaled(&self, n: usize, depth: f64) -> f64 {
        let bounded = depth.min(0.5 * OPAQUE);
        let [Band([value])] = if D == 3 { return 1.0 } else { self.at(n, Band([bounded])) };
        value * bounded.exp() * if depth > bounded { (bounded / depth).powf(1.0 / D as f64) } else { 1.0 }
    }

    /// The share of the power that is left.
    #[inline(always)]
    pub fn left<const N: usize>(&self, depth: Band<N>) -> Band<N> {
        let [left] = self.at(2, depth);
        left
    }

    /// The means of K₁ and K₂ between the depths `start` and `start + across`. Along a ray, `known` keeps K₂ and K₃ at the start.
    #[inline(always)]
    pub fn means<const N: usize>(
        &self,
        start: Band<N>,
        across: Band<N>,
        known: &mut Option<[Band<N>; 2]>,
    ) -> [Band<N>; 2] {
        let (thin, before, mut means) = (across.below(Band::splat(THIN)), known.take(), [Band::ZERO; 2]);
        let choose = |slight: Band<N>, fall: Band<N>| {
            let slope = fall / across;
            Band::from_fn(|lane| if across.0[lane] < THIN { slight.0[lane] } else { slope.0[lane] })
        };
        if D < 3 && thin != 0 {
            means = self.at(1, start + across / 2.0);
        }
        if D == 3 || thin != Band::<N>::ALL {
            let before = match before {
                Some(before) => before,
                None => self.at(2, start),
            };
            let after = *known.insert(self.at(2, start + across));
            means = match D {
                3 => [choose(0.5 * (before[0] + after[0]), before[0] - after[0]); 2],
                _ => [choose(means[0], before[0] - after[0]), choose(means[1], before[1] - after[1])],
            };
        }
        means
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From Abramowitz and Stegun's tables 5.1, 5.4 and 11.2.
    #[test]
    fn the_table_has_the_published_values() {
        let (plane, line) = (Falloff::<1>::new(), Falloff::<2>::new());
        let plane = |n: usize, depth: f64| plane.at::<1, 1>(n, Band([depth]))[0].total();
        let line = |n: usize, depth: f64| line.at::<1, 1>(n, Band([depth]))[0].total();
        let pairs = [
            (plane(1, 1.0), 0.219_383_934),
            (plane(2, 1.0), 0.148_495_5),
            (plane(3, 0.5), 0.221_604_4),
            (plane(2, 0.0), 1.0),
            (line(1, 0.0), PI / 2.0),
            (line(2, 0.0), 1.0),
            (line(3, 0.0), PI / 4.0),
            (line(1, 1.0), 0.328_286_5),
        ];
        assert!(pairs.iter().all(|(found, published)| (found - published).abs() < 1e-7), "{pairs:?}");
    }
}
