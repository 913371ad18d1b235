//! The diffusion correction of all groups together, from each group's own diffusion matrix.

use super::exchange::Exchange;
use super::transport::Transport;
use crate::linalg::bands::{Banded, CoupledMultigrid, Links, Powers, Rounded};
use crate::linalg::pack::{QUAD, Quad};
use crate::linalg::ragged::{Numbering, Ragged};
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};

pub struct GroupDiffusion {
    multigrid: CoupledMultigrid,
    /// The sum of each row.
    leaks: Banded,
}

impl GroupDiffusion {
    /// It is of no use until [`Self::set_exchange`].
    pub fn new<const D: usize>(transport: &Transport<D>) -> Self {
        let (&Transport { mesh, groups, .. }, workers) = (transport, transport.equation.workers);
        let matrix = |group: usize| transport.system(group).diffusion_matrix().expect("joint groups scatter");
        let bands = groups.div_ceil(QUAD);
        let parts = workers.map_with(
            ranges(mesh.cells(), ROWS_PER_TASK),
            || Numbering::new(mesh.size()),
            |slots, rows| {
                let (mut columns, mut values) = (Ragged::default(), Vec::new());
                for row in rows {
                    let first = values.len();
                    slots.clear();
                    for group in 0..groups {
                        for &(column, value) in
                            matrix(group)[row].iter().filter(|entry| entry.0 as usize != row)
                        {
                            let place = first + slots.number(column) as usize * bands;
                            values.resize(values.len().max(place + bands), Quad::ZERO);
                            values[place + group / QUAD].0[group % QUAD] = -value;
                        }
                    }
                    columns.push_row(slots.members().iter().copied());
                }
                (columns, values)
            },
        );
        let (mut rows, mut links) = (Ragged::default(), 0..);
        let mut quads = Vec::with_capacity(parts.iter().map(|part| part.1.len()).sum());
        for (columns, values) in parts {
            columns.iter().for_each(|row| rows.push_row(row.iter().copied().zip(links.by_ref())));
            quads.extend(values.into_iter().map(Rounded::new));
        }
        let links = Links { halo: mesh.halo().clone(), rows, bands, values: quads };
        Self {
            multigrid: CoupledMultigrid::new(links, groups, workers),
            leaks: transport.table(|row, group| matrix(group)[row].iter().map(|entry| entry.1).sum()),
        }
    }

    pub fn set_exchange(&mut self, exchange: Exchange, workers: &Workers) {
        self.multigrid.set_reactions(exchange.reactions(&self.leaks, workers), workers);
    }

    /// About the intensities to which these `powers` diffuse.
    pub fn solve(&self, powers: &Powers, workers: &Workers) -> Banded {
        self.multigrid.solve(powers, 1, workers)
    }
}
