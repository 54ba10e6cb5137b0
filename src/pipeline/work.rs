//! One piece of work of each stage.

use std::sync::Arc;

use super::{Pipeline, Problem, Results, Samples, ready};
use crate::halt::{Interrupt, Outcome};
use crate::math::lanes::ROW;
use crate::math::points::Points;
use crate::mcmc::{Chains, SourceSpec};
use crate::metrics::{ChainDiagnostics, Yardstick};
use crate::reference::{EnergyFit, Fit};
use crate::sampler::Inputs;

/// Blocks of final samples in one piece of work.
const BLOCKS_AT_ONCE: usize = 64;
/// Final samples kept in memory, for drawing: at most this many, and this many numbers.
const KEPT_POINTS: usize = 20_480;
const KEPT_NUMBERS: usize = 1 << 22;

/// Points on which the final references are measured.
const YARDSTICK_POINTS: usize = 512 * 512;

impl Results {
    /// For measuring references on about `size` points, once the chains are done.
    pub fn yardstick(&self, problem: &Problem, size: usize) -> Outcome<Yardstick> {
        let (chains, diagnostics) = ready(self.chains.as_ref().zip(self.diagnostics.as_ref()))?;
        Ok(Yardstick::new(
            &problem.target,
            &problem.exact,
            &chains.samples().points,
            &diagnostics.shares,
            size,
        ))
    }
}

impl Pipeline {
    pub(super) fn build_target(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        let target = self.preset.target.get().build();
        let exact = target.truth.exact(interrupt)?;
        self.results.problem =
            Some(Arc::new(Problem { mode_names: target.truth.mode_names(), target, exact }));
        Ok(())
    }

    pub(super) fn run_chains(&mut self, problem: &Problem, interrupt: &Interrupt) -> Outcome<()> {
        let (density, stream) = (&problem.target.density, self.stream("mcmc"));
        match &mut self.results.chains {
            None => {
                let continued = self
                    .warm_start
                    .as_ref()
                    .and_then(|warm| warm.chains.continued(Arc::clone(density), stream));
                self.warm_start.take_if(|_| continued.is_none());
                let SourceSpec::Mcmc(settings) = &self.preset.reference_samples;
                self.results.chains = Some(
                    continued
                        .map_or_else(|| Chains::new(Arc::clone(density), settings, stream), Ok)?,
                );
            }
            Some(chains) if !chains.is_done() => chains.advance(),
            Some(chains) => {
                self.results.diagnostics = Some(Arc::new(ChainDiagnostics::new(
                    chains.samples(),
                    &*problem.target.truth,
                    interrupt,
                )?))
            }
        }
        Ok(())
    }

    pub(super) fn fit_reference(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        if let Some(fit) = &mut self.results.fit {
            return fit.advance(interrupt);
        }
        let samples = ready(self.results.chains.as_ref())?.samples();
        self.results.fit = Some(match &self.warm_start {
            Some(warm) => warm.fit.continued(samples),
            None => Fit::new(samples, self.preset.sampler.get().fit(), self.stream("fit"))?,
        });
        Ok(())
    }

    pub(super) fn fit_energy(&mut self, problem: &Problem, interrupt: &Interrupt) -> Outcome<()> {
        match &mut self.results.energy {
            None => {
                let (samples, reference) = (
                    ready(self.results.chains.as_ref())?.samples(),
                    ready(self.results.fit.as_ref())?.reference(),
                );
                let (method, noising) = ready(self.preset.sampler.get().energy(Some(&reference)))?;
                self.results.energy = Some(EnergyFit::new(
                    samples,
                    &reference,
                    noising,
                    method,
                    self.stream("energy"),
                )?);
            }
            Some(fit) if !fit.is_done() => fit.advance(interrupt)?,
            Some(fit) => {
                let energy = Arc::clone(fit.energy());
                let yardstick = self.results.yardstick(problem, YARDSTICK_POINTS)?;
                self.results.fit_errors = Some(yardstick.measure(&energy, interrupt)?);
            }
        }
        Ok(())
    }

    pub(super) fn train(&mut self, problem: &Problem, interrupt: &Interrupt) -> Outcome<()> {
        if let Some(sampler) = &mut self.results.sampler {
            let update = sampler.advance(interrupt)?;
            self.results.curve.record(&update, sampler.progress(), problem);
            return Ok(());
        }
        let reference = ready(self.results.fit.as_ref())?.reference();
        let inputs = Inputs {
            density: Arc::clone(&problem.target.density),
            reference,
            energy: self.results.energy.as_ref().map(|fit| Arc::clone(fit.energy())),
            stream: self.stream("sampler"),
            backend: self.backend,
        };
        let previous = self.warm_start.take();
        self.results.sampler = Some(
            self.preset
                .sampler
                .get()
                .start(inputs, previous.as_ref().map(|warm| &*warm.sampler))?,
        );
        Ok(())
    }

    pub(super) fn sample(&mut self, problem: &Problem, interrupt: &Interrupt) -> Outcome<()> {
        let (wanted, dim, stream) = (
            self.preset.samples,
            problem.target.density.dim(),
            self.stream("samples").at(self.resamples),
        );
        let samples = self.results.samples.get_or_insert_with(|| Samples {
            log_weights: Vec::with_capacity(wanted),
            modes: Vec::with_capacity(wanted),
            first_points: Points::new(dim),
        });
        let done = samples.modes.len();
        if done == wanted {
            self.results.conclusion = Some(Arc::new(self.conclude(problem, interrupt)?));
            return Ok(());
        }
        let count = (wanted - done)
            .min(ROW * BLOCKS_AT_ONCE.min((16_384 / dim).max(rayon::current_num_threads())));
        let mut draws = ready(self.results.sampler.as_mut())?.draw(
            stream,
            done / ROW..(done + count).div_ceil(ROW),
            interrupt,
        )?;
        draws.points.truncate(count);
        draws.log_weights.truncate(count);
        let modes = problem.target.truth.assign_all(&draws.points);
        if let Some(sink) = &mut self.sink {
            sink.append(&draws.points, &draws.log_weights, &modes)?;
        }
        if done < KEPT_POINTS.min(KEPT_NUMBERS / dim) {
            draws.points.batches().for_each(|batch| samples.first_points.push_batches(batch));
            samples.first_points.truncate(done + count);
        }
        samples.log_weights.extend(draws.log_weights);
        samples.modes.extend(modes);
        Ok(())
    }
}
