//! The preconditioner's diffusion solve: two cycles of multigrid on the two-point matrix.

use super::two_point::TwoPoint;
use crate::linalg::multigrid::CoarseLevels;
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::sweep::Sweeper;

/// The second saves an opaque disc two or three sweeps, which cost more than it does.
const CYCLES: usize = 2;
/// The multigrid is remade when a cell's removal or conductance has changed by this share.
pub const STALE_SHARE: f64 = 0.3;

/// It lasts for one step, so that a restart does not change a result.
#[derive(Default)]
pub struct DiffusionCorrection {
    levels: Option<(TwoPoint, Option<CoarseLevels>)>,
    /// Each cell's removal and conductance, as the multigrid has them.
    built: Vec<[f64; 2]>,
}

impl DiffusionCorrection {
    pub fn renew<const D: usize>(&mut self, sweeper: &Sweeper<D>) {
        let Transmission { mesh, workers, cells, .. } = sweeper.transmission;
        let now = |cell: usize| [sweeper.terms[cell].removal(), cells[cell].conductance];
        let is_stale = |(cell, old): (usize, &[f64; 2])| {
            now(cell).iter().zip(old).any(|(new, &old)| (new - old).abs() > STALE_SHARE * new.min(old))
        };
        if workers.ranks.any(self.levels.is_none() || self.built.iter().enumerate().any(is_stale)) {
            (self.levels, self.built) = (None, workers.tabulate(cells.len(), now));
            let (graph, matrix) = (&mesh.graph, TwoPoint::new(sweeper));
            let diagonal = workers.tabulate(cells.len(), |cell| matrix.diagonal(graph, cell));
            let coarse =
                CoarseLevels::new(&|cell, row| matrix.row(graph, cell, row), diagonal, mesh.halo(), workers);
            self.levels = Some((matrix, coarse));
        }
    }

    /// The rise of the mean intensity that these powers in the cells would bring.
    pub fn solve<const D: usize>(
        &self,
        Transmission { mesh, workers, .. }: &Transmission<D>,
        powers: &[f64],
    ) -> Vec<f64> {
        let (Some((matrix, coarse)), graph) = (&self.levels, &mesh.graph) else {
            return vec![0.0; powers.len()];
        };
        let mut rise = mesh.at_places(matrix.smooth(graph, powers, workers), |_| 0.0);
        let smoothed = |rise: Vec<f64>| {
            let change = matrix.smooth(graph, &matrix.residual(graph, powers, &rise, workers), workers);
            workers.tabulate(change.len(), |cell| rise[cell] + change[cell])
        };
        let Some(coarse) = coarse else { return smoothed(rise) };
        for cycle in 0..CYCLES {
            if cycle > 0 {
                rise = mesh.at_places(smoothed(mesh.at_places(smoothed(rise), |_| 0.0)), |_| 0.0);
            }
            let left = matrix.residual(graph, powers, &rise, workers);
            rise = mesh.at_places(coarse.correct(&rise, &left, workers), |_| 0.0);
        }
        smoothed(rise)
    }
}
