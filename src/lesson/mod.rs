//! Lessons: a few steps, each with some words, a real run and one thing to change.

use std::path::Path;
use std::sync::LazyLock;

use serde::Deserialize;

use crate::error::Error;
use crate::io::read_text;
use crate::preset::{BuiltIn, Preset, read_ron};

const MAX_BYTES: usize = 1 << 20;
const MAX_STEPS: usize = 100;
const MAX_PANES: usize = 6;
const MAX_TEXT: usize = 2000;

const FILES: [&str; 6] = [
    include_str!("../../lessons/1-mcmc.ron"),
    include_str!("../../lessons/2-diffusion.ron"),
    include_str!("../../lessons/3-reference.ron"),
    include_str!("../../lessons/4-energy.ron"),
    include_str!("../../lessons/5-phi4.ron"),
    include_str!("../../lessons/6-distrust.ron"),
];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lesson {
    #[serde(default = "first_version")]
    version: u32,
    pub title: String,
    #[serde(default)]
    pub summary: String,
    /// A built-in's name or a file's path, for the steps that name none.
    #[serde(default)]
    preset: String,
    /// Changes to that preset, for the same steps.
    #[serde(default)]
    set: Vec<(String, String)>,
    pub steps: Vec<Step>,
}

fn first_version() -> u32 {
    1
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Step {
    pub title: String,
    pub text: String,
    /// In TeX.
    pub formula: String,
    preset: String,
    set: Vec<(String, String)>,
    pub show: Vec<Pane>,
    pub watch: Option<Pane>,
    pub invite: String,
    pub control: Option<Control>,
    /// What the text says, in figures that a test can check.
    claims: Vec<Claim>,
    /// `preset` with `set` applied.
    #[serde(skip)]
    pub run: Option<Preset>,
}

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
    Diffusion,
    /// The whole Energy view, which leaves no room for others.
    Energy,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub enum Control {
    Slider {
        setting: String,
        label: String,
        min: f64,
        max: f64,
    },
    /// Each option is a label and a RON value.
    Choice {
        setting: String,
        options: Vec<(String, String)>,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Claim {
    /// The control's value, or the chains in each mode, if the claim is about the invited change.
    after: Option<String>,
    /// A path into the report.
    of: String,
    min: Option<f64>,
    max: Option<f64>,
    says: Option<String>,
}

impl Lesson {
    pub fn built_in() -> &'static [Self] {
        static ALL: LazyLock<Vec<Lesson>> = LazyLock::new(|| {
            let read = |text: &&str| {
                Lesson::parse(text, Path::new("lesson"))
                    .unwrap_or_else(|error| unreachable!("a test reads every lesson, but {error}"))
            };
            FILES.iter().map(read).collect()
        });
        &ALL
    }

    /// A built-in by its number, or else the file at this path.
    pub fn open(source: &Path) -> Result<Self, Error> {
        let number = source.to_str().and_then(|text| text.parse::<usize>().ok());
        match number.map(|number| Self::built_in().get(number.wrapping_sub(1))) {
            Some(Some(lesson)) => Ok(lesson.clone()),
            Some(None) => Err(Error::Input(format!(
                "the built-in lessons are numbered from 1 to {}",
                FILES.len()
            ))),
            None => Self::parse(
                &read_text(source, MAX_BYTES).map_err(|error| {
                    Error::Input(format!("{}: cannot read: {error}", source.display()))
                })?,
                source,
            ),
        }
    }

    /// Whether a file is meant as a lesson and not as a preset.
    pub fn is_in(path: &Path) -> bool {
        let has = |text: &str, field: &str| {
            text.lines().any(|line| {
                line.trim_start_matches([' ', '\t', '(']).to_lowercase().starts_with(field)
            })
        };
        read_text(path, MAX_BYTES).is_ok_and(|text| {
            has(&text, "title:") && has(&text, "steps:") && !has(&text, "target:")
        })
    }

    fn parse(text: &str, file: &Path) -> Result<Self, Error> {
        let mut lesson: Self = read_ron(text, &file.display().to_string())?;
        let fail = |cause: String| Error::Input(format!("{}: {cause}", file.display()));
        if lesson.version != 1 {
            return Err(fail(format!(
                "`version` must be 1, not {}: a later format needs a later LRDS Lab",
                lesson.version
            )));
        }
        if !(1..=MAX_STEPS).contains(&lesson.steps.len()) {
            return Err(fail(format!("a lesson must have from 1 to {MAX_STEPS} steps")));
        }
        for (number, step) in (1..).zip(&mut lesson.steps) {
            if step.preset.is_empty() {
                step.preset.clone_from(&lesson.preset);
                step.set.splice(0..0, lesson.set.iter().cloned());
            }
            step.prepare(file.parent().unwrap_or(Path::new("")))
                .map_err(|cause| fail(format!("step {number}: {cause}")))?;
        }
        Ok(lesson)
    }
}

impl Step {
    fn prepare(&mut self, folder: &Path) -> Result<(), String> {
        if self.preset.is_empty() {
            return Err("it names no `preset`, and neither does the lesson".to_owned());
        }
        if self.show.len() > MAX_PANES
            || [&self.text, &self.invite, &self.formula].iter().any(|text| text.len() > MAX_TEXT)
        {
            return Err(format!(
                "a step has room for {MAX_PANES} panes, and {MAX_TEXT} bytes of each text"
            ));
        }
        if self.show.is_empty() {
            self.show = vec![Pane::Chains, Pane::Sampler, Pane::Weights];
        }
        let source = if BuiltIn::named(&self.preset).is_some() {
            self.preset.clone().into()
        } else {
            folder.join(&self.preset)
        };
        let mut preset = Preset::open(source).map_err(|error| error.to_string())?;
        preset
            .set(
                &self
                    .set
                    .iter()
                    .map(|(path, value)| (path.as_str(), value.as_str()))
                    .collect::<Vec<_>>(),
            )
            .map_err(|error| error.to_string())?;
        preset.anchor(folder);
        preset.description.clear();
        let tried: Vec<(&str, String)> = match &self.control {
            Some(Control::Slider { min, max, .. })
                if min.partial_cmp(max) != Some(std::cmp::Ordering::Less) =>
            {
                return Err("its slider's `min` must be below its `max`".to_owned());
            }
            Some(Control::Slider { setting, min, max, .. }) => {
                vec![(setting, min.to_string()), (setting, max.to_string())]
            }
            Some(Control::Choice { options, .. }) if options.len() > 8 => {
                return Err("its choice has room for 8 options".to_owned());
            }
            Some(Control::Choice { setting, options }) => {
                options.iter().map(|option| (setting.as_str(), option.1.clone())).collect()
            }
            None => Vec::new(),
        };
        tried
            .iter()
            .try_for_each(|(path, value)| preset.clone().set(&[(path, value)]))
            .map_err(|error| format!("its control: {error}"))?;
        self.run = Some(preset);
        Ok(())
    }
}

#[cfg(test)]
mod tests;
