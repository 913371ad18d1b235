//! The direct starlight in each group, as the faces divide it.

use super::list::FaceList;
use super::resistance::{Between, Resistance};
use super::transmission::GroupTransmission;
use crate::angle::Harmonics;
use crate::linalg::bands::{Banded, total};
use crate::linalg::pack::{QUAD, Quad, vectorized};
use crate::ranks::Lookup;
use crate::scheme::monotone::faces::connectivity::{Connectivity, Crossings};
use crate::scheme::monotone::faces::resistance::shares;
use crate::scheme::monotone::faces::starlight_reflection::divide;
use crate::scheme::multigroup::Medium;

/// Its tables are empty if there are no stars.
#[derive(Default)]
pub struct GroupReflection {
    /// The mean direct flux that acts in each cell, and its moments, with a row for each cell and harmonic.
    direct_flux: Banded,
    moments: Banded,
    /// The power that each cell re-emits in the group that brought it.
    returned: Banded,
    /// For each cell, the power that its wall takes, that which collides in it and stays, and all that collides.
    powers: Vec<[f64; 3]>,
    /// As in `Reflection`, of all groups together.
    pub at_open_faces: Vec<(usize, usize, f64)>,
}

impl GroupReflection {
    pub fn new<const D: usize>(
        Medium { gas, direct }: Medium<D>,
        connectivity: &Connectivity<D>,
        (list, resistance, transmission): (&FaceList, &Resistance, &GroupTransmission),
        harmonics: &Harmonics,
    ) -> Self {
        let (mesh, workers, entries, bands) = (gas.mesh, gas.workers, direct.entries(), gas.bands());
        if direct.starlight.is_none() {
            return Self::default();
        }
        let (cells, outside) = (mesh.cells(), mesh.graph.sites.len());
        let lookup =
            Lookup::new(mesh.halo().ranks(), &Vec::from_iter(entries.iter().map(|entry| entry.face)));
        let faces = workers.tabulate(lookup.asked.len(), |row| {
            let (cell, facet) = (
                mesh.graph.cell_of(lookup.asked[row] as usize),
                mesh.graph.facet(lookup.asked[row] as usize),
            );
            let crossings = connectivity.crossings(&std::array::from_fn(|a| Quad::splat(facet.normal[a])));
            let crossings = [crossings.inward.0[0], crossings.outward.0[0], crossings.z_per_depth.0[0]];
            (
                resistance.between(mesh, cell, facet.index, facet.height),
                list.slot(&mesh.graph, cell, facet.index),
                crossings,
            )
        });
        let (mut direct_flux, mut returned) =
            (Banded::zeros(cells, bands), Banded::zeros(outside + 1, bands));
        let (mut heated, mut escaped, mut powers) =
            (vec![0.0; outside + 1], vec![0.0; faces.len()], vec![[0.0; 3]; cells]);
        for band in 0..bands {
            // The share that stays, and that of the rest which comes back as heat.
            let divided = workers.tabulate(faces.len(), |row| {
                vectorized(
                    #[inline(always)]
                    || {
                        let (face, slot, [inward, outward, z_per_depth]) =
                            (faces[row].0, faces[row].1, faces[row].2.map(Quad::splat));
                        let crossings = Crossings { inward, outward, z_per_depth };
                        let ([near, far], passed) =
                            (resistance.halves(&face, band), transmission.shares()[0].quad(slot, band));
                        let outer = shares(&crossings, far, list.is_symmetric)[0];
                        let reversed = Between { near: face.far, far: face.near, ..face };
                        let unheated =
                            resistance.unheated(&reversed, band, [far, near]).filter(|_| gas.groups() > 1);
                        let heat = unheated
                            .map_or(passed, |depth| shares(&crossings, depth, list.is_symmetric)[0])
                            - passed;
                        [
                            passed / outer,
                            (heat.positive_part() / (outer - passed).max(Quad::splat(f64::MIN_POSITIVE)))
                                .min(Quad::splat(1.0)),
                        ]
                    },
                )
            });
            let stays = lookup.route.reply(divided.iter().map(|shares| shares[0]).collect());
            let of_groups = workers.map(band * QUAD..gas.groups().min((band + 1) * QUAD), |group| {
                let sizes =
                    Vec::from_iter((0..cells).map(|cell| {
                        gas.cells.of_beams(cell, group).iter().sum::<f64>() * mesh.volumes[cell]
                    }));
                let parts = entries.iter().zip(&stays).enumerate();
                let parts = parts.map(|(row, (entry, stay))| {
                    (entry.cell as usize, direct.entry_power(row, group), stay.0[group % QUAD])
                });
                (group, divide(parts, &sizes, |cell| direct.scalar_flux(cell, group)), sizes)
            });
            for (group, (fluxes, turned), sizes) in of_groups {
                for (cell, (flux, size)) in fluxes.into_iter().zip(sizes).enumerate() {
                    *direct_flux.at_mut(cell, group) = flux;
                    powers[cell][1] += size * flux;
                    powers[cell][2] += size * direct.scalar_flux(cell, group);
                }
                for (row, power) in lookup.route.send(turned).into_iter().enumerate() {
                    let (next, heat) = (faces[row].0.far, power * divided[row][1].0[group % QUAD]);
                    *returned.at_mut(next, group) += power - heat;
                    heated[next] += heat;
                    escaped[row] += if next == outside { power } else { 0.0 };
                }
            }
        }
        heated.truncate(outside);
        mesh.halo().add(&mut heated);
        powers.iter_mut().zip(heated).for_each(|(powers, heated)| powers[0] = heated);
        for band in (0..bands).filter(|_| !workers.ranks.is_alone()) {
            let mut column = Vec::from_iter((0..outside).map(|site| returned.quad(site, band)));
            mesh.halo().add(&mut column);
            column.into_iter().enumerate().for_each(|(site, quad)| returned[site][band] = quad);
        }
        let at_open_faces =
            (faces.iter().zip(&lookup.asked).zip(escaped)).filter_map(|((face, &index), power)| {
                (power > 0.0).then_some((face.0.near, index as usize, power))
            });
        let moments = moments(Medium { gas, direct }, &direct_flux, harmonics);
        Self { direct_flux, moments, returned, powers, at_open_faces: at_open_faces.collect() }
    }

    #[inline(always)]
    fn or_zero(table: &Banded, row: usize, band: usize) -> Quad {
        table.quads.get(row * table.bands + band).copied().unwrap_or(Quad::ZERO)
    }

    #[inline(always)]
    pub fn direct_flux(&self, cell: usize, band: usize) -> Quad {
        Self::or_zero(&self.direct_flux, cell, band)
    }

    #[inline(always)]
    pub fn moment(&self, row: usize, band: usize) -> Quad {
        Self::or_zero(&self.moments, row, band)
    }

    #[inline(always)]
    pub fn returned(&self, cell: usize, band: usize) -> Quad {
        Self::or_zero(&self.returned, cell, band)
    }

    /// The power that a cell's wall takes.
    #[inline(always)]
    pub fn heated(&self, cell: usize) -> f64 {
        self.powers.get(cell).map_or(0.0, |powers| powers[0])
    }

    /// The power that collides in a cell and stays, and that which its faces turn back.
    pub fn collided(&self, cell: usize) -> [f64; 2] {
        self.powers.get(cell).map_or([0.0; 2], |powers| [powers[1], powers[2] - powers[1]])
    }

    /// All that a cell gets.
    pub fn delivered(&self, cell: usize) -> f64 {
        self.powers.get(cell).map_or(0.0, |powers| powers[0] + powers[1] + total(&self.returned[cell]))
    }
}

/// The light is taken as spread about the direction of its flux, as far as makes that flux right.
fn moments<const D: usize>(
    Medium { gas, direct }: Medium<D>,
    fluxes: &Banded,
    harmonics: &Harmonics,
) -> Banded {
    let (count, bands) = (harmonics.count(), gas.bands());
    if count == 0 {
        return Banded::default();
    }
    let rows = Banded::new(fluxes.rows(), count * bands, gas.workers, &|cell, rows| {
        let mut values = Vec::new();
        for group in 0..gas.groups() {
            let drift = direct.flux(cell, group) / direct.scalar_flux(cell, group).max(f64::MIN_POSITIVE);
            let Some(direction) = drift.try_normalize(0.0) else { continue };
            harmonics.evaluate(direction.as_slice(), &mut values);
            for (harmonic, value) in values.iter().enumerate() {
                let degree = harmonics.degree(harmonic) as i32;
                let spread = drift.norm().min(1.0).powi(degree * (degree + 1) / 2);
                rows[harmonic * bands + group / QUAD].0[group % QUAD] =
                    fluxes.at(cell, group) * spread * value;
            }
        }
    });
    Banded { bands, ..rows }
}
