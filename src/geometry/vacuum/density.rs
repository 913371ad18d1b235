//! How closely vacuum points are set: densely for kernels, or sparsely where only the cells matter.

use crate::geometry::cells::outline::FAR;

/// Up to this many particles, points are always dense. Sparse ones would save milliseconds, and a ball of 900 would
/// take 2% more of a beam.
pub const MOST_WITH_ONE_DENSITY: usize = 4096;

pub struct Density {
    /// The least distance between the particles' mirror images, in spacings.
    pub image_gap: f64,
    /// How many spacings from a particle a vertex of its cell may be, and how many steps from a point of a growing layer.
    pub far: [f64; 2],
    /// The spacing's growth from the first layer to the second, and from each later one to the next.
    pub growth: [f64; 2],
    /// The layers that keep to the final resolution, once they have reached it, before later ones outgrow it.
    pub even_layers: u32,
    /// Between the bodies and beyond them, the resolution need not be finer than so many mean spacings of their surface.
    pub least_resolution: [f64; 2],
}

/// A vacuum point's kernel must cover its cell, and the larger it is the deeper it reaches into the particles. With a growth
/// of 1.9, an opaque ball 12 particles wide takes a third more light. With no even layers it takes an eighth more.
pub const DENSE: Density =
    Density { image_gap: 0.68, far: [FAR; 2], growth: [1.45; 2], even_layers: 3, least_resolution: [0.0; 2] };

/// A disc takes under half as many points. With a first growth of 1.8 its midplane is 2% warmer. From a first `far` of 1.45,
/// a gap that counts as empty might get no point.
pub const SPARSE: Density = Density {
    image_gap: 0.85,
    far: [1.38, 1.7],
    growth: [1.55, 2.0],
    even_layers: 0,
    least_resolution: [2.2, 4.5],
};
