//! Opaque bodies with a free surface: balls that are heated or lit, and a slab whose skin takes or loses heat.

use std::f64::consts::PI;

use crate::plot::{self, Curve, Panel};
use crate::report::{Goal, Report};
use crate::support::*;

const SIDE: usize = 18;
const SPACING: f64 = 2.0 / SIDE as f64;

/// About 3,000 particles, with so many free paths each of the kind of `matter`.
fn ball(matter: &str, paths: f64) -> Run {
    let mut run = Run::new(&Cloud::ball(3, SIDE, 0.2));
    run.uniform("volume", SPACING.powi(3));
    match matter {
        "Scattering" => run.uniform("scattering", paths / SPACING),
        "Absorbing" => run.uniform("absorption", paths / SPACING),
        _ => run
            .uniform("absorption", paths / SPACING)
            .uniform("temperature", 0.0)
            .uniform("heat_capacity", 1.0),
    };
    run
}

/// By a star whose flux there is 1.
fn lit(mut run: Run) -> Run {
    run.solver.set_point_sources(&[6e3, 6.4e3, 4.8e3], &[FOUR_PI * 1e8]).unwrap();
    run.step(STEADY);
    run
}

fn at_centre(run: &Run, values: &[f64]) -> f64 {
    let central =
        Vec::from_iter(run.cloud.points().zip(values).filter(|(x, _)| radius(x) < 0.2).map(|pair| *pair.1));
    central.iter().sum::<f64>() / central.len() as f64
}

/// The scalar flux, and T⁴ if there is a temperature.
fn brightness(run: &Run) -> Vec<f64> {
    let temperatures = run.solver.field("new_temperature").unwrap_or_default();
    run.flux().into_iter().chain(temperatures.into_iter().map(|temperature| temperature.powi(4))).collect()
}

pub fn balls(report: &mut Report) {
    let depths: &[f64] = report.size(&[1.0, 1.5, 2.0, 3.0, 10.0, 100.0, 1e4, 1e6, 1e9], &[1.0, 10.0, 1e9]);
    let outer = (3.0 * ball("", 1.0).cloud.count() as f64 / FOUR_PI).cbrt() * SPACING;
    let mut panels = Vec::new();
    for matter in ["Scattering", "Radiative equilibrium"] {
        let measure = |&paths: &f64| {
            report.doing(format!("{matter}, {paths:e} free paths"));
            let (mut heated, starlit) = (ball(matter, paths), lit(ball(matter, paths)));
            let flux = heated.uniform("source", 1.0).step(STEADY).flux();
            let exact = heated
                .cloud
                .map(|x| paths / SPACING * (outer * outer - radius(x).powi(2)) / 2.0 + 0.7104 * outer);
            let misses = Vec::from_iter(flux.iter().zip(&exact).map(|(flux, exact)| flux - exact));
            let dimmest = [&heated, &starlit].into_iter().flat_map(brightness).fold(f64::INFINITY, f64::min);
            let figures = [
                at_centre(&heated, &misses) / at_centre(&heated, &exact),
                radius(&misses) / radius(&exact),
                heated.get("iterations"),
                at_centre(&starlit, &starlit.flux()) - 1.0,
                largest(brightness(&starlit)),
                1.0 / dimmest.max(0.0),
                heated.net_budget_error().max(starlit.net_budget_error()),
            ];
            (figures, heated, starlit)
        };
        let outcomes = Vec::from_iter(depths.iter().map(measure));
        let goals = [
            ("heated: the centre's largest error", 0.04),
            ("heated: rms error", 0.06),
            ("heated: iterations", 15.0),
            ("lit: the centre's largest error", 0.25),
            ("lit: the greatest φ or T⁴", 5.5),
            ("1 over the least φ or T⁴", 1e3),
            ("the budget's error", 1e-7),
        ];
        for (k, (name, most)) in goals.into_iter().enumerate() {
            report.check(
                format!("{matter}, {name}"),
                Goal::AtMost(most),
                &[largest(outcomes.iter().map(|outcome| outcome.0[k]))],
            );
        }
        if let (Some((_, heated, starlit)), true) = (outcomes.last(), panels.is_empty()) {
            panels.extend(profiles(heated, starlit, outer));
        }
    }
    let share =
        |&paths: &f64| lit(ball("Absorbing", paths)).get("deposited_power") / (PI * outer * outer) - 1.0;
    report.check(
        "Absorbing, lit: largest error of the geometric share",
        Goal::AtMost(0.1),
        &[largest(depths.iter().map(share))],
    );
    plot::lines(report.figure_path("balls.svg"), 2, &panels);
}

/// Along the line to the star, at 1e9 free paths a particle.
fn profiles(heated: &Run, starlit: &Run, outer: f64) -> [Panel; 2] {
    let places = || (-45..=45).map(|k| f64::from(k) / 50.0);
    let along = |run: &Run, unit: f64| {
        Curve::new("voray", 1, true, places().map(|s| (s, run.sample(&[0.6 * s, 0.64 * s, 0.48 * s]) / unit)))
    };
    let exact = Curve::new("exact", 5, false, places().map(|s| (s, (outer * outer - s * s) / 2.0)));
    let centre = Curve::new("exact at the centre", 5, false, [(-0.05, 1.0), (0.05, 1.0)]);
    [
        Panel {
            title: "Heated".into(),
            axes: [("along a diameter", false), ("φ / σQ", false)],
            curves: vec![exact, along(heated, 1e9 / SPACING)],
        },
        Panel {
            title: "Lit".into(),
            axes: [("toward the star", false), ("φ / F", false)],
            curves: vec![centre, along(starlit, 1.0)],
        },
    ]
}

/// Ten cells of unit width and this opacity, with a mirror behind them. Light has a = c = 1.
const OPACITY: f64 = 1e4;

struct Slab {
    name: &'static str,
    start: f64,
    outside: f64,
    capacity: f64,
}

impl Slab {
    fn energy(&self, temperature: f64) -> f64 {
        self.capacity * temperature + temperature.powi(4)
    }

    /// The heat that has crossed its surface at each of the `times`, which are its steps.
    fn crossed(&self, times: &[f64]) -> Vec<f64> {
        let mut run = Run::new(&Cloud {
            corners: Some((vec![-5.0], vec![10.0])),
            ..Cloud::grid(&[10], &[0.0], &[10.0], 0.0)
        });
        run.text("boundary_x_max", "reflecting").set("background_intensity", self.outside.powi(4) / FOUR_PI);
        run.uniform("absorption", OPACITY)
            .uniform("heat_capacity", self.capacity)
            .uniform("temperature", self.start);
        run.uniform("initial_scalar_flux", self.start.powi(4));
        let step = |(time, before): (&f64, &f64)| {
            let temperatures = run.step(time - before).field("new_temperature");
            run.values("temperature", &temperatures);
            temperatures.iter().map(|&temperature| self.energy(temperature) - self.energy(self.start)).sum()
        };
        times.iter().zip([0.0].iter().chain(times)).map(step).collect()
    }

    /// The same by diffusion, on cells that shrink toward the surface and in far shorter steps. With each comes the share by which
    /// the middle of the third cell has changed.
    fn resolved(&self, times: &[f64]) -> Vec<(f64, f64)> {
        const CELLS: usize = 400;
        let edge = |k: usize| 10.0 * (k as f64 / CELLS as f64).powi(3);
        let centres = Vec::from_iter((0..CELLS).map(|k| (edge(k) + edge(k + 1)) / 2.0));
        let mut links = vec![1.0 / (3.0 * OPACITY * centres[0] + 2.0)];
        links.extend(centres.windows(2).map(|pair| 1.0 / (3.0 * OPACITY * (pair[1] - pair[0]))).chain([0.0]));
        let (mut temperatures, mut now) = (vec![self.start; CELLS], 0.0);
        let reach = |&time: &f64| {
            while now < time {
                let (next, before) = (time.min((1.02 * now).max(1e-3 * times[0])), temperatures.clone());
                let storage = |k: usize| (edge(k + 1) - edge(k)) / (next - now);
                while self.newton_step(&mut temperatures, &before, &links, &storage) > 1e-7 {}
                now = next;
            }
            let heat = (0..CELLS)
                .map(|k| (edge(k + 1) - edge(k)) * (self.energy(temperatures[k]) - self.energy(self.start)));
            (
                heat.sum(),
                (temperatures[centres.partition_point(|&x| x < 2.5)] - self.start)
                    / (self.outside - self.start),
            )
        };
        times.iter().map(reach).collect()
    }

    /// By Thomas's algorithm. Returns the largest change.
    fn newton_step(
        &self,
        temperatures: &mut [f64],
        before: &[f64],
        links: &[f64],
        storage: &dyn Fn(usize) -> f64,
    ) -> f64 {
        let padded = [&[self.outside], &*temperatures, &[0.0]].concat();
        let (light, slope) = (|k: usize| padded[k].powi(4), |k: usize| 4.0 * padded[k].powi(3));
        let mut rows = vec![(0.0, 0.0)];
        for k in 1..=temperatures.len() {
            let flow = links[k - 1] * (light(k - 1) - light(k)) + links[k] * (light(k + 1) - light(k));
            let residual = flow - storage(k - 1) * (self.energy(padded[k]) - self.energy(before[k - 1]));
            let (lower, (upper, known)) = (links[k - 1] * slope(k - 1), rows[k - 1]);
            let pivot = storage(k - 1) * (self.capacity + slope(k)) + slope(k) * (links[k - 1] + links[k])
                - lower * upper;
            rows.push((links[k] * slope(k + 1) / pivot, (residual + lower * known) / pivot));
        }
        let (mut change, mut most) = (0.0, 0.0_f64);
        for (temperature, (upper, known)) in temperatures.iter_mut().zip(&rows[1..]).rev() {
            change = known + upper * change;
            let next =
                (*temperature + change).clamp(self.start.min(self.outside), self.start.max(self.outside));
            (most, *temperature) = (most.max((next - *temperature).abs()), next);
        }
        most
    }
}

pub fn slab(report: &mut Report) {
    let mut curves = Vec::new();
    for (color, slab) in [
        Slab { name: "Cold in a bath", start: 0.01, outside: 1.0, capacity: 1e3 },
        Slab { name: "Hot in the dark", start: 1.0, outside: 0.0, capacity: 1e3 },
        Slab { name: "Cold, light holds the energy", start: 0.1, outside: 1.0, capacity: 0.01 },
        Slab { name: "Hot, light holds the energy", start: 1.0, outside: 0.0, capacity: 0.01 },
    ]
    .into_iter()
    .enumerate()
    {
        let unit = 3.0 * OPACITY * (slab.capacity + 1.0);
        let times = Vec::from_iter((0..=130).map(|step| unit * 1e-5 * 10.0_f64.powf(f64::from(step) / 20.0)));
        let (found, resolved) = (slab.crossed(&times), slab.resolved(&times));
        let ratios = || found.iter().zip(&resolved).map(|(found, resolved)| (found / resolved.0, resolved.1));
        let factor = largest(ratios().map(|(ratio, _)| ratio.max(1.0 / ratio)));
        report.check(
            format!("{}: the factor by which the heat is off, at worst", slab.name),
            Goal::AtMost(2.0),
            &[factor],
        );
        let late = largest(ratios().filter(|&(_, change)| change > 0.01).map(|(ratio, _)| ratio - 1.0));
        report.check("The same: its error once the third cell has changed by 1%", Goal::AtMost(0.1), &[late]);
        curves.push(Curve::new(
            slab.name,
            color,
            false,
            times.iter().zip(ratios()).map(|(time, ratio)| (time / unit, ratio.0)),
        ));
    }
    let axes = [("time, in diffusion times of a cell", true), ("over the resolved run", false)];
    plot::lines(
        report.figure_path("skin.svg"),
        1,
        &[Panel { title: "The heat that has crossed".into(), axes, curves }],
    );
}
