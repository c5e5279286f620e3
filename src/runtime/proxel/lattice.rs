//! The tables for one step size, each made when a clock first needs it.

use std::rc::Rc;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::block::Stencil;
use super::grid::Grid;
use super::scale::Nodes;
use crate::lower::{Chance, DistId, FixedTable, Frame, FrameId, HazardTable, Program};

pub struct Lattice {
    pub step: f64,
    grid: Grid,
    /// For each coarse scale, its nodes and the map that ages them by a step.
    scales: Vec<(Nodes, Stencil)>,
    hazards: Vec<Hazards>,
    hazard_index: HashMap<(DistId, u64, Option<u16>), usize>,
    bound: Vec<Option<Rc<Bound>>>,
    /// The distributions that clocks have followed.
    pub met: std::collections::BTreeSet<DistId>,
}

enum Hazards {
    Fine(HazardTable),
    /// The early and the late chances at each node.
    Coarse([Vec<Chance>; 2]),
}

/// A frame's tables.
pub struct Bound {
    pub sweeps: SmallVec<[usize; 4]>,
    /// Each with whether its delay lies on the grid.
    pub dues: Vec<(FixedTable, bool)>,
    pub nodes: SmallVec<[usize; 4]>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Early,
    Late,
}

impl Lattice {
    pub fn new(step: f64, grid: Grid, scales: Vec<Nodes>) -> Self {
        let scales = scales
            .into_iter()
            .map(|nodes| (nodes.ageing(step), nodes))
            .map(|(ageing, nodes)| (nodes, ageing))
            .collect();
        Self {
            step,
            grid,
            scales,
            hazards: Vec::new(),
            hazard_index: HashMap::new(),
            bound: Vec::new(),
            met: Default::default(),
        }
    }

    pub fn is_corner(&self, time: f64) -> bool {
        self.grid.holds(time) && self.grid.misses == 0 && self.grid.period != Some(self.step)
    }

    pub fn ageing(&self, scale: u16) -> &Stencil {
        &self.scales[usize::from(scale)].1
    }

    pub fn bind(&mut self, id: FrameId, frame: &Frame, program: &Program) -> Rc<Bound> {
        if let Some(Some(bound)) = self.bound.get(id as usize) {
            return bound.clone();
        }
        self.met.extend(
            frame
                .sweeps
                .iter()
                .map(|sweep| sweep.dist)
                .chain(frame.dues.iter().map(|due| due.dist))
                .chain(frame.fresh.iter().copied()),
        );
        let sweeps = frame
            .sweeps
            .iter()
            .map(|sweep| self.hazards(program, sweep.dist, sweep.offset, frame.scale_of(sweep.axis)))
            .collect();
        let due = |age: f64| (FixedTable::new(age, self.step, self.grid.holds(age)), self.grid.holds(age));
        let nodes = frame.scales.iter().map(|&scale| self.scales[usize::from(scale)].0.ages.len()).collect();
        let bound = Rc::new(Bound { sweeps, dues: frame.dues.iter().map(|own| due(own.age)).collect(), nodes });
        self.bound.resize(self.bound.len().max(id as usize + 1), None);
        self.bound[id as usize].insert(bound).clone()
    }

    fn hazards(&mut self, program: &Program, dist: DistId, offset: f64, scale: Option<u16>) -> usize {
        *self.hazard_index.entry((dist, offset.to_bits(), scale)).or_insert_with(|| {
            let table = HazardTable::new(program.dist(dist), offset, self.step);
            self.hazards.push(match scale {
                None => Hazards::Fine(table),
                Some(scale) => {
                    let later = self.scales[usize::from(scale)].0.ages[1..].iter();
                    let later = later.map(|&age| table.chances_at(age));
                    let (early, late) = std::iter::once(table.chances(1)).chain(later).unzip();
                    Hazards::Coarse([early, late])
                }
            });
            self.hazards.len() - 1
        })
    }

    /// A table's chances for at least the ages below `ages`, and the first age that has any.
    pub fn chances(&mut self, table: usize, side: Side, ages: u32) -> (&[Chance], u32) {
        match &mut self.hazards[table] {
            Hazards::Coarse(sides) => (&sides[side as usize], 0),
            Hazards::Fine(table) => {
                table.extend_to(ages);
                (if side == Side::Early { &table.early } else { &table.late }, table.first)
            }
        }
    }

    /// The age from which a table's clock is past the end of its distribution.
    pub fn end(&self, table: usize) -> u32 {
        if let Hazards::Fine(table) = &self.hazards[table] { table.end } else { u32::MAX }
    }
}
