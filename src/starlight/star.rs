//! A point source, and the light that it brings to a place.

use crate::angle::Ordinates;
use crate::linalg::Vector;

/// A point source. It is in the box, or beyond an open face.
#[derive(Clone, Copy)]
pub struct Star<const D: usize> {
    pub position: Vector<D>,
    pub luminosity: f64,
}

/// The direct light at one place.
#[derive(Clone, Copy)]
pub struct Light<const D: usize> {
    pub scalar_flux: f64,
    pub flux: Vector<D>,
}

impl<const D: usize> Light<D> {
    pub fn dark() -> Self {
        Self { scalar_flux: 0.0, flux: Vector::zeros() }
    }

    pub fn add(&mut self, factor: f64, other: &Self) {
        self.scalar_flux += factor * other.scalar_flux;
        self.flux += other.flux * factor;
    }
}

/// The ordinate that takes the light which has this flux over its scalar flux.
pub fn nearest_ordinate<const D: usize>(drift: &Vector<D>, ordinates: &Ordinates) -> usize {
    let (mut nearest, mut least) = (0, f64::INFINITY);
    for (m, (direction, &weight)) in ordinates.directions.iter().zip(&ordinates.weights).enumerate() {
        let miss = (Vector::<D>::from_fn(|a, _| direction[a]) - drift).norm_squared();
        if miss < least && weight > 0.0 {
            (nearest, least) = (m, miss);
        }
    }
    nearest
}
