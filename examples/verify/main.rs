//! Runs the paper's problems and the published benchmarks at full size, prints expected against measured
//! figures, and rewrites the tables and plots of `docs/verification.md`. Arguments pick problems by name.
//!
//! `cargo test` runs small versions of the same problems, and writes nothing.

#[path = "../../tests/support/mod.rs"]
mod support;

mod asteroid;
mod benchmarks;
mod kobayashi;
mod manufactured;
mod monte_carlo;
mod motion;
mod observer;
mod opaque;
mod pipe;
mod plot;
mod report;
mod slab;
mod snapshots;
mod spectral;
mod thermal;
mod walls;

use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressStyle};
use report::Report;

#[global_allocator]
static ALLOCATOR: support::heap::Counting = support::heap::Counting;

const SCHEMES: [&str; 2] = ["default", "bassett-owen"];

type Problem = fn(&mut Report);

macro_rules! problems {
    ($($name:ident = $run:path;)*) => {
        const PROBLEMS: &[(&str, Problem)] = &[$((stringify!($name), $run)),*];
        $(
            #[test]
            fn $name() {
                let mut report = Report::new(false, ProgressBar::hidden());
                $run(&mut report);
                assert_eq!(report.misses(), 0, "{}", report.markdown());
            }
        )*
    };
}

problems! {
    space = manufactured::in_space;
    time = manufactured::in_time;
    slab = slab::run;
    pipe = pipe::run;
    asteroid = asteroid::run;
    scattering_box = benchmarks::scattering_boxes;
    reed = benchmarks::reed;
    pulses = benchmarks::gaussian_pulses;
    observer = observer::run;
    albedo = benchmarks::slab_albedo;
    kobayashi = kobayashi::run;
    su_olson = thermal::su_olson;
    marshak = thermal::marshak;
    balls = opaque::balls;
    skin = opaque::slab;
    star = snapshots::star;
    disc = snapshots::disc;
    walls = walls::run;
    motion = motion::run;
    equal_groups = spectral::equal::run;
    picket_fence = spectral::fences::su_olson;
    atmospheres = spectral::fences::atmospheres;
    marshak_callback = spectral::materials::marshak;
    means = spectral::materials::means;
    forward = spectral::forward::run;
}

/// These have no small version.
const FULL_ONLY: &[(&str, Problem)] =
    &[("group_cost", spectral::cost::run), ("pascucci", spectral::pascucci::run)];
/// Nor have these, which run only when they are named.
const LONG: &[(&str, Problem)] = &[("full_pipe", pipe::full_size)];

fn main() -> ExitCode {
    let names: Vec<String> = std::env::args().skip(1).collect();
    if let Some(name) = names
        .iter()
        .find(|name| PROBLEMS.iter().chain(FULL_ONLY).chain(LONG).all(|problem| problem.0 != *name))
    {
        let known: Vec<&str> =
            PROBLEMS.iter().chain(FULL_ONLY).chain(LONG).map(|problem| problem.0).collect();
        eprintln!("there is no problem `{name}`; expected some of: {}", known.join(" "));
        return ExitCode::FAILURE;
    }
    let chosen = || {
        PROBLEMS
            .iter()
            .chain(FULL_ONLY)
            .chain(LONG.iter().filter(|_| !names.is_empty()))
            .filter(|problem| names.is_empty() || names.iter().any(|name| name == problem.0))
    };
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {prefix}: {msg}").unwrap();
    let (bar, mut misses) = (ProgressBar::new(chosen().count() as u64).with_style(style), 0);
    for (name, run) in chosen() {
        bar.set_prefix(*name);
        let mut report = Report::new(true, bar.clone());
        run(&mut report);
        bar.suspend(|| println!("## {name}\n\n{}", report.markdown()));
        report.publish(name);
        misses += report.misses();
        bar.inc(1);
    }
    bar.finish_and_clear();
    println!("{misses} figures missed, apart from those that docs/verification.md explains");
    if misses == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
