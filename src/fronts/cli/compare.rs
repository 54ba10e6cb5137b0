//! `lrds-lab compare`.

use clap::Args;

use super::progress::{bar, while_preparing};
use super::{PresetArguments, Shared};
use crate::ground::error::Error;
use crate::ground::halt::Interrupt;
use crate::runs::report::Budget;
use crate::runs::study::{Entrant, Format, MAX_SAMPLERS, Race, RaceSettings, Table};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    preset: PresetArguments,
    /// Such as gmm-lrds,smc,pis:kl,dds:paper [default: all]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    samplers: Vec<String>,
    /// Runs of each sampler, from the preset's seed on
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1000))]
    seeds: u16,
    /// The budget of each run, its MCMC and fit included
    #[arg(long, value_name = "S", default_value_t = 5.0, value_parser = parse_amount)]
    seconds: f64,
    /// A budget of target evaluations in place of one of time, such as 1e7
    #[arg(long, value_name = "N", conflicts_with = "seconds", value_parser = parse_amount)]
    evaluations: Option<f64>,
    /// How to print the table
    #[arg(long, default_value = "text")]
    format: Format,
    /// Print every run's report as JSON, in place of the table
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

fn parse_amount(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|amount| (1e-3..=1e15).contains(amount))
        .ok_or("expected a number from 0.001 to 1e15")
}

/// Prints the results. It fails only if every sampler does.
pub fn compare(arguments: &Arguments, shared: &Shared) -> Result<(), Error> {
    let preset = arguments.preset.load()?;
    let mut names: Vec<&str> =
        arguments.samplers.iter().map(|name| name.trim()).filter(|name| !name.is_empty()).collect();
    if names.is_empty() || names == ["all"] {
        names = Entrant::all_names(&preset);
    }
    if names.len() > MAX_SAMPLERS {
        return Err(Error::Input(format!(
            "at most {MAX_SAMPLERS} samplers can be compared, not {}",
            names.len()
        )));
    }
    let entrants =
        names.iter().map(|name| Entrant::named(name, &preset)).collect::<Result<_, _>>()?;
    let budget = arguments.evaluations.map_or(Budget::Seconds(arguments.seconds), |count| {
        Budget::Evaluations(count.ceil() as u64)
    });
    let resources = shared.resources(&preset);
    let backend = shared.backend.unwrap_or_default();
    let mut race = Race::new(
        RaceSettings { preset, entrants, seeds: arguments.seeds.into(), budget, backend },
        resources,
    );
    while_preparing(|| race.prepare())?;
    let bar = bar("comparing", 1000);
    while !race.is_done() {
        race.advance(&Interrupt::default())?;
        bar.set_position((1000.0 * race.progress()) as u64);
    }
    bar.finish_and_clear();
    super::print(&if arguments.json {
        race.to_json()
    } else {
        Table::new(&race).export(arguments.format)
    })?;
    if race.lanes.iter().flat_map(|lane| &lane.results).any(Result::is_ok) {
        return Ok(());
    }
    Err(Error::Run("every sampler failed".to_owned()))
}
