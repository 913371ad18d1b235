//! All that depends only on where the particles are: the basis and its integration over the cells.
//!
//! A rank has its own sites, and then ghosts of those whose kernels overlap theirs. A ghost has no cell and no particle.

use std::sync::Arc;

use super::basis::{Basis, Sampler};
use super::discretization::WeakForm;
use super::integration::{Integration, Rules};
use super::memory::MemoryEstimate;
use crate::error::Result;
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::linalg::sparse::Sparse;
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::ranks::Halo;

pub struct Mesh<const D: usize> {
    pub weak_form: WeakForm,
    pub basis: Arc<Basis<D>>,
    pub integration: Integration<D>,
    pub voronoi: Arc<VoronoiMesh<D>>,
    /// Whether the operator is applied through the nodes. With many nodes, a stored matrix is cheaper.
    pub matrix_free: bool,
    /// How many kernels reach a point, on average.
    pub overlap: f64,
    /// Each site's spacing.
    pub spacings: Vec<f64>,
    /// Each site's short dimensions over its mean one: 1 if it is round.
    pub narrowness: Vec<f64>,
    /// Takes coefficients to values at the particles.
    pub at_particles: Arc<Sparse>,
}

impl<const D: usize> Mesh<D> {
    /// The `positions` are those of the host's particles.
    pub fn new(
        positions: &[Vector<D>],
        voronoi: Arc<VoronoiMesh<D>>,
        estimate: &MemoryEstimate,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let options = estimate.discretization;
        let rules = Rules::new(options.degree);
        let mut cells = voronoi.whole_cells(options.degree.is_some(), workers);
        let basis = Basis::on_sites(&voronoi, &cells, options.rk_order, options.kernel_radius, workers);
        let overlap = basis.overlap();
        estimate.check(basis.kernels.len(), overlap)?;
        let shifted = options.weak_form == WeakForm::Corrected;
        let (integration, basis) =
            Integration::new(&cells, Arc::new(basis), &rules, shifted, overlap, workers);
        let VoronoiMesh { graph, route, owners, .. } = &*voronoi;
        let spacings = basis.halo.extended((0..cells.len()).map(|cell| voronoi.spacings.get(cell)).collect());
        let positions = route.send_wide(1, |particle, _| positions[particle]);
        workers.each(cells.chunks_mut(ROWS_PER_TASK), |cells| {
            cells.iter_mut().for_each(|cell| cell.faces = Vec::new())
        });
        let rows =
            workers.map_with(ranges(owners.len(), ROWS_PER_TASK), Sampler::default, |sampler, particles| {
                let mut rows = Sparse::default();
                for (position, site) in
                    particles.map(|particle| (positions[particle], owners[particle] as usize))
                {
                    if position == graph.sites[site] {
                        rows.push_row(integration.at_site(site));
                    } else {
                        sampler.sample(&basis, position, [Vector::zeros()].into_iter(), &mut rows);
                    }
                }
                rows
            });
        let at_particles = Arc::new(Sparse::concat(rows));
        watch.lap(Phase::Basis)?;
        Ok(Self {
            overlap,
            weak_form: options.weak_form,
            basis,
            integration,
            voronoi,
            matrix_free: shifted && rules.is_compact(),
            spacings: spacings.iter().map(Ellipsoid::size).collect(),
            narrowness: spacings.iter().map(Ellipsoid::narrowness).collect(),
            at_particles,
        })
    }

    /// The number of sites, with the ghosts. It is never 0.
    pub fn size(&self) -> usize {
        self.spacings.len()
    }

    pub fn halo(&self) -> &Halo {
        &self.basis.halo
    }

    /// The number of own sites, which have the cells.
    pub fn cells(&self) -> usize {
        self.halo().own()
    }

    /// Values for the own cells, and then 0 for each ghost.
    pub fn padded(&self, mut values: Vec<f64>) -> Vec<f64> {
        values.resize(self.size(), 0.0);
        values
    }

    /// The factor of a test function's gradient that belongs to the function and not to the cell: the paper's τ_i.
    #[inline(always)]
    pub fn function_tau(&self, function: usize) -> f64 {
        if self.weak_form == WeakForm::BassettOwen { self.spacings[function] } else { 1.0 }
    }
}
