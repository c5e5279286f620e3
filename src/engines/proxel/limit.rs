//! The long run of a net with clocks. The step operator is written out as a Markov chain, one proxel at a
//! time, and its limits are extrapolated to step zero like any other value.

use hashbrown::HashMap;

use super::block::Position;
use super::discretisation::{DENSER, Discretisation, scale_error};
use super::extrapolate::{MOST, Point};
use super::pass::at;
use super::step::Stepper;
use crate::engines::Problem;
use crate::engines::Solver;
use crate::engines::control::{Allowed, Halt, Monitor, Progress, Stats};
use crate::engines::estimate::Estimate;
use crate::engines::longrun::system::{AT_OLDEST, CHANNELS, DOUBT, Row, START, System, TARGET};
use crate::engines::longrun::{self, Cut, Reading};
use crate::lower::FrameId;
use crate::model::Fault;
use crate::options::Options;

/// Moves less likely than this in one step are left out.
const RAREST: f64 = 1e-32;
/// A clock stops ageing at this cumulative hazard.
const OLDEST: f64 = 46.0;

/// A chain that takes any time to speak of has more states than this.
const FEWEST_STATES: usize = 100;
/// The seconds that it takes to write out one entry of the chain, and to look for one in a cell of a block.
const ENTRY_TIME: f64 = 1e-7;
const CELL_TIME: f64 = 1e-8;

pub struct LongRun<'m> {
    discrete: Discretisation<'m>,
    cut: Cut,
    /// The passes on the present grid and nodes, each with its step.
    readings: Vec<(f64, Reading)>,
    /// The step at which the error from coarse scales was measured, and that error for each channel.
    scale_error: Option<(f64, Vec<f64>)>,
    estimates: Vec<Estimate>,
    /// The step of a pass that was stopped and is to be run again, and whether it starts a new grid.
    unfinished: Option<(f64, bool)>,
}

/// Numbers the proxels as they are found.
struct Explorer {
    system: System,
    proxels: Vec<(FrameId, Position)>,
    numbers: HashMap<(FrameId, Position), u32>,
    /// For each frame, the oldest age of each fine axis, and whether that is past the end of a delay, where one
    /// age is as good as another.
    oldest: HashMap<FrameId, Vec<(u32, bool)>>,
    markings: usize,
    lifetime: f64,
}

impl Explorer {
    /// Makes the row of `state` from the proxels that it leads to.
    fn link(&mut self, state: u32, time: f64, stepper: &Stepper) {
        let (mut row, mut cut_off, mut too_old) = (Row::new(), 0.0, false);
        for &(id, block) in &stepper.state {
            let (frame, program) = (stepper.frames.get(id), &stepper.frames.program);
            if program.is_stop(frame.marking()) {
                row.push((TARGET, stepper.store.total(block)));
                continue;
            } else if frame.marking() as usize >= self.markings {
                cut_off += stepper.store.total(block).abs();
                continue;
            }
            let oldest = self.oldest.entry(id).or_insert_with(|| {
                let of_clock = |clock: usize| match program.clocks[clock]
                    .as_ref()
                    .and_then(|plan| plan.dist)
                    .map(|dist| program.dist(dist))
                {
                    Some(dist) if dist.support().1.is_finite() => (dist.support().1, true),
                    Some(dist) => (dist.age_at_hazard(OLDEST).min(self.lifetime), false),
                    None => (self.lifetime / 4.0, false),
                };
                let of_axis =
                    |axis| frame.on_axis(axis).map(of_clock).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
                (0..frame.fine_rank())
                    .map(of_axis)
                    .map(|(age, is_end)| ((age / stepper.lattice.step + 4.0) as u32, is_end))
                    .collect()
            });
            stepper.store.for_each(block, |position, mass| {
                let mut position = position.clone();
                for (age, &(oldest, is_end)) in
                    position.iter_mut().zip(&*oldest).filter(|(age, oldest)| **age > oldest.0)
                {
                    (*age, too_old) = (oldest, too_old || !is_end);
                }
                if mass.abs() > RAREST {
                    let number = self.numbers.entry((id, position)).or_insert_with_key(|proxel| {
                        self.proxels.push(proxel.clone());
                        self.system.add_state()
                    });
                    row.push((*number, mass));
                }
            });
        }
        self.system.set_row(state, row, time, cut_off);
        self.system.rewards[state as usize][AT_OLDEST] = if too_old { time } else { 0.0 };
    }

    fn run(mut self, stepper: &mut Stepper) -> Result<System, Halt> {
        stepper.start()?;
        self.link(START, 0.0, stepper);
        let (step, has_target) = (stepper.lattice.step, stepper.frames.program.observed.stop.is_some());
        (stepper.cutoff, stepper.tally.doubt) = (RAREST, 0.0);
        let mut index = 0;
        while let Some((id, position)) = self.proxels.get(index).cloned() {
            stepper.progress.done = (index + 1) as f64 / self.proxels.len().max(FEWEST_STATES) as f64;
            let bound = stepper.lattice.bind(id, stepper.frames);
            stepper.start_at(id, &position);
            stepper.step()?;
            let (state, in_target) = (index as u32 + 2, if has_target { at(&stepper.tally.mean, 0) } else { 0.0 });
            self.link(state, step * (1.0 - in_target), stepper);
            let (rewards, tally) = (&mut self.system.rewards[state as usize], &mut stepper.tally);
            rewards[DOUBT] = std::mem::take(&mut tally.doubt);
            if position[bound.frame.fine_rank()..]
                .iter()
                .zip(&bound.nodes)
                .any(|(&node, &count)| node as usize + 1 == count)
            {
                rewards[AT_OLDEST] = step;
            }
            for (channel, reward) in rewards[CHANNELS..].iter_mut().enumerate() {
                *reward = at(&tally.impulses, channel) + step * at(&tally.mean, channel);
            }
            index += 1;
            let cells: usize = stepper.state.iter().map(|&(_, block)| stepper.store.cells(block)).sum();
            stepper.stepping += ENTRY_TIME * self.system.rows[state as usize].len() as f64 + CELL_TIME * cells as f64;
        }
        Ok(self.system)
    }
}

impl<'m> LongRun<'m> {
    pub fn new(problem: &Problem<'m>, options: &Options) -> Result<Self, Fault> {
        let mut discrete = Discretisation::new(problem, &[], options)?;
        Ok(Self {
            cut: Cut::new(&mut discrete.frames.program),
            discrete,
            readings: Vec::new(),
            scale_error: None,
            estimates: Vec::new(),
            unfinished: None,
        })
    }

    fn pass(&mut self, step: f64, density: f64, tolerance: f64, monitor: &dyn Monitor) -> Result<Reading, Halt> {
        loop {
            let (system, lifetime) =
                (System::new(self.discrete.frames.program.observed.channels.len()), self.discrete.costs.horizon);
            let explorer = Explorer {
                system,
                proxels: Vec::new(),
                numbers: HashMap::new(),
                oldest: HashMap::new(),
                markings: self.cut.markings,
                lifetime,
            };
            let system = self.discrete.pass(step, density, monitor, |stepper| explorer.run(stepper))?;
            let (program, stats) = (&self.discrete.frames.program, &self.discrete.stats);
            let (proxels, markings, work) = (stats.proxels, stats.markings, self.discrete.work());
            let progress = Progress { done: 1.0, step: Some(step), proxels, markings, work, ..Progress::default() };
            let mut reading = longrun::read(system, program, lifetime, monitor, progress)?;
            self.discrete.stepping += reading.seconds;
            if !self.cut.widen(&mut reading, program, tolerance)? {
                return self.check_tails(reading);
            }
        }
    }

    /// A delay with no mean keeps its clock at the oldest age for most of the time, however old that is.
    fn check_tails(&self, mut reading: Reading) -> Result<Reading, Halt> {
        let program = &self.discrete.frames.program;
        let endless =
            |id: &&u32| program.dist(**id).moments().0.is_infinite() && program.dist(**id).tails(1e50).0 > 0.999;
        match self.discrete.sequence.features.dists.iter().filter(|_| reading.at_oldest > 1e-3).find(endless) {
            Some(_) if program.observed.stop.is_some() => {
                (reading.values, reading.noise) = (vec![f64::INFINITY], vec![0.0])
            }
            Some(&id) => {
                let fault = longrun::no_limit(
                    program,
                    format!("the net never settles: `{}` has no finite mean", program.dist(id)),
                );
                return Err(Halt::Fault(Box::new(
                    fault.hint("cut the delay off with `truncated(D, max: ...)`, or measure over time"),
                )));
            }
            None => {}
        }
        Ok(reading)
    }

    fn read_out(&mut self) {
        let steps: Vec<f64> = self.readings.iter().map(|reading| reading.0).collect();
        let richardson = self.discrete.sequence.richardson(&steps, &self.discrete.flows);
        let estimate = |channel: usize| {
            let point = |(step, reading): &(f64, Reading)| Point {
                step: *step,
                value: reading.values[channel],
                noise: reading.from_cut[channel] + reading.noise[channel],
            };
            let points: Vec<Point> = self.readings.iter().map(point).collect();
            if matches!(points[..], [.., a, b] if [a, b].iter().all(|point| point.value.is_infinite() && point.noise == 0.0))
            {
                return Estimate::exact(f64::INFINITY);
            }
            let mut estimate = richardson.estimate(&points[points.len() - richardson.passes..]);
            estimate.error.coarse_scales = self.scale_error.as_ref().map_or(0.0, |measured| measured.1[channel]);
            estimate
        };
        self.estimates = (0..self.discrete.frames.program.observed.channels.len()).map(estimate).collect();
        self.discrete.stats.step = steps.last().copied();
    }
}

impl Solver for LongRun<'_> {
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Halt> {
        let (step, fresh) = self.unfinished.unwrap_or_else(|| {
            let discrete = &mut self.discrete;
            discrete
                .densify(self.scale_error.iter().flat_map(|(_, errors)| errors.iter().copied().enumerate()), allowed);
            discrete.fixed_step.map_or_else(|| discrete.sequence.next_step(&discrete.costs), |step| (step, true))
        });
        self.unfinished = Some((step, fresh));
        let reading = self.pass(step, self.discrete.density, allowed.tolerance, monitor)?;
        if fresh {
            (self.readings, self.scale_error) = (Vec::new(), None);
        }
        if self.discrete.scales_need_measuring(self.scale_error.as_ref().map(|measured| measured.0), step) {
            let sparse = self.pass(step, self.discrete.density / DENSER, allowed.tolerance, monitor)?;
            let gaps =
                reading.values.iter().zip(&sparse.values).map(|(dense, sparse)| {
                    if dense == sparse { 0.0 } else { scale_error((dense - sparse).abs(), DENSER) }
                });
            self.scale_error = Some((step, gaps.collect()));
        }
        self.unfinished = None;
        self.readings.push((step, reading));
        self.readings.drain(..self.readings.len().saturating_sub(MOST));
        self.read_out();
        Ok(self.discrete.fixed_step.is_none())
    }

    fn estimate(&self, channel: usize, _: usize) -> Estimate {
        self.estimates.get(channel).copied().unwrap_or(Estimate::NONE)
    }

    fn stats(&self) -> Stats {
        self.discrete.stats.clone()
    }

    fn work(&self) -> f64 {
        self.discrete.work()
    }

    fn cost(&self) -> f64 {
        self.discrete.cost
    }

    fn blame(&self) -> Vec<String> {
        self.discrete.blame()
    }
}
