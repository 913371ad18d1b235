//! The faces of some cells in single precision, through which a sampled ray finds its way. They take a third of the cache.
//!
//! The ray's place is kept in double precision and taken from each site anew, so errors do not add up.

use std::array::from_fn;
use std::hint::black_box;
use std::ops::Range;

use crate::geometry::domain::Wall;
use crate::geometry::mesh::cell_graph::{CellGraph, Facet, Link};
use crate::geometry::tie_break::generic_direction;
use crate::linalg::pack::{LANES, Single, pack_by_pack};
use crate::linalg::ragged::Ragged;

/// A ray nearer than this to parallel with a face does not cross it. The sign of less is rounding.
const GRAZING: f32 = 1e-6;
/// What lies beyond a face of the box, or in no cell of these.
pub const ELSEWHERE: u16 = u16::MAX;
/// The link of a face of the box.
pub const BOUNDARY: u32 = u32::MAX;
/// The same of an open one.
pub const OPEN: u32 = BOUNDARY - 2;
/// The bits of the least way through a cell. A host may have set the processor to take any less for 0, with its face's number.
const SHORTEST: i32 = f32::MIN_POSITIVE.to_bits() as i32;
/// No ray goes so many widths of the box in one cell.
const ENDLESS: f32 = 4.0;

/// The cell beyond a face, and the same face of that cell. Either may be [`ELSEWHERE`].
#[derive(Clone, Copy)]
pub struct Passage {
    pub next: u16,
    pub twin: u16,
}

/// Eight faces: normal·(x − site) ≤ height, in widths of the box.
#[derive(Clone, Copy)]
#[repr(C)]
struct PlanePack<const D: usize> {
    normal: [Single; D],
    passages: [Passage; LANES],
    height: Single,
}

/// The nearest face of each lane, whose number is in the bits of the `signature`. Positive numbers are ordered as their bits are.
#[derive(Clone, Copy, Default)]
pub struct Exits {
    signed: [u32; LANES],
    signature: u32,
    first: u32,
}

impl Exits {
    /// How far the ray goes, and the face by which it leaves.
    #[inline(always)]
    pub fn nearest(&self) -> (f32, u32) {
        // The least of whole numbers would be found by branches, which the processor cannot foresee.
        let (v, min) = (self.signed.map(f32::from_bits), |a: f32, b: f32| if a < b { a } else { b });
        let v: [f32; 4] = from_fn(|lane| min(v[lane], v[lane + 4]));
        let least = min(min(v[0], v[2]), min(v[1], v[3])).to_bits();
        (f32::from_bits(least & !self.signature), self.first + (least & self.signature))
    }
}

/// Its cells are numbered from 0, and a face by its lane among all the packs.
pub struct Planes<const D: usize> {
    packs: Ragged<PlanePack<D>>,
    /// Each face's [`Facet::index`], and the cell beyond as the cell graph numbers it, or [`BOUNDARY`] or [`OPEN`].
    indices: Vec<u32>,
    pub links: Vec<u32>,
}

impl<const D: usize> Planes<D> {
    pub fn new(graph: &CellGraph<D>, cells: Range<usize>, width: f64) -> Self {
        let (mut packs, mut starts) = (Vec::new(), vec![0]);
        let (mut indices, mut links, mut facets) = (Vec::new(), Vec::new(), Vec::new());
        for cell in cells.clone() {
            // Their order settles near ties, so it must not depend on the ranks.
            facets
                .extend(graph.facets(cell).map(|facet| (generic_direction::<D>().dot(&facet.normal), facet)));
            facets.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            for pack in 0..facets.len().div_ceil(LANES).max(1) {
                let facet = |lane: usize| facets.get(pack * LANES + lane).map(|pair| &pair.1);
                let lanes = |value: &dyn Fn(&Facet<D>) -> f64| {
                    Single::from_fn(|lane| facet(lane).map_or(0.0, value) as f32)
                };
                packs.push(PlanePack {
                    normal: from_fn(|a| lanes(&|facet| facet.normal[a])),
                    passages: [Passage { next: ELSEWHERE, twin: ELSEWHERE }; LANES],
                    height: lanes(&|facet| facet.height / width),
                });
                indices.extend((0..LANES).map(|lane| facet(lane).map_or(0, |facet| facet.index as u32)));
                links.extend((0..LANES).map(|lane| match facet(lane) {
                    Some(&Facet { link: Link::Cell(next, [0, 0, 0]), .. }) => next,
                    Some(&Facet { link: Link::Wall(side), .. }) if graph.domain.wall(side) == Wall::Open => {
                        OPEN
                    }
                    _ => BOUNDARY,
                }));
            }
            starts.push(packs.len());
            facets.clear();
        }
        let mut rows = Ragged::with_capacity(cells.len(), packs.len());
        for (cell, ends) in cells.clone().zip(starts.windows(2)) {
            for face in
                (ends[0] * LANES..ends[1] * LANES).filter(|&face| cells.contains(&(links[face] as usize)))
            {
                let next = links[face] as usize - cells.start;
                let twin =
                    (starts[next] * LANES..starts[next + 1] * LANES).find(|&twin| links[twin] == cell as u32);
                let twin = twin.and_then(|twin| twin.try_into().ok()).unwrap_or(ELSEWHERE);
                packs[face / LANES].passages[face % LANES] = Passage { next: next as u16, twin };
            }
            rows.push_row(packs[ends[0]..ends[1]].iter().copied());
        }
        Self { packs: rows, indices, links }
    }

    /// Reads it all in order, which brings it to the cache far sooner than rays would.
    pub fn load(&self, with_indices: bool) {
        let ends = |pack: &PlanePack<D>| {
            [pack.normal[0], pack.normal[D - 1], pack.height].map(|lanes| lanes.0[0].to_bits())
        };
        black_box(self.packs.items().iter().flat_map(ends).fold(0, |all, bits| all ^ bits));
        for numbers in [&self.links, &self.indices].iter().take(1 + usize::from(with_indices)) {
            black_box(numbers.iter().step_by(2 * LANES).fold(0, |all, number| all ^ number));
        }
    }

    pub fn faces_of(&self, cell: usize) -> Range<usize> {
        let Range { start, end } = self.packs.range(cell);
        start * LANES..end * LANES
    }

    /// The face's [`Facet::index`].
    #[inline(always)]
    pub fn index(&self, face: usize) -> usize {
        self.indices[face] as usize
    }

    #[inline(always)]
    pub fn passage(&self, face: usize) -> Passage {
        self.packs.items()[face / LANES].passages[face % LANES]
    }

    #[inline(always)]
    pub fn height(&self, face: usize) -> f64 {
        self.packs.items()[face / LANES].height.0[face % LANES].into()
    }

    /// For a ray at this `offset` from a cell's site.
    #[inline(always)]
    pub fn exits(&self, cell: usize, offset: [f32; D], direction: [f32; D]) -> Exits {
        let (first, packs) = (self.packs.range(cell).start * LANES, &self.packs[cell]);
        let signature = u32::MAX >> ((packs.len() * LANES - 1) as u32).leading_zeros();
        let (mut signed, mut numbers) = ([ENDLESS.to_bits(); LANES], from_fn::<u32, LANES, _>(|k| k as u32));
        for pack in packs {
            pack_by_pack();
            let (mut speed, mut gap) = (Single::ZERO, pack.height);
            for a in 0..D {
                speed = speed.plus_scaled(direction[a], pack.normal[a]);
                gap = gap.plus_scaled(-offset[a], pack.normal[a]);
            }
            for lane in 0..LANES {
                let exit = ((gap.0[lane] / speed.0[lane]).to_bits() as i32).max(SHORTEST) as u32;
                let barred = if speed.0[lane] > GRAZING { 0 } else { u32::MAX };
                signed[lane] = signed[lane].min(exit & !signature | numbers[lane] | barred);
                numbers[lane] += LANES as u32;
            }
        }
        Exits { signed, signature, first: first as u32 }
    }

    /// The face of a cell that leads to its neighbor `next`.
    #[inline(always)]
    pub fn face_to(&self, cell: usize, next: u32) -> Option<usize> {
        self.faces_of(cell).find(|&face| self.links[face] == next)
    }
}
