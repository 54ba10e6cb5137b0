//! `lrds-lab evidence`.

use std::path::PathBuf;

use clap::Args;

use super::Shared;
use super::progress::{Progress, while_preparing};
use crate::ground::error::Error;
use crate::runs::method::{Hooks, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::Preset;
use crate::runs::saved::{SavedRun, is_saved_run};
use crate::runs::study::{BayesFactors, Evidence, MAX_MODELS};

#[derive(Args)]
pub struct Arguments {
    /// Two or more built-in names, .ron files or saved runs
    #[arg(required = true, num_args = 2..=MAX_MODELS, value_name = "MODEL")]
    models: Vec<PathBuf>,
    /// In place of each preset's seed. A saved run keeps its own
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Print the comparison as JSON
    #[arg(long)]
    json: bool,
}

pub fn compare(arguments: &Arguments, shared: &Shared) -> Result<(), Error> {
    let named = |name: &PathBuf, error: Error| match error {
        Error::Input(cause) => Error::Input(format!("{}: {cause}", name.display())),
        error => Error::Run(format!("{}: {error}", name.display())),
    };
    // Every model is built before any is run, so that a slip in the last one costs no time.
    let mut pipelines = Vec::new();
    for name in &arguments.models {
        let saved = is_saved_run(name).then(|| SavedRun::read(name)).transpose()?;
        let preset = match &saved {
            Some(saved) => saved.preset.clone(),
            None => {
                let mut preset = Preset::open(name)?;
                preset.seed = arguments.seed.unwrap_or(preset.seed);
                preset
            }
        };
        let mut pipeline = Pipeline::new(Setup::new(
            preset.clone(),
            shared.backend.unwrap_or_default(),
            shared.resources(&preset),
        ));
        pipeline.open(preset, saved.map(Into::into));
        while_preparing(|| pipeline.prepare()).map_err(|error| named(name, error))?;
        pipelines.push(pipeline);
    }
    let mut all = Vec::new();
    for (name, mut pipeline) in arguments.models.iter().zip(pipelines) {
        let mut progress = Progress::new();
        let hooks = Hooks {
            on_progress: Some(&mut |position| progress.show(position)),
            ..Hooks::default()
        };
        let run = pipeline.finish(hooks).map_err(|error| named(name, error.into()))?;
        all.push(Evidence::of(&run).named(&name.to_string_lossy()));
    }
    let factors = BayesFactors::new(&all);
    super::print(&if arguments.json { factors.to_json() } else { factors.to_string() })
}
