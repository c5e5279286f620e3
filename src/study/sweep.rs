//! A sweep's results, as a tidy table that can be read back to resume it.

use serde_json::{Map, Value, json};

use crate::data;
use crate::report::data::{csv_text, number_cell, point_json};
use crate::report::units::Units;
use crate::report::workbook::{Cell, Sheet};
use crate::solve::Point;

/// Every later release must read every format up to its own.
const FORMAT: u64 = 1;
/// The columns after the parameters'.
const COLUMNS: [&str; 6] = ["measure", "t", "value", "error", "status", "fingerprint"];
const SHEET: &str = "Sweep";
pub const OK: &str = "ok";
/// Stands in for a value that a point does not have.
pub const MISSING: Point = Point { time: None, value: f64::NAN, error: None };

/// What one point gave.
#[derive(Clone)]
pub struct Solved {
    /// One value for each parameter.
    pub settings: Vec<String>,
    /// `ok`, or `inexact: ...` or `failed: ...` with the cause.
    pub status: String,
    pub values: Vec<(String, Point)>,
}

pub struct Sweep {
    pub parameters: Vec<String>,
    /// Stands for the model and the flags, so that results of different ones are never mixed.
    pub fingerprint: String,
    pub units: Units,
    pub points: Vec<Solved>,
}

type Row = Map<String, Value>;

impl Solved {
    /// Whether each measure that can be told from zero is within a tolerance.
    pub fn is_within(&self, tolerance: f64) -> bool {
        self.values.chunk_by(|(a, _), (b, _)| a == b).all(|values| {
            let largest = |of: fn(&Point) -> f64| values.iter().map(|(_, point)| of(point)).fold(0.0, f64::max);
            let size = largest(|point| point.value.abs());
            let error = largest(|point| point.error.unwrap_or(0.0));
            error <= 1.001 * tolerance * size || size <= error
        })
    }

    /// A measure's value at the last time.
    pub fn last(&self, measure: &str) -> Option<Point> {
        self.values.iter().rfind(|(name, _)| name == measure).map(|(_, point)| *point)
    }
}

impl Sweep {
    /// `capacity = 3, lead_time = 0.5`
    pub fn name(&self, settings: &[String]) -> String {
        self.parameters
            .iter()
            .zip(settings)
            .map(|(name, value)| format!("{name} = {value}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn header(&self) -> Vec<String> {
        let own = |name: &String| {
            if COLUMNS.contains(&&**name) || name == "infinite" { format!("param.{name}") } else { name.clone() }
        };
        self.parameters.iter().map(own).chain(COLUMNS.map(String::from)).collect()
    }

    /// Each value with its point. A point with no values still gets a row.
    fn rows(&self) -> impl Iterator<Item = (&Solved, &str, Point)> {
        self.points.iter().flat_map(|solved| {
            let blank = solved.values.is_empty().then_some(("", MISSING));
            solved
                .values
                .iter()
                .map(|(name, point)| (name.as_str(), *point))
                .chain(blank)
                .map(move |(name, point)| (solved, name, point))
        })
    }

    pub fn csv(&self) -> String {
        let row = |(solved, measure, point): (&Solved, &str, Point)| {
            let [time, value, error] = [point.time, Some(point.value), point.error].map(number_cell);
            [
                solved.settings.clone(),
                vec![measure.into(), time, value, error, solved.status.clone(), self.fingerprint.clone()],
            ]
            .concat()
        };
        csv_text(std::iter::once(self.header()).chain(self.rows().map(row)))
    }

    /// The same rows as in the CSV.
    pub fn sheet(&self) -> Sheet {
        let row = |(solved, measure, point): (&Solved, &str, Point)| {
            // A whole number that is written with a point would not read back so.
            let setting = |own: &String| {
                if own.ends_with(".0") || own.contains('e') { own.as_str().into() } else { Cell::setting(own) }
            };
            let numbers = [point.time.into(), point.value.into(), point.error.into()];
            let words = [solved.status.as_str().into(), self.fingerprint.as_str().into()];
            solved.settings.iter().map(setting).chain([measure.into()]).chain(numbers).chain(words).collect()
        };
        Sheet::new(SHEET, &self.header(), self.rows().map(row))
    }

    /// What an earlier run has written as a workbook, as CSV. Any sheet that a user has added would be lost, so it is refused.
    pub fn csv_of_workbook(bytes: &[u8]) -> Result<String, String> {
        if let Some(other) = data::sheet_names(bytes)?.into_iter().find(|name| name != SHEET) {
            return Err(format!("it has a sheet `{other}`, which no sweep writes"));
        }
        let data::Contents::Workbook(rows) = data::Contents::of(bytes, Some(SHEET))? else { return Ok(String::new()) };
        let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        Ok(csv_text(rows.iter().map(|row| (0..width).map(|column| row.cell(column).to_string()).collect())))
    }

    pub fn json(&self) -> Value {
        let header = self.header();
        let row = |(solved, measure, point): (&Solved, &str, Point)| {
            let setting = |text: &String| {
                serde_json::from_str(text)
                    .ok()
                    .filter(|value: &Value| value.is_number() && value.to_string().eq(text))
                    .unwrap_or(json!(text))
            };
            let mut row: Row =
                header.iter().cloned().zip(solved.settings.iter().map(setting).chain([json!(measure)])).collect();
            row.extend(point_json(&point).as_object().cloned().unwrap_or_default());
            row.insert("status".into(), json!(solved.status));
            Value::Object(row)
        };
        let rows: Value = self.rows().map(row).collect();
        json!({"format": FORMAT, "fingerprint": self.fingerprint, "parameters": self.parameters, "rows": rows})
    }

    /// The points that an earlier run of this sweep wrote as CSV or JSON. Shards may have been joined end to end.
    pub fn read(&self, text: &str) -> Result<Vec<Solved>, String> {
        let header = self.header();
        let rows =
            if text.trim_start().starts_with('{') { json_rows(text, &header)? } else { csv_rows(text, &header)? };
        let mut points: Vec<Solved> = Vec::new();
        for (number, row) in (1..).zip(&rows) {
            let (settings, [measure, time, value, error, status, fingerprint]) =
                row.split_last_chunk().ok_or("a row is cut short")?;
            if *fingerprint != self.fingerprint {
                return Err("it comes from another version of the model, or from other flags".into());
            }
            let read = |cell: &String| {
                (!cell.is_empty())
                    .then(|| cell.parse().map_err(|_| format!("row {number} holds `{cell}`, which is not a number")))
                    .transpose()
            };
            let point = Point { time: read(time)?, value: read(value)?.unwrap_or(f64::NAN), error: read(error)? };
            if points.last().is_none_or(|last| last.settings != settings) {
                points.push(Solved { settings: settings.to_vec(), status: status.clone(), values: Vec::new() });
            }
            points
                .last_mut()
                .into_iter()
                .for_each(|last| last.values.extend((!measure.is_empty()).then(|| (measure.clone(), point))));
        }
        Ok(points)
    }
}

fn csv_rows(text: &str, header: &[String]) -> Result<Vec<Vec<String>>, String> {
    let mut rows = Vec::new();
    for (index, record) in
        csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes()).records().enumerate()
    {
        let row: Vec<String> = record
            .map_err(|error| error.to_string())?
            .iter()
            .map(|cell| cell.trim_start_matches('\'').to_string())
            .collect();
        if index == 0 && row != header {
            return Err(format!("its first line is not `{}`", header.join(",")));
        }
        rows.extend((row != header).then_some(row));
    }
    Ok(rows)
}

fn json_rows(text: &str, header: &[String]) -> Result<Vec<Vec<String>>, String> {
    let mut rows = Vec::new();
    for document in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
        let document = document.map_err(|error| error.to_string())?;
        let own =
            document["rows"].as_array().filter(|_| document["format"].as_u64().is_some_and(|format| format <= FORMAT));
        for row in own.ok_or("it is not a sweep's output, or comes from a later release")? {
            let cell = |name: &String| match row.get(name).or(document.get(name)) {
                _ if name == "value" && row["infinite"] == true => Ok("inf".into()),
                Some(Value::Null) => Ok(String::new()),
                Some(Value::String(text)) => Ok(text.clone()),
                Some(other) => Ok(other.to_string()),
                None => Err(format!("it has no column `{name}`")),
            };
            rows.push(header.iter().map(cell).collect::<Result<_, _>>()?);
        }
    }
    Ok(rows)
}
