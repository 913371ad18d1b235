//! The outputs that take rays from each particle: its optical depths to the stars and to the outside, and its Eddington tensor.
//!
//! Below 3D light also travels aslant, so e^(−τ) becomes a K_n of [`Falloff`]. Sums are kept over the e^(−τ) of their least depth, which cannot underflow.

use std::f64::consts::PI;

use super::medium::Medium;
use super::rays::{Flight, Launch};
use super::transfer::Depth;
use crate::geometry::domain::Wall;
use crate::linalg::pack::Pack;
use crate::linalg::{Matrix, Vector};
use crate::starlight::{Falloff, Starlight, surface};
use crate::step::{Stored, either};

/// The directions to the outside, by dimension. The nearest to any other is on average 1% longer in 3D.
const WAYS_OUT: [usize; 3] = [2, 32, 96];
/// A particle traces this many stars or images. Where there are more, they are a sample by their flux in a void.
const MOST_STARS: usize = 32;
/// A star counts as at least this many of a cell's widths away.
const NEAREST: f64 = 0.3;
/// The rays, times their groups, that a rank has under way at once.
const AT_ONCE: usize = 1 << 18;

/// A ray from a site, what it counts for, and the star that it goes to.
#[derive(Clone, Copy)]
struct Line<const D: usize> {
    direction: Vector<D>,
    length: f64,
    weight: f64,
    star: usize,
}

/// Those of a cell.
type Lines<'a, const D: usize> = dyn Fn(usize) -> Vec<Line<D>> + Sync + 'a;

fn way_out<const D: usize>(k: usize) -> Line<D> {
    let middle = (k as f64 + 0.5) / WAYS_OUT[D - 1] as f64;
    let height = if D == 3 { 1.0 - 2.0 * middle } else { 0.0 };
    // Points of a Fibonacci lattice cover a sphere evenly.
    let (sine, cosine) =
        [PI * k as f64, 2.0 * PI * middle, PI * (3.0 - 5.0_f64.sqrt()) * k as f64][D - 1].sin_cos();
    let radius = (1.0 - height * height).sqrt();
    let direction = Vector::from_fn(|a, _| [radius * cosine, radius * sine, height][a]);
    Line { direction, length: f64::INFINITY, weight: 1.0, star: 0 }
}

/// −ln of the weighted mean of K_`n`(τ)/K_n(0), over pairs of a weight and a τ.
fn mean_depth<const D: usize>(
    falloff: &Falloff<D>,
    n: usize,
    lines: impl Iterator<Item = (f64, f64)> + Clone,
) -> f64 {
    let lines = lines.filter(|line| line.0 > 0.0);
    let (least, whole) =
        lines.clone().fold((f64::INFINITY, 0.0), |(least, whole), line| (line.1.min(least), whole + line.0));
    let sum: f64 =
        lines.map(|(weight, depth)| weight / whole * falloff.scaled(n, depth) * (least - depth).exp()).sum();
    if whole > 0.0 { (least - (sum / falloff.scaled(n, 0.0)).ln()).max(0.0) } else { 0.0 }
}

impl<const D: usize> Medium<'_, D> {
    /// Traces the `lines` of each cell that has particles, of which there are at most `most`. `combine` makes `width` values of them and their
    /// depths, which have the groups of one line after another. Returns those of each particle that has arrived here.
    fn trace(
        &self,
        (lines, most, kind): (&Lines<D>, usize, Depth),
        width: usize,
        combine: &(dyn Fn(&[Line<D>], &[f64]) -> Vec<f64> + Sync),
    ) -> Vec<f64> {
        let (mesh, workers, groups, mut values) = (&self.mesh, self.workers, self.scene.groups, Vec::new());
        for cells in workers.ranks.batches(mesh.cells(), AT_ONCE.div_ceil(most * groups)) {
            let of_cell = |(): &mut (), row: usize| {
                if mesh.members[cells.start + row] > 0 { lines(cells.start + row) } else { Vec::new() }
            };
            let (lines, mut flights, mut firsts) =
                (workers.map_rows(cells.len(), || (), of_cell), Vec::new(), Vec::new());
            for (cell, lines) in cells.zip(&lines) {
                let launch = |&Line { direction, length, .. }: &Line<D>| Launch {
                    origin: mesh.graph.sites[cell],
                    direction,
                    enters: None,
                    length,
                };
                firsts.push(flights.len() * groups);
                flights.extend(lines.iter().map(|line| Flight::new(launch(line), mesh.halo().id(cell))));
            }
            let depths = self.depths(&mut flights, kind);
            let combined = |(): &mut (), row: usize| {
                combine(&lines[row], &depths[firsts[row]..][..lines[row].len() * groups])
            };
            values.extend(workers.map_rows(lines.len(), || (), combined).concat());
        }
        mesh.owners.iter().flat_map(|&cell| &values[cell as usize * width..][..width]).copied().collect()
    }

    /// Each has the scalar flux that its star would bring in a void.
    fn lines_to_stars(&self, cell: usize) -> Vec<Line<D>> {
        let (site, horizon, mut lines) = (self.mesh.graph.sites[cell], self.unfolded.horizon(), Vec::new());
        let nearest = NEAREST * self.mesh.width(cell);
        for (star, own) in self.scene.stars.iter().enumerate().filter(|star| star.1.luminosity > 0.0) {
            self.unfolded.images(
                own.position,
                &self.unfolded.nearest_on(site, own.position),
                horizon,
                &mut |image| {
                    let length = (image - site).norm();
                    let direction = (image - site) / length.max(f64::MIN_POSITIVE);
                    lines.push(Line {
                        direction,
                        length,
                        weight: own.luminosity / surface::<D>(length.max(nearest)),
                        star,
                    });
                },
            );
        }
        if lines.len() > MOST_STARS {
            let (step, mut sum) =
                (lines.iter().map(|line| line.weight).sum::<f64>() / MOST_STARS as f64, 0.0_f64);
            lines.retain_mut(|line| {
                let before = (sum / step).round();
                sum += line.weight;
                line.weight = ((sum / step).round() - before) * step;
                line.weight > 0.0
            });
        }
        lines
    }

    /// The groups of one of the host's live particles after another.
    pub fn star_depths(&self) -> Vec<f64> {
        let (falloff, groups) = (Falloff::<D>::new(), self.scene.groups);
        let combine = |lines: &[Line<D>], depths: &[f64]| {
            let of_group = |group: usize| {
                let share = |line: &Line<D>| self.scene.spectrum(line.star)[group];
                let is_lit = lines.iter().any(|line| share(line) > 0.0);
                let pairs = lines.iter().zip(depths.chunks(groups));
                // A plane's scalar flux in a void is infinite, so in 1D its flux serves.
                mean_depth(
                    &falloff,
                    if D == 1 { 2 } else { 1 },
                    pairs.map(|(line, depths)| {
                        (line.weight * if is_lit { share(line) } else { 1.0 }, depths[group])
                    }),
                )
            };
            (0..groups).map(of_group).collect()
        };
        let depths = self.trace(
            (&|cell| self.lines_to_stars(cell), self.most_lines(), Depth::OfBeams),
            groups,
            &combine,
        );
        self.mesh.route.reply_wide(groups, depths)
    }

    fn most_lines(&self) -> usize {
        if self.mesh.domain().walls == [[Wall::Open; 2]; D] {
            self.scene.stars.len().clamp(1, MOST_STARS)
        } else {
            MOST_STARS
        }
    }

    /// Likewise. They are infinite in a closed box.
    pub fn escape_depths(&self) -> Vec<f64> {
        let (falloff, groups, is_open) =
            (Falloff::<D>::new(), self.scene.groups, self.mesh.domain().has(Wall::Open));
        let ways = Vec::from_iter((0..if is_open { WAYS_OUT[D - 1] } else { 0 }).map(way_out::<D>));
        let combine = |_: &[Line<D>], depths: &[f64]| {
            let of_group = |group: usize| {
                mean_depth(&falloff, 2, depths.chunks(groups).map(|depths| (1.0, depths[group])))
            };
            (0..groups).map(|group| if is_open { of_group(group) } else { f64::INFINITY }).collect()
        };
        let depths =
            self.trace((&|_| ways.clone(), WAYS_OUT[D - 1], Depth::OfDiffuseLight), groups, &combine);
        self.mesh.route.reply_wide(groups, depths)
    }

    /// The upper triangle of each live particle's Σ w Ω Ωᵀ ψ/φ, by rows. In the dark it is that of isotropic light.
    pub fn eddington_tensors(&self, starlight: Option<&Starlight<D>>) -> Vec<f64> {
        let (falloff, scene, ordinates) = (Falloff::<D>::new(), self.scene, self.radiation.ordinates());
        let isotropic = Matrix::<D>::identity() / 3.0;
        let combine = |lines: &[Line<D>], depths: &[f64]| {
            let beams = || {
                let rows = lines.iter().zip(depths.chunks(scene.groups));
                let beams = rows.flat_map(|(line, depths)| {
                    depths.iter().zip(scene.spectrum(line.star)).map(move |beam| (line, beam))
                });
                beams.filter(|(_, (_, share))| **share > 0.0)
            };
            let (least, mut pressure, mut flux) =
                (beams().map(|beam| *beam.1.0).fold(f64::INFINITY, f64::min), Matrix::<D>::zeros(), 0.0);
            for (line, (&depth, share)) in beams() {
                let weight = line.weight * share * (least - depth).exp();
                let shape = if line.length > 0.0 {
                    line.direction * line.direction.transpose()
                } else {
                    Matrix::identity() / D as f64
                };
                (pressure, flux) = (
                    pressure + shape * (weight * falloff.scaled(3, depth)),
                    flux + weight * falloff.scaled(1, depth),
                );
            }
            (if flux > 0.0 { pressure / flux } else { isotropic }).as_slice().to_vec()
        };
        let of_stars = self.trace(
            (&|cell| self.lines_to_stars(cell), self.most_lines(), Depth::OfBeams),
            D * D,
            &combine,
        );
        let tensor = |sets: &mut Vec<Pack>, particle: usize| {
            either!(self.radiation, radiation => radiation.evaluate(&scene.at_particles[particle], sets));
            let mut flux = starlight
                .map_or(0.0, |light| light.at_sites[self.mesh.owners[particle] as usize].scalar_flux);
            let mut pressure = Matrix::<D>::from_column_slice(&of_stars[particle * D * D..][..D * D]) * flux;
            for (m, (direction, weight)) in ordinates.directions.iter().zip(&ordinates.weights).enumerate() {
                let (omega, (set, lane)) = (Vector::<D>::from_fn(|a, _| direction[a]), ordinates.place(m));
                (pressure, flux) = (
                    pressure + omega * omega.transpose() * (weight * sets[set].0[lane]),
                    flux + weight * sets[set].0[lane],
                );
            }
            if flux.is_normal() { pressure / flux } else { isotropic }
        };
        let tensors =
            self.workers.map_rows(self.mesh.owners.len(), || vec![Pack::ZERO; ordinates.set_count()], tensor);
        let upper =
            tensors.iter().flat_map(|tensor| (0..D).flat_map(move |a| (a..D).map(move |b| tensor[(a, b)])));
        self.mesh.route.reply_wide(D * (D + 1) / 2, upper.collect())
    }
}
