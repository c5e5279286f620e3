//! Nets and fault trees saved by other tools. Each reader of nets fills a `Draft`, which is written out and then
//! checked like any model.

mod chains;
mod draft;
mod formula;
mod greatspn;
mod names;
mod oris;
mod pnml;
mod term;
mod timenet;
mod trees;
mod write;
mod xml;

use std::path::PathBuf;
use std::sync::Arc;

use clap::ValueEnum;
pub use pnml::{export, shares_draws};

use crate::compile::{Cause, Error, with_deep_stack};
use crate::diagnostic::{Code, Diagnostic, join, join_names, nearest};
use crate::source::{Loader, Sources, Span, read_bytes};
use xml::Element;

const FORMATS: &str = "`spn import` reads PNML, GreatSPN's .PNPRO, ORIS's .xpn, TimeNET's eDSPN .xml, PRISM, JANI, and fault trees in Galileo and Open-PSA";

type Read<T> = Result<T, Box<Diagnostic>>;

/// Whose reading of a format to follow.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Dialect {
    /// Stochastic PNML
    Prom,
    /// Stochastic PNML
    Pm4py,
    /// Galileo
    Storm,
    /// Galileo
    Dftcalc,
    /// Open-PSA
    Scram,
    /// Open-PSA
    Standard,
}

/// The user's answers to what a file leaves open.
#[derive(Default)]
pub struct Choices {
    /// A net's name, or its position from 1.
    pub net: Option<String>,
    /// The gate of an Open-PSA model whose failure is measured.
    pub top: Option<String>,
    pub dialect: Option<Dialect>,
    /// Whether a process model's transitions are chosen by weight alone, whatever its execution policy.
    pub by_weight: bool,
    /// Values for the constants of a PRISM or JANI model.
    pub constants: Vec<(String, String)>,
}

pub struct Imported {
    pub text: String,
    pub warnings: Vec<Diagnostic>,
    pub sources: Sources,
}

/// Only an Open-PSA or a PRISM model can have more than one of the `paths`.
pub fn import(paths: &[PathBuf], loader: &dyn Loader, choices: &Choices) -> Result<Imported, Error> {
    let mut sources = Sources::default();
    let mut texts = Vec::new();
    let name = |path: &PathBuf| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let failed = |problem, sources| Error(Cause::Model { diagnostics: vec![problem], sources: Arc::new(sources) });
    for path in paths {
        let bytes =
            read_bytes(loader, path).map_err(|why| Error::usage(format!("cannot read `{}`: {why}", path.display())))?;
        let decoded = xml::decode(&bytes);
        let file = sources.add(path, decoded.clone().unwrap_or_default());
        match decoded {
            Ok(text) => texts.push(text),
            Err(why) => {
                let is_xml = bytes.starts_with(b"<?xml");
                let hint = if is_xml { "its first line must name the encoding that it is saved in" } else { FORMATS };
                let message = format!("cannot read `{}`", name(path));
                return Err(failed(
                    Diagnostic::new(Code::Malformed, message, Span::new(file, 0, 0), why).hint(hint),
                    sources,
                ));
            }
        }
    }
    let files: Vec<String> = paths.iter().map(name).collect();
    match with_deep_stack(|| translate(&texts, &files, choices)) {
        Ok((text, warnings)) => Ok(Imported { text, warnings, sources }),
        Err(problem) => Err(failed(*problem, sources)),
    }
}

fn translate(texts: &[String], files: &[String], choices: &Choices) -> Read<(String, Vec<Diagnostic>)> {
    use Dialect::{Dftcalc, Pm4py, Prom, Scram, Standard, Storm};
    let is_jani = chains::jani::is_meant(&texts[0], &files[0]);
    if is_jani || texts.iter().zip(files).any(|(text, file)| chains::prism::is_meant(text, file)) {
        let format = if is_jani { "JANI" } else { "PRISM" };
        choices.suit(format, &[], false)?;
        let chain = if is_jani { chains::jani::read(texts) } else { chains::prism::read(texts) }?;
        return chains::write(&chain, &format!("the {format} model"), &choices.constants)?.finish(&join(files, "and"));
    } else if !choices.constants.is_empty() {
        let message = "`--set` applies only to the constants of PRISM and JANI";
        let fault = Diagnostic::new(Code::Ambiguous, message, Span::default(), "this file is neither");
        return Err(Box::new(fault.hint("import it first, and then pass `--set` to `spn run`")));
    }
    if let [text] = texts
        && trees::galileo::is_meant(text, &files[0])
    {
        choices.suit("Galileo", &[Storm, Dftcalc], false)?;
        return trees::galileo::read(text, &files[0], choices.dialect);
    }
    xml::with_roots(texts, |roots| match *roots {
        [root] if root.tag() != "opsa-mef" => {
            choices.suit("a net", &[Prom, Pm4py], false)?;
            read(root, choices)?.finish(&files[0])
        }
        _ => {
            choices.suit("Open-PSA", &[Scram, Standard], true)?;
            trees::openpsa::read(roots, files, choices)
        }
    })
}

fn read(root: Element, choices: &Choices) -> Read<draft::Draft> {
    let mut draft = match root.tag() {
        "pnml" => pnml::read(root, choices),
        "project" if root.child("gspn").is_some() => greatspn::read(root, choices),
        "tpn-editor" => oris::read(root),
        "net" if root.attribute("netclass").is_some() => timenet::read(root),
        tag => {
            let diagnostic = Diagnostic::new(
                Code::Malformed,
                "this file holds no net in a known format",
                root.span(),
                format!("its root is `{tag}`"),
            );
            Err(Box::new(diagnostic.hint(FORMATS)))
        }
    }?;
    let needs_tokens = |own: &draft::Transition| own.inputs.iter().any(|arc| arc.1.literal() >= Some(1.0));
    if let Some(first) = draft.places.first()
        && draft.places.iter().all(|place| place.initial.literal() == Some(0.0))
        && draft.transitions.iter().all(needs_tokens)
    {
        draft.warn(
            first.span,
            "no place holds a token, so nothing can fire".into(),
            "give the places their tokens, as in `place Start = 1;`",
        );
    }
    match (draft.places.len(), draft.transitions.len()) {
        (0, _) => Err(malformed(root.span(), "the net has no places".into())),
        (_, 0) => Err(malformed(root.span(), "the net has no transitions".into())),
        _ => Ok(draft),
    }
}

impl Choices {
    /// Refuses a choice that a `format` does not have.
    fn suit(&self, format: &str, dialects: &[Dialect], has_tops: bool) -> Read<()> {
        let name = |own: &Dialect| Some(own.to_possible_value()?.get_name().to_string());
        let (flag, hint) = match self.dialect {
            Some(_) if dialects.is_empty() => ("`--dialect`", "leave it out".into()),
            Some(own) if !dialects.contains(&own) => {
                ("that `--dialect`", format!("it can be {}", join_names(dialects.iter().filter_map(name), "or")))
            }
            _ if self.top.is_some() && !has_tops => ("`--top`", "only an Open-PSA model leaves its top open".into()),
            _ => return Ok(()),
        };
        let fault = Diagnostic::new(
            Code::Ambiguous,
            format!("{flag} does not apply to {format}"),
            Span::default(),
            "in this file",
        );
        Err(Box::new(fault.hint(hint)))
    }

    /// The net that is meant, of a file's nets and their names.
    fn pick<'a>(&self, root: Element, nets: Vec<(String, Element<'a>)>) -> Read<(String, Element<'a>)> {
        let named = |wanted: &str| nets.iter().filter(|net| net.0 == wanted).collect::<Vec<_>>();
        let found = match &self.net {
            _ if nets.is_empty() => return Err(malformed(root.span(), "this file holds no net".into())),
            None => nets.first().filter(|_| nets.len() == 1),
            Some(wanted) => match named(wanted)[..] {
                [only] => Some(only),
                _ => wanted.parse::<usize>().ok().and_then(|position| nets.get(position.checked_sub(1)?)),
            },
        };
        found.cloned().ok_or_else(|| {
            let message = match &self.net {
                Some(wanted) => format!("`{wanted}` is not the name of exactly one net in this file"),
                None => format!("this file holds {} nets", nets.len()),
            };
            let hint = format!(
                "pick one with `--net NAME`, or by position with `--net 1`: {}",
                join_names(nets.iter().map(|net| &net.0), "or")
            );
            Box::new(Diagnostic::new(Code::Ambiguous, message, nets[0].1.span(), "the first net").hint(hint))
        })
    }
}

/// The file breaks its own format's rules.
fn malformed(span: Span, message: String) -> Box<Diagnostic> {
    Box::new(
        Diagnostic::new(Code::Malformed, message, span, "here")
            .hint("correct it in the tool that made the file, or in a text editor"),
    )
}

/// The file is sound, and says something that a `.spn` model cannot.
fn inexpressible(span: Span, message: String, hint: &str) -> Box<Diagnostic> {
    Box::new(Diagnostic::new(Code::Inexpressible, message, span, "this cannot be imported").hint(hint))
}

/// The warning that something could have been read otherwise, or is left out.
fn interpreted(span: Span, message: String, hint: &str) -> Diagnostic {
    Diagnostic::new(Code::Interpreted, message, span, "here").hint(hint)
}

/// `name` is the element's own name, if it has one.
fn coloured(element: Element, name: &str) -> Box<Diagnostic> {
    let named = if name.is_empty() { String::new() } else { format!(" `{name}`") };
    let message = format!("the `{}`{named} makes this a coloured net", element.tag());
    inexpressible(
        element.span(),
        message,
        "tokens here have no colours; unfold the net in its own tool, and import the result",
    )
}

fn undefined<'a>(name: &str, span: Span, known: impl IntoIterator<Item = &'a str>) -> Box<Diagnostic> {
    let fault = Diagnostic::new(Code::Malformed, format!("`{name}` is not defined"), span, "used here");
    Box::new(match nearest(name, known) {
        Some(near) => fault.hint(format!("did you mean `{near}`?")),
        None => fault.hint("define it, or take it out"),
    })
}

fn defined_twice(name: &str, first: Span, again: Span) -> Box<Diagnostic> {
    let fault = Diagnostic::new(Code::Malformed, format!("`{name}` is defined twice"), again, "defined again here");
    Box::new(fault.label(first, "first defined here").hint("rename or delete one of them"))
}
