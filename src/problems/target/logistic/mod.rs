//! Bayesian logistic regression: a weight for each feature, then the intercept, under Gaussian
//! priors. The prior is normalised, so log Z is the log-evidence.
//!
//! Noble et al. (2025), Appendix H.1, "Bayesian logistic regression models". Its figures for the
//! weights' priors are standard deviations.

mod data;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::data::Data;

use super::{BuildContext, Coordinate, ModeSource, Space, Target, TargetSettings};
use crate::ground::density::VectorDensity;
use crate::ground::halt::Outcome;
use crate::ground::io::{Reading, Table};
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{PACK, Pack, scratch_packs, vectorized};
use crate::ground::math::matmul::{Prefetch, multiply};
use crate::ground::math::points::Points;
use crate::ground::settings::{Field, Form, Settings, choice};

const MAX_BYTES: usize = 256 << 20;
/// Rows taken at a time, so that their margins stay in cache.
const CHUNK: usize = 96;

choice! {
    /// What is done to each feature, by the training rows' own moments.
    Scaling {
        Raw = "As they are",
        Spread = "Divide by spread",
        Standardise = "Standardise",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Logistic {
    pub data: String,
    #[serde(skip_serializing_if = "Reading::is_default")]
    pub table: Reading,
    /// Empty for a column with a name like `label`, or else the last.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub label: String,
    /// Empty where the labels speak for themselves.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub positive: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ignore: Vec<String>,
    pub scaling: Scaling,
    pub weight_std: f64,
    pub intercept_mean: f64,
    pub intercept_std: f64,
    pub test_fraction: f64,
    pub split_seed: usize,
}

impl Default for Logistic {
    fn default() -> Self {
        Self {
            data: "builtin:ionosphere".to_owned(),
            table: Reading::default(),
            label: String::new(),
            positive: String::new(),
            ignore: Vec::new(),
            scaling: Scaling::Raw,
            weight_std: 2.0,
            intercept_mean: 0.0,
            intercept_std: 2.0,
            test_fraction: 0.0,
            split_seed: 0,
        }
    }
}

impl Settings for Logistic {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let field = Field::new(
            "scaling",
            "Features",
            "The priors apply to the weights of the features as scaled.",
        );
        form.edit(field.choice::<Scaling>(), &mut self.scaling, default.scaling);
        let field = Field::new(
            "weight_std",
            "Weights' prior σ",
            "The standard deviation of each weight's prior, which is centred at 0.",
        );
        form.edit(field.scale(1e-6, 1e6), &mut self.weight_std, default.weight_std);
        let field =
            Field::new("intercept_mean", "Intercept's mean", "The mean of the intercept's prior.");
        form.edit(
            field.real(-1e6, 1e6, 0.02).advanced(),
            &mut self.intercept_mean,
            default.intercept_mean,
        );
        let field = Field::new(
            "intercept_std",
            "Intercept's σ",
            "The standard deviation of the intercept's prior.",
        );
        form.edit(
            field.scale(1e-6, 1e6).advanced(),
            &mut self.intercept_std,
            default.intercept_std,
        );
        let field = Field::new(
            "test_fraction",
            "Share held out",
            "Rows kept back to test the predictions. A column of `train` and `test` takes its place.",
        );
        form.edit(field.real(0.0, 0.95, 0.002), &mut self.test_fraction, default.test_fraction);
        let field = Field::new(
            "split_seed",
            "Split",
            "The seed that picks those rows. The run's own seed leaves them as they are.",
        );
        form.edit(
            field.integer(0, 1_000_000_000).advanced(),
            &mut self.split_seed,
            default.split_seed,
        );
    }

    fn paths(&mut self) -> Vec<&mut String> {
        vec![&mut self.data]
    }
}

impl TargetSettings for Logistic {
    fn build(&self, context: &BuildContext<'_>) -> Outcome<Target> {
        let table = Table::read(
            &self.data,
            &context.files.read(&self.data, MAX_BYTES)?,
            &self.table,
            context.interrupt,
        )?;
        // The built-in tables' classes are known, as the paper takes them.
        let known = ["bad", "mine", "benign"].into_iter().find(|word| {
            crate::ground::io::is_built_in(&self.data)
                && table.words.iter().any(|other| other == word)
        });
        let positive =
            known.filter(|_| self.positive.is_empty()).map_or(self.positive.clone(), str::to_owned);
        let Data { names, train, test, notes } =
            Data::new(&table, &Self { positive, ..self.clone() })?;
        let dim = names.len();
        let mut mean = vec![0.0; dim];
        let mut variances = vec![self.weight_std.powi(2); dim];
        mean[dim - 1] = self.intercept_mean;
        variances[dim - 1] = self.intercept_std.powi(2);
        let transposed = |rows: &[f64]| {
            (0..dim)
                .flat_map(|column| rows[column..].iter().step_by(dim).copied())
                .collect::<Vec<f64>>()
        };
        let columns = train.chunks(CHUNK * dim).flat_map(transposed).collect();
        let prior = Gaussian::diagonal(mean.clone(), variances);
        let held_out = (!test.is_empty()).then(|| Arc::new(HeldOut { prior: prior.clone(), test }));
        let coordinates: Vec<Coordinate> =
            names.into_iter().map(|name| Coordinate { name, ..Coordinate::default() }).collect();
        let space = Space { exports_numbered: true, ..Space::new(dim, &coordinates) };
        let modes = ModeSource::Single { name: "posterior", start: mean };
        let posterior = Arc::new(Posterior { prior, train, columns });
        Ok(Target { held_out, notes, ..Target::new(posterior, space, modes) })
    }
}

struct Posterior {
    prior: Gaussian,
    /// Signed rows, as [`Data`] has them, and each chunk of the training rows transposed.
    train: Vec<f64>,
    columns: Vec<f64>,
}

/// log σ(margin), and its derivative σ(−margin).
#[inline(always)]
fn log_chance(margin: Pack) -> (Pack, Pack) {
    let small = (-margin.map(f64::abs)).exp();
    (
        margin.choose(Pack::ZERO, margin) - (small + 1.0).ln(),
        margin.choose(small, Pack::splat(1.0)) / (small + 1.0),
    )
}

impl VectorDensity for Posterior {
    fn dim(&self) -> usize {
        self.prior.dim()
    }

    fn operations(&self) -> usize {
        2 * self.train.len() + 50 * self.train.len() / self.prior.dim()
    }

    fn log_density(
        &self,
        batch: &[Pack],
        mut gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        let dim = batch.len();
        let (offsets, margins) = scratch_packs(scratch, dim + CHUNK).split_at_mut(dim);
        let mut total = vectorized!(self.prior.log_density(batch, offsets, &mut []));
        if let Some(gradient) = &mut gradient {
            gradient.fill(Pack::ZERO);
            vectorized!(self.prior.add_score(Pack::splat(1.0), offsets, &mut [], gradient));
        }
        for (rows, columns) in self.train.chunks(CHUNK * dim).zip(self.columns.chunks(CHUNK * dim))
        {
            let margins = &mut margins[..rows.len() / dim];
            multiply(margins, rows, batch);
            vectorized!(for margin in margins.iter_mut() {
                let (log_chance, slope) = log_chance(*margin);
                total += log_chance;
                *margin = slope;
            });
            if let Some(gradient) = &mut gradient {
                Prefetch::idle().multiply_add(gradient, columns, margins);
            }
        }
        total
    }

    fn is_slow(&self) -> bool {
        self.train.len() > 3000
    }
}

/// How the posterior predicts the rows that were held out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Predictive {
    pub rows: usize,
    /// Σ log E p(y | w): the predictive log-likelihood.
    pub log_likelihood: f64,
    /// E Σ log p(y | w)
    pub mean_log_likelihood: f64,
    /// The same with the log-prior added, which is what the paper's tables give.
    pub mean_with_prior: f64,
    /// That figure from the samples without their weights, as the paper takes it.
    pub raw_mean_with_prior: f64,
    pub accuracy: f64,
}

/// The rows that a regression is not trained on.
pub struct HeldOut {
    prior: Gaussian,
    /// Signed, as [`Data`] has them.
    test: Vec<f64>,
}

impl HeldOut {
    /// How weighted samples of the posterior predict them.
    pub fn predict(&self, points: &Points, normalised_weights: &[f64]) -> Predictive {
        let Self { prior, test } = self;
        let rows = test.len() / points.dim();
        let [mut margins, mut chances] = [(); 2].map(|()| vec![Pack::ZERO; rows]);
        let mut offsets = vec![Pack::ZERO; points.dim()];
        let [mut likelihood, mut log_prior, mut unweighted] = [Pack::ZERO; 3];
        for (index, (batch, normalised_weights)) in
            points.batches().zip(normalised_weights.chunks(PACK)).enumerate()
        {
            let mask = points.batch_mask(index);
            let normalised_weights =
                Pack::from_fn(|lane| normalised_weights.get(lane).copied().unwrap_or(0.0));
            multiply(&mut margins, test, batch);
            vectorized!({
                for (chance, &margin) in chances.iter_mut().zip(&margins) {
                    let log_chance = log_chance(margin).0;
                    unweighted += log_chance * mask;
                    *chance += log_chance.exp() * normalised_weights;
                    likelihood += log_chance * normalised_weights;
                }
                let own = prior.log_density(batch, &mut offsets, &mut []);
                log_prior += own * normalised_weights;
                unweighted += own * mask;
            });
        }
        Predictive {
            rows,
            log_likelihood: chances.iter().map(|chance| chance.sum().ln()).sum(),
            mean_log_likelihood: likelihood.sum(),
            mean_with_prior: (likelihood + log_prior).sum(),
            raw_mean_with_prior: unweighted.sum() / points.len() as f64,
            accuracy: chances.iter().filter(|chance| chance.sum() > 0.5).count() as f64
                / rows as f64,
        }
    }
}

#[cfg(test)]
mod tests;
