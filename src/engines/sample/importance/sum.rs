//! An expression as a linear combination of its parts.

use crate::expr::{Binary, Expr, Kind};

/// A constant, plus some parts each times a factor.
#[derive(Clone, Default)]
pub struct Sum {
    pub constant: f64,
    pub parts: Vec<(Expr, f64)>,
}

impl Sum {
    /// `a - b`
    pub fn difference(a: &Expr, b: &Expr) -> Self {
        let mut sum = Self::default();
        sum.add(a, 1.0);
        sum.add(b, -1.0);
        sum
    }

    fn add(&mut self, expr: &Expr, factor: f64) {
        for (factor, term) in expr.linear_terms().into_iter().map(|(by, term)| (factor * by, term)) {
            match term.kind() {
                Kind::Constant(value) => self.constant += factor * value,
                Kind::If(condition, a, b) if let Some((then, otherwise)) = a.as_constant().zip(b.as_constant()) => {
                    self.constant += factor * otherwise;
                    self.add(condition, factor * (then - otherwise));
                }
                _ => self.parts.extend((factor != 0.0).then(|| (term.clone(), factor))),
            }
        }
    }

    /// The sum with one of its parts replaced.
    pub fn with(&self, index: usize, expr: &Expr) -> Self {
        let mut sum = self.clone();
        let (_, factor) = sum.parts.remove(index);
        sum.add(expr, factor);
        sum
    }

    pub fn expr(&self) -> Expr {
        let term = |(part, factor): &(Expr, f64)| Expr::binary(Binary::Multiply, Expr::constant(*factor), part.clone());
        self.parts
            .iter()
            .map(term)
            .fold(Expr::constant(self.constant), |sum, term| Expr::binary(Binary::Add, sum, term))
    }
}
