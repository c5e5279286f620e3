//! The point that a search has found, and how it stands with its constraints.

use serde_json::{Value, json};

use super::{Constraint, Goal};
use crate::diagnostic::counted;
use crate::driver::Exit;
use crate::report::data::{FORMAT, point_json};
use crate::report::digits::with_error;
use crate::report::table;
use crate::report::units::{Units, followed};
use crate::report::workbook::{Cell, Sheet};
use crate::solve::Point;

pub struct Optimum {
    pub goal: Goal,
    /// Each parameter, and its value as `--set` takes it.
    pub settings: Vec<(String, String)>,
    pub units: Units,
    /// The objective, and then the sides of each constraint.
    pub points: Vec<Point>,
    pub is_sampled: bool,
    /// Whether those are within their tolerance.
    pub is_precise: bool,
    pub tried: usize,
    pub is_exhaustive: bool,
    /// Whether the search came to its end in time.
    pub has_ended: bool,
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Met,
    /// The errors cannot tell it from its bound.
    AtBound,
    Missed,
    Unknown,
}

impl Standing {
    fn name(self) -> &'static str {
        match self {
            Self::Met => "met",
            Self::AtBound => "at its bound",
            Self::Missed => "not met",
            Self::Unknown => "unknown",
        }
    }
}

impl Optimum {
    /// Each with the value of its first side.
    fn constraints(&self) -> impl Iterator<Item = (&Constraint, Point, Standing)> {
        self.goal.constraints.iter().zip(self.points[1..].chunks(2)).map(|(constraint, sides)| {
            let (room, error) =
                (sides[1].value - sides[0].value, sides.iter().map(|own| own.error.unwrap_or(0.0)).sum::<f64>());
            let standing = match room {
                _ if room.is_nan() => Standing::Unknown,
                _ if room < -error || constraint.is_strict && room == -error => Standing::Missed,
                _ if room < error => Standing::AtBound,
                _ => Standing::Met,
            };
            (constraint, sides[constraint.subject], standing)
        })
    }

    pub fn is_feasible(&self) -> bool {
        self.constraints().all(|(.., standing)| standing != Standing::Missed)
    }

    /// The exit code, and the lines that explain it.
    pub fn verdict(&self) -> (Exit, Vec<String>) {
        let mut warnings = Vec::from_iter(
            (!self.has_ended).then(|| "the search was stopped early, so a better point may exist".into()),
        );
        warnings.extend((!self.is_precise).then(|| "the values at this point miss the tolerance".into()));
        match self.is_feasible() {
            false if self.has_ended => (Exit::Faulty, warnings),
            _ => (if warnings.is_empty() { Exit::Success } else { Exit::Inexact }, warnings),
        }
    }

    fn headline(&self) -> String {
        let at = self.units.at(self.points[0].time);
        match (self.is_feasible(), self.is_exhaustive) {
            (true, _) => format!(
                "`{}`{at} is {} with",
                self.goal.objective,
                if self.goal.maximizes { "highest" } else { "lowest" }
            ),
            (false, true) => "no point is feasible; the nearest is".into(),
            (false, false) => "no feasible point was found; the nearest is".into(),
        }
    }

    fn method(&self) -> String {
        let tried = counted(self.tried, "point");
        let search = if self.is_exhaustive {
            format!("all {tried} were tried")
        } else {
            format!("a local search tried {tried}")
        };
        format!(
            "{search}, and this one was solved again{}",
            if self.is_sampled { " with fresh random numbers" } else { "" }
        )
    }

    pub fn text(&self) -> String {
        let shown = |name: &str, point: Point| followed(with_error(point), self.units.measure(name));
        let (mut names, mut values) =
            (vec![self.goal.objective.clone()], vec![shown(&self.goal.objective, self.points[0])]);
        let mut standings = vec![String::new()];
        for (constraint, point, standing) in self.constraints() {
            names.push(constraint.text.clone());
            values.push(shown(&constraint.sides[constraint.subject], point));
            standings.push(standing.name().into());
        }
        let settings: String = self.settings.iter().map(|(name, value)| format!("  {name} = {value}\n")).collect();
        format!("{}\n{settings}\n{}\n{}\n", self.headline(), table::aligned(&[names, values, standings]), self.method())
    }

    pub fn json(&self) -> Value {
        let value =
            |text: &str| serde_json::from_str(text).ok().filter(|own: &Value| own.is_number() || own.is_boolean());
        let settings: Value =
            self.settings.iter().map(|(name, text)| (name.clone(), value(text).unwrap_or(json!(text)))).collect();
        let constraint = |(constraint, point, standing): (&Constraint, Point, Standing)| {
            let mut json = point_json(&point);
            (json["constraint"], json["status"]) = (json!(constraint.text), json!(standing.name()));
            json
        };
        let mut objective = point_json(&self.points[0]);
        (objective["measure"], objective["maximize"]) = (json!(self.goal.objective), json!(self.goal.maximizes));
        let [best, nearest] = if self.is_feasible() { [settings, Value::Null] } else { [Value::Null, settings] };
        json!({
            "format": FORMAT, "feasible": self.is_feasible(), "best": best, "nearest": nearest, "objective": objective,
            "constraints": self.constraints().map(constraint).collect::<Value>(), "converged": self.has_ended && self.is_precise,
            "tried": self.tried, "exhaustive": self.is_exhaustive,
        })
    }

    /// A row for each parameter, for the objective and for each constraint.
    pub fn sheet(&self) -> Sheet {
        let row = |kind: &str, name: &str, value: Cell, error: Option<f64>, status: &str| {
            vec![kind.into(), name.into(), value, error.into(), status.into()]
        };
        let status = if self.is_feasible() { "best" } else { "nearest to feasible" };
        let settings =
            self.settings.iter().map(|(name, value)| row("parameter", name, Cell::setting(value), None, status));
        let [Point { value, error, .. }, ..] = self.points[..] else { unreachable!("the objective comes first") };
        let objective = row(
            "objective",
            &self.goal.objective,
            value.into(),
            error,
            if self.goal.maximizes { "maximize" } else { "minimize" },
        );
        let constraints = self.constraints().map(|(own, point, standing)| {
            row("constraint", &own.text, point.value.into(), point.error, standing.name())
        });
        Sheet::new(
            "Optimum",
            &["kind", "name", "value", "error", "status"],
            settings.chain([objective]).chain(constraints),
        )
    }

    /// What a workbook says of how it was made.
    pub fn about(&self) -> Vec<String> {
        [vec![self.method()], self.notes.clone(), self.verdict().1].concat()
    }
}
