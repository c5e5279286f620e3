//! The flags that several commands share, and the reading of their values.

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, ValueEnum};

use super::console;
use super::files::protect;
use super::terminal::{self, Terminal, Trace};
use crate::compile::{Error, Net, Source};
use crate::data::unit::Unit;
use crate::driver::outputs::Inputs;
use crate::driver::session::Session;
use crate::driver::settings::{Settings, Time, split_suffix};
use crate::options::classic::{self, Criterion, Integration};
use crate::solve::{Method, Options};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Style {
    Text,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
enum MethodName {
    /// For each measure, `proxel` where that can finish in the time allowed, and otherwise `sample`
    Auto,
    /// Second-order proxels, extrapolated to step zero
    Proxel,
    /// Sampled proxels, for any number of clocks and any rarity, with 99.9% intervals
    Sample,
    /// The papers' first-order algorithm, with no error estimate
    Classic,
    /// Event simulation, with 95% intervals
    Simulate,
}

impl From<MethodName> for Method {
    fn from(name: MethodName) -> Self {
        match name {
            MethodName::Auto => Self::Auto,
            MethodName::Proxel => Self::Proxel,
            MethodName::Sample => Self::Sample,
            MethodName::Classic => Self::Classic,
            MethodName::Simulate => Self::Simulate,
        }
    }
}

#[derive(Args)]
pub struct ModelFlags {
    /// The model
    pub file: PathBuf,
    /// Give a `param` another value; repeat for several
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
    /// Replace a transition's delay with a fit of N phases; 0 keeps the delay
    #[arg(long, value_name = "NAME=N", value_parser = assignment)]
    pub phases: Vec<(String, String)>,
}

#[derive(Args)]
pub struct SolveFlags {
    /// The horizon, in place of the model's; may carry a unit, as in 2year
    #[arg(long, value_name = "T", value_parser = Time::parse, allow_hyphen_values = true)]
    until: Option<Time>,
    /// The times to report; the last sets the horizon
    #[arg(long, value_name = "T1,T2", value_parser = Time::parse, value_delimiter = ',', allow_hyphen_values = true)]
    at: Vec<Time>,
    /// How many evenly spaced times to report [default: 10]
    #[arg(long, value_name = "N", conflicts_with = "at", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    points: Option<u32>,
    /// The largest error, as a share of each measure's largest reported magnitude [default: 1e-4, or 1e-2 if it is sampled]
    #[arg(long, value_name = "X", value_parser = tolerance, allow_negative_numbers = true)]
    tol: Option<f64>,
    /// Make one pass at this step, with no error estimate
    #[arg(long, value_name = "H", value_parser = Time::parse, allow_hyphen_values = true)]
    step: Option<Time>,
    /// Give every clock the same step, however slow it is
    #[arg(long)]
    one_step: bool,
    /// Keep clocks for Erlang delays, even where their stages would give an exact answer
    #[arg(long)]
    no_stages: bool,
    /// Solve the net in one piece, even where its parts are independent
    #[arg(long)]
    whole: bool,
    /// Do without symmetry reduction, Krylov steps and regeneration points
    #[arg(long)]
    no_shortcuts: bool,
    /// Do not hold the numerical values against a short simulation
    #[arg(long)]
    no_check: bool,
    /// The algorithm
    #[arg(long, value_enum, default_value = "auto")]
    method: MethodName,
    /// Stop after this many histories, such as 100000 or 1e6
    #[arg(long, value_name = "N", value_parser = count, help_heading = "Sampling and simulation")]
    runs: Option<u64>,
    /// Picks the random numbers [default: 1]
    #[arg(long, value_name = "N", help_heading = "Sampling and simulation")]
    seed: Option<u64>,
    #[command(flatten)]
    classic: ClassicFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Args, Clone, Copy, Default, PartialEq)]
#[command(next_help_heading = "The classic method")]
struct ClassicFlags {
    /// How a hazard becomes the chance of firing in a step [default: euler]
    #[arg(long, value_enum, value_name = "RULE")]
    integration: Option<Integration>,
    /// Start a new clock at half a step
    #[arg(long)]
    half_age: bool,
    /// Drop proxels lighter than this [default: 1e-12]
    #[arg(long, value_name = "P", value_parser = share)]
    cutoff: Option<f64>,
    /// Solve at half the step too, and extrapolate to step zero
    #[arg(long)]
    richardson: bool,
    /// Print the proxels, step by step
    #[arg(long)]
    trace: bool,
    /// Vary the steps, halving each until it meets this criterion
    #[arg(long, value_enum, value_name = "NAME", conflicts_with = "step")]
    criterion: Option<Criterion>,
    /// The criterion's threshold [default: 0.05]
    #[arg(long, value_name = "K", requires = "criterion", value_parser = tolerance)]
    threshold: Option<f64>,
}

impl ClassicFlags {
    fn settings(&self) -> classic::Settings {
        let defaults = classic::Settings::default();
        let Self { half_age, richardson, trace, .. } = *self;
        let criterion = self.criterion.map(|criterion| (criterion, self.threshold.unwrap_or(0.05)));
        classic::Settings {
            integration: self.integration.unwrap_or_default(),
            cutoff: self.cutoff.unwrap_or(defaults.cutoff),
            half_age,
            richardson,
            trace,
            criterion,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Budgets")]
pub struct LimitFlags {
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Stop after this many seconds with the best result so far; 0 for no limit. Each point of a sweep and each model of a test has this long [default: 60 for each solution, and 300 for `optimize`]
    #[arg(long, value_name = "S", value_parser = seconds, allow_negative_numbers = true)]
    max_time: Option<f64>,
    /// Stop likewise at this much memory, such as 500M or 2G [default: most of what is free]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<u64>,
}

impl ModelFlags {
    pub fn source(&self) -> Result<Source, Error> {
        let source = self.set.iter().fold(Source::open(&self.file)?, |source, (name, value)| source.set(name, value));
        Ok(self.phases.iter().fold(source, |source, (name, count)| source.phases(name, count)))
    }

    /// Checks the model and the command's `outputs`, and shows the model's warnings.
    pub fn compile<'a>(&self, outputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Net, Error> {
        let inputs = Inputs::of([&self.file]);
        let net = self.source()?.compile_with(&inputs)?.linted();
        protect(inputs, outputs)?;
        console::show(&net.warnings, &net.sources);
        Ok(net)
    }
}

impl SolveFlags {
    /// Tells whoever insists on a grid if the net has too many clocks for one.
    pub fn warn_of_crowding(&self, net: &Net) {
        if matches!(self.method, MethodName::Proxel) {
            console::show(net.crowding().as_slice(), &net.sources);
        }
    }

    /// Starts the clock. A trace goes to standard output if that `is_free`.
    pub fn session(&self, is_free: bool) -> Session {
        self.limits.session(match self.classic.trace {
            false => Trace::None,
            true if is_free => Trace::ToOutput,
            true => Trace::ToErrors,
        })
    }

    pub fn settings(&self) -> Result<Settings, Error> {
        if self.classic != ClassicFlags::default() && !matches!(self.method, MethodName::Classic) {
            return Err(Error::usage(
                "`--trace`, `--integration`, `--half-age`, `--cutoff`, `--richardson` and `--criterion` need `--method classic`",
            ));
        }
        let defaults = Options::default();
        let options = Options {
            points: self.points.map_or(defaults.points, |points| points as usize),
            tolerance: self.tol.unwrap_or(defaults.tolerance),
            sampled_tolerance: self.tol,
            method: self.method.into(),
            runs: self.runs,
            classic: self.classic.settings(),
            seed: self.seed.unwrap_or(defaults.seed),
            clock_steps: !self.one_step,
            exact_stages: !self.no_stages,
            split: !self.whole,
            shortcuts: !self.no_shortcuts,
            check: !self.no_check,
            ..defaults
        };
        Ok(Settings { at: self.at.clone(), until: self.until, step: self.step, options })
    }

    pub fn options(&self, net: &Net) -> Result<Options, Error> {
        self.settings()?.strict_options(net)
    }
}

impl LimitFlags {
    /// Sets the number of threads, and starts the clock.
    pub fn session(&self, trace: Trace) -> Session {
        let pool = rayon::ThreadPoolBuilder::new().stack_size(64 << 20);
        pool.num_threads(self.threads.map_or(0, usize::from)).build_global().ok();
        terminal::handle_signals();
        Session {
            threads: rayon::current_num_threads(),
            start: std::time::Instant::now(),
            seconds: self.max_time,
            memory: self.max_memory,
            observer: Arc::new(Terminal { trace, ..Terminal::default() }),
        }
    }
}

pub fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text
        .split_once('=')
        .filter(|(name, value)| !name.trim().is_empty() && !value.trim().is_empty())
        .ok_or("write NAME=VALUE")?;
    Ok((name.trim().to_string(), value.trim().to_string()))
}

pub fn tolerance(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|tolerance| *tolerance > 0.0 && *tolerance < 1.0)
        .ok_or("a tolerance lies between 0 and 1, such as 1e-4".into())
}

fn share(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|share| (0.0..1.0).contains(share))
        .ok_or("a cutoff is 0 or more and below 1, such as 1e-12".into())
}

fn count(text: &str) -> Result<u64, String> {
    let number = text
        .replace('_', "")
        .parse()
        .ok()
        .filter(|number: &f64| (2.0..=1e18).contains(number) && number.fract() == 0.0);
    number.map(|number| number as u64).ok_or("a count is a whole number, 2 or more, such as 100000 or 1e6".into())
}

fn seconds(text: &str) -> Result<f64, String> {
    let Time { amount: time, unit } = Time::parse(text)?;
    Ok(unit.zip(Unit::named("s")).map_or(time, |(unit, second)| unit.convert(time, second)))
}

fn size(text: &str) -> Result<u64, String> {
    let (number, suffix) = split_suffix(text);
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|unit| *unit == suffix.to_lowercase().trim_end_matches('b').trim_end_matches('i'));
    let bytes = number.zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1048576.0)
        .map(|bytes| bytes as u64)
        .ok_or("a size is 1M or more, such as 500M or 2G".into())
}
