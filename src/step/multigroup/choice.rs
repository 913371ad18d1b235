//! The rule of `default` in groups: the gray rule for each group, and a limit on the cost.

use crate::matter::CellMatter;
use crate::matter::grouped::GroupGas;
use crate::step::choice::{Kind, Outcome, is_costly};
use crate::step::problem::Problem;

/// Whether `holds` for the matter of any group. A cell that any group or `heating` feeds counts as having a source.
fn in_any_group<const D: usize>(gas: &GroupGas<D>, holds: impl Fn(&CellMatter) -> bool) -> bool {
    let mut source = gas.mesh.summed(|particle| gas.heating(particle).abs());
    if let Some(powers) = gas.sources() {
        for (cell, source) in source.iter_mut().enumerate() {
            *source += (0..gas.groups()).map(|group| powers.at(cell, group).abs()).sum::<f64>();
        }
    }
    let distinct = if gas.is_gray() { 1 } else { gas.groups() };
    (0..distinct).any(|group| holds(&CellMatter { source: source.clone(), ..gas.gray(Some(group)) }))
}

/// Whether the `gas` as it stands needs the monotone scheme.
pub fn is_hard<const D: usize>(problem: &Problem<D>, gas: &GroupGas<D>) -> bool {
    let particles = gas.workers.ranks.total(gas.states.len());
    let temperature = |particle: usize| gas.states[particle].temperature;
    // With a star in empty space the fix-up nearly always spoils the step, after a solve for each group.
    let is_starlit =
        problem.work.has_stars && gas.is_implicit && gas.workers.ranks.any(gas.mesh.vacuum_points() > 0);
    (is_starlit || is_costly(particles, problem.ordinates.count(), &problem.work)) && !gas.is_gray()
        || in_any_group(gas, |matter| {
            problem.survey(gas.mesh, matter, gas.workers).choose(temperature) == Kind::Monotone
        })
}

/// Whether a meshless step must be taken again. It left the `gas` so, and this scalar flux of all groups `felt` in the cells.
pub fn is_spoilt<const D: usize>(
    problem: &Problem<D>,
    gas: &GroupGas<D>,
    felt: &[f64],
    fixup_share: f64,
) -> bool {
    let outcome = Outcome {
        start: &|particle| gas.particles.temperature.as_ref().map_or(0.0, |values| values[particle]),
        temperature: &|particle| gas.states[particle].temperature,
        absorbs: &|particle| gas.is_absorbing(particle),
        felt,
        fixup_share,
    };
    in_any_group(gas, |matter| problem.survey(gas.mesh, matter, gas.workers).is_spoilt(&outcome))
}
