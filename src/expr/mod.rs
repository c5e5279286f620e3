//! Checked expressions. Every value is an `f64`: types are gone, and a condition is 0 or 1.

pub mod interval;
mod linear;
mod walks;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

pub type PlaceId = usize;

/// The most operations of an expression that is gone through as a tree. Only a measure's conditions may have more.
pub const MAX_SIZE: u32 = 1_000_000;

/// Two are equal if they are written alike. Comparing and hashing take no walk over what they share.
#[derive(Clone, Debug)]
pub struct Expr(Arc<Node>);

#[derive(Debug)]
struct Node {
    kind: Kind,
    hash: u64,
    size: u32,
    arithmetic: u32,
    depth: u32,
    reads_marking: bool,
    has_variable: bool,
}

#[derive(Debug, PartialEq)]
pub enum Kind {
    Constant(f64),
    Tokens(PlaceId),
    /// The `age` of a hazard, or one of the quantities that a measure combines.
    Variable(usize),
    Unary(Unary, Expr),
    Binary(Binary, Expr, Expr),
    If(Expr, Expr, Expr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Negate,
    Not,
    Abs,
    Floor,
    Ceil,
    Sqrt,
    Exp,
    Ln,
    Sin,
    Cos,
    Tan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Min,
    Max,
    Equal,
    Unequal,
    Less,
    AtMost,
    And,
    Or,
}

impl Unary {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Not => 1.0 - x,
            Self::Abs => x.abs(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Ln => x.ln(),
            Self::Sin => libm::sin(x),
            Self::Cos => libm::cos(x),
            Self::Tan => libm::tan(x),
        }
    }
}

impl Binary {
    /// An undefined operand gives an undefined result, comparisons included, so that it is reported.
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::And if a == 0.0 => 0.0,
            Self::Or if a == 1.0 => 1.0,
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Remainder => a.rem_euclid(b),
            Self::Power => a.powf(b),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Equal => f64::from(a == b),
            Self::Unequal => f64::from(a != b),
            Self::Less => f64::from(a < b),
            Self::AtMost => f64::from(a <= b),
            Self::And | Self::Or => b,
        }
    }
}

impl Expr {
    fn new(kind: Kind) -> Self {
        let mut reads_marking = matches!(kind, Kind::Tokens(_));
        let mut has_variable = matches!(kind, Kind::Variable(_));
        let mut size = 1u32;
        let mut depth = 1;
        for Expr(child) in kind.children() {
            size = size.saturating_add(child.size);
            depth = depth.max(child.depth + 1);
            reads_marking |= child.reads_marking;
            has_variable |= child.has_variable;
        }
        let own = |child: &Expr| if child.is_condition() { 1 } else { child.0.arithmetic };
        let arithmetic = kind.children().map(own).fold(1, u32::saturating_add);
        Self(Arc::new(Node { hash: kind.digest(), kind, size, arithmetic, depth, reads_marking, has_variable }))
    }

    pub fn constant(value: f64) -> Self {
        Self::new(Kind::Constant(value))
    }

    pub fn tokens(place: PlaceId) -> Self {
        Self::new(Kind::Tokens(place))
    }

    pub fn variable(index: usize) -> Self {
        Self::new(Kind::Variable(index))
    }

    pub fn unary(op: Unary, operand: Self) -> Self {
        match operand.as_constant() {
            Some(x) => Self::constant(op.apply(x)),
            None => Self::new(Kind::Unary(op, operand)),
        }
    }

    pub fn binary(op: Binary, left: Self, right: Self) -> Self {
        let associates = matches!(op, Binary::Add | Binary::And | Binary::Or | Binary::Min | Binary::Max);
        match (left.kind(), right.as_constant()) {
            (&Kind::Constant(a), Some(b)) => Self::constant(op.apply(a, b)),
            (&Kind::Constant(a), None) if op == Binary::And && a == 0.0 || op == Binary::Or && a == 1.0 => left,
            // A long chain becomes a balanced tree, so that no walk over it recurses deeply.
            (Kind::Binary(inner, a, b), _)
                if associates && *inner == op && a.depth() > b.depth().max(right.depth()) =>
            {
                Self::new(Kind::Binary(op, a.clone(), Self::binary(op, b.clone(), right)))
            }
            _ => Self::new(Kind::Binary(op, left, right)),
        }
    }

    /// Some operands with one operator between them. `None` if there are none.
    pub fn chain(op: Binary, operands: impl IntoIterator<Item = Self>) -> Option<Self> {
        operands.into_iter().reduce(|all, next| Self::binary(op, all, next))
    }

    pub fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        Self::chain(Binary::Add, terms).unwrap_or_else(|| Self::constant(0.0))
    }

    pub fn choice(condition: Self, then: Self, otherwise: Self) -> Self {
        match condition.as_constant() {
            Some(1.0) => then,
            Some(0.0) => otherwise,
            Some(_) => condition,
            None => Self::new(Kind::If(condition, then, otherwise)),
        }
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    /// The number of operations in one evaluation, at most.
    pub fn size(&self) -> u32 {
        self.0.size
    }

    /// The same, if each condition within it counts as one.
    pub fn arithmetic(&self) -> u32 {
        self.0.arithmetic
    }

    pub(super) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// Whether anything else holds this very part.
    pub(super) fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    pub fn depth(&self) -> u32 {
        self.0.depth
    }

    pub fn reads_marking(&self) -> bool {
        self.0.reads_marking
    }

    pub fn has_variable(&self) -> bool {
        self.0.has_variable
    }

    pub fn as_constant(&self) -> Option<f64> {
        if let Kind::Constant(value) = self.0.kind { Some(value) } else { None }
    }

    pub fn eval(&self, tokens: &[u32]) -> f64 {
        self.eval_with(tokens, &|_| f64::NAN)
    }

    pub fn eval_with(&self, tokens: &[u32], variables: &impl Fn(usize) -> f64) -> f64 {
        if self.is_large() {
            return self.fold(&|own, eval| own.value(tokens, variables, eval));
        }
        self.value(tokens, variables, |part| part.eval_with(tokens, variables))
    }

    #[inline]
    fn value(&self, tokens: &[u32], variables: &impl Fn(usize) -> f64, mut eval: impl FnMut(&Self) -> f64) -> f64 {
        match self.kind() {
            Kind::Constant(value) => *value,
            Kind::Tokens(place) => f64::from(tokens[*place]),
            Kind::Variable(index) => variables(*index),
            Kind::Unary(op, operand) => op.apply(eval(operand)),
            Kind::Binary(op, left, right) => match (op, eval(left)) {
                (Binary::And, 0.0) => 0.0,
                (Binary::Or, 1.0) => 1.0,
                (_, left) => op.apply(left, eval(right)),
            },
            Kind::If(condition, then, otherwise) => match eval(condition) {
                1.0 => eval(then),
                0.0 => eval(otherwise),
                undefined => undefined,
            },
        }
    }

    /// The expression with the marking's counts filled in.
    pub fn in_marking(&self, tokens: &[u32]) -> Self {
        self.substitute(&|place| Some(Self::constant(tokens[place].into())), &|_| None)
    }

    /// The expression with some of its places and variables replaced.
    pub fn substitute(
        &self,
        tokens: &impl Fn(PlaceId) -> Option<Self>,
        variables: &impl Fn(usize) -> Option<Self>,
    ) -> Self {
        self.fold(&|own, fill| match own.kind() {
            Kind::Constant(_) => own.clone(),
            Kind::Tokens(place) => tokens(*place).unwrap_or_else(|| own.clone()),
            Kind::Variable(index) => variables(*index).unwrap_or_else(|| own.clone()),
            Kind::Unary(op, operand) => Self::unary(*op, fill(operand)),
            Kind::Binary(op, left, right) => Self::binary(*op, fill(left), fill(right)),
            Kind::If(a, b, c) => Self::choice(fill(a), fill(b), fill(c)),
        })
    }

    /// The places that the expression reads.
    pub fn places(&self) -> Vec<PlaceId> {
        let mut found = Vec::new();
        self.walk(&mut |part| found.extend(if let Kind::Tokens(place) = part.kind() { Some(*place) } else { None }));
        found
    }

    /// The variables that the expression reads, in order, each once.
    pub fn variables(&self) -> Vec<usize> {
        let mut found = std::collections::BTreeSet::new();
        self.walk(&mut |part| found.extend(if let Kind::Variable(index) = part.kind() { Some(*index) } else { None }));
        found.into_iter().collect()
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        // NaN does not equal itself, but two undefined constants are written alike.
        let undefined = self.as_constant().zip(other.as_constant()).is_some_and(|(a, b)| a.is_nan() && b.is_nan());
        // Two copies of what is too large to go through are told apart by their hashes alone.
        let is_alike = || undefined || self.size().min(other.size()) > MAX_SIZE || self.kind() == other.kind();
        Arc::ptr_eq(&self.0, &other.0) || self.0.hash == other.0.hash && is_alike()
    }
}

impl Eq for Expr {}

impl Hash for Expr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash.hash(state);
    }
}

impl Kind {
    fn digest(&self) -> u64 {
        let mut state = DefaultHasher::new();
        std::mem::discriminant(self).hash(&mut state);
        match self {
            Self::Constant(value) => value.to_bits().hash(&mut state),
            Self::Tokens(index) | Self::Variable(index) => index.hash(&mut state),
            Self::Unary(op, _) => op.hash(&mut state),
            Self::Binary(op, ..) => op.hash(&mut state),
            Self::If(..) => {}
        }
        self.children().for_each(|child| child.hash(&mut state));
        state.finish()
    }

    pub fn children(&self) -> impl DoubleEndedIterator<Item = &Expr> {
        let children = match self {
            Self::Constant(_) | Self::Tokens(_) | Self::Variable(_) => [None; 3],
            Self::Unary(_, a) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::If(a, b, c) => [Some(a), Some(b), Some(c)],
        };
        children.into_iter().flatten()
    }
}
