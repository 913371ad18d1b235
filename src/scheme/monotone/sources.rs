//! What feeds the ordinates, apart from the gas and the stars: the host's sources, the inflow and the stored radiation.

use std::sync::Arc;

use super::faces::connectivity::Connectivity;
use super::faces::transmission::Transmission;
use super::radiation::Sites;
use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::domain::Side;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::linalg::pack::Pack;
use crate::scheme::inflow::{Inflow, InflowFn, IntensityRange};
use crate::scheme::interface::{Equation, Start};
use crate::scheme::radiation::{Radiation, Support, in_cells};
use crate::scheme::remap;
use crate::scheme::remap::open_faces::RemapBudget;

/// Powers are over the weights' sum.
pub struct Sources {
    /// Q V.
    pub isotropic: Vec<f64>,
    /// (q + ψ_old/(c dt)) V for all the cells in one direction, and then in the next. It is empty if there is neither.
    pub angular: Vec<f64>,
    /// Each cell's mean of that over the directions.
    pub angular_mean: Vec<f64>,
    /// At the open faces.
    pub inflow: Inflow,
    /// For each face of the box, the isotropic ψ that would bring as much in.
    pub mean_inflow: Vec<f64>,
    /// The magnitudes of the sources in each cell, and of the inflow at each open face.
    gross: Vec<f64>,
    entering: Vec<f64>,
    /// Whether any of them is negative on any rank.
    pub is_signed: bool,
    /// Of Q and q on all ranks, in the host's units.
    pub power: f64,
    pub remapped: RemapBudget,
    pub content_before: f64,
}

impl Sources {
    /// Also returns the old radiation in the cells, if there is any.
    pub fn new<const D: usize, Other: Support<D>>(
        mesh: &VoronoiMesh<D>,
        connectivity: &Connectivity<D>,
        equation: &Equation<D>,
        start: Start<Sites<D>, Other>,
        callback: Option<&mut InflowFn>,
    ) -> Result<(Self, Vec<Pack>)> {
        let (&Equation { ordinates, matter, rate, workers, .. }, cells) = (equation, mesh.cells());
        let total_weight = ordinates.total_weight();
        let inflow = Inflow::new(&open_nodes(mesh, connectivity), ordinates, equation.background, callback)?;
        let old_sites = if let Start::Stored(old) = &start { Some(old.basis.clone()) } else { None };
        let (mut carried, olds) =
            (Carried::default(), vec![Old::new(start, mesh, connectivity, equation, &inflow)]);
        carry(olds, (mesh, connectivity), equation, &|cell, _| matter.extinction(cell), &mut |_, own| {
            carried = own
        });
        let (old, remapped, content_before) = carried;
        old_sites.inspect(|sites| sites.forget_tree());

        let is_stored = rate > 0.0 && workers.ranks.any(!old.is_empty());
        let mut angular =
            vec![
                0.0;
                if is_stored || equation.angular_source.is_some() { cells * ordinates.count() } else { 0 }
            ];
        let powers = workers.map(angular.chunks_mut(cells.max(1)).enumerate(), |(m, sources)| {
            for (particle, &owner) in mesh.owners.iter().enumerate() {
                let Some(source) = equation.angular_source else { break };
                sources[owner as usize] += source(particle, m) * matter.contents[particle];
            }
            let (power, (set, lane)) =
                (ordinates.weights[m] * sources.iter().sum::<f64>(), ordinates.place(m));
            for (cell, source) in sources.iter_mut().enumerate().filter(|_| is_stored) {
                *source += rate * connectivity.volumes[cell] * old[set * cells + cell].0[lane];
            }
            power
        });

        let isotropic =
            Vec::from_iter((0..cells).map(|cell| matter.source[cell] * mesh.volumes[cell] / total_weight));
        let (mut angular_mean, mut gross) =
            (vec![0.0; cells], Vec::from_iter(isotropic.iter().map(|power| power.abs())));
        for (sources, (_, share)) in angular.chunks(cells.max(1)).zip(&connectivity.directions) {
            for ((mean, gross), source) in angular_mean.iter_mut().zip(&mut gross).zip(sources) {
                (*mean, *gross) = (*mean + share * source, *gross + share * source.abs());
            }
        }
        let (entering, mean_inflow) = inflow_sums(&inflow, mesh, connectivity, ordinates);
        let is_signed = workers
            .ranks
            .any(isotropic.iter().chain(&angular).any(|&power| power < 0.0) || inflow.is_signed());
        let power = workers
            .ranks
            .sum(total_weight * isotropic.iter().sum::<f64>() + powers.iter().sum::<f64>() + 0.0);
        Ok((
            Self {
                isotropic,
                angular,
                angular_mean,
                inflow,
                mean_inflow,
                gross,
                entering,
                is_signed,
                power,
                remapped,
                content_before,
            },
            old,
        ))
    }

    /// The magnitudes of all that each cell is fed.
    pub fn gross<const D: usize>(&self, transmission: &Transmission<D>) -> Vec<f64> {
        let mut gross = self.gross.clone();
        for (&face, power) in transmission.connectivity.open.iter().zip(&self.entering) {
            let face = &transmission.mesh.boundary[face];
            gross[face.cell] += power * transmission.at(face.index)[0];
        }
        gross
    }
}

/// Where the host is asked for the inflow.
pub fn open_nodes<const D: usize>(
    mesh: &VoronoiMesh<D>,
    connectivity: &Connectivity<D>,
) -> Vec<Option<(Vector<D>, Side)>> {
    connectivity
        .open
        .iter()
        .map(|&face| Some((mesh.boundary[face].centroid, mesh.boundary[face].side)))
        .collect()
}

/// The magnitude of the power that comes to each open face, and [`Sources::mean_inflow`].
pub fn inflow_sums<const D: usize>(
    inflow: &Inflow,
    mesh: &VoronoiMesh<D>,
    connectivity: &Connectivity<D>,
    ordinates: &Ordinates,
) -> (Vec<f64>, Vec<f64>) {
    let (mut entering, mut mean_inflow) =
        (vec![0.0; connectivity.open.len()], vec![0.0; mesh.boundary.len()]);
    let sets = ordinates.angle_sets::<D>();
    for (number, (power, &index)) in entering.iter_mut().zip(&connectivity.open).enumerate() {
        let (face, mut range) = (&mesh.boundary[index], 0.0);
        for (set, values) in sets.iter().zip(&inflow.intensities) {
            let (cosines, value) = (set.omega[face.side.axis()] * -face.side.sign(), values[number]);
            *power += face.area * (set.share * cosines.abs() * value.abs()).sum();
            mean_inflow[index] += (set.share * cosines.positive_part() * value).sum();
            range += (set.share * cosines.positive_part()).sum();
        }
        mean_inflow[index] /= range.max(f64::EPSILON);
    }
    (entering, mean_inflow)
}

/// The light that a step starts from in one group, if there is any, and the limits on what new space may hold.
pub struct Old<const D: usize, Other> {
    own: Option<Arc<Radiation<Sites<D>>>>,
    foreign: Option<Arc<Radiation<Other>>>,
    limits: Vec<IntensityRange>,
}

impl<const D: usize, Other> Old<D, Other> {
    pub fn new(
        start: Start<Sites<D>, Other>,
        mesh: &VoronoiMesh<D>,
        connectivity: &Connectivity<D>,
        equation: &Equation<D>,
        inflow: &Inflow,
    ) -> Self {
        let &Equation { ordinates, light_speed, workers, .. } = equation;
        let (own, foreign) = match start {
            Start::Dark => (None, None),
            Start::Foreign(old) => (None, Some(old)),
            Start::Stored(old) => (Some(old), None),
            Start::Initial(initial) => {
                let coefficients = in_cells(mesh, ordinates, initial, inflow.bath, workers);
                let totals =
                    remap::totals(&coefficients, &connectivity.volumes, ordinates.set_count(), workers);
                let (basis, ordinates) = (connectivity.sites.clone(), ordinates.clone());
                (
                    Some(Arc::new(Radiation {
                        basis,
                        ordinates,
                        coefficients,
                        totals,
                        clipped: false,
                        light_speed,
                        parts: None,
                    })),
                    None,
                )
            }
        };
        Self { own, foreign, limits: inflow.ranges(workers) }
    }
}

/// The old radiation in the cells, what that did to it, and its ∫ φ dV before.
pub type Carried = (Vec<Pack>, RemapBudget, f64);

/// Gives `each` what becomes of the `olds`, which are of one kind. A steady step needs them only as a guess. The `extinction` is by cell and number.
pub fn carry<const D: usize, Other: Support<D>>(
    olds: Vec<Old<D, Other>>,
    (mesh, connectivity): (&VoronoiMesh<D>, &Connectivity<D>),
    equation: &Equation<D>,
    extinction: &(dyn Fn(usize, usize) -> f64 + Sync),
    each: &mut dyn FnMut(usize, Carried),
) {
    let (&Equation { particles, rate, workers, .. }, cells) = (equation, (mesh, &connectivity.volumes[..]));
    let limits = Vec::from_iter(olds.iter().map(|old| &old.limits[..]));
    let own = Vec::from_iter(olds.iter().filter_map(|old| old.own.as_deref()));
    let foreign = Vec::from_iter(olds.iter().filter_map(|old| old.foreign.as_deref()));
    let contents =
        Vec::from_iter(own.iter().map(|old| old.content()).chain(foreign.iter().map(|old| old.content())));
    let mut give = |number: usize, values: Vec<Pack>, remapped: RemapBudget| {
        each(number, (values, if rate > 0.0 { remapped } else { RemapBudget::default() }, contents[number]))
    };
    let is_still = particles.displacement.iter().flatten().all(|&length| length == 0.0);
    if !foreign.is_empty() && rate > 0.0 {
        remap::carry_each((&foreign, &limits), cells, equation, extinction, &mut give);
    } else if own.is_empty() {
        (0..foreign.len()).for_each(|number| give(number, Vec::new(), RemapBudget::default()));
    } else if workers.ranks.all(is_still && own[0].basis == connectivity.sites) {
        for (number, old) in olds.into_iter().filter_map(|old| old.own).enumerate() {
            give(number, Arc::unwrap_or_clone(old).coefficients, RemapBudget::default());
        }
    } else {
        remap::carry_each((&own, &limits), cells, equation, extinction, &mut give);
    }
}
