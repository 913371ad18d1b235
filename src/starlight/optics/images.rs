//! The box unfolded in its mirrors and periodic faces, where light runs straight from a source's images.
//!
//! Closed faces go on beyond the open ones, so that part of a symmetric problem equals the whole.

use crate::geometry::domain::{Bounds, Domain, Side, Wall};
use crate::linalg::Vector;
use crate::starlight::star::Star;

/// About twice the most images whose light is summed exactly. Farther ones make a smooth glow, which rays tally.
const MOST_IMAGES: f64 = 30.0;
/// A source is drawn in to this many widths of the box, which changes its light there by about the inverse. Farther out, its rays
/// would lose their digits, or with endless images be millions.
const FARTHEST: f64 = 1e7;
const FARTHEST_WITH_IMAGES: f64 = 300.0;

pub struct Unfolded<const D: usize> {
    pub domain: Domain<D>,
    /// It is endless along an axis with no open face.
    region: Bounds<D>,
}

impl<const D: usize> Unfolded<D> {
    pub fn new(domain: Domain<D>) -> Self {
        let end = |upper: bool| {
            Vector::from_fn(|a, _| {
                let side = Side { axis: a as u8, upper };
                let opposite = Side { upper: !upper, ..side };
                match (domain.wall(side), domain.wall(opposite)) {
                    (Wall::Open, _) => domain.bounds.at(side),
                    (_, Wall::Open) => 2.0 * domain.bounds.at(side) - domain.bounds.at(opposite),
                    _ => side.sign() * f64::INFINITY,
                }
            })
        };
        Self { domain, region: Bounds { lower: end(false), upper: end(true) } }
    }

    fn endless_axes(&self) -> impl Iterator<Item = usize> {
        (0..D).filter(|&a| self.region.upper[a].is_infinite())
    }

    /// The least width across which the unfolded box is a strip, as seen from afar, if it is one.
    pub fn strip_width(&self) -> Option<f64> {
        (D == 3 && self.endless_axes().count() == 1).then(|| self.region.width().min())
    }

    /// The one axis along which the unfolded box ends, if it is a slab in 2D or 3D.
    pub fn slab_axis(&self) -> Option<usize> {
        (0..D).find(|&a| D > 1 && self.endless_axes().count() == D - 1 && self.region.upper[a].is_finite())
    }

    /// The `star` itself, or if it is very far a nearer and fainter one that lights the box alike.
    pub fn drawn_in(&self, star: &Star<D>) -> Star<D> {
        let ends = |value: Vector<D>| {
            Vector::<D>::from_fn(|a, _| if self.region.upper[a].is_finite() { value[a] } else { 0.0 })
        };
        let (offset, endless) = (ends(star.position - self.region.centre()), self.endless_axes().count());
        let farthest =
            ends(self.region.width()).max() * if endless == 0 { FARTHEST } else { FARTHEST_WITH_IMAGES };
        if offset.norm() <= farthest {
            return *star;
        }
        let ratio = farthest / offset.norm();
        let position = (star.position - ends(star.position)) + ends(self.region.centre()) + offset * ratio;
        // Its images make it a line or a plane, whose light falls off more slowly.
        Star { position, luminosity: star.luminosity * ratio.powi((D - 1 - endless) as i32) }
    }

    /// Whether a source is in the box.
    pub fn holds(&self, star: &Star<D>) -> bool {
        self.domain.bounds.gap(&star.position) == Vector::<D>::zeros()
    }

    /// Whether a source is outside a box that has endless images.
    pub fn is_beyond_images(&self, star: &Star<D>) -> bool {
        self.horizon().is_finite() && !self.holds(star)
    }

    /// The offset to the nearest periodic image of a place.
    #[inline(always)]
    pub fn nearest(&self, mut offset: Vector<D>) -> Vector<D> {
        for a in (0..D).filter(|&a| self.domain.walls[a][0] == Wall::Periodic) {
            let period = self.domain.bounds.width()[a];
            offset[a] -= period * (offset[a] / period).round();
        }
        offset
    }

    /// The point that is nearest to a `place`, of those that lie from a `source` along the endless axes.
    pub fn nearest_on(&self, place: Vector<D>, source: Vector<D>) -> Vector<D> {
        Vector::from_fn(|a, _| if self.region.upper[a].is_infinite() { place[a] } else { source[a] })
    }

    /// The distance to the farthest corner of the unfolded box.
    pub fn farthest(&self, position: &Vector<D>) -> f64 {
        (self.region.upper - position).sup(&(position - self.region.lower)).norm()
    }

    /// About the share of a star's light that comes to the box.
    pub fn reach(&self, star: &Star<D>) -> f64 {
        let bounds = self.domain.bounds;
        let ratio = (bounds.width().norm() / bounds.gap(&star.position).norm()).min(1.0);
        ratio.powi((D - 1).saturating_sub(self.endless_axes().count()) as i32)
    }

    /// How far from a cell an image may be, and still be followed exactly.
    pub fn horizon(&self) -> f64 {
        let (width, count) = (self.domain.bounds.width(), self.endless_axes().count());
        let period: f64 = self.endless_axes().map(|a| width[a]).product();
        if count == 0 {
            f64::INFINITY
        } else {
            0.5 * (MOST_IMAGES * period).powf(1.0 / count as f64).min(4.3 * width.norm())
        }
    }

    /// How far a ray goes before it enters the unfolded box, widened by `margin`, if it does.
    pub fn entry(&self, origin: &Vector<D>, direction: &Vector<D>, margin: f64) -> Option<f64> {
        self.chord(origin, direction, 0.0, margin)
    }

    /// The same for a ray that begins at this distance from its `origin`.
    pub fn chord(&self, origin: &Vector<D>, direction: &Vector<D>, least: f64, margin: f64) -> Option<f64> {
        let (mut enters, mut leaves) = (least, f64::INFINITY);
        for a in 0..D {
            let [first, second] = [self.region.lower[a] - margin, self.region.upper[a] + margin]
                .map(|face| (face - origin[a]) / direction[a]);
            (enters, leaves) = (first.min(second).max(enters), first.max(second).min(leaves));
        }
        (enters < leaves).then_some(enters)
    }

    /// Brings a position in the unfolded box, and a direction there, back into the box itself.
    pub fn fold(&self, mut position: Vector<D>, mut direction: Vector<D>) -> (Vector<D>, Vector<D>) {
        let Bounds { lower, upper } = self.domain.bounds;
        for a in (0..D).filter(|&a| self.domain.walls[a].contains(&Wall::Reflecting)) {
            if self.region.upper[a].is_infinite() && !(lower[a]..=upper[a]).contains(&position[a]) {
                position[a] = lower[a] + (position[a] - lower[a]).rem_euclid(2.0 * (upper[a] - lower[a]));
            }
            let nearest = position[a].clamp(lower[a], upper[a]);
            let beyond = usize::from(position[a] > upper[a]);
            if nearest != position[a] && self.domain.walls[a][beyond] == Wall::Reflecting {
                (position[a], direction[a]) = (2.0 * nearest - position[a], -direction[a]);
            }
        }
        (self.domain.wrap(position).sup(&lower).inf(&upper), direction)
    }

    /// Visits the images of `source` that lie within the `horizon` of `site`.
    pub fn images(
        &self,
        source: Vector<D>,
        site: &Vector<D>,
        horizon: f64,
        visit: &mut dyn FnMut(Vector<D>),
    ) {
        self.images_from(0, source, site, horizon * horizon, visit);
    }

    fn images_from(
        &self,
        a: usize,
        image: Vector<D>,
        site: &Vector<D>,
        left: f64,
        visit: &mut dyn FnMut(Vector<D>),
    ) {
        if a == D {
            return visit(image);
        }
        let (walls, bounds) = (self.domain.walls[a], &self.domain.bounds);
        let mirror = walls.iter().position(|&wall| wall == Wall::Reflecting);
        let mirrored = mirror.map(|end| 2.0 * [bounds.lower[a], bounds.upper[a]][end] - image[a]);
        let period = if walls.contains(&Wall::Open) {
            0.0
        } else {
            bounds.width()[a] * (1.0 + f64::from(mirror.is_some()))
        };
        for first in [image[a]].into_iter().chain(mirrored) {
            let count = |reach: f64| if period > 0.0 { (site[a] + reach - first) / period } else { 0.0 };
            for k in count(-left.sqrt()).ceil() as i64..=count(left.sqrt()).floor() as i64 {
                let mut moved = image;
                moved[a] = first + k as f64 * period;
                let left = left - (moved[a] - site[a]).powi(2);
                if left > 0.0 {
                    self.images_from(a + 1, moved, site, left, visit);
                }
            }
        }
    }
}
