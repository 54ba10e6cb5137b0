//! Gaussian mixtures: density, score, draws, noising and marginals.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::gaussian::{Gaussian, dot};
use super::lanes::{Pack, scratch_packs, vectorized};
use super::points::Points;
use super::random::{LaneRng, Stream};
use super::weights::{locate, log_sum_exp, running_totals};

/// A normalised mixture. Copies share their components.
#[derive(Clone, Debug, PartialEq)]
pub struct Mixture {
    components: Arc<[Gaussian]>,
    log_weights: Vec<f64>,
    cumulative: Vec<f64>,
}

impl Mixture {
    /// The weights need not sum to 1.
    pub fn new(components: Vec<Gaussian>, weights: &[f64]) -> Self {
        Self::from_logits(components.into(), weights.iter().map(|weight| weight.ln()).collect())
    }

    /// The same components, weighted by the softmax of `logits`.
    pub fn with_logits(&self, logits: Vec<f64>) -> Self {
        Self::from_logits(Arc::clone(&self.components), logits)
    }

    fn from_logits(components: Arc<[Gaussian]>, mut log_weights: Vec<f64>) -> Self {
        let total = log_sum_exp(&log_weights);
        for log_weight in &mut log_weights {
            *log_weight -= total;
        }
        Self::from_log_weights(components, log_weights)
    }

    /// With exactly these log-weights, which must be normalised already.
    pub fn from_log_weights(components: Arc<[Gaussian]>, log_weights: Vec<f64>) -> Self {
        let weights: Vec<f64> = log_weights.iter().map(|log_weight| log_weight.exp()).collect();
        Self { components, log_weights, cumulative: running_totals(&weights) }
    }

    /// The same weights, with each component replaced.
    pub fn map(&self, f: impl Fn(&Gaussian) -> Gaussian) -> Self {
        Self { components: self.components.iter().map(f).collect(), ..self.clone() }
    }

    /// The law of (X + σ ε)/√(1 + σ²): noised, with a unit variance preserved.
    pub fn preserving(&self, noise: f64) -> Self {
        let signal = noise.hypot(1.0).recip();
        self.map(|component| component.noised(signal, signal * noise))
    }

    pub fn dim(&self) -> usize {
        self.components[0].dim()
    }

    pub fn components(&self) -> &[Gaussian] {
        &self.components
    }

    pub fn log_weights(&self) -> &[f64] {
        &self.log_weights
    }

    pub fn weights(&self) -> Vec<f64> {
        self.log_weights.iter().map(|log_weight| log_weight.exp()).collect()
    }

    /// The mean and variance of each coordinate.
    pub fn moments(&self) -> (Vec<f64>, Vec<f64>) {
        let mut mean = vec![0.0; self.dim()];
        let mut variance = vec![0.0; self.dim()];
        let weights = self.weights();
        for (component, weight) in self.components.iter().zip(&weights) {
            for (sum, value) in mean.iter_mut().zip(component.mean()) {
                *sum += weight * value;
            }
        }
        for (component, weight) in self.components.iter().zip(&weights) {
            for (i, own) in component.coordinate_variances().into_iter().enumerate() {
                variance[i] += weight * (own + (component.mean()[i] - mean[i]).powi(2));
            }
        }
        (mean, variance)
    }

    /// The law of (a·X, b·X), with `blur` added to the second variance.
    pub fn marginal(&self, [a, b]: [&[f64]; 2], blur: f64) -> Self {
        self.map(|component| {
            let cross = component.covariance_between(a, b);
            let entries = [
                component.covariance_between(a, a),
                cross,
                cross,
                component.covariance_between(b, b) + blur,
            ];
            Gaussian::full(
                vec![dot(a, component.mean()), dot(b, component.mean())],
                DMatrix::from_row_slice(2, 2, &entries),
            )
        })
    }

    /// Each component's weighted log-density at a batch, held in `scratch`.
    pub fn log_terms<'a>(&self, batch: &[Pack], scratch: &'a mut Vec<Pack>) -> &'a mut [Pack] {
        let dim = self.dim();
        let count = self.components.len();
        let (terms, rest) = scratch_packs(scratch, count + 2 * dim).split_at_mut(count);
        let (offsets, spare) = rest.split_at_mut(dim);
        vectorized!(for ((term, component), &log_weight) in
            terms.iter_mut().zip(self.components.iter()).zip(&self.log_weights)
        {
            *term = component.log_density(batch, offsets, spare) + log_weight;
        });
        terms
    }

    /// The log-density at a batch, and the components' responsibilities, held in `scratch`.
    pub fn posterior<'a>(&self, batch: &[Pack], scratch: &'a mut Vec<Pack>) -> (Pack, &'a [Pack]) {
        let terms = self.log_terms(batch, scratch);
        (vectorized!(Pack::softmax(terms)), terms)
    }

    /// The log-density at a batch and, where asked for, its gradient.
    pub fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        let (log_density, _) = self.posterior(batch, scratch);
        let Some(gradient) = gradient else { return log_density };
        let (responsibilities, rest) = scratch.split_at_mut(self.components.len());
        let (offsets, spare) = rest[..2 * self.dim()].split_at_mut(self.dim());
        gradient.fill(Pack::ZERO);
        vectorized!(for (component, &responsibility) in
            self.components.iter().zip(responsibilities.iter())
        {
            // A batch of chains sits in one mode, so most components can be passed over.
            if !responsibility.all_below(1e-30) {
                component.log_density(batch, offsets, spare);
                component.add_score(responsibility, offsets, spare, gradient);
            }
        });
        log_density
    }

    pub fn log_densities(&self, points: &Points) -> Vec<f64> {
        let mut scratch = Vec::new();
        points
            .batches()
            .flat_map(|batch| self.posterior(batch, &mut scratch).0.0)
            .take(points.len())
            .collect()
    }

    /// Fills a batch with independent draws.
    pub fn draw(&self, batch: &mut [Pack], rng: &mut LaneRng, scratch: &mut Vec<Pack>) {
        let dim = self.dim();
        let (normals, rest) = scratch_packs(scratch, 3 * dim).split_at_mut(dim);
        let (spare, draws) = rest.split_at_mut(dim);
        rng.fill_normal_packs(normals);
        let chosen = rng.uniform().pack(0).0.map(|uniform| locate(&self.cumulative, uniform));
        vectorized!(for (first, &index) in chosen.iter().enumerate() {
            if chosen[..first].contains(&index) {
                continue;
            }
            spare.copy_from_slice(normals);
            self.components[index].transform(spare, draws);
            let margin = Pack::from_fn(|lane| f64::from(chosen[lane] == index));
            for (pack, &draw) in batch.iter_mut().zip(draws.iter()) {
                *pack = margin.choose(draw, *pack);
            }
        });
    }

    /// `count` independent draws.
    pub fn sample(&self, count: usize, stream: Stream) -> Points {
        let mut points = Points::with_capacity(self.dim(), count);
        let mut rng = stream.lanes();
        let mut batch = vec![Pack::ZERO; self.dim()];
        let mut scratch = Vec::new();
        while points.len() < count {
            self.draw(&mut batch, &mut rng, &mut scratch);
            points.push_batches(&batch);
        }
        points.truncate(count);
        points
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Two overlapping components in the plane, one of them correlated.
    pub fn skewed_pair() -> Mixture {
        let tilted =
            Gaussian::full(vec![1.0, -0.5], DMatrix::from_row_slice(2, 2, &[0.5, 0.3, 0.3, 0.4]));
        Mixture::new(vec![tilted, Gaussian::diagonal(vec![-1.5, 1.0], vec![0.2, 0.6])], &[3.0, 1.0])
    }

    fn density(mixture: &Mixture, point: [f64; 2]) -> f64 {
        mixture.log_density(&point.map(Pack::splat), None, &mut Vec::new()).0[0].exp()
    }

    #[test]
    fn density_matches_the_closed_form() {
        // At (1.5, 0): the first quadratic form is (0.4·0.25 − 0.6·0.25 + 0.5·0.25)/0.11.
        let first = (-0.5 * 0.075 / 0.11_f64).exp() / 0.11_f64.sqrt();
        let second = (-0.5 * (9.0 / 0.2 + 1.0 / 0.6_f64)).exp() / 0.12_f64.sqrt();
        let expected = (0.75 * first + 0.25 * second) / std::f64::consts::TAU;
        assert!((density(&skewed_pair(), [1.5, 0.0]) - expected).abs() < 1e-13);
    }

    #[test]
    fn noising_matches_the_convolution_by_quadrature() {
        let mixture = skewed_pair();
        let signal = 0.7;
        let noise = 0.6;
        let step = 0.05;
        let noised = mixture.map(|component| component.noised(signal, noise));
        for [x, y] in [[0.0, 0.0], [1.3, -0.4], [-2.0, 1.7]] {
            let mut integral = 0.0;
            for cell in 0..280 * 280 {
                let u = -7.0 + f64::from(cell % 280) * step;
                let v = -7.0 + f64::from(cell / 280) * step;
                let squares = (x - signal * u).powi(2) + (y - signal * v).powi(2);
                integral += density(&mixture, [u, v]) * (-squares / (2.0 * noise * noise)).exp();
            }
            integral *= step * step / (std::f64::consts::TAU * noise * noise);
            assert!((density(&noised, [x, y]) / integral - 1.0).abs() < 1e-9);
        }
    }

    #[test]
    fn draws_have_the_mixtures_moments() {
        let count = 200_001;
        let points = skewed_pair().sample(count, Stream::new(0));
        assert_eq!(points.len(), count);
        type Term = fn(f64, f64) -> f64;
        let terms: [(Term, f64); 3] =
            [(|x, _| x, 0.375), (|_, y| y * y, 0.8875), (|x, y| x * y, -0.525)];
        for (term, exact) in terms {
            let values = Points::from_rows(
                1,
                (0..count).map(|index| [term(points.get(index, 0), points.get(index, 1))]),
            );
            let (mean, variance) = values.moments();
            assert!((mean[0] - exact).abs() < 4.0 * (variance[0] / count as f64).sqrt());
        }
    }
}
