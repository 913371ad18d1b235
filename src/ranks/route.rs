//! Sends each of some items to a rank, and brings back an answer for each.

use std::ops::ControlFlow;

use super::collective::{Collective, Run};
use super::link::Plain;
use super::reductions::Ranks;
use crate::error::Result;

/// Items arrive in the order of their senders, and then in the order in which each gave them.
#[derive(Clone, Default)]
pub struct Route {
    ranks: Ranks,
    /// The items, by destination. It is empty on a lone rank, where nothing moves.
    order: Vec<u32>,
    outgoing: Vec<Run>,
    incoming: Vec<Run>,
}

impl Route {
    pub fn new(ranks: &Ranks, destinations: impl Iterator<Item = usize>) -> Self {
        if let Some(collective) = &ranks.0 {
            return Self::among(ranks, collective, &Vec::from_iter(destinations));
        }
        let all = vec![(0, destinations.count())];
        Self { outgoing: all.clone(), incoming: all, ..Self::default() }
    }

    fn among(ranks: &Ranks, collective: &Collective, destinations: &[usize]) -> Self {
        let mut counts = vec![0; ranks.count()];
        destinations.iter().for_each(|&rank| counts[rank] += 1);
        let mut order = Vec::from_iter(0..destinations.len() as u32);
        order.sort_by_key(|&item| destinations[item as usize]);
        let runs = |counts: &[u64]| {
            counts.iter().map(|&count| count as usize).enumerate().filter(|run| run.1 > 0).collect()
        };
        Self {
            ranks: ranks.clone(),
            order,
            outgoing: runs(&counts),
            incoming: runs(&collective.transpose(&counts)),
        }
    }

    pub fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    /// The rank that each arrival came from.
    pub fn senders(&self) -> impl Iterator<Item = usize> {
        self.incoming.iter().flat_map(|&(rank, count)| std::iter::repeat_n(rank, count))
    }

    /// The route that takes some `arrivals` back to their senders, and the items that those are which come back here.
    pub fn back(&self, arrivals: impl Iterator<Item = u32>) -> (Self, Vec<u32>) {
        if self.ranks.is_alone() {
            let items = Vec::from_iter(arrivals);
            return (Self::new(&self.ranks, items.iter().map(|_| 0)), items);
        }
        let starts = |runs: &[Run]| {
            let start = |next: &mut usize, run: &Run| Some(std::mem::replace(next, *next + run.1));
            Vec::from_iter(runs.iter().scan(0, start))
        };
        let (incoming, outgoing) = (starts(&self.incoming), starts(&self.outgoing));
        let origin = |arrival: u32| {
            let run = incoming.partition_point(|&start| start <= arrival as usize) - 1;
            (self.incoming[run].0, arrival as usize - incoming[run])
        };
        let (senders, places): (Vec<_>, Vec<_>) = arrivals.map(origin).unzip();
        let back = Self::new(&self.ranks, senders.into_iter());
        let item = |(rank, place): (usize, usize)| {
            self.order[outgoing[self.outgoing.partition_point(|run| run.0 < rank)] + place]
        };
        let items = back.senders().zip(back.send(places)).map(item).collect();
        (back, items)
    }

    pub fn send<T: Plain>(&self, items: Vec<T>) -> Vec<T> {
        if self.ranks.is_alone() { items } else { self.send_wide(1, |item, _| items[item]) }
    }

    /// Sends `width` values of each item, which arrive packed.
    pub fn send_wide<T: Plain>(&self, width: usize, value: impl Fn(usize, usize) -> T) -> Vec<T> {
        let row = |item: usize| std::iter::repeat_n(item, width).zip(0..).map(|(item, k)| value(item, k));
        let Some(collective) = &self.ranks.0 else {
            return (0..self.senders().count()).flat_map(row).collect();
        };
        let mut packed = Vec::with_capacity(width * self.order.len());
        self.order.iter().for_each(|&item| packed.extend(row(item as usize)));
        collective.swap(&packed, &self.outgoing, &self.incoming, width)
    }

    /// Takes an answer for each arrival, and returns the one for each item.
    pub fn reply<T: Plain>(&self, answers: Vec<T>) -> Vec<T> {
        self.reply_wide(1, answers)
    }

    /// The same, for packed answers of `width` values.
    pub fn reply_wide<T: Plain>(&self, width: usize, answers: Vec<T>) -> Vec<T> {
        let Some(collective) = &self.ranks.0 else { return answers };
        let returned = collective.swap(&answers, &self.incoming, &self.outgoing, width);
        if self.order.is_sorted() {
            return returned;
        }
        let mut sorted = returned.clone();
        for (&item, answer) in self.order.iter().zip(returned.chunks(width)) {
            sorted[item as usize * width..][..width].copy_from_slice(answer);
        }
        sorted
    }

    /// As [`Self::send`], for items that are lists.
    pub fn send_lists<T: Plain>(&self, mut lists: Vec<Vec<T>>) -> Vec<Vec<T>> {
        if !self.ranks.is_alone() {
            lists = self.order.iter().map(|&item| std::mem::take(&mut lists[item as usize])).collect();
        }
        self.swap_lists(lists, &self.outgoing, &self.incoming)
    }

    /// As [`Self::reply`], for answers that are lists.
    pub fn reply_lists<T: Plain>(&self, lists: Vec<Vec<T>>) -> Vec<Vec<T>> {
        let returned = self.swap_lists(lists, &self.incoming, &self.outgoing);
        if self.ranks.is_alone() {
            return returned;
        }
        let mut sorted = vec![Vec::new(); returned.len()];
        self.order.iter().zip(returned).for_each(|(&item, list)| sorted[item as usize] = list);
        sorted
    }

    fn swap_lists<T: Plain>(&self, lists: Vec<Vec<T>>, outgoing: &[Run], incoming: &[Run]) -> Vec<Vec<T>> {
        let Some(collective) = &self.ranks.0 else { return lists };
        let lengths = Vec::from_iter(lists.iter().map(Vec::len));
        let arriving = collective.swap(&lengths, outgoing, incoming, 1);
        let totals = |runs: &[Run], lengths: &[usize]| {
            let mut lengths = lengths.iter();
            let totals = runs.iter().map(|&(rank, count)| (rank, lengths.by_ref().take(count).sum()));
            Vec::from_iter(totals.filter(|run| run.1 > 0))
        };
        let mut packed = Vec::with_capacity(lengths.iter().sum());
        lists.into_iter().for_each(|list| packed.extend(list));
        let mut items = collective
            .swap(&packed, &totals(outgoing, &lengths), &totals(incoming, &arriving), 1)
            .into_iter();
        arriving.into_iter().map(|length| items.by_ref().take(length).collect()).collect()
    }
}

impl Ranks {
    /// Sends each item to its rank, and returns those that arrive.
    pub fn post<T: Plain>(&self, items: &[(usize, T)]) -> Vec<T> {
        Route::new(self, items.iter().map(|item| item.0)).send_wide(1, |item, _| items[item].1)
    }

    /// As [`Collective::in_stages`].
    pub fn in_stages(
        &self,
        count: usize,
        runs: &dyn Fn(usize) -> [Vec<Run>; 2],
        work: &mut dyn FnMut(usize, Vec<f64>) -> Vec<f64>,
    ) {
        match &self.0 {
            Some(collective) => collective.in_stages(count, runs, work),
            None => (0..count).for_each(|stage| drop(work(stage, Vec::new()))),
        }
    }

    /// Shows the root each rank's items in turn, so that it never holds them all.
    pub fn collect<T: Plain>(&self, items: &[T], mut visit: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
        let counts = self.gather(vec![items.len()]);
        if self.is_root() {
            visit(items)?;
        }
        for (rank, &count) in counts.iter().enumerate().skip(1) {
            let arrived = self.pass(items, count, rank, 0);
            if self.is_root() {
                visit(&arrived)?;
            }
        }
        Ok(())
    }

    /// Gives each rank in turn `count(rank)` items, which the root makes.
    pub fn deal<T: Plain>(
        &self,
        count: impl Fn(usize) -> usize,
        mut make: impl FnMut(usize) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        let mut made = |rank: usize| if self.is_root() { make(count(rank)) } else { Ok(Vec::new()) };
        let mut own = made(0)?;
        for rank in 1..self.count() {
            own.extend(self.pass(&made(rank)?, count(rank), 0, rank));
        }
        Ok(own)
    }

    fn pass<T: Plain>(&self, items: &[T], count: usize, from: usize, to: usize) -> Vec<T> {
        let run = |here: usize, there: usize| Vec::from_iter((self.own() == here).then_some((there, count)));
        self.0
            .as_ref()
            .map_or_else(Vec::new, |collective| collective.swap(items, &run(from, to), &run(to, from), 1))
    }

    /// Returns an answer to each job. `work` takes the jobs that reach a rank, and answers each or passes it on.
    pub fn relay<J: Plain, A: Plain>(
        &self,
        mut jobs: Vec<(usize, J)>,
        work: impl Fn(Vec<J>) -> Vec<ControlFlow<A, (usize, J)>>,
    ) -> Vec<A> {
        let mut rounds = Vec::new();
        while self.any(!jobs.is_empty()) {
            let route = Route::new(self, jobs.iter().map(|job| job.0));
            let outcomes = work(route.send_wide(1, |job, _| jobs[job].1));
            jobs = outcomes.iter().filter_map(|outcome| outcome.continue_value()).collect();
            rounds.push((route, Vec::from_iter(outcomes.into_iter().map(ControlFlow::break_value))));
        }
        rounds.into_iter().rev().fold(Vec::new(), |later, (route, answers)| {
            let mut later = later.into_iter();
            route.reply(answers.into_iter().filter_map(|answer| answer.or_else(|| later.next())).collect())
        })
    }
}
