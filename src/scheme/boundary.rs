//! The light that comes in at the faces of the box: the host's through the open ones, and the mirrored at the reflecting ones.

use crate::angle::Ordinates;
use crate::error::{Result, refuse};
use crate::geometry::domain::{Side, Wall};
use crate::linalg::Vector;
use crate::linalg::pack::{LANES, Pack};
use crate::workers::Workers;

/// Fills in ψ at some positions on the open faces, which are packed, for one direction.
pub type InflowFn<'a> = dyn FnMut(&[f64], [f64; 3], &mut [f64]) -> Result<()> + 'a;

/// For each axis that has a reflecting face, the (group, lane) of the mirror image of each lane of each group.
#[derive(Clone)]
pub struct Mirrors<const D: usize>([Vec<Images>; D]);

type Images = [Option<(usize, usize)>; LANES];

impl<const D: usize> Mirrors<D> {
    pub fn new(walls: &[[Wall; 2]; D], ordinates: &Ordinates) -> Result<Self> {
        let mut images = [const { Vec::new() }; D];
        for axis in (0..D).filter(|&axis| walls[axis].contains(&Wall::Reflecting)) {
            match ordinates.mirror(axis, D) {
                Ok(found) => {
                    let image = |member: Option<usize>| member.map(|m| ordinates.place(found[m] as usize));
                    images[axis] = (0..ordinates.group_count())
                        .map(|group| ordinates.members(group).map(image))
                        .collect();
                }
                Err(row) => refuse!(
                    "`direction` row {row}, {:?}, has no mirror image of equal weight in the reflecting {} face",
                    ordinates.directions[row],
                    ["x", "y", "z"][axis]
                ),
            }
        }
        Ok(Self(images))
    }

    /// A direction's image in a reflecting face.
    pub fn image(&self, side: Side, direction: usize, ordinates: &Ordinates) -> usize {
        let (group, lane) = ordinates.place(direction);
        self.0[side.axis()][group][lane]
            .and_then(|(group, lane)| ordinates.members(group)[lane])
            .unwrap_or(direction)
    }

    pub fn any(&self) -> bool {
        self.0.iter().any(|images| !images.is_empty())
    }

    /// One group's mirrored values at a place, from all the groups' `values` there.
    #[inline(always)]
    pub fn reflected(&self, side: Side, group: usize, values: impl Fn(usize) -> Pack) -> Pack {
        let images = &self.0[side.axis()][group];
        Pack::from_fn(|lane| images[lane].map_or(0.0, |(group, lane)| values(group).0[lane]))
    }
}

/// ψ_in at some nodes on the box's faces, for each group. It is 0 where a direction does not enter an open face.
pub struct Inflow(pub Vec<Vec<Pack>>);

impl Inflow {
    /// Asks the host, on this thread, for each direction at those of the `open` nodes where it enters.
    pub fn new<const D: usize>(
        open: &[Option<(Vector<D>, Side)>],
        ordinates: &Ordinates,
        background: f64,
        mut callback: Option<&mut InflowFn>,
    ) -> Result<Self> {
        let mut inflow = vec![vec![Pack::ZERO; open.len()]; ordinates.group_count()];
        for (m, &direction) in ordinates.directions.iter().enumerate() {
            let lit = |node: usize| open[node].filter(|(_, side)| direction[side.axis()] * side.sign() < 0.0);
            let (nodes, places): (Vec<usize>, Vec<_>) =
                (0..open.len()).filter_map(|node| Some((node, lit(node)?.0))).unzip();
            let mut intensities = vec![0.0; nodes.len()];
            if let Some(callback) = callback.as_mut().filter(|_| !nodes.is_empty()) {
                let positions: Vec<f64> = places.iter().flat_map(|position| position.data.0[0]).collect();
                callback(&positions, direction, &mut intensities)?;
                if let Some(row) = intensities.iter().position(|intensity| !intensity.is_finite()) {
                    refuse!(
                        "the inflow callback's `intensity` row {row} is {:?}, at {:?} in direction {direction:?}; expected a finite number",
                        intensities[row],
                        &positions[D * row..][..D]
                    );
                }
            }
            let (group, lane) = ordinates.place(m);
            for (node, intensity) in nodes.into_iter().zip(intensities) {
                inflow[group][node].0[lane] = background + intensity;
            }
        }
        Ok(Self(inflow))
    }

    pub fn is_signed(&self) -> bool {
        self.0.iter().flatten().any(|values| values.least() < 0.0)
    }

    /// For each group, the least and the largest of 0 and ψ_in.
    pub fn ranges(&self, workers: &Workers) -> Vec<(Pack, Pack)> {
        let widen = |(least, most): (Pack, Pack), &value: &Pack| (least.min(value), most.max(value));
        let own = self.0.iter().map(|values| values.iter().fold((Pack::ZERO, Pack::ZERO), widen));
        let mut ends = Vec::from_iter(own.map(|(least, most)| [(-least).0, most.0]));
        workers.ranks.raise(ends.as_flattened_mut().as_flattened_mut());
        ends.into_iter().map(|[least, most]| (-Pack(least), Pack(most))).collect()
    }
}
