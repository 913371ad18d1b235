//! Follows all the beams of one source, in rounds between which the ranks trade rays. A lone rank needs one round.

pub mod entry_faces;
pub mod segments;
mod tracer;

use entry_faces::{Entries, Entry};
use segments::{Bundle, Job, Leg, Message, Tally};
pub use tracer::Fineness;
use tracer::Tracer;

use super::band::{Band, Lanes};
use super::beams::Beam;
use super::view::View;
use crate::platform::workers::Workers;
use crate::ranks::Id;

/// The tasks that a round's beams are cut into, and likewise its messages. Each root is then one.
const TASKS: usize = 64;
/// The beams that a rank starts in a round. Fewer take more rounds; with more, the other ranks wait for their first rays.
const BEAMS_IN_ROUND: usize = 4096;

/// The sums over all rays, as in [`tracer::TaskTotals`].
#[derive(Default)]
pub struct Totals<const D: usize, const N: usize> {
    /// For each [`segments::Stage`] and own cell. Where there is no horizon, only the first has any.
    pub tallies: [Vec<Tally<D, N>>; 3],
    pub entries: Vec<Entry<Band<N>>>,
    pub escaped: Band<N>,
    pub escaped_late: Band<N>,
    pub unfinished: Band<N>,
    pub untallied: Band<N>,
}

impl<const D: usize, const N: usize> Totals<D, N> {
    /// Makes way for new rays in some groups.
    pub fn forget(&mut self, groups: Lanes) {
        for tally in self.tallies.iter_mut().flatten() {
            let known = std::mem::replace(tally, Tally::ZERO);
            tally.add(Band::ONE.only(!groups), &known);
        }
        self.entries.retain_mut(|entry| {
            entry.power = entry.power.only(!groups);
            entry.power != Band::ZERO
        });
        self.sums().into_iter().for_each(|sum| *sum = sum.only(!groups));
    }

    fn sums(&mut self) -> [&mut Band<N>; 4] {
        [&mut self.escaped, &mut self.escaped_late, &mut self.unfinished, &mut self.untallied]
    }
}

fn tasks<const D: usize, const N: usize>(jobs: Vec<Job<D, N>>) -> impl Iterator<Item = Vec<Job<D, N>>> {
    let (length, mut jobs) = (jobs.len().div_ceil(TASKS), jobs.into_iter());
    std::iter::from_fn(move || {
        Some(Vec::from_iter(jobs.by_ref().take(length))).filter(|task| !task.is_empty())
    })
}

/// Adds the rays of some `groups` to the sums over `all`.
pub fn follow<const D: usize, const N: usize>(
    view: &View<D, N>,
    groups: Lanes,
    fineness: Fineness<N>,
    all: &mut Totals<D, N>,
    workers: &Workers,
) {
    let (View { optics, star, halo, .. }, ranks) = (view, &workers.ranks);
    let (graph, first) = (&optics.graph, optics.first_cell);
    let start = (optics.unfolded.holds(star) && ranks.is_root()).then_some((first, star.position));
    let home = ranks.broadcast(graph.locate(start.into_iter(), workers)).pop();
    let mut beams = Vec::from_iter(Beam::roots().into_iter().map(|beam| Bundle { beam, groups }));
    beams.retain(|Bundle { beam, .. }| {
        tracer::starter(view, home, beam).unwrap_or(home.map_or(first, |home| home.0).rank()) == ranks.own()
    });

    let tallies = &mut all.tallies[..if optics.horizon.is_finite() { 3 } else { 1 }];
    tallies.iter_mut().for_each(|tallies| tallies.resize(halo.size(), Tally::ZERO));
    let (mut sums, mut arrived, mut entries) = ([Band::ZERO; 4], Vec::new(), Vec::new());
    let (mut legs, mut free) = (Vec::<Option<Leg<D, N>>>::new(), Vec::new());
    while ranks.any(!beams.is_empty() || !arrived.is_empty()) {
        let job = |message| match message {
            Message::Beam(beam, walk) => Job::Beam(beam, walk),
            Message::Flight(flight, leg) => Job::Flight(flight, leg),
            Message::Verdict(leg, kept) => {
                free.push(leg);
                Job::Verdict(legs[leg].take().expect("a leg waits for one verdict"), kept)
            }
        };
        let fresh =
            beams.drain(beams.len().saturating_sub(BEAMS_IN_ROUND)..).map(|beam| Job::Beam(beam, None));
        let tasks = tasks(fresh.collect()).chain(tasks(arrived.into_iter().map(job).collect()));
        let mut messages = Vec::new();
        for totals in workers.map_with(tasks, || Tracer::new(view, home, fineness), Tracer::work) {
            totals.tallies.iter().for_each(|(cell, stage, tally)| {
                tallies[*stage as usize][*cell as usize].add(Band::ONE, tally)
            });
            let parts = [totals.escaped, totals.escaped_late, totals.unfinished, totals.untallied];
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
            entries.extend(totals.entries.entries());
            beams.extend(totals.beams);
            messages.extend(totals.messages);
            for (leg, rank, flight) in totals.legs {
                let number = free.pop().unwrap_or(legs.len());
                legs.resize_with(legs.len().max(number + 1), || None);
                legs[number] = Some(leg);
                messages.push((rank, Message::Flight(flight, Id::new(ranks.own(), number))));
            }
        }
        arrived = ranks.post(&messages);
    }
    for tallies in tallies {
        halo.merge(tallies, |mut own, ghost| {
            own.add(Band::ONE, &ghost);
            own
        });
        tallies.truncate(halo.own());
    }
    if view.wedges.is_some() {
        let owned = |entry: Entry<Band<N>>| {
            let id = halo.id(entry.cell as usize);
            (id.rank(), Entry { cell: id.index() as u32, ..entry })
        };
        let mut sums = Entries::default();
        entries.into_iter().for_each(|entry| _ = sums.add((entry.face, entry.cell), entry.power));
        entries = ranks.post(&Vec::from_iter(sums.entries().map(owned)));
    }
    all.entries.append(&mut entries);
    let mut sums = sums.map(|sum| sum.0);
    ranks.add(sums.as_flattened_mut());
    all.sums().into_iter().zip(sums).for_each(|(all, sum)| *all += Band(sum));
}
