//! One timed firing and the immediates after it, with a side branch for rare choices.

use rand::RngExt;

use super::{FIRING, Family, Firing, Proxel, Scratch};
use crate::control::Failure;
use crate::engines::sample::law::pick;
use crate::model::{Fault, TransitionId};
use crate::runtime::ServerChange;

/// An immediate is rare if its weight is below this share of a rival's. Rare ones are followed in a side branch, which is
/// done this often at most after one timed firing.
const RARE_CHOICE: f64 = 0.02; // heuristic
const MOST_FORKS: u8 = 3; // heuristic
/// A hazard above this many times the typical one counts as that in the pilot, so that a pole cannot rule it.
const STEEPEST: f64 = 30.0; // heuristic

impl<'a> Family<'a, '_> {
    #[inline]
    pub(super) fn fire(&mut self, proxel: &Proxel, id: TransitionId, firing: &mut Firing) -> Result<(), Failure> {
        let Self { setup, scratch, scores, sums, .. } = self;
        scratch.tracker.impulses(id, firing.now.value, |variable, amount| {
            if let Some(slot) = setup.slot_of[variable].filter(|_| firing.share > 0.0) {
                let row = self.checkpoints[proxel.checkpoint].row;
                scores[row * setup.width() + slot] += amount * firing.share * proxel.weight / proxel.region.factor;
                sums.impulses[slot] = sums.impulses[slot].max(amount.abs());
                firing.earned += amount.abs();
            }
        })?;
        let class = setup.net.class_of[id];
        if let Some((splitting, gain)) = &mut self.magnifier {
            *gain = gain.max(splitting.gain(proxel.region.bin, class));
        }
        let floor = self.splitting.floors[usize::from(class)];
        if floor > firing.floor {
            firing.floor = floor;
            firing.rarest = Some(class);
        }
        if self.stats.is_some() && firing.classes == 0 && setup.net.paces[id].duration > 0.0 {
            let limit = if setup.net.model.transitions[id].delay.as_ref().is_some_and(|delay| delay.is_exponential()) {
                f64::MAX
            } else {
                STEEPEST * firing.ended.map_or(1, |clock| scratch.clocks.peers(clock)) as f64
            };
            (firing.first, firing.hazard) = (
                Some(class),
                Some(firing.hazard / setup.net.paces[id].hazard)
                    .filter(|ratio| ratio.is_finite())
                    .unwrap_or(0.0)
                    .min(limit),
            );
        }
        firing.classes |= 1 << class;
        firing.at_once += 1;
        sums.firings += 1;
        sums.classes |= 1 << class;
        if let (Some(reservoir), Some(log)) = (&mut self.reservoir, &scratch.tracker.log) {
            reservoir.times.truncate(log.len());
            reservoir.times.push(firing.now.value);
        }
        let touches = scratch.tracker.touched().len();
        scratch.tracker.fire(id, firing.at_once)?;
        let ended = firing.ended.take();
        if setup.net.has_servers {
            scratch.tracker.note_servers(id, ended.map(|clock| clock as u32), touches)?;
        }
        Ok(self.spend(FIRING)?)
    }

    /// Scores the conditions that a firing and its immediates have entered. Gives the firing with those earnings.
    #[inline]
    pub(super) fn count_entries(&mut self, proxel: &Proxel, mut firing: Firing) -> Result<Firing, Fault> {
        for (index, &(variable, ..)) in self.setup.net.graph.entries.iter().enumerate() {
            if let Some(slot) = self.setup.slot_of[variable]
                && self.scratch.tracker.has_entered(index)?
                && firing.share > 0.0
            {
                self.score(proxel, slot, firing.share * proxel.weight / proxel.region.factor);
                self.sums.impulses[slot] = self.sums.impulses[slot].max(1.0);
                firing.earned += 1.0;
            }
        }
        Ok(firing)
    }

    /// Tells the importance function how far the oldest of each transition's clocks has got, once those are updated.
    #[inline]
    pub(super) fn follow_servers(&mut self) {
        let Some(importance) = self.importance.filter(|_| self.setup.net.has_servers) else { return };
        let Scratch { tracker, clocks, evaluation, .. } = &mut self.scratch;
        for touch in tracker.touched().iter().filter(|touch| touch.servers != ServerChange::None) {
            let activity = touch.activity as usize;
            if importance.milestones.age(activity, 0).is_some() {
                evaluation.pass(importance, activity, clocks.stage(activity), tracker.tokens());
            }
        }
    }

    /// Fires immediates until none is enabled.
    #[inline]
    pub(super) fn settle(&mut self, proxel: &mut Proxel<'a>, firing: &mut Firing) -> Result<(), Failure> {
        while self.scratch.tracker.is_vanishing() {
            self.scratch.tracker.rivals(&mut self.scratch.rivals)?;
            let group = if let [only] = self.scratch.rivals[..] { only.group } else { self.choose(proxel, firing)? };
            let id = self.any_member(group);
            self.fire(proxel, id, firing)?;
        }
        Ok(())
    }

    #[inline]
    fn any_member(&mut self, group: usize) -> TransitionId {
        let count = self.scratch.tracker.enabled_in(group) as u32;
        self.scratch
            .tracker
            .member(group, if count > 1 { self.scratch.clocks.random.random_range(0..count) as usize } else { 0 })
    }

    /// Picks among rivals by weight. One of the rare ones is followed aside, for all their share of the firing, so
    /// if this pick is rare too, it stands for nothing.
    fn choose(&mut self, proxel: &mut Proxel<'a>, firing: &mut Firing) -> Result<usize, Failure> {
        let Scratch { rivals, clocks, .. } = &mut self.scratch;
        let total: f64 = rivals.iter().map(|rival| rival.weight).sum();
        let point = total * clocks.random.random::<f64>();
        let chosen = *pick(&*rivals, |rival| rival.weight, point).unwrap_or(&rivals[0]);
        self.sums.work += rivals.len() as u64;
        let limit = RARE_CHOICE * rivals.iter().map(|rival| rival.weight).fold(0.0, f64::max);
        let rare = || rivals.iter().filter(|rival| rival.weight < limit);
        let count = rare().count();
        if count == 0 || firing.share == 0.0 || firing.forks == MOST_FORKS {
            return Ok(chosen.group);
        }
        let side = *rare().nth(clocks.random.random_range(0..count)).unwrap_or(&chosen);
        firing.forks += 1;
        let id = self.any_member(side.group);
        // A side branch is not made more often by more probes than its rarity calls for, and has earned nothing yet.
        let share = side.weight / total * count as f64;
        self.aside(
            proxel,
            id,
            Firing { share: firing.share * share, hazard: firing.hazard * share, earned: 0.0, ..*firing },
        )?;
        firing.share *= f64::from(chosen.weight >= limit);
        Ok(chosen.group)
    }
}
