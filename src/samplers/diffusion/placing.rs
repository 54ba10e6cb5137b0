//! Putting a learner on the back end that was asked for, and on the CPU if that fails.

use std::sync::Arc;

use super::learner::{HostLearner, Learner};
use super::model::Model;
use super::recipe::LrdsConfig;
use super::rollout::Rollout;
#[cfg(feature = "burn")]
use super::tensor::TensorRollout;
use crate::ground::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::ground::warning::Fallback;
#[cfg(feature = "gpu")]
use crate::methods::gpu::Gpu;
use crate::methods::nn::{Backend, Placement};

pub struct PlacedLearner {
    learner: Box<dyn Learner>,
    pub placement: Placement,
    config: LrdsConfig,
    /// Whether [`Backend::Auto`] has yet to choose.
    is_undecided: bool,
}

impl PlacedLearner {
    pub fn new(model: Model, config: LrdsConfig, backend: Backend) -> Self {
        let mut placed = Self {
            learner: Box::new(HostLearner::new(model, config.clip, None)),
            placement: Placement::default(),
            config,
            is_undecided: backend == Backend::Auto,
        };
        match backend {
            Backend::Fused | Backend::Auto => {}
            #[cfg(not(feature = "burn"))]
            Backend::Ndarray => {
                placed.placement = Placement::fallen_back(Fallback::NotBuilt("burn"))
            }
            #[cfg(feature = "burn")]
            Backend::Ndarray => {
                let device = crate::methods::nn::cpu_device();
                placed.host(Some(Box::new(TensorRollout::new(&placed.model().plan, device))));
                placed.placement.backend = backend;
            }
            Backend::Wgpu | Backend::Gpu => {
                placed.placement =
                    placed.move_to_adapter(backend).unwrap_or_else(Placement::fallen_back);
            }
        }
        placed
    }

    pub fn model(&self) -> &Model {
        self.learner.model()
    }

    fn host(&mut self, tensor: Option<Box<dyn Rollout>>) {
        let model = Model::new(Arc::clone(&self.model().plan), self.model().parameters.clone());
        self.learner = Box::new(HostLearner::new(model, self.config.clip, tensor));
    }

    /// Does `work`. If the graphics card fails at it, the CPU takes over and does it again.
    pub fn run<T>(&mut self, mut work: impl FnMut(&mut dyn Learner) -> Outcome<T>) -> Outcome<T> {
        if self.placement.adapter.is_some() {
            match catch_panic(|| work(&mut *self.learner)) {
                Err(failure @ Halt::Failed(_)) => {
                    self.host(None);
                    self.placement = Placement::fallen_back(Fallback::failed(&failure));
                }
                result => return result,
            }
        }
        work(&mut *self.learner)
    }

    /// Makes the choice of [`Backend::Auto`]. It waits for training, which a saved run does not need.
    pub fn decide(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        if self.is_undecided && self.race(interrupt) == Err(Halt::Interrupted) {
            return Err(Halt::Interrupted);
        }
        self.is_undecided = false;
        Ok(())
    }
}

#[cfg(not(feature = "gpu"))]
impl PlacedLearner {
    fn move_to_adapter(&mut self, _: Backend) -> Result<Placement, Fallback> {
        Err(Fallback::NotBuilt("gpu"))
    }

    fn race(&mut self, _: &Interrupt) -> Outcome<()> {
        Ok(())
    }
}

#[cfg(feature = "gpu")]
impl PlacedLearner {
    fn move_to_adapter(&mut self, backend: Backend) -> Result<Placement, Fallback> {
        let gpu = Gpu::open()?;
        let mut fallback = None;
        if backend == Backend::Gpu {
            match super::device::DeviceLearner::new(gpu, self.model(), &self.config) {
                Ok(learner) => {
                    self.learner = Box::new(learner);
                    return Ok(gpu.placement(backend));
                }
                Err(uncovered @ Fallback::Uncovered(_)) => fallback = Some(uncovered),
                Err(other) => return Err(other),
            }
        }
        let tensor =
            catch_panic(|| Ok(TensorRollout::new(&self.model().plan, gpu.tensors.clone())));
        self.host(Some(Box::new(tensor.map_err(|halt| Fallback::failed(&halt))?)));
        Ok(Placement { fallback, ..gpu.placement(Backend::Wgpu) })
    }

    fn race(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        let LrdsConfig { batch, steps, .. } = self.config;
        let work = 3.0 * (batch * steps) as f64 * self.model().plan.body.parameter_count() as f64;
        crate::methods::gpu::candidate(work).map_or(Ok(()), |gpu| self.race_against(gpu, interrupt))
    }

    /// Moves to `gpu` if an update is faster there. The trials never evaluate the target.
    pub(super) fn race_against(&mut self, gpu: &Gpu, interrupt: &Interrupt) -> Outcome<()> {
        use crate::ground::math::lanes::ROW;
        let Ok(mut device) = super::device::DeviceLearner::new(gpu, self.model(), &self.config)
        else {
            return Ok(());
        };
        let density = &super::learner::Level(self.model().plan.dim);
        let stream = crate::ground::math::random::Stream::new(0);
        let job =
            super::rollout::RolloutJob { density, stream, first_block: 0, record: true, interrupt };
        let update = |learner: &mut dyn Learner, blocks: usize| {
            learner.forward(job, &mut vec![Default::default(); blocks])?;
            learner.backward(&vec![0.0; blocks * ROW], None, interrupt)
        };
        let blocks = self.config.batch.div_ceil(ROW);
        let fewer = blocks.min(2 * rayon::current_num_threads());
        if crate::methods::gpu::device_is_faster(
            || update(&mut device, blocks),
            || update(&mut *self.learner, fewer),
            fewer as f64 / blocks as f64,
        )? {
            self.learner = Box::new(device);
            self.placement = gpu.placement(Backend::Gpu);
        }
        Ok(())
    }
}
