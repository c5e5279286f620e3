//! Fingerprints of the parts of a net, given a *colour* for each place and each transition.
//!
//! Two transitions have the same fingerprint if they do the same to places of the same colours, whatever their names
//! and whatever the order of the terms in a sum.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use crate::expr::{Binary, Expr, Kind};
use crate::model::delay::{Delay, DelayKind};
use crate::model::{Arc, Formula, Origin, PlaceId, Transition, TransitionId};

pub type Colour = u64;

pub fn colour(of: impl Hash) -> Colour {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(of)
}

/// Gives the colours, and is told of every place that is met, with a fingerprint of how it is used.
pub struct Painter<'a> {
    pub of_place: &'a dyn Fn(PlaceId) -> Colour,
    pub of_transition: &'a dyn Fn(TransitionId) -> Colour,
    pub uses: Vec<(PlaceId, Colour)>,
}

impl Binary {
    /// Whether neither the order nor the grouping of its operands matters.
    pub fn is_unordered(self) -> bool {
        matches!(self, Self::Add | Self::Multiply | Self::And | Self::Or | Self::Min | Self::Max)
    }
}

/// A fingerprint of some others in any order. Each is already scrambled, so their sum will do.
fn unordered(colours: impl Iterator<Item = Colour>) -> Colour {
    colours.map(colour).fold(0, Colour::wrapping_add)
}

impl Painter<'_> {
    /// Lets `paint` go through something, and marks the uses within it with what it gives and with a `role`.
    fn within(&mut self, role: impl Hash, paint: impl FnOnce(&mut Self) -> Colour) -> Colour {
        let first = self.uses.len();
        let whole = colour((role, paint(self)));
        self.uses[first..].iter_mut().for_each(|(_, colour)| *colour = colour.rotate_left(17).wrapping_add(whole));
        whole
    }

    fn place(&mut self, place: PlaceId) -> Colour {
        self.uses.push((place, 0));
        (self.of_place)(place)
    }

    fn expr(&mut self, expr: &Expr) -> Colour {
        match expr.kind() {
            Kind::Tokens(place) => self.place(*place),
            _ if !expr.reads_marking() => colour(expr),
            Kind::Binary(op, ..) if op.is_unordered() => self
                .within(op, |painter| unordered(expr.operands(*op).into_iter().map(|operand| painter.expr(operand)))),
            Kind::Binary(op, ..) => self.ordered((0, op), expr.kind().children()),
            Kind::Unary(op, _) => self.ordered((1, op), expr.kind().children()),
            kind => self.ordered(2, kind.children()),
        }
    }

    fn ordered<'e>(&mut self, role: impl Hash, exprs: impl Iterator<Item = &'e Expr>) -> Colour {
        self.within(role, |painter| exprs.fold(0, |sum, expr| painter.within(sum, |painter| painter.expr(expr))))
    }

    fn arcs(&mut self, role: &str, arcs: &[Arc]) -> Colour {
        let arc = |painter: &mut Self, arc: &Arc| {
            painter.within(role, |painter| {
                colour((painter.place(arc.place), painter.ordered(0, [&arc.count.expr].into_iter())))
            })
        };
        unordered(arcs.iter().map(|each| arc(self, each)))
    }

    fn formulas<'f>(&mut self, role: impl Hash, formulas: impl IntoIterator<Item = &'f Formula>) -> Colour {
        self.ordered(role, formulas.into_iter().map(|formula| &formula.expr))
    }

    /// Formulas that are added up.
    pub fn terms<'f>(&mut self, role: impl Hash, formulas: impl IntoIterator<Item = &'f Formula>) -> Colour {
        self.within(role, |painter| unordered(formulas.into_iter().map(|formula| painter.expr(&formula.expr))))
    }

    fn delay(&mut self, delay: &Delay) -> Colour {
        let kind = match &*delay.kind {
            DelayKind::Constant(dist) => colour(dist),
            DelayKind::Family { form, .. } => colour(form.signature()),
            kind => colour(std::mem::discriminant(kind)),
        };
        let (formulas, parts) = delay.kind.parts();
        let first = self.formulas(kind, formulas);
        parts.into_iter().fold(first, |sum, part| self.within(sum, |painter| painter.delay(part)))
    }

    pub fn transition(&mut self, transition: &Transition) -> Colour {
        // Every field is named, so that a new one cannot be overlooked.
        let Transition {
            inputs,
            outputs,
            inhibitors,
            guard,
            delay,
            priority,
            weight,
            memory,
            resets,
            keeps,
            aged,
            servers,
            drops,
            speed,
            origin,
            // Only a high-level net has these, and it is never taken apart.
            sets: _,
            handling: _,
            // These do not change what it does.
            name: _,
            span: _,
            fit: _,
            settles_ties: _,
            memory_span: _,
            can_be_disabled: _,
            states_speed: _,
        } = transition;
        let kept: Vec<Colour> = keeps.iter().map(|&(other, _)| (self.of_transition)(other)).collect();
        let clocks = (*memory as u8, transition.pauses(), aged.to_bits(), *drops as u8, kept);
        let resets = unordered(resets.iter().map(|&other| (self.of_transition)(other)));
        self.within((priority, clocks, resets, *origin == Origin::Overflow), |painter| {
            let arcs = [painter.arcs("in", inputs), painter.arcs("out", outputs), painter.arcs("unless", inhibitors)];
            let formulas = [
                painter.formulas("when", guard),
                painter.formulas("weight", [weight]),
                painter.formulas("servers", servers),
                painter.formulas("speed", speed),
                painter.formulas("keeping", keeps.iter().map(|(_, share)| share)),
            ];
            colour((arcs, formulas, delay.as_ref().map(|delay| painter.delay(delay))))
        })
    }
}
