//! The rule by which `default` picks a scheme: the meshless one where that is known to be right, and else the monotone one.
//!
//! It looks only at the cells, their matter and the light, so that threads, ranks, memory and restarts do not change it.
//! A cell's depth is its opacity times its width. `docs/method.md` states the rule.

use crate::geometry::domain::Wall;
use crate::geometry::ellipsoid::Ellipsoids;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::matter::{CellMatter, Gas, Matter};
use crate::platform::workers::Workers;
use crate::ranks::Ranks;

/// A cell of less depth is thin.
const THIN: f64 = 1.0;
/// From this depth the meshless scheme is the worse at a free surface, and rings where gas that emits is uneven.
const THICK: f64 = 2.0;
/// The same for a scatterer beside thin gas. Up to it the meshless scheme is the better in the crooked pipe.
const OPAQUE: f64 = 50.0;
/// Gas with less than this share of a cell's opacity is as good as empty space to it.
const EMPTY: f64 = 1e-5;
/// From this depth a point source lights gas that re-emits, or a scatterer with a free surface, too unevenly for the meshless scheme.
const STARLIT: f64 = 0.3;
/// Neighbors are even if their opacities and their temperatures differ by less than this share.
const EVEN: f64 = 0.1;
/// A surface with less than this share of the brightest flux does not matter yet, and nor does a fix-up that moves less.
const SLIGHT: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Meshless,
    Monotone,
}

/// What the rule knows of a cell.
#[derive(Clone, Copy)]
struct Summary {
    extinction: f64,
    depth: f64,
    /// The parts of that which scatter, and which exchange heat with the gas.
    scattering: f64,
    emitting: f64,
    temperature: f64,
}

impl Summary {
    /// Whether it is thick, emits, and differs from what is `next` to it.
    fn emits_unevenly(&self, next: Option<&Self>) -> bool {
        let differ = |a: f64, b: f64| (a - b).abs() > EVEN * a.max(b);
        self.emitting > 0.0
            && self.depth > THICK
            && next.is_none_or(|next| {
                differ(self.extinction, next.extinction) || differ(self.temperature, next.temperature)
            })
    }

    /// Whether it is a thick cell that gives light back, and `next` to a thin one.
    fn is_surface(&self, next: Option<&Self>, has_stars: bool) -> bool {
        next.is_some_and(|next| {
            let least = if has_stars || next.extinction < EMPTY * self.extinction { THICK } else { OPAQUE };
            next.depth < THIN && self.scattering + self.emitting > least
        })
    }
}

pub struct Survey<'a, const D: usize> {
    pub mesh: &'a VoronoiMesh<D>,
    pub matter: &'a CellMatter,
    pub has_stars: bool,
    pub is_steady: bool,
    pub workers: &'a Workers,
}

impl<const D: usize> Survey<'_, D> {
    /// The largest `measure` of any cell and what is beyond one of its faces, which is `None` at an open face.
    fn largest(
        &self,
        temperature: impl Fn(usize) -> f64,
        measure: impl Fn(usize, &Summary, Option<&Summary>) -> f64 + Sync,
    ) -> f64 {
        let (&Self { mesh, matter, workers, .. }, temperatures) = (self, self.mesh.summed(temperature));
        let summary = |cell: usize| {
            let (extinction, width) = (matter.extinction(cell), mesh.width(cell));
            Summary {
                extinction,
                depth: extinction * width,
                scattering: matter.scattering[cell] * width,
                emitting: if matter.emits { matter.absorption[cell] * width } else { 0.0 },
                temperature: temperatures[cell] / f64::from(mesh.members[cell].max(1)),
            }
        };
        let cells = mesh.halo().extended(workers.tabulate(mesh.cells(), summary));
        let of_cell = |(): &mut (), cell: usize| {
            let across = mesh.graph.across.as_flattened()[mesh.graph.faces_of(cell)].iter().map(|&place| {
                match mesh.graph.link(place) {
                    Link::Cell(next, _) => Some(&cells[next as usize]),
                    Link::Wall(side) => (mesh.domain().wall(side) != Wall::Open).then_some(&cells[cell]),
                }
            });
            across.map(|next| measure(cell, &cells[cell], next)).fold(0.0, f64::max)
        };
        workers.ranks.largest(workers.map_rows(mesh.cells(), || (), of_cell).into_iter().fold(0.0, f64::max))
    }

    /// The greatest depth of a cell beside a thin one or an open face.
    pub fn surface_depth(&self) -> f64 {
        self.largest(
            |_| 0.0,
            |_, own, next| if next.is_none_or(|next| next.depth < THIN) { own.depth } else { 0.0 },
        )
    }

    pub fn choose(&self) -> Kind {
        let &Self { mesh, matter, has_stars, is_steady, workers } = self;
        let has_vacuum = workers.ranks.any(mesh.vacuum_points() > 0);
        let is_hard = |cell: usize, own: &Summary, next: Option<&Summary>| {
            let is_lit = is_steady || has_stars || matter.source[cell] != 0.0;
            own.emits_unevenly(next)
                || is_lit && own.is_surface(next, has_stars)
                || has_stars && own.emitting + if has_vacuum { own.scattering } else { 0.0 } > STARLIT
        };
        let hard = self.largest(
            |particle| matter.balances[particle].start,
            |cell, own, next| is_hard(cell, own, next).into(),
        );
        if hard > 0.0 { Kind::Monotone } else { Kind::Meshless }
    }

    /// Whether a meshless step must be taken again. It left the `gas` so, and this scalar flux `felt` in the cells.
    pub fn is_spoilt(&self, gas: &Gas<D>, felt: &[f64], fixup_share: f64) -> bool {
        let (&Self { matter, is_steady, workers, .. }, states) = (self, &gas.states);
        let brightest = workers.ranks.largest(felt.iter().copied().fold(0.0, f64::max));
        let is_hard = |cell: usize, own: &Summary, next: Option<&Summary>| {
            let is_dark =
                is_steady && fixup_share > SLIGHT && felt[cell] <= 0.0 && own.scattering > 0.5 * own.depth;
            is_dark
                || own.emits_unevenly(next)
                || felt[cell] > SLIGHT * brightest && own.is_surface(next, false)
        };
        let has_frozen = |particle: usize| {
            let balance = &matter.balances[particle];
            states[particle].temperature == 0.0
                && balance.cross_section > 0.0
                && (balance.start > 0.0 || is_steady && brightest > 0.0)
        };
        self.largest(
            |particle| states[particle].temperature,
            |cell, own, next| is_hard(cell, own, next).into(),
        ) > 0.0
            || matter.is_implicit
                && (fixup_share > SLIGHT || workers.ranks.any((0..states.len()).any(has_frozen)))
    }
}

/// What can be told of the rule's choice before there are cells.
pub struct Outlook {
    /// Whether it may well pick the monotone scheme. If not, a meshless step that is too large can be refused at once.
    pub may_be_hard: bool,
    /// Whether it is likely to. A wrong guess costs the cells twice where there is empty space.
    pub is_likely_hard: bool,
}

impl Outlook {
    pub fn new<const D: usize>(h: &Ellipsoids<D>, matter: &Matter, has_stars: bool, ranks: &Ranks) -> Self {
        let emitting = matter.absorption.as_ref().filter(|_| matter.temperature.is_some());
        let depths = [matter.scattering.as_ref(), emitting].into_iter().flatten().flat_map(|opacities| {
            opacities.iter().enumerate().map(|(row, opacity)| opacity * h.get(row).lengths.max())
        });
        let deepest = ranks.largest(depths.fold(0.0, f64::max));
        let (possible, likely) = if has_stars { (0.0, STARLIT) } else { (THICK / 4.0, THICK) };
        Self { may_be_hard: deepest > possible, is_likely_hard: deepest > likely }
    }
}
