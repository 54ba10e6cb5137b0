//! How fast to learn, and when to stop.
//!
//! Stopping early is ours: docs/method.md, "Training". The cosine decay is from Loshchilov and
//! Hutter, "SGDR" (2017).

use super::recipe::LrdsConfig;
use crate::methods::nn::cosine_decay;
use crate::samplers::sampler::{MAX_STRETCH, stretched_rate};

/// Updates over which settling is judged.
const WINDOW: usize = 25;
/// Updates over which the rate then falls to 0.
const COOL_DOWN: usize = 50;
/// Settled means that reweighting moves less than this much mass between components…
const SETTLED_GAP: f64 = 0.004;
/// …and that the ESS has risen less than this since the window before.
const SETTLED_ESS_GAIN: f64 = 0.003;

pub struct Schedule {
    config: LrdsConfig,
    done: usize,
    /// The present run of the cosine: its first update, its end, and its rate at the start.
    cycle: (usize, usize, f64),
    may_settle: bool,
    /// Whether it may settle at any ESS.
    is_brief: bool,
    /// Sums over the present window.
    gaps: Vec<f64>,
    ess: f64,
    previous_ess: f64,
}

impl Schedule {
    pub fn new(config: LrdsConfig, is_brief: bool) -> Self {
        Self {
            config,
            done: 0,
            cycle: (0, config.updates, config.rate),
            may_settle: config.stop_early,
            is_brief,
            gaps: Vec::new(),
            ess: 0.0,
            previous_ess: 0.0,
        }
    }

    pub fn progress(&self) -> (usize, usize) {
        (self.done, self.cycle.1)
    }

    pub fn rate(&self) -> f64 {
        let (start, end, peak) = self.cycle;
        if self.config.decay {
            peak * cosine_decay((self.done - start) as f64 / (end - start) as f64)
        } else {
            peak
        }
    }

    /// Plans a further, full round. A decaying rate restarts at half, to keep what was learnt.
    pub fn extend(&mut self) {
        let peak = self.config.rate * if self.config.decay { 0.5 } else { 1.0 };
        self.cycle = (self.done, self.cycle.1 + self.config.updates.max(COOL_DOWN), peak);
        self.may_settle = false;
    }

    /// As if training had ended after `updates`.
    pub fn finish_at(&mut self, updates: usize) {
        self.done = updates;
        self.cycle.1 = updates;
    }

    /// Ends training after `affordable` more updates, unless it has settled and ends sooner.
    pub fn replan(&mut self, affordable: usize) {
        let longest =
            if self.cycle.0 == 0 { MAX_STRETCH * self.config.updates } else { self.cycle.1 };
        self.cycle.1 = longest.min(self.done + affordable).max(self.done);
        if self.cycle.0 == 0 {
            self.cycle.2 = self.config.rate * stretched_rate(self.config.updates, self.cycle.1);
        }
    }

    /// Counts an update, given its batch's ESS and, for each component, its reweighted share
    /// of the batch less its raw one.
    pub fn record(&mut self, ess: f64, gaps: &[f64]) {
        self.done += 1;
        self.ess += ess / WINDOW as f64;
        self.gaps.resize(gaps.len(), 0.0);
        self.gaps.iter_mut().zip(gaps).for_each(|(sum, gap)| *sum += gap / WINDOW as f64);
        if !self.done.is_multiple_of(WINDOW) {
            return;
        }
        // The gap that chance alone gives, over a window's paths.
        let variance =
            (self.ess.recip() - 1.0) * gaps.len() as f64 / (WINDOW * self.config.batch) as f64;
        let chance = if self.is_brief { 0.8 * variance.sqrt() } else { 0.0 };
        let gap = 0.5 * self.gaps.drain(..).map(f64::abs).sum::<f64>();
        // A sampler that has lost a mode also stands still, but at a poor ESS.
        let settled = gap < SETTLED_GAP + chance
            && (self.ess > 0.9 || self.is_brief)
            && self.ess - self.previous_ess < SETTLED_ESS_GAIN + chance;
        self.previous_ess = std::mem::take(&mut self.ess);
        if self.may_settle && settled && self.done + COOL_DOWN < self.cycle.1 {
            self.cycle = (self.done, self.done + COOL_DOWN, self.rate());
            self.may_settle = false;
        }
    }
}
