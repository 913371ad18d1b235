//! Makes failure collective, so that no rank waits for one that has stopped.
//!
//! Every operation opens with a handshake: a sum of one fixed length, which also carries short sums. A rank that fails goes
//! to the next handshake with its flag raised, whichever operation the others have reached. They unwind, without the panic
//! hook, to the start of the call, where all learn the error. A handshake also shows whether all are in the same operation.

#![allow(unsafe_code)]

use std::any::type_name;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use super::link::{Byte, Link, Plain, Reduction, bytes, filled};
use crate::error::{Error, Result};

/// The values that a handshake carries: enough for a step of GMRES.
const CARRIED: usize = 45;
/// The makers of the errors, by the number that is sent for each.
const KINDS: [fn(String) -> Error; 6] =
    [Error::InvalidInput, Error::NotConverged, Error::TooLarge, Error::Io, Error::Internal, Error::Cancelled];

/// What one rank has sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// To single ranks.
    pub messages: usize,
    pub bytes: usize,
    /// The operations that all ranks take part in.
    pub reductions: usize,
}

/// A rank, and the number of items that go to it or come from it.
pub type Run = (usize, usize);

/// Why a handshake failed.
enum Stop {
    Failed,
    Diverged,
}

pub struct Collective {
    pub link: Box<dyn Link>,
    in_call: AtomicBool,
    traffic: Mutex<Traffic>,
}

/// A number for an operation. It is small enough that the squares of a million add up exactly.
fn signature(what: &str, length: usize) -> u16 {
    (crc32fast::hash(what.as_bytes()) as u16).wrapping_add(length as u16)
}

fn diverged() -> Error {
    Error::InvalidInput("the ranks did not all make the same call".into())
}

impl Collective {
    pub fn new(link: Box<dyn Link>) -> Self {
        Self { link, in_call: AtomicBool::new(false), traffic: Mutex::default() }
    }

    fn count(&self, change: impl FnOnce(&mut Traffic)) {
        change(&mut self.traffic.lock().unwrap_or_else(PoisonError::into_inner));
    }

    pub fn take_traffic(&self) -> Traffic {
        let mut taken = Traffic::default();
        self.count(|traffic| std::mem::swap(traffic, &mut taken));
        taken
    }

    /// Sums `values`. A rank that has failed brings no signature.
    fn try_handshake(&self, signature: Option<u16>, values: &mut [f64]) -> std::result::Result<(), Stop> {
        let (mut header, own) = ([0.0; 3 + CARRIED], signature.map_or(0.0, f64::from));
        header[..3].copy_from_slice(&[signature.is_none().into(), own, own * own]);
        header[3..][..values.len()].copy_from_slice(values);
        self.link.reduce(&mut header, Reduction::Sum);
        self.count(|traffic| traffic.reductions += 1);
        values.copy_from_slice(&header[3..][..values.len()]);
        match (header[0] == 0.0, self.are_alike(header[1], header[2])) {
            (true, true) => Ok(()),
            (true, false) => Err(Stop::Diverged),
            (false, _) => Err(Stop::Failed),
        }
    }

    /// The ranks' signatures are equal just if they have no variance.
    fn are_alike(&self, sum: f64, squares: f64) -> bool {
        (sum as u128).pow(2) == squares as u128 * self.link.count() as u128
    }

    fn open(&self, call: &str) -> Result<()> {
        let own = f64::from(signature(call, 0));
        let mut sums = [own, own * own];
        self.link.open(&mut sums)?;
        self.count(|traffic| traffic.reductions += 1);
        if self.are_alike(sums[0], sums[1]) { Ok(()) } else { Err(diverged()) }
    }

    fn handshake(&self, signature: u16, values: &mut [f64]) {
        if let Err(stop) = self.try_handshake(Some(signature), values) {
            resume_unwind(Box::new(stop));
        }
    }

    /// A call within a call is part of it.
    pub fn together<R>(&self, call: &str, work: impl FnOnce() -> Result<R>) -> Result<R> {
        if self.in_call.load(Ordering::Relaxed) {
            return work();
        }
        self.open(call)?;
        self.in_call.store(true, Ordering::Relaxed);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            work().inspect(|_| self.handshake(signature(call, 1), &mut []))
        }));
        self.in_call.store(false, Ordering::Relaxed);
        let error = match outcome {
            Ok(Ok(result)) => return Ok(result),
            Ok(Err(error)) => error,
            Err(payload) => match payload.downcast_ref() {
                Some(Stop::Failed) => return Err(self.verdict(None)),
                Some(Stop::Diverged) => return Err(diverged()),
                None => Error::of_panic(&*payload),
            },
        };
        // This handshake can only fail.
        let _ = self.try_handshake(None, &mut []);
        Err(self.verdict(Some(error)))
    }

    /// The error of the lowest rank that has one. It names that rank, unless all have the same.
    fn verdict(&self, own: Option<Error>) -> Error {
        let encoded = own.map_or_else(Vec::new, |error| {
            let kind = KINDS.iter().position(|kind| kind(error.text().into()) == error);
            [kind.unwrap_or(0) as u8].into_iter().chain(error.text().bytes()).collect()
        });
        let lengths = self.lengths(encoded.len());
        let all = self.gather_unchecked(&encoded, &lengths);
        let rank = lengths.iter().position(|&length| length > 0).unwrap_or(0);
        let first = &all[..lengths[rank]];
        let text = String::from_utf8_lossy(&first[1..]);
        let shared = all == first.repeat(lengths.len());
        KINDS[usize::from(first[0])](if shared { text.into() } else { format!("rank {rank}: {text}") })
    }

    pub fn reduce(&self, values: &mut [f64], how: Reduction) {
        let signature = signature(if how == Reduction::Sum { "sum" } else { "largest" }, values.len());
        if how == Reduction::Sum && values.len() <= CARRIED {
            return self.handshake(signature, values);
        }
        self.handshake(signature, &mut []);
        self.link.reduce(values, how);
        self.count(|traffic| traffic.reductions += 1);
    }

    pub fn transpose(&self, numbers: &[u64]) -> Vec<u64> {
        self.handshake(signature("transpose", 0), &mut []);
        self.count(|traffic| traffic.reductions += 1);
        self.link.transpose(numbers)
    }

    /// Each rank's `own`.
    fn lengths(&self, own: usize) -> Vec<usize> {
        self.gather_unchecked(&[own], &vec![1; self.link.count()])
    }

    /// All ranks must be known to be here, with the same `T` and `lengths`.
    fn gather_unchecked<T: Plain>(&self, items: &[T], lengths: &[usize]) -> Vec<T> {
        let sizes = Vec::from_iter(lengths.iter().map(|length| length * size_of::<T>()));
        self.count(|traffic| traffic.reductions += 1);
        // SAFETY: the link fills the buffer with the ranks' items.
        unsafe { filled(lengths.iter().sum(), |all| self.link.gather(bytes(items), &sizes, all)) }
    }

    pub fn gather<T: Plain>(&self, items: &[T]) -> Vec<T> {
        self.handshake(signature(type_name::<T>(), 0), &mut []);
        self.gather_unchecked(items, &self.lengths(items.len()))
    }

    /// Sends runs of `items` to ranks, and returns the runs from others. The ranks agree on their lengths.
    pub fn swap<T: Plain>(&self, items: &[T], outgoing: &[Run], incoming: &[Run], width: usize) -> Vec<T> {
        self.swap_after(
            || self.handshake(signature(type_name::<T>(), 1), &mut []),
            items,
            outgoing,
            incoming,
            width,
        )
    }

    /// Takes `count` stages, between which neighbors swap numbers and no rank waits for the others.
    ///
    /// `work` gets what has arrived, and returns what to send. `runs` gives the outgoing and incoming ones after a stage.
    /// A rank that panics sends zeros to the end, so that all reach the next handshake.
    pub fn in_stages(
        &self,
        count: usize,
        runs: &dyn Fn(usize) -> [Vec<Run>; 2],
        work: &mut dyn FnMut(usize, Vec<f64>) -> Vec<f64>,
    ) {
        self.handshake(signature("stages", count), &mut []);
        let mut arrived = Ok(Vec::new());
        for stage in 0..count {
            let made = arrived.and_then(|arrived| catch_unwind(AssertUnwindSafe(|| work(stage, arrived))));
            let [outgoing, incoming] = if stage + 1 < count { runs(stage) } else { Default::default() };
            let zeros = vec![0.0; if made.is_err() { outgoing.iter().map(|run| run.1).sum() } else { 0 }];
            let next = self.swap_after(|| (), made.as_ref().unwrap_or(&zeros), &outgoing, &incoming, 1);
            arrived = made.map(|_| next);
        }
        arrived.map_or_else(|panic| resume_unwind(panic), drop)
    }

    /// The ranks must have shown by `agreement`, or before, that they all swap items of this type.
    fn swap_after<T: Plain>(
        &self,
        agreement: impl FnOnce(),
        items: &[T],
        outgoing: &[Run],
        incoming: &[Run],
        width: usize,
    ) -> Vec<T> {
        let (own, size) = (self.link.rank(), width * size_of::<T>());
        let mut rest = bytes(items);
        let mut sent =
            Vec::from_iter(outgoing.iter().map(|&(rank, count)| {
                (rank, rest.split_off(..count * size).expect("the items were counted"))
            }));
        let kept = sent.extract_if(.., |run| run.0 == own).next().map_or(&[][..], |run| run.1);
        agreement();
        self.count(|traffic| {
            traffic.messages += sent.len();
            traffic.bytes += sent.iter().map(|run| run.1.len()).sum::<usize>();
        });
        let fill = |mut rest: &mut [Byte]| {
            let mut received = Vec::from_iter(incoming.iter().map(|&(rank, count)| {
                (rank, rest.split_off_mut(..count * size).expect("the buffer was counted"))
            }));
            received.extract_if(.., |run| run.0 == own).for_each(|run| run.1.copy_from_slice(kept));
            self.link.swap(&sent, &mut received);
        };
        // SAFETY: the runs cover the buffer, and the handshake showed that each rank sends items of this type.
        unsafe { filled(width * incoming.iter().map(|run| run.1).sum::<usize>(), fill) }
    }
}
