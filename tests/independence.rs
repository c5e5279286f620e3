//! Nets that only look as if they could be taken apart, or solved by their mean delays. Each is held against the simulator.

use crate::support::{point, spn_on};

/// Returns why the engine was chosen.
fn agrees_with_simulation(model: &str) -> String {
    let [solved, simulated] = ["--tol 1e-2 --max-time 10", "--method simulate --runs 20000"]
        .map(|flags| spn_on(model, &format!("run model.spn --format json --points 1 {flags}")).any_json());
    let ((value, error), (mean, spread)) = (point(&solved, "it", 0), point(&simulated, "it", 0));
    let margin = error.unwrap() + 2.5 * spread.unwrap();
    assert!(
        (value - mean).abs() <= margin && margin < 0.1 * mean,
        "{value} ± {error:?}, but {mean} ± {spread:?} in {model}"
    );
    solved["measures"][0]["reason"].as_str().unwrap().into()
}

#[test]
#[ignore = "slow"]
fn tokens_are_taken_apart_only_if_they_never_meet() {
    let net = |quit: &str| {
        format!(
            "place Up = 4, Down; transition Fail: Up -> Down after weibull(shape: 3, scale: 1) servers infinite {quit};
            transition Mend: Down -> Up after exponential(rate: 3) servers infinite; measure it = count(Fail); horizon 2;"
        )
    };
    let rival = "; transition Quit: Up -> Down after exponential(rate: 1)";
    assert!(agrees_with_simulation(&net(&format!("{rival} servers infinite"))).contains("independent"));
    for quit in [rival, &format!("drops oldest {rival} servers infinite"), "when #Down < 2"] {
        assert!(!agrees_with_simulation(&net(quit)).contains("independent"), "{quit}");
    }
}

#[test]
#[ignore = "slow"]
fn parts_that_differ_only_in_their_ages_are_not_alike() {
    for measure in ["mean(sum(i in 0..3, #Failures[i]))", "variance(sum(i in 0..3, #Down[i]))"] {
        let reason = agrees_with_simulation(&format!(
            "place Up[i in 0..3] = 1, Down[i in 0..3], Failures[i in 0..3];
            transition Fail[i in 0..3]: Up[i] -> Down[i], Failures[i] after weibull(shape: 3, scale: 10) aged 5 * i;
            transition Mend[i in 0..3]: Down[i] -> Up[i] after exponential(rate: 1); measure it = {measure}; horizon 3;"
        ));
        assert!(reason.contains("independent"), "{reason}");
    }
}

#[test]
#[ignore = "slow"]
fn a_condition_that_swings_is_not_taken_to_last() {
    agrees_with_simulation(
        "place Up[i in 0..12] = 1, Down[i in 0..12];
        transition Fail[i in 0..12]: Up[i] -> Down[i] after exponential(rate: 1 + i / 10);
        measure it = reached(sin(sum(i in 0..12, #Down[i])) > 0.5); horizon 0.3;",
    );
}

#[test]
#[ignore = "takes over ten seconds"]
fn full_arrivals_in_pairs_are_not_poisson() {
    agrees_with_simulation(
        "place Busy; transition Call: none -> 2 * Busy after exponential(rate: 1);
        transition End: Busy -> none after uniform(0.5, 1.5) servers infinite; measure it = steady(probability(#Busy == 0));",
    );
}

#[test]
#[ignore = "slow"]
fn an_open_network_of_any_size_has_its_product_form() {
    for stations in [2, 10, 200] {
        let model = format!(
            "param n = {stations}; place Queue[i in 0..=n], Away;
            transition Arrive: none -> Queue[0] after exponential(rate: 0.7);
            transition Serve[i in 0..n]: Queue[i] -> Queue[i + 1] after exponential(rate: 1.1 + i / n);
            transition Leave: Queue[n] -> none immediate weight 7; transition Redo: Queue[n] -> Away immediate weight 3;
            transition Return: Away -> Queue[0] after lognormal(mean: 5, sd: 4) servers infinite;
            measure jobs = steady(mean(#Away + sum(i in 0..n, #Queue[i]))); measure redone = steady(throughput(Redo));
            measure tail = steady(probability(#Queue[0] >= 400));"
        );
        let results = spn_on(&model, "run model.spn --format json --max-time 0").json();
        let queued: f64 = (0..stations).map(|i| 1.0 / (0.1 + f64::from(i) / f64::from(stations))).sum();
        for (measure, truth) in [("jobs", queued + 0.3 * 5.0), ("redone", 0.3), ("tail", 1.1_f64.powi(-400))] {
            let (value, error) = point(&results, measure, 0);
            assert!(
                (value - truth).abs() <= error.unwrap() && error.unwrap() <= 1e-4 * truth,
                "{measure}: {value}, not {truth}"
            );
        }
    }
}

#[test]
#[ignore = "slow"]
fn a_queue_behind_an_overloaded_one_gets_only_what_that_puts_out() {
    let model = "place First, Second; transition Come: none -> First after exponential(rate: 2);
        transition Pass: First -> Second after exponential(rate: 1); transition Leave: Second -> none after exponential(rate: 4);
        measure it = steady(probability(#Second > 0));";
    let results = spn_on(model, "run model.spn --format json --max-time 2");
    assert!(!results.stdout.contains("product form"), "{}", results.stdout);
}

#[test]
#[ignore = "slow"]
fn entries_that_coincide_count_once() {
    agrees_with_simulation(
        "use std.reliability; instance part[i in 0..4] = Component(life: deterministic(1), repair: exponential(rate: 5));
        measure it = entries(not all(i in 0..4, part[i].up)); horizon 1.5;",
    );
}

#[test]
#[ignore = "takes over ten seconds"]
fn full_only_partial_balance_makes_a_long_run_insensitive() {
    let loss = |arrivals: &str| {
        format!(
            "place Busy; transition Call: none -> Busy after {arrivals}; transition End: Busy -> none after uniform(0.8, 1.2) servers infinite;
            measure it = steady(probability(#Busy == 2));"
        )
    };
    assert!(agrees_with_simulation(&loss("exponential(rate: 3 - #Busy) when #Busy < 2")).contains("mean delays"));
    // Arrivals that pause while both are busy start two clocks at once, and pairs do too.
    let pairs = loss("exponential(rate: 1) when #Busy < 1").replace("-> Busy", "-> 2 * Busy");
    let moods = loss("exponential(rate: 1 + 8 * #Rush) when #Busy < 2")
        + "place Rush; transition On: none -> Rush after exponential(rate: 1) unless Rush;
        transition Off: Rush -> none after exponential(rate: 1);";
    for net in [loss("uniform(0.4, 0.6) when #Busy < 2"), pairs, moods] {
        assert!(!agrees_with_simulation(&net).contains("mean delays"), "{net}");
    }
}

#[test]
fn a_loss_system_depends_only_on_the_mean_of_a_heavy_tail() {
    for service in ["pareto(shape: 1.1, scale: 1 / 11)", "hazard(1.5 / (0.5 + age))", "lognormal(mu: -200, sigma: 20)"]
    {
        let model = format!(
            "place Free = 3, Busy; transition Arrive: Free -> Busy after exponential(rate: 1);
            transition Serve: Busy -> Free after {service} servers infinite;
            measure lost = steady(probability(#Free == 0));"
        );
        let (lost, error) = point(&spn_on(&model, "run model.spn --format json").exits(0).json(), "lost", 0);
        let error = error.unwrap();
        assert!((lost - 1.0 / 16.0).abs() <= error && error < 1e-6, "{service}: {lost} ± {error}");
    }
}
