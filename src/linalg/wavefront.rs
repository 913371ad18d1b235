//! Threads a sweep in which each chunk of rows needs some of the chunks before it.
//!
//! Chunks are taken in order of their depth in that graph, so the ones in hand at any time seldom wait for each other.
//! Each does the same arithmetic as in a plain loop, so the threads do not change a result.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crate::linalg::ragged::Ragged;
use crate::platform::workers::Workers;

/// The chunks that must be free to run at once, on average, for each thread that shares a sweep.
const WIDTH_PER_THREAD: f64 = 1.0;

/// The pool, and how many of its threads may share one sweep.
#[derive(Clone, Copy)]
pub struct Team<'a> {
    pub workers: &'a Workers,
    pub threads: usize,
}

pub struct Wavefront {
    needs: Ragged<u32>,
    by_depth: Vec<u32>,
    /// The chunks over the longest chain of them.
    width: f64,
}

/// Releases those who wait for a chunk, even if it ends in a panic.
struct Release<'a>(&'a AtomicBool, &'a AtomicBool);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.1.fetch_or(std::thread::panicking(), Ordering::Relaxed);
        self.0.store(true, Ordering::Release);
    }
}

impl Wavefront {
    /// Each chunk may need only earlier ones.
    pub fn new(needs: Ragged<u32>) -> Self {
        let mut depths = Vec::with_capacity(needs.rows());
        for needed in needs.iter() {
            depths.push(needed.iter().map(|&earlier| depths[earlier as usize] + 1).max().unwrap_or(1_u32));
        }
        let mut by_depth: Vec<u32> = (0..needs.rows() as u32).collect();
        by_depth.sort_by_key(|&chunk| depths[chunk as usize]);
        Self {
            width: needs.rows() as f64 / f64::from(depths.iter().copied().max().unwrap_or(1)),
            needs,
            by_depth,
        }
    }

    /// Calls `work` for each chunk once all that it needs have returned, on up to `threads` threads.
    pub fn run<S>(
        &self,
        Team { workers, threads }: Team,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) + Sync,
    ) {
        let (count, threads) = (self.by_depth.len(), threads.min((self.width / WIDTH_PER_THREAD) as usize));
        if threads <= 1 {
            let mut space = scratch();
            return (0..count).for_each(|chunk| work(&mut space, chunk));
        }
        let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
        let done: Vec<AtomicBool> = (0..count).map(|_| AtomicBool::new(false)).collect();
        // A thread waits only for chunks that running threads have taken, so none waits for ever.
        workers.each(0..threads, |_| {
            let mut space = scratch();
            while let Some(&chunk) = self.by_depth.get(next.fetch_add(1, Ordering::Relaxed)) {
                let _release = Release(&done[chunk as usize], &failed);
                for &needed in &self.needs[chunk as usize] {
                    while !done[needed as usize].load(Ordering::Acquire) {
                        std::thread::yield_now();
                    }
                }
                if !failed.load(Ordering::Relaxed) {
                    work(&mut space, chunk as usize);
                }
            }
        });
    }
}
