//! The rule by which `default` picks a scheme: the meshless one where that is known to be right, and else the monotone one.
//!
//! It looks only at the cells, their matter and the light, so that threads, ranks, memory and restarts do not change it.
//! A cell's depth is its opacity times its width. `docs/method.md` states the rule.

use crate::geometry::domain::Wall;
use crate::geometry::ellipsoid::Ellipsoids;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::matter::{CellMatter, Matter};
use crate::platform::workers::Workers;
use crate::ranks::Ranks;
use crate::scheme::Workload;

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
/// The most that the groups after the first may cost: particles × directions × those groups × 4ᵈ. It is about 20 s a step.
const MOST_COST: f64 = 2e7;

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
            && self.depth.max(self.emitting) > THICK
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

/// What a meshless step has left.
pub struct Outcome<'a> {
    /// Each particle's temperature before and after, and whether it absorbs.
    pub start: &'a dyn Fn(usize) -> f64,
    pub temperature: &'a dyn Fn(usize) -> f64,
    pub absorbs: &'a dyn Fn(usize) -> bool,
    /// The scalar flux in each cell.
    pub felt: &'a [f64],
    pub fixup_share: f64,
}

/// Whether a linear system for each group would make the meshless scheme far too slow and large, for so many `particles` on all ranks.
pub fn is_costly(particles: usize, directions: usize, work: &Workload) -> bool {
    particles as f64
        * (directions * work.groups.saturating_sub(1)) as f64
        * 4.0_f64.powi(work.dimension as i32)
        > MOST_COST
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

    /// For particles that have this `temperature`.
    pub fn choose(&self, temperature: impl Fn(usize) -> f64) -> Kind {
        let &Self { mesh, matter, has_stars, is_steady, workers } = self;
        let has_vacuum = workers.ranks.any(mesh.vacuum_points() > 0);
        let is_hard = |cell: usize, own: &Summary, next: Option<&Summary>| {
            let is_lit = is_steady || has_stars || matter.source[cell] != 0.0;
            own.emits_unevenly(next)
                || is_lit && own.is_surface(next, has_stars)
                || has_stars && own.emitting + if has_vacuum { own.scattering } else { 0.0 } > STARLIT
        };
        let hard = self.largest(temperature, |cell, own, next| is_hard(cell, own, next).into());
        if hard > 0.0 { Kind::Monotone } else { Kind::Meshless }
    }

    /// Whether a meshless step must be taken again.
    pub fn is_spoilt(&self, &Outcome { start, temperature, absorbs, felt, fixup_share }: &Outcome) -> bool {
        let &Self { mesh, matter, is_steady, workers, .. } = self;
        let brightest = workers.ranks.largest(felt.iter().copied().fold(0.0, f64::max));
        let is_hard = |cell: usize, own: &Summary, next: Option<&Summary>| {
            let is_dark =
                is_steady && fixup_share > SLIGHT && felt[cell] <= 0.0 && own.scattering > 0.5 * own.depth;
            is_dark
                || own.emits_unevenly(next)
                || felt[cell] > SLIGHT * brightest && own.is_surface(next, false)
        };
        let has_frozen = |particle: usize| {
            temperature(particle) == 0.0
                && absorbs(particle)
                && (start(particle) > 0.0 || is_steady && brightest > 0.0)
        };
        self.largest(temperature, |cell, own, next| is_hard(cell, own, next).into()) > 0.0
            || matter.is_implicit
                && (fixup_share > SLIGHT || workers.ranks.any((0..mesh.owners.len()).any(has_frozen)))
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
    pub fn new<const D: usize>(
        h: &Ellipsoids<D>,
        matter: &Matter,
        work: &Workload,
        is_costly: bool,
        ranks: &Ranks,
    ) -> Self {
        let emitting = matter.absorption.as_ref().filter(|_| matter.temperature.is_some());
        let depths = [matter.scattering.as_ref(), emitting].into_iter().flatten().flat_map(|opacities| {
            opacities.iter().enumerate().map(|(row, opacity)| opacity * h.get(row).lengths.max())
        });
        let deepest = ranks.largest(depths.fold(0.0, f64::max));
        let (possible, likely) = if work.has_stars { (0.0, STARLIT) } else { (THICK / 4.0, THICK) };
        // A material callback may give any opacities.
        Self {
            may_be_hard: deepest > possible || work.groups > 0,
            is_likely_hard: deepest > likely || is_costly,
        }
    }
}
