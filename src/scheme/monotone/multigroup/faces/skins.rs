//! The skins of gray gas with the opacity that heat meets. In each group the same share of a face's excess resists.

use crate::error::Result;
use crate::matter::CellMatter;
use crate::matter::grouped::{Ask, GroupGas, State};
use crate::scheme::interface::Equation;
use crate::scheme::monotone::faces::connectivity::Connectivity;
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::skin::{Heat, Layers, Light};

/// The new ones, or `None` if the `old` ones are as good. Each cell has one of the `extinctions`,
/// which are those of the present temperatures if they follow them by asking the host.
pub fn update<const D: usize>(
    (gas, extinctions, ask): (&GroupGas<D>, Vec<f64>, Option<&mut Ask>),
    old: &[(usize, f64)],
    light: &Light,
    connectivity: &Connectivity<D>,
    equation: &Equation<D>,
) -> Result<Option<Vec<(usize, f64)>>> {
    let (mesh, cells, follow) = (gas.mesh, gas.mesh.cells(), ask.is_some());
    let matter = CellMatter {
        absorption: extinctions,
        scattering: vec![0.0; cells],
        emits: true,
        is_implicit: true,
        ..CellMatter::default()
    };
    let mut transmission = Transmission::new(mesh, connectivity, &matter, gas.workers);
    if !old.is_empty() {
        transmission.set_skins(old.to_vec());
    }
    let capacity = |&State { temperature, start, gain, capacity, .. }: &State| {
        Some((start + gain) / temperature)
            .filter(|mean| follow && mean.is_normal() && *mean > 0.0)
            .unwrap_or(capacity)
    };
    let heat = || {
        let sum = |temperature: &dyn Fn(usize) -> f64| {
            mesh.summed(|particle| capacity(&gas.states[particle]) * temperature(particle))
        };
        let now = |particle: usize| gas.states[particle].temperature;
        let first = gas.particles.temperature.as_ref().filter(|_| !follow);
        Heat {
            capacities: sum(&|_| 1.0),
            start: sum(&|particle| first.map_or_else(|| now(particle), |first| first[particle])),
            heat: sum(&now),
            contents: mesh.summed(|particle| gas.contents[particle]),
        }
    };
    let Some(mut layers) = Layers::new(&transmission, heat, light, equation) else { return Ok(None) };
    if let Some(ask) = ask {
        layers.ask(|questions| gas.rosseland_means(questions, ask))?;
    }
    Ok(layers.skins())
}
