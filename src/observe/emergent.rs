//! The power that leaves the open faces in each direction, and the factor that makes its sum the step's.
//!
//! Exact rays find a few percent less light than a first-order scheme lets out of coarse cells. The scheme conserves energy, so the light that
//! the gas gives back is scaled to its outflow. Emission at a fixed temperature is known better than that, and is left alone.

use std::f64::consts::PI;

use super::medium::Medium;
use super::rays::{Launch, direction_in_box, even_direction};
use super::screen::{Screen, grains};
use super::transfer::Transfer;
use crate::angle::gauss_rule;
use crate::geometry::domain::{Side, Wall};
use crate::linalg::Vector;

/// The squares along the shorter side of an open face, and the most along the longer.
const FACE_SQUARES: (f64, f64) = (4.0, 1024.0);
/// The directions of the sum for the factor, in 3D. Below that, the cosines to the missing axes and the turns about them.
const DIRECTIONS: (usize, usize, usize) = (32, 4, 12);
/// The share of that sum which is its own error, and stays.
const DOUBT: f64 = 0.01;
const MOST_FACTOR: f64 = 2.0;

/// Directions, with weights that sum to 1.
fn quadrature<const D: usize>() -> Vec<(Vector<D>, f64)> {
    if D == 3 {
        return (0..DIRECTIONS.0)
            .map(|k| (even_direction(k, DIRECTIONS.0), 1.0 / DIRECTIONS.0 as f64))
            .collect();
    }
    let (rule, turns) = (gauss_rule(DIRECTIONS.1 * (3 - D)), [2, DIRECTIONS.2][D.min(2) - 1]);
    let whole = rule.iter().map(|node| node.1).sum::<f64>() * turns as f64;
    let around = |&(place, weight): &(f64, f64)| {
        let cosine = 0.5 * (1.0 + place);
        let slant = if D == 1 { cosine } else { (1.0 - cosine * cosine).sqrt() };
        (0..turns).map(move |k| (even_direction::<D>(k, turns) * slant, weight / whole))
    };
    rule.iter().flat_map(around).collect()
}

impl<const D: usize> Medium<'_, D> {
    /// With the groups of one of the unit `directions` after another.
    pub fn emergent(&self, directions: &[Vector<3>]) -> Vec<f64> {
        let (transfer, domain, groups) = (self.transfer(), self.mesh.domain(), self.scene.groups);
        let mut all = Vec::with_capacity(directions.len() * groups);
        for toward in directions.iter().map(direction_in_box::<D>) {
            let mut powers =
                Vec::from_iter(self.diffuse(&transfer, toward).into_iter().map(|power| power / (4.0 * PI)));
            // Light that sets out in a mirror image of the direction may end in it.
            let is_mirrored = |a: usize| domain.walls[a].contains(&Wall::Reflecting) && toward[a] != 0.0;
            let turns =
                (0..1 << D).filter(|turns: &usize| (0..D).all(|a| turns >> a & 1 == 0 || is_mirrored(a)));
            let ways = Vec::from_iter(turns.map(|turns| {
                Vector::<D>::from_fn(|a, _| if turns >> a & 1 == 1 { -toward[a] } else { toward[a] })
            }));
            let stars = self.scene.stars.iter().enumerate();
            let (found, ends) = self.beams(&Vec::from_iter(
                stars.flat_map(|(k, star)| ways.iter().map(move |&way| (k, star.position, way))),
            ));
            for (beam, _) in found.chunks(groups).zip(ends).filter(|beam| beam.1 == toward) {
                powers.iter_mut().zip(beam).for_each(|(power, own)| *power += own);
            }
            all.extend(powers);
        }
        all
    }

    /// With its factor, which the first call after a step finds.
    pub(super) fn transfer(&self) -> Transfer<'_, D> {
        let (mut transfer, known) = (Transfer::new(self), self.scene.factor.get().copied());
        if self.workers.ranks.any(known.is_none()) {
            (transfer.is_rough, transfer.grains) = (true, grains(self, true));
            let factor = self.factor(&transfer);
            self.scene.factor.get_or_init(|| factor);
        }
        (transfer.is_rough, transfer.grains) = (false, grains(self, false));
        transfer.factor = self.scene.factor.get().copied().unwrap_or(1.0);
        transfer
    }

    /// It is 1 where the light may leave in beams too narrow for the directions: from a callback, or from a star by a forward peak.
    fn factor(&self, transfer: &Transfer<D>) -> f64 {
        let scene = self.scene;
        let has_beams = !scene.inflow.is_empty() || !scene.directed.is_empty() && !scene.stars.is_empty();
        if self.workers.ranks.any(has_beams) {
            return 1.0;
        }
        let (background, mut left, mut entered) = (scene.background.iter().sum::<f64>(), 0.0, 0.0);
        for (toward, weight) in quadrature::<D>() {
            left += weight * self.diffuse(transfer, toward).iter().sum::<f64>();
            entered += weight * background * self.facing(-toward).map(|face| face.1).sum::<f64>();
        }
        let missing = (scene.net_outflow - (left - entered)) / left;
        if left > 0.0 {
            (1.0 + missing - missing.clamp(-DOUBT, DOUBT)).clamp(1.0 / MOST_FACTOR, MOST_FACTOR)
        } else {
            1.0
        }
    }

    /// The open faces that light leaves by in a direction, each with its area normal to that.
    fn facing(&self, toward: Vector<D>) -> impl Iterator<Item = (Side, f64)> {
        let domain = self.mesh.domain();
        let sides = domain
            .sides()
            .filter(move |&side| domain.wall(side) == Wall::Open && side.sign() * toward[side.axis()] > 1e-9);
        sides.map(move |side| {
            (side, toward[side.axis()].abs() * domain.bounds.volume() / domain.bounds.width()[side.axis()])
        })
    }

    /// Each group's power without the direct light, were it the same in all directions as in this one.
    fn diffuse(&self, transfer: &Transfer<D>, toward: Vector<D>) -> Vec<f64> {
        let mut powers = vec![0.0; self.scene.groups];
        for (side, area) in self.facing(toward) {
            let means = self.face(transfer, side, toward);
            let squares = means.chunks(powers.len());
            let area = area / squares.len() as f64;
            squares.for_each(|means| {
                powers.iter_mut().zip(means).for_each(|(power, mean)| *power += area * mean)
            });
        }
        powers
    }

    /// The means over the squares of an open face. They are about square as the observer sees them.
    fn face(&self, transfer: &Transfer<D>, side: Side, toward: Vector<D>) -> Vec<f64> {
        let (bounds, along) = (self.mesh.domain().bounds, toward.normalize());
        let axes = Vec::from_iter((0..D).filter(|&a| a != side.axis()));
        let seen = |a: usize| bounds.width()[a] * (1.0 - along[a] * along[a]).max(0.0).sqrt();
        let shortest = axes.iter().map(|&a| seen(a)).fold(f64::INFINITY, f64::min).max(f64::MIN_POSITIVE);
        let counts = [0, 1].map(|k| {
            axes.get(k)
                .map_or(1.0, |&a| (FACE_SQUARES.0 * seen(a) / shortest).round().clamp(1.0, FACE_SQUARES.1))
                as usize
        });
        let edge = |(&a, count): (&usize, usize)| {
            Vector::<D>::from_fn(|b, _| if a == b { bounds.width()[a] / count as f64 } else { 0.0 })
        };
        let launch = &|origin: Vector<D>| {
            Some(Launch { origin, direction: -toward, enters: Some(side), length: f64::INFINITY })
        };
        let corner = self.mesh.domain().on_side(bounds.lower, side);
        Screen { corner, edges: axes.iter().zip(counts).map(edge).collect(), counts, toward, launch }
            .means(transfer)
    }
}
