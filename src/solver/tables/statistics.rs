//! The table of statistics.

use crate::geometry::mesh::VoronoiMesh;
use crate::platform::timing::{Phase, Seconds};
use crate::platform::workers::Workers;
use crate::ranks::Traffic;
use crate::scheme::Effort;
use crate::step::Budget;
use crate::step::{Solution, Stored};

/// What the statistics are read from. Before the first step it is all zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics {
    pub directions: usize,
    pub groups: usize,
    pub ranks: usize,
    pub threads: usize,
    pub particles: usize,
    pub vacuum_points: usize,
    /// These two, and the memory, are the most of any rank.
    pub ghost_points: usize,
    pub traffic: Traffic,
    pub time: f64,
    pub rebuilds: u64,
    pub memory: f64,
    pub monotone: bool,
    pub surface_depth: f64,
    pub effort: Effort,
    pub budget: Budget,
    pub light_speed: Option<f64>,
    pub seconds: Seconds,
}

impl Statistics {
    /// Takes in a step's `solution` from all ranks.
    pub fn record<const D: usize>(
        &mut self,
        solution: &Solution<D>,
        mesh: &VoronoiMesh<D>,
        is_rebuilt: bool,
        seconds: Seconds,
        workers: &Workers,
    ) {
        let ranks = &workers.ranks;
        self.rebuilds = ranks.any(is_rebuilt).into();
        (self.vacuum_points, self.seconds) = (ranks.total(mesh.vacuum_points()), seconds.mean(ranks));
        let Traffic { messages, bytes, reductions } = ranks.take_traffic();
        let mut most = [
            solution.ghosts as f64,
            messages as f64,
            bytes as f64,
            solution.memory.needed,
            workers.count() as f64,
        ];
        ranks.raise(&mut most);
        self.traffic = Traffic { messages: most[1] as usize, bytes: most[2] as usize, reductions };
        (self.ghost_points, self.memory, self.threads) = (most[0] as usize, most[3], most[4] as usize);
        self.monotone = matches!(solution.outputs.radiation, Stored::Monotone(_));
        (self.effort, self.budget, self.surface_depth) =
            (solution.effort, solution.budget, solution.surface_depth);
    }
}

pub struct Spec {
    pub name: &'static str,
    /// `None` for an energy, when there was no speed of light.
    pub read: fn(&Statistics) -> Option<f64>,
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes the reference page from it"))]
    pub help: &'static str,
}

macro_rules! statistics {
    ($report:ident: $($name:literal = $value:expr, $help:literal;)*) => {
        pub const STATISTICS: &[Spec] = &[$(Spec { name: $name, read: |$report| Some($value), help: $help }),*];
    };
}

statistics! { r:
    "directions" = r.directions as f64, "The number of directions now set.";
    "groups" = r.groups as f64, "The number of frequency groups now set, which is 1 when gray.";
    "time" = r.time, "The sum of all finite steps.";
    "rebuilds" = r.rebuilds as f64, "The geometries built so far.";
    "particles" = r.particles as f64, "The live rows.";
    "vacuum_points" = r.vacuum_points as f64, "The points added in empty space.";
    "monotone" = r.monotone.into(), "1 if the step used the monotone scheme, and else 0.";
    "surface_depth" = r.surface_depth,
        "The greatest optical depth of a cell beside a thin one or an open face. Above about 1 the photosphere is not resolved.";
    "ranks" = r.ranks as f64, "The number of MPI ranks that share the problem, or 1.";
    "threads_used" = r.threads as f64, "The threads that the step ran on, or the most of any rank. A very small step takes one.";
    "ghost_points" = r.ghost_points as f64, "The most points of other ranks that any rank held copies of.";
    "messages" = r.traffic.messages as f64, "The most messages to single ranks that any rank sent.";
    "message_bytes" = r.traffic.bytes as f64, "The most bytes that any rank sent in them.";
    "reductions" = r.traffic.reductions as f64, "The reductions and other MPI operations that all ranks took part in.";
    "memory_estimate" = r.memory, "The least `memory_limit` that would allow the step with all its factors kept, in bytes. Among ranks it is the largest.";
    "iterations" = r.effort.iterations as f64,
        "Krylov iterations, or the outer ones of another `solver`, summed over Newton steps. Where directions are solved in batches, the most of any batch.";
    "newton_steps" = r.effort.newton_steps as f64, "The linear solves of a finite step with `heat_capacity`, and otherwise 0.";
    "inner_iterations" = r.effort.inner_iterations as f64,
        "The transport iterations inside the `nested` and `fixed-point` solvers, summed.";
    "residual" = r.effort.residual, "The relative residual reached.";
    "source_power" = r.budget.source_power, "The power of Q, q, `heating` and the point sources.";
    "inflow_power" = r.budget.inflow_power, "What entered by the open faces, or filled the space that the box gained.";
    "outflow_power" = r.budget.outflow_power, "What left by the open faces or was cut off as the box shrank, and the direct light that missed it.";
    "deposited_power" = r.budget.deposited_power, "The sum of `deposition`.";
    "work_power" = r.budget.work_power, "The work done on gas that has a `velocity`. It is negative where the gas compresses the radiation.";
    "emitted_power" = r.budget.emitted_power, "The gross thermal emission, of which `deposited_power` is net.";
    "radiation_energy_before" = r.budget.content_before / r.light_speed?, "The energy in the box at the step's start.";
    "radiation_energy" = r.budget.content / r.light_speed?, "The energy in the box at its end.";
    "fixup_share" = r.budget.fixup_share,
        "The share of the radiation's energy, or of the step's power if that is more, which the fix-up moved.";
    "seconds_input" = r.seconds.of(Phase::Input), "Wall time to check the fields.";
    "seconds_cells" = r.seconds.of(Phase::Cells), "Wall time for neighbor search, vacuum points and Voronoi cells.";
    "seconds_basis" = r.seconds.of(Phase::Basis), "Wall time to evaluate the basis at the quadrature nodes, or to order the sweeps.";
    "seconds_stars" = r.seconds.of(Phase::Stars), "Wall time to trace the point sources.";
    "seconds_sources" = r.seconds.of(Phase::Sources), "Wall time for sources, inflow and the remap of the stored radiation.";
    "seconds_assembly" = r.seconds.of(Phase::Assembly), "Wall time to assemble matrices, or to find what the faces let through.";
    "seconds_factorization" = r.seconds.of(Phase::Factorization), "Wall time for ILU factors and multigrid levels.";
    "seconds_solve" = r.seconds.of(Phase::Solve), "Wall time of the iterations.";
    "seconds_output" = r.seconds.of(Phase::Output), "Wall time for the fix-up, the outputs and the energy budget.";
    "seconds_total" = r.seconds.total(), "Wall time of the whole step.";
}
