//! The value at a report time, from the averages over the steps around it.
//!
//! The averages fix a polynomial. It must not straddle a corner of the curve, so it is fitted within the piece
//! between two corners. At a corner the value is the limit from the left plus the jump, which the pass knows
//! exactly. The left is the smooth side: singular densities and fast exponentials leave their mark after a corner.

use super::grid::{CELLS, Grid};
use super::pass::{AFTER, BEFORE, Trace, at};
use crate::numeric::exact::{multiple, same};

/// The most steps that one value is rebuilt from.
pub const WIDEST: u64 = 6;
/// A corner off the grid is smeared over this many steps on each side.
const SMEAR: f64 = 2.0;

/// How to read one time from one pass. It is the same for every channel.
pub struct Readout {
    first: u64,
    weights: Vec<f64>,
    /// The instants whose jumps belong to the value, and those whose jumps spoil it.
    jumps: std::ops::Range<u64>,
    spoilers: Vec<u64>,
    instant: Option<u64>,
    /// How long after the last corner on the grid the time lies.
    pub since_corner: f64,
}

#[derive(Clone, Copy)]
pub struct Reading {
    pub value: f64,
    /// The size of jumps that the grid could not place before or after the time.
    pub unplaced: f64,
    pub nearby: f64,
    /// Whether the pass showed that no mass has a rate on the channel at the time.
    pub absent: bool,
}

impl Readout {
    /// `width` steps are used if there is room for them. `time` is positive.
    pub fn new(trace: &Trace, grid: &Grid, time: f64, width: u64) -> Self {
        let step = trace.step;
        let position = multiple(time, step).map_or(time / step, |count| count as f64);
        let (mut start, mut end, mut since_corner) = (0, trace.steps, time);
        let on_corner = grid.holds(time);
        if let Some(period) = grid.period {
            let cells = (period / step).round() as u64;
            let piece = if on_corner { position as u64 / cells - 1 } else { position as u64 / cells };
            (start, end, since_corner) = (piece * cells, end.min((piece + 1) * cells), time - piece as f64 * period);
        }
        // The step after a corner has an error of its own, which would come and go from pass to pass.
        start += u64::from(end - start > width && position >= (start + 2) as f64);
        (start, end) = (start.max((position as u64).saturating_sub(BEFORE)), end.min(position as u64 + AFTER));

        let mut jumps = if on_corner { position as u64..position as u64 + 1 } else { 0..0 };
        let next = grid.strays.partition_point(|&stray| stray < time && !same(stray, time));
        let (before, after) = (next.checked_sub(1).map(|last| grid.strays[last]), grid.strays.get(next).copied());
        let clear_start = before.map_or(start, |stray| start.max((stray / step + SMEAR).ceil() as u64));
        let clear_end = after.map_or(end, |stray| end.min((stray / step - SMEAR + 1.0).floor() as u64));
        if clear_end >= clear_start + CELLS {
            (start, end) = (clear_start, clear_end);
            if after.is_some_and(|stray| same(stray, time)) {
                jumps = end..(position + SMEAR) as u64 + 1;
            }
        }

        let width = width.min(end - start);
        let first = ((position - width as f64 / 2.0).round() as u64).clamp(start, end - width);
        let near =
            (first + 1).min((position - SMEAR).ceil() as u64)..(first + width).max((position + SMEAR) as u64 + 1);
        let on_grid =
            |instant: u64| grid.holds(instant as f64 * step) && !(first + 1..first + width).contains(&instant);
        let spoilers =
            near.filter(|&instant| grid.misses > 0 && !jumps.contains(&instant) && !on_grid(instant)).collect();
        Self {
            first,
            weights: weights(width as usize, position - first as f64),
            jumps,
            spoilers,
            instant: multiple(time, step),
            since_corner,
        }
    }

    pub fn read(&self, trace: &Trace, channel: usize) -> Reading {
        let average = |index: u64| trace.samples.get(&index).map_or(0.0, |sample| at(&sample.average, channel));
        let jump = |index: u64| trace.samples.get(&index).map_or(0.0, |sample| at(&sample.jump, channel));
        let base = average(self.first);
        let smooth: f64 =
            (self.first..).zip(&self.weights).map(|(index, weight)| weight * (average(index) - base)).sum();
        let present = self.instant.and_then(|instant| trace.samples.get(&instant)?.present.as_ref());
        Reading {
            value: base + smooth + self.jumps.clone().map(jump).sum::<f64>(),
            unplaced: self.spoilers.iter().map(|&instant| jump(instant).abs()).sum(),
            nearby: (self.first..).take(self.weights.len()).map(|index| average(index).abs()).fold(0.0, f64::max),
            absent: present.is_some_and(|present| present.get(channel) != Some(&true)),
        }
    }
}

/// The weights on the averages over [0, 1], [1, 2], ... that give the value at `x` of the polynomial they fix.
/// Its integral interpolates their running sums, so these are sums of slopes of Lagrange polynomials.
fn weights(width: usize, x: f64) -> Vec<f64> {
    let slope = |node: usize| -> f64 {
        let others = || (0..=width).filter(move |&other| other != node);
        let without = |left_out: usize| {
            others().filter(|&other| other != left_out).map(|other| x - other as f64).product::<f64>()
        };
        others().map(without).sum::<f64>() / others().map(|other| node as f64 - other as f64).product::<f64>()
    };
    (0..width).map(|cell| (cell + 1..=width).map(slope).sum()).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn four_averages_give_the_value_at_their_end() {
        let expected = [-3.0, 13.0, -23.0, 25.0];
        assert!(
            super::weights(4, 4.0)
                .iter()
                .zip(expected)
                .all(|(weight, expected)| (12.0 * weight - expected).abs() < 1e-12)
        );
    }
}
