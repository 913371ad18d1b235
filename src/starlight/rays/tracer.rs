//! Follows one source's light outward along rays, and tallies where it collides.
//!
//! A beam whose ray meets a cell too small for it is split, and its parts start again from the source. So each
//! ray's optical depth is exact, and whatever it loses, some cell gains.
//!
//! A ray that leaves a rank goes on at the next. The leg behind it waits to hear whether the beam is kept or split.

use std::ops::ControlFlow;

use super::entry_faces::{Entrance, Entries};
use super::segments::{Flight, Job, Leg, Message, Origin, SPENT, Segment, Stage, Tally, moved_share};
use crate::geometry::mesh::cell_graph::{Ray, Walk};
use crate::linalg::Vector;
use crate::linalg::pack::vectorized;
use crate::linalg::ragged::Numbering;
use crate::ranks::Id;
use crate::starlight::beams::Beam;
use crate::starlight::optics::Optics;
use crate::starlight::star::Star;
use crate::starlight::view::{Course, View};

/// No beam is wider than at this level, by dimension: 1,024 rays in 3D. A glow takes [`GLOW_LEVELS`] more.
const LEAST_LEVEL: [u32; 3] = [1, 8, 5];
const GLOW_LEVELS: u32 = 2;
/// A beam of this level is as narrow as a direction's digits allow.
const DEEPEST_LEVEL: u32 = 46;
/// A ray that has come less than this many cell sizes started on the face that it has crossed.
const ON_A_FACE: f64 = 1e-9;

/// A task puts its other beams aside once this many have left the rank. It bounds the memory of the legs that wait.
const MOST_HANDOVERS: usize = 128;

/// What became of some beams.
#[derive(Default)]
pub struct TaskTotals<const D: usize> {
    pub tallies: Vec<(u32, Stage, Tally<D>)>,
    pub entries: Entries,
    /// The shares of the light that left the box before the late stage, that left in it, and that was given up.
    pub escaped: f64,
    pub escaped_late: f64,
    pub unfinished: f64,
    /// The collisions that were left to the exact flux, each weighted by its cell's doubt.
    pub untallied: f64,
    /// The beams still to follow here.
    pub beams: Vec<Beam<D>>,
    /// The legs that wait, each with the rank at which its ray goes on.
    pub legs: Vec<(Leg<D>, usize, Flight<D>)>,
    pub messages: Vec<(usize, Message<D>)>,
}

/// How narrow a source's beams must be.
#[derive(Clone, Copy)]
pub struct Fineness<'a> {
    /// How many times wider than their own limit beams may be in opaque cells.
    pub coarseness: f64,
    /// The most of the sphere that a beam may have in each cell of the view. It is empty where that sets no limit.
    pub largest_shares: &'a [f64],
    /// The same for a beam that grazes the box.
    pub rim_share: f64,
}

/// How a leg ends.
enum End {
    /// The beam is too wide.
    Split,
    /// With whether the ray left the box or was spent.
    Whole(bool),
    /// At a ghost.
    Handover(Id),
}

/// The rank on which a beam starts, if there are wedges. A star's image in a periodic face has none.
pub fn starter<const D: usize>(
    view: &View<D>,
    home: Option<(Id, Vector<D>)>,
    beam: &Beam<D>,
) -> Option<usize> {
    let wedges = view.wedges.as_ref().filter(|_| home.is_some_and(|home| home.1 == view.star.position))?;
    Some(wedges.rank(&beam.direction()))
}

pub struct Tracer<'a, const D: usize> {
    view: &'a View<'a, D>,
    optics: &'a Optics<D>,
    star: &'a Star<D>,
    /// The source's cell and its image there, if it is in the box.
    home: Option<(Id, Vector<D>)>,
    fineness: Fineness<'a>,
    glow_width: f64,
    slots: Numbering,
    path: Vec<Segment<D>>,
}

impl<'a, const D: usize> Tracer<'a, D> {
    pub fn new(view: &'a View<'a, D>, home: Option<(Id, Vector<D>)>, fineness: Fineness<'a>) -> Self {
        let &View { optics, star, .. } = view;
        Self {
            view,
            optics,
            star,
            home,
            fineness,
            glow_width: optics.glow_width(star),
            slots: Numbering::new(3 * view.cells.len()),
            path: Vec::new(),
        }
    }

    pub fn work(&mut self, jobs: Vec<Job<D>>) -> TaskTotals<D> {
        let (mut totals, mut near) = (TaskTotals::default(), 0);
        vectorized(
            #[inline(always)]
            || {
                let (mut jobs, mut pending) = (jobs.into_iter(), Vec::new());
                while let Some(job) = pending.pop().map(|beam| Job::Beam(beam, None)).or_else(|| jobs.next())
                {
                    let (origin, start, verdict) = match job {
                        Job::Beam(beam, None)
                            if totals.legs.len() + totals.messages.len() >= MOST_HANDOVERS =>
                        {
                            totals.beams.push(beam);
                            continue;
                        }
                        Job::Beam(beam, walk) => {
                            match self.start(beam, walk, &mut near, &mut pending, &mut totals) {
                                Some(flight) => (Origin::Beam(beam), flight, None),
                                None => continue,
                            }
                        }
                        Job::Flight(flight, leg) => (Origin::Leg(leg), flight, None),
                        Job::Verdict(leg, kept) => {
                            self.path = leg.path;
                            (leg.origin, leg.start, Some(kept))
                        }
                    };
                    let mut flight = start;
                    let (kept, left) = match verdict {
                        Some(kept) => (kept, None),
                        None => match self.trace(&mut flight) {
                            End::Split => (false, None),
                            End::Whole(left) => (true, Some(left)),
                            End::Handover(cell) => {
                                totals.legs.push(self.hand_over(origin, start, flight, cell));
                                continue;
                            }
                        },
                    };
                    if kept {
                        self.tally(&start, left, &mut totals);
                    }
                    match origin {
                        Origin::Leg(leg) => {
                            totals.messages.push((leg.rank(), Message::Verdict(leg.index(), kept)))
                        }
                        Origin::Beam(_) if kept => {}
                        Origin::Beam(beam) if verdict.is_some() => totals.beams.extend(beam.parts()),
                        Origin::Beam(beam) => pending.extend(beam.parts()),
                    }
                }
            },
        );
        self.slots.clear();
        totals
    }

    /// A beam's ray from where the light is first in the box, unless it is split at once, misses the box, or enters it on another rank.
    fn start(
        &self,
        beam: Beam<D>,
        walk: Option<Walk<D>>,
        near: &mut usize,
        pending: &mut Vec<Beam<D>>,
        totals: &mut TaskTotals<D>,
    ) -> Option<Flight<D>> {
        let Optics { unfolded, graph, horizon, .. } = self.optics;
        let least = LEAST_LEVEL[D - 1] + if D > 1 && horizon.is_finite() { GLOW_LEVELS } else { 0 };
        let width = if beam.level < DEEPEST_LEVEL { beam.width() } else { 0.0 };
        if beam.level < least || width > self.glow_width && self.may_enter(beam.direction(), width) {
            pending.extend(beam.parts());
            return None;
        }
        let (share, direction) = (beam.share(), beam.direction());
        let flight =
            |cell: usize, origin: Vector<D>, direction: Vector<D>, before: f64, is_straight: bool| {
                let ray = Ray { origin, direction, cell, travelled: 0.0 };
                Some(Flight {
                    ray,
                    before,
                    course: if is_straight { Course::Outward(before) } else { Course::Bent },
                    width,
                    share,
                    depth: 0.0,
                    stage: Stage::Sharp,
                    last: None,
                    entrance: None,
                })
            };
        if let Some((cell, origin)) = self.home {
            // A rank that lacks the star's cell has an empty wedge, or the star lies in a far corner of that cell.
            let here = self
                .view
                .halo
                .place(cell)
                .filter(|&cell| self.view.owner(cell, Course::Outward(0.0)).is_none());
            return match (starter(self.view, self.home, &beam), here) {
                (Some(rank), _) if rank != self.optics.rank && walk.is_none() => {
                    totals.messages.push((rank, Message::Beam(beam, None)));
                    None
                }
                (_, Some(cell)) => flight(cell, origin, direction, 0.0, origin == self.star.position),
                (_, None) => {
                    totals
                        .messages
                        .push((cell.rank(), Message::Beam(beam, Some(Walk::new(origin, cell.index())))));
                    None
                }
            };
        }
        let Some(before) = unfolded.entry(&self.star.position, &direction, 0.0) else {
            if self.grazes(direction, width, share) {
                pending.extend(beam.parts())
            } else {
                totals.escaped += share
            }
            return None;
        };
        let (position, direction) = unfolded.fold(self.star.position + direction * before, direction);
        let is_straight = horizon.is_infinite() && direction == beam.direction();
        match graph.walk(walk.unwrap_or(Walk::new(position, *near))) {
            ControlFlow::Break(walk) => {
                *near = walk.cell;
                flight(walk.cell, walk.position, direction, before, is_straight)
            }
            ControlFlow::Continue((rank, walk)) => {
                totals.messages.push((rank, Message::Beam(beam, Some(walk))));
                None
            }
        }
    }

    /// The leg just traced, and the rank and the flight with which its ray goes on from the ghost `cell`.
    fn hand_over(
        &self,
        origin: Origin<D>,
        start: Flight<D>,
        mut flight: Flight<D>,
        cell: Id,
    ) -> (Leg<D>, usize, Flight<D>) {
        let View { halo, cells, .. } = self.view;
        if let Some(last) = self.path.iter().rfind(|segment| segment.length > 0.0) {
            flight.last = Some((halo.id(last.cell), cells[last.cell].extinction * last.length, last.stage));
        }
        flight.ray.cell = cell.index();
        (Leg { origin, start, path: self.path.clone() }, cell.rank(), flight)
    }

    /// Whether any of a beam from outside may enter an endless box, perhaps far along it.
    fn may_enter(&self, direction: Vector<D>, width: f64) -> bool {
        let gap = self.optics.graph.domain.bounds.gap(&self.star.position);
        let reach = gap.norm() / direction.dot(&gap.normalize()).abs().max(0.1);
        self.optics.unfolded.entry(&self.star.position, &direction, 1.5 * width * reach).is_some()
    }

    /// Whether a beam whose ray misses the box may yet light a cell that is too small for it.
    fn grazes(&self, direction: Vector<D>, width: f64, share: f64) -> bool {
        let bounds = self.optics.graph.domain.bounds;
        let distance = bounds.gap(&self.star.position).norm();
        let spread = width * (distance + 2.0 * bounds.width().norm());
        distance < self.optics.horizon
            && (spread > self.optics.rim_resolution || width > 0.0 && share > self.fineness.rim_share)
            && self.optics.unfolded.entry(&self.star.position, &direction, 1.5 * spread).is_some()
    }

    /// Takes a ray through the own cells, and lists its segments.
    #[inline(always)]
    fn trace(&mut self, flight: &mut Flight<D>) -> End {
        let (view, horizon, longest) = (self.view, self.optics.horizon, self.optics.longest_ray());
        let (sites, cells) = (&view.sites[..], &view.cells[..]);
        let Flight { mut ray, mut course, before, width, share, mut depth, mut stage, mut entrance, .. } =
            *flight;
        self.path.clear();
        loop {
            let Ray { cell, direction, travelled, origin } = ray;
            let (mut weight, mut sideways) = (1.0, 0.0);
            if stage == Stage::Sharp {
                let arm = sites[cell] - origin + direction * before;
                let square = arm.norm_squared();
                if square >= horizon * horizon {
                    stage = Stage::Glow;
                } else if width * (before + travelled)
                    > cells[cell].widest_beam(self.fineness.coarseness) * (1.0 + depth * depth * (1.0 / 30.0))
                    || width > 0.0
                        && self.fineness.largest_shares.get(cell).is_some_and(|&largest| share > largest)
                {
                    // Dim light needs fewer rays.
                    return End::Split;
                } else if square >= cells[cell].reach().powi(2) {
                    weight -= cells[cell].thinness;
                } else {
                    let distance = square.sqrt();
                    weight -= cells[cell].smoothness(distance);
                    let nearness = cells[cell].nearness(distance);
                    if nearness > 0.0 {
                        sideways = nearness * (1.0 - direction.dot(&arm) / distance.max(f64::MIN_POSITIVE));
                    }
                }
            } else if travelled > longest / 2.0 {
                stage = Stage::Late;
            }
            if !self.optics.has_entrances(&cells[cell]) {
                entrance = None;
            } else if travelled > ON_A_FACE * cells[cell].size || self.home.is_none() {
                entrance = Entrance::of(&ray, course, entrance, view);
            }
            let inside = view.advance(&mut ray, &mut course);
            let length = ray.travelled - travelled;
            depth += cells[cell].extinction * length;
            entrance.iter_mut().for_each(|entrance| entrance.depth += cells[cell].extinction * length);
            self.path.push(Segment {
                cell,
                length,
                direction,
                weight,
                sideways,
                stage,
                entrance: entrance.map(|entrance| entrance.face),
            });
            if !inside || depth > SPENT || ray.travelled > longest && stage == Stage::Late {
                return End::Whole(!inside || depth > SPENT);
            }
            if let Some(cell) = view.owner(ray.cell, course) {
                *flight = Flight { ray, course, depth, stage, entrance, ..*flight };
                return End::Handover(cell);
            }
        }
    }

    #[inline(always)]
    fn entry<'f>(
        slots: &mut Numbering,
        totals: &'f mut TaskTotals<D>,
        cell: usize,
        stage: Stage,
    ) -> &'f mut Tally<D> {
        let slot = slots.number(3 * cell as u32 + stage as u32) as usize;
        if slot == totals.tallies.len() {
            totals.tallies.push((cell as u32, stage, Tally::zero()));
        }
        &mut totals.tallies[slot].2
    }

    /// The last leg of a ray knows whether it `left` the box.
    #[inline(always)]
    fn tally(&mut self, start: &Flight<D>, left: Option<bool>, totals: &mut TaskTotals<D>) {
        let (halo, cells, falloff) = (&*self.view.halo, &self.view.cells[..], &self.optics.falloff);
        let (share, mut depth, mut stage) =
            (start.share, start.depth, start.last.map_or(Stage::Sharp, |last| last.2));
        let mut before =
            start.last.map(|(cell, across, _)| (halo.place(cell).unwrap_or(start.ray.cell), across));
        let mut surviving = (-depth).exp();
        for segment in self.path.iter().filter(|segment| segment.length > 0.0) {
            let cell = &cells[segment.cell];
            let across = cell.extinction * segment.length;
            if across == 0.0 && segment.weight == 0.0 {
                (before, stage) = (Some((segment.cell, 0.0)), segment.stage);
                continue;
            }
            let whole =
                falloff.means_onward(depth, across, &mut surviving).map(|mean| mean * share * segment.length);
            let [track, current] = whole.map(|whole| whole * segment.weight);
            totals.untallied += cell.doubt * cell.extinction * (whole[0] - track);
            let mut moved = 0.0;
            if let Some(face) = segment.entrance {
                totals.entries.add((face, segment.cell as u32), cell.extinction * track);
            } else if !self.optics.by_face
                && cell.scattering > 0.0
                && (before.is_some() || self.home.is_none())
            {
                moved = cell.scattering * track * moved_share(across, before.map_or(0.0, |before| before.1));
                match before {
                    Some((earlier, _)) => {
                        Self::entry(&mut self.slots, totals, earlier, segment.stage).moved += moved
                    }
                    // Half of what is emitted at an open face gets away at once, and more the less the cell absorbs.
                    None => {
                        moved /= 1.0 + cell.dullness;
                        totals.escaped += moved;
                    }
                }
            }
            let tally = Tally {
                track,
                current: segment.direction * current,
                moved: -moved,
                sideways: segment.sideways * current,
                squares: (cell.extinction * track).powi(2),
                shares: cell.extinction * track * share,
            };
            Self::entry(&mut self.slots, totals, segment.cell, segment.stage).add(1.0, &tally);
            (depth, before, stage) = (depth + across, Some((segment.cell, across)), segment.stage);
        }
        let Some(left) = left else { return };
        *match (left, stage) {
            (false, _) => &mut totals.unfinished,
            (true, Stage::Late) => &mut totals.escaped_late,
            (true, _) => &mut totals.escaped,
        } += if depth > SPENT { 0.0 } else { share * falloff.at(2, depth) };
    }
}
