//! `spn trace`, assertions, and the warnings of a model that means something else.

use serde_json::Value;

use crate::support::{Folder, spn, spn_on};

const MACHINE: &str = "place Up = 1, Waiting, Shop, Crew = 1;
    transition Fail: Up -> Waiting after deterministic(3);
    transition Take: Waiting, Crew -> Shop immediate;
    transition Fix: Shop -> Up, Crew after deterministic(1);
    horizon 7.5;";

fn events(json: &Value) -> Vec<(f64, &str)> {
    let all = json["events"].as_array().unwrap().iter();
    all.map(|event| (event["t"].as_f64().unwrap(), event["transition"].as_str().unwrap_or_default())).collect()
}

/// Holds the share of the kind with these firings to a `truth`.
#[track_caller]
fn assert_share(json: &Value, firings: &str, truth: f64) {
    let kind = json["kinds"].as_array().unwrap().iter().find(|kind| kind["firings"] == firings);
    let [share, error] =
        ["share", "error"].map(|key| kind.unwrap_or_else(|| panic!("{}", json["kinds"]))[key].as_f64().unwrap());
    assert!((share - truth).abs() <= error && error < 0.2, "{firings}: {share} ± {error}, not {truth}");
}

#[test]
fn a_history_lists_each_firing_and_change() {
    let json = spn_on(MACHINE, "trace model.spn --format json").json();
    assert_eq!(events(&json), [(3.0, "Fail"), (3.0, "Take"), (4.0, "Fix"), (7.0, "Fail"), (7.0, "Take")]);
    assert_eq!(json["events"][0]["changes"][0], serde_json::json!({"place": "Up", "from": 1, "to": 0}));
    assert_eq!((&json["end"]["t"], &json["end"]["marking"]["Shop"]), (&7.5.into(), &1.into()));
    spn_on(MACHINE, "trace model.spn --events 2")
        .exits(0)
        .says("Waiting 1 → 0, Crew 1 → 0, Shop 0 → 1")
        .says("the first 2 events");
    spn_on(MACHINE, "trace model.spn --format csv").exits(0).says("4,Fix,Up,0,1");
}

#[test]
fn levels_and_tokens_are_shown_with_no_hidden_places() {
    let model = "token Job { size: real } place Queue: Job, Once = 1;
        level Tank = 4 in 0..=10 rate -2;
        transition Order: Once -> Queue(size: 2.5) immediate when #Tank <= 1;
        transition Fill: job in Queue -> none after deterministic(1) sets Tank = job.size;
        horizon 3;";
    let json = spn_on(model, "trace model.spn --format json").json();
    assert_eq!(events(&json), [(1.5, ""), (1.5, "Order"), (2.0, ""), (2.5, "Fill")]);
    assert_eq!(json["events"][0]["changes"], serde_json::json!([]));
    assert_eq!(json["events"][1]["tokens"][0]["fields"]["size"], 2.5);
    assert_eq!(
        (json["end"]["levels"]["Tank"].as_f64(), json["end"]["marking"].as_object().unwrap().len()),
        (Some(1.5), 2)
    );
    spn_on(model, "trace model.spn").exits(0).says("(Tank reaches 1)").says("Job 1 (size: 2.5) to Queue");
}

#[test]
#[ignore = "slow"]
fn the_kinds_of_way_have_their_true_shares_at_any_rarity() {
    // Whichever fails first, the other must fail within its repair. So the shares are as the repair times, 1 to 3.
    for rate in ["1e-3", "1e-8"] {
        let model = format!(
            "place Up[i in 0..3] = 1, Down[i in 0..3];
            transition Fail[i in 0..3]: Up[i] -> Down[i] after exponential(rate: [{rate}, {rate}, 0.01][i]);
            transition Fix[i in 0..3]: Down[i] -> Up[i] after deterministic([1, 3, 20][i]);
            horizon 1000;"
        );
        let json = spn_on(&model, "trace model.spn --to '#Down[0] + #Down[1] == 2' --format json --max-time 0").json();
        assert_share(&json, "Fail[0], Fail[1]", 0.25);
        assert_share(&json, "Fail[1], Fail[0]", 0.75);
        let causes = json["events"].as_array().unwrap().iter().filter(|event| event["cause"] == true);
        assert_eq!(
            causes.map(|event| event["transition"].as_str().unwrap()).collect::<Vec<_>>(),
            ["Fail[1]", "Fail[0]"]
        );
    }
}

#[test]
fn a_mean_that_reads_the_time_is_followed() {
    let model = "transition Call: none -> none after exponential(mean: if time < 1 then 1e9 else 1e-9); horizon 2;";
    assert!((events(&spn_on(model, "trace model.spn --events 1 --format json").json())[0].0 - 1.0).abs() < 1e-6);
}

#[test]
fn a_target_is_a_condition_or_a_measure_of_one() {
    let model = format!("{MACHINE} measure busy = reached(#Shop == 1); measure failures = count(Fail);");
    assert_eq!(
        events(&spn_on(&model, "trace model.spn --to busy --format json").json()),
        [(3.0, "Fail"), (3.0, "Take")]
    );
    spn_on(&model, "trace model.spn --to failures").exits(2).says("is neither");
    spn_on(&model, "trace model.spn --to '#Shp == 1'").exits(2).says("Shop");
    spn_on(&model, "trace model.spn --to '#Shop == 2' --max-time 0.3").exits(3).says("no history was found");
}

#[test]
fn a_timeline_has_a_lane_for_each_instance_and_keeps_tags_as_text() {
    let folder = Folder::with(
        "use std.reliability; let list = table(\"list.csv\", key: \"tag\");
        instance part[row in list] = Component(life: deterministic(row.life), repair: deterministic(1));
        level Used = 0 rate 1; horizon 5;",
    );
    folder.write("list.csv", "tag,life\n<b>&,2\nP-2,3\n").spn("trace model.spn --plot t.svg").exits(0);
    let svg = folder.read("t.svg");
    let document = roxmltree::Document::parse(&svg).unwrap();
    let lanes = document.descendants().filter(|node| node.attribute("class") == Some("lane"));
    let names: Vec<&str> = lanes.map(|lane| lane.first_child().unwrap().text().unwrap()).collect();
    assert_eq!(names, ["Used", "part[\"<b>&\"]", "part[\"P-2\"]"]);
    assert!(svg.contains("Down, from 2 to 3") && svg.contains("Down, from 3 to 4"));
}

#[test]
#[ignore = "slow"]
fn a_report_shows_how_a_condition_is_reached() {
    let folder = Folder::with(format!("{MACHINE} measure busy = reached(#Shop == 1);"));
    folder.spn("report model.spn").exits(0);
    let page = folder.read("model.html");
    assert!(page.contains("How it comes about") && page.contains("Fail, Take") && page.contains("chart timeline"));
}

#[test]
fn an_assertion_that_holds_changes_nothing() {
    // A place invariant, a condition on all markings, and one that only the delays keep true.
    let model = format!(
        "{MACHINE} place Late; transition Alarm: Shop -> Shop, Late after deterministic(2);
        assert Conserved: #Up + #Waiting + #Shop == 1; assert Served: #Waiting == 0; measure up = probability(#Up == 1);"
    );
    spn_on(&model, "run model.spn --at 3.5").exits(0);
    spn_on(&format!("{model} assert Prompt: #Late == 0;"), "run model.spn --at 3.5 --max-time 1").says("3.5");
}

#[test]
fn a_broken_assertion_shows_the_firings_that_lead_there() {
    let model = format!("{MACHINE} assert Idle: #Crew == 1;");
    for command in ["run", "test", "trace", "report"] {
        spn_on(&model, &format!("{command} model.spn")).exits(1).says("`Idle` does not hold").says("firing Fail, Take");
    }
    let rare = "module Store() {
            place Jobs;
            transition Come: none -> Jobs after exponential(rate: 1e-3);
            transition Go: Jobs -> none after uniform(1, 2);
            assert Room: #Jobs < 20;
        }
        instance store = Store(); horizon 1;";
    spn_on(rare, "run model.spn").exits(1).says("`store.Room`").says("store.Come (20 times)");
    spn_on("place P; assert Odd: #P; horizon 1;", "check model.spn").exits(1).says("expected a condition");
}

#[test]
#[ignore = "slow"]
fn a_rare_breach_that_takes_time_is_found_by_splitting() {
    let model = "place Up = 3, Down, Lost;
        transition Fail: Up -> Down after shifted(exponential(mean: 1e5), by: 1);
        transition Fix: Down -> Up after deterministic(10);
        assert Left: #Up > 0; horizon 1e4;";
    spn_on(model, "run model.spn --max-time 0").exits(1).says("Fail (3 times)");
    spn_on(model, "run model.spn --until 2.5 --max-time 0").exits(0);
}

#[test]
fn each_trap_is_warned_of_until_the_intent_is_stated() {
    let warns = |model: &str, code: &str| spn_on(model, "check model.spn").exits(0).stderr.contains(code);
    let brief = format!("{MACHINE} measure waits = reached(#Waiting == 1);");
    assert!(warns(&brief, "W013") && !warns(&format!("{brief} assert Brief: #Waiting == 0;"), "W013"));
    assert!(!warns(&brief.replace("Up = 1", "Up = 2").replace("deterministic(3)", "uniform(0, 3)"), "W013"));
    let wear = |clauses: &str| {
        format!(
            "place Up = 1, Hot; transition Heat: none -> Hot after exponential(rate: 1) unless Hot;
            transition Fail: Up -> none after weibull(shape: 2, scale: 9 / (1 + #Hot)) {clauses}; horizon 1;"
        )
    };
    assert!(warns(&wear(""), "W014"));
    assert!(!warns(&wear("speed 1"), "W014") && !warns(&wear("when #Hot == 1"), "W014"));
}

#[test]
fn a_snapshot_from_before_a_warning_existed_still_passes() {
    let folder = Folder::with(format!("{MACHINE} measure waits = reached(#Waiting == 1);"));
    folder.spn("test model.spn --update").exits(0);
    let without = |starts: &[&str]| {
        let text = folder.read("model.snapshot");
        let kept: Vec<&str> = text.lines().filter(|line| !starts.iter().any(|start| line.starts_with(start))).collect();
        folder.write("model.snapshot", kept.join("\n")).spn("test model.spn")
    };
    without(&["W013"]).exits(1).says("W013 is not in the snapshot");
    without(&["// It lists"]).exits(0);
}

#[test]
#[ignore = "slow"]
fn no_example_and_no_library_draws_a_warning_of_a_trap() {
    let names =
        ["examples", "stdlib", "stdlib/tests"].into_iter().flat_map(|folder| crate::support::files(folder, ".spn"));
    let names: Vec<String> = names.map(|path| format!("'{}'", path.display())).collect();
    let stderr = spn(&format!("check {}", names.join(" "))).exits(0).stderr;
    assert!(!stderr.contains("W013") && !stderr.contains("W014"), "{stderr}");
}
