//! Least squares with weights that are not negative.

const SWEEPS: usize = 200;
/// Of each sign's variance. It shares the weight among signs that say the same.
const RIDGE: f64 = 0.003;

/// The weights whose sum of signs best predicts the outcome, but for a constant. Each row is the
/// signs, and then the outcome. A handful of signs needs no more than coordinate descent on their
/// covariances.
pub(super) fn fit(rows: &[Vec<f64>]) -> Vec<f64> {
    let Some(signs) = rows.first().map(|row| row.len() - 1) else {
        return Vec::new();
    };
    let means: Vec<f64> = (0..=signs)
        .map(|k| rows.iter().map(|row| row[k]).sum::<f64>() / rows.len() as f64)
        .collect();
    let covariance = |j: usize, k: usize| {
        rows.iter()
            .map(|row| (row[j] - means[j]) * (row[k] - means[k]))
            .sum::<f64>()
            / rows.len() as f64
    };
    let matrix: Vec<Vec<f64>> = (0..signs)
        .map(|j| (0..=signs).map(|k| covariance(j, k)).collect())
        .collect();
    let mut weights = vec![0.0; signs];
    for _ in 0..SWEEPS {
        // A sign that varies by rounding alone is constant.
        for (j, row) in matrix
            .iter()
            .enumerate()
            .filter(|(j, row)| row[*j] > 1e-18 * means[*j] * means[*j])
        {
            weights[j] = 0.0;
            let explained: f64 = weights
                .iter()
                .zip(row)
                .map(|(weight, covariance)| weight * covariance)
                .sum();
            weights[j] = ((row[signs] - explained) / (row[j] * (1.0 + RIDGE))).max(0.0);
        }
    }
    weights
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_finds_what_raises_the_outcome_and_nothing_else() {
        let row = |n: i32| {
            let [a, b, c] = [n % 5, n % 7, n % 3].map(f64::from);
            vec![a, 1e6 * b, c, 0.1, 2.0 * a + 3.0 * b - c + 9.0]
        };
        let weights = super::fit(&(0..105).map(row).collect::<Vec<_>>());
        assert!(
            (weights[0] - 2.0).abs() < 0.01 && (weights[1] - 3e-6).abs() < 2e-8,
            "{weights:?}"
        );
        assert_eq!(weights[2..], [0.0, 0.0]);
    }
}
