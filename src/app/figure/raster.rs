//! From SVG to pixels, in the fonts that we ship.

use egui::Color32;
use image::RgbaImage;
use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::{Font, FontData, FontKey, FontResolver, Options, Resolvers, Tree};

use crate::app::theme::FONTS;
use crate::halt::{Halt, Outcome};

const MAX_SIDE: u32 = 8192;

struct Shipped;

impl FontResolver for Shipped {
    fn select_font(&self, font: &Font) -> Option<FontKey> {
        Some(FontKey((font.weight() > 500).into()))
    }

    fn select_fallback(
        &self,
        _character: char,
        _font: &Font,
        _used: &[FontKey],
    ) -> Option<FontKey> {
        Some(FontKey(2))
    }

    fn load(&self, key: FontKey) -> Option<FontData> {
        FONTS.get(key.0 as usize).map(|(_, bytes)| FontData::new(*bytes, 0))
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
        &Resolvers { font: &Shipped, ..Resolvers::default() },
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

pub(super) fn png(image: &RgbaImage) -> Outcome<Vec<u8>> {
    let mut bytes = std::io::Cursor::new(Vec::new());
    image.write_to(&mut bytes, image::ImageFormat::Png).map_err(cannot_draw)?;
    Ok(bytes.into_inner())
}
