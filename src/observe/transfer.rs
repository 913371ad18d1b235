//! The intensity that comes back along rays, and the optical depth that they meet.

use super::medium::{Glow, Medium, Passage};
use super::phase::Scattered;
use super::rays::{Crossing, Flight, Launch, follow};
use crate::geometry::domain::{Side, Wall};
use crate::geometry::mesh::cell_graph::{Link, Ray};
use crate::linalg::Vector;
use crate::scheme::monotone::Absorbed;

/// A ray ends where less than this share of the light from behind would get out, in every group. A star's core is 1e12 times as bright as its surface.
const UNSEEN: f64 = 1e-20;
/// Below this depth a series serves for the exponential.
const THIN: f64 = 1e-3;
/// A skin that absorbs less than this share of its light is left out.
const LEAST_THERMAL: f64 = 1e-3;

/// Which opacity a depth is of, where `extinction` is below `absorption`.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    OfBeams,
    OfDiffuseLight,
}

/// The medium with all that intensities need.
pub struct Transfer<'a, const D: usize> {
    pub medium: &'a Medium<'a, D>,
    glow: Glow<D>,
    scattered: Scattered,
    /// What multiplies the light that the gas and the faces give back.
    pub factor: f64,
    /// Whether only a sum is wanted, to about a percent.
    pub is_rough: bool,
    /// What `screen::grains` gives for that.
    pub grains: Vec<[f64; 2]>,
}

/// A ray's numbers in one group: the light so far, and the shares that would get out from here, by the step's opacity and by all of it.
type Seen = [f64; 3];

/// Lets the `share` of a ray go on, and gives it this `intensity` for the rest.
fn turn([light, passed, narrow]: &mut Seen, share: f64, intensity: f64) {
    (*light, *passed, *narrow) =
        (*light + *passed * (1.0 - share) * intensity, *passed * share, *narrow * share);
}

impl<'a, const D: usize> Transfer<'a, D> {
    pub fn new(medium: &'a Medium<'a, D>) -> Self {
        Self {
            medium,
            glow: medium.glow(),
            scattered: medium.phase.scattered(medium.radiation, medium.workers),
            factor: 1.0,
            is_rough: false,
            grains: Vec::new(),
        }
    }

    /// The groups of one ray after another, for light that goes `toward` the observer. The rays run against it, or against its images in the mirrors.
    pub fn intensities(&self, launches: &[Launch<D>], toward: &Vector<D>) -> Vec<f64> {
        let &Medium { ref mesh, scene, workers, .. } = self.medium;
        let harmonics = Vec::from_iter((0..1 << D).map(|signs: usize| {
            let (direction, mut values) = (
                Vector::<D>::from_fn(|a, _| toward[a].abs() * if signs >> a & 1 == 1 { -1.0 } else { 1.0 }),
                Vec::new(),
            );
            self.scattered.harmonics.evaluate(direction.as_slice(), &mut values);
            values
        }));
        let (mut flights, mut seen) = (
            Flight::located(&mesh.graph, launches, workers),
            vec![[0.0, 1.0, 1.0]; launches.len() * scene.groups],
        );
        let visit = |crossing: &Crossing<D>, numbers: &mut [f64]| {
            let (seen, signs) = (
                numbers.as_chunks_mut().0,
                (0..D).map(|a| usize::from(crossing.ray.direction[a] > 0.0) << a),
            );
            crossing.enters.inspect(|&side| self.enter(crossing.ray, side, seen));
            self.cross(crossing, &harmonics[signs.sum::<usize>()], seen);
            crossing.face.inspect(|&face| self.leave(crossing.ray, face, seen));
            seen.iter().any(|seen| seen[1] > UNSEEN)
        };
        follow(&mesh.graph, &mut flights, (seen.as_flattened_mut(), 3 * scene.groups), &visit, workers);
        seen.iter().map(|seen| seen[0]).collect()
    }

    /// By an open face, which turns back some of the inflow and of the starlight.
    fn enter(&self, ray: &Ray<D>, side: Side, seen: &mut [Seen]) {
        let &Medium { ref mesh, scene, .. } = self.medium;
        let Some(surfaces) = &scene.surfaces else { return };
        let Some(facet) =
            mesh.graph.facets(ray.cell).find(|facet| matches!(facet.link, Link::Wall(own) if own == side))
        else {
            return;
        };
        if let Ok(found) = surfaces.turned_away.binary_search_by_key(&facet.index, |face| face.0) {
            // It has the color of the cell's own light.
            let colors = &scene.emission[ray.cell * scene.groups..][..scene.groups];
            let (intensity, whole) = (
                4.0 * surfaces.turned_away[found].1 / facet.area,
                colors.iter().sum::<f64>().max(f64::MIN_POSITIVE),
            );
            seen.iter_mut().zip(colors).for_each(|(seen, color)| seen[0] += intensity * (color / whole));
        }
        let inflow = self.medium.inflow(ray.cell, side, None);
        self.pass(ray, (facet.index, true), seen, |group| {
            scene.background[group] + scene.inflow_shares[group] * inflow
        });
    }

    /// Through a `face`, as `Medium::passed` takes it, which gives back the intensity `in_front` for what it stops.
    /// A skin that absorbs is far cooler than the gas behind it, so its light takes the color that its own power asks for.
    fn pass(&self, ray: &Ray<D>, face: (usize, bool), seen: &mut [Seen], in_front: impl Fn(usize) -> f64) {
        let (mut absorbed, mut skins) = (0.0, Vec::new());
        self.medium.passed(&self.glow, ray, face, |Passage { group, share, thermal, behind }| {
            if thermal > LEAST_THERMAL {
                absorbed += thermal * (share * self.factor * behind + (1.0 - share) * in_front(group));
                skins.push((group, thermal, seen[group][1]));
                turn(&mut seen[group], 1.0 - thermal, 0.0);
            }
            turn(&mut seen[group], share, in_front(group));
        });
        if let Some((groups, brightness)) = self.medium.scene.thermal.as_ref().filter(|_| absorbed > 0.0) {
            let mut emissivities = vec![0.0; seen.len()];
            skins.iter().for_each(|&(group, thermal, _)| emissivities[group] = thermal);
            let light = groups.thermalized(absorbed, *brightness, &emissivities);
            skins.iter().for_each(|&(group, _, passed)| seen[group][0] += passed * light[group]);
        }
    }

    /// Through a cell. The `harmonics` are those of the light's direction.
    fn cross(&self, &Crossing { ray, length, .. }: &Crossing<D>, harmonics: &[f64], seen: &mut [Seen]) {
        let &Medium { ref mesh, scene, ref phase, .. } = self.medium;
        for (place, [light, passed, narrow]) in (ray.cell * scene.groups..).zip(seen) {
            let opacity = scene.opacity(place);
            let (mut emission, (mean, left)) = (scene.emission[place], escape(opacity * length));
            if !scene.directed.is_empty() {
                let ([wide, peak], powers) = (
                    phase.starlight(place, &-ray.direction),
                    &self.scattered.powers[place * harmonics.len()..],
                );
                let diffuse: f64 = powers.iter().zip(harmonics).map(|(power, value)| power * value).sum();
                let (mean, left) = escape((opacity + phase.peak(place).max(0.0)) * length);
                emission = (emission + wide + diffuse).max(emission.min(0.0));
                (*light, *narrow) = (*light + *narrow * peak * length * mean, *narrow * left);
            }
            let mut gain = emission * length * mean;
            if let Some(slope) = self.glow.slopes.get(place) {
                // The mean distance from which the light comes, of that which gets out.
                let (depth, entry) = (
                    opacity * length,
                    ray.origin + ray.direction * ray.travelled - mesh.graph.sites[ray.cell],
                );
                let reach = length * if depth > THIN { (mean - left) / (depth * mean) } else { 0.5 };
                gain = (gain + slope.dot(&(entry + ray.direction * reach)) * depth * mean).max(gain.min(0.0));
            }
            let fixed = if scene.absorbed == Absorbed::Heats { 0.0 } else { scene.absorption[place] };
            gain *= self.factor - (self.factor - 1.0) * (fixed / opacity.max(f64::MIN_POSITIVE)).min(1.0);
            (*light, *passed) = (*light + *passed * gain, *passed * left);
        }
    }

    /// By the face of this `index`.
    fn leave(&self, ray: &Ray<D>, index: usize, seen: &mut [Seen]) {
        let &Medium { ref mesh, scene, .. } = self.medium;
        if let Some(surfaces) = &scene.surfaces {
            let reflected = &surfaces.reflected[ray.cell * scene.groups..];
            self.pass(ray, (index, false), seen, |group| self.factor * reflected[group]);
        }
        if let Link::Wall(side) = mesh.graph.link(mesh.graph.across.as_flattened()[index])
            && mesh.domain().wall(side) == Wall::Open
        {
            let inflow = self.medium.inflow(ray.cell, side, Some(-ray.direction));
            for (group, seen) in seen.iter_mut().enumerate() {
                turn(seen, 0.0, scene.background[group] + scene.inflow_shares[group] * inflow);
            }
        }
    }
}

/// The mean of e^(−τ) across this `depth`, and its value at the end.
fn escape(depth: f64) -> (f64, f64) {
    if depth < THIN {
        let mean = 1.0 - depth * (0.5 - depth * (1.0 / 6.0 - depth / 24.0));
        return (mean, 1.0 - depth * mean);
    }
    let left = (-depth).exp();
    ((1.0 - left) / depth, left)
}

impl<const D: usize> Medium<'_, D> {
    /// The optical depths along some `flights`, with the groups of one after another.
    pub(super) fn depths(&self, flights: &mut [Flight<D>], kind: Depth) -> Vec<f64> {
        let (scene, phase) = (self.scene, &self.phase);
        let (mut depths, least) = (
            vec![0.0; flights.len() * scene.groups],
            if kind == Depth::OfBeams { 0.0 } else { f64::NEG_INFINITY },
        );
        let visit = |crossing: &Crossing<D>, depths: &mut [f64]| {
            for (place, depth) in (crossing.ray.cell * scene.groups..).zip(depths) {
                *depth += (scene.absorption[place] + scene.scattering[place].max(least) + phase.peak(place))
                    * crossing.length;
            }
            true
        };
        follow(&self.mesh.graph, flights, (&mut depths, scene.groups), &visit, self.workers);
        depths
    }
}
