//! Turns a row of volume terms into a row of each of the preconditioners' matrices, with the walls and without
//! negligible entries. What is dropped goes to the diagonal, or it would act as an absorption that compounds from cell to cell.

use super::assembly::{Entry, Form};
use super::mesh::WeakForm;
use super::rough::{Lanes, RoughRow};
use super::scales::Scales;
use super::walls::grip;
use crate::angle::Group;
use crate::geometry::domain::Wall;
use crate::linalg::pack::Wide;
use crate::linalg::ragged::Ragged;
use crate::linalg::sparse::Sparse;

/// An entry is negligible below these shares of the diagonals: in a direction's matrix, in the diffusion matrix and in
/// the scattering. A quarter as much saves no iteration.
/// In 1D the rows are short, and the whole ones factor exactly.
const NEGLIGIBLE: (f64, f64, f64) = (1.2e-3, 5e-3, 1e-2);
/// The same in an open 2D box with no opaque cell. Elsewhere these can stall the solve.
const NEGLIGIBLE_IF_EASY: (f64, f64, f64) = (3e-3, 8e-3, 1e-2);

/// Some rows of each direction's matrix, over [`Scales::transport`].
#[derive(Default)]
pub struct Run {
    pub columns: Ragged<u32>,
    /// For each column, the lanes up to [`Lanes::SCATTERED`].
    pub parts: Vec<f32>,
    /// Each row's product with a rough field, on which the factors are tried.
    pub rough: Vec<Wide>,
}

/// Some rows of all the matrices.
#[derive(Default)]
pub struct Finished {
    pub transport: Run,
    /// What a direction's matrix has of the scattering that returns to all directions, over [`Scales::transport`].
    pub scattered: Ragged<(u32, f32)>,
    pub diffusion: Sparse,
}

impl Finished {
    /// Takes out the rows as copies, which are of the right size and leave the working space warm.
    pub fn take_copy(&mut self) -> Self {
        let Run { columns, parts, rough } = &mut self.transport;
        let transport =
            Run { columns: columns.take_copy(), parts: parts.clone(), rough: std::mem::take(rough) };
        parts.clear();
        Self { transport, scattered: self.scattered.take_copy(), diffusion: self.diffusion.take_copy() }
    }
}

pub struct Finisher<'a, const D: usize> {
    form: &'a Form<'a, D>,
    scales: &'a Scales,
    /// For each function, the wall nodes that it reaches and its values there.
    wall_nodes: Sparse,
    /// The tile of each wall node.
    tiles: Vec<u32>,
    /// The mean of |Ω| along each axis.
    mean_cosines: [f64; D],
    /// The share of scattering that leaves a direction, at most. It is 0 for a lone beam.
    pub scattered_away: f64,
    negligible: (f64, f64, f64),
}

impl<'a, const D: usize> Finisher<'a, D> {
    pub fn new(form: &'a Form<'a, D>, groups: &[Group<D>], scales: &'a Scales) -> Self {
        let surface = &form.mesh.integration.surface;
        let shares = groups.iter().flat_map(|group| group.share.0.into_iter().zip(group.mask.0));
        Self {
            form,
            negligible: match (D, scales.is_opaque || form.mesh.basis.domain.walls != [[Wall::Open; 2]; D]) {
                (1, _) => (0.0, 0.0, 0.0),
                (2, false) => NEGLIGIBLE_IF_EASY,
                _ => NEGLIGIBLE,
            },
            scales,
            wall_nodes: surface.values.transpose(form.mesh.size()),
            tiles: surface
                .tiles
                .iter()
                .zip(0..)
                .flat_map(|(tile, number)| tile.nodes.clone().map(move |_| number))
                .collect(),
            mean_cosines: std::array::from_fn(|a| {
                groups.iter().map(|group| (group.share * group.omega[a].abs()).sum()).sum()
            }),
            scattered_away: 1.0
                - shares.filter(|lane| lane.1 > 0.0).fold(1.0, |least, lane| lane.0.min(least)),
        }
    }

    /// Returns what they add to the sum of the diffusion row.
    #[inline(always)]
    pub fn add_walls_and_lump(&self, index: usize, row: &mut RoughRow) -> f64 {
        let Form { mesh, terms, .. } = self.form;
        let (surface, transport, isotropic) =
            (&mesh.integration.surface, self.scales.transport[index], self.scales.isotropic[index]);
        row.entry(index as u32).0[Entry::<D>::A] += (terms[index].lumped / transport) as f32;
        let mut sum = terms[index].lumped;
        for &(node, test) in &self.wall_nodes[index] {
            let (node, tile) = (node as usize, &surface.tiles[self.tiles[node as usize] as usize]);
            let (axis, half) =
                (tile.side.axis(), 0.5 * test * surface.weights[node] * grip(mesh, terms, tile));
            // The part of Ω·n that has one sign is (|Ω·n| ± Ω·n) / 2.
            let sign =
                if mesh.weak_form == WeakForm::Corrected { -tile.side.sign() } else { tile.side.sign() };
            let escape = if mesh.basis.domain.wall(tile.side) == Wall::Open {
                half * self.mean_cosines[axis]
            } else {
                0.0
            };
            let mut factors = Wide::ZERO;
            factors.0[Lanes::<D>::WALLS + axis] = (half / transport) as f32;
            factors.0[Entry::<D>::B + axis] = (sign * half / transport) as f32;
            factors.0[Lanes::<D>::DIFFUSION] = (escape / isotropic) as f32;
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
    pub fn finish(&self, index: usize, row: &RoughRow, walls: f64, out: &mut Finished) {
        // Single precision would lose the little that a row sums to, on which a closed box depends.
        let mut rest = self.scales.sinks[index] + walls;
        let (Scales { transport, isotropic, .. }, negligible) = (self.scales, self.negligible);
        let in_direction = Wide::from_fn(|lane| f32::from(lane < Lanes::<D>::SCATTERED));
        let (mut own, mut own_scattered, inverse) =
            (Wide::ZERO, 0.0, (1.0 / transport[index], 1.0 / isotropic[index]));
        let mut product = Wide::ZERO;
        for (&column, &entry) in row.columns().iter().zip(&row.entries) {
            let other = column as usize;
            let least = if other == index { f64::INFINITY } else { (transport[other] * inverse.0).min(1.0) };
            if f64::from(entry.times(in_direction).magnitude()) > negligible.0 * least {
                product = product.plus_scaled(rough(column), entry);
                out.transport.columns.push(column);
                out.transport.parts.extend_from_slice(&entry.0[..Lanes::<D>::SCATTERED]);
            } else {
                own = own.plus_scaled(1.0, entry);
            }
            let (scattered, diffusion) =
                (entry.0[Lanes::<D>::SCATTERED], f64::from(entry.0[Lanes::<D>::DIFFUSION]));
            if f64::from(scattered.abs()) > negligible.2 * least {
                out.scattered.push((column, scattered));
            } else {
                own_scattered += scattered;
            }
            if other != index && diffusion.abs() > negligible.1 * (isotropic[other] * inverse.1).min(1.0) {
                out.diffusion.push((column, diffusion * isotropic[index]));
                rest -= diffusion * isotropic[index];
            }
        }
        out.transport.columns.push_row([index as u32]);
        out.transport.parts.extend_from_slice(&own.0[..Lanes::<D>::SCATTERED]);
        out.transport.rough.push(product.plus_scaled(rough(index as u32), own));
        out.scattered.push_row([(index as u32, own_scattered)]);
        out.diffusion.push_row([(index as u32, rest)]);
    }
}

/// A field between −1 and 1 that jumps from each point to the next.
#[inline(always)]
pub fn rough(point: u32) -> f32 {
    ((point + 1).wrapping_mul(0x9E37_79B9) >> 16) as f32 / 32768.0 - 1.0
}
