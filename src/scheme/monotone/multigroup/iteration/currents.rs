//! The preconditioner's part for scattering that is not isotropic.
//!
//! What the moments of degree 1 lack drives a current, which diffusion must carry off. The rise e that it brings changes them by Fick's law.

use super::residual::Linearized;
use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::Vector;
use crate::linalg::bands::{Banded, Powers};
use crate::linalg::pack::Quad;
use crate::scheme::monotone::iteration::two_point::LEAST_Z;
use crate::scheme::monotone::multigroup::faces::resistance::site_at;

impl<const D: usize> Linearized<'_, D> {
    /// The free path of a current. It is never longer than the links have it, or the correction would overshoot.
    fn path(&self, cell: usize, band: usize) -> Quad {
        let extinction = self.setting.resistance.extinctions.quad(cell, band)
            + Quad::splat(self.setting.equation.gray.rate);
        Quad::splat(1.0) / extinction.max(Quad::splat(LEAST_Z / (0.75 * self.setting.mesh.width(cell))))
    }

    /// The current that a `residual` drives in each cell and ghost, with a run of bands for each axis. It is empty if scattering is isotropic.
    pub fn currents(&self, residual: &Banded) -> Banded {
        let (setting, harmonics, bands) = (self.setting, self.setting.equation.harmonics, residual.bands);
        if harmonics.count() == 0 {
            return Banded::default();
        }
        let currents = Banded::of_bands(setting.mesh.cells(), D * bands, self.gas.workers, |cell, column| {
            let (axis, band, first) =
                (column / bands, column % bands, setting.first_moment() + cell * harmonics.count());
            let sum = (0..D)
                .fold(Quad::ZERO, |sum, k| sum + residual.quad(first + k, band) * harmonics.flux(k)[axis]);
            sum * self.gas.cells.moment(cell, band, 1) * self.path(cell, band)
        });
        currents.extended(setting.mesh.halo())
    }

    /// A cell's current out through a face, and that at the face. None passes the box's own.
    fn normal_currents(
        &self,
        currents: &Banded,
        (cell, facet): (usize, &Facet<D>),
        band: usize,
    ) -> [Quad; 2] {
        let along = |site: usize| {
            (0..D).fold(Quad::ZERO, |sum, a| {
                sum + currents.quad(site, a * currents.bands / D + band) * facet.normal[a]
            })
        };
        match facet.link {
            Link::Cell(next, _) => [along(cell), (along(cell) + along(next as usize)) * 0.5],
            Link::Wall(_) => [along(cell), Quad::ZERO],
        }
    }

    fn passed(&self, cell: usize, facet: &Facet<D>, band: usize) -> Quad {
        self.setting.transmission.shares()[0]
            .quad(self.setting.list.slot(&self.setting.mesh.graph, cell, facet.index), band)
    }

    /// Adds to the cells' `powers` what flows in by the `currents`.
    pub fn add_currents(&self, currents: &Banded, powers: &mut Powers) {
        if currents.bands == 0 {
            return;
        }
        let sums = powers.groups.update(self.gas.workers, &|cell, powers| {
            let mut sum = 0.0;
            for facet in self.setting.mesh.graph.facets(cell) {
                for (band, power) in powers.iter_mut().enumerate() {
                    let inflow = self.normal_currents(currents, (cell, &facet), band)[1]
                        * self.passed(cell, &facet, band)
                        * -facet.area;
                    (*power, sum) = (*power + inflow, sum + inflow.sum());
                }
            }
            sum
        });
        powers.sums.iter_mut().zip(sums).for_each(|(power, sum)| *power += sum);
    }

    /// Turns what the moment of this `row` among them lacks into its change, for these `currents` and the `rise` that they bring.
    pub fn correct_moment(&self, row: usize, [currents, rise]: [&Banded; 2], quads: &mut [Quad]) {
        let (setting, harmonics) = (self.setting, self.setting.equation.harmonics);
        let (mesh, cell, harmonic) = (setting.mesh, row / harmonics.count(), row % harmonics.count());
        let flux = Vector::<D>::from_fn(|a, _| harmonics.flux(harmonic)[a]);
        for (band, quad) in quads.iter_mut().enumerate() {
            let (kept, path) =
                (self.gas.cells.moment(cell, band, harmonics.degree(harmonic)), self.path(cell, band));
            if harmonic >= D {
                // It mostly scatters into itself where the cell is thick.
                let terms = setting.terms(self.gas, cell, band);
                let loss = terms.scattering
                    + terms.absorbing
                    + Quad::splat(terms.storage + setting.transmission.open[cell]);
                *quad = *quad * loss / (loss - kept * mesh.volumes[cell]).max(Quad::splat(f64::MIN_POSITIVE));
                continue;
            }
            // The cell takes the mean of its faces' currents, as those are the ones that diffusion has balanced.
            *quad += *quad * kept * path;
            for facet in mesh.graph.facets(cell) {
                let ([own, driven], here) =
                    (self.normal_currents(currents, (cell, &facet), band), rise.quad(cell, band));
                let diffusing = match site_at(mesh, cell, mesh.graph.across.as_flattened()[facet.index]) {
                    site if site < rise.rows() => (here - rise.quad(site, band)) * path * 0.5,
                    _ => here * (0.5 * facet.height / flux.norm_squared()),
                };
                let change = (driven - own) * (facet.height / flux.norm_squared()) + diffusing;
                *quad += change
                    * self.passed(cell, &facet, band)
                    * (facet.area * facet.normal.dot(&flux) / mesh.volumes[cell]);
            }
        }
    }
}
