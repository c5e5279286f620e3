//! What a family tells the pilot: how long its proxels stay at each level, and where they go from there.

use super::{Family, Firing, Proxel};
use crate::engines::sample::pilot::{Flow, Stay, Step};
use crate::engines::sample::worths::{Bin, TARGET};

impl Family<'_, '_> {
    /// How much what a proxel does counts in the pilot: less where worths are not yet in full force.
    fn relevance(&self, proxel: &Proxel) -> f64 {
        Some(self.checkpoints[proxel.checkpoint].scale).filter(|&scale| scale > 0.0).unwrap_or(1.0)
    }

    #[cold]
    pub(super) fn note_stay(&mut self, proxel: &Proxel, stay: Stay) {
        let relevance = self.relevance(proxel);
        if let Some(tally) = &mut self.tally {
            tally.firings += stay.firings;
            for id in proxel.focus.transitions() {
                let net = &*self.setup.net;
                *tally.focused.entry((proxel.grade.bin, net.class_of[id])).or_default() +=
                    relevance * stay.time * net.paces[id].hazard;
            }
            tally
                .stays
                .entry(proxel.grade.bin)
                .or_default()
                .add(Stay { time: relevance * stay.time, firings: relevance * stay.firings });
        }
    }

    #[inline]
    pub(super) fn note_step(&mut self, proxel: &Proxel, firing: &Firing, to: Bin) {
        if self.tally.is_none() || firing.share == 0.0 {
            return;
        }
        let whole = firing.share * proxel.weight / proxel.grade.worth;
        let mass = whole * self.relevance(proxel);
        let Some(tally) = &mut self.tally else { return };
        let step = Step {
            from: proxel.grade.bin,
            to,
            class: firing.first,
            rarest: firing.rarest.or(firing.first),
            focused: firing.focused,
        };
        let hazard = mass * firing.hazard;
        let flow = Flow {
            mass,
            squares: mass * mass,
            hazard,
            earnings: hazard * firing.earned * firing.earned,
            has_earned: firing.earned > 0.0,
        };
        tally.flows.entry(step).or_default().add(flow);
        tally.earned += whole * firing.earned;
        tally.earning += whole * f64::from(firing.earned > 0.0);
        for (class, fired) in tally.fired.iter_mut().enumerate().filter(|_| to != TARGET) {
            *fired += whole * (firing.classes >> class & 1) as f64;
        }
    }
}
