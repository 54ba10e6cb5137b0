use super::*;
use crate::runs::method::FinalSamples;
use crate::runs::report::Report;

fn preset(text: &str) -> Preset {
    Preset::from_ron(&format!("(samples: 5000, {text})")).unwrap()
}

pub fn pipeline(preset: Preset) -> Pipeline {
    Pipeline::new(Setup::new(preset, Backend::Fused, Resources::default()))
}

pub fn finish(pipeline: &mut Pipeline) -> Outcome<Report> {
    pipeline.finish(Hooks::default()).map(|run| Report::new(&run))
}

pub fn finished(preset: Preset) -> Pipeline {
    let mut pipeline = pipeline(preset);
    finish(&mut pipeline).unwrap();
    pipeline
}

pub fn samples(pipeline: &Pipeline) -> &FinalSamples {
    &pipeline.results.learnt.sampling.as_ref().unwrap().samples
}

fn log_weights(pipeline: &Pipeline) -> &[f64] {
    &samples(pipeline).log_weights
}

fn changed(pipeline: &Pipeline, path: &str, value: &str) -> Preset {
    let mut preset = pipeline.setup.preset.clone();
    preset.set(&[(path, value)]).unwrap();
    preset
}

#[test]
fn one_and_two_threads_give_the_same_bits() {
    for text in [
        "target: Rings(), sampler: GmmLrds(updates: 30)",
        "target: Phi4(), sampler: GLrds(recipe: Paper, updates: 3, batch: 200)",
        "target: Checkerboard(), sampler: ReferenceIs()",
        "target: Funnel(dim: 3), sampler: AnnealedLangevin(levels: 4)",
        "target: Rings(), sampler: EbmLrds(updates: 3, energy: (classifier_updates: 20, likelihood_updates: 3, chains: 16))",
    ] {
        let [one, two] = [1, 2].map(|threads| {
            crate::ground::math::parallel::thread_pool(Some(threads))
                .unwrap()
                .install(|| finished(preset(text)))
        });
        assert_eq!(log_weights(&one), log_weights(&two), "{text}");
        assert_eq!(samples(&one).first_points, samples(&two).first_points);
    }
}

#[test]
fn the_resolved_preset_reproduces_the_run() {
    for text in [
        "target: Checkerboard(), sampler: GmmLrds(updates: 20)",
        "target: TwoModes(dim: 5), sampler: GLrds(updates: 20)",
        "target: TwoModes(dim: 3), sampler: Dds(updates: 5)",
        "target: Rings(), sampler: Hmc()",
        "target: Phi4(dim: 6), sampler: EbmLrds(updates: 3, energy: (classifier_updates: 20))",
    ] {
        let first = finished(preset(text));
        let resolved = Preset::from_ron(&first.resolved().to_ron()).unwrap();
        assert!(
            crate::ground::settings::fields(resolved.clone().sampler.get_mut())
                .iter()
                .all(|(field, value)| value.is_some() || field.key.starts_with("distort."))
        );
        assert_eq!(log_weights(&finished(resolved)), log_weights(&first));
    }
}

#[test]
fn an_edit_restarts_only_what_is_stale_and_ends_as_a_cold_run_would() {
    let mut pipeline = finished(preset("target: TwoModes(dim: 3), sampler: GmmLrds(updates: 20)"));
    let edits = [
        ("description", "\"mine\"", None),
        ("samples", "700", Some(Stage::Sampling)),
        ("sampler.steps", "4", Some(Stage::Training)),
        ("sampler.components", "3", Some(Stage::Reference)),
        ("reference_samples.thin", "2", Some(Stage::Mcmc)),
        ("seed", "1", Some(Stage::Mcmc)),
        ("target.weight", "0.6", Some(Stage::Target)),
    ];
    for (path, value, stale) in edits {
        let preset = changed(&pipeline, path, value);
        pipeline.configure(preset.clone(), Backend::Fused, false);
        assert_eq!(pipeline.stage(), stale, "{path}");
        finish(&mut pipeline).unwrap();
        assert_eq!(log_weights(&pipeline), log_weights(&finished(preset)), "{path}");
    }
}

#[test]
fn chains_that_were_short_for_the_estimator_run_again_when_it_only_judges() {
    let mut pipeline = finished(preset(r#"target: Formula(log_density: "-(x^2 - 4)^2 - y^2")"#));
    for value in ["false", "true"] {
        let preset = changed(&pipeline, "check.rescue", value);
        pipeline.configure(preset.clone(), Backend::Fused, false);
        finish(&mut pipeline).unwrap();
        assert_eq!(log_weights(&pipeline), log_weights(&finished(preset)), "{value}");
    }
}

#[test]
fn a_nudge_starts_warm_and_a_leap_starts_cold() {
    let mut pipeline = finished(preset("target: TwoModes(dim: 3, weight: 0.9)"));
    pipeline.configure(changed(&pipeline, "target.weight", "0.88"), Backend::Fused, true);
    let report = finish(&mut pipeline).unwrap();
    // The very first batch of 256 has the old weights, where a cold start has a half each.
    assert!(
        (pipeline.results.learnt.training.as_ref().unwrap().curve.points[0].estimate.raw[0] - 0.9)
            .abs()
            < 4.0 * (0.09 / 256.0_f64).sqrt()
    );
    assert!(
        (report.mode_weights.weighted.unwrap()[0] - 0.88).abs()
            < 4.0 * report.mode_weights.stderr.unwrap()[0]
    );

    let leap = changed(&pipeline, "target.offset", "3");
    pipeline.configure(leap.clone(), Backend::Fused, true);
    finish(&mut pipeline).unwrap();
    assert_eq!(log_weights(&pipeline), log_weights(&finished(leap)));
}

#[test]
fn resampling_draws_afresh_and_training_more_adds_updates() {
    let mut pipeline = finished(preset("target: TwoModes(dim: 2), sampler: GmmLrds(updates: 60)"));
    let first = log_weights(&pipeline).to_vec();
    pipeline.resample();
    assert_eq!(pipeline.stage(), Some(Stage::Sampling));
    finish(&mut pipeline).unwrap();
    assert_ne!(log_weights(&pipeline), first);
    pipeline.train_more();
    assert_eq!((pipeline.stage(), pipeline.progress()), (Some(Stage::Training), (60, 120)));
}

#[test]
fn the_guidance_moves_the_mass_when_the_logits_are_frozen() {
    let moved = |text: &str| {
        finished(preset(&format!(
            "target: TwoModes(dim: 2, weight: 0.8), sampler: GmmLrds({text})"
        )))
        .results
        .conclusion
        .unwrap()
        .moved
        .unwrap()
    };
    let guided = moved("recipe: Guided, updates: 200");
    let fast = moved("");
    assert!(guided.logits < 1e-12 && (guided.guidance - 0.3).abs() < 0.05, "{guided:?}");
    assert!(
        fast.logits > fast.guidance && (fast.logits + fast.guidance - 0.3).abs() < 0.05,
        "{fast:?}"
    );
}

#[test]
fn a_panic_in_a_stage_is_a_failure_that_keeps_earlier_results() {
    let mut pipeline = finished(preset("target: TwoModes(dim: 2), sampler: ReferenceIs()"));
    // Past validation, which would refuse it.
    let mut broken = pipeline.setup.preset.clone();
    broken.sampler =
        crate::runs::preset::SamplerSpec::GmmLrds(crate::samplers::diffusion::GmmLrds {
            steps: Some(0),
            ..Default::default()
        });
    pipeline.configure(broken, Backend::Fused, false);
    assert!(
        matches!(finish(&mut pipeline), Err(Halt::Failed(message)) if message.starts_with("internal error"))
    );
    assert!(pipeline.results.learnt.fit.unwrap().is_done());
}

#[test]
fn a_mode_too_narrow_for_single_precision_is_flagged() {
    let codes = |scale: &str, rescue: bool| {
        let text = format!(
            "target: TwoModes(dim: 2, offset: 1000, scale: {scale}), sampler: GmmLrds(updates: 50), check: (rescue: {rescue})"
        );
        finish(&mut pipeline(preset(&text))).unwrap().warning_codes
    };
    assert!(codes("1e-6", false).contains(&"approximate_weights"));
    assert!(codes("0.01", false).is_empty() && codes("1e-6", true).is_empty());
}

#[test]
fn work_too_large_for_memory_is_refused_before_it_starts() {
    let mut pipeline =
        pipeline(preset("target: TwoModes(dim: 2048), reference_samples: Mcmc(samples: 4000000)"));
    assert!(
        matches!(finish(&mut pipeline), Err(Halt::Failed(message)) if message.contains("the limit is 4 GB"))
    );
}

#[test]
fn a_run_is_the_same_in_pieces_in_one_go_and_cancelled_on_the_way() {
    let preset = preset("target: Formula(), sampler: GmmLrds(updates: 10)");
    let mut whole = pipeline(preset.clone());
    let mut stages = Vec::new();
    let mut note = |position: Position| stages.push(position.stage);
    whole.finish(Hooks { on_progress: Some(&mut note), ..Hooks::default() }).unwrap();

    let mut stepped = pipeline(preset.clone());
    for &stage in &stages {
        assert_eq!(stepped.stage(), Some(stage));
        stepped.advance(&Interrupt::default()).unwrap();
    }
    assert_eq!(stepped.stage(), None);

    let mut cancelled = pipeline(preset);
    let interrupt = Interrupt::default();
    let mut cancel = |position: Position| {
        if position == (Position { stage: Stage::Training, progress: (4, 10) }) {
            interrupt.raise();
        }
    };
    let hooks =
        Hooks { interrupt: interrupt.clone(), on_progress: Some(&mut cancel), on_points: None };
    assert_eq!(cancelled.finish(hooks).err(), Some(Halt::Interrupted));
    assert_eq!(cancelled.progress(), (4, 10));
    finish(&mut cancelled).unwrap();

    for other in [stepped, cancelled] {
        assert_eq!(log_weights(&other), log_weights(&whole));
        assert_eq!(other.ledger.evaluations, whole.ledger.evaluations);
    }
}
