//! What uncertain parameters make of each measure: solutions at quasi-random draws, and their summary.

mod statistics;

use serde_json::{Value, json};

use crate::compile::{Cause, Error, Net, Source};
use crate::diagnostic::counted;
use crate::model::Model;
use crate::numeric::draws::Draw;
use crate::numeric::short;
use crate::report::plot::{self, Chart, Range};
use crate::report::table;
use crate::report::units::{Units, at_time, labelled};
use crate::solve::{Monitor, Options, Point, Results};
use crate::source::Loader;

pub const HEADINGS: [&str; 4] = ["mean", "5%", "50%", "95%"];
const KEYS: [&str; 4] = ["mean", "p5", "p50", "p95"];
const PERCENTILES: [f64; 3] = [0.05, 0.5, 0.95];
/// Fewer draws than this say nothing of which parameter matters.
const FEWEST_TO_RANK: usize = 16;
const MOST_ROWS: usize = 20;
/// The least work on checking one draw. The draws check the same engines many times over.
const CHECK_SECONDS: f64 = 1e-3;

/// For each measure, its values in one draw.
pub type Drawn = Vec<Vec<Point>>;

pub struct Uncertainty {
    pub draws: usize,
    pub measures: Vec<Spread>,
}

pub struct Spread {
    pub name: String,
    /// For each time, the figures under the [`HEADINGS`].
    pub figures: Vec<[Point; 4]>,
    /// For each parameter, the share of the variance at the last time that it alone explains, falling.
    pub ranking: Vec<(String, f64)>,
}

/// Refuses a model that has nothing to draw.
pub fn require_parameters(model: &Model) -> Result<(), Error> {
    let advice = "no parameter is uncertain: declare one as in `param rate = 2e-6 ~ lognormal(mean: 2e-6, sd: 1e-6);`, \
        and leave it unset";
    if model.uncertain.is_empty() { Err(Error::usage(advice)) } else { Ok(()) }
}

/// The net at one draw of its uncertain parameters.
pub fn compile_draw(source: &Source, loader: &dyn Loader, draw: Draw) -> Result<Net, Error> {
    let mut source = source.clone();
    source.draw = Some(draw);
    source.compile_with(loader).map_err(|error| in_draw(error, draw.index))
}

/// Solves the `net` of a draw. The options must hold the times, if there are any.
pub fn solve_draw(net: &Net, index: u32, options: &Options, monitor: &dyn Monitor) -> Result<Results, Error> {
    // A seed for each draw lets the noise of sampled measures average out.
    let seed = options.seed.rotate_left(32) ^ u64::from(index);
    let options =
        Options { seed, least_check_seconds: CHECK_SECONDS, markings: false, curves: false, ..options.clone() };
    net.solve_within(&options, monitor).map_err(|error| in_draw(error, index))
}

fn in_draw(mut error: Error, index: u32) -> Error {
    if let Cause::Model { diagnostics, .. } = &mut error.0 {
        diagnostics.retain(|own| own.is_error());
        for own in diagnostics {
            own.notes.push(format!("this is in draw {} of the uncertain parameters", index + 1));
            own.hints.push("`truncated(D, min:, max:)` keeps a parameter's draws within its range".into());
        }
    }
    error
}

impl Uncertainty {
    /// `draws` are the first of the sequence that the `seed` picks, and there is at least one.
    pub fn new(model: &Model, seed: u64, draws: &[Drawn]) -> Self {
        let spread = |(measure, name): (usize, &String)| {
            let at = |time: usize| draws.iter().map(|draw| draw[measure][time]).collect::<Vec<Point>>();
            let times = draws[0][measure].len();
            let figures = |time: usize| {
                let values = at(time);
                let [low, middle, high] = statistics::percentiles(&values, PERCENTILES);
                [statistics::mean(&values), low, middle, high]
            };
            let ranking = ranking(model, seed, &at(times - 1));
            Spread { name: name.clone(), figures: (0..times).map(figures).collect(), ranking }
        };
        Self {
            draws: draws.len(),
            measures: model.measures.iter().map(|own| &own.name).enumerate().map(spread).collect(),
        }
    }

    pub fn text(&self, units: &Units) -> String {
        let tables = self.measures.iter().map(|own| {
            format!("\n{} over {}\n{}", units.heading(&own.name), counted(self.draws, "draw"), own.text(units))
        });
        tables.collect()
    }

    /// For each measure over time, its mean in the band between the outer percentiles.
    pub fn charts(&self, units: &Units) -> Vec<Chart> {
        let chart = |own: &Spread| {
            let timed = || own.figures.iter().filter_map(|figures| Some((figures[0].time?, figures)));
            let mut chart =
                super::curves::chart(&own.name, timed().map(|(time, [mean, ..])| (time, *mean)).collect(), units);
            let ranges = timed().map(|(x, [_, low, _, high])| Range { x, low: low.value, high: high.value }).collect();
            chart.lines[0].name = format!("mean of {}", counted(self.draws, "draw"));
            chart.lines[0].spread = Some(plot::Spread { name: "5% to 95%".into(), ranges });
            chart
        };
        self.measures.iter().filter(|own| own.last_time().is_some()).map(chart).collect()
    }

    /// For CSV.
    pub fn rows(&self) -> impl Iterator<Item = (String, Point)> {
        self.measures.iter().flat_map(|own| {
            let figures = own.figures.iter().flat_map(|figures| KEYS.iter().zip(figures));
            let share = |(name, share): &(String, f64)| {
                (
                    format!("variance_share({}, {name})", own.name),
                    Point { time: own.last_time(), value: *share, error: None },
                )
            };
            figures.map(|(key, point)| (format!("{key}({})", own.name), *point)).chain(own.ranking.iter().map(share))
        })
    }

    pub fn json(&self) -> Value {
        let point = |figures: &[Point; 4]| {
            let mut json = json!({"t": figures[0].time});
            for (key, own) in KEYS.iter().zip(figures) {
                json[key] = own.value.into();
                json[format!("{key}_error")] = own.error.into();
                if own.value.is_infinite() {
                    json["infinite"] = true.into();
                }
            }
            json
        };
        let measure = |own: &Spread| {
            let ranking = own.ranking.iter().map(|(name, share)| json!({"parameter": name, "share": share}));
            let points = own.figures.iter().map(point);
            json!({"name": own.name, "points": points.collect::<Value>(), "ranking": ranking.collect::<Value>()})
        };
        json!({"draws": self.draws, "measures": self.measures.iter().map(measure).collect::<Value>()})
    }
}

fn ranking(model: &Model, seed: u64, values: &[Point]) -> Vec<(String, f64)> {
    if values.len() < FEWEST_TO_RANK || !statistics::varies(values) {
        return Vec::new();
    }
    let explained = |coordinate: usize| {
        let pairs = (0..).zip(values).map(|(index, own)| (Draw { seed, index }.share(coordinate), own.value));
        statistics::explained(pairs.collect())
    };
    let share = |own: &crate::model::Uncertain| own.coordinates.clone().map(explained).sum::<f64>().clamp(0.0, 1.0);
    let mut ranking: Vec<(String, f64)> = model.uncertain.iter().map(|own| (own.name.clone(), share(own))).collect();
    ranking.sort_by(|(_, first), (_, second)| second.total_cmp(first));
    ranking
}

impl Spread {
    fn last_time(&self) -> Option<f64> {
        self.figures.last()?[0].time
    }

    fn text(&self, units: &Units) -> String {
        let heading = labelled("t", units.time);
        let times = std::iter::once(heading).chain(self.figures.iter().filter_map(|own| own[0].time).map(short));
        let column = |(index, heading): (usize, &&str)| {
            table::values(heading, &self.figures.iter().map(|own| own[index]).collect::<Vec<_>>())
        };
        let times = self.last_time().map(|_| times.collect());
        let mut text =
            table::aligned(&times.into_iter().chain(HEADINGS.iter().enumerate().map(column)).collect::<Vec<_>>());
        if self.ranking.len() > 1 {
            let at = at_time(self.last_time());
            let rows = self
                .ranking
                .iter()
                .take(MOST_ROWS)
                .map(|(name, share)| (name.clone(), format!("{:.0}%", 100.0 * share)));
            let (names, shares) =
                std::iter::once(("parameter".into(), format!("share of the variance{at}"))).chain(rows).unzip();
            text += &format!("\n{}", table::aligned(&[names, shares]));
        }
        text
    }
}
