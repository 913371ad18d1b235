//! Linear algebra: SIMD packs, sparse rows, ILU(0), GMRES and multigrid.

pub mod gmres;
pub mod ilu;
pub mod multigrid;
pub mod pack;
pub mod ragged;
pub mod sparse;
pub mod vectors;

/// A position or offset in `D` dimensions.
pub type Vector<const D: usize> = nalgebra::SVector<f64, D>;
/// A tensor in `D` dimensions.
pub type Matrix<const D: usize> = nalgebra::SMatrix<f64, D, D>;

/// The eigenvalues of a symmetric tensor, and its eigenvectors as columns.
pub fn symmetric_eigen<const D: usize>(tensor: &Matrix<D>) -> (Vector<D>, Matrix<D>) {
    let scale = tensor.amax();
    let diagonal = (0..D).all(|a| (0..a).all(|b| tensor[(a, b)] == 0.0));
    if diagonal || !scale.is_finite() {
        return (tensor.diagonal(), Matrix::identity());
    }
    // nalgebra's decomposition needs a size known here, so 2D has its own copy.
    macro_rules! decompose {
        ($size:literal) => {{
            let eigen = Matrix::<$size>::from_fn(|a, b| tensor[(a, b)] / scale).symmetric_eigen();
            (
                Vector::from_fn(|a, _| eigen.eigenvalues[a] * scale),
                Matrix::from_fn(|a, b| eigen.eigenvectors[(a, b)]),
            )
        }};
    }
    if D == 2 { decompose!(2) } else { decompose!(3) }
}

/// The symmetric square root of a tensor that is positive semidefinite up to rounding.
pub fn symmetric_root<const D: usize>(tensor: &Matrix<D>) -> Matrix<D> {
    let (values, axes) = symmetric_eigen(tensor);
    axes * Matrix::from_diagonal(&values.map(|value| value.max(0.0).sqrt())) * axes.transpose()
}

/// The `D`-th root, which turns a volume into a length.
pub fn root<const D: usize>(volume: f64) -> f64 {
    match D {
        1 => volume,
        2 => volume.sqrt(),
        _ => volume.cbrt(),
    }
}

/// The value below which `share` of the values lie. Reorders them.
pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let last = values.len().checked_sub(1)?;
    Some(*values.select_nth_unstable_by((last as f64 * share) as usize, f64::total_cmp).1)
}
