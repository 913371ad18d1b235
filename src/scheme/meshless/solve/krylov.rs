//! The transport equations as one preconditioned system for GMRES.
//!
//! Residuals are weighted by [`RowScaling`], and carry one more number: their sum, which is the step's error
//! in energy. So GMRES holds the energy balance to the tolerance along with the field.
//!
//! The preconditioner is ILU(0) for each direction, and then diffusion synthetic acceleration (DSA):
//! a diffusion solve on the mean of the remaining residual, added to all directions alike.
//!
//! Every vector has zero in its ghosts, and only the root's has the sum.

use crate::angle::{AngleSet, angular_mean};
use crate::error::Result;
use crate::linalg::gmres;
use crate::linalg::gmres::{Limits, Monitor, Outcome, System};
use crate::linalg::pack::Pack;
use crate::linalg::vectors::{combine, norm};
use crate::scheme::meshless::precondition::diffusion_correction::DiffusionCorrection;
use crate::scheme::meshless::precondition::ilu_factors::Factors;
use crate::scheme::meshless::precondition::preconditioner_matrix::PreconditionerMatrix;
use crate::scheme::meshless::precondition::row_scaling::{RowScaling, rescale};
use crate::scheme::meshless::weak_form::operator::Operator;
use crate::scheme::meshless::weak_form::volume_terms::Scattering;

/// Roundings that may add up in one row of the operator.
pub const ROUNDINGS: f64 = 100.0;
/// Where sources cancel, the balance is held to this share of their magnitudes' sum instead.
pub const LEAST_NET_SHARE: f64 = 1e-3;

pub struct Krylov<'a, const D: usize> {
    pub operator: Operator<'a, D>,
    pub scattering: Scattering,
    pub scales: &'a RowScaling,
    pub preconditioner: &'a PreconditionerMatrix<D>,
    pub factors: &'a Factors,
    pub diffusion: Option<&'a DiffusionCorrection>,
    /// Whether the residual left by ILU is measured. Otherwise it is taken to be the scattering, which saves a
    /// product, and is as good unless cells are opaque, or ILU lacks a part of the operator: mirrors, or the exchange with the gas.
    pub measures_remainder: bool,
    /// Whether ILU acts again at the end. The correction is wrong in a void until it has streamed, and so is a seam.
    pub sweeps_twice: bool,
    /// The weight of the residual's sum. [`Self::weighted`] sets it.
    pub balance_weight: f64,
    /// Working space, which may start empty.
    pub product: Vec<Pack>,
    pub vectors: Vec<Vec<Pack>>,
}

impl<const D: usize> Krylov<'_, D> {
    /// Solves for `x`, which holds a guess.
    pub fn solve(
        &mut self,
        rhs: &[Pack],
        x: &mut [Pack],
        limits: Limits,
        report: &mut Monitor,
    ) -> Result<Outcome> {
        let (b, workers) = (self.weighted(rhs), self.operator.workers);
        let (mut extended, mut vectors) = (self.extended(x), std::mem::take(&mut self.vectors));
        let outcome = gmres::solve(self, &b, &mut extended, limits, &mut vectors, workers, report)?;
        combine(x, 0.0, &[(1.0, &extended)], workers);
        self.vectors = vectors;
        Ok(outcome)
    }

    /// A field, and room for its sum.
    fn extended(&self, field: &[Pack]) -> Vec<Pack> {
        self.operator.workers.tabulate(field.len() + 1, |place| field.get(place).copied().unwrap_or_default())
    }

    /// Weights a right-hand side, and gives its sum as much weight as all the rest.
    pub fn weighted(&mut self, rhs: &[Pack]) -> Vec<Pack> {
        let Operator { sets, workers, .. } = self.operator;
        let mut b = self.extended(rhs);
        let net = self.weigh(&mut b[..rhs.len()]);
        // A source with no mean at all, such as a pure flux, is judged by the size of its parts.
        let parts = sets.iter().zip(rhs.chunks(rhs.len() / sets.len()));
        let absolute = |(set, rhs): (&AngleSet<D>, &[Pack])| {
            (rhs.iter().fold(Pack::ZERO, |sum, value| sum + value.abs()) * set.share).sum()
        };
        let [net, absolute] = workers.ranks.sums([net, workers.map(parts, absolute).iter().sum()]);
        let scale = net.abs().max(LEAST_NET_SHARE * absolute);
        self.balance_weight = if scale > 0.0 { norm(&b, workers) / scale } else { 0.0 };
        b[rhs.len()] = self.balance(net);
        b
    }

    /// The entry of a vector for a residual's sum over all ranks.
    fn balance(&self, sum: f64) -> Pack {
        let is_root = self.operator.workers.ranks.is_root();
        Pack::from_fn(|lane| if is_root && lane == 0 { sum * self.balance_weight } else { 0.0 })
    }

    /// What a residual's mean over directions, and the rest of it, are divided by at a point.
    #[inline(always)]
    fn divisors(scales: &RowScaling, scattering: Scattering, point: usize) -> (f64, f64) {
        match scattering {
            Scattering::Redistributed => scales.divisors(point),
            Scattering::Lost => (scales.transport[point], scales.transport[point]),
        }
    }

    /// Weights a residual, and returns this rank's part of its sum.
    fn weigh(&self, residual: &mut [Pack]) -> f64 {
        let (scales, scattering) = (self.scales, self.scattering);
        let factors = |point: usize| {
            let (of_mean, of_rest) = Self::divisors(scales, scattering, point);
            (1.0 / of_mean, 1.0 / of_rest)
        };
        rescale(residual, None, self.operator.sets, factors, self.operator.workers)
    }

    /// Sets `z` to ILU's answer to a weighted residual, which is `source` or else `z` itself.
    fn sweep(&self, source: Option<&[Pack]>, z: &mut [Pack]) {
        let (Operator { sets, workers, mesh, .. }, scales, scattering) =
            (&self.operator, self.scales, self.scattering);
        let to_factors = |point: usize| {
            let (of_mean, of_rest) = Self::divisors(scales, scattering, point);
            (of_mean / scales.transport[point], of_rest / scales.transport[point])
        };
        rescale(z, source, sets, to_factors, workers);
        mesh.halo().fill(z);
        self.factors.solve(self.preconditioner, sets, z, workers);
        mesh.halo().clear(z);
    }

    /// Sets `product` to what `z` leaves of the weighted residual `r`.
    fn measure_remainder(&mut self, r: &[Pack], z: &[Pack]) {
        let mut product = std::mem::take(&mut self.product);
        product.resize(z.len(), Pack::ZERO);
        self.operator.apply(self.scattering, z, &mut product);
        self.weigh(&mut product);
        combine(&mut product, -1.0, &[(1.0, r)], self.operator.workers);
        self.product = product;
    }

    /// Adds to `z` the diffusion of what it leaves of `r`.
    fn correct(&mut self, diffusion: &DiffusionCorrection, r: &[Pack], z: &mut [Pack]) {
        let Operator { sets, workers, mesh, .. } = self.operator;
        let left = if self.measures_remainder {
            self.measure_remainder(r, z);
            let mean = angular_mean(&self.product, sets, workers);
            workers.tabulate(mesh.cells(), |point| {
                mean[point] * Self::divisors(self.scales, self.scattering, point).0
            })
        } else {
            let mean = mesh.halo().extended(angular_mean(z, sets, workers));
            workers.map_rows(
                mesh.cells(),
                || (),
                |(), point| self.preconditioner.scattered(point, &mean) * self.scales.transport[point],
            )
        };
        diffusion.add_to(z, &left, sets, workers);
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
        balance[0] = self.balance(self.operator.workers.ranks.sum(self.weigh(field)));
        Ok(())
    }

    fn precondition(&mut self, r: &[Pack], z: &mut [Pack]) -> Result<()> {
        z[self.operator.len()] = Pack::ZERO;
        let (r, z) = (&r[..self.operator.len()], &mut z[..self.operator.len()]);
        self.sweep(Some(r), z);
        if let Some(diffusion) = self.diffusion {
            self.correct(diffusion, r, z);
        }
        if self.sweeps_twice {
            self.measure_remainder(r, z);
            let mut change = std::mem::take(&mut self.product);
            self.sweep(None, &mut change);
            combine(z, 1.0, &[(1.0, &change)], self.operator.workers);
            self.product = change;
        }
        Ok(())
    }

    fn strengthen(&mut self) {
        (self.measures_remainder, self.sweeps_twice) = (true, true);
    }

    fn can_strengthen(&self) -> bool {
        self.diffusion.is_some() && !self.measures_remainder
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
        ROUNDINGS * f64::EPSILON * self.operator.workers.ranks.sum(sum).sqrt()
    }
}
