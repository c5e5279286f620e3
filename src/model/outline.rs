//! The model as its author wrote it, for pictures and reports. No solver reads it.

use std::collections::HashMap;

use super::TransitionId;
use crate::source::Span;

#[derive(Debug, Default)]
pub struct Outline {
    /// One for each transition, with a number in place of each index.
    pub transitions: Vec<Wording>,
    /// The wording that an indexed family shares, under its first transition.
    pub families: HashMap<TransitionId, Wording>,
    /// Those at the top level, and those inside the first of each array of instances.
    pub instances: Vec<Instances>,
    pub conditions: Vec<Condition>,
    /// The text of each level's rate.
    pub level_rates: HashMap<super::levels::LevelId, String>,
    /// What was written for each `param`, in the model or in its place.
    pub params: HashMap<String, ParamText>,
    /// The horizon, if it is written as a number and a unit.
    pub horizon: Option<String>,
    pub tables: Vec<Listing>,
    pub parts: Vec<Part>,
}

/// An instance that can fail, or one transition by which something does.
#[derive(Clone, Debug)]
pub struct Part {
    pub name: String,
    pub failures: Vec<TransitionId>,
}

/// What a call of `table` has read.
#[derive(Debug)]
pub struct Listing {
    pub file: String,
    pub headings: Vec<String>,
    /// Each with its number in the file.
    pub rows: Vec<(u64, Vec<String>)>,
}

/// A transition's text, with the caller's arguments in place of its module's parameters.
#[derive(Debug, Default)]
pub struct Wording {
    /// The name of the index, in a family's wording.
    pub variable: Option<String>,
    /// Empty for `immediate`.
    pub delay: String,
    /// The other clauses that have an effect, apart from `unless` and `resets`.
    pub clauses: Vec<String>,
    /// The counts of arcs and the shares after `keeping`, by the spans of their formulas.
    pub amounts: Vec<(Span, String)>,
    /// In a family, the index of each arc's place, by the span of its count. The family's own index is left out.
    pub indices: Vec<(Span, String)>,
}

/// One `instance` declaration.
#[derive(Debug)]
pub struct Instances {
    /// The full name, with no index at its end.
    pub name: String,
    pub module: String,
    /// After them comes the range of the index, if they read that.
    pub arguments: Vec<String>,
    pub count: usize,
    /// The full name of the first, such as `pump[0]`.
    pub first: String,
    /// The names at the top level that its arguments use.
    pub reads: Vec<String>,
}

/// A `let` at the top level that is a condition on the marking, such as a gate of a fault tree.
#[derive(Debug)]
pub struct Condition {
    pub name: String,
    pub text: String,
    /// The names at the top level that it uses.
    pub reads: Vec<String>,
}

#[derive(Debug)]
pub struct ParamText {
    pub text: String,
    /// Whether it is a number that the reader would have to work out.
    pub is_computed: bool,
    /// The distribution after `~`, unless the value is set from outside.
    pub uncertainty: Option<String>,
}

impl Wording {
    pub fn amount(&self, span: Span) -> &str {
        text_at(&self.amounts, span)
    }

    pub fn index(&self, span: Span) -> &str {
        text_at(&self.indices, span)
    }
}

/// The texts are in the order of their spans.
fn text_at(texts: &[(Span, String)], span: Span) -> &str {
    texts.binary_search_by_key(&span, |(own, _)| *own).map_or("", |found| &texts[found].1)
}

/// The pieces of a name between its `marks`, apart from those in the quotes of a key.
fn split_at<'n>(name: &'n str, marks: &'n [char]) -> impl Iterator<Item = &'n str> {
    let mut is_quoted = false;
    name.split(move |letter: char| {
        is_quoted ^= letter == '"';
        !is_quoted && marks.contains(&letter)
    })
}

/// `pump.Up` for `pump[3].Up`
pub fn without_indices(name: &str) -> String {
    split_at(name, &['[', ']']).step_by(2).collect()
}

/// The same, but a table's key is kept.
pub fn without_numbers(name: &str) -> String {
    let kept = |(index, piece): (usize, &str)| match index % 2 {
        0 => piece.to_string(),
        _ if piece.contains('"') => format!("[{piece}]"),
        _ => String::new(),
    };
    split_at(name, &['[', ']']).enumerate().map(kept).collect()
}

/// `3` for `pump[3].Up`
pub fn first_index(name: &str) -> &str {
    split_at(name, &['[', ']']).nth(1).unwrap_or_default()
}

/// The outermost instance that a name lies in, and the rest.
pub fn outermost(name: &str) -> Option<(&str, &str)> {
    let first = split_at(name, &['.']).next()?;
    Some((first, name.get(first.len() + 1..)?))
}

/// The innermost instance that a name lies in, and the rest.
pub fn innermost(name: &str) -> Option<(&str, &str)> {
    let last = split_at(name, &['.']).last()?;
    Some((&name[..(name.len() - last.len()).checked_sub(1)?], last))
}
