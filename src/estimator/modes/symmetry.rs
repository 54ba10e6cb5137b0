//! Modes that are copies of one another under a symmetry of the density.

use super::Modes;
use crate::estimator::peaks::Peak;
use crate::problems::target::Space;

/// In nats: how far the heights of two copies may differ if their places show the symmetry, and
/// if they do not.
const ALIKE: f64 = 1e-3;
const EQUAL: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Symmetry {
    Labels,
    Mirror,
    /// Such as a rotation or a shift.
    Other,
}

impl Symmetry {
    pub fn words(self) -> &'static str {
        match self {
            Self::Labels => "labels switched",
            Self::Mirror => "mirrored",
            Self::Other => "turned or shifted",
        }
    }
}

/// A peak's coordinates in the user's units, each with how far a copy's may be from it.
struct Signature<'a> {
    peak: &'a Peak,
    sorted: Vec<(f64, f64)>,
    sizes: Vec<(f64, f64)>,
}

impl<'a> Signature<'a> {
    fn new(peak: &'a Peak, space: &Space) -> Self {
        let place = space.point_to_user(&peak.position);
        let moved: Vec<f64> =
            peak.position.iter().zip(&peak.widths).map(|(at, width)| at + 0.1 * width).collect();
        let slack = |(&at, moved): (&f64, f64)| {
            (at, (moved - at).abs().min(0.1 * at.abs() + 0.1).max(1e-4 * at.abs()))
        };
        let mut sorted: Vec<(f64, f64)> =
            place.iter().zip(space.point_to_user(&moved)).map(slack).collect();
        let mut sizes: Vec<(f64, f64)> =
            sorted.iter().map(|&(at, slack)| (at.abs(), slack)).collect();
        for list in [&mut sorted, &mut sizes] {
            list.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        Self { peak, sorted, sizes }
    }

    fn symmetry(&self, other: &Self) -> Option<Symmetry> {
        let agree = |a: &[(f64, f64)], b: &[(f64, f64)]| {
            a.iter().zip(b).all(|(a, b)| (a.0 - b.0).abs() <= a.1 + b.1)
        };
        let [own, peak] = [self.peak, other.peak];
        let gap = (own.log_density - peak.log_density).abs();
        let mass_gap = (own.log_mass() - peak.log_mass()).abs();
        let are_ridges = own.is_on_ridge && peak.is_on_ridge;
        // Widths are measured coarsely, and along axes that a symmetry may mix.
        if gap > ALIKE || (mass_gap > 1.0 && !are_ridges) {
            None
        } else if agree(&self.sorted, &other.sorted) {
            Some(Symmetry::Labels)
        } else if agree(&self.sizes, &other.sizes) {
            Some(Symmetry::Mirror)
        } else {
            (gap < EQUAL).then_some(Symmetry::Other)
        }
    }
}

impl Modes {
    /// For each mode, the first one that it is a copy of. Copies have peaks of one height, and
    /// weights that agree within `tolerance(mode)` in their logs.
    pub fn copies(
        &self,
        space: &Space,
        log_weights: &[f64],
        tolerance: impl Fn(usize) -> f64,
    ) -> Vec<Option<(usize, Symmetry)>> {
        let mut signatures: Vec<Option<Signature<'_>>> = (0..self.count()).map(|_| None).collect();
        for (peak, owners) in
            self.basins().iter().flat_map(|basins| basins.peaks.iter().zip(&basins.owners))
        {
            signatures[usize::from(owners[0].mode)]
                .get_or_insert_with(|| Signature::new(peak, space));
        }
        let mut copies = Vec::<Option<(usize, Symmetry)>>::new();
        for (mode, own) in signatures.iter().enumerate() {
            let original = |first: usize| {
                let [own, other] = [own.as_ref()?, signatures[first].as_ref()?];
                // The peaks on a ridge share it out by chance.
                let weigh_alike = own.peak.is_on_ridge
                    || (log_weights[mode] - log_weights[first]).abs()
                        < tolerance(mode) + tolerance(first);
                Some((first, own.symmetry(other).filter(|_| weigh_alike)?))
            };
            copies.push((0..mode).filter(|&first| copies[first].is_none()).find_map(original));
        }
        copies
    }

    /// A sentence on the heaviest set of [`Self::copies`], if there are any.
    pub fn copies_note(
        &self,
        copies: &[Option<(usize, Symmetry)>],
        log_weights: &[f64],
    ) -> Option<String> {
        let pairs = || copies.iter().flatten();
        let &(first, _) = pairs().max_by(|a, b| log_weights[a.0].total_cmp(&log_weights[b.0]))?;
        let set = || pairs().filter(|copy| copy.0 == first);
        let symmetry = set().map(|copy| copy.1).max()?;
        let (count, name) = (set().count(), &self.names[first]);
        let cause = match symmetry {
            Symmetry::Labels => {
                "as label switching makes them. They are one answer under different labels"
            }
            Symmetry::Mirror => "mirrored in some coordinates",
            Symmetry::Other => "turned or shifted",
        };
        let others = if pairs().count() > count { " Lighter modes have copies too." } else { "" };
        Some(format!("{} modes, from {name} on, are symmetric copies, {cause}.{others}", count + 1))
    }
}
