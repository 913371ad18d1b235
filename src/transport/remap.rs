//! Carries the stored radiation into a step: the term ⟨N_i + τ Ω·∇N_i, ψ_old⟩ / (c dt).
//!
//! ψ_old is evaluated at the new nodes, which needs no particle ids. The two quadratures disagree slightly
//! on its integral, so each direction's total is then restored, in proportion to |ψ|.
//!
//! The anchor term needs the old field's coefficient less its value, which is known at the old sites. A new
//! site takes that of an old one very near it, and otherwise a smooth mean.

use super::drift::Drift;
use super::medium::Medium;
use super::mesh::Mesh;
use super::radiation::Radiation;
use super::slabs::Crossing;
use super::sources::{CellSources, spread};
use crate::angle::Group;
use crate::basis::Sampler;
use crate::geometry::domain::{Side, Wall};
use crate::integration::{Block, Shape};
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::{Sparse, dot_packs};
use crate::workers::Workers;

/// A new site this near an old one, in kernel radii, keeps about a third of that site's own anchor. Keeping all
/// of it at any distance lets noise build up; keeping none makes the smallest move differ from no move.
const NEAR: f64 = 0.05;

pub struct Carried {
    /// The term in the right-hand side.
    pub rhs: Vec<Pack>,
    /// A first guess at the new coefficients.
    pub guess: Vec<Pack>,
    /// ∫ ψ̄ dV over the space that the box gained, and over what it lost.
    pub gained: f64,
    pub lost: f64,
    /// What compression added to ∫ ψ̄ dV.
    pub heated: f64,
}

impl Carried {
    /// Nothing, for fields of this length.
    pub fn dark(length: usize) -> Self {
        Self {
            rhs: vec![Pack::ZERO; length],
            guess: vec![Pack::ZERO; length],
            gained: 0.0,
            lost: 0.0,
            heated: 0.0,
        }
    }
}

pub struct Remap<'a, const D: usize> {
    pub old: &'a Radiation<D>,
    pub mesh: &'a Mesh<D>,
    pub medium: &'a Medium,
    pub groups: &'a [Group<D>],
    /// For each group, the least and the most that new space may hold.
    pub limits: &'a [(Pack, Pack)],
    pub drift: Option<&'a Drift<D>>,
    pub workers: &'a Workers,
}

impl<const D: usize> Remap<'_, D> {
    pub fn carry(&self) -> Carried {
        let Self { old, mesh, medium, groups, workers, .. } = *self;
        let (size, blocks) = (mesh.size(), &mesh.integration.blocks);
        let unmoved = self.drift.is_none() && old.basis == mesh.basis;
        let anchors = self.old_anchors(unmoved);
        let parts = workers.map_with(blocks, Sampler::default, |sampler, block| {
            self.carry_block(block, unmoved, &anchors, sampler)
        });
        let heated = parts.iter().map(|part| part.2).sum();
        let (sums, means): (Vec<_>, Vec<_>) = parts.into_iter().map(|part| (part.0, part.1)).unzip();
        let mut rhs = vec![Pack::ZERO; groups.len() * size];
        mesh.integration.sum_blocks(&sums, &mut rhs, workers);
        drop(sums);
        let of_group = |group: usize| {
            blocks
                .iter()
                .zip(&means)
                .flat_map(move |(block, means)| &means[group * block.cells.len()..][..block.cells.len()])
        };
        let means: Vec<Pack> = (0..groups.len()).flat_map(of_group).copied().collect();

        let (mut repair, mut crossings) = (CellSources(means.clone()), self.crossings());
        workers.each(
            repair.0.chunks_mut(size).zip(&mut crossings).zip(&old.totals),
            |((cells, crossing), &total)| {
                let target = total + crossing.gained - crossing.lost;
                crossing.lost +=
                    shortfall(cells, &mesh.integration.volumes, (target, crossing.doubt), medium.rate);
            },
        );
        repair.add_to(&mut rhs, (mesh, medium), groups, false, workers);
        let mean = |part: fn(&Crossing) -> Pack| {
            crossings.iter().zip(groups).map(|(crossing, group)| (part(crossing) * group.share).sum()).sum()
        };
        Carried {
            rhs,
            guess: if unmoved { old.coefficients.clone() } else { means },
            gained: mean(|crossing| crossing.gained),
            lost: mean(|crossing| crossing.lost),
            heated,
        }
    }

    /// Sets each group's ψ_old, from the old functions' values at a place that may be `new_space`.
    #[inline(always)]
    pub fn evaluate_old(&self, functions: &[(u32, f64)], new_space: bool, intensities: &mut [Pack]) {
        self.old.evaluate(functions, intensities);
        for (intensity, &(least, most)) in intensities.iter_mut().zip(self.limits).filter(|_| new_space) {
            *intensity = intensity.max(least).min(most);
        }
    }

    /// The old coefficients less the old field's values at their sites.
    fn old_anchors(&self, unmoved: bool) -> Vec<Pack> {
        let Self { old, mesh, workers, .. } = *self;
        let sites: Vec<_> =
            old.basis.kernels.iter().filter(|_| !unmoved).map(|kernel| kernel.position).collect();
        let (at_sites, size) = (old.basis.sample(&sites, workers), old.basis.kernels.len());
        let mut anchors = vec![Pack::ZERO; old.coefficients.len()];
        workers.each(anchors.chunks_mut(size).zip(old.coefficients.chunks(size)), |(anchors, field)| {
            if unmoved {
                return mesh.integration.anchors(field, anchors);
            }
            vectorized(
                #[inline(always)]
                || {
                    for site in 0..size {
                        anchors[site] = field[site] - dot_packs(&at_sites[site], field);
                    }
                },
            );
        });
        anchors
    }

    /// Whether a position is beyond an open face of the old box.
    pub fn is_new_space(&self, position: Vector<D>) -> bool {
        let (old, new) = (&self.old.basis.domain, &self.mesh.basis.domain);
        Side::all(D).any(|side| {
            let beyond = |place: f64| side.sign() * (place - old.bounds.at(side)) > 0.0;
            new.wall(side) == Wall::Open
                && (self.drift.is_some() || beyond(new.bounds.at(side)))
                && beyond(position[side.axis()])
        })
    }

    /// One block's sums and its cells' means of ψ_old, each a group after another, and what compression added.
    fn carry_block(
        &self,
        block: &Block<D>,
        unmoved: bool,
        anchors: &[Pack],
        sampler: &mut Sampler<D>,
    ) -> (Vec<Pack>, Vec<Pack>, f64) {
        let Self { old, mesh, medium, groups, .. } = *self;
        let (table, width, old_size) =
            (block.table(&mesh.basis), block.functions.len(), old.basis.kernels.len());
        let mut sums = vec![Pack::ZERO; groups.len() * width];
        let mut means = vec![Pack::ZERO; groups.len() * block.cells.len()];
        let mut intensities = vec![Pack::ZERO; groups.len()];
        // The old functions at each node, and last at the site.
        let (mut values, mut offsets, mut heated) = (Sparse::default(), Vec::new(), 0.0);
        for (row, cell) in block.cells.clone().enumerate() {
            let (site, nodes) = (mesh.basis.kernels[cell].position, &block.nodes[row]);
            let corrections = block.corrections[block.means.range(row)].iter().zip(&block.means[row]);
            values.clear();
            let (mut nearest, mut centre) = ((cell, 1.0), site);
            let (compression, heating) =
                self.drift.map_or((1.0, 1.0), |drift| drift.compression(block, row, medium));
            offsets.clear();
            offsets.extend(nodes.iter().map(|node| node.offset));
            if let Some(drift) = self.drift {
                let function = |shape: &Shape<D>| block.functions[shape.local as usize];
                let own = drift.at(site, [(cell as u32, 1.0)].into_iter());
                for (offset, node) in offsets.iter_mut().zip(block.nodes.range(row)) {
                    *offset += own
                        - drift.at(
                            site + *offset,
                            table[node].iter().map(|shape| (function(shape), shape.value)),
                        );
                }
                centre = old.basis.domain.wrap(site - own);
            }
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
            let inertia = if !unmoved && self.is_new_space(centre) {
                0.0
            } else {
                medium.terms[cell].inertia * compression * heating
            };
            vectorized(
                #[inline(always)]
                || {
                    for (anchors, sums) in anchors.chunks(old_size).zip(sums.chunks_mut(width)) {
                        let smooth = dot_packs(&values[nodes.len()], anchors);
                        let pull = smooth.plus_scaled(nearest.1, anchors[nearest.0] - smooth) * inertia;
                        for (correction, shape) in corrections.clone() {
                            sums[shape.local as usize] += pull * correction.anchor;
                        }
                    }
                },
            );
            for (place, (node, number)) in nodes.iter().zip(block.nodes.range(row)).enumerate() {
                let capped = !unmoved && self.is_new_space(centre + offsets[place]);
                vectorized(
                    #[inline(always)]
                    || {
                        self.evaluate_old(&values[place], capped, &mut intensities);
                        for (index, group) in groups.iter().enumerate() {
                            let value = intensities[index] * compression;
                            means[index * block.cells.len() + row] +=
                                value * (node.weight / mesh.integration.volumes[cell]);
                            let plain = value * (heating * medium.rate * node.weight);
                            let sums = &mut sums[index * width..][..width];
                            spread(
                                (mesh, block),
                                &table[number],
                                group,
                                (plain, plain * medium.terms[cell].tau),
                                sums,
                            );
                        }
                    },
                );
            }
            if heating != 1.0 {
                let mean: f64 = groups
                    .iter()
                    .zip(means[row..].iter().step_by(block.cells.len()))
                    .map(|(group, &mean)| (group.share * mean).sum())
                    .sum();
                heated += (heating - 1.0) * mean * mesh.integration.volumes[cell];
            }
        }
        (sums, means, heated)
    }
}

/// Replaces the cells' means by `rate` times what must be added to them to bring their integral to `target`.
/// What was cut off shares the error by variance, as if its ∫ |ψ| dV were `doubt`. Returns that share.
fn shortfall(cells: &mut [Pack], volumes: &[f64], (target, doubt): (Pack, Pack), rate: f64) -> Pack {
    let (mut total, mut magnitude) = (Pack::ZERO, Pack::ZERO);
    for (&mean, &volume) in cells.iter().zip(volumes) {
        (total, magnitude) = (total + mean * volume, magnitude + mean.abs() * volume);
    }
    let odds = magnitude / doubt.max(Pack::splat(f64::MIN_POSITIVE));
    let share =
        Pack::from_fn(|lane| if doubt.0[lane] > 0.0 { 1.0 / (1.0 + odds.0[lane].powi(2)) } else { 0.0 });
    let outside = (target - total) * share;
    let (missing, volume) = ((target - total - outside) * rate, volumes.iter().sum::<f64>());
    // A direction that the new nodes missed altogether is spread evenly.
    let even = Pack::from_fn(|lane| if magnitude.0[lane] > 0.0 { 0.0 } else { 1.0 / volume });
    let divisor = Pack::from_fn(|lane| if magnitude.0[lane] > 0.0 { magnitude.0[lane] } else { 1.0 });
    cells.iter_mut().for_each(|cell| *cell = (cell.abs() / divisor + even) * missing);
    outside
}
