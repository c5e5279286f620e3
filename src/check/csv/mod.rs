//! Reads one column of durations from CSV as spreadsheets save it. What could mean two things is refused.

mod number;
mod table;

use number::{decimal_mark, number};
use table::{heading, only_column, split};

pub struct Problem {
    pub cause: String,
    pub hint: String,
}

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
