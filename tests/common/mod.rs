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

pub fn parse(output: &Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).expect("the report is JSON")
}

pub fn report(arguments: &str) -> Value {
    parse(&command(&format!("run {arguments} --json")).output().expect("the program starts"))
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
    0.5 * estimate.iter().zip(truth).map(|(estimate, truth)| (estimate - truth).abs()).sum::<f64>()
}
