//! The comparison that the worker holds, and its scene.

use super::snapshot::{LaneScene, RaceScene, TargetScene};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::points::Points;
use crate::methods::metrics::mode_fractions;
use crate::runs::method::Resources;
use crate::runs::study::{Race, RaceSettings, Table};

pub struct LiveRace {
    pub race: Race,
    /// It keeps its results once stopped.
    pub is_stopped: bool,
    failure: Option<String>,
    /// Changes whenever the scene would.
    pub revision: u64,
}

impl LiveRace {
    /// `revision` must be above that of any earlier one.
    pub fn new(settings: RaceSettings, resources: Resources, revision: u64) -> Self {
        Self { race: Race::new(settings, resources), is_stopped: false, failure: None, revision }
    }

    pub fn is_under_way(&self) -> bool {
        !self.is_stopped && self.failure.is_none() && !self.race.is_done()
    }

    pub fn advance(&mut self, interrupt: &Interrupt) {
        self.revision += 1;
        if let Err(Halt::Failed(message)) = self.race.advance(interrupt) {
            self.failure = Some(message);
        }
    }

    pub fn scene(
        &self,
        TargetScene { problem, truth, plane, .. }: &TargetScene,
    ) -> Outcome<RaceScene> {
        let lanes = self.race.lanes.iter().map(|lane| {
            let points = lane.points().unwrap_or_else(|| Points::new(plane.dim()));
            let modes = problem.modes.assign(&points)?;
            let report = lane
                .results
                .last()
                .and_then(|result| result.as_ref().ok())
                .filter(|_| !lane.is_running());
            Ok(LaneScene {
                mode_weights: report.map_or_else(
                    || mode_fractions(&modes, problem.modes.count()),
                    |report| report.mode_weights.raw.clone(),
                ),
                cloud: plane.project(&points).into_iter().zip(modes).collect(),
                traces: lane.traces.clone(),
                spent: (lane.is_running() && self.is_under_way())
                    .then(|| self.race.share_spent(lane)),
            })
        });
        Ok(RaceScene {
            budget: self.race.settings.budget,
            lanes: lanes.collect::<Outcome<_>>()?,
            truth: truth.weights().to_vec(),
            table: Table::new(&self.race),
            failure: self.failure.clone(),
        })
    }
}
