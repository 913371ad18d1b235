//! What depends only on where the particles are. It is kept to save time, so a failed step may change it.

use std::sync::Arc;

use crate::error::Result;
use crate::geometry::domain::Domain;
use crate::geometry::ellipsoid::Ellipsoids;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::{Layout, Particle, Purpose, Tessellation};
use crate::linalg::Vector;
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::Workers;
use crate::scheme::meshless;
use crate::scheme::meshless::{Discretization, LinearSystem, MemoryEstimate};
use crate::scheme::monotone::Connectivity;

/// What a step really keeps, over its estimate, which errs high.
const HELD_SHARE: f64 = 0.7;

/// All that a cache is made from.
#[derive(PartialEq)]
pub struct Recipe<const D: usize> {
    positions: Vec<Vector<D>>,
    pub h: Ellipsoids<D>,
    domain: Option<Domain<D>>,
    h_per_spacing: Option<f64>,
    pub discretization: Discretization,
}

impl<const D: usize> Recipe<D> {
    pub fn new(
        Layout { particles, domain, h_per_spacing }: Layout<D>,
        discretization: Discretization,
    ) -> Self {
        Self {
            positions: particles.iter().map(|particle| particle.position).collect(),
            h: Ellipsoids::new(particles.iter().map(|particle| particle.h)),
            domain,
            h_per_spacing,
            discretization,
        }
    }

    pub fn layout(&self) -> Layout<D> {
        let particle = |(row, &position)| Particle { position, h: self.h.get(row) };
        let particles = self.positions.iter().enumerate().map(particle).collect();
        Layout { particles, domain: self.domain, h_per_spacing: self.h_per_spacing }
    }
}

/// It has the parts of one scheme at a time.
pub struct Cache<const D: usize> {
    pub recipe: Arc<Recipe<D>>,
    pub voronoi: Arc<VoronoiMesh<D>>,
    purpose: Purpose,
    /// As in [`Tessellation::is_sparse`].
    is_sparse: Option<bool>,
    /// The sparse cells on which the meshless scheme was chosen.
    surveyed: Option<Arc<VoronoiMesh<D>>>,
    meshless: Option<meshless::Mesh<D>>,
    /// One, or one for each group.
    systems: Vec<LinearSystem<D>>,
    pub monotone: Option<Connectivity<D>>,
    /// The estimated bytes of it all.
    pub kept: f64,
}

impl<const D: usize> Cache<D> {
    fn new(
        recipe: Arc<Recipe<D>>,
        purpose: Purpose,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let tessellation = Tessellation::new(&recipe.layout(), purpose, workers)?;
        let is_sparse = tessellation.is_sparse;
        let voronoi = Arc::new(VoronoiMesh::new(tessellation));
        watch.lap(Phase::Cells)?;
        Ok(Self {
            recipe,
            voronoi,
            purpose,
            is_sparse,
            surveyed: None,
            meshless: None,
            systems: Vec::new(),
            monotone: None,
            kept: 0.0,
        })
    }

    /// Makes new cells if they would differ, after freeing the old ones.
    pub fn renew<'a>(
        slot: &'a mut Option<Self>,
        recipe: Recipe<D>,
        purpose: Purpose,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<&'a mut Self> {
        let suits = |cache: &Self| {
            *cache.recipe == recipe
                && (!cache.voronoi.is_flat || cache.voronoi.is_orthogonal == purpose.orthogonal)
                && (cache.is_sparse != Some(!purpose.sparse) || cache.surveyed.is_some())
        };
        let same = workers.ranks.all(slot.as_ref().is_some_and(suits));
        let cache = match slot.take().filter(|_| same) {
            Some(cache) => Self { purpose, surveyed: cache.surveyed.filter(|_| purpose.sparse), ..cache },
            None => Self::new(Arc::new(recipe), purpose, workers, watch)?,
        };
        Ok(slot.insert(cache))
    }

    /// About the bytes that the next step will reuse or free.
    pub fn held(&self) -> f64 {
        if !self.systems.is_empty() || self.monotone.is_some() { HELD_SHARE * self.kept } else { 0.0 }
    }

    /// The cells that were asked for. A scheme is chosen on them, whichever it took last.
    pub fn first_cells(&self) -> &Arc<VoronoiMesh<D>> {
        self.surveyed.as_ref().unwrap_or(&self.voronoi)
    }

    /// Makes the cells again if their vacuum points are too sparse for kernels.
    pub fn make_dense(&mut self, workers: &Workers, watch: &mut Stopwatch) -> Result<()> {
        self.purpose.sparse = false;
        if workers.ranks.any(self.is_sparse == Some(true)) {
            self.monotone = None;
            let surveyed = Some(Arc::clone(self.first_cells()));
            *self = Self { surveyed, ..Self::new(Arc::clone(&self.recipe), self.purpose, workers, watch)? };
        }
        Ok(())
    }

    /// The basis on these cells, and the place for its linear systems.
    pub fn for_meshless(
        &mut self,
        estimate: &MemoryEstimate,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<(&meshless::Mesh<D>, &mut Vec<LinearSystem<D>>)> {
        let ready = workers.ranks.all(self.meshless.is_some());
        self.monotone = None;
        let mesh = match self.meshless.take().filter(|_| ready) {
            Some(mesh) => mesh,
            None => {
                self.systems.clear();
                estimate.check(self.voronoi.cells(), estimate.least_overlap())?;
                meshless::Mesh::new(
                    &self.recipe.positions,
                    Arc::clone(&self.voronoi),
                    estimate,
                    workers,
                    watch,
                )?
            }
        };
        let mesh = self.meshless.insert(mesh);
        estimate.check(mesh.size(), mesh.overlap)?;
        Ok((mesh, &mut self.systems))
    }

    /// Makes the cells again unless they are orthogonal and sparse.
    pub fn for_monotone(&mut self, workers: &Workers, watch: &mut Stopwatch) -> Result<()> {
        (self.meshless, self.systems) = (None, Vec::new());
        if let Some(surveyed) = self.surveyed.take() {
            (self.voronoi, self.is_sparse) = (surveyed, Some(true));
        }
        if !self.voronoi.is_orthogonal || self.is_sparse == Some(false) {
            let purpose = Purpose { orthogonal: true, sparse: true, ..self.purpose };
            *self = Self::new(Arc::clone(&self.recipe), purpose, workers, watch)?;
        }
        Ok(())
    }
}
