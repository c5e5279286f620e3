//! `spn sweep`

use std::path::{Path, PathBuf};

use crate::driver::sweep::{Grid, Runner};
use clap::Args;

use super::files::{has_extension, write, write_as, write_workbook};
use super::flags::{Format, ModelFlags, SolveFlags, assignment};
use super::{Outcome, console};
use crate::compile::Error;
use crate::report::{digits::with_error, plot};
use crate::study::grid::Axis;
use crate::study::sweep::{Solved, Sweep};

#[derive(Args)]
pub struct GridFlags {
    /// The values of a `param`: 3,4,5 or 1..=4 or 0.5..2:7 or 1e-3..1:4:log; repeat for a grid
    #[arg(long, value_name = "NAME=VALUES", value_parser = axis)]
    vary: Vec<Axis>,
    /// Name the point where this measure is lowest at the last time
    #[arg(long, value_name = "MEASURE", requires = "vary")]
    minimize: Option<String>,
    /// Name the point where this measure is highest at the last time
    #[arg(long, value_name = "MEASURE", requires = "vary", conflicts_with = "minimize")]
    maximize: Option<String>,
}

/// Solve a model for every combination of some parameters' values
#[derive(Args)]
#[command(
    after_help = "Example:\n  spn sweep examples/two_servers.spn --vary capacity=1..=4 --at 5 --minimize full -o sweep.csv"
)]
#[command(mut_arg("vary", |vary| vary.required(true)))]
pub struct SweepCommand {
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    grid: GridFlags,
    /// Solve only this measure; repeat for several
    #[arg(long, value_name = "NAME")]
    measure: Vec<String>,
    /// Solve only every Nth point, starting from the Ith; I runs from 1 to N
    #[arg(long, value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
    /// How to write the results [default: a table; in a file, json if it is named .json and else csv]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write to this file as points finish, as a workbook if it is named .xlsx; if it exists, resume from it
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the output file, in place of resuming from it
    #[arg(long, requires = "output")]
    fresh: bool,
    /// Also draw each measure against a parameter, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    solve: SolveFlags,
}

fn axis(text: &str) -> Result<Axis, String> {
    assignment(text).and_then(|(name, values)| Axis::parse(name, &values))
}

fn shard(text: &str) -> Result<(usize, usize), String> {
    let numbers =
        text.split_once('/').and_then(|(own, all)| Some((own.trim().parse().ok()?, all.trim().parse().ok()?)));
    numbers.filter(|(own, all)| (1..=*all).contains(own)).ok_or("write I/N, with I from 1 to N, such as 2/8".into())
}

impl GridFlags {
    pub fn grid(&self) -> Grid {
        Grid { vary: self.vary.clone(), minimize: self.minimize.clone(), maximize: self.maximize.clone() }
    }
}

impl SweepCommand {
    pub fn run(self) -> Outcome {
        let named =
            self.output.as_ref().map(|path| if has_extension(path, "json") { Format::Json } else { Format::Csv });
        let format = self.format.or(named).unwrap_or(Format::Table);
        if format == Format::Table && self.output.is_some() {
            return Err(Error::usage("a table cannot be resumed from, so `--output` needs `--format csv` or `json`"));
        }
        self.model.compile(self.output.iter().chain(&self.plot))?;
        let session = self.solve.session(false);
        let mut runner =
            Runner::new(self.model.source()?, self.solve.settings()?, self.grid.grid(), &self.measure, &session)?;
        self.shard.into_iter().for_each(|(own, all)| runner.keep_shard(own, all));
        let render = |sweep: &Sweep| match format {
            Format::Table => sweep.text(console::width().unwrap_or(usize::MAX)),
            Format::Csv => sweep.csv(),
            Format::Json => {
                let mut json = sweep.json();
                runner.best(sweep).into_iter().for_each(|best| json["best"] = best.json());
                format!("{json:#}\n")
            }
        };
        let earlier = self.output.iter().filter(|path| !self.fresh && path.is_file()).map(|path| resume(path, &runner));
        let earlier = earlier.collect::<Result<Vec<_>, _>>()?.concat();
        let workbook = self.output.as_ref().filter(|path| has_extension(path, "xlsx"));
        let mut save = |sweep: &Sweep| {
            if let Some(path) = workbook {
                return write_workbook(path, &[sweep.sheet()]);
            }
            self.output
                .iter()
                .filter(|path| path.is_file() || !path.exists())
                .try_for_each(|path| write(path, &render(sweep)))
        };
        let sweep = runner.solve(earlier, &mut save)?;
        let ending = if format == Format::Json { "json" } else { "csv" };
        match &self.output {
            Some(path) if workbook.is_some() => write_workbook(path, &[sweep.sheet()])?,
            Some(path) => write_as(path, ending, &render(&sweep))?,
            None => console::print(&render(&sweep))?,
        }
        self.plot.iter().try_for_each(|path| write_as(path, "svg", &plot::svg(&sweep.charts())))?;
        match runner.best(&sweep).map(|best| best.text(with_error)) {
            Some(best) if self.output.is_some() => console::print(&format!("{best}\n"))?,
            Some(best) if format == Format::Table => console::print(&format!("\n{best}\n"))?,
            best => best.iter().for_each(|best| console::tell(best)),
        }
        let (exit, problems) = runner.problems(&sweep);
        problems.iter().for_each(|problem| console::tell(&format!("warning: {problem}")));
        Ok(exit)
    }
}

/// The points that a file already holds. Anything in it that resuming would lose is a reason to refuse.
fn resume(path: &Path, runner: &Runner) -> Result<Vec<Solved>, Error> {
    let text = std::fs::read(path).map_err(|error| error.to_string()).and_then(|bytes| {
        match bytes.starts_with(b"PK\x03\x04") {
            true => Sweep::csv_of_workbook(&bytes),
            false => String::from_utf8(bytes).map_err(|_| "it is no UTF-8 text".into()),
        }
    });
    let points = text.and_then(|text| runner.accept(text.trim_start_matches('\u{feff}')));
    points.map_err(|why| {
        Error::usage(format!(
            "cannot resume from `{}`: {why}\n  help: name another file, or pass `--fresh` to replace it",
            path.display()
        ))
    })
}
