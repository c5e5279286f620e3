//! `spn graph`

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::files::{has_extension, write};
use super::flags::ModelFlags;
use super::{Exit, Outcome, console};
use crate::compile::Error;
use crate::report::graph::{Graph, MAX_DRAWN};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Picture {
    Svg,
    Dot,
}

/// Draw the net, or its reachability graph
#[derive(Args)]
#[command(after_help = "Example:\n  spn graph examples/two_servers.spn -o net.svg")]
pub struct GraphCommand {
    #[command(flatten)]
    model: ModelFlags,
    /// Draw the tangible markings and the firings between them
    #[arg(long)]
    markings: bool,
    /// The most markings to draw
    #[arg(long, value_name = "N", default_value = "60", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    limit: u32,
    /// The file's format [default: dot for a file named .dot or .gv, else svg]
    #[arg(long, value_enum)]
    format: Option<Picture>,
    /// Write to this file, in place of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl GraphCommand {
    pub fn run(self) -> Outcome {
        let net = self.model.compile()?;
        let graph = match self.markings {
            true => Graph::of_markings(&net.model, self.limit as usize).map_err(|fault| net.error(*fault))?,
            false => Graph::of_net(&net.model, &net.sources),
        };
        let named_dot = self.output.iter().any(|path| has_extension(path, "dot") || has_extension(path, "gv"));
        let text = if self.format.map_or(named_dot, |format| format == Picture::Dot) {
            Some(graph.dot())
        } else {
            graph.svg()
        };
        let smaller = if self.markings { "a lower `--limit`" } else { "a smaller model" };
        let text = text.ok_or_else(|| Error::usage(format!("the graph has more than {MAX_DRAWN} nodes and arcs, which is too many to lay out; use `--format dot`, or {smaller}")))?;
        self.output.as_ref().map_or_else(|| console::print(&text), |path| write(path, &text))?;
        if graph.partial {
            console::tell(&format!(
                "note: only {} markings are drawn, and the dashed ones lead to more; `--limit` sets how many",
                self.limit
            ));
        }
        Ok(Exit::Success)
    }
}
