//! The files of earlier releases. They never change: every release must open them.

use std::fs;
use std::path::Path;

use crate::common::{command, error, number, parse};

fn fixture(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1").join(name)
}

#[test]
fn runs_saved_in_format_1_still_sample_as_trained() {
    for name in ["mixture.lrds", "energy.lrds"] {
        let report = parse(
            &command("sample --json --samples 16384")
                .arg(fixture(name))
                .output()
                .expect("the program starts"),
        );
        // Untrained, each is off by over a fifth.
        assert!(error(&report, "raw") < 0.06, "{name}: {report}");
        assert!(
            (number(&report["log_z"]) - number(&report["log_z_truth"])).abs()
                < 4.0 * number(&report["log_z_stderr"]),
            "{name}"
        );
    }
}

fn table(path: &Path) -> (String, Vec<f64>) {
    let text = fs::read_to_string(path).expect("the file is there");
    let (header, rows) = text.split_once('\n').expect("it has a header");
    (header.to_owned(), rows.split([',', '\n']).flat_map(str::parse).collect())
}

/// Beside each run lie 64 samples that its own release drew from it. Vector instruction sets round
/// differently, by about 10⁻⁵.
#[test]
fn saved_runs_draw_what_they_drew() {
    let folder = tempfile::tempdir().unwrap();
    let files = ["", "../v2"]
        .into_iter()
        .flat_map(|version| fs::read_dir(fixture(version)).unwrap())
        .map(|entry| entry.unwrap().path());
    let runs: Vec<_> = files.filter(|path| path.extension().unwrap() == "lrds").collect();
    assert_eq!(runs.len(), 21);
    for run in runs {
        parse(
            &command("sample --json --samples 64 --out .")
                .arg(&run)
                .current_dir(&folder)
                .output()
                .unwrap(),
        );
        let then = table(&run.with_extension("csv"));
        let now = table(&folder.path().join("samples.csv"));
        assert_eq!((&now.0, now.1.len()), (&then.0, then.1.len()), "{run:?}");
        for (now, then) in now.1.into_iter().zip(then.1) {
            assert!(
                now == then || (now - then).abs() < 1e-3 * then.abs().max(1.0),
                "{run:?}: {now} against {then}"
            );
        }
    }
}

#[test]
fn a_saved_energy_samples_as_well_under_another_seed() {
    let [own, other] = ["", "--seed 2"].map(|seed| {
        let arguments = format!("sample --json --samples 16384 {seed}");
        parse(&command(&arguments).arg(fixture("energy.lrds")).output().unwrap())
    });
    // The same model: the raw weights differ by binomial noise alone.
    for mode in 0..own["mode_weights"]["raw"].as_array().unwrap().len() {
        let [a, b] = [&own, &other].map(|report| number(&report["mode_weights"]["raw"][mode]));
        assert!((a - b).abs() < 4.0 * (2.0 * a * (1.0 - a) / 16_384.0).sqrt(), "{a} against {b}");
    }
    assert!(number(&other["ess"]) > 0.5 * number(&own["ess"]) && own["log_z"] != other["log_z"]);
}

#[test]
fn presets_of_format_1_still_open_whole() {
    let text = std::fs::read_to_string(fixture("presets.txt")).expect("the fixture is there");
    for line in text.lines() {
        let written: String = lrds_lab::Preset::from_ron(line)
            .unwrap_or_else(|error| panic!("{line}: {error}"))
            .to_ron()
            .split_whitespace()
            .collect();
        let lost = line.split([' ', ',', '(', ')']).find(|word| !written.contains(word));
        assert_eq!(lost, None, "{line}");
    }
    assert!(text.lines().count() > 30);
    assert!(
        error(
            &parse(
                &command("run --json")
                    .arg(fixture("preset.ron"))
                    .output()
                    .expect("the program starts")
            ),
            "weighted"
        ) < 0.02
    );
}
