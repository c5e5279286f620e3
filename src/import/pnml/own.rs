//! Reads what `spn graph --format pnml` adds to PNML: clauses, rewards and measures in this language's own words.
//!
//! Expressions name nodes by their ids, so that they outlive a renaming in another tool.

use pest::unicode::XID_CONTINUE;

use super::Reader;
use super::tokens::own_name;
use crate::check::Type;
use crate::data::unit::Unit;
use crate::import::draft::{Item, Node};
use crate::import::term::Term;
use crate::import::xml::Element;
use crate::import::{Read, malformed};
use crate::model::TransitionId;
use crate::source::FileId;
use crate::syntax::parse_expression;

pub const TOOL: &str = "spn";
/// Every later release reads this version.
pub const VERSION: &str = "1";

impl Reader<'_> {
    /// The one expression inside an element, with names in place of ids.
    pub(super) fn own_text(&self, element: Element) -> Read<String> {
        let text = element.content().map(|field| field.text).unwrap_or_default();
        if text.contains("//") || text.contains("/*") || parse_expression(FileId::default(), &text).is_err() {
            return Err(malformed(element.span(), format!("this `{}` does not hold one expression", element.tag())));
        }
        let mut written = String::new();
        let mut rest = text.as_str();
        while let Some(first) = rest.chars().next() {
            let (word, after) =
                rest.split_at(rest.find(|letter| !XID_CONTINUE(letter)).unwrap_or(rest.len()).max(first.len_utf8()));
            let counts = ["count(", "throughput("].iter().any(|call| written.ends_with(call));
            written += match self.draft.nodes.get(word) {
                Some(&Node::Place(place)) if written.ends_with('#') => &self.draft.places[place].name,
                Some(&Node::Transition(id)) if counts => &self.draft.transitions[id].name,
                _ if ["total(", "average(", "steady("].iter().any(|call| written.ends_with(call))
                    && !after.starts_with('(') =>
                {
                    self.rewards.get(word).map_or(word, String::as_str)
                }
                _ => word,
            };
            rest = after;
        }
        Ok(written)
    }

    /// The checker gives it its type and its meaning later.
    pub(super) fn own_term(&self, element: Element) -> Read<Term> {
        let text = self.own_text(element)?;
        Ok(text
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
            .map_or_else(|| Term::opaque(text, Type::Int), Term::constant))
    }

    pub(super) fn own_id(&self, element: Element) -> Read<TransitionId> {
        match self.draft.node(&element.required("transition")?)? {
            Node::Transition(id) => Ok(id),
            Node::Place(_) => Err(malformed(element.span(), "this names a place, not a transition".into())),
        }
    }

    pub(super) fn own_transition(&mut self, id: TransitionId, clauses: Element) -> Read<()> {
        clauses.required("version")?.one_of(&[(VERSION, ())])?;
        let arcs: Vec<Element> = clauses.children().filter(|own| matches!(own.tag(), "takes" | "sends")).collect();
        (0..arcs.len()).try_for_each(|index| self.own_arc(id, arcs[index], &arcs[..index]))?;
        let mut own = self.draft.transitions[id].clone();
        for clause in clauses.children() {
            match clause.tag() {
                "immediate" | "takes" | "sends" => {}
                "sets" => own.sets.push(format!("{} = {}", own_name(clause, "level")?, self.own_text(clause)?)),
                "order" => own.order = Some(self.own_text(clause)?),
                "speed" => own.speed = Some(self.own_text(clause)?),
                "after" => own.delay = Some(self.own_text(clause)?),
                "when" => own.guards.push(Term::opaque(self.own_text(clause)?, Type::Bool)),
                "priority" => own.priority = Some(self.own_term(clause)?),
                "weight" => own.weight = Some(self.own_term(clause)?),
                "servers" => own.servers = Some(self.own_text(clause)?),
                "phases" => own.phases = Some(self.own_text(clause)?),
                "memory" => {
                    own.memory = Some(clause.required("policy")?.one_of(&[("age", "age"), ("resample", "resample")])?)
                }
                "aged" => own.aged = Some(self.own_text(clause)?),
                "drops" => {
                    own.drops =
                        Some(clause.required("clock")?.one_of(&[("youngest", "youngest"), ("oldest", "oldest")])?)
                }
                "keeps" => own.keeps.push((self.own_id(clause)?, self.own_text(clause)?)),
                "resets" => own.resets.push(self.own_id(clause)?),
                _ => return Err(clause.unknown()),
            }
        }
        self.draft.transitions[id] = own;
        Ok(())
    }

    pub(super) fn own_results(&mut self, results: Element) -> Read<()> {
        results.required("version")?.one_of(&[(VERSION, ())])?;
        for part in results.children() {
            let text = match part.tag() {
                "unit" => {
                    let unit = Unit::named(part.get("name"))
                        .ok_or_else(|| malformed(part.span(), "this is no unit of time".into()))?;
                    self.draft.unit = Some(unit.name);
                    continue;
                }
                "token" | "let" | "tally" => {
                    let item = self.own_definition(part)?;
                    self.draft.results.push(item);
                    continue;
                }
                "level" => self.own_level(part)?,
                "reward" => {
                    let name = self.draft.names.keep(part.get("id"));
                    self.rewards.insert(part.get("id").into(), name.clone());
                    let term = |term: Element| match term.tag() {
                        "rate" => Ok(format!("rate {};\n", self.own_text(term)?)),
                        "on" => Ok(format!(
                            "on {}: {};\n",
                            self.draft.transitions[self.own_id(term)?].name,
                            self.own_text(term)?
                        )),
                        _ => Err(term.unknown()),
                    };
                    format!("reward {name} {{\n{}}}", part.children().map(term).collect::<Read<String>>()?)
                }
                "measure" => {
                    let at = part.attribute("at").map(|time| time.number()).transpose()?;
                    let at = at.map(|time| format!(" at {}", Term::constant(time).text)).unwrap_or_default();
                    format!("measure {} = {}{at}", self.draft.names.keep(part.get("name")), self.own_text(part)?)
                }
                "assert" => format!("assert {}: {}", super::tokens::own_name(part, "id")?, self.own_text(part)?),
                "horizon" => format!("horizon {}", self.own_text(part)?),
                _ => return Err(part.unknown()),
            };
            let doc = part.get("doc").lines().map(String::from).collect();
            self.draft.results.push(Item { text, doc, span: part.span() });
        }
        Ok(())
    }
}
