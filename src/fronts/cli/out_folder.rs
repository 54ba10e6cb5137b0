//! The folder of `--out`. It holds one run's outputs, and loses nothing else.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf, absolute};

use serde::Deserialize;

use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{AtomicFile, Replacing, Sources, digest_of_file, is_same_file, read_text};
use crate::runs::method::FinishedRun;
use crate::runs::preset::{Preset, folder_of};
use crate::runs::report::Report;

const PRESET: &str = "preset.ron";
const REPORT: &str = "report.json";
const SAMPLES: &str = "samples.csv";
/// What only some runs write.
const OPTIONAL: [&str; 3] = ["samples.npy", "resampled.csv", "resampled.npy"];
const MAX_TEXT_BYTES: usize = 64 << 20;

pub struct OutFolder<'a> {
    pub path: &'a Path,
    /// Which of [`OPTIONAL`] this run writes.
    wanted: [bool; 3],
}

/// What shows a file to be a report of ours, and the digests of the files that were written with it.
#[derive(Deserialize)]
struct Earlier {
    #[serde(rename = "mode_weights")]
    _weights: serde::de::IgnoredAny,
    #[serde(rename = "target_evaluations")]
    _evaluations: serde::de::IgnoredAny,
    #[serde(default)]
    files: BTreeMap<String, String>,
}

impl<'a> OutFolder<'a> {
    pub fn new(path: &'a Path, npy: bool, resampled: bool) -> Self {
        Self { path, wanted: [npy, resampled, npy && resampled] }
    }

    fn optional(&self, is_wanted: bool) -> impl Iterator<Item = &'static str> {
        OPTIONAL.into_iter().zip(self.wanted).filter(move |own| own.1 == is_wanted).map(|own| own.0)
    }

    fn earlier(&self) -> Option<Earlier> {
        serde_json::from_str(&read_text(&self.path.join(REPORT), MAX_TEXT_BYTES).ok()?).ok()
    }

    /// Whether a file is as an `earlier` run left it.
    fn is_unchanged(&self, earlier: &Earlier, name: &str) -> bool {
        let path = self.path.join(name);
        match earlier.files.get(name) {
            Some(known) => digest_of_file(&path).as_ref() == Some(known),
            // A report need not list what every run writes.
            None => name == REPORT || self.has_our_form(name),
        }
    }

    fn has_our_form(&self, name: &str) -> bool {
        let path = self.path.join(name);
        let header = || {
            BufReader::new(File::open(&path).ok()?.take(MAX_TEXT_BYTES as u64)).lines().next()?.ok()
        };
        match name {
            SAMPLES => header().is_some_and(|own| own.ends_with(",log_weight,mode")),
            PRESET => {
                read_text(&path, MAX_TEXT_BYTES).is_ok_and(|text| Preset::is_in_our_form(&text))
            }
            _ => false,
        }
    }

    /// Refuses to replace what no run wrote, any of the `sources` or the file that the run was `given`,
    /// unless that is the folder's own preset, and to `save` the run onto another output.
    pub fn check(
        &self,
        sources: &Sources,
        given: Option<&Path>,
        save: Option<&Path>,
        replacing: Replacing,
    ) -> Outcome<()> {
        let is_here = |path: &Path, name: &str| {
            let folder = folder_of(path);
            // The folder may not have been made yet.
            let is_same = is_same_file(&folder, self.path)
                || absolute(&folder).ok() == absolute(self.path).ok();
            path.file_name().is_some_and(|own| own.eq_ignore_ascii_case(name)) && is_same
        };
        let earlier = self.earlier();
        for name in [REPORT, SAMPLES, PRESET].into_iter().chain(self.optional(true)) {
            let output = self.path.join(name);
            let is_given = name == PRESET && given.is_some_and(|given| is_here(given, PRESET));
            sources.clone().and(given.filter(|_| !is_given)).spare(&output)?;
            if let Some(save) =
                save.filter(|save| is_here(save, name) || is_same_file(save, &output))
            {
                return Err(Halt::Failed(format!(
                    "{}: --out writes this file too. Give --save another name",
                    save.display()
                )));
            }
            // Settings that were edited into the folder's own preset are written back.
            let loses_nothing = || is_given && self.has_our_form(name);
            replacing.allow(&output, "a run's output", || {
                earlier.as_ref().is_some_and(|own| self.is_unchanged(own, name) || loses_nothing())
            })?;
        }
        Ok(())
    }

    /// Puts the `files` of samples, the preset and the report in place of an earlier run's. Those of its
    /// files that this run does not write go too, unless they have changed since or are to be `kept`.
    pub fn commit(
        &self,
        run: &FinishedRun<'_>,
        mut files: Vec<AtomicFile>,
        report: &mut Report,
        kept: &Sources,
    ) -> Outcome<()> {
        let earlier = self.earlier();
        let mut stale = Vec::<PathBuf>::new();
        for name in self.optional(false).filter(|name| self.path.join(name).exists()) {
            let path = self.path.join(name);
            if !kept.hold(&path) && earlier.as_ref().is_some_and(|own| self.is_unchanged(own, name))
            {
                stale.push(path);
            } else {
                report.notes.push(format!(
                    "{name} in the output folder is not from this run, and was left as it is."
                ));
            }
        }
        let contents = run.built.files.contents();
        let portable = run.resolved().for_folder(self.path, &contents);
        for name in portable.write_copies(self.path)? {
            report
                .notes
                .push(format!("The output folder has a copy of the run's {name}, for its preset."));
        }
        files.push(AtomicFile::holding(
            &self.path.join(PRESET),
            portable.preset.to_ron().as_bytes(),
        )?);
        let names = [SAMPLES].into_iter().chain(self.optional(true)).chain([PRESET]);
        report.files = names.map(str::to_owned).zip(files.iter().map(AtomicFile::digest)).collect();
        AtomicFile::holding(&self.path.join(REPORT), report.to_json().as_bytes())?
            .commit_after(files, &stale)
    }
}
