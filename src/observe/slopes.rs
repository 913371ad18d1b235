//! The gradient of the source function j/χ in each cell, which keeps the meshless scheme's second order along a ray.

use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::Workers;
use crate::step::Scene;

/// A neighbor with less than this share of a cell's opacity is empty space to it.
const EMPTY: f64 = 0.01;
/// It gives no slope along an axis on which a cell has no neighbor.
const REGULAR: f64 = 1e-6;

/// A table of them, by least squares. No face gets a value beyond those around, but one toward empty space, which may have from 0 to twice the cell's.
pub fn slopes<const D: usize>(mesh: &VoronoiMesh<D>, scene: &Scene<D>, workers: &Workers) -> Vec<Vector<D>> {
    let groups = scene.groups;
    let mut sources = workers.tabulate(scene.emission.len(), |place| {
        let opacity =
            scene.absorption[place] + scene.scattering[place] + scene.storing.get(place).unwrap_or(&0.0);
        [if opacity > 0.0 { scene.emission[place] / opacity } else { 0.0 }, opacity]
    });
    sources.extend(mesh.halo().lookup.get_wide(groups, |cell, group| sources[cell * groups + group]));
    let slope = |(): &mut (), place: usize| {
        let (cell, [own, opacity]) = (place / groups, sources[place]);
        // The offset of what lies across, and how much more it has.
        let across = |link: Link, to_face: Vector<D>| match link {
            Link::Cell(next, shift) => {
                let [other, theirs] = sources[next as usize * groups + place % groups];
                (theirs > EMPTY * opacity).then(|| (mesh.graph.offset(cell, next, shift), other - own))
            }
            Link::Wall(side) => (mesh.domain().wall(side) != Wall::Open).then_some((to_face * 2.0, 0.0)),
        };
        let faces =
            || mesh.graph.facets(cell).map(|facet| (facet, across(facet.link, facet.normal * facet.height)));
        let (mut spread, mut sum, mut range) = (Matrix::<D>::zeros(), Vector::<D>::zeros(), [0.0_f64; 2]);
        for (area, (offset, step)) in faces().filter_map(|(facet, beyond)| Some((facet.area, beyond?))) {
            let lever = offset * (area / offset.norm_squared().max(f64::MIN_POSITIVE));
            (spread, sum) = (spread + lever * offset.transpose(), sum + lever * step);
            range = [range[0].min(step), range[1].max(step)];
        }
        let size = spread.trace().max(f64::MIN_POSITIVE);
        let inverse =
            (spread / size + Matrix::identity() * REGULAR).try_inverse().unwrap_or_else(Matrix::zeros);
        let slope = inverse * (sum / size);
        let range = if faces().any(|face| face.1.is_none()) { [-own.abs(), own.abs()] } else { range };
        let room = faces().map(|(facet, _)| match slope.dot(&facet.normal) * facet.height {
            0.0 => 1.0,
            change => range[usize::from(change > 0.0)] / change,
        });
        slope * room.fold(1.0, f64::min)
    };
    workers.map_rows(scene.emission.len(), || (), slope)
}
