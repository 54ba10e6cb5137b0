//! Writing a finished run to a file.

use std::path::Path;

use super::format::v1::{self, Body, Component};
use super::{MAX_BYTES, to_stored};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::write_atomically;
use crate::ground::math::gaussian::Gaussian;
use crate::methods::gmm::{Covariance, Reference};
use crate::runs::method::{CurvePoint, FinishedRun, FittedReference};
use crate::runs::preset::folder_of;

pub fn save(run: &FinishedRun<'_>, path: &Path) -> Outcome<()> {
    let sampler = run.sampler.map(|own| &own.training.sampler);
    let component = |(gaussian, &log_weight): (&Gaussian, &f64)| Component {
        log_weight,
        gaussian: to_stored::gaussian(gaussian),
    };
    let fit = |FittedReference { fit, reference: Reference { frame, mixture }, .. }| v1::Fit {
        centre: frame.centre.clone(),
        scale: frame.scale.clone(),
        is_full: fit.family().covariance == Covariance::Full,
        components: mixture.components().iter().zip(mixture.log_weights()).map(component).collect(),
        log_likelihoods: fit.log_likelihoods(),
    };
    let point = |CurvePoint { update, loss, estimate }: &CurvePoint| v1::CurvePoint {
        update: *update as u64,
        loss: *loss,
        count: estimate.count as u64,
        raw: estimate.raw.clone(),
        weighted: estimate.weighted.clone().map(|found| {
            (found.mode_weights, found.stderr, [found.ess, found.log_z, found.log_z_stderr])
        }),
    };
    let contents = run.built.files.contents();
    let portable = run.resolved().for_saved_run(&folder_of(path), &contents);
    let body = Body {
        preset: portable.preset.to_ron(),
        attachments: portable
            .files
            .into_iter()
            .map(|(path, bytes, _)| (path, bytes.to_vec()))
            .collect(),
        chains: run
            .sampler
            .filter(|_| run.has_taken_in || run.setup.preset.draw_files().is_none())
            .map(|own| {
                let samples = own.fitted.chains.samples();
                v1::Chains {
                    acceptance: own.fitted.chains.acceptance(),
                    chains_per_group: (samples.chains() / samples.groups) as u32,
                    draws: (0..samples.points.len())
                        .flat_map(|index| samples.points.point(index))
                        .collect(),
                }
            }),
        fit: run.sampler.map(|own| fit(own.fitted)).unwrap_or_default(),
        energy: run.sampler.and_then(|own| own.energy).map(|(fit, _)| v1::Energy {
            parameters: fit.parameters(),
            history: fit
                .history
                .iter()
                .map(|state| (state.update as u64, state.gap, state.swap_rate))
                .collect(),
        }),
        parameters: sampler.and_then(|own| own.parameters()),
        updates: sampler.map_or(0, |own| own.progress().0 as u64),
        curve: run.sampler.iter().flat_map(|own| &own.training.curve.points).map(point).collect(),
    };
    let additions = to_stored::additions(run.answer, run.is_rescued, run.has_taken_in);
    let finding = to_stored::finding(run.answer.clone(), run.is_rescued);
    let bytes = body.encode(&finding, &additions).and_then(|bytes| {
        if bytes.len() <= MAX_BYTES {
            Ok(bytes)
        } else {
            Err("the run is past the limit of 2 GiB".to_owned())
        }
    });
    write_atomically(
        path,
        &bytes
            .map_err(|cause| Halt::Failed(format!("{}: cannot write: {cause}", path.display())))?,
    )
}
