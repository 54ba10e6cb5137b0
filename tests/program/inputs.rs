//! Ordinary tables, pictures and formulas that are easily misread.

use image::{Rgba, RgbaImage};
use serde_json::Value;

use crate::common::{command, failure, folder_with, number, numbers, parse, report_on};

const QUICK: &str = "sampler=ReferenceIs() --samples 8192 check.effort=0.1";

fn run_in(files: &[(&str, &str)], target: &str) -> std::process::Output {
    let preset = format!("(target: {target})");
    let folder = folder_with(&[files, &[("p.ron", &preset)]].concat());
    command(&format!("run p.ron {QUICK} --json"))
        .current_dir(&folder)
        .output()
        .expect("the program starts")
}

fn regression(table: &str, settings: &str) -> Value {
    parse(&run_in(&[("d.csv", table)], &format!("Logistic(data: \"d.csv\", {settings})")))
}

fn notes(report: &Value) -> String {
    report["notes"].to_string()
}

#[test]
fn a_constant_column_is_not_divided_by_its_rounding() {
    for (constant, scaling) in [(0.1, "Spread"), (100.0, "Standardise"), (0.1, "Standardise")] {
        let table = format!("x,c,y\n-1,{constant},0\n0,{constant},1\n1,{constant},1\n");
        let found = regression(&table, &format!("scaling: {scaling}"));
        // In two dimensions, quadrature gives the truth.
        let without = regression("x,y\n-1,0\n0,1\n1,1\n", &format!("scaling: {scaling}"));
        assert!(
            (number(&found["log_z"]) - number(&without["log_z_truth"])).abs() < 0.02,
            "{found}"
        );
        assert!(notes(&found).contains("`c` is constant"));
    }
}

#[test]
fn a_regression_says_how_it_read_each_column() {
    for (table, names, words) in [
        ("index,age,y\n-1.5,30,0\n0.7,41,1\n2.2,35,1\n", 3, "from 2 features"),
        ("index,age,y\n0,30,0\n1,41,1\n2,35,1\n", 2, "`index` was taken for the rows' labels"),
        ("smoker,y\nyes,yes\nno,no\nyes,no\n", 2, "from 1 feature."),
        ("sex,y\nmale,1\nFemale,0\nmale,0\n", 2, "`female` was read as 0 and `male` as 1"),
    ] {
        let report = regression(table, "");
        assert_eq!(report["summary"]["names"].as_array().unwrap().len(), names, "{table}");
        assert!(notes(&report).contains(words), "{}", notes(&report));
    }
    let output = run_in(
        &[("d.csv", "Class,Age,Survived\n1,30,1\n2,41,0\n3,35,1\n")],
        "Logistic(data: \"d.csv\")",
    );
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.contains("was a guess") && message.contains("`target.label`"), "{message}");
}

#[test]
fn a_models_row_of_totals_is_no_observation() {
    let model = r#"Model(data: "d.csv", coordinates: [(name: "m", prior: Normal(0, 1))], log_likelihood: "normal_lpdf(y, m, 1)")"#;
    let report = parse(&run_in(&[("d.csv", "site,y\nA,1\nB,2\nC,3\nTotal,6\n")], model));
    // The posterior is N(6/4, 1/4).
    let mean = &report["summary"]["overall"][0];
    assert!((number(&mean["mean"]) - 1.5).abs() < 4.0 * number(&mean["stderr"]), "{mean}");
    assert!(notes(&report).contains("summed up in line 5"));
}

#[test]
fn ink_is_what_differs_from_the_paper() {
    let [white, black, clear] = [[255; 4], [0, 0, 0, 255], [0; 4]];
    let (yellow, blue) = ([255, 255, 0, 255], [0, 0, 255, 255]);
    // The margin's width and colour, the paper, the two discs, and what the note says.
    for (margin, frame, paper, discs, words) in [
        (2, clear, white, [black; 2], "margin was left out"),
        (1, black, white, [black; 2], "margin was left out"),
        (3, white, black, [white; 2], "black paper"),
        (0, white, white, [yellow, blue], "white paper"),
        (0, clear, clear, [white, blue], "opaque"),
    ] {
        let pixel = |x: u32, y: u32| {
            let disc = [28.0, 68.0]
                .iter()
                .position(|at| (f64::from(x) - at).hypot(f64::from(y) - 24.0) < 12.0);
            let is_outside = x.min(y).min(95 - x).min(47 - y) < margin;
            Rgba(if is_outside { frame } else { disc.map_or(paper, |disc| discs[disc]) })
        };
        let folder = folder_with(&[]);
        let path = folder.path().join("p.png");
        RgbaImage::from_fn(96, 48, pixel).save(&path).unwrap();
        let report = report_on(&format!("Picture(file: {path:?})"), QUICK);
        let truth = numbers(&report["mode_weights"]["truth"]);
        assert!(truth.len() == 2 && (truth[0] - 0.5).abs() < 1e-3, "{words}: {truth:?}");
        assert!(notes(&report).contains(words), "{}", notes(&report));
    }
}

#[test]
fn a_normal_tail_keeps_its_digits_however_it_is_written() {
    // Z = P(N(20, 1) < N(0, 1)) = Φ(−20/√2).
    for tail in ["normal_lccdf(x, 0, 1)", "log(0.5 * (1 - erf(x / sqrt(2))))"] {
        let report =
            report_on(&format!("Formula(log_density: \"normal_lpdf(x, 20, 1) + {tail}\")"), QUICK);
        assert!((number(&report["log_z"]) + 103.573).abs() < 0.01, "{report}");
    }
}

#[test]
fn tiny_and_huge_values_are_printed_in_scientific_notation() {
    for (mean, sd, printed) in [("3e-17", "1e-18", "e-17"), ("3e20", "1e19", "e20")] {
        let target = format!("target=Formula(log_density:\"normal_lpdf(x,{mean},{sd})\")");
        let output = command(&format!("run rings {target} {QUICK}")).output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        let line = text.lines().find(|line| line.starts_with("x0 ")).unwrap();
        let first = line.split_whitespace().nth(1).unwrap();
        let ratio = first.parse::<f64>().unwrap() / mean.parse::<f64>().unwrap();
        assert!(first.ends_with(printed) && (ratio - 1.0).abs() < 0.01, "{line}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn any_name_of_a_folder_or_a_column_is_safe() {
    use std::os::unix::ffi::OsStrExt;
    let top = folder_with(&[]);
    let folder = top.path().join(std::ffi::OsStr::from_bytes(b"donn\xe9es"));
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("d.csv"), "a\u{1b}[2J\u{9b},y\n-1,0\n1,1\n").unwrap();
    std::fs::write(folder.join("p.ron"), r#"(target: Logistic(data: "d.csv"))"#).unwrap();
    let run = |arguments: &str, preset: &str| {
        command(&format!("run {QUICK} --out out {arguments}"))
            .arg(folder.join(preset))
            .current_dir(&folder)
            .output()
            .unwrap()
    };
    let table = String::from_utf8(run("", "p.ron").stdout).unwrap();
    assert!(table.contains("a\\u001b[2J") && !table.contains(['\u{1b}', '\u{9b}']), "{table}");
    assert_eq!(parse(&run("--json", "out/preset.ron"))["summary"]["names"][0], "a\u{1b}[2J\u{9b}");
    let (_, message) = failure(command("run target.label=z").arg(folder.join("p.ron")));
    assert!(message.contains("no column `z`") && !message.contains('\u{1b}'), "{message}");
}

#[test]
fn nuts_samples_a_flat_coordinate() {
    let target =
        r#"Formula(log_density: "if(0 < y < 0.001, -x^2 / 2, -inf)", starts: [[1, 0.0005]])"#;
    let report = report_on(target, "sampler=Nuts() --samples 16384 check.effort=0.1");
    let [x, y] = [0, 1].map(|axis| number(&report["summary"]["overall"][axis]["sd"]));
    // Even 1000 effective draws give each to 2.2%.
    assert!((x - 1.0).abs() < 0.09 && (y * 12_f64.sqrt() / 0.001 - 1.0).abs() < 0.09, "{x} {y}");
}

#[test]
fn an_unknown_r_hat_says_why() {
    let output =
        command(&format!("run two-modes target.dim=2 reference_samples.samples=16 {QUICK}"))
            .output()
            .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.contains("R̂ and ESS are unknown: too few draws"), "{text}");
}
