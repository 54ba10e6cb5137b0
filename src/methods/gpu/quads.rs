//! Between the CPU's rows of 64 lanes and the device's `[quad][row]` vectors.

use crate::ground::math::lanes::{ROW, Row};

pub const QUADS_PER_ROW: usize = ROW / 4;

pub fn to_quads(rows: &[Row]) -> impl Iterator<Item = f32> {
    (0..QUADS_PER_ROW)
        .flat_map(|quad| rows.iter().flat_map(move |row| row.0.as_chunks::<4>().0[quad]))
}

/// `values` are those of one block.
pub fn from_quads(values: &[f32]) -> Vec<Row> {
    let count = values.len() / ROW;
    (0..count)
        .map(|row| Row::from_fn(|lane| values[4 * (lane / 4 * count + row) + lane % 4]))
        .collect()
}
