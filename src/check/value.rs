//! What a name or an expression stands for.

use std::rc::Rc;

use super::table::{Row, Table};
use super::{Checked, EntryId, ScopeId};
use crate::expr::Expr;
use crate::model::delay::Delay;
use crate::model::levels::LevelId;
use crate::model::tokens::KindId;
pub use crate::model::tokens::Type;
use crate::model::{PlaceId, RewardId, TransitionId};

#[derive(Clone, Debug)]
pub enum Value {
    Scalar(Scalar),
    Delay(Delay),
    Text(Rc<str>),
    Place(PlaceId),
    Level(LevelId),
    Kind(KindId),
    /// One of those that a transition takes, by its number there.
    Token(usize, KindId),
    Transition(TransitionId),
    Reward(RewardId),
    /// `throughput(T)`, which only `steady` takes.
    Throughput(RewardId),
    Instance(ScopeId),
    Module(EntryId),
    /// A `let` with arguments.
    Function(EntryId),
    Array {
        first: i64,
        elements: Rc<[Checked<Value>]>,
        /// That for whose rows it has one element each.
        table: Option<Rc<Table>>,
    },
    Row(Row),
    /// With its column. It is read as a number or as text once its use is known.
    Cell(Row, usize),
}

#[derive(Clone, Debug)]
pub struct Scalar {
    pub expr: Expr,
    pub ty: Type,
    /// The power of time in its unit: 0 for a bare number, `None` if it cannot be told.
    pub dimension: Option<i32>,
    /// Whether it is computed from measures. If not, none of its variables is a quantity.
    pub measured: bool,
}

/// What a scalar must be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Want {
    Whole,
    Number,
    Condition,
}

impl Scalar {
    pub fn new(expr: Expr, ty: Type) -> Self {
        Self { expr, ty, dimension: Some(0), measured: false }
    }

    pub fn int(value: i64) -> Self {
        Self::new(Expr::constant(value as f64), Type::Int)
    }
}

/// Such as `[1]` or `[1,2]`, or nothing for no index.
pub fn subscripts(indices: &[String]) -> String {
    if indices.is_empty() { String::new() } else { format!("[{}]", indices.join(",")) }
}

impl Value {
    pub fn list(first: i64, elements: Rc<[Checked<Self>]>) -> Self {
        Self::Array { first, elements, table: None }
    }

    /// The sound elements of an array, however deep, each with its indices. Anything else is its own one element.
    pub fn leaves(&self) -> Vec<(Vec<String>, Self)> {
        let Self::Array { first, elements, table } = self else { return vec![(Vec::new(), self.clone())] };
        let sound = (*first..).zip(elements.iter()).filter_map(|(index, own)| Some((index, own.as_ref().ok()?)));
        let below = |(index, own): (i64, &Self)| {
            let index = table.as_ref().map_or_else(|| index.to_string(), |table| table.row(index as usize).subscript());
            own.leaves().into_iter().map(move |(rest, leaf)| ([vec![index.clone()], rest].concat(), leaf))
        };
        sound.flat_map(below).collect()
    }

    /// Whether it is a transition, or an array of them.
    pub fn is_transitions(&self) -> bool {
        match self {
            Self::Array { elements, .. } => elements.iter().flatten().take(1).all(Self::is_transitions),
            other => matches!(other, Self::Transition(_)),
        }
    }

    pub fn describe(&self) -> &'static str {
        match self {
            Self::Scalar(Scalar { measured: true, .. }) => "a measure",
            Self::Scalar(Scalar { ty: Type::Int, .. }) => "a whole number",
            Self::Scalar(Scalar { ty: Type::Real, .. }) => "a real number",
            Self::Scalar(Scalar { ty: Type::Bool, .. }) => "a condition",
            Self::Delay(_) => "a distribution",
            Self::Text(_) => "text",
            Self::Place(_) => "a place",
            Self::Level(_) => "a level",
            Self::Kind(_) => "a kind of token",
            Self::Token(..) => "a token",
            Self::Transition(_) => "a transition",
            Self::Reward(_) => "a reward",
            Self::Throughput(_) => "a throughput",
            Self::Instance(_) => "an instance",
            Self::Module(_) => "a module",
            Self::Function(_) => "a `let` with arguments",
            Self::Row(_) => "a row of a table",
            Self::Cell(..) => "a cell of a table",
            Self::Array { elements, .. } => match elements.first() {
                Some(Ok(Self::Row(_))) => "a table",
                None | Some(Ok(Self::Scalar(Scalar { measured: false, .. }) | Self::Delay(_))) => "a list",
                _ => "an array",
            },
        }
    }
}
