//! Tells totals and other summaries from observations, by their labels and by their values.

use super::Problem;
use super::table::Row;

/// Labels that make a row a summary when they stand alone before its value.
const SUMMARIES: [&str; 18] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sub total",
    "sum",
    "mean",
    "average",
    "avg",
    "median",
    "summe",
    "gesamt",
    "mittelwert",
    "somme",
    "moyenne",
    "totale",
    "totaal",
    "suma",
];
/// Labels that can also name a person or a part, and so count only below a summary.
const STATISTICS: [&str; 11] =
    ["min", "max", "minimum", "maximum", "count", "n", "sd", "std", "stdev", "deviation", "variance"];

/// How far a total may lie from the sum of the cells as they are shown: cells of two digits are rounded by about this.
const ROUNDING: f64 = 0.01;
/// How far it may lie and still be exact, but for floating-point sums.
const EXACT: f64 = 1e-9;
/// With nothing else to mark a row, it must sum this many others exactly: 1, 2, 3 is too likely to be chance.
const FEWEST_EXACT: usize = 3;
/// Or this many to within rounding. For exponential durations, a row does so by chance about 1 time in 600.
const FEWEST_ROUNDED: usize = 5;

/// A row whose cell in the column is filled.
pub struct Entry<'r> {
    pub row: &'r Row,
    pub position: usize,
    /// `None` if the label alone makes it a summary.
    pub value: Option<f64>,
}

fn words(label: &str) -> Vec<String> {
    label
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// Whether the first filled cell, which comes before the column, is nothing but a word for a summary.
pub fn is_labelled(row: &Row, position: usize) -> bool {
    let label = row.cells.iter().take(position).find(|cell| !cell.is_empty());
    label.is_some_and(|label| SUMMARIES.contains(&words(label).join(" ").as_str()))
}

impl Entry<'_> {
    fn mentions(&self, list: &[&str]) -> bool {
        let others = self.row.cells.iter().enumerate().filter(|(at, _)| *at != self.position);
        others.flat_map(|(_, cell)| words(cell)).any(|word| list.contains(&word.as_str()))
    }

    /// Whether it leaves a cell empty that all the `others` fill.
    fn lacks_a_label(&self, others: &[&Entry]) -> bool {
        let fills = |entry: &Entry, at: usize| entry.row.cells.get(at).is_some_and(|cell| !cell.is_empty());
        let width = others.first().map_or(0, |other| other.row.cells.len());
        (0..width).any(|at| !fills(self, at) && others.iter().all(|other| fills(other, at)))
    }

    fn is_near(&self, value: f64, tolerance: f64) -> bool {
        value > 0.0 && self.value.is_some_and(|own| (own - value).abs() <= tolerance * value)
    }

    /// Whether it looks like a summary, and is the sum or the mean of the `others`, which add up to `sum`.
    fn is_marked_summary(&self, others: &[&Entry], sum: f64) -> bool {
        let is_sum = self.is_near(sum, ROUNDING);
        let is_mean = others.len() > 1 && self.is_near(sum / others.len() as f64, ROUNDING);
        (is_sum || is_mean) && self.mentions(&SUMMARIES) || is_sum && others.len() > 1 && self.lacks_a_label(others)
    }

    /// Whether it is the sum of so many `others` that it needs no label.
    fn is_total(&self, others: usize, sum: f64) -> bool {
        others >= FEWEST_EXACT && self.is_near(sum, EXACT) || others >= FEWEST_ROUNDED && self.is_near(sum, ROUNDING)
    }

    /// Whether it looks like a total and exceeds the sum, as when some of what it adds up is missing from the file.
    fn is_larger_total(&self, others: &[&Entry], sum: f64) -> bool {
        others.len() >= FEWEST_EXACT
            && self.value > Some(sum)
            && (self.mentions(&SUMMARIES) || self.lacks_a_label(others))
    }

    fn describe(&self) -> String {
        format!("row {} (`{}`)", self.row.line, super::clipped(&self.row.cells[self.position]))
    }
}

fn sum(entries: &[&Entry]) -> f64 {
    entries.iter().filter_map(|entry| entry.value).sum()
}

fn skipped_warning(skipped: &[&Entry]) -> Option<Problem> {
    let rows = (!skipped.is_empty()).then(|| super::listed(skipped.iter().map(|entry| entry.describe())))?;
    let hint = "delete a summary; if it is an observation, label it like the others and move it in among them";
    Some(Problem::new(format!("{rows} skipped as a summary of the others"), hint))
}

/// The observations among the entries, and the warnings about the rest. Unless they `may_add_up`, only labels count.
pub fn observations<'e, 'r>(entries: &'e [Entry<'r>], may_add_up: bool) -> (Vec<&'e Entry<'r>>, Vec<Problem>) {
    if !may_add_up {
        let (kept, skipped): (Vec<_>, Vec<_>) = entries.iter().partition(|entry| entry.value.is_some());
        return (kept, Vec::from_iter(skipped_warning(&skipped)));
    }
    let is_footer = |entry: &&Entry| entry.mentions(&SUMMARIES) || entry.mentions(&STATISTICS);
    let footer_start = entries.len() - entries.iter().rev().take_while(is_footer).count();
    let mut kept: Vec<&Entry> = Vec::new();
    let mut skipped: Vec<&Entry> = Vec::new();
    // A subtotal sums the group that starts after the summary before it.
    let mut total = 0.0;
    let mut group_total = 0.0;
    let mut group_start = 0;
    for (index, entry) in entries.iter().enumerate() {
        let follows_summary = !skipped.is_empty() && !kept.is_empty() && group_start == kept.len();
        let is_summary = entry.is_marked_summary(&kept, total)
            || entry.is_marked_summary(&kept[group_start..], group_total)
            || index + 1 >= footer_start && (entry.is_total(kept.len(), total) || entry.is_larger_total(&kept, total))
            || index >= footer_start && follows_summary;
        match entry.value.filter(|_| !is_summary) {
            Some(value) => {
                kept.push(entry);
                total += value;
                group_total += value;
            }
            None => {
                skipped.push(entry);
                group_total = 0.0;
                group_start = kept.len();
            }
        }
    }
    if let [first, others @ ..] = &kept[..]
        && (first.is_marked_summary(others, sum(others)) || first.is_total(others.len(), sum(others)))
    {
        skipped.insert(0, kept.remove(0));
    }
    let mut warnings = Vec::from_iter(skipped_warning(&skipped));
    if let [others @ .., last] = &kept[..]
        && others.len() > 1
        && (last.is_near(sum(others), ROUNDING) && skipped.is_empty()
            || last.mentions(&SUMMARIES) && !others.iter().any(|other| other.mentions(&SUMMARIES)))
    {
        warnings.push(Problem::new(
            format!("{} could be a summary of the others, and is kept", last.describe()),
            "delete a summary; if it is an observation, move it in among the others",
        ));
    }
    (kept, warnings)
}
