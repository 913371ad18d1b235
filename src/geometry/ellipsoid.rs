//! An ellipsoid that serves as a local unit of length: a smoothing length, a spacing or a kernel's support.

use crate::linalg::{Matrix, Vector, root, symmetric_eigen};

/// The flattest ellipsoid kept. Beyond it, cells lose the digits of their short side.
const MAX_ASPECT: f64 = 1e3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ellipsoid<const D: usize> {
    /// The principal axes, as orthonormal columns.
    pub axes: Matrix<D>,
    /// The semi-axes' lengths.
    pub lengths: Vector<D>,
}

impl<const D: usize> Ellipsoid<D> {
    pub fn round(radius: f64) -> Self {
        Self { axes: Matrix::identity(), lengths: Vector::repeat(radius) }
    }

    /// The ellipsoid |H x| = 1, if H is positive definite.
    pub fn from_h_tensor(tensor: &Matrix<D>) -> Option<Self> {
        let (values, axes) = symmetric_eigen(tensor);
        let shortest = 1.0 / values.max();
        let lengths = values.map(|value| (1.0 / value).min(MAX_ASPECT * shortest));
        values.iter().all(|&value| value > 0.0).then_some(Self { axes, lengths })
    }

    pub fn is_round(&self) -> bool {
        self.lengths.min() == self.lengths.max()
    }

    /// The radius of the ball of equal volume.
    pub fn size(&self) -> f64 {
        let longest = self.lengths.max();
        if self.is_round() { longest } else { longest * root::<D>((self.lengths / longest).product()) }
    }

    /// The harmonic mean of the squared semi-axes, as a length, over the size. It is 1 for a ball.
    pub fn narrowness(&self) -> f64 {
        (D as f64).sqrt() / self.lengths.map(|length| self.size() / length).norm()
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self { axes: self.axes, lengths: self.lengths * factor }
    }

    pub fn with_size(&self, size: f64) -> Self {
        Self { axes: self.axes, lengths: self.lengths / self.size() * size }
    }

    /// The map that takes the ellipsoid to the unit ball.
    pub fn to_unit(self) -> Matrix<D> {
        Matrix::from_fn(|k, a| self.axes[(a, k)] / self.lengths[k])
    }

    /// Half the width of the ellipsoid's bounding box.
    pub fn extent(&self) -> Vector<D> {
        Vector::from_fn(|a, _| self.axes.row(a).transpose().component_mul(&self.lengths).norm())
    }
}

/// A list that takes a twelfth of the memory if all are round.
#[derive(PartialEq)]
pub enum Ellipsoids<const D: usize> {
    Radii(Vec<f64>),
    Any(Vec<Ellipsoid<D>>),
}

impl<const D: usize> Ellipsoids<D> {
    pub fn new(all: impl Iterator<Item = Ellipsoid<D>> + Clone) -> Self {
        if all.clone().all(|one| one == Ellipsoid::round(one.lengths[0])) {
            Self::Radii(all.map(|one| one.lengths[0]).collect())
        } else {
            Self::Any(all.collect())
        }
    }

    #[inline]
    pub fn get(&self, row: usize) -> Ellipsoid<D> {
        match self {
            Self::Radii(radii) => Ellipsoid::round(radii[row]),
            Self::Any(all) => all[row],
        }
    }
}
