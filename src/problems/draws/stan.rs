//! The warm-up in Stan's CSV, which only its comments tell from the draws.

use std::ops::Range;

use crate::ground::halt::Outcome;
use crate::ground::io::Table;

/// For each of the files that were joined into the table, its rows after any warm-up.
pub fn rows_after_warm_up(table: &Table) -> Outcome<Vec<Range<usize>>> {
    let part_of = |row: usize| table.joins.partition_point(|&join| join <= row);
    let mut parts = vec![Vec::new(); table.joins.len() + 1];
    table.comments.iter().for_each(|comment| parts[part_of(comment.0)].push(comment));
    let starts = [0].into_iter().chain(table.joins.iter().copied());
    let ends = table.joins.iter().copied().chain([table.lines.len()]);
    let after_warm_up = |((start, end), comments): ((usize, usize), Vec<&(usize, String)>)| {
        let marker = comments.iter().rfind(|(_, text)| text.starts_with("Adaptation terminated"));
        let first =
            marker.map_or_else(|| start.saturating_add(unmarked_warm_up(&comments)), |own| own.0);
        if first >= end && start < end {
            return Err(table.fault(&format!(
                "it has no draws: the {} rows from line {} are all warm-up, so Stan was stopped before it began to sample",
                end - start,
                table.lines[start]
            )));
        }
        Ok(first.min(end)..end)
    };
    starts.zip(ends).zip(parts).map(after_warm_up).collect()
}

/// How many rows of warm-up the settings promise, as CmdStan or RStan spells them.
fn unmarked_warm_up(comments: &[&(usize, String)]) -> usize {
    let setting = |keys: &[&str]| {
        comments.iter().find_map(|(_, text)| {
            let (key, value) = text.split_once('=')?;
            let word = value.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next()?;
            keys.contains(&key.trim()).then(|| word.to_lowercase())
        })
    };
    let count = |keys: &[&str]| setting(keys)?.parse::<usize>().ok();
    let is_saved = matches!(setting(&["save_warmup"]).as_deref(), Some("1" | "true"));
    if !is_saved || setting(&["algorithm"]).as_deref() == Some("fixed_param") {
        return 0;
    }
    let thin = count(&["thin"]).unwrap_or(1).max(1);
    count(&["num_warmup", "warmup"]).map_or(usize::MAX, |steps| steps.div_ceil(thin))
}
