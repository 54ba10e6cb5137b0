//! Formulas in TeX, typeset.

use std::collections::HashMap;

use egui::{Color32, ColorImage, Image, TextureHandle, TextureOptions, Ui};
use image::RgbaImage;
use ratex_layout::{LayoutOptions, layout, to_display_list};
use ratex_svg::{SvgOptions, render_to_svg};

use super::figure::rasterise;
use super::palette::Palette;
use super::theme::Colors;
use crate::ground::halt::{Halt, Outcome, catch_panic};

/// Past this many pictures, all are made afresh.
const MAX_KEPT: usize = 256;

/// Keeps formulas' pictures, by their TeX, their size in pixels and whether the theme is dark.
#[derive(Default)]
pub struct Typesetter(HashMap<(String, u32, bool), Outcome<TextureHandle>>);

/// With the names of what the pictures show, as in `\textcolor{target}{…}`, turned into colours.
fn inked(tex: &str, palette: Palette, colors: Colors) -> String {
    let spell = |color: Color32| format!("\\textcolor{{{}}}", &color.to_hex()[..7]);
    let roles = [
        ("target", palette.target()),
        ("reference", palette.reference()),
        ("guidance", palette.guidance()),
        ("accepted", colors.good),
        ("refused", colors.bad),
    ];
    let modes = (0..8).map(|mode| (format!("mode{mode}"), palette.mode(mode)));
    let names = roles.into_iter().map(|(name, color)| (name.to_owned(), color)).chain(modes);
    let tex = names.fold(tex.to_owned(), |tex, (name, color)| {
        tex.replace(&format!("\\textcolor{{{name}}}"), &spell(color))
    });
    format!("{}{{{tex}\n}}", spell(colors.text))
}

/// On nothing, with its colours premultiplied by its opacity.
pub fn typeset(tex: &str, size: f32, is_dark: bool) -> Outcome<RgbaImage> {
    catch_panic(|| {
        let tex = inked(tex, Palette { is_dark, lit: None }, Colors::for_theme(is_dark));
        let nodes = ratex_parser::parse(&tex).map_err(|error| Halt::Failed(error.to_string()))?;
        let options = SvgOptions {
            font_size: size.into(),
            padding: 2.0,
            embed_glyphs: true,
            ..SvgOptions::default()
        };
        // Its size is given in printer's points, and is meant here as pixels.
        let svg =
            render_to_svg(&to_display_list(&layout(&nodes, &LayoutOptions::default())), &options);
        rasterise(&svg.replace("pt\"", "\""))
    })
}

impl Typesetter {
    /// In type of `size` points, or smaller if it would not fit.
    pub fn show(&mut self, ui: &mut Ui, tex: &str, size: f32) {
        let scale = ui.pixels_per_point();
        let is_dark = ui.visuals().dark_mode;
        let most = ui.input(|input| input.max_texture_side) as u32;
        let load = || match typeset(tex, size * scale, is_dark)? {
            image if image.width().max(image.height()) > most => {
                Err(Halt::Failed("it is too large".to_owned()))
            }
            image => {
                let image = ColorImage::from_rgba_premultiplied(
                    [image.width(), image.height()].map(|side| side as usize),
                    &image,
                );
                Ok(ui.ctx().load_texture("formula", image, TextureOptions::LINEAR))
            }
        };
        if self.0.len() > MAX_KEPT {
            self.0.clear();
        }
        match self.0.entry((tex.to_owned(), (size * scale) as u32, is_dark)).or_insert_with(load) {
            Ok(texture) => {
                let image = Image::new((texture.id(), texture.resolution_vec2() / scale));
                ui.add(image.max_size(egui::vec2(ui.available_width(), 8.0 * size)).alt_text(tex))
            }
            Err(fault) => ui.colored_label(
                Colors::of(ui).bad,
                format!("The formula cannot be typeset: {fault}"),
            ),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_lessons_formula_is_typeset_and_a_wrong_one_is_refused() {
        for step in
            crate::fronts::lesson::Lesson::built_in().iter().flat_map(|lesson| &lesson.steps)
        {
            let image = typeset(&step.formula, 17.0, true).unwrap();
            let inked = image.pixels().filter(|pixel| pixel[3] > 128).count();
            assert!(inked > 100 && image.width() < 370, "{}: {}", step.formula, image.width());
            step.symbols.iter().for_each(|(tex, _)| drop(typeset(tex, 17.0, true).unwrap()));
        }
        assert!(
            typeset(r"\frac{1", 17.0, true).is_err()
                && typeset(r"\rule{9999em}{9999em}", 17.0, true).is_err()
        );
    }

    #[test]
    fn a_symbol_has_the_colour_of_what_it_names() {
        let image = typeset(r"\textcolor{mode1}{\rule{1em}{1em}}", 17.0, false).unwrap();
        assert_eq!(
            image.get_pixel(image.width() / 2, image.height() / 2).0,
            Palette::LIGHT.mode(1).to_array()
        );
    }
}
