//! Properties of the vacuum points around a hollow ball, whose surface is known.

use super::density::{DENSE, Density, SPARSE};
use super::first_layer::Seed;
use super::points::vacuum_points;
use crate::geometry::cells::clipper::Clipper;
use crate::geometry::domain::{Bounds, Domain, Wall};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::tree::Tree;
use crate::geometry::sites::particle_sites;
use crate::geometry::sites::site::{Layout, Site};
use crate::geometry::tests::lattice;
use crate::geometry::tie_break::canonical_order;
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::tests::on_ranks;

/// Between radii of 0.25 and 0.5, in a box that is periodic along x and has a mirror along the last axis.
/// It is `flat` times thinner along x.
struct Shell<const D: usize> {
    layout: Layout<D>,
    side: usize,
    stretch: Vector<D>,
}

impl<const D: usize> Shell<D> {
    fn new(side: usize, noise: f64, flat: f64) -> Self {
        let mut layout = lattice::<D>(side, noise);
        let stretch = Vector::<D>::from_fn(|a, _| if a == 0 { 1.0 / flat } else { 1.0 });
        layout.particles.retain(|particle| (0.25..0.5).contains(&particle.position.add_scalar(-0.5).norm()));
        for particle in &mut layout.particles {
            particle.position = particle.position.add_scalar(-0.5).component_mul(&stretch);
            particle.h.lengths.component_mul_assign(&stretch);
        }
        let mut domain = Domain::open(Bounds { lower: Vector::repeat(-0.6), upper: Vector::repeat(1.7) });
        domain.walls[D - 1][0] = Wall::Reflecting;
        domain.walls[0] = [Wall::Periodic; 2];
        Self { layout: Layout { domain: Some(domain), h_per_spacing: Some(1.2), ..layout }, side, stretch }
    }

    /// This rank's particles and points, and the reductions that those took. The rows are dealt out from the last.
    fn fill(&self, density: &Density, workers: &Workers) -> (Vec<Site<D>>, Vec<Site<D>>, f64) {
        let ranks = &workers.ranks;
        let mut particles = self.layout.particles.clone();
        if !ranks.is_alone() {
            particles = particles.into_iter().rev().skip(ranks.own()).step_by(ranks.count()).collect();
        }
        let (sites, _, mut ghosted) = particle_sites(&Layout { particles, ..self.layout }, workers);
        let seed = |&site: &Site<D>| {
            let place = site.position.component_div(&self.stretch);
            let height = (place.norm() - 0.375) * self.side as f64;
            let outward = site.spacing.lengths.component_mul(&place.normalize()) * height.signum();
            let depth = 0.125 * self.side as f64 - height.abs();
            (depth < 1.1).then_some(Seed {
                site,
                outward: (depth < 0.6).then_some(outward),
                end: f64::INFINITY,
            })
        };
        let (seeds, domain) = (Vec::from_iter(sites.iter().filter_map(seed)), self.layout.domain.unwrap());
        ranks.take_traffic();
        let points = vacuum_points(&sites, &seeds, &mut ghosted, &domain, density, usize::MAX, workers);
        (sites, points, ranks.take_traffic().reductions as f64)
    }

    fn check_sharing(&self) {
        let sorted = |points: Vec<Site<D>>| {
            let order = canonical_order(points.len(), |row| (points[row].position, points[row].spacing));
            Vec::from_iter(order.into_iter().map(|row| points[row]))
        };
        for density in [&DENSE, &SPARSE] {
            let expected = sorted(self.fill(density, &Workers::default()).1);
            let on_threads = self.fill(density, &Workers::new(3).unwrap()).1;
            let shared = on_ranks(5, |ranks| self.fill(density, &Workers::default().among(&ranks)).1);
            for found in [on_threads, shared.concat()].map(sorted) {
                assert_eq!(found.len(), expected.len(), "{D}D");
                for (a, b) in found.iter().zip(&expected) {
                    assert!((a.position - b.position).amax() < 1e-9);
                    assert!((a.spacing.lengths - b.spacing.lengths).amax() < 1e-9);
                }
            }
        }
    }

    fn check_spread(&self) {
        let (domain, mut clipper) = (self.layout.domain.unwrap(), Clipper::new());
        for density in [&DENSE, &SPARSE] {
            // A vertex may be far from a parent, in steps of the next layer, whose spacing may be a tenth too coarse.
            let most_reach = 1.11 * density.far[1] * density.growth[1];
            let (sites, points, _) = self.fill(density, &Workers::default());
            let all = Vec::from_iter(sites.iter().chain(&points).map(|site| site.position));
            let tree = Tree::of_points(all.iter().copied(), &Workers::default());
            for Site { position, spacing } in points {
                let others = all.iter().filter(|&&other| other != position);
                assert!(others.into_iter().all(|other| (other - position).norm() > 0.3 * spacing.size()));
                clipper.probe(position, &Ellipsoid::round(4.0 * spacing.size()), &domain, &tree);
                let reach = clipper.polytope.vertices().iter().map(Vector::norm).fold(0.0, f64::max);
                assert!(reach < most_reach * spacing.size(), "{D}D: {}", reach / spacing.size());
            }
        }
    }
}

#[test]
fn threads_ranks_and_row_order_do_not_move_a_point() {
    Shell::<1>::new(80, 0.2, 1.0).check_sharing();
    Shell::<2>::new(40, 0.0, 1.0).check_sharing();
    Shell::<2>::new(30, 0.2, 5.0).check_sharing();
    Shell::<3>::new(10, 0.2, 1.0).check_sharing();
}

#[test]
fn points_leave_no_hole_and_crowd_no_site() {
    Shell::<1>::new(80, 0.2, 1.0).check_spread();
    Shell::<2>::new(60, 0.2, 1.0).check_spread();
    Shell::<3>::new(12, 0.0, 1.0).check_spread();
}

#[test]
fn a_large_problem_is_shared_out_and_takes_few_more_rounds() {
    let [small, large] = [60, 240].map(|side| {
        let shell = Shell::<2>::new(side, 0.2, 1.0);
        on_ranks(4, |ranks| shell.fill(&DENSE, &Workers::default().among(&ranks)))
    });
    let counts = Vec::from_iter(large.iter().map(|rank| rank.1.len()));
    assert!(counts.iter().all(|&count| 2 * count < counts.iter().sum()), "{counts:?}");
    // Layer by layer it would take four times as many.
    assert!(large[0].2 < 2.0 * small[0].2, "{} and {} reductions", small[0].2, large[0].2);
}
