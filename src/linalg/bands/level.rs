//! One level of the coupled multigrid. In each group, a row has
//!
//! ```text
//! Σ_j link (e − e_j) + (leak + x) e − χ Σ_groups x e = b,    Σ_groups χ = 1.
//! ```
//!
//! The smoother solves for all the groups of a row at once. In opaque gas x is up to 1e18 times the links, and the b of the groups
//! cancel. So their sum travels beside them, and is never formed from them.

use super::table::{Banded, Rounded, dot, total};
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
    pub bands: usize,
    pub values: Vec<Rounded>,
}

impl Links {
    #[inline(always)]
    pub fn value(&self, link: usize, band: usize) -> Quad {
        self.values[link * self.bands + band].widen()
    }

    /// Sets the `sums` over a row's links of their values times what lies `beyond` each, less the row's `own` if that is not empty.
    #[inline(always)]
    fn gather<'a>(&self, row: usize, beyond: impl Fn(usize) -> &'a [Quad], own: &[Quad], sums: &mut [Quad]) {
        let mut first = 0;
        while first < self.bands {
            first += match self.bands - first {
                1 => self.gather_bands::<1>(row, first, &beyond, own, sums),
                2 | 3 => self.gather_bands::<2>(row, first, &beyond, own, sums),
                _ => self.gather_bands::<4>(row, first, &beyond, own, sums),
            };
        }
    }

    /// The same for B bands from the `first` on, whose sums stay in registers. Returns B.
    #[inline(always)]
    fn gather_bands<'a, const B: usize>(
        &self,
        row: usize,
        first: usize,
        beyond: &impl Fn(usize) -> &'a [Quad],
        own: &[Quad],
        sums: &mut [Quad],
    ) -> usize {
        let own: [Quad; B] = std::array::from_fn(|band| own.get(first + band).copied().unwrap_or(Quad::ZERO));
        let mut found = [Quad::ZERO; B];
        for &(column, link) in &self.rows[row] {
            pack_by_pack();
            let (values, beyond) = (
                &self.values[link as usize * self.bands + first..][..B],
                &beyond(column as usize)[first..][..B],
            );
            for band in 0..B {
                found[band] = found[band].plus_product(values[band].widen(), beyond[band] - own[band]);
            }
        }
        sums[first..][..B].copy_from_slice(&found);
        B
    }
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
        let (Links { rows, .. }, Reactions { leaks, exchanges, spectra }) = (&self.links, &reactions);
        let (count, bands, least) = (rows.rows(), self.links.bands, Quad::splat(f64::MIN_POSITIVE));
        self.passed = Banded::of_bands(count, bands, workers, |row, band| {
            let links =
                rows[row].iter().fold(Quad::ZERO, |sum, link| sum + self.links.value(link.1 as usize, band));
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
        let &Links { ref halo, ref rows, bands, .. } = &self.links;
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
                        let beyond = |column: usize| match column.wrapping_sub(first) {
                            inside if inside < count => &own[inside * bands..],
                            _ => before.quads.get(column * bands..(column + 1) * bands).unwrap_or(&zeros),
                        };
                        self.links.gather(row, beyond, &[], &mut sources);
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
        let Reactions { leaks, exchanges, spectra } = &self.reactions;
        let mut groups = Banded::zeros(b.sums.len(), self.links.bands);
        let sums = groups.update(workers, &|row, left| {
            vectorized(
                #[inline(always)]
                || {
                    let (own, mut sum) = (&e[row], Quad::ZERO);
                    let returned = dot(&exchanges[row], own);
                    self.links.gather(row, |column| &e[column], own, left);
                    for (band, left) in left.iter_mut().enumerate() {
                        pack_by_pack();
                        let net = *left - leaks.quad(row, band) * own[band];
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
