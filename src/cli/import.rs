//! `spn import`

use std::path::PathBuf;

use clap::Args;

use super::files::write_model;
use super::{Exit, Outcome, console};
use crate::compile::Error;
use crate::disk::Disk;
use crate::import::{Choices, Dialect, import};

/// Translate a net saved by PIPE, GreatSPN, ORIS, TimeNET, ProM or pm4py, or any PNML
#[derive(Args)]
#[command(after_help = "Example:\n  spn import project.PNPRO --net Queue -o queue.spn")]
pub struct Import {
    /// The other tool's file; its format is recognised by its content
    file: PathBuf,
    /// Write the model to this file, in place of standard output
    #[arg(long, short, value_name = "OUT.spn")]
    output: Option<PathBuf>,
    /// Which net of several to import: its name, or its position from 1
    #[arg(long, value_name = "NAME")]
    net: Option<String>,
    /// Which tool saved a stochastic PNML file, where the two read its numbers differently
    #[arg(long, value_enum, ignore_case = true)]
    dialect: Option<Dialect>,
    /// Choose each next transition of such a file by weight alone, as pm4py's simulator does
    #[arg(long)]
    by_weight: bool,
}

impl Import {
    pub fn run(self) -> Outcome {
        let original = self.file.canonicalize().ok();
        if self.output.as_ref().is_some_and(|output| original.is_some() && output.canonicalize().ok() == original) {
            return Err(Error::usage("the output would replace the original; give it another name"));
        }
        let choices = Choices { net: self.net, dialect: self.dialect, by_weight: self.by_weight };
        let imported = import(&self.file, &Disk, &choices)?;
        console::show(&imported.warnings, &imported.sources);
        self.output.map_or_else(|| console::print(&imported.text), |path| write_model(&path, &imported.text))?;
        Ok(Exit::Success)
    }
}
