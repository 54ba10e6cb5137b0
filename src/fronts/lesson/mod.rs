//! Lessons: a few steps, each with some words, a real run and one thing to change.

mod picture;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde::Deserialize;

pub use self::picture::{Pane, Reveal, Reveals};
use crate::ground::error::Error;
use crate::ground::io::{Sources, read_text};
use crate::runs::preset::{BuiltIn, Preset, read_ron};

const MAX_BYTES: usize = 1 << 20;
const MAX_STEPS: usize = 100;
const MAX_PANES: usize = 6;
const MAX_TEXT: usize = 2000;

const MAX_PARTS: usize = 12;
const VERSION: u32 = 2;
const FILES: [&str; 7] = [
    include_str!("../../../lessons/1-mcmc.ron"),
    include_str!("../../../lessons/2-diffusion.ron"),
    include_str!("../../../lessons/3-reference.ron"),
    include_str!("../../../lessons/4-energy.ron"),
    include_str!("../../../lessons/5-phi4.ron"),
    include_str!("../../../lessons/6-distrust.ron"),
    include_str!("../../../lessons/7-check.ron"),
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
    /// What to remember, shown after the last step.
    #[serde(default)]
    pub recap: Vec<String>,
}

fn first_version() -> u32 {
    1
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Step {
    pub title: String,
    /// It becomes the first of `parts`.
    text: String,
    /// Revealed one press at a time. There is at least one.
    pub parts: Vec<Part>,
    /// In TeX.
    pub formula: String,
    /// Each in TeX, with what it means.
    pub symbols: Vec<(String, String)>,
    /// For the speaker.
    pub notes: String,
    /// Whether the bars start on their log scale.
    pub log_weights: bool,
    preset: String,
    set: Vec<(String, String)>,
    /// These three are the first part's, unless it has its own.
    show: Vec<Pane>,
    watch: Option<Pane>,
    reveal: Option<Vec<Reveal>>,
    pub invite: String,
    pub control: Option<Control>,
    /// What the text says, in figures that a test can check.
    claims: Vec<Claim>,
    /// `preset` with `set` applied.
    #[serde(skip)]
    pub run: Option<Preset>,
    /// Where `preset` was read from.
    #[serde(skip)]
    file: Option<PathBuf>,
}

/// A sentence and its pictures. What it leaves out of `show`, `watch` and `reveal` stays as it was.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Part {
    pub text: String,
    /// In place of `text`: something to predict.
    pub question: String,
    pub show: Vec<Pane>,
    pub watch: Option<Pane>,
    reveal: Option<Vec<Reveal>>,
}

impl Part {
    pub fn reveals(&self) -> Reveals {
        self.reveal.as_deref().map_or(Reveals::ALL, Reveals::of)
    }

    /// What a slide has room for.
    pub fn slide(&self) -> Vec<Pane> {
        self.watch
            .filter(|pane| self.show.contains(pane))
            .map_or(self.show.clone(), |pane| vec![pane])
    }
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

    /// The files that its steps read.
    pub fn sources(&self) -> Sources {
        let read = self.steps.iter().flat_map(|step| &step.run).flat_map(|run| run.sources().0);
        Sources(read.chain(self.steps.iter().flat_map(|step| step.file.clone())).collect())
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
        if !(1..=VERSION).contains(&lesson.version) {
            return Err(fail(format!(
                "`version` must be 1 or {VERSION}, not {}: a later format needs a later LRDS Lab",
                lesson.version
            )));
        }
        if !(1..=MAX_STEPS).contains(&lesson.steps.len()) {
            return Err(fail(format!("a lesson must have from 1 to {MAX_STEPS} steps")));
        }
        if lesson.recap.len() > MAX_PARTS || lesson.recap.iter().any(|line| line.len() > MAX_TEXT) {
            return Err(fail(format!(
                "`recap` has room for {MAX_PARTS} lines of {MAX_TEXT} bytes"
            )));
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
    /// Every pane that some part shows.
    pub fn panes(&self) -> Vec<Pane> {
        self.parts.iter().flat_map(|part| part.show.iter().copied()).collect()
    }

    /// Gives each part what it takes from the one before.
    fn complete_parts(&mut self) -> Result<(), String> {
        if !self.text.is_empty() || self.parts.is_empty() {
            self.parts.insert(0, Part { text: std::mem::take(&mut self.text), ..Part::default() });
        }
        if self.show.is_empty() {
            self.show = vec![Pane::Chains, Pane::Sampler, Pane::Weights];
        }
        let mut before = (self.show.clone(), self.watch, self.reveal.clone());
        for (number, part) in (1..).zip(&mut self.parts) {
            if !part.text.is_empty() && !part.question.is_empty() {
                return Err(format!(
                    "its part {number} has both a `text` and a `question`; give each its own part"
                ));
            }
            let show = if part.show.is_empty() { before.0 } else { part.show.clone() };
            before = (show, part.watch.or(before.1), part.reveal.take().or(before.2));
            (part.show, part.watch, part.reveal) = before.clone();
        }
        let symbols = self.symbols.iter().flat_map(|(tex, meaning)| [tex, meaning]);
        let parts = self.parts.iter().flat_map(|part| [&part.text, &part.question]);
        let mut texts = symbols.chain(parts).chain([&self.invite, &self.formula, &self.notes]);
        if self.parts.iter().any(|part| part.show.len() > MAX_PANES)
            || texts.any(|text| text.len() > MAX_TEXT)
        {
            return Err(format!(
                "a step has room for {MAX_PANES} panes, and {MAX_TEXT} bytes of each text"
            ));
        }
        if self.parts.len().max(self.symbols.len()) > MAX_PARTS {
            return Err(format!("a step has room for {MAX_PARTS} parts, and as many symbols"));
        }
        Ok(())
    }

    fn prepare(&mut self, folder: &Path) -> Result<(), String> {
        if self.preset.is_empty() {
            return Err("it names no `preset`, and neither does the lesson".to_owned());
        }
        self.complete_parts()?;
        self.file = BuiltIn::named(&self.preset).is_none().then(|| folder.join(&self.preset));
        let source = self.file.clone().unwrap_or_else(|| self.preset.clone().into());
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
