//! Tokens with identity, tallies, draws and speeds.

use rayon::prelude::*;
use serde_json::Value;

use crate::random::net::{Kind, Net};
use crate::support::{Folder, files, point, spn_on};

/// It makes a net a high-level one and changes nothing else, so that `--method simulate` runs it on the same engine.
const UNUSED_TOKEN: &str = "\ntoken Unused; place _Unused: Unused;";

fn solved(model: &str, flags: &str) -> Value {
    let output = spn_on(model, &format!("run model.spn --format json {flags}"));
    assert!(matches!(output.code, 0 | 3), "{model}{}", output.stderr);
    output.any_json()
}

/// Each measure's last value lies within its error of the truth, and that error is below 5%.
#[track_caller]
fn assert_values(model: &str, flags: &str, truths: &[(&str, f64)]) -> Value {
    let results = solved(model, &format!("--points 1 {flags}"));
    for &(name, truth) in truths {
        let (value, error) = point(&results, name, 0);
        let error = error.unwrap();
        assert!(
            (value - truth).abs() <= error + 1e-9 && error <= 0.05 * truth.abs(),
            "{name} = {value} ± {error}, not {truth}"
        );
    }
    results
}

/// How many values were compared, and how many could not be.
fn compare(exact: &Value, sampled: &Value, what: &str) -> [usize; 2] {
    let mut counts = [0, 0];
    let points = |results: &Value| -> Vec<(String, Value)> {
        let series = results["measures"].as_array().unwrap().iter();
        series
            .flat_map(|own| {
                own["points"].as_array().unwrap().iter().map(|point| (own["name"].to_string(), point.clone()))
            })
            .collect()
    };
    for ((name, a), (_, b)) in points(exact).into_iter().zip(points(sampled)) {
        let numbers = [&a["value"], &a["error"], &b["value"], &b["error"]].map(Value::as_f64);
        let [Some(first), Some(slack), Some(second), Some(error)] = numbers else {
            counts[1] += 1;
            continue;
        };
        assert!((first - second).abs() <= 1.5 * (slack + error) + 1e-9 * first.abs(), "{what}: {name} is {b}, not {a}");
        counts[0] += 1;
    }
    counts
}

/// Three jobs of the sizes 3, 1 and 2 arrive at the times 0, 0.1 and 0.2. Gives the time at which each leaves.
fn departures(clauses: &str) -> [f64; 3] {
    let reward = |i: usize| {
        format!("reward Left{i} {{ on Serve when job.number == {i}: time; }} measure left{i} = total(Left{i});")
    };
    let rewards = [0, 1, 2].map(reward).concat();
    let model = format!(
        "token Job {{ number: int, size: real }}
        place Due[i in 0..3] = 1, Queue: Job, Paused;
        transition Arrive[i in 0..3]: Due[i] -> Queue(number: i, size: [3, 1, 2][i]) after deterministic(0.1 * i);
        transition Pause: none -> Paused after deterministic(0.5) unless Paused;
        transition Serve: job in Queue -> none after deterministic(job.size) {clauses};
        {rewards} horizon 20;"
    );
    let results = solved(&model, "--points 1 --method simulate --runs 32");
    [0, 1, 2].map(|i| (point(&results, &format!("left{i}"), 0).0 * 1e9).round() / 1e9)
}

#[test]
fn each_discipline_lets_jobs_leave_when_it_should() {
    let disciplines = [
        ("", [3.0, 4.0, 6.0]),
        ("servers 2", [3.0, 1.1, 3.1]),
        ("servers infinite", [3.0, 1.1, 2.2]),
        ("order job.size", [6.1, 1.1, 3.1]),
        ("order job.size memory age", [6.0, 1.1, 3.1]),
        ("order -time memory age", [6.0, 3.1, 2.2]),
        ("order -time servers 2 memory age", [3.9, 1.1, 2.2]),
        ("servers infinite speed 1 / #Queue", [6.0, 3.05, 5.15]),
        ("speed 1 + #Paused", [1.75, 2.25, 3.25]),
        ("speed #Paused", [3.5, 4.5, 6.5]),
        ("when job.size < 3", [0.0, 1.1, 3.1]),
        ("when job.size < 3 or #Queue == 1", [6.1, 1.1, 3.1]),
    ];
    for (clauses, expected) in disciplines {
        assert_eq!(departures(clauses), expected, "{clauses}");
    }
}

#[test]
fn pairs_are_the_first_that_fit_and_a_token_is_used_once() {
    let with = |inputs: &str, guard: &str| {
        let model = format!(
            "token Part {{ size: int }}
            place Start = 1, A: Part, B: Part;
            transition Make: Start -> A(size: 5), A(size: 2), A(size: 2), B(size: 1), B(size: 2), B(size: 7), B(size: 3) immediate;
            transition Join: {inputs} -> none after deterministic(1) {guard};
            reward Digits {{ on Join: (10 * x.size + y.size) * 100 ^ (time - 1); }}
            measure digits = total(Digits); horizon 4;"
        );
        point(&solved(&model, "--points 1 --method simulate --runs 32"), "digits", 0).0.round()
    };
    assert_eq!(with("x in A, y in B", ""), 27_22_51.0);
    assert_eq!(with("x in A, y in B", "when x.size == y.size"), 22.0);
    assert_eq!(with("x in A, y in B", "when x.size < y.size"), 23_57.0);
    assert_eq!(with("x in A, y in B", "when x.size <= y.size servers infinite"), 57.0 + 22.0 + 23.0);
    assert_eq!(with("x in B, y in B", ""), 73_12.0);
    assert_eq!(with("x in A, y in A", "when x.size == y.size"), 22.0);
    assert_eq!(with("x in A, y in B, B", "when y.size > 1 order x.size"), 27_22.0);
}

#[test]
fn a_token_keeps_its_identity_and_its_age() {
    let model = "token Job { hops: int = 0 }
        place A: Job = 2, B: Job, C: Job;
        transition First: x in A -> B(x, hops: x.hops + 1), C(x) after deterministic(0.1);
        transition Second: x in B, y in C -> none after deterministic(0.2) when x.id == y.id servers infinite;
        tally age { on Second when x.hops == 1 and y.hops == 0: x.age; }
        tally waited { on Second: y.waited; }
        measure oldest = quantile(age, 0.9);
        measure by_then = probability(age <= 0.3);
        measure stay = mean(waited);
        measure spread = variance(age);
        horizon 1;";
    assert_values(model, "--tol 0.04", &[("oldest", 0.4), ("by_then", 0.5), ("stay", 0.2), ("spread", 0.0025)]);
}

#[test]
fn draws_are_shared_within_a_firing_and_new_for_each_token() {
    let model = "token Part { size: real = draw(uniform(0, 1)) }
        let heads = chance(0.3);
        place Start = 1, Heads, Tails, Pile: Part;
        transition Toss: Start -> (if heads then 1 else 0) * Heads, (if heads then 0 else 1) * Tails, 2 * Pile after deterministic(1);
        transition Pair: x in Pile, y in Pile -> none immediate;
        tally gap { on Pair: abs(x.size - y.size); }
        measure one = probability(#Heads + #Tails == 1);
        measure share = mean(#Heads);
        measure apart = mean(gap);
        horizon 2;";
    assert_values(model, "--tol 0.04", &[("one", 1.0), ("share", 0.3), ("apart", 1.0 / 3.0)]);
}

#[test]
fn a_tally_of_a_plain_net_gets_four_digits() {
    // Arrivals see the time averages of M/M/1.
    let model = "place Jobs;
        transition Arrive: none -> Jobs after exponential(rate: 1);
        transition Serve: Jobs -> none after exponential(rate: 1) speed 2;
        tally found { on Arrive when #Jobs > 0: #Jobs; }
        measure seen = steady(mean(found));
        measure spread = steady(variance(found));
        measure long = steady(probability(found > 3));";
    let results = assert_values(model, "", &[("seen", 2.0), ("spread", 2.0), ("long", 0.125)]);
    assert!(results["measures"].as_array().unwrap().iter().all(|own| own["engine"] == "markov"));
}

const CLASSES: &str = "token Job { class: int, work: real = draw(uniform(0, 1)) }
    place Queue: Job, Busy: Job, Out: Job;
    transition Arrive: none -> Queue(class: if chance(0.4) then 0 else 1) after exponential(rate: 1) unless 4 * Queue;
    transition Again: x in Out -> Queue(x, class: x.class + 1) immediate when x.class < 2 and #Queue < 4 weight 1 + x.class;
    transition Leave: x in Out -> none immediate weight 2;
    let service = [exponential(mean: 0.3), exponential(mean: 0.6), exponential(mean: 1)];
    reward Second { on Leave when x.class == 1: 1; }
    measure second = total(Second);
    measure jobs = mean(#Queue + #Busy);
    horizon 4;";

/// Each with whether it can be unfolded.
const STATIONS: [(&str, bool); 8] = [
    ("transition Serve: x in Queue -> Out(x) after service[x.class] servers infinite speed 1 / #Queue;", true),
    ("transition Serve: x in Queue -> Out(x) after service[x.class] order -x.class servers 2;", true),
    (
        "transition Serve: x in Queue -> Out(x) after erlang(stages: 2, mean: 0.3 + 0.3 * x.class) order x.class memory age;",
        true,
    ),
    (
        "transition Start: x in Queue -> Busy(x) immediate unless Busy order x.class;
        transition Serve: x in Busy -> Out(x) after erlang(stages: 2, mean: 0.3 + 0.3 * x.class) memory age;
        transition Abort: x in Busy -> none after exponential(rate: 1);",
        true,
    ),
    ("transition Serve: x in Queue -> Out(x) after service[x.class];", false),
    ("transition Serve: x in Queue -> Out(x) after service[x.class] order -time;", false),
    ("transition Serve: x in Queue -> Out(x) after deterministic(x.work) servers infinite;", false),
    ("transition Serve: x in Queue -> Out(x) after uniform(0, 1) servers infinite speed 1 / #Queue;", false),
];

#[test]
#[ignore = "slow"]
fn a_net_is_unfolded_only_where_that_changes_nothing() {
    for (station, unfolds) in STATIONS {
        let model = format!("{CLASSES}{station}");
        let (auto, simulated) =
            (solved(&model, "--points 2"), solved(&model, "--points 2 --method simulate --runs 100000"));
        assert_eq!(auto["measures"][0]["engine"] != "sample", unfolds, "{station}");
        assert_eq!(compare(&auto, &simulated, station), [4, 0]);
    }
}

#[test]
#[ignore = "slow"]
fn plain_nets_mean_the_same_among_tokens() {
    let written = files("tests/models", ".spn")
        .into_iter()
        .filter(|path| !path.ends_with("immediate_loops.spn"))
        .map(|path| std::fs::read_to_string(path).unwrap());
    // A history can take a billion firings to reach a timeless measure, and none gets through the longest loops.
    let is_quick = |text: &String| {
        !["steady(", "time_to(", "\"repairs.csv"].iter().any(|word| text.contains(word)) && text.contains("horizon")
    };
    let drawn = (0..60)
        .map(|seed| Net::new(seed, if seed % 2 == 0 { Kind::General } else { Kind::Staged }).text() + "horizon 3;");
    let models: Vec<String> = written.filter(is_quick).chain(drawn).collect();
    let counts = models.par_iter().map(|model| {
        let flags = "--method simulate --runs 20000 --points 3 --max-time 5";
        compare(&solved(model, flags), &solved(&format!("{model}{UNUSED_TOKEN}"), flags), model)
    });
    let [compared, skipped] = counts.reduce(|| [0, 0], |a, b| [a[0] + b[0], a[1] + b[1]]);
    assert!(compared > 500 && 20 * skipped < compared, "{compared} compared, {skipped} skipped");
}

/// M/M/1, whose response time is exponential. Successive ones are strongly correlated.
fn single_server(load: f64) -> (String, [(&'static str, f64); 4]) {
    let model = format!(
        "token Job; place Queue: Job;
        transition Arrive: none -> Queue after exponential(rate: {load});
        transition Serve: job in Queue -> none after exponential(rate: 1);
        tally response {{ on Serve: job.age; }}
        measure usual = steady(mean(response));
        measure median = steady(quantile(response, 0.5));
        measure p99 = steady(quantile(response, 0.99));
        measure spread = steady(variance(response));"
    );
    let mean = 1.0 / (1.0 - load);
    (model, [("usual", mean), ("median", mean * 2f64.ln()), ("p99", mean * 100f64.ln()), ("spread", mean * mean)])
}

/// How many values there were, how many lay outside their errors, and the largest ratio of a true error to a stated one.
fn coverage(seeds: std::ops::Range<u64>) -> (usize, usize, f64) {
    let ratios = seeds.into_par_iter().flat_map_iter(|seed| {
        let (model, truths) = single_server([0.3, 0.6, 0.8, 0.9][seed as usize % 4]);
        let results =
            solved(&model, &format!("--seed {seed} --tol {} --max-time 0", [0.2, 0.1, 0.05][seed as usize % 3]));
        truths.map(|(name, truth)| {
            let (value, error) = point(&results, name, 0);
            (value - truth).abs() / error.unwrap()
        })
    });
    let ratios: Vec<f64> = ratios.collect();
    (ratios.len(), ratios.iter().filter(|&&ratio| ratio > 1.0).count(), ratios.iter().copied().fold(0.0, f64::max))
}

#[test]
#[ignore = "slow"]
fn the_errors_of_a_tally_cover_the_truth() {
    let (values, outside, worst) = coverage(0..12);
    assert!(values == 48 && outside <= 1 && worst < 1.5, "{outside} of {values} outside, the worst by {worst}");
}

#[test]
#[ignore = "takes minutes"]
fn full_coverage_of_tallies() {
    let (values, outside, worst) = coverage(1000..1500);
    println!("{outside} of {values} outside, the worst by {worst}");
    assert!(1000 * outside <= 3 * values && worst < 1.5);
}

#[test]
#[ignore = "slow"]
fn an_unstable_queue_is_named_and_gets_no_value() {
    let model = single_server(1.3).0;
    let output =
        spn_on(&model, "run model.spn --format json --measure usual --measure p99 --max-memory 300MB --max-time 0");
    let results = output.exits(3).says("`Queue` keeps growing").says("unstable").any_json();
    assert!(results["measures"].as_array().unwrap().iter().all(|own| own["points"][0]["value"].is_null()));
}

#[test]
fn the_threads_do_not_change_a_digit() {
    let [one, three] = [1, 3].map(|threads| {
        solved(&single_server(0.3).0, &format!("--measure median --tol 0.1 --threads {threads}"))["measures"].clone()
    });
    assert_eq!(one, three);
}

#[test]
#[ignore = "slow"]
fn a_tally_is_drawn_as_a_histogram_and_a_tail() {
    let folder = Folder::with(single_server(0.5).0);
    folder.spn("run model.spn --tol 0.05 --plot plot.svg").exits(0);
    let svg = folder.read("plot.svg");
    let tail = svg.split("P(response &gt; x), in the long run").nth(1).unwrap();
    let readings = tail.split(">at ").skip(1).map(|reading| {
        let (x, share) = reading.split('<').next().unwrap().split_once(": ").unwrap();
        (x.parse::<f64>().unwrap(), share.parse::<f64>().unwrap())
    });
    let readings: Vec<(f64, f64)> = readings.collect();
    assert!(
        readings.len() > 30 && readings.iter().all(|(x, share)| (-2.0 * share.ln() / x - 1.0).abs() < 0.1),
        "{readings:?}"
    );
    assert!(svg.contains("response, in the long run") && tail.contains(">1e-3<"), "{tail}");
}

#[test]
fn mistakes_get_errors_that_teach() {
    let head = "token Job { size: real } token Car; place A: Job, B: Job, Cars: Car, Plain = 1;";
    let go = "transition Go: x in A -> B(x) after exponential(rate: 1)";
    for (text, message) in [
        ("transition T: none -> A immediate;", "this new `Job` needs its `size`"),
        ("transition T: none -> A(sise: 1) immediate;", "did you mean `size`?"),
        ("transition T: x in A -> Cars(x) immediate;", "`Cars` holds `Car` tokens, and this is a `Job`"),
        ("transition T: x in A -> Plain(x) immediate;", "`Plain` holds plain tokens"),
        ("transition T: x in Plain -> none immediate;", "the tokens of `Plain` have no identity"),
        ("transition T: A(size: 1) -> none immediate;", "only an output can say"),
        ("transition T: A -> none immediate when x.size > 1;", "take the token with `x in Place`"),
        ("transition T: Plain -> none immediate order 1;", "`order` needs an input that names a token"),
        ("transition T: Plain -> none immediate when chance(0.5);", "a random draw cannot be used here"),
        ("place C: Job = 2;", "the tokens that `C` starts with have no `size`"),
        (&format!("{go} when x.age > 1;"), "a guard cannot read a token's `age`"),
        (&format!("{go} servers 2 drops oldest;"), "belongs to its token"),
        (&format!("{go} speed x.size;"), "a token cannot be read here"),
        (&format!("{go}; tally w {{ on Go: x.age; }} measure m = w;"), "a tally has no single value"),
        (
            &format!("{go}; tally w {{ on Go: x.age; }} measure m = average(mean(w));"),
            "cannot take a measure of a tally",
        ),
    ] {
        spn_on(&format!("{head}{text}"), "check model.spn").exits(1).says(message);
    }
    let limited = "transition T: x in A, Plain -> Plain after exponential(rate: 1) servers infinite;
        transition Fill: none -> A(size: 1) after exponential(rate: 1);";
    spn_on(&format!("{head}{limited}"), "check model.spn").exits(0).says("`Plain` lets only one work at a time");
    let faulty = "transition T: none -> A(size: -1) after exponential(rate: 1);
        transition U: x in A -> none after deterministic(x.size); horizon 5;";
    spn_on(&format!("{head}{faulty}"), "run model.spn")
        .exits(1)
        .says("must not be negative")
        .says("in the delay of `U`");
}

#[test]
fn the_new_words_are_not_reserved() {
    let model = "param speed = 2; param order = 1; let chance = 0.5; let draw(x) = x;
        place token = order, tally;
        transition T: token -> tally after exponential(rate: speed * draw(chance));
        measure done = mean(#tally); horizon 1;";
    assert_values(model, "", &[("done", 1.0 - (-1f64).exp())]);
}
