//! The push of the light that collides close to its source.
//!
//! In the source's own cell the light goes every way, and its momentum sums to nothing. Yet it drives the gas there outward, which
//! the particles can only feel as a pressure. So what a cell's momentum lacks along the line from the source acts on its faces,
//! with the pressure that makes the outward sum right. A closed surface takes no net force, so momentum is conserved.
//!
//! The same goes for what the cell scatters or re-emits. Its share of the force on each face cancels with that on the opposite one.

use std::f64::consts::FRAC_PI_4;
use std::sync::Arc;

use super::band::Band;
use super::optics::Optics;
use crate::geometry::domain::Wall;
use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::Vector;
use crate::linalg::pack::bits;

/// A neighbor with less than this share of a cell's opacity takes less of the push, which could fling it away. The cell keeps the rest.
const LEAST_OPACITY: f64 = 0.01;
/// The momentum of a source's light in the problem's own space, over its power, by dimension.
const MOMENTUM: [f64; 3] = [0.5, FRAC_PI_4, 1.0];

/// What one source's light leaves in an own cell close to it. Momenta are multiplied by c.
pub struct NearCollision<const D: usize, const N: usize> {
    pub cell: usize,
    pub source: Vector<D>,
    pub power: Band<N>,
    /// The part of its momentum that does not point from the source to the site.
    pub sideways: Band<N>,
}

impl<const D: usize, const N: usize> NearCollision<D, N> {
    /// It is `None` if it pushes in no group.
    pub fn if_pushing(self) -> Option<Self> {
        let pushing = self.sideways.above(0.0) & self.power.above(0.0);
        (pushing != 0).then(|| Self { sideways: self.sideways.only(pushing), ..self })
    }
}

/// All that one band leaves close to its sources.
pub struct Pressure<const D: usize, const N: usize> {
    pub optics: Arc<Optics<D, N>>,
    pub near: Vec<NearCollision<D, N>>,
}

impl<const D: usize, const N: usize> Pressure<D, N> {
    /// The power that collides in an own cell of this `volume`, from the `direct` scalar flux.
    pub fn collided(&self, cell: usize, volume: f64, direct: Band<N>) -> f64 {
        (self.optics.cells[cell].extinction * volume * direct).total()
    }

    /// The momentum that each cell takes. Over all groups, the own cells have these `diffuse` scalar fluxes, and the power that has `collided`.
    pub fn pushes(&self, diffuse: &[f64], collided: impl Fn(usize) -> f64) -> Vec<Vector<D>> {
        let Optics { graph, cells, .. } = &*self.optics;
        let (diffuse, mut pushes) =
            (graph.halo.extended(diffuse.to_vec()), vec![Vector::zeros(); graph.halo.size()]);
        for &NearCollision { cell, source, power, sideways } in &self.near {
            let fall = |facet: Facet<D>| match facet.link {
                Link::Cell(next, _) => facet.area * (diffuse[cell] - diffuse[next as usize]) / 3.0,
                Link::Wall(_) => 0.0,
            };
            // The stars answer for no more of that force than if all their light diffused out again.
            let on_faces =
                Band::splat(graph.facets(cell).map(fall).sum::<f64>() / collided(cell).max(power.total()));
            let relayed =
                0.5 * on_faces.at_least(0.0).min(cells[cell].extinction * cells[cell].size) / MOMENTUM[D - 1];
            push(&self.optics, source, cell, sideways * (1.0 + relayed), &mut pushes);
        }
        graph.halo.merge(&mut pushes, |own, ghost| own + ghost);
        pushes
    }
}

/// Adds an own cell's `lacking` momentum to the `pushes` of the cells and ghosts around it.
fn push<const D: usize, const N: usize>(
    optics: &Optics<D, N>,
    source: Vector<D>,
    cell: usize,
    lacking: Band<N>,
    pushes: &mut [Vector<D>],
) {
    let Optics { graph, cells, .. } = optics;
    let arm = optics.unfolded.nearest(graph.sites[cell] - source);
    let outward = |facet: Facet<D>| {
        let beyond = match facet.link {
            Link::Cell(next, shift) => arm + graph.offset(cell, next, shift),
            Link::Wall(_) => arm + facet.normal * (2.0 * facet.height),
        };
        facet.area * beyond.try_normalize(0.0).map_or(1.0, |unit| unit.dot(&facet.normal))
    };
    let area: f64 = graph.facets(cell).map(outward).sum();
    for facet in graph.facets(cell).filter(|_| area > 0.0) {
        for lane in bits(lacking.above(0.0).into()) {
            let force = facet.normal * (lacking.0[lane] * facet.area / area);
            match facet.link {
                Link::Cell(next, _) => {
                    let share = (cells[next as usize].extinction.0[lane]
                        / (LEAST_OPACITY * cells[cell].extinction.0[lane]))
                        .min(1.0);
                    pushes[next as usize] += force * share;
                    pushes[cell] += force * (1.0 - share);
                }
                Link::Wall(side) if graph.domain.wall(side) == Wall::Open => pushes[cell] += force,
                // Its mirror image pushes back.
                Link::Wall(_) => pushes[cell] -= force,
            }
        }
    }
}
