//! The pattern of an incomplete factorization, in chunks of its order of elimination.

use crate::linalg::pack::vectorized;
use crate::linalg::ragged::Ragged;
use crate::linalg::wavefront::{Team, Wavefront};
use crate::platform::workers::Workers;

/// The steps in a chunk. Fewer leave more chunks free to run at once, and cost more waiting.
pub const CHUNK: usize = 256;

/// Keys that are compared with another in one instruction.
const RANKED: usize = 16;

/// Puts the first `count` keys in `sorted`, by counting the smaller ones. On short rows that beats any sort that branches.
fn sort_distinct(keys: &mut [u32], count: usize, sorted: &mut [u32]) {
    if count > 16 * RANKED {
        sorted[..count].copy_from_slice(&keys[..count]);
        return sorted[..count].sort_unstable();
    }
    keys[count..count + RANKED].fill(u32::MAX);
    // Should a key come twice, the gap that it leaves still holds one of the keys.
    sorted[..count].fill(keys[0]);
    vectorized(
        #[inline(always)]
        || {
            for (number, some) in keys.as_chunks::<RANKED>().0[..count.div_ceil(RANKED)].iter().enumerate() {
                let mut ranks = [0_u32; RANKED];
                for &key in &keys[..count] {
                    for lane in 0..RANKED {
                        ranks[lane] += u32::from(key < some[lane]);
                    }
                }
                for lane in 0..RANKED.min(count - number * RANKED) {
                    sorted[ranks[lane] as usize] = some[lane];
                }
            }
        },
    );
}

/// At each step, the columns of that row that come before it, in order, and those that come after.
pub struct Chunk {
    pub lower: Ragged<u32>,
    pub upper: Ragged<u32>,
}

/// Only [`Pattern::new`] makes one, and the triangular solves rely on what it ensures: `order` names each row once,
/// and the wavefronts hold every chunk that a chunk's columns are in.
pub struct Pattern {
    order: Vec<u32>,
    steps: Vec<u32>,
    chunks: Vec<Chunk>,
    forward: Wavefront,
    /// It counts the chunks from the last.
    backward: Wavefront,
}

impl Pattern {
    pub fn new<R: ExactSizeIterator<Item = u32>>(
        order: Vec<u32>,
        columns: impl Fn(usize) -> R + Sync,
        workers: &Workers,
    ) -> Self {
        let mut steps = vec![u32::MAX; order.len()];
        order.iter().zip(0_u32..).for_each(|(&row, step)| steps[row as usize] = step);
        assert!(!steps.contains(&u32::MAX), "the order misses a row");
        let count = order.len().div_ceil(CHUNK);
        let scratch =
            || (Ragged::default(), Ragged::default(), [(); 3].map(|()| Vec::new()), vec![u32::MAX; count]);
        let parts = workers.map_with(
            order.chunks(CHUNK).zip(0_u32..),
            scratch,
            |(lower, upper, [earlier, later, sorted], seen), (rows, number)| {
                let mut others = Vec::new();
                for (&row, step) in rows.iter().zip(number * CHUNK as u32..) {
                    // Each column is written to both lists, and kept in one, as a branch would be a coin's toss.
                    let (columns, mut before, mut after) = (columns(row as usize), 0, 0);
                    [&mut *earlier, later, sorted]
                        .into_iter()
                        .for_each(|list| list.resize(list.len().max(columns.len() + RANKED), 0));
                    for column in columns {
                        let other = steps[column as usize];
                        (earlier[before], later[after]) = (other, column);
                        (before, after) =
                            (before + usize::from(other < step), after + usize::from(other > step));
                        if std::mem::replace(&mut seen[other as usize / CHUNK], number) != number {
                            others.push(other / CHUNK as u32);
                        }
                    }
                    sort_distinct(earlier, before, sorted);
                    lower.push_row(sorted[..before].iter().map(|&other| order[other as usize]));
                    upper.push_row(later[..after].iter().copied());
                }
                (Chunk { lower: lower.take_copy(), upper: upper.take_copy() }, others)
            },
        );
        let (mut forward, mut backward) = (Ragged::default(), Ragged::default());
        for (number, ((_, first), (_, last))) in (0..).zip(parts.iter().zip(parts.iter().rev())) {
            forward.push_row(first.iter().copied().filter(|&other| other < number));
            backward
                .push_row(last.iter().map(|&other| count as u32 - 1 - other).filter(|&other| other < number));
        }
        let chunks = parts.into_iter().map(|part| part.0).collect();
        Self { order, steps, chunks, forward: Wavefront::new(forward), backward: Wavefront::new(backward) }
    }

    pub fn size(&self) -> usize {
        self.order.len()
    }

    pub fn chunks(&self) -> &[Chunk] {
        &self.chunks
    }

    /// The rows of a chunk, in order.
    #[inline(always)]
    pub fn rows(&self, chunk: usize) -> &[u32] {
        &self.order[chunk * CHUNK..self.order.len().min((chunk + 1) * CHUNK)]
    }

    /// A row's chunk, and its place there.
    #[inline(always)]
    pub fn place(&self, row: u32) -> (usize, usize) {
        let step = self.steps[row as usize] as usize;
        (step / CHUNK, step % CHUNK)
    }

    /// Works on each chunk after those that its lower columns are in.
    pub fn forward<S>(
        &self,
        team: Team,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) + Sync,
    ) {
        self.forward.run(team, scratch, work);
    }

    /// Works on each chunk after those that its upper columns are in.
    pub fn backward(&self, team: Team, work: impl Fn(usize) + Sync) {
        self.backward.run(team, || (), |(), chunk| work(self.chunks.len() - 1 - chunk));
    }
}
