//! The right-hand side's volume terms: ⟨N_i + τ Ω·∇N_i, s⟩ for the sources s.

use super::medium::Medium;
use super::mesh::Mesh;
use super::radiation::AngularField;
use crate::angle::{Group, Ordinates, add_isotropic, angular_mean};
use crate::integration::{Block, Shape};
use crate::linalg::pack::{Pack, vectorized};
use crate::workers::Workers;

/// Adds N_i·`plain` + τ_i Ω·∇N_i·`upwind` to each function's sum.
#[inline(always)]
pub fn spread<const D: usize>(
    (mesh, block): (&Mesh<D>, &Block<D>),
    shapes: &[Shape<D>],
    group: &Group<D>,
    (plain, upwind): (Pack, Pack),
    sums: &mut [Pack],
) {
    for shape in shapes {
        let mut slope = Pack::ZERO;
        for a in 0..D {
            slope = slope.plus_scaled(shape.gradient[a], group.omega[a]);
        }
        let tau = mesh.function_tau(block.functions[shape.local as usize] as usize);
        let sum = &mut sums[shape.local as usize];
        *sum = sum.plus_scaled(shape.value, plain).plus_product(slope * tau, upwind);
    }
}

/// Sources that are constant in each cell, per volume and steradian, laid out as a field.
pub struct CellSources(pub Vec<Pack>);

impl CellSources {
    /// Q/4π + q.
    pub fn of_matter<const D: usize>(
        mesh: &Mesh<D>,
        medium: &Medium,
        ordinates: &Ordinates,
        isotropic: &Option<Vec<f64>>,
        angular: Option<&AngularField>,
        workers: &Workers,
    ) -> Self {
        let (isotropic, total_weight) = (medium.field_in_cells(mesh, isotropic), ordinates.total_weight());
        let mut field = vec![Pack::ZERO; ordinates.group_count() * mesh.size()];
        workers.each(field.chunks_mut(mesh.size()).enumerate(), |(group, cells)| {
            let mask = ordinates.pack(group, |_| 1.0);
            cells
                .iter_mut()
                .zip(&isotropic)
                .for_each(|(cell, source)| *cell = mask * (source / total_weight));
            let Some(angular) = angular else { return };
            for (particle, (&owner, content)) in mesh.owners.iter().zip(&medium.contents).enumerate() {
                let share = content / mesh.integration.volumes[owner as usize];
                cells[owner as usize] += ordinates.pack(group, |m| angular(particle, m)) * share;
            }
        });
        Self(field)
    }

    pub fn is_signed(&self) -> bool {
        self.0.iter().any(|values| values.least() < 0.0)
    }

    /// Adds an isotropic power in each cell.
    pub fn include<const D: usize>(
        &mut self,
        powers: &[f64],
        mesh: &Mesh<D>,
        ordinates: &Ordinates,
        workers: &Workers,
    ) {
        let total_weight = ordinates.total_weight();
        let sources = powers
            .iter()
            .zip(&mesh.integration.volumes)
            .map(|(power, volume)| power / (volume * total_weight));
        add_isotropic(&mut self.0, &sources.collect::<Vec<_>>(), &ordinates.groups::<D>(), workers);
    }

    /// The power of all sources, over 4π.
    pub fn power<const D: usize>(&self, mesh: &Mesh<D>, groups: &[Group<D>]) -> f64 {
        let group_power = |(cells, group): (&[Pack], &Group<D>)| {
            let cells = cells.iter().zip(&mesh.integration.volumes);
            (cells.fold(Pack::ZERO, |sum, (&source, &volume)| sum + source * volume) * group.share).sum()
        };
        self.0.chunks(mesh.size()).zip(groups).map(group_power).sum()
    }

    /// Adds their terms to `rhs`, spread as absorption is, or equilibrium would break.
    pub fn add_as_matter<const D: usize>(
        mut self,
        rhs: &mut [Pack],
        (mesh, medium): (&Mesh<D>, &Medium),
        groups: &[Group<D>],
        workers: &Workers,
    ) {
        if let Some(exchange) = &medium.exchange {
            let means = angular_mean(&self.0, groups, workers);
            add_isotropic(&mut self.0, &Vec::from_iter(means.iter().map(|mean| -mean)), groups, workers);
            let powers = Vec::from_iter(
                means.iter().zip(&mesh.integration.volumes).map(|(mean, volume)| mean * volume),
            );
            exchange.spread((mesh, &medium.terms), groups, &powers, rhs, workers);
        }
        self.add_to(rhs, (mesh, medium), groups, medium.exchange.is_none(), workers);
    }

    /// Adds their terms to `rhs`. With `lumped`, a thick absorber's go to the diagonal.
    pub fn add_to<const D: usize>(
        &self,
        rhs: &mut [Pack],
        (mesh, medium): (&Mesh<D>, &Medium),
        groups: &[Group<D>],
        lumped: bool,
        workers: &Workers,
    ) {
        workers.each(
            rhs.chunks_mut(mesh.size()).zip(self.0.chunks(mesh.size())).zip(groups),
            |((rhs, sources), group)| {
                let mut sums = Vec::new();
                for block in &mesh.integration.blocks {
                    if sources[block.cells.clone()].iter().all(|&source| source == Pack::ZERO) {
                        continue;
                    }
                    sums.clear();
                    sums.resize(block.functions.len(), Pack::ZERO);
                    vectorized(
                        #[inline(always)]
                        || {
                            for (row, cell) in block.cells.clone().enumerate() {
                                let (terms, power) =
                                    (&medium.terms[cell], sources[cell] * mesh.integration.volumes[cell]);
                                let consistent = if lumped { terms.consistent } else { 1.0 };
                                spread(
                                    (mesh, block),
                                    &block.means[row],
                                    group,
                                    (power * consistent, power * terms.tau),
                                    &mut sums,
                                );
                                rhs[cell] += power * (1.0 - consistent);
                            }
                            for (&function, &sum) in block.functions.iter().zip(&sums) {
                                rhs[function as usize] += sum;
                            }
                        },
                    );
                }
            },
        );
    }
}
