//! The editors' word lists keep in step with the language.

use std::collections::BTreeSet;

use crate::support::spn;

/// The quoted words of the constant `name` in a source file.
fn listed<'t>(source: &'t str, name: &str) -> impl Iterator<Item = &'t str> + use<'t> {
    let list =
        source.split_once(&format!("const {name}")).unwrap().1.split_once('=').unwrap().1.split_once(';').unwrap().0;
    list.split('"').skip(1).step_by(2)
}

/// The first word of each row of the table `name`.
fn forms<'t>(source: &'t str, name: &str) -> impl Iterator<Item = &'t str> + use<'t> {
    let table = source.split_once(&format!("static {name}")).unwrap().1.split_once("\n];").unwrap().0;
    table.split(" form(").skip(1).filter_map(|row| row.split('"').nth(1))
}

#[test]
fn highlighting_knows_every_keyword_and_function() {
    let rules = include_str!("../grammar/spn.pest").lines().filter(|line| line.starts_with("kw_"));
    let call = include_str!("../src/check/call.rs");
    let words: BTreeSet<&str> = (rules.filter_map(|line| line.split('"').nth(1)))
        .chain(listed(call, "FUNCTIONS").chain(listed(call, "AGGREGATES")).chain(listed(call, "LISTS")))
        .chain(listed(include_str!("../src/check/draws.rs"), "DRAWS"))
        .chain(listed(include_str!("../src/check/network.rs"), "NETWORKS"))
        .chain(forms(include_str!("../src/check/measure.rs"), "MEASURES"))
        .chain(forms(include_str!("../src/model/delay.rs"), "FORMS"))
        .chain(listed(include_str!("../src/check/delay.rs"), "IRREGULAR"))
        .collect();
    let vim = include_str!("../editors/vim/syntax/spn.vim").lines().filter(|line| line.starts_with("syntax keyword"));
    assert_eq!(vim.flat_map(|line| line.split(' ').skip(3)).collect::<BTreeSet<_>>(), words);
    let lists = include_str!("../editors/vscode/syntaxes/spn.json").split(r#""\\b(?:"#).skip(1);
    assert_eq!(lists.flat_map(|list| list.split(')').next().unwrap().split('|')).collect::<BTreeSet<_>>(), words);
}

#[test]
fn completions_name_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        spn(&format!("completions {shell}")).exits(0).says("sensitivity");
    }
}
