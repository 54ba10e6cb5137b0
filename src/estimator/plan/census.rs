//! How long the census goes on: to a set reach, and further while its finds say that there is more.

use super::next::{Action, LAST_PASS};
use super::{Plan, Summary};

/// The draws that it aims to judge at the default precision: for each coordinate and for two more, and
/// at the most. A basin that fills a ten-thousandth of the region takes 30,000.
const JUDGED: [usize; 2] = [3200, 45_000];
/// The most that it takes to get there: in usual passes, and as shares of the allowance and of a budget.
const PASSES: f64 = 1.5;
const SHARES: [f64; 2] = [0.02, 0.15];
/// Finds let it go on for so many times as long, within this share of the allowance or a budget.
const LONGER: usize = 32;
const LONGER_SHARE: f64 = 0.3;
/// It then goes on until it has judged so many times the draws before its latest find, and the
/// smallest basin that it found has had the second so many.
const SINCE_THE_LATEST: f64 = 10.0;
const IN_THE_SMALLEST: f64 = 20.0;
/// The most evaluations of a round, and the fewest that are worth one.
const ROUND: [usize; 2] = [49_152, 384];

impl Summary {
    fn draws_to_judge(&self, plan: &Plan) -> f64 {
        let draws = (JUDGED[0] * (self.dim + 2)).min(JUDGED[1]) as f64;
        draws * plan.search_effort * plan.haste().powi(2)
    }

    /// Whether it has had under half of the least that it takes where there is no budget.
    pub fn is_census_short(&self, plan: &Plan) -> bool {
        let least = self.draws_to_judge(plan).min(SHARES[0] * self.allowance as f64);
        (2 * self.census.evaluations.max(ROUND[1])) < least as usize
    }

    /// Whether the census has found modes, and too recently or too rarely to take them for the last.
    pub fn expects_more_modes(&self, plan: &Plan) -> bool {
        self.is_unsettled(plan, |_| 1.0)
    }

    /// The smallest basin needs `more(finds)` times the usual draws.
    fn is_unsettled(&self, plan: &Plan, more: fn(f64) -> f64) -> bool {
        let census = &self.census;
        census.finds.is_some_and(|finds| {
            census.judged < SINCE_THE_LATEST * plan.haste() * finds.judged_before_latest
                || (finds.fewest_draws as f64)
                    < IN_THE_SMALLEST * plan.haste() * more(finds.count as f64)
        })
    }
}

/// Unless its first round finds the density plain, it then waits for a pass, which finds the peaks that
/// are related to known ones more cheaply.
pub(super) fn census(summary: &Summary, plan: &Plan) -> Option<Action> {
    let census = &summary.census;
    let usual = (PASSES * plan.pass(summary.dim) * plan.search_effort)
        .min(SHARES[0] * summary.allowance as f64)
        .min(SHARES[1] * plan.budget.unwrap_or(usize::MAX) as f64) as usize;
    let wanted = summary.draws_to_judge(plan);
    // The more modes it has found, the likelier is one more, so it goes further than it must.
    let (most, draws) = match summary.is_unsettled(plan, f64::sqrt) && summary.spent < LAST_PASS {
        true => ((LONGER * usual).min(summary.share(plan, LONGER_SHARE)), usize::MAX),
        // A few draws are lost to the screens.
        false => (usual, (1.15 * (wanted - census.judged)) as usize),
    };
    let evaluations = most.saturating_sub(census.evaluations).min(summary.spare(plan) / 2);
    let is_due = summary.search.is_open
        && (census.evaluations == 0 || census.is_plain || summary.search.passes > 0);
    let is_worthwhile = evaluations >= ROUND[1].max(usual / 8) && draws as f64 > 0.02 * wanted;
    (is_due && is_worthwhile).then_some(Action::Census([evaluations.min(ROUND[0]), draws]))
}
