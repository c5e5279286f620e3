//! Tokens with identity (coloured tokens): their kinds, what a firing does with them, and the tallies that observe them.
//!
//! A transition's arcs count these tokens like any others, so whatever reads only the arcs need not know of them.

use super::delay::Delay;
use super::levels::LevelId;
use super::{Formula, Model, PlaceId, Reward, RewardId, Transition, TransitionId};
use crate::expr::Expr;
use crate::source::Span;

pub type KindId = usize;
pub type TallyId = usize;

#[derive(Clone, Debug)]
pub struct TokenKind {
    pub name: String,
    pub span: Span,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub ty: Type,
    pub span: Span,
    pub default: Option<Formula>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Int,
    Real,
    Bool,
}

/// What a transition does with tokens that have an identity.
#[derive(Clone, Debug, Default)]
pub struct Handling {
    /// The inputs written `x in P`. The clocks belong to the tokens of the first.
    pub taken: Vec<Taken>,
    /// Every output to a place of such tokens.
    pub sent: Vec<Sent>,
    pub order: Option<Formula>,
}

#[derive(Clone, Debug)]
pub struct Taken {
    pub name: String,
    pub place: PlaceId,
}

#[derive(Clone, Debug)]
pub struct Sent {
    pub place: PlaceId,
    pub count: Formula,
    /// Which of the taken tokens it is; `None` for a new one.
    pub source: Option<usize>,
    /// For each field, its value; `None` where a taken token keeps its own.
    pub fields: Vec<Option<Formula>>,
}

/// A random value. It is drawn once in each firing that reads it.
#[derive(Clone, Debug)]
pub enum Draw {
    Number(Delay),
    Chance(Formula),
}

#[derive(Clone, Debug)]
pub struct Tally {
    pub name: String,
    pub span: Span,
    pub is_whole: bool,
    pub is_duration: bool,
    /// Whether some measure reads it.
    pub is_measured: bool,
    pub observations: Vec<Observation>,
    /// A function of [totals](Variable::Total). Each history is then one observation, at the time that is reported.
    pub of_history: Option<Formula>,
}

#[derive(Clone, Debug)]
pub struct Observation {
    pub transition: TransitionId,
    pub when: Formula,
    pub value: Formula,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attribute {
    Id,
    Age,
    Waited,
    Field(usize),
}

/// What an expression's variable stands for, if it is none of `time`, a hazard's `age` and a measure's quantities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable {
    /// Of one of the tokens that a transition takes.
    Token(usize, Attribute),
    Draw(usize),
    /// One observation, inside a measure.
    Tally(TallyId),
    Level(LevelId),
    /// What a reward has earned so far in one history.
    Total(RewardId),
}

/// The most fields of a kind, and the most named inputs of a transition.
pub const MAX_FIELDS: usize = 250;
pub const MAX_TAKEN: usize = 16;
/// A variable's number has its sort above this bit, which no number of a quantity reaches.
const SORT: u32 = 28;

impl Variable {
    pub fn of(number: usize) -> Option<Self> {
        let rest = number % (1 << SORT);
        Some(match (number >> SORT, rest % 256) {
            (1, 0) => Self::Token(rest / 256, Attribute::Id),
            (1, 1) => Self::Token(rest / 256, Attribute::Age),
            (1, 2) => Self::Token(rest / 256, Attribute::Waited),
            (1, field) => Self::Token(rest / 256, Attribute::Field(field - 3)),
            (2, _) => Self::Draw(rest),
            (3, _) => Self::Tally(rest),
            (4, _) => Self::Level(rest),
            (5, _) => Self::Total(rest),
            _ => return None,
        })
    }

    pub fn expr(self) -> Expr {
        let (sort, rest) = match self {
            Self::Token(input, Attribute::Id) => (1, 256 * input),
            Self::Token(input, Attribute::Age) => (1, 256 * input + 1),
            Self::Token(input, Attribute::Waited) => (1, 256 * input + 2),
            Self::Token(input, Attribute::Field(field)) => (1, 256 * input + 3 + field),
            Self::Draw(draw) => (2, draw),
            Self::Tally(tally) => (3, tally),
            Self::Level(level) => (4, level),
            Self::Total(reward) => (5, reward),
        };
        Expr::variable(sort << SORT | rest)
    }

    pub fn is_token(self) -> bool {
        matches!(self, Self::Token(..))
    }

    /// Whether it changes while a token stays in its place.
    pub fn is_age(self) -> bool {
        matches!(self, Self::Token(_, Attribute::Age | Attribute::Waited))
    }

    pub fn is_level(self) -> bool {
        matches!(self, Self::Level(_))
    }

    pub fn is_draw(self) -> bool {
        matches!(self, Self::Draw(_))
    }
}

impl Expr {
    pub fn token_variables(&self) -> Vec<Variable> {
        if self.has_variable() { self.variables().into_iter().filter_map(Variable::of).collect() } else { Vec::new() }
    }

    /// The rewards whose totals it reads.
    pub fn totals(&self) -> impl Iterator<Item = RewardId> + use<> {
        self.token_variables().into_iter().filter_map(|own| if let Variable::Total(id) = own { Some(id) } else { None })
    }

    pub fn reads(&self, is_such: impl Fn(Variable) -> bool) -> bool {
        self.token_variables().into_iter().any(is_such)
    }

    /// The expression with some such variables replaced.
    pub fn replacing(&self, by: impl Fn(Variable) -> Option<Self>) -> Self {
        if self.has_variable() { self.substitute(&|_| None, &|number| by(Variable::of(number)?)) } else { self.clone() }
    }
}

impl Formula {
    pub fn map(&self, change: impl Fn(&Expr) -> Expr) -> Self {
        Self { expr: change(&self.expr), span: self.span }
    }
}

impl Handling {
    /// Its order, and the fields that it sets.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.order.iter().chain(self.sent.iter().flat_map(|sent| sent.fields.iter().flatten()))
    }
}

impl Draw {
    pub fn formulas(&self) -> Vec<&Formula> {
        match self {
            Self::Number(dist) => dist.formulas(),
            Self::Chance(probability) => vec![probability],
        }
    }
}

impl Transition {
    pub fn taken(&self) -> &[Taken] {
        self.handling.as_ref().map_or(&[], |handling| &handling.taken)
    }
}

impl Reward {
    /// Where it asks for more than a marking can tell.
    pub fn beyond_markings(&self) -> Option<(&'static str, Span)> {
        let why = |formula: &Formula| match formula.expr.token_variables().last()? {
            Variable::Total(_) => Some(("it asks for the spread of a total", formula.span)),
            _ => Some(("a reward reads a token, a level or a draw", formula.span)),
        };
        let quantile = self.quantile.map(|quantile| ("it is a quantile of a tally or a total", quantile.span));
        self.formulas().find_map(why).or(quantile)
    }
}

impl Model {
    /// Why it is no plain net, if it is none: only its [unfolding](Self::unfolded) or random histories can then solve it.
    pub fn high_level(&self) -> Option<(&'static str, Span)> {
        let of_transition = |transition: &Transition| {
            let drawn = || transition.outputs.iter().find(|arc| arc.count.expr.has_variable());
            let speed = transition.speed.as_ref().map(|speed| ("a clock has a `speed`", speed.span));
            speed.or_else(|| drawn().map(|arc| ("an arc's tokens are drawn", arc.count.span)))
        };
        let place = self.places.iter().find(|place| place.kind.is_some());
        place
            .map(|place| ("the order or the ages of tokens bear on it", place.span))
            .or_else(|| self.levels.first().map(|level| ("it has a level", level.span)))
            .or_else(|| self.transitions.iter().find_map(of_transition))
            .or_else(|| self.rewards.iter().find_map(Reward::beyond_markings))
    }

    /// The rates and impulses of a reward, its condition, and all that its tally observes.
    pub fn formulas_of<'a>(&'a self, reward: &'a Reward) -> impl Iterator<Item = &'a Formula> {
        let tally = reward.quantile.map(|own| &self.tallies[own.tally]);
        let observed = tally.into_iter().flat_map(|own| &own.observations).flat_map(|own| [&own.when, &own.value]);
        reward.formulas().chain(&reward.entering).chain(observed).chain(tally.and_then(|own| own.of_history.as_ref()))
    }

    pub fn read_by_draws(&self) -> impl Iterator<Item = PlaceId> {
        self.draws.iter().flat_map(Draw::formulas).flat_map(|formula| formula.expr.places())
    }

    /// The outputs of a transition to places of tokens. An expansion's own transitions give new ones, with their defaults.
    pub fn sent_by(&self, transition: &Transition) -> Vec<Sent> {
        match &transition.handling {
            Some(handling) => handling.sent.clone(),
            None => transition.outputs.iter().filter_map(|arc| self.new_tokens(arc.place, arc.count.clone())).collect(),
        }
    }

    pub fn initial_tokens_sent(&self) -> Vec<Sent> {
        let marked = self.places.iter().enumerate().filter(|(_, place)| place.initial > 0);
        marked
            .filter_map(|(id, place)| self.new_tokens(id, Formula::constant(place.initial.into(), place.span)))
            .collect()
    }

    fn new_tokens(&self, place: PlaceId, count: Formula) -> Option<Sent> {
        let fields = self.kinds[self.places[place].kind?].fields.iter().map(|field| field.default.clone()).collect();
        Some(Sent { place, count, source: None, fields })
    }
}
