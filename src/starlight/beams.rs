//! Cuts the sphere of directions into beams of known share, each of which splits into equal ones.

use std::f64::consts::{FRAC_PI_4, PI, TAU};

use crate::linalg::Vector;

/// The angle by which the pattern is turned in 2D.
const TURN: f64 = 0.137;

/// The same turn in 3D, which is its own inverse.
fn turned([x, y, z]: [f64; 3]) -> [f64; 3] {
    [
        (2.0 * x + 3.0 * y + 6.0 * z) / 7.0,
        (3.0 * x - 6.0 * y + 2.0 * z) / 7.0,
        (6.0 * x + 2.0 * y - 3.0 * z) / 7.0,
    ]
}

/// A square of the octahedral map of equal area in 3D, an arc in 2D, and one of the two ways in 1D.
#[derive(Clone, Copy)]
pub struct Beam<const D: usize> {
    /// In the square from −1 to 1.
    centre: [f64; 2],
    half_width: f64,
    pub level: u32,
}

impl<const D: usize> Beam<D> {
    /// Those that a level adds to a beam's number.
    pub const BITS: u32 = if D == 3 { 2 } else { 1 };
    pub const WHOLE: Self = Self { centre: [0.0; 2], half_width: 1.0, level: 0 };

    /// Beams that cover the sphere, and are shared out among the threads.
    pub fn roots() -> Vec<Self> {
        (0..[1, 4, 3][D - 1])
            .fold(vec![Self::WHOLE], |beams, _| beams.into_iter().flat_map(Self::parts).collect())
    }

    pub fn parts(self) -> impl Iterator<Item = Self> {
        let half_width = self.half_width / 2.0;
        (0..1 << Self::BITS).map(move |part| Self {
            centre: [0, 1]
                .map(|a| self.centre[a] + if part >> a & 1 == 1 { half_width } else { -half_width }),
            half_width,
            level: self.level + 1,
        })
    }

    /// Its share of the sphere.
    pub fn share(&self) -> f64 {
        if D == 3 { self.half_width * self.half_width } else { self.half_width }
    }

    /// About its angle from side to side.
    pub fn width(&self) -> f64 {
        self.half_width * [0.0, TAU, 2.0 * PI.sqrt()][D - 1]
    }

    /// About the chord from its centre to its farthest direction.
    pub fn radius(&self) -> f64 {
        let corners = [[0.001; 2], [0.001, 0.999], [0.999, 0.001], [0.999; 2]];
        corners
            .map(|corner| (self.direction_at(corner) - self.direction()).norm())
            .into_iter()
            .fold(0.0, f64::max)
    }

    /// The place of the beam that holds a direction among all of a `level`, in the order of their splitting. The direction may have any length.
    pub fn number(direction: &Vector<D>, level: u32) -> usize {
        let unit = std::array::from_fn(|a| direction.get(a).map_or(0.0, |part| part / direction.norm()));
        let place = if D == 3 {
            let [x, y, z] = turned(unit);
            let radius = (1.0 - z.abs()).max(0.0).sqrt();
            let sum = if z < 0.0 { 2.0 - radius } else { radius };
            let difference = radius * (y.abs().atan2(x.abs()) / FRAC_PI_4 - 1.0);
            [(0.5 * (sum - difference)).copysign(x), (0.5 * (sum + difference)).copysign(y)]
        } else {
            [((unit[1].atan2(unit[0]) - TURN) / PI + 1.0).rem_euclid(2.0) - 1.0, -1.0]
        };
        let side = 1_usize << level;
        let [u, v] = place.map(|place| ((0.5 * (place + 1.0) * side as f64) as usize).min(side - 1));
        (0..level).rev().fold(0, |number, bit| number << Self::BITS | u >> bit & 1 | (v >> bit & 1) << 1)
    }

    /// Its centre.
    pub fn direction(&self) -> Vector<D> {
        self.direction_at([0.5; 2])
    }

    /// At these `parts` of the way across it. The pattern is turned askew, so that no ray runs along a lattice's planes.
    pub fn direction_at(&self, parts: [f64; 2]) -> Vector<D> {
        let [u, v] = [0, 1].map(|a| self.centre[a] + (2.0 * parts[a] - 1.0) * self.half_width);
        let unit = match D {
            1 => [u.signum(), 0.0, 0.0],
            2 => [(PI * u + TURN).cos(), (PI * u + TURN).sin(), 0.0],
            _ => {
                let height = 1.0 - u.abs() - v.abs();
                let radius = 1.0 - height.abs();
                let (sine, cosine) = (FRAC_PI_4 * ((v.abs() - u.abs()) / radius + 1.0)).sin_cos();
                let across = radius * (2.0 - radius * radius).sqrt();
                turned([
                    (across * cosine).copysign(u),
                    (across * sine).copysign(v),
                    (1.0 - radius * radius).copysign(height),
                ])
            }
        };
        Vector::from_fn(|a, _| unit[a])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_direction_leads_back_to_its_beam() {
        fn check<const D: usize>() {
            let beams = Beam::<D>::roots().into_iter().flat_map(Beam::parts).enumerate();
            beams.for_each(|(number, beam)| {
                assert_eq!(Beam::number(&(beam.direction() * 3.0), beam.level), number)
            });
        }
        check::<2>();
        check::<3>();
    }

    #[test]
    fn beams_cover_the_sphere_evenly() {
        let beams =
            (0..3).fold(Beam::<3>::roots(), |beams, _| beams.into_iter().flat_map(Beam::parts).collect());
        let mean = |value: &dyn Fn(Vector<3>) -> f64| {
            beams.iter().map(|beam| beam.share() * value(beam.direction())).sum::<f64>()
        };
        assert!((mean(&|omega| omega.norm()) - 1.0).abs() < 1e-12);
        assert!((mean(&|omega| omega.x.max(0.0)) - 0.25).abs() < 1e-3);
        assert!((mean(&|omega| omega.y.powi(4)) - 0.2).abs() < 1e-3);
    }
}
