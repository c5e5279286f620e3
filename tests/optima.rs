//! `spn optimize`, against optima that are known.

use crate::support::spn_on;

/// The cost `3 x + 12 / x` is least at 2, and the wait is `1 / x`.
const SERVER: &str = "param x = 1.0; param n = 1; place Busy = 1;
    transition Serve: Busy -> none after exponential(rate: x * n);
    measure wait = time_to(#Busy == 0); measure cost = 3 * x * n + 12 * wait;";

#[test]
fn a_real_optimum_is_found_inside_its_range_or_on_a_constraint() {
    for (constraint, truth) in [("", 2.0), ("--subject-to 'wait <= 0.4'", 2.5)] {
        let json =
            spn_on(SERVER, &format!("optimize model.spn --vary x=0.5..9 --minimize cost {constraint} --format json"))
                .json();
        assert!((json["best"]["x"].as_f64().unwrap() - truth).abs() < 0.01, "{json}");
    }
}

#[test]
fn whole_and_listed_values_are_all_tried_if_they_are_few() {
    let json =
        spn_on(SERVER, "optimize model.spn --vary n=1..=6 --vary x=0.33,0.45 --minimize cost --format json").json();
    assert_eq!((&json["best"], &json["exhaustive"]), (&serde_json::json!({"n": 6, "x": 0.33}), &true.into()));
}

#[test]
fn a_search_with_no_feasible_point_says_so() {
    let flags = "optimize model.spn --vary x=0.5..9 --maximize wait --subject-to 'cost < 11'";
    spn_on(SERVER, flags).exits(1).says("no feasible point");
    assert!(spn_on(SERVER, &format!("{flags} --format json")).any_json()["best"].is_null());
    spn_on(SERVER, "optimize model.spn --vary y=1..2 --minimize cost").exits(2).says("no `param` `y`");
    spn_on(SERVER, "optimize model.spn --vary x=1..2 --minimize cots").exits(2).says("cost");
}

#[test]
#[ignore = "slow"]
fn a_sampled_optimum_is_solved_again_with_an_honest_error() {
    let json =
        spn_on(SERVER, "optimize model.spn --vary x=0.5..9 --minimize cost --method sample --format json").json();
    let [x, value, error] =
        [&json["best"]["x"], &json["objective"]["value"], &json["objective"]["error"]].map(|own| own.as_f64().unwrap());
    assert!((x - 2.0).abs() < 0.25 && (value - 3.0 * x - 12.0 / x).abs() <= error, "{json}");
}

#[test]
#[ignore = "slow"]
fn spares_under_a_budget_match_dynamic_programming() {
    const ITEMS: usize = 22;
    const BUDGET: usize = 160;
    let (cost, pipeline) = (|item: usize| 1 + item * 7 % 11, |item: usize| 0.3 + 0.17 * (item * 5 % 13) as f64);
    // By Palm's theorem, the parts on order are Poisson.
    let backorders = |item: usize, spares: usize| {
        let chance =
            |count: usize| (1..=count).fold((-pipeline(item)).exp(), |chance, k| chance * pipeline(item) / k as f64);
        (spares..60).map(|count| (count - spares) as f64 * chance(count)).sum::<f64>()
    };
    let (mut model, mut flags, mut least) = (String::new(), String::new(), [0.0; BUDGET + 1]);
    for i in 0..ITEMS {
        model += &format!(
            "param s{i} = 0; place Out{i}; transition Fail{i}: none -> Out{i} after exponential(rate: {});
            transition Back{i}: Out{i} -> none after uniform(0.5, 1.5) servers infinite;\n",
            pipeline(i)
        );
        flags += &format!(" --vary s{i}=0..=5");
        let with =
            |left: usize, spares: usize| Some(least[left.checked_sub(spares * cost(i))?] + backorders(i, spares));
        least = std::array::from_fn(|left| (0..6).filter_map(|spares| with(left, spares)).fold(f64::MAX, f64::min));
    }
    let sum = |term: &dyn Fn(usize) -> String| (0..ITEMS).map(term).collect::<Vec<_>>().join(" + ");
    model += &format!("measure short = {};", sum(&|i| format!("steady(mean(max(0, #Out{i} - s{i})))")));
    flags += &format!(" --subject-to '{} <= {BUDGET}'", sum(&|i| format!("{} * s{i}", cost(i))));
    let json = spn_on(&model, &format!("optimize model.spn{flags} --minimize short --format json --max-time 0")).json();
    assert!(
        (json["objective"]["value"].as_f64().unwrap() / least[BUDGET] - 1.0).abs() < 1e-4,
        "{json}, not {}",
        least[BUDGET]
    );
}
