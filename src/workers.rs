//! The private thread pool.
//!
//! Callers cut their work into pieces whose bounds do not depend on the thread count, and get the
//! results back in order. That is what makes every answer the same, bit for bit, on any number of threads.
//! Control always returns to the calling thread between loops, so callbacks and MPI calls run there.

use std::ops::Range;
use std::thread::JoinHandle;

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::pages;
use crate::ranks::Ranks;

/// Rows in one piece of a loop over points: enough to hide the cost of a task, and few enough to share out.
pub const ROWS_PER_TASK: usize = 256;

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
    /// Starts `count` threads, or none if `count` is 1.
    pub fn new(count: usize) -> Result<Self> {
        let mut workers = Self::default();
        if count > 1 {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(count)
                .spawn_handler(|thread| {
                    let builder = std::thread::Builder::new().name(format!("voray-{}", thread.index()));
                    workers.threads.push(builder.spawn(|| thread.run())?);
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
        let items: Vec<T> = items.into_iter().collect();
        match self.pool_for(items.len()) {
            Some(pool) => pool.install(|| items.into_par_iter().map_init(&scratch, &work).collect()),
            None => {
                let mut space = scratch();
                items.into_iter().map(|item| work(&mut space, item)).collect()
            }
        }
    }

    fn pool_for(&self, tasks: usize) -> Option<&rayon::ThreadPool> {
        self.pool.as_ref().filter(|_| tasks > 1 && !self.are_lost())
    }

    /// Runs `work` on one of the pool's threads, where each of its loops starts sooner than from outside.
    /// It may use the ranks, so where there are several it stays on this thread.
    pub fn inside<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        match self.pool_for(2).filter(|_| self.ranks.is_alone()) {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    /// Does two things, perhaps at once.
    pub fn join<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        match self.pool_for(2) {
            Some(pool) => pool.join(first, second),
            None => (first(), second()),
        }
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

    /// A vector of items that cost little more to make than to store.
    pub fn tabulate<R: Send>(&self, count: usize, item: impl Fn(usize) -> R + Sync) -> Vec<R> {
        self.fill(count, 16 * ROWS_PER_TASK, || (), |(), row| item(row))
    }

    fn fill<S, R: Send>(
        &self,
        count: usize,
        least: usize,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) -> R + Sync,
    ) -> Vec<R> {
        let mut all = pages::with_capacity(count);
        match self.pool_for(count / least) {
            Some(pool) => pool.install(|| {
                all.par_extend((0..count).into_par_iter().with_min_len(least).map_init(&scratch, &work))
            }),
            None => {
                let mut space = scratch();
                all.extend((0..count).map(|row| work(&mut space, row)));
            }
        }
        all
    }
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
