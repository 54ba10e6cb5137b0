//! No output replaces an input, and a folder holds one run's outputs.

use std::fs;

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
