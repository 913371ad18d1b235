//! The share t of the light that each face lets through.
//!
//! Upwinding alone passes ¼ Δφ through a face, where diffusion passes Δφ/3τ. With the optical depth R that resists between the two
//! sites, and h = ½ Σ w |Ω·n|,
//!
//! ```text
//! t = (1 + z) / (1 + z + z²),    z = h R / Σ w (Ω·n)².
//! ```
//!
//! That is 1 − z² in thin gas, and gives diffusion's two-point flux in thick gas. R is less than τ where light is absorbed, as an
//! absorber must not reflect. If the directions are not symmetric, both sides turn back the same flow, so that a bath stays uniform.

use super::connectivity::Crossings;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::pack::Quad;
use crate::platform::workers::Workers;

/// Gas that has a temperature is one smooth body with a thick neighbor up to this many times thinner. Beyond that it has a surface,
/// which is black at a fixed temperature, and otherwise has a skin. At 1, the steep outer layers of a star leak.
const MOST_CONTRAST: f64 = 4.0;
/// Nor is an excess below this optical depth a surface. It turns back less than a thousandth of the light.
const LEAST_SURFACE: f64 = 0.03;
/// A surface particle has a vacuum point within a spacing. One whose nearest is this many away, from not at all to wholly, lies
/// under its neighbors' gas. Its cell may show between theirs, but its heat must not: it can be many times hotter.
const COVERED: (f64, f64) = (1.2, 1.4);
/// That matters if it is this many times as hot as its coldest neighbor, likewise.
const HOTTER: (f64, f64) = (1.0, 1.2);

/// What a cell's half links resist by, besides its extinction.
#[derive(Clone, Copy)]
pub struct Opacity {
    /// The share of collisions that scatter, and √(3 × the share that absorb).
    albedo: f64,
    decay: f64,
    /// From 0 to 1, as in [`COVERED`].
    pub cover: f64,
    is_empty: bool,
    /// The share of the depth that holds back heat. It is below 1 in a group far more opaque than those in which the gas emits.
    pub trapping: f64,
}

impl Opacity {
    pub const CLEAR: Self = Self { albedo: 0.0, decay: 0.0, cover: 0.0, is_empty: false, trapping: 1.0 };

    pub fn new([absorption, scattering]: [f64; 2], cover: f64, is_empty: bool) -> Self {
        let scattering = scattering.max(0.0);
        let divisor = (absorption + scattering).max(f64::MIN_POSITIVE);
        Self {
            albedo: scattering / divisor,
            decay: (3.0 * (absorption / divisor)).sqrt(),
            cover,
            is_empty,
            trapping: 1.0,
        }
    }

    /// Light that scatters comes back from as deep in an `excess` as it diffuses before it is absorbed.
    pub fn scattering(&self, excess: f64) -> f64 {
        if self.decay == 0.0 || self.albedo == 0.0 {
            self.albedo * excess
        } else {
            self.albedo * (self.decay * excess).tanh() / self.decay
        }
    }
}

/// What becomes of the light that the gas absorbs.
#[derive(Clone, Copy, PartialEq)]
pub enum Absorbed {
    Lost,
    AtFixedTemperature,
    Heats,
}

impl Absorbed {
    pub fn of(emits: bool, is_implicit: bool) -> Self {
        match (emits, is_implicit) {
            (false, _) => Self::Lost,
            (_, false) => Self::AtFixedTemperature,
            (_, true) => Self::Heats,
        }
    }
}

/// The two halves of a link, as optical depths. The near one is in the face's own cell.
#[derive(Clone, Copy)]
pub struct Halves {
    pub near: f64,
    pub far: f64,
}

impl Halves {
    pub fn sum(self) -> f64 {
        self.near + self.far
    }

    /// How far they differ, and how much of that is no surface to gas with a heat capacity.
    #[inline(always)]
    pub fn excess(self) -> [f64; 2] {
        let matched = if self.near < self.far { self.near } else { self.far };
        [(self.near - self.far).abs(), smooth_excess(matched).max(LEAST_SURFACE)]
    }

    /// The second of those, for four `matched` depths.
    #[inline(always)]
    pub fn smooth(matched: Quad) -> Quad {
        Quad::from_fn(|lane| smooth_excess(matched.0[lane])).max(Quad::splat(LEAST_SURFACE))
    }

    /// The parts that resist, for the `opacities` near and far. The `skin` is the most that the excess does in gas that heats.
    pub fn resisting(self, absorbed: Absorbed, opacities: [Opacity; 2], skin: impl Fn() -> f64) -> Self {
        let (matched, at_vacuum) = (self.near.min(self.far), opacities[0].is_empty || opacities[1].is_empty);
        let half = |opacity: Opacity, depth: f64| {
            let (Opacity { albedo, cover, trapping, .. }, excess) = (opacity, depth - matched);
            let (shared, heat) = match absorbed {
                Absorbed::Lost => (matched * albedo, 0.0),
                Absorbed::AtFixedTemperature if at_vacuum && cover > 0.0 => {
                    (matched, (cover * excess.ln_1p()).exp_m1())
                }
                Absorbed::AtFixedTemperature => (matched, smooth_excess(matched)),
                Absorbed::Heats if excess > LEAST_SURFACE => (matched, skin()),
                Absorbed::Heats => (matched, excess),
            };
            if trapping < 1.0 {
                let held = trapping * heat.min(excess);
                return matched * albedo.max(trapping)
                    + if albedo * excess <= held { held } else { held.max(opacity.scattering(excess)) };
            }
            shared + if excess <= heat { excess } else { heat.max(opacity.scattering(excess)) }
        };
        Self { near: half(opacities[0], self.near), far: half(opacities[1], self.far) }
    }
}

/// The most of a half link's excess over the `matched` depth that is no surface.
#[inline(always)]
fn smooth_excess(matched: f64) -> f64 {
    MOST_CONTRAST * matched / (1.0 + 1.0 / matched)
}

/// Each own cell's [`cover`], from the particles' temperatures.
pub fn covers<const D: usize>(
    mesh: &VoronoiMesh<D>,
    absorbed: Absorbed,
    temperature: impl Fn(usize) -> f64,
    workers: &Workers,
) -> Vec<f64> {
    if absorbed != Absorbed::AtFixedTemperature {
        return vec![0.0; mesh.cells()];
    }
    let sums = mesh.summed(temperature);
    let mean = |cell: usize| (mesh.members[cell] > 0).then(|| sums[cell] / f64::from(mesh.members[cell]));
    let temperatures = mesh.halo().extended((0..mesh.cells()).map(mean).collect());
    workers.map_rows(mesh.cells(), || (), |(), cell| cover(mesh, cell, &temperatures))
}

/// How far a cell at a fixed temperature is hidden from empty space. Vacuum points have no `temperatures`.
fn cover<const D: usize>(mesh: &VoronoiMesh<D>, cell: usize, temperatures: &[Option<f64>]) -> f64 {
    let (to_unit, mut nearest, mut coldest) =
        (mesh.spacings.get(cell).to_unit(), f64::INFINITY, f64::INFINITY);
    for facet in mesh.graph.facets(cell) {
        let Link::Cell(next, _) = facet.link else { continue };
        match temperatures[next as usize] {
            Some(temperature) => coldest = coldest.min(temperature),
            None => nearest = nearest.min(2.0 * facet.height * (to_unit * facet.normal).norm()),
        }
    }
    ramp(nearest, COVERED) * ramp(temperatures[cell].unwrap_or(0.0) / coldest.max(f64::MIN_POSITIVE), HOTTER)
}

/// The cell or ghost beyond a face, which at a mirror is the cell itself. An open face has none.
#[inline(always)]
pub fn beyond<const D: usize>(mesh: &VoronoiMesh<D>, cell: usize, facet: &Facet<D>) -> Option<usize> {
    match facet.link {
        Link::Cell(next, _) => Some(next as usize),
        Link::Wall(side) => (mesh.domain().wall(side) != Wall::Open).then_some(cell),
    }
}

/// 0 up to the first of the `ends`, and 1 from the second on.
pub fn ramp(value: f64, ends: (f64, f64)) -> f64 {
    ((value - ends.0) / (ends.1 - ends.0)).clamp(0.0, 1.0)
}

/// The t, inward and outward, of four faces of these `resistances`.
#[inline(always)]
pub fn shares(crossings: &Crossings, resistances: Quad, is_symmetric: bool) -> [Quad; 2] {
    let (one, z) = (Quad::splat(1.0), crossings.z_per_depth * resistances);
    let (share, common) = (one / (one + z / (one + one / z)), crossings.inward.min(crossings.outward));
    let of = |range: Quad| {
        let lopsided = if is_symmetric { share } else { (range - common + share * common) / range };
        let share =
            Quad::from_fn(
                |lane| if range.0[lane] == common.0[lane] { share.0[lane] } else { lopsided.0[lane] },
            );
        Quad::from_fn(|lane| {
            if (common.0[lane] == 0.0) | (resistances.0[lane] == 0.0) { 1.0 } else { share.0[lane] }
        })
    };
    [of(crossings.inward), of(crossings.outward)]
}
