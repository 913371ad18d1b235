//! Times each phase of a step. Arguments pick groups of cases by name.
//!
//! Each case runs in a process of its own, so that it meets fresh memory and has its own peak.

#[path = "../tests/support/mod.rs"]
mod support;

use std::f64::consts::{PI, TAU};
use std::process::Command;

use support::data::{Snapshot, Table};
use support::*;

const PHASES: [&str; 9] =
    ["cells", "basis", "stars", "sources", "assembly", "factorization", "solve", "output", "total"];

/// Its group and name, the thread counts, the tries of which the fastest counts, its `dt`, and how to set it up.
type Case = (&'static str, &'static str, &'static [u32], usize, f64, fn() -> Option<Run>);

/// The case whose heating is compared with the exact sum.
const ABSORBING_CROWD: &str = "The same 10,000, scattering nothing";

const CASES: &[Case] = &[
    ("box", "Scattering box, 128²", &[1, 2], 5, STEADY, || Some(scattering_box(2, 128))),
    ("box", "Scattering box, 16³", &[1, 2], 5, STEADY, || Some(scattering_box(3, 16))),
    ("box", "Scattering box, 256²", &[1, 2], 3, STEADY, || Some(scattering_box(2, 256))),
    ("paper", "Scattering box, 128², `bassett-owen`, `nested`", &[1], 1, STEADY, || {
        Some(as_in_the_paper(2, 128))
    }),
    ("paper", "Scattering box, 16³, `bassett-owen`, `nested`", &[1], 1, STEADY, || {
        Some(as_in_the_paper(3, 16))
    }),
    ("moving", "47³ moving particles, 32 directions", &[2], 1, 0.1, || Some(moving(47, "meshless"))),
    ("moving", "24³ moving particles", &[1, 2], 2, 0.1, || Some(moving(24, "meshless"))),
    ("monotone", "Scattering box, 256², `monotone`", &[1, 2], 3, STEADY, || {
        Some(monotone(scattering_box(2, 256)))
    }),
    ("monotone", "47³ moving particles, `monotone`", &[1, 2], 2, 0.1, || Some(moving(47, "monotone"))),
    ("monotone", "Disc, 20,000 particles and a star, `monotone`", &[1, 2], 2, STEADY, disc),
    ("hot", "316² moving particles that heat and cool", &[1], 3, 0.01, || Some(hot(2, 316))),
    ("hot", "47³ moving particles that heat and cool", &[1, 2], 2, 0.01, || Some(hot(3, 47))),
    ("hot", "The same, where they were", &[1], 2, 0.01, || Some(unmoved(hot(3, 47), 0.01))),
    ("hot", "The same, moving, in a step of 1", &[1], 2, 1.0, || Some(hot(3, 47))),
    ("depths", "Flared disc of 100,000, depth 1", &[2], 1, STEADY, || Some(flared_disc(100_000, 1.0))),
    ("depths", "Flared disc of 100,000, depth 10,000", &[2], 1, STEADY, || Some(flared_disc(100_000, 1e4))),
    ("depths", "Flared disc of 100,000, depth 100,000", &[2], 1, STEADY, || Some(flared_disc(100_000, 1e5))),
    ("depths", "Periodic 100², depth 1e-5", &[2], 1, STEADY, || Some(closed(2, 100, "periodic"))),
    ("depths", "100² between mirrors, depth 1e-5", &[2], 1, STEADY, || Some(closed(2, 100, "reflecting"))),
    ("depths", "Periodic 200², depth 1e-5", &[2], 1, STEADY, || Some(closed(2, 200, "periodic"))),
    ("depths", "200² between mirrors, depth 1e-5", &[2], 1, STEADY, || Some(closed(2, 200, "reflecting"))),
    ("depths", "Periodic 24³, depth 1e-5", &[2], 1, STEADY, || Some(closed(3, 24, "periodic"))),
    ("depths", "24³ between mirrors, depth 1e-5", &[2], 1, STEADY, || Some(closed(3, 24, "reflecting"))),
    ("million", "Flared disc of 100,000, depth 300", &[2], 1, STEADY, || Some(flared_disc(100_000, 300.0))),
    ("million", "Flared disc of 1,000,000, depth 300", &[2], 1, STEADY, || {
        Some(flared_disc(1_000_000, 300.0))
    }),
    ("growth", "Checkerboard, 100²", &[2], 3, STEADY, || Some(checkerboard(2, 100))),
    ("growth", "Checkerboard, 316²", &[2], 3, STEADY, || Some(checkerboard(2, 316))),
    ("growth", "Checkerboard, 16³", &[2], 3, STEADY, || Some(checkerboard(3, 16))),
    ("growth", "Checkerboard, 35³", &[2], 2, STEADY, || Some(checkerboard(3, 35))),
    ("pipe", "Steady crooked pipe, 10 per unit", &[2], 1, STEADY, || Some(crooked_pipe(10))),
    ("pipe", "Steady crooked pipe, 40 per unit", &[2], 1, STEADY, || Some(crooked_pipe(40))),
    ("pipe", "Steady crooked pipe, 160 per unit", &[2], 1, STEADY, || Some(crooked_pipe(160))),
    ("real", "Disc, 1,000 particles", &[1], 2, STEADY, || bathed("phantom_disc")),
    ("real", "Sphere in a box, 4,843 particles", &[1], 2, STEADY, || bathed("phantom_sphere_in_box")),
    ("real", "Molecular cloud, 6,248 particles", &[1], 2, STEADY, || bathed("amuse_molecular_cloud")),
    ("stars", "The cloud and 33 of its stars", &[2], 1, STEADY, || starlit(33, 0.5)),
    ("stars", "The cloud and its 329 stars", &[2], 2, STEADY, || starlit(329, 0.5)),
    ("stars", "The same, scattering nothing", &[2], 2, STEADY, || starlit(329, 0.0)),
    ("stars", "32³ points and 33 stars", &[2], 1, STEADY, || Some(lattice_of_stars(32, 33, 0.0))),
    ("stars", "47³ points and 10,000 stars", &[2], 1, STEADY, || Some(lattice_of_stars(47, 10_000, 0.5))),
    ("stars", ABSORBING_CROWD, &[2], 1, STEADY, || Some(lattice_of_stars(47, 10_000, 0.0))),
];

fn as_in_the_paper(dimension: usize, side: usize) -> Run {
    let mut run = scattering_box(dimension, side);
    run.text("scheme", "bassett-owen").text("solver", "nested");
    run
}

fn monotone(mut run: Run) -> Run {
    run.text("scheme", "monotone");
    run
}

/// In radiative equilibrium, with an opacity of 1 cm²/g.
fn disc() -> Option<Run> {
    let snapshot = Snapshot::read("phantom_disc_20k")?;
    let mut run = monotone(Run::new(&snapshot.cloud));
    run.values("volume", &snapshot.volume).values("absorption", &snapshot.density);
    run.uniform("temperature", 1.0).uniform("heat_capacity", 1.0);
    run.solver.set_point_sources(&[0.0; 3], &[3.9e33]).unwrap();
    Some(run)
}

/// In radiative equilibrium around a star, with this `depth` along its midplane. Σ ∝ 1/R from 1 to 10, and H/R = 0.1 R^¼.
fn flared_disc(count: usize, depth: f64) -> Run {
    let (mut cloud, mut densities) =
        (Cloud { dimension: 3, positions: Vec::new(), h: Vec::new(), corners: None }, Vec::new());
    let column = 18.0 * PI * TAU.sqrt();
    for index in 1..=count {
        // Roberts's sequence, which is about as even as a relaxed run.
        let [a, b, c] = [1, 2, 3].map(|power| (0.3 + index as f64 / 1.2207440846_f64.powi(power)).fract());
        let (radius, lift) = (1.0 + 9.0 * a, normal_quantile(c.clamp(1e-6, 1.0 - 1e-6)));
        let height = 0.1 * radius.powf(1.25);
        let density = (-0.5 * lift * lift).exp() / (column * radius * height);
        let position = [radius * (TAU * b).cos(), radius * (TAU * b).sin(), height * lift];
        cloud.push(&position, 1.2 / (count as f64 * density).cbrt());
        densities.push(density);
    }
    let opacity = depth * column * 0.125 / (1.0 - 10_f64.powf(-1.25));
    let mut run = monotone(Run::new(&cloud));
    run.values("volume", &Vec::from_iter(densities.iter().map(|density| 1.0 / (count as f64 * density))));
    run.values("absorption", &Vec::from_iter(densities.iter().map(|density| opacity * density)));
    run.uniform("temperature", 1.0).uniform("heat_capacity", 1.0);
    run.solver.set_point_sources(&[0.0; 3], &[1.0]).unwrap();
    run
}

/// By Winitzki's approximation, to 0.2%.
fn normal_quantile(share: f64) -> f64 {
    let (log, a) = ((4.0 * share * (1.0 - share)).ln(), 0.147);
    let middle = 2.0 / (PI * a) + 0.5 * log;
    (2.0 * ((middle * middle - log / a).sqrt() - middle)).sqrt().copysign(share - 0.5)
}

fn moving(side: usize, scheme: &str) -> Run {
    let mut run = scattering_box(3, side);
    run.text("scheme", scheme);
    after_a_step(run, 0.1)
}

/// Gas with a heat capacity, as much energy as its light, and a wave of temperature.
fn hot(dimension: usize, side: usize) -> Run {
    let (mut run, temperature) =
        (monotone(Run::new(&Cloud::lattice(dimension, side, 0.2))), |x: &[f64]| {
            1.0 + 0.5 * (6.0 * x[0]).sin()
        });
    run.uniform("absorption", 5.0).uniform("scattering", 10.0).uniform("heat_capacity", 1.0);
    run.fill("temperature", temperature).fill("initial_scalar_flux", |x| temperature(x).powi(4));
    let mut run = after_a_step(run, 0.01);
    run.values("temperature", &run.field("new_temperature"));
    run
}

fn unmoved(mut run: Run, dt: f64) -> Run {
    let temperatures = run.step(dt).field("new_temperature");
    run.values("temperature", &temperatures);
    run
}

/// A blob of light in thin gas, with these `walls` all round.
fn closed(dimension: usize, side: usize, walls: &str) -> Run {
    let mut run = monotone(Run::new(&Cloud::lattice(dimension, side, 0.2)));
    let source = |x: &[f64]| (-30.0 * x.iter().map(|x| (x - 0.3).powi(2)).sum::<f64>()).exp();
    run.walls(dimension, walls).uniform("absorption", 5e-6).fill("source", source);
    run
}

fn after_a_step(mut run: Run, dt: f64) -> Run {
    let moved = swirl(&run.cloud, 0.02);
    // On the threads of the timed step, whose heaps then reuse the memory.
    run.set("threads", std::env::args().next_back().unwrap().parse().unwrap()).step(dt).place(&moved);
    run
}

/// Four squares a side.
fn checkerboard(dimension: usize, side: usize) -> Run {
    let mut run = Run::new(&Cloud::lattice(dimension, side, 0.2));
    let is_thick = |x: &[f64]| x.iter().map(|x| (2.0 * x + 2.0) as i32).sum::<i32>() % 2 == 0;
    run.uniform("source", 1.0)
        .uniform("absorption", 0.01)
        .fill("scattering", |x| if is_thick(x) { 1e3 } else { 0.1 });
    run
}

fn bathed(name: &'static str) -> Option<Run> {
    let snapshot = Snapshot::read(name)?;
    let mut run = Run::new(&snapshot.cloud);
    run.values("volume", &snapshot.volume).set("background_intensity", 1.0);
    run.values("absorption", &snapshot.opacity(0.5)).values("scattering", &snapshot.opacity(2.0));
    Some(run)
}

fn starlit(count: usize, albedo: f64) -> Option<Run> {
    let (snapshot, sinks) =
        (Snapshot::read("amuse_molecular_cloud")?, Table::read("snapshots/amuse_molecular_cloud_sinks.csv")?);
    let mut run = monotone(Run::new(&snapshot.cloud));
    run.solver
        .set_point_sources(&sinks.columns(&["x", "y", "z"])[..3 * count], &sinks.column("mass")[..count])
        .unwrap();
    run.values("volume", &snapshot.volume)
        .values("absorption", &snapshot.opacity(1.0 - albedo))
        .values("scattering", &snapshot.opacity(albedo));
    Some(run)
}

fn random_stars(count: usize) -> Vec<f64> {
    Cloud::random(3, 22, 1).positions[..3 * count].to_vec()
}

/// The box is two free paths wide.
fn lattice_of_stars(side: usize, count: usize, albedo: f64) -> Run {
    let mut run = monotone(Run::new(&Cloud::lattice(3, side, 0.2)));
    run.uniform("absorption", 1.0 - albedo).uniform("scattering", albedo);
    run.solver.set_point_sources(&random_stars(count), &vec![1.0; count]).unwrap();
    run
}

/// The rms error of a thousand particles of [`ABSORBING_CROWD`], against the mean of Σ exp(−r)/4πr² over each one's cell.
fn heating_error(run: &Run) -> f64 {
    let (stars, spacing) = (random_stars(10_000), 2.0 / 47.0);
    let square = |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum::<f64>();
    let flux = |x: &[f64], stars: &[&[f64]]| {
        stars.iter().map(|star| square(x, star)).map(|r2| (-r2.sqrt()).exp() / (FOUR_PI * r2)).sum::<f64>()
    };
    let grid = Cloud::grid(&[40; 3], &[-spacing; 3], &[spacing; 3], 0.0);
    let (heating, volumes) = (run.field("deposition"), run.field("cell_volume"));
    let errors = Vec::from_iter(run.cloud.points().enumerate().step_by(101).map(|(row, site)| {
        let is_within = |y: &[f64], spacings: f64| square(site, y) < (spacings * spacing).powi(2);
        let rivals = Vec::from_iter(run.cloud.points().filter(|y| is_within(y, 2.5)));
        let (near, far): (Vec<_>, Vec<_>) = stars.chunks(3).partition(|star| is_within(star, 4.0));
        let places = grid.points().map(|offset| [0, 1, 2].map(|a| site[a] + offset[a]));
        let cell =
            Vec::from_iter(places.filter(|x| {
                largest(*x) < 1.0 && rivals.iter().all(|rival| square(x, rival) >= square(x, site))
            }));
        let mean = |value: &dyn Fn(&[f64; 3]) -> f64| cell.iter().map(value).sum::<f64>() / cell.len() as f64;
        let centroid = [0, 1, 2].map(|a| mean(&|x| x[a]));
        heating[row] / volumes[row] / (mean(&|x| flux(x, &near)) + flux(&centroid, &far)) - 1.0
    }));
    radius(&errors) / (errors.len() as f64).sqrt()
}

fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    #[allow(unsafe_code)]
    // SAFETY: `time` is a valid place for the result.
    unsafe {
        libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time)
    };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

/// Prints the wall time, and then a row of the table.
fn measure(&(group, name, .., dt, prepare): &Case, threads: f64) {
    let Some(mut run) = prepare() else { return };
    if !["monotone", "hot", "depths", "million", "paper", "stars"].contains(&group) {
        run.text("scheme", "meshless");
    }
    let start = cpu_seconds();
    run.set("threads", threads).solver.step(dt).unwrap();
    let (cpu, points) = (cpu_seconds() - start, run.get("particles") + run.get("vacuum_points"));
    let seconds = PHASES.map(|phase| format!("{:.2}", run.get(&format!("seconds_{phase}")))).join(" | ");
    let (wall, iterations) = (run.get("seconds_total"), run.get("iterations"));
    let mut name = name.to_owned();
    if group == "million" {
        let (start, width) = (std::time::Instant::now(), 2.0 * largest(run.cloud.positions.iter().copied()));
        run.solver.image([0.0; 3], [0.0, 0.6, 0.8], [0.0, 0.0, 1.0], width / 512.0, 512, 512).unwrap();
        name += &format!(" (a 512² image takes {:.2} of it)", start.elapsed().as_secs_f64() / wall);
    }
    if group == "stars" {
        let error = (name == ABSORBING_CROWD).then(|| format!(", {:.1}% rms", 100.0 * heating_error(&run)));
        let stars = run.get("seconds_stars");
        name += &format!(" ({:.2} times the rest{})", stars / (wall - stars), error.unwrap_or_default());
    }
    println!(
        "{wall} | {name} | {points} | {threads} | {iterations} | {seconds} | {cpu:.2} | {:.2} |",
        peak_gigabytes()
    );
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let ["--case", case, threads] = Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        return measure(&CASES[case.parse::<usize>().unwrap()], threads.parse().unwrap());
    }
    println!(
        "| Case | Points | Threads | Iterations | {} | CPU | GB |\n|---|{}",
        PHASES.join(" | "),
        "--:|".repeat(14)
    );
    for (number, &(group, _, counts, tries, ..)) in CASES.iter().enumerate() {
        for threads in
            counts.iter().filter(|_| arguments.is_empty() || arguments.iter().any(|name| name == group))
        {
            let attempt = |_| {
                let output = Command::new(std::env::current_exe().unwrap())
                    .args(["--case", &number.to_string(), &threads.to_string()])
                    .output()
                    .unwrap();
                assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
                let text = String::from_utf8(output.stdout).unwrap();
                text.split_once(' ').map(|(wall, row)| (wall.parse::<f64>().unwrap(), row.to_owned()))
            };
            (0..tries)
                .filter_map(attempt)
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .into_iter()
                .for_each(|fastest| print!("{}", fastest.1));
        }
    }
}
