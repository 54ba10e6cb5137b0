//! What a sampler's importance weights say against themselves.

use crate::ground::warning::Warning;
use crate::methods::metrics::{Estimate, Weighted};
use crate::samplers::sampler::Properties;

const MIN_ESS: f64 = 0.1;
const MIN_POPULATIONS: f64 = 8.0;
const MIN_EFFECTIVE: f64 = 100.0;

pub fn poor_weights(weighted: &Weighted, count: usize) -> Option<Warning> {
    if let Some(effective) = weighted.populations.filter(|&count| count < MIN_POPULATIONS) {
        return Some(Warning::FewPopulations { effective });
    }
    if let Some(tail) = weighted.tail.filter(|tail| tail.is_heavy(count)) {
        return Some(Warning::HighParetoK { pareto_k: tail.pareto_k, samples: count });
    }
    if weighted.ess < MIN_ESS && weighted.populations.is_none() {
        return Some(Warning::LowEss { ess: weighted.ess });
    }
    too_few(weighted, count)
}

pub fn too_few(weighted: &Weighted, count: usize) -> Option<Warning> {
    (weighted.ess * (count as f64) < MIN_EFFECTIVE).then_some(Warning::FewSamples)
}

/// Whether a sampler's weights show a fault that more samples would not mend.
pub fn has_fault(estimate: &Estimate, properties: &Properties) -> bool {
    let is_poor = |own: &Weighted| {
        poor_weights(own, estimate.count).is_some_and(|fault| fault != Warning::FewSamples)
    };
    estimate.weighted.as_ref().is_some_and(is_poor) || properties.approximation.is_some()
}
