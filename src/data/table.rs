//! Splits the text into rows, and finds the column.

use super::cell::{is_duration, is_missing};
use super::{Problem, clipped, is_number, problem};
use crate::diagnostic::{join_names, nearest};

/// A row that is not empty: its number in the file, and its trimmed cells.
#[derive(Clone, Default)]
pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
    /// The positions of those that a workbook holds as values, not as text. They are written with a decimal point.
    pub values: Vec<usize>,
}

impl Row {
    pub fn cell(&self, position: usize) -> &str {
        self.cells.get(position).map_or("", String::as_str)
    }
}

pub fn is_blank(letter: char) -> bool {
    letter.is_whitespace() || letter == '\u{200b}'
}

pub fn same_heading(cell: &str, name: &str) -> bool {
    let words = |text: &str| text.split_whitespace().map(str::to_lowercase).collect::<Vec<_>>();
    words(cell) == words(name)
}

/// Splits the text at the separator that suits it.
pub fn split(text: &str, column: Option<&str>) -> (Vec<Row>, u8) {
    // Excel can name the separator on a first line of its own.
    let first = text.lines().next().unwrap_or_default().trim_matches('"');
    if let Some(&[delimiter]) = first.strip_prefix("sep=").map(str::as_bytes) {
        return (rows(text, delimiter).into_iter().skip(1).collect(), delimiter);
    }
    // A separator suits if it isolates the heading, and then if it splits the heading's row. A file with one
    // column falls to the semicolon, which leaves decimal commas alone.
    let suits = |(rows, _): &(Vec<Row>, u8)| match column {
        Some(name) => rows
            .iter()
            .find(|row| row.cells.iter().any(|cell| same_heading(cell, name)))
            .map_or(0, |row| 2 + row.cells.len().min(2)),
        None => 0,
    };
    let width = |(rows, delimiter): &(Vec<Row>, u8)| {
        let wordy = |row: &&Row| *delimiter != b',' || row.cells.iter().any(|cell| !is_duration(cell));
        rows.iter().take(20).filter(wordy).map(|row| row.cells.len()).filter(|&cells| cells > 1).count()
    };
    let candidates = [b',', b'|', b'\t', b';'].map(|delimiter| (rows(text, delimiter), delimiter));
    let ranked = candidates
        .into_iter()
        .max_by_key(|candidate| (suits(candidate), if suits(candidate) == 3 { 0 } else { width(candidate) }));
    ranked.unwrap_or_default()
}

fn rows(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader =
        ::csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    let mut rows = Vec::new();
    let mut counted = 0;
    let mut line = 1;
    for record in reader.records().flatten() {
        // The reader places a record at the first of the empty lines before it.
        let at = record.position().map_or(counted, |position| position.byte() as usize);
        let start = at + text[at..].bytes().take_while(|&byte| byte == b'\n').count();
        line += text[counted..start].matches('\n').count() as u64;
        counted = start;
        let cells: Vec<String> =
            record.iter().map(|cell| cell.trim_matches(|c| is_blank(c) || c == '"').to_string()).collect();
        if cells.iter().any(|cell| !cell.is_empty())
            && !(cells[0].starts_with("# ") && cells[1..].iter().all(String::is_empty))
        {
            rows.push(Row { line, cells, values: Vec::new() });
        }
    }
    rows
}

/// The row and the position of the heading `name`.
pub fn heading(rows: &[Row], name: &str) -> Result<(Option<usize>, usize), Problem> {
    let matches = |row: &Row| (0..row.cells.len()).filter(|&at| same_heading(&row.cells[at], name)).collect::<Vec<_>>();
    // A title can repeat the heading, so the last such row before any number is the one.
    let above_data = rows
        .iter()
        .position(|row| row.cells.iter().any(|cell| is_duration(cell)))
        .map_or(rows.len(), |first| first + 1);
    let found = |row: &Row| !matches(row).is_empty();
    if let Some(index) = rows[..above_data].iter().rposition(found).or_else(|| rows.iter().position(found)) {
        return match matches(&rows[index])[..] {
            [position] => Ok((Some(index), position)),
            _ => problem(format!("row {} has two columns called `{name}`", rows[index].line), "rename one of them"),
        };
    }
    let header = rows[..above_data].iter().rfind(|row| !row.cells.iter().any(|cell| is_duration(cell)));
    let headings =
        || header.iter().flat_map(|row| &row.cells).map(String::as_str).filter(|cell| !cell.is_empty()).take(20);
    let hint = match nearest(name, headings()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if header.is_some() => format!("its columns are {}", join_names(headings(), "and")),
        None => "it has no row of headings; add one, or leave `column:` out if it has one column".into(),
    };
    problem(format!("it has no column `{name}`"), hint)
}

/// The row of headings, where none is known: the first that is more than half as full as any. Titles are shorter.
pub fn first_full_row(rows: &[Row]) -> Result<usize, Problem> {
    let filled = |row: &Row| row.cells.iter().filter(|cell| !cell.is_empty()).count();
    let most = rows.iter().take(20).map(filled).max().unwrap_or(0);
    match rows.iter().position(|row| 2 * filled(row) > most) {
        Some(index) if !rows[index].cells.iter().any(|cell| is_number(cell)) => Ok(index),
        Some(index) => problem(
            format!("row {} holds a number, where the headings should be", rows[index].line),
            "start with a row of headings, or name one of them as `key`",
        ),
        None => problem("it is empty", "a table has a row of headings, and a row for each item"),
    }
}

pub fn only_column(rows: &[Row]) -> Result<(Option<usize>, usize), Problem> {
    let filled = |row: &Row| (0..row.cells.len()).filter(|&at| !row.cells[at].is_empty()).collect::<Vec<_>>();
    if let Some(row) = rows.iter().find(|row| filled(row).len() > 1) {
        return problem(
            format!("row {} has more than one column", row.line),
            "say which holds the durations, as in `column: \"hours\"`",
        );
    }
    // Titles and the heading come first. They start with no digit, so a mistyped first number is not taken for one.
    let is_datum = |cell: &str| {
        cell.starts_with(|c: char| c.is_ascii_digit() || "+-−.,".contains(c)) || is_duration(cell) || is_missing(cell)
    };
    let first = rows.iter().position(|row| is_datum(&row.cells[filled(row)[0]]));
    let first = first.unwrap_or(rows.len());
    if let [.., _, row] = &rows[..first]
        && let cell = &row.cells[filled(row)[0]]
        && is_spoilt_number(cell)
    {
        return problem(
            format!("row {} holds `{}`, which could be a heading or a spoilt number", row.line, clipped(cell)),
            "correct that row; or, if it is the heading, name it with `column:`",
        );
    }
    Ok((first.checked_sub(1), rows.get(first).map_or(0, |row| filled(row)[0])))
}

fn is_spoilt_number(cell: &str) -> bool {
    let marks = ["inf", "infinity", "∞"];
    cell.contains(char::is_numeric) || cell.starts_with('#') || marks.contains(&cell.to_lowercase().as_str())
}
