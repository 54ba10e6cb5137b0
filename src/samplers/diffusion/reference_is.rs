//! The baseline: the fitted reference, reweighted, with no diffusion at all.
//!
//! This self-normalised importance sampler is ours: docs/method.md, "The diffusion".

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::ground::density::{Density, Request};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::lanes::{PACKS_PER_ROW, Pack, ROW};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Form, Settings};
use crate::methods::gmm::{Covariance, Family, FitSettings, Reference};
use crate::methods::metrics::{Draws, Weighting};
use crate::samplers::sampler::{
    Inputs, Inspect, Properties, Replan, Sampler, SamplerSettings, Update,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ReferenceIs {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub components: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covariance: Option<Covariance>,
}

impl Settings for ReferenceIs {
    fn describe(&mut self, form: &mut dyn Form) {
        form.optional(FitSettings::components_field(), &mut self.components);
        form.optional(FitSettings::covariance_field(), &mut self.covariance);
    }
}

impl SamplerSettings for ReferenceIs {
    fn name(&self) -> &'static str {
        "reference-is"
    }

    fn provenance(&self) -> &'static str {
        "Our baseline: draws from the fitted reference, with importance weights and no diffusion."
    }

    fn fit(&self) -> FitSettings {
        FitSettings {
            components: self.components,
            covariance: self.covariance,
            ..FitSettings::default()
        }
    }

    fn resolve(&mut self, family: Family, _reference: &Reference) {
        self.components = Some(family.components);
        self.covariance = Some(family.covariance);
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        Ok(Box::new(ReferenceSampler { density: inputs.density, reference: inputs.reference }))
    }
}

pub struct ReferenceSampler {
    pub density: Arc<dyn Density>,
    pub reference: Reference,
}

impl ReferenceSampler {
    pub fn sample(
        &self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let Reference { frame, mixture } = &self.reference;
        let log_jacobian = frame.log_jacobian();
        let draw_blocks = |scratch: &mut Vec<Pack>, blocks: Vec<usize>| {
            interrupt.check()?;
            let mut points = Points::with_capacity(mixture.dim(), blocks.len() * ROW);
            blocks.iter().for_each(|&block| points.extend(&mixture.sample(ROW, stream.at(block))));
            let mut log_references = Vec::with_capacity(points.batch_count());
            for batch in points.batches_mut() {
                log_references.push(mixture.log_density(batch, None, scratch) - log_jacobian);
                frame.to_target(batch);
            }
            let mut values = vec![Pack::ZERO; points.batch_count()];
            self.density.evaluate(Request::new(points.packs(), &mut values, None), scratch)?;
            let log_weights = values
                .into_iter()
                .zip(log_references)
                .flat_map(|(value, own)| (value - own).0)
                .collect();
            Ok(Draws { points, log_weights })
        };
        let at_once = self.density.batches_at_once().div_ceil(PACKS_PER_ROW);
        let parts: Outcome<Vec<Draws>> =
            blocks.into_par_iter().chunks(at_once).map_init(Vec::new, draw_blocks).collect();
        Ok(Draws::joined(mixture.dim(), parts?))
    }
}

impl Sampler for ReferenceSampler {
    fn advance(&mut self, _interrupt: &Interrupt) -> Outcome<Update> {
        Err(Halt::Failed("reference-is has nothing to train".to_owned()))
    }

    fn progress(&self) -> (usize, usize) {
        (0, 0)
    }

    fn replan(&mut self, _change: Replan) {}

    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        self.sample(stream, blocks, interrupt)
    }

    fn properties(&self) -> Properties {
        Properties::new(Weighting::Importance)
    }

    fn inspect(&self) -> Option<&dyn Inspect> {
        Some(self)
    }
}

impl Inspect for ReferenceSampler {
    fn preview(&self, stream: Stream, blocks: usize, interrupt: &Interrupt) -> Outcome<Draws> {
        self.sample(stream, 0..blocks, interrupt)
    }

    fn weigh_exact(&self, samples: &Points, _stream: Stream) -> Outcome<Vec<f64>> {
        let own = self.reference.in_target_coordinates().log_densities(samples);
        let target = self.density.log_densities(samples)?;
        Ok(target.into_iter().zip(own).map(|(target, own)| target - own).collect())
    }
}
