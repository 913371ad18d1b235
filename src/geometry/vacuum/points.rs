//! Fills the parts of the box that hold no particles with points that hold no matter.
//!
//! A cell that reaches far beyond its spacing borders on empty space. It gets a vacuum point one spacing
//! out, and more until no vertex is far. Each new point is treated alike, at a growing spacing. So the
//! points follow the surface and the shape of H, and do not depend on where the box is.

use super::candidates::Point;
use super::density::Density;
use super::first_layer::{Seed, first_layer};
use super::outer_layers::Filler;
use super::resolution::Resolution;
use crate::geometry::domain::Domain;
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::ghost_sites::GhostedSites;
use crate::geometry::sites::site::Site;
use crate::platform::workers::Workers;

/// This rank's vacuum points, for the particles' `sites`, the `seeds` among them, and their search, which may gain ghosts.
/// It gives up once all ranks have more than `most`.
pub fn vacuum_points<const D: usize>(
    sites: &[Site<D>],
    seeds: &[Seed<D>],
    particles: &mut GhostedSites<D>,
    domain: &Domain<D>,
    density: &Density,
    most: usize,
    workers: &Workers,
) -> Vec<Site<D>> {
    let (ranks, has_particles) = (&workers.ranks, workers.ranks.any(!sites.is_empty()));
    if has_particles && !ranks.any(!seeds.is_empty()) {
        return Vec::new();
    }
    let resolution = &Resolution::new(sites, seeds, domain, density, ranks);
    let (seeds, mut points) =
        first_layer(seeds, sites, particles, resolution.origin, domain, density, workers);
    if !has_particles && ranks.is_root() {
        let spacing = Ellipsoid { lengths: domain.bounds.width() / 4.0, ..Ellipsoid::round(1.0) };
        let site = Site { position: domain.bounds.centre(), spacing };
        points.push(Point { site, priority: 0.0, end: f64::INFINITY, nearby: 0.0, layer: 1, held: 0 });
    }
    let (particles, seeds) = (&particles.global_search, &seeds[..]);
    let filler = Filler { sites, particles, seeds, domain, density, resolution, most, workers };
    filler.refine(filler.grow(points)).into_iter().map(|point| point.site).collect()
}
