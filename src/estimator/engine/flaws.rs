//! Flaws of the density itself that no weighing shows: both sides agree on the wrong integral.
//!
//! Ours: docs/warnings.md.

use super::{Context, Estimator, Inputs};
use crate::estimator::peaks::{Neck, endless_ridge};
use crate::estimator::strata::{Origin, Proposal, Stratum, Weighing};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, by_weight, is_valid, mean, resample};
use crate::ground::warning::{Improper, Warning};
use crate::problems::target::{OVERFLOW, Space};

/// The usual floors under a likelihood. A constant is suspect only at the first or below.
const FLOORS: [f64; 3] = [1e-300, f64::MIN_POSITIVE, 5e-324];
/// In nats: the most that bounds and units are taken to add to a floor's log Z.
const VOLUME: f64 = 400.0;
/// The draws of a proposal that look for NaN, and the halvings of the way from one to the mass.
const TRIED: usize = 1024;
const HALVINGS: usize = 30;
/// The heaviest so many strata are tried.
const MAX_SUSPECTS: usize = 16;
/// The share of the mass that NaN may hide.
const HIDDEN: f64 = 1e-3;
/// The share of a bounded coordinate's inner range in which mass shows that there is more beyond.
const LAST_STRETCH: f64 = 0.05;
/// The draws whose quantiles a funnel's slices are held against.
const NECK_DRAWS: usize = 8192;

/// The signs that have been looked into.
#[derive(Clone, Copy, Default)]
pub struct Inspected {
    low_mass: bool,
    invalid_paths: bool,
}

impl Estimator {
    fn may_be_a_floor(&self) -> bool {
        !self.inspected.low_mass && self.total()[0] < FLOORS[0].ln() + VOLUME
    }

    fn may_be_undefined(&self) -> bool {
        !self.inspected.invalid_paths && self.strata.iter().any(has_invalid_paths)
    }

    /// Whether there are signs of NaN or of a floor that have not been looked into.
    pub(super) fn has_odd_values(&self) -> bool {
        self.may_be_a_floor() || self.may_be_undefined()
    }

    pub(super) fn has_suspects(&self, space: &Space) -> bool {
        let is_open = space.coordinates.iter().any(|own| !own.is_bounded());
        self.has_odd_values()
            || self.unmeasured_funnel().is_some()
            || (is_open && !self.search.register.outposts.is_empty())
    }

    /// Once the last weighing has draws of it.
    fn unmeasured_funnel(&self) -> Option<(usize, usize)> {
        self.modes.funnel(&self.weights().filter(|_| self.neck.is_none())?.weights())
    }

    pub(super) fn inspect(&mut self, context: Context<'_>) -> Outcome<()> {
        let Inputs { density, space, .. } = context.inputs;
        let probe = self.probe(context);
        let plain = space.without_jacobian(density);
        if self.may_be_a_floor() {
            self.inspected.low_mass = true;
            self.answer.warnings.extend(self.floor(&probe.of(&*plain)));
        }
        if self.may_be_undefined() {
            self.inspected.invalid_paths = true;
            self.answer.warnings.extend(self.undefined_mass(context, &probe));
        }
        if let Some(funnel) = self.unmeasured_funnel() {
            let neck = self.measure_neck(context, &probe, funnel)?;
            self.cover_neck(context, neck)?;
        }
        let outposts = std::mem::take(&mut self.search.register.outposts);
        let ridge = self.endless_ridge(space, &probe, &outposts)?;
        if !self.answer.warnings.iter().any(|own| matches!(own, Warning::Improper { .. })) {
            self.answer.warnings.extend(ridge);
        }
        probe.check()
    }

    /// Its share is of all the mass.
    fn measure_neck(
        &self,
        context: Context<'_>,
        probe: &Probe<'_>,
        (mode, axis): (usize, usize),
    ) -> Outcome<Neck> {
        let pool = self.strata.pooled(NECK_DRAWS, context.stream);
        let Some((Weights { normalised, .. }, pool)) =
            pool.and_then(|own| Some((Weights::new(&own.log_weights)?, own)))
        else {
            return Ok(Neck::unknown(probe.density.dim()));
        };
        let draws = pool.points.select(resample(&normalised, NECK_DRAWS, 0.5));
        let modes = self.modes.assign(&draws)?;
        let own = draws.select((0..NECK_DRAWS).filter(|&row| usize::from(modes[row]) == mode));
        let neck = Neck::new(probe, &own, axis, context.stream)?;
        Ok(Neck { share: neck.share * own.len() as f64 / NECK_DRAWS as f64, ..neck })
    }

    /// A neck that matters gets a stratum, if there is room to fit it. There the funnel is pure, so a
    /// warp can straighten it.
    fn cover_neck(&mut self, context: Context<'_>, Neck { share, particles }: Neck) -> Outcome<()> {
        let (plan, summary) = (context.inputs.plan, self.summary(context.inputs));
        self.neck = Some(share);
        if share > plan.precision
            && particles.len() > 8 * particles.dim()
            && summary.may_start_again(plan)
        {
            let proposal =
                Proposal::fit(&particles, plan.warp, 1, context.stream, context.interrupt)?;
            self.reopen();
            self.history.clear();
            let log_mass = self.strata.log_z() + share.ln();
            self.strata.add(Origin::Particles, proposal, log_mass, particles);
            self.answer.tell("Found mass in the neck of a funnel.".to_owned());
            self.strays_taken += 1;
        }
        Ok(())
    }

    /// Whether the mass that was weighed is only a floor or a penalty. `probe` has no Jacobian.
    fn floor(&self, probe: &Probe<'_>) -> Option<Warning> {
        let [log_z, stderr] = self.total();
        let heaviest = self.strata[by_weight(&self.shares())[0]].weighing()?;
        let values = probe.log_densities(&heaviest.chains.draws.points.thinned(PACK));
        let is_like = |a: f64, b: f64| (a - b).abs() < 1e-9 * a.abs();
        let is_common =
            |&value: &f64| 2 * values.iter().filter(|&&own| is_like(value, own)).count() > PACK;
        let constant =
            values.iter().copied().filter(|&own| own < FLOORS[0].ln() + 0.01).find(is_common);
        // Under a prior that integrates to 1, a floor shows only as log Z.
        let mut floors = FLOORS.into_iter().map(f64::ln);
        let value = constant
            .or(floors.find(|floor| (log_z - floor).abs() < 4.0 * stderr.min(0.01) + 1e-3))?;
        Some(Warning::OnlyFloor { value })
    }

    /// NaN or +∞ counts as 0, which is harmless only if the density has died away before it begins.
    fn undefined_mass(&self, context: Context<'_>, probe: &Probe<'_>) -> Option<Warning> {
        let shares = self.shares();
        let mut suspects = by_weight(&shares);
        suspects.retain(|&index| shares[index] > HIDDEN && has_invalid_paths(&self.strata[index]));
        let point = suspects.into_iter().take(MAX_SUSPECTS).find_map(|index| {
            let (share, point) = cut_off(&self.strata[index], probe, context.stream)?;
            (share * shares[index] > HIDDEN).then_some(point)
        })?;
        Some(Warning::UndefinedMass { place: context.inputs.space.spell(&point) })
    }

    fn endless_ridge(
        &self,
        space: &Space,
        probe: &Probe<'_>,
        outposts: &[Vec<f64>],
    ) -> Outcome<Option<Warning>> {
        let register = &self.search.register;
        let peaks = register.peaks().filter(|own| !own.is_on_ridge);
        let highest = peaks.max_by(|a, b| a.log_density.total_cmp(&b.log_density));
        let Some(peak) = highest.or(register.heaviest()) else { return Ok(None) };
        for outpost in outposts {
            if let Some(axis) = endless_ridge(probe, peak, outpost)? {
                let coordinate = space.coordinates[axis].name.clone();
                return Ok(Some(Warning::Improper { coordinate, cause: Improper::FlatDirection }));
            }
        }
        Ok(None)
    }

    /// The share of the mass that lies nearer to a bound than a number can, and that coordinate.
    pub(super) fn underflow(&self, space: &Space) -> Option<(f64, usize)> {
        let beyond = |weighing: &Weighing, axis: usize| {
            let draws = &weighing.chains.draws.points;
            let sizes: Vec<f64> = (0..draws.len()).map(|row| draws.get(row, axis).abs()).collect();
            let last = sizes.iter().filter(|&&own| own > (1.0 - LAST_STRETCH) * OVERFLOW).count();
            // The tail is exponential there, with about the draws' own spread as its scale.
            let centre = mean(&sizes);
            let spread =
                mean(&sizes.iter().map(|own| (own - centre).powi(2)).collect::<Vec<f64>>()).sqrt();
            last as f64 / sizes.len() as f64 * spread / (LAST_STRETCH * OVERFLOW)
        };
        let shares = self.shares();
        let lost = |axis: usize| {
            let part = |(own, share): (&Stratum, &f64)| Some(share * beyond(own.weighing()?, axis));
            (self.strata.iter().zip(&shares).filter_map(part).sum::<f64>(), axis)
        };
        let is_bounded = |&axis: &usize| {
            space.coordinates[axis].is_bounded() && !space.coordinates[axis].periodic
        };
        (0..space.dim()).filter(is_bounded).map(lost).max_by(|a, b| a.0.total_cmp(&b.0))
    }
}

fn has_invalid_paths(stratum: &Stratum) -> bool {
    stratum
        .weighing()
        .is_some_and(|own| !own.forward.log_weights.iter().all(|&value| is_valid(value)))
}

/// The share of a stratum's mass that NaN or +∞ may cut off, and a point where the density is so. The
/// undefined draws stand for as much mass as they would at the height of their edge.
fn cut_off(stratum: &Stratum, probe: &Probe<'_>, stream: Stream) -> Option<(f64, Vec<f64>)> {
    let draws = stratum.proposal.sample_widely(TRIED, stream);
    let values = probe.log_densities(&draws);
    let rows: Vec<usize> = (0..TRIED).filter(|&row| !is_valid(values[row])).collect();
    let outside = draws.select(spread_indices(rows.len(), PACK).map(|nth| rows[nth]));
    let Weighing { chains, estimate, .. } = stratum.weighing().filter(|_| !rows.is_empty())?;
    let edges = edges(probe, &chains.draws.points.thinned(outside.len()), &outside);
    let proposal = stratum.proposal.log_density(edges.batch(0), true, &mut Default::default());
    let weight =
        |(value, proposal): (f64, f64)| (value - proposal - estimate.log_mass).exp().min(1.0);
    let weights: Vec<f64> =
        probe.log_densities(&edges).into_iter().zip(proposal.0).map(weight).collect();
    let share = mean(&weights) * rows.len() as f64 / TRIED as f64;
    Some((share, outside.point(by_weight(&weights)[0]).collect()))
}

/// On the way from each point `inside` to one `outside`, the last place where the density is defined.
/// They are at most one batch.
fn edges(probe: &Probe<'_>, inside: &Points, outside: &Points) -> Points {
    let [mut inside, mut outside] = [inside.clone(), outside.clone()];
    for _ in 0..HALVINGS {
        let middle: Vec<_> =
            inside.packs().iter().zip(outside.packs()).map(|(&a, &b)| (a + b) * 0.5).collect();
        let is_defined = probe.log_density(&middle, None).map(|value| f64::from(is_valid(value)));
        for ((inside, outside), middle) in
            inside.packs_mut().iter_mut().zip(outside.packs_mut()).zip(middle)
        {
            (*inside, *outside) =
                (is_defined.choose(middle, *inside), is_defined.choose(*outside, middle));
        }
    }
    inside
}
