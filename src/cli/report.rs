//! `spn report`

use std::path::PathBuf;

use clap::Args;

use super::files::write_as;
use super::flags::{ModelFlags, SolveFlags};
use super::sweep::GridFlags;
use super::watch::{WatchFlag, watch};
use super::{Outcome, console};
use crate::driver::run::Subject;
use crate::driver::sweep::Runner;
use crate::solve::Options;

/// Write one offline HTML page with the results, what they rest on, and the net
#[derive(Args)]
#[command(after_help = "Example:\n  spn report examples/inventory.spn -o report.html")]
pub struct Report {
    #[command(flatten)]
    model: ModelFlags,
    /// The page to write [default: the model's name, ending in .html]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    watching: WatchFlag,
    #[command(flatten)]
    grid: GridFlags,
    #[command(flatten)]
    solve: SolveFlags,
}

impl Report {
    pub fn run(self) -> Outcome {
        if self.watching.watch {
            return watch(&[self.model.file], &self.model.set);
        }
        let session = self.solve.session(false);
        let path = self.output.clone().unwrap_or_else(|| self.model.file.with_extension("html"));
        let net = self.model.compile([&path])?;
        let options = Options { curves: true, ..self.solve.options(&net)? };
        let (source, settings, grid) = (self.model.source()?, self.solve.settings()?, self.grid.grid());
        let runner =
            (!grid.vary.is_empty()).then(|| Runner::new(source.clone(), settings, grid, &[], &session)).transpose()?;
        let report =
            Subject { source: &source, net: &net, options: &options, session: &session }.report(runner.as_ref())?;
        if let Some(shortfall) = report.shortfall {
            self.solve.warn_of_crowding(&net);
            console::tell(&format!("warning: {shortfall}"));
        }
        write_as(&path, "html", &report.html)?;
        console::tell(&format!("wrote {}", path.display()));
        Ok(report.exit)
    }
}
