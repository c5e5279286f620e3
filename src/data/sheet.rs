//! Rows under a row of headings, whose cells are read on demand.

use std::sync::OnceLock;

use super::cell::{self, Reading};
use super::number::{self, is_number, number};
use super::table::{self, Row, same_heading};
use super::{Contents, Problem, Request, heading, problem, refusal, skipped, summary};
use crate::diagnostic::{join_names, nearest};

pub struct Sheet {
    /// It has no cells if the file has no headings.
    pub header: Row,
    pub body: Vec<Row>,
    points_may_group: bool,
    /// The decimal mark of each column's text.
    marks: Vec<OnceLock<Result<char, Problem>>>,
}

/// What a cell that is not empty holds.
pub enum Cell {
    Number(f64),
    Duration(f64),
    Truth(bool),
    Text,
}

impl Reading {
    fn of_cell(self, row: &Row, position: usize) -> Self {
        if row.values.contains(&position) { Self { decimal: '.', ..self } } else { self }
    }
}

impl Sheet {
    /// The rows below the one at `header`, of which none may be wider than that, or else than `width`.
    pub(super) fn new(
        mut rows: Vec<Row>,
        header: Option<usize>,
        width: usize,
        points_may_group: bool,
    ) -> Result<Self, Problem> {
        let body = rows.split_off(header.map_or(0, |header| header + 1));
        let header = rows.pop().unwrap_or_default();
        let width = header.cells.len().max(width);
        let is_wide = |row: &&Row| row.cells.iter().skip(width).any(|cell| !cell.is_empty());
        if let Some(Row { line, .. }) = body.iter().find(is_wide) {
            return problem(
                format!("row {line} has more cells than the heading"),
                "put quotes around a cell that holds the separator, such as a number with a decimal comma",
            );
        }
        Ok(Self { header, body, points_may_group, marks: vec![OnceLock::new(); width] })
    }

    /// A whole table, whose headings are known by the `column` among them or else by their looks. Rows that are labelled as
    /// totals are left out, with the warning that is given too.
    pub fn whole(contents: &Contents, column: Option<&str>) -> Result<(Self, Option<Problem>), Problem> {
        let (rows, points_may_group) = contents.split(column);
        let header = match column {
            Some(name) => table::heading(&rows, name)?.0,
            None => Some(table::first_full_row(&rows)?),
        };
        let mut sheet = Self::new(rows, header, 0, points_may_group)?;
        let totals = sheet.body.extract_if(.., |row| summary::is_labelled(row, usize::MAX));
        let totals: Vec<u64> = totals.map(|row| row.line).collect();
        Ok((sheet, skipped(&totals, "being labelled as a summary", "delete a summary, or label the row otherwise")))
    }

    /// That of a heading. An underscore in the name may stand for a blank.
    pub fn position(&self, name: &str) -> Result<usize, Problem> {
        let cells = &self.header.cells;
        let found = |name: &str| (0..cells.len()).filter(|&at| same_heading(&cells[at], name)).collect::<Vec<_>>();
        let headings = || cells.iter().map(String::as_str).filter(|cell| !cell.is_empty());
        match Some(found(name)).filter(|own| !own.is_empty()).unwrap_or_else(|| found(&name.replace('_', " ")))[..] {
            [position] => Ok(position),
            [] => {
                let all = || format!("its columns are {}", join_names(headings().take(20), "and"));
                let hint = nearest(name, headings()).map_or_else(all, |near| format!("did you mean `{near}`?"));
                problem(format!("it has no column `{name}`"), hint)
            }
            _ => problem(format!("row {} has two columns called `{name}`", self.header.line), "rename one of them"),
        }
    }

    /// The numerals in the text of some columns, each with the number of its row.
    pub(super) fn numerals(&self, positions: std::ops::Range<usize>) -> Vec<(u64, &str)> {
        let cells = self
            .body
            .iter()
            .flat_map(|row| positions.clone().filter(|at| !row.values.contains(at)).map(|at| (row.line, row.cell(at))));
        let parts = cells.flat_map(|(line, cell)| {
            cell::parts(cell.trim_end_matches('%')).into_iter().flatten().map(move |part| (line, part.numeral))
        });
        parts.flat_map(|(line, numeral)| numeral.split(':').map(move |own| (line, own))).collect()
    }

    /// Where a column allows both marks, the others may tell.
    fn decimal_mark(&self, position: usize) -> Result<char, Problem> {
        let within = |positions| number::decimal_mark(&self.numerals(positions), self.points_may_group);
        let find = || within(position..position + 1).or_else(|doubt| within(0..self.marks.len()).map_err(|_| doubt));
        self.marks[position].get_or_init(find).clone()
    }

    pub(super) fn reading(&self, position: usize, request: &Request) -> Result<Reading, Problem> {
        let decimal = request.decimal.map_or_else(|| self.decimal_mark(position), Ok)?;
        Ok(request.reading(decimal, heading::unit(self.header.cell(position))))
    }

    /// `None` if the cell is empty, or holds a word for that.
    pub(super) fn duration(&self, row: &Row, position: usize, reading: &Reading) -> Result<Option<f64>, Problem> {
        let text = Some(row.cell(position)).filter(|text| !cell::is_missing(text));
        let reading = reading.of_cell(row, position);
        text.map(|text| reading.duration(text).map_err(|why| refusal(why, row.line, text, reading.decimal))).transpose()
    }

    pub fn cell(&self, row: &Row, position: usize, request: &Request) -> Result<Cell, Problem> {
        let text = row.cell(position);
        let (numeral, per) = text.strip_suffix('%').map_or((text, 1.0), |numeral| (numeral.trim(), 100.0));
        if !is_number(numeral) && !cell::is_duration(text) {
            return Ok(text.to_lowercase().parse().map_or(Cell::Text, Cell::Truth));
        }
        let reading = Reading { target: request.model_unit, ..self.reading(position, request)? }.of_cell(row, position);
        Ok(match number(numeral, reading.decimal) {
            Some(value) => Cell::Number(value / per),
            None => self.duration(row, position, &reading)?.map_or(Cell::Text, Cell::Duration),
        })
    }
}
