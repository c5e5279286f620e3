//! Gathers all that a report shows.

use super::Exit;
use super::remarks::{notes, shortfall};
use super::run::Subject;
use super::sweep::Runner;
use crate::compile::Error;
use crate::page::Page;
use crate::report::units::Units;
use crate::study::{curves, importance::Importance, routes::Routes, tallies};
use crate::suite;

/// A report ranks the parts and the parameters unasked, so it gives each no more than this.
const RANKING_SECONDS: f64 = 10.0;

pub struct Report {
    pub html: String,
    pub exit: Exit,
    /// Why the tolerance was not reached.
    pub shortfall: Option<String>,
}

impl Subject<'_> {
    /// With a `runner`, the report shows its sweep too.
    pub fn report(&self, runner: Option<&Runner>) -> Result<Report, Error> {
        let Self { net, options, session, .. } = *self;
        let (results, _) = self.solve()?;
        let curves = curves::charts(net, &results, options, &session.budget())?;
        let verdicts = suite::verdicts(net, options, &session.budget())?;
        let sweep = runner.map(|runner| runner.solve(Vec::new(), &mut |_| Ok(()))).transpose()?;
        let swept = runner.zip(sweep.as_ref());
        let (sweep_exit, problems) =
            swept.map_or((Exit::Success, Vec::new()), |(runner, sweep)| runner.problems(sweep));
        let importance = Importance::find(net, &results, options, &session.budget_of(RANKING_SECONDS))?;
        let has_elasticities = results.converged() && options.seeks_tolerance();
        let page = Page {
            net,
            options,
            results: &results,
            units: Units::of(&net.model),
            notes: [notes(net, &results, options), problems].concat(),
            curves,
            tallies: tallies::charts(net, options, &session.budget())?,
            routes: Routes::of_measures(net, options, &session.budget_of(RANKING_SECONDS))?,
            verdicts,
            sweep: sweep.as_ref(),
            best: swept.and_then(|(runner, sweep)| runner.best(sweep)),
            sweep_is_whole: sweep_exit == Exit::Success,
            importance,
            sensitivity: has_elasticities.then(|| self.sensitivity(&results, &session.budget_of(RANKING_SECONDS))),
        };
        let exit = if sweep_exit == Exit::Success && !results.converged() { Exit::Inexact } else { sweep_exit };
        Ok(Report { html: page.html(), exit, shortfall: shortfall(&results, options) })
    }
}
