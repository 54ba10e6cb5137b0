//! From text to a preset, forgiving the slips that have only one meaning and naming the rest.

use ron::error::{Error as Code, Position};
use ron::extensions::Extensions;
use serde::de::DeserializeOwned;
use serde_path_to_error::{Path, Segment};

use super::{Preset, SamplerSpec, outline};
use crate::ground::error::Error;
use crate::ground::settings::{Field, Fields, Settings, fields};
use crate::ground::words::nearest;
use crate::problems::target::TargetSpec;
use crate::samplers::chains::SourceSpec;

/// Real presets nest six deep; RON counts each level up to three times.
const RECURSION_LIMIT: usize = 32;
/// The most slips mended in one file.
const MAX_REPAIRS: usize = 64;
/// Release 0.1.0 wrote this into the presets of a sweep's folder.
const JOB_MARK: &str = "is_job: true,";

/// What is wrong with a preset's text, and where.
pub struct Fault {
    line: usize,
    pub message: String,
}

impl Fault {
    pub fn in_file(self, name: &str) -> Error {
        Error::Input(format!("{name}, line {}: {}", self.line, self.message))
    }
}

/// RON in which `Some(..)` and a variant's inner brackets are left out.
pub fn dialect() -> ron::Options {
    ron::Options::default()
        .with_default_extension(Extensions::IMPLICIT_SOME | Extensions::UNWRAP_VARIANT_NEWTYPES)
        .with_recursion_limit(RECURSION_LIMIT)
}

pub fn preset(text: &str) -> Result<Preset, Fault> {
    let (preset, text) = unchecked::<Preset>(tidy(text)?)?;
    match preset.validate() {
        Ok(()) => Ok(preset),
        Err(invalid) => Err(Fault {
            line: line_at(&text, outline::locate(&text, &invalid.key).0.start),
            message: invalid.to_string(),
        }),
    }
}

/// Any other file of RON, read as forgivingly as a preset.
pub fn read_ron<T: DeserializeOwned>(text: &str, name: &str) -> Result<T, Error> {
    tidy(text).and_then(unchecked).map(|(value, _)| value).map_err(|fault| fault.in_file(name))
}

/// A preset whose values may be out of range, and its text as mended.
pub fn unchecked<T: DeserializeOwned>(mut text: String) -> Result<(T, String), Fault> {
    let mut repairs = 0;
    loop {
        let (error, path) = match deserialize(&text) {
            Ok(preset) => return Ok((preset, text)),
            Err(failure) => *failure,
        };
        let offset = offset_of(&text, error.span.end);
        repairs += 1;
        // Each repair reads the text again, so a long one gets fewer.
        if repairs > MAX_REPAIRS
            || repairs * text.len() > 32 << 20
            || !repair(&mut text, &error.code, offset)
        {
            let last_word = text[..offset].trim_end().len();
            let line = if matches!(error.code, Code::ExpectedComma | Code::Eof) {
                line_at(&text, last_word)
            } else {
                error.span.end.line
            };
            return Err(Fault {
                line,
                message: later_version(&text)
                    .unwrap_or_else(|| explain(&error.code, path.as_ref(), text.split_at(offset))),
            });
        }
    }
}

fn deserialize<T: DeserializeOwned>(
    text: &str,
) -> Result<T, Box<(ron::error::SpannedError, Option<Path>)>> {
    let mut reader = ron::Deserializer::from_str_with_options(text, &dialect())
        .map_err(|error| (error, None))?;
    let mut track = serde_path_to_error::Track::new();
    match T::deserialize(serde_path_to_error::Deserializer::new(&mut reader, &mut track)) {
        Ok(preset) => {
            reader.end().map(|()| preset).map_err(|code| Box::new((reader.span_error(code), None)))
        }
        Err(code) => Err(Box::new((reader.span_error(code), Some(track.path())))),
    }
}

/// Blanks `#` comments and title lines, straightens what word processors bend, and adds the
/// outer brackets if they are left out. Every line keeps its number.
pub fn tidy(text: &str) -> Result<String, Fault> {
    let text = text.trim_start_matches('\u{feff}');
    let mut lines: Vec<String> = text
        .lines()
        .map(|line| if line.contains('"') { line.to_owned() } else { straighten(line) })
        .collect();
    for line in lines
        .iter_mut()
        .filter(|line| line.trim_start().starts_with('#') && !line.trim_start().starts_with("#!["))
    {
        line.clear();
    }
    let keys =
        ["version", "description", "seed", "samples", "target", "reference_samples", "sampler"];
    let is_key = |word: &str| keys.iter().any(|key| key.eq_ignore_ascii_case(word.trim()));
    let is_field = |line: &str| line.split_once(':').is_some_and(|(name, _)| is_key(name));
    let opens = |line: &str| {
        ["(", "Preset(", "/*", "#!["].iter().any(|start| line.trim_start().starts_with(start))
    };
    let Some(first) = lines.iter().position(|line| opens(line) || is_field(line)) else {
        return Err(Fault {
            line: 1,
            message: "this is not a preset. The smallest is `(target: Rings())`".to_owned(),
        });
    };
    // Without outer brackets, a line that is not plain prose may be a mistyped setting, which
    // must not vanish.
    let is_suspect = |line: &str| {
        !line.trim_start().starts_with("//")
            && (line.contains([':', '=', '(', '{'])
                || line.split_whitespace().next().is_some_and(is_key))
    };
    let start = lines[..first]
        .iter()
        .position(|line| is_suspect(line) && !opens(&lines[first]))
        .unwrap_or(first);
    lines[..start].iter_mut().for_each(String::clear);
    if !opens(&lines[start]) {
        lines[start].insert(0, '(');
        lines.push(")".to_owned());
    }
    Ok(lines.join("\n") + "\n")
}

fn straighten(line: &str) -> String {
    line.replace(['“', '”'], "\"").replace('−', "-").replace('\u{a0}', " ")
}

/// Mends a name in the wrong case, or a target or sampler without its `()`, and drops the mark
/// that stored jobs of a sweep may carry. `offset` is where the reader stopped.
fn repair(text: &mut String, code: &Code, offset: usize) -> bool {
    let plain = |name: &str| name.replace('_', "").to_lowercase();
    match code {
        Code::NoSuchStructField { found, .. }
            if text[..offset].ends_with(found)
                && text[offset - found.len()..].starts_with(JOB_MARK) =>
        {
            let start = offset - found.len();
            text.replace_range(start..start + JOB_MARK.len(), "");
            true
        }
        Code::NoSuchStructField { expected, found, .. }
        | Code::NoSuchEnumVariant { expected, found, .. } => {
            let meant = expected.iter().find(|name| plain(name) == plain(found));
            let (Some(meant), Some(start)) = (meant, text[..offset].rfind(found.as_str())) else {
                return false;
            };
            text.replace_range(start..start + found.len(), meant);
            true
        }
        Code::ExpectedStructLike => {
            let end = text[..offset].trim_end().len();
            let bare = variants().iter().any(|(variant, _)| text[..end].ends_with(variant))
                && text[offset..].trim_start().starts_with([',', ')']);
            if bare {
                text.insert_str(end, "()");
            }
            bare
        }
        _ => false,
    }
}

/// A file from a later release may well hold fields unknown here; say so first.
fn later_version(text: &str) -> Option<String> {
    let (span, rest) = outline::locate(text, "version");
    let version: u32 =
        text[span].parse().ok().filter(|&version| rest.is_empty() && version > super::VERSION)?;
    Some(format!(
        "`version` must be {}, not {version}: a later format needs a later LRDS Lab",
        super::VERSION
    ))
}

fn explain(code: &Code, path: Option<&Path>, (before, after): (&str, &str)) -> String {
    let mut keys = Vec::new();
    let mut variant = None;
    for segment in path.into_iter().flatten() {
        match segment {
            Segment::Map { key } => keys.push(key.clone()),
            Segment::Seq { index } => keys.push(index.to_string()),
            Segment::Enum { variant: name } => variant = variant.or(Some(name.as_str())),
            Segment::Unknown => {}
        }
    }
    if let Code::NoSuchStructField { found, .. } = code {
        keys.pop_if(|key| key == found);
    }
    // RON reads `steps: 2.5` as a whole number with no comma after it.
    let is_fraction = *code == Code::ExpectedComma
        && after.starts_with(['.', 'e', 'E'])
        && before.ends_with(|last: char| last.is_ascii_digit());
    let code = if is_fraction { &Code::ExpectedInteger } else { code };
    if is_fraction && let Some((head, _)) = before.rsplit_once(':') {
        keys.extend(head.trim_end().rsplit(['(', ',', ' ', '\n', '\t']).next().map(str::to_owned));
    }
    let place =
        if keys.is_empty() { "the preset".to_owned() } else { format!("`{}`", keys.join(".")) };
    let unknown = |noun: &str, found: &str, expected: &[&'static str]| match nearest(
        found,
        expected.iter().copied(),
    ) {
        Some(near) => format!("{place} has no {noun} `{found}`. Did you mean `{near}`?"),
        None => format!("{place} has no {noun} `{found}`. It has: {}", expected.join(", ")),
    };
    match code {
        Code::NoSuchStructField { expected, found, .. } => unknown("field", found, expected),
        Code::NoSuchEnumVariant { expected, found, .. } => unknown("choice", found, expected),
        Code::MissingStructField { field, .. } => format!("{place} needs the field `{field}`"),
        Code::DuplicateStructField { field, .. } => format!("{place} gives `{field}` twice"),
        Code::ExceededRecursionLimit => "brackets are nested too deeply".to_owned(),
        Code::ExpectedComma => format!(
            "in {place}, a comma or a closing bracket is missing. Commas part the fields, and decimals take a point"
        ),
        Code::ExpectedIdentifier | Code::SuggestRawIdentifier(_) => format!(
            "in {place}, a name is expected here. Names take no quotes, and decimals take a point, not a comma"
        ),
        Code::Eof | Code::ExpectedStructLikeEnd => format!("in {place}, a bracket is not closed"),
        _ => match field_at(variant, &keys).and_then(|field| field.allowed()) {
            Some(allowed) => {
                format!("{place} must be {allowed} ({})", code.to_string().to_lowercase())
            }
            None => format!("in {place}: {code}"),
        },
    }
}

/// Every target, source and sampler by its variant's name, with its fields.
fn variants() -> Vec<(&'static str, Fields)> {
    let mut all = Vec::new();
    let mut add =
        |name: &'static str, settings: &mut dyn Settings| all.push((name, fields(settings)));
    TargetSpec::all().iter_mut().for_each(|spec| add(spec.variant(), spec.get_mut()));
    SourceSpec::all().iter_mut().for_each(|spec| add(spec.variant(), spec.get_mut()));
    SamplerSpec::all().iter_mut().for_each(|spec| add(spec.variant(), spec.get_mut()));
    all
}

fn field_at(variant: Option<&str>, keys: &[String]) -> Option<Field> {
    let (fields, key) = match variant {
        Some(variant) => {
            (variants().into_iter().find(|(name, _)| *name == variant)?.1, keys.get(1..)?.join("."))
        }
        None => (fields(&mut super::GALLERY[0].preset()), keys.join(".")),
    };
    fields.into_iter().map(|(field, _)| field).find(|field| field.key == key)
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text[..offset].matches('\n').count()
}

/// RON counts lines and characters from 1.
fn offset_of(text: &str, position: Position) -> usize {
    let start: usize = text.split_inclusive('\n').take(position.line - 1).map(str::len).sum();
    text[start..]
        .char_indices()
        .nth(position.col - 1)
        .map_or(text.len(), |(offset, _)| start + offset)
}
