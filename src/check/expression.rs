//! Operators and their types.

use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, Invalid, MAX_DEPTH, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::{Binary, Expr, MAX_SIZE, Unary};
use crate::model::delay::DelayKind;
use crate::source::Span;
use crate::syntax::tree::{self, BinaryOp, ExprKind};

/// The limit on one expression once its `let`s are written out.
const MAX_EXPR_DEPTH: u32 = 1_000;

/// A checked operand, and where it was written.
#[derive(Clone)]
pub struct Operand {
    pub scalar: Scalar,
    pub span: Span,
}

impl<'a> Checker<'a> {
    pub(super) fn eval(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<Value> {
        let value = self.eval_or_cell(expr, scope)?;
        self.doubt_unit(&value, expr.span, scope);
        self.read(value, expr.span, scope)
    }

    /// The same, but a cell of a table is not yet read.
    pub(super) fn eval_or_cell(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<Value> {
        self.spend(1, scope, expr.span)?;
        if self.depth == MAX_DEPTH {
            let message = format!("definitions depend on each other more than {MAX_DEPTH} deep");
            let diagnostic = Diagnostic::new(Code::Limit, message, expr.span, "the limit is passed here");
            return self.fail(scope, diagnostic.hint("declare each name above the ones that use it"));
        }
        self.depth += 1;
        let value = self.eval_kind(expr, scope);
        self.depth -= 1;
        match &value {
            Ok(Value::Scalar(own)) if is_too_large(&own.expr) => self.fail(scope, too_large(expr.span)),
            _ => value,
        }
    }

    fn eval_kind(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<Value> {
        let scalar = match &expr.kind {
            ExprKind::Invalid => return Err(Invalid),
            ExprKind::Text(text) => return Ok(Value::Text(text.as_str().into())),
            ExprKind::Path(path) => return self.named(path, scope),
            ExprKind::Call(callee, arguments) => return self.call(callee, arguments, expr.span, scope),
            ExprKind::Group(inner) => return self.eval(inner, scope),
            ExprKind::List(elements) => return self.list(elements, scope),
            ExprKind::Pick(list, indices) => {
                let whole = self.eval(list, scope);
                return indices.iter().fold(whole, |own, index| self.element(own, expr.span, expr.span, index, scope));
            }
            ExprKind::If { condition, then, otherwise } => {
                return self.choice(condition, [then, otherwise], expr.span, scope);
            }
            ExprKind::Number { value, whole } => {
                Scalar::new(Expr::constant(*value), if *whole { Type::Int } else { Type::Real })
            }
            ExprKind::Bool(value) => Scalar::new(Expr::constant(f64::from(*value)), Type::Bool),
            ExprKind::Tokens(path) => self.content(path, scope)?,
            ExprKind::Negate(operand) => apply(Unary::Negate, self.scalar(operand, scope, Want::Number)?),
            ExprKind::Not(operand) => apply(Unary::Not, self.scalar(operand, scope, Want::Condition)?),
            ExprKind::Binary { op, left, right } => self.binary(*op, left, right, scope)?,
            ExprKind::Measured { value, unit, per } => self.measured(value, unit, *per, scope)?,
        };
        Ok(Value::Scalar(scalar))
    }

    fn binary(&mut self, op: BinaryOp, left: &'a tree::Expr, right: &'a tree::Expr, scope: ScopeId) -> Checked<Scalar> {
        if op.compares() && matches!(&left.kind, ExprKind::Binary { op, .. } if op.compares()) {
            let span = left.span.to(right.span);
            let diagnostic =
                Diagnostic::new(Code::Type, "comparisons cannot be chained", span, "two comparisons in a row");
            return self.fail(scope, diagnostic.hint("write `a < b and b < c`"));
        }
        let first = self.eval_or_cell(left, scope);
        if let Some(diagnostic) = self.unit_slip(op, left, right, scope) {
            return self.fail(scope, diagnostic);
        }
        let mut second = None;
        if let (BinaryOp::Equal | BinaryOp::Unequal, Ok(first)) = (op, &first) {
            let other = self.eval_or_cell(right, scope);
            if let Ok(other) = &other
                && let Some(is_same) = self.same_text([first, other], [left.span, right.span], scope)?
            {
                return Ok(Scalar::new(Expr::constant(f64::from(is_same == (op == BinaryOp::Equal))), Type::Bool));
            }
            second = Some(other);
        }
        let first = first.and_then(|value| self.read(value, left.span, scope));
        let is_condition = matches!(first, Ok(Value::Scalar(Scalar { ty: Type::Bool, .. })));
        let want = match op {
            BinaryOp::And | BinaryOp::Or => Want::Condition,
            BinaryOp::Equal | BinaryOp::Unequal if is_condition => Want::Condition,
            BinaryOp::Equal | BinaryOp::Unequal if first.is_err() => {
                return self.eval_or_cell(right, scope).and(Err(Invalid));
            }
            _ => Want::Number,
        };
        let first = first.and_then(|value| self.require(value, left.span, scope, want));
        let known = first.as_ref().map(|first| first.expr.as_constant());
        let decided =
            matches!((op, known), (BinaryOp::And, Ok(Some(0.0)) | Err(_)) | (BinaryOp::Or, Ok(Some(1.0)) | Err(_)));
        let second = self.branch(decided, |this| {
            let value = second.unwrap_or_else(|| this.eval_or_cell(right, scope))?;
            this.read(value, right.span, scope).and_then(|value| this.require(value, right.span, scope, want))
        });
        if decided {
            return first;
        }
        let a = Operand { scalar: first?, span: left.span };
        let b = Operand { scalar: second?, span: right.span };
        match meaning(op) {
            (op, false) => self.combine(op, a, b, scope),
            (op, true) => self.combine(op, b, a, scope),
        }
    }

    /// Applies an operator to operands of the right types.
    pub(super) fn combine(&mut self, op: Binary, left: Operand, right: Operand, scope: ScopeId) -> Checked<Scalar> {
        let a = &left.scalar;
        let b = &right.scalar;
        let whole = a.ty == Type::Int && b.ty == Type::Int;
        let number = if whole { Type::Int } else { Type::Real };
        let both = |join: fn(i32, i32) -> Option<i32>| join(a.dimension?, b.dimension?);
        let (ty, dimension) = match op {
            Binary::Multiply => (number, both(i32::checked_add)),
            Binary::Divide => (Type::Real, both(i32::checked_sub)),
            Binary::Power => {
                let exponent = b.expr.as_constant();
                let scaled = a.dimension.zip(exponent).map(|(dimension, exponent)| f64::from(dimension) * exponent);
                let dimension = if a.dimension == Some(0) {
                    Some(0)
                } else {
                    scaled.filter(|x| x.fract() == 0.0).map(|x| x as i32)
                };
                (if exponent.is_some_and(|exponent| exponent < 0.0) { Type::Real } else { number }, dimension)
            }
            Binary::Add | Binary::Subtract | Binary::Remainder | Binary::Min | Binary::Max => {
                (number, self.common_dimension(&left, &right, scope)?)
            }
            _ => (Type::Bool, self.common_dimension(&left, &right, scope).map(|_| Some(0))?),
        };
        let measured = left.scalar.measured || right.scalar.measured;
        let expr =
            self.threshold(op, &left, &right).unwrap_or_else(|| Expr::binary(op, left.scalar.expr, right.scalar.expr));
        Ok(Scalar { expr, ty, dimension, measured })
    }

    fn choice(
        &mut self,
        condition: &'a tree::Expr,
        branches: [&'a tree::Expr; 2],
        span: Span,
        scope: ScopeId,
    ) -> Checked<Value> {
        let test = self.scalar(condition, scope, Want::Condition);
        let known = test.as_ref().map(|test| test.expr.as_constant());
        let then = self.branch(matches!(known, Ok(Some(0.0)) | Err(_)), |this| this.eval(branches[0], scope));
        let otherwise = self.branch(matches!(known, Ok(Some(1.0)) | Err(_)), |this| this.eval(branches[1], scope));
        let test = test?;
        if let Some(holds) = test.expr.as_constant().filter(|_| !self.tables.is_empty()) {
            self.decided.insert((scope, condition.span), holds == 1.0);
        }
        match (test.expr.as_constant(), then, otherwise) {
            (_, Ok(Value::Scalar(a)), Ok(Value::Scalar(b))) if (a.ty == Type::Bool) == (b.ty == Type::Bool) => {
                let ty = if a.ty == b.ty { a.ty } else { Type::Real };
                let measured = test.measured || a.measured || b.measured;
                let a = Operand { scalar: a, span: branches[0].span };
                let b = Operand { scalar: b, span: branches[1].span };
                let dimension = self.common_dimension(&a, &b, scope)?;
                Ok(Value::Scalar(Scalar {
                    expr: Expr::choice(test.expr, a.scalar.expr, b.scalar.expr),
                    ty,
                    dimension,
                    measured,
                }))
            }
            (None, Ok(Value::Delay(a)), Ok(Value::Delay(b))) => {
                if test.expr.reads_time() {
                    return self.fail(scope, super::time::chooses_a_delay(condition.span));
                }
                let test = self.of_tokens(test, condition.span, scope)?;
                self.make_delay(DelayKind::If(test, a, b), span, scope).map(Value::Delay)
            }
            (_, Ok(a), Ok(b)) if a.describe() != b.describe() => {
                let label = |value: &Value| format!("this is {}", value.describe());
                let diagnostic = Diagnostic::new(
                    Code::Type,
                    "the two sides of this `if` differ in kind",
                    branches[1].span,
                    label(&b),
                );
                let hint = "make both numbers, both conditions or both distributions";
                self.fail(scope, diagnostic.label(branches[0].span, label(&a)).hint(hint))
            }
            (Some(0.0), _, value) | (Some(_), value, _) => value,
            (None, then, otherwise) => {
                otherwise?;
                self.require(then?, branches[0].span, scope, Want::Number).and(Err(Invalid))
            }
        }
    }
}

/// A function of the marking alone may yet be a measure's subject, where shared conditions are not written out.
fn is_too_large(expr: &Expr) -> bool {
    let size = if expr.has_variable() { expr.size() } else { expr.arithmetic() };
    size > MAX_SIZE || expr.depth() > MAX_EXPR_DEPTH
}

pub fn too_large(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Limit, "this expression is too large once its names are written out", span, "too large")
        .hint(format!("the limits are {MAX_SIZE} operations, {MAX_EXPR_DEPTH} deep"))
}

/// What a written operator computes, and whether its operands change places for that.
pub fn meaning(op: BinaryOp) -> (Binary, bool) {
    let meaning = match op {
        BinaryOp::Add => Binary::Add,
        BinaryOp::Subtract => Binary::Subtract,
        BinaryOp::Multiply => Binary::Multiply,
        BinaryOp::Divide => Binary::Divide,
        BinaryOp::Remainder => Binary::Remainder,
        BinaryOp::Power => Binary::Power,
        BinaryOp::Equal => Binary::Equal,
        BinaryOp::Unequal => Binary::Unequal,
        BinaryOp::Less | BinaryOp::Greater => Binary::Less,
        BinaryOp::AtMost | BinaryOp::AtLeast => Binary::AtMost,
        BinaryOp::And => Binary::And,
        BinaryOp::Or => Binary::Or,
    };
    (meaning, matches!(op, BinaryOp::Greater | BinaryOp::AtLeast))
}

pub fn apply(op: Unary, operand: Scalar) -> Scalar {
    let (ty, dimension) = match op {
        Unary::Negate | Unary::Not | Unary::Abs => (operand.ty, operand.dimension),
        Unary::Floor | Unary::Ceil => (Type::Int, operand.dimension),
        Unary::Sqrt => {
            (Type::Real, operand.dimension.filter(|dimension| dimension % 2 == 0).map(|dimension| dimension / 2))
        }
        Unary::Exp | Unary::Ln | Unary::Sin | Unary::Cos | Unary::Tan => (Type::Real, Some(0)),
    };
    Scalar { expr: Expr::unary(op, operand.expr), ty, dimension, measured: operand.measured }
}
