//! Fresh draws of the target within one patch, from chains that no fit has seen.

use super::atlas::Terrain;
use super::swarm::in_swarms;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::random::Stream;

/// The number of chains is a multiple of this. Errors come from the scatter between as many
/// groups of them.
pub const GROUPS: usize = 32;

#[derive(Clone, Copy, Debug)]
pub struct WalkPlan {
    pub chains: usize,
    /// Steps that are thrown away while the step size adapts, and steps that are kept.
    pub warmup: usize,
    pub kept: usize,
    /// Every step has a jump, and one in so many has a glide too.
    pub spacing: usize,
}

/// Draw `i` of chain `c` is number `i × chains + c`.
pub struct Walk {
    pub draws: Points,
    pub chains: usize,
    /// log γR − log q
    pub log_weights: Vec<f64>,
    /// The tuned leapfrog step.
    pub step: f64,
}

impl WalkPlan {
    /// With about so many `draws` in all.
    pub fn new(draws: usize, warmup: usize, kept: usize) -> Self {
        Self { chains: draws.div_ceil(kept).next_multiple_of(GROUPS), warmup, kept, spacing: 1 }
    }
}

impl Walk {
    /// The chains start at some of `seeds`.
    pub fn new(
        terrain: Terrain<'_>,
        patch: usize,
        seeds: &Points,
        plan: WalkPlan,
        stream: Stream,
    ) -> Outcome<Self> {
        let picked: Vec<usize> = spread_indices(seeds.len(), plan.chains).collect();
        let starts = seeds.select(picked.into_iter().cycle().take(plan.chains));
        let streams: Vec<Stream> = (0..plan.chains / PACK).map(|batch| stream.at(batch)).collect();
        // For each batch: its positions and log-weights at each kept step, and its step size.
        let courses = in_swarms(terrain, patch, &streams, |mut swarm, first| {
            swarm.start_at(starts.batches().skip(first))?;
            swarm.confine()?;
            let mut courses = vec![(Vec::<Pack>::new(), Vec::<Pack>::new()); swarm.spots.len()];
            for step in 0..plan.warmup + plan.kept {
                swarm.jump()?;
                let left = plan.warmup.saturating_sub(step) as f64;
                if step % plan.spacing == 0 {
                    swarm.glide(1.0, 2.0 * left / plan.warmup as f64)?;
                }
                for (course, spot) in courses.iter_mut().zip(&swarm.spots).filter(|_| left == 0.0) {
                    course.0.extend_from_slice(spot.position());
                    course.1.push(spot.log_ratio() + spot.log_share());
                }
            }
            Ok(courses.into_iter().zip(swarm.steps).collect())
        })?;
        let dim = seeds.dim();
        let mut draws = Points::with_capacity(dim, plan.chains * plan.kept);
        let mut log_weights = Vec::new();
        for step in 0..plan.kept {
            for ((positions, weights), _) in &courses {
                draws.push_batches(&positions[step * dim..][..dim]);
                log_weights.extend(weights[step].0);
            }
        }
        let log_steps = courses.iter().map(|(_, step)| step.ln()).sum::<f64>();
        Ok(Self {
            draws,
            chains: plan.chains,
            log_weights,
            step: (log_steps / courses.len() as f64).exp(),
        })
    }
}
