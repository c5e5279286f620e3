//! Levels, totals, networks and shifts, against closed forms; and what to fix first.

use serde_json::Value;

use crate::support::{Folder, point, spn_on};

/// Holds the last value of each measure to its truth, and its error to a `share` of that.
#[track_caller]
fn assert_solves(model: &str, flags: &str, share: f64, truths: &[(&str, f64)]) -> Value {
    let json = spn_on(model, &format!("run model.spn --points 1 --format json --max-time 0 {flags}")).json();
    for &(name, truth) in truths {
        let (value, error) = point(&json, name, 0);
        let error = error.unwrap();
        assert!(
            (value - truth).abs() <= error + 1e-12 && error <= share * truth,
            "{name}: {value} ± {error}, not {truth}"
        );
    }
    json
}

#[test]
fn a_crossing_comes_at_its_exact_time() {
    let model = "place On = 1, Off; level Tank = 1 in 0..=10 rate 3 * #On - 1;
        transition Stop: On -> Off immediate when #Tank >= 8;
        transition Start: Off -> On immediate when #Tank <= 2;
        measure held = mean(#Tank); measure pumped = total(#On == 1); measure starts = count(Start); horizon 14;";
    assert_solves(model, "--tol 0.05", 1.0, &[("held", 6.5), ("pumped", 6.5), ("starts", 1.0)]);
    spn_on("level L = 0 rate if #L < 1 then 1 else -1; horizon 3;", "run model.spn").exits(1).says("flips for ever");
}

#[test]
#[ignore = "slow"]
fn a_fluid_queue_has_its_known_long_run() {
    // With an on-off source (Anick, Mitra and Sondhi, 1982), P(level > x) = 2/3 exp(-x).
    let model = "place On, Off = 1; level Tank = 0 in 0..=1000 rate 2 * #On - 1;
        transition Stop: On -> Off after exponential(rate: 2);
        transition Start: Off -> On after exponential(rate: 1);
        measure held = steady(mean(#Tank)); measure over = steady(probability(#Tank > 1));
        measure high = steady(quantile(#Tank, 0.9));";
    let truths = [("held", 2.0 / 3.0), ("over", 2.0 / 3.0 / 1f64.exp()), ("high", (20.0f64 / 3.0).ln())];
    assert_solves(model, "--tol 0.02", 0.021, &truths);
}

#[test]
#[ignore = "slow"]
fn a_total_has_its_spread() {
    let model = "place Up = 1; transition Fail: Up -> none after exponential(rate: 1);
        transition Claim: none -> none after exponential(rate: 2);
        reward Costs { on Claim: draw(uniform(0, 3)); }
        measure poor = probability(average(#Up == 1) < 0.25); measure median = quantile(total(#Up == 1), 0.5);
        measure few = probability(count(Claim) <= 2); measure spread = variance(total(Costs)); horizon 2;";
    let truths =
        [("poor", 1.0 - (-0.5f64).exp()), ("median", 2f64.ln()), ("few", 13.0 * (-4f64).exp()), ("spread", 12.0)];
    assert_solves(model, "--tol 0.03", 0.031, &truths);
}

#[test]
#[ignore = "slow"]
fn the_first_bin_of_a_total_does_not_hold_its_lower_tail() {
    let folder = Folder::with(
        "place Up = 1; transition Fail: Up -> none after normal(mean: 100, sd: 1);
        measure low = quantile(total(#Up == 1), 0.1); horizon 200;",
    );
    folder.spn("run model.spn --points 1 --plot p.svg --max-time 0").exits(0);
    let svg = folder.read("p.svg");
    let histogram = svg.split("class='chart'").find(|chart| chart.contains("lie below")).unwrap();
    let readings =
        histogram.split(">at ").skip(1).map(|reading| reading.split(['<', ' ']).nth(1).unwrap().parse().unwrap());
    let shares: Vec<f64> = readings.step_by(2).take(4).collect();
    assert!(shares.is_sorted() && shares[3] > 0.0, "{shares:?}");
}

#[test]
fn a_network_is_solved_exactly() {
    let bridge = |directed: bool| {
        format!(
            "place Up[e in 0..5] = 1; transition Fail[e in 0..5]: Up[e] -> none after exponential(rate: -ln(0.9));
            measure r = probability(connected(0, 3, e in 0..5, [0, 0, 1, 1, 2][e], [1, 2, 2, 3, 3][e], #Up[e] == 1, directed: {directed}));
            horizon 1;"
        )
    };
    let p = 0.9f64;
    assert_solves(
        &bridge(false),
        "",
        1e-6,
        &[("r", 2.0 * p.powi(2) + 2.0 * p.powi(3) - 5.0 * p.powi(4) + 2.0 * p.powi(5))],
    );
    assert_solves(&bridge(true), "", 1e-6, &[("r", 2.0 * p.powi(2) + p.powi(3) - 3.0 * p.powi(4) + p.powi(5))]);
    let grid = "place Up[e in 0..24] = 1; transition Fail[e in 0..24]: Up[e] -> none after exponential(rate: -ln(0.9));
        let a(e) = if e < 12 then floor(e / 3) * 4 + e % 3 else e - 12;
        measure r = probability(connected(0, 15, e in 0..24, a(e), a(e) + (if e < 12 then 1 else 4), #Up[e] == 1)); horizon 1;";
    assert!((point(&spn_on(grid, "run model.spn --points 1 --format json").json(), "r", 0).0 - 0.9750463).abs() < 1e-7);
}

#[test]
fn a_speed_that_follows_a_schedule_gets_four_digits() {
    let model = "use std.timing; instance mission = Phases(lengths: [1, 20, 5]); place Up = 1;
        transition Fail: Up -> none after weibull(shape: 2, scale: 100) speed [30, 1, 4][mission.phase];
        measure lost = reached(#Up == 0); horizon 26;";
    assert_solves(model, "", 1e-4, &[("lost", 1.0 - (-0.49f64).exp())]);
}

/// Parts that fail at random, and are repaired at once when a shift is open: 8 hours in each 24.
fn on_shifts(parts: usize, more: &str) -> String {
    format!(
        "use std.timing; instance day = Shift(period: 24, start: 0, length: 8);
        place Up[i in 0..{parts}] = 1, Down[i in 0..{parts}];
        transition Fail[i in 0..{parts}]: Up[i] -> Down[i] after exponential(rate: 0.002);
        transition Fix[i in 0..{parts}]: Down[i] -> Up[i] immediate when day.open;
        let down = sum(i in 0..{parts}, #Down[i]) / {parts};
        measure so_far = average(down); measure long_run = steady(mean(down)); horizon 2400; {more}"
    )
}

#[test]
#[ignore = "slow"]
fn skipping_idle_shifts_changes_no_value() {
    let down = (16.0 - (1.0 - (-0.032f64).exp()) / 0.002) / 24.0;
    for (parts, more) in [(1, ""), (12, ""), (12, "level Idle = 0 rate 0;")] {
        assert_solves(
            &on_shifts(parts, more),
            "--method sample --tol 0.02",
            0.021,
            &[("so_far", down), ("long_run", down)],
        );
    }
}

#[test]
fn a_skipped_shift_keeps_its_ties() {
    // The job comes just as the shift closes. Its priority decides whether it is taken that day.
    for (priority, done) in [(2, 248.0), (0, 264.0)] {
        let model = format!(
            "use std.timing; instance day = Shift(period: 24, start: 0, length: 8); place Due = 1, Job; level Idle = 0 rate 0;
            transition Come: Due -> Job after deterministic(248) priority {priority};
            transition Take: Job -> none immediate when day.open;
            measure open = total(#Due + #Job > 0); horizon 300;"
        );
        assert_solves(&model, "--method simulate --runs 64", 1.0, &[("open", done)]);
    }
}

fn improvement(csv: &str, name: &str) -> (f64, f64) {
    let mut rows = csv::Reader::from_reader(csv.as_bytes());
    let row =
        rows.records().map(Result::unwrap).find(|row| &row[0] == name).unwrap_or_else(|| panic!("no {name} in {csv}"));
    (row[2].parse().unwrap(), row[3].parse().unwrap())
}

#[test]
#[ignore = "slow"]
fn parts_with_a_shared_crew_are_ranked_by_what_a_mean_would_gain() {
    let folder = Folder::with(
        "module Part(rate: real, crew: place) {
            place Up = 1, Down, Shop;
            transition Wear: Up -> Down after exponential(rate: rate);
            transition Take: Down, crew -> Shop immediate;
            transition Fix: Shop -> Up, crew after exponential(rate: 1);
            let failures = [Wear];
        }
        place Crew = 1; instance a = Part(0.1, Crew); instance b = Part(0.3, Crew);
        measure output = steady(mean(100 * #a.Up * #b.Up));",
    );
    // The chance that both are up is 1 / (1 + a + b + 2 a b).
    let whole = 100.0 / 1.46;
    for flags in ["", "--method sample"] {
        let csv = folder.spn(&format!("run model.spn --importance --format csv --max-time 0 {flags}")).exits(0).stdout;
        for (part, truth) in [("a", 100.0 / 1.3 - whole), ("b", 100.0 / 1.1 - whole)] {
            let (value, error) = improvement(&csv, &format!("improvement(output, {part})"));
            assert!(
                (value - truth).abs() <= error + 1e-9 && error < 0.1 * truth,
                "{part}: {value} ± {error}, not {truth}"
            );
        }
    }
}

#[test]
fn the_variance_of_a_growing_total_is_sharp_at_every_time() {
    let model = "transition Claim: none -> none after exponential(rate: 100);
        reward Costs { on Claim: draw(uniform(0, 3)); }
        measure spread = variance(total(Costs)); horizon 1;";
    let json = spn_on(model, "run model.spn --format json --method sample --runs 8000 --points 4").any_json();
    for (index, truth) in [75.0, 150.0, 225.0, 300.0].into_iter().enumerate() {
        let (value, error) = point(&json, "spread", index);
        assert!(
            error.is_some_and(|error| (value - truth).abs() <= error && error < 0.15 * truth),
            "{value} ± {error:?}"
        );
    }
}
