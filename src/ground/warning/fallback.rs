//! Why a job did not run on the back end that was asked for.

use crate::ground::halt::Halt;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub enum Fallback {
    /// With the feature that the build lacks.
    #[cfg_attr(feature = "gpu", expect(dead_code))]
    NotBuilt(&'static str),
    NoAdapter,
    /// With the driver's own words.
    Failed(String),
    TooLarge,
    /// A method that only the tensor code has.
    Uncovered(&'static str),
}

impl Fallback {
    pub fn failed(cause: &Halt) -> Self {
        let cause = cause.to_string();
        let words = cause.trim_start_matches("internal error: ").split_whitespace();
        Self::Failed(words.collect::<Vec<_>>().join(" ").chars().take(200).collect())
    }

    pub fn facts(&self) -> String {
        match self {
            Self::NotBuilt(feature) => format!("This build lacks the `{feature}` feature, so the run used the `fused` back end."),
            Self::NoAdapter => "No graphics adapter was found, so the run used the CPU.".to_owned(),
            Self::Failed(cause) => {
                format!("The graphics adapter failed, so the CPU took over ({cause}).")
            }
            Self::TooLarge => {
                "A network or the mixture is too large for this graphics adapter, so the CPU took over."
                    .to_owned()
            }
            Self::Uncovered(method) => format!(
                "The `gpu` back end has no kernels for {method}, so the run used the slower `wgpu`."
            ),
        }
    }

    pub fn advice(&self) -> &'static str {
        match self {
            Self::NotBuilt(_) => "Build it with that feature.",
            Self::NoAdapter => {
                "Install your card's Vulkan, Metal or DirectX 12 driver, or choose the `fused` back end."
            }
            Self::Failed(_) => {
                "Close other programs that use the card, update its driver, or choose the `fused` back end."
            }
            Self::TooLarge => {
                "Use a smaller width or fewer components, or choose the `fused` back end."
            }
            Self::Uncovered(_) => "The `fused` back end may be faster for it.",
        }
    }
}
