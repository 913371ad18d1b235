//! For tests only: ranks as threads of one process, so that all but the calls to MPI are tested without it.

use std::sync::{Arc, Barrier, Mutex};

use super::link::{Byte, Link, Reduction, bytes, filled};
use super::reductions::Ranks;
use crate::error::{Error, Result, refuse};

/// Bytes, with the rank that they are for.
type Note = (usize, Vec<Byte>);

struct Board {
    /// What each rank has put up.
    notes: Vec<Mutex<Vec<Note>>>,
    barrier: Barrier,
}

struct Thread(usize, Arc<Board>);

impl Thread {
    /// Returns what each rank sent to this one.
    fn trade(&self, outgoing: impl Iterator<Item = Note>) -> Vec<Vec<Byte>> {
        let Self(own, board) = self;
        *board.notes[*own].lock().unwrap() = outgoing.collect();
        board.barrier.wait();
        let read = |notes: &Mutex<Vec<Note>>| {
            notes.lock().unwrap().extract_if(.., |note| note.0 == *own).flat_map(|note| note.1).collect()
        };
        let incoming = board.notes.iter().map(read).collect();
        board.barrier.wait();
        incoming
    }

    #[allow(unsafe_code)]
    fn trade_numbers<T: super::Plain>(&self, numbers: impl Fn(usize) -> Vec<T>) -> Vec<T> {
        let all = self.trade((0..self.count()).map(|rank| (rank, bytes(&numbers(rank)).to_vec()))).concat();
        // SAFETY: every rank sent such numbers.
        unsafe { filled(all.len() / size_of::<T>(), |buffer| buffer.copy_from_slice(&all)) }
    }
}

impl Link for Thread {
    fn rank(&self) -> usize {
        self.0
    }

    fn count(&self) -> usize {
        self.1.notes.len()
    }

    fn reduce(&self, values: &mut [f64], how: Reduction) {
        let (all, length) = (self.trade_numbers(|_| values.to_vec()), values.len());
        let fold = |a: f64, b: f64| if how == Reduction::Sum { a + b } else { a.max(b) };
        for (k, value) in values.iter_mut().enumerate() {
            *value = all[k..].iter().step_by(length).copied().reduce(fold).unwrap();
        }
    }

    fn transpose(&self, numbers: &[u64]) -> Vec<u64> {
        self.trade_numbers(|rank| vec![numbers[rank]])
    }

    fn swap(&self, outgoing: &[(usize, &[Byte])], incoming: &mut [(usize, &mut [Byte])]) {
        let arrived = self.trade(outgoing.iter().map(|&(rank, run)| (rank, run.to_vec())));
        incoming.iter_mut().for_each(|(rank, buffer)| buffer.copy_from_slice(&arrived[*rank]));
    }

    fn gather(&self, own: &[Byte], _: &[usize], all: &mut [Byte]) {
        all.copy_from_slice(&self.trade((0..self.count()).map(|rank| (rank, own.to_vec()))).concat());
    }
}

/// Ranks that each need a thread of their own.
pub fn linked(count: usize) -> Vec<Ranks> {
    let notes = (0..count).map(|_| Mutex::default()).collect();
    let board = Arc::new(Board { notes, barrier: Barrier::new(count) });
    (0..count).map(|rank| Ranks::over(Thread(rank, Arc::clone(&board)))).collect()
}

/// What `work` returns on each of `count` ranks. It ends the process if one panics, as the others would wait for ever.
pub fn on_ranks<R: Send>(count: usize, work: impl Fn(Ranks) -> R + Sync) -> Vec<R> {
    let run = |ranks| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(ranks))).unwrap_or_else(|payload| {
            let text = format!("a rank failed: {}\n", crate::Error::of_panic(&*payload).text());
            std::io::Write::write_all(&mut std::io::stderr(), text.as_bytes()).unwrap();
            std::process::exit(101)
        })
    };
    std::thread::scope(|scope| {
        let threads = Vec::from_iter(linked(count).into_iter().map(|ranks| scope.spawn(|| run(ranks))));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

#[test]
fn a_selection_finds_what_sorting_all_the_values_would() {
    let mut random = fastrand::Rng::with_seed(4);
    let mut values = Vec::from_iter((0..500).map(|_| (random.f64() - 0.5).powi(9)));
    values.extend([0.0, 0.0, -0.0, 1e300, f64::NEG_INFINITY]);
    let shares = [0.0, 0.16, 0.5, 1.0];
    let found = on_ranks(3, |ranks| {
        ranks.quantiles(values.chunks(300).nth(ranks.own()).unwrap_or_default().to_vec(), shares)
    });
    values.sort_by(f64::total_cmp);
    assert_eq!(found, [Some(shares.map(|share| values[(504.0 * share) as usize])); 3]);
}

#[test]
fn a_failure_on_one_rank_ends_the_call_on_all() {
    let outcomes = on_ranks(3, |ranks| {
        let fail = |at: usize, failure: &dyn Fn() -> Result<()>| {
            ranks.together("test", || {
                for round in 0..3 {
                    if (round, ranks.own()) == (at, 1) {
                        failure()?;
                    }
                    ranks.gather(vec![round]);
                }
                Ok(())
            })
        };
        let differ = ranks.together(if ranks.is_root() { "save" } else { "step" }, || Ok(()));
        assert!(matches!(differ, Err(Error::InvalidInput(text)) if text.contains("same call")));
        [fail(0, &|| refuse!("wrong")), fail(2, &|| panic!("broken")), fail(3, &|| refuse!("unreached"))]
    });
    let expected = [
        Err(Error::InvalidInput("rank 1: wrong".into())),
        Err(Error::Internal("rank 1: broken".into())),
        Ok(()),
    ];
    assert!(outcomes.iter().all(|outcome| *outcome == expected), "{outcomes:?}");
}

#[test]
fn a_panic_in_one_stage_of_a_pipeline_reaches_all_ranks() {
    let results = on_ranks(3, |ranks| {
        let runs = |_| [1, 2].map(|step| vec![((ranks.own() + step) % 3, 1)]);
        let pass = |failing: usize| {
            let mut last = 0.0;
            ranks.together("pass", || {
                ranks.in_stages(5, &runs, &mut |stage, arrived| {
                    if [ranks.own(), stage] == [1, failing] {
                        std::panic::resume_unwind(Box::new("a fault"));
                    }
                    last = arrived.first().map_or(ranks.own() as f64, |value| value + 10.0);
                    vec![last]
                });
                Ok(last)
            })
        };
        (pass(2).is_err(), pass(9).unwrap())
    });
    assert_eq!(results, [(true, 42.0), (true, 40.0), (true, 41.0)]);
}
