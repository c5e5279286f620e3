//! An expression on its way into a `.spn` file: its text, its type and its meaning, built together.

use crate::check::{Type, meaning};
use crate::expr::{Binary, Expr, Kind, Unary};
use crate::model::PlaceId;
use crate::syntax::tree::BinaryOp;

/// How tightly the outermost operator binds.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Level {
    If,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Negation,
    Power,
    Atom,
}

#[derive(Clone, Debug)]
pub struct Term {
    pub text: String,
    pub ty: Type,
    /// Variable 0 is `age`, and variable 1 stands for any measure.
    pub expr: Expr,
    level: Level,
}

/// A number with every digit that it takes to read it back.
pub fn literal(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-4..1e15 => value.to_string(),
        _ => format!("{value:e}"),
    }
}

impl Term {
    pub fn atom(text: impl Into<String>, ty: Type, expr: Expr) -> Self {
        Self { text: text.into(), ty, expr, level: Level::Atom }
    }

    /// Text that could have any operator outermost.
    pub fn opaque(text: String, ty: Type) -> Self {
        Self { text, ty, expr: Expr::variable(1), level: Level::If }
    }

    pub fn constant(value: f64) -> Self {
        let ty = if value.fract() == 0.0 && value.abs() < 1e15 { Type::Int } else { Type::Real };
        let (text, level) = match value {
            _ if !value.is_finite() => {
                (format!("{} / 0", if value.is_nan() { 0.0 } else { value.signum() }), Level::Product)
            }
            _ => (literal(value), if value < 0.0 { Level::Negation } else { Level::Atom }),
        };
        Self { text, ty, expr: Expr::constant(value), level }
    }

    pub fn boolean(value: bool) -> Self {
        Self::atom(value.to_string(), Type::Bool, Expr::constant(value.into()))
    }

    pub fn tokens(name: &str, place: PlaceId) -> Self {
        Self::atom(format!("#{name}"), Type::Int, Expr::tokens(place))
    }

    pub fn age() -> Self {
        Self::atom("age", Type::Real, Expr::variable(0))
    }

    /// A checked expression, written out again. `leaf` writes its places and variables.
    pub fn of(expr: &Expr, leaf: &impl Fn(&Kind) -> Self) -> Self {
        let of = |part| Self::of(part, leaf);
        match expr.kind() {
            // A threshold's place stands for a condition.
            Kind::Binary(Binary::Equal, left, right)
                if matches!(left.kind(), Kind::Tokens(_))
                    && right.as_constant() == Some(1.0)
                    && of(left).ty == Type::Bool =>
            {
                of(left)
            }
            Kind::Constant(value) => Self::constant(*value),
            Kind::Unary(op, operand) => of(operand).unary(*op),
            Kind::Binary(op, left, right) => of(left).apply(*op, of(right)),
            Kind::If(condition, then, otherwise) => of(condition).choose(of(then), of(otherwise)),
            other => leaf(other),
        }
    }

    /// The value, if the text is nothing but a number, `true` or `false`. A parameter's can change.
    pub fn literal(&self) -> Option<f64> {
        let plain = self.text.parse::<bool>().is_ok() || self.text.parse::<f64>().is_ok_and(f64::is_finite);
        self.expr.as_constant().filter(|_| plain)
    }

    /// The measure of its expected value.
    pub fn expectation(&self) -> String {
        format!("{}({})", if self.ty == Type::Bool { "probability" } else { "mean" }, self.text)
    }

    /// The text, in brackets unless it is all of one piece.
    pub fn enclosed(&self) -> String {
        self.within(Level::Atom)
    }

    fn within(&self, level: Level) -> String {
        if self.level < level { format!("({})", self.text) } else { self.text.clone() }
    }

    /// A condition counts as 1 or 0.
    pub fn number(self) -> Self {
        match (self.ty, self.literal()) {
            (Type::Bool, Some(value)) => Self::constant(value),
            (Type::Bool, None) => self.choose(Self::constant(1.0), Self::constant(0.0)),
            _ => self,
        }
    }

    /// A number holds unless it is 0.
    pub fn truth(self) -> Self {
        match (self.ty, self.literal()) {
            (Type::Bool, _) => self,
            (_, Some(value)) => Self::boolean(value != 0.0),
            _ => self.op(BinaryOp::Unequal, Self::constant(0.0)),
        }
    }

    pub fn unary(self, op: Unary) -> Self {
        let operand = if op == Unary::Not { self.truth() } else { self.number() };
        let call = |name: &str, ty| (format!("{name}({})", operand.text), ty, Level::Atom);
        let (text, ty, level) = match op {
            Unary::Not => (format!("not {}", operand.enclosed()), Type::Bool, Level::Not),
            Unary::Negate => (format!("-{}", operand.within(Level::Power)), operand.ty, Level::Negation),
            Unary::Abs => call("abs", operand.ty),
            Unary::Floor => call("floor", Type::Int),
            Unary::Ceil => call("ceil", Type::Int),
            Unary::Sqrt => call("sqrt", Type::Real),
            Unary::Exp => call("exp", Type::Real),
            Unary::Ln => call("ln", Type::Real),
            Unary::Sin => call("sin", Type::Real),
            Unary::Cos => call("cos", Type::Real),
            Unary::Tan => call("tan", Type::Real),
        };
        Self { text, ty, expr: Expr::unary(op, operand.expr), level }
    }

    pub fn apply(self, op: Binary, other: Self) -> Self {
        let written = match op {
            Binary::Min | Binary::Max => {
                let a = self.number();
                let b = other.number();
                let text = format!("{}({}, {})", if op == Binary::Min { "min" } else { "max" }, a.text, b.text);
                return Self::atom(text, common(&a, &b), Expr::binary(op, a.expr, b.expr));
            }
            Binary::Add => BinaryOp::Add,
            Binary::Subtract => BinaryOp::Subtract,
            Binary::Multiply => BinaryOp::Multiply,
            Binary::Divide => BinaryOp::Divide,
            Binary::Remainder => BinaryOp::Remainder,
            Binary::Power => BinaryOp::Power,
            Binary::Equal => BinaryOp::Equal,
            Binary::Unequal => BinaryOp::Unequal,
            Binary::Less => BinaryOp::Less,
            Binary::AtMost => BinaryOp::AtMost,
            Binary::And => BinaryOp::And,
            Binary::Or => BinaryOp::Or,
        };
        self.op(written, other)
    }

    pub fn op(self, op: BinaryOp, other: Self) -> Self {
        let (a, b) = match op {
            BinaryOp::And | BinaryOp::Or => (self.truth(), other.truth()),
            BinaryOp::Equal | BinaryOp::Unequal if (self.ty, other.ty) == (Type::Bool, Type::Bool) => (self, other),
            _ => (self.number(), other.number()),
        };
        let (level, left, right) = match op {
            BinaryOp::Or => (Level::Or, Level::Or, Level::Or),
            BinaryOp::And => (Level::And, Level::And, Level::And),
            BinaryOp::Add | BinaryOp::Subtract => (Level::Sum, Level::Sum, Level::Product),
            BinaryOp::Multiply | BinaryOp::Divide | BinaryOp::Remainder => {
                (Level::Product, Level::Product, Level::Negation)
            }
            BinaryOp::Power => (Level::Power, Level::Atom, Level::Atom),
            _ => (Level::Comparison, Level::Sum, Level::Sum),
        };
        let ty = match op {
            _ if level <= Level::Comparison => Type::Bool,
            BinaryOp::Divide => Type::Real,
            BinaryOp::Power if b.expr.as_constant().is_some_and(|power| power < 0.0) => Type::Real,
            _ => common(&a, &b),
        };
        let text = format!("{} {} {}", a.within(left), op.symbol(), b.within(right));
        let (meaning, swapped) = meaning(op);
        let (first, second) = if swapped { (b.expr, a.expr) } else { (a.expr, b.expr) };
        Self { text, ty, expr: Expr::binary(meaning, first, second), level }
    }

    /// `if self then ... else ...`
    pub fn choose(self, then: Self, otherwise: Self) -> Self {
        let (a, b) = if then.ty == otherwise.ty { (then, otherwise) } else { (then.number(), otherwise.number()) };
        let test = self.truth();
        let ty = common(&a, &b);
        let text = format!("if {} then {} else {}", test.within(Level::Or), a.within(Level::Or), b.text);
        Self { text, ty, expr: Expr::choice(test.expr, a.expr, b.expr), level: Level::If }
    }

    /// The sum or difference with a whole number, and no `+ 0`.
    pub fn plus(self, amount: f64) -> Self {
        match amount {
            0.0 => self,
            _ => self.op(if amount < 0.0 { BinaryOp::Subtract } else { BinaryOp::Add }, Self::constant(amount.abs())),
        }
    }

    /// The terms with the operator between them; `None` if there are none.
    pub fn join(op: BinaryOp, terms: impl IntoIterator<Item = Self>) -> Option<Self> {
        terms.into_iter().reduce(|all, term| all.op(op, term))
    }
}

fn common(a: &Term, b: &Term) -> Type {
    if a.ty == b.ty { a.ty } else { Type::Real }
}
