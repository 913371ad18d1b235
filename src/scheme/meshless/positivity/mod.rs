//! The fix-up, which leaves no negative intensity or absorption, and conserves energy.
//!
//! A direction that is negative at some place is made good by the other directions there, which keeps φ. Where φ
//! itself is negative the place is dark, and the energy that this adds is taken from the coefficients nearby. A cell
//! that absorbs less than nothing is likewise made good by its neighbors. Only what they cannot pay is taken from the whole box.

mod redistribution;

use redistribution::{redistribute, repair_amounts};

use super::mesh::Mesh;
use super::radiation::Radiation;
use crate::angle::angular_sum;
use crate::error::{Result, refuse};
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::vectors::sum_over_ranks;
use crate::platform::workers::Workers;
use crate::scheme::interface::BELOW_ZERO;
use crate::scheme::radiation::clip;

/// Deficits below this share of the energy are the linear solve's own error, and worth no local care.
const NEGLIGIBLE: f64 = 1e-9;
/// The most by which the local payments are scaled, to make up for the part of a function that is clipped anyway.
const MOST_SCALE: f64 = 3.0;
const NEWTON_STEPS: usize = 6;

/// Repairs each of the `fields`, the gas's `accounts` and the outflow. Returns the share of the radiation that had to move, or of the power if that is more.
pub fn repair<const D: usize>(
    mesh: &Mesh<D>,
    fields: &mut [Radiation<D>],
    accounts: &mut [f64],
    outflow: &mut f64,
    rate: f64,
    workers: &Workers,
) -> f64 {
    let repairs = fields.iter_mut().map(|field| repair_field(mesh, field, workers));
    let (undershoots, overdrawn) = repairs.fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1));
    let (emitted, unpaid) = repair_amounts(mesh, accounts, workers);
    let (content, absorbed) = (content(fields), workers.ranks.sum(accounts.iter().sum()));

    // If one of the three is negative as a whole, the others pay.
    let deficit = rate * overdrawn + unpaid + (-*outflow).max(0.0);
    let reserve = rate * content + absorbed + outflow.max(0.0);
    if deficit > 0.0 && reserve > deficit {
        let kept = 1.0 - deficit / reserve;
        *outflow = outflow.max(0.0) * kept;
        accounts.iter_mut().for_each(|power| *power *= kept);
        if rate > 0.0 {
            fields.iter_mut().for_each(|field| field.scale(kept));
        }
    }
    let share = |moved: f64, all: f64| if moved > 0.0 { moved / all.max(moved) } else { 0.0 };
    share(undershoots, content).max(share(emitted + deficit, reserve))
}

/// Where there is no fix-up, still lets no temperature fall below 0. What the gas cannot pay, the radiation does.
pub fn repair_temperatures<const D: usize>(
    mesh: &Mesh<D>,
    fields: &mut [Radiation<D>],
    accounts: &mut [f64],
    rate: f64,
    workers: &Workers,
) -> Result<()> {
    let ((_, unpaid), stored) = (repair_amounts(mesh, accounts, workers), rate * content(fields));
    if unpaid > stored.max(0.0) {
        refuse!("{BELOW_ZERO}");
    }
    if unpaid > 0.0 {
        fields.iter_mut().for_each(|field| field.scale(1.0 - unpaid / stored));
    }
    Ok(())
}

fn content<const D: usize>(fields: &[Radiation<D>]) -> f64 {
    fields.iter().map(Radiation::content).sum()
}

/// Changes the coefficients so that the clipped field has the energy that the whole one had.
/// Returns ∫ φ dV of the undershoots, and any part that the whole box could not pay.
fn repair_field<const D: usize>(
    mesh: &Mesh<D>,
    radiation: &mut Radiation<D>,
    workers: &Workers,
) -> (f64, f64) {
    radiation.clipped = true;
    let Some(first) = survey(mesh, radiation, workers) else { return (0.0, 0.0) };
    let (content, mut totals) = (radiation.content(), first.totals);
    if workers.ranks.sum(first.deficits.iter().sum()) > NEGLIGIBLE * content {
        let scalar_flux = angular_sum(&radiation.coefficients, &radiation.ordinates.packed_weights, workers);
        let payments = payments(mesh, &scalar_flux, &first.deficits, NEGLIGIBLE * content, workers);
        workers.each(radiation.coefficients.chunks_mut(mesh.size()), |field| {
            for ((value, payment), scalar_flux) in
                field.iter_mut().zip(&payments).zip(&scalar_flux).filter(|((_, payment), _)| **payment > 0.0)
            {
                *value = *value * (1.0 - payment / scalar_flux);
            }
        });
        totals = survey(mesh, radiation, workers)
            .map_or_else(|| mesh.integration.totals(&radiation.coefficients, workers), |last| last.totals);
    }
    radiation.totals = totals;
    radiation.scale(content.max(0.0) / radiation.content().max(f64::MIN_POSITIVE));
    (first.undershoots, (-content).max(0.0))
}

/// What clipping does at the nodes.
struct Survey {
    /// ∫ ψ dV of the clipped field, for each angle set.
    totals: Vec<Pack>,
    /// ∫ Σ w max(−ψ, 0) dV.
    undershoots: f64,
    /// ∫ max(−φ, 0) dV over each cell.
    deficits: Vec<f64>,
}

/// It is `None` if nothing is negative.
fn survey<const D: usize>(mesh: &Mesh<D>, radiation: &Radiation<D>, workers: &Workers) -> Option<Survey> {
    let (weights, mut deficits) = (&radiation.ordinates.packed_weights, vec![0.0; mesh.size()]);
    let blocks = mesh.integration.blocks.iter().zip(deficits.chunks_mut(mesh.integration.block_length));
    let parts = workers.map(blocks, |(block, deficits)| {
        let (table, mut undershoots, mut any) = (block.table(&mesh.basis), Pack::ZERO, false);
        let [mut totals, mut intensities] = [(); 2].map(|()| vec![Pack::ZERO; weights.len()]);
        vectorized(
            #[inline(always)]
            || {
                for (row, deficit) in deficits[..block.cells.len()].iter_mut().enumerate() {
                    for (node, number) in block.nodes[row].iter().zip(block.nodes.range(row)) {
                        let mut net = Pack::ZERO;
                        for (set, field) in radiation.coefficients.chunks(mesh.size()).enumerate() {
                            let mut value = Pack::ZERO;
                            for shape in &table[number] {
                                value = value.plus_scaled(
                                    shape.value,
                                    field[block.functions[shape.local as usize] as usize],
                                );
                            }
                            undershoots += (-value).positive_part() * weights[set] * node.weight;
                            (intensities[set], net) = (value, net.plus_product(weights[set], value));
                        }
                        any |= clip(&mut intensities, weights);
                        *deficit += node.weight * (-net.sum()).max(0.0);
                        for (total, &intensity) in totals.iter_mut().zip(&intensities) {
                            *total = total.plus_scaled(node.weight, intensity);
                        }
                    }
                }
            },
        );
        (totals, undershoots.sum(), any)
    });
    let total = |set: usize| parts.iter().fold(Pack::ZERO, |sum, part| sum + part.0[set]);
    let survey = Survey {
        totals: sum_over_ranks((0..weights.len()).map(total).collect(), workers),
        undershoots: workers.ranks.sum(parts.iter().map(|part| part.1).sum()),
        deficits,
    };
    workers.ranks.any(parts.iter().any(|part| part.2)).then_some(survey)
}

/// How much each coefficient of φ must fall to pay the cells' `deficits`, to within `slack`.
fn payments<const D: usize>(
    mesh: &Mesh<D>,
    scalar_flux: &[f64],
    deficits: &[f64],
    slack: f64,
    workers: &Workers,
) -> Vec<f64> {
    let volumes = &mesh.integration.volumes;
    let reserve = |cell: usize| scalar_flux[cell].max(0.0) * volumes[cell];
    let mut left: Vec<f64> = (0..mesh.size()).map(|cell| reserve(cell) - deficits[cell]).collect();
    redistribute(mesh, &mut left, workers);
    let payment = |cell: usize| (reserve(cell) - left[cell].max(0.0)) / volumes[cell];
    let payments = mesh.halo().extended((0..mesh.cells()).map(payment).collect());

    // Part of a function lies where φ is clipped anyway, so Newton's method scales all the payments to the deficit.
    let touched = workers.map(&mesh.integration.blocks, |block| {
        let (mut nodes, mut unpaid) = (Vec::new(), 0.0);
        if block.functions.iter().all(|&function| payments[function as usize] == 0.0) {
            return (nodes, deficits[block.cells.clone()].iter().sum());
        }
        for (node, shapes) in block.nodes.items().iter().zip(block.table(&mesh.basis).iter()) {
            let at = |field: &[f64]| {
                shapes
                    .iter()
                    .map(|shape| shape.value * field[block.functions[shape.local as usize] as usize])
                    .sum::<f64>()
                    * node.weight
            };
            match (at(scalar_flux), at(&payments)) {
                (value, 0.0) => unpaid += (-value).max(0.0),
                node => nodes.push(node),
            }
        }
        (nodes, unpaid)
    });
    let mut scale = 1.0_f64;
    for _ in 0..NEWTON_STEPS {
        let (mut surplus, mut fall) = (touched.iter().map(|block| block.1).sum::<f64>(), f64::MIN_POSITIVE);
        for &(value, payment) in touched.iter().flat_map(|block| &block.0) {
            surplus -= value.min(scale * payment);
            fall += if value > scale * payment { payment } else { 0.0 };
        }
        let [surplus, fall] = workers.ranks.sums([surplus, fall]);
        if surplus.abs() < 1e-3 * slack || fall <= 0.0 {
            break;
        }
        scale = (scale + surplus / fall).clamp(0.0, MOST_SCALE);
    }
    payments.into_iter().map(|payment| scale * payment).collect()
}
