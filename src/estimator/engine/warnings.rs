//! What the estimator can say against its own answer.

use super::{Context, Estimator};
use crate::estimator::modes::HEAVY;
use crate::estimator::plan::Action;
use crate::estimator::strata::{
    Bridge, CONVINCING, LEAST_EFFECTIVE, MassEstimate, Origin, Stratum,
};
use crate::ground::warning::Warning;
use crate::ground::words::percent;

const MAX_R_HAT: f64 = 1.2;
/// The error in log Z, or in a weight, that makes a fault worth a warning at any finer precision.
const MATERIAL: f64 = 0.01;
/// The largest standard errors of a sound answer, unless the precision is coarser: of log Z, and of
/// any weight.
const MAX_STDERR: [f64; 2] = [0.02, 0.005];
const CUT_SHORT: &str = "the search for missed mass was cut short";
const UNINSPECTED: &str = "it could not look into signs of NaN, of a floor or of an endless ridge";

impl Estimator {
    /// Says, once, what a limit did not allow.
    pub(super) fn lack(&mut self, unchecked: &str) {
        if !self.answer.warnings.iter().any(|own| matches!(own, Warning::OutOfBudget { .. })) {
            self.answer.warnings.push(Warning::OutOfBudget { unchecked: unchecked.to_owned() });
        }
    }

    /// What is lost if a limit stops the present action.
    pub(super) fn unfinished(&self) -> &'static str {
        match self.action {
            Action::Seed => {
                "the answer was not weighed from both sides, and nothing looked for missed mass"
            }
            Action::Explore(_) | Action::Census(_) | Action::Follow(_) => CUT_SHORT,
            Action::Inspect => UNINSPECTED,
            _ => "it could not make the answer any better",
        }
    }

    /// Adds all that speaks against the answer.
    pub(super) fn warn(&mut self, context: Context<'_>) {
        let (plan, summary) = (context.inputs.plan, self.summary(context.inputs));
        // Half of the usual pass is the least that counts.
        let is_short = summary.search.passes == 0
            || 2 * summary.search.total < summary.pass(plan)
            || summary.is_census_short(plan);
        if summary.search.is_open && plan.has_limit() && is_short {
            self.lack(CUT_SHORT);
        }
        if self.has_odd_values() && plan.has_limit() && self.answer.weights.is_some() {
            self.lack(UNINSPECTED);
        }
        let is_unsearched = !self.modes.are_complete && plan.search_effort == 0.0;
        self.answer.warnings.extend(is_unsearched.then_some(Warning::NotSurveyed));
        if self.search.has_failed {
            self.answer.notes.push("The density failed at some points far from the known mass, so the search could not look everywhere.".to_owned());
        }
        let Some(weights) = &self.answer.weights else {
            let failure = Warning::CheckFailed { cause: "no path had any weight".to_owned() };
            self.answer
                .warnings
                .extend((!self.spending.is_over && summary.errors.is_some()).then_some(failure));
            return;
        };

        let mut warnings = self.doubts.clone();
        let (log_z_stderr, weight_stderr) = (weights.log_z_stderr, weights.largest_stderr());
        let is_rough = log_z_stderr > MAX_STDERR[0].max(2.0 * plan.precision)
            || weight_stderr > MAX_STDERR[1].max(plan.precision);
        if warnings.is_empty() && is_rough {
            warnings.push(Warning::Imprecise { log_z_stderr, weight_stderr });
        }
        let funnel = self.modes.funnel(&weights.weights());
        self.answer.is_reliable = warnings.is_empty();
        warnings.extend(
            summary.is_unvouched(plan).then_some(Warning::Rugged { peaks: summary.search.peaks }),
        );
        warnings.extend(summary.expects_more_modes(plan).then_some(Warning::StillFinding));
        let (lost, axis) = self.underflow(context.inputs.space).unwrap_or_default();
        if lost > Warning::MASS_WORTH_A_WARNING {
            let coordinate = context.inputs.space.coordinates[axis].name.clone();
            warnings.insert(0, Warning::Underflow { coordinate, share: lost / (1.0 + lost) });
        }
        let left = self.mass_left();
        let neck = self.neck.filter(|own| own.is_finite()).unwrap_or(0.0);
        // The error bars hold what is known to be left out.
        let in_other_turns = self.in_other_turns(context.inputs.space);
        if let Some(weights) = &mut self.answer.weights {
            weights.widen(neck + lost - (-left.min(0.99)).ln_1p());
            weights.widen_weights(in_other_turns.into_iter());
        }
        if left > Warning::MASS_WORTH_A_WARNING.max(plan.precision) {
            warnings.insert(0, Warning::MassLeft { share: left });
        } else if left > 5e-5 {
            self.answer.notes.push(format!(
                "About {} of the mass may lie in peaks that were too light to keep.",
                percent(left)
            ));
        }
        // A funnel's neck can hide mass from both sides, unless the warp has straightened it.
        let may_hide = match self.neck.filter(|own| own.is_finite()) {
            Some(neck) => neck > MATERIAL.max(plan.precision),
            None => !warnings.is_empty() || summary.strata.iter().any(|own| own.is_bent(plan)),
        };
        if let Some((_, axis)) = funnel.filter(|_| may_hide) {
            warnings.push(Warning::Funnel {
                coordinate: context.inputs.space.coordinates[axis].name.clone(),
            });
        }
        let is_nearly_spent =
            plan.budget.is_some_and(|budget| 5 * self.spending.evaluations > 4 * budget);
        let has_warnings = !warnings.is_empty();
        self.answer.warnings.extend(warnings);
        if is_nearly_spent && has_warnings {
            self.lack(self.unfinished());
        }
    }

    /// What the last weighing says against itself. Each kind of fault counts by the mass at stake,
    /// summed over the strata, and is placed at the worst of them.
    pub(super) fn weighing_warnings(&self, context: Context<'_>) -> Vec<Warning> {
        let material = MATERIAL.max(context.inputs.plan.precision);
        let (shares, promises) = (self.shares(), self.promises(context.inputs.seeds.modes));
        let worst = |stake: &dyn Fn(usize, &MassEstimate) -> f64| {
            let estimates =
                self.strata.iter().enumerate().filter_map(|(at, own)| Some((at, own.estimate()?)));
            let stakes: Vec<(f64, usize)> =
                estimates.map(|(at, own)| (stake(at, own), at)).collect();
            let total: f64 = stakes.iter().map(|(stake, _)| stake).sum();
            let worst = stakes.into_iter().max_by(|a, b| a.0.total_cmp(&b.0));
            let (_, index) = worst.filter(|_| total > material)?;
            Some((self.place(context, &self.strata[index]), total, index))
        };
        let r_hat =
            |index: usize| self.strata[index].weighing().map_or(1.0, |own| own.chains.r_hat());

        let apart =
            worst(&|index, own| promises[index] * f64::from(own.effective < LEAST_EFFECTIVE));
        let at_odds = worst(&|index, own| shares[index] * own.disagreement());
        let unmixed = worst(&|index, own| {
            let is_at_stake = shares[index] > 0.02 && own.effective < CONVINCING && own.ess < 0.1;
            shares[index] * f64::from(is_at_stake && r_hat(index) > MAX_R_HAT)
        });
        let is_bridged = self
            .strata
            .iter()
            .zip(&shares)
            .any(|(own, &share)| own.bridge != Bridge::Direct && share > HEAVY);
        let warnings = [
            apart.map(|(place, ..)| Warning::PoorOverlap { place }),
            at_odds.map(|(place, gap, _)| Warning::SidesDisagree { place, gap }),
            unmixed.map(|(place, _, index)| Warning::NotMixed { place, r_hat: r_hat(index) }),
            self.unsettled(material, is_bridged),
        ];
        warnings.into_iter().flatten().collect()
    }

    /// Whether log Z was still rising: past all of the last three rounds, or steadily through them.
    fn unsettled(&self, material: f64, is_bridged: bool) -> Option<Warning> {
        let recent = &self.history[self.history.len().saturating_sub(3)..];
        let [log_z, stderr] = self.total();
        let rise = |&[from, error]: &[f64; 2]| log_z - from - 3.0 * stderr.hypot(error);
        // A bridge reaches tails that the rounds before it could not.
        let jump = material * if is_bridged { 2.5 } else { 0.5 };
        let has_jumped = recent.len() > 1 && recent.iter().all(|round| rise(round) > jump);
        let creeps = recent.len() > 2
            && recent.iter().map(|round| round[0]).chain([log_z]).is_sorted()
            && rise(&recent[1]) > material;
        (has_jumped || creeps)
            .then(|| Warning::Unsettled { growth: log_z - recent[recent.len() - 2][0] })
    }

    fn place(&self, context: Context<'_>, stratum: &Stratum) -> String {
        let space = context.inputs.space;
        match stratum.progress.origin {
            Origin::Mode(mode) => self.modes.names[usize::from(mode)].clone(),
            Origin::Peak(index) | Origin::Part(index) => {
                let peak = &self.search.register.entries[index].peak;
                format!("the mode at {}", space.spell_within(&peak.position, &peak.widths))
            }
            Origin::Particles | Origin::FewParticles => {
                let point: Vec<f64> = stratum.progress.draws.point(0).collect();
                format!("the mass about {}", space.spell(&point))
            }
        }
    }
}
