//! The commands that open the window.

use std::path::Path;

use super::{LessonArguments, ScreenshotArguments, Shared};
use crate::fronts::app::{self, Document, Launch, Page, Screenshot, WHOLE};
use crate::fronts::lesson::Lesson;
use crate::ground::error::Error;
use crate::ground::halt::Halt;
use crate::ground::io::Sources;
use crate::runs::saved::{SavedResult, is_saved_result};

pub fn open(source: Option<&Path>, lesson: &LessonArguments, shared: &Shared) -> Result<(), Error> {
    if let Some(file) = source.filter(|path| is_saved_result(path)) {
        return app::open(looking_at(file, lesson, shared)?);
    }
    if let Some(file) = source.filter(|path| path.is_file() && Lesson::is_in(path)) {
        return app::open(launch(
            None,
            &LessonArguments { lesson: Some(Path::new(".").join(file)), step: lesson.step },
            shared,
        )?);
    }
    app::open(launch(source.map(Document::open).transpose()?, lesson, shared)?)
}

pub fn screenshot(arguments: &ScreenshotArguments, shared: &Shared) -> Result<(), Error> {
    let ScreenshotArguments {
        preset: given,
        out,
        view,
        size,
        light,
        present,
        details,
        part,
        plot,
        lesson,
    } = arguments;
    let spare = |sources: Sources| {
        let sources = sources.and(Some(&given.preset)).and(lesson.lesson.as_deref());
        sources.spare(out).map_err(Halt::of_input)
    };
    spare(Sources::default())?;
    let is_allowed = || {
        shared.replacing().allow(out, "a figure", || app::is_sealed(out)).map_err(Halt::of_input)
    };
    let screenshot = Screenshot::new(out.clone(), view, *size, *light, plot.clone())?;
    if is_saved_result(&given.preset) {
        is_allowed()?;
        return app::open(Launch {
            screenshot: Some(screenshot),
            is_still: true,
            ..looking_at(&given.preset, lesson, shared)?
        });
    }
    let mut document = Document::open(&given.preset)?;
    let preset = given.load()?;
    spare(preset.sources())?;
    if preset != document.preset {
        document = Document::new(preset, &given.preset);
    }
    let mut launch = launch(Some(document), lesson, shared)?;
    if let Some((lesson, step, page)) = &mut launch.lesson {
        spare(lesson.sources())?;
        let parts = lesson.steps[*step].parts.len();
        *page = match part.map(usize::from) {
            None => WHOLE,
            Some(part) if part <= parts => Page::Part(part - 1),
            Some(part) if part == parts + 1 => Page::Formula,
            Some(part) if part == parts + 2 && !lesson.recap.is_empty() => Page::Recap,
            Some(part) => {
                return Err(Error::Input(format!(
                    "the step has {parts} parts, so there is no part {part}"
                )));
            }
        };
    }
    is_allowed()?;
    // Some plots are drawn only under Details.
    let has_details = *details || plot.is_some();
    app::open(Launch {
        screenshot: Some(screenshot),
        presents: *present,
        has_details,
        is_still: true,
        ..launch
    })
}

pub fn handout(source: &Path, out: &Path, shared: &Shared) -> Result<(), Error> {
    let lesson = Lesson::open(source)?;
    lesson.sources().and(Some(source)).spare(out).map_err(Halt::of_input)?;
    shared.replacing().allow(out, "a handout", || app::is_sealed(out)).map_err(Halt::of_input)?;
    app::write_handout(
        &lesson,
        launch(None, &LessonArguments { lesson: None, step: 1 }, shared)?,
        out,
    )
}

/// A damaged file is refused before any window opens.
fn looking_at(file: &Path, lesson: &LessonArguments, shared: &Shared) -> Result<Launch, Error> {
    SavedResult::read(file)?;
    Ok(Launch { result: Some(file.to_owned()), ..launch(None, lesson, shared)? })
}

fn launch(
    document: Option<Document>,
    LessonArguments { lesson, step }: &LessonArguments,
    shared: &Shared,
) -> Result<Launch, Error> {
    let lesson = lesson.as_deref().map(Lesson::open).transpose()?;
    let step = usize::from(*step);
    if let Some(lesson) = lesson.as_ref().filter(|lesson| step > lesson.steps.len()) {
        return Err(Error::Input(format!(
            "the lesson has {} steps, so there is no step {step}",
            lesson.steps.len()
        )));
    }
    Ok(Launch {
        permit: document.as_ref().and_then(|document| shared.resources(&document.preset).permit),
        document,
        lesson: lesson.map(|lesson| (lesson, step - 1, Page::Part(0))),
        threads: shared.threads.map(usize::from),
        backend: shared.backend,
        ..Launch::default()
    })
}
