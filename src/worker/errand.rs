//! Work beside the run, each on a thread of its own: weighing another model, or reading a table.

use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};

use crate::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::io::FileStore;
use crate::method::{Hooks, Resources, Setup};
use crate::nn::Backend;
use crate::pipeline::Pipeline;
use crate::preset::Preset;
use crate::saved::SavedRun;
use crate::study::Evidence;
use crate::target::{Model, TableOutline};

/// It stops when it is dropped.
pub struct Errand<T> {
    outcome: Receiver<Outcome<T>>,
    interrupt: Interrupt,
}

impl<T: Send + 'static> Errand<T> {
    fn start(
        work: impl FnOnce(&Interrupt) -> Outcome<T> + Send + 'static,
        wake: impl FnOnce() + Send + 'static,
    ) -> Self {
        let (outlet, outcome) = bounded(1);
        let interrupt = Interrupt::default();
        let own = interrupt.clone();
        std::thread::spawn(move || {
            drop(outlet.send(catch_panic(|| work(&own))));
            wake();
        });
        Self { outcome, interrupt }
    }

    /// Once, when it is done.
    pub fn take(&self) -> Option<Result<T, String>> {
        Some(self.outcome.try_recv().ok()?.map_err(|halt| halt.to_string()))
    }
}

impl<T> Drop for Errand<T> {
    fn drop(&mut self) {
        self.interrupt.raise();
    }
}

impl Errand<Evidence> {
    /// Runs a preset, or takes up its saved run. It starts no program.
    pub fn weigh(
        preset: Preset,
        saved: Option<Arc<SavedRun>>,
        threads: Option<usize>,
        wake: impl FnOnce() + Send + 'static,
    ) -> Self {
        let work = move |interrupt: &Interrupt| {
            let mut pipeline =
                Pipeline::new(Setup::new(preset.clone(), Backend::default(), Resources::default()));
            pipeline.open(preset, saved);
            let pool =
                crate::thread_pool(threads).map_err(|error| Halt::Failed(error.to_string()))?;
            pool.install(|| {
                Ok(Evidence::of(
                    &pipeline.finish(Hooks { interrupt: interrupt.clone(), ..Hooks::default() })?,
                ))
            })
        };
        Self::start(work, wake)
    }
}

impl Errand<TableOutline> {
    pub fn outline(path: String, wake: impl FnOnce() + Send + 'static) -> Self {
        Self::start(
            move |interrupt| {
                Ok(TableOutline::new(&Model::read_table(&path, &FileStore::default(), interrupt)?))
            },
            wake,
        )
    }
}
