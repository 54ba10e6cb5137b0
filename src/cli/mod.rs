//! The command line.

mod compare;
mod progress;
mod run;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::error::Error;
use crate::nn::Backend;
use crate::preset::{BuiltIn, Preset};

/// A lab for sampling multi-modal distributions with the Learned Reference-based Diffusion
/// Sampler. With no command, it opens the window.
#[derive(Parser)]
#[command(
    name = "lrds-lab",
    version,
    after_help = "Exit status: 0 done, 1 the run failed, 2 bad input."
)]
struct Cli {
    /// A built-in name or a .ron file to open in the window
    preset: Option<PathBuf>,
    #[command(subcommand)]
    command: Option<Command>,
    /// Threads to compute on [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// What computes the sampler [default: fused]
    #[arg(long, global = true)]
    backend: Option<Backend>,
}

#[derive(Subcommand)]
enum Command {
    /// List the built-in presets
    Presets,
    /// Run a preset without a window, and print its report
    Run {
        #[command(flatten)]
        preset: PresetArguments,
        /// Write samples.csv, preset.ron and report.json into this folder
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
        /// Also measure the distances from exact samples, the EUBO and the forward estimates
        #[arg(long)]
        scores: bool,
    },
    /// Race samplers on a preset's target under one budget, and print a table
    Compare(compare::Arguments),
    /// Run a preset in the window, and save a picture of it
    Screenshot {
        #[command(flatten)]
        preset: PresetArguments,
        /// The PNG file to write
        #[arg(long, value_name = "FILE.png")]
        out: PathBuf,
        /// pipeline, energy, diffusion or compare
        #[arg(long, value_name = "NAME", default_value = "pipeline")]
        view: String,
        /// In pixels
        #[arg(long, value_name = "WxH", default_value = "1440x900", value_parser = parse_size)]
        size: [u16; 2],
        /// Use the light theme
        #[arg(long)]
        light: bool,
    },
}

#[derive(Args)]
struct PresetArguments {
    /// A built-in name or a .ron file
    preset: PathBuf,
    /// In place of the preset's seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Final samples to draw [default: the preset's, or 65536]
    #[arg(long, value_name = "N")]
    samples: Option<u64>,
    /// Change a setting, as in target.h=0.003 or sampler.recipe=Guided
    #[arg(long, value_name = "PATH=RON", value_parser = parse_change)]
    set: Vec<(String, String)>,
}

impl PresetArguments {
    fn load(&self) -> Result<Preset, Error> {
        let mut preset = Preset::open(&self.preset)?;
        let flags = [("seed", self.seed), ("samples", self.samples)]
            .map(|(name, value)| value.map(|value| (name.to_owned(), value.to_string())));
        let changes: Vec<(&str, &str)> = self
            .set
            .iter()
            .chain(flags.iter().flatten())
            .map(|(path, value)| (path.as_str(), value.as_str()))
            .collect();
        preset.set(&changes)?;
        Ok(preset)
    }
}

fn parse_change(text: &str) -> Result<(String, String), &'static str> {
    let (path, value) = text.split_once('=').ok_or("expected PATH=VALUE, as in target.h=0.003")?;
    Ok((path.trim().to_owned(), value.trim().to_owned()))
}

fn parse_size(text: &str) -> Result<[u16; 2], &'static str> {
    let (width, height) = text.split_once(['x', 'X', '×']).unwrap_or_default();
    match [width, height].map(|number| number.trim().parse::<u16>()) {
        [Ok(width @ 640..=8192), Ok(height @ 400..=8192)] => Ok([width, height]),
        _ => Err("expected WIDTHxHEIGHT, from 640x400 to 8192x8192"),
    }
}

/// The whole `lrds-lab` program: reads the arguments, and returns the exit status.
#[must_use]
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    // A panic off the main thread is caught and reported as a failed run.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        if std::thread::current().name() == Some("main") {
            report_panic(info);
        }
    }));
    match execute(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // With standard error closed, the status is all that is left to say.
            drop(writeln!(std::io::stderr(), "error: {error}"));
            ExitCode::from(if matches!(error, Error::Input(_)) { 2 } else { 1 })
        }
    }
}

fn execute(cli: Cli) -> Result<(), Error> {
    let threads = cli.threads.map(usize::from);
    match cli.command {
        Some(_) if cli.preset.is_some() => Err(Error::Input(
            "the preset goes after the command, as in `lrds-lab run rings`".to_owned(),
        )),
        Some(Command::Presets) => {
            print(&BuiltIn::described().fold(String::new(), |list, (built_in, description)| {
                list + &format!("{:<18} {description}\n", built_in.name)
            }))
        }
        Some(Command::Run { preset, out, json, scores }) => {
            let preset = preset.load()?;
            let report = crate::thread_pool(threads)?.install(|| {
                run::run(preset, cli.backend.unwrap_or_default(), out.as_deref(), scores)
            })?;
            print(&if json { report.to_json() } else { report.to_string() })
        }
        Some(Command::Compare(arguments)) => crate::thread_pool(threads)?
            .install(|| compare::compare(&arguments, cli.backend.unwrap_or_default())),
        #[cfg(feature = "gui")]
        Some(Command::Screenshot { preset: arguments, out, view, size, light }) => {
            let shot = crate::app::Screenshot::new(out, &view, size, light)?;
            crate::app::open(crate::app::Launch {
                preset: Some((arguments.load()?, arguments.preset)),
                threads,
                backend: cli.backend,
                screenshot: Some(shot),
            })
        }
        #[cfg(feature = "gui")]
        None => {
            let preset = cli
                .preset
                .map(|source| Preset::open(&source).map(|preset| (preset, source)))
                .transpose()?;
            crate::app::open(crate::app::Launch {
                preset,
                threads,
                backend: cli.backend,
                screenshot: None,
            })
        }
        #[cfg(not(feature = "gui"))]
        Some(Command::Screenshot { .. }) | None => Err(Error::Input(
            "this build has no window (the `gui` feature is off); `lrds-lab run PRESET` needs none"
                .to_owned(),
        )),
    }
}

/// Writes to standard output. A reader that has left, such as `head`, is no error.
fn print(text: &str) -> Result<(), Error> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Run(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
