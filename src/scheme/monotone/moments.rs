//! The force, the flux, and the power through the open faces.
//!
//! In opaque gas ψ is isotropic within a cell, and it is the faces that carry the flux and take the momentum, by what they turn back.

use super::faces::starlight_reflection::Reflection;
use super::faces::transmission::Transmission;
use super::iteration::unknowns::Iterate;
use super::sources::Sources;
use crate::angle::AngleSet;
use crate::geometry::domain::Side;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, Quad, pack_by_pack, vectorized};
use crate::scheme::interface::Equation;
use crate::starlight::Collisions;

pub struct Moments<const D: usize> {
    /// As in [`crate::scheme::Solved`].
    pub force: [Vec<f64>; D],
    pub extra_flux: Vec<Vector<D>>,
    /// On all ranks, over the weights' sum.
    pub entered: f64,
    pub left: f64,
}

pub struct FaceFlows<'a, const D: usize> {
    pub transmission: &'a Transmission<'a, D>,
    pub sources: &'a Sources,
    pub reflection: &'a Reflection<'a, D>,
    pub equation: &'a Equation<'a, D>,
}

/// A cell's sums over its faces.
#[derive(Clone, Copy)]
struct Sums<const D: usize> {
    momentum: Vector<D>,
    /// Times the volume.
    flux: Vector<D>,
    entered: f64,
    left: f64,
}

/// Four directions, whose sums fit in the registers of any processor: Ω, and w Ω.
struct Quarter<const D: usize> {
    omega: [Quad; D],
    weighted: [Quad; D],
}

impl<const D: usize> Quarter<D> {
    fn new(set: &AngleSet<D>, half: usize) -> Self {
        Self {
            omega: set.omega.map(|omega| omega.half(half)),
            weighted: set.omega.map(|omega| (omega * set.share).half(half)),
        }
    }
}

impl<const D: usize> FaceFlows<'_, D> {
    /// From the filled `field` of ψ.
    pub fn moments(&self, field: &[Pack], iterate: &Iterate, direct: &Collisions<D>) -> Moments<D> {
        let (
            Transmission { mesh, connectivity, .. },
            &Equation { ordinates, particles, matter, workers, .. },
        ) = (self.transmission, self.equation);
        let (sets, u, total_weight) =
            (ordinates.angle_sets::<D>(), mesh.halo().extended(iterate.u.clone()), ordinates.total_weight());
        let quarters = Vec::from_iter(sets.iter().flat_map(|set| [0, 1].map(|half| Quarter::new(set, half))));
        let sums = workers.map_rows(mesh.cells(), Vec::new, |light, cell| {
            vectorized(
                #[inline(always)]
                || self.sums(cell, field, &u, &quarters, light),
            )
        });
        let mut momenta = workers.map_rows(
            mesh.cells(),
            || (),
            |(), cell| {
                let deltas = iterate.deltas[cell..].iter().step_by(mesh.cells());
                let flux = connectivity
                    .directions
                    .iter()
                    .zip(deltas)
                    .fold(connectivity.mean_direction * u[cell], |sum, ((omega, share), delta)| {
                        sum + omega * (share * delta)
                    });
                let cross_section = matter.extinction(cell) * mesh.volumes[cell];
                (flux * total_weight + direct.means[cell].flux) * cross_section
                    + sums[cell].momentum * total_weight
            },
        );
        recoil(mesh, &self.reflection.at_open_faces, &mut momenta);
        let force = std::array::from_fn(|a| {
            workers.tabulate(mesh.owners.len(), |particle| {
                let cell = mesh.owners[particle] as usize;
                let own = matter.held(&particles.absorption, particle)
                    + matter.held(&particles.scattering, particle);
                if own > 0.0 {
                    momenta[cell][a] * (own / (matter.extinction(cell) * mesh.volumes[cell]))
                } else {
                    0.0
                }
            })
        });
        let [entered, left] = workers
            .ranks
            .sums(sums.iter().fold([0.0; 2], |all, sums| [all[0] + sums.entered, all[1] + sums.left]));
        let extra_flux = sums
            .iter()
            .zip(&mesh.volumes)
            .map(|(sums, volume)| sums.flux * (total_weight / volume))
            .collect();
        Moments { force, extra_flux, entered, left }
    }

    /// `light` is working space for the cell's ψ, and for that beyond a face.
    #[inline(always)]
    fn sums(
        &self,
        cell: usize,
        field: &[Pack],
        u: &[f64],
        quarters: &[Quarter<D>],
        light: &mut Vec<[Pack; 2]>,
    ) -> Sums<D> {
        let (transmission, size) = (self.transmission, u.len());
        let mut sums = Sums { momentum: Vector::zeros(), flux: Vector::zeros(), entered: 0.0, left: 0.0 };
        light.resize(quarters.len() / 2, [Pack::ZERO; 2]);
        for (set, light) in light.iter_mut().enumerate() {
            light[0] = field[set * size + cell];
        }
        for facet in transmission.mesh.graph.facets(cell) {
            let ([inward, outward], next) = (transmission.at(facet.index), transmission.beyond(cell, &facet));
            if next.is_some() && inward == 1.0 && outward == 1.0 {
                continue;
            }
            let beyond = match facet.link {
                Link::Cell(next, _) => {
                    for (set, light) in light.iter_mut().enumerate() {
                        light[1] = field[set * size + next as usize];
                    }
                    u[next as usize]
                }
                Link::Wall(side) => self.at_wall(&facet, side, quarters, light, &mut sums).unwrap_or(u[cell]),
            };
            let (mut net, mut momentum) = (Quad::ZERO, [Quad::ZERO; D]);
            for (index, quarter) in quarters.iter().enumerate() {
                pack_by_pack();
                let (flow, [own, other]) = (Quad::dots(&quarter.weighted, &facet.normal), &light[index / 2]);
                let (leaves, own) = (flow.positive_part(), own.half(index % 2));
                let entering = (leaves - flow) * (other.half(index % 2) - u[cell]);
                net = net.plus_scaled(outward, leaves * (own - u[cell])).plus_scaled(-inward, entering);
                let turned = (entering * (1.0 - inward)).plus_scaled(1.0 - outward, leaves * (own - beyond));
                for a in 0..D {
                    momentum[a] = momentum[a].plus_product(quarter.omega[a], turned);
                }
            }
            let (net, momentum) = std::hint::black_box((net, momentum));
            // The two cells share the face's momentum as they do its resistance.
            let halves = transmission.resistances(cell, &facet);
            let share = halves.near / halves.sum().max(f64::MIN_POSITIVE);
            let turned = 1.0 - inward.max(outward);
            // A face's centroid is not on the line between the sites. Springel's term for that makes the force of a linear field exact.
            let matched = if next.is_some() { share.min(1.0 - share) } else { 1.0 };
            let skew =
                transmission.connectivity.eddington * facet.skew * (turned * matched * (beyond - u[cell]));
            sums.momentum += (Vector::from(std::array::from_fn::<_, D, _>(|a| momentum[a].sum())) * share
                - skew)
                * facet.area;
            sums.flux += (facet.normal + facet.skew)
                * (facet.area * facet.height * net.sum() * turned * (2.0 * share).min(1.0));
        }
        sums
    }

    /// Puts what comes from a face of the box in the `light`. If the face is open, it adds its powers and returns the mean of that.
    #[inline(never)]
    fn at_wall(
        &self,
        facet: &Facet<D>,
        side: Side,
        quarters: &[Quarter<D>],
        light: &mut [[Pack; 2]],
        sums: &mut Sums<D>,
    ) -> Option<f64> {
        let Transmission { mesh, connectivity, .. } = self.transmission;
        let face = mesh.graph.across.as_flattened()[facet.index] as usize - mesh.halo().size();
        let open = connectivity.open.binary_search(&face).ok();
        for set in 0..light.len() {
            light[set][1] = match open {
                Some(open) => self.sources.inflow.intensities[set][open],
                None => self.equation.mirrors.reflected(side, set, |set| light[set][0]),
            };
        }
        open?;
        let ([inward, outward], [mut leaving, mut entering]) =
            (self.transmission.at(facet.index), [Quad::ZERO; 2]);
        for (index, quarter) in quarters.iter().enumerate() {
            let (flow, [own, other]) =
                (quarter.weighted[side.axis()] * (side.sign() * facet.area), &light[index / 2]);
            leaving += flow.positive_part() * own.half(index % 2);
            entering += (-flow).positive_part() * other.half(index % 2);
        }
        sums.entered += entering.sum();
        sums.left += outward * leaving.sum() + (1.0 - inward) * entering.sum();
        Some(self.sources.mean_inflow[face])
    }
}

/// Adds that of the starlight which open faces turn away, by Lambert's law. Each of its `parts` has a cell, a face and a power.
pub fn recoil<const D: usize>(
    mesh: &VoronoiMesh<D>,
    parts: &[(usize, usize, f64)],
    momenta: &mut [Vector<D>],
) {
    for &(cell, face, power) in parts {
        momenta[cell] -= mesh.graph.facet(face).normal * (2.0 / 3.0 * power);
    }
}
