//! Work beside the run, each on a thread of its own: weighing another model, or reading a file.

use std::path::PathBuf;
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};

use super::{PairScene, pairs};
use crate::ground::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::ground::io::{FileStore, Reading};
use crate::methods::metrics::Summary;
use crate::methods::nn::Backend;
use crate::problems::target::{Coordinate, Model, Space, TableOutline};
use crate::runs::method::{Hooks, Resources, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::Preset;
use crate::runs::saved::{SavedReport, SavedResult, SavedRun};
use crate::runs::study::Evidence;

/// It stops when it is dropped.
pub struct BackgroundTask<T> {
    outcome: Receiver<Outcome<T>>,
    interrupt: Interrupt,
}

impl<T: Send + 'static> BackgroundTask<T> {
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

impl<T> Drop for BackgroundTask<T> {
    fn drop(&mut self) {
        self.interrupt.raise();
    }
}

impl BackgroundTask<Evidence> {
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
            let pool = crate::ground::math::parallel::thread_pool(threads)
                .map_err(|error| Halt::Failed(error.to_string()))?;
            pool.install(|| {
                Ok(Evidence::of(
                    &pipeline.finish(Hooks { interrupt: interrupt.clone(), ..Hooks::default() })?,
                ))
            })
        };
        Self::start(work, wake)
    }
}

impl BackgroundTask<TableOutline> {
    pub fn outline(path: String, reading: Reading, wake: impl FnOnce() + Send + 'static) -> Self {
        Self::start(
            move |interrupt| {
                Ok(TableOutline::new(&Model::read_table(
                    &path,
                    &reading,
                    &FileStore::default(),
                    interrupt,
                )?))
            },
            wake,
        )
    }
}

/// A result that the Python package saved.
pub struct SavedScene {
    pub report: SavedReport,
    pub names: Vec<String>,
    /// `None` if no sample has any weight.
    pub summary: Option<Summary>,
    /// Along the first 64 coordinates.
    pub pairs: PairScene,
}

impl BackgroundTask<SavedScene> {
    pub fn look_at(path: PathBuf, wake: impl FnOnce() + Send + 'static) -> Self {
        let work = move |_: &Interrupt| {
            let SavedResult { names, report, samples } =
                SavedResult::read(&path).map_err(|error| Halt::Failed(error.to_string()))?;
            let coordinates: Vec<Coordinate> =
                names.iter().map(|name| Coordinate::between(name, None, None)).collect();
            let space = Space::new(names.len(), &coordinates);
            let count = report.modes.len();
            let summary = samples.kept_weights().and_then(|weights| {
                Summary::new(
                    &samples.first_points,
                    &weights.normalised,
                    &samples.modes,
                    count,
                    &space,
                    true,
                )
            });
            Ok(SavedScene {
                pairs: pairs::columns(&samples, &space, count, 0..64),
                report,
                names,
                summary,
            })
        };
        Self::start(work, wake)
    }
}
