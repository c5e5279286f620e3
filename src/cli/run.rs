//! `spn run`

use clap::Args;

use super::flags::{Format, ModelFlags, SolveFlags};
use super::{Exit, Outcome, console};
use crate::compile::{Error, Net};
use crate::diagnostic::counted;
use crate::numeric::{rough, short};
use crate::report::{data, sketch::sketch, table};
use crate::runtime::{Options, Results, Stop};

/// The most measures that are plotted in the terminal.
const MOST_PLOTS: usize = 12;

/// Solve a model, and print its measures with their errors
#[derive(Args)]
#[command(after_help = "Example:\n  spn run examples/two_servers.spn --at 1,2,5 --tol 1e-6 --set capacity=3")]
pub struct Run {
    #[command(flatten)]
    model: ModelFlags,
    /// How to print the results; the table shows only digits that the error supports
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Also report each marking's probability
    #[arg(long)]
    markings: bool,
    #[command(flatten)]
    solve: SolveFlags,
}

impl Run {
    pub fn run(self) -> Outcome {
        let net = self.model.compile()?;
        let width = console::width().filter(|_| self.format == Format::Table);
        let options = Options { markings: self.markings, curves: width.is_some(), ..self.solve.options(&net)? };
        if self.markings && options.report_times(net.model.horizon).is_none() {
            return Err(Error::usage(
                "`--markings` reports over time, so it needs a horizon: pass `--until` or `--at`",
            ));
        }
        let budget = self.solve.limits.start(true);
        let (results, seconds) = (net.solve_within(&options, &budget), budget.seconds());
        drop(budget);
        let results = results?;
        match self.format {
            Format::Json => console::print_json(&data::json(&results, net.model.unit, seconds))?,
            Format::Csv => console::print(&data::csv(&results))?,
            Format::Table => print_table(&net, &results, width, seconds)?,
        }
        // A number of runs with no tolerance is a request in its own right.
        Ok(if results.stop == Some(Stop::Runs) && self.solve.tol.is_none() {
            Exit::Success
        } else {
            conclude(&results, &options)
        })
    }
}

fn print_table(net: &Net, results: &Results, width: Option<usize>, seconds: f64) -> Result<(), Error> {
    let plots = results.measures.iter().filter_map(|series| sketch(series, width?)).take(MOST_PLOTS);
    let parts: Vec<String> =
        plots.chain([table::results(results, net.model.unit, width.unwrap_or(usize::MAX))]).collect();
    console::print(&parts.join("\n"))?;
    if width.is_some() {
        let stats = &results.stats;
        let step = stats.step.map(|step| format!(", step {}", rough(step, 3)));
        console::tell(&format!(
            "\n{}, {} proxels{}, {seconds:.2} s",
            counted(stats.markings, "marking"),
            stats.proxels,
            step.unwrap_or_default()
        ));
    }
    Ok(())
}

/// Says why the tolerance was not reached, if it was not.
pub fn conclude(results: &Results, options: &Options) -> Exit {
    let Some(stop) = results.stop else { return Exit::Success };
    let (cause, remedy) = match stop {
        Stop::Time => ("time ran out", Some("raise `--max-time`, loosen `--tol`, or try `--method simulate`")),
        Stop::Memory => ("memory ran out", Some("raise `--max-memory`, loosen `--tol`, or try `--method simulate`")),
        Stop::Interrupted => ("interrupted", None),
        Stop::Runs => ("the runs are used up", None),
        Stop::Precision => ("more work would not help", Some("loosen `--tol`")),
    };
    let goal = options.step.map_or(format!("the tolerance {} was not reached", short(options.tolerance)), |_| {
        "the pass did not finish".into()
    });
    console::tell(&format!("warning: {goal}: {cause}; this is the best result so far"));
    results.advice.iter().for_each(|cause| console::tell(&format!("  note: {cause}")));
    remedy.into_iter().for_each(|remedy| console::tell(&format!("  help: {remedy}")));
    Exit::Inexact
}
