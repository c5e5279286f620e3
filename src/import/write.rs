//! Writes a draft as `.spn` text, and has the compiler check it.

use std::io;
use std::path::Path;

use super::Read;
use super::draft::{Arc, Draft, Transition};
use super::term::Term;
use crate::compile::{Cause, Error, Net, Source};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::{FileId, Loader, MAX_FILE_BYTES, Span};
use crate::syntax::tree::BinaryOp;

const COMMENT_WIDTH: usize = 110;

/// An imported net names no other file, whatever its text says.
struct NoFiles;

impl Loader for NoFiles {
    fn read(&self, _: &Path) -> io::Result<Vec<u8>> {
        Err(io::Error::other("an imported net cannot name other files"))
    }
}

#[derive(Default)]
pub struct Page {
    text: String,
    /// Where each declaration starts, and the element that it comes from.
    origins: Vec<(u32, Span)>,
    /// Whether the text already has the standard layout. Formatting takes longer than all the rest of an import.
    is_formatted: bool,
}

impl Page {
    /// For declarations that are each formatted.
    pub fn formatted() -> Self {
        Self { is_formatted: true, ..Self::default() }
    }

    /// Whatever the text holds, it stays inside the comment.
    fn comment(&mut self, mark: &str, text: &str) {
        let mut line = String::new();
        for word in
            text.split(|letter: char| letter.is_whitespace() || letter.is_control()).filter(|word| !word.is_empty())
        {
            if !line.is_empty() && line.len() + word.len() > COMMENT_WIDTH {
                self.text += &format!("{mark}{}\n", std::mem::take(&mut line));
            }
            line += &format!(" {word}");
        }
        self.text += &format!("{mark}{line}\n");
    }

    pub fn declare(&mut self, doc: &[String], text: &str, span: Span) {
        doc.iter().for_each(|line| self.comment("///", line));
        self.origins.push((self.text.len() as u32, span));
        self.text += text;
    }

    /// The compiler's diagnostic, moved to the element that it is about.
    fn traced(&self, mut diagnostic: Diagnostic) -> Diagnostic {
        // A fault within the library is at the instance that meets it.
        let in_model = diagnostic.labels.iter().map(|label| label.span).rfind(|span| span.file == FileId::default());
        let at = Some(diagnostic.span()).filter(|span| span.file == FileId::default()).or(in_model).unwrap_or_default();
        let origin = self.origins[..self.origins.partition_point(|origin| origin.0 <= at.start)].last();
        diagnostic.labels.truncate(1);
        diagnostic.labels[0].span = origin.map(|origin| origin.1).unwrap_or_default();
        diagnostic.fix = None;
        match self.text.get(at.range()) {
            Some(text) if text.len() <= 200 => diagnostic.note(format!("as a .spn model has it: `{text}`")),
            _ => diagnostic,
        }
    }

    fn first_error(&self, error: Error) -> Box<Diagnostic> {
        let first = match &error.0 {
            Cause::Model { diagnostics, .. } => diagnostics.iter().find(|diagnostic| diagnostic.is_error()).cloned(),
            Cause::Usage(_) => None,
        };
        first.map_or_else(|| super::malformed(Span::default(), error.to_string()), |first| Box::new(self.traced(first)))
    }

    pub fn compile(&self) -> Read<Net> {
        if self.text.len() > MAX_FILE_BYTES {
            let message = format!("the model would be larger than the limit of {} MiB", MAX_FILE_BYTES >> 20);
            return Err(Box::new(Diagnostic::new(Code::Limit, message, self.origins[0].1, "in this net")));
        }
        Source::new("imported.spn", &self.text).compile_with(&NoFiles).map_err(|error| self.first_error(error))
    }

    /// The formatted model, and everything that the user must be told of it.
    pub fn finish(
        &self,
        origin: &str,
        remarks: &[String],
        mut warnings: Vec<Diagnostic>,
    ) -> Read<(String, Vec<Diagnostic>)> {
        let changes_meaning = |warning: &Diagnostic| matches!(warning.code, Code::CutNormal | Code::Unnormalised);
        let own = self.compile()?.warnings.into_iter().filter(changes_meaning).map(|warning| self.traced(warning));
        let mut head = Page::default();
        head.comment("//", &format!("Imported from {origin}."));
        for remark in remarks {
            head.comment("//", "");
            remark.lines().filter(|line| !line.trim().is_empty()).for_each(|line| head.comment("//", line));
        }
        warnings.sort_by_key(Diagnostic::span);
        warnings.dedup();
        for warning in &warnings {
            head.comment("//", "");
            head.comment("//", &format!("Warning: {}.", warning.message));
        }
        warnings.extend(own);
        let formatted = match self.is_formatted {
            true => self.text.clone(),
            false => Source::new("imported.spn", &self.text).formatted().map_err(|error| self.first_error(error))?,
        };
        Ok((format!("{}\n{formatted}", head.text), warnings))
    }
}

impl Draft {
    pub fn finish(self, file: &str) -> Read<(String, Vec<Diagnostic>)> {
        self.page().finish(&format!("{} in {file}", self.origin), &self.remarks, self.warnings)
    }

    pub fn page(&self) -> Page {
        let mut page = Page::default();
        page.text.extend(self.unit.map(|unit| format!("unit {unit};\n\n")));
        self.definitions.iter().for_each(|item| page.declare(&item.doc, &format!("{};\n", item.text), item.span));
        page.text += "\n";
        // Places share a declaration, unless they have something to say.
        let mut kinds = (0..).map(|place| self.kinds.get(&place).map(|kind| format!(": {kind}")).unwrap_or_default());
        for run in self.places.chunk_by(|a, b| a.doc.is_empty() && b.doc.is_empty()).flat_map(|run| run.chunks(1_000)) {
            for ((index, place), kind) in run.iter().enumerate().zip(&mut kinds) {
                let initial = if place.initial.literal() == Some(0.0) {
                    String::new()
                } else {
                    format!(" = {}", place.initial.text)
                };
                page.declare(
                    &place.doc,
                    &format!("{} {}{kind}{initial}", if index == 0 { "place" } else { "," }, place.name),
                    place.span,
                );
            }
            page.text += ";\n";
        }
        page.text += "\n";
        self.formulas.iter().for_each(|item| page.declare(&item.doc, &format!("{};\n", item.text), item.span));
        page.text += "\n";
        self.transitions.iter().for_each(|own| page.declare(&own.doc, &self.transition(own), own.span));
        page.text += "\n";
        for item in &self.results {
            page.declare(
                &item.doc,
                &format!("{}{}\n", item.text, if item.text.ends_with('}') { "" } else { ";" }),
                item.span,
            );
        }
        if !self.results.iter().any(|item| item.text.starts_with("measure")) {
            page.text += "\n";
            page.comment(
                "//",
                "With no `measure`, `spn run` reports each place's mean tokens, up to the time given by `--until`.",
            );
        }
        self.suggestions.iter().for_each(|line| page.text += &format!("// {line}\n"));
        page
    }

    fn side(&self, arcs: &[Arc]) -> Option<String> {
        let arc = |(place, count): &Arc| match &self.places[*place].name {
            name if count.literal() == Some(1.0) => name.clone(),
            name => format!("{} * {name}", count.enclosed()),
        };
        (!arcs.is_empty()).then(|| arcs.iter().map(arc).collect::<Vec<_>>().join(", "))
    }

    fn transition(&self, own: &Transition) -> String {
        let unless = |term: &Option<Term>, default| {
            term.clone().filter(|term| term.literal() != Some(default)).map(|term| term.text)
        };
        let keeps = own.keeps.iter().map(|(other, share)| format!("{} keeping {share}", self.transitions[*other].name));
        let resets: Vec<String> =
            keeps.chain(own.resets.iter().map(|&other| self.transitions[other].name.clone())).collect();
        // Between fixed delays, a weight of 1 says that ties are meant to be drawn by lot.
        let plain_weight = if own.delay.is_none() { 1.0 } else { f64::NAN };
        let clauses = [
            ("servers", own.servers.clone()),
            ("drops", own.drops.map(String::from)),
            ("aged", own.aged.clone()),
            ("when", Term::join(BinaryOp::And, own.guards.iter().cloned()).map(|guard| guard.text)),
            ("unless", self.side(&own.inhibitors)),
            ("priority", unless(&own.priority, 0.0)),
            ("weight", unless(&own.weight, plain_weight)),
            ("memory", own.memory.map(String::from)),
            ("resets", (!resets.is_empty()).then(|| resets.join(", "))),
            ("phases", own.phases.clone()),
            ("order", own.order.clone()),
            ("speed", own.speed.clone()),
            ("sets", (!own.sets.is_empty()).then(|| own.sets.join(", "))),
        ];
        let clauses: String =
            clauses.into_iter().filter_map(|(word, text)| Some(format!(" {word} {}", text?))).collect();
        let [inputs, outputs] =
            [(&own.carried[0], &own.inputs), (&own.carried[1], &own.outputs)].map(|(carried, arcs)| {
                let all: Vec<String> = carried.iter().cloned().chain(self.side(arcs)).collect();
                if all.is_empty() { "none".into() } else { all.join(", ") }
            });
        let timing = own.delay.as_ref().map_or("immediate".into(), |delay| format!("after {delay}"));
        format!("transition {}: {inputs} -> {outputs} {timing}{clauses};\n", own.name)
    }
}
