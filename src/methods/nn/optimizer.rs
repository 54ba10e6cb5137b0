//! Adam on one flat vector of parameters, and the guard that keeps bad updates from it.
//!
//! Kingma and Ba, "Adam: a method for stochastic optimization" (2015). The cosine decay is from
//! Loshchilov and Hutter, "SGDR" (2017).

use crate::ground::halt::Halt;
use crate::ground::math::lanes::vectorized;

/// By default, training stops after this many unusable updates in a row.
pub const PATIENCE: usize = 20;
const DECAYS: [f32; 2] = [0.9, 0.999];
/// PyTorch's, as in the paper.
const EPSILON: f32 = 1e-8;

/// What became of an update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Applied {
    Moved,
    Skipped,
    /// So many in a row were unusable that training must stop. The last good parameters are back.
    Diverged {
        skipped: usize,
    },
}

/// A loss's gradient, and what else a trainer saw of the parameters that it was taken at.
pub enum Direction {
    Good(Vec<f32>),
    /// Worth following, but those parameters are not worth coming back to.
    Suspect(Vec<f32>),
    Unusable,
}

pub struct Optimizer {
    /// The largest gradient norm let through; 0 for any.
    clip: f64,
    /// Steps so far, and the running means of the gradient and its square.
    steps: i32,
    moments: [Vec<f32>; 2],
    last_good: Vec<f32>,
    patience: Patience,
}

/// Counts the unusable updates since the last usable one.
#[derive(Default)]
pub struct Patience(usize);

impl Patience {
    /// It runs out after `limit` updates in a row have not moved.
    pub fn judge(&mut self, has_moved: bool, limit: usize) -> Applied {
        self.0 = if has_moved { 0 } else { self.0 + 1 };
        match self.0 {
            0 => Applied::Moved,
            skipped if skipped < limit => Applied::Skipped,
            _ => Applied::Diverged { skipped: std::mem::take(&mut self.0) },
        }
    }
}

/// At its `steps`-th step, Adam moves by rate × mean × the first of these / (√square + the second).
pub fn adam_factors(steps: i32) -> [f32; 2] {
    let [first_decay, second_decay] = DECAYS;
    let root_correction = (1.0 - second_decay.powi(steps)).sqrt();
    [root_correction / (1.0 - first_decay.powi(steps)), EPSILON * root_correction]
}

impl Optimizer {
    pub fn new(parameters: &[f32], clip: f64) -> Self {
        Self {
            clip,
            steps: 0,
            moments: [(); 2].map(|()| vec![0.0; parameters.len()]),
            last_good: parameters.to_vec(),
            patience: Patience::default(),
        }
    }

    /// Forgets the moments, for a new loss.
    pub fn restart(&mut self) {
        self.steps = 0;
        self.moments.iter_mut().for_each(|moment| moment.fill(0.0));
    }

    /// The parameters that the last good gradient was taken at.
    pub fn last_good(&self) -> &[f32] {
        &self.last_good
    }

    /// Moves `parameters` against the gradient, unless that is unusable or not finite. It gives up
    /// after `patience` such updates in a row.
    pub fn step(
        &mut self,
        parameters: &mut [f32],
        direction: Direction,
        rate: f64,
        patience: usize,
    ) -> Applied {
        let is_good = matches!(direction, Direction::Good(_));
        let gradient = match direction {
            Direction::Good(gradient) | Direction::Suspect(gradient) => self.clipped(gradient),
            Direction::Unusable => None,
        };
        if let Some(gradient) = &gradient {
            if is_good {
                self.last_good.copy_from_slice(parameters);
            }
            self.adam(parameters, gradient, rate as f32);
        }
        let applied = self.patience.judge(gradient.is_some(), patience);
        if matches!(applied, Applied::Diverged { .. }) {
            parameters.copy_from_slice(&self.last_good);
        }
        applied
    }

    /// `None` if it is too large for Adam, which squares it in `f32`.
    fn clipped(&self, mut gradient: Vec<f32>) -> Option<Vec<f32>> {
        let mut squares = [0.0; 8];
        for values in gradient.chunks(squares.len()) {
            squares
                .iter_mut()
                .zip(values)
                .for_each(|(sum, &value)| *sum += f64::from(value).powi(2));
        }
        let norm = squares.iter().sum::<f64>().sqrt();
        if self.clip > 0.0 && norm > self.clip {
            let scale = (self.clip / norm) as f32;
            gradient.iter_mut().for_each(|value| *value *= scale);
        }
        (norm <= 1e18).then_some(gradient)
    }

    /// burn's Adam in one pass, to the bit, so that the fused code never waits for burn's tensors.
    fn adam(&mut self, parameters: &mut [f32], gradient: &[f32], rate: f32) {
        self.steps += 1;
        let [first_decay, second_decay] = DECAYS;
        let [correction, epsilon] = adam_factors(self.steps);
        let [means, squares] = &mut self.moments;
        vectorized!(for (((parameter, &slope), mean), square) in
            parameters.iter_mut().zip(gradient).zip(means).zip(squares)
        {
            *mean = *mean * first_decay + slope * (1.0 - first_decay);
            *square = *square * second_decay + slope * slope * (1.0 - second_decay);
            *parameter -= *mean * correction / (square.sqrt() + epsilon) * rate;
        });
    }
}

/// The failure of a sampler whose `skipped` unusable updates ended with number `update`.
pub fn diverged(update: usize, skipped: usize) -> Halt {
    Halt::Failed(format!(
        "training diverged at update {}: lower `sampler.rate`",
        update.saturating_sub(skipped)
    ))
}

/// From 1 at `fraction` 0 down to 0 at 1.
pub fn cosine_decay(fraction: f64) -> f64 {
    0.5 + 0.5 * (std::f64::consts::PI * fraction).cos()
}
