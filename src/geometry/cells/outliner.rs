//! Makes the outlines of a rank's cells, with the fast polytope wherever that can, and else with the plain [`Clipper`].
//!
//! The fast one is cut by shells of neighbors, nearest first, out to twice its farthest vertex. The shells depend on the points
//! alone, so a cell has the same bits whichever way they were found.

use super::cell::face_sums;
use super::clipper::{Clipper, FIRST_LIMIT, probe_metric};
use super::outline::{FAR, MeasuredFace, Outline};
use super::polytope::{Across, CUT_TOLERANCE, Plane};
use super::small_polytope::SmallPolytope;
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::ghost_sites::GhostedSites;
use crate::geometry::search::nearest::{Neighbor, Sorter};
use crate::geometry::search::tree::{Points, Search};
use crate::geometry::search::vicinity::Vicinity;
use crate::geometry::sites::site::Site;
use crate::linalg::pack::vectorized;
use crate::linalg::{Matrix, Vector};

/// The first shell's radius in spacings, by dimension. It holds a few more points than a cell has faces.
const FIRST_SHELL: [f64; 3] = [0.0, 1.75, 1.62];
/// The most by which a shell's radius exceeds the last one's.
const GROWTH: f64 = 1.6;
/// A shell with more points that cut is made thinner, and a cell that takes more shells is left to the plain clipper.
const MOST_CUTTERS: usize = 64;
const MOST_SHELLS: usize = 40;

/// Working space, for one set of points.
pub struct Outliner<'a, const D: usize> {
    /// The own ones, along the curve.
    sites: &'a [Site<D>],
    domain: &'a Domain<D>,
    fast: Box<SmallPolytope<D>>,
    vicinity: Vicinity<D>,
    cutters: Vec<Neighbor<D>>,
    sorter: Sorter<D>,
    plain: Clipper<D>,
    /// Whether that made the last cell, and that cell's faces.
    was_plain: bool,
    pub faces: Vec<MeasuredFace<D>>,
}

impl<'a, const D: usize> Outliner<'a, D> {
    pub fn new(sites: &'a [Site<D>], domain: &'a Domain<D>) -> Self {
        Self {
            sites,
            domain,
            fast: Box::new(SmallPolytope::new()),
            vicinity: Vicinity::new(),
            cutters: Vec::new(),
            sorter: Sorter::default(),
            plain: Clipper::new(),
            was_plain: false,
            faces: Vec::new(),
        }
    }

    /// As [`Clipper::probe`], to a `limit` in spacings.
    pub fn probe(&mut self, row: usize, limit: f64, points: &GhostedSites<D>) -> Outline<D> {
        let limit = self.sites[row].spacing.scaled(limit);
        self.outline(row, &limit, &probe_metric(&limit), points)
    }

    /// The whole cell. Cells tile if they all have one `metric`, whose longest semi-axis must be 1.
    pub fn cell(&mut self, row: usize, metric: &Ellipsoid<D>, points: &GhostedSites<D>) -> Outline<D> {
        let mut limit = self.sites[row].spacing.scaled(FIRST_LIMIT);
        loop {
            let outline = self.outline(row, &limit, metric, points);
            if !outline.is_open() {
                return outline;
            }
            limit = limit.scaled(4.0);
        }
    }

    /// Of the last cell.
    pub fn vertices(&self) -> Vec<Vector<D>> {
        if self.was_plain { self.plain.polytope.vertices().to_vec() } else { self.fast.vertices().collect() }
    }

    fn outline(
        &mut self,
        row: usize,
        limit: &Ellipsoid<D>,
        metric: &Ellipsoid<D>,
        points: &GhostedSites<D>,
    ) -> Outline<D> {
        let (sites, site, periods) = (self.sites, &self.sites[row], self.domain.periods());
        self.vicinity.follow(row, sites.len(), |row| sites[row].position, Some(self.domain));
        let inverse = (periods != Vector::<D>::zeros()).then(|| {
            metric.axes * Matrix::from_diagonal(&metric.lengths.map(|x| x * x)) * metric.axes.transpose()
        });
        let shift = |plane: &Plane<D>| match (plane.across, &inverse) {
            (Across::Point(next), Some(inverse)) => {
                let shift = site.position + inverse * plane.normal - points.position(next as usize);
                let is_periodic = |a: usize| a < D && periods[a] > 0.0;
                std::array::from_fn(
                    |a| if is_periodic(a) { (shift[a] / periods[a]).round() as i8 } else { 0 },
                )
            }
            _ => [0; 3],
        };
        vectorized(
            #[inline(always)]
            || {
                let (to_unit, mut reach) = (site.spacing.to_unit(), 0.0);
                let mut is_far = |vertex: &Vector<D>| {
                    let distance = (to_unit * vertex).norm_squared();
                    reach = if distance > reach { distance } else { reach };
                    distance > FAR * FAR
                };
                self.was_plain = D == 1 || !metric.is_round() || self.clip(site, limit, points).is_none();
                if !self.was_plain {
                    self.fast.measure(&mut is_far, &mut self.faces);
                } else {
                    self.measure_plainly(site, limit, metric, points, &mut is_far);
                }
                Outline::new(&mut self.faces, reach.sqrt(), shift)
            },
        )
    }

    /// It is `None` if the fast polytope cannot make this cell.
    #[inline(always)]
    fn clip(&mut self, site: &Site<D>, limit: &Ellipsoid<D>, points: &GhostedSites<D>) -> Option<()> {
        let Self { fast, vicinity, cutters, sorter, domain, .. } = self;
        fast.reset(limit);
        let widest = limit.lengths.norm();
        if !domain.bounds.surrounds(&Bounds::around(site.position, Vector::repeat(widest))) {
            for side in domain.sides() {
                let plane = Plane::wall(side, &domain.bounds, &site.position);
                match fast.beyond(&plane, CUT_TOLERANCE * widest) {
                    0 => {}
                    beyond => fast.cut(plane, beyond)?,
                }
            }
        }
        let (mut inner, mut outer) = (0.0, (FIRST_SHELL[D - 1] * site.spacing.size()).powi(2));
        for _ in 0..MOST_SHELLS {
            cutters.clear();
            let mut shell = Shell { polytope: fast, inner, outer, cutters };
            if !vicinity.visit(
                points,
                site.position,
                outer.sqrt(),
                #[inline(always)]
                |index, offset| shell.meet(index, offset),
            ) {
                shell.search(points, site.position, domain);
            }
            if cutters.len() > MOST_CUTTERS {
                outer = inner + 0.4 * (outer - inner);
                continue;
            }
            for neighbor in sorter.sort(cutters, Neighbor::rank) {
                let plane = Plane::halfway(neighbor.index, neighbor.offset);
                match fast.beyond(&plane, SmallPolytope::tolerance(&plane)) {
                    0 => {}
                    beyond => fast.cut(plane, beyond)?,
                }
            }
            let needed = 4.0 * fast.radius_squared();
            if needed <= outer {
                return Some(());
            }
            (inner, outer) = (outer, needed.min(GROWTH * GROWTH * outer));
        }
        None
    }

    #[inline(never)]
    fn measure_plainly(
        &mut self,
        site: &Site<D>,
        limit: &Ellipsoid<D>,
        metric: &Ellipsoid<D>,
        points: &GhostedSites<D>,
        is_far: &mut dyn FnMut(&Vector<D>) -> bool,
    ) {
        self.plain.clip(site.position, limit, metric, self.domain, points);
        self.faces.clear();
        self.plain.polytope.faces(|&plane, corners| {
            let length = plane.normal.norm();
            let (area, moment, _) = face_sums(corners, &(plane.normal / length));
            let is_far = corners.iter().fold(false, |any, corner| is_far(corner) | any);
            if area > 0.0 {
                let centroid = moment / (D as f64 * area);
                self.faces.push(MeasuredFace { plane, per_length: area / length, centroid, is_far });
            }
        });
    }
}

/// Lists the points between two squared distances that may cut the polytope as it is.
struct Shell<'a, const D: usize> {
    polytope: &'a mut SmallPolytope<D>,
    inner: f64,
    outer: f64,
    cutters: &'a mut Vec<Neighbor<D>>,
}

impl<const D: usize> Shell<'_, D> {
    #[inline(never)]
    fn search(&mut self, points: &GhostedSites<D>, centre: Vector<D>, domain: &Domain<D>) {
        points.search(centre, &domain.periods(), &mut InTree(self));
    }

    #[inline(always)]
    fn meet(&mut self, index: u32, offset: Vector<D>) {
        let distance_squared = offset.norm_squared();
        if (distance_squared > self.inner) & (distance_squared <= self.outer) {
            let plane = Plane::halfway(index, offset);
            // Nearly all of the first shell cut.
            if self.inner == 0.0 || self.polytope.beyond(&plane, SmallPolytope::tolerance(&plane)) != 0 {
                self.cutters.push(Neighbor { distance_squared, offset, index });
            }
        }
    }
}

struct InTree<'a, 'b, const D: usize>(&'a mut Shell<'b, D>);

impl<const D: usize> Search<D> for InTree<'_, '_, D> {
    #[inline]
    fn enters(&self, bounds: &Bounds<D>) -> bool {
        let Shell { polytope, inner, outer, cutters } = &*self.0;
        let gap = bounds.gap(&Vector::zeros()).norm_squared();
        let is_threat = || {
            vectorized(
                #[inline(always)]
                || polytope.is_threatened_from(bounds),
            )
        };
        cutters.len() <= MOST_CUTTERS && gap <= *outer && (*inner == 0.0 || gap <= *inner || is_threat())
    }

    fn meet(&mut self, index: u32, offset: Vector<D>) {
        self.meet_leaf([(index, offset)].into_iter());
    }

    fn meet_leaf(&mut self, items: impl Iterator<Item = (u32, Vector<D>)>) {
        vectorized(
            #[inline(always)]
            || {
                for (index, offset) in items {
                    self.0.meet(index, offset);
                }
            },
        );
    }
}
