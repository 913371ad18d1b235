//! Saving, loading, and files that cannot be loaded.

use std::path::{Path, PathBuf};

use voray::{Error, Solver};

use crate::groups::warm;
use crate::inputs::refused;
use crate::support::*;

fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

fn glowing(cloud: &Cloud) -> Run {
    let mut run = Run::new(cloud);
    run.uniform("scattering", 3.0).uniform("absorption", 0.5).fill("source", |x| 1.0 + x[0]);
    run
}

#[test]
fn a_restart_continues_bit_for_bit() {
    let path = scratch("restart").join("state");
    for (cloud, walls) in [
        (Cloud::random(1, 30, 1), "periodic"),
        (Cloud::ball(2, 12, 0.2), "open"),
        (Cloud::lattice(3, 5, 0.2), "reflecting"),
    ] {
        for (turn, scheme) in [0.0, 0.2].into_iter().flat_map(|turn| [(turn, "meshless"), (turn, "monotone")])
        {
            let [mut whole, mut restarted] = [(); 2].map(|()| glowing(&cloud));
            [&mut whole, &mut restarted].into_iter().for_each(|run| _ = run.text("scheme", scheme));
            for step in 0..4 {
                if step == 2 {
                    // The new directions are saved too, though no step has used them.
                    whole.set("angular_level", 2.0).set("gauss_order", 4.0).solver.save(&path).unwrap();
                    restarted.solver.load(&path).unwrap();
                }
                for run in [&mut whole, &mut restarted].into_iter().take(if step < 2 { 1 } else { 2 }) {
                    run.walls(cloud.dimension, walls).place(&swirl(&cloud, turn * f64::from(step))).step(0.2);
                }
            }
            assert_eq!(restarted.field("angular_flux"), whole.field("angular_flux"));
            assert!(
                ["time", "radiation_energy_before"].iter().all(|name| restarted.get(name) == whole.get(name))
            );
        }
    }
    assert_eq!(std::fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
}

#[test]
fn a_restart_in_groups_continues_bit_for_bit() {
    let cloud = Cloud::ball(2, 8, 0.2);
    for scheme in ["meshless", "monotone"] {
        let [mut whole, mut restarted] = [(); 2].map(|()| warm(&cloud));
        // The new groups are saved too, though no step has used them.
        let bytes =
            whole.text("scheme", scheme).step(0.2).groups(&[1.0, 4.0]).solver.save_to_bytes().unwrap();
        restarted.text("scheme", scheme).solver.load_from_bytes(&bytes).unwrap();
        assert_eq!(restarted.solver.groups(), whole.solver.groups());
        let [expected, found] =
            [whole, restarted].map(|mut run| run.place(&swirl(&cloud, 0.2)).step(0.2).field("group_flux"));
        assert_eq!(found, expected);
    }
}

/// The file holds φ = 1, 2 and 5 in the groups that 2 and 5 divide, throughout a periodic [−1, 1].
#[test]
fn the_file_with_groups_still_opens() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/checkpoints/version4.voray");
    let (cloud, expected) = (Cloud::lattice(1, 4, 0.0), [1.0, 2.0, 5.0]);
    if std::env::var_os("VORAY_GENERATE").is_some() && !path.exists() {
        let mut run = Run::new(&cloud);
        run.text("scheme", "monotone").set("gauss_order", 2.0).walls(1, "periodic").groups(&[2.0, 5.0]);
        run.by_group("initial_scalar_flux", |_, group| expected[group])
            .step(0.75)
            .solver
            .save(&path)
            .unwrap();
    }
    assert_eq!(std::fs::read(&path).unwrap()[8], 4);
    for scheme in ["meshless", "monotone"] {
        let mut run = Run::new(&Cloud::random(1, 7, 1));
        run.text("scheme", scheme).walls(1, "periodic").solver.load(&path).unwrap();
        assert_eq!((run.solver.groups().0, run.get("time")), (&[0.0, 2.0, 5.0][..], 0.75));
        assert!(difference(&run.solver.sample("group_flux", &[0.3]).unwrap(), &expected) < 1e-7);
        assert!(difference(&run.step(0.1).field("group_flux"), &expected.repeat(7)) < 1e-6);
    }
}

#[test]
fn a_dark_checkpoint_puts_out_the_light() {
    let mut run = glowing(&Cloud::lattice(2, 5, 0.2));
    let dark = run.solver.save_to_bytes().unwrap();
    run.step(1.0).solver.load_from_bytes(&dark).unwrap();
    assert_eq!((run.step(0.5).get("radiation_energy_before"), run.get("time")), (0.0, 0.5));
}

/// Each file holds ψ = 2 + x/2 − y/4 in [−1, 1]², at a time of 0.75 and with c = 2.
/// With `VORAY_GENERATE` set, a missing file is written. One that exists is never replaced.
#[test]
fn a_file_of_each_version_still_opens() {
    for (file, version) in [("1", 1), ("2", 2), ("3", 3), ("3-cells", 3)] {
        ["default", "meshless", "monotone"].into_iter().for_each(|scheme| opens(file, version, scheme));
    }
}

fn opens(file: &str, version: u8, scheme: &str) {
    let (path, in_cells) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/checkpoints/version{file}.voray")),
        file.ends_with("cells"),
    );
    let intensity = |x: &[f64]| 2.0 + x[0] / 2.0 - x[1] / 4.0;
    let prepared = |cloud: &Cloud| {
        let mut run = Run::new(cloud);
        run.set("light_speed", 2.0).set("tolerance", 1e-12).inflow(move |x, _, _| intensity(x));
        run.angular("angular_source", |_, omega| intensity(&omega) - 2.0);
        run
    };
    if std::env::var_os("VORAY_GENERATE").is_some() && !path.exists() {
        let mut run = prepared(&Cloud::lattice(2, 4, if in_cells { 0.0 } else { 0.3 }));
        if in_cells {
            run.text("scheme", "monotone")
                .step(0.75)
                .fill("initial_scalar_flux", |x| FOUR_PI * intensity(x))
                .step(1e-20);
        } else {
            run.values("h_tensor", &[2.0, 0.3, 1.5].repeat(16)).step(STEADY).step(0.75);
        }
        run.solver.save(&path).unwrap();
    }
    let mut run = prepared(&Cloud::random(2, 6, 1));
    run.solver.load(&path).unwrap();
    assert_eq!(
        (std::fs::read(&path).unwrap()[8], run.get("time"), run.get("directions")),
        (version, 0.75, 16.0)
    );
    let sites = Cloud::lattice(2, 4, 0.0);
    assert!(
        difference(
            &run.solver.sample("scalar_flux", &sites.positions).unwrap(),
            &sites.map(|x| FOUR_PI * intensity(x))
        ) < 1e-9
    );
    // A cell's one value stands for a linear field only at its site.
    let allowed = if in_cells || scheme == "monotone" { 0.08 } else { 1e-9 };
    assert!(
        difference(&run.text("scheme", scheme).step(1e-3).flux(), &run.cloud.map(|x| FOUR_PI * intensity(x)))
            < allowed
    );
    assert_eq!(run.get("monotone") == 1.0, scheme == "monotone" || scheme == "default" && in_cells);
    assert!((run.get("radiation_energy_before") / (FOUR_PI * 2.0 * 4.0 / 2.0) - 1.0).abs() < 1e-9);
}

/// Mends the checksum of bytes that have been tampered with.
fn resealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(bytes.len() - 4);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

#[test]
fn a_bad_checkpoint_is_refused_and_changes_nothing() {
    let mut run = glowing(&Cloud::lattice(1, 6, 0.2));
    let good = run.step(0.1).solver.save_to_bytes().unwrap();
    let before = run.step(0.1).solver.save_to_bytes().unwrap();
    let mut fails = |bytes: &[u8], words: &str| match run.solver.load_from_bytes(bytes) {
        Err(Error::Io(message)) => assert!(message.contains(words), "{message}"),
        other => panic!("{other:?}"),
    };
    for place in 0..good.len() {
        fails(&good[..place], "truncated");
        let mut flipped = good.clone();
        flipped[place] ^= 0x10;
        fails(
            &flipped,
            ["magic", "version", "header says", "checksum"][[8, 12, 20].partition_point(|&end| end <= place)],
        );
    }
    fails(&resealed([&good[..8], &[5], &good[9..]].concat()), "newer");
    // A list of 2⁶² directions.
    fails(&resealed([&good[..29], &[0x80; 8], &[0x40], &good[38..]].concat()), "damaged");
    refused(Solver::new(2).unwrap().load_from_bytes(&good), &["dimension"]);

    let folder = scratch("bad");
    for path in [folder.clone(), folder.join("absent/state")] {
        assert!(matches!(
            (run.solver.save(&path), run.solver.load(&path)),
            (Err(Error::Io(_)), Err(Error::Io(_)))
        ));
    }
    assert_eq!(run.solver.save_to_bytes().unwrap(), before);
}

#[test]
fn no_content_behind_a_right_checksum_causes_a_panic() {
    ["meshless", "monotone"].into_iter().for_each(|scheme| tamper(scheme, &[], 3000));
    ["meshless", "monotone"].into_iter().for_each(|scheme| tamper(scheme, &[2.0], 1000));
}

fn tamper(scheme: &str, edges: &[f64], trials: usize) {
    let (mut run, mut random) = (glowing(&Cloud::lattice(2, 2, 0.2)), fastrand::Rng::with_seed(4));
    run.solver.set_directions(&[[0.6, 0.8, 0.0]], &[1.0]).unwrap();
    run.groups(edges).black_body("source", 1.0);
    let good = run.text("scheme", scheme).walls(1, "periodic").step(0.1).solver.save_to_bytes().unwrap();
    let mut loaded = 0;
    for _ in 0..trials {
        let mut bytes = good.clone();
        (0..random.usize(1..4)).for_each(|_| bytes[random.usize(20..good.len())] = random.u8(..));
        if run.solver.load_from_bytes(&resealed(bytes)).is_ok() {
            loaded += 1;
            _ = run.solver.sample("scalar_flux", &[0.3, -0.2]);
            assert!(run.solver.step(0.1).is_err() || run.flux().iter().all(|flux| !flux.is_nan()));
        }
    }
    assert!((trials / 10..9 * trials / 10).contains(&loaded), "{loaded}");
}
