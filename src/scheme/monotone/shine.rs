//! What an observer needs of a gray step's terms, and the parts that groups have alike.

use std::ops::Range;

use super::faces::connectivity::Connectivity;
use super::faces::resistance::Absorbed;
use super::sweep::Sweeper;
use crate::geometry::domain::Side;
use crate::geometry::mesh::VoronoiMesh;
use crate::scheme::shine::{Shine, Surfaces};

/// As `Inflow::by_face` takes them.
pub fn open_faces<const D: usize>(
    mesh: &VoronoiMesh<D>,
    connectivity: &Connectivity<D>,
) -> impl Iterator<Item = (usize, Side, Range<usize>)> {
    let faces = connectivity.open.iter().map(|&face| &mesh.boundary[face]).enumerate();
    faces.map(|(number, face)| (face.cell, face.side, number..number + 1))
}

/// Each face's power, in order, from `parts` that have a cell, a face and a power.
pub fn turned_away(parts: &[(usize, usize, f64)]) -> Vec<(usize, f64)> {
    let mut parts = parts.to_vec();
    parts.sort_by_key(|part| part.1);
    parts.chunk_by(|a, b| a.1 == b.1).map(|run| (run[0].1, run.iter().map(|part| part.2).sum())).collect()
}

/// For the cells' `u`. The open faces turn these `parts` of the starlight away.
pub fn of_gray<const D: usize>(sweeper: &Sweeper<D>, u: &[f64], parts: &[(usize, usize, f64)]) -> Shine {
    let &Sweeper { transmission, sources, equation, ref terms, .. } = sweeper;
    let (mesh, total_weight) = (transmission.mesh, equation.ordinates.total_weight());
    let emission = |cell: usize| {
        ((terms[cell].reemitting + terms[cell].pooled) * u[cell] + terms[cell].source) * total_weight
            / mesh.volumes[cell]
    };
    let share = |&(index, skin): &(usize, f64)| {
        (index, skin / transmission.depths(mesh.graph.cell_of(index), &mesh.graph.facet(index)).excess()[0])
    };
    let has_covers =
        Absorbed::of(equation.matter.emits, equation.matter.is_implicit) == Absorbed::AtFixedTemperature;
    let surfaces = Surfaces {
        emission: equation.workers.tabulate(mesh.cells(), emission),
        reflected: u.iter().map(|u| total_weight * u).collect(),
        covers: transmission
            .opacities
            .iter()
            .take(if has_covers { mesh.cells() } else { 0 })
            .map(|own| own.cover)
            .collect(),
        trapping: Vec::new(),
        direct: Vec::new(),
        skins: transmission.skins.iter().map(share).collect(),
        turned_away: turned_away(parts),
    };
    let faces = open_faces(mesh, transmission.connectivity);
    Shine {
        inflow: sources.inflow.by_face(faces, equation.ordinates, equation.background),
        surfaces: Some(surfaces),
    }
}
