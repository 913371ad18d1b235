//! The fix-up, which leaves no negative intensity or absorption, and conserves energy.
//!
//! The field's value becomes max(Σ ψ_j N_j, 0) in each direction. The energy that this adds is taken from the
//! coefficients nearby. A cell that absorbs less than nothing is likewise made good by its neighbors. Only what
//! they cannot pay is taken from the whole box.

use super::mesh::Mesh;
use super::radiation::Radiation;
use crate::angle::{Group, split_points};
use crate::integration::{Block, Table};
use crate::linalg::pack::{Pack, vectorized};
use crate::workers::Workers;

/// The times that a debt is passed to the neighbors. Each reaches about a spacing farther.
const PASSES: usize = 6;
/// What a neighbor with nothing counts for, over the debt. It lets a debt in the dark wander toward the light.
const WANDER: f64 = 1e-3;
/// Debts below this share of a direction's energy are the linear solve's own error, and worth no local care.
const NEGLIGIBLE: f64 = 1e-9;
/// The most by which the local payments are scaled, to make up for the part of a function that is clipped anyway.
const MOST_SCALE: f64 = 3.0;
const NEWTON_STEPS: usize = 3;

/// Where a step's power goes, besides into the radiation.
pub struct Sinks {
    /// By each cell.
    pub absorbed: Vec<f64>,
    pub outflow: f64,
}

/// Repairs the radiation and the sinks. Returns the share of the radiation that had to move, or of the power if that is more.
pub fn repair<const D: usize>(
    mesh: &Mesh<D>,
    groups: &[Group<D>],
    radiation: &mut Radiation<D>,
    sinks: &mut Sinks,
    rate: f64,
    workers: &Workers,
) -> f64 {
    let total_weight = radiation.ordinates.total_weight();
    let (undershoots, overdrawn) =
        repair_field(mesh, groups, &mut radiation.coefficients, &mut radiation.totals, workers);
    let (emitted, unpaid) = repair_amounts(mesh, &mut sinks.absorbed, workers);
    let (content, absorbed) = (radiation.content(), sinks.absorbed.iter().sum::<f64>());
    radiation.clipped = true;

    // If one of the three is negative as a whole, the others pay.
    let debt = rate * total_weight * overdrawn + unpaid + (-sinks.outflow).max(0.0);
    let wealth = rate * content + absorbed + sinks.outflow.max(0.0);
    if debt > 0.0 && wealth > debt {
        let kept = 1.0 - debt / wealth;
        sinks.outflow = sinks.outflow.max(0.0) * kept;
        sinks.absorbed.iter_mut().for_each(|power| *power *= kept);
        if rate > 0.0 {
            radiation
                .coefficients
                .iter_mut()
                .chain(&mut radiation.totals)
                .for_each(|value| *value = *value * kept);
        }
    }
    let share = |moved: f64, all: f64| if moved > 0.0 { moved / all.max(moved) } else { 0.0 };
    share(total_weight * undershoots, content).max(share(emitted + debt, wealth))
}

/// Passes each negative account to the cells around it, in proportion to what they have. It keeps each lane's sum.
fn settle<const D: usize>(mesh: &Mesh<D>, accounts: &mut [Pack], workers: &Workers) {
    let (size, mut paid) = (mesh.size(), vec![Pack::ZERO; accounts.len()]);
    for _ in 0..PASSES {
        let sums = workers.map(&mesh.integration.blocks, |block| {
            let (width, mut sums) = (block.functions.len(), Vec::new());
            for (group, field) in accounts.chunks(size).enumerate() {
                for (row, cell) in
                    block.cells.clone().enumerate().filter(|&(_, cell)| field[cell].least() < 0.0)
                {
                    sums.resize(width * (accounts.len() / size), Pack::ZERO);
                    pass_on(block, row, (-field[cell]).positive_part(), field, &mut sums[group * width..]);
                }
            }
            sums
        });
        if sums.iter().all(Vec::is_empty) {
            return;
        }
        mesh.integration.sum_blocks(&sums, &mut paid, workers);
        workers.each(accounts.chunks_mut(size).zip(paid.chunks(size)), |(accounts, paid)| {
            accounts
                .iter_mut()
                .zip(paid)
                .for_each(|(account, &paid)| *account = account.positive_part() - paid);
        });
    }
}

fn pass_on<const D: usize>(block: &Block<D>, row: usize, debt: Pack, accounts: &[Pack], sums: &mut [Pack]) {
    vectorized(
        #[inline(always)]
        || {
            let neighbors = || block.means[row].iter().filter(|shape| shape.value > 0.0);
            let means = |local: u32| {
                accounts[block.functions[local as usize] as usize].positive_part().plus_scaled(WANDER, debt)
            };
            let mut total = Pack::splat(f64::MIN_POSITIVE);
            for shape in neighbors() {
                total = total.plus_scaled(shape.value, means(shape.local));
            }
            for shape in neighbors() {
                sums[shape.local as usize] += means(shape.local) * (debt / total) * shape.value;
            }
        },
    );
}

/// Makes amounts in the cells non-negative. Returns the sum of the negative ones, and any part that all could not pay.
fn repair_amounts<const D: usize>(mesh: &Mesh<D>, amounts: &mut [f64], workers: &Workers) -> (f64, f64) {
    let debt = |amounts: &[f64]| amounts.iter().map(|amount| (-amount).max(0.0)).sum::<f64>();
    let moved = debt(amounts);
    if moved == 0.0 {
        return (0.0, 0.0);
    }
    let mut accounts: Vec<Pack> = amounts.iter().map(|&amount| Pack::splat(amount)).collect();
    settle(mesh, &mut accounts, workers);
    amounts.iter_mut().zip(accounts).for_each(|(amount, account)| *amount = account.0[0]);
    let (debt, wealth) = (debt(amounts), amounts.iter().map(|amount| amount.max(0.0)).sum::<f64>());
    let kept = if wealth > debt { 1.0 - debt / wealth } else { 0.0 };
    amounts.iter_mut().for_each(|amount| *amount = amount.max(0.0) * kept);
    (moved, (debt - wealth).max(0.0))
}

/// Visits each node of a block with its row, its weight, and the values of some fields of one group.
#[inline(always)]
fn at_nodes<const D: usize, const N: usize>(
    (block, table): (&Block<D>, &Table<D>),
    fields: [&[Pack]; N],
    mut visit: impl FnMut(usize, f64, [Pack; N]),
) {
    for row in 0..block.cells.len() {
        for (node, number) in block.nodes[row].iter().zip(block.nodes.range(row)) {
            let mut values = [Pack::ZERO; N];
            for shape in &table[number] {
                let function = block.functions[shape.local as usize] as usize;
                for k in 0..N {
                    values[k] = values[k].plus_scaled(shape.value, fields[k][function]);
                }
            }
            visit(row, node.weight, values);
        }
    }
}

/// ∫ max(−ψ, 0) dV over each cell, laid out as a field.
fn undershoots<const D: usize>(mesh: &Mesh<D>, field: &[Pack], workers: &Workers) -> Vec<Pack> {
    let (blocks, mut debts) = (&mesh.integration.blocks, vec![Pack::ZERO; field.len()]);
    let parts = split_points(&mut debts, mesh.size(), blocks[0].cells.len());
    workers.each(blocks.iter().zip(parts), |(block, parts)| {
        let table = block.table(&mesh.basis);
        for (field, debts) in field.chunks(mesh.size()).zip(parts) {
            vectorized(
                #[inline(always)]
                || {
                    at_nodes(
                        (block, &table),
                        [field],
                        #[inline(always)]
                        |row, weight, [value]| debts[row] += (-value).positive_part() * weight,
                    )
                },
            );
        }
    });
    debts
}

/// For each group, ∫ max(ψ − scale·payment, 0) − ψ dV, and its fall with the scale.
fn surplus<const D: usize>(
    mesh: &Mesh<D>,
    [field, debts, payments]: [&[Pack]; 3],
    scales: &[Pack],
    workers: &Workers,
) -> Vec<(Pack, Pack)> {
    let parts = workers.map(&mesh.integration.blocks, |block| {
        let mut table = None;
        let of_group = |(group, &scale): (usize, &Pack)| {
            let [field, debts, payments] =
                [field, debts, payments].map(|all| &all[group * mesh.size()..][..mesh.size()]);
            let (mut surplus, mut fall) = (Pack::ZERO, Pack::ZERO);
            if block.functions.iter().any(|&function| payments[function as usize] != Pack::ZERO) {
                let table = table.get_or_insert_with(|| block.table(&mesh.basis));
                vectorized(
                    #[inline(always)]
                    || {
                        at_nodes(
                            (block, table),
                            [field, payments],
                            #[inline(always)]
                            |_, weight, [value, payment]| {
                                let change = -(scale * payment);
                                surplus += change.max(-value) * weight;
                                fall += Pack::from_fn(|lane| {
                                    if change.0[lane] > -value.0[lane] { payment.0[lane] } else { 0.0 }
                                }) * weight;
                            },
                        );
                    },
                );
            } else {
                surplus = debts[block.cells.clone()].iter().fold(Pack::ZERO, |sum, &debt| sum + debt);
            }
            (surplus, fall)
        };
        scales.iter().enumerate().map(of_group).collect::<Vec<_>>()
    });
    let total = |group: usize| {
        parts
            .iter()
            .fold((Pack::ZERO, Pack::ZERO), |sum, part| (sum.0 + part[group].0, sum.1 + part[group].1))
    };
    (0..scales.len()).map(total).collect()
}

/// Changes the coefficients so that the clipped field has the `totals`, ∫ ψ dV, that the whole one had.
/// Returns ∫ ψ̄ dV of the undershoots, and any part that all the directions together could not pay.
fn repair_field<const D: usize>(
    mesh: &Mesh<D>,
    groups: &[Group<D>],
    field: &mut [Pack],
    totals: &mut [Pack],
    workers: &Workers,
) -> (f64, f64) {
    let (size, volumes) = (mesh.size(), &mesh.integration.volumes);
    let mean = |packs: &mut dyn Iterator<Item = Pack>| {
        packs.zip(groups).map(|(pack, group)| (pack * group.share).sum()).sum::<f64>()
    };
    let debts = undershoots(mesh, field, workers);
    let mut excess: Vec<Pack> =
        debts.chunks(size).map(|debts| debts.iter().fold(Pack::ZERO, |sum, &debt| sum + debt)).collect();
    let (moved, energy) = (mean(&mut excess.iter().copied()), mean(&mut totals.iter().copied()));
    if excess.iter().all(|&excess| excess == Pack::ZERO) {
        return (0.0, 0.0);
    }
    if moved > NEGLIGIBLE * energy {
        let wealth = |place: usize| field[place].positive_part() * volumes[place % size];
        let mut payments: Vec<Pack> = (0..field.len()).map(|place| wealth(place) - debts[place]).collect();
        settle(mesh, &mut payments, workers);
        for (place, payment) in payments.iter_mut().enumerate() {
            *payment = (wealth(place) - payment.positive_part()) / volumes[place % size];
        }
        let mut scales = vec![Pack::splat(1.0); groups.len()];
        for step in 0..=NEWTON_STEPS {
            let measured = surplus(mesh, [field, &debts, &payments], &scales, workers);
            excess = measured.iter().map(|measured| measured.0).collect();
            if step == NEWTON_STEPS
                || mean(&mut excess.iter().map(|excess| excess.abs())) < NEGLIGIBLE * energy
            {
                break;
            }
            for (scale, (surplus, fall)) in scales.iter_mut().zip(measured) {
                *scale = (*scale + surplus / fall.max(Pack::splat(f64::MIN_POSITIVE)))
                    .positive_part()
                    .min(Pack::splat(MOST_SCALE));
            }
        }
        for ((field, payments), &scale) in field.chunks_mut(size).zip(payments.chunks(size)).zip(&scales) {
            field.iter_mut().zip(payments).for_each(|(value, &payment)| *value = *value - scale * payment);
        }
    }
    // A direction that is in debt as a whole goes dark, and the others pay.
    let solvent = mean(&mut totals.iter().map(|total| total.positive_part()));
    let kept = if energy > 0.0 { energy / solvent } else { 0.0 };
    for ((field, total), excess) in field.chunks_mut(size).zip(totals).zip(excess) {
        let clipped = (*total + excess).max(Pack::splat(f64::MIN_POSITIVE));
        *total = total.positive_part() * kept;
        let factor = (*total / clipped).min(Pack::splat(MOST_SCALE));
        field.iter_mut().for_each(|value| *value = *value * factor);
    }
    (moved, (-energy).max(0.0))
}
