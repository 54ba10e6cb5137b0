//! Training and the reverse diffusion, as animated GIFs.

use egui::{Color32, Rect, Stroke, pos2, vec2};
use image::codecs::gif::{GifEncoder, Repeat};
use image::{Delay, Frame};
use rayon::prelude::*;

use super::raster::{cannot_draw, rasterise};
use super::{Axis, Figure, Mark, Panel, Scale};
use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::palette::{Palette, Ramp};
use crate::fronts::app::plot_painter::{colored, mode_legend};
use crate::fronts::worker::{Dot, Film, FilmFrame, FilmKind};
use crate::ground::halt::Outcome;

const FRAME_MS: u32 = 120;
/// The first and the last frame stay for this long.
const HOLD_MS: u32 = 1400;
const PALETTE: Palette = Palette::LIGHT;
const INK: Color32 = Color32::from_gray(40);

fn plane(film: &Film, title: String, left: f32, cloud: &[Dot], radius: f32) -> Panel {
    let axis = |index: usize| Axis {
        label: if index == 1 && left > 0.0 {
            String::new()
        } else {
            film.target.plane.labels[index].clone()
        },
        range: [film.bounds.min[index], film.bounds.max[index]],
        scale: Scale::Plain,
    };
    let dots = cloud.iter().map(|&(point, mode)| {
        (point, PALETTE.mode(mode.into()).gamma_multiply(if radius > 2.0 { 0.9 } else { 0.5 }))
    });
    Panel {
        title,
        place: Rect::from_min_size(pos2(left, 0.0), vec2(1.0, 1.0)),
        keeps_aspect: true,
        axes: [0, 1].map(axis),
        marks: vec![Mark::Dots(dots.collect(), radius)],
        color_bar: None,
    }
}

fn weights(film: &Film, still: &FilmFrame) -> Panel {
    let problem = &film.target.problem;
    let mut marks = Vec::new();
    let truth = film.target.truth.weights();
    for (mode, (&mcmc, &own)) in film.draws.1.iter().zip(&still.mode_weights).enumerate() {
        let at = mode as f64;
        let color = PALETTE.mode(mode);
        marks.push(Mark::rectangle(
            [[at - 0.36, 0.0], [at - 0.03, mcmc]],
            Color32::TRANSPARENT,
            color,
        ));
        marks.push(Mark::rectangle(
            [[at + 0.03, 0.0], [at + 0.36, own]],
            color,
            Color32::TRANSPARENT,
        ));
        marks.extend(truth.get(mode).map(|&weight| {
            Mark::line(vec![[at - 0.44, weight], [at + 0.44, weight]], Stroke::new(2.0, INK))
        }));
    }
    let top = film
        .frames
        .iter()
        .flat_map(|still| &still.mode_weights)
        .chain(truth)
        .chain(&film.draws.1)
        .fold(0.0_f64, |top, &share| top.max(share));
    let axes = [
        Axis {
            label: "mode".to_owned(),
            range: [-0.6, problem.modes.count() as f64 - 0.4],
            scale: charts::numbered(problem.modes.count()),
        },
        Axis { label: "weight".to_owned(), range: [0.0, 1.08 * top], scale: Scale::Percent },
    ];
    Panel {
        title: "Mode weights".to_owned(),
        place: Rect::from_min_size(pos2(2.34, 0.0), vec2(0.86, 1.0)),
        keeps_aspect: true,
        axes,
        marks,
        color_bar: None,
    }
}

fn figure(film: &Film, still: &FilmFrame) -> Figure {
    let title = format!("{}, {}", film.sampler, still.caption);
    if film.kind == FilmKind::Diffusion {
        let mut panel = plane(film, title, 0.0, &still.cloud, 2.6);
        panel.marks.splice(
            0..0,
            still.heat.iter().map(|heat| colored(heat, PALETTE.density(Ramp::Muted), false)),
        );
        return Figure {
            panels: vec![panel],
            legend: mode_legend(PALETTE, &film.target.problem.modes.names[..]),
        };
    }
    let mut legend = vec![
        (Swatch::Outline(INK), "MCMC".to_owned()),
        (Swatch::Fill(Color32::GRAY), format!("{}, raw", film.sampler)),
    ];
    legend
        .extend(film.target.truth.exact.is_some().then(|| (Swatch::Line(INK), "truth".to_owned())));
    Figure {
        panels: vec![
            plane(film, "MCMC".to_owned(), 0.0, &film.draws.0, 1.6),
            plane(film, title, 1.05, &still.cloud, 1.6),
            weights(film, still),
        ],
        legend,
    }
}

pub fn gif(film: &Film, size: Option<[u16; 2]>) -> Outcome<Vec<u8>> {
    let width = if film.kind == FilmKind::Training { 1000 } else { 640 };
    let size = size.unwrap_or_else(|| {
        [width, film.frames.first().map_or(width, |still| figure(film, still).height_for(width))]
    });
    let mut bytes = Vec::new();
    let mut encoder = GifEncoder::new_with_speed(&mut bytes, 10);
    encoder.set_repeat(Repeat::Infinite).map_err(cannot_draw)?;
    for (pair, frames) in film.frames.chunks(2).enumerate() {
        let images = frames
            .par_iter()
            .map(|still| rasterise(&figure(film, still).to_svg(size)?))
            .collect::<Outcome<Vec<_>>>()?;
        for (index, image) in (2 * pair..).zip(images) {
            let delay =
                if index == 0 || index + 1 == film.frames.len() { HOLD_MS } else { FRAME_MS };
            encoder
                .encode_frame(Frame::from_parts(image, 0, 0, Delay::from_numer_denom_ms(delay, 1)))
                .map_err(cannot_draw)?;
        }
    }
    drop(encoder);
    Ok(bytes)
}
