//! The parts of a ray: its segments in cells, what they tally, and its legs on different ranks.

use super::entry_faces::Entrance;
use crate::geometry::mesh::cell_graph::{Ray, Walk};
use crate::linalg::Vector;
use crate::ranks::Id;
use crate::starlight::band::{Band, Lanes};
use crate::starlight::beams::Beam;
use crate::starlight::star::Lights;
use crate::starlight::view::Course;

/// At this optical depth a ray has lost all but rounding.
pub const SPENT: f64 = 37.0;

/// Light scatters within a free path of where it enters an opaque cell. Emitted throughout the cell it would be trapped, so this
/// share is emitted in the cell before, which keeps the mean optical depth of the emission. It takes the depths across both.
#[inline(always)]
pub fn moved_share<const N: usize>(across: Band<N>, before: Band<N>) -> Band<N> {
    // Half the depth across, less the mean depth of a collision.
    let lead = across * across / (12.0 + 2.0 * across);
    lead / ((across + before) / 2.0).at_least(f64::MIN_POSITIVE)
}

/// Which images' light a tally holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Within the horizon. The part that is left to the exact flux is not counted.
    Sharp,
    Glow,
    /// The second half of the longest path. What the rays have left at its end is taken to fare likewise.
    Late,
}

/// Of a source of unit luminosity.
#[derive(Clone, Copy)]
pub struct Tally<const D: usize, const N: usize> {
    /// ∫ φ dV.
    pub track: Band<N>,
    /// The same of the flux.
    pub current: [Band<N>; D],
    /// Over the rays, the sums of the square of what each loses here, and of that loss times its share of the sphere.
    pub squares: Band<N>,
    pub shares: Band<N>,
    /// The scattered power that other cells emit here, less what this one emits elsewhere.
    pub moved: Band<N>,
    /// The part of the flux's magnitude that does not point from the source to the site, in a cell near the source.
    pub sideways: Band<N>,
}

impl<const D: usize, const N: usize> Tally<D, N> {
    pub const ZERO: Self = Self {
        track: Band::ZERO,
        current: [Band::ZERO; D],
        squares: Band::ZERO,
        shares: Band::ZERO,
        moved: Band::ZERO,
        sideways: Band::ZERO,
    };

    pub fn mean(&self, volume: f64) -> Lights<D, N> {
        Lights { scalar_flux: self.track / volume, flux: self.current.map(|current| current / volume) }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: Band<N>, other: &Self) {
        self.track += factor * other.track;
        for a in 0..D {
            self.current[a] += factor * other.current[a];
        }
        self.squares += factor * other.squares;
        self.shares += factor * other.shares;
        self.moved += factor * other.moved;
        self.sideways += factor * other.sideways;
    }
}

/// A beam, and the groups for which no wider one would do.
#[derive(Clone, Copy)]
pub struct Bundle<const D: usize> {
    pub beam: Beam<D>,
    pub groups: Lanes,
}

impl<const D: usize> Bundle<D> {
    /// Leaves those of its groups that are among `groups` to the beam's `parts`.
    #[inline(always)]
    pub fn split(&mut self, groups: Lanes, parts: &mut Vec<Self>) {
        let groups = self.groups & groups;
        if groups != 0 {
            parts.extend(self.beam.parts().map(|beam| Self { beam, groups }));
            self.groups &= !groups;
        }
    }
}

/// A beam's ray, as far as it has come.
#[derive(Clone, Copy)]
pub struct Flight<const D: usize, const N: usize> {
    pub ray: Ray<D>,
    /// From the source to where the light is first in the box.
    pub before: f64,
    pub course: Course,
    pub width: f64,
    pub share: f64,
    /// Those for which the beam has not yet been too wide.
    pub groups: Lanes,
    pub depth: Band<N>,
    pub stage: Stage,
    /// The last cell in which it had any length, with the depth across and the stage there.
    pub last: Option<(Id, Band<N>, Stage)>,
    pub entrance: Entrance<N>,
}

/// What a ray comes from: its beam, or a leg that waits on another rank.
#[derive(Clone, Copy)]
pub enum Origin<const D: usize> {
    Beam(Bundle<D>),
    Leg(Id),
}

/// The part of a ray between two other ranks.
pub struct Leg<const D: usize, const N: usize> {
    pub origin: Origin<D>,
    pub start: Flight<D, N>,
    pub path: Vec<Segment<D>>,
}

#[derive(Clone, Copy)]
pub enum Message<const D: usize, const N: usize> {
    /// A beam in the receiver's wedge, or one from outside the box with the search for the cell that it enters by.
    Beam(Bundle<D>, Option<Walk<D>>),
    /// A ray, and the leg that waits for it.
    Flight(Flight<D, N>, Id),
    /// The groups for which the beam of the leg with this number is kept.
    Verdict(usize, Lanes),
}

pub enum Job<const D: usize, const N: usize> {
    Beam(Bundle<D>, Option<Walk<D>>),
    Flight(Flight<D, N>, Id),
    Verdict(Leg<D, N>, Lanes),
}

/// How a ray came to a cell.
#[derive(Clone, Copy)]
pub enum Approach {
    /// It does not matter, or is not known.
    Any,
    /// It started there.
    Start,
    /// By a face of this height, from a cell or from outside the box.
    Face(Id, f64, Option<u32>),
}

#[derive(Clone, Copy)]
pub struct Segment<const D: usize> {
    pub cell: usize,
    pub length: f64,
    pub direction: Vector<D>,
    /// The share of it that is left to the exact flux, if the cell is thin.
    pub smoothness: f64,
    /// The share of the rest which is [`Tally::sideways`].
    pub sideways: f64,
    pub stage: Stage,
    pub approach: Approach,
}
