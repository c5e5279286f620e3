//! A join that nothing follows, such as the end of a project, only reports on what leads to it. It ties no parts together.

use crate::expr::{Binary, Expr};
use crate::model::{Arc, Formula, Model, Transition};

impl Model {
    /// The net without its final joins, whose rewards work out what those would have moved. `None` if it has none.
    pub fn without_final_joins(&self) -> Option<Self> {
        let mut readers = vec![0; self.places.len()];
        self.transitions.iter().flat_map(Transition::reads).for_each(|place| readers[place] += 1);
        let is_single = |arc: &Arc| arc.count.expr.as_constant() == Some(1.0);
        let is_final = |&id: &usize| {
            let join = &self.transitions[id];
            join.delay.is_none()
                && join.inputs.len() > 1
                && join.guard.is_none()
                && join.inhibitors.is_empty()
                && join.resets.is_empty()
                && join.weight.expr.as_constant().is_some_and(|weight| weight > 0.0)
                && join.inputs.iter().all(|arc| is_single(arc) && readers[arc.place] == 1)
                && join.outputs.iter().all(|arc| is_single(arc) && readers[arc.place] == 0)
                && self.rewards.iter().flat_map(|reward| &reward.impulses).all(|(fired, _)| *fired != id)
        };
        let joins: Vec<usize> = (0..self.transitions.len()).filter(is_final).collect();
        // An impulse may be earned in a vanishing marking, before a join has fired.
        let reads_marking =
            || self.rewards.iter().flat_map(|reward| &reward.impulses).any(|(_, amount)| amount.expr.reads_marking());
        (!joins.is_empty() && !reads_marking()).then_some(())?;
        let mut model = self.clone();
        let mut counts: Vec<Expr> = (0..self.places.len()).map(Expr::tokens).collect();
        for id in joins {
            let join = &self.transitions[id];
            let firings = Expr::chain(Binary::Min, join.inputs.iter().map(|arc| Expr::tokens(arc.place)))?;
            for (arcs, op) in [(&join.inputs, Binary::Subtract), (&join.outputs, Binary::Add)] {
                arcs.iter()
                    .for_each(|arc| counts[arc.place] = Expr::binary(op, counts[arc.place].clone(), firings.clone()));
            }
            let never = Some(Formula::constant(0.0, join.span));
            model.transitions[id] = Transition { guard: never, ..Transition::new(join.name.clone(), join.span) };
        }
        model.read_counts_as(&counts);
        Some(model)
    }
}
