//! The points that a formula measures from, as (3, 5) in `(x - 3)^2 + (y - 5)^2`. They are good
//! places to look for modes, however far from the origin.

use super::graph::Polynomial;

const MOST: usize = 256;

pub struct Landmarks {
    /// Each coordinate's latest offset, and whether that has been named since the last point.
    latest: Vec<(f64, bool)>,
    points: Vec<Vec<f64>>,
}

impl Landmarks {
    pub fn new(dim: usize) -> Self {
        Self { latest: vec![(0.0, false); dim], points: Vec::new() }
    }

    /// A second offset for a coordinate begins the next point.
    pub fn notice(&mut self, value: &Polynomial) {
        let ([(slope, axis)], []) = (&value.linear[..], &value.products[..]) else { return };
        let root = -value.constant / slope;
        let Some(&(before, is_named)) = self.latest.get(*axis).filter(|_| root.is_normal()) else {
            return;
        };
        if is_named && (before - root).abs() > 1e-12 * root.abs() {
            self.close();
        }
        self.latest[*axis] = (root, true);
    }

    /// A coordinate that was not named may be 0, or as before.
    fn close(&mut self) {
        for keeps in [false, true].into_iter().take(MOST - self.points.len()) {
            let point: Vec<f64> = self
                .latest
                .iter()
                .map(|&(root, is_named)| if is_named || keeps { root } else { 0.0 })
                .collect();
            if self.points.last() != Some(&point) {
                self.points.push(point);
            }
        }
        self.latest.iter_mut().for_each(|latest| latest.1 = false);
    }

    pub fn into_points(mut self) -> Vec<Vec<f64>> {
        self.close();
        self.points
    }
}
