//! Follows all the beams of one source, in rounds between which the ranks trade rays. A lone rank needs one round.

pub mod entry_faces;
pub mod segments;
mod tracer;

use entry_faces::{Entries, Entry};
use segments::{Job, Leg, Message, Stage, Tally};
pub use tracer::Fineness;
use tracer::Tracer;

use super::beams::Beam;
use super::view::View;
use crate::platform::workers::Workers;
use crate::ranks::Id;

/// The tasks that a round's beams are cut into, and likewise its messages. Each root is then one.
const TASKS: usize = 64;
/// The beams that a rank starts in a round. Fewer take more rounds; with more, the other ranks wait for their first rays.
const BEAMS_IN_ROUND: usize = 4096;

/// The sums over all rays, as in [`tracer::TaskTotals`].
pub struct Totals<const D: usize> {
    /// For each [`Stage`] and own cell. Where there is no horizon, only the first has any.
    pub tallies: [Vec<Tally<D>>; 3],
    pub entries: Vec<Entry>,
    pub escaped: f64,
    pub escaped_late: f64,
    pub unfinished: f64,
    pub untallied: f64,
}

fn tasks<const D: usize>(jobs: Vec<Job<D>>) -> impl Iterator<Item = Vec<Job<D>>> {
    let (length, mut jobs) = (jobs.len().div_ceil(TASKS), jobs.into_iter());
    std::iter::from_fn(move || {
        Some(Vec::from_iter(jobs.by_ref().take(length))).filter(|task| !task.is_empty())
    })
}

pub fn follow<const D: usize>(view: &View<D>, fineness: Fineness, workers: &Workers) -> Totals<D> {
    let (View { optics, star, halo, .. }, ranks) = (view, &workers.ranks);
    let (graph, first) = (&optics.graph, optics.first_cell);
    let start = (optics.holds(star) && ranks.is_root()).then_some((first, star.position));
    let home = ranks.broadcast(graph.locate(start.into_iter(), workers)).pop();
    let mut beams = Beam::roots();
    beams.retain(|beam| {
        tracer::starter(view, home, beam).unwrap_or(home.map_or(first, |home| home.0).rank()) == ranks.own()
    });

    let mut tallies = [Stage::Sharp, Stage::Glow, Stage::Late].map(|stage| {
        vec![Tally::zero(); if stage == Stage::Sharp || optics.horizon.is_finite() { halo.size() } else { 0 }]
    });
    let (mut sums, mut arrived, mut entries) = ([0.0; 4], Vec::new(), Vec::new());
    let (mut legs, mut free) = (Vec::<Option<Leg<D>>>::new(), Vec::new());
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
            totals
                .tallies
                .iter()
                .for_each(|(cell, stage, tally)| tallies[*stage as usize][*cell as usize].add(1.0, tally));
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
    for tallies in &mut tallies {
        halo.merge(tallies, |mut own, ghost| {
            own.add(1.0, &ghost);
            own
        });
        tallies.truncate(halo.own());
    }
    if view.wedges.is_some() {
        let owned = |entry: Entry| {
            let id = halo.id(entry.cell as usize);
            (id.rank(), Entry { cell: id.index() as u32, ..entry })
        };
        let mut sums = Entries::default();
        entries.into_iter().for_each(|entry| sums.add((entry.face, entry.cell), entry.power));
        entries = ranks.post(&Vec::from_iter(sums.entries().map(owned)));
    }
    let [escaped, escaped_late, unfinished, untallied] = ranks.sums(sums);
    Totals { tallies, entries, escaped, escaped_late, unfinished, untallied }
}
