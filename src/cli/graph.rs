//! `spn graph`

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::files::{has_extension, write_as};
use super::flags::ModelFlags;
use super::{Exit, Outcome, console};
use crate::compile::{Error, with_deep_stack};
use crate::expr::MAX_SIZE;
use crate::import::{export, shares_draws};
use crate::report::graph::{MAX_DRAWN, Picture};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Svg,
    Dot,
    /// The net for other tools; `spn import` reads it back
    Pnml,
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
    /// Draw every place and transition, with no boxes for instances and no folded families
    #[arg(long, conflicts_with = "markings")]
    flat: bool,
    /// The most markings to draw
    #[arg(long, value_name = "N", default_value = "60", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    limit: u32,
    /// The file's format [default: by the ending .dot, .gv or .pnml, else svg]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write to this file, in place of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl GraphCommand {
    pub fn run(self) -> Outcome {
        let named = |ending| self.output.iter().any(|path| has_extension(path, ending));
        let by_name = if named("pnml") {
            Format::Pnml
        } else if named("dot") || named("gv") {
            Format::Dot
        } else {
            Format::Svg
        };
        let format = self.format.unwrap_or(by_name);
        if self.markings && format == Format::Pnml {
            return Err(Error::usage("PNML holds a net, not its markings; drop `--markings`, or use `--format dot`"));
        }
        let net = self.model.compile(&self.output)?;
        let graph = if self.markings {
            Picture::of_markings(&net.model, self.limit as usize).map_err(|fault| net.error(*fault))?
        } else if self.flat || format == Format::Pnml {
            Picture::of_flat_net(&net.model)
        } else {
            Picture::of_net(&net.model)
        };
        let text = match format {
            Format::Svg => graph.svg(),
            Format::Dot => Some(graph.dot()),
            Format::Pnml
                if net.model.rewards.iter().flat_map(|own| &own.rates).any(|own| own.expr.size() > MAX_SIZE) =>
            {
                return Err(Error::usage(format!(
                    "PNML has no names for conditions, and a measure has over {MAX_SIZE} operations once they are written out"
                )));
            }
            Format::Pnml if shares_draws(&net.model) => {
                return Err(Error::usage("PNML cannot name a draw that reads a token, and a firing reads one twice"));
            }
            Format::Pnml => {
                let title = self.model.file.file_stem().unwrap_or_default().to_string_lossy();
                Some(with_deep_stack(|| export(&net.model, &title, &graph.centres())))
            }
        };
        let smaller = match self {
            Self { markings: true, .. } => "a lower `--limit`",
            Self { flat: true, .. } => "leave out `--flat`",
            _ => "a smaller model",
        };
        let text = text.ok_or_else(|| Error::usage(format!("the graph has more than {MAX_DRAWN} nodes and arcs, which is too many to lay out; use `--format dot`, or {smaller}")))?;
        let ending = match format {
            Format::Svg => "svg",
            Format::Dot => "dot",
            Format::Pnml => "pnml",
        };
        self.output.as_ref().map_or_else(|| console::print(&text), |path| write_as(path, ending, &text))?;
        if graph.partial {
            console::tell(&format!(
                "note: only {} markings are drawn, and the dashed ones lead to more; `--limit` sets how many",
                self.limit
            ));
        }
        Ok(Exit::Success)
    }
}
