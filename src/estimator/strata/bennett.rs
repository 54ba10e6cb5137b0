//! The mass of a stratum from both sides: paths from its proposal, and paths back from the target.
//!
//! Bennett, "Efficient estimation of free energy differences from Monte Carlo data" (1976). Its
//! division among modes is from Shirts and Chodera (2008). The errors are ours: they come from the
//! scatter between groups of whole chains, and so allow for autocorrelation.

use std::collections::BTreeMap;

use crate::ground::math::weights::{Weights, cleaned, mean};

/// Errors come from the scatter between so many groups of paths, and as many of chains.
pub const GROUPS: usize = 32;
/// Fewer effective forward paths than this cannot vouch for the chains.
pub const LEAST_EFFECTIVE: f64 = 30.0;
/// With fewer than this and a low ESS, the chains must vouch for themselves by their R̂.
pub const CONVINCING: f64 = 400.0;

/// How each group of forward paths, and then of chains, moves an estimate, relative to the
/// stratum's mass. The sum of their squares is its variance.
pub type Influences = [f64; 2 * GROUPS];

/// Log-weights, and perhaps the modes that their paths end or start in. Number `i` belongs to
/// group `i` modulo [`GROUPS`].
#[derive(Clone, Copy)]
pub struct Side<'a> {
    pub log_weights: &'a [f64],
    pub modes: &'a [u16],
}

#[derive(Clone, Debug, PartialEq)]
pub struct MassEstimate {
    pub log_mass: f64,
    pub stderr: f64,
    /// The share of the mass in each mode that has some.
    pub parts: BTreeMap<u16, (f64, Influences)>,
    /// The estimate from the forward paths alone, which no chain can bias.
    pub forward_log_mass: f64,
    pub forward_stderr: f64,
    /// The forward paths' ESS, as a fraction and as a count.
    pub ess: f64,
    pub effective: f64,
    /// The mass of the forward paths that outweigh every backward one, over the whole; 0 if chance
    /// explains it. It lies where the chains have not been.
    unvisited: f64,
    /// The mean backward log-weight, which is above `log_mass` by the KL divergence.
    pub upper_bound: f64,
    /// The most that the log-mass may be: three standard errors more, or the upper bound if the
    /// sides do not overlap enough for a standard error.
    pub ceiling: f64,
    /// What a backward path counts for beside a forward one.
    worth: f64,
}

fn logistic(x: f64) -> f64 {
    (1.0 + (-x).exp()).recip()
}

impl MassEstimate {
    pub fn new(forward: Side<'_>, backward: Side<'_>) -> Self {
        let sides = [forward, backward]
            .map(|side| side.log_weights.iter().copied().map(cleaned).collect::<Vec<f64>>());
        let inside: Vec<f64> = sides[1].iter().copied().filter(|value| value.is_finite()).collect();
        let upper_bound = if inside.is_empty() { f64::NEG_INFINITY } else { mean(&inside) };
        let Some(one_way) = Weights::new(&sides[0]) else {
            return Self {
                log_mass: f64::NEG_INFINITY,
                stderr: f64::INFINITY,
                parts: BTreeMap::new(),
                forward_log_mass: f64::NEG_INFINITY,
                forward_stderr: f64::INFINITY,
                ess: 0.0,
                effective: 0.0,
                unvisited: 0.0,
                upper_bound,
                ceiling: upper_bound,
                worth: 1.0,
            };
        };
        // First as if the chains' draws were independent, and then for what they prove to be worth.
        let mut solution = Solution::new(&sides, 1.0, one_way.log_mean);
        let worth = solution.backward_worth();
        if worth < 0.8 {
            solution = Solution::new(&sides, worth, solution.log_mass);
        }
        let whole = solution.influences();
        let log_mass = if inside.is_empty() { one_way.log_mean } else { solution.log_mass };
        let stderr = whole.iter().map(|term| term * term).sum::<f64>().sqrt();
        let does_overlap = solution.sum(|p| p * (1.0 - p)) > 2.0;
        let highest = upper_bound.max(log_mass);
        let top = inside.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let beyond =
            sides[0].iter().filter(|&&value| value > top).map(|value| (value - log_mass).exp());
        let unvisited = beyond.sum::<f64>() / sides[0].len() as f64;
        // It is 1/n on average, so by Markov's inequality it passes this once in fifty at most.
        let unvisited =
            if unvisited * inside.len() as f64 > 50.0 { unvisited.ln_1p() } else { 0.0 };
        Self {
            log_mass,
            stderr,
            unvisited,
            worth: solution.worths[1],
            ceiling: if does_overlap { highest.min(log_mass + 3.0 * stderr) } else { highest },
            parts: solution.parts([forward.modes, backward.modes], &whole),
            forward_log_mass: one_way.log_mean,
            forward_stderr: one_way.log_mean_stderr(),
            ess: one_way.ess(),
            effective: one_way.ess() * sides[0].len() as f64,
            upper_bound,
        }
    }

    /// The log of the part of the mass that each path stands for, the forward ones first.
    pub fn log_parts(&self, forward: &[f64], backward: &[f64]) -> Vec<f64> {
        let target_count = self.worth * backward.len() as f64;
        let shift = (target_count / forward.len() as f64).ln() - self.log_mass;
        let sides = [(forward, 1.0), (backward, self.worth)].into_iter();
        let parts = sides.flat_map(|(side, worth)| {
            side.iter().map(move |&own| worth * logistic(cleaned(own) + shift) / target_count)
        });
        parts.map(|part| cleaned(part.ln() + self.log_mass)).collect()
    }

    /// KL(target ‖ proposal), along the paths.
    pub fn divergence(&self) -> f64 {
        (self.upper_bound - self.log_mass).max(0.0)
    }

    /// The gap in log-mass between the one-way and two-sided estimates; 0 if chance explains it.
    pub fn disagreement(&self) -> f64 {
        let gap = (self.forward_log_mass - self.log_mass).abs();
        if gap > 4.0 * self.forward_stderr.hypot(self.stderr) { gap } else { self.unvisited }
    }
}

/// The root of Σ p over the forward paths = worth × Σ (1 − p) over the backward ones.
struct Solution {
    log_mass: f64,
    /// p for each path: the chance that one with its weight came from the target's side.
    chances: [Vec<f64>; 2],
    /// What one path of each side counts for.
    worths: [f64; 2],
}

impl Solution {
    /// By Newton's method, with steps that are bounded by a trust radius.
    fn new(sides: &[Vec<f64>; 2], worth: f64, guess: f64) -> Self {
        let target_count = worth * sides[1].len() as f64;
        let log_odds = (target_count / sides[0].len() as f64).ln();
        let mut solution =
            Self { log_mass: guess, chances: Default::default(), worths: [1.0, worth] };
        let mut radius = 1.0_f64;
        let mut last = 0.0;
        for _ in 0..80 {
            let chance = |value: &f64| logistic(value - solution.log_mass + log_odds);
            solution.chances = sides.each_ref().map(|side| side.iter().map(chance).collect());
            let step = (solution.sum(|p| p) - target_count) / solution.sum(|p| p * (1.0 - p));
            if step.is_nan() || step.abs() < 1e-7 {
                break;
            }
            radius *= if step * last < 0.0 { 0.4 } else { 1.5 };
            last = step.clamp(-radius, radius);
            solution.log_mass += last;
        }
        solution
    }

    fn sum(&self, term: impl Fn(f64) -> f64) -> f64 {
        let side = |(chances, worth): (&Vec<f64>, f64)| {
            worth * chances.iter().map(|&p| term(p)).sum::<f64>()
        };
        self.chances.iter().zip(self.worths).map(side).sum()
    }

    /// The effective share of the backward paths, from the scatter between their groups.
    fn backward_worth(&self) -> f64 {
        let chances = &self.chances[1];
        let centre = mean(chances);
        let alone: f64 = chances.iter().map(|p| (p - centre).powi(2)).sum();
        let grouped: f64 = self.scatter()[GROUPS..].iter().map(|term| term * term).sum();
        if grouped > 0.0 { (alone / grouped).clamp(0.02, 1.0) } else { 1.0 }
    }

    /// Each group's sum of p, less its expected sum.
    fn scatter(&self) -> Influences {
        let mut sums = [0.0; 2 * GROUPS];
        for (side, chances) in self.chances.iter().enumerate() {
            for (index, p) in chances.iter().enumerate() {
                sums[side * GROUPS + index % GROUPS] += p * self.worths[side];
            }
        }
        centred(sums)
    }

    fn influences(&self) -> Influences {
        let slope = self.sum(|p| p * (1.0 - p));
        self.scatter().map(|term| term / slope)
    }

    /// A mode's share is its part of Σ p. That moves with the groups' own sums, and with the root.
    fn parts(&self, modes: [&[u16]; 2], whole: &Influences) -> BTreeMap<u16, (f64, Influences)> {
        let mut sums = BTreeMap::<u16, (Influences, f64)>::new();
        for (side, (chances, modes)) in self.chances.iter().zip(modes).enumerate() {
            for (index, (p, &mode)) in
                chances.iter().zip(modes).enumerate().filter(|(_, (p, _))| **p > 0.0)
            {
                let (groups, squares) = sums.entry(mode).or_insert(([0.0; 2 * GROUPS], 0.0));
                groups[side * GROUPS + index % GROUPS] += p * self.worths[side];
                *squares += p * p * self.worths[side];
            }
        }
        let total = self.sum(|p| p);
        let part = |(mode, (groups, squares)): (u16, (Influences, f64))| {
            let own = centred(groups);
            let influences =
                std::array::from_fn(|group| (own[group] + squares * whole[group]) / total);
            (mode, (groups.iter().sum::<f64>() / total, influences))
        };
        sums.into_iter().map(part).collect()
    }
}

/// Each side's sums less their mean. Their squares give the variance of Student's t for so many groups,
/// which allows for the error in the scatter itself.
fn centred(mut sums: Influences) -> Influences {
    let scale = (GROUPS as f64 / (GROUPS - 3) as f64).sqrt();
    for side in sums.chunks_mut(GROUPS) {
        let centre = mean(side);
        side.iter_mut().for_each(|sum| *sum = (*sum - centre) * scale);
    }
    sums
}
