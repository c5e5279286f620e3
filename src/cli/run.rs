//! `spn run`

use std::path::PathBuf;

use clap::Args;

use super::files::write_as;
use super::flags::{Format, ModelFlags, SolveFlags};
use super::{Outcome, console};
use crate::compile::{Error, Net};
use crate::driver::memory::peak_memory;
use crate::driver::remarks::footer;
use crate::driver::run::{Findings, Studies, Subject};
use crate::numeric::draws::MOST_DRAWS;
use crate::report::{data, plot, sketch::sketch, table, units::Units};
use crate::solve::{Method, Options, Results};
use crate::study::sensitivity::Sensitivity;
use crate::study::{importance::Importance, uncertainty, uncertainty::Uncertainty};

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
    /// Solve only this measure; repeat for several
    #[arg(long, value_name = "NAME")]
    measure: Vec<String>,
    /// Also report each marking's probability
    #[arg(long)]
    markings: bool,
    /// Also simulate, and say whether the two methods agree
    #[arg(long, conflicts_with = "step")]
    verify: bool,
    /// Also rank the real parameters by each measure's elasticity at the last time
    #[arg(long)]
    sensitivity: bool,
    /// Also rank the independent parts by their importance at the last time, and list the likeliest cut sets
    #[arg(long)]
    importance: bool,
    /// Also solve at N draws of the uncertain parameters, and give each measure's mean and percentiles
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..=i64::from(MOST_DRAWS)))]
    uncertainty: Option<u32>,
    /// Also draw the curves with their error bands, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    solve: SolveFlags,
}

impl Run {
    pub fn run(self) -> Outcome {
        let session = self.solve.session(self.format == Format::Table);
        let mut net = self.model.compile(&self.plot)?;
        net.keep_measures(&self.measure)?;
        self.uncertainty.map(|_| uncertainty::require_parameters(&net.model)).transpose()?;
        let width = console::width().filter(|_| self.format == Format::Table);
        let options = Options { markings: self.markings, curves: width.is_some(), ..self.solve.options(&net)? };
        if self.markings && options.report_times(net.model.horizon).is_none() {
            return Err(Error::usage(
                "`--markings` reports over time, so it needs a horizon: pass `--until` or `--at`",
            ));
        }
        if options.runs.is_some() && !matches!(options.method, Method::Simulate | Method::Sample) && !self.verify {
            return Err(Error::usage("`--runs` needs `--method simulate`, `--method sample` or `--verify`"));
        }
        if self.verify && matches!(options.method, Method::Simulate | Method::Classic) {
            return Err(Error::usage("`--verify` checks `--method auto`, `proxel` or `sample` against the simulator"));
        }
        let subject = Subject { source: &self.model.source()?, net: &net, options: &options, session: &session };
        let Self { verify, sensitivity, importance, uncertainty: draws, .. } = self;
        let findings = subject.run(&Studies { verify, sensitivity, importance, draws })?;
        if findings.results.stop.is_some() {
            self.solve.warn_of_crowding(&net);
        }
        self.print(&net, &findings, width)?;
        if let Some(path) = &self.plot {
            match subject.charts(&findings)? {
                charts if charts.is_empty() => {
                    return Err(Error::usage("`--plot` needs a measure over time, or one of a tally"));
                }
                charts => write_as(path, "svg", &plot::svg(&charts))?,
            }
        }
        for note in findings.remarks(&net, &options) {
            if self.format == Format::Table { console::print(&format!("\n{note}\n"))? } else { console::tell(&note) }
        }
        let (exit, warnings) = findings.verdict(&options);
        warnings.iter().for_each(|warning| console::tell(&format!("warning: {warning}")));
        Ok(exit)
    }

    fn print(&self, net: &Net, findings: &Findings, width: Option<usize>) -> Result<(), Error> {
        let Findings { results, seconds, opinion, sensitivity, importance, .. } = findings;
        let spread = findings.spread();
        match self.format {
            Format::Json => {
                let mut json = data::json(results, &net.model, *seconds);
                json["stats"]["peak_memory"] = peak_memory().into();
                opinion.iter().for_each(|opinion| json["verify"] = opinion.json());
                sensitivity.iter().for_each(|found| json["sensitivity"] = found.json());
                importance.iter().for_each(|found| json["importance"] = found.json());
                spread.iter().for_each(|found| json["uncertainty"] = found.json());
                console::print_json(&json)?;
            }
            Format::Csv => {
                let rows = sensitivity.iter().flat_map(Sensitivity::rows);
                let rows = rows.map(|(measure, name, point)| (format!("elasticity({measure}, {name})"), point));
                let rows = rows.chain(importance.iter().flat_map(Importance::rows));
                console::print(&data::csv(results, rows.chain(spread.into_iter().flat_map(Uncertainty::rows))))?;
            }
            Format::Table => {
                print_table(net, results, width, *seconds)?;
                sensitivity.iter().try_for_each(|found| console::print(&format!("\n{}", found.text())))?;
                importance.iter().try_for_each(|found| console::print(&found.text()))?;
                spread.iter().try_for_each(|found| console::print(&found.text(&Units::of(&net.model))))?;
            }
        }
        Ok(())
    }
}

fn print_table(net: &Net, results: &Results, width: Option<usize>, seconds: f64) -> Result<(), Error> {
    let plots = results.measures.iter().filter_map(|series| sketch(series, width?)).take(MOST_PLOTS);
    let parts: Vec<String> =
        plots.chain([table::results(results, &Units::of(&net.model), width.unwrap_or(usize::MAX))]).collect();
    console::print(&parts.join("\n"))?;
    if width.is_some() {
        console::tell(&format!("\n{}", footer(results, seconds)));
    }
    Ok(())
}
