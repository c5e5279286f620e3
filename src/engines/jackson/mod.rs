//! The long run of an open queueing network with a product form (Jackson, 1957; Baskett, Chandy, Muntz and Palacios, 1975).
//!
//! Jobs arrive as Poisson processes, and go from station to station with fixed probabilities. A station is exponential, at a
//! rate that depends only on its own jobs, or has a server for every job. The *traffic equations* give the flow through each.
//! In the long run the queues are then independent, and each is distributed as if that flow were a Poisson process. So every
//! reward is solved on a net of separate queues, whose sums [`Sums`](super::parts::sums::Sums) takes apart.

mod network;

use self::network::Network;
use super::reduction::{Asker, Reduction, Rounds, Values};
use super::{Choice, Engine, EngineId, Offer, Problem, Query, Terms};
use crate::control::estimate::Value;
use crate::control::{Among, Monitor};
use crate::diagnostic::counted;
use crate::model::{Fault, Model, QuantityKind};
use crate::options::Options;

const REASON: &str = "its queues have a product form";
/// The relative error that the rounding of the flows can make, in a station that is barely [stable](network).
const ROUNDING: f64 = 1e-10;

pub struct Jackson;

struct SeparateQueues {
    /// For each reward variable, the queues that it reads, with it as the only reward.
    nets: Vec<Model>,
    stations: usize,
    values: Vec<Value>,
}

impl Engine for Jackson {
    fn noun(&self) -> &'static str {
        "solving the queues one by one"
    }

    fn handles(&self, query: Query) -> bool {
        query == Query::Steady
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let separate = || {
            let model = problem.written();
            let network = super::parts::may_split(problem, options).then(|| Network::of(model))??;
            let rewards = problem.observed.variables.iter().map(|variable| &model.rewards[variable.reward]);
            let nets: Vec<Model> = rewards.map(|reward| network.separated(reward)).collect::<Option<_>>()?;
            Some(SeparateQueues { values: vec![Value::NONE; nets.len()], nets, stations: network.stations() })
        };
        let Some(queues) = separate() else { return Ok(Offer::Unsuited) };
        let rounds = Rounds::new(Box::new(queues), problem.planner, options.for_subproblem());
        Ok(Terms::of(EngineId::Parts).because(REASON).offer(problem, rounds))
    }
}

impl Reduction for SeparateQueues {
    fn round(&mut self, asker: &mut Asker, monitor: &dyn Monitor) -> Result<bool, Fault> {
        // A reward that joins many queues may never finish, so those come last.
        let mut order: Vec<usize> = (0..self.nets.len()).collect();
        order.sort_by_key(|&variable| network::most_joined(&self.nets[variable].rewards[0]));
        for variable in order {
            let among = Among { monitor, done: asker.spent.seconds, others: 0 };
            // A fault would name a marking of the separate queues, so it is left to an engine that has the whole net.
            let found = asker.ask(&self.nets[variable], &[(QuantityKind::Steady, 0)], |asked| asked, &among);
            asker.has_fallen_short |= found.is_err();
            let found = found.map_or(Value::NONE, |found| found[0][0]);
            self.values[variable] =
                Value { error: found.error + ROUNDING * found.value.abs().max(found.nearby), ..found };
            if asker.budget.is_err() {
                break;
            }
        }
        Ok(false)
    }

    fn values(&self) -> Values {
        self.values.iter().map(|&value| vec![value]).collect()
    }

    fn choice(&self) -> Option<Choice> {
        Some(Choice { engine: EngineId::Parts, reason: REASON.into() })
    }

    fn describe(&self) -> String {
        format!("an open network of {}\n", counted(self.stations, "station"))
    }
}
