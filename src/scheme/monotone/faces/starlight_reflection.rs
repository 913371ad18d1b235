//! The direct starlight that the faces turn back.
//!
//! Light collides within a free path of where it enters an opaque cell, and not at the site. It divides between the two sites of that
//! face as a current does between two resistances, so the share t(both halves)/t(the outer half) stays. The rest is re-emitted with
//! the outer cell's u, which sends it away from the face.

use super::transmission::Transmission;
use crate::ranks::Lookup;
use crate::starlight::Collisions;

pub struct Reflection<'a, const D: usize> {
    direct: &'a Collisions<D>,
    /// Each cell's σ V.
    cross_sections: Vec<f64>,
    /// Reads the faces of the direct light's entries.
    lookup: Lookup,
    /// The mean direct flux that acts in each cell.
    pub direct_flux: Vec<f64>,
    /// The power that each cell re-emits, and that which this rank's open faces turn away.
    pub returned: Vec<f64>,
    pub escaped: f64,
    /// The cell, the face and the power of each part of the last.
    pub at_open_faces: Vec<(usize, usize, f64)>,
}

impl<'a, const D: usize> Reflection<'a, D> {
    pub fn new(direct: &'a Collisions<D>, transmission: &Transmission<D>) -> Self {
        let mesh = transmission.mesh;
        let lookup =
            Lookup::new(mesh.halo().ranks(), &Vec::from_iter(direct.entries.iter().map(|entry| entry.face)));
        let mut reflection = Self {
            direct,
            cross_sections: (0..mesh.cells())
                .map(|cell| transmission.extinctions[cell] * mesh.volumes[cell])
                .collect(),
            lookup,
            direct_flux: Vec::new(),
            returned: Vec::new(),
            escaped: 0.0,
            at_open_faces: Vec::new(),
        };
        reflection.update(transmission);
        reflection
    }

    /// The power that collides in a cell and is not turned back.
    pub fn collided(&self, cell: usize) -> f64 {
        self.cross_sections[cell] * self.direct_flux[cell]
    }

    /// All that collides in a cell.
    pub fn incident(&self, cell: usize) -> f64 {
        self.cross_sections[cell] * self.direct.means[cell].scalar_flux
    }

    pub fn update(&mut self, transmission: &Transmission<D>) {
        let (mesh, entries) = (transmission.mesh, &self.direct.entries);
        let face = |&face: &u32| (mesh.graph.cell_of(face as usize), mesh.graph.facet(face as usize));
        let (asked, workers) = (&self.lookup.asked, transmission.workers);
        let staying = |(): &mut (), row: usize| {
            let (cell, facet) = face(&asked[row]);
            transmission.at(facet.index)[0]
                / transmission.share(&facet, transmission.resistances(cell, &facet).far)
        };
        let stays = self.lookup.route.reply(workers.map_rows(asked.len(), || (), staying));
        let [mut entered, mut kept] = [(); 2].map(|()| vec![0.0; mesh.cells()]);
        for (entry, stay) in entries.iter().zip(&stays) {
            entered[entry.cell as usize] += entry.power;
            kept[entry.cell as usize] += entry.power * stay;
        }
        // What the entries lack of a cell's collisions came by no face. Less than rounding would yet swamp what an opaque cell keeps.
        let scale = |cell: usize| {
            if entered[cell] > (1.0 - 1e-9) * self.incident(cell) {
                self.incident(cell) / entered[cell]
            } else {
                1.0
            }
        };
        let flux = |cell: usize| match (entered[cell], scale(cell)) {
            (0.0, _) => self.direct.means[cell].scalar_flux,
            (power, scale) if power > (1.0 - 1e-9) * self.incident(cell) => {
                scale * kept[cell] / self.cross_sections[cell]
            }
            (power, _) => (self.incident(cell) - power + kept[cell]) / self.cross_sections[cell],
        };
        let direct_flux = (0..mesh.cells()).map(flux).collect();
        let turned = entries
            .iter()
            .zip(stays)
            .map(|(entry, stay)| scale(entry.cell as usize) * entry.power * (1.0 - stay).max(0.0));
        let (mut returned, mut at_open_faces) = (vec![0.0; mesh.halo().size()], Vec::new());
        for ((cell, facet), power) in asked.iter().map(face).zip(self.lookup.route.send(turned.collect())) {
            match transmission.beyond(cell, &facet) {
                Some(next) => returned[next] += power,
                None => at_open_faces.push((cell, facet.index, power)),
            }
        }
        mesh.halo().add(&mut returned);
        self.escaped = at_open_faces.iter().fold(0.0, |sum, part| sum + part.2);
        (self.direct_flux, self.returned, self.at_open_faces) = (direct_flux, returned, at_open_faces);
    }
}
