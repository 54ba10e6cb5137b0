//! Tuning a step size towards a chance of acceptance.
//!
//! Robbins and Monro, "A stochastic approximation method" (1951), on the size's logarithm.

/// Keeps a size finite where no size reaches the goal.
const MAX_LOG: f64 = 60.0;

#[derive(Clone, Copy, Debug)]
pub struct StepSize {
    pub log: f64,
}

impl StepSize {
    pub fn new(size: f64) -> Self {
        Self { log: size.ln() }
    }

    pub fn get(self) -> f64 {
        self.log.exp()
    }

    /// Grows by `gain` times the mean excess. `excess` is the sum, over `count` chances of
    /// acceptance, of each less the goal.
    pub fn tune(&mut self, gain: f64, excess: f64, count: usize) {
        self.log = (self.log + gain * excess / count.max(1) as f64).clamp(-MAX_LOG, MAX_LOG);
    }
}
