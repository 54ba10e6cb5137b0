//! Runs on draws as other tools save them.

use std::fs;
use std::path::Path;

use npyz::WriterBuilder;
use rand::{RngExt, SeedableRng};
use rand_distr::{Beta, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::common::{command, failure, number, numbers, parse, warns};

/// Modes of weights 0.8 and 0.2, with Z = 2π.
const MODES: &str = r#"Formula(log_density: "logsumexp(log(0.8) - (mu + 8)^2 / 2, log(0.2) - (mu - 8)^2 / 2) - tau^2 / 2", coordinates: [(name: "mu"), (name: "tau")])"#;

fn write_preset(folder: &Path, target: &str, paths: &str) {
    let preset = format!("(target: {target}, reference_samples: Files(paths: {paths}))");
    fs::write(folder.join("p.ron"), preset).expect("the folder is writable");
}

fn run_in(folder: &Path, arguments: &str) -> Value {
    parse(
        &command(arguments).arg("--json").current_dir(folder).output().expect("the program starts"),
    )
}

fn assert_sound(report: &Value) {
    assert_eq!(report["trust"], "sound", "{report}");
    assert!((numbers(&report["mode_weights"]["weighted"])[0] - 0.8).abs() < 0.01);
    assert!((number(&report["log_z"]) - std::f64::consts::TAU.ln()).abs() < 0.02);
}

#[test]
fn emcees_array_is_read_steps_first_unless_told_otherwise() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let file = fs::File::create(folder.path().join("chain.npy")).unwrap();
    let options = npyz::WriteOptions::<f64>::new().default_dtype().shape(&[150, 4, 2]);
    let mut array = options.writer(file).begin_nd().unwrap();
    let centres = [-8.0, 0.0, -8.0, 0.0, 8.0, 0.0, 8.0, 0.0].repeat(150);
    array
        .extend(centres.iter().map(|centre| centre + rng.sample::<f64, _>(StandardNormal)))
        .unwrap();
    array.finish().unwrap();
    write_preset(folder.path(), MODES, r#"["chain.npy"]"#);
    let report = run_in(folder.path(), "run p.ron");
    assert_sound(&report);
    assert_eq!(report["mcmc"]["crossings"], 0);
    assert!(report["notes"].to_string().contains("4 chains of 150 steps"));
    let told = run_in(folder.path(), "run p.ron reference_samples.axes=ChainsFirst");
    assert_eq!(told["mcmc"]["crossings"], 150);
}

#[test]
fn weighted_chains_fit_only_with_their_weights_and_a_saved_run_keeps_their_names() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    // Drawn twice too wide, with the importance weights that mend it.
    for (chain, centre) in [(1, -8.0), (2, 8.0)] {
        let line = |_| {
            let [tau, mu] = [(); 2].map(|()| 2.0 * rng.sample::<f64, _>(StandardNormal));
            let square = tau * tau + mu * mu;
            format!("{:e} {} {tau} {} 0.5\n", (-0.375 * square).exp(), 0.5 * square, mu + centre)
        };
        let text: String = (0..2000).map(line).collect();
        fs::write(folder.path().join(format!("run_{chain}.txt")), text).unwrap();
    }
    fs::write(folder.path().join("run.paramnames"), "tau \\tau\nmu \\mu\nh* h\n").unwrap();
    write_preset(folder.path(), MODES, r#"["run_1.txt", "run_2.txt"]"#);
    let report = run_in(folder.path(), "run p.ron check.rescue=false --save run.lrds");
    assert!(!warns(&report, "draws_mismatch"), "{report}");
    assert_sound(&run_in(folder.path(), "run p.ron"));
    let ignored =
        run_in(folder.path(), r#"run p.ron check.rescue=false reference_samples.weights="none""#);
    assert!(warns(&ignored, "draws_mismatch"), "{ignored}");
    fs::remove_file(folder.path().join("run.paramnames")).unwrap();
    assert_eq!(run_in(folder.path(), "sample run.lrds")["log_z"], report["log_z"]);
}

#[test]
fn draws_that_stan_rounded_to_a_bound_get_no_warning() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let beta = Beta::new(2.0, 0.5).unwrap();
    let rows: String =
        (0..4000).map(|_| format!("-1.2,{:.6}\n", rng.sample::<f64, _>(beta))).collect();
    assert!(rows.contains(",1.000000"));
    fs::write(folder.path().join("stan.csv"), format!("lp__,p\n{rows}")).unwrap();
    let target = r#"Formula(log_density: "log(p) - log(1 - p) / 2", coordinates: [(name: "p", min: 0, max: 1)])"#;
    write_preset(folder.path(), target, r#"["stan.csv"]"#);
    let report = run_in(folder.path(), "run p.ron");
    assert_eq!(report["trust"], "sound", "{report}");
    // B(2, ½) = 4/3.
    assert!((number(&report["log_z"]) - (4.0_f64 / 3.0).ln()).abs() < 0.02);
}

#[test]
fn a_netcdf_file_gets_a_line_of_python_to_itself() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("fit.nc"), b"\x89HDF\r\n\x1a\n\0\0").unwrap();
    write_preset(folder.path(), MODES, r#"["fit.nc"]"#);
    let (status, message) = failure(command("run p.ron").current_dir(folder.path()));
    let line = message.lines().last().unwrap();
    assert!(
        status == Some(2) && line.starts_with("import arviz") && line.ends_with(')'),
        "{message}"
    );
}
