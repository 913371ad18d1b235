//! The fast kernels against the plain ones, and against the machine.

use super::precondition::diffusion_correction::free_paths;
use super::precondition::fast_assembly::{FastAssembly, FastRow};
use super::precondition::ilu_factors::Factors;
use super::precondition::preconditioner_matrix::PreconditionerMatrix;
use super::precondition::row_scaling::RowScaling;
use super::weak_form::assembly::{Form, Row};
use super::weak_form::operator::Operator;
use super::weak_form::stored_matrix::VolumeMatrix;
use super::weak_form::volume_terms::Scattering;
use crate::angle::Ordinates;
use crate::geometry::tests::{lattice, tessellate};
use crate::linalg::Matrix;
use crate::linalg::machine::{Machine, fastest};
use crate::linalg::pack::{LANES, Pack};
use crate::linalg::vectors::norm;
use crate::matter::{CellMatter, Matter};
use crate::platform::workers::Workers;
use crate::scheme::memory::Workload;
use crate::scheme::mirrors::Mirrors;

use super::*;

struct Case<const D: usize> {
    mesh: Mesh<D>,
    medium: Medium,
    paths: Vec<f64>,
    ordinates: Ordinates,
    workers: Workers,
}

impl<const D: usize> Case<D> {
    /// With opacities from a hundredth of a free path across a cell to a hundred, and `level` 1, 2 or more.
    fn new(side: usize, level: u32) -> Self {
        let (workers, layout) = (Workers::default(), lattice::<D>(side, 0.2));
        let discretization =
            Discretization { weak_form: WeakForm::Corrected, rk_order: 1, kernel_radius: 2.0, degree: None };
        let work = Workload { dimension: D, sets: 1, limit: 1e12, ..Workload::default() };
        let (estimate, voronoi) = (MemoryEstimate::new(work, discretization), Arc::new(tessellate(&layout)));
        let positions = Vec::from_iter(layout.particles.iter().map(|particle| particle.position));
        let mesh = Mesh::new(&positions, voronoi, &estimate, &workers, &mut Stopwatch::start(None)).unwrap();
        let opacity = |axis: usize| {
            let opacity = |particle: &crate::geometry::Particle<D>| {
                side as f64 * 100.0_f64.powf((9.0 * particle.position[axis]).sin())
            };
            Some(layout.particles.iter().map(opacity).collect())
        };
        let medium = Medium::new(
            &mesh,
            &CellMatter::new(
                &mesh.voronoi,
                &Matter { absorption: opacity(0), scattering: opacity(D - 1), ..Matter::default() },
                &workers,
            ),
            2.0,
            &workers,
        );
        let ordinates = if D == 1 { Ordinates::gauss_legendre(56) } else { Ordinates::ldfe(level, D) };
        Self { paths: free_paths(&mesh, &medium.terms), mesh, medium, ordinates, workers }
    }

    fn form(&self) -> Form<'_, D> {
        Form {
            mesh: &self.mesh,
            terms: &self.medium.terms,
            eddington: Matrix::identity() / 3.0,
            paths: &self.paths,
        }
    }

    /// A rough field, and the operator's product with it, `times` over.
    fn product(&self, matrix: Option<&VolumeMatrix<D>>, times: usize) -> Vec<Pack> {
        let (sets, mirrors) = (
            self.ordinates.angle_sets::<D>(),
            Mirrors::new(&self.mesh.basis.domain.walls, &self.ordinates).unwrap(),
        );
        let (mesh, terms, workers) = (&self.mesh, &self.medium.terms, &self.workers);
        let mut operator = Operator {
            mesh,
            terms,
            exchange: None,
            matrix,
            sets: &sets,
            mirrors: &mirrors,
            workers,
            sums: Vec::new(),
            filled: Vec::new(),
        };
        let x = Vec::from_iter(
            (0..operator.len()).map(|place| Pack::from_fn(|lane| ((place * LANES + lane) % 23) as f64)),
        );
        let mut y = x.clone();
        (0..times).for_each(|_| operator.apply(Scattering::Redistributed, &x, &mut y));
        y
    }

    fn check_kernels(&self) {
        let (form, workers, size) = (self.form(), &self.workers, self.mesh.size());
        let matrix = VolumeMatrix::new(&form, workers);
        let (fast, plain) = (self.product(None, 1), self.product(Some(&matrix), 1));
        assert!(
            norm(&Vec::from_iter(fast.iter().zip(&plain).map(|(&a, &b)| a - b)), workers)
                < 1e-12 * norm(&plain, workers)
        );

        let scales = RowScaling::new(&self.mesh, &self.medium.terms, workers);
        let (mut assembly, mut row, [mut fast, mut plain]) =
            (FastAssembly::new(&form, &scales, 0.9), Row::new(size), [(); 2].map(|()| FastRow::new(size)));
        assembly.prepare(0..size, workers);
        for function in 0..size {
            let own = scales.of(function);
            [&mut fast, &mut plain].into_iter().for_each(FastRow::clear);
            row.clear();
            matrix.load(function, &mut row);
            plain.load(&row, 0.9, own);
            assembly.add_row(function, own, &mut fast);
            let miss = |&column: &u32| plain.entry(column).plus_scaled(-1.0, *fast.entry(column)).magnitude();
            let miss =
                row.columns().iter().map(miss).fold(0.0, f32::max) / plain.entry(function as u32).magnitude();
            assert!(miss < 1e-5, "{D}D, row {function}: {miss}");
        }
    }

    fn print_shares(&self, machine: &Machine) {
        const TIMES: usize = 20;
        let (sets, size, workers) = (self.ordinates.angle_sets::<D>(), self.mesh.size(), &self.workers);
        let count = |of: &dyn Fn(&super::integration::Block<D>) -> usize| {
            self.mesh.integration.blocks.iter().map(of).sum::<usize>()
        };
        let (shapes, corrections) = (
            count(&|block| block.table(&self.mesh.basis).items().len()),
            count(&|block| block.corrections.len()),
        );
        let fields = (2 * size + 2 * count(&|block| block.functions.len())) * sets.len() * size_of::<Pack>();
        let print = |name: &str, bytes: usize, products: usize, seconds: f64| {
            machine.print(
                &format!("{name}, {D}D"),
                size,
                [bytes, 2 * LANES * products],
                seconds / TIMES as f64,
            )
        };
        let products = sets.len() * (2 * (1 + D) * shapes + (2 + D) * corrections);
        print(
            "Product",
            (shapes + corrections) * 8 * (2 + D) + fields,
            products,
            fastest(|| drop(self.product(None, TIMES))),
        );

        let preconditioner = PreconditionerMatrix::new(
            &self.form(),
            None,
            &sets,
            &RowScaling::new(&self.mesh, &self.medium.terms, workers),
            workers,
        )
        .0;
        let (factors, mut field) =
            (Factors::new(&preconditioner, &sets, workers), vec![Pack::ZERO; sets.len() * size]);
        let chunks = sets.iter().flat_map(|set| preconditioner.pattern(set).chunks());
        let entries =
            chunks.map(|chunk| chunk.lower.items().len() + chunk.upper.items().len()).sum::<usize>()
                + field.len();
        let seconds =
            fastest(|| (0..TIMES).for_each(|_| factors.solve(&preconditioner, &sets, &mut field, workers)));
        print("Triangular solves", 36 * entries + 4 * size_of_val(&field[..]), entries, seconds);
    }
}

#[test]
fn the_fast_product_and_assembly_agree_with_the_stored_matrix() {
    Case::<1>::new(300, 1).check_kernels();
    Case::<2>::new(20, 2).check_kernels();
    Case::<3>::new(7, 1).check_kernels();
}

#[test]
#[ignore = "a benchmark, which `make bench` runs"]
fn kernel_shares() {
    let machine = Machine::measure();
    Case::<2>::new(256, 1).print_shares(&machine);
    Case::<3>::new(24, 1).print_shares(&machine);
}
