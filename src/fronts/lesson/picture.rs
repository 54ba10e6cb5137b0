//! What a picture can be of, and what it may give away.

use serde::Deserialize;

use crate::runs::method::Stage;

/// A part of the centre of the window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Pane {
    Target,
    Chains,
    Fit,
    Sampler,
    Profiles,
    Middle,
    Weights,
    Curves,
    /// One chain, with its proposals.
    Walk,
    /// The count of chains in each mode.
    Tally,
    Noising,
    Diffusion,
    /// The whole Energy view, which leaves no room for others.
    Energy,
    /// The mixture under an energy, and the energy, at any noise.
    Gmm,
    Ebm,
    /// Where the reference has too much mass, and where too little.
    Misfit,
    /// The target's density against the reference's.
    Densities,
    /// The importance weights, with their fitted tail.
    Importance,
    Tails,
    /// What single draws of the reference and of the chains say that a mode weighs.
    Sides,
}

impl Pane {
    /// The stage that a run must have for there to be anything to show.
    pub fn stage(self) -> Stage {
        match self {
            Self::Target | Self::Walk | Self::Tally => Stage::Target,
            Self::Chains | Self::Middle => Stage::Mcmc,
            Self::Fit | Self::Misfit | Self::Densities | Self::Tails | Self::Sides => {
                Stage::Reference
            }
            Self::Energy | Self::Gmm | Self::Ebm => Stage::Energy,
            Self::Curves | Self::Noising | Self::Diffusion => Stage::Training,
            Self::Sampler | Self::Profiles | Self::Weights | Self::Importance => Stage::Check,
        }
    }
}

/// Something that a lesson can hold back until it has been taught.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Reveal {
    /// The modes' weights: true, by the chains and their fit, by the raw samples, and reweighted.
    Truth,
    Mcmc,
    Raw,
    Reweighted,
    /// The arrows of the learned guidance.
    Guidance,
    /// Errors, the ESS, k̂, log Z and the loss.
    Statistics,
    /// With what the survey found.
    Verdict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reveals(u8);

impl Reveals {
    pub const ALL: Self = Self(u8::MAX);

    pub fn of(list: &[Reveal]) -> Self {
        Self(list.iter().fold(0, |bits, &reveal| bits | 1 << reveal as u8))
    }

    /// Outside a lesson, only the statistics are ever held back.
    pub fn unless_plain(has_details: bool) -> Self {
        if has_details { Self::ALL } else { Self(!Self::of(&[Reveal::Statistics]).0) }
    }

    pub fn has(self, reveal: Reveal) -> bool {
        self.0 & 1 << reveal as u8 != 0
    }
}
