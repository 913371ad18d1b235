//! The spectrum inside each group, by which light is shifted in frequency or put in other groups.
//!
//! The groups' energies give the share of all light that lies below each edge, and so the x = hν/kT at which a black body has
//! that share below it. Between edges ln x is taken as linear in ln ν. That is exact for a black body, and positive for any light.

use std::ops::Range;

use super::bands::Groups;
use super::planck::{Edge, X_RANGE};

/// The x at which a black body has most light for each unit of ln ν.
const PEAK: f64 = 3.92;
/// A group that spans less of ln x is flat in ln ν. Differences of shares would be lost to rounding.
const NARROW: f64 = 1e-6;
/// The most of a group's light that may move, so that rounding cannot take more than all.
const NEARLY_ALL: f64 = 1.0 - 1e-14;

/// A group's light is spread as a black body's is over x = `anchor` (ν / `edge`)^`slope`.
struct Shape {
    span: [f64; 2],
    edge: f64,
    anchor: f64,
    slope: f64,
    /// The black body at the group's ends.
    ends: [Edge; 2],
}

impl Shape {
    /// From the black bodies that fit at its ends.
    fn new(span @ [lower, upper]: [f64; 2], ends @ [low, high]: [Edge; 2]) -> Self {
        if lower == 0.0 {
            return Self { span, edge: upper, anchor: high.x, slope: 1.0, ends };
        }
        if upper.is_infinite() {
            return Self { span, edge: lower, anchor: low.x, slope: 1.0, ends };
        }
        let (width, range) = (upper.ln() - lower.ln(), (high.x / low.x).ln());
        if range <= width * (1.0 + NARROW) {
            let slope = if range < NARROW { 0.0 } else { range / width };
            return Self { span, edge: lower, anchor: low.x, slope, ends };
        }
        // The light is more peaked than a black body. Beside a dark group none would seem to be near the edge, and none would leave.
        let anchor = (PEAK * (-width / 2.0).exp()).min(high.x * (lower / upper)).max(low.x);
        if width < NARROW {
            return Self { span, edge: lower, anchor, slope: 0.0, ends };
        }
        Self { span, edge: lower, anchor, slope: 1.0, ends: [anchor, anchor * (upper / lower)].map(Edge::at) }
    }

    /// That of a black body, for a group that is open at one end or both.
    fn thermal(span @ [lower, upper]: [f64; 2], temperature: f64) -> Self {
        let x = |edge: f64, most: f64| (edge / temperature).clamp(X_RANGE[0], most);
        match (lower == 0.0, upper.is_infinite()) {
            (true, true) => {
                let edge = temperature.max(f64::MIN_POSITIVE);
                Self { span, edge, anchor: 1.0, slope: 1.0, ends: span.map(Edge::at) }
            }
            (true, false) => Self::new(span, [0.0, x(upper, f64::MAX)].map(Edge::at)),
            (false, _) => Self::new(span, [x(lower, X_RANGE[1]), upper].map(Edge::at)),
        }
    }

    /// The share of the group's light that is below one frequency and the share above it.
    fn split(&self, frequency: f64) -> [f64; 2] {
        let ([lower, upper], [low, high]) = (self.span, &self.ends);
        if frequency <= lower {
            return [0.0, 1.0];
        }
        if frequency >= upper {
            return [1.0, 0.0];
        }
        let parts = if self.slope == 0.0 {
            [(frequency / lower).ln(), (upper / frequency).ln()]
        } else {
            let ratio = frequency / self.edge;
            let at = Edge::at(self.anchor * if self.slope == 1.0 { ratio } else { ratio.powf(self.slope) });
            [low.share_up_to(&at), at.share_up_to(high)]
        };
        parts.map(|part| part / (parts[0] + parts[1]).max(f64::MIN_POSITIVE))
    }
}

impl Groups {
    /// At each edge, the black body that has as much of its light below there as these `energies` have.
    ///
    /// Where groups overlap, it is that of the groups that meet at the edge, and of those that meet them.
    fn fitted(&self, energies: &[f64]) -> Vec<Edge> {
        let (nodes, last) = (&self.nodes, self.nodes.len() - 1);
        let mut sums = vec![[0.0; 2]; nodes.len()];
        for side in 0..2 {
            for node in (0..=last).map(|node| if side == 0 { node } else { last - node }) {
                let term = |&(group, part): &(usize, f64)| {
                    part * (energies[group].max(0.0) / self.weights[group]
                        + sums[self.ends[group][side]][side])
                };
                sums[node][side] = nodes[node].sides[side].iter().map(term).sum();
            }
        }
        let fit = |(node, [below, above]): (usize, [f64; 2])| {
            if node == 0 || node == last { Edge::at(nodes[node].edge) } else { Edge::dividing(below, above) }
        };
        sums.into_iter().enumerate().map(fit).collect()
    }

    /// Replaces `moves` by the shares (from, to, share of `from`) of light that change group when all frequencies
    /// are multiplied by `ratio`, in a place with these `energies`. Those from one group sum to less than 1.
    ///
    /// Light that crosses an edge is shared by weight among the groups that begin there.
    pub fn shifted(&self, ratio: f64, energies: &[f64], moves: &mut Vec<(u32, u32, f64)>) {
        moves.clear();
        if ratio == 1.0 || self.nodes.len() == 2 {
            return;
        }
        let (fitted, side) = (self.fitted(energies), usize::from(ratio > 1.0));
        // The edges that the light has yet to cross, each with the weight of the ways there and the share that gets past it.
        let mut ahead: Vec<(usize, f64, f64)> = Vec::new();
        for (from, ends) in self.ends.iter().enumerate() {
            let outermost = if side == 1 { self.nodes.len() - 1 } else { 0 };
            if ends[side] == outermost {
                continue;
            }
            let shape = Shape::new([self.lower[from], self.upper[from]], ends.map(|node| fitted[node]));
            let past = |node: usize| shape.split(self.nodes[node].edge / ratio)[side];
            ahead.push((ends[side], NEARLY_ALL, past(ends[side])));
            while let Some(nearest) = (0..ahead.len()).min_by_key(|&k| ahead[k].0.abs_diff(ends[side])) {
                let (node, weight, crossing) = ahead.swap_remove(nearest);
                for &(to, part) in &self.nodes[node].sides[side] {
                    let (next, weight) = (self.ends[to][side], weight * part);
                    let onward = past(next).min(crossing);
                    if crossing > onward {
                        moves.push((from as u32, to as u32, weight * (crossing - onward)));
                    }
                    match ahead.iter_mut().find(|other| other.0 == next) {
                        Some(other) => other.1 += weight,
                        None if onward > 0.0 => ahead.push((next, weight, onward)),
                        None => {}
                    }
                }
            }
        }
    }
}

/// Shares out the light of some groups among others, by their overlap.
pub struct Regrouping<'a> {
    old: &'a Groups,
    new: &'a Groups,
    brightness: Option<f64>,
    /// The pairs of an old and a new group that overlap, and each old group's range of them.
    pub pairs: Vec<(usize, usize)>,
    ranges: Vec<Range<usize>>,
}

impl<'a> Regrouping<'a> {
    /// The `brightness` is a c, if that is known.
    pub fn new(old: &'a Groups, new: &'a Groups, brightness: Option<f64>) -> Self {
        let (mut pairs, mut ranges) = (Vec::new(), Vec::new());
        for from in 0..old.count() {
            let overlaps = |&to: &usize| new.lower[to] < old.upper[from] && old.lower[from] < new.upper[to];
            let first = pairs.len();
            pairs.extend((0..new.count()).filter(overlaps).map(|to| (from, to)));
            ranges.push(first..pairs.len());
        }
        Self { old, new, brightness, pairs, ranges }
    }

    /// For each of the `pairs`, the share of the old group that goes to the new, in a place with these scalar `fluxes`.
    ///
    /// Where those give no color, as in one group, the light is thermal at its own energy density.
    /// Without a brightness it is the black body that peaks at the middle edge of the new groups.
    pub fn shares(&self, fluxes: &[f64], shares: &mut [f64]) {
        let (Self { old, new, .. }, fitted) = (self, self.old.fitted(fluxes));
        let temperature = match self.brightness {
            Some(brightness) => Groups::temperature(fluxes.iter().sum(), brightness),
            None => new.nodes[(new.nodes.len() - 1) / 2].edge / PEAK,
        };
        for (from, range) in self.ranges.iter().enumerate() {
            let (span, ends) = ([old.lower[from], old.upper[from]], old.ends[from].map(|node| fitted[node]));
            let is_open = span[0] == 0.0 || span[1].is_infinite();
            let has_color = ends.iter().any(|end| 2.0 * X_RANGE[0] < end.x && end.x < 0.99 * X_RANGE[1]);
            let shape = if is_open && !has_color {
                Shape::thermal(span, temperature)
            } else {
                Shape::new(span, ends)
            };
            let shares = &mut shares[range.clone()];
            for (share, &(_, to)) in shares.iter_mut().zip(&self.pairs[range.clone()]) {
                let [low, high] = [new.lower[to], new.upper[to]].map(|edge| shape.split(edge));
                *share =
                    new.weights[to] * if low[1] < 0.5 { low[1] - high[1] } else { high[0] - low[0] }.max(0.0);
            }
            let sum: f64 = shares.iter().sum();
            let even = 1.0 / shares.len() as f64;
            shares.iter_mut().for_each(|share| *share = if sum > 0.0 { *share / sum } else { even });
        }
    }
}
