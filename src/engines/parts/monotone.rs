//! Whether a condition, once it holds, holds for good. Then to have reached it is to be in it.

use super::convolution::Layout;
use super::part::Kind as PartKind;
use crate::expr::interval::Interval;
use crate::expr::{Binary, Expr, Kind, Unary};

/// The ways in which a firing can move an expression.
#[derive(Clone, Copy, Default)]
struct Monotonicity {
    rises: bool,
    falls: bool,
}

impl Monotonicity {
    const ANY: Self = Self { rises: true, falls: true };

    fn or(self, other: Self) -> Self {
        Self { rises: self.rises || other.rises, falls: self.falls || other.falls }
    }

    fn flipped(self, flips: bool) -> Self {
        if flips { Self { rises: self.falls, falls: self.rises } } else { self }
    }

    /// Of a product with this factor, where the other has a `range`.
    fn times(self, range: Interval) -> Self {
        let part = |applies: bool, flips: bool| if applies { self.flipped(flips) } else { Self::default() };
        part(range.high > 0.0, false).or(part(range.low < 0.0, true))
    }
}

pub fn never_stops_holding<'a>(condition: &Expr, layout: &Layout, kind_of: &impl Fn(usize) -> &'a PartKind) -> bool {
    !trend(condition, layout, kind_of).falls
}

fn trend<'a>(expr: &Expr, layout: &Layout, kind_of: &impl Fn(usize) -> &'a PartKind) -> Monotonicity {
    let parts = layout.parts_of(expr);
    if parts.len() <= 1 {
        let moves = parts.into_iter().flat_map(|part| {
            kind_of(part).moves.iter().map(move |step| step.map(|state| layout.given(expr, part, state).eval(&[])))
        });
        return moves.fold(Monotonicity::default(), |all, [from, to]| {
            all.or(Monotonicity { rises: to > from, falls: to < from })
        });
    }
    let of = |operand: &Expr| trend(operand, layout, kind_of);
    let range = |operand: &Expr| {
        let counts = |(part, position): (usize, usize)| layout.states[part].iter().map(move |tokens| tokens[position]);
        let tokens =
            |place: usize| layout.seats[place].into_iter().flat_map(counts).fold(Interval::EMPTY, Interval::including);
        operand.range(&tokens, &|_| Interval::ANY)
    };
    match expr.kind() {
        Kind::Unary(Unary::Abs | Unary::Sin | Unary::Cos | Unary::Tan, _) => Monotonicity::ANY,
        Kind::Unary(op, operand) => of(operand).flipped(matches!(op, Unary::Negate | Unary::Not)),
        Kind::Binary(Binary::Add | Binary::And | Binary::Or | Binary::Min | Binary::Max, a, b) => of(a).or(of(b)),
        Kind::Binary(Binary::Subtract, a, b) => of(a).or(of(b).flipped(true)),
        Kind::Binary(Binary::Less | Binary::AtMost, a, b) => of(a).flipped(true).or(of(b)),
        Kind::Binary(Binary::Multiply, a, b) => of(a).times(range(b)).or(of(b).times(range(a))),
        Kind::Binary(Binary::Divide, a, b) if b.as_constant().is_some() => of(a).times(range(b)),
        // To equal one end of its range is to be at most that, or at least that.
        Kind::Binary(op @ (Binary::Equal | Binary::Unequal), a, b) => {
            let gap = Expr::binary(Binary::Subtract, a.clone(), b.clone());
            match range(&gap) {
                Interval { low, high } if low >= 0.0 || high <= 0.0 => {
                    of(&gap).flipped((low >= 0.0) == (*op == Binary::Equal))
                }
                _ => Monotonicity::ANY,
            }
        }
        Kind::If(condition, then, otherwise) => {
            let gap = range(&Expr::binary(Binary::Subtract, then.clone(), otherwise.clone()));
            of(condition).times(gap).or(of(then)).or(of(otherwise))
        }
        _ => Monotonicity::ANY,
    }
}
