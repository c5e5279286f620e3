//! Reads durations and tables from CSV, as spreadsheets save it, and from workbooks. What could mean two things is refused.

mod cell;
mod columns;
mod dates;
mod file;
mod heading;
mod lives;
mod number;
mod sheet;
mod summary;
mod table;
pub mod unit;
mod unread;
mod workbook;

use crate::diagnostic::join;
use crate::source::{MAX_FILE_BYTES, decode};
use cell::{Reading, Unreadable};
pub use columns::Columns;
pub use dates::Order;
pub use file::DataFile;
pub use lives::lifetimes;
pub use number::is_number;
pub use sheet::{Cell, Sheet};
use summary::Entry;
pub use table::Row;
use unit::{HOUR, MINUTE, Unit};
pub use unread::Meaning;
pub use workbook::sheet_names;

/// The most rows that one message names, and the most characters that it quotes of a cell.
const MAX_LISTED: usize = 5;
const MAX_QUOTED: usize = 40;

#[derive(Clone)]
pub struct Problem {
    pub cause: String,
    pub hint: String,
    /// The first row that it is about, if it is about some.
    pub row: Option<u64>,
}

impl Problem {
    pub fn new(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { cause: cause.into(), hint: hint.into(), row: None }
    }

    pub fn at(self, row: u64) -> Self {
        Self { row: Some(row), ..self }
    }
}

/// A file as it is stored.
pub enum Contents {
    Text(String),
    Workbook(Vec<Row>),
}

impl Contents {
    /// The error says why the file cannot be read.
    pub fn of(bytes: &[u8], sheet: Option<&str>) -> Result<Self, String> {
        match sheet {
            _ if workbook::is_workbook(bytes) && bytes.len() <= MAX_FILE_BYTES => {
                workbook::rows(bytes, sheet).map(Self::Workbook)
            }
            Some(name) => decode(bytes).and(Err(format!("it is no workbook, so it has no sheet `{name}`"))),
            None => decode(bytes).map(Self::Text),
        }
    }

    /// The rows, and whether their text may come from where points group thousands. Semicolons suggest that.
    fn split(&self, column: Option<&str>) -> (Vec<Row>, bool) {
        match self {
            Self::Text(text) => {
                let (rows, delimiter) = table::split(text, column);
                (rows, delimiter == b';')
            }
            Self::Workbook(rows) => (rows.clone(), true),
        }
    }
}

/// What the model says about the file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request<'a> {
    pub columns: Columns<'a>,
    /// The numbers of the only rows to read, in order.
    pub only: Option<&'a [u64]>,
    pub decimal: Option<char>,
    pub date_order: Option<Order>,
    pub column_unit: Option<&'static Unit>,
    pub model_unit: Option<&'static Unit>,
}

pub struct Observed {
    /// In the model's unit.
    pub durations: Vec<f64>,
    /// With one row for each.
    pub sheet: Sheet,
    /// The warnings for other columns that would change a distribution, were they read.
    unread: Vec<(Meaning, Problem)>,
    /// The rows that are skipped for an empty cell.
    empty: Vec<u64>,
    pub warnings: Vec<Problem>,
}

impl Observed {
    /// Warns of the columns that nothing reads and that seem to hold one of these.
    pub fn warn_of_unread(&mut self, meanings: &[Meaning]) {
        let found = self.unread.iter().filter(|(meaning, _)| meanings.contains(meaning));
        self.warnings.extend(found.map(|(_, warning)| warning.clone()));
    }

    /// Warns of the rows that have only one of their two dates.
    pub fn warn_of_open_rows(&mut self) {
        let hint = "if those that are still open last longest, results are too short; `fitted` can count them";
        self.warnings.extend(skipped(&self.empty, "want of a date", hint));
    }

    /// The warning for empty cells that have others after them.
    pub fn gap(&self) -> Option<Problem> {
        let last = self.sheet.body.last()?.line;
        let rows: Vec<u64> = self.empty.iter().copied().filter(|&row| row < last).collect();
        let hint = "the later numbers move up in the list, so fill the cell or delete the row";
        skipped(&rows, "an empty cell", hint)
    }
}

pub(super) fn problem<T>(cause: impl Into<String>, hint: impl Into<String>) -> Result<T, Problem> {
    Err(Problem::new(cause, hint))
}

pub fn clipped(cell: &str) -> String {
    cell.chars().take(MAX_QUOTED).collect()
}

/// "a is", "a and b are", or the first few and how many more there are.
fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    let count = items.len();
    let more = (count > MAX_LISTED).then(|| format!("{} more", count - MAX_LISTED));
    format!("{} {}", join(items.take(MAX_LISTED).chain(more), "and"), if count == 1 { "is" } else { "are" })
}

/// The warning that some `rows` are left out, unless there are none.
fn skipped(rows: &[u64], reason: &str, hint: &str) -> Option<Problem> {
    let first = *rows.first()?;
    let rows = listed(rows.iter().map(|row| format!("row {row}")));
    Some(Problem::new(format!("{rows} skipped for {reason}"), hint).at(first))
}

pub fn read(contents: &Contents, request: Request) -> Result<Observed, Problem> {
    let columns = request.columns;
    let (rows, points_may_group) = contents.split(columns.first());
    let (header, position) = match columns.first() {
        Some(name) => table::heading(&rows, name)?,
        None => table::only_column(&rows)?,
    };
    let mut sheet = Sheet::new(rows, header, position + 1, points_may_group)?;
    sheet.body.retain(|row| request.only.is_none_or(|lines| lines.binary_search(&row.line).is_ok()));
    let read: Vec<usize> = columns.named().map(|name| sheet.position(name)).collect::<Result<_, _>>()?;
    let unread = unread::columns(&sheet.header, &sheet.body, &[&read[..], &[position]].concat());
    let observed = Observed { durations: Vec::new(), sheet, unread, empty: Vec::new(), warnings: Vec::new() };
    match columns.to.or(columns.end) {
        Some(other) => observed.with_pairs(position, other, &request),
        None => observed.with_column(position, &request),
    }
}

impl Observed {
    fn with_column(mut self, position: usize, request: &Request) -> Result<Self, Problem> {
        let body = &mut self.sheet.body;
        // An empty cell is an observation that was not made.
        self.empty.extend(body.extract_if(.., |row| row.cell(position).is_empty()).map(|row| row.line));
        let missing: Vec<Row> = body.extract_if(.., |row| cell::is_missing(row.cell(position))).collect();
        // The unit may have a row of its own, below the heading.
        if body.first().is_some_and(|row| Unit::meant(row.cell(position).trim_matches(['(', ')', '[', ']'])).is_some())
        {
            self.sheet.header.cells.resize(self.sheet.header.cells.len().max(position + 1), String::new());
            self.sheet.header.cells[position] = body.remove(0).cell(position).into();
        }
        let sheet = &self.sheet;
        let dates =
            if request.decimal.is_none() { number::dates(&sheet.numerals(position..position + 1))? } else { None };
        let reading = sheet.reading(position, request)?;
        let entry = |row| {
            let value = (!summary::is_labelled(row, position)).then(|| sheet.duration(row, position, &reading));
            Ok(Entry { row, position, value: value.transpose()?.flatten() })
        };
        let entries: Vec<Entry> = sheet.body.iter().map(entry).collect::<Result<_, _>>()?;
        // The times of groups, or of rows that were picked out, have no total.
        let may_add_up = request.columns.count.is_none() && request.only.is_none();
        let kept;
        (kept, self.warnings) = summary::observations(&entries, may_add_up);
        if let Some(first) = missing.first() {
            let rows =
                listed(missing.iter().map(|row| format!("row {} (`{}`)", row.line, clipped(row.cell(position)))));
            let hint =
                "an empty cell is skipped without a warning; if long durations go missing most, results are too short";
            self.warnings.push(Problem::new(format!("{rows} skipped for want of a duration"), hint).at(first.line));
        }
        self.warnings.extend(dates.into_iter().chain(request.other_unit_in(sheet, position)));
        self.durations = kept.iter().filter_map(|entry| entry.value).collect();
        self.sheet.body = kept.iter().map(|entry| entry.row.clone()).collect();
        Ok(self)
    }

    /// The times between two dates, or the lower ends of intervals.
    fn with_pairs(mut self, first: usize, second: &str, request: &Request) -> Result<Self, Problem> {
        let positions = [first, self.sheet.position(second)?];
        let gaps = |row: &Row| positions.iter().filter(|&&at| cell::is_missing(row.cell(at))).count();
        let body = &mut self.sheet.body;
        let totals: Vec<u64> =
            body.extract_if(.., |row| summary::is_labelled(row, first + 1)).map(|row| row.line).collect();
        self.warnings.extend(skipped(&totals, "being labelled as a summary", "delete a summary"));
        let most = usize::from(request.columns.to.is_some());
        self.empty = body.extract_if(.., |row| gaps(row) > most).map(|row| row.line).collect();
        let sheet = &self.sheet;
        self.durations = if request.columns.end.is_some() {
            dates::durations(sheet, positions, request)?
        } else {
            self.warnings.extend(positions.into_iter().find_map(|at| request.other_unit_in(sheet, at)));
            let reading = sheet.reading(first, request)?;
            let lower_end = |row| Ok(sheet.duration(row, first, &reading)?.unwrap_or(0.0));
            sheet.body.iter().map(lower_end).collect::<Result<_, _>>()?
        };
        Ok(self)
    }
}

impl Request<'_> {
    fn reading(&self, decimal: char, heading_unit: Option<&'static Unit>) -> Reading {
        // Spreadsheets take `2:30` for hours and minutes. Where times are short, only the column's own unit can tell.
        let before_colon = match self.column_unit.or(heading_unit) {
            Some(unit) => Some(if unit.is_shorter_than(HOUR) { MINUTE } else { HOUR }),
            None => self.model_unit.filter(|unit| !unit.is_shorter_than(HOUR)).map(|_| HOUR),
        };
        Reading { decimal, target: self.model_unit.or(heading_unit), plain: self.column_unit, before_colon }
    }

    fn other_unit_in(&self, sheet: &Sheet, position: usize) -> Option<Problem> {
        let mut parts = sheet.body.iter().flat_map(|row| cell::parts(row.cell(position)).unwrap_or_default());
        self.other_unit(sheet.header.cell(position)).filter(|_| parts.any(|part| part.is_plain()))
    }

    /// The warning for plain numbers that are taken to be in the model's unit, under a heading that names another.
    pub fn other_unit(&self, title: &str) -> Option<Problem> {
        let own = self.model_unit.filter(|_| self.column_unit.is_none())?;
        let (named, hint) = match heading::unit(title) {
            Some(unit) if unit == own => return None,
            Some(unit) => (unit.name.into(), format!("add `unit: \"{}\"` to convert them", unit.name)),
            None => (heading::foreign_unit(title)?, "convert them in the file".into()),
        };
        let cause = format!(
            "the heading `{}` names the unit `{named}`, but its numbers are read in `{}`",
            clipped(title),
            own.name
        );
        Some(Problem::new(cause, format!("{hint}; if the heading is wrong, add `unit: \"{}\"`", own.name)))
    }
}

fn refusal(why: Unreadable, line: u64, cell: &str, decimal: char) -> Problem {
    let cell = clipped(cell);
    let (cause, hint) = match why {
        Unreadable::NoDuration => (
            format!("`{cell}`, which is not a number"),
            format!("each cell must be a duration such as `1{decimal}5`, `90 min` or `1:30`, or be empty"),
        ),
        Unreadable::Negative => (format!("the negative duration `{cell}`"), "correct that row, or delete it".into()),
        Unreadable::NoTarget => (
            format!("`{cell}`, and the model has no unit of time to convert it to"),
            "declare the unit that results are given in, as in `unit h;`".into(),
        ),
        Unreadable::HoursOrMinutes => (
            format!("`{cell}`, which could be hours and minutes, or minutes and seconds"),
            "say which comes first, with `unit: \"h\"` or `unit: \"min\"`".into(),
        ),
        Unreadable::MinutesOrMonths => (
            format!("`{cell}`, which could be minutes or months"),
            "add `unit: \"min\"` for minutes; for months, write the word out in the file".into(),
        ),
    };
    Problem::new(format!("row {line} holds {cause}"), hint).at(line)
}

#[cfg(test)]
mod tests {
    use super::{Columns, Contents, Problem, Request, read};

    fn durations(text: &str, column: Option<&str>, decimal: Option<char>) -> Result<Vec<f64>, Problem> {
        let columns = Columns { time: column, ..Columns::default() };
        read(&Contents::Text(text.into()), Request { columns, decimal, ..Request::default() })
            .map(|observed| observed.durations)
    }

    #[test]
    fn spreadsheet_habits_give_the_same_numbers() {
        let files = [
            "pump,hours\nA,1.5\nB,1200\nC,0.25\n",
            "pump;hours\nA;1,5\nB;1200\nC;0,25\n",
            "sep=;\npump;hours\nA;1,5\nB;1.200,0\nC;2,5E-01\n",
            "pump\thours\nA\t1.5\nB\t1,200.0\nC\t0.25",
            "Repairs in 2024, by pump;;\n\n;;\npump; Hours ;note\nA; 1,5 ;\"slow; late\"\n;;\nB;1 200;\nD;;open\nC;0,25;\n\n",
            "hours\n1,5\n1200\n0,25\n",
            "hours,note\n\"1,5\",\"two\nlines\"\n1200,\n\"0,25\",\n",
        ];
        for file in files {
            assert_eq!(
                durations(file, Some("hours"), None).map_err(|problem| problem.cause),
                Ok(vec![1.5, 1200.0, 0.25]),
                "{file}"
            );
        }
        assert_eq!(durations("Repairs\nhours\n1,5\n2\n", None, None).ok(), Some(vec![1.5, 2.0]));
        assert_eq!(durations("hours\n1,234\n2,500\n", Some("hours"), Some(',')).ok(), Some(vec![1.234, 2.5]));
    }

    #[test]
    fn a_spoilt_first_number_is_not_taken_for_the_heading() {
        for cell in ["inf", "#####", "about 1.5", "１.５"] {
            assert!(
                durations(&format!("hours\n{cell}\n2\n4\n"), None, None)
                    .is_err_and(|problem| problem.cause.starts_with("row 2"))
            );
        }
    }

    #[test]
    fn a_refusal_names_the_row_and_the_cause() {
        let cases = [
            ("pump,hours\n\nA,1\n\nB,soon\n", "row 5 holds `soon`, which is not a number"),
            ("pump,hours\nA,-1\n", "row 2 holds the negative duration `-1`"),
            ("pump,hours\nA,1,5\n", "row 2 has more cells than the heading"),
            ("pump;hours\nA;1,234\nB;2\n", "in row 2, `1,234` could be a decimal or a number of thousands"),
            ("pump;hours\nA;1.5\nB;2,5\n", "row 2 has a decimal point (`1.5`) and row 3 a decimal comma (`2,5`)"),
            ("hours,hours\n1,2\n", "row 1 has two columns called `hours`"),
            ("pump,minutes\nA,1\n", "it has no column `hours`"),
        ];
        for (file, cause) in cases {
            assert_eq!(durations(file, Some("hours"), None).map_err(|problem| problem.cause), Err(cause.to_string()));
        }
    }
}
