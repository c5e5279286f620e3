//! The progress bar with the values so far, the classic method's trace, and Ctrl-C.

use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, Once, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::console;
use crate::driver::budget::INTERRUPTED;
use crate::driver::session::Observer;
use crate::numeric::rough;
use crate::report::digits::with_error;
use crate::solve::{Progress, Results};

/// How many seconds a solution takes before it gets a bar.
const BAR_AFTER: f64 = 0.4;
/// The most measures whose values stand above it.
const SHOWN_MEASURES: usize = 8;
/// A signal this soon after the first is the same one again: `timeout` sends it to a process and then to its group.
const ECHO: Duration = Duration::from_millis(200);

/// The first Ctrl-C asks for the best result so far, and a second one does not wait for it.
pub fn handle_signals() {
    static HANDLER: Once = Once::new();
    HANDLER.call_once(|| {
        drop(ctrlc::set_handler(|| {
            static FIRST: OnceLock<Instant> = OnceLock::new();
            INTERRUPTED.store(true, Relaxed);
            if FIRST.get_or_init(Instant::now).elapsed() > ECHO {
                std::process::exit(130)
            }
        }))
    });
}

/// Where a trace goes. There is no bar beside one.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Trace {
    #[default]
    None,
    ToOutput,
    ToErrors,
}

#[derive(Default)]
pub struct Terminal {
    pub trace: Trace,
    pub bar: Mutex<Option<ProgressBar>>,
    /// The lines above the bar.
    pub values: Mutex<String>,
}

impl Terminal {
    fn bar(&self, new: impl FnOnce() -> ProgressBar) -> Option<ProgressBar> {
        let shows = self.trace == Trace::None && console::is_interactive();
        shows.then(|| self.bar.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_with(new).clone())
    }
}

impl Observer for Terminal {
    fn progress(&self, progress: Progress, seconds: f64) {
        let style = ProgressStyle::with_template("{prefix}\n{bar:24} {percent:>3}%  {wide_msg}");
        let new = || ProgressBar::new(1000).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let Some(bar) = (seconds > BAR_AFTER).then(|| self.bar(new)).flatten() else { return };
        let step = progress.step.map(|step| format!("step {}, ", rough(step, 3))).unwrap_or_default();
        let work = match progress.runs {
            0 => format!("{:.1e} proxels, {} markings", progress.proxels as f64, progress.markings),
            runs => format!("{runs} runs"),
        };
        bar.set_prefix(self.values.lock().unwrap_or_else(PoisonError::into_inner).clone());
        bar.set_message(format!("{step}{work}, {seconds:.0} s"));
        bar.set_position((1000.0 * progress.done) as u64);
    }

    fn results(&self, results: &Results) {
        let lines = results.measures.iter().filter_map(|series| {
            let last = series.points.last().filter(|point| point.error.is_some())?;
            Some(format!("{} = {}", series.name, with_error(*last)))
        });
        *self.values.lock().unwrap_or_else(PoisonError::into_inner) =
            lines.take(SHOWN_MEASURES).collect::<Vec<_>>().join("\n");
    }

    fn count(&self, done: usize, all: usize) {
        if let Some(bar) = self.bar(|| if all == 0 { ProgressBar::new_spinner() } else { ProgressBar::new(all as u64) })
        {
            bar.set_message(format!("{done} points"));
            bar.set_position(done as u64);
        }
    }

    fn clear(&self) {
        self.values.lock().unwrap_or_else(PoisonError::into_inner).clear();
        self.bar.lock().unwrap_or_else(PoisonError::into_inner).take().iter().for_each(ProgressBar::finish_and_clear);
    }

    fn tell(&self, line: &str) {
        console::tell(line);
    }

    fn trace(&self, line: &str) {
        if self.trace != Trace::ToOutput {
            console::tell(line);
        } else if writeln!(std::io::stdout(), "{line}").is_err() {
            // Nobody is reading any more.
            std::process::exit(0);
        }
    }
}
