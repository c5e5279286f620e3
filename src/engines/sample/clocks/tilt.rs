//! A change of measure by proportional hazards: each activity's hazard is multiplied by its *tilt*.
//!
//! A hazard that is zero stays so, and a fixed delay is left alone. So the net itself can have every tilted history.

use rand::RngExt;
use rand_distr::Open01;

use super::{ClockId, Clocks, DRAW, Renew, Rules};
use crate::engines::sample::law::exponential;
use crate::model::Fault;
use crate::numeric::time::Time;
use crate::runtime::{Activity, Tracker};

/// The work of inverting a cumulative hazard.
const INVERSION: u64 = 4 * DRAW; // heuristic
const BISECTIONS: u64 = 60;

impl Clocks {
    /// Draws every running clock again with these tilts, or with none if they are empty.
    pub fn tilt(&mut self, rules: &Rules, tracker: &Tracker, now: Time, tilts: &[f64]) -> Result<(), Fault> {
        tilts.clone_into(&mut self.tilts);
        self.renew(rules, tracker, now, Renew::All)
    }

    /// The tilted end of a running clock. `None` if it has no tilt.
    #[cold]
    pub(super) fn tilted_end(
        &mut self,
        rules: &Rules,
        tracker: &Tracker,
        id: ClockId,
        now: Time,
    ) -> Result<Option<f64>, Fault> {
        let (activity, clock) = (self.owners[id] as usize, self.clocks[id]);
        let tilt = self.tilts[activity];
        if tilt == 1.0 || clock.pinned || clock.fixed {
            return Ok(None);
        }
        let age = clock.age + now.since(clock.since);
        if rules.net.graph.timed_hazards[activity].is_some() {
            // Thinning slows a hazard that reads `time`, but does not give the likelihood.
            self.log_likelihood = f64::NEG_INFINITY;
            let mut left = 0.0;
            while let Some(hazard) = tracker.timed_hazard(activity, age + left, now.value + left) {
                let (more, windows) = hazard.draw(rules.horizon, || self.random.sample(Open01))?;
                self.work += 2 * DRAW * windows;
                left += more;
                if left.is_infinite() || self.random.random::<f64>() < tilt {
                    break;
                }
            }
            return Ok(Some(now.value + left));
        }
        let level = exponential(&mut self.random) / tilt;
        self.log_likelihood -= tilt.ln() + (1.0 - tilt) * level;
        let law = match (&rules.net.graph.activities[activity], &rules.net.laws[activity]) {
            (Activity::Pool { .. }, _) => return Ok(Some(now.value + level / clock.length)),
            (_, Some(law)) => law.clone(),
            (_, None) => self.varying_law(rules.net, tracker, activity)?,
        };
        self.work += INVERSION + BISECTIONS * law.hazard_work;
        let level = law.dist.cumulative_hazard(age) + level;
        Ok(Some(now.value + if level.is_finite() { (law.dist.age_at_hazard(level) - age).max(0.0) } else { 0.0 }))
    }
}
