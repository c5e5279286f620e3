//! A history as a timeline: a lane of states for each instance, and a curve for each other place and each level.

use std::collections::HashMap;

use super::scale::{Extent, Scale};
use super::{STYLE, WIDTH, colour, shortened};
use crate::diagnostic::counted;
use crate::model::outline::innermost;
use crate::model::trace::{State, Trace};
use crate::model::{Model, PlaceId};
use crate::numeric::rough;
use crate::report::markup::escape;
use crate::report::trace::{cause, number};
use crate::report::units::labelled;

const LEFT: f64 = 170.0;
const RIGHT: f64 = WIDTH - 50.0;
const TOP: f64 = 40.0;
const LANE: f64 = 22.0;
const CURVE: f64 = 40.0;
const GAP: f64 = 8.0;
const MOST_LANES: usize = 40;
const LONGEST_NAME: usize = 22;
/// The pixels of a letter in a state's name, and the least of a state that lasts at all.
const LETTER: f64 = 6.5;
const THINNEST: f64 = 1.5;
/// The colour of the state that an instance starts in.
const USUAL: &str = "#e8e8e8";

enum Lane<'m> {
    /// Each place with its name inside the instance.
    Instance(Vec<(PlaceId, &'m str)>),
    Place(PlaceId),
    Level(usize),
}

struct Timeline<'m> {
    model: &'m Model,
    trace: &'m Trace,
    across: Scale,
    from: f64,
    /// The states other than the initial ones, numbered for their colours.
    states: HashMap<String, usize>,
}

/// Each lane that changes from a time on, with its name. Also gives how many others there are.
fn lanes<'m>(model: &'m Model, trace: &Trace, from: f64) -> (Vec<(&'m str, Lane<'m>)>, usize) {
    let mut is_busy: Vec<bool> =
        trace.end.tokens.iter().zip(&model.places).map(|(own, place)| *own != place.initial).collect();
    let later = trace.events.iter().filter(|event| event.time >= from);
    later.flat_map(|event| &event.changes).for_each(|change| is_busy[change.place] = true);
    let mut lanes: Vec<(&str, Lane)> =
        model.levels.iter().enumerate().map(|(id, own)| (&*own.name, Lane::Level(id))).collect();
    let mut numbers = HashMap::new();
    for (id, place) in model.places.iter().enumerate().filter(|(_, place)| !place.is_hidden) {
        let Some((instance, own)) = innermost(&place.name) else {
            lanes.push((&place.name, Lane::Place(id)));
            continue;
        };
        let number = *numbers.entry(instance).or_insert(lanes.len());
        lanes.extend((number == lanes.len()).then(|| (instance, Lane::Instance(Vec::new()))));
        if let Lane::Instance(places) = &mut lanes[number].1 {
            places.push((id, own));
        }
    }
    let count = lanes.len();
    lanes.retain(|(_, lane)| match lane {
        _ if count <= MOST_LANES / 4 => true,
        Lane::Instance(places) => places.iter().any(|&(place, _)| is_busy[place]),
        Lane::Place(place) => is_busy[*place],
        Lane::Level(_) => true,
    });
    lanes.truncate(MOST_LANES);
    let others = count - lanes.len();
    (lanes, others)
}

impl Timeline<'_> {
    /// What is `read` in each stretch of time in which it stays the same, with the two ends of that.
    fn stretches<T: PartialEq>(&self, read: impl Fn(&[u32]) -> T) -> Vec<(f64, f64, T)> {
        let Trace { start, events, end, .. } = self.trace;
        let (mut state, mut all): (State, Vec<(f64, f64, T)>) = (start.clone(), Vec::new());
        for next in events.iter().map(Some).chain([None]) {
            let (since, until) = (state.time.max(self.from), next.map_or(end.time, |next| next.time));
            if until > since || next.is_none() {
                match (all.last_mut(), read(&state.tokens)) {
                    (Some(last), value) if last.2 == value => last.1 = until,
                    (_, value) => all.push((since, until, value)),
                }
            }
            next.into_iter().for_each(|next| state.follow(next));
        }
        all
    }

    fn instance(&mut self, places: &[(PlaceId, &str)]) -> String {
        let describe = |tokens: &[u32]| {
            let held = places.iter().filter(|&&(place, _)| tokens[place] > 0);
            let name = |&(place, name): &(PlaceId, &str)| match tokens[place] {
                1 => name.to_string(),
                count => format!("{count} {name}"),
            };
            Some(held.map(name).collect::<Vec<_>>().join(", ")).filter(|own| !own.is_empty()).unwrap_or("empty".into())
        };
        let (usual, mut layers) = (describe(&self.model.initial_tokens()), [String::new(), String::new()]);
        for (since, until, state) in self.stretches(describe) {
            let (x, count) = (self.across.pixel(since), self.states.len());
            let width = if since < self.trace.end.time { (self.across.pixel(until) - x).max(THINNEST) } else { GAP };
            let fill = if state == usual { USUAL } else { colour(*self.states.entry(state.clone()).or_insert(count)) };
            let (name, [since, until]) = (escape(&state), [since, until].map(number));
            let layer = &mut layers[usize::from(state != usual)];
            *layer += &format!(
                "<rect x='{x:.1}' width='{width:.1}' height='{LANE}' fill='{fill}' fill-opacity='.7'>\
                <title>{name}, from {since} to {until}</title></rect>"
            );
            if width > LETTER * (state.chars().count() + 1) as f64 {
                *layer +=
                    &format!("<text x='{:.1}' y='15' font-size='11' pointer-events='none'>{name}</text>", x + 3.0);
            }
        }
        layers.concat()
    }

    /// Through some corners, each a time and a value.
    fn curve(&self, corners: &[(f64, f64)]) -> String {
        let Extent { low, high } = Extent::of(corners.iter().map(|corner| corner.1).chain([0.0]));
        let up = Scale::new(Extent { low, high }, Extent { low: CURVE, high: 0.0 }, false);
        let corner = |&(time, value): &(f64, f64)| format!("{:.1},{:.1} ", self.across.pixel(time), up.pixel(value));
        let (points, zero, colour): (String, _, _) = (corners.iter().map(corner).collect(), up.pixel(0.0), colour(0));
        let label = |value: f64, y: f64| {
            format!("<text x='{}' y='{y}' font-size='10' fill='#666'>{}</text>", RIGHT + GAP + 2.0, rough(value, 3))
        };
        format!(
            "<polygon points='{LEFT},{zero:.1} {points}{RIGHT},{zero:.1}' fill='{colour}' opacity='.15'/>\
            <polyline points='{points}' fill='none' stroke='{colour}' stroke-width='1.4'/>{}{}",
            if high > low { label(high, 8.0) } else { String::new() },
            label(low, CURVE)
        )
    }

    fn level(&self, id: usize) -> Vec<(f64, f64)> {
        let Trace { start, events, end, .. } = self.trace;
        let inner = events.iter().flat_map(|event| event.levels[id].map(|value| (event.time, value)));
        let mut corners: Vec<_> = [(start.time, start.levels[id])].into_iter().chain(inner).collect();
        corners.push((end.time, end.levels[id]));
        corners.drain(..corners.partition_point(|corner| corner.0 < self.from).saturating_sub(1));
        if let [first, second, ..] = &mut corners[..]
            && first.0 < self.from
        {
            *first = (self.from, first.1 + (second.1 - first.1) * (self.from - first.0) / (second.0 - first.0));
        }
        corners
    }

    /// The lane, and its height.
    fn draw(&mut self, lane: &Lane) -> (String, f64) {
        match lane {
            Lane::Instance(places) => (self.instance(places), LANE),
            Lane::Level(id) => (self.curve(&self.level(*id)), CURVE),
            Lane::Place(id) => {
                let stretches = self.stretches(|tokens| f64::from(tokens[*id]));
                let corners =
                    stretches.into_iter().flat_map(|(since, until, tokens)| [(since, tokens), (until, tokens)]);
                (self.curve(&corners.collect::<Vec<_>>()), CURVE)
            }
        }
    }
}

/// Of a trace `from` a time on. The events with the numbers in `marked` get a line across all lanes.
pub fn svg(title: &str, model: &Model, trace: &Trace, from: f64, marked: &[usize]) -> String {
    let from = from.max(trace.start.time);
    let across = Scale::new(Extent { low: from, high: trace.end.time }, Extent { low: LEFT, high: RIGHT }, false);
    let mut timeline = Timeline { model, trace, across, from, states: HashMap::new() };
    let (lanes, others) = lanes(model, trace, from);
    let (mut svg, mut y) = (format!("<text x='10' y='22' font-weight='bold'>{}</text>\n", escape(title)), TOP);
    for (name, lane) in &lanes {
        let (drawing, height) = timeline.draw(lane);
        svg += &format!(
            "<g class='lane' transform='translate(0 {y})'><text x='{}' y='{}' text-anchor='end'>{}<title>{}</title></text>{drawing}</g>\n",
            LEFT - GAP,
            height / 2.0 + 4.0,
            escape(&shortened(name, LONGEST_NAME)),
            escape(name)
        );
        y += height + GAP;
    }
    for event in marked.iter().map(|&number| &trace.events[number]).filter(|event| event.time >= from) {
        let (x, name) = (timeline.across.pixel(event.time), escape(&cause(model, event)));
        svg += &format!(
            "<path d='M{x:.1} {}V{y}' stroke='#222' stroke-opacity='.5' stroke-dasharray='2 3'><title>{name}, at {}</title></path>\n",
            TOP - 6.0,
            number(event.time)
        );
    }
    for (x, label) in timeline.across.ticks() {
        svg += &format!(
            "<path d='M{x:.1} {y}v5' stroke='#666'/><text x='{x:.1}' y='{}' text-anchor='middle'>{label}</text>",
            y + 19.0
        );
    }
    svg += &format!(
        "<path d='M{LEFT} {y}H{RIGHT}' stroke='#666'/><text x='{}' y='{}' text-anchor='middle'>{}</text>\n",
        LEFT.midpoint(RIGHT),
        y + 38.0,
        labelled("t", model.unit)
    );
    y += 46.0;
    let mut states: Vec<(&String, &usize)> = timeline.states.iter().collect();
    states.sort_by_key(|&(_, number)| number);
    for row in states[..states.len().min(super::COLOURS.len())].chunks(3) {
        for (column, (state, number)) in row.iter().enumerate() {
            let (x, name) = (LEFT + 175.0 * column as f64, escape(&shortened(state, LONGEST_NAME)));
            svg += &format!(
                "<rect x='{x}' y='{y}' width='12' height='12' fill='{}' fill-opacity='.7'/><text x='{}' y='{}'>{name}</text>",
                colour(**number),
                x + 17.0,
                y + 11.0
            );
        }
        y += 18.0;
    }
    if others > 0 {
        let why = if lanes.len() < MOST_LANES { ", in which nothing happens" } else { "" };
        svg += &format!(
            "<text x='{LEFT}' y='{}' fill='#666'>Not drawn: {}{why}.</text>",
            y + 12.0,
            counted(others, "further lane")
        );
        y += 18.0;
    }
    let size = format!("width='{WIDTH}' height='{y}'");
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' role='img' {size} viewBox='0 0 {WIDTH} {y}'>{STYLE}<rect {size} fill='#fff'/>\n\
        <g class='chart timeline'>{svg}</g></svg>\n"
    )
}
