//! Files that the first release wrote, and those that the latest did.

use serde_json::Value;

use crate::support::{Folder, files, point, spn, spn_on};

#[test]
fn their_snapshots_still_pass() {
    spn("test tests/stored/crowd.spn").exits(0).says("10 values");
    spn("test tests/stored/latest/wear.spn").exits(0).says("10 values");
}

#[test]
fn their_sweeps_still_resume() {
    for (stored, model) in [("tests/stored", "crowd.spn"), ("tests/stored/latest", "wear.spn")] {
        let folder = Folder::with("");
        for path in files(stored, "").into_iter().filter(|path| path.is_file()) {
            folder.write(path.file_name().unwrap().to_str().unwrap(), std::fs::read(&path).unwrap());
        }
        for file in ["sweep.csv", "sweep.json"] {
            folder
                .spn(&format!("sweep {model} --vary scale=8,10,12 --points 2 -o {file}"))
                .exits(0)
                .says("2 of 3 points already");
        }
    }
}

#[test]
fn a_stored_net_is_imported_whole() {
    let model = spn("import tests/stored/latest/wear.pnml").exits(0).stdout;
    let (value, error) = point(&spn_on(&model, "run model.spn --points 1 --format json").json(), "up", 0);
    assert!((value - (-0.01f64 - 8.0 / 25.0).exp()).abs() <= error.unwrap());
}

fn has_fields_of(new: &Value, old: &Value) -> bool {
    match old {
        Value::Object(fields) => {
            fields.iter().all(|(key, old)| new.get(key).is_some_and(|new| has_fields_of(new, old)))
        }
        Value::Array(items) => items.iter().enumerate().all(|(index, old)| has_fields_of(&new[index], old)),
        _ => true,
    }
}

#[test]
fn results_keep_every_field() {
    let old = serde_json::from_str(include_str!("stored/latest/results.json")).unwrap();
    assert!(has_fields_of(&spn("run tests/stored/latest/wear.spn --points 2 --format json").json(), &old));
}
