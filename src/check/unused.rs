//! Warns of names that nothing uses.

use std::collections::HashMap;

use super::failures::STATED;
use super::scope::{Definition, State};
use super::{Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::syntax::tree;

impl Checker<'_> {
    pub(super) fn warn_of_unused_names(&mut self, top: ScopeId, file: &tree::File) {
        // A name that is written twice is used, even if only in a range that is empty for these parameters.
        let text = &self.sources.file(Default::default()).text;
        let mut mentions: HashMap<&str, usize> = HashMap::new();
        let starts = std::iter::once(0).chain(file.comments.iter().map(|comment| comment.end as usize));
        let ends = file.comments.iter().map(|comment| comment.start as usize).chain([text.len()]);
        for word in
            starts.zip(ends).flat_map(|(start, end)| text[start..end].split(|c: char| !c.is_alphanumeric() && c != '_'))
        {
            *mentions.entry(word).or_default() += 1;
        }
        // A file with no net is a library, and its definitions are for other files.
        if self.model.places.is_empty() {
            return;
        }
        for id in 0..self.entries.len() {
            let entry = &self.entries[id];
            let (noun, hint) = match entry.definition {
                _ if entry.used || !entry.name.span.file.is_main() || entry.name.text.starts_with('_') => continue,
                _ if mentions.get(entry.name.text.as_str()) != Some(&1) || matches!(entry.state, State::Waiting) => {
                    continue;
                }
                Definition::Param(_) | Definition::Argument(..) => {
                    ("parameter", "setting it changes nothing; use it or delete it")
                }
                Definition::Let(_) if entry.name.text == STATED && self.stated_failures(entry.scope).is_some() => {
                    continue;
                }
                Definition::Let(_) => ("definition", "use it or delete it"),
                Definition::Place(_) => ("place", "no arc and no expression names it; connect it or delete it"),
                Definition::Level(_) => ("level", "read it with `#`, or delete it"),
                Definition::Reward(_) => ("reward", "measure it with `total`, `average` or `steady`, or delete it"),
                Definition::Tally(_) => ("tally", "measure it with `mean`, `probability` or `quantile`, or delete it"),
                Definition::Token(_) => ("kind of token", "give it a place, as in `place Queue: Job;`, or delete it"),
                Definition::Module(_) => ("module", "make an `instance` of it, or delete it"),
                _ => continue,
            };
            let diagnostic = Diagnostic::new(
                Code::Unused,
                format!("the {noun} `{}` is never used", entry.name.text),
                entry.name.span,
                "declared here",
            );
            self.report(top, diagnostic.hint(hint));
        }
    }
}
