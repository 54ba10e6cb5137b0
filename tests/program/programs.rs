//! Densities that another program computes.
#![cfg(unix)]

use std::fs;

use serde_json::Value;

use crate::common::{command, failure, number, parse};

#[test]
#[cfg(unix)]
fn a_program_starts_only_when_allowed_and_its_failures_are_explained() {
    let folder = tempfile::tempdir().unwrap();
    let run = |script: &str, arguments: &str| {
        fs::write(folder.path().join("p.ron"), format!(r#"(target: Program(command: ["sh", "-c", {script:?}], timeout: 0.5, starts: [[0, 0]]))"#)).unwrap();
        failure(command(arguments).arg(folder.path().join("p.ron")))
    };
    for arguments in ["run", "compare", "run --allow-program"] {
        let (status, message) = run("touch started", arguments);
        let is_allowed = arguments.contains("allow");
        assert!(
            status == Some(2)
                && folder.path().join("started").exists() == is_allowed
                && message.contains("--allow-program") != is_allowed,
            "{message}"
        );
    }
    let cases = [
        (
            "echo 'NameError: np' >&2; exit 3",
            "ended (exit status: 3). Its last message was `NameError: np`",
        ),
        ("exec sleep 60", "gave no whole answer in 0.5 s"),
        ("echo Loading; exec sleep 60", "answered `Loading`, where numbers should be"),
        ("echo 1 2; exec sleep 60", "2 numbers on a line, where 1 should be"),
    ];
    for (script, words) in cases {
        let (_, message) = run(script, "run --allow-program");
        assert!(message.contains(words), "{message}");
    }
}

/// The report on `tests/fixtures/cosh.py`, and that program's own count of its requests, of their
/// points, and of the points in the largest.
fn run_cosh(settings: &str) -> (Value, [f64; 3]) {
    let folder = tempfile::tempdir().expect("a folder can be made");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/cosh.py");
    let preset = format!(
        r#"(samples: 4096, target: Program(command: ["python3", {script:?}, "log"], dim: 1, {settings}), reference_samples: Mcmc(samples: 4096), sampler: GmmLrds(updates: 30))"#
    );
    fs::write(folder.path().join("p.ron"), preset).expect("the preset can be written");
    let report = parse(
        &command("run p.ron --allow-program --json")
            .current_dir(&folder)
            .output()
            .expect("the program starts"),
    );
    let log = fs::read_to_string(folder.path().join("log")).expect("the program keeps a log");
    let sizes: Vec<f64> = log.lines().flat_map(str::parse).collect();
    (report, [sizes.len() as f64, sizes.iter().sum(), sizes.iter().copied().fold(0.0, f64::max)])
}

#[test]
fn a_program_that_overflows_far_out_is_sampled_alike_in_any_batch_and_framing() {
    let starts = "starts: [[-4], [4]]";
    let runs = [
        starts,
        &format!("{starts}, batch: 4096"),
        &format!("{starts}, batch: 4096, framing: Binary"),
        "batch: 4096",
    ]
    .map(run_cosh);
    for (report, [_, points, _]) in &runs {
        let weights = &report["mode_weights"];
        assert!(
            (number(&weights["weighted"][0]) - 0.25).abs() < 4.0 * number(&weights["stderr"][0]),
            "{report}"
        );
        assert!(
            (number(&report["evaluations"]["total"]) / points - 1.0).abs() < 0.02,
            "{points}: {report}"
        );
    }
    let [plain, batched, binary, _] = runs;
    assert!(plain.1[2] <= 16.0 && batched.1[2] <= 4096.0);
    assert!(batched.1[0] < plain.1[0] / 2.0, "{:?} against {:?}", batched.1, plain.1);
    for key in ["log_z", "mode_weights", "target_evaluations"] {
        assert!(plain.0[key] == batched.0[key] && plain.0[key] == binary.0[key], "{key}");
    }
}

#[test]
fn a_program_without_a_gradient_needs_no_start_points() {
    let (report, _) = run_cosh("gradient: false, batch: 4096");
    let weights = &report["mode_weights"];
    assert!(
        (number(&weights["weighted"][0]) - 0.25).abs() < 4.0 * number(&weights["stderr"][0]),
        "{report}"
    );
}
