//! The cells and faces as a ray meets them.
//!
//! A face of the monotone scheme passes the share t of the light from behind it, and gives back the u of the cell in front for the rest.
//! So an opaque cell shines with what its surface lets out, and not with the light at its site.

use std::sync::Arc;

use super::phase::Phase;
use super::slopes::slopes;
use crate::geometry::domain::{Side, Wall};
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::{Link, Ray};
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::scheme::monotone::{Halves, Opacity};
use crate::scheme::shine::{FaceInflow, Surfaces};
use crate::starlight::Unfolded;
use crate::step::{Outputs, Scene, Stored};

/// The z of a unit of depth, for all directions.
const Z_PER_DEPTH: f64 = 0.75;
/// A face with less z turns back under a ten-thousandth of the light.
const LEAST_Z: f64 = 0.01;
/// A skin that holds back heat with this depth gives half of its light its own color.
const THERMAL_DEPTH: f64 = 5.0;

/// What a face does to a ray in one group.
pub(super) struct Passage {
    pub group: usize,
    /// The share of the ray that passes.
    pub share: f64,
    /// The share of the face's light that a skin absorbs and emits again, and j/χ behind it.
    pub thermal: f64,
    pub behind: f64,
}

pub struct Medium<'a, const D: usize> {
    pub(super) mesh: Arc<VoronoiMesh<D>>,
    pub(super) scene: &'a Scene<D>,
    pub(super) radiation: &'a Stored<D>,
    pub(super) workers: &'a Workers,
    pub(super) unfolded: Unfolded<D>,
    pub(super) phase: Phase<'a, D>,
}

/// The tables that only intensities need.
pub(super) struct Glow<const D: usize> {
    /// A table of the gradient of j/χ, if the scheme is meshless.
    pub slopes: Vec<Vector<D>>,
    /// For each site and group, the absorption, the extinction that resists, the share of that which holds back heat, and j/χ.
    opacities: Vec<[f64; 4]>,
    /// For each site, the most of that extinction, its cover, and whether it is empty.
    sites: Vec<(f64, f64, bool)>,
}

impl<'a, const D: usize> Medium<'a, D> {
    /// The `outputs` are of a step on this `mesh`.
    pub fn new(
        mesh: Arc<VoronoiMesh<D>>,
        Outputs { scene, radiation, .. }: &'a Outputs<D>,
        workers: &'a Workers,
    ) -> Self {
        Self {
            unfolded: Unfolded::new(*mesh.domain()),
            mesh,
            scene,
            radiation,
            workers,
            phase: Phase::new(scene),
        }
    }

    pub(super) fn glow(&self) -> Glow<D> {
        let &Self { ref mesh, scene, workers, .. } = self;
        let Some(Surfaces { covers, trapping, .. }) = &scene.surfaces else {
            return Glow { slopes: slopes(mesh, scene, workers), opacities: Vec::new(), sites: Vec::new() };
        };
        let mut opacities = workers.tabulate(scene.absorption.len(), |place| {
            let extinction = scene.absorption[place] + scene.scattering[place] - self.phase.kept(place, 1);
            let source = scene.emission[place] / scene.opacity(place).max(f64::MIN_POSITIVE);
            [scene.absorption[place], extinction, trapping.get(place).copied().unwrap_or(1.0), source]
        });
        let site = |cell: usize| {
            let most = opacities[cell * scene.groups..][..scene.groups]
                .iter()
                .fold(0.0, |most, own| own[1].max(most));
            (most, covers.get(cell).copied().unwrap_or(0.0), mesh.members[cell] == 0)
        };
        let sites = mesh.halo().extended(workers.tabulate(mesh.cells(), site));
        opacities.extend(
            mesh.halo().lookup.get_wide(scene.groups, |cell, group| opacities[cell * scene.groups + group]),
        );
        Glow { slopes: Vec::new(), opacities, sites }
    }

    /// Tells `each` the groups in which a `ray`'s cell has a t below 1 at the face of this `index`, by which it `enters` or leaves.
    pub(super) fn passed(
        &self,
        glow: &Glow<D>,
        ray: &Ray<D>,
        (index, enters): (usize, bool),
        mut each: impl FnMut(Passage),
    ) {
        let (Some(surfaces), graph, groups) = (&self.scene.surfaces, &self.mesh.graph, self.scene.groups)
        else {
            return;
        };
        let (near, place) = (ray.cell, graph.across.as_flattened()[index]);
        let far = match graph.link(place) {
            Link::Cell(next, _) => Some(next as usize),
            Link::Wall(side) => (graph.domain.wall(side) != Wall::Open).then_some(near),
        };
        let (most, plane) =
            (glow.sites[near].0 + far.map_or(0.0, |far| glow.sites[far].0), graph.plane(near, place));
        if (Z_PER_DEPTH * most * plane.offset).powi(2) < LEAST_Z.powi(2) * plane.normal.norm_squared() {
            return;
        }
        let length = plane.normal.norm();
        let (height, cosine) = (plane.offset / length, (plane.normal.dot(&ray.direction) / length).abs());
        let skin = surfaces
            .skins
            .binary_search_by_key(&index, |skin| skin.0)
            .map_or(1.0, |found| surfaces.skins[found].1);
        for group in 0..groups {
            let depth = |site: usize| glow.opacities[site * groups + group][1] * height;
            let depths = Halves { near: depth(near), far: far.map_or(0.0, depth) };
            if Z_PER_DEPTH * depths.sum() < LEAST_Z {
                continue;
            }
            let opacity = |site: usize| {
                let ([absorption, extinction, trapping, _], (_, cover, is_empty)) =
                    (glow.opacities[site * groups + group], glow.sites[site]);
                let mut opacity = Opacity::new([absorption, extinction - absorption], cover, is_empty);
                opacity.trapping = trapping;
                opacity
            };
            let ([excess, least], opacities) =
                (depths.excess(), [opacity(near), far.map_or(Opacity::CLEAR, opacity)]);
            let resisting = depths.resisting(self.scene.absorbed, opacities, || least.max(skin * excess));
            let z = Z_PER_DEPTH * resisting.sum();
            let share = 1.0 / (1.0 + z * (z / (1.0 + z)));
            let (mut thermal, mut behind) = (0.0, 0.0);
            if let (Some(_), Some(site)) = (&self.scene.thermal, if enters { Some(near) } else { far }) {
                let [absorption, extinction, trapping, source] = glow.opacities[site * groups + group];
                let rise = if enters { resisting.near } else { resisting.far - resisting.near };
                let absorbing = (absorption / extinction.max(f64::MIN_POSITIVE)).min(1.0).sqrt();
                let depth = rise.min(trapping * absorbing * excess).max(0.0) / THERMAL_DEPTH;
                (thermal, behind) = (1.0 - 1.0 / (1.0 + depth * depth), source);
            }
            // What diffuses through a face has Eddington's darkening toward the limb.
            let share = share * (1.0 + (1.0 - share) * (0.75 * cosine - 0.5));
            each(Passage { group, share, thermal, behind });
        }
    }

    fn inflow_at(&self, cell: usize, side: Side) -> Option<&FaceInflow> {
        let faces = &self.scene.inflow[self.scene.inflow.partition_point(|face| face.cell < cell)..];
        faces.iter().take_while(|face| face.cell == cell).find(|face| face.side == side)
    }

    /// What the callback sends in at a cell's open face: in the ordinate nearest to a `direction`, or else as the mean that brings as much.
    pub(super) fn inflow(&self, cell: usize, side: Side, direction: Option<Vector<D>>) -> f64 {
        let (Some(face), ordinates) = (self.inflow_at(cell, side), self.radiation.ordinates()) else {
            return 0.0;
        };
        let flow = |m: usize| -side.sign() * ordinates.directions[m][side.axis()] * ordinates.weights[m];
        let entering = || (0..ordinates.count()).filter(|&m| flow(m) > 0.0);
        let Some(direction) = direction else {
            let power: f64 = entering().map(|m| flow(m) * face.intensities[m]).sum();
            return power / entering().map(flow).sum::<f64>().max(f64::MIN_POSITIVE);
        };
        let miss =
            |m: usize| (Vector::<D>::from_fn(|a, _| ordinates.directions[m][a]) - direction).norm_squared();
        entering().min_by(|&a, &b| miss(a).total_cmp(&miss(b))).map_or(0.0, |m| face.intensities[m])
    }
}
