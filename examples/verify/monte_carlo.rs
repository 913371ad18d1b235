//! An independent solver for the crooked pipe: Monte Carlo on the same ordinates and the same time steps.
//!
//! Backward Euler removes light at the rate 1/(c dt) per length, and hands it to the next step. So with a
//! steady inflow, step n holds the tracks of photons up to the end of their n-th exponential flight.

use crate::pipe::{DT, PROBE_WIDTH, PROBES};
use crate::support::{PIPE_INFLOW, PIPE_LOWER, PIPE_UPPER, pipe_scattering};

/// The opacity is constant on squares of this side, and each probe is a square of four of them.
const TILE: f64 = PROBE_WIDTH / 2.0;

/// Each probe's mean scalar flux after each of two step counts, and its standard error.
pub fn probes(
    directions: &[[f64; 3]],
    weights: &[f64],
    steps: [usize; 2],
    photons: usize,
) -> [[(f64, f64); 5]; 2] {
    let mut random = fastrand::Rng::with_seed(2020);
    let entering: Vec<f64> =
        directions.iter().zip(weights).map(|(omega, weight)| weight * omega[0].max(0.0)).collect();
    let (first, scattered) = (Lottery::new(&entering), Lottery::new(weights));
    let mut sums = [[(0.0, 0.0); 5]; 2];
    for _ in 0..photons {
        let mut photon = Photon::new(directions[first.draw(&mut random)], random.f64() - 0.5);
        let mut tracks = [0.0; 5];
        for (sums, flights) in sums.iter_mut().zip([steps[0], steps[1] - steps[0]]) {
            let length = (0..flights).map(|_| DT * exponential(&mut random)).sum();
            photon.fly(length, &mut tracks, &mut random, |random| directions[scattered.draw(random)]);
            sums.iter_mut()
                .zip(tracks)
                .for_each(|(sum, track)| *sum = (sum.0 + track, sum.1 + track * track));
        }
    }
    let (count, power) = (photons as f64, PIPE_INFLOW * entering.iter().sum::<f64>());
    let estimate = |(sum, squares): (f64, f64)| {
        let scale = power / (count * PROBE_WIDTH * PROBE_WIDTH);
        (scale * sum, scale * (squares - sum * sum / count).sqrt())
    };
    sums.map(|probes| probes.map(estimate))
}

fn exponential(random: &mut fastrand::Rng) -> f64 {
    -(1.0 - random.f64()).ln()
}

/// Draws an index in proportion to its weight.
struct Lottery(Vec<f64>);

impl Lottery {
    fn new(weights: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        Self((1..weights.len()).map(|count| weights[..count].iter().sum::<f64>() / total).collect())
    }

    fn draw(&self, random: &mut fastrand::Rng) -> usize {
        let ticket = random.f64();
        self.0.iter().filter(|&&bound| bound <= ticket).count()
    }
}

struct Photon {
    omega: [f64; 3],
    /// The tile's lower corner in tiles, and the position within it.
    tile: [f64; 2],
    within: [f64; 2],
}

impl Photon {
    fn new(omega: [f64; 3], y: f64) -> Self {
        let row = (y / TILE).floor();
        Self { omega, tile: [(PIPE_LOWER[0] / TILE).round(), row], within: [0.0, y - row * TILE] }
    }

    /// Goes on for `length`, or until it leaves, adding its track in each probe to `tracks`.
    fn fly(
        &mut self,
        mut length: f64,
        tracks: &mut [f64; 5],
        random: &mut fastrand::Rng,
        scatter: impl Fn(&mut fastrand::Rng) -> [f64; 3],
    ) {
        loop {
            let centre = self.tile.map(|corner| (corner + 0.5) * TILE);
            if (0..2).any(|a| centre[a] < PIPE_LOWER[a] || centre[a] > PIPE_UPPER[a]) {
                return;
            }
            let probe = PROBES.iter().position(|probe| (0..2).all(|a| (centre[a] - probe[a]).abs() < TILE));
            let path = 1.0 / pipe_scattering(&centre);
            loop {
                let walls = [0, 1]
                    .map(|a| (if self.omega[a] > 0.0 { TILE } else { 0.0 } - self.within[a]) / self.omega[a]);
                let (axis, free) = (usize::from(walls[1] < walls[0]), path * exponential(random));
                let distance = free.min(walls[axis]).min(length);
                (0..2).for_each(|a| self.within[a] += distance * self.omega[a]);
                probe.into_iter().for_each(|probe| tracks[probe] += distance);
                length -= distance;
                if length == 0.0 {
                    return;
                }
                if distance < free {
                    self.tile[axis] += self.omega[axis].signum();
                    self.within[axis] = if self.omega[axis] > 0.0 { 0.0 } else { TILE };
                    break;
                }
                self.omega = scatter(random);
            }
        }
    }
}
