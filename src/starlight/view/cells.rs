//! The cells in which a rank follows one star's light: its own, and copies of those in its wedge.
//!
//! They are numbered as in the cell graph, with more ghosts. A ray that comes to a cell whose faces are not here goes on at its
//! owner, so which cells are copied changes no result.

use std::borrow::Cow;

use super::faces::{Face, Faces};
use super::wedges::Wedges;
use crate::geometry::mesh::cell_graph::{Link, Ray};
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::{Halo, Id, Route};
use crate::starlight::optics::falloff::surface;
use crate::starlight::optics::{CellOptics, Optics, Response};
use crate::starlight::star::Star;

/// Among fewer ranks than this the copies cost more than the busiest rank would save.
const LEAST_RANKS: usize = 8;
/// A cell's corners lie within about this many times the distance of its farthest face. At less, more rays must go to the owner.
const CORNERS: f64 = 1.25;

/// How a ray lies to the star.
#[derive(Clone, Copy, PartialEq)]
pub enum Course {
    /// Straight from it, and with its origin at this distance.
    Outward(f64),
    /// Straight to it, likewise.
    Inward(f64),
    /// From or to an image.
    Bent,
}

pub struct View<'a, const D: usize, const N: usize> {
    pub optics: &'a Optics<D, N>,
    pub star: &'a Star<D>,
    pub halo: Cow<'a, Halo>,
    pub sites: Cow<'a, [Vector<D>]>,
    pub cells: Cow<'a, [CellOptics<N>]>,
    pub responses: Cow<'a, [Response<N>]>,
    pub wedges: Option<Wedges<D>>,
    faces: Faces<D>,
}

impl<'a, const D: usize, const N: usize> View<'a, D, N> {
    /// It costs nothing to make, and suits a few rays.
    pub fn plain(optics: &'a Optics<D, N>, star: &'a Star<D>) -> Self {
        let (halo, sites) = (Cow::Borrowed(&optics.graph.halo), Cow::from(&optics.graph.sites[..]));
        Self {
            optics,
            star,
            halo,
            sites,
            cells: (&optics.cells).into(),
            responses: (&optics.responses).into(),
            wedges: None,
            faces: Faces::default(),
        }
    }

    pub fn new(optics: &'a Optics<D, N>, star: &'a Star<D>, workers: &Workers) -> Self {
        let (graph, view) = (&optics.graph, Self::plain(optics, star));
        if D > 1 && workers.ranks.count() >= LEAST_RANKS && optics.unfolded.holds(star) {
            return view.in_wedge(workers);
        }
        let cell = |cell: usize, faces: &mut Vec<Face<D>>| {
            faces.extend(graph.facets(cell).map(Face::from));
            optics.entrances(&optics.cells[cell]) != 0
        };
        Self { faces: Faces::new(&star.position, &graph.sites[..graph.halo.own()], cell, workers), ..view }
    }

    fn in_wedge(self, workers: &Workers) -> Self {
        let (Self { optics, star, .. }, ranks) = (self, &workers.ranks);
        let (graph, own) = (&optics.graph, optics.graph.halo.own());
        let arm = |cell: usize| graph.sites[cell] - star.position;
        // Half the work is a sightline for each cell. Half is beams, which cross matter by its share of the sphere.
        let angle = |cell: usize| match optics.cells[cell] {
            CellOptics { extinction, .. } if extinction.above(0.0) == 0 => 0.0,
            CellOptics { size, .. } => 1.0 / surface::<D>((arm(cell).norm() / size).max(2.0)),
        };
        let [cells, angles] = ranks.sums([own as f64, (0..own).map(angle).sum()]);
        let work = |cell: usize| 1.0 / cells + angle(cell) / angles.max(f64::MIN_POSITIVE);
        let wedges = Wedges::new((0..own).map(|cell| (arm(cell), work(cell))), ranks);

        let reached = |(): &mut (), cell: usize| wedges.reached(&arm(cell), CORNERS * graph.depth(cell));
        let copies = Vec::from_iter(
            (workers.map_rows(own, || (), reached).into_iter().enumerate())
                .flat_map(|(cell, ranks)| ranks.into_iter().map(move |rank| (rank, cell))),
        );
        let route = Route::new(ranks, copies.iter().map(|copy| copy.0));
        let ids = route.send(copies.iter().map(|copy| graph.halo.id(copy.1)).collect());
        // A face travels with the rank of the cell beyond, and its number there.
        let sent = |mut face: Face<D>| {
            let Link::Cell(next, shift) = face.link else { return (face, 0) };
            let id = graph.halo.id(next as usize);
            face.link = Link::Cell(id.index() as u32, shift);
            (face, id.rank() as u32)
        };
        let list = |&(_, cell): &(usize, usize)| graph.facets(cell).map(Face::from).map(sent).collect();
        let lists: Vec<Vec<_>> = route.send_lists(copies.iter().map(list).collect());
        let beyond = |&(face, rank): &(Face<D>, u32)| match face.link {
            Link::Cell(next, _) => Some(Id::new(rank as usize, next as usize)),
            Link::Wall(_) => None,
        };

        let mut halo = graph.halo.clone();
        halo.admit(ids.iter().copied().chain(lists.iter().flatten().filter_map(beyond)));
        let (sites, cells) = (halo.extended(graph.sites.clone()), halo.extended(optics.cells.clone()));
        let (place, mut rows) =
            (|id: Id| halo.place(id).expect("it was admitted"), vec![&[][..]; halo.size()]);
        ids.iter().zip(&lists).for_each(|(&id, list)| rows[place(id)] = list);
        let cell = |cell: usize, faces: &mut Vec<Face<D>>| {
            faces.extend(rows[cell].iter().map(|sent| match (beyond(sent), sent.0.link) {
                (Some(id), Link::Cell(_, shift)) => {
                    Face { link: Link::Cell(place(id) as u32, shift), ..sent.0 }
                }
                _ => sent.0,
            }));
            optics.entrances(&cells[cell]) != 0
        };
        let faces = Faces::new(&star.position, &sites, cell, workers);
        let responses = halo.extended(optics.responses.clone()).into();
        let (halo, wedges) = (Cow::Owned(halo), Some(wedges));
        Self { optics, star, halo, sites: sites.into(), cells: cells.into(), responses, wedges, faces }
    }

    /// Where a ray must go on, if it cannot cross its cell here.
    #[inline(always)]
    pub fn owner(&self, cell: usize, course: Course) -> Option<Id> {
        let is_here = cell < self.halo.own() || course != Course::Bent && self.faces.has(cell);
        (!is_here).then(|| self.halo.id(cell))
    }

    /// Takes a ray through its cell. Returns whether it is still in the box.
    #[inline(always)]
    pub fn advance(&self, ray: &mut Ray<D>, course: &mut Course) -> bool {
        let found = match *course {
            Course::Outward(before) => {
                self.faces.exit(ray.cell, &ray.direction).map(|(distance, link)| (distance - before, link))
            }
            Course::Inward(whole) => self
                .faces
                .entrance(ray.cell, &-ray.direction)
                .map(|(distance, link, _)| (whole - distance, link)),
            Course::Bent => None,
        };
        let origin = ray.origin;
        let inside = match found {
            Some((exit, link)) => {
                ray.travelled = if exit > ray.travelled { exit } else { ray.travelled };
                if let Link::Cell(next, [0, 0, 0]) = link {
                    ray.cell = next as usize;
                    return true;
                }
                self.optics.pass(ray, link)
            }
            None => self.optics.graph.advance(ray),
        };
        if ray.origin != origin {
            *course = Course::Bent;
        }
        inside
    }

    /// The face by which an outward ray came to a cell that has [`Optics::entrances`]: its index at its owner, its height and its link.
    #[inline(always)]
    pub fn entrance(&self, ray: &Ray<D>, course: Course) -> Option<(usize, f64, Link)> {
        if course != Course::Bent
            && let Some((_, link, lane)) = self.faces.entrance(ray.cell, &ray.direction)
        {
            return self.faces.details(ray.cell, lane).map(|(index, height)| (index as usize, height, link));
        }
        let graph = &self.optics.graph;
        let facet = graph.facet(graph.exit(&Ray { direction: -ray.direction, ..*ray })?.1);
        Some((facet.index, facet.height, facet.link))
    }
}
