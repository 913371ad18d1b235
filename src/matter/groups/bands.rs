//! The groups' edges and weights, their checks, and the share of a black body's light that each takes.

use super::planck::Edge;
use crate::error::{Result, refuse};

pub const MAX_GROUPS: usize = 4096;
/// How far the weights at one frequency may sum from 1. More would show in a black body's energy.
const COVER: f64 = 1e-10;

/// Group g covers hν/k from `lower[g]` to `upper[g]`, and takes `weights[g]` of the emission there.
#[derive(Clone, Debug, PartialEq)]
pub struct Groups {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub weights: Vec<f64>,
    /// The distinct edges in rising order, from 0 to infinity.
    pub(super) nodes: Vec<Node>,
    /// The places there of each group's lower and upper edge.
    pub(super) ends: Vec<[usize; 2]>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Node {
    pub edge: f64,
    /// The groups that end here and those that begin here, each with its share of their weight.
    pub sides: [Vec<(usize, f64)>; 2],
}

impl Groups {
    /// One group that takes all.
    pub fn gray() -> Self {
        Self::linked(vec![0.0], vec![f64::INFINITY], vec![1.0])
    }

    fn linked(lower: Vec<f64>, upper: Vec<f64>, weights: Vec<f64>) -> Self {
        let mut edges = [&lower[..], &upper, &[0.0, f64::INFINITY]].concat();
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let place = |edge: &f64| edges.partition_point(|other| other < edge);
        let ends = Vec::from_iter(lower.iter().zip(&upper).map(|(low, high)| [place(low), place(high)]));
        let mut nodes = Vec::from_iter(edges.iter().map(|&edge| Node { edge, sides: Default::default() }));
        for (group, &[low, high]) in ends.iter().enumerate() {
            nodes[high].sides[0].push((group, weights[group]));
            nodes[low].sides[1].push((group, weights[group]));
        }
        for side in nodes.iter_mut().flat_map(|node| &mut node.sides) {
            let sum: f64 = side.iter().map(|member| member.1).sum();
            side.iter_mut().for_each(|member| member.1 /= sum);
        }
        Self { lower, upper, weights, nodes, ends }
    }

    /// The host's groups, which must cover every frequency once. None at all are gray.
    pub fn new(lower: &[f64], upper: &[f64], weights: Option<&[f64]>) -> Result<Self> {
        let count = lower.len();
        Self::check_count(count)?;
        let weights = weights.map_or_else(|| vec![1.0; count], <[_]>::to_vec);
        if upper.len() != count || weights.len() != count {
            refuse!(
                "the groups' `lower`, `upper` and `weight` have {count}, {} and {} values; expected as many of each",
                upper.len(),
                weights.len()
            );
        }
        for (group, ((low, high), weight)) in lower.iter().zip(upper).zip(&weights).enumerate() {
            if !(0.0..*high).contains(low) {
                refuse!(
                    "group {group} has `lower` {low:?} and `upper` {high:?}; expected 0 <= lower < upper"
                );
            }
            if !(f64::MIN_POSITIVE..=1.0 + COVER).contains(weight) {
                refuse!(
                    "group {group} has a `weight` of {weight:?}; expected a number above 0, and at most 1"
                );
            }
        }
        // Adding 0 makes the two zeros one.
        let groups = Self::linked(lower.iter().map(|low| low + 0.0).collect(), upper.to_vec(), weights);
        if count > 0 {
            groups.check_cover()?;
        }
        Ok(if count > 1 { groups } else { Self::gray() })
    }

    pub fn check_count(count: usize) -> Result<()> {
        if count > MAX_GROUPS {
            refuse!("the `count` of groups is {count}; the limit is {MAX_GROUPS}");
        }
        Ok(())
    }

    fn check_cover(&self) -> Result<()> {
        for pair in self.nodes.windows(2) {
            let (low, high, all) = (pair[0].edge, pair[1].edge, 0..self.count());
            let covering = all.clone().filter(|&group| self.lower[group] <= low && high <= self.upper[group]);
            let sum: f64 = covering.clone().map(|group| self.weights[group]).sum();
            if (sum - 1.0).abs() <= COVER {
                continue;
            }
            let names = Vec::from_iter(covering.take(8).map(|group| format!("group {group}")));
            if !names.is_empty() {
                refuse!(
                    "from {low:?} to {high:?} the `weight` of {} sums to {sum:?}; expected 1, so that the groups cover it once",
                    names.join(" and ")
                );
            }
            let after = all.clone().find(|&group| self.upper[group] == low);
            let before = all.clone().find(|&group| self.lower[group] == high);
            let beside =
                [(after, "after the `upper`"), (before, "before the `lower`")].map(|(group, side)| {
                    group.map_or(String::new(), |group| format!(", {side} of group {group}"))
                });
            refuse!(
                "the groups leave a gap from {low:?} to {high:?}{}; they must cover 0 to INFINITY",
                beside.concat()
            );
        }
        Ok(())
    }

    /// That of the black body that has this scalar `flux`, where `brightness` is a c.
    pub(super) fn temperature(flux: f64, brightness: f64) -> f64 {
        flux.abs().min(f64::MAX).sqrt().sqrt() / brightness.sqrt().sqrt()
    }

    /// The `shares` of the black body that has this scalar `flux`, where `brightness` is a c. They sum to 1.
    pub fn thermal_shares(&self, flux: f64, brightness: f64, shares: &mut [f64]) {
        let temperature = Self::temperature(flux, brightness);
        shares.iter_mut().zip(self.planck(temperature)).for_each(|(share, planck)| *share = planck[0]);
        let sum: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= sum);
    }

    /// The scalar flux that a surface with these `emissivities` gives in each group, when it gives this `flux` in all.
    pub fn thermalized(&self, flux: f64, brightness: f64, emissivities: &[f64]) -> Vec<f64> {
        let (black, mut ratio, mut parts) = (Self::temperature(flux, brightness), 1.0_f64, Vec::new());
        for _ in 0..40 {
            let planck = self.planck(black * ratio).zip(emissivities);
            parts = Vec::from_iter(planck.map(|(planck, emissivity)| planck.map(|part| part * emissivity)));
            let [sum, slope] = [0, 1].map(|k| parts.iter().map(|part| part[k]).sum::<f64>());
            // Newton's method in the logarithms.
            let change = if sum > 0.0 { -(sum * ratio.powi(4)).ln() * sum / (4.0 * slope) } else { 1.0 };
            if change.abs() < 1e-6 {
                break;
            }
            ratio *= change.clamp(-1.0, 1.0).exp();
        }
        let sum = parts.iter().map(|part| part[0]).sum::<f64>().max(f64::MIN_POSITIVE);
        parts.iter().map(|part| flux * (part[0] / sum)).collect()
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// Each group's share of a c T⁴, and of its derivative 4 a c T³.
    pub fn planck(&self, temperature: f64) -> impl Iterator<Item = [f64; 2]> {
        let mut last = (0.0, Edge::new(0.0, temperature));
        (0..self.count()).map(move |group| {
            let lower =
                if self.lower[group] == last.0 { last.1 } else { Edge::new(self.lower[group], temperature) };
            let upper = Edge::new(self.upper[group], temperature);
            last = (self.upper[group], upper);
            let share = lower.share_up_to(&upper);
            [share, share + (lower.density - upper.density) / 4.0]
                .map(|part| self.weights[group] * part.max(0.0))
        })
    }
}
