//! Ending cleanly on Ctrl+C, a kill, or the loss of the terminal.

use std::io::IsTerminal;

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::ground::io::abandon_files;
use crate::problems::target::stop_programs;

/// The process still ends by the signal, so that a shell's loop stops too.
pub fn watch() {
    let hang_up = (!ignores_hang_ups()).then_some(SIGHUP);
    let watched = [SIGINT, SIGQUIT, SIGTERM, SIGXFSZ].into_iter().chain(hang_up);
    let Ok(mut signals) = Signals::new(watched) else { return };
    // With SIGXFSZ caught, a write past a quota fails like any other.
    let end = move || {
        for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            abandon_files(|| stop_programs(|| drop(emulate_default_handler(signal))));
        }
    };
    drop(std::thread::Builder::new().spawn(end));
}

/// As it does under `nohup`. Only Linux says so; elsewhere the sign is that `nohup` takes the
/// terminal away.
fn ignores_hang_ups() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    match mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()) {
        Some(mask) => mask >> (SIGHUP - 1) & 1 == 1,
        None => !std::io::stderr().is_terminal(),
    }
}
