//! `spn check`

use std::path::PathBuf;

use clap::Args;
use serde::Serialize;
use serde_json::Value;

use super::flags::{Style, assignment};
use super::watch::{WatchFlag, watch};
use super::{Exit, Outcome, console};
use crate::compile::{Cause, Error, Source};
use crate::diagnostic::counted;
use crate::report::data::FORMAT;
use crate::report::diagnostics::diagnostic_json;

/// Report every error and warning in models, without solving them
#[derive(Args)]
#[command(after_help = "Example:\n  spn check examples/*.spn")]
pub struct Check {
    /// The models
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Give a `param` another value; repeat for several
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// How to print the diagnostics; JSON goes to standard output
    #[arg(long, value_enum, default_value = "text")]
    format: Style,
    #[command(flatten)]
    watching: WatchFlag,
}

impl Check {
    pub fn run(self) -> Outcome {
        if self.watching.watch {
            return watch(&self.files, &self.set);
        }
        let mut exit = Exit::Success;
        let mut listed = Vec::new();
        for file in &self.files {
            let source = Source::open(file)
                .map(|source| self.set.iter().fold(source, |source, (name, value)| source.set(name, value)));
            match (source.and_then(|source| source.compile()), self.format) {
                (Ok(net), Style::Text) => {
                    console::show(&net.warnings, &net.sources);
                    let sizes = [
                        (net.model.places.len() - net.model.thresholds.len(), "place"),
                        (net.model.levels.len(), "level"),
                        (net.model.transitions.len(), "transition"),
                        (net.warnings.len(), "warning"),
                    ];
                    let sizes: Vec<String> = sizes
                        .iter()
                        .filter(|&&(count, _)| count > 0)
                        .map(|&(count, noun)| counted(count, noun))
                        .collect();
                    console::tell(format!("{}: ok, {}", file.display(), sizes.join(", ")).trim_end_matches(", "));
                }
                (Ok(net), Style::Json) => {
                    listed.extend(net.warnings.iter().map(|warning| diagnostic_json(warning, &net.sources)))
                }
                (Err(ref error @ Error(Cause::Model { ref diagnostics, ref sources })), Style::Json) => {
                    listed.extend(diagnostics.iter().map(|diagnostic| diagnostic_json(diagnostic, sources)));
                    exit = exit.max(if error.is_usage() { Exit::Usage } else { Exit::Faulty });
                }
                (Err(error), _) => exit = exit.max(console::report(&error)),
            }
        }
        if self.format == Style::Json {
            console::print_json(&Report { format: FORMAT, ok: exit == Exit::Success, diagnostics: listed })?;
        }
        Ok(exit)
    }
}

#[derive(Serialize)]
struct Report {
    format: u32,
    ok: bool,
    diagnostics: Vec<Value>,
}
