//! Local chains that run for as long as they are asked to, and keep nothing.

use std::sync::Arc;

use rayon::prelude::*;

use super::group::Group;
use super::{ChainConfig, McmcSettings};
use crate::ground::density::Density;
use crate::ground::halt::{Outcome, check_memory};
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;

pub struct LocalChains {
    density: Arc<dyn Density>,
    config: ChainConfig,
    groups: Vec<Group>,
    steps_done: usize,
}

impl LocalChains {
    /// With `leaps` leapfrog steps in each proposal.
    pub fn new(
        density: Arc<dyn Density>,
        starts: &[Points],
        settings: &McmcSettings,
        leaps: usize,
        stream: Stream,
    ) -> Outcome<Self> {
        let config = ChainConfig {
            leaps,
            thin: usize::MAX,
            ..ChainConfig::new(settings, &*density, starts)?
        };
        let states = starts.len() * config.chains_per_mode.next_multiple_of(PACK);
        check_memory(128.0 * (states * density.dim()) as f64, "the chains", "use fewer")?;
        let groups = Group::all(&*density, starts, &config, stream)?;
        Ok(Self { density, config, groups, steps_done: 0 })
    }

    /// For each mode, where its chains are after every `thin` steps, `draws` times over.
    pub fn run(&mut self, draws: usize, thin: usize) -> Outcome<Vec<Points>> {
        let first = self.steps_done;
        self.steps_done += draws * thin;
        let run = |groups: &mut [Group]| {
            let mut parts = vec![Points::new(self.density.dim()); groups.len()];
            for start in (first..self.steps_done).step_by(thin) {
                Group::advance(groups, &*self.density, &self.config, start..start + thin)?;
                groups
                    .iter()
                    .zip(&mut parts)
                    .for_each(|(group, points)| group.copy_positions(points));
            }
            Ok(parts)
        };
        let parts: Outcome<Vec<Vec<Points>>> =
            Group::in_step(&mut self.groups, &*self.density).map(run).collect();
        Ok(parts?.into_iter().flatten().collect())
    }
}
