//! Measures voray under MPI, and prints rows of the tables in `docs/parallel.md`.
//!
//! `compare` solves small problems on all ranks and on one, and fails if they differ. With `full` they are large.
//! `cost` times a step of moving particles in a cube of the given side, or a `ball` in it.

#[path = "../tests/support/mod.rs"]
mod support;

use std::process::ExitCode;

use mpi::collective::SystemOperation;
use mpi::raw::AsRaw;
use mpi::traits::{Communicator, CommunicatorCollectives};
use support::ranks::{DISTRIBUTIONS, Distribution, Host, PROBLEMS, SCHEMES, Team};
use support::*;
use voray::Solver;

/// A hundred times the default tolerance.
const AGREEMENT: f64 = 1e-6;
/// The most that the iterations may grow, on up to four ranks.
const GROWTH: f64 = 1.5;

fn compare(team: Team, full: bool) -> bool {
    let mut sound = true;
    for (scheme, (name, problem)) in
        SCHEMES.into_iter().flat_map(|scheme| PROBLEMS.map(|problem| (scheme, problem)))
    {
        let team = Team { scheme, ..team };
        // Beyond four ranks only the iterations are of interest.
        let distributions = DISTRIBUTIONS.into_iter().take(if (2..=4).contains(&team.count) { 4 } else { 1 });
        let records =
            Vec::from_iter(distributions.filter_map(|distribution| problem(team, distribution, full)));
        let serial =
            (team.rank == 0).then(|| problem(Team { scheme, ..Team::SERIAL }, Distribution::Slabs, full));
        let Some(expected) = serial.flatten() else { continue };
        let differences = records.iter().map(|record| record.difference(&expected));
        let (difference, result) = differences.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        let iterations = largest(records.iter().map(|record| record.iterations));
        println!(
            "| {name}, {scheme} | {} | {difference:.0e} | {result} | {iterations} | {} |",
            team.count, expected.iterations
        );
        sound &= team.count > 4 || difference <= AGREEMENT && iterations <= GROWTH * expected.iterations;
    }
    sound
}

fn cost(team: Team, side: usize, ball: bool, most: impl Fn(f64) -> f64) {
    let cloud = if ball { Cloud::ball(3, side, 0.2) } else { Cloud::lattice(3, side, 0.2) };
    let (mut host, mut seconds) = (Host::new(team, Distribution::Slabs, &cloud), [f64::INFINITY; 2]);
    for step in 0..3 {
        let run = host.place(&swirl(&cloud, 0.02 * f64::from(step)));
        run.uniform("absorption", 0.5).uniform("scattering", 2.0).uniform("source", 1.0).step(0.1);
        if step > 0 && run.get("seconds_total") < seconds[0] {
            seconds = ["seconds_total", "seconds_cells"].map(|name| run.get(name));
        }
    }
    let (gigabytes, get) = (most(peak_gigabytes()), |name: &str| host.run.get(name));
    if team.rank == 0 {
        let counts =
            ["particles", "vacuum_points", "ranks", "iterations", "ghost_points", "messages", "reductions"];
        let counts = counts.map(|name| get(name).to_string()).join(" | ");
        println!(
            "| {counts} | {:.0} | {:.2} | {:.2} | {gigabytes:.2} |",
            get("message_bytes") / 1e6,
            seconds[1],
            seconds[0]
        );
    }
}

fn main() -> ExitCode {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).expect("MPI starts once");
    let world = universe.world();
    let reduce = |values: &mut [f64], how| world.all_reduce_into(&values.to_vec()[..], values, how);
    #[allow(unsafe_code)]
    // SAFETY: the handle is MPI's, and each solver stays on this thread.
    let solver = &|dimension| unsafe {
        Solver::on_communicator(dimension, mpi::ffi::RSMPI_Comm_c2f(world.as_raw())).unwrap()
    };
    let add = &|values: &mut [f64]| reduce(values, SystemOperation::sum());
    let team =
        Team { rank: world.rank() as usize, count: world.size() as usize, solver, add, scheme: "meshless" };
    let most = |value: f64| {
        let mut values = [value];
        reduce(&mut values, SystemOperation::max());
        values[0]
    };
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["compare"] | ["compare", "full"] => {
            return ExitCode::from(u8::from(!compare(team, arguments.len() == 2)));
        }
        ["cost", side] | ["cost", side, "ball"] => {
            cost(team, side.parse().expect("a side"), arguments.len() == 3, most)
        }
        _ => panic!("expected `compare [full]` or `cost SIDE [ball]`"),
    }
    ExitCode::SUCCESS
}
