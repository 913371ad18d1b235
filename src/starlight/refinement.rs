//! Traces a star's rays, and again with narrower beams wherever a cell's share of the light is noisy.
//!
//! A thick cell takes what its rays lose, so its error falls as their count to the power 3/4, or in 2D to the first.

use super::optics::Optics;
use super::rays::segments::Tally;
use super::rays::{self, Fineness, Totals};
use super::view::View;
use crate::geometry::mesh::VoronoiMesh;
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

/// The star has this `share` of the light that comes to the box. `smooth` is each own cell's track from the exact flux.
pub fn follow<const D: usize>(
    view: &View<D>,
    mesh: &VoronoiMesh<D>,
    share: f64,
    smooth: impl Fn(usize) -> f64 + Sync,
    workers: &Workers,
) -> Totals<D> {
    let (coarseness, mut largest) = ((FEW_STARS * share).powf(-0.25).clamp(1.0, MOST_COARSENESS), Vec::new());
    let trace = |largest_shares: &[f64]| {
        let rim = mesh.boundary.iter().filter_map(|face| largest_shares.get(face.cell).copied());
        let rim_share = workers.ranks.least(rim.fold(f64::INFINITY, f64::min));
        let is_limited = workers.ranks.any(!largest_shares.is_empty());
        let largest_shares =
            &if is_limited { view.halo.extended(largest_shares.to_vec()) } else { Vec::new() };
        rays::follow(view, Fineness { coarseness, largest_shares, rim_share }, workers)
    };
    for _ in 0..MOST_REFINEMENTS {
        let totals = trace(&largest);
        let Some(finer) = largest_shares(view.optics, &totals.tallies[0], &smooth, share, workers) else {
            return totals;
        };
        largest.resize(finer.len(), f64::INFINITY);
        largest.iter_mut().zip(finer).for_each(|(largest, finer)| *largest = finer.min(*largest));
    }
    trace(&largest)
}

/// The most of the sphere that a beam may have in each own cell, if the `rays` were too few anywhere.
fn largest_shares<const D: usize>(
    optics: &Optics<D>,
    rays: &[Tally<D>],
    smooth: impl Fn(usize) -> f64 + Sync,
    share: f64,
    workers: &Workers,
) -> Option<Vec<f64>> {
    let collided = |cell: usize| optics.cells[cell].extinction * (rays[cell].track + smooth(cell));
    let notable = NOTABLE * workers.ranks.sum((0..rays.len()).map(collided).sum()) / share;
    let largest = |cell: usize| {
        let (Tally { track, squares, shares, .. }, whole) = (rays[cell], collided(cell));
        let by_rays = optics.cells[cell].extinction * track;
        if whole <= DOUBT * notable || by_rays <= SLIGHT * whole {
            return (f64::INFINITY, false);
        }
        let wanted = RAYS[D - 1] * (whole / notable).min(1.0) * (by_rays / whole).powf(4.0 / 3.0);
        let count = by_rays * by_rays / squares;
        (shares / by_rays * count / wanted, count < ENOUGH * wanted)
    };
    let (largest, is_noisy): (Vec<f64>, Vec<bool>) =
        workers.tabulate(rays.len(), largest).into_iter().unzip();
    workers.ranks.any(is_noisy.contains(&true)).then(|| {
        // Any notable cell may cast the shadow whose edge bounds another's light, so all get the narrowest beams.
        let least = workers.ranks.least(largest.iter().copied().fold(f64::INFINITY, f64::min));
        let largest = largest.into_iter().map(|share| if share.is_finite() { least } else { share });
        MARGIN.iter().fold(largest.collect(), |largest, growth| {
            let largest: Vec<f64> = optics.graph.halo.extended(largest);
            let around = |cell: usize| {
                optics.graph.neighbors(cell).map(|next| growth * largest[next]).fold(largest[cell], f64::min)
            };
            workers.map_rows(rays.len(), || (), |(), cell| around(cell))
        })
    })
}
