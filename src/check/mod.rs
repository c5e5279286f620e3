//! Syntax trees to a flat model: names, types, units and modules.
//!
//! Declarations come in any order, so each name is worked out when it is first needed. Whatever is wrong
//! is reported once and becomes [`Invalid`], which raises no further errors.

mod arguments;
mod call;
mod clocks;
mod declare;
mod delay;
mod draws;
mod empirical;
mod expression;
mod failures;
mod files;
mod fitted;
mod history;
mod imports;
mod instance;
mod levels;
mod lists;
mod measure;
mod network;
mod outline;
mod param;
mod phases;
mod ranges;
mod require;
mod scope;
mod spread;
pub mod stdlib;
mod table;
mod tally;
mod time;
mod tokens;
mod transition;
mod uncertain;
mod unit_slips;
pub mod units;
mod unused;
mod value;
mod wording;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

pub use call::builtins;
pub use delay::forms_hint;
pub use expression::meaning;
pub use imports::Files;
pub use value::Type;

use crate::data::DataFile;
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::Expr;
use crate::model::{Model, RewardId, TransitionId};
use crate::numeric::draws::Draw;
use crate::source::{Loader, Sources, Span};
use crate::syntax::tree;
use scope::{Entry, Scope};

type ScopeId = usize;
type EntryId = usize;

/// How many expressions and declarations a model may expand to.
const MAX_WORK: usize = 5_000_000;
/// How deeply definitions and expressions may depend on each other.
const MAX_DEPTH: usize = 30_000;

const DURATION: i32 = 1;

/// A problem that has been reported already.
#[derive(Clone, Copy, Debug)]
struct Invalid;

type Checked<T> = Result<T, Invalid>;

/// What is set from outside the model.
#[derive(Default)]
pub struct Overrides {
    pub params: Vec<Override>,
    /// For each transition named, its number of phases.
    pub phases: Vec<Override>,
    /// If there are any, they take the place of the model's measures, and are called by their text.
    pub measures: Vec<Override>,
    /// Gives every uncertain parameter a drawn value.
    pub draw: Option<Draw>,
}

pub struct Override {
    pub name: tree::Name,
    pub value: tree::Expr,
}

/// The model is complete only if no diagnostic is an error.
pub fn check(files: &Files, overrides: &Overrides, sources: &Sources, loader: &dyn Loader) -> (Model, Vec<Diagnostic>) {
    let mut checker = Checker {
        sources,
        loader,
        overrides,
        scopes: Vec::new(),
        entries: Vec::new(),
        underway: Vec::new(),
        calls: Vec::new(),
        bodies: Vec::new(),
        written: Vec::new(),
        transition_texts: Vec::new(),
        kinds: Vec::new(),
        of_tallies: HashSet::new(),
        phases: BTreeMap::new(),
        variances: HashMap::new(),
        data_files: HashMap::new(),
        columns: HashMap::new(),
        tables: Vec::new(),
        decided: HashMap::new(),
        model: Model::default(),
        unit: None,
        diagnostics: Vec::new(),
        reported: HashSet::new(),
        dead: false,
        described: DURATION,
        drawn: HashMap::new(),
        work: 0,
        depth: 0,
    };
    checker.run(files);
    (checker.model, checker.diagnostics)
}

struct Checker<'a> {
    sources: &'a Sources,
    loader: &'a dyn Loader,
    overrides: &'a Overrides,
    scopes: Vec<Scope<'a>>,
    entries: Vec<Entry<'a>>,
    /// The names being worked out, outermost first.
    underway: Vec<EntryId>,
    /// The `let`s with arguments being expanded.
    calls: Vec<EntryId>,
    /// Places and transitions that have a number and await their contents.
    bodies: Vec<(declare::Body<'a>, ScopeId)>,
    /// The transitions that have been checked.
    written: Vec<outline::Written<'a>>,
    /// The text of each transition and of each kind of token, with the scope that it is read in.
    transition_texts: Vec<(&'a tree::Transition, ScopeId)>,
    kinds: Vec<(&'a tree::Token, ScopeId)>,
    /// The measures of tallies, which `steady` takes whole.
    of_tallies: HashSet<Expr>,
    phases: BTreeMap<TransitionId, phases::Request>,
    /// For each `variance`, the rewards of its two moments.
    variances: HashMap<Expr, [RewardId; 2]>,
    data_files: HashMap<files::SheetId, Arc<DataFile>>,
    /// For each file, the longest list that `column` has made of it.
    columns: HashMap<files::SheetId, lists::Column>,
    tables: Vec<Rc<table::Table>>,
    /// In a model with tables, the conditions of `if` that constants decide.
    decided: HashMap<(ScopeId, Span), bool>,
    model: Model,
    unit: Option<&'static crate::data::unit::Unit>,
    diagnostics: Vec<Diagnostic>,
    reported: HashSet<(Code, Span)>,
    /// Inside a branch that constants rule out. Its names and types count, its values do not.
    dead: bool,
    /// The dimension of what distributions describe here. It is a duration, except after `~`.
    described: i32,
    /// The first coordinate of the draw that each uncertain thing takes.
    drawn: HashMap<uncertain::Key, usize>,
    work: usize,
    depth: usize,
}

impl Checker<'_> {
    /// Records a diagnostic, with the instances and calls that led to it.
    fn report(&mut self, scope: ScopeId, mut diagnostic: Diagnostic) -> Invalid {
        let about_a_value = matches!(diagnostic.code, Code::BadIndex | Code::OutOfRange | Code::CutNormal);
        if self.dead && about_a_value
            || self.work > MAX_WORK
            || !self.reported.insert((diagnostic.code, diagnostic.span()))
        {
            return Invalid;
        }
        let mut next = Some(scope);
        while let Some(scope) = next.map(|id| &self.scopes[id]) {
            next = scope.origin.as_ref().map_or(scope.parent, |origin| Some(origin.caller));
            if let Some(origin) = &scope.origin
                && diagnostic.labels.len() < 6
                && !diagnostic.labels.iter().any(|label| label.span == origin.span)
            {
                diagnostic = diagnostic.label(origin.span, origin.label.clone());
            }
        }
        self.diagnostics.push(diagnostic);
        Invalid
    }

    fn fail<T>(&mut self, scope: ScopeId, diagnostic: Diagnostic) -> Checked<T> {
        Err(self.report(scope, diagnostic))
    }

    /// Counts work, and fails for good once the model has grown past the limit.
    fn spend(&mut self, work: usize, scope: ScopeId, span: Span) -> Checked<()> {
        if self.work + work > MAX_WORK {
            let message = format!("the model expands to more than {} million parts", MAX_WORK / 1_000_000);
            let diagnostic = Diagnostic::new(Code::Limit, message, span, "the limit is passed here");
            self.report(scope, diagnostic.hint("count identical parts as tokens in one place"));
        }
        self.work += work;
        if self.work > MAX_WORK { Err(Invalid) } else { Ok(()) }
    }

    /// Checks a branch that is known not to be taken, if `dead`.
    fn branch<T>(&mut self, dead: bool, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.dead;
        self.dead |= dead;
        let result = check(self);
        self.dead = outer;
        result
    }
}
