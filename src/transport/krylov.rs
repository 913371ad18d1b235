//! The transport equations as one preconditioned system for GMRES.
//!
//! Residuals are weighted by [`Scales`], and carry one more number: their sum, which is the step's error
//! in energy. So GMRES holds the energy balance to the tolerance along with the field.
//!
//! The preconditioner is ILU(0) for each direction, and then diffusion synthetic acceleration (DSA):
//! a diffusion solve on the mean of the remaining residual, added to all directions alike.

use super::operator::Operator;
use super::scales::{Scales, rescale};
use super::sketch::Sketch;
use super::volume::Scattering;
use crate::angle::{add_isotropic, angular_mean};
use crate::error::Result;
use crate::linalg::gmres::{self, Limits, Outcome, System};
use crate::linalg::ilu::Ilu;
use crate::linalg::multigrid::Multigrid;
use crate::linalg::pack::{Pack, Single};
use crate::linalg::vectors::{combine, norm};

/// Roundings that may add up in one row of the operator.
const ROUNDINGS: f64 = 100.0;
/// Where sources cancel, the balance is held to this share of their magnitudes' sum instead.
const LEAST_NET_SHARE: f64 = 1e-3;

pub struct Krylov<'a, const D: usize> {
    pub operator: Operator<'a, D>,
    pub scattering: Scattering,
    pub scales: &'a Scales,
    pub sketch: &'a Sketch<D>,
    /// One for each of the operator's groups.
    pub factors: &'a [Ilu<Single>],
    pub diffusion: Option<&'a Multigrid>,
    /// The weight of the residual's sum. [`Self::weighted`] sets it.
    pub balance_weight: f64,
    /// Working space, which may start empty.
    pub product: Vec<Pack>,
}

impl<const D: usize> Krylov<'_, D> {
    /// Solves for `x`, which holds a guess.
    pub fn solve(&mut self, rhs: &[Pack], x: &mut [Pack], limits: Limits) -> Result<Outcome> {
        let b = self.weighted(rhs);
        let mut extended = [&*x, &[Pack::ZERO]].concat();
        let outcome = gmres::solve(self, &b, &mut extended, limits, self.operator.workers)?;
        x.copy_from_slice(&extended[..x.len()]);
        Ok(outcome)
    }

    /// Weights a right-hand side, and gives its sum as much weight as all the rest.
    pub fn weighted(&mut self, rhs: &[Pack]) -> Vec<Pack> {
        let Operator { groups, workers, .. } = self.operator;
        let gross: f64 = angular_mean(rhs, groups, workers).iter().map(|mean| mean.abs()).sum();
        let mut b = [rhs, &[Pack::ZERO]].concat();
        let net = self.weigh(&mut b[..rhs.len()]);
        // A source with no mean at all, such as a pure flux, is judged by the size of its parts.
        let parts = groups.iter().zip(rhs.chunks(rhs.len() / groups.len()));
        let absolute: f64 = parts
            .map(|(group, rhs)| {
                (rhs.iter().fold(Pack::ZERO, |sum, value| sum + value.abs()) * group.share).sum()
            })
            .sum();
        let scale = net.abs().max(LEAST_NET_SHARE * gross.max(absolute));
        self.balance_weight = if scale > 0.0 { norm(&b, workers) / scale } else { 0.0 };
        b[rhs.len()].0[0] = net * self.balance_weight;
        b
    }

    /// What a residual's mean over directions, and the rest of it, are divided by at a point.
    #[inline(always)]
    fn divisors(scales: &Scales, scattering: Scattering, point: usize) -> (f64, f64) {
        match scattering {
            Scattering::Redistributed => scales.divisors(point),
            Scattering::Lost => (scales.transport[point], scales.transport[point]),
        }
    }

    /// Weights a residual, and returns its sum.
    fn weigh(&self, residual: &mut [Pack]) -> f64 {
        let (scales, scattering) = (self.scales, self.scattering);
        let factors = |point: usize| {
            let (of_mean, of_rest) = Self::divisors(scales, scattering, point);
            (1.0 / of_mean, 1.0 / of_rest)
        };
        rescale(residual, self.operator.groups, factors, self.operator.workers)
    }

    /// The weighted norm of b − A x, relative to that of `b`, which came from [`Self::weighted`].
    pub fn residual(&mut self, b: &[Pack], x: &[Pack]) -> Result<f64> {
        let mut product = vec![Pack::ZERO; b.len()];
        self.apply(x, &mut product)?;
        Ok(combine(&mut product, -1.0, &[(1.0, b)], self.operator.workers) / norm(b, self.operator.workers))
    }
}

impl<const D: usize> System for Krylov<'_, D> {
    fn apply(&mut self, x: &[Pack], y: &mut [Pack]) -> Result<()> {
        let (field, balance) = y.split_at_mut(self.operator.len());
        self.operator.apply(self.scattering, &x[..field.len()], field);
        balance[0] = Pack::ZERO;
        balance[0].0[0] = self.weigh(field) * self.balance_weight;
        Ok(())
    }

    fn precondition(&mut self, r: &[Pack], z: &mut [Pack]) -> Result<()> {
        let Operator { groups, workers, mesh, .. } = self.operator;
        let (r, z) = (&r[..self.operator.len()], &mut z[..self.operator.len()]);
        let (scales, scattering) = (self.scales, self.scattering);
        combine(z, 0.0, &[(1.0, r)], workers);
        let to_factors = |point: usize| {
            let (of_mean, of_rest) = Self::divisors(scales, scattering, point);
            (of_mean / scales.transport[point], of_rest / scales.transport[point])
        };
        rescale(z, groups, to_factors, workers);
        workers.each(z.chunks_mut(mesh.size()).zip(self.factors).zip(groups), |((z, factors), group)| {
            factors.solve(self.sketch.pattern(group), z);
        });
        if let Some(diffusion) = self.diffusion {
            self.product.resize(z.len(), Pack::ZERO);
            self.operator.apply(scattering, z, &mut self.product);
            let mut left = angular_mean(r, groups, workers);
            for (point, (left, met)) in
                left.iter_mut().zip(angular_mean(&self.product, groups, workers)).enumerate()
            {
                *left = *left * Self::divisors(scales, scattering, point).0 - met;
            }
            add_isotropic(z, &diffusion.cycle(&left, workers), groups, workers);
        }
        Ok(())
    }

    /// Streaming terms of either sign cancel in each row, and leave their rounding in the mean.
    fn rounding(&self, x: &[Pack]) -> f64 {
        let mut sum = 0.0;
        for field in x[..self.operator.len()].chunks(self.operator.mesh.size()) {
            for (point, &value) in field.iter().enumerate() {
                let (of_mean, streaming) = Self::divisors(self.scales, self.scattering, point);
                sum += (value * value).sum()
                    * ((streaming / of_mean).powi(2) + (streaming * self.balance_weight).powi(2));
            }
        }
        ROUNDINGS * f64::EPSILON * sum.sqrt()
    }
}
