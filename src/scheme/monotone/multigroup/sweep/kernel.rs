//! Sweeps one direction through some cells, for up to four bands at once. The groups share the faces' flows and the order.

use crate::linalg::bands::Banded;
use crate::linalg::pack::{Quad, pack_by_pack, vectorized};
use crate::linalg::ragged::Ragged;
use crate::platform::pages::prefetch;
use crate::scheme::monotone::multigroup::faces::list::Face;

/// How many cells ahead a sweep asks for the memory that it will need.
const AHEAD: isize = 4;

/// One direction's working space. Each list has a run of `bands` quads for each of its values.
#[derive(Default)]
pub struct Beam {
    /// Each place's ψ. It starts as b, so a cell that is read too early, by a face that the light grazes, does no harm.
    pub intensities: Vec<Quad>,
    /// What scattering that is not isotropic gives each cell, if there is any.
    pub sources: Vec<Quad>,
    /// For each cell, the sums so far of w δ, of w δ Σ_out a (1 − t), and in a whole sweep one more quad. Its lanes have each
    /// band's sum of w times the net power that the faces bring.
    pub sums: Vec<Quad>,
}

pub struct Kernel<'a> {
    pub faces: &'a Ragged<Face>,
    /// t, inward and outward, and the first of their bands that is swept.
    pub shares: [&'a Banded; 2],
    pub first: usize,
    pub bands: usize,
    /// For each cell: S + K + g, and the isotropic source that is left beside b.
    pub terms: &'a [Quad],
    pub is_whole: bool,
}

impl Kernel<'_> {
    /// The quads that a cell has in [`Beam::sums`].
    pub fn outputs(&self) -> usize {
        2 * self.bands + usize::from(self.is_whole)
    }

    /// Sweeps the `cells` in their order, or `backward`, in a direction of some weight. Each band may have `angular` sources for it.
    pub fn sweep(
        &self,
        beam: &mut Beam,
        direction: ([f64; 3], f64),
        angular: &[&[Quad]],
        cells: (&[u32], bool),
    ) {
        match self.bands {
            1 => self.sweep_bands::<1>(beam, direction, angular, cells),
            2 => self.sweep_bands::<2>(beam, direction, angular, cells),
            3 => self.sweep_bands::<3>(beam, direction, angular, cells),
            _ => self.sweep_bands::<4>(beam, direction, angular, cells),
        }
    }

    fn sweep_bands<const B: usize>(
        &self,
        beam: &mut Beam,
        (omega, weight): ([f64; 3], f64),
        angular: &[&[Quad]],
        (cells, backward): (&[u32], bool),
    ) {
        let (&Self { faces, first: offset, .. }, outputs, width) =
            (self, self.outputs(), self.shares[0].bands);
        let tables = self.shares.map(|table| &table.quads[offset.min(table.quads.len())..]);
        let (terms, sources) =
            (self.terms.as_chunks::<B>().0.as_chunks::<2>().0, beam.sources.as_chunks::<B>().0);
        let (intensities, sums) = (beam.intensities.as_chunks_mut::<B>().0, &mut beam.sums[..]);
        let angular: [&[Quad]; B] =
            std::array::from_fn(|band| angular.get(band).copied().unwrap_or_default());
        let (first, stride) = if backward { (cells.len().wrapping_sub(1), -1) } else { (0, 1) };
        // A run of quads may begin in the middle of a cache line.
        let lines =
            |count: usize| (0..count / 2 + 1).map(move |line| 32 * (2 * line).min(count - 1) as isize);
        vectorized(
            #[inline(always)]
            move || {
                let mut step = first;
                while let Some(&cell) = cells.get(step) {
                    if let Some(&latest) = cells.get(step.wrapping_add_signed(4 * AHEAD * stride)) {
                        faces.prefetch(latest as usize);
                    }
                    if let Some(&later) = cells.get(step.wrapping_add_signed(2 * AHEAD * stride)) {
                        let later = later as usize;
                        (0..8).for_each(|line| prefetch(&faces[later], 64 * line));
                        lines(2 * B).for_each(|line| prefetch(&terms[later], line));
                        angular
                            .iter()
                            .filter(|band| !band.is_empty())
                            .for_each(|band| prefetch(&band[later], 0));
                        lines(2 * B + 1).for_each(|line| prefetch(&sums[later * outputs], line));
                        lines(B).for_each(|line| prefetch(&intensities[later], line));
                    }
                    let soon = cells.get(step.wrapping_add_signed(AHEAD * stride)).unwrap_or(&cell);
                    for face in &faces[*soon as usize] {
                        lines(B).for_each(|line| {
                            prefetch(tables[0], (32 * width * face.slot as usize) as isize + line)
                        });
                    }
                    let cell = cell as usize;
                    let (bases, [losses, shared]) = (intensities[cell], &terms[cell]);
                    let (mut gains, mut passed, mut entering, mut leaving) =
                        ([Quad::ZERO; B], [Quad::ZERO; B], 0.0, 0.0);
                    for &Face { area, place, slot } in &faces[cell] {
                        pack_by_pack();
                        let flow = area[0].mul_add(omega[0], area[1].mul_add(omega[1], area[2] * omega[2]));
                        let leaves = if flow > 0.0 { flow } else { 0.0 };
                        let enters = leaves - flow;
                        let shares = &tables[usize::from(flow > 0.0)][slot as usize * width..][..B];
                        let beyond =
                            &intensities[std::hint::select_unpredictable(flow > 0.0, cell, place as usize)];
                        for band in 0..B {
                            gains[band] =
                                gains[band].plus_product(shares[band] * enters, beyond[band] - bases[band]);
                            passed[band] = passed[band].plus_scaled(leaves, shares[band]);
                        }
                        (entering, leaving) = (entering + enters, leaving + leaves);
                    }
                    let (gains, passed) = std::hint::black_box((gains, passed));
                    let (own, net) = sums[cell * outputs..][..outputs].split_at_mut(2 * B);
                    for band in 0..B {
                        let source = sources.get(cell).map_or(shared[band], |own| shared[band] + own[band]);
                        let source = angular[band].get(cell).map_or(source, |&own| source + own);
                        let (gain, loss) = (gains[band], losses[band] + Quad::splat(entering));
                        let delta = (gain + source) / loss;
                        // A direction that does not stream has no loss in a void.
                        let delta =
                            Quad::from_fn(|lane| if loss.0[lane] > 0.0 { delta.0[lane] } else { 0.0 });
                        intensities[cell][band] = bases[band] + delta;
                        own[band] += delta * weight;
                        own[B + band] += delta * (Quad::splat(leaving) - passed[band]) * weight;
                        if let [net] = net {
                            net.0[band] += (gain - delta * passed[band]).whole().sum() * weight;
                        }
                    }
                    step = step.wrapping_add_signed(stride);
                }
            },
        );
    }
}
