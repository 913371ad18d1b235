//! Properties of tessellations, and the clouds that other modules' tests borrow.

use super::cells::cell::Cell;
use super::cells::clipper::Clipper;
use super::cells::polytope::Across;
use super::domain::Wall;
use super::domain::{Bounds, Domain};
use super::ellipsoid::Ellipsoid;
use super::mesh::VoronoiMesh;
use super::mesh::cell_graph::Facet;
use super::search::tree::Tree;
use super::sites::site::{Layout, Particle};
use super::tessellation::{Purpose, Tessellation};
use crate::linalg::Vector;
use crate::platform::workers::Workers;

/// `side`ᴰ points in the unit box, each moved by up to `noise` spacings on each axis.
pub fn lattice<const D: usize>(side: usize, noise: f64) -> Layout<D> {
    let mut random = fastrand::Rng::with_seed(side as u64);
    let particle = |row: usize| Particle {
        position: Vector::from_fn(|a, _| {
            ((row / side.pow(a as u32) % side) as f64 + 0.5 + noise * (2.0 * random.f64() - 1.0))
                / side as f64
        }),
        h: Ellipsoid::round(1.2 / side as f64),
    };
    let bounds = Bounds { lower: Vector::zeros(), upper: Vector::repeat(1.0) };
    let particles = (0..side.pow(D as u32)).map(particle).collect();
    Layout { particles, domain: Some(Domain::open(bounds)), h_per_spacing: None }
}

/// Random points in the unit box, with smoothing lengths that differ by up to a half.
pub fn random_cloud<const D: usize>(side: usize, seed: u64) -> Layout<D> {
    let (mut layout, mut random) = (lattice(side, 0.0), fastrand::Rng::with_seed(seed));
    for particle in &mut layout.particles {
        particle.position = Vector::from_fn(|_, _| random.f64());
        particle.h = particle.h.scaled(0.8 + 0.4 * random.f64());
    }
    layout
}

pub fn tessellate<const D: usize>(layout: &Layout<D>) -> VoronoiMesh<D> {
    let purpose = Purpose { orthogonal: false, sparse: false, most_sites: usize::MAX };
    VoronoiMesh::new(Tessellation::new(layout, purpose, &Workers::default()).unwrap())
}

/// The cells as the plain clipper makes them from all the sites, with no help from the mesh's faces.
fn plain_cells<const D: usize>(mesh: &VoronoiMesh<D>) -> Vec<Cell<D>> {
    let (sites, mut clipper) = (&mesh.graph.sites, Clipper::new());
    let tree = Tree::of_points(sites.iter().copied(), &Workers::default());
    let cell = |cell: usize| {
        let mut limit = mesh.spacings.get(cell);
        loop {
            limit = limit.scaled(3.0);
            clipper.probe(sites[cell], &limit, mesh.domain(), &tree);
            if !clipper.polytope.is_open() {
                return clipper.measure(&limit, false);
            }
        }
    };
    (0..sites.len()).map(cell).collect()
}

struct Tiling<const D: usize> {
    sites: Vec<Vector<D>>,
    cells: Vec<Cell<D>>,
    owners: Vec<u32>,
}

/// Checks that the cells fill the box, that each is closed, that both cells of a face agree on it, and that the mesh has the plain cells.
fn check_tiling<const D: usize>(layout: &Layout<D>) -> Tiling<D> {
    let mesh = tessellate(layout);
    let (domain, sites, cells) =
        (mesh.domain(), &mesh.graph.sites, mesh.whole_cells(false, &Workers::default()));
    for (own, plain) in plain_cells(&mesh).iter().enumerate() {
        let surface: f64 = plain.faces.iter().map(|face| face.area).sum();
        assert!((mesh.volumes[own] / plain.volume - 1.0).abs() < 1e-11);
        let facets = || mesh.graph.facets(own);
        assert!((facets().map(|facet| facet.area).sum::<f64>() / surface - 1.0).abs() < 1e-11);
        assert!(facets().map(|facet| facet.normal * facet.area).sum::<Vector<D>>().norm() < 1e-12 * surface);
        let cone = |facet: Facet<D>| (facet.normal + facet.skew) * (facet.area * facet.height.powi(2));
        let moment = facets().map(cone).sum::<Vector<D>>() / (D + 1) as f64;
        assert!((moment / plain.volume - plain.centroid).norm() < 1e-5 * mesh.width(own));
    }
    let volume: f64 = cells.iter().map(|cell| cell.volume).sum();
    assert!((volume / domain.bounds.volume() - 1.0).abs() < 1e-12, "volume {volume}");
    for (own, cell) in cells.iter().enumerate() {
        let surface: f64 = cell.faces.iter().map(|face| face.area).sum();
        assert!(
            cell.faces.iter().map(|face| face.normal * face.area).sum::<Vector<D>>().norm() < 1e-12 * surface
        );
        for face in &cell.faces {
            let Across::Point(other) = face.across else { continue };
            let between = |cell: &Cell<D>, other: u32, normal: Vector<D>| -> f64 {
                let faces = cell.faces.iter().filter(|face| face.across == Across::Point(other));
                faces.filter(|face| (face.normal - normal).norm() < 1e-9).map(|face| face.area).sum()
            };
            let gap =
                between(cell, other, face.normal) - between(&cells[other as usize], own as u32, -face.normal);
            assert!(gap.abs() < 1e-11 * surface, "sites {:?} and {:?}", sites[own], sites[other as usize]);
        }
    }
    Tiling { sites: sites.clone(), cells, owners: mesh.owners.clone() }
}

fn check_filled_boxes<const D: usize>(side: usize) {
    let lattices = [0.0, 1e-15, 1e-13, 1e-11, 1e-8, 0.2, 0.45].map(|noise| lattice::<D>(side, noise));
    for mut layout in lattices.into_iter().chain((0..8).map(|seed| random_cloud(side, seed))) {
        assert!(check_tiling(&layout).sites.len() <= layout.particles.len(), "vacuum in a filled box");
        layout.domain.as_mut().unwrap().walls[0] = [Wall::Periodic; 2];
        check_tiling(&layout);
        layout.domain = None;
        assert!(check_tiling(&layout).sites.len() > layout.particles.len() * 99 / 100);
    }
}

#[test]
fn cells_tile_the_box() {
    check_filled_boxes::<1>(200);
    check_filled_boxes::<2>(30);
    check_filled_boxes::<3>(9);
}

#[test]
fn a_lattice_cell_is_a_cube_even_at_a_free_face() {
    let layout = Layout { domain: None, ..lattice::<3>(12, 0.0) };
    let Tiling { cells, owners, .. } = check_tiling(&layout);
    let inner = &cells[owners[5 + 12 * 5 + 144 * 5] as usize];
    assert!((inner.volume * 1728.0 - 1.0).abs() < 1e-12);
    assert!((inner.covariance * 144.0 * 12.0 - crate::linalg::Matrix::<3>::identity()).amax() < 1e-12);
    let outer = &cells[owners[5 + 12 * 5] as usize];
    assert!((outer.volume * 1728.0 - 1.0).abs() < 0.03, "{}", outer.volume * 1728.0);
}

#[test]
fn a_ball_keeps_its_volume_in_any_box() {
    fn check<const D: usize>(side: usize) {
        for (noise, half_width) in [(0.0, 0.6), (0.0, 50.0), (0.2, 0.6), (0.2, 50.0)] {
            let mut layout = lattice::<D>(side, noise);
            layout.particles.retain(|particle| particle.position.add_scalar(-0.5).norm() < 0.5);
            layout.domain =
                Some(Domain::open(Bounds::around(Vector::repeat(0.5), Vector::repeat(half_width))));
            let Tiling { cells, owners, .. } = check_tiling(&layout);
            let volume: f64 = owners.iter().map(|&owner| cells[owner as usize].volume).sum();
            let ratio = volume * side.pow(D as u32) as f64 / owners.len() as f64;
            assert!((ratio - 1.0).abs() < 0.08, "{D}D, noise {noise}, box {half_width}: {ratio}");
        }
    }
    check::<2>(24);
    check::<3>(16);
}

#[test]
fn coincident_particles_share_one_site() {
    let mut layout = lattice::<2>(8, 0.2);
    let twin = Particle { position: layout.particles[9].position.add_scalar(1e-5), ..layout.particles[9] };
    layout.particles.extend([twin, layout.particles[20], layout.particles[20]]);
    let Tiling { sites, owners, .. } = check_tiling(&layout);
    assert_eq!(sites.len(), 64);
    assert_eq!(owners[64..], [owners[9], owners[20], owners[20]]);
}
