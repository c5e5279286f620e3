//! Distributions fitted to observed lives, of which some had not yet ended (Meeker and Escobar, 1998, chapter 8).
//!
//! With h the hazard and H its integral, the log-likelihood is Σ ln h(t) over the failures, less Σ H(t) over all. A failure
//! between t and u has ln(1 − exp(H(t) − H(u))) in place of ln h(t), and an entry at the age a adds H(a). Newton's method finds
//! the peak. The intervals come from its curvature there, on the logarithm of each positive parameter.

use super::Dist;
use crate::numeric::draws::normal_score;

/// The 95% point of the normal distribution, for intervals of 90%.
const Z: f64 = 1.644_853_626_951_472;
/// The step of the differences, and the move below which the peak has been found.
const NUDGE: f64 = 1e-4;
const SETTLED: f64 = 1e-7;
const MOST_STEPS: usize = 200;
/// The most times that one interval is shared out, in all iterations together.
const MOST_SHARINGS: usize = 20_000_000;

pub struct Family {
    pub name: &'static str,
    /// Each with whether it must be positive.
    parameters: &'static [(&'static str, bool)],
    /// The parameters, given a centre and a spread of the logarithms of the lives.
    from_logs: fn(f64, f64) -> [f64; 2],
    dist: fn([f64; 2]) -> Dist,
}

pub static FAMILIES: [Family; 4] = [
    Family {
        name: "exponential",
        parameters: &[("mean", true)],
        from_logs: |centre, _| [centre.exp(), 1.0],
        dist: |[mean, _]| Dist::Exponential { rate: 1.0 / mean },
    },
    Family {
        name: "weibull",
        parameters: &[("shape", true), ("scale", true)],
        from_logs: |centre, spread| [1.0 / spread, centre.exp()],
        dist: |[shape, scale]| Dist::Weibull { shape, scale },
    },
    Family {
        name: "lognormal",
        parameters: &[("mu", false), ("sigma", true)],
        from_logs: |centre, spread| [centre, spread],
        dist: |[mu, sigma]| Dist::Lognormal { mu, sigma },
    },
    Family {
        name: "gamma",
        parameters: &[("shape", true), ("scale", true)],
        from_logs: |centre, spread| [spread.powi(-2), centre.exp() * spread * spread],
        dist: |[shape, scale]| Dist::Gamma { shape, rate: 1.0 / scale },
    },
];

/// It was watched from the age `entered`, was still running just before `time`, and had failed by the age `by`. That is `time`
/// for a failure that was seen, and infinite for a life that had not ended.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Life {
    pub time: f64,
    pub by: f64,
    pub entered: f64,
}

impl Life {
    fn has_failed(self) -> bool {
        self.by.is_finite()
    }

    /// A rough age for it.
    fn middle(self) -> f64 {
        if self.has_failed() { self.time.midpoint(self.by) } else { self.time }
    }
}

/// In order of time, each with how often it was seen.
pub struct Lifetimes(Vec<(Life, f64)>);

#[derive(serde::Serialize)]
pub struct Parameter {
    pub name: &'static str,
    pub value: f64,
    /// Its 90% interval.
    pub low: f64,
    pub high: f64,
}

pub struct Fitted {
    pub family: &'static str,
    pub dist: Dist,
    pub parameters: Vec<Parameter>,
    pub log_likelihood: f64,
    /// The distribution at two independent normal scores from the peak.
    off_peak: Box<dyn Fn([f64; 2]) -> Dist + Send + Sync>,
}

impl Fitted {
    /// The distribution with its parameters drawn, at a share for each, from the normal law behind their intervals.
    pub fn drawn(&self, shares: &[f64]) -> Dist {
        (self.off_peak)([0, 1].map(|index| shares.get(index).copied().map_or(0.0, normal_score)))
    }

    /// Akaike's criterion. The less the better, and a gap under 2 decides nothing.
    pub fn aic(&self) -> f64 {
        2.0 * (self.parameters.len() as f64 - self.log_likelihood)
    }
}

/// The slope and the curvature of a function of two numbers, by central differences.
fn shape_at(f: impl Fn([f64; 2]) -> f64, [x, y]: [f64; 2]) -> ([f64; 2], [f64; 3]) {
    let at = |dx: f64, dy: f64| f([x + dx * NUDGE, y + dy * NUDGE]);
    let [middle, left, right, down, up] =
        [(0.0, 0.0), (-1.0, 0.0), (1.0, 0.0), (0.0, -1.0), (0.0, 1.0)].map(|(dx, dy)| at(dx, dy));
    let twist = (at(1.0, 1.0) + at(-1.0, -1.0) - at(1.0, -1.0) - at(-1.0, 1.0)) / 4.0;
    let curvature = [2.0 * middle - left - right, -twist, 2.0 * middle - down - up];
    ([right - left, up - down].map(|rise| rise / (2.0 * NUDGE)), curvature.map(|own| own / (NUDGE * NUDGE)))
}

/// Solves with a symmetric matrix, given by its upper half. `None` unless it is positive definite.
fn divided([a, b]: [f64; 2], [xx, xy, yy]: [f64; 3]) -> Option<[f64; 2]> {
    let determinant = xx * yy - xy * xy;
    (xx > 0.0 && determinant > 0.0).then(|| [(yy * a - xy * b) / determinant, (xx * b - xy * a) / determinant])
}

/// Where a function peaks, and its curvature there. Steps are damped until they gain.
fn peak(f: impl Fn([f64; 2]) -> f64) -> Option<([f64; 2], [f64; 3])> {
    let mut point = [0.0; 2];
    for _ in 0..MOST_STEPS {
        let (slope, [xx, xy, yy]) = shape_at(&f, point);
        if let Some(last) = divided(slope, [xx, xy, yy]).filter(|step| step[0].hypot(step[1]) < SETTLED) {
            return Some(([point[0] + last[0], point[1] + last[1]], [xx, xy, yy]));
        }
        let height = f(point);
        let dampings = std::iter::once(0.0).chain((-6..12).map(|power| (xx.abs() + yy.abs()) * 10f64.powi(power)));
        let steps = dampings.filter_map(|damping| divided(slope, [xx + damping, xy, yy + damping]));
        let mut points =
            steps.filter(|step| step[0].hypot(step[1]) < 3.0).map(|step| [point[0] + step[0], point[1] + step[1]]);
        point = points.find(|&next| f(next) >= height - 1e-13 * height.abs())?;
    }
    None
}

impl Lifetimes {
    /// The error says why no fit can be had.
    pub fn new(mut lives: Vec<(Life, f64)>) -> Result<Self, &'static str> {
        lives.retain(|(life, _)| life.has_failed() || life.time > life.entered);
        lives.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        if !lives.iter().any(|(life, _)| life.has_failed()) {
            Err("it holds no failure")
        } else if lives.iter().all(|(life, _)| life.middle() == lives[0].0.middle()) {
            Err("all its times are the same")
        } else {
            let groups = lives.chunk_by(|(a, _), (b, _)| a == b);
            Ok(Self(groups.map(|same| (same[0].0, same.iter().map(|(_, count)| count).sum())).collect()))
        }
    }

    /// Whether some failure is known only to within an interval.
    pub fn has_intervals(&self) -> bool {
        self.0.iter().any(|(life, _)| life.has_failed() && life.by > life.time)
    }

    fn sum(&self, term: impl Fn(Life) -> f64) -> f64 {
        self.0.iter().map(|&(life, count)| count * term(life)).sum()
    }

    /// How many lives there are, and how many of them have ended.
    pub fn counts(&self) -> [usize; 2] {
        [self.sum(|_| 1.0), self.sum(|life| life.has_failed().into())].map(|count| count as usize)
    }

    fn log_likelihood(&self, dist: &Dist) -> f64 {
        self.sum(|Life { time, by, entered }| {
            let hazard = dist.cumulative_hazard(time);
            let at_end = match by {
                f64::INFINITY => 0.0,
                _ if by == time => dist.hazard_rate(time).ln(),
                _ => (-(hazard - dist.cumulative_hazard(by)).exp_m1()).ln(),
            };
            at_end - hazard + if entered > 0.0 { dist.cumulative_hazard(entered) } else { 0.0 }
        })
    }

    /// `None` if the likelihood has no peak, as when the only failure is the longest life.
    pub fn fit(&self, family: &'static Family) -> Option<Fitted> {
        let [count, failures] = self.counts().map(|count| count as f64);
        let mean = self.sum(|life| life.middle().ln()) / count;
        let sd = (self.sum(|life| (life.middle().ln() - mean).powi(2)) / count).sqrt();
        // The search starts at the exponential fit, or near it, and measures its moves in the spread of the data.
        let centre = (self.sum(Life::middle) / count).ln() + sd.min(1.0) * (count / failures).ln();
        let values = move |[x, y]: [f64; 2]| (family.from_logs)(centre + sd * x, sd * y.exp());
        let unused = |y: f64| if family.parameters.len() == 1 { y * y } else { 0.0 };
        let is_sound =
            |point: [f64; 2]| values(point).iter().all(|own| own.is_finite()) && (sd * point[1].exp()) > 3e-3;
        let height = |point: [f64; 2]| match is_sound(point) || family.parameters.len() == 1 {
            true => self.log_likelihood(&(family.dist)(values(point))) - unused(point[1]),
            false => f64::NAN,
        };
        let (point, curvature) = peak(height)?;
        let parameter = |(index, &(name, is_positive)): (usize, &(&'static str, bool))| {
            let scaled = |point: [f64; 2]| if is_positive { values(point)[index].ln() } else { values(point)[index] };
            let (slope, _) = shape_at(scaled, point);
            let spread = divided(slope, curvature).map(|own| (own[0] * slope[0] + own[1] * slope[1]).sqrt())?;
            let [low, high] =
                [-Z, Z].map(|side| scaled(point) + side * spread).map(|end| if is_positive { end.exp() } else { end });
            Some(Parameter { name, value: values(point)[index], low, high })
        };
        let dist = (family.dist)(values(point));
        let parameters = family.parameters.iter().enumerate().map(parameter).collect::<Option<_>>()?;
        // By Cholesky's factor of the curvature, whose inverse is the covariance.
        let off_peak = Box::new(move |[first, second]: [f64; 2]| {
            let [xx, xy, yy] = curvature;
            let y = second / (yy - xy * xy / xx).sqrt();
            (family.dist)(values([point[0] + first / xx.sqrt() - xy / xx * y, point[1] + y]))
        });
        Some(Fitted { family: family.name, log_likelihood: self.log_likelihood(&dist), dist, parameters, off_peak })
    }

    /// For each age by which some life had failed, the probability of failing just before it and by it. This is Kaplan and
    /// Meier's estimate. With intervals it is Turnbull's, in which each is shared out until the estimate is self-consistent.
    pub fn product_limit(&self) -> Vec<(f64, [f64; 2])> {
        let mut ages: Vec<f64> = self.0.iter().map(|(life, _)| life.by).filter(|by| by.is_finite()).collect();
        ages.sort_by(f64::total_cmp);
        ages.dedup();
        let up_to = |age: f64| ages.partition_point(|&own| own <= age);
        let mut joining = vec![0.0; ages.len() + 1];
        let mut failures = Vec::new();
        for &(life, count) in &self.0 {
            joining[up_to(life.entered)] += count;
            match up_to(life.by) {
                end if life.has_failed() => failures.push((up_to(life.time).min(end - 1), end, count)),
                _ => joining[up_to(life.time)] -= count,
            }
        }
        let mut survival: Vec<f64> =
            (0..=ages.len()).map(|index| 1.0 - index as f64 / (ages.len() + 1) as f64).collect();
        for _ in 0..MOST_SHARINGS / (failures.len() + 100) + 1 {
            let (mut seen, mut rises) = (vec![0.0; ages.len()], vec![0.0; ages.len() + 1]);
            for &(start, end, count) in &failures {
                match survival[start] - survival[end] {
                    mass if end > start + 1 && mass > 1e-12 => {
                        rises[start] += count / mass;
                        rises[end] -= count / mass;
                    }
                    _ => seen[end - 1] += count,
                }
            }
            let (mut next, mut at_risk, mut density) = (vec![1.0], 0.0, 0.0);
            for index in 0..ages.len() {
                density += rises[index];
                at_risk += joining[index];
                let failing = seen[index] + density * (survival[index] - survival[index + 1]);
                next.push(next[index] * (1.0 - failing / f64::max(at_risk, f64::MIN_POSITIVE)).clamp(0.0, 1.0));
                at_risk -= failing;
            }
            let before = std::mem::replace(&mut survival, next);
            if before.iter().zip(&survival).all(|(old, new)| (old - new).abs() < 1e-10) {
                break;
            }
        }
        ages.iter().zip(survival.windows(2)).map(|(&age, pair)| (age, [1.0 - pair[0], 1.0 - pair[1]])).collect()
    }
}
