//! Carries out a request.

use std::sync::Arc;
use std::time::Instant;

use serde_json::{Value, json};

use super::farms::{Foreman, Hand};
use super::request::{Figure, Request, Task};
use super::{Shared, Watched, locked};
use crate::compile::{Cause, Error, Net};
use crate::diagnostic::render;
use crate::driver::budget::Budget;
use crate::driver::optimize::{Constraint, Goal, Optimiser, SEARCH_SHARE, Values, Variable};
use crate::driver::remarks::{notes, shortfall};
use crate::numeric::draws::Draw;
use crate::report::diagnostics::diagnostic_json;
use crate::report::{data, graph::Picture, plot, table, units::Units};
use crate::solve::{Options, Point, Results, Series};
use crate::study::uncertainty::{self, Drawn, Spread, Uncertainty};
use crate::study::{curves, tallies};

/// The width that tables are wrapped at.
const WIDTH: usize = 100;

pub fn answer(request: &Request, shared: &Shared) -> Value {
    match carry_out(request, shared) {
        Ok(answer) => json!({"answer": answer}),
        Err(error) => {
            let diagnostics: Vec<Value> = match &error.0 {
                Cause::Usage(_) => Vec::new(),
                Cause::Model { diagnostics, sources } => {
                    diagnostics.iter().map(|own| diagnostic_json(own, sources)).collect()
                }
            };
            json!({"error": error.to_string(), "headline": error.headline(), "diagnostics": diagnostics})
        }
    }
}

fn carry_out(request: &Request, shared: &Shared) -> Result<Value, Error> {
    let settings = &request.settings;
    let seconds_allowed = settings.max_time.filter(|&seconds| seconds > 0.0);
    let limit = seconds_allowed.filter(|_| !matches!(request.task, Task::Rounds(_))).unwrap_or(0.0);
    let monitor =
        Watched { shared, budget: Budget::new(Instant::now(), limit, settings.max_memory, None), seconds_allowed };
    let source = request.source(shared)?;
    let mut net = match request.task {
        Task::Draw(index) => uncertainty::compile_draw(&source, shared, Draw { seed: settings.seed(), index })?,
        _ => source.compile_with(shared)?,
    };
    net.keep_measures(&settings.measures)?;
    if settings.is_uncertain {
        uncertainty::require_parameters(&net.model)?;
    }
    let options = settings.options(&net)?;
    let solved = |results: Results| results_json(&net, &results, &options, monitor.budget.seconds());
    Ok(match &request.task {
        Task::Check => outline(&net.linted(), &source.text),
        Task::Picture => Picture::of_net(&net.model).svg().into(),
        Task::Histograms => {
            let found = tallies::distributions(&net, &options, &monitor)?;
            let bins = found.iter().flat_map(|own| own.bins.iter().map(move |bin| (own, bin)));
            bins.map(|(own, bin)| json!([own.tally, own.time, bin.low, bin.high, bin.share, bin.tail])).collect()
        }
        Task::Solve { orders_rounds } => {
            let foreman = Arc::new(Foreman { ledger: shared.ledger.clone(), events: shared.events.clone() });
            let options = Options { farm: orders_rounds.then_some(foreman), ..options.clone() };
            solved(net.solve_within(&options, &monitor)?)
        }
        Task::Optimize { variables, objective, maximizes, constraints } => {
            let variable = |(name, is_range, values): &(String, bool, Vec<String>)| match is_range {
                true => Variable::parse(name.clone(), &values.join("..")).map_err(|why| format!("`{name}`: {why}")),
                false => Ok(Variable { name: name.clone(), values: Values::Listed(values.clone()) }),
            };
            let goal = Goal {
                variables: variables.iter().map(variable).collect::<Result<_, _>>().map_err(Error::usage)?,
                objective: objective.clone(),
                maximizes: *maximizes,
                constraints: constraints
                    .iter()
                    .map(|own| Constraint::parse(own))
                    .collect::<Result<_, _>>()
                    .map_err(Error::usage)?,
            };
            let budget = Budget::new(Instant::now(), SEARCH_SHARE * limit, settings.max_memory, None);
            let searching = Watched { shared, budget, seconds_allowed };
            let found = Optimiser::new(source, goal, shared, &options)?.run([&searching, &monitor], &|_| {})?;
            let settings: Vec<&String> = found.settings.iter().map(|(_, value)| value).collect();
            json!({"optimum": found.json(), "settings": settings, "text": found.text(), "warnings": found.verdict().1})
        }
        Task::Rounds(share) => {
            let hand = Arc::new(Hand::new(share.clone()));
            // The sender meets any fault for itself, when it runs the round that is missing.
            net.solve_within(&Options { farm: Some(hand.clone()), ..options }, &monitor).ok();
            json!(*locked(&hand.done))
        }
        Task::Draw(index) => {
            let results = uncertainty::solve_draw(&net, *index, &options, &monitor)?;
            let values: Vec<_> = results.measures.iter().map(|series| figures(&series.points)).collect();
            json!({"values": values, "stopped": results.shortfall(&options).map(data::stop_name)})
        }
        Task::Summarise(draws) => {
            let drawn = |draw: &Vec<Vec<Figure>>| draw.iter().map(|own| own.iter().map(point).collect()).collect();
            let found = Uncertainty::new(&net.model, options.seed, &draws.iter().map(drawn).collect::<Vec<Drawn>>());
            let spread = |own: &Spread| json!({"name": own.name, "figures": own.figures.iter().map(|own| figures(own)).collect::<Vec<_>>(), "ranking": own.ranking});
            let units = Units::of(&net.model);
            let spreads: Value = found.measures.iter().map(spread).collect();
            json!({"measures": spreads, "text": found.text(&units), "svg": plot::svg(&found.charts(&units))})
        }
    })
}

fn figures(points: &[Point]) -> Vec<Figure> {
    points.iter().map(|own| (own.time, format!("{:e}", own.value), own.error)).collect()
}

fn point((time, value, error): &Figure) -> Point {
    Point { time: *time, value: value.parse().unwrap_or(f64::NAN), error: *error }
}

fn warnings(net: &Net) -> Vec<String> {
    net.warnings.chunks(1).map(|own| render(own, &net.sources, false).trim_end().into()).collect()
}

fn outline(net: &Net, text: &str) -> Value {
    let model = &net.model;
    json!({
        "text": text,
        "unit": model.unit,
        "params": model.params.iter().map(|own| [&own.name, &own.shown]).collect::<Vec<_>>(),
        "measures": model.measures.iter().map(|own| &own.name).collect::<Vec<_>>(),
        "warnings": warnings(net),
    })
}

fn results_json(net: &Net, results: &Results, options: &Options, seconds: f64) -> Value {
    let series = |own: &Series| json!({"name": own.name, "engine": own.engine, "reason": own.reason, "points": figures(&own.points)});
    let units = Units::of(&net.model);
    json!({
        "measures": results.measures.iter().map(series).collect::<Value>(),
        "stopped": results.stop.map(data::stop_name),
        "shortfall": results.shortfall(options).and_then(|_| shortfall(results, options)),
        "method_again": options.for_again(&results.measures).method.name(),
        "notes": notes(net, results, options),
        "warnings": warnings(net),
        "stats": data::json(results, &net.model, seconds)["stats"],
        "text": table::results(results, &units, WIDTH),
        "svg": plot::svg(&curves::of_points(results, &units)),
    })
}
