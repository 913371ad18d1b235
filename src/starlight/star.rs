//! A point source, and the light that it brings to a place.

use super::band::Band;
use crate::angle::Ordinates;
use crate::linalg::Vector;

/// A point source. It is in the box, or beyond an open face.
#[derive(Clone, Copy)]
pub struct Star<const D: usize> {
    pub position: Vector<D>,
    pub luminosity: f64,
}

/// The point sources of a step.
#[derive(Default)]
pub struct Stars<const D: usize> {
    pub list: Vec<Star<D>>,
    /// The rms error that the light of a crowd may have in a cell. Where it is very small there is no crowd.
    pub tolerance: Option<f64>,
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

/// The same in each group of a band.
#[derive(Clone, Copy)]
pub struct Lights<const D: usize, const N: usize> {
    pub scalar_flux: Band<N>,
    pub flux: [Band<N>; D],
}

impl<const D: usize, const N: usize> Lights<D, N> {
    pub const DARK: Self = Self { scalar_flux: Band::ZERO, flux: [Band::ZERO; D] };

    #[inline(always)]
    pub fn add(&mut self, factor: Band<N>, other: &Self) {
        self.scalar_flux += factor * other.scalar_flux;
        for a in 0..D {
            self.flux[a] += factor * other.flux[a];
        }
    }

    #[inline(always)]
    pub fn of_group(&self, lane: usize) -> Light<D> {
        Light { scalar_flux: self.scalar_flux.0[lane], flux: Vector::from_fn(|a, _| self.flux[a].0[lane]) }
    }

    /// The sum over the groups, each with its weight.
    #[inline(always)]
    pub fn total(&self, weights: Band<N>) -> Light<D> {
        let flux = Vector::from_fn(|a, _| (weights * self.flux[a]).total());
        Light { scalar_flux: (weights * self.scalar_flux).total(), flux }
    }

    /// Puts the light of one image of a source of this `luminosity` in the ordinate nearest to its own direction.
    pub fn add_beam(&self, intensities: &mut [f64], luminosity: Band<N>, ordinates: &Ordinates) {
        let mut add = |luminosity: f64, light: Light<D>| {
            if light.scalar_flux > 0.0 {
                let m = nearest_ordinate(&(light.flux / light.scalar_flux.max(f64::MIN_POSITIVE)), ordinates);
                intensities[m] += luminosity * light.scalar_flux / ordinates.weights[m];
            }
        };
        // Below 3D the slant depends on the depth.
        match D {
            3 => add(luminosity.total(), self.total(luminosity.fractions())),
            _ => (0..N).for_each(|lane| add(luminosity.0[lane], self.of_group(lane))),
        }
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
