//! From one level of the coupled multigrid to the next: by joining strongly linked rows, or by giving every rank all of them.

use super::level::{Links, Powers, Reactions};
use super::table::{Banded, Rounded, total};
use crate::linalg::pack::Quad;
use crate::linalg::ragged::Ragged;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::ranks::{Halo, Id, Ranks};

/// A link is strong if it reaches this share of the strongest of both its rows.
const STRONG_SHARE: f64 = 0.25;
/// Constants on aggregates are stiffer than the smooth fields that they stand for, so their links are scaled by this.
/// Below a half, the correction would overshoot across a jump in opacity.
const SOFTENING: f64 = 0.6;
const NONE: u32 = u32::MAX;

pub enum Transfer {
    /// Each own row's aggregate, and their number.
    Joined(Vec<u32>, usize),
    /// The number among all of this rank's first row.
    Gathered(Ranks, usize),
}

/// Each own row's aggregate, and their number. The most opaque of the `groups` decides, as it has the sharpest jumps.
fn aggregate(
    Links { rows, values, bands, .. }: &Links,
    groups: usize,
    workers: &Workers,
) -> (Vec<u32>, usize) {
    let strengths = workers.tabulate(values.len() / bands, |link| {
        values[link * bands..]
            .iter()
            .flat_map(|quad| quad.widen().0)
            .take(groups)
            .fold(f64::INFINITY, f64::min)
    });
    let own = |row: usize| {
        let links = rows[row].iter().filter(|link| (link.0 as usize) < rows.rows());
        links.map(|&(column, link)| (column as usize, strengths[link as usize]))
    };
    let strongest = workers.tabulate(rows.rows(), |row| own(row).fold(0.0, |most, link| link.1.max(most)));
    let (mut parents, mut count) = (vec![NONE; rows.rows()], 0);
    for root in 0..rows.rows() {
        let strong = || {
            own(root)
                .filter(|&(row, strength)| strength >= STRONG_SHARE * strongest[root].max(strongest[row]))
        };
        if parents[root] == NONE && strong().next().is_some() && strong().all(|link| parents[link.0] == NONE)
        {
            strong().map(|link| link.0).chain([root]).for_each(|row| parents[row] = count);
            count += 1;
        }
    }
    let mut joined = workers.tabulate(rows.rows(), |row| match parents[row] {
        NONE => {
            let nearest = own(row).filter(|link| parents[link.0] != NONE).max_by(|a, b| a.1.total_cmp(&b.1));
            nearest.map_or(NONE, |link| parents[link.0])
        }
        parent => parent,
    });
    for parent in joined.iter_mut().filter(|parent| **parent == NONE) {
        (*parent, count) = (count, count + 1);
    }
    (joined, count as usize)
}

/// The next level's links.
pub fn join(fine: &Links, groups: usize, workers: &Workers) -> (Transfer, Links) {
    let ((parents, count), ranks, bands) = (aggregate(fine, groups, workers), fine.halo.ranks(), fine.bands);
    let ids =
        fine.halo.extended(parents.iter().map(|&parent| Id::new(ranks.own(), parent as usize)).collect());
    let mut halo = Halo::new(ranks, count);
    halo.admit(
        fine.rows
            .items()
            .iter()
            .filter(|link| link.0 as usize >= parents.len())
            .map(|link| ids[link.0 as usize]),
    );
    let places = Vec::from_iter(ids.iter().map(|&id| halo.place(id).map_or(NONE, |place| place as u32)));
    let members =
        Ragged::group(count, || parents.iter().zip(0_u32..).map(|(&parent, row)| (parent as usize, row)));
    let parts = workers.map_with(ranges(count, ROWS_PER_TASK), Vec::new, |links, parents| {
        let (mut columns, mut values) = (Ragged::default(), Vec::new());
        for parent in parents {
            let all = members[parent].iter().flat_map(|&row| &fine.rows[row as usize]);
            links.clear();
            links.extend(
                all.map(|link| (places[link.0 as usize], link.1)).filter(|link| link.0 as usize != parent),
            );
            links.sort_unstable();
            for run in links.chunk_by(|a, b| a.0 == b.0) {
                let sum = |band: usize| {
                    run.iter().fold(Quad::ZERO, |sum, link| sum + fine.value(link.1 as usize, band))
                };
                values.extend((0..bands).map(|band| Rounded::new(sum(band) * SOFTENING)));
                columns.push(run[0].0);
            }
            columns.end_row();
        }
        (columns, values)
    });
    let (columns, values): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    let columns = Ragged::concat(columns);
    let rows = numbered(columns.iter().map(<[_]>::len), columns.items());
    (Transfer::Joined(parents, count), Links { halo, rows, bands, values: values.concat() })
}

/// Rows of these `lengths`, in which each link has values of its own.
fn numbered(lengths: impl Iterator<Item = usize>, columns: &[u32]) -> Ragged<(u32, u32)> {
    let (mut rows, mut links) = (Ragged::default(), columns.iter().copied().zip(0..));
    lengths.for_each(|length| rows.push_row(links.by_ref().take(length)));
    rows
}

/// The links of all ranks, on each.
pub fn gather(&Links { ref halo, ref rows, bands, ref values }: &Links) -> (Transfer, Links) {
    let ranks = halo.ranks();
    let counts = ranks.gather(vec![rows.rows()]);
    let starts =
        Vec::from_iter(counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))));
    let ids = rows.items().iter().map(|link| halo.id(link.0 as usize));
    let columns = ranks.gather(ids.map(|id| (starts[id.rank()] + id.index()) as u32).collect());
    let values = ranks.gather(
        rows.items().iter().flat_map(|link| &values[link.1 as usize * bands..][..bands]).copied().collect(),
    );
    let rows = numbered(ranks.gather(rows.iter().map(<[_]>::len).collect()).into_iter(), &columns);
    let halo = Halo::new(&Ranks::default(), rows.rows());
    (Transfer::Gathered(ranks.clone(), starts[ranks.own()]), Links { halo, rows, bands, values })
}

impl Transfer {
    /// The coarse rows' sums of a `table`'s rows, each times its `weight`.
    fn summed(&self, table: &Banded, weight: impl Fn(usize) -> f64) -> Banded {
        match self {
            Self::Joined(parents, count) => {
                let mut sums = Banded::zeros(*count, table.bands);
                parents
                    .iter()
                    .enumerate()
                    .for_each(|(row, &parent)| sums.add(parent as usize, weight(row), &table[row]));
                sums
            }
            Self::Gathered(ranks, _) => {
                Banded { bands: table.bands, quads: ranks.gather(table.quads.clone()) }
            }
        }
    }

    pub fn restrict(&self, Powers { groups, sums }: Powers) -> Powers {
        let sums = match self {
            Self::Joined(parents, count) => {
                let mut coarse = vec![0.0; *count];
                parents.iter().zip(sums).for_each(|(&parent, sum)| coarse[parent as usize] += sum);
                coarse
            }
            Self::Gathered(ranks, _) => ranks.gather(sums),
        };
        Powers { groups: self.summed(&groups, |_| 1.0), sums }
    }

    /// An aggregate has the spectrum of its rows, each by how much it exchanges.
    pub fn reactions(
        &self,
        Reactions { leaks, exchanges, spectra }: &Reactions,
        workers: &Workers,
    ) -> Reactions {
        let mut mixed = self.summed(spectra, |row| total(&exchanges[row]));
        mixed.update(workers, &|_, spectrum| {
            let sum = total(spectrum).max(f64::MIN_POSITIVE);
            spectrum.iter_mut().for_each(|part| *part = *part / sum);
            sum
        });
        Reactions {
            leaks: self.summed(leaks, |_| 1.0),
            exchanges: self.summed(exchanges, |_| 1.0),
            spectra: mixed,
        }
    }

    /// The coarse row of an own row.
    pub fn parent(&self, row: usize) -> usize {
        match self {
            Self::Joined(parents, _) => parents[row] as usize,
            Self::Gathered(_, first) => first + row,
        }
    }
}
