//! A field on a chain of sites.

use egui::{Stroke, Ui, vec2};
use egui_plot::Bar;

use crate::fronts::app::chart_builder;
use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::figure::Scale;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::Colors;
use crate::fronts::lesson::{Reveal, Reveals};
use crate::fronts::worker::{FieldScene, Scenes};

/// The sampler's, and the chains'.
fn fields(scenes: &Scenes) -> [Option<&FieldScene>; 2] {
    [
        scenes.sampler.as_ref().and_then(|sampler| sampler.field.as_ref()),
        scenes.chains.as_ref().and_then(|chains| chains.field.as_ref()),
    ]
}

/// The sampler's fields, or the chains' until there are any.
pub fn profiles(ui: &mut Ui, scenes: &Scenes) {
    let palette = Palette::of(ui);
    let [sampler, chains] = fields(scenes);
    let plot = charts::fixed(ui, "profiles", charts::number)
        .include_y(-1.3)
        .include_y(1.3)
        .set_margin_fraction(vec2(0.01, 0.02));
    chart_builder::show(
        ui,
        plot,
        "Field profiles",
        [("site", Scale::Plain), ("φ", Scale::Plain)],
        |chart| {
            for (mode, profile) in sampler.or(chains).iter().flat_map(|field| &field.profiles) {
                chart.line(
                    "",
                    profile.clone(),
                    Stroke::new(1.0, palette.mode(usize::from(*mode)).gamma_multiply(0.45)),
                );
            }
        },
    );
}

pub fn middle_site(ui: &mut Ui, scenes: &Scenes, reveals: Reveals) {
    let colors = Colors::of(ui);
    let palette = Palette::of(ui);
    let [sampler, chains] = fields(scenes);
    let plot = charts::fixed(ui, "middle site", charts::number)
        .include_y(0.0)
        .include_y(1.0)
        .set_margin_fraction(vec2(0.01, 0.04));
    chart_builder::show(
        ui,
        plot,
        "Middle site",
        [("φ at the middle site", Scale::Plain), ("density", Scale::Plain)],
        |chart| {
            let sampler = sampler.filter(|_| reveals.has(Reveal::Raw));
            if let Some(field) = sampler.or(chains) {
                let width = field.middle[1][0] - field.middle[0][0];
                let bar = |&[value, density]: &[f64; 2]| {
                    Bar::new(value, density)
                        .width(width)
                        .fill(palette.mode(usize::from(value > 0.0)).gamma_multiply(0.8))
                        .stroke(Stroke::NONE)
                };
                chart.bars(field.middle.iter().map(bar).collect());
                chart.key(
                    Swatch::Fill(colors.weak),
                    if sampler.is_some() { "sampler" } else { "MCMC" },
                );
            }
            if let Some(field) = chains.filter(|_| sampler.is_some()) {
                chart.line("MCMC", field.middle.clone(), Stroke::new(1.2, colors.text));
                chart.key(Swatch::Line(colors.text), "MCMC");
            }
        },
    );
}
