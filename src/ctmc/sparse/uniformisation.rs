//! Transient solution of a large chain by uniformisation (Jensen, 1953), which ends once the rest can be foretold.
//!
//! With P = I + Q/q, a reward at time t is Σ Poisson(n; qt) · xₙ·r, where xₙ = x₀ Pⁿ. Once the chain is quasi-stationary,
//! xₙ₊₁ is nearly λ xₙ. As P lengthens no vector, λʲ xₙ is then off by at most j · |xₙ₊₁ − λ xₙ| after j more steps. That
//! bound also covers what has left the chain by then, and the terms past the last that is computed.
//! Tiny values need a relative one: if xₙ₊₁ lies between a xₙ and b xₙ in every state, so does each later step
//! (Collatz and Wielandt).
//!
//! Where the values are large enough to bear an absolute error, [Krylov steps](super::krylov) give most of the terms.

use super::krylov::{DIMENSION, KrylovSpace};
use super::long_run::{Allowance, Bounded};
use super::slices::{Slices, TINY};
use super::{Distribution, Matrix, Meter, dot};
use crate::control::{Stop, costs};
use crate::numeric::poisson::Poisson;

/// The uniformisation rate is this much above every exit rate, so that no vector swings for ever.
const LAZINESS: f64 = 1.02;
/// Krylov steps may take this share of the error. They are tried if that leaves each step more than its rounding, and if their
/// basis has no more numbers than this.
const KRYLOV_SHARE: f64 = 0.3;
const LEAST_STEP_ERROR: f64 = 2e-14;
const MAX_BASIS: usize = 60_000_000;
/// One costs as much as this many plain steps, and so many follow it, to smooth what it leaves. Measured.
const KRYLOV_COST: usize = 3 * DIMENSION / 2;
const SMOOTHING: usize = 4;
/// States with less probability than these are left to the absolute bound, since the least likely are the last to settle.
const FAINT: [f64; 3] = [1e-13, 1e-19, 1e30 * TINY];

/// A reward on the states of a chain.
pub struct Reward {
    pub rates: Vec<f64>,
    pub kind: Kind,
    /// What has been earned at time zero.
    pub initial: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Instant,
    Cumulative,
    /// Its rates are those of leaving the chain one way, so its total is a probability.
    Absorbed,
}

/// What a sequence keeps of a reward.
#[derive(Clone, Copy)]
struct Followed {
    kind: Kind,
    initial: f64,
    /// Its rate after the last step, and the magnitude that its errors are a share of.
    last: f64,
    peak: f64,
    has_losses: bool,
}

impl Followed {
    fn of(reward: &Reward) -> Self {
        let peak = match reward.kind {
            Kind::Absorbed => f64::from(reward.rates.iter().any(|&rate| rate > 0.0)),
            _ => reward.rates.iter().fold(0.0, |most, rate| rate.abs().max(most)),
        };
        let has_losses = reward.rates.iter().any(|&rate| rate < 0.0);
        Self { kind: reward.kind, initial: reward.initial, last: 0.0, peak, has_losses }
    }

    /// The most that a unit of probability can change it by, up to a time.
    fn reach(&self, time: f64) -> f64 {
        self.peak * if self.kind == Kind::Cumulative { time } else { 1.0 }
    }
}

/// Gives each reward's rate in a vector. One that few states earn looks only at those.
fn reader(rewards: &[Reward]) -> impl Fn(&[f64]) -> Vec<f64> {
    let earning = |reward: &Reward| {
        let states: Vec<usize> = (0..reward.rates.len()).filter(|&state| reward.rates[state] != 0.0).collect();
        (4 * states.len() < reward.rates.len()).then_some(states)
    };
    let earning: Vec<_> = rewards.iter().map(earning).collect();
    move |x| {
        let rate = |(Reward { rates, .. }, earning): (&Reward, &Option<Vec<usize>>)| match earning {
            Some(states) => states.iter().map(|&state| x[state] * rates[state]).sum(),
            None => dot(&x[..rates.len()], rates),
        };
        rewards.iter().zip(&earning).map(rate).collect()
    }
}

/// When uniformisation ends.
pub struct Goal<'a> {
    pub horizon: f64,
    /// For each reward's error at the horizon.
    pub allowed: Allowance<'a>,
    /// It also ends after so many seconds, or once the latest terms show that the rest is of no use.
    pub max_seconds: f64,
    pub is_futile: &'a dyn Fn(&[f64]) -> bool,
}

/// What each reward gave after each step so far, and how the rest is foretold.
pub struct Sequence {
    rate: f64,
    /// For each reward and step: its rate, or for the other kinds the sum of the earlier ones.
    terms: Vec<Vec<f64>>,
    rewards: Vec<Followed>,
    /// 1 − λ, and the length of xₙ₊₁ − λ xₙ.
    decay: f64,
    drift: f64,
    /// For each of [`FAINT`]: the most that it is as a share of any state that holds more, and its length in the others.
    spreads: [(f64, f64); FAINT.len()],
    /// The first step of each Krylov step, and a bound on the length of the vector's error from there on.
    krylov_errors: Vec<(usize, f64)>,
    /// About the time spent in each state, in proportion.
    pub occupancy: Vec<f64>,
}

impl Sequence {
    /// The seconds that `solve` takes at most.
    pub fn seconds(matrix: &Matrix, horizon: f64) -> f64 {
        costs::chain::PRODUCT * (matrix.entry_count() + 2 * matrix.len()) as f64 * Self::rate(matrix, horizon) * horizon
    }

    fn rate(matrix: &Matrix, horizon: f64) -> f64 {
        LAZINESS * matrix.exits.iter().copied().fold(1e-3 / horizon.max(1e-300), f64::max)
    }

    pub fn solve(
        matrix: &Matrix,
        start: &Distribution,
        rewards: &[Reward],
        goal: &Goal,
        meter: Meter,
    ) -> Result<Self, Stop> {
        let (states, rate) = (matrix.len(), Self::rate(matrix, goal.horizon));
        let slices = Slices::new(matrix, rate);
        let [mut x, mut next] = [(); 2].map(|()| slices.vector());
        start.iter().for_each(|&(state, probability)| x[state as usize] += probability);
        let mut sequence = Self {
            rate,
            terms: vec![Vec::new(); rewards.len()],
            rewards: rewards.iter().map(Followed::of).collect(),
            decay: 0.0,
            drift: 1.0,
            spreads: [(1.0, 1.0); FAINT.len()],
            krylov_errors: Vec::new(),
            occupancy: vec![0.0; states],
        };
        let read = reader(rewards);
        let mut krylov = KrylovSpace { slices: &slices, states, read: &read, basis: Vec::new() };
        let product = costs::chain::PRODUCT * (matrix.entry_count() + 2 * states) as f64;
        let usual_steps = rate * goal.horizon;
        let (mut checked, mut due, mut krylov_due, mut spent) = (0, 0, 0, 0.0);
        loop {
            let step = sequence.terms[0].len();
            let mut seconds = product;
            sequence.record(&read(&x));
            slices.multiply(&x, &mut next);
            if step == due {
                sequence.foretell(matrix, &x[..states], &next[..states], (step - checked + 1) as f64);
                (checked, due) = (step, step + 1 + step / 16);
                if spent > goal.max_seconds || sequence.is_over(goal) {
                    let left = (usual_steps - step as f64).max(0.0).min(1.0 / sequence.decay);
                    sequence.occupancy.iter_mut().zip(&x).for_each(|(time, mass)| *time += left * mass);
                    return Ok(sequence);
                }
                let most = ((usual_steps + 8.0 * usual_steps.sqrt()) as usize).saturating_sub(step).min(100 * step);
                let each = sequence.bearable_error(goal) / usual_steps;
                if step >= krylov_due
                    && most > 2 * KRYLOV_COST
                    && each > LEAST_STEP_ERROR
                    && states * DIMENSION <= MAX_BASIS
                {
                    let (steps, error) = krylov.advance(&mut next, most, each, |rates| sequence.record(rates));
                    sequence.krylov_errors.push((step, sequence.krylov_error(step) + error));
                    seconds += KRYLOV_COST as f64 * product + costs::chain::SWEEP * (4 * DIMENSION * steps) as f64;
                    due = step + steps + SMOOTHING;
                    krylov_due = if steps > KRYLOV_COST { 0 } else { due + due / 2 };
                }
            }
            std::mem::swap(&mut x, &mut next);
            // The end may come at any step, so no more than a few times the work so far is forecast.
            spent += seconds;
            meter(seconds, spent * (usual_steps / sequence.terms[0].len() as f64 - 1.0).clamp(0.0, 4.0))?;
        }
    }

    /// Takes the rewards' rates after one more step.
    fn record(&mut self, rates: &[f64]) {
        for ((reward, terms), &rate) in self.rewards.iter_mut().zip(&mut self.terms).zip(rates) {
            let earned = terms.last().map_or(0.0, |sum| sum + reward.last / self.rate);
            terms.push(if reward.kind == Kind::Instant { rate } else { earned });
            reward.last = rate;
        }
    }

    fn is_over(&self, goal: &Goal) -> bool {
        let (step, usual_steps) = (self.terms[0].len() - 1, self.rate * goal.horizon);
        let poisson = self.is_promising(goal.horizon).then(|| Poisson::new(usual_steps, 1e-300));
        let is_met = |poisson: &Poisson, number: usize| {
            let [value, error] = self.mix(number, poisson);
            let for_good =
                self.krylov_error(step) * self.rewards[number].reach(goal.horizon) + self.rounding() * value.abs();
            error <= (goal.allowed)(number, value).max(2.0 * (for_good + self.rounding() * value.abs()))
        };
        let latest: Vec<f64> = self.terms.iter().map(|terms| terms[step]).collect();
        poisson.is_some_and(|poisson| (0..self.terms.len()).all(|number| is_met(&poisson, number)))
            || step as f64 > usual_steps + 40.0 * usual_steps.sqrt() + 200.0
            || (step as f64) < usual_steps && (goal.is_futile)(&latest)
    }

    /// The error in the vector that Krylov steps may make in all, going by the values so far.
    fn bearable_error(&self, goal: &Goal) -> f64 {
        let of_reward = |(number, (reward, terms)): (usize, (&Followed, &Vec<f64>))| {
            (goal.allowed)(number, reward.initial + terms[terms.len() - 1]) / reward.reach(goal.horizon)
        };
        KRYLOV_SHARE * self.rewards.iter().zip(&self.terms).enumerate().map(of_reward).fold(1e-3, f64::min)
    }

    fn krylov_error(&self, step: usize) -> f64 {
        self.krylov_errors.iter().rfind(|(first, _)| *first < step).map_or(0.0, |(_, error)| *error)
    }

    fn foretell(&mut self, matrix: &Matrix, x: &[f64], next: &[f64], steps: f64) {
        let leaked = if matrix.leaks.is_empty() { 0.0 } else { dot(x, &matrix.leaks) / self.rate };
        self.decay = (leaked / x.iter().sum::<f64>().max(TINY)).min(1.0);
        self.drift = x.iter().zip(next).map(|(now, next)| (next - now + self.decay * now).abs()).sum::<f64>()
            + 4.0 * f64::EPSILON;
        self.spreads = FAINT.map(|faint| {
            let (mut spread, mut stray) = (0.0f64, 0.0);
            for (&now, &next) in x.iter().zip(next) {
                match now.max(next) > faint {
                    true => spread = spread.max((next / now - 1.0 + self.decay).abs()),
                    false => stray += (next - now + self.decay * now).abs() + 4.0 * f64::EPSILON * now,
                }
            }
            ((spread + 4.0 * f64::EPSILON) / (1.0 - self.decay), stray)
        });
        self.occupancy.iter_mut().zip(x).for_each(|(time, mass)| *time += steps * mass);
    }

    /// Whether the errors are worth working out, which takes a term for each likely number of steps.
    fn is_promising(&self, horizon: f64) -> bool {
        (self.rate * horizon - self.terms[0].len() as f64) * self.drift < 1.0
    }

    /// The share of the time up to a `horizon` that the steps so far have covered.
    pub fn covered(&self, horizon: f64) -> f64 {
        (self.terms[0].len() as f64 / (self.rate * horizon)).min(1.0)
    }

    fn rounding(&self) -> f64 {
        4e-16 * (self.terms[0].len() + 100) as f64
    }

    fn mix(&self, number: usize, poisson: &Poisson) -> Bounded {
        let (terms, Followed { kind, initial, last, peak, has_losses }) = (&self.terms[number], self.rewards[number]);
        let known = terms.len() - 1;
        let term = |step: usize| {
            let Some(ahead) = step.checked_sub(known).filter(|&ahead| ahead > 0).map(|ahead| ahead as f64) else {
                return [terms[step], 0.0];
            };
            let exponent = ahead * (-self.decay).ln_1p();
            let steps = if self.decay > 0.0 { -exponent.exp_m1() / self.decay } else { ahead };
            let (foretold, reach) = match kind {
                Kind::Instant => (last * exponent.exp(), peak),
                Kind::Cumulative => (last * steps / self.rate, peak * ahead / self.rate),
                Kind::Absorbed => (last * steps / self.rate, peak),
            };
            let relative = |&(spread, stray): &(f64, f64)| {
                let share = (ahead * spread).exp_m1();
                (share < 1.0 && !has_losses).then_some(share * foretold + 2.0 * reach * (ahead * stray + 1e-240))
            };
            let off = self.spreads.iter().filter_map(relative).fold(reach * (ahead * self.drift).min(2.0), f64::min);
            [foretold + if kind == Kind::Instant { 0.0 } else { terms[known] }, off]
        };
        let weighted =
            (poisson.first..).zip(&poisson.weights).map(|(step, weight)| term(step).map(|part| weight * part));
        let [value, error] = weighted.fold([0.0; 2], |sum, term| [sum[0] + term[0], sum[1] + term[1]]);
        let span =
            if kind == Kind::Cumulative { (poisson.first + poisson.weights.len()) as f64 / self.rate } else { 1.0 };
        let size = if has_losses { peak * span } else { value.abs() };
        let astray = 1e-270 + self.krylov_error(poisson.first + poisson.weights.len());
        [initial + value, error + self.rounding() * (size + initial.abs()) + astray * peak * span]
    }

    /// Each reward at a time up to the horizon.
    pub fn at(&self, time: f64) -> Vec<Bounded> {
        let poisson = Poisson::new(self.rate * time, 1e-300);
        (0..self.terms.len()).map(|number| self.mix(number, &poisson)).collect()
    }
}
