//! Particles or their Voronoi cells, with their outputs, as one of VTK's XML unstructured grids.
//!
//! It has one piece however many ranks there are, as some readers take no more.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use super::tables::fields::{Spec, Width};
use crate::error::{Error, Result};
use crate::geometry::cells::cell::{Cell, cross, facets};
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::{Layout, Purpose, Tessellation};
use crate::linalg::Vector;
use crate::linalg::ragged::Ragged;
use crate::platform::workers::Workers;
use crate::ranks::{Plain, Ranks};

/// VTK's numbers for a vertex, a line, a polygon and a polyhedron.
const KINDS: [u8; 4] = [1, 3, 7, 42];

/// One shape for each live row, in order of their numbers of corners. Each has points of its own.
#[derive(Default)]
pub struct Drawing {
    /// Of the shapes.
    dimension: usize,
    rows: Vec<u32>,
    points: Ragged<[f64; 3]>,
    /// For each face of each polyhedron, its number of corners and then their places among the polyhedron's.
    faces: Ragged<usize>,
}

/// A cell's distinct corners, in order if it is a line or a polygon, and each face's, counterclockwise from outside.
fn outline<const D: usize>(cell: &Cell<D>) -> (Vec<Vector<D>>, Vec<Vec<usize>>) {
    let (mut corners, mut faces) = (Vec::new(), Vec::new());
    for face in &cell.faces {
        let mut number = |corner: &Vector<D>| {
            corners.iter().position(|known| known == corner).unwrap_or_else(|| {
                corners.push(*corner);
                corners.len() - 1
            })
        };
        let (mut ring, mut turn) = (Vec::from_iter(face.corners.iter().map(&mut number)), 0.0);
        facets(&face.corners, &face.normal, |facet, _| {
            turn += cross(&(facet[1 % D] - facet[0]), &(facet[D - 1] - facet[0])).dot(&face.normal)
        });
        ring.dedup();
        if turn < 0.0 {
            ring.reverse();
        }
        faces.push(ring);
    }
    if D < 3 {
        let key = |corner: &Vector<D>| {
            if D == 1 {
                corner[0]
            } else {
                (corner[D - 1] - cell.centroid[D - 1]).atan2(corner[0] - cell.centroid[0])
            }
        };
        corners.sort_by(|a, b| key(a).total_cmp(&key(b)));
    }
    (corners, faces)
}

impl Drawing {
    /// The cells are made again, as a step keeps no corners. Merged particles each get the cell that they share.
    pub fn new<const D: usize>(
        layout: &Layout<D>,
        rows: Vec<u32>,
        cells: Option<Purpose>,
        workers: &Workers,
    ) -> Result<Self> {
        let padded = |position: Vector<D>| std::array::from_fn(|a| position.get(a).copied().unwrap_or(0.0));
        let Some(purpose) = cells else {
            let mut drawing = Self { rows, ..Self::default() };
            layout.particles.iter().for_each(|particle| drawing.points.push_row([padded(particle.position)]));
            return Ok(drawing);
        };
        let mesh = VoronoiMesh::new(Tessellation::new(layout, purpose, workers)?);
        let (VoronoiMesh { graph, route, owners, .. }, cells) = (&mesh, mesh.whole_cells(true, workers));
        // Each has its corners, and its faces' lengths and rings.
        let listed = |&site: &u32| {
            let (corners, faces) = outline(&cells[site as usize]);
            let corners = corners.iter().map(|corner| padded(graph.sites[site as usize] + corner));
            let faces = faces.into_iter().flat_map(|ring| [ring.len()].into_iter().chain(ring));
            (Vec::from_iter(corners), Vec::from_iter(faces))
        };
        let (corners, faces) = owners.iter().map(listed).unzip();
        let mut outlines =
            Vec::from_iter(route.reply_lists(corners).into_iter().zip(route.reply_lists(faces)).zip(rows));
        // meshio pairs polyhedra with their values rightly only in this order.
        outlines.sort_by_key(|((corners, _), _)| corners.len());
        let mut drawing = Self { dimension: D, ..Self::default() };
        for ((corners, faces), row) in outlines {
            drawing.rows.push(row);
            drawing.points.push_row(corners);
            drawing.faces.push_row(faces);
        }
        Ok(drawing)
    }

    /// A polyhedron as VTK has it: its number of faces, and each one's corners, counted from its `first`.
    fn polyhedron(&self, shape: usize, first: usize) -> Vec<usize> {
        let (mut numbers, mut faces) = (vec![0], self.faces[shape].iter());
        while let Some(&length) = faces.next() {
            numbers[0] += 1;
            numbers.push(length);
            numbers.extend(faces.by_ref().take(length).map(|corner| first + corner));
        }
        numbers
    }

    /// Each field comes as its components, each with all the host's rows. The root writes the file.
    pub fn write(
        &self,
        path: &Path,
        fields: impl Iterator<Item = Result<(&'static Spec, Vec<Vec<f64>>)>>,
        ranks: &Ranks,
    ) -> Result<()> {
        let counts = ranks.gather(vec![self.points.items().len()]);
        let (points, shapes) = (counts.iter().sum::<usize>(), ranks.total(self.rows.len()));
        let before: usize = counts[..ranks.own()].iter().sum();
        let corners = |shape: usize| self.points.range(shape).map(move |point| before + point);
        let mut out = Writer::create(path, self.classes(ranks), ranks)?;
        out.line(r#"<?xml version="1.0"?>"#)?;
        out.line(
            r#"<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian"><UnstructuredGrid>"#,
        )?;
        out.line(format_args!(r#"<Piece NumberOfPoints="{points}" NumberOfCells="{shapes}"><Points>"#))?;
        out.open(("Float64", "position", 3))?;
        out.values(self.points.items().as_flattened(), scientific)?;
        out.line("</DataArray></Points><Cells>")?;
        out.array(("Int64", "connectivity", 1), corners, |point| point)?;
        out.ends("offsets", |shape| self.points[shape].len())?;
        out.array(("UInt8", "types", 1), |_| [KINDS[self.dimension]], |kind| kind)?;
        if self.dimension == 3 {
            let polyhedron = |shape: usize| self.polyhedron(shape, before + self.points.range(shape).start);
            out.array(("Int64", "faces", 1), polyhedron, |number| number)?;
            out.ends("faceoffsets", |shape| 1 + self.faces[shape].len())?;
        }
        let data = if self.dimension == 0 { "PointData" } else { "CellData" };
        out.line(format_args!(r#"</Cells><{data} Scalars="scalar_flux">"#))?;
        out.array(("Int64", "row", 1), |shape| [self.rows[shape]], |row| row)?;
        if !ranks.is_alone() {
            out.array(("Int64", "rank", 1), |_| [ranks.own()], |rank| rank)?;
        }
        for field in fields {
            let (spec, columns) = field?;
            let (width, columns) = (if spec.width == Width::Vector { 3 } else { columns.len() }, &columns);
            let values = |shape: usize| {
                (0..width)
                    .map(move |k| columns.get(k).map_or(0.0, |column| column[self.rows[shape] as usize]))
            };
            out.array(("Float64", spec.name, width), values, scientific)?;
        }
        out.line(format_args!("</{data}></Piece></UnstructuredGrid></VTKFile>"))?;
        out.with_file(|file| file.flush())
    }

    /// The shapes here with each number of corners that some rank has.
    fn classes(&self, ranks: &Ranks) -> Vec<Range<usize>> {
        let sizes = Vec::from_iter(self.points.iter().map(<[_]>::len));
        let mut all = ranks.gather(Vec::from_iter(sizes.chunk_by(usize::eq).map(|class| class[0])));
        all.sort_unstable();
        all.dedup();
        let fewer = |size: usize| sizes.partition_point(|&own| own < size);
        all.into_iter().map(|size| fewer(size)..fewer(size + 1)).collect()
    }
}

fn scientific(value: f64) -> String {
    format!("{value:e}")
}

/// An array's type, name and number of components.
type Heading<'a> = (&'a str, &'a str, usize);

/// Writes what all ranks have, through the root.
struct Writer<'a> {
    path: &'a Path,
    file: Option<BufWriter<File>>,
    /// Shapes are written class by class, and in each rank by rank.
    classes: Vec<Range<usize>>,
    ranks: &'a Ranks,
}

fn failure(path: &Path, cause: io::Error) -> Error {
    Error::Io(format!("cannot write {}: {cause}", path.display()))
}

impl<'a> Writer<'a> {
    fn create(path: &'a Path, classes: Vec<Range<usize>>, ranks: &'a Ranks) -> Result<Self> {
        let file =
            ranks.is_root().then(|| File::create(path)).transpose().map_err(|cause| failure(path, cause))?;
        Ok(Self { path, file: file.map(BufWriter::new), classes, ranks })
    }

    fn with_file(&mut self, work: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        self.file.as_mut().map_or(Ok(()), work).map_err(|cause| failure(self.path, cause))
    }

    fn line(&mut self, text: impl Display) -> Result<()> {
        self.with_file(|file| writeln!(file, "{text}"))
    }

    fn open(&mut self, (kind, name, width): Heading) -> Result<()> {
        let components = if width > 1 { format!(r#" NumberOfComponents="{width}""#) } else { String::new() };
        self.line(format_args!(r#"<DataArray type="{kind}" Name="{name}"{components} format="ascii">"#))
    }

    fn values<T: Plain, S: Display>(&mut self, own: &[T], mut shown: impl FnMut(T) -> S) -> Result<()> {
        self.ranks.collect(own, |values| values.iter().try_for_each(|&value| self.line(shown(value))))
    }

    /// The `values` of each shape.
    fn array<I: IntoIterator<Item: Plain>, S: Display>(
        &mut self,
        heading: Heading,
        values: impl Fn(usize) -> I,
        mut shown: impl FnMut(I::Item) -> S,
    ) -> Result<()> {
        self.open(heading)?;
        for class in self.classes.clone() {
            self.values(&Vec::from_iter(class.flat_map(&values)), &mut shown)?;
        }
        self.line("</DataArray>")
    }

    /// Where each shape's part of another array ends.
    fn ends(&mut self, name: &str, length: impl Fn(usize) -> usize) -> Result<()> {
        let mut end = 0;
        let after = |length: usize| {
            end += length;
            end
        };
        self.array(("Int64", name, 1), |shape| [length(shape)], after)
    }
}
