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
        let parts = entries.iter().zip(stays).map(|(entry, stay)| (entry.cell as usize, entry.power, stay));
        let (direct_flux, turned) =
            divide(parts, &self.cross_sections, |cell| self.direct.means[cell].scalar_flux);
        let (mut returned, mut at_open_faces) = (vec![0.0; mesh.halo().size()], Vec::new());
        for ((cell, facet), power) in asked.iter().map(face).zip(self.lookup.route.send(turned)) {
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

/// The mean direct flux that acts in each cell, and the power that each of the `entries` turns back. An entry has its cell, its power and the
/// share that stays. The cells have these `cross_sections`, and would have the mean direct `flux` if all stayed.
pub fn divide(
    entries: impl Iterator<Item = (usize, f64, f64)> + Clone,
    cross_sections: &[f64],
    flux: impl Fn(usize) -> f64,
) -> (Vec<f64>, Vec<f64>) {
    let [mut entered, mut kept] = [(); 2].map(|()| vec![0.0; cross_sections.len()]);
    for (cell, power, stay) in entries.clone() {
        entered[cell] += power;
        kept[cell] += power * stay;
    }
    let incident = |cell: usize| cross_sections[cell] * flux(cell);
    // What the entries lack of a cell's collisions came by no face. Less than rounding would yet swamp what an opaque cell keeps.
    let is_whole = |cell: usize| entered[cell] > (1.0 - 1e-9) * incident(cell);
    let scale = |cell: usize| if is_whole(cell) { incident(cell) / entered[cell] } else { 1.0 };
    let acting = |cell: usize| match entered[cell] {
        0.0 => flux(cell),
        _ if cross_sections[cell] == 0.0 => flux(cell),
        _ if is_whole(cell) => scale(cell) * kept[cell] / cross_sections[cell],
        power => (incident(cell) - power + kept[cell]) / cross_sections[cell],
    };
    let turned = entries.map(|(cell, power, stay)| scale(cell) * power * (1.0 - stay).max(0.0));
    ((0..cross_sections.len()).map(acting).collect(), turned.collect())
}
