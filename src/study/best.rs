//! The best point of a sweep, and the points that the errors cannot tell from it.

use serde_json::{Value, json};

use super::sweep::{Solved, Sweep};
use crate::diagnostic::counted;
use crate::report::data::point_json;
use crate::report::units::followed;
use crate::solve::Point;

pub struct Best<'s> {
    sweep: &'s Sweep,
    measure: &'s str,
    maximize: bool,
    /// The best point, and then its rivals.
    contenders: Vec<(&'s Solved, Point)>,
    /// How many points have no value to compare.
    missing: usize,
}

impl<'s> Best<'s> {
    /// Compares a measure at its last time over the `total` points of a sweep. `None` if none has a value.
    pub fn find(sweep: &'s Sweep, total: usize, measure: &'s str, maximize: bool) -> Option<Self> {
        let valued = sweep
            .points
            .iter()
            .filter_map(|solved| Some((solved, solved.last(measure).filter(|point| !point.value.is_nan())?)));
        let mut contenders: Vec<(&Solved, Point)> = valued.collect();
        let sign = if maximize { -1.0 } else { 1.0 };
        contenders.sort_by(|(_, a), (_, b)| (sign * a.value).total_cmp(&(sign * b.value)));
        let &(_, best) = contenders.first()?;
        let missing = total - contenders.len();
        let error = |point: Point| point.error.unwrap_or(f64::INFINITY);
        contenders
            .retain(|(_, own)| own.value == best.value || (own.value - best.value).abs() <= error(*own) + error(best));
        Some(Self { sweep, measure, maximize, contenders, missing })
    }

    /// `shown` writes a value with its error.
    pub fn text(&self, shown: impl Fn(Point) -> String) -> String {
        let units = &self.sweep.units;
        let case = |&(solved, point): &(&Solved, Point)| {
            format!("{}: {}", self.sweep.name(&solved.settings), followed(shown(point), units.measure(self.measure)))
        };
        let (_, point) = self.contenders[0];
        let at = units.at(point.time);
        let extreme = if self.maximize { "highest" } else { "lowest" };
        let mut text = format!("`{}`{at} is {extreme} with {}", self.measure, case(&self.contenders[0]));
        if let [_, rival, others @ ..] = &self.contenders[..] {
            let more = (!others.is_empty()).then(|| format!(", nor from {}", counted(others.len(), "other point")));
            let more = more.unwrap_or_default();
            text += &format!("\nthe errors cannot separate that from {}{more}; a smaller `--tol` may", case(rival));
        }
        if self.missing > 0 {
            text += &format!("\nthat leaves out {} with no value here", counted(self.missing, "point"));
        }
        text
    }

    pub fn json(&self) -> Value {
        let contender = |(solved, point): &(&Solved, Point)| {
            let mut json = point_json(point);
            json["settings"] = self.sweep.parameters.iter().cloned().zip(solved.settings.iter().cloned()).collect();
            json
        };
        let rivals: Value = self.contenders[1..].iter().map(contender).collect();
        json!({"measure": self.measure, "point": contender(&self.contenders[0]), "rivals": rivals, "missing": self.missing})
    }
}
