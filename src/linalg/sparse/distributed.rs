//! Sparse matrices whose rows are shared out among the ranks. One [`Halo`] numbers the rows, and one the columns.

use super::rows::Sparse;
use crate::ranks::{Halo, Id};

fn with_ids(row: &[(u32, f64)], columns: &Halo) -> Vec<(Id, f64)> {
    row.iter().map(|&(column, value)| (columns.id(column as usize), value)).collect()
}

/// Without the columns that are not here.
fn numbered(row: &[(Id, f64)], columns: &Halo) -> impl Iterator<Item = (u32, f64)> {
    row.iter().filter_map(|&(id, value)| Some((columns.place(id)? as u32, value)))
}

fn admit(rows: &[Vec<(Id, f64)>], columns: &mut Halo) {
    columns.admit(rows.iter().flatten().map(|entry| entry.0));
}

impl Sparse {
    /// The ghosts' rows of a square matrix of own rows, as far as their columns are here.
    pub fn overlap(&self, halo: &Halo) -> Self {
        let mut ghosts = Self::default();
        for row in halo.lookup.get_lists(|row| with_ids(&self[row], halo)) {
            ghosts.push_row(numbered(&row, halo));
        }
        ghosts
    }

    /// Appends the ghosts' rows to the own ones. Their columns become ghosts too.
    pub fn fetch_rows(&mut self, rows: &Halo, columns: &mut Halo) {
        let fetched = rows.lookup.get_lists(|row| with_ids(&self[row], columns));
        admit(&fetched, columns);
        fetched.iter().for_each(|row| self.push_row(numbered(row, columns)));
    }

    /// The own rows of a square matrix whose ghosts' rows are partial. The columns that this brings become ghosts.
    pub fn summed(self, halo: &mut Halo) -> Self {
        if halo.ranks().is_alone() {
            return self;
        }
        let parts = (halo.own()..halo.size()).map(|row| with_ids(&self[row], halo));
        let (parts, mut arrivals) =
            (halo.lookup.route.send_lists(parts.collect()), vec![Vec::new(); halo.own()]);
        halo.lookup.asked.iter().enumerate().for_each(|(part, &row)| arrivals[row as usize].push(part));
        admit(&parts, halo);
        let (mut sums, mut entries) = (Self::default(), Vec::new());
        for (own, arrivals) in self.iter().zip(arrivals) {
            entries.clear();
            entries.extend(
                own.iter().copied().chain(arrivals.iter().flat_map(|&part| numbered(&parts[part], halo))),
            );
            entries.sort_by_key(|entry| entry.0);
            sums.push_row(
                entries
                    .chunk_by(|a, b| a.0 == b.0)
                    .map(|run| (run[0].0, run.iter().map(|entry| entry.1).sum())),
            );
        }
        sums
    }

    /// The whole of a square matrix on every rank, and the number there of this rank's first row.
    pub fn gathered(&self, halo: &Halo) -> (Self, usize) {
        let ranks = halo.ranks();
        let counts = ranks.gather(vec![self.rows()]);
        let starts =
            Vec::from_iter(counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))));
        let number = |&(column, value): &(u32, f64)| {
            let id = halo.id(column as usize);
            ((starts[id.rank()] + id.index()) as u32, value)
        };
        let (mut entries, mut whole) =
            (ranks.gather(self.items().iter().map(number).collect()).into_iter(), Self::default());
        for length in ranks.gather(self.iter().map(<[_]>::len).collect()) {
            whole.push_row(entries.by_ref().take(length));
        }
        (whole, starts[ranks.own()])
    }
}
