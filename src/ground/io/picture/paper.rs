//! Telling a picture's ink from its paper, and from any frame or margin around that.

use std::ops::Range;

use super::{Colour, Ink};

/// Colours this close are one: enough for a JPEG's noise.
const ALIKE: f64 = 0.15;
/// An opaque frame takes at most this share of a side. A wider one is the paper.
const WIDEST_FRAME: f64 = 0.12;
/// The share of the ring inside a frame that must be bare paper.
const BARE: f64 = 0.85;
/// Such as a clear margin around a drawn frame.
const MOST_FRAMES: usize = 3;

fn is_clear(colour: Colour) -> bool {
    colour[3] < 0.5
}

fn are_alike(a: Colour, b: Colour) -> bool {
    (is_clear(a) && is_clear(b)) || a.iter().zip(b).all(|(a, b)| (a - b).abs() < ALIKE)
}

/// A rectangle of a picture's cells.
#[derive(Clone)]
struct Region<'a> {
    cells: &'a [Colour],
    stride: usize,
    /// Its rows, and its columns.
    spans: [Range<usize>; 2],
}

impl Region<'_> {
    fn indices(&self) -> impl Iterator<Item = [usize; 2]> {
        self.spans[0].clone().flat_map(|row| self.spans[1].clone().map(move |column| [row, column]))
    }

    fn colour(&self, [row, column]: [usize; 2]) -> Colour {
        self.cells[row * self.stride + column]
    }

    fn ring(&self) -> Vec<Colour> {
        let is_edge = |at: &[usize; 2]| {
            at.iter().zip(&self.spans).any(|(&at, span)| at == span.start || at + 1 == span.end)
        };
        self.indices().filter(is_edge).map(|at| self.colour(at)).collect()
    }

    /// The commonest colour of its ring, and that colour's share of the ring.
    fn paper(&self) -> (Colour, f64) {
        let ring = self.ring();
        let like = |colour: Colour| ring.iter().filter(move |&&other| are_alike(colour, other));
        let commonest =
            ring.iter().max_by_key(|&&colour| like(colour).count()).copied().unwrap_or_default();
        let count = like(commonest).count() as f64;
        (
            std::array::from_fn(|part| like(commonest).map(|own| own[part]).sum::<f64>() / count),
            count / ring.len() as f64,
        )
    }

    /// What is inside its frame, if it has one: a band all round, then bare paper, with ink on that.
    fn framed(&self) -> Option<Self> {
        let frame = self.paper().0;
        let mut inner = self.clone();
        for (axis, span) in inner.spans.iter_mut().enumerate() {
            let other = || {
                self.indices().filter(|&at| !are_alike(self.colour(at), frame)).map(|at| at[axis])
            };
            let (first, last) = (other().min()?, other().max()?);
            let widths = [first - span.start, span.end - 1 - last];
            let is_wide =
                widths.iter().any(|&width| width as f64 > WIDEST_FRAME * span.len() as f64);
            // One more line goes on each side, since it may be a blend of the two.
            *span = first + 1..last;
            if span.len() < 3 || (!is_clear(frame) && (is_wide || widths.contains(&0))) {
                return None;
            }
        }
        let (paper, share) = inner.paper();
        let colours = || inner.indices().map(|at| inner.colour(at));
        let is_ink = |&own: &Colour| !(are_alike(own, paper) || (is_clear(own) && is_clear(frame)));
        let ink = colours().filter(is_ink).count();
        (share > BARE && !are_alike(paper, frame) && ink > 0 && 3 * ink < 2 * colours().count())
            .then_some(inner)
    }
}

/// How much ink each cell has, and a note on any guess.
pub fn ink(cells: &[Colour], columns: usize, ink: Ink) -> (Vec<f64>, Option<String>) {
    let whole = Region { cells, stride: columns, spans: [0..cells.len() / columns, 0..columns] };
    let light = |cell: &Colour| 0.299 * cell[0] + 0.587 * cell[1] + 0.114 * cell[2];
    let border = |part: &dyn Fn(&Colour) -> f64| {
        crate::ground::math::weights::mean(&whole.ring().iter().map(part).collect::<Vec<f64>>())
    };
    let is_light = match ink {
        Ink::Different => return difference(whole),
        Ink::ByBorder if border(&|cell| cell[3]) < 0.5 => {
            return (cells.iter().map(|cell| cell[3]).collect(), None);
        }
        Ink::ByBorder => border(&light) < 0.5,
        Ink::Light => true,
        Ink::Dark => false,
    };
    (
        cells
            .iter()
            .map(|cell| if is_light { light(cell) } else { cell[3] - light(cell) })
            .collect(),
        None,
    )
}

fn difference(whole: Region<'_>) -> (Vec<f64>, Option<String>) {
    let mut amounts = vec![0.0; whole.cells.len()];
    let regions = std::iter::successors(Some(whole.clone()), Region::framed);
    let inner = regions.take(1 + MOST_FRAMES).last().unwrap_or(whole);
    let paper = inner.paper().0;
    for at in inner.indices() {
        let cell = inner.colour(at);
        let differences = (0..3).map(|part| (cell[part] - cell[3] * paper[part] / paper[3]).abs());
        amounts[at[0] * inner.stride + at[1]] =
            if is_clear(paper) { cell[3] } else { differences.fold(0.0, f64::max) };
    }
    let [red, green, blue] = [0, 1, 2].map(|part| (255.0 * paper[part] / paper[3]).round() as u8);
    let what = match [red, green, blue] {
        _ if is_clear(paper) => "is opaque".to_owned(),
        [235..=255, 235..=255, 235..=255] => "differs from the white paper".to_owned(),
        [..=20, ..=20, ..=20] => "differs from the black paper".to_owned(),
        _ => format!("differs from the paper, of colour #{red:02x}{green:02x}{blue:02x},"),
    };
    let frame = if inner.indices().count() < amounts.len() {
        " A frame or margin was left out."
    } else {
        ""
    };
    (amounts, Some(format!("Whatever {what} was taken for ink.{frame}")))
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::ground::math::random::Stream;

    #[test]
    fn a_spot_is_the_ink_on_any_paper_in_any_frame() {
        let mut rng = Stream::new(0).scalar();
        for _ in 0..300 {
            // Corners of the colour cube, so that none is like another.
            let corners = rand::seq::index::sample(&mut rng, 8, 3);
            let [frame, paper, spot]: [Colour; 3] = std::array::from_fn(|index| {
                let bits = corners.index(index) | 8;
                std::array::from_fn(|part| (bits >> part & 1) as f64)
            });
            let [rows, columns] = [(); 2].map(|()| rng.random_range(40..60_usize));
            let width = rng.random_range(0..5);
            let colour = |cell: usize| {
                let (row, column) = (cell / columns, cell % columns);
                match row.min(column).min(rows - 1 - row).min(columns - 1 - column) {
                    depth if depth < width => frame,
                    15.. => spot,
                    _ => paper,
                }
            };
            let cells: Vec<Colour> = (0..rows * columns).map(colour).collect();
            let expected: Vec<f64> = cells.iter().map(|&cell| f64::from(cell == spot)).collect();
            assert_eq!(ink(&cells, columns, Ink::Different).0, expected, "{corners:?} {width}");
        }
    }
}
