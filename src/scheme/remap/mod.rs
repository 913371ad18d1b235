//! Carries stored radiation to new cells, as one value for each: that at the place where its site's gas was.
//!
//! Each direction's total is then restored, in proportion to |ψ|.

pub mod advection;
pub mod doppler;
pub mod open_faces;

use advection::Advection;
use open_faces::{BoxChange, Passage, RemapBudget, integrals, proportion};

use super::interface::Equation;
use super::radiation::{Place, Radiation, Support};
use crate::geometry::domain::{Bounds, Domain, Wall};
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::linalg::pack::Pack;
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::Workers;
use crate::scheme::inflow::IntensityRange;

/// It gives no gradient along an axis on which a cell has no neighbor.
const REGULAR: f64 = 1e-9;
/// What a vacuum point counts for in a particle's gradient. It moves with the particle, and would halve the compression of a surface.
const VACUUM_WEIGHT: f64 = 1e-3;

/// The values in the own cells, which store light in these `volumes`, and what changed their integral. The `limits` are as in [`BoxChange`].
pub fn carry<const D: usize, B: Support<D>>(
    old: &Radiation<B>,
    mesh: &VoronoiMesh<D>,
    volumes: &[f64],
    equation: &Equation<D>,
    limits: &[IntensityRange],
) -> (Vec<Pack>, RemapBudget) {
    let (&Equation { ordinates, particles, workers, .. }, cells) = (equation, mesh.cells());
    let advection = Advection::new(mesh, mesh.halo(), &particles.displacement, old.basis.domain(), workers);
    let change = BoxChange { old, after: mesh.domain(), advects: advection.is_some(), limits, workers };
    let moved = |position, cell: usize| {
        advection.as_ref().map(|advection| advection.at(position, [(cell as u32, 1.0)].into_iter()))
    };

    let places = workers.tabulate(cells, |cell| {
        let site = mesh.graph.sites[cell];
        Place {
            position: moved(site, cell).map_or(site, |displacement| site - displacement),
            spacing: mesh.spacings.get(cell),
            is_empty: Some(mesh.members[cell] == 0),
        }
    });
    let (mut found, sets) = (B::intensities(old, &places, workers), limits.len());
    for (place, intensities) in places.iter().zip(found.chunks_mut(sets)) {
        if change.is_new_space(place.position) {
            change.limit(intensities);
        }
    }
    let is_empty = mesh.halo().extended(mesh.members.iter().map(|&members| members == 0).collect());
    let factors = workers.map_rows(
        cells,
        || (),
        |(), cell| {
            advection
                .as_ref()
                .map_or((1.0, 1.0), |advection| compression(mesh, &is_empty, advection, equation, cell))
        },
    );
    let mut values = workers.tabulate(sets * cells, |place| {
        let (set, cell) = (place / cells, place % cells);
        found[cell * sets + set] * factors[cell].0
    });
    drop((found, places));

    let open = mesh.boundary.iter().filter(|face| mesh.domain().wall(face.side) == Wall::Open);
    let passages = open.filter_map(|face| {
        Some(Passage {
            position: face.centroid,
            side: face.side,
            area: face.area,
            displacement: moved(face.centroid, face.cell)?,
            spacing: mesh.spacings.get(face.cell).size(),
        })
    });
    let (after, passages) = comoving(mesh.domain(), passages.collect(), workers);
    let change = BoxChange { after: &after, ..change };
    let mut crossings = change.crossings(passages.into_iter(), |places| B::intensities(old, places, workers));
    let sums = integrals((0..sets).map(|set| &values[set * cells..][..cells]), volumes, workers);
    let (shares, mut heated) = (ordinates.angle_sets::<D>(), 0.0);
    for (set, (crossing, sums)) in crossings.iter_mut().zip(sums).enumerate() {
        let missing = crossing.shortfall(old.totals[set], sums);
        // More cannot have been cut off than was there.
        let possible = missing.max(-sums[1]);
        crossing.lost += missing - possible;
        let (part, mut heating) = (proportion(sums[1], mesh.domain().bounds.volume()), Pack::ZERO);
        for (cell, value) in values[set * cells..][..cells].iter_mut().enumerate() {
            // By rounding, giving up all of a value may take a little more.
            let restored = *value + (part(*value) * possible).max(-value.abs());
            heating += restored * ((factors[cell].1 - 1.0) * volumes[cell]);
            *value = restored * factors[cell].1;
        }
        heated += (heating * shares[set].share).sum();
    }
    (values, RemapBudget::new(&crossings, &shares, workers.ranks.sum(heated)))
}

/// The box and its `passages` as seen by one who moves with the gas at its faces. A box that follows a body then hardly moves, and
/// no sample of what crosses it strays into the body.
fn comoving<const D: usize>(
    domain: &Domain<D>,
    mut passages: Vec<Passage<D>>,
    workers: &Workers,
) -> (Domain<D>, Vec<Passage<D>>) {
    let shift = Vector::from_fn(|a, _| {
        let across =
            passages.iter().filter(|passage| passage.side.axis() == a && domain.walls[a] == [Wall::Open; 2]);
        let [volume, area] = workers.ranks.sums(across.fold([0.0; 2], |[volume, area], passage| {
            [volume + passage.area * passage.displacement[a], area + passage.area]
        }));
        if area > 0.0 { volume / area } else { 0.0 }
    });
    for passage in &mut passages {
        (passage.position, passage.displacement) = (passage.position - shift, passage.displacement - shift);
    }
    let Bounds { lower, upper } = domain.bounds;
    (Domain { bounds: Bounds { lower: lower - shift, upper: upper - shift }, ..*domain }, passages)
}

/// ∫ ψ dV for each of so many angle sets of `values` in cells of these `volumes`.
pub fn totals(values: &[Pack], volumes: &[f64], sets: usize, workers: &Workers) -> Vec<Pack> {
    let fields = (0..sets).map(|set| &values[set * volumes.len()..][..volumes.len()]);
    integrals(fields, volumes, workers).into_iter().map(|[total, _]| total).collect()
}

/// As [`Advection::compression`]. The gradient weights the faces as in Springel's "E pur si muove", and is exact for a linear flow.
fn compression<const D: usize>(
    mesh: &VoronoiMesh<D>,
    is_empty: &[bool],
    advection: &Advection<D>,
    equation: &Equation<D>,
    cell: usize,
) -> (f64, f64) {
    let (mut changes, mut offsets) = (Matrix::<D>::zeros(), Matrix::<D>::identity() * REGULAR);
    for facet in mesh.graph.facets(cell) {
        let Link::Cell(next, shift) = facet.link else { continue };
        let weight = if is_empty[next as usize] && !is_empty[cell] { VACUUM_WEIGHT } else { 1.0 };
        let lever = (facet.normal + facet.skew).transpose() * (weight * facet.area / mesh.volumes[cell]);
        changes += (advection.peculiar[next as usize] - advection.peculiar[cell]) * lever;
        offsets += mesh.graph.offset(cell, next, shift) * lever;
    }
    let gradient = offsets.try_inverse().map(|inverse| changes * inverse);
    advection.compression(gradient.into_iter(), equation.matter.extinction(cell))
}
