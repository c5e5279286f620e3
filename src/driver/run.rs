//! One solution of a model, and the studies that go with it.

use std::cell::Cell;
use std::time::Instant;

use super::draws::{self, Draws};
use super::memory::peak_memory;
use super::remarks::{notes, shortfall};
use super::session::Session;
use super::verify::{self, Opinion};
use super::{Exit, supervise};
use crate::compile::{Error, Net, Source};
use crate::disk::Disk;
use crate::report::plot::Chart;
use crate::report::units::Units;
use crate::report::{data, workbook::Sheet};
use crate::solve::{Monitor, Options, Point, Progress, Results};
use crate::study::curves;
use crate::study::importance::Importance;
use crate::study::improvement::Improvements;
use crate::study::sensitivity::{Sensitivity, setting};
use crate::study::uncertainty::Uncertainty;

/// A model, and what it is solved for.
pub struct Subject<'a> {
    pub source: &'a Source,
    pub net: &'a Net,
    pub options: &'a Options,
    pub session: &'a Session,
}

/// What is wanted beside the measures.
pub struct Studies {
    pub verify: bool,
    pub sensitivity: bool,
    pub importance: bool,
    pub draws: Option<u32>,
}

pub struct Findings {
    pub results: Results,
    pub seconds: f64,
    pub opinion: Option<Opinion>,
    pub sensitivity: Option<Sensitivity>,
    pub importance: Option<Importance>,
    pub draws: Option<Draws>,
}

impl Subject<'_> {
    pub fn run(&self, studies: &Studies) -> Result<Findings, Error> {
        let Self { source, net, options, session } = *self;
        let (results, seconds) = self.solve()?;
        let to_verify = if options.runs.is_some() { f64::INFINITY } else { verify::SECONDS };
        Ok(Findings {
            opinion: studies
                .verify
                .then(|| Opinion::seek(net, &results, options, &session.budget_of(to_verify)))
                .transpose()?,
            sensitivity: studies.sensitivity.then(|| self.sensitivity(&results, &session.budget())),
            importance: studies
                .importance
                .then(|| Importance::find(net, &results, options, &session.budget()))
                .transpose()?,
            draws: studies
                .draws
                .map(|count| draws::solve(source, net, &results, count, options, session))
                .transpose()?,
            results,
            seconds,
        })
    }

    /// The results, and the seconds that they took.
    pub fn solve(&self) -> Result<(Results, f64), Error> {
        let start = Instant::now();
        Ok((supervise::solve(self.net, self.options, self.session.budget())?, start.elapsed().as_secs_f64()))
    }

    pub fn sensitivity(&self, results: &Results, budget: &dyn Monitor) -> Sensitivity {
        let measures: Vec<String> = self.net.model.measures.iter().map(|measure| measure.name.clone()).collect();
        let is_cut_short = Cell::new(false);
        let with = |name: &str, value: f64| {
            // A model may have hundreds of parameters, and each takes four compilations.
            if budget.check(Progress::default(), 0).is_err() {
                is_cut_short.set(true);
                return Err(Error::usage("time ran out"));
            }
            let mut changed = self.source.clone().set(name, setting(self.net, name, value)).compile_with(&Disk)?;
            changed.keep_measures(&measures).map(|()| changed)
        };
        let mut found = Sensitivity::find(self.net, results, self.options, budget, with);
        found.converged &= !is_cut_short.get();
        found
    }

    pub fn charts(&self, findings: &Findings) -> Result<Vec<Chart>, Error> {
        match findings.spread() {
            Some(spread) => Ok(spread.charts(&Units::of(&self.net.model))),
            None => {
                let mut charts = curves::charts(self.net, &findings.results, self.options, &self.session.budget())?;
                charts.extend(crate::study::tallies::charts(self.net, self.options, &self.session.budget())?);
                Ok(charts)
            }
        }
    }
}

impl Findings {
    pub fn spread(&self) -> Option<&Uncertainty> {
        self.draws.as_ref()?.summary.as_ref()
    }

    pub fn json(&self, net: &Net) -> serde_json::Value {
        let mut json = data::json(&self.results, &net.model, self.seconds);
        json["stats"]["peak_memory"] = peak_memory().into();
        self.opinion.iter().for_each(|opinion| json["verify"] = opinion.json());
        self.sensitivity.iter().for_each(|found| json["sensitivity"] = found.json());
        if let Some(found) = &self.importance {
            json["importance"] = found.json();
            json["improvements"] = found.improvements.iter().map(Improvements::json).collect();
        }
        self.spread().iter().for_each(|found| json["uncertainty"] = found.json());
        json
    }

    /// The values of the studies, each with a name such as `elasticity(cost, limit)`.
    fn further_rows(&self) -> impl Iterator<Item = (String, Point)> {
        let rows = self.sensitivity.iter().flat_map(Sensitivity::rows);
        let rows = rows.map(|(measure, name, point)| (format!("elasticity({measure}, {name})"), point));
        let rows = rows.chain(self.importance.iter().flat_map(Importance::rows));
        rows.chain(self.spread().into_iter().flat_map(Uncertainty::rows))
    }

    pub fn csv(&self) -> String {
        data::csv(&self.results, self.further_rows())
    }

    pub fn sheets(&self, net: &Net, options: &Options) -> Vec<Sheet> {
        let units = Units::of(&net.model);
        let numbers = |point: Point| [point.time.into(), point.value.into(), point.error.into()];
        let row = |(name, point): (String, Point)| {
            let doc = self.results.measure(&name).map_or("", |series| &series.doc);
            let words = [units.measure(&name).unwrap_or_default().into(), doc.into()];
            [name.as_str().into()].into_iter().chain(numbers(point)).chain(words).collect()
        };
        let gain = |(measure, part, point): (&str, &str, Point)| {
            [measure.into(), part.into()].into_iter().chain(numbers(point)).collect()
        };
        let (rows, gains) =
            (data::rows(&self.results).chain(self.further_rows()), self.importance.iter().flat_map(Importance::gains));
        let warnings = self.verdict(options).1.into_iter().map(|warning| format!("warning: {warning}"));
        let remarks: Vec<String> = warnings
            .chain(self.remarks(net, options))
            .chain(units.time.map(|unit| format!("Times are in {unit}.")))
            .collect();
        vec![
            Sheet::new("Results", &["measure", "t", "value", "error", "unit", "meaning"], rows.map(row)),
            Sheet::new("Improvements", &["measure", "part", "t", "improvement", "error"], gains.map(gain)),
            Sheet::of_parameters(&net.model),
            Sheet::about(&net.sources.file(Default::default()).path, &remarks),
        ]
    }

    /// What the numbers do not say for themselves.
    pub fn remarks(&self, net: &Net, options: &Options) -> Vec<String> {
        let of_importance = self.importance.iter().flat_map(|found| found.notes.clone());
        let notes = notes(net, &self.results, options).into_iter().chain(of_importance);
        notes.map(|note| format!("note: {note}")).chain(self.opinion.iter().map(Opinion::text)).collect()
    }

    /// The exit code, and the warnings that explain it.
    pub fn verdict(&self, options: &Options) -> (Exit, Vec<String>) {
        let mut warnings =
            Vec::from_iter(self.results.shortfall(options).and_then(|_| shortfall(&self.results, options)));
        warnings.extend(self.draws.as_ref().and_then(|draws| draws.shortfall.clone()));
        if self.sensitivity.as_ref().is_some_and(|found| !found.converged)
            && warnings.is_empty()
            && options.runs.is_none()
        {
            warnings.push("some of the solutions behind the elasticities failed or missed the tolerance".into());
        }
        let exit = match self.opinion.as_ref().map(Opinion::agrees) {
            Some(Some(false)) => Exit::Faulty,
            Some(None) => Exit::Inexact,
            _ if warnings.is_empty() => Exit::Success,
            _ => Exit::Inexact,
        };
        (exit, warnings)
    }
}
