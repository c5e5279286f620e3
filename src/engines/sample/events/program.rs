//! A high-level net as flat tables: for each transition, what enables it, which tokens it moves, and whom that bears on.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashMap;

use super::controls::ROWS;
use super::envelope::Envelope;
use super::levels::{Tank, Watch};
use super::line::Policy;
use super::listeners::Listening;
use super::schedules::Schedule;
use super::world::{Source, Term, Value};
use crate::dist::Dist;
use crate::engines::sample::degree::EnablingDegree;
use crate::engines::sample::law::Law;
use crate::expr::{Binary, Expr, Kind};
use crate::model::delay::{Delay, DelayKind};
use crate::model::tokens::{self, Draw, TallyId, Variable};
use crate::model::{Formula, Memory, Model, Observables, RewardVariable, Transition, TransitionId};
use crate::runtime::{Circuit, NodeId};

pub enum Timing {
    Immediate,
    Drawn(Source),
    /// A hazard that reads `time`.
    Thinned(Formula, Option<Envelope>),
}

/// An input that names its token.
pub struct Input {
    pub place: u32,
    /// The first input from the same place.
    pub twin: usize,
    /// The part of the guard that reads this token alone, and what its partners must agree with.
    pub filter: Option<Value>,
    pub key: Option<Value>,
}

/// The part of a guard that reads several tokens, or a token and the marking.
pub struct Matching {
    pub condition: Option<Value>,
    pub reads_marking: bool,
    /// The most sets of tokens that can be of use at once.
    pub most: usize,
}

/// Tokens for a place that some input names tokens of. No other place needs to keep them.
pub struct Sent {
    pub place: u32,
    pub count: Value,
    pub source: Option<usize>,
    pub fields: Vec<Option<Value>>,
}

pub struct Rule {
    /// The transition, with only that part of its guard which reads no token.
    pub counting: Transition,
    pub degree: EnablingDegree,
    /// Whether its delay is zero in some markings.
    pub may_be_immediate: bool,
    pub taken: Vec<Input>,
    pub matching: Option<Matching>,
    pub order: Option<Value>,
    pub weight: Value,
    pub timing: Timing,
    pub policy: Policy,
    /// An exponential's rate where it reads no token. It is a factor on the speed, and the clocks have the rate 1.
    pub rate: Option<NodeId>,
    pub speed: Option<Value>,
    /// Its row among the controls, if it is one of the program's exponentials.
    pub row: Option<usize>,
    /// Whether its clocks are drawn again when the marking changes.
    pub redraws: bool,
    /// The fixed changes of places, and those that are worked out in each firing with their signs.
    pub changes: Vec<(u32, i64)>,
    pub varying: Vec<(u32, i64, Value)>,
    /// The places whose oldest tokens it takes, each with the whole arc and the number of that which is named.
    pub unnamed: Vec<(u32, Value, u32)>,
    pub sent: Vec<Sent>,
    pub sets: Vec<(usize, Value)>,
    /// Each with its reward variable, or with the number of its histogram and its condition.
    pub impulses: Vec<(usize, Value)>,
    pub observations: Vec<(usize, Value, Value)>,
    /// Those to look at again after it has fired, itself included.
    pub dependents: Vec<u32>,
    /// The lists whose members are looked at too, and its own part in such lists.
    pub told: Vec<u32>,
    pub listening: Listening,
    /// The schedule that it belongs to, if that can be skipped.
    pub schedule: Option<usize>,
    /// Whether chance has a part in what its firing leads to.
    pub draws: bool,
}

pub struct Program<'m> {
    pub model: &'m Model,
    pub rules: Vec<Rule>,
    pub circuit: Circuit,
    pub sources: Vec<Source>,
    /// For each place, the transitions that name its tokens, each with that input's number.
    pub watchers: Vec<Vec<(u32, usize)>>,
    pub initial: Vec<Sent>,
    pub resampled: Vec<TransitionId>,
    /// For each level and each threshold.
    pub tanks: Vec<Tank>,
    pub watches: Vec<Watch>,
    pub schedules: Vec<Schedule>,
    /// For each list of listeners, the schedule that its place is in.
    pub schedule_of_list: Vec<Option<usize>>,
    /// Those that are observed, and then the totals that they read.
    pub variables: Vec<RewardVariable>,
    /// Each reward variable's rate, and the conditions of those that count entries.
    pub rates: Vec<Value>,
    pub entries: Vec<(usize, Value)>,
    /// The reward variables whose rates accrue, each with whether it changes between firings.
    pub accruing: Vec<(usize, bool)>,
    pub stops: bool,
    /// No history is followed past this time.
    pub horizon: f64,
    /// The tally of each histogram.
    pub tallies: Vec<TallyId>,
    /// The histograms that observe a function of each whole history.
    pub of_history: Vec<(usize, Value)>,
    /// How many sources of surprise there are. The exponentials among them each have a row, and the rate of one clock.
    pub rows: usize,
    pub exponentials: Vec<(TransitionId, usize, f64)>,
    /// Each with its mean.
    laws: HashMap<Dist, (Arc<Law>, f64)>,
}

fn all(conditions: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    Expr::chain(Binary::And, conditions)
}

/// The one input that an expression reads, if it reads nothing else.
fn only_input(expr: &Expr) -> Option<usize> {
    let input = |variable| if let Variable::Token(input, _) = variable { Some(input) } else { None };
    let inputs: BTreeSet<usize> = expr.token_variables().into_iter().filter_map(input).collect();
    inputs.first().copied().filter(|_| inputs.len() == 1 && !expr.reads_marking())
}

/// For each input, a key such that the `conditions` need all to be equal. Those that say no more are removed.
fn keys(inputs: usize, conditions: &mut Vec<Expr>) -> Option<Vec<Expr>> {
    let (mut keys, mut rest) = (vec![None; inputs], conditions.clone());
    for _ in 1..inputs {
        rest.retain(|condition| {
            let Kind::Binary(Binary::Equal, a, b) = condition.kind() else { return true };
            let Some((first, second)) = only_input(a).zip(only_input(b)).filter(|(a, b)| a != b) else { return true };
            let is_first = keys.iter().all(Option::is_none);
            let extends =
                |known: usize, key: &Expr, new: usize| keys[known].as_ref() == Some(key) && keys[new].is_none();
            let is_key = is_first || extends(first, a, second) || extends(second, b, first);
            if is_key {
                (keys[first], keys[second]) = (Some(a.clone()), Some(b.clone()));
            }
            !is_key
        });
    }
    keys.into_iter().collect::<Option<Vec<_>>>().inspect(|_| *conditions = rest)
}

impl<'m> Program<'m> {
    pub fn new(model: &'m Model, observed: &Observables, horizon: f64) -> Self {
        let mut watchers = vec![Vec::new(); model.places.len()];
        for (id, transition) in (0..).zip(&model.transitions) {
            transition.taken().iter().enumerate().for_each(|(input, taken)| watchers[taken.place].push((id, input)));
        }
        let is_resampled = |id: &TransitionId| model.transitions[*id].memory == Memory::Resample;
        let mut program = Self {
            model,
            rules: Vec::new(),
            circuit: Circuit::new(model.initial_tokens()),
            sources: Vec::new(),
            watchers,
            initial: Vec::new(),
            resampled: (0..model.transitions.len()).filter(is_resampled).collect(),
            tanks: model
                .levels
                .iter()
                .map(|_| Tank { rate: None, matters: [f64::INFINITY, f64::NEG_INFINITY] })
                .collect(),
            watches: Vec::new(),
            schedules: Vec::new(),
            schedule_of_list: Vec::new(),
            variables: observed.variables.clone(),
            of_history: Vec::new(),
            rates: Vec::new(),
            entries: Vec::new(),
            accruing: Vec::new(),
            stops: observed.stop.is_some(),
            horizon,
            tallies: Vec::new(),
            rows: 0,
            exponentials: Vec::new(),
            laws: HashMap::new(),
        };
        let source = |draw: &Draw| match draw {
            Draw::Number(dist) => program.source(dist),
            Draw::Chance(chance) => Source::Chance(program.value(chance, "a chance".into()), program.new_row()),
        };
        program.sources = model.draws.iter().map(source).collect();
        let following = Model::following_time(Cow::Borrowed(model));
        program.rules = following.transitions.iter().map(|transition| program.rule(transition)).collect();
        for (id, rule) in program.rules.iter_mut().enumerate() {
            // An exponential's surprise is how often it fires beyond its rate, which is known in the marking that it acts on.
            if let Timing::Drawn(Source::Law(law, surprise)) = &mut rule.timing
                && let Dist::Exponential { rate } = law.dist
            {
                rule.row = surprise.take().map(|(row, _)| row);
                program.exponentials.extend(rule.row.map(|row| (id, row, rate)));
            }
        }
        program.initial = program.sent(model.initial_tokens_sent());
        program.note_levels();
        program.observe();
        program.note_dependents();
        program
    }

    /// Whether some distribution has no finite variance, and so may outlast all that any sample has seen.
    pub fn has_heavy_tail(&self) -> bool {
        self.laws.keys().any(|dist| !matches!(dist, Dist::Exponential { .. }) && !dist.sd().is_finite())
    }

    fn term(&mut self, expr: &Expr) -> Term {
        match expr.kind() {
            &Kind::Constant(value) => Term::Constant(value),
            _ if !expr.has_variable() => Term::Node(self.circuit.node(expr)),
            Kind::Unary(op, operand) => Term::Unary(*op, self.term(operand).into()),
            Kind::Binary(op, a, b) => Term::Binary(*op, [a, b].map(|part| self.term(part)).into()),
            Kind::If(a, b, c) => Term::If([a, b, c].map(|part| self.term(part)).into()),
            _ => match expr.token_variables()[..] {
                [Variable::Token(input, attribute)] => Term::Token(input, attribute),
                [Variable::Draw(draw)] => Term::Draw(draw),
                [Variable::Level(level)] => {
                    self.tanks[level].matters = [f64::NEG_INFINITY, f64::INFINITY];
                    Term::Level(level)
                }
                [Variable::Total(reward)] => {
                    let wanted = RewardVariable { reward, cumulative: true };
                    let known = self.variables.iter().position(|own| *own == wanted);
                    self.variables.extend(known.is_none().then_some(wanted));
                    Term::Total(known.unwrap_or(self.variables.len() - 1))
                }
                _ => Term::Time,
            },
        }
    }

    fn value(&mut self, formula: &Formula, what: String) -> Value {
        Value { term: self.term(&formula.expr), span: formula.span, what }
    }

    fn new_row(&mut self) -> usize {
        self.rows += 1;
        (self.rows - 1) % ROWS
    }

    fn law(&mut self, dist: &Dist) -> Source {
        let (law, mean) =
            self.laws.entry(dist.clone()).or_insert_with(|| (Law::new(dist.clone()).into(), dist.mean())).clone();
        Source::Law(law, (mean.is_normal() && !matches!(dist, Dist::Fixed(_))).then(|| (self.new_row(), 1.0 / mean)))
    }

    fn source(&mut self, delay: &Delay) -> Source {
        match &*delay.kind {
            DelayKind::Constant(dist) => self.law(dist),
            DelayKind::If(condition, then, otherwise) => {
                let branches = [then, otherwise].map(|branch| self.source(branch));
                Source::If(self.value(condition, "the condition of a delay".into()), branches.into())
            }
            DelayKind::Family { arguments, .. } if delay.is_fixed() => {
                Source::Fixed(self.term(&arguments[0].expr), delay.clone())
            }
            _ if delay.is_exponential() => Source::Rate(self.term(&delay.hazard()), delay.clone()),
            _ => Source::Any(delay.clone()),
        }
    }

    fn sent(&mut self, mut sent: Vec<tokens::Sent>) -> Vec<Sent> {
        sent.retain(|own| !self.watchers[own.place].is_empty());
        let compiled = |own: &tokens::Sent| {
            let what = format!("a field of a token for `{}`", self.model.places[own.place].name);
            let fields =
                own.fields.iter().map(|field| field.as_ref().map(|field| self.value(field, what.clone()))).collect();
            let count = self.value(&own.count, "the number of tokens on an arc".into());
            Sent { place: own.place as u32, count, source: own.source, fields }
        };
        sent.iter().map(compiled).collect()
    }

    /// Splits a guard by what its conditions read. Gives the inputs, and how they are matched.
    fn inputs(&mut self, transition: &Transition) -> (Vec<Input>, Option<Matching>) {
        let taken = transition.taken();
        let conditions = || transition.guard.iter().flat_map(|guard| guard.expr.operands(Binary::And)).cloned();
        let mut joint: Vec<Expr> = conditions().filter(|own| own.has_variable() && only_input(own).is_none()).collect();
        let keys = keys(taken.len(), &mut joint);
        let span = transition.guard.as_ref().map_or(transition.span, |guard| guard.span);
        let mut value = |expr: Option<Expr>| {
            expr.map(|expr| self.value(&Formula { expr, span }, format!("the guard of `{}`", transition.name)))
        };
        let input = |(input, own): (usize, &tokens::Taken)| Input {
            place: own.place as u32,
            twin: taken.iter().position(|other| other.place == own.place).unwrap_or(input),
            filter: value(all(conditions().filter(|own| only_input(own) == Some(input)))),
            key: value(keys.as_ref().map(|keys| keys[input].clone())),
        };
        let inputs = taken.iter().enumerate().map(input).collect();
        let matching = (taken.len() > 1 || !joint.is_empty()).then(|| Matching {
            reads_marking: joint.iter().any(Expr::reads_marking),
            condition: value(all(joint)),
            most: transition.servers.as_ref().map_or(1.0, |own| own.expr.range_over_markings().high) as usize,
        });
        (inputs, matching)
    }

    /// With the node of the rate, if that is a factor on the speed.
    fn timing(&mut self, transition: &Transition) -> (Timing, Option<NodeId>) {
        match transition.delay.as_ref().filter(|delay| delay.constant() != Some(&Dist::Fixed(0.0))) {
            None => (Timing::Immediate, None),
            Some(delay) if let Some(timed) = delay.timed_formula() => {
                (Timing::Thinned(timed.clone(), Envelope::new(&timed.expr, self.horizon)), None)
            }
            Some(delay)
                if delay.is_exponential()
                    && !delay.hazard().has_variable()
                    && (delay.constant().is_none()
                        || transition.servers.is_some() && transition.taken().is_empty()) =>
            {
                (Timing::Drawn(self.law(&Dist::Exponential { rate: 1.0 })), Some(self.circuit.node(&delay.hazard())))
            }
            Some(delay) => (Timing::Drawn(self.source(delay)), None),
        }
    }

    fn rule(&mut self, transition: &Transition) -> Rule {
        let (name, named) = (&transition.name, transition.taken());
        let of_marking = |guard: &Formula| {
            let conditions = guard.expr.operands(Binary::And).into_iter().filter(|own| !own.has_variable());
            Some(Formula { expr: all(conditions.cloned())?, span: guard.span })
        };
        let counting = Transition { guard: transition.guard.as_ref().and_then(of_marking), ..transition.clone() };
        let (taken, matching) = self.inputs(transition);
        let (timing, rate) = self.timing(transition);
        let degree = EnablingDegree::new(&counting, matches!(timing, Timing::Immediate), &mut self.circuit);
        let servers = transition.servers.as_ref().filter(|_| degree.servers.is_some());
        let serves_all = servers.is_some_and(|servers| servers.expr.as_constant() == Some(f64::INFINITY))
            && (counting.guard.is_none() && transition.inhibitors.is_empty() && !degree.has_varying_needs)
            && degree.needs.iter().map(|&(_, count)| count as usize).sum::<usize>() == named.len();
        let formulas = || transition.delay.iter().flat_map(|delay| delay.formulas());
        let redraws = rate.is_none() && formulas().any(|formula| formula.expr.reads_marking());
        let sent = self.model.sent_by(transition);
        let fields = sent
            .iter()
            .flat_map(|own| own.fields.iter().flatten())
            .chain(transition.sets.iter().map(|(_, value)| value));
        let draws =
            fields.chain(transition.outputs.iter().map(|arc| &arc.count)).any(|own| own.expr.reads(Variable::is_draw));
        let order = transition.handling.as_ref().and_then(|handling| handling.order.as_ref());
        let mut rule = Rule {
            degree,
            may_be_immediate: redraws && named.is_empty() && transition.delay.as_ref().is_some_and(Delay::may_be_fixed),
            taken,
            matching,
            order: order.map(|key| self.value(key, format!("the order of `{name}`"))),
            weight: self.value(&transition.weight, format!("the weight of `{name}`")),
            timing,
            policy: Policy {
                pauses: transition.memory == Memory::Age && transition.has_clock(),
                serves_all,
                has_speed: rate.is_some() || transition.speed.is_some(),
            },
            rate,
            speed: transition.speed.as_ref().map(|speed| self.value(speed, format!("the speed of `{name}`"))),
            row: None,
            redraws,
            changes: Vec::new(),
            varying: Vec::new(),
            unnamed: Vec::new(),
            sent: self.sent(sent),
            sets: transition.sets.iter().map(|(level, value)| (*level, self.setting(*level, value))).collect(),
            impulses: Vec::new(),
            observations: Vec::new(),
            dependents: Vec::new(),
            told: Vec::new(),
            listening: Listening::default(),
            schedule: None,
            draws,
            counting,
        };
        self.note_arcs(transition, &mut rule);
        rule
    }

    fn note_arcs(&mut self, transition: &Transition, rule: &mut Rule) {
        let what = || format!("the number of tokens on an arc of `{}`", transition.name);
        for (arc, sign) in
            transition.inputs.iter().map(|arc| (arc, -1)).chain(transition.outputs.iter().map(|arc| (arc, 1)))
        {
            let place = arc.place as u32;
            match (arc.count.expr.as_constant(), rule.changes.iter_mut().find(|(own, _)| *own == place)) {
                (Some(count), Some((_, change))) => *change += sign * count.min(1e15) as i64,
                (Some(count), None) => rule.changes.push((place, sign * count.min(1e15) as i64)),
                (None, _) => rule.varying.push((place, sign, self.value(&arc.count, what()))),
            }
            let named = rule.taken.iter().filter(|input| input.place == place).count() as u32;
            if sign < 0 && !self.watchers[arc.place].is_empty() && arc.count.expr.as_constant() != Some(named.into()) {
                rule.unnamed.push((place, self.value(&arc.count, what()), named));
            }
        }
        rule.changes.retain(|&(_, change)| change != 0);
    }

    fn setting(&mut self, level: usize, value: &Formula) -> Value {
        // That a level is worked out from itself does not make it matter.
        let matters = self.tanks[level].matters;
        let value = self.value(value, format!("the value that `{}` is set to", self.model.levels[level].name));
        self.tanks[level].matters = matters;
        value
    }

    fn note_levels(&mut self) {
        let model = self.model;
        for (id, level) in model.levels.iter().enumerate() {
            self.tanks[id].rate =
                level.rate.as_ref().map(|rate| self.value(rate, format!("the rate of `{}`", level.name)));
        }
        for threshold in &model.thresholds {
            let bound =
                self.value(&threshold.bound, format!("what `{}` is compared with", model.levels[threshold.level].name));
            self.watches.push(Watch { bound, readers: Vec::new() });
            let [low, high] =
                threshold.bound.expr.as_constant().map_or([f64::NEG_INFINITY, f64::INFINITY], |own| [own; 2]);
            let matters = &mut self.tanks[threshold.level].matters;
            *matters = [matters[0].min(low), matters[1].max(high)];
        }
    }

    fn observe(&mut self) {
        let model = self.model;
        while let Some(&variable) = self.variables.get(self.rates.len()) {
            let index = self.rates.len();
            let reward = &model.rewards[variable.reward];
            let what = || format!("`{}`", reward.name);
            let rate = Formula {
                expr: reward.rate_expr(),
                span: reward.rates.first().map(|rate| rate.span).unwrap_or_default(),
            };
            let value = self.value(&rate, what());
            self.rates.push(value);
            if !variable.cumulative {
                continue;
            }
            self.accruing.extend((!reward.rates.is_empty()).then_some((index, rate.expr.has_variable())));
            let entering =
                reward.entering.as_ref().map(|condition| (index, self.value(condition, "this condition".into())));
            self.entries.extend(entering);
            for (id, amount) in &reward.impulses {
                let amount = self.value(amount, format!("the reward on `{}`", model.transitions[*id].name));
                self.rules[*id].impulses.push((index, amount));
            }
            let Some(tally) = reward.quantile.map(|own| own.tally).filter(|tally| !self.tallies.contains(tally)) else {
                continue;
            };
            for own in &model.tallies[tally].observations {
                let [when, value] =
                    [&own.when, &own.value].map(|part| self.value(part, format!("`{}`", model.tallies[tally].name)));
                self.rules[own.transition].observations.push((self.tallies.len(), when, value));
            }
            if let Some(formula) = &model.tallies[tally].of_history {
                let value = self.value(formula, format!("`{}`", model.tallies[tally].name));
                self.of_history.push((self.tallies.len(), value));
            }
            self.tallies.push(tally);
        }
    }
}
