//! Coordinates that are the x and y of points in the plane.

use super::{Draws, Ink, Shape, Sketch};
use crate::fronts::worker::diagnostics::quantile;
use crate::fronts::worker::plane::Bounds;
use crate::ground::words::percent;

const MAX_DOTS: usize = 8000;
/// The kinds of cluster that are drawn, and the examples of each.
const KINDS: usize = 5;
const EXAMPLES: usize = 3;
const LEAST_SHARE: f64 = 0.01;

fn places(draws: &Draws<'_>, row: usize) -> Vec<[f64; 2]> {
    (0..draws.points.dim() / 2)
        .map(|nth| [0, 1].map(|axis| draws.points.get(row, 2 * nth + axis)))
        .collect()
}

pub fn positions(anchors: &[(f64, f64)], draws: &Draws<'_>) -> Sketch {
    let count = draws.points.dim() / 2;
    let rows = 0..draws.points.len().min(MAX_DOTS / count);
    let dots: Vec<_> = rows
        .flat_map(|row| places(draws, row).into_iter().map(move |place| (place, draws.modes[row])))
        .collect();
    let anchors: Vec<[f64; 2]> = anchors.iter().map(|&anchor| anchor.into()).collect();
    let bounds = Bounds::holding(dots.iter().map(|dot| dot.0).chain(anchors.iter().copied()), 0.12);
    let mut shapes = vec![Shape::Cloud(dots)];
    if let Some(row) = draws.by_mode(1, 0.0).first().map(|heaviest| heaviest.1[0]) {
        let centres = places(draws, row);
        shapes.extend(centres.iter().enumerate().map(|(nth, &place)| Shape::Label {
            place,
            text: nth.to_string(),
            ink: Ink::Data,
        }));
        shapes.push(Shape::Discs { centres, ink: Ink::Data, radius: 2.5 });
    }
    shapes.extend(anchors.iter().map(|&place| Shape::Label {
        place,
        text: "known".to_owned(),
        ink: Ink::Data,
    }));
    shapes.push(Shape::Discs { centres: anchors, ink: Ink::Data, radius: 5.5 });
    Sketch {
        title: "Where the points may be".to_owned(),
        caption: "one draw is numbered".to_owned(),
        labels: Some(["x", "y"].map(str::to_owned)),
        bounds,
        keeps_aspect: true,
        shapes,
    }
}

fn bonds(places: &[[f64; 2]], bond: f64) -> Vec<[usize; 2]> {
    let pairs = (0..places.len()).flat_map(|first| (0..first).map(move |second| [first, second]));
    pairs
        .filter(|&[a, b]| (places[a][0] - places[b][0]).hypot(places[a][1] - places[b][1]) < bond)
        .collect()
}

fn centred(mut places: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let centre = [0, 1]
        .map(|axis| places.iter().map(|place| place[axis]).sum::<f64>() / places.len() as f64);
    places.iter_mut().for_each(|place| *place = [place[0] - centre[0], place[1] - centre[1]]);
    places
}

/// A column of examples for each common number of bonds.
pub fn clusters(bond: f64, draws: &Draws<'_>) -> Sketch {
    let all: Vec<Vec<[f64; 2]>> =
        (0..draws.points.len()).map(|row| centred(places(draws, row))).collect();
    let mut by_bonds = std::collections::BTreeMap::<usize, Vec<usize>>::new();
    all.iter()
        .enumerate()
        .for_each(|(row, places)| by_bonds.entry(bonds(places, bond).len()).or_default().push(row));
    let share = |rows: &[usize]| rows.len() as f64 / all.len() as f64;
    let mut kinds: Vec<(usize, Vec<usize>)> =
        by_bonds.into_iter().filter(|kind| share(&kind.1) >= LEAST_SHARE).collect();
    kinds.sort_by_key(|kind| std::cmp::Reverse(kind.1.len()));
    kinds.truncate(KINDS);
    kinds.sort_unstable();
    let mut radii: Vec<f64> = all.iter().flatten().map(|place| place[0].hypot(place[1])).collect();
    let scale = 0.4 / quantile(&mut radii, 0.99).unwrap_or(1.0).max(f64::MIN_POSITIVE);
    let mut shapes = Vec::new();
    for (column, (count, rows)) in kinds.iter().enumerate() {
        let x = 1.25 * column as f64;
        for (nth, &row) in rows.iter().take(EXAMPLES).enumerate() {
            let centres: Vec<[f64; 2]> = all[row]
                .iter()
                .map(|place| [x + scale * place[0], scale * place[1] - nth as f64])
                .collect();
            let line = |ends: [usize; 2]| Shape::Line {
                points: ends.map(|end| centres[end]).into(),
                ink: Ink::Data,
                opacity: 0.75,
                width: 2.0,
            };
            shapes.extend(bonds(&all[row], bond).into_iter().map(line));
            shapes.push(Shape::Discs { centres, ink: Ink::Mode(draws.modes[row]), radius: 7.0 });
        }
        shapes.push(Shape::Label {
            place: [x, 0.5],
            text: format!("{count} bonds\n{:.0}%", 100.0 * share(rows)),
            ink: Ink::Data,
        });
    }
    Sketch {
        title: "Clusters, by their number of short bonds".to_owned(),
        caption: format!("kinds under {} are left out", percent(LEAST_SHARE)),
        labels: None,
        bounds: Bounds {
            min: [-0.65, 0.45 - EXAMPLES as f64],
            max: [1.25 * kinds.len().max(1) as f64 - 0.6, 1.25],
        },
        keeps_aspect: true,
        shapes,
    }
}
