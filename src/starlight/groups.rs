//! The direct light in frequency groups.
#![allow(dead_code)]

use std::sync::Arc;

use super::{Collisions, Entry, Light, Star, Starlight, Stars};
use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::matter::CellMatter;
use crate::platform::timing::Stopwatch;
use crate::platform::workers::Workers;

/// The stars of a step, and the matter that they light, by group.
pub struct GroupLight<'a, const D: usize> {
    pub stars: &'a Stars<D>,
    pub groups: usize,
    /// Each group's share of the light of all the stars (`groups` values), or of one star after another.
    pub spectra: &'a [f64],
    /// An own cell's absorption and scattering in a group, per length.
    pub opacity: &'a (dyn Fn(usize, usize) -> [f64; 2] + Sync),
}

/// What the direct light of each group does in a step.
pub struct GroupCollisions<const D: usize> {
    groups: Vec<Collisions<D>>,
    entries: Vec<Entry>,
    entry_groups: Vec<usize>,
    /// The sum over the groups.
    pub starlight: Option<Arc<Starlight<D>>>,
}

impl<const D: usize> GroupCollisions<D> {
    pub fn scalar_flux(&self, cell: usize, group: usize) -> f64 {
        self.groups[group].means[cell].scalar_flux
    }

    pub fn flux(&self, cell: usize, group: usize) -> Vector<D> {
        self.groups[group].means[cell].flux
    }

    pub fn at_site(&self, cell: usize, group: usize) -> f64 {
        self.groups[group].starlight.as_ref().map_or(0.0, |light| light.at_sites[cell].scalar_flux)
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn entry_power(&self, entry: usize, group: usize) -> f64 {
        if self.entry_groups[entry] == group { self.entries[entry].power } else { 0.0 }
    }

    pub fn group(&self, group: usize) -> Collisions<D> {
        let own = &self.groups[group];
        Collisions {
            means: own.means.clone(),
            scattered: own.scattered.clone(),
            entries: Vec::new(),
            near: Vec::new(),
            starlight: None,
            ..*own
        }
    }

    pub fn pushes(&self, mesh: &VoronoiMesh<D>, felt: &dyn Fn(usize, usize) -> f64) -> Vec<Vector<D>> {
        let mut sum = Vec::new();
        for (group, own) in self.groups.iter().enumerate() {
            let pushes = own.pushes(mesh, &Vec::from_iter((0..mesh.cells()).map(|cell| felt(cell, group))));
            sum.resize(sum.len().max(pushes.len()), Vector::zeros());
            sum.iter_mut().zip(pushes).for_each(|(sum, push)| *sum += push);
        }
        sum
    }
}

impl<const D: usize> Starlight<D> {
    pub fn collide_groups(
        mesh: &VoronoiMesh<D>,
        light: &GroupLight<D>,
        by_face: bool,
        ordinates: &Ordinates,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<GroupCollisions<D>> {
        let (mut groups, mut entries, mut entry_groups) = (Vec::new(), Vec::new(), Vec::new());
        for group in 0..light.groups {
            let share = |star: usize| light.spectra[(star * light.groups + group) % light.spectra.len()];
            let list = light.stars.list.iter().enumerate();
            let mut list = Vec::from_iter(
                list.map(|(k, star)| Star { luminosity: star.luminosity * share(k), ..*star }),
            );
            if list.iter().all(|star| star.luminosity == 0.0) {
                list.clear();
            }
            let [absorption, scattering] =
                [0, 1].map(|part| workers.tabulate(mesh.cells(), |cell| (light.opacity)(cell, group)[part]));
            let matter = CellMatter { absorption, scattering, ..CellMatter::default() };
            let stars = Stars { list, tolerance: light.stars.tolerance };
            let mut own = Self::collide(mesh, &matter, &stars, by_face, ordinates, workers, watch)?;
            entries.append(&mut own.entries);
            entry_groups.resize(entries.len(), group);
            groups.push(own);
        }
        let parts = Vec::from_iter(groups.iter().filter_map(|group| group.starlight.clone()));
        let starlight = parts.first().cloned().map(|first| {
            let mut at_sites = vec![Light::dark(); mesh.cells()];
            for part in &parts {
                at_sites.iter_mut().zip(&part.at_sites).for_each(|(sum, light)| sum.add(1.0, light));
            }
            let (optics, glow, intensities) = (Arc::clone(&first.optics), Vec::new(), Vec::new());
            Arc::new(Self { optics, stars: Vec::new(), crowd: None, at_sites, glow, intensities, parts })
        });
        Ok(GroupCollisions { groups, entries, entry_groups, starlight })
    }

    pub(super) fn sum_of_parts(&self, values: impl Fn(&Self) -> Vec<f64>) -> Option<Vec<f64>> {
        let add = |sum: Vec<f64>, part: Vec<f64>| sum.into_iter().zip(part).map(|(a, b)| a + b).collect();
        self.parts.iter().map(|part| values(part)).reduce(add)
    }
}
