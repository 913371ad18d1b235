//! The stored radiation as coefficients of the reproducing kernels.

use std::borrow::Cow;
use std::sync::Arc;

use super::basis::{Basis, RemoteKernels};
use super::mesh::Mesh;
use crate::angle::Ordinates;
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::search::global::GlobalSearch;
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::platform::workers::Workers;
use crate::ranks::Halo;
use crate::scheme::radiation::{Parts, Place, Support};

/// The blur, over the value, that marks an edge. A step down to darkness has about 0.2.
const SHARPEST: f64 = 0.15;
/// The positions that are evaluated together, as a sample's row is far larger than its value.
pub const PIECE: usize = 1 << 14;

pub type Radiation<const D: usize> = crate::scheme::radiation::Radiation<Basis<D>>;

impl<const D: usize> Radiation<D> {
    pub fn new(
        mesh: &Mesh<D>,
        ordinates: &Arc<Ordinates>,
        coefficients: Vec<Pack>,
        light_speed: Option<f64>,
        workers: &Workers,
    ) -> Self {
        let totals = mesh.integration.totals(&coefficients, workers);
        Self {
            basis: Arc::clone(&mesh.basis),
            ordinates: Arc::clone(ordinates),
            coefficients,
            totals,
            clipped: false,
            parts: None,
            light_speed,
        }
    }

    /// Fits a field to `values` in the own cells.
    pub fn fitted(
        mesh: &Mesh<D>,
        ordinates: &Arc<Ordinates>,
        values: &[Pack],
        light_speed: Option<f64>,
        workers: &Workers,
    ) -> Self {
        let mut coefficients = vec![Pack::ZERO; ordinates.set_count() * mesh.size()];
        for (set, field) in coefficients.chunks_mut(mesh.size()).enumerate() {
            field[..mesh.cells()].copy_from_slice(&values[set * mesh.cells()..][..mesh.cells()]);
        }
        mesh.halo().fill(&mut coefficients);
        sharpen(mesh, &mut coefficients, workers);
        mesh.halo().fill(&mut coefficients);
        Self::new(mesh, ordinates, coefficients, light_speed, workers)
    }

    /// Gives each direction this ∫ ψ dV, in proportion to |ψ|.
    pub fn restore_totals(&mut self, mesh: &Mesh<D>, totals: Vec<Pack>, workers: &Workers) {
        let magnitudes = Vec::from_iter(self.coefficients.iter().map(|value| value.abs()));
        let magnitudes = mesh.integration.totals(&magnitudes, workers);
        for (set, field) in self.coefficients.chunks_mut(mesh.size()).enumerate() {
            let share =
                (totals[set] - self.totals[set]) / magnitudes[set].max(Pack::splat(f64::MIN_POSITIVE));
            field.iter_mut().for_each(|value| *value = value.plus_product(value.abs(), share));
        }
        self.totals = totals;
    }

    /// The rows of one piece of so many positions, in parts and joined.
    pub fn sampling_bytes(&self, positions: usize) -> usize {
        match positions.min(PIECE) {
            0..1024 => 0,
            rows => 64 * rows * self.basis.overlap().ceil() as usize,
        }
    }

    /// The same field on an excerpt of its basis.
    pub fn on(&self, remote: &RemoteKernels<D>) -> Cow<'_, Self> {
        match remote.field(&self.coefficients, self.totals.len()) {
            Cow::Borrowed(_) => Cow::Borrowed(self),
            Cow::Owned(coefficients) => Cow::Owned(Self {
                basis: Arc::clone(&remote.basis),
                ordinates: Arc::clone(&self.ordinates),
                coefficients,
                totals: self.totals.clone(),
                parts: self.clipped_parts().map(|Parts { groups, fields }| {
                    let fields = fields.iter().map(|field| Arc::new(field.on(remote).into_owned())).collect();
                    Arc::new(Parts { groups: Arc::clone(groups), fields })
                }),
                ..*self
            }),
        }
    }

    /// As [`Support::intensities`], with the `global_search` of its basis.
    pub fn at(
        &self,
        places: &[Place<D>],
        global_search: &Option<GlobalSearch<D>>,
        workers: &Workers,
    ) -> Vec<Pack> {
        let positions = Vec::from_iter(places.iter().map(|place| place.position));
        let regions = || positions.iter().map(|&position| Bounds::of_points([position])).collect();
        let (near, sets) =
            (self.on(&RemoteKernels::new(&self.basis, global_search, regions, workers)), self.totals.len());
        let mut values = vec![Pack::ZERO; places.len() * sets];
        for (positions, values) in positions.chunks(PIECE).zip(values.chunks_mut(PIECE * sets)) {
            let rows = near.basis.sample(positions, workers);
            vectorized(
                #[inline(always)]
                || {
                    for (row, intensities) in rows.iter().zip(values.chunks_mut(sets)) {
                        near.evaluate(row, intensities);
                    }
                },
            );
        }
        values
    }
}

impl<const D: usize> Support<D> for Basis<D> {
    fn domain(&self) -> &Domain<D> {
        &self.domain
    }

    fn halo(&self) -> &Halo {
        &self.halo
    }

    fn site(&self, index: usize) -> (Vector<D>, f64) {
        (self.kernels[index].position, (self.kernels[index].support.lengths / 2.0).product())
    }

    fn intensities(radiation: &Radiation<D>, places: &[Place<D>], workers: &Workers) -> Vec<Pack> {
        radiation.at(places, &radiation.basis.global_search(workers), workers)
    }
}

/// Turns values at the sites into coefficients.
///
/// Used as they are, they would blur the field by a third of a spacing. Taking that blur out would make an
/// edge ring and go negative, so it is done only where the blur is a small share of the value.
fn sharpen<const D: usize>(mesh: &Mesh<D>, field: &mut [Pack], workers: &Workers) {
    let blurs = mesh.integration.anchors(field, workers);
    for (value, blur) in field.iter_mut().zip(blurs) {
        *value += Pack::from_fn(|lane| {
            let (blur, limit) = (blur.0[lane], SHARPEST * value.0[lane].abs());
            if blur.abs() < limit { blur * (1.0 - (blur / limit).powi(4)) } else { 0.0 }
        });
    }
}
