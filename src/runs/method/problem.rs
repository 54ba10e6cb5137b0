//! The first stages: the target, and then its modes and the user's own draws.

use std::sync::Arc;

use super::Setup;
use crate::estimator::modes::Modes;
use crate::ground::density::{Costly, Counter, Density, Meter};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::io::FileStore;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::warning::Warning;
use crate::methods::mcmc::ReferenceSamples;
use crate::problems::draws::OwnDraws;
use crate::problems::target::{
    BuildContext, Derived, DrawingHints, HeldOut, Observed, Priors, Space, Target,
};

pub struct BuiltTarget {
    pub target: Target,
    /// The files that the run has read.
    pub files: FileStore,
}

impl BuiltTarget {
    pub fn new(setup: &Setup, interrupt: &Interrupt) -> Outcome<Arc<Self>> {
        let resources = &setup.resources;
        let files = FileStore::holding(&resources.attachments);
        let context = BuildContext { files: &files, permit: resources.permit.as_ref(), interrupt };
        let mut target = match &resources.density {
            Some(density) => density.target()?,
            None => setup.preset.target.get().build(&context)?,
        };
        if let Some(frugal) = setup.preset.frugal {
            target.density =
                Arc::new(Costly { density: target.density, uses_gradient: frugal.gradient });
        }
        Ok(Arc::new(Self { target, files }))
    }
}

/// All that the later stages know of a target. Its right answers are not here.
#[derive(Clone)]
pub struct Problem {
    pub density: Arc<dyn Density>,
    pub space: Space,
    pub modes: Modes,
    pub own_draws: Option<Arc<ReferenceSamples>>,
    pub held_out: Option<Arc<HeldOut>>,
    pub priors: Option<Arc<Priors>>,
    pub prior_draws: Option<Arc<Points>>,
    pub observed: Option<Arc<Observed>>,
    pub derived: Arc<Derived>,
    pub drawing: DrawingHints,
    /// What a user should know of how it was built.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

impl Problem {
    pub fn new(
        setup: &Setup,
        BuiltTarget { target, files }: &BuiltTarget,
        counter: &Counter,
        interrupt: &Interrupt,
    ) -> Outcome<Arc<Self>> {
        let uncharged = counter.uncharged(&target.density);
        let draws = setup
            .preset
            .draw_files()
            .map(|settings| settings.read(&target.space, files, interrupt))
            .transpose()?;
        let modes = find_modes(setup, target, &uncharged, draws.as_ref(), interrupt)?;
        // The modes say where to cut any circles.
        let mut space = modes.basins().map_or(&target.space, |basins| &basins.space).clone();
        let density = space.recut(&target.space, &target.density);
        let mut notes = [&target.notes[..], &modes.notes].concat();
        let mut warnings = [&target.warnings[..], &modes.warnings].concat();
        let mut own_draws = None;
        if let Some(mut draws) = draws {
            space.adopt_names(&draws.names);
            space.unroll(&mut draws.points, Stream::new(0).named("turns"));
            notes.append(&mut draws.notes);
            let feeds_sampler = setup.preset.sampler_in_use().is_some();
            let (samples, doubts) = draws.into_samples(
                &*counter.uncharged(&density),
                &space,
                &modes,
                feeds_sampler,
                interrupt,
            )?;
            warnings.extend(doubts);
            own_draws = Some(Arc::new(samples));
        }
        Ok(Arc::new(Self {
            density: counter.charged(&density),
            space,
            modes,
            own_draws,
            held_out: target.held_out.clone(),
            priors: target.priors.clone(),
            prior_draws: target.prior_draws.clone(),
            observed: target.observed.clone(),
            derived: Arc::clone(&target.derived),
            drawing: target.drawing.clone(),
            notes,
            warnings,
        }))
    }

    pub fn is_improper(&self) -> bool {
        self.warnings.iter().any(|warning| matches!(warning, Warning::Improper { .. }))
    }
}

/// Under a budget, it gives up at three fifths of that.
fn find_modes(
    setup: &Setup,
    target: &Target,
    density: &Arc<dyn Density>,
    draws: Option<&OwnDraws>,
    interrupt: &Interrupt,
) -> Outcome<Modes> {
    let first = setup.preset.plan(0, false).first_search(&**density, setup.preset.budget());
    let Some(budget) = setup.preset.budget() else {
        return Modes::find(target, density, draws, first, interrupt);
    };
    let meter = Arc::new(Meter::new(density, Some(budget / 5 * 3), None, interrupt));
    let modes = Modes::find(target, &(meter.clone() as Arc<dyn Density>), draws, first, interrupt);
    if meter.is_spent() {
        return Err(Halt::Failed(format!(
            "`max_evaluations` is too small: most of its {budget} went on finding the modes, and that was not enough. Raise it, or give draws"
        )));
    }
    Ok(modes?.asking(density))
}
