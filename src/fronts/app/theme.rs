//! Fonts, spacing and the colours of the window itself.

use std::sync::Arc;

use egui::text::LayoutJob;
use egui::{
    Button, Color32, Context, CornerRadius, FontData, FontDefinitions, FontFamily, FontId,
    RichText, Stroke, TextFormat, TextStyle, Theme, Ui, vec2,
};

const STRONG: &str = "strong";
const MATHS: &str = "maths";
const BODY_SIZE: f32 = 13.0;
pub const SMALL_SIZE: f32 = 11.0;
pub const NOTE_SIZE: f32 = 11.5;

#[derive(Clone, Copy)]
pub struct Colors {
    pub backdrop: Color32,
    pub panel: Color32,
    pub plot: Color32,
    pub control: Color32,
    pub line: Color32,
    pub text: Color32,
    pub weak: Color32,
    pub accent: Color32,
    pub good: Color32,
    pub caution: Color32,
    pub bad: Color32,
}

pub const fn hex(rgb: u32) -> Color32 {
    Color32::from_rgb((rgb >> 16) as u8, (rgb >> 8) as u8, rgb as u8)
}

const DARK: Colors = Colors {
    backdrop: hex(0x12_15_1c),
    panel: hex(0x1a_1e_27),
    plot: hex(0x0b_0d_12),
    control: hex(0x29_2f_3c),
    line: hex(0x2e_34_42),
    text: hex(0xe3_e7_ee),
    weak: hex(0x96_9f_b0),
    accent: hex(0x3d_74_e0),
    good: hex(0x4c_d0_9f),
    caution: hex(0xf0_b8_4a),
    bad: hex(0xff_85_78),
};

const LIGHT: Colors = Colors {
    backdrop: hex(0xec_ee_f3),
    panel: hex(0xf9_fa_fc),
    plot: hex(0xff_ff_ff),
    control: hex(0xe4_e8_ef),
    line: hex(0xd3_d8_e2),
    text: hex(0x1c_22_2e),
    weak: hex(0x5b_65_77),
    accent: hex(0x2a_62_d4),
    good: hex(0x0a_7a_55),
    caution: hex(0x99_61_00),
    bad: hex(0xbf_2f_21),
};

impl Colors {
    pub fn of(ui: &Ui) -> Self {
        Self::for_theme(ui.visuals().dark_mode)
    }

    pub fn for_theme(is_dark: bool) -> Self {
        if is_dark { DARK } else { LIGHT }
    }
}

pub fn install(context: &Context) {
    context.set_fonts(fonts());
    for (theme, colors) in [(Theme::Dark, DARK), (Theme::Light, LIGHT)] {
        context.style_mut_of(theme, |style| {
            for (text_style, size) in [
                (TextStyle::Body, BODY_SIZE),
                (TextStyle::Button, BODY_SIZE),
                (TextStyle::Small, SMALL_SIZE),
            ] {
                style.text_styles.insert(text_style, FontId::proportional(size));
            }
            style.interaction.selectable_labels = false;
            let spacing = &mut style.spacing;
            spacing.item_spacing = vec2(6.0, 5.0);
            spacing.button_padding = vec2(8.0, 3.0);
            spacing.interact_size.y = 22.0;
            spacing.tooltip_width = 340.0;
            let visuals = &mut style.visuals;
            visuals.panel_fill = colors.panel;
            visuals.window_fill = colors.panel;
            visuals.extreme_bg_color = colors.plot;
            visuals.faint_bg_color = colors.backdrop;
            visuals.weak_text_color = Some(colors.weak);
            visuals.window_stroke = Stroke::new(1.0, colors.line);
            visuals.indent_has_left_vline = false;
            visuals.selection.bg_fill = colors
                .panel
                .lerp_to_gamma(colors.accent, if theme == Theme::Dark { 0.6 } else { 0.3 });
            visuals.selection.stroke.color = colors.text;
            visuals.slider_trailing_fill = true;
            let widgets = &mut visuals.widgets;
            widgets.noninteractive.bg_stroke.color = colors.line;
            for (widget, lift) in [
                (&mut widgets.noninteractive, 0.0),
                (&mut widgets.inactive, 0.0),
                (&mut widgets.open, 0.06),
                (&mut widgets.hovered, 0.1),
                (&mut widgets.active, 0.18),
            ] {
                widget.bg_fill = colors.control.lerp_to_gamma(colors.text, lift);
                widget.weak_bg_fill = widget.bg_fill;
                widget.fg_stroke.color = colors.text;
                widget.corner_radius = CornerRadius::same(5);
            }
        });
    }
}

/// Inter for text, and DejaVu Sans for the symbols that Inter lacks.
pub static FONTS: [(&str, &[u8]); 3] = [
    ("text", include_bytes!("../../../assets/fonts/Inter-Regular.otf")),
    (STRONG, include_bytes!("../../../assets/fonts/Inter-SemiBold.otf")),
    (MATHS, include_bytes!("../../../assets/fonts/DejaVuSans.ttf")),
];

fn fonts() -> FontDefinitions {
    let mut fonts = FontDefinitions::default();
    let fallbacks = fonts.families.get(&FontFamily::Proportional).cloned().unwrap_or_default();
    for (name, bytes) in FONTS {
        fonts.font_data.insert(name.to_owned(), Arc::new(FontData::from_static(bytes)));
        let family =
            if name == "text" { FontFamily::Proportional } else { FontFamily::Name(name.into()) };
        fonts.families.insert(
            family,
            [name, MATHS].map(str::to_owned).into_iter().chain(fallbacks.clone()).collect(),
        );
    }
    fonts
}

pub fn strong(text: impl Into<String>) -> RichText {
    RichText::new(text).family(FontFamily::Name(STRONG.into()))
}

pub fn strong_font(size: f32) -> FontId {
    FontId::new(size, FontFamily::Name(STRONG.into()))
}

/// A title and what is said of it, as one text.
pub fn two_lines(ui: &Ui, first: RichText, second: RichText) -> LayoutJob {
    let mut text = LayoutJob::default();
    for part in [first, second] {
        part.append_to(&mut text, ui.style(), egui::FontSelection::Default, egui::Align::Min);
    }
    text
}

/// What small type is multiplied by, so that a picture with a slide to itself can be read from afar.
pub fn magnification(ui: &Ui) -> f32 {
    if ui.max_rect().width() > 950.0 { 1.3 } else { 1.0 }
}

/// On one line.
pub fn width_of(ui: &Ui, text: impl Into<egui::WidgetText>) -> f32 {
    text.into()
        .into_galley(ui, Some(egui::TextWrapMode::Extend), f32::INFINITY, TextStyle::Body)
        .size()
        .x
}

pub fn heading(text: impl Into<String>) -> RichText {
    strong(text).size(14.0)
}

pub fn note(text: impl Into<String>) -> RichText {
    RichText::new(text).size(NOTE_SIZE).weak()
}

pub fn primary_button<'a>(ui: &Ui, text: &str) -> Button<'a> {
    Button::new(strong(text).color(Color32::WHITE)).fill(Colors::of(ui).accent)
}

/// Text that may hold k̂ or R̂. Inter's hat collides with both letters, so they are set in DejaVu.
pub fn with_hats(text: &str, color: Color32) -> LayoutJob {
    with_hats_in(text, color, FontId::proportional(BODY_SIZE))
}

pub fn with_hats_in(text: &str, color: Color32, font: FontId) -> LayoutJob {
    let mut job = LayoutJob::default();
    for piece in text.split_inclusive('\u{302}') {
        let hatted = piece
            .strip_suffix('\u{302}')
            .and_then(|rest| rest.char_indices().next_back())
            .map_or(piece.len(), |(start, _)| start);
        for (part, family) in [
            (&piece[..hatted], font.family.clone()),
            (&piece[hatted..], FontFamily::Name(MATHS.into())),
        ] {
            job.append(
                part,
                0.0,
                TextFormat {
                    valign: egui::Align::Center,
                    ..TextFormat::simple(FontId::new(font.size, family), color)
                },
            );
        }
    }
    job
}
