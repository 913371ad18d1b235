//! The fix-up in groups. Each group is repaired by itself, so that a bright one's undershoot costs a dim one nothing.
//!
//! Where all have the same opacities the light is gray, however it is divided, and so it is their sum that is repaired.

use std::sync::Arc;

use super::transport::Transport;
use crate::linalg::pack::Pack;
use crate::matter::Groups;
use crate::scheme::interface::Equation;
use crate::scheme::meshless::positivity;
use crate::scheme::meshless::radiation::Radiation;

/// As [`positivity::repair`]. It also returns the sum of the `fields`, with them as its parts.
pub fn repair<const D: usize>(
    transport: &Transport<D>,
    (groups, mut fields): (&Arc<Groups>, Vec<Radiation<D>>),
    accounts: &mut [f64],
    outflow: &mut f64,
) -> (Radiation<D>, f64) {
    let (mesh, Equation { rate, workers, .. }) = (transport.mesh, transport.equation);
    if !transport.is_shared() {
        let share = positivity::repair(mesh, &mut fields, accounts, outflow, rate, workers);
        let sum = Radiation::of_groups(groups, fields, workers);
        return (Radiation { clipped: sum.parts.is_none(), ..sum }, share);
    }
    let mut whole = Radiation::sum(&fields, workers);
    let mut factors = whole.coefficients.clone();
    let share = positivity::repair(mesh, std::slice::from_mut(&mut whole), accounts, outflow, rate, workers);
    // The fix-up only scales coefficients.
    for (old, new) in factors.iter_mut().zip(&whole.coefficients) {
        *old = Pack::from_fn(|lane| if old.0[lane] == 0.0 { 1.0 } else { new.0[lane] / old.0[lane] });
    }
    let mut sums = vec![Pack::ZERO; whole.totals.len()];
    for field in &mut fields {
        field.coefficients.iter_mut().zip(&factors).for_each(|(value, &factor)| *value = *value * factor);
        let totals = mesh
            .integration
            .totals(&Vec::from_iter(field.coefficients.iter().map(|value| value.positive_part())), workers);
        field.totals = totals.into_iter().map(|total| total.max(Pack::splat(f64::MIN_POSITIVE))).collect();
        sums.iter_mut().zip(&field.totals).for_each(|(sum, &total)| *sum += total);
    }
    for field in &mut fields {
        field.clipped = true;
        for ((total, &sum), &whole) in field.totals.iter_mut().zip(&sums).zip(&whole.totals) {
            *total = whole * (*total / sum);
        }
    }
    (Radiation::of_groups(groups, fields, workers), share)
}
