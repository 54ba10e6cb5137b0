//! The commands, their files and their exit statuses.

use std::fs;

use crate::common::{command, error, number, numbers, parse, report};

#[test]
fn presets_lists_the_names_first() {
    let output = command("presets").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let names: Vec<&str> = text.lines().filter_map(|line| line.split_whitespace().next()).collect();
    for name in ["rings", "checkerboard", "two-modes", "many-modes", "phi4", "gaussian-collapse"] {
        assert!(names.contains(&name), "{name}");
    }
}

#[test]
fn the_output_files_agree_with_the_report_and_reproduce_it() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("a folder/run");
    let output =
        command("run checkerboard --seed 5 --samples 5001 sampler.updates=30 --json --out")
            .arg(&out)
            .output()
            .unwrap();
    assert!(output.stderr.is_empty(), "progress is for terminals");
    assert_eq!(fs::read(out.join("report.json")).unwrap(), output.stdout);
    let first = parse(&output);
    assert_eq!((&first["sampler"], &first["seed"]), (&"gmm-lrds".into(), &5.into()));
    assert!(
        number(&first["target_evaluations"]) > 5001.0 && number(&first["seconds"]["total"]) > 0.0
    );

    let text = fs::read_to_string(out.join("samples.csv")).unwrap();
    assert_eq!(text.lines().next(), Some("x0,x1,log_weight,mode"));
    let rows: Vec<Vec<f64>> = text
        .lines()
        .skip(1)
        .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
        .collect();
    assert_eq!(rows.len(), 5001);
    let total: f64 = rows.iter().map(|row| row[2].exp()).sum();
    assert!(((total / 5001.0).ln() - number(&first["log_z"])).abs() < 1e-12);
    let in_first: f64 = rows.iter().filter(|row| row[3] == 0.0).map(|row| row[2].exp()).sum();
    assert!((in_first / total - numbers(&first["mode_weights"]["weighted"])[0]).abs() < 1e-12);
    for row in &rows {
        let on_a_square = row[0].abs() < 4.0
            && row[1].abs() < 4.0
            && ((row[0] / 2.0).floor() + (row[1] / 2.0).floor()) % 2.0 == 0.0;
        assert_eq!(row[2].is_finite(), on_a_square, "{row:?}");
    }
    assert!(text.contains(",-inf,"));

    let again = folder.path().join("again");
    assert!(
        command("run --threads 1")
            .arg(out.join("preset.ron"))
            .arg("--out")
            .arg(&again)
            .output()
            .unwrap()
            .status
            .success()
    );
    assert!(fs::read_to_string(again.join("samples.csv")).unwrap() == text);
}

#[test]
fn bad_input_exits_with_2_and_a_failed_run_with_1() {
    let cases = [
        ("run ringz", 2, "Did you mean `rings`?"),
        ("run missing.ron", 2, "missing.ron: cannot read"),
        ("run rings target.width=0", 2, "`target.width` must be from 1e-6 to 1000000, not 0"),
        ("run rings --samples 0", 2, "`samples` must be a whole number from 1"),
        ("run rings --backend cuda", 2, "fused, ndarray, wgpu"),
        ("run rings --out Cargo.toml/inside", 2, "cannot make this folder"),
        ("run two-modes sampler.rate=10 sampler.loss=LogVariance", 1, "training diverged"),
    ];
    for (arguments, status, message) in cases {
        let output = command(arguments).output().unwrap();
        let text = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(status)
                && text.contains(message)
                && output.stdout.is_empty(),
            "{arguments}: {text}"
        );
    }
}

#[test]
fn gaussian_collapse_names_the_mode_that_it_loses() {
    let report = report("gaussian-collapse --samples 8192");
    let lost =
        numbers(&report["mode_weights"]["raw"]).iter().position(|&share| share < 0.01).unwrap();
    assert!(report["trust"] == "unsound" && report["warning_codes"][0] == "lost_modes");
    assert!(report["warnings"][0].as_str().unwrap().contains(&format!("mode {lost}")));
}

#[test]
fn the_papers_weights_are_marked_approximate_and_easy_mcmc_is_credited() {
    let paper = report("two-modes sampler.recipe=Paper sampler.updates=2 --samples 1024");
    assert!(
        paper["weights_exact"] == false
            && paper["trust"] == "qualified"
            && paper["warning_codes"][0] == "approximate_weights"
    );
    assert!(
        report("mcmc-suffices")["verdict"].as_str().unwrap().contains("MCMC was already right")
    );
}

#[test]
fn the_papers_energy_gives_no_error_bars_and_no_log_z() {
    let budget = "sampler.updates=2 sampler.batch=64 sampler.energy.likelihood_updates=1 sampler.energy.mcmc_steps=2 sampler.energy.batch=64";
    let report = report(&format!("rings-ebm sampler.recipe=Paper {budget} --samples 512"));
    assert!(
        report["sampler"] == "ebm-lrds"
            && report["weights_exact"] == false
            && report["mode_weights"]["weighted"].is_array()
    );
    assert!(
        report["log_z"].is_null()
            && report["log_z_stderr"].is_null()
            && report["mode_weights"]["stderr"].is_null()
    );
}

/// Untrained, the error is a sixth; with 8192 samples, four standard errors are 0.021.
const SHORT_RUN: &str =
    "run two-modes target.dim=3 sampler.steps=2 sampler.updates=40 --samples 8192 --json";

#[test]
fn every_cpu_back_end_and_instruction_set_trains_to_the_same_weights() {
    let cases = [("ndarray", ""), ("fused", "avx2"), ("fused", "portable")];
    trains_like_fused(&cases[usize::from(!cfg!(feature = "burn"))..]);
}

#[test]
#[cfg(feature = "gpu")]
#[ignore = "needs a graphics adapter, and takes about a minute on software Vulkan"]
fn long_wgpu_trains_to_the_same_weights() {
    trains_like_fused(&[("wgpu", "")]);
}

#[test]
#[cfg(feature = "gpu")]
#[ignore = "needs a graphics adapter"]
fn gpu_names_its_adapter_and_repeats_a_seed() {
    let run = |backend| {
        let output = command(SHORT_RUN).args(["--backend", backend]).output().unwrap();
        parse(&output)
    };
    let [first, second, auto] = ["gpu", "gpu", "auto"].map(run);
    assert!(auto["backend"] == "fused" && auto["adapter"].is_null() && auto["trust"] == "sound");
    assert_eq!(first["backend"], "gpu");
    assert!(first["adapter"].is_string() && error(&first, "raw") < 0.03);
    assert!(number(&first["log_z"]).abs() < 4.0 * number(&first["log_z_stderr"]));
    assert!(first["mode_weights"] == second["mode_weights"] && first["log_z"] == second["log_z"]);
}

fn trains_like_fused(cases: &[(&str, &str)]) {
    let fused = parse(&command(SHORT_RUN).output().expect("the program runs"));
    assert!(error(&fused, "raw") < 0.03);
    for &(backend, instructions) in cases {
        let other = parse(
            &command(SHORT_RUN)
                .args(["--backend", backend])
                .env("LRDS_SIMD", instructions)
                .output()
                .expect("the program runs"),
        );
        assert_eq!(other["backend"], backend);
        assert!(
            (error(&other, "raw") - error(&fused, "raw")).abs() < 0.021,
            "{backend} {instructions}"
        );
        assert!(
            number(&other["log_z"]).abs() < 4.0 * number(&other["log_z_stderr"]),
            "{backend} {instructions}"
        );
    }
}

#[test]
#[cfg(not(feature = "burn"))]
fn without_burn_a_run_names_the_feature_and_uses_the_fused_code() {
    let report = parse(&command(SHORT_RUN).args(["--backend", "ndarray"]).output().unwrap());
    assert!(report["backend"] == "fused" && report["warnings"].to_string().contains("`burn`"));
}

#[test]
#[cfg(target_os = "linux")]
fn without_an_adapter_a_run_says_so_and_uses_the_cpu() {
    let hidden = ["VK_ICD_FILENAMES", "VK_DRIVER_FILES", "__EGL_VENDOR_LIBRARY_FILENAMES"]
        .map(|name| (name, "/nonexistent"));
    for backend in ["wgpu", "gpu"] {
        let report =
            parse(&command(SHORT_RUN).args(["--backend", backend]).envs(hidden).output().unwrap());
        assert!(report["backend"] == "fused" && report["warning_codes"][0] == "backend_fallback");
        assert!(error(&report, "raw") < 0.03);
    }
}

#[test]
#[cfg(all(target_os = "linux", feature = "gui"))]
fn without_a_display_the_window_names_the_run_command() {
    let output = command("rings")
        .env_remove("DISPLAY")
        .env_remove("WAYLAND_DISPLAY")
        .env_remove("WAYLAND_SOCKET")
        .output()
        .unwrap();
    assert!(
        output.status.code() == Some(1)
            && String::from_utf8_lossy(&output.stderr).contains("`lrds-lab run PRESET`")
    );
}

#[test]
fn compare_reports_each_sampler_and_seed_in_order_though_one_fails() {
    let arguments = "compare two-modes target.dim=2 sampler.rate=10 sampler.loss=LogVariance --samplers mala,gmm-lrds,smc --seeds 2 --evaluations 2e6 --samples 2048 --json";
    let reports = parse(&command(arguments).output().unwrap());
    let runs: Vec<_> = reports
        .as_array()
        .unwrap()
        .iter()
        .map(|run| {
            (run["sampler"].as_str().unwrap(), number(&run["seed"]), run["error"].is_string())
        })
        .collect();
    assert_eq!(
        runs,
        [
            ("mala", 0.0, false),
            ("mala", 1.0, false),
            ("gmm-lrds", 0.0, true),
            ("gmm-lrds", 1.0, true),
            ("smc", 0.0, false),
            ("smc", 1.0, false)
        ]
    );
}

#[test]
#[cfg(feature = "gui")]
fn a_handout_is_one_page_whose_text_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let lesson = r#"(title: "<script>a & b</script>", preset: "two-modes",
        set: [("target.dim", "2"), ("sampler", "ReferenceIs()"), ("samples", "1024")],
        steps: [(text: "One <b>.", formula: "\\text{\" onload=\"x}"), (show: [Tails], parts: [(question: "why?"), (text: "So.")])])"#;
    std::fs::write(folder.path().join("mine.ron"), lesson).unwrap();
    let handout = |out: &str| {
        let mut command = command(&format!("handout mine.ron --out {out}"));
        command.current_dir(&folder).env_remove("DISPLAY").status().unwrap().code()
    };
    assert_eq!([handout("page.html"), handout("./mine.ron")], [Some(0), Some(2)]);
    let page = std::fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(
        page.contains("<h1>&lt;script&gt;a &amp; b")
            && page.contains("<p>One &lt;b&gt;.</p>")
            && page.contains("why?")
    );
    assert!(!page.contains("<script") && !page.contains("onload=\""));
    assert_eq!(
        page.matches(" src=\"").count(),
        page.matches(" src=\"data:image/png;base64,").count()
    );
    let sections: Vec<usize> =
        page.split("<h2>").skip(1).map(|section| section.matches("<figure>").count()).collect();
    assert_eq!(sections, [1, 1]);
}
