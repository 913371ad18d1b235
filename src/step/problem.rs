//! All that the host gives for one step, as the schemes take it.

use std::sync::Arc;

use super::choice::{Kind, Survey};
use super::stored::Stored;
use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::gmres::Limits;
use crate::matter::{CellMatter, Gas, Matter, SpectralField, SpectralMatter};
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::Workers;
use crate::scheme::meshless::Method;
use crate::scheme::mirrors::Mirrors;
use crate::scheme::{AngularField, Equation, Radiation, Start, Workload};
use crate::starlight::{Collisions, Starlight, Stars};

/// What the host gives for one step, besides the particles' places. They have been sent along the mesh's route.
pub struct Problem<'a, const D: usize> {
    pub ordinates: &'a Arc<Ordinates>,
    pub mirrors: Mirrors<D>,
    pub matter: Matter,
    pub angular_source: Option<Box<AngularField<'a>>>,
    /// Replaces the stored radiation.
    pub initial: Option<Box<AngularField<'a>>>,
    pub stored: Option<&'a Stored<D>>,
    pub background: f64,
    pub stars: Stars<D>,
    pub light_speed: Option<f64>,
    /// 1/(c dt), or 0 for a steady step.
    pub rate: f64,
    /// `None` leaves it to [`choice`].
    pub scheme: Option<Kind>,
    /// Whether the fix-up is wanted.
    pub positive: bool,
    pub method: Method,
    pub limits: Limits,
    pub work: Workload,
    /// With it, the opacities and the source of `matter`, and `initial`, are not read.
    pub spectral: Option<SpectralProblem<'a>>,
}

/// What a step with groups, a material callback, `extinction`, `heating` or `asymmetry` has besides.
pub struct SpectralProblem<'a> {
    pub matter: SpectralMatter,
    /// Replaces the stored radiation.
    pub initial: Option<InitialLight<'a>>,
    /// a c, if both are set, even where the gas has no temperature.
    pub brightness: Option<f64>,
    /// Each group's share of the angular source, of the background, and of what the inflow callback gives.
    pub angular_source: Vec<f64>,
    pub background: Vec<f64>,
    pub inflow: Vec<f64>,
    /// Each group's share of the light of all the stars in the list, or of one after another.
    pub stars: Vec<f64>,
}

/// A particle's ψ in a group and direction is the product of the two.
pub struct InitialLight<'a> {
    pub by_group: SpectralField,
    /// It is 1 if absent.
    pub by_direction: Option<Box<AngularField<'a>>>,
}

impl<const D: usize> Problem<'_, D> {
    pub(super) fn equation<'a>(&'a self, matter: &'a CellMatter, workers: &'a Workers) -> Equation<'a, D> {
        let &Self { ordinates, background, light_speed, rate, positive, limits, work, .. } = self;
        let (mirrors, particles) = (&self.mirrors, &self.matter);
        Equation {
            ordinates,
            mirrors,
            particles,
            matter,
            angular_source: self.angular_source.as_deref(),
            background,
            light_speed,
            rate,
            positive,
            limits,
            work,
            workers,
        }
    }

    pub(super) fn survey<'a>(
        &self,
        mesh: &'a VoronoiMesh<D>,
        matter: &'a CellMatter,
        workers: &'a Workers,
    ) -> Survey<'a, D> {
        Survey { mesh, matter, has_stars: !self.stars.list.is_empty(), is_steady: self.rate == 0.0, workers }
    }

    pub(super) fn starlight(
        &self,
        gas: &Gas<D>,
        by_face: bool,
        watch: &mut Stopwatch,
    ) -> Result<Collisions<D>> {
        let traced = Starlight::collide(
            gas.mesh,
            gas.matter,
            &self.stars,
            by_face,
            self.ordinates,
            gas.workers,
            watch,
        )?;
        watch.lap(Phase::Stars)?;
        Ok(traced)
    }

    pub(super) fn start<'a, Own, Other>(
        &'a self,
        from: impl FnOnce(&Stored<D>) -> Start<'a, Own, Other>,
    ) -> Start<'a, Own, Other> {
        self.initial.as_deref().map(Start::Initial).or_else(|| self.stored.map(from)).unwrap_or(Start::Dark)
    }

    pub(super) fn converted<B: Send + Sync>(&self, radiation: &Arc<Radiation<B>>) -> Arc<Radiation<B>> {
        radiation.converted::<D>(self.ordinates, self.light_speed)
    }
}
