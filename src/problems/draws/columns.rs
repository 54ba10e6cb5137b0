//! Which columns hold the coordinates, the chains and the weights.

use std::collections::HashSet;

use super::Files;
use super::header::{Header, element};
use crate::ground::halt::Outcome;
use crate::problems::target::Space;

const CHAIN_NAMES: [&str; 5] = ["chain", ".chain", "chain__", "chain_id", "walker"];
const WEIGHT_NAMES: [&str; 6] =
    ["weight", "weights", ".weight", "importance_weight", "importance_weights", "multiplicity"];
const LOG_WEIGHT_NAMES: [&str; 8] = [
    "log_weight",
    "log_weights",
    ".log_weight",
    "logweight",
    "logweights",
    "logwt",
    "logw",
    "log_w",
];
const LIKELIHOOD_NAMES: [&str; 8] =
    ["logl", "-logl", "log_l", "loglike", "log_like", "loglikelihood", "log_likelihood", "lnlike"];
/// Columns that samplers write beside their draws, as Stan's names that end in `__` are.
const BOOKKEEPING: [&str; 14] = [
    "draw",
    ".draw",
    "iteration",
    ".iteration",
    "iter",
    "step",
    "sample",
    "lp",
    "logp",
    "log_prob",
    "log_density",
    "lprior",
    "log_weight",
    "mode",
];
/// Like the weights and the likelihood, these are left out only where there are columns to spare.
const STATISTICS: [&str; 14] = [
    "chi2",
    "lnprob",
    "lnprobability",
    "log_lik",
    "log_post",
    "log_posterior",
    "log_prior",
    "logpost",
    "logprior",
    "logvol",
    "logz",
    "logzerr",
    "minuslogpost",
    "minuslogprior",
];

#[derive(Clone, Copy)]
pub struct WeightColumn {
    pub index: usize,
    pub is_log: bool,
}

pub struct Chosen {
    pub coordinates: Vec<usize>,
    pub chain: Option<usize>,
    pub weights: Option<WeightColumn>,
    pub likelihood: Option<usize>,
}

/// What the columns are chosen by.
pub struct Wishes<'a> {
    pub settings: &'a Files,
    pub space: &'a Space,
    /// The coordinates' columns in the first file, if it had names.
    pub earlier: &'a [String],
}

impl Wishes<'_> {
    pub fn choose(&self, header: &Header) -> Outcome<Chosen> {
        let Files { chain, weights, log_weights, .. } = self.settings;
        let given =
            |key: &str| Some(key).filter(|key| !key.is_empty()).map(|key| header.require(key));
        let chain = match given(chain) {
            Some(index) => Some(index?),
            None => CHAIN_NAMES.into_iter().find_map(|name| header.find(name)),
        };
        let uses_weights = !weights.eq_ignore_ascii_case("none");
        let given_weights = given(if uses_weights { weights } else { "" }).or(given(log_weights));
        let given_weights = given_weights.transpose()?;
        let coordinates = self.coordinates(header, [chain, given_weights])?;
        let spare = |names: &[&str]| {
            names.iter().filter_map(|name| header.find(name)).find(|own| !coordinates.contains(own))
        };
        let column = |is_log| move |index| WeightColumn { index, is_log };
        let weights = match given_weights {
            Some(index) => Some(WeightColumn { index, is_log: weights.is_empty() }),
            None if !uses_weights || header.is_unweighted => None,
            None => spare(&LOG_WEIGHT_NAMES)
                .map(column(true))
                .or_else(|| spare(&WEIGHT_NAMES).map(column(false))),
        };
        Ok(Chosen { likelihood: spare(&LIKELIHOOD_NAMES), coordinates, chain, weights })
    }

    /// Whether the coordinates are asked for under this name, or as its elements.
    pub fn asks_for(&self, name: &str) -> bool {
        let own = self.space.coordinates.iter().map(|coordinate| &coordinate.name);
        self.settings.columns.iter().chain(self.earlier).chain(own).any(|wanted| {
            wanted.eq_ignore_ascii_case(name)
                || element(wanted).is_some_and(|(base, _)| base.eq_ignore_ascii_case(name))
        })
    }

    fn coordinates(&self, header: &Header, taken: [Option<usize>; 2]) -> Outcome<Vec<usize>> {
        let dim = self.space.user_dim();
        if !self.settings.columns.is_empty() {
            return self.listed(header, &self.settings.columns);
        }
        let has_all = |names: &[String]| header.locate(names).iter().all(Option::is_some);
        if self.earlier.len() == dim && (!header.is_numbered || has_all(self.earlier)) {
            return self.listed(header, self.earlier);
        }
        let letters = ["x", "y", "z"].map(str::to_owned).into_iter().take(dim).collect();
        for names in [self.space.names(), self.space.columns(), letters] {
            if names.len() == dim && has_all(&names) {
                return self.listed(header, &names);
            }
        }
        self.in_order(header, taken)
    }

    fn listed(&self, header: &Header, keys: &[String]) -> Outcome<Vec<usize>> {
        let mut columns = Vec::new();
        for (key, found) in keys.iter().zip(header.locate(keys)) {
            match (found, header.elements(key)) {
                (Some(index), _) => columns.push(header.unique(index)?),
                (None, elements) if elements.is_empty() => columns.push(header.require(key)?),
                (None, elements) => columns.extend(elements),
            }
        }
        let dim = self.space.user_dim();
        if columns.len() != dim {
            return Err(header.fault(&format!(
                "`columns` names {} ({}), and the target has {dim} coordinates",
                columns.len(),
                header.list(columns)
            )));
        }
        let mut seen = HashSet::new();
        match columns.iter().find(|&&index| !seen.insert(index)) {
            Some(&index) => Err(header
                .fault(&format!("{} would serve two coordinates", header.columns[index].title()))),
            None => Ok(columns),
        }
    }

    fn in_order(&self, header: &Header, taken: [Option<usize>; 2]) -> Outcome<Vec<usize>> {
        let dim = self.space.user_dim();
        let name = |index: usize| header.columns[index].name.to_lowercase();
        // xarray gives a vector a row for each element, and numbers those in such a column.
        let is_long =
            |index: usize| element(&name(index)).is_some_and(|own| own.0.ends_with("_dim"));
        let holds_draws = |&index: &usize| {
            !(taken.contains(&Some(index))
                || header.columns[index].is_aside
                || name(index).ends_with("__")
                || BOOKKEEPING.contains(&name(index).as_str())
                || is_long(index))
        };
        let mut found: Vec<usize> = (0..header.columns.len()).filter(holds_draws).collect();
        if found.len() > dim {
            found.retain(|&index| !is_statistic(&name(index), header.is_unweighted));
        }
        // dynesty's results also hold the same points in the unit cube, and much else.
        let samples = header.elements("samples");
        if found.len() > dim && samples.len() == dim {
            found = samples;
        }
        if found.len() != dim {
            let advice = if (0..header.columns.len()).any(is_long) {
                ". It has a row for each element of a vector: save ArviZ's draws by `numpy.savez(\"draws.npz\", **idata.posterior.data_vars)`"
            } else if header.columns.len() <= dim {
                ""
            } else if header.is_numbered {
                ". Choose among them with `reference_samples.columns`, by number from 1"
            } else {
                ". Choose among them with `reference_samples.columns`"
            };
            return Err(header.fault(&format!(
                "the target has {dim} coordinates, and the columns of draws are {}: {}{advice}",
                found.len(),
                if found.is_empty() { "none".to_owned() } else { header.list(found) }
            )));
        }
        // Taken in order, a column with one coordinate's name must not fall to another.
        let names = self.space.names();
        let misplaced = (header.locate(&names).into_iter().zip(&found))
            .position(|(named, &own)| named.is_some_and(|column| column != own));
        match misplaced.filter(|_| !self.space.is_unnamed()) {
            Some(axis) => Err(header.fault(&format!("its columns are neither named nor ordered like the coordinates, such as `{}`. List them in `reference_samples.columns`", names[axis]))),
            None => Ok(found),
        }
    }
}

fn is_statistic(name: &str, is_unweighted: bool) -> bool {
    // Cobaya also writes each term, as in `chi2__planck`, and Stan a `log_lik` for each row of data.
    let base = element(name).map_or(name, |(base, _)| base).split("__").next().unwrap_or(name);
    STATISTICS.contains(&base)
        || LIKELIHOOD_NAMES.contains(&name)
        || !is_unweighted && (WEIGHT_NAMES.contains(&name) || LOG_WEIGHT_NAMES.contains(&name))
}
