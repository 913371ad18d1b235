//! What a scheme knows of how its cells and faces shine, beyond the gas and the light that it feels.
//!
//! An intensity is given as the scalar flux that it would make in all directions. A table has each own cell's groups, one cell after another.

use std::ops::Range;

use super::inflow::Inflow;
use crate::angle::Ordinates;
use crate::geometry::domain::Side;

/// What the inflow callback gives at one cell's part of an open face, by direction.
pub struct FaceInflow {
    pub cell: usize,
    pub side: Side,
    pub intensities: Vec<f64>,
}

#[derive(Default)]
pub struct Shine {
    /// In the order of their cells.
    pub inflow: Vec<FaceInflow>,
    /// If its faces turn light back.
    pub surfaces: Option<Surfaces>,
}

/// The terms of the monotone scheme's equations, as they were solved.
#[derive(Default)]
pub struct Surfaces {
    /// A table of the isotropic power per volume, and one of the u that the faces give back.
    pub emission: Vec<f64>,
    pub reflected: Vec<f64>,
    /// Each cell's cover, and a table of the shares of depth that hold back heat. Each is empty where it does not matter.
    pub covers: Vec<f64>,
    pub trapping: Vec<f64>,
    /// A table of the direct flux that acts in each cell, where scattering is not isotropic.
    pub direct: Vec<f64>,
    /// In order, the faces that have a skin, and the share of the excess that it is.
    pub skins: Vec<(usize, f64)>,
    /// Open faces, and the starlight that each turns away.
    pub turned_away: Vec<(usize, f64)>,
}

impl Inflow {
    /// Its means over some `faces`, each with its cell and its nodes, less the `background`. There are none without a callback.
    pub fn by_face(
        &self,
        faces: impl Iterator<Item = (usize, Side, Range<usize>)>,
        ordinates: &Ordinates,
        background: f64,
    ) -> Vec<FaceInflow> {
        let total_weight = ordinates.total_weight();
        let of_face = |(cell, side, nodes): (usize, Side, Range<usize>)| {
            let mean = |m: usize| {
                let ((set, lane), enters) =
                    (ordinates.place(m), ordinates.directions[m][side.axis()] * side.sign() < 0.0);
                let given = self.intensities[set][nodes.clone()].iter().map(|pack| pack.0[lane] - background);
                if enters { total_weight * given.sum::<f64>() / nodes.len().max(1) as f64 } else { 0.0 }
            };
            FaceInflow { cell, side, intensities: (0..ordinates.count()).map(mean).collect() }
        };
        let mut all = Vec::from_iter(faces.filter(|_| self.bath.is_none()).map(of_face));
        all.sort_by_key(|face| face.cell);
        all
    }
}
