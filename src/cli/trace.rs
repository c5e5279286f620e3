//! `spn trace`

use std::io::BufRead;
use std::path::PathBuf;

use clap::Args;

use super::files::write_as;
use super::flags::{Format, LimitFlags, ModelFlags};
use super::terminal::Trace as Printing;
use super::{Exit, Outcome, console};
use crate::compile::{Error, Net};
use crate::disk::Disk;
use crate::driver::game::{self, Player};
use crate::driver::settings::Time;
use crate::engines::Board;
use crate::expr::Kind;
use crate::model::trace::Trace;
use crate::model::{Observables, Quantity, QuantityKind};
use crate::report::{plot::timeline, trace};
use crate::solve::{Monitor, Unlimited};
use crate::study::routes::Routes;

/// How many events are shown by default: from the start of a history, and from the end of one that goes to a condition.
const FIRST_EVENTS: usize = 200;
const LAST_EVENTS: usize = 40;
/// The seconds of work in which ways to a condition are sought, at most, and as a share of the time allowed.
const SEARCH: (f64, f64) = (6.0, 0.4);

/// Print one history of a model: each time, firing and change of marking
#[derive(Args)]
#[command(after_help = "Example:\n  spn trace examples/two_servers.spn --until 2")]
pub struct TraceCommand {
    #[command(flatten)]
    model: ModelFlags,
    /// Show a typical history that ends in this condition, however rare, and the likeliest kinds; or name a measure of one
    #[arg(long, value_name = "CONDITION")]
    to: Option<String>,
    /// The horizon, in place of the model's; may carry a unit, as in 2year
    #[arg(long, value_name = "T", value_parser = Time::parse, allow_hyphen_values = true)]
    until: Option<Time>,
    /// The most events to show [default: the first 200, or with `--to` the last 40 and all that bring it about]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    events: Option<u32>,
    /// Picks the random numbers
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How to print the history
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Also draw it as a timeline, in SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Play the token game: see what is enabled, fire, undo, and ask why
    #[arg(long, short, conflicts_with_all = ["to", "until", "events", "format"])]
    interactive: bool,
    #[command(flatten)]
    limits: LimitFlags,
}

impl TraceCommand {
    pub fn run(self) -> Outcome {
        let net = self.model.compile(&self.plot)?;
        if self.interactive {
            return self.converse(&net);
        }
        let budget = self.limits.session(Printing::None).budget();
        let until = self.until.map(|time| time.in_unit_of(&net)).transpose()?;
        match &self.to {
            Some(condition) => self.seek(net, condition, until, &budget),
            None => self.follow(&net, until.or(net.model.horizon).unwrap_or(f64::INFINITY), &budget),
        }
    }

    fn follow(&self, net: &Net, horizon: f64, monitor: &dyn Monitor) -> Outcome {
        let board = Board::new(&net.model, &Observables::default(), horizon, monitor);
        let mut game = board.game(self.seed).map_err(|failure| game::failed(net, failure))?;
        let most = self.events.map_or(FIRST_EVENTS, |own| own as usize);
        let outcome = game::play(net, &mut game, most, horizon);
        self.print(net, &game.trace, None)?;
        outcome?;
        self.draw(net, "One history", &game.trace, 0.0, &[])?;
        match game.next_time() {
            f64::INFINITY if game.enabled().is_empty() => console::tell("nothing can fire any more"),
            next if next <= horizon && game.trace.events.len() == most => {
                console::tell(&format!("that is the first {most} events; `--events N` shows more"))
            }
            _ => {}
        }
        Ok(Exit::Success)
    }

    fn seek(&self, net: Net, condition: &str, until: Option<f64>, monitor: &dyn Monitor) -> Outcome {
        let (net, Quantity { kind, reward: target, .. }) = self.target(net, condition)?;
        let own_time = if let QuantityKind::At(_, time) = kind { Some(time) } else { None };
        let horizon = until.or(own_time).or(net.model.horizon).unwrap_or(f64::INFINITY);
        let seconds = monitor.seconds_allowed().map_or(SEARCH.0, |allowed| SEARCH.0.min(SEARCH.1 * allowed));
        let mut routes = match Routes::find(&net, target, (horizon, self.seed), seconds, monitor)? {
            Ok(routes) => routes,
            Err(missed) => {
                console::tell(&format!("no history was found that reaches `{condition}`: {}", missed.why(&net.model)));
                return Ok(Exit::Inexact);
            }
        };
        self.draw(&net, &format!("A typical way to {condition}"), &routes.typical, routes.onset(), &routes.causes)?;
        let since_onset = routes.causes.first().map_or(0, |first| routes.typical.events.len() - first);
        routes.keep_last(self.events.map_or(since_onset.clamp(LAST_EVENTS, FIRST_EVENTS), |own| own as usize));
        self.print(&net, &routes.typical, Some(&routes)).map(|()| Exit::Success)
    }

    /// A net with a quantity that observes a condition, which may be given by the name of its measure.
    fn target(&self, net: Net, condition: &str) -> Result<(Net, Quantity), Error> {
        let named = net.model.measures.iter().position(|own| own.name == condition.trim());
        let net = match named {
            Some(_) => net,
            None => self.model.source()?.measuring("--to", &format!("reached({condition})")).compile_with(&Disk)?,
        };
        let model = &net.model;
        let quantity = match model.measures[named.unwrap_or(0)].expr.kind() {
            &Kind::Variable(quantity) => Some(model.quantities[quantity]),
            _ => None,
        };
        let quantity =
            quantity.filter(|&own| match (model.underlying(own).kind, &model.rewards[own.reward].rates[..]) {
                (QuantityKind::Reached | QuantityKind::TimeTo | QuantityKind::Quantile(_), _) => true,
                (QuantityKind::Instant | QuantityKind::Steady | QuantityKind::Average, [rate]) => {
                    rate.expr.is_condition() && !rate.expr.has_variable()
                }
                _ => false,
            });
        let wrong =
            || Error::usage(format!("`--to` takes a condition, or a measure of one, and `{condition}` is neither"));
        quantity.ok_or_else(wrong).map(|quantity| (net, quantity))
    }

    fn print(&self, net: &Net, history: &Trace, routes: Option<&Routes>) -> Result<(), Error> {
        let (model, causes) = (&net.model, routes.map_or(&[][..], |routes| &routes.causes));
        match self.format {
            Format::Csv => console::print(&trace::csv(model, history)),
            Format::Table => {
                let kinds = routes.map(|routes| format!("\n* brings it about\n\n{}", routes.text()));
                console::print(&(trace::text(model, history, causes) + &kinds.unwrap_or_default()))
            }
            Format::Json => {
                let mut json = trace::json(model, history);
                causes.iter().for_each(|&event| json["events"][event]["cause"] = true.into());
                routes.iter().for_each(|routes| json["kinds"] = routes.json());
                console::print_json(&json)
            }
        }
    }

    fn draw(&self, net: &Net, title: &str, history: &Trace, from: f64, marked: &[usize]) -> Result<(), Error> {
        self.plot
            .iter()
            .try_for_each(|path| write_as(path, "svg", &timeline::svg(title, &net.model, history, from, marked)))
    }

    fn converse(&self, net: &Net) -> Outcome {
        let board = Board::new(&net.model, &Observables::default(), f64::INFINITY, &Unlimited);
        let mut player = Player::new(net, &board, self.seed)?;
        console::print(&format!("{}{}> ", game::HELP, player.position()))?;
        for line in std::io::stdin().lock().split(b'\n').map_while(Result::ok) {
            match String::from_utf8_lossy(&line).trim() {
                "quit" | "exit" | "q" => break,
                line => match player.answer(line) {
                    Ok(answer) => console::print(&answer)?,
                    Err(error) => drop(console::report(&error)),
                },
            }
            console::print("> ")?;
        }
        self.draw(net, "The token game", &player.game.trace, 0.0, &[]).map(|()| Exit::Success)
    }
}
