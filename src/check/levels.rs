//! Levels, the firings that set them, and their comparisons.

use super::expression::Operand;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::{Binary, Expr, Kind, Unary};
use crate::model::levels::{LevelId, Threshold};
use crate::model::tokens::Variable;
use crate::model::{Formula, Place};
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree;

/// An expression as a constant multiple of a variable, and the rest.
fn linear(expr: &Expr, variable: Variable) -> Option<(f64, Expr)> {
    match expr.kind() {
        _ if !expr.reads(|own| own == variable) => Some((0.0, expr.clone())),
        Kind::Variable(_) => Some((1.0, Expr::constant(0.0))),
        Kind::Unary(Unary::Negate, operand) => {
            linear(operand, variable).map(|(factor, rest)| (-factor, Expr::unary(Unary::Negate, rest)))
        }
        Kind::Binary(op @ (Binary::Add | Binary::Subtract), a, b) => {
            let (a, b) = (linear(a, variable)?, linear(b, variable)?);
            Some((op.apply(a.0, b.0), Expr::binary(*op, a.1, b.1)))
        }
        Kind::Binary(op @ (Binary::Multiply | Binary::Divide), a, b) => {
            let (scaled, by) = if *op == Binary::Multiply && a.as_constant().is_some() { (b, a) } else { (a, b) };
            let (factor, rest) = linear(scaled, variable)?;
            Some((op.apply(factor, by.as_constant()?), Expr::binary(*op, rest, by.clone())))
        }
        _ => None,
    }
}

impl<'a> Checker<'a> {
    /// `#P`, of a place or a level.
    pub(super) fn content(&mut self, path: &'a tree::Path, scope: ScopeId) -> Checked<Scalar> {
        match self.resolve(path, scope, "place")? {
            Value::Level(id) => Ok(Scalar { dimension: None, ..Scalar::new(Variable::Level(id).expr(), Type::Real) }),
            other => Ok(Scalar::new(Expr::tokens(self.require_place(other, path, scope)?), Type::Int)),
        }
    }

    pub(super) fn level(&mut self, id: LevelId, written: &'a tree::Level, scope: ScopeId) -> Checked<()> {
        let rate = written.rate.as_ref().map(|rate| {
            let scalar = self.scalar(rate, scope, Want::Number)?;
            self.of_marking(scalar, rate.span, scope)
        });
        let mut constant = |expr: Option<&'a tree::Expr>, default: f64, what: &str| {
            expr.map_or(Ok(default), |expr| self.constant(expr, scope, Want::Number, what))
        };
        let initial = constant(written.initial.as_ref(), 0.0, "the start of a level");
        let low = constant(written.range.as_ref().map(|[low, _]| low), f64::NEG_INFINITY, "the range of a level");
        let high = constant(written.range.as_ref().map(|[_, high]| high), f64::INFINITY, "the range of a level");
        let (level, initial, range) = (&mut self.model.levels[id], initial?, [low?, high?]);
        (level.initial, level.range, level.rate) = (initial, range, rate.transpose()?);
        match &written.range {
            Some([low, high]) if !(range[0]..=range[1]).contains(&initial) => {
                let message = format!("`{}` starts at {}, outside its range", level.name, short(initial));
                let label = format!("this is from {} to {}", short(range[0]), short(range[1]));
                let diagnostic = Diagnostic::new(Code::OutOfRange, message, low.span.to(high.span), label);
                self.fail(
                    scope,
                    diagnostic.hint("write the start and then the range, as in `level Tank = 50 in 10..=90;`"),
                )
            }
            _ => Ok(()),
        }
    }

    pub(super) fn settings(
        &mut self,
        written: &'a [(tree::Path, tree::Expr)],
        scope: ScopeId,
    ) -> Checked<Vec<(LevelId, Formula)>> {
        let mut sets: Vec<(LevelId, Formula)> = Vec::new();
        for (path, value) in written {
            let id = match self.resolve(path, scope, "level")? {
                Value::Level(id) => id,
                other => return self.fail(scope, self.wrong_kind(&other, path.span, "a level")),
            };
            if let Some((_, earlier)) = sets.iter().find(|(own, _)| *own == id) {
                let message = format!("`{}` is set twice in one firing", self.model.levels[id].name);
                let diagnostic = Diagnostic::new(Code::Clause, message, value.span, "set again here");
                let hint = "every value is worked out before the firing, so write the two as one";
                return self.fail(scope, diagnostic.label(earlier.span, "first set here").hint(hint));
            }
            let scalar = self.scalar(value, scope, Want::Number)?;
            sets.push((id, self.of_levels_and_firing(scalar, value.span, scope)?));
        }
        Ok(sets)
    }

    /// A comparison as the condition on its threshold's place, if it is one of a level with what changes only at firings.
    pub(super) fn threshold(&mut self, op: Binary, left: &Operand, right: &Operand) -> Option<Expr> {
        let is_comparison = matches!(op, Binary::Less | Binary::AtMost | Binary::Equal | Binary::Unequal);
        (is_comparison && !self.model.levels.is_empty()).then_some(())?;
        let gap = Expr::binary(Binary::Subtract, left.scalar.expr.clone(), right.scalar.expr.clone());
        let level = |number: usize| if let Variable::Level(id) = Variable::of(number)? { Some(id) } else { None };
        let read: Vec<LevelId> = gap.variables().into_iter().map(level).collect::<Option<_>>()?;
        let level = match read.iter().filter(|&&id| self.model.levels[id].rate.is_some()).collect::<Vec<_>>()[..] {
            [] => *read.first()?,
            [&only] => only,
            _ => return None,
        };
        let (factor, rest) = linear(&gap, Variable::Level(level)).filter(|(factor, _)| factor.is_normal())?;
        let span = if left.span.start < right.span.start { left.span.to(right.span) } else { right.span.to(left.span) };
        let bound = Formula { expr: Expr::binary(Binary::Divide, rest, Expr::constant(-factor)), span };
        let holds = [-1.0, 0.0, 1.0].map(|side| op.apply(side * factor, 0.0) == 1.0);
        let is_same = |own: &&Threshold| own.level == level && own.holds == holds && own.bound.expr == bound.expr;
        let known = self.model.thresholds.iter().find(is_same).map(|own| own.place);
        let place = known.unwrap_or_else(|| {
            let (place, name) = (self.model.places.len(), self.quote(span).to_string());
            self.model.places.push(Place { name, initial: 0, span, is_hidden: true, kind: None });
            self.model.thresholds.push(Threshold { place, level, bound, holds });
            place
        });
        Some(Expr::binary(Binary::Equal, Expr::tokens(place), Expr::constant(1.0)))
    }

    /// The rate of a reward, which may read levels and `time`.
    pub(super) fn of_levels(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        self.reading(Variable::is_level, scalar, span, |this, rest| this.of_time_and_marking(rest, span, scope))
    }

    /// What a firing earns, observes or sets a level to.
    pub(super) fn of_levels_and_firing(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        self.reading(Variable::is_level, scalar, span, |this, rest| this.of_firing(rest, span, scope))
    }
}
