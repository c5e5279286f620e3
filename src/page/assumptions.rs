//! What the results rest on: parameters, delays, and what the compiler warns of.

use std::collections::HashMap;

use super::Page;
use super::html::{Cell, paragraph, rest, section, table};
use crate::diagnostic::Diagnostic;
use crate::dist::Dist;
use crate::model::outline::{Listing, without_indices};
use crate::model::{Param, Transition};
use crate::numeric::rough;
use crate::report::param_text;
use crate::report::units::followed;

const MOST_DELAYS: usize = 40;
const MOST_ROWS: usize = 1_000;
/// A longer cell may be wrapped.
const LONGEST_LABEL: usize = 24;
const MOST_WARNINGS: usize = 20;

/// Transitions with one name, indices aside, and one delay.
struct Alike<'m> {
    first: &'m Transition,
    text: &'m str,
    count: usize,
}

fn listing(listing: &Listing) -> String {
    let cell =
        |text: &String| if text.len() > LONGEST_LABEL { Cell::Text(text.clone()) } else { Cell::Plain(text.clone()) };
    let row = |(line, cells): &(u64, Vec<String>)| {
        [Cell::Plain(line.to_string())].into_iter().chain(cells.iter().map(cell)).collect()
    };
    let headings: Vec<&str> = ["row"].into_iter().chain(listing.headings.iter().map(String::as_str)).collect();
    let rows = table(&headings, listing.rows.iter().take(MOST_ROWS).map(row))
        + &rest(listing.rows.len(), MOST_ROWS, "further row");
    section("h3", &format!("From `{}`", listing.file), &rows)
}

impl Page<'_> {
    pub(super) fn assumptions(&self) -> String {
        let model = &self.net.model;
        let param = |param: &Param| {
            let uncertainty = model.outline.params.get(&param.name).and_then(|written| written.uncertainty.clone());
            vec![
                Cell::Plain(param.name.clone()),
                Cell::Code(param_text(model, param)),
                Cell::Code(uncertainty.unwrap_or_default()),
                Cell::Prose(param.doc.clone()),
            ]
        };
        let warning = |warning: &Diagnostic| {
            let file = self.net.sources.file(warning.span().file);
            let (line, _) = file.position(warning.span().start);
            let name = file.path.file_name().unwrap_or_default().to_string_lossy();
            paragraph("warning", &format!("{name}, line {line}: {}", warning.message))
        };
        let warnings = self.net.warnings.iter().take(MOST_WARNINGS).map(warning).collect::<String>()
            + &rest(self.net.warnings.len(), MOST_WARNINGS, "further warning");
        section(
            "h3",
            "Parameters",
            &table(&["parameter", "value", "uncertainty", "meaning"], model.params.iter().map(param)),
        ) + &section("h3", "Warnings about the model", &warnings)
            + &model.outline.tables.iter().map(listing).collect::<String>()
            + &section("h3", "Delays", &self.delays())
    }

    fn delays(&self) -> String {
        let model = &self.net.model;
        let mut groups: Vec<Alike> = Vec::new();
        let mut numbers = HashMap::new();
        for (transition, wording) in model.transitions.iter().zip(&model.outline.transitions) {
            let Some(delay) = &transition.delay else { continue };
            // A module has such a delay for what its caller has no use for.
            if matches!(delay.constant(), Some(Dist::Exponential { rate: 0.0 })) {
                continue;
            }
            let key = (without_indices(&transition.name), &wording.delay, delay.constant().map(Dist::to_string));
            let number = *numbers.entry(key).or_insert_with(|| {
                groups.push(Alike { first: transition, text: &wording.delay, count: 0 });
                groups.len() - 1
            });
            groups[number].count += 1;
        }
        let row = |&Alike { first, text, count }: &Alike| {
            let name =
                if count == 1 { first.name.clone() } else { format!("{} × {count}", without_indices(&first.name)) };
            let moments = first.delay.as_ref().and_then(|delay| delay.constant()).map(Dist::moments);
            let mean = moments.map(|(mean, _)| mean).filter(|mean| mean.is_finite());
            let mean = mean.map(|mean| followed(rough(mean, 4), self.units.time));
            vec![Cell::Plain(name), Cell::Code(text.into()), Cell::Plain(mean.unwrap_or_default())]
        };
        table(&["transition", "delay", "mean"], groups.iter().take(MOST_DELAYS).map(row))
            + &rest(groups.len(), MOST_DELAYS, "further delay")
    }
}
