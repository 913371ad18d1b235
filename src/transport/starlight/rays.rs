//! Follows one source's light outward along rays, and tallies where it collides.
//!
//! A beam whose ray meets a cell too small for it is split, and its parts start again from the source. So each
//! ray's optical depth is exact, and whatever it loses, some cell gains.

use super::Star;
use super::beams::Beam;
use super::optics::Optics;
use crate::geometry::honeycomb::Ray;
use crate::linalg::Vector;
use crate::linalg::pack::vectorized;
use crate::linalg::ragged::Numbering;

/// No beam is wider than at this level, by dimension: 1,024 rays in 3D. A glow takes [`GLOW_LEVELS`] more.
const LEAST_LEVEL: [u32; 3] = [1, 8, 5];
const GLOW_LEVELS: u32 = 2;
/// A beam of this level is as narrow as a direction's digits allow.
const DEEPEST_LEVEL: u32 = 46;
/// At this optical depth a ray has lost all but rounding.
const SPENT: f64 = 37.0;
/// The diagonals of the box after which a ray that is still going is given up, by dimension.
const LONGEST: [f64; 3] = [400.0, 24.0, 6.0];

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
}

impl<const D: usize> Tally<D> {
    pub fn zero() -> Self {
        Self { track: 0.0, current: Vector::zeros(), moved: 0.0 }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: f64, other: &Self) {
        self.track += factor * other.track;
        self.current += other.current * factor;
        self.moved += factor * other.moved;
    }
}

/// What became of some beams.
#[derive(Default)]
pub struct Fate<const D: usize> {
    pub tallies: Vec<(u32, Stage, Tally<D>)>,
    /// The shares of the light that left the box before the late stage, that left in it, and that was given up.
    pub escaped: f64,
    pub escaped_late: f64,
    pub unfinished: f64,
    /// The collisions that were left to the exact flux, each weighted by its cell's doubt.
    pub untallied: f64,
}

struct Segment<const D: usize> {
    cell: usize,
    length: f64,
    direction: Vector<D>,
    /// The share of it that is tallied.
    weight: f64,
    stage: Stage,
}

pub struct Tracer<'a, const D: usize> {
    optics: &'a Optics<D>,
    star: &'a Star<D>,
    /// The source's cell and its image there, if it is in the box.
    home: Option<(usize, Vector<D>)>,
    /// How many times wider than their own limit beams may be in opaque cells.
    coarseness: f64,
    slots: Numbering,
    path: Vec<Segment<D>>,
}

impl<'a, const D: usize> Tracer<'a, D> {
    pub fn new(
        optics: &'a Optics<D>,
        star: &'a Star<D>,
        home: Option<(usize, Vector<D>)>,
        coarseness: f64,
    ) -> Self {
        Self {
            optics,
            star,
            home,
            coarseness,
            slots: Numbering::new(3 * optics.cells.len()),
            path: Vec::new(),
        }
    }

    pub fn follow(&mut self, root: Beam<D>) -> Fate<D> {
        let (mut fate, mut pending, mut near) = (Fate::default(), vec![root], 0);
        let least =
            LEAST_LEVEL[D - 1] + if D > 1 && self.optics.horizon.is_finite() { GLOW_LEVELS } else { 0 };
        let glow_width = self.optics.glow_width(self.star);
        vectorized(
            #[inline(always)]
            || {
                while let Some(beam) = pending.pop() {
                    let width = if beam.level < DEEPEST_LEVEL { beam.width() } else { 0.0 };
                    if beam.level < least || width > glow_width && self.may_enter(beam.direction(), width) {
                        pending.extend(beam.parts());
                        continue;
                    }
                    match self.start(beam.direction(), &mut near) {
                        None if self.grazes(beam.direction(), width) => pending.extend(beam.parts()),
                        None => fate.escaped += beam.share(),
                        Some((ray, before)) => match self.trace(ray, before, width) {
                            None => pending.extend(beam.parts()),
                            Some(left) => self.tally(beam.share(), left, &mut fate),
                        },
                    }
                }
            },
        );
        self.slots.clear();
        fate
    }

    /// A ray from where the light is first in the box, and how far that is from the source.
    fn start(&self, direction: Vector<D>, near: &mut usize) -> Option<(Ray<D>, f64)> {
        if let Some((cell, origin)) = self.home {
            return Some((Ray { origin, direction, cell, travelled: 0.0 }, 0.0));
        }
        let Optics { unfolded, honeycomb, .. } = self.optics;
        let before = unfolded.entry(&self.star.position, &direction, 0.0)?;
        let (position, direction) = unfolded.fold(self.star.position + direction * before, direction);
        let (cell, origin) = honeycomb.locate(position, *near);
        *near = cell;
        Some((Ray { origin, direction, cell, travelled: 0.0 }, before))
    }

    /// Whether any of a beam from outside may enter an endless box, perhaps far along it.
    fn may_enter(&self, direction: Vector<D>, width: f64) -> bool {
        let gap = self.optics.honeycomb.domain.bounds.gap(&self.star.position);
        let reach = gap.norm() / direction.dot(&gap.normalize()).abs().max(0.1);
        self.optics.unfolded.entry(&self.star.position, &direction, 1.5 * width * reach).is_some()
    }

    /// Whether a beam whose ray misses the box may yet light a cell that is too small for it.
    fn grazes(&self, direction: Vector<D>, width: f64) -> bool {
        let bounds = self.optics.honeycomb.domain.bounds;
        let distance = bounds.gap(&self.star.position).norm();
        let spread = width * (distance + 2.0 * bounds.width().norm());
        distance < self.optics.horizon
            && spread > self.optics.rim_resolution
            && self.optics.unfolded.entry(&self.star.position, &direction, 1.5 * spread).is_some()
    }

    /// Lists a ray's segments. Returns whether it left the box, or `None` if a beam so wide must be split.
    #[inline(always)]
    fn trace(&mut self, mut ray: Ray<D>, before: f64, width: f64) -> Option<bool> {
        let Optics { honeycomb, cells, horizon, .. } = self.optics;
        let longest = LONGEST[D - 1] * honeycomb.domain.bounds.width().norm();
        let (mut depth, mut stage) = (0.0, Stage::Sharp);
        self.path.clear();
        loop {
            let Ray { cell, direction, travelled, origin } = ray;
            let mut weight = 1.0;
            if stage == Stage::Sharp {
                let distance = (honeycomb.sites[cell] - origin + direction * before).norm();
                if distance >= *horizon {
                    stage = Stage::Glow;
                } else if width * (before + travelled)
                    > cells[cell].widest_beam(self.coarseness) * (1.0 + depth * depth / 30.0)
                {
                    // Dim light needs fewer rays.
                    return None;
                } else {
                    weight -= self.optics.smoothness(cell, distance);
                }
            } else if travelled > longest / 2.0 {
                stage = Stage::Late;
            }
            let inside = honeycomb.advance(&mut ray);
            let length = ray.travelled - travelled;
            depth += cells[cell].extinction * length;
            self.path.push(Segment { cell, length, direction, weight, stage });
            if !inside || depth > SPENT || ray.travelled > longest && stage == Stage::Late {
                return Some(!inside || depth > SPENT);
            }
        }
    }

    #[inline(always)]
    fn entry<'f>(
        slots: &mut Numbering,
        fate: &'f mut Fate<D>,
        cell: usize,
        stage: Stage,
    ) -> &'f mut Tally<D> {
        let slot = slots.number(3 * cell as u32 + stage as u32) as usize;
        if slot == fate.tallies.len() {
            fate.tallies.push((cell as u32, stage, Tally::zero()));
        }
        &mut fate.tallies[slot].2
    }

    /// Light scatters within a free path of where it enters an opaque cell. Emitted throughout the cell it would be
    /// trapped, so a share is emitted in the cell before, which keeps the mean optical depth of the emission.
    #[inline(always)]
    fn tally(&mut self, share: f64, left: bool, fate: &mut Fate<D>) {
        let Optics { cells, falloff, .. } = self.optics;
        let (mut depth, mut before, mut stage) = (0.0, None, Stage::Sharp);
        for segment in self.path.iter().filter(|segment| segment.length > 0.0) {
            let cell = &cells[segment.cell];
            let across = cell.extinction * segment.length;
            let whole = falloff.means(depth, across).map(|mean| mean * share * segment.length);
            let [track, current] = whole.map(|whole| whole * segment.weight);
            fate.untallied += cell.doubt * cell.extinction * (whole[0] - track);
            let mut moved = 0.0;
            if cell.scattering > 0.0 && (before.is_some() || self.home.is_none()) {
                // Half the depth across, less the mean depth of a collision.
                let lead = across * across / (12.0 + 2.0 * across);
                let gap = (across + before.map_or(0.0, |(_, across)| across)) / 2.0;
                moved = cell.scattering * track * (lead / gap.max(f64::MIN_POSITIVE));
                match before {
                    Some((earlier, _)) => {
                        Self::entry(&mut self.slots, fate, earlier, segment.stage).moved += moved
                    }
                    // Half of what is emitted at an open face gets away at once, and more the less the cell absorbs.
                    None => {
                        moved /= 1.0 + cell.dullness;
                        fate.escaped += moved;
                    }
                }
            }
            let tally = Tally { track, current: segment.direction * current, moved: -moved };
            Self::entry(&mut self.slots, fate, segment.cell, segment.stage).add(1.0, &tally);
            (depth, before, stage) = (depth + across, Some((segment.cell, across)), segment.stage);
        }
        *match (left, stage) {
            (false, _) => &mut fate.unfinished,
            (true, Stage::Late) => &mut fate.escaped_late,
            (true, _) => &mut fate.escaped,
        } += if depth > SPENT { 0.0 } else { share * falloff.at(2, depth) };
    }
}
