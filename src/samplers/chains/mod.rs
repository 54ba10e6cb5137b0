//! Local MCMC, started in the modes, which gives the reference samples.
//!
//! Noble et al. (2025), step (a) of Section 3.1.

mod diagnostics;
mod group;
mod local;
mod own_draws;
mod source;
mod stein;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::diagnostics::ChainDiagnostics;
use self::group::Group;
pub use self::local::LocalChains;
pub use self::source::Source;
use crate::estimator::peaks::Peak;
use crate::ground::density::{Density, attempt};
use crate::ground::halt::{Outcome, check_memory};
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Field, Form, Settings, one_of};
use crate::methods::mcmc::{Kernel, MAX_DENSE_DIM, Preconditioner, ReferenceSamples};
use crate::problems::draws::Files;

/// Operations on packs in one piece of work: a few milliseconds.
const PIECE_COST: usize = 4_000_000;
/// The most that automatic thinning may bring the whole run to: under a second.
const THINNING_COST: usize = 80_000_000;
const MAX_THIN: usize = 10_000;
/// How many times dearer a step is taken to be where the density is costly.
const COSTLY: usize = 16;

one_of! {
    /// Where the reference samples come from.
    SourceSpec: Settings {
        Mcmc(McmcSettings) = "Local MCMC",
        Files(Files) = "Your own draws",
    }
}

impl Default for SourceSpec {
    fn default() -> Self {
        Self::Mcmc(McmcSettings::default())
    }
}

/// Whatever is `None` is chosen from the dimension, the start points and the gradient.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "Mcmc")]
pub struct McmcSettings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kernel: Option<Kernel>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chains_per_mode: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warmup: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thin: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acceptance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precondition: Option<bool>,
}

impl Settings for McmcSettings {
    fn describe(&mut self, form: &mut dyn Form) {
        let help = "MALA follows the gradient. Random walk (RWMH) is chosen where the gradient is 0 everywhere, and the guided walk where there is none.";
        form.optional(Field::new("kernel", "Kernel", help).choice::<Kernel>(), &mut self.kernel);
        let help = "Chains started in each mode. A stuck chain never leaves, so these counts, not the target, set MCMC's weights.";
        form.optional(
            Field::new("chains_per_mode", "Chains per mode", help).integer(1, 1024).advanced(),
            &mut self.chains_per_mode,
        );
        let help = "Draws kept, over all chains; rounded up to a whole number for each chain.";
        form.optional(
            Field::new("samples", "Samples", help).integer(16, 1 << 22).advanced(),
            &mut self.samples,
        );
        let help = "Steps thrown away while the step size and the preconditioner adapt. Both are fixed afterwards.";
        form.optional(
            Field::new("warmup", "Warm-up steps", help).integer(20, 1_000_000).advanced(),
            &mut self.warmup,
        );
        form.optional(
            Field::new("thin", "Thinning", "Steps from one kept draw to the next.")
                .integer(1, MAX_THIN)
                .advanced(),
            &mut self.thin,
        );
        let help = "The share of accepted proposals that the step size is tuned for.";
        form.optional(
            Field::new("acceptance", "Acceptance goal", help).real(0.05, 0.95, 0.002).advanced(),
            &mut self.acceptance,
        );
        let help = "Shape the proposals like each mode, so that long, thin modes are explored. Ours: the paper's chains do not.";
        form.optional(
            Field::new("precondition", "Precondition", help).advanced(),
            &mut self.precondition,
        );
    }
}

/// [`McmcSettings`] with nothing left to choose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ChainConfig {
    pub kernel: Kernel,
    /// Leapfrog steps in a proposal: 1 for MALA, more for HMC.
    pub leaps: usize,
    pub chains_per_mode: usize,
    /// Kept by each chain.
    pub draws: usize,
    pub warmup: usize,
    pub thin: usize,
    /// Whether the warm-up may raise `thin`.
    pub may_thin_more: bool,
    pub acceptance: f64,
    pub precondition: bool,
}

impl ChainConfig {
    fn new(settings: &McmcSettings, density: &dyn Density, starts: &[Points]) -> Outcome<Self> {
        let dim = density.dim();
        let modes = starts.len();
        let kernel = match settings.kernel {
            Some(kernel) => kernel,
            None if !density.cost().has_gradient => Kernel::Guided,
            // With no gradient MALA is a random walk anyway, so it is the safe guess.
            None => match attempt(density, || has_gradient(density, starts))? {
                Some(false) => Kernel::Rwmh,
                _ => Kernel::Mala,
            },
        };
        let most_starts = starts.iter().map(Points::len).max().unwrap_or(1);
        let chains_per_mode = settings.chains_per_mode.unwrap_or(most_starts.max(if modes <= 4 {
            2 * PACK
        } else {
            PACK
        }));
        let samples =
            settings.samples.unwrap_or((4096 * modes).clamp(1 << 15, 1 << 17).min((1 << 23) / dim));
        // The steps to an independent draw grow as d^⅓ for MALA, and as d for a random walk.
        let (thin, acceptance) = match kernel {
            Kernel::Mala => ((2.0 * (dim as f64).cbrt()).ceil() as usize, 0.6),
            Kernel::Rwmh => ((4 * dim).min(256), 0.3),
            Kernel::Guided => ((4 + dim / 2).min(64), 0.4),
        };
        Ok(Self {
            kernel,
            leaps: 1,
            chains_per_mode,
            draws: samples.div_ceil(modes * chains_per_mode),
            warmup: settings
                .warmup
                .unwrap_or(300 + thin * if kernel == Kernel::Guided { 80 } else { 20 }),
            // In few dimensions steps are cheap.
            thin: settings.thin.unwrap_or(if density.cost().is_slow {
                thin
            } else {
                thin.max(32 / dim)
            }),
            may_thin_more: settings.thin.is_none(),
            acceptance: settings.acceptance.unwrap_or(acceptance),
            precondition: settings.precondition.unwrap_or(true),
        })
    }

    fn steps(&self) -> usize {
        self.warmup + self.draws * self.thin
    }
}

/// Whether the gradient is anything but 0 near the start points. At a peak it is 0 anyway.
fn has_gradient(density: &dyn Density, starts: &[Points]) -> Outcome<bool> {
    let nudges = Pack::from_fn(|lane| (-0.25_f64).powi(lane as i32 + 1));
    let mut gradient = vec![Pack::ZERO; density.dim()];
    for points in starts {
        let batch: Vec<Pack> =
            points.point(0).map(|value| nudges * (1.0 + value.abs()) + value).collect();
        density.log_density(&batch, Some(&mut gradient), &mut Vec::new())?;
        if gradient.iter().flat_map(|pack| pack.0).any(|slope| slope.abs() > 0.0) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// All chains of a run.
#[derive(Clone)]
pub struct Chains {
    density: Arc<dyn Density>,
    config: ChainConfig,
    groups: Vec<Group>,
    steps_done: usize,
    continued: bool,
    samples: Arc<ReferenceSamples>,
}

impl Chains {
    pub fn new(
        density: Arc<dyn Density>,
        starts: &[Points],
        settings: &McmcSettings,
        stream: Stream,
    ) -> Outcome<Self> {
        let config = ChainConfig::new(settings, &*density, starts)?;
        let states = (starts.len() * config.chains_per_mode.next_multiple_of(PACK)) as f64;
        let bytes = 8.0 * density.dim() as f64 * states * (3.0 * config.draws as f64 + 16.0);
        check_memory(bytes, "the reference samples", "use fewer samples or chains")?;
        let groups = Group::all(&*density, starts, &config, stream)?;
        Ok(Self::from_groups(density, config, groups))
    }

    /// Starts each mode's preconditioner from the shape of its peak, so that units do not matter.
    pub fn shaped(mut self, peaks: &[Peak]) -> Self {
        for (group, peak) in self.groups.iter_mut().zip(peaks).filter(|_| self.config.precondition)
        {
            group.reshape(Preconditioner::of(&peak.widths, &peak.shape), &peak.position);
        }
        self
    }

    /// These chains, tuned as they are, moved to another density with so many `modes`; `None` if it
    /// differs by more than a short warm-up can absorb.
    pub fn continued(
        &self,
        density: Arc<dyn Density>,
        modes: usize,
        stream: Stream,
    ) -> Outcome<Option<Self>> {
        if !self.is_done() || density.dim() != self.density.dim() || modes != self.groups.len() {
            return Ok(None);
        }
        let config =
            ChainConfig { warmup: 10 * self.config.thin, may_thin_more: false, ..self.config };
        let moved = self
            .groups
            .iter()
            .enumerate()
            .map(|(mode, group)| group.continued(&*density, config.kernel, stream.at(mode)));
        // The old chains' places may lie where the new density fails.
        let groups = attempt(&*density, || moved.collect::<Outcome<Option<Vec<_>>>>())?.flatten();
        Ok(groups
            .map(|groups| Self { continued: true, ..Self::from_groups(density, config, groups) }))
    }

    fn from_groups(density: Arc<dyn Density>, config: ChainConfig, groups: Vec<Group>) -> Self {
        let points = Points::with_capacity(
            density.dim(),
            groups.len() * config.chains_per_mode * config.draws,
        );
        let samples = ReferenceSamples::in_step(points, groups.len(), config.chains_per_mode);
        Self {
            density,
            config,
            groups,
            steps_done: 0,
            continued: false,
            samples: Arc::new(samples),
        }
    }

    /// Takes about a fiftieth of the steps, or fewer where that would be slow.
    pub fn advance(&mut self) -> Outcome<()> {
        let count = (PIECE_COST / self.step_cost()).clamp(1, self.config.steps().div_ceil(50));
        let is_warming_up = self.steps_done < self.config.warmup;
        let end = if is_warming_up { self.config.warmup } else { self.config.steps() };
        let steps = self.steps_done..end.min(self.steps_done + count);
        Group::in_step(&mut self.groups, &*self.density).try_for_each(|groups| {
            Group::advance(groups, &*self.density, &self.config, steps.clone())
        })?;
        self.steps_done = steps.end;
        if self.steps_done == self.config.warmup && self.config.may_thin_more {
            self.thin_for_slow_modes();
        }

        let points = &mut Arc::make_mut(&mut self.samples).points;
        for draw in 0..self.groups[0].fresh_draws() {
            for group in &self.groups {
                group.copy_draw(draw, points);
            }
        }
        Ok(())
    }

    /// Roughly the operations on packs in one step of all chains.
    fn step_cost(&self) -> usize {
        let dim = self.density.dim();
        let modes = self.groups.len();
        modes
            * self.config.chains_per_mode.div_ceil(PACK)
            * dim
            * (30 + 2 * modes + dim.min(MAX_DENSE_DIM))
            * if self.density.cost().is_slow { COSTLY } else { 1 }
    }

    /// A chain creeps along a thin, curved mode. Each gets time to cross its mode twice, if
    /// that is cheap enough.
    fn thin_for_slow_modes(&mut self) {
        let slowest = self.groups.iter().map(Group::crossing_time).fold(0.0, f64::max);
        let wanted = (2.0 * slowest / self.config.draws as f64) as usize;
        let affordable = (THINNING_COST / (self.step_cost() * self.config.draws)).min(MAX_THIN);
        self.config.thin = self.config.thin.max(wanted.min(affordable));
    }

    pub fn is_continued(&self) -> bool {
        self.continued
    }

    pub fn planned_samples(&self) -> usize {
        self.config.draws * self.samples.chains()
    }

    pub fn is_done(&self) -> bool {
        self.steps_done == self.config.steps()
    }

    /// Steps done and steps in all.
    pub fn progress(&self) -> (usize, usize) {
        (self.steps_done, self.config.steps())
    }

    pub fn samples(&self) -> &Arc<ReferenceSamples> {
        &self.samples
    }

    /// Where every chain is now.
    pub fn positions(&self) -> Points {
        let mut points = Points::new(self.density.dim());
        self.groups.iter().for_each(|group| group.copy_positions(&mut points));
        points
    }

    /// For each start group, the mean chance of acceptance since the warm-up began or ended.
    pub fn acceptance(&self) -> Vec<f64> {
        self.groups.iter().map(Group::acceptance).collect()
    }

    /// Settings that give these same chains from a cold start.
    pub fn resolved(&self) -> McmcSettings {
        let config = self.config;
        McmcSettings {
            kernel: Some(config.kernel),
            chains_per_mode: Some(config.chains_per_mode),
            samples: Some(self.planned_samples().clamp(16, 1 << 22)),
            warmup: Some(config.warmup),
            thin: Some(config.thin),
            acceptance: Some(config.acceptance),
            precondition: Some(config.precondition),
        }
    }
}

#[cfg(test)]
pub mod tests;
