//! The losses. With the paths held fixed, two have the gradient Σ_b c_b ∇ log w_b. The reverse
//! KL is Σ_b c_b (−log w_b), with the noise held fixed and the paths free to move.
//!
//! Noble et al. (2025): the log-variance loss is equation (7), and the reverse KL is equation (26)
//! in Appendix D.3. The forward KL is ours: docs/method.md, "Training".

use super::recipe::Loss;
use crate::ground::math::weights::Weights;

/// How far below the median a path that missed the support is put.
const FLOOR_DEPTH: f64 = 3.0;

pub struct Objective {
    pub value: f64,
    /// c_b; for paths held fixed, they sum to 0.
    pub coefficients: Vec<f64>,
}

impl Loss {
    /// `None` where no path has a finite weight.
    pub fn objective(self, log_weights: &[f64]) -> Option<Objective> {
        let given = log_weights;
        let log_weights = floored(log_weights)?;
        let count = log_weights.len() as f64;
        match self {
            // The estimate of log Z only shifts the value shown, so that it tends to 0.
            Self::ReverseKl => Some(Objective {
                value: Weights::new(&log_weights)?.log_mean
                    - log_weights.iter().sum::<f64>() / count,
                coefficients: given
                    .iter()
                    .map(|value| f64::from(value.is_finite()) / count)
                    .collect(),
            }),
            Self::LogVariance => {
                let mean = log_weights.iter().sum::<f64>() / count;
                let value =
                    log_weights.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count;
                Some(Objective {
                    value,
                    coefficients: log_weights
                        .iter()
                        .map(|value| 2.0 * (value - mean) / count)
                        .collect(),
                })
            }
            Self::ForwardKl => {
                // KL(target ‖ model) = E_target log(w/Z), by self-normalised weights. The 1/B
                // is a baseline: ∇ log w has mean 0 under the model.
                let weights = Weights::new(&log_weights)?;
                let value = weights
                    .normalised
                    .iter()
                    .zip(&log_weights)
                    .map(|(share, value)| share * (value - weights.log_mean))
                    .sum();
                Some(Objective {
                    value,
                    coefficients: weights
                        .normalised
                        .iter()
                        .map(|share| share - count.recip())
                        .collect(),
                })
            }
        }
    }
}

/// Where some paths ended outside the support, the log-weights with a floor under them. The
/// floored paths keep their gradient, which is what steers the next ones inside.
fn floored(log_weights: &[f64]) -> Option<Vec<f64>> {
    let mut finite: Vec<f64> =
        log_weights.iter().copied().filter(|value| value.is_finite()).collect();
    if finite.len() == log_weights.len() {
        return Some(finite);
    }
    let middle = finite.len().checked_sub(1)? / 2;
    let floor = *finite.select_nth_unstable_by(middle, f64::total_cmp).1 - FLOOR_DEPTH;
    Some(
        log_weights
            .iter()
            .map(|&value| if value.is_finite() { value.max(floor) } else { floor })
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_outside_the_support_is_floored_and_keeps_its_gradient() {
        let objective = Loss::LogVariance.objective(&[1.0, 2.0, 6.0, f64::NEG_INFINITY]).unwrap();
        assert_eq!((objective.value, objective.coefficients), (6.5, vec![-0.5, 0.0, 2.0, -1.5]));
        assert!(Loss::ForwardKl.objective(&[f64::NAN, f64::NEG_INFINITY]).is_none());
    }

    #[test]
    fn the_forward_kl_weighs_paths_by_their_shares() {
        let objective = Loss::ForwardKl.objective(&[5.0, 5.0 + 3.0_f64.ln()]).unwrap();
        assert!((objective.value - (0.25 * 0.5_f64.ln() + 0.75 * 1.5_f64.ln())).abs() < 1e-12);
        assert!(
            (objective.coefficients[0] + 0.25).abs() < 1e-12
                && (objective.coefficients[1] - 0.25).abs() < 1e-12
        );
    }
}
