//! The preconditioner's remedy for light that circles a closed box.
//!
//! In thin gas, each direction and its mirror images keep their light for many crossings, and diffusion cannot tell one direction from
//! another. With its mirrors unfolded, such an orbit is one direction in a periodic box. Only upwinding then evens out its light, as
//! a diffusion of about [`SPREAD`] cell widths. So in a crossing of length ℓ, the wave exp(i k·x) falls by exp(−a), where
//!
//! ```text
//! a = (the share that collides or leaves) + ℓ (spread × |Ω| k² + i Ω·k).
//! ```
//!
//! The waves of small |a| last, and there are more of them on a finer mesh. Each gets the intensity of all its later crossings at once.
//! That is 1/a − ½ + … times what comes back. Here it is (1 − exp(−a))/a², which begins alike, and fades where a is not to be trusted.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::{Complex, ComplexField};

use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::scheme::interface::Equation;
use crate::scheme::monotone::faces::connectivity::Connectivity;
use crate::scheme::monotone::faces::lagged::LaggedFace;

/// The mean of ½ Σ_out a d⊥² / V over the directions, in widths of a cell.
const SPREAD: f64 = 0.2;
/// The most real part of a. Half of it costs one or two iterations, and more waves cost more time than they save.
const MOST_DECAY: f64 = 2.0;
/// The most imaginary part. From π on, a wave looks like another on the faces.
const MOST_TURN: f64 = 3.0;
/// The most waves of an orbit, and the most periods that one has along an axis.
const MOST_WAVES: usize = 512;
const MOST_PERIODS: usize = 31;
/// Room for all the numbers of periods, of either sign.
const NUMBERS: usize = 2 * MOST_PERIODS + 2;

/// It stands for its opposite too.
struct Wave<const D: usize> {
    /// Its periods along each axis of the unfolded box, plus [`MOST_PERIODS`].
    numbers: [u8; D],
    /// The intensity that a unit of power brings after its first crossing.
    response: Complex<f64>,
}

/// The box, as the light of one group finds it.
pub struct Circuit<'a, const D: usize> {
    pub mesh: &'a VoronoiMesh<D>,
    pub connectivity: &'a Connectivity<D>,
    pub equation: &'a Equation<'a, D>,
    /// A lagged face's inward t, and the power that collides in a cell at a unit of intensity.
    pub passed: &'a (dyn Fn(&LaggedFace) -> f64 + Sync),
    pub collisions: &'a dyn Fn(usize) -> f64,
}

pub struct AngularRebalance<const D: usize> {
    /// The waves of all orbits. Each orbit's first is uniform.
    waves: Vec<Wave<D>>,
    /// Each direction's lagged unknowns, and its orbit's waves.
    parts: Vec<[Range<usize>; 2]>,
    /// For each lagged unknown, the power that a unit of it lets in, and exp(i k x) of the longest wave on each axis.
    flows: Vec<f64>,
    phases: Vec<[Complex<f64>; D]>,
    /// Each orbit's first wave, and its weight.
    uniform: Vec<(usize, f64)>,
    /// The most periods that a wave has along each axis.
    reach: [usize; D],
}

impl<const D: usize> AngularRebalance<D> {
    /// It is `None` if no light comes back.
    pub fn new(circuit: &Circuit<D>) -> Option<Self> {
        let Circuit { mesh, connectivity, equation: Equation { workers, .. }, .. } = circuit;
        let (domain, lagged, directions) = (mesh.domain(), &connectivity.lagged, &connectivity.directions);
        if domain.walls.iter().all(|walls| walls.contains(&Wall::Open)) {
            return None;
        }
        let (orbits, (flows, balances)) = (orbits(circuit), balances(circuit));
        let mut sums = vec![[0.0; 3]; directions.len()];
        for ((&orbit, (_, share)), [back, lost]) in orbits.iter().zip(directions).zip(balances) {
            sums[orbit] = [sums[orbit][0] + share, sums[orbit][1] + back, sums[orbit][2] + lost];
        }
        if !sums.iter().any(|&[_, back, lost]| back > lost && lost > 0.0) {
            return None;
        }

        let is_mirrored = |a: usize| domain.walls[a] == [Wall::Reflecting; 2];
        let periods = domain.periods().map_with_location(|a, _, period| {
            if is_mirrored(a) { 2.0 * domain.bounds.width()[a] } else { period }
        });
        let volume = domain.bounds.volume();
        let [width] = workers
            .ranks
            .sums(workers.sums(mesh.cells(), |cell| [mesh.volumes[cell] / volume * mesh.width(cell)]));
        let of_orbits = workers.map(sums.iter().zip(directions), |(&[weight, back, lost], (omega, _))| {
            let omega = omega.map_with_location(|a, _, part| if is_mirrored(a) { part.abs() } else { part });
            // Light that runs along a mirror has no image in it.
            let longest = Vector::<D>::from_fn(|a, _| {
                if periods[a] == 0.0 || is_mirrored(a) && omega[a] == 0.0 { 0.0 } else { TAU / periods[a] }
            });
            let crossing = Crossing { omega, length: weight * volume / back, width, back, lost };
            if weight > 0.0 { crossing.waves(longest) } else { Vec::new() }
        });
        let (mut waves, mut starts) = (Vec::new(), vec![0]);
        for own in of_orbits {
            waves.extend(own);
            starts.push(waves.len());
        }

        let phases = workers.tabulate(lagged.unknowns.len(), |row| {
            let unknown = lagged.unknowns[row];
            let offset = mesh.graph.sites[lagged.cells[unknown.slot as usize]] - domain.bounds.lower;
            std::array::from_fn(|a| {
                let is_folded = is_mirrored(a) && directions[unknown.leaving as usize].0[a] < 0.0;
                let (sine, cosine) =
                    if periods[a] > 0.0 { TAU * offset[a] / periods[a] } else { 0.0 }.sin_cos();
                Complex::new(cosine, if is_folded { -sine } else { sine })
            })
        });
        let periods_along =
            |a: usize| waves.iter().map(move |wave| MOST_PERIODS.abs_diff(wave.numbers[a].into()));
        Some(Self {
            parts: (orbits.iter().enumerate())
                .map(|(m, &orbit)| [lagged.rows_of(m), starts[orbit]..starts[orbit + 1]])
                .collect(),
            uniform: (starts.iter().zip(&sums))
                .filter_map(|(&start, &[weight, ..])| (weight > 0.0).then_some((start, weight)))
                .collect(),
            reach: std::array::from_fn(|a| periods_along(a).max().unwrap_or(0)),
            waves,
            flows,
            phases,
        })
    }

    /// Each lagged unknown's rise, for this `residual` of theirs. The mean of all orbits is left to diffusion.
    pub fn rises(&self, residual: &[f64], workers: &Workers) -> Vec<f64> {
        let by_direction = workers.map(&self.parts, |[rows, waves]| {
            let mut powers = vec![[0.0; 2]; waves.len()];
            self.each_value(rows, waves, |row, values| {
                let power = self.flows[row] * residual[row];
                for (sum, value) in powers.iter_mut().zip(values) {
                    *sum = [sum[0] + power * value.re, sum[1] - power * value.im];
                }
            });
            powers
        });
        let mut powers = vec![[0.0; 2]; self.waves.len()];
        for ([_, waves], own) in self.parts.iter().zip(by_direction) {
            let sums = powers[waves.clone()].as_flattened_mut().iter_mut();
            sums.zip(own.as_flattened()).for_each(|(sum, part)| *sum += part);
        }
        workers.ranks.add(powers.as_flattened_mut());
        let total: f64 = self.uniform.iter().map(|&(wave, _)| powers[wave][0]).sum();
        self.uniform.iter().for_each(|&(wave, weight)| powers[wave][0] -= weight * total);
        let amplitudes = Vec::from_iter(
            self.waves.iter().zip(powers).map(|(wave, [re, im])| wave.response * Complex::new(re, im)),
        );
        let rises = workers.map(&self.parts, |[rows, waves]| {
            let (amplitudes, mut rises) = (&amplitudes[waves.clone()], Vec::with_capacity(rows.len()));
            self.each_value(rows, waves, |_, values| {
                rises.push(
                    amplitudes.iter().zip(values).map(|(amplitude, value)| (amplitude * value).re).sum(),
                );
            });
            rises
        });
        rises.concat()
    }

    /// Gives `visit` each of the lagged unknowns in `rows`, with the values of these `waves` at it.
    fn each_value(
        &self,
        rows: &Range<usize>,
        waves: &Range<usize>,
        mut visit: impl FnMut(usize, &[Complex<f64>]),
    ) {
        let (mut factors, mut values) =
            ([[Complex::<f64>::ONE; NUMBERS]; D], vec![Complex::ZERO; waves.len()]);
        for row in rows.clone() {
            for (a, factors) in factors.iter_mut().enumerate() {
                for number in 1..=self.reach[a] {
                    let factor = factors[MOST_PERIODS + number - 1] * self.phases[row][a];
                    (factors[MOST_PERIODS + number], factors[MOST_PERIODS - number]) =
                        (factor, factor.conj());
                }
            }
            for (value, wave) in values.iter_mut().zip(&self.waves[waves.clone()]) {
                let factor = |a: usize| factors[a][usize::from(wave.numbers[a]) % NUMBERS];
                *value = (1..D).fold(factor(0), |product, a| product * factor(a));
            }
            visit(row, &values);
        }
    }
}

/// An orbit's mean way from one lagged face to the next.
struct Crossing<const D: usize> {
    /// Its direction in the unfolded box.
    omega: Vector<D>,
    /// ℓ, and the mean width of the cells.
    length: f64,
    width: f64,
    /// The power that comes back at a unit of intensity, and that which collides or leaves.
    back: f64,
    lost: f64,
}

impl<const D: usize> Crossing<D> {
    /// Those that last, the uniform one first. Each k is a whole multiple of the `longest` on each axis.
    fn waves(&self, longest: Vector<D>) -> Vec<Wave<D>> {
        let &Self { omega, length, width, back, lost } = self;
        if !(back > lost && lost > 0.0) {
            return vec![Wave { numbers: [MOST_PERIODS as u8; D], response: Complex::ZERO }];
        }
        let (turns, decays) = (
            longest.component_mul(&omega) * length,
            longest.map(|k| SPREAD * omega.norm() * (k * width) * (k * length)),
        );
        let reach = decays.map(|decay| {
            if decay > 0.0 { ((MOST_DECAY / decay).sqrt() as usize).min(MOST_PERIODS) } else { 0 }
        });
        let count = reach.map(|reach| 2 * reach + 1).product();
        // The second half of the lattice has the opposites of the first.
        let mut lasting = Vec::from_iter((count / 2..count).filter_map(|mut place| {
            let numbers = Vector::<D>::from_fn(|a, _| {
                let number = place % (2 * reach[a] + 1);
                place /= 2 * reach[a] + 1;
                number as f64 - reach[a] as f64
            });
            let a =
                Complex::new(lost / back + decays.dot(&numbers.component_mul(&numbers)), turns.dot(&numbers));
            (a.re < MOST_DECAY && a.im.abs() < MOST_TURN).then_some((numbers, a))
        }));
        lasting.sort_by(|p, q| p.1.norm_sqr().total_cmp(&q.1.norm_sqr()));
        lasting.truncate(MOST_WAVES);
        let wave = |(numbers, a): (Vector<D>, Complex<f64>)| {
            let copies = if numbers == Vector::<D>::zeros() { 1.0 } else { 2.0 };
            let kept = if a.modulus() < 1e-5 { 1.0 - a * 0.5 } else { (1.0 - (-a).exp()) / a };
            // The square of a may underflow.
            let inverse = (a / a.modulus()).conj() / a.modulus();
            Wave {
                numbers: std::array::from_fn(|axis| (numbers[axis] + MOST_PERIODS as f64) as u8),
                response: kept * inverse * (copies / back),
            }
        };
        lasting.into_iter().map(wave).collect()
    }
}

/// The power that a unit of each lagged unknown lets in. And for each direction at a unit of intensity, on all ranks, the power that
/// comes back and that which collides or leaves.
fn balances<const D: usize>(
    &Circuit { mesh, connectivity, equation, passed, collisions }: &Circuit<D>,
) -> (Vec<f64>, Vec<[f64; 2]>) {
    let (lagged, workers, collisions) =
        (&connectivity.lagged, equation.workers, (0..mesh.cells()).map(collisions).sum::<f64>());
    let by_direction = workers.map(&connectivity.directions, |(omega, share)| {
        let (mut entering, mut back) = (vec![0.0; lagged.slot_count()], 0.0);
        for face in &lagged.faces {
            let (facet, passed) = (mesh.graph.facet(face.index), passed(face));
            let flow = share * facet.area * passed * (-facet.normal.dot(omega)).max(0.0);
            entering[face.slot] += flow;
            back += flow;
        }
        let open = connectivity.open.iter().map(|&face| &mesh.boundary[face]);
        let leaving = open.map(|face| face.area * (face.side.sign() * omega[face.side.axis()]).max(0.0));
        (entering, [back, share * (leaving.sum::<f64>() + collisions)])
    });
    let flows = lagged
        .unknowns
        .iter()
        .map(|unknown| by_direction[unknown.direction as usize].0[unknown.slot as usize]);
    let mut balances = Vec::from_iter(by_direction.iter().map(|own| own.1));
    workers.ranks.add(balances.as_flattened_mut());
    (flows.collect(), balances)
}

/// For each direction, the first of its orbit.
fn orbits<const D: usize>(Circuit { mesh, equation, .. }: &Circuit<D>) -> Vec<usize> {
    let (domain, count) = (mesh.domain(), equation.ordinates.count());
    domain.sides().filter(|&side| domain.wall(side) == Wall::Reflecting).fold(
        (0..count).collect(),
        |first: Vec<usize>, side| {
            (0..count)
                .map(|m| first[m].min(first[equation.mirrors.image(side, m, equation.ordinates)]))
                .collect()
        },
    )
}
