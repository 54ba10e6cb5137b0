//! Settings under which a saved run of version 1 is still the run that it was.

use crate::ground::halt::Interrupt;
use crate::ground::io::Table;
use crate::problems::target::TargetSpec;
use crate::runs::preset::{Preset, SamplerSpec};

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
            let table =
                file.and_then(|(path, bytes)| Table::read(path, bytes, &Interrupt::default()).ok());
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
