//! The preconditioner's part for scattering that is not isotropic.
//!
//! What the moments of degree 1 lack drives a current, which diffusion must carry off. The rise e that it brings changes them by Fick's law.

use super::residual::Linearized;
use crate::linalg::bands::{Banded, Powers, total};
use crate::linalg::pack::Quad;
use crate::scheme::monotone::iteration::two_point::LEAST_Z;
use crate::scheme::monotone::multigroup::faces::resistance::{at_sites, site_at};

impl<const D: usize> Linearized<'_, D> {
    /// The free path of a current.
    fn path(&self, cell: usize, band: usize) -> Quad {
        let extinction = self.setting.resistance.extinctions.quad(cell, band)
            + Quad::splat(self.setting.equation.gray.rate);
        Quad::splat(1.0) / extinction.max(Quad::splat(LEAST_Z / self.setting.mesh.width(cell)))
    }

    /// Adds to the cells' `powers` what flows in by the currents of a `residual`.
    pub fn add_currents(&self, residual: &Banded, powers: &mut Powers) {
        let (setting, harmonics, workers) = (self.setting, self.setting.equation.harmonics, self.gas.workers);
        if harmonics.count() == 0 {
            return;
        }
        let (mesh, bands, first) = (setting.mesh, residual.bands, setting.first_moment());
        let currents = Banded::of_bands(mesh.cells(), D * bands, workers, |cell, column| {
            let (axis, band) = (column / bands, column % bands);
            let parts = (0..D)
                .map(|k| residual.quad(first + cell * harmonics.count() + k, band) * harmonics.flux(k)[axis]);
            parts.fold(Quad::ZERO, |sum, part| sum + part)
                * self.gas.cells.moment(cell, band, 1)
                * self.path(cell, band)
        });
        let currents = at_sites(currents, mesh, 0.0);
        let mut inflows = Banded::zeros(mesh.cells(), bands);
        let sums = inflows.update(workers, &|cell, inflows| {
            for face in &setting.list.rows[cell] {
                let (site, shares) =
                    (site_at(mesh, cell, face.place), &setting.transmission.shares()[0][face.slot as usize]);
                for column in (0..D * bands).filter(|_| site != cell) {
                    let sum = currents.quad(cell, column) + currents.quad(site, column);
                    inflows[column % bands] +=
                        sum * shares[column % bands] * (-0.5 * face.area[column / bands]);
                }
            }
            total(inflows)
        });
        for (cell, sum) in sums.into_iter().enumerate() {
            powers.groups.add(cell, 1.0, &inflows[cell]);
            powers.sums[cell] += sum;
        }
    }

    /// Turns what the moment of this `row` among them lacks into its change, for this `rise`.
    pub fn correct_moment(&self, row: usize, rise: &Banded, quads: &mut [Quad]) {
        let (setting, harmonics) = (self.setting, self.setting.equation.harmonics);
        let (mesh, cell, harmonic) = (setting.mesh, row / harmonics.count(), row % harmonics.count());
        for (band, quad) in quads.iter_mut().enumerate() {
            let kept = self.gas.cells.moment(cell, band, harmonics.degree(harmonic));
            if harmonic >= D {
                // It mostly scatters into itself where the cell is thick.
                let terms = setting.terms(self.gas, cell, band);
                let loss = terms.scattering
                    + terms.absorbing
                    + Quad::splat(terms.storage + setting.transmission.open[cell]);
                *quad = *quad * loss / (loss - kept * mesh.volumes[cell]).max(Quad::splat(f64::MIN_POSITIVE));
                continue;
            }
            let mut slope = Quad::ZERO;
            for face in &setting.list.rows[cell] {
                let site = site_at(mesh, cell, face.place);
                if site < rise.rows() {
                    let area: f64 =
                        face.area.iter().zip(harmonics.flux(harmonic)).map(|(area, flux)| area * flux).sum();
                    let passed = setting.transmission.shares()[0].quad(face.slot as usize, band);
                    slope += (rise.quad(site, band) - rise.quad(cell, band))
                        * passed
                        * (0.5 * area / mesh.volumes[cell]);
                }
            }
            *quad += (*quad * kept - slope) * self.path(cell, band);
        }
    }
}
