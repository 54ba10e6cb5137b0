//! The text of a job's kernels, with its sizes as constants, and the tables that they read.

use std::fmt::Write;

use super::{Gpu, VECTOR};
use crate::ground::warning::Fallback;

pub struct Shader {
    pub(super) text: String,
    pub(super) tables: Vec<f32>,
}

impl Shader {
    pub fn new(code: &[&str]) -> Self {
        let shared = [
            include_str!("bindings.wgsl"),
            include_str!("network.wgsl"),
            include_str!("adam.wgsl"),
        ];
        Self { text: [&shared, code].concat().concat(), tables: vec![0.0] }
    }

    pub fn include(&mut self, code: &str) {
        self.text.push_str(code);
    }

    pub fn declare(&mut self, name: &str, value: impl std::fmt::Display) {
        let _ = writeln!(self.text, "const {name} = {value};");
    }

    pub fn size(&mut self, name: &str, value: usize) {
        self.declare(name, format_args!("{value}u"));
    }

    /// Adds `values` to the tables, and names the place of the first.
    pub fn table(&mut self, name: &str, values: impl IntoIterator<Item = f32>) {
        self.size(name, self.tables.len());
        self.tables.extend(values);
    }
}

/// The size of a workgroup.
#[derive(Clone, Copy)]
pub struct Tile {
    pub quads: usize,
    pub threads: usize,
}

impl Tile {
    /// The most of so many items, shared out within a quad, that fall to one thread.
    pub fn share(self, items: usize) -> usize {
        items.div_ceil(self.threads / self.quads)
    }

    /// The largest with a thread for every four of a layer's `units` in each quad. A quad has
    /// `beside` rows for its networks, and then two points of `dim` rows: `BESIDE` and `STATE`.
    pub fn fit(
        gpu: &Gpu,
        shader: &mut Shader,
        units: usize,
        beside: usize,
        dim: usize,
    ) -> Result<Self, Fallback> {
        let rows = beside + 2 * dim;
        let limits = gpu.device.limits();
        let most =
            limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x);
        let tile =
            |quads| Self { quads, threads: (quads * units.div_ceil(4)).next_multiple_of(32) };
        // Past 512 threads, each has too few registers.
        let fits = |tile: &Self| {
            tile.threads <= if tile.quads > 1 { most.min(512) } else { most } as usize
                && tile.quads * rows * VECTOR <= limits.max_compute_workgroup_storage_size as usize
        };
        let tile = [4, 2, 1].map(tile).into_iter().find(fits).ok_or(Fallback::TooLarge)?;
        shader.size("QUADS", tile.quads);
        shader.size("THREADS", tile.threads);
        shader.size("BESIDE", beside);
        shader.size("STATE", beside + dim);
        shader.size("TILE_ROWS", rows);
        Ok(tile)
    }
}
