//! Running the real program.

use std::process::{Command, Output};

use serde_json::Value;

/// Words are parted by spaces, and one with `=` in it is a `--set`.
pub fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lrds-lab"));
    command.args(
        arguments
            .split_whitespace()
            .flat_map(|word| word.contains('=').then_some("--set").into_iter().chain([word])),
    );
    command
}

/// Lets a hang-up reach the runs started from now on, even under `nohup`: a child inherits an
/// ignored signal, but not a handler.
#[cfg(unix)]
pub fn let_hang_ups_through() {
    let heard = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    signal_hook::flag::register(signal_hook::consts::SIGHUP, heard).expect("SIGHUP can be caught");
}

pub fn parse(output: &Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).expect("the report is JSON")
}

pub fn report(arguments: &str) -> Value {
    parse(&command(&format!("run {arguments} --json")).output().expect("the program starts"))
}

/// The report of a run on a target that is spelt out.
pub fn report_on(target: &str, arguments: &str) -> Value {
    parse(
        &command("run rings --json --set")
            .arg(format!("target={target}"))
            .args(command(arguments).get_args())
            .output()
            .expect("the program starts"),
    )
}

/// A folder with these files in it.
pub fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().expect("a folder can be made");
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).expect("the file can be written");
    }
    folder
}

/// The status and the message of a command that must fail.
pub fn failure(command: &mut Command) -> (Option<i32>, String) {
    let output = command.output().expect("the program starts");
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into_owned())
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    0.5 * a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum::<f64>()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().expect("an array").iter().map(number).collect()
}

/// The total variation between the `raw` or `weighted` mode weights and the truth.
pub fn error(report: &Value, kind: &str) -> f64 {
    let [estimate, truth] = [kind, "truth"].map(|key| numbers(&report["mode_weights"][key]));
    distance(&estimate, &truth)
}

pub fn warns(report: &Value, code: &str) -> bool {
    report["warning_codes"].as_array().expect("an array").iter().any(|found| found == code)
}
