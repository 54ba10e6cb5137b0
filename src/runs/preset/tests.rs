use rand::RngExt;

use super::*;
use crate::ground::math::random::Stream;

const CLEAN: &str = "(\n    seed: 3,\n    target: TwoModes(dim: 4, covariance: FullHard),\n    sampler: GLrds(),\n)\n";

fn error(text: &str) -> String {
    Preset::from_ron(text).unwrap_err().to_string()
}

#[test]
fn every_file_of_the_gallery_is_built_in_described_and_round_trips() {
    assert_eq!(
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/presets")).unwrap().count(),
        GALLERY.len()
    );
    for built_in in GALLERY {
        let preset = built_in.preset();
        assert!(!preset.description.is_empty());
        assert_eq!(Preset::from_ron(&preset.to_ron()), Ok(preset));
    }
}

#[test]
fn every_kind_of_target_and_sampler_round_trips_and_only_a_model_needs_fields() {
    for (target, sampler) in TargetSpec::all().into_iter().flat_map(|target| {
        SamplerSpec::all().into_iter().map(move |sampler| (target.clone(), sampler))
    }) {
        let written = crate::problems::target::tests::default_text(&target);
        let preset =
            Preset::from_ron(&format!("(target: {written}, sampler: {}())", sampler.variant()))
                .unwrap();
        assert_eq!((&preset.target, &preset.sampler), (&target, &sampler));
        assert_eq!(Preset::from_ron(&preset.to_ron()), Ok(preset));
    }
}

#[test]
fn a_description_stays_text() {
    let mut preset = GALLERY[0].preset();
    preset.description = "“quoted” \"), seed: 9 // \\ \n# (−1)".to_owned();
    preset.set(&[("seed", "4")]).unwrap();
    assert_eq!(Preset::from_ron(&preset.to_ron()), Ok(preset));
}

#[test]
fn files_read_as_people_save_and_type_them() {
    let utf16 = |mark: &[u8], bytes: fn(u16) -> [u8; 2]| {
        [mark, &CLEAN.encode_utf16().flat_map(bytes).collect::<Vec<_>>()].concat()
    };
    let files = [
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into_bytes(),
        format!("// old Mac\n{CLEAN}").replace('\n', "\r").into_bytes(),
        utf16(&[0xff, 0xfe], u16::to_le_bytes),
        utf16(&[0xfe, 0xff], u16::to_be_bytes),
        [b"// caf\xe9\n", CLEAN.as_bytes()].concat(),
        format!("Lecture 3: two modes\n\n# mine\n{CLEAN}\n\n// end").into_bytes(),
        CLEAN.to_uppercase().into_bytes(),
        CLEAN
            .replace("TwoModes", "two_modes")
            .replace("GLrds()", "GLrds")
            .replace(' ', "\u{a0}")
            .into_bytes(),
        CLEAN[1..CLEAN.len() - 2].into(),
    ];
    let folder = tempfile::tempdir().unwrap();
    for bytes in files {
        let path = folder.path().join("mine.ron");
        std::fs::write(&path, &bytes).unwrap();
        assert_eq!(
            Preset::open(&path),
            Preset::from_ron(CLEAN),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn errors_name_the_line_the_field_and_what_is_allowed() {
    let cases = [
        ("dim: 4", "dim: 0", "line 3: `target.dim` must be a whole number from 1 to 2048, not 0"),
        ("dim: 4", "dim: -4", "line 3: `target.dim` must be a whole number from 1 to 2048"),
        ("dim: 4", "dim: 2.5", "line 3: `target.dim` must be a whole number from 1 to 2048"),
        (
            "dim: 4",
            "dim: 300",
            "line 3: `target.dim` must be from 1 to 256 with a full covariance, not 300",
        ),
        (
            "dim: 4",
            "\n\nscale: NaN",
            "line 5: `target.scale` must be from 1e-6 to 1000000, not NaN",
        ),
        ("dim: 4", "scale: 0,5", "decimals take a point"),
        ("dim: 4", "dims: 4", "line 3: `target` has no field `dims`. Did you mean `dim`?"),
        (
            "FullHard",
            "FulHard",
            "line 3: `target.covariance` has no choice `FulHard`. Did you mean `FullHard`?",
        ),
        ("GLrds()", "GLrds(rate: -1)", "line 4: `sampler.rate` must be from 1e-8 to 10, not -1"),
        (
            "GLrds()",
            "GLrds(stepz: 1)",
            "line 4: `sampler` has no field `stepz`. Did you mean `steps`?",
        ),
        (
            "GLrds()",
            "GmmLrds(recipe: Paper, learn_weights: true)",
            "line 4: `sampler.learn_weights` needs `integrator: Exact`",
        ),
        ("seed: 3,", "seed: 3", "line 2: in the preset, a comma"),
        ("seed: 3,", "seed: 3, seed: 4,", "line 2: the preset gives `seed` twice"),
        ("seed: 3,", "version: 2, novelty: 1,", "needs a later LRDS Lab"),
        (
            "(\n    seed: 3,",
            "sede: 3,",
            "line 1: the preset has no field `sede`. Did you mean `seed`?",
        ),
    ];
    for (old, new, expected) in cases {
        let message = error(&CLEAN.replace(old, new));
        assert!(message.contains(expected), "{new}: {message}");
    }
    assert!(error("(seed: 1)").contains("needs the field `target`"));
    for mistyped in ["seed = 3", "seed 3"] {
        assert!(error(&format!("{mistyped}\ntarget: Rings()")).contains("line 1"));
    }
    assert!(error("").contains("not a preset"));
    let mixture = "(target: Mixture(components: [\n(mean: [0, 0]),\n(mean: [1, 1],\n covariance: Full([[1, 2], [2, 1]]))]))";
    assert!(
        error(mixture)
            .contains("line 4: `target.components.1.covariance` must be positive definite")
    );
    assert!(
        error(&mixture.replace("Full([[1, 2], [2, 1]])", "Diagonal([1,\n-2])"))
            .contains("line 5: `target.components.1.covariance.1` must be from")
    );
}

#[test]
fn set_changes_adds_and_refuses() {
    let mut preset = Preset::from_ron(CLEAN).unwrap();
    preset
        .set(&[
            ("target.dim", "300"),
            ("target.covariance", "hard"),
            ("sampler.steps", "4"),
            ("reference_samples.kernel", "Rwmh"),
        ])
        .unwrap();
    let expected = "(seed: 3, target: TwoModes(dim: 300, covariance: Hard), reference_samples: Mcmc(kernel: Rwmh), sampler: GLrds(steps: 4))";
    assert_eq!(Preset::from_ron(expected).unwrap(), preset);
    let refused = [
        ("target.dimm", "3", "Did you mean `dim`?"),
        ("seed", "1, samples: 2", "not one RON value"),
        ("seed.x", "1", "no fields"),
        ("targt.dim", "1", "`target`?"),
        ("samples", "0", "from 1 to"),
        ("", "1", "empty"),
    ];
    for (path, value, expected) in refused {
        let message = preset.set(&[(path, value)]).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(Preset::from_ron(expected).unwrap(), preset);
    preset
        .set(&[
            ("target", "Mixture"),
            ("target.components[1].covariance.0", "0.5"),
            ("sampler.steps", "None"),
        ])
        .unwrap();
    assert!(
        preset.to_ron().contains("Diagonal([0.5, 0.25])") && !preset.to_ron().contains("steps")
    );
}

#[test]
fn mangled_text_never_panics_and_what_is_accepted_round_trips() {
    let mut rng = Stream::new(0).scalar();
    let pieces = [
        "(", ")", "[", "]", ",", ":", "\"", "/*", "//", "\n", "é", "-", "1e999", "None", "Rings",
        "#", "'", "\\",
    ];
    for round in 0..3000 {
        let mut text: Vec<char> =
            GALLERY[round % GALLERY.len()].preset().to_ron().chars().collect();
        for _ in 0..rng.random_range(1..4) {
            let start = rng.random_range(0..text.len());
            let end = text.len().min(start + rng.random_range(0..6));
            text.splice(start..end, pieces[rng.random_range(0..pieces.len())].chars());
        }
        if let Ok(preset) = Preset::from_ron(&String::from_iter(text)) {
            assert_eq!(Preset::from_ron(&preset.to_ron()), Ok(preset));
        }
    }
    assert!(Preset::from_ron(&format!("(target: Rings(radii: {}", "[(".repeat(100_000))).is_err());
}

#[test]
fn presets_with_random_settings_round_trip() {
    let mut rng = Stream::new(2).scalar();
    let targets = TargetSpec::all();
    let samplers = SamplerSpec::all();
    let mut changed = 0;
    for round in 0..120 {
        let mut preset = GALLERY[0].preset();
        preset.target = targets[round % targets.len()].clone();
        preset.sampler = samplers[round % samplers.len()].clone();
        preset.seed = rng.random();
        for (field, _) in preset.numeric_fields() {
            let (min, max) = field.range().unwrap();
            let value = min + (max - min) * rng.random::<f64>().powi(8);
            let value = if matches!(field.kind, crate::ground::settings::Kind::Integer { .. }) {
                value.round()
            } else {
                value
            };
            changed += usize::from(
                rng.random_bool(0.3) && preset.set(&[(&field.key, &value.to_string())]).is_ok(),
            );
        }
        assert_eq!(Preset::from_ron(&preset.to_ron()), Ok(preset));
    }
    assert!(changed > 300);
}

#[test]
fn the_papers_step_gets_diagonal_components_only_where_full_ones_are_too_narrow() {
    for (name, expected) in [("german-credit", "Diagonal"), ("phi4", "Full")] {
        let mut preset = Preset::open(name).unwrap();
        let changes = [
            ("sampler.recipe", "Paper"),
            ("sampler.updates", "0"),
            ("samples", "64"),
            ("check.effort", "0.05"),
        ];
        preset.set(&changes).unwrap();
        let report = crate::run(&preset, crate::methods::nn::Backend::Fused).unwrap();
        assert_eq!(format!("{:?}", report.reference.covariance.unwrap()), expected);
    }
}
