//! Kills, full disks and closed pipes.
#![cfg(unix)]

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::common::{command, failure, let_hang_ups_through, parse};

const QUICK: &str = "run two-modes target.dim=2 sampler=ReferenceIs()";

fn contents(folder: &Path) -> Vec<(std::ffi::OsString, Vec<u8>)> {
    let entries = fs::read_dir(folder).expect("the folder is there").flatten();
    let mut files: Vec<_> = entries
        .map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap_or_default()))
        .collect();
    files.sort();
    files
}

fn with_old_results() -> tempfile::TempDir {
    let folder = tempfile::tempdir().expect("a folder can be made");
    parse(
        &command(&format!("{QUICK} --samples 64 --out . --save run.lrds --json"))
            .current_dir(folder.path())
            .output()
            .expect("the program starts"),
    );
    folder
}

#[test]
fn a_signal_in_mid_write_leaves_the_old_files_and_only_a_kill_leaves_more() {
    let folder = with_old_results();
    let old = contents(folder.path());
    let_hang_ups_through();
    for signal in [1, 2, 15, 9] {
        let mut run = command(&format!("{QUICK} --samples 16000000 --out . --save run.lrds"))
            .current_dir(folder.path())
            .spawn()
            .unwrap();
        let is_writing = || {
            fs::read_dir(folder.path()).unwrap().flatten().any(|entry| {
                entry.file_name().to_string_lossy().starts_with('.')
                    && entry.metadata().is_ok_and(|file| file.len() > 1000)
            })
        };
        while !is_writing() {
            assert!(run.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        assert!(
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -{signal} {}", run.id()))
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(run.wait().unwrap().signal(), Some(signal));
        assert!(contents(folder.path())[usize::from(signal == 9)..] == old);
    }
}

#[test]
fn a_full_disk_or_a_read_only_place_leaves_the_old_files() {
    let folder = with_old_results();
    let old = contents(folder.path());
    for output in ["--out .", "--save run.lrds"] {
        let run = command(&format!("{QUICK} {output}"));
        let (status, message) = failure(
            Command::new("sh")
                .args(["-c", "ulimit -f 64; exec \"$0\" \"$@\""])
                .arg(run.get_program())
                .args(run.get_args())
                .current_dir(folder.path()),
        );
        assert!(status == Some(1) && message.contains("cannot write"), "{message}");
    }
    fs::set_permissions(folder.path().join("run.lrds"), fs::Permissions::from_mode(0o444)).unwrap();
    assert!(
        failure(command(&format!("{QUICK} --save run.lrds")).current_dir(folder.path()))
            .1
            .contains("read-only")
    );
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o555)).unwrap();
    // Nothing stops the superuser from writing there.
    if tempfile::tempfile_in(folder.path()).is_err() {
        assert_eq!(
            failure(command(&format!("{QUICK} --out .")).current_dir(folder.path())).0,
            Some(2)
        );
    }
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755)).unwrap();
    assert!(contents(folder.path()) == old);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    for arguments in [QUICK, "presets", "completions bash"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(
            failure(command(arguments).stdout(writer).stderr(Stdio::piped())),
            (Some(0), String::new())
        );
    }
}
