//! Reads one column of durations from CSV as spreadsheets save it. What could mean two things is refused.

use crate::diagnostic::{join_names, nearest};

pub struct Problem {
    pub cause: String,
    pub hint: String,
}

/// A row that is not empty: its number in the file, and its trimmed cells.
type Row = (u64, Vec<String>);

fn problem<T>(cause: impl Into<String>, hint: impl Into<String>) -> Result<T, Problem> {
    Err(Problem { cause: cause.into(), hint: hint.into() })
}

/// The numbers under the heading `column`. With no heading given, the file must have one column.
pub fn durations(text: &str, column: Option<&str>, decimal: Option<char>) -> Result<Vec<f64>, Problem> {
    let (rows, delimiter) = split(text, column);
    let (header, position) = match column {
        Some(name) => heading(&rows, name)?,
        None => only_column(&rows)?,
    };
    let width = header.map_or(position + 1, |header| rows[header].1.len());
    let mut cells = Vec::new();
    for (line, row) in &rows[header.map_or(0, |header| header + 1)..] {
        if row.len() > width && row[width..].iter().any(|cell| !cell.is_empty()) {
            let cause = format!("row {line} has more cells than the heading");
            return problem(
                cause,
                "put quotes around a cell that holds the separator, such as a number with a decimal comma",
            );
        }
        // An empty cell is an observation that was not made.
        cells.extend(row.get(position).filter(|cell| !cell.is_empty()).map(|cell| (*line, cell.as_str())));
        if let Some(label) = row.first().filter(|label| position > 0 && is_summary(label)) {
            return problem(format!("row {line} is a summary (`{label}`), not an observation"), "delete that row");
        }
    }
    let decimal = decimal.map_or_else(|| decimal_mark(&cells, delimiter), Ok)?;
    let read = |&(line, cell): &(u64, &str)| match number(cell, decimal) {
        Some(value) if value >= 0.0 => Ok(value),
        Some(_) => {
            problem(format!("row {line} holds the negative duration `{cell}`"), "correct that row, or delete it")
        }
        None => problem(
            format!("row {line} holds `{}`, which is not a number", cell.chars().take(40).collect::<String>()),
            format!("each cell must be a plain number in the model's unit of time, such as `1{decimal}5`, or empty"),
        ),
    };
    cells.iter().map(read).collect()
}

fn is_summary(label: &str) -> bool {
    let label = label.trim_end_matches(':').to_lowercase();
    ["total", "totals", "grand total", "subtotal", "sum", "mean", "average"].contains(&label.as_str())
}

fn same_heading(cell: &str, name: &str) -> bool {
    let words = |text: &str| text.split_whitespace().map(str::to_lowercase).collect::<Vec<_>>();
    words(cell) == words(name)
}

/// Splits the text at the separator that suits it.
fn split(text: &str, column: Option<&str>) -> (Vec<Row>, u8) {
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
            .find(|row| row.1.iter().any(|cell| same_heading(cell, name)))
            .map_or(0, |row| 2 + row.1.len().min(2)),
        None => 0,
    };
    let width = |(rows, delimiter): &(Vec<Row>, u8)| {
        let wordy = |row: &&Row| *delimiter != b',' || row.1.iter().any(|cell| number(cell, '.').is_none());
        rows.iter().take(20).filter(wordy).map(|row| row.1.len()).filter(|&cells| cells > 1).count()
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
    let (mut rows, mut counted, mut line) = (Vec::new(), 0, 1);
    for record in reader.records().flatten() {
        // The reader places a record at the first of the empty lines before it.
        let at = record.position().map_or(counted, |position| position.byte() as usize);
        let start = at + text[at..].bytes().take_while(|&byte| byte == b'\n').count();
        line += text[counted..start].matches('\n').count() as u64;
        counted = start;
        let cells: Vec<String> = record
            .iter()
            .map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\u{200b}').to_string())
            .collect();
        if cells.iter().any(|cell| !cell.is_empty())
            && !(cells[0].starts_with("# ") && cells[1..].iter().all(String::is_empty))
        {
            rows.push((line, cells));
        }
    }
    rows
}

/// The row and the position of the heading `name`.
fn heading(rows: &[Row], name: &str) -> Result<(Option<usize>, usize), Problem> {
    let matches = |row: &Row| (0..row.1.len()).filter(|&at| same_heading(&row.1[at], name)).collect::<Vec<_>>();
    // A title can repeat the heading, so the last such row before any number is the one.
    let above_data =
        rows.iter().position(|row| row.1.iter().any(|cell| is_number(cell))).map_or(rows.len(), |first| first + 1);
    let found = |row: &Row| !matches(row).is_empty();
    if let Some(index) = rows[..above_data].iter().rposition(found).or_else(|| rows.iter().position(found)) {
        return match matches(&rows[index])[..] {
            [position] => Ok((Some(index), position)),
            _ => problem(format!("row {} has two columns called `{name}`", rows[index].0), "rename one of them"),
        };
    }
    let header = rows[..above_data].iter().rfind(|row| !row.1.iter().any(|cell| is_number(cell)));
    let headings = || header.iter().flat_map(|row| &row.1).map(String::as_str).filter(|cell| !cell.is_empty()).take(20);
    let hint = match nearest(name, headings()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if header.is_some() => format!("its columns are {}", join_names(headings(), "and")),
        None => "it has no row of headings; add one, or leave `column:` out if it has one column".into(),
    };
    problem(format!("it has no column `{name}`"), hint)
}

fn only_column(rows: &[Row]) -> Result<(Option<usize>, usize), Problem> {
    let filled = |row: &Row| (0..row.1.len()).filter(|&at| !row.1[at].is_empty()).collect::<Vec<_>>();
    if let Some(row) = rows.iter().find(|row| filled(row).len() > 1) {
        return problem(
            format!("row {} has more than one column", row.0),
            "say which holds the durations, as in `column: \"hours\"`",
        );
    }
    // Titles and the heading come first. They start with no digit, so a mistyped first number is not taken for one.
    let first = rows
        .iter()
        .position(|row| row.1[filled(row)[0]].starts_with(|c: char| c.is_ascii_digit() || "+-−.,".contains(c)));
    let first = first.unwrap_or(rows.len());
    if let [.., _, row] = &rows[..first]
        && let cell = &row.1[filled(row)[0]]
        && is_spoilt_number(cell)
    {
        return problem(
            format!(
                "row {} holds `{}`, which could be a heading or a spoilt number",
                row.0,
                cell.chars().take(40).collect::<String>()
            ),
            "correct that row; or, if it is the heading, name it with `column:`",
        );
    }
    Ok((first.checked_sub(1), rows.get(first).map_or(0, |row| filled(row)[0])))
}

fn is_spoilt_number(cell: &str) -> bool {
    let marks = ["nan", "na", "n/a", "null", "none", "inf", "infinity", "∞", "?", "missing", "unknown"];
    cell.contains(char::is_numeric) || cell.starts_with('#') || marks.contains(&cell.to_lowercase().as_str())
}

fn is_number(cell: &str) -> bool {
    number(cell, '.').or(number(cell, ',')).is_some()
}

/// The one decimal mark that every cell allows. `1,234` allows both.
fn decimal_mark(cells: &[(u64, &str)], delimiter: u8) -> Result<char, Problem> {
    let only = |mark: char, other: char| {
        cells.iter().find(|(_, cell)| number(cell, mark).is_some() && number(cell, other).is_none())
    };
    match (only('.', ','), only(',', '.')) {
        (Some(point), Some(comma)) => problem(
            format!(
                "row {} has a decimal point (`{}`) and row {} a decimal comma (`{}`)",
                point.0, point.1, comma.0, comma.1
            ),
            "use one decimal mark throughout",
        ),
        (Some(_), None) => Ok('.'),
        (None, Some(_)) => Ok(','),
        (None, None) => {
            // A point is a decimal point unless semicolons between the columns suggest otherwise.
            let doubtful = |cell: &str| cell.contains(',') || cell.contains('.') && delimiter == b';';
            match cells.iter().find(|(_, cell)| is_number(cell) && doubtful(cell)) {
                Some((line, cell)) => problem(
                    format!("in row {line}, `{cell}` could be a decimal or a number of thousands"),
                    "name the decimal mark with `decimal: \".\"` or `decimal: \",\"`",
                ),
                None => Ok('.'),
            }
        }
    }
}

/// A finite number with the given decimal mark, whose whole part may be grouped in threes.
fn number(cell: &str, decimal: char) -> Option<f64> {
    let cell = cell.replace('−', "-");
    let unsigned = cell.strip_prefix(['-', '+']).unwrap_or(&cell);
    let (whole, rest) = unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    let other = if decimal == '.' { ',' } else { '.' };
    let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if groups.len() > 1 && !grouped
        || rest.contains(other)
        || !groups.concat().bytes().all(|byte| byte.is_ascii_digit())
    {
        return None;
    }
    let value: f64 = (groups.concat() + &rest.replace(',', ".")).parse().ok()?;
    Some(if cell.starts_with('-') && value > 0.0 { -value } else { value }).filter(|value| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::durations;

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
        for cell in ["n/a", "#DIV/0!", "about 1.5", "１.５"] {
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
            ("pump,hours\nA,1\nTotal,1\n", "row 3 is a summary (`Total`), not an observation"),
            ("hours,hours\n1,2\n", "row 1 has two columns called `hours`"),
            ("pump,minutes\nA,1\n", "it has no column `hours`"),
        ];
        for (file, cause) in cases {
            assert_eq!(durations(file, Some("hours"), None).map_err(|problem| problem.cause), Err(cause.to_string()));
        }
    }
}
