//! Graphs and plots. The report's page is tested in a browser, in tests/browser.

use crate::support::{Folder, files, spn, spn_on};

fn count(svg: &str, tag: &str) -> usize {
    roxmltree::Document::parse(svg).unwrap().descendants().filter(|node| node.has_tag_name(tag)).count()
}

/// What each node of a picture says when it is pointed at.
fn nodes(model: &str, flags: &str) -> Vec<String> {
    let svg = spn_on(model, &format!("graph model.spn {flags}")).exits(0).stdout;
    let document = roxmltree::Document::parse(&svg).unwrap();
    document
        .descendants()
        .filter(|node| node.has_tag_name("title"))
        .filter_map(|node| Some(node.text()?.into()))
        .collect()
}

#[track_caller]
fn holds(texts: &[String], wanted: &[&str]) {
    for text in wanted {
        assert!(texts.iter().any(|own| own == text), "no {text:?} in {texts:#?}");
    }
}

#[test]
#[ignore = "slow"]
fn every_example_is_drawn() {
    for model in files("examples", ".spn") {
        // The order of its requests is a part of its state.
        let views = if model.ends_with("web_service.spn") { 2 } else { 3 };
        for flags in ["", "--flat", "--markings --limit 20"].into_iter().take(views) {
            let [svg, dot] = ["svg", "dot"]
                .map(|format| spn(&format!("graph '{}' {flags} --format {format}", model.display())).exits(0).stdout);
            assert_eq!(count(&svg, "title"), dot.matches("shape=").count());
            assert_eq!(svg.matches("class='link'").count(), dot.lines().filter(|line| line.contains(" -> n")).count());
            assert!(!flags.is_empty() || count(&svg, "title") < 100, "{} is crowded", model.display());
        }
    }
}

#[test]
fn labels_are_as_written() {
    let model = "unit min; param life = 20 year; let wear = weibull(shape: 2, scale: life);
        place Up[i in 0..2] = 1, Down[i in 0..2];
        transition Fail[i in 0..2]: Up[i] -> Down[i] after exponential(mean: 2 h) when #Down[1 - i] == 0;
        transition Wear[i in 0..2]: Up[i] -> Down[i] after wear when any(i in 0..2, #Up[i] > 0) priority i;";
    let wanted = [
        "Fail[0]\nexponential(mean: 2 h)\nwhen #Down[1] == 0",
        "Wear[1]\nweibull(shape: 2, scale: life)\nwhen any(i in 0..2, #Up[i] > 0)\npriority 1",
    ];
    holds(&nodes(model, ""), &wanted);
    spn_on(model, "graph model.spn").says("life = 20 year");
    spn_on(model, "graph model.spn --set life=3week").says("life = 3week");
}

#[test]
fn a_module_shows_the_arguments_that_it_was_given() {
    let model = "unit h;
        module Part(life: dist, load: real, gates: list) {
            place Up = 1;
            transition Fail: Up -> none after life when gates[1] weight 2 * load;
        }
        module Pair(life: dist, load: real) { instance half = Part(life, load, [true, #Open == 1]); }
        place Open = 1;
        instance pump[k in 0..80] = Pair(life: exponential(mean: 3 year), load: k + 1);";
    let label = |index| format!("Fail\nexponential(mean: 3 year)\nwhen #Open == 1\nweight 2 * ({index} + 1)");
    let boxed = nodes(model, "");
    holds(&boxed, &["pump × 80\nPair\nlife: exponential(mean: 3 year)\nload: k + 1\nfor k in 0..80", &label(0)]);
    assert_eq!(boxed.len(), 4);
    holds(&nodes(model, "--flat"), &[&format!("pump[79].half.{}", label(79))]);
}

#[test]
fn arguments_that_double_at_each_level_are_cut_short() {
    let model = "module M(n: int, x: real) {
            place P = 1;
            transition T: P -> none after exponential(rate: x);
            instance inner[i in 0..min(n, 1)] = M(n - 1, (x + x) / 2);
        }
        instance m = M(60, 1);";
    let texts = nodes(model, "--flat");
    assert_eq!(texts.len(), 122);
    assert!(texts.iter().all(|text| text.len() < 1200));
}

#[test]
fn a_large_family_is_one_node() {
    let model = "place Stage[i in 0..=30] = if i == 0 then 1 else 0;
        transition Step[i in 0..30]: Stage[i] -> Stage[i + 1] after exponential(rate: 1 + i) unless Stage[i + 1] priority i;";
    let wanted = [
        "Stage × 31\nStage[0] to Stage[30]\n1 token in all",
        "Step[i] × 30\nStep[0] to Step[29]\nexponential(rate: 1 + i)\npriority i",
    ];
    assert_eq!(nodes(model, ""), wanted);
    spn_on(model, "graph model.spn").says(">[i + 1]<").says("inhibits (unless)");
    assert_eq!(nodes(model, "--flat").len(), 61);
}

#[test]
fn a_fault_tree_is_drawn_as_a_tree() {
    let model = "use std.faulttree;
        instance a = Event(exponential(rate: 1));
        instance b = Event(exponential(rate: 2));
        instance c = Event(exponential(rate: 3));
        let both = a.failed and b.failed;
        let top = both or c.failed;
        measure lost = time_to(top);";
    let dot = spn_on(model, "graph model.spn --format dot").says("top\\nboth or c.failed").stdout;
    let mut reads: Vec<&str> = dot.lines().filter(|line| line.contains("dotted")).map(|line| &line[4..12]).collect();
    reads.sort_unstable();
    assert_eq!(reads, ["n0 -> n3", "n1 -> n3", "n2 -> n4", "n3 -> n4"]);

    let events: String = (0..1500).map(|n| format!("instance e{n} = Event(exponential(rate: 1));\n")).collect();
    let gates: String = (0..1499).map(|n| format!("let g{n} = e{n}.failed or g{};\n", (2 * n + 1).min(1499))).collect();
    spn_on(&format!("use std.faulttree; {events} {gates} let g1499 = e1499.failed;"), "graph model.spn")
        .exits(0)
        .says("farthest from the top are left out");
}

#[test]
fn the_symbols_and_the_markings() {
    let model = "place A = 2, B;
        transition Go: A -> B after exponential(rate: 1) when #A /* \"<&>\\\" */ < 3 resets Back;
        transition Back: 2 * B -> 2 * A after deterministic(1) unless A;";
    insta::assert_snapshot!(
        ["", "--markings"]
            .map(|flag| spn_on(model, &format!("graph model.spn --format dot {flag}")).exits(0).stdout)
            .concat()
    );
    let svg = spn_on(model, "graph model.spn").exits(0).stdout;
    assert!(
        roxmltree::Document::parse(&svg)
            .unwrap()
            .descendants()
            .any(|node| node.text().is_some_and(|text| text.contains("\"<&>\\\"")))
    );
}

#[test]
fn a_large_graph_is_cut_or_refused() {
    spn_on("place Q; transition In: none -> Q after exponential(rate: 1);", "graph model.spn --markings")
        .exits(0)
        .says("only 60 markings");
    spn_on("place P[i in 0..3000];", "graph model.spn --flat").exits(2).says("--format dot");
}

#[test]
fn plots_have_a_band_for_each_curve() {
    let folder = Folder::with(
        "param r = 1; param n = 1; place A = n, B; transition T: A -> B after exponential(rate: r); horizon 1;",
    );
    folder.spn("run model.spn --plot run.svg").exits(0);
    folder.spn("sweep model.spn --vary r=1..2:4 --vary n=1..=3 --plot sweep.svg").exits(0);
    assert_eq!(["run.svg", "sweep.svg"].map(|name| count(&folder.read(name), "polygon")), [2, 6]);
}

/// Each of these has more paths than could ever be tried, or more crossings than could be undone.
#[test]
fn graphs_with_many_paths_are_drawn() {
    let queue = "place Q;
        transition Arrive: none -> Q after exponential(rate: 1) unless 150 * Q;
        transition Serve: Q -> none after exponential(rate: 1);";
    let line = |arcs: &str| {
        format!("place Crew = 1, S[i in 0..=80] = if i == 0 then 1 else 0; transition T[i in 0..80]: {arcs};")
    };
    let star = "place Crew = 1, Up[i in 0..70] = 1, Down[i in 0..70];
        transition T[i in 0..70]: Up[i], Crew -> Down[(i * 7) % 70], Crew after deterministic(1);";
    let cases = [
        (queue.to_string(), "--markings --limit 160", 301),
        (line("S[i] -> S[i + 1] after exponential(rate: 1) unless S[i + 1]"), "--flat", 240),
        (line("S[i], Crew -> S[i + 1], Crew after exponential(rate: 1)"), "--flat", 320),
        (star.to_string(), "--flat", 280),
    ];
    for (model, flags, links) in cases {
        let svg = spn_on(&model, &format!("graph model.spn {flags}")).exits(0).stdout;
        assert_eq!(svg.matches("class='link'").count(), links);
        assert!(!svg.contains("NaN"));
    }
}

/// The text of a report, with a `|` in place of each run of tags.
fn report(model: &str, flags: &str, exit: i32) -> String {
    let folder = Folder::with(model);
    folder.spn(&format!("report model.spn {flags}")).exits(exit);
    let page = folder.read("model.html");
    let (_, body) = page.split_once("</h1>").unwrap();
    body.split(['<', '>']).step_by(2).map(str::trim).filter(|text| !text.is_empty()).collect::<Vec<_>>().join("|")
}

const WEARING: &str = "unit h; param life = 20 year; param spare = 1;
    place Up = 1;
    transition Fail: Up -> none after exponential(mean: life / 7);
    measure mttf = time_to(#Up == 0);
    expect mttf > 3 year;";

#[test]
fn a_report_leads_with_the_answer() {
    let text = report(WEARING, "", 0);
    let lead = "Solved to a relative tolerance of 0.0001.|Not met: 1 of 1 expectation.|Results|measure|value|mttf|25029|± 1 h|";
    assert!(text.starts_with(lead), "{text}");
    for part in
        ["elasticity of mttf|life|1.00", "life|20 year|", "never used", "Fail|exponential(mean: life / 7)|25030 h|"]
    {
        assert!(text.contains(part), "no {part} in {text}");
    }
    assert!(report(WEARING, "--tol 1e-7", 0).contains("mttf|25028.571|"));
}

#[test]
fn an_unfinished_report_says_so_first() {
    let text = report(WEARING, "--method simulate --runs 10 --tol 1e-3", 3);
    assert!(text.starts_with("Unfinished: the runs were used up") && !text.contains("Solved"), "{text}");
    assert!(report(WEARING, "--vary life=-1h,7h", 1).starts_with("Unfinished: some points"));
}

#[test]
fn a_sweep_in_a_report_is_a_table() {
    let text = report(WEARING, "--vary life=7h,14h --maximize mttf", 0);
    assert!(text.contains("|life|mttf (h)|7h|1") && text.contains("is highest with life = 14h"), "{text}");
}

#[test]
fn a_report_gives_the_horizon_as_written() {
    let model = format!("{WEARING} measure up = mean(#Up); horizon 2 year;");
    assert!(report(&model, "", 0).contains("|up|0.49659|± 1e-5|2 year|"));
    assert!(report(&model, "--until 1year", 0).contains("|8760 h|"));
}
