//! Progress bars. indicatif draws on standard error, and only if that is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::runs::method::{Position, Stage};

pub fn bar(message: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:>9} {bar:40} {percent}%")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length)
        .with_style(style)
        .with_message(message)
        .with_finish(ProgressFinish::AndClear)
}

/// Shows that time is passing while `work` builds a target and finds its modes.
pub fn while_preparing<T>(work: impl FnOnce() -> T) -> T {
    let style =
        ProgressStyle::with_template("preparing {spinner} the target and its modes, {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_spinner());
    let spinner = ProgressBar::new_spinner().with_style(style);
    spinner.tick();
    spinner.enable_steady_tick(std::time::Duration::from_millis(100));
    let result = work();
    spinner.finish_and_clear();
    result
}

/// A bar that follows a run from stage to stage, and goes when it is dropped.
pub struct Progress {
    bar: ProgressBar,
    shown: Option<(Stage, usize)>,
}

impl Progress {
    pub fn new() -> Self {
        Self { bar: bar("", 1), shown: None }
    }

    pub fn show(&mut self, Position { stage, progress: (done, planned) }: Position) {
        if self.shown.replace((stage, planned)) != Some((stage, planned)) {
            self.bar.set_message(stage.activity());
            self.bar.set_length(planned as u64);
        }
        self.bar.set_position(done as u64);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
