//! A sampler's estimate against the answer. A sampler that has lost mass can have healthy weights,
//! so it needs this second opinion.

use super::Answer;
use crate::ground::math::weights::total_variation;
use crate::ground::warning::Warning;
use crate::methods::metrics::Estimate;

/// Weights within this total variation of each other count as the same answer.
pub const CLOSE: f64 = 0.02;
/// The gaps that are worth a warning, where chance cannot explain them: in a weight, and in log Z.
const WEIGHT_GAP: f64 = 0.01;
const LOG_Z_GAP: f64 = 0.03;

/// Where the two disagree. The modes have these `names`.
pub fn judge(sampler: &Estimate, answer: &Answer, names: &[String]) -> Vec<Warning> {
    let Some(best) = answer.reliable_weights() else { return Vec::new() };
    let (weights, stderr) = (best.weights(), best.stderr());
    let Some(own) = &sampler.weighted else {
        let noise = sampler.raw_stderr().iter().chain(&stderr).sum::<f64>();
        let total_variation = total_variation(&sampler.raw, &weights);
        let is_off = total_variation > CLOSE + 0.5 * noise;
        return is_off
            .then_some(Warning::UnweightedDisagreement { total_variation })
            .into_iter()
            .collect();
    };
    let is_disputed = |&mode: &usize| {
        let chance = 5.0 * own.stderr[mode].hypot(stderr[mode]);
        (own.mode_weights[mode] - weights[mode]).abs() > WEIGHT_GAP.max(chance)
    };
    let on_weights =
        (0..own.mode_weights.len()).find(is_disputed).map(|mode| Warning::Disagreement {
            mode: names[mode].clone(),
            own: own.mode_weights[mode],
            second_opinion: weights[mode],
        });
    let on_log_z = best
        .disputes_log_z(own, LOG_Z_GAP)
        .then_some(Warning::LogZDisagreement { own: own.log_z, second_opinion: best.log_z });
    on_weights.into_iter().chain(on_log_z).collect()
}
