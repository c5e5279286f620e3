//! A marking's splitting factor, and the retrials that a rise in it starts.

use super::strata::Strata;
use super::{Family, Firing, Proxel, RETRIAL, Region, Scratch};
use crate::control::Failure;
use crate::engines::sample::clocks::Renew;
use crate::engines::sample::goal::{HIT_TIMES, HITS};
use crate::engines::sample::splitting::{self, Bin, IDLE, LOWEST, TARGET};

/// One firing starts at most this many retrials. If it should start more, they weigh more.
const MOST_RETRIALS: f64 = 256.0; // heuristic

impl<'a> Family<'a, '_> {
    #[inline]
    pub(super) fn bin(&self, checkpoint: usize) -> Bin {
        match self.importance {
            None => LOWEST,
            Some(_) if self.checkpoints[checkpoint].scale == 0.0 => IDLE,
            Some(importance) => splitting::bin(self.scratch.evaluation.score(importance)),
        }
    }

    /// The importance region of the present marking, for a proxel with this `floor`.
    #[inline]
    pub(super) fn region(&self, proxel: &Proxel<'a>, floor: f64) -> Region<'a> {
        let bin = self.bin(proxel.checkpoint);
        let level = if bin == proxel.region.bin { proxel.region.level } else { self.splitting.level(bin) };
        let factor = level.factor * self.checkpoints[proxel.checkpoint].scale;
        Region { bin, level, factor: if factor > floor { factor } else { floor } }
    }

    /// Scores a firing that has reached the target, or lets it start its retrials. Gives the importance region that
    /// it leads to.
    #[inline]
    pub(super) fn arrive(&mut self, proxel: &mut Proxel<'a>, firing: &Firing) -> Result<Option<Region<'a>>, Failure> {
        if self.scratch.tracker.has_stopped()? {
            let mass = firing.share * proxel.weight / proxel.region.factor;
            self.score(proxel, HITS, mass);
            self.score(proxel, HIT_TIMES, mass * firing.now.value);
            self.note_step(proxel, firing, TARGET);
            if let (Some(reservoir), Some(log)) = (&mut self.reservoir, &self.scratch.tracker.log) {
                reservoir.offer(mass, log);
            }
            return Ok(None);
        }
        if let Some(importance) = self.importance {
            self.scratch.evaluation.follow(importance, &self.scratch.tracker);
        }
        let firing = &self.count_entries(proxel, *firing)?;
        let region = self.region(proxel, firing.floor);
        self.note_step(proxel, firing, region.bin);
        self.split(proxel, region, firing)?;
        Ok(Some(region))
    }

    /// Where the factor rises from V to V′, a whole firing starts V′ / V − 1 retrials, with thresholds between the two.
    #[inline(always)]
    pub(super) fn split(
        &mut self,
        parent: &mut Proxel<'a>,
        region: Region<'a>,
        firing: &Firing,
    ) -> Result<(), Failure> {
        if region.factor <= parent.region.factor {
            return Ok(());
        }
        let retrials = firing.share * (region.factor / parent.region.factor - 1.0);
        let heavier = if retrials > MOST_RETRIALS { retrials / MOST_RETRIALS } else { 1.0 };
        parent.strata.owed += retrials / heavier;
        while parent.strata.owed >= 1.0 {
            parent.strata.owed -= 1.0;
            self.run_retrial(parent, region, firing, heavier)?;
        }
        Ok(())
    }

    /// Follows a retrial to its end, and takes back all that it did.
    #[inline(never)]
    fn run_retrial(
        &mut self,
        parent: &Proxel<'a>,
        region: Region<'a>,
        firing: &Firing,
        heavier: f64,
    ) -> Result<(), Failure> {
        let Scratch { tracker, clocks, evaluation, .. } = &mut self.scratch;
        let marks = (tracker.mark(), clocks.mark(), evaluation.mark());
        if self.generations.len() == parent.generation {
            self.generations.push(Strata::draw(&mut clocks.random));
        }
        let strata = self.generations[parent.generation];
        let threshold = region.factor - strata.threshold * (region.factor - parent.region.factor);
        let Firing { floor, now, at_once, .. } = *firing;
        let mut retrial = Proxel {
            threshold,
            weight: parent.weight * heavier,
            region,
            floor,
            now,
            at_once,
            generation: parent.generation + 1,
            strata,
            ..*parent
        };
        // A retrial that will never be dropped lives too long to share anything.
        let renew = if threshold <= floor { Renew::All } else { Renew::Quick };
        clocks.update_for_retrial(&self.rules, tracker, now, renew, strata.life)?;
        self.follow_servers();
        self.scratch.tracker.hide_changes();
        self.spend(RETRIAL)?;
        self.live(&mut retrial)?;
        self.generations[parent.generation] = retrial.strata.handed_on();
        let (tracker, clocks, evaluation) = marks;
        self.scratch.tracker.undo(tracker);
        self.scratch.clocks.undo(clocks);
        self.scratch.evaluation.undo(evaluation);
        Ok(())
    }
}
