//! Draws of a target in its own terms: curves over data, places on a map, clusters or tiles.

mod basins;
mod data;
mod particles;
mod tiles;

use super::plane::Bounds;
use super::snapshot::Dot;
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::ground::math::weights::by_weight;
use crate::problems::target::{Portrait, TargetSpec};
use crate::runs::method::{ModeEstimate, Problem};

/// A picture, in the units of its axes.
pub struct Sketch {
    pub title: String,
    pub caption: String,
    /// `None` for a picture without axes.
    pub labels: Option<[String; 2]>,
    pub bounds: Bounds,
    pub keeps_aspect: bool,
    /// From the back to the front.
    pub shapes: Vec<Shape>,
}

impl Sketch {
    /// What a plot of this size shows at first.
    pub fn framed(&self, size: [f32; 2]) -> Bounds {
        let size = size.map(|side| f64::from(side.max(1.0)));
        let scale = (self.bounds.size()[0] / size[0]).max(self.bounds.size()[1] / size[1]);
        if self.keeps_aspect {
            Bounds::around(self.bounds.at([0.5; 2]), size.map(|side| scale * side))
        } else {
            self.bounds
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ink {
    Mode(u16),
    Data,
    Faint,
}

pub enum Shape {
    Line {
        points: Vec<[f64; 2]>,
        ink: Ink,
        opacity: f32,
        width: f32,
    },
    Cloud(Vec<Dot>),
    Discs {
        centres: Vec<[f64; 2]>,
        ink: Ink,
        radius: f32,
    },
    Boxes(Vec<[[f64; 2]; 2]>),
    /// A square of side 1, row by row from its top left `corner`. The values run from −1 to 1.
    Tiles {
        corner: [f64; 2],
        values: Vec<f64>,
    },
    /// Just above its place.
    Label {
        place: [f64; 2],
        text: String,
        ink: Ink,
    },
}

/// Draws that all weigh the same.
pub struct Draws<'a> {
    /// In the user's coordinates, and in no order.
    pub points: Points,
    pub modes: Vec<u16>,
    pub mode_weights: &'a [f64],
    /// Empty until the run is done.
    pub estimates: &'a [ModeEstimate],
}

impl Draws<'_> {
    /// The heaviest modes with at least a `least` weight, each with the rows of its draws.
    fn by_mode(&self, most: usize, least: f64) -> Vec<(u16, Vec<usize>)> {
        let mut rows = vec![Vec::new(); self.mode_weights.len()];
        self.modes.iter().enumerate().for_each(|(row, &mode)| rows[usize::from(mode)].push(row));
        let heavy = by_weight(self.mode_weights)
            .into_iter()
            .filter(|&mode| self.mode_weights[mode] >= least);
        heavy
            .map(|mode| (mode as u16, std::mem::take(&mut rows[mode])))
            .filter(|own| !own.1.is_empty())
            .take(most)
            .collect()
    }
}

pub fn has_portrait(target: &TargetSpec) -> bool {
    match target {
        TargetSpec::Model(model) => model.portrait.is_some() || !model.data.is_empty(),
        TargetSpec::Formula(formula) => formula.portrait.is_some(),
        other => matches!(other, TargetSpec::Phi4Lattice(_)),
    }
}

/// `None` if the target has no picture of its own.
pub fn sketch(
    target: &TargetSpec,
    problem: &Problem,
    draws: &Draws<'_>,
) -> Outcome<Option<Sketch>> {
    Ok(match &problem.drawing.portrait {
        None => problem.observed.as_ref().and_then(|observed| data::sketch(observed, draws)),
        Some(Portrait::Positions { anchors }) => Some(particles::positions(anchors, draws)),
        Some(Portrait::Clusters { bond }) => Some(particles::clusters(*bond, draws)),
        Some(Portrait::Tiles) => Some(tiles::sketch(&problem.modes.names, draws)),
        Some(Portrait::FreeEnergies { temperature }) => {
            let parameters = match target {
                TargetSpec::Model(model) => &model.parameters,
                TargetSpec::Formula(formula) => &formula.parameters,
                _ => return Ok(None),
            };
            let temperature =
                parameters.get(temperature).map(|&value| (temperature.as_str(), value));
            temperature
                .map(|temperature| basins::sketch(temperature, problem, draws))
                .transpose()?
        }
    })
}
