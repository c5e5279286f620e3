//! Bounds on a rate that follows the time, worked out once for short windows. Thinning then seldom has to evaluate it.

use rand::RngExt;

use super::world::World;
use crate::engines::sample::law::exponential;
use crate::expr::Expr;
use crate::expr::interval::Interval;
use crate::model::timed::TIME;

const WINDOWS: usize = 1024;

pub struct Envelope {
    /// The rate is the first, which reads the marking, times the second, which reads `time`.
    amount: Expr,
    weight: Expr,
    width: f64,
    ranges: Vec<Interval>,
}

impl Envelope {
    /// `None` unless the hazard is such a product, with sound and close bounds up to the `horizon`.
    pub fn new(hazard: &Expr, horizon: f64) -> Option<Self> {
        (hazard.variables() == [TIME] && horizon.is_normal()).then_some(())?;
        let [product] = &hazard.separated()?[..] else { return None };
        let width = horizon / WINDOWS as f64;
        let range = |window: usize| {
            let times = Interval::new(width * window as f64, width * (window + 1) as f64);
            product.weight.range(&|_| Interval::ANY, &|_| times)
        };
        let ranges: Vec<Interval> = (0..=WINDOWS).map(range).collect();
        let [least, most] = [ranges.iter().map(|own| own.low).sum::<f64>(), ranges.iter().map(|own| own.high).sum()];
        (ranges.iter().all(|own| own.low >= 0.0) && most.is_finite() && most <= 4.0 * least).then(|| Self {
            amount: product.amount.clone(),
            weight: product.weight.clone(),
            width,
            ranges,
        })
    }

    /// How much later it fires, which is infinite past the horizon. `None` if it is not sound in this marking.
    pub fn draw(&self, world: &mut World) -> Option<f64> {
        let amount = Some(self.amount.eval(&world.tokens)).filter(|amount| (0.0..f64::INFINITY).contains(amount))?;
        let (now, mut later) = (world.now.value, 0.0);
        let mut left = exponential(&mut world.random) / amount;
        for (window, range) in self.ranges.iter().enumerate().skip((now / self.width) as usize) {
            let end = (self.width * (window + 1) as f64 - now).max(later);
            while left < range.high * (end - later) {
                later += left / range.high;
                let level = range.high * world.random.random::<f64>();
                if level < range.low
                    || level < Some(self.weight.eval_with(&[], &|_| now + later)).filter(|own| !own.is_nan())?
                {
                    return Some(later);
                }
                left = exponential(&mut world.random) / amount;
            }
            (left, later) = (left - range.high * (end - later), end);
            world.work += u64::from(window % 8 == 0);
        }
        Some(f64::INFINITY)
    }
}
