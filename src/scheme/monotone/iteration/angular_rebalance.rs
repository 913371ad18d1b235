//! The preconditioner's remedy for light that circles a closed box.
//!
//! In thin gas, each direction and its mirror images keep their light for many crossings, and diffusion cannot tell one direction from
//! another. So each such orbit gets the one uniform intensity that balances its power over the whole box.

use crate::geometry::domain::Wall;
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::sweep::Sweeper;

pub struct AngularRebalance {
    /// For each direction, the first of its orbit.
    orbits: Vec<usize>,
    /// For each lagged unknown, the power that a unit of it lets in.
    flows: Vec<f64>,
    /// For each orbit's first direction, its weight, and the intensity that a unit of power brings after its first crossing.
    weights: Vec<f64>,
    responses: Vec<f64>,
}

impl AngularRebalance {
    /// It is `None` if no light comes back.
    pub fn new<const D: usize>(sweeper: &Sweeper<D>) -> Option<Self> {
        let Transmission { mesh, connectivity, cells, workers, .. } = sweeper.transmission;
        let (domain, lagged, directions) = (mesh.domain(), &connectivity.lagged, &connectivity.directions);
        if !domain.has(Wall::Reflecting) && !domain.has(Wall::Periodic) {
            return None;
        }
        let orbits = orbits(sweeper);
        // By direction, the flow into each slot, and then the flows that come back and that leave.
        let by_direction = workers.map(directions, |(omega, share)| {
            let (mut entering, mut back) = (vec![0.0; lagged.slot_count()], 0.0);
            for face in &lagged.faces {
                let (facet, passed) = (mesh.graph.facet(face.index), sweeper.transmission.at(face.index)[0]);
                let flow = share * facet.area * passed * (-facet.normal.dot(omega)).max(0.0);
                entering[face.slot] += flow;
                back += flow;
            }
            let leaving = connectivity
                .open
                .iter()
                .map(|&face| &mesh.boundary[face])
                .map(|face| share * face.area * (face.side.sign() * omega[face.side.axis()]).max(0.0));
            (entering, [back, leaving.sum::<f64>()])
        });
        let collisions = sweeper
            .terms
            .iter()
            .zip(cells)
            .map(|(terms, flows)| terms.reemitting + terms.removal() + flows.turned);
        let (collisions, count) = (collisions.sum::<f64>(), directions.len());
        let (mut weights, mut sums) = (vec![0.0; count], vec![[0.0; 2]; count]);
        for ((&orbit, (_, share)), (_, [back, leaving])) in orbits.iter().zip(directions).zip(&by_direction) {
            weights[orbit] += share;
            sums[orbit] = [sums[orbit][0] + back, sums[orbit][1] + leaving + share * collisions];
        }
        workers.ranks.add(sums.as_flattened_mut());
        let response =
            |&[back, lost]: &[f64; 2]| if back > lost && lost > 0.0 { 1.0 / lost - 1.0 / back } else { 0.0 };
        let responses = Vec::from_iter(sums.iter().map(response));
        let flows = lagged
            .unknowns
            .iter()
            .map(|unknown| by_direction[unknown.direction as usize].0[unknown.slot as usize]);
        responses.iter().any(|&response| response > 0.0).then(|| Self {
            flows: flows.collect(),
            orbits,
            weights,
            responses,
        })
    }

    /// Each direction's rise, for this `residual` of the lagged unknowns. Their mean is left to diffusion.
    pub fn rises<const D: usize>(&self, transmission: &Transmission<D>, residual: &[f64]) -> Vec<f64> {
        let mut powers = vec![0.0; self.orbits.len()];
        for ((unknown, flow), change) in
            transmission.connectivity.lagged.unknowns.iter().zip(&self.flows).zip(residual)
        {
            powers[self.orbits[unknown.direction as usize]] += flow * change;
        }
        transmission.workers.ranks.add(&mut powers);
        let total: f64 = powers.iter().sum();
        let rise = |orbit: usize| (powers[orbit] - self.weights[orbit] * total) * self.responses[orbit];
        self.orbits.iter().map(|&orbit| rise(orbit)).collect()
    }
}

fn orbits<const D: usize>(Sweeper { transmission, equation, .. }: &Sweeper<D>) -> Vec<usize> {
    let (domain, count) = (transmission.mesh.domain(), equation.ordinates.count());
    domain.sides().filter(|&side| domain.wall(side) == Wall::Reflecting).fold(
        (0..count).collect(),
        |first: Vec<usize>, side| {
            (0..count)
                .map(|m| first[m].min(first[equation.mirrors.image(side, m, equation.ordinates)]))
                .collect()
        },
    )
}
