//! The record of format version 1. Its fields, their order and their meaning must never change.
//!
//! A rank holds its own sites' part of the long lists, which [`super::stream`] writes after the rest.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::damaged;
use crate::angle::Ordinates;
use crate::basis::{Basis, Kernel};
use crate::error::{Error, Result};
use crate::geometry::domain::{Bounds, Domain, Wall};
use crate::geometry::frame::Frame;
use crate::linalg::{Matrix, Vector};
use crate::ranks::Halo;
use crate::solver::rows::LONGEST;
use crate::transport::Radiation;
use crate::workers::Workers;

const WALLS: [Wall; 3] = [Wall::Open, Wall::Reflecting, Wall::Periodic];
/// The most periodic images that a sound kernel covers. Searching through more would seem to hang.
const MOST_IMAGES: f64 = 1e6;
/// A step's lengths can exceed the host's by this factor, through margins and coarse vacuum kernels.
const LENGTH_SLACK: f64 = 1e20;

#[derive(Serialize, Deserialize)]
pub struct Record {
    pub dimension: u8,
    pub time: f64,
    pub directions: StoredDirections,
    pub radiation: Option<StoredRadiation>,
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
    #[serde(skip)]
    pub kernels: Vec<f64>,
    /// All the kernels' coefficients for one direction, and then for the next.
    #[serde(skip)]
    pub coefficients: Vec<f64>,
    /// ∫ ψ dV for each direction.
    #[serde(skip)]
    pub totals: Vec<f64>,
    /// As in [`Radiation`]. Version 2 keeps it after the record.
    #[serde(skip)]
    pub clipped: bool,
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

impl Record {
    /// The numbers that each kernel has.
    pub fn kernel_width(&self) -> usize {
        (usize::from(self.dimension) + 1).pow(2)
    }

    pub fn check_time(&self) -> Result<()> {
        require((0.0..=f64::MAX).contains(&self.time), "time")
    }
}

impl StoredRadiation {
    pub fn direction_count(&self) -> usize {
        self.directions.0.len()
    }

    pub fn new<const D: usize>(radiation: &Radiation<D>) -> Result<Self> {
        let Radiation { basis, ordinates, .. } = radiation;
        let (size, own, Domain { bounds, walls }) = (basis.kernels.len(), basis.halo.own(), basis.domain);
        let mut kernels = Vec::new();
        for Kernel { position, support, blur } in &basis.kernels[..own] {
            kernels.extend(position.iter().chain(&support.axes).chain(&support.lengths).chain([blur]));
        }
        let places = || (0..ordinates.count()).map(|m| ordinates.place(m));
        let mut coefficients = Vec::new();
        coefficients
            .try_reserve_exact(own * ordinates.count())
            .map_err(|_| Error::TooLarge("no memory for a checkpoint".into()))?;
        for (group, lane) in places() {
            coefficients
                .extend(radiation.coefficients[group * size..][..own].iter().map(|pack| pack.0[lane]));
        }
        Ok(Self {
            directions: StoredDirections::from(&**ordinates),
            light_speed: radiation.light_speed,
            ends: (0..D).map(|a| [bounds.lower[a], bounds.upper[a]]).collect(),
            walls: walls
                .map(|pair| pair.map(|wall| WALLS.iter().take_while(|&&known| known != wall).count() as u8))
                .to_vec(),
            rk_order: basis.order as u8,
            kernels,
            coefficients,
            totals: places().map(|(group, lane)| radiation.totals[group].0[lane]).collect(),
            clipped: radiation.clipped,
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
    pub fn restore<const D: usize>(&self, workers: &Workers) -> Result<Radiation<D>> {
        let (domain, ordinates, width) =
            (self.domain::<D>()?, self.directions.restore(D)?, (D + 1) * (D + 1));
        let own = self.kernels.len() / width;
        require(self.rk_order <= 2, "basis")?;
        require(self.coefficients.iter().chain(&self.totals).all(|value| value.is_finite()), "intensities")?;
        require(self.light_speed.is_none_or(|speed| speed > 0.0 && speed.is_finite()), "speed of light")?;
        let kernel = |row: &[f64]| {
            let (axes, lengths) = row[D..width - 1].split_at(D * D);
            let support =
                Frame { axes: Matrix::from_column_slice(axes), lengths: Vector::from_column_slice(lengths) };
            Kernel { position: Vector::from_column_slice(&row[..D]), support, blur: row[width - 1] }
        };
        let kernels: Vec<Kernel<D>> = self.kernels.chunks(width).map(kernel).collect();
        require(
            self.kernels.iter().all(|value| value.is_finite())
                && kernels.iter().all(|kernel| is_sound(kernel, &domain)),
            "kernels",
        )?;
        let basis =
            Basis::new(domain, self.rk_order.into(), kernels, Halo::new(&workers.ranks, own), workers);
        let (groups, mut coefficients) = (0..ordinates.group_count(), Vec::new());
        for group in groups.clone() {
            let packed = |site: usize| ordinates.pack(group, |m| self.coefficients[m * own + site]);
            coefficients.extend(basis.halo.extended((0..own).map(packed).collect()));
        }
        Ok(Radiation {
            coefficients,
            totals: groups.map(|group| ordinates.pack(group, |m| self.totals[m])).collect(),
            basis: Arc::new(basis),
            ordinates,
            clipped: self.clipped,
            light_speed: self.light_speed,
        })
    }
}

fn is_length(length: f64) -> bool {
    (1.0 / (LENGTH_SLACK * LONGEST)..LENGTH_SLACK * LONGEST).contains(&length)
}

fn is_sound<const D: usize>(Kernel { position, support, blur }: &Kernel<D>, domain: &Domain<D>) -> bool {
    let images = support
        .extent()
        .zip_map(&domain.periods(), |extent, period| if period > 0.0 { 1.0 + extent / period } else { 1.0 });
    let periodic_axes = domain.periods().iter().filter(|&&period| period > 0.0).count() as i32;
    domain
        .bounds
        .gap(position)
        .iter()
        .zip(&domain.bounds.width())
        .all(|(gap, width)| gap.abs() < 0.01 * width)
        && (support.axes.transpose() * support.axes - Matrix::<D>::identity())
            .iter()
            .all(|miss| miss.abs() < 1e-6)
        && support.lengths.iter().all(|&length| is_length(length))
        && (0.0..support.lengths.min()).contains(blur)
        && images.max().powi(periodic_axes) < MOST_IMAGES
}
