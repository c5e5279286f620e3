//! Draws delays, from the start or given an age.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::{Beta, Distribution, Exp1, Gamma, StandardNormal};

use crate::dist::{Dist, PhaseType};
use crate::numeric::bisect;

pub type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// A fresh draw is tried this often for one that outlasts an age, before the hazard is inverted.
const TRIES: usize = 6; // heuristic

/// Up to this many stages, an Erlang delay is drawn as their sum.
const FEW_STAGES: f64 = 8.0; // heuristic

/// A distribution, made ready for many draws.
pub struct Law {
    pub dist: Dist,
    form: Form,
    /// What its hazard takes to work out, beyond the usual, in the units of the sampler's work.
    pub hazard_work: u64,
}

enum Form {
    Fixed(f64),
    /// A cumulative hazard above `beyond` lies past the horizon.
    Weibull {
        shape: f64,
        root: f64,
        scale: f64,
        beyond: f64,
    },
    Erlang {
        stages: u32,
        rate: f64,
    },
    Phases(Arc<PhaseType>),
    Gamma(Gamma<f64>),
    Beta {
        beta: Beta<f64>,
        min: f64,
        width: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    Lognormal {
        mu: f64,
        sigma: f64,
    },
    Shifted {
        inner: Box<Law>,
        by: f64,
    },
    /// Given that it is longer than this.
    Beyond {
        inner: Box<Law>,
        age: f64,
    },
    /// Each part with the sum of the shares up to it.
    Mixture(Vec<(f64, Law)>),
    /// The distribution inverts its own cumulative hazard quickly.
    Inverse,
    /// It is inverted by Newton's method, from about its middle. Its cumulative hazard never exceeds `total`.
    Newton {
        middle: f64,
        total: f64,
    },
}

#[derive(Clone, Copy)]
pub struct Delay {
    pub length: f64,
    /// Whether it is one of the distribution's fixed values.
    pub fixed: bool,
}

#[inline]
pub fn exponential(random: &mut Random) -> f64 {
    Exp1.sample(random)
}

/// The first of some things at which their weights add up to more than `point`. `None` if rounding leaves it beyond all.
#[inline]
pub fn pick<T>(things: impl IntoIterator<Item = T>, weight: impl Fn(&T) -> f64, mut point: f64) -> Option<T> {
    things.into_iter().find(|thing| {
        point -= weight(thing);
        point < 0.0
    })
}

impl Law {
    pub fn new(dist: Dist) -> Self {
        let form = match dist {
            Dist::Fixed(delay) => Some(Form::Fixed(delay)),
            Dist::Weibull { shape, scale } => {
                Some(Form::Weibull { shape, root: 1.0 / shape, scale, beyond: f64::INFINITY })
            }
            Dist::Gamma { shape, rate } if shape <= FEW_STAGES && shape.fract() == 0.0 => {
                Some(Form::Erlang { stages: shape as u32, rate })
            }
            Dist::Gamma { shape, rate } => Gamma::new(shape, 1.0 / rate).ok().map(Form::Gamma),
            Dist::Phases(ref phases) => Some(Form::Phases(phases.clone())),
            Dist::Beta { a, b, min, max } => {
                Beta::new(a, b).ok().map(|beta| Form::Beta { beta, min, width: max - min })
            }
            Dist::Normal { mean, sd } => Some(Form::Normal { mean, sd }),
            Dist::Lognormal { mu, sigma } => Some(Form::Lognormal { mu, sigma }),
            Dist::Shifted { ref inner, by } => {
                Some(Form::Shifted { inner: Box::new(Self::new((**inner).clone())), by })
            }
            Dist::Truncated { ref inner, min, max: f64::INFINITY } => {
                Some(Form::Beyond { inner: Box::new(Self::new((**inner).clone())), age: min })
            }
            Dist::Mixture(ref parts) => {
                let sums = parts.iter().scan(0.0, |sum, (share, part)| {
                    *sum += share;
                    Some((*sum, Self::new(part.clone())))
                });
                Some(Form::Mixture(sums.collect()))
            }
            Dist::Exponential { .. }
            | Dist::Uniform { .. }
            | Dist::Pareto { .. }
            | Dist::Empirical(_)
            | Dist::Density(_) => Some(Form::Inverse),
            _ => None,
        };
        let newton = || {
            let total = dist.cumulative_hazard(dist.longest().min(1e60));
            Form::Newton { middle: dist.age_at_hazard(total.min(1.4) / 2.0), total }
        };
        // The tails of a phase-type distribution take a matrix exponential.
        let phases = if let Dist::Phases(phases) = &dist { phases.rates.len() as u64 } else { 0 };
        Self { form: form.unwrap_or_else(newton), dist, hazard_work: phases * phases * (phases + 20) / 20 }
    }

    /// A delay that outlasts the `horizon` may be given as infinite, which saves working it out.
    pub fn until(mut self, horizon: f64) -> Self {
        if let Form::Weibull { beyond, .. } = &mut self.form {
            *beyond = self.dist.cumulative_hazard(horizon);
        }
        self
    }

    /// Whether some of its values are fixed. Such a delay is never drawn again, so that its ties stay exact.
    pub fn has_fixed_values(&self) -> bool {
        match &self.form {
            Form::Mixture(parts) => parts.iter().any(|(_, part)| part.has_fixed_values()),
            form => matches!(form, Form::Fixed(_)),
        }
    }

    #[inline]
    pub fn draw(&self, random: &mut Random) -> Delay {
        let normal = |random: &mut Random| -> f64 { StandardNormal.sample(random) };
        let length = match self.form {
            Form::Fixed(length) => return Delay { length, fixed: true },
            Form::Mixture(ref parts) => {
                let chance: f64 = random.random();
                let (_, part) = &parts[parts.partition_point(|(sum, _)| *sum < chance).min(parts.len() - 1)];
                return part.draw(random);
            }
            Form::Weibull { root, scale, beyond, .. } => match exponential(random) {
                level if level > beyond => f64::INFINITY,
                level => scale * power(level, root),
            },
            Form::Erlang { stages, rate } => (0..stages).map(|_| exponential(random)).sum::<f64>() / rate,
            Form::Phases(ref phases) => {
                let first = pick(0..phases.entry.len(), |&phase| phases.entry[phase], random.random())
                    .unwrap_or(phases.rates.len() - 1);
                phases.rates[first..].iter().map(|rate| exponential(random) / rate).sum()
            }
            Form::Gamma(ref gamma) => gamma.sample(random),
            Form::Beta { ref beta, min, width } => min + width * beta.sample(random),
            Form::Normal { mean, sd } => loop {
                let length = mean + sd * normal(random);
                if length >= 0.0 {
                    break length;
                }
            },
            Form::Lognormal { mu, sigma } => (mu + sigma * normal(random)).exp(),
            Form::Shifted { ref inner, by } => by + inner.draw(random).length,
            Form::Beyond { ref inner, age } => inner.draw_after(age, random).length,
            Form::Inverse | Form::Newton { .. } => self.invert(0.0, random),
        };
        Delay { length, fixed: false }
    }

    /// The whole delay of a clock that has run for `age` without firing. It is `age` itself if that is past the end.
    #[inline]
    pub fn draw_after(&self, age: f64, random: &mut Random) -> Delay {
        let length = match self.form {
            _ if age <= 0.0 => return self.draw(random),
            Form::Fixed(length) => return Delay { length: length.max(age), fixed: true },
            Form::Weibull { shape, root, scale, .. } => {
                scale * power(power(age / scale, shape) + exponential(random), root)
            }
            Form::Erlang { stages, rate } => {
                let left = stages - stages_done(stages, age * rate, random.random());
                age + (0..left).map(|_| exponential(random)).sum::<f64>() / rate
            }
            Form::Mixture(ref parts) if self.has_fixed_values() => {
                // A fixed value must be known for one, so the part is picked first, by its chance of lasting so long.
                let before = [0.0].into_iter().chain(parts.iter().map(|&(sum, _)| sum));
                let shares = parts
                    .iter()
                    .zip(before)
                    .map(|((sum, part), before)| ((sum - before) * part.dist.survival(age), part));
                let point = random.random::<f64>() * shares.clone().map(|(share, _)| share).sum::<f64>();
                let picked = pick(shares, |&(share, _)| share, point);
                return picked.map_or(Delay { length: age, fixed: true }, |(_, part)| part.draw_after(age, random));
            }
            Form::Shifted { ref inner, by } => by + inner.draw_after(age - by, random).length,
            Form::Beyond { ref inner, age: least } => inner.draw_after(age.max(least), random).length,
            Form::Inverse | Form::Newton { .. } => self.invert(age, random),
            _ => {
                let longer = (0..TRIES).map(|_| self.draw(random).length).find(|&length| length > age);
                longer.unwrap_or_else(|| self.invert(age, random))
            }
        };
        Delay { length: length.max(age), fixed: false }
    }

    fn invert(&self, age: f64, random: &mut Random) -> f64 {
        if let Dist::Uniform { min, max } = self.dist {
            return max - (max - min.max(age)) * random.random::<f64>();
        }
        let level = if age > 0.0 { self.dist.cumulative_hazard(age) } else { 0.0 } + exponential(random);
        match self.form {
            _ if level.is_infinite() => age,
            Form::Inverse => self.dist.age_at_hazard(level),
            Form::Newton { total, .. } if level >= total => self.dist.longest(),
            Form::Newton { middle, .. } => self.newton(age, middle.max(age), level),
            _ => self.newton(age, age, level),
        }
    }

    /// The age past `low` at which the cumulative hazard reaches `level`. The steps are kept inside a bracket.
    fn newton(&self, low: f64, mut age: f64, level: f64) -> f64 {
        let (start, mut high) = self.dist.support();
        let mut low = low.max(start);
        for _ in 0..40 {
            let excess = self.dist.cumulative_hazard(age) - level;
            *if excess < 0.0 { &mut low } else { &mut high } = age;
            let next = age - excess / self.dist.hazard_rate(age);
            if excess.abs() <= 1e-10 * level {
                return age;
            }
            age = if low < next && next < high.min(8.0 * age) { next } else { low.midpoint(high.min(8.0 * age)) };
        }
        bisect(low, high, |age| self.dist.cumulative_hazard(age) >= level)
    }
}

/// How many of its stages an Erlang delay has been through: Poisson with this `mean`, given that some are left.
#[inline]
fn stages_done(stages: u32, mean: f64, chance: f64) -> u32 {
    let weights = || {
        (1..stages).scan(1.0, |weight, done| {
            *weight *= mean / f64::from(done);
            Some(*weight)
        })
    };
    let mut left = chance * (1.0 + weights().sum::<f64>()) - 1.0;
    let is_passed = |weight: &f64| {
        let passed = left >= 0.0;
        left -= weight;
        passed
    };
    weights().take_while(is_passed).count() as u32
}

#[inline]
fn power(base: f64, exponent: f64) -> f64 {
    match exponent {
        2.0 => base * base,
        0.5 => base.sqrt(),
        _ => base.powf(exponent),
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::compile::Source;

    /// Kolmogorov's test. By chance, the largest gap exceeds 2.5 / √n once in 100,000 cases.
    #[test]
    fn draws_follow_their_distribution_from_any_age() {
        const DRAWS: usize = 3000;
        let delays = [
            "exponential(rate: 2)",
            "uniform(1, 4)",
            "triangular(min: 1, mode: 2, max: 5)",
            "gamma(shape: 0.6, rate: 2)",
            "erlang(stages: 3, mean: 2)",
            "weibull(shape: 2, scale: 3)",
            "weibull(shape: 0.7, scale: 3)",
            "normal(mean: 1, sd: 2)",
            "lognormal(mean: 4, sd: 3)",
            "pareto(shape: 1.5, scale: 2)",
            "beta(a: 2, b: 0.7, min: 1, max: 3)",
            "shifted(gamma(shape: 3, scale: 2), by: 1)",
            "truncated(weibull(shape: 1.5, scale: 2), min: 1, max: 4)",
            "truncated(weibull(shape: 3, scale: 2), min: 3)",
            "mixture(0.7: uniform(1, 3), 0.3: exponential(rate: 0.2))",
            "hazard(if age < 2 then 0 else age)",
            "density(age^2 * exp(-age))",
            "empirical(1, 2, 2.5, 7)",
            "weibull(shape: 1.5, scale: 2) phases 3",
        ];
        let mut random = Random::seed_from_u64(1);
        for text in delays {
            let net = Source::new("test.spn", format!("transition T: none -> none after {text};")).compile().unwrap();
            let law = Law::new(net.model.transitions[0].dist(&[]).unwrap());
            for age in [0.0, law.dist.quantile(0.4), law.dist.quantile(0.9999)] {
                let share = |length: f64| 1.0 - law.dist.survival(length) / law.dist.survival(age);
                let mut shares: Vec<f64> = (0..DRAWS).map(|_| share(law.draw_after(age, &mut random).length)).collect();
                shares.sort_by(f64::total_cmp);
                let gaps = shares.iter().enumerate().map(|(rank, share)| (share - rank as f64 / DRAWS as f64).abs());
                assert!(gaps.fold(0.0, f64::max) < 2.5 / (DRAWS as f64).sqrt(), "{text} from {age}");
            }
        }
    }
}
