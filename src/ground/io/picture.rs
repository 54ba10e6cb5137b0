//! A PNG or JPEG, as a small grid of how much ink there is.

mod paper;

use std::io::Cursor;

use image::{ColorType, DynamicImage, ImageBuffer, ImageDecoder, ImageReader, Luma};

const MAX_SIDE: u32 = 16_384;
const MAX_PIXELS: u64 = 64_000_000;

/// Row 0 is the top.
#[derive(Clone)]
pub struct Raster {
    pub columns: usize,
    pub values: Vec<f64>,
}

impl Raster {
    pub fn rows(&self) -> usize {
        self.values.len() / self.columns
    }
}

/// What counts as ink.
#[derive(Clone, Copy)]
pub enum Ink {
    Light,
    Dark,
    /// Whatever differs from the paper, which the edges show.
    Different,
    /// What is opaque if the border is not, and else the opposite of its brightness.
    ByBorder,
}

/// A cell's mean red, green and blue, each times the opacity, and then its mean opacity.
type Colour = [f64; 4];

/// From 0 to 1, on at most `side` cells a side, and a note on any guess.
pub fn read_ink(bytes: &[u8], side: usize, ink: Ink) -> Result<(Raster, Option<String>), String> {
    let unreadable = |error: &dyn std::fmt::Display| {
        format!("it is not a PNG or JPEG that can be read ({error})")
    };
    let reader = ImageReader::new(Cursor::new(bytes))
        .with_guessed_format()
        .map_err(|error| unreadable(&error))?;
    let mut decoder = reader.into_decoder().map_err(|error| unreadable(&error))?;
    let (width, height) = decoder.dimensions();
    if width.max(height) > MAX_SIDE
        || u64::from(width) * u64::from(height) > MAX_PIXELS
        || width.min(height) == 0
    {
        return Err(format!(
            "it has {width} × {height} pixels, and the limit is {MAX_SIDE} a side and {} million in all",
            MAX_PIXELS / 1_000_000
        ));
    }
    let orientation = decoder.orientation().map_err(|error| unreadable(&error))?;
    let picture = DynamicImage::from_decoder(decoder).map_err(|error| unreadable(&error))?;
    let (columns, cells) = shrink(&picture, side);

    let (amounts, note) = paper::ink(&cells, columns, ink);
    let levels = amounts.iter().map(|amount| (amount * 65_535.0).round() as u16).collect();
    let small = ImageBuffer::<Luma<u16>, Vec<u16>>::from_raw(
        columns as u32,
        (cells.len() / columns) as u32,
        levels,
    );
    let mut upright =
        DynamicImage::ImageLuma16(small.ok_or("internal error: the picture lost its shape")?);
    upright.apply_orientation(orientation);
    let values = upright.to_luma16().iter().map(|&level| f64::from(level) / 65_535.0).collect();
    Ok((Raster { columns: upright.width() as usize, values }, note))
}

/// The number of columns, and the cells.
fn shrink(picture: &DynamicImage, side: usize) -> (usize, Vec<Colour>) {
    let width = picture.width() as usize;
    let height = picture.height() as usize;
    let color = picture.color();
    let block = width.max(height).div_ceil(side);
    let columns = width.div_ceil(block);
    let channels = usize::from(color.channel_count());
    let is_wide =
        matches!(color, ColorType::L16 | ColorType::La16 | ColorType::Rgb16 | ColorType::Rgba16);
    let has_color = color.has_color();
    let has_alpha = color.has_alpha();
    let mut sums = vec![([0.0; 4], 0.0); columns * height.div_ceil(block)];
    for (index, pixel) in
        picture.as_bytes().chunks_exact(color.bytes_per_pixel().into()).enumerate()
    {
        let channel = |index: usize| match is_wide {
            true => {
                f64::from(u16::from_ne_bytes([pixel[2 * index], pixel[2 * index + 1]])) / 65_535.0
            }
            false => f64::from(pixel[index]) / 255.0,
        };
        let opacity = if has_alpha { channel(channels - 1) } else { 1.0 };
        let (sum, count) = &mut sums[index / width / block * columns + index % width / block];
        (0..3).for_each(|part| sum[part] += opacity * channel(if has_color { part } else { 0 }));
        sum[3] += opacity;
        *count += 1.0;
    }
    (columns, sums.into_iter().map(|(sum, count)| sum.map(|part| part / count)).collect())
}
