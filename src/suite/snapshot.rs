//! The snapshot beside a model: one line for each diagnostic and each value.
//!
//! Numbers agree if their intervals overlap, and diagnostics if they have the same code on the same text. A
//! better solver, another processor or a reworded message therefore breaks no suite.

use std::collections::HashMap;

use super::{Trial, difference, subject};
use crate::diagnostic::{Code, Diagnostic};
use crate::numeric::short;
use crate::report::digits::with_error;
use crate::solve::Point;
use crate::source::Span;

/// Every later release must read every format up to its own.
const FORMAT: u32 = 1;
const HEADING: &str = "spn snapshot, format ";
/// Starts the comment that names the last warning which its writer knew. A later one that it lacks is no difference.
const KNOWN: &str = "// It lists the warnings up to ";
/// What a snapshot with no such comment knew.
const KNOWN_AT_FIRST: Code = Code::DoubtfulData;

#[derive(Default)]
pub struct Snapshot {
    /// Each is a code and the text that it marks, as in ``W002 at `spare` ``.
    diagnostics: Vec<String>,
    /// Each is a name with its time, as in `up at 10`.
    values: Vec<(String, Point)>,
    last_known: String,
}

fn value_key(name: &str, time: Option<f64>) -> String {
    subject(name, time).replace('`', "")
}

impl Trial {
    fn diagnostic_key(&self, diagnostic: &Diagnostic) -> String {
        let words: Vec<&str> = self.sources.text(diagnostic.span()).split_whitespace().collect();
        format!(
            "{} at `{}`",
            diagnostic.code,
            words.join(" ").chars().filter(|c| !c.is_control()).take(60).collect::<String>()
        )
    }

    /// The text of a snapshot of this trial.
    pub fn snapshot(&self) -> String {
        let mut text =
            format!("{HEADING}{FORMAT}\n// Written by `spn test --update`. Lines like this one are not compared.\n");
        text.extend(Code::ALL.last().map(|last| format!("{KNOWN}{last}.\n")));
        for diagnostic in &self.diagnostics {
            text += &format!("\n// {}\n{}\n", diagnostic.message.replace('\n', " "), self.diagnostic_key(diagnostic));
        }
        for (measure, points) in &self.values {
            text.push('\n');
            text.extend(
                points
                    .iter()
                    .map(|&point| format!("{} = {}\n", value_key(&measure.name, point.time), with_error(point))),
            );
        }
        text
    }

    /// Everything in which the trial and the snapshot differ.
    pub fn differences(&self, snapshot: &Snapshot) -> Vec<Diagnostic> {
        let mut found = Vec::new();
        let mut differs = |message: String, span: Span, label: String| {
            found.push(Diagnostic::new(Code::Changed, message, span, label))
        };
        let mut recorded: Vec<&String> = snapshot.diagnostics.iter().collect();
        for diagnostic in &self.diagnostics {
            match recorded.iter().position(|key| **key == self.diagnostic_key(diagnostic)) {
                Some(position) => drop(recorded.remove(position)),
                None if !snapshot.last_known.is_empty() && diagnostic.code.as_str() > snapshot.last_known.as_str() => {}
                None => differs(
                    format!("{} is not in the snapshot", diagnostic.code),
                    diagnostic.span(),
                    diagnostic.message.clone(),
                ),
            }
        }
        let mut gone: Vec<&String> = recorded;
        let mut recorded: HashMap<&str, Point> =
            snapshot.values.iter().map(|(key, point)| (key.as_str(), *point)).collect();
        for (measure, points) in &self.values {
            let pairs: Vec<_> =
                points.iter().map(|&new| (new, recorded.remove(value_key(&measure.name, new.time).as_str()))).collect();
            let changed: Vec<_> = pairs.iter().filter(|(new, old)| !old.is_some_and(|old| agree(*new, old))).collect();
            let size = |(new, old): &&&(Point, Option<Point>)| old.map_or(-1.0, |old| (new.value - old.value).abs());
            let Some(&&(new, old)) = changed.iter().max_by(|a, b| size(a).total_cmp(&size(b))) else { continue };
            let others = if changed.len() > 1 { format!(", and so {} more", changed.len() - 1) } else { String::new() };
            let subject = subject(&measure.name, new.time);
            let now = with_error(new);
            match old {
                Some(old) => {
                    let label = format!("was {}, is {now}: {}", with_error(old), difference(new.value, old.value));
                    differs(format!("{subject} has changed{}", others.replace("so", "so have")), measure.span, label);
                }
                None => differs(
                    format!("{subject} is not in the snapshot{}", others.replace("so", "nor are")),
                    measure.span,
                    format!("it is {now}"),
                ),
            }
        }
        // A model with errors has no values, and that has been said.
        gone.extend(
            snapshot
                .values
                .iter()
                .map(|(name, _)| name)
                .filter(|key| recorded.contains_key(key.as_str()) && !self.has_errors()),
        );
        if let Some(first) = gone.first() {
            let others = if gone.len() > 1 { format!(" and {} more lines", gone.len() - 1) } else { String::new() };
            differs(
                format!("the model no longer gives the snapshot's line {first}{others}"),
                Span::default(),
                "in this model".into(),
            );
        }
        found.into_iter().map(|difference| difference.hint("if that is intended, run `spn test --update`")).collect()
    }
}

fn agree(a: Point, b: Point) -> bool {
    let slack = a.error.unwrap_or(0.0) + b.error.unwrap_or(0.0) + 1e-14 * a.value.abs().min(b.value.abs());
    a.value == b.value || (a.value - b.value).abs() <= slack || a.value.is_nan() && b.value.is_nan()
}

impl Snapshot {
    /// An error names the line at fault. The flag says whether the snapshot comes from a later release.
    pub fn parse(text: &str) -> Result<Self, (String, bool)> {
        let mut lines =
            (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with("//"));
        match lines.next().and_then(|(_, line)| line.strip_prefix(HEADING)?.parse::<u32>().ok()) {
            Some(1..=FORMAT) => {}
            Some(later) => {
                return Err((format!("it has format {later}, and this release of spn reads up to {FORMAT}"), true));
            }
            None => return Err((format!("it does not start with `{HEADING}{FORMAT}`"), false)),
        }
        let last_known = text.lines().find_map(|line| line.trim().strip_prefix(KNOWN)?.get(..4));
        let mut snapshot = Self { last_known: last_known.unwrap_or(KNOWN_AT_FIRST.as_str()).into(), ..Self::default() };
        for (number, line) in lines {
            if line.ends_with('`') {
                // Only `--method proxel` warns of many clocks now, but earlier releases always did.
                snapshot
                    .diagnostics
                    .extend((!line.starts_with(&Code::ManyClocks.to_string())).then(|| line.to_string()));
            } else {
                snapshot.values.push(
                    parse_value(line)
                        .ok_or_else(|| (format!("line {number} is not like `name at 10 = 0.5 ± 0.01`"), false))?,
                );
            }
        }
        Ok(snapshot)
    }
}

fn parse_value(line: &str) -> Option<(String, Point)> {
    let (key, rest) = line.rsplit_once('=')?;
    let (value, error) = rest.split_once('±').map_or((rest, None), |(value, error)| (value, Some(error)));
    let value = match value.trim() {
        "-" => f64::NAN,
        "infinite" => f64::INFINITY,
        "-infinite" => f64::NEG_INFINITY,
        number => number.parse().ok()?,
    };
    let error = error
        .map(|error| error.trim().parse().ok().filter(|error: &f64| *error >= 0.0 && error.is_finite()).ok_or(()))
        .transpose()
        .ok()?;
    // A name has blanks only within the quotes of a table's key.
    let (quoted, key) = key.split_at(key.rfind('"').unwrap_or(0));
    let key = match key.split_whitespace().collect::<Vec<_>>()[..] {
        [name] => format!("{quoted}{name}"),
        [name, "at", time] => format!("{quoted}{name} at {}", short(time.parse().ok()?)),
        _ => return None,
    };
    Some((key, Point { time: None, value, error }))
}
