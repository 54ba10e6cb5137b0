//! All that the choice of the next action depends on, besides the plan.

use super::{MergeKind, Plan};

/// The share of a budget that is kept for the last weighing.
const RESERVE: f64 = 0.3;

#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub dim: usize,
    /// Empty until they are seeded.
    pub strata: Vec<StratumSummary>,
    pub search: SearchSummary,
    pub census: CensusSummary,
    /// The evaluations that the whole allowance buys, and the share of it that is spent.
    pub allowance: usize,
    pub spent: f64,
    /// The share that has gone on the last weighing.
    pub spent_finishing: f64,
    /// The operations that go with an evaluation in a weighing, over those of a plain one.
    pub dilution: f64,
    /// What fitting to one draw costs, in evaluations.
    pub fit_cost: f64,
    /// What a hard limit leaves, in evaluations.
    pub budget_left: Option<usize>,
    /// Once the last weighing has begun: its standard errors of log Z, and of the least sure weight.
    pub errors: Option<[f64; 2]>,
    /// That of the least sure log-weight, among the named modes that are not faint.
    pub named_error: f64,
    /// Whether that weighing speaks against itself, and how often one has been given up.
    pub is_in_doubt: bool,
    pub retries: usize,
    pub merges_tried: Vec<MergeKind>,
    pub is_merged: bool,
    /// Whether some mode is a funnel.
    pub has_funnel: bool,
    /// Whether there are signs of a flaw in the density.
    pub has_suspects: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CensusSummary {
    pub evaluations: usize,
    pub judged: f64,
    /// Whether it sees just a Gaussian for each known peak.
    pub is_plain: bool,
    /// `None` if it has found no mode that matters.
    pub finds: Option<Finds>,
}

#[derive(Clone, Copy, Debug)]
pub struct Finds {
    pub count: usize,
    pub judged_before_latest: f64,
    /// In the smallest of their basins.
    pub fewest_draws: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SearchSummary {
    /// Whether there may be modes to find.
    pub is_open: bool,
    pub is_under_way: bool,
    /// Those that have ended, the size of the latest, and the sum of their sizes.
    pub passes: usize,
    pub size: usize,
    pub total: usize,
    /// The most that it has seen, entered or not.
    pub peaks: usize,
    /// Whether mass has turned up since the latest pass began.
    pub has_news: bool,
    /// Whether a weighing has met points that no fit covers.
    pub has_outliers: bool,
    pub has_particles: bool,
    /// Whether some of them have lain outside every fit.
    pub has_had_strays: bool,
    /// The share of the mass that has been seen and has no stratum.
    pub left_out: f64,
    /// The evaluations of a typical climb.
    pub climb: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct StratumSummary {
    /// Of the mass: as it stands, and the most that it may yet prove to be.
    pub share: f64,
    pub promise: f64,
    /// Whether it is one of a few modes that the run began with, whose weight must be precise in itself.
    pub is_named: bool,
    /// Whether it is only a further part of some mode.
    pub is_part: bool,
    /// The evaluations of a path, and of an HMC step.
    pub path_cost: usize,
    pub leaps: usize,
    /// Those that it has for a fit.
    pub draws: usize,
    pub has_strays: bool,
    pub rounds: usize,
    /// `None` until it has been weighed.
    pub fit: Option<Fit>,
    pub is_bridge_chosen: bool,
    /// What the last weighing has of it so far.
    pub paths: usize,
    pub chains: usize,
}

/// What a stratum's latest weighing showed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fit {
    /// In nats: KL(target ‖ proposal), and the gap between the two sides that chance cannot explain.
    pub divergence: f64,
    pub disagreement: f64,
    /// The share of the chains' draws where the proposal is far too low.
    pub uncovered: f64,
    /// Of the proposal, and its divergence with no bridge.
    pub components: usize,
    pub direct_divergence: f64,
    /// Of the forward paths, as a fraction.
    pub ess: f64,
    /// That of the log-mass, times the number of forward paths.
    pub variance: f64,
    /// Whether the mass has moved since the weighing before, by more than chance explains.
    pub has_moved: bool,
    /// The rounds in a row that have not bettered the fit.
    pub stalls: usize,
}

impl Summary {
    /// What a hard budget leaves for any action but the last weighing.
    pub fn spare(&self, plan: &Plan) -> usize {
        let reserve = (RESERVE * plan.budget.unwrap_or(0) as f64) as usize;
        let least =
            self.strata.iter().map(|own| own.slice(plan, 1.0, 1e-9).cost(own.path_cost, own.leaps));
        let reserve = reserve.max(least.sum());
        self.budget_left.map_or(usize::MAX, |left| left.saturating_sub(reserve))
    }

    /// So much of all the evaluations that the allowance and the budget admit.
    pub fn share(&self, plan: &Plan, share: f64) -> usize {
        (share * self.allowance.min(plan.budget.unwrap_or(usize::MAX)) as f64) as usize
    }

    /// That of the strata that have been weighed, by their shares.
    pub fn divergence(&self) -> f64 {
        let term = |own: &StratumSummary| Some(own.share * own.fit?.divergence.min(50.0));
        self.strata.iter().filter_map(term).sum()
    }
}
