//! The terms on the faces of the box.
//!
//! The default scheme has (N_i, κ |Ω·n| (ψ − ψ_in)) where Ω·n < 0. The paper's, being integrated by parts,
//! has (N_i, Ω·n ψ) where Ω·n > 0 and the same term in ψ_in. At a reflecting face ψ_in is the mirrored ψ.

use super::medium::Terms;
use super::mesh::{Mesh, Scheme};
use crate::angle::{Group, Ordinates};
use crate::error::{Result, refuse};
use crate::geometry::domain::{Domain, Side, Wall};
use crate::integration::{Surface, Tile};
use crate::linalg::pack::{LANES, Pack, vectorized};
use crate::linalg::sparse::dot_packs;
use crate::workers::Workers;

/// Fills in ψ at some positions on the open faces, which are packed, for one direction.
pub type InflowFn<'a> = dyn FnMut(&[f64], [f64; 3], &mut [f64]) -> Result<()> + 'a;

/// |Ω·n| for the directions that enter through a side, and 0 for the others.
#[inline(always)]
pub fn entering<const D: usize>(group: &Group<D>, side: Side) -> Pack {
    (group.omega[side.axis()] * -side.sign()).positive_part()
}

/// Ω·n for the directions that leave.
#[inline(always)]
pub fn leaving<const D: usize>(group: &Group<D>, side: Side) -> Pack {
    (group.omega[side.axis()] * side.sign()).positive_part()
}

/// For each axis that has a reflecting face, the (group, lane) of the mirror image of each lane of each group.
#[derive(Clone)]
pub struct Mirrors<const D: usize>([Vec<Images>; D]);

type Images = [Option<(usize, usize)>; LANES];

impl<const D: usize> Mirrors<D> {
    pub fn new(walls: &[[Wall; 2]; D], ordinates: &Ordinates) -> Result<Self> {
        let mut images = [const { Vec::new() }; D];
        for axis in (0..D).filter(|&axis| walls[axis].contains(&Wall::Reflecting)) {
            match ordinates.mirror(axis, D) {
                Ok(found) => {
                    let image = |member: Option<usize>| member.map(|m| ordinates.place(found[m] as usize));
                    images[axis] = (0..ordinates.group_count())
                        .map(|group| ordinates.members(group).map(image))
                        .collect();
                }
                Err(row) => refuse!(
                    "`direction` row {row}, {:?}, has no mirror image of equal weight in the reflecting {} face",
                    ordinates.directions[row],
                    ["x", "y", "z"][axis]
                ),
            }
        }
        Ok(Self(images))
    }

    pub fn any(&self) -> bool {
        self.0.iter().any(|images| !images.is_empty())
    }

    /// One group's mirrored values at a node, from the traces of all groups.
    #[inline(always)]
    fn reflected(&self, side: Side, group: usize, traces: &[Vec<Pack>], node: usize) -> Pack {
        let images = &self.0[side.axis()][group];
        Pack::from_fn(|lane| images[lane].map_or(0.0, |(group, lane)| traces[group][node].0[lane]))
    }
}

/// κ on a tile. A reflecting face must turn back everything, so it always holds fully.
#[inline(always)]
pub fn grip<const D: usize>(mesh: &Mesh<D>, terms: &[Terms], tile: &Tile) -> f64 {
    if mesh.basis.domain.wall(tile.side) == Wall::Open { terms[tile.cell].grip } else { 1.0 }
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
    (groups, mirrors): (&[Group<D>], &Mirrors<D>),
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
    workers.each(y.chunks_mut(mesh.size()).zip(groups).enumerate(), |(index, (sums, group))| {
        vectorized(
            #[inline(always)]
            || {
                for tile in &surface.tiles {
                    let inward = entering(group, tile.side) * grip(mesh, terms, tile);
                    let own = if mesh.scheme == Scheme::Default { inward } else { leaving(group, tile.side) };
                    for node in tile.nodes.clone() {
                        let mut flux = own * traces[index][node];
                        if mesh.basis.domain.wall(tile.side) == Wall::Reflecting {
                            flux = flux - inward * mirrors.reflected(tile.side, index, &traces, node);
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

/// ψ_in at the surface's nodes, for each group. It is 0 where a direction does not enter an open face.
pub struct Inflow(Vec<Vec<Pack>>);

impl Inflow {
    /// Asks the host, on this thread, for each direction at the nodes where it enters.
    pub fn new<const D: usize>(
        mesh: &Mesh<D>,
        ordinates: &Ordinates,
        background: f64,
        mut callback: Option<&mut InflowFn>,
    ) -> Result<Self> {
        let surface = &mesh.integration.surface;
        let mut inflow = vec![vec![Pack::ZERO; surface.weights.len()]; ordinates.group_count()];
        for (m, &direction) in ordinates.directions.iter().enumerate() {
            let lit = open_tiles(surface, &mesh.basis.domain)
                .filter(|tile| direction[tile.side.axis()] * tile.side.sign() < 0.0);
            let nodes: Vec<usize> = lit.flat_map(|tile| tile.nodes.clone()).collect();
            let mut intensities = vec![0.0; nodes.len()];
            if let Some(callback) = callback.as_mut().filter(|_| !nodes.is_empty()) {
                let positions: Vec<f64> =
                    nodes.iter().flat_map(|&node| surface.positions[node].data.0[0]).collect();
                callback(&positions, direction, &mut intensities)?;
                if let Some(row) = intensities.iter().position(|intensity| !intensity.is_finite()) {
                    refuse!(
                        "the inflow callback's `intensity` row {row} is {:?}, at {:?} in direction {direction:?}; expected a finite number",
                        intensities[row],
                        &positions[D * row..][..D]
                    );
                }
            }
            let (group, lane) = ordinates.place(m);
            for (node, intensity) in nodes.into_iter().zip(intensities) {
                inflow[group][node].0[lane] = background + intensity;
            }
        }
        Ok(Self(inflow))
    }

    pub fn is_signed(&self) -> bool {
        self.0.iter().flatten().any(|values| values.least() < 0.0)
    }

    /// For each group, the least and the largest of 0 and ψ_in.
    pub fn ranges(&self, workers: &Workers) -> Vec<(Pack, Pack)> {
        let widen = |(least, most): (Pack, Pack), &value: &Pack| (least.min(value), most.max(value));
        let own = self.0.iter().map(|values| values.iter().fold((Pack::ZERO, Pack::ZERO), widen));
        let mut ends = Vec::from_iter(own.map(|(least, most)| [(-least).0, most.0]));
        workers.ranks.raise(ends.as_flattened_mut().as_flattened_mut());
        ends.into_iter().map(|[least, most]| (-Pack(least), Pack(most))).collect()
    }

    /// Adds (N_i, |Ω·n| ψ_in) to the right-hand side.
    pub fn add_to<const D: usize>(
        &self,
        rhs: &mut [Pack],
        mesh: &Mesh<D>,
        terms: &[Terms],
        groups: &[Group<D>],
        workers: &Workers,
    ) {
        let surface = &mesh.integration.surface;
        workers.each(rhs.chunks_mut(mesh.size()).zip(groups).zip(&self.0), |((sums, group), inflow)| {
            for tile in open_tiles(surface, &mesh.basis.domain) {
                let inward = entering(group, tile.side) * terms[tile.cell].grip;
                for node in tile.nodes.clone().filter(|&node| inflow[node] != Pack::ZERO) {
                    spread(surface, node, inward * inflow[node], sums);
                }
            }
        });
    }

    /// The power that enters the open faces, and that the field `x` carries out, over 4π.
    pub fn powers<const D: usize>(
        &self,
        x: &[Pack],
        mesh: &Mesh<D>,
        terms: &[Terms],
        groups: &[Group<D>],
        workers: &Workers,
    ) -> (f64, f64) {
        let surface = &mesh.integration.surface;
        let powers =
            workers.map(x.chunks(mesh.size()).zip(groups).zip(&self.0), |((field, group), inflow)| {
                let (mut inward, mut outward) = (Pack::ZERO, Pack::ZERO);
                for tile in open_tiles(surface, &mesh.basis.domain) {
                    for node in tile.nodes.clone() {
                        let (weight, value) =
                            (surface.weights[node], dot_packs(&surface.values[node], field));
                        let turned_back = entering(group, tile.side)
                            * (value - inflow[node])
                            * (1.0 - terms[tile.cell].grip);
                        inward += entering(group, tile.side) * inflow[node] * weight;
                        outward += (leaving(group, tile.side) * value - turned_back) * weight;
                    }
                }
                ((inward * group.share).sum(), (outward * group.share).sum())
            });
        workers
            .ranks
            .sums(powers.into_iter().fold([0.0; 2], |sum, power| [sum[0] + power.0, sum[1] + power.1]))
            .into()
    }
}
