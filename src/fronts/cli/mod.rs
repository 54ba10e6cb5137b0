//! The command line.

mod compare;
mod evidence;
mod jobs;
mod out_folder;
mod progress;
mod run;
#[cfg(unix)]
mod signals;
mod sweep;
#[cfg(feature = "gui")]
mod window;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::ground::error::Error;
use crate::ground::io::Replacing;
use crate::ground::words::printable;
use crate::methods::nn::Backend;
use crate::runs::method::Resources;
use crate::runs::preset::{BuiltIn, Preset};
use crate::runs::saved::{SavedRun, is_saved_run};

/// A lab for sampling multi-modal distributions with the Learned Reference-based Diffusion
/// Sampler. With no command, it opens the window.
#[derive(Parser)]
#[command(
    name = "lrds-lab",
    version,
    after_help = "Exit status: 0 done, 1 the run failed, 2 bad input."
)]
struct Cli {
    /// A built-in name, a .ron file or a saved run to open in the window
    preset: Option<PathBuf>,
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    shared: Shared,
    #[command(flatten)]
    lesson: LessonArguments,
}

#[derive(Args)]
struct Shared {
    /// Threads to compute on [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// What computes the sampler [default: fused]
    #[arg(long, global = true)]
    backend: Option<Backend>,
    /// Start the program that a Program target names. Without this, no preset can start one
    #[arg(long, global = true)]
    allow_program: bool,
    /// Let an output replace a file that the lab did not write, or that has been edited since
    #[arg(long, global = true)]
    force: bool,
}

impl Shared {
    fn replacing(&self) -> Replacing {
        if self.force { Replacing::Any } else { Replacing::Own }
    }

    fn resources(&self, preset: &Preset) -> Resources {
        Resources {
            permit: preset.program().filter(|_| self.allow_program).cloned(),
            ..Resources::default()
        }
    }
}

#[derive(Subcommand)]
enum Command {
    /// List the built-in presets
    Presets,
    /// Run a preset without a window, and print its report
    Run(run::RunArguments),
    /// Draw samples from a saved run, with no training
    Sample(run::SampleArguments),
    /// Race samplers on a preset's target under one budget, and print a table
    Compare(compare::Arguments),
    /// Compare models by their evidence, and print their Bayes factors
    Evidence(evidence::Arguments),
    /// Vary one setting over values, seeds and samplers, and print a table
    Sweep(sweep::Arguments),
    /// Run the jobs in a sweep's folder, or one task's share of them
    Jobs(jobs::Arguments),
    /// Run a preset in the window, and save a picture of it
    Screenshot(ScreenshotArguments),
    /// Write a lesson as one self-contained web page, with pictures. It needs no display
    Handout {
        /// A lesson's number, or its .ron file
        lesson: PathBuf,
        /// The page to write
        #[arg(long, value_name = "FILE.html")]
        out: PathBuf,
    },
    /// Print the script that completes commands in a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
struct LessonArguments {
    /// Open on a lesson: its number, or a lesson's .ron file
    #[arg(long, value_name = "N|FILE")]
    lesson: Option<PathBuf>,
    /// The lesson's step
    #[arg(long, value_name = "N", default_value_t = 1, requires = "lesson", value_parser = clap::value_parser!(u16).range(1..))]
    step: u16,
}

#[derive(Args)]
struct ScreenshotArguments {
    #[command(flatten)]
    preset: PresetArguments,
    /// A .png of the window or a plot, a .svg of a plot, or a .gif of training or, in its view, of the diffusion
    #[arg(long, value_name = "FILE.png")]
    out: PathBuf,
    /// pipeline, energy, diffusion, noising, diagnostics, results, evidence, compare, sweep, learn or gallery
    #[arg(long, value_name = "NAME", default_value = "pipeline")]
    view: String,
    /// In pixels [default: 1440x900 for the window; for a figure, what suits it]
    #[arg(long, value_name = "WxH", value_parser = parse_size)]
    size: Option<[u16; 2]>,
    /// Use the light theme
    #[arg(long)]
    light: bool,
    /// Show the window as when presenting
    #[arg(long)]
    present: bool,
    /// Show the window with its Details
    #[arg(long)]
    details: bool,
    /// Reveal the lesson's step only this far. The two after its last part are its formula's slide and the recap [default: all of it]
    #[arg(long, value_name = "N", requires = "lesson", value_parser = clap::value_parser!(u16).range(1..))]
    part: Option<u16>,
    /// Save this one plot as a figure, such as "Target plot"
    #[arg(long, value_name = "NAME")]
    plot: Option<String>,
    #[command(flatten)]
    lesson: LessonArguments,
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
        let mut preset = if is_saved_run(&self.preset) {
            SavedRun::read(&self.preset)?.preset
        } else {
            Preset::open(&self.preset)?
        };
        apply(&mut preset, &self.set, self.seed, self.samples)?;
        // A path given here starts where the user is, or else beside the preset.
        let here = Path::new(".");
        let beside = self.preset.parent().unwrap_or(Path::new("."));
        preset.anchor_each(|path| {
            if !path.exists() && beside.join(path).exists() { beside } else { here }
        });
        Ok(preset)
    }
}

fn apply(
    preset: &mut Preset,
    changes: &[(String, String)],
    seed: Option<u64>,
    samples: Option<u64>,
) -> Result<(), Error> {
    let flags = [("seed", seed), ("samples", samples)]
        .map(|(name, value)| value.map(|value| (name.to_owned(), value.to_string())));
    let all = changes.iter().chain(flags.iter().flatten());
    preset.set(&all.map(|(path, value)| (path.as_str(), value.as_str())).collect::<Vec<_>>())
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
    #[cfg(unix)]
    signals::watch();
    // A panic off the main thread is caught and reported as a failed run.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        if std::thread::current().name() == Some("main") {
            report_panic(info);
        }
    }));
    let outcome = execute(cli);
    crate::problems::target::stop_programs(|| ());
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // With standard error closed, the status is all that is left to say.
            drop(writeln!(std::io::stderr(), "error: {}", printable(&error.to_string())));
            ExitCode::from(if matches!(error, Error::Input(_)) { 2 } else { 1 })
        }
    }
}

fn execute(cli: Cli) -> Result<(), Error> {
    let shared = &cli.shared;
    let pool = || crate::ground::math::parallel::thread_pool(shared.threads.map(usize::from));
    match cli.command {
        Some(_) if cli.preset.is_some() => Err(Error::Input(
            "the preset goes after the command, as in `lrds-lab run rings`".to_owned(),
        )),
        Some(Command::Presets) => {
            print(&BuiltIn::described().fold(String::new(), |list, (built_in, description)| {
                list + &format!("{:<24} {description}\n", built_in.name)
            }))
        }
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "lrds-lab", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
        Some(Command::Run(arguments)) => pool()?.install(|| run::run(&arguments, shared)),
        Some(Command::Sample(arguments)) => pool()?.install(|| run::sample(&arguments, shared)),
        Some(Command::Compare(arguments)) => {
            pool()?.install(|| compare::compare(&arguments, shared))
        }
        Some(Command::Evidence(arguments)) => {
            pool()?.install(|| evidence::compare(&arguments, shared))
        }
        Some(Command::Sweep(arguments)) => pool()?.install(|| sweep::sweep(&arguments, shared)),
        Some(Command::Jobs(arguments)) => pool()?.install(|| jobs::run(&arguments, shared)),
        #[cfg(feature = "gui")]
        Some(Command::Screenshot(arguments)) => window::screenshot(&arguments, shared),
        #[cfg(feature = "gui")]
        Some(Command::Handout { lesson, out }) => window::handout(&lesson, &out, shared),
        #[cfg(feature = "gui")]
        None => window::open(cli.preset.as_deref(), &cli.lesson, shared),
        #[cfg(not(feature = "gui"))]
        Some(Command::Screenshot(_) | Command::Handout { .. }) | None => Err(Error::Input(
            "this build has no window (the `gui` feature is off); `lrds-lab run PRESET` needs none"
                .to_owned(),
        )),
    }
}

/// Writes to standard output. A reader that has left, such as `head`, is no error.
fn print(text: &str) -> Result<(), Error> {
    match std::io::stdout().write_all(printable(text).as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Run(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
