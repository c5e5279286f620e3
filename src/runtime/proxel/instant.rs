//! The firings at one instant of the grid: the early sweep, the fixed delays, and the late sweep in reverse.
//!
//! Mass that has moved takes part in the rest of the instant, so several firings in one step come out right.
//! The mass that stays is never rewritten: its chances pile up as weights, which the flow applies in one pass.
//! A firing drops an axis, so whatever follows it works on a small block.

use smallvec::SmallVec;

use super::block::{Ages, Weight};
use super::lattice::Side;
use super::step::{Piece, Stepper, add_amounts};
use crate::lower::{Chance, DistId, Due, FixedTable, Frame, Trigger};
use crate::model::TransitionId;
use crate::runtime::control::Halt;

/// How far through the instant a piece is.
#[derive(Clone)]
enum Stage {
    /// The early chances of this transition and those after it are still to come.
    Early(TransitionId),
    /// The fixed delays that have had their chance.
    Fixed(Tried),
    /// The late chances of the transitions before this one are still to come.
    Late(TransitionId),
}

type Tried = SmallVec<[(u32, DistId); 4]>;
type Pending = Vec<(Piece, Stage)>;

/// How much mass is in doubt for each unit that meets a tie which rounding could swap.
const DOUBT_PER_TIE: f64 = 4.0;

impl Stepper<'_, '_> {
    /// Takes one frame's proxels through the instant, and adds all that becomes of them to `survivors`.
    pub(super) fn instant(&mut self, piece: Piece, survivors: &mut Vec<Piece>) -> Result<(), Halt> {
        let mut pending = Vec::new();
        let mut next = Some((piece, Stage::Early(0)));
        let mut handled = 0usize;
        while let Some((mut piece, stage)) = next {
            if self.advance(&mut piece, stage, &mut pending)? {
                survivors.push(piece);
            }
            handled += 1;
            if handled.is_multiple_of(256) {
                self.check(0)?;
            }
            next = pending.pop();
        }
        Ok(())
    }

    /// Returns whether anything of the piece is left.
    fn advance(&mut self, piece: &mut Piece, mut stage: Stage, pending: &mut Pending) -> Result<bool, Halt> {
        let frame = self.frames.get(piece.frame).clone();
        let bound = self.lattice.bind(piece.frame, &frame, &self.frames.program);
        let sweeps = || frame.sweeps.iter().zip(&bound.sweeps);
        if let Stage::Early(from) = stage {
            for (sweep, &table) in sweeps().filter(|(sweep, _)| sweep.transition >= from) {
                let fired = self.sweep(piece, sweep.axis, table, Side::Early);
                self.fire(fired, Trigger::Random(sweep.transition), || Stage::Early(sweep.transition + 1), pending)?;
            }
            stage = Stage::Fixed(Tried::new());
        }
        if let Stage::Fixed(tried) = &mut stage {
            for (due, (table, on_grid)) in frame.dues.iter().zip(&bound.dues) {
                if !tried.contains(&(due.transition as u32, due.dist)) {
                    tried.push((due.transition as u32, due.dist));
                    self.ripen(piece, due, (table, *on_grid), tried, pending)?;
                }
            }
            if frame.is_due {
                self.fire(Some(piece.clone()), Trigger::Due, || Stage::Fixed(tried.clone()), pending)?;
                return Ok(false);
            }
            for (sweep, &table) in sweeps().filter(|(sweep, _)| sweep.varies) {
                let fired = split(piece, sweep.axis, self.lattice.end(table));
                self.fire(fired, Trigger::Overdue(sweep.transition), || Stage::Fixed(tried.clone()), pending)?;
            }
            if self.probing {
                self.probe(piece, &frame)?;
            }
            stage = Stage::Late(TransitionId::MAX);
        }
        if let Stage::Late(below) = stage {
            for (sweep, &table) in sweeps().rev().filter(|(sweep, _)| sweep.transition < below) {
                let fired = self.sweep(piece, sweep.axis, table, Side::Late);
                self.fire(fired, Trigger::Random(sweep.transition), || Stage::Late(sweep.transition), pending)?;
            }
        }
        Ok(!piece.is_empty())
    }

    /// Takes from a piece the share that fires by one side of a hazard table.
    fn sweep(&mut self, piece: &mut Piece, axis: usize, table: usize, side: Side) -> Option<Piece> {
        let (chances, first) = self.lattice.chances(table, side, piece.weights[usize::from(piece.axes[axis])].ages.end);
        gamble(piece, axis, first, |age| chances[age as usize], &mut self.factors)
    }

    /// Takes from a piece the share whose first fixed delay on an axis ends now.
    fn ripen(
        &mut self,
        piece: &mut Piece,
        due: &Due,
        (table, on_grid): (&FixedTable, bool),
        tried: &Tried,
        pending: &mut Pending,
    ) -> Result<(), Halt> {
        let last = table.chances.len() - 1;
        if due.can_overrun {
            let overrun = split(piece, due.axis, table.first + last as u32 + 1);
            self.fire(
                overrun,
                Trigger::Ripen { axis: due.axis, overrun: true },
                || Stage::Fixed(tried.clone()),
                pending,
            )?;
        }
        let ended = match last {
            0 => split(piece, due.axis, table.first),
            _ => gamble(
                piece,
                due.axis,
                table.first,
                |age| table.chances[last.min((age - table.first) as usize)],
                &mut self.factors,
            ),
        };
        let mass = self.fire(
            ended,
            Trigger::Ripen { axis: due.axis, overrun: false },
            || Stage::Fixed(tried.clone()),
            pending,
        )?;
        if due.tangled && !on_grid {
            self.tally.doubt += DOUBT_PER_TIE * mass.abs();
        }
        Ok(())
    }

    /// Sends a piece along a move, and returns its mass.
    fn fire(
        &mut self,
        fired: Option<Piece>,
        trigger: Trigger,
        stage: impl Fn() -> Stage,
        pending: &mut Pending,
    ) -> Result<f64, Halt> {
        let Some(mut piece) = fired.filter(|piece| !piece.is_empty()) else { return Ok(0.0) };
        self.candidates += 1;
        // A move is lowered only once probability takes it, since lowering is where faults show.
        let known = self.frames.known(piece.frame, trigger).cloned();
        match &known {
            Some(known) if piece.mass.is_none() || known.kept.len() < piece.weights.len() => {
                piece = self.reduce(&piece, &known.kept)?
            }
            _ => piece.mass = Some(self.mass(&piece)?),
        }
        let mass = piece.mass.unwrap_or_default();
        if mass.abs() <= self.cutoff {
            self.tally.lost += mass.abs();
            return Ok(0.0);
        }
        let taken = known.map_or_else(|| self.frames.follow(piece.frame, trigger), Ok)?;
        add_amounts(&mut self.tally.impulses, &taken.impulses, mass);
        add_amounts(&mut self.tally.jump, &taken.jump, mass);
        for branch in &taken.branches {
            let axes = branch.axes.iter().map(|&axis| piece.axes[usize::from(axis)]).collect();
            let (scale, mass) = (piece.scale * branch.probability, Some(mass * branch.probability));
            pending.push((
                Piece {
                    frame: branch.frame,
                    block: piece.block.clone(),
                    scale,
                    axes,
                    weights: piece.weights.clone(),
                    mass,
                },
                stage(),
            ));
        }
        Ok(mass)
    }

    fn probe(&mut self, piece: &Piece, frame: &Frame) -> Result<(), Halt> {
        let unseen = |&(channel, _): &(usize, f64)| {
            self.tally.present.get(channel) != Some(&true) && !self.frames.program.is_cumulative(channel)
        };
        if self.frames.program.rates(frame.marking()).iter().any(unseen)
            && !piece.is_empty()
            && self.mass(piece)? != 0.0
        {
            for &(channel, _) in self.frames.program.rates(frame.marking()) {
                self.tally.present.resize(self.tally.present.len().max(channel + 1), false);
                self.tally.present[channel] = true;
            }
        }
        Ok(())
    }
}

/// A copy of the piece with another weight on one of its block's axes, unless that leaves nothing.
fn reweighted(piece: &Piece, axis: usize, weight: Weight) -> Option<Piece> {
    (!weight.ages.is_empty()).then(|| {
        let mut part = Piece { mass: None, ..piece.clone() };
        part.weights[axis] = weight;
        part
    })
}

/// Takes from a piece every age from `first` on.
fn split(piece: &mut Piece, axis: usize, first: u32) -> Option<Piece> {
    let axis = usize::from(piece.axes[axis]);
    let weight = piece.weights[axis];
    let taken =
        reweighted(piece, axis, Weight { ages: weight.ages.within(Ages { start: first, ..Ages::ALL }), ..weight })?;
    (piece.weights[axis].ages.end, piece.mass) = (first, None);
    Some(taken)
}

/// Takes from a piece the share that fires by `chance`, which is zero below the age `first`.
fn gamble(
    piece: &mut Piece,
    axis: usize,
    first: u32,
    chance: impl Fn(u32) -> Chance,
    factors: &mut Vec<f64>,
) -> Option<Piece> {
    let axis = usize::from(piece.axes[axis]);
    let old = piece.weights[axis];
    let at_risk = old.ages.within(Ages { start: first, ..Ages::ALL });
    if at_risk.is_empty() || piece.is_empty() {
        return None;
    }
    let (at, safe) = (factors.len(), (at_risk.start - old.ages.start) as usize);
    match old.zero_at {
        Some(zero) => factors
            .extend_from_within((zero + old.ages.start as isize) as usize..(zero + old.ages.end as isize) as usize),
        None => factors.resize(at + old.ages.len(), 1.0),
    }
    factors.extend_from_within(at + safe..);
    let (stay, fire) = factors[at..].split_at_mut(old.ages.len());
    for ((stay, fire), age) in stay[safe..].iter_mut().zip(fire.iter_mut()).zip(at_risk.start..) {
        let chance = chance(age);
        (*stay, *fire) = (*stay * chance.stay, *fire * chance.fire);
    }
    let weight = |factors: &[f64], at: usize, first: u32| {
        let end = factors.iter().rposition(|&factor| factor != 0.0).map_or(0, |last| last + 1);
        let start = factors[..end].iter().position(|&factor| factor != 0.0).unwrap_or(0);
        Weight {
            ages: Ages { start: first + start as u32, end: first + end as u32 },
            zero_at: Some(at as isize - first as isize),
        }
    };
    let taken = reweighted(piece, axis, weight(fire, at + old.ages.len(), at_risk.start))?;
    (piece.weights[axis], piece.mass) = (weight(stay, at, old.ages.start), None);
    Some(taken)
}
