//! An expression as a linear combination of its terms.

use super::{Binary, Expr, Kind, Unary};

impl Expr {
    /// Its terms from left to right, each with its constant factor. None is a sum, a negation or a constant multiple.
    pub fn linear_terms(&self) -> Vec<(f64, &Self)> {
        let mut terms = Vec::new();
        let mut pending = vec![(1.0, self)];
        while let Some((factor, expr)) = pending.pop() {
            match expr.kind() {
                Kind::Unary(Unary::Negate, operand) => pending.push((-factor, operand)),
                Kind::Binary(Binary::Add, a, b) => pending.extend([(factor, b), (factor, a)]),
                Kind::Binary(Binary::Subtract, a, b) => pending.extend([(-factor, b), (factor, a)]),
                Kind::Binary(Binary::Multiply, a, b) if let Some(by) = a.as_constant() => {
                    pending.push((factor * by, b))
                }
                Kind::Binary(Binary::Multiply, a, b) if let Some(by) = b.as_constant() => {
                    pending.push((factor * by, a))
                }
                Kind::Binary(Binary::Divide, a, b) if let Some(by) = b.as_constant() => pending.push((factor / by, a)),
                _ => terms.push((factor, expr)),
            }
        }
        terms
    }
}
