//! Our own kernels, in WGSL, on the device that burn opens. This folder has what every job on the
//! device shares: networks, Adam, noise, and launches. The jobs themselves are in
//! `diffusion/device` and `reference/energy/device`.
//!
//! A *quad* is four paths or points, one in each lane of a `vec4f`. A *tile* is the few quads that
//! one workgroup keeps in its own memory.

mod adapter;
mod launcher;
mod networks;
mod quads;
mod race;
mod shader;

pub use self::adapter::Gpu;
pub use self::launcher::{Arguments, Phase};
pub use self::networks::{DeviceNetworks, Needs, pass_loops, tape_rows};
pub use self::quads::{QUADS_PER_ROW, from_quads, to_quads};
pub use self::race::{candidate, device_is_faster};
pub use self::shader::{Shader, Tile};

/// The bytes of a `vec4f`, in which every buffer but the tables is measured.
pub const VECTOR: usize = 16;

/// Numbers made by a counter-based generator.
pub const NOISE: &str = include_str!("noise.wgsl");

#[cfg(test)]
mod tests;
