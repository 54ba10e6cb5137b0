//! `lrds-lab sweep`.

use std::path::PathBuf;

use clap::Args;

use super::progress::{bar, while_preparing};
use super::{PresetArguments, Shared, parse_change, print};
use crate::ground::error::Error;
use crate::ground::halt::Interrupt;
use crate::ground::words::split_list;
use crate::runs::preset::Measure;
use crate::runs::study::{Sweep, SweepPlan};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    preset: PresetArguments,
    /// The setting and its values, as in target.h=0,0.002 [default: the preset's own sweep]
    #[arg(long, value_name = "PATH=V1,V2,...", value_parser = parse_change)]
    vary: Option<(String, String)>,
    /// Named as for `compare` [default: the preset's]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    samplers: Vec<String>,
    /// Runs at each value, from the preset's seed on [default: its sweep's, or 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    seeds: Option<u16>,
    /// What the table shows [default: the preset's sweep's, or raw-error]
    #[arg(long)]
    measure: Option<Measure>,
    /// Keep each job's preset and report here; the same command then resumes
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run nothing: write the jobs, and list those that have no report yet
    #[arg(long, requires = "out", conflicts_with_all = ["collect", "json"])]
    jobs: bool,
    /// Run nothing: print what the reports in the folder show
    #[arg(long, requires = "out")]
    collect: bool,
    /// Print every run's report as JSON, in place of the table
    #[arg(long)]
    json: bool,
}

/// Prints the results. It fails only if every run does.
pub fn sweep(arguments: &Arguments, shared: &Shared) -> Result<(), Error> {
    let preset = arguments.preset.load()?;
    let mut plan = SweepPlan::of(&preset, shared.backend.unwrap_or_default());
    if let Some((path, values)) = &arguments.vary {
        plan.path = path.clone();
        plan.values = split_list(values);
    }
    if !arguments.samplers.is_empty() {
        plan.samplers.clone_from(&arguments.samplers);
    }
    plan.seeds = arguments.seeds.map_or(plan.seeds, usize::from);
    plan.folder = arguments.out.clone();
    plan.replacing = shared.replacing();
    let mut sweep = Sweep::new(plan, shared.resources(&preset))?;
    if arguments.jobs {
        return print(
            &sweep
                .waiting_files()
                .iter()
                .fold(String::new(), |list, path| list + &format!("{}\n", path.display())),
        );
    }
    if arguments.collect {
        sweep.recall_failures();
    } else {
        while_preparing(|| sweep.prepare())?;
        let bar = bar("sweeping", sweep.progress().1 as u64);
        while sweep.progress().0 < sweep.progress().1 {
            sweep.advance(&Interrupt::default())?;
            bar.set_position(sweep.progress().0 as u64);
        }
    }
    let (done, all) = sweep.progress();
    let measure = arguments.measure.or(preset.sweep.map(|spec| spec.measure)).unwrap_or_default();
    let missing = if done < all {
        format!("\n{} of the {all} jobs have no report yet.\n", all - done)
    } else {
        String::new()
    };
    print(&if arguments.json {
        sweep.to_json()
    } else {
        sweep.curves(measure).to_text() + &missing
    })?;
    sweep
        .has_results()
        .then_some(())
        .ok_or_else(|| Error::Run("no run of the sweep gave a result".to_owned()))
}
