//! From the particles' opacities to the coefficients of the weak form, which are constant in each cell.

use std::sync::Arc;

use super::exchange::Exchange;
use super::mesh::{Mesh, Scheme};
use super::parcel::Parcel;
use crate::linalg::root;
use crate::ranks::Route;
use crate::workers::Workers;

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

/// The host's values for the live particles. An absent field is zero, but for `volume`.
#[derive(Default)]
pub struct Matter {
    pub volume: Option<Vec<f64>>,
    pub absorption: Option<Vec<f64>>,
    pub scattering: Option<Vec<f64>>,
    pub source: Option<Vec<f64>>,
    pub temperature: Option<Vec<f64>>,
    /// Over the step's length, so 0 in a steady step.
    pub heat_capacity: Option<Vec<f64>>,
    /// a c.
    pub brightness: f64,
    /// v dt, as a column for each axis, or none.
    pub displacement: Vec<Vec<f64>>,
}

impl Matter {
    pub fn sent(self, route: &Route) -> Self {
        let sent = |field: Option<Vec<f64>>| field.map(|values| route.send(values));
        Self {
            volume: sent(self.volume),
            absorption: sent(self.absorption),
            scattering: sent(self.scattering),
            source: sent(self.source),
            temperature: sent(self.temperature),
            heat_capacity: sent(self.heat_capacity),
            brightness: self.brightness,
            displacement: self.displacement.into_iter().map(|column| route.send(column)).collect(),
        }
    }
}

/// One cell's coefficients. With g = 1/(c dt), ℓ the cell's size (nearer its width, if H is flat) and σ = σa + σs:
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    /// The streamline weight τ = 1/(1/ℓ + σ + g). It is 1 in the paper's scheme, whose functions bring their own.
    pub tau: f64,
    /// The weight ν of the gradient's departure from its mean in the cell.
    pub smoothing: f64,
    /// The share of σa and of the sources that stays in the mass term.
    pub consistent: f64,
    /// σa·consistent + g.
    pub mass: f64,
    /// σa + g.
    pub removal: f64,
    pub scattering: f64,
    /// The weights of the anchor term, on ψ and on ψ − ψ̄.
    pub anchor: (f64, f64),
    /// The part of the first that belongs to the time derivative, and so also acts on the old field.
    pub inertia: f64,
    /// σa V (1 − consistent), which acts on the cell's own coefficient.
    pub lumped: f64,
    /// The share κ of an open face's term that acts. The rest of ψ − ψ_in is turned back, as by a boundary layer.
    pub grip: f64,
}

impl Terms {
    /// What absorption acts on: a field's mean in the mass term, and its coefficient on the diagonal.
    pub fn felt(&self, mean: f64, coefficient: f64) -> f64 {
        self.consistent * mean + (1.0 - self.consistent) * coefficient
    }
}

/// A ghost is a void in it.
#[derive(Default)]
pub struct Medium {
    /// The volume of matter in each particle.
    pub contents: Vec<f64>,
    /// 1/(c dt), or 0 in a steady step.
    pub rate: f64,
    /// Each cell's σa and σs.
    pub absorption: Vec<f64>,
    pub scattering: Vec<f64>,
    pub terms: Vec<Terms>,
    /// Present if the gas emits. Absorption is then left to it, and counts as scattering here.
    pub exchange: Option<Arc<Exchange>>,
    pub parcels: Vec<Parcel>,
    /// Whether temperatures are solved for, and whether anything scatters, on any rank.
    pub is_implicit: bool,
    pub scatters: bool,
}

impl Medium {
    pub fn new<const D: usize>(mesh: &Mesh<D>, matter: &Matter, rate: f64, workers: &Workers) -> Self {
        let volumes = &mesh.integration.volumes;
        let share = |&owner: &u32| volumes[owner as usize] / f64::from(mesh.members[owner as usize]);
        let contents = matter.volume.clone().unwrap_or_else(|| mesh.owners.iter().map(share).collect());
        let emits = matter.temperature.is_some();
        let medium = Self { contents, rate, ..Self::default() };
        let parcel = |particle: usize| Parcel {
            cross_section: medium.held(&matter.absorption, particle),
            capacity: if matter.heat_capacity.is_some() {
                medium.held(&matter.heat_capacity, particle)
            } else {
                f64::INFINITY
            },
            start: matter.temperature.as_ref().map_or(0.0, |temperatures| temperatures[particle]),
            brightness: matter.brightness,
        };
        let parcels: Vec<Parcel> = workers.tabulate(mesh.owners.len(), parcel);
        // What each cell would keep of the flux at its starting temperature: σa, less what it re-emits.
        let retention = medium.in_cells(mesh, |particle| {
            parcels[particle].slope(parcels[particle].start) / medium.contents[particle]
        });
        let [absorption, scattering] =
            [&matter.absorption, &matter.scattering].map(|field| medium.field_in_cells(mesh, field));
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
                anchor: (0.0, 0.0),
                inertia: 0.0,
                lumped: 0.0,
                grip: 1.0,
            };
            if mesh.scheme == Scheme::BassettOwen {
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
                anchor: (
                    stiffness * volumes[cell] / (size * size) + inertia,
                    volumes[cell] * scattering * depth / (ANCHOR_DEPTH + depth),
                ),
                smoothing,
                consistent,
                mass: absorption * consistent + rate,
                lumped: absorption * volumes[cell] * (1.0 - consistent),
                grip: (FIRMEST_WALL * (1.0 / depth + (retention[cell] + rate) * size)).min(1.0),
                ..plain
            }
        };
        let terms = workers.map_rows(mesh.size(), || (), |(), cell| terms(cell));
        let exchange = emits.then(|| Arc::new(Exchange::new(mesh, &terms, rate)));
        let is_implicit = workers.ranks.any(parcels.iter().any(|parcel| parcel.capacity.is_finite()));
        let scatters = workers.ranks.any(terms.iter().any(|terms| terms.scattering > 0.0));
        Self { absorption, scattering, terms, exchange, parcels, is_implicit, scatters, ..medium }
    }

    /// Spreads what each particle holds, given per volume, over its cell.
    pub fn in_cells<const D: usize>(&self, mesh: &Mesh<D>, per_volume: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut cells = vec![0.0; mesh.size()];
        for (particle, (&owner, content)) in mesh.owners.iter().zip(&self.contents).enumerate() {
            cells[owner as usize] +=
                per_volume(particle) * (content / mesh.integration.volumes[owner as usize]);
        }
        cells
    }

    /// What a particle holds of a field that is given per volume.
    pub fn held(&self, field: &Option<Vec<f64>>, particle: usize) -> f64 {
        field.as_ref().map_or(0.0, |values| values[particle] * self.contents[particle])
    }

    pub fn field_in_cells<const D: usize>(&self, mesh: &Mesh<D>, field: &Option<Vec<f64>>) -> Vec<f64> {
        self.in_cells(mesh, |particle| field.as_ref().map_or(0.0, |values| values[particle]))
    }
}
