//! Rows that sum up the others. The numbers decide, and a label or a place must agree.

use std::collections::{BTreeMap, HashMap};

use super::{Cell, Column, Table};

/// The most rows at one end of a table that are tried as summaries together.
const MOST_AT_AN_END: usize = 12;
/// A number that is this near a statistic may be a stale or a rounded form of it: with its label, and without.
const NEAR: [f64; 2] = [0.25, 0.01];
/// However few digits a number has, it equals no statistic that is further off than this share.
const ROUNDING: f64 = 0.05;
/// A sum that is so many times the largest of its terms is hardly one more measurement.
const STRIKING: f64 = 2.0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Statistic {
    Sum,
    Mean,
    Spread,
    /// Those that a row of data may well equal: an extreme or the count, and a quantile.
    Other,
    Quantile,
}

/// The words by which a label suggests each.
const WORDS: [(Statistic, &str); 5] = [
    (
        Statistic::Spread,
        "sd std stdev stddev deviation se sem stderr variance var spread standardabweichung écart",
    ),
    (Statistic::Mean, "mean average avg ave mittelwert durchschnitt moyenne media promedio"),
    (Statistic::Sum, "total totals subtotal sum sums all overall gesamt summe somme suma totale"),
    (Statistic::Other, "min minimum max maximum range count"),
    (Statistic::Quantile, "median quartile 25% 50% 75%"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Label {
    Suggests(Statistic),
    /// `SD` or `SE`, which may be a spread, a state or a country.
    Initials,
    /// The row is empty where the others have their labels.
    Blank,
    Ordinary,
}

/// What a row is, from the weakest evidence to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Data,
    Unclear,
    /// A summary if it stands with one, and otherwise unclear.
    Companion,
    Summary,
}

/// Of one column's numbers in some rows.
struct Moments {
    count: f64,
    sum: f64,
    /// Of the differences from the mean.
    squares: f64,
    range: [f64; 2],
}

impl Moments {
    fn new(values: impl Iterator<Item = f64> + Clone) -> Self {
        let start = (0.0, 0.0, [f64::INFINITY, f64::NEG_INFINITY]);
        let (count, sum, range) = values.clone().fold(start, |(count, sum, [low, high]), value| {
            (count + 1.0, sum + value, [low.min(value), high.max(value)])
        });
        Self { count, sum, squares: values.map(|own| (own - sum / count).powi(2)).sum(), range }
    }

    fn largest(&self) -> f64 {
        self.range[0].abs().max(self.range[1].abs())
    }

    fn values(&self, statistic: Statistic) -> Vec<f64> {
        let variances = [self.count, self.count - 1.0].map(|count| self.squares / count);
        match statistic {
            Statistic::Sum => vec![self.sum],
            Statistic::Mean => vec![self.sum / self.count],
            Statistic::Spread => {
                let errors = variances.map(|own| (own / self.count).sqrt());
                [variances.map(f64::sqrt), variances, errors].concat()
            }
            Statistic::Other => {
                vec![self.range[0], self.range[1], self.range[1] - self.range[0], self.count]
            }
            Statistic::Quantile => Vec::new(),
        }
    }

    /// To the digits that `value` has.
    fn equals(&self, statistic: Statistic, value: f64) -> bool {
        let slack =
            |own: f64| (0.5 * last_place(value)).min(ROUNDING * own.abs()) + 1e-9 * self.largest();
        self.values(statistic).into_iter().any(|own| (value - own).abs() <= slack(own))
    }

    fn is_near(&self, statistic: Statistic, value: f64, share: f64) -> bool {
        let spread = (self.squares / self.count).sqrt();
        let scale = |own: f64| if statistic == Statistic::Mean { spread } else { own.abs() };
        self.values(statistic).into_iter().any(|own| (value - own).abs() <= share * scale(own))
    }

    fn spans(&self, value: f64) -> bool {
        (self.range[0]..=self.range[1]).contains(&value)
    }
}

/// The unit of a number's last decimal, or 1.
fn last_place(value: f64) -> f64 {
    0.1_f64.powi(value.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len() as i32))
}

/// In `Total (n=8)` the first word speaks, and in `Grand total` the second.
fn suggested(label: &str) -> Option<Label> {
    let label = label.to_lowercase();
    let of = |word: &str| WORDS.into_iter().find(|own| own.1.split(' ').any(|own| own == word));
    let mut words = label.split(|c: char| !c.is_alphanumeric() && c != '%').take(3);
    let (statistic, _) = words.find_map(of).or_else(|| of("count").filter(|_| label == "n"))?;
    Some(if ["sd", "se"].contains(&label.as_str()) {
        Label::Initials
    } else {
        Label::Suggests(statistic)
    })
}

/// A table's rows, each against some others.
struct Judge<'a> {
    /// Those that hold numbers, and do not count the rows.
    columns: Vec<&'a Column>,
    /// Those that are not ordinary, each with whether another row has the same one.
    labels: BTreeMap<usize, (Label, bool)>,
}

impl Table {
    /// The rows that sum up the others, and those that may.
    pub(super) fn summaries(&self, is_kept: impl Fn(usize) -> bool) -> [Vec<usize>; 2] {
        let judge = Judge::new(self);
        let count = self.lines.len();
        let own_label = |row: &usize| judge.labels.get(row).is_some_and(|&(_, recurs)| !recurs);
        let labelled =
            judge.labels.keys().copied().filter(|row| own_label(row) && !judge.may_be_a_name(*row));
        // The last or the first so many rows, or all that have labels wherever they stand.
        let at_an_end = |rows: Vec<usize>| {
            let most = rows.iter().take_while(|row| own_label(row)).count() + 1;
            (1..=most.min(rows.len())).map(move |length| rows[..length].to_vec())
        };
        let ends = [
            (0..count).rev().take(MOST_AT_AN_END).collect(),
            (0..count).take(MOST_AT_AN_END).collect(),
        ];
        let mut groups: Vec<Vec<usize>> = ends.into_iter().flat_map(at_an_end).collect();
        groups.push(labelled.collect());
        groups.retain(|rows| {
            (1..count.saturating_sub(1)).contains(&rows.len())
                && !rows.iter().any(|&row| is_kept(row))
        });
        groups.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
        let sums_up = |rows: &Vec<usize>| {
            let findings = judge.against_the_rest(rows, &[], count);
            findings.contains(&Finding::Summary)
                && findings.iter().all(|&own| own >= Finding::Companion)
        };
        let mut summaries = groups.into_iter().find(sums_up).unwrap_or_default();
        summaries.sort_unstable();
        let mut unclear = judge.unclear(&summaries, count);
        unclear.retain(|&row| !is_kept(row));
        [summaries, unclear]
    }
}

impl<'a> Judge<'a> {
    fn new(table: &'a Table) -> Self {
        let suggestions: Vec<Option<Label>> =
            table.words.iter().map(|own| suggested(own)).collect();
        let has_words = |own: &Column| own.cells.iter().any(|cell| matches!(cell, Cell::Word(_)));
        // Words after the numbers are remarks, if others come before them.
        let last =
            table.columns.iter().rposition(|own| own.numbers().next().is_some()).unwrap_or(0);
        let before = table.columns.get(..=last).filter(|own| own.iter().any(has_words));
        let mut labels = BTreeMap::new();
        for (place, column) in before.unwrap_or(&table.columns).iter().enumerate().rev() {
            let mut rows = HashMap::<Option<u32>, Vec<usize>>::new();
            for (row, &cell) in column.cells.iter().enumerate() {
                match cell {
                    Cell::Word(word) if suggestions[word as usize].is_some() => {
                        rows.entry(Some(word)).or_default().push(row)
                    }
                    Cell::Missing if place == 0 && !labels.contains_key(&row) => {
                        rows.entry(None).or_default().push(row)
                    }
                    _ => {}
                }
            }
            for (word, rows) in rows {
                let label =
                    word.and_then(|word| suggestions[word as usize]).unwrap_or(Label::Blank);
                labels.extend(rows.iter().map(|&row| (row, (label, rows.len() > 1))));
            }
        }
        let is_measured = |own: &&Column| {
            own.numbers().next().is_some() && !(own.cells.len() > 3 && own.counts_rows())
        };
        Self { columns: table.columns.iter().filter(is_measured).collect(), labels }
    }

    /// Such a label says nothing in the middle of a table.
    fn may_be_a_name(&self, row: usize) -> bool {
        matches!(self.labels[&row].0, Label::Initials | Label::Suggests(Statistic::Other))
    }

    fn moments(&self, rows: impl Iterator<Item = usize> + Clone) -> Vec<Moments> {
        let of = |column: &&Column| {
            Moments::new(rows.clone().filter_map(|row| column.cells[row].number()))
        };
        self.columns.iter().map(of).collect()
    }

    /// Each of `rows`, against the table without them and without those that are `gone`.
    fn against_the_rest(&self, rows: &[usize], gone: &[usize], count: usize) -> Vec<Finding> {
        let mut is_other = vec![true; count];
        rows.iter().chain(gone).for_each(|&row| is_other[row] = false);
        let others = self.moments((0..count).filter(|&row| is_other[row]));
        rows.iter().map(|&row| self.finding(row, &others)).collect()
    }

    /// Among the rows that are not `gone`: those at the ends, and those with labels.
    fn unclear(&self, gone: &[usize], count: usize) -> Vec<usize> {
        let left = || (0..count).filter(|row| gone.binary_search(row).is_err());
        let is_labelled = |row: &usize| self.labels.contains_key(row);
        let body = [left().find(|row| !is_labelled(row)), left().rfind(|row| !is_labelled(row))];
        let is_inside = |row: usize| body[0] < Some(row) && Some(row) < body[1];
        let labelled: Vec<usize> = left()
            .filter(|&row| is_labelled(&row) && !(is_inside(row) && self.may_be_a_name(row)))
            .collect();
        let mut unclear = Vec::new();
        let last_two: Vec<usize> = left().rev().take(2).collect();
        let ends = [left().next(), left().next_back()].into_iter().flatten();
        let ends = ends.filter(|row| !is_labelled(row)).map(|row| vec![row]);
        for rows in ends.chain([labelled.clone()]).filter(|rows| !rows.is_empty()) {
            let findings = self.against_the_rest(&rows, gone, count);
            unclear.extend(
                rows.iter().zip(findings).filter(|own| own.1 > Finding::Data).map(|own| *own.0),
            );
        }
        // A mean may be chance, but hardly together with the spread.
        let others = self.moments(left().filter(|row| !last_two.contains(row)));
        let is_all = |row: usize, statistic| {
            self.cells(row, &others).all(|(value, own)| own.equals(statistic, value))
        };
        if let [last, before] = last_two[..]
            && others.iter().all(|own| own.count > 3.0)
            && is_all(before, Statistic::Mean)
            && is_all(last, Statistic::Spread)
            && self
                .cells(last, &others)
                .any(|(value, own)| !own.spans(value) || value.fract() != 0.0)
        {
            unclear.extend([before, last]);
        }
        // A subtotal sums only the rows since the one before.
        let totals =
            labelled.iter().filter(|row| self.labels[row].0 == Label::Suggests(Statistic::Sum));
        for (&row, first) in totals.clone().zip([0].into_iter().chain(totals.map(|row| row + 1))) {
            if self.finding(row, &self.moments(first..row)) >= Finding::Companion {
                unclear.push(row);
            }
        }
        unclear.sort_unstable();
        unclear.dedup();
        unclear
    }

    /// A row's numbers, each with the other rows of its column.
    fn cells<'b>(
        &'b self,
        row: usize,
        others: &'b [Moments],
    ) -> impl Iterator<Item = (f64, &'b Moments)> + Clone {
        let cell =
            move |(column, own): (&&Column, &'b Moments)| Some((column.cells[row].number()?, own));
        self.columns.iter().zip(others).filter_map(cell).filter(|(_, own)| own.count > 1.0)
    }

    fn finding(&self, row: usize, others: &[Moments]) -> Finding {
        use Statistic::{Mean, Other, Quantile, Spread, Sum};
        let cells = self.cells(row, others);
        let count = |test: &dyn Fn(f64, &Moments) -> bool| {
            cells.clone().filter(|&(value, own)| test(value, own)).count()
        };
        let filled = count(&|_, _| true);
        let is_most = |found: usize| found > 0 && 2 * found >= filled;
        // A column that never varies, or is all 0, would agree with any row.
        let equal = |statistic| {
            count(&|value, own| {
                own.equals(statistic, value) && (own.squares > 0.0 || !own.spans(value))
            })
        };
        let is_beyond =
            |value: f64, own: &Moments, factor: f64| value.abs() > factor * own.largest();
        let sums = |factor: f64| {
            count(&|value, own| {
                own.is_near(Sum, value, NEAR[1]) && own.count > 2.0 && is_beyond(value, own, factor)
            })
        };
        let (label, recurs) = self.labels.get(&row).copied().unwrap_or((Label::Ordinary, false));
        let (is_summary, is_unclear) = match label {
            // A word that other rows have too is a category, unless it labels subtotals.
            Label::Suggests(Sum) if recurs && is_most(equal(Sum)) => return Finding::Companion,
            Label::Suggests(own @ (Other | Quantile)) if !recurs => {
                let agree =
                    if own == Other { equal(Other) } else { count(&|value, own| own.spans(value)) };
                if agree == filled && filled > 0 {
                    return Finding::Companion;
                }
                (false, false)
            }
            Label::Initials if !recurs && is_most(equal(Spread)) => {
                let is_outside = is_most(count(&|value, own| !own.spans(value)));
                return if is_outside { Finding::Summary } else { Finding::Companion };
            }
            Label::Suggests(own) if !recurs => {
                // `All` and `Overall` may stand for a mean too.
                let meant: &[Statistic] = if own == Sum { &[Sum, Mean] } else { &[own] };
                let is_off = |value: f64, other: &Moments| {
                    other.is_near(own, value, NEAR[0])
                        || (own == Sum && is_beyond(value, other, STRIKING))
                };
                let agrees =
                    count(&|value, other| meant.iter().any(|&own| other.equals(own, value)));
                (is_most(agrees) && equal(own) > 0, is_most(agrees.max(count(&is_off))))
            }
            Label::Blank if !recurs && filled > 0 => {
                let is_all = |statistic| equal(statistic) == filled;
                (is_all(Sum), [Sum, Mean, Spread].into_iter().any(|own| is_most(equal(own))))
            }
            // Only its place speaks for it, so its numbers must be unlike any measurement.
            _ => {
                let is_sum =
                    count(&|value, own| own.equals(Sum, value)) == filled && sums(STRIKING) > 0;
                (
                    is_sum && !self.labels.contains_key(&row),
                    is_sum || (sums(1.0) == filled && is_most(equal(Sum))),
                )
            }
        };
        match (is_summary, is_unclear || is_most(sums(STRIKING))) {
            (true, _) => Finding::Summary,
            (_, true) => Finding::Unclear,
            _ => Finding::Data,
        }
    }
}
