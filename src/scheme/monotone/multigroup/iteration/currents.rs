//! The preconditioner's part for scattering that is not isotropic.
//!
//! What the moments of degree 1 lack, as a flux R, pushes the light of its cell. Along each half link that acts as a step in the mean
//! intensity, so a link of conductance c passes
//!
//! ```text
//! F = c (e − e_j + p + p_j),    p = 3 σ₁ h R·n/(z + t).
//! ```
//!
//! The cell's ψ shows the share 1/(z + t) of F as anisotropy, where z is of its own gas. With the links' own c in both, the correction
//! is symmetric, and cannot overshoot between cells of any depths.

use super::residual::Linearized;
use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::Vector;
use crate::linalg::bands::{Banded, Links, Powers};
use crate::linalg::pack::{Quad, vectorized};
use crate::scheme::monotone::multigroup::faces::resistance::site_at;

pub struct Currents<'a, const D: usize> {
    problem: &'a Linearized<'a, D>,
    links: &'a Links,
    /// σ₁ R in each cell and ghost, with a run of bands for each axis.
    pushes: Banded,
    /// Those of a face along the first axis, which stand for all.
    range: f64,
    z_per_depth: f64,
}

/// One side of a face, in one band.
struct Half {
    z: Quad,
    /// 1/(z + t), and p.
    shown: Quad,
    step: Quad,
}

impl<'a, const D: usize> Currents<'a, D> {
    /// Those that a `residual` drives, unless scattering is isotropic.
    pub fn new(problem: &'a Linearized<'a, D>, links: &'a Links, residual: &Banded) -> Option<Self> {
        let (setting, harmonics, bands) = (problem.setting, problem.setting.equation.harmonics, links.bands);
        if harmonics.count() == 0 {
            return None;
        }
        let pushes =
            Banded::of_bands(setting.mesh.cells(), D * bands, problem.gas.workers, |cell, column| {
                let (axis, band, first) =
                    (column / bands, column % bands, setting.first_moment() + cell * harmonics.count());
                let sum = (0..D).fold(Quad::ZERO, |sum, k| {
                    sum + residual.quad(first + k, band) * harmonics.flux(k)[axis]
                });
                sum * problem.gas.cells.moment(cell, band, 1)
            });
        let crossings =
            setting.connectivity.crossings(&std::array::from_fn(|a| Quad::splat(f64::from(a == 0))));
        Some(Self {
            problem,
            links,
            pushes: pushes.extended(setting.mesh.halo()),
            range: 0.5 * (crossings.inward.0[0] + crossings.outward.0[0]),
            z_per_depth: crossings.z_per_depth.0[0],
        })
    }

    /// The side of a face that lies in this `site`. The face lets the share `passed` through.
    #[inline(always)]
    fn half(&self, site: usize, facet: &Facet<D>, band: usize, passed: Quad) -> Half {
        let (setting, one, length) =
            (self.problem.setting, Quad::splat(1.0), 2.0 * facet.height * self.z_per_depth);
        let z = (setting.resistance.extinctions.quad(site, band) + setting.equation.gray.rate) * length;
        let shown = one / (z + passed.max((one + z) / (one + z + z * z)));
        let push = (0..D).fold(Quad::ZERO, |sum, a| {
            sum.plus_scaled(facet.normal[a], self.pushes.quad(site, a * self.links.bands + band))
        });
        Half { z, shown, step: push * shown * (0.5 * length / self.range) }
    }

    /// The cell's side of a face, and the F out through it, for a `rise` e that may be empty.
    #[inline(always)]
    fn flow(&self, cell: usize, facet: &Facet<D>, band: usize, rise: &Banded) -> (Half, Quad) {
        let (setting, graph) = (self.problem.setting, &self.problem.setting.mesh.graph);
        let slot = setting.list.slot(graph, cell, facet.index);
        let passed = setting.transmission.shares()[0].quad(slot, band);
        let at = |site: usize| rise.quads.get(site * rise.bands + band).copied().unwrap_or(Quad::ZERO);
        let own = self.half(cell, facet, band, passed);
        let flow = match facet.link {
            Link::Cell(next, _) => {
                let steps = own.step + self.half(next as usize, facet, band, passed).step;
                self.links.value(slot, band) * (at(cell) - at(next as usize) + steps)
            }
            _ if site_at(setting.mesh, cell, graph.across.as_flattened()[facet.index]) == cell => Quad::ZERO,
            _ => at(cell) * passed * (passed / (own.z * 0.5 + 1.0) + 1.0) * (facet.area * self.range),
        };
        (own, flow)
    }

    /// Adds to the cells' `powers` what they bring in.
    pub fn add_to(&self, powers: &mut Powers) {
        let sums = powers.groups.update(self.problem.gas.workers, &|cell, powers| {
            vectorized(
                #[inline(always)]
                || {
                    let (mut sum, none) = (Quad::ZERO, Banded::default());
                    for facet in self.problem.setting.mesh.graph.facets(cell) {
                        for (band, power) in powers.iter_mut().enumerate() {
                            let inflow = -self.flow(cell, &facet, band, &none).1;
                            (*power, sum) = (*power + inflow, sum + inflow);
                        }
                    }
                    sum.sum()
                },
            )
        });
        powers.sums.iter_mut().zip(sums).for_each(|(power, sum)| *power += sum);
    }

    /// What they and their `rise` add to each cell's flux, with a run of bands for each axis.
    pub fn fluxes(&self, rise: &Banded) -> Banded {
        let (mesh, bands) = (self.problem.setting.mesh, rise.bands);
        Banded::new(mesh.cells(), D * bands, self.problem.gas.workers, &|cell, fluxes| {
            vectorized(
                #[inline(always)]
                || {
                    for facet in mesh.graph.facets(cell) {
                        let lever = facet.normal * (facet.height / mesh.volumes[cell]);
                        for band in 0..bands {
                            // The second term is what a thick cell scatters into itself.
                            let (own, flow) = self.flow(cell, &facet, band, rise);
                            let shown = flow * own.shown + own.step * (2.0 * facet.area * self.range);
                            (0..D).for_each(|a| fluxes[a * bands + band] += shown * lever[a]);
                        }
                    }
                },
            )
        })
    }

    /// Turns what the moment of this `row` among them lacks into its change, for these `fluxes`.
    pub fn correct_moment(&self, row: usize, fluxes: &Banded, quads: &mut [Quad]) {
        let (&Linearized { setting, gas, .. }, bands) = (self.problem, quads.len());
        let harmonics = setting.equation.harmonics;
        let (cell, harmonic) = (row / harmonics.count(), row % harmonics.count());
        let flux = Vector::<D>::from_fn(|a, _| harmonics.flux(harmonic)[a]);
        for (band, quad) in quads.iter_mut().enumerate() {
            if harmonic < D {
                (0..D).for_each(|a| {
                    *quad += fluxes.quad(cell, a * bands + band) * (flux[a] / flux.norm_squared())
                });
                continue;
            }
            // It mostly scatters into itself where the cell is thick.
            let (terms, kept) =
                (setting.terms(gas, cell, band), gas.cells.moment(cell, band, harmonics.degree(harmonic)));
            let loss = terms.scattering
                + terms.absorbing
                + Quad::splat(terms.storage + setting.transmission.open[cell]);
            *quad =
                *quad * loss / (loss - kept * setting.mesh.volumes[cell]).max(Quad::splat(f64::MIN_POSITIVE));
        }
    }
}
