//! The scalar flux at any positions in the box. Each is evaluated on the rank that has the nearest site.

use std::sync::Arc;

use super::basis::RemoteKernels;
use super::radiation::{PIECE, Radiation};
use crate::geometry::domain::Bounds;
use crate::geometry::search::global::GlobalSearch;
use crate::geometry::search::tree::Tree;
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::{Id, Route};
use crate::scheme::radiation::add_starlight;
use crate::starlight::Starlight;

/// That of some `fields` on one basis, packed by position. The `starlight` is of the step that made them.
pub fn scalar_flux<const D: usize>(
    fields: &[Arc<Radiation<D>>],
    starlight: Option<&Starlight<D>>,
    positions: Vec<Vector<D>>,
    workers: &Workers,
) -> Vec<f64> {
    let (basis, ranks) = (&fields[0].basis, &workers.ranks);
    if ranks.all(positions.is_empty()) {
        return Vec::new();
    }
    let route = if ranks.is_alone() {
        Route::new(ranks, positions.iter().map(|_| 0))
    } else {
        let tree =
            Tree::of_points(basis.kernels[..basis.halo.own()].iter().map(|kernel| kernel.position), workers);
        let nearest =
            GlobalSearch::new(tree, Vec::new(), basis.domain.periods(), workers).nearest(&positions, workers);
        Route::new(ranks, nearest.into_iter().map(|site| site.map_or(0, Id::rank)))
    };
    let positions = route.send(positions);
    let regions = || positions.iter().map(|&position| Bounds::of_points([position])).collect();
    let remote = RemoteKernels::new(basis, &basis.global_search(workers), regions, workers);
    let (fields, width) = (Vec::from_iter(fields.iter().map(|field| field.on(&remote))), fields.len());
    let (mut fluxes, mut near) = (vec![0.0; width * positions.len()], Vec::new());
    for (piece, fluxes) in positions.chunks(PIECE).zip(fluxes.chunks_mut(width * PIECE)) {
        let rows = fields[0].basis.sample(piece, workers);
        for (k, field) in fields.iter().enumerate() {
            let lights = field.moments::<D>(&rows, workers);
            fluxes.chunks_mut(width).zip(lights).for_each(|(row, light)| row[k] = light.scalar_flux);
        }
        near.extend(rows.iter().map(|row| remote.id(row.first().map_or(0, |function| function.0))));
    }
    add_starlight(starlight, near.into_iter().zip(positions), &mut fluxes, width, workers);
    route.reply_wide(width, fluxes)
}
