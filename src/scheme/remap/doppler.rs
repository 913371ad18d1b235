//! Moves light between groups as the gas compresses it: a compression J multiplies its frequencies by J^⅓.

use super::advection::Advection;
use super::compression::compressions;
use crate::geometry::domain::Domain;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::bands::{Banded, lanes};
use crate::linalg::ragged::Ragged;
use crate::matter::grouped::GroupGas;
use crate::platform::workers::{ROWS_PER_TASK, ranges};
use crate::scheme::interface::Equation;

/// For each own cell, the groups that light leaves and enters, with the share of the first's that does. Each applies to the light before any.
/// The cells have these `energies`, and the box was as `before`. It is `None` if nothing moves on any rank.
pub fn shifts<const D: usize>(
    gas: &GroupGas<D>,
    energies: &Banded,
    before: &Domain<D>,
    equation: &Equation<D>,
) -> Option<Ragged<(u32, u32, f64)>> {
    let (mesh, workers): (&VoronoiMesh<D>, _) = (gas.mesh, equation.workers);
    if gas.groups() == 1 {
        return None;
    }
    let advection = Advection::new(mesh, mesh.halo(), &equation.particles.displacement, before, workers)?;
    let compressions = compressions(mesh, &advection, workers);
    let parts = workers.map(ranges(mesh.cells(), ROWS_PER_TASK), |cells| {
        let (mut all, mut own, mut moves) = (Ragged::default(), Vec::new(), Vec::new());
        for cell in cells {
            own.clear();
            own.extend(lanes(&energies[cell]).take(gas.groups()));
            gas.matter.groups.shifted(compressions[cell].cbrt(), &own, &mut moves);
            let trapped = |group: u32| advection.trapped(gas.cells.extinction_at(cell, group as usize));
            all.push_row(moves.iter().map(|&(from, to, share)| (from, to, share * trapped(from))));
        }
        all
    });
    Some(Ragged::concat(parts))
}
