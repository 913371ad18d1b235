//! Turns the host's smoothing lengths into spacings: the distance that each particle keeps from the next.
//!
//! A spacing is h over `h_per_spacing`, in the shape of H. The distances to the nearest neighbors supply
//! that ratio when the host does not, and overrule an h that they contradict.

use std::f64::consts::PI;

use super::site::Particle;
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::search::ghost_sites::GhostedSites;
use crate::geometry::search::global::Region;
use crate::geometry::search::nearest::{Nearest, Neighbor};
use crate::geometry::tie_break::generic_direction;
use crate::linalg::{quantile, root};
use crate::platform::workers::Workers;

/// Neighbors that measure the density, by dimension. Each count closes a shell of a cubic lattice.
const NEIGHBORS: [usize; 3] = [8, 20, 32];
/// What hosts commonly use. It stands in when there are no neighbors to measure.
const USUAL_H_PER_SPACING: f64 = 1.2;
/// How far h may stray from the measured spacing. Corners and random clumps come to about 2.
const TRUSTED_FACTOR: f64 = 2.5;
/// Fewer neighbors than this say nothing about the spacing.
const FEWEST: usize = 3;
/// Particles sampled for a rough ratio.
const SAMPLE: usize = 256;

/// The share of a ball that lies between its centre and a plane `distance` radii away.
fn share_before_wall<const D: usize>(distance: f64) -> f64 {
    let t = distance.clamp(0.0, 1.0);
    match D {
        _ if t == 1.0 => 0.5,
        1 => t / 2.0,
        2 => (t * (1.0 - t * t).sqrt() + t.asin()) / PI,
        _ => t * (3.0 - t * t) / 4.0,
    }
}

/// h over the spacing at which the balls through the neighbors would hold that many particles.
fn measured_ratio<const D: usize>(
    particle: &Particle<D>,
    neighbors: &[Neighbor<D>],
    domain: Option<&Domain<D>>,
) -> Option<f64> {
    let extent = particle.h.extent();
    let farthest = neighbors.last().map_or(0.0, |last| last.distance_squared.sqrt());
    let domain = domain
        .filter(|domain| !domain.bounds.surrounds(&Bounds::around(particle.position, extent * farthest)));
    let inside = |radius: f64, domain: &Domain<D>| -> f64 {
        let mut shares = [1.0; D];
        for side in domain.sides() {
            let (a, wall) = (side.axis(), domain.bounds.at(side));
            shares[a] +=
                share_before_wall::<D>((wall - particle.position[a]).abs() / (radius * extent[a])) - 0.5;
        }
        shares.iter().product()
    };
    let ball = |radius: f64| [2.0, PI, 4.0 * PI / 3.0][D - 1] * radius.powi(D as i32);
    let radii = neighbors.iter().map(|neighbor| neighbor.distance_squared.sqrt());
    let volume: f64 = match domain {
        Some(domain) => radii.map(|radius| ball(radius) * inside(radius, domain)).sum(),
        None => radii.map(ball).sum(),
    };
    // The ball through neighbor k holds the particle, k − 1 others and half of that neighbor.
    let count = (neighbors.len() * (neighbors.len() + 2)) as f64 / 2.0;
    (neighbors.len() >= FEWEST && volume > 0.0).then(|| root::<D>(count / volume))
}

/// What a particle's neighbors show.
struct Surveyed {
    ratio: Option<f64>,
    /// Some of them, from near to far.
    spread: [Option<u32>; 8],
    /// The distance to the last, in units of h. It is infinite if there are too few.
    radius: f64,
}

fn survey<const D: usize>(
    particles: &[Particle<D>],
    follow_curve: bool,
    ghosted: &mut GhostedSites<D>,
    domain: Option<&Domain<D>>,
    workers: &Workers,
) -> Vec<Surveyed> {
    let work = |nearest: &mut Nearest<D>, points: &GhostedSites<D>, row: usize| {
        let Particle { position, h } = &particles[row];
        if follow_curve {
            nearest.vicinity.follow(row, particles.len(), |row| particles[row].position, domain);
        }
        let neighbors = nearest.find(points, *position, h, f64::INFINITY, &points.global_search.periods);
        Surveyed {
            ratio: measured_ratio(&particles[row], neighbors, domain),
            spread: std::array::from_fn(|k| neighbors.get(k * neighbors.len() / 8).map(|found| found.index)),
            radius: neighbors
                .get(NEIGHBORS[D - 1] - 1)
                .map_or(f64::INFINITY, |last| last.distance_squared.sqrt()),
        }
    };
    let reach = |row: usize, found: &Surveyed| {
        Region::around(particles[row].position, &particles[row].h, found.radius)
    };
    ghosted.map_with_ghosts(particles.len(), || Nearest::new(NEIGHBORS[D - 1]), work, reach, workers)
}

fn median_ratio(found: &[Surveyed], workers: &Workers) -> f64 {
    let ratios = found.iter().filter_map(|found| found.ratio).collect();
    workers.ranks.quantiles(ratios, [0.5]).map_or(USUAL_H_PER_SPACING, |[median]| median)
}

/// The ratio of h to the spacing, from a sample. The particles are in the canonical order, and some may coincide.
pub fn rough_h_per_spacing<const D: usize>(
    particles: &[Particle<D>],
    ghosted: &mut GhostedSites<D>,
    domain: Option<&Domain<D>>,
    workers: &Workers,
) -> f64 {
    let keys =
        Vec::from_iter(particles.iter().map(|particle| generic_direction::<D>().dot(&particle.position)));
    let total = workers.ranks.total(keys.len());
    let places = Vec::from_iter((0..total).step_by((total / SAMPLE).max(1)).map(|place| (&keys[..], place)));
    let first_with = |wanted: f64| {
        let row = keys.partition_point(|&key| key < wanted);
        (keys.get(row) == Some(&wanted)).then(|| particles[row])
    };
    let sample = Vec::from_iter(workers.ranks.select(&places).into_iter().filter_map(first_with));
    median_ratio(&survey(&sample, false, ghosted, domain, workers), workers)
}

/// Each particle's spacing, as the radius of a ball.
pub fn spacings<const D: usize>(
    particles: &[Particle<D>],
    h_per_spacing: Option<f64>,
    ghosted: &mut GhostedSites<D>,
    domain: Option<&Domain<D>>,
    workers: &Workers,
) -> Vec<f64> {
    let found = survey(particles, true, ghosted, domain, workers);
    let overall = h_per_spacing.unwrap_or_else(|| median_ratio(&found, workers));
    let measured = ghosted
        .halo
        .extended(workers.tabulate(particles.len(), |row| Some(particles[row].h.size() / found[row].ratio?)));
    workers.map_rows(particles.len(), Vec::new, |nearby, row| {
        let claimed = particles[row].h.size() / overall;
        nearby.clear();
        nearby.extend(found[row].spread.iter().filter_map(|&index| measured[index? as usize]));
        let Some((own, nearby)) = measured[row].zip(quantile(nearby, 0.5)) else { return claimed };
        // Too large an h would make one kernel overlap thousands, and too small a one would let vacuum in between
        // the particles. An outlier is not too small, as its nearest neighbors are no farther apart than it says.
        if claimed > TRUSTED_FACTOR * own {
            own.max(nearby.min(TRUSTED_FACTOR * own))
        } else if claimed * TRUSTED_FACTOR < own.min(nearby) {
            own.min(nearby)
        } else {
            claimed
        }
    })
}
