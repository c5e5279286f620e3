//! Where the exponentials take a frame's proxels within one step.
//!
//! Between instants, exponentials run in continuous time with generator Q, and the running clocks tick once,
//! at a uniformly random moment:
//!
//! ```text
//! v' = (1/h) ∫₀ʰ v · exp(Qu) · tick · exp(Q(h − u)) du
//! ```
//!
//! None of that depends on the ages, so it is solved once for each frame and step size, on a small chain whose
//! states are frames before and after the tick. The result is a list of edges that every step reuses. A fast
//! exponential therefore costs nothing per step.

use hashbrown::HashMap;

use smallvec::SmallVec;

use super::block::DROPPED;
use crate::control::{Failure, Stop, costs};
use crate::ctmc::transient::{Chain, Generator, Jump};
use crate::lower::{BORN, FrameId, Frames, Timing, Trigger};

/// A rate is unresolved when it times the step exceeds this.
pub const RESOLVED: f64 = 2.0; // heuristic

/// Where an axis comes from: an axis of the frame that the step began in, or [`BORN`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Origin {
    axis: u16,
    ticks: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Node {
    frame: FrameId,
    origins: SmallVec<[Origin; 6]>,
    ticked: bool,
}

/// The chain for every frame and step size, as far as it has been needed.
#[derive(Default)]
pub struct FlowGraph {
    nodes: Vec<Node>,
    index: HashMap<Node, u32>,
    /// The tick has the rate 1 here.
    jumps: Vec<Option<Vec<Jump>>>,
    /// For each node, its number in the kernel being made, plus 1.
    local: Vec<u32>,
    /// For each frame met that has exponentials.
    pub exits: HashMap<FrameId, Exit>,
    /// What the kernels so far have taken.
    seconds: f64,
}

pub struct Exit {
    /// The total rate at which they leave it.
    pub rate: f64,
    /// Whether a clock runs there whose longest delay depends on the marking.
    pub moving_end: bool,
}

pub struct Edge {
    pub probability: f64,
    pub frame: FrameId,
    /// For each axis of the source, the axis that it becomes and whether it ticks.
    pub fates: SmallVec<[(u16, bool); 6]>,
    /// The probability of this edge and of all after it.
    pub tail: f64,
}

pub struct Kernel {
    /// From the most probable down.
    pub edges: Vec<Edge>,
    /// Per unit of mass, as in [`super::stepper::StepTotals`].
    pub mean: Vec<(usize, f64)>,
    pub ramp: Vec<(usize, f64)>,
    pub lost: f64,
    pub doubt: f64,
}

struct Local<'a, 'm> {
    graph: &'a mut FlowGraph,
    frames: &'a mut Frames<'m>,
    check: &'a dyn Fn(f64) -> Result<(), Stop>,
    step: f64,
    members: Vec<u32>,
}

impl FlowGraph {
    /// The seconds that lowering and all kernels have taken.
    pub fn work(&self, frames: &Frames) -> f64 {
        self.seconds + frames.work()
    }

    fn intern(&mut self, node: Node) -> u32 {
        *self.index.entry(node).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            self.jumps.push(None);
            self.local.push(0);
            self.nodes.len() as u32 - 1
        })
    }

    fn expand(&mut self, id: usize, frames: &mut Frames) -> Result<Vec<Jump>, Failure> {
        let node = self.nodes[id].clone();
        let frame = frames.get(node.frame).clone();
        let mut jumps = Vec::new();
        for (trigger, rate) in frame.rates.iter().copied().chain((!node.ticked).then_some((Trigger::Tick, 1.0))) {
            let copies = trigger == Trigger::Tick;
            let runs = |axis: usize| {
                frame.sweeps.iter().any(|sweep| sweep.axis == axis) || frame.dues.iter().any(|due| due.axis == axis)
            };
            let origin = |&axis: &u16| match node.origins.get(usize::from(axis)) {
                Some(origin) => Origin { ticks: origin.ticks || copies && runs(usize::from(axis)), ..*origin },
                None => Origin { axis: BORN, ticks: false },
            };
            for branch in &frames.follow(node.frame, trigger)?.branches {
                let to = self.intern(Node {
                    frame: branch.frame,
                    origins: branch.axes.iter().map(origin).collect(),
                    ticked: node.ticked || copies,
                });
                jumps.push(Jump { to, rate: rate * branch.probability, copies });
            }
        }
        if !frame.rates.is_empty() {
            let leaving =
                jumps.iter().filter(|jump| !jump.copies && jump.to as usize != id).map(|jump| jump.rate).sum();
            let program = &frames.program;
            let moving_end =
                program.activity_numbers(frame.marking()).map(|number| program.activity(number)).any(|activity| {
                    let varies = program.clocks[activity.transition].as_ref().is_some_and(|plan| plan.dist.is_none());
                    matches!(activity.timing, Timing::Clock(dist) if varies && program.dist(dist).longest().is_finite())
                });
            self.exits.insert(node.frame, Exit { rate: leaving, moving_end });
        }
        Ok(jumps)
    }

    /// The kernel of a frame, leaving out about `budget` of the probability at most. `check` is told the seconds
    /// that lowering and all kernels have taken.
    pub fn kernel(
        &mut self,
        frames: &mut Frames,
        frame: FrameId,
        step: f64,
        budget: f64,
        check: &dyn Fn(f64) -> Result<(), Stop>,
    ) -> Result<Kernel, Failure> {
        let rank = frames.get(frame).rank;
        let origins = (0..rank as u16).map(|axis| Origin { axis, ticks: false }).collect();
        let source = self.intern(Node { frame, origins, ticked: false });
        if frames.get(frame).rates.is_empty() {
            let to = self.expand(source as usize, frames)?[0].to;
            let mean = frames.program.rates(frames.get(frame).marking()).to_vec();
            let edges = vec![self.nodes[to as usize].edge(1.0, rank)];
            let ramp = mean.iter().map(|&(variable, rate)| (variable, rate / 2.0)).collect();
            return Ok(Kernel { edges, mean, ramp, lost: 0.0, doubt: 0.0 });
        }
        self.local[source as usize] = 1;
        let mut local = Local { graph: self, frames, check, step, members: vec![source] };
        let mut chain = Chain::default();
        let spread = chain.advance(vec![1.0], step, budget, &mut local);
        let members = local.members;
        self.seconds += chain.seconds + costs::grid::KERNEL_STATE * members.len() as f64;
        members.iter().for_each(|&member| self.local[member as usize] = 0);
        let spread = spread?;

        let mut kernel =
            Kernel { edges: Vec::new(), mean: Vec::new(), ramp: Vec::new(), lost: spread.lost, doubt: 0.0 };
        // The mass that has ticked by time t is t/h of the whole, which gives the ramp with no second integral.
        let mut shares = std::collections::BTreeMap::<FrameId, (f64, f64)>::new();
        for ((&member, &mass), &time) in
            members.iter().zip(&spread.mass).zip(&spread.time).filter(|&(_, time)| *time > 0.0)
        {
            let node = &self.nodes[member as usize];
            let share = shares.entry(node.frame).or_default();
            if node.ticked {
                share.1 -= time / step;
                kernel.edges.extend((mass > 0.0).then(|| node.edge(mass, rank)));
            } else {
                *share = (share.0 + time / step, share.1 + time / step);
            }
        }
        kernel.read_rates(frames, &shares, step)?;
        kernel.edges.sort_by(|a, b| b.probability.total_cmp(&a.probability));
        let mut tail = 0.0;
        for edge in kernel.edges.iter_mut().rev() {
            tail += edge.probability;
            edge.tail = tail;
        }
        Ok(kernel)
    }
}

impl Node {
    /// The edge to this node from a frame with `rank` axes.
    fn edge(&self, probability: f64, rank: usize) -> Edge {
        let fate = |axis: u16| {
            (0..)
                .zip(&self.origins)
                .find(|&(_, origin)| origin.axis == axis)
                .map_or((DROPPED, false), |(to, origin)| (to, origin.ticks))
        };
        Edge { probability, frame: self.frame, fates: (0..rank as u16).map(fate).collect(), tail: probability }
    }
}

impl Kernel {
    /// Fills in the reward variables from the share of the step, and of its ramp, that is spent in each frame.
    fn read_rates(
        &mut self,
        frames: &mut Frames,
        shares: &std::collections::BTreeMap<FrameId, (f64, f64)>,
        step: f64,
    ) -> Result<(), Failure> {
        let mut sums = std::collections::BTreeMap::<usize, (f64, f64)>::new();
        for (&id, &(mean, ramp)) in shares {
            let frame = frames.get(id).clone();
            let mut rates = frames.program.rates(frame.marking()).to_vec();
            for &(trigger, rate) in &frame.rates {
                let taken = frames.follow(id, trigger)?;
                rates.extend(taken.impulses.iter().map(|&(variable, amount)| (variable, rate * amount)));
                // A clock that is cut short within a step never gets its chance, however often it starts again.
                for &(dist, share) in taken.cut_short.iter().filter(|&&(_, share)| rate * share * step > RESOLVED) {
                    let dist = frames.program.dist(dist);
                    let chance = |lifetimes: f64| (1.0 - lifetimes).exp() * dist.cdf(lifetimes / (rate * share));
                    self.doubt +=
                        mean * step * rate * share * (1..40).map(|lifetimes| chance(f64::from(lifetimes))).sum::<f64>();
                }
            }
            for (variable, rate) in rates {
                let (means, ramps) = sums.entry(variable).or_default();
                *means += mean * rate;
                *ramps += ramp * rate;
            }
        }
        (self.mean, self.ramp) =
            sums.into_iter().map(|(variable, (mean, ramp))| ((variable, mean), (variable, ramp))).unzip();
        Ok(())
    }
}

impl Generator for Local<'_, '_> {
    fn jumps(&mut self, state: usize, jumps: &mut Vec<Jump>) -> Result<(), Failure> {
        let id = self.members[state] as usize;
        if self.graph.jumps[id].is_none() {
            self.graph.jumps[id] = Some(self.graph.expand(id, self.frames)?);
        }
        for jump in self.graph.jumps[id].iter().flatten() {
            let local = &mut self.graph.local[jump.to as usize];
            if *local == 0 {
                self.members.push(jump.to);
                *local = self.members.len() as u32;
            }
            jumps.push(Jump { to: *local - 1, rate: if jump.copies { 1.0 / self.step } else { jump.rate }, ..*jump });
        }
        Ok(())
    }

    fn check(&mut self, _: f64, seconds: f64) -> Result<(), Failure> {
        Ok((self.check)(seconds + self.graph.work(self.frames))?)
    }
}
