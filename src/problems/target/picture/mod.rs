//! A density in the plane that is painted with a brush, or read from a picture.

mod surface;

use serde::{Deserialize, Serialize};

use self::surface::{HALF_WIDTH, Surface};
use super::{BuildContext, Target, TargetSettings};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{Ink, Raster, read_ink};
use crate::ground::settings::{Field, Form, Invalid, Settings};

/// Cells along the longer side.
const SIDE: usize = 192;
const MAX_BYTES: usize = 64 << 20;
const MAX_BRUSH_POINTS: usize = 20_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BrushStroke {
    pub points: Vec<(f64, f64)>,
    pub radius: f64,
    /// What it adds to the density along its middle; 0 rubs out.
    pub height: f64,
}

impl Default for BrushStroke {
    fn default() -> Self {
        Self { points: Vec::new(), radius: 0.5, height: 1.0 }
    }
}

/// Strokes on the square [−4, 4]².
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Paint {
    pub strokes: Vec<BrushStroke>,
}

impl Default for Paint {
    fn default() -> Self {
        let smile = [
            (-2.4, -0.9),
            (-1.7, -1.8),
            (-0.9, -2.3),
            (0.0, -2.5),
            (0.9, -2.3),
            (1.7, -1.8),
            (2.4, -0.9),
        ];
        let stroke = |points: &[(f64, f64)], radius: f64| BrushStroke {
            points: points.into(),
            radius,
            height: 1.0,
        };
        Self {
            strokes: vec![
                stroke(&[(-1.5, 1.6)], 0.9),
                stroke(&[(0.9, 1.5), (2.2, 1.7)], 0.45),
                stroke(&smile, 0.6),
            ],
        }
    }
}

impl Settings for Paint {
    fn describe(&mut self, _form: &mut dyn Form) {}

    fn check(&self) -> Result<(), Invalid> {
        let count: usize = self.strokes.iter().map(|stroke| stroke.points.len().max(1)).sum();
        if count > MAX_BRUSH_POINTS {
            return Err(Invalid::new(
                "strokes",
                format!("must hold at most {MAX_BRUSH_POINTS} points, not {count}"),
            ));
        }
        let is_sound = |stroke: &BrushStroke| {
            (0.05..=HALF_WIDTH).contains(&stroke.radius)
                && (0.0..=1e6).contains(&stroke.height)
                && stroke.points.iter().all(|(x, y)| x.hypot(*y) < 1e6)
        };
        match self.strokes.iter().position(|stroke| !is_sound(stroke)) {
            Some(index) => Err(Invalid::new(
                format!("strokes.{index}"),
                "must have finite points, a radius from 0.05 to 4, and a height from 0 to 1e6",
            )),
            None => Ok(()),
        }
    }
}

impl TargetSettings for Paint {
    fn build(&self, context: &BuildContext<'_>) -> Outcome<Target> {
        let mut values = vec![0.0; SIDE * SIDE];
        let cell = 2.0 * HALF_WIDTH / SIDE as f64;
        for stroke in &self.strokes {
            context.interrupt.check()?;
            let in_cells = |&(x, y): &(f64, f64)| {
                [(x + HALF_WIDTH) / cell - 0.5, (HALF_WIDTH - y) / cell - 0.5]
            };
            let cover = coverage(
                &stroke.points.iter().map(in_cells).collect::<Vec<_>>(),
                stroke.radius / cell,
            );
            for (value, cover) in values.iter_mut().zip(cover) {
                *value = if stroke.height > 0.0 {
                    *value + stroke.height * cover
                } else {
                    *value * (1.0 - 8.0 * cover).max(0.0)
                };
            }
        }
        Surface::target(Raster { columns: SIDE, values })
            .ok_or_else(|| Halt::Failed("nothing is painted yet".to_owned()))
    }
}

/// (1 − r²/radius²)² at each cell, with r its distance from the line through `points`.
fn coverage(points: &[[f64; 2]], radius: f64) -> Vec<f64> {
    let mut cover = vec![0.0_f64; SIDE * SIDE];
    for (from, to) in points.iter().zip(points.iter().skip(1).chain(points.last())) {
        let span = |axis: usize| {
            (from[axis].min(to[axis]) - radius) as usize
                ..((from[axis].max(to[axis]) + radius + 1.0) as usize).min(SIDE)
        };
        let along = [to[0] - from[0], to[1] - from[1]];
        for (row, column) in span(1).flat_map(|row| span(0).map(move |column| (row, column))) {
            let offset = [column as f64 - from[0], row as f64 - from[1]];
            let share = ((offset[0] * along[0] + offset[1] * along[1])
                / (along[0].powi(2) + along[1].powi(2) + 1e-12))
                .clamp(0.0, 1.0);
            let squares =
                (offset[0] - share * along[0]).powi(2) + (offset[1] - share * along[1]).powi(2);
            let own = &mut cover[row * SIDE + column];
            *own = own.max((1.0 - squares / (radius * radius)).max(0.0).powi(2));
        }
    }
    cover
}

/// A PNG or JPEG, whose longer side spans [−4, 4].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Picture {
    pub file: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub light_ink: Option<bool>,
    /// Whether the border alone decides what is ink, as it did for the saved runs of version 1.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub by_border: bool,
    pub threshold: f64,
    pub blur: usize,
}

impl Default for Picture {
    fn default() -> Self {
        Self {
            file: "builtin:letters".to_owned(),
            light_ink: None,
            by_border: false,
            threshold: 0.15,
            blur: 4,
        }
    }
}

impl Settings for Picture {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let help = "Whether the density is high where the picture is light. Left automatic, the ink is whatever differs from the paper, in any colour.";
        form.optional(Field::new("light_ink", "Light is dense", help), &mut self.light_ink);
        let help =
            "Ink fainter than this share of the strongest counts as none, which parts the modes.";
        form.edit(
            Field::new("threshold", "Threshold", help).real(0.0, 0.95, 0.002).slider(0.0, 0.95),
            &mut self.threshold,
            default.threshold,
        );
        let help = "Rounds of smoothing. Soft edges are easier to sample.";
        form.edit(
            Field::new("blur", "Blur", help).integer(0, 200).slider(0.0, 20.0),
            &mut self.blur,
            default.blur,
        );
    }

    fn paths(&mut self) -> Vec<&mut String> {
        vec![&mut self.file]
    }
}

impl TargetSettings for Picture {
    fn build(&self, context: &BuildContext<'_>) -> Outcome<Target> {
        let fail = |cause: &str| Halt::Failed(format!("{}: {cause}", self.file));
        let kind = match self.light_ink {
            Some(true) => Ink::Light,
            Some(false) => Ink::Dark,
            None if self.by_border => Ink::ByBorder,
            None => Ink::Different,
        };
        let (mut ink, note) = read_ink(&context.files.read(&self.file, MAX_BYTES)?, SIDE, kind)
            .map_err(|cause| fail(&cause))?;
        let columns = ink.columns;
        let rows = ink.rows();
        for step in [[0, 1], [1, 0]].repeat(self.blur) {
            let at = |row: usize, column: usize| {
                ink.values[row.min(rows - 1) * columns + column.min(columns - 1)]
            };
            let smoothed = |(row, column): (usize, usize)| {
                0.5 * at(row, column)
                    + 0.25
                        * (at(row + step[0], column + step[1])
                            + at(row.saturating_sub(step[0]), column.saturating_sub(step[1])))
            };
            ink.values = (0..rows * columns)
                .map(|index| smoothed((index / columns, index % columns)))
                .collect();
        }
        // Paper is seldom pure white, so the faintest ink is taken for none.
        let [least, most] =
            [f64::min, f64::max].map(|pick| ink.values.iter().copied().reduce(pick).unwrap_or(0.0));
        ink.values
            .iter_mut()
            .for_each(|value| *value = (*value - least - self.threshold * (most - least)).max(0.0));
        let target = Surface::target(ink).filter(|_| most > least + 1e-4);
        let mut target = target.ok_or_else(|| fail("the picture is blank"))?;
        target.notes.extend(note);
        Ok(target)
    }
}
