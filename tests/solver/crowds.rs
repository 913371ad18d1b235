//! Many point sources, which share a sample of rays.

use crate::support::*;

const STARS: usize = 24;

/// Stars all over the box and up to `spread` beyond its centre, whose luminosities span a factor of 4, but for one that is all but dark.
fn crowded(cloud: &Cloud, scheme: &str, spread: f64) -> (Run, Vec<f64>, Vec<f64>) {
    let (mut run, mut random) = (Run::new(cloud), fastrand::Rng::with_seed(5));
    let positions = Vec::from_iter((0..STARS * cloud.dimension).map(|_| spread * (2.0 * random.f64() - 1.0)));
    let mut luminosities = Vec::from_iter((0..STARS).map(|_| 1.0 + 3.0 * random.f64()));
    luminosities[3] = 1e-200;
    run.text("scheme", scheme)
        .set("star_tolerance", 0.03)
        .solver
        .set_point_sources(&positions, &luminosities)
        .unwrap();
    (run, positions, luminosities)
}

fn rms(found: &[f64], expected: &[f64]) -> f64 {
    let errors = Vec::from_iter(found.iter().zip(expected).map(|(found, expected)| found / expected - 1.0));
    radius(&errors) / (errors.len() as f64).sqrt()
}

#[test]
fn a_crowd_around_a_thin_box_has_the_inverse_square_law() {
    let (mut run, mut positions, luminosities) = crowded(&Cloud::lattice(3, 8, 0.2), "monotone", 1.0);
    let distances = [3.0, 30.0, 1e12].into_iter().cycle().take(STARS);
    let mut scaled = Vec::new();
    for ((star, distance), luminosity) in positions.chunks_mut(3).zip(distances).zip(luminosities) {
        let factor = distance / radius(star);
        star.iter_mut().for_each(|x| *x *= factor);
        scaled.push(luminosity * distance * distance);
    }
    run.solver.set_point_sources(&positions, &scaled).unwrap();
    let exact = run.cloud.map(|x| {
        let square = |star: &[f64]| x.iter().zip(star).map(|(x, star)| (x - star).powi(2)).sum::<f64>();
        positions.chunks(3).zip(&scaled).map(|(star, luminosity)| luminosity / (FOUR_PI * square(star))).sum()
    });
    let error = rms(&run.uniform("absorption", 1e-4).step(STEADY).flux(), &exact);
    assert!(error < 0.03, "{error}");
}

#[test]
fn a_crowd_heats_and_pushes_as_its_stars_do_alone() {
    let cases = [
        (1, 30, "monotone", 0, "open", 1.5, 3.0),
        (1, 30, "meshless", 1, "reflecting", 1.0, 0.3),
        (2, 12, "meshless", 0, "open", 1.5, 3.0),
        (2, 10, "monotone", 1, "periodic", 1.0, 4.0),
        (3, 7, "monotone", 0, "open", 1.2, 0.3),
        (3, 6, "monotone", 1, "reflecting", 1.0, 4.0),
    ];
    for (dimension, side, scheme, axes, walls, spread, opacity) in cases {
        let mut run = crowded(&Cloud::lattice(dimension, side, 0.2), scheme, spread).0;
        run.walls(axes, walls).uniform("scattering", 0.5 * opacity);
        run.fill("absorption", |x| opacity * if x[0] > 0.2 { 2.0 } else { 0.5 });
        let [alone, together] = [0.0, 0.03].map(|tolerance| {
            run.set("star_tolerance", tolerance).step(STEADY);
            ["deposition", "force"].map(|name| run.field(name))
        });
        let errors = (rms(&together[0], &alone[0]), difference(&together[1], &alone[1]));
        println!("{dimension}D, {walls}: {errors:?}");
        assert!(together != alone && errors.0 < 0.03 && errors.1 < 0.05, "{dimension}D, {walls}: {errors:?}");
    }
}

#[test]
fn a_closed_box_and_an_opaque_one_keep_all_of_a_crowd() {
    for (dimension, side, axes, absorption) in [(2, 6, 2, 1e-6), (3, 4, 3, 0.1), (3, 6, 0, 1e9)] {
        let (mut run, _, luminosities) = crowded(&Cloud::lattice(dimension, side, 0.2), "monotone", 0.9);
        run.walls(axes, "periodic").uniform("absorption", absorption).step(STEADY);
        let luminosity: f64 = luminosities.iter().sum();
        assert!((run.get("deposited_power") / luminosity - 1.0).abs() < 1e-12);
        assert!(absorption > 1e-3 || run.departure_from(luminosity / (4.0 * absorption)) < 0.03);
    }
}

#[test]
fn a_crowd_gives_one_flux_in_every_output_and_on_any_threads() {
    let (mut run, positions, mut luminosities) = crowded(&Cloud::lattice(3, 11, 0.2), "monotone", 1.3);
    luminosities[0] = 30.0;
    run.uniform("absorption", 1.0).set("star_tolerance", 0.3);
    run.solver.set_point_sources(&positions, &luminosities).unwrap();
    let [one, three] = [1.0, 3.0].map(|threads| {
        run.set("threads", threads).step(STEADY);
        ["scalar_flux", "deposition", "force", "angular_flux"].map(|name| run.field(name))
    });
    assert!(one == three);
    assert!(difference(&run.solver.sample("scalar_flux", &run.cloud.positions).unwrap(), &one[0]) < 1e-9);
    let weights = run.solver.directions().1;
    let summed = |row: &[f64]| row.iter().zip(weights).map(|(psi, weight)| psi * weight).sum();
    assert!(difference(&Vec::from_iter(one[3].chunks(weights.len()).map(summed)), &one[0]) < 1e-12);
}
