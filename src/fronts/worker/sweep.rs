//! The sweep that the worker holds, and its scene.

use clap::ValueEnum;

use super::snapshot::SweepScene;
use crate::ground::halt::{Halt, Interrupt};
use crate::runs::method::Resources;
use crate::runs::preset::Measure;
use crate::runs::study::{Sweep, SweepPlan};

#[derive(Default)]
pub struct LiveSweep {
    /// It keeps its results once stopped, and the next one takes over those that it shares.
    sweep: Option<Sweep>,
    is_stopped: bool,
    failure: Option<String>,
    /// Changes whenever the scene would.
    pub revision: u64,
}

impl LiveSweep {
    pub fn start(&mut self, plan: SweepPlan, resources: Resources) {
        let started = Sweep::new(plan, resources).and_then(|mut sweep| {
            self.sweep.iter().try_for_each(|earlier| sweep.inherit(earlier))?;
            Ok(sweep)
        });
        self.failure =
            started.map(|sweep| self.sweep = Some(sweep)).err().map(|error| error.to_string());
        self.is_stopped = self.failure.is_some();
        self.revision += 1;
    }

    pub fn stop(&mut self) {
        self.is_stopped = true;
    }

    pub fn clear(&mut self) {
        *self = Self { revision: self.revision + 1, ..Self::default() };
    }

    pub fn is_empty(&self) -> bool {
        self.sweep.is_none() && self.failure.is_none()
    }

    /// Jobs done and jobs in all, while it is under way.
    pub fn progress(&self) -> Option<(usize, usize)> {
        self.sweep
            .as_ref()
            .map(Sweep::progress)
            .filter(|(done, all)| !self.is_stopped && done < all)
    }

    /// Returns whether there is anything new to see.
    pub fn advance(&mut self, interrupt: &Interrupt) -> bool {
        let before = self.progress();
        if let Some(Err(Halt::Failed(message))) =
            self.sweep.as_mut().map(|sweep| sweep.advance(interrupt))
        {
            self.failure = Some(message);
            self.is_stopped = true;
        }
        self.revision += u64::from(self.progress() != before);
        self.progress() != before
    }

    pub fn scene(&self) -> SweepScene {
        let sweep = self.sweep.as_ref();
        SweepScene {
            plan: sweep.map(|sweep| sweep.plan.clone()),
            curves: Measure::value_variants()
                .iter()
                .filter_map(|&measure| Some(sweep?.curves(measure)))
                .collect(),
            jobs: sweep.map(Sweep::first_jobs).unwrap_or_default(),
            progress: sweep.map_or((0, 0), Sweep::progress),
            failure: self.failure.clone(),
        }
    }
}
