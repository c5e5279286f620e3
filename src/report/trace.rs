//! A history as text, CSV and JSON, under the author's names.

use serde_json::{Map, Value, json};

use super::data::{FORMAT, csv_text, number_cell};
use super::table::{Column, aligned};
use super::units::labelled;
use crate::diagnostic::counted;
use crate::model::Model;
use crate::model::tokens::Type;
use crate::model::trace::{Cause, Change, Event, Moved, State, Trace};
use crate::numeric::rough;

/// The digits of a time or a level.
const DIGITS: usize = 6;
/// The most that one line names of a marking, or of an event's tokens.
const MOST_PLACES: usize = 40;
const MOST_TOKENS: usize = 4;

pub fn number(value: f64) -> String {
    rough(value, DIGITS)
}

fn shown_changes<'e>(model: &Model, event: &'e Event) -> impl Iterator<Item = &'e Change> {
    event.changes.iter().filter(|change| !model.places[change.place].is_hidden)
}

/// The name and the value of each field.
fn fields(model: &Model, moved: &Moved) -> Vec<(String, Value)> {
    let declared = model.places[moved.place].kind.iter().flat_map(|&kind| &model.kinds[kind].fields);
    let value = |ty: Type, value: f64| match ty {
        Type::Bool => json!(value != 0.0),
        Type::Int => json!(value as i64),
        Type::Real => json!(value),
    };
    declared.zip(&moved.fields).map(|(field, &own)| (field.name.clone(), value(field.ty, own))).collect()
}

fn first_few(mut parts: Vec<String>, most: usize) -> Vec<String> {
    let further = parts.len().saturating_sub(most);
    parts.splice(parts.len() - further.., (further > 0).then(|| format!("and {further} more")));
    parts
}

/// `Up, 2 * Spares, Tank = 40`
pub fn state(model: &Model, state: &State) -> String {
    let levels =
        model.levels.iter().zip(&state.levels).map(|(level, value)| format!("{} = {}", level.name, number(*value)));
    let parts = [first_few(model.held(&state.tokens), MOST_PLACES), first_few(levels.collect(), MOST_PLACES)].concat();
    if parts.is_empty() { "no tokens".into() } else { parts.join(", ") }
}

pub fn cause(model: &Model, event: &Event) -> String {
    match event.cause {
        Cause::Firing(id) => model.transitions[id].name.clone(),
        Cause::Crossing(id) => format!("({} reaches {})", model.levels[id].name, number(event.levels[id][1])),
    }
}

/// `Up 3 → 2, Down 0 → 1`, and then the levels that it sets and the tokens that it moves.
pub fn changes(model: &Model, event: &Event) -> String {
    let places =
        shown_changes(model, event).map(|own| format!("{} {} → {}", model.places[own.place].name, own.from, own.to));
    let set = event.transition().into_iter().flat_map(|id| &model.transitions[id].sets).map(|&(level, _)| {
        let [from, to] = event.levels[level].map(number);
        format!("{} {from} → {to}", model.levels[level].name)
    });
    let token = |moved: &Moved| {
        let place = &model.places[moved.place];
        let show = |value: &Value| {
            if value.is_f64() { rough(value.as_f64().unwrap_or_default(), 4) } else { value.to_string() }
        };
        let fields: Vec<String> =
            fields(model, moved).iter().map(|(name, value)| format!("{name}: {}", show(value))).collect();
        let name = format!("{} {}", place.kind.map_or("token", |kind| &model.kinds[kind].name), moved.id);
        match moved.has_come {
            true if fields.is_empty() => format!("{name} to {}", place.name),
            true => format!("{name} ({}) to {}", fields.join(", "), place.name),
            false => format!("{name} from {}", place.name),
        }
    };
    let goes_on =
        |moved: &&Moved| !moved.has_come && event.moved.iter().any(|other| other.has_come && other.id == moved.id);
    let tokens = event.moved.iter().take(1_000).filter(|moved| !goes_on(moved)).map(token).collect();
    let parts = [first_few(places.chain(set).collect(), MOST_PLACES), first_few(tokens, MOST_TOKENS)];
    parts.iter().filter(|own| !own.is_empty()).map(|own| own.join(", ")).collect::<Vec<_>>().join("; ")
}

/// The events with the numbers in `marked` get a star.
pub fn text(model: &Model, trace: &Trace, marked: &[usize]) -> String {
    let start =
        if trace.dropped == 0 { "(start)".into() } else { format!("(after {})", counted(trace.dropped, "event")) };
    let bound = |name: String, own: &State| [number(own.time), name, state(model, own)];
    let event = |(index, event): (usize, &Event)| {
        let star = if marked.binary_search(&index).is_ok() { " *" } else { "" };
        [number(event.time), cause(model, event) + star, changes(model, event)]
    };
    let mut rows = vec![[labelled("t", model.unit), "firing".into(), "change".into()], bound(start, &trace.start)];
    rows.extend(trace.events.iter().enumerate().map(event).chain([bound("(end)".into(), &trace.end)]));
    aligned(&[0, 1, 2].map(|column| rows.iter().map(|row| row[column].clone()).collect::<Column>()))
}

/// A row for each place and level at the start, and for each change.
pub fn csv(model: &Model, trace: &Trace) -> String {
    let row = |time: f64, cause: &str, name: &str, from: Option<f64>, to: f64| {
        vec![number_cell(Some(time)), cause.into(), name.into(), number_cell(from), number_cell(Some(to))]
    };
    let mut rows = vec![["t", "transition", "place", "from", "to"].map(String::from).to_vec()];
    let places = model.places.iter().zip(&trace.start.tokens).filter(|(place, _)| !place.is_hidden);
    rows.extend(places.map(|(place, &tokens)| row(trace.start.time, "", &place.name, None, tokens.into())));
    rows.extend(
        model.levels.iter().zip(&trace.start.levels).map(|(own, &to)| row(trace.start.time, "", &own.name, None, to)),
    );
    for event in &trace.events {
        let (cause, count) = (event.transition().map_or("", |id| &model.transitions[id].name), rows.len());
        let change =
            |own: &Change| row(event.time, cause, &model.places[own.place].name, Some(own.from.into()), own.to.into());
        rows.extend(shown_changes(model, event).map(change));
        let levels = model.levels.iter().zip(&event.levels);
        rows.extend(levels.map(|(level, &[from, to])| row(event.time, cause, &level.name, Some(from), to)));
        if rows.len() == count {
            rows.push(vec![number_cell(Some(event.time)), cause.into(), String::new(), String::new(), String::new()]);
        }
    }
    csv_text(rows)
}

pub fn json(model: &Model, trace: &Trace) -> Value {
    let levels = |values: &mut dyn Iterator<Item = f64>| -> Map<String, Value> {
        model.levels.iter().zip(values).map(|(level, value)| (level.name.clone(), value.into())).collect()
    };
    let state = |state: &State| {
        let places = model.places.iter().zip(&state.tokens).filter(|(place, _)| !place.is_hidden);
        let marking: Map<String, Value> = places.map(|(place, &tokens)| (place.name.clone(), tokens.into())).collect();
        json!({"t": state.time, "marking": marking, "levels": levels(&mut state.levels.iter().copied())})
    };
    let event = |event: &Event| {
        let change = |own: &Change| json!({"place": model.places[own.place].name, "from": own.from, "to": own.to});
        let token = |own: &Moved| {
            let (place, fields) = (&model.places[own.place].name, Map::from_iter(fields(model, own)));
            json!({"id": own.id as u64, if own.has_come { "to" } else { "from" }: place, "fields": fields})
        };
        let mut value = json!({
            "t": event.time,
            "transition": event.transition().map(|id| &model.transitions[id].name),
            "changes": shown_changes(model, event).map(change).collect::<Value>(),
        });
        if let Cause::Crossing(level) = event.cause {
            value["crossing"] = model.levels[level].name.clone().into();
        }
        if !model.levels.is_empty() {
            value["levels"] = levels(&mut event.levels.iter().map(|[_, after]| *after)).into();
        }
        if !model.kinds.is_empty() {
            value["tokens"] = event.moved.iter().map(token).collect();
        }
        value
    };
    json!({
        "format": FORMAT,
        "unit": model.unit,
        "dropped": trace.dropped,
        "start": state(&trace.start),
        "events": trace.events.iter().map(event).collect::<Value>(),
        "end": state(&trace.end),
    })
}
