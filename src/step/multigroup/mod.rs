//! A step with groups, a material callback, `extinction`, `heating` or `asymmetry`.

mod choice;
mod newton;

use std::sync::Arc;

use super::budget::Budget;
use super::cache::Cache;
use super::choice::Kind;
use super::outputs::{Gains, Outputs};
use super::problem::{Problem, SpectralProblem};
use super::scene::{CellLight, Directed, Lit, Scene};
use super::solution::Solution;
use super::stored::Stored;
use crate::angle::Harmonics;
use crate::error::{Error, Result};
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::bands::{Banded, total};
use crate::linalg::sparse::Sparse;
use crate::matter::grouped::{Ask, GroupGas};
use crate::matter::{CellMatter, Gas, MaterialOn};
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::Workers;
use crate::ranks::Route;
use crate::scheme::inflow::InflowFn;
use crate::scheme::monotone::{Absorbed, Connectivity, Multigroup};
use crate::scheme::multigroup::{GroupEquation, GroupScheme, GroupStart, Medium};
use crate::scheme::shine::Shine;
use crate::scheme::{Radiation, Solved, Support, meshless};
use crate::starlight::{GroupCollisions, GroupLight, Starlight};

/// Sends the host's input along a route.
type Pose<'a, 'b, const D: usize> = dyn FnMut(&Route) -> Result<Problem<'b, D>> + 'a;

/// As [`super::step`]. The `problem` was sent to the cache's first cells.
pub fn step<'a, const D: usize>(
    cache: &mut Cache<D>,
    (mut problem, pose): (Problem<'a, D>, &mut Pose<'_, 'a, D>),
    mut inflow: Option<&mut InflowFn>,
    mut material: Option<&mut MaterialOn>,
    workers: &Workers,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let mut cells = Arc::clone(cache.first_cells());
    let mut move_to = |mesh: &Arc<VoronoiMesh<D>>, problem: Problem<'a, D>| {
        if Arc::ptr_eq(&std::mem::replace(&mut cells, Arc::clone(mesh)), mesh) {
            Ok(problem)
        } else {
            pose(&mesh.route)
        }
    };
    let kind = match problem.scheme {
        Some(kind) => kind,
        None => {
            let mesh = cache.first_cells();
            let gas =
                asking(mesh, material.as_deref_mut(), |ask| Step::new(mesh, &problem, workers).gas(ask))?;
            if choice::is_hard(&problem, &gas) { Kind::Monotone } else { Kind::Meshless }
        }
    };
    if kind == Kind::Meshless {
        cache.make_dense(workers, watch)?;
        let mesh = &Arc::clone(&cache.voronoi);
        problem = move_to(mesh, problem)?;
        let (step, inflow) = (Step::new(mesh, &problem, workers), inflow.as_deref_mut());
        if let Some(solution) =
            asking(mesh, material.as_deref_mut(), |ask| step.by_meshless(cache, inflow, ask, watch))?
        {
            return Ok(solution);
        }
    }
    cache.for_monotone(workers, watch)?;
    let mesh = &Arc::clone(&cache.voronoi);
    problem = move_to(mesh, problem)?;
    asking(mesh, material, |ask| {
        Step::new(mesh, &problem, workers).by_monotone(&mut cache.monotone, inflow, ask, watch)
    })
}

/// Gives `work` a way to ask the host's `material` about the particles of these cells.
fn asking<const D: usize, R>(
    mesh: &VoronoiMesh<D>,
    material: Option<&mut MaterialOn>,
    work: impl FnOnce(Option<&mut Ask>) -> R,
) -> R {
    let mut ask = material.map(|material| move |questions: &[(u32, f64)]| material(&mesh.route, questions));
    work(ask.as_mut().map(|ask| ask as &mut Ask))
}

/// The problem on one set of cells.
struct Step<'a, 'b, const D: usize> {
    mesh: &'a VoronoiMesh<D>,
    problem: &'a Problem<'b, D>,
    spectral: &'a SpectralProblem<'b>,
    harmonics: Harmonics,
    workers: &'a Workers,
}

impl<'a, 'b, const D: usize> Step<'a, 'b, D> {
    fn new(mesh: &'a VoronoiMesh<D>, problem: &'a Problem<'b, D>, workers: &'a Workers) -> Self {
        let spectral = problem.spectral.as_ref().expect("the step is a spectral one");
        let order = spectral.matter.asymmetry.as_ref().map_or(0, |_| spectral.matter.scattering_order);
        Self { mesh, problem, spectral, harmonics: Harmonics::new(problem.ordinates, D, order), workers }
    }

    fn gas(&self, ask: Option<&mut Ask>) -> Result<GroupGas<'a, D>> {
        let matter = (&self.problem.matter, &self.spectral.matter);
        GroupGas::new(self.mesh, matter, self.harmonics.order(), ask, self.workers)
    }

    fn equation<'c>(&'c self, gray: &'c CellMatter) -> GroupEquation<'c, D> {
        let SpectralProblem { matter, angular_source, background, inflow, .. } = self.spectral;
        let mut gray = self.problem.equation(gray, self.workers);
        gray.work.moments = self.harmonics.count();
        GroupEquation {
            gray,
            groups: &matter.groups,
            angular_shares: angular_source,
            background_shares: background,
            inflow_shares: inflow,
            harmonics: &self.harmonics,
        }
    }

    /// Traces the stars' light through the `gas` as it is.
    fn starlight(
        &self,
        gas: &GroupGas<D>,
        by_face: bool,
        watch: &mut Stopwatch,
    ) -> Result<GroupCollisions<D>> {
        let light = GroupLight {
            stars: &self.problem.stars,
            groups: gas.groups(),
            spectra: &self.spectral.stars,
            opacity: &|cell, group| gas.cells.of_beams(cell, group),
        };
        let traced = Starlight::collide_groups(
            self.mesh,
            &light,
            by_face,
            self.problem.ordinates,
            self.workers,
            watch,
        )?;
        watch.lap(Phase::Stars)?;
        Ok(traced)
    }

    /// Gives `work` the light that the step starts from. `from` takes what is stored.
    fn with_start<Own, Other, R>(
        &self,
        from: impl for<'c> FnOnce(&'c Stored<D>) -> GroupStart<'static, Own, Other>,
        work: impl FnOnce(GroupStart<Own, Other>) -> R,
    ) -> R {
        let Some(initial) = &self.spectral.initial else {
            return work(self.problem.stored.map_or(GroupStart::Dark, from));
        };
        let (by_group, by_direction) = (&initial.by_group, initial.by_direction.as_deref());
        work(GroupStart::Initial(&|particle, m, group| {
            by_group.at(particle, group) * by_direction.map_or(1.0, |field| field(particle, m))
        }))
    }

    fn in_groups<B: Support<D>>(&self, radiation: &Arc<Radiation<B>>) -> Vec<Arc<Radiation<B>>> {
        let SpectralProblem { matter, brightness, .. } = self.spectral;
        self.problem.converted(radiation).in_groups::<D>(&matter.groups, *brightness, self.workers)
    }

    /// It is `None` if `default` must take the step again with the monotone scheme.
    fn by_meshless(
        &self,
        cache: &mut Cache<D>,
        inflow: Option<&mut InflowFn>,
        mut ask: Option<&mut Ask>,
        watch: &mut Stopwatch,
    ) -> Result<Option<Solution<D>>> {
        let (problem, mut gas) = (self.problem, self.gas(ask.as_deref_mut())?);
        let estimate =
            meshless::MemoryEstimate::new(problem.work, cache.recipe.discretization).in_groups(&gas);
        let (mesh, slot) = cache.for_meshless(&estimate, self.workers, watch)?;
        let (gray, direct) = (gas.gray(None), self.starlight(&gas, false, watch)?);
        // As in a gray step, a rank that is stopped by another's failure loses its systems.
        let mut systems = std::mem::take(slot);
        let outcome = self.with_start(
            |stored| match stored {
                Stored::Meshless(own) => GroupStart::Stored(self.in_groups(own)),
                Stored::Monotone(other) => GroupStart::Foreign(self.in_groups(other)),
            },
            |start| {
                let (equation, medium) = (self.equation(&gray), Medium { gas: &gas, direct: &direct });
                let scheme = meshless::Multigroup::new(
                    (mesh, &mut systems),
                    estimate,
                    equation,
                    start,
                    inflow,
                    medium,
                    watch,
                )?;
                self.solve(scheme, (&mut gas, direct, Kind::Meshless), ask, Stored::Meshless, watch)
            },
        );
        *slot = systems;
        match outcome {
            outcome if problem.scheme.is_some() => outcome.map(Some),
            Err(Error::NotConverged(_)) => Ok(None),
            outcome => Ok(Some(outcome?).filter(|solution| {
                !choice::is_spoilt(problem, &gas, &solution.felt, solution.budget.fixup_share)
            })),
        }
    }

    fn by_monotone(
        &self,
        slot: &mut Option<Connectivity<D>>,
        inflow: Option<&mut InflowFn>,
        mut ask: Option<&mut Ask>,
        watch: &mut Stopwatch,
    ) -> Result<Solution<D>> {
        let mut gas = self.gas(ask.as_deref_mut())?;
        let gray = gas.gray(None);
        let equation = self.equation(&gray);
        let connectivity = Connectivity::renew(slot, self.mesh, &equation.gray, watch)?;
        let direct = self.starlight(&gas, true, watch)?;
        let scheme = self.with_start(
            |stored| match stored {
                Stored::Monotone(own) => GroupStart::Stored(self.in_groups(own)),
                Stored::Meshless(other) => GroupStart::Foreign(self.in_groups(other)),
            },
            |start| {
                let medium = Medium { gas: &gas, direct: &direct };
                Multigroup::new(self.mesh, connectivity, equation, start, inflow, medium, watch)
            },
        )?;
        self.solve(scheme, (&mut gas, direct, Kind::Monotone), ask, Stored::Monotone, watch)
    }

    /// The gas has `felt` some light, and that `before` the step if it is finite.
    fn scene(
        &self,
        Medium { gas, direct }: Medium<D>,
        [before, felt]: [&Banded; 2],
        mut shine: Shine,
        at_particles: Arc<Sparse>,
    ) -> Scene<D> {
        let (groups, emitted) = (gas.groups(), &|| gas.emission().packed(gas.groups()));
        let cell = &|cell: usize, group: usize| CellLight {
            absorption: gas.cells.absorption.at(cell, group),
            scattering: gas.cells.scattering.at(cell, group),
            felt: felt.at(cell, group),
            before: if self.problem.rate > 0.0 { before.at(cell, group) } else { 0.0 },
            direct: direct.scalar_flux(cell, group),
        };
        let acting =
            shine.surfaces.as_mut().map_or_else(Vec::new, |surfaces| std::mem::take(&mut surfaces.direct));
        let directed = gas.cells.forward().map_or_else(Vec::new, |[sizes, cosines]| {
            self.workers.tabulate(acting.len(), |place| {
                let (cell, group) = (place / groups, place % groups);
                let drift = direct.flux(cell, group) / direct.scalar_flux(cell, group).max(f64::MIN_POSITIVE);
                Directed {
                    size: sizes.at(cell, group),
                    cosine: cosines.at(cell, group),
                    direct: acting[place],
                    drift,
                }
            })
        });
        let lit = Lit {
            absorbed: Absorbed::of(gas.emits(), gas.is_implicit),
            contents: &gas.contents,
            cell,
            emitted,
        };
        let mut scene = Scene::new((self.problem, self.mesh, self.workers), lit, shine, at_particles);
        (scene.directed, scene.order) = (directed, gas.cells.order);
        scene
    }

    /// From Newton's method to the outputs, which are the same for both schemes.
    fn solve<S: GroupScheme<D>>(
        &self,
        mut scheme: S,
        (gas, mut direct, kind): (&mut GroupGas<D>, GroupCollisions<D>, Kind),
        mut ask: Option<&mut Ask>,
        store: fn(Arc<Radiation<S::Basis>>) -> Stored<D>,
        watch: &mut Stopwatch,
    ) -> Result<Solution<D>> {
        let (&Self { mesh, problem, workers, .. }, groups) = (self, gas.groups());
        let trace = |gas: &GroupGas<D>, watch: &mut Stopwatch| {
            if kind == Kind::Meshless && problem.scheme.is_none() && choice::is_hard(problem, gas) {
                return Err(Error::NotConverged(
                    "the opacities have become too hard for the meshless scheme".into(),
                ));
            }
            self.starlight(gas, kind == Kind::Monotone, watch)
        };
        let before = if problem.rate > 0.0 { scheme.felt() } else { Banded::default() };
        let effort =
            newton::solve(&mut scheme, (gas, &mut direct), problem, &trace, ask.as_deref_mut(), watch)?;
        let unamended = (ask.is_some() && gas.is_implicit && problem.rate > 0.0).then(|| gas.states.clone());
        let (felt, solved) = (scheme.felt(), scheme.finish(gas, &direct)?);
        if let (Some(unamended), Some(ask)) = (unamended, ask) {
            gas.settle(&unamended, ask)?;
        }
        let (deposition, [emitted, heating]) = (gas.deposition(), gas.powers());
        let mut budget = Budget::new(&solved, direct.powers(), &deposition, emitted, &workers.ranks);
        budget.source_power += workers.ranks.sum(heating);

        let Solved { radiation, at_particles, extra_flux, mut force, shine, memory, ghosts, .. } = solved;
        let scene = self.scene(Medium { gas, direct: &direct }, [&before, &felt], shine, at_particles);
        // A group that is thinner than the others has less to push with.
        let diffuse = |cell: usize| {
            let grip =
                |group: usize| (gas.cells.extinction_at(cell, group) * mesh.width(cell)).clamp(1e-100, 1.0);
            let parts = (0..groups)
                .map(|group| grip(group) * (felt.at(cell, group) - direct.scalar_flux(cell, group)));
            (parts.sum::<f64>() / (0..groups).map(grip).fold(0.0, f64::max)).max(0.0)
        };
        let pushes = direct.pushes(
            mesh,
            &workers.tabulate(if direct.starlight.is_some() { mesh.cells() } else { 0 }, diffuse),
        );
        for (force, pushes) in
            force.iter_mut().zip((!pushes.is_empty()).then(|| gas.forces(&pushes)).into_iter().flatten())
        {
            force.iter_mut().zip(pushes).for_each(|(force, push)| *force += push);
        }
        let group_flux = radiation.group_fluxes::<D>(&scene.at_particles, workers).map(|mut fluxes| {
            for (fluxes, &cell) in fluxes.chunks_mut(groups).zip(&mesh.owners) {
                fluxes
                    .iter_mut()
                    .enumerate()
                    .for_each(|(group, flux)| *flux += direct.at_site(cell as usize, group));
            }
            mesh.route.reply_wide(groups, fluxes)
        });
        let (gray, gains) = (gas.gray(None), Gains { deposition, temperature: gas.temperatures(), force });
        let (cells, radiation) = (Gas::new(mesh, &gray, workers), store(Arc::new(radiation)));
        let mut outputs =
            Outputs::new(&cells, radiation, scene, &extra_flux, direct.starlight.clone(), gains);
        outputs.group_flux = group_flux;
        let surface_depth = problem.survey(mesh, &gray, workers).surface_depth();
        watch.lap(Phase::Output)?;
        let felt = (0..mesh.cells()).map(|cell| total(&felt[cell])).collect();
        Ok(Solution { outputs, budget, effort, memory, ghosts, surface_depth, felt })
    }
}
