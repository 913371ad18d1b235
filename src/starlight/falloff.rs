//! How a point source's light falls off with the optical depth τ along a line in the problem's own space.
//!
//! In 3D it is exp(−τ). In 2D the source is a line and in 1D a plane, whose light also travels aslant, which
//! gives the Bickley functions Ki_n and the exponential integrals E_n. With K_n for whichever applies, and A
//! the surface of a ball (2, 2πr or 4πr²), the scalar flux is L K₁/A and the flux is L K₂/A. The share of the
//! power that is left is K₂, and that of the momentum K₃.

use std::f64::consts::PI;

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

    /// K_n(τ), by cubic Hermite interpolation.
    #[inline(always)]
    pub fn at(&self, n: usize, depth: f64) -> f64 {
        if depth >= OPAQUE {
            return 0.0;
        }
        if D == 3 {
            return (-depth).exp();
        }
        let place = (depth / DEPTHS.0).max(1.0).ln() / STEP;
        let (row, t) = (place as usize, place.fract());
        let ((y0, slope0), (y1, slope1)) = (self.0[row][n - 1], self.0[row + 1][n - 1]);
        let bend = (1.0 - t) * (slope0 * STEP - (y1 - y0)) - t * (slope1 * STEP - (y1 - y0));
        (y0 + t * (y1 - y0) + t * (1.0 - t) * bend - depth).exp()
    }

    /// The means of K₁ and K₂ between the depths `start` and `start + across`.
    #[inline(always)]
    pub fn means(&self, start: f64, across: f64) -> [f64; 2] {
        let mean = |n: usize| match across < THIN {
            true => self.at(n, start + across / 2.0),
            false => (self.at(n + 1, start) - self.at(n + 1, start + across)) / across,
        };
        if D == 3 { [mean(1); 2] } else { [mean(1), mean(2)] }
    }

    /// The same along a ray, which keeps exp(−`start`) as its `surviving` share in 3D.
    #[inline(always)]
    pub fn means_onward(&self, start: f64, across: f64, surviving: &mut f64) -> [f64; 2] {
        if D < 3 {
            return self.means(start, across);
        }
        let (before, after) = (*surviving, self.at(1, start + across));
        *surviving = after;
        [if across < THIN { 0.5 * (before + after) } else { (before - after) / across }; 2]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From Abramowitz and Stegun's tables 5.1, 5.4 and 11.2.
    #[test]
    fn the_table_has_the_published_values() {
        let (plane, line) = (Falloff::<1>::new(), Falloff::<2>::new());
        let pairs = [
            (plane.at(1, 1.0), 0.219_383_934),
            (plane.at(2, 1.0), 0.148_495_5),
            (plane.at(3, 0.5), 0.221_604_4),
            (plane.at(2, 0.0), 1.0),
            (line.at(1, 0.0), PI / 2.0),
            (line.at(2, 0.0), 1.0),
            (line.at(3, 0.0), PI / 4.0),
            (line.at(1, 1.0), 0.328_286_5),
        ];
        assert!(pairs.iter().all(|(found, published)| (found - published).abs() < 1e-7), "{pairs:?}");
    }
}
