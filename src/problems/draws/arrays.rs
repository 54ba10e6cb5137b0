//! Draws in NumPy's arrays: a single one, or one for each name.

use super::axes::{self, Axes};
use super::columns::{Chosen, Wishes};
use super::draw_file::{Cells, DrawFile};
use super::header::{Header, Heading, short_list};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{Array, Member};

const MAX_COLUMNS: usize = 100_000;
/// What CmdStanPy's `draws()` has before the parameters.
const STAN_COLUMNS: [&str; 7] = [
    "lp__",
    "accept_stat__",
    "stepsize__",
    "treedepth__",
    "n_leapfrog__",
    "divergent__",
    "energy__",
];

/// A file of one array.
pub fn single(path: &str, array: Array, wishes: &Wishes<'_>) -> Outcome<DrawFile> {
    let dim = wishes.space.user_dim();
    let fail = |cause: &str| Halt::Failed(format!("{path}: {cause}"));
    if array.values.is_empty() {
        return Err(fail("it holds no draws"));
    }
    let is_listed = !wishes.settings.columns.is_empty();
    let is_stan =
        matches!(array.shape[..], [_, _, width] if width > dim && is_stan(&array.values, width));
    let fits = |width| width == dim || (width <= MAX_COLUMNS && (is_listed || is_stan));
    let rank = match array.shape[..] {
        [_] if dim == 1 => 1,
        [_, width] if fits(width) => 1,
        [chains, steps] if dim == 1 && (steps > 8 * chains || wishes.settings.axes.is_some()) => 2,
        [_, _, width] if fits(width) => 2,
        _ => {
            let advice = match array.shape[..] {
                [_, _] if dim == 1 => {
                    ". If its axes are steps and chains, set `reference_samples.axes`; if the second counts columns, choose one with `reference_samples.columns`"
                }
                [_, width] | [_, _, width] if width > dim => {
                    ". To take some of its columns, give their numbers from 1 in `reference_samples.columns`"
                }
                _ => "",
            };
            return Err(fail(&format!(
                "its shape is {:?}, and this target needs (draws, {dim}), (chains, steps, {dim}) or (steps, chains, {dim}){advice}",
                array.shape
            )));
        }
    };
    let lead = array.shape[..rank].to_vec();
    let width = array.shape[rank..].iter().product();
    let heading = |index: usize| {
        Heading::new(*STAN_COLUMNS.get(index).filter(|_| is_stan).unwrap_or(&""), index + 1)
    };
    let header = Header::new(path, (0..width).map(heading).collect(), true);
    let chosen = wishes.choose(&header)?;
    Ok(file(path, header, chosen, vec![(String::new(), array)], &lead, wishes))
}

/// Whether the first columns hold what NUTS reports: a probability, a step size and three counts.
fn is_stan(values: &[f64], width: usize) -> bool {
    width > STAN_COLUMNS.len()
        && values.chunks_exact(width).all(|row| {
            (0.0..=1.0).contains(&row[1])
                && row[2] > 0.0
                && row[3..6].iter().all(|count| count.fract() == 0.0)
                && (0.0..=1.0).contains(&row[5])
        })
}

/// A file of named arrays.
pub fn named(path: &str, members: Vec<Member>, wishes: &Wishes<'_>) -> Outcome<DrawFile> {
    let contents = short_list(members.iter().map(describe));
    let explain = |halt: Halt| match halt {
        Halt::Failed(cause) => Halt::Failed(format!("{cause}. Its arrays are: {contents}")),
        other => other,
    };
    let mut arrays = Vec::new();
    let mut unused = Vec::new();
    for member in members {
        let description = describe(&member);
        match member.array {
            Ok(array) if !array.shape.is_empty() && !array.values.is_empty() => {
                arrays.push((member.name, array));
            }
            _ => unused.push(description),
        }
    }
    // `savez` calls an array this if it is given no name.
    if unused.is_empty() && arrays.len() == 1 && arrays[0].0 == "arr_0" {
        return single(path, arrays.remove(0).1, wishes);
    }
    // Read as usual, each chain would be taken for a parameter.
    let is_chain = |(name, _): &(String, Array)| {
        name.to_lowercase()
            .strip_prefix("chain")
            .is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()))
    };
    if arrays.len() > 1 && arrays.iter().all(is_chain) {
        let cause = "it has an array for each chain. Join them into one with `numpy.stack`, or save each as a file of its own";
        return Err(explain(Halt::Failed(format!("{path}: {cause}"))));
    }
    let (lead, header, chosen) = find_draws(path, &arrays, wishes).map_err(explain)?;
    let (arrays, others): (Vec<_>, Vec<_>) =
        arrays.into_iter().partition(|(_, array)| width(array, &lead).is_some());
    unused.extend(
        others.into_iter().map(|(name, array)| describe(&Member { name, array: Ok(array) })),
    );
    let mut file = file(path, header, chosen, arrays, &lead, wishes);
    if !unused.is_empty() {
        file.notes.push(format!("These arrays were left out: {}.", short_list(unused.into_iter())));
    }
    Ok(file)
}

fn describe(Member { name, array }: &Member) -> String {
    match array {
        Ok(array) if array.shape.is_empty() => format!("`{name}` (one number)"),
        Ok(array) => format!("`{name}` of shape {:?}", array.shape),
        Err(cause) => format!("`{name}` ({cause})"),
    }
}

/// The leading axes that count the draws, and the columns that those leave. A shape (a, b) may be
/// chains of a number or draws of a vector, so the reading that gives the coordinates is taken.
fn find_draws(
    path: &str,
    arrays: &[(String, Array)],
    wishes: &Wishes<'_>,
) -> Outcome<(Vec<usize>, Header, Chosen)> {
    let (name, main) = arrays
        .iter()
        .max_by_key(|(name, array)| (wishes.asks_for(name), array.values.len()))
        .ok_or_else(|| Halt::Failed(format!("{path}: it holds no array of numbers")))?;
    let attempt = |lead: &[usize]| {
        let header = header(path, arrays, lead)?;
        let chosen = wishes.choose(&header)?;
        Ok((lead.to_vec(), header, chosen))
    };
    let [first, second] = main.shape[..] else {
        return attempt(&main.shape[..main.shape.len().min(2)]);
    };
    let (as_chains, as_vector) = (|| attempt(&[first, second]), || attempt(&[first]));
    // An array of one number for each row, such as weights, shows that the rows are the draws.
    let has_rows = arrays.iter().any(|(_, array)| array.shape == [first]);
    match first > second {
        true if has_rows && !wishes.asks_for(name) => as_vector(),
        true => as_chains().or_else(|_| as_vector()),
        false => as_chains().or_else(|halt| as_vector().map_err(|_| halt)),
    }
}

/// How many columns an array gives, if it starts with these axes.
fn width(array: &Array, lead: &[usize]) -> Option<usize> {
    Some(array.shape.strip_prefix(lead)?.iter().product())
}

fn header(path: &str, arrays: &[(String, Array)], lead: &[usize]) -> Outcome<Header> {
    let mut columns = Vec::new();
    for (name, array) in arrays {
        let Some(width) = width(array, lead) else { continue };
        if columns.len() + width > MAX_COLUMNS {
            let cause = format!("it is past the limit of {MAX_COLUMNS} numbers for each draw");
            return Err(Halt::Failed(format!("{path}: {cause}")));
        }
        for offset in 0..width {
            let name = element_name(name, &array.shape[lead.len()..], offset);
            columns.push(Heading::new(name, columns.len() + 1));
        }
    }
    Ok(Header::new(path, columns, false))
}

/// The name of the element at `offset`, in C order, such as `theta[1,0]`.
fn element_name(name: &str, shape: &[usize], mut offset: usize) -> String {
    let mut indices = Vec::new();
    for size in shape.iter().rev() {
        indices.insert(0, (offset % size).to_string());
        offset /= size;
    }
    if shape.is_empty() { name.to_owned() } else { format!("{name}[{}]", indices.join(",")) }
}

/// From arrays that all start with the axes `lead`.
fn file(
    path: &str,
    header: Header,
    chosen: Chosen,
    arrays: Vec<(String, Array)>,
    lead: &[usize],
    wishes: &Wishes<'_>,
) -> DrawFile {
    let mut columns = Vec::new();
    for (index, (_, array)) in arrays.iter().enumerate() {
        let stride = width(array, lead).unwrap_or_default();
        columns.extend((0..stride).map(|offset| Column { array: index, offset, stride }));
    }
    let mut cells = ArrayCells {
        path: path.to_owned(),
        arrays,
        columns,
        chains: 1,
        steps: lead[0],
        axes: Axes::ChainsFirst,
    };
    let mut notes = Vec::new();
    if let [first, second] = *lead {
        let value = |place, axis: usize| cells.at(place, chosen.coordinates[axis]);
        let (axes, note) =
            axes::decide([first, second], wishes.settings.axes, wishes.space.user_dim(), value);
        (cells.chains, cells.steps) =
            if axes == Axes::ChainsFirst { (first, second) } else { (second, first) };
        cells.axes = axes;
        notes.push(note);
    }
    DrawFile { header, chosen, cells: Box::new(cells), warm_up: 0, notes }
}

struct Column {
    array: usize,
    offset: usize,
    stride: usize,
}

struct ArrayCells {
    path: String,
    arrays: Vec<(String, Array)>,
    columns: Vec<Column>,
    chains: usize,
    steps: usize,
    axes: Axes,
}

impl ArrayCells {
    /// By place along the leading axes, in C order.
    fn at(&self, place: usize, column: usize) -> f64 {
        let Column { array, offset, stride } = self.columns[column];
        self.arrays[array].1.values[place * stride + offset]
    }
}

impl Cells for ArrayCells {
    fn row_count(&self) -> usize {
        self.chains * self.steps
    }

    fn part(&self, row: usize) -> usize {
        row / self.steps
    }

    fn value(&self, row: usize, column: usize) -> f64 {
        match self.axes {
            Axes::ChainsFirst => self.at(row, column),
            Axes::StepsFirst => self.at(row % self.steps * self.chains + row / self.steps, column),
        }
    }

    fn number(&self, row: usize, column: usize) -> Outcome<f64> {
        match self.value(row, column) {
            value if value.is_finite() => Ok(value),
            value => Err(self.fault_at(row, column, &format!("{value} is not finite"))),
        }
    }

    fn text(&self, row: usize, column: usize) -> String {
        self.number(row, column).map(|value| value.to_string()).unwrap_or_default()
    }

    fn fault_at(&self, row: usize, column: usize, cause: &str) -> Halt {
        let Column { array, offset, .. } = self.columns[column];
        let name = match self.arrays[array].0.as_str() {
            "" => String::new(),
            name => format!("`{name}`, "),
        };
        let chain =
            if self.chains > 1 { format!("chain {}, ", self.part(row)) } else { String::new() };
        Halt::Failed(format!(
            "{}: {name}{chain}row {}, column {offset} (from 0): {cause}",
            self.path,
            row % self.steps
        ))
    }
}
