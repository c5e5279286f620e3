//! `spn run`

use std::path::PathBuf;

use clap::Args;

use super::files::{has_extension, write_as, write_workbook};
use super::flags::{Format, ModelFlags, SolveFlags};
use super::watch::{WatchFlag, watch};
use super::{Outcome, console};
use crate::compile::{Error, Net};
use crate::driver::remarks::footer;
use crate::driver::run::{Findings, Studies, Subject};
use crate::numeric::draws::MOST_DRAWS;
use crate::report::{plot, sketch::sketch, table, units::Units};
use crate::solve::{Method, Options, Results};
use crate::study::uncertainty;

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
    /// Also write them to this file: a workbook if it is named .xlsx, json if .json, and else csv
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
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
    /// Also rank the parts by what each measure would gain if they never failed, and list the likeliest cut sets
    #[arg(long)]
    importance: bool,
    /// Also solve at N draws of the uncertain parameters, and give each measure's mean and percentiles
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..=i64::from(MOST_DRAWS)))]
    uncertainty: Option<u32>,
    /// Also draw the curves with their error bands, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    watching: WatchFlag,
    #[command(flatten)]
    solve: SolveFlags,
}

impl Run {
    pub fn run(self) -> Outcome {
        if self.watching.watch {
            return watch(&[self.model.file], &self.model.set);
        }
        let session = self.solve.session(self.format == Format::Table);
        let mut net = self.model.compile(self.plot.iter().chain(&self.output))?;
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
        match &self.output {
            Some(path) if has_extension(path, "xlsx") => write_workbook(path, &findings.sheets(&net, &options))?,
            Some(path) if has_extension(path, "json") => {
                write_as(path, "json", &format!("{:#}\n", findings.json(&net)))?
            }
            path => path.iter().try_for_each(|path| write_as(path, "csv", &findings.csv()))?,
        }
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
        let Findings { results, seconds, sensitivity, importance, .. } = findings;
        let spread = findings.spread();
        match self.format {
            Format::Json => console::print_json(&findings.json(net))?,
            Format::Csv => console::print(&findings.csv())?,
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
