//! The families of densities. Each builds a [`Target`]: a density, what is known of its modes, and
//! any exact answers.

mod checkerboard;
mod coordinate;
mod derived;
mod drawing;
mod even;
mod formula;
mod forty_modes;
mod funnel;
mod gaussians;
mod inner;
mod library;
mod logistic;
mod many_modes;
mod many_well;
mod mixture;
mod model;
mod phi4;
mod phi4_lattice;
mod picture;
mod program;
mod rings;
mod space;
mod tie;
mod transfer;
mod two_modes;

use std::sync::Arc;

use serde::Serialize;

pub use self::checkerboard::Checkerboard;
pub use self::coordinate::Coordinate;
pub use self::derived::Derived;
pub use self::drawing::{DrawingHints, Portrait};
pub use self::formula::FormulaTarget;
pub use self::forty_modes::FortyModes;
pub use self::funnel::Funnel;
pub use self::inner::OVERFLOW;
pub use self::library::{Facts, LibraryDensity, LogDensity};
pub use self::logistic::{HeldOut, Logistic, Predictive};
pub use self::many_modes::ManyModes;
pub use self::many_well::ManyWell;
pub use self::mixture::{Component, Covariance, UserMixture};
pub use self::model::{Model, Observed, Prior, Priors, TableOutline, Variable};
pub use self::phi4::Phi4;
pub use self::phi4_lattice::Phi4Lattice;
pub use self::picture::{BrushStroke, Paint, Picture};
pub use self::program::{Program, stop_programs};
pub use self::rings::Rings;
pub use self::space::Space;
pub use self::tie::TieKind;
pub use self::two_modes::TwoModes;
use crate::ground::density::Density;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::io::FileStore;
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Settings, one_of};
use crate::ground::warning::Warning;

/// The largest dimension of any target.
pub const MAX_DIM: usize = 2048;
/// Full covariances cost d² for each evaluation and d³ to set up.
const MAX_FULL_DIM: usize = 256;
/// The most points in one call of a user's code.
const MAX_BATCH: usize = 1 << 16;
/// The most modes of any target.
pub const MAX_MODES: usize = 256;

one_of! {
    /// Every family of densities.
    TargetSpec: TargetSettings {
        Rings(Rings) = "Rings",
        Checkerboard(Checkerboard) = "Checkerboard",
        TwoModes(TwoModes) = "Two modes",
        ManyModes(ManyModes) = "Many modes",
        Mixture(UserMixture) = "Gaussian mixture",
        Phi4(Phi4) = "φ⁴ chain",
        Phi4Lattice(Phi4Lattice) = "φ⁴ lattice",
        FortyModes(FortyModes) = "Forty modes",
        Funnel(Funnel) = "Neal's funnel",
        ManyWell(ManyWell) = "Many-well",
        Formula(FormulaTarget) = "Formula",
        Model(Model) = "Model with data",
        Paint(Paint) = "Paint",
        Picture(Picture) = "Picture",
        Logistic(Logistic) = "Logistic regression",
        Program(Program) = "Another program",
    }
}

/// The parameters of a family of densities.
pub trait TargetSettings: Settings {
    fn build(&self, context: &BuildContext<'_>) -> Outcome<Target>;

    /// Its start points, if the user gives them.
    fn starts_mut(&mut self) -> Option<&mut Vec<Vec<f64>>> {
        None
    }
}

/// What building a target may draw on.
pub struct BuildContext<'a> {
    pub files: &'a FileStore,
    /// The one program that the user has agreed to start.
    pub permit: Option<&'a Program>,
    pub interrupt: &'a Interrupt,
}

pub struct Target {
    /// In the space's inner coordinates.
    pub density: Arc<dyn Density>,
    pub space: Space,
    pub modes: ModeSource,
    pub truth: Option<Arc<dyn Truth>>,
    pub held_out: Option<Arc<HeldOut>>,
    /// A model's.
    pub priors: Option<Arc<Priors>>,
    pub observed: Option<Arc<Observed>>,
    /// In inner coordinates, where a prior is known only by its draws.
    pub prior_draws: Option<Arc<Points>>,
    pub derived: Arc<Derived>,
    pub drawing: DrawingHints,
    /// What a user should know of how it was built.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
    /// Whether the user wrote the gradient, which may then be wrong.
    pub has_user_gradient: bool,
}

impl Target {
    /// A family that knows its own modes and answers.
    fn known(family: impl Density + KnownModes + Truth + 'static) -> Self {
        let family = Arc::new(family);
        let space = Space::plain(family.dim());
        Self {
            truth: Some(family.clone()),
            ..Self::new(family.clone(), space, ModeSource::Known(family))
        }
    }

    /// From a density in the user's coordinates.
    fn new(density: Arc<dyn Density>, space: Space, modes: ModeSource) -> Self {
        Self::from_inner(space.unbounded(density), space, modes)
    }

    fn from_inner(density: Arc<dyn Density>, space: Space, modes: ModeSource) -> Self {
        Self {
            density,
            priors: None,
            prior_draws: None,
            observed: None,
            derived: Arc::default(),
            warnings: Vec::new(),
            space,
            modes,
            truth: None,
            held_out: None,
            drawing: DrawingHints::default(),
            notes: Vec::new(),
            has_user_gradient: false,
        }
    }
}

/// What a target says of its modes. Points are in the user's coordinates.
pub enum ModeSource {
    Known(Arc<dyn KnownModes>),
    /// A log-concave density, whose one peak lies uphill of `start`.
    Single {
        name: &'static str,
        start: Vec<f64>,
    },
    /// A user's own density. Each of `starts` stands for a mode; with none, the modes must be
    /// found. `landmarks` are likely places to look.
    Unknown {
        starts: Vec<Vec<f64>>,
        landmarks: Vec<Vec<f64>>,
    },
}

/// The modes of a built-in family.
pub trait KnownModes: Send + Sync {
    fn names(&self) -> Vec<String>;

    /// For each mode, one or more points in it.
    fn starts(&self) -> Vec<Points>;

    /// The mode that each point of a batch belongs to; outside the support, the nearest.
    fn assign(&self, batch: &[Pack], scratch: &mut Vec<Pack>) -> [u16; PACK];
}

/// A built-in family's exact answers. They serve only to score a result.
pub trait Truth: Send + Sync {
    fn exact(&self, interrupt: &Interrupt) -> Outcome<Exact>;

    /// Independent draws from the density, where it allows them.
    fn sample(&self, count: usize, stream: Stream) -> Option<Points> {
        Some(self.mixture()?.sample(count, stream))
    }

    /// The density itself, if it is a Gaussian mixture, whose marginals can be drawn exactly.
    fn mixture(&self) -> Option<&Mixture> {
        None
    }
}

/// The right answers.
#[derive(Clone, Debug, PartialEq)]
pub struct Exact {
    /// The mass of each mode's region.
    pub weights: Vec<f64>,
    pub log_z: f64,
    /// Classical estimates of the weights, to show beside the exact ones.
    pub approximations: Vec<Approximation>,
    /// Where the modes are too many to weigh: coordinates, each with its chance of being positive.
    pub marginals: Vec<(usize, f64)>,
}

impl Exact {
    pub fn new(weights: Vec<f64>, log_z: f64) -> Self {
        Self { weights, log_z, approximations: Vec::new(), marginals: Vec::new() }
    }
}

/// Mode weights by a named approximation.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Approximation {
    pub name: &'static str,
    pub weights: Vec<f64>,
}

#[cfg(test)]
pub mod tests;
