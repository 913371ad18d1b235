//! The faces of cells as seen from one star, through which a ray from it finds its way with no division and half the faces.
//!
//! A ray in the direction Ω meets a face's plane at the distance 1/(m·Ω), where m is the normal over the plane's height above the
//! star. It can leave a cell only by a face of positive height, and enter only by one of negative height.

use std::array::from_fn;

use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::Vector;
use crate::linalg::pack::{Quad, pack_by_pack};
use crate::linalg::ragged::Ragged;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};

/// A plane that passes the star within this share of a cell's distance is taken to lie that far above it. The sign of less is rounding.
const LEAST_HEIGHT: f64 = 1e-13;

/// What a ray needs of a [`Facet`].
#[derive(Clone, Copy)]
pub struct Face<const D: usize> {
    pub normal: Vector<D>,
    pub height: f64,
    pub link: Link,
    pub index: u32,
}

impl<const D: usize> From<Facet<D>> for Face<D> {
    #[inline(always)]
    fn from(Facet { normal, height, link, index, .. }: Facet<D>) -> Self {
        Self { normal, height, link, index: index as u32 }
    }
}

/// The m of four faces, or −m if rays enter by them. Spare lanes repeat the last.
struct FaceQuad<const D: usize> {
    slopes: [Quad; D],
    links: [Link; 4],
}

/// Of [`ROWS_PER_TASK`] cells. One that is not known has no exits.
#[derive(Default)]
struct Run<const D: usize> {
    exits: Ragged<FaceQuad<D>>,
    entrances: Ragged<FaceQuad<D>>,
    /// The index and the height of each of the latter, in the cells where they were asked for.
    details: Ragged<(u32, f64)>,
}

#[derive(Default)]
pub struct Faces<const D: usize>(Vec<Run<D>>);

/// The largest product of the slopes with a direction, and its lane.
#[inline(always)]
fn largest<const D: usize>(quads: &[FaceQuad<D>], direction: &Vector<D>) -> (f64, usize) {
    // Each lane signs its last bits, so that the largest also says where it was.
    let signature = u64::MAX >> ((4 * quads.len() - 1) as u64).leading_zeros();
    let (mut largest, mut lanes) = ([f64::MIN; 4], [0, 1, 2, 3_u64]);
    for quad in quads {
        pack_by_pack();
        let mut product = quad.slopes[0] * direction[0];
        for a in 1..D {
            product = product.plus_product(quad.slopes[a], Quad([direction[a]; 4]));
        }
        for k in 0..4 {
            let signed = f64::from_bits(product.0[k].to_bits() & !signature | lanes[k]);
            (largest[k], lanes[k]) = (if signed > largest[k] { signed } else { largest[k] }, lanes[k] + 4);
        }
    }
    let ([p, q, r, s], max) = (std::hint::black_box(largest), |a: f64, b: f64| if a > b { a } else { b });
    let lane = (max(max(p, r), max(q, s)).to_bits() & signature) as usize;
    ((0..D).fold(0.0, |sum, a| quads[lane / 4].slopes[a].0[lane % 4].mul_add(direction[a], sum)), lane)
}

impl<const D: usize> Faces<D> {
    /// `cell` lists the faces of one of the `sites`, or none, and says whether their details are wanted.
    pub fn new(
        star: &Vector<D>,
        sites: &[Vector<D>],
        cell: impl Fn(usize, &mut Vec<Face<D>>) -> bool + Sync,
        workers: &Workers,
    ) -> Self {
        Self(workers.map(ranges(sites.len(), ROWS_PER_TASK), |places| {
            let (mut run, mut faces, mut sides) = (Run::default(), Vec::new(), [Vec::new(), Vec::new()]);
            for place in places {
                let (is_detailed, arm) = (cell(place, &mut faces), sites[place] - star);
                let least = LEAST_HEIGHT * faces.iter().fold(arm.norm(), |far, face| far.max(face.height));
                for face in faces.drain(..) {
                    let height = face.height + face.normal.dot(&arm);
                    sides[usize::from(height < -least)].push((height.abs().max(least).recip(), face));
                }
                let details = sides[1].iter().map(|(_, face)| (face.index, face.height));
                run.details.push_row(details.take(if is_detailed { usize::MAX } else { 0 }));
                for (side, quads) in sides.iter_mut().zip([&mut run.exits, &mut run.entrances]) {
                    quads.push_row(side.chunks(4).map(|four| {
                        let four: [_; 4] = from_fn(|lane| &four[lane.min(four.len() - 1)]);
                        let slopes = from_fn(|a| Quad(four.map(|(scale, face)| scale * face.normal[a])));
                        FaceQuad { slopes, links: four.map(|(_, face)| face.link) }
                    }));
                    side.clear();
                }
            }
            [&mut run.exits, &mut run.entrances].into_iter().for_each(Ragged::shrink_to_fit);
            run
        }))
    }

    /// The run of a cell that is known, and its row there.
    #[inline(always)]
    fn find(&self, cell: usize) -> Option<(&Run<D>, usize)> {
        let (run, row) = (self.0.get(cell / ROWS_PER_TASK)?, cell % ROWS_PER_TASK);
        (row < run.exits.rows() && !run.exits.range(row).is_empty()).then_some((run, row))
    }

    #[inline(always)]
    pub fn has(&self, cell: usize) -> bool {
        self.find(cell).is_some()
    }

    /// How far from the star the ray in this direction leaves a cell, and what lies beyond.
    #[inline(always)]
    pub fn exit(&self, cell: usize, direction: &Vector<D>) -> Option<(f64, Link)> {
        let (run, row) = self.find(cell)?;
        let quads = &run.exits[row];
        let (inverse, lane) = largest(quads, direction);
        Some((inverse.recip(), quads[lane / 4].links[lane % 4]))
    }

    /// How far from the star it enters, what lies before, and that face's lane. In the star's own cell that is 0, and nothing else holds.
    #[inline(always)]
    pub fn entrance(&self, cell: usize, direction: &Vector<D>) -> Option<(f64, Link, usize)> {
        let (run, row) = self.find(cell)?;
        let quads = &run.entrances[row];
        if quads.is_empty() {
            return Some((0.0, Link::Cell(cell as u32, [0; 3]), 0));
        }
        let (inverse, lane) = largest(quads, direction);
        let distance = if inverse < 0.0 { -inverse.recip() } else { f64::INFINITY };
        Some((distance, quads[lane / 4].links[lane % 4], lane))
    }

    /// The index and the height of an entrance.
    #[inline(always)]
    pub fn details(&self, cell: usize, lane: usize) -> Option<(u32, f64)> {
        let details = &self.0[cell / ROWS_PER_TASK].details[cell % ROWS_PER_TASK];
        details.get(lane).or(details.last()).copied()
    }
}
