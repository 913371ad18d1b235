//! All groups as one preconditioned system for GMRES.
//!
//! A vector has the groups' fields and then their sum, and is weighted as a gray one is, but for the means over directions, which
//! [`Weights`] takes together. The preconditioner is each group's ILU, and then the diffusion of all that they leave.
//!
//! What the gas emits in each group is far larger than the imbalance in opaque cells. So GMRES only ever solves for a correction, to a
//! residual in which absorption and emission have cancelled cell by cell.

use super::diffusion::GroupDiffusion;
use super::exchange::{Exchange, Weights};
use super::transport::Transport;
use crate::angle::add_isotropic;
use crate::error::{Result, refuse};
use crate::linalg::bands::{Banded, Powers};
use crate::linalg::gmres::{self, Limits, MOST_ROUNDING, Monitor, Outcome, System};
use crate::linalg::pack::Pack;
use crate::linalg::vectors::{combine, largest, zeros};
use crate::platform::workers::Workers;
use crate::scheme::interface::OVERFLOW;
use crate::scheme::meshless::precondition::row_scaling::rescale;
use crate::scheme::meshless::precondition::schwarz_overlap::are_crossed;
use crate::scheme::meshless::solve::krylov::{LEAST_NET_SHARE, ROUNDINGS};
use crate::scheme::meshless::weak_form::gas_coupling::spread_shared;
use crate::scheme::meshless::weak_form::volume_terms::Scattering;
use crate::scheme::multigroup::Goal;

/// A residual is measured against the net sources, or against this share of the groups' own if a poor guess at T makes that more.
const LEAST_GROSS_SHARE: f64 = 1e-6;
/// GMRES aims at this share of the goal, as the next tangent adds to the residual.
const MARGIN: f64 = 0.3;

/// The right-hand side: that of [`super::sources::Sources`], and what the gas emits for each steradian.
#[derive(Clone, Copy)]
pub struct Supply<'a> {
    pub rhs: &'a [Pack],
    pub emitted: &'a Powers,
}

/// What a step's solves have learnt, which the next starts from.
#[derive(Clone, Copy, Default)]
pub struct History {
    /// The residual at which rounding has stopped one, or else 0.
    pub floor: f64,
    /// Whether one has needed the stronger preconditioner.
    was_slow: bool,
}

pub struct Krylov<'a, const D: usize> {
    transport: &'a Transport<'a, D>,
    exchange: Exchange<'a>,
    diffusion: &'a GroupDiffusion,
    weights: Weights<'a>,
    workers: &'a Workers,
    /// What the part of a residual that is not isotropic is divided by.
    divisors: Banded,
    /// As in the gray solver.
    sweeps_twice: bool,
    balance_weight: f64,
    /// Working space, for the remainder and for the operators.
    product: Vec<Pack>,
    sums: Vec<Vec<Pack>>,
}

impl<'a, const D: usize> Krylov<'a, D> {
    pub fn new(
        transport: &'a Transport<'a, D>,
        exchange: Exchange<'a>,
        diffusion: &'a GroupDiffusion,
    ) -> Self {
        let weights = Weights::new(transport, exchange);
        let divisor = |cell: usize, group: usize| {
            transport.system(group).transport_scales()[cell].sqrt() * weights.diagonals.at(cell, group).sqrt()
        };
        Self {
            transport,
            exchange,
            diffusion,
            workers: transport.equation.workers,
            divisors: transport.table(divisor),
            weights,
            sweeps_twice: (0..transport.systems.len())
                .any(|group| are_crossed(transport.mesh, transport.terms(group))),
            balance_weight: 0.0,
            product: Vec::new(),
            sums: Vec::new(),
        }
    }

    /// Improves `x`, which has zero in its ghosts.
    pub fn solve(
        &mut self,
        supply: Supply,
        x: &mut [Pack],
        (goal, History { floor, was_slow }): (&mut Goal, &mut History),
        report: &mut Monitor,
    ) -> Result<Outcome> {
        let (workers, Limits { iterations: most, restart, tolerance }) =
            (self.workers, self.transport.plan.limits);
        let Some((unit, size)) = self.scales(supply)? else {
            x.fill(Pack::ZERO);
            goal(0.0);
            return Ok(Outcome::EXACT);
        };
        let (mut r, mut residual) = self.residual(Some(x), supply, unit);
        if residual.is_nan() || residual > size {
            let (dark, norm) = self.residual(None, supply, unit);
            if residual.is_nan() || residual > norm {
                x.fill(Pack::ZERO);
                (r, residual) = (dark, norm);
            }
        }
        let goal = size * goal(residual / size).max(2.0 * *floor);
        let (mut iterations, mut stalled) = (0, false);
        self.sweeps_twice |= *was_slow;
        while residual > goal && residual.is_finite() && iterations < most && !stalled {
            let mut report = |taken, left| report(iterations + taken, left / size);
            let (change, taken, estimate) =
                gmres::cycle(self, r, MARGIN * goal, restart.min(most - iterations), workers, &mut report)?;
            combine(x, 1.0, &[(unit, &change)], workers);
            drop(change);
            iterations += taken;
            (r, residual) = self.residual(Some(x), supply, unit);
            stalled = residual > goal.max(2.0 * estimate)
                && tolerance >= f64::EPSILON
                && residual <= self.rounding_at(x, unit).min(MOST_ROUNDING * size);
        }
        (*floor, *was_slow) = (if stalled { residual / size } else { *floor }, self.sweeps_twice);
        Ok(Outcome { iterations, residual: residual / size, converged: residual <= goal || stalled })
    }

    /// A power of two about the size of the solution, and in that unit the norm of the right-hand side, unless that is dark.
    /// It gives the sum as much weight as all the rest.
    fn scales(&mut self, supply: Supply) -> Result<Option<(f64, f64)>> {
        let (transport, workers, sums) = (self.transport, self.workers, &supply.emitted.sums);
        let groups = transport.table(|cell, group| self.exchange.spectra.at(cell, group) * sums[cell]);
        let (mut b, ones) = (zeros(supply.rhs.len(), workers), vec![1.0; transport.mesh.size()]);
        let net = self.weighted(
            None,
            Some(Supply { emitted: &Powers { groups, sums: sums.clone() }, ..supply }),
            &mut b,
        );
        let most = largest(&b, &ones, workers);
        if !most.is_finite() {
            refuse!("{OVERFLOW}");
        } else if most < f64::MIN_POSITIVE / f64::EPSILON {
            return Ok(None);
        }
        let unit = most.log2().floor().exp2();
        let norm = combine(&mut b, 1.0 / unit, &[], workers);
        let absolute = workers
            .map(supply.rhs.chunks(ones.len()).zip(transport.sets.iter().cycle()), |(rhs, set)| {
                (rhs.iter().fold(Pack::ZERO, |sum, value| sum + value.abs()) * set.share).sum()
            });
        let [net, absolute] =
            workers.ranks.sums([net, absolute.iter().chain(sums).map(|part| part.abs()).sum()]);
        let scale = net.abs().max(LEAST_NET_SHARE * absolute) / unit;
        self.balance_weight = if scale > 0.0 { norm / scale } else { 0.0 };
        self.weighted(None, Some(supply), &mut b);
        let gross = combine(&mut b, 1.0 / unit, &[], workers);
        Ok(Some((unit, norm.hypot(self.balance_weight * net / unit).max(LEAST_GROSS_SHARE * gross))))
    }

    /// b − A x over the `unit`, weighted and with its sum, and its norm.
    fn residual(&mut self, x: Option<&[Pack]>, supply: Supply, unit: f64) -> (Vec<Pack>, f64) {
        let mut r = zeros(supply.rhs.len() + 1, self.workers);
        let net = self.weighted(x, Some(supply), &mut r[..supply.rhs.len()]);
        r[supply.rhs.len()] = self.balance(net);
        let norm = combine(&mut r, -1.0 / unit, &[], self.workers);
        (r, norm)
    }

    /// The entry of a vector for a residual's sum, from each rank's part.
    fn balance(&self, part: f64) -> Pack {
        let (sum, is_root) = (self.workers.ranks.sum(part), self.workers.ranks.is_root());
        Pack::from_fn(|lane| if is_root && lane == 0 { sum * self.balance_weight } else { 0.0 })
    }

    /// Sets `y` to A x − b, weighted, where either may be absent. Returns this rank's part of its sum.
    fn weighted(&mut self, x: Option<&[Pack]>, supply: Option<Supply>, y: &mut [Pack]) -> f64 {
        let (transport, workers) = (self.transport, self.workers);
        let &Transport { mesh, ref sets, .. } = transport;
        let dark = || (Banded::zeros(mesh.cells(), self.divisors.bands), Vec::new());
        let (felt, means) = x.map_or_else(dark, |x| transport.felt(x));
        let (taken, mut means) =
            (self.exchange.taken(felt, supply.map(|supply| supply.emitted), workers), means.into_iter());
        for (group, y) in y.chunks_mut(transport.len()).enumerate() {
            let (medium, mut traded) = (transport.medium(group), Vec::new());
            if let (Some(x), Some(means), Some(coupling)) = (x, means.next(), &medium.exchange) {
                let mut operator = transport.system(group).operator(mesh, &medium.terms, workers);
                operator.sums = std::mem::take(&mut self.sums);
                operator.apply(Scattering::Redistributed, &x[transport.range(group)], y);
                (self.sums, traded) = (operator.sums, coupling.traded(means, mesh.halo(), workers));
            } else {
                y.fill(Pack::ZERO);
            }
            let whole = |function: usize, shared: f64| shared + traded.get(function).unwrap_or(&0.0);
            spread_shared(
                mesh,
                &medium.terms,
                sets,
                &transport.column(&taken.groups, group),
                whole,
                y,
                workers,
            );
        }
        mesh.halo().add(y);
        if let Some(supply) = supply {
            y.iter_mut().zip(supply.rhs).for_each(|(y, &rhs)| *y = *y - rhs);
        }
        // The lumped part joins only the means, whose sum it would otherwise swamp with its rounding.
        let (means, share) =
            (transport.angular_means(y), |cell: usize, group: usize| transport.terms(group)[cell].consistent);
        let groups = transport.table(|cell, group| {
            means[group][cell] + (1.0 - share(cell, group)) * taken.groups.at(cell, group)
        });
        let sums = workers.tabulate(mesh.cells(), |cell| {
            let rest = (0..transport.groups)
                .map(|group| means[group][cell] - share(cell, group) * taken.groups.at(cell, group));
            taken.sums[cell] + rest.sum::<f64>()
        });
        let net = sums.iter().sum();
        let intensities = self.weights.intensities(Powers { groups, sums }, workers);
        self.recompose(
            y,
            |cell, group| intensities.at(cell, group),
            |cell, group| 1.0 / self.divisors.at(cell, group),
        );
        net
    }

    /// Gives each own cell and group of the `fields` a new `mean` over directions, and multiplies the rest by a `factor`.
    fn recompose(
        &self,
        fields: &mut [Pack],
        mean: impl Fn(usize, usize) -> f64,
        factor: impl Fn(usize, usize) -> f64 + Sync,
    ) {
        let &Transport { mesh, ref sets, .. } = self.transport;
        for (group, field) in fields.chunks_mut(self.transport.len()).enumerate() {
            let factors = |cell: usize| (0.0, if cell < mesh.cells() { factor(cell, group) } else { 0.0 });
            rescale(field, None, sets, factors, self.workers);
            add_isotropic(
                field,
                &mesh.padded((0..mesh.cells()).map(|cell| mean(cell, group)).collect()),
                sets,
                self.workers,
            );
        }
    }

    /// The means over directions of a weighted residual, as they were before.
    fn powers(&self, weighted: &[Pack]) -> Powers {
        let means = self.transport.angular_means(weighted);
        self.weights.powers(self.transport.table(|cell, group| means[group][cell]), self.workers)
    }

    /// Overwrites a weighted residual with ILU's answer to it.
    fn sweep(&self, z: &mut [Pack]) {
        let (transport, Weights { diagonals, returned, .. }, powers) =
            (self.transport, &self.weights, self.powers(z));
        let scale = |cell: usize, group: usize| transport.system(group).transport_scales()[cell];
        // ILU knows only the extinction, and would overshoot where absorption is more.
        let mean = |cell: usize, group: usize| {
            powers.groups.at(cell, group)
                / scale(cell, group).max(diagonals.at(cell, group) + returned.at(cell, group))
        };
        self.recompose(z, mean, |cell, group| self.divisors.at(cell, group) / scale(cell, group));
        transport.mesh.halo().fill(z);
        for (group, z) in z.chunks_mut(transport.len()).enumerate() {
            transport.system(group).sweep(z, self.workers);
        }
        transport.mesh.halo().clear(z);
    }

    /// What `z` leaves of the weighted residual `r`, in the working space.
    fn remainder(&mut self, r: &[Pack], z: &[Pack]) -> Vec<Pack> {
        let mut product = std::mem::take(&mut self.product);
        product.resize(z.len(), Pack::ZERO);
        self.weighted(Some(z), None, &mut product);
        combine(&mut product, -1.0, &[(1.0, r)], self.workers);
        product
    }

    /// As [`System::rounding`], for `x` over the `unit`.
    fn rounding_at(&self, x: &[Pack], unit: f64) -> f64 {
        let (mesh, mut sum) = (self.transport.mesh, 0.0);
        for (run, field) in x.chunks(mesh.size()).enumerate() {
            let group = run / self.transport.sets.len();
            for (cell, &value) in field[..mesh.cells()].iter().enumerate() {
                let (value, streaming) = (value / unit, self.divisors.at(cell, group));
                let factors =
                    [streaming / self.weights.diagonals.at(cell, group), streaming * self.balance_weight];
                sum += (value * value).sum() * (factors[0].powi(2) + factors[1].powi(2));
            }
        }
        ROUNDINGS * f64::EPSILON * self.workers.ranks.sum(sum).sqrt()
    }
}

impl<const D: usize> System for Krylov<'_, D> {
    fn apply(&mut self, x: &[Pack], y: &mut [Pack]) -> Result<()> {
        let (fields, balance) = y.split_at_mut(x.len() - 1);
        let net = self.weighted(Some(&x[..fields.len()]), None, fields);
        balance[0] = self.balance(net);
        Ok(())
    }

    fn precondition(&mut self, r: &[Pack], z: &mut [Pack]) -> Result<()> {
        let (transport, workers, length) = (self.transport, self.workers, r.len() - 1);
        z[length] = Pack::ZERO;
        let (r, z) = (&r[..length], &mut z[..length]);
        z.copy_from_slice(r);
        self.sweep(z);
        self.product = self.remainder(r, z);
        let correction = self.diffusion.solve(&self.powers(&self.product), workers);
        for (group, z) in z.chunks_mut(transport.len()).enumerate() {
            add_isotropic(z, &transport.column(&correction, group), &transport.sets, workers);
        }
        if self.sweeps_twice {
            let mut change = self.remainder(r, z);
            self.sweep(&mut change);
            combine(z, 1.0, &[(1.0, &change)], workers);
            self.product = change;
        }
        Ok(())
    }

    fn strengthen(&mut self) {
        self.sweeps_twice = true;
    }

    fn can_strengthen(&self) -> bool {
        !self.sweeps_twice
    }
}
