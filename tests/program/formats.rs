//! The files of earlier releases. They never change, and every release must open them whole. A saved
//! run must report the answer that it held and sample the same distribution, but it need not draw
//! the same random numbers.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::{command, error, folder_with, number, parse};

fn fixture(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

#[test]
fn runs_saved_in_format_1_still_sample_as_trained() {
    for name in ["v1/mixture.lrds", "v1/energy.lrds"] {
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

/// `runs.json` has each figure's mean and Monte Carlo error over 32 other seeds, under release
/// 0.1.0. By Student's t, one of a thousand figures passes 5.5 errors one time in a hundred.
#[track_caller]
fn assert_as_recorded(value: f64, recorded: &Value, what: &str) {
    let [mean, error] = ["mean", "sd"].map(|key| number(&recorded[key]));
    assert!((value - mean).abs() <= 5.5 * error + 1e-9, "{what}: {value} against {recorded}");
}

fn assert_runs_as_recorded(version: &str, count: usize) {
    let recorded: Value =
        serde_json::from_slice(&fs::read(fixture(version).join("runs.json")).expect("it is there"))
            .expect("it is JSON");
    let runs = recorded.as_object().expect("it lists the runs");
    assert_eq!(runs.len(), count);
    for (name, then) in runs {
        let folder = folder_with(&[]);
        let mut sample = command(&format!("sample --json --samples {} --out .", then["samples"]));
        sample.arg(fixture(version).join(name)).current_dir(&folder);
        let report = parse(&sample.output().expect("the program starts"));
        let entries = |key: &str| then[key].as_object().expect("an object").iter();
        let now = |key: &str| report.pointer(key).unwrap_or(&Value::Null);
        for (key, value) in entries("exact") {
            assert_eq!(now(key), value, "{name}{key}");
        }
        for (key, figure) in entries("figures") {
            assert_as_recorded(number(now(key)), figure, &format!("{name}{key}"));
        }

        let text = fs::read_to_string(folder.path().join("samples.csv")).expect("it is there");
        let (header, rows) = text.split_once('\n').expect("it has a header");
        assert_eq!(header, then["header"], "{name}");
        let rows: Vec<Vec<f64>> =
            rows.lines().map(|row| row.split(',').flat_map(str::parse).collect()).collect();
        for share in then["shares"].as_array().expect("an array") {
            let [column, cut] = ["column", "up_to"].map(|key| number(&share[key]));
            let below = rows.iter().filter(|row| row[column as usize] <= cut).count();
            assert_as_recorded(below as f64 / rows.len() as f64, share, name);
        }
    }
}

#[test]
fn runs_of_format_1_report_their_answer_and_sample_their_distribution() {
    assert_runs_as_recorded("v1", 17);
}

#[test]
fn runs_of_format_2_report_their_answer_and_sample_their_distribution() {
    assert_runs_as_recorded("v2", 5);
}

#[test]
fn a_saved_energy_samples_as_well_under_another_seed() {
    let [own, other] = ["", "--seed 2"].map(|seed| {
        let arguments = format!("sample --json --samples 16384 {seed}");
        parse(&command(&arguments).arg(fixture("v1/energy.lrds")).output().unwrap())
    });
    // The same model: the raw weights differ by binomial noise alone.
    for mode in 0..own["mode_weights"]["raw"].as_array().unwrap().len() {
        let [a, b] = [&own, &other].map(|report| number(&report["mode_weights"]["raw"][mode]));
        assert!((a - b).abs() < 4.0 * (2.0 * a * (1.0 - a) / 16_384.0).sqrt(), "{a} against {b}");
    }
    assert!(number(&other["ess"]) > 0.5 * number(&own["ess"]) && own["log_z"] != other["log_z"]);
}

/// Every word of the text is still there when the preset is written out.
fn assert_opens_whole(text: &str) {
    let preset = lrds_lab::Preset::from_ron(text).unwrap_or_else(|error| panic!("{text}: {error}"));
    let written: String = preset.to_ron().split_whitespace().collect();
    let lost = text.split([' ', '\n', ',', '(', ')']).find(|word| !written.contains(word));
    assert_eq!(lost, None, "{text}");
}

#[test]
fn presets_of_format_1_still_open_whole() {
    let text = std::fs::read_to_string(fixture("v1/presets.txt")).expect("the fixture is there");
    text.lines().for_each(assert_opens_whole);
    assert!(text.lines().count() > 30);
    assert!(
        error(
            &parse(
                &command("run --json")
                    .arg(fixture("v1/preset.ron"))
                    .output()
                    .expect("the program starts")
            ),
            "weighted"
        ) < 0.02
    );
}

#[test]
fn a_stored_frugal_preset_opens_whole_and_keeps_its_meaning() {
    let path = fixture("v2/frugal.ron");
    assert_opens_whole(&fs::read_to_string(&path).unwrap());
    let report = parse(&command("run --json").arg(path).output().unwrap());
    assert!(number(&report["evaluations"]["total"]) <= 50_000.0, "{report}");
    assert!(report["gradient_evaluations"] == 0 && report["mcmc"]["has_run"] == false, "{report}");
    let weights = &report["mode_weights"];
    let [log_z, stderr] = ["log_z", "log_z_stderr"].map(|key| number(&report[key]));
    assert!(stderr <= 0.01 && log_z.abs() < 4.0 * stderr, "{report}");
    assert!((number(&weights["weighted"][0]) - 0.25).abs() < 4.0 * number(&weights["stderr"][0]));
}

#[test]
fn a_stored_sweep_is_collected_and_a_report_with_no_digest_is_made_again() {
    let folder = folder_with(&[]);
    for name in ["job-0.ron", "job-0.json", "job-1.ron", "job-1.json"] {
        fs::copy(fixture("v2/sweep").join(name), folder.path().join(name)).unwrap();
    }
    let sweep = |options: &str| {
        let mut sweep = command(&format!(
            "sweep two-modes target.dim=2 sampler=ReferenceIs() --samples 1024 --out . --json {options} --vary"
        ));
        parse(&sweep.arg("target.weight=0.25,0.75").current_dir(&folder).output().unwrap())
    };
    let path = folder.path().join("job-1.json");
    let read = || serde_json::from_slice::<Value>(&fs::read(&path).unwrap()).unwrap();
    let mut stored = read();
    let collected = sweep("--collect");
    assert_eq!(collected[1]["seconds"], stored["seconds"]);

    let digest = stored.as_object_mut().unwrap().remove("job").unwrap();
    stored["log_z"] = 7.into();
    fs::write(&path, stored.to_string()).unwrap();
    let resumed = sweep("");
    assert_eq!((&resumed[0], &read()["job"]), (&collected[0], &digest));
    assert!(number(&resumed[1]["log_z"]).abs() < 4.0 * number(&resumed[1]["log_z_stderr"]));
}
