//! The preconditioner: one step of source iteration, the diffusion of what that adds in all groups at once, and the rebalance of what circles the box.

use super::currents::Currents;
use super::residual::{Linearized, Residual};
use crate::linalg::bands::{Banded, CoupledMultigrid, Links, Powers, Reactions, Rounded, dot, lanes, total};
use crate::linalg::pack::{QUAD, Quad, vectorized};
use crate::linalg::ragged::Ragged;
use crate::platform::workers::ROWS_PER_TASK;
use crate::scheme::monotone::faces::connectivity::Faces;
use crate::scheme::monotone::faces::lagged::LaggedFace;
use crate::scheme::monotone::iteration::angular_rebalance::{AngularRebalance, Circuit};
use crate::scheme::monotone::iteration::diffusion_correction::STALE_SHARE;
use crate::scheme::monotone::iteration::two_point::{FLOOR_REACH, least_z_of, links};
use crate::scheme::monotone::multigroup::faces::resistance::{at_sites, site_at};
use crate::scheme::monotone::multigroup::setting::Setting;

pub struct GroupDiffusion<const D: usize> {
    multigrid: CoupledMultigrid,
    /// The groups whose light circles the box, each with its rebalance.
    circling: Vec<(usize, AngularRebalance<D>)>,
    /// What each cell's open faces conduct.
    open: Banded,
    /// The cells' conductances and depths, as the links have them.
    built: Vec<[f32; 2]>,
}

impl<const D: usize> GroupDiffusion<D> {
    /// Keeps the links in the `slot` while they are good, and takes the gas's present tangent.
    pub fn renew<'a>(slot: &'a mut Option<Self>, problem: &Linearized<D>) -> &'a Self {
        let (setting, workers) = (problem.setting, problem.gas.workers);
        let now = || {
            let sizes = lanes(&setting.transmission.conductances.quads)
                .zip(lanes(&setting.resistance.extinctions.quads));
            sizes.enumerate().map(|(place, (conductance, extinction))| {
                let cell = place / (QUAD * problem.gas.bands());
                [
                    (conductance / setting.transmission.open[cell]) as f32,
                    (extinction * setting.mesh.width(cell)).clamp(0.01, 1.0) as f32,
                ]
            })
        };
        let is_stale = |own: &Self| {
            let pairs = now().flatten().zip(own.built.as_flattened());
            pairs.into_iter().any(|(new, &old)| (new - old).abs() > STALE_SHARE as f32 * new.min(old))
        };
        let is_kept = !workers.ranks.any(slot.as_ref().is_none_or(is_stale));
        let kept = slot.take().filter(|_| is_kept);
        let own = slot.insert(kept.unwrap_or_else(|| {
            let (links, open) = problem.links();
            Self {
                multigrid: CoupledMultigrid::new(links, problem.gas.groups(), workers),
                circling: problem.rebalances(),
                open,
                built: now().collect(),
            }
        }));
        own.multigrid.set_reactions(problem.reactions(&own.open), workers);
        own
    }

    /// The rise of the mean intensities that a `residual` would bring. It has the ghosts.
    pub fn rise(&self, problem: &Linearized<D>, residual: &Residual) -> Banded {
        let currents = Currents::new(problem, self.multigrid.links(), &residual.rows);
        self.diffuse(problem, residual, currents.as_ref())
    }

    fn diffuse(
        &self,
        problem: &Linearized<D>,
        residual: &Residual,
        currents: Option<&Currents<D>>,
    ) -> Banded {
        let (bands, lagged) = (residual.rows.bands, problem.lagged_powers(&residual.rows));
        let quads = residual.rows.quads[..residual.sums.len() * bands].to_vec();
        let mut powers = Powers { groups: Banded { bands, quads }, sums: residual.sums.clone() };
        for (row, face) in problem.setting.connectivity.lagged.faces.iter().enumerate() {
            powers.groups.add(face.cell, 1.0, &lagged[row]);
            powers.sums[face.cell] += total(&lagged[row]);
        }
        currents.inspect(|currents| currents.add_to(&mut powers));
        // A second cycle saves no iteration, but for scattering that is strongly forward, where it saves a sixth.
        self.multigrid.solve(&powers, 1 + usize::from(currents.is_some()), problem.gas.workers)
    }

    /// The change to each unknown.
    pub fn correction(&self, problem: &Linearized<D>, residual: Residual) -> Banded {
        let (&Linearized { setting, gas, walls, .. }, currents) =
            (problem, Currents::new(problem, self.multigrid.links(), &residual.rows));
        let rise = self.diffuse(problem, &residual, currents.as_ref());
        let currents = currents.map(|currents| (currents.fluxes(&rise), currents));
        let (Reactions { exchanges, spectra, .. }, lagged) =
            (self.multigrid.reactions(), &setting.connectivity.lagged);
        let (cells, mut changes) = (setting.mesh.cells(), residual.rows);
        for (group, rebalance) in &self.circling {
            let rows = cells..setting.first_moment();
            let rises = rebalance
                .rises(&Vec::from_iter(rows.clone().map(|row| changes.at(row, *group))), gas.workers);
            rows.zip(rises).for_each(|(row, rise)| *changes.at_mut(row, *group) += rise);
        }
        changes.update(gas.workers, &|row, quads| {
            if row < cells {
                let (returned, is_walled) =
                    (dot(&exchanges[row], &rise[row]), f64::from(walls.of(row).is_some()));
                for (band, quad) in quads.iter_mut().enumerate() {
                    let (terms, transmission) = (setting.terms(gas, row, band), &setting.transmission);
                    let collecting = terms.scattering + transmission.turned.quad(row, band)
                        - transmission.heated.quad(row, band) * is_walled;
                    *quad = (*quad + collecting * rise.quad(row, band) + spectra.quad(row, band) * returned)
                        / terms.reemission;
                }
            } else if let Some(unknown) = lagged.unknowns.get(row - cells) {
                quads
                    .iter_mut()
                    .zip(&rise[lagged.cells[unknown.slot as usize]])
                    .for_each(|(quad, &rise)| *quad += rise);
            } else if let Some((fluxes, currents)) = &currents {
                currents.correct_moment(row - setting.first_moment(), fluxes, quads);
            }
            0.0
        });
        changes
    }
}

impl<const D: usize> Linearized<'_, D> {
    /// What stays within each cell, whose `open` faces conduct so much.
    fn reactions(&self, open: &Banded) -> Reactions {
        let (&Self { setting, gas, tangent, walls }, workers, cells) = (self, self.gas.workers, open.rows());
        let table = |value: &(dyn Fn(usize, usize) -> Quad + Sync)| {
            Banded::of_bands(cells, gas.bands(), workers, value)
        };
        let absorbing =
            |cell: usize, band: usize| gas.cells.absorption.quad(cell, band) * setting.mesh.volumes[cell];
        let leaks = table(&|cell, band| {
            let storage = setting.equation.gray.rate * setting.connectivity.volumes[cell];
            absorbing(cell, band) * tangent.kept[cell] + open.quad(cell, band) + Quad::splat(storage)
        });
        let mut exchanges = table(&|cell, band| absorbing(cell, band) * (1.0 - tangent.kept[cell]));
        // A cell's gas and its wall count as one. Each counts by how often it would take back what the two give, which the light in hand does not show.
        let mut spectra = tangent.spectra.clone();
        spectra.update(workers, &|cell, spectrum| {
            let Some(wall) = walls.of(cell) else { return 0.0 };
            let bodies =
                [(&exchanges[cell], &*spectrum), (&setting.transmission.heated[cell], wall.spectrum)];
            let [of_gas, of_wall] = [0, 1].map(|body| {
                let (mut taken, mut lost) = (Quad::ZERO, Quad::ZERO);
                for band in 0..spectrum.len() {
                    let rest = setting.terms(gas, cell, band).passing
                        + leaks.quad(cell, band)
                        + bodies[1 - body].0[band];
                    let whole = rest + bodies[body].0[band];
                    taken += (spectrum[band] + wall.spectrum[band]) * (bodies[body].0[band] / whole);
                    lost += bodies[body].1[band] * (rest / whole);
                }
                if taken.sum() > 0.0 { taken.sum() / lost.sum().max(1e-100) } else { 0.0 }
            });
            let share = if of_gas > 0.0 { of_wall / (of_gas + of_wall) } else { 1.0 };
            spectrum
                .iter_mut()
                .zip(wall.spectrum)
                .for_each(|(own, &other)| *own = *own * (1.0 - share) + other * share);
            0.0
        });
        (0..cells)
            .filter(|&cell| walls.of(cell).is_some())
            .for_each(|cell| exchanges.add(cell, 1.0, &setting.transmission.heated[cell]));
        Reactions { leaks, exchanges, spectra }
    }

    fn rebalances(&self) -> Vec<(usize, AngularRebalance<D>)> {
        let Setting { mesh, connectivity, equation, list, transmission, .. } = self.setting;
        let of_group = |group: usize| {
            let passed = &|face: &LaggedFace| {
                transmission.shares()[0].at(list.slot(&mesh.graph, face.cell, face.index), group)
            };
            let collisions = &|cell: usize| {
                let storage = equation.gray.rate * connectivity.volumes[cell];
                self.gas.cells.extinction_at(cell, group) * mesh.volumes[cell]
                    + storage
                    + transmission.turned.at(cell, group)
            };
            Some((
                group,
                AngularRebalance::new(&Circuit {
                    mesh,
                    connectivity,
                    equation: &equation.gray,
                    passed,
                    collisions,
                })?,
            ))
        };
        (0..self.gas.groups()).filter_map(of_group).collect()
    }

    /// The least z of each site's links, as in gray light.
    fn floors(&self) -> Banded {
        let (mesh, workers, extinctions) =
            (self.setting.mesh, self.gas.workers, &self.setting.resistance.extinctions);
        let own = |cell: usize, band: usize| {
            Quad(extinctions.quad(cell, band).0.map(|extinction| least_z_of(extinction, mesh.width(cell))))
        };
        let mut floors = at_sites(Banded::of_bands(mesh.cells(), extinctions.bands, workers, own), mesh, 0.0);
        for _ in 0..FLOOR_REACH {
            let next = Banded::new(mesh.cells(), floors.bands, workers, &|cell, quads| {
                for face in &self.setting.list.rows[cell] {
                    quads
                        .iter_mut()
                        .zip(&floors[site_at(mesh, cell, face.place)])
                        .for_each(|(most, &floor)| *most = most.max(floor));
                }
                quads
                    .iter_mut()
                    .zip(&floors[cell])
                    .for_each(|(most, &own)| *most = own.max(*most / (*most + Quad::splat(1.0))));
            });
            if workers.ranks.all(next.quads == floors.quads[..next.quads.len()]) {
                break;
            }
            floors = at_sites(next, mesh, 0.0);
        }
        floors
    }

    /// The links of diffusion, and what each cell's open faces conduct.
    fn links(&self) -> (Links, Banded) {
        let (setting, workers, floors) = (self.setting, self.gas.workers, self.floors());
        let (mesh, list, bands, outside) =
            (setting.mesh, &setting.list, floors.bands, setting.mesh.graph.sites.len());
        let (mut values, mut open) =
            (vec![Rounded::default(); list.slots() * bands], Banded::zeros(mesh.cells(), bands));
        let tasks = list.in_runs(&mut values, bands).zip(open.quads.chunks_mut(ROWS_PER_TASK * bands));
        let rows = workers.map(tasks.enumerate(), |(task, (values, open))| {
            let (first, mut rows) = (task * ROWS_PER_TASK, Ragged::default());
            vectorized(
                #[inline(always)]
                || {
                    for (cell, open) in (first..).zip(open.chunks_mut(bands)) {
                        for (quad, faces) in mesh.graph.quads_of(cell).zip(list.rows[cell].chunks(QUAD)) {
                            let Faces { areas, heights, crossings } =
                                std::hint::black_box(setting.connectivity.faces(&mesh.graph, cell, quad));
                            for (lane, face) in faces.iter().enumerate() {
                                let (site, slot) = (site_at(mesh, cell, face.place), face.slot as usize);
                                if site != cell && site != outside {
                                    rows.push((site as u32, face.slot));
                                }
                                let own = Faces {
                                    areas: Quad::splat(areas.0[lane]),
                                    heights: Quad::splat(heights.0[lane]),
                                    crossings: crossings.of_lane(lane),
                                };
                                for band in (0..bands).filter(|_| slot >= list.firsts[cell]) {
                                    let extinctions = setting.resistance.extinctions.quad(cell, band)
                                        + setting.resistance.extinctions.quad(site, band);
                                    let shares =
                                        setting.transmission.shares().map(|table| table.quad(slot, band));
                                    let floor = floors.quad(cell, band).min(floors.quad(site, band));
                                    let [inner, outer] =
                                        links(&own, shares, extinctions, floor, setting.equation.gray.rate);
                                    values[(slot - list.firsts[first]) * bands + band] = Rounded::new(inner);
                                    open[band] += if site == outside { outer } else { Quad::ZERO };
                                }
                            }
                        }
                        rows.end_row();
                    }
                },
            );
            rows
        });
        (Links { halo: mesh.halo().clone(), rows: Ragged::concat(rows), bands, values }, open)
    }
}
