//! The volume terms of the default scheme, applied through the quadrature nodes with no stored matrix.
//!
//! For each direction Ω and test function N_i, with the coefficients of [`Terms`]:
//!
//! ```text
//! ⟨N_i, Ω·∇̃ψ + mass ψ + σs (ψ − ψ̄)⟩ + ⟨τ Ω·∇N_i, Ω·∇̃ψ + removal ψ + σs (ψ − ψ̄)⟩
//!                                  + ⟨ν ∇N_i, ∇ψ − its cell mean⟩ + Σ_cells a(N_i) (α₀ a(ψ) + α₁ a(ψ − ψ̄))
//! ```
//!
//! ψ̄ is the mean intensity φ/4π, and ∇̃ is the gradient plus the cell's shift. In the anchor term, a(ψ) is
//! a cell's coefficient less the value of ψ at its site.

use super::medium::Terms;
use crate::angle::Group;
use crate::basis::Jet;
use crate::integration::{Block, Shape, Table};
use crate::linalg::pack::{Pack, vectorized};

/// Whether what scatters out of a direction comes back in the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scattering {
    Redistributed,
    Lost,
}

/// Working space for one block.
#[derive(Default)]
pub struct Scratch<const D: usize> {
    /// The block's share of the field, one group after another.
    field: Vec<Pack>,
    /// ψ and ∇ψ at a cell's nodes, one group after another.
    jets: Vec<Jet<D>>,
    /// For each group, a(ψ) in the value and ∇̃ψ − ∇ψ in the gradient.
    corrections: Vec<Jet<D>>,
    /// ψ̄ at each node, and last a(ψ̄).
    means: Vec<(f64, f64)>,
}

/// The mean intensity at one place, as a sum and a correction to it.
///
/// Taking the two from ψ in turn leaves differences whose own mean is rounding of themselves, not of ψ.
/// In a thick scatterer that mean is a false source, multiplied by the square of the optical depth.
#[inline(always)]
pub fn mean_intensity<const D: usize>(groups: &[Group<D>], value: impl Fn(usize) -> Pack) -> (f64, f64) {
    let (mut sum, mut rest) = (Pack::ZERO, Pack::ZERO);
    for (index, group) in groups.iter().enumerate() {
        sum = sum.plus_product(group.share, value(index));
    }
    let mean = sum.sum();
    for (index, group) in groups.iter().enumerate() {
        rest = rest.plus_product(group.share, value(index) - mean);
    }
    (mean, rest.sum())
}

/// Sets `sums`, a group after another, to the block's part of the operator on `x`.
pub fn apply_block<const D: usize>(
    (block, table): (&Block<D>, &Table<D>),
    terms: &[Terms],
    groups: &[Group<D>],
    scattering: Scattering,
    x: &[Pack],
    sums: &mut Vec<Pack>,
    scratch: &mut Scratch<D>,
) {
    let width = block.functions.len();
    vectorized(
        #[inline(always)]
        || {
            scratch.field.clear();
            for values in x.chunks(terms.len()) {
                scratch.field.extend(block.functions.iter().map(|&function| values[function as usize]));
            }
            sums.clear();
            sums.resize(width * groups.len(), Pack::ZERO);
            for (row, cell) in block.cells.clone().enumerate() {
                let (nodes, terms) = (block.nodes.range(row), &terms[cell]);
                let count = nodes.len();
                scratch.jets.resize(count * groups.len(), Jet::ZERO);
                for (field, jets) in scratch.field.chunks(width).zip(scratch.jets.chunks_mut(count)) {
                    for (node, jet) in nodes.clone().zip(jets) {
                        *jet = interpolate(&table[node], field);
                    }
                }
                scratch.corrections.clear();
                for field in scratch.field.chunks(width) {
                    scratch.corrections.push(correct(block, row, field));
                }
                scratch.means.clear();
                scratch.means.resize(count + 1, (0.0, 0.0));
                if scattering == Scattering::Redistributed && terms.scattering > 0.0 {
                    for (node, mean) in scratch.means[..count].iter_mut().enumerate() {
                        *mean = mean_intensity(groups, |group| scratch.jets[group * count + node].value);
                    }
                    scratch.means[count] = mean_intensity(groups, |group| scratch.corrections[group].value);
                }
                for (index, group) in groups.iter().enumerate() {
                    let Jet { value: anchor, gradient: shift } = scratch.corrections[index];
                    let jets = &mut scratch.jets[index * count..][..count];
                    weigh(block, row, terms, group, group.along(&shift), &scratch.means, jets);
                    let sums = &mut sums[index * width..][..width];
                    for (node, jet) in nodes.clone().zip(jets) {
                        spread(&table[node], *jet, sums);
                    }
                    let excess = (anchor - scratch.means[count].0 - scratch.means[count].1) * group.mask;
                    let pull = (anchor * terms.anchor.0).plus_scaled(terms.anchor.1, excess);
                    for (correction, shape) in
                        block.corrections[block.means.range(row)].iter().zip(&block.means[row])
                    {
                        let sum = &mut sums[shape.local as usize];
                        *sum = sum.plus_scaled(correction.anchor, pull);
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn interpolate<const D: usize>(shapes: &[Shape<D>], field: &[Pack]) -> Jet<D> {
    let mut jet = Jet::ZERO;
    for shape in shapes {
        let coefficient = field[shape.local as usize];
        jet.value = jet.value.plus_scaled(shape.value, coefficient);
        for a in 0..D {
            jet.gradient[a] = jet.gradient[a].plus_scaled(shape.gradient[a], coefficient);
        }
    }
    jet
}

#[inline(always)]
fn correct<const D: usize>(block: &Block<D>, row: usize, field: &[Pack]) -> Jet<D> {
    let mut jet = Jet::ZERO;
    for (correction, shape) in block.corrections[block.means.range(row)].iter().zip(&block.means[row]) {
        let coefficient = field[shape.local as usize];
        jet.value = jet.value.plus_scaled(correction.anchor, coefficient);
        for a in 0..D {
            jet.gradient[a] = jet.gradient[a].plus_scaled(correction.shift[a], coefficient);
        }
    }
    jet
}

/// Turns ψ and ∇ψ at each node into the factors of N_i and ∇N_i there.
#[inline(always)]
fn weigh<const D: usize>(
    block: &Block<D>,
    row: usize,
    terms: &Terms,
    group: &Group<D>,
    shift: Pack,
    means: &[(f64, f64)],
    jets: &mut [Jet<D>],
) {
    let nodes = &block.nodes[row];
    let volume: f64 = nodes.iter().map(|node| node.weight).sum();
    let mut mean_gradient = [Pack::ZERO; D];
    for (node, jet) in nodes.iter().zip(&*jets) {
        for a in 0..D {
            mean_gradient[a] = mean_gradient[a].plus_scaled(node.weight / volume, jet.gradient[a]);
        }
    }
    for ((node, jet), &(mean, correction)) in nodes.iter().zip(jets).zip(means) {
        let excess = (jet.value - mean - correction) * group.mask;
        let common = (group.along(&jet.gradient) + shift).plus_scaled(terms.scattering, excess);
        let upwind = common.plus_scaled(terms.removal, jet.value) * (terms.tau * node.weight);
        jet.value = common.plus_scaled(terms.mass, jet.value) * node.weight;
        for a in 0..D {
            let rough = (jet.gradient[a] - mean_gradient[a]) * (terms.smoothing * node.weight);
            jet.gradient[a] = rough.plus_product(group.omega[a], upwind);
        }
    }
}

/// Adds N_i·value + ∇N_i·gradient to each function's sum.
#[inline(always)]
fn spread<const D: usize>(shapes: &[Shape<D>], jet: Jet<D>, sums: &mut [Pack]) {
    for shape in shapes {
        let sum = &mut sums[shape.local as usize];
        let mut total = sum.plus_scaled(shape.value, jet.value);
        for a in 0..D {
            total = total.plus_scaled(shape.gradient[a], jet.gradient[a]);
        }
        *sum = total;
    }
}
