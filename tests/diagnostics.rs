//! What the user sees for each kind of mistake. A snapshot holds the model and the output together.

use crate::support::{Folder, ROOT, blocks, spn, spn_on};

fn shown(model: &str, folder: &Folder, arguments: &str) -> String {
    let output = folder.spn(arguments);
    format!("{model}\n$ spn {arguments}\n{}{}exit {}\n", output.stdout, output.stderr, output.code)
}

/// Each code is explained with an example, and the example raises that code and no other.
#[test]
#[ignore = "slow"]
fn every_code() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/reference/diagnostics.md")).unwrap();
    let listed = spn("explain").exits(0).stdout;
    assert_eq!(
        listed.lines().map(|line| &line[..4]).collect::<Vec<_>>(),
        blocks(&page).iter().map(|block| block.0).collect::<Vec<_>>()
    );
    for (code, model) in blocks(&page) {
        let folder = Folder::with(model);
        folder.write("repairs.csv", "pump,hours\nA,1\nB,2\n");
        if code == "E503" {
            folder.write("model.snapshot", "spn snapshot, format 1\nlife = 1.00000 ± 1e-5\n");
        }
        let text = shown(
            model,
            &folder,
            if model.starts_with('<') {
                folder.write("net.xml", model);
                "import net.xml"
            } else if code.starts_with("E5") {
                "test model.spn"
            } else if code == "W006" {
                "lower model.spn --method proxel --limit 0"
            } else if code.starts_with("E4") || code == "E304" {
                "run model.spn"
            } else {
                "check model.spn"
            },
        );
        let raised: Vec<&str> = text.lines().filter_map(|line| line.strip_prefix('[')?.get(..4)).collect();
        assert_eq!(raised, [code], "{text}");
        spn(&format!("explain {}", code.to_lowercase())).exits(0).says(model.lines().next().unwrap());
        insta::assert_snapshot!(code, text);
    }
}

#[test]
#[ignore = "slow"]
fn the_clocks_of_one_transition_are_named_once() {
    let model =
        "place Up = 9; transition Fail: Up -> Up after weibull(shape: 2, scale: 1) servers infinite; horizon 1;";
    spn_on(model, "lower model.spn --method proxel --limit 0").says("they are `Fail` × 9;");
}

/// The models in `tests/bad` hold many mistakes each. Every one is reported, once.
#[test]
fn many_mistakes_at_once() {
    for path in crate::support::files("tests/bad", ".spn") {
        let model = std::fs::read_to_string(&path).unwrap();
        let folder = Folder::with(&model);
        insta::assert_snapshot!(path.file_stem().unwrap().to_str().unwrap(), shown(&model, &folder, "run model.spn"));
    }
}

#[test]
fn an_import_cycle_shows_each_step() {
    let folder = Folder::with("use \"parts/a.spn\";\n");
    folder.write("parts/a.spn", "use \"b.spn\";\n").write("parts/b.spn", "use \"../parts/a.spn\";\n");
    insta::assert_snapshot!(shown("", &folder, "check model.spn"));
}

#[test]
fn json_serves_other_programs() {
    let output = spn_on("place Größe;\nmeasure m = mean(Größe);\n", "check model.spn --format json").exits(1);
    insta::assert_snapshot!(output.stdout);
}

#[test]
fn a_fault_that_probability_never_reaches_is_no_error() {
    let model = "place Job = 1, Out;
        transition Work: Job -> none after uniform(0, 1);
        transition Late: Job -> (#Out - 1) * Out after deterministic(2);";
    spn_on(model, "run model.spn --until 5").exits(0);
    spn_on(&model.replace("(2)", "(0.5)"), "run model.spn --until 5").exits(1).says("E402");
}
