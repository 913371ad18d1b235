//! The outputs of the last successful step, in the host's rows.

use std::ops::Range;
use std::sync::{Arc, Weak};

use super::input::checked::CheckedInput;
use super::tables::fields::{Counts, Field, TRACED};
use super::vtu::Drawing;
use crate::error::{Result, refuse};
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::{Purpose, Tessellation};
use crate::linalg::Vector;
use crate::observe::{Camera, Medium};

use crate::platform::memory::require_room;
use crate::platform::workers::{Workers, ranges};
use crate::step::{Cache, Outputs, Recipe, Stored};

/// The rows of an output that are evaluated together.
const PIECE: usize = 1 << 14;
/// What a drawing takes for each row, and for each cell by dimension.
const ROW_BYTES: usize = 200;
const CELL_BYTES: [usize; 3] = [1600, 3500, 14_000];
/// What an observer's tables take for each cell and group.
const TABLE_BYTES: usize = 64;

pub struct LastStep<const D: usize> {
    rows: usize,
    live: Vec<u32>,
    counts: Counts,
    thermal: bool,
    /// Absent if there was neither a particle nor a box.
    solved: Option<(Arc<Recipe<D>>, Outputs<D>)>,
    /// Its cells, until a later step frees them.
    mesh: Weak<VoronoiMesh<D>>,
}

impl<const D: usize> LastStep<D> {
    /// With nothing solved yet.
    pub fn new(input: &CheckedInput<D>) -> Self {
        Self {
            rows: input.rows.count,
            live: input.rows.live.clone(),
            counts: input.settings.counts(),
            thermal: input.matter.temperature.is_some(),
            solved: None,
            mesh: Weak::new(),
        }
    }

    pub fn with(self, cache: &Cache<D>, outputs: Outputs<D>) -> Self {
        Self {
            solved: Some((Arc::clone(&cache.recipe), outputs)),
            mesh: Arc::downgrade(&cache.voronoi),
            ..self
        }
    }

    /// What its cells were made for.
    fn purpose(outputs: &Outputs<D>) -> Purpose {
        let orthogonal = matches!(outputs.radiation, Stored::Monotone(_));
        Purpose { orthogonal, sparse: orthogonal, most_sites: usize::MAX }
    }

    /// It makes the cells again if a failed step has freed them.
    fn medium<'a>(&'a self, workers: &'a Workers) -> Result<Medium<'a, D>> {
        let Some((recipe, outputs)) = &self.solved else {
            refuse!("there is nothing to see, as the last step had neither a live particle nor a box");
        };
        let mesh = match self.mesh.upgrade() {
            kept if workers.ranks.all(kept.is_some()) => kept.expect("every rank has its cells"),
            _ => Arc::new(VoronoiMesh::new(Tessellation::new(
                &recipe.layout(),
                Self::purpose(outputs),
                workers,
            )?)),
        };
        require_room(TABLE_BYTES * mesh.cells() * self.counts.groups, "tracing rays")?;
        Ok(Medium::new(mesh, outputs, workers))
    }

    pub fn was_made_from(&self, recipe: &Arc<Recipe<D>>) -> bool {
        self.solved.as_ref().is_some_and(|(own, _)| Arc::ptr_eq(own, recipe) || own == recipe)
    }
}

/// The same, whatever the dimension.
pub trait AnyOutputs {
    /// The rows, and the directions and groups.
    fn size(&self) -> (usize, Counts);
    /// Some components of an output, each with 0 in the dead rows. A force comes multiplied by c.
    fn output(&self, field: Field, components: Range<usize>, workers: &Workers) -> Result<Vec<Vec<f64>>>;
    /// The live rows, as points or as cells.
    fn drawing(&self, cells: bool, workers: &Workers) -> Result<Drawing>;
    /// As [`Medium::image`] and [`Medium::emergent`].
    fn image(&self, camera: &Camera, workers: &Workers) -> Result<Vec<f64>>;
    fn emergent(&self, directions: &[Vector<3>], workers: &Workers) -> Result<Vec<f64>>;
}

impl<const D: usize> AnyOutputs for LastStep<D> {
    fn size(&self) -> (usize, Counts) {
        (self.rows, self.counts)
    }

    fn output(&self, field: Field, components: Range<usize>, workers: &Workers) -> Result<Vec<Vec<f64>>> {
        if field == Field::NewTemperature && !self.thermal {
            refuse!("`new_temperature` needs `temperature`, which the last step did not have");
        }
        let piece = if field == Field::AngularFlux {
            self.live.len().min(PIECE) * (self.counts.directions + 8)
        } else {
            0
        };
        require_room(
            8 * (self.rows * components.len() + piece),
            format_args!("reading `{}`", field.spec().name),
        )?;
        let mut columns = vec![vec![0.0; self.rows]; components.len()];
        let Self { live, counts, solved: Some((_, outputs)), .. } = self else {
            return Ok(columns);
        };
        if field == Field::AngularFlux {
            // In pieces, or the whole field would be held twice.
            for piece in ranges(live.len(), PIECE) {
                let values = outputs.angular_flux(piece.clone(), workers);
                for (&row, values) in live[piece].iter().zip(values.chunks(counts.directions)) {
                    let values = values[components.clone()].iter().copied();
                    columns.iter_mut().zip(values).for_each(|(column, value)| column[row as usize] = value);
                }
            }
            return Ok(columns);
        }
        let traced = match field {
            Field::StarDepth => self.medium(workers)?.star_depths(),
            Field::EscapeDepth => self.medium(workers)?.escape_depths(),
            Field::EddingtonTensor => self.medium(workers)?.eddington_tensors(outputs.starlight.as_deref()),
            _ => Vec::new(),
        };
        for (column, k) in columns.iter_mut().zip(components) {
            for (particle, &row) in live.iter().enumerate() {
                column[row as usize] = match field {
                    Field::ScalarFlux => outputs.light[particle].scalar_flux,
                    Field::GroupFlux => match &outputs.group_flux {
                        Some(fluxes) => fluxes[particle * counts.groups + k],
                        None => outputs.light[particle].scalar_flux,
                    },
                    Field::Flux => outputs.light[particle].flux[k],
                    Field::Deposition => outputs.gains.deposition[particle],
                    Field::Force => outputs.gains.force[k][particle],
                    Field::NewTemperature => {
                        outputs.gains.temperature.as_ref().map_or(0.0, |values| values[particle])
                    }
                    Field::CellVolume => outputs.cell_volume[particle],
                    Field::DirectFlux => outputs.direct_flux.get(particle).copied().unwrap_or(0.0),
                    _ if TRACED.contains(&field) => traced[particle * (traced.len() / live.len()) + k],
                    _ => unreachable!("{field:?} is an input"),
                };
            }
        }
        Ok(columns)
    }

    fn drawing(&self, cells: bool, workers: &Workers) -> Result<Drawing> {
        let Some((recipe, outputs)) = &self.solved else { return Ok(Drawing::default()) };
        let shapes =
            if cells { CELL_BYTES[D - 1] * outputs.radiation.points().max(self.live.len()) } else { 0 };
        require_room(ROW_BYTES * self.rows + shapes, "the VTU file")?;
        Drawing::new(&recipe.layout(), self.live.clone(), cells.then(|| Self::purpose(outputs)), workers)
    }

    fn image(&self, camera: &Camera, workers: &Workers) -> Result<Vec<f64>> {
        Ok(self.medium(workers)?.image(camera))
    }

    fn emergent(&self, directions: &[Vector<3>], workers: &Workers) -> Result<Vec<f64>> {
        require_room(8 * directions.len() * self.counts.groups, "the emergent power")?;
        Ok(self.medium(workers)?.emergent(directions))
    }
}
