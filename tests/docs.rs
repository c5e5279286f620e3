//! The documentation runs.

use crate::support::{Folder, ROOT, blocks, files, spn};

/// Every block is a whole model: it has no warnings, is formatted, solves, and meets its expectations.
#[test]
#[ignore = "slow"]
fn every_model_in_the_manual_works() {
    let mut count = 0;
    for page in files("docs", ".md").into_iter().chain([format!("{ROOT}/README.md").into()]) {
        for (_, model) in
            blocks(&std::fs::read_to_string(&page).unwrap()).into_iter().filter(|block| block.0.is_empty())
        {
            let folder = Folder::with(model);
            folder.write("repairs.csv", "hours\n1\n2\n4\n").write("pumps.spn", "let spare_pumps = 1;\n");
            folder.write("equipment.csv", "tag,mttf,mttr\nP-101,900,8\nK-201,4000,30\n");
            folder.write("bearings.csv", include_str!("../examples/bearings.csv"));
            let checked = folder.spn("check model.spn").exits(0);
            assert!(!checked.stderr.contains("Warning"), "{}: {}", page.display(), checked.stderr);
            folder.spn("test model.spn --max-time 0").exits(0);
            count += 1;
        }
    }
    assert!(count >= 7);
}

#[test]
fn the_manual_names_every_flag() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/command-line.md")).unwrap();
    let overview = spn("--help").exits(0).stdout;
    let commands = overview.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    for command in commands
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
    {
        let help = spn(&format!("{command} --help")).exits(0).says("Example").stdout;
        let flags =
            help.lines().filter_map(|line| line.split_whitespace().next()).filter(|word| word.starts_with("--"));
        for name in flags.map(str::to_string).chain([format!("spn {command}")]) {
            assert!(page.contains(&format!("`{name}")), "docs/command-line.md lacks `{name}`");
        }
    }
}

#[test]
#[ignore = "slow"]
fn shipped_models_are_formatted() {
    spn("fmt --check examples stdlib tests/corpus tests/models").exits(0);
}
