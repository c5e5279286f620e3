//! Solves a sweep's points side by side.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::Exit;
use super::session::Session;
use super::settings::Settings;
use super::workers;
use crate::compile::{Error, Net, Source, known};
use crate::diagnostic::counted;
use crate::disk::Disk;
use crate::report::data::stop_name;
use crate::report::units::Units;
use crate::solve::{Method, Options, Results, Stop};
use crate::source::Loader;
use crate::study::best::Best;
use crate::study::grid::{self, Axis, MAX_POINTS};
use crate::study::sweep::{OK, Solved, Sweep};

/// How the status of a point begins, in stored files too, if its model is faulty.
const FAILED: &str = "failed";
/// A point may take a millisecond, so its check gets less than a single run's.
const CHECK_SECONDS: f64 = 0.002;
/// The most points whose troubles are listed.
const MOST_PROBLEMS: usize = 20;
/// The pause after saving is this many times as long as saving took.
const PAUSE_PER_SAVE: f64 = 20.0;

/// The parameters that are varied, and the measure whose best point is named.
pub struct Grid {
    pub vary: Vec<Axis>,
    pub minimize: Option<String>,
    pub maximize: Option<String>,
}

pub struct Runner<'f> {
    source: Source,
    settings: Settings,
    session: &'f Session,
    grid: Grid,
    points: Vec<Vec<String>>,
    /// The measures to solve; `None` for all that each point has.
    measures: Option<Vec<String>>,
    units: Units,
    fingerprint: String,
    /// What a stored point must be within, if flags that leave no mark on the fingerprint rule out a looser one.
    binding: Option<f64>,
}

/// The FNV-1a hash of all that it is given and of every file read through it. It is the same in every release.
struct Fingerprint {
    state: AtomicU64,
}

impl Fingerprint {
    fn new() -> Self {
        Self { state: AtomicU64::new(0xcbf2_9ce4_8422_2325) }
    }

    fn add(&self, bytes: &[u8]) {
        let mix = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
        let bytes = bytes.iter().filter(|&&byte| byte != b'\r').chain(&[0]);
        self.state.store(bytes.fold(self.state.load(Relaxed), mix), Relaxed);
    }
}

impl Loader for Fingerprint {
    fn read(&self, path: &Path) -> std::io::Result<Vec<u8>> {
        Disk.read(path).inspect(|bytes| self.add(bytes))
    }
}

impl<'f> Runner<'f> {
    /// If any measures are `chosen`, only those and the one to be made best are solved.
    pub fn new(
        source: Source,
        settings: Settings,
        grid: Grid,
        chosen: &[String],
        session: &'f Session,
    ) -> Result<Self, Error> {
        let hash = Fingerprint::new();
        let net = source.compile_with(&hash)?;
        let options = settings.strict_options(&net)?;
        options.problem().map_or(Ok(()), |problem| Err(Error::usage(problem)))?;
        let given = source.settings().map(|(name, value)| format!("{name}={value}"));
        [source.text.clone(), options.summary()].into_iter().chain(given).for_each(|text| hash.add(text.as_bytes()));
        source.check_varied(&net, grid.vary.iter().map(|axis| &axis.name))?;
        let measures: Vec<&String> = net.model.measures.iter().map(|measure| &measure.name).collect();
        let mut wanted: Vec<String> = chosen.iter().chain(&grid.minimize).chain(&grid.maximize).cloned().collect();
        wanted.iter().try_for_each(|name| known(name, "measure", &measures))?;
        wanted.sort();
        wanted.dedup();
        let measures = (!chosen.is_empty()).then_some(wanted);
        measures.iter().flatten().for_each(|name| hash.add(format!("measure {name}").as_bytes()));
        let points =
            grid::points(&grid.vary).ok_or_else(|| Error::usage(format!("a sweep has at most {MAX_POINTS} points")))?;
        let is_binding = options.sampled_tolerance.is_some() || options.method == Method::Proxel;
        let binding = (is_binding && options.seeks_tolerance() && options.method != Method::Simulate)
            .then_some(options.tolerance);
        // With `spn` the hash can be taken for no number, so a spreadsheet leaves it alone.
        let fingerprint = format!("spn{:016x}", hash.state.into_inner());
        Ok(Self {
            source,
            settings,
            session,
            grid,
            points,
            measures,
            units: Units::of(&net.model),
            binding,
            fingerprint,
        })
    }

    pub fn keep_shard(&mut self, own: usize, all: usize) {
        self.points = self.points.drain(..).skip(own - 1).step_by(all).collect();
    }

    fn sweep(&self, points: Vec<Solved>) -> Sweep {
        Sweep {
            parameters: self.grid.vary.iter().map(|axis| axis.name.clone()).collect(),
            fingerprint: self.fingerprint.clone(),
            units: self.units.clone(),
            points,
        }
    }

    fn numbers(&self) -> HashMap<&Vec<String>, usize> {
        self.points.iter().zip(0..).collect()
    }

    /// The points in an earlier output, if they all belong to this sweep.
    pub fn accept(&self, text: &str) -> Result<Vec<Solved>, String> {
        let empty = self.sweep(Vec::new());
        let numbers = self.numbers();
        let points = empty.read(text)?;
        match points.iter().find(|solved| !numbers.contains_key(&solved.settings)) {
            Some(stranger) => {
                Err(format!("it holds {}, which is no point of this sweep", empty.name(&stranger.settings)))
            }
            None => Ok(points),
        }
    }

    fn net_at(&self, settings: &[String]) -> Result<Net, Error> {
        let source = self
            .grid
            .vary
            .iter()
            .zip(settings)
            .fold(self.source.clone(), |source, (axis, value)| source.set(&axis.name, value));
        let mut net = source.compile_with(&Disk)?;
        net.model.measures.retain(|measure| self.measures.as_ref().is_none_or(|names| names.contains(&measure.name)));
        Ok(net)
    }

    /// Whether a stored point has all its rows.
    fn is_whole(&self, solved: &Solved) -> bool {
        let rows = |net: Net| {
            let blank = Results::blank(&net.model, &self.settings.options(&net)?);
            Ok(blank.measures.iter().map(|series| series.points.len()).sum::<usize>())
        };
        self.net_at(&solved.settings).and_then(rows).is_ok_and(|rows| rows <= solved.values.len())
    }

    fn solve_point(&self, number: usize) -> (Solved, Option<Stop>) {
        let settings = self.points[number].clone();
        let solve = |net: Net| {
            let options = Options { least_check_seconds: CHECK_SECONDS, ..self.settings.strict_options(&net)? };
            let results = net.solve_within(&options, &self.session.budget_for_one())?;
            Ok((results.shortfall(&options), results))
        };
        match self.net_at(&settings).and_then(solve) {
            Err(error) => {
                (Solved { settings, status: format!("{FAILED}: {}", error.headline()), values: Vec::new() }, None)
            }
            Ok((stop, results)) => {
                let values = results
                    .measures
                    .iter()
                    .flat_map(|series| series.points.iter().map(|&point| (series.name.clone(), point)));
                let status = stop.map_or(OK.into(), |stop| format!("inexact: {}", stop_name(stop)));
                (Solved { settings, status, values: values.collect() }, stop)
            }
        }
    }

    /// Solves the points that are not `ok` among the `earlier` ones, and calls `save` now and then on the way.
    pub fn solve(
        &self,
        earlier: Vec<Solved>,
        save: &mut dyn FnMut(&Sweep) -> Result<(), Error>,
    ) -> Result<Sweep, Error> {
        let numbers = self.numbers();
        let mut done: BTreeMap<usize, Solved> =
            earlier.into_iter().map(|solved| (numbers[&solved.settings], solved)).collect();
        let is_done = |solved: &Solved| {
            solved.status == OK
                && self.is_whole(solved)
                && self.binding.is_none_or(|tolerance| solved.is_within(tolerance))
        };
        let mut queue: Vec<usize> =
            (0..self.points.len()).filter(|number| done.get(number).is_none_or(|solved| !is_done(solved))).collect();
        if queue.len() < self.points.len() {
            self.session.observer.tell(&format!(
                "resuming: {} of {} already solved",
                self.points.len() - queue.len(),
                counted(self.points.len(), "point")
            ));
        }
        save(&self.sweep(done.values().cloned().collect()))?;
        let (mut ended, all) = (0, queue.len());
        // The points share the memory. Those that ran out of it beside others get a second turn alone.
        for threads in [self.session.threads, 1] {
            let mut crowded = Vec::new();
            let mut saved = Instant::now();
            let mut pause = 0.0;
            let solve = |index: usize| self.solve_point(queue[index]);
            workers::as_they_end(queue.len(), threads, solve, |index, (solved, stop)| {
                crowded.extend((stop == Some(Stop::Memory) && threads > 1).then_some(queue[index]));
                if stop != Some(Stop::Interrupted) {
                    done.insert(queue[index], solved);
                }
                ended += 1;
                self.session.observer.count(ended, all);
                if saved.elapsed().as_secs_f64() >= pause {
                    let start = Instant::now();
                    save(&self.sweep(done.values().cloned().collect()))?;
                    saved = Instant::now();
                    pause = PAUSE_PER_SAVE * start.elapsed().as_secs_f64();
                }
                Ok(())
            })?;
            queue = crowded;
        }
        self.session.observer.clear();
        Ok(self.sweep(done.into_values().collect()))
    }

    pub fn best<'s>(&'s self, sweep: &'s Sweep) -> Option<Best<'s>> {
        Best::find(
            sweep,
            self.points.len(),
            self.grid.minimize.as_ref().or(self.grid.maximize.as_ref())?,
            self.grid.maximize.is_some(),
        )
    }

    /// The exit code, and a line for each point that is not `ok`.
    pub fn problems(&self, sweep: &Sweep) -> (Exit, Vec<String>) {
        let bad: Vec<&Solved> = sweep.points.iter().filter(|solved| solved.status != OK).collect();
        let mut lines: Vec<String> = bad
            .iter()
            .take(MOST_PROBLEMS)
            .map(|solved| format!("{}: {}", sweep.name(&solved.settings), solved.status))
            .collect();
        lines.extend((bad.len() > MOST_PROBLEMS).then(|| format!("and {} more", bad.len() - MOST_PROBLEMS)));
        let left = self.points.len() - sweep.points.len();
        lines.extend((left > 0).then(|| {
            format!("interrupted with {} left; with `--output`, the same command resumes", counted(left, "point"))
        }));
        let failed = bad.iter().any(|solved| solved.status.starts_with(FAILED));
        (
            if failed {
                Exit::Faulty
            } else if lines.is_empty() {
                Exit::Success
            } else {
                Exit::Inexact
            },
            lines,
        )
    }
}
