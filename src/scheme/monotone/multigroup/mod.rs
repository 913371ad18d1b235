//! The monotone scheme in frequency groups, four to a SIMD band.
//!
//! Each group has the gray equations, with its own t and u. Only the equation for u couples them, through what the gas and the walls give back.
//! ψ is found as b + δ. The base b is u, but 0 where a cell re-emits too little for u to be near ψ. There u stands for that power instead.
//!
//! | File | Job |
//! |---|---|
//! | `faces/` | t, the starlight that it turns back, and the walls that give that back as heat |
//! | `sources`, `setting`, `terms`, `sweep/` | s, each cell's terms, and the sweep |
//! | `iteration/` | GMRES on the equations for u, the lagged ψ and the moments of scattering |
//! | `moments`, `outputs` | the stored fields, the force and the powers |

mod faces;
mod iteration;
mod moments;
mod outputs;
mod setting;
mod sources;
mod sweep;
mod terms;

use faces::list::FaceList;
use faces::resistance::Resistance;
use faces::starlight::GroupReflection;
use faces::transmission::GroupTransmission;
use faces::trapping::TrappingLag;
use faces::walls::Walls;
use iteration::Iterate;
use iteration::residual::Linearized;
use setting::Setting;
use sources::{Angular, GroupSources};
use sweep::{Part, Sweeper};

use super::faces::connectivity::Connectivity;
use super::radiation::Sites;
use super::skin;
use crate::error::Result;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::bands::{Banded, lanes, total};
use crate::linalg::gmres::Limits;
use crate::linalg::pack::Quad;
use crate::linalg::ragged::Ragged;
use crate::matter::grouped::{Ask, GroupGas, Tangent};
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::inflow::InflowFn;
use crate::scheme::interface::{Effort, Solved};
use crate::scheme::multigroup::{Goal, GroupEquation, GroupScheme, GroupStart, Medium, no_sink};
use crate::scheme::radiation::Support;
use crate::starlight::GroupCollisions;

/// Opacities that change by more than this share need new skins.
const NEW_OPACITIES: f64 = 0.02;
/// The residual of the solve that the first skins are taken from. Each later one has a tenth of the last's.
const FOR_SKINS: f64 = 1e-4;

pub struct Multigroup<'a, const D: usize> {
    setting: Setting<'a, D>,
    angular: Angular,
    walls: Walls,
    iterate: Iterate<D>,
    has_old_light: bool,
    /// Each cell's mask of where b is u.
    is_thick: Vec<u8>,
    lag: TrappingLag,
    skin_updates: usize,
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
        let (lag, trapping) = TrappingLag::new(gas);
        let mut setting = Setting {
            mesh,
            connectivity,
            equation,
            sources,
            list: FaceList::new(&mesh.graph, connectivity.is_symmetric(), workers),
            slot_rows: Ragged::group(lagged.slot_count(), || {
                lagged.unknowns.iter().map(|unknown| unknown.slot as usize).zip(0_u32..)
            }),
            resistance: Resistance::new(gas, trapping, Vec::new()),
            transmission: GroupTransmission::default(),
            reflection: GroupReflection::default(),
            emitted: Banded::default(),
            may_be_negative: false,
        };
        setting.transmit(medium, false);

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
                    return Err(no_sink(group, gas.groups()));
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
        let iterate = Iterate { x, means, is_quick: equation.gray.rate > 0.0, ..Iterate::default() };
        let is_thick = thick_lanes(&setting, gas);
        watch.lap(Phase::Assembly)?;

        Ok(Self {
            setting,
            angular,
            walls: Walls::default(),
            iterate,
            has_old_light,
            is_thick,
            lag,
            skin_updates: 0,
        })
    }

    /// The new skins, if they differ. Each cell's heat meets one of the `extinctions`.
    fn skins(
        &self,
        gas: &GroupGas<D>,
        extinctions: Vec<f64>,
        ask: Option<&mut Ask>,
    ) -> Result<Option<Vec<(usize, f64)>>> {
        let (Setting { connectivity, equation, sources, reflection, resistance, .. }, felt) =
            (&self.setting, self.felt());
        let total_weight = equation.gray.ordinates.total_weight();
        let light = skin::Light {
            felt: (0..felt.rows()).map(|cell| total(&felt[cell])).collect(),
            delivered: &Vec::from_iter(self.iterate.powers.iter().map(|powers| powers.delivered)),
            mean_inflow: &sources.mean_inflow(),
            powers: &|cell| {
                let [collided, turned] = reflection.collided(cell);
                [collided + total_weight * sources.hosted[cell].abs(), turned]
            },
        };
        faces::skins::update((gas, extinctions, ask), &resistance.skins, &light, connectivity, &equation.gray)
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
        if !gas.is_implicit && gas.emits() {
            setting.emitted = tangent.emitted.clone();
        }
        let (setting, gray, turning) = (&*setting, &setting.equation.gray, &setting.transmission.turned);
        let total_weight = gray.ordinates.total_weight();
        let stars = |cell: usize| setting.reflection.heated(cell) / total_weight;
        if iterate.powers.is_empty() {
            let collected =
                |cell: usize, band: usize| turning.quad(cell, band) * iterate.means.quad(cell, band);
            walls.linearize((gas, &setting.transmission), &collected, &stars, total_weight);
        }
        let (x, swept) = Linearized { setting, gas, tangent, walls }.begin(iterate, angular);
        let collected = |cell: usize, band: usize| {
            let base = x.quad(cell, band) * setting.terms(gas, cell, band).is_thick;
            turning.quad(cell, band) * base + swept.turned.quad(cell, band)
        };
        walls.linearize((gas, &setting.transmission), &collected, &stars, total_weight);
        let limits = Limits { restart: setting.connectivity.restart(gray)?, ..gray.limits };
        let problem = Linearized { setting, gas, tangent, walls };
        let effort = problem.solve(iterate, angular, goal, limits, watch)?;
        watch.lap(Phase::Solve)?;
        Ok(effort)
    }

    fn gains(&self) -> Vec<f64> {
        self.iterate.powers.iter().map(|powers| powers.gain).collect()
    }

    fn follow(
        &mut self,
        medium: Medium<D>,
        change: f64,
        ask: Option<&mut Ask>,
        watch: &mut Stopwatch,
    ) -> Result<Option<f64>> {
        let (gas, gray, is_solved) = (medium.gas, self.setting.equation.gray, self.iterate.swept.is_some());
        let trapping =
            self.lag.follow(gas, &self.setting.resistance.trapping, change > 0.0, gray.limits.tolerance);
        self.skin_updates =
            if change > NEW_OPACITIES { 0 } else { self.skin_updates + usize::from(is_solved) };
        let has_skins =
            gray.rate > 0.0 && self.setting.transmission.has_surface && self.skin_updates <= skin::UPDATES;
        let means = trapping.as_ref().map_or(&self.setting.resistance.means, |trapping| &trapping.means);
        let skins = if has_skins && is_solved {
            self.skins(gas, means[..gas.mesh.cells()].to_vec(), ask)?
        } else {
            None
        };
        let goal = if has_skins && change <= NEW_OPACITIES {
            FOR_SKINS * 0.1_f64.powi(self.skin_updates as i32)
        } else {
            1.0
        };
        if trapping.is_none() && skins.is_none() {
            return Ok((!is_solved).then_some(goal));
        }
        let (resistance, only_skins) = (&mut self.setting.resistance, trapping.is_none());
        resistance.skins = skins.unwrap_or_else(|| std::mem::take(&mut resistance.skins));
        if let Some(trapping) = trapping {
            *resistance = Resistance::new(gas, trapping, std::mem::take(&mut resistance.skins));
        }
        self.setting.transmit(medium, only_skins);
        let before = std::mem::replace(&mut self.is_thick, thick_lanes(&self.setting, gas));
        self.iterate.is_stale = change == 0.0
            && self.iterate.is_quick
            && is_solved
            && gas.workers.ranks.all(before == self.is_thick);
        self.iterate.swept.take_if(|_| !self.iterate.is_stale);
        for ((u, old), new) in self.iterate.x.quads.iter_mut().zip(before).zip(&self.is_thick) {
            *u = Quad::from_fn(|lane| if (old ^ new) >> lane & 1 == 1 { f64::NAN } else { u.0[lane] });
        }
        watch.lap(Phase::Assembly)?;
        Ok(Some(goal))
    }

    fn finish(self, gas: &mut GroupGas<D>, direct: &GroupCollisions<D>) -> Result<Solved<D, Sites<D>>> {
        if !gas.is_implicit {
            gas.take(&self.gains(), &self.felt(), !self.setting.sources.is_signed);
        }
        let gas = &*gas;
        let Self {
            setting,
            mut angular,
            walls,
            iterate: Iterate { mut x, mut means, swept, diffusion, .. },
            ..
        } = self;
        drop((swept, diffusion, walls));
        let (positive, bands) = (!setting.sources.is_signed, x.bands);
        // Where light is far dimmer than the solve's error, that may have left it below 0.
        if positive && !setting.may_be_negative {
            x.quads[..setting.first_moment() * bands]
                .iter_mut()
                .for_each(|value| *value = value.positive_part());
        }
        Sweeper { setting: &setting, gas }.sweep(&x, Part::Last, &mut angular);
        means.update(gas.workers, &|cell, quads| {
            for (band, mean) in quads.iter_mut().enumerate() {
                let is_thick = setting.terms(gas, cell, band).is_thick;
                *mean = x.quad(cell, band) * is_thick + *mean * (Quad::splat(1.0) - is_thick);
            }
            0.0
        });
        let shine = setting.shine(gas, &x);
        drop(x);
        Ok(setting.solved(Medium { gas, direct }, angular, means, (positive, shine)))
    }
}
