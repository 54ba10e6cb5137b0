//! Where networks run.

/// What computes the sampler's paths and gradients. All train the same network. The first three
/// also draw the same random numbers.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    clap::ValueEnum,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// Hand-fused vector code on all cores: the fastest on a CPU.
    #[default]
    Fused,
    /// burn's plain CPU tensors.
    Ndarray,
    /// burn's tensors on the graphics card: the slower way to use one.
    Wgpu,
    /// Our own kernels on the graphics card, for the diffusion and the energy.
    Gpu,
    /// `gpu` for a large job that a trial shows to be faster there, and otherwise `fused`.
    Auto,
}
