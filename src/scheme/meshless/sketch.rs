//! The matrices that the preconditioners are made from: the operator without its negligible entries.
//!
//! One holds each direction's matrix, walls included, in single precision with its rows scaled. The other
//! is the diffusion matrix ⟨∇N_i, E ∇N_j / (σ + g)⟩ + ⟨N_i, (σa + g) N_j⟩ + (N_i, N_j) mean|Ω·n| / 2 on open faces.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::assembly::{Entry, Form, Row};
use super::finish::{Finished, Finisher, Run};
use super::matrix::VolumeMatrix;
use super::rough::{Lanes, RoughForm, RoughRow};
use super::scales::Scales;
use super::seams::{self, Parts};
use crate::angle::Group;
use crate::linalg::ilu::{Ilu, Team};
use crate::linalg::pack::{Pack, Single, vectorized};
use crate::linalg::pattern::Pattern;
use crate::linalg::ragged::Ragged;
use crate::linalg::sparse::{Sparse, dot};
use crate::pages::{AHEAD, prefetch};
use crate::workers::{ROWS_PER_TASK, Workers, ranges};

/// The tasks for each thread in one wave of the assembly. Only the blocks that a wave needs are held in single precision.
const WAVE: usize = 16;
/// Factors are unstable if they multiply a rough field by more than this. Sound ones stay below 3, and GMRES
/// removes a few modes of this size faster than it converges with boosted factors.
const MOST_GROWTH: f64 = 100.0;
/// The first share of each entry that moves to the diagonal of unstable factors. It triples until they are stable.
const FIRST_BOOST: f32 = 0.015;

type Scratch<'a, const D: usize> = (RoughRow, Option<(&'a VolumeMatrix<D>, Row<D>)>, Finished);

/// Each direction's matrix, less the scattering into it.
pub struct Sketch<const D: usize> {
    /// For each [`Group::sweep`] in use.
    patterns: Vec<Option<Pattern>>,
    /// Runs of [`ROWS_PER_TASK`] rows. These have the ghosts' too.
    runs: Vec<Run>,
    scattered: Vec<Ragged<(u32, f32)>>,
    /// Present for a lone beam, which scatters nothing away: what the exchange with the gas adds to each diagonal.
    pub exchange: Option<Vec<f32>>,
}

impl<const D: usize> Sketch<D> {
    const WIDTH: usize = Lanes::<D>::SCATTERED;

    /// Also returns the diffusion matrix's own rows.
    pub fn new(
        form: &Form<D>,
        matrix: Option<&VolumeMatrix<D>>,
        groups: &[Group<D>],
        scales: &Scales,
        workers: &Workers,
    ) -> (Self, Sparse) {
        let (mesh, size, halo) = (form.mesh, form.mesh.size(), form.mesh.halo());
        let finisher = Finisher::new(form, groups, scales);
        let mut rough = RoughForm::new(form, scales, finisher.scattered_away);
        let spare = Mutex::new(Vec::new());
        let spare = || spare.lock().unwrap_or_else(PoisonError::into_inner);
        let scratch = || {
            let fresh =
                || (RoughRow::new(size), matrix.map(|matrix| (matrix, Row::new(size))), Finished::default());
            spare().pop().unwrap_or_else(fresh)
        };
        // Sums the own cells' part of a row, and returns what the walls add to the diffusion row's sum.
        let sum = |rough: &RoughForm<D>, index: usize, (row, plain, _): &mut Scratch<D>| {
            let own = (scales.transport[index], scales.isotropic[index]);
            row.clear();
            if let Some((matrix, plain)) = plain {
                plain.clear();
                matrix.load(index, plain);
                row.load(plain, finisher.scattered_away, own);
            } else {
                rough.add_row(index, own, row);
            }
            vectorized(
                #[inline(always)]
                || finisher.add_walls_and_lump(index, row),
            )
        };
        let prepare = |rough: &mut RoughForm<D>, rows: Range<usize>| {
            if matrix.is_none() && !rows.is_empty() {
                rough.prepare(rows, workers);
            }
        };

        prepare(&mut rough, halo.own()..size);
        let ghosts = workers.map_with(halo.own()..size, scratch, |space, index| {
            let walls = sum(&rough, index, space);
            (seams::shipped(&space.0, halo), walls)
        });
        let foreign = Parts::exchange(ghosts, halo);

        let mut parts = Vec::new();
        for wave in ranges(halo.own(), WAVE * workers.count() * ROWS_PER_TASK) {
            prepare(&mut rough, wave.clone());
            parts.extend(workers.map(ranges(wave.len(), ROWS_PER_TASK), |rows| {
                let mut space = scratch();
                for index in wave.start + rows.start..wave.start + rows.end {
                    let walls = sum(&rough, index, &mut space) + foreign.add_to(index, &mut space.0, halo);
                    vectorized(
                        #[inline(always)]
                        || finisher.finish(index, &space.0, walls, &mut space.2),
                    );
                }
                let part = space.2.take_copy();
                spare().push(space);
                part
            }));
        }
        drop((rough, foreign));
        spare().clear();
        let (mut runs, (scattered, diffusion)): (Vec<Run>, (Vec<_>, Vec<Sparse>)) =
            parts.into_iter().map(|part| (part.transport, (part.scattered, part.diffusion))).unzip();
        seams::append_overlap(&mut runs, Self::WIDTH, halo);
        let columns = |row: usize| runs[row / ROWS_PER_TASK].columns[row % ROWS_PER_TASK].iter().copied();
        let patterns = workers.map(0..1 << (D - 1), |sweep| {
            let used = groups.iter().any(|group| group.sweep == sweep);
            used.then(|| Pattern::new(mesh.basis.sweep(sweep), columns, workers))
        });
        (
            Self { patterns, runs, scattered, exchange: (finisher.scattered_away < 0.5).then(Vec::new) },
            Sparse::concat(diffusion),
        )
    }

    /// What the directions' matrices scatter out of a field with this `mean` over directions, over [`Scales::transport`].
    pub fn scattered(&self, row: usize, mean: &[f64]) -> f64 {
        dot(&self.scattered[row / ROWS_PER_TASK][row % ROWS_PER_TASK], mean)
    }

    /// The entries of a direction's matrix.
    pub fn entries(&self) -> usize {
        self.runs.iter().map(|run| run.columns.items().len()).sum()
    }

    pub fn pattern(&self, group: &Group<D>) -> &Pattern {
        self.patterns[group.sweep].as_ref().expect("the sketch was made for this group")
    }

    /// The factors for eight directions. They act on a residual divided by [`Scales::transport`].
    ///
    /// ILU can be unstable where functions overlap too much, or where streaming outweighs the diagonal.
    /// So the factors are tried on a rough field, and made again with more diffusion until they behave.
    pub fn factor(&self, group: &Group<D>, team: Team) -> Ilu<Single> {
        let monomials: Vec<Single> = Entry::<D>::monomials(group)
            .into_iter()
            .chain(group.omega.map(Pack::abs))
            .map(Single::narrow)
            .collect();
        let (pattern, monomials, mut boost) = (self.pattern(group), &monomials[..Self::WIDTH], Single::ZERO);
        loop {
            let factors = Ilu::factor(
                pattern,
                team,
                #[inline(always)]
                |row, dense| self.load(row, monomials, boost, dense),
            );
            let mut probe = team.0.tabulate(pattern.size(), |row| self.rough_product(row, monomials));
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
    fn rough_product(&self, index: usize, monomials: &[Single]) -> Pack {
        let parts = self.runs[index / ROWS_PER_TASK].rough[index % ROWS_PER_TASK].0;
        Pack::from_fn(|lane| {
            monomials.iter().zip(parts).map(|(monomial, part)| monomial.0[lane] * part).sum::<f32>().into()
        })
    }
}
