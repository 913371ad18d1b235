//! The stored radiation that crosses the open faces between steps, as they move or the gas carries it through them.
//!
//! What is cut off has flowed out. New space takes the old value at the face, but no more than comes in from
//! outside, and that has flowed in.

use super::remap::Remap;
use crate::basis::Excerpt;
use crate::geometry::atlas::Atlas;
use crate::geometry::domain::{Bounds, Domain, Side, Wall};
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::vectors::sum_over_ranks;
use crate::linalg::{Vector, root};

/// The most samples of a slab between the old box and the new.
const SLAB_SAMPLES: f64 = 8192.0;
/// The most along the path of the gas that crosses a face.
const PATH_SAMPLES: f64 = 64.0;
/// How much larger the relative error of those samples is than that of the nodes.
const SLAB_DOUBT: f64 = 30.0;

/// A position, and the volume that it stands for.
type Sample<const D: usize> = (Vector<D>, f64);

/// For one group, ∫ ψ dV over the space gained and over the space lost.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub gained: Pack,
    pub lost: Pack,
    /// The ∫ |ψ| dV on which the nodes would err as much as `lost` may.
    pub doubt: Pack,
}

impl<const D: usize> Remap<'_, D> {
    /// The `atlas` is of the old basis.
    pub fn crossings(&self, atlas: &Option<Atlas<D>>) -> Vec<Crossing> {
        let (before, after) = (&self.old.basis.domain, &self.mesh.basis.domain);
        let [entering, leaving] = self.blown();
        let [widened, cut, blown_in, blown_out] =
            [self.between(after, before), self.between(before, after), entering, leaving]
                .map(|samples| self.total(&samples, atlas));
        let crossing = |(group, cut_off): (usize, Pack)| {
            // A face that moves with the gas lets nothing through.
            let common = widened[group].min(blown_out[group]).positive_part()
                + cut[group].min(blown_in[group]).positive_part();
            Crossing {
                gained: widened[group] + blown_in[group] - common,
                lost: cut[group] + blown_out[group] - common,
                doubt: (cut_off + cut[group].abs() + blown_out[group].abs()) * SLAB_DOUBT,
            }
        };
        self.cut_off().into_iter().enumerate().map(crossing).collect()
    }

    /// Σ weight·ψ_old over all ranks' samples, for each group.
    fn total(&self, samples: &[Sample<D>], atlas: &Option<Atlas<D>>) -> Vec<Pack> {
        if self.workers.ranks.all(samples.is_empty()) {
            return vec![Pack::ZERO; self.groups.len()];
        }
        let positions = Vec::from_iter(samples.iter().map(|sample| sample.0));
        let regions = || positions.iter().map(|&position| Bounds::of_points([position])).collect();
        let near = Remap {
            old: &self.old.on(&Excerpt::new(&self.old.basis, atlas, regions, self.workers)),
            ..*self
        };
        let rows = near.old.basis.sample(&positions, self.workers);
        let [mut totals, mut intensities] = [(); 2].map(|()| vec![Pack::ZERO; self.groups.len()]);
        vectorized(
            #[inline(always)]
            || {
                for (&(position, weight), row) in samples.iter().zip(rows.iter()) {
                    near.evaluate_old(row, self.is_new_space(position), &mut intensities);
                    totals
                        .iter_mut()
                        .zip(&intensities)
                        .for_each(|(total, &intensity)| *total += intensity * weight);
                }
            },
        );
        sum_over_ranks(totals, self.workers)
    }

    /// Samples of what the gas carried in through this rank's open faces, and out.
    fn blown(&self) -> [Vec<Sample<D>>; 2] {
        let (surface, mut samples) = (&self.mesh.integration.surface, [Vec::new(), Vec::new()]);
        for tile in surface.tiles.iter().filter(|tile| self.mesh.basis.domain.wall(tile.side) == Wall::Open) {
            for (node, drift) in tile.nodes.clone().zip(self.drift.into_iter().cycle()) {
                let displacement = drift.at(surface.positions[node], surface.values[node].iter().copied());
                let volume = surface.weights[node] * displacement[tile.side.axis()] * tile.side.sign();
                let count = (2.0 * displacement.norm() / self.mesh.spacings[tile.cell])
                    .ceil()
                    .clamp(1.0, PATH_SAMPLES);
                let sample = |k: u32| {
                    (
                        surface.positions[node] - displacement * ((f64::from(k) + 0.5) / count),
                        volume.abs() / count,
                    )
                };
                samples[usize::from(volume > 0.0)].extend((0..count as u32).map(sample));
            }
        }
        samples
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
            (0..self.old.basis.halo.own()).filter(|&site| is_outside(kernels[site].position)).collect();
        let volume = |site: usize| (kernels[site].support.lengths / 2.0).product();
        let total = |field: &[Pack]| {
            outside.iter().fold(Pack::ZERO, |sum, &site| sum + field[site].abs() * volume(site))
        };
        sum_over_ranks(self.old.coefficients.chunks(kernels.len()).map(total).collect(), self.workers)
    }

    /// This rank's share of the samples of the part of `outer` that is beyond the open faces of `inner`.
    fn between(&self, outer: &Domain<D>, inner: &Domain<D>) -> Vec<Sample<D>> {
        let ranks = &self.workers.ranks;
        let sites = ranks.total(self.old.basis.halo.own());
        let (old, mut rest, mut samples) = (&self.old.basis, outer.bounds, Vec::new());
        for side in Side::all(D).filter(|&side| self.mesh.basis.domain.wall(side) == Wall::Open) {
            let a = side.axis();
            let (cut, mut slab) = (inner.bounds.at(side).clamp(rest.lower[a], rest.upper[a]), rest);
            if side.upper {
                (slab.lower[a], rest.upper[a]) = (cut, cut);
            } else {
                (slab.upper[a], rest.lower[a]) = (cut, cut);
            }
            if slab.volume() > 0.0 {
                let positions = midpoints(&slab, root::<D>(old.domain.bounds.volume() / sites as f64));
                samples.extend(
                    positions.iter().map(|&position| (position, slab.volume() / positions.len() as f64)),
                );
            }
        }
        samples
            .chunks(samples.len().div_ceil(ranks.count()).max(1))
            .nth(ranks.own())
            .unwrap_or_default()
            .to_vec()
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
