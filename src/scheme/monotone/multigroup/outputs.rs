//! From the last sweep to each group's stored field, and all else that the step gives back.

use super::moments::Moments;
use super::setting::Setting;
use super::sources::Angular;
use crate::linalg::bands::Banded;
use crate::linalg::pack::{Pack, QUAD, Quad, vectorized};
use crate::matter::grouped::GroupGas;
use crate::scheme::interface::{Equation, Solved};
use crate::scheme::monotone::moments::recoil;
use crate::scheme::monotone::radiation::{Radiation, Sites};
use crate::scheme::monotone::shine::{open_faces, turned_away};
use crate::scheme::monotone::stored_field::{at_particles, stored};
use crate::scheme::multigroup::Medium;
use crate::scheme::radiation::clip;
use crate::scheme::shine::{Shine, Surfaces};

impl<const D: usize> Setting<'_, D> {
    /// One group's ψ with the ghosts, from those of its `band`.
    fn field(&self, band: &[Quad], lane: usize) -> Vec<Pack> {
        let (Equation { ordinates, workers, .. }, cells, size) =
            (self.equation.gray, self.mesh.cells(), self.mesh.halo().size());
        let members = Vec::from_iter((0..ordinates.set_count()).map(|set| ordinates.members(set)));
        let mut field = workers.tabulate(members.len() * size, |place| match (place / size, place % size) {
            (set, cell) if cell < cells => {
                Pack::from_fn(|k| members[set][k].map_or(0.0, |m| band[m * cells + cell].0[lane]))
            }
            _ => Pack::ZERO,
        });
        self.mesh.halo().fill(&mut field);
        field
    }

    /// Leaves no ψ of a `field` negative, and keeps each φ. Where scattering has made that negative, it leaves all as it is.
    fn make_positive(&self, field: &mut [Pack]) {
        let (weights, size, mut own) =
            (&self.equation.gray.ordinates.packed_weights, self.mesh.halo().size(), Vec::new());
        vectorized(
            #[inline(always)]
            || {
                for cell in 0..self.mesh.cells() {
                    if field[cell..]
                        .iter()
                        .step_by(size)
                        .fold(Pack::ZERO, |least, &value| least.min(value))
                        .least()
                        >= 0.0
                    {
                        continue;
                    }
                    own.clear();
                    own.extend(field[cell..].iter().step_by(size));
                    let flux = own
                        .iter()
                        .zip(weights)
                        .fold(Pack::ZERO, |sum, (&value, &weight)| sum.plus_product(weight, value));
                    if flux.sum() >= 0.0 || !self.may_be_negative {
                        clip(&mut own, weights);
                        field[cell..]
                            .iter_mut()
                            .step_by(size)
                            .zip(&own)
                            .for_each(|(value, &clipped)| *value = clipped);
                    }
                }
            },
        );
    }

    /// What an observer needs, for the unknowns `x`.
    pub fn shine(&self, gas: &GroupGas<D>, x: &Banded) -> Shine {
        let (&Self { mesh, ref resistance, .. }, ordinates, groups) =
            (self, self.equation.gray.ordinates, gas.groups());
        let (total_weight, sources) = (ordinates.total_weight(), gas.sources().unwrap_or_default());
        let table = |value: &(dyn Fn(usize, usize) -> Quad + Sync)| {
            Banded::of_bands(mesh.cells(), x.bands, gas.workers, value).packed(groups)
        };
        let emission = |cell: usize, band: usize| {
            let (terms, given) = (self.terms(gas, cell, band), |table: &Banded| {
                table.quads.get(cell * x.bands + band).copied().unwrap_or(Quad::ZERO)
            });
            let reemitting =
                (terms.scattering + terms.absorbing * terms.is_pooled) * terms.is_thick + terms.radiating;
            let emitted = given(&self.emitted) * (Quad::splat(1.0) - terms.is_pooled) + given(&sources);
            (reemitting * x.quad(cell, band) * total_weight + emitted) / mesh.volumes[cell]
        };
        let share = |&(index, _): &(usize, f64)| {
            (
                index,
                resistance
                    .between(mesh, mesh.graph.cell_of(index), index, mesh.graph.facet(index).height)
                    .skin,
            )
        };
        let surfaces = Surfaces {
            emission: table(&emission),
            reflected: table(&|cell, band| {
                x.quad(cell, band) * self.terms(gas, cell, band).is_thick * total_weight
            }),
            covers: resistance.covers[..mesh.cells()].to_vec(),
            trapping: if groups > 1 {
                table(&|cell, band| resistance.trapping.quad(cell, band))
            } else {
                Vec::new()
            },
            skins: resistance.skins.iter().map(share).collect(),
            turned_away: turned_away(&self.reflection.at_open_faces),
            direct: if gas.cells.forward().is_some() {
                table(&|cell, band| self.reflection.direct_flux(cell, band))
            } else {
                Vec::new()
            },
        };
        let inflow = self.sources.inflow.0[1].0.by_face(open_faces(mesh, self.connectivity), ordinates, 0.0);
        Shine { inflow, surfaces: Some(surfaces) }
    }

    /// The last sweep left these `intensities`, which are freed as it goes. The faces re-emit `u`.
    pub fn solved(
        &self,
        medium: Medium<D>,
        intensities: Angular,
        u: Banded,
        (positive, shine): (bool, Shine),
    ) -> Solved<D, Sites<D>> {
        let (&Self { mesh, connectivity, .. }, equation, gas) = (self, &self.equation.gray, medium.gas);
        let (&Equation { ordinates, rate, workers, .. }, mut fields) = (equation, Vec::new());
        for band in intensities {
            let lanes = 0..QUAD.min(gas.groups() - fields.len());
            fields.extend(lanes.map(|lane| self.field(&band, lane)));
        }
        let sums = Moments { setting: self, medium, fields: &fields, u: &u.extended(mesh.halo()) }.of_cells();
        workers.each(fields.iter_mut().filter(|_| positive), |field| self.make_positive(field));
        let fields = fields.into_iter().map(|field| stored(field, mesh, connectivity, equation)).collect();

        let (total_weight, remapped, turned_away) =
            (ordinates.total_weight(), self.sources.remapped, &self.reflection.at_open_faces);
        let mut momenta = Vec::from_iter(sums.iter().map(|sums| sums.momentum * total_weight));
        recoil(mesh, turned_away, &mut momenta);
        let [entered, left] =
            sums.iter().fold([0.0; 2], |all, sums| [all[0] + sums.entered, all[1] + sums.left]);
        let [entered, left, escaped] =
            workers.ranks.sums([entered, left, turned_away.iter().fold(0.0, |sum, part| sum + part.2)]);
        Solved {
            radiation: Radiation::of_groups(self.equation.groups, fields, workers),
            at_particles: at_particles(mesh),
            extra_flux: sums
                .iter()
                .zip(&mesh.volumes)
                .map(|(sums, volume)| sums.flux * (total_weight / volume))
                .collect(),
            force: gas.forces(&momenta),
            source_power: self.sources.power,
            inflow_power: total_weight * (entered + remapped.gained * rate),
            outflow_power: total_weight * (left + remapped.lost * rate) + escaped,
            work_power: 0.0 - total_weight * remapped.heated * rate,
            content_before: self.sources.content_before,
            positive,
            fixup_share: 0.0,
            shine,
            memory: connectivity.memory(equation),
            ghosts: mesh.halo().size() - mesh.cells(),
        }
    }
}
