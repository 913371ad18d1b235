//! The nodes on the faces of the box, and the basis functions' values there.

use std::ops::Range;

use super::rules::Node;
use crate::geometry::domain::Side;
use crate::linalg::Vector;
use crate::linalg::sparse::Sparse;
use crate::scheme::meshless::basis::{Basis, Patch};

/// The part of a face of the box that belongs to one cell.
#[derive(Clone)]
pub struct Tile {
    pub cell: usize,
    pub side: Side,
    pub nodes: Range<usize>,
}

#[derive(Default)]
pub struct Surface<const D: usize> {
    pub tiles: Vec<Tile>,
    pub positions: Vec<Vector<D>>,
    pub weights: Vec<f64>,
    /// A row for each node.
    pub values: Sparse,
}

impl<const D: usize> Surface<D> {
    /// Adds a node at which `patch` has just been evaluated.
    pub fn add_node(&mut self, basis: &Basis<D>, site: usize, side: Side, node: &Node<D>, patch: &Patch<D>) {
        self.positions.push(basis.domain.on_side(basis.kernels[site].position + node.offset, side));
        self.weights.push(node.weight);
        patch.for_each_value(|entry| self.values.push(entry));
        self.values.end_row();
    }

    /// Makes a tile of the nodes added since the last.
    pub fn end_face(&mut self, cell: usize, side: Side) {
        let nodes = self.tiles.last().map_or(0, |tile| tile.nodes.end)..self.weights.len();

        self.tiles.push(Tile { cell, side, nodes });
    }

    pub fn concat(parts: Vec<Self>) -> Self {
        let (mut all, mut values) = (Self::default(), Vec::new());
        for part in parts {
            let first = all.weights.len();
            let renumbered =
                |tile: Tile| Tile { nodes: tile.nodes.start + first..tile.nodes.end + first, ..tile };
            all.tiles.extend(part.tiles.into_iter().map(renumbered));
            all.positions.extend(part.positions);
            all.weights.extend(part.weights);
            values.push(part.values);
        }
        Self { values: Sparse::concat(values), ..all }
    }
}
