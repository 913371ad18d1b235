//! From the last sweep to each group's stored field, the force and the powers through the open faces.

use super::Setting;
use super::sources::Angular;
use crate::geometry::mesh::cell_graph::Facet;
use crate::linalg::Vector;
use crate::linalg::bands::Banded;
use crate::linalg::pack::{Pack, QUAD, Quad, vectorized};
use crate::scheme::interface::{Equation, Solved};
use crate::scheme::monotone::faces::resistance::Halves;
use crate::scheme::monotone::moments::{FaceFlows, Resisting};
use crate::scheme::monotone::radiation::{Radiation, Sites};
use crate::scheme::monotone::{at_particles, stored};
use crate::scheme::multigroup::Medium;
use crate::scheme::radiation::clip;

struct OfGroup<'a, const D: usize>(&'a Setting<'a, D>, usize);

impl<const D: usize> Resisting<D> for OfGroup<'_, D> {
    #[inline(always)]
    fn shares(&self, cell: usize, facet: &Facet<D>) -> [f64; 2] {
        let slot = self.0.list.slot(&self.0.mesh.graph, cell, facet.index);
        self.0.transmission.shares().map(|table| table.at(slot, self.1))
    }

    #[inline(always)]
    fn halves(&self, cell: usize, facet: &Facet<D>) -> Halves {
        let Setting { mesh, resistance, .. } = self.0;
        resistance.of_group(&resistance.between(mesh, cell, facet.index, facet.height), self.1)
    }
}

impl<const D: usize> Setting<'_, D> {
    /// One group's ψ with the ghosts, from those of its `band`. If it must be `positive`, it keeps its φ.
    fn field(&self, band: &[Quad], lane: usize, positive: bool) -> Vec<Pack> {
        let (Equation { ordinates, workers, .. }, cells, size) =
            (self.equation.gray, self.mesh.cells(), self.mesh.halo().size());
        let members = Vec::from_iter((0..ordinates.set_count()).map(|set| ordinates.members(set)));
        let mut field = workers.tabulate(members.len() * size, |place| match (place / size, place % size) {
            (set, cell) if cell < cells => {
                Pack(members[set].map(|m| m.map_or(0.0, |m| band[m * cells + cell].0[lane])))
            }
            _ => Pack::ZERO,
        });
        let mut own = Vec::new();
        for cell in (0..cells).filter(|_| positive) {
            if (0..members.len()).any(|set| field[set * size + cell].least() < 0.0) {
                own.clear();
                own.extend(field[cell..].iter().step_by(size));
                let is_lit = own
                    .iter()
                    .zip(&ordinates.packed_weights)
                    .map(|(&psi, &weight): (&Pack, _)| (psi * weight).sum())
                    .sum::<f64>()
                    >= 0.0;
                if is_lit || !self.scatters_negatively {
                    vectorized(
                        #[inline(always)]
                        || clip(&mut own, &ordinates.packed_weights),
                    );
                    field[cell..]
                        .iter_mut()
                        .step_by(size)
                        .zip(&own)
                        .for_each(|(value, &clipped)| *value = clipped);
                }
            }
        }
        self.mesh.halo().fill(&mut field);
        field
    }

    /// The last sweep left these `intensities`, which are freed as it goes. The faces re-emit `u`.
    pub fn solved(
        &self,
        Medium { gas, direct }: Medium<D>,
        intensities: Angular,
        u: &Banded,
        positive: bool,
    ) -> Solved<D, Sites<D>> {
        let (&Self { mesh, connectivity, .. }, equation) = (self, &self.equation.gray);
        let (&Equation { ordinates, rate, workers, .. }, cells) = (equation, mesh.cells());
        let (total_weight, sets, size) =
            (ordinates.total_weight(), ordinates.angle_sets::<D>(), mesh.halo().size());
        let [mut momenta, mut extra_flux] = [(); 2].map(|()| vec![Vector::<D>::zeros(); cells]);
        let (mut fields, mut entered, mut left) = (Vec::new(), 0.0, 0.0);
        for (band, intensities) in intensities.into_iter().enumerate() {
            for group in band * QUAD..gas.groups().min((band + 1) * QUAD) {
                let field = self.field(&intensities, group % QUAD, positive);
                let u = mesh.halo().extended((0..cells).map(|cell| u.at(cell, group)).collect());
                let (inflow, mean_inflow) =
                    (&self.sources.inflow.of_group(group), &self.sources.mean_inflow(Some(group)));
                let flows = FaceFlows {
                    mesh,
                    connectivity,
                    faces: &OfGroup(self, group),
                    inflow,
                    mean_inflow,
                    equation,
                };
                let sums = flows.of_cells(&field, &u);
                let in_volume = workers.tabulate(cells, |cell| {
                    let flux = Vector::<D>::from_fn(|a, _| {
                        let parts = sets.iter().enumerate().map(|(index, set)| {
                            set.omega[a] * set.share * (field[index * size + cell] - u[cell])
                        });
                        parts.fold(Pack::ZERO, |sum, part| sum + part).sum()
                    });
                    let (extinction, surplus) = (
                        gas.cells.extinction_at(cell, group),
                        (-gas.cells.scattering.at(cell, group)).max(0.0),
                    );
                    let flux = (flux + connectivity.mean_direction * u[cell]) * total_weight;
                    (flux * extinction + direct.flux(cell, group) * (extinction + surplus))
                        * mesh.volumes[cell]
                });
                for (cell, (sums, in_volume)) in sums.iter().zip(in_volume).enumerate() {
                    momenta[cell] += in_volume + sums.momentum * total_weight;
                    extra_flux[cell] += sums.flux * (total_weight / mesh.volumes[cell]);
                    (entered, left) = (entered + sums.entered, left + sums.left);
                }
                if group == 0 {
                    flows.recoil(&self.reflection.at_open_faces, &mut momenta);
                }
                fields.push(stored(field, mesh, connectivity, equation));
            }
        }
        let escaped = self.reflection.at_open_faces.iter().fold(0.0, |sum, part| sum + part.2);
        let ([entered, left, escaped], remapped) =
            (workers.ranks.sums([entered, left, escaped]), self.sources.remapped);
        Solved {
            radiation: Radiation::of_groups(self.equation.groups, fields, workers),
            at_particles: at_particles(mesh),
            extra_flux,
            force: gas.forces(&momenta),
            source_power: self.sources.power,
            inflow_power: total_weight * (entered + remapped.gained * rate),
            outflow_power: total_weight * (left + remapped.lost * rate) + escaped,
            work_power: 0.0 - total_weight * remapped.heated * rate,
            content_before: self.sources.content_before,
            positive,
            fixup_share: 0.0,
            memory: connectivity.memory(equation),
            ghosts: size - cells,
        }
    }
}
