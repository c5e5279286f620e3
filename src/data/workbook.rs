//! One sheet of an Excel workbook, as rows of text. A formula gives the value that was saved with it.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::table::{Row, is_blank, same_heading};
use crate::diagnostic::join_names;

/// The most bytes that a workbook may unpack to, and the most cells of a sheet, with the empty ones to the left of others.
const MAX_UNPACKED: u64 = 256 << 20;
const MAX_CELLS: usize = 4_000_000;

/// How the compound files of Office 97 start.
const OLD: &[u8] = b"\xd0\xcf\x11\xe0";

/// Whether a file starts as a workbook of any kind does.
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(OLD)
}

fn damaged(why: impl std::fmt::Display) -> String {
    format!("it is no sound .xlsx workbook ({why}); save it again as .xlsx or CSV")
}

/// The sizes that an archive states may be false, so its parts are unpacked and counted.
fn check_size(bytes: &[u8]) -> Result<(), String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut left = MAX_UNPACKED;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        left -= io::copy(&mut part.take(left), &mut io::sink()).map_err(damaged)?;
        if left == 0 {
            return Err(format!("it unpacks to more than the limit of {} MiB", MAX_UNPACKED >> 20));
        }
    }
    Ok(())
}

fn open(bytes: &[u8]) -> Result<Xlsx<Cursor<&[u8]>>, String> {
    if bytes.starts_with(OLD) {
        return Err("it is an old .xls workbook, or has a password; save it as .xlsx or CSV with none".into());
    }
    check_size(bytes)?;
    Xlsx::new(Cursor::new(bytes)).map_err(damaged)
}

pub fn sheet_names(bytes: &[u8]) -> Result<Vec<String>, String> {
    open(bytes).map(|book| book.sheet_names())
}

/// The rows of the sheet of this name, or else of the first visible sheet that has any.
pub fn rows(bytes: &[u8], sheet: Option<&str>) -> Result<Vec<Row>, String> {
    let mut book = open(bytes)?;
    let all: Vec<_> = book.sheets_metadata().iter().filter(|own| own.typ == SheetType::WorkSheet).cloned().collect();
    if all.is_empty() {
        return Err(damaged("it has no sheet"));
    } else if let Some(name) = sheet {
        let names = || join_names(all.iter().map(|own| &own.name).take(20), "and");
        let found = all.iter().find(|own| same_heading(&own.name, name));
        return rows_of(&mut book, &found.ok_or_else(|| format!("it has no sheet `{name}`, only {}", names()))?.name);
    }
    let mut visible = all.iter().filter(|own| own.visible == SheetVisible::Visible);
    let first = visible
        .find_map(|own| Some(rows_of(&mut book, &own.name)).filter(|rows| !rows.as_ref().is_ok_and(Vec::is_empty)));
    first.unwrap_or(Ok(Vec::new()))
}

fn rows_of(book: &mut Xlsx<Cursor<&[u8]>>, sheet: &str) -> Result<Vec<Row>, String> {
    let mut reader = book.worksheet_cells_reader(sheet).map_err(damaged)?;
    let (mut rows, mut room) = (std::collections::BTreeMap::<u32, Row>::new(), MAX_CELLS);
    while let Some(cell) = reader.next_cell().map_err(damaged)? {
        let ((row, column), text) = (cell.get_position(), text(cell.get_value()));
        if !text.is_empty() {
            let (Row { cells, values, .. }, column) = (rows.entry(row).or_default(), column as usize);
            let needed = (column + 1).saturating_sub(cells.len()) + text.len() / 32;
            room = room.checked_sub(needed).ok_or_else(|| format!("its sheet has more than {MAX_CELLS} cells"))?;
            cells.resize(cells.len().max(column + 1), String::new());
            cells[column] = text;
            values
                .extend((!matches!(cell.get_value(), DataRef::String(_) | DataRef::SharedString(_))).then_some(column));
        }
    }
    Ok(rows.into_iter().map(|(number, row)| Row { line: u64::from(number) + 1, ..row }).collect())
}

fn text(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if *number != 0.0 && !(1e-9..1e21).contains(&number.abs()) => format!("{number:e}"),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.trim_matches(is_blank).into()
        }
        DataRef::SharedString(text) => text.trim_matches(is_blank).into(),
        DataRef::Bool(holds) => holds.to_string(),
        DataRef::DateTime(moment) => moment_text(moment),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

/// A time with no date is a duration.
fn moment_text(moment: &ExcelDateTime) -> String {
    const LAST_DAY: f64 = 2_958_465.0;
    let days = moment.as_f64();
    if moment.is_duration() || !(1.0..=LAST_DAY).contains(&days) {
        let (sign, milliseconds) = (if days < 0.0 { "-" } else { "" }, (days.abs() * 8.64e7).round() as u64);
        let (hours, minutes, seconds) =
            (milliseconds / 3_600_000, milliseconds / 60_000 % 60, milliseconds / 1000 % 60);
        let fraction = if milliseconds % 1000 == 0 { String::new() } else { format!(".{:03}", milliseconds % 1000) };
        return format!("{sign}{hours}:{minutes:02}:{seconds:02}{fraction}");
    }
    let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
    let time = if days.fract() == 0.0 { String::new() } else { format!(" {hour:02}:{minute:02}:{second:02}") };
    format!("{year:04}-{month:02}-{day:02}{time}")
}
