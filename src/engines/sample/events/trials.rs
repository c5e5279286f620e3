//! The main trials of a plain net in which nothing is rare, where most firings are a schedule's and can be
//! [skipped](super::schedules).

use super::history::History;
use super::program::Program;
use crate::control::{Failure, Stop};
use crate::engines::sample::goal::{Goal, HITS};
use crate::engines::sample::setup::Setup;
use crate::engines::sample::sums::Sums;

/// A schedule must make this share of the timed firings.
const SCHEDULED: f64 = 0.7; // heuristic

pub struct Trials<'m>(Program<'m>);

impl<'m> Trials<'m> {
    /// `None` if they would gain nothing, or are for a mean time.
    pub fn new(setup: &Setup<'m>) -> Option<Self> {
        (setup.importance.is_none() && matches!(setup.goal, Goal::Times(_) | Goal::Average(_))).then_some(())?;
        let is_enough = |pace: f64| pace > SCHEDULED * setup.typical.pace;
        // The timetables alone are far quicker to find than the program is to make.
        is_enough(setup.net.model.timetables().iter().map(|own| own.pace()).sum()).then_some(())?;
        let program = Program::new(setup.net.model, &setup.net.graph.observed, setup.goal.horizon());
        is_enough(program.schedules.iter().map(|own| own.timetable.pace()).sum()).then_some(Self(program))
    }

    /// What the trials with some `seeds` see. Their firings count those that were skipped.
    pub fn run(
        &self,
        setup: &Setup,
        seeds: impl Iterator<Item = u64>,
        check: &dyn Fn() -> Result<(), Stop>,
    ) -> Result<Sums, Failure> {
        let check = |_| check();
        let (mut history, mut sums) = (History::new(&self.0, &check), setup.empty_sums());
        for seed in seeds {
            follow(setup, &mut history, seed, &mut sums).map_err(|failure| history.locate(failure))?;
            sums.trials += 1;
        }
        let History { rates, impulses, firings, skipped, world, .. } = history;
        Ok(Sums { rates, impulses, firings: firings + skipped, work: world.work, ..sums })
    }
}

fn follow(setup: &Setup, history: &mut History, seed: u64, sums: &mut Sums) -> Result<(), Failure> {
    let (mut checkpoints, mut lengths, mut before) = (setup.checkpoints.clone(), Default::default(), 0.0);
    let mut scores = vec![0.0; setup.goal.rows() * setup.width()];
    history.restart(seed)?;
    setup.goal.place_windows(&mut checkpoints, 1.0, &mut history.world.random);
    for checkpoint in &checkpoints {
        history.advance(checkpoint.time, u64::MAX)?;
        let row = &mut scores[checkpoint.row * setup.width()..][..setup.width()];
        if history.has_hit {
            row[HITS] = 1.0;
            break;
        }
        for (score, earned) in row.iter_mut().zip(&mut history.earned) {
            *score = std::mem::take(earned);
        }
        let length = checkpoint.time - std::mem::replace(&mut before, checkpoint.time);
        setup.accruing.iter().for_each(|&slot| row[slot] -= length * setup.baselines[slot]);
        for &slot in &setup.instants {
            row[slot] = history.rate(slot)? - setup.baselines[slot];
        }
        setup.note_marking(checkpoint.row, &history.world.tokens, &mut lengths, sums);
    }
    setup.goal.observe(&checkpoints, &setup.adds_up, &mut scores, |index, value| sums.observations[index].add(value));
    Ok(())
}
