//! Turns a row of volume terms into a row of each of the preconditioners' matrices, with the walls and without
//! negligible entries. What is dropped goes to the diagonal, or it would act as an absorption that compounds from cell to cell.

use super::fast_assembly::{FastRow, WideLanes};
use super::row_scaling::RowScaling;
use crate::angle::AngleSet;
use crate::geometry::domain::Wall;
use crate::linalg::pack::Wide;
use crate::linalg::ragged::Ragged;
use crate::linalg::sparse::Sparse;
use crate::scheme::meshless::discretization::WeakForm;
use crate::scheme::meshless::weak_form::assembly::{Entry, Form};
use crate::scheme::meshless::weak_form::boundary_flux::penalty;

/// An entry is negligible below these shares of the diagonals.
#[derive(Clone, Copy, Default)]
struct Negligible {
    transport: f64,
    diffusion: f64,
    scattering: f64,
}

/// A quarter as much saves no iteration. In 1D the rows are short, and the whole ones factor exactly.
const NEGLIGIBLE: Negligible = Negligible { transport: 1.2e-3, diffusion: 5e-3, scattering: 1e-2 };
/// In an open 2D box with no opaque cell. Elsewhere these can stall the solve.
const NEGLIGIBLE_IF_EASY: Negligible = Negligible { transport: 3e-3, diffusion: 8e-3, scattering: 1e-2 };

/// Some rows of each direction's matrix, over [`RowScaling::transport`].
#[derive(Default)]
pub struct Run {
    pub columns: Ragged<u32>,
    /// For each column, the lanes up to [`WideLanes::SCATTERED`].
    pub parts: Vec<f32>,
    /// Each row's product with a rough field, on which the factors are tried.
    pub probe: Vec<Wide>,
}

/// Some rows of all the matrices.
#[derive(Default)]
pub struct SparseRows {
    pub transport: Run,
    /// What a direction's matrix has of the scattering that returns to all directions, over [`RowScaling::transport`].
    pub scattered: Ragged<(u32, f32)>,
    pub diffusion: Sparse,
}

impl SparseRows {
    /// Takes out the rows as copies, which are of the right size and leave the working space warm.
    pub fn take_copy(&mut self) -> Self {
        let Run { columns, parts, probe } = &mut self.transport;
        let transport =
            Run { columns: columns.take_copy(), parts: parts.clone(), probe: std::mem::take(probe) };
        parts.clear();
        Self { transport, scattered: self.scattered.take_copy(), diffusion: self.diffusion.take_copy() }
    }
}

pub struct Sparsifier<'a, const D: usize> {
    form: &'a Form<'a, D>,
    scales: &'a RowScaling,
    /// For each function, the wall nodes that it reaches and its values there.
    wall_nodes: Sparse,
    /// The tile of each wall node.
    tiles: Vec<u32>,
    /// The mean of |Ω| along each axis.
    mean_cosines: [f64; D],
    /// The share of scattering that leaves a direction, at most. It is 0 for a lone beam.
    pub scattered_away: f64,
    negligible: Negligible,
}

impl<'a, const D: usize> Sparsifier<'a, D> {
    pub fn new(form: &'a Form<'a, D>, sets: &[AngleSet<D>], scales: &'a RowScaling) -> Self {
        let surface = &form.mesh.integration.surface;
        let shares = sets.iter().flat_map(|set| set.share.0.into_iter().zip(set.mask.0));
        Self {
            form,
            negligible: match (D, scales.is_opaque || form.mesh.basis.domain.walls != [[Wall::Open; 2]; D]) {
                (1, _) => Negligible::default(),
                (2, false) => NEGLIGIBLE_IF_EASY,
                _ => NEGLIGIBLE,
            },
            scales,
            wall_nodes: surface.values.transpose(surface.values.rows(), form.mesh.size()),
            tiles: surface
                .tiles
                .iter()
                .zip(0..)
                .flat_map(|(tile, number)| tile.nodes.clone().map(move |_| number))
                .collect(),
            mean_cosines: std::array::from_fn(|a| {
                sets.iter().map(|set| (set.share * set.omega[a].abs()).sum()).sum()
            }),
            scattered_away: 1.0
                - shares.filter(|lane| lane.1 > 0.0).fold(1.0, |least, lane| lane.0.min(least)),
        }
    }

    /// Returns what they add to the sum of the diffusion row.
    #[inline(always)]
    pub fn add_walls_and_lump(&self, index: usize, row: &mut FastRow) -> f64 {
        let Form { mesh, terms, .. } = self.form;
        let (surface, transport, isotropic) =
            (&mesh.integration.surface, self.scales.transport[index], self.scales.isotropic[index]);
        row.entry(index as u32).0[Entry::<D>::A] += (terms[index].lumped / transport) as f32;
        let mut sum = terms[index].lumped;
        for &(node, test) in &self.wall_nodes[index] {
            let (node, tile) = (node as usize, &surface.tiles[self.tiles[node as usize] as usize]);
            let (axis, half) =
                (tile.side.axis(), 0.5 * test * surface.weights[node] * penalty(mesh, terms, tile));
            // The part of Ω·n that has one sign is (|Ω·n| ± Ω·n) / 2.
            let sign =
                if mesh.weak_form == WeakForm::Corrected { -tile.side.sign() } else { tile.side.sign() };
            let escape = if mesh.basis.domain.wall(tile.side) == Wall::Open {
                half * self.mean_cosines[axis]
            } else {
                0.0
            };
            let mut factors = Wide::ZERO;
            factors.0[WideLanes::<D>::WALLS + axis] = (half / transport) as f32;
            factors.0[Entry::<D>::B + axis] = (sign * half / transport) as f32;
            factors.0[WideLanes::<D>::DIFFUSION] = (escape / isotropic) as f32;
            for &(column, trial) in &surface.values[node] {
                let entry = row.entry(column);
                *entry = entry.plus_scaled(trial as f32, factors);
            }
            sum += escape;
        }
        sum
    }

    /// The row has its walls, which add `walls` to the sum of the diffusion row.
    #[inline(always)]
    pub fn sparsify(&self, index: usize, row: &FastRow, walls: f64, out: &mut SparseRows) {
        // Single precision would lose the little that a row sums to, on which a closed box depends.
        let mut rest = self.scales.sinks[index] + walls;
        let (RowScaling { transport, isotropic, .. }, negligible) = (self.scales, self.negligible);
        let in_direction = Wide::from_fn(|lane| f32::from(lane < WideLanes::<D>::SCATTERED));
        let (mut own, mut own_scattered, inverse) =
            (Wide::ZERO, 0.0, (1.0 / transport[index], 1.0 / isotropic[index]));
        let mut product = Wide::ZERO;
        for (&column, &entry) in row.columns().iter().zip(&row.entries) {
            let other = column as usize;
            let least = if other == index { f64::INFINITY } else { (transport[other] * inverse.0).min(1.0) };
            if f64::from(entry.times(in_direction).magnitude()) > negligible.transport * least {
                product = product.plus_scaled(probe(column), entry);
                out.transport.columns.push(column);
                out.transport.parts.extend_from_slice(&entry.0[..WideLanes::<D>::SCATTERED]);
            } else {
                own = own.plus_scaled(1.0, entry);
            }
            let (scattered, diffusion) =
                (entry.0[WideLanes::<D>::SCATTERED], f64::from(entry.0[WideLanes::<D>::DIFFUSION]));
            if f64::from(scattered.abs()) > negligible.scattering * least {
                out.scattered.push((column, scattered));
            } else {
                own_scattered += scattered;
            }
            if other != index
                && diffusion.abs() > negligible.diffusion * (isotropic[other] * inverse.1).min(1.0)
            {
                out.diffusion.push((column, diffusion * isotropic[index]));
                rest -= diffusion * isotropic[index];
            }
        }
        out.transport.columns.push_row([index as u32]);
        out.transport.parts.extend_from_slice(&own.0[..WideLanes::<D>::SCATTERED]);
        out.transport.probe.push(product.plus_scaled(probe(index as u32), own));
        out.scattered.push_row([(index as u32, own_scattered)]);
        out.diffusion.push_row([(index as u32, rest)]);
    }
}

/// A field between −1 and 1 that jumps from each point to the next.
#[inline(always)]
pub fn probe(point: u32) -> f32 {
    ((point + 1).wrapping_mul(0x9E37_79B9) >> 16) as f32 / 32768.0 - 1.0
}
