//! `--watch`: runs a command again whenever a file that its models read is saved.
//!
//! Each run is a process of its own, so cancelling it frees everything at once. The files are polled, which sees a save however
//! the editor makes it, and on any file system.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use clap::Args;

use super::{Exit, Outcome, console, terminal};
use crate::compile::{Error, Source};
use crate::diagnostic::counted;
use crate::disk::Disk;
use crate::driver::budget::was_interrupted;
use crate::source::Loader;

const POLL: Duration = Duration::from_millis(80);

#[derive(Args)]
pub struct WatchFlag {
    /// Run again whenever the model or its data is saved, until Ctrl-C
    #[arg(long)]
    pub watch: bool,
}

/// A file's size and the time of its last change, if it exists.
type Stamp = Option<(u64, SystemTime)>;

fn stamp(path: &Path) -> Stamp {
    path.metadata().ok().and_then(|about| Some((about.len(), about.modified().ok()?)))
}

/// The disk, with the stamp that each file had before it was read.
#[derive(Default)]
struct Watched(Mutex<Vec<(PathBuf, Stamp)>>);

impl Watched {
    fn note(&self, path: &Path) {
        let mut files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if files.iter().all(|(own, _)| own != path) {
            files.push((path.into(), stamp(path)));
        }
    }
}

impl Loader for Watched {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.note(path);
        Disk.read(path)
    }
}

/// A run, which ends when this is dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// The same command line without the flag. Under Python, the program is the interpreter and its script comes first.
fn start() -> Result<Running, Error> {
    let arguments = std::env::args_os().skip(1).filter(|argument| argument != "--watch");
    let child = std::env::current_exe().and_then(|program| Command::new(program).args(arguments).spawn());
    child.map(Running).map_err(|error| Error::usage(format!("cannot start a run: {error}")))
}

/// An editor may write a file in several steps.
fn wait_until_still(path: &Path) {
    loop {
        let before = stamp(path);
        std::thread::sleep(POLL);
        if stamp(path) == before || was_interrupted() {
            return;
        }
    }
}

/// `set` is what the command sets in each of its `models`, which can change the files that they read.
pub fn watch(models: &[PathBuf], set: &[(String, String)]) -> Outcome {
    if let Some(path) = models.iter().find(|path| !path.is_file()) {
        return Err(Error::usage(format!("cannot watch `{}`: it is not a file", path.display())));
    }
    terminal::handle_signals();
    loop {
        let watched = Watched::default();
        for path in models {
            watched.note(path);
            let source = Source::open(path).map(|own| set.iter().fold(own, |own, (name, value)| own.set(name, value)));
            source.and_then(|source| source.compile_with(&watched)).ok();
        }
        let files = watched.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut running = Some(start()?);
        let changed = loop {
            std::thread::sleep(POLL);
            if was_interrupted() {
                return Ok(Exit::Success);
            } else if let Some((path, _)) = files.iter().find(|(path, before)| stamp(path) != *before) {
                break path;
            } else if running.take_if(|Running(child)| !matches!(child.try_wait(), Ok(None))).is_some() {
                console::tell(&format!("watching {}; Ctrl-C ends", counted(files.len(), "file")));
            }
        };
        let cancelled = if running.take().is_some() { "; the run before is cancelled" } else { "" };
        wait_until_still(changed);
        console::tell(&format!("\n--- {} has changed{cancelled}", changed.display()));
    }
}
