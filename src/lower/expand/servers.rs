//! A clock for each token: `servers` on a delay that is not exponential.
//!
//! Each clock that can run gets a *slot*, which is idle, busy or paused. While more are busy than there is work
//! for, one is dropped, before anything else fires. While fewer are, one starts, after everything else has. The
//! slots are alike, so the numerical engines lump them. Where it matters which is dropped, each holds its rank in
//! the order of their starts.

use std::collections::BTreeMap;

use super::{Expansion, FIRST, LAST, MOST_SLOTS, both, number};
use crate::analysis::structure::Structure;
use crate::expr::{Binary, Expr};
use crate::model::{Arc, Drops, MAX_TOKENS, Memory, Model, Origin, PlaceId, Transition, TransitionId};

pub struct Fleet {
    slots: usize,
    /// Whether the slots may turn out too few, whether all are busy at the start, and whether anything but a firing of
    /// its own can lower the number that are.
    may_overflow: bool,
    starts_full: bool,
    may_drop: bool,
}

struct Slot {
    idle: PlaceId,
    busy: PlaceId,
    paused: Option<PlaceId>,
    rank: Option<PlaceId>,
}

/// The number of slots that have a rank, and the rank that one has just given up.
#[derive(Clone, Copy)]
struct Ranks {
    held: PlaceId,
    gap: PlaceId,
}

impl Fleet {
    pub fn all(model: &Model, room: usize) -> BTreeMap<TransitionId, Self> {
        let structure = Structure::new(model);
        let mut takers = vec![0; model.places.len()];
        model.transitions.iter().flat_map(|transition| &transition.inputs).for_each(|arc| takers[arc.place] += 1);
        let fleet = |transition: &Transition| {
            let tokens =
                |place| crate::expr::interval::Interval::new(0.0, structure.bound(place).unwrap_or(f64::INFINITY));
            let busy = transition.busy();
            let servers = transition.servers.iter();
            let most = busy.range(&tokens, &|_| unreachable!("no variable is read")).high;
            let at_first = busy.eval(&model.initial_tokens());
            let slots = most.min(at_first.min(MOST_SLOTS as f64).max(room as f64)).max(1.0);
            let varies =
                transition.inputs.iter().map(|arc| &arc.count).chain(servers).any(|count| count.expr.reads_marking());
            let may_drop = varies || transition.inputs.iter().any(|arc| takers[arc.place] > 1);
            Self { slots: slots as usize, may_overflow: slots < most, starts_full: at_first >= slots, may_drop }
        };
        let crowded = model.transitions.iter().enumerate().filter(|(_, transition)| transition.has_many_clocks());
        crowded.map(|(id, transition)| (id, fleet(transition))).collect()
    }
}

impl Expansion {
    /// Makes a transition the first of its slots, and returns the others.
    pub(super) fn serve(&mut self, id: TransitionId, fleet: &Fleet) -> Vec<TransitionId> {
        let transition = self.begin(id);
        let pauses = fleet.may_drop && transition.memory == Memory::Age;
        let is_ranked = fleet.may_drop && fleet.slots > 1 && (pauses || transition.drops != Drops::Random);
        let is_busy = u32::from(fleet.starts_full && !is_ranked);
        let running = self.place("running", is_busy * fleet.slots as u32);
        let ranks = is_ranked.then(|| Ranks { held: self.place("ranked", 0), gap: self.place("gap", 0) });
        let slot = |index: usize| Slot {
            idle: self.place(&format!("idle[{index}]"), 1 - is_busy),
            busy: self.place(&format!("busy[{index}]"), is_busy),
            paused: pauses.then(|| self.place(&format!("paused[{index}]"), 0)),
            rank: is_ranked.then(|| self.place(&format!("rank[{index}]"), 0)),
        };
        let slots: Vec<Slot> = (0..fleet.slots).map(slot).collect();
        let too_few = Expr::binary(Binary::Less, Expr::tokens(running), transition.busy());
        let too_many = Expr::binary(Binary::Less, transition.busy(), Expr::tokens(running));
        let dropped = match transition.drops {
            Drops::Random => None,
            Drops::Youngest => extreme_rank(&slots, |slot| Some(slot.busy), Binary::Max),
            Drops::Oldest => extreme_rank(&slots, |slot| Some(slot.busy), Binary::Min),
        };
        let resumed = extreme_rank(&slots, |slot| slot.paused, Binary::Min);
        let if_ranked = |condition: &Expr, slot: &Slot, wanted: &Option<Expr>| match slot.rank.zip(wanted.clone()) {
            Some((rank, wanted)) => both(condition.clone(), Expr::binary(Binary::Equal, Expr::tokens(rank), wanted)),
            None => condition.clone(),
        };
        let mut copies = Vec::new();
        for (index, slot) in slots.iter().enumerate() {
            let at_work = self.arcs(&[slot.busy, running]);
            let [taken, given] = self.release(slot, running, ranks);
            let copy = Transition {
                inputs: [transition.inputs.clone(), taken.clone()].concat(),
                outputs: [transition.outputs.clone(), given.clone()].concat(),
                servers: None,
                ..transition.clone()
            };
            if index == 0 {
                self.model.transitions[id] = copy;
            } else {
                copies.push(self.model.transitions.len());
                self.model.transitions.push(copy);
            }
            let mut started = at_work.clone();
            if let Some((rank, Ranks { held, gap })) = slot.rank.zip(ranks) {
                let next = |place| Expr::binary(Binary::Add, Expr::tokens(place), number(1.0));
                started.extend([self.arc(rank, next(held)), self.arc(held, number(1.0))]);
                let is_next = Expr::binary(Binary::Equal, Expr::tokens(rank), next(gap));
                let is_open = Expr::binary(Binary::Less, number(0.0), Expr::tokens(gap));
                self.immediate(FIRST + 1, [self.arcs(&[rank]), self.arcs(&[gap])], Some(both(is_open, is_next)));
            }
            self.immediate(LAST, [self.arcs(&[slot.idle]), started], Some(too_few.clone()));
            let guard = Some(if_ranked(&too_many, slot, &dropped));
            if let Some(paused) = slot.paused {
                self.immediate(FIRST, [at_work.clone(), self.arcs(&[paused])], guard);
                self.immediate(LAST + 1, [self.arcs(&[paused]), at_work], Some(if_ranked(&too_few, slot, &resumed)));
            } else if fleet.may_drop {
                self.immediate(FIRST, [taken, given], guard);
            }
        }
        if let Some(Ranks { held, gap }) = ranks {
            let is_closed = Expr::binary(Binary::Less, Expr::tokens(held), Expr::tokens(gap));
            self.immediate(FIRST + 1, [vec![self.all_of(gap)], Vec::new()], Some(is_closed));
        }
        if fleet.may_overflow {
            // It overfills a place, which every engine leaves to the model's own rules.
            let flood = self.place("overflow", 0);
            let flood = self.arc(flood, number(f64::from(MAX_TOKENS) + 1.0));
            let overflow = self.immediate(LAST - 1, [Vec::new(), vec![flood]], Some(too_few));
            self.model.transitions[overflow].origin = Origin::Overflow;
        }
        copies
    }

    /// The arcs that make a busy slot idle.
    fn release(&self, slot: &Slot, running: PlaceId, ranks: Option<Ranks>) -> [Vec<Arc>; 2] {
        let [mut taken, mut given] = [self.arcs(&[slot.busy, running]), self.arcs(&[slot.idle])];
        if let Some((rank, Ranks { held, gap })) = slot.rank.zip(ranks) {
            taken.extend([self.all_of(rank), self.arc(held, number(1.0))]);
            given.push(self.arc(gap, Expr::tokens(rank)));
        }
        [taken, given]
    }
}

/// The least or the greatest rank among the slots in one state. `None` if they have no ranks, or no such state.
fn extreme_rank(slots: &[Slot], state: impl Fn(&Slot) -> Option<PlaceId>, op: Binary) -> Option<Expr> {
    let rank = |slot: &Slot| {
        let is_in_it = Expr::binary(Binary::Less, number(0.0), Expr::tokens(state(slot)?));
        let none = number(if op == Binary::Max { 0.0 } else { MAX_TOKENS.into() });
        Some(Expr::choice(is_in_it, Expr::tokens(slot.rank?), none))
    };
    Expr::chain(op, slots.iter().map(rank).collect::<Option<Vec<_>>>()?)
}
