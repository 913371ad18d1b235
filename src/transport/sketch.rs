//! The matrices that the preconditioners are made from: the operator without its negligible entries.
//!
//! One holds each direction's matrix, walls included, in single precision with its rows scaled. The other
//! is the diffusion matrix ⟨∇N_i, E ∇N_j / (σ + g)⟩ + ⟨N_i, (σa + g) N_j⟩ + (N_i, N_j) mean|Ω·n| / 2 on open faces.

use super::assembly::{Entry, Form, Incidence, Row};
use super::matrix::VolumeMatrix;
use super::mesh::Scheme;
use super::scales::Scales;
use super::walls::grip;
use crate::angle::Group;
use crate::geometry::domain::Wall;
use crate::linalg::ilu::{Ilu, Pattern};
use crate::linalg::pack::{Pack, Single};
use crate::linalg::ragged::Ragged;
use crate::linalg::sparse::Sparse;
use crate::workers::{ROWS_PER_TASK, Workers, ranges};

/// An entry is negligible below this share of the diagonals. A tenth of it saves no iteration, and costs half as much again.
/// In 1D the rows are short, and the whole ones factor exactly.
const fn negligible<const D: usize>() -> f64 {
    if D == 1 { 0.0 } else { 1e-3 }
}

/// Factors are unstable if they multiply a rough field by more than this. Sound ones stay below 3, and GMRES
/// removes a few modes of this size faster than it converges with boosted factors.
const MOST_GROWTH: f64 = 100.0;
/// The first share of each entry that moves to the diagonal of unstable factors. It triples until they are stable.
const FIRST_BOOST: f32 = 0.015;

/// Each direction's matrix, less the scattering into it.
pub struct Sketch<const D: usize> {
    /// For each [`Group::sweep`] in use.
    patterns: Vec<Option<Pattern>>,
    /// Runs of [`ROWS_PER_TASK`] rows.
    runs: Vec<Run>,
}

#[derive(Default)]
struct Run {
    columns: Ragged<u32>,
    /// For each column the coefficients A, B and K, and then those of |Ω| along each axis.
    parts: Vec<f32>,
}

impl<const D: usize> Sketch<D> {
    const WIDTH: usize = Entry::<D>::S + D;

    /// Also returns the diffusion matrix.
    pub fn new(
        form: &Form<D>,
        matrix: Option<&VolumeMatrix<D>>,
        groups: &[Group<D>],
        scales: &Scales,
        workers: &Workers,
    ) -> (Self, Sparse) {
        let (mesh, size) = (form.mesh, form.mesh.size());
        let blocks = if matrix.is_some() { &[] } else { &mesh.integration.blocks[..] };
        let tables = workers.map(blocks, |block| {
            let table = block.table(&mesh.basis);
            (Incidence::new(block, &table), table)
        });
        let finisher = Finisher::new(form, groups, scales);
        let scratch = || (Row::new(size), Vec::new(), Vec::new());
        let parts = workers.map_with(ranges(size, ROWS_PER_TASK), scratch, |(row, walls, order), rows| {
            let (mut run, mut diffusion) = (Run::default(), Sparse::default());
            for index in rows {
                row.clear();
                match matrix {
                    Some(matrix) => matrix.load(index, row),
                    None => mesh.integration.holders[index].iter().for_each(|&(block, local)| {
                        let (incidence, table) = &tables[block as usize];
                        row.add_block(form, &blocks[block as usize], table, incidence, local as usize);
                    }),
                }
                finisher.add_walls_and_lump(index, row, walls);
                finisher.keep_transport(index, row, walls, order, &mut run);
                finisher.keep_diffusion(index, row, order, &mut diffusion);
            }
            run.parts.shrink_to_fit();
            (run, diffusion)
        });
        let (runs, diffusion): (Vec<Run>, Vec<Sparse>) = parts.into_iter().unzip();
        let entries = runs.iter().map(|run| run.columns.items().len()).sum();
        let columns = |row: usize| runs[row / ROWS_PER_TASK].columns[row % ROWS_PER_TASK].iter().copied();
        let patterns = workers.map(0..1 << (D - 1), |sweep| {
            let used = groups.iter().any(|group| group.sweep == sweep);
            used.then(|| Pattern::new(mesh.basis.sweep(sweep), entries, columns))
        });
        (Self { patterns, runs }, Sparse::concat(diffusion))
    }

    pub fn pattern(&self, group: &Group<D>) -> &Pattern {
        self.patterns[group.sweep].as_ref().expect("the sketch was made for this group")
    }

    /// The factors for eight directions. They act on a residual divided by [`Scales::transport`].
    ///
    /// ILU can be unstable where functions overlap too much, or where streaming outweighs the diagonal.
    /// So the factors are tried on a rough field, and made again with more diffusion until they behave.
    pub fn factor(&self, group: &Group<D>) -> Ilu<Single> {
        let monomials: Vec<Single> = Entry::<D>::monomials(group)
            .into_iter()
            .chain(group.omega.map(Pack::abs))
            .map(Single::narrow)
            .collect();
        let mut probe = vec![Pack::ZERO; self.runs.iter().map(|run| run.columns.rows()).sum()];
        let mut boost = Single::ZERO;
        loop {
            let factors = Ilu::factor(
                self.pattern(group),
                #[inline(always)]
                |row, dense| probe[row] = self.load(row, &monomials[..Self::WIDTH], boost, dense).widen(),
            );
            factors.solve(self.pattern(group), &mut probe);
            let next = Single::from_fn(|lane| {
                let stable = probe.iter().all(|value| value.0[lane].abs() < MOST_GROWTH);
                if stable { boost.0[lane] } else { (3.0 * boost.0[lane]).clamp(FIRST_BOOST, 1.0) }
            });
            if std::mem::replace(&mut boost, next) == next {
                return factors;
            }
        }
    }

    /// Writes one row into `dense`, and returns its product with the rough field.
    /// At a `boost` of 1 no entry but the diagonal is positive, and the diagonal outweighs them, so ILU is stable.
    #[inline(always)]
    fn load(&self, index: usize, monomials: &[Single], boost: Single, dense: &mut [Single]) -> Single {
        let (run, row) = (&self.runs[index / ROWS_PER_TASK], index % ROWS_PER_TASK);
        let parts = run.parts[run.columns.range(row).start * Self::WIDTH..].chunks_exact(Self::WIDTH);
        let (mut moved, mut sum, mut product) = (Single::ZERO, Single::ZERO, Single::ZERO);
        for (&column, parts) in run.columns[row].iter().zip(parts) {
            let mut entry = Single::ZERO;
            for part in 0..Self::WIDTH {
                entry = entry.plus_scaled(parts[part], monomials[part]);
            }
            let share = Single::from_fn(|lane| boost.0[lane] * entry.0[lane].abs());
            dense[column as usize] = entry.plus_scaled(-1.0, share);
            (moved, sum) = (moved.plus_scaled(1.0, share), sum.plus_scaled(1.0, entry));
            product = product.plus_scaled(rough(column), entry);
        }
        let diagonal = dense[index].plus_scaled(1.0, moved);
        dense[index] = Single::from_fn(|lane| diagonal.0[lane] - boost.0[lane] * sum.0[lane].min(0.0));
        product
    }
}

/// A field between −1 and 1 that jumps from each point to the next.
#[inline(always)]
fn rough(point: u32) -> f32 {
    ((point + 1).wrapping_mul(0x9E37_79B9) >> 16) as f32 / 32768.0 - 1.0
}

/// Turns a row of volume terms into a row of each matrix. What is dropped goes to the diagonal, or it would
/// act as an absorption that compounds from cell to cell.
struct Finisher<'a, const D: usize> {
    form: &'a Form<'a, D>,
    scales: &'a Scales,
    /// For each function, the wall nodes that it reaches and its values there.
    wall_nodes: Sparse,
    /// The tile of each wall node.
    tiles: Vec<u32>,
    /// The mean of |Ω| along each axis.
    mean_cosines: [f64; D],
    /// The share of scattering that leaves a direction, at most. It is 0 for a lone beam.
    scattered_away: f64,
}

impl<'a, const D: usize> Finisher<'a, D> {
    fn new(form: &'a Form<'a, D>, groups: &[Group<D>], scales: &'a Scales) -> Self {
        let surface = &form.mesh.integration.surface;
        let shares = groups.iter().flat_map(|group| group.share.0.into_iter().zip(group.mask.0));
        Self {
            form,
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

    /// Sets `walls` to the coefficients of |Ω| along each axis, beside the row's entries.
    fn add_walls_and_lump(&self, index: usize, row: &mut Row<D>, walls: &mut Vec<[f64; D]>) {
        let Form { mesh, terms, .. } = self.form;
        let (surface, own) = (&mesh.integration.surface, row.entry(index as u32));
        let kept =
            self.form.retention.map_or(0.0, |retention| retention[index] * mesh.integration.volumes[index]);
        // A lone beam scatters nothing away, and meets the gas through the exchange alone.
        own[Entry::<D>::A] += terms[index].lumped + if self.scattered_away < 0.5 { kept } else { 0.0 };
        own[Entry::<D>::DIFFUSION] += terms[index].lumped;
        walls.clear();
        walls.resize(row.entries().len(), [0.0; D]);
        for &(node, test) in &self.wall_nodes[index] {
            let (node, tile) = (node as usize, &surface.tiles[self.tiles[node as usize] as usize]);
            let (axis, weight) = (tile.side.axis(), surface.weights[node] * grip(mesh, terms, tile));
            // The part of Ω·n that has one sign is (|Ω·n| ± Ω·n) / 2.
            let sign = if mesh.scheme == Scheme::Default { -tile.side.sign() } else { tile.side.sign() };
            let escape =
                if mesh.basis.domain.wall(tile.side) == Wall::Open { self.mean_cosines[axis] } else { 0.0 };
            for &(column, trial) in &surface.values[node] {
                let half = 0.5 * weight * test * trial;
                // The cell of a wall node lists all the functions there, so this slot is not new.
                walls[row.slot(column)][axis] += half;
                let entry = row.entry(column);
                entry[Entry::<D>::B + axis] += sign * half;
                entry[Entry::<D>::DIFFUSION] += escape * half;
            }
        }
    }

    fn keep_transport(
        &self,
        index: usize,
        row: &Row<D>,
        walls: &[[f64; D]],
        order: &mut Vec<(u32, u32)>,
        run: &mut Run,
    ) {
        let scales = &self.scales.transport;
        let part = |slot: usize, part: usize| {
            let entry = &row.entries()[slot];
            match part {
                _ if part <= D => entry[part] + self.scattered_away * entry[Entry::<D>::S + part],
                _ if part < Entry::<D>::S => entry[part],
                _ => walls[slot][part - Entry::<D>::S],
            }
        };
        let (inverse, mut dropped) = (1.0 / scales[index], Entry::<D>::default());
        select(index, row, order, |slot, column| {
            let size: f64 = (0..Sketch::<D>::WIDTH).map(|k| part(slot, k).abs()).sum();
            let keep = size > negligible::<D>() * scales[index].min(scales[column]);
            (0..Sketch::<D>::WIDTH).filter(|_| !keep).for_each(|k| dropped[k] += part(slot, k));
            keep
        });
        run.columns.push_row(order.iter().map(|kept| kept.0));
        for &(column, slot) in order.iter() {
            let own = f64::from(column as usize == index);
            run.parts.extend(
                (0..Sketch::<D>::WIDTH)
                    .map(|k| ((part(slot as usize, k) + own * dropped[k]) * inverse) as f32),
            );
        }
    }

    fn keep_diffusion(
        &self,
        index: usize,
        row: &Row<D>,
        order: &mut Vec<(u32, u32)>,
        diffusion: &mut Sparse,
    ) {
        let (scales, mut dropped) = (&self.scales.isotropic, 0.0);
        let value = |slot: usize| row.entries()[slot][Entry::<D>::DIFFUSION];
        select(index, row, order, |slot, column| {
            let keep = value(slot).abs() > negligible::<D>() * scales[index].min(scales[column]);
            dropped += if keep { 0.0 } else { value(slot) };
            keep
        });
        let entry = |&(column, slot): &(u32, u32)| {
            (column, value(slot as usize) + if column as usize == index { dropped } else { 0.0 })
        };
        diffusion.push_row(order.iter().map(entry));
    }
}

/// Lists the (column, slot) of the diagonal and of the entries that `keep(slot, column)` accepts.
fn select<const D: usize>(
    index: usize,
    row: &Row<D>,
    order: &mut Vec<(u32, u32)>,
    mut keep: impl FnMut(usize, usize) -> bool,
) {
    order.clear();
    let slots = row.columns().iter().copied().zip(0..);
    order.extend(
        slots.filter(|&(column, slot)| column as usize == index || keep(slot as usize, column as usize)),
    );
}
