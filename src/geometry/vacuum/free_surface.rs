//! Finds the particles that border on empty space: those whose cells reach far beyond their spacings.

use crate::geometry::cells::outline::{FAR, MeasuredFace, Outline};
use crate::geometry::cells::polytope::Across;
use crate::geometry::domain::Bounds;
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::global::{GlobalSearch, Region};
use crate::geometry::search::tree::{Overlapping, Tree};
use crate::geometry::sites::site::Site;
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::Lookup;
use crate::ranks::{Halo, Ranks};

/// How far a cell is followed, in spacings, by dimension. A gap this deep is empty in any cloud.
pub const PROBE_LIMIT: [f64; 3] = [12.0, 4.0, 3.2];
/// The shallowest gap that counts as empty by itself, by dimension. A lattice set one spacing from the walls stays below it.
const LEAST_GAP: [f64; 3] = [1.45, 1.55, 1.9];
/// The volume, in cubic spacings, that a flat particle's cell must also have. One at a free face has over 3.5.
const ROOMY: f64 = 3.4;
/// The spacings within which a coarse particle's gas fills a gap beside finer ones. Its kernel ends at about 2.4.
const COARSE_REACH: f64 = 3.0;
/// It takes as many such particles as they are times coarser, up to this by dimension. So a few strays do not fill the space around a star.
const MOST_FILLERS: [f64; 3] = [2.0, 4.0, 6.0];
/// Between spacings that differ by more than this, the meshless solve stalls. So such a knot still gets vacuum points, which end at
/// a spacing this many times finer than the gas around. The last of them take about one cell's room from that gas.
const MOST_CONTRAST: [f64; 3] = [f64::INFINITY, 1000.0, 150.0];
const KNOT_CONTRAST: f64 = 30.0;

/// The reach that no cell of this cloud would have by chance: small on lattices, large for random points.
fn telling_reach<const D: usize>(cells: &[Outline<D>], ranks: &Ranks) -> f64 {
    let reaches: Vec<f64> = cells.iter().filter(|cell| !cell.is_open()).map(|cell| cell.reach).collect();
    // The widest gap of a random line grows with its length. In a plane or a volume it hardly does.
    let deviations = if D == 1 { 6.0 + 2.0 * (ranks.total(reaches.len()) as f64).ln_1p() } else { 12.0 };
    // The lower half gives the spread, as the upper half holds the surfaces.
    let [median, low] = ranks.quantiles(reaches, [0.5, 0.16]).unwrap_or_default();
    (1.6 * median + deviations * (median - low)).clamp(LEAST_GAP[D - 1], 0.99 * PROBE_LIMIT[D - 1])
}

/// One spacing along the line to the centroid of the probed cell with these `faces`, if that leads into empty space.
pub fn outward<const D: usize>(site: &Site<D>, faces: &[MeasuredFace<D>]) -> Option<Vector<D>> {
    let cone = |face: &MeasuredFace<D>| face.per_length * face.plane.offset;
    let (moment, volume): (Vector<D>, f64) =
        (faces.iter().map(|face| face.centroid * cone(face)).sum(), faces.iter().map(cone).sum());
    let centroid = moment / volume * (D as f64 / (D as f64 + 1.0));
    let lean = (site.spacing.to_unit() * centroid).norm();
    let is_inside =
        |face: &MeasuredFace<D>| face.plane.normal.dot(&centroid) * FAR <= face.plane.offset * lean;
    // A cell that is open on both sides, as in a sheet, leans nowhere.
    (lean > 0.2 && faces.iter().all(is_inside)).then(|| centroid / lean)
}

/// A rank's own sites and their cells, which are cut off at [`PROBE_LIMIT`].
pub struct Probed<'a, const D: usize> {
    pub sites: &'a [Site<D>],
    pub cells: &'a [Outline<D>],
    pub halo: &'a Halo,
    pub periods: Vector<D>,
    /// A cell's vertices, from its site.
    pub vertices: &'a (dyn Fn(usize) -> Vec<Vector<D>> + Sync),
}

impl<const D: usize> Probed<'_, D> {
    /// For each site that needs vacuum points, the spacing at which they end, which is infinite in empty space. That is beside the
    /// cells with a telling reach that no coarser gas fills, and those joined to them by faces that reach far.
    /// A `padded` box was chosen around the particles, so its faces are known to lie in empty space.
    pub fn surface(&self, padded: bool, workers: &Workers) -> Vec<Option<f64>> {
        let (&Self { sites, cells, .. }, telling) = (self, telling_reach(self.cells, &workers.ranks));
        let at_wall = |&site: &usize| !cells[site].wall_centroids.is_empty();
        let mut marked = vec![false; cells.len()];
        self.spread(&mut marked, (0..cells.len()).filter(|site| padded && at_wall(site)).collect());
        // In the metric of a flat H the box has sharp corners, where a cell reaches far and yet is small.
        let roomy = |cell: &Outline<D>, spacing: &Ellipsoid<D>| {
            spacing.narrowness() > 0.8 || cell.volume > ROOMY * spacing.lengths.product()
        };
        let is_suspect = |&site: &usize| {
            !marked[site] && cells[site].reach > telling && roomy(&cells[site], &sites[site].spacing)
        };
        let suspects = Vec::from_iter((0..cells.len()).filter(is_suspect));
        let mut ends = vec![None; cells.len()];
        if workers.ranks.any(!suspects.is_empty()) {
            for (&site, around) in suspects.iter().zip(self.spacings_around(&suspects, telling, workers)) {
                ends[site] = (around.is_infinite()
                    || around > MOST_CONTRAST[D - 1] * sites[site].spacing.size())
                .then_some(around / KNOT_CONTRAST);
            }
            self.spread(
                &mut marked,
                suspects.into_iter().filter(|&site| ends[site] == Some(f64::INFINITY)).collect(),
            );
        }
        marked
            .into_iter()
            .zip(ends)
            .map(|(marked, end)| if marked { Some(f64::INFINITY) } else { end })
            .collect()
    }

    /// For each of the `suspects`, the spacing of the gas at its vertices of `telling` reach. It is infinite if one has none.
    /// The edge of a dense clump is far from its neighbors by its own measure, but not by theirs.
    fn spacings_around(&self, suspects: &[usize], telling: f64, workers: &Workers) -> Vec<f64> {
        let (&Self { sites, periods, .. }, widest) = (self, telling.max(COARSE_REACH));
        let tree = |sites: &[Site<D>]| {
            let extents = workers.tabulate(sites.len(), |site| sites[site].spacing.extent() * widest);
            (Tree::of_boxes(sites.iter().map(|site| site.position), |site| extents[site], workers), extents)
        };
        let (own, extents) = tree(sites);
        let search = GlobalSearch::new(own, extents, periods, workers);
        let around = |suspect: usize| {
            let site = &sites[suspects[suspect]];
            Region::around(site.position, &site.spacing, self.cells[suspects[suspect]].reach)
        };
        let others = Lookup::new(&workers.ranks, &search.find(suspects.len(), around, false, workers))
            .get(|site| sites[site]);
        let trees = [(&search.tree, sites), (&tree(&others).0, &others[..])];
        let spacing_at = |site: &Site<D>, vertex: &Vector<D>| {
            let (mut filling, mut coarsest) = (0.0, 0.0_f64);
            for (tree, sites) in trees {
                let meet = |index: u32, offset: Vector<D>| {
                    let spacing = &sites[index as usize].spacing;
                    let ratio = spacing.size() / site.spacing.size();
                    if ratio > 1.0 && (spacing.to_unit() * offset).norm() < widest.min(telling * ratio) {
                        // In whole parts, so that the order of the sum does not matter.
                        filling += (1024.0 / ratio.min(MOST_FILLERS[D - 1])).ceil();
                        coarsest = coarsest.max(spacing.size());
                    }
                };
                let region = Bounds::of_points([Vector::zeros()]);
                tree.search(site.position + vertex, &periods, &mut Overlapping { region, meet });
            }
            (filling >= 1024.0).then_some(coarsest)
        };
        workers.map_rows(
            suspects.len(),
            || (),
            |(), suspect| {
                let (site, vertices) = (&sites[suspects[suspect]], (self.vertices)(suspects[suspect]));
                let mut far =
                    vertices.iter().filter(|&vertex| (site.spacing.to_unit() * vertex).norm() > telling);
                far.try_fold(0.0, |most, vertex| Some(spacing_at(site, vertex)?.max(most)))
                    .unwrap_or(f64::INFINITY)
            },
        )
    }

    /// Marks the `pending` cells, and all that are joined to them by faces that reach far.
    fn spread(&self, marked: &mut [bool], mut pending: Vec<usize>) {
        let Self { cells, halo, .. } = *self;
        pending.iter().for_each(|&site| marked[site] = true);
        let mut joined = vec![false; halo.size()];
        while halo.ranks().any(!pending.is_empty()) {
            while let Some(site) = pending.pop() {
                for face in cells[site].borders.iter().filter(|face| face.is_far) {
                    let Across::Point(next) = face.across else { continue };
                    let next = next as usize;
                    joined[next] = true;
                    if cells.get(next).is_some_and(|cell| cell.reach > FAR)
                        && !std::mem::replace(&mut marked[next], true)
                    {
                        pending.push(next);
                    }
                }
            }
            halo.merge(&mut joined, |own, ghost| own || ghost);
            pending.extend(
                (0..cells.len()).filter(|&site| joined[site] && cells[site].reach > FAR && !marked[site]),
            );
            pending.iter().for_each(|&site| marked[site] = true);
        }
    }
}
