//! Batches of points in one patch, which move in step in its warp's coordinates.
//!
//! They move under q^(1 − β) γ^β by HMC (Neal, "MCMC using Hamiltonian dynamics", 2011), and at
//! β = 1 also by fresh draws from q. Each batch has its own random stream and step, so the result
//! does not depend on how many move together.

use rayon::prelude::*;

use super::atlas::{Patch, Terrain};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, dot_packs, replace_where, vectorized};
use crate::ground::math::random::{LaneRng, Stream};
use crate::methods::mcmc::{State, evaluate_states};

/// The most that one leapfrog step adds to a momentum. It keeps a steep wall from throwing a
/// point far away, and the move stays exact.
const MAX_KICK: f64 = 4.0;
const ACCEPTANCE: f64 = 0.75;
/// The same, without the target's gradient.
const BLIND_ACCEPTANCE: f64 = 0.4;

#[derive(Clone)]
pub struct Spot {
    z: Vec<Pack>,
    /// In the target's coordinates.
    state: State,
    /// log γ + log |dx/dz| and log q, with their gradients in z.
    logs: [Pack; 2],
    forces: [Vec<Pack>; 2],
    /// log R, while the moves keep to the patch.
    log_share: Pack,
    tape: Vec<Pack>,
}

impl Spot {
    pub fn position(&self) -> &[Pack] {
        &self.state.position
    }

    /// log γ − log q
    pub fn log_ratio(&self) -> Pack {
        self.logs[0] - self.logs[1]
    }

    pub fn log_share(&self) -> Pack {
        self.log_share
    }

    /// Finite even outside the support, so that a point there takes any way in.
    #[inline(always)]
    fn log_density(&self, beta: f64) -> Pack {
        (self.logs[0] * beta + self.logs[1] * (1.0 - beta) + self.log_share)
            .map(|value| if value.abs() < 1e299 { value } else { -1e299 })
    }

    #[inline(always)]
    fn kick(&self, momentum: &mut [Pack], pull: f64, step: Pack, share: f64) {
        let forces = self.forces[0].iter().zip(&self.forces[1]);
        for (momentum, (&target, &proposal)) in momentum.iter_mut().zip(forces) {
            let force = if pull == 1.0 { target } else { target * pull + proposal * (1.0 - pull) };
            let kick = (force * step).map(
                #[inline(always)]
                |kick| if kick.is_nan() { 0.0 } else { kick.clamp(-MAX_KICK, MAX_KICK) },
            );
            *momentum += kick * share;
        }
    }

    #[inline(always)]
    fn take_where(&mut self, margin: Pack, other: &Self) {
        replace_where(margin, &mut self.z, &other.z);
        replace_where(margin, &mut self.state.position, &other.state.position);
        replace_where(margin, &mut self.logs, &other.logs);
        replace_where(margin, &mut self.forces[0], &other.forces[0]);
        replace_where(margin, &mut self.forces[1], &other.forces[1]);
        self.log_share = margin.choose(other.log_share, self.log_share);
    }
}

pub struct Swarm<'a> {
    terrain: Terrain<'a>,
    index: usize,
    patch: &'a Patch,
    pub spots: Vec<Spot>,
    trials: Vec<Spot>,
    rngs: Vec<LaneRng>,
    pub steps: Vec<f64>,
    /// Whether its moves keep to the patch.
    is_confined: bool,
    stiffness: f64,
    scratch: [Vec<Pack>; 2],
}

/// What `work` gives for each swarm of a patch's batches, which have these `streams`. It also
/// gets the index of the swarm's first batch.
pub fn in_swarms<T: Send>(
    terrain: Terrain<'_>,
    index: usize,
    streams: &[Stream],
    work: impl Fn(Swarm<'_>, usize) -> Outcome<Vec<T>> + Sync,
) -> Outcome<Vec<T>> {
    let size = terrain.density.batches_at_once();
    let swarms = streams.par_chunks(size).enumerate();
    let parts: Outcome<Vec<Vec<T>>> = swarms
        .map(|(nth, streams)| work(Swarm::new(terrain, index, streams), nth * size))
        .collect();
    Ok(parts?.into_iter().flatten().collect())
}

impl<'a> Swarm<'a> {
    fn new(terrain: Terrain<'a>, index: usize, streams: &[Stream]) -> Self {
        let patch = &terrain.atlas.patches[index];
        let zeros = vec![Pack::ZERO; terrain.density.dim()];
        let spot = Spot {
            state: State::at(zeros.clone(), [0; PACK]),
            logs: [Pack::ZERO; 2],
            forces: [zeros.clone(), zeros.clone()],
            log_share: Pack::ZERO,
            tape: Vec::new(),
            z: zeros,
        };
        Self {
            terrain,
            index,
            patch,
            spots: vec![spot.clone(); streams.len()],
            trials: vec![spot; streams.len()],
            rngs: streams.iter().map(|stream| stream.lanes()).collect(),
            steps: vec![patch.step; streams.len()],
            is_confined: false,
            stiffness: patch.stiffness(),
            scratch: Default::default(),
        }
    }

    /// Starts from draws of the proposal. Only a swarm that will move needs `forces`.
    pub fn start_from_proposal(&mut self, forces: bool) -> Outcome<()> {
        self.draw_trials();
        self.start(forces)
    }

    /// Starts from batches in the target's coordinates.
    pub fn start_at<'b>(&mut self, batches: impl Iterator<Item = &'b [Pack]>) -> Outcome<()> {
        for (trial, batch) in self.trials.iter_mut().zip(batches) {
            self.patch.proposal.warp.invert(batch, &mut trial.z, &mut self.scratch[0]);
        }
        self.start(true)
    }

    fn start(&mut self, forces: bool) -> Outcome<()> {
        self.evaluate_target(forces)?;
        self.evaluate_proposal(forces);
        std::mem::swap(&mut self.spots, &mut self.trials);
        Ok(())
    }

    /// From now on, its law at β = 1 is γ R.
    pub fn confine(&mut self) -> Outcome<()> {
        self.is_confined = true;
        Self::share(self.terrain, self.index, &mut self.spots, &mut self.scratch)
    }

    fn share(
        terrain: Terrain<'_>,
        index: usize,
        spots: &mut [Spot],
        scratch: &mut [Vec<Pack>; 2],
    ) -> Outcome<()> {
        let shares = terrain.log_shares(index, spots.iter().map(Spot::position), scratch)?;
        spots.iter_mut().zip(shares).for_each(|(spot, share)| spot.log_share = share);
        Ok(())
    }

    fn draw_trials(&mut self) {
        for (trial, rng) in self.trials.iter_mut().zip(&mut self.rngs) {
            self.patch.proposal.mixture.draw(&mut trial.z, rng, &mut self.scratch[0]);
        }
    }

    fn evaluate_target(&mut self, forces: bool) -> Outcome<()> {
        let warp = &self.patch.proposal.warp;
        let density = &**self.terrain.density;
        let forces = forces && density.cost().has_gradient;
        for Spot { z, state, logs, tape, .. } in &mut self.trials {
            logs[0] = warp.push_forward(z, &mut state.position, tape);
            // The density is never asked about a point that has overflowed.
            let nought = vectorized!(state.position.iter().fold(
                Pack::ZERO,
                #[inline(always)]
                |sum, &x| sum + x * 0.0
            ));
            if nought.sum() != 0.0 {
                let is_lost = nought.map(|nought| f64::from(nought.is_nan()));
                state.position.iter_mut().for_each(|x| *x = is_lost.choose(Pack::ZERO, *x));
                logs[0] = is_lost.choose(Pack::splat(f64::NEG_INFINITY), logs[0]);
            }
        }
        let states = self.trials.iter_mut().map(|trial| &mut trial.state);
        evaluate_states(density, states, forces, &mut self.scratch[0])?;
        for trial in &mut self.trials {
            trial.logs[0] += trial.state.log_density;
            if forces {
                warp.pull_back(&mut trial.state.gradient, &mut trial.forces[0], &trial.tape);
            }
        }
        Ok(())
    }

    fn evaluate_proposal(&mut self, forces: bool) {
        let mixture = &self.patch.proposal.mixture;
        for Spot { z, logs, forces: [_, force], .. } in &mut self.trials {
            logs[1] = mixture.log_density(z, forces.then_some(force), &mut self.scratch[0]);
        }
    }

    /// Offers each point a fresh draw of the proposal. The swarm must be confined.
    pub fn jump(&mut self) -> Outcome<()> {
        self.draw_trials();
        self.evaluate_target(true)?;
        self.evaluate_proposal(!self.terrain.density.cost().has_gradient);
        Self::share(self.terrain, self.index, &mut self.trials, &mut self.scratch)?;
        for ((spot, trial), rng) in self.spots.iter_mut().zip(&self.trials).zip(&mut self.rngs) {
            let uniform = rng.uniform().pack(0);
            vectorized!({
                let gain = trial.log_density(1.0) - spot.log_density(1.0);
                spot.take_where(gain + spot.logs[1] - trial.logs[1] - uniform.ln(), trial);
            });
        }
        Ok(())
    }

    /// One move of HMC. Each batch's step is then tuned, by `gain` times its excess of acceptance.
    ///
    /// Where the target has no gradient, the proposal's stands in, and each leapfrog step is a move
    /// of its own. That is close to preconditioned Crank–Nicolson (Cotter et al., 2013).
    pub fn glide(&mut self, beta: f64, gain: f64) -> Outcome<()> {
        let leaps = self.patch.leaps();
        if self.terrain.density.cost().has_gradient {
            return self.fly(beta, beta, leaps, [gain, ACCEPTANCE]);
        }
        (0..leaps).try_for_each(|_| self.fly(beta, 0.0, 1, [gain / 2.0, BLIND_ACCEPTANCE]))
    }

    /// The target gives the share `pull` of the force.
    fn fly(
        &mut self,
        beta: f64,
        pull: f64,
        leaps: usize,
        [gain, acceptance]: [f64; 2],
    ) -> Outcome<()> {
        let ease = (beta + (1.0 - beta) / self.stiffness).sqrt().recip();
        let mut flights = Vec::with_capacity(self.spots.len());
        for (nth, (spot, trial)) in self.spots.iter().zip(&mut self.trials).enumerate() {
            let mut momentum = spot.z.clone();
            self.rngs[nth].fill_normal_packs(&mut momentum);
            let uniforms = self.rngs[nth].uniform();
            let step = (uniforms.pack(0) + 0.3) * (self.steps[nth] * ease);
            let energy = vectorized!(dot_packs(&momentum, &momentum) * 0.5);
            vectorized!(spot.kick(&mut momentum, pull, step, 0.5));
            trial.z.copy_from_slice(&spot.z);
            flights.push((momentum, step, energy, uniforms.pack(1)));
        }

        for leap in 1..=leaps {
            vectorized!(
                for (trial, (momentum, step, ..)) in self.trials.iter_mut().zip(&flights) {
                    for (z, &momentum) in trial.z.iter_mut().zip(momentum) {
                        *z += momentum * *step;
                    }
                }
            );
            if pull > 0.0 || leap == leaps {
                self.evaluate_target(true)?;
            }
            if pull < 1.0 || leap == leaps {
                self.evaluate_proposal(pull < 1.0);
            }
            let share = if leap == leaps { 0.5 } else { 1.0 };
            vectorized!(
                for (trial, (momentum, step, ..)) in self.trials.iter().zip(&mut flights) {
                    trial.kick(momentum, pull, *step, share);
                }
            );
        }
        if self.is_confined {
            Self::share(self.terrain, self.index, &mut self.trials, &mut self.scratch)?;
        }
        for (nth, (momentum, _, energy, uniform)) in flights.into_iter().enumerate() {
            let (spot, trial) = (&mut self.spots[nth], &self.trials[nth]);
            let chance = vectorized!({
                let log_ratio = trial.log_density(beta) - spot.log_density(beta) + energy
                    - dot_packs(&momentum, &momentum) * 0.5;
                spot.take_where(log_ratio - uniform.ln(), trial);
                log_ratio.exp().map(|ratio| ratio.min(1.0)).sum() / PACK as f64
            });
            self.steps[nth] = (self.steps[nth] * (gain * (chance - acceptance)).exp()).min(1.5);
        }
        Ok(())
    }
}
