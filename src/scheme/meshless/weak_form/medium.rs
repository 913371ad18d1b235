//! From the cells' opacities to the coefficients of the weak form, which are constant in each cell.

use std::sync::Arc;

use super::coefficients::Terms;
use super::gas_coupling::GasCoupling;
use crate::linalg::root;
use crate::matter::CellMatter;
use crate::platform::workers::Workers;
use crate::scheme::meshless::discretization::WeakForm;
use crate::scheme::meshless::mesh::Mesh;

/// ν over the cell's size in a steady void, and what very short steps add. At 0.1 throughout, noise
/// grows on some random clouds at short steps; more than is needed only blurs.
const SMOOTHING: (f64, f64) = (0.1, 0.2);
/// The optical depth of a cell at which absorption starts to move from the mass term to the diagonal.
const LUMPING_DEPTH: f64 = 3.0;
/// How much more firmly than its own cell an open face may hold the field. An opaque scatterer would hold it
/// thousands of times as firmly, which freezes the functions behind the face and defeats the preconditioner.
/// The limit moves the point where the flux vanishes out by 2/(3·this) of a cell.
const FIRMEST_WALL: f64 = 30.0;

/// The anchor term's weight beside streaming and the time derivative. The term ties each coefficient to the
/// field's value, which tells apart functions that overlap too much. At a tenth of this, short steps on random
/// clouds take five times the iterations; at four times, the scattering box moves by 3e-6.
const ANCHOR: f64 = 0.1;
/// The anchor that damps the roughest mode about as much as a unit of ν does.
const QUADRATIC_ANCHOR: f64 = 4.0;
/// The optical depth of a cell at which the anchor has half the weight of scattering. Without that part, thick
/// random clouds have modes that the nodes cannot see, and take hundreds of iterations.
const ANCHOR_DEPTH: f64 = 3.0;

/// A ghost is a void in it.
pub struct Medium {
    /// 1/(c dt), or 0 in a steady step.
    pub rate: f64,
    pub terms: Vec<Terms>,
    /// Present if the gas emits. Absorption is then left to it, and counts as scattering here.
    pub exchange: Option<Arc<GasCoupling>>,
    /// Whether anything scatters, on any rank.
    pub scatters: bool,
}

impl Medium {
    pub fn new<const D: usize>(mesh: &Mesh<D>, matter: &CellMatter, rate: f64, workers: &Workers) -> Self {
        let CellMatter { balances, contents, .. } = matter;
        let retention = matter.in_cells(&mesh.voronoi, |particle| {
            balances[particle].slope(balances[particle].start) / contents[particle]
        });
        Self::retaining(mesh, matter, retention, rate, workers)
    }

    /// The `retention` is what each cell would keep of the flux at its starting temperature: σa, less what it re-emits.
    pub fn retaining<const D: usize>(
        mesh: &Mesh<D>,
        matter: &CellMatter,
        retention: Vec<f64>,
        rate: f64,
        workers: &Workers,
    ) -> Self {
        let (volumes, emits) = (&mesh.integration.volumes, matter.emits);
        let [absorption, scattering, retention] =
            [matter.absorption.clone(), matter.scattering.clone(), retention]
                .map(|values| mesh.padded(values));
        let terms = |cell: usize| {
            let size = root::<D>(volumes[cell]) * mesh.narrowness[cell];
            let thickness = absorption[cell] * size / LUMPING_DEPTH;
            // Cold gas holds P ψ̄ firmly, so the mean's part in it must fade fast, or it would hold the hot gas nearby too.
            let consistent = 1.0 / if emits { 1.0 + thickness * thickness } else { thickness.hypot(1.0) };
            let (absorption, scattering) = if emits {
                (0.0, absorption[cell] + scattering[cell])
            } else {
                (absorption[cell], scattering[cell])
            };
            let (depth, shortness) = ((absorption + scattering) * size, rate * size);
            let removal = absorption + rate;
            let plain = Terms {
                tau: 1.0,
                smoothing: 0.0,
                consistent: 1.0,
                mass: removal,
                removal,
                scattering,
                anchor: 0.0,
                scattering_anchor: 0.0,
                inertia: 0.0,
                lumped: 0.0,
                penalty: 1.0,
            };
            if mesh.weak_form == WeakForm::BassettOwen {
                return plain;
            }
            let tau = size / (1.0 + depth + shortness);
            let smoothing =
                (SMOOTHING.0 + SMOOTHING.1 * shortness / (1.0 + shortness)) * size / (1.0 + depth).powi(2);
            // A quadratic's gradient varies within a cell, so at order 2 the anchor does the smoothing instead.
            let (smoothing, stiffness) = if mesh.basis.order < 2 {
                (smoothing, ANCHOR * tau)
            } else {
                (0.0, ANCHOR * tau + QUADRATIC_ANCHOR * smoothing)
            };
            let inertia = ANCHOR * rate * volumes[cell];
            Terms {
                tau,
                inertia,
                anchor: stiffness * volumes[cell] / (size * size) + inertia,
                scattering_anchor: volumes[cell] * scattering * depth / (ANCHOR_DEPTH + depth),
                smoothing,
                consistent,
                mass: absorption * consistent + rate,
                lumped: absorption * volumes[cell] * (1.0 - consistent),
                penalty: (FIRMEST_WALL * (1.0 / depth + (retention[cell] + rate) * size)).min(1.0),
                ..plain
            }
        };
        let terms = workers.map_rows(mesh.size(), || (), |(), cell| terms(cell));
        let exchange = emits.then(|| Arc::new(GasCoupling::new(mesh, &terms, rate)));
        let scatters = workers.ranks.any(terms.iter().any(|terms| terms.scattering > 0.0));
        Self { rate, terms, exchange, scatters }
    }
}
