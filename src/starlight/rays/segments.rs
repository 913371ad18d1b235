//! The parts of a ray: its segments in cells, what they tally, and its legs on different ranks.

use super::entry_faces::Entrance;
use crate::geometry::mesh::cell_graph::{Ray, Walk};
use crate::linalg::Vector;
use crate::ranks::Id;
use crate::starlight::beams::Beam;
use crate::starlight::star::Light;
use crate::starlight::view::Course;

/// At this optical depth a ray has lost all but rounding.
pub const SPENT: f64 = 37.0;

/// Light scatters within a free path of where it enters an opaque cell. Emitted throughout the cell it would be trapped, so this
/// share is emitted in the cell before, which keeps the mean optical depth of the emission. It takes the depths across both.
#[inline(always)]
pub fn moved_share(across: f64, before: f64) -> f64 {
    // Half the depth across, less the mean depth of a collision.
    let lead = across * across / (12.0 + 2.0 * across);
    lead / ((across + before) / 2.0).max(f64::MIN_POSITIVE)
}

/// Which images' light a tally holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Within the horizon. The part that [`Optics::smoothness`] leaves to the exact flux is not counted.
    Sharp,
    Glow,
    /// The second half of the longest path. What the rays have left at its end is taken to fare likewise.
    Late,
}

/// Of a source of unit luminosity.
#[derive(Clone, Copy)]
pub struct Tally<const D: usize> {
    /// ∫ φ dV.
    pub track: f64,
    /// The same of the flux.
    pub current: Vector<D>,
    /// The scattered power that other cells emit here, less what this one emits elsewhere.
    pub moved: f64,
    /// The part of the flux's magnitude that does not point from the source to the site, in a cell near the source.
    pub sideways: f64,
    /// Over the rays, the sums of the square of what each loses here, and of that loss times its share of the sphere.
    pub squares: f64,
    pub shares: f64,
}

impl<const D: usize> Tally<D> {
    pub fn zero() -> Self {
        Self { track: 0.0, current: Vector::zeros(), moved: 0.0, sideways: 0.0, squares: 0.0, shares: 0.0 }
    }

    pub fn mean(&self, volume: f64) -> Light<D> {
        Light { scalar_flux: self.track / volume, flux: self.current / volume }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: f64, other: &Self) {
        self.track += factor * other.track;
        self.current += other.current * factor;
        self.moved += factor * other.moved;
        self.sideways += factor * other.sideways;
        self.squares += factor * other.squares;
        self.shares += factor * other.shares;
    }
}

/// A beam's ray, as far as it has come.
#[derive(Clone, Copy)]
pub struct Flight<const D: usize> {
    pub ray: Ray<D>,
    /// From the source to where the light is first in the box.
    pub before: f64,
    pub course: Course,
    pub width: f64,
    pub share: f64,
    pub depth: f64,
    pub stage: Stage,
    /// The last cell in which it had any length, with the depth across and the stage there.
    pub last: Option<(Id, f64, Stage)>,
    pub entrance: Option<Entrance>,
}

/// What a ray comes from: its beam, or a leg that waits on another rank.
#[derive(Clone, Copy)]
pub enum Origin<const D: usize> {
    Beam(Beam<D>),
    Leg(Id),
}

/// The part of a ray between two other ranks.
pub struct Leg<const D: usize> {
    pub origin: Origin<D>,
    pub start: Flight<D>,
    pub path: Vec<Segment<D>>,
}

#[derive(Clone, Copy)]
pub enum Message<const D: usize> {
    /// A beam in the receiver's wedge, or one from outside the box with the search for the cell that it enters by.
    Beam(Beam<D>, Option<Walk<D>>),
    /// A ray, and the leg that waits for it.
    Flight(Flight<D>, Id),
    /// Whether the beam of the leg with this number is kept.
    Verdict(usize, bool),
}

pub enum Job<const D: usize> {
    Beam(Beam<D>, Option<Walk<D>>),
    Flight(Flight<D>, Id),
    Verdict(Leg<D>, bool),
}

#[derive(Clone, Copy)]
pub struct Segment<const D: usize> {
    pub cell: usize,
    pub length: f64,
    pub direction: Vector<D>,
    /// The share of it that is tallied.
    pub weight: f64,
    /// The share of that which is [`Tally::sideways`].
    pub sideways: f64,
    pub stage: Stage,
    /// The face by which it entered opaque matter, if [`Optics::by_face`].
    pub entrance: Option<Id>,
}
