//! The proxels of one frame.
//!
//! The fine axes, which keep an age for every step, are ragged. The last of them runs along *rows*, each
//! trimmed to its live window, and the others index the rows through a dense box, so nothing is hashed. Each
//! position in a row holds one *cell*: a dense array over the coarse axes, or one number if there are none.

mod coarse;
mod gather;
mod simd;

use smallvec::SmallVec;

pub use coarse::Stencil;
pub use gather::{Origin, Origins, Term, gather};

/// The ages from `start` up to but not including `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ages {
    pub start: u32,
    pub end: u32,
}

impl Ages {
    pub const ALL: Self = Self { start: 0, end: u32::MAX };
    const NONE: Self = Self { start: u32::MAX, end: 0 };

    pub fn only(age: u32) -> Self {
        Self { start: age, end: age + 1 }
    }

    pub fn is_empty(self) -> bool {
        self.start >= self.end
    }

    pub fn len(self) -> usize {
        self.end.saturating_sub(self.start) as usize
    }

    pub fn within(self, other: Self) -> Self {
        Self { start: self.start.max(other.start), end: self.end.min(other.end) }
    }

    fn include(&mut self, other: Self) {
        *self = Self { start: self.start.min(other.start), end: self.end.max(other.end) };
    }

    fn later(self, by: u32) -> Self {
        Self { start: self.start + by, end: self.end + by }
    }
}

/// A factor for each age of one axis, which is zero outside `ages`. The factors are applied when a block is next read.
#[derive(Clone, Copy, Debug)]
pub struct Weight {
    pub ages: Ages,
    /// Where the factor of age 0 would lie in a list of factors; `None` if all are 1.
    pub zero_at: Option<isize>,
}

impl Weight {
    pub fn ones(ages: Ages) -> Self {
        Self { ages, zero_at: None }
    }

    /// The factors for some of its ages.
    pub fn factors(self, ages: Ages, list: &[f64]) -> Option<&[f64]> {
        self.zero_at.map(|zero| &list[(zero + ages.start as isize) as usize..][..ages.len()])
    }
}

/// A proxel's age on each fine axis, then its node on each coarse one.
pub type Position = SmallVec<[u32; 4]>;

#[derive(Clone, Copy)]
struct Row {
    ages: Ages,
    /// The number of its first cell.
    at: usize,
}

#[derive(Clone, Default)]
pub struct Block {
    /// For each fine axis but the last, the ages that `rows` spans.
    outer: SmallVec<[Ages; 4]>,
    /// For each fine axis, bounds on the live ages.
    live: SmallVec<[Ages; 4]>,
    /// For each coarse axis, its number of nodes.
    nodes: SmallVec<[usize; 4]>,
    rows: SmallVec<[Row; 1]>,
    data: Vec<f64>,
}

/// What trimming a block found.
#[derive(Default)]
pub struct Trimmed {
    pub lost: f64,
    pub proxels: usize,
    pub rows: usize,
}

impl Block {
    /// One proxel with no ages.
    pub fn single(mass: f64) -> Self {
        Self { data: vec![mass], ..Self::unit(&[], &[]) }
    }

    /// One proxel of mass 1, in a block with these coarse `nodes`.
    pub fn unit(position: &[u32], nodes: &[usize]) -> Self {
        let (ages, in_cell) = position.split_at(position.len() - nodes.len());
        let live: SmallVec<[Ages; 4]> = ages.iter().map(|&age| Ages::only(age)).collect();
        let rows = smallvec::smallvec![Row { ages: live.last().copied().unwrap_or(Ages::only(0)), at: 0 }];
        let mut data = vec![0.0; nodes.iter().product()];
        data[in_cell.iter().zip(nodes).fold(0, |index, (&node, count)| index * count + node as usize)] = 1.0;
        Self { outer: live[..live.len().saturating_sub(1)].into(), live, nodes: nodes.into(), rows, data }
    }

    /// Visits every proxel that is not zero.
    pub fn for_each(&self, mut visit: impl FnMut(&Position, f64)) {
        let (fine, depth, spans) = (self.fine_rank(), self.depth(), self.extents().collect::<SmallVec<[Ages; 6]>>());
        let mut position: Position =
            (0..spans.len()).map(|axis| self.outer.get(axis).map_or(0, |span| span.start)).collect();
        for row in &self.rows {
            for (age, cell) in (row.ages.start..row.ages.end).zip(self.data[row.at * depth..].chunks_exact(depth)) {
                position[..fine].last_mut().into_iter().for_each(|last| *last = age);
                for &mass in cell {
                    if mass != 0.0 {
                        visit(&position, mass);
                    }
                    advance(&mut position[fine..], &spans[fine..]);
                }
            }
            advance(&mut position[..self.outer.len()], &self.outer);
        }
    }

    pub fn fine_rank(&self) -> usize {
        self.live.len()
    }

    /// The live ages of each fine axis, then the nodes of each coarse one.
    pub fn extents(&self) -> impl Iterator<Item = Ages> {
        self.live.iter().copied().chain(self.nodes.iter().map(|&count| Ages { start: 0, end: count as u32 }))
    }

    pub fn total(&self) -> f64 {
        let live = self.rows.iter().map(|row| &self.data[row.at * self.depth()..][..row.ages.len() * self.depth()]);
        live.flatten().sum()
    }

    /// The size of a cell.
    fn depth(&self) -> usize {
        self.nodes.iter().product()
    }

    /// Drops the cells at the ends of each row whose mass is at most `cutoff`, and tightens the live bounds.
    pub fn trim(&mut self, cutoff: f64) -> Trimmed {
        let (depth, mut trimmed) = (self.depth(), Trimmed::default());
        let mut ages: SmallVec<[u32; 4]> = self.outer.iter().map(|span| span.start).collect();
        self.live.fill(Ages::NONE);
        for row in &mut self.rows {
            let mut negligible = |cell: usize| {
                let mass = if depth == 1 {
                    self.data[cell].abs()
                } else {
                    magnitude(&self.data[cell * depth..][..depth], cutoff)
                };
                trimmed.lost += if mass <= cutoff { mass } else { 0.0 };
                mass <= cutoff
            };
            while !row.ages.is_empty() && negligible(row.at) {
                (row.ages.start, row.at) = (row.ages.start + 1, row.at + 1);
            }
            while row.ages.len() > 1 && negligible(row.at + row.ages.len() - 1) {
                row.ages.end -= 1;
            }
            if !row.ages.is_empty() {
                (trimmed.proxels, trimmed.rows) = (trimmed.proxels + row.ages.len() * depth, trimmed.rows + 1);
                let own = ages.iter().map(|&age| Ages::only(age)).chain([row.ages]);
                self.live.iter_mut().zip(own).for_each(|(live, own)| live.include(own));
            }
            advance(&mut ages, &self.outer);
        }
        trimmed
    }
}

/// The sum of the magnitudes, or as much of it as shows that it exceeds `enough`.
fn magnitude(values: &[f64], enough: f64) -> f64 {
    let mut sum = 0.0;
    for chunk in values.chunks(16) {
        sum += chunk.iter().map(|value| value.abs()).sum::<f64>();
        if sum > enough {
            break;
        }
    }
    sum
}

/// Steps `ages` through the box `spans` like an odometer. Returns false when it comes round to the start.
#[inline(always)]
fn advance(ages: &mut [u32], spans: &[Ages]) -> bool {
    for (age, span) in ages.iter_mut().zip(spans).rev() {
        *age += 1;
        if *age < span.end {
            return true;
        }
        *age = span.start;
    }
    false
}
