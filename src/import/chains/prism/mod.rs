//! Reads a model in PRISM's language, and the files of its properties.

mod expression;
mod renaming;

use hashbrown::HashMap;
use pest::Parser;
use pest::error::ErrorVariant;
use pest::iterators::Pair;

use super::tree::{
    Branch, Chain, Command, Constant, Declared, Earning, Formula, Module, Node, Op, Structure, Sync, Variable,
};
use super::{limit_nesting, not_continuous, unexpected};
use crate::check::Type;
use crate::import::{Read, defined_twice, inexpressible, interpreted, malformed, undefined};
use crate::source::{FileId, Span};
use renaming::Renaming;

/// How deeply brackets may nest.
const MAX_NESTING: usize = 300;
const ENDINGS: [&str; 7] = [".prism", ".sm", ".pm", ".nm", ".props", ".csl", ".pctl"];

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/prism.pest"]
struct Grammar;

#[derive(Clone, Copy)]
struct File<'t> {
    id: FileId,
    text: &'t str,
}

/// Whether a file that is not XML is meant to be in this language.
pub fn is_meant(text: &str, file: &str) -> bool {
    let file = file.to_ascii_lowercase();
    !text.trim_start().starts_with('<') && (text.contains("endmodule") || ENDINGS.iter().any(|own| file.ends_with(own)))
}

fn children<'t>(pair: &Pair<'t, Rule>, rule: Rule) -> impl Iterator<Item = Pair<'t, Rule>> + use<'t> {
    pair.clone().into_inner().filter(move |own| own.as_rule() == rule)
}

fn find<'t>(pair: &Pair<'t, Rule>, rule: Rule) -> Option<Pair<'t, Rule>> {
    children(pair, rule).next()
}

fn comment(line: &str) -> Option<String> {
    line.trim().strip_prefix("//").map(|own| own.trim_matches(['/', ' ', '\t']).to_string())
}

impl<'t> File<'t> {
    fn items(self) -> Read<impl Iterator<Item = Pair<'t, Rule>>> {
        limit_nesting(self.id, self.text, MAX_NESTING, true)?;
        let root = Grammar::parse(Rule::file, self.text).map_err(|error| {
            let mut fault = unexpected(self.id, self.text, &error);
            if matches!(&error.variant, ErrorVariant::ParsingError { positives, .. } if positives.contains(&Rule::end))
            {
                fault.hints.insert(0, "a `;` may be missing before it".into());
            }
            fault
        })?;
        Ok(root.flat_map(Pair::into_inner))
    }

    fn span(&self, pair: &Pair<Rule>) -> Span {
        let start = pair.as_span().start();
        Span::new(self.id, start, start + pair.as_str().trim_end().len())
    }

    /// The comment that ends a declaration's line, or else the lines of comment just above it.
    fn doc(&self, pair: &Pair<Rule>) -> Vec<String> {
        let range = pair.as_span().start()..pair.as_span().end();
        let after = self.text[range.end..].trim_start_matches([' ', '\t']);
        let is_open_ended = pair.as_rule() == Rule::property && find(pair, Rule::end).is_none();
        let mut lines = Vec::from_iter(
            after.starts_with("//").then(|| comment(after.lines().next()?)).flatten().filter(|_| !is_open_ended),
        );
        if let Some(before) =
            self.text[..range.start].trim_end_matches([' ', '\t']).strip_suffix('\n').filter(|_| lines.is_empty())
        {
            lines = before.rsplit('\n').map_while(comment).collect();
            lines.reverse();
        }
        lines.retain(|line| line.contains(char::is_alphanumeric));
        lines
    }

    /// `unnamed` is its name if it has none.
    fn declared(&self, pair: &Pair<Rule>, unnamed: &str) -> Declared {
        let name = find(pair, Rule::name).or(find(pair, Rule::quoted));
        let span = self.span(name.as_ref().unwrap_or(pair));
        Declared { name: name.map_or(unnamed, |own| own.as_str()).into(), span, doc: self.doc(pair) }
    }

    /// The one expression that the grammar gives a pair.
    fn value(&self, pair: &Pair<Rule>) -> Read<Node> {
        Ok(self.exprs(pair)?.remove(0))
    }

    /// Without an `init` of its own it starts at its lower end, unless the model `has_initial` conditions.
    fn variable(&self, pair: &Pair<Rule>, has_initial: bool) -> Read<Variable> {
        let declared = self.declared(pair, "");
        let kind = find(pair, Rule::type_name).map_or("int", |own| own.as_str());
        if !["int", "bool"].contains(&kind) {
            let message = format!("`{}` is a `{kind}`", declared.name);
            return Err(inexpressible(declared.span, message, "a place can hold only a whole number or a Boolean"));
        }
        let mut ends = find(pair, Rule::range).map_or(Ok(Vec::new()), |own| self.exprs(&own))?;
        let (high, low) = (ends.pop(), ends.pop());
        let least = low.clone().unwrap_or(Node::leaf(Op::Number(0.0), declared.span));
        let initial = self.exprs(pair)?.pop().or((!has_initial).then_some(least));
        Ok(Variable { declared, is_bool: kind == "bool", low, high, initial })
    }

    fn command(&self, pair: &Pair<Rule>) -> Read<Command> {
        let branch = |own: Pair<Rule>| {
            let update = |own: Pair<Rule>| {
                let Declared { name, span, .. } = self.declared(&own, "");
                Ok([Node::leaf(Op::Name(name), span), self.value(&own)?])
            };
            let rate = self.exprs(&own)?.pop().unwrap_or(Node::leaf(Op::Number(1.0), self.span(&own)));
            Ok(Branch { rate, share: None, updates: children(&own, Rule::update).map(update).collect::<Read<_>>()? })
        };
        Ok(Command {
            action: action(pair).filter(|own| !own.is_empty()),
            guard: self.value(pair)?,
            branches: children(pair, Rule::branch).map(branch).collect::<Read<_>>()?,
            span: self.span(pair),
            doc: self.doc(pair),
        })
    }

    fn module(&self, pair: &Pair<Rule>, has_initial: bool) -> Read<(Vec<Variable>, Vec<Command>)> {
        if let Some(invariant) = find(pair, Rule::invariant) {
            return Err(inexpressible(
                self.span(&invariant),
                "an `invariant` belongs to a timed automaton".into(),
                "delete it",
            ));
        }
        let variables = children(pair, Rule::variable).map(|own| self.variable(&own, has_initial));
        let commands = children(pair, Rule::command).map(|own| self.command(&own));
        Ok((variables.collect::<Read<_>>()?, commands.collect::<Read<_>>()?))
    }

    /// Adds any item but a module.
    fn add(&self, pair: &Pair<Rule>, chain: &mut Chain, has_initial: bool) -> Read<()> {
        match pair.as_rule() {
            Rule::constant => {
                let ty = match find(pair, Rule::type_name).map_or("int", |own| own.as_str()) {
                    "int" => Type::Int,
                    "bool" => Type::Bool,
                    _ => Type::Real,
                };
                chain.constants.push(Constant {
                    declared: self.declared(pair, ""),
                    ty,
                    value: self.exprs(pair)?.pop(),
                });
            }
            Rule::formula | Rule::label => {
                let (declared, value) = (self.declared(pair, ""), self.value(pair)?);
                chain.formulas.push(Formula { declared, parameters: Vec::new(), value, at_firings: None });
            }
            Rule::global => {
                for own in children(pair, Rule::variable) {
                    chain.variables.push(self.variable(&own, has_initial)?);
                }
            }
            Rule::rewards => {
                let earning = |own: Pair<Rule>| {
                    let mut parts = self.exprs(&own)?;
                    Ok(Earning { action: action(&own), guard: parts.remove(0), value: parts.remove(0) })
                };
                let earnings = children(pair, Rule::earning).map(earning).collect::<Read<_>>()?;
                let declared = self.declared(pair, &format!("rewards_{}", chain.structures.len() + 1));
                if let Some(first) = chain.structures.iter().find(|own| own.declared.name == declared.name) {
                    return Err(defined_twice(declared.name.trim_matches('"'), first.declared.span, declared.span));
                }
                chain.structures.push(Structure { declared, earnings });
            }
            Rule::initial => chain.initial.push(self.value(pair)?),
            Rule::property => {
                let declared = self.declared(pair, &format!("\"property_{}\"", chain.properties.len() + 1));
                chain.properties.push((declared, self.value(pair)?));
            }
            _ => {}
        }
        Ok(())
    }
}

/// The name between the brackets that a pair starts with, if it does.
fn action(pair: &Pair<Rule>) -> Option<String> {
    find(pair, Rule::action).map(|own| find(&own, Rule::name).map_or("", |name| name.as_str()).into())
}

type Items<'t> = [(File<'t>, Pair<'t, Rule>)];

/// The modules in their order, with the copies written out.
fn add_modules(items: &Items, chain: &mut Chain, has_initial: bool) -> Read<()> {
    let modules = || items.iter().filter(|(_, own)| matches!(own.as_rule(), Rule::module | Rule::renamed));
    let mut by_name = HashMap::new();
    for (file, pair) in modules() {
        let Declared { name, span, .. } = file.declared(pair, "");
        if let Some((first, ..)) = by_name.insert(name.clone(), (span, file, pair)) {
            return Err(defined_twice(&name, first, span));
        }
    }
    let formulas: HashMap<_, _> = chain.formulas.iter().map(|own| (own.declared.name.as_str(), &own.value)).collect();
    let mut work = 0;
    for (file, pair) in modules() {
        let names: Vec<Pair<Rule>> = children(pair, Rule::name).collect();
        let (variables, commands) = match &names[..] {
            [_, base, pairs @ ..] => {
                let unknown = || undefined(base.as_str(), file.span(base), []);
                let (_, home, original) = by_name.get(base.as_str()).ok_or_else(unknown)?;
                if original.as_rule() == Rule::renamed {
                    let message = format!("`{}` is itself a copy, and cannot be copied", base.as_str());
                    return Err(malformed(file.span(base), message));
                }
                let (variables, commands) = home.module(original, has_initial)?;
                let mut names = HashMap::new();
                for own in pairs.chunks(2) {
                    let (old, span) = (own[0].as_str(), file.span(&own[0]));
                    if names.insert(old, own[1].as_str()).is_some() {
                        return Err(malformed(span, format!("`{old}` is renamed twice")));
                    } else if formulas.contains_key(old) {
                        let message = format!("renaming the formula `{old}` has no effect, as in PRISM");
                        let hint = "Storm does replace it; rename the names within the formula, or make it a constant";
                        chain.warnings.push(interpreted(span, message, hint));
                    }
                }
                let mut renaming = Renaming { names, formulas: &formulas, work: &mut work };
                if let Some(kept) =
                    variables.iter().find(|own| !renaming.names.contains_key(own.declared.name.as_str()))
                {
                    let message = format!("this copy does not rename the variable `{}`", kept.declared.name);
                    return Err(malformed(file.span(base), message));
                }
                let variables = variables.iter().map(|own| renaming.variable(own)).collect::<Read<_>>()?;
                (variables, commands.iter().map(|own| renaming.command(own)).collect::<Read<_>>()?)
            }
            _ => file.module(pair, has_initial)?,
        };
        chain.variables.extend(variables);
        chain.modules.push(Module { name: names[0].as_str().into(), commands });
    }
    Ok(())
}

/// Every module that has an action must take part in it.
pub(super) fn syncs(modules: &[Module]) -> Vec<Sync> {
    let mut found: Vec<Sync> = Vec::new();
    let mut numbers = HashMap::new();
    for (module, own) in modules.iter().enumerate() {
        for action in own.commands.iter().filter_map(|command| command.action.as_ref()) {
            let number = *numbers.entry(action).or_insert(found.len());
            found.extend((number == found.len()).then(|| Sync { name: action.clone(), parts: Vec::new() }));
            if found[number].parts.last().is_none_or(|(last, _)| *last != module) {
                found[number].parts.push((module, action.clone()));
            }
        }
    }
    found
}

pub fn read(texts: &[String]) -> Read<Chain> {
    let mut items = Vec::new();
    for (id, text) in (0..).zip(texts) {
        let file = File { id: FileId(id), text };
        items.extend(file.items()?.map(|pair| (file, pair)));
    }
    let with = |rule: Rule| items.iter().filter(move |(_, own)| own.as_rule() == rule);
    let Some((model, _)) = with(Rule::module).next() else {
        let mut fault = malformed(Span::default(), "there is no module".into());
        fault.hints = vec!["name the model and its properties: `spn import model.prism model.props`".into()];
        return Err(fault);
    };
    if let Some((file, kind)) = with(Rule::model_type).find(|(_, own)| !["ctmc", "stochastic"].contains(&own.as_str()))
    {
        return Err(not_continuous(kind.as_str(), file.span(kind)));
    } else if with(Rule::model_type).next().is_none() {
        let message = "a model that names no type is an `mdp`, and has nondeterminism".into();
        return Err(inexpressible(
            Span::new(model.id, 0, 0),
            message,
            "if its numbers are rates, start it with `ctmc`",
        ));
    }
    let has_initial = with(Rule::initial).next().is_some();
    let remarks = model.text.lines().map_while(comment).collect::<Vec<_>>().join("\n");
    let mut chain = Chain { remarks: Vec::from_iter((!remarks.is_empty()).then_some(remarks)), ..Chain::default() };
    items.iter().try_for_each(|(file, pair)| file.add(pair, &mut chain, has_initial))?;
    add_modules(&items, &mut chain, has_initial)?;
    for (file, system) in with(Rule::system) {
        let text = find(system, Rule::composition).map_or("", |own| own.as_str());
        let code = text.lines().flat_map(|line| line.split("//").next()).collect::<Vec<_>>().join(" ");
        let code = code.replace(['(', ')'], " ");
        let mut listed: Vec<&str> = code.split("||").map(str::trim).collect();
        let mut all: Vec<&str> = chain.modules.iter().map(|own| own.name.as_str()).collect();
        listed.sort_unstable();
        all.sort_unstable();
        if listed != all {
            let message = "this `system` does more than join all modules with `||`".into();
            return Err(inexpressible(file.span(system), message, "rename the actions in the modules, and delete it"));
        }
    }
    chain.syncs = syncs(&chain.modules);
    let actions = || chain.syncs.iter().map(|own| own.name.as_str());
    for Earning { action, guard, .. } in chain.structures.iter().flat_map(|own| &own.earnings) {
        if let Some(name) = action.as_deref().filter(|name| !name.is_empty() && !actions().any(|own| own == *name)) {
            return Err(undefined(name, guard.span, actions()));
        }
    }
    Ok(chain)
}
