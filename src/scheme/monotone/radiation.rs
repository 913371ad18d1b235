//! The stored radiation as one value for each site, and its values between them.
//!
//! A place takes the value of the nearest site, with the slope and the curvature toward it that the sites around have. No value
//! leaves their range, and a dark site beside a bright one can at most double, so that light does not leak out of an opaque body.

use std::sync::{Arc, Mutex, PoisonError};

use crate::angle::angular_sum;
use crate::geometry::domain::Domain;
use crate::geometry::search::ghost_sites::GhostedSites;
use crate::geometry::search::global::{GlobalSearch, Region};
use crate::geometry::search::nearest::Nearest;
use crate::geometry::search::tree::{Points, Tree};
use crate::linalg::pack::{LANES, Pack, vectorized};
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::{ROWS_PER_TASK, Workers};
use crate::ranks::{Halo, Id, Route};
use crate::scheme::radiation::{Place, Support, add_starlight};
use crate::starlight::Starlight;

/// The sites that a value is made from, by dimension.
const STENCIL: [usize; 3] = [4, 8, 15];
/// A vacuum point takes the value of a particle, or a particle that of a vacuum point, only if it is this many times nearer than any
/// of its own kind. Vacuum points are placed anew at each step, and one that took a star's value would carry off its light.
const OTHER_KIND: f64 = 4.0;
/// It gives no slope along an axis that the sites do not span.
const REGULAR: f64 = 1e-10;
/// It gives no curvature there.
const LEAST_ALIGNED: f64 = 0.01;

pub type Radiation<const D: usize> = crate::scheme::radiation::Radiation<Sites<D>>;

#[derive(Clone, Copy, PartialEq)]
pub struct Point<const D: usize> {
    pub position: Vector<D>,
    /// Of its cell.
    pub volume: f64,
    /// Whether it is a vacuum point.
    pub is_empty: bool,
}

/// A rank's own, with no ghosts.
pub struct Sites<const D: usize> {
    domain: Domain<D>,
    pub points: Vec<Point<D>>,
    halo: Halo,
    /// It is grown when it is first needed, which is after the step that makes the sites.
    tree: Mutex<Option<Tree<D>>>,
}

impl<const D: usize> PartialEq for Sites<D> {
    fn eq(&self, other: &Self) -> bool {
        self.domain == other.domain && self.points == other.points
    }
}

impl<const D: usize> Sites<D> {
    pub fn new(domain: Domain<D>, points: Vec<Point<D>>, workers: &Workers) -> Self {
        Self { domain, halo: Halo::new(&workers.ranks, points.len()), points, tree: Mutex::default() }
    }

    /// Frees what interpolation has kept, which a step would hold through its solve.
    pub fn forget_tree(&self) {
        *self.tree.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }

    /// The values of some `fields` at one place and then at the next, and a site near each.
    fn interpolate(
        &self,
        fields: &[&[Pack]],
        places: &[Place<D>],
        workers: &Workers,
    ) -> (Vec<Pack>, Vec<Id>) {
        let (ranks, periods) = (&workers.ranks, self.domain.periods());
        let inside = |place: &Place<D>| Place {
            position: self
                .domain
                .wrap(place.position)
                .sup(&self.domain.bounds.lower)
                .inf(&self.domain.bounds.upper),
            ..*place
        };
        let tree = || Tree::of_points(self.points.iter().map(|point| point.position), workers);
        if ranks.is_alone() {
            let mut kept = self.tree.lock().unwrap_or_else(PoisonError::into_inner);
            return Known { points: &self.points, fields, halo: &self.halo, domain: &self.domain }.at(
                &*kept.get_or_insert_with(tree),
                places.len(),
                |row| inside(&places[row]),
                workers,
            );
        }
        // Each place goes to the rank of its nearest site, which fetches the others that it needs.
        let positions = Vec::from_iter(places.iter().map(|place| inside(place).position));
        let nearest = GlobalSearch::new(tree(), Vec::new(), periods, workers).nearest(&positions, workers);
        let route = Route::new(ranks, nearest.into_iter().map(|site| site.map_or(0, Id::rank)));
        let (places, mut ghosted) =
            (route.send_wide(1, |row, _| inside(&places[row])), GhostedSites::new(tree(), periods, workers));
        let radius = |nearest: &mut Nearest<D>, points: &GhostedSites<D>, row: usize| {
            let found =
                nearest.find(points, places[row].position, &places[row].spacing, f64::INFINITY, &periods);
            found.get(STENCIL[D - 1] - 1).map_or(f64::INFINITY, |last| last.distance_squared.sqrt())
        };
        let reach =
            |row: usize, radius: &f64| Region::around(places[row].position, &places[row].spacing, *radius);
        ghosted.map_with_ghosts(places.len(), || Nearest::inclusive(STENCIL[D - 1]), radius, reach, workers);
        let halo = &ghosted.halo;
        let (points, extended) = (
            halo.extended(self.points.clone()),
            Vec::from_iter(fields.iter().map(|field| halo.extended(field.to_vec()))),
        );
        let known = Known {
            points: &points,
            fields: &Vec::from_iter(extended.iter().map(Vec::as_slice)),
            halo,
            domain: &self.domain,
        };
        let (values, sites) = known.at(&ghosted, places.len(), |row| places[row], workers);
        (route.reply_wide(fields.len(), values), route.reply(sites))
    }
}

/// The sites and ghosts in hand, with their values.
struct Known<'a, const D: usize> {
    points: &'a [Point<D>],
    fields: &'a [&'a [Pack]],
    halo: &'a Halo,
    domain: &'a Domain<D>,
}

impl<const D: usize> Known<'_, D> {
    fn at(
        &self,
        search: &(impl Points<D> + Sync),
        count: usize,
        place: impl Fn(usize) -> Place<D> + Sync,
        workers: &Workers,
    ) -> (Vec<Pack>, Vec<Id>) {
        let (width, mut values) = (self.fields.len(), vec![Pack::ZERO; count * self.fields.len()]);
        let tasks = values.chunks_mut(ROWS_PER_TASK * width).enumerate();
        let scratch = || (Nearest::inclusive(STENCIL[D - 1]), Vec::new());
        let sites = workers.map_with(tasks, scratch, |(nearest, weights), (task, values)| {
            let rows = values.chunks_mut(width).zip(task * ROWS_PER_TASK..);
            Vec::from_iter(rows.map(|(values, row)| {
                nearest.vicinity.follow(row, count, |row| place(row).position, Some(self.domain));
                let (site, freedom) = self.stencil(search, &place(row), nearest, weights);
                vectorized(
                    #[inline(always)]
                    || {
                        for (value, field) in values.iter_mut().zip(self.fields) {
                            let (own, [mut change, mut fall, mut rise]) = (field[site], [Pack::ZERO; 3]);
                            for &(other, weight) in weights.iter() {
                                let step = field[other] - own;
                                (change, fall, rise) =
                                    (change.plus_scaled(weight, step), fall.max(-step), rise.max(step));
                            }
                            let limit =
                                |room: Pack, opposite: Pack| room.min(opposite.max(own.abs())) * freedom;
                            *value = own + change.min(limit(rise, fall)).max(-limit(fall, rise));
                        }
                    },
                );
                self.halo.id(site)
            }))
        });
        (values, sites.concat())
    }

    /// The site whose value a place takes, and the share of that site's range by which it may differ. It sets the `weights` of the others' differences.
    fn stencil(
        &self,
        search: &impl Points<D>,
        place: &Place<D>,
        nearest: &mut Nearest<D>,
        weights: &mut Vec<(usize, f64)>,
    ) -> (usize, f64) {
        let found =
            nearest.find(search, place.position, &place.spacing, f64::INFINITY, &self.domain.periods());
        let distance = |k: usize| {
            let is_other = place
                .is_empty
                .is_some_and(|is_empty| is_empty != self.points[found[k].index as usize].is_empty);
            found[k].distance_squared * if is_other { OTHER_KIND * OTHER_KIND } else { 1.0 }
        };
        // Of equals, the first is the same on any ranks.
        let own = found[(1..found.len())
            .fold(0, |best, k| if distance(k) < (1.0 - 1e-6) * distance(best) { k } else { best })];
        let to_unit = place.spacing.to_unit();
        let others = || {
            found
                .iter()
                .map(|other| (other.index as usize, to_unit * (other.offset - own.offset)))
                .filter(|other| other.1.norm_squared() > 0.0)
        };
        let target = to_unit * -own.offset;
        // The sites that lie along the line to the place show the curvature there. Without it, each remap would sharpen the field.
        let alignment = |offset: &Vector<D>| {
            (target.dot(offset).powi(2) / offset.norm_squared() / own.distance_squared.max(f64::MIN_POSITIVE))
                .powi(2)
        };
        let (mut spread, mut bend, mut gaps, mut aligned) =
            (Matrix::<D>::identity() * REGULAR, Vector::<D>::zeros(), (0.0, 0.0), LEAST_ALIGNED);
        for (_, offset) in others() {
            spread += offset * offset.transpose() / offset.norm_squared();
            (bend, aligned) =
                (bend + offset * (alignment(&offset) / offset.norm_squared()), aligned + alignment(&offset));
            gaps = (gaps.0 + offset.norm(), gaps.1 + 1.0);
        }
        let curvature = own.distance_squared / aligned;
        let lever = spread.try_inverse().unwrap_or_else(Matrix::zeros) * (target - bend * curvature);
        weights.clear();
        weights.extend(others().map(|(other, offset)| {
            (other, (lever.dot(&offset) + curvature * alignment(&offset)) / offset.norm_squared())
        }));
        (own.index as usize, (3.0 * own.distance_squared.sqrt() * gaps.1 / gaps.0).min(1.0))
    }
}

impl<const D: usize> Support<D> for Sites<D> {
    fn domain(&self) -> &Domain<D> {
        &self.domain
    }

    fn halo(&self) -> &Halo {
        &self.halo
    }

    fn site(&self, index: usize) -> (Vector<D>, f64) {
        (self.points[index].position, self.points[index].volume)
    }

    fn intensities(radiation: &Radiation<D>, places: &[Place<D>], workers: &Workers) -> Vec<Pack> {
        Self::intensities_of_each(&[radiation], places, workers)
    }

    fn intensities_of_each(fields: &[&Radiation<D>], places: &[Place<D>], workers: &Workers) -> Vec<Pack> {
        fields[0]
            .basis
            .interpolate(&Vec::from_iter(fields.iter().flat_map(|field| field.fields())), places, workers)
            .0
    }
}

/// That of some `fields` on one basis, at one position in the box after another. The `starlight` is of the step that made them.
pub fn scalar_flux<const D: usize>(
    fields: &[Arc<Radiation<D>>],
    starlight: Option<&Starlight<D>>,
    positions: Vec<Vector<D>>,
    workers: &Workers,
) -> Vec<f64> {
    let in_lanes = |fields: &[Arc<Radiation<D>>]| {
        let mut packs = vec![Pack::ZERO; fields[0].basis.halo.size()];
        for (lane, field) in fields.iter().enumerate() {
            let fluxes = angular_sum(&field.coefficients, &field.ordinates.packed_weights, workers);
            packs.iter_mut().zip(fluxes).for_each(|(pack, flux)| pack.0[lane] = flux);
        }
        packs
    };
    let packs = Vec::from_iter(fields.chunks(LANES).map(in_lanes));
    let places = Vec::from_iter(positions.iter().copied().map(Place::at));
    let (values, near) =
        fields[0].basis.interpolate(&Vec::from_iter(packs.iter().map(Vec::as_slice)), &places, workers);
    let rows = values.chunks(packs.len()).map(|row| row.iter().flat_map(|pack| pack.0).take(fields.len()));
    let mut fluxes = Vec::from_iter(rows.flatten());
    add_starlight(starlight, near.into_iter().zip(positions), &mut fluxes, fields.len(), workers);
    fluxes
}
