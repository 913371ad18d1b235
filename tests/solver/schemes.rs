//! The paper's scheme and solvers, other bases and rules, and closed faces.

use crate::inputs::refused;
use crate::support::*;

const BOXES: [(usize, usize); 3] = [(1, 30), (2, 12), (3, 5)];

#[test]
fn all_solvers_find_the_same_answer() {
    for ((dimension, side), scheme) in
        BOXES.into_iter().flat_map(|size| [(size, "default"), (size, "bassett-owen")])
    {
        let [krylov, nested, fixed] = ["default", "nested", "fixed-point"].map(|solver| {
            let mut run = scattering_box(dimension, side);
            run.text("scheme", scheme).text("boundary_x_min", "reflecting");
            run.text("solver", solver).solver.step(STEADY).unwrap();
            assert_eq!(run.get("inner_iterations") > 0.0, solver != "default");
            run.flux()
        });
        assert!(difference(&nested, &krylov) < 1e-6 && difference(&fixed, &krylov) < 1e-6);
    }
}

#[test]
fn source_iteration_does_not_stop_on_small_changes() {
    // Each sweep here changes the flux by a thousandth of its error.
    let mut run = Run::new(&Cloud::lattice(1, 20, 0.0));
    run.walls(1, "periodic").uniform("absorption", 1e-3).uniform("scattering", 1.0).uniform("source", 1e-3);
    run.text("solver", "fixed-point")
        .set("tolerance", 1e-2)
        .set("max_iterations", 1e4)
        .solver
        .step(STEADY)
        .unwrap();
    assert!(run.departure_from(1.0) < 0.02 && run.get("iterations") > 4000.0);
}

#[test]
fn the_papers_scheme_matches_the_peer_and_converges_with_its_rule() {
    let mut run = scattering_box(2, 32);
    run.text("scheme", "bassett-owen").solver.step(STEADY).unwrap();
    assert!((run.sample(&[0.5, 0.0]) - scattering_box_answer(2)).abs() < 1e-3);
    // Being integrated by parts, it keeps a uniform bath only as well as it integrates.
    for (dimension, side, degrees) in [(1, 20, [3.0, 63.0]), (2, 8, [2.0, 20.0]), (3, 3, [1.0, 8.0])] {
        let mut run = Run::new(&Cloud::lattice(dimension, side, 0.2));
        run.text("scheme", "bassett-owen").set("background_intensity", 1.0);
        let [coarse, fine] =
            degrees.map(|degree| run.set("quadrature_order", degree).step(STEADY).departure_from(FOUR_PI));
        assert!(fine < 1e-3 && fine < coarse / 30.0, "{dimension}D: {coarse:e}, {fine:e}");
    }
}

#[test]
fn the_stored_matrix_and_the_product_through_the_nodes_agree() {
    // In 1D the compact rule is the simplex rule of degree 11, which takes the stored matrix.
    let [through, stored] = [0.0, 11.0].map(|degree| {
        let mut run = Run::new(&Cloud::random(1, 50, 3));
        run.set("quadrature_order", degree).set("tolerance", 1e-13).fill("source", |x| 1.0 + x[0]);
        run.fill("scattering", |x| 99.0 * x[0] * x[0])
            .fill("absorption", |x| 99.0 * x[0].max(0.0))
            .step(0.1)
            .step(0.1)
            .flux()
    });
    assert!(difference(&through, &stored) < 1e-10);
}

#[test]
fn each_rk_order_solves_its_polynomials_exactly() {
    for ((dimension, side), (order, radius)) in BOXES
        .into_iter()
        .flat_map(|size| [(0, 1.0), (0, 2.0), (1, 1.5), (1, 3.0), (2, 3.0)].map(|basis| (size, basis)))
    {
        // Its derivative along the beam is constant, as a source must be in a cell.
        let across = |x: &[f64]| x.get(1).map_or(0.0, |y| 0.6 * y - 0.8 * x[0]) + x.get(2).unwrap_or(&0.0);
        let exact =
            move |x: &[f64]| 5.0 + f64::from(order >= 1) * x[0] + f64::from(order >= 2) * across(x).powi(2);
        let mut run = Run::new(&Cloud::lattice(dimension, side, 0.2));
        run.solver.set_directions(&[[0.6, 0.8, 0.0]], &[1.0]).unwrap();
        run.set("rk_order", order.into())
            .set("kernel_radius", radius)
            .set("tolerance", 1e-11)
            .inflow(move |x, _, _| exact(x));
        let miss = difference(
            &run.uniform("source", 0.6 * f64::from(order >= 1)).step(STEADY).flux(),
            &run.cloud.map(exact),
        );
        assert!(miss < 1e-8, "{dimension}D, order {order}, radius {radius}: {miss:e}");
    }
}

#[test]
fn an_order_is_refused_with_the_radius_that_it_needs() {
    let mut run = scattering_box(3, 3);
    refused(run.set("rk_order", 2.0).solver.step(STEADY), &["`kernel_radius` of at least 3"]);
    refused(run.set("rk_order", 1.0).set("kernel_radius", 1.0).solver.step(STEADY), &["at least 1.5"]);
    refused(
        run.set("kernel_radius", 2.0).set("quadrature_order", 11.0).solver.step(STEADY),
        &["`quadrature_order`", "10"],
    );
}

#[test]
fn closed_faces_are_checked() {
    let mut run = scattering_box(2, 4);
    refused(run.text("boundary_y_max", "periodic").solver.step(STEADY), &["`boundary_y_min`"]);
    refused(run.walls(2, "reflecting").uniform("absorption", 0.0).solver.step(STEADY), &["no solution"]);
    run.solver.set_directions(&[[0.6, 0.8, 0.0], [-0.6, 0.8, 0.0]], &[1.0; 2]).unwrap();
    refused(run.solver.step(1.0), &["`direction` row 0", "mirror", "y face"]);
    run.solver.unset_box();
    refused(run.solver.step(1.0), &["`voray_set_box`"]);
}

#[test]
fn a_beam_wraps_around_a_periodic_axis() {
    let mut run = Run::new(&Cloud::lattice(2, 32, 0.2));
    let exact = |x: &[f64]| 2.0 + (std::f64::consts::PI * (x[0] - 0.75 * x[1])).sin();
    run.solver.set_directions(&[[0.6, 0.8, 0.0]], &[1.0]).unwrap();
    run.walls(1, "periodic").inflow(move |x, _, _| exact(x)).step(STEADY);
    assert!(difference(&run.flux(), &run.cloud.map(exact)) < 0.01);
    assert!((run.sample(&[4.3, 0.1]) - exact(&[4.3, 0.1])).abs() < 0.02);
}
