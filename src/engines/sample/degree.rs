//! A transition's enabling degree, which is how many servers it has work for, as a compiled net tests it.

use crate::expr::{Binary, Expr};
use crate::model::enabling::Enabling;
use crate::model::{Fault, Transition};
use crate::runtime::{Circuit, NodeId};

/// A place holds from `least` to `least + range` tokens.
pub struct Bound {
    pub place: u32,
    pub least: u32,
    range: u32,
}

pub struct EnablingDegree {
    pub bounds: Box<[Bound]>,
    /// The terms of the guard that are no bounds.
    guard: Option<NodeId>,
    /// The number of servers; `None` is one.
    pub servers: Option<NodeId>,
    /// The inputs whose arcs are fixed, each with the tokens that one firing takes.
    pub needs: Box<[(u32, u32)]>,
    pub has_varying_needs: bool,
}

impl EnablingDegree {
    /// Servers make no difference to a transition that `is_immediate`.
    pub fn new(transition: &Transition, is_immediate: bool, circuit: &mut Circuit) -> Self {
        let Enabling { bounds, conditions } = transition.bounds_and_conditions();
        let can_hold = bounds.values().all(|&[least, most]| least <= most && least <= f64::from(u32::MAX));
        let conditions = conditions.into_iter().cloned().chain((!can_hold).then(|| Expr::constant(0.0)));
        let bound = |(place, [least, most]): (usize, [f64; 2])| Bound {
            place: place as u32,
            least: least as u32,
            range: (most as u32).saturating_sub(least as u32),
        };
        let needs =
            transition.inputs.iter().filter_map(|arc| Some((arc.place as u32, arc.count.expr.as_constant()? as u32)));
        Self {
            bounds: bounds.into_iter().map(bound).collect(),
            guard: Expr::chain(Binary::And, conditions).map(|guard| circuit.node(&guard)),
            servers: transition.servers.as_ref().filter(|_| !is_immediate).map(|servers| circuit.node(&servers.expr)),
            needs: needs.filter(|&(_, count)| count > 0).collect(),
            has_varying_needs: transition
                .inputs
                .iter()
                .chain(&transition.inhibitors)
                .any(|arc| arc.count.expr.reads_marking()),
        }
    }

    /// In a marking, given the `values` of the circuit's nodes there. What is not sound is left to the `transition`'s own rules.
    #[inline(always)]
    pub fn at<'t>(
        &self,
        tokens: &[u32],
        values: &[f64],
        transition: impl Fn() -> &'t Transition,
    ) -> Result<f64, Fault> {
        if !self.bounds.iter().all(|bound| tokens[bound.place as usize].wrapping_sub(bound.least) <= bound.range) {
            return Ok(0.0);
        }
        let holds = self.guard.map_or(1.0, |guard| values[guard]);
        if holds == 0.0 || (holds != 1.0 || self.has_varying_needs) && !transition().is_enabled(tokens)? {
            return Ok(0.0);
        }
        let Some(servers) = self.servers else { return Ok(1.0) };
        let supplied = self.needs.iter().map(|&(place, count)| {
            f64::from(if count == 1 { tokens[place as usize] } else { tokens[place as usize] / count })
        });
        let degree = supplied.fold(values[servers], |least, supplied| if supplied < least { supplied } else { least });
        if (0.0..f64::INFINITY).contains(&degree) && !self.has_varying_needs {
            Ok(degree)
        } else {
            transition().busy_servers(tokens)
        }
    }
}
