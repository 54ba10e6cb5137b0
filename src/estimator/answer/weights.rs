//! The modes' weights and log Z, put together from the strata's masses.

use crate::estimator::strata::{Influences, MassEstimate};
use crate::ground::math::weights::log_sum_exp;
use crate::methods::metrics::Weighted;

/// Each list has an entry for each mode.
#[derive(Clone, Debug, PartialEq)]
pub struct WeightEstimate {
    pub log_z: f64,
    pub log_z_stderr: f64,
    pub log_weights: Vec<f64>,
    pub log_weight_stderr: Vec<f64>,
    /// The forward ESS of the stratum that holds most of the mode, as a fraction.
    pub ess: Vec<f64>,
}

impl WeightEstimate {
    /// `None` if no stratum has any mass.
    /// Each stratum comes with the basin that it keeps to, if any.
    pub fn new(strata: &[(Option<u16>, &MassEstimate)], mode_count: usize) -> Option<Self> {
        let basins: Vec<u16> = strata.iter().filter_map(|own| own.0).collect();
        let masses: Vec<&MassEstimate> = strata.iter().map(|own| own.1).collect();
        // For each stratum, the modes that it speaks for.
        let parts = |stratum: usize| {
            let has_basin = strata[stratum].0.is_some();
            let basins = &basins;
            let parts = masses[stratum]
                .parts
                .iter()
                .filter(move |(mode, _)| has_basin || !basins.contains(mode));
            parts.map(|(&mode, part)| (usize::from(mode), part))
        };
        let mut terms = vec![Vec::new(); mode_count];
        let mut best = vec![(f64::NEG_INFINITY, 0.0); mode_count];
        for (stratum, mass) in masses.iter().enumerate() {
            for (mode, (share, _)) in parts(stratum) {
                let log_mass = mass.log_mass + share.ln();
                terms[mode].push(log_mass);
                if log_mass > best[mode].0 {
                    best[mode] = (log_mass, mass.ess);
                }
            }
        }
        let log_masses: Vec<f64> = terms.iter().map(|terms| log_sum_exp(terms)).collect();
        let log_z = Some(log_sum_exp(&log_masses)).filter(|log_z| log_z.is_finite())?;

        // A group moves a log-weight by its pull on the mode's log-mass less its pull on log Z.
        let mut z_variance = 0.0;
        let mut excess = vec![0.0; mode_count];
        for (stratum, mass) in masses.iter().enumerate() {
            let scale = (mass.log_mass - log_z).exp();
            let on_z: Influences = std::array::from_fn(|group| {
                scale * parts(stratum).map(|(_, part)| part.1[group]).sum::<f64>()
            });
            z_variance += on_z.iter().map(|pull| pull * pull).sum::<f64>();
            for (mode, (_, influences)) in parts(stratum) {
                let scale = (mass.log_mass - log_masses[mode]).exp();
                let pulls = influences.iter().zip(on_z);
                excess[mode] += pulls
                    .map(|(own, on_z)| (own * scale - on_z).powi(2) - on_z * on_z)
                    .sum::<f64>();
            }
        }
        let stderr = |(excess, log_mass): (&f64, &f64)| {
            if log_mass.is_finite() { (z_variance + excess).max(0.0).sqrt() } else { f64::NAN }
        };
        Some(Self {
            log_z,
            log_z_stderr: z_variance.sqrt(),
            log_weight_stderr: excess.iter().zip(&log_masses).map(stderr).collect(),
            log_weights: log_masses.iter().map(|log_mass| log_mass - log_z).collect(),
            ess: best.into_iter().map(|(_, ess)| ess).collect(),
        })
    }

    /// Adds to the error bar of log Z what mass that is known to be left out may add to it.
    pub fn widen(&mut self, log_z_gap: f64) {
        self.log_z_stderr = self.log_z_stderr.hypot(log_z_gap);
    }

    /// Adds to each weight's error bar one that comes of the `doubts` about which mode mass is in.
    pub fn widen_weights(&mut self, doubts: impl Iterator<Item = f64>) {
        let errors = self.log_weight_stderr.iter_mut().zip(&self.log_weights).zip(doubts);
        for ((stderr, log_weight), doubt) in errors.filter(|own| own.1 > 0.0) {
            *stderr = stderr.hypot(doubt / log_weight.exp());
        }
    }

    pub fn weights(&self) -> Vec<f64> {
        self.log_weights.iter().map(|value| value.exp()).collect()
    }

    /// That of the least sure weight.
    pub fn largest_stderr(&self) -> f64 {
        self.stderr().into_iter().fold(0.0, f64::max)
    }

    /// The standard errors of [`Self::weights`].
    pub fn stderr(&self) -> Vec<f64> {
        let pairs = self.weights().into_iter().zip(&self.log_weight_stderr);
        pairs.map(|(weight, stderr)| if weight > 0.0 { weight * stderr } else { 0.0 }).collect()
    }

    /// Whether a sampler's log Z is further from this than `tolerance`, and than chance explains.
    pub fn disputes_log_z(&self, own: &Weighted, tolerance: f64) -> bool {
        let chance = 4.0 * own.log_z_stderr.hypot(self.log_z_stderr);
        (own.log_z - self.log_z).abs() > tolerance.max(chance)
    }

    /// With a sampler's independent estimate, each counting in inverse proportion to its variance.
    pub fn pooled(&self, own: &Weighted) -> Self {
        let share = |own: f64, other: f64| if own > 0.0 { other / (own + other) } else { 0.0 };
        let squares = |errors: &[f64]| errors.iter().map(|error| error * error).sum::<f64>();
        let on_z = share(own.log_z_stderr.powi(2), self.log_z_stderr.powi(2));
        let on_weights = share(squares(&own.stderr), squares(&self.stderr()));
        let mut pooled = self.clone();
        pooled.log_z += on_z * (own.log_z - self.log_z);
        pooled.log_z_stderr = (on_z * own.log_z_stderr).hypot((1.0 - on_z) * self.log_z_stderr);
        for (mode, (weight, stderr)) in self.weights().into_iter().zip(self.stderr()).enumerate() {
            // A light mode has too few of the sampler's samples for them to count.
            if own.stderr[mode] > 0.0 && own.stderr[mode] < 0.05 * own.mode_weights[mode] {
                let weight = weight + on_weights * (own.mode_weights[mode] - weight);
                pooled.log_weights[mode] = weight.ln();
                pooled.log_weight_stderr[mode] =
                    (on_weights * own.stderr[mode]).hypot((1.0 - on_weights) * stderr) / weight;
            }
        }
        let total = log_sum_exp(&pooled.log_weights);
        pooled.log_weights.iter_mut().for_each(|value| *value -= total);
        pooled
    }
}
