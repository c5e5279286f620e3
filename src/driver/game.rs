//! The token game, as commands and their answers.

use crate::assertions;
use crate::compile::{Error, Net};
use crate::control::Failure;
use crate::diagnostic::{counted, join_names, nearest};
use crate::driver::settings::Time;
use crate::engines::{Board, Game};
use crate::expr::Binary;
use crate::model::{Arc, Transition, TransitionId};
use crate::numeric::short;
use crate::report::table::aligned;
use crate::report::trace::{self, number};

const MOST_LISTED: usize = 30;
/// The most events that one command goes through, and that it shows.
const MOST_STEPS: usize = 100_000;
const MOST_SHOWN: usize = 20;

pub const HELP: &str = "\
Enter          the next event, as the clocks and the weights decide
NAME or N      fire that transition; if its clock is not the first to end, no time passes
next N         go through N events
until T        go on to that time
undo           take back the last command
why NAME       say why a transition is not enabled
history        list all that has happened
quit           leave
";

#[derive(Clone, Copy)]
enum Move {
    /// At most so many events, up to a time.
    Play(usize, f64),
    Fire(TransitionId),
}

pub struct Player<'b> {
    net: &'b Net,
    board: &'b Board<'b>,
    seed: u64,
    /// With the same seed, they always lead to the same game.
    moves: Vec<Move>,
    pub game: Game<'b>,
}

/// What the user is told of a game that cannot go on.
pub fn failed(net: &Net, failure: Failure) -> Error {
    failure
        .into_fault()
        .map_or_else(|_| Error::usage("the history was cut short by a limit"), |fault| net.error(*fault))
}

/// Goes through at most so many `events`, up to a time, and checks the assertions on the way.
pub fn play(net: &Net, game: &mut Game, events: usize, until: f64) -> Result<(), Error> {
    for _ in 0..events {
        check(net, game)?;
        if !game.step(until).map_err(|failure| failed(net, failure))? {
            break;
        }
    }
    check(net, game)
}

fn check(net: &Net, game: &Game) -> Result<(), Error> {
    if game.is_tangible() {
        assertions::check_end(&net.model, &game.trace).map_err(|fault| net.error(*fault))
    } else {
        Ok(())
    }
}

impl<'b> Player<'b> {
    pub fn new(net: &'b Net, board: &'b Board<'b>, seed: u64) -> Result<Self, Error> {
        let game = board.game(seed).map_err(|failure| failed(net, failure))?;
        Ok(Self { net, board, seed, moves: Vec::new(), game })
    }

    /// The answer to a line. A command that meets a fault is taken back.
    pub fn answer(&mut self, line: &str) -> Result<String, Error> {
        let (word, rest) = line.trim().split_once(' ').map_or((line.trim(), ""), |(word, rest)| (word, rest.trim()));
        let is_name = self.net.model.transitions.iter().any(|own| own.name == line.trim());
        let chosen = match (word, rest) {
            _ if is_name => self.chosen(line.trim())?,
            ("" | "next", "") => Move::Play(1, f64::INFINITY),
            ("next", count) => match count.parse() {
                Ok(count @ 1..=MOST_STEPS) => Move::Play(count, f64::INFINITY),
                _ => return Err(Error::usage(format!("`next` takes a whole number from 1 to {MOST_STEPS}"))),
            },
            ("until", time) => Move::Play(MOST_STEPS, Time::parse(time).map_err(Error::usage)?.in_unit_of(self.net)?),
            ("undo", "") if self.moves.is_empty() => return Err(Error::usage("there is nothing to undo")),
            ("undo", "") => return self.undo().map(|()| self.position()),
            ("why", name) => return Ok(self.why(self.named(name)?) + "\n"),
            ("history", "") => return Ok(trace::text(&self.net.model, &self.game.trace, &[])),
            ("help" | "?", _) => return Ok(HELP.into()),
            ("fire", name) => self.chosen(name)?,
            _ => self.chosen(line.trim())?,
        };
        let count = self.game.trace.events.len();
        self.moves.push(chosen);
        if let Err(error) = self.make(chosen) {
            return self.undo().and(Err(error));
        }
        let (model, events) = (&self.net.model, &self.game.trace.events);
        let first = count.max(events.len().saturating_sub(MOST_SHOWN));
        let mut text =
            if first > count { format!("{}, and then\n", counted(first - count, "event")) } else { String::new() };
        for event in events.range(first..) {
            let line =
                format!("{} at {}: {}", trace::cause(model, event), number(event.time), trace::changes(model, event));
            text += &format!("{}\n", line.trim_end_matches([':', ' ']));
        }
        Ok(text + &self.position())
    }

    fn make(&mut self, chosen: Move) -> Result<(), Error> {
        match chosen {
            Move::Play(_, until) if until < self.game.trace.end.time => {
                Err(Error::usage("that time has passed; `undo` goes back"))
            }
            Move::Play(events, until) => play(self.net, &mut self.game, events, until),
            Move::Fire(id) => self
                .game
                .fire(id)
                .map_err(|failure| failed(self.net, failure))
                .and_then(|()| check(self.net, &self.game)),
        }
    }

    fn undo(&mut self) -> Result<(), Error> {
        self.moves.pop();
        self.game = self.board.game(self.seed).map_err(|failure| failed(self.net, failure))?;
        self.moves.clone().into_iter().try_for_each(|earlier| self.make(earlier))
    }

    /// The time, the marking, and what can fire.
    pub fn position(&self) -> String {
        let (model, now, enabled) = (&self.net.model, &self.game.trace.end, self.game.enabled());
        let mut columns = [Vec::new(), Vec::new(), Vec::new()];
        for (index, own) in enabled.iter().take(MOST_LISTED).enumerate() {
            let timing = own.clocks.as_ref().map_or("immediate".into(), |clocks| {
                let count =
                    if clocks.count > 1 { format!("{} clocks; the first ", clocks.count) } else { String::new() };
                let end = if clocks.end.is_finite() {
                    format!("ends at {}", number(clocks.end))
                } else {
                    "never ends".into()
                };
                let has_age = model.transitions[own.transition].has_clock();
                format!("{count}{end}{}", if has_age { format!(", age {}", number(clocks.age)) } else { String::new() })
            });
            let cells = [format!("  {}", index + 1), model.transitions[own.transition].name.clone(), timing];
            columns.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell));
        }
        let further = match enabled.len() {
            0 => "  nothing is enabled\n".into(),
            count if count > MOST_LISTED => format!("  and {} more\n", count - MOST_LISTED),
            _ => String::new(),
        };
        format!("\nt = {}: {}\n{}{further}", number(now.time), trace::state(model, now), aligned(&columns))
    }

    /// By its name, or by its number in the list.
    fn named(&self, name: &str) -> Result<TransitionId, Error> {
        let names = || self.net.model.transitions.iter().map(|own| own.name.as_str());
        let listed = || Some(self.game.enabled().get(name.parse::<usize>().ok()?.checked_sub(1)?)?.transition);
        names().position(|own| own == name).or_else(listed).ok_or_else(|| {
            let hint = nearest(name, names())
                .map_or("`help` lists the commands".into(), |near| format!("did you mean `{near}`?"));
            Error::usage(format!("there is no transition `{name}`; {hint}"))
        })
    }

    fn chosen(&self, name: &str) -> Result<Move, Error> {
        let id = self.named(name)?;
        let is_enabled = self.game.enabled().iter().any(|own| own.transition == id);
        if is_enabled { Ok(Move::Fire(id)) } else { Err(Error::usage(self.why(id))) }
    }

    fn why(&self, id: TransitionId) -> String {
        let (model, enabled) = (&self.net.model, self.game.enabled());
        let transition = &model.transitions[id];
        let obstacles = self.obstacles(transition);
        let why = if enabled.iter().any(|own| own.transition == id) {
            return format!("`{}` is enabled", transition.name);
        } else if !obstacles.is_empty() {
            obstacles.join("; ")
        } else if !self.game.is_tangible() {
            let first = enabled.iter().take(5).map(|own| &model.transitions[own.transition].name);
            format!("{} must fire first, before any time passes", join_names(first, "or"))
        } else if self.game.is_stalled(id) {
            "its speed or its rate is zero, so its clock stands still".into()
        } else if transition.busy_servers(&self.game.trace.end.tokens).is_ok_and(|servers| servers < 1.0) {
            "it has no servers".into()
        } else {
            "no token in its inputs meets its guard".into()
        };
        format!("`{}` cannot fire: {why}", transition.name)
    }

    /// The arcs and the conditions that the marking does not meet.
    fn obstacles(&self, transition: &Transition) -> Vec<String> {
        let (model, now) = (&self.net.model, &self.game.trace.end);
        let counts = |arc: &Arc| {
            (&model.places[arc.place].name, f64::from(now.tokens[arc.place]), arc.count.expr.eval(&now.tokens))
        };
        let lacking = transition.inputs.iter().map(counts).filter(|(_, held, needed)| held < needed);
        let lacking =
            lacking.map(|(name, held, needed)| format!("it needs {} from `{name}`, which holds {held}", short(needed)));
        let barring = transition.inhibitors.iter().map(counts).filter(|(_, held, limit)| held >= limit);
        let barring = barring
            .map(|(name, held, limit)| format!("`{name}` holds {held}, and must hold fewer than {}", short(limit)));
        let unmet = transition.guard.iter().filter_map(|guard| {
            let conditions = guard.expr.operands(Binary::And);
            let unmet = conditions.iter().find(|own| !own.has_variable() && own.eval(&now.tokens) == 0.0)?;
            let reading = |place: usize| match model.thresholds.iter().find(|own| own.place == place) {
                Some(own) => format!("#{} = {}", model.levels[own.level].name, number(now.levels[own.level])),
                None => format!("#{} = {}", model.places[place].name, now.tokens[place]),
            };
            let read: Vec<String> = unmet.places().into_iter().take(8).map(reading).collect();
            let text = self.net.sources.text(guard.span).split_whitespace().collect::<Vec<_>>().join(" ");
            Some(format!(
                "its guard `{text}` is false{}{}",
                if read.is_empty() { "" } else { ", with " },
                read.join(", ")
            ))
        });
        lacking.chain(barring).chain(unmet).collect()
    }
}
