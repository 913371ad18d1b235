//! The terms on the faces of the box.
//!
//! The default scheme has (N_i, κ |Ω·n| (ψ − ψ_in)) where Ω·n < 0. The paper's, being integrated by parts,
//! has (N_i, Ω·n ψ) where Ω·n > 0 and the same term in ψ_in. At a reflecting face ψ_in is the mirrored ψ.

use super::coefficients::Terms;
use crate::angle::AngleSet;
use crate::geometry::domain::{Domain, Side, Wall};
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::dot_packs;
use crate::platform::workers::Workers;
use crate::scheme::inflow::Inflow;
use crate::scheme::meshless::discretization::WeakForm;
use crate::scheme::meshless::integration::{Surface, Tile};
use crate::scheme::meshless::mesh::Mesh;
use crate::scheme::mirrors::Mirrors;

/// |Ω·n| for the directions that enter through a side, and 0 for the others.
#[inline(always)]
pub fn entering<const D: usize>(set: &AngleSet<D>, side: Side) -> Pack {
    (set.omega[side.axis()] * -side.sign()).positive_part()
}

/// Ω·n for the directions that leave.
#[inline(always)]
pub fn leaving<const D: usize>(set: &AngleSet<D>, side: Side) -> Pack {
    (set.omega[side.axis()] * side.sign()).positive_part()
}

/// κ on a tile. A reflecting face must turn back everything, so it always holds fully.
#[inline(always)]
pub fn penalty<const D: usize>(mesh: &Mesh<D>, terms: &[Terms], tile: &Tile) -> f64 {
    if mesh.basis.domain.wall(tile.side) == Wall::Open { terms[tile.cell].penalty } else { 1.0 }
}

/// Adds (N_i, flux) at one node to each function's sum.
#[inline(always)]
fn spread<const D: usize>(surface: &Surface<D>, node: usize, flux: Pack, sums: &mut [Pack]) {
    for &(function, value) in &surface.values[node] {
        let sum = &mut sums[function as usize];
        *sum = sum.plus_scaled(value * surface.weights[node], flux);
    }
}

/// Adds the walls' part of the operator on `x` to `y`.
pub fn apply<const D: usize>(
    mesh: &Mesh<D>,
    terms: &[Terms],
    sets: &[AngleSet<D>],
    mirrors: &Mirrors<D>,
    x: &[Pack],
    y: &mut [Pack],
    workers: &Workers,
) {
    let surface = &mesh.integration.surface;
    let traces = workers.map(x.chunks(mesh.size()), |field| {
        let mut trace = vec![Pack::ZERO; surface.weights.len()];
        vectorized(
            #[inline(always)]
            || {
                for (node, value) in trace.iter_mut().enumerate() {
                    *value = dot_packs(&surface.values[node], field);
                }
            },
        );
        trace
    });
    workers.each(y.chunks_mut(mesh.size()).zip(sets).enumerate(), |(index, (sums, set))| {
        vectorized(
            #[inline(always)]
            || {
                for tile in &surface.tiles {
                    let inward = entering(set, tile.side) * penalty(mesh, terms, tile);
                    let own =
                        if mesh.weak_form == WeakForm::Corrected { inward } else { leaving(set, tile.side) };
                    for node in tile.nodes.clone() {
                        let mut flux = own * traces[index][node];
                        if mesh.basis.domain.wall(tile.side) == Wall::Reflecting {
                            flux =
                                flux - inward * mirrors.reflected(tile.side, index, |set| traces[set][node]);
                        }
                        if flux != Pack::ZERO {
                            spread(surface, node, flux, sums);
                        }
                    }
                }
            },
        );
    });
}

fn open_tiles<'a, const D: usize>(
    surface: &'a Surface<D>,
    domain: &'a Domain<D>,
) -> impl Iterator<Item = &'a Tile> {
    surface.tiles.iter().filter(|tile| domain.wall(tile.side) == Wall::Open)
}

/// The cell, the side and the nodes of each part of the open faces.
pub fn open_faces<const D: usize>(
    mesh: &Mesh<D>,
) -> impl Iterator<Item = (usize, Side, std::ops::Range<usize>)> {
    open_tiles(&mesh.integration.surface, &mesh.basis.domain)
        .map(|tile| (tile.cell, tile.side, tile.nodes.clone()))
}

/// The nodes of the open faces, at which ψ_in is wanted.
pub fn open_nodes<const D: usize>(mesh: &Mesh<D>) -> Vec<Option<(Vector<D>, Side)>> {
    let surface = &mesh.integration.surface;
    let mut nodes = vec![None; surface.weights.len()];
    for tile in open_tiles(surface, &mesh.basis.domain) {
        tile.nodes.clone().for_each(|node| nodes[node] = Some((surface.positions[node], tile.side)));
    }
    nodes
}

impl Inflow {
    /// Adds (N_i, |Ω·n| ψ_in) to the right-hand side.
    pub fn add_to<const D: usize>(
        &self,
        rhs: &mut [Pack],
        mesh: &Mesh<D>,
        terms: &[Terms],
        sets: &[AngleSet<D>],
        workers: &Workers,
    ) {
        let surface = &mesh.integration.surface;
        workers.each(
            rhs.chunks_mut(mesh.size()).zip(sets).zip(&self.intensities),
            |((sums, set), inflow)| {
                for tile in open_tiles(surface, &mesh.basis.domain) {
                    let inward = entering(set, tile.side) * terms[tile.cell].penalty;
                    for node in tile.nodes.clone().filter(|&node| inflow[node] != Pack::ZERO) {
                        spread(surface, node, inward * inflow[node], sums);
                    }
                }
            },
        );
    }

    /// The power that enters the open faces, and that the field `x` carries out, over 4π.
    pub fn powers<const D: usize>(
        &self,
        x: &[Pack],
        mesh: &Mesh<D>,
        terms: &[Terms],
        sets: &[AngleSet<D>],
        workers: &Workers,
    ) -> (f64, f64) {
        let surface = &mesh.integration.surface;
        let powers =
            workers.map(x.chunks(mesh.size()).zip(sets).zip(&self.intensities), |((field, set), inflow)| {
                let (mut inward, mut outward) = (Pack::ZERO, Pack::ZERO);
                for tile in open_tiles(surface, &mesh.basis.domain) {
                    for node in tile.nodes.clone() {
                        let (weight, value) =
                            (surface.weights[node], dot_packs(&surface.values[node], field));
                        let turned_back = entering(set, tile.side)
                            * (value - inflow[node])
                            * (1.0 - terms[tile.cell].penalty);
                        inward += entering(set, tile.side) * inflow[node] * weight;
                        outward += (leaving(set, tile.side) * value - turned_back) * weight;
                    }
                }
                ((inward * set.share).sum(), (outward * set.share).sum())
            });
        workers
            .ranks
            .sums(powers.into_iter().fold([0.0; 2], |sum, power| [sum[0] + power.0, sum[1] + power.1]))
            .into()
    }
}
