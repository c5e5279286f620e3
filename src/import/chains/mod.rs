//! Continuous-time Markov chains in PRISM's language and in JANI. Each reader gives a `Chain`, which becomes a net with
//! a place for each variable and a transition for each way in which commands can fire.

pub mod jani;
mod json;
mod net;
pub mod prism;
mod properties;
mod ranges;
mod terms;
mod tree;

use hashbrown::HashMap;

use super::draft::{Draft, Item, renamed};
use super::term::Term;
use super::{Read, defined_twice, inexpressible, malformed};
use crate::check::Type;
use crate::diagnostic::{Code, Diagnostic, join_names};
use crate::expr::Expr;
use crate::source::{FileId, Span};
use tree::{Chain, Constant, Declared};

/// What a name stands for.
#[derive(Clone)]
enum Meaning {
    Constant(usize),
    Formula(usize),
    Variable(usize),
    Property(usize),
    Underway,
    Known(Term),
}

struct Writer<'c> {
    chain: &'c Chain,
    settings: HashMap<&'c str, &'c str>,
    draft: Draft,
    meanings: HashMap<&'c str, Meaning>,
    /// The names in the model of the constants and of the properties, which are given out first.
    params: Vec<String>,
    measures: Vec<String>,
    /// For each variable, whose number is that of its place.
    slots: Vec<net::Slot>,
    /// For each transition.
    firings: Vec<net::Firing<'c>>,
    /// Whether all of those have been written.
    has_net: bool,
    /// The values of the transient variables, while a reward at a firing is written.
    at_firing: Vec<(&'c str, Term)>,
    /// The name in the model of each reward structure that has been written.
    rewards: HashMap<usize, String>,
    /// The bytes of the expressions that have been written, and how deeply the current one nests.
    work: usize,
    depth: usize,
}

fn not_continuous(kind: &str, span: Span) -> Box<Diagnostic> {
    let what = match kind {
        "dtmc" | "probabilistic" => "runs in discrete time",
        "mdp" | "nondeterministic" | "ctmdp" | "ma" | "lts" | "pomdp" | "smg" => "has nondeterminism",
        "ta" | "pta" | "popta" | "sta" | "ha" | "pha" | "sha" => "has nondeterminism and clocks",
        _ => "is not known",
    };
    let hint = "only a `ctmc`, a continuous-time Markov chain, can be imported";
    inexpressible(span, format!("a model of the type `{kind}` {what}"), hint)
}

/// Refuses a text whose brackets nest more than `most` deep, before a parser recurses over them.
fn limit_nesting(file: FileId, text: &str, most: usize, has_comments: bool) -> Read<()> {
    let (mut depth, mut is_quoted, mut is_comment, mut last) = (0usize, false, false, 0);
    for (at, byte) in text.bytes().enumerate() {
        let before = std::mem::replace(&mut last, byte);
        match byte {
            b'\n' | b'\r' if has_comments => (is_quoted, is_comment) = (is_quoted && byte == b'\r', false),
            _ if is_comment => {}
            _ if is_quoted && before == b'\\' && !has_comments => last = 0,
            b'"' => is_quoted ^= true,
            _ if is_quoted => {}
            b'/' => is_comment = has_comments && before == b'/',
            b'(' | b'[' | b'{' if depth == most => return Err(tree::too_large(Span::new(file, at, at + 1))),
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

/// The word or the sign at which a parser has given up.
fn unexpected<R>(file: FileId, text: &str, error: &pest::error::Error<R>) -> Box<Diagnostic> {
    let (pest::error::InputLocation::Pos(at) | pest::error::InputLocation::Span((at, _))) = error.location;
    let rest = &text[at..];
    let word = rest.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap_or_default();
    let found = &rest[..rest.floor_char_boundary(word.len().min(40)).max(rest.ceil_char_boundary(rest.len().min(1)))];
    let message = match found.chars().next() {
        None => "the file ends too soon".into(),
        Some(sign) if sign.is_control() => format!("`{}` is not expected here", sign.escape_default()),
        Some(_) => format!("`{found}` is not expected here"),
    };
    malformed(Span::new(file, at, at + found.len()), message)
}

/// `settings` are values for constants.
pub fn write(chain: &Chain, origin: &str, settings: &[(String, String)]) -> Read<Draft> {
    let constants = chain.constants.iter().enumerate().map(|(id, own)| (&own.declared, Meaning::Constant(id)));
    let variables = chain.variables.iter().enumerate().map(|(id, own)| (&own.declared, Meaning::Variable(id)));
    let formulas = chain.formulas.iter().enumerate().map(|(id, own)| (&own.declared, Meaning::Formula(id)));
    let mut meanings = HashMap::new();
    let mut spans = HashMap::new();
    for (Declared { name, span, .. }, meaning) in constants.chain(variables).chain(formulas) {
        if let Some(first) = spans.insert(name, *span) {
            return Err(defined_twice(name.trim_matches('"'), first, *span));
        }
        meanings.insert(name.as_str(), meaning);
    }
    for (id, (declared, _)) in chain.properties.iter().enumerate() {
        meanings.entry(declared.name.as_str()).or_insert(Meaning::Property(id));
    }
    let mut draft = Draft::new(origin.into(), meanings.keys().map(|name| name.trim_matches('"')));
    draft.remarks.clone_from(&chain.remarks);
    draft.warnings.clone_from(&chain.warnings);
    let measures = chain.properties.iter().map(|(own, _)| draft.names.keep(own.name.trim_matches('"'))).collect();
    let params = chain.constants.iter().map(|own| draft.names.keep_or(&own.declared.name, "value")).collect();
    let mut writer = Writer {
        chain,
        settings: settings.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect(),
        draft,
        meanings,
        params,
        measures,
        slots: Vec::new(),
        firings: Vec::new(),
        has_net: false,
        at_firing: Vec::new(),
        rewards: HashMap::new(),
        work: 0,
        depth: 0,
    };
    let names = || chain.constants.iter().map(|own| &own.declared.name);
    if let Some((name, _)) = settings.iter().find(|(name, _)| !names().any(|own| own == name)) {
        let known = if chain.constants.is_empty() { "none".into() } else { join_names(names().take(20), "and") };
        let fault = Diagnostic::new(
            Code::Ambiguous,
            format!("there is no constant `{name}` to set"),
            Span::default(),
            "in this model",
        );
        return Err(Box::new(fault.hint(format!("it has {known}"))));
    }
    for Constant { declared, .. } in &chain.constants {
        writer.named(&declared.name, declared.span)?;
    }
    writer.places()?;
    writer.transitions()?;
    writer.has_net = true;
    writer.check_ranges()?;
    writer.properties()?;
    Ok(writer.draft)
}

impl Declared {
    /// Its comment, and its own name if it is called something else in the model.
    fn doc_as(&self, name: &str) -> Vec<String> {
        [self.doc.clone(), renamed(name, self.name.trim_matches('"'))].concat()
    }
}

impl Writer<'_> {
    fn constant(&mut self, id: usize) -> Read<Term> {
        let Constant { declared, ty, value } = &self.chain.constants[id];
        let name = self.params[id].clone();
        let mut doc = declared.doc_as(&name);
        let wanted = match ty {
            Type::Int => "a whole number",
            Type::Real => "a number",
            Type::Bool => "`true` or `false`",
        };
        let suits = |term: &Term| {
            let is_in_range = |value: f64| value.is_finite() && (*ty != Type::Int || value.fract() == 0.0);
            (term.ty == Type::Bool) == (*ty == Type::Bool) && term.expr.as_constant().is_some_and(is_in_range)
        };
        let term = match (self.settings.get(declared.name.as_str()), value) {
            (Some(given), _) => {
                let term = given.parse().map(Term::boolean).ok().or(given.parse().map(Term::constant).ok());
                term.filter(suits).ok_or_else(|| {
                    let message = format!("`{}` must be {wanted}, and is set to `{given}`", declared.name);
                    Diagnostic::new(Code::Ambiguous, message, declared.span, "declared here")
                        .hint("correct its `--set`")
                })?
            }
            (None, Some(value)) => Some(self.term(value)?)
                .filter(suits)
                .ok_or_else(|| malformed(value.span, format!("the constant `{}` must be {wanted}", declared.name)))?,
            (None, None) => {
                let term = if *ty == Type::Bool { Term::boolean(false) } else { Term::constant(1.0) };
                let message = format!("the constant `{}` has no value", declared.name);
                let warning = Diagnostic::new(
                    Code::Placeholder,
                    message,
                    declared.span,
                    format!("it is {} in the model", term.text),
                );
                self.draft.warnings.push(warning.hint(format!("give it one with `--set {}=...`", declared.name)));
                doc.push("PLACEHOLDER: the original gives no value.".into());
                term
            }
        };
        let text = match (ty, term.ty) {
            (Type::Int, Type::Real) => format!("param {name} = floor({})", term.text),
            _ => format!("param {name} = {}", term.text),
        };
        self.draft.definitions.push(Item { text, doc, span: declared.span });
        Ok(Term::atom(name, *ty, Expr::constant(term.expr.as_constant().unwrap_or_default())))
    }
}
