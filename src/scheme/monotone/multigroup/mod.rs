//! The monotone scheme in frequency groups, four to a SIMD band.
//!
//! Each group has the gray equations, with its own t and u. Only the equation for u couples them, through what the gas and the walls give back.
//! ψ is found as b + δ. The base b is u, but 0 where a cell re-emits too little for u to be near ψ. There u stands for that power instead.
//!
//! | File | Job |
//! |---|---|
//! | `faces/` | t, the starlight that it turns back, and the walls that give that back as heat |
//! | `sources`, `sweep/` | s, and the sweep |
//! | `iteration/` | GMRES on the equations for u, the lagged ψ and the moments of scattering |
//! | `outputs` | the stored fields, the force and the powers |

mod faces;
mod iteration;
mod outputs;
mod sources;
mod sweep;

use faces::list::FaceList;
use faces::resistance::Resistance;
use faces::starlight::GroupReflection;
use faces::transmission::GroupTransmission;
use faces::trapping::Trapping;
use faces::walls::Walls;
use iteration::Iterate;
use sources::{Angular, GroupSources};
use sweep::Part;

use super::faces::connectivity::Connectivity;
use super::radiation::Sites;
use super::skin;
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::bands::{Banded, lanes, total};
use crate::linalg::gmres::Limits;
use crate::linalg::pack::Quad;
use crate::linalg::ragged::Ragged;
use crate::matter::grouped::{GroupGas, Tangent};
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::inflow::InflowFn;
use crate::scheme::interface::{Effort, NO_STEADY_STATE, Solved};
use crate::scheme::multigroup::{Goal, GroupEquation, GroupScheme, GroupStart, Medium};
use crate::scheme::radiation::Support;
use crate::starlight::GroupCollisions;

/// t follows the temperatures while it would change by more than this many tolerances, and at most so often.
const TRAPPING_UPDATES: (f64, usize) = (1000.0, 40);
/// Opacities that change by more than this share need new skins.
const NEW_OPACITIES: f64 = 0.02;
/// The residual of the solve that the first skins are taken from. Each later one has a tenth of the last's.
const FOR_SKINS: f64 = 1e-4;

/// All of a step that lasts through a solve, but for the gas.
pub struct Setting<'a, const D: usize> {
    mesh: &'a VoronoiMesh<D>,
    connectivity: &'a Connectivity<D>,
    equation: GroupEquation<'a, D>,
    sources: GroupSources<'a>,
    list: FaceList,
    /// The lagged unknowns of each slot.
    slot_rows: Ragged<u32>,
    resistance: Resistance,
    transmission: GroupTransmission,
    reflection: GroupReflection,
    scatters_negatively: bool,
}

/// One linear solve.
pub struct Problem<'a, const D: usize> {
    setting: &'a Setting<'a, D>,
    gas: &'a GroupGas<'a, D>,
    tangent: &'a Tangent,
    walls: &'a Walls,
}

pub struct Multigroup<'a, const D: usize> {
    setting: Setting<'a, D>,
    angular: Angular,
    walls: Walls,
    iterate: Iterate,
    gains: Vec<f64>,
    has_old_light: bool,
    /// Whether the opacities have changed in this step.
    has_changed: bool,
    /// Each cell's mask of where b is u.
    is_thick: Vec<u8>,
    trapping_updates: usize,
    skin_updates: usize,
}

impl<const D: usize> Setting<'_, D> {
    /// The row of the first moment among the unknowns, and the number of those.
    #[inline(always)]
    fn first_moment(&self) -> usize {
        self.mesh.cells() + self.connectivity.lagged.unknowns.len()
    }

    fn unknowns(&self) -> usize {
        self.first_moment() + self.mesh.cells() * self.equation.harmonics.count()
    }

    /// Finds t for the present resistance, and what that does to the starlight.
    fn transmit(&mut self, medium: Medium<D>) {
        let workers = medium.gas.workers;
        (self.transmission, self.reflection) = Default::default();
        self.transmission =
            GroupTransmission::new(self.mesh, self.connectivity, (&self.list, &self.resistance), workers);
        let faces = (&self.list, &self.resistance, &self.transmission);
        self.reflection = GroupReflection::new(medium, self.connectivity, faces, self.equation.harmonics);
        self.scatters_negatively = workers.ranks.any(medium.gas.scatters_negatively());
    }

    /// The magnitudes of all that each cell is fed, but by its gas.
    fn fed(&self) -> Vec<f64> {
        let (sources, total_weight) = (&self.sources, self.equation.gray.ordinates.total_weight());
        let mut fed = Vec::from_iter(
            sources
                .gross
                .iter()
                .enumerate()
                .map(|(cell, gross)| gross + self.reflection.delivered(cell) / total_weight),
        );
        for (number, &face) in self.connectivity.open.iter().enumerate() {
            let face = &self.mesh.boundary[face];
            let shares =
                &self.transmission.shares()[0][self.list.slot(&self.mesh.graph, face.cell, face.index)];
            for (band, &passed) in shares.iter().enumerate() {
                fed[face.cell] +=
                    (passed * sources.of_inflow(band, |part| sources.inflow_sums[part].0[number])).sum();
            }
        }
        fed
    }
}

impl<'a, const D: usize> Multigroup<'a, D> {
    pub fn new<Other: Support<D>>(
        mesh: &'a VoronoiMesh<D>,
        connectivity: &'a Connectivity<D>,
        equation: GroupEquation<'a, D>,
        start: GroupStart<Sites<D>, Other>,
        callback: Option<&mut InflowFn>,
        medium: Medium<D>,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let (gas, workers, lagged) = (medium.gas, medium.gas.workers, &connectivity.lagged);
        let (sources, angular, mut means) =
            GroupSources::new((gas, connectivity), &equation, start, callback)?;
        watch.lap(Phase::Sources)?;
        let mut setting = Setting {
            mesh,
            connectivity,
            equation,
            sources,
            list: FaceList::new(
                &mesh.graph,
                connectivity.mean_direction.iter().all(|&part| part == 0.0),
                workers,
            ),
            slot_rows: Ragged::group(lagged.slot_count(), || {
                lagged.unknowns.iter().map(|unknown| unknown.slot as usize).zip(0_u32..)
            }),
            resistance: Resistance::new(gas, Trapping::new(gas), Vec::new()),
            transmission: GroupTransmission::default(),
            reflection: GroupReflection::default(),
            scatters_negatively: false,
        };
        setting.transmit(medium);

        let is_warm = |particle: usize| {
            if gas.is_implicit {
                gas.heating(particle) != 0.0
            } else {
                gas.states[particle].temperature > 0.0
            }
        };
        let is_lit = workers
            .ranks
            .any(setting.fed().iter().any(|&power| power > 0.0) || (0..gas.states.len()).any(is_warm));
        if equation.gray.rate == 0.0 && !is_lit {
            means.quads.fill(Quad::ZERO);
        }
        if equation.gray.rate == 0.0 && !gas.is_implicit && !mesh.domain().has(Wall::Open) {
            for group in 0..gas.groups() {
                let is_fed = |cell: usize| {
                    setting.sources.isotropic.at(cell, group) != 0.0
                        || medium.direct.scalar_flux(cell, group) > 0.0
                };
                let is_given =
                    equation.gray.angular_source.is_some() && equation.angular_shares[group] > 0.0 && is_lit;
                if workers.ranks.any(is_given || (0..mesh.cells()).any(is_fed))
                    & !workers.ranks.any(gas.absorbs(group))
                {
                    refuse!(
                        "{NO_STEADY_STATE}{}",
                        if gas.groups() > 1 { format!(" (group {group} has none)") } else { String::new() }
                    );
                }
            }
        }
        let at_slots = lagged.lookup.get_wide(means.bands, |cell, band| means.quad(cell, band));
        let x = Banded::of_bands(setting.unknowns(), means.bands, workers, |row, band| {
            match row.checked_sub(mesh.cells()) {
                None => Quad::splat(f64::NAN),
                Some(row) => lagged
                    .unknowns
                    .get(row)
                    .map_or(Quad::ZERO, |unknown| at_slots[unknown.slot as usize * means.bands + band]),
            }
        });
        let has_old_light = workers.ranks.any(lanes(&means.quads).any(|mean| mean != 0.0));
        let iterate = Iterate { x, means, ..Iterate::default() };
        let is_thick = thick_lanes(&setting, gas);
        watch.lap(Phase::Assembly)?;
        let (walls, gains) = Default::default();
        Ok(Self {
            setting,
            angular,
            walls,
            iterate,
            gains,
            has_old_light,
            has_changed: false,
            is_thick,
            trapping_updates: 0,
            skin_updates: 0,
        })
    }

    /// The new skins, if they differ. Each cell's heat meets one of the `extinctions`.
    fn skins(&self, gas: &GroupGas<D>, extinctions: Vec<f64>) -> Option<Vec<(usize, f64)>> {
        let (Setting { connectivity, equation, sources, reflection, resistance, .. }, felt) =
            (&self.setting, self.felt());
        let total_weight = equation.gray.ordinates.total_weight();
        let light = skin::Light {
            felt: (0..felt.rows()).map(|cell| total(&felt[cell])).collect(),
            delivered: &Vec::from_iter(self.iterate.powers.iter().map(|powers| powers.delivered)),
            mean_inflow: &sources.mean_inflow(None),
            powers: &|cell| {
                let [collided, turned] = reflection.collided(cell);
                [collided + total_weight * sources.hosted[cell].abs(), turned]
            },
        };
        faces::skins::update(
            (gas, extinctions, self.has_changed),
            &resistance.skins,
            &light,
            connectivity,
            &equation.gray,
        )
    }
}

/// A bit for each lane of each cell's bands.
fn thick_lanes<const D: usize>(setting: &Setting<D>, gas: &GroupGas<D>) -> Vec<u8> {
    gas.workers.tabulate(setting.mesh.cells() * gas.bands(), |place| {
        let lanes = setting.terms(gas, place / gas.bands(), place % gas.bands()).is_thick.0;
        lanes.iter().rev().fold(0, |bits, &lane| 2 * bits + lane as u8)
    })
}

impl<const D: usize> GroupScheme<D> for Multigroup<'_, D> {
    type Basis = Sites<D>;

    fn felt(&self) -> Banded {
        let (gray, means) = (&self.setting.equation.gray, &self.iterate.means);
        let total_weight = gray.ordinates.total_weight();
        Banded::of_bands(means.rows(), means.bands, gray.workers, |cell, band| {
            means.quad(cell, band) * total_weight + self.setting.reflection.direct_flux(cell, band)
        })
    }

    fn volume(&self, cell: usize) -> f64 {
        self.setting.connectivity.volumes[cell]
    }

    fn conductances(&self) -> &Banded {
        &self.setting.transmission.conductances
    }

    fn has_old_light(&self) -> bool {
        self.has_old_light
    }

    fn supply(&self) -> f64 {
        self.setting.equation.gray.ordinates.total_weight() * self.setting.fed().iter().sum::<f64>()
    }

    fn solve(
        &mut self,
        Medium { gas, .. }: Medium<D>,
        tangent: &Tangent,
        goal: &mut Goal,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let Self { setting, angular, walls, iterate, .. } = self;
        let (setting, gray, turning) = (&*setting, &setting.equation.gray, &setting.transmission.turned);
        let total_weight = gray.ordinates.total_weight();
        let stars = |cell: usize| setting.reflection.heated(cell) / total_weight;
        if iterate.powers.is_empty() {
            let collected =
                |cell: usize, band: usize| turning.quad(cell, band) * iterate.means.quad(cell, band);
            walls.linearize((gas, &setting.transmission), &collected, &stars, total_weight);
        }
        let (x, swept) = Problem { setting, gas, tangent, walls }.begin(iterate, angular);
        let collected = |cell: usize, band: usize| {
            let base = x.quad(cell, band) * setting.terms(gas, cell, band).is_thick;
            turning.quad(cell, band) * base + swept.turned.quad(cell, band)
        };
        walls.linearize((gas, &setting.transmission), &collected, &stars, total_weight);
        let limits = Limits { restart: setting.connectivity.restart(gray)?, ..gray.limits };
        let problem = Problem { setting, gas, tangent, walls };
        let effort = problem.solve(iterate, angular, goal, limits, watch)?;
        self.gains = self.iterate.powers.iter().map(|powers| powers.gain).collect();
        watch.lap(Phase::Solve)?;
        Ok(effort)
    }

    fn gains(&self) -> &[f64] {
        &self.gains
    }

    fn follow(&mut self, medium: Medium<D>, change: f64, watch: &mut Stopwatch) -> Result<Option<f64>> {
        let (gas, gray, is_solved) = (medium.gas, self.setting.equation.gray, self.iterate.swept.is_some());
        let trapping = Trapping::new(gas);
        let moved = trapping.change(&self.setting.resistance.trapping, gas);
        let is_due =
            moved > TRAPPING_UPDATES.0 * gray.limits.tolerance && self.trapping_updates < TRAPPING_UPDATES.1;
        //dbg if std::env::var_os("TRACE").is_some() { eprintln!("   trapping {moved:.1e}"); }
        self.trapping_updates += usize::from(is_due && change == 0.0);
        self.has_changed |= change > 0.0;
        self.skin_updates =
            if change > NEW_OPACITIES { 0 } else { self.skin_updates + usize::from(is_solved) };
        let has_skins =
            gray.rate > 0.0 && self.setting.transmission.has_surface && self.skin_updates <= skin::UPDATES;
        let skins = if has_skins && is_solved { self.skins(gas, trapping.means.clone()) } else { None };
        let goal = if has_skins && change <= NEW_OPACITIES {
            FOR_SKINS * 0.1_f64.powi(self.skin_updates as i32)
        } else {
            1.0
        };
        if !is_due && change == 0.0 && skins.is_none() {
            return Ok((!is_solved).then_some(goal));
        }
        let skins = skins.unwrap_or_else(|| std::mem::take(&mut self.setting.resistance.skins));
        self.setting.resistance = Resistance::new(gas, trapping, skins);
        self.iterate.swept = None;
        self.setting.transmit(medium);
        let before = std::mem::replace(&mut self.is_thick, thick_lanes(&self.setting, gas));
        for ((u, old), new) in self.iterate.x.quads.iter_mut().zip(before).zip(&self.is_thick) {
            *u = Quad::from_fn(|lane| if (old ^ new) >> lane & 1 == 1 { f64::NAN } else { u.0[lane] });
        }
        watch.lap(Phase::Assembly)?;
        Ok(Some(goal))
    }

    fn finish(self, gas: &mut GroupGas<D>, direct: &GroupCollisions<D>) -> Result<Solved<D, Sites<D>>> {
        let felt = self.felt();
        if !gas.is_implicit {
            gas.take(self.gains(), &felt, !self.setting.sources.is_signed);
        }
        let gas = &*gas;
        let Self {
            setting,
            mut angular,
            walls,
            iterate: Iterate { mut x, mut means, swept, diffusion, .. },
            ..
        } = self;
        drop((swept, diffusion));
        let (positive, bands) = (!setting.sources.is_signed, x.bands);
        // Where light is far dimmer than the solve's error, that may have left it below 0.
        if positive && !setting.scatters_negatively {
            x.quads[..setting.first_moment() * bands]
                .iter_mut()
                .for_each(|value| *value = value.positive_part());
        }
        Problem { setting: &setting, gas, tangent: &gas.tangent(&felt), walls: &walls }.sweep(
            &x,
            Part::Last,
            &mut angular,
        );
        means.update(gas.workers, &|cell, quads| {
            for (band, mean) in quads.iter_mut().enumerate() {
                let is_thick = setting.terms(gas, cell, band).is_thick;
                *mean = x.quad(cell, band) * is_thick + *mean * (Quad::splat(1.0) - is_thick);
            }
            0.0
        });
        drop((felt, x, walls));
        Ok(setting.solved(Medium { gas, direct }, angular, &means, positive))
    }
}
