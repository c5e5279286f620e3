//! What the page leads with: the results, the expectations, and how they were found.

use super::Page;
use super::html::{Cell, paragraph, table};
use crate::diagnostic::counted;
use crate::model::Expectation;
use crate::numeric::short;
use crate::report::digits::briefly;
use crate::report::units::{followed, unit_of};
use crate::solve::{Point, Series, Stop};
use crate::suite::Verdict;

/// The most measures that are named beside one method.
const MOST_NAMES: usize = 6;

impl Page<'_> {
    /// Whether the numbers can be relied on, and whether they are as expected.
    pub(super) fn status(&self) -> String {
        let tolerance =
            self.results.measures.iter().map(|series| series.tolerance).fold(self.options.tolerance, f64::max);
        let solving = match self.results.stop {
            Some(stop) => {
                let cause = match stop {
                    Stop::Time => "time ran out",
                    Stop::Memory => "memory ran out",
                    Stop::Interrupted => "solving was interrupted",
                    Stop::Runs => "the runs were used up",
                    Stop::Precision => "more work would not help",
                    Stop::Disputed => "simulation contradicts a value, which is a bug in spn",
                };
                paragraph(
                    "warning",
                    &format!("Unfinished: {cause}. These are the best results so far, and miss the tolerance."),
                )
            }
            None if !self.sweep_is_whole => {
                paragraph("warning", "Unfinished: some points of the sweep failed or are inexact.")
            }
            None if !self.options.seeks_tolerance() => {
                paragraph("warning", "Computed at a step that was given, with no tolerance to hold the errors to.")
            }
            None => paragraph("good", &format!("Solved to a relative tolerance of {}.", short(tolerance))),
        };
        let total = self.verdicts.len();
        let count = |wanted| self.verdicts.iter().filter(|(verdict, _)| *verdict == wanted).count();
        let some = |verdict, class, state| match count(verdict) {
            0 => String::new(),
            count => paragraph(class, &format!("{state}: {count} of {}.", counted(total, "expectation"))),
        };
        let verdict = match count(Verdict::Met) {
            met if met < total => {
                some(Verdict::Missed, "bad", "Not met") + &some(Verdict::Undecided, "warning", "Undecided")
            }
            0 => String::new(),
            1 => paragraph("good", "The expectation is met."),
            _ => paragraph("good", &format!("All {total} expectations are met.")),
        };
        format!("<div class='status'>{solving}{verdict}</div>\n")
    }

    /// Each measure at its last time.
    pub(super) fn answers(&self) -> String {
        let model = &self.net.model;
        let moment = |time: f64| {
            let written = model.outline.horizon.clone().filter(|_| model.horizon == Some(time));
            written.unwrap_or_else(|| self.units.moment(time))
        };
        let row = |series: &Series| {
            let &point = series.points.last()?;
            Some(vec![
                Cell::Plain(series.name.clone()),
                Cell::Value(followed(self.shown(point), self.units.measure(&series.name))),
                Cell::Plain(point.time.map(moment).unwrap_or_default()),
                Cell::Prose(series.doc.clone()),
            ])
        };
        let rows = table(&["measure", "value", "at", "meaning"], self.results.measures.iter().filter_map(row));
        format!("<div class='answers'>{rows}</div>\n")
    }

    pub(super) fn expectations(&self) -> String {
        let row = |(expectation, &(verdict, point)): (&Expectation, &(Verdict, Point))| {
            let text =
                self.net.sources.text(expectation.span).trim_start_matches("expect").trim().trim_end_matches(';');
            // Enough digits to show on which side of its bounds the value lies.
            let gap = (point.value - expectation.allowed.low).abs().min((point.value - expectation.allowed.high).abs());
            let digits = self.digits().max(((point.value.abs() / gap).log10() + 2.0) as i32);
            let unit = unit_of(&self.net.model, &expectation.subject.expr);
            vec![
                match verdict {
                    Verdict::Met => Cell::Verdict("good", "met"),
                    Verdict::Missed => Cell::Verdict("bad", "NOT MET"),
                    Verdict::Undecided => Cell::Verdict("warning", "UNDECIDED"),
                },
                Cell::Value(followed(briefly(point, digits), unit.as_deref())),
                Cell::Code(text.into()),
            ]
        };
        table(&["verdict", "value", "expectation"], self.net.model.expectations.iter().zip(&self.verdicts).map(row))
    }

    pub(super) fn methods(&self) -> String {
        let mut groups: Vec<Vec<&Series>> = Vec::new();
        for series in &self.results.measures {
            match groups.iter_mut().find(|group| group[0].engine == series.engine && group[0].reason == series.reason) {
                Some(group) => group.push(series),
                None => groups.push(vec![series]),
            }
        }
        let line = |group: &Vec<&Series>| {
            let mut names: Vec<String> = group.iter().take(MOST_NAMES).map(|own| format!("`{}`", own.name)).collect();
            names.extend((group.len() > MOST_NAMES).then(|| format!("{} more", group.len() - MOST_NAMES)));
            let subject = if groups.len() == 1 { "By".into() } else { format!("{}: by", names.join(", ")) };
            let method = group[0].id.map_or(group[0].engine, |id| id.description());
            paragraph("", &format!("{subject} {method}, since {}.", group[0].reason))
        };
        let errors = format!(
            "{}Each ± and each band is the error of solving and of rounding, not of the model's assumptions. Made by spn {}.",
            self.results
                .checked()
                .map(|line| format!("{}{}. ", line[..1].to_uppercase(), &line[1..]))
                .unwrap_or_default(),
            env!("CARGO_PKG_VERSION")
        );
        groups.iter().map(line).collect::<String>() + &paragraph("quiet", &errors)
    }
}
