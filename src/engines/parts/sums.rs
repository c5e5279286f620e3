//! Rewards that are sums over independent parts. The mean of a sum is the sum of the means, and so is its variance.
//!
//! No part's markings are listed, so a part may be unbounded. Like parts are solved once.

use hashbrown::HashMap;

use super::arrivals::Arrivals;
use crate::analysis::structure::Structure;
use crate::analysis::subnets::{Piece, fingerprint, piece_of, spans_pieces};
use crate::control::estimate::Value;
use crate::control::{Among, Monitor};
use crate::engines::reduction::{Asker, Reduction, Rounds, Values};
use crate::engines::{Choice, Engine, EngineId, Offer, Problem, Query, Share, Terms};
use crate::expr::{Binary, Expr};
use crate::lower::Program;
use crate::lower::expand::Expansions;
use crate::model::{Fault, Formula, Model, Observables, QuantityKind, Reward, RewardId};
use crate::options::Options;

const REASON: &str = "it is a sum over independent parts";

/// A part that no reward reads is searched for faults in this many markings.
const MARKINGS_SEARCHED: usize = 200;
/// An exponential net whose places can hold no more combinations than this is sooner solved as one chain.
const FEW_MARKINGS: f64 = 1e3;

/// Convolution has closed forms, but cannot list the markings of an unbounded part. So those are asked about before it.
#[derive(Clone, Copy, PartialEq)]
pub enum Sums {
    OfUnbounded,
    OfAny,
}

/// A net with one reward for each that is asked about.
struct Part {
    net: Model,
    copies: f64,
    arrivals: Option<Arrivals>,
}

pub struct Sum {
    parts: Vec<Part>,
    /// For each reward, the quantity that is asked, and the rate that reads no part.
    kinds: Vec<QuantityKind>,
    constants: Vec<f64>,
    is_variance: bool,
    /// The nets of the pieces that bear on no reward.
    unread: Vec<Model>,
    values: Values,
}

/// Whether each term of a reward reads only one piece.
pub fn is_additive(reward: &Reward, piece_of: &[Option<usize>]) -> bool {
    let terms = reward.rates.iter().flat_map(|rate| rate.expr.linear_terms()).map(|(_, term)| term);
    terms.chain(reward.entering.iter().map(|condition| &condition.expr)).all(|term| !spans_pieces(term, piece_of))
}

/// Whether a reward reads a place that the arcs give no bound, or counts the firings of servers that have none.
pub fn is_unbounded(model: &Model, structure: &Structure, reward: &Reward) -> bool {
    let served = reward.impulses.iter().map(|(id, _)| &model.transitions[*id]).filter(|fired| fired.servers.is_some());
    let read = reward.formulas().flat_map(|formula| formula.expr.places());
    read.chain(served.flat_map(|fired| &fired.inputs).map(|arc| arc.place))
        .any(|place| structure.bound(place).is_none())
}

/// A reward's share for each piece, in that piece's terms, and its constant rate. `None` if a term reads several.
fn share_out(model: &Model, pieces: &[Piece], reward: &Reward) -> Option<(Vec<Reward>, f64)> {
    let piece_of = piece_of(pieces, model.places.len());
    is_additive(reward, &piece_of).then_some(())?;
    let owner = |expr: &Expr| expr.places().into_iter().find_map(|place| piece_of[place]);
    let mut shares = vec![Reward::default(); pieces.len()];
    let mut constant = 0.0;
    for rate in &reward.rates {
        for (factor, term) in rate.expr.linear_terms() {
            let Some(piece) = owner(term) else {
                constant += factor * term.eval(&model.initial_tokens());
                continue;
            };
            let term = pieces[piece].expr(model, term);
            let term = if factor == 1.0 { term } else { Expr::binary(Binary::Multiply, Expr::constant(factor), term) };
            let earlier = shares[piece].rates.pop().into_iter();
            let expr = earlier.fold(term, |term, earlier| Expr::binary(Binary::Add, earlier.expr, term));
            shares[piece].rates.push(Formula { expr, span: rate.span });
        }
    }
    let mut seats = vec![(0, 0); model.transitions.len()];
    for (number, piece) in pieces.iter().enumerate() {
        piece.transitions.iter().enumerate().for_each(|(position, &id)| seats[id] = (number, position));
    }
    for (id, amount) in &reward.impulses {
        let (piece, position) = seats[*id];
        amount
            .expr
            .places()
            .into_iter()
            .filter_map(|place| piece_of[place])
            .all(|other| other == piece)
            .then_some(())?;
        shares[piece].impulses.push((position, pieces[piece].formula(model, amount)));
    }
    if let Some(condition) = &reward.entering {
        let piece = owner(&condition.expr)?;
        shares[piece].entering = Some(pieces[piece].formula(model, condition));
    }
    constant.is_finite().then_some((shares, constant))
}

impl Sum {
    /// Of the means of some quantities, or of the variance of one. `None` unless there are parts to take apart.
    fn of(model: &Model, quantities: &[(QuantityKind, RewardId)], is_variance: bool) -> Option<Self> {
        let pieces = model.pieces().filter(|_| model.needs_histories().is_none())?;
        let shared = quantities.iter().map(|&(_, reward)| share_out(model, &pieces, &model.rewards[reward]));
        let (mut shares, constants): (Vec<_>, Vec<_>) = shared.collect::<Option<_>>()?;
        let kinds: Vec<QuantityKind> = quantities.iter().map(|(kind, _)| *kind).collect();
        let (mut parts, mut unread, mut known) = (Vec::<Part>::new(), Vec::new(), HashMap::new());
        for (number, piece) in pieces.iter().enumerate() {
            let rewards: Vec<Reward> = shares.iter_mut().map(|shares| std::mem::take(&mut shares[number])).collect();

            let is_read = rewards.iter().any(|reward| reward.formulas().chain(&reward.entering).next().is_some());
            let net = Model { rewards, ..piece.net(model)? };
            let part = *known.entry(fingerprint(&net)).or_insert_with(|| {
                if is_read {
                    parts.push(Part { arrivals: Arrivals::of(&net, &kinds, is_variance), net, copies: 0.0 });
                } else {
                    unread.push(net);
                }
                is_read.then(|| parts.len() - 1)
            });
            part.into_iter().for_each(|part| parts[part].copies += 1.0);
        }
        // Parts that keep to timetables can stay in step for ever, and their variances then do not add up.
        let timed = parts.iter().filter(|part| {
            is_variance && kinds[0] == QuantityKind::Steady && part.net.may_fire_at_atoms().contains(&true)
        });
        (timed.map(|part| part.copies).sum::<f64>() <= 1.0).then_some(())?;
        let is_split = parts.iter().map(|part| part.copies + f64::from(part.arrivals.is_some())).sum::<f64>() > 1.0;
        is_split.then_some(Self { parts, kinds, constants, is_variance, unread, values: Vec::new() })
    }

    pub fn of_variance(model: &Model, reward: RewardId, is_steady: bool) -> Option<Self> {
        let kind = if is_steady { QuantityKind::Steady } else { QuantityKind::Instant };
        Self::of(model, &[(kind, reward)], true).filter(Self::is_worth_it)
    }

    /// Whether the parts are sooner solved apart than as one chain.
    fn is_worth_it(&self) -> bool {
        let markings = |Part { net, copies, .. }: &Part| {
            let structure = Structure::new(net);
            let has_clocks = net.transitions.iter().any(|transition| transition.has_clock());
            // One unbounded queue is a small chain, and two are not.
            let sizes =
                (0..net.places.len()).map(|place| structure.bound(place).map_or(FEW_MARKINGS, |most| most + 1.0));
            if has_clocks { f64::INFINITY } else { sizes.product::<f64>().powf(*copies) }
        };
        self.parts.iter().map(markings).product::<f64>() > FEW_MARKINGS
    }

    fn solve(&self, part: &Part, asker: &mut Asker, monitor: &dyn Monitor) -> Result<Values, Fault> {
        if let Some(arrivals) = &part.arrivals {
            return arrivals.solve(asker, monitor);
        } else if !self.is_variance {
            return asker.ask(
                &part.net,
                &self.kinds.iter().copied().zip(0..).collect::<Vec<_>>(),
                |asked| asked,
                monitor,
            );
        }
        let mut net = part.net.clone();
        net.rewards.push(net.rewards[0].squared());
        let found = asker.ask(&net, &[(self.kinds[0], 0), (self.kinds[0], 1)], |asked| asked / 4.0, monitor)?;
        let variance = |(&mean, &square): (&Value, &Value)| square.plus(-1.0, mean.times(mean));
        Ok(vec![found[0].iter().zip(&found[1]).map(variance).collect()])
    }
}

impl Reduction for Sum {
    fn round(&mut self, asker: &mut Asker, monitor: &dyn Monitor) -> Result<bool, Fault> {
        let times = if self.kinds[0] == QuantityKind::Steady { vec![1.0] } else { asker.options.times.clone() };
        let start = |(&kind, &rate): (&QuantityKind, &f64)| {
            let earned = |&time: &f64| if kind == QuantityKind::Total { rate * time } else { rate };
            times.iter().map(|time| Value::new(if self.is_variance { 0.0 } else { earned(time) }, 0.0)).collect()
        };
        let mut sums: Values = self.kinds.iter().zip(&self.constants).map(start).collect();
        for (number, part) in self.parts.iter().enumerate() {
            // A variance has no other engine to fall back on, so its parts may be sampled, and their faults are told.
            let found = if self.is_variance {
                Some(self.solve(part, asker, &Share(monitor, 1.0 / self.parts.len() as f64))?)
            } else {
                let among = Among { monitor, done: asker.spent.seconds, others: self.parts.len() - number - 1 };
                self.solve(part, asker, &among).ok()
            };
            let Some(found) =
                found.filter(|found| found.iter().flatten().all(|value| (value.value + value.error).is_finite()))
            else {
                asker.has_fallen_short = true;
                sums.iter_mut().flatten().for_each(|sum| *sum = Value::NONE);
                break;
            };
            sums.iter_mut()
                .flatten()
                .zip(found.iter().flatten())
                .for_each(|(sum, &value)| *sum = sum.plus(part.copies, value));
        }
        self.values = sums;
        Ok(false)
    }

    fn values(&self) -> Values {
        self.values.clone()
    }

    fn choice(&self) -> Option<Choice> {
        Some(Choice { engine: EngineId::Parts, reason: REASON.into() })
    }

    fn describe(&self) -> String {
        let (parts, counted) = (self.parts.iter().map(|part| part.copies).sum::<f64>(), crate::diagnostic::counted);
        format!("a sum over {} of {}\n", counted(parts as usize, "part"), counted(self.parts.len(), "kind"))
    }
}

impl Engine for Sums {
    fn noun(&self) -> &'static str {
        super::Convolution.noun()
    }

    fn handles(&self, query: Query) -> bool {
        matches!(query, Query::Transient | Query::Steady)
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        if !super::may_split(problem, options) {
            return Ok(Offer::Unsuited);
        }
        let (model, variables) = (problem.net.separated().written(), &problem.observed.variables);
        let structure = Structure::new(model);
        let has_unbounded =
            variables.iter().any(|variable| is_unbounded(model, &structure, &model.rewards[variable.reward]));
        let quantities: Vec<_> =
            variables.iter().map(|variable| (problem.query.quantity_of(*variable), variable.reward)).collect();
        let is_sound = |net: &Model| {
            Program::new(Expansions::of(net).first(), Observables::default(), problem.interrupt)
                .is_ok_and(|mut program| program.explore(MARKINGS_SEARCHED))
        };
        let sum = (has_unbounded == (*self == Self::OfUnbounded)).then(|| Sum::of(model, &quantities, false)).flatten();
        let Some(sum) = sum.filter(|sum| sum.is_worth_it() && sum.unread.iter().all(is_sound)) else {
            return Ok(Offer::Unsuited);
        };
        let options = Options { times: problem.report_times.to_vec(), ..options.for_subproblem() };
        let rounds = Rounds::new(Box::new(sum), problem.planner, options);
        Ok(Terms::of(EngineId::Parts).because(REASON).offer(problem, rounds))
    }
}
