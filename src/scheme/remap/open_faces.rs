//! The stored radiation that crosses the open faces between steps, as they move or the gas carries it through them.
//!
//! What is cut off has flowed out. New space takes the old value at the face, but no more than comes in from
//! outside, and that has flowed in.

use crate::angle::AngleSet;
use crate::geometry::domain::{Bounds, Domain, Side, Wall};
use crate::linalg::pack::Pack;
use crate::linalg::vectors::sum_over_ranks;
use crate::linalg::{Vector, root};
use crate::platform::workers::Workers;
use crate::scheme::inflow::IntensityRange;
use crate::scheme::radiation::{Place, Radiation, Support};

/// The most samples of a slab between the old box and the new.
const SLAB_SAMPLES: f64 = 8192.0;
/// The most along the path of the gas that crosses a face.
const PATH_SAMPLES: f64 = 64.0;
/// How much larger the relative error of those samples is than that of the nodes.
const SLAB_DOUBT: f64 = 30.0;

/// A position, and the volume that it stands for.
type Sample<const D: usize> = (Vector<D>, f64);

/// For one angle set, ∫ ψ dV over the space gained and over the space lost.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub gained: Pack,
    pub lost: Pack,
    /// The ∫ |ψ| dV on which the nodes would err as much as `lost` may.
    pub doubt: Pack,
}

/// What a remap did to ∫ ψ̄ dV.
#[derive(Clone, Copy, Default)]
pub struct RemapBudget {
    /// In the space that the box gained, and in what it lost.
    pub gained: f64,
    pub lost: f64,
    /// By compression.
    pub heated: f64,
}

impl RemapBudget {
    pub fn new<const D: usize>(crossings: &[Crossing], sets: &[AngleSet<D>], heated: f64) -> Self {
        let mean = |part: fn(&Crossing) -> Pack| {
            crossings.iter().zip(sets).map(|(crossing, set)| (part(crossing) * set.share).sum()).sum()
        };
        Self { gained: mean(|crossing| crossing.gained), lost: mean(|crossing| crossing.lost), heated }
    }
}

impl std::ops::AddAssign for RemapBudget {
    fn add_assign(&mut self, Self { gained, lost, heated }: Self) {
        *self = Self { gained: self.gained + gained, lost: self.lost + lost, heated: self.heated + heated };
    }
}

/// A piece of an open face, through which the gas has moved.
#[derive(Clone, Copy)]
pub struct Passage<const D: usize> {
    pub position: Vector<D>,
    pub side: Side,
    pub area: f64,
    pub displacement: Vector<D>,
    pub spacing: f64,
}

/// The change from the stored radiation's box to a step's.
pub struct BoxChange<'a, const D: usize, B> {
    pub old: &'a Radiation<B>,
    pub after: &'a Domain<D>,
    /// Whether the gas has a velocity.
    pub advects: bool,
    /// For each angle set, the least and the most that new space may hold.
    pub limits: &'a [IntensityRange],
    pub workers: &'a Workers,
}

impl<const D: usize, B: Support<D>> BoxChange<'_, D, B> {
    /// Whether a position is beyond an open face of the old box.
    pub fn is_new_space(&self, position: Vector<D>) -> bool {
        let (old, new) = (self.old.basis.domain(), self.after);
        Side::all(D).any(|side| {
            let beyond = |place: f64| side.sign() * (place - old.bounds.at(side)) > 0.0;
            new.wall(side) == Wall::Open
                && (self.advects || beyond(new.bounds.at(side)))
                && beyond(position[side.axis()])
        })
    }

    /// Brings each angle set's ψ within what new space may hold.
    #[inline(always)]
    pub fn limit(&self, intensities: &mut [Pack]) {
        for (intensity, &IntensityRange { least, most }) in intensities.iter_mut().zip(self.limits) {
            *intensity = intensity.max(least).min(most);
        }
    }

    /// `old_at` is as [`Support::intensities`].
    pub fn crossings(
        &self,
        passages: impl Iterator<Item = Passage<D>>,
        old_at: impl Fn(&[Place<D>]) -> Vec<Pack>,
    ) -> Vec<Crossing> {
        let (before, after) = (self.old.basis.domain(), self.after);
        let [entering, leaving] = blown(passages);
        let [widened, cut, blown_in, blown_out] =
            [self.between(after, before), self.between(before, after), entering, leaving]
                .map(|samples| self.total(&samples, &old_at));
        let crossing = |(set, cut_off): (usize, Pack)| {
            // A face that moves with the gas lets nothing through.
            let common = widened[set].min(blown_out[set]).positive_part()
                + cut[set].min(blown_in[set]).positive_part();
            Crossing {
                gained: widened[set] + blown_in[set] - common,
                lost: cut[set] + blown_out[set] - common,
                doubt: (cut_off + cut[set].abs() + blown_out[set].abs()) * SLAB_DOUBT,
            }
        };
        self.cut_off().into_iter().enumerate().map(crossing).collect()
    }

    /// Σ weight·ψ_old over all ranks' samples, for each angle set.
    fn total(&self, samples: &[Sample<D>], old_at: impl Fn(&[Place<D>]) -> Vec<Pack>) -> Vec<Pack> {
        let mut totals = vec![Pack::ZERO; self.limits.len()];
        if self.workers.ranks.all(samples.is_empty()) {
            return totals;
        }
        let mut values = old_at(&Vec::from_iter(samples.iter().map(|sample| Place::at(sample.0))));
        for (&(position, weight), intensities) in samples.iter().zip(values.chunks_mut(self.limits.len())) {
            if self.is_new_space(position) {
                self.limit(intensities);
            }
            totals.iter_mut().zip(intensities).for_each(|(total, intensity)| *total += *intensity * weight);
        }
        sum_over_ranks(totals, self.workers)
    }

    /// Roughly ∫ |ψ_old| dV for each angle set, over the old sites that the box has left. Samples may miss a narrow pulse.
    fn cut_off(&self) -> Vec<Pack> {
        let (basis, domain) = (&self.old.basis, self.after);
        let is_outside = |position: Vector<D>| {
            domain.sides().any(|side| {
                domain.wall(side) == Wall::Open
                    && side.sign() * (position[side.axis()] - domain.bounds.at(side)) > 0.0
            })
        };
        let outside: Vec<usize> =
            (0..basis.halo().own()).filter(|&site| is_outside(basis.site(site).0)).collect();
        let total = |field: &[Pack]| {
            outside.iter().fold(Pack::ZERO, |sum, &site| sum + field[site].abs() * basis.site(site).1)
        };
        sum_over_ranks(self.old.fields().map(total).collect(), self.workers)
    }

    /// This rank's share of the samples of the part of `outer` that is beyond the open faces of `inner`.
    fn between(&self, outer: &Domain<D>, inner: &Domain<D>) -> Vec<Sample<D>> {
        let ranks = &self.workers.ranks;
        let sites = ranks.total(self.old.basis.halo().own());
        let (old, mut rest, mut samples) = (&self.old.basis, outer.bounds, Vec::new());
        for side in Side::all(D).filter(|&side| self.after.wall(side) == Wall::Open) {
            let a = side.axis();
            let (cut, mut slab) = (inner.bounds.at(side).clamp(rest.lower[a], rest.upper[a]), rest);
            if side.upper {
                (slab.lower[a], rest.upper[a]) = (cut, cut);
            } else {
                (slab.upper[a], rest.lower[a]) = (cut, cut);
            }
            if slab.volume() > 0.0 {
                let positions = midpoints(&slab, root::<D>(old.domain().bounds.volume() / sites as f64));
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

impl Crossing {
    /// What the new cells lack of ∫ ψ dV, where they have its `total` and ∫ |ψ| dV is their `magnitude`.
    /// What was cut off shares the error by variance, as if its ∫ |ψ| dV were its doubt.
    pub fn shortfall(&mut self, before: Pack, [total, magnitude]: [Pack; 2]) -> Pack {
        let (error, doubt) = (before + self.gained - self.lost - total, self.doubt);
        let odds = magnitude / doubt.max(Pack::splat(f64::MIN_POSITIVE));
        let share =
            Pack::from_fn(|lane| if doubt.0[lane] > 0.0 { 1.0 / (1.0 + odds.0[lane].powi(2)) } else { 0.0 });
        self.lost += error * share;
        error - error * share
    }
}

/// ∫ ψ dV and ∫ |ψ| dV over all ranks, for each angle set's means in the cells of these `volumes`.
pub fn integrals<'a>(
    fields: impl Iterator<Item = &'a [Pack]>,
    volumes: &[f64],
    workers: &Workers,
) -> Vec<[Pack; 2]> {
    let integrals = |cells: &[Pack]| {
        let add = |[total, magnitude]: [Pack; 2], (&mean, &volume): (&Pack, &f64)| {
            [total + mean * volume, magnitude + mean.abs() * volume]
        };
        cells.iter().zip(volumes).fold([Pack::ZERO; 2], add)
    };
    sum_over_ranks(workers.map(fields, integrals).into_flattened(), workers).as_chunks().0.to_vec()
}

/// A cell's part of a unit that is shared out in proportion to |ψ|. A direction that is dark throughout the box's `volume` gets it evenly.
pub fn proportion(magnitude: Pack, volume: f64) -> impl Fn(Pack) -> Pack {
    let even = Pack::from_fn(|lane| if magnitude.0[lane] > 0.0 { 0.0 } else { 1.0 / volume });
    let divisor = Pack::from_fn(|lane| if magnitude.0[lane] > 0.0 { magnitude.0[lane] } else { 1.0 });
    move |mean| mean.abs() / divisor + even
}

/// Samples of what the gas carried in through this rank's open faces, and out.
fn blown<const D: usize>(passages: impl Iterator<Item = Passage<D>>) -> [Vec<Sample<D>>; 2] {
    let mut samples = [Vec::new(), Vec::new()];
    for Passage { position, side, area, displacement, spacing } in passages {
        let volume = area * displacement[side.axis()] * side.sign();
        let count = (2.0 * displacement.norm() / spacing).ceil().clamp(1.0, PATH_SAMPLES);
        let sample =
            |k: u32| (position - displacement * ((f64::from(k) + 0.5) / count), volume.abs() / count);
        samples[usize::from(volume > 0.0)].extend((0..count as u32).map(sample));
    }
    samples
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
