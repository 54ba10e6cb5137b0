//! Markov chains in one stratum, which move in step in its warp's coordinates.
//!
//! They move under q^(1 − β) γ^β by HMC, and at β = 1 also by fresh draws from q. Each batch has its
//! own random stream and step size, so the result does not depend on how many move together.

use std::sync::atomic::Ordering;

use rayon::prelude::*;

use super::{Factors, Stratified, Stratum};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, replace_where, vectorized};
use crate::ground::math::random::Stream;
use crate::methods::mcmc::{Preconditioner, State, Walker, evaluate_states};

/// The most that one leapfrog step adds to a momentum. It keeps a steep wall from throwing a
/// point far away, and the move stays exact.
const MAX_KICK: f64 = 4.0;
/// The acceptance that step sizes are tuned for: with the density's gradient, and without it.
const ACCEPTANCE: f64 = 0.75;
const BLIND_ACCEPTANCE: f64 = 0.4;
/// Near 2, leapfrog steps on a standard normal become unstable.
const MAX_STEP: f64 = 1.5;
/// The share of a product's moves that are steps, whose sizes run over this range of logs, in spreads.
const WALKS: f64 = 0.25;
const WALK_SIZES: [f64; 2] = [-3.0, 2.5];

/// The density and the proposal at a batch of points.
#[derive(Clone)]
pub struct Evaluated {
    /// In the target's coordinates.
    target: State,
    /// log γ + log |dx/dz| and log q, with their gradients in z.
    logs: [Pack; 2],
    forces: [Vec<Pack>; 2],
    /// log R, while the moves keep to the stratum.
    pub log_share: Pack,
    tape: Vec<Pack>,
}

impl Evaluated {
    pub fn position(&self) -> &[Pack] {
        &self.target.position
    }

    /// log γ − log q
    pub fn log_ratio(&self) -> Pack {
        self.logs[0] - self.logs[1]
    }

    /// Finite even outside the support, so that a point there takes any way in.
    #[inline(always)]
    fn log_density(&self, beta: f64) -> Pack {
        (self.logs[0] * beta + self.logs[1] * (1.0 - beta) + self.log_share)
            .map(|value| if value.abs() < 1e299 { value } else { -1e299 })
    }

    /// Gives `state` the force for a leapfrog `step`. The share `pull` of it is the density's.
    #[inline(always)]
    fn steer(&self, state: &mut State, pull: f64, step: Pack) {
        let most = Pack::splat(MAX_KICK) / step;
        let forces = self.forces[0].iter().zip(&self.forces[1]);
        for (slope, (&target, &proposal)) in state.gradient.iter_mut().zip(forces) {
            let force = if pull == 1.0 { target } else { target * pull + proposal * (1.0 - pull) };
            *slope = force.zip(
                most,
                #[inline(always)]
                |force, most| if force.is_nan() { 0.0 } else { force.max(-most).min(most) },
            );
        }
    }
}

/// Sixteen chains.
pub struct Batch {
    /// Its positions are in the warp's coordinates.
    walker: Walker,
    pub current: Evaluated,
    trial: Evaluated,
    pub step: f64,
}

impl Batch {
    #[inline(always)]
    fn accept_where(&mut self, margin: Pack) {
        let Self { walker, current, trial, .. } = self;
        replace_where(margin, &mut walker.state.position, &walker.proposal.position);
        replace_where(margin, &mut current.target.position, &trial.target.position);
        replace_where(margin, &mut current.logs, &trial.logs);
        replace_where(margin, &mut current.forces[0], &trial.forces[0]);
        replace_where(margin, &mut current.forces[1], &trial.forces[1]);
        current.log_share = margin.choose(trial.log_share, current.log_share);
    }
}

pub struct Chains<'a> {
    target: Stratified<'a>,
    index: usize,
    stratum: &'a Stratum,
    pub batches: Vec<Batch>,
    /// Whether the moves keep to the stratum.
    is_confined: bool,
    stiffness: f64,
    identity: Preconditioner,
    scratch: [Vec<Pack>; 2],
}

/// Runs a batch of chains for each stream, in groups of the size that the density likes. `work`
/// gets each group, and the index of its first batch.
pub fn in_groups<T: Send>(
    target: Stratified<'_>,
    index: usize,
    streams: &[Stream],
    work: impl Fn(Chains<'_>, usize) -> Outcome<Vec<T>> + Sync,
) -> Outcome<Vec<T>> {
    let size = target.density.batches_at_once();
    let groups = streams.par_chunks(size).enumerate();
    let parts: Outcome<Vec<Vec<T>>> = groups
        .map(|(nth, streams)| work(Chains::new(target, index, streams), nth * size))
        .collect();
    Ok(parts?.into_iter().flatten().collect())
}

impl<'a> Chains<'a> {
    fn new(target: Stratified<'a>, index: usize, streams: &[Stream]) -> Self {
        let (stratum, dim) = (&target.strata[index], target.density.dim());
        let state = State::at(vec![Pack::ZERO; dim], [0; PACK]);
        let blank = Evaluated {
            logs: [Pack::ZERO; 2],
            forces: [state.gradient.clone(), state.gradient.clone()],
            target: state.clone(),
            log_share: Pack::ZERO,
            tape: Vec::new(),
        };
        let batch = |&stream: &Stream| Batch {
            walker: Walker::new(state.clone(), stream),
            current: blank.clone(),
            trial: blank.clone(),
            step: stratum.step,
        };
        Self {
            target,
            index,
            stratum,
            batches: streams.iter().map(batch).collect(),
            is_confined: false,
            stiffness: stratum.stiffness(),
            identity: Preconditioner::identity(dim),
            scratch: Default::default(),
        }
    }

    pub fn current(&self) -> impl Iterator<Item = &Evaluated> {
        self.batches.iter().map(|batch| &batch.current)
    }

    /// Starts from draws of the proposal. Only chains that will move need `forces`.
    pub fn start_from_proposal(&mut self, forces: bool) -> Outcome<()> {
        self.draw_trials();
        self.start(forces)
    }

    /// Starts from batches in the target's coordinates.
    pub fn start_at<'b>(&mut self, starts: impl Iterator<Item = &'b [Pack]>) -> Outcome<()> {
        for (batch, start) in self.batches.iter_mut().zip(starts) {
            let z = &mut batch.walker.proposal.position;
            self.stratum.proposal.warp.invert(start, z, &mut self.scratch[0]);
        }
        self.start(true)
    }

    fn start(&mut self, forces: bool) -> Outcome<()> {
        self.evaluate_target(forces)?;
        self.evaluate_proposal(forces);
        for Batch { walker, current, trial, .. } in &mut self.batches {
            std::mem::swap(&mut walker.state, &mut walker.proposal);
            std::mem::swap(current, trial);
        }
        Ok(())
    }

    /// From now on, their law at β = 1 is γ R.
    pub fn confine(&mut self) -> Outcome<()> {
        self.is_confined = true;
        self.evaluate_shares(|batch| &mut batch.current)
    }

    fn draw_trials(&mut self) {
        for Batch { walker, .. } in &mut self.batches {
            let z = &mut walker.proposal.position;
            self.stratum.proposal.draw_warped(z, &mut walker.rng, &mut self.scratch[0]);
        }
    }

    fn evaluate_shares(&mut self, pick: fn(&mut Batch) -> &mut Evaluated) -> Outcome<()> {
        let positions = self.batches.iter_mut().map(|batch| pick(batch).position());
        let shares = self.target.log_shares(self.index, positions, &mut self.scratch)?;
        self.batches.iter_mut().zip(shares).for_each(|(batch, own)| pick(batch).log_share = own);
        Ok(())
    }

    fn evaluate_target(&mut self, forces: bool) -> Outcome<()> {
        let warp = &self.stratum.proposal.warp;
        let density = &**self.target.density;
        let forces = forces && density.cost().has_gradient;
        for Batch { walker, trial: Evaluated { target, logs, tape, .. }, .. } in &mut self.batches {
            logs[0] = warp.push_forward(&walker.proposal.position, &mut target.position, tape);
            // The density is never asked about a point that has overflowed.
            let nought = vectorized!(target.position.iter().fold(
                Pack::ZERO,
                #[inline(always)]
                |sum, &x| sum + x * 0.0
            ));
            if nought.sum() != 0.0 {
                let is_lost = nought.map(|nought| f64::from(nought.is_nan()));
                target.position.iter_mut().for_each(|x| *x = is_lost.choose(Pack::ZERO, *x));
                logs[0] = is_lost.choose(Pack::splat(f64::NEG_INFINITY), logs[0]);
            }
        }
        let states = self.batches.iter_mut().map(|batch| &mut batch.trial.target);
        evaluate_states(density, states, forces, &mut self.scratch[0])?;
        for Batch { trial, .. } in &mut self.batches {
            trial.logs[0] += trial.target.log_density;
            if forces {
                warp.pull_back(&mut trial.target.gradient, &mut trial.forces[0], &trial.tape);
            }
        }
        Ok(())
    }

    fn evaluate_proposal(&mut self, forces: bool) {
        let proposal = &self.stratum.proposal;
        // An evaluation's price covers one component, with its wide copies. The rest need no warp.
        let extra = self.batches.len() * (proposal.components() - 1);
        self.target.components.fetch_add(extra, Ordering::Relaxed);
        for Batch { walker, trial, .. } in &mut self.batches {
            let force = forces.then_some(&mut trial.forces[1][..]);
            trial.logs[1] =
                proposal.log_warped(&walker.proposal.position, force, &mut self.scratch[0]);
        }
    }

    /// Offers each chain a fresh draw of the proposal. They must be confined.
    pub fn independence_step(&mut self) -> Outcome<()> {
        self.draw_trials();
        self.evaluate_target(true)?;
        self.evaluate_proposal(!self.target.density.cost().has_gradient);
        self.evaluate_shares(|batch| &mut batch.trial)?;
        for batch in &mut self.batches {
            let uniform = batch.walker.rng.uniform().pack(0);
            vectorized!({
                let Batch { current, trial, .. } = &*batch;
                let gain = trial.log_density(1.0) - current.log_density(1.0);
                batch.accept_where(gain + current.logs[1] - trial.logs[1] - uniform.ln());
            });
        }
        Ok(())
    }

    /// Each batch's step size is then tuned, by `gain` times its excess of acceptance.
    ///
    /// Where the density has no gradient, the proposal's stands in, and each leapfrog step is a move
    /// of its own. That is close to preconditioned Crank–Nicolson (Cotter et al., 2013).
    /// Under a product, which is always the only stratum, each is a move of one coordinate.
    pub fn hmc_step(&mut self, beta: f64, gain: f64) -> Outcome<()> {
        let leaps = self.stratum.leaps();
        if let Some(factors) = &self.stratum.proposal.factors {
            return (0..leaps).try_for_each(|_| self.coordinate_step(factors, beta));
        }
        if self.target.density.cost().has_gradient {
            return self.leapfrog(beta, beta, leaps, [gain, ACCEPTANCE]);
        }
        (0..leaps).try_for_each(|_| self.leapfrog(beta, 0.0, 1, [gain / 2.0, BLIND_ACCEPTANCE]))
    }

    /// Moves one coordinate of each batch: mostly to a fresh draw of its factor, which can change the
    /// mode, and otherwise by a step of any size.
    fn coordinate_step(&mut self, factors: &Factors, beta: f64) -> Outcome<()> {
        let mut draws = Vec::with_capacity(self.batches.len());
        for Batch { walker: Walker { state, proposal, rng, .. }, .. } in &mut self.batches {
            let uniforms = rng.uniform();
            let axis = ((uniforms.pack(0).0[0] * factors.0.len() as f64) as usize)
                .min(factors.0.len() - 1);
            let is_fresh = uniforms.pack(1) - WALKS;
            let mut normal = [Pack::ZERO];
            rng.fill_normal_packs(&mut normal);
            let step = normal[0]
                * (uniforms.pack(2) * (WALK_SIZES[1] - WALK_SIZES[0]) + WALK_SIZES[0]).exp();
            proposal.position.copy_from_slice(&state.position);
            factors.draw(axis, &mut proposal.position, rng, &mut self.scratch[0]);
            proposal.position[axis] =
                is_fresh.choose(proposal.position[axis], state.position[axis] + step);
            draws.push((is_fresh, uniforms.pack(3)));
        }
        self.evaluate_target(false)?;
        self.evaluate_proposal(false);
        for (batch, (is_fresh, uniform)) in self.batches.iter_mut().zip(draws) {
            vectorized!({
                let Batch { current, trial, .. } = &*batch;
                let gain = trial.log_density(beta) - current.log_density(beta);
                let back = is_fresh.choose(current.logs[1] - trial.logs[1], Pack::ZERO);
                batch.accept_where(gain + back - uniform.ln());
            });
        }
        Ok(())
    }

    /// One trajectory, accepted or not. The density gives the share `pull` of the force.
    fn leapfrog(
        &mut self,
        beta: f64,
        pull: f64,
        leaps: usize,
        [gain, acceptance]: [f64; 2],
    ) -> Outcome<()> {
        let ease = (beta + (1.0 - beta) / self.stiffness).sqrt().recip();
        let mut draws = Vec::with_capacity(self.batches.len());
        for Batch { walker, current, step, .. } in &mut self.batches {
            let uniforms = walker.rng.uniform();
            let step = (uniforms.pack(0) + 0.3) * (*step * ease);
            vectorized!(current.steer(&mut walker.state, pull, step));
            walker.propose(step, &self.identity);
            draws.push((step, uniforms.pack(1)));
        }
        for leap in 1..=leaps {
            self.evaluate_target(true)?;
            if pull < 1.0 || leap == leaps {
                self.evaluate_proposal(pull < 1.0);
            }
            for (Batch { walker, trial, .. }, &(step, _)) in self.batches.iter_mut().zip(&draws) {
                vectorized!(trial.steer(&mut walker.proposal, pull, step));
                if leap < leaps {
                    walker.leap(step, &self.identity);
                }
            }
        }
        if self.is_confined {
            self.evaluate_shares(|batch| &mut batch.trial)?;
        }
        for (batch, (step, uniform)) in self.batches.iter_mut().zip(draws) {
            batch.walker.state.log_density = batch.current.log_density(beta);
            batch.walker.proposal.log_density = batch.trial.log_density(beta);
            let chance = batch.walker.chance(step, &self.identity);
            vectorized!(batch.accept_where(chance - uniform));
            let excess = chance.sum() / PACK as f64 - acceptance;
            batch.step = (batch.step * (gain * excess).exp()).min(MAX_STEP);
        }
        Ok(())
    }
}
