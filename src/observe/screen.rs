//! The mean intensity over each square of a grid, from a ray through the middle of each part of it.
//!
//! A square is first split until its parts are smaller than the cells that lie behind them, so that none is missed. Then each part is split
//! again while it differs from those beside it by too large a share of all the light. Below 3D a square may be a line or a point.

use rustc_hash::{FxHashMap, FxHashSet};

use super::medium::Medium;
use super::rays::Launch;
use super::transfer::Transfer;
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::{ROWS_PER_TASK, ranges};

/// The widest part that may lie over a cell, in that cell's widths.
const COARSEST: f64 = 0.75;
/// A part is split if its contrast times its area is more than this share of a group's light. The sum is then good to about 0.3%.
const SHARE: f64 = 1.5e-4;
/// In a rough sum the two are so many times larger, but over a cell that may give the last share of the outflow.
const ROUGH: (f64, f64, f64) = (6.0, 20.0, 1e-3);
/// No group counts as dimmer than this share of the brightest.
const DIMMEST: f64 = 1e-6;
/// The most splits of a square, and the most rounds of splits for contrast.
const DEEPEST: (u32, usize) = (36, 14);
/// Splits for contrast stop at eight times the first parts, and this many more values.
const MOST_ADDED: usize = 1 << 24;
/// The rays, times their groups, that are under way at once on all ranks.
const AT_ONCE: usize = 1 << 19;

/// One of the 2^`level` parts along each axis into which the squares are cut.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Part {
    level: u32,
    place: [u64; 2],
}

impl Part {
    fn parent(self) -> Option<Self> {
        Some(Self { level: self.level.checked_sub(1)?, place: self.place.map(|along| along / 2) })
    }
}

pub struct Screen<'a, const D: usize> {
    /// The corner of the first square, and its edges. There are as many as its dimension.
    pub corner: Vector<D>,
    pub edges: Vec<Vector<D>>,
    /// The squares along each, or 1.
    pub counts: [usize; 2],
    /// The box's components of the direction to the observer.
    pub toward: Vector<D>,
    /// The ray through a point, unless it sees only the background.
    pub launch: &'a (dyn Fn(Vector<D>) -> Option<Launch<D>> + Sync),
}

/// For each cell, its width and that of the widest part that may lie over it.
pub fn grains<const D: usize>(medium: &Medium<D>, is_rough: bool) -> Vec<[f64; 2]> {
    let &Medium { ref mesh, scene, workers, .. } = medium;
    workers.tabulate(mesh.cells(), |cell| {
        let (width, places) = (mesh.width(cell), cell * scene.groups..(cell + 1) * scene.groups);
        let escaping = |place: usize| {
            scene.emission[place].abs() / (1.0 + (scene.absorption[place] + scene.scattering[place]) * width)
        };
        let is_slight = is_rough
            && places.map(escaping).sum::<f64>() * mesh.volumes[cell] < ROUGH.2 * scene.net_outflow.abs();
        [width, COARSEST * width * if is_slight { ROUGH.0 } else { 1.0 }]
    })
}

/// Takes a point to its place on a screen, in squares.
pub struct Projection<const D: usize> {
    corner: Vector<D>,
    duals: [Vector<D>; 2],
    /// The lengths of the edges, as the observer sees them.
    sides: [f64; 2],
}

impl<const D: usize> Projection<D> {
    pub fn of(&self, point: &Vector<D>) -> [f64; 2] {
        self.duals.map(|dual| dual.dot(&(point - self.corner)))
    }
}

impl<const D: usize> Screen<'_, D> {
    pub fn projection(&self) -> Projection<D> {
        let along = self.toward.try_normalize(0.0).unwrap_or_else(Vector::zeros);
        let seen = [0, 1]
            .map(|k| self.edges.get(k).map_or_else(Vector::zeros, |edge| edge - along * along.dot(edge)));
        let sides = seen.map(|edge| edge.norm());
        let units = [0, 1].map(|k| seen[k] / sides[k].max(f64::MIN_POSITIVE));
        let overlap = units[0].dot(&units[1]);
        let inverse =
            Matrix::<2>::new(1.0, overlap, overlap, 1.0).try_inverse().unwrap_or_else(Matrix::zeros);
        let duals = [0, 1].map(|k| {
            (units[0] * inverse[(k, 0)] + units[1] * inverse[(k, 1)]) / sides[k].max(f64::MIN_POSITIVE)
        });
        Projection { corner: self.corner, duals, sides }
    }

    /// The square that has a `place`, if one does. They come a row after another.
    pub fn square_at(&self, place: [f64; 2]) -> Option<usize> {
        let is_inside = (0..2).all(|k| (0.0..self.counts[k] as f64).contains(&place[k]));
        is_inside.then(|| place[1] as usize * self.counts[0] + place[0] as usize)
    }

    fn children(&self, Part { level, place }: Part) -> impl DoubleEndedIterator<Item = Part> + use<D> {
        (0..1 << self.edges.len())
            .map(move |k| Part { level: level + 1, place: [2 * place[0] + k % 2, 2 * place[1] + k / 2] })
    }

    /// Its share of its square.
    fn area(&self, part: Part) -> f64 {
        0.5_f64.powi(part.level as i32 * self.edges.len() as i32)
    }

    /// The parts that are too wide for a cell behind them, on any rank.
    fn too_wide(&self, transfer: &Transfer<D>) -> FxHashSet<Part> {
        let (mesh, workers, unfolded) =
            (&transfer.medium.mesh, transfer.medium.workers, &transfer.medium.unfolded);
        let (projection, centre, horizon) =
            (self.projection(), mesh.domain().bounds.centre(), unfolded.horizon());
        let (side, cells) = (
            projection.sides[0].max(projection.sides[1]),
            if self.edges.is_empty() { 0 } else { mesh.cells() },
        );
        let found = workers.map(ranges(cells, 16 * ROWS_PER_TASK), |cells| {
            let mut parts = FxHashSet::default();
            for cell in cells {
                let [width, widest] = transfer.grains[cell];
                let Some(level) = ((side / widest) as u64).checked_ilog2() else { continue };
                let level = level.min(DEEPEST.0 - 1);
                unfolded.images(mesh.graph.sites[cell], &centre, horizon, &mut |image| {
                    let middle = projection.of(&image);
                    for corner in 0..1 << self.edges.len() {
                        let reach =
                            |k: usize| if k < self.edges.len() { width / projection.sides[k] } else { 0.0 };
                        let place = [0, 1].map(|k| middle[k] + (f64::from(corner >> k & 1) - 0.5) * reach(k));
                        if self.square_at(place).is_some() {
                            parts.insert(Part {
                                level,
                                place: place.map(|along| (along * (1_u64 << level) as f64) as u64),
                            });
                        }
                    }
                });
            }
            Vec::from_iter(parts)
        });
        let mut parts = FxHashSet::default();
        for part in workers.ranks.gather(found.concat()) {
            std::iter::successors(Some(part), |part| part.parent()).all(|part| parts.insert(part));
        }
        parts
    }

    /// The groups of one of the `parts` after another, on all ranks.
    fn sample(&self, transfer: &Transfer<D>, parts: &[Part]) -> Vec<f64> {
        let (scene, workers, ranks) =
            (transfer.medium.scene, transfer.medium.workers, &transfer.medium.workers.ranks);
        let mut all = Vec::with_capacity(parts.len() * scene.groups);
        for parts in parts.chunks(AT_ONCE.div_ceil(scene.groups)) {
            let own = parts.chunks(parts.len().div_ceil(ranks.count())).nth(ranks.own()).unwrap_or_default();
            let launches = workers.tabulate(own.len(), |row| {
                let along = |k: usize| (own[row].place[k] as f64 + 0.5) / (1_u64 << own[row].level) as f64;
                (self.launch)(
                    self.edges
                        .iter()
                        .enumerate()
                        .fold(self.corner, |point, (k, edge)| point + edge * along(k)),
                )
            });
            let found =
                transfer.intensities(&Vec::from_iter(launches.iter().flatten().copied()), &self.toward);
            let mut rows = found.chunks(scene.groups);
            let values = launches
                .iter()
                .flat_map(|launch| launch.and_then(|_| rows.next()).unwrap_or(&scene.background));
            all.extend(ranks.gather(values.copied().collect()));
        }
        all
    }

    /// The rows of a part's parent and of those beside it that are no smaller, if they have had a ray.
    fn around(
        &self,
        Part { level, place }: Part,
        too_wide: &FxHashSet<Part>,
        rows_of: &FxHashMap<Part, usize>,
    ) -> impl Iterator<Item = usize> {
        let beside = (0..2 * self.edges.len()).filter_map(move |k| {
            let mut other = Part { level, place };
            other.place[k / 2] = place[k / 2].checked_add_signed(if k % 2 == 0 { -1 } else { 1 })?;
            let line = std::iter::successors(Some(other), |part| part.parent());
            line.take_while(|part| !too_wide.contains(part)).find_map(|part| rows_of.get(&part))
        });
        beside.chain(Part { level, place }.parent().and_then(|parent| rows_of.get(&parent))).copied()
    }

    /// The groups of one square after another, on all ranks.
    pub fn means(&self, transfer: &Transfer<D>) -> Vec<f64> {
        let (too_wide, groups, [columns, rows]) =
            (self.too_wide(transfer), transfer.medium.scene.groups, self.counts);
        let first = |part: Part| {
            ((part.place[1] >> part.level) as usize * columns + (part.place[0] >> part.level) as usize)
                * groups
        };
        let (mut parts, mut stack) = (Vec::new(), Vec::new());
        for square in 0..columns * rows {
            stack.push(Part { level: 0, place: [(square % columns) as u64, (square / columns) as u64] });
            while let Some(part) = stack.pop() {
                if too_wide.contains(&part) {
                    stack.extend(self.children(part).rev())
                } else {
                    parts.push(part)
                }
            }
        }
        let mut values = self.sample(transfer, &parts);
        let share = SHARE * if transfer.is_rough { ROUGH.1 } else { 1.0 };
        let (mut allowed, most) =
            (vec![f64::MIN_POSITIVE; groups], 8 * parts.len() + MOST_ADDED / groups.max(16));
        let (dark, mut is_whole, mut rows_of) = (vec![0.0; groups], Vec::new(), FxHashMap::default());
        for round in 0..=DEEPEST.1 {
            let (new, of_row) = (is_whole.len()..parts.len(), |row: usize| &values[row * groups..][..groups]);
            is_whole.resize(parts.len(), true);
            if new.is_empty() || self.edges.is_empty() || round == DEEPEST.1 {
                break;
            }
            // New parts may find far more light than the first did.
            let mut totals = vec![0.0; groups];
            for row in (0..parts.len()).filter(|&row| is_whole[row]) {
                let area = self.area(parts[row]);
                totals.iter_mut().zip(of_row(row)).for_each(|(total, value)| *total += area * value.abs());
            }
            let dimmest = DIMMEST * totals.iter().copied().fold(0.0, f64::max);
            allowed
                .iter_mut()
                .zip(totals)
                .for_each(|(own, total)| *own = own.max(share * total.max(dimmest)));
            let differs = |part: Part, own: &[f64], other: &[f64]| {
                let (area, mut rows) = (self.area(part), own.iter().zip(other).zip(&allowed));
                rows.any(|((own, other), &allowed)| (own - other).abs() * area > allowed)
            };
            rows_of.extend(new.clone().map(|row| (parts[row], row)));
            let uneven = |row: usize| {
                // At first a part is split if it has enough light for that to matter.
                let is_bright = round == 0 && differs(parts[row], of_row(row), &dark);
                let others = self.around(parts[row], &too_wide, &rows_of);
                let pairs = others.flat_map(move |other| [(row, other), (other, row)]);
                let pairs = pairs.filter(|&(own, other)| differs(parts[own], of_row(own), of_row(other)));
                pairs.map(|pair| pair.0).chain(is_bright.then_some(row))
            };
            let found = transfer.medium.workers.map(ranges(new.len(), 16 * ROWS_PER_TASK), |rows| {
                Vec::from_iter(rows.flat_map(|row| uneven(new.start + row)))
            });
            let split = found.into_iter().flatten().filter(|&row| std::mem::take(&mut is_whole[row]));
            let children = Vec::from_iter(
                split.take(most.saturating_sub(parts.len()) / 4).flat_map(|row| self.children(parts[row])),
            );
            values.extend(self.sample(transfer, &children));
            parts.extend(children);
        }
        let mut means = vec![0.0; columns * rows * groups];
        for ((&part, own), _) in parts.iter().zip(values.chunks(groups)).zip(is_whole).filter(|part| part.1) {
            let sums = means[first(part)..].iter_mut().zip(own);
            sums.for_each(|(mean, value)| *mean += self.area(part) * value);
        }
        means
    }
}
