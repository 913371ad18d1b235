//! Takes rays from cell to cell, and from rank to rank. Each carries a row of numbers, so the ranks do not change a result.

use crate::geometry::domain::Side;
use crate::geometry::mesh::cell_graph::{CellGraph, Ray};
use crate::linalg::Vector;
use crate::linalg::pack::vectorized;
use crate::platform::workers::Workers;
use crate::ranks::{Id, Route};

/// The diagonals of the box after which a ray between closed faces is given up.
const LONGEST: f64 = 300.0;
/// The length, in diagonals, of a ray that never meets a face. That is one along the missing axes in 1D and 2D.
const ENDLESS: f64 = 1e12;
/// The rays of a task.
const RAYS_PER_TASK: usize = 64;
/// The search for a ray's first cell starts from that of one of the last so many.
const STRIDE: usize = 8;

/// A ray that has yet to be followed. Its direction has only the components that the box has.
#[derive(Clone, Copy)]
pub struct Launch<const D: usize> {
    pub origin: Vector<D>,
    pub direction: Vector<D>,
    /// The open face that it starts on.
    pub enters: Option<Side>,
    pub length: f64,
}

#[derive(Clone, Copy)]
pub struct Flight<const D: usize> {
    /// Its cell is one of this `rank`'s.
    pub ray: Ray<D>,
    rank: usize,
    enters: Option<Side>,
    length: f64,
    is_under_way: bool,
    /// Whether it has gone out by an open face.
    pub has_left: bool,
}

/// A ray's way through its cell.
pub struct Crossing<'a, const D: usize> {
    pub ray: &'a Ray<D>,
    pub length: f64,
    /// The open face that it comes in by, and the index of the face that it leaves by.
    pub enters: Option<Side>,
    pub face: Option<usize>,
}

/// Changes a ray's numbers, and says whether to go on.
pub type Visit<'a, const D: usize> = dyn Fn(&Crossing<D>, &mut [f64]) -> bool + Sync + 'a;

impl<const D: usize> Flight<D> {
    pub fn new(Launch { origin, direction, enters, length }: Launch<D>, cell: Id) -> Self {
        let ray = Ray { origin, direction, cell: cell.index(), travelled: 0.0 };
        Self { ray, rank: cell.rank(), enters, length, is_under_way: true, has_left: false }
    }

    /// Finds the cells that some `launches` start in. That is quickest if each is near the last.
    pub fn located(graph: &CellGraph<D>, launches: &[Launch<D>], workers: &Workers) -> Vec<Self> {
        let counts = workers.ranks.gather(vec![graph.halo.own()]);
        let first = Id::new(counts.iter().take_while(|&&cells| cells == 0).count(), 0);
        let mut stride =
            STRIDE.pow(workers.ranks.largest(launches.len().max(1) as f64).log(STRIDE as f64) as u32);
        let mut found = Vec::new();
        while stride > 0 {
            let start = |(row, launch): (usize, &Launch<D>)| {
                (found.get(row / STRIDE).map_or(first, |near: &(Id, Vector<D>)| near.0), launch.origin)
            };
            found = graph.locate(launches.iter().step_by(stride).enumerate().map(start), workers);
            stride /= STRIDE;
        }
        launches
            .iter()
            .zip(found)
            .map(|(&launch, (cell, origin))| Self::new(Launch { origin, ..launch }, cell))
            .collect()
    }

    /// As far as this rank's cells go.
    fn fly(&mut self, graph: &CellGraph<D>, numbers: &mut [f64], visit: &Visit<D>) {
        let (diagonal, ray) = (graph.domain.bounds.width().norm(), &mut self.ray);
        let longest = LONGEST * diagonal / ray.direction.norm();
        vectorized(
            #[inline(always)]
            || {
                while self.is_under_way {
                    if let Some(owner) = graph.owner(ray.cell) {
                        (self.rank, ray.cell) = (owner.rank(), owner.index());
                        return;
                    }
                    let exit = graph.exit(ray).filter(|exit| exit.0 < self.length);
                    let end =
                        exit.map_or(self.length.min(ENDLESS * diagonal), |exit| exit.0).max(ray.travelled);
                    let (enters, face) = (self.enters.take(), exit.map(|exit| exit.1));
                    let goes_on =
                        visit(&Crossing { ray, length: end - ray.travelled, enters, face }, numbers);
                    ray.travelled = end;
                    self.has_left = face.is_some_and(|face| !graph.pass(ray, face));
                    self.is_under_way = goes_on && face.is_some() && !self.has_left && end < longest;
                }
            },
        );
    }
}

/// Takes the `flights` to their ends. Each has a row of the `numbers`, which has this `width`.
pub fn follow<const D: usize>(
    graph: &CellGraph<D>,
    flights: &mut [Flight<D>],
    (numbers, width): (&mut [f64], usize),
    visit: &Visit<D>,
    workers: &Workers,
) {
    let fly = |flights: &mut [Flight<D>], numbers: &mut [f64]| {
        let tasks = flights.chunks_mut(RAYS_PER_TASK).zip(numbers.chunks_mut(RAYS_PER_TASK * width));
        workers.each(tasks, |(flights, numbers)| {
            flights
                .iter_mut()
                .zip(numbers.chunks_mut(width))
                .for_each(|(flight, row)| flight.fly(graph, row, visit))
        });
    };
    if workers.ranks.is_alone() {
        return fly(flights, numbers);
    }
    let mut open = Vec::from_iter(0..flights.len());
    while workers.ranks.any(!open.is_empty()) {
        let route = Route::new(&workers.ranks, open.iter().map(|&row| flights[row].rank));
        let mut arrived = route.send_wide(1, |job, _| flights[open[job]]);
        let mut rows = route.send_wide(width, |job, k| numbers[open[job] * width + k]);
        fly(&mut arrived, &mut rows);
        let (arrived, rows) = (route.reply(arrived), route.reply_wide(width, rows));
        for ((&row, flight), values) in open.iter().zip(arrived).zip(rows.chunks(width)) {
            flights[row] = flight;
            numbers[row * width..][..width].copy_from_slice(values);
        }
        open.retain(|&row| flights[row].is_under_way);
    }
}
