//! Images and emergent power: the screens that they are summed over, and the stars in them.

use std::f64::consts::PI;

use super::medium::Medium;
use super::rays::{Flight, Launch};
use super::screen::Screen;
use super::transfer::{Depth, Transfer};
use crate::geometry::domain::{Side, Wall};
use crate::linalg::Vector;

/// A direction with less than this along the box's axes runs along the missing ones.
const ALONG_MISSING: f64 = 1e-9;
/// The squares along the shorter side of an open face, and the most along the longer.
const FACE_SQUARES: (f64, f64) = (4.0, 1024.0);
/// Where the intensity varies only across a line, the pieces of that for each pixel, and the strips whose mean a slanted pixel is.
const PIECES: usize = 4;
/// A star's images between closed faces are drawn to at most this many times the distance within which a step traces them.
const FARTHEST_IMAGES: f64 = 10.0;

/// Its vectors are orthonormal, and columns run along `right`.
pub struct Camera {
    pub centre: Vector<3>,
    pub toward: Vector<3>,
    pub right: Vector<3>,
    pub up: Vector<3>,
    pub pixel: f64,
    pub columns: usize,
    pub rows: usize,
}

/// The components that the box has.
fn in_box<const D: usize>(vector: &Vector<3>) -> Vector<D> {
    Vector::from_fn(|a, _| vector[a])
}

fn direction_in_box<const D: usize>(toward: &Vector<3>) -> Vector<D> {
    Some(in_box::<D>(toward)).filter(|own| own.norm() > ALONG_MISSING).unwrap_or_else(Vector::zeros)
}

impl<const D: usize> Medium<'_, D> {
    /// The ray that runs along a line of the unfolded box from where that begins, or else from the `point` itself.
    fn launch(&self, point: Vector<D>, direction: Vector<D>, least: f64) -> Option<Launch<D>> {
        let (domain, start) = (self.mesh.domain(), self.unfolded.chord(&point, &direction, least, 0.0)?);
        let (origin, folded) =
            self.unfolded.fold(point + direction * if start.is_finite() { start } else { 0.0 }, direction);
        let open = domain
            .sides()
            .filter(|&side| domain.wall(side) == Wall::Open && folded[side.axis()] * side.sign() < 0.0);
        let gap = |side: Side| (origin[side.axis()] - domain.bounds.at(side)).abs();
        let enters = open.min_by(|&a, &b| gap(a).total_cmp(&gap(b))).filter(|_| start > least);
        Some(Launch { origin, direction: folded, enters, length: f64::INFINITY })
    }

    /// For each of some `beams`, which are a star, its place and a direction: its power per steradian that gets out in each group, and the way that it then goes.
    fn beams(&self, beams: &[(usize, Vector<D>, Vector<D>)]) -> (Vec<f64>, Vec<Vector<D>>) {
        let (scene, ranks) = (self.scene, &self.workers.ranks);
        let own =
            beams.chunks(beams.len().div_ceil(ranks.count()).max(1)).nth(ranks.own()).unwrap_or_default();
        let launches =
            Vec::from_iter(own.iter().map(|&(_, place, direction)| self.launch(place, direction, 0.0)));
        let mut flights = Flight::located(
            &self.mesh.graph,
            &Vec::from_iter(launches.iter().flatten().copied()),
            self.workers,
        );
        let depths = self.depths(&mut flights, Depth::OfBeams);
        let (mut traced, mut powers, mut ways) =
            (flights.iter().zip(depths.chunks(scene.groups)), Vec::new(), Vec::new());
        for (&(star, _, direction), launch) in own.iter().zip(launches) {
            let (flight, luminosity) =
                (launch.and_then(|_| traced.next()), scene.stars[star].luminosity / (4.0 * PI));
            let left = |group: usize| {
                flight.map_or(
                    1.0,
                    |(flight, depths)| if flight.has_left { (-depths[group]).exp() } else { 0.0 },
                )
            };
            powers.extend(
                scene
                    .spectrum(star)
                    .iter()
                    .enumerate()
                    .map(|(group, share)| luminosity * share * left(group)),
            );
            ways.push(flight.map_or(direction, |(flight, _)| flight.ray.direction));
        }
        (ranks.gather(powers), ranks.gather(ways))
    }

    /// The mean intensities of a screen, with the stars. A square has this `area`, normal to the light.
    fn with_stars(&self, screen: &Screen<D>, area: f64) -> Vec<f64> {
        let (groups, projection, mut means) =
            (self.scene.groups, screen.projection(), screen.means(&Transfer::new(self)));
        means.iter_mut().for_each(|mean| *mean /= 4.0 * PI);
        let spans = screen.edges.iter().zip(screen.counts).map(|(edge, count)| edge * (0.5 * count as f64));
        let (centre, mut beams, mut squares) =
            (spans.fold(screen.corner, |sum, span| sum + span), Vec::new(), Vec::new());
        let horizon = FARTHEST_IMAGES * self.unfolded.horizon();
        for (number, star) in
            self.scene.stars.iter().enumerate().filter(|_| area > 0.0 && self.mesh.domain().has(Wall::Open))
        {
            self.unfolded.images(
                star.position,
                &self.unfolded.nearest_on(centre, star.position),
                horizon,
                &mut |image| {
                    if let Some(square) = screen.square_at(projection.of(&image)) {
                        beams.push((number, image, screen.toward));
                        squares.push(square);
                    }
                },
            );
        }
        for (square, powers) in squares.into_iter().zip(self.beams(&beams).0.chunks(groups)) {
            means[square * groups..].iter_mut().zip(powers).for_each(|(mean, power)| *mean += power / area);
        }
        means
    }

    /// The mean intensity over each pixel, a row after another, and a group after another.
    pub fn image(&self, camera: &Camera) -> Vec<f64> {
        let (&Camera { pixel, columns, rows, .. }, groups) = (camera, self.scene.groups);
        let (toward, edges) = (
            direction_in_box::<D>(&camera.toward),
            [camera.right, camera.up].map(|edge| in_box::<D>(&edge) * pixel),
        );
        let corner = in_box::<D>(&camera.centre) - (edges[0] * columns as f64 + edges[1] * rows as f64) * 0.5;
        let launch = &|point: Vector<D>| self.launch(point, -toward, f64::NEG_INFINITY);
        // A star's light does not get out along the missing axes.
        let (slant, is_across) = (toward.norm(), toward != Vector::<D>::zeros());
        let table = |value: &(dyn Fn(usize, usize) -> f64 + Sync)| {
            self.workers.tabulate(groups * rows * columns, |place| {
                value(place % (rows * columns), place / (rows * columns))
            })
        };
        match D - usize::from(is_across) {
            0 => {
                let means = self
                    .with_stars(&Screen { corner, edges: Vec::new(), counts: [1; 2], toward, launch }, slant);
                table(&|_, group| means[group])
            }
            1 => {
                let across =
                    Vector::<D>::from_fn(
                        |a, _| if D == 1 { 1.0 } else { [-toward[D - 1], toward[0]][a] / slant },
                    );
                let spans = edges.map(|edge| edge.dot(&across));
                let ends = [spans[0] * columns as f64, spans[1] * rows as f64];
                let (start, piece) =
                    (ends[0].min(0.0) + ends[1].min(0.0), spans[0].abs().max(spans[1].abs()) / PIECES as f64);
                let counts = [((ends[0].abs() + ends[1].abs()) / piece).ceil() as usize, 1];
                let screen = Screen {
                    corner: corner + across * start,
                    edges: vec![across * piece],
                    counts,
                    toward,
                    launch,
                };
                let means = self.with_stars(&screen, slant * piece);
                table(&|place, group| {
                    let first = spans[0] * (place % columns) as f64 + spans[1] * (place / columns) as f64;
                    let low = (first + spans[0].min(0.0) + spans[1].min(0.0) - start) / piece;
                    slanted_mean(
                        &|k| means[k.min(counts[0] - 1) * groups + group],
                        low,
                        spans[0].abs().min(spans[1].abs()) / piece,
                    )
                })
            }
            _ => {
                let screen = Screen { corner, edges: edges.into(), counts: [columns, rows], toward, launch };
                let means = self.with_stars(&screen, slant * pixel * pixel);
                table(&|place, group| means[place * groups + group])
            }
        }
    }

    /// The power per steradian that leaves by the open faces, with the groups of one of the unit `directions` after another.
    pub fn emergent(&self, directions: &[Vector<3>]) -> Vec<f64> {
        let (transfer, domain, groups) = (Transfer::new(self), self.mesh.domain(), self.scene.groups);
        let mut all = vec![0.0; directions.len() * groups];
        for (toward, powers) in directions.iter().map(direction_in_box::<D>).zip(all.chunks_mut(groups)) {
            let mut add = |values: &[f64], factor: f64| {
                powers.iter_mut().zip(values).for_each(|(power, value)| *power += factor * value)
            };
            for side in domain.sides().filter(|&side| domain.wall(side) == Wall::Open) {
                let cosine = side.sign() * toward[side.axis()];
                if cosine > ALONG_MISSING {
                    let (means, area) = (
                        self.face(&transfer, side, toward),
                        domain.bounds.volume() / domain.bounds.width()[side.axis()],
                    );
                    means.chunks(groups).for_each(|mean| {
                        add(mean, cosine * area / (4.0 * PI) * groups as f64 / means.len() as f64)
                    });
                }
            }
            // Light that sets out in a mirror image of the direction may end in it.
            let is_mirrored = |a: usize| domain.walls[a].contains(&Wall::Reflecting) && toward[a] != 0.0;
            let turns =
                (0..1 << D).filter(|turns: &usize| (0..D).all(|a| turns >> a & 1 == 0 || is_mirrored(a)));
            let ways = Vec::from_iter(turns.map(|turns| {
                Vector::<D>::from_fn(|a, _| if turns >> a & 1 == 1 { -toward[a] } else { toward[a] })
            }));
            let stars = self.scene.stars.iter().enumerate();
            let (found, ends) = self.beams(&Vec::from_iter(
                stars.flat_map(|(k, star)| ways.iter().map(move |&way| (k, star.position, way))),
            ));
            found.chunks(groups).zip(ends).filter(|beam| beam.1 == toward).for_each(|beam| add(beam.0, 1.0));
        }
        all
    }

    /// The means over the squares of an open face. They are about square as the observer sees them.
    fn face(&self, transfer: &Transfer<D>, side: Side, toward: Vector<D>) -> Vec<f64> {
        let (bounds, along) = (self.mesh.domain().bounds, toward.normalize());
        let axes = Vec::from_iter((0..D).filter(|&a| a != side.axis()));
        let seen = |a: usize| bounds.width()[a] * (1.0 - along[a] * along[a]).max(0.0).sqrt();
        let shortest = axes.iter().map(|&a| seen(a)).fold(f64::INFINITY, f64::min).max(f64::MIN_POSITIVE);
        let counts = [0, 1].map(|k| {
            axes.get(k)
                .map_or(1.0, |&a| (FACE_SQUARES.0 * seen(a) / shortest).round().clamp(1.0, FACE_SQUARES.1))
                as usize
        });
        let edge = |(&a, count): (&usize, usize)| {
            Vector::<D>::from_fn(|b, _| if a == b { bounds.width()[a] / count as f64 } else { 0.0 })
        };
        let launch = &|origin: Vector<D>| {
            Some(Launch { origin, direction: -toward, enters: Some(side), length: f64::INFINITY })
        };
        let corner = self.mesh.domain().on_side(bounds.lower, side);
        Screen { corner, edges: axes.iter().zip(counts).map(edge).collect(), counts, toward, launch }
            .means(transfer)
    }
}

/// The mean over a pixel that covers [`PIECES`] pieces from `low` on at one edge, and is `shifted` by so many at the other.
fn slanted_mean(piece: &dyn Fn(usize) -> f64, low: f64, shifted: f64) -> f64 {
    let strip = |strip: usize| {
        let start = (low + shifted * (strip as f64 + 0.5) / PIECES as f64).max(0.0);
        // Rounding must not give a bright star to the next pixel.
        let start = if (start - start.round()).abs() < 1e-6 { start.round() } else { start };
        let (first, part) = (start as usize, start.fract());
        (1..PIECES).map(|k| piece(first + k)).sum::<f64>()
            + (1.0 - part) * piece(first)
            + part * piece(first + PIECES)
    };
    (0..PIECES).map(strip).sum::<f64>() / (PIECES * PIECES) as f64
}
