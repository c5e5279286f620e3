//! The library's front door: text to a checked [`Net`], and a net to results.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use crate::assertions;
use crate::check::{self, Files, Override, Overrides};
use crate::diagnostic::{self, Code, Diagnostic, join_names};
use crate::lint::{crowding, lint};
use crate::model::{Fault, Measure, Model};
use crate::numeric::draws::Draw;
use crate::solve::{self, Interim, Monitor, Options, Results, Unlimited};
use crate::source::{FileId, Loader, Sources, Span};
use crate::syntax::{self, given::Given, tree};

/// The names of the made-up files that hold what is set from outside.
const PARAM: &str = "--set";
const PHASES: &str = "--phases";
const VALUE: &str = "params";
const MEASURE: &str = "argument";
/// Enough for the deepest model within the limits. Only what is used of it is ever touched.
const STACK_BYTES: usize = 512 << 20;

/// A model's text, and the parameters to set in it.
#[derive(Clone, Debug)]
pub struct Source {
    pub(crate) path: PathBuf,
    pub(crate) text: String,
    /// Each is the name of its made-up file, a name and a value.
    settings: Vec<(&'static str, String, String)>,
    /// Parameters that are set to values, and not to text.
    pub(crate) values: Vec<(String, Given)>,
    pub(crate) draw: Option<Draw>,
}

/// A model that has passed every check.
#[derive(Debug)]
pub struct Net {
    pub(crate) model: Model,
    pub(crate) sources: Arc<Sources>,
    pub(crate) warnings: Vec<Diagnostic>,
    /// The horizon up to which no assertion has been found broken.
    asserted: Arc<Mutex<Option<f64>>>,
}

/// Why a model could not be read, checked or solved. It displays as the compiler's report.
#[derive(Clone)]
pub struct Error(pub(crate) Cause);

#[derive(Clone, Debug)]
pub enum Cause {
    /// The request is wrong, whatever the model.
    Usage(String),
    Model {
        diagnostics: Vec<Diagnostic>,
        sources: Arc<Sources>,
    },
}

impl Source {
    /// A model given as text. `path` names it in messages, and its `use` and `empirical` paths start there.
    pub fn new(path: impl AsRef<Path>, text: impl Into<String>) -> Self {
        Self {
            path: path.as_ref().to_path_buf(),
            text: text.into(),
            settings: Vec::new(),
            values: Vec::new(),
            draw: None,
        }
    }

    /// Gives a `param` another value, written as in a model: `8`, `2.5`, `true` or `30 min`.
    pub fn set(mut self, name: &str, value: impl ToString) -> Self {
        self.settings.push((PARAM, name.to_string(), value.to_string()));
        self
    }

    /// Replaces a transition's delay with a fit of `count` phases. Zero keeps the delay as it is.
    pub fn phases(mut self, transition: &str, count: impl ToString) -> Self {
        self.settings.push((PHASES, transition.to_string(), count.to_string()));
        self
    }

    /// Has an expression solved in place of the model's measures, along with any others that are given so. `role` names it in
    /// errors.
    pub(crate) fn measuring(mut self, role: &str, expression: &str) -> Self {
        self.settings.push((MEASURE, role.into(), expression.into()));
        self
    }

    /// All that has been set as text, in order.
    pub(crate) fn settings(&self) -> impl Iterator<Item = (&String, &String)> {
        self.settings.iter().map(|(_, name, value)| (name, value))
    }

    /// Refuses to vary a name that is no `param` of its `net`, or that is set or varied already.
    pub(crate) fn check_varied<'a>(&'a self, net: &Net, varied: impl Iterator<Item = &'a String>) -> Result<(), Error> {
        let params: Vec<&String> = net.model.params.iter().map(|param| &param.name).collect();
        let set = self.settings.iter().filter(|(kind, ..)| *kind == PARAM);
        let mut given: Vec<&String> = set.map(|(_, name, _)| name).collect();
        for name in varied {
            known(name, "`param`", &params)?;
            if given.contains(&name) {
                return Err(Error::usage(format!("`{name}` is given twice, to be varied or to be set")));
            }
            given.push(name);
        }
        Ok(())
    }

    /// The text in the standard layout. Text that does not parse is refused.
    pub fn formatted(&self) -> Result<String, Error> {
        let mut sources = Sources::default();
        let file = sources.add(&self.path, self.text.clone());
        with_deep_stack(|| syntax::format(file, &self.text))
            .map_err(|diagnostics| Error(Cause::Model { diagnostics, sources: Arc::new(sources) }))
    }

    pub(crate) fn compile_with(&self, loader: &dyn Loader) -> Result<Net, Error> {
        let (model, sources, mut diagnostics) = with_deep_stack(|| {
            let mut sources = Sources::default();
            let mut diagnostics = Vec::new();
            let file = sources.add(&self.path, self.text.clone());
            let files = Files::load(file, &mut sources, loader, &mut diagnostics);
            let params = self.values.iter().map(|(name, value)| given(name, value, &mut sources)).collect();
            let mut overrides = Overrides { params, draw: self.draw, ..Overrides::default() };
            for (kind, name, value) in &self.settings {
                match setting(kind, name, value, &mut sources) {
                    Ok(given) if *kind == PARAM => overrides.params.push(given),
                    Ok(given) if *kind == PHASES => overrides.phases.push(given),
                    Ok(given) => overrides.measures.push(given),
                    Err(errors) => diagnostics.extend(errors),
                }
            }
            let (model, checked) = check::check(&files, &overrides, &sources, loader);
            // Text that did not parse may hold the uses that would have silenced a warning.
            let parsed = diagnostics.is_empty();
            diagnostics.extend(checked.into_iter().filter(|diagnostic| parsed || diagnostic.is_error()));
            (model, Arc::new(sources), diagnostics)
        });
        diagnostics.sort_by_key(|diagnostic| diagnostic.span());
        if diagnostics.iter().any(Diagnostic::is_error) {
            return Err(Error(Cause::Model { diagnostics, sources }));
        }
        Ok(Net { model, sources, warnings: diagnostics, asserted: Arc::default() })
    }
}

impl Net {
    /// Adds the warnings that take a look at the net's markings.
    pub(crate) fn linted(mut self) -> Self {
        self.warnings.extend(lint(&self.model, |span| self.is_own(span)));
        self.warnings.sort_by_key(Diagnostic::span);
        self
    }

    pub(crate) fn for_solving(&self) -> Self {
        Self {
            model: self.model.clone(),
            sources: self.sources.clone(),
            warnings: Vec::new(),
            asserted: self.asserted.clone(),
        }
    }

    /// The warning that applies only if the grid is to solve the net whatever it costs.
    pub(crate) fn crowding(&self) -> Option<Diagnostic> {
        crowding(&self.model, |span| self.is_own(span))
    }

    /// Drops all measures but those named, if any are.
    pub(crate) fn keep_measures(&mut self, names: &[String]) -> Result<(), Error> {
        let all: Vec<&String> = self.model.measures.iter().map(|measure| &measure.name).collect();
        names.iter().try_for_each(|name| known(name, "measure", &all))?;
        self.model.measures.retain(|measure| names.is_empty() || names.contains(&measure.name));
        Ok(())
    }

    fn is_own(&self, span: Span) -> bool {
        !check::stdlib::holds(&self.sources.file(span.file).path)
    }
}

/// Refuses a name from outside that is not among the model's `names`.
pub fn known(name: &String, kind: &str, names: &[&String]) -> Result<(), Error> {
    let others = if names.is_empty() { "none".into() } else { join_names(names.iter().take(20), "and") };
    if names.contains(&name) {
        Ok(())
    } else {
        Err(Error::usage(format!("the model has no {kind} `{name}`; it has {others}")))
    }
}

fn setting(kind: &str, name: &str, value: &str, sources: &mut Sources) -> Result<Override, Vec<Diagnostic>> {
    let file = sources.add(kind, format!("{name}={value}"));
    // Blanks in place of the name keep the value's spans true to the text that is shown.
    let value = syntax::parse_expression(file, &format!("{}{value}", " ".repeat(name.len() + 1)))?;
    Ok(Override { name: tree::Name { text: name.to_string(), span: Span::new(file, 0, name.len()) }, value })
}

fn given(name: &str, value: &Given, sources: &mut Sources) -> Override {
    let mut text = format!("{name}=");
    let value = value.written(sources.next_id(), &mut text);
    let file = sources.add(VALUE, text);
    Override { name: tree::Name { text: name.to_string(), span: Span::new(file, 0, name.len()) }, value }
}

/// Runs work that recurses over a syntax tree.
pub fn with_deep_stack<T: Send>(work: impl Fn() -> T + Sync) -> T {
    // The fuzzer is given a deep stack of its own, since a thread costs more than a short input does.
    if cfg!(feature = "fuzz") {
        return work();
    }
    std::thread::scope(|scope| match std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, &work) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => work(),
    })
}

impl Net {
    /// Solves for the model's measures, with no limit on time or memory.
    pub fn solve(&self, options: &Options) -> Result<Results, Error> {
        self.solve_within(options, &Unlimited)
    }

    /// Solves until the tolerance is reached or the monitor says stop, and gives the best result so far.
    pub fn solve_within(&self, options: &Options, monitor: &dyn Monitor) -> Result<Results, Error> {
        self.solve_measures(&self.model.measures, options, monitor)
    }

    pub(crate) fn solve_measures(
        &self,
        measures: &[Measure],
        options: &Options,
        monitor: &dyn Monitor,
    ) -> Result<Results, Error> {
        self.solve_showing(measures, options, monitor, None)
    }

    pub(crate) fn solve_showing(
        &self,
        measures: &[Measure],
        options: &Options,
        monitor: &dyn Monitor,
        interim: Option<Interim>,
    ) -> Result<Results, Error> {
        if let Some(problem) = options.problem() {
            return Err(Error::usage(problem));
        }
        self.check_assertions(options, monitor)
            .and_then(|()| solve::solve(&self.model, measures, options, monitor, interim))
            .map_err(|fault| self.error(*fault))
    }

    fn check_assertions(&self, options: &Options, monitor: &dyn Monitor) -> Result<(), Fault> {
        let (model, asserted) = (&self.model, || self.asserted.lock().unwrap_or_else(PoisonError::into_inner));
        let last = options.last_time(model.horizon).unwrap_or(f64::INFINITY);
        let horizon = model.quantities.iter().map(|own| own.kind.horizon(last)).fold(last, f64::max);
        if asserted().is_none_or(|until| until < horizon) {
            assertions::check(model, horizon, options.seed, monitor)?;
            *asserted() = Some(horizon);
        }
        Ok(())
    }

    /// The model's warnings, as the compiler would print them. Empty if there are none.
    pub fn warnings(&self) -> String {
        diagnostic::render(&self.warnings, &self.sources, false)
    }

    pub(crate) fn error(&self, fault: Diagnostic) -> Error {
        Error(Cause::Model { diagnostics: vec![fault], sources: self.sources.clone() })
    }
}

impl Error {
    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self(Cause::Usage(message.into()))
    }

    /// The first cause, in one line.
    pub(crate) fn headline(&self) -> &str {
        match &self.0 {
            Cause::Usage(message) => message,
            Cause::Model { diagnostics, .. } => {
                diagnostics.iter().find(|own| own.is_error()).map_or("", |own| &own.message)
            }
        }
    }

    /// Whether the fault lies with the request and not with the model.
    pub(crate) fn is_usage(&self) -> bool {
        let Cause::Model { diagnostics, sources } = &self.0 else { return true };
        let is_setting = |file: FileId| {
            file != FileId::default()
                && [PARAM, PHASES, VALUE, MEASURE].map(Path::new).contains(&&*sources.file(file).path)
        };
        diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.is_error())
            .all(|diagnostic| diagnostic.code == Code::Ambiguous || is_setting(diagnostic.span().file))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Cause::Usage(message) => f.write_str(message),
            Cause::Model { diagnostics, sources } => {
                f.write_str(diagnostic::render(diagnostics, sources, false).trim_end())
            }
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
