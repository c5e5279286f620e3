//! One step of the solver: the firings at an instant, then the flow to the next.

use std::rc::Rc;

use smallvec::SmallVec;

use super::block::{Block, Origin, Stencil, Term, Weight, gather};
use super::kernel::{FlowGraph, Kernel};
use super::lattice::Lattice;
use crate::lower::{Axes, FrameId, Frames};
use crate::runtime::control::{Halt, Monitor, Progress, Stop};

/// Every live proxel, by frame, in the order of the frames.
pub type State = Vec<(FrameId, Block)>;

/// Some of a frame's proxels, as a weighted view of a block.
#[derive(Clone)]
pub struct Piece {
    pub frame: FrameId,
    pub block: Rc<Block>,
    pub scale: f64,
    /// For each of the frame's axes, the block's. The block's other axes are yet to be summed over.
    pub axes: Axes,
    /// For each of the block's axes.
    pub weights: SmallVec<[Weight; 4]>,
    /// The mass, if it is known.
    pub mass: Option<f64>,
}

/// What one step showed, for each channel.
#[derive(Default)]
pub struct Tally {
    /// Earned by the firings at the instant.
    pub impulses: Vec<f64>,
    /// The change from firings at exactly that time.
    pub jump: Vec<f64>,
    /// Whether any mass had a rate on the channel just after those firings.
    pub present: Vec<bool>,
    /// The rate's average over the step, and its average weighted by the share of the step still to come.
    pub mean: Vec<f64>,
    pub ramp: Vec<f64>,
    /// Dropped as negligible.
    pub lost: f64,
    /// Mass whose fate the grid could not decide.
    pub doubt: f64,
}

pub struct Stepper<'a, 'm> {
    pub frames: &'a mut Frames<'m>,
    pub flows: &'a mut FlowGraph,
    pub lattice: Lattice,
    pub monitor: &'a dyn Monitor,
    pub progress: Progress,
    /// Anything lighter is dropped.
    pub cutoff: f64,
    /// Whether to fill `Tally::present`, which costs a pass over the proxels.
    pub probing: bool,
    pub tally: Tally,
    /// How many things the last step could have dropped.
    pub candidates: usize,
    /// The factors of every weight of this step.
    pub(super) factors: Vec<f64>,
    pub(super) kernels: Vec<Option<Rc<Kernel>>>,
    pub(super) masses: Vec<f64>,
}

impl Piece {
    pub fn whole(frame: FrameId, block: Block) -> Self {
        let weights: SmallVec<[Weight; 4]> = block.extents().map(Weight::ones).collect();
        Self {
            frame,
            block: Rc::new(block),
            scale: 1.0,
            axes: (0..weights.len() as u16).collect(),
            weights,
            mass: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.weights.iter().any(|weight| weight.ages.is_empty())
    }

    /// The piece as a term whose axes are these axes of its frame, or newborn.
    pub fn term(&self, origins: impl Iterator<Item = Origin>, scale: f64) -> Term {
        let own = |origin: Origin| Origin {
            axis: self.axes.get(usize::from(origin.axis)).copied().unwrap_or(origin.axis),
            ..origin
        };
        Term {
            block: self.block.clone(),
            scale: self.scale * scale,
            weights: self.weights.clone(),
            origins: origins.map(own).collect(),
        }
    }
}

impl<'a, 'm> Stepper<'a, 'm> {
    pub fn new(
        frames: &'a mut Frames<'m>,
        flows: &'a mut FlowGraph,
        lattice: Lattice,
        monitor: &'a dyn Monitor,
    ) -> Self {
        let (progress, tally) = (Progress { step: Some(lattice.step), ..Progress::default() }, Tally::default());
        let (factors, kernels, masses) = (Vec::new(), Vec::new(), Vec::new());
        Self {
            frames,
            flows,
            lattice,
            monitor,
            progress,
            cutoff: 0.0,
            probing: false,
            tally,
            candidates: 0,
            factors,
            kernels,
            masses,
        }
    }

    /// The state at time zero, and what the firings at that time earned.
    pub fn start(&mut self) -> Result<(State, Vec<(usize, f64)>), Halt> {
        let start = self.frames.start()?;
        Ok((
            start.branches.iter().map(|branch| (branch.frame, Block::single(branch.probability))).collect(),
            start.impulses,
        ))
    }

    pub fn step(&mut self, state: State) -> Result<State, Halt> {
        self.check(0)?;
        self.factors.clear();
        self.candidates = 0;
        let Tally { impulses, jump, present, mean, ramp, .. } = &mut self.tally;
        [impulses, jump, mean, ramp].into_iter().for_each(Vec::clear);
        present.clear();
        let mut survivors = Vec::with_capacity(2 * state.len());
        for (index, (frame, block)) in state.into_iter().enumerate() {
            self.instant(Piece::whole(frame, block), &mut survivors)?;
            if index % 64 == 63 {
                self.check(0)?;
            }
        }
        self.flow(survivors)
    }

    pub(super) fn check(&mut self, bytes: usize) -> Result<(), Stop> {
        self.progress.markings = self.frames.program.marking_count();
        self.monitor.check(self.progress, bytes)
    }

    /// Sums terms into a block, and leaves each term's mass in `self.masses`.
    pub(super) fn gather(&mut self, terms: &[Term], fine_rank: usize, nodes: &[usize]) -> Result<Block, Stop> {
        self.masses.clear();
        gather(terms, fine_rank, nodes, &self.factors, &mut self.masses, &|bytes| {
            self.monitor.check(self.progress, bytes)
        })
    }

    /// A piece's factors on one coarse axis.
    pub(super) fn node_factors(&self, piece: &Piece, axis: usize) -> Vec<f64> {
        let (weight, count) = (piece.weights[axis], piece.block.extents().nth(axis).map_or(0, |nodes| nodes.len()));
        let mut factors = vec![0.0; count];
        let live = &mut factors[weight.ages.start as usize..weight.ages.end as usize];
        match weight.factors(weight.ages, &self.factors) {
            Some(own) => live.copy_from_slice(own),
            None => live.fill(1.0),
        }
        factors
    }

    /// Sums over the coarse axes of a piece's block that `keep` refuses. Axes of the frame that go become stale.
    pub(super) fn contract_coarse(&self, piece: &mut Piece, keep: impl Fn(u16) -> bool) {
        let mut dropped = 0;
        for original in (piece.block.fine_rank() as u16..piece.weights.len() as u16).filter(|&axis| !keep(axis)) {
            let axis = original - dropped;
            let factors = self.node_factors(piece, usize::from(axis));
            piece.block = Rc::new(piece.block.along(usize::from(axis), &Stencil::sum(&factors)));
            piece.weights.remove(usize::from(axis));
            piece.axes.iter_mut().filter(|later| **later > axis).for_each(|later| *later -= 1);
            dropped += 1;
        }
    }

    /// A small block with only the frame's axes `kept`, and the piece's mass. The other axes become stale.
    pub(super) fn reduce(&mut self, piece: &Piece, kept: &[u16]) -> Result<Piece, Stop> {
        let mut piece = piece.clone();
        let in_block: Axes = kept.iter().map(|&axis| piece.axes[usize::from(axis)]).collect();
        self.contract_coarse(&mut piece, |axis| in_block.contains(&axis));
        let fine_rank = piece.block.fine_rank();
        if piece.weights.len() > fine_rank && kept.len() == piece.weights.len() {
            return Ok(Piece { mass: Some(self.mass(&piece)?), ..piece });
        }
        let mut order: Axes = kept.iter().map(|&axis| piece.axes[usize::from(axis)]).collect();
        order.sort_unstable();
        let origins = order.iter().map(|&axis| Origin { axis, ticks: false }).collect();
        let nodes: SmallVec<[usize; 4]> = piece.block.extents().skip(fine_rank).map(|nodes| nodes.len()).collect();
        let term = Term { block: piece.block.clone(), scale: piece.scale, weights: piece.weights.clone(), origins };
        let block = self.gather(std::slice::from_ref(&term), order.len() - nodes.len(), &nodes)?;
        let mut reduced = Piece { mass: Some(self.masses[0]), ..Piece::whole(piece.frame, block) };
        reduced.axes =
            piece.axes.iter().map(|axis| order.iter().take_while(|&other| other < axis).count() as u16).collect();
        if !nodes.is_empty() {
            reduced.weights[order.len() - nodes.len()..].copy_from_slice(&piece.weights[fine_rank..]);
            reduced.mass = None;
            reduced.mass = Some(self.mass(&reduced)?);
        }
        Ok(reduced)
    }

    pub(super) fn mass(&mut self, piece: &Piece) -> Result<f64, Stop> {
        match piece.mass {
            Some(mass) => Ok(mass),
            None => Ok(self.reduce(piece, &[])?.mass.unwrap_or_default()),
        }
    }
}

/// Adds `scale` times some channels' amounts to a list that grows as need be.
pub fn add_amounts(sums: &mut Vec<f64>, amounts: &[(usize, f64)], scale: f64) {
    for &(channel, amount) in amounts {
        if channel >= sums.len() {
            sums.resize(channel + 1, 0.0);
        }
        sums[channel] += scale * amount;
    }
}
