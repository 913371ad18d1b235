//! The coarse functions of the multigrid: groups of strongly linked rows, with their edges smoothed.
//!
//! A group lies on one rank, and its smoothed edge may reach into others.

use crate::linalg::sparse::Sparse;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::ranks::{Halo, Id};

/// A link is strong if it reaches this share of its row's strongest. Lower values join points across
/// jumps in opacity; higher ones make aggregates too small to pay.
const STRONG_SHARE: f64 = 0.35;
/// A row whose strongest link is below this share of its diagonal is left to the smoother.
const WEAKEST_LINK: f64 = 1e-3;
/// So is one whose links together are below this share of it, as in a short step.
const DOMINATED: f64 = 0.6;
/// The Jacobi weight that smooths the aggregates' edges.
const DAMPING: f64 = 2.0 / 3.0;

/// Puts a row's entries in an empty list.
pub type Rows<'a> = &'a (dyn Fn(usize, &mut Vec<(u32, f64)>) + Sync);

/// The strong links of `count` rows, with the magnitudes of their entries.
fn strong_links(matrix: Rows, count: usize, inverse_roots: &[f64], workers: &Workers) -> Sparse {
    Sparse::concat(workers.map_with(ranges(count, ROWS_PER_TASK), Vec::new, |entries, rows| {
        let mut links = Sparse::default();
        for row in rows {
            entries.clear();
            matrix(row, entries);
            let magnitude = entries.iter().map(|entry| entry.1.abs()).sum::<f64>() * inverse_roots[row];
            if magnitude * inverse_roots[row] < 1.0 + DOMINATED {
                entries.clear();
            }
            let strength =
                |&(column, value): &(u32, f64)| -value * inverse_roots[column as usize] * inverse_roots[row];
            let least = (STRONG_SHARE * entries.iter().map(strength).fold(0.0, f64::max)).max(WEAKEST_LINK);
            links.push_row(
                entries.iter().filter(|entry| strength(entry) >= least).map(|entry| (entry.0, -entry.1)),
            );
        }
        links
    }))
}

/// Groups rows around roots whose strong neighbors are all free. Returns each row's group, and their number.
fn aggregate(links: &Sparse) -> (Vec<Option<u32>>, usize) {
    let mut groups = vec![None; links.rows()];
    let mut count = 0;
    for (root, neighbors) in links.iter().enumerate() {
        let members =
            || neighbors.iter().map(|link| link.0 as usize).filter(|&row| row < links.rows()).chain([root]);
        if !neighbors.is_empty() && members().all(|member| groups[member].is_none()) {
            members().for_each(|member| groups[member] = Some(count as u32));
            count += 1;
        }
    }
    let strongest_group = |row: usize| {
        let grouped =
            links[row].iter().filter(|link| groups.get(link.0 as usize).is_some_and(Option::is_some));
        grouped.max_by(|a, b| a.1.total_cmp(&b.1)).and_then(|link| groups[link.0 as usize])
    };
    ((0..links.rows()).map(|row| groups[row].or_else(|| strongest_group(row))).collect(), count)
}

/// The map from aggregates to the own rows, which keeps constants, and the aggregates' numbering.
pub fn prolongation(matrix: Rows, halo: &Halo, inverse_roots: &[f64], workers: &Workers) -> (Sparse, Halo) {
    let links = strong_links(matrix, halo.own(), inverse_roots, workers);
    let ((groups, count), ranks) = (aggregate(&links), halo.ranks());
    let groups =
        halo.extended(groups.into_iter().map(|group| Some(Id::new(ranks.own(), group? as usize))).collect());
    let mut coarse = Halo::new(ranks, count);
    coarse.admit(links.items().iter().filter_map(|link| groups[link.0 as usize]));
    let groups = Vec::from_iter(groups.into_iter().map(|group| Some(coarse.place(group?)? as u32)));
    let parts = workers.map(ranges(links.rows(), ROWS_PER_TASK), |rows| {
        let (mut part, mut shares) = (Sparse::default(), Vec::<(u32, f64)>::new());
        for row in rows {
            let total: f64 = links[row].iter().map(|link| link.1).sum();
            let own = (row as u32, if links[row].is_empty() { 1.0 } else { 1.0 - DAMPING });
            for (member, share) in
                links[row].iter().map(|&(column, value)| (column, DAMPING * value / total)).chain([own])
            {
                let Some(group) = groups[member as usize] else { continue };
                match shares.iter_mut().find(|entry| entry.0 == group) {
                    Some(entry) => entry.1 += share,
                    None => shares.push((group, share)),
                }
            }
            part.push_row(shares.drain(..));
        }
        part
    });
    (Sparse::concat(parts), coarse)
}
