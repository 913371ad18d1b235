//! The matrices that the preconditioners are made from: the operator without its negligible entries.
//!
//! One holds each direction's matrix, walls included, in single precision with its rows scaled. The other
//! is the diffusion matrix ⟨∇N_i, E ∇N_j / (σ + g)⟩ + ⟨N_i, (σa + g) N_j⟩ + (N_i, N_j) mean|Ω·n| / 2 on open faces.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::fast_assembly::{FastAssembly, FastRow, WideLanes};
use super::row_scaling::RowScaling;
use super::schwarz_overlap;
use super::schwarz_overlap::RemoteParts;
use super::sparsify::{Run, SparseRows, Sparsifier};
use crate::angle::AngleSet;
use crate::linalg::ilu::Ilu;
use crate::linalg::ilu::pattern::Pattern;
use crate::linalg::pack::{Pack, Single, vectorized};
use crate::linalg::ragged::Ragged;
use crate::linalg::sparse::{Sparse, dot};
use crate::linalg::wavefront::Team;
use crate::platform::pages::{AHEAD, prefetch};
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::ranks::Halo;
use crate::scheme::meshless::weak_form::assembly::{Entry, Form, Row};
use crate::scheme::meshless::weak_form::stored_matrix::VolumeMatrix;

/// The tasks for each thread in one wave of the assembly. Only the blocks that a wave needs are held in single precision.
const WAVE: usize = 16;
/// Factors are unstable if they multiply a rough field by more than this. Sound ones stay below 3, and GMRES
/// removes a few modes of this size faster than it converges with boosted factors.
const MOST_GROWTH: f64 = 100.0;
/// The first share of each entry that moves to the diagonal of unstable factors. It triples until they are stable.
const FIRST_BOOST: f32 = 0.015;

type Scratch<'a, const D: usize> = (FastRow, Option<(&'a VolumeMatrix<D>, Row<D>)>, SparseRows);

/// Each direction's matrix, less the scattering into it.
pub struct PreconditionerMatrix<const D: usize> {
    /// For each [`AngleSet::sweep`] in use.
    patterns: Vec<Option<Pattern>>,
    /// Runs of [`ROWS_PER_TASK`] rows. These have the ghosts' too.
    runs: Vec<Run>,
    scattered: Vec<Ragged<(u32, f32)>>,
    /// Present for a lone beam, which scatters nothing away: what the exchange with the gas adds to each diagonal.
    exchange: Option<Vec<f32>>,
}

impl<const D: usize> PreconditionerMatrix<D> {
    const WIDTH: usize = WideLanes::<D>::SCATTERED;

    /// Also returns the diffusion matrix's own rows.
    pub fn new(
        form: &Form<D>,
        matrix: Option<&VolumeMatrix<D>>,
        sets: &[AngleSet<D>],
        scales: &RowScaling,
        workers: &Workers,
    ) -> (Self, Sparse) {
        let (mesh, size, halo) = (form.mesh, form.mesh.size(), form.mesh.halo());
        let sparsifier = Sparsifier::new(form, sets, scales);
        let mut fast = FastAssembly::new(form, scales, sparsifier.scattered_away);
        let spare = Mutex::new(Vec::new());
        let spare = || spare.lock().unwrap_or_else(PoisonError::into_inner);
        let scratch = || {
            let fresh =
                || (FastRow::new(size), matrix.map(|matrix| (matrix, Row::new(size))), SparseRows::default());
            spare().pop().unwrap_or_else(fresh)
        };
        // Sums the own cells' part of a row, and returns what the walls add to the diffusion row's sum.
        let sum = |fast: &FastAssembly<D>, index: usize, (row, plain, _): &mut Scratch<D>| {
            let own = scales.of(index);
            row.clear();
            if let Some((matrix, plain)) = plain {
                plain.clear();
                matrix.load(index, plain);
                row.load(plain, sparsifier.scattered_away, own);
            } else {
                fast.add_row(index, own, row);
            }
            vectorized(
                #[inline(always)]
                || sparsifier.add_walls_and_lump(index, row),
            )
        };
        let prepare = |fast: &mut FastAssembly<D>, rows: Range<usize>| {
            if matrix.is_none() && !rows.is_empty() {
                fast.prepare(rows, workers);
            }
        };

        prepare(&mut fast, halo.own()..size);
        let ghosts = workers.map_with(halo.own()..size, scratch, |space, index| {
            let walls = sum(&fast, index, space);
            (schwarz_overlap::shipped(&space.0, halo), walls)
        });
        let foreign = RemoteParts::exchange(ghosts, halo);

        let mut parts = Vec::new();
        for wave in ranges(halo.own(), WAVE * workers.count() * ROWS_PER_TASK) {
            prepare(&mut fast, wave.clone());
            parts.extend(workers.map(ranges(wave.len(), ROWS_PER_TASK), |rows| {
                let mut space = scratch();
                for index in wave.start + rows.start..wave.start + rows.end {
                    let walls = sum(&fast, index, &mut space) + foreign.add_to(index, &mut space.0, halo);
                    vectorized(
                        #[inline(always)]
                        || sparsifier.sparsify(index, &space.0, walls, &mut space.2),
                    );
                }
                let part = space.2.take_copy();
                spare().push(space);
                part
            }));
        }
        drop((fast, foreign));
        spare().clear();
        let (mut runs, (scattered, diffusion)): (Vec<Run>, (Vec<_>, Vec<Sparse>)) =
            parts.into_iter().map(|part| (part.transport, (part.scattered, part.diffusion))).unzip();
        schwarz_overlap::append_overlap(&mut runs, Self::WIDTH, halo);
        let columns = |row: usize| runs[row / ROWS_PER_TASK].columns[row % ROWS_PER_TASK].iter().copied();
        let patterns = workers.map(0..1 << (D - 1), |sweep| {
            let used = sets.iter().any(|set| set.sweep == sweep);
            used.then(|| Pattern::new(mesh.basis.sweep(sweep), columns, workers))
        });
        (
            Self { patterns, runs, scattered, exchange: (sparsifier.scattered_away < 0.5).then(Vec::new) },
            Sparse::concat(diffusion),
        )
    }

    /// Takes each cell's factor of P ψ̄. Returns whether that changes the matrices.
    pub fn set_exchange(&mut self, factors: &[f64], scales: &RowScaling, halo: &Halo) -> bool {
        let Some(diagonal) = &mut self.exchange else { return false };
        *diagonal =
            factors.iter().zip(&scales.transport).map(|(factor, scale)| (factor / scale) as f32).collect();
        halo.fill(diagonal);
        true
    }

    /// What the directions' matrices scatter out of a field with this `mean` over directions, over [`RowScaling::transport`].
    pub fn scattered(&self, row: usize, mean: &[f64]) -> f64 {
        dot(&self.scattered[row / ROWS_PER_TASK][row % ROWS_PER_TASK], mean)
    }

    /// The entries of a direction's matrix.
    pub fn entries(&self) -> usize {
        self.runs.iter().map(|run| run.columns.items().len()).sum()
    }

    pub fn pattern(&self, set: &AngleSet<D>) -> &Pattern {
        self.patterns[set.sweep].as_ref().expect("the matrix was made for this angle set")
    }

    /// The factors for eight directions. They act on a residual divided by [`RowScaling::transport`].
    ///
    /// ILU can be unstable where functions overlap too much, or where streaming outweighs the diagonal.
    /// So the factors are tried on a rough field, and made again with more diffusion until they behave.
    pub fn factor(&self, set: &AngleSet<D>, team: Team) -> Ilu<Single> {
        let monomials: Vec<Single> = Entry::<D>::monomials(set)
            .into_iter()
            .chain(set.omega.map(Pack::abs))
            .map(Single::narrow)
            .collect();
        let (pattern, monomials, mut boost) = (self.pattern(set), &monomials[..Self::WIDTH], Single::ZERO);
        loop {
            let factors = Ilu::factor(
                pattern,
                team,
                #[inline(always)]
                |row, dense| self.load(row, monomials, boost, dense),
            );
            let mut probe = team.workers.tabulate(pattern.size(), |row| self.probe_product(row, monomials));
            factors.solve(pattern, team, &mut probe);
            let unstable = probe.iter().fold(Pack::ZERO, |count, value| {
                count + Pack::from_fn(|lane| if value.0[lane].abs() < MOST_GROWTH { 0.0 } else { 1.0 })
            });
            let next = Single::from_fn(|lane| {
                if unstable.0[lane] == 0.0 {
                    boost.0[lane]
                } else {
                    (3.0 * boost.0[lane]).clamp(FIRST_BOOST, 1.0)
                }
            });
            if std::mem::replace(&mut boost, next) == next {
                return factors;
            }
        }
    }

    /// Writes one row into `dense`.
    /// At a `boost` of 1 no entry but the diagonal is positive, and the diagonal outweighs them, so ILU is stable.
    #[inline(always)]
    fn load(&self, index: usize, monomials: &[Single], boost: Single, dense: &mut [Single]) {
        let (run, row) = (&self.runs[index / ROWS_PER_TASK], index % ROWS_PER_TASK);
        let parts = run.parts[run.columns.range(row).start * Self::WIDTH..].chunks_exact(Self::WIDTH);
        let (mut moved, mut sum) = (Single::ZERO, Single::ZERO);
        for (&column, parts) in run.columns[row].iter().zip(parts) {
            let mut entry = Single::ZERO;
            prefetch(&parts[0], AHEAD);
            for part in 0..Self::WIDTH {
                entry = entry.plus_scaled(parts[part], monomials[part]);
            }
            let share = Single::from_fn(|lane| boost.0[lane] * entry.0[lane].abs());
            dense[column as usize] = entry.plus_scaled(-1.0, share);
            (moved, sum) = (moved.plus_scaled(1.0, share), sum.plus_scaled(1.0, entry));
        }
        let exchange = self.exchange.as_ref().and_then(|exchange| exchange.get(index)).unwrap_or(&0.0);
        let diagonal = Single::from_fn(|lane| dense[index].0[lane] + moved.0[lane] + exchange);
        dense[index] = Single::from_fn(|lane| diagonal.0[lane] - boost.0[lane] * sum.0[lane].min(0.0));
    }

    /// One row's product with a rough field.
    fn probe_product(&self, index: usize, monomials: &[Single]) -> Pack {
        let parts = self.runs[index / ROWS_PER_TASK].probe[index % ROWS_PER_TASK].0;
        Pack::from_fn(|lane| {
            monomials.iter().zip(parts).map(|(monomial, part)| monomial.0[lane] * part).sum::<f32>().into()
        })
    }
}
