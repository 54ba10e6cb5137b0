//! Ending cleanly on Ctrl+C.

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

/// The process still ends by the signal, so that a shell's loop stops too.
pub fn watch() {
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGXFSZ]) else { return };
    // With SIGXFSZ caught, a write past a quota fails like any other.
    let end = move || {
        for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            crate::io::abandon_files(|| {
                drop(signal_hook::low_level::emulate_default_handler(signal))
            });
        }
    };
    drop(std::thread::Builder::new().spawn(end));
}
