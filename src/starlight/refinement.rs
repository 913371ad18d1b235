//! Traces a star's rays, and again with narrower beams wherever a cell's share of the light is noisy.
//!
//! A thick cell takes what its rays lose, so its error falls as their count to the power 3/4, or in 2D to the first.

use super::band::{Band, Lanes};
use super::optics::Optics;
use super::rays::segments::Tally;
use super::rays::{self, Fineness, Totals};
use super::view::View;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::pack::bits;
use crate::platform::workers::Workers;

/// A cell that takes this share of all the light gets so many rays, by dimension. Cells that are alike then differ by under 5%.
const NOTABLE: f64 = 1e-3;
const RAYS: [f64; 3] = [0.0, 60.0, 250.0];
/// The rays so far may have given a notable cell as little as this part of that share.
const DOUBT: f64 = 0.5;
/// The first rays can miss a cell at a limb altogether, which the second then find.
const MOST_REFINEMENTS: usize = 2;
/// A cell that takes less than this part of its light from the rays is too thin to be noisy, or to cast a shadow.
const SLIGHT: f64 = 0.02;
/// A beam whose ray misses a cell must be split too, and in thin gas it may be two cells wide. So the limit spreads to rings of
/// neighbors, and grows by these factors from each to the next.
const MARGIN: [f64; 3] = [1.0, 16.0, 16.0];
/// A cell that has this part of the rays that it should is not worth tracing all again for.
const ENOUGH: f64 = 0.7;
/// A star with less than one part in this many of all the light gets fewer rays in opaque cells, as the noise of many averages out.
const FEW_STARS: f64 = 8.0;
/// Its beams may be up to this many times as wide.
const MOST_COARSENESS: f64 = 2.5;

/// The star shines in some `groups`, and has this `share` of the light that comes to the box. `smooth` is each own cell's track from the exact flux.
pub fn follow<const D: usize, const N: usize>(
    view: &View<D, N>,
    mesh: &VoronoiMesh<D>,
    mut groups: Lanes,
    share: f64,
    smooth: impl Fn(usize) -> Band<N> + Sync,
    workers: &Workers,
) -> Totals<D, N> {
    let coarseness = (FEW_STARS * share).powf(-0.25).clamp(1.0, MOST_COARSENESS);
    let (mut totals, mut largest, any) = (Totals::default(), Vec::new(), Band::splat(f64::INFINITY));
    for refinement in 0..=MOST_REFINEMENTS {
        if refinement > 0 {
            let Some((finer, noisy)) =
                largest_shares(view.optics, &totals.tallies[0], &smooth, groups, share, workers)
            else {
                break;
            };
            largest.resize(finer.len(), any);
            largest.iter_mut().zip(finer).for_each(|(largest, finer)| *largest = finer.min(*largest));
            (largest, groups) = (view.halo.extended(largest), noisy);
            totals.forget(groups);
        }
        let rim = mesh.boundary.iter().filter_map(|face| largest.get(face.cell).copied());
        let rim_share = rim.fold(any, Band::min).least_over(&workers.ranks);
        rays::follow(
            view,
            groups,
            Fineness { coarseness, largest_shares: &largest, rim_share },
            &mut totals,
            workers,
        );
    }
    totals
}

/// The most of the sphere that a beam may have in each own cell, and those of the `groups` whose `rays` were too few anywhere, if any were.
fn largest_shares<const D: usize, const N: usize>(
    optics: &Optics<D, N>,
    rays: &[Tally<D, N>],
    smooth: impl Fn(usize) -> Band<N> + Sync,
    groups: Lanes,
    share: f64,
    workers: &Workers,
) -> Option<(Vec<Band<N>>, Lanes)> {
    let (ranks, any) = (&workers.ranks, Band::splat(f64::INFINITY));
    let collided = |cell: usize| optics.cells[cell].extinction * (rays[cell].track + smooth(cell));
    let notable = NOTABLE * (0..rays.len()).map(collided).sum::<Band<N>>().sum_over(ranks) / share;
    let largest = |cell: usize| {
        let (Tally { track, squares, shares, .. }, whole) = (&rays[cell], collided(cell));
        let (by_rays, mut largest, mut noisy) = (optics.cells[cell].extinction * *track, any, 0);
        for lane in bits((groups & (DOUBT * notable).below(whole) & (SLIGHT * whole).below(by_rays)).into()) {
            let (by_rays, whole) = (by_rays.0[lane], whole.0[lane]);
            let wanted = RAYS[D - 1] * (whole / notable.0[lane]).min(1.0) * (by_rays / whole).powf(4.0 / 3.0);
            let count = by_rays * by_rays / squares.0[lane];
            largest.0[lane] = shares.0[lane] / by_rays * count / wanted;
            noisy |= Lanes::from(count < ENOUGH * wanted) << lane;
        }
        (largest, noisy)
    };
    let largest = workers.tabulate(rays.len(), largest);
    let noisy = Band::<N>::on_any(largest.iter().fold(0, |all, cell| all | cell.1), ranks);
    (noisy != 0).then(|| {
        // Any notable cell may cast the shadow whose edge bounds another's light, so all get the narrowest beams.
        let least = largest.iter().fold(any, |least, cell| cell.0.min(least)).least_over(ranks);
        let largest = largest
            .into_iter()
            .map(|(share, _)| share.zip(least, |share, least| if share.is_finite() { least } else { share }));
        let spread = MARGIN.iter().fold(largest.collect(), |largest, &growth| {
            let largest: Vec<Band<N>> = optics.graph.halo.extended(largest);
            let around = |cell: usize| {
                optics
                    .graph
                    .neighbors(cell)
                    .map(|next| growth * largest[next])
                    .fold(largest[cell], |a, b| a.zip(b, f64::min))
            };
            workers.map_rows(rays.len(), || (), |(), cell| around(cell))
        });
        (spread, noisy)
    })
}
