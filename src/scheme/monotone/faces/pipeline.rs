//! The stages in which the ranks sweep a direction together, so that one sweep carries light across all their seams.
//!
//! In each stage a rank sweeps all the cells whose upwind neighbors are done, and then sends its neighbors the new ψ on the seams.
//! The opposite direction takes the same stages backward. A lone rank has one stage, whose chunks threads can share.

use std::sync::OnceLock;

use crate::geometry::mesh::cell_graph::CellGraph;
use crate::linalg::Vector;
use crate::linalg::ragged::{Numbering, Ragged};
use crate::linalg::wavefront::Wavefront;
use crate::platform::workers::Workers;
use crate::ranks::{Id, Lookup, Ranks};

use super::sweep_order::Lines;

/// A cell does not wait at a face that the light grazes by less than this. The sign of more is sure, so no wait can circle.
const GRAZING: f64 = 1e-14;
const NONE: u32 = u32::MAX;
/// The cells of an order that a thread takes at a time, where several share a direction.
pub const CHUNK: usize = 128;

/// A place, and the rank that its ψ goes to or comes from.
#[derive(Clone, Copy, Default)]
struct Seam {
    rank: u32,
    place: u32,
}

/// One line's work, by stage.
struct Schedule {
    cells: Ragged<u32>,
    sent: Ragged<Seam>,
    received: Ragged<Seam>,
}

pub struct Pipeline {
    pub stages: usize,
    schedules: Vec<Schedule>,
    /// For each direction, once threads have shared it.
    wavefronts: Vec<OnceLock<Wavefront>>,
    /// As in [`Lines`].
    uses: Vec<(usize, bool)>,
    ranks: Ranks,
}

impl Pipeline {
    /// From each line's order of the own cells.
    pub fn new<const D: usize>(
        graph: &CellGraph<D>,
        lines: &Lines<D>,
        orders: Vec<Vec<u32>>,
        workers: &Workers,
    ) -> Self {
        let (ranks, uses) = (workers.ranks.clone(), lines.uses.clone());
        let wavefronts = uses.iter().map(|_| OnceLock::new()).collect();
        if ranks.is_alone() {
            let whole = |order| Schedule {
                cells: Ragged::of_row(order),
                sent: Ragged::default(),
                received: Ragged::default(),
            };
            return Self {
                stages: 1,
                schedules: orders.into_iter().map(whole).collect(),
                wavefronts,
                uses,
                ranks,
            };
        }
        let Seams { sent, received, readers } = Seams::new(graph);
        let mut fronts =
            workers.map(lines.lines.iter().zip(&orders), |(line, order)| Front::new(graph, line.0, order));
        let mut stages = 0;
        while stages == 0 || ranks.any(fronts.iter().any(|front| front.left > 0)) {
            let news = workers.map(fronts.iter_mut().zip(0_u32..), |(front, line)| {
                let readers = front.advance(stages).into_iter().flat_map(|cell| &readers[cell as usize]);
                Vec::from_iter(readers.map(|reader| (reader.rank(), [line, reader.index() as u32])))
            });
            for [line, ghost] in ranks.post(&news.concat()) {
                fronts[line as usize].finish(ghost, stages);
            }
            stages += 1;
        }
        let schedules = workers.map(fronts.into_iter().zip(orders), |(front, order)| {
            let stage = |place: u32| front.stages[place as usize] as usize;
            let by_stage = |seams: &[Seam]| {
                Ragged::group(stages as usize, || seams.iter().map(|&seam| (stage(seam.place), seam)))
            };
            Schedule {
                cells: Ragged::group(stages as usize, || order.iter().map(|&cell| (stage(cell), cell))),
                sent: by_stage(&sent),
                received: by_stage(&received),
            }
        });
        Self { stages: stages as usize, schedules, wavefronts, uses, ranks }
    }

    fn at(&self, direction: usize, stage: usize) -> (&Schedule, usize, bool) {
        let (line, backward) = self.uses[direction];
        (&self.schedules[line], if backward { self.stages - 1 - stage } else { stage }, backward)
    }

    /// The cells of a direction's stage, and whether to take them backward.
    pub fn cells(&self, direction: usize, stage: usize) -> (&[u32], bool) {
        let (schedule, stage, backward) = self.at(direction, stage);
        (&schedule.cells[stage], backward)
    }

    /// Of the chunks of a direction's only stage, numbered as it takes them. Two that touch never run at once.
    pub fn wavefront<const D: usize>(&self, direction: usize, graph: &CellGraph<D>) -> &Wavefront {
        self.wavefronts[direction].get_or_init(|| {
            let ((cells, backward), mut chunks) = (self.cells(direction, 0), vec![NONE; graph.places()]);
            let count = cells.len().div_ceil(CHUNK);
            for (chunk, cells) in cells.chunks(CHUNK).enumerate() {
                let number = if backward { count - 1 - chunk } else { chunk };
                cells.iter().for_each(|&cell| chunks[cell as usize] = number as u32);
            }
            let (mut pairs, mut met) = (Vec::new(), Numbering::new(count));
            for cells in cells.chunks(CHUNK) {
                let places =
                    cells.iter().flat_map(|&cell| graph.across[graph.quads_of(cell as usize)].as_flattened());
                places
                    .map(|&place| chunks[place as usize])
                    .filter(|&other| other != NONE)
                    .for_each(|other| _ = met.number(other));
                let own = chunks[cells[0] as usize];
                pairs.extend(
                    met.members()
                        .iter()
                        .filter(|&&other| other != own)
                        .map(|&other| (own.max(other) as usize, own.min(other))),
                );
                met.clear();
            }
            pairs.sort_unstable();
            pairs.dedup();
            Wavefront::new(Ragged::group(count, || pairs.iter().copied()))
        })
    }

    /// Takes some `directions` through all the stages. Each has a beam, which `work` takes through one stage.
    /// A place has `width` values of ψ, which `intensity` gives by place and number.
    pub fn run<B>(
        &self,
        directions: &[usize],
        beams: &mut [B],
        width: usize,
        intensity: impl Fn(&mut B, usize, usize) -> &mut f64,
        mut work: impl FnMut(usize, &mut [B]),
    ) {
        // What is sent after a stage, or else received: each seam with its beam, by rank.
        let listed = |stage: usize, is_sent: bool| {
            let mut all = Vec::new();
            for (beam, &direction) in directions.iter().enumerate() {
                let (Schedule { sent, received, .. }, stage, _) = self.at(direction, stage);
                all.extend(if is_sent { sent } else { received }[stage].iter().map(|&seam| (beam, seam)));
            }
            all.sort_by_key(|(_, seam)| seam.rank);
            all
        };
        let runs = |stage: usize| {
            [true, false].map(|is_sent| {
                let all = listed(stage, is_sent);
                all.chunk_by(|a, b| a.1.rank == b.1.rank)
                    .map(|run| (run[0].1.rank as usize, width * run.len()))
                    .collect()
            })
        };
        self.ranks.in_stages(self.stages, &runs, &mut |stage, arrived| {
            let received = stage.checked_sub(1).map_or_else(Vec::new, |last| listed(last, false));
            for ((beam, seam), values) in received.into_iter().zip(arrived.chunks(width)) {
                for (number, &value) in values.iter().enumerate() {
                    *intensity(&mut beams[beam], seam.place as usize, number) = value;
                }
            }
            work(stage, beams);
            let sent = if stage + 1 < self.stages { listed(stage, true) } else { Vec::new() };
            let mut values = Vec::with_capacity(width * sent.len());
            for (beam, seam) in sent {
                values.extend(
                    (0..width).map(|number| *intensity(&mut beams[beam], seam.place as usize, number)),
                );
            }
            values
        });
    }
}

/// The cells that share a face with another rank's. Both ranks list them in the same order.
struct Seams {
    sent: Vec<Seam>,
    received: Vec<Seam>,
    /// Each own cell's places on other ranks.
    readers: Ragged<Id>,
}

impl Seams {
    fn new<const D: usize>(graph: &CellGraph<D>) -> Self {
        let halo = &graph.halo;
        let is_ghost = |place: &u32| (halo.own()..halo.size()).contains(&(*place as usize));
        let mut ghosts = Vec::from_iter(graph.across.as_flattened().iter().copied().filter(is_ghost));
        ghosts.sort_unstable();
        ghosts.dedup();
        let owners = Vec::from_iter(ghosts.iter().map(|&ghost| halo.id(ghost as usize)));
        let received =
            ghosts.iter().zip(&owners).map(|(&place, id)| Seam { rank: id.rank() as u32, place }).collect();
        let Lookup { route, asked } = Lookup::new(halo.ranks(), &owners);
        let places = route.send(ghosts);
        let readers = || route.senders().zip(&places).map(|(rank, &place)| Id::new(rank, place as usize));
        Self {
            sent: route
                .senders()
                .zip(&asked)
                .map(|(rank, &place)| Seam { rank: rank as u32, place })
                .collect(),
            received,
            readers: Ragged::group(halo.own(), || asked.iter().map(|&cell| cell as usize).zip(readers())),
        }
    }
}

/// How far one line's sweep has come.
struct Front<'a, const D: usize> {
    graph: &'a CellGraph<D>,
    omega: Vector<D>,
    /// Of each site that is done.
    stages: Vec<u32>,
    /// The first cell that waits for each site, and the next that waits for the same one.
    first_waiting: Vec<u32>,
    next_waiting: Vec<u32>,
    /// The cells to try, and the number that are not done.
    pending: Vec<u32>,
    left: usize,
}

impl<'a, const D: usize> Front<'a, D> {
    fn new(graph: &'a CellGraph<D>, omega: Vector<D>, order: &[u32]) -> Self {
        let none = |count: usize| vec![NONE; count];
        Self {
            graph,
            omega,
            stages: none(graph.sites.len()),
            first_waiting: none(graph.sites.len()),
            next_waiting: none(order.len()),
            pending: order.iter().rev().copied().collect(),
            left: order.len(),
        }
    }

    fn finish(&mut self, site: u32, stage: u32) {
        self.stages[site as usize] = stage;
        let mut waiting = self.first_waiting[site as usize];
        while waiting != NONE {
            self.pending.push(waiting);
            waiting = self.next_waiting[waiting as usize];
        }
    }

    /// Does all the cells that it can in this stage, and returns them.
    fn advance(&mut self, stage: u32) -> Vec<u32> {
        let (graph, mut done) = (self.graph, Vec::new());
        while let Some(cell) = self.pending.pop() {
            // The one that is least far upwind is likely to be done last.
            let (mut awaited, mut lead) = (NONE, f64::NEG_INFINITY);
            for &site in &graph.across.as_flattened()[graph.faces_of(cell as usize)] {
                if self.stages.get(site as usize) == Some(&NONE) {
                    let offset = graph.sites[site as usize] - graph.sites[cell as usize];
                    let along = self.omega.dot(&offset);
                    if (along < -GRAZING * offset.abs().sum()) & (along > lead) {
                        (awaited, lead) = (site, along);
                    }
                }
            }
            if awaited == NONE {
                self.finish(cell, stage);
                done.push(cell);
            } else {
                self.next_waiting[cell as usize] =
                    std::mem::replace(&mut self.first_waiting[awaited as usize], cell);
            }
        }
        self.left -= done.len();
        done
    }
}
