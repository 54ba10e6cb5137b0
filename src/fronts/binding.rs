//! What the Python package needs of the core. It promises nothing.

use std::sync::{Arc, Mutex, PoisonError};

use serde::Deserialize;

use crate::fronts::library::{self, Samples};
use crate::ground::error::Error;
use crate::ground::halt::Interrupt;
use crate::problems::target::{Facts, LibraryDensity, LogDensity};
use crate::runs::method::{Hooks, Position, Resources};
use crate::runs::preset::Preset;
use crate::runs::study::Entrant;

/// The name by which a job's settings refer to its draws.
const DRAWS: &str = "draws.npy";

/// Follows a run from another thread, and stops it.
#[derive(Clone, Default)]
pub struct Remote {
    interrupt: Interrupt,
    position: Arc<Mutex<Option<Position>>>,
}

impl Remote {
    /// The run soon ends, with an error.
    pub fn stop(&self) {
        self.interrupt.raise();
    }

    /// What the run is doing, and the share of that which is done.
    #[must_use]
    pub fn progress(&self) -> (&'static str, f64) {
        let position = *self.position.lock().unwrap_or_else(PoisonError::into_inner);
        position.map_or(("finding modes", 0.0), |Position { stage, progress: (done, planned) }| {
            (stage.activity(), done as f64 / planned.max(1) as f64)
        })
    }
}

/// What to run.
#[derive(Deserialize)]
struct Job {
    /// A preset's name or path, where there is no density.
    #[serde(default)]
    preset: String,
    /// By its name in a comparison, in place of the default one.
    sampler: Option<String>,
    settings: Vec<(String, String)>,
    threads: Option<usize>,
    #[serde(default)]
    facts: Facts,
}

/// Runs a `job`, which is JSON, on the `density` if there is one. `draws` is a NumPy file. It
/// returns the samples and their coordinates' names.
///
/// # Errors
/// If the job is wrong, or the run cannot finish or is stopped.
pub fn run(
    job: &str,
    density: Option<impl LogDensity>,
    draws: Option<Vec<u8>>,
    remote: &Remote,
) -> Result<(Samples, Vec<String>), Error> {
    let job: Job = serde_json::from_str(job).map_err(|error| Error::Input(error.to_string()))?;
    let source = format!("Files(paths: [{DRAWS:?}])");
    let own = job.settings.iter().map(|(key, value)| (key.as_str(), value.as_str()));
    let settings: Vec<(&str, &str)> =
        draws.iter().map(|_| ("reference_samples", source.as_str())).chain(own).collect();
    let mut preset = match &density {
        Some(_) => library::blank()?,
        None => Preset::open(&job.preset)?,
    };
    if let Some(name) = &job.sampler {
        preset.sampler = Entrant::named(name, &preset)?.sampler;
    }
    match &density {
        Some(_) => library::set_all_but_target(&mut preset, &settings)?,
        None => preset.set(&settings)?,
    }
    let mut density = density.map(LibraryDensity::new);
    if let Some(density) = &mut density {
        density.facts = job.facts;
    }
    let attachments = draws.into_iter().map(|bytes| (DRAWS.to_owned(), bytes)).collect();
    let resources = Resources { density, attachments, permit: None };
    crate::ground::math::parallel::thread_pool(job.threads)?.install(|| {
        let mut note = |position| {
            *remote.position.lock().unwrap_or_else(PoisonError::into_inner) = Some(position)
        };
        let hooks = Hooks {
            interrupt: remote.interrupt.clone(),
            on_progress: Some(&mut note),
            on_points: None,
        };
        library::finish(preset, resources, hooks)
    })
}
