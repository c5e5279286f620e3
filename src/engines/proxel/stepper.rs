//! The proxels of one pass, and the operations on them that a step is made of.

use std::rc::Rc;

use smallvec::SmallVec;

use super::block::{BlockId, DROPPED, Position, Shape, Store, Trimmed, View};
use super::forecast::Forecast;
use super::kernel::{FlowGraph, Kernel};
use super::lattice::{Lattice, NodeMap};
use crate::control::{Failure, Monitor, Progress, Stop, costs};
use crate::lower::{DistId, Frame, FrameId, Frames};
use crate::model::TransitionId;

/// Within a step, the monitor is asked after this many seconds.
const BETWEEN_CHECKS: f64 = 2e-4; // heuristic

/// Some of a frame's proxels. The maps of its view lead to the frame's axes.
#[derive(Clone, Copy)]
pub struct Piece {
    pub frame: FrameId,
    pub view: View,
    /// The mass, if it is known.
    pub mass: Option<f64>,
    /// How often it has fired at this instant.
    pub firings: u32,
}

/// What one step showed, for each reward variable.
#[derive(Default)]
pub struct StepTotals {
    /// Earned by the firings at the instant.
    pub impulses: Vec<f64>,
    /// The change from firings at exactly that time.
    pub jump: Vec<f64>,
    /// Whether any mass had a rate on the reward variable just after those firings.
    pub present: Vec<bool>,
    /// The rate's average over the step, and its average weighted by the share of the step still to come.
    pub mean: Vec<f64>,
    pub ramp: Vec<f64>,
    /// Dropped as negligible, in all steps so far.
    pub lost: f64,
    /// Mass whose fate the grid could not decide, likewise.
    pub doubt: f64,
}

/// How far through the instant a piece is.
#[derive(Clone, Copy)]
pub enum Stage {
    /// The early chances of this transition and those after it are still to come.
    Early(TransitionId),
    /// The fixed delays are being tried. This is the last that has had its chance, if any has.
    Fixed(Option<usize>),
    /// The late chances of the transitions before this one are still to come.
    Late(TransitionId),
}

/// A fixed delay that has had its chance, and the one before it.
#[derive(Clone, Copy)]
pub struct Tried {
    pub transition: TransitionId,
    pub dist: DistId,
    pub before: Option<usize>,
}

/// A part of a frame's next block.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub frame: FrameId,
    pub view: View,
    /// The frame that it left, if its mass is yet to be tallied there.
    pub from: Option<FrameId>,
}

/// Lists that every step reuses.
#[derive(Default)]
pub struct Scratch {
    pub pending: Vec<(Piece, Stage)>,
    pub tried: Vec<Tried>,
    pub survivors: Vec<Piece>,
    pub arrivals: Vec<Arrival>,
    pub views: Vec<View>,
    pub masses: Vec<f64>,
    /// The store that the next state is made in.
    pub next: Store,
}

pub struct Stepper<'a, 'm> {
    pub frames: &'a mut Frames<'m>,
    pub flows: &'a mut FlowGraph,
    pub lattice: Lattice,
    pub monitor: &'a dyn Monitor,
    pub progress: Progress,
    /// The seconds that steps have taken, in every pass so far.
    pub stepping: f64,
    pub forecast: Forecast,
    /// The steps that have been taken in this pass.
    pub steps: u64,
    /// Every live proxel: a block in `store` for each frame.
    pub state: Vec<(FrameId, BlockId)>,
    pub store: Store,
    /// Anything lighter is dropped.
    pub cutoff: f64,
    /// Whether to fill `StepTotals::present`, which costs a pass over the proxels.
    pub probing: bool,
    pub totals: StepTotals,
    /// How many things the last step could have dropped.
    pub candidates: usize,
    pub kernels: Vec<Option<Rc<Kernel>>>,
    pub scratch: Scratch,
}

impl<'a, 'm> Stepper<'a, 'm> {
    pub fn new(
        frames: &'a mut Frames<'m>,
        flows: &'a mut FlowGraph,
        lattice: Lattice,
        monitor: &'a dyn Monitor,
    ) -> Self {
        let progress = Progress { step: Some(lattice.step), ..Progress::default() };
        let (state, store, totals, kernels, scratch) = Default::default();
        Self {
            frames,
            flows,
            lattice,
            monitor,
            progress,
            stepping: 0.0,
            steps: 0,
            forecast: Forecast::default(),
            state,
            store,
            cutoff: 0.0,
            probing: false,
            totals,
            candidates: 0,
            kernels,
            scratch,
        }
    }

    /// Takes the state at time zero, and returns what the firings at that time earned.
    pub fn start(&mut self) -> Result<Vec<(usize, f64)>, Failure> {
        let start = self.frames.start()?;
        self.store.clear();
        self.state.clear();
        for branch in &start.branches {
            let (block, _) = self.gather(&[Store::scalar(branch.probability)], 0, &[], false)?;
            self.state.push((branch.frame, block));
        }
        Ok(start.impulses)
    }

    /// Takes the state of one proxel.
    pub fn start_at(&mut self, frame: FrameId, position: &Position) {
        self.store.clear();
        self.state = vec![(frame, self.store.add_unit(position, &self.lattice.bind(frame, self.frames).nodes))];
    }

    pub fn check(&mut self) -> Result<(), Stop> {
        self.progress.markings = self.frames.program.marking_count();
        self.progress = self.forecast.update(self.progress, self.stepping, self.flows.work(self.frames));
        self.monitor.check(self.progress, 0)
    }

    #[inline]
    pub fn check_now_and_then(&mut self) -> Result<(), Stop> {
        if self.stepping + self.flows.work(self.frames) > self.progress.work + BETWEEN_CHECKS {
            self.check()
        } else {
            Ok(())
        }
    }

    /// Asks for some bytes, and counts the time to fill them as spent. Blocks can grow manyfold at each firing of one
    /// instant, so a net that is out of reach must be given up before they are made.
    #[inline]
    fn claimant(&self) -> impl Fn(usize) -> Result<(), Stop> + use<'a> {
        let Self { monitor, forecast, progress, stepping, .. } = *self;
        let lowering = self.flows.work(self.frames);
        move |bytes| {
            monitor.check(forecast.update(progress, stepping + costs::grid::FRESH_BYTE * bytes as f64, lowering), bytes)
        }
    }

    /// Sums views into a block, and leaves each one's mass in the scratch list. A block of the `next` state is trimmed.
    pub fn gather(
        &mut self,
        views: &[View],
        fine: usize,
        nodes: &[usize],
        next: bool,
    ) -> Result<(BlockId, Trimmed), Stop> {
        let reserve = self.claimant();
        let shape = Shape {
            fine,
            nodes,
            cutoff: next.then_some(self.cutoff),
            weights: &self.lattice.factors,
            reserve: &reserve,
        };
        let (block, trimmed) =
            self.store.gather(views, shape, next.then_some(&mut self.scratch.next), &mut self.scratch.masses)?;
        self.stepping += costs::grid::VIEW * (1 + views.len()) as f64
            + costs::grid::ROW * trimmed.laid_out as f64
            + costs::grid::NUMBER * trimmed.read as f64;
        Ok((block, trimmed))
    }

    /// Maps each coarse axis of a view in a frame as `map` says for the frame's axis, if it says anything.
    pub fn map_nodes(
        &mut self,
        mut view: View,
        frame: &Frame,
        map: impl Fn(usize) -> Option<NodeMap>,
    ) -> Result<View, Stop> {
        // Sums go first, since they leave less to do.
        for sums in [true, false] {
            let mut axis = self.store.fine_rank(view);
            while let Some(&axis_map) = self.store.maps(view).get(axis) {
                let new_axis = usize::from(axis_map.to);
                let idle = |map: &NodeMap| *map == NodeMap::Keep && axis_map.weight == super::block::ONES;
                let Some((map, scale)) = map(new_axis)
                    .filter(|map| (*map == NodeMap::Sum) == sums && !idle(map))
                    .zip(frame.scale_of(new_axis))
                else {
                    axis += 1;
                    continue;
                };
                self.stepping += costs::grid::VIEW + costs::grid::NODE * self.store.size(view) as f64;
                let reserve = self.claimant();
                let stencil = self.lattice.stencil(axis_map.weight, scale, map);
                view = self.store.along(view, axis, &stencil, &reserve)?;
                axis += usize::from(!sums);
            }
        }
        Ok(view)
    }

    /// The piece with only its frame's axes `kept`, in a small block. The maps that remain lead where they did.
    pub fn reduce(&mut self, piece: Piece, frame: &Frame, kept: &[u16]) -> Result<Piece, Stop> {
        let mut view = piece.view;
        if !frame.scales.is_empty() {
            view = self.map_nodes(view, frame, |axis| (!kept.contains(&(axis as u16))).then_some(NodeMap::Sum))?;
        }
        let fine = self.store.fine_rank(view);
        let rank = self.store.maps(view).len();
        if rank == kept.len() && rank > 0 {
            return Ok(Piece { view, ..piece });
        }
        let term = self.store.copy(view);
        let mut old = SmallVec::<[super::block::AxisMap; 4]>::new();
        for axis_map in self.store.maps_mut(term) {
            if kept.contains(&axis_map.to) {
                old.push(*axis_map);
                axis_map.to = old.len() as u16 - 1;
            } else {
                axis_map.to = DROPPED;
            }
        }
        let nodes: SmallVec<[usize; 4]> = (fine..rank).map(|axis| self.store.nodes(view, axis)).collect();
        let (block, _) = self.gather(&[term], old.len() - nodes.len(), &nodes, false)?;
        let mass = self.scratch.masses[0];
        let view = self.store.whole(block);
        for (axis, (axis_map, old)) in self.store.maps_mut(view).iter_mut().zip(&old).enumerate() {
            *axis_map =
                if axis + nodes.len() < kept.len() { super::block::AxisMap { to: old.to, ..*axis_map } } else { *old };
        }
        Ok(Piece { view, mass: if nodes.is_empty() { Some(mass) } else { piece.mass }, ..piece })
    }

    pub fn mass(&mut self, piece: Piece, frame: &Frame) -> Result<f64, Stop> {
        match piece.mass {
            Some(mass) => Ok(mass),
            None => Ok(self.reduce(piece, frame, &[])?.mass.unwrap_or_default()),
        }
    }
}

/// Adds `scale` times some reward variables' amounts to a list that grows as need be.
#[inline]
pub fn add_amounts(sums: &mut Vec<f64>, amounts: &[(usize, f64)], scale: f64) {
    for &(variable, amount) in amounts {
        if variable >= sums.len() {
            sums.resize(variable + 1, 0.0);
        }
        sums[variable] += scale * amount;
    }
}

/// A reward variable's entry in a list that leaves out trailing zeros.
pub fn at(list: &[f64], variable: usize) -> f64 {
    list.get(variable).copied().unwrap_or(0.0)
}
