//! Galileo statements to a tree whose names are resolved and that has no cycle.

use hashbrown::{HashMap, HashSet};

use super::words::Word;
use crate::diagnostic::{Code, Diagnostic, counted};
use crate::import::trees::inputs_first;
use crate::import::{Read, defined_twice, inexpressible, malformed, undefined};
use crate::source::Span;

const ATTRIBUTES: [&str; 14] = [
    "lambda", "dorm", "phases", "prob", "rate", "shape", "mean", "stddev", "repair", "res", "interval", "cov", "repl",
    "prio",
];
const GATES: [&str; 15] =
    ["and", "or", "pand", "por", "wsp", "csp", "hsp", "spare", "seq", "sand", "mutex", "fdep", "pdep", "ru", "2of3"];

#[derive(Clone, Copy)]
pub enum Role<'a> {
    Event,
    /// So many of its inputs must have failed. `None` is all.
    Vote(Option<usize>),
    Priority {
        is_and: bool,
        is_strict: bool,
    },
    Spare,
    Sequence,
    Exclusion,
    /// With its probability, unless that is 1. The trigger is the first input.
    Dependency(Option<Word<'a>>),
    /// With no `phases` the `pace` is a fixed period, and otherwise the rate of each.
    Inspection {
        phases: Option<usize>,
        pace: f64,
        replaces: bool,
    },
    RepairUnit,
}

pub struct Element<'a> {
    pub name: Word<'a>,
    /// The word for its kind of gate.
    pub kind: Word<'a>,
    pub role: Role<'a>,
    pub inputs: Vec<usize>,
    /// Each name and value.
    pub attributes: Vec<[Word<'a>; 2]>,
}

pub struct Tree<'a> {
    pub elements: Vec<Element<'a>>,
    pub top: usize,
    pub parameters: Vec<Word<'a>>,
    /// The elements, each after its inputs.
    pub sorted: Vec<usize>,
    /// The inspections that have gained events by listing a gate.
    pub widened: Vec<usize>,
}

impl Role<'_> {
    /// Whether it fails when its inputs have, as against acting on them.
    pub fn is_gate(self) -> bool {
        matches!(self, Self::Vote(_) | Self::Priority { .. } | Self::Spare)
    }
}

impl<'a> Element<'a> {
    pub fn is_event(&self) -> bool {
        matches!(self.role, Role::Event)
    }

    pub fn attribute(&self, name: &str) -> Option<Word<'a>> {
        self.attributes.iter().find(|[own, _]| own.is(name)).map(|[_, value]| *value)
    }
}

fn attributes<'a>(name: Word, words: &[Word<'a>]) -> Read<Vec<[Word<'a>; 2]>> {
    let mut found: Vec<[Word; 2]> = Vec::new();
    for three in words.chunks(3) {
        let &[key, _, value] = Some(three).filter(|own| own.len() > 1 && own[1].is("=")).unwrap_or_default() else {
            let message = format!("`{}` is not an attribute with a value", three[0].text);
            let fault = Diagnostic::new(Code::Malformed, message, three[0].span, format!("in `{}`", name.text));
            return Err(Box::new(fault.hint("write it like `lambda=0.5`, or end the statement before it with `;`")));
        };
        if let Some([first, _]) = found.iter().find(|[other, _]| other.is(key.text)) {
            return Err(defined_twice(key.text, first.span, key.span));
        } else if !ATTRIBUTES.iter().any(|known| key.is(known)) {
            let message = format!("the attribute `{}` of `{}` is not understood", key.text, name.text);
            let hint = crate::diagnostic::nearest(key.text, ATTRIBUTES)
                .map_or("leaving it out could change the result; if it would not, delete it".into(), |near| {
                    format!("did you mean `{near}`?")
                });
            return Err(inexpressible(key.span, message, &hint));
        }
        found.push([key, value]);
    }
    Ok(found)
}

/// `2insp4`, `insp3` or `2rep4`.
fn periodic(kind: &str) -> Option<Role<'static>> {
    let ((phases, pace), replaces) =
        kind.split_once("insp").map(|parts| (parts, false)).or(kind.split_once("rep").map(|parts| (parts, true)))?;
    let phases = if phases.is_empty() { None } else { Some(phases.parse().ok().filter(|&count| count > 0)?) };
    let pace = pace.parse().ok().filter(|pace: &f64| pace.is_finite() && *pace > 0.0)?;
    Some(Role::Inspection { phases, pace, replaces })
}

/// The role of a gate, and the names of its inputs.
fn gate<'a, 'w>(name: Word, kind: Word, inputs: &'w [Word<'a>]) -> Read<(Role<'a>, &'w [Word<'a>])> {
    let word = kind.text.to_ascii_lowercase();
    let priority = |stem: &str| match word.strip_prefix(stem)? {
        "" | "-incl" | "<=" => Some(false),
        "-excl" | "<" => Some(true),
        _ => None,
    };
    let counts = word.split_once("of").and_then(|(k, n)| Some((k.parse::<usize>().ok()?, n.parse::<usize>().ok()?)));
    let role = match word.as_str() {
        "and" => Role::Vote(None),
        "or" => Role::Vote(Some(1)),
        "wsp" | "csp" | "hsp" | "spare" | "sand" => Role::Spare,
        "seq" => Role::Sequence,
        "mutex" => Role::Exclusion,
        "fdep" => Role::Dependency(None),
        "ru" => Role::RepairUnit,
        "pdep" => match inputs {
            [equals, chance, rest @ ..] if equals.is("=") => return Ok((Role::Dependency(Some(*chance)), rest)),
            _ => return Err(malformed(kind.span, format!("`{}` has no probability, as in `pdep=0.2`", name.text))),
        },
        _ if let Some(is_strict) = priority("pand") => Role::Priority { is_and: true, is_strict },
        _ if let Some(is_strict) = priority("por") => Role::Priority { is_and: false, is_strict },
        _ if let Some((k, n)) = counts => match n == inputs.len() {
            true => Role::Vote(Some(k)),
            false => {
                let message = format!("`{}` is `{word}`, and has {}", name.text, counted(inputs.len(), "input"));
                return Err(malformed(kind.span, message));
            }
        },
        _ if let Some(k) = word.strip_prefix("vot").and_then(|k| k.parse().ok()) => Role::Vote(Some(k)),
        _ if let Some(role) = periodic(&word) => role,
        _ => {
            let message = format!("`{}` is a `{}` gate, which is not understood", name.text, kind.text);
            let hint = format!("the gates include {}", crate::diagnostic::join_names(GATES, "and"));
            return Err(inexpressible(kind.span, message, &hint));
        }
    };
    Ok((role, inputs))
}

impl<'a> Tree<'a> {
    pub fn new(statements: &[Vec<Word<'a>>]) -> Read<Self> {
        let mut tops: Vec<Word> = Vec::new();
        let mut parameters: Vec<Word> = Vec::new();
        let mut elements = Vec::new();
        let mut input_names = Vec::new();
        for words in statements {
            let (role, inputs, attributes) = match words[..] {
                [first, name] | [first, _, name] if first.is("toplevel") && (words.len() == 2 || words[1].is("=")) => {
                    tops.push(name);
                    continue;
                }
                [first, name] if first.is("param") => {
                    parameters.extend(parameters.iter().all(|other| other.text != name.text).then_some(name));
                    continue;
                }
                [first, name, ..] if first.is("toplevel") => {
                    return Err(malformed(name.span, "`toplevel` takes one name, and then `;`".into()));
                }
                [name, key, equals, ..] if equals.is("=") && !key.is("pdep") => {
                    (Role::Event, &[][..], attributes(name, &words[1..])?)
                }
                [name, kind, ..] => gate(name, kind, &words[2..]).map(|(role, inputs)| (role, inputs, Vec::new()))?,
                _ => return Err(malformed(words[0].span, format!("`{}` has no gate and no attribute", words[0].text))),
            };
            elements.push(Element { name: words[0], kind: words[1], role, inputs: Vec::new(), attributes });
            input_names.push(inputs);
        }
        let mut numbers = HashMap::new();
        for (number, Element { name, .. }) in elements.iter().enumerate() {
            if let Some(first) = numbers.insert(name.text, number) {
                return Err(defined_twice(name.text, elements[first].name.span, name.span));
            }
        }
        let names: Vec<&str> = elements.iter().map(|own| own.name.text).collect();
        let find = |name: &Word| {
            numbers.get(name.text).copied().ok_or_else(|| undefined(name.text, name.span, names.iter().copied()))
        };
        for (element, inputs) in elements.iter_mut().zip(input_names) {
            if let Some(stray) =
                inputs.iter().find(|own| own.is("=") || !numbers.contains_key(own.text) && is_gate(own))
            {
                let message = format!("the statement of `{}` runs into the next; it lacks its `;`", element.name.text);
                return Err(malformed(stray.span, message));
            }
            element.inputs = inputs.iter().map(find).collect::<Read<_>>()?;
        }
        let top = match tops[..] {
            [only] => find(&only)?,
            [first, second, ..] => return Err(defined_twice("toplevel", first.span, second.span)),
            [] => {
                let fault =
                    Diagnostic::new(Code::Malformed, "the tree has no top", first_span(statements), "in this file");
                return Err(Box::new(fault.hint("add a line like `toplevel \"System\";`")));
            }
        };
        let mut tree = Self { elements, top, parameters, sorted: Vec::new(), widened: Vec::new() };
        tree.drop_mute_inputs();
        tree.inspect_events();
        tree.check_inputs()?;
        let inputs: Vec<Vec<usize>> = tree.elements.iter().map(|own| own.inputs.clone()).collect();
        let describe = |id: usize| (tree.elements[id].name.text, tree.elements[id].name.span);
        tree.sorted = inputs_first(&inputs, 0..inputs.len(), describe)?;
        Ok(tree)
    }

    /// Old files hang dependencies and exclusions under a gate, only to tie them to the drawing.
    fn drop_mute_inputs(&mut self) {
        let is_mute = |own: &Element| !(own.is_event() || own.role.is_gate() || matches!(own.role, Role::Sequence));
        let mute: Vec<bool> = self.elements.iter().map(is_mute).collect();
        let gates = self.elements.iter_mut().filter(|own| own.role.is_gate());
        gates.for_each(|gate| gate.inputs.retain(|&input| !mute[input]));
    }

    /// An inspection that lists a gate looks at the events below it.
    fn inspect_events(&mut self) {
        let inspections: Vec<usize> =
            self.with(|role| matches!(role, Role::Inspection { .. })).map(|(id, _)| id).collect();
        for id in inspections {
            let is_gate = |input: &usize| self.elements[*input].role.is_gate();
            let (gates, mut events): (Vec<usize>, Vec<usize>) =
                self.elements[id].inputs.iter().copied().partition(is_gate);
            let listed = events.len();
            let mut seen: HashSet<usize> = events.iter().copied().collect();
            let below = gates.into_iter().flat_map(|gate| self.under(gate));
            events.extend(below.filter(|&own| self.elements[own].is_event() && seen.insert(own)));
            self.widened.extend((events.len() > listed).then_some(id));
            self.elements[id].inputs = events;
        }
    }

    fn check_inputs(&self) -> Read<()> {
        let can_fail = |own: &Element| own.is_event() || own.role.is_gate() || matches!(own.role, Role::Sequence);
        let top = &self.elements[self.top];
        if !can_fail(top) {
            return Err(malformed(
                top.name.span,
                format!("the top `{}` is a `{}`, which cannot fail", top.name.text, top.kind.text),
            ));
        }
        for Element { name, kind, role, inputs, .. } in self.elements.iter().filter(|own| !own.is_event()) {
            let fewest = match role {
                Role::Dependency(_) => 2,
                Role::Vote(Some(k)) => (*k).max(1),
                _ => 1,
            };
            if inputs.len() < fewest {
                let has = counted(inputs.len(), "input");
                return Err(malformed(
                    kind.span,
                    format!("`{}` has {has} that can fail, and needs {fewest}", name.text),
                ));
            }
            let first_event = match role {
                Role::Dependency(_) => 1,
                Role::Inspection { .. } | Role::RepairUnit => 0,
                _ => inputs.len(),
            };
            let mut listed = inputs.iter().map(|&input| &self.elements[input]).enumerate();
            let is_wrong =
                |(position, own): &(usize, &Element)| !can_fail(own) || *position >= first_event && !own.is_event();
            if let Some((_, wrong)) = listed.find(is_wrong) {
                let message = format!("`{}` acts on `{}`, which is no basic event", name.text, wrong.name.text);
                return Err(inexpressible(name.span, message, "list the basic events themselves"));
            }
        }
        Ok(())
    }

    /// An element and all that it is above.
    pub fn under(&self, start: usize) -> Vec<usize> {
        let mut seen = HashSet::<usize>::from([start]);
        let mut found = vec![start];
        let mut next = 0;
        while let Some(&id) = found.get(next) {
            found.extend(self.elements[id].inputs.iter().filter(|&&input| seen.insert(input)));
            next += 1;
        }
        found
    }

    /// The elements with a role, each with its number.
    pub fn with(&self, has_role: fn(Role) -> bool) -> impl Iterator<Item = (usize, &Element<'a>)> {
        self.elements.iter().enumerate().filter(move |(_, own)| has_role(own.role))
    }
}

fn is_gate(word: &Word) -> bool {
    GATES.iter().any(|known| word.is(known))
}

fn first_span(statements: &[Vec<Word>]) -> Span {
    statements.first().map(|words| words[0].span).unwrap_or_default()
}
