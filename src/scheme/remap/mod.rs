//! Carries stored radiation to new cells, as one value for each: that at the place where its site's gas was.
//!
//! Each direction's total is then restored, in proportion to |ψ|.

pub mod advection;
mod compression;
pub mod doppler;
pub mod open_faces;

use advection::Advection;
use compression::compressions;
use open_faces::{BoxChange, Passage, RemapBudget, integrals, proportion};

use super::interface::Equation;
use super::radiation::{Place, Radiation, Support};
use crate::geometry::domain::{Bounds, Domain, Wall};
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::linalg::pack::Pack;
use crate::platform::workers::Workers;
use crate::scheme::inflow::IntensityRange;

/// The values in the own cells, which store light in these `volumes`, and what changed their integral. The `limits` are as in [`BoxChange`].
pub fn carry<const D: usize, B: Support<D>>(
    old: &Radiation<B>,
    mesh: &VoronoiMesh<D>,
    volumes: &[f64],
    equation: &Equation<D>,
    limits: &[IntensityRange],
) -> (Vec<Pack>, RemapBudget) {
    let (mut carried, extinction) = (Default::default(), |cell: usize, _| equation.matter.extinction(cell));
    carry_each((&[old], &[limits]), (mesh, volumes), equation, &extinction, &mut |_, values, budget| {
        carried = (values, budget)
    });
    carried
}

/// The same for several `fields` on one basis, each with its `limits`, and its `extinction` by cell and field. `each` gets their results in turn.
pub fn carry_each<const D: usize, B: Support<D>>(
    (fields, limits): (&[&Radiation<B>], &[&[IntensityRange]]),
    (mesh, volumes): (&VoronoiMesh<D>, &[f64]),
    equation: &Equation<D>,
    extinction: &(dyn Fn(usize, usize) -> f64 + Sync),
    each: &mut dyn FnMut(usize, Vec<Pack>, RemapBudget),
) {
    let (&Equation { ordinates, particles, workers, .. }, cells, sets) =
        (equation, mesh.cells(), limits[0].len());
    let advection =
        Advection::new(mesh, mesh.halo(), &particles.displacement, fields[0].basis.domain(), workers);
    let (advects, width) = (advection.is_some(), sets * fields.len());
    let change = |field: usize, after| BoxChange {
        old: fields[field],
        after,
        advects,
        limits: limits[field],
        workers,
    };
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
    let mut found = B::intensities_of_each(fields, &places, workers);
    for (place, intensities) in places.into_iter().zip(found.chunks_mut(width)) {
        if change(0, mesh.domain()).is_new_space(place.position) {
            intensities
                .chunks_mut(sets)
                .enumerate()
                .for_each(|(field, own)| change(field, mesh.domain()).limit(own));
        }
    }
    let factors = advection
        .as_ref()
        .map_or_else(|| vec![1.0; cells], |advection| compressions(mesh, advection, workers));
    let ratios = workers.tabulate(if advects { cells } else { 0 }, |cell| factors[cell].cbrt());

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
    let shares = ordinates.angle_sets::<D>();
    for (field, &old) in fields.iter().enumerate() {
        let mut values = workers.tabulate(sets * cells, |place| {
            let (set, cell) = (place / cells, place % cells);
            found[cell * width + field * sets + set] * factors[cell]
        });
        if field + 1 == fields.len() {
            found = Vec::new();
        }
        let heatings = workers.tabulate(cells, |cell| {
            advection
                .as_ref()
                .map_or(1.0, |advection| advection.heating(ratios[cell], extinction(cell, field)))
        });
        let mut crossings = change(field, &after)
            .crossings(passages.iter().copied(), |places| B::intensities(old, places, workers));
        let (sums, mut heated) =
            (integrals((0..sets).map(|set| &values[set * cells..][..cells]), volumes, workers), 0.0);
        for (set, (crossing, sums)) in crossings.iter_mut().zip(sums).enumerate() {
            let missing = crossing.shortfall(old.totals[set], sums);
            // More cannot have been cut off than was there.
            let possible = missing.max(-sums[1]);
            crossing.lost += missing - possible;
            let (part, mut heating) = (proportion(sums[1], mesh.domain().bounds.volume()), Pack::ZERO);
            for (cell, value) in values[set * cells..][..cells].iter_mut().enumerate() {
                // By rounding, giving up all of a value may take a little more.
                let restored = *value + (part(*value) * possible).max(-value.abs());
                heating += restored * ((heatings[cell] - 1.0) * volumes[cell]);
                *value = restored * heatings[cell];
            }
            heated += (heating * shares[set].share).sum();
        }
        each(field, values, RemapBudget::new(&crossings, &shares, workers.ranks.sum(heated)));
    }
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
