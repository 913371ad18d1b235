//! The faces at which a sweep cannot wait for the cell upwind: mirrors and periodic faces.
//!
//! The ψ that enters by them is an unknown of the iteration. A slot holds it for one image of a cell, in all directions.
//!
//! One mirror on each axis needs no unknowns. The directions that run toward it are swept in an earlier pass than their images.

use crate::geometry::domain::{Side, Wall};
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::linalg::Vector;
use crate::ranks::{Lookup, Plain};
use crate::scheme::interface::Equation;

pub struct LaggedFace {
    pub cell: usize,
    pub index: usize,
    pub slot: usize,
}

/// One direction of a slot that some face takes in.
#[derive(Clone, Copy)]
pub struct Unknown {
    pub slot: u32,
    pub direction: u32,
    /// The direction in which it left the slot's cell.
    pub leaving: u32,
}

pub struct Lagged<const D: usize> {
    pub faces: Vec<LaggedFace>,
    /// Each slot's place, and the cell or ghost that it is an image of.
    pub places: Vec<usize>,
    pub cells: Vec<usize>,
    /// By direction.
    pub unknowns: Vec<Unknown>,
    /// The directions of each pass of a sweep.
    pub passes: Vec<Vec<usize>>,
    /// For each direction, what it takes from an earlier pass.
    pub reflected: Vec<Vec<Unknown>>,
    /// Reads the slots' cells from their owners.
    pub lookup: Lookup,
}

impl<const D: usize> Lagged<D> {
    pub fn new(mesh: &VoronoiMesh<D>, directions: &[(Vector<D>, f64)], equation: &Equation<D>) -> Self {
        let graph = &mesh.graph;
        let image = |place: usize| match graph.link(place as u32) {
            Link::Cell(next, _) => Some((place, (next as usize, None))),
            Link::Wall(side) if graph.domain.wall(side) == Wall::Open => None,
            Link::Wall(side) => Some((place, (mesh.boundary[place - graph.sites.len()].cell, Some(side)))),
        };
        let (places, slots): (Vec<usize>, Vec<(usize, Option<Side>)>) =
            (graph.sites.len()..graph.places()).filter_map(image).unzip();
        let face = |(index, &place): (usize, &u32)| {
            let slot = (place as usize >= graph.sites.len())
                .then(|| places.binary_search(&(place as usize)))?
                .ok()?;
            Some(LaggedFace { cell: graph.cell_of(index), index, slot })
        };
        let across = if places.is_empty() { &[] } else { graph.across.as_flattened() };
        let faces = Vec::from_iter(across.iter().enumerate().filter_map(face));
        let normals = Vec::from_iter(faces.iter().map(|face| mesh.graph.facet(face.index).normal));
        let mirrors = Vec::from_iter((0..D).filter_map(|axis| {
            let domain = mesh.domain();
            domain.sides().find(|&side| side.axis() == axis && domain.wall(side) == Wall::Reflecting)
        }));
        let comes_from =
            |m: usize| mirrors.iter().filter(move |side| side.sign() * directions[m].0[side.axis()] < 0.0);
        let pass =
            |pass: usize| Vec::from_iter((0..directions.len()).filter(|&m| comes_from(m).count() == pass));
        let entering = |m: usize| -> (Vec<Unknown>, Vec<Unknown>) {
            let mut enters = vec![false; slots.len()];
            faces
                .iter()
                .zip(&normals)
                .for_each(|(face, normal)| enters[face.slot] |= normal.dot(&directions[m].0) < 0.0);
            let unknown = |slot: usize| {
                let leaving =
                    slots[slot].1.map_or(m, |side| equation.mirrors.image(side, m, equation.ordinates));
                Unknown { slot: slot as u32, direction: m as u32, leaving: leaving as u32 }
            };
            let is_in_hand = |unknown: &Unknown| {
                let is_mirrored = |mirror: Side| comes_from(m).any(|side| side.axis() == mirror.axis());
                slots[unknown.slot as usize].1.is_some_and(is_mirrored)
                    && comes_from(unknown.leaving as usize).count() < comes_from(m).count()
            };
            (0..slots.len()).filter(|&slot| enters[slot]).map(unknown).partition(is_in_hand)
        };
        let (reflected, unknowns): (Vec<_>, Vec<_>) =
            equation.workers.map(0..directions.len(), entering).into_iter().unzip();
        let halo = mesh.halo();
        Self {
            lookup: Lookup::new(halo.ranks(), &Vec::from_iter(slots.iter().map(|slot| halo.id(slot.0)))),
            cells: slots.into_iter().map(|slot| slot.0).collect(),
            places,
            faces,
            unknowns: unknowns.concat(),
            passes: (0..=mirrors.len()).map(pass).collect(),
            reflected,
        }
    }

    pub fn slot_count(&self) -> usize {
        self.cells.len()
    }

    /// Those of a direction, among the unknowns.
    pub fn rows_of(&self, direction: usize) -> std::ops::Range<usize> {
        let first = |m: usize| self.unknowns.partition_point(|unknown| (unknown.direction as usize) < m);
        first(direction)..first(direction + 1)
    }

    /// Each unknown's true value, from the ψ of `count` directions at each place in the lookup's `asked`.
    pub fn gather<T: Plain>(&self, count: usize, intensity: impl Fn(usize, usize) -> T) -> Vec<T> {
        let mut packed = Vec::with_capacity(count * self.lookup.asked.len());
        (0..self.lookup.asked.len()).for_each(|place| packed.extend((0..count).map(|m| intensity(place, m))));
        let slots = self.lookup.route.reply_wide(count, packed);
        self.unknowns
            .iter()
            .map(|unknown| slots[unknown.slot as usize * count + unknown.leaving as usize])
            .collect()
    }

    /// The unknowns' `values` as all the slots of one direction, and then of the next.
    pub fn spread(&self, count: usize, values: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; count * self.slot_count()];
        for (unknown, &value) in self.unknowns.iter().zip(values) {
            all[unknown.direction as usize * self.slot_count() + unknown.slot as usize] = value;
        }
        all
    }
}
