//! Seeded families of nets whose answers are known exactly, most of them rare.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use statrs::function::gamma::gamma;

use crate::random::net::{Kind, Net};
use crate::random::stages;

pub struct Case {
    pub family: &'static str,
    pub text: String,
    pub times: Vec<f64>,
    /// For each measure and time. `None` if the net is a small Markov chain, which the exact engine solves.
    pub truth: Option<Vec<Vec<f64>>>,
}

struct Dice(Xoshiro256PlusPlus);

/// A delay, with its mean, its mean square and its survival function.
struct Delay {
    text: String,
    mean: f64,
    square: f64,
    survives: Box<dyn Fn(f64) -> f64>,
}

impl Dice {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        // Four digits, so that the text holds the very number.
        format!("{:.3e}", low * (high / low).powf(self.0.random())).parse().unwrap()
    }

    fn count(&mut self, low: usize, high: usize) -> usize {
        self.0.random_range(low..=high)
    }

    /// A delay of about this size. Only one that is `smooth` has a density at every age.
    fn delay(&mut self, size: f64, smooth: bool) -> Delay {
        let delay = |text, mean, square, survives: Box<dyn Fn(f64) -> f64>| Delay { text, mean, square, survives };
        match self.count(0, if smooth { 3 } else { 5 }) {
            0 => delay(
                format!("exponential(mean: {size})"),
                size,
                2.0 * size * size,
                Box::new(move |x| (-x / size).exp()),
            ),
            1 => {
                let shape = self.between(0.6, 3.0);
                let [mean, square] = [1, 2].map(|power| size.powi(power) * gamma(1.0 + f64::from(power) / shape));
                delay(
                    format!("weibull(shape: {shape}, scale: {size})"),
                    mean,
                    square,
                    Box::new(move |x| (-(x / size).powf(shape)).exp()),
                )
            }
            2 => {
                let survives = Box::new(move |x: f64| (1.0 + 2.0 * x / size) * (-2.0 * x / size).exp());
                delay(format!("erlang(stages: 2, mean: {size})"), size, 1.5 * size * size, survives)
            }
            3 => {
                let sigma = self.between(0.3, 1.0);
                let survives = Box::new(move |x: f64| libm::erfc((x / size).ln() / sigma / 2f64.sqrt()) / 2.0);
                let [mean, square] =
                    [1.0, 2.0].map(|power: f64| size.powf(power) * ((power * sigma).powi(2) / 2.0).exp());
                delay(format!("lognormal(mu: ln({size}), sigma: {sigma})"), mean, square, survives)
            }
            4 => {
                let survives = Box::new(move |x: f64| (1.5 - x / size).clamp(0.0, 1.0));
                delay(format!("uniform({size} / 2, {size} * 1.5)"), size, size * size * 13.0 / 12.0, survives)
            }
            _ => delay(format!("deterministic({size})"), size, size * size, Box::new(move |x| f64::from(x < size))),
        }
    }

    fn staged(&mut self, mean: f64) -> String {
        format!("erlang(stages: {}, mean: {mean})", self.count(1, 2))
    }

    /// A condition on some parts, as text and as a test of the set of failed ones.
    fn tree(&mut self, depth: usize, parts: usize) -> (String, Box<dyn Fn(usize) -> bool>) {
        if depth == 0 {
            let part = self.count(0, parts - 1);
            return (format!("not p{part}.up"), Box::new(move |failed| failed >> part & 1 == 1));
        }
        let count = self.count(2, 3);
        let (texts, tests): (Vec<_>, Vec<_>) = (0..count).map(|_| self.tree(depth - 1, parts)).unzip();
        let (text, needed) = match self.count(0, 3) {
            0 => (texts.join(" or "), 1),
            1 => (texts.join(" and "), count),
            2 => (format!("not (not ({}))", texts.join(") or not (")), count),
            _ => (format!("(if {} then 1 else 0) >= 2", texts.join(" then 1 else 0) + (if ")), 2),
        };
        (format!("({text})"), Box::new(move |failed| tests.iter().filter(|test| test(failed)).count() >= needed))
    }
}

/// The probability of each set of failed parts that `counts`, added up.
fn chance(failed: &[f64], counts: impl Fn(usize) -> bool) -> f64 {
    let of_set = |set: usize| {
        failed.iter().enumerate().map(move |(part, own)| if set >> part & 1 == 1 { *own } else { 1.0 - own })
    };
    (0..1 << failed.len()).filter(|&set| counts(set)).map(|set| of_set(set).product::<f64>()).sum()
}

pub fn case(seed: u64) -> Case {
    let dice = &mut Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
    match seed % 8 {
        0 => small(seed),
        1 | 2 => plant(dice),
        3 => independent(dice),
        4 => tree(dice),
        5 => grace(dice),
        6 => queue(dice),
        _ => guarded(dice),
    }
}

/// Every memory policy, resets, loops of immediates and rates that read the marking.
fn small(seed: u64) -> Case {
    let net = Net::new(seed, Kind::Staged);
    Case { family: "small", text: net.text(), times: net.times.clone(), truth: Some(stages::solve(&net)) }
}

/// One of the kinds of measure, on a condition.
fn measure(dice: &mut Dice, condition: &str) -> String {
    let quantity = match dice.count(0, 5) {
        0 | 1 => format!("reached({condition})"),
        2 => format!("probability({condition})"),
        3 => "average(Out)".into(),
        4 => format!("steady(probability({condition}))"),
        _ => format!("time_to({condition})"),
    };
    format!("reward Out {{ rate if {condition} then 1 else 0; }} measure m = {quantity};")
}

/// Unlike parts and a shared crew, with a counter and an alarm that immediates keep, and perhaps a common cause.
fn plant(dice: &mut Dice) -> Case {
    let (parts, crews, life) = (dice.count(3, 5), dice.count(1, 2), dice.between(30.0, 3000.0));
    let limit = dice.count(2, parts);
    let mut text = format!(
        "place Crew = {crews}, Down, Alarm, Struck;
        transition Raise: none -> Alarm immediate when #Down >= {limit} unless Alarm;
        transition Clear: Alarm -> none immediate when #Down < {limit};
        transition Shock: none -> Struck after exponential(rate: {});
        transition Over: Struck -> none immediate priority -1;\n",
        dice.between(1e-2, 1e2) * life.powi(-(limit as i32)) * dice.count(0, 1) as f64
    );
    for part in 0..parts {
        let own = life * dice.between(0.3, 3.0);
        let repair = dice.between(0.5, 2.0);
        let (life, repair) = (dice.staged(own), dice.staged(repair));
        text += &format!(
            "place Up{part} = 1, New{part}, Waiting{part}, Shop{part};
            transition Fail{part}: Up{part} -> New{part} after {life};
            transition Hit{part}: Up{part} -> New{part} immediate when #Struck == 1 priority {part};
            transition Count{part}: New{part} -> Waiting{part}, Down immediate priority 9;
            transition Start{part}: Waiting{part}, Crew -> Shop{part} immediate priority -2;
            transition Fix{part}: Shop{part}, Down -> Up{part}, Crew after {repair};\n"
        );
    }
    let condition = if dice.count(0, 1) == 0 { "#Alarm == 1".into() } else { format!("#Down >= {limit}") };
    text += &measure(dice, &condition);
    Case { family: "plant", text, times: vec![0.1 * life, 0.5 * life, life], truth: None }
}

/// Parts that are each repaired on their own. In the long run, only their means matter.
fn independent(dice: &mut Dice) -> Case {
    let (parts, life) = (dice.count(3, 9), dice.between(20.0, 2000.0));
    let limit = dice.count(2, parts.min(5));
    let mut text = "use std.reliability;\n".to_string();
    let mut failed = Vec::new();
    let mut repairs = 0.0;
    for part in 0..parts {
        let sizes = [life * dice.between(0.5, 2.0), dice.between(0.5, 2.0)];
        let (life, repair) = (dice.delay(sizes[0], true), dice.delay(sizes[1], false));
        text += &format!("instance p{part} = Component(life: {}, repair: {});\n", life.text, repair.text);
        failed.push(repair.mean / (life.mean + repair.mean));
        repairs = 1.0 / (life.mean + repair.mean);
    }
    let down: Vec<String> = (0..parts).map(|part| format!("#p{part}.Down")).collect();
    text += &format!(
        "measure out = steady(probability({} >= {limit})); measure repairs = steady(throughput(p{}.Repair));",
        down.join(" + "),
        parts - 1
    );
    let truth = vec![vec![chance(&failed, |set| set.count_ones() as usize >= limit)], vec![repairs]];
    Case { family: "independent", text, times: Vec::new(), truth: Some(truth) }
}

/// A fault tree with shared events, over parts that are never repaired and whose chances lie decades apart.
fn tree(dice: &mut Dice) -> Case {
    let parts = dice.count(5, 12);
    let lives: Vec<Delay> = (0..parts)
        .map(|_| {
            let size = dice.between(3.0, 300.0);
            // A lognormal's early tail is too thin for `1 - survives` to keep its digits.
            std::iter::repeat_with(|| dice.delay(size, true)).find(|life| (life.survives)(0.5) < 1.0 - 1e-8).unwrap()
        })
        .collect();
    let (top, holds) = dice.tree(3, parts);
    let instances =
        lives.iter().enumerate().map(|(part, life)| format!("instance p{part} = Part(life: {});\n", life.text));
    let kind = ["reached", "probability"][dice.count(0, 1)];
    let text = format!("use std.reliability;\n{}measure m = {kind}({top});", instances.collect::<String>());
    let times = vec![0.5, 1.0];
    let at = |&time: &f64| chance(&lives.iter().map(|life| 1.0 - (life.survives)(time)).collect::<Vec<_>>(), &holds);
    Case { family: "tree", text, truth: Some(vec![times.iter().map(at).collect()]), times }
}

/// A repair that must end before a battery does. What is rare is that nothing happens for so long.
fn grace(dice: &mut Dice) -> Case {
    let (repair, life) = (dice.delay(1.0, true), dice.between(5.0, 500.0));
    let rarity = dice.between(1e-9, 1e-2);
    let battery = (1..).map(|tenths| f64::from(tenths) / 10.0).find(|&time| (repair.survives)(time) < rarity).unwrap();
    let text = format!(
        "place Up = 1, Down, Dark;
        transition Fail: Up -> Down after exponential(mean: {life});
        transition Fix: Down -> Up after {};
        transition Drain: Down -> Dark after deterministic({battery});
        transition Restart: Dark -> Up after deterministic(2);
        measure mttf = time_to(#Dark == 1);
        measure blackouts = steady(throughput(Drain));",
        repair.text
    );
    // The midpoint rule, on a scale that is fine near zero, gives the mean time in `Down`.
    let slice = |step: i32| {
        let root = (f64::from(step) + 0.5) / 1e5;
        (repair.survives)(battery * root * root) * 2.0 * battery * root / 1e5
    };
    let (cycle, dark) = (life + (0..100_000).map(slice).sum::<f64>(), (repair.survives)(battery));
    Case {
        family: "grace",
        text,
        times: Vec::new(),
        truth: Some(vec![vec![cycle / dark], vec![dark / (cycle + 2.0 * dark)]]),
    }
}

/// A queue with no bound: its mean length by Pollaczek and Khinchine, or the chance of a long one if it is Markov.
fn queue(dice: &mut Dice) -> Case {
    let (service, load) = (dice.delay(1.0, false), dice.between(0.2, 0.75));
    let rate = load / service.mean;
    let net = |service: &str| {
        format!(
            "place Q; transition In: none -> Q after exponential(rate: {rate}); transition Serve: Q -> none after {service};"
        )
    };
    if dice.count(0, 1) == 0 {
        let length = load + rate * rate * service.square / (2.0 * (1.0 - load));
        let text = net(&service.text) + "measure m = steady(mean(#Q));";
        return Case { family: "queue", text, times: Vec::new(), truth: Some(vec![vec![length]]) };
    }
    let long = format!("#Q >= {}", dice.count(5, 14));
    let text = net(&dice.staged(service.mean)) + &measure(dice, &long);
    Case { family: "queue", text, times: vec![30.0, 100.0], truth: None }
}

/// Hidden failures, a switch that seldom sticks, load sharing, a rare heat wave, and costs far apart.
fn guarded(dice: &mut Dice) -> Case {
    let (rate, sticks, wave) = (dice.between(1e-4, 1e-2), dice.between(1e-8, 1e-2), dice.between(1e-9, 1e-4));
    let (hidden, test) = (dice.between(1e-3, 0.3), dice.staged(100.0));
    let text = format!(
        "place Up = 3, New, Down, Hidden, Stuck, Hot, Test;
        let stress = (4 - #Up) * (if #Hot == 1 then 100 else 1);
        transition Fail: Up -> New after exponential(rate: {rate} * stress) servers infinite;
        transition Switch: New -> Down immediate weight 1;
        transition Hide: New -> Hidden immediate weight {hidden};
        transition Stick: New -> Stuck immediate weight {sticks};
        transition Fix: Down -> Up after {} memory age when #Hot == 0;
        transition Free: Stuck -> Up after exponential(mean: 10);
        transition Look: none -> Test after {test};
        transition Find: Hidden -> Down immediate when #Test == 1 priority 1;
        transition Done: Test -> none immediate;
        transition Heat: none -> Hot after exponential(rate: {wave}) unless Hot;
        transition Cool: Hot -> none after exponential(mean: 5);
        let out = #Up == 0 or #Stuck > 0;
        reward Cost {{ on Fail: 1; on Stick: 0.3 / {sticks}; rate if #Hot == 1 then {rate} / {wave} else 0; }}
        {}",
        dice.staged(1.0),
        if dice.count(0, 3) == 0 { "measure m = total(Cost);".into() } else { measure(dice, "out") }
    );
    Case { family: "guarded", text, times: vec![200.0, 1000.0], truth: None }
}
