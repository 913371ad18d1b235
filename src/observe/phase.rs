//! Scattering toward a direction, where it is not isotropic.
//!
//! The diffuse light scatters by the step's harmonics, and the direct light by Henyey and Greenstein's whole function p. The step took
//! the share f of that as going straight on. So here p is cut off at the height above which f lies. What is below the cut meets the
//! step's opacity on its way out. The peak meets all the opacity, or its light would count once for each time that it scatters.

use crate::angle::Harmonics;
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::step::{Directed, Scene, Stored};

/// The steps of g in the table of cuts.
const STEPS: usize = 512;

pub struct Phase<'a, const D: usize> {
    scene: &'a Scene<D>,
    /// The logarithm of the cut, from g = 0 on.
    cuts: Vec<f64>,
}

/// What the diffuse light scatters into each harmonic: a run for each cell and group.
#[derive(Default)]
pub struct Scattered {
    pub harmonics: Harmonics,
    pub powers: Vec<f64>,
}

/// Its mean over directions is 1. `spread` is 1 + g² − 2 g cos θ.
fn henyey_greenstein(cosine: f64, spread: f64) -> f64 {
    (1.0 - cosine * cosine) / (spread * spread.sqrt())
}

/// The height above which this `share` of the function lies.
fn cut(cosine: f64, share: f64) -> f64 {
    let above = |spread: f64| {
        let within = (1.0 - cosine * cosine) / (2.0 * cosine) * (1.0 / (1.0 - cosine) - 1.0 / spread.sqrt());
        within - henyey_greenstein(cosine, spread) * (spread - (1.0 - cosine).powi(2)) / (4.0 * cosine)
    };
    let [spread, _] = (0..40).fold([1.0 - cosine, 1.0 + cosine].map(|root| root * root), |[low, high], _| {
        let middle = (low * high).sqrt();
        if above(middle) < share { [middle, high] } else { [low, middle] }
    });
    henyey_greenstein(cosine, spread)
}

impl<'a, const D: usize> Phase<'a, D> {
    pub fn new(scene: &'a Scene<D>) -> Self {
        let cosines =
            (0..if scene.directed.is_empty() { 0 } else { STEPS }).map(|step| step as f64 / STEPS as f64);
        Self {
            scene,
            cuts: cosines.map(|cosine| cut(cosine, cosine.powi(scene.order as i32 + 1)).ln()).collect(),
        }
    }

    /// f, as the step had it.
    fn peak_share(&self, cosine: f64) -> f64 {
        (if self.scene.order == 0 { cosine } else { cosine.max(0.0) }).powi(self.scene.order as i32 + 1)
    }

    /// σs f, at a `place` of the tables.
    pub fn peak(&self, place: usize) -> f64 {
        self.scene.directed.get(place).map_or(0.0, |own| own.size * self.peak_share(own.cosine))
    }

    /// σs (gˡ − f), for this `degree`.
    pub fn kept(&self, place: usize, degree: usize) -> f64 {
        self.scene.directed.get(place).map_or(0.0, |own| own.size * own.cosine.powi(degree as i32))
            - self.peak(place)
    }

    pub fn scattered(&self, radiation: &Stored<D>, workers: &Workers) -> Scattered {
        let (Stored::Monotone(radiation), false) = (radiation, self.cuts.is_empty()) else {
            return Scattered::default();
        };
        let (ordinates, fields, groups) = (&radiation.ordinates, radiation.split(true), self.scene.groups);
        let (harmonics, cells) =
            (Harmonics::new(ordinates, D, self.scene.order), self.scene.directed.len() / groups);
        let power = |(): &mut (), row: usize| {
            let (place, harmonic) = (row / harmonics.count(), row % harmonics.count());
            let term = |m: usize| {
                let (set, lane) = ordinates.place(m);
                let intensity = fields[place % groups].coefficients[set * cells + place / groups].0[lane];
                ordinates.weights[m] * harmonics.at(harmonic, m) * intensity
            };
            (0..ordinates.count()).map(term).sum::<f64>() * self.kept(place, harmonics.degree(harmonic))
        };
        Scattered {
            powers: workers.map_rows(self.scene.directed.len() * harmonics.count(), || (), power),
            harmonics,
        }
    }

    /// What the direct light adds to the isotropic emission in a `direction`, and what it gives to the peak.
    /// Light from several sides is taken as spread about its mean direction by such a function too.
    pub fn starlight(&self, place: usize, direction: &Vector<D>) -> [f64; 2] {
        let Directed { size, cosine, direct, drift } = self.scene.directed[place];
        let (mean, wide_share) = (cosine * drift.norm().min(1.0), 1.0 - self.peak_share(cosine));
        let spread =
            (1.0 + mean * mean - 2.0 * cosine * drift.dot(direction)).max((1.0 - mean.abs()).powi(2));
        let whole = henyey_greenstein(mean, spread);
        let wide = if mean > 0.0 {
            let step = ((mean * STEPS as f64) as usize).min(STEPS - 2);
            let [low, high] = [self.cuts[step], self.cuts[step + 1]];
            whole.min((low + (high - low) * (mean * STEPS as f64 - step as f64)).exp())
                / (1.0 - self.peak_share(mean))
        } else {
            whole
        };
        [wide_share * (wide - 1.0), (whole - wide_share * wide).max(0.0)].map(|share| share * size * direct)
    }
}
