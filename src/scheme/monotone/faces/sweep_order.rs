//! For each direction, an order of the cells in which each comes after all that are upwind of it.
//!
//! Voronoi cells always have one, as light only ever passes to a site that lies farther along it. Sorting the sites that way would
//! scatter a sweep all over memory. So only blocks of neighbors are sorted, and each cell first calls in those that it needs.

use std::collections::HashMap;
use std::ops::Range;

use super::projection::Projection;
use crate::geometry::mesh::cell_graph::CellGraph;
use crate::linalg::Vector;
use crate::platform::pages::prefetch;
use crate::platform::workers::{Workers, ranges};

/// The consecutive cells in a block. Fewer break up the stream of faces; with more, a cell calls in others from farther away.
const BLOCK: usize = 64;
/// How many blocks ahead the search asks for the faces.
const AHEAD: usize = 2;

/// The directions without their sense. One order serves a direction, and backward its opposite.
pub struct Lines<const D: usize> {
    /// Each with its weight, such that these sum |Ω·n| as the directions do.
    pub lines: Vec<(Vector<D>, f64)>,
    /// Each direction's line, and whether it runs against it.
    pub uses: Vec<(usize, bool)>,
}

impl<const D: usize> Lines<D> {
    pub fn new(directions: &[(Vector<D>, f64)]) -> Self {
        let (mut known, mut lines) = (HashMap::new(), Vec::<(Vector<D>, f64)>::new());
        let mut line_of = |&(omega, share): &(Vector<D>, f64)| {
            let backward = omega.iter().find(|&&part| part != 0.0).is_some_and(|&part| part < 0.0);
            let (line, share) = match (D, backward) {
                (1, _) => (Vector::repeat(1.0), share * omega[0].abs()),
                (_, true) => (-omega, share),
                (_, false) => (omega, share),
            };
            let number =
                *known.entry(line.data.0[0].map(|part| (part + 0.0).to_bits())).or_insert(lines.len());
            lines.resize(lines.len().max(number + 1), (line, 0.0));
            lines[number].1 += share;
            (number, backward)
        };
        let uses = directions.iter().map(&mut line_of).collect();
        Self { lines, uses }
    }

    /// The own cells, for each line.
    pub fn orders(
        &self,
        graph: &CellGraph<D>,
        projection: &Projection<D>,
        workers: &Workers,
    ) -> Vec<Vec<u32>> {
        let blocks =
            Vec::from_iter(ranges(graph.halo.own(), BLOCK).map(|cells| {
                (graph.sites[cells.clone()].iter().sum::<Vector<D>>() / cells.len() as f64, cells)
            }));
        let order = |&(omega, _): &(Vector<D>, f64)| {
            let mut keys =
                Vec::from_iter(blocks.iter().map(|(centre, cells)| (omega.dot(centre), cells.clone())));
            keys.sort_by(|a, b| a.0.total_cmp(&b.0));
            upwind_first(graph, projection, &omega, &Vec::from_iter(keys.into_iter().map(|key| key.1)))
        };
        workers.map(&self.lines, order)
    }
}

/// A depth-first search from each cell of the `blocks`. Only faces that the light grazes to within rounding can close a loop, and it cuts that.
fn upwind_first<const D: usize>(
    graph: &CellGraph<D>,
    projection: &Projection<D>,
    omega: &Vector<D>,
    blocks: &[Range<usize>],
) -> Vec<u32> {
    const OPENED: u32 = 1 << 31;
    let cells = graph.halo.own();
    // The p of each own cell that is still to be met, and infinity for the other places.
    let mut places = Vec::with_capacity(graph.places());
    places.extend(projection.offsets[..cells].iter().map(|offset| omega.dot(offset)));
    places.resize(graph.places(), f64::INFINITY);
    let (mut order, mut stack) = (Vec::with_capacity(cells), vec![0; 4 * BLOCK]);
    let (places, rows, across) = (&mut places[..], &projection.rows[..], &graph.across[..]);
    for (number, block) in blocks.iter().enumerate() {
        if let Some(later) = blocks.get(number + AHEAD) {
            let quads = rows[later.start].quads().start..rows[later.end - 1].quads().end;
            across[quads].iter().step_by(4).for_each(|quad| prefetch(quad, 0));
        }
        // Those that lie farther upwind go first, so that few call others in.
        let mut depth = 0;
        for root in block.clone() {
            stack[depth] = root as u32;
            depth += usize::from(places[root] < f64::INFINITY);
        }
        stack[..depth].sort_unstable_by(|&a, &b| places[b as usize].total_cmp(&places[a as usize]));
        while depth > 0 {
            depth -= 1;
            let top = stack[depth];
            if top >= OPENED {
                order.push(top - OPENED);
                continue;
            }
            let (own, row) =
                (std::mem::replace(&mut places[top as usize], f64::INFINITY), rows[top as usize]);
            if own == f64::INFINITY {
                continue;
            }
            let faces = across[row.quads()].as_flattened();
            if stack.len() <= depth + 1 + faces.len() {
                stack.resize(2 * (depth + 1 + faces.len()), 0);
            }
            let (room, mut count) = (&mut stack[depth..], 1);
            room[0] = top + OPENED;
            // Each is written, and kept only if it is needed, as a branch would be a coin's toss.
            if row.is_projected() {
                for &next in faces {
                    room[count] = next;
                    count += usize::from(places[next as usize] < own);
                }
            } else {
                for &next in faces {
                    let is_upwind = graph.plane(top as usize, next).normal.dot(omega) < 0.0;
                    room[count] = next;
                    count += usize::from(is_upwind && places[next as usize] < f64::INFINITY);
                }
            }
            depth += count;
        }
    }
    order
}
