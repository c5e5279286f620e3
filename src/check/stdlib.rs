//! The standard library, built into the binary from `stdlib/`.

use std::path::{Path, PathBuf};

/// Each library's name and text.
pub const LIBRARIES: [(&str, &str); 6] = [
    ("reliability", include_str!("../../stdlib/reliability.spn")),
    ("safety", include_str!("../../stdlib/safety.spn")),
    ("faulttree", include_str!("../../stdlib/faulttree.spn")),
    ("queueing", include_str!("../../stdlib/queueing.spn")),
    ("production", include_str!("../../stdlib/production.spn")),
    ("timing", include_str!("../../stdlib/timing.spn")),
];

/// The name that a library goes by in messages.
pub fn path(library: &str) -> PathBuf {
    format!("<std>/{library}.spn").into()
}

/// Whether a file is one of the libraries.
pub fn holds(path: &Path) -> bool {
    path.starts_with("<std>")
}

/// The library that declares a module or a function of this name.
pub fn home_of(name: &str) -> Option<&'static str> {
    let declares = |text: &str| text.contains(&format!("\nmodule {name}(")) || text.contains(&format!("\nlet {name}("));
    LIBRARIES.iter().find(|&&(_, text)| declares(text)).map(|&(name, _)| name)
}

/// `docs/reference/stdlib.md` is made from the libraries' doc comments. `SPN_UPDATE_DOCS=1 cargo test` writes it.
#[cfg(test)]
#[allow(clippy::disallowed_methods)]
mod reference {
    use crate::source::{FileId, Span};
    use crate::syntax::tree::{Item, ItemKind, Module};

    const HEAD: &str = "# The standard library\n
`use std.reliability;` brings in that library's modules, which are built into the binary. Reach into an instance with a
dot, as in `probability(pump.up)` or `count(pump.Fail)`. This page is generated from the comments in `stdlib/`, and the
models in `stdlib/tests/` hold each module to a closed form.\n";

    fn module(item: &Item, module: &Module, source: &str) -> String {
        let text = |span: Span| &source[span.range()];
        let line = |doc: &str| doc.replace('\n', " ");
        let mut page = format!("\n### {}\n\n{}\n", module.name.text, item.doc);
        if !module.parameters.is_empty() {
            page += "\n| parameter | type | default | meaning |\n| --- | --- | --- | --- |\n";
        }
        for parameter in &module.parameters {
            assert!(!parameter.doc.is_empty(), "{} needs a doc comment", parameter.name.text);
            let default =
                parameter.default.as_ref().map(|default| format!("`{}`", text(default.span))).unwrap_or_default();
            page += &format!(
                "| `{}` | {} | {default} | {} |\n",
                parameter.name.text,
                parameter.kind.text,
                line(&parameter.doc)
            );
        }
        let mut places = Vec::new();
        let mut transitions = Vec::new();
        let mut others = String::new();
        for item in &module.items {
            let name = |declared: &crate::syntax::tree::Declared| {
                format!("`{}{}`", declared.name.text, if declared.binders.is_empty() { "" } else { "[i]" })
            };
            match &item.kind {
                ItemKind::Places(own) => places.extend(own.iter().map(|place| name(&place.declared))),
                ItemKind::Transition(own) => transitions.push(name(&own.declared)),
                ItemKind::Instance(own) => {
                    others += &format!("- {}: a `{}`.\n", name(&own.declared), text(own.module.span))
                }
                ItemKind::Tally(own) => others += &format!("- `{}`, a tally: {}\n", own.name.text, line(&item.doc)),
                ItemKind::Let(own) => others += &format!("- `{}`: {}\n", own.name.text, line(&item.doc)),
                _ => {}
            }
        }
        let lists =
            [("Places", places), ("Transitions", transitions)].into_iter().filter(|(_, names)| !names.is_empty());
        lists.fold(page + "\n", |page, (heading, names)| page + &format!("- {heading}: {}.\n", names.join(", ")))
            + &others
    }

    #[test]
    fn the_page_is_up_to_date() {
        let mut page = HEAD.to_string();
        for (name, source) in super::LIBRARIES {
            let summary: Vec<&str> = source.lines().map_while(|line| line.strip_prefix("// ")).collect();
            page += &format!("\n## std.{name}\n\n{}\n", summary.join("\n"));
            for item in crate::syntax::parse(FileId::default(), source).0.items {
                match &item.kind {
                    ItemKind::Module(own) => page += &module(&item, own, source),
                    ItemKind::Let(own) if !item.doc.is_empty() => {
                        let head = source[own.name.span.range().start..].split(" =").next().unwrap_or_default();
                        page += &format!("\n`{head}`: {}\n", item.doc);
                    }
                    _ => {}
                }
            }
        }
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/reference/stdlib.md");
        if std::env::var_os("SPN_UPDATE_DOCS").is_some() {
            std::fs::write(path, &page).unwrap();
        }
        assert!(
            std::fs::read_to_string(path).unwrap() == page,
            "run `SPN_UPDATE_DOCS=1 cargo test` to update docs/reference/stdlib.md"
        );
    }
}
