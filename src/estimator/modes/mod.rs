//! The modes of a target: where they are, and which one a point is in.

mod ascent;
mod basins;
mod borders;
mod choice;
mod find;
mod gradient_check;
mod improper;
mod mixture_weights;
mod symmetry;
mod without_ascents;

use std::sync::Arc;

pub use self::basins::{Basins, MAX_CLIMBED, Regions};
pub use self::choice::MAX_MODES;
pub use self::find::{FirstSearch, LEAST_SPREAD};
pub use self::mixture_weights::{component_mode_weights, mixture_mode_weights};
pub use self::symmetry::Symmetry;
use crate::estimator::peaks::Peak;
use crate::ground::density::Density;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::points::Points;
use crate::ground::warning::Warning;
use crate::ground::words::numbered;
use crate::problems::draws::OwnDraws;
use crate::problems::target::{KnownModes, ModeSource, Target};
use crate::problems::truth::{Integrand, Laplace};

/// A mode or a stratum with more of the mass than this is heavy.
pub const HEAVY: f64 = 0.05;

#[derive(Clone)]
pub struct Modes {
    pub names: Vec<String>,
    /// For each mode, one or more points in it.
    pub starts: Arc<[Points]>,
    /// The density's shape about each mode's start; empty for a built-in family.
    pub shapes: Vec<Peak>,
    /// Whether there are known to be no others.
    pub are_complete: bool,
    /// Likely places to look for more.
    pub landmarks: Points,
    rule: Rule,
    /// Where the user gave no start points, those that were found, in the user's coordinates.
    pub found_starts: Vec<Vec<f64>>,
    /// In one or two dimensions, peaks that a search found besides the start points' own. The
    /// quadrature and the plots cover them too.
    pub other_peaks: Vec<Peak>,
    /// What a user should know of how they were found.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

/// What says which mode a point is in.
#[derive(Clone)]
enum Rule {
    Known(Arc<dyn KnownModes>),
    Basins(Box<Basins>),
}

impl Modes {
    /// `density` is the target's. The user's own `draws` say where the modes are if nothing else does.
    pub fn find(
        target: &Target,
        density: &Arc<dyn Density>,
        draws: Option<&OwnDraws>,
        first: FirstSearch,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        find::Finder::with(density, &target.space, target, first, interrupt, |finder| match &target
            .modes
        {
            ModeSource::Known(known) => {
                Ok(Self::new(known.names(), known.starts(), Rule::Known(Arc::clone(known))))
            }
            ModeSource::Single { name, start } => {
                let modes = finder.above(std::slice::from_ref(start))?;
                Ok(Self { names: vec![(*name).to_owned()], are_complete: true, ..modes })
            }
            ModeSource::Unknown { starts, landmarks } => {
                finder.explore(starts, landmarks, draws, target.has_user_gradient)
            }
        })
    }

    fn new(names: Vec<String>, starts: Vec<Points>, rule: Rule) -> Self {
        Self {
            are_complete: matches!(rule, Rule::Known(_)),
            names,
            landmarks: Points::new(starts[0].dim()),
            shapes: Vec::new(),
            starts: starts.into(),
            rule,
            found_starts: Vec::new(),
            other_peaks: Vec::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// With a further mode at each of `added`, after these. A built-in family takes none.
    pub fn extended(&self, added: &[Peak]) -> Self {
        if self.basins().is_none() {
            return self.clone();
        }
        let (known, count) = (self.count(), self.count() + added.len());
        let mut starts = self.starts.to_vec();
        starts.resize(count, Points::new(self.landmarks.dim()));
        let modes = Self {
            names: [&self.names, &numbered("mode", count)[known..]].concat(),
            starts: starts.into(),
            shapes: [&self.shapes, added].concat(),
            ..self.clone()
        };
        modes.with_parts(&added.iter().cloned().zip(known as u16..).collect::<Vec<_>>())
    }

    /// With further peaks in some of them.
    pub fn with_parts(mut self, parts: &[(Peak, u16)]) -> Self {
        if let Rule::Basins(basins) = &mut self.rule {
            **basins = basins.with_peaks(parts);
        }
        let mut starts = self.starts.to_vec();
        for (peak, mode) in parts {
            starts[usize::from(*mode)].push(peak.position.iter().copied());
        }
        let is_other =
            |own: &Peak| parts.iter().all(|(peak, _)| peak.squared_distance(&own.position) >= 0.1);
        self.other_peaks.retain(is_other);
        Self { starts: starts.into(), ..self }
    }

    /// The same modes, which ask `density` when they assign a point.
    pub fn asking(mut self, density: &Arc<dyn Density>) -> Self {
        if let Rule::Basins(basins) = &mut self.rule {
            basins.density = Arc::clone(density);
        }
        self
    }

    /// The same modes, which take no evaluation to assign a point.
    pub fn without_ascents(mut self) -> Self {
        if let Rule::Basins(basins) = &mut self.rule {
            basins.ascends = false;
        }
        self
    }

    /// The same modes, with these `regions` to settle a point where no ascent may.
    pub fn within(mut self, regions: Regions) -> Self {
        if let Rule::Basins(basins) = &mut self.rule
            && !basins.ascends
        {
            basins.divide(regions);
        }
        self
    }

    /// A mode that is a funnel and is heavy by these `weights`, and the coordinate that sets its widths.
    pub fn funnel(&self, weights: &[f64]) -> Option<(usize, usize)> {
        let mut heavy =
            self.shapes.iter().zip(weights).enumerate().filter(|(_, own)| *own.1 > HEAVY);
        heavy.find_map(|(mode, (peak, _))| Some((mode, peak.funnel_axis?)))
    }

    /// What quadrature needs. `None` for a built-in family, above two dimensions, and where
    /// no ascent may settle a point.
    pub fn integrand(&self) -> Option<Integrand<'_>> {
        let basins = self.basins().filter(|basins| basins.density.dim() <= 2 && basins.ascends)?;
        let mut peaks: Vec<Peak> = basins.peaks.iter().chain(&self.other_peaks).cloned().collect();
        for circle in &basins.space.circles {
            let copies = |peak: &Peak| {
                let peak = peak.clone();
                peak.copies(&[*circle], 9.0)
                    .into_iter()
                    .map(move |position| Peak { position, ..peak.clone() })
            };
            peaks.extend(peaks.iter().flat_map(copies).collect::<Vec<Peak>>());
        }
        let laplace = |peak: Peak| Laplace {
            frame: peak.frame(),
            log_mass: peak.log_mass(),
            shape: peak.shape,
        };
        Some(Integrand {
            density: &*basins.density,
            peaks: peaks.into_iter().map(laplace).collect(),
            mode_count: self.count(),
            assign: Box::new(|points| self.assign(points)),
        })
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// `None` for a built-in family.
    pub fn basins(&self) -> Option<&Basins> {
        match &self.rule {
            Rule::Known(_) => None,
            Rule::Basins(basins) => Some(basins),
        }
    }

    /// The mode that each point belongs to; outside the support, the nearest.
    pub fn assign(&self, points: &Points) -> Outcome<Vec<u16>> {
        match &self.rule {
            Rule::Known(known) => {
                let mut scratch = Vec::new();
                let modes = points.batches().flat_map(|batch| known.assign(batch, &mut scratch));
                Ok(modes.take(points.len()).collect())
            }
            Rule::Basins(basins) => basins.assign(points),
        }
    }
}

#[cfg(test)]
mod tests;
