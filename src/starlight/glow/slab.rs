//! The light that grazes an endless slab, and outlasts the longest ray.
//!
//! A thin slab takes as much from each tenfold range of slopes, down to its optical depth, and no count of rays could resolve that.
//! But so far out the light has met all parts of each layer, so it is followed through the layers' mean opacities, slope by slope.

use std::f64::consts::PI;
use std::ops::Range;

use crate::geometry::domain::Wall;
use crate::platform::workers::Workers;
use crate::starlight::band::Band;
use crate::starlight::optics::Optics;
use crate::starlight::rays::segments::Tally;
use crate::starlight::star::Star;

const LAYERS: usize = 128;
/// The slopes, and the step in their logarithm. They reach down to a billionth of the steepest.
const SLOPES: u32 = 84;
const STEP: f64 = 0.25;
/// By sampling alone, the rays that were given up may carry this many times what the layers leave. More has come through holes.
const NOISE: f64 = 1.25;

/// Adds the `unfinished` share of a star's light in one group to each own cell's `glow`, and returns the share that escapes.
/// It is `None` if the box is no slab, or its layers would let no light get so far.
pub fn grazing_light<const D: usize, const N: usize>(
    optics: &Optics<D, N>,
    lane: usize,
    star: &Star<D>,
    unfinished: f64,
    volumes: &[f64],
    glow: &mut [Tally<D, N>],
    workers: &Workers,
) -> Option<f64> {
    let axis = optics.unfolded.slab_axis().filter(|_| unfinished > 0.0)?;
    let (Optics { graph, cells, .. }, bounds) = (optics, optics.graph.domain.bounds);
    let extinction = |cell: usize| cells[cell].extinction.0[lane];
    let height =
        |place: f64| ((place - bounds.lower[axis]) / bounds.width()[axis]).clamp(0.0, 1.0) * LAYERS as f64;
    let span = |cell: usize| -> Range<usize> {
        let [low, high] =
            [-0.5, 0.5].map(|side| height(graph.sites[cell][axis] + side * cells[cell].size) as usize);
        low.min(LAYERS - 1)..LAYERS.min(high + 1)
    };
    // An opaque cell shades itself.
    let lit = |cell: usize| {
        let depth = extinction(cell) * cells[cell].size;
        if depth > 0.0 { -(-depth).exp_m1() / depth } else { 1.0 }
    };
    let mut sums = [[0.0; 2]; LAYERS];
    for cell in 0..graph.halo.own() {
        let volume = volumes[cell] / span(cell).len() as f64;
        for [cross_section, whole] in &mut sums[span(cell)] {
            (*cross_section, *whole) =
                (*cross_section + extinction(cell) * lit(cell) * volume, *whole + volume);
        }
    }
    workers.ranks.add(sums.as_flattened_mut());
    let opacities = sums.map(|[cross_section, volume]| cross_section / volume.max(f64::MIN_POSITIVE));

    let (layers, carried) = through_layers(optics, axis, height(star.position[axis]), &opacities);
    let tallies = workers.tabulate(graph.halo.own(), |cell| {
        let weight = lit(cell) * volumes[cell] / bounds.volume() * LAYERS as f64 / span(cell).len() as f64;
        let [track, along] =
            layers[span(cell)].iter().fold([0.0; 2], |sum, layer| [sum[0] + layer[0], sum[1] + layer[1]]);
        [weight * track, weight * along]
    });
    let collided = workers
        .ranks
        .sum(tallies.iter().enumerate().map(|(cell, [track, _])| extinction(cell) * track).sum());
    let factor = (unfinished / (NOISE * carried)).max(1.0).min(unfinished / collided);
    if carried < 1e-3 * unfinished {
        return None;
    }
    for (glow, [track, along]) in glow.iter_mut().zip(tallies) {
        glow.track.0[lane] += track * factor;
        glow.current[axis].0[lane] += along * factor;
    }
    Some((unfinished - factor * collided).max(0.0))
}

/// Each layer's ∫ φ dV and ∫ F dV along the `axis`, for a unit source at the `start`, which is in layers. Also the power that gets that far.
fn through_layers<const D: usize, const N: usize>(
    optics: &Optics<D, N>,
    axis: usize,
    start: f64,
    opacities: &[f64; LAYERS],
) -> ([[f64; 2]; LAYERS], f64) {
    let (domain, longest) = (optics.graph.domain, optics.longest_ray());
    let (thickness, mut layers, mut carried) =
        (domain.bounds.width()[axis] / LAYERS as f64, [[0.0; 2]; LAYERS], 0.0);
    // Each layer on the way to a face, with the height that is crossed there and the sense.
    let way = |from: f64, upward: bool| {
        (0..LAYERS).map(move |k| match upward {
            true => (k, thickness * (k as f64 + 1.0 - from).clamp(0.0, 1.0), 1.0),
            false => (LAYERS - 1 - k, thickness * (from - (LAYERS - 1 - k) as f64).clamp(0.0, 1.0), -1.0),
        })
    };
    for upward in [false, true] {
        let mirrored = domain.walls[axis][usize::from(upward)] == Wall::Reflecting;
        let back = way(if upward { LAYERS as f64 } else { 0.0 }, !upward).filter(|_| mirrored);
        let path = Vec::from_iter(way(start, upward).chain(back).filter(|part| part.1 > 0.0));
        let steepest = path.iter().map(|part| part.1).sum::<f64>() / longest;
        for slope in (0..SLOPES).map(|k| steepest * (-STEP * (f64::from(k) + 0.5)).exp()) {
            let share = slope * STEP * if D == 3 { 0.5 } else { 1.0 / PI };
            let (mut depth, mut traced) = (0.0, longest);
            for &(layer, height, sense) in &path {
                let skipped = traced.min(height / slope);
                let length = height / slope - skipped;
                (depth, traced) = (depth + opacities[layer] * skipped, traced - skipped);
                if skipped > 0.0 && traced == 0.0 {
                    carried += share * optics.falloff.left(Band([depth])).total();
                }
                let [track, current] = optics
                    .falloff
                    .means(Band([depth]), Band([opacities[layer] * length]), &mut None)
                    .map(|mean| mean.total() * share * length);
                layers[layer] = [layers[layer][0] + track, layers[layer][1] + current * slope * sense];
                depth += opacities[layer] * length;
            }
        }
    }
    (layers, carried)
}
