//! A sweep's results, as a tidy table that can be read back to resume it.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use super::grid::quantity;
use crate::numeric::short;
use crate::report::data::{csv_text, number_cell, point_json};
use crate::report::plot::{Chart, Line};
use crate::report::table::{self, Column};
use crate::solve::Point;

/// Every later release must read every format up to its own.
const FORMAT: u64 = 1;
/// The columns after the parameters'.
const COLUMNS: [&str; 6] = ["measure", "t", "value", "error", "status", "fingerprint"];
pub const OK: &str = "ok";
/// The most lines in one plot.
const MOST_LINES: usize = 12;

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
    pub points: Vec<Solved>,
}

type Row = Map<String, Value>;

impl Solved {
    /// Whether each measure that can be told from zero is within a tolerance.
    pub fn is_within(&self, tolerance: f64) -> bool {
        self.values.chunk_by(|a, b| a.0 == b.0).all(|values| {
            let largest = |of: fn(&Point) -> f64| values.iter().map(|(_, point)| of(point)).fold(0.0, f64::max);
            let (size, error) = (largest(|point| point.value.abs()), largest(|point| point.error.unwrap_or(0.0)));
            error <= 1.001 * tolerance * size || size <= error
        })
    }

    /// A measure's value at the last time.
    pub fn last(&self, measure: &str) -> Option<Point> {
        self.values.iter().rfind(|value| value.0 == measure).map(|value| value.1)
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
            let blank = solved.values.is_empty().then_some(("", Point { time: None, value: f64::NAN, error: None }));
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

    /// One line for each point and time, and one column for each measure.
    pub fn table(&self, width: usize) -> String {
        let tables = [true, false].map(|timed| {
            let (mut lines, mut cells, mut measures) = (Vec::new(), HashMap::new(), Vec::new());
            let mut numbers = HashMap::new();
            for (solved, measure, point) in self.rows().filter(|row| !row.1.is_empty() && row.2.time.is_some() == timed)
            {
                let key = [solved.settings.clone(), Vec::from_iter(point.time.map(short))].concat();
                let line = *numbers.entry(key.clone()).or_insert(lines.len());
                lines.extend((line == lines.len()).then_some(key));
                measures.extend((!measures.contains(&measure)).then_some(measure));
                cells.insert((line, measure), point);
            }
            let headings = self.parameters.iter().cloned().chain(timed.then(|| "t".into()));
            let key = |(index, heading)| {
                std::iter::once(heading)
                    .chain(lines.iter().map(|line: &Vec<String>| line.get(index).cloned().unwrap_or_default()))
                    .collect()
            };
            let keys: Vec<Column> = headings.enumerate().map(key).collect();
            let column = |&measure: &&str| {
                let at = |line| {
                    cells.get(&(line, measure)).copied().unwrap_or(Point { time: None, value: f64::NAN, error: None })
                };
                table::values(measure, &(0..lines.len()).map(at).collect::<Vec<_>>())
            };
            (!lines.is_empty()).then(|| table::wrapped(&keys, measures.iter().map(column).collect(), width))
        });
        tables.into_iter().flatten().collect::<Vec<_>>().join("\n")
    }

    /// Each measure at its last time, against the numeric parameter with the most values.
    pub fn charts(&self) -> Vec<Chart> {
        let spread = |axis: usize| {
            let numbers: Option<std::collections::HashSet<_>> =
                self.points.iter().map(|solved| Some(quantity(&solved.settings[axis])?.0.to_bits())).collect();
            let units: std::collections::HashSet<_> =
                self.points.iter().filter_map(|solved| Some(quantity(&solved.settings[axis])?.1)).collect();
            numbers
                .filter(|_| units.len() == 1)
                .map(|numbers| (numbers.len(), axis, units.into_iter().collect::<String>()))
        };
        let axis = (0..self.parameters.len()).filter_map(spread).max();
        let mut measures = Vec::new();
        self.rows().for_each(|row| measures.extend((!row.1.is_empty() && !measures.contains(&row.1)).then_some(row.1)));
        let chart = |measure: &str| {
            let (mut lines, mut time) = (Vec::<Line>::new(), None);
            for (solved, point) in self.points.iter().filter_map(|solved| Some((solved, solved.last(measure)?))) {
                let others =
                    (0..self.parameters.len()).filter(|&other| axis.as_ref().is_none_or(|axis| axis.1 != other));
                let name = others
                    .map(|other| format!("{} = {}", self.parameters[other], solved.settings[other]))
                    .collect::<Vec<_>>()
                    .join(", ");
                let x = axis
                    .as_ref()
                    .and_then(|axis| quantity(&solved.settings[axis.1]))
                    .map_or(lines.len() as f64 + 1.0, |number| number.0);
                time = Some(point.time).filter(|own| time.is_none_or(|time| time == *own)).or(Some(None));
                match lines.iter().position(|line| line.name == name) {
                    Some(line) => lines[line].points.push((x, point)),
                    None => lines.extend((lines.len() < MOST_LINES).then(|| Line { name, points: vec![(x, point)] })),
                }
            }
            lines.iter_mut().for_each(|line| line.points.sort_by(|a, b| a.0.total_cmp(&b.0)));
            let title = time.flatten().map_or(measure.into(), |time| format!("{measure} at {}", short(time)));
            let x_label = axis.as_ref().map_or("case".into(), |(_, axis, unit)| {
                Chart::label(&self.parameters[*axis], Some(&**unit).filter(|unit| !unit.is_empty()))
            });
            Chart { title, x_label, lines, dots: true }
        };
        measures.into_iter().map(chart).collect()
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
