//! Standardised coordinates, which make every later choice independent of units and origin.

use super::lanes::{PACKS_PER_ROW, Pack, ROW, Row};
use super::mixture::Mixture;
use super::points::Points;

/// The map x = centre + scale ⊙ z from standardised to target coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub centre: Vec<f64>,
    pub scale: Vec<f64>,
}

impl Frame {
    pub fn identity(dim: usize) -> Self {
        Self { centre: vec![0.0; dim], scale: vec![1.0; dim] }
    }

    /// The frame in which `points` have mean 0 and variance 1 in every coordinate.
    pub fn of(points: &Points) -> Self {
        let (centre, variance) = points.moments();
        let scale = variance
            .iter()
            .map(|&variance| if variance > 0.0 { variance.sqrt() } else { 1.0 })
            .collect();
        Self { centre, scale }
    }

    /// log |dx/dz|
    pub fn log_jacobian(&self) -> f64 {
        self.scale.iter().map(|scale| scale.ln()).sum()
    }

    #[inline(always)]
    pub fn to_target(&self, batch: &mut [Pack]) {
        for ((pack, &centre), &scale) in batch.iter_mut().zip(&self.centre).zip(&self.scale) {
            *pack = *pack * scale + centre;
        }
    }

    /// 64 standardised points, in the target's coordinates.
    pub fn rows_to_target(&self, rows: &[Row]) -> Points {
        let mut points = Points::with_capacity(rows.len(), ROW);
        for part in 0..PACKS_PER_ROW {
            let mut batch: Vec<Pack> = rows.iter().map(|row| row.pack(part)).collect();
            self.to_target(&mut batch);
            points.push_batches(&batch);
        }
        points
    }

    pub fn standardise(&self, mut points: Points) -> Points {
        for batch in points.batches_mut() {
            for ((pack, &centre), &scale) in batch.iter_mut().zip(&self.centre).zip(&self.scale) {
                *pack = (*pack - centre) / scale;
            }
        }
        points
    }

    pub fn mixture_to_target(&self, mixture: &Mixture) -> Mixture {
        mixture.map(|component| component.mapped(&self.centre, &self.scale))
    }

    pub fn standardise_mixture(&self, mixture: &Mixture) -> Mixture {
        let scale: Vec<f64> = self.scale.iter().map(|scale| scale.recip()).collect();
        let shift: Vec<f64> =
            self.centre.iter().zip(&scale).map(|(centre, scale)| -centre * scale).collect();
        mixture.map(|component| component.mapped(&shift, &scale))
    }
}
