//! The reachability graph.

use super::{Graph, Link, Node, Picture, Symbol, Tip};
use crate::diagnostic::{Code, Diagnostic};
use crate::lower::expand::Expansions;
use crate::lower::{Edge, MarkingId, Program};
use crate::model::{Fault, Model, Observables};
use crate::numeric::rough;

impl Picture {
    /// At most `limit` tangible markings, nearest first, whether or not timing lets the net reach them.
    pub fn of_markings(model: &Model, limit: usize) -> Result<Self, Fault> {
        let unfolded = model.high_level().map(|(why, span)| {
            let fault = Diagnostic::new(
                Code::Limit,
                format!("the markings cannot be listed, since {why}"),
                span,
                "written here",
            );
            model.unfolded(&[]).ok_or_else(|| Box::new(fault.hint("leave out `--markings` to draw the net itself")))
        });
        let unfolded = unfolded.transpose()?;
        let expansions = Expansions::of(unfolded.as_ref().unwrap_or(model));
        let model = expansions.first();
        let mut program = Program::new(model, Observables { every_place: true, ..Observables::default() }, &|_| false)?;
        let mut graph = Graph { nodes: vec![Node::new(Symbol::Start, "")], ..Graph::default() };
        let mut is_whole = graph.add_edge(&program, program.start, "", limit);
        while graph.nodes.len() <= program.marking_count().min(limit) {
            let marking = graph.nodes.len() as MarkingId - 1;
            graph.nodes.push(Node::new(Symbol::Marking, program.describe(marking)));
            for number in program.lower(marking)? {
                let edge = program.edge(marking, number)?;
                let name = &model.transitions[program.activity(number).transition].name;
                is_whole &= graph.add_edge(&program, edge, name, limit);
            }
        }
        Ok(Self { graphs: vec![graph], notes: Vec::new(), partial: !is_whole })
    }
}

impl Graph {
    /// Links the last node to an edge's outcomes, and says whether all of them are within the limit.
    fn add_edge(&mut self, program: &Program, edge: Edge, name: &str, limit: usize) -> bool {
        let from = self.nodes.len() - 1;
        let mut is_whole = true;
        for outcome in program.outcomes(edge) {
            let chance =
                if outcome.probability < 1.0 { format!(" ({})", rough(outcome.probability, 3)) } else { String::new() };
            if (outcome.marking as usize) < limit {
                self.links.push(Link {
                    from,
                    to: outcome.marking as usize + 1,
                    tip: Tip::Arrow,
                    label: format!("{name}{chance}").trim().into(),
                });
            } else {
                is_whole = false;
                self.nodes[from].symbol = if from > 0 { Symbol::Frontier } else { Symbol::Start };
            }
        }
        is_whole
    }
}
