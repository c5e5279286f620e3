//! `spn run --uncertainty`: solves the draws side by side.

use std::time::Instant;

use super::budget::was_interrupted;
use super::session::Session;
use super::workers;
use crate::compile::{Error, Net, Source};
use crate::diagnostic::counted;
use crate::disk::Disk;
use crate::numeric::draws::Draw;
use crate::solve::{Options, Results, Stop};
use crate::study::uncertainty::{Drawn, Uncertainty, compile_draw, solve_draw};

pub struct Draws {
    /// `None` if no draw was finished.
    pub summary: Option<Uncertainty>,
    /// Why the summary is not all that was asked for.
    pub shortfall: Option<String>,
}

/// `nominal` holds the results with each parameter at its own value.
pub fn solve(
    source: &Source,
    net: &Net,
    nominal: &Results,
    count: u32,
    options: &Options,
    session: &Session,
) -> Result<Draws, Error> {
    let times = options.report_times(net.model.horizon).unwrap_or_default();
    let options = Options { times, ..options.for_again(&nominal.measures) };
    let names: Vec<String> = net.model.measures.iter().map(|each| each.name.clone()).collect();
    let is_late = || session.deadline().is_some_and(|deadline| Instant::now() > deadline);
    let mut solved: Vec<Option<Results>> = Vec::new();
    let solve = |index: usize| {
        let budget = session.budget_for_one().until(session.deadline());
        if is_late() {
            return Ok(None);
        }
        let draw = Draw { seed: options.seed, index: index as u32 };
        let mut net = compile_draw(source, &Disk, draw)?;
        net.keep_measures(&names)?;
        let results = solve_draw(&net, draw.index, &options, &budget)?;
        Ok::<_, Error>(
            Some(results)
                .filter(|results| results.stop != Some(Stop::Interrupted) && (results.converged() || !is_late())),
        )
    };
    let outcome = workers::in_order(count as usize, session.threads, solve, |_, results| {
        solved.push(results?);
        session.observer.count(solved.len(), count as usize);
        Ok(())
    });
    session.observer.clear();
    outcome?;
    // Only a first stretch of the sequence is a fair sample.
    let solved: Vec<Results> = solved.into_iter().map_while(|results| results).collect();
    let cause = if was_interrupted() { "interrupted" } else { "time ran out" };
    let shortfall = match solved.iter().filter(|each| each.shortfall(&options).is_some()).count() {
        _ if solved.len() < count as usize => Some(format!("{cause} after {}", counted(solved.len(), "draw"))),
        0 => None,
        missed => {
            Some(format!("the tolerance was not reached in {missed} of {count} draws; the errors allow for that"))
        }
    };
    let drawn: Vec<Drawn> =
        solved.into_iter().map(|each| each.measures.into_iter().map(|each| each.points).collect()).collect();
    Ok(Draws { summary: (!drawn.is_empty()).then(|| Uncertainty::new(&net.model, options.seed, &drawn)), shortfall })
}
