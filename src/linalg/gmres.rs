//! Restarted GMRES, preconditioned on the right, so that what it minimizes is the true residual.

use super::pack::Pack;
use super::vectors::{combine, dots, norm};
use crate::error::Result;
use crate::workers::Workers;

/// The vectors kept before a restart, where memory allows. Fewer stall on voids beside thick scatterers; each costs a whole solution's memory.
pub const RESTART: usize = 40;
/// Gram-Schmidt is repeated when it shrinks a vector below this share, as rounding then spoils what is left.
const SECOND_PASS_BELOW: f64 = 0.05;

/// Rounding excuses no residual above this share of the right-hand side. It would be a singular system's.
const MOST_ROUNDING: f64 = 1e-3;

/// A linear system A x = b. All its vectors have one length.
pub trait System {
    /// `y = A x`.
    fn apply(&mut self, x: &[Pack], y: &mut [Pack]) -> Result<()>;
    /// `z ≈ A⁻¹ r`, by the same linear map at every call.
    fn precondition(&mut self, r: &[Pack], z: &mut [Pack]) -> Result<()>;
    /// The size of the residual that rounding alone leaves at `x`.
    fn rounding(&self, x: &[Pack]) -> f64;
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub tolerance: f64,
    pub iterations: usize,
    /// The vectors kept before a restart.
    pub restart: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub iterations: usize,
    /// ‖b − A x‖ / ‖b‖, measured and not estimated.
    pub residual: f64,
    pub converged: bool,
}

impl Outcome {
    pub const EXACT: Self = Self { iterations: 0, residual: 0.0, converged: true };
}

/// Improves the guess `x` until the residual is within the tolerance, or is all rounding.
pub fn solve(
    system: &mut impl System,
    b: &[Pack],
    x: &mut [Pack],
    limits: Limits,
    workers: &Workers,
) -> Result<Outcome> {
    let size = norm(b, workers);
    if size == 0.0 {
        x.fill(Pack::ZERO);
        return Ok(Outcome::EXACT);
    }
    let goal = limits.tolerance * size;
    let mut space = Space { basis: vec![b.to_vec()], search: vec![Pack::ZERO; b.len()], workers };
    let mut residual = size;
    if x.iter().any(|&value| value != Pack::ZERO) {
        residual = space.measure(system, b, x)?;
        if residual.is_nan() || residual > size {
            x.fill(Pack::ZERO);
            space.basis[0].copy_from_slice(b);
            residual = size;
        }
    }
    let (mut iterations, mut stalled) = (0, false);
    while residual > goal && residual.is_finite() && iterations < limits.iterations && !stalled {
        let steps = limits.restart.min(limits.iterations - iterations);
        let (taken, estimate) = space.cycle(system, x, residual, goal, steps)?;
        iterations += taken;
        residual = space.measure(system, b, x)?;
        // No arithmetic meets a tolerance below its own precision, so rounding is no excuse there.
        stalled = residual > 2.0 * estimate
            && limits.tolerance >= f64::EPSILON
            && residual <= system.rounding(x).min(MOST_ROUNDING * size);
    }
    Ok(Outcome { iterations, residual: residual / size, converged: residual <= goal || stalled })
}

/// The Krylov basis, which grows only as far as it is needed.
struct Space<'a> {
    basis: Vec<Vec<Pack>>,
    search: Vec<Pack>,
    workers: &'a Workers,
}

impl Space<'_> {
    /// Puts the residual in the first basis vector, and returns its norm.
    fn measure(&mut self, system: &mut impl System, b: &[Pack], x: &[Pack]) -> Result<f64> {
        system.apply(x, &mut self.basis[0])?;
        Ok(combine(&mut self.basis[0], -1.0, &[(1.0, b)], self.workers))
    }

    /// Takes up to `steps` steps and updates `x`. Returns the steps taken and the estimated residual.
    fn cycle(
        &mut self,
        system: &mut impl System,
        x: &mut [Pack],
        residual: f64,
        goal: f64,
        steps: usize,
    ) -> Result<(usize, f64)> {
        combine(&mut self.basis[0], 1.0 / residual, &[], self.workers);
        let mut fit = LeastSquares { columns: Vec::new(), rotations: Vec::new(), target: vec![residual] };
        let mut taken = 0;
        while taken < steps && fit.residual() > goal {
            let column = self.extend(system, taken)?;
            fit.add(column);
            taken += 1;
        }
        let (used, spare) = self.basis.split_at_mut(taken);
        let terms: Vec<_> = fit.solution().into_iter().zip(used.iter().map(Vec::as_slice)).collect();
        combine(&mut spare[0], 0.0, &terms, self.workers);
        system.precondition(&spare[0], &mut self.search)?;
        combine(x, 1.0, &[(1.0, &self.search)], self.workers);
        Ok((taken, fit.residual()))
    }

    /// One Arnoldi step from basis vector `last`. Returns its column of the Hessenberg matrix.
    fn extend(&mut self, system: &mut impl System, last: usize) -> Result<Vec<f64>> {
        if self.basis.len() == last + 1 {
            self.basis.push(vec![Pack::ZERO; self.search.len()]);
        }
        let (known, fresh) = self.basis.split_at_mut(last + 1);
        let next = &mut fresh[0];
        system.precondition(&known[last], &mut self.search)?;
        system.apply(&self.search, next)?;
        // A good preconditioner returns mostly the vector it was given. Removing that first keeps
        // the cancellation out of Gram-Schmidt, so that one pass is nearly always enough.
        let mut column = vec![0.0; last + 2];
        column[last] = 1.0;
        let mut length = combine(next, 1.0, &[(-1.0, &known[last])], self.workers);
        let known: Vec<&[Pack]> = known.iter().map(Vec::as_slice).collect();
        for _ in 0..2 {
            let overlaps = dots(next, &known, self.workers);
            let terms: Vec<_> = overlaps.iter().map(|overlap| -overlap).zip(known.iter().copied()).collect();
            let before = std::mem::replace(&mut length, combine(next, 1.0, &terms, self.workers));
            column.iter_mut().zip(overlaps).for_each(|(entry, overlap)| *entry += overlap);
            if length > SECOND_PASS_BELOW * before {
                break;
            }
        }
        if length > 0.0 {
            combine(next, 1.0 / length, &[], self.workers);
        }
        column[last + 1] = length;
        Ok(column)
    }
}

/// The small least-squares problem, kept triangular by Givens rotations.
struct LeastSquares {
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    target: Vec<f64>,
}

impl LeastSquares {
    fn residual(&self) -> f64 {
        self.target[self.columns.len()].abs()
    }

    fn add(&mut self, mut column: Vec<f64>) {
        let rotate = |(cosine, sine): (f64, f64), pair: &mut [f64]| {
            (pair[0], pair[1]) = (cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]);
        };
        for (k, &rotation) in self.rotations.iter().enumerate() {
            rotate(rotation, &mut column[k..]);
        }
        let last = self.columns.len();
        let length = column[last].hypot(column[last + 1]);
        let rotation = (column[last] / length, column[last + 1] / length);
        self.target.push(0.0);
        rotate(rotation, &mut column[last..]);
        rotate(rotation, &mut self.target[last..]);
        self.rotations.push(rotation);
        self.columns.push(column);
    }

    fn solution(&self) -> Vec<f64> {
        let mut y = self.target[..self.columns.len()].to_vec();
        for (k, column) in self.columns.iter().enumerate().rev() {
            y[k] /= column[k];
            for row in 0..k {
                y[row] -= column[row] * y[k];
            }
        }
        y
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::pack::LANES;
    use nalgebra::{DMatrix, DVector};

    fn packed(values: &DVector<f64>) -> Vec<Pack> {
        values.as_slice().as_chunks::<LANES>().0.iter().map(|&lanes| Pack(lanes)).collect()
    }

    fn unpacked(packs: &[Pack]) -> DVector<f64> {
        DVector::from_iterator(packs.len() * LANES, packs.iter().flat_map(|pack| pack.0))
    }

    impl System for DMatrix<f64> {
        fn apply(&mut self, x: &[Pack], y: &mut [Pack]) -> Result<()> {
            y.copy_from_slice(&packed(&(&*self * unpacked(x))));
            Ok(())
        }
        fn precondition(&mut self, r: &[Pack], z: &mut [Pack]) -> Result<()> {
            z.copy_from_slice(r);
            Ok(())
        }
        fn rounding(&self, _: &[Pack]) -> f64 {
            0.0
        }
    }

    #[test]
    fn restarted_iteration_reaches_the_direct_solution() {
        let (size, mut random) = (160, fastrand::Rng::with_seed(2));
        let mut matrix = DMatrix::from_fn(size, size, |i, j| f64::from(i == j) + 0.22 * (random.f64() - 0.5));
        let b = DVector::from_fn(size, |_, _| random.f64());
        let expected = matrix.clone().lu().solve(&b).unwrap();
        let mut x = vec![Pack::ZERO; size / LANES];
        let limits = Limits { tolerance: 1e-12, iterations: 500, restart: RESTART };
        let outcome = solve(&mut matrix, &packed(&b), &mut x, limits, &Workers::default()).unwrap();
        assert!(outcome.converged && outcome.iterations > RESTART, "{outcome:?}");
        assert!((unpacked(&x) - expected).amax() < 1e-9);
    }
}
