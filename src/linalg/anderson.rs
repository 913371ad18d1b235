//! Anderson's acceleration of a fixed-point iteration: each step is the plain one from that mix of the last iterates whose plain step is least.

use std::collections::VecDeque;

use crate::ranks::Ranks;

/// The steps that are remembered.
const DEPTH: usize = 5;
/// A difference that the newer ones explain but for this share of its square is left out.
const DEPENDENT: f64 = 1e-8;
/// A step is at most this many times as long as the plain one.
const LONGEST: f64 = 5.0;

#[derive(Default)]
pub struct Anderson {
    /// The last plain step, and the one that was taken.
    last: Option<[Vec<f64>; 2]>,
    /// From the newest: how the plain step changed from one iterate to the next, and how its end moved.
    differences: VecDeque<[Vec<f32>; 2]>,
    /// The square of the least plain step so far, and the steps since.
    least: f64,
    pub idle: usize,
}

fn dot<A: Copy + Into<f64>, B: Copy + Into<f64>>(a: &[A], b: &[B]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| a.into() * b.into()).sum()
}

impl Anderson {
    pub fn has_begun(&self) -> bool {
        self.last.is_some()
    }

    /// The step to take instead of the `plain` one. Each rank has its own part of both.
    pub fn step(&mut self, plain: Vec<f64>, ranks: &Ranks) -> Vec<f64> {
        let square = ranks.sum(dot(&plain, &plain));
        (self.least, self.idle) =
            if self.has_begun() && square >= self.least { (self.least, self.idle + 1) } else { (square, 0) };
        if let Some([before, taken]) = self.last.take() {
            let changes = || plain.iter().zip(&before).map(|(new, old)| new - old);
            let ends = changes().zip(&taken).map(|(change, taken)| (change + taken) as f32).collect();
            self.differences.truncate(DEPTH - 1);
            self.differences.push_front([changes().map(|change| change as f32).collect(), ends]);
        }
        let mut step = plain.clone();
        for (factor, [_, ends]) in self.factors(&plain, ranks).into_iter().zip(&self.differences) {
            step.iter_mut().zip(ends).for_each(|(step, &end)| *step -= factor * f64::from(end));
        }
        let longest = |step: &[f64]| ranks.largest(step.iter().fold(0.0, |most, part| part.abs().max(most)));
        // A step backward leads to a root that the plain iteration would leave, or to a place that only comes near to being one.
        if ranks.sum(dot(&step, &plain)) > 0.0 {
            let factor = (LONGEST * longest(&plain) / longest(&step)).min(1.0);
            step.iter_mut().for_each(|part| *part *= factor);
        } else {
            step.clone_from(&plain);
            self.differences.clear();
        }
        self.last = Some([plain, step.clone()]);
        step
    }

    /// Those with which the differences come nearest to the `plain` step, by the normal equations.
    fn factors(&self, plain: &[f64], ranks: &Ranks) -> Vec<f64> {
        let (count, mut rows) = (self.differences.len(), [[0.0; DEPTH + 1]; DEPTH]);
        for (k, (row, [own, _])) in rows.iter_mut().zip(&self.differences).enumerate() {
            (k..count).for_each(|other| row[other] = dot(own, &self.differences[other][0]));
            row[DEPTH] = dot(own, plain);
        }
        ranks.add(rows.as_flattened_mut());
        let (squares, mut factors) = (Vec::from_iter((0..count).map(|k| rows[k][k])), vec![0.0; count]);
        let mut used = Vec::new();
        for k in 0..count {
            let pivot = rows[k];
            if pivot[k] > DEPENDENT * squares[k] {
                used.push(k);
                for later in k + 1..count {
                    (later..=DEPTH)
                        .for_each(|column| rows[later][column] -= pivot[later] / pivot[k] * pivot[column]);
                }
            }
        }
        for k in used.into_iter().rev() {
            factors[k] = (rows[k][DEPTH] - dot(&rows[k][k + 1..count], &factors[k + 1..])) / rows[k][k];
        }
        factors
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The plain iteration would leave 0.7¹⁰ of the error.
    #[test]
    fn a_map_with_three_rates_comes_to_its_fixed_point_in_few_steps() {
        let (rates, mut x, mut anderson) = ([0.7, 0.2, -0.5], vec![0.0; 12], Anderson::default());
        for _ in 0..10 {
            let plain = x.iter().enumerate().map(|(k, x)| (rates[k % 3] - 1.0) * (x - k as f64)).collect();
            x.iter_mut().zip(anderson.step(plain, &Ranks::default())).for_each(|(x, step)| *x += step);
        }
        assert!(x.iter().enumerate().all(|(k, x)| (x - k as f64).abs() < 1e-6), "{x:?}");
    }
}
