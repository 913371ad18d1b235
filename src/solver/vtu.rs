//! Particles or their Voronoi cells, with their outputs, as one of VTK's XML unstructured grids.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::fields::{Spec, Width};
use crate::error::{Error, Result};
use crate::geometry::cell::{Cell, cross, facets};
use crate::geometry::{Layout, Tessellation};
use crate::linalg::Vector;
use crate::workers::Workers;

/// VTK's numbers for a vertex, a line, a polygon and a polyhedron.
const KINDS: [u8; 4] = [1, 3, 7, 42];

/// One shape for each live row. Each has points of its own.
#[derive(Default)]
pub struct Drawing {
    /// Of the shapes.
    dimension: usize,
    rows: Vec<u32>,
    points: Vec<[f64; 3]>,
    /// Where each shape's points end.
    ends: Vec<usize>,
    /// For each polyhedron its number of faces, and for each face its number of corners and then those.
    faces: Vec<usize>,
    face_ends: Vec<usize>,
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
        cells: bool,
        workers: &Workers,
    ) -> Result<Self> {
        let padded = |position: Vector<D>| std::array::from_fn(|a| position.get(a).copied().unwrap_or(0.0));
        if !cells {
            let points = layout.particles.iter().map(|particle| padded(particle.position)).collect();
            return Ok(Self { points, ends: (1..=rows.len()).collect(), rows, ..Self::default() });
        }
        let Tessellation { sites, cells, owners, .. } = Tessellation::new(layout, true, usize::MAX, workers)?;
        let mut outlines = Vec::from_iter(
            owners.iter().zip(rows).map(|(&site, row)| (row, site as usize, outline(&cells[site as usize]))),
        );
        // meshio pairs polyhedra with their values rightly only in this order.
        outlines.sort_by_key(|(_, _, (corners, _))| corners.len());
        let mut drawing = Self { dimension: D, ..Self::default() };
        for (row, site, (corners, faces)) in outlines {
            let first = drawing.points.len();
            drawing.rows.push(row);
            drawing.points.extend(corners.iter().map(|corner| padded(sites[site].position + corner)));
            drawing.ends.push(drawing.points.len());
            if D == 3 {
                drawing.faces.push(faces.len());
                faces.iter().for_each(|ring| {
                    drawing
                        .faces
                        .extend([ring.len()].into_iter().chain(ring.iter().map(|corner| first + corner)))
                });
                drawing.face_ends.push(drawing.faces.len());
            }
        }
        Ok(drawing)
    }

    /// Each field comes as its components, each with all the host's rows.
    pub fn write(
        &self,
        path: &Path,
        fields: impl Iterator<Item = (&'static Spec, Vec<Vec<f64>>)>,
    ) -> Result<()> {
        let attempt = || {
            let mut out = BufWriter::new(File::create(path)?);
            self.write_grid(&mut out, fields)?;
            out.flush()
        };
        attempt().map_err(|cause| Error::Io(format!("cannot write {}: {cause}", path.display())))
    }

    fn write_grid(
        &self,
        out: &mut impl Write,
        fields: impl Iterator<Item = (&'static Spec, Vec<Vec<f64>>)>,
    ) -> io::Result<()> {
        let (points, shapes) = (self.points.len(), self.rows.len());
        writeln!(out, r#"<?xml version="1.0"?>"#)?;
        writeln!(
            out,
            r#"<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian"><UnstructuredGrid>"#
        )?;
        writeln!(out, r#"<Piece NumberOfPoints="{points}" NumberOfCells="{shapes}"><Points>"#)?;
        array(out, ("Float64", "position", 3), self.points.as_flattened().iter().map(|x| format!("{x:e}")))?;
        writeln!(out, "</Points><Cells>")?;
        array(out, ("Int64", "connectivity", 1), 0..points)?;
        array(out, ("Int64", "offsets", 1), &self.ends)?;
        array(out, ("UInt8", "types", 1), std::iter::repeat_n(KINDS[self.dimension], shapes))?;
        if self.dimension == 3 {
            array(out, ("Int64", "faces", 1), &self.faces)?;
            array(out, ("Int64", "faceoffsets", 1), &self.face_ends)?;
        }
        let data = if self.dimension == 0 { "PointData" } else { "CellData" };
        writeln!(out, r#"</Cells><{data} Scalars="scalar_flux">"#)?;
        array(out, ("Int64", "row", 1), &self.rows)?;
        for (spec, columns) in fields {
            let width = if spec.width == Width::Vector { 3 } else { 1 };
            let value = |row: u32, k: usize| {
                format!("{:e}", columns.get(k).map_or(0.0, |column| column[row as usize]))
            };
            array(
                out,
                ("Float64", spec.name, width),
                self.rows.iter().flat_map(|&row| (0..width).map(move |k| value(row, k))),
            )?;
        }
        writeln!(out, "</{data}></Piece></UnstructuredGrid></VTKFile>")
    }
}

fn array(
    out: &mut impl Write,
    (kind, name, width): (&str, &str, usize),
    values: impl IntoIterator<Item: Display>,
) -> io::Result<()> {
    let components = if width > 1 { format!(r#" NumberOfComponents="{width}""#) } else { String::new() };
    writeln!(out, r#"<DataArray type="{kind}" Name="{name}"{components} format="ascii">"#)?;
    values.into_iter().try_for_each(|value| writeln!(out, "{value}"))?;
    writeln!(out, "</DataArray>")
}
