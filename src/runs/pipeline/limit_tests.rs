//! Every numeric setting at its limits and past them.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use super::*;
use crate::ground::settings::Field;
use crate::ground::words::brief;
use crate::problems::target::TargetSpec;
use crate::runs::preset::SamplerSpec;
use crate::runs::report::Report;

/// Interrupted work must stop within this.
const HUNG: Duration = Duration::from_secs(30);

/// A quick preset for each target and sampler, with each of that part's numeric settings.
fn settings() -> Vec<(Preset, Field)> {
    let quick = |target: &str, sampler: &str| {
        let mut preset = Preset::from_ron(&format!("(samples: 256, target: {target}, reference_samples: Mcmc(samples: 512, warmup: 60), sampler: {sampler}())")).unwrap();
        for change in [
            ("sampler.updates", "3"),
            ("sampler.energy.classifier_updates", "3"),
            ("sampler.energy.likelihood_updates", "2"),
        ] {
            preset.set(&[change]).unwrap_or_default();
        }
        preset
    };
    let targets = TargetSpec::all().into_iter().map(|spec| {
        (quick(&crate::problems::target::tests::default_text(&spec), "GmmLrds"), "target.")
    });
    let samplers = SamplerSpec::all()
        .into_iter()
        .map(|spec| (quick("TwoModes(dim: 2)", spec.variant()), "sampler."));
    let others =
        ["reference_samples.", "samples"].map(|part| (quick("TwoModes(dim: 2)", "GmmLrds"), part));
    let fields = |(preset, part): (Preset, &'static str)| {
        preset
            .numeric_fields()
            .into_iter()
            .filter(move |(field, _)| field.key.starts_with(part))
            .map(move |(field, _)| (preset.clone(), field))
    };
    targets.chain(samplers).chain(others).flat_map(fields).collect()
}

#[test]
fn a_value_past_a_limit_is_refused_by_name_from_set_and_from_a_file() {
    let all = settings();
    assert!(all.len() > 150);
    for (preset, field) in all {
        let (min, max) = field.range().unwrap();
        let name = field.key.rsplit('.').find(|part| part.parse::<usize>().is_err()).unwrap();
        for value in [0.0, -1.0, 2.0 * max + 1.0, 1e300, f64::NAN, f64::NEG_INFINITY]
            .into_iter()
            .filter(|value| !(min..=max).contains(value))
        {
            let by_set = preset.clone().set(&[(&field.key, &brief(value))]);
            let by_file = Preset::from_ron(
                &crate::runs::preset::replace(&preset.to_ron(), &field.key, &brief(value)).unwrap(),
            );
            assert!(
                [by_set, by_file.map(drop)].iter().all(|outcome| outcome
                    .as_ref()
                    .is_err_and(|error| error.to_string().contains(name))),
                "{}={value}",
                field.key
            );
        }
    }
}

/// What is wrong with how the run went, if anything is. It is interrupted after `patience`.
fn misbehaviour(preset: Preset, patience: Duration) -> Option<String> {
    let interrupt = Interrupt::default();
    let (outlet, outcome) = channel();
    let mut pipeline = tests::pipeline(preset);
    let own = interrupt.clone();
    std::thread::spawn(move || {
        let run = pipeline.finish(Hooks { interrupt: own, ..Hooks::default() });
        drop(outlet.send(run.map(|run| Report::new(&run))));
    });
    let outcome = outcome.recv_timeout(patience).or_else(|_| {
        interrupt.raise();
        outcome.recv_timeout(HUNG)
    });
    match outcome {
        Err(RecvTimeoutError::Timeout) => Some("it cannot be interrupted".to_owned()),
        Err(RecvTimeoutError::Disconnected) => Some("it panicked".to_owned()),
        Ok(Err(Halt::Failed(message))) => message.contains("internal error").then_some(message),
        Ok(Ok(report)) => (report.verdict.contains("NaN%")
            || (report.warnings.is_empty() && report.log_z.is_some_and(f64::is_nan)))
        .then_some(report.verdict),
        Ok(Err(Halt::Interrupted)) => None,
    }
}

fn try_limits(stride: usize, patience: Duration) {
    let cases = settings().into_iter().flat_map(|(preset, field)| {
        <[f64; 2]>::from(field.range().unwrap())
            .map(|value| (preset.clone(), field.key.clone(), brief(value)))
    });
    let mut faults = Vec::new();
    let mut peak = 0;
    for (mut preset, key, value) in cases.step_by(stride) {
        let case =
            format!("{} {} {key}={value}", preset.target.variant(), preset.sampler.variant());
        if preset.set(&[(&key, &value)]).is_ok() {
            faults.extend(misbehaviour(preset, patience).map(|fault| format!("{case}: {fault}")));
        }
        if let Some(now) =
            crate::fronts::bench::process_status("VmHWM").filter(|&now| now > peak + 300_000)
        {
            peak = now;
            println!("{case}: the peak of memory is now {} MB", now / 1000);
        }
    }
    assert!(faults.is_empty() && peak < 6_000_000, "{faults:#?}");
}

#[test]
fn some_settings_at_their_limits_give_a_result_or_a_refusal() {
    try_limits(29, Duration::from_millis(500));
}

#[test]
#[ignore = "takes about five minutes"]
fn long_every_setting_at_its_limits_gives_a_result_or_a_refusal() {
    try_limits(1, Duration::from_secs(10));
}
