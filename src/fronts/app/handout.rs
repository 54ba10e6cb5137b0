//! `lrds-lab handout`: a lesson as one self-contained page.
//!
//! The window's own code draws the pictures, on no screen, so they are those of the lesson itself.

use std::path::Path;
use std::time::Duration;

use base64::Engine;

use super::figure::{Figure, capture, escaped, png, write_sealed};
use super::typeset::typeset;
use super::{App, Launch, Page};
use crate::fronts::lesson::{Lesson, Reveal, Step};
use crate::fronts::worker::State;
use crate::ground::error::Error;
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::AtomicFile;

/// In pixels. Pictures and formulas are shown at half their size, to stay sharp.
const PICTURE_WIDTH: u16 = 1100;
const FORMULA_SIZE: f32 = 38.0;
const SYMBOL_SIZE: f32 = 32.0;
/// Frames to let plots settle in.
const SETTLING_FRAMES: u32 = 3;

const STYLE: &str = "body{font:17px/1.5 system-ui,sans-serif;color:#1c222e;background:#fff;max-width:52rem;margin:2rem auto;padding:0 1rem}\
h2{margin-top:2.5rem;border-top:1px solid #d3d8e2;padding-top:1rem}img{max-width:100%;vertical-align:middle}\
figure{margin:1rem 0;display:flex;flex-wrap:wrap;justify-content:center;align-items:center;break-inside:avoid}figure img{width:50%;min-width:17rem}\
figure img:only-child{width:72%}.formula{text-align:center}table{margin:auto}td{padding:0 .4rem}td:first-child{text-align:right}\
.aside{background:#eceef3;border-radius:6px;padding:.5rem .8rem}";

/// The window, with no screen.
struct Offscreen {
    context: egui::Context,
    app: App,
}

impl Offscreen {
    /// Returns the plot that it caught, if one was asked for.
    fn frame(&mut self) -> Option<Figure> {
        let screen_rect =
            Some(egui::Rect::from_min_size(egui::Pos2::ZERO, egui::vec2(1440.0, 900.0)));
        let mut caught = None;
        let input = egui::RawInput { screen_rect, ..Default::default() };
        let mut output =
            self.context.run_ui(input, |ui| caught = self.app.draw(ui).or(caught.take()));
        output.textures_delta.clear();
        caught.map(|(_, figure)| figure)
    }

    fn settle(&mut self) -> Outcome<()> {
        let mut calm_frames = 0;
        while calm_frames < SETTLING_FRAMES {
            self.frame();
            match self.app.settled_snapshot().map(|snapshot| &snapshot.state) {
                Some(State::Failed(message)) => return Err(Halt::Failed(message.clone())),
                Some(State::Done) => calm_frames += 1,
                _ => {
                    calm_frames = 0;
                    std::thread::sleep(Duration::from_millis(20));
                }
            }
        }
        Ok(())
    }

    /// Each plot of a page as a picture, by its name.
    fn pictures(&mut self, step: usize, part: usize) -> Outcome<Vec<(String, String)>> {
        let lesson = self.app.learn_view.place().map_or(0, |(place, _)| place.0);
        self.app.learn_view.go((lesson, step), Page::Part(part));
        self.settle()?;
        let mut pictures = Vec::new();
        for name in capture::offered(&self.context) {
            capture::ask(&self.context, &name);
            let figure =
                self.frame().or_else(|| self.frame()).filter(|figure| !figure.panels.is_empty());
            if let Some(figure) = figure {
                let size = [PICTURE_WIDTH, figure.height_for(PICTURE_WIDTH)];
                pictures.push((name.clone(), image(&figure.encode(size, false)?, &name, "")));
            }
        }
        Ok(pictures)
    }

    fn section(&mut self, index: usize, step: &Step) -> Outcome<String> {
        let mut html = format!("<h2>{}. {}</h2>\n", index + 1, escaped(&step.title));
        // A picture stands once, where it is last shown, and so has the most on it.
        let mut pictures: Vec<Vec<(String, String)>> = Vec::new();
        for part in 0..step.parts.len() {
            let own = self.pictures(index, part)?;
            pictures.iter_mut().for_each(|earlier| {
                earlier.retain(|(name, _)| own.iter().all(|(other, _)| other != name))
            });
            pictures.push(own);
        }
        for (part, pictures) in step.parts.iter().zip(pictures) {
            html += &match part.question.is_empty() {
                true => format!("<p>{}</p>\n", escaped(&part.text)),
                false => aside("Predict:", &part.question),
            };
            if !pictures.is_empty() {
                html += &format!(
                    "<figure>{}</figure>\n",
                    pictures.into_iter().map(|(_, picture)| picture).collect::<String>()
                );
            }
        }
        let conclusion =
            self.app.settled_snapshot().and_then(|snapshot| snapshot.conclusion.as_ref());
        if let Some(conclusion) =
            conclusion.filter(|_| step.parts.iter().any(|part| part.reveals().has(Reveal::Verdict)))
        {
            html += &aside("The lab's verdict:", &conclusion.verdict.line);
        }
        if !step.formula.is_empty() {
            html += &format!("<p class=\"formula\">{}</p>\n", formula(&step.formula, FORMULA_SIZE));
        }
        let row = |(tex, meaning): &(String, String)| {
            format!(
                "<tr><td>{}</td><td>{}</td></tr>\n",
                formula(tex, SYMBOL_SIZE),
                escaped(meaning)
            )
        };
        if !step.symbols.is_empty() {
            html +=
                &format!("<table>\n{}</table>\n", step.symbols.iter().map(row).collect::<String>());
        }
        Ok(html + &aside("Try it in the lab:", &step.invite))
    }
}

fn aside(label: &str, text: &str) -> String {
    if text.is_empty() {
        String::new()
    } else {
        format!("<p class=\"aside\"><b>{label}</b> {}</p>\n", escaped(text))
    }
}

fn image(png: &[u8], alt: &str, attributes: &str) -> String {
    let data = base64::engine::general_purpose::STANDARD.encode(png);
    format!("<img alt=\"{}\"{attributes} src=\"data:image/png;base64,{data}\">", escaped(alt))
}

/// One that cannot be typeset is given as its TeX.
fn formula(tex: &str, size: f32) -> String {
    let picture = typeset(tex, size, false).and_then(|mut picture| {
        for pixel in picture.pixels_mut() {
            let [red, green, blue, alpha] = pixel.0;
            pixel.0 = egui::Color32::from_rgba_premultiplied(red, green, blue, alpha)
                .to_srgba_unmultiplied();
        }
        Ok(image(&png(&picture)?, tex, &format!(" width=\"{}\"", picture.width() / 2)))
    });
    picture.unwrap_or_else(|_| format!("<code>{}</code>", escaped(tex)))
}

/// Runs every step. `launch` gives the threads and the back end.
pub fn write_handout(lesson: &Lesson, launch: Launch, path: &Path) -> Result<(), Error> {
    AtomicFile::create(path).map_err(Halt::of_input)?;
    let context = egui::Context::default();
    let launch =
        Launch { lesson: Some((lesson.clone(), 0, Page::Part(0))), is_still: true, ..launch };
    let mut window = Offscreen { app: App::new(&context, None, launch)?, context };
    window.frame();
    let title = escaped(&lesson.title);
    let mut html = format!(
        "<!DOCTYPE html>\n<html>\n<head>\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n<p>{}</p>\n",
        escaped(&lesson.summary)
    );
    for (index, step) in lesson.steps.iter().enumerate() {
        html += &window
            .section(index, step)
            .map_err(|halt| Error::Run(format!("step {}: {halt}", index + 1)))?;
    }
    if !lesson.recap.is_empty() {
        let items: String =
            lesson.recap.iter().map(|line| format!("<li>{}</li>\n", escaped(line))).collect();
        html += &format!("<h2>Recap</h2>\n<ul>\n{items}</ul>\n");
    }
    Ok(write_sealed(path, (html + "</body>\n</html>\n").as_bytes())?)
}
