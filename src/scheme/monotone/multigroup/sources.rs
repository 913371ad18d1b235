//! What feeds each group's ordinates, apart from the gas and the stars.

use crate::angle::angular_mean;
use crate::error::Result;
use crate::linalg::bands::{Banded, lanes, total};
use crate::linalg::pack::{QUAD, Quad};
use crate::linalg::ragged::Ragged;
use crate::matter::grouped::GroupGas;
use crate::platform::pages::with_capacity;
use crate::platform::workers::ranges;
use crate::scheme::inflow::InflowFn;
use crate::scheme::interface::Equation;
use crate::scheme::monotone::faces::connectivity::Connectivity;
use crate::scheme::monotone::radiation::Sites;
use crate::scheme::monotone::sources::{Carried, Old, carry, inflow_sums, open_nodes};
use crate::scheme::multigroup::{GroupEquation, GroupInflow, GroupStart};
use crate::scheme::radiation::Support;
use crate::scheme::remap::doppler;
use crate::scheme::remap::open_faces::RemapBudget;

/// The groups that share one search for the old sites. With more, the remap takes more memory than the solve.
const CARRIED_TOGETHER: usize = 8;

/// For each band, a value for all the cells in one direction, and then in the next. A band that has none is empty.
pub type Angular = Vec<Vec<Quad>>;

/// Powers are over the weights' sum.
pub struct GroupSources<'a> {
    /// Q V, and the stored light's V ψ/(c dt) in the groups where that is isotropic.
    pub isotropic: Banded,
    /// Over all groups in each cell: Q V, the mean of all sources, and that of their magnitudes.
    pub hosted: Vec<f64>,
    pub means: Vec<f64>,
    pub gross: Vec<f64>,
    pub inflow: GroupInflow<'a>,
    /// For each of the inflow's two parts, as from [`inflow_sums`].
    pub inflow_sums: [(Vec<f64>, Vec<f64>); 2],
    /// As in `Sources`.
    pub is_signed: bool,
    pub power: f64,
    pub remapped: RemapBudget,
    pub content_before: f64,
}

/// The old ψ in the cells.
struct OldLight {
    isotropic: Banded,
    angular: Angular,
    means: Banded,
    remapped: RemapBudget,
    content: f64,
}

impl OldLight {
    fn new<const D: usize, Other: Support<D>>(
        start: &GroupStart<Sites<D>, Other>,
        (gas, connectivity): (&GroupGas<D>, &Connectivity<D>),
        equation: &Equation<D>,
        inflow: &GroupInflow,
    ) -> Self {
        let (&Equation { ordinates, rate, workers, .. }, mesh, cells) =
            (equation, gas.mesh, gas.mesh.cells());
        let [isotropic, means] = [(); 2].map(|()| Banded::zeros(cells, gas.bands()));
        let mut old = Self {
            isotropic,
            means,
            angular: vec![Vec::new(); gas.bands()],
            remapped: RemapBudget::default(),
            content: 0.0,
        };
        let (sets, places) =
            (ordinates.angle_sets::<D>(), Vec::from_iter((0..ordinates.count()).map(|m| ordinates.place(m))));
        let mut fields = [const { Vec::new() }; QUAD];
        let mut take = |group: usize, (values, remapped, content): Carried| {
            old.remapped += remapped;
            old.content += content;
            if !values.is_empty() {
                let at = |cell: usize, (set, lane): (usize, usize)| values[set * cells + cell].0[lane];
                let is_isotropic =
                    (0..cells).all(|cell| places.iter().all(|&place| at(cell, place) == at(cell, places[0])));
                for (cell, mean) in angular_mean(&values, &sets, workers).into_iter().enumerate() {
                    *old.means.at_mut(cell, group) = mean;
                    *old.isotropic.at_mut(cell, group) = if is_isotropic { at(cell, places[0]) } else { 0.0 };
                }
                fields[group % QUAD] = if is_isotropic || rate == 0.0 { Vec::new() } else { values };
            }
            if (group % QUAD + 1 == QUAD || group + 1 == gas.groups())
                && fields.iter().any(|field| !field.is_empty())
            {
                let (fields, band) = (std::mem::take(&mut fields), &mut old.angular[group / QUAD]);
                *band = with_capacity(cells * places.len());
                band.resize(cells * places.len(), Quad::ZERO);
                workers.each(band.chunks_mut(cells).zip(&places), |(quads, &(set, lane))| {
                    for (place, quad) in (set * cells..).zip(quads) {
                        *quad =
                            Quad::from_fn(|group| fields[group].get(place).map_or(0.0, |pack| pack.0[lane]));
                    }
                });
            }
        };
        for groups in ranges(gas.groups(), CARRIED_TOGETHER).filter(|_| !matches!(start, GroupStart::Dark)) {
            let (first, of_group) = (groups.start, |group: usize| {
                start.with(group, |start| {
                    Old::new(start, mesh, connectivity, equation, &inflow.of_group(group))
                })
            });
            let extinction = |cell: usize, number: usize| gas.cells.extinction_at(cell, first + number);
            carry(
                groups.map(of_group).collect(),
                (mesh, connectivity),
                equation,
                &extinction,
                &mut |number, carried| take(first + number, carried),
            );
        }
        if rate > 0.0 && !matches!(start, GroupStart::Dark) {
            if gas.groups() > 1 && start.domain::<D>().is_some() && gas.is_gray() {
                let whole = start.with_whole(gas.groups(), workers, |start| {
                    Old::new(start, mesh, connectivity, equation, &inflow.whole())
                });
                let extinction = |cell: usize, _| gas.cells.extinction_at(cell, 0);
                carry(vec![whole], (mesh, connectivity), equation, &extinction, &mut |_, whole| {
                    old.match_whole(whole, connectivity, equation)
                });
            }
            let before = start.domain().unwrap_or(mesh.domain());
            doppler::shifts(gas, &old.means, before, equation).inspect(|moves| old.shift(moves, equation));
        }
        old
    }

    /// Light that meets one opacity in all its groups is gray, however it is divided. The remap is not linear, so the groups
    /// are made to sum to what it makes of the `whole`.
    fn match_whole<const D: usize>(
        &mut self,
        (whole, remapped, _): Carried,
        connectivity: &Connectivity<D>,
        &Equation { ordinates, .. }: &Equation<D>,
    ) {
        let (cells, bands) = (self.means.rows(), self.means.bands);
        let isotropic = std::mem::replace(&mut self.isotropic, Banded::zeros(cells, bands));
        (self.means, self.remapped) = (Banded::zeros(cells, bands), remapped);
        self.angular.iter_mut().for_each(|band| band.resize(cells * ordinates.count(), Quad::ZERO));
        for (m, &(_, share)) in connectivity.directions.iter().enumerate() {
            let (set, lane) = ordinates.place(m);
            for (cell, place) in (m * cells..(m + 1) * cells).enumerate() {
                let (mut left, mut size) = (whole[set * cells + cell].0[lane], f64::MIN_POSITIVE);
                for (band, &even) in self.angular.iter_mut().zip(&isotropic[cell]) {
                    band[place] += even;
                    (left, size) = (left - band[place].sum(), size + band[place].abs().sum());
                }
                // What no group has, the first takes.
                let (factor, rest) = if size > f64::MIN_POSITIVE { (left / size, 0.0) } else { (0.0, left) };
                self.angular[0][place].0[0] += rest;
                for (band, mean) in self.angular.iter_mut().zip(&mut self.means[cell]) {
                    band[place] = band[place] + band[place].abs() * factor.max(-1.0);
                    *mean += band[place] * share;
                }
            }
        }
    }

    fn shift<const D: usize>(
        &mut self,
        moves: &Ragged<(u32, u32, f64)>,
        &Equation { ordinates, workers, .. }: &Equation<D>,
    ) {
        for table in [&mut self.isotropic, &mut self.means] {
            let before = table.clone();
            table.update(workers, &|cell, quads| {
                apply(&moves[cell], &before[cell], quads);
                0.0
            });
        }
        if self.angular.iter().all(Vec::is_empty) {
            return;
        }
        let (cells, mut directions) =
            (moves.rows(), Vec::from_iter((0..ordinates.count()).map(|_| Vec::new())));
        for band in &mut self.angular {
            band.resize(cells * ordinates.count(), Quad::ZERO);
            directions.iter_mut().zip(band.chunks_mut(cells)).for_each(|(bands, quads)| bands.push(quads));
        }
        workers.each(directions, |mut bands| {
            let [mut before, mut after] = [(); 2].map(|()| vec![Quad::ZERO; bands.len()]);
            for cell in 0..cells {
                before.iter_mut().zip(&bands).for_each(|(before, quads)| *before = quads[cell]);
                after.copy_from_slice(&before);
                apply(&moves[cell], &before, &mut after);
                bands.iter_mut().zip(&after).for_each(|(quads, &after)| quads[cell] = after);
            }
        });
    }
}

/// Makes some `moves` of the light that was there `before`.
#[inline(always)]
fn apply(moves: &[(u32, u32, f64)], before: &[Quad], after: &mut [Quad]) {
    for &(from, to, share) in moves {
        let (from, to) = (from as usize, to as usize);
        let moved = share * before[from / QUAD].0[from % QUAD];
        after[from / QUAD].0[from % QUAD] -= moved;
        after[to / QUAD].0[to % QUAD] += moved;
    }
}

impl<'a> GroupSources<'a> {
    /// Also returns the rest of (q + ψ_old/(c dt)) V, and the old light's mean intensities.
    pub fn new<const D: usize, Other: Support<D>>(
        (gas, connectivity): (&GroupGas<D>, &Connectivity<D>),
        equation: &GroupEquation<'a, D>,
        start: GroupStart<Sites<D>, Other>,
        callback: Option<&mut InflowFn>,
    ) -> Result<(Self, Angular, Banded)> {
        let (Equation { ordinates, angular_source, rate, workers, .. }, mesh) = (equation.gray, gas.mesh);
        let (cells, total_weight) = (mesh.cells(), ordinates.total_weight());
        let inflow = GroupInflow::new(&open_nodes(mesh, connectivity), equation, callback)?;
        let OldLight { mut isotropic, mut angular, means: old, remapped, content } =
            OldLight::new(&start, (gas, connectivity), &equation.gray, &inflow);
        if let GroupStart::Stored(fields) = &start {
            fields[0].basis.forget_tree();
        }
        drop(start);

        let (hosted, storage) = (gas.sources(), |cell: usize| rate * connectivity.volumes[cell]);
        let mut is_signed = lanes(&isotropic.quads).any(|value| rate * value < 0.0)
            || hosted.as_ref().is_some_and(|table| lanes(&table.quads).any(|power| power < 0.0));
        let of_cells = isotropic.update(workers, &|cell, quads| {
            for (band, quad) in quads.iter_mut().enumerate() {
                *quad = *quad * storage(cell)
                    + hosted.as_ref().map_or(Quad::ZERO, |table| table.quad(cell, band) / total_weight);
            }
            hosted.as_ref().map_or(0.0, |table| total(&table[cell]) / total_weight)
        });
        let mut power = of_cells.iter().sum::<f64>();
        let mut means = workers.tabulate(cells, |cell| total(&isotropic[cell]));
        let mut gross = workers.tabulate(cells, |cell| lanes(&isotropic[cell]).map(f64::abs).sum::<f64>());
        for (band, sources) in angular.iter_mut().enumerate() {
            let shares =
                Quad::from_fn(|lane| equation.angular_shares.get(band * QUAD + lane).copied().unwrap_or(0.0));
            let given = angular_source.filter(|_| shares.sum() > 0.0);
            sources
                .resize(if given.is_some() { cells * ordinates.count() } else { sources.len() }, Quad::ZERO);
            let powers = workers.map(sources.chunks_mut(cells.max(1)).enumerate(), |(m, sources)| {
                sources.iter_mut().enumerate().for_each(|(cell, source)| *source = *source * storage(cell));
                let powers = mesh.owners.iter().enumerate().map_while(|(particle, &owner)| {
                    let power = shares * (given?(particle, m) * gas.contents[particle]);
                    sources[owner as usize] += power;
                    Some(power.sum())
                });
                connectivity.directions[m].1 * powers.sum::<f64>()
            });
            power += powers.iter().sum::<f64>();
            for (sources, (_, share)) in sources.chunks(cells.max(1)).zip(&connectivity.directions) {
                for ((mean, gross), source) in means.iter_mut().zip(&mut gross).zip(sources) {
                    (*mean, *gross) = (*mean + share * source.sum(), *gross + share * source.abs().sum());
                    is_signed |= source.least() < 0.0;
                }
            }
        }
        let sources = Self {
            isotropic,
            hosted: of_cells,
            means,
            gross,
            inflow_sums: inflow.0.each_ref().map(|part| inflow_sums(&part.0, mesh, connectivity, ordinates)),
            is_signed: workers.ranks.any(is_signed || inflow.0.iter().any(|part| part.0.is_signed())),
            inflow,
            power: workers.ranks.sum(total_weight * power + 0.0),
            remapped,
            content_before: content,
        };
        Ok((sources, angular, old))
    }

    /// What a band has of something that each of the inflow's two parts has a `value` of.
    #[inline(always)]
    pub fn of_inflow(&self, band: usize, value: impl Fn(usize) -> f64) -> Quad {
        let part = |part: usize| {
            Quad::from_fn(|lane| self.inflow.0[part].1.get(band * QUAD + lane).copied().unwrap_or(0.0))
                * value(part)
        };
        part(0) + part(1)
    }

    /// As in `Sources`, of all groups together.
    pub fn mean_inflow(&self) -> Vec<f64> {
        self.inflow_sums[0].1.iter().zip(&self.inflow_sums[1].1).map(|(a, b)| a + b).collect()
    }
}
