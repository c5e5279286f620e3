//! Results for other programs: JSON and CSV.

use serde_json::{Value, json};

use crate::model::Model;
use crate::solve::{Point, Results, Series, Stop};

/// The version of the JSON layout. Fields are added without changing it.
pub const FORMAT: u32 = 1;

pub fn point_json(point: &Point) -> Value {
    let mut value = json!({"t": point.time, "value": point.value, "error": point.error});
    if point.value.is_infinite() {
        // JSON has no infinity, so the value is null.
        value["infinite"] = true.into();
    }
    value
}

pub fn series_json(all: &[Series]) -> Value {
    all.iter()
        .map(|series| json!({"name": series.name, "points": series.points.iter().map(point_json).collect::<Value>()}))
        .collect()
}

pub fn stop_name(stop: Stop) -> &'static str {
    match stop {
        Stop::Time => "time",
        Stop::Memory => "memory",
        Stop::Interrupted => "interrupted",
        Stop::Precision => "precision",
        Stop::Runs => "runs",
        Stop::Disputed => "disputed",
    }
}

pub fn json(results: &Results, model: &Model, seconds: f64) -> Value {
    let mut value = json!({"format": FORMAT, "method": results.method.name(), "converged": results.converged()});
    if let Some(stop) = results.stop {
        value["stopped"] = stop_name(stop).into();
    }
    if model.fits().next().is_some() {
        value["phases"] = model
            .fits()
            .map(|(name, fit)| json!({"transition": name, "phases": fit.fitted.rates.len(), "gap": fit.gap}))
            .collect();
    }
    if let Some(unit) = model.unit {
        value["unit"] = unit.into();
    }
    value["measures"] = series_json(&results.measures);
    for (index, series) in results.measures.iter().enumerate() {
        let measure = &mut value["measures"][index];
        measure["engine"] = series.engine.into();
        measure["reason"] = series.reason.as_str().into();
        measure["tolerance"] = series.tolerance.into();
        series
            .checks
            .iter()
            .enumerate()
            .for_each(|(time, check)| measure["points"][time]["check"] = check.name().into());
    }
    if !results.markings.is_empty() {
        value["markings"] = series_json(&results.markings);
    }
    let stats = &results.stats;
    value["stats"] = json!({
        "step": stats.step, "proxels": stats.proxels, "markings": stats.markings, "lost_mass": stats.lost_mass,
        "passes": stats.passes, "seconds": seconds,
    });
    if stats.runs > 0 {
        value["stats"]["runs"] = stats.runs.into();
        value["stats"]["firings"] = stats.firings.into();
    }
    value
}

/// A number that reads back exactly. What is missing is an empty cell.
pub fn number_cell(number: Option<f64>) -> String {
    match number.filter(|number| !number.is_nan()) {
        Some(number) if number == 0.0 || (1e-4..1e15).contains(&number.abs()) => number.to_string(),
        Some(number) => format!("{number:e}"),
        None => String::new(),
    }
}

/// Rows as CSV. A cell that a spreadsheet would run as a formula gets a quote in front.
pub fn csv_text(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let defuse = |cell: String| {
        if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && cell.parse::<f64>().is_err() {
            format!("'{cell}")
        } else {
            cell
        }
    };
    for row in rows {
        writer.write_record(row.into_iter().map(defuse)).expect("rows are of one length, and memory takes any write");
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

/// Each value with its name. A marking's is `marking(...)`.
pub fn rows(results: &Results) -> impl Iterator<Item = (String, Point)> {
    let measures = results.measures.iter().map(|series| (series.name.clone(), series));
    let markings = results.markings.iter().map(|series| (format!("marking({})", series.name), series));
    measures.chain(markings).flat_map(|(name, series)| series.points.iter().map(move |&point| (name.clone(), point)))
}

/// One row for each value, and then the `further` ones.
pub fn csv(results: &Results, further: impl Iterator<Item = (String, Point)>) -> String {
    let rows = rows(results).chain(further).map(|(name, point)| {
        vec![name, number_cell(point.time), number_cell(Some(point.value)), number_cell(point.error)]
    });
    csv_text(std::iter::once(["measure", "t", "value", "error"].map(String::from).to_vec()).chain(rows))
}
