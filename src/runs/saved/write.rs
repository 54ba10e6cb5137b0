//! Writing a finished run to a file.

use std::path::Path;

use super::format::v1::{self, Body, Component};
use super::{MAX_BYTES, write_finding};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::write_atomically;
use crate::ground::math::gaussian::Gaussian;
use crate::methods::gmm::{Covariance, Reference};
use crate::runs::method::{CurvePoint, FinishedRun, FittedReference};

pub fn save(run: &FinishedRun<'_>, path: &Path) -> Outcome<()> {
    let FittedReference { chains, fit, reference, .. } = run.fitted;
    let sampler = &run.training.sampler;
    let samples = chains.samples();
    let Reference { frame, mixture } = reference.clone();
    let component = |(gaussian, &log_weight): (&Gaussian, &f64)| Component {
        log_weight,
        gaussian: write_finding::gaussian(gaussian),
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
    let body = Body {
        preset: run.resolved().to_ron(),
        attachments: run.built.files.contents(),
        chains: (run.problem.own_draws.is_none() && run.setup.preset.frugal.is_none()).then(|| {
            v1::Chains {
                acceptance: chains.acceptance(),
                chains_per_group: (samples.chains() / samples.groups) as u32,
                draws: (0..samples.points.len())
                    .flat_map(|index| samples.points.point(index))
                    .collect(),
            }
        }),
        fit: v1::Fit {
            centre: frame.centre,
            scale: frame.scale,
            is_full: fit.family().covariance == Covariance::Full,
            components: mixture
                .components()
                .iter()
                .zip(mixture.log_weights())
                .map(component)
                .collect(),
            log_likelihoods: fit.log_likelihoods(),
        },
        energy: run.energy.map(|(fit, _)| v1::Energy {
            parameters: fit.parameters(),
            history: fit
                .history
                .iter()
                .map(|state| (state.update as u64, state.gap, state.swap_rate))
                .collect(),
        }),
        parameters: sampler.parameters(),
        updates: sampler.progress().0 as u64,
        curve: run.training.curve.points.iter().map(point).collect(),
    };
    let bytes = body.encode(&write_finding::finding(run.finding.clone())).and_then(|bytes| {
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
