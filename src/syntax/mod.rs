//! Text to syntax tree. Broken text still gives a tree, along with every problem in it.

mod errors;
mod expression;
mod format;
pub mod given;
mod items;
pub mod numerals;
mod scan;
mod spelling;
pub mod tree;

use pest::Parser as _;
use pest::iterators::Pair;

pub use format::format;
pub use spelling::{foreign_unit_hint, is_foreign_unit, unit_meant};

use crate::diagnostic::Diagnostic;
use crate::source::{FileId, Span};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/spn.pest"]
struct Grammar;

/// The words that start a declaration.
pub const DECLARATIONS: [&str; 16] = [
    "place",
    "transition",
    "param",
    "let",
    "measure",
    "reward",
    "horizon",
    "expect",
    "module",
    "instance",
    "use",
    "unit",
    "token",
    "tally",
    "level",
    "assert",
];

/// The words that start a clause of a transition.
pub const CLAUSES: [&str; 15] = [
    "after",
    "immediate",
    "when",
    "unless",
    "priority",
    "weight",
    "memory",
    "resets",
    "servers",
    "drops",
    "aged",
    "phases",
    "order",
    "speed",
    "sets",
];

/// The words that can never be names.
pub const RESERVED: [&str; 9] = ["if", "then", "else", "and", "or", "not", "true", "false", "none"];

pub fn parse(file: FileId, text: &str) -> (tree::File, Vec<Diagnostic>) {
    let mut builder = Builder::new(file, text);
    let items = builder.parse(Rule::file).map(|root| builder.items(root)).unwrap_or_default();
    (tree::File { items, comments: builder.comments }, builder.diagnostics)
}

/// Parses text that holds one expression and nothing else, such as the value of `--set`.
pub fn parse_expression(file: FileId, text: &str) -> Result<tree::Expr, Vec<Diagnostic>> {
    let mut builder = Builder::new(file, text);
    let expr = builder.parse(Rule::lone_expr).map(|root| builder.expr(Children::of(root).next()));
    expr.filter(|_| builder.diagnostics.is_empty()).ok_or(builder.diagnostics)
}

/// Turns pest's pairs into the tree.
struct Builder<'a> {
    file: FileId,
    text: &'a str,
    comments: Vec<Span>,
    diagnostics: Vec<Diagnostic>,
}

impl<'a> Builder<'a> {
    fn new(file: FileId, text: &'a str) -> Self {
        Self { file, text, comments: Vec::new(), diagnostics: Vec::new() }
    }

    fn parse(&mut self, rule: Rule) -> Option<Pair<'a, Rule>> {
        if !self.scan() {
            return None;
        }
        match Grammar::parse(rule, self.text) {
            Ok(mut pairs) => pairs.next(),
            Err(error) => {
                self.diagnostics.push(self.explain(0, &error));
                None
            }
        }
    }

    fn range(&self, start: usize, end: usize) -> Span {
        Span::new(self.file, start, end)
    }

    /// The span up to the pair's last token. pest's own may take in the blanks and comments after it.
    fn span(&self, pair: &Pair<Rule>) -> Span {
        let mut last = pair.clone();
        while let Some(child) = last.clone().into_inner().rfind(|child| !child.as_str().is_empty()) {
            last = child;
        }
        self.range(pair.as_span().start(), last.as_span().end())
    }

    fn name(&self, pair: &Pair<Rule>) -> tree::Name {
        tree::Name { text: pair.as_str().to_string(), span: self.span(pair) }
    }
}

/// A pair's children, to be picked by rule in the order in which they were written.
struct Children<'a> {
    pairs: std::collections::VecDeque<Pair<'a, Rule>>,
}

impl<'a> Children<'a> {
    fn of(pair: Pair<'a, Rule>) -> Self {
        Self { pairs: pair.into_inner().collect() }
    }

    fn next(&mut self) -> Pair<'a, Rule> {
        self.pairs.pop_front().expect("the grammar gives this rule a child")
    }

    fn find(&mut self, rule: Rule) -> Option<Pair<'a, Rule>> {
        let index = self.pairs.iter().position(|child| child.as_rule() == rule)?;
        self.pairs.remove(index)
    }

    fn get(&mut self, rule: Rule) -> Pair<'a, Rule> {
        self.find(rule).expect("the grammar gives this rule that child")
    }

    fn all(&self, rule: Rule) -> Vec<Pair<'a, Rule>> {
        self.pairs.iter().filter(|child| child.as_rule() == rule).cloned().collect()
    }
}

/// Whether a word can be declared.
pub fn is_name(word: &str) -> bool {
    Grammar::parse(Rule::name, word).is_ok_and(|pairs| pairs.as_str() == word)
}

/// The same, if it is no keyword either.
pub fn is_free_name(word: &str) -> bool {
    // Imported models have always kept these names, and users' `--set`s rely on that.
    let is_kept = ["token", "tally", "level", "assert", "order", "speed", "sets"].contains(&word);
    is_name(word) && (is_kept || !DECLARATIONS.contains(&word) && !CLAUSES.contains(&word))
}
