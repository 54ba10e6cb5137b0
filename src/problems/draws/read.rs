//! Gathering the draws and their chains from all the files.

use std::collections::{HashMap, HashSet};

use super::axes::count_of_chains;
use super::columns::Wishes;
use super::draw_file::DrawFile;
use super::{
    Files, MAX_BYTES, MAX_DRAWS, MAX_NUMBERS, OwnDraws, arrays, bounds, hdf5, tables, weights,
};
use crate::ground::halt::{Halt, Interrupt, Outcome, check_memory};
use crate::ground::io::{FileStore, read_npy, read_npz};
use crate::ground::math::points::{Points, spread_indices};
use crate::problems::target::Space;

/// Many files can each have a note of their own.
const MAX_NOTES: usize = 24;

pub struct Reader<'a> {
    settings: &'a Files,
    space: &'a Space,
    store: &'a FileStore,
    interrupt: &'a Interrupt,
    /// In the user's coordinates.
    points: Points,
    chains: Vec<u32>,
    /// For each point, how many draws it and those before it stand for.
    totals: Vec<usize>,
    names: Vec<String>,
    notes: Vec<String>,
    chain_count: usize,
    row_count: usize,
    warm_up_rows: usize,
}

impl<'a> Reader<'a> {
    pub fn new(
        settings: &'a Files,
        space: &'a Space,
        store: &'a FileStore,
        interrupt: &'a Interrupt,
    ) -> Self {
        Self {
            settings,
            space,
            store,
            interrupt,
            points: Points::new(space.user_dim()),
            chains: Vec::new(),
            totals: Vec::new(),
            names: Vec::new(),
            notes: Vec::new(),
            chain_count: 0,
            row_count: 0,
            warm_up_rows: 0,
        }
    }

    pub fn read(&mut self, path: &str) -> Outcome<()> {
        let mut file = self.open(path)?;
        let rows = file.cells.row_count();
        if rows == 0 {
            return Err(file.header.fault("it has no draws"));
        }
        let numbers = (self.points.len() + rows) * self.space.user_dim();
        check_memory(24.0 * numbers as f64, "the draws", "thin them")?;
        if self.points.is_empty() {
            let names =
                file.chosen.coordinates.iter().map(|&column| &file.header.columns[column].name);
            self.names = names.filter(|name| !name.is_empty()).cloned().collect();
        }
        let repeats = weights::repeats(&mut file)?;
        self.take(&file, &repeats)?;
        self.row_count += rows;
        self.warm_up_rows += file.warm_up;
        let unused = unused_columns(&file);
        for note in file.notes.into_iter().chain(unused) {
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
        Ok(())
    }

    fn open(&self, path: &str) -> Outcome<DrawFile> {
        let bytes = (self.store.read(path, MAX_BYTES))
            .map_err(|halt| hdf5::refusal_on_disk(path).unwrap_or(halt))?;
        let wishes = Wishes { settings: self.settings, space: self.space, earlier: &self.names };
        if let Some(array) = read_npy(&bytes) {
            let array = array.map_err(|cause| Halt::Failed(format!("{path}: {cause}")))?;
            arrays::single(path, array, &wishes)
        } else if let Some(members) = read_npz(path, &bytes, MAX_BYTES, self.interrupt)? {
            arrays::named(path, members, &wishes)
        } else if let Some(refusal) = hdf5::refusal(path, &bytes) {
            Err(refusal)
        } else {
            tables::read(path, &bytes, &wishes, self.store, self.interrupt)
        }
    }

    fn take(
        &mut self,
        DrawFile { cells, chosen, .. }: &DrawFile,
        repeats: &[(usize, usize)],
    ) -> Outcome<()> {
        let mut chains: HashMap<(usize, String), usize> = HashMap::new();
        for &(row, repeats) in repeats {
            self.interrupt.check()?;
            let point = chosen.coordinates.iter().map(|&column| cells.number(row, column));
            self.points.push(point.collect::<Outcome<Vec<f64>>>()?);
            let label = chosen.chain.map(|column| cells.text(row, column));
            if let Some(column) = chosen.chain.filter(|_| label.as_deref() == Some("")) {
                return Err(cells.fault_at(row, column, "a value is missing"));
            }
            let next = self.chain_count + chains.len();
            let chain = chains.entry((cells.part(row), label.unwrap_or_default())).or_insert(next);
            self.chains.push(*chain as u32);
            self.totals.push(self.totals.last().unwrap_or(&0) + repeats);
        }
        self.chain_count += chains.len();
        Ok(())
    }

    pub fn finish(mut self) -> Outcome<OwnDraws> {
        let Some(&total) = self.totals.last() else {
            return Err(Halt::Failed(format!(
                "{}: it only names parameters. Add the chains' own files to `reference_samples.paths`",
                self.settings.paths.first().map_or("", String::as_str)
            )));
        };
        let mut notes = vec![self.summary()];
        let unshown = self.notes.len().saturating_sub(MAX_NOTES);
        notes.extend(self.notes.drain(..).take(MAX_NOTES));
        if unshown > 0 {
            notes.push(format!("{unshown} more such notes on the files are not shown."));
        }
        if total != self.row_count {
            notes.push(format!("By their weights, the {} draws became {total}.", self.row_count));
        }
        let most = MAX_DRAWS.min(MAX_NUMBERS / self.space.user_dim());
        if total > most {
            notes.push(format!("{total} draws were thinned to {most}."));
        }
        let kept: Vec<usize> = spread_indices(total, most)
            .map(|draw| self.totals.partition_point(|&total| total <= draw))
            .collect();
        let (points, moved) =
            bounds::to_inner(&self.points.select(kept.iter().copied()), self.space);
        if moved > 0 {
            notes.push(format!(
                "Rounding had put {moved} of the draws on a bound, and they were moved just inside it."
            ));
        }
        let chains = kept.iter().map(|&row| self.chains[row]).collect();
        Ok(OwnDraws { points, chains, names: self.names, notes })
    }

    fn summary(&self) -> String {
        let warm_up = match self.warm_up_rows {
            0 => String::new(),
            rows => format!(", after {rows} rows of warm-up"),
        };
        let columns = match self.names.len() {
            0 => String::new(),
            count => format!(
                "; the coordinates, in order, are {}{}",
                self.names[..count.min(6)].join(", "),
                if count > 6 { ", …" } else { "" }
            ),
        };
        let chains = count_of_chains(self.chain_count);
        format!("{} draws of {chains} were read{warm_up}{columns}.", self.row_count)
    }
}

fn unused_columns(DrawFile { header, chosen, .. }: &DrawFile) -> Option<String> {
    let others = [chosen.chain, chosen.weights.map(|weights| weights.index)].into_iter().flatten();
    let used: HashSet<usize> = chosen.coordinates.iter().copied().chain(others).collect();
    let unused = header.list((0..header.columns.len()).filter(|index| !used.contains(index)));
    (!unused.is_empty()).then(|| format!("These columns were left out: {unused}."))
}
