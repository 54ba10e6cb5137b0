//! The last weighing, and the doubts that remain.

use std::sync::Arc;

use super::atlas::{Bridge, Patch};
use super::bennett::Balance;
use super::frugal::WIDENING;
use super::site::{Origin, Site, Sizes};
use super::walk::{Walk, WalkPlan};
use super::{Case, Check, Opinion, Phase, Rescue, Work};
use crate::ground::halt::Outcome;
use crate::ground::math::mixing::mixing;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::warning::Doubt;
use crate::ground::words::percent;

/// The most forward paths over all the patches: without a bridge, and with one.
const DIRECT_PATHS: f64 = 131_072.0;
const BRIDGED_PATHS: f64 = 12_288.0;
/// The number of final samples that the repeats are planned for.
const SAMPLES: f64 = 65_536.0;
const MAX_REPEATS: usize = 64;
/// Fewer effective forward paths than this cannot vouch for the chains, and with fewer than the
/// second, the chains must vouch for themselves by their R̂.
const LEAST_EFFECTIVE: f64 = 30.0;
const CONVINCING: f64 = 400.0;
const MAX_R_HAT: f64 = 1.2;
/// Doubts send the check round again, unless it has used this share of its allowance.
const LAST_RETRY: f64 = 0.45;
/// How many times its allowance a model gets if doubts remain, unless this share of its mass is left.
const EXTENSION: usize = 3;
const HOPELESS: f64 = 0.25;
/// In nats: the divergence of a funnel that its warp has straightened.
const STRAIGHT: f64 = 0.08;
/// The error in log Z, or in a weight, that makes a fault worth a warning.
const MATERIAL: f64 = 0.01;
/// The largest standard errors of a sound answer: of log Z, and of any weight.
const MAX_LOG_Z_STDERR: f64 = 0.02;
const MAX_WEIGHT_STDERR: f64 = 0.005;

impl Check {
    pub(super) fn close(&mut self, work: Work<'_>) -> Outcome<()> {
        let case = work.case;
        let remainder = self.remainder(work) * self.extra_effort(work);
        self.relabel(work);
        let sizes = match case.frugal {
            Some(frugal) => self.frugal_closing(work, frugal)?,
            None => self.closing_sizes(work, remainder)?.into_iter().map(Some).collect(),
        };
        self.weigh(work, &sizes, true, case.stream.named("closing").at(self.history.len()))?;
        let mut doubts = self.weighing_doubts(work);
        doubts.extend(self.unsettled());
        if !doubts.is_empty()
            && self.spent(work) < LAST_RETRY
            && self.can_afford_round(work)
            && (1..self.max_rounds() - 2).contains(&self.history.len())
        {
            self.retry();
            return Ok(());
        }
        let is_in_doubt = !doubts.is_empty() || self.mass_left() > Doubt::MASS_WORTH_A_WARNING;
        if is_in_doubt && self.may_extend(work) {
            (self.is_extended, self.strays_taken) = (true, 0);
            self.allowance = self.allowance.max(self.used + work.meter.used()) * EXTENSION;
            self.retry();
            return Ok(());
        }
        self.is_done = true;
        let widening = if case.frugal.is_some() { WIDENING } else { 1.0 };
        let Some(opinion) = self.opinion().map(|opinion| opinion.widened(widening)) else {
            self.finding
                .doubts
                .push(Doubt::CheckFailed { cause: "no path had any weight".to_owned() });
            return Ok(());
        };

        self.finding.added = self.added_peaks();
        let weight_stderr = opinion.stderr().into_iter().fold(0.0, f64::max);
        if doubts.is_empty()
            && (opinion.log_z_stderr > MAX_LOG_Z_STDERR || weight_stderr > MAX_WEIGHT_STDERR)
        {
            doubts.push(Doubt::Imprecise { log_z_stderr: opinion.log_z_stderr, weight_stderr });
        }
        self.finding.is_reliable = doubts.is_empty();
        let is_budget_spent = self.is_pinched() && self.spent(work) > 0.85;
        doubts.extend(self.rugged(work));
        let left = self.mass_left();
        if left > Doubt::MASS_WORTH_A_WARNING {
            doubts.insert(0, Doubt::MassLeft { share: left });
        } else if left > 5e-5 {
            self.finding.notes.push(format!(
                "About {} of the mass may lie in peaks that were too light to keep.",
                percent(left)
            ));
        }
        doubts.extend(self.funnel(work, &opinion, !doubts.is_empty()));
        // A sampler without weights has no log Z by which its loss of mass would show.
        if case.first.weighted.is_none() && self.finding.added.is_empty() && self.is_first_good {
            doubts.extend(self.unweighed_mass());
        }
        let has_doubts = !doubts.is_empty();
        self.finding.doubts.extend(doubts);
        if is_budget_spent && has_doubts {
            self.lack("it could not make the answer any better");
        }
        self.pool = self.pooled(case.samples, case.stream.named("pool")).map(Arc::new);
        self.finding.opinion = Some(opinion);

        let costs = self.atlas.patches.iter().zip(self.atlas.shares());
        let cost: f64 =
            costs.map(|(patch, share)| SAMPLES * share * (patch.path_cost() - 1) as f64).sum();
        let repeats =
            ((cost / (0.3 * remainder)) as usize + 1).next_power_of_two().clamp(4, MAX_REPEATS);
        self.finding.rescue =
            case.may_rescue.then(|| Rescue { atlas: self.atlas.clone(), repeats });
        Ok(())
    }

    /// A model is run for its evidence, so doubts that more work may clear get that work, once.
    fn may_extend(&self, work: Work<'_>) -> bool {
        let Case { problem, settings, frugal, may_rescue, .. } = work.case;
        let is_unhurried = frugal.is_none()
            && settings.effort >= 1.0
            && settings.seconds.is_none()
            && settings.evaluations.is_none();
        problem.priors.is_some()
            && may_rescue
            && is_unhurried
            && !self.is_extended
            && !self.history.is_empty()
            && self.mass_left() < HOPELESS
    }

    /// Goes round again, from the draws of a last weighing that raised doubts.
    fn retry(&mut self) {
        for (site, patch) in self.sites.iter_mut().zip(&mut self.atlas.patches) {
            patch.bridge = Bridge::Direct;
            site.has_new_draws = true;
            site.pool = site
                .weighing
                .as_ref()
                .map_or(site.pool.clone(), |own| own.walk.draws.clone().into());
        }
        self.phase = Phase::Round;
    }

    pub(super) fn opinion(&self) -> Option<Opinion> {
        let balances: Vec<Balance> = self.balances().map(|(_, balance)| balance.clone()).collect();
        Opinion::new(&self.atlas, &balances, self.modes.count())
    }

    fn closing_sizes(&self, work: Work<'_>, remainder: f64) -> Outcome<Vec<Sizes>> {
        let effort = work.case.settings.effort.max(self.extra_effort(work));
        // The evaluations that it takes to find a point's mode.
        let before = work.meter.used();
        let mut tried = Points::new(work.density.dim());
        for (site, share) in self.sites.iter().zip(self.allocation()) {
            tried.extend(&site.pool.thinned((256.0 * share).ceil() as usize));
        }
        self.modes.assign(&tried)?;
        let labelling = (work.meter.used() - before) as f64 / tried.len() as f64;

        let patches = &self.atlas.patches;
        // Forward paths, and the evaluations that each takes with its part of the walk and the
        // backward paths.
        let plan = |(patch, share): (&Patch, f64)| {
            let dilution = 1.0 + self.overhead_ratio;
            let draw = 2.0 * (1 + patch.leaps()) as f64 * dilution;
            match patch.bridge {
                Bridge::Direct => (DIRECT_PATHS * share, dilution + draw / 4.0 + 2.0 * labelling),
                Bridge::Diffusion { .. } => {
                    (DIRECT_PATHS * share / 2.0, dilution + draw / 4.0 + 2.0 * labelling)
                }
                Bridge::Annealed { .. } => {
                    (BRIDGED_PATHS * share, 2.0 * (patch.path_cost() as f64 + draw))
                }
            }
        };
        let plans: Vec<(f64, f64)> = patches.iter().zip(self.allocation()).map(plan).collect();
        let scale = (0.7 * remainder / plans.iter().map(|(paths, each)| paths * each).sum::<f64>())
            .min(effort.max(1.0));
        let sizes = |(patch, (paths, _)): (&Patch, (f64, f64))| {
            let paths = ((paths * scale) as usize).max(256).next_multiple_of(64);
            if patch.path_cost() > 1 {
                return Sizes {
                    backward: paths,
                    ..Sizes::new(paths, WalkPlan::new(2 * paths, 16, 16))
                };
            }
            let steps = if paths < 2048 { 8 } else { 16 };
            Sizes::new(paths, WalkPlan::new(paths / 4, steps, steps))
        };
        Ok(patches.iter().zip(plans).map(sizes).collect())
    }

    /// What the last weighing says against itself. Each kind of fault counts by the mass at stake,
    /// summed over the patches, and is placed at the worst of them.
    pub(super) fn weighing_doubts(&self, work: Work<'_>) -> Vec<Doubt> {
        let log_z = self.atlas.log_z();
        let share = |log_mass: f64| (log_mass - log_z).exp().min(1.0);
        let ceilings: Vec<f64> = match work.case.frugal {
            Some(_) => self.promises(),
            None => self
                .sites
                .iter()
                .map(|site| site.weighing.as_ref().map_or(0.0, |own| share(own.balance.ceiling)))
                .collect(),
        };
        let worst = |stake: &dyn Fn(usize, &Balance) -> f64| {
            let stakes: Vec<(f64, usize)> =
                self.balances().map(|(index, own)| (stake(index, own), index)).collect();
            let total: f64 = stakes.iter().map(|(stake, _)| stake).sum();
            let (_, index) = stakes
                .into_iter()
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .filter(|_| total > MATERIAL)?;
            Some((self.place(work, &self.sites[index]), total, index))
        };
        let r_hat = |site: &Site| site.weighing.as_ref().map_or(1.0, |own| r_hat(&own.walk));

        let apart =
            worst(&|index, own| ceilings[index] * f64::from(own.effective < LEAST_EFFECTIVE));
        let at_odds = worst(&|_, own| {
            if own.log_mass.is_finite() { share(own.log_mass) * own.disagreement() } else { 0.0 }
        });
        let unmixed = worst(&|index, own| {
            let is_at_stake =
                share(own.log_mass) > 0.02 && own.effective < CONVINCING && own.ess < 0.1;
            if is_at_stake && r_hat(&self.sites[index]) > MAX_R_HAT {
                share(own.log_mass)
            } else {
                0.0
            }
        });
        let doubts = [
            apart.map(|(place, ..)| Doubt::PoorOverlap { place }),
            at_odds.map(|(place, gap, _)| Doubt::SidesDisagree { place, gap }),
            unmixed.map(|(place, _, index)| Doubt::NotMixed {
                place,
                r_hat: r_hat(&self.sites[index]),
            }),
        ];
        doubts.into_iter().flatten().collect()
    }

    /// Whether log Z was still rising: past all of the last three rounds, or steadily through them.
    fn unsettled(&self) -> Option<Doubt> {
        let recent = &self.history[self.history.len().saturating_sub(3)..];
        let [log_z, stderr] = self.total();
        let rise = |&[from, error, _]: &[f64; 3]| log_z - from - 3.0 * stderr.hypot(error);
        let has_jumped =
            recent.len() > 1 && recent.iter().all(|round| rise(round) > 0.5 * MATERIAL);
        let creeps = recent.len() > 2
            && recent.iter().map(|round| round[0]).chain([log_z]).is_sorted()
            && rise(&recent[1]) > MATERIAL;
        (has_jumped || creeps)
            .then(|| Doubt::Unsettled { growth: log_z - recent[recent.len() - 2][0] })
    }

    /// A funnel's neck can hide mass from both sides, unless the warp has straightened it.
    fn funnel(&self, work: Work<'_>, opinion: &Opinion, has_doubts: bool) -> Option<Doubt> {
        let is_bent = |(index, share): (usize, f64)| {
            let is_mixture = self.atlas.patches[index].proposal.core.components().len() > 1;
            share > 0.05 && (is_mixture || self.sites[index].direct_divergence() > STRAIGHT)
        };
        let axis = self.modes.funnel_axis(&opinion.weights())?;
        (has_doubts || self.atlas.shares().into_iter().enumerate().any(is_bent)).then(|| {
            Doubt::Funnel { coordinate: work.case.problem.space.coordinates[axis].name.clone() }
        })
    }

    fn place(&self, work: Work<'_>, site: &Site) -> String {
        let space = &work.case.problem.space;
        match site.origin {
            Origin::Mode(mode) => self.modes.names[usize::from(mode)].clone(),
            Origin::Peak(index) | Origin::Copy(index) => {
                let peak = &self.register.peaks[index];
                format!("the mode at {}", space.spell_within(&peak.position, &peak.widths))
            }
            Origin::Particles { .. } => {
                format!("the mass about {}", space.spell(&site.pool.point(0).collect::<Vec<f64>>()))
            }
        }
    }
}

/// The largest of the log-weights' and some coordinates'; infinite if the chains never moved.
fn r_hat(walk: &Walk) -> f64 {
    let length = walk.draws.len() / walk.chains;
    let of = |value: &dyn Fn(usize) -> f64| {
        let by_chain =
            (0..walk.draws.len()).map(|place| value(place % length * walk.chains + place / length));
        mixing(&by_chain.collect::<Vec<f64>>(), length).map_or(f64::INFINITY, |mixing| mixing.r_hat)
    };
    let coordinates =
        spread_indices(walk.draws.dim(), 8).map(|axis| of(&|index| walk.draws.get(index, axis)));
    coordinates.fold(of(&|index| walk.log_weights[index]), f64::max)
}
