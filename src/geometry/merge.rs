//! Merges particles that nearly coincide, whose basis functions could not be told apart.

use super::domain::{Bounds, Domain};
use super::frame::Frame;
use super::spacing::rough_h_per_spacing;
use super::tree::{Item, Overlapping, Tree};
use super::{Particle, periods, resolution};
use crate::linalg::{Vector, root};
use crate::workers::Workers;

/// Particles nearer than this many spacings become one point. Above it random clouds merge often; below it
/// single-precision factors lose the difference between the two functions.
const MERGE_DISTANCE: f64 = 3e-3;
/// The largest ratio of h to spacing believed here. More means that the sample saw only clumps of duplicates.
const MAX_H_PER_SPACING: f64 = 1e3;
/// Or that h is in the wrong unit. Then no spacing is believed beyond this many of the whole cloud's mean.
const MOST_MEAN_SPACINGS: f64 = 30.0;

/// Returns the merged particles, and which of them each given particle became.
///
/// Each particle that is still free, in the order given, takes the free ones within its reach and theirs.
pub fn merge<const D: usize>(
    particles: &[Particle<D>],
    domain: Option<&Domain<D>>,
    workers: &Workers,
) -> (Vec<Particle<D>>, Vec<u32>) {
    const FREE: u32 = u32::MAX;
    let tree = Tree::of_points(particles.iter().map(|particle| particle.position), workers);
    let ratio = rough_h_per_spacing(particles, &tree, domain, workers);
    let (periods, finest) = (periods(domain), resolution(particles, domain));
    // A lone particle's h may exceed a periodic box, and must not take in its own images.
    let mut widest = periods.iter().filter(|&&period| period > 0.0).fold(f64::INFINITY, |a, &b| a.min(b));
    if ratio > MAX_H_PER_SPACING {
        let width = Bounds::of_points(particles.iter().map(|particle| particle.position)).width().max();
        widest = widest.min(MOST_MEAN_SPACINGS * width / root::<D>(particles.len() as f64));
    }
    let reach_of = |particle: &Particle<D>| {
        let mut reach = particle.h.scaled(MERGE_DISTANCE / ratio.min(MAX_H_PER_SPACING));
        reach.lengths.apply(|length| *length = length.min(MERGE_DISTANCE * widest).max(finest));
        reach
    };
    let search = |leader: &Particle<D>, meet: &mut dyn FnMut(u32, Vector<D>)| {
        let reach = reach_of(leader);
        let meet = |index: u32, offset: Vector<D>| {
            let within = |reach: Frame<D>| (reach.to_unit() * offset).norm_squared() <= 1.0;
            if offset.amax() <= reach.lengths.max()
                && within(reach)
                && within(reach_of(&particles[index as usize]))
            {
                meet(index, offset);
            }
        };
        let region = Bounds::around(Vector::zeros(), reach.extent());
        tree.search(leader.position, &periods, &mut Overlapping { region, meet });
    };
    // Nearly all are alone, which the threads can find out. In the curve's order that is quicker.
    let mut alone = vec![true; particles.len()];
    let counts = workers.map_rows(
        particles.len(),
        || (),
        |(), place| {
            let (mut count, near) = (0, |other: &Item<D>| other.position == tree.items()[place].position);
            // A heap of duplicates would cost its square.
            if !tree.items().get(place + 1).is_some_and(near) {
                search(&particles[tree.items()[place].index as usize], &mut |_, _| count += 1);
            }
            count
        },
    );
    tree.items().iter().zip(counts).for_each(|(item, count)| alone[item.index as usize] = count == 1);
    let (mut merged, mut owners) = (Vec::with_capacity(particles.len()), vec![FREE; particles.len()]);
    for (row, leader) in particles.iter().enumerate() {
        if owners[row] != FREE {
            continue;
        }
        let (mut members, mut shift) = (0.0, Vector::zeros());
        let mut take = |index: u32, offset: Vector<D>| {
            if owners[index as usize] == FREE {
                owners[index as usize] = merged.len() as u32;
                (members, shift) = (members + 1.0, shift + offset);
            }
        };
        if alone[row] {
            take(row as u32, Vector::zeros())
        } else {
            search(leader, &mut take)
        }
        let centre = leader.position + shift / members;
        merged.push(Particle { position: domain.map_or(centre, |domain| domain.wrap(centre)), h: leader.h });
    }
    (merged, owners)
}
