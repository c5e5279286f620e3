//! Columns that nothing reads, and whose headings say that they bear on the one that is read.

use super::heading::words;
use super::number::number;
use super::table::Row;
use super::{Problem, clipped};

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    /// Which lives had ended.
    Marks,
    /// How many observations each row stands for.
    Counts,
    /// The age from which each life was watched.
    Entries,
}

const MARKS: [&str; 7] = ["censor", "suspen", "running", "failed", "status", "state", "event"];
const COUNTS: [&str; 8] = ["qty", "quantity", "count", "counts", "freq", "frequency", "anzahl", "pcs"];
/// These mean a count only where they are the whole heading or come before `of`: a `serial number` is none.
const BARE_COUNTS: [&str; 6] = ["n", "number", "num", "units", "items", "weight"];
const ENTRIES: [&str; 6] = ["entry", "entered", "enter", "truncation", "truncated", "start"];

fn meaning(heading: &str, cells: &[&str]) -> Option<Meaning> {
    let words = words(heading);
    let has = |list: &[&str]| words.iter().any(|word| list.contains(&word.as_str()));
    let values: Vec<f64> = cells.iter().filter_map(|cell| number(cell, '.').or(number(cell, ','))).collect();
    let differs_from = |plain: f64| values.iter().any(|&value| value != plain);
    let is_numbering = values.len() > 1 && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
    let is_bare_count = match &words[..] {
        [only] => BARE_COUNTS.contains(&only.as_str()) && !is_numbering,
        [first, of, ..] => of == "of" && (first == "no" || BARE_COUNTS.contains(&first.as_str())),
        [] => false,
    };
    if (has(&COUNTS) || is_bare_count) && differs_from(1.0) && values.iter().all(|value| value.fract() == 0.0) {
        Some(Meaning::Counts)
    } else if has(&ENTRIES) && differs_from(0.0) && !is_numbering {
        Some(Meaning::Entries)
    } else {
        MARKS.iter().any(|stem| heading.to_lowercase().contains(stem)).then_some(Meaning::Marks)
    }
}

/// A warning for each such column, apart from those that are `read`.
pub fn columns(header: &Row, body: &[Row], read: &[usize]) -> Vec<(Meaning, Problem)> {
    let warning = |(position, heading): (usize, &String)| {
        let cells: Vec<&str> = body.iter().filter_map(|row| Some(row.cells.get(position)?.as_str())).collect();
        let meaning = meaning(heading, &cells)?;
        let (taken, hint) = match meaning {
            Meaning::Marks => (
                "every time is taken for a failure",
                "if that marks the parts that had not failed, name it as `censored`; if it marks those that had, as `failed`",
            ),
            Meaning::Counts => (
                "each row counts once",
                "if a row stands for several observations, name the column as `count` in a fit, or repeat the row; if not, rename the column",
            ),
            Meaning::Entries => (
                "every life is taken to be watched from its start",
                "if these were watched only from that age on, name it as `entered`, or the fit is too long; if not, rename the column",
            ),
        };
        Some((meaning, Problem::new(format!("{taken}, though there is a column `{}`", clipped(heading)), hint)))
    };
    header.cells.iter().enumerate().filter(|(position, _)| !read.contains(position)).filter_map(warning).collect()
}
