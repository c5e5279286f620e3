//! Krylov steps over the stretches in which the fast clocks are in balance.
//!
//! Between two breakpoints that the whole net shares, such as proof tests, a step is one fixed linear map. A few
//! hours after a test the repairs that it started are over, and all that still changes is slow. The grid then takes
//! a few vectors through one short burst of steps each, and [`Krylov`] gives the state after thousands. The step
//! stays as short as the repairs need, so its error is extrapolated as ever, and the Krylov step's own is added.

use super::flat::Flat;
use super::stepper::{Stepper, at};
use crate::control::{Failure, costs};
use crate::numeric::dot;
use crate::numeric::krylov::{Krylov, Power, combine, is_calm};

/// The steps in a burst, at first. They double whenever a Krylov step gains less than the factor `GAIN`.
const BURST: u32 = 8; // heuristic
const GAIN: f64 = 2.0; // heuristic
/// No Krylov step is tried over fewer bursts than this, or in a pass of fewer steps than that.
const FEWEST_BURSTS: u64 = 12; // heuristic
const FEWEST_STEPS: u64 = 3_000; // heuristic
/// For this many steps, Krylov steps are expected to make a pass as short as that, whatever its pace so far.
const HOPEFUL_STEPS: u64 = 400; // heuristic
/// The error that one burst may always add, which is what its own rounding could.
const PER_BURST: f64 = 1e-13; // heuristic

/// When to take a Krylov step, in one pass.
pub struct KrylovControl {
    /// The relative error that one step may add, and the mass that it may drop.
    error_rate: f64,
    drop_rate: f64,
    burst: u32,
    /// The step before which there is nothing to look at, and the bursts until the next look after that.
    next_look: u64,
    wait: u64,
    /// The list of an earlier look, with the sizes of its numbers and its step.
    earlier: Option<(Flat, Vec<f64>, u64)>,
}

pub struct KrylovStep {
    basis: Krylov,
    pub burst: u64,
    pub power: Power,
    /// For each vector of the basis and each reward variable, what one burst earns, and the mean in its first step.
    earned: Vec<Vec<f64>>,
    means: Vec<Vec<f64>>,
}

impl KrylovStep {
    pub fn steps(&self) -> u64 {
        self.burst * self.power.count
    }

    /// What each reward variable has earned after so many bursts, and its mean in the next step.
    pub fn after(&self, bursts: u64) -> [Vec<f64>; 2] {
        let power = self.basis.power_alone(bursts);
        [combine(&self.earned, &power.sum), combine(&self.means, &power.vector)]
    }
}

impl KrylovControl {
    /// For a pass of so many `steps`, which may add a relative `error` and drop a `budget` of mass.
    pub fn new(steps: u64, burst: Option<u32>, error: f64, budget: f64) -> Self {
        let burst = burst.unwrap_or(BURST).max(BURST);
        let next_look = if steps < FEWEST_STEPS { u64::MAX } else { burst.into() };
        Self {
            error_rate: error / steps as f64,
            drop_rate: budget / steps as f64,
            burst,
            next_look,
            wait: 1,
            earlier: None,
        }
    }

    /// The share of a pass that is done if Krylov steps turn out to work, or zero once it is too late to hope for that.
    pub fn hoped_progress(&self, stepper: &Stepper) -> f64 {
        let hopes = self.next_look < u64::MAX && stepper.steps < HOPEFUL_STEPS;
        if hopes { stepper.steps as f64 / FEWEST_STEPS as f64 } else { 0.0 }
    }

    /// Goes on from the step `now`, by at most `room` steps, if the state is ready and that pays.
    pub fn advance(&mut self, stepper: &mut Stepper, now: u64, room: u64) -> Result<Option<KrylovStep>, Failure> {
        let burst = u64::from(self.burst);
        if now < self.next_look {
            return Ok(None);
        }
        let earlier = self.earlier.take();
        let mut flat = Flat::new(stepper, 2 * burst);
        let room = room.min(flat.room);
        if room < FEWEST_BURSTS * burst {
            self.next_look = now + room + burst;
            return Ok(None);
        }
        let each = self.error_rate * burst as f64 + PER_BURST;
        let floor = |numbers: usize| (self.drop_rate * burst as f64 / each / numbers.max(1) as f64).max(1e-280);
        let was_calm = earlier.is_some_and(|(mut flat, before, then)| {
            let sizes = flat.read(stepper, (now - then) as u32).map(|list| flat.sizes(&list));
            sizes.is_some_and(|sizes| is_calm(&before, &sizes, floor(sizes.len()), (now - then) as f64 / burst as f64))
        });
        let Some(start) = flat.read(stepper, 0) else { return Ok(None) };
        let sizes = flat.sizes(&start);
        if !was_calm {
            self.earlier = Some((flat, sizes, now));
            self.next_look = now + burst * self.wait;
            self.wait += self.wait.div_ceil(3);
            return Ok(None);
        }
        let wanted = room / burst;
        let floor = floor(start.len());
        let basis = Krylov::new(&start, &sizes, floor);
        let long_step = self.project(stepper, &mut flat, basis, wanted, each)?;
        let dimension = long_step.as_ref().map_or(1, |long_step| long_step.basis.dimension());
        let long_step = long_step.filter(|long_step| long_step.power.count > 0);
        let count = long_step.as_ref().map_or(0, |long_step| long_step.power.count);
        match &long_step {
            Some(long_step) => {
                flat.write(&long_step.basis.vector(&long_step.power.vector), stepper, long_step.steps() as u32);
                stepper.totals.lost += long_step.power.error * floor * start.len() as f64;
            }
            None => flat.write(&start, stepper, 0),
        }
        if (count as f64) < (GAIN * dimension as f64).min(wanted as f64) {
            self.burst *= 2;
        }
        self.next_look = now + burst * count;
        self.wait = 1;
        Ok(long_step)
    }

    /// Builds a basis until it holds for the bursts that are `wanted`, with an error of `each` for every one. `None` if
    /// the parked clocks do not stay so.
    fn project(
        &self,
        stepper: &mut Stepper,
        flat: &mut Flat,
        mut basis: Krylov,
        wanted: u64,
        each: f64,
    ) -> Result<Option<KrylovStep>, Failure> {
        let before = [stepper.totals.lost, stepper.totals.doubt];
        let variables = stepper.frames.program.observed.variables.len();
        let mut earned = Vec::new();
        let mut means = Vec::new();
        let mut lost = Vec::new();
        let mut doubt = Vec::new();
        let mut power: Option<Power> = None;
        // What is dropped must stay well below the floor, or it would pass for a residual.
        stepper.cutoff *= 1e-2;
        stepper.probing = false;
        while power.as_ref().is_none_or(|power| power.count < wanted && basis.can_gain(power.count)) {
            flat.write(&basis.newest(), stepper, 0);
            stepper.totals.lost = 0.0;
            stepper.totals.doubt = 0.0;
            let mut sums = vec![0.0; variables];
            for index in 0..self.burst {
                stepper.progress.done = stepper.progress.done.max(self.hoped_progress(stepper));
                stepper.step()?;
                let totals = &stepper.totals;
                let step = stepper.lattice.step;
                (0..variables).for_each(|variable| {
                    sums[variable] += at(&totals.impulses, variable) + step * at(&totals.mean, variable)
                });
                means.extend((index == 0).then(|| totals.mean.clone()));
            }
            earned.push(sums);
            lost.push(stepper.totals.lost);
            doubt.push(stepper.totals.doubt);
            power = None;
            let Some(image) = flat.read(stepper, self.burst) else { break };
            stepper.monitor.check(stepper.progress, size_of_val(&image[..]))?;
            basis.extend(image);
            stepper.stepping += costs::grid::KRYLOV_NUMBER * (basis.size() * basis.dimension()) as f64;
            power = Some(basis.power(wanted, |count| each * (count as f64).max(0.2 * wanted as f64)));
        }
        let magnitudes = power.as_ref().map_or(&[][..], |power| &power.magnitudes);
        stepper.totals.lost = before[0] + dot(&lost, magnitudes);
        stepper.totals.doubt = before[1] + dot(&doubt, magnitudes);
        Ok(power.map(|power| KrylovStep { basis, burst: self.burst.into(), power, earned, means }))
    }
}
