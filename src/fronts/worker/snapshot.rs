//! What the window asks to see, and what it is given to draw.

use std::sync::Arc;

use super::heat::HeatMap;
use super::plane::{Axes, Plane, Window};
use super::portrait::Sketch;
use crate::ground::density::Evaluations;
use crate::methods::gmm::Family;
use crate::methods::metrics::{Estimate, Weighting};
use crate::problems::truth::GroundTruth;
use crate::runs::method::{Conclusion, CurvePoint, Problem, Stage};
use crate::runs::preset::Preset;
use crate::runs::report::Budget;
use crate::runs::study::{Curves, Evidence, SweepPlan, Table};
use crate::samplers::chains::ChainDiagnostics;
use crate::samplers::reference::{EnergyDiagnostics, FitErrors};

/// What the plots show.
#[derive(Clone, Debug, PartialEq)]
pub struct View {
    pub axes: Axes,
    /// `None` before a plot has been laid out.
    pub window: Option<Window>,
    /// The most points in one plot.
    pub points: usize,
    /// The Diffusion view's place in time, from 0 (noise) to 1 (samples), while it is open.
    pub time: Option<f64>,
    /// Likewise for the Energy view.
    pub energy_time: Option<f64>,
    /// The first coordinate of the pair plot, while the Results view is open.
    pub pairs: Option<usize>,
    /// Whether the plane stays as it is when the target changes, as it must under a brush.
    pub holds_plane: bool,
    /// The frame of training that stands in for the sampler, while one is looked back on.
    pub frame: Option<usize>,
    /// The chains to animate in each mode, while they are shown.
    pub walk: Option<Vec<usize>>,
    /// Whether any picture of the fit's errors or of the importance weights is shown.
    pub diagnostics: bool,
}

impl Default for View {
    fn default() -> Self {
        Self {
            axes: Axes::Principal,
            window: None,
            points: 6000,
            time: None,
            energy_time: None,
            pairs: None,
            holds_plane: false,
            frame: None,
            walk: None,
            diagnostics: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum State {
    Running,
    Paused,
    Done,
    Failed(String),
}

/// What was written to a file, or why it was not.
pub type ExportOutcome = Result<String, String>;

/// Everything known about a run at one moment.
pub struct Snapshot {
    pub run: u64,
    pub state: State,
    pub stage: Option<Stage>,
    pub progress: (usize, usize),
    /// How far a comparison has come, from 0 to 1, while one is under way.
    pub racing: Option<f64>,
    /// Jobs done and jobs in all, while a sweep is under way.
    pub sweeping: Option<(usize, usize)>,
    /// The frames of training that can be looked back on.
    pub frames: usize,
    /// Runs that are still to be computed ahead.
    pub ahead: usize,
    pub seconds: [f64; Stage::COUNT],
    pub evaluations: [Evaluations; Stage::COUNT],
    /// The preset, with what the automatic settings came to.
    pub resolved: Preset,
    /// The view that the scenes answer, if they are all up to date.
    pub view: Option<View>,
    pub scenes: Scenes,
    pub conclusion: Option<Arc<Conclusion>>,
    /// Why the back end is not the one asked for.
    pub notice: Option<String>,
    /// The graphics adapter that is computing.
    pub adapter: Option<String>,
    /// For the latest export.
    pub export_outcome: Option<Arc<ExportOutcome>>,
}

#[derive(Clone, Default)]
pub struct Scenes {
    pub target: Option<Arc<TargetScene>>,
    pub target_heat: Option<Arc<HeatMap>>,
    pub chains: Option<Arc<ChainScene>>,
    pub fit: Option<Arc<FitScene>>,
    pub energy: Option<Arc<EnergyScene>>,
    pub level: Option<Arc<LevelScene>>,
    pub sampler: Option<Arc<SamplerScene>>,
    pub check: Option<Arc<CheckScene>>,
    pub paths: Option<Arc<PathScene>>,
    pub noising: Option<Arc<PathScene>>,
    pub flow: Option<Arc<FlowScene>>,
    pub misfit: Option<Arc<MisfitScene>>,
    pub importance: Option<Arc<ImportanceScene>>,
    pub race: Option<Arc<RaceScene>>,
    pub pairs: Option<Arc<PairScene>>,
    /// It holds `None` if the target has no picture of its own.
    pub portrait: Option<Arc<Option<Sketch>>>,
    pub evidence: Option<Arc<Evidence>>,
    pub walk: Option<Arc<WalkScene>>,
    pub sweep: Option<Arc<SweepScene>>,
}

/// A point in the plane, with the index that colours it.
pub type Dot = ([f64; 2], u16);

pub struct TargetScene {
    pub problem: Arc<Problem>,
    pub truth: Arc<GroundTruth>,
    pub plane: Plane,
    /// The problem's modes, and then any that no chain starts in.
    pub names: Vec<String>,
    /// The true weight of each of those; empty if unknown.
    pub weights: Vec<f64>,
    /// Where the label of each of the latter goes.
    pub missed: Vec<[f64; 2]>,
}

/// For each mode that has dots, the place for its label, just above them.
pub type Anchors = Vec<Option<[f64; 2]>>;

pub struct ChainScene {
    /// Draws, by chain.
    pub cloud: Vec<([f64; 2], usize)>,
    /// The mode that each of those is in.
    pub modes: Vec<u16>,
    pub anchors: Anchors,
    /// Where each chain is now.
    pub heads: Vec<[f64; 2]>,
    /// For each chain, the mode that it started in.
    pub start_modes: Vec<u16>,
    /// Some chains' courses along the plane's first axis, as (draw, value).
    pub traces: Vec<(usize, Vec<[f64; 2]>)>,
    /// The share of the draws in each mode; empty during the warm-up.
    pub mode_weights: Vec<f64>,
    pub acceptance: Vec<f64>,
    pub diagnostics: Option<Arc<ChainDiagnostics>>,
    pub field: Option<FieldScene>,
}

/// A chain of sites, drawn as such.
pub struct FieldScene {
    /// Some samples as (site, value), with their modes.
    pub profiles: Vec<(u16, Vec<[f64; 2]>)>,
    /// The middle site's histogram, as (bin centre, density).
    pub middle: Vec<[f64; 2]>,
}

/// The curve centre + axes₀ cos θ + axes₁ sin θ.
#[derive(Clone, Copy)]
pub struct Ellipse {
    pub centre: [f64; 2],
    pub axes: [[f64; 2]; 2],
}

impl Ellipse {
    pub fn at(self, turns: f64) -> [f64; 2] {
        let (sin, cos) = (std::f64::consts::TAU * turns).sin_cos();
        [0, 1].map(|axis| self.centre[axis] + cos * self.axes[0][axis] + sin * self.axes[1][axis])
    }
}

pub struct FitScene {
    pub heat: Arc<HeatMap>,
    /// Each component's outline at two standard deviations.
    pub ellipses: Vec<Ellipse>,
    /// In their place, where an axis has bounds and bends them.
    pub outlines: Vec<Vec<[f64; 2]>>,
    /// The share of the mixture in each mode; empty until it is fitted, or if unclear.
    pub mode_weights: Vec<f64>,
    pub log_likelihoods: Vec<f64>,
    pub family: Family,
    pub searching: bool,
}

pub struct EnergyScene {
    /// The density without noise.
    pub heat: Arc<HeatMap>,
    pub errors: FitErrors,
    pub history: Vec<EnergyDiagnostics>,
    /// Between each level and the next; empty unless replica exchange is running.
    pub swap_rates: Vec<f64>,
    pub is_classifying: bool,
    /// σ at each level.
    pub noise: Vec<f64>,
}

/// One noise level of the energy.
pub struct LevelScene {
    /// The reference samples, noised; `None` without noise.
    pub data: Option<Arc<HeatMap>>,
    pub mixture: Arc<HeatMap>,
    pub tilted: Arc<HeatMap>,
    pub negatives: Vec<[f64; 2]>,
}

pub struct SamplerScene {
    /// Samples, by mode.
    pub cloud: Vec<Dot>,
    pub anchors: Anchors,
    /// From the final samples, or the latest training paths until there are any.
    pub estimate: Estimate,
    pub curve: Vec<CurvePoint>,
    /// Whether the weights are only approximate.
    pub approximate: bool,
    pub weighting: Weighting,
    /// The update that it shows, if that is not the latest.
    pub moment: Option<usize>,
    /// Whether the samples are the check's, in place of the sampler's own.
    pub is_rescued: bool,
    pub field: Option<FieldScene>,
}

/// The check, at work or done.
pub struct CheckScene {
    pub activity: String,
    /// What it has found, in order.
    pub events: Vec<String>,
    /// Where it found mass that the chains had missed.
    pub places: Vec<[f64; 2]>,
}

/// The final samples along a few of the user's own coordinates.
pub struct PairScene {
    pub columns: Vec<PairColumn>,
    /// The mode of each resampled point.
    pub modes: Vec<u16>,
}

pub struct PairColumn {
    pub name: String,
    pub range: [f64; 2],
    /// One for each resampled point.
    pub values: Vec<f64>,
    /// For each of the equal bins over the range, the weight of each mode in it.
    pub bins: Vec<Vec<f64>>,
}

/// Paths of the reverse diffusion, or of the forward noising.
pub struct PathScene {
    /// `[level][path]`, from noise to samples.
    pub levels: Vec<Vec<[f64; 2]>>,
    /// The mode that each path ends in.
    pub modes: Vec<u16>,
    /// σ at each level.
    pub noise: Vec<f64>,
}

/// The reference and the fields at one level of the diffusion.
pub struct FlowScene {
    pub heat: Arc<HeatMap>,
    pub origins: Vec<[f64; 2]>,
    /// A vector for each origin, scaled so that a long one has length 1. The two guidances
    /// share a scale, and `exact` is empty unless the target is a mixture.
    pub score: Vec<[f64; 2]>,
    pub learned: Vec<[f64; 2]>,
    pub exact: Vec<[f64; 2]>,
}

/// A comparison, as it stands.
pub struct RaceScene {
    pub budget: Budget,
    pub lanes: Vec<LaneScene>,
    /// The true mode weights, if they are known.
    pub truth: Vec<f64>,
    pub table: Table,
    /// Why it could not go on.
    pub failure: Option<String>,
}

pub struct LaneScene {
    /// Its latest samples, by mode.
    pub cloud: Vec<Dot>,
    /// Their share in each mode.
    pub mode_weights: Vec<f64>,
    /// For each seed, the raw error against what had been spent.
    pub traces: Vec<Vec<[f64; 2]>>,
    /// The share of its budget that it has used, while it runs.
    pub spent: Option<f64>,
}

/// A few chains, step by step.
pub struct WalkScene {
    /// `[step][chain]`
    pub positions: Vec<Vec<[f64; 2]>>,
    pub modes: Vec<Vec<u16>>,
    /// The log-density less its largest value, along the plane's first axis.
    pub profile: Vec<[f64; 2]>,
    /// The first chain's, at each step.
    pub proposals: Vec<[f64; 2]>,
}

/// A sweep, as it stands.
pub struct SweepScene {
    pub plan: Option<SweepPlan>,
    /// One for each measure; none if it could not start.
    pub curves: Vec<Curves>,
    /// `[value][sampler]`, with the first seed.
    pub jobs: Vec<Vec<Preset>>,
    pub progress: (usize, usize),
    pub failure: Option<String>,
}

/// How the reference differs from the target. Both are normalised, the target by its estimated log Z.
pub struct MisfitScene {
    /// Draws of the reference, and draws of the chains.
    pub draws: [Vec<Comparison>; 2],
    /// Along a line through the highest draw: the target's and the reference's log₁₀ density.
    pub tails: [Vec<[f64; 2]>; 2],
    /// For the first few modes.
    pub sides: Vec<Sides>,
}

/// The two log-densities at one point.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub place: [f64; 2],
    pub mode: u16,
    pub target: f64,
    pub reference: f64,
}

/// What single draws say that a mode weighs, as histograms of (log₁₀ weight, density).
pub struct Sides {
    pub mode: usize,
    /// From draws of the reference, and from draws of the chains.
    pub histograms: [Vec<[f64; 2]>; 2],
    /// The log₁₀ of its weight by the check, once that is known.
    pub estimate: Option<f64>,
}

/// The final samples' importance weights over their mean, by their powers of ten.
pub struct ImportanceScene {
    /// (bin centre, count)
    pub histogram: Vec<[f64; 2]>,
    /// The counts that the fitted Pareto tail expects, and its shape.
    pub tail: Option<(Vec<[f64; 2]>, f64)>,
}
