//! The list of engines, and the order in which each method asks them.

use super::{
    Engine, classic, history, insensitive, jackson, markov, parts, proxel, quantile, regenerative, sample, simulate,
    weighted,
};
use crate::options::Method;

/// What results say that a value came from, the roughest last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum EngineId {
    Diagram,
    Parts,
    Markov,
    Regenerative,
    Proxel,
    Classic,
    Sample,
    Simulate,
}

impl EngineId {
    /// Users' programs read these.
    pub fn name(self) -> &'static str {
        match self {
            Self::Diagram => "diagram",
            Self::Parts => "parts",
            Self::Markov => "markov",
            Self::Regenerative => "renewal",
            Self::Proxel => "proxel",
            Self::Classic => "classic",
            Self::Sample => "sample",
            Self::Simulate => "simulate",
        }
    }

    /// For a report's readers. It follows "by".
    pub fn description(self) -> &'static str {
        match self {
            Self::Diagram => "a decision diagram over independent parts",
            Self::Parts => "solving independent parts one by one",
            Self::Markov => "a Markov chain",
            Self::Regenerative => "renewal equations",
            Self::Proxel => "proxels on a grid in time",
            Self::Classic => "the classic proxel algorithm",
            Self::Sample => "sampled proxels, with 99.9% confidence intervals",
            Self::Simulate => "event simulation, with 95% confidence intervals",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Roster {
    /// Asked in turn, the best first.
    pub engines: &'static [&'static dyn Engine],
    /// Takes over what those cannot finish.
    pub sampler: &'static dyn Engine,
}

impl Roster {
    pub fn of(method: Method) -> Self {
        let engines: &[&dyn Engine] = match method {
            Method::Auto | Method::Proxel => &[
                &history::Histories,
                &quantile::Quantiles,
                &weighted::Weighted,
                &parts::sums::Sums::OfUnbounded,
                &parts::Diagrams::FIRST,
                &parts::Convolution,
                &parts::Diagrams::SECOND,
                &parts::sums::Sums::OfAny,
                &jackson::Jackson,
                &insensitive::Insensitive,
                &markov::large::LargeChain,
                &markov::Markov,
                &markov::Timetabled,
                &regenerative::Regenerative,
                &proxel::Proxels,
            ],
            Method::Classic => &[
                &history::Histories,
                &quantile::Quantiles,
                &weighted::Weighted,
                &classic::Classic,
                &markov::Markov,
                &proxel::Proxels,
            ],
            Method::Sample => &[&history::Histories],
            Method::Simulate => &[&history::Histories, &quantile::Quantiles, &sample::Events, &simulate::Simulation],
        };
        Self { engines, sampler: &sample::Sampling }
    }
}
