//! Nets with the structure that the shortcuts use, small enough to be solved without them as well.

use super::dice::Dice;
use super::{Case, Truth};

/// A delay with a density, of about this mean.
fn smooth(dice: &mut Dice, mean: f64) -> String {
    match dice.below(5) {
        0 => format!("weibull(shape: {}, scale: {mean})", dice.one_of(&[0.8, 1.5, 2.0, 3.0])),
        1 => format!("lognormal(mean: {mean}, sd: {mean} * {})", dice.real(0.3, 0.8)),
        2 => format!("uniform({mean} / 2, {mean} * 3 / 2)"),
        3 => format!("gamma(shape: 2.5, scale: {mean} / 2.5)"),
        _ => format!("erlang(stages: 2, mean: {mean})"),
    }
}

fn any(dice: &mut Dice, mean: f64) -> String {
    match dice.below(4) {
        0 => format!("deterministic({mean})"),
        1 => format!("exponential(mean: {mean})"),
        _ => smooth(dice, mean),
    }
}

fn case(text: String, times: &[f64]) -> Case {
    Case { text, times: times.to_vec(), truth: Truth::Plain }
}

/// Like parts that share crews. Now and then a priority, a parameter or a measure tells one of them apart.
pub fn like_parts(seed: u64) -> Case {
    let dice = &mut Dice::new(seed);
    let wears = dice.chance(0.5);
    let (parts, crews) = if wears { (2, 1) } else { (3 + dice.below(2), 1 + dice.below(2)) };
    let scale = if dice.chance(0.15) { "if i == 1 then 3 else 4" } else { "4" };
    let life = if wears { format!("weibull(shape: 2, scale: {scale})") } else { format!("exponential(mean: {scale})") };
    let (repair, memory) = (any(dice, 1.0), dice.one_of(&["", "", "memory age"]));
    let priority = dice.one_of(&["", "", "", "priority i"]);
    let storm = dice.one_of(&["", "when #Storm == 0"]);
    let resets = dice.one_of(&["", "", "resets Fix"]);
    let other = dice.one_of(&["count(Fix)", "count(Fix)", "reached(down == n)", "probability(#Up[0] == 1)"]);
    let text = format!(
        "param n = {parts};
        place Up[i in 0..n] = 1, Down[i in 0..n], Shop[i in 0..n], Crew = {crews}, Storm;
        transition Fail[i in 0..n]: Up[i] -> Down[i] after {life};
        transition Take[i in 0..n]: Down[i], Crew -> Shop[i] immediate {priority};
        transition Fix[i in 0..n]: Shop[i] -> Up[i], Crew after {repair} {storm} {memory};
        transition Rise: none -> Storm after exponential(mean: 4) unless Storm {resets};
        transition Calm: Storm -> none after exponential(mean: 1);
        let down = n - sum(i in 0..n, #Up[i]);
        measure two = probability(down >= 2);
        measure other = {other};"
    );
    case(text, &[1.7, 4.0])
}

/// Three parts that share nothing, some repaired and some not.
pub fn independent_parts(seed: u64) -> Case {
    let dice = &mut Dice::new(seed);
    let repaired = dice.one_of(&[0, 0, 1, 3]);
    let part = |i: usize| {
        let mean = dice.one_of(&[2.0, 3.0, 5.0]);
        let fail = format!("transition Fail{i}: Up{i} -> Down{i} after {};", smooth(dice, mean));
        let fix = format!("transition Fix{i}: Down{i} -> Up{i} after {};", any(dice, 1.0));
        format!("place Up{i} = 1, Down{i};\n{fail}\n{}\n", if i < repaired { &fix } else { "" })
    };
    let net: String = (0..3).map(part).collect();
    let bad = dice.one_of(&[
        "#Down0 + #Down1 + #Down2 >= 2",
        "#Down0 == 1 and #Down1 == 1 or #Down0 == 1 and #Down2 == 1",
        "#Down0 + #Down1 + #Down2 == 1",
        "#Up0 * #Up1 < #Down2",
    ]);
    let text = format!(
        "{net}let bad = {bad};
        reward Loss {{ rate if bad then 2 else #Down0 - #Down1 * #Down2; on Fail1: 0.5; }}
        measure loss = total(Loss);
        measure ever = reached(bad);"
    );
    case(text, &[1.3, 3.0])
}

/// Rare failures and short repairs, with or without a test that finds the hidden ones.
pub fn hours_and_years(seed: u64) -> Case {
    let dice = &mut Dice::new(seed);
    let (mean, period) = (dice.one_of(&[300.0, 1e4, 1e6]), dice.one_of(&[400, 700, 5000]));
    let life = if dice.chance(0.3) {
        format!("weibull(shape: 2, scale: {mean})")
    } else {
        format!("exponential(mean: {mean})")
    };
    let repair = if dice.chance(0.5) { "deterministic(1)".into() } else { smooth(dice, 1.0) };
    let text = format!(
        "place Up = 1, Hidden, Shop, Test;
        transition Fail: Up -> Shop after {life};
        transition Hide: Up -> Hidden after exponential(mean: {mean} * {});
        transition Fix: Shop -> Up after {repair};
        transition Tick: none -> Test after deterministic({period});
        transition Find: Hidden -> Shop immediate when #Test == 1 priority 1;
        transition Tested: Test -> none immediate;
        reward Down {{ rate 1 - #Up; }}
        measure down = average(Down);
        measure shop = probability(#Shop == 1);
        measure fixes = count(Fix);",
        dice.real(1.0, 30.0)
    );
    case(text, &[dice.one_of(&[333.3, 400.5, 800.0]), 1500.0])
}

/// A finite queue with one general server, which may be interrupted and start afresh, or race a timeout.
pub fn one_clock(seed: u64) -> Case {
    let dice = &mut Dice::new(seed);
    let (room, rate, service) = (2 + dice.below(5), dice.real(0.2, 1.5), any(dice, 1.0));
    let rival = match dice.below(3) {
        0 => format!("transition Jam: Jobs -> Jobs after exponential(rate: {}) resets Serve;", dice.real(0.1, 1.0)),
        1 => format!("transition Quit: Jobs -> none after {} resets Serve;", any(dice, 1.5)),
        _ => String::new(),
    };
    let resets = if rival.contains("Quit") { "resets Quit" } else { "" };
    let text = format!(
        "place Jobs;
        transition Come: none -> Jobs after exponential(rate: {rate}) unless {room} * Jobs;
        transition Serve: Jobs -> none after {service} {resets};
        {rival}
        measure jobs = steady(mean(#Jobs));
        measure served = steady(throughput(Serve));
        measure full = time_to(#Jobs == {room});"
    );
    case(text, &[])
}

/// Two or three queues, with feedback. Now and then a station blocks, is shared, or sends a job two ways, so that there is no
/// product form.
pub fn queueing_network(seed: u64) -> Case {
    let dice = &mut Dice::new(seed);
    let stations = 2 + usize::from(dice.chance(0.25));
    let mut text = format!(
        "place Queue[i in 0..{stations}] = i, Done[i in 0..{stations}];
        transition Come: none -> Queue[0] after exponential(rate: {});\n",
        dice.real(0.2, 0.5)
    );
    for i in 0..stations {
        let (next, rate) = ((i + 1) % stations, dice.real(2.0, 4.0));
        let service = match dice.below(8) {
            0 => format!("exponential(rate: {rate}) servers 2"),
            1 => format!("exponential(mean: 1 / {rate}) servers infinite"),
            2 => format!("exponential(rate: {rate} * sqrt(#Queue[{i}]))"),
            3 => {
                format!("exponential(rate: {rate}); transition Skip{i}: Queue[{i}] -> none after exponential(rate: 1)")
            }
            4 => dice
                .one_of(&[
                    "exponential(rate: 4) when #Queue[1] < 3 or #Queue[0] == 0",
                    "exponential(rate: 3 + #Queue[0])",
                ])
                .into(),
            _ => format!("exponential(rate: {rate})"),
        };
        let copy = if dice.chance(0.1) { ", Queue[0]" } else { "" };
        text += &format!(
            "transition Serve{i}: Queue[{i}] -> Done[{i}] after {service};
            transition On{i}: Done[{i}] -> Queue[{next}]{copy} immediate weight {};
            transition Again{i}: Done[{i}] -> Queue[{i}] immediate weight {} priority {};
            transition Leave{i}: Done[{i}] -> none immediate;\n",
            dice.real(0.1, 0.5),
            dice.real(0.0, 0.3),
            dice.one_of(&[0, 0, -1]),
        );
    }
    text += &format!(
        "reward Costs {{ rate 1 + #Queue[1] ^ 2; on Serve0, Leave1: 3; }}
        measure jobs = steady(mean(sum(i in 0..{stations}, #Queue[i]))); measure costs = steady(Costs);
        measure both = steady(probability(#Queue[0] > 1 and #Queue[1] == 0)); measure flow = steady(throughput(On1));"
    );
    case(text, &[])
}
