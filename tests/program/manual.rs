//! The manual says what the program does.

use std::f64::consts::TAU;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use serde_json::Value;

use crate::common::number;

const TUTORIAL: &str = include_str!("../../docs/tutorial.md");

fn code_blocks(language: &str) -> Vec<&'static str> {
    let blocks = TUTORIAL.split("```").skip(1).step_by(2);
    blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// The star model's log Z and its probability of `slow`, by the midpoint rule.
fn star_by_quadrature(table: &str) -> (f64, f64) {
    let cells = |line: &str| line.split(',').map(|cell| cell.parse().expect("a number")).collect();
    let rows: Vec<Vec<f64>> = table.lines().skip(1).map(cells).collect();
    let normal = |x: f64, sd: f64| (-0.5 * (x / sd).powi(2)).exp() / (sd * TAU.sqrt());
    let grid =
        |count: u32| (0..count).map(move |index| (f64::from(index) + 0.5) / f64::from(count));
    let mut masses = [0.0; 2];
    for frequency in grid(600).map(|share| 0.05 + 0.9 * share) {
        for phase in grid(64).map(|share| TAU * share) {
            for amplitude in grid(48).map(|share| 4.0 * share) {
                let fit = |day: f64| amplitude * (TAU * frequency * day + phase).sin();
                let likelihood: f64 =
                    rows.iter().map(|row| normal(row[1] - fit(row[0]), row[2])).product();
                masses[usize::from(frequency >= 0.5)] +=
                    likelihood * 2.0 * normal(amplitude, 2.0) * 4.0 / (600.0 * 64.0 * 48.0);
            }
        }
    }
    let total = masses[0] + masses[1];
    (total.ln(), masses[0] / total)
}

#[test]
fn the_tutorial_runs_as_written_and_gets_the_right_weights() {
    let folder = tempfile::tempdir().unwrap();
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/tutorial");
    let read = |name: &str| fs::read_to_string(examples.join(name)).unwrap();
    assert_eq!(code_blocks("ron"), [read("star.ron"), read("noise.ron")]);
    for name in ["star.csv", "star.ron", "noise.ron"] {
        fs::write(folder.path().join(name), read(name)).unwrap();
    }
    let programs = Path::new(env!("CARGO_BIN_EXE_lrds-lab")).parent().unwrap().to_owned();
    let usual = env::var_os("PATH").unwrap();
    let path = env::join_paths([programs].into_iter().chain(env::split_paths(&usual))).unwrap();
    let run = |program: &str, arguments: &[&str]| {
        let mut command = Command::new(program);
        let output = command.args(arguments).current_dir(&folder).env("PATH", &path).output();
        let output = output.unwrap();
        assert!(output.status.success(), "{arguments:?}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let printed: String =
        code_blocks("sh").iter().map(|block| run("sh", &["-ec", block])).collect();
    assert!(printed.contains("noise"), "{printed}");

    let (log_z, slow) = star_by_quadrature(&read("star.csv"));
    let report = fs::read_to_string(folder.path().join("results/report.json")).unwrap();
    let report: Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["trust"], "sound");
    assert!((number(&report["log_z"]) - log_z).abs() < 5.0 * number(&report["log_z_stderr"]));
    let tolerance = 5.0 * number(&report["derived"]["slow"]["stderr"]);
    assert!((number(&report["derived"]["slow"]["mean"]) - slow).abs() < tolerance);
    let exported: f64 = run("python3", &["-c", code_blocks("python")[0]]).trim().parse().unwrap();
    assert!((exported - slow).abs() < tolerance, "{exported} against {slow}");
}

#[test]
fn every_warning_code_has_a_row_in_the_manual() {
    let page = include_str!("../../docs/warnings.md");
    let source = include_str!("../../src/ground/warning/mod.rs");
    let (_, rest) = source.split_once("fn code(").unwrap();
    let (body, _) = rest.split_once("\n    }").unwrap();
    let codes: Vec<&str> = body.split('"').skip(1).step_by(2).collect();
    assert!(codes.len() > 30, "{codes:?}");
    for code in codes {
        assert!(page.contains(&format!("\n| `{code}` |")), "{code}");
    }
}
