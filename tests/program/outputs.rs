//! No output replaces an input or a file of the user's, and a folder holds one run's outputs.

use std::fs;
use std::path::Path;

use crate::common::{command, failure, folder_with, parse};

const PRESET: &str =
    r#"(samples: 256, target: Formula(log_density: "-x^2 / 2"), sampler: ReferenceIs())"#;

/// Evenly spaced quantiles of a logistic law, which is nearly normal, in a mixed order.
fn draws() -> String {
    let share = |row: u32| (f64::from(row * 77 % 400) + 0.5) / 400.0;
    (0..400)
        .map(share)
        .fold("x\n".to_owned(), |text, p| text + &format!("{}\n", 0.58 * (p / (1.0 - p)).ln()))
}

#[test]
fn no_output_replaces_a_file_that_the_run_reads() {
    let draws = draws();
    let folder = folder_with(&[("p.ron", PRESET), ("samples.csv", &draws)]);
    let run = |arguments: &str| failure(command(arguments).current_dir(&folder));
    assert_eq!(run("run p.ron --save kept.lrds").0, Some(0));
    fs::hard_link(folder.path().join("p.ron"), folder.path().join("twin.ron")).unwrap();
    let mut refused = vec![
        r#"run p.ron reference_samples=Files(paths:["samples.csv"]) --out ."#,
        r#"run p.ron reference_samples=Files(paths:["samples.csv"]) --save samples.csv"#,
        "run p.ron --save ./p.ron",
        "run p.ron --save twin.ron",
        "run kept.lrds --save kept.lrds",
        "run p.ron --out fresh --save fresh/report.json",
    ];
    #[cfg(unix)]
    {
        fs::create_dir(folder.path().join("linked")).unwrap();
        std::os::unix::fs::symlink("../p.ron", folder.path().join("linked/preset.ron")).unwrap();
        refused.push("run p.ron --out linked");
    }
    if cfg!(feature = "gui") {
        refused.push("screenshot rings target=Picture(file:\"ink.png\") --out ink.png");
        fs::write(folder.path().join("ink.png"), "mine").unwrap();
    }
    for arguments in refused {
        let (status, message) = run(arguments);
        assert!(status == Some(2) && message.contains("another name"), "{arguments}: {message}");
    }
    let text = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(text("p.ron") == PRESET && text("samples.csv") == draws);
    for arguments in ["run p.ron --out again", "run again/preset.ron --out again"] {
        assert_eq!(run(arguments), (Some(0), String::new()));
    }
}

#[test]
fn no_output_replaces_a_file_that_the_lab_did_not_write_unless_forced() {
    let mine = "// Mine.\n(samples: 256, target: Rings(), sampler: ReferenceIs())";
    let sweep = "sweep p.ron --vary=seed=0 --out .";
    let mut cases = vec![
        ("preset.ron", "run p.ron --out ."),
        ("preset.ron", "run preset.ron --out ."),
        ("samples.csv", "run p.ron --out ."),
        ("report.json", "run p.ron --out ."),
        ("resampled.npy", "run p.ron --out . --npy --resampled"),
        ("other.ron", "run p.ron --save other.ron"),
        ("job-0.json", sweep),
        ("job-0.json", "jobs ."),
    ];
    cases.extend(cfg!(feature = "gui").then_some(("page.html", "handout l.ron --out page.html")));
    let lesson =
        r#"(title: "T", steps: [(title: "S", preset: "p.ron", parts: [(text: "Words.")])])"#;
    for (name, arguments) in cases {
        let folder = folder_with(&[("p.ron", PRESET), ("l.ron", lesson)]);
        let run =
            |arguments: &str| failure(command("").args(arguments.split(' ')).current_dir(&folder));
        if name.starts_with("job") {
            assert_eq!(run(&format!("{sweep} --jobs")).0, Some(0));
        }
        // It is the user's, and then the lab's, and then the user's again.
        for _ in 0..2 {
            fs::write(folder.path().join(name), mine).unwrap();
            let (status, message) = run(arguments);
            assert!(
                status == Some(2) && message.contains(name) && message.contains("--force"),
                "{arguments}: {message}"
            );
            assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), mine);
            assert_eq!(run(&format!("{arguments} --force")), (Some(0), String::new()));
            assert_eq!(run(arguments), (Some(0), String::new()));
        }
    }
    if cfg!(feature = "gui") {
        let folder = folder_with(&[("mine.png", mine)]);
        let (status, message) =
            failure(command("screenshot rings --out mine.png").current_dir(&folder));
        assert!(status == Some(2) && message.contains("--force"), "{message}");
    }
}

#[test]
fn a_folder_whose_report_lists_no_digests_is_known_by_its_files_form() {
    let folder = folder_with(&[("p.ron", PRESET)]);
    let run = || command("run p.ron --out . --json").current_dir(&folder).output().unwrap();
    for (preset, status) in [(None, 0), (Some(PRESET), 2)] {
        let mut report = parse(&run());
        report.as_object_mut().unwrap().remove("files");
        fs::write(folder.path().join("report.json"), report.to_string()).unwrap();
        preset.map(|text| fs::write(folder.path().join("preset.ron"), text)).transpose().unwrap();
        assert_eq!(run().status.code(), Some(status));
    }
}

/// The shell's limit on a file's size stands in for a full disk. Only the report is past it.
#[test]
#[cfg(unix)]
fn a_run_that_cannot_write_its_report_leaves_the_last_run_whole_and_permissions_stay() {
    use std::os::unix::fs::PermissionsExt;
    let folder = folder_with(&[("p.ron", PRESET)]);
    let run = |limit: &str, seed: u32| {
        let script = format!(
            "trap '' XFSZ; ulimit -f {limit}; exec \"$0\" run p.ron --samples 8 --seed {seed} --out o"
        );
        let mut shell = std::process::Command::new("sh");
        failure(shell.args(["-c", &script]).arg(command("").get_program()).current_dir(&folder))
    };
    let paths =
        ["samples.csv", "preset.ron", "report.json"].map(|name| folder.path().join("o").join(name));
    let contents = || paths.each_ref().map(|path| fs::read(path).unwrap());
    assert_eq!(run("unlimited", 0).0, Some(0));
    let before = contents();
    let (status, message) = run("2", 1);
    assert!(status == Some(1) && message.contains("report.json: cannot write"), "{message}");
    assert!(contents() == before);
    paths
        .iter()
        .for_each(|path| fs::set_permissions(path, fs::Permissions::from_mode(0o640)).unwrap());
    assert!(run("unlimited", 1).0 == Some(0) && contents() != before);
    assert!(
        paths.iter().all(|path| fs::metadata(path).unwrap().permissions().mode() & 0o777 == 0o640)
    );
}

#[test]
fn what_is_passed_on_names_no_folder_of_its_author_and_still_runs() {
    let model = r#"(samples: 256, sampler: ReferenceIs(), target: Model(data: "t.csv",
        coordinates: [(name: "m", prior: Normal(3, 1))], log_likelihood: "normal_lpdf(y, sqrt(m - 1), 1)"))"#;
    let (home, away) = (folder_with(&[("m.ron", model), ("t.csv", "y\n1\n2\n")]), folder_with(&[]));
    let log_z = |folder: &Path, arguments: &str, out: &Path| {
        let mut run = command(&format!("{arguments} --json --out"));
        parse(&run.arg(out).current_dir(folder).output().unwrap())["log_z"].clone()
    };
    let far = away.path().join("far");
    let first = log_z(home.path(), "run m.ron --save m.lrds", Path::new("near"));
    assert_eq!(log_z(home.path(), "run near/preset.ron", &far), first);
    fs::copy(home.path().join("m.lrds"), away.path().join("m.lrds")).unwrap();
    let name = home.path().file_name().unwrap().to_string_lossy().into_owned();
    for folder in [home.path().join("near"), far] {
        for file in ["../m.lrds", "preset.ron", "report.json"] {
            let bytes = fs::read(folder.join(file)).unwrap();
            assert!(!String::from_utf8_lossy(&bytes).contains(&name), "{file}");
        }
    }
    assert!(!home.path().join("near/data").exists());
    drop(home);
    log_z(away.path(), "sample m.lrds", Path::new("again"));
    for preset in ["far", "again"] {
        assert_eq!(
            log_z(away.path(), &format!("run {preset}/preset.ron"), Path::new("last")),
            first
        );
    }
}

#[test]
fn a_later_run_removes_only_what_an_earlier_one_wrote() {
    let folder = folder_with(&[("p.ron", PRESET)]);
    let run = |arguments: &str| {
        let report = parse(
            &command(&format!("run p.ron --out . --json {arguments}"))
                .current_dir(&folder)
                .output()
                .unwrap(),
        );
        let mut names: Vec<_> =
            fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        (names, report["notes"].to_string())
    };
    assert_eq!(run("--npy --resampled").0.len(), 7);
    fs::write(folder.path().join("resampled.csv"), "my own").unwrap();
    let (names, notes) = run("");
    assert_eq!(names, ["p.ron", "preset.ron", "report.json", "resampled.csv", "samples.csv"]);
    assert!(notes.contains("resampled.csv in the output folder is not from this run"), "{notes}");
}

/// Its pipe closes only once every process that has it is gone.
#[test]
#[cfg(unix)]
fn a_program_and_its_children_end_with_the_run() {
    use std::io::Read;
    use std::process::Command;
    crate::common::let_hang_ups_through();
    for signal in [None, Some("TERM"), Some("HUP")] {
        let timeout = if signal.is_some() { 60.0 } else { 0.5 };
        let script = "exec 3> alive; (sleep 20; echo survived >&3) & echo started >&3; wait";
        let preset = format!(
            r#"(target: Program(command: ["sh", "-c", "{script}"], timeout: {timeout}, starts: [[0, 0]]))"#
        );
        let folder = folder_with(&[("p.ron", &preset)]);
        assert!(
            Command::new("mkfifo").arg(folder.path().join("alive")).status().unwrap().success()
        );
        let mut run = command("run p.ron --allow-program").current_dir(&folder).spawn().unwrap();
        let mut pipe = fs::File::open(folder.path().join("alive")).unwrap();
        pipe.read_exact(&mut [0; 8]).unwrap();
        if let Some(signal) = signal {
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -{signal} {}", run.id()))
                .status()
                .unwrap();
        }
        run.wait().unwrap();
        let mut rest = String::new();
        pipe.read_to_string(&mut rest).unwrap();
        assert!(!rest.contains("survived"), "{signal:?}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_terminal_shows_that_a_slow_target_is_being_prepared() {
    let preset = r#"(target: Program(command: ["sleep", "9"], timeout: 0.5, starts: [[0, 0]]))"#;
    let folder = folder_with(&[("p.ron", preset)]);
    let on_terminal = "import pty, sys; pty.spawn(sys.argv[1:])";
    let output = std::process::Command::new("python3")
        .args([
            "-c",
            on_terminal,
            env!("CARGO_BIN_EXE_lrds-lab"),
            "run",
            "p.ron",
            "--allow-program",
        ])
        .env("TERM", "xterm")
        .current_dir(&folder)
        .output();
    assert!(String::from_utf8_lossy(&output.unwrap().stdout).contains("the target and its modes"));
}
