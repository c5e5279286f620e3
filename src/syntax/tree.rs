//! The syntax tree: what was written, and where.

use crate::source::Span;

#[derive(Debug, Default)]
pub struct File {
    pub items: Vec<Item>,
    /// Every comment, in order, doc comments included.
    pub comments: Vec<Span>,
}

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug)]
pub struct Item {
    pub kind: ItemKind,
    pub span: Span,
    /// The `///` lines above it, without their markers.
    pub doc: String,
}

#[derive(Debug)]
pub enum ItemKind {
    Use(Import),
    Unit(Name),
    Param(Param),
    Let(Binding),
    Places(Vec<Place>),
    Transition(Transition),
    Token(Token),
    Level(Level),
    Reward(Reward),
    /// It has no rates.
    Tally(Reward),
    Measure(Measure),
    Horizon(Expr),
    Expect(Expect),
    Assert(Name, Expr),
    Module(Module),
    Instance(Instance),
    /// A declaration that did not parse, with the names that it may have meant to declare.
    Broken(Vec<Name>),
}

#[derive(Debug)]
pub enum Import {
    Library(Vec<Name>),
    File(String),
}

#[derive(Debug)]
pub struct Binding {
    pub name: Name,
    pub parameters: Vec<Name>,
    pub value: Expr,
}

/// A name being declared, as `Up`, `Bay[i in 0..n]` or `Cell[i in 0..n, j in 0..m]`.
#[derive(Debug)]
pub struct Declared {
    pub name: Name,
    pub binders: Vec<Binder>,
}

/// `i in 0..n`, or `row in equipment`
#[derive(Debug)]
pub struct Binder {
    pub variable: Name,
    /// With no `to`, this is a table.
    pub from: Expr,
    pub to: Option<Expr>,
    pub inclusive: bool,
}

impl Binder {
    pub fn parts(&self) -> impl Iterator<Item = &Expr> {
        std::iter::once(&self.from).chain(&self.to)
    }

    pub fn span(&self) -> Span {
        self.variable.span.to(self.to.as_ref().unwrap_or(&self.from).span)
    }
}

#[derive(Debug)]
pub struct Place {
    pub declared: Declared,
    pub kind: Option<Path>,
    pub initial: Option<Expr>,
}

#[derive(Debug)]
pub struct Level {
    pub declared: Declared,
    pub initial: Option<Expr>,
    pub range: Option<[Expr; 2]>,
    pub rate: Option<Expr>,
}

#[derive(Debug)]
pub struct Token {
    pub name: Name,
    pub fields: Vec<Parameter>,
}

#[derive(Debug)]
pub struct Transition {
    pub declared: Declared,
    pub inputs: Vec<Arc>,
    pub outputs: Vec<Arc>,
    pub clauses: Vec<Clause>,
}

#[derive(Debug)]
pub struct Arc {
    /// The `x` of `x in P`.
    pub token: Option<Name>,
    pub count: Option<Expr>,
    pub place: Path,
    /// Those of `P(x, f: 1)`.
    pub arguments: Vec<Argument>,
}

#[derive(Debug)]
pub struct Clause {
    pub kind: ClauseKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ClauseKind {
    After(Expr),
    Immediate,
    When(Expr),
    Unless(Vec<Arc>),
    Priority(Expr),
    Weight(Expr),
    Memory(Name),
    Resets(Vec<Reset>),
    /// `None` is `servers infinite`.
    Servers(Option<Expr>),
    Drops(Name),
    Aged(Expr),
    Phases(Expr),
    Order(Expr),
    Speed(Expr),
    Sets(Vec<(Path, Expr)>),
}

/// The transitions up to a `keeping`, or up to the end of the clause.
#[derive(Debug)]
pub struct Reset {
    pub paths: Vec<Path>,
    pub keeping: Option<Expr>,
}

#[derive(Debug)]
pub struct Reward {
    pub name: Name,
    pub terms: Vec<RewardTerm>,
}

/// `on T, U when B: value;`, or `rate value;` when it names no transition.
#[derive(Debug)]
pub struct RewardTerm {
    pub on: Vec<Path>,
    pub when: Option<Expr>,
    pub value: Expr,
}

#[derive(Debug)]
pub struct Measure {
    pub declared: Declared,
    pub value: Expr,
    pub at: Option<Expr>,
}

#[derive(Debug)]
pub struct Expect {
    pub subject: Expr,
    pub at: Option<Expr>,
    pub comparison: BinaryOp,
    pub value: Expr,
    pub within: Option<Expr>,
    pub percent: bool,
}

#[derive(Debug)]
pub struct Module {
    pub name: Name,
    pub parameters: Vec<Parameter>,

    pub items: Vec<Item>,
}

#[derive(Debug)]
pub struct Parameter {
    pub name: Name,
    pub kind: Name,
    pub default: Option<Expr>,
    pub doc: String,
}

#[derive(Debug)]
pub struct Instance {
    pub declared: Declared,
    pub module: Path,
    pub arguments: Vec<Argument>,
    /// The module's name and its arguments.
    pub call: Span,
}

/// `param rate = 2e-6 ~ lognormal(mean: 2e-6, sd: 1e-6);`
#[derive(Debug)]
pub struct Param {
    pub name: Name,
    pub value: Expr,
    pub uncertainty: Option<Expr>,
}

/// `pump[i].Up`
#[derive(Debug)]
pub struct Path {
    pub segments: Vec<Segment>,
    /// The ranges that stand for indices, as in the arc `Q[i in 0..k]`. Each such index is its range's variable.
    pub binders: Vec<Binder>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Segment {
    pub name: Name,
    /// `P[i, j]` and `P[i][j]` are alike.
    pub indices: Vec<Expr>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    Number {
        value: f64,
        whole: bool,
    },
    Bool(bool),
    Text(String),
    Tokens(Path),
    Path(Path),
    Call(Path, Vec<Argument>),
    Group(Box<Expr>),
    List(Vec<Expr>),
    /// `[a, b][i]`
    Pick(Box<Expr>, Vec<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary {
        op: BinaryOp,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    If {
        condition: Box<Expr>,
        then: Box<Expr>,
        otherwise: Box<Expr>,
    },
    /// `2 h`, or `2 per h`.
    Measured {
        value: Box<Expr>,
        unit: Name,
        per: bool,
    },
    /// Stands in for what has already been reported.
    Invalid,
}

#[derive(Debug)]
pub enum Argument {
    Positional(Expr),
    /// `shape: 2`, or a mixture's `0.3: D`.
    Labelled(Expr, Expr),
    Binder(Binder),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
}

impl BinaryOp {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
            Self::Power => "^",
            Self::Equal => "==",
            Self::Unequal => "!=",
            Self::Less => "<",
            Self::AtMost => "<=",
            Self::Greater => ">",
            Self::AtLeast => ">=",
            Self::And => "and",
            Self::Or => "or",
        }
    }

    pub fn compares(self) -> bool {
        matches!(self, Self::Equal | Self::Unequal | Self::Less | Self::AtMost | Self::Greater | Self::AtLeast)
    }
}

impl ClauseKind {
    pub fn word(&self) -> &'static str {
        match self {
            Self::After(_) => "after",
            Self::Immediate => "immediate",
            Self::When(_) => "when",
            Self::Unless(_) => "unless",
            Self::Priority(_) => "priority",
            Self::Weight(_) => "weight",
            Self::Memory(_) => "memory",
            Self::Resets(_) => "resets",
            Self::Servers(_) => "servers",
            Self::Drops(_) => "drops",
            Self::Aged(_) => "aged",
            Self::Phases(_) => "phases",
            Self::Order(_) => "order",
            Self::Speed(_) => "speed",
            Self::Sets(_) => "sets",
        }
    }
}

impl Path {
    pub fn of(name: Name) -> Self {
        let span = name.span;
        Self { segments: vec![Segment { name, indices: Vec::new(), span }], binders: Vec::new(), span }
    }

    /// The path's name, if it is nothing more than one.
    pub fn plain(&self) -> Option<&Name> {
        match &self.segments[..] {
            [Segment { name, indices, .. }] if indices.is_empty() => Some(name),
            _ => None,
        }
    }
}

impl Argument {
    pub fn span(&self) -> Span {
        match self {
            Self::Positional(value) => value.span,
            Self::Labelled(label, value) => label.span.to(value.span),
            Self::Binder(binder) => binder.span(),
        }
    }
}
