//! The folder of `--out`. It holds one run's outputs, and loses nothing else.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{Sources, digest_of_file, is_same_file, read_text};

pub const PRESET: &str = "preset.ron";
pub const REPORT: &str = "report.json";
/// What only some runs write.
const OPTIONAL: [&str; 3] = ["samples.npy", "resampled.csv", "resampled.npy"];
const MAX_REPORT_BYTES: usize = 64 << 20;

pub struct OutFolder<'a> {
    pub path: &'a Path,
    /// Which of [`OPTIONAL`] this run writes.
    wanted: [bool; 3],
}

impl<'a> OutFolder<'a> {
    pub fn new(path: &'a Path, npy: bool, resampled: bool) -> Self {
        Self { path, wanted: [npy, resampled, npy && resampled] }
    }

    fn optional(&self, is_wanted: bool) -> impl Iterator<Item = &'static str> {
        OPTIONAL.into_iter().zip(self.wanted).filter(move |own| own.1 == is_wanted).map(|own| own.0)
    }

    /// Refuses to replace any of the `sources` or the file that the run was `given`, unless that is
    /// the folder's own preset, and to `save` the run onto another output.
    pub fn check(
        &self,
        sources: &Sources,
        given: Option<&Path>,
        save: Option<&Path>,
    ) -> Outcome<()> {
        let is_here = |path: &Path, name: &str| {
            path.file_name().is_some_and(|own| own.eq_ignore_ascii_case(name))
                && is_same_file(&Path::new(".").join(path).with_file_name("."), self.path)
        };
        for name in ["samples.csv", PRESET, REPORT].into_iter().chain(self.optional(true)) {
            let output = self.path.join(name);
            let given = given.filter(|given| name != PRESET || !is_here(given, PRESET));
            sources.clone().and(given).spare(&output)?;
            if let Some(save) =
                save.filter(|save| is_here(save, name) || is_same_file(save, &output))
            {
                return Err(Halt::Failed(format!(
                    "{}: --out writes this file too. Give --save another name",
                    save.display()
                )));
            }
        }
        Ok(())
    }

    /// For the report, by which a later run knows these files.
    pub fn digests(&self) -> BTreeMap<String, String> {
        let entry = |name: &str| Some((name.to_owned(), digest_of_file(&self.path.join(name))?));
        self.optional(true).filter_map(entry).collect()
    }

    /// Removes what the folder's report lists and this run does not write, unless it has changed
    /// since or is to be `kept`. Returns a note on each such file that stays.
    pub fn clear(&self, kept: &Sources) -> Vec<String> {
        #[derive(Default, Deserialize)]
        struct Earlier {
            files: BTreeMap<String, String>,
        }
        let text = read_text(&self.path.join(REPORT), MAX_REPORT_BYTES).unwrap_or_default();
        let Earlier { files } = serde_json::from_str(&text).unwrap_or_default();
        let stays = |name: &&str| {
            let path = self.path.join(name);
            let is_known = |known: &String| digest_of_file(&path).as_ref() == Some(known);
            let may_go = !kept.hold(&path) && files.get(*name).is_some_and(is_known);
            path.exists() && !(may_go && std::fs::remove_file(path).is_ok())
        };
        let note = |name| {
            format!("{name} in the output folder is not from this run, and was left as it is.")
        };
        self.optional(false).filter(stays).map(note).collect()
    }
}
