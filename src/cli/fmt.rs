//! `spn fmt`

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;

use super::files::find_models;
use super::{Exit, Outcome, console};
use crate::compile::{Error, Source};
use crate::disk::{Disk, write_atomically};
use crate::source::{Loader, MAX_FILE_BYTES, decode, encode_like};

/// Lay models out in the standard way, keeping their comments and their meaning
#[derive(Args)]
#[command(after_help = "Example:\n  spn fmt --check models/")]
pub struct Fmt {
    /// Models, or folders to search for them; `-` formats standard input to standard output
    #[arg(default_value = ".")]
    paths: Vec<PathBuf>,
    /// Change nothing; list the files that would change, and fail if there are any
    #[arg(long)]
    check: bool,
}

impl Fmt {
    pub fn run(self) -> Outcome {
        if self.paths == [Path::new("-")] {
            return self.filter();
        }
        let exits = find_models(&self.paths)?
            .into_iter()
            .map(|path| self.file(&path).unwrap_or_else(|error| console::report(&error)));
        Ok(exits.max().unwrap_or(Exit::Success))
    }

    fn filter(&self) -> Outcome {
        let mut bytes = Vec::new();
        let read =
            std::io::stdin().take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(|error| error.to_string());
        let text = read
            .and_then(|_| decode(&bytes))
            .map_err(|why| Error::usage(format!("cannot read standard input: {why}")))?;
        let formatted = Source::new("<stdin>", &text).formatted()?;
        if !self.check {
            console::print(&formatted)?;
        }
        Ok(if self.check && formatted != text { Exit::Faulty } else { Exit::Success })
    }

    fn file(&self, path: &Path) -> Outcome {
        let source = Source::open(path)?;
        let formatted = source.formatted()?;
        if formatted == source.text {
            return Ok(Exit::Success);
        } else if self.check {
            console::print(&format!("{} is not formatted\n", path.display()))?;
            return Ok(Exit::Faulty);
        }
        let written = Disk.read(path).and_then(|old| write_atomically(path, &encode_like(&old, &formatted)));
        written.map_err(|error| Error::usage(format!("cannot write `{}`: {error}", path.display())))?;
        console::tell(&format!("formatted {}", path.display()));
        Ok(Exit::Success)
    }
}
