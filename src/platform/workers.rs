//! The private thread pool.
//!
//! Callers cut their work into pieces whose bounds do not depend on the thread count, and get the
//! results back in order. That is what makes every answer the same, bit for bit, on any number of threads.
//! Control always returns to the calling thread between loops, so callbacks and MPI calls run there.
//!
//! Rayon is given only trait objects. A copy of it for each loop would double the time to compile.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;

use super::cores::Cores;
use super::pages;
use crate::error::{Error, Result};
use crate::ranks::Ranks;

use rayon::prelude::*;

/// Rows in one piece of a loop over points: enough to hide the cost of a task, and few enough to share out.
pub const ROWS_PER_TASK: usize = 256;

/// A thread takes what is left of a loop over this many times the threads. Fewer leave some idle at its end.
const SHARES: usize = 6;

/// How each thread's name begins.
pub const NAME: &str = "voray-";

/// Runs loops on a pool of its own, or on the calling thread alone.
#[derive(Default)]
pub struct Workers {
    /// The processes that share the problem. No task of a loop may use them.
    pub ranks: Ranks,
    pool: Option<rayon::ThreadPool>,
    threads: Vec<JoinHandle<()>>,
    /// The process that the threads are in. A forked child has none of them.
    process: u32,
}

impl Workers {
    /// Starts `count` threads on all the process's cores, or none if `count` is 1.
    pub fn new(count: usize) -> Result<Self> {
        let mut workers = Self::default();
        if count > 1 {
            let cores = Cores::of_process();
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(count)
                .spawn_handler(|thread| {
                    let builder = std::thread::Builder::new().name(format!("{NAME}{}", thread.index()));
                    let cores = cores.clone();
                    workers.threads.push(builder.spawn(move || {
                        cores.enter();
                        thread.run()
                    })?);
                    Ok(())
                })
                .build()
                .map_err(|cause| {
                    Error::TooLarge(format!("could not start {count} threads ({cause}); lower `threads`"))
                })?;
            (workers.pool, workers.process) = (Some(pool), std::process::id());
        }
        Ok(workers)
    }

    pub fn among(mut self, ranks: &Ranks) -> Self {
        self.ranks = ranks.clone();
        self
    }

    /// Whether the threads stayed behind when this process was forked.
    pub fn are_lost(&self) -> bool {
        self.pool.is_some() && self.process != std::process::id()
    }

    pub fn count(&self) -> usize {
        self.threads.len().max(1)
    }

    /// Maps `items` in order. `scratch` makes working space, whose past use must not affect a result.
    pub fn map_with<T: Send, S, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, T) -> R + Sync,
    ) -> Vec<R> {
        let mut slots = Vec::from_iter(items.into_iter().map(|item| (Some(item), None)));
        self.share(&mut slots, 1, &scratch, |space, _, slots| {
            slots.iter_mut().for_each(|(item, result)| *result = item.take().map(|item| work(space, item)))
        });
        slots.into_iter().map(|slot| slot.1.expect("every slot was visited")).collect()
    }

    /// Gives `work` all the `slots`, in runs of about `least` or more, each with the place of its first.
    fn share<T: Send, S>(
        &self,
        slots: &mut [T],
        least: usize,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize, &mut [T]) + Sync,
    ) {
        let (count, pool) = (slots.len(), self.pool_for(slots.len() / least));
        let (threads, shares) =
            pool.map_or((1, 1), |_| (self.count().min(count / least), SHARES * self.count()));
        let rest = Mutex::new(slots);
        let next = || {
            let mut rest = rest.lock().unwrap_or_else(PoisonError::into_inner);
            let (first, length) = (count - rest.len(), (rest.len() / shares).max(least).min(rest.len()));
            Some((first, rest.split_off_mut(..length).filter(|run| !run.is_empty())?))
        };
        on_threads(pool, threads, &|| {
            let mut space = None;
            while let Some((first, run)) = next() {
                work(space.get_or_insert_with(&scratch), first, run);
            }
        });
    }

    fn pool_for(&self, tasks: usize) -> Option<&rayon::ThreadPool> {
        self.pool.as_ref().filter(|_| tasks > 1 && !self.are_lost())
    }

    /// Runs `work` on one of the pool's threads, where each of its loops starts sooner than from outside.
    /// It may use the ranks, so where there are several it stays on this thread.
    pub fn inside<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        both(self.pool_for(2).filter(|_| self.ranks.is_alone()), work, || ()).0
    }

    /// Does two things, perhaps at once.
    pub fn join<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        both(self.pool_for(2), first, second)
    }

    pub fn map<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        self.map_with(items, || (), |(), item| work(item))
    }

    pub fn each<T: Send>(&self, items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
        self.map(items, work);
    }

    /// Maps the rows `0..count`, many to a task.
    pub fn map_rows<S, R: Send>(
        &self,
        count: usize,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) -> R + Sync,
    ) -> Vec<R> {
        self.fill(count, ROWS_PER_TASK, scratch, work)
    }

    /// Each of `N` sums over the rows `0..count`, of terms that cost little.
    pub fn sums<const N: usize>(&self, count: usize, terms: impl Fn(usize) -> [f64; N] + Sync) -> [f64; N] {
        self.fold(count, terms, |a, b| a + b)
    }

    /// Likewise the largest of each, or 0.
    pub fn largest<const N: usize>(
        &self,
        count: usize,
        terms: impl Fn(usize) -> [f64; N] + Sync,
    ) -> [f64; N] {
        self.fold(count, terms, |a, b| if b > a { b } else { a })
    }

    fn fold<const N: usize>(
        &self,
        count: usize,
        terms: impl Fn(usize) -> [f64; N] + Sync,
        join: impl Fn(f64, f64) -> f64 + Sync,
    ) -> [f64; N] {
        let join = |a: [f64; N], b: [f64; N]| std::array::from_fn(|k| join(a[k], b[k]));
        let parts = self.map(ranges(count, 16 * ROWS_PER_TASK), |rows| rows.map(&terms).fold([0.0; N], join));
        parts.into_iter().fold([0.0; N], join)
    }

    /// A vector of items that cost little more to make than to store.
    pub fn tabulate<R: Send>(&self, count: usize, item: impl Fn(usize) -> R + Sync) -> Vec<R> {
        self.fill(count, 16 * ROWS_PER_TASK, || (), |(), row| item(row))
    }

    #[allow(unsafe_code)]
    fn fill<S, R: Send>(
        &self,
        count: usize,
        least: usize,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) -> R + Sync,
    ) -> Vec<R> {
        let mut all = pages::with_capacity(count);
        self.share(&mut all.spare_capacity_mut()[..count], least, scratch, |space, first, slots| {
            slots.iter_mut().zip(first..).for_each(|(slot, row)| _ = slot.write(work(space, row)))
        });
        // SAFETY: every slot has been written, or else a panic has passed through here.
        unsafe { all.set_len(count) };
        all
    }
}

/// Calls `work` so many times, at once if threads are free, or once without a pool.
fn on_threads(pool: Option<&rayon::ThreadPool>, times: usize, work: &(dyn Fn() + Sync)) {
    match pool {
        Some(pool) => pool.install(|| (0..times).into_par_iter().with_max_len(1).for_each(|_| work())),
        None => work(),
    }
}

fn both<A: Send, B: Send>(
    pool: Option<&rayon::ThreadPool>,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    fn join(pool: Option<&rayon::ThreadPool>, [first, second]: [&mut (dyn FnMut() + Send); 2]) {
        match pool {
            Some(pool) => _ = pool.join(first, second),
            None => [first, second].into_iter().for_each(|work| work()),
        }
    }
    let (mut first, mut second, mut a, mut b) = (Some(first), Some(second), None, None);
    join(pool, [&mut || a = first.take().map(|work| work()), &mut || b = second.take().map(|work| work())]);
    a.zip(b).expect("both were called")
}

impl Drop for Workers {
    /// Waits for the threads, so that a host may unload the library as soon as its handles are gone.
    fn drop(&mut self) {
        if self.are_lost() {
            // Their locks may be held for ever.
            return std::mem::forget((self.pool.take(), std::mem::take(&mut self.threads)));
        }
        self.pool = None;
        for thread in self.threads.drain(..) {
            // A panic in a task was passed to the caller when it happened.
            let _ = thread.join();
        }
    }
}

/// Cuts `0..count` into ranges of `size`.
pub fn ranges(count: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).step_by(size).map(move |start| start..(start + size).min(count))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loops_of_any_length_keep_their_order() {
        for workers in [1, 2, 5].map(|threads| Workers::new(threads).unwrap()) {
            for count in [0, 1, 2, 255, 513, 20_000] {
                let expected = Vec::from_iter((0..count).map(|row| row.to_string()));
                assert_eq!(workers.map(0..count, |row| row.to_string()), expected);
                assert_eq!(workers.map_rows(count, || (), |(), row| row.to_string()), expected);
            }
        }
    }
}
