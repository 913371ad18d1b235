//! Spherical harmonics as the ordinates see them: the polynomials in a direction's streaming components that are orthonormal under the weights.
//!
//! So scattering between them conserves energy exactly on any set. A degree that the set cannot tell from lower ones is left out, with all above it.

use super::ordinates::Ordinates;

/// A polynomial with less than this share of its norm outside the earlier ones is one of them.
const DEPENDENT: f64 = 1e-6;

/// It is a component times an earlier one, less its parts along all earlier ones, over a norm.
struct Harmonic {
    degree: usize,
    axis: usize,
    parent: usize,
    parts: Vec<f64>,
    norm: f64,
    /// Its mean product with Ω.
    flux: [f64; 3],
}

/// The constant is not counted among them.
#[derive(Default)]
pub struct Harmonics {
    list: Vec<Harmonic>,
    /// For the constant and then for each, its value in every direction.
    values: Vec<Vec<f64>>,
}

impl Harmonics {
    /// Up to the degree `order`, if the ordinates allow.
    pub fn new(ordinates: &Ordinates, dimension: usize, order: usize) -> Self {
        let shares = Vec::from_iter(ordinates.weights.iter().map(|weight| weight / ordinates.total_weight()));
        let dot =
            |a: &[f64], b: &[f64]| shares.iter().zip(a).zip(b).map(|((w, a), b)| w * a * b).sum::<f64>();
        let (mut list, mut values, mut parents) = (Vec::new(), vec![vec![1.0; shares.len()]], 0..1);
        for degree in 1..=order {
            let (first, wanted) = (values.len(), 1 + (dimension - 1) * degree);
            for (axis, parent) in
                (0..dimension).flat_map(|axis| parents.clone().map(move |parent| (axis, parent)))
            {
                if values.len() == first + wanted {
                    break;
                }
                let terms = ordinates.directions.iter().zip(&values[parent]);
                let mut new = Vec::from_iter(terms.map(|(omega, value)| omega[axis] * value));
                let (whole, mut parts) = (dot(&new, &new).sqrt(), vec![0.0; values.len()]);
                // The second pass takes out what rounding left.
                for earlier in (0..values.len()).chain(0..values.len()) {
                    let part = dot(&new, &values[earlier]);
                    new.iter_mut().zip(&values[earlier]).for_each(|(new, value)| *new -= part * value);
                    parts[earlier] += part;
                }
                let norm = dot(&new, &new).sqrt();
                if norm > DEPENDENT * whole {
                    new.iter_mut().for_each(|value| *value /= norm);
                    let flux = [0, 1, 2].map(|a| {
                        dot(&new, &Vec::from_iter(ordinates.directions.iter().map(|omega| omega[a])))
                    });
                    values.push(new);
                    list.push(Harmonic { degree, axis, parent, parts, norm, flux });
                }
            }
            if values.len() < first + wanted {
                values.truncate(first);
                list.truncate(first - 1);
                break;
            }
            parents = first..values.len();
        }
        Self { list, values }
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    /// The highest degree.
    pub fn order(&self) -> usize {
        self.list.last().map_or(0, |last| last.degree)
    }

    pub fn degree(&self, harmonic: usize) -> usize {
        self.list[harmonic].degree
    }

    /// The flux of a unit of one.
    pub fn flux(&self, harmonic: usize) -> [f64; 3] {
        self.list[harmonic].flux
    }

    #[inline(always)]
    pub fn at(&self, harmonic: usize, direction: usize) -> f64 {
        self.values[harmonic + 1][direction]
    }

    /// Lists their `values` in any direction.
    pub fn evaluate(&self, omega: &[f64], values: &mut Vec<f64>) {
        values.clear();
        values.push(1.0);
        for Harmonic { axis, parent, parts, norm, .. } in &self.list {
            let along: f64 = parts.iter().zip(&*values).map(|(part, value)| part * value).sum();
            values.push((omega[*axis] * values[*parent] - along) / norm);
        }
        values.remove(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn on_gauss_points_they_are_legendre_polynomials() {
        let harmonics = Harmonics::new(&Ordinates::gauss_legendre(8), 1, 20);
        assert_eq!((harmonics.order(), harmonics.count()), (7, 7));
        let (x, mut values) = (0.3_f64, Vec::new());
        harmonics.evaluate(&[x], &mut values);
        assert!((values[2] - 7.0_f64.sqrt() * (2.5 * x.powi(3) - 1.5 * x)).abs() < 1e-13);
    }
}
