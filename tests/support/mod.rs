//! Particle clouds and a checked way to step, shared by the tests, the verification problems and the benchmarks.

#![allow(dead_code, reason = "each program uses its own part")]

pub mod data;
pub mod heap;
pub mod ranks;

use std::ops::ControlFlow;

use voray::Solver;

pub const FOUR_PI: f64 = 4.0 * std::f64::consts::PI;
pub const STEADY: f64 = f64::INFINITY;
/// The energy equation must hold to this share of its largest term.
pub const BUDGET_TOLERANCE: f64 = 1e-7;

#[derive(Clone, Debug)]
pub struct Cloud {
    pub dimension: usize,
    /// Packed.
    pub positions: Vec<f64>,
    pub h: Vec<f64>,
    /// The box's corners, or `None` for an automatic box.
    pub corners: Option<(Vec<f64>, Vec<f64>)>,
}

impl Cloud {
    /// A lattice of `counts` points that fills a box, each moved by up to `noise` spacings on each axis.
    pub fn grid(counts: &[usize], lower: &[f64], upper: &[f64], noise: f64) -> Self {
        let (dimension, total) = (counts.len(), counts.iter().product::<usize>());
        let spacing = |a: usize| (upper[a] - lower[a]) / counts[a] as f64;
        let mut random = fastrand::Rng::with_seed(total as u64);
        let mut positions = Vec::with_capacity(total * dimension);
        for mut index in 0..total {
            for a in 0..dimension {
                positions.push(
                    lower[a]
                        + spacing(a)
                            * ((index % counts[a]) as f64 + 0.5 + noise * (2.0 * random.f64() - 1.0)),
                );
                index /= counts[a];
            }
        }
        let h = 1.2 * (0..dimension).map(spacing).product::<f64>().powf(1.0 / dimension as f64);
        Self { dimension, positions, h: vec![h; total], corners: Some((lower.to_vec(), upper.to_vec())) }
    }

    /// A lattice in [−1, 1]ᵈ.
    pub fn lattice(dimension: usize, side: usize, noise: f64) -> Self {
        Self::grid(&vec![side; dimension], &vec![-1.0; dimension], &vec![1.0; dimension], noise)
    }

    /// As many points, placed at random, with smoothing lengths that differ by up to a half.
    pub fn random(dimension: usize, side: usize, seed: u64) -> Self {
        let (mut cloud, mut random) = (Self::lattice(dimension, side, 0.0), fastrand::Rng::with_seed(seed));
        cloud.positions.iter_mut().for_each(|x| *x = 2.0 * random.f64() - 1.0);
        cloud.h.iter_mut().for_each(|h| *h *= 0.8 + 0.4 * random.f64());
        cloud
    }

    /// The points of a lattice that lie in the unit ball, with no box.
    pub fn ball(dimension: usize, side: usize, noise: f64) -> Self {
        Self { corners: None, ..Self::lattice(dimension, side, noise).filtered(|x| radius(x) < 1.0) }
    }

    pub fn filtered(&self, keep: impl Fn(&[f64]) -> bool) -> Self {
        let kept = || self.points().zip(&self.h).filter(|(x, _)| keep(x));
        let (positions, h) =
            (kept().flat_map(|(x, _)| x.to_vec()).collect(), kept().map(|(_, &h)| h).collect());
        Self { positions, h, ..self.clone() }
    }

    pub fn push(&mut self, position: &[f64], h: f64) {
        self.positions.extend(position);
        self.h.push(h);
    }

    pub fn count(&self) -> usize {
        self.h.len()
    }

    pub fn points(&self) -> std::slice::Chunks<'_, f64> {
        self.positions.chunks(self.dimension)
    }

    pub fn map(&self, value: impl FnMut(&[f64]) -> f64) -> Vec<f64> {
        self.points().map(value).collect()
    }
}

/// Turns each particle about the z axis, the inner ones most, or in 1D slides it.
pub fn swirl(cloud: &Cloud, angle: f64) -> Cloud {
    let mut moved = cloud.clone();
    for x in moved.positions.chunks_mut(cloud.dimension) {
        if let [x] = x {
            *x += 0.3 * angle * (1.0 - *x * *x);
        } else {
            let (sine, cosine) = (angle * (1.0 - radius(&x[..2]).powi(2)).max(0.0)).sin_cos();
            (x[0], x[1]) = (cosine * x[0] - sine * x[1], sine * x[0] + cosine * x[1]);
        }
    }
    moved
}

/// A solver whose every call must succeed, and whose every step must balance its energy.
pub struct Run {
    pub solver: Solver,
    pub cloud: Cloud,
}

impl Run {
    /// With c = 1 and a = 1.
    pub fn new(cloud: &Cloud) -> Self {
        let mut run = Self { solver: Solver::new(cloud.dimension).unwrap(), cloud: cloud.clone() };
        // Tests run side by side, so each takes one thread.
        run.set("light_speed", 1.0)
            .set("radiation_constant", 1.0)
            .set("threads", f64::from(cfg!(test)))
            .place(cloud);
        run
    }

    pub fn place(&mut self, cloud: &Cloud) -> &mut Self {
        match &cloud.corners {
            Some((lower, upper)) => self.solver.set_box(lower, upper).unwrap(),
            None => self.solver.unset_box(),
        }
        self.cloud = cloud.clone();
        self.values("position", &cloud.positions).values("h", &cloud.h)
    }

    pub fn set(&mut self, name: &str, value: f64) -> &mut Self {
        self.solver.set_number(name, value).unwrap();
        self
    }

    pub fn text(&mut self, name: &str, value: &str) -> &mut Self {
        self.solver.set_text(name, value).unwrap();
        self
    }

    /// Sets both faces of the first `axes` axes.
    pub fn walls(&mut self, axes: usize, kind: &str) -> &mut Self {
        for axis in &["x", "y", "z"][..axes] {
            self.text(&format!("boundary_{axis}_min"), kind).text(&format!("boundary_{axis}_max"), kind);
        }
        self
    }

    pub fn values(&mut self, name: &str, values: &[f64]) -> &mut Self {
        self.solver.set_field(name, values).unwrap();
        self
    }

    pub fn fill(&mut self, name: &str, value: impl FnMut(&[f64]) -> f64) -> &mut Self {
        self.values(name, &self.cloud.map(value))
    }

    pub fn uniform(&mut self, name: &str, value: f64) -> &mut Self {
        self.fill(name, |_| value)
    }

    /// Sets a field from a function of position and direction.
    pub fn angular(&mut self, name: &str, mut value: impl FnMut(&[f64], [f64; 3]) -> f64) -> &mut Self {
        let directions = self.solver.directions().0;
        let pairs = self.cloud.points().flat_map(|x| directions.iter().map(move |&direction| (x, direction)));
        let values: Vec<f64> = pairs.map(|(x, direction)| value(x, direction)).collect();
        self.values(name, &values)
    }

    /// Sets the inflow from a function of position, direction and time.
    pub fn inflow(&mut self, value: impl Fn(&[f64], [f64; 3], f64) -> f64 + Send + 'static) -> &mut Self {
        let dimension = self.cloud.dimension;
        self.solver.set_inflow(move |positions, direction, time, intensities| {
            positions
                .chunks(dimension)
                .zip(intensities)
                .for_each(|(x, out)| *out = value(x, direction, time));
            ControlFlow::Continue(())
        });
        self
    }

    /// The groups that these rising `edges` divide.
    pub fn groups(&mut self, edges: &[f64]) -> &mut Self {
        self.solver.set_groups(&[&[0.0], edges].concat(), &[edges, &[f64::INFINITY]].concat(), None).unwrap();
        self
    }

    /// Two groups of all frequencies, of which the first takes this `share`.
    pub fn fences(&mut self, share: f64) -> &mut Self {
        self.solver.set_groups(&[0.0; 2], &[f64::INFINITY; 2], Some(&[share, 1.0 - share])).unwrap();
        self
    }

    pub fn spectrum(&mut self, name: &str, values: &[f64]) -> &mut Self {
        self.solver.set_spectrum(name, values).unwrap();
        self
    }

    /// Gives some light the spectrum of this `temperature`.
    pub fn black_body(&mut self, name: &str, temperature: f64) -> &mut Self {
        self.spectrum(name, &self.solver.planck_shares(temperature).unwrap())
    }

    /// Sets a field from a function of position and group.
    pub fn by_group(&mut self, name: &str, value: impl Fn(&[f64], usize) -> f64) -> &mut Self {
        let (groups, value) = (0..self.solver.groups().0.len(), &value);
        let values = self.cloud.points().flat_map(|x| groups.clone().map(move |group| value(x, group)));
        self.solver.set_field_by_group(name, &Vec::from_iter(values)).unwrap();
        self
    }

    /// Makes `energy`, or an `absorption` of one component, a function of temperature.
    pub fn material(&mut self, name: &str, law: impl Fn(f64) -> f64 + Send + 'static) -> &mut Self {
        let is_energy = name == "energy";
        self.solver.set_material(move |material| {
            let values = if is_energy { material.energy } else { material.absorption }.unwrap();
            values.iter_mut().zip(material.temperature).for_each(|(value, &t)| *value = law(t));
            ControlFlow::Continue(())
        });
        self
    }

    pub fn as_crooked_pipe(&mut self) -> &mut Self {
        self.fill("scattering", pipe_scattering);
        self.inflow(|x, _, _| if x[0] == PIPE_LOWER[0] && x[1].abs() < 0.5 { PIPE_INFLOW } else { 0.0 })
    }

    /// One direction of weight 1, lit with ψ = 1.
    pub fn beam(&mut self, direction: [f64; 3]) -> &mut Self {
        self.solver.set_directions(&[direction], &[1.0]).unwrap();
        self.set("background_intensity", 1.0)
    }

    #[track_caller]
    pub fn step(&mut self, dt: f64) -> &mut Self {
        self.solver.step(dt).unwrap();
        let error = self.budget_error(dt);
        assert!(error <= BUDGET_TOLERANCE, "the energy equation is off by {error:e}");
        self
    }

    /// The last step's error in the energy equation, over its largest term.
    pub fn budget_error(&self, dt: f64) -> f64 {
        let energy = |name| if dt.is_finite() { self.get(name) / dt } else { 0.0 };
        let gains = [energy("radiation_energy_before"), self.get("source_power"), self.get("inflow_power")];
        let losses = [
            energy("radiation_energy"),
            self.get("outflow_power"),
            self.get("deposited_power"),
            self.get("work_power"),
        ];
        let scale = largest(gains.into_iter().chain(losses).chain([self.get("emitted_power")]));
        (gains.iter().sum::<f64>() - losses.iter().sum::<f64>()).abs() / scale.max(f64::MIN_POSITIVE)
    }

    /// A steady step's error in the energy equation, over its largest net term.
    pub fn net_budget_error(&self) -> f64 {
        let [source, inflow, outflow, deposited] =
            ["source", "inflow", "outflow", "deposited"].map(|term| self.get(&format!("{term}_power")));
        (source + inflow - outflow - deposited).abs() / largest([source, inflow, outflow, deposited])
    }

    /// Of all groups, summed over so many directions.
    pub fn emergent_power(&self, count: usize) -> f64 {
        FOUR_PI * self.solver.emergent(&even_directions(count)).unwrap().iter().sum::<f64>() / count as f64
    }

    pub fn get(&self, name: &str) -> f64 {
        self.solver.number(name).unwrap()
    }

    pub fn field(&self, name: &str) -> Vec<f64> {
        self.solver.field(name).unwrap()
    }

    pub fn flux(&self) -> Vec<f64> {
        self.field("scalar_flux")
    }

    pub fn group_flux(&self, group: usize) -> Vec<f64> {
        self.field("group_flux").into_iter().skip(group).step_by(self.get("groups") as usize).collect()
    }

    pub fn sample(&self, position: &[f64]) -> f64 {
        self.solver.sample("scalar_flux", position).unwrap()[0]
    }

    /// The largest relative departure of the scalar flux from one value.
    pub fn departure_from(&self, expected: f64) -> f64 {
        largest(self.flux().iter().map(|flux| flux / expected - 1.0))
    }
}

/// The scattering box, whose flux at x = 0.5 on the axis is published for 2D and 3D.
pub fn scattering_box(dimension: usize, side: usize) -> Run {
    let mut run = Run::new(&Cloud::lattice(dimension, side, 0.2));
    run.uniform("absorption", 0.5).uniform("scattering", 2.0).uniform("source", 1.0);
    run
}

/// From ibex, by Brody Bassett, on 128² and 16³ points.
pub fn scattering_box_answer(dimension: usize) -> f64 {
    if dimension == 2 { 1.29368 } else { 1.1728 }
}

/// The scattering of Graziani and LeBlanc's crooked pipe: a thin duct that bends through a thick wall.
pub fn pipe_scattering(x: &[f64]) -> f64 {
    let (along, across) = (x[0].abs(), x[1].abs());
    let (duct, block) = (across < 0.5 || along < 1.0 && across < 1.5, along < 0.5 && across < 1.0);
    if duct && !block { 0.2 } else { 200.0 }
}

pub const PIPE_LOWER: [f64; 2] = [-3.5, -2.0];
pub const PIPE_UPPER: [f64; 2] = [3.5, 2.0];
pub const PIPE_INFLOW: f64 = 2.0 / FOUR_PI;

/// With `density` points per unit length. The paper has 160.
pub fn pipe_cloud(density: usize) -> Cloud {
    Cloud::grid(&[7 * density, 4 * density], &PIPE_LOWER, &PIPE_UPPER, 0.0)
}

pub fn crooked_pipe(density: usize) -> Run {
    let mut run = Run::new(&pipe_cloud(density));
    run.as_crooked_pipe();
    run
}

/// The most memory that this process has held, or NaN off Linux.
pub fn peak_gigabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
    kilobytes.unwrap_or(f64::NAN) * 1024.0 / 1e9
}

/// The CPU time of all this process's threads, or NaN off Linux.
pub fn cpu_seconds() -> f64 {
    let status = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let ticks = status.rsplit(')').next().into_iter().flat_map(str::split_whitespace).skip(11).take(2);
    ticks.filter_map(|ticks| ticks.parse::<f64>().ok()).reduce(|a, b| a + b).unwrap_or(f64::NAN) / 100.0
}

/// Linear interpolation in a table whose `places` rise.
pub fn interpolate(places: &[f64], values: &[f64], place: f64) -> f64 {
    let k = places.partition_point(|&x| x < place).clamp(1, places.len() - 1);
    values[k - 1] + (values[k] - values[k - 1]) * (place - places[k - 1]) / (places[k] - places[k - 1])
}

/// A Fibonacci lattice on the sphere.
pub fn even_directions(count: usize) -> Vec<[f64; 3]> {
    let direction = |k: usize| {
        let (height, (sine, cosine)) =
            (1.0 - (2 * k + 1) as f64 / count as f64, (2.399_963_229_728_653 * k as f64).sin_cos());
        let reach = (1.0 - height * height).sqrt();
        [reach * cosine, reach * sine, height]
    };
    (0..count).map(direction).collect()
}

pub fn radius(x: &[f64]) -> f64 {
    x.iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// The largest magnitude, or NaN if there is one.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
}

/// The largest difference, over the largest expected value.
pub fn difference(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    largest(found.iter().zip(expected).map(|(a, b)| a - b)) / largest(expected.iter().copied())
}

/// The paper's measure: Σ |φ − exact| / Σ exact.
pub fn mean_error(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).map(|(a, b)| (a - b).abs()).sum::<f64>() / expected.iter().sum::<f64>()
}
