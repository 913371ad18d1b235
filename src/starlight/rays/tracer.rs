//! Follows one source's light outward along rays, and tallies where it collides.
//!
//! A beam whose ray meets a cell too small for it is split, and its parts start again from the source. So each
//! ray's optical depth is exact, and whatever it loses, some cell gains. A beam is split only for the groups that need that,
//! so each group gets the very rays that it would alone.
//!
//! A ray that leaves a rank goes on at the next. The leg behind it waits to hear whether the beam is kept or split.

use std::ops::ControlFlow;

use super::entry_faces::{Entrance, Entries};
use super::segments::{
    Approach, Bundle, Flight, Job, Leg, Message, Origin, SPENT, Segment, Stage, Tally, moved_share,
};
use crate::geometry::domain::Wall;
use crate::geometry::mesh::cell_graph::{Link, Ray, Walk};
use crate::linalg::Vector;
use crate::linalg::pack::vectorized;
use crate::linalg::ragged::Numbering;
use crate::ranks::Id;
use crate::starlight::band::{Band, Lanes};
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
pub struct TaskTotals<const D: usize, const N: usize> {
    pub tallies: Vec<(u32, Stage, Tally<D, N>)>,
    pub entries: Entries<N>,
    /// The shares of the light that left the box before the late stage, that left in it, and that was given up.
    pub escaped: Band<N>,
    pub escaped_late: Band<N>,
    pub unfinished: Band<N>,
    /// The collisions that were left to the exact flux, each weighted by its cell's doubt.
    pub untallied: Band<N>,
    /// The beams still to follow here.
    pub beams: Vec<Bundle<D>>,
    /// The legs that wait, each with the rank at which its ray goes on.
    pub legs: Vec<(Leg<D, N>, usize, Flight<D, N>)>,
    pub messages: Vec<(usize, Message<D, N>)>,
}

/// How narrow a source's beams must be.
#[derive(Clone, Copy)]
pub struct Fineness<'a, const N: usize> {
    /// How many times wider than their own limit beams may be in opaque cells.
    pub coarseness: f64,
    /// The most of the sphere that a beam may have in each cell of the view. It is empty where that sets no limit.
    pub largest_shares: &'a [Band<N>],
    /// The same for a beam that grazes the box.
    pub rim_share: Band<N>,
}

/// How a leg ends.
enum End {
    /// With whether the ray left the box, or had no light to go on with.
    Whole(bool),
    /// At a ghost.
    Handover(Id),
}

/// The rank on which a beam starts, if there are wedges. A star's image in a periodic face has none.
pub fn starter<const D: usize, const N: usize>(
    view: &View<D, N>,
    home: Option<(Id, Vector<D>)>,
    beam: &Beam<D>,
) -> Option<usize> {
    let wedges = view.wedges.as_ref().filter(|_| home.is_some_and(|home| home.1 == view.star.position))?;
    Some(wedges.rank(&beam.direction()))
}

pub struct Tracer<'a, const D: usize, const N: usize> {
    view: &'a View<'a, D, N>,
    optics: &'a Optics<D, N>,
    star: &'a Star<D>,
    /// The source's cell and its image there, if it is in the box.
    home: Option<(Id, Vector<D>)>,
    fineness: Fineness<'a, N>,
    glow_width: Band<N>,
    slots: Numbering,
    path: Vec<Segment<D>>,
}

impl<'a, const D: usize, const N: usize> Tracer<'a, D, N> {
    pub fn new(view: &'a View<'a, D, N>, home: Option<(Id, Vector<D>)>, fineness: Fineness<'a, N>) -> Self {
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

    pub fn work(&mut self, jobs: Vec<Job<D, N>>) -> TaskTotals<D, N> {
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
                        Job::Beam(mut beam, walk) => {
                            match self.start(&mut beam, walk, &mut near, &mut pending, &mut totals) {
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
                            End::Whole(left) => (flight.groups, Some(left)),
                            End::Handover(cell) => {
                                totals.legs.push(self.hand_over(origin, start, flight, cell));
                                continue;
                            }
                        },
                    };
                    if kept != 0 {
                        self.tally(&start, kept, left, &mut totals);
                    }
                    match origin {
                        Origin::Leg(leg) => {
                            totals.messages.push((leg.rank(), Message::Verdict(leg.index(), kept)))
                        }
                        Origin::Beam(mut beam) if verdict.is_some() => beam.split(!kept, &mut totals.beams),
                        Origin::Beam(mut beam) => beam.split(!kept, &mut pending),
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
        bundle: &mut Bundle<D>,
        walk: Option<Walk<D>>,
        near: &mut usize,
        pending: &mut Vec<Bundle<D>>,
        totals: &mut TaskTotals<D, N>,
    ) -> Option<Flight<D, N>> {
        let (Optics { unfolded, graph, horizon, .. }, beam) = (self.optics, bundle.beam);
        let least = LEAST_LEVEL[D - 1] + if D > 1 && horizon.is_finite() { GLOW_LEVELS } else { 0 };
        let width = if beam.level < DEEPEST_LEVEL { beam.width() } else { 0.0 };
        let coarse = self.glow_width.below(Band::splat(width));
        if beam.level < least {
            bundle.split(bundle.groups, pending);
        } else if coarse != 0 && self.may_enter(beam.direction(), width) {
            bundle.split(coarse, pending);
        }
        if bundle.groups == 0 {
            return None;
        }
        let (share, direction, groups) = (beam.share(), beam.direction(), bundle.groups);
        let flight =
            |cell: usize, origin: Vector<D>, direction: Vector<D>, before: f64, is_straight: bool| {
                let ray = Ray { origin, direction, cell, travelled: 0.0 };
                Some(Flight {
                    ray,
                    before,
                    course: if is_straight { Course::Outward(before) } else { Course::Bent },
                    width,
                    share,
                    groups,
                    depth: Band::ZERO,
                    stage: Stage::Sharp,
                    last: None,
                    entrance: Entrance::NONE,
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
                    totals.messages.push((rank, Message::Beam(*bundle, None)));
                    None
                }
                (_, Some(cell)) => flight(cell, origin, direction, 0.0, origin == self.star.position),
                (_, None) => {
                    totals
                        .messages
                        .push((cell.rank(), Message::Beam(*bundle, Some(Walk::new(origin, cell.index())))));
                    None
                }
            };
        }
        let Some(before) = unfolded.entry(&self.star.position, &direction, 0.0) else {
            bundle.split(self.grazing(direction, width, share), pending);
            totals.escaped += Band::splat(share).only(bundle.groups);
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
                totals.messages.push((rank, Message::Beam(*bundle, Some(walk))));
                None
            }
        }
    }

    /// The leg just traced, and the rank and the flight with which its ray goes on from the ghost `cell`.
    fn hand_over(
        &self,
        origin: Origin<D>,
        start: Flight<D, N>,
        mut flight: Flight<D, N>,
        cell: Id,
    ) -> (Leg<D, N>, usize, Flight<D, N>) {
        let View { halo, cells, .. } = self.view;
        if let Some(last) = self.path.iter().rfind(|segment| segment.length > 0.0) {
            flight.last = Some((halo.id(last.cell), cells[last.cell].extinction * last.length, last.stage));
        }
        self.path.iter().for_each(|segment| self.enter(segment, &mut flight.entrance));
        flight.ray.cell = cell.index();
        (Leg { origin, start, path: self.path.clone() }, cell.rank(), flight)
    }

    /// Whether any of a beam from outside may enter an endless box, perhaps far along it.
    fn may_enter(&self, direction: Vector<D>, width: f64) -> bool {
        let gap = self.optics.graph.domain.bounds.gap(&self.star.position);
        let reach = gap.norm() / direction.dot(&gap.normalize()).abs().max(0.1);
        self.optics.unfolded.entry(&self.star.position, &direction, 1.5 * width * reach).is_some()
    }

    /// The groups in which a beam whose ray misses the box may yet light a cell that is too small for it.
    fn grazing(&self, direction: Vector<D>, width: f64, share: f64) -> Lanes {
        let bounds = self.optics.graph.domain.bounds;
        let distance = bounds.gap(&self.star.position).norm();
        let spread = width * (distance + 2.0 * bounds.width().norm());
        let share = Band::splat(if width > 0.0 { share } else { 0.0 });
        let coarse =
            self.optics.rim_resolution.below(Band::splat(spread)) | self.fineness.rim_share.below(share);
        let grazes = coarse != 0
            && distance < self.optics.horizon
            && self.optics.unfolded.entry(&self.star.position, &direction, 1.5 * spread).is_some();
        if grazes { coarse } else { 0 }
    }

    /// Takes a ray through the own cells, and lists its segments. The `flight` loses the groups for which its beam is too wide.
    #[inline(always)]
    fn trace(&mut self, flight: &mut Flight<D, N>) -> End {
        let (view, horizon, longest) = (self.view, self.optics.horizon, self.optics.longest_ray());
        let (sites, cells, responses) = (&view.sites[..], &view.cells[..], &view.responses[..]);
        let Flight { mut ray, mut course, before, width, share, mut depth, mut stage, .. } = *flight;
        let mut lit = flight.groups & !depth.above(SPENT);
        self.path.clear();
        loop {
            let Ray { cell, direction, travelled, origin } = ray;
            let (mut smoothness, mut sideways) = (0.0, 0.0);
            if stage == Stage::Sharp {
                let arm = sites[cell] - origin + direction * before;
                let square = arm.norm_squared();
                if square >= horizon * horizon {
                    stage = Stage::Glow;
                } else {
                    // Dim light needs fewer rays.
                    let widest = responses[cell].widest_beam(self.fineness.coarseness)
                        * (1.0 + depth * depth * (1.0 / 30.0));
                    let mut coarse = widest.below(Band::splat(width * (before + travelled)));
                    if let Some(largest) = self.fineness.largest_shares.get(cell).filter(|_| width > 0.0) {
                        coarse |= largest.below(Band::splat(share));
                    }
                    if coarse & lit != 0 {
                        (flight.groups, lit) = (flight.groups & !(coarse & lit), lit & !coarse);
                        if lit == 0 {
                            return End::Whole(true);
                        }
                    }
                    smoothness = 1.0;
                    if square < cells[cell].reach().powi(2) {
                        let distance = square.sqrt();
                        smoothness = cells[cell].smoothness(distance);
                        let nearness = cells[cell].nearness(distance);
                        if nearness > 0.0 {
                            sideways =
                                nearness * (1.0 - direction.dot(&arm) / distance.max(f64::MIN_POSITIVE));
                        }
                    }
                }
            } else if travelled > longest / 2.0 {
                stage = Stage::Late;
            }
            let approach = if self.optics.entrances(&cells[cell]) & lit == 0 {
                Approach::Any
            } else if travelled > ON_A_FACE * cells[cell].size || self.home.is_none() {
                self.approach(&ray, course)
            } else {
                Approach::Start
            };
            let inside = view.advance(&mut ray, &mut course);
            let length = ray.travelled - travelled;
            depth += cells[cell].extinction * length;
            lit &= !depth.above(SPENT);
            self.path.push(Segment { cell, length, direction, smoothness, sideways, stage, approach });
            if !inside || lit == 0 || ray.travelled > longest && stage == Stage::Late {
                return End::Whole(!inside || lit == 0);
            }
            if let Some(cell) = view.owner(ray.cell, course) {
                *flight = Flight { ray, course, depth, stage, ..*flight };
                return End::Handover(cell);
            }
        }
    }

    /// For a ray that has just entered its cell.
    #[inline(always)]
    fn approach(&self, ray: &Ray<D>, course: Course) -> Approach {
        let Some((index, height, link)) = self.view.entrance(ray, course) else { return Approach::Any };
        let outside = match link {
            Link::Cell(next, _) => Some(next),
            Link::Wall(side) => {
                (self.optics.graph.domain.wall(side) != Wall::Open).then_some(ray.cell as u32)
            }
        };
        Approach::Face(Id::new(self.view.halo.id(ray.cell).rank(), index), height, outside)
    }

    /// Takes a ray's `entrance` through a segment.
    #[inline(always)]
    fn enter(&self, segment: &Segment<D>, entrance: &mut Entrance<N>) {
        let (cells, cell) = (&self.view.cells, &self.view.cells[segment.cell]);
        match segment.approach {
            Approach::Any => return entrance.groups = 0,
            Approach::Start => entrance.groups &= self.optics.entrances(cell),
            Approach::Face(face, height, outside) => {
                let outside = outside.map_or(Band::ZERO, |outside| cells[outside as usize].extinction);
                entrance.pass(face, height, outside, cell.extinction, self.optics.entrances(cell));
            }
        }
        entrance.depth += cell.extinction * segment.length;
    }

    #[inline(always)]
    fn entry<'f>(
        slots: &mut Numbering,
        totals: &'f mut TaskTotals<D, N>,
        cell: usize,
        stage: Stage,
    ) -> &'f mut Tally<D, N> {
        let slot = slots.number(3 * cell as u32 + stage as u32) as usize;
        if slot == totals.tallies.len() {
            totals.tallies.push((cell as u32, stage, Tally::ZERO));
        }
        &mut totals.tallies[slot].2
    }

    /// Counts the groups for which the beam is `kept`. The last leg of a ray knows whether it `left` the box.
    #[inline(always)]
    fn tally(
        &mut self,
        start: &Flight<D, N>,
        kept: Lanes,
        left: Option<bool>,
        totals: &mut TaskTotals<D, N>,
    ) {
        let (View { halo, cells, responses, .. }, falloff) = (self.view, &self.optics.falloff);
        let (mut depth, mut entrance, mut stage) =
            (start.depth, start.entrance, start.last.map_or(Stage::Sharp, |last| last.2));
        let mut before =
            start.last.map(|(cell, across, _)| (halo.place(cell).unwrap_or(start.ray.cell), across));
        let (mut known, share) = (None, Band::splat(start.share).only(kept));
        let unspent =
            |depth: Band<N>| share.zip(depth, |share, depth| if depth > SPENT { 0.0 } else { share });
        for segment in &self.path {
            let lit = kept & !depth.above(SPENT);
            if lit == 0 {
                return;
            }
            self.enter(segment, &mut entrance);
            if segment.length <= 0.0 {
                continue;
            }
            let (extinction, response) = (cells[segment.cell].extinction, &responses[segment.cell]);
            let (across, weight) =
                (extinction * segment.length, 1.0 - response.thinness * segment.smoothness);
            if (across + weight).above(0.0) & lit == 0 {
                (before, stage) = (Some((segment.cell, Band::ZERO)), segment.stage);
                continue;
            }
            let (means, share) = (falloff.means(depth, across, &mut known), unspent(depth));
            let whole = means[0] * share * segment.length;
            let (track, current) = (whole * weight, means[1] * share * segment.length * weight);
            let (lost, mut moved) = (extinction * track, None);
            totals.untallied += response.doubt * extinction * (whole - track);
            if self.optics.by_face {
                entrance.count(entrance.groups & lit, segment.cell, lost, &mut totals.entries);
            } else if response.scattering.above(0.0) & lit != 0 && (before.is_some() || self.home.is_none()) {
                let earlier = before.map_or(Band::ZERO, |before| before.1);
                let moved = moved.insert(response.scattering * track * moved_share(across, earlier));
                match before {
                    Some((earlier, _)) => {
                        Self::entry(&mut self.slots, totals, earlier, segment.stage).moved += *moved
                    }
                    // Half of what is emitted at an open face gets away at once, and more the less the cell absorbs.
                    None => {
                        *moved = *moved / (1.0 + response.dullness);
                        totals.escaped += *moved;
                    }
                }
            }
            let tally = Self::entry(&mut self.slots, totals, segment.cell, segment.stage);
            tally.track += track;
            for a in 0..D {
                tally.current[a] += current * segment.direction[a];
            }
            tally.squares += lost * lost;
            tally.shares += lost * start.share;
            if let Some(moved) = moved {
                tally.moved += -moved;
            }
            if segment.sideways != 0.0 {
                tally.sideways += current * segment.sideways;
            }
            (depth, before, stage) = (depth + across, Some((segment.cell, across)), segment.stage);
        }
        let Some(left) = left else { return };
        *match (left, stage) {
            (false, _) => &mut totals.unfinished,
            (true, Stage::Late) => &mut totals.escaped_late,
            (true, _) => &mut totals.escaped,
        } += unspent(depth) * falloff.left(depth);
    }
}
