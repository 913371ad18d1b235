//! The coarsest spacing that empty space may have, at each place.

use super::density::Density;
use super::first_layer::Seed;
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::sites::site::Site;
use crate::linalg::{Vector, root};
use crate::ranks::Ranks;

/// At that spacing, filling the box would take this many points for each particle, or at least this many on a side.
/// Fewer blur a beam before it reaches the particles.
const BOX_BUDGET: (f64, f64) = (0.25, 4.0);
/// The same for the space between bodies, where fewer blur the shadow that one casts on another.
const HULL_BUDGET: (f64, f64) = (1.0, 14.0);

pub struct Resolution<const D: usize> {
    /// The lower corner of the particles' bounds.
    pub origin: Vector<D>,
    /// Nearly their convex hull, inside which light passes from one body to another: directions along the axes and the
    /// diagonals, and how far they reach along each.
    hull: Vec<(Vector<D>, f64)>,
    in_hull: f64,
    in_box: f64,
}

impl<const D: usize> Resolution<D> {
    pub fn new(
        sites: &[Site<D>],
        seeds: &[Seed<D>],
        domain: &Domain<D>,
        density: &Density,
        ranks: &Ranks,
    ) -> Self {
        let normal = |code: u32| Vector::<D>::from_fn(|a, _| f64::from(code / 3_u32.pow(a as u32) % 3) - 1.0);
        let normals = Vec::from_iter((0..3_u32.pow(D as u32)).map(normal));
        let (mut reaches, mut bounds) = (vec![f64::NEG_INFINITY; normals.len()], Bounds::empty());
        for site in sites {
            // The margin keeps a lattice's vacuum points from lying on a plane.
            let margin = 1.37 * site.spacing.lengths.min();
            for (reach, normal) in reaches.iter_mut().zip(&normals) {
                *reach = reach.max(normal.dot(&site.position) + margin);
            }
            bounds = bounds.union(Bounds::around(site.position, site.spacing.extent()));
        }
        ranks.raise(&mut reaches);
        let (bounds, particles) = (bounds.of_all(ranks), ranks.total(sites.len()));
        let surface = surface_spacing(seeds, domain.bounds.width().max(), ranks);
        let spacing = |region: Bounds<D>, (per_particle, side): (f64, f64), least: f64| {
            let filled_by = |count: f64| root::<D>(region.volume() / count).max(region.width().max() / count);
            filled_by(per_particle * particles as f64)
                .max(least * surface)
                .min(filled_by(side.powi(D as i32)))
        };
        Self {
            origin: bounds.lower,
            hull: normals.into_iter().zip(reaches).collect(),
            in_hull: spacing(bounds, HULL_BUDGET, density.least_resolution[0]),
            in_box: spacing(domain.bounds, BOX_BUDGET, density.least_resolution[1]),
        }
    }

    pub fn at(&self, position: &Vector<D>) -> f64 {
        let inside = self.hull.iter().all(|(normal, reach)| normal.dot(position) <= *reach);
        if inside { self.in_hull } else { self.in_box }
    }
}

/// The mean spacing of the surface, by area, or 0 if there is none. The `unit` of length keeps its powers in range.
fn surface_spacing<const D: usize>(seeds: &[Seed<D>], unit: f64, ranks: &Ranks) -> f64 {
    let moment =
        |power: usize| seeds.iter().map(|seed| (seed.site.spacing.size() / unit).powi(power as i32)).sum();
    let [volume, area] = ranks.sums([moment(D), moment(D - 1)]);
    if area > 0.0 { unit * volume / area } else { 0.0 }
}
