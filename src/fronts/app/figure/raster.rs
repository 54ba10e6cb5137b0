//! From SVG to pixels.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use egui::epaint::text::{FallbackRequest, FontInsert};
use egui::{Color32, FontFamily, FontProvider};
use egui_system_font_provider::SystemFontProvider;
use image::RgbaImage;
use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::fontdb::{Database, ID, Source};
use resvg::usvg::{FontResolver, Options, Tree};

use crate::fronts::app::theme::FONTS;
use crate::ground::halt::{Halt, Outcome};

const MAX_SIDE: u32 = 8192;

/// With the fonts that we ship, and then those of the system that are needed besides.
fn options() -> Options<'static> {
    static SYSTEM: LazyLock<SystemFontProvider> = LazyLock::new(SystemFontProvider::new);
    let mut fonts = Database::new();
    let [regular, strong, maths] =
        FONTS.map(|(_, bytes)| fonts.load_font_source(Source::Binary(Arc::new(bytes)))[0]);
    let loaded = Mutex::new(HashMap::new());
    let select_fallback = move |character: char, used: &[ID], fonts: &mut Arc<Database>| {
        if !used.contains(&maths) {
            return Some(maths);
        }
        let request =
            FallbackRequest { cluster: &character.to_string(), family: &FontFamily::Proportional };
        let FontInsert { name, data, .. } = SYSTEM.font_for(&request)?;
        let load = || {
            let source = Source::Binary(Arc::new(data.bytes().to_vec()));
            let faces = Arc::make_mut(fonts).load_font_source(source);
            faces
                .into_iter()
                .find(|&id| fonts.face(id).is_some_and(|face| face.index == data.index))
        };
        loaded.lock().ok()?.entry(name).or_insert_with(load).filter(|id| !used.contains(id))
    };
    let font_resolver = FontResolver {
        select_font: Box::new(move |font, _| {
            Some(if font.weight() > 500 { strong } else { regular })
        }),
        select_fallback: Box::new(select_fallback),
    };
    Options { font_resolver, fontdb: Arc::new(fonts), ..Options::default() }
}

pub(super) fn cannot_draw(cause: impl std::fmt::Display) -> Halt {
    Halt::Failed(format!("cannot draw the picture: {cause}"))
}

/// With its colours premultiplied by its opacity.
pub fn rasterise(svg: &str) -> Outcome<RgbaImage> {
    let tree = Tree::from_str(svg, &options()).map_err(cannot_draw)?;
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
