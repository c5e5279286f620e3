//! `spn optimize`

use std::path::PathBuf;

use clap::{ArgGroup, Args};

use super::files::{has_extension, write_as, write_workbook};
use super::flags::{Format, ModelFlags, SolveFlags, assignment};
use super::{Outcome, console};
use crate::disk::Disk;
use crate::driver::optimize::{Constraint, Goal, Optimiser, SEARCH_SHARE, Variable};
use crate::report::workbook::Sheet;

/// Find the parameters' values that make a measure best, within constraints
#[derive(Args)]
#[command(
    after_help = "Example:\n  spn optimize examples/replacement_age.spn --vary limit=1000..8000 --minimize cost",
    group = ArgGroup::new("objective").required(true)
)]
pub struct Optimize {
    #[command(flatten)]
    model: ModelFlags,
    /// The values of a `param`: a real range 30..400, whole numbers 0..=5, or a list 1,2,5; repeat for several
    #[arg(long, value_name = "NAME=VALUES", value_parser = variable, required = true)]
    vary: Vec<Variable>,
    /// Make this as low as it can be at the last time: a measure, or arithmetic on measures and parameters
    #[arg(long, value_name = "MEASURE", group = "objective")]
    minimize: Option<String>,
    /// Make this as high as it can be
    #[arg(long, value_name = "MEASURE", group = "objective")]
    maximize: Option<String>,
    /// A comparison that must hold, such as 'avail >= 0.975'; repeat for several
    #[arg(long, value_name = "CONSTRAINT", value_parser = Constraint::parse)]
    subject_to: Vec<Constraint>,
    /// How to print the result
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Also write it to this file: a workbook if it is named .xlsx, json if .json, and else csv
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    solve: SolveFlags,
}

fn variable(text: &str) -> Result<Variable, String> {
    assignment(text).and_then(|(name, values)| Variable::parse(name, &values))
}

impl Optimize {
    pub fn run(self) -> Outcome {
        let session = self.solve.session(false);
        let options = self.solve.options(&self.model.compile(&self.output)?)?;
        let (maximizes, objective) = (self.maximize.is_some(), self.maximize.or(self.minimize).unwrap_or_default());
        let goal =
            Goal { variables: self.vary, objective: objective.trim().into(), maximizes, constraints: self.subject_to };
        let optimiser = Optimiser::new(self.model.source()?, goal, &Disk, &options)?;
        let budgets = [SEARCH_SHARE, 1.0].map(|share| session.budget_for_many(share));
        let optimum = optimiser.run([&budgets[0], &budgets[1]], &|done| session.observer.count(done, 0));
        session.observer.clear();
        let optimum = optimum?;
        console::print(&match self.format {
            Format::Table => optimum.text(),
            Format::Csv => optimum.sheet().csv(),
            Format::Json => format!("{:#}\n", optimum.json()),
        })?;
        match &self.output {
            Some(path) if has_extension(path, "xlsx") => {
                write_workbook(path, &[optimum.sheet(), Sheet::about(&self.model.file, &optimum.about())])?;
            }
            Some(path) if has_extension(path, "json") => write_as(path, "json", &format!("{:#}\n", optimum.json()))?,
            path => path.iter().try_for_each(|path| write_as(path, "csv", &optimum.sheet().csv()))?,
        }
        optimum.notes.iter().for_each(|note| console::tell(&format!("note: {note}")));
        if !optimum.is_feasible() && self.format != Format::Table {
            console::tell("error: no feasible point was found");
        }
        let (exit, warnings) = optimum.verdict();
        warnings.iter().for_each(|warning| console::tell(&format!("warning: {warning}")));
        Ok(exit)
    }
}
