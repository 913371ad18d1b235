//! Decides how many rays each star sends in each direction, from a sample of the cells.
//!
//! A star with the share s of a cell's flux sends the lesser of √s/(4ε) and s/(1.8 ε²) rays across it. Evenly spaced rays are good to about
//! the inverse of their count, and sparse ones to its root, so either keeps the rms error of all the stars' sum near ε.
//! The shares are taken as in empty space. A poor guess adds noise, but no bias.

use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::tie_break::generic_direction;
use crate::linalg::pack::{LANES, Pack, pack_by_pack, vectorized};
use crate::linalg::{Vector, root};
use crate::platform::workers::Workers;
use crate::starlight::beams::Beam;
use crate::starlight::optics::falloff::surface;
use crate::starlight::optics::images::Unfolded;
use crate::starlight::star::Star;

/// The cells of the sample. With fewer, a knot of a percent of the particles may go unnoticed. More take as long as the rays.
const TARGETS: usize = 384;
/// Fewer stars than this get as many rays in all, and less noise. Their errors cancel less than the rule supposes.
const MANY_STARS: f64 = 300.0;
/// The bright stars may be hidden, so each counts as at least this part of an average one.
const LEAST_SHARE: f64 = 0.1;
/// The rays of the faintest star, by dimension, for the cells next to it.
const LEAST_RAYS: [f64; 3] = [2.0, 32.0, 128.0];
/// A beam that needs more rays than this is split. The rays of smaller ones would lie less evenly.
const MOST_RAYS: f64 = 256.0;
/// That limit doubles with each so many beams, which bounds their count.
const MOST_BEAMS: f64 = 2048.0;
/// No star gets more than about this over ε² rays for each cell, however small the cells that it lights.
const MOST_RAYS_PER_CELL: f64 = 2e-3;
/// A star outside the box needs this many times the rays, as its narrow beams each have few.
const OUTSIDE: f64 = 2.0;
/// The level of the widest beams, by dimension.
const LEAST_LEVEL: [u32; 3] = [1, 3, 2];
/// A beam of this level is as narrow as a direction's digits allow.
const DEEPEST_LEVEL: u32 = 40;

/// A cell, or one of its mirror images.
#[derive(Clone, Copy)]
struct Target<const D: usize> {
    position: Vector<D>,
    size: f64,
    /// That of the cells which it stands for.
    radius: f64,
    /// Of all the stars, in empty space.
    flux: f64,
}

/// Eight targets as a star sees them.
struct Seen<const D: usize> {
    direction: [Pack; D],
    /// The square of their angular radius.
    spread: Pack,
    /// The square of the rays that they need, were all the sphere as dense with them.
    need: Pack,
    /// 0 in a spare lane.
    weight: Pack,
}

pub struct Aim<const D: usize> {
    targets: Vec<Target<D>>,
    tolerance: f64,
    least_share: f64,
    most_rays: f64,
}

impl<const D: usize> Aim<D> {
    pub fn new(
        unfolded: &Unfolded<D>,
        mesh: &VoronoiMesh<D>,
        stars: &[Star<D>],
        tolerance: f64,
        workers: &Workers,
    ) -> Self {
        let (graph, ranks) = (&mesh.graph, &workers.ranks);
        let (bounds, cells) = (graph.domain.bounds, ranks.total(mesh.cells()));
        // A choice by place alone is the same on any ranks.
        let key = |cell: usize| {
            let place = (graph.sites[cell] - bounds.lower).component_div(&bounds.width());
            (1e6 * generic_direction::<D>().dot(&place)).fract()
        };
        let count = cells.min(TARGETS);
        let keys = workers.tabulate(mesh.cells(), key);
        let last = ranks.quantiles(keys.clone(), [count as f64 / cells as f64]).map_or(0.0, |[key]| key);
        let own = (0..mesh.cells()).filter(|&cell| keys[cell] <= last);
        let mut chosen =
            ranks.gather(own.map(|cell| (keys[cell], graph.sites[cell], mesh.width(cell))).collect());
        chosen.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut targets = Vec::new();
        for (_, site, size) in chosen {
            let radius = 0.6 * size * root::<D>(cells as f64 / count as f64);
            let mut add = |position| targets.push(Target { position, size, radius, flux: 0.0 });
            match unfolded.horizon().is_infinite() {
                true => unfolded.images(site, &site, f64::INFINITY, &mut add),
                false => add(site),
            }
        }
        let targets = workers.map(targets, |target| {
            let flux =
                |star: &Star<D>| star.luminosity / surface::<D>(Self::sight(unfolded, star, &target).1);
            Target { flux: stars.iter().map(flux).sum(), ..target }
        });
        let tolerance = tolerance * (stars.len() as f64 / MANY_STARS).min(1.0).sqrt();
        let most_rays = (MOST_RAYS_PER_CELL * (cells as f64).max(1e4)) / tolerance.powi(2);
        Self { targets, tolerance, least_share: LEAST_SHARE / stars.len() as f64, most_rays }
    }

    /// The offset of the target's nearest periodic image, and a distance that is typical of its cells.
    #[inline(always)]
    fn sight(unfolded: &Unfolded<D>, star: &Star<D>, target: &Target<D>) -> (Vector<D>, f64) {
        let offset = unfolded.nearest(target.position - star.position);
        (offset, (offset.norm_squared() + 0.25 * target.radius * target.radius).sqrt())
    }

    fn seen(&self, unfolded: &Unfolded<D>, star: &Star<D>, targets: &[Target<D>]) -> Seen<D> {
        let mut seen = Seen {
            direction: [Pack::ZERO; D],
            spread: Pack::splat(1.0),
            need: Pack::ZERO,
            weight: Pack::ZERO,
        };
        for (lane, target) in targets.iter().enumerate() {
            let (offset, distance) = Self::sight(unfolded, star, target);
            let share = (star.luminosity / (surface::<D>(distance) * target.flux)).max(self.least_share);
            let crossing =
                (share.sqrt() / (4.0 * self.tolerance)).min(share / (1.8 * self.tolerance.powi(2)));
            (0..D).for_each(|a| seen.direction[a].0[lane] = offset[a] / distance);
            seen.spread.0[lane] = (target.radius / distance).powi(2);
            seen.need.0[lane] = (crossing * surface::<D>(distance / target.size)).powi(2);
            seen.weight.0[lane] = 1.0;
        }
        seen
    }

    /// Beams that cover the sphere around a star, each with its count of rays.
    pub fn beams(&self, unfolded: &Unfolded<D>, star: &Star<D>) -> Vec<(Beam<D>, usize)> {
        let seen =
            Vec::from_iter(self.targets.chunks(LANES).map(|targets| self.seen(unfolded, star, targets)));
        let (bounds, mut pending, mut beams) = (unfolded.domain.bounds, vec![Beam::WHOLE], Vec::new());
        let (gap, diagonal) = (bounds.gap(&star.position).norm(), bounds.width().norm());
        let boost = if gap > 0.0 { OUTSIDE } else { 1.0 };
        while let Some(beam) = pending.pop() {
            let spread = beam.width() * unfolded.farthest(&star.position);
            if beam.level < LEAST_LEVEL[D - 1] {
                pending.extend(beam.parts());
            } else if D == 1
                || gap > 0.0 && unfolded.entry(&star.position, &beam.direction(), 1.2 * spread).is_none()
            {
                beams.push((beam, 1.0));
            } else {
                let rays = beam.share() * (boost * Self::density(&seen, &beam)).max(LEAST_RAYS[D - 1]);
                let most = MOST_RAYS * (beams.len() as f64 / MOST_BEAMS).exp2();
                // The few rays of a beam that is wider than the box would each carry too much.
                if (rays > most || beam.width() * gap > 0.25 * diagonal) && beam.level < DEEPEST_LEVEL {
                    pending.extend(beam.parts());
                } else {
                    beams.push((beam, rays.min(self.most_rays)));
                }
            }
        }
        let entering = beams
            .iter()
            .filter(|beam| gap == 0.0 || unfolded.entry(&star.position, &beam.0.direction(), 0.0).is_some());
        let scale = (self.most_rays / entering.map(|beam| beam.1).sum::<f64>()).min(1.0);
        beams.into_iter().map(|(beam, rays)| (beam, (scale * rays).ceil().max(1.0) as usize)).collect()
    }

    /// The rms need of the targets in and around a beam.
    fn density(seen: &[Seen<D>], beam: &Beam<D>) -> f64 {
        let (direction, blur) = (beam.direction(), 0.15 * beam.width().powi(2));
        vectorized(
            #[inline(always)]
            || {
                let (mut needs, mut weights) = (Pack::ZERO, Pack::ZERO);
                for seen in seen {
                    pack_by_pack();
                    let spread = seen.spread + blur;
                    let mut miss = spread;
                    for a in 0..D {
                        let part = seen.direction[a] - direction[a];
                        miss = miss.plus_product(part, part * 0.25);
                    }
                    // A bump of unit area, whose tails grade the density around a knot.
                    let inverse = Pack::splat(1.0) / miss;
                    let fall = spread * inverse;
                    let height = if D == 3 { inverse } else { inverse.sqrt() };
                    let weight = seen.weight * height * (fall * fall) * (fall * fall);
                    (needs, weights) = (needs.plus_product(weight, seen.need), weights + weight);
                }
                (needs.whole().sum() / weights.whole().sum()).sqrt()
            },
        )
    }
}
