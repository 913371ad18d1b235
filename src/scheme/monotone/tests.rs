//! The fast sweep against a plain one, and against the machine.

use std::sync::Arc;

use crate::angle::Ordinates;
use crate::geometry::tests::{lattice, tessellate};
use crate::linalg::Vector;
use crate::linalg::machine::{Machine, fastest};
use crate::matter::{CellMatter, Matter};
use crate::platform::workers::Workers;
use crate::scheme::memory::Workload;
use crate::scheme::mirrors::Mirrors;
use crate::starlight::Starlight;

use super::*;

/// Each direction's ψ from the balance of gross flows, with the cells sorted along it.
fn plain_sweep<const D: usize>(sweeper: &Sweeper<D>, u: &[f64], omega: &Vector<D>) -> Vec<f64> {
    let (transmission, graph) = (sweeper.transmission, &sweeper.transmission.mesh.graph);
    let (mut order, mut intensities) = (Vec::from_iter(0..u.len()), vec![f64::NAN; u.len()]);
    order.sort_by(|&a, &b| omega.dot(&graph.sites[a]).total_cmp(&omega.dot(&graph.sites[b])));
    for cell in order {
        let terms = sweeper.terms[cell];
        let (mut gain, mut loss) =
            (terms.source + (terms.reemitting + terms.pooled) * u[cell], terms.reemitting + terms.removal());
        for facet in graph.facets(cell) {
            let (flow, share) = (facet.area * facet.normal.dot(omega), transmission.at(facet.index)[0]);
            if flow < 0.0 {
                let upwind = transmission
                    .beyond(cell, &facet)
                    .map_or(sweeper.equation.background, |next| intensities[next]);
                gain -= flow * (share * upwind + (1.0 - share) * u[cell]);
            }
            loss += flow.max(0.0);
        }
        intensities[cell] = gain / loss;
    }
    intensities
}

/// Gives `work` the sweeps of a lattice with random opacities, and some u.
fn with_sweeper<const D: usize>(
    side: usize,
    ordinates: Ordinates,
    threads: usize,
    work: impl FnOnce(&Sweeper<D>, &[f64]),
) {
    let (workers, layout, ordinates) =
        (&Workers::new(threads).unwrap(), lattice::<D>(side, 0.4), &Arc::new(ordinates));
    let (mesh, watch) = (tessellate(&layout), &mut Stopwatch::start(None));
    let mut random = fastrand::Rng::with_seed(1);
    let mut field =
        || Vec::from_iter(layout.particles.iter().map(|_| side as f64 * 1e3_f64.powf(random.f64() - 0.6)));
    let particles = &Matter {
        absorption: Some(field()),
        scattering: Some(field()),
        source: Some(field()),
        ..Matter::default()
    };
    let (matter, u) = (&CellMatter::new(&mesh, particles, workers), field());
    let equation = Equation {
        ordinates,
        mirrors: &Mirrors::new(&mesh.domain().walls, ordinates).unwrap(),
        particles,
        matter,
        angular_source: None,
        background: 0.7,
        light_speed: None,
        rate: 2.0,
        positive: true,
        limits: Limits { tolerance: 1e-8, iterations: 1, restart: 1 },
        work: Workload { dimension: D, sets: 1, limit: 1e12, ..Workload::default() },
        workers,
    };
    let (mut slot, mut gas) = (None, Gas::new(&mesh, matter, workers));
    let connectivity = Connectivity::renew(&mut slot, &mesh, &equation, watch).unwrap();
    let direct =
        Starlight::collide(&mesh, matter, &Default::default(), true, ordinates, workers, watch).unwrap();
    let scheme =
        Monotone::new::<Sites<D>>(&mesh, connectivity, equation, Start::Dark, None, &direct, watch).unwrap();
    gas.states = gas.each(|_, balance| balance.at(0.0));
    let sweeper =
        Sweeper::new(&scheme.transmission, &scheme.sources, &gas.exchange(), &scheme.reflection, &equation);
    work(&sweeper, &u);
}

fn check<const D: usize>(sweeper: &Sweeper<D>, u: &[f64]) {
    let connectivity = sweeper.transmission.connectivity;
    let mut deltas = vec![0.0; u.len() * connectivity.directions.len()];
    let whole = sweeper.sweep(u, &[], Some(&mut deltas));
    for ((omega, _), deltas) in connectivity.directions.iter().zip(deltas.chunks(u.len())) {
        let expected = plain_sweep(sweeper, u, omega);
        assert!(
            (0..u.len())
                .all(|cell| (u[cell] + deltas[cell] - expected[cell]).abs()
                    < 1e-11 * (u[cell] + expected[cell]))
        );
    }
    let (linear, dark) =
        (sweeper.sweep(u, &[], None), sweeper.sweep(&vec![0.0; u.len()], &[], Some(&mut deltas)));
    for ((whole, dark), linear) in whole.cells.iter().zip(&dark.cells).zip(&linear.cells) {
        assert!(
            (0..2)
                .all(|k| (whole[k] - dark[k] - linear[k]).abs() <= 1e-11 * (dark[k].abs() + linear[k].abs()))
        );
    }
}

#[test]
fn the_fast_sweep_agrees_with_the_plain_one() {
    let askew = |dimension| {
        Ordinates::custom(
            &[[0.6, 0.8, 0.0], [-0.48, 0.6, 0.64], [0.36, -0.48, -0.8]],
            &[1.0, 2.0, 3.0],
            dimension,
        )
        .unwrap()
    };
    [Ordinates::gauss_legendre(20), askew(1)]
        .into_iter()
        .for_each(|set| with_sweeper::<1>(300, set, 1, check));
    [Ordinates::ldfe(2, 2), askew(2)].into_iter().for_each(|set| with_sweeper::<2>(30, set, 1, check));
    [Ordinates::ldfe(1, 3), askew(3)].into_iter().for_each(|set| with_sweeper::<3>(10, set, 1, check));
}

#[test]
fn threads_that_share_a_direction_sweep_it_as_one_does() {
    let pair = |dimension| {
        Ordinates::custom(&[[0.48, -0.6, 0.64], [-0.48, 0.6, -0.64]], &[1.0; 2], dimension).unwrap()
    };
    with_sweeper::<2>(150, pair(2), 6, check);
    with_sweeper::<3>(26, pair(3), 6, check);
}

fn print_shares<const D: usize>(machine: &Machine, side: usize) {
    with_sweeper::<D>(side, Ordinates::ldfe(1, D), 1, |sweeper, u| {
        let (quads, count) =
            (&sweeper.transmission.quads[..], sweeper.transmission.connectivity.directions.len());
        // A direction writes and reads a record and a ψ for each cell, and reads its u, place, order and sums.
        let bytes = size_of_val(quads) + u.len() * (4 * 24 + 2 * 16 + 8 + 8 * D + 4 + 2 * 24);
        let operations = 12 * 4 * quads.len() + (22 + 2 * D) * u.len();
        let seconds = fastest(|| drop(sweeper.sweep(u, &[], None)));
        machine.print(
            &format!("Sweep of {count} directions, {D}D"),
            u.len(),
            [count * bytes, count * operations],
            seconds,
        );
    });
}

#[test]
#[ignore = "a benchmark, which `make bench` runs"]
fn kernel_shares() {
    let machine = Machine::measure();
    print_shares::<2>(&machine, 316);
    print_shares::<3>(&machine, 47);
}
