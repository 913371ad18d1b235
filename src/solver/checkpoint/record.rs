//! The record that all format versions share. Its fields, their order and their meaning must never change.
//!
//! A rank holds its own sites' part of the long lists, which [`super::stream`] writes after the rest.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::header::damaged;
use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::domain::{Bounds, Domain, Wall};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::linalg::pack::Pack;
use crate::linalg::{Matrix, Vector};
use crate::matter::Groups;
use crate::platform::memory::require_room;
use crate::platform::workers::Workers;
use crate::ranks::Halo;
use crate::scheme::meshless::basis::{Basis, Kernel};
use crate::scheme::monotone::{Point, Sites};
use crate::scheme::{Parts, Radiation, Support};
use crate::solver::input::rows::LONGEST;
use crate::step::Stored;

const WALLS: [Wall; 3] = [Wall::Open, Wall::Reflecting, Wall::Periodic];
/// In place of the RK order, from version 3 on: the radiation has one value for each cell.
const IN_CELLS: u8 = 255;
/// The most periodic images that a sound kernel covers. Searching through more would seem to hang.
const MOST_IMAGES: f64 = 1e6;
/// A step's lengths can exceed the host's by this factor, through margins and coarse vacuum kernels.
const LENGTH_SLACK: f64 = 1e20;
/// The bytes that restoring takes for each number of a kernel or cell, and those of the pieces that are read or written.
const PER_NUMBER: usize = 64;
const WORKING: usize = 1 << 19;

#[derive(Serialize, Deserialize)]
pub struct Record {
    pub dimension: u8,
    pub time: f64,
    pub directions: StoredDirections,
    pub radiation: Option<StoredRadiation>,
    /// Those now in use. Version 4 keeps them after the record.
    #[serde(skip)]
    pub groups: StoredGroups,
}

/// Rows of the lower edge, the upper edge and the weight. There are none if it is gray.
#[derive(Default, Serialize, Deserialize)]
pub struct StoredGroups(pub Vec<[f64; 3]>);

/// A rank's part of one field of radiation.
#[derive(Default)]
pub struct Intensities {
    /// All the kernels' coefficients for one direction, and then for the next.
    pub coefficients: Vec<f64>,
    /// ∫ ψ dV for each direction.
    pub totals: Vec<f64>,
    /// As in [`Radiation`]. Version 1 lacks it.
    pub clipped: bool,
}

/// Rows of Ω_x, Ω_y, Ω_z and the weight.
#[derive(Serialize, Deserialize)]
pub struct StoredDirections(Vec<[f64; 4]>);

#[derive(Serialize, Deserialize)]
pub struct StoredRadiation {
    /// Those of the step that made it.
    directions: StoredDirections,
    light_speed: Option<f64>,
    /// The lower and upper end of each axis.
    ends: Vec<[f64; 2]>,
    walls: Vec<[u8; 2]>,
    rk_order: u8,
    /// For each kernel its position, its axes one after another, their lengths, and its blur.
    /// For each cell its site, its volume, and 1 if it is a vacuum point or else 0.
    #[serde(skip)]
    pub kernels: Vec<f64>,
    /// The sum over the groups.
    #[serde(skip)]
    pub sum: Intensities,
    /// The groups of the step that made it, and the light of each.
    #[serde(skip)]
    pub groups: StoredGroups,
    #[serde(skip)]
    pub parts: Vec<Intensities>,
}

pub fn require(sound: bool, what: &str) -> Result<()> {
    if sound { Ok(()) } else { Err(damaged(format_args!("its {what} cannot be right"))) }
}

impl From<&Ordinates> for StoredDirections {
    fn from(ordinates: &Ordinates) -> Self {
        Self(
            ordinates
                .directions
                .iter()
                .zip(&ordinates.weights)
                .map(|(&[x, y, z], &weight)| [x, y, z, weight])
                .collect(),
        )
    }
}

impl StoredDirections {
    pub fn restore(&self, dimension: usize) -> Result<Arc<Ordinates>> {
        let (directions, weights): (Vec<_>, Vec<_>) =
            self.0.iter().map(|&[x, y, z, weight]| ([x, y, z], weight)).unzip();
        Ordinates::custom(&directions, &weights, dimension).map(Arc::new).map_err(damaged)
    }
}

impl From<&Groups> for StoredGroups {
    fn from(groups: &Groups) -> Self {
        let row = |group: usize| [groups.lower[group], groups.upper[group], groups.weights[group]];
        Self((0..groups.count()).filter(|_| groups.count() > 1).map(row).collect())
    }
}

impl StoredGroups {
    pub fn restore(&self) -> Result<Option<Arc<Groups>>> {
        require(self.0.len() != 1, "groups")?;
        let [lower, upper, weights] = [0, 1, 2].map(|k| Vec::from_iter(self.0.iter().map(|row| row[k])));
        let groups = Groups::new(&lower, &upper, Some(&weights)).map_err(damaged)?;
        Ok((groups.count() > 1).then(|| Arc::new(groups)))
    }
}

impl Intensities {
    fn new<const D: usize>(radiation: &Radiation<impl Support<D>>) -> Self {
        let Radiation { basis, ordinates, .. } = radiation;
        let (size, own) = (basis.halo().size(), basis.halo().own());
        let places = || (0..ordinates.count()).map(|m| ordinates.place(m));
        let mut coefficients = Vec::with_capacity(own * ordinates.count());
        for (set, lane) in places() {
            coefficients.extend(radiation.coefficients[set * size..][..own].iter().map(|pack| pack.0[lane]));
        }
        let totals = places().map(|(set, lane)| radiation.totals[set].0[lane]).collect();
        Self { coefficients, totals, clipped: radiation.clipped }
    }

    fn on<const D: usize, B: Support<D>>(
        &self,
        basis: &Arc<B>,
        ordinates: &Arc<Ordinates>,
        light_speed: Option<f64>,
    ) -> Result<Radiation<B>> {
        require(self.coefficients.iter().chain(&self.totals).all(|value| value.is_finite()), "intensities")?;
        let (sets, own, mut coefficients) = (0..ordinates.set_count(), basis.halo().own(), Vec::new());
        let (packs, extra) = (sets.len() * basis.halo().size(), 2 * basis.halo().size());
        require_room(size_of::<Pack>() * (packs + extra) + WORKING, "the checkpoint")?;
        coefficients.reserve_exact(packs);
        for set in sets.clone() {
            let packed = |site: usize| ordinates.pack(set, |m| self.coefficients[m * own + site]);
            coefficients.extend(basis.halo().extended((0..own).map(packed).collect()));
        }
        Ok(Radiation {
            coefficients,
            totals: sets.map(|set| ordinates.pack(set, |m| self.totals[m])).collect(),
            basis: Arc::clone(basis),
            ordinates: Arc::clone(ordinates),
            clipped: self.clipped,
            light_speed,
            parts: None,
        })
    }
}

impl Record {
    pub fn has_groups(&self) -> bool {
        !self.groups.0.is_empty()
            || self.radiation.as_ref().is_some_and(|radiation| !radiation.parts.is_empty())
    }

    pub fn is_in_cells(&self) -> bool {
        self.radiation.as_ref().is_some_and(|radiation| radiation.rk_order == IN_CELLS)
    }

    /// The numbers that each kernel or cell has.
    pub fn kernel_width(&self) -> usize {
        let dimension = usize::from(self.dimension);
        if self.is_in_cells() { dimension + 2 } else { (dimension + 1).pow(2) }
    }

    pub fn check_time(&self) -> Result<()> {
        require((0.0..=f64::MAX).contains(&self.time), "time")
    }
}

impl StoredRadiation {
    pub fn direction_count(&self) -> usize {
        self.directions.0.len()
    }

    pub fn new<const D: usize>(stored: &Stored<D>) -> Result<Self> {
        let width = if matches!(stored, Stored::Meshless(_)) { (D + 1) * (D + 1) } else { D + 2 };
        let intensities = (stored.groups() + usize::from(stored.groups() > 1)) * stored.ordinates().count();
        require_room(8 * stored.points() * (width + intensities) + WORKING, "a checkpoint")?;
        let mut numbers = Vec::with_capacity(stored.points() * width);
        match stored {
            Stored::Meshless(radiation) => {
                let basis = &radiation.basis;
                for Kernel { position, support, blur } in &basis.kernels[..basis.halo.own()] {
                    numbers
                        .extend(position.iter().chain(&support.axes).chain(&support.lengths).chain([blur]));
                }
                Self::of(radiation, basis.order as u8, numbers)
            }
            Stored::Monotone(radiation) => {
                for Point { position, volume, is_empty } in &radiation.basis.points {
                    numbers.extend(position.iter().copied().chain([*volume, f64::from(*is_empty)]));
                }
                Self::of(radiation, IN_CELLS, numbers)
            }
        }
    }

    fn of<const D: usize>(
        radiation: &Radiation<impl Support<D>>,
        rk_order: u8,
        kernels: Vec<f64>,
    ) -> Result<Self> {
        let Radiation { basis, ordinates, parts, .. } = radiation;
        let Domain { bounds, walls } = *basis.domain();
        Ok(Self {
            directions: StoredDirections::from(&**ordinates),
            light_speed: radiation.light_speed,
            ends: (0..D).map(|a| [bounds.lower[a], bounds.upper[a]]).collect(),
            walls: walls
                .map(|pair| pair.map(|wall| WALLS.iter().take_while(|&&known| known != wall).count() as u8))
                .to_vec(),
            rk_order,
            kernels,
            sum: Intensities::new(radiation),
            groups: parts.as_ref().map(|parts| (&*parts.groups).into()).unwrap_or_default(),
            parts: parts
                .iter()
                .flat_map(|parts| &parts.fields)
                .map(|field| Intensities::new(field))
                .collect(),
        })
    }

    fn domain<const D: usize>(&self) -> Result<Domain<D>> {
        let sound = |[lower, upper]: &[f64; 2]| {
            is_length(upper - lower) && lower.abs().max(upper.abs()) < 1e15 * (upper - lower)
        };
        require(self.ends.len() == D && self.ends.iter().all(sound), "box")?;
        let paired = |&[low, high]: &[u8; 2]| low < 2 && high < 2 || [low, high] == [2, 2];
        require(self.walls.len() == D && self.walls.iter().all(paired), "faces")?;
        let [lower, upper] = [0, 1].map(|end| Vector::from_fn(|a, _| self.ends[a][end]));
        Ok(Domain {
            bounds: Bounds { lower, upper },
            walls: std::array::from_fn(|a| self.walls[a].map(|wall| WALLS[usize::from(wall)])),
        })
    }

    /// A checksum shows only that the bytes are as written, so everything that later code relies on is checked.
    pub fn restore<const D: usize>(&self, workers: &Workers) -> Result<Stored<D>> {
        let domain = self.domain::<D>()?;
        require(self.rk_order <= 2 || self.rk_order == IN_CELLS, "basis")?;
        require(self.light_speed.is_none_or(|speed| speed > 0.0 && speed.is_finite()), "speed of light")?;
        require(self.kernels.iter().all(|value| value.is_finite()), "kernels")?;
        require_room(
            PER_NUMBER * self.kernels.len() + 160 * self.direction_count() + WORKING,
            "the checkpoint",
        )?;
        Ok(match self.rk_order {
            IN_CELLS => Stored::Monotone(Arc::new(self.on(self.sites(domain, workers)?)?)),
            _ => Stored::Meshless(Arc::new(self.on(self.basis(domain, workers)?)?)),
        })
    }

    fn sites<const D: usize>(&self, domain: Domain<D>, workers: &Workers) -> Result<Sites<D>> {
        let point = |row: &[f64]| {
            let position = Vector::from_column_slice(&row[..D]);
            require(
                is_inside(&position, &domain) && row[D] > 0.0 && [0.0, 1.0].contains(&row[D + 1]),
                "cells",
            )?;
            Ok(Point { position, volume: row[D], is_empty: row[D + 1] == 1.0 })
        };
        Ok(Sites::new(domain, self.kernels.chunks(D + 2).map(point).collect::<Result<_>>()?, workers))
    }

    fn basis<const D: usize>(&self, domain: Domain<D>, workers: &Workers) -> Result<Basis<D>> {
        let width = (D + 1) * (D + 1);
        let kernel = |row: &[f64]| {
            let (axes, lengths) = row[D..width - 1].split_at(D * D);
            let support = Ellipsoid {
                axes: Matrix::from_column_slice(axes),
                lengths: Vector::from_column_slice(lengths),
            };
            Kernel { position: Vector::from_column_slice(&row[..D]), support, blur: row[width - 1] }
        };
        let kernels: Vec<Kernel<D>> = self.kernels.chunks(width).map(kernel).collect();
        require(kernels.iter().all(|kernel| is_sound(kernel, &domain)), "kernels")?;
        let halo = Halo::new(&workers.ranks, kernels.len());
        Ok(Basis::new(domain, self.rk_order.into(), kernels, halo, workers))
    }

    fn on<const D: usize, B: Support<D>>(&self, basis: B) -> Result<Radiation<B>> {
        let (basis, ordinates) = (Arc::new(basis), self.directions.restore(D)?);
        let field = |stored: &Intensities| stored.on(&basis, &ordinates, self.light_speed);
        let fields = self.parts.iter().map(|part| field(part).map(Arc::new)).collect::<Result<_>>()?;
        let parts = self.groups.restore()?.map(|groups| Arc::new(Parts { groups, fields }));
        Ok(Radiation { parts, ..field(&self.sum)? })
    }
}

fn is_length(length: f64) -> bool {
    (1.0 / (LENGTH_SLACK * LONGEST)..LENGTH_SLACK * LONGEST).contains(&length)
}

fn is_inside<const D: usize>(position: &Vector<D>, domain: &Domain<D>) -> bool {
    domain
        .bounds
        .gap(position)
        .iter()
        .zip(&domain.bounds.width())
        .all(|(gap, width)| gap.abs() < 0.01 * width)
}

fn is_sound<const D: usize>(Kernel { position, support, blur }: &Kernel<D>, domain: &Domain<D>) -> bool {
    let images = support
        .extent()
        .zip_map(&domain.periods(), |extent, period| if period > 0.0 { 1.0 + extent / period } else { 1.0 });
    let periodic_axes = domain.periods().iter().filter(|&&period| period > 0.0).count() as i32;
    is_inside(position, domain)
        && (support.axes.transpose() * support.axes - Matrix::<D>::identity())
            .iter()
            .all(|miss| miss.abs() < 1e-6)
        && support.lengths.iter().all(|&length| is_length(length))
        && (0.0..support.lengths.min()).contains(blur)
        && images.max().powi(periodic_axes) < MOST_IMAGES
}
