//! Large Markov chains, against product forms and other closed forms.

use serde_json::Value;

use crate::support::{point, spn_on};

fn solve(model: &str, flags: &str) -> Value {
    spn_on(model, &format!("run model.spn --format json --max-time 0 --method proxel --whole {flags}")).json()
}

#[track_caller]
fn gives(results: &Value, measure: &str, truth: f64) {
    let (value, error) = point(results, measure, 0);
    let error = error.unwrap();
    assert!(
        (value - truth).abs() <= error + 1e-11 * truth && error <= 1.01e-4 * truth,
        "{measure}: {value} ± {error}, not {truth}"
    );
}

fn ring(stations: usize, jobs: usize) -> String {
    format!(
        "param n = {stations}; place Q[i in 0..n] = if i == 0 then {jobs} else 0;
        transition Serve[i in 0..n]: Q[i] -> Q[(i + 1) % n] after exponential(rate: 1 + i / 4);
        measure rate = steady(throughput(Serve[0])); measure first = steady(mean(#Q[0]));"
    )
}

/// The throughput and the first queue of that ring, by mean value analysis.
fn mean_values(stations: usize, jobs: usize) -> (f64, f64) {
    let (mut queues, mut rate) = (vec![0.0; stations], 0.0);
    for jobs in 1..=jobs {
        let stays: Vec<f64> =
            queues.iter().zip(0..).map(|(queue, i)| (1.0 + queue) / (1.0 + f64::from(i) / 4.0)).collect();
        rate = jobs as f64 / stays.iter().sum::<f64>();
        queues = stays.iter().map(|stay| rate * stay).collect();
    }
    (rate, queues[0])
}

#[test]
#[ignore = "slow"]
fn a_closed_network_has_its_product_form_on_any_number_of_threads() {
    for (stations, jobs) in [(3, 90), (6, 12), (7, 17)] {
        let [one, three] = [1, 3].map(|threads| solve(&ring(stations, jobs), &format!("--threads {threads}")));
        let (rate, first) = mean_values(stations, jobs);
        gives(&one, "rate", rate);
        gives(&one, "first", first);
        assert_eq!(one["measures"], three["measures"]);
    }
}

#[test]
#[ignore = "slow"]
fn open_queues_are_cut_by_probability() {
    let net = "place A, Routed, B; transition Come: none -> A after exponential(rate: 1);
        transition First: A -> Routed after exponential(rate: 1.25);
        transition On: Routed -> B immediate weight 3; transition Off: Routed -> none immediate;
        transition Second: B -> none after exponential(rate: 1);";
    let results = solve(
        &format!("{net} measure jobs = steady(mean(#A + #B)); measure tail = steady(probability(#B >= 80));"),
        "",
    );
    gives(&results, "jobs", 4.0 + 3.0);
    gives(&results, "tail", 0.75_f64.powi(80));
}

#[test]
#[ignore = "slow"]
fn a_second_mode_beyond_the_cut_is_found() {
    let model = "place Jobs; transition Serve: Jobs -> none after exponential(rate: 1);
        transition Come: none -> Jobs after exponential(rate: if #Jobs > 100 then 2 else 0.5) when #Jobs < 2000;
        measure jobs = steady(mean(#Jobs));";
    gives(&solve(model, ""), "jobs", 1999.0);
    let unbounded =
        model.replace("when #Jobs < 2000", "when #Jobs < 1000000").replace("then 2", "and #Jobs < 700 then 2");
    assert!((point(&solve(&unbounded, ""), "jobs", 0).0 - 700.0).abs() < 1.0);
}

/// Parts that each fail and are repaired at rates of their own.
const PARTS: &str = "param n = 13; place Up[i in 0..n] = 1, Down[i in 0..n];
    transition Fail[i in 0..n]: Up[i] -> Down[i] after exponential(rate: 0.1 + i / 10);
    transition Mend[i in 0..n]: Down[i] -> Up[i] after exponential(rate: 2);";

#[test]
#[ignore = "slow"]
fn values_over_time_hold_before_and_long_after_the_chain_has_settled() {
    let model =
        format!("{PARTS} measure none_up = probability(sum(i in 0..n, #Up[i]) == 0); measure mends = count(Mend);");
    for time in [0.5_f64, 1e5] {
        let rates = (0..13).map(|i| 0.1 + f64::from(i) / 10.0);
        let settled = |rate: f64| -(-(rate + 2.0) * time).exp_m1();
        let results = solve(&model, &format!("--at {time}"));
        gives(&results, "none_up", rates.clone().map(|rate| rate / (rate + 2.0) * settled(rate)).product());
        gives(
            &results,
            "mends",
            rates.map(|rate| 2.0 * rate / (rate + 2.0) * (time - settled(rate) / (rate + 2.0))).sum(),
        );
    }
}

#[test]
#[ignore = "slow"]
fn first_passages_and_several_closed_classes() {
    // The parts go on beside a fuse that blows in two stages, one way or the other.
    let net = format!(
        "{PARTS} place Whole = 1, Hot, Left, Right; transition Heat: Whole -> Hot after exponential(rate: 0.5);
        transition L: Hot -> Left after exponential(rate: 1); transition R: Hot -> Right after exponential(rate: 3);"
    );
    let measures = "measure wait = time_to(#Left + #Right == 1); measure blown = reached(#Left + #Right == 1);
        measure left = steady(probability(#Left == 1 and #Up[0] == 1)); measure never = time_to(#Left == 1);";
    let results = solve(&format!("{net} {measures}"), "--at 2");
    gives(&results, "wait", 2.25);
    gives(&results, "blown", 1.0 - (4.0 * (-1.0_f64).exp() - 0.5 * (-8.0_f64).exp()) / 3.5);
    gives(&results, "left", 0.25 * 2.0 / 2.1);
    assert_eq!(results["measures"][3]["points"][0]["infinite"], true);
}

#[test]
#[ignore = "slow"]
fn a_stiff_chain_too_large_to_square() {
    let model = "place Q, Wear; transition Come: none -> Q after exponential(rate: 1) unless 40 * Q;
        transition Serve: Q -> none after exponential(rate: 2);
        transition Age: none -> Wear after exponential(rate: 1e-6) unless 40 * Wear;
        measure it = probability(#Wear >= 25 and #Q >= 1);";
    let below: f64 = (0..25)
        .scan((-20.0_f64).exp(), |term, count| Some(std::mem::replace(term, *term * 20.0 / f64::from(count + 1))))
        .sum();
    gives(&solve(model, "--at 2e7"), "it", (1.0 - below) / 2.0);
}

/// Four pools of tokens that move alone, so the last of them is home with a chance in closed form.
#[test]
#[ignore = "slow"]
fn krylov_steps_keep_their_bound_over_many_steps() {
    let model = "place Home[i in 0..4] = 9, Out[i in 0..4];
        transition Go[i in 0..4]: Home[i] -> Out[i] after exponential(rate: 0.01 * 5^i) servers infinite;
        transition Back[i in 0..4]: Out[i] -> Home[i] after exponential(rate: 0.02 * 5^i) servers infinite;
        measure all_home = probability(#Home[0] + #Home[1] + #Home[2] + #Home[3] >= 36) * 1e6;
        measure out = mean(#Out[0]);";
    let results = solve(model, "--measure out --at 80");
    gives(&results, "out", 3.0 * (1.0 - (-2.4_f64).exp()));
    let home = |pool: i32| (2.0 + (-2.4 * 5_f64.powi(pool)).exp()) / 3.0;
    gives(&solve(model, "--measure all_home --at 80"), "all_home", 1e6 * (0..4).map(home).product::<f64>().powi(9));
}

/// A service that is cut off before its last stage would never end.
#[test]
#[ignore = "slow"]
fn a_priority_queue_with_stages_gives_cobhams_formula() {
    let model = "place Idle = 1, Queue[i in 0..2], Busy[i in 0..2];
        transition Arrive[i in 0..2]: none -> Queue[i] after exponential(rate: 0.1);
        transition Start[i in 0..2]: Queue[i], Idle -> Busy[i] immediate priority 2 - i;
        transition Serve[i in 0..2]: Busy[i] -> Idle after erlang(stages: 2, mean: 1);
        measure wait = steady(mean(#Queue[1])) / 0.1;";
    gives(&solve(model, ""), "wait", 0.15 / (0.9 * 0.8));
}
