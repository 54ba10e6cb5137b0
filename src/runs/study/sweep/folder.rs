//! A sweep on the disk: `job-N.ron` for each job, and beside it `job-N.json` once it has run.
//!
//! Jobs are known by their contents, so a folder can serve a sweep that has grown, or two at once.
//! It holds a copy of each file that they read, and no absolute path, so it can be moved.

use std::collections::HashMap;
use std::path::{Path, PathBuf, absolute};

use serde_json::Value;

use super::job::{JobData, JobReport};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{AtomicFile, Replacing, make_folder, write_atomically};
use crate::runs::preset::Preset;

pub struct Folder {
    path: PathBuf,
    /// Each job's N.
    jobs: Vec<(u32, JobReport)>,
}

/// The N of a file called `job-N.*`.
pub fn job_number(file: &Path) -> Option<u32> {
    file.file_stem()?
        .to_str()?
        .strip_prefix("job-")?
        .parse()
        .ok()
        .filter(|&number| number < 1 << 30)
}

/// Every `job-N.*` in a folder, with its N, in order.
fn numbered_files(folder: &Path) -> Outcome<Vec<(u32, PathBuf)>> {
    let entries = std::fs::read_dir(folder)
        .map_err(|error| Halt::Failed(format!("{}: cannot read: {error}", folder.display())))?;
    let numbered = |file: PathBuf| Some((job_number(&file)?, file));
    let mut files: Vec<_> = entries.flatten().filter_map(|entry| numbered(entry.path())).collect();
    files.sort();
    Ok(files)
}

fn preset_file(folder: &Path, number: u32) -> PathBuf {
    folder.join(format!("job-{number}.ron"))
}

/// The jobs' presets in a folder, each with its N, in order.
pub fn job_files(folder: &Path) -> Outcome<Vec<(u32, PathBuf)>> {
    let mut files = numbered_files(folder)?;
    files.retain(|(number, file)| *file == preset_file(folder, *number));
    Ok(files)
}

impl Folder {
    /// Writes the jobs that are not there yet: so many `seeds` for each of the `presets`.
    pub fn fill(
        path: &Path,
        presets: &[Preset],
        seeds: usize,
        data: &mut JobData,
        replacing: Replacing,
    ) -> Outcome<Self> {
        make_folder(path)?;
        let whole = absolute(path).unwrap_or_default();
        // A job is known by its text.
        let identity = |preset: Preset| preset.relative_to(&whole).to_ron();
        let entry =
            |number: u32| Some((identity(Preset::read(&preset_file(path, number)).ok()?), number));
        let mut next = numbered_files(path)?.last().map_or(0, |(number, _)| number + 1);
        let mut known: HashMap<String, u32> =
            job_files(path)?.into_iter().filter_map(|(number, _)| entry(number)).collect();
        let mut jobs = Vec::new();
        for preset in presets {
            let digest = data.digest(preset);
            let portable = preset.portable(&whole, &data.contents, |_, _| false);
            portable.write_copies(&whole)?;
            let mut portable = portable.preset;
            for seed in (0..seeds).map(|offset| preset.seed.wrapping_add(offset as u64)) {
                portable.seed = seed;
                let text = identity(anchored(&portable, &whole));
                // Another sweep may take a number first, perhaps for this very job.
                while !known.contains_key(&text) {
                    let file = AtomicFile::holding(
                        &preset_file(path, next),
                        portable.to_ron().as_bytes(),
                    )?;
                    match file.commit_if_new()? {
                        true => known.extend([(text.clone(), next)]),
                        false => known.extend(entry(next)),
                    }
                    next += 1;
                }
                JobReport::allow(
                    &preset_file(path, known[&text]).with_extension("json"),
                    replacing,
                )?;
                jobs.push((known[&text], JobReport { digest: digest.clone(), seed }));
            }
        }
        Ok(Self { path: path.to_owned(), jobs })
    }

    pub fn preset_path(&self, job: usize) -> PathBuf {
        preset_file(&self.path, self.jobs[job].0)
    }

    pub fn read(&self, job: usize) -> Option<Value> {
        self.jobs[job].1.read(&self.preset_path(job).with_extension("json"))
    }

    pub fn write(&self, job: usize, report: &Value) -> Outcome<()> {
        let text = self.jobs[job].1.signed(report.clone());
        write_atomically(&self.preset_path(job).with_extension("json"), text.as_bytes())
    }
}

fn anchored(preset: &Preset, folder: &Path) -> Preset {
    let mut preset = preset.clone();
    preset.anchor(folder);
    preset
}
