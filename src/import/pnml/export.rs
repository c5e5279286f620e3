//! A checked model as PNML. Places, transitions and arcs are standard; the rest lies in `toolspecific` elements.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

use super::own::{TOOL, VERSION};
use crate::check::Type;
use crate::dist::Dist;
use crate::expr::{Expr, Kind};
use crate::import::names::Names;
use crate::import::term::Term;
use crate::model::delay::{Delay, DelayKind};
use crate::model::timed::TIME;
use crate::model::tokens::Variable;
use crate::model::{
    Arc, Assertion, Drops, Memory, Model, Quantity, QuantityKind, RateQuantile, RewardId, Transition, Until,
};
use crate::report::markup::escape;

const PLAIN_NET: &str = "http://www.pnml.org/version-2009/grammar/ptnet";
/// The extension that pnml.org publishes. Its grammar wants an `arctype` on every arc, with no `text` inside.
const INHIBITOR_NET: &str = "http://www.pnml.org/version-2009/extensions/inhibitorptnet";

pub(super) struct Writer<'a> {
    pub model: &'a Model,
    /// The ids of the places and then of the transitions, which are their names made legal.
    pub ids: Vec<String>,
    pub kind_ids: Vec<String>,
    pub draw_ids: Vec<String>,
    pub tally_ids: Vec<String>,
    pub level_ids: Vec<String>,
    rewards: BTreeMap<RewardId, String>,
    /// The transition whose tokens expressions now read, and the draws that they have named so far.
    pub firing: Cell<usize>,
    pub named_draws: RefCell<BTreeSet<usize>>,
}

pub(super) fn total_of(reward: RewardId) -> Quantity {
    Quantity { kind: QuantityKind::Total, reward, span: Default::default() }
}

pub(super) fn tagged(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", escape(text))
}

fn labelled(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", tagged("text", text))
}

fn extension(lines: &[String]) -> Vec<String> {
    element(&format!("toolspecific tool=\"{TOOL}\" version=\"{VERSION}\""), lines)
}

/// The lines of an element. `opening` is its tag and its attributes.
pub(super) fn element(opening: &str, lines: &[String]) -> Vec<String> {
    let tag = opening.split(' ').next().unwrap_or_default();
    [format!("<{opening}>")]
        .into_iter()
        .chain(lines.iter().map(|line| format!("  {line}")))
        .chain([format!("</{tag}>")])
        .collect()
}

/// `centres` holds the position of each place, and then of each transition.
pub fn export(model: &Model, title: &str, centres: &[(f64, f64)]) -> String {
    let originals = model.places.iter().map(|place| &place.name).chain(model.transitions.iter().map(|own| &own.name));
    let mut names = Names::new(originals.clone().chain(model.measures.iter().map(|measure| &measure.name)));
    let mut writer = Writer {
        model,
        ids: originals.clone().map(|name| names.keep(name)).collect(),
        kind_ids: model.kinds.iter().map(|kind| names.invent(&kind.name)).collect(),
        draw_ids: model.draws.iter().map(|_| names.invent("drawn")).collect(),
        tally_ids: model.tallies.iter().map(|tally| names.invent(&tally.name)).collect(),
        level_ids: model.levels.iter().map(|level| names.invent(&level.name)).collect(),
        rewards: BTreeMap::new(),
        firing: Cell::default(),
        named_draws: RefCell::default(),
    };
    let has_inhibitors = model.transitions.iter().any(|own| !own.inhibitors.is_empty());
    let mut page = Vec::new();
    for ((index, name), (x, y)) in originals.enumerate().filter(|&(index, _)| !model.is_threshold(index)).zip(centres) {
        let mut lines =
            vec![labelled("name", name), format!("<graphics><position x=\"{x:.0}\" y=\"{y:.0}\"/></graphics>")];
        let place = model.places.get(index);
        match place {
            Some(place) => {
                lines.extend((place.initial > 0).then(|| labelled("initialMarking", &place.initial.to_string())))
            }
            None => {
                writer.firing.set(index - model.places.len());
                lines.extend(extension(
                    &[writer.clauses(&model.transitions[writer.firing.get()]), writer.handling(), writer.settings()]
                        .concat(),
                ))
            }
        }
        page.extend(element(
            &format!("{} id=\"{}\"", if place.is_some() { "place" } else { "transition" }, writer.ids[index]),
            &lines,
        ));
    }
    for (number, (own, id)) in model.transitions.iter().zip(&writer.ids[model.places.len()..]).enumerate() {
        writer.firing.set(number);
        for (side, arcs) in [&own.inputs, &own.outputs, &own.inhibitors].into_iter().enumerate() {
            for arc in arcs {
                let (source, target) =
                    if side == 1 { (id, &writer.ids[arc.place]) } else { (&writer.ids[arc.place], id) };
                let opening = format!("arc id=\"{}\" source=\"{source}\" target=\"{target}\"", names.invent("arc"));
                let kind = has_inhibitors.then(|| tagged("arctype", if side == 2 { "inhibitor" } else { "normal" }));
                page.extend(element(&opening, &[writer.inscription(arc), Vec::from_iter(kind)].concat()));
            }
        }
    }
    let results = [writer.levels(), writer.results(&mut names)].concat();
    let results = extension(&[writer.kinds_and_draws(), results].concat());
    let net =
        [vec![labelled("name", title)], element(&format!("page id=\"{}\"", names.invent("page")), &page), results]
            .concat();
    let net_type = if has_inhibitors { INHIBITOR_NET } else { PLAIN_NET };
    let net = element(&format!("net id=\"{}\" type=\"{net_type}\"", names.invent("net")), &net);
    let root = element("pnml xmlns=\"http://www.pnml.org/version-2009/grammar/pnml\"", &net);
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}\n", root.join("\n"))
}

impl Writer<'_> {
    pub fn term(&self, expr: &Expr) -> Term {
        Term::of(expr, &|leaf| match *leaf {
            Kind::Tokens(place) if self.model.is_threshold(place) => self.threshold(place),
            Kind::Tokens(place) => Term::tokens(&self.ids[place], place),
            Kind::Variable(TIME) => Term::atom("time", Type::Real, Expr::variable(TIME)),
            Kind::Variable(number) if let Some(variable) = Variable::of(number) => self.variable(variable),
            _ => Term::age(),
        })
    }

    pub fn number(&self, expr: &Expr) -> String {
        self.term(expr).number().text
    }

    pub fn transition_id(&self, id: usize) -> &str {
        &self.ids[self.model.places.len() + id]
    }

    fn inscription(&self, arc: &Arc) -> Vec<String> {
        match arc.count.expr.as_constant() {
            Some(1.0..) => vec![labelled("inscription", &self.number(&arc.count.expr))],
            _ => extension(&[tagged("tokens", &self.number(&arc.count.expr))]),
        }
    }

    fn clauses(&self, own: &Transition) -> Vec<String> {
        let timing = match (&own.fit, &own.delay) {
            (Some(fit), _) => {
                tagged("after", &self.dist(&fit.original)) + &tagged("phases", &fit.fitted.rates.len().to_string())
            }
            (_, Some(delay)) => tagged("after", &self.delay(delay)),
            (_, None) => "<immediate/>".into(),
        };
        let servers = |count: &Expr| {
            if count.as_constant() == Some(f64::INFINITY) { "infinite".into() } else { self.number(count) }
        };
        let clauses = [
            Some(timing),
            own.guard.as_ref().map(|guard| tagged("when", &self.term(&guard.expr).truth().text)),
            (own.priority != 0).then(|| tagged("priority", &own.priority.to_string())),
            (own.settles_ties && own.delay.is_some() || own.weight.expr.as_constant() != Some(1.0))
                .then(|| tagged("weight", &self.number(&own.weight.expr))),
            own.servers.as_ref().map(|count| tagged("servers", &servers(&count.expr))),
            own.states_speed
                .then(|| tagged("speed", &own.speed.as_ref().map_or("1".into(), |own| self.number(&own.expr)))),
            (own.drops != Drops::Random).then(|| format!("<drops clock=\"{:?}\"/>", own.drops).to_lowercase()),
            (own.aged > 0.0).then(|| tagged("aged", &Term::constant(own.aged).text)),
            (own.memory != Memory::Enabling).then(|| format!("<memory policy=\"{:?}\"/>", own.memory).to_lowercase()),
        ];
        let resets = own.resets.iter().map(|&other| match own.keeps.iter().find(|(id, _)| *id == other) {
            Some((_, share)) => format!(
                "<keeps transition=\"{}\">{}</keeps>",
                self.transition_id(other),
                escape(&self.number(&share.expr))
            ),
            None => format!("<resets transition=\"{}\"/>", self.transition_id(other)),
        });
        clauses.into_iter().flatten().chain(resets).collect()
    }

    fn dist(&self, dist: &Dist) -> String {
        dist.written(&|value| Term::constant(value).text, Some(&|expr| self.number(expr)))
    }

    pub fn delay(&self, delay: &Delay) -> String {
        // An end that is infinite is one that was left out.
        let named = |name: &str, value: &Expr| {
            (value.as_constant() != Some(f64::INFINITY)).then(|| format!("{name}{}", self.number(value)))
        };
        let (family, arguments): (&str, Vec<Option<String>>) = match &*delay.kind {
            DelayKind::Constant(dist) => return self.dist(dist),
            DelayKind::If(condition, then, otherwise) => {
                return format!(
                    "if {} then ({}) else {}",
                    self.term(&condition.expr).truth().enclosed(),
                    self.delay(then),
                    self.delay(otherwise)
                );
            }
            DelayKind::Family { form, inner, arguments } => {
                let label = |name| if form.is_positional() { String::new() } else { format!("{name}: ") };
                let given = form
                    .parameters
                    .iter()
                    .zip(arguments)
                    .map(|(parameter, value)| named(&label(parameter.name), &value.expr));
                (form.family, [inner.as_ref().map(|inner| self.delay(inner))].into_iter().chain(given).collect())
            }
            DelayKind::Mixture(parts) => (
                "mixture",
                parts
                    .iter()
                    .map(|(share, part)| Some(format!("{}: {}", self.number(&share.expr), self.delay(part))))
                    .collect(),
            ),
            DelayKind::Hazard(rate) => ("hazard", vec![named("", &rate.expr)]),
            DelayKind::Density(parts) => (
                "density",
                ["", "min: ", "max: "].into_iter().zip(parts).map(|(name, part)| named(name, &part.expr)).collect(),
            ),
        };
        format!("{family}({})", arguments.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }

    fn condition(&self, reward: RewardId) -> String {
        self.term(&self.model.rewards[reward].rates[0].expr).truth().text
    }

    /// The rate or the one transition that a quantity observes, if it needs no `reward` to say so.
    fn plain(&self, quantity: Quantity) -> Option<String> {
        let reward = &self.model.rewards[quantity.reward];
        let until = |word: &str, Until { constraint, from }: Until| {
            let constraint = constraint.map(|own| format!(", while: {}", self.condition(own))).unwrap_or_default();
            format!("{word}({}{constraint}, from: {})", self.condition(quantity.reward), Term::constant(from).text)
        };
        let level = |own: RateQuantile| {
            let number = self.term(&reward.rates[0].expr).number();
            let text =
                if own.is_whole && number.ty != Type::Int { format!("floor({})", number.text) } else { number.text };
            format!("quantile({text}, {})", Term::constant(own.probability).text)
        };
        if let Some(own) = reward.quantile {
            let of_history = self.model.tallies[own.tally].of_history.as_ref();
            let subject = of_history.map_or_else(|| self.tally_ids[own.tally].clone(), |own| self.number(&own.expr));
            let quantile = format!("quantile({subject}, {})", Term::constant(own.probability).text);
            return Some(if quantity.kind == QuantityKind::Steady { format!("steady({quantile})") } else { quantile });
        } else if let Some(condition) = &reward.entering {
            let entries = format!("entries({})", self.term(&condition.expr).truth().text);
            return Some(match quantity.kind {
                QuantityKind::Steady => format!("steady({entries})"),
                QuantityKind::Average => format!("average({entries})"),
                _ => entries,
            });
        }
        Some(match (quantity.kind, &reward.rates[..], &reward.impulses[..]) {
            (QuantityKind::Quantile(share), [rate], []) => {
                format!("quantile(time_to({}), {})", self.term(&rate.expr).truth().text, Term::constant(share).text)
            }
            (QuantityKind::Until(own), ..) => until("reached", own),
            (QuantityKind::Eventually(own), ..) => until("eventually", own),
            (QuantityKind::TimeVariance, ..) => format!("variance(time_to({}))", self.condition(quantity.reward)),
            (QuantityKind::RateQuantile(own), ..) => level(own),
            (QuantityKind::SteadyRateQuantile(own), ..) => format!("steady({})", level(own)),
            (QuantityKind::Instant, [rate], []) => self.term(&rate.expr).expectation(),
            (QuantityKind::Steady, [rate], []) => format!("steady({})", self.term(&rate.expr).expectation()),
            (QuantityKind::Reached, [rate], []) => format!("reached({})", self.term(&rate.expr).truth().text),
            (QuantityKind::TimeTo, [rate], []) => format!("time_to({})", self.term(&rate.expr).truth().text),
            (kind, [], [(id, amount)]) if amount.expr.as_constant() == Some(1.0) => match kind {
                QuantityKind::Total => format!("count({})", self.transition_id(*id)),
                QuantityKind::Steady => format!("steady(throughput({}))", self.transition_id(*id)),
                _ => return None,
            },
            _ => return None,
        })
    }

    pub fn quantity(&self, quantity: Quantity) -> Term {
        let text = self.plain(quantity).unwrap_or_else(|| {
            let word = match quantity.kind {
                QuantityKind::TotalUntil(target) => {
                    return format!("total({}, until: {})", self.rewards[&quantity.reward], self.condition(target));
                }
                QuantityKind::Total => "total",
                QuantityKind::Average => "average",
                _ => "steady",
            };
            format!("{word}({})", self.rewards[&quantity.reward])
        });
        Term::atom(text, Type::Real, Expr::variable(1))
    }

    fn results(&mut self, names: &mut Names) -> Vec<String> {
        let model = self.model;
        let mut lines = Vec::from_iter(model.unit.map(|unit| format!("<unit name=\"{unit}\"/>")));
        let mut nodes = model.places.iter().map(|own| own.span).chain(model.levels.iter().map(|own| own.span));
        let by_default = model.measures.first().is_some_and(|measure| nodes.any(|span| span == measure.span));
        let measures = if by_default { &[] } else { &model.measures[..] };
        let tallies: BTreeSet<usize> = model.rewards.iter().filter_map(|reward| Some(reward.quantile?.tally)).collect();
        lines.extend(
            tallies.into_iter().filter(|&own| model.tallies[own].of_history.is_none()).flat_map(|own| self.tally(own)),
        );
        let quantities = measures.iter().flat_map(|measure| measure.expr.variables());
        let quantities = quantities.map(|index| model.underlying(model.quantities[index]));
        let totals =
            |of: Quantity| model.formulas_of(&model.rewards[of.reward]).flat_map(|own| own.expr.totals()).map(total_of);
        for quantity in quantities.flat_map(|own| totals(own).chain([own])) {
            if self.plain(quantity).is_none() && !self.rewards.contains_key(&quantity.reward) {
                let reward = &model.rewards[quantity.reward];
                let id = names.invent(&model.rewards[quantity.reward].name);
                let rates = reward.rates.iter().map(|rate| tagged("rate", &self.number(&rate.expr)));
                let on = |(id, amount): &(usize, crate::model::Formula)| {
                    self.firing.set(*id);
                    format!(
                        "<on transition=\"{}\">{}</on>",
                        self.transition_id(*id),
                        escape(&self.number(&amount.expr))
                    )
                };
                lines.extend(element(
                    &format!("reward id=\"{id}\""),
                    &rates.chain(reward.impulses.iter().map(on)).collect::<Vec<_>>(),
                ));
                self.rewards.insert(quantity.reward, id);
            }
        }
        let mut helpers = Names::new(measures.iter().map(|measure| &measure.name));
        for measure in measures {
            let own_time =
                |id: usize| if let QuantityKind::At(_, time) = model.quantities[id].kind { Some(time) } else { None };
            let plainly = |id: usize| self.quantity(model.underlying(model.quantities[id]));
            let at = |time: f64| format!(" at=\"{}\"", Term::constant(time).text);
            let mut timed = measure.expr.variables();
            timed.retain(|&id| !model.underlying(model.quantities[id]).kind.is_timeless());
            let shared = timed
                .first()
                .and_then(|&id| own_time(id))
                .filter(|&time| timed.iter().all(|&id| own_time(id) == Some(time)));
            // Times that differ need a measure each.
            let mut named = BTreeMap::new();
            for (id, time) in timed.iter().filter(|_| shared.is_none()).filter_map(|&id| Some((id, own_time(id)?))) {
                let name = helpers.invent(&format!("{}_part", measure.name));
                lines.push(format!("<measure name=\"{name}\"{}>{}</measure>", at(time), escape(&plainly(id).text)));
                named.insert(id, Term::atom(name, Type::Real, Expr::variable(1)));
            }
            let value = Term::of(&measure.expr, &|leaf| {
                let id = if let Kind::Variable(index) = *leaf { index } else { 0 };
                named.get(&id).cloned().unwrap_or_else(|| plainly(id))
            });
            let at = shared.map(at).unwrap_or_default();
            let doc = if measure.doc.is_empty() {
                String::new()
            } else {
                format!(" doc=\"{}\"", escape(&measure.doc).replace('\n', "&#10;"))
            };
            lines.push(format!(
                "<measure name=\"{}\"{at}{doc}>{}</measure>",
                escape(&measure.name),
                escape(&value.number().text)
            ));
        }
        for Assertion { name, condition } in &model.assertions {
            let condition = escape(&self.term(&condition.expr).truth().text);
            lines.push(format!("<assert id=\"{}\">{condition}</assert>", names.invent(name)));
        }
        lines.extend(model.horizon.map(|horizon| tagged("horizon", &Term::constant(horizon).text)));
        lines
    }
}
