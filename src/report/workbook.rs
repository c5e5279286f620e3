//! Results as an Excel workbook. Text is stored as text, so no name is ever run as a formula.

use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};

use super::data::{csv_text, number_cell};
use crate::model::Model;

/// The most characters that a cell can hold, and the widest that a column is made, in pixels.
const LONGEST_TEXT: usize = 32_767;
const WIDEST: u32 = 500;

pub enum Cell {
    Text(String),
    Number(Option<f64>),
}

pub struct Sheet {
    name: &'static str,
    /// The first holds the headings.
    rows: Vec<Vec<Cell>>,
}

impl Cell {
    /// A parameter's value. It is a number if it would read back as the same text.
    pub fn setting(text: &str) -> Self {
        let is_same = |number: &f64| {
            number.is_finite() && [number.to_string(), format!("{number:?}")].contains(&text.to_string())
        };
        text.parse().ok().filter(is_same).map_or(text.into(), Self::from)
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<f64> for Cell {
    fn from(number: f64) -> Self {
        Self::Number(Some(number))
    }
}

impl From<Option<f64>> for Cell {
    fn from(number: Option<f64>) -> Self {
        Self::Number(number)
    }
}

impl Sheet {
    pub fn new(name: &'static str, headings: &[impl AsRef<str>], rows: impl IntoIterator<Item = Vec<Cell>>) -> Self {
        Self {
            name,
            rows: [headings.iter().map(|own| own.as_ref().into()).collect()].into_iter().chain(rows).collect(),
        }
    }

    pub fn of_parameters(model: &Model) -> Self {
        let rows = model
            .params
            .iter()
            .map(|own| vec![own.name.as_str().into(), Cell::setting(&own.shown), own.doc.as_str().into()]);
        Self::new("Parameters", &["parameter", "value", "meaning"], rows)
    }

    /// Where the numbers come from, and what the reader must know of them.
    pub fn about(file: &std::path::Path, remarks: &[String]) -> Self {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let origin = format!("Made from {name} by spn {}. Each error is that of solving.", env!("CARGO_PKG_VERSION"));
        Self::new("About", &["notes"], [&origin].into_iter().chain(remarks).map(|line| vec![line.as_str().into()]))
    }

    pub fn csv(&self) -> String {
        let text = |cell: &Cell| match cell {
            Cell::Text(text) => text.clone(),
            Cell::Number(number) => number_cell(*number),
        };
        csv_text(self.rows.iter().map(|row| row.iter().map(text).collect()))
    }

    fn write(&self, sheet: &mut Worksheet) -> Result<(), XlsxError> {
        let (bold, plain) = (Format::new().set_bold(), Format::new());
        for (row, cells) in (0..).zip(&self.rows) {
            for (column, cell) in (0..).zip(cells) {
                match cell {
                    Cell::Number(Some(number)) if number.is_finite() => sheet.write_number(row, column, *number)?,
                    Cell::Number(Some(number)) if number.is_infinite() => {
                        sheet.write_string(row, column, number.to_string())?
                    }
                    Cell::Text(text) if !text.is_empty() => {
                        let text: String = text.chars().take(LONGEST_TEXT).collect();
                        sheet.write_string_with_format(row, column, text, if row == 0 { &bold } else { &plain })?
                    }
                    _ => sheet,
                };
            }
        }
        sheet.set_name(self.name)?.set_freeze_panes(1, 0)?.set_autofit_max_width(WIDEST).autofit();
        Ok(())
    }
}

/// With those of the sheets that have any rows, and the first in any case.
pub fn bytes(sheets: &[Sheet]) -> Result<Vec<u8>, String> {
    let mut workbook = Workbook::new();
    let mut filled = sheets.iter().enumerate().filter(|(index, sheet)| *index == 0 || sheet.rows.len() > 1);
    let written = filled.try_for_each(|(_, sheet)| sheet.write(workbook.add_worksheet()));
    written.and_then(|()| workbook.save_to_buffer()).map_err(|error| match error {
        XlsxError::RowColumnLimitError => "a sheet holds at most 1,048,576 rows; name a .csv file".into(),
        other => other.to_string(),
    })
}
