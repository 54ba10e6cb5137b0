//! From SVG to pixels.

use std::sync::{LazyLock, Mutex};

use egui::epaint::text::{FallbackRequest, FontInsert};
use egui::{Color32, FontFamily, FontProvider};
use egui_system_font_provider::SystemFontProvider;
use image::RgbaImage;
use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::{Font, FontData, FontKey, FontResolver, Options, Resolvers, Tree};

use crate::fronts::app::theme::FONTS;
use crate::ground::halt::{Halt, Outcome};

const MAX_SIDE: u32 = 8192;

/// The fonts that we ship, and then those of the system that were needed besides.
#[derive(Default)]
struct Fonts(Mutex<Vec<FontInsert>>);

impl FontResolver for Fonts {
    fn select_font(&self, font: &Font) -> Option<FontKey> {
        Some(FontKey((font.weight() > 500).into()))
    }

    fn select_fallback(&self, character: char, _font: &Font, used: &[FontKey]) -> Option<FontKey> {
        static SYSTEM: LazyLock<SystemFontProvider> = LazyLock::new(SystemFontProvider::new);
        if !used.contains(&FontKey(2)) {
            return Some(FontKey(2));
        }
        let request =
            FallbackRequest { cluster: &character.to_string(), family: &FontFamily::Proportional };
        let font = SYSTEM.font_for(&request)?;
        let mut found = self.0.lock().ok()?;
        let index = found.iter().position(|other| other.name == font.name).unwrap_or(found.len());
        if index == found.len() {
            found.push(font);
        }
        Some(FontKey((FONTS.len() + index) as _)).filter(|key| !used.contains(key))
    }

    fn load(&self, key: FontKey) -> Option<FontData> {
        let Some(index) = (key.0 as usize).checked_sub(FONTS.len()) else {
            return Some(FontData::new(FONTS[key.0 as usize].1, 0));
        };
        self.0
            .lock()
            .ok()?
            .get(index)
            .map(|font| FontData::new(font.data.bytes().to_vec(), font.data.index))
    }
}

pub(super) fn cannot_draw(cause: impl std::fmt::Display) -> Halt {
    Halt::Failed(format!("cannot draw the picture: {cause}"))
}

/// With its colours premultiplied by its opacity.
pub fn rasterise(svg: &str) -> Outcome<RgbaImage> {
    let tree = Tree::from_str(
        svg,
        &Options::default(),
        &Resolvers { font: &Fonts::default(), ..Resolvers::default() },
    )
    .map_err(cannot_draw)?;
    let (width, height) = tree.size().to_int_size().dimensions();
    let too_large = || cannot_draw(format!("a side may have at most {MAX_SIDE} pixels"));
    let mut pixmap = (width.max(height) <= MAX_SIDE)
        .then(|| Pixmap::new(width, height))
        .flatten()
        .ok_or_else(too_large)?;
    resvg::render(&tree, Transform::identity(), &mut pixmap.as_mut());
    RgbaImage::from_raw(width, height, pixmap.take()).ok_or_else(too_large)
}

pub(super) fn over_white([width, height]: [usize; 2], pixels: &[Color32]) -> RgbaImage {
    RgbaImage::from_fn(width as u32, height as u32, |x, y| {
        image::Rgba(Color32::WHITE.blend(pixels[y as usize * width + x as usize]).to_array())
    })
}

pub fn png(image: &RgbaImage) -> Outcome<Vec<u8>> {
    let mut bytes = std::io::Cursor::new(Vec::new());
    image.write_to(&mut bytes, image::ImageFormat::Png).map_err(cannot_draw)?;
    Ok(bytes.into_inner())
}
