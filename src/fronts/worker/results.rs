//! The Results view's picture, from whatever draws a run has so far.

use rand::seq::SliceRandom;

use super::portrait::{Draws, Sketch, sketch};
use super::scene::resampled_points;
use crate::ground::halt::Outcome;
use crate::ground::math::random::Stream;
use crate::problems::target::TargetSpec;
use crate::runs::method::{Problem, Results};

const DRAWS: usize = 16_384;
const MAX_NUMBERS: usize = 1 << 19;

/// Of the final samples or, until there are any, of the chains' draws.
pub fn portrait(
    target: &TargetSpec,
    problem: &Problem,
    results: &Results,
) -> Outcome<Option<Sketch>> {
    let most = DRAWS.min(MAX_NUMBERS / problem.space.dim());
    let ((points, modes), mode_weights, estimates) = match (
        &results.conclusion,
        results.learnt.chains.as_ref().zip(results.learnt.diagnostics.as_ref()),
    ) {
        (Some(conclusion), _) => (
            resampled_points(&conclusion.samples, most),
            conclusion.estimate.best(),
            &conclusion.modes[..],
        ),
        (None, Some((chains, diagnostics))) => {
            let mut rows: Vec<usize> = (0..diagnostics.modes.len()).collect();
            rows.shuffle(&mut Stream::new(0).scalar());
            rows.truncate(most);
            let modes = rows.iter().map(|&row| diagnostics.modes[row]).collect();
            ((chains.samples().points.select(rows), modes), &diagnostics.mode_weights[..], &[][..])
        }
        (None, None) => return Ok(None),
    };
    let draws = Draws { points: problem.space.to_user(points), modes, mode_weights, estimates };
    let mut sketch = sketch(target, problem, &draws)?;
    if let Some(sketch) = sketch.as_mut().filter(|_| results.conclusion.is_none()) {
        sketch.caption = "from stuck chains: the modes are not yet weighed".to_owned();
    }
    Ok(sketch)
}
