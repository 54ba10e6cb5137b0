//! The change of settings that answers a warning. In the window it is a button.

use crate::ground::warning::Warning;
use crate::runs::preset::{CheckSettings, Preset, SamplerSpec};

#[derive(Clone, Debug, PartialEq)]
pub enum Remedy {
    MoreEffort,
    MoreSamples,
    Survey,
    NoSurvey,
    NoBudget,
    /// GMM-LRDS with its defaults, and the check allowed to mend it.
    Rescue,
    /// In the user's coordinates.
    AddStarts(Vec<Vec<f64>>),
    RemoveStart(usize),
}

impl Warning {
    /// `None` where only a change to the density or the draws can help.
    pub fn remedy(&self) -> Option<Remedy> {
        Some(match self {
            Self::NotSurveyed => Remedy::Survey,
            Self::OutOfBudget { .. } => Remedy::NoBudget,
            Self::CheckFailed { .. } => Remedy::NoSurvey,
            Self::PoorOverlap { .. }
            | Self::SidesDisagree { .. }
            | Self::NotMixed { .. }
            | Self::Unsettled { .. }
            | Self::Imprecise { .. }
            | Self::MassLeft { .. }
            | Self::Funnel { .. }
            | Self::Rugged { .. }
            | Self::StillFinding
            | Self::Unconfirmed => Remedy::MoreEffort,
            Self::FewSamples | Self::FewPopulations { .. } => Remedy::MoreSamples,
            Self::MissedMode { places, has_own_draws: false, .. } => {
                Remedy::AddStarts(places.clone())
            }
            Self::SharedPeak { starts } => Remedy::RemoveStart(starts[1].into()),
            Self::NoWeight
            | Self::LostModes { .. }
            | Self::Disagreement { .. }
            | Self::LogZDisagreement { .. }
            | Self::UnweightedDisagreement { .. }
            | Self::HighParetoK { .. }
            | Self::LowEss { .. }
            | Self::LowModeEss { .. }
            | Self::ModeWithoutDraws { .. }
            | Self::MissedMode { .. }
            | Self::ApproximateWeights { .. }
            | Self::Unchecked
            | Self::HeavyTails { .. } => Remedy::Rescue,
            Self::Improper { .. }
            | Self::UnclearModes { .. }
            | Self::InvalidWeights { .. }
            | Self::WrongGradient { .. }
            | Self::UndefinedLikelihood { .. }
            | Self::UndefinedMass { .. }
            | Self::OnlyFloor { .. }
            | Self::Underflow { .. }
            | Self::DrawsOutsideSupport { .. }
            | Self::DrawsMismatch { .. }
            | Self::BackendFallback(_) => return None,
        })
    }
}

impl Remedy {
    pub fn label(&self) -> &'static str {
        match self {
            Self::MoreEffort => "Work harder",
            Self::MoreSamples => "Draw more samples",
            Self::Survey => "Run the survey",
            Self::NoSurvey => "Skip the survey",
            Self::NoBudget => "Remove the budget",
            Self::Rescue => "Let Fast mend it",
            Self::AddStarts(places) if places.len() == 1 => "Add a start point there",
            Self::AddStarts(_) => "Add start points there",
            Self::RemoveStart(_) => "Remove the second",
        }
    }

    /// The preset after it. `resolved` is the same preset, with the start points that were found.
    pub fn applied(&self, preset: &Preset, resolved: &Preset) -> Preset {
        let mut preset = preset.clone();
        let mut starts =
            resolved.clone().target.get_mut().starts_mut().cloned().unwrap_or_default();
        match self {
            Self::MoreEffort => {
                preset.check.effort = (4.0 * preset.check.effort).min(CheckSettings::MAX_EFFORT)
            }
            Self::MoreSamples => preset.samples = (4 * preset.samples).clamp(4096, 1 << 24),
            Self::Survey => preset.check.survey = true,
            Self::NoSurvey => preset.check.survey = false,
            Self::NoBudget => (preset.check.seconds, preset.check.evaluations) = (None, None),
            Self::Rescue => {
                preset.check.rescue = true;
                if !preset.sampler.get().may_be_rescued() {
                    preset.sampler = SamplerSpec::default();
                }
            }
            Self::AddStarts(places) => {
                starts.extend(
                    places
                        .iter()
                        .take(crate::problems::target::MAX_MODES.saturating_sub(starts.len()))
                        .cloned(),
                );
            }
            Self::RemoveStart(index) => {
                drop(starts.drain(starts.len().min(*index)..starts.len().min(index + 1)))
            }
        }
        if let (Self::AddStarts(_) | Self::RemoveStart(_), Some(own)) =
            (self, preset.target.get_mut().starts_mut())
        {
            *own = starts;
        }
        preset
    }
}
