//! The `spn` command. Results go to standard output; diagnostics and progress go to standard error.

mod check;
mod console;
mod explain;
mod files;
mod fit;
mod flags;
mod fmt;
mod graph;
#[cfg(target_os = "linux")]
mod hangup;
mod import;
mod lives;
mod lower;
mod optimize;
mod report;
mod run;
mod sweep;
mod terminal;
mod test;
mod trace;
mod watch;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::compile::Error;
use crate::driver::Exit;

/// Solve stochastic Petri nets whose delays follow any distribution.
#[derive(Parser)]
#[command(
    version,
    after_help = "Example:\n  spn run examples/two_servers.spn\n\nExit codes: 0 success, 1 a faulty model or failed test, 2 wrong usage, 3 tolerance not reached"
)]
#[command(name = "spn", max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Check(check::Check),
    Test(test::Test),
    Trace(trace::TraceCommand),
    Sweep(sweep::SweepCommand),
    #[command(alias = "optimise")]
    Optimize(optimize::Optimize),
    Report(report::Report),
    Graph(graph::GraphCommand),
    Import(import::Import),
    Fmt(fmt::Fmt),
    Explain(explain::Explain),
    Lower(lower::Lower),
    Fit(fit::FitCommand),
    /// Serve editors through the Language Server Protocol
    #[cfg(feature = "lsp")]
    #[command(after_help = "Example:\n  spn lsp --stdio")]
    Lsp {
        /// Talk over standard input and output, as it always does
        #[arg(long)]
        stdio: bool,
    },
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Example:\n  spn completions bash > ~/.local/share/bash-completion/completions/spn")]
    Completions {
        shell: clap_complete::Shell,
    },
}

type Outcome = Result<Exit, Error>;

pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    ExitCode::from(status(arguments))
}

/// Runs a command, and gives its exit code. It must be called before any thread is started.
pub fn status(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    #[cfg(target_os = "linux")]
    hangup::keep_ignored();
    let outcome = match Cli::try_parse_from(arguments) {
        Err(error) => {
            error.print().ok();
            Ok(if error.use_stderr() { Exit::Usage } else { Exit::Success })
        }
        Ok(Cli { command }) => match command {
            Command::Run(command) => command.run(),
            Command::Check(command) => command.run(),
            Command::Test(command) => command.run(),
            Command::Trace(command) => command.run(),
            Command::Fmt(command) => command.run(),
            Command::Explain(command) => command.run(),
            Command::Lower(command) => command.run(),
            Command::Fit(command) => command.run(),
            Command::Sweep(command) => command.run(),
            Command::Optimize(command) => command.run(),
            Command::Report(command) => command.run(),
            Command::Graph(command) => command.run(),
            Command::Import(command) => command.run(),
            #[cfg(feature = "lsp")]
            Command::Lsp { .. } => crate::lsp::serve()
                .map(|orderly| if orderly { Exit::Success } else { Exit::Faulty })
                .map_err(Error::usage),
            Command::Completions { shell } => completions(shell),
        },
    };
    outcome.unwrap_or_else(|error| console::report(&error)) as u8
}

fn completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "spn", &mut script);
    console::print(&String::from_utf8_lossy(&script)).map(|()| Exit::Success)
}
