//! Settings under which a saved run of an earlier version is still the run that it was.

use crate::ground::halt::Interrupt;
use crate::ground::io::{Reading, Table};
use crate::problems::formula::as_first_read;
use crate::problems::target::TargetSpec;
use crate::runs::preset::{Preset, SamplerSpec};
use crate::samplers::chains::SourceSpec;

/// Makes the formulas and the tables of versions 1 and 2 read as they did. Most do so as they are.
pub fn keep_readings(preset: &mut Preset, attachments: &[(String, Vec<u8>)]) {
    let respell = |text: &mut String| *text = as_first_read(text);
    let keep = |paths: &[String], reading: &mut Reading| {
        let first = Reading { first_rules: true, ..Reading::default() };
        let differs = |(path, bytes): &(String, Vec<u8>)| {
            let read = |reading: &Reading| {
                let table = Table::read(path, bytes, reading, &Interrupt::default()).ok()?;
                Some((table.lines, table.columns))
            };
            read(&first).is_some_and(|then| Some(then) != read(reading))
        };
        if attachments.iter().filter(|file| paths.contains(&file.0)).any(differs) {
            *reading = first;
        }
    };
    match &mut preset.target {
        TargetSpec::Formula(own) => {
            own.derived.values_mut().chain([&mut own.log_density]).for_each(respell)
        }
        TargetSpec::Model(own) => {
            own.derived.values_mut().chain([&mut own.log_likelihood]).for_each(respell);
            keep(std::slice::from_ref(&own.data), &mut own.table);
        }
        TargetSpec::Logistic(own) => keep(std::slice::from_ref(&own.data), &mut own.table),
        _ => {}
    }
    if let SourceSpec::Files(files) = &mut preset.reference_samples {
        keep(&files.paths, &mut files.table);
    }
}

pub fn from_version_1(preset: &mut Preset, attachments: &[(String, Vec<u8>)]) {
    // Such a run drew from its own sampler.
    preset.check.rescue = false;
    if let SamplerSpec::Pdds(pdds) = &mut preset.sampler {
        pdds.by_mode.get_or_insert(false);
    }
    match &mut preset.target {
        TargetSpec::Picture(picture) => picture.by_border = true,
        // A first column of one of these names was never a feature.
        TargetSpec::Logistic(logistic) => {
            let file = attachments.iter().find(|file| file.0 == logistic.data);
            let table = file.and_then(|(path, bytes)| {
                Table::read(path, bytes, &logistic.table, &Interrupt::default()).ok()
            });
            let first =
                table.map(|mut table| table.columns.remove(0)).filter(|own| own.position == 1);
            let name = first.map(|column| column.name);
            logistic.ignore.extend(
                name.filter(|name| ["index", "id"].contains(&name.to_lowercase().as_str())),
            );
        }
        _ => {}
    }
}
