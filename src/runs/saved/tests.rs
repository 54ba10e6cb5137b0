use super::format::v2;
use super::*;
use crate::ground::halt::Interrupt;
use crate::runs::method::Stage;
use crate::runs::pipeline::Pipeline;
use crate::runs::pipeline::tests::{finish, finished, pipeline, samples};
use crate::runs::preset::SamplerSpec;

fn saved_to(path: &Path, text: &str) -> Pipeline {
    let mut pipeline = finished(Preset::from_ron(text).unwrap());
    save(&pipeline.finished().unwrap(), path).unwrap();
    pipeline
}

fn opened(saved: SavedRun, seed: u64) -> Pipeline {
    let mut preset = saved.preset.clone();
    preset.seed = seed;
    let mut pipeline = pipeline(preset.clone());
    pipeline.open(preset, Some(Arc::new(saved)));
    pipeline
}

fn assert_round_trip(folder: &Path, seed: usize, target: &str, sampler: &str, is_spared: bool) {
    let path = folder.join("run.lrds");
    let first = saved_to(
        &path,
        &format!(
            "(seed: {seed}, samples: 700, target: {target}, reference_samples: Mcmc(samples: 2048), sampler: {sampler})"
        ),
    );
    let mut second = opened(SavedRun::read(&path).unwrap(), seed as u64);
    finish(&mut second).unwrap();
    let [a, b] = [&first, &second].map(samples);
    assert!(a.first_points == b.first_points && a.log_weights == b.log_weights, "{sampler}");
    let [a, b] = [&first, &second]
        .map(|run| run.results().learnt.training.as_ref().unwrap().curve.points.len());
    assert_eq!(a, b);
    assert_eq!(second.ledger().evaluations[Stage::Mcmc as usize].charged, 0);
    assert_eq!(second.revision(Stage::Training) <= 2, is_spared, "{sampler}");
}

/// Given the same noise, it draws the same samples. Only a Markov chain is its own noise.
#[test]
fn a_saved_model_is_the_same_under_any_seed_and_its_samples_are_not() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.lrds");
    let recipes = [
        "GmmLrds(recipe: Paper, batch: 64)",
        "EbmLrds(recipe: Paper, batch: 64, energy: (chains: 16))",
    ];
    let defaults = SamplerSpec::all().into_iter().map(|spec| format!("{}()", spec.variant()));
    for sampler in defaults.chain(recipes.map(String::from)) {
        let mut preset = Preset::from_ron(&format!("(samples: 128, target: TwoModes(dim: 2), reference_samples: Mcmc(samples: 1024), sampler: {sampler})")).unwrap();
        for change in [
            ("sampler.updates", "3"),
            ("sampler.energy.classifier_updates", "5"),
            ("sampler.energy.likelihood_updates", "1"),
        ] {
            preset.set(&[change]).unwrap_or_default();
        }
        saved_to(&path, &preset.to_ron());
        let [own, other] = [0, 2].map(|seed| {
            let mut pipeline = opened(SavedRun::read(&path).unwrap(), seed);
            finish(&mut pipeline).unwrap();
            let mut fixed = None;
            pipeline.adjust(|results| {
                let sampler = &mut results.learnt.training.as_mut().unwrap().sampler;
                fixed = (!sampler.properties().has_memory)
                    .then(|| sampler.draw(Stream::new(7), 0..2, &Interrupt::default()).unwrap());
            });
            (fixed, samples(&pipeline).first_points.clone())
        });
        assert!(own.0 == other.0 && own.1 != other.1, "{sampler}");
    }
}

#[test]
fn a_saved_run_draws_the_same_samples_without_training() {
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        ("Formula()", "GmmLrds(updates: 9)", true),
        (
            "TwoModes(dim: 5, covariance: FullHard)",
            "GmmLrds(recipe: Paper, updates: 2, batch: 64)",
            true,
        ),
        (
            "Rings()",
            "EbmLrds(components: 8, updates: 3, energy: (classifier_updates: 5, likelihood_updates: 2))",
            true,
        ),
        ("TwoModes(dim: 2)", "Dds(updates: 3)", true),
        ("TwoModes(dim: 2)", "Cmcd(updates: 3)", true),
        ("TwoModes(dim: 2)", "Idem(updates: 3)", true),
        ("TwoModes(dim: 2)", "Pdds(updates: 3)", true),
        ("Phi4(dim: 8)", "ReferenceIs()", true),
        ("TwoModes(dim: 2)", "Mala()", false),
    ];
    for (seed, (target, sampler, is_spared)) in cases.into_iter().enumerate() {
        assert_round_trip(folder.path(), seed, target, sampler, is_spared);
    }
}

#[test]
fn any_cut_or_changed_byte_is_refused() {
    let fit = v1::Fit {
        centre: vec![0.0],
        scale: vec![1.0],
        is_full: false,
        components: Vec::new(),
        log_likelihoods: vec![-1.5],
    };
    let body = Body {
        preset: "(target: Rings())".to_owned(),
        attachments: Vec::new(),
        chains: None,
        fit,
        energy: None,
        parameters: Some(vec![0.5]),
        updates: 3,
        curve: Vec::new(),
    };
    let bytes = body.encode(&v2::Finding::default(), &Default::default()).unwrap();
    assert_eq!(
        Body::decode(&bytes),
        Ok((body, Some(v2::Finding::default()), Some(Default::default())))
    );
    for index in 1..bytes.len() {
        assert!(Body::decode(&bytes[..index]).unwrap_err().contains("cut short"));
        let mut changed = bytes.clone();
        changed[index] ^= 1 << (index % 8);
        assert!(Body::decode(&changed).is_err());
    }
}

/// Past the checksum, as a file written by a faulty program would be.
#[test]
fn no_damaged_body_panics() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = Stream::new(0).scalar();
    let path = folder.path().join("run.lrds");
    let text = "(samples: 64, target: TwoModes(dim: 2), reference_samples: Mcmc(samples: 16, chains_per_mode: 1), sampler: GmmLrds(components: 2, updates: 2, width: 1, depth: 1))";
    saved_to(&path, text);
    let bytes = std::fs::read(&path).unwrap();
    let mut readable = 0;
    for _ in 0..1500 {
        let Ok(body) =
            postcard::from_bytes::<Body>(&crate::ground::io::mangled(&bytes[24..], &mut rng))
        else {
            continue;
        };
        std::fs::write(&path, body.encode(&v2::Finding::default(), &Default::default()).unwrap())
            .unwrap();
        let Ok(saved) = SavedRun::read(&path) else { continue };
        let outcome = finish(&mut opened(saved, 0)).map(drop);
        assert!(!format!("{outcome:?}").contains("internal error"), "{outcome:?}");
        readable += 1;
    }
    assert!(readable > 50);
}

#[test]
fn no_damaged_finding_panics() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = Stream::new(0).scalar();
    let path = folder.path().join("run.lrds");
    let text = r#"(samples: 64, target: Formula(log_density: "logsumexp(-(x + 9)^2 - y^2 - z^2, -x^2 - (y - x^2)^2 - z^2)", starts: [[-9, 0, 0]]), reference_samples: Mcmc(samples: 256), sampler: GmmLrds(components: 1, updates: 2, width: 1, depth: 1), check: (effort: 0.02))"#;
    saved_to(&path, text);
    let (body, finding, _) = Body::decode(&std::fs::read(&path).unwrap()).unwrap();
    let finding = finding.filter(|finding| finding.rescue.is_some()).unwrap();
    let bytes = postcard::to_stdvec(&finding).unwrap();
    let mut readable = 0;
    for _ in 0..400 {
        let Ok(finding) = postcard::from_bytes(&crate::ground::io::mangled(&bytes, &mut rng))
        else {
            continue;
        };
        std::fs::write(&path, body.encode(&finding, &Default::default()).unwrap()).unwrap();
        let Ok(saved) = SavedRun::read(&path) else { continue };
        let outcome = finish(&mut opened(saved, 0)).map(drop);
        assert!(!format!("{outcome:?}").contains("internal error"), "{outcome:?}");
        readable += 1;
    }
    assert!(readable > 10);
}

#[test]
fn random_runs_come_back_bit_for_bit() {
    use rand::RngExt;
    let folder = tempfile::tempdir().unwrap();
    let mut rng = Stream::new(1).scalar();
    for seed in 0..12 {
        let [dim, components, steps, width] = [(); 4].map(|()| rng.random_range(1..8));
        let sampler = format!(
            "GmmLrds(components: {components}, covariance: {}, steps: {steps}, width: {width}, updates: {seed})",
            ["Full", "Diagonal"][seed % 2]
        );
        assert_round_trip(
            folder.path(),
            seed,
            &format!("ManyModes(dim: {dim}, modes: 3, layout: {seed})"),
            &sampler,
            true,
        );
    }
}

#[test]
fn a_result_from_python_reads_whole_or_is_refused() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/result-v1.lrds");
    let text = std::fs::read_to_string(&path).unwrap();
    let result = SavedResult::decode(text.as_bytes()).unwrap();
    assert_eq!((&result.names[1][..], result.samples.modes.len()), ("b", 256));
    assert!(
        SavedRun::read(&path).is_err_and(|error| error.to_string().contains("without its density"))
    );
    for (old, new, words) in [
        (r#""version": 1"#, r#""version": 2"#, "later LRDS Lab"),
        (r#"["a", "b"]"#, r#"["a"]"#, "do not fit"),
        (r#""log_weights": ["#, r#""log_weights": [0, "#, "do not fit"),
        (r#""trust": "sound""#, r#""trust": 3"#, "corrupt"),
    ] {
        assert!(
            SavedResult::decode(text.replacen(old, new, 1).as_bytes())
                .is_err_and(|cause| cause.contains(words)),
            "{new}"
        );
    }
    assert!(
        (0..text.len())
            .step_by(97)
            .all(|end| SavedResult::decode(&text.as_bytes()[..end]).is_err())
    );
}

/// A migration that dropped or swapped a field would not give the same bytes back.
#[test]
fn the_findings_of_format_2_migrate_whole() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v2");
    for name in ["annealed", "diffusion", "frugal", "model", "sparse"] {
        let path = folder.join(name).with_extension("lrds");
        let bytes = std::fs::read(&path).unwrap();
        let (body, _, _) = Body::decode(&bytes).unwrap();
        let answer = SavedRun::read(&path).unwrap().answer.unwrap();
        let is_rescued = !answer.strata.is_empty();
        let written =
            body.encode(&to_stored::finding(answer, is_rescued), &Default::default()).unwrap();
        // Version 3 has another header, and five empty additions at the end.
        assert!(written[24..written.len() - 5] == bytes[24..], "{name}");
    }
}

/// Release 0.1.0 took `All` for a row and `Max` for a summary, and gave `%%` the rank of `*`.
#[test]
fn a_run_of_format_2_keeps_the_reading_of_its_formula_and_its_table() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.lrds");
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v2/model.lrds");
    let (mut body, finding, _) = Body::decode(&std::fs::read(fixture).unwrap()).unwrap();
    body.preset =
        r#"(target: Model(data: "/gone/t.csv", coordinates: [(name: "m", prior: Normal(0, 1))],
        log_likelihood: "k = 2 * 5 %% 3\n - 2\nreturn if(k, 0, -m * y)", derived: {"d": "2.^3.^2"}))"#
            .to_owned();
    body.attachments = vec![("/gone/t.csv".into(), "who,y\na,1\nb,5\nc,4\nAll,10\nMax,2\n".into())];
    let stored = postcard::to_stdvec(&(body, finding.unwrap())).unwrap();
    let (length, checksum) =
        ((stored.len() as u64).to_le_bytes(), crc32fast::hash(&stored).to_le_bytes());
    std::fs::write(&path, [&MAGIC[..], &2_u32.to_le_bytes(), &length, &checksum, &stored].concat())
        .unwrap();

    let saved = SavedRun::read(&path).unwrap();
    let text = saved.preset.to_ron();
    assert!(
        text.contains(r"k = 2 * 5 % 3 - 2\nreturn if(((k) > 0), 0, -m * y)")
            && text.contains("2^3^2"),
        "{text}"
    );
    let problem = opened(saved, 0).prepare().unwrap();
    assert_eq!(problem.observed.as_ref().unwrap().rows.columns[1], [1.0, 5.0, 4.0, 10.0]);
}
