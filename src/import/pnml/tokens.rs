//! Tokens with identity in our extension of PNML. The standard arcs count them, and these elements say which they are.

use std::collections::HashSet;

use super::Reader;
use super::export::{Writer, element, tagged, total_of};
use crate::check::Type;
use crate::import::draft::{Item, Node};
use crate::import::term::Term;
use crate::import::xml::Element;
use crate::import::{Read, malformed};
use crate::model::tokens::{Attribute, Draw, Observation, TallyId, Variable};
use crate::model::{Formula, Model, PlaceId, TransitionId};
use crate::report::markup::escape;
use crate::syntax::is_name;

/// Whether one firing reads a draw twice that has to be written out in each place, since it reads a token.
pub fn shares_draws(model: &Model) -> bool {
    let repeats = |formulas: Vec<&Formula>| {
        let (mut seen, mut repeats) = (HashSet::new(), false);
        for formula in formulas {
            formula.expr.walk(&mut |part| {
                if let (1, [Variable::Draw(draw)]) = (part.size(), &part.token_variables()[..]) {
                    repeats |= reads_token(model, *draw) && !seen.insert(*draw);
                }
            });
        }
        repeats
    };
    let in_outputs = model.transitions.iter().any(|transition| {
        let fields = transition.handling.iter().flat_map(|own| own.formulas());
        repeats(fields.chain(transition.outputs.iter().map(|arc| &arc.count)).collect())
    });
    let observations =
        model.tallies.iter().flat_map(|tally| &tally.observations).map(|own| vec![&own.when, &own.value]);
    let impulses = model.rewards.iter().flat_map(|reward| &reward.impulses).map(|(_, amount)| vec![amount]);
    in_outputs || observations.chain(impulses).any(repeats)
}

fn reads_token(model: &Model, draw: usize) -> bool {
    let is_token = |variable| if let Variable::Draw(inner) = variable { reads_token(model, inner) } else { true };
    model.draws[draw].formulas().iter().any(|formula| formula.expr.reads(is_token))
}

impl Writer<'_> {
    pub(super) fn variable(&self, variable: Variable) -> Term {
        let (text, ty) = match variable {
            Variable::Token(input, attribute) => {
                let taken = &self.model.transitions[self.firing.get()].taken()[input];
                let kind = &self.model.kinds[self.model.places[taken.place].kind.unwrap_or_default()];
                let (name, ty) = match attribute {
                    Attribute::Id => ("id", Type::Int),
                    Attribute::Age => ("age", Type::Real),
                    Attribute::Waited => ("waited", Type::Real),
                    Attribute::Field(field) => (kind.fields[field].name.as_str(), kind.fields[field].ty),
                };
                (format!("{}.{name}", taken.name), ty)
            }
            Variable::Draw(draw) => {
                let ty = if let Draw::Chance(_) = self.model.draws[draw] { Type::Bool } else { Type::Real };
                if reads_token(self.model, draw) {
                    (self.draw(draw), ty)
                } else {
                    self.named_draws.borrow_mut().insert(draw);
                    (self.draw_ids[draw].clone(), ty)
                }
            }
            Variable::Tally(tally) => (self.tally_ids[tally].clone(), Type::Real),
            Variable::Level(level) => (format!("#{}", self.level_ids[level]), Type::Real),
            Variable::Total(reward) => (self.quantity(total_of(reward)).text, Type::Real),
        };
        Term::atom(text, ty, variable.expr())
    }

    fn draw(&self, draw: usize) -> String {
        match &self.model.draws[draw] {
            Draw::Number(dist) => format!("draw({})", self.delay(dist)),
            Draw::Chance(chance) => format!("chance({})", self.number(&chance.expr)),
        }
    }

    fn field(&self, opening: &str, ty: Type, value: Option<&Formula>) -> String {
        let text =
            value.map(|own| if ty == Type::Bool { self.term(&own.expr).truth().text } else { self.number(&own.expr) });
        format!("<field {opening}>{}</field>", escape(&text.unwrap_or_default()))
    }

    /// Of the transition that is being written.
    pub(super) fn handling(&self) -> Vec<String> {
        let Some(handling) = &self.model.transitions[self.firing.get()].handling else { return Vec::new() };
        let taken = handling
            .taken
            .iter()
            .map(|own| format!("<takes place=\"{}\" token=\"{}\"/>", self.ids[own.place], own.name));
        let mut lines: Vec<String> =
            taken.chain(handling.order.iter().map(|key| tagged("order", &self.number(&key.expr)))).collect();
        for sent in &handling.sent {
            let kind = &self.model.kinds[self.model.places[sent.place].kind.unwrap_or_default()];
            let fields = kind.fields.iter().zip(&sent.fields).filter(|(_, value)| value.is_some());
            let fields =
                fields.map(|(own, value)| self.field(&format!("name=\"{}\"", own.name), own.ty, value.as_ref()));
            let token =
                sent.source.map(|input| format!(" token=\"{}\"", handling.taken[input].name)).unwrap_or_default();
            let inside: Vec<String> =
                [tagged("tokens", &self.number(&sent.count.expr))].into_iter().chain(fields).collect();
            lines.extend(element(&format!("sends place=\"{}\"{token}", self.ids[sent.place]), &inside));
        }
        lines
    }

    pub(super) fn tally(&self, id: TallyId) -> Vec<String> {
        let observation = |Observation { transition, when, value }: &Observation| {
            self.firing.set(*transition);
            let parts =
                [tagged("when", &self.term(&when.expr).truth().text), tagged("value", &self.number(&value.expr))];
            element(&format!("on transition=\"{}\"", self.transition_id(*transition)), &parts)
        };
        let lines: Vec<String> = self.model.tallies[id].observations.iter().flat_map(observation).collect();
        element(&format!("tally id=\"{}\"", self.tally_ids[id]), &lines)
    }

    /// The kinds of token with their places, and the draws that all else has named.
    pub(super) fn kinds_and_draws(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (id, kind) in self.model.kinds.iter().enumerate() {
            let held = (0..self.model.places.len()).filter(|&place| self.model.places[place].kind == Some(id));
            let held: Vec<String> = held.map(|place| format!("<in place=\"{}\"/>", self.ids[place])).collect();
            let fields = kind.fields.iter().filter(|_| !held.is_empty()).map(|own| {
                self.field(
                    &format!("name=\"{}\" type=\"{}\"", own.name, format!("{:?}", own.ty).to_lowercase()),
                    own.ty,
                    own.default.as_ref(),
                )
            });
            let inside = [fields.collect(), held.clone()].concat();
            lines.extend(
                element(&format!("token id=\"{}\"", self.kind_ids[id]), &inside)
                    .into_iter()
                    .filter(|_| !held.is_empty()),
            );
        }
        // A draw reads only earlier ones.
        for draw in std::iter::from_fn(|| self.named_draws.borrow_mut().pop_last()) {
            lines.push(format!("<let id=\"{}\">{}</let>", self.draw_ids[draw], escape(&self.draw(draw))));
        }
        lines
    }
}

/// An attribute that becomes a name in the model as it stands.
pub(super) fn own_name(element: Element, attribute: &str) -> Read<String> {
    let field = element.required(attribute)?;
    if is_name(&field.text) { Ok(field.text) } else { Err(malformed(field.span, "this is no name".into())) }
}

impl Reader<'_> {
    fn own_place(&self, element: Element) -> Read<PlaceId> {
        match self.draft.node(&element.required("place")?)? {
            Node::Place(place) => Ok(place),
            Node::Transition(_) => Err(malformed(element.span(), "this names a transition, not a place".into())),
        }
    }

    /// `takes` or `sends`, in place of what they stand for among a transition's arcs.
    pub(super) fn own_arc(&mut self, id: TransitionId, arc: Element, earlier: &[Element]) -> Read<()> {
        let place = self.own_place(arc)?;
        let (name, own) = (&self.draft.places[place].name, &self.draft.transitions[id]);
        let token = arc.attribute("token").map(|_| own_name(arc, "token")).transpose()?;
        let is_input = arc.tag() == "takes";
        let position = if is_input { &own.inputs } else { &own.outputs }.iter().position(|(other, _)| *other == place);
        let is_known = earlier.iter().any(|other| other.tag() == "sends" && other.get("place") == arc.get("place"));
        let text = match (token, position) {
            (Some(token), Some(_)) if is_input => format!("{token} in {name}"),
            (token, position) if !is_input && (position.is_some() || is_known) => {
                let field = |field: Element| Ok(format!("{}: {}", own_name(field, "name")?, self.own_text(field)?));
                let arguments: Vec<String> =
                    token.map(Ok).into_iter().chain(arc.all("field").map(field)).collect::<Read<_>>()?;
                let count = arc.child("tokens").map(|count| self.own_term(count)).transpose()?;
                let count = count.filter(|count| count.literal() != Some(1.0)).map(|count| count.enclosed() + " * ");
                let arguments =
                    if arguments.is_empty() { String::new() } else { format!("({})", arguments.join(", ")) };
                format!("{}{name}{arguments}", count.unwrap_or_default())
            }
            _ => return Err(malformed(arc.span(), "the net has no arc that carries this token".into())),
        };
        let own = &mut self.draft.transitions[id];
        own.carried[usize::from(!is_input)].push(text);
        match position {
            Some(arc) if is_input && own.inputs[arc].1.literal() == Some(1.0) => _ = own.inputs.remove(arc),
            Some(arc) if is_input => {
                let less = |count: &Term| Term::opaque(format!("{} - 1", count.enclosed()), Type::Int);
                let count = &mut own.inputs[arc].1;
                *count = count.literal().map_or_else(|| less(count), |count| Term::constant(count - 1.0));
            }
            _ => own.outputs.retain(|(other, _)| *other != place),
        }
        Ok(())
    }

    /// A `token`, a `let` or a `tally`. Expressions name these by their ids, so those are kept.
    pub(super) fn own_definition(&mut self, part: Element) -> Read<Item> {
        let id = own_name(part, "id")?;
        let text = match part.tag() {
            "let" => format!("let {id} = {}", self.own_text(part)?),
            "token" => {
                for held in part.all("in") {
                    let place = self.own_place(held)?;
                    self.draft.kinds.insert(place, id.clone());
                }
                let field = |field: Element| {
                    let default =
                        field.content().filter(|own| !own.text.trim().is_empty()).map(|_| self.own_text(field));
                    let default = default.transpose()?.map(|value| format!(" = {value}")).unwrap_or_default();
                    Ok(format!("{}: {}{default}", own_name(field, "name")?, own_name(field, "type")?))
                };
                match part.all("field").map(field).collect::<Read<Vec<_>>>()? {
                    fields if fields.is_empty() => format!("token {id}"),
                    fields => format!("token {id} {{ {} }}", fields.join(", ")),
                }
            }
            _ => {
                let observation = |on: Element| {
                    let text = |tag: &str| {
                        self.own_text(
                            on.child(tag).ok_or_else(|| malformed(on.span(), format!("this has no `{tag}`")))?,
                        )
                    };
                    let when = Some(text("when")?).filter(|when| when != "true").map(|when| format!(" when {when}"));
                    Ok(format!(
                        "on {}{}: {};\n",
                        self.draft.transitions[self.own_id(on)?].name,
                        when.unwrap_or_default(),
                        text("value")?
                    ))
                };
                format!("tally {id} {{\n{}}}", part.all("on").map(observation).collect::<Read<String>>()?)
            }
        };
        Ok(Item { text, doc: Vec::new(), span: part.span() })
    }
}
