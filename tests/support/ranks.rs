//! Problems whose particles are dealt out to ranks, for comparing with the same on one.

use voray::Solver;

use super::data::{Snapshot, Table};
use super::*;

/// One rank's view of them all.
#[derive(Clone, Copy)]
pub struct Team<'a> {
    pub rank: usize,
    pub count: usize,
    pub solver: &'a dyn Fn(usize) -> Solver,
    /// Sums over the ranks.
    pub add: &'a dyn Fn(&mut [f64]),
    pub scheme: &'static str,
}

impl Team<'_> {
    pub const SERIAL: Self = Self {
        rank: 0,
        count: 1,
        solver: &|dimension| Solver::new(dimension).unwrap(),
        add: &|_| {},
        scheme: "default",
    };
}

#[derive(Clone, Copy, Debug)]
pub enum Distribution {
    Slabs,
    /// Along Morton's curve.
    Curve,
    /// Anew at each step.
    Random,
    /// Slabs, of which rank 0 has none.
    OneEmpty,
}

pub const SCHEMES: [&str; 2] = ["meshless", "monotone"];

pub const DISTRIBUTIONS: [Distribution; 4] =
    [Distribution::Slabs, Distribution::Curve, Distribution::Random, Distribution::OneEmpty];

/// What a problem gave, on all its particles.
#[derive(Default)]
pub struct Record {
    pub results: Vec<(&'static str, Vec<f64>)>,
    pub iterations: f64,
}

impl Record {
    /// The largest difference of any result, over its largest value, and that result's name.
    pub fn difference(&self, expected: &Self) -> (f64, &'static str) {
        assert_eq!(self.results.len(), expected.results.len());
        let pairs =
            self.results.iter().zip(&expected.results).filter(|(found, expected)| found.1 != expected.1);
        let differences = pairs.map(|(found, expected)| (difference(&found.1, &expected.1), found.0));
        differences.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, ""))
    }
}

/// It knows the whole problem, and gives the solver this rank's rows.
pub struct Host<'a> {
    team: Team<'a>,
    distribution: Distribution,
    pub run: Run,
    whole: Cloud,
    rows: Vec<usize>,
    pub record: Record,
}

impl<'a> Host<'a> {
    pub fn new(team: Team<'a>, distribution: Distribution, cloud: &Cloud) -> Self {
        let mut run = Run { solver: (team.solver)(cloud.dimension), cloud: cloud.filtered(|_| false) };
        run.set("light_speed", 1.0)
            .set("radiation_constant", 1.0)
            .set("threads", 1.0)
            .text("scheme", team.scheme);
        let mut host = Self {
            team,
            distribution,
            run,
            whole: cloud.clone(),
            rows: Vec::new(),
            record: Record::default(),
        };
        host.place(cloud);
        host
    }

    /// Deals the particles out again, so the other fields must be set again too.
    pub fn place(&mut self, cloud: &Cloud) -> &mut Run {
        let (points, mut order) = (Vec::from_iter(cloud.points()), Vec::from_iter(0..cloud.count()));
        let scale = 511.0 / largest(cloud.positions.iter().copied());
        let morton = |x: &[f64]| {
            (0..10)
                .rev()
                .flat_map(|bit| x.iter().map(move |x| (512.0 + x * scale) as u64 >> bit & 1))
                .fold(0, |key, bit| 2 * key + bit)
        };
        match self.distribution {
            Distribution::Curve => order.sort_by_cached_key(|&row| morton(points[row])),
            Distribution::Random => {
                fastrand::Rng::with_seed(self.record.results.len() as u64).shuffle(&mut order)
            }
            _ => order.sort_by(|&a, &b| points[a][0].total_cmp(&points[b][0])),
        }
        let idle = usize::from(matches!(self.distribution, Distribution::OneEmpty) && self.team.count > 1);
        let end = |rank: usize| rank.saturating_sub(idle) * order.len() / (self.team.count - idle);
        (self.rows, self.whole) =
            (order[end(self.team.rank)..end(self.team.rank + 1)].to_vec(), cloud.clone());
        self.run.place(&Cloud {
            positions: self.own(&cloud.positions),
            h: self.own(&cloud.h),
            ..cloud.clone()
        })
    }

    fn own(&self, values: &[f64]) -> Vec<f64> {
        let width = values.len() / self.whole.count().max(1);
        self.rows.iter().flat_map(|row| &values[row * width..][..width]).copied().collect()
    }

    pub fn values(&mut self, name: &str, values: &[f64]) -> &mut Self {
        self.run.values(name, &self.own(values));
        self
    }

    /// Makes `absorption` a function of a particle's place in the whole cloud, its temperature and the group.
    pub fn absorption(&mut self, law: fn(usize, f64, usize) -> f64) -> &mut Self {
        let (rows, groups) = (self.rows.clone(), self.run.get("groups") as usize);
        self.run.by_group("absorption", |_, _| 0.0).solver.set_material(move |material| {
            for (k, value) in material.absorption.unwrap().iter_mut().enumerate() {
                *value = law(rows[material.rows[k / groups]], material.temperature[k / groups], k % groups);
            }
            ControlFlow::Continue(())
        });
        self
    }

    /// An output, of all the particles.
    pub fn field(&self, name: &str) -> Vec<f64> {
        let own = self.run.field(name);
        let mut length = [own.len() as f64];
        (self.team.add)(&mut length);
        let (mut all, width) = (vec![0.0; length[0] as usize], own.len() / self.rows.len().max(1));
        self.rows
            .iter()
            .zip(own.chunks(width.max(1)))
            .for_each(|(row, own)| all[row * width..][..width].copy_from_slice(own));
        (self.team.add)(&mut all);
        all
    }

    /// Records an image of a cloud of about this `width`, the emergent power, and the outputs that are traced.
    pub fn observe(&mut self, width: f64) {
        let toward = [0.6, -0.5, 0.3];
        let image = self.run.solver.image([0.0; 3], toward, [0.1, 0.0, 1.0], width / 6.0, 6, 5).unwrap();
        self.record
            .results
            .extend([("image", image), ("emergent", self.run.solver.emergent(&[toward]).unwrap())]);
        for name in ["direct_flux", "star_depth", "escape_depth"] {
            self.record.results.push((name, self.field(name)));
        }
        // The tensor is a ratio, and in dim gas no better known than the flux there.
        let (tensors, flux) = (self.field("eddington_tensor"), self.field("scalar_flux"));
        let rows = tensors.chunks(tensors.len() / flux.len()).zip(&flux);
        let pressures = rows.flat_map(|(tensor, flux)| tensor.iter().map(move |part| part * flux));
        self.record.results.push(("eddington_tensor", pressures.collect()));
    }

    /// Steps, and records these `outputs`, the scalar flux, samples of it, and the budget.
    pub fn step(&mut self, dt: f64, outputs: &[&'static str]) {
        self.record.iterations += self.run.step(dt).get("iterations");
        for &name in ["scalar_flux", "cell_volume"].iter().chain(outputs) {
            self.record.results.push((name, self.field(name)));
        }
        // The last rank asks about places all over the box, and about the brightest, which sets the scale of the errors.
        let flux = self.field("scalar_flux");
        let brightest = self.whole.points().zip(flux).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(x, _)| (x, x));
        let step = (self.whole.count() / 20).max(1);
        let pairs =
            self.whole.points().step_by(step).zip(self.whole.points().rev().step_by(step)).chain(brightest);
        let places = Vec::from_iter(pairs.flat_map(|(x, y)| x.iter().zip(y).map(|(x, y)| 0.9 * x + 0.1 * y)));
        let asked = if self.team.rank + 1 == self.team.count { &places[..] } else { &[] };
        let mut sampled = self.run.solver.sample("scalar_flux", asked).unwrap();
        sampled.resize(places.len() / self.whole.dimension, 0.0);
        (self.team.add)(&mut sampled);
        let powers = ["source", "inflow", "outflow", "deposited", "emitted", "work"]
            .map(|term| self.run.get(&format!("{term}_power")));
        let counts = ["particles", "vacuum_points", "rebuilds"].map(|name| self.run.get(name));
        self.record.results.extend([
            ("samples", sampled),
            ("powers", powers.into()),
            ("counts", counts.into()),
        ]);
        self.record.results.push(("radiation_energy", vec![self.run.get("radiation_energy")]));
    }
}

/// It is `None` if its data are absent. The last argument asks for the full size.
pub type Problem = fn(Team, Distribution, bool) -> Option<Record>;

pub const PROBLEMS: [(&str, Problem); 6] = [
    ("Crooked pipe, 5 steps", |team, distribution, full| pipe(team, distribution, full, &[0.1; 5])),
    ("Crooked pipe, steady", |team, distribution, full| pipe(team, distribution, full, &[STEADY])),
    ("Snapshot with stars", starlit),
    ("Periodic box with a star", periodic),
    ("Hot swirling gas, 4 steps", migrating),
    ("Starlit dust in 4 groups, 3 steps", dusty),
];

fn pipe(team: Team, distribution: Distribution, full: bool, steps: &[f64]) -> Option<Record> {
    let mut host = Host::new(team, distribution, &pipe_cloud(if full { 40 } else { 6 }));
    host.run.as_crooked_pipe();
    steps.iter().for_each(|&dt| host.step(dt, &["flux"]));
    Some(host.record)
}

fn starlit(team: Team, distribution: Distribution, full: bool) -> Option<Record> {
    let snapshot = Snapshot::read(if full { "amuse_molecular_cloud" } else { "phantom_disc" })?;
    let stars = match full {
        true => Table::read("snapshots/amuse_molecular_cloud_sinks.csv")?.columns(&["x", "y", "z"])[..3 * 33]
            .to_vec(),
        false => vec![0.0, 0.0, 0.0, 40.0, 10.0, 500.0],
    };
    let (mut host, opacity) = (Host::new(team, distribution, &snapshot.cloud), snapshot.opacity(1.0));
    host.values("volume", &snapshot.volume).values("absorption", &opacity).values("scattering", &opacity);
    host.run.solver.set_point_sources(&stars, &vec![1.0; stars.len() / 3]).unwrap();
    host.step(STEADY, &["deposition", "force", "angular_flux"]);
    host.observe(largest(snapshot.cloud.positions.iter().copied()));
    Some(host.record)
}

fn periodic(team: Team, distribution: Distribution, full: bool) -> Option<Record> {
    let cloud = if full { Cloud::lattice(3, 20, 0.2) } else { Cloud::random(2, 24, 1) };
    let mut host = Host::new(team, distribution, &cloud);
    host.run
        .walls(cloud.dimension, "periodic")
        .uniform("absorption", 0.5)
        .fill("source", |x| f64::from(x[0] > 0.6));
    host.run.fill("scattering", |x| if x[0] * x[1] > 0.0 { 30.0 } else { 1.0 });
    host.run.solver.set_point_sources(&[0.9, 0.1, -0.2][..cloud.dimension], &[1.0]).unwrap();
    host.step(STEADY, &["deposition", "force"]);
    Some(host.record)
}

/// A hot spot in a cold disc of gas, which turns between mirrors at its sides.
fn migrating(team: Team, distribution: Distribution, full: bool) -> Option<Record> {
    const DT: f64 = 0.2;
    let mut cloud = Cloud::lattice(2, if full { 100 } else { 22 }, 0.2).filtered(|x| radius(x) < 0.9);
    let (mut host, mut temperature) =
        (Host::new(team, distribution, &cloud), cloud.map(|x| f64::from(x[0] > 0.4)));
    host.run.walls(1, "reflecting");
    for _ in 0..4 {
        let moved = swirl(&cloud, 0.3);
        let velocity =
            Vec::from_iter(moved.positions.iter().zip(&cloud.positions).map(|(new, old)| (new - old) / DT));
        host.place(&moved).uniform("absorption", 40.0).uniform("heat_capacity", 1.0);
        host.values("velocity", &velocity).values("temperature", &temperature).step(DT, &["new_temperature"]);
        (cloud, temperature) = (moved, host.field("new_temperature"));
    }
    Some(host.record)
}

/// Each particle's opacity is its own, and falls as it warms.
fn dusty(team: Team, distribution: Distribution, full: bool) -> Option<Record> {
    let cloud = Cloud::ball(2, if full { 100 } else { 12 }, 0.2);
    let (mut host, mut temperature) =
        (Host::new(team, distribution, &cloud), cloud.map(|x| 0.6 + 0.2 * x[1]));
    host.run.solver.set_point_sources(&[0.2, -0.1], &[3.0]).unwrap();
    host.run.set("tolerance", 1e-10).groups(&[1.0, 3.0, 8.0]).black_body("point_sources", 3.0);
    for (turn, dt) in [(0.0, 0.3), (0.2, 0.3), (0.3, STEADY)] {
        host.place(&swirl(&cloud, turn))
            .uniform("scattering", 1.0)
            .uniform("heat_capacity", 1.0)
            .uniform("heating", 0.1);
        host.absorption(|row, t, group| {
            (1.0 + (row % 3) as f64 / 4.0) * 2.0_f64.powi(group as i32) / (1.0 + t)
        });
        host.values("temperature", &temperature).step(dt, &["group_flux", "new_temperature", "force"]);
        temperature = host.field("new_temperature");
    }
    host.observe(3.0);
    Some(host.record)
}
