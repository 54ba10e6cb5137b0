//! A program together with all that it starts, so that they end together.

use std::io;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use process_wrap::std::{ChildWrapper, CommandWrap};

type SharedChild = Arc<Mutex<Box<dyn ChildWrapper>>>;

/// The programs that have not been stopped.
static RUNNING: Mutex<Vec<SharedChild>> = Mutex::new(Vec::new());
#[cfg(windows)]
const CREATE_NO_WINDOW: u32 = 0x0800_0000;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Family(SharedChild);

impl Family {
    pub fn start(command: Command) -> io::Result<Self> {
        let mut command = CommandWrap::from(command);
        #[cfg(unix)]
        command.wrap(process_wrap::std::ProcessGroup::leader());
        #[cfg(windows)]
        command
            .wrap(process_wrap::std::CreationFlags(CREATE_NO_WINDOW))
            .wrap(process_wrap::std::JobObject);
        let mut running = lock(&RUNNING);
        let child = Arc::new(Mutex::new(command.spawn()?));
        running.push(Arc::clone(&child));
        Ok(Self(child))
    }

    pub fn child(&self) -> MutexGuard<'_, Box<dyn ChildWrapper>> {
        lock(&self.0)
    }

    pub fn stop(&self) {
        lock(&RUNNING).extract_if(.., |child| Arc::ptr_eq(child, &self.0)).for_each(kill);
    }
}

impl Drop for Family {
    fn drop(&mut self) {
        self.stop();
        drop(self.child().wait());
    }
}

/// Stops every program, and calls `end` before another can start.
pub fn stop_programs(end: impl FnOnce()) {
    let mut running = lock(&RUNNING);
    running.drain(..).for_each(kill);
    end();
}

fn kill(child: SharedChild) {
    drop(lock(&child).start_kill());
}
