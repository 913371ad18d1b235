//! The Voronoi cells that every scheme works on, and the particles that each holds.

use std::sync::Arc;

use super::cell_graph::{CellGraph, Link};
use crate::geometry::cells::cell::Cell;
use crate::geometry::cells::clipper::Clipper;
use crate::geometry::cells::polytope::Plane;
use crate::geometry::domain::{Domain, Side, Wall};
use crate::geometry::ellipsoid::Ellipsoids;
use crate::geometry::tessellation::Tessellation;
use crate::linalg::{Vector, root};
use crate::platform::workers::Workers;
use crate::ranks::{Halo, Plain, Route};

/// The part of a face of the box that belongs to one cell.
pub struct BoundaryFace<const D: usize> {
    pub cell: usize,
    /// Among the cell graph's faces.
    pub index: usize,
    pub side: Side,
    pub area: f64,
    pub centroid: Vector<D>,
}

/// A rank's own cells. A ghost is a site of another rank that they may touch.
pub struct VoronoiMesh<const D: usize> {
    pub graph: Arc<CellGraph<D>>,
    /// The ghosts' too.
    pub volumes: Vec<f64>,
    pub spacings: Ellipsoids<D>,
    pub boundary: Vec<BoundaryFace<D>>,
    /// Whether each face is normal to the line between its sites, and whether that had to be asked for.
    pub is_orthogonal: bool,
    pub is_flat: bool,
    /// Brings the host's particles to the ranks of their sites. Everywhere else, a particle is one that has arrived.
    pub route: Route,
    /// Each particle's cell.
    pub owners: Vec<u32>,
    /// The particles of each cell: none at a vacuum point.
    pub members: Vec<u32>,
}

impl<const D: usize> VoronoiMesh<D> {
    pub fn new(tessellation: Tessellation<D>) -> Self {
        let graph = Arc::new(CellGraph::new(&tessellation));
        let Tessellation { domain, sites, halo, cells, metric, is_flat, route, owners, .. } = tessellation;
        let (mut members, mut boundary) = (vec![0; cells.len()], Vec::new());
        owners.iter().for_each(|&owner| members[owner as usize] += 1);
        for (cell, outline) in cells.iter().enumerate().filter(|(_, cell)| !cell.wall_centroids.is_empty()) {
            let mut centroids = outline.wall_centroids.iter();
            for facet in graph.facets(cell) {
                let Link::Wall(side) = facet.link else { continue };
                let centroid = sites[cell].position + centroids.next().expect("each wall has one");
                let centroid = domain.on_side(centroid, side);
                boundary.push(BoundaryFace { cell, index: facet.index, side, area: facet.area, centroid });
            }
        }
        Self {
            graph,
            volumes: halo.extended(cells.iter().map(|cell| cell.volume).collect()),
            spacings: Ellipsoids::new(sites[..cells.len()].iter().map(|site| site.spacing)),
            boundary,
            is_orthogonal: metric.is_round(),
            is_flat,
            route,
            owners,
            members,
        }
    }

    /// The own cells with their moments, and with the corners of the faces on the box or of `all_corners`.
    pub fn whole_cells(&self, all_corners: bool, workers: &Workers) -> Vec<Cell<D>> {
        let whole = |(clipper, planes): &mut (Clipper<D>, Vec<Plane<D>>), cell: usize| {
            let places = &self.graph.across.as_flattened()[self.graph.faces_of(cell)];
            planes.clear();
            planes.extend(places.iter().map(|&place| self.graph.plane(cell, place)));
            clipper.cell(&self.spacings.get(cell), planes, all_corners)
        };
        workers.map_rows(self.cells(), || (Clipper::new(), Vec::new()), whole)
    }

    /// From a value for each own cell, one for each place of the graph. A mirror has its cell's, and `open` gives an open face's by its number in the boundary.
    pub fn at_places<T: Plain>(&self, values: Vec<T>, open: impl Fn(usize) -> T) -> Vec<T> {
        let (mut values, sites) = (self.halo().extended(values), self.graph.sites.len());
        values.reserve_exact(self.graph.places() - sites);
        for place in sites..self.graph.places() {
            values.push(match self.graph.link(place as u32) {
                Link::Cell(next, _) => values[next as usize],
                Link::Wall(side) if self.domain().wall(side) == Wall::Open => open(place - sites),
                Link::Wall(_) => values[self.boundary[place - sites].cell],
            });
        }
        values
    }

    pub fn domain(&self) -> &Domain<D> {
        &self.graph.domain
    }

    pub fn halo(&self) -> &Halo {
        &self.graph.halo
    }

    /// The number of own cells, which may be 0.
    pub fn cells(&self) -> usize {
        self.members.len()
    }

    /// The side of a cube of a cell's volume.
    pub fn width(&self, cell: usize) -> f64 {
        root::<D>(self.volumes[cell])
    }

    /// This rank's.
    pub fn vacuum_points(&self) -> usize {
        self.members.iter().filter(|&&members| members == 0).count()
    }

    /// Each cell's sum over its particles.
    pub fn summed(&self, of_particle: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.cells()];
        self.owners
            .iter()
            .enumerate()
            .for_each(|(particle, &owner)| sums[owner as usize] += of_particle(particle));
        sums
    }
}
