//! The one operation on fine axes: a new block as a sum of weighted, shifted and contracted old ones.
//!
//! A first pass over the rows finds the window of each new row, and a second adds the numbers.

use std::rc::Rc;

use pulp::{Simd, WithSimd};
use smallvec::SmallVec;

use super::simd::{add_scaled, dot};
use super::{Ages, Block, Row, Weight, advance};
use crate::lower::BORN;
use crate::runtime::control::Stop;

/// Where an axis of the new block comes from: an axis of the old one, or [`BORN`] for a clock at its first age.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    pub axis: u16,
    /// Whether its ages grow by one. A coarse axis has been aged beforehand.
    pub ticks: bool,
}

pub type Origins = SmallVec<[Origin; 6]>;

/// Fine axes that no origin names are summed over. Every coarse axis must be named, and its weight is not read.
pub struct Term {
    pub block: Rc<Block>,
    pub scale: f64,
    pub weights: SmallVec<[Weight; 4]>,
    pub origins: Origins,
}

/// A term, worked out against the box of the new block.
struct Plan<'a> {
    block: &'a Block,
    scale: f64,
    /// For each old fine axis.
    windows: SmallVec<[Ages; 4]>,
    factors: SmallVec<[Option<&'a [f64]>; 4]>,
    /// What each age of an old fine axis adds to the number of the new row, and what all zeros give.
    strides: SmallVec<[isize; 4]>,
    first_row: isize,
    /// The old axis that the new rows run along, and the age that its zero becomes.
    along: Option<usize>,
    first_age: u32,
    /// Where each number of an old cell goes in a new one, unless it keeps its position.
    positions: Option<Vec<u32>>,
}

/// The live part of an old row.
#[derive(Clone, Copy)]
struct Run {
    ages: Ages,
    at: usize,
    scale: f64,
    /// The new row and the new age, but for what the age along the old row adds.
    row: isize,
    age: u32,
}

/// Sums `terms` into a block with `fine_rank` fine axes and these coarse `nodes`. Appends each term's mass to
/// `masses`. `reserve` is asked before anything large is allocated.
pub fn gather(
    terms: &[Term],
    fine_rank: usize,
    nodes: &[usize],
    factors: &[f64],
    masses: &mut Vec<f64>,
    reserve: &dyn Fn(usize) -> Result<(), Stop>,
) -> Result<Block, Stop> {
    let mut block = Block { live: smallvec::smallvec![Ages::NONE; fine_rank], nodes: nodes.into(), ..Block::default() };
    for term in terms.iter().filter(|term| !term.is_empty()) {
        for (live, origin) in block.live.iter_mut().zip(&term.origins) {
            live.include(if origin.axis == BORN {
                Ages::only(1)
            } else {
                term.weights[usize::from(origin.axis)].ages.later(origin.ticks.into())
            });
        }
    }
    block.outer = block.live[..fine_rank.saturating_sub(1)].into();
    let rows = block.outer.iter().fold(1usize, |rows, span| rows.saturating_mul(span.len()));
    let claim = |count: usize, size: usize| if count > 1 << 17 { reserve(count.saturating_mul(size)) } else { Ok(()) };
    claim(rows, size_of::<Row>())?;
    block.rows = smallvec::smallvec![Row { ages: Ages::NONE, at: 0 }; rows];

    let depth = nodes.iter().fold(1usize, |depth, &count| depth.saturating_mul(count));
    claim(depth, size_of::<f64>())?;
    let plans: SmallVec<[Option<Plan>; 2]> =
        terms.iter().map(|term| (!term.is_empty()).then(|| Plan::new(term, &block, factors))).collect();
    plans.iter().flatten().for_each(|plan| plan.widen(&mut block.rows));
    let mut cells = 0usize;
    for row in &mut block.rows {
        (row.at, cells) = (cells, cells + row.ages.len());
    }
    claim(cells.saturating_mul(depth), size_of::<f64>())?;
    block.data = vec![0.0; cells * depth];
    pulp::Arch::new().dispatch(Add { plans: &plans, block: &mut block, masses });
    Ok(block)
}

impl Term {
    fn is_empty(&self) -> bool {
        self.block.data.is_empty() || self.weights.iter().any(|weight| weight.ages.is_empty())
    }
}

impl<'a> Plan<'a> {
    fn new(term: &'a Term, target: &Block, factors: &'a [f64]) -> Self {
        let (block, weights) = (&*term.block, &term.weights[..term.block.fine_rank()]);
        let mut plan = Self {
            block,
            scale: term.scale,
            windows: weights.iter().map(|weight| weight.ages).collect(),
            factors: weights.iter().map(|weight| weight.factors(weight.ages, factors)).collect(),
            strides: smallvec::smallvec![0; weights.len().max(1)],
            first_row: 0,
            along: None,
            first_age: 0,
            positions: positions(block, &term.origins[target.fine_rank()..], &target.nodes),
        };
        if weights.is_empty() {
            plan.windows.push(Ages::only(0));
            plan.factors.push(None);
        }
        let mut stride = 1;
        for (axis, origin) in term.origins[..target.fine_rank()].iter().enumerate().rev() {
            let (old, shift) = (
                (origin.axis != BORN).then_some(usize::from(origin.axis)),
                u32::from(origin.ticks || origin.axis == BORN),
            );
            let Some(span) = target.outer.get(axis) else {
                (plan.along, plan.first_age) = (old, shift);
                continue;
            };
            plan.first_row += stride * (shift as isize - span.start as isize);
            if let Some(old) = old {
                plan.strides[old] = stride;
            }
            stride *= span.len() as isize;
        }
        plan
    }

    fn last_axis(&self) -> usize {
        self.windows.len() - 1
    }

    #[inline(always)]
    fn for_each_run(&self, mut visit: impl FnMut(Run)) {
        let (last, rows) = (self.last_axis(), &self.block.rows[..]);
        let window = self.windows[last];
        // The axis before the last is the tight loop. A block of one row gets a stand-in for it.
        let slow = last.saturating_sub(1);
        let (span, factors, stride, moves_along, start, length) = match self.block.outer.last() {
            Some(outer) => (
                self.windows[slow],
                self.factors[slow],
                self.strides[slow],
                self.along == Some(slow),
                outer.start,
                outer.len(),
            ),
            None => (Ages::only(0), None, 0, false, 0, 1),
        };
        let mut ages: SmallVec<[u32; 4]> = self.windows[..slow].iter().map(|window| window.start).collect();
        loop {
            let (mut index, mut scale, mut row, mut new_age) = (0, self.scale, self.first_row, self.first_age);
            for (axis, &age) in ages.iter().enumerate() {
                index = index * self.block.outer[axis].len() + (age - self.block.outer[axis].start) as usize;
                scale *= self.factors[axis].map_or(1.0, |factors| factors[(age - self.windows[axis].start) as usize]);
                row += self.strides[axis] * age as isize;
                new_age += if self.along == Some(axis) { age } else { 0 };
            }
            let line = &rows[index * length + (span.start - start) as usize..][..span.len()];
            for (position, old) in line.iter().enumerate() {
                let (ages, age) = (old.ages.within(window), span.start + position as u32);
                if !ages.is_empty() {
                    visit(Run {
                        ages,
                        at: old.at + (ages.start - old.ages.start) as usize,
                        scale: factors.map_or(scale, |factors| scale * factors[position]),
                        row: row + stride * age as isize,
                        age: if moves_along { new_age + age } else { new_age },
                    });
                }
            }
            if !advance(&mut ages, &self.windows[..slow]) {
                return;
            }
        }
    }

    /// Widens the new rows to take this term.
    fn widen(&self, rows: &mut [Row]) {
        let stride = self.strides[self.last_axis()];
        if self.along == Some(self.last_axis()) {
            self.for_each_run(|run| rows[run.row as usize].ages.include(run.ages.later(run.age)));
        } else if stride == 0 {
            self.for_each_run(|run| rows[run.row as usize].ages.include(Ages::only(run.age)));
        } else {
            self.for_each_run(|run| {
                (run.ages.start..run.ages.end)
                    .for_each(|age| rows[(run.row + stride * age as isize) as usize].ages.include(Ages::only(run.age)));
            });
        }
    }

    /// Adds this term to the new block, and returns its mass.
    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, rows: &[Row], data: &mut [f64], depth: usize) -> f64 {
        let (last, old, old_depth) = (self.last_axis(), &self.block.data[..], self.block.depth());
        let (stride, along, start) = (self.strides[last], self.along == Some(last), self.windows[last].start);
        let all_factors = self.factors[last];
        let factors =
            |run: &Run| all_factors.map(|factors| &factors[(run.ages.start - start) as usize..][..run.ages.len()]);
        let cell = |row: isize, age: u32| rows[row as usize].at + (age - rows[row as usize].ages.start) as usize;
        let (mut total, mut mass) = (simd.splat_f64s(0.0), 0.0);
        if depth == 1 && along {
            self.for_each_run(
                #[inline(always)]
                |run| {
                    add_scaled(
                        simd,
                        &mut data[cell(run.row, run.age + run.ages.start)..],
                        &old[run.at..][..run.ages.len()],
                        factors(&run),
                        run.scale,
                        &mut total,
                    )
                },
            );
        } else if depth == 1 && stride == 0 {
            self.for_each_run(
                #[inline(always)]
                |run| {
                    let sum = run.scale * dot(simd, &old[run.at..][..run.ages.len()], factors(&run));
                    data[cell(run.row, run.age)] += sum;
                    mass += sum;
                },
            );
        } else {
            self.for_each_run(
                #[inline(always)]
                |run| {
                    for (position, age) in (run.ages.start..run.ages.end).enumerate() {
                        let scale = factors(&run).map_or(run.scale, |factors| run.scale * factors[position]);
                        let target = &mut data
                            [depth * cell(run.row + stride * age as isize, run.age + if along { age } else { 0 })..];
                        let source = &old[(run.at + position) * old_depth..][..old_depth];
                        match &self.positions {
                            None if depth > 1 => add_scaled(simd, target, source, None, scale, &mut total),
                            positions => {
                                for (index, value) in source.iter().enumerate() {
                                    target[positions.as_ref().map_or(index, |positions| positions[index] as usize)] +=
                                        scale * value;
                                    mass += scale * value;
                                }
                            }
                        }
                    }
                },
            );
        }
        mass + simd.reduce_sum_f64s(total)
    }
}

/// Where each number of an old cell goes in a new one. A newborn clock is at node 0.
fn positions(old: &Block, origins: &[Origin], nodes: &[usize]) -> Option<Vec<u32>> {
    let numbers = (old.fine_rank() as u16..).take(old.nodes.len());
    if origins.iter().map(|origin| origin.axis).skip_while(|&axis| axis == BORN).eq(numbers.clone()) {
        return None;
    }
    let mut positions = vec![0];
    for (axis, &count) in numbers.zip(&old.nodes) {
        let after = origins.iter().take_while(|origin| origin.axis != axis).count() + 1;
        let stride = nodes[after..].iter().product::<usize>() as u32;
        positions =
            positions.iter().flat_map(|position| (0..count as u32).map(move |node| position + node * stride)).collect();
    }
    Some(positions)
}

struct Add<'a, 'p> {
    plans: &'a [Option<Plan<'p>>],
    block: &'a mut Block,
    masses: &'a mut Vec<f64>,
}

impl WithSimd for Add<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let depth = self.block.depth();
        for plan in self.plans {
            let mass = match plan {
                Some(plan) => plan.add(simd, &self.block.rows, &mut self.block.data, depth),
                None => 0.0,
            };
            self.masses.push(mass);
        }
    }
}
