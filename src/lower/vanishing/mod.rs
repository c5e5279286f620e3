//! Follows a firing through the immediates after it, to the tangible markings where they end.

mod graph;

use std::cell::Cell;
use std::collections::BTreeMap;

use smallvec::SmallVec;

use crate::diagnostic::{Code, Diagnostic, Limit};
use crate::dist::Dist;
use crate::model::{Fault, Formula, Memory, Model, Observables, PlaceId, TransitionId};
use crate::source::Span;

/// So many immediates are sooner all tested than picked by the places that have changed.
const FEW_IMMEDIATES: usize = 4; // heuristic
/// After so many in a row, they may be in a loop.
const LONGEST_CHAIN: usize = 64; // heuristic

/// The interrupt is asked after this much work, which takes a millisecond or so.
const WORK_BETWEEN_CHECKS: usize = 200_000; // heuristic

/// Is told the work of lowering so far, and says whether to give up. Whatever is being lowered then gets a fault.
pub type Interrupt<'m> = &'m (dyn Fn(usize) -> bool + Sync);

pub struct Immediates<'m> {
    model: &'m Model,
    interrupt: Interrupt<'m>,
    /// The work at which it was last asked, and what it said.
    asked: Cell<(usize, bool)>,
    /// Work on frames, which is counted elsewhere and only brings the next asking nearer.
    other_work: Cell<usize>,
    /// The places that nothing reads. They are kept empty, so that a mere counter adds no markings.
    unread: Vec<PlaceId>,
    /// The transitions that are immediate in some marking.
    instant: Vec<TransitionId>,
    /// For each place, those of them that read it.
    watchers: Vec<Vec<TransitionId>>,
    /// The transitions whose clocks pause.
    pausing: Vec<TransitionId>,
    /// For each transition, its impulses on the reward variables.
    impulses: Vec<Vec<(usize, &'m Formula)>>,
    /// How many places and transitions have been looked at.
    pub work: Cell<usize>,
    /// For each transition, whether it has fired.
    pub fired: Vec<Cell<bool>>,
}

/// What a firing starts from.
#[derive(Clone, Copy, Default)]
struct Origin<'a> {
    /// `None` at time zero.
    tangible: Option<&'a [u32]>,
    /// The clocks that run there.
    running: &'a [TransitionId],
}

/// A tangible marking that a firing ends in.
pub struct Ending {
    pub probability: f64,
    pub tokens: Vec<u32>,
    /// The clocks restarted on the way.
    pub restarts: Vec<TransitionId>,
}

pub struct Settled {
    pub outcomes: SmallVec<[Ending; 1]>,
    pub impulses: Vec<(usize, f64)>,
}

/// A fault, with the firings that led to it.
pub struct Stuck {
    pub fault: Fault,
    pub firings: Vec<TransitionId>,
}

impl<'m> Immediates<'m> {
    pub fn new(model: &'m Model, observed: &Observables, interrupt: Interrupt<'m>) -> Self {
        let mut impulses = vec![Vec::new(); model.transitions.len()];
        for (index, variable) in observed.variables.iter().enumerate().filter(|(_, variable)| variable.cumulative) {
            model.rewards[variable.reward].impulses.iter().for_each(|(id, amount)| impulses[*id].push((index, amount)));
        }
        let ids = || 0..model.transitions.len();
        let delay = |id: TransitionId| model.transitions[id].delay.as_ref();
        let instant = ids().filter(|&id| {
            delay(id)
                .is_none_or(|delay| delay.constant().map_or(delay.may_be_fixed(), |dist| *dist == Dist::Fixed(0.0)))
        });
        let instant: Vec<TransitionId> = instant.collect();
        let mut watchers = vec![Vec::new(); model.places.len()];
        for &id in &instant {
            for place in model.transitions[id].reads() {
                if watchers[place].last() != Some(&id) {
                    watchers[place].push(id);
                }
            }
        }
        let pausing = ids()
            .filter(|&id| model.transitions[id].pauses() && delay(id).is_some_and(|delay| !delay.is_exponential()))
            .collect();
        let rewards = observed.variables.iter().map(|variable| &model.rewards[variable.reward]);
        let formulas =
            rewards.flat_map(|reward| reward.rates.iter().chain(reward.impulses.iter().map(|(_, amount)| amount)));
        let is_read = model.are_read(formulas);
        let unread = (0..is_read.len()).filter(|&place| !observed.every_place && !is_read[place]).collect();
        Self {
            model,
            interrupt,
            asked: Cell::new((0, false)),
            other_work: Cell::new(0),
            unread,
            instant,
            watchers,
            pausing,
            impulses,
            work: Cell::new(0),
            fired: vec![Cell::new(false); model.transitions.len()],
        }
    }

    pub fn is_interrupted(&self) -> bool {
        let (asked_at, interrupted) = self.asked.get();
        let work = self.work.get() + self.other_work.get();
        if !interrupted && work > asked_at + WORK_BETWEEN_CHECKS {
            self.asked.set((work, (self.interrupt)(self.work.get())));
        }
        self.asked.get().1
    }

    /// Takes note of other work, and fails if lowering is interrupted.
    pub fn spend(&self, work: usize) -> Result<(), Fault> {
        self.other_work.set(self.other_work.get() + work);
        if !self.is_interrupted() {
            return Ok(());
        }
        let fault = Diagnostic::new(
            Code::Limit,
            "the net is too large to lower in the time or memory allowed",
            Span::default(),
            "",
        );
        Err(Box::new(fault.exceeding(Limit::Lowering)))
    }

    /// Fires `fired`, if there is one, in a marking where the clocks `running` run, and then every immediate.
    pub fn settle(
        &self,
        before: &[u32],
        fired: Option<TransitionId>,
        running: &[TransitionId],
    ) -> Result<Settled, Stuck> {
        let mut tokens = Vec::new();
        let mut restarts = Vec::new();
        let mut impulses = Vec::new();
        let stuck = |fault, fired: Option<TransitionId>| Stuck { fault, firings: fired.into_iter().collect() };
        match fired {
            Some(id) => self
                .fire(id, 1.0, before, running, (&mut tokens, &mut restarts, &mut impulses))
                .map_err(|fault| stuck(fault, None))?,
            None => before.clone_into(&mut tokens),
        }
        self.forget(&mut tokens);
        let origin = Origin { tangible: fired.and(Some(before)), running };
        let choices = self.choices(&tokens, origin).map_err(|fault| stuck(fault, fired))?;
        if choices.is_empty() {
            return Ok(Settled {
                outcomes: smallvec::smallvec![Ending { probability: 1.0, tokens, restarts }],
                impulses,
            });
        } else if let Some(settled) = self.follow(choices, (tokens.clone(), restarts.clone(), impulses.clone()), origin)
        {
            return Ok(settled);
        }
        let after_first = |stuck: Stuck| Stuck { firings: fired.into_iter().chain(stuck.firings).collect(), ..stuck };
        let graph = self.graph(&tokens, restarts, origin).map_err(after_first)?;
        self.find_trap(&graph).map_err(after_first)?;
        graph.absorb(impulses, self).ok_or_else(|| after_first(self.too_long(&graph)))
    }

    /// Fires immediates for as long as there is only one to fire, which needs no graph. `None` if the way forks, is
    /// long or has a fault.
    fn follow(
        &self,
        mut choices: Vec<(TransitionId, f64)>,
        (mut tokens, mut restarts, mut impulses): (Vec<u32>, Vec<TransitionId>, Vec<(usize, f64)>),
        origin: Origin,
    ) -> Option<Settled> {
        let mut after = Vec::new();
        for _ in 0..LONGEST_CHAIN {
            let [(id, _)] = choices[..] else { break };
            self.lose_clocks(&tokens, origin.running, &mut restarts).ok()?;
            self.fire(id, 1.0, &tokens, origin.running, (&mut after, &mut restarts, &mut impulses)).ok()?;
            std::mem::swap(&mut tokens, &mut after);
            choices = self.choices(&tokens, origin).ok()?;
        }
        let mut earned = BTreeMap::<usize, f64>::new();
        impulses.into_iter().for_each(|(variable, amount)| *earned.entry(variable).or_default() += amount);
        let outcomes = smallvec::smallvec![Ending { probability: 1.0, tokens, restarts }];
        choices.is_empty().then(|| Settled { outcomes, impulses: earned.into_iter().collect() })
    }

    /// Adds the clocks that a vanishing marking disables to those that are `lost`.
    fn lose_clocks(&self, tokens: &[u32], running: &[TransitionId], lost: &mut Vec<TransitionId>) -> Result<(), Fault> {
        for &clock in running {
            let transition = &self.model.transitions[clock];
            if transition.memory != Memory::Age && !lost.contains(&clock) && !transition.is_enabled(tokens)? {
                lost.push(clock);
            }
        }
        Ok(())
    }

    fn forget(&self, tokens: &mut [u32]) {
        self.unread.iter().for_each(|&place| tokens[place] = 0);
    }

    /// Writes the marking after a firing, and adds the clocks that it restarts and `share` of its impulses.
    fn fire(
        &self,
        id: TransitionId,
        share: f64,
        before: &[u32],
        running: &[TransitionId],
        (after, restarts, impulses): (&mut Vec<u32>, &mut Vec<TransitionId>, &mut Vec<(usize, f64)>),
    ) -> Result<(), Fault> {
        let transition = &self.model.transitions[id];
        self.work.set(self.work.get() + before.len());
        self.fired[id].set(true);
        transition.fire(before, after)?;
        self.forget(after);
        for &(variable, amount) in &self.impulses[id] {
            impulses
                .push((variable, share * amount.finite(before, || format!("the reward on `{}`", transition.name))?));
        }
        let has_age =
            |clock: &TransitionId| running.binary_search(clock).is_ok() || self.pausing.binary_search(clock).is_ok();
        restarts.extend(transition.resets.iter().copied().chain([id]).filter(has_age));
        restarts.extend(running.iter().filter(|&&clock| self.model.transitions[clock].memory == Memory::Resample));
        restarts.sort_unstable();
        restarts.dedup();
        Ok(())
    }

    /// The immediates that can fire first, with their probabilities.
    fn choices(&self, tokens: &[u32], origin: Origin) -> Result<Vec<(TransitionId, f64)>, Fault> {
        // None could fire in the tangible marking, so only those can now that read a place which has changed since.
        let mut woken = SmallVec::<[TransitionId; 32]>::new();
        let candidates = match origin.tangible.filter(|_| self.instant.len() > FEW_IMMEDIATES) {
            None => &self.instant[..],
            Some(tangible) => {
                let changed =
                    self.watchers.iter().zip(tokens.iter().zip(tangible)).filter(|(_, (now, then))| now != then);
                changed.for_each(|(watchers, _)| woken.extend_from_slice(watchers));
                woken.sort_unstable();
                woken.dedup();
                &woken[..]
            }
        };
        self.work.set(self.work.get() + 4 * candidates.len() + tokens.len());
        let mut due = Vec::new();
        for &id in candidates {
            let transition = &self.model.transitions[id];
            if transition.is_enabled(tokens)? && transition.is_immediate(tokens)? {
                due.push(id);
            }
        }
        if due.is_empty() { Ok(Vec::new()) } else { self.model.choose(&due, tokens) }
    }
}
