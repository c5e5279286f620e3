//! The graph of a net: flat, or level by level with a box for each `instance` and one node for each indexed family.

use std::collections::{HashMap, HashSet};

use super::{Graph, Link, Node, Picture, Symbol, Tip};
use crate::diagnostic::counted;
use crate::dist::Dist;
use crate::model::outline::{Instances, Wording, first_index, outermost, without_indices};
use crate::model::{Arc, Model, Transition, TransitionId};
use crate::numeric::short;

/// A level's families are folded if one has more members than this, or if the level has more nodes than that.
const MOST_MEMBERS: usize = 4;
const MOST_UNFOLDED: usize = 24;
/// How many modules are shown from the inside.
const MOST_INSIDES: usize = 8;
/// Among more boxes than this, the arcs between two of them are drawn as one link.
const MOST_BOXES: usize = 4;
/// How many of the arcs that one link stands for are named on it.
const MOST_LABELS: usize = 3;

impl Picture {
    /// Every place, then every transition, and then every level.
    pub fn of_flat_net(model: &Model) -> Self {
        Self::with_params(model, vec![Level::new(model, None, false).graph()], Vec::new())
    }

    pub fn of_net(model: &Model) -> Self {
        let mut top = Level::fitting(model, "").graph();
        let mut notes = top.add_conditions(&model.outline);
        let mut declarations: HashMap<&str, usize> = HashMap::new();
        model.outline.instances.iter().for_each(|own| *declarations.entry(&own.module).or_default() += 1);
        let mut shown = HashSet::new();
        let mut chosen: Vec<&Instances> =
            model.outline.instances.iter().filter(|own| shown.insert(&own.module)).collect();
        chosen.sort_by_key(|own| without_indices(&own.name).matches('.').count());
        if chosen.len() > MOST_INSIDES {
            notes.push(format!("Only {MOST_INSIDES} of the modules are shown from the inside."));
        }
        let inside = |own: &&Instances| {
            let which = match declarations[&*own.module] {
                _ if own.count > 1 => format!("the first of {}", own.count),
                many @ 2.. => format!("one of {many}"),
                _ => String::new(),
            };
            let title = format!("Inside {}: {}, {which}", own.first, own.module).trim_end_matches([',', ' ']).into();
            Graph { title, ..Level::fitting(model, &format!("{}.", own.first)).graph() }
        };
        let insides = chosen.iter().take(MOST_INSIDES).map(inside).filter(|graph| graph.nodes.len() > 1);
        Self::with_params(model, std::iter::once(top).chain(insides).collect(), notes)
    }

    /// Adds a note of the values of the parameters that the labels name.
    fn with_params(model: &Model, graphs: Vec<Graph>, mut notes: Vec<String>) -> Self {
        let details = graphs.iter().flat_map(|graph| &graph.nodes).flat_map(|node| &node.details);
        let labels = graphs.iter().flat_map(|graph| &graph.links).map(|link| &link.label);
        let words =
            details.chain(labels).flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c)));
        let words: HashSet<&str> = words.collect();
        let named = model.params.iter().filter(|param| words.contains(&*param.name));
        let values: Vec<String> =
            named.map(|param| format!("{} = {}", param.name, crate::report::param_text(model, param))).collect();
        notes.extend((!values.is_empty()).then(|| format!("With {}.", values.join("; "))));
        Self { graphs, notes, partial: false }
    }
}

/// What is drawn of the model in one graph.
struct Level<'m> {
    model: &'m Model,
    /// What the names in it start with, such as `pump[0].`; `None` for the flat net.
    prefix: Option<&'m str>,
    folds: bool,
    graph: Graph,
    numbers: HashMap<String, usize>,
    /// For the ends and the tip of a link, its number and the labels of the arcs that it stands for.
    joined: HashMap<(usize, usize, Tip), (usize, Vec<String>)>,
}

/// Where a place or a transition lies, as seen from a level.
enum Whereabouts<'n> {
    Own(&'n str),
    Inside { instance: &'n str, rest: &'n str },
    Outside,
}

/// One end of an arc.
struct End {
    node: usize,
    /// If the node is a box, the name of the place or the transition in it.
    inner: Option<String>,
}

impl<'m> Level<'m> {
    fn new(model: &'m Model, prefix: Option<&'m str>, folds: bool) -> Self {
        Self { model, prefix, folds, graph: Graph::default(), numbers: HashMap::new(), joined: HashMap::new() }
    }

    /// The level, folded if it would else be crowded.
    fn fitting(model: &'m Model, prefix: &'m str) -> Self {
        let level = Self::new(model, Some(prefix), false);
        let mut members: HashMap<String, usize> = HashMap::new();
        for name in model.places.iter().map(|own| &own.name).chain(model.transitions.iter().map(|own| &own.name)) {
            if let Whereabouts::Own(name) = level.locate(name) {
                *members.entry(without_indices(name)).or_default() += 1;
            }
        }
        let has_large_family = members.values().any(|&count| count > MOST_MEMBERS);
        Self { folds: has_large_family || members.values().sum::<usize>() > MOST_UNFOLDED, ..level }
    }

    fn locate<'n>(&self, name: &'n str) -> Whereabouts<'n> {
        let Some(prefix) = self.prefix else { return Whereabouts::Own(name) };
        let Some(name) = name.strip_prefix(prefix) else { return Whereabouts::Outside };
        outermost(name).map_or(Whereabouts::Own(name), |(instance, rest)| Whereabouts::Inside { instance, rest })
    }

    fn graph(mut self) -> Graph {
        let model = self.model;
        self.add_places();
        let wordings = self.add_transitions();
        self.add_levels();
        self.add_boxes();
        for (transition, wording) in model.transitions.iter().zip(wordings) {
            if !matches!(self.locate(&transition.name), Whereabouts::Outside) {
                self.add_arcs(transition, wording);
            }
        }
        for (number, mut labels) in self.joined.into_values() {
            if labels.len() > 1 {
                // Beside others, the arc to the member with the family's own index needs a word too.
                labels.iter_mut().filter(|own| own.is_empty()).for_each(|own| *own = "its own".into());
            }
            if labels.len() > MOST_LABELS {
                labels.splice(MOST_LABELS.., ["…".into()]);
            }
            self.graph.links[number].label = labels.join(", ");
        }
        self.graph.bundle();
        self.graph
    }

    /// The node called `key`, which `make` gives if it is new.
    fn node(&mut self, key: String, make: impl FnOnce(&str) -> Node) -> usize {
        *self.numbers.entry(key).or_insert_with_key(|key| {
            self.graph.nodes.push(make(key));
            self.graph.nodes.len() - 1
        })
    }

    fn key(&self, name: &str) -> String {
        if self.folds { without_indices(name) } else { name.into() }
    }

    /// The level's own items in runs, one for each node, each with its position and its name here.
    fn runs<T>(&self, items: &'m [T], name: fn(&T) -> &str) -> Vec<Vec<(usize, &'m str)>> {
        let own =
            |(id, item)| if let Whereabouts::Own(name) = self.locate(name(item)) { Some((id, name)) } else { None };
        let own: Vec<(usize, &str)> = items.iter().enumerate().filter_map(own).collect();
        own.chunk_by(|(_, a), (_, b)| self.key(a) == self.key(b)).map(<[_]>::to_vec).collect()
    }

    fn add_run(&mut self, run: &[(usize, &str)], symbol: Symbol, mut details: Vec<String>) -> usize {
        let (_, first) = run[0];
        let name = if run.len() == 1 { first.into() } else { without_indices(first) };
        if let [_, .., (_, last)] = run {
            details.insert(0, format!("{first} to {last}"));
        }
        self.node(self.key(first), |_| Node { symbol, name, details, count: run.len() })
    }

    fn add_places(&mut self) {
        for mut run in self.runs(&self.model.places, |place| &place.name) {
            run.retain(|&(id, _)| !self.model.is_threshold(id));
            if run.is_empty() {
                continue;
            }
            let tokens: Vec<u32> = run.iter().map(|&(id, _)| self.model.places[id].initial).collect();
            let kind = Vec::from_iter(self.model.places[run[0].0].kind.map(|kind| self.model.kinds[kind].name.clone()));
            if tokens.iter().all(|&own| own == tokens[0]) {
                self.add_run(&run, Symbol::Place(tokens[0]), kind);
            } else {
                let total = counted(tokens.iter().map(|&own| own as usize).sum(), "token");
                self.add_run(&run, Symbol::Place(0), [kind, vec![format!("{total} in all")]].concat());
            }
        }
    }

    fn add_levels(&mut self) {
        for run in self.runs(&self.model.levels, |level| &level.name) {
            let (id, level) = (run[0].0, &self.model.levels[run[0].0]);
            let [low, high] = level.range.map(short);
            let range = level.range[0].is_finite().then(|| format!("in {low}..={high}"));
            let rate = self.model.outline.level_rates.get(&id).map(|rate| format!("rate {rate}"));
            self.add_run(
                &run,
                Symbol::Level,
                [format!("starts at {}", short(level.initial))].into_iter().chain(range).chain(rate).collect(),
            );
        }
    }

    /// Gives the wording that is shown for each of the model's transitions.
    fn add_transitions(&mut self) -> Vec<&'m Wording> {
        let outline = &*self.model.outline;
        let mut wordings: Vec<&Wording> = outline.transitions.iter().collect();
        for run in self.runs(&self.model.transitions, |transition| &transition.name) {
            let (first, _) = run[0];
            if let Some(shared) = outline.families.get(&first).filter(|_| run.len() > 1) {
                run.iter().for_each(|&(id, _)| wordings[id] = shared);
            }
            let transition = &self.model.transitions[first];
            let delay = Some(wordings[first].delay.clone()).filter(|delay| !delay.is_empty());
            let phases = transition.fit.as_ref().map(|fit| format!("phases {}", fit.fitted.rates.len()));
            let details = delay.into_iter().chain(wordings[first].clauses.iter().cloned()).chain(phases).collect();
            let node = self.add_run(&run, symbol(transition), details);
            self.graph.nodes[node].name.extend(wordings[first].variable.iter().map(|index| format!("[{index}]")));
        }
        wordings
    }

    fn add_boxes(&mut self) {
        let Some(prefix) = self.prefix else { return };
        for own in &self.model.outline.instances {
            if let Some(name) = own.name.strip_prefix(prefix).filter(|name| outermost(name).is_none()) {
                let details = [std::slice::from_ref(&own.module), &own.arguments].concat();
                self.node(name.into(), |_| Node { details, count: own.count, ..Node::new(Symbol::Instance, name) });
            }
        }
    }

    fn end(&mut self, name: &str) -> End {
        let (key, inner) = match self.locate(name) {
            Whereabouts::Own(name) => (self.key(name), None),
            Whereabouts::Inside { instance, rest } => (without_indices(instance), Some(without_indices(rest))),
            // The dot keeps it apart from a name of the level's own.
            Whereabouts::Outside => (format!(".{}", self.key(name)), None),
        };
        End { node: self.node(key, |key| Node::new(Symbol::Outside, key.trim_start_matches('.'))), inner }
    }

    fn add_arcs(&mut self, transition: &Transition, wording: &Wording) {
        let model = self.model;
        let own = self.end(&transition.name);
        let sides = [
            (&transition.inputs, Tip::Arrow, false),
            (&transition.outputs, Tip::Arrow, true),
            (&transition.inhibitors, Tip::Inhibits, false),
        ];
        for (arcs, tip, is_output) in sides {
            for arc in arcs.iter().filter(|arc| arc.count.expr.as_constant() != Some(0.0)) {
                let place = self.end(&model.places[arc.place].name);
                let label = self.arc_label(arc, wording, own.node, place.node);
                if is_output { self.link(&own, &place, tip, label) } else { self.link(&place, &own, tip, label) }
            }
        }
        for (level, _) in &transition.sets {
            let level = self.end(&model.levels[*level].name);
            self.link(&own, &level, Tip::Arrow, "sets".into());
        }
        let read = transition.guard.iter().flat_map(|guard| guard.expr.places());
        for threshold in read.flat_map(|place| model.thresholds.iter().find(|own| own.place == place)) {
            let level = self.end(&model.levels[threshold.level].name);
            self.link(&level, &own, Tip::Reads, String::new());
        }
        let shares: HashMap<TransitionId, &str> =
            transition.keeps.iter().map(|(id, share)| (*id, wording.amount(share.span))).collect();
        for other in &transition.resets {
            let label = shares.get(other).map_or("resets".into(), |share| format!("keeping {share}"));
            let other = self.end(&model.transitions[*other].name);
            self.link(&own, &other, Tip::Resets, label);
        }
    }

    /// Its count, and which member of a family it is for.
    fn arc_label(&self, arc: &Arc, wording: &Wording, transition: usize, place: usize) -> String {
        let written = wording.amount(arc.count.span);
        let node = &self.graph.nodes[transition];
        let count = match arc.count.expr.as_constant() {
            _ if node.symbol == Symbol::Instance => String::new(),
            Some(_) if node.count > 1 => written.into(),
            Some(_) if self.model.places[arc.place].kind.is_some() && !written.is_empty() => written.into(),
            Some(1.0) => String::new(),
            Some(count) => short(count),
            None => written.into(),
        };
        let index = match self.locate(&self.model.places[arc.place].name) {
            _ if self.graph.nodes[place].count == 1 => "",
            _ if node.count > 1 || node.symbol == Symbol::Instance => wording.index(arc.count.span),
            Whereabouts::Own(name) if self.folds => first_index(name),
            Whereabouts::Inside { instance, .. } => first_index(instance),
            _ => "",
        };
        if index.is_empty() { count } else { format!("{count} [{index}]").trim_start().into() }
    }

    fn link(&mut self, from: &End, to: &End, tip: Tip, label: String) {
        if from.node == to.node && from.inner.is_some() {
            return;
        }
        let inner: Vec<&str> = [&from.inner, &to.inner].into_iter().flatten().map(String::as_str).collect();
        let label = format!("{} {label}", inner.join(" → ")).trim().to_string();
        let (_, labels) = self.joined.entry((from.node, to.node, tip)).or_insert_with(|| {
            self.graph.links.push(Link { from: from.node, to: to.node, tip, label: String::new() });
            (self.graph.links.len() - 1, Vec::new())
        });
        if labels.len() <= MOST_LABELS && !labels.contains(&label) {
            labels.push(label);
        }
    }
}

impl Graph {
    fn bundle(&mut self) {
        let is_box = |node: usize| self.nodes[node].symbol == Symbol::Instance;
        if (0..self.nodes.len()).filter(|&node| is_box(node)).count() <= MOST_BOXES {
            return;
        }
        let mut firsts = HashMap::new();
        for link in std::mem::take(&mut self.links) {
            let first = *firsts.entry([link.from.min(link.to), link.from.max(link.to)]).or_insert(self.links.len());
            match self.links.get_mut(first) {
                Some(first) if is_box(link.from) && is_box(link.to) => {
                    *first = Link { tip: Tip::Shares, label: String::new(), ..*first };
                }
                _ => self.links.push(link),
            }
        }
    }
}

fn symbol(transition: &Transition) -> Symbol {
    match &transition.delay {
        None => Symbol::Immediate,
        Some(delay) if delay.is_exponential() => Symbol::Exponential,
        Some(delay) if matches!(delay.constant(), Some(Dist::Fixed(_))) => Symbol::Fixed,
        Some(_) => Symbol::General,
    }
}
