//! Carries the stored radiation into a step: the term ⟨N_i + τ Ω·∇N_i, ψ_old⟩ / (c dt).
//!
//! ψ_old is evaluated at the new nodes, which needs no particle ids. The two quadratures disagree slightly
//! on its integral, so each direction's total is then restored, in proportion to |ψ|.
//!
//! The anchor term needs the old field's coefficient less its value, which is known at the old sites. A new
//! site takes that of an old one very near it, and otherwise a smooth mean.
//!
//! Where an open face has moved in, what it cut off has flowed out. Where it has moved out, the new space
//! takes the old value at the face, but no more than comes in from outside, and that has flowed in.

use super::medium::Medium;
use super::mesh::Mesh;
use super::radiation::Radiation;
use super::sources::{CellSources, spread};
use super::walls::Inflow;
use crate::angle::Group;
use crate::basis::Sampler;
use crate::geometry::domain::{Bounds, Domain, Side, Wall};
use crate::integration::Block;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::{Sparse, dot_packs};
use crate::linalg::{Vector, root};
use crate::workers::Workers;

/// A new site this near an old one, in kernel radii, keeps about a third of that site's own anchor. Keeping all
/// of it at any distance lets noise build up; keeping none makes the smallest move differ from no move.
const NEAR: f64 = 0.05;
/// The most samples of a slab between the old box and the new.
const SLAB_SAMPLES: f64 = 8192.0;
/// How much larger the relative error of those samples is than that of the nodes.
const SLAB_DOUBT: f64 = 30.0;

pub struct Carried {
    /// The term in the right-hand side.
    pub rhs: Vec<Pack>,
    /// A first guess at the new coefficients.
    pub guess: Vec<Pack>,
    /// ∫ ψ̄ dV over the space that the box gained, and over what it lost.
    pub gained: f64,
    pub lost: f64,
}

impl Carried {
    /// Nothing, for fields of this length.
    pub fn dark(length: usize) -> Self {
        Self { rhs: vec![Pack::ZERO; length], guess: vec![Pack::ZERO; length], gained: 0.0, lost: 0.0 }
    }
}

pub struct Remap<'a, const D: usize> {
    pub old: &'a Radiation<D>,
    pub mesh: &'a Mesh<D>,
    pub medium: &'a Medium,
    pub groups: &'a [Group<D>],
    pub inflow: &'a Inflow,
    pub workers: &'a Workers,
}

impl<const D: usize> Remap<'_, D> {
    pub fn carry(&self) -> Carried {
        let Self { old, mesh, medium, groups, workers, .. } = *self;
        let (size, blocks, unmoved) = (mesh.size(), &mesh.integration.blocks, old.basis == mesh.basis);
        let limits = self.inflow.ranges();
        let anchors = self.old_anchors(unmoved);
        let (sums, means): (Vec<_>, Vec<_>) = workers
            .map_with(blocks, Sampler::default, |sampler, block| {
                self.carry_block(block, unmoved, &anchors, &limits, sampler)
            })
            .into_iter()
            .unzip();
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

        let (before, after) = (&old.basis.domain, &mesh.basis.domain);
        let (gained, mut lost) =
            (self.between(after, before, Some(&limits)), self.between(before, after, None));
        let mut repair = CellSources(means.clone());
        for (group, (cells, doubt)) in repair.0.chunks_mut(size).zip(self.cut_off()).enumerate() {
            let target = old.totals[group] + gained[group] - lost[group];
            let doubt = (doubt + lost[group].abs()) * SLAB_DOUBT;
            lost[group] += shortfall(cells, &mesh.integration.volumes, (target, doubt), medium.rate);
        }
        repair.add_to(&mut rhs, (mesh, medium), groups, false, workers);
        let mean = |totals: Vec<Pack>| {
            totals.iter().zip(groups).map(|(&total, group)| (total * group.share).sum()).sum()
        };
        Carried {
            rhs,
            guess: if unmoved { old.coefficients.clone() } else { means },
            gained: mean(gained),
            lost: mean(lost),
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
    fn is_new_space(&self, position: Vector<D>) -> bool {
        let (old, new) = (&self.old.basis.domain, &self.mesh.basis.domain);
        Side::all(D).any(|side| {
            let beyond = |place: f64| side.sign() * (place - old.bounds.at(side)) > 0.0;
            new.wall(side) == Wall::Open && beyond(new.bounds.at(side)) && beyond(position[side.axis()])
        })
    }

    /// One block's sums, and its cells' means of ψ_old, each a group after another.
    fn carry_block(
        &self,
        block: &Block<D>,
        unmoved: bool,
        anchors: &[Pack],
        limits: &[(Pack, Pack)],
        sampler: &mut Sampler<D>,
    ) -> (Vec<Pack>, Vec<Pack>) {
        let Self { old, mesh, medium, groups, .. } = *self;
        let (table, width, old_size) =
            (block.table(&mesh.basis), block.functions.len(), old.basis.kernels.len());
        let mut sums = vec![Pack::ZERO; groups.len() * width];
        let mut means = vec![Pack::ZERO; groups.len() * block.cells.len()];
        // The old functions at each node, and last at the site.
        let mut values = Sparse::default();
        for (row, cell) in block.cells.clone().enumerate() {
            let (site, nodes) = (mesh.basis.kernels[cell].position, &block.nodes[row]);
            let corrections = block.corrections[block.means.range(row)].iter().zip(&block.means[row]);
            values.clear();
            let mut nearest = (cell, 1.0);
            if unmoved {
                for node in block.nodes.range(row) {
                    values.push_row(
                        table[node].iter().map(|shape| (block.functions[shape.local as usize], shape.value)),
                    );
                }
                values.end_row();
            } else {
                let offsets = nodes.iter().map(|node| node.offset).chain([Vector::zeros()]);
                let deepest = sampler.sample(&old.basis, site, offsets, &mut values);
                nearest =
                    deepest.map_or((0, 0.0), |(old_site, depth)| (old_site, (-depth / NEAR.powi(2)).exp()));
            }
            let inertia = if !unmoved && self.is_new_space(site) { 0.0 } else { medium.terms[cell].inertia };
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
                let capped = !unmoved && self.is_new_space(site + node.offset);
                vectorized(
                    #[inline(always)]
                    || {
                        for (index, group) in groups.iter().enumerate() {
                            let value = old.intensity(index, &values[place]);
                            let value =
                                if capped { value.max(limits[index].0).min(limits[index].1) } else { value };
                            means[index * block.cells.len() + row] +=
                                value * (node.weight / mesh.integration.volumes[cell]);
                            let plain = value * (medium.rate * node.weight);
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
        }
        (sums, means)
    }

    /// Roughly ∫ |ψ_old| dV for each group, over the old sites that the box has left. Samples may miss a narrow pulse.
    fn cut_off(&self) -> Vec<Pack> {
        let (kernels, domain) = (&self.old.basis.kernels, &self.mesh.basis.domain);
        let is_outside = |position: Vector<D>| {
            domain.sides().any(|side| {
                domain.wall(side) == Wall::Open
                    && side.sign() * (position[side.axis()] - domain.bounds.at(side)) > 0.0
            })
        };
        let outside: Vec<usize> =
            (0..kernels.len()).filter(|&site| is_outside(kernels[site].position)).collect();
        let volume = |site: usize| (kernels[site].support.lengths / 2.0).product();
        let total = |field: &[Pack]| {
            outside.iter().fold(Pack::ZERO, |sum, &site| sum + field[site].abs() * volume(site))
        };
        self.old.coefficients.chunks(kernels.len()).map(total).collect()
    }

    /// ∫ ψ_old dV for each group, over the part of `outer` that is beyond the open faces of `inner`.
    fn between(&self, outer: &Domain<D>, inner: &Domain<D>, limits: Option<&[(Pack, Pack)]>) -> Vec<Pack> {
        let (old, mut rest) = (self.old, outer.bounds);
        let (old_size, mut totals) = (old.basis.kernels.len(), vec![Pack::ZERO; self.groups.len()]);
        for side in Side::all(D).filter(|&side| self.mesh.basis.domain.wall(side) == Wall::Open) {
            let a = side.axis();
            let (cut, mut slab) = (inner.bounds.at(side).clamp(rest.lower[a], rest.upper[a]), rest);
            if side.upper {
                (slab.lower[a], rest.upper[a]) = (cut, cut);
            } else {
                (slab.upper[a], rest.lower[a]) = (cut, cut);
            }
            if slab.volume() > 0.0 {
                let positions =
                    midpoints(&slab, root::<D>(old.basis.domain.bounds.volume() / old_size as f64));
                let rows = old.basis.sample(&positions, self.workers);
                for (index, total) in totals.iter_mut().enumerate() {
                    let cap = |value: Pack| {
                        limits.map_or(value, |limits| value.max(limits[index].0).min(limits[index].1))
                    };
                    let sum = rows.iter().fold(Pack::ZERO, |sum, row| sum + cap(old.intensity(index, row)));
                    *total += sum * (slab.volume() / positions.len() as f64);
                }
            }
        }
        totals
    }
}

/// The centres of equal boxes that fill `slab`, about `spacing` apart if that takes few enough.
fn midpoints<const D: usize>(slab: &Bounds<D>, mut spacing: f64) -> Vec<Vector<D>> {
    let counts = |spacing: f64| slab.width().map(|width| (width / spacing).ceil().max(1.0));
    while counts(spacing).product() > SLAB_SAMPLES {
        spacing *= 1.3;
    }
    let counts = counts(spacing);
    let midpoint = |mut index: usize| {
        Vector::from_fn(|a, _| {
            let along = index % counts[a] as usize;
            index /= counts[a] as usize;
            slab.lower[a] + slab.width()[a] * (along as f64 + 0.5) / counts[a]
        })
    };
    (0..counts.product() as usize).map(midpoint).collect()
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
