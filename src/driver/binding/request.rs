//! What a job is asked to do.

use std::path::PathBuf;

use serde::Deserialize;

use super::farms::Share;
use crate::compile::{Error, Net, Source};
use crate::diagnostic::join_names;
use crate::driver::settings::{self, Time};
use crate::solve::{Method, Options};
use crate::source::{Loader, read_text};
use crate::syntax::given::Given;

const METHODS: [Method; 4] = [Method::Auto, Method::Proxel, Method::Sample, Method::Simulate];

/// A time, a value and an error. The value is text, since JSON has no infinity.
pub type Figure = (Option<f64>, String, Option<f64>);

#[derive(Deserialize)]
pub struct Request {
    pub task: Task,
    path: PathBuf,
    /// `None` if it is to be read from the path.
    text: Option<String>,
    #[serde(default)]
    values: Vec<(String, Given)>,
    #[serde(default)]
    expressions: Vec<(String, String)>,
    #[serde(default)]
    pub settings: Settings,
    /// Zero for one on each core.
    #[serde(default)]
    pub threads: usize,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    Check,
    Picture,
    Histograms,
    Solve {
        orders_rounds: bool,
    },
    /// Runs rounds for another process's `Solve`.
    Rounds(Share),
    /// Each variable is a name, whether its values are the ends of a range, and those.
    Optimize {
        variables: Vec<(String, bool, Vec<String>)>,
        objective: String,
        maximizes: bool,
        constraints: Vec<String>,
    },
    Draw(u32),
    /// Of each draw, each measure's values.
    Summarise(Vec<Vec<Vec<Figure>>>),
}

/// Times are written as on the command line.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Settings {
    at: Vec<String>,
    until: Option<String>,
    points: Option<usize>,
    tol: Option<f64>,
    method: Option<String>,
    runs: Option<u64>,
    seed: Option<u64>,
    pub measures: Vec<String>,
    pub is_uncertain: bool,
    pub max_time: Option<f64>,
    pub max_memory: Option<u64>,
}

impl Request {
    pub fn source(&self, loader: &dyn Loader) -> Result<Source, Error> {
        let unreadable = |why| Error::usage(format!("cannot read `{}`: {why}", self.path.display()));
        let text = self.text.clone().map_or_else(|| read_text(loader, &self.path).map_err(unreadable), Ok)?;
        let mut source = Source::new(&self.path, text);
        source.values.clone_from(&self.values);
        Ok(self.expressions.iter().fold(source, |source, (name, value)| source.set(name, value)))
    }
}

impl Settings {
    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(Options::default().seed)
    }

    pub fn options(&self, net: &Net) -> Result<Options, Error> {
        let time = |text: &String| Time::parse(text).map_err(Error::usage);
        let method = |name: &String| {
            let known = join_names(METHODS.map(Method::name), "or");
            let unknown = || Error::usage(format!("there is no method `{name}`; choose {known}"));
            METHODS.into_iter().find(|own| own.name() == name).ok_or_else(unknown)
        };
        let defaults = Options::default();
        let options = Options {
            points: self.points.unwrap_or(defaults.points),
            tolerance: self.tol.unwrap_or(defaults.tolerance),
            sampled_tolerance: self.tol,
            method: self.method.as_ref().map_or(Ok(defaults.method), method)?,
            runs: self.runs,
            seed: self.seed(),
            ..defaults
        };
        if options.runs.is_some() && !matches!(options.method, Method::Simulate | Method::Sample) {
            return Err(Error::usage("`runs` needs the method `simulate` or `sample`"));
        }
        let at = self.at.iter().map(time).collect::<Result<_, _>>()?;
        settings::Settings { at, until: self.until.as_ref().map(time).transpose()?, step: None, options }.options(net)
    }
}
