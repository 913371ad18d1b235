//! How fields are set and read, and what is refused.

use std::ops::ControlFlow;

use voray::{Error, Result, Solver};

use crate::support::*;

#[track_caller]
pub fn refused<T: std::fmt::Debug>(result: Result<T>, words: &[&str]) {
    let Err(Error::InvalidInput(message)) = &result else { panic!("not refused: {result:?}") };
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

fn lit() -> Run {
    let mut run = Run::new(&Cloud::lattice(2, 6, 0.2));
    run.uniform("absorption", 1.0).uniform("scattering", 2.0).set("background_intensity", 1.0);
    run
}

#[test]
fn an_unknown_name_suggests_the_nearest() {
    let solver = &mut Solver::new(2).unwrap();
    refused(solver.set_number("tolerence", 1e-6), &["`tolerence`", "`tolerance`"]);
    refused(solver.number("iteration"), &["`iterations`"]);
    refused(solver.set_field("Absorbtion", &[]), &["`absorption`"]);
    refused(solver.set_field("position_z", &[]), &["`position_z`"]);
    refused(solver.set_text("scheme", "paper"), &["`scheme`", "`bassett-owen`"]);
    refused(solver.set_text("boundary_z_min", "open"), &["2D"]);
}

#[test]
fn options_keep_to_their_ranges_and_types() {
    let solver = &mut Solver::new(3).unwrap();
    for (name, value) in [
        ("light_speed", 0.0),
        ("tolerance", f64::NAN),
        ("threads", 1.5),
        ("angular_level", 8.0),
        ("scheme", 0.0),
    ] {
        refused(solver.set_number(name, value), &[name]);
    }
    refused(solver.set_text("tolerance", "1e-6"), &["as a number"]);
    refused(solver.set_number("time", 1.0), &["statistic"]);
    refused(solver.number("light_speed"), &["not been set"]);
    assert_eq!([solver.number("tolerance"), solver.number("directions")], [Ok(1e-8), Ok(32.0)]);
    refused(Solver::new(4), &["dimension"]);
}

#[test]
fn a_bad_value_is_named_with_its_row_and_changes_nothing() {
    let (mut clean, mut run) = (lit(), lit());
    clean.step(0.1).step(0.1);
    run.step(0.1).uniform("volume", 1.0).uniform("source", 0.0).angular("angular_source", |_, _| 0.0);
    let bad = [
        ("position", f64::NAN),
        ("position", 1.5),
        ("h", f64::NAN),
        ("h", f64::INFINITY),
        ("h", 1e-300),
        ("absorption", -1e-9),
        ("scattering", f64::INFINITY),
        ("volume", 0.0),
        ("source", f64::NAN),
        ("angular_source", f64::NEG_INFINITY),
    ];
    for (name, value) in bad {
        let (good, mut spoilt) = (run.field(name), run.field(name));
        spoilt[good.len() / 36 * 18 - 1] = value;
        refused(run.values(name, &spoilt).solver.step(0.1), &[&format!("`{name}` row 17")]);
        run.values(name, &good);
    }
    for dt in [0.0, -1.0, f64::NAN, f64::NEG_INFINITY, 1e-320] {
        refused(run.solver.step(dt), &["`dt`"]);
    }
    run.solver.unset_field("volume").unwrap();
    assert_eq!(run.step(0.1).flux(), clean.flux());
}

#[test]
fn fields_must_be_complete_and_of_one_count() {
    let solver = &mut Solver::new(2).unwrap();
    refused(solver.step(STEADY), &["`position`"]);
    refused(solver.field("scalar_flux"), &["no step"]);
    solver.set_field("position_x", &[0.0, 1.0]).unwrap();
    refused(solver.step(STEADY), &["`h`"]);
    solver.set_field("h", &[1.0; 3]).unwrap();
    refused(solver.step(STEADY), &["`position_y`"]);
    solver.set_field("position_y", &[0.0, 0.5]).unwrap();
    refused(solver.step(STEADY), &["`h`", "3 rows", "2"]);
    solver.set_field("h_tensor", &[1.0, 0.0, 1.0, 1.0, 2.0, 1.0]).unwrap();
    refused(solver.step(STEADY), &["`h_tensor` row 1", "positive definite"]);
    solver.set_field("h_tensor_xy", &[0.0, 0.5]).unwrap();
    refused(solver.step(1.0), &["`light_speed`"]);
    solver.step(STEADY).unwrap();
    refused(solver.number("radiation_energy"), &["`light_speed`"]);
    refused(solver.set_field("deposition", &[0.0; 2]), &["output"]);
    refused(solver.set_field("position", &[0.0; 3]), &["2 components"]);
    solver.set_field("angular_source", &[0.0; 32]).unwrap();
    solver.set_number("angular_level", 2.0).unwrap();
    refused(solver.step(STEADY), &["`angular_source`", "64 directions"]);
    assert_eq!(solver.field("angular_flux").unwrap().len(), 32);
}

#[test]
fn boxes_directions_and_samples_are_checked() {
    let mut run = lit();
    refused(run.solver.sample("scalar_flux", &[0.0, 0.0]), &["before a step"]);
    let solver = &mut run.step(STEADY).solver;
    refused(solver.set_box(&[0.0, 1.0], &[1.0, 1.0]), &["box"]);
    refused(solver.set_box(&[0.0, f64::NAN], &[1.0, 1.0]), &["box"]);
    refused(solver.set_directions(&[[1.0, 0.0, 0.0], [1.0, 1.0, 0.0]], &[1.0; 2]), &["`direction` row 1"]);
    refused(solver.set_directions(&[[1.0, 0.0, 0.0]], &[-1.0]), &["`weight` row 0"]);
    refused(solver.set_directions(&[], &[]), &["count"]);
    refused(solver.refine_directions(3, 2, |_| true), &["`min_level`"]);
    refused(solver.sample("scalar_flux", &[0.0, 0.0, 0.0, 1.1]), &["row 1", "outside"]);
    refused(solver.sample("deposition", &[0.0, 0.0]), &["only `scalar_flux`"]);
}

#[test]
fn the_later_of_h_and_h_tensor_counts() {
    let [mut scalar, mut tensor] = [lit(), lit()];
    let round: Vec<f64> = tensor.cloud.h.iter().flat_map(|h| [1.0 / h, 0.0, 1.0 / h]).collect();
    tensor.uniform("h", f64::NAN).values("h_tensor", &round).step(STEADY);
    scalar.values("h_tensor", &[f64::NAN; 108]).values("h", &tensor.cloud.h).step(STEADY);
    assert!(difference(&tensor.flux(), &scalar.flux()) < 1e-7);
}

#[test]
fn dead_rows_may_hold_anything() {
    let (mut compact, mut padded) = (lit(), lit());
    for (name, width, dead) in
        [("position", 2, f64::NAN), ("h", 1, -1.0), ("absorption", 1, f64::NAN), ("scattering", 1, -5.0)]
    {
        let rows = compact.field(name);
        let spaced: Vec<f64> =
            rows.chunks(width).flat_map(|row| [&vec![dead; width], row].concat()).collect();
        padded.values(name, &spaced);
    }
    for name in ["scalar_flux", "deposition", "flux_y", "cell_volume"] {
        let expected: Vec<f64> =
            compact.step(0.1).field(name).into_iter().flat_map(|value| [0.0, value]).collect();
        assert_eq!(padded.step(0.1).field(name), expected);
    }
    assert_eq!(padded.get("particles"), 36.0);
}

#[test]
fn a_failed_step_can_be_retried() {
    let (mut clean, mut run) = (lit(), lit());
    let moved = swirl(&run.cloud, 0.3);
    clean.step(0.1).place(&moved).uniform("initial_scalar_flux", 2.0).step(0.1);
    let (flux, energy) = (run.step(0.1).flux(), run.get("radiation_energy"));
    run.place(&moved).uniform("initial_scalar_flux", 2.0).set("max_iterations", 1.0);
    assert!(matches!(run.solver.step(0.1), Err(Error::NotConverged(_))));
    run.set("max_iterations", 500.0).solver.set_inflow(|_, _, _, _| ControlFlow::Break(()));
    assert!(matches!(run.solver.step(0.1), Err(Error::Cancelled(_))));
    refused(run.inflow(|_, _, _| f64::NAN).solver.step(0.1), &["inflow", "row 0"]);
    assert_eq!(
        (run.flux(), run.get("radiation_energy"), run.get("time"), run.get("rebuilds")),
        (flux, energy, 0.1, 1.0)
    );
    run.solver.unset_inflow();
    assert_eq!((run.step(0.1).flux(), run.get("rebuilds")), (clean.flux(), 2.0));
    refused(run.solver.field("initial_scalar_flux"), &["not set"]);
}
