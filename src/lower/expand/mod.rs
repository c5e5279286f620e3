//! Rewrites what the numerical engines do not know into places, immediates and single clocks, which they do.
//!
//! | written | becomes |
//! | --- | --- |
//! | `servers` on a delay with a clock | one transition for each clock that can run |
//! | `aged` | a second transition for the first run, with what is left of the delay |
//! | `entries(B)` | a place that remembers B, and an immediate that is counted |

mod aged;
mod servers;

use std::borrow::Cow;
use std::sync::OnceLock;

use crate::analysis::subnets::{piece_of, spans_pieces};
use crate::expr::{Binary, Expr, Unary};
use crate::model::{
    Arc, Formula, Model, Observables, Origin, Place, PlaceId, Reward, RewardId, Transition, TransitionId,
};
use crate::source::Span;

/// The most clocks that a transition gets. The size of an expansion can go with their square, and no numerical engine
/// follows nearly so many.
const MOST_SLOTS: usize = 1024; // heuristic
/// The clocks that a transition with no known bound gets in each expansion.
const ROOMS: [usize; 4] = [32, 128, 512, MOST_SLOTS]; // heuristic

/// Hidden immediates come before all of the model's own, or after them all.
const FIRST: i64 = 2_000_000_000;
const LAST: i64 = -2_000_000_000;

/// A net as its author wrote it, and each expansion of it that has been asked for.
pub struct Expansions<'m> {
    written: Cow<'m, Model>,
    /// The rewards whose `entries` are counted.
    watched: Vec<RewardId>,
    /// `None` if there is nothing to expand.
    by_room: [OnceLock<Option<Model>>; ROOMS.len()],
    /// `None` if there is nothing to separate.
    separated: OnceLock<Option<Box<Expansions<'static>>>>,
}

/// A net in which each transition has one clock. It is all that can be lowered. Where its clocks may be too few, a
/// transition of [`Origin::Overflow`] fires, and that is a fault: no result comes of it.
#[derive(Clone, Copy)]
pub struct Expanded<'m>(&'m Model);

/// Which of the [`ROOMS`] an expansion has.
#[derive(Clone, Copy)]
pub struct Room(usize);

impl Room {
    pub const FIRST: Self = Self(0);
}

impl<'m> Expansions<'m> {
    pub fn of(model: &'m Model) -> Self {
        Self::observing(Cow::Borrowed(model), &Observables::default())
    }

    pub fn observing(written: Cow<'m, Model>, observed: &Observables) -> Self {
        let written = Model::following_time(written);
        let rewards = observed.variables.iter().map(|variable| variable.reward);
        let watched = rewards.filter(|&reward| written.rewards[reward].entering.is_some()).collect();
        Self { written, watched, by_room: Default::default(), separated: OnceLock::new() }
    }

    /// The same, in as many pieces as it can fall into. Tokens that never meet get one each, and so do parts that share only
    /// a schedule or a final join. A condition on several pieces is not watched, since that would tie them together.
    pub fn separated(&self) -> &Self {
        let separate = || {
            let steps = [Model::without_final_joins, Model::with_schedules_copied, Model::with_tokens_unfolded];
            let changed =
                steps.iter().fold(None, |changed, step| step(changed.as_ref().unwrap_or(&self.written)).or(changed));
            let model = changed.as_ref().unwrap_or(&self.written);
            let mut watched = self.watched.clone();
            if !watched.is_empty() {
                let piece_of = piece_of(&model.pieces()?, model.places.len());
                watched.retain(|&reward| {
                    model.rewards[reward].entering.iter().all(|it| !spans_pieces(&it.expr, &piece_of))
                });
            }
            (changed.is_some() || watched != self.watched).then(|| {
                let written = Cow::Owned(changed.unwrap_or_else(|| self.written.clone().into_owned()));
                Box::new(Expansions { written, watched, by_room: Default::default(), separated: OnceLock::from(None) })
            })
        };
        self.separated.get_or_init(separate).as_deref().unwrap_or(self)
    }

    pub fn written(&self) -> &Model {
        &self.written
    }

    pub fn first(&self) -> Expanded<'_> {
        self.with(Room::FIRST)
    }

    pub fn with(&self, room: Room) -> Expanded<'_> {
        let expanded = self.by_room[room.0].get_or_init(|| self.written.expanded(&self.watched, ROOMS[room.0]));
        Expanded(expanded.as_ref().unwrap_or(&self.written))
    }

    /// The room to try after an overflow, if more can help.
    pub fn after(&self, room: Room) -> Option<Room> {
        let can_grow = room.0 + 1 < ROOMS.len() && self.written.transitions.iter().any(Transition::has_many_clocks);
        can_grow.then_some(Room(room.0 + 1))
    }
}

impl<'m> Expanded<'m> {
    pub fn model(self) -> &'m Model {
        self.0
    }
}

impl std::ops::Deref for Expanded<'_> {
    type Target = Model;

    fn deref(&self) -> &Model {
        self.0
    }
}

fn number(value: f64) -> Expr {
    Expr::constant(value)
}

fn both(a: Expr, b: Expr) -> Expr {
    Expr::binary(Binary::And, a, b)
}

fn not(condition: Expr) -> Expr {
    Expr::unary(Unary::Not, condition)
}

/// A model on its way to being expanded.
struct Expansion {
    model: Model,
    /// Of what is being expanded, for all that is made for it.
    name: String,
    span: Span,
}

impl Expansion {
    fn place(&mut self, role: &str, initial: u32) -> PlaceId {
        let name = format!("{}.{role}", self.name);
        self.model.places.push(Place { name, initial, span: self.span, is_hidden: true, kind: None });
        self.model.places.len() - 1
    }

    fn formula(&self, expr: Expr) -> Formula {
        Formula { expr, span: self.span }
    }

    fn arcs(&self, places: &[PlaceId]) -> Vec<Arc> {
        places.iter().map(|&place| self.arc(place, number(1.0))).collect()
    }

    fn arc(&self, place: PlaceId, count: Expr) -> Arc {
        Arc { place, count: self.formula(count) }
    }

    /// An arc for all that a place holds.
    fn all_of(&self, place: PlaceId) -> Arc {
        self.arc(place, Expr::tokens(place))
    }

    fn immediate(&mut self, priority: i64, [inputs, outputs]: [Vec<Arc>; 2], guard: Option<Expr>) -> TransitionId {
        let blank = Transition::new(self.name.clone(), self.span);
        let guard = guard.map(|guard| self.formula(guard));
        self.model.transitions.push(Transition { inputs, outputs, guard, priority, origin: Origin::Hidden, ..blank });
        self.model.transitions.len() - 1
    }

    /// Lets `expand` add, for each transition, others that stand for it as well. They are reset and rewarded with it.
    fn each(&mut self, mut expand: impl FnMut(&mut Self, TransitionId) -> Vec<TransitionId>) {
        let copies: Vec<Vec<TransitionId>> = (0..self.model.transitions.len()).map(|id| expand(self, id)).collect();
        let copies_of = |id: TransitionId| copies.get(id).into_iter().flatten().copied();
        for transition in &mut self.model.transitions {
            transition.resets.extend(transition.resets.iter().flat_map(|&other| copies_of(other)).collect::<Vec<_>>());
        }
        for reward in &mut self.model.rewards {
            let more =
                reward.impulses.iter().flat_map(|(id, amount)| copies_of(*id).map(|copy| (copy, amount.clone())));
            reward.impulses.extend(more.collect::<Vec<_>>());
        }
    }

    fn begin(&mut self, id: TransitionId) -> Transition {
        let transition = self.model.transitions[id].clone();
        self.name = transition.name.clone();
        self.span = transition.span;
        transition
    }

    /// To hold from the start is no entry.
    fn watch(&mut self, reward: RewardId) {
        let Some(condition) = self.model.rewards[reward].entering.take() else { return };
        self.name = self.model.rewards[reward].name.clone();
        self.span = condition.span;
        let [inside, outside] = [("inside", 1), ("outside", 0)].map(|(role, initial)| self.place(role, initial));
        self.immediate(LAST - 2, [self.arcs(&[inside]), self.arcs(&[outside])], Some(not(condition.expr.clone())));
        let entry = self.immediate(LAST - 2, [self.arcs(&[outside]), self.arcs(&[inside])], Some(condition.expr));
        self.model.rewards[reward].impulses.push((entry, Formula::constant(1.0, condition.span)));
    }
}

impl Model {
    /// All numbers of places, transitions and rewards stay. A transition gets `room` for so many clocks, unless it
    /// needs fewer, or more from the start. `None` if nothing would change.
    fn expanded(&self, watched: &[RewardId], room: usize) -> Option<Self> {
        let kept = self.kept_clocks();
        let is_plain = |(id, transition): (TransitionId, &Transition)| {
            !transition.has_many_clocks() && (transition.aged == 0.0 || kept.contains(&id))
        };
        if watched.is_empty() && self.transitions.iter().enumerate().all(is_plain) {
            return None;
        }
        let mut expansion = Expansion { model: self.clone(), name: String::new(), span: Span::default() };
        let fleets = servers::Fleet::all(self, room);
        let first_runs = aged::FirstRun::all(self);
        let mut written: Vec<TransitionId> = (0..self.transitions.len()).collect();
        expansion.each(|expansion, id| {
            let copies = fleets.get(&id).map(|fleet| expansion.serve(id, fleet)).unwrap_or_default();
            written.resize(expansion.model.transitions.len(), usize::MAX);
            copies.iter().for_each(|&copy| written[copy] = id);
            copies
        });
        expansion.each(|expansion, id| {
            first_runs.get(&written[id]).and_then(|run| expansion.age(id, run)).into_iter().collect()
        });
        watched.iter().for_each(|&reward| expansion.watch(reward));
        expansion.model.note_conflicts();
        Some(expansion.model)
    }

    /// Adds a reward that counts each of some `moves` between `states`, which are conditions of which one always holds.
    pub fn count_moves(&mut self, states: &[Formula], moves: &[[usize; 2]]) {
        let mut expansion = Expansion { model: std::mem::take(self), name: "state".into(), span: states[0].span };
        let unknown = expansion.place("unknown", 1);
        let last: Vec<PlaceId> = (0..states.len()).map(|state| expansion.place(&format!("last[{state}]"), 0)).collect();
        let mut follow = |from: PlaceId, to: usize| {
            let arcs = [expansion.arcs(&[from]), expansion.arcs(&[last[to]])];
            expansion.immediate(LAST - 4, arcs, Some(states[to].expr.clone()))
        };
        (0..states.len()).for_each(|state| _ = follow(unknown, state));
        let counted: Vec<TransitionId> = moves.iter().map(|&[from, to]| follow(last[from], to)).collect();
        let reward = |id| Reward { impulses: vec![(id, Formula::constant(1.0, states[0].span))], ..Reward::default() };
        *self = expansion.model;
        self.rewards.extend(counted.into_iter().map(reward));
    }

    /// The net that stops for good once a condition holds, with the place that is then marked.
    pub fn stopping_at(&self, condition: &Formula) -> (Self, PlaceId) {
        let mut expansion = Expansion { model: self.clone(), name: "target".into(), span: condition.span };
        let [open, hit] = [("open", 1), ("hit", 0)].map(|(role, initial)| expansion.place(role, initial));
        let bar = expansion.arc(hit, number(1.0));
        expansion.model.transitions.iter_mut().for_each(|transition| transition.inhibitors.push(bar.clone()));
        expansion.immediate(LAST - 3, [expansion.arcs(&[open]), expansion.arcs(&[hit])], Some(condition.expr.clone()));
        expansion.model.note_conflicts();
        (expansion.model, hit)
    }
}
