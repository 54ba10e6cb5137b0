//! The geometric path π_k ∝ base^(1 − β_k) γ^β_k, from the Gaussian fitted to the reference
//! samples. It is walked in coordinates where that Gaussian is standard.
//!
//! Noble et al. (2025), Appendix H.3. The tuned levels and shaped proposals are ours:
//! docs/compare.md, "The rivals".

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::RngExt;

use super::stiffness;
use crate::ground::density::{Density, Framed};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::{Gaussian, rotate};
use crate::ground::math::lanes::{PACK, Pack, scratch_packs, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::{Distortion, FitSettings};
use crate::methods::mcmc::{Mala, Path, Preconditioner, State, Walker, evaluate};
use crate::samplers::sampler::Inputs;

/// One Gaussian, full wherever that fits better.
pub const BASE: FitSettings = FitSettings {
    least_variance: 0.0,
    components: Some(1),
    covariance: None,
    most_components: None,
    distortion: Distortion::NONE,
};

pub struct GeometricPath {
    density: Arc<dyn Density>,
    frame: Frame,
    base: Gaussian,
    deviations: Vec<f64>,
    /// log |dx/dz|
    log_jacobian: f64,
    betas: Vec<f64>,
    /// Some reference samples, in the path's coordinates.
    known: Points,
}

impl GeometricPath {
    /// With `steps` steps in β, and step sizes to start from. If `tuned`, the stiffest precision
    /// grows by the same factor at each step, and proposals are shaped to each level; if not, β
    /// is even and proposals are round, as in the paper.
    pub fn new(inputs: &Inputs, steps: usize, tuned: bool) -> Outcome<(Self, Mala)> {
        let frame = &inputs.reference.frame;
        let base = &inputs.reference.mixture.components()[0];
        let deviations: Vec<f64> =
            base.variances().iter().map(|variance| variance.sqrt()).collect();
        let along_axes = |points: &Points, shift: &[f64], power: i32| {
            let row = |index: usize| {
                let offset: Vec<f64> =
                    points.point(index).zip(shift).map(|(value, shift)| value - shift).collect();
                let axes = base.along_axes(&offset).into_iter().zip(&deviations);
                axes.map(|(value, deviation)| value * deviation.powi(power)).collect::<Vec<f64>>()
            };
            Points::from_rows(points.dim(), (0..points.len()).map(row))
        };
        let precisions = stiffness::precisions(&along_axes(
            &stiffness::scores(inputs, frame)?,
            &vec![0.0; base.dim()],
            1,
        ));
        let ratio = precisions.iter().copied().fold(2.0, f64::max);
        let beta = |k: usize| {
            let time = k as f64 / steps as f64;
            if tuned && k < steps { (ratio.powf(time) - 1.0) / (ratio - 1.0) } else { time }
        };
        let betas: Vec<f64> = (0..=steps).map(beta).collect();
        let shape = |beta: &f64| {
            let widths =
                precisions.iter().map(|precision| (1.0 - beta + beta * precision).sqrt().recip());
            let narrowest = widths
                .clone()
                .zip(&deviations)
                .map(|(width, unit)| width * unit)
                .fold(f64::INFINITY, f64::min);
            Preconditioner::Diagonal(if tuned {
                widths.collect()
            } else {
                deviations.iter().map(|unit| narrowest / unit).collect()
            })
        };
        let mut mala =
            Mala::new(betas.iter().map(|_| 1.3 * (base.dim() as f64).powf(-1.0 / 6.0)), 0.0);
        mala.shapes = betas.iter().map(shape).collect();
        let path = Self {
            density: Arc::clone(&inputs.density),
            log_jacobian: frame.log_jacobian()
                + deviations.iter().map(|unit| unit.ln()).sum::<f64>(),
            known: along_axes(
                &frame.standardise(inputs.samples.points.thinned(1024)),
                base.mean(),
                -1,
            ),
            frame: frame.clone(),
            base: base.clone(),
            deviations,
            betas,
        };
        Ok((path, mala))
    }

    pub fn dim(&self) -> usize {
        self.base.dim()
    }

    /// One evaluated walker for each of `levels`, drawn from the base.
    pub fn walkers(
        &self,
        levels: impl Iterator<Item = usize>,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<Walker>> {
        let walker = |(index, level): (usize, usize)| {
            let mut walker = Walker::new(
                State::at(vec![Pack::ZERO; self.dim()], [level; PACK]),
                stream.at(index),
            );
            walker.rng.fill_normal_packs(&mut walker.state.position);
            walker
        };
        let mut walkers: Vec<Walker> = levels.enumerate().map(walker).collect();
        evaluate(self, &mut walkers, |walker| &mut walker.state, interrupt)?;
        Ok(walkers)
    }

    /// Moves chains that stand where their density is 0 to reference samples. With no weights to
    /// remove them, they would stay there for good.
    pub fn rescue(
        &self,
        walkers: &mut [Walker],
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let mut rng = stream.named("rescue").scalar();
        for Walker { state, .. } in walkers.iter_mut() {
            for lane in (0..PACK).filter(|&lane| !state.log_density.0[lane].is_finite()) {
                let point = self.known.point(rng.random_range(0..self.known.len()));
                state.position.iter_mut().zip(point).for_each(|(pack, value)| pack.0[lane] = value);
            }
        }
        evaluate(self, walkers, |walker| &mut walker.state, interrupt)
    }

    /// Appends a walker's points, in the target's coordinates.
    pub fn keep(&self, walker: &Walker, points: &mut Points) {
        let mut batch = walker.state.position.clone();
        self.base.transform(&mut walker.state.position.clone(), &mut batch);
        self.frame.to_target(&mut batch);
        points.push_batches(&batch);
    }
}

#[derive(Default)]
pub struct Scratch {
    points: Vec<Pack>,
    values: Vec<Pack>,
    scores: Vec<Pack>,
    density: Vec<Pack>,
}

impl Path for GeometricPath {
    type Scratch = Scratch;

    const IS_SHARED: bool = false;

    fn levels(&self) -> usize {
        self.betas.len()
    }

    fn scratch(&self) -> Scratch {
        Scratch::default()
    }

    fn states_at_once(&self) -> usize {
        self.density.batches_at_once()
    }

    fn evaluate(
        &self,
        _first: usize,
        states: &mut [&mut State],
        scratch: &mut Scratch,
    ) -> Outcome<()> {
        let dim = self.dim();
        let beta = |state: &State| self.betas[state.level[0]];
        // At β = 0 the target has no part.
        let count = states.iter().filter(|state| beta(state) > 0.0).count();
        let points = scratch_packs(&mut scratch.points, count * dim);
        let values = scratch_packs(&mut scratch.values, count);
        let scores = scratch_packs(&mut scratch.scores, count * dim);
        let tempered = states.iter().filter(|state| beta(state) > 0.0);
        for ((state, batch), normals) in
            tempered.zip(points.chunks_exact_mut(dim)).zip(scores.chunks_exact_mut(dim))
        {
            normals.copy_from_slice(&state.position);
            vectorized!(self.base.transform(normals, batch));
        }
        let target = Framed { density: &*self.density, frame: &self.frame, clip: f64::MAX };
        target.evaluate(points, values, scores, &mut scratch.density)?;

        let log_peak = -0.5 * dim as f64 * TAU.ln();
        let mut answers = values.iter().zip(scores.chunks_exact(dim));
        for state in states {
            let beta = beta(state);
            let mut log_target = Pack::ZERO;
            if beta > 0.0
                && let Some((&value, score)) = answers.next()
            {
                log_target = value + self.log_jacobian;
                match self.base.rotation() {
                    Some(rotation) => {
                        vectorized!(rotate(&mut state.gradient, &rotation.to_axes, score))
                    }
                    None => state.gradient.copy_from_slice(score),
                }
            } else {
                state.gradient.fill(Pack::ZERO);
            }
            vectorized!({
                let mut squares = Pack::ZERO;
                for ((slope, &value), &deviation) in
                    state.gradient.iter_mut().zip(&state.position).zip(&self.deviations)
                {
                    squares += value * value;
                    *slope = *slope * (beta * deviation) - value * (1.0 - beta);
                }
                state.log_density = log_target * beta + (squares * -0.5 + log_peak) * (1.0 - beta);
            });
        }
        Ok(())
    }
}
