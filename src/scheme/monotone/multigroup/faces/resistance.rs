//! The depths that resist at each face, in each group. They follow the gray rules, but for `trapping`.

use super::trapping::Trapping;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::linalg::bands::Banded;
use crate::linalg::pack::{QUAD, Quad};
use crate::matter::grouped::GroupGas;
use crate::scheme::monotone::faces::resistance::{Absorbed, Halves, Opacity, covers};

/// A face between the sites `near` and `far`.
#[derive(Clone, Copy)]
pub struct Between {
    pub near: usize,
    pub far: usize,
    pub height: f64,
    /// The share of an excess that resists in gas that heats.
    pub skin: f64,
}

/// Its lists have the own cells, the ghosts, and then empty space.
pub struct Resistance {
    pub absorbed: Absorbed,
    pub extinctions: Banded,
    absorption: Banded,
    pub trapping: Banded,
    pub covers: Vec<f64>,
    is_empty: Vec<bool>,
    /// The extinction that heat meets.
    pub means: Vec<f64>,
    /// In order, the faces at which only part of the excess of that resists, and that part.
    pub skins: Vec<(usize, f64)>,
}

/// A table of the own cells, with the ghosts and a last row of `outside`.
pub fn at_sites<const D: usize>(table: Banded, mesh: &VoronoiMesh<D>, outside: f64) -> Banded {
    let mut table = table.extended(mesh.halo());
    table.quads.reserve_exact(table.bands);
    table.quads.extend(std::iter::repeat_n(Quad::splat(outside), table.bands));
    table
}

/// The row of what lies across a cell's face at this `place`. At a mirror that is the cell itself.
#[inline(always)]
pub fn site_at<const D: usize>(mesh: &VoronoiMesh<D>, cell: usize, place: u32) -> usize {
    match mesh.graph.link(place) {
        Link::Cell(next, _) => next as usize,
        Link::Wall(side) if mesh.domain().wall(side) == Wall::Open => mesh.graph.sites.len(),
        Link::Wall(_) => cell,
    }
}

impl Resistance {
    pub fn new<const D: usize>(
        gas: &GroupGas<D>,
        Trapping { shares, means }: Trapping,
        skins: Vec<(usize, f64)>,
    ) -> Self {
        let (mesh, workers, absorbed) = (gas.mesh, gas.workers, Absorbed::of(gas.emits(), gas.is_implicit));
        let extinctions = Banded::of_bands(mesh.cells(), gas.bands(), workers, |cell, band| {
            gas.cells.extinction(cell, band)
        });
        let covers = mesh.halo().extended(covers(
            mesh,
            absorbed,
            |particle| gas.states[particle].temperature,
            workers,
        ));
        let is_empty = mesh.halo().extended(mesh.members.iter().map(|&members| members == 0).collect());
        Self {
            absorbed,
            extinctions: at_sites(extinctions, mesh, 0.0),
            absorption: at_sites(gas.cells.absorption.clone(), mesh, 0.0),
            trapping: at_sites(shares, mesh, 1.0),
            means: mesh.halo().extended(means).into_iter().chain([0.0]).collect(),
            covers: covers.into_iter().chain([0.0]).collect(),
            is_empty: is_empty.into_iter().chain([false]).collect(),
            skins,
        }
    }

    /// A cell's face of this `index` and `height`.
    #[inline(always)]
    pub fn between<const D: usize>(
        &self,
        mesh: &VoronoiMesh<D>,
        cell: usize,
        index: usize,
        height: f64,
    ) -> Between {
        let far = site_at(mesh, cell, mesh.graph.across.as_flattened()[index]);
        let share = |found: usize| {
            (self.skins[found].1 / ((self.means[cell] - self.means[far]).abs() * height)).min(1.0)
        };
        Between {
            near: cell,
            far,
            height,
            skin: self.skins.binary_search_by_key(&index, |skin| skin.0).map_or(1.0, share),
        }
    }

    #[inline(always)]
    pub fn depths(&self, face: &Between, band: usize) -> [Quad; 2] {
        [
            self.extinctions.quad(face.near, band) * face.height,
            self.extinctions.quad(face.far, band) * face.height,
        ]
    }

    /// The parts of the depths that resist, near and far.
    #[inline(always)]
    pub fn halves(&self, face: &Between, band: usize) -> [Quad; 2] {
        let trapping = self.trapping.quad(face.near, band).min(self.trapping.quad(face.far, band));
        if self.absorbed == Absorbed::Heats && face.skin == 1.0 && trapping.whole().least() == 1.0 {
            return self.depths(face, band);
        }
        let [near, far] = self.depths(face, band);
        let (matched, mut parts) = (near.min(far), [Quad::ZERO; 2]);
        if self.absorbed == Absorbed::Heats && face.skin == 1.0 {
            // Where the scattering of an excess cannot resist more than its heat, the rule needs no lane by itself.
            let mut doubt = Quad::ZERO;
            for (part, (site, depth)) in parts.iter_mut().zip([(face.near, near), (face.far, far)]) {
                let (extinction, trapping) =
                    (self.extinctions.quad(site, band), self.trapping.quad(site, band));
                let albedo = (extinction - self.absorption.quad(site, band))
                    / extinction.max(Quad::splat(f64::MIN_POSITIVE));
                let excess = depth - matched;
                (*part, doubt) = (
                    matched * albedo.max(trapping) + trapping * excess,
                    doubt.max((albedo - trapping) * excess),
                );
            }
            if doubt.whole().largest() <= 0.0 {
                return parts;
            }
        }
        for lane in 0..QUAD {
            Halves { near: parts[0].0[lane], far: parts[1].0[lane] } =
                self.of_group(face, band * QUAD + lane);
        }
        parts
    }

    fn depths_of(&self, face: &Between, group: usize) -> Halves {
        let depth = |site: usize| self.extinctions.at(site, group) * face.height;
        Halves { near: depth(face.near), far: depth(face.far) }
    }

    fn opacities(&self, face: &Between, group: usize) -> [Opacity; 2] {
        [face.near, face.far].map(|site| {
            let absorption = self.absorption.at(site, group);
            let mut opacity = Opacity::new(
                [absorption, self.extinctions.at(site, group) - absorption],
                self.covers[site],
                self.is_empty[site],
            );
            opacity.trapping = self.trapping.at(site, group);
            opacity
        })
    }

    fn of_group(&self, face: &Between, group: usize) -> Halves {
        let depths = self.depths_of(face, group);
        let is_whole = || self.trapping.at(face.near, group).min(self.trapping.at(face.far, group)) == 1.0;
        if self.absorbed == Absorbed::Heats && face.skin == 1.0 && is_whole() {
            return depths;
        }
        let skin = || {
            let [excess, least] = depths.excess();
            least.max(face.skin * excess)
        };
        depths.resisting(self.absorbed, self.opacities(face, group), skin)
    }

    /// Where the far half is a surface of gas that heats, what would resist if the light that it absorbs did not come back.
    /// The `halves` are those that do resist.
    #[inline(always)]
    pub fn unheated(&self, face: &Between, band: usize, [near, far]: [Quad; 2]) -> Option<Quad> {
        let [shallow, deep] = self.depths(face, band);
        let smooth = shallow + Halves::smooth(shallow);
        if self.absorbed != Absorbed::Heats || (far - smooth).whole().largest() <= 0.0 {
            return None;
        }
        let of_lane = |lane: usize| {
            if far.0[lane] <= smooth.0[lane] {
                return far.0[lane];
            }
            let depths = Halves { near: shallow.0[lane], far: deep.0[lane] };
            let scattering =
                depths.resisting(Absorbed::Lost, self.opacities(face, band * QUAD + lane), || 0.0).far;
            scattering.clamp(smooth.0[lane], far.0[lane])
        };
        Some(near + Quad::from_fn(of_lane))
    }
}
