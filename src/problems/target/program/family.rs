//! A program together with all that it starts, so that they end together.

use std::process::{Child, Command};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The process numbers of the programs that have not been stopped.
static RUNNING: Mutex<Vec<u32>> = Mutex::new(Vec::new());

fn running() -> MutexGuard<'static, Vec<u32>> {
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Family(pub Child);

impl Family {
    pub fn start(command: &mut Command) -> std::io::Result<Self> {
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        #[cfg(windows)]
        std::os::windows::process::CommandExt::creation_flags(command, CREATE_NO_WINDOW);
        let mut running = running();
        let child = command.spawn()?;
        running.push(child.id());
        Ok(Self(child))
    }

    pub fn stop(&mut self) {
        running().extract_if(.., |id| *id == self.0.id()).for_each(kill);
        drop(self.0.kill());
    }
}

impl Drop for Family {
    fn drop(&mut self) {
        self.stop();
        drop(self.0.wait());
    }
}

/// Stops every program, and calls `end` before another can start.
pub fn stop_programs(end: impl FnOnce()) {
    let mut running = running();
    running.drain(..).for_each(kill);
    end();
}

#[cfg(unix)]
fn kill(id: u32) {
    use rustix::process::{Pid, Signal, kill_process_group};
    if let Some(group) = Pid::from_raw(id.cast_signed()) {
        kill_process_group(group, Signal::KILL).unwrap_or_default();
    }
}

#[cfg(windows)]
const CREATE_NO_WINDOW: u32 = 0x0800_0000;

#[cfg(windows)]
fn kill(id: u32) {
    use std::os::windows::process::CommandExt;
    let mut command = Command::new("taskkill");
    drop(
        command
            .args(["/T", "/F", "/PID", &id.to_string()])
            .creation_flags(CREATE_NO_WINDOW)
            .output(),
    );
}
