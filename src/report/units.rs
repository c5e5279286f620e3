//! The unit of a measure, where that is certain.
//!
//! A bare number may hide a conversion, as in `time_to(...) / 8760`, so a measure with a constant factor has none.

use std::collections::HashMap;

use crate::expr::{Binary, Expr, Kind, Unary};
use crate::model::{Model, Quantity, QuantityKind};

/// The units of a model's time and of its measures.
#[derive(Clone, Default)]
pub struct Units {
    pub time: Option<&'static str>,
    measures: HashMap<String, String>,
}

impl Units {
    pub fn of(model: &Model) -> Self {
        let named = model.measures.iter().filter_map(|own| Some((own.name.clone(), unit_of(model, &own.expr)?)));
        Self { time: model.unit, measures: named.collect() }
    }

    /// Such as `h` or `per h`.
    pub fn measure(&self, name: &str) -> Option<&str> {
        self.measures.get(name).map(String::as_str)
    }

    /// `mttf (h)`
    pub fn heading(&self, measure: &str) -> String {
        labelled(measure, self.measure(measure))
    }

    /// `8760 h`
    pub fn moment(&self, time: f64) -> String {
        followed(crate::numeric::short(time), self.time)
    }

    /// ` at 8760 h`, or nothing for a value that has no time.
    pub fn at(&self, time: Option<f64>) -> String {
        time.map(|time| format!(" at {}", self.moment(time))).unwrap_or_default()
    }
}

/// Like [`Units::at`], with no unit.
pub fn at_time(time: Option<f64>) -> String {
    Units::default().at(time)
}

/// `t (h)`
pub fn labelled(name: &str, unit: Option<&str>) -> String {
    unit.map_or(name.into(), |unit| format!("{name} ({unit})"))
}

/// `2.5 ± 0.1 h`
pub fn followed(value: String, unit: Option<&str>) -> String {
    let is_number = value.ends_with(|last: char| last.is_ascii_digit());
    unit.filter(|_| is_number).map(|unit| format!("{value} {unit}")).unwrap_or(value)
}

/// The unit of some arithmetic on a model's quantities.
pub fn unit_of(model: &Model, expr: &Expr) -> Option<String> {
    let unit = model.unit?;
    match power(expr, &|id| quantity_power(model, model.quantities[id]))? {
        1 => Some(unit.into()),
        -1 => Some(format!("per {unit}")),
        _ => None,
    }
}

/// The power of time in a quantity.
fn quantity_power(model: &Model, quantity: Quantity) -> Option<i32> {
    let reward = &model.rewards[quantity.reward];
    let rate = || match (&reward.rates[..], &reward.impulses[..]) {
        ([], _) if reward.is_duration => Some(0),
        ([], impulses) => impulses.iter().all(|(_, amount)| is_count(&amount.expr)).then_some(-1),
        ([rate], []) => power(&rate.expr, &|_| None),
        _ => None,
    };
    match quantity.kind {
        _ if reward.quantile.is_some() => reward.is_duration.then_some(1),
        QuantityKind::TimeTo | QuantityKind::Quantile(_) => Some(1),
        QuantityKind::TimeVariance => Some(2),
        QuantityKind::Variance { .. } => Some(2 * rate()?),
        QuantityKind::At(of, _) => quantity_power(model, model.quantities[of]),
        QuantityKind::RateQuantile(_) | QuantityKind::SteadyRateQuantile(_) => rate(),
        QuantityKind::Reached | QuantityKind::Until(_) | QuantityKind::Eventually(_) => Some(0),
        QuantityKind::Instant | QuantityKind::Average | QuantityKind::Steady => rate(),
        QuantityKind::Total | QuantityKind::TotalUntil(_) => Some(rate()? + 1),
    }
}

/// Whether an impulse counts firings, or those for which a condition holds.
fn is_count(amount: &Expr) -> bool {
    match amount.kind() {
        Kind::If(_, then, otherwise) => is_count(then) && otherwise.as_constant() == Some(0.0),
        _ => amount.as_constant() == Some(1.0),
    }
}

fn power(expr: &Expr, variable: &dyn Fn(usize) -> Option<i32>) -> Option<i32> {
    let of = |part: &Expr| power(part, variable);
    match expr.kind() {
        _ if expr.is_condition() => Some(0),
        Kind::Tokens(_) => Some(0),
        Kind::Variable(id) => variable(*id),
        Kind::Unary(Unary::Negate | Unary::Abs, operand) => of(operand),
        Kind::Binary(Binary::Multiply, left, right) => Some(of(left)? + of(right)?),
        Kind::Binary(Binary::Divide, left, right) if left.as_constant() == Some(1.0) => Some(-of(right)?),
        Kind::Binary(Binary::Divide, left, right) => Some(of(left)? - of(right)?),
        Kind::Binary(Binary::Add | Binary::Subtract | Binary::Min | Binary::Max, left, right) => {
            match (left.as_constant(), right.as_constant()) {
                (Some(_), _) => of(right),
                (_, Some(_)) => of(left),
                _ => of(left).filter(|&own| of(right) == Some(own)),
            }
        }
        _ => None,
    }
}
