use nalgebra::{DMatrix, DVector};

use crate::geometry::domain::Bounds;
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::tests::{lattice, random_cloud, tessellate};
use crate::linalg::pack::LANES;
use crate::linalg::sparse::dot;
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::Workers;
use crate::ranks::Halo;

use super::*;

/// Every function's value, straight from the definition.
fn plain_values<const D: usize>(basis: &Basis<D>, x: Vector<D>) -> Vec<f64> {
    let monomials = |kernel: &Kernel<D>| {
        let y = kernel.position - x;
        let linear = y.iter().copied().filter(|_| basis.order >= 1);
        let pairs = (0..D).flat_map(|a| (0..=a).map(move |b| y[a] * y[b])).filter(|_| basis.order >= 2);
        DVector::from_vec([1.0].into_iter().chain(linear).chain(pairs).collect())
    };
    let weight = |kernel: &Kernel<D>| {
        let r = (kernel.support.to_unit() * (kernel.position - x)).norm().min(1.0);
        (1.0 - r).powi(4) * (1.0 + 4.0 * r)
    };
    let size = monomials(&basis.kernels[0]).len();
    let mut moments = DMatrix::zeros(size, size);
    for kernel in &basis.kernels {
        moments += monomials(kernel) * monomials(kernel).transpose() * weight(kernel);
        for k in 1..size {
            moments[(k, k)] += weight(kernel) * kernel.blur.powi(if k <= D { 2 } else { 4 });
        }
    }
    let correction = moments.try_inverse().unwrap().column(0).into_owned();
    basis.kernels.iter().map(|kernel| weight(kernel) * monomials(kernel).dot(&correction)).collect()
}

/// A basis on a random cloud, with kernels stretched and turned at random.
fn skewed_basis<const D: usize>(side: usize, order: usize, blur: f64) -> Basis<D> {
    let (mut layout, mut random) = (random_cloud::<D>(side, 5), fastrand::Rng::with_seed(6));
    for particle in &mut layout.particles {
        let skew = Matrix::<D>::from_fn(|_, _| 0.3 * (random.f64() - 0.5));
        particle.h =
            Ellipsoid::from_h_tensor(&((Matrix::identity() + skew + skew.transpose()) * side as f64))
                .unwrap();
    }
    let Basis { domain, mut kernels, .. } = on_sites(&layout, order, 4.0);
    kernels.iter_mut().step_by(2).for_each(|kernel| kernel.blur = blur);
    let halo = Halo::new(&Default::default(), kernels.len());
    Basis::new(domain, order, kernels, halo, &Workers::default())
}

/// The values and gradients of all functions at `x`.
fn evaluated<const D: usize>(basis: &Basis<D>, x: Vector<D>) -> Vec<(f64, Vector<D>)> {
    let (mut patch, offset) = (Patch::default(), Vector::repeat(0.01));
    patch.gather(basis, x - offset, &Bounds::of_points([offset])).unwrap();
    patch.evaluate(&offset);
    let mut all = vec![(0.0, Vector::zeros()); basis.kernels.len()];
    patch.for_each_active(|place| {
        let (jet, lane) = (&patch.functions[place / LANES], place % LANES);
        all[patch.function(place) as usize] =
            (jet.value.0[lane], Vector::from_fn(|a, _| jet.gradient[a].0[lane]));
    });
    all
}

fn probes<const D: usize>() -> impl Iterator<Item = Vector<D>> {
    let mut random = fastrand::Rng::with_seed(7);
    (0..20).map(move |_| Vector::from_fn(|_, _| 0.1 + 0.8 * random.f64()))
}

#[test]
fn packed_evaluation_agrees_with_the_definition() {
    fn check<const D: usize>(side: usize) {
        for (order, blur) in [(0, 0.0), (1, 0.0), (2, 0.0), (1, 0.02), (2, 0.02)] {
            let basis = skewed_basis::<D>(side, order, blur);
            for x in probes::<D>() {
                let (found, plain) = (evaluated(&basis, x), plain_values(&basis, x));
                assert!(found.iter().zip(plain).all(|(found, plain)| (found.0 - plain).abs() < 1e-9));
                // A blur at order 2 makes the functions depend on the origin that the gradient holds still.
                for a in (0..D).filter(|_| order < 2 || blur == 0.0) {
                    let step = Vector::<D>::from_fn(|b, _| 1e-6 * f64::from(a == b));
                    let (ahead, behind) = (plain_values(&basis, x + step), plain_values(&basis, x - step));
                    let slope = |j: usize| (ahead[j] - behind[j]) / 2e-6;
                    assert!(
                        (0..found.len()).all(|j| (found[j].1[a] - slope(j)).abs() < 1e-4),
                        "{D}D, order {order}"
                    );
                }
            }
        }
    }
    check::<1>(20);
    check::<2>(10);
    check::<3>(6);
}

#[test]
fn linear_functions_and_their_gradients_are_reproduced() {
    fn check<const D: usize>(side: usize) {
        let (basis, slope) =
            (skewed_basis::<D>(side, 1, 0.0), Vector::<D>::from_fn(|a, _| 1.0 - 0.7 * a as f64));
        for x in probes::<D>() {
            let (mut value, mut gradient) = (0.0, Vector::<D>::zeros());
            for ((n, dn), kernel) in evaluated(&basis, x).into_iter().zip(&basis.kernels) {
                let coefficient = 2.0 + slope.dot(&kernel.position);
                (value, gradient) = (value + n * coefficient, gradient + dn * coefficient);
            }
            assert!((value - 2.0 - slope.dot(&x)).abs() < 1e-12 && (gradient - slope).amax() < 1e-10);
        }
    }
    check::<1>(20);
    check::<2>(10);
    check::<3>(6);
}

#[test]
fn samples_are_exact_even_in_the_corners() {
    let workers = Workers::default();
    let basis = on_sites(&lattice::<3>(5, 0.45), 1, 1.5);
    let corners: Vec<Vector<3>> =
        (0..8).map(|bits| Vector::from_fn(|a, _| f64::from(bits >> a & 1))).collect();
    let coefficients: Vec<f64> = basis.kernels.iter().map(|kernel| kernel.position.sum()).collect();
    for (row, corner) in basis.sample(&corners, &workers).iter().zip(&corners) {
        assert!((dot(row, &coefficients) - corner.sum()).abs() < 1e-9, "{corner:?}: {row:?}");
    }
}

fn on_sites<const D: usize>(layout: &crate::geometry::Layout<D>, order: usize, radius: f64) -> Basis<D> {
    let (mesh, workers) = (tessellate(layout), &Workers::default());
    Basis::on_sites(&mesh, &mesh.whole_cells(false, workers), order, radius, workers)
}
