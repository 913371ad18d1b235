//! The diffusion matrix of the preconditioner, as a link across each face. It has the scheme's own flux where cells are thick.
//!
//! Its smoother is the incomplete factorization that changes only the diagonal, so it needs no list beside the links.
//! That works on blocks of neighbors, each by itself, which are the same on any threads.

use crate::geometry::domain::Wall;
use crate::geometry::mesh::cell_graph::{CellGraph, Link};
use crate::linalg::pack::{QUAD, Quad, vectorized};
use crate::platform::workers::{ROWS_PER_TASK, Workers};
use crate::scheme::monotone::faces::connectivity::Faces;
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::sweep::Sweeper;

/// The least z of a link. Light crosses a void in one sweep, and diffusion would have it do so far too freely.
pub const LEAST_Z: f64 = 0.01;
/// Beside a thick cell the least z is that cell's, up to this. It falls as one over the distance in cells, for so many cells.
const MOST_FLOOR: f64 = 2.0;
pub const FLOOR_REACH: usize = 6;
/// The least h of a link, which keeps the matrix regular along an axis on which no direction streams.
const LEAST_RANGE: f64 = 1e-3;
/// The cells in a block. With fewer, an opaque disc takes more iterations; with more, threads go idle.
const BLOCK: usize = 8192;
/// The least pivot, over its diagonal. The last of a closed box that barely absorbs would be all rounding.
const LEAST_PIVOT: f64 = 1e-10;

pub struct TwoPoint {
    /// They are 0 where a face leads to no other site.
    links: Vec<Quad>,
    /// Each cell's removal, and what its open faces conduct.
    leaks: Vec<f64>,
    inverse_pivots: Vec<f64>,
}

impl TwoPoint {
    pub fn new<const D: usize>(Sweeper { transmission, equation, terms, .. }: &Sweeper<D>) -> Self {
        let (graph, workers, floors) = (&transmission.mesh.graph, equation.workers, least_z(transmission));
        let (mut links, mut leaks) =
            (workers.tabulate(graph.across.len(), |_| Quad::ZERO), vec![0.0; terms.len()]);
        workers.each(
            graph.in_runs(&mut links).zip(leaks.chunks_mut(ROWS_PER_TASK)),
            |((cells, links), leaks)| {
                let first = graph.quads_of(cells.start).start;
                vectorized(
                    #[inline(always)]
                    || {
                        for (cell, leak) in cells.zip(leaks) {
                            *leak = terms[cell].removal();
                            for quad in graph.quads_of(cell) {
                                let [inner, open] = std::hint::black_box(conductances(
                                    transmission,
                                    cell,
                                    quad,
                                    &floors,
                                    equation.rate,
                                ));
                                for (lane, &place) in graph.across[quad].iter().enumerate() {
                                    match graph.link(place) {
                                        Link::Cell(next, _) if next as usize != cell => {
                                            links[quad - first].0[lane] = inner.0[lane]
                                        }
                                        Link::Wall(side) if graph.domain.wall(side) == Wall::Open => {
                                            *leak += open.0[lane]
                                        }
                                        _ => {}
                                    }
                                }
                            }
                        }
                    },
                );
            },
        );
        let mut matrix = Self { links, leaks, inverse_pivots: Vec::new() };
        matrix.inverse_pivots = in_blocks(terms.len(), workers, |first, inverses| {
            for cell in first..first + inverses.len() - 1 {
                let mut taken = Quad::ZERO;
                for quad in graph.quads_of(cell) {
                    taken +=
                        matrix.links[quad] * (matrix.links[quad] * in_block(graph, quad, first, inverses));
                }
                let diagonal = matrix.diagonal(graph, cell);
                inverses[cell - first] =
                    1.0 / (diagonal - taken.sum()).max(LEAST_PIVOT * diagonal).max(f64::MIN_POSITIVE);
            }
        });
        matrix
    }

    pub fn diagonal<const D: usize>(&self, graph: &CellGraph<D>, cell: usize) -> f64 {
        self.leaks[cell]
            + self.links[graph.quads_of(cell)].iter().fold(Quad::ZERO, |sum, &links| sum + links).sum()
    }

    /// Lists a cell's row. In a small periodic box a column may come twice.
    pub fn row<const D: usize>(&self, graph: &CellGraph<D>, cell: usize, entries: &mut Vec<(u32, f64)>) {
        entries.extend(graph.faces_of(cell).map(
            |face| match graph.link(graph.across.as_flattened()[face]) {
                Link::Cell(next, _) => (next, -self.links[face / QUAD].0[face % QUAD]),
                Link::Wall(_) => (cell as u32, 0.0),
            },
        ));
        entries.push((cell as u32, self.diagonal(graph, cell)));
    }

    /// b − A x, with x at each place.
    pub fn residual<const D: usize>(
        &self,
        graph: &CellGraph<D>,
        b: &[f64],
        x: &[f64],
        workers: &Workers,
    ) -> Vec<f64> {
        workers.tabulate(b.len(), |cell| {
            let flows = graph.quads_of(cell).map(|quad| self.links[quad] * (graph.gather(quad, x) - x[cell]));
            b[cell] - self.leaks[cell] * x[cell] + flows.fold(Quad::ZERO, |sum, flows| sum + flows).sum()
        })
    }

    /// About A⁻¹ b.
    pub fn smooth<const D: usize>(&self, graph: &CellGraph<D>, b: &[f64], workers: &Workers) -> Vec<f64> {
        in_blocks(b.len(), workers, |first, x| {
            // Cells that are still to come have 0.
            let inflow = |cell: usize, x: &[f64]| {
                let flows =
                    graph.quads_of(cell).map(|quad| self.links[quad] * in_block(graph, quad, first, x));
                flows.fold(Quad::ZERO, |sum, flows| sum + flows).sum()
            };
            let (cells, mut forward) = (first..first + x.len() - 1, x.to_vec());
            for cell in cells.clone() {
                forward[cell - first] = (b[cell] + inflow(cell, &forward)) * self.inverse_pivots[cell];
            }
            for cell in cells.rev() {
                x[cell - first] = forward[cell - first] + inflow(cell, x) * self.inverse_pivots[cell];
            }
        })
    }
}

/// A value for each of the `cells`. `work` gets a block's first cell, and zeros for its values and for one more.
fn in_blocks(cells: usize, workers: &Workers, work: impl Fn(usize, &mut [f64]) + Sync) -> Vec<f64> {
    let mut all = vec![0.0; cells];
    workers.map_with(all.chunks_mut(BLOCK).enumerate(), Vec::new, |values, (block, all)| {
        values.clear();
        values.resize(all.len() + 1, 0.0);
        work(block * BLOCK, values);
        all.copy_from_slice(&values[..all.len()]);
    });
    all
}

/// What lies across a quad's faces, from the `values` of a block. The last stands for all that is outside.
#[inline(always)]
fn in_block<const D: usize>(graph: &CellGraph<D>, quad: usize, first: usize, values: &[f64]) -> Quad {
    Quad::from_fn(|lane| {
        values[(graph.across[quad][lane] as usize).wrapping_sub(first).min(values.len() - 1)]
    })
}

/// That of a cell by itself.
pub fn least_z_of(extinction: f64, width: f64) -> f64 {
    (0.75 * extinction * width).clamp(LEAST_Z, MOST_FLOOR)
}

/// The least z of each place's links.
fn least_z<const D: usize>(Transmission { mesh, extinctions, workers, .. }: &Transmission<D>) -> Vec<f64> {
    let own = |cell: usize| least_z_of(extinctions[cell], mesh.width(cell));
    let mut floors = mesh.at_places(workers.tabulate(mesh.cells(), own), |_| 0.0);
    for _ in 0..FLOOR_REACH {
        let spread = |cell: usize| {
            let quads = mesh.graph.quads_of(cell).map(|quad| mesh.graph.gather(quad, &floors));
            let thickest = quads.fold(Quad::ZERO, Quad::max).largest();
            floors[cell].max(thickest / (1.0 + thickest))
        };
        let next = workers.tabulate(mesh.cells(), spread);
        if workers.ranks.all(next == floors[..mesh.cells()]) {
            break;
        }
        floors = mesh.at_places(next, |_| 0.0);
    }
    floors
}

/// What four faces of a cell conduct, if they lead to a site and if they are open.
#[inline(always)]
fn conductances<const D: usize>(
    transmission: &Transmission<D>,
    cell: usize,
    quad: usize,
    floors: &[f64],
    rate: f64,
) -> [Quad; 2] {
    let graph = &transmission.mesh.graph;
    let extinctions = graph.gather(quad, &transmission.extinctions) + transmission.extinctions[cell];
    let floor = graph.gather(quad, floors).min(Quad::splat(floors[cell]));
    links(
        &transmission.connectivity.faces(graph, cell, quad),
        transmission.of_quad(quad),
        extinctions,
        floor,
        rate,
    )
}

/// The same, from their t, the sums of the `extinctions` on their two sides, and their least z.
#[inline(always)]
pub fn links(
    &Faces { areas, heights, crossings }: &Faces,
    [inward, outward]: [Quad; 2],
    extinctions: Quad,
    floor: Quad,
    rate: f64,
) -> [Quad; 2] {
    let (one, range) = (Quad::splat(1.0), (crossings.inward + crossings.outward) * 0.5);
    let passed = (crossings.inward * inward + crossings.outward * outward) * 0.5 / range;
    let share = Quad::from_fn(|lane| if range.0[lane] > 0.0 { passed.0[lane] } else { 1.0 });
    let depth = heights * extinctions + heights * (2.0 * rate);
    let (z, upwind) = (crossings.z_per_depth * depth, areas * range.max(Quad::splat(LEAST_RANGE)) * share);
    [upwind * (one + share / z.max(floor)), upwind * (one + share / (one + z))]
}
