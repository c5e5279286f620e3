//! The best point of a sweep, and the points that the errors cannot tell from it.

use serde_json::{Value, json};

use super::sweep::{Solved, Sweep};
use crate::diagnostic::counted;
use crate::numeric::short;
use crate::report::data::point_json;
use crate::report::digits::with_error;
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
        let (mut contenders, sign): (Vec<_>, f64) = (valued.collect(), if maximize { -1.0 } else { 1.0 });
        contenders.sort_by(|a, b| (sign * a.1.value).total_cmp(&(sign * b.1.value)));
        let (best, missing) = (contenders.first()?.1, total - contenders.len());
        let error = |point: Point| point.error.unwrap_or(f64::INFINITY);
        contenders
            .retain(|(_, own)| own.value == best.value || (own.value - best.value).abs() <= error(*own) + error(best));
        Some(Self { sweep, measure, maximize, contenders, missing })
    }

    pub fn text(&self) -> String {
        let (solved, point) = self.contenders[0];
        let at = point.time.map(|time| format!(" at {}", short(time))).unwrap_or_default();
        let (extreme, name) = (if self.maximize { "highest" } else { "lowest" }, self.sweep.name(&solved.settings));
        let mut text = format!("`{}`{at} is {extreme} with {name}: {}", self.measure, with_error(point));
        if let Some((rival, own)) = self.contenders.get(1) {
            let more = (self.contenders.len() > 2)
                .then(|| format!(", nor from {}", counted(self.contenders.len() - 2, "other point")));
            let (name, value, more) = (self.sweep.name(&rival.settings), with_error(*own), more.unwrap_or_default());
            text += &format!("\nthe errors cannot separate that from {name}: {value}{more}; a smaller `--tol` may");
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
