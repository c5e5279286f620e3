//! Krylov steps over the long stretches in which a stiff chain changes only slowly, or has settled and does not
//! change at all.
//!
//! The series carries a few vectors through one short burst each, and [`Krylov`] gives every later burst from those.

use super::{Chain, Generator, Jump, Spread};
use crate::control::Failure;
use crate::numeric::dot;
use crate::numeric::krylov::{Krylov, combine, is_calm};

/// The products in a burst, at first. They double whenever a Krylov step gains less than the factor `GAIN`.
const BURST: f64 = 200.0; // heuristic
const GAIN: f64 = 2.0; // heuristic
/// No Krylov step is tried over fewer bursts than this.
const FEWEST_BURSTS: f64 = 20.0; // heuristic
/// The error that one burst may always add, which is what its own rounding could.
const PER_BURST: f64 = 1e-13; // heuristic
/// This many Krylov steps are tried before the pace so far is taken for a forecast.
const HOPEFUL: u32 = 2; // heuristic

pub struct KrylovSteps {
    /// The time that is left to the horizon, and the relative error that Krylov steps may add in a unit of it.
    left: f64,
    error_rate: f64,
    products: f64,
    /// Whether the last plain stretch left the chain ready for a Krylov step, and how many bursts the next one lasts.
    is_calm: bool,
    wait: f64,
    present: Option<KrylovStep>,
    tried: u32,
    /// The time that has been crossed in Krylov steps.
    pub crossed: f64,
    /// The most that one Krylov step has crossed.
    pub longest: f64,
    limit: f64,
}

struct KrylovStep {
    basis: Krylov,
    floor: f64,
    /// The time of one burst, and how many of them the Krylov step is good for.
    burst: f64,
    count: u64,
    /// For each vector of the basis, the time in each state and the mass that is lost in one burst.
    times: Vec<Vec<f64>>,
    lost: Vec<f64>,
    rounding: f64,
    /// How far it has been followed, and what had built up by then.
    elapsed: f64,
    so_far: Spread,
}

/// Reports one time for the whole of a burst.
struct FrozenTime<'a> {
    inner: &'a mut dyn Generator,
    elapsed: f64,
}

impl Generator for FrozenTime<'_> {
    fn jumps(&mut self, state: usize, jumps: &mut Vec<Jump>) -> Result<(), Failure> {
        self.inner.jumps(state, jumps)
    }

    fn check(&mut self, _: f64, seconds: f64) -> Result<(), Failure> {
        self.inner.check(self.elapsed, seconds)
    }
}

impl KrylovSteps {
    /// No Krylov step will cross more time than the `limit`.
    pub fn new(horizon: f64, tolerance: f64, limit: f64) -> Self {
        let error_rate = tolerance / horizon;
        Self {
            left: horizon,
            error_rate,
            products: BURST,
            is_calm: false,
            wait: 1.0,
            present: None,
            tried: 0,
            crossed: 0.0,
            longest: 0.0,
            limit,
        }
    }

    pub(super) fn are_allowed(&self) -> bool {
        self.limit > 0.0
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.present.is_some()
    }

    pub(super) fn pass(&mut self, time: f64) {
        self.left -= time;
    }

    /// Moves `mass` on by at most `most`, and gives the time as well. `None` if a Krylov step would not pay.
    /// `drop_rate` is the mass that may be dropped in a unit of time, and `elapsed` what the generator is told.
    pub(super) fn advance(
        &mut self,
        chain: &mut Chain,
        mass: &[f64],
        (most, drop_rate): (f64, f64),
        (generator, elapsed): (&mut dyn Generator, f64),
    ) -> Result<Option<(Spread, f64)>, Failure> {
        let generator =
            &mut FrozenTime { inner: generator, elapsed: if self.tried < HOPEFUL { f64::INFINITY } else { elapsed } };
        let burst = self.products / chain.fastest;
        if self.present.is_none() && self.left.min(self.limit) < FEWEST_BURSTS * burst {
            return Ok(None);
        } else if self.present.is_none() && self.is_calm {
            self.present = self.start(chain, mass, drop_rate, generator)?;
            if let Some(step) = &self.present {
                self.longest = self.longest.max(step.count as f64 * step.burst);
                step.show(generator.inner, elapsed);
            }
        }
        let Some(mut step) = self.present.take() else {
            let time = most.min(self.wait * burst);
            generator.inner.glimpse(elapsed, mass);
            let part = chain.advance(mass.to_vec(), time, drop_rate * time, generator)?;
            self.is_calm = is_calm(mass, &part.mass, self.floor(burst, drop_rate, mass.len()), time / burst);
            if !self.is_calm && time < most {
                (self.wait, self.tried) = (2.0 * self.wait, self.tried + u32::from(self.wait > 2.0));
            }
            return Ok(Some((part, time)));
        };
        let reach = step.count as f64 * step.burst - step.elapsed;
        let time = if reach < most * (1.0 - 1e-12) { reach } else { most };
        let part = step.follow(time, self.error_rate, chain, drop_rate, generator)?;
        self.crossed += time;
        self.present = (time < reach).then_some(step);
        self.is_calm = false;
        self.wait = 1.0;
        Ok(Some((part, time)))
    }

    /// The relative error that one burst may add.
    fn allowance(&self, burst: f64) -> f64 {
        self.error_rate * burst + PER_BURST
    }

    /// Below this, that error is no more than could be dropped.
    fn floor(&self, burst: f64, drop_rate: f64, states: usize) -> f64 {
        (0.1 * drop_rate * burst / self.allowance(burst) / states as f64).max(1e-280)
    }

    fn start(
        &mut self,
        chain: &mut Chain,
        mass: &[f64],
        drop_rate: f64,
        generator: &mut FrozenTime,
    ) -> Result<Option<KrylovStep>, Failure> {
        let length = self.left.min(self.limit);
        let wanted = (length * chain.fastest / self.products).ceil().min(1e18);
        let burst = length / wanted;
        let each = self.allowance(burst);
        let floor = self.floor(burst, drop_rate, mass.len());
        let mut step = KrylovStep {
            basis: Krylov::new(mass, mass, floor),
            floor,
            burst,
            count: 0,
            times: Vec::new(),
            lost: Vec::new(),
            rounding: 0.0,
            elapsed: 0.0,
            so_far: Spread::default(),
        };
        while step.count < wanted as u64 && step.basis.can_gain(step.count) {
            // What is dropped must stay well below the floor, or it would pass for a residual.
            let spread = chain.advance(step.basis.newest(), burst, 1e-3 * drop_rate * burst, generator)?;
            step.basis.extend(spread.mass);
            step.times.push(spread.time);
            step.lost.push(spread.lost);
            step.rounding = spread.rounding;
            step.count = step.basis.power(wanted as u64, |count| each * (count as f64).max(0.02 * wanted)).count;
        }
        self.tried += 1;
        if (step.count as f64) < (GAIN * step.basis.dimension() as f64).min(wanted) {
            self.products *= 2.0;
        }
        Ok((step.count > 0).then_some(step))
    }
}

impl KrylovStep {
    /// Shows the mass at its start, which is at the time `elapsed`, and after 1, 2, 4, ... bursts.
    fn show(&self, generator: &mut dyn Generator, elapsed: f64) {
        let counts =
            std::iter::successors(Some(0), |&count| (count < self.count).then(|| (2 * count).clamp(1, self.count)));
        for count in counts {
            let mass = self.basis.vector(&self.basis.power_alone(count).vector);
            generator.glimpse(elapsed + count as f64 * self.burst, &mass);
        }
    }

    /// What a further `time` brings. Between two bursts, it goes along a straight line if that is close enough.
    fn follow(
        &mut self,
        time: f64,
        error_rate: f64,
        chain: &mut Chain,
        drop_rate: f64,
        generator: &mut FrozenTime,
    ) -> Result<Spread, Failure> {
        self.elapsed += time;
        let bursts = self.elapsed / self.burst;
        let whole = ((bursts * (1.0 + 1e-12)) as u64).min(self.count);
        let share = (bursts - whole as f64).max(0.0);
        let [before, at, after] =
            [whole.saturating_sub(1), whole, whole + 1].map(|count| self.basis.power(count, |_| f64::INFINITY));
        let bend = self.basis.bound(&combine([&before.vector, &at.vector, &after.vector], &[1.0, -2.0, 1.0]));
        // The first part of a burst lies before its middle, so its time differs from the whole's by a share of the
        // change.
        let change = self.basis.bound(&combine([&at.vector, &after.vector], &[1.0, -1.0]));
        let off_line = share * (bend + change / bursts) + after.error - at.error;
        let along = if off_line <= error_rate * self.elapsed { share } else { 0.0 };
        let mut all = Spread {
            mass: self.basis.vector(&combine([&at.vector, &after.vector], &[1.0 - along, along])),
            time: combine(&self.times, &combine([&at.sum, &at.vector], &[1.0, along])),
            lost: dot(&self.lost, &at.magnitudes) + at.error * self.floor * self.basis.size() as f64,
            rounding: at.error + self.rounding * bursts + if along > 0.0 { off_line } else { 0.0 },
        };
        if along == 0.0 && share > 1e-12 * bursts {
            let rest = share * self.burst;
            all.append(chain.advance(all.mass.clone(), rest, drop_rate * rest, generator)?);
        }
        let part = Spread {
            mass: all.mass.iter().map(|mass| mass.max(0.0)).collect(),
            time: combine([&all.time, &self.so_far.time], &[1.0, -1.0]),
            lost: (all.lost - self.so_far.lost).max(0.0),
            rounding: (all.rounding - self.so_far.rounding).max(0.0),
        };
        self.so_far =
            Spread { lost: self.so_far.lost + part.lost, rounding: self.so_far.rounding + part.rounding, ..all };
        Ok(part)
    }
}
