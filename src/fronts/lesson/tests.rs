use std::collections::HashMap;

use serde_json::{Value, json};

use super::*;
use crate::fronts::worker::{CHAINS_PER_MODE, RecordedChains};
use crate::ground::halt::Interrupt;
use crate::ground::math::weights::total_variation;
use crate::methods::nn::Backend;
use crate::runs::pipeline::tests::pipeline;
use crate::runs::preset::Measure;

/// The report, with the errors that the window shows.
fn report(preset: &Preset) -> Value {
    let report = crate::run(preset, Backend::Fused).unwrap();
    let mut facts = json!(report);
    facts["raw_error"] = json!(Measure::RawError.of(&facts));
    facts["weighted_error"] = json!(Measure::WeightedError.of(&facts));
    facts["mcmc_error"] = json!(
        report
            .mode_weights
            .truth
            .map(|truth| total_variation(&truth, report.mcmc.mode_weights.as_ref().unwrap()))
    );
    facts
}

fn walk(preset: &Preset, counts: &[usize]) -> Value {
    let no_interrupt = Interrupt::default();
    let mut pipeline = pipeline(preset.clone());
    let problem = pipeline.prepare().unwrap();
    let truth = pipeline.results().truth.as_ref().unwrap();
    let walk = RecordedChains::new(&problem, counts, preset.seed, &no_interrupt).unwrap();
    let crossings = walk.modes.windows(2).filter(|pair| pair[0][0] != pair[1][0]).count();
    json!({"walk": {"crossings": crossings, "shares": crate::methods::metrics::mode_fractions(walk.modes.last().unwrap(), 2), "truth": truth.weights()}})
}

fn check(number: usize) {
    let mut reports = HashMap::new();
    let mut broken = Vec::new();
    for (index, step) in (1..).zip(&Lesson::built_in()[number - 1].steps) {
        for claim in &step.claims {
            let mut preset = step.run.clone().unwrap();
            let mut counts = vec![CHAINS_PER_MODE; 2];
            match (&claim.after, &step.control) {
                (
                    Some(value),
                    Some(Control::Slider { setting, .. } | Control::Choice { setting, .. }),
                ) => preset.set(&[(setting, value)]).unwrap(),
                (Some(value), None) => counts = ron::from_str(value).unwrap(),
                (None, _) => {}
            }
            // Only the lesson on our check departs from the paper's mechanism.
            assert_eq!(
                preset.sampler.get().recipe(),
                Some(if number == 7 { "Fast" } else { "Guided" })
            );
            let facts = if claim.of.starts_with("walk.") {
                walk(&preset, &counts)
            } else {
                reports.entry(preset.to_ron()).or_insert_with(|| report(&preset)).clone()
            };
            let found =
                facts.pointer(&format!("/{}", claim.of.replace('.', "/"))).unwrap_or(&Value::Null);
            let holds = match &claim.says {
                Some(words) => found.to_string().contains(words),
                None => {
                    claim.min.or(claim.max).is_some()
                        && found.as_f64().is_some_and(|value| {
                            (claim.min.unwrap_or(f64::MIN)..=claim.max.unwrap_or(f64::MAX))
                                .contains(&value)
                        })
                }
            };
            println!("{number}.{index} {} after {:?}: {found}", claim.of, claim.after);
            broken.extend((!holds).then(|| format!("step {index}: {claim:?}, but it is {found}")));
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

macro_rules! lessons {
    ($($name:ident = $number:literal),+) => { $(#[test] #[ignore = "the six take about a minute"] fn $name() { check($number); })+ };
}

#[test]
fn the_diffusion_lesson_is_true() {
    check(2);
}

lessons!(
    long_the_mcmc_lesson_is_true = 1,
    long_the_reference_lesson_is_true = 3,
    long_the_energy_lesson_is_true = 4,
    long_the_phi4_lesson_is_true = 5,
    long_the_distrust_lesson_is_true = 6,
    long_the_check_lesson_is_true = 7
);

#[test]
fn every_step_can_be_lectured_from() {
    for lesson in Lesson::built_in() {
        assert!(!lesson.recap.is_empty());
        for step in &lesson.steps {
            let texts = [&step.invite, &step.formula, &step.notes];
            assert!(
                texts.iter().all(|text| !text.is_empty())
                    && !step.claims.is_empty()
                    && !step.symbols.is_empty(),
                "{}",
                step.title
            );
            assert!(
                step.parts.iter().rev().skip(1).any(|part| !part.question.is_empty()),
                "{}",
                step.title
            );
            for part in &step.parts {
                assert!(
                    part.slide().len() == 1
                        && part.text.chars().count() <= 100
                        && part.question.chars().count() <= 90,
                    "{part:?}"
                );
            }
        }
    }
    // Reweighting is taught at the very end of the second lesson.
    let parts = Lesson::built_in()[..2]
        .iter()
        .flat_map(|lesson| &lesson.steps)
        .flat_map(|step| &step.parts);
    assert!(parts.rev().skip(1).all(
        |part| !part.reveals().has(Reveal::Reweighted) && !part.reveals().has(Reveal::Verdict)
    ));
}

#[test]
fn lessons_of_format_1_open_with_one_part_that_holds_nothing_back() {
    let lesson = Lesson::open(Path::new(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/fixtures/v1/lesson.ron"
    )))
    .unwrap();
    let [part] = &lesson.steps[1].parts[..] else { panic!() };
    assert!(part.text.starts_with("A network adds a small push") && part.reveals() == Reveals::ALL);
    assert_eq!(
        (&part.show[..], part.watch),
        (&[Pane::Diffusion, Pane::Weights][..], Some(Pane::Diffusion))
    );
}

#[test]
fn lessons_of_format_2_open_whole() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v2/lesson.ron");
    let lesson = Lesson::open(&path).unwrap();
    let [survey, sides, light] = &lesson.steps[..] else { panic!() };
    let [first, question, .., last] = &survey.parts[..] else { panic!() };
    assert!(question.question.starts_with("with no picture") && question.show == [Pane::Chains]);
    assert_eq!(first.reveals(), Reveals::of(&[Reveal::Mcmc]));
    assert_eq!((last.show.len(), last.watch), (3, Some(Pane::Sampler)));
    assert!(matches!(&survey.control, Some(Control::Choice { options, .. }) if options.len() == 2));
    assert!(matches!(sides.control, Some(Control::Slider { max: 1.5, .. })));
    assert!(sides.run.as_ref().unwrap().to_ron().contains("shift: 0.6"));
    assert!(light.log_weights && !lesson.recap.is_empty());
    for step in &lesson.steps {
        let texts = [&step.title, &step.formula, &step.notes, &step.invite];
        assert!(texts.iter().all(|text| !text.is_empty()), "{step:?}");
        assert!(!step.symbols.is_empty() && !step.claims.is_empty(), "{step:?}");
    }
}

#[test]
fn a_wrong_lesson_is_explained_with_its_place() {
    let cases = [
        (
            "(title: \"T\",\nsteps: [(txet: \"\")])",
            "mine.ron, line 2: `steps.0` has no field `txet`",
        ),
        (
            "(title: \"T\", steps: [(preset: \"rings\"), ()])",
            "mine.ron: step 2: it names no `preset`",
        ),
        (
            "(title: \"T\", preset: \"rings\", steps: [(control: Slider(setting: \"target.width\", label: \"w\", min: 0, max: 1))])",
            "step 1: its control: `target.width` must be",
        ),
    ];
    for (text, words) in cases {
        let message = Lesson::parse(text, Path::new("mine.ron")).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn no_damaged_lesson_panics() {
    let mut rng = crate::ground::math::random::Stream::new(0).scalar();
    let opens = |round: usize| {
        Lesson::parse(
            &String::from_utf8_lossy(&crate::ground::io::mangled(
                FILES[1 + 3 * (round % 2)].as_bytes(),
                &mut rng,
            )),
            Path::new("no/such.ron"),
        )
        .is_ok()
    };
    let outcomes: Vec<bool> = (0..300).map(opens).collect();
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}
