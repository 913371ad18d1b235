//! The box that holds the radiation, and what happens at its faces.

use crate::linalg::Vector;
use crate::ranks::Ranks;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Wall {
    #[default]
    Open,
    Reflecting,
    Periodic,
}

/// One face of the box.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Side {
    pub axis: u8,
    pub upper: bool,
}

impl Side {
    pub fn all(dimension: usize) -> impl Iterator<Item = Self> {
        (0..dimension as u8).flat_map(|axis| [false, true].map(|upper| Self { axis, upper }))
    }

    #[inline(always)]
    pub fn axis(self) -> usize {
        usize::from(self.axis)
    }

    /// The outward normal's component along the axis.
    #[inline(always)]
    pub fn sign(self) -> f64 {
        if self.upper { 1.0 } else { -1.0 }
    }
}

/// An axis-aligned box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds<const D: usize> {
    pub lower: Vector<D>,
    pub upper: Vector<D>,
}

impl<const D: usize> Bounds<D> {
    pub fn empty() -> Self {
        Self { lower: Vector::repeat(f64::INFINITY), upper: Vector::repeat(f64::NEG_INFINITY) }
    }

    #[inline(always)]
    pub fn around(centre: Vector<D>, extent: Vector<D>) -> Self {
        Self { lower: centre - extent, upper: centre + extent }
    }

    pub fn of_points(points: impl IntoIterator<Item = Vector<D>>) -> Self {
        points.into_iter().fold(Self::empty(), |all, point| all.union(Self { lower: point, upper: point }))
    }

    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self {
            lower: self.lower.zip_map(&other.lower, f64::min),
            upper: self.upper.zip_map(&other.upper, f64::max),
        }
    }

    /// The union of every rank's.
    pub fn of_all(self, ranks: &Ranks) -> Self {
        let mut ends = [(-self.lower).into(), self.upper.into()];
        ranks.raise(<[[f64; D]]>::as_flattened_mut(&mut ends));
        Self { lower: -Vector::from(ends[0]), upper: ends[1].into() }
    }

    #[inline(always)]
    pub fn overlaps(&self, other: &Self) -> bool {
        (0..D)
            .fold(true, |all, a| all & (self.lower[a] <= other.upper[a]) & (other.lower[a] <= self.upper[a]))
    }

    /// Whether the `other` lies inside, and touches no face.
    #[inline(always)]
    pub fn surrounds(&self, other: &Self) -> bool {
        (0..D).fold(true, |all, a| all & (self.lower[a] < other.lower[a]) & (other.upper[a] < self.upper[a]))
    }

    pub fn width(&self) -> Vector<D> {
        self.upper - self.lower
    }

    pub fn volume(&self) -> f64 {
        self.width().product()
    }

    pub fn centre(&self) -> Vector<D> {
        (self.lower + self.upper) / 2.0
    }

    pub fn at(&self, side: Side) -> f64 {
        (if side.upper { self.upper } else { self.lower })[side.axis()]
    }

    /// The offset from `point` to the nearest point of the box.
    #[inline(always)]
    pub fn gap(&self, point: &Vector<D>) -> Vector<D> {
        let mut gap = Vector::zeros();
        for a in 0..D {
            let (below, above) = (self.lower[a] - point[a], self.upper[a] - point[a]);
            let raised = if below > 0.0 { below } else { 0.0 };
            gap[a] = if above < raised { above } else { raised };
        }
        gap
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Domain<const D: usize> {
    pub bounds: Bounds<D>,
    /// The lower and upper face of each axis.
    pub walls: [[Wall; 2]; D],
}

impl<const D: usize> Domain<D> {
    pub fn open(bounds: Bounds<D>) -> Self {
        Self { bounds, walls: [[Wall::Open; 2]; D] }
    }

    pub fn wall(&self, side: Side) -> Wall {
        self.walls[side.axis()][usize::from(side.upper)]
    }

    pub fn has(&self, wall: Wall) -> bool {
        self.walls.as_flattened().contains(&wall)
    }

    /// The faces that end a cell: all but the periodic ones.
    pub fn sides(&self) -> impl Iterator<Item = Side> {
        Side::all(D).filter(|&side| self.wall(side) != Wall::Periodic)
    }

    /// The box's width on each periodic axis, and 0 on the others.
    pub fn periods(&self) -> Vector<D> {
        Vector::from_fn(|a, _| if self.walls[a][0] == Wall::Periodic { self.bounds.width()[a] } else { 0.0 })
    }

    /// A position that is on a face but for rounding, exactly on it. A host may test it for equality with the face's.
    pub fn on_side(&self, position: Vector<D>, side: Side) -> Vector<D> {
        let mut position = self.wrap(position).sup(&self.bounds.lower).inf(&self.bounds.upper);
        position[side.axis()] = self.bounds.at(side);
        position
    }

    /// Moves a position into the box along the periodic axes.
    pub fn wrap(&self, mut position: Vector<D>) -> Vector<D> {
        let Bounds { lower, upper } = self.bounds;
        for a in 0..D {
            if self.walls[a][0] == Wall::Periodic && !(lower[a]..upper[a]).contains(&position[a]) {
                position[a] = lower[a] + (position[a] - lower[a]).rem_euclid(upper[a] - lower[a]);
            }
        }
        position
    }
}
