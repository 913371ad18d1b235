//! The unknowns of the iteration, and the ψ that they give.

use crate::angle::{Ordinates, angular_mean};
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::pack::{Pack, vectorized};
use crate::platform::workers::Workers;
use crate::scheme::interface::Equation;
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::sweep::{Sweeper, Swept};

/// ψ is found as its difference from u and has the rounding of u, so it counts as at least this share of that.
pub const LEAST_OF_U: f64 = 1e-6;

/// The unknowns, and what the last whole sweep made of them.
pub struct Iterate {
    pub u: Vec<f64>,
    pub(super) lagged: Vec<f64>,
    /// A direction after another.
    pub deltas: Vec<f64>,
    /// Each cell's Σ w ψ.
    pub means: Vec<f64>,
    /// The net power that its light is brought, by the faces and the sources other than the gas and the stored light.
    pub delivered: Vec<f64>,
    pub gains: Vec<f64>,
    /// Until the first solve, Σ w ψ Σ_out a (1 − t) of the guess.
    pub(super) turned: Vec<f64>,
    pub(super) last: Option<LastSweep>,
    /// Whether the preconditioner alone has been converging quickly.
    pub(super) is_quick: bool,
}

/// It foretells the residual at the gas's next tangents.
pub(super) struct LastSweep {
    pub u: Vec<f64>,
    pub swept: Swept,
    /// The isotropic s, and g. Only these change δ between Newton steps, besides the skins.
    pub terms: Vec<[f64; 2]>,
}

impl Iterate {
    /// From a `guess` at ψ, which is empty in the dark.
    pub fn guessed<const D: usize>(
        mut guess: Vec<Pack>,
        transmission: &Transmission<D>,
        &Equation { ordinates, rate, workers, .. }: &Equation<D>,
    ) -> Self {
        let (Transmission { mesh, connectivity, .. }, sets) = (transmission, ordinates.angle_sets::<D>());
        let (cells, is_dark) = (mesh.cells(), guess.is_empty());
        guess.resize(sets.len() * cells, Pack::ZERO);
        let mut turned = workers.map_rows(
            if is_dark { 0 } else { cells },
            || (),
            |(), cell| {
                vectorized(
                    #[inline(always)]
                    || {
                        let mut sum = Pack::ZERO;
                        for facet in mesh.graph.facets(cell) {
                            let area = facet.area * (1.0 - transmission.at(facet.index)[1]);
                            for (index, set) in sets.iter().enumerate() {
                                sum = sum.plus_product(
                                    set.cosines(&facet.normal).positive_part() * set.share * area,
                                    guess[index * cells + cell],
                                );
                            }
                        }
                        sum.sum()
                    },
                )
            },
        );
        turned.resize(cells, 0.0);
        let lagged = connectivity.lagged.gather(ordinates.count(), |place, m| {
            let (set, lane) = ordinates.place(m);
            guess[set * cells + connectivity.lagged.lookup.asked[place] as usize].0[lane]
        });
        let means = angular_mean(&guess, &sets, workers);
        drop(guess);
        Self {
            u: Vec::new(),
            lagged,
            deltas: Vec::new(),
            means,
            delivered: Vec::new(),
            gains: Vec::new(),
            turned,
            last: None,
            // A steady step starts too far off.
            is_quick: rate > 0.0,
        }
    }

    pub(super) fn brightness(&self, cell: usize) -> f64 {
        self.means[cell].abs().max(LEAST_OF_U * self.u[cell].abs())
    }

    pub(super) fn add(&mut self, changes: impl Iterator<Item = f64>) {
        self.u.iter_mut().chain(&mut self.lagged).zip(changes).for_each(|(value, change)| *value += change);
    }

    /// Hears that the faces let through other shares than in the last sweep.
    pub fn forget_faces(&mut self) {
        self.last.iter_mut().for_each(|last| last.terms.fill([f64::NAN; 2]));
    }

    pub(super) fn sweep<const D: usize>(&mut self, sweeper: &Sweeper<D>) -> Swept {
        if self.deltas.is_empty() {
            self.deltas = vec![0.0; self.u.len() * sweeper.equation.ordinates.count()];
        }
        let swept = sweeper.sweep(&self.u, &self.lagged, Some(&mut self.deltas));
        self.means =
            sweeper.equation.workers.tabulate(self.u.len(), |cell| self.u[cell] + swept.cells[cell][0]);
        swept
    }

    /// Where light is far dimmer than the solve's error, that may have left it below 0.
    pub fn has_negatives(&self) -> bool {
        self.means.iter().any(|&mean| mean < 0.0)
    }

    /// Sweeps once more from unknowns and sources that are not negative, so that no ψ is.
    pub fn relight<const D: usize>(&mut self, mut sweeper: Sweeper<D>) {
        self.u.iter_mut().chain(&mut self.lagged).for_each(|value| *value = value.max(0.0));
        // A tangent's emission is negative at no flux, which the re-emission makes up for.
        sweeper
            .terms
            .iter_mut()
            .zip(&self.u)
            .for_each(|(terms, u)| terms.source = terms.source.max(-terms.reemitting * u));
        self.sweep(&sweeper);
    }

    /// ψ, filled. If it must be `positive`, it is not below 0 even by rounding.
    pub fn field<const D: usize>(
        &self,
        mesh: &VoronoiMesh<D>,
        ordinates: &Ordinates,
        positive: bool,
        workers: &Workers,
    ) -> Vec<Pack> {
        let (cells, size, least) =
            (mesh.cells(), mesh.halo().size(), if positive { 0.0 } else { f64::NEG_INFINITY });
        let mut field =
            workers.tabulate(ordinates.set_count() * size, |place| match (place / size, place % size) {
                (set, cell) if cell < cells => {
                    ordinates.pack(set, |m| (self.u[cell] + self.deltas[m * cells + cell]).max(least))
                }
                _ => Pack::ZERO,
            });
        mesh.halo().fill(&mut field);
        field
    }
}
