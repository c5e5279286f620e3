//! PNML: the structure that every dialect shares.

mod dots;
mod export;
mod levels;
mod mining;
mod observed;
mod own;
mod pipe;
mod tokens;
mod workflow;

use std::collections::HashMap;

pub use export::export;
pub use tokens::shares_draws;

use super::draft::{Draft, Item, Node, total};
use super::formula::{Formulas, Tool};
use super::term::Term;
use super::xml::{Element, Field};
use super::{Choices, Read, coloured, malformed};
use crate::diagnostic::{Code, Diagnostic, counted};
use crate::model::TransitionId;
use crate::syntax::tree::BinaryOp;

const ANYWHERE: [&str; 4] = ["name", "graphics", "toolspecific", "tagged"];
const COLOURED: [&str; 6] = ["declaration", "hlinitialMarking", "hlinscription", "condition", "variable", "color"];
/// Each name for a kind of arc, and the kind. The last two are TAPAAL's.
const ARC_KINDS: [(&str, &str); 8] = [
    ("normal", "normal"),
    ("inhibitor", "inhibitor"),
    ("inhibition", "inhibition"),
    ("reset", "reset"),
    ("read", "read"),
    ("test", "read"),
    ("timed", "normal"),
    ("tapnInhibitor", "inhibition"),
];

struct Reader<'a> {
    draft: Draft,
    formulas: Formulas,
    /// The children of the net and of its pages.
    parts: Vec<Element<'a>>,
    places: Vec<Element<'a>>,
    transitions: Vec<Element<'a>>,
    /// Whether the file has sorts, and all of them are `dot`.
    only_dots: bool,
    /// The name of each reward in an exported net, by its id.
    rewards: HashMap<String, String>,
}

/// The text of a label, which the standard keeps in `text` and PIPE in `value`.
fn label(node: Element, tag: &str) -> Option<Field> {
    let label = node.child(tag)?;
    label.child("text").or(label.child("value")).unwrap_or(label).content().or(label.attribute("value"))
}

fn name(node: Element) -> String {
    label(node, "name").map_or(node.get("id").into(), |name| name.text)
}

fn arc_kind(arc: Element) -> Field {
    label(arc, "type").or(label(arc, "arctype")).unwrap_or(arc.attribute_or("type", "normal"))
}

/// What one tool has added to a node.
fn extension<'a>(node: Element<'a>, tool: &str) -> Option<Element<'a>> {
    node.all("toolspecific").find(|extension| extension.get("tool") == tool)
}

fn gather<'a>(container: Element<'a>, parts: &mut Vec<Element<'a>>) {
    container.children().for_each(|child| if child.tag() == "page" { gather(child, parts) } else { parts.push(child) });
}

pub fn read(root: Element, choices: &Choices) -> Read<Draft> {
    let containers: Vec<Element> = [root].into_iter().chain(root.all("module")).collect();
    let nets = containers.iter().flat_map(|container| container.all("net")).map(|net| (name(net), net));
    let (title, net) = choices.pick(root, nets.collect())?;
    let mut parts = Vec::new();
    gather(net, &mut parts);
    let nodes = parts.iter().filter(|part| matches!(part.tag(), "place" | "transition" | "definition"));
    let draft = Draft::new(format!("the PNML net \"{title}\""), nodes.map(|&node| name(node)));
    let (places, transitions, rewards) = Default::default();
    let only_dots = dots::only_dots(root);
    let mut reader =
        Reader { draft, formulas: Formulas::new(Tool::Pipe), parts, places, transitions, only_dots, rewards };
    reader.formulas.classes = pipe::token_classes(&reader.parts);
    reader.nodes()?;
    reader.references()?;
    reader.pipe_definitions()?;
    for (place, &node) in reader.places.iter().enumerate() {
        let marking = pipe::linked(node, "markingDefinition", &reader.formulas).or(label(node, "initialMarking"));
        if let Some(marking) = marking.or(dots::count(node, "initialMarking", "hlinitialMarking")?) {
            reader.draft.places[place].initial = reader.count(node, &marking)?;
        }
    }
    let mut untimed = Vec::new();
    let mut mined = Vec::new();
    let from_pipe = reader.transitions.iter().any(|node| node.child("timed").or(node.child("rate")).is_some());
    // A reset arc takes whatever the other arcs leave, so it comes after them.
    let mut arcs: Vec<Element> = reader.parts.iter().copied().filter(|part| part.tag() == "arc").collect();
    arcs.sort_by_key(|&arc| arc_kind(arc).text.eq_ignore_ascii_case("reset"));
    arcs.into_iter().try_for_each(|arc| reader.arc(arc, from_pipe))?;
    for (id, node) in reader.transitions.clone().into_iter().enumerate() {
        match (extension(node, own::TOOL), mining::timing(node)) {
            (Some(clauses), _) => reader.own_transition(id, clauses)?,
            (_, Some(timing)) => mined.push((id, timing)),
            _ if from_pipe => reader.pipe_transition(id, node)?,
            _ => untimed.push(id),
        }
    }
    reader.capacities();
    reader.draft.limit_source_servers();
    reader.tasks(&untimed)?;
    reader.mined(net, &mined, choices)?;
    extension(net, own::TOOL).map_or(Ok(()), |results| reader.own_results(results))?;
    reader.suggest_ending(
        net.all("finalmarkings").chain(containers.iter().flat_map(|container| container.all("finalmarkings"))).next(),
    );
    reader.draft.warnings.extend(reader.formulas.warnings.take());
    Ok(reader.draft)
}

impl Reader<'_> {
    /// Refuses a node with any label but these.
    fn check_labels(&self, node: Element, known: &[&str]) -> Read<()> {
        dots::check_ageless(node)?;
        let plain = if self.only_dots { &dots::LABELS[..] } else { &[] };
        let has_colour = |child: Element| COLOURED.contains(&child.tag()) || child.child("structure").is_some();
        if !self.only_dots && node.children().any(has_colour) {
            return Err(coloured(node, &name(node)));
        }
        node.holds_only(&[&ANYWHERE, known, plain].concat())
    }

    fn nodes(&mut self) -> Read<()> {
        for &node in &self.parts {
            match node.tag() {
                "place" => {
                    self.check_labels(node, &["initialMarking", "finalMarking", "capacity"])?;
                    self.draft.add_place(&node.required("id")?, &name(node), node.span())?;
                    self.places.push(node);
                }
                "transition" => {
                    self.check_labels(node, &["orientation", "rate", "timed", "infiniteServer", "priority"])?;
                    if let Some(guard) = node.attribute("guard").filter(|guard| guard.text != "true") {
                        let message = format!("the guard of `{}` reads data", name(node));
                        return Err(super::inexpressible(
                            guard.span,
                            message,
                            "tokens here carry no data; weights can stand in for such a choice",
                        ));
                    }
                    self.draft.add_transition(&node.required("id")?, &name(node), node.span())?;
                    self.transitions.push(node);
                }
                "labels" | "note" => {
                    self.draft.remarks.extend(node.child("text").and_then(Element::content).map(|note| note.text))
                }
                "variables" if node.children().next().is_none() => {}
                "arc"
                | "referencePlace"
                | "referenceTransition"
                | "definition"
                | "token"
                | "tokenclass"
                | "stategroup"
                | "finalmarkings" => {}
                tag if ANYWHERE.contains(&tag) => {}
                "declaration" if self.only_dots => {}
                tag if COLOURED.contains(&tag) => return Err(coloured(node, "")),
                _ => return Err(node.unknown()),
            }
        }
        // Expressions name a place by its id, or failing that by its name.
        let capacity =
            |&node: &Element| label(node, "capacity").map_or(Ok(Term::constant(0.0)), |field| self.count(node, &field));
        let capacities = self.places.iter().map(capacity).collect::<Read<Vec<_>>>()?;
        for key in [name, |node: Element| node.get("id").to_string()] {
            for (place, &node) in self.places.iter().enumerate() {
                self.formulas.capacities.insert(key(node), capacities[place].clone());
                self.formulas.places.insert(key(node), self.draft.tokens(place));
            }
        }
        Ok(())
    }

    /// A reference node is another name for a node, usually on another page.
    fn references(&mut self) -> Read<()> {
        let mut open: Vec<Element> =
            self.parts.iter().copied().filter(|part| part.tag().starts_with("reference")).collect();
        for _ in 0..100 {
            open.retain(|reference| match self.draft.nodes.get(reference.get("ref")).copied() {
                Some(node) => {
                    self.draft.nodes.insert(reference.get("id").into(), node).is_some_and(|other| other != node)
                }
                None => true,
            });
        }
        open.first()
            .map_or(Ok(()), |reference| Err(malformed(reference.span(), "this reference leads to no node".into())))
    }

    fn arc(&mut self, arc: Element, from_pipe: bool) -> Read<()> {
        self.check_labels(arc, &["inscription", "type", "arctype", "arcpath"])?;
        let from = arc.required("source")?;
        let to = arc.required("target")?;
        let bare = arc.attribute("inscription").filter(|inscription| inscription.number().is_ok());
        let inscription = label(arc, "inscription").or(dots::count(arc, "weight", "hlinscription")?).or(bare);
        let mut count = match (extension(arc, own::TOOL).and_then(|own| own.child("tokens")), inscription) {
            (Some(tokens), _) => self.own_term(tokens)?,
            (_, Some(inscription)) => self.count(arc, &inscription)?,
            _ => Term::constant(1.0),
        };
        let kind = arc_kind(arc).one_of(&ARC_KINDS)?;
        let (place, transition, from_place) = self.draft.ends(&from, &to)?;
        let own = &mut self.draft.transitions[transition];
        match kind {
            "reset" => {
                let held = Term::tokens(&self.draft.places[place].name, place);
                own.guards.extend(total(&own.inputs, place).map(|needed| held.clone().op(BinaryOp::AtLeast, needed)));
                own.inputs.retain(|&(own, _)| own != place);
                own.inputs.push((place, held));
            }
            "read" => {
                own.inputs.push((place, count.clone()));
                own.outputs.push((place, count));
            }
            _ => {
                if kind == "inhibitor" && from_pipe && count.literal() != Some(1.0) {
                    let name = &self.draft.places[place].name;
                    let message = format!(
                        "the weight {} of the inhibitor from `{name}` to `{}` is ignored, as PIPE 5 ignores it",
                        count.text, own.name
                    );
                    let hint = format!(
                        "if the place may hold fewer tokens than that, write `unless {} * {name}`",
                        count.enclosed()
                    );
                    self.draft.warn(arc.span(), message, &hint);
                    count = Term::constant(1.0);
                }
                // PIPE enables nothing from an empty input place, even through a weight of 0.
                if kind == "normal" && from_pipe && from_place && count.literal().is_none_or(|count| count < 1.0) {
                    let held = self.draft.tokens(place).op(BinaryOp::AtLeast, Term::constant(1.0));
                    self.draft.transitions[transition].guard(held);
                }
                self.draft.add_arc(&from, &to, count, kind != "normal")?;
            }
        }
        Ok(())
    }

    /// Gives each transition that has no timing a rate of its own. `unread` names timing that the file does hold.
    fn placeholders(&mut self, untimed: &[TransitionId], unread: Option<String>) {
        let Some(&first) = untimed.first() else { return };
        for &id in untimed {
            let own = &mut self.draft.transitions[id];
            let rate = self.draft.names.invent(&format!("{}_rate", own.name));
            own.delay = Some(format!("exponential(rate: {rate})"));
            let why =
                if unread.is_some() { "the original's timing is left out" } else { "the original gives no timing" };
            let doc = vec![format!("PLACEHOLDER: {why}.")];
            self.draft.definitions.push(Item { text: format!("param {rate} = 1.0"), doc, span: own.span });
        }
        let count = counted(untimed.len(), "transition");
        let cause = match unread {
            Some(timing) => format!("{timing} is left out of {count}"),
            None => format!("the file gives no timing for {count}"),
        };
        let message = format!("{cause}, so each is exponential at a rate of 1 for now");
        let warning =
            Diagnostic::new(Code::Placeholder, message, self.draft.transitions[first].span, "the first of them");
        self.draft
            .warnings
            .push(warning.hint("results mean nothing until the lines marked PLACEHOLDER hold real values"));
    }

    /// Process models name the marking in which a case ends.
    fn suggest_ending(&mut self, ending: Option<Element>) {
        let held = |place: Element| {
            let (Some(&Node::Place(id)), Ok(count @ 1..)) =
                (self.draft.nodes.get(place.get("idref")), place.child("text")?.content()?.text.parse::<u32>())
            else {
                return None;
            };
            Some(format!("{} >= {count}", self.draft.tokens(id).text))
        };
        let marking = ending.and_then(|ending| ending.child("marking"));
        let conditions: Vec<String> = marking.into_iter().flat_map(Element::children).filter_map(held).collect();
        if !conditions.is_empty() {
            let measure =
                format!("measure {} = time_to({});", self.draft.names.invent("duration"), conditions.join(" and "));
            self.draft.suggestions.extend(["The mean time to the original's final marking would be:".into(), measure]);
        }
    }
}
