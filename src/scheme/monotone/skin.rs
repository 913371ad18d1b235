//! The skin of gas that has a heat capacity: how much of an opaque cell resists the heat that crosses its surface.
//!
//! Heat that has only begun to enter or leave has not reached the site. It lies in a layer whose depth, as a share of the cell's, is
//!
//! ```text
//! min(½, β (e − e_behind) / (e_outside − e_behind)).
//! ```
//!
//! e is the energy of the cell's gas and light at the end of the step, so it depends on the skin in turn. The other two are what it
//! would be at the temperatures of the light outside and behind.
//! A cell that passes on all the heat that it gets has no such layer, which lets a steady state stay as it is.
//!
//! The host's opacity is that of the cell's mean temperature. A material callback can tell that of a hot skin. Without one, where the
//! colder gas behind is more opaque, as ahead of a Marshak wave, the same power of T is taken to hold in the skin.

use super::faces::resistance::ramp;
use super::faces::transmission::Transmission;
use crate::error::Result;
use crate::geometry::mesh::cell_graph::Facet;
use crate::platform::workers::{ROWS_PER_TASK, ranges};
use crate::scheme::interface::Equation;

/// The Newton steps after which the skins stay as they are. One fewer changes the heat that a cold slab takes by about 1%.
pub const UPDATES: usize = 4;
/// The optical depth that resists as much as streaming across a face does.
const STREAMING: f64 = 4.0 / 3.0;
/// β times the layer's mean of (e − e_behind)/(e_outside − e_behind), were T⁴ linear in it. A small change diffuses with π/4,
/// and a little less makes up for the lag of backward Euler.
const SHAPE: f64 = 0.7;
/// Where T⁴ falls linearly to 0 at a cell's surface, its mean T is that at this share of the way to the site.
const DARK_DEPTH: f64 = 0.8;
/// A cell that keeps or gives up less than the first share of the flows through it has no skin, and from the second on has all of it.
const UNSTEADY: (f64, f64) = (0.05, 0.25);
/// The steepest fall of opacity with temperature that is believed. Kramers's law has 3.5.
const STEEPEST: f64 = 4.0;
/// The points of Gauss's rule between 0 and 1.
const GAUSS: [f64; 2] = [0.2113248654051871, 0.7886751345948129];
/// Flows below this share of what a cell's light exchanges are the solve's error.
const LEAST_FLOW: f64 = 1e-4;

/// The radiation in each cell after a solve.
pub struct Light<'a> {
    pub felt: Vec<f64>,
    /// As in `Iterate::delivered` and `Sources::mean_inflow`.
    pub delivered: &'a [f64],
    pub mean_inflow: &'a [f64],
    /// The power that sources and stars give it, and the starlight that its faces turn back.
    pub powers: &'a (dyn Fn(usize) -> [f64; 2] + Sync),
}

/// The gas in each cell. Its energies are over the step's length.
pub struct Heat {
    /// Its energy over its temperature.
    pub capacities: Vec<f64>,
    /// Its energy at the temperature that its opacity is of, and now.
    pub start: Vec<f64>,
    pub heat: Vec<f64>,
    /// Its volume.
    pub contents: Vec<f64>,
}

/// What a cell's skin depends on, besides the light outside each face.
#[derive(Clone, Copy, Default)]
struct Layer {
    /// The factors of T and T⁴ in e. Energies are over the step's length.
    capacities: [f64; 2],
    /// e, and what the step has added to it.
    energy: f64,
    gained: f64,
    /// Of its own light.
    temperature: f64,
    /// That which the gas's opacity is of.
    start: f64,
    clearing: Clearing,
    /// Those of the dimmest and the brightest light around.
    coldest: f64,
    hottest: f64,
    /// The scalar flux that would bring its surface as much as the stars do.
    starlight: f64,
    /// From 0 in a steady state to 1.
    unsteady: f64,
}

/// The share of its opacity that a skin has, where the light outside has some temperature.
#[derive(Clone, Copy, Default)]
struct Clearing {
    temperature: f64,
    share: f64,
    /// The power of that temperature by which the share falls.
    exponent: f64,
}

/// A cell's gas at the step's start.
#[derive(Clone, Copy)]
struct Material {
    temperature: f64,
    /// Per volume and per heat capacity. One changes with the density too, and the other where the specific heat does.
    opacities: [f64; 2],
}

impl Material {
    /// The power of T by which both fall from the coldest of the `neighbors` to here.
    fn exponent(self, neighbors: impl Iterator<Item = Self>) -> f64 {
        let coldest = neighbors
            .fold(self, |coldest, next| if next.temperature < coldest.temperature { next } else { coldest });
        let fall =
            (coldest.opacities[0] / self.opacities[0]).min(coldest.opacities[1] / self.opacities[1]).ln();
        // The addition keeps rounding from passing for a law.
        (fall / ((self.temperature / coldest.temperature).ln() + 1e-9)).clamp(0.0, STEEPEST)
    }
}

/// The cells at a surface, after a solve.
pub struct Layers<'a, const D: usize> {
    transmission: &'a Transmission<'a, D>,
    equation: &'a Equation<'a, D>,
    /// The scalar flux at each place.
    felt: Vec<f64>,
    surface: Vec<usize>,
    layers: Vec<Layer>,
}

fn temperature<const D: usize>(flux: f64, equation: &Equation<D>) -> f64 {
    (flux.max(0.0) / equation.particles.brightness).sqrt().sqrt()
}

impl<'a, const D: usize> Layers<'a, D> {
    /// It is `None` if no rank has a surface.
    pub fn new(
        transmission: &'a Transmission<'a, D>,
        heat: impl FnOnce() -> Heat,
        light: &Light,
        equation: &'a Equation<'a, D>,
    ) -> Option<Self> {
        let (mesh, workers, total_weight) =
            (transmission.mesh, equation.workers, equation.ordinates.total_weight());
        let surface = Vec::from_iter((0..mesh.cells()).filter(|&cell| transmission.at_surface[cell]));
        if !workers.ranks.any(!surface.is_empty()) {
            return None;
        }
        let felt = mesh.at_places(light.felt.clone(), |face| total_weight * light.mean_inflow[face]);
        let temperature = |flux: f64| temperature(flux, equation);
        let place = |facet: &Facet<D>| mesh.graph.across.as_flattened()[facet.index] as usize;

        let Heat { capacities, start, heat, contents } = heat();
        let material = |cell: usize| {
            let cross_section = transmission.extinctions[cell] * mesh.volumes[cell];
            let (temperature, opacities) = (
                start[cell] / capacities[cell],
                [cross_section / contents[cell], cross_section / capacities[cell]],
            );
            (cross_section > 0.0 && temperature > 0.0).then_some(Material { temperature, opacities })
        };
        let materials = mesh.halo().extended(workers.tabulate(mesh.cells(), material));
        let layer = |(): &mut (), row: usize| {
            let cell = surface[row];
            let (mut dimmest, mut brightest, mut surface) = (felt[cell], felt[cell], 0.0);
            let [direct, turned] = (light.powers)(cell);
            let mut flows = direct + LEAST_FLOW * transmission.cells[cell].conductance * felt[cell].abs();
            for facet in mesh.graph.facets(cell) {
                let (flux, depths) = (felt[place(&facet)], transmission.depths(cell, &facet));
                (dimmest, brightest) = (dimmest.min(flux), brightest.max(flux));
                surface += facet.area * (depths.near - depths.far).max(0.0) / (depths.sum() + STREAMING);
                flows += facet.area
                    * transmission.crossings(&facet).inward.0[0]
                    * transmission.at(facet.index)[0]
                    * (flux - felt[cell]).abs();
            }
            if capacities[cell] == 0.0 || flows == 0.0 || surface == 0.0 {
                return Layer::default();
            }
            let (storage, start) =
                (equation.rate * transmission.connectivity.volumes[cell], start[cell] / capacities[cell]);
            let exponent = materials[cell].map_or(0.0, |own| {
                own.exponent(mesh.graph.neighbors(cell).filter_map(|next| materials[next]))
            });
            Layer {
                capacities: [capacities[cell], storage * equation.particles.brightness],
                energy: heat[cell] + storage * felt[cell],
                gained: light.delivered[cell],
                temperature: temperature(felt[cell]),
                start,
                clearing: Clearing { temperature: start, share: 1.0 + exponent / 4.0, exponent },
                coldest: temperature(dimmest),
                hottest: temperature(brightest),
                starlight: 4.0 * turned.max(0.0) / surface,
                unsteady: ramp(light.delivered[cell].abs() / flows, UNSTEADY),
            }
        };
        let layers = workers.map_rows(surface.len(), || (), layer);
        Some(Self { transmission, equation, felt, surface, layers })
    }

    /// Takes the opacity of hot skins from the host, whose `extinctions` are those of some cells, each at a temperature.
    ///
    /// Heat diffuses as ∫ dT⁴/σ, so it is 1/σ that has its mean over the skin's T⁴, by Gauss's rule of two points.
    pub fn ask(&mut self, extinctions: impl FnOnce(&[(usize, f64)]) -> Result<Vec<f64>>) -> Result<()> {
        let mut heated = Vec::new();
        for (&cell, layer) in self.surface.iter().zip(&mut self.layers) {
            let outside = temperature(
                self.equation.particles.brightness * layer.hottest.powi(4) + layer.starlight,
                self.equation,
            );
            if layer.unsteady > 0.0 && outside > layer.start {
                let cold = (layer.start / outside).powi(4);
                let points = GAUSS.map(|share| (cell, outside * (cold + share * (1.0 - cold)).sqrt().sqrt()));
                layer.clearing.temperature = outside;
                heated.push((&mut layer.clearing, points));
            }
        }
        let found = extinctions(&Vec::from_iter(heated.iter().flat_map(|row| row.1)))?;
        for ((clearing, [(cell, warm), (_, hot)]), found) in heated.into_iter().zip(found.chunks(2)) {
            let [deep, shallow] = [found[0], found[1]]
                .map(|own| (own / self.transmission.extinctions[cell]).clamp(1e-200, 1.0));
            clearing.share = 2.0 / (1.0 / deep + 1.0 / shallow);
            clearing.exponent = ((deep / shallow).ln() / ((hot / warm).ln() + 1e-9)).clamp(0.0, STEEPEST);
        }
        Ok(())
    }

    /// The new skins with their faces, or `None` if no face's t would change by more than the tolerance.
    pub fn skins(self) -> Option<Vec<(usize, f64)>> {
        let Self { transmission, equation, felt, surface, mut layers } = self;
        let (mesh, workers) = (transmission.mesh, equation.workers);
        let place = |facet: &Facet<D>| mesh.graph.across.as_flattened()[facet.index] as usize;
        let at = |layers: &[Layer], cell: usize| {
            surface.binary_search(&cell).map_or(Layer::default(), |row| layers[row])
        };
        layers.extend(mesh.halo().lookup.get(|cell| at(&layers, cell)));
        let layer_of = |site: usize| {
            site.checked_sub(mesh.cells())
                .map_or_else(|| at(&layers, site), |ghost| layers[surface.len() + ghost])
        };

        let parts = workers.map(ranges(surface.len(), ROWS_PER_TASK), |rows| {
            let (mut skins, mut change) = (Vec::new(), 0.0_f64);
            for (&cell, own) in surface[rows.clone()].iter().zip(&layers[rows]) {
                for facet in mesh.graph.facets(cell) {
                    let depths = transmission.depths(cell, &facet);
                    let [excess, least] = depths.excess();
                    if excess <= least {
                        continue;
                    }
                    let (layer, flux) =
                        match transmission.beyond(cell, &facet).filter(|_| depths.far > depths.near) {
                            Some(next) => (layer_of(next), felt[cell]),
                            None => (*own, felt[place(&facet)]),
                        };
                    let (rest, old) = (
                        2.0 * depths.near.min(depths.far) + STREAMING,
                        transmission.skin(facet.index).min(excess),
                    );
                    let new = least.max(layer.skin(
                        temperature(flux + layer.starlight, equation),
                        excess,
                        rest,
                        old,
                    ));
                    change = change.max((new - old).abs() / (rest + old));
                    if new < excess {
                        skins.push((facet.index, new));
                    }
                }
            }
            (skins, change)
        });
        let change = workers.ranks.largest(parts.iter().fold(0.0, |most, part| part.1.max(most)));
        (change > equation.limits.tolerance).then(|| parts.into_iter().flat_map(|part| part.0).collect())
    }
}

impl Layer {
    /// The part of a half link's `excess` depth that resists. The `rest` of the link resists besides, and the last solve had the `old` skin.
    fn skin(&self, outside: f64, excess: f64, rest: f64, old: f64) -> f64 {
        let behind = if outside > self.temperature { self.coldest } else { self.hottest };
        let ([of_gas, of_light], filling) = (self.capacities, filling(outside, behind));
        let layer =
            filling * of_gas * (outside - behind) + 0.5 * of_light * (outside.powi(4) - behind.powi(4));
        if self.unsteady == 0.0 || !layer.is_normal() {
            return excess;
        }
        let Clearing { temperature, share, exponent } = self.clearing;
        let clearing = if outside > self.start {
            ((temperature / outside).powf(exponent) * share).min(1.0)
        } else {
            1.0
        };
        let depth = |energy: f64| (2.0 * excess * clearing * SHAPE * (energy / layer)).max(0.0);
        // What this step adds falls as the link's resistance rises, which makes a quadratic for that.
        let (whole, fresh) =
            (depth(self.energy - of_gas * behind - of_light * behind.powi(4)), depth(self.gained));
        let base = rest + (whole - fresh).max(0.0);
        let resistance = 0.5 * (base + base.hypot(2.0 * fresh.min(whole).sqrt() * (rest + old).sqrt()));
        let deepest = excess * (1.0 - (1.0 - DARK_DEPTH) * ramp(filling, (0.5, 0.2)));
        let resistance =
            resistance.min(rest + deepest).powf(self.unsteady) * (rest + excess).powf(1.0 - self.unsteady);
        if resistance < rest + excess { (resistance - rest).max(0.0) } else { excess }
    }
}

/// The mean of (T − `behind`)/(`outside` − `behind`) where T⁴ is linear: 4/5 in cold gas, 1/2 for a small change, and 1/5 facing the dark.
fn filling(outside: f64, behind: f64) -> f64 {
    let [s, k] = [outside, behind].map(|temperature| temperature / outside.max(behind));
    (4.0 * s.powi(3) + 3.0 * s * s * k + 2.0 * s * k * k + k.powi(3)) / (5.0 * (s + k) * (s * s + k * k))
}
