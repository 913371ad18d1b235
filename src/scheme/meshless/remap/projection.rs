//! Carries the stored radiation into a step: the term ⟨N_i + τ Ω·∇N_i, ψ_old⟩ / (c dt).
//!
//! ψ_old is evaluated at the new nodes, which needs no particle ids. The two quadratures disagree slightly
//! on its integral, so each direction's total is then restored, in proportion to |ψ|.
//!
//! The anchor term needs the old field's coefficient less its value, which is known at the old sites. A new
//! site takes that of an old one very near it, and otherwise a smooth mean.

use crate::angle::{AngleSet, add_isotropic, split_points};
use crate::geometry::domain::{Bounds, Wall};
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::{Sparse, dot_packs};
use crate::linalg::vectors::{copy, zeros};
use crate::matter::CellMatter;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::scheme::inflow::IntensityRange;
use crate::scheme::meshless::basis::{Basis, Jet, RemoteKernels, Sampler};
use crate::scheme::meshless::discretization::WeakForm;
use crate::scheme::meshless::integration::{Block, Shape, Table};
use crate::scheme::meshless::mesh::Mesh;
use crate::scheme::meshless::radiation::Radiation;
use crate::scheme::meshless::weak_form::medium::Medium;
use crate::scheme::meshless::weak_form::source_terms::{CellSources, spread_with_own_tau};
use crate::scheme::meshless::weak_form::volume_terms;
use crate::scheme::remap::advection::Advection;
use crate::scheme::remap::open_faces::{BoxChange, Crossing, Passage, RemapBudget, integrals, proportion};

/// A new site this near an old one, in kernel radii, keeps about a third of that site's own anchor. Keeping all
/// of it at any distance lets noise build up; keeping none makes the smallest move differ from no move.
const NEAR: f64 = 0.05;

/// The cells or sites whose places are asked for as one region. More ask for much that is not needed.
const REGION: usize = 16;

pub struct Carried {
    /// The term in the right-hand side.
    pub rhs: Vec<Pack>,
    /// A first guess at the new coefficients.
    pub guess: Vec<Pack>,
    pub remapped: RemapBudget,
    /// Each cell's mean of the old ψ̄, and the part of that which is due to compression's heating. A steady step has none.
    pub heating: Vec<[f64; 2]>,
}

impl Carried {
    /// Nothing but a guess: the `old` coefficients if they are on this mesh, and else the old field at the sites.
    pub fn steady<const D: usize>(
        mesh: &Mesh<D>,
        sets: usize,
        old: Option<&Radiation<D>>,
        workers: &Workers,
    ) -> Self {
        let size = mesh.size();
        let guess = match old {
            None => zeros(sets * size, workers),
            Some(old) if workers.ranks.all(old.basis == mesh.basis) => copy(&old.coefficients, workers),
            Some(old) => {
                let sites =
                    Vec::from_iter(mesh.basis.kernels[..mesh.cells()].iter().map(|kernel| kernel.position));
                let regions =
                    || sites.chunks(REGION).map(|sites| Bounds::of_points(sites.iter().copied())).collect();
                let old = old.on(&RemoteKernels::new(
                    &old.basis,
                    &old.basis.global_search(workers),
                    regions,
                    workers,
                ));
                let rows = old.basis.sample(&sites, workers);
                let fields = Vec::from_iter(old.coefficients.chunks(old.basis.kernels.len()));
                workers.tabulate(sets * size, |place| {
                    vectorized(
                        #[inline(always)]
                        || {
                            if place % size < sites.len() {
                                dot_packs(&rows[place % size], fields[place / size])
                            } else {
                                Pack::ZERO
                            }
                        },
                    )
                })
            }
        };
        Self {
            rhs: zeros(sets * size, workers),
            guess,
            remapped: RemapBudget::default(),
            heating: Vec::new(),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Remap<'a, const D: usize> {
    pub old: &'a Radiation<D>,
    pub mesh: &'a Mesh<D>,
    pub matter: &'a CellMatter,
    pub medium: &'a Medium,
    pub sets: &'a [AngleSet<D>],
    /// For each angle set, the least and the most that new space may hold.
    pub limits: &'a [IntensityRange],
    pub advection: Option<&'a Advection<D>>,
    pub workers: &'a Workers,
}

impl<const D: usize> Remap<'_, D> {
    pub fn carry(&self) -> Carried {
        let Self { old, mesh, medium, sets, workers, .. } = *self;
        let (size, blocks) = (mesh.size(), &mesh.integration.blocks);
        let unmoved = workers.ranks.all(self.advection.is_none() && old.basis == mesh.basis);
        let global_search = if unmoved { None } else { old.basis.global_search(workers) };
        let parts = {
            let near = RemoteKernels::new(&old.basis, &global_search, || self.departure_regions(), workers);
            let anchors = self.old_anchors(unmoved);
            let (anchors, near) = (near.field(&anchors, sets.len()), Remap { old: &old.on(&near), ..*self });
            workers.map_with(blocks, Sampler::default, |sampler, block| {
                near.carry_block(block, unmoved, &anchors, sampler)
            })
        };
        let heating = Vec::from_iter(parts.iter().flat_map(|part| &part.2).copied());
        let heated = heating.iter().zip(&mesh.integration.volumes).map(|(cell, volume)| cell[1] * volume);
        let heated = workers.ranks.sum(heated.sum());
        let (sums, means): (Vec<_>, Vec<_>) = parts.into_iter().map(|part| (part.0, part.1)).unzip();
        let mut rhs = zeros(sets.len() * size, workers);
        mesh.integration.sum_blocks(&sums, &mut rhs, |zero, _, _| zero, workers);
        drop(sums);
        let length = mesh.integration.block_length;
        let means = workers.tabulate(sets.len() * size, |place| {
            let (set, cell) = (place / size, place % size);
            match cell < mesh.cells() {
                true => means[cell / length][set * blocks[cell / length].cells.len() + cell % length],
                false => Pack::ZERO,
            }
        });

        let mut crossings =
            self.change().crossings(self.passages(), |places| old.at(places, &global_search, workers));
        let repair = self.shortfall(&means, &mut crossings);
        repair.add_to(&mut rhs, mesh, medium, sets, medium.exchange.is_some(), workers);
        if let Some(exchange) = &medium.exchange {
            let stored = heating.iter().map(|cell| cell[0]).collect();
            add_isotropic(&mut rhs, &exchange.traded(stored, mesh.halo(), workers), sets, workers);
        }
        let guess = if unmoved { copy(&old.coefficients, workers) } else { means };
        Carried { rhs, guess, remapped: RemapBudget::new(&crossings, sets, heated), heating }
    }

    fn change(&self) -> BoxChange<'_, D, Basis<D>> {
        let Self { old, mesh, limits, advection, workers, .. } = *self;
        BoxChange { old, after: &mesh.basis.domain, advects: advection.is_some(), limits, workers }
    }

    /// The nodes on the open faces, if the gas moves.
    fn passages(&self) -> impl Iterator<Item = Passage<D>> {
        let (mesh, surface) = (self.mesh, &self.mesh.integration.surface);
        let open = surface.tiles.iter().filter(|tile| mesh.basis.domain.wall(tile.side) == Wall::Open);
        open.flat_map(move |tile| {
            tile.nodes.clone().zip(self.advection.into_iter().cycle()).map(move |(node, advection)| Passage {
                position: surface.positions[node],
                side: tile.side,
                area: surface.weights[node],
                displacement: advection.at(surface.positions[node], surface.values[node].iter().copied()),
                spacing: mesh.spacings[tile.cell],
            })
        })
    }

    /// As [`Advection::compression`].
    fn compression(&self, block: &Block<D>, row: usize) -> (f64, f64) {
        let Some(advection) = self.advection else { return (1.0, 1.0) };
        let shapes = block.means[row].iter().zip(&block.corrections[block.means.range(row)]);
        let terms = shapes.map(|(shape, correction)| {
            let gradient = Vector::from(shape.gradient) + Vector::from(correction.shift);
            advection.peculiar[block.functions[shape.local as usize] as usize] * gradient.transpose()
        });
        let compression = advection.compression(terms);
        (compression, advection.heating(compression.cbrt(), self.matter.extinction(block.cells.start + row)))
    }

    /// The sources that bring each angle set's integral, from the cells' `means`, to what it was and what has crossed the faces.
    fn shortfall(&self, means: &[Pack], crossings: &mut [Crossing]) -> CellSources {
        let Self { old, mesh, medium, workers, .. } = *self;
        let volumes = &mesh.integration.volumes[..mesh.cells()];
        let sums = integrals(means.chunks(mesh.size()), volumes, workers);
        let (volume, mut repair) = (workers.ranks.sum(volumes.iter().sum()), copy(means, workers));
        let sets = repair.chunks_mut(mesh.size()).zip(crossings).zip(sums.iter().zip(&old.totals));
        workers.each(sets, |((cells, crossing), (&sums, &before))| {
            let (missing, part) =
                (crossing.shortfall(before, sums) * medium.rate, proportion(sums[1], volume));
            cells[..volumes.len()].iter_mut().for_each(|cell| *cell = part(*cell) * missing);
        });
        CellSources(repair)
    }

    /// Where the gas at a cell's site was at the step's start. It sets the `offsets` from there of that at each node.
    fn departure(
        &self,
        block: &Block<D>,
        table: &Table<D>,
        row: usize,
        offsets: &mut Vec<Vector<D>>,
    ) -> Vector<D> {
        let cell = block.cells.start + row;
        let site = self.mesh.basis.kernels[cell].position;
        offsets.clear();
        offsets.extend(block.nodes[row].iter().map(|node| node.offset));
        let Some(advection) = self.advection else { return site };
        let function = |shape: &Shape<D>| (block.functions[shape.local as usize], shape.value);
        let own = advection.at(site, [(cell as u32, 1.0)].into_iter());
        for (offset, node) in offsets.iter_mut().zip(block.nodes.range(row)) {
            *offset += own - advection.at(site + *offset, table[node].iter().map(function));
        }
        site - own
    }

    /// Boxes that hold every place where the old field is wanted.
    fn departure_regions(&self) -> Vec<Bounds<D>> {
        let regions = |block: &Block<D>| {
            let table = self.advection.map_or_else(Default::default, |_| block.table(&self.mesh.basis));
            let mut offsets = Vec::new();
            let mut of_cell = |row: usize| {
                let centre = self.departure(block, &table, row, &mut offsets);
                Bounds::of_points(offsets.iter().map(|offset| centre + offset).chain([centre]))
            };
            Vec::from_iter(
                ranges(block.cells.len(), REGION)
                    .map(|rows| rows.map(&mut of_cell).fold(Bounds::empty(), Bounds::union)),
            )
        };
        self.workers.map(&self.mesh.integration.blocks, regions).concat()
    }

    /// The own old coefficients less the old field's values at their sites.
    fn old_anchors(&self, unmoved: bool) -> Vec<Pack> {
        let Self { old, mesh, workers, .. } = *self;
        if unmoved {
            return mesh.integration.anchors(&old.coefficients, workers);
        }
        let (size, mut anchors) = (old.basis.kernels.len(), copy(&old.coefficients, workers));
        let parts =
            ranges(old.basis.halo.own(), ROWS_PER_TASK).zip(split_points(&mut anchors, size, ROWS_PER_TASK));
        workers.map_with(
            parts,
            || (Sampler::default(), Sparse::default()),
            |(sampler, values), (sites, parts)| {
                values.clear();
                sites.for_each(|site| {
                    _ = sampler.sample(
                        &old.basis,
                        old.basis.kernels[site].position,
                        [Vector::zeros()].into_iter(),
                        values,
                    )
                });
                vectorized(
                    #[inline(always)]
                    || {
                        for (anchors, field) in parts.into_iter().zip(old.coefficients.chunks(size)) {
                            for (anchor, values) in anchors.iter_mut().zip(values.iter()) {
                                *anchor = *anchor - dot_packs(values, field);
                            }
                        }
                    },
                );
            },
        );
        anchors
    }

    /// One block's sums, its cells' means of ψ_old an angle set after another, and each cell's mean of ψ̄ with what heating added to it.
    fn carry_block(
        &self,
        block: &Block<D>,
        unmoved: bool,
        anchors: &[Pack],
        sampler: &mut Sampler<D>,
    ) -> (Vec<Pack>, Vec<Pack>, Vec<[f64; 2]>) {
        let Self { old, mesh, medium, sets, .. } = *self;
        let (table, width, old_size) =
            (block.table(&mesh.basis), block.functions.len(), old.basis.kernels.len());
        let (change, mut sums) = (self.change(), vec![Pack::ZERO; sets.len() * width]);
        let mut means = vec![Pack::ZERO; sets.len() * block.cells.len()];
        let (mut intensities, mut jets) = (vec![Pack::ZERO; sets.len()], vec![Jet::ZERO; sets.len()]);
        // The old functions at each node, and last at the site.
        let (mut values, mut offsets, mut stored) = (Sparse::default(), Vec::new(), Vec::new());
        for (row, cell) in block.cells.clone().enumerate() {
            let (nodes, mut nearest) = (&block.nodes[row], (cell, 1.0));
            values.clear();
            let (compression, heating) = self.compression(block, row);
            let centre = self.departure(block, &table, row, &mut offsets);
            let centre = if self.advection.is_some() { old.basis.domain.wrap(centre) } else { centre };
            if unmoved {
                for node in block.nodes.range(row) {
                    values.push_row(
                        table[node].iter().map(|shape| (block.functions[shape.local as usize], shape.value)),
                    );
                }
                values.end_row();
            } else {
                let deepest = sampler.sample(
                    &old.basis,
                    centre,
                    offsets.iter().copied().chain([Vector::zeros()]),
                    &mut values,
                );
                nearest =
                    deepest.map_or((0, 0.0), |(old_site, depth)| (old_site, (-depth / NEAR.powi(2)).exp()));
            }
            let inertia = if !unmoved && change.is_new_space(centre) {
                0.0
            } else {
                medium.terms[cell].inertia * compression * heating
            };
            vectorized(
                #[inline(always)]
                || {
                    for (pull, anchors) in intensities.iter_mut().zip(anchors.chunks(old_size)) {
                        let smooth = dot_packs(&values[nodes.len()], anchors);
                        *pull = smooth.plus_scaled(nearest.1, anchors[nearest.0] - smooth) * inertia;
                    }
                    for own in &block.corrections[block.means.range(row)] {
                        for (sum, &pull) in
                            sums[own.local as usize * sets.len()..].iter_mut().zip(&intensities)
                        {
                            *sum = sum.plus_scaled(own.anchor, pull);
                        }
                    }
                    for (place, (node, number)) in nodes.iter().zip(block.nodes.range(row)).enumerate() {
                        let capped = !unmoved && change.is_new_space(centre + offsets[place]);
                        old.evaluate(&values[place], &mut intensities);
                        if capped {
                            change.limit(&mut intensities);
                        }
                        for (index, (set, jet)) in sets.iter().zip(&mut jets).enumerate() {
                            let value = intensities[index] * compression;
                            means[index * block.cells.len() + row] +=
                                value * (node.weight / mesh.integration.volumes[cell]);
                            jet.value = value * (heating * medium.rate * node.weight);
                            for a in 0..D {
                                jet.gradient[a] = set.omega[a] * jet.value * medium.terms[cell].tau;
                            }
                        }
                        if mesh.weak_form == WeakForm::Corrected {
                            volume_terms::spread(&table[number], &jets, &mut sums);
                        } else {
                            spread_with_own_tau(mesh, block, &table[number], &jets, &mut sums);
                        }
                    }
                },
            );
            let mean: f64 = sets
                .iter()
                .zip(means[row..].iter().step_by(block.cells.len()))
                .map(|(set, &mean)| (set.share * mean).sum())
                .sum();
            stored.push([heating * mean, (heating - 1.0) * mean]);
        }
        (sums, means, stored)
    }
}
