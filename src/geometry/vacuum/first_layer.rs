//! The vacuum points next to the particles, which give the cells of the surface their shapes.
//!
//! Each particle of the surface proposes its mirror image in it. Those whose cells still reach far then propose more.

use std::f64::consts::PI;

use super::candidates::{Point, ghosted, sight, surround, thin_out};
use super::density::Density;
use crate::geometry::domain::{Domain, Side, Wall};
use crate::geometry::search::ghost_sites::GhostedSites;
use crate::geometry::search::nearest::{Nearest, Neighbor};
use crate::geometry::sites::site::Site;
use crate::geometry::tie_break::generic_direction;
use crate::linalg::Vector;
use crate::platform::workers::Workers;

/// The least distance from a particle to its image. Nearer, their functions grow alike.
const SHORTEST_STEP: f64 = 0.45;
/// How fast that distance falls with the share of space that is filled halfway along it. At this rate a ball's cells
/// have the ball's volume. With a whole spacing throughout they have 4% more, at a radius of 12 spacings.
const STEP_PER_SHARE: f64 = 6.0;
/// The neighbors that lie within two spacings of a place on the surface, and some to spare, by dimension.
const SURFACE_NEIGHBORS: [usize; 3] = [4, 12, 28];
/// The integral of Wendland's kernel of radius 2, by dimension.
const KERNEL_INTEGRALS: [f64; 3] = [4.0 / 3.0, 4.0 * PI / 7.0, 16.0 * PI / 21.0];
/// The part of a priority that depends on where a particle is. It keeps a lattice's candidates from waiting for each other
/// in one long chain. With more, any move of the particles would shuffle the points.
const SCATTER: f64 = 1e-3;

/// A particle at a surface.
pub struct Seed<const D: usize> {
    pub site: Site<D>,
    /// One spacing along the line to the cell's centroid, if that leads into empty space.
    pub outward: Option<Vector<D>>,
    /// Its points get no successors from this spacing on.
    pub end: f64,
}

/// This rank's `seeds` as parents, and their points. The `particles` are a search of the `sites`, and get the ghosts that
/// the seeds need. The `origin` is any place that moves with them.
pub fn first_layer<const D: usize>(
    seeds: &[Seed<D>],
    sites: &[Site<D>],
    particles: &mut GhostedSites<D>,
    origin: Vector<D>,
    domain: &Domain<D>,
    density: &Density,
    workers: &Workers,
) -> (Vec<Point<D>>, Vec<Point<D>>) {
    let Density { image_gap, far: [far, _], .. } = *density;
    // That also holds all that `filled_shares` needs.
    let seen = |seed: usize| sight(&seeds[seed].site, far);
    particles.fetch_ghosts(seeds.len(), seen, workers);
    let (particles, shares) = (&*particles, filled_shares(seeds, sites, particles, domain, workers));
    let (mut parents, mut images) = (Vec::new(), Vec::new());
    for (&Seed { site, outward, end }, filled) in seeds.iter().zip(shares) {
        let height = generic_direction::<D>().dot(&(site.position - origin)) / site.spacing.size();
        let priority = filled + SCATTER * (height + 0.37).fract();
        let parent = Point { site, priority, end, nearby: site.spacing.lengths.max(), layer: 0, held: 0 };
        parents.push(parent);
        images.extend(outward.map(|outward| {
            let position = domain.wrap(site.position + outward * image_distance(&site, filled, domain));
            Point { site: Site { position, ..site }, layer: 1, ..parent }
        }));
    }
    let mut stays = thin_out(&images, image_gap, domain, workers).into_iter();
    images.retain(|_| stays.next() == Some(true));
    let around =
        (particles, &ghosted(images.iter().map(|image| &image.site), seeds.len(), seen, domain, workers));
    let any = |candidates: &[Point<D>]| vec![true; candidates.len()];
    images.extend(surround(parents.clone(), far, &around, any, domain, workers));
    (parents, images)
}

/// The share of space that the particles' volumes fill, smoothed over two spacings, half a spacing out from each seed.
fn filled_shares<const D: usize>(
    seeds: &[Seed<D>],
    sites: &[Site<D>],
    particles: &GhostedSites<D>,
    domain: &Domain<D>,
    workers: &Workers,
) -> Vec<f64> {
    let ghosts = particles.halo.lookup.get(|site| sites[site].spacing.lengths);
    let lengths = |index: usize| {
        sites.get(index).map_or_else(|| ghosts[index - sites.len()], |site| site.spacing.lengths)
    };
    let filled = |nearest: &mut Nearest<D>, seed: usize| {
        let Seed { site: Site { position, spacing }, outward, .. } = seeds[seed];
        let share = |found: &Neighbor<D>| {
            let r = found.distance_squared.sqrt();
            (1.0 - r).powi(4)
                * (1.0 + 4.0 * r)
                * lengths(found.index as usize).component_div(&spacing.lengths).product()
        };
        let centre = position + outward.unwrap_or_else(Vector::zeros) / 2.0;
        let near = nearest.find(particles, centre, &spacing.scaled(2.0), 1.0, &domain.periods());
        near.iter().map(share).sum::<f64>() / KERNEL_INTEGRALS[D - 1]
    };
    workers.map_rows(seeds.len(), || Nearest::new(SURFACE_NEIGHBORS[D - 1]), filled)
}

/// How far, in spacings, a particle's mirror image in the surface is. The surface is where half of space is `filled`.
/// The face of a lattice gives 1, and a particle that juts out less.
fn image_distance<const D: usize>(site: &Site<D>, filled: f64, domain: &Domain<D>) -> f64 {
    let at_mirror = |side: Side| {
        let distance = (site.position[side.axis()] - domain.bounds.at(side)).abs();
        domain.wall(side) == Wall::Reflecting && distance < 2.0 * site.spacing.extent()[side.axis()]
    };
    if D == 1 || domain.sides().any(at_mirror) {
        return 1.0;
    }
    (1.0 - STEP_PER_SHARE * (0.485 - filled)).clamp(SHORTEST_STEP, 1.0)
}
