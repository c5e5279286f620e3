//! Reads a model in JANI (Budde et al., 2017), with its properties.

mod expression;
mod members;

use hashbrown::{HashMap, HashSet};

use super::json::{self, Json, Value};
use super::not_continuous;
use super::tree::{Branch, Chain, Command, Constant, Declared, Formula, Module, Node, Op, Sync, Variable};
use crate::check::Type;
use crate::import::{Read, defined_twice, inexpressible, interpreted, malformed, undefined};
use crate::source::Span;
use crate::syntax::tree::BinaryOp;
use expression::Scope;

/// The most automata in a system.
const MAX_ELEMENTS: usize = 2_000;

#[derive(Default)]
struct Reader {
    chain: Chain,
    /// Every name in the whole chain.
    taken: HashSet<String>,
    /// The position among the formulas of each transient variable.
    transients: HashMap<String, usize>,
    /// For each of those positions, the last automaton whose locations give it a value.
    givers: HashMap<usize, usize>,
}

/// Where an automaton is. One with a single location needs no variable for that.
struct Locations<'j> {
    names: Vec<&'j str>,
    variable: Option<String>,
}

pub fn is_meant(text: &str, file: &str) -> bool {
    text.trim_start().starts_with('{') && text.contains("\"jani-version\"")
        || file.to_ascii_lowercase().ends_with(".jani")
}

fn declared(json: &Json, scope: &Scope) -> Read<Declared> {
    let name = json.required("name")?;
    let doc = json.get("comment").map(Json::text).transpose()?.map(String::from);
    Ok(Declared { name: scope.name(name.text()?), span: name.span, doc: Vec::from_iter(doc) })
}

/// `bool`, `int`, `real` and so on, with or without bounds.
fn base_type(json: &Json) -> Read<&str> {
    match json.required("type")? {
        Json { value: Value::Text(name), .. } => Ok(name),
        other if other.required("kind")?.text()? == "bounded" => other.required("base")?.text(),
        other => other.required("kind")?.text(),
    }
}

fn both(a: Node, b: Node) -> Read<Node> {
    let span = b.span;
    Node::new(Op::Binary(BinaryOp::And), [a, b], span)
}

impl Locations<'_> {
    /// The variable and its value in a location, unless there is no variable.
    fn value(&self, location: &Json) -> Read<Option<[Node; 2]>> {
        let (name, span) = (location.text()?, location.span);
        let number = self
            .names
            .iter()
            .position(|own| *own == name)
            .ok_or_else(|| undefined(name, span, self.names.iter().copied()))?;
        let pair =
            |variable: &String| [Op::Name(variable.clone()), Op::Number(number as f64)].map(|op| Node::leaf(op, span));
        Ok(self.variable.as_ref().map(pair))
    }

    fn is_at(&self, location: &Json) -> Read<Node> {
        match self.value(location)? {
            Some(pair) => Node::new(Op::Binary(BinaryOp::Equal), pair, location.span),
            None => Ok(Node::leaf(Op::Bool(true), location.span)),
        }
    }
}

impl Reader {
    /// `name`, or if that is taken, the first free one after the name of its `owner`.
    fn fresh(&mut self, name: &str, owner: &str) -> String {
        let numbered = (2..).map(|number| format!("{owner}_{name}_{number}"));
        let mut candidates = [name.into(), format!("{owner}_{name}")].into_iter().chain(numbered);
        candidates.find(|own| self.taken.insert(own.clone())).unwrap_or_default()
    }

    /// The variables, the functions and the initial conditions of the model or of an automaton.
    fn declarations(&mut self, owner: &Json, scope: &Scope) -> Read<()> {
        for json in owner.list("variables")? {
            let (declared, initial) = (declared(json, scope)?, scope.optional(json, "initial-value")?);
            let (kind, bounds) = (base_type(json)?, json.required("type")?);
            if json.is_true("transient") && ["bool", "int", "real"].contains(&kind) {
                let value = scope.member(json, "initial-value")?;
                self.transients.insert(declared.name.clone(), self.chain.formulas.len());
                self.chain.formulas.push(Formula { declared, parameters: Vec::new(), value, at_firings: initial });
            } else if ["bool", "int"].contains(&kind) {
                let (low, high) = (scope.optional(bounds, "lower-bound")?, scope.optional(bounds, "upper-bound")?);
                self.chain.variables.push(Variable { declared, is_bool: kind == "bool", low, high, initial });
            } else {
                let message = format!("`{}` is of the type `{kind}`", declared.name);
                return Err(inexpressible(declared.span, message, "a place can hold only a whole number or a Boolean"));
            }
        }
        for json in owner.list("functions")? {
            let names = json.list("parameters")?.iter().map(|own| own.required("name")?.text());
            let parameters: Vec<&str> = names.collect::<Read<_>>()?;
            let mut inner = scope.clone();
            inner.0.retain(|name, _| !parameters.contains(name));
            let (declared, value) = (declared(json, scope)?, inner.member(json, "body")?);
            let parameters = parameters.into_iter().map(String::from).collect();
            self.chain.formulas.push(Formula { declared, parameters, value, at_firings: None });
        }
        self.chain.initial.extend(scope.wrapped(owner, "restrict-initial")?);
        Ok(())
    }

    fn locations<'j>(&mut self, automaton: &'j Json, name: &str, scope: &Scope) -> Read<Locations<'j>> {
        let all = automaton.list("locations")?;
        let names: Vec<&str> = all.iter().map(|own| own.required("name")?.text()).collect::<Read<_>>()?;
        let mut spans = HashMap::new();
        for (name, location) in names.iter().zip(all) {
            if let Some(first) = spans.insert(*name, location.span) {
                return Err(defined_twice(name, first, location.span));
            }
        }
        let variable = (names.len() > 1).then(|| self.fresh(&format!("{name}_location"), name));
        let locations = Locations { names, variable };
        let [start] = automaton.list("initial-locations")? else {
            let message = format!("`{name}` has no one initial location, which is nondeterminism");
            return Err(inexpressible(automaton.span, message, "give it one"));
        };
        if let Some(([_, initial], name)) = locations.value(start)?.zip(locations.variable.clone()) {
            let listed: Vec<String> =
                locations.names.iter().enumerate().map(|(number, own)| format!("{number} is {own}")).collect();
            let declared = Declared { name, span: start.span, doc: vec![format!("{}.", listed.join(", "))] };
            let [low, high] = [0, all.len() - 1].map(|own| Some(Node::leaf(Op::Number(own as f64), start.span)));
            self.chain.variables.push(Variable { declared, is_bool: false, low, high, initial: Some(initial) });
        }
        for location in all {
            if let Some(bound) = scope.wrapped(location, "time-progress")?.filter(|own| own.op != Op::Bool(true)) {
                return Err(inexpressible(
                    bound.span,
                    "`time-progress` belongs to a timed automaton".into(),
                    "delete it",
                ));
            }
            for given in location.list("transient-values")? {
                let target = given.required("ref")?;
                let missing = || malformed(target.span, "this is no transient variable".into());
                let id = *self.transients.get(&scope.name(target.text()?)).ok_or_else(missing)?;
                if self.givers.insert(id, self.chain.modules.len()).is_some_and(|own| own != self.chain.modules.len()) {
                    let message = format!("two automata give `{}` a value, and the later one's holds", target.text()?);
                    let hint = "if both can do so at once, give each a variable of its own";
                    self.chain.warnings.push(interpreted(target.span, message, hint));
                }
                let (value, elsewhere) = (scope.member(given, "value")?, &mut self.chain.formulas[id].value);
                *elsewhere = match locations.variable {
                    Some(_) => Node::new(
                        Op::If,
                        [locations.is_at(location.required("name")?)?, value, elsewhere.clone()],
                        given.span,
                    )?,
                    None => value,
                };
            }
        }
        Ok(locations)
    }

    fn automaton(&mut self, automaton: &Json) -> Read<()> {
        let name = automaton.required("name")?.text()?;
        let mut scope = Scope::default();
        for own in automaton.list("variables")?.iter().chain(automaton.list("functions")?) {
            let local = own.required("name")?.text()?;
            scope.0.insert(local, self.fresh(local, name));
        }
        self.declarations(automaton, &scope)?;
        let locations = self.locations(automaton, name, &scope)?;
        let commands = automaton.list("edges")?.iter().map(|edge| command(edge, &locations, &scope));
        self.chain.modules.push(Module { name: name.into(), commands: commands.collect::<Read<_>>()? });
        Ok(())
    }

    fn system(&mut self, model: &Json) -> Read<()> {
        let system = model.required("system")?;
        let elements = system.list("elements")?;
        if let Some(extra) = elements.get(MAX_ELEMENTS) {
            return Err(super::tree::too_large(extra.span));
        }
        for element in elements {
            if let Some(action) = element.list("input-enable")?.first() {
                return Err(inexpressible(
                    action.span,
                    "`input-enable` has no equal here".into(),
                    "write its loops as edges",
                ));
            }
            let wanted = element.required("automaton")?;
            let name = wanted.text()?;
            let is_it = |own: &&Json| own.get("name").is_some_and(|own| own.text().is_ok_and(|own| own == name));
            self.automaton(
                model.list("automata")?.iter().find(is_it).ok_or_else(|| undefined(name, wanted.span, []))?,
            )?;
        }
        for json in system.list("syncs")? {
            let actions = json.list("synchronise")?;
            let given = actions.iter().enumerate().filter(|(_, own)| !matches!(own.value, Value::Null));
            let parts: Vec<_> =
                given.map(|(module, own)| Ok((module, own.text()?.to_string()))).collect::<Read<_>>()?;
            if parts.is_empty() || actions.len() != elements.len() {
                return Err(malformed(json.span, "this needs an action or `null` for each automaton".into()));
            }
            let name = json.get("result").map_or(Ok(&*parts[0].1), Json::text)?.to_string();
            self.chain.syncs.push(Sync { name, parts });
        }
        let Chain { modules, syncs, warnings, .. } = &mut self.chain;
        // A lone automaton is the whole system, as in Storm.
        if modules.len() == 1 && system.get("syncs").is_none() {
            *syncs = super::prism::syncs(modules);
        }
        let joined: HashSet<(usize, &String)> =
            syncs.iter().flat_map(|own| &own.parts).map(|(id, own)| (*id, own)).collect();
        let commands = modules.iter().enumerate().flat_map(|(id, own)| own.commands.iter().map(move |own| (id, own)));
        let mut acting = commands.filter_map(|(id, own)| Some((id, own.action.as_ref()?, own.span)));
        if let Some((_, action, span)) = acting.find(|(id, action, _)| !joined.contains(&(*id, *action))) {
            let message = format!("no `syncs` entry has this edge's action `{action}`, so it never fires");
            warnings.push(interpreted(span, message, "add one, or take the action off the edge"));
        }
        Ok(())
    }
}

fn command(edge: &Json, locations: &Locations, scope: &Scope) -> Read<Command> {
    let action = edge.get("action").map(Json::text).transpose()?.map(String::from);
    let rate = match (scope.wrapped(edge, "rate")?, &action) {
        (Some(rate), _) => rate,
        (None, Some(_)) => Node::leaf(Op::Number(1.0), edge.span),
        (None, None) => return Err(malformed(edge.span, "this edge of a `ctmc` has no rate".into())),
    };
    let destinations = edge.list("destinations")?;
    if destinations.is_empty() {
        return Err(malformed(edge.span, "this edge has no `destinations`".into()));
    }
    let branch = |destination: &Json| {
        let mut updates = Vec::from_iter(locations.value(destination.required("location")?)?);
        for assignment in destination.list("assignments")? {
            let target = scope.member(assignment, "ref")?;
            if target.name().is_none()
                || scope.optional(assignment, "index")?.is_some_and(|own| own.op != Op::Number(0.0))
            {
                let message = "an assignment with an `index`, or to a part of a variable, has no equal here".into();
                return Err(inexpressible(assignment.span, message, "assign to whole variables, all at once"));
            }
            updates.push([target, scope.member(assignment, "value")?]);
        }
        let share = scope.wrapped(destination, "probability")?.unwrap_or(Node::leaf(Op::Number(1.0), destination.span));
        Ok(Branch { rate: rate.clone(), share: Some(share), updates })
    };
    let at = locations.is_at(edge.required("location")?)?;
    let guard = scope.wrapped(edge, "guard")?.into_iter().try_fold(at, both)?;
    let doc = Vec::from_iter(edge.get("comment").map(Json::text).transpose()?.map(String::from));
    Ok(Command { action, guard, branches: destinations.iter().map(branch).collect::<Read<_>>()?, span: edge.span, doc })
}

pub fn read(texts: &[String]) -> Read<Chain> {
    if texts.len() > 1 {
        return Err(malformed(Span::default(), "a JANI model holds its own properties, and is one file".into()));
    }
    let model = json::parse(&texts[0])?;
    model.required("jani-version")?;
    let kind = model.required("type")?;
    if kind.text()? != "ctmc" {
        return Err(not_continuous(kind.text()?, kind.span));
    }
    let mut reader = Reader::default();
    reader.chain.warnings = members::unknown(&model);
    let scope = Scope::default();
    for key in ["constants", "variables", "functions"] {
        for own in model.list(key)? {
            reader.taken.insert(own.required("name")?.text()?.into());
        }
    }
    for json in model.list("constants")? {
        let ty = match base_type(json)? {
            "bool" => Type::Bool,
            "int" => Type::Int,
            _ => Type::Real,
        };
        reader.chain.constants.push(Constant {
            declared: declared(json, &scope)?,
            ty,
            value: scope.optional(json, "value")?,
        });
    }
    reader.declarations(&model, &scope)?;
    reader.system(&model)?;
    for json in model.list("properties")? {
        let own = declared(json, &scope)?;
        let own = Declared { name: format!("\"{}\"", own.name), ..own };
        reader.chain.properties.push((own, scope.member(json, "expression")?));
    }
    Ok(reader.chain)
}
