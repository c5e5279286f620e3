//! The chain in which every delay is exponential with its own mean, and where the net's clocks start and end in it.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::ctmc::sparse::{Entry, Matrix};
use crate::dist::Dist;
use crate::engines::Problem;
use crate::model::{Memory, Model, Reward, Transition, TransitionId};

/// It is given up after this many looks at a transition, which take about a twentieth of a second.
const MAX_LOOKS: usize = 1_500_000;
/// A mean that is found by quadrature may lack digits if the tail is heavier than this.
const LEAST_TAIL_INDEX: f64 = 1.15;

/// A jump that starts a clock.
pub struct Start {
    pub from: u32,
    pub to: u32,
    pub transition: TransitionId,
    pub rate: f64,
}

pub struct Chain {
    pub matrix: Matrix,
    /// For each reward variable and state.
    pub earnings: Vec<Vec<f64>>,
    pub starts: Vec<Start>,
    /// States, each with a transition whose clocks run there, and their rate.
    pub ends: Vec<(u32, TransitionId, f64)>,
}

/// A firing on its way through the immediates.
#[derive(Clone)]
struct Way {
    tokens: Vec<u32>,
    rate: f64,
    /// The impulses so far, for each reward variable.
    earned: Vec<f64>,
}

struct Explorer<'a> {
    model: &'a Model,
    rewards: Vec<&'a Reward>,
    /// The transitions that have clocks, each with the inverse of its mean delay.
    clocked: Vec<(TransitionId, f64)>,
    looks: usize,
}

impl Explorer<'_> {
    /// How many clocks a transition has in a marking, paused ones included. `None` if tokens are waiting for one.
    fn clocks(&self, transition: &Transition, tokens: &[u32]) -> Option<f64> {
        let times_over =
            transition.inputs.iter().map(|arc| (f64::from(tokens[arc.place]) / arc.count.expr.eval(tokens)).floor());
        let supplied = times_over.reduce(f64::min).unwrap_or(1.0);
        let has_clocks = transition.memory == Memory::Age || transition.is_enabled(tokens).ok()?;
        let busy = transition.busy_servers(tokens).ok()?.floor().min(supplied);
        if has_clocks { (busy == supplied).then_some(busy) } else { Some(0.0) }
    }

    fn all_clocks(&mut self, tokens: &[u32]) -> Option<Vec<f64>> {
        self.looks += self.model.transitions.len() + self.clocked.len() + 10;
        (self.looks < MAX_LOOKS).then_some(())?;
        self.clocked.iter().map(|&(id, _)| self.clocks(&self.model.transitions[id], tokens)).collect()
    }

    fn fire(&self, id: TransitionId, way: &Way, share: f64) -> Option<Way> {
        let mut after = Way { tokens: Vec::new(), rate: way.rate * share, earned: way.earned.clone() };
        for (earned, reward) in after.earned.iter_mut().zip(&self.rewards) {
            let amounts = reward.impulses.iter().filter(|(fired, _)| *fired == id);
            *earned += amounts.map(|(_, amount)| amount.expr.eval(&way.tokens)).sum::<f64>();
        }
        self.model.transitions[id].fire(&way.tokens, &mut after.tokens).ok().map(|()| after)
    }

    /// The tangible ends of a way, each with its clocks. `None` if any of those that are `kept` is dropped on the way.
    fn settle(&mut self, way: Way, kept: &[f64]) -> Option<Vec<(Way, Vec<f64>)>> {
        let (mut pending, mut ends) = (vec![way], Vec::new());
        while let Some(way) = pending.pop() {
            let clocks =
                self.all_clocks(&way.tokens).filter(|clocks| clocks.iter().zip(kept).all(|(now, kept)| now >= kept))?;
            let mut due = Vec::new();
            for (id, transition) in
                self.model.transitions.iter().enumerate().filter(|(_, transition)| transition.delay.is_none())
            {
                due.extend(transition.is_enabled(&way.tokens).ok()?.then_some(id));
            }
            for (id, share) in self.model.choose(&due, &way.tokens).ok()? {
                pending.push(self.fire(id, &way, share)?);
            }
            ends.extend(due.is_empty().then_some((way, clocks)));
        }
        Some(ends)
    }

    /// Each timed transition that is enabled, with its rate.
    fn rates(&self, tokens: &[u32], clocks: &[f64]) -> Option<Vec<(TransitionId, f64)>> {
        let mut rates = Vec::new();
        for (id, transition) in self.model.transitions.iter().enumerate() {
            let Some(delay) = transition.delay.as_ref() else { continue };
            if transition.is_enabled(tokens).ok()? {
                let rate = match self.clocked.binary_search_by_key(&id, |&(other, _)| other) {
                    Ok(index) => clocks[index] * self.clocked[index].1,
                    Err(_) => delay.hazard().eval(tokens) * transition.busy_servers(tokens).ok()?,
                };
                (0.0..f64::INFINITY).contains(&rate).then_some(())?;
                rates.extend((rate > 0.0).then_some((id, rate)));
            }
        }
        Some(rates)
    }
}

/// The transitions that have clocks, each with the inverse of its mean delay. `None` unless those keep their delays and
/// their ages, and may be more than one, since regeneration points serve a lone clock.
fn clocked(model: &Model) -> Option<Vec<(TransitionId, f64)>> {
    let clocks = || model.transitions.iter().enumerate().filter(|(_, transition)| transition.has_clock());
    let is_reset =
        model.transitions.iter().flat_map(|transition| &transition.resets).any(|&id| model.transitions[id].has_clock());
    let is_plain = |transition: &Transition| {
        // Fixed delays that pause together never lose their phases.
        transition
            .delay
            .as_ref()
            .is_some_and(|delay| delay.constant().is_some() && !(delay.may_be_fixed() && transition.pauses()))
            && transition.memory != Memory::Resample
            && transition.inputs.iter().all(|arc| arc.count.expr.as_constant().is_some_and(|count| count > 0.0))
    };
    let count: usize = clocks().map(|(_, transition)| 1 + usize::from(transition.has_many_clocks())).sum();
    let fits = count * model.transitions.len() < MAX_LOOKS / 10;
    (count > 1 && fits && !is_reset && clocks().all(|(_, transition)| is_plain(transition))).then_some(())?;
    let pace = |(id, transition): (TransitionId, &Transition)| {
        let dist = transition.delay.as_ref()?.constant()?;
        let least_index = if let Dist::Pareto { .. } = dist { 1.0 } else { LEAST_TAIL_INDEX };
        (dist.tail_index() > least_index
            && dist.mean().is_finite()
            && dist.branches().iter().all(|(_, branch)| branch.longest() > 0.0))
        .then(|| (id, 1.0 / dist.mean()))
    };
    clocks().map(pace).collect()
}

impl Chain {
    /// `None` unless it is small and irreducible, no clock is ever dropped, and no two start at once.
    pub fn of(problem: &Problem) -> Option<Self> {
        let model = problem.written();
        let rewards: Vec<&Reward> =
            problem.observed.variables.iter().map(|variable| &model.rewards[variable.reward]).collect();
        let mut explorer = Explorer { model, clocked: clocked(model)?, rewards: rewards.clone(), looks: 0 };
        let may_be_fixed =
            |id: TransitionId| model.transitions[id].delay.as_ref().is_some_and(|delay| delay.may_be_fixed());
        let formulas = rewards.iter().flat_map(|reward| reward.formulas().chain(&reward.entering));
        let is_read = model.are_read(formulas);
        let blank = |tokens: &[u32], rate: f64| Way { tokens: tokens.to_vec(), rate, earned: vec![0.0; rewards.len()] };
        let (mut markings, mut numbers) = (Vec::<(Vec<u32>, Vec<f64>)>::new(), HashMap::new());
        let mut number = |markings: &mut Vec<_>, tokens: &[u32], clocks: &[f64]| {
            let tokens: Vec<u32> =
                tokens.iter().zip(&is_read).map(|(&count, &is_read)| if is_read { count } else { 0 }).collect();
            *numbers.entry(tokens).or_insert_with_key(|tokens| {
                markings.push((tokens.clone(), clocks.to_vec()));
                markings.len() as u32 - 1
            })
        };
        for (way, clocks) in explorer.settle(blank(&model.initial_tokens(), 1.0), &[])? {
            number(&mut markings, &way.tokens, &clocks);
        }
        let mut chain = Self {
            matrix: Matrix::new(Arc::default()),
            earnings: vec![Vec::new(); rewards.len()],
            starts: Vec::new(),
            ends: Vec::new(),
        };
        while let Some((tokens, clocks)) = markings.get(chain.matrix.len()).cloned() {
            let from = chain.matrix.len() as u32;
            let mut earned: Vec<f64> = rewards.iter().map(|reward| reward.rate(&tokens).ok()).collect::<Option<_>>()?;
            let (mut row, mut exit) = (Vec::new(), 0.0);
            for (id, rate) in explorer.rates(&tokens, &clocks)? {
                let kept: Vec<f64> = explorer
                    .clocked
                    .iter()
                    .zip(&clocks)
                    .map(|(&(other, _), count)| count - f64::from(other == id))
                    .collect();
                chain.ends.extend((kept != clocks).then_some((from, id, rate)));
                for (way, after) in explorer.settle(explorer.fire(id, &blank(&tokens, rate), 1.0)?, &kept)? {
                    let to = number(&mut markings, &way.tokens, &after);
                    (after.iter().sum::<f64>() <= kept.iter().sum::<f64>() + 1.0).then_some(())?;
                    if let Some(index) = after.iter().zip(&kept).position(|(after, kept)| after > kept) {
                        // Fixed delays that follow one another could stay in step for ever.
                        let (transition, _) = explorer.clocked[index];
                        (!may_be_fixed(id) || !may_be_fixed(transition)).then_some(())?;
                        chain.starts.push(Start { from, to, transition, rate: way.rate });
                    }
                    for ((earned, impulses), reward) in earned.iter_mut().zip(&way.earned).zip(&rewards) {
                        let entered = reward
                            .entering
                            .iter()
                            .map(|condition| (1.0 - condition.expr.eval(&tokens)) * condition.expr.eval(&way.tokens));
                        *earned += way.rate * (impulses + entered.sum::<f64>());
                    }
                    if to != from {
                        row.push(Entry { to, rate: chain.matrix.rates.len() as u32 });
                        Arc::make_mut(&mut chain.matrix.rates).push(way.rate);
                        exit += way.rate;
                    }
                }
            }
            earned.iter().all(|earned| earned.is_finite()).then_some(())?;
            chain.earnings.iter_mut().zip(earned).for_each(|(earnings, earned)| earnings.push(earned));
            chain.matrix.push_row(row.into_iter(), exit);
        }
        chain.matrix.closed_classes(false).is_none().then_some(chain)
    }
}
