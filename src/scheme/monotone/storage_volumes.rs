//! The volume in which each cell stores its light.
//!
//! A Voronoi cell differs from its particle's own `volume` by a tenth or more. Were light stored by the first and heat by the second,
//! uniform gas would end up at uneven temperatures wherever light holds much of the energy. So neighbors trade volume until each has
//! about the same multiple of its particle's. The total stays that of the box.

use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::pack::{QUAD, Quad, vectorized};
use crate::platform::workers::ROWS_PER_TASK;
use crate::scheme::interface::Equation;

/// The rounds of trading. Half as many leave twice the noise.
const ROUNDS: usize = 8;
/// The share of the way to its neighbors' mean that a cell goes in one. At 1 a lattice would swing back and forth.
const PACE: f64 = 0.85;
/// A particle's volume counts as no more than this many times larger or smaller than its cell.
const MOST_MISMATCH: f64 = 2.0;

pub fn volumes<const D: usize>(
    mesh: &VoronoiMesh<D>,
    &Equation { particles, matter, workers, .. }: &Equation<D>,
) -> Vec<f64> {
    let (mut volumes, graph) = (mesh.volumes[..mesh.cells()].to_vec(), &mesh.graph);
    if particles.volume.is_none() {
        return volumes;
    }
    let contents = mesh.summed(|particle| matter.contents[particle]);
    let contents = workers.tabulate(mesh.cells(), |cell| {
        contents[cell].clamp(volumes[cell] / MOST_MISMATCH, volumes[cell] * MOST_MISMATCH)
    });
    // It holds the areas at first.
    let (mut links, mut per_area) =
        (workers.tabulate(graph.across.len(), |_| Quad::ZERO), vec![0.0; mesh.cells()]);
    workers.each(
        graph.in_runs(&mut links).zip(per_area.chunks_mut(ROWS_PER_TASK)),
        |((cells, links), per_area)| {
            let first = graph.quads_of(cells.start).start;
            vectorized(
                #[inline(always)]
                || {
                    for (cell, per_area) in cells.zip(per_area) {
                        let mut surface = Quad::ZERO;
                        for quad in graph.quads_of(cell) {
                            links[quad - first] = graph.unit_planes(cell, quad).areas;
                            surface += links[quad - first];
                        }
                        *per_area =
                            if mesh.members[cell] == 0 { 0.0 } else { PACE * contents[cell] / surface.sum() };
                    }
                },
            );
        },
    );
    let per_area = mesh.at_places(per_area, |_| 0.0);
    workers.each(graph.in_runs(&mut links), |(cells, links)| {
        let first = graph.quads_of(cells.start).start;
        for (quad, links) in (first..).zip(links) {
            let own = Quad::splat(per_area[graph.cell_of(quad * QUAD)]);
            *links = *links * graph.gather(quad, &per_area).min(own);
        }
    });
    for _ in 0..ROUNDS {
        let ratios =
            mesh.at_places(workers.tabulate(mesh.cells(), |cell| volumes[cell] / contents[cell]), |_| 0.0);
        let traded = |(): &mut (), cell: usize| {
            let trades =
                graph.quads_of(cell).map(|quad| links[quad] * (graph.gather(quad, &ratios) - ratios[cell]));
            volumes[cell] + trades.fold(Quad::ZERO, |sum, trade| sum + trade).sum()
        };
        volumes = workers.map_rows(mesh.cells(), || (), traded);
    }
    volumes
}
