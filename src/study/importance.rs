//! What to fix first: the parts that each condition owes most to, and its likeliest cut sets.

use serde_json::{Value, json};

use super::improvement::{self, Improvements};
use crate::analysis::subnets::Piece;
use crate::compile::{Error, Net};
use crate::control::Failure;
use crate::engines::parts::diagram::importance::{self, Rank};
use crate::engines::{Problem, Query};
use crate::expr::Kind;
use crate::lower::expand::{Expansions, Room};
use crate::model::outline::innermost;
use crate::model::{Measure, Model, Observables, Quantity, QuantityKind, RewardVariable};
use crate::report::units::at_time;
use crate::report::{data::point_json, table};
use crate::solve::Subproblems;
use crate::solve::{Monitor, Options, Point, Progress, Results};

/// The most parts that a table shows, and the most names that one part is called by.
pub const MOST_ROWS: usize = 20;
const MOST_NAMES: usize = 4;
pub const HEADINGS: [&str; 4] = ["failed", "Birnbaum", "Fussell–Vesely", "achievement worth"];
const KEYS: [&str; 4] = ["failed", "birnbaum", "fussell_vesely", "risk_achievement_worth"];

pub struct Importance {
    pub rankings: Vec<Ranking>,
    /// For the measures that have no ranking.
    pub improvements: Vec<Improvements>,
    /// Why some measures have neither.
    pub notes: Vec<String>,
}

type Reasons = Vec<(String, &'static str)>;

pub struct Ranking {
    measure: String,
    is_of_opposite: bool,
    probability: Point,
    /// Each part's name and its figures under the [`HEADINGS`], by falling Fussell–Vesely.
    pub parts: Vec<(String, [Point; 4])>,
    /// `None` unless each part either works or has failed.
    pub cut_sets: Option<Vec<(Vec<String>, Point)>>,
}

/// The one quantity that a measure is, if that is the probability of a condition.
fn probability(model: &Model, measure: &Measure) -> Option<Quantity> {
    let Kind::Variable(id) = *measure.expr.kind() else { return None };
    let quantity = model.quantities[id];
    let reward = &model.rewards[quantity.reward];
    let is_condition = matches!(&reward.rates[..], [only] if only.expr.is_condition() && !only.expr.has_variable());
    let is_probability = matches!(quantity.kind, QuantityKind::Instant | QuantityKind::Reached | QuantityKind::Steady);
    (is_probability && is_condition && reward.impulses.is_empty()).then_some(quantity)
}

/// The instance that a piece is, or else the first few that it holds.
fn name(model: &Model, piece: &Piece) -> String {
    let places = piece.places.iter().map(|&place| &model.places[place]).filter(|place| !place.is_hidden);
    let mut owners: Vec<&str> = places.map(|own| innermost(&own.name).map_or(&*own.name, |(owner, _)| owner)).collect();
    owners.sort_unstable();
    owners.dedup();
    let more = owners.len().saturating_sub(MOST_NAMES);
    let named = owners[..owners.len() - more].join(" + ");
    if more > 0 { format!("{named} + {more} more") } else { named }
}

impl Ranking {
    fn new(model: &Model, measure: &Measure, time: Option<f64>, found: importance::Importance) -> Self {
        let point =
            |[value, error]: [f64; 2]| Point { time, value: value + 0.0, error: error.is_finite().then_some(error) };
        let part = |own: &Rank| {
            (name(model, &own.piece), [own.failed, own.birnbaum, own.fussell_vesely, own.achievement].map(point))
        };
        let mut parts: Vec<(String, [Point; 4])> = found.ranks.iter().map(part).collect();
        let named = |(set, chance): (Vec<usize>, [f64; 2])| {
            let mut names: Vec<String> = set.into_iter().map(|own| parts[own].0.clone()).collect();
            names.sort();
            (names, point(chance))
        };
        let cut_sets = found.cut_sets.map(|sets| sets.into_iter().map(named).collect());
        // Parts that are equal but for rounding go by name.
        let share = |[_, _, share, _]: &[Point; 4]| share.value as f32;
        parts.sort_by(|(a, own), (b, other)| share(other).total_cmp(&share(own)).then(a.cmp(b)));
        let probability = point(found.probability);
        Self { measure: measure.name.clone(), is_of_opposite: found.is_of_opposite, probability, parts, cut_sets }
    }

    /// Such as `unavailability at 8760`.
    pub fn subject(&self) -> String {
        let at = at_time(self.probability.time);
        format!("{}{}{at}", if self.is_of_opposite { "1 − " } else { "" }, self.measure)
    }

    fn text(&self) -> String {
        let shown = &self.parts[..self.parts.len().min(MOST_ROWS)];
        let column = |(index, heading): (usize, &&str)| {
            table::values(heading, &shown.iter().map(|(_, figures)| figures[index]).collect::<Vec<_>>())
        };
        let names = std::iter::once("part".to_string()).chain(shown.iter().map(|(name, _)| name.clone())).collect();
        let columns: Vec<_> = std::iter::once(names).chain(HEADINGS.iter().enumerate().map(column)).collect();
        let mut text = format!("importance for {}\n{}", self.subject(), table::aligned(&columns));
        text += &further(self.parts.len(), MOST_ROWS);
        if let Some(sets) = self.cut_sets.as_ref().filter(|sets| !sets.is_empty()) {
            let names =
                std::iter::once("likeliest minimal cut sets".into()).chain(sets.iter().map(|(set, _)| listed(set)));
            let chances: Vec<Point> = sets.iter().map(|(_, chance)| *chance).collect();
            text += &format!("\n{}", table::aligned(&[names.collect(), table::values("probability", &chances)]));
        }
        text
    }

    fn json(&self) -> Value {
        let figure = |point: &Point| json!({"value": point.value, "error": point.error});
        let part = |(name, figures): &(String, [Point; 4])| {
            let mut json = json!({"part": name});
            KEYS.iter().zip(figures).for_each(|(key, own)| json[key] = figure(own));
            json
        };
        let set = |(parts, chance): &(Vec<String>, Point)| json!({"parts": parts, "value": chance.value, "error": chance.error});
        let mut json = point_json(&self.probability);
        json["measure"] = self.measure.as_str().into();
        json["opposite"] = self.is_of_opposite.into();
        json["parts"] = self.parts.iter().map(part).collect();
        json["cut_sets"] = self.cut_sets.as_ref().map(|sets| sets.iter().map(set).collect::<Value>()).into();
        json
    }
}

/// The line for the parts that a table leaves out.
pub fn further(count: usize, shown: usize) -> String {
    if count > shown { format!("and {} more, which `--format json` lists\n", count - shown) } else { String::new() }
}

pub fn listed(set: &[String]) -> String {
    if set.is_empty() { "none needs to fail".into() } else { set.join(", ") }
}

impl Importance {
    /// For each measure of the `results`, at its last time.
    pub fn find(net: &Net, results: &Results, options: &Options, monitor: &dyn Monitor) -> Result<Self, Error> {
        let (rankings, reasons) = Self::rank(net, options, monitor)?;
        let is_open = |measure: &Measure| {
            probability(&net.model, measure).is_none() || reasons.iter().any(|(name, _)| *name == measure.name)
        };
        let open = net.model.measures.iter().zip(&results.measures).filter(|(measure, _)| is_open(measure));
        let (improvements, mut notes) = improvement::find(net, open, options, monitor)?;
        let unranked = reasons.iter().filter(|(name, _)| improvements.iter().all(|own| own.measure != *name));
        notes.extend(unranked.map(|(name, why)| format!("`{name}` has no ranking, since {why}")));
        if rankings.is_empty() && improvements.is_empty() && notes.is_empty() {
            notes.push(
                "no measure could be ranked by two or more parts; a part fails by a transition with `fail` in its name, or by those \
                that its module lists, as in `let failures = [Wear, Shock];`"
                    .into(),
            );
        }
        Ok(Self { rankings, improvements, notes })
    }

    /// Of the measures that are the probability of a condition. Also gives the names of those that have none, and why.
    fn rank(net: &Net, options: &Options, monitor: &dyn Monitor) -> Result<(Vec<Ranking>, Reasons), Error> {
        let expansions = Expansions::of(&net.model);
        let model = expansions.first().model();
        let last = options.last_time(model.horizon);
        let interrupt = |_| monitor.check(Progress::default(), 0).is_err();
        let (mut rankings, mut reasons) = (Vec::new(), Vec::new());
        let mut ranked = Vec::new();
        let mut candidates: Vec<_> =
            model.measures.iter().filter_map(|own| Some((own, probability(model, own)?))).collect();
        // To have reached a condition is ranked only where it is the same as to be in it.
        candidates.sort_by_key(|(_, quantity)| quantity.kind == QuantityKind::Reached);
        for (measure, Quantity { kind, reward, .. }) in candidates {
            let time = last.filter(|_| !kind.is_timeless());
            let subject = (&model.rewards[reward].rates[0].expr, time);
            if ranked.contains(&subject) {
                continue;
            }
            ranked.push(subject);
            let variables = vec![RewardVariable { reward, cumulative: kind.is_cumulative() }];
            let query = Query::of(model, measure.expr.variables()[0]);
            let stop = query.target();
            let problem = Problem {
                net: &expansions,
                room: Room::FIRST,
                query,
                observed: Observables { variables, stop, ..Observables::default() },
                report_times: time.as_slice(),
                shortcuts: options.shortcuts,
                interrupt: &interrupt,
                planner: &Subproblems,
            };
            let is_exact = model.needs_histories().is_none();
            let why = match is_exact.then(|| importance::importance(&problem, options, monitor)).transpose() {
                Ok(Some(Some(own))) if own.ranks.len() > 1 => {
                    rankings.push(Ranking::new(model, measure, time, own));
                    continue;
                }
                Err(Failure::Fault(fault)) => return Err(net.error(*fault)),
                Err(_) => "its parts were not solved within the limits",
                _ if interrupt(0) => "its parts were not solved within the limits",
                _ if stop.is_some() => "it is no lasting condition on independent parts; try its `probability`",
                _ => {
                    "it does not fall into independent parts that a diagram can join; `--sensitivity` ranks parameters"
                }
            };
            reasons.push((measure.name.clone(), why));
        }
        Ok((rankings, reasons))
    }

    pub fn text(&self) -> String {
        let tables =
            self.rankings.iter().map(Ranking::text).chain(self.improvements.iter().map(|own| own.text(MOST_ROWS)));
        tables.map(|table| format!("\n{table}")).collect()
    }

    /// Each figure of each part, with a name such as `birnbaum(unavailability, pump)`.
    pub fn rows(&self) -> impl Iterator<Item = (String, Point)> {
        let ranks = self.rankings.iter().flat_map(|Ranking { measure, parts, .. }| {
            let figures = parts.iter().flat_map(|(part, figures)| KEYS.iter().zip(figures).map(move |own| (part, own)));
            figures.map(move |(part, (key, point))| (format!("{key}({measure}, {part})"), *point))
        });
        ranks.chain(self.gains().map(|(measure, part, point)| (format!("improvement({measure}, {part})"), point)))
    }

    /// Each measure, part and improvement. That of a ranking is the part's Fussell–Vesely share of the probability.
    pub fn gains(&self) -> impl Iterator<Item = (&str, &str, Point)> {
        let ranked = self.rankings.iter().flat_map(|Ranking { measure, probability: whole, parts, .. }| {
            parts.iter().map(move |(part, [_, _, share, _])| {
                let error = share.error.zip(whole.error).map(|(a, b)| a * (whole.value + b) + b * share.value.abs());
                (&**measure, &**part, Point { value: share.value * whole.value, error, ..*share })
            })
        });
        let others = self
            .improvements
            .iter()
            .flat_map(|own| own.parts.iter().map(|(part, point)| (&*own.measure, &**part, *point)));
        ranked.chain(others)
    }

    pub fn json(&self) -> Value {
        self.rankings.iter().map(Ranking::json).collect()
    }
}
