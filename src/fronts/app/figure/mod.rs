//! Figures for papers and slides: what a plot drew, set again with full axes on white.

pub mod capture;
mod dialog;
mod films;
mod raster;
mod seal;
mod svg;

use egui::{Color32, Rect, Stroke};

pub use self::dialog::FigureDialog;
pub use self::films::gif;
pub use self::raster::{png, rasterise};
pub use self::seal::{is_sealed, write_sealed};
pub use self::svg::escaped;
use super::charts::{self, Swatch};
use crate::ground::halt::Outcome;

#[derive(Clone, Default)]
pub struct Figure {
    pub panels: Vec<Panel>,
    pub legend: Vec<(Swatch, String)>,
}

#[derive(Clone)]
pub struct Panel {
    pub title: String,
    /// Among the other panels, in any unit.
    pub place: Rect,
    pub keeps_aspect: bool,
    pub axes: [Axis; 2],
    pub marks: Vec<Mark>,
    pub color_bar: Option<ColorBar>,
}

#[derive(Clone)]
pub struct Axis {
    /// An axis with no label has no ticks either.
    pub label: String,
    pub range: [f64; 2],
    pub scale: Scale,
}

/// How an axis spells its values.
#[derive(Clone)]
pub enum Scale {
    Plain,
    Percent,
    /// The values are powers of ten.
    Log,
    LogPercent,
    /// Only these values have a tick.
    Named(Vec<(f64, String)>),
}

#[derive(Clone)]
pub struct ColorBar {
    pub colors: &'static [Color32; 256],
    pub axis: Axis,
}

/// Something drawn, in the plot's own coordinates. Widths and radii are in points.
#[derive(Clone)]
pub enum Mark {
    Image {
        corners: [[f64; 2]; 2],
        size: [usize; 2],
        pixels: Vec<Color32>,
    },
    Dots(Vec<([f64; 2], Color32)>, f32),
    Line {
        points: Vec<[f64; 2]>,
        stroke: Stroke,
        is_dashed: bool,
    },
    /// A closed shape, with its fill and its outline.
    Area(Vec<[f64; 2]>, Color32, Color32),
    /// Centred on its point.
    Text([f64; 2], String, Color32),
}

impl Mark {
    pub fn line(points: Vec<[f64; 2]>, stroke: Stroke) -> Self {
        Self::Line { points, stroke, is_dashed: false }
    }

    pub fn rectangle(
        [[left, bottom], [right, top]]: [[f64; 2]; 2],
        fill: Color32,
        outline: Color32,
    ) -> Self {
        Self::Area(vec![[left, bottom], [right, bottom], [right, top], [left, top]], fill, outline)
    }
}

impl Axis {
    pub fn spell(&self, value: f64) -> String {
        match self.scale {
            Scale::Percent => charts::percentage(value),
            Scale::Log => charts::two_digits(10.0_f64.powf(value)),
            Scale::LogPercent => charts::two_digits(10.0_f64.powf(value + 2.0)) + "%",
            _ => charts::TickOffset::of(self.range).tick(value),
        }
    }

    /// Its label, with what its ticks are counted from.
    pub fn title(&self) -> String {
        match self.scale {
            Scale::Plain => charts::TickOffset::of(self.range).label(&self.label),
            _ => self.label.clone(),
        }
    }

    /// About `count` values, with their spellings.
    fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let [low, high] = self.range;
        let step = match &self.scale {
            Scale::Named(ticks) => {
                return ticks
                    .iter()
                    .step_by(ticks.len().div_ceil(2 * count as usize + 1).max(1))
                    .cloned()
                    .collect();
            }
            Scale::Log | Scale::LogPercent if high - low > 1.2 => ((high - low) / count).max(1.0),
            _ => (high - low) / count,
        };
        charts::ticks(egui_plot::GridInput { bounds: (low, high), base_step_size: step }, 1.0)
            .into_iter()
            .map(|mark| (mark.value, self.spell(mark.value)))
            .collect()
    }
}

impl Figure {
    /// As SVG or PNG, of this many pixels.
    pub fn encode(&self, size: [u16; 2], is_svg: bool) -> Outcome<Vec<u8>> {
        let text = self.to_svg(size)?;
        if is_svg { Ok(text.into_bytes()) } else { raster::png(&rasterise(&text)?) }
    }
}
