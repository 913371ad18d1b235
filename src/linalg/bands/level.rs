//! One level of the coupled multigrid. In each group, a row has
//!
//! ```text
//! Σ_j link (e − e_j) + (leak + x) e − χ Σ_groups x e = b,    Σ_groups χ = 1.
//! ```
//!
//! The smoother solves for all the groups of a row at once. In opaque gas x is up to 1e18 times the links, and the b of the groups
//! cancel. So their sum travels beside them, and is never formed from them.

use super::table::{Banded, dot, total};
use crate::linalg::pack::{Quad, pack_by_pack, vectorized};
use crate::linalg::ragged::Ragged;
use crate::platform::workers::Workers;
use crate::ranks::Halo;

/// The rows that the smoother takes in order. Across their ends it uses the values before its pass, so threads do not change it.
const BLOCK: usize = 2048;
/// The least leak, over the links. A closed box that barely absorbs would be singular to rounding.
const LEAST_LEAK: f64 = 1e-15;

pub struct Links {
    pub halo: Halo,
    /// For each own row, its neighbors, each with its row of `values`.
    pub rows: Ragged<(u32, u32)>,
    pub values: Banded,
}

/// What stays within each row: the leak, x and χ.
#[derive(Default)]
pub struct Reactions {
    pub leaks: Banded,
    pub exchanges: Banded,
    pub spectra: Banded,
}

/// A right-hand side.
#[derive(Default)]
pub struct Powers {
    pub groups: Banded,
    pub sums: Vec<f64>,
}

pub struct Level {
    pub links: Links,
    pub reactions: Reactions,
    /// With the diagonal d = Σ link + leak: d/(d + x), and 1/(d + x).
    passed: Banded,
    inverses: Banded,
    /// 1/Σ χ d/(d + x).
    returns: Vec<f64>,
}

impl Level {
    pub fn new(links: Links) -> Self {
        let none = Banded::default;
        Self { links, reactions: Reactions::default(), passed: none(), inverses: none(), returns: Vec::new() }
    }

    pub fn set_reactions(&mut self, reactions: Reactions, workers: &Workers) {
        let (Links { rows, values, .. }, Reactions { leaks, exchanges, spectra }) = (&self.links, &reactions);
        let (count, bands, least) = (rows.rows(), values.bands, Quad::splat(f64::MIN_POSITIVE));
        self.passed = Banded::of_bands(count, bands, workers, |row, band| {
            let links =
                rows[row].iter().fold(Quad::ZERO, |sum, link| sum + values.quad(link.1 as usize, band));
            links + leaks.quad(row, band).max(links * LEAST_LEAK)
        });
        self.inverses = Banded::of_bands(count, bands, workers, |row, band| {
            let whole = self.passed.quad(row, band) + exchanges.quad(row, band);
            Quad::from_fn(|lane| if whole.0[lane] > least.0[lane] { 1.0 / whole.0[lane] } else { 0.0 })
        });
        let inverses = &self.inverses;
        self.returns = self.passed.update(workers, &|row, passed| {
            passed.iter_mut().zip(&inverses[row]).for_each(|(passed, &inverse)| *passed = *passed * inverse);
            let share = dot(passed, &spectra[row]);
            if share > f64::MIN_POSITIVE { 1.0 / share } else { 0.0 }
        });
        self.reactions = reactions;
    }

    /// One pass of Gauss-Seidel from `before`, which has the ghosts or else is empty, for 0. Its answer has the ghosts.
    pub fn smooth(&self, b: &Powers, before: &Banded, backward: bool, workers: &Workers) -> Banded {
        let Links { halo, rows, values } = &self.links;
        let bands = values.bands;
        let mut after = Banded::zeros(rows.rows(), bands);
        workers.each(after.quads.chunks_mut(BLOCK * bands).enumerate(), |(block, own)| {
            let (first, count, zeros) = (block * BLOCK, own.len() / bands, vec![Quad::ZERO; bands]);
            if let Some(before) = before.quads.get(first * bands..(first + count) * bands) {
                own.copy_from_slice(before);
            }
            let mut sources = zeros.clone();
            vectorized(
                #[inline(always)]
                || {
                    for step in 0..count {
                        let place = if backward { count - 1 - step } else { step };
                        let row = first + place;
                        sources.fill(Quad::ZERO);
                        for &(column, link) in &rows[row] {
                            let (column, inside) = (column as usize, (column as usize).wrapping_sub(first));
                            let beyond = match inside < count {
                                true => &own[inside * bands..][..bands],
                                false => {
                                    before.quads.get(column * bands..(column + 1) * bands).unwrap_or(&zeros)
                                }
                            };
                            for ((source, &link), &beyond) in
                                sources.iter_mut().zip(&values[link as usize]).zip(beyond)
                            {
                                pack_by_pack();
                                *source = source.plus_product(link, beyond);
                            }
                        }
                        let sum = b.sums[row] + total(&sources);
                        sources.iter_mut().zip(&b.groups[row]).for_each(|(source, &own)| *source += own);
                        let returned = (sum - dot(&sources, &self.passed[row])) * self.returns[row];
                        let terms = sources.iter().zip(&self.reactions.spectra[row]).zip(&self.inverses[row]);
                        for (value, ((source, &spectrum), &inverse)) in
                            own[place * bands..].iter_mut().zip(terms)
                        {
                            pack_by_pack();
                            *value = source.plus_scaled(returned, spectrum) * inverse;
                        }
                    }
                },
            );
        });
        after.extended(halo)
    }

    /// What `e`, which has the ghosts, leaves of `b`.
    pub fn residual(&self, b: &Powers, e: &Banded, workers: &Workers) -> Powers {
        let (Links { rows, values, .. }, Reactions { leaks, exchanges, spectra }) =
            (&self.links, &self.reactions);
        let mut groups = Banded::zeros(rows.rows(), values.bands);
        let sums = groups.update(workers, &|row, left| {
            vectorized(
                #[inline(always)]
                || {
                    let (own, mut sum) = (&e[row], Quad::ZERO);
                    let returned = dot(&exchanges[row], own);
                    for (band, left) in left.iter_mut().enumerate() {
                        let mut net = -leaks.quad(row, band) * own[band];
                        for &(column, link) in &rows[row] {
                            pack_by_pack();
                            net = net.plus_product(
                                values.quad(link as usize, band),
                                e.quad(column as usize, band) - own[band],
                            );
                        }
                        let exchanged =
                            spectra.quad(row, band) * returned - exchanges.quad(row, band) * own[band];
                        (*left, sum) = (b.groups.quad(row, band) + net + exchanged, sum + net);
                    }
                    b.sums[row] + sum.sum()
                },
            )
        });
        Powers { groups, sums }
    }
}
