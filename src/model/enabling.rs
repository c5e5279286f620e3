//! When a transition is enabled, in the form that compiled nets test: bounds on single places first.

use std::collections::BTreeMap;

use super::{Arc, PlaceId, Transition};
use crate::expr::{Binary, Expr, Kind, Unary};

pub struct Enabling<'m> {
    /// The least and the most tokens, from its fixed arcs and from the terms of its guard that bound one place.
    pub bounds: BTreeMap<PlaceId, [f64; 2]>,
    /// The guard's other terms.
    pub conditions: Vec<&'m Expr>,
}

/// The bounds on one place that a condition is, if it is such.
fn as_bounds(condition: &Expr) -> Option<(PlaceId, [f64; 2])> {
    let (op, a, b) = match condition.kind() {
        Kind::Binary(op, a, b) => (*op, a, b),
        Kind::Unary(Unary::Not, inner) => {
            return match as_bounds(inner)? {
                (place, [least, most]) if least <= 0.0 => Some((place, [most + 1.0, f64::INFINITY])),
                (place, [least, f64::INFINITY]) => Some((place, [0.0, least - 1.0])),
                _ => None,
            };
        }
        _ => return None,
    };
    match (op, a.kind(), b.kind()) {
        (_, Kind::Constant(value), _) | (_, _, Kind::Constant(value)) if !value.is_finite() => None,
        (Binary::Less, &Kind::Tokens(place), Kind::Constant(value)) => Some((place, [0.0, value.ceil() - 1.0])),
        (Binary::AtMost, &Kind::Tokens(place), Kind::Constant(value)) => Some((place, [0.0, value.floor()])),
        (Binary::Less, Kind::Constant(value), &Kind::Tokens(place)) => {
            Some((place, [value.floor() + 1.0, f64::INFINITY]))
        }
        (Binary::AtMost, Kind::Constant(value), &Kind::Tokens(place)) => Some((place, [value.ceil(), f64::INFINITY])),
        (Binary::Equal, &Kind::Tokens(place), Kind::Constant(value))
        | (Binary::Equal, Kind::Constant(value), &Kind::Tokens(place)) => Some((place, [value.ceil(), value.floor()])),
        _ => None,
    }
}

impl Transition {
    /// The number of servers that its inputs give work to.
    pub fn busy(&self) -> Expr {
        let times_over = |arc: &Arc| {
            let held = Expr::tokens(arc.place);
            let count = arc.count.expr.clone();
            let whole = match count.as_constant() {
                Some(1.0) => held,
                _ => Expr::unary(Unary::Floor, Expr::binary(Binary::Divide, held, count.clone())),
            };
            Expr::choice(Expr::binary(Binary::Less, Expr::constant(0.0), count), whole, Expr::constant(f64::INFINITY))
        };
        let limits = self.inputs.iter().map(times_over).chain(self.servers.iter().map(|servers| servers.expr.clone()));
        let limits = limits.filter(|limit| limit.as_constant() != Some(f64::INFINITY));
        Expr::chain(Binary::Min, limits).unwrap_or_else(|| Expr::constant(f64::INFINITY))
    }

    /// It leaves out the arcs that read the marking.
    pub fn bounds_and_conditions(&self) -> Enabling<'_> {
        let fixed = |arc: &Arc| Some((arc.place, arc.count.expr.as_constant()?));
        let needs = self.inputs.iter().filter_map(fixed).map(|(place, count)| (place, [count, f64::INFINITY]));
        let bars = self.inhibitors.iter().filter_map(fixed).map(|(place, count)| (place, [0.0, count - 1.0]));
        let mut conditions: Vec<&Expr> = self.guard.iter().flat_map(|guard| guard.expr.operands(Binary::And)).collect();
        let mut bounds = BTreeMap::<PlaceId, [f64; 2]>::new();
        for (place, [least, most]) in
            needs.chain(bars).chain(conditions.iter().filter_map(|condition| as_bounds(condition)))
        {
            let bound = bounds.entry(place).or_insert([0.0, f64::INFINITY]);
            *bound = [bound[0].max(least), bound[1].min(most)];
        }
        conditions.retain(|condition| as_bounds(condition).is_none() && condition.as_constant() != Some(1.0));
        Enabling { bounds, conditions }
    }
}
