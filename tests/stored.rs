//! Files that the first release wrote.

use crate::support::{Folder, files, spn};

#[test]
fn its_snapshots_still_pass() {
    spn("test tests/stored/crowd.spn").exits(0).says("10 values");
}

#[test]
fn its_sweeps_still_resume() {
    let folder = Folder::with("");
    for path in files("tests/stored", "") {
        folder.write(path.file_name().unwrap().to_str().unwrap(), std::fs::read(&path).unwrap());
    }
    for file in ["sweep.csv", "sweep.json"] {
        folder
            .spn(&format!("sweep crowd.spn --vary scale=8,10,12 --points 2 -o {file}"))
            .exits(0)
            .says("2 of 3 points already");
    }
}
