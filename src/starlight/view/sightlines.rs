//! The exact flux of a star at some places, from the optical depth back to each of its images.

use std::ops::ControlFlow;

use super::cells::{Course, View};
use crate::geometry::mesh::cell_graph::Ray;
use crate::linalg::Vector;
use crate::linalg::pack::vectorized;
use crate::platform::workers::{ROWS_PER_TASK, Workers};
use crate::ranks::Id;
use crate::starlight::band::Band;
use crate::starlight::optics::falloff::{OPAQUE, surface};
use crate::starlight::star::Lights;

/// Nearer to a source than this many cell sizes, the flux stops at its mean over a cell around the source.
const SOFTENING: [f64; 3] = [0.18, 0.28, 0.36];
/// The places whose sightlines are under way at once, on all ranks together, as without wedges all may reach one rank.
const PLACES_AT_ONCE: usize = 1 << 16;
/// The same for each rank, with wedges.
const PLACES_IN_WEDGES: usize = 1 << 13;

/// A ray from a place back to an image of a source, as far as it has come.
#[derive(Clone, Copy)]
struct Sightline<const D: usize, const N: usize> {
    ray: Ray<D>,
    distance: f64,
    depth: Band<N>,
    is_straight: bool,
}

/// A sightline, and its cell.
type Job<const D: usize, const N: usize> = (Sightline<D, N>, Id);

/// Adds each image of a source of unit luminosity to each of the `sums` whose `place` is a position in an own cell.
/// `add` is given the cell, the distance and the light.
pub fn shine<const D: usize, const N: usize, S: Send>(
    view: &View<D, N>,
    sums: &mut [S],
    place: impl Fn(usize) -> Option<(usize, Vector<D>)> + Sync,
    add: impl Fn(&mut S, usize, f64, Lights<D, N>) + Sync,
    workers: &Workers,
) {
    let least = if view.wedges.is_some() { PLACES_IN_WEDGES } else { ROWS_PER_TASK };
    for batch in workers.ranks.batches(sums.len(), (PLACES_AT_ONCE / workers.ranks.count()).max(least)) {
        shine_batch(view, &mut sums[batch.clone()], |row| place(batch.start + row), &add, workers);
    }
}

fn shine_batch<const D: usize, const N: usize, S: Send>(
    view: &View<D, N>,
    sums: &mut [S],
    place: impl Fn(usize) -> Option<(usize, Vector<D>)> + Sync,
    add: impl Fn(&mut S, usize, f64, Lights<D, N>) + Sync,
    workers: &Workers,
) {
    let (optics, star) = (view.optics, view.star.position);
    let add = |sum: &mut S, line: &Sightline<D, N>, depth: Band<N>| {
        add(sum, line.ray.cell, line.distance, light(view, line, depth))
    };
    let unfinished = workers.map(sums.chunks_mut(ROWS_PER_TASK).enumerate(), |(task, sums)| {
        let mut unfinished = Vec::new();
        for (row, sum) in (task * ROWS_PER_TASK..).zip(sums) {
            let Some((cell, origin)) = place(row) else { continue };
            optics.unfolded.images(star, &view.sites[cell], optics.horizon, &mut |image| {
                let distance = (image - origin).norm();
                let direction = (image - origin) / distance.max(f64::MIN_POSITIVE);
                let ray = Ray { origin, direction, cell, travelled: 0.0 };
                let line = Sightline { ray, distance, depth: Band::ZERO, is_straight: image == star };
                let outcome = match view.wedges.as_ref().filter(|_| line.is_straight) {
                    Some(wedges) => {
                        ControlFlow::Continue((wedges.rank(&-direction), (line, view.halo.id(cell))))
                    }
                    None => depth(view, line),
                };
                match outcome {
                    ControlFlow::Break(depth) => add(sum, &line, depth),
                    ControlFlow::Continue(onward) => unfinished.push(((row, line), onward)),
                }
            });
        }
        unfinished
    });
    let (starts, onward): (Vec<_>, Vec<_>) = unfinished.into_iter().flatten().unzip();
    let resume = |(line, id): Job<D, N>| match view.halo.place(id) {
        Some(cell) => depth(view, Sightline { ray: Ray { cell, ..line.ray }, ..line }),
        None => ControlFlow::Continue((id.rank(), (line, id))),
    };
    let follow = |jobs: Vec<Job<D, N>>| workers.map_rows(jobs.len(), || (), |(), job| resume(jobs[job]));
    for ((row, line), depth) in starts.into_iter().zip(workers.ranks.relay(onward, follow)) {
        add(&mut sums[row], &line, depth);
    }
}

/// At the start of a line of this optical `depth`.
fn light<const D: usize, const N: usize>(
    view: &View<D, N>,
    &Sightline { ray, distance, .. }: &Sightline<D, N>,
    depth: Band<N>,
) -> Lights<D, N> {
    let (cell, falloff) = (&view.cells[ray.cell], &view.optics.falloff);
    let nearest = SOFTENING[D - 1] * cell.size;
    let softened = if D == 1 { depth.zip(cell.extinction * nearest, f64::max) } else { depth };
    let (area, lean) = (surface::<D>(distance.max(nearest)), (distance / nearest).min(1.0));
    let [scalar_flux] = falloff.at(1, softened).map(|falloff| falloff / area);
    let flux = -lean * if D == 3 { scalar_flux } else { falloff.left(depth) / area };
    Lights { scalar_flux, flux: std::array::from_fn(|a| flux * ray.direction[a]) }
}

/// The optical depth at the line's end, or the rank at which it must go on.
fn depth<const D: usize, const N: usize>(
    view: &View<D, N>,
    line: Sightline<D, N>,
) -> ControlFlow<Band<N>, (usize, Job<D, N>)> {
    vectorized(
        #[inline(always)]
        || {
            let Sightline { mut ray, distance, mut depth, is_straight } = line;
            let (mut inside, mut course) =
                (true, if is_straight { Course::Inward(distance) } else { Course::Bent });
            let cells = &view.cells[..];
            while inside && ray.travelled < distance && depth.below(Band::splat(OPAQUE)) != 0 {
                if let Some(id) = view.owner(ray.cell, course) {
                    let onward = Sightline { ray, distance, depth, is_straight: course != Course::Bent };
                    return ControlFlow::Continue((id.rank(), (onward, id)));
                }
                let (extinction, start) = (cells[ray.cell].extinction, ray.travelled);
                inside = view.advance(&mut ray, &mut course);
                depth +=
                    extinction * (if ray.travelled < distance { ray.travelled } else { distance } - start);
            }
            ControlFlow::Break(depth)
        },
    )
}
