//! The colours of data.

use std::sync::LazyLock;

use egui::{Color32, Ui};

use super::highlight;
use super::theme::hex;

/// Okabe and Ito's colours, which stay apart for colour-blind eyes, with the ones that vanish
/// on each background adjusted.
const ON_DARK: [u32; 8] = [
    0x56_b4_e9, 0xe6_9f_00, 0x1f_b5_88, 0xd9_85_b4, 0xf0_e4_42, 0x4a_7d_e8, 0xe8_6c_2c, 0xc4_c9_d4,
];
const ON_LIGHT: [u32; 8] = [
    0x00_72_b2, 0xe6_9f_00, 0x00_9e_73, 0xcc_79_a7, 0x9a_90_0c, 0x56_b4_e9, 0xd5_5e_00, 0x44_4a_57,
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Palette {
    pub is_dark: bool,
    /// The mode under the pointer. The others are dimmed.
    pub lit: Option<usize>,
}

impl Palette {
    pub const LIGHT: Self = Self { is_dark: false, lit: None };

    pub fn of(ui: &Ui) -> Self {
        Self { is_dark: ui.visuals().dark_mode, lit: highlight::lit(ui.ctx()) }
    }

    /// A mode's colour, everywhere.
    pub fn mode(self, mode: usize) -> Color32 {
        self.dimmed(self.hue(mode), mode)
    }

    fn dimmed(self, color: Color32, mode: usize) -> Color32 {
        if self.lit.is_some_and(|lit| lit != mode) { color.gamma_multiply(0.25) } else { color }
    }

    /// Of the target's own lines, such as its contours.
    pub fn target(self) -> Color32 {
        hex(if self.is_dark { 0xb1_9c_ff } else { 0x6d_45_d6 })
    }

    /// Of the reference's own lines, such as its score.
    pub fn reference(self) -> Color32 {
        hex(if self.is_dark { 0xc9_b2_94 } else { 0x8a_68_3c })
    }

    pub fn guidance(self) -> Color32 {
        hex(if self.is_dark { 0xff_6b_9d } else { 0xd1_1f_6b })
    }

    /// From −1, where the reference has too much mass, to 1, where the target has more.
    pub fn misfit(self, excess: f64) -> Color32 {
        let end = if excess > 0.0 { self.target() } else { self.reference() };
        let even = hex(if self.is_dark { 0x33_38_45 } else { 0xdd_e0_e6 });
        even.lerp_to_gamma(end, excess.abs().min(1.0) as f32)
    }

    /// Past eight, the hues return lighter and darker.
    fn hue(self, mode: usize) -> Color32 {
        let base = hex(if self.is_dark { ON_DARK } else { ON_LIGHT }[mode % 8]);
        match mode / 8 % 3 {
            0 => base,
            1 => {
                base.lerp_to_gamma(if self.is_dark { Color32::WHITE } else { Color32::BLACK }, 0.5)
            }
            _ => base.lerp_to_gamma(Color32::GRAY, 0.55),
        }
    }

    /// A shade of the colour of the mode that the chain started in.
    pub fn chain(self, chain: usize, start_mode: u16) -> Color32 {
        let shade = (chain as f32 * 0.618).fract() - 0.5;
        let towards = if shade > 0.0 { Color32::WHITE } else { Color32::BLACK };
        self.dimmed(
            self.hue(start_mode.into()).lerp_to_gamma(towards, 0.4 * shade.abs()),
            start_mode.into(),
        )
    }

    /// The 256 levels of a density, fading into the background.
    pub fn density(self, ramp: Ramp) -> &'static [Color32; 256] {
        static SCALES: LazyLock<[[[Color32; 256]; 2]; 2]> = LazyLock::new(|| {
            [false, true].map(|is_dark| {
                let vivid = |height: f32| {
                    let color = colorous::MAGMA.eval_continuous(f64::from(if is_dark {
                        height
                    } else {
                        1.0 - 0.9 * height
                    }));
                    Color32::from_rgb(color.r, color.g, color.b)
                        .gamma_multiply((height * 8.0).min(1.0))
                };
                let muted = |height: f32| {
                    hex(if is_dark { 0x4f_52_78 } else { 0xb4_b7_d6 }).gamma_multiply(height)
                };
                [&vivid as &dyn Fn(f32) -> Color32, &muted]
                    .map(|color| std::array::from_fn(|level| color(level as f32 / 255.0)))
            })
        });
        &SCALES[usize::from(self.is_dark)][ramp as usize]
    }
}

/// The colours of a heat map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ramp {
    /// Magma, reversed on light.
    Vivid,
    /// One quiet hue, to lie behind other things.
    Muted,
}
