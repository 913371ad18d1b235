//! A run of neighboring cells that fits in the cache, with the rays that wait to cross it and all that they have left there.
//!
//! One thread at a time takes a block's rays, in the order in which they came. So its sums need no lock, and do not depend on threads.

use std::array::from_fn;
use std::hint::black_box;
use std::ops::{AddAssign, Range};

use super::planes::{BOUNDARY, ELSEWHERE, Exits, OPEN, Passage, Planes};
use crate::angle::Ordinates;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::cell_graph::{Link, Ray};
use crate::linalg::Vector;
use crate::linalg::pack::{LANES, Quad, bits, pack_by_pack, vectorized};
use crate::ranks::Id;
use crate::starlight::band::{Band, Lanes};
use crate::starlight::optics::{CellOptics, Optics, PUSHING};
use crate::starlight::rays::entry_faces::{Entrance, Entries, Entry, Sums};
use crate::starlight::rays::segments::{SPENT, Tally, moved_share};
use crate::starlight::star::nearest_ordinate;

/// The rays that go through each stage of a step together. One alone would keep the processor waiting for its long chain of results.
const SLOTS: usize = 32;
/// A block keeps room for up to this many rays a cell. A bright star sends a burst through each block in turn.
const KEPT_ROOM: usize = 4;
/// A ray that has come less than this many cell sizes started on the face that it has crossed.
const ON_A_FACE: f64 = 1e-4;
/// What a ray has come from, if not from a cell or through the [`BOUNDARY`].
pub const SOURCE: u32 = BOUNDARY - 1;

/// A ray, as far as it has come.
#[derive(Clone, Copy)]
pub struct Flight<const D: usize, const N: usize> {
    /// Its origin is the star, or an image of it.
    pub ray: Ray<D>,
    /// In 3D what is left of its power, and otherwise what it set out with.
    pub power: Band<N>,
    pub depth: Band<N>,
    pub star: u32,
    pub ordinate: u32,
    /// The cell before, with its extinction and the depth across it.
    pub from: u32,
    pub outside: Band<N>,
    pub across: Band<N>,
    /// It holds only in the cell that the ray enters when it has travelled so far.
    pub entrance: Entrance<N>,
    pub entered_at: f64,
}

/// A vector, with spare places that are 0.
fn padded<const D: usize>(vector: Vector<D>) -> Quad {
    Quad::from_fn(|a| if a < D { vector[a] } else { 0.0 })
}

/// What a ray needs of a cell.
#[derive(Clone, Copy)]
struct Cell<const N: usize> {
    site: Quad,
    extinction: Band<N>,
    size: f64,
    /// The square of the distance within which a star is near, or 0 if nothing collides.
    near: f64,
    /// The groups in which the face by which a ray came matters.
    entrances: Lanes,
}

/// What one star leaves in a cell close to it, as in [`Tally`].
#[derive(Clone, Copy, Default)]
pub struct Near<const N: usize> {
    pub track: Band<N>,
    pub sideways: Band<N>,
}

impl<const N: usize> AddAssign for Near<N> {
    fn add_assign(&mut self, other: Self) {
        (self.track, self.sideways) = (self.track + other.track, self.sideways + other.sideways);
    }
}

/// The rays in hand, as arrays of what changes at each step.
struct Slots<const N: usize> {
    count: usize,
    flight: [usize; SLOTS],
    origin: [Quad; SLOTS],
    /// Its last place is 1.
    direction: [Quad; SLOTS],
    heading: [[f32; 4]; SLOTS],
    cell: [usize; SLOTS],
    /// The face by which it came, or [`ELSEWHERE`] if that has not been looked for.
    entered: [u16; SLOTS],
    /// As in [`Flight`].
    outside: [Band<N>; SLOTS],
    across: [Band<N>; SLOTS],
    travelled: [f64; SLOTS],
    power: [Band<N>; SLOTS],
    depth: [Band<N>; SLOTS],
}

/// Their ways through their cells.
#[derive(Default)]
struct Crossings<const N: usize> {
    offset: [[f32; 4]; SLOTS],
    exits: [Exits; SLOTS],
    length: [f32; SLOTS],
    face: [u32; SLOTS],
    extinction: [Band<N>; SLOTS],
    across: [Band<N>; SLOTS],
    track: [Band<N>; SLOTS],
    current: [Band<N>; SLOTS],
}

pub struct Block<const D: usize, const N: usize> {
    first: usize,
    width: f64,
    planes: Planes<D>,
    cells: Vec<Cell<N>>,
    /// Each cell's ∫ F dV, with ∫ φ dV in the last place. Where there is a horizon, those of the late stage follow.
    tracks: Vec<[Quad; N]>,
    /// For each face, the power that came by it and collided. Without [`Optics::by_face`], the part that is emitted before it.
    by_faces: Vec<Band<N>>,
    /// What came by the face of another cell.
    carried: Entries<N>,
    /// By cell and star.
    pub near: Sums<(u32, u32), Near<N>>,
    /// Each cell's track in each ordinate, if that was asked for. The groups count with these `fractions`.
    pub by_ordinate: Vec<f64>,
    fractions: Band<N>,
    /// The power that left the box before the late stage, that left in it, and that was given up.
    pub lost: [Band<N>; 3],
    /// The rays that wait, each as the number of a batch and its place there.
    pub waiting: Vec<[u32; 2]>,
    /// The place in the last batch, and the next cell, of each ray that goes on in another block.
    pub leaving: Vec<[u32; 2]>,
    room: Vec<Flight<D, N>>,
}

/// The mean of exp(−τ) over a depth, and its value at the end, to 1e-5. They agree on what is lost.
#[inline(always)]
fn attenuation(across: f64) -> (f64, f64) {
    let across = if across > 1e-30 { across } else { 1e-30 };
    let part = if across < 64.0 { across / 64.0 } else { 1.0 };
    let terms = [1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0];
    let growth = part * terms.into_iter().fold(1.0 / 120.0, |sum: f64, term| sum.mul_add(part, term));
    // From exp(x) − 1 to exp(2x) − 1.
    let growth = (0..6).fold(growth, |growth, _| growth * (growth + 2.0));
    let scale = 1.0 / (across * (1.0 + growth));
    (growth * scale, across * scale)
}

impl<const N: usize> Slots<N> {
    fn new() -> Self {
        let (quads, numbers) = ([Quad::ZERO; SLOTS], [Band::ZERO; SLOTS]);
        Self {
            count: 0,
            flight: [0; SLOTS],
            origin: quads,
            direction: quads,
            heading: [[0.0; 4]; SLOTS],
            cell: [0; SLOTS],
            entered: [0; SLOTS],
            outside: numbers,
            across: numbers,
            travelled: [0.0; SLOTS],
            power: numbers,
            depth: numbers,
        }
    }

    /// The last ray takes its place.
    #[inline(always)]
    fn free(&mut self, k: usize) {
        self.count -= 1;
        let last = self.count;
        (self.flight[k], self.cell[k], self.entered[k]) =
            (self.flight[last], self.cell[last], self.entered[last]);
        (self.origin[k], self.direction[k]) = (self.origin[last], self.direction[last]);
        (self.heading[k], self.travelled[k]) = (self.heading[last], self.travelled[last]);
        (self.outside[k], self.across[k]) = (self.outside[last], self.across[last]);
        (self.power[k], self.depth[k]) = (self.power[last], self.depth[last]);
    }
}

#[inline(always)]
fn attenuate<const D: usize, const N: usize>(
    slots: &mut Slots<N>,
    crossings: &mut Crossings<N>,
    width: f64,
    optics: &Optics<D, N>,
) {
    for k in 0..slots.count.min(SLOTS) {
        Band::<N>::band_by_band();
        let length = f64::from(crossings.length[k]) * width;
        let (across, whole) = (crossings.extinction[k] * length, slots.power[k] * length);
        let [track, current] = if D == 3 {
            let (mut mean, mut left) = (Band::ZERO, Band::ZERO);
            for lane in 0..N {
                (mean.0[lane], left.0[lane]) = attenuation(across.0[lane]);
            }
            slots.power[k] = slots.power[k] * left;
            [mean; 2]
        } else {
            optics.falloff.means(slots.depth[k], across, &mut None)
        };
        (crossings.across[k], crossings.track[k], crossings.current[k]) =
            (across, whole * track, whole * current);
        slots.depth[k] += across;
        if N > 1 {
            // The ray goes on for the other groups.
            slots.power[k] =
                slots.power[k].zip(slots.depth[k], |power, depth| if depth > SPENT { 0.0 } else { power });
        }
    }
}

impl<const D: usize, const N: usize> Block<D, N> {
    pub fn new(
        optics: &Optics<D, N>,
        cells: Range<usize>,
        ordinates: Option<&Ordinates>,
        fractions: Band<N>,
    ) -> Self {
        let width = optics.graph.domain.bounds.width().max();
        let planes = Planes::new(&optics.graph, cells.clone(), width);
        let cell = |cell: usize| {
            let optical @ CellOptics { extinction, size } = optics.cells[cell];
            let scattering = optics.responses.get(cell).map_or(0, |response| response.scattering.above(0.0));
            Cell {
                site: padded(optics.graph.sites[cell]),
                extinction,
                size,
                near: if extinction.above(0.0) != 0 { (PUSHING.1 * size).powi(2) } else { 0.0 },
                entrances: if optics.by_face { optics.entrances(&optical) } else { scattering },
            }
        };
        Self {
            first: cells.start,
            width,
            tracks: vec![[Quad::ZERO; N]; cells.len() * if optics.horizon.is_finite() { 2 } else { 1 }],
            by_faces: vec![Band::ZERO; planes.links.len()],
            by_ordinate: vec![0.0; cells.len() * ordinates.map_or(0, Ordinates::count)],
            cells: cells.map(cell).collect(),
            planes,
            carried: Entries::default(),
            near: Sums::default(),
            fractions,
            lost: [Band::ZERO; 3],
            waiting: Vec::new(),
            leaving: Vec::new(),
            room: Vec::new(),
        }
    }

    /// Takes back a `batch` whose rays have all gone on.
    pub fn reuse(&mut self, mut batch: Vec<Flight<D, N>>) {
        if (self.room.capacity()..=KEPT_ROOM * self.cells.len()).contains(&batch.capacity()) {
            batch.clear();
            self.room = batch;
        }
    }

    /// Fetches the waiting rays from their `batches`, takes them through, and returns them as a new one.
    pub fn cross(
        &mut self,
        batches: &[Vec<Flight<D, N>>],
        optics: &Optics<D, N>,
        ordinates: Option<&Ordinates>,
    ) -> Vec<Flight<D, N>> {
        let mut flights = std::mem::take(&mut self.room);
        let waiting = std::mem::take(&mut self.waiting);
        flights.extend(waiting.into_iter().map(|[batch, place]| batches[batch as usize][place as usize]));
        self.leaving.reserve(flights.len());
        if flights.len() >= self.cells.len() / 4 {
            self.load();
        }
        let longest = if optics.horizon.is_finite() { optics.longest_ray() } else { f64::INFINITY };
        let (mut slots, mut crossings, mut next) = (Slots::new(), Crossings::default(), 0);
        vectorized(
            #[inline(always)]
            || {
                while next < flights.len() || slots.count > 0 {
                    while next < flights.len() && slots.count < SLOTS {
                        self.take_up(&mut slots, next, &flights[next]);
                        next += 1;
                    }
                    self.find_exits(&slots, &mut crossings);
                    attenuate(&mut slots, &mut crossings, self.width, optics);
                    self.tally(&slots, &crossings, &mut flights, longest, optics);
                    if let Some(ordinates) = ordinates {
                        for k in 0..slots.count {
                            let ordinate = flights[slots.flight[k]].ordinate as usize;
                            self.by_ordinate[slots.cell[k] * ordinates.count() + ordinate] +=
                                (self.fractions * crossings.track[k]).total();
                        }
                    }
                    self.advance(&mut slots, &crossings, &mut flights, longest, optics, ordinates);
                }
            },
        );
        flights
    }

    /// As [`Planes::load`].
    fn load(&self) {
        let cells = self.cells.iter().zip(&self.tracks);
        black_box(cells.fold(0, |all, (cell, tracks)| all ^ cell.size.to_bits() ^ tracks[0].0[0].to_bits()));
        let is_thick = 4 * self.cells.iter().filter(|cell| cell.entrances != 0).count() > self.cells.len();
        if is_thick {
            let lines = self.by_faces.iter().step_by(LANES.div_ceil(N));
            black_box(lines.fold(0, |all, power| all ^ power.0[0].to_bits()));
        }
        self.planes.load(is_thick);
    }

    #[inline(always)]
    fn take_up(&self, slots: &mut Slots<N>, number: usize, flight: &Flight<D, N>) {
        let (k, Ray { origin, direction, cell, travelled }) = (slots.count, flight.ray);
        (slots.origin[k], slots.direction[k]) = (padded(origin), padded(direction));
        slots.direction[k].0[3] = 1.0;
        slots.heading[k] = padded(direction).0.map(|part| part as f32);
        (slots.flight[k], slots.cell[k], slots.entered[k]) = (number, cell - self.first, ELSEWHERE);
        (slots.outside[k], slots.across[k]) = (flight.outside, flight.across);
        (slots.travelled[k], slots.power[k], slots.depth[k]) = (travelled, flight.power, flight.depth);
        slots.count += 1;
    }

    #[inline(always)]
    fn find_exits(&self, slots: &Slots<N>, crossings: &mut Crossings<N>) {
        let scale = self.width.recip();
        for k in 0..slots.count.min(SLOTS) {
            pack_by_pack();
            let cell = &self.cells[slots.cell[k]];
            let offset = (slots.direction[k] * slots.travelled[k] + (slots.origin[k] - cell.site)) * scale;
            (crossings.offset[k], crossings.extinction[k]) =
                (offset.0.map(|part| part as f32), cell.extinction);
        }
        for k in 0..slots.count.min(SLOTS) {
            let [offset, heading] = [&crossings.offset[k], &slots.heading[k]].map(|all| from_fn(|a| all[a]));
            crossings.exits[k] = self.planes.exits(slots.cell[k], offset, heading);
        }
        for k in 0..slots.count.min(SLOTS) {
            pack_by_pack();
            (crossings.length[k], crossings.face[k]) = crossings.exits[k].nearest();
        }
    }

    #[inline(always)]
    fn tally(
        &mut self,
        slots: &Slots<N>,
        crossings: &Crossings<N>,
        flights: &mut [Flight<D, N>],
        longest: f64,
        optics: &Optics<D, N>,
    ) {
        let (mut near, mut entering) = (0_u32, 0_u32);
        for k in 0..slots.count.min(SLOTS) {
            pack_by_pack();
            let (cell, late) = (&self.cells[slots.cell[k]], usize::from(slots.travelled[k] > 0.5 * longest));
            let tracks = &mut self.tracks[late * self.cells.len() + slots.cell[k]];
            for lane in 0..N {
                let (track, current) = (crossings.track[k].0[lane], crossings.current[k].0[lane]);
                let weights = Quad::from_fn(|a| if a == 3 || D == 3 { track } else { current });
                tracks[lane] = tracks[lane].plus_product(slots.direction[k], weights);
            }
            // A ray enters a cell within about a size of its site.
            near |= u32::from(slots.travelled[k].powi(2) < 2.0 * cell.near) << k;
            entering |= u32::from((cell.entrances != 0) & (slots.travelled[k] > ON_A_FACE * cell.size)) << k;
        }
        for k in bits(near.into()) {
            let (cell, arm) = (self.first + slots.cell[k], self.cells[slots.cell[k]].site - slots.origin[k]);
            let square = (arm * arm).sum();
            if square < self.cells[slots.cell[k]].near {
                let distance = square.sqrt();
                let sideways = optics.cells[cell].nearness(distance)
                    * (1.0 - (slots.direction[k] * arm).sum() / distance.max(f64::MIN_POSITIVE));
                let sums = Near { track: crossings.track[k], sideways: sideways * crossings.current[k] };
                self.near.add((cell as u32, flights[slots.flight[k]].star), sums);
            }
        }
        for k in bits(entering.into()) {
            self.enter(slots, crossings, k, &mut flights[slots.flight[k]], optics);
        }
    }

    /// Counts what the ray in slot `k` loses in its cell to the face by which it came.
    #[inline(always)]
    fn enter(
        &mut self,
        slots: &Slots<N>,
        crossings: &Crossings<N>,
        k: usize,
        flight: &mut Flight<D, N>,
        optics: &Optics<D, N>,
    ) {
        let (cell, extinction, across) = (slots.cell[k], crossings.extinction[k], crossings.across[k]);
        let known = match slots.entered[k] {
            ELSEWHERE if flight.from < SOURCE && flight.ray.travelled == slots.travelled[k] => {
                self.planes.face_to(cell, flight.from)
            }
            ELSEWHERE => None,
            face => Some(face as usize),
        };
        let entered = match known {
            Some(face) => face,
            None => {
                let (offset, backward) =
                    (from_fn(|a| crossings.offset[k][a]), from_fn(|a| -slots.heading[k][a]));
                self.planes.exits(cell, offset, backward).nearest().1 as usize
            }
        };
        if !optics.by_face {
            let scattered = optics.responses[self.first + cell].scattering * crossings.track[k];
            self.by_faces[entered] += scattered * moved_share(across, slots.across[k]);
            return;
        }
        let (height, power) = (self.planes.height(entered) * self.width, extinction * crossings.track[k]);
        let (entrance, groups) = (&mut flight.entrance, self.cells[cell].entrances);
        if flight.entered_at != slots.travelled[k] {
            entrance.groups = 0;
        }
        let face = Id::new(optics.rank, self.planes.index(entered));
        let carried = entrance.pass(face, height, slots.outside[k], extinction, groups);
        entrance.count(carried & power.above(0.0), self.first + cell, power, &mut self.carried);
        self.by_faces[entered] += power.only(groups & !carried);
        entrance.depth += across;
        flight.entered_at = slots.travelled[k] + f64::from(crossings.length[k]) * self.width;
    }

    /// Moves each ray to its next cell, and frees the slots of those that leave the block.
    #[inline(always)]
    fn advance(
        &mut self,
        slots: &mut Slots<N>,
        crossings: &Crossings<N>,
        flights: &mut [Flight<D, N>],
        longest: f64,
        optics: &Optics<D, N>,
        ordinates: Option<&Ordinates>,
    ) {
        let (mut leaving, crossed) = (0_u32, slots.cell);
        for k in 0..slots.count.min(SLOTS) {
            pack_by_pack();
            let Passage { next, twin } = self.planes.passage(crossings.face[k] as usize);
            slots.travelled[k] += f64::from(crossings.length[k]) * self.width;
            let leaves = (next == ELSEWHERE)
                | (slots.depth[k].above(SPENT) == Band::<N>::ALL)
                | (slots.travelled[k] > longest);
            (slots.cell[k], slots.entered[k]) = (next.into(), twin);
            leaving |= u32::from(leaves) << k;
        }
        (slots.outside, slots.across) = (crossings.extinction, crossings.across);
        let mut returning = Vec::new();
        for k in bits(leaving.reverse_bits().into()).map(|k| SLOTS - 1 - k) {
            let (flight, face) = (&mut flights[slots.flight[k]], crossings.face[k] as usize);
            (flight.ray.travelled, flight.power, flight.depth) =
                (slots.travelled[k], slots.power[k], slots.depth[k]);
            (flight.from, flight.outside, flight.across) =
                ((self.first + crossed[k]) as u32, slots.outside[k], slots.across[k]);
            let mut inside = true;
            match self.planes.links[face] {
                OPEN => inside = false,
                BOUNDARY => {
                    (flight.ray.cell, flight.from) = (flight.from as usize, BOUNDARY);
                    inside = optics.pass(&mut flight.ray, optics.graph.facet(self.planes.index(face)).link);
                    if let Some(ordinates) = ordinates.filter(|_| inside) {
                        flight.ordinate = nearest_ordinate(&flight.ray.direction, ordinates) as u32;
                    }
                }
                next => flight.ray.cell = next as usize,
            }
            let lit = Band::<N>::ALL & !flight.depth.above(SPENT);
            if !inside || lit == 0 || flight.ray.travelled > longest {
                let fate = if inside { 2 } else { usize::from(flight.ray.travelled > 0.5 * longest) };
                let left = if D == 3 { Band::ONE } else { optics.falloff.left(flight.depth) };
                self.lost[fate] += (flight.power * left).only(lit);
            } else if flight.ray.cell.wrapping_sub(self.first) < self.cells.len() {
                returning.push(slots.flight[k]);
            } else {
                self.leaving.push([slots.flight[k] as u32, flight.ray.cell as u32]);
            }
            slots.free(k);
        }
        returning.into_iter().for_each(|number| self.take_up(slots, number, &flights[number]));
    }

    /// Each cell's tally before the late stage, or in it.
    pub fn tallies(&self, late: bool) -> impl Iterator<Item = Tally<D, N>> {
        let (early, later) = self.tracks.split_at(self.cells.len());
        let tally = |sums: &[Quad; N]| {
            let part = |a: usize| Band::from_fn(|lane| sums[lane].0[a]);
            Tally { track: part(3), current: from_fn(part), ..Tally::ZERO }
        };
        (if late { later } else { early }).iter().map(tally)
    }

    /// The cell, the [`Facet::index`](crate::geometry::mesh::cell_graph::Facet::index) and the sum of each face by which light came.
    fn entered(&self) -> impl Iterator<Item = (usize, usize, Band<N>)> {
        (0..self.cells.len()).flat_map(move |cell| {
            let faces = self.planes.faces_of(cell).filter(|&face| self.by_faces[face].above(0.0) != 0);
            faces.map(move |face| (self.first + cell, self.planes.index(face), self.by_faces[face]))
        })
    }

    /// With [`Optics::by_face`].
    pub fn entries(&self, optics: &Optics<D, N>) -> impl Iterator<Item = Entry<Band<N>>> {
        let own = |(cell, face, power)| Entry { face: Id::new(optics.rank, face), cell: cell as u32, power };
        self.entered().map(own).chain(self.carried.entries())
    }

    /// Without it: adds to the [`Tally::moved`] of cells and ghosts, and returns the power that gets away at open faces.
    pub fn move_scattered(&self, optics: &Optics<D, N>, moved: &mut [Band<N>]) -> Band<N> {
        let mut escaped = Band::ZERO;
        for (cell, face, mut power) in self.entered() {
            match optics.graph.facet(face).link {
                Link::Cell(next, _) => moved[next as usize] += power,
                Link::Wall(side) if optics.graph.domain.wall(side) == Wall::Open => {
                    power = power / (1.0 + optics.responses[cell].dullness);
                    escaped += power;
                }
                Link::Wall(_) => continue,
            }
            moved[cell] += -power;
        }
        escaped
    }
}
