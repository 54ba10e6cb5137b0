//! What ties a report to its job: a digest of the settings, and of every file that they read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Value, json};

use crate::ground::error::Error;
use crate::ground::halt::Outcome;
use crate::ground::io::{
    Replacing, digest, digest_of_file, path_to_text, read_bytes, read_text, text_to_path,
};
use crate::runs::method::Resources;
use crate::runs::preset::Preset;
use crate::runs::report::Report;
use crate::runs::study::race::failure_report;

const MAX_REPORT_BYTES: usize = 64 << 20;
/// No reader takes more.
const MAX_DATA_BYTES: usize = 1 << 30;

/// The files that some jobs read, each read once, so that what runs is what was digested.
#[derive(Default)]
pub struct JobData {
    pub contents: Vec<(String, Vec<u8>)>,
    pub digests: BTreeMap<PathBuf, String>,
}

impl JobData {
    /// The same for any place of the preset's files, and for any seed.
    pub fn digest(&mut self, preset: &Preset) -> String {
        let mut text = String::new();
        for path in preset.sources().0 {
            let own = self.digests.entry(path).or_insert_with_key(|path| {
                // A program reads its files for itself.
                let is_read = preset.program().is_none_or(|program| {
                    !program
                        .command
                        .iter()
                        .any(|word| text_to_path(&program.folder).join(word) == *path)
                });
                match is_read.then(|| read_bytes(path, MAX_DATA_BYTES).ok()).flatten() {
                    None => digest_of_file(path).unwrap_or_default(),
                    Some(bytes) => {
                        let own = digest(&bytes);
                        self.contents.push((path_to_text(path), bytes));
                        own
                    }
                }
            });
            text.push_str(own);
        }
        let mut placeless = preset.clone();
        placeless.paths().for_each(String::clear);
        placeless.seed = 0;
        digest((text + &placeless.to_ron()).as_bytes())
    }

    /// Hands the files over to the runs.
    pub fn attach(&mut self, resources: &mut Resources) {
        let held = resources.attachments.iter().cloned();
        resources.attachments =
            std::mem::take(&mut self.contents).into_iter().chain(held).collect::<Arc<_>>();
    }
}

/// The report that a job is owed.
#[derive(Clone)]
pub struct JobReport {
    pub(super) digest: String,
    pub(super) seed: u64,
}

impl JobReport {
    /// Reads the job's files into `resources`.
    pub fn start(preset: &Preset, resources: &mut Resources) -> Self {
        let mut data = JobData::default();
        let digest = data.digest(preset);
        data.attach(resources);
        Self { digest, seed: preset.seed }
    }

    pub(super) fn signed(&self, mut report: Value) -> String {
        report["job"] = self.digest.as_str().into();
        format!("{report:#}\n")
    }

    pub fn text(&self, outcome: &Result<Report, Error>) -> String {
        self.signed(match outcome {
            Ok(report) => json!(report),
            Err(error) => failure_report("", self.seed, &error.to_string(), None),
        })
    }

    /// `None` for another job's, and for one that a killed job left unfinished.
    pub fn read(&self, path: &Path) -> Option<Value> {
        let mut report: Value =
            serde_json::from_str(&read_text(path, MAX_REPORT_BYTES).ok()?).ok()?;
        let is_own = report.as_object_mut()?.remove("job")? == self.digest.as_str();
        (is_own && is_whole(&report) && report["seed"] == self.seed).then_some(report)
    }

    /// Refuses to let a report replace anything but another, or the start of one.
    pub fn allow(path: &Path, replacing: Replacing) -> Outcome<()> {
        replacing.allow(path, "a job's report", || {
            let text = read_text(path, MAX_REPORT_BYTES).unwrap_or_default();
            match serde_json::from_str::<Value>(&text) {
                Ok(report) => is_whole(&report) && report["seed"].is_u64(),
                Err(error) => error.is_eof() && text.starts_with('{'),
            }
        })
    }
}

fn is_whole(report: &Value) -> bool {
    report["mode_weights"]["raw"].is_array() || report["error"].is_string()
}
