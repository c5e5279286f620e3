//! The flow from one instant to the next: each frame's survivors are sent along its kernel, and summed.

use std::rc::Rc;

use smallvec::SmallVec;

use super::block::{Origin, Stencil, Term, Weight};
use super::kernel::Kernel;
use super::step::{Piece, State, Stepper, add_amounts};
use crate::lower::{Frame, FrameId};
use crate::runtime::control::Halt;

/// A term of a frame's next block. If its mass is yet to be tallied, the kernel that it came by.
type Arrival = (FrameId, Term, Option<Rc<Kernel>>);

/// What a kernel's edge does to each coarse axis: `None` drops it, and true ages it.
type Pattern = SmallVec<[Option<bool>; 4]>;

impl Stepper<'_, '_> {
    pub(super) fn flow(&mut self, survivors: Vec<Piece>) -> Result<State, Halt> {
        let mut arrivals: Vec<Arrival> = Vec::with_capacity(survivors.len());
        let mut survivors = sorted(survivors, |piece| piece.frame).peekable();
        let mut pieces = Vec::new();
        while let Some(first) = survivors.next() {
            let id = first.frame;
            pieces.extend(
                std::iter::once(first).chain(std::iter::from_fn(|| survivors.next_if(|piece| piece.frame == id))),
            );
            self.depart(id, &mut pieces, &mut arrivals)?;
        }

        let (mut state, mut terms, mut kernels) = (State::new(), Vec::new(), Vec::new());
        let mut arrivals = sorted(arrivals, |arrival| arrival.0).peekable();
        while let Some((id, term, kernel)) = arrivals.next() {
            terms.push(term);
            kernels.push(kernel);
            if arrivals.peek().is_some_and(|next| next.0 == id) {
                continue;
            }
            let frame = self.frames.get(id).clone();
            let bound = self.lattice.bind(id, &frame, &self.frames.program);
            let mut block = self.gather(&terms, frame.fine_rank(), &bound.nodes)?;
            terms.clear();
            for (index, kernel) in kernels.drain(..).enumerate() {
                kernel.inspect(|kernel| self.record(kernel, self.masses[index]));
            }
            let trimmed = block.trim(self.cutoff);
            self.tally.lost += trimmed.lost;
            self.candidates += 2 * trimmed.rows + 1;
            self.progress.proxels += trimmed.proxels as u64;
            state.extend((trimmed.proxels > 0).then_some((id, block)));
        }
        Ok(state)
    }

    /// Sends off all the pieces of one frame.
    fn depart(&mut self, id: FrameId, pieces: &mut Vec<Piece>, arrivals: &mut Vec<Arrival>) -> Result<(), Halt> {
        let frame = self.frames.get(id).clone();
        if frame.rates.is_empty() && (frame.scales.is_empty() || pieces.len() == 1) {
            // One edge takes everything, so the pieces go straight into the next block.
            let kernel = self.kernel(id, 1.0)?;
            for piece in pieces.drain(..) {
                let edge = &kernel.edges[0];
                let aged = self.age(piece, &frame, &pattern(&frame, &edge.origins));
                arrivals.push((edge.frame, aged.term(edge.origins.iter().copied(), 1.0), Some(kernel.clone())));
            }
            return Ok(());
        }
        let merged = self.merge(id, &frame, pieces)?;
        let mass = merged.mass.unwrap_or_default();
        if mass.abs() <= self.cutoff {
            self.tally.lost += mass.abs();
            return Ok(());
        }
        let kernel = self.kernel(id, mass.abs())?;
        self.record(&kernel, mass);
        let mut aged: SmallVec<[(Pattern, Piece); 2]> = SmallVec::new();
        self.candidates += 2;
        for edge in &kernel.edges {
            if edge.tail * mass.abs() <= self.cutoff {
                self.tally.lost += edge.tail * mass.abs();
                break;
            }
            let pattern = pattern(&frame, &edge.origins);
            let position = aged.iter().position(|known| known.0 == pattern).unwrap_or_else(|| {
                aged.push((pattern.clone(), self.age(merged.clone(), &frame, &pattern)));
                aged.len() - 1
            });
            arrivals.push((edge.frame, aged[position].1.term(edge.origins.iter().copied(), edge.probability), None));
        }
        Ok(())
    }

    /// One piece for all of a frame's, with its mass known.
    fn merge(&mut self, id: FrameId, frame: &Frame, pieces: &mut Vec<Piece>) -> Result<Piece, Halt> {
        let still: Pattern = frame.scales.iter().map(|_| Some(false)).collect();
        let own = || (0..frame.rank as u16).map(|axis| Origin { axis, ticks: false });
        let terms: SmallVec<[Term; 2]> =
            pieces.drain(..).map(|piece| self.age(piece, frame, &still).term(own(), 1.0)).collect();
        let bound = self.lattice.bind(id, frame, &self.frames.program);
        let block = self.gather(&terms, frame.fine_rank(), &bound.nodes)?;
        Ok(Piece { mass: Some(self.masses.iter().sum()), ..Piece::whole(id, block) })
    }

    /// Applies a piece's weights on its coarse axes, and drops or ages each as `pattern` says.
    fn age(&self, mut piece: Piece, frame: &Frame, pattern: &Pattern) -> Piece {
        if piece.weights.len() == piece.block.fine_rank() {
            return piece;
        }
        let kept = || (frame.fine_rank()..).zip(pattern).filter_map(|(axis, ticks)| Some((axis, (*ticks)?)));
        let in_block: SmallVec<[u16; 4]> = kept().map(|(axis, _)| piece.axes[axis]).collect();
        self.contract_coarse(&mut piece, |axis| in_block.contains(&axis));
        for (own, ticks) in kept() {
            let axis = usize::from(piece.axes[own]);
            if !ticks && piece.weights[axis].zero_at.is_none() {
                continue;
            }
            let factors = self.node_factors(&piece, axis);
            let stencil = match frame.scale_of(own) {
                Some(scale) if ticks => self.lattice.ageing(scale).after(&factors),
                _ => Stencil::diagonal(&factors),
            };
            piece.block = Rc::new(piece.block.along(axis, &stencil));
            piece.weights[axis] = Weight::ones(super::block::Ages { start: 0, end: factors.len() as u32 });
        }
        piece
    }

    /// The frame's kernel, complete enough for this much mass.
    fn kernel(&mut self, id: FrameId, mass: f64) -> Result<Rc<Kernel>, Halt> {
        let budget = (self.cutoff / mass).max(1e-300);
        if let Some(Some(kernel)) = self.kernels.get(id as usize)
            && kernel.lost <= budget
        {
            return Ok(kernel.clone());
        }
        let (monitor, progress) = (self.monitor, self.progress);
        // The mass may well grow, and the cutoff shrink, so there is room to spare.
        let budget = (budget * 1e-4).min(1e-10);
        let kernel = self.flows.kernel(self.frames, id, self.lattice.step, budget, &|| monitor.check(progress, 0))?;
        self.kernels.resize(self.kernels.len().max(id as usize + 1), None);
        Ok(self.kernels[id as usize].insert(Rc::new(kernel)).clone())
    }

    fn record(&mut self, kernel: &Kernel, mass: f64) {
        add_amounts(&mut self.tally.mean, &kernel.mean, mass);
        add_amounts(&mut self.tally.ramp, &kernel.ramp, mass);
        self.tally.lost += kernel.lost * mass.abs();
        self.tally.doubt += kernel.doubt * mass.abs();
    }
}

fn pattern(frame: &Frame, origins: &[Origin]) -> Pattern {
    let fate = |axis: usize| origins.iter().find(|origin| usize::from(origin.axis) == axis).map(|origin| origin.ticks);
    (frame.fine_rank()..frame.rank).map(fate).collect()
}

/// The items by frame, and otherwise in their order. They are large, so only their numbers are sorted.
fn sorted<T>(items: Vec<T>, frame: impl Fn(&T) -> FrameId) -> impl Iterator<Item = T> {
    let mut order: Vec<u64> = (0..).zip(&items).map(|(index, item)| u64::from(frame(item)) << 32 | index).collect();
    order.sort_unstable();
    let mut items: Vec<Option<T>> = items.into_iter().map(Some).collect();
    order.into_iter().filter_map(move |key| items[key as u32 as usize].take())
}
