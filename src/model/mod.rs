//! The checked model: a flat net with no names to resolve, no modules and no units.

mod by_age;
pub mod delay;
pub mod enabling;
pub mod levels;
mod measure;
pub mod outline;
mod rules;
pub mod timed;
pub mod tokens;
pub mod trace;

pub use crate::expr::PlaceId;
pub use measure::*;
pub use rules::{Fault, MAX_CLOCKS, MAX_TOKENS, describe_runs};

use crate::dist::{Dist, fit};
use crate::expr::Expr;
use crate::source::Span;
use delay::Delay;

pub type TransitionId = usize;

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub places: Vec<Place>,
    pub transitions: Vec<Transition>,
    pub kinds: Vec<tokens::TokenKind>,
    pub draws: Vec<tokens::Draw>,
    pub tallies: Vec<tokens::Tally>,
    pub levels: Vec<levels::Level>,
    /// In the order of their places.
    pub thresholds: Vec<levels::Threshold>,

    pub params: Vec<Param>,
    pub uncertain: Vec<Uncertain>,
    /// The distributions that a `param` or a `let` names, each with the span of that name.
    pub named_dists: Vec<(Span, Dist)>,
    pub rewards: Vec<Reward>,
    /// For each `variance`, the rewards for a number less some constant, and for the square of that.
    pub moments: Vec<[RewardId; 2]>,
    /// The same for the variance of a tally, with the reward that counts its observations. Their impulses are in one order.
    pub tally_moments: Vec<[RewardId; 3]>,
    pub quantities: Vec<Quantity>,
    pub measures: Vec<Measure>,
    pub expectations: Vec<Expectation>,
    /// Only the net as it was written has any that can be read: no transformation keeps them up to date.
    pub assertions: Vec<Assertion>,
    pub horizon: Option<f64>,
    /// The name of the model's unit of time.
    pub unit: Option<&'static str>,
    pub outline: std::sync::Arc<outline::Outline>,
}

/// An expression that remembers where it was written, for faults found while solving.
#[derive(Clone, Debug, PartialEq)]
pub struct Formula {
    pub expr: Expr,
    pub span: Span,
}

impl Formula {
    pub fn constant(value: f64, span: Span) -> Self {
        Self { expr: Expr::constant(value), span }
    }
}

/// A condition that must hold in every tangible marking.
#[derive(Clone, Debug)]
pub struct Assertion {
    pub name: String,
    pub condition: Formula,
}

/// A `param` that has a distribution, or a `fitted` delay.
#[derive(Clone, Debug)]
pub struct Uncertain {
    pub name: String,
    /// Those of a draw that it takes.
    pub coordinates: std::ops::Range<usize>,
}

/// A `param` that can be set from outside.
#[derive(Clone, Debug)]
pub struct Param {
    pub name: String,
    pub doc: String,
    /// Its value, in words and, if it is one, as a number in the model's unit.
    pub shown: String,
    pub number: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Place {
    pub name: String,
    pub initial: u32,
    pub span: Span,
    /// Whether an expansion or a threshold made it.
    pub is_hidden: bool,
    /// That of its tokens, if they have an identity.
    pub kind: Option<tokens::KindId>,
}

#[derive(Clone, Debug)]
pub struct Arc {
    pub place: PlaceId,
    pub count: Formula,
}

#[derive(Clone, Debug)]
pub struct Transition {
    pub name: String,
    pub span: Span,
    /// Each side names a place at most once.
    pub inputs: Vec<Arc>,
    pub outputs: Vec<Arc>,
    pub inhibitors: Vec<Arc>,
    pub guard: Option<Formula>,
    /// `None` is `immediate`.
    pub delay: Option<Delay>,
    /// The fit that the delay has been replaced with.
    pub fit: Option<std::sync::Arc<fit::Fit>>,
    pub priority: i64,
    pub weight: Formula,
    /// Whether the model gives a priority or a weight.
    pub settles_ties: bool,
    pub memory: Memory,
    /// The `memory` clause, if there is one.
    pub memory_span: Option<Span>,
    /// Whether anything but its own firing may disable it, as far as the arcs tell.
    pub can_be_disabled: bool,
    pub resets: Vec<TransitionId>,
    /// Those of them that keep a share of their age.
    pub keeps: Vec<(TransitionId, Formula)>,
    /// The age at which its clock's first run starts.
    pub aged: f64,
    /// How many firings can be under way at once; infinite for `servers infinite`. `None` is one.
    pub servers: Option<Formula>,
    pub drops: Drops,
    /// How fast its clocks age. `None` is 1.
    pub speed: Option<Formula>,
    /// Whether the model gives one, even if that is 1.
    pub states_speed: bool,
    pub sets: Vec<(levels::LevelId, Formula)>,
    pub handling: Option<std::sync::Arc<tokens::Handling>>,
    pub origin: Origin,
}

/// Which of a transition's clocks is lost when there is no longer work for all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Drops {
    #[default]
    Random,
    Youngest,
    Oldest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// It is in the model's text, or is one of the clocks of a transition there.
    Written,
    /// An expansion keeps its books with it.
    Hidden,
    /// It fires when an expansion has too few clocks.
    Overflow,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Memory {
    #[default]
    Enabling,
    Age,
    Resample,
}

impl Transition {
    /// Whether it has a delay that is not exponential.
    pub fn has_clock(&self) -> bool {
        self.delay.as_ref().is_some_and(|delay| !delay.is_exponential())
    }

    /// Whether its guard is false in every marking, as that of a transition that has been left out is.
    pub fn is_off(&self) -> bool {
        self.guard.as_ref().is_some_and(|guard| guard.expr.as_constant() == Some(0.0))
    }

    /// Whether it runs a clock for each busy server.
    pub fn has_many_clocks(&self) -> bool {
        self.servers.is_some() && self.has_clock()
    }

    /// The places of its inputs and its outputs.
    pub fn joined(&self) -> impl Iterator<Item = PlaceId> {
        self.inputs.iter().chain(&self.outputs).map(|arc| arc.place)
    }

    /// Whether its clock can be paused.
    pub fn pauses(&self) -> bool {
        self.memory == Memory::Age && self.can_be_disabled
    }

    /// An immediate transition with no arcs.
    pub fn new(name: String, span: Span) -> Self {
        Self {
            name,
            span,
            inputs: Vec::new(),
            outputs: Vec::new(),
            inhibitors: Vec::new(),
            guard: None,
            delay: None,
            fit: None,
            priority: 0,
            weight: Formula::constant(1.0, span),
            settles_ties: false,
            memory: Memory::Enabling,
            memory_span: None,
            can_be_disabled: true,
            resets: Vec::new(),
            keeps: Vec::new(),
            aged: 0.0,
            servers: None,
            drops: Drops::Random,
            speed: None,
            states_speed: false,
            sets: Vec::new(),
            handling: None,
            origin: Origin::Written,
        }
    }
}

impl Model {
    pub fn initial_tokens(&self) -> Vec<u32> {
        self.places.iter().map(|place| place.initial).collect()
    }

    /// For each place, whether a transition or one of some `formulas` reads it.
    pub fn are_read<'a>(&self, formulas: impl Iterator<Item = &'a Formula>) -> Vec<bool> {
        let mut is_read = vec![false; self.places.len()];
        let by_transitions = self.transitions.iter().flat_map(Transition::reads).chain(self.read_by_draws());
        by_transitions
            .chain(formulas.flat_map(|formula| formula.expr.places()))
            .for_each(|place| is_read[place] = true);
        is_read
    }

    /// The transitions whose delays have been replaced with phases.
    pub fn fits(&self) -> impl Iterator<Item = (&str, &fit::Fit)> {
        self.transitions.iter().filter_map(|transition| Some((transition.name.as_str(), &**transition.fit.as_ref()?)))
    }

    /// The transitions that some firing leaves a share of their age.
    pub fn kept_clocks(&self) -> std::collections::BTreeSet<TransitionId> {
        self.transitions.iter().flat_map(|own| &own.keeps).map(|(id, _)| *id).collect()
    }

    /// Why only random histories can follow the net, if that is so.
    pub fn needs_histories(&self) -> Option<(&'static str, Span)> {
        let keeps = self.transitions.iter().flat_map(|own| &own.keeps).map(|(_, share)| share.span).next();
        let timed = || self.timed_delay().map(|span| ("a delay reads `time`", span));
        keeps.map(|span| ("a clock keeps a share of its age", span)).or_else(timed).or_else(|| self.high_level())
    }

    /// Fills in `can_be_disabled`, once every transition is known.
    pub fn note_conflicts(&mut self) {
        let mut takers = vec![0; self.places.len()];
        self.transitions.iter().flat_map(|transition| &transition.inputs).for_each(|arc| takers[arc.place] += 1);
        for transition in &mut self.transitions {
            let contested = transition.inputs.iter().any(|arc| takers[arc.place] > 1 || arc.count.expr.reads_marking());
            let guarded = transition.guard.as_ref().is_some_and(|guard| guard.expr.reads_marking());
            let is_overtaken = transition.handling.as_ref().is_some_and(|handling| handling.order.is_some());
            transition.can_be_disabled = contested || guarded || is_overtaken || !transition.inhibitors.is_empty();
        }
        // A kept age outlasts even the transition's own firing.
        self.kept_clocks().into_iter().for_each(|id| self.transitions[id].can_be_disabled = true);
    }

    /// Each marked place in the notation of arcs, such as `2 * Queue`.
    pub fn held(&self, tokens: &[u32]) -> Vec<String> {
        let held = self.places.iter().zip(tokens).filter(|(place, count)| **count > 0 && !place.is_hidden);
        held.map(|(place, &count)| if count == 1 { place.name.clone() } else { format!("{count} * {}", place.name) })
            .collect()
    }

    /// A marking, such as `2 * Queue, Busy`.
    pub fn describe(&self, tokens: &[u32]) -> String {
        let held = self.held(tokens);
        if held.is_empty() { "none".into() } else { held.join(", ") }
    }
}
